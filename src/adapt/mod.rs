//! Error estimators, marking and refinement.

pub mod collocation;
pub mod constants;
mod cuts;
pub mod energy;
pub mod errors;
pub mod events;
pub mod evidence;
pub mod features;
pub mod scan;
pub mod stability;
mod subdivision;
