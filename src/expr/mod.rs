//! Scalar expressions: a shared graph, exact derivatives, and tapes that evaluate them.

mod calculus;
mod graph;
mod tape;

pub use calculus::Linear;
pub use graph::{Binary, Function, Graph, Id, Node, Unary, Uses};
pub use tape::{Inputs, Tape};
