//! Error estimates and hp refinement for the energy loss.
//!
//! | Stage | Files |
//! | --- | --- |
//! | The first mesh | `initial` |
//! | Residuals | `indicators`, `facet_residuals`, `resolution`; in time `past` and `unseen` |
//! | Reports and their adjoints | `readings`, `conserved`, `adjoints` |
//! | Error bars | `shares`, `effectivity`, `estimate` |
//! | Refinement | `marking`, `strategy`, `refine` |

mod adjoints;
mod audit;
mod conserved;
mod effectivity;
mod estimate;
mod facet_residuals;
mod indicators;
mod initial;
mod linearisation;
mod marking;
mod past;
mod readings;
mod refine;
mod resolution;
mod shares;
mod singularities;
mod strategy;
mod subject;
mod unseen;

pub use adjoints::Adjoints;
pub use estimate::{Estimate, Evidence, Excess, Precedent};
pub use indicators::Indicators;
pub use initial::first_mesh;
pub use marking::Culprit;
pub use past::Past;
pub use refine::{Plan, Refiner};
pub use subject::Subject;
pub use unseen::Step;
