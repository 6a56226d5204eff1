//! Error estimates and hp refinement for the energy loss.
//!
//! | Stage | Files |
//! | --- | --- |
//! | The first mesh, and one that follows a change of shape | `initial`, `morph` |
//! | The solution that is judged | `subject`, `recovery`, `evidence` |
//! | Residuals | `indicators`, `facet_residuals`, `resolution`; in time `past` and `unseen` |
//! | Reports and their adjoints | `readings`, `linearisation`, `conserved`, `adjoints`; `peaks`; eigenvalues and derivatives in `given`, `sensitivity` and `tangent` |
//! | Error bars | `shares`, `singularities`, `effectivity`, `goals`, `report_errors`, `estimate`, `audit` |
//! | Refinement | `marking`, `strategy`, `refine` |
//!
//! | Word | Means |
//! | --- | --- |
//! | Goal | A field, or one entry of a report |
//! | Reading | One integral or point value that a report is made of |
//! | Share | What one piece adds to the error of one goal |
//! | Doubt | How far off the quadrature of a datum or a law may be |
//! | Defect | How far the rules of a piece are from the divergence theorem, relatively |
//! | Lag | The error of the steps in time, or of Newton's method |
//! | Excess | An error over what the tolerance allows |

mod adjoints;
mod audit;
mod conserved;
mod effectivity;
mod estimate;
mod evidence;
mod facet_residuals;
mod given;
mod goals;
mod indicators;
mod initial;
mod linearisation;
mod marking;
mod morph;
mod past;
mod peaks;
mod readings;
mod recovery;
mod refine;
mod report_errors;
mod resolution;
mod sensitivity;
mod shares;
mod singularities;
mod strategy;
mod subject;
mod tangent;
mod unseen;

pub use adjoints::Adjoints;
pub use estimate::{Estimate, Excess, Precedent};
pub use evidence::Evidence;
pub use given::{Eigenpair, Knowns, Slope, Tangent};
pub use indicators::Indicators;
pub use initial::first_mesh;
pub use marking::Culprit;
pub use morph::{at_rest, displacement, morphed};
pub use past::Past;
pub use readings::{Readings, values_on_facet};
pub use refine::{RefinementPlan, Refiner};
pub use sensitivity::ReportAdjoints;
pub use subject::{Recovery, Subject};
pub use tangent::Footprint;
pub use unseen::StepInterval;
