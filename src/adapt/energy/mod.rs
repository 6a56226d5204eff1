//! Error estimates and hp refinement for the energy loss.

mod adjoints;
mod estimate;
mod indicators;
mod initial;
mod marking;
mod past;
mod readings;
mod refine;

pub use adjoints::Adjoints;
pub use estimate::{Estimate, Evidence};
pub use indicators::Indicators;
pub use initial::first_mesh;
pub use marking::mark;
pub use past::Past;
pub use refine::{Plan, Refiner};
