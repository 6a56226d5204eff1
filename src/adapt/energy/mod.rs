//! Error estimates and hp refinement for the energy loss.

mod estimate;
mod indicators;
mod initial;
mod marking;
mod readings;
mod refine;

pub use estimate::{Estimate, Evidence, FieldAdjoints};
pub use initial::first_mesh;
pub use marking::mark;
pub use refine::Refiner;
