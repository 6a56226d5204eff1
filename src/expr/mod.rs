//! Scalar expressions of position, time, the normal and the fields.
//!
//! All expressions of a problem live in one [`Graph`], which differentiates and rewrites them symbolically. To use one,
//! compile it: a [`Tape`] evaluates it at points, and an [`Encloser`] bounds it over a box by interval arithmetic.

mod antiderivative;
mod branches;
mod derivative;
mod encloser;
mod enclosure;
mod graph;
mod interval;
mod linear;
mod opaque;
mod operators;
mod piecewise;
mod rate;
mod rewrite;
mod tape;
#[cfg(test)]
mod tests;

pub use antiderivative::Antiderivative;
pub use encloser::{Cover, Encloser};
pub use enclosure::Enclosure;
pub use graph::{Function, Graph, GraphNode, Id};
pub use interval::Interval;
pub use linear::{Linear, Linearised};
pub use opaque::Opaque;
pub use operators::{Binary, Unary};
pub use piecewise::Piecewise;
pub use tape::{Inputs, Tape};
