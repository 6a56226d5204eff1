//! A mesh-free solver for elliptic interface problems: diffusion, Stokes flow, elasticity and written-out linear
//! systems, in bodies of several materials, in one to three dimensions.
//!
//! Read a [`Problem`] from a file or build it in code, solve it, and evaluate the [`Solution`] anywhere:
//!
//! ```
//! use multi_transnet::ndarray::array;
//! use multi_transnet::{Boundary, Data, Problem, Region};
//!
//! // A heated wire in a sleeve whose skin is held at zero.
//! let problem = Problem::builder("diffusion", "ball([0, 0], 2)")
//!     .region(Region::new("wire").shape("ball([0, 0], 1)").coefficient("beta", 10).source(Data::function(|_| 4.0)))
//!     .region(Region::new("sleeve").coefficient("beta", 2))
//!     .boundary(Boundary::all().value(0))
//!     .build()?;
//! let solution = problem.solve()?;
//!
//! let points = array![[0.0, 0.0], [1.5, 0.0]];
//! assert!((solution.values(&points)?[[0, 0]] - (0.1 + 2f64.ln())).abs() < 1e-5);
//! assert!((solution.gradients(&points)?[[1, 0, 0]] + 1.0 / 1.5).abs() < 1e-4);
//! # Ok::<(), multi_transnet::Error>(())
//! ```
//!
//! The work goes one way through the modules:
//!
//! ```text
//! language, expr, geometry ─► problem ─► method ─► collocation ─► lsq (cpu | cuda) ─► solution ─► export
//! ```

mod collocation;
mod error;
mod export;
mod expr;
mod files;
mod geometry;
#[doc(hidden)]
pub mod internals;
mod language;
mod lsq;
mod machine;
mod method;
mod network;
mod numeric;
mod problem;
mod reproduce;
mod solution;
mod space;
mod sweep;

pub use error::{Diagnostic, Error, Result};
pub use export::{Export, PointSet, Precision, Sampling};
pub use machine::{Device, Machine};
pub use method::{Observer, Progress};
pub use ndarray;
pub use network::Activation;
pub use problem::examples;
pub use problem::{Allocation, Backend, Method, Points, Settings, ShapeConstant, Weights};
pub use problem::{Boundary, Builder, Data, Interface, Periodic, Problem, Region};
pub use problem::{Description, Surface, Volume};
pub use reproduce::Reproduction;
pub use solution::{FieldError, Quantity, Seconds, Solution, Status, Summary};
pub use sweep::{Cases, Sweep, Tally};
