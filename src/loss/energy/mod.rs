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
//!
//! A nonlinear problem has the matrix of its derivative in some state, and what that leaves of its laws in another is data.
//! An implicit step in time adds the inertia, times the inverse of the step.

mod assembly;
mod cells;
mod congruence;
mod draft;
mod element;
mod facet;
mod free;
mod loads;
mod mesh;
mod piece;
mod sample;
mod source;
mod system;

pub use assembly::{Assembly, Linearisation, Start, Stock};
pub use element::{Local, share};
pub use facet::{Facet, Law, Side};
pub use loads::Loads;
pub use mesh::{Mesh, Order};
pub use piece::{Jets, Piece};
pub use sample::Arguments;
pub use source::Source;
pub use system::{Inverse, Solved, State, System};

/// What all pieces and facets of one assembly are made with.
struct Builder<'a> {
    form: &'a crate::model::WeakForm<'a>,
    mesh: &'a Mesh,
    engine: &'a crate::linalg::Engine,
    about: &'a Linearisation<'a>,
    watch: assembly::Watch<'a>,
}
