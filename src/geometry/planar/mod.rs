//! The surfaces of a 2D body as exact curves: its [`Outline`].
//!
//! 1. [`trace`] turns each face into monotone arcs. For a level set it needs [`seeds`] and [`branches`].
//! 2. [`splitting`] cuts the arcs where they meet, and labels the parts.
//! 3. [`joining`] makes the ends of the parts agree, orders them into chains, and finds the corners.
//!
//! [`cells`] then clips the outline to a box and gives quadrature rules, and [`runs`] groups it into the curves that a
//! user sees.

mod branches;
mod cells;
mod joining;
mod runs;
mod seeds;
mod splitting;
mod trace;

pub use cells::Trapezoid;

use super::arc::Arc;
use super::bvh::Bvh;
use super::face::FaceSurface;
use super::{Body, Label, SHALLOW, SMOOTH};
use crate::base::space::{Bounds, Point};
use trace::TracedCurve;

/// A place where the solution may be singular.
#[derive(Clone, Copy, Debug)]
pub struct Corner {
    pub point: Point,
    /// The angle by which the curve turns there. It is π at a junction or a change of condition.
    pub turn: f64,
    /// Whether two curves leave the corner in the same direction.
    pub cusp: bool,
}

impl Corner {
    /// Whether the corner is more than a crease in the facets of a smooth curve.
    pub fn is_sharp(&self) -> bool {
        self.turn > SHALLOW
    }
}

/// A labelled arc, with the inner zone on its left.
struct Edge {
    arc: Arc,
    label: Label,
    /// The number of the face that the arc is a part of.
    face: usize,
    /// The turn from the edge before this one in the list, or π if this does not continue it.
    turn: f64,
}

/// An interval of a curve's parameter, over which its label does not change.
struct Stretch {
    from: f64,
    to: f64,
    label: Label,
    /// Whether the curve's normal points into the inner zone.
    reversed: bool,
}

impl Stretch {
    /// Whether another stretch starts where this one ends, with the same label.
    fn is_continued_by(&self, next: &Self) -> bool {
        self.to == next.from && self.label == next.label && self.reversed == next.reversed
    }
}

/// All boundaries and interfaces of a 2D body.
pub struct Outline {
    /// In chains, each of which runs end to end with one label.
    edges: Vec<Edge>,
    edge_index: Bvh,
    corners: Vec<Corner>,
    corner_index: Bvh,
    /// The size of the smallest box in which the curves are still sharp.
    pub resolution: f64,
    /// The largest share of its length that any curve may lack.
    pub missing_share: f64,
}

impl Outline {
    pub fn new(body: &Body) -> Self {
        let faces = &body.faces[..body.solid];
        let curves: Vec<TracedCurve> = faces.iter().map(|face| trace::curve(face, body.tolerance)).collect();
        let missing_share = curves.iter().map(TracedCurve::missing_share).fold(0.0, f64::max);
        let mut edges = splitting::labelled_edges(body, curves);
        let farthest_move = joining::snap_ends(&mut edges, body.tolerance);
        let (edges, corners) = joining::chains_and_corners(&edges);

        let has_level_set = faces.iter().any(|face| matches!(face.surface, FaceSurface::Level { .. }));
        let of_tracing = if has_level_set { 8.0 * body.tolerance } else { 0.0 };
        Self {
            edge_index: Bvh::new(edges.iter().map(|edge| edge.arc.bounds())),
            corner_index: Bvh::new(corners.iter().map(|corner| Bounds::at(corner.point))),
            edges,
            corners,
            resolution: (1e-12 * body.reach().size()).max(64.0 * farthest_move).max(of_tracing),
            missing_share,
        }
    }

    pub fn bounds(&self) -> Bounds {
        Bounds::around(self.edges.iter().flat_map(|edge| edge.arc.ends()))
    }

    /// The corners in a closed box.
    pub fn corners(&self, cell: Bounds) -> Vec<Corner> {
        self.corner_index.overlapping(cell).into_iter().map(|k| self.corners[k]).collect()
    }
}

/// The angle between two directions, from 0 to π.
fn angle_between(u: Point, v: Point) -> f64 {
    u.cross(v).norm().atan2(u.dot(v))
}
