//! Scalar expressions: a shared graph, exact derivatives, and tapes that evaluate them.

mod calculus;
mod graph;
mod opaque;
mod steepness;
mod tape;

pub use calculus::Linear;
pub use graph::{Binary, Function, Graph, Id, Node, Unary};
pub use opaque::{Opaque, Piecewise};
pub use steepness::Suspect;
pub use tape::{Inputs, Linearised, Tape};
