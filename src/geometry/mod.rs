//! Shapes, and the [`Body`] that they divide into regions.
//!
//! A surface is known by what lies just to either side of it. That one rule handles cuts and unions, faces that
//! coincide, and interfaces that reach the boundary. In 2D the surfaces are then kept as exact curves ([`planar`]); in
//! 1D and 3D they are found anew in each box from the faces' implicit functions ([`implicit`]).

mod body;
mod bvh;
mod decomposition;
mod drawing;
mod face;
mod features;
mod implicit;
mod mesh;
mod parts;
mod patch;
mod planar;
mod polygon;
mod sampling;
mod shape;
mod spatial;
mod tree;

pub use body::{Body, Label, Part, Selector, Zone};
pub use decomposition::{Decomposition, Facet, Piece};
pub use face::Face;
pub use parts::Closure;
pub use patch::{Node, Patch, Section};
pub use planar::Corner;
pub use sampling::{Spread, latin_hypercube};
pub use shape::Shape;
pub use tree::{Tree, Wall};

/// A turn of fewer radians is no corner, but a crease between the facets of a smooth surface.
const SHALLOW: f64 = 0.35;
