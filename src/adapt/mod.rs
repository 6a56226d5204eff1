//! Error estimators, marking and refinement.

pub mod collocation;
pub mod scan;
pub mod stability;
