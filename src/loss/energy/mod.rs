//! The energy loss: a hybrid discontinuous Galerkin method on cut cells.
//!
//! A tree of boxes cuts the regions into **pieces** K. The field u is a polynomial of degree p on each. Between two boxes
//! lies a polynomial **trace**. On each **facet** F of a piece, the piece is tied to a target t: the trace, a Dirichlet
//! value, or within a box the piece beyond an interface. Where only a flux is given there is no tie. With Π the projection
//! on the polynomials of the facet, the **jump** and the **discrete gradient** are
//!
//! ```text
//! j = Π(t − u),        (G, q)_K = (∇u, q)_K + Σ_F ⟨j, q·n⟩_F    for all q in the space of G.
//! ```
//!
//! The equation `−div F + s = 0` takes G in the place of ∇u, and gains a penalty τ:
//!
//! ```text
//! Σ_K [ (F(u, G), G(v))_K + (s(u, G), v)_K + Σ_F ⟨τ·j(u), j(v)⟩_F ] = Σ_F ⟨inflow, v⟩_F    for all v.
//! ```
//!
//! This is stable for any τ > 0 on a piece of any shape, and the numerical flux `q̂ = Π((Π_K F)·n) + τ·j` is conserved
//! exactly. Here `τ = PENALTY·p·(n·C·n)/thickness + the speed of any outflow`, with the moduli `C = ∂F/∂G`.
//! For a vector field, the shear modulus stands for `n·C·n`.
//! A symmetric problem minimises `½ Σ ‖√C·G‖² + ½ Σ τ‖j‖²` less the work of the loads, which gives the loss its name.
//!
//! | Unknown | Total degree |
//! | --- | --- |
//! | u | p, and for a pressure p − 1 |
//! | G | p − 1, and with a flow p |
//! | A trace | p − 1, and with a flow p. In 3D it is p − 2 from p = 4 on, unless it bears a pressure. |
//! | An **auxiliary** unknown: the flux through a contact resistance, or the value under a strong Robin condition | p |
//!
//! The pieces of one box make an **element**. Their unknowns are eliminated by static condensation, which leaves a system
//! on the traces alone.
//!
//! | Files | Hold |
//! | --- | --- |
//! | `basis`, `networks` | Polynomials that are orthonormal on a piece, and the ridge network that equals one |
//! | `mesh`, `builder`, `piece`, `facet`, `cells`, `congruence`, `contacts`, `numbering`, `grid` | The geometry and the numbering of the unknowns |
//! | `nodal`, `material`, `surface_data`, `coupling`, `rollers` | The laws at quadrature nodes, and their derivatives as matrices |
//! | `element`, `condensation` | The operator of a box, and its matrix |
//! | `assembly`, `state`, `loads`, `residual` | The whole problem: its elements, its solutions, its data and its residual |
//! | `storage`, `inertia` | The terms with time derivatives |
//! | `springs`, `rigid_modes` | Bodies that nothing holds |
//! | `condenser`, `factors`, `on_device`, `system` | Its factors, on the host or a GPU, and solves with them |

mod assembly;
mod basis;
mod builder;
mod cells;
mod condensation;
mod condenser;
mod congruence;
mod contacts;
mod coupling;
mod element;
mod facet;
mod factors;
mod grid;
mod inertia;
mod loads;
mod material;
mod mesh;
mod networks;
mod nodal;
mod numbering;
#[cfg(feature = "cuda")]
mod on_device;
mod piece;
mod residual;
mod rigid_modes;
mod rollers;
mod springs;
mod state;
mod storage;
mod surface_data;
mod system;

pub use assembly::{Assembly, Stock};
pub use basis::Basis;
pub use builder::MemoryWatch;
pub use condenser::{Condenser, Retention};
pub use facet::CutFacet;
pub use factors::{Check, Factors, Inverse};
pub use grid::{Grid, GridBox, Statistics};
pub use loads::Loads;
pub use material::{Material, MaterialOperator, Scales};
pub use mesh::{Mesh, Order};
pub use networks::{network, network_misfit};
pub use nodal::{Instant, Rule, evaluate_data, evaluate_law};
#[cfg(feature = "cuda")]
pub use on_device::DeviceFactors;
pub use piece::{Piece, columns_of};
pub use rollers::{Direction, keep};
pub use state::State;
pub use storage::Rates;
pub use surface_data::SurfaceData;
pub use system::{Accuracy, Solved, TraceSystem};
