//! The linear algebra of both losses, on the CPU or on an NVIDIA GPU.
//!
//! Collocation gives a least-squares problem, which is solved by multifrontal QR. The energy loss gives a square system that is a
//! sum of dense element matrices, which is solved by multifrontal Cholesky or LU, or by conjugate gradients with BDDC.
//!
//! | Files | Hold |
//! | --- | --- |
//! | `system`, `plan`, `least_squares` | Least squares: the rows, the tree of fronts, and the QR along that tree |
//! | `recipe`, `recipe_on_host`, `packed` | An element matrix: the sums and products that make it, their evaluation, and its stored entries |
//! | `dissection`, `ordering` | The nested dissection of the elements, and the elimination tree that it gives |
//! | `front`, `precision`, `rounded`, `multifrontal` | Cholesky and LU: of one dense matrix, with factors in single precision, and along the tree |
//! | `bddc`, `eigen`, `mixing` | Iterations: conjugate gradients, block Davidson for eigenvalues, and Anderson's acceleration |
//! | `engine`, `dense`, `thin` | The choice of the backend, and dense products, factorisations and triangular solves on it |
//! | `runs`, `symmetry`, `triangular` | Small tools: rows given as ranges, symmetric matrices, and the kinds of triangle |
//! | `bands` | Sums of element vectors and operations on long vectors, in parallel |
//! | `cpu` | The assembly and the QR of a least-squares front on the CPU |
//! | `cuda`, `gpu_check` | The GPU's part in both losses, and its comparison with the CPU |

pub mod bands;
mod bddc;
pub mod cpu;
#[cfg(feature = "cuda")]
pub mod cuda;
mod dense;
mod dissection;
mod eigen;
mod engine;
mod front;
#[cfg(feature = "cuda")]
mod gpu_check;
mod least_squares;
mod mixing;
mod multifrontal;
mod ordering;
mod packed;
mod plan;
mod precision;
mod recipe;
mod recipe_on_host;
mod rounded;
mod runs;
mod symmetry;
mod system;
mod thin;
mod triangular;

pub use bddc::Bddc;
pub use dense::{add_multiple, scaled_rows};
pub use eigen::{EigenRequest, Eigenpairs, Pencil, eigen_bytes, lowest_eigenpairs};
pub use engine::Engine;
#[cfg(not(feature = "cuda"))]
pub use engine::no_cuda;
pub use front::{Blocks, Elimination};
pub use least_squares::{Minimum, Phase, QrBackend, QrJob, QrWatch, Reduced, solve};
pub use mixing::Anderson;
pub use multifrontal::{ElementMatrices, Factorisation};
pub use ordering::EliminationTree;
pub use packed::Square;
pub use plan::{Chunk, Placement, Plan, QrFront, Slab};
pub use precision::FactorPrecision;
pub use recipe::{Recipe, RecipeView};
pub use runs::{gather, scatter};
pub use symmetry::is_symmetric;
pub use system::{RowSide, RowTerm, Rows, System};
pub use triangular::TriangleKind;
