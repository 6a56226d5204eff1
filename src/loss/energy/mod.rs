//! The energy loss: a hybrid method with a network on each piece, and a polynomial trace on each cut between boxes.
//!
//! With the jump `j = Π(t − u)` on each facet of a piece, its lifting `l` into the piece's own network,
//! `(C∇l, ∇v) = ⟨j, C∇v·n⟩` for all v, and a penalty τ, the loss of a symmetric problem is
//!
//! ```text
//! Σ ‖√C ∇(u + l)‖² + Σ τ‖j‖² − 2·(work of the loads)
//! ```
//!
//! It is positive for any τ > 0 on a piece of any shape. A problem with no minimum has the same weak form, in which the
//! symmetric part of C does the lifting. The numerical flux `q = C∇(u + l)·n + τ·j` is conserved exactly.
//!
//! A fixed value is a facet whose t is given. Within a box no facet has a trace: the softer side takes the value of the
//! stiffer for its t. A flux or a transfer is only a surface integral.

mod assembly;
mod element;
mod facet;
mod free;
mod loads;
mod mesh;
mod piece;
mod system;

pub use assembly::Assembly;
pub use element::share;
pub use facet::{Facet, Law, Side};
pub use loads::Loads;
pub use mesh::{Mesh, Order};
pub use piece::{Jets, Misfit, Piece, Source};
pub use system::{State, System};
