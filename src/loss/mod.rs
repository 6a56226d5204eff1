//! A model on some pieces becomes a linear system.

mod collocation;
mod compatibility;
pub mod energy;
mod null_space;

pub use collocation::{Collocation, points, run_length, weights};
pub use compatibility::{check_all_solvable, check_compatibility, check_solvable};
pub use null_space::{FreeBody, Mode, NullSpace};
