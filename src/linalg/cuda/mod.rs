//! The NVIDIA backend.
//!
//! | Files | Hold |
//! | --- | --- |
//! | `libraries`, `driver`, `stream`, `memory`, `gpu` | Loading CUDA, and the contexts, streams and memory of devices |
//! | `algebra`, `blocks` | The calls of cuSOLVER and cuBLAS |
//! | `kernels`, `assemble`, `sizes`, `least_squares` | Collocation: assembly and QR |
//! | `program`, `batch_memory`, `compiler`, `findings`, `lockstep` | Lists of operations on small matrices, run in batches |
//! | `elimination`, `fronts`, `substitution` | The energy loss, in such batches: static condensation, fronts, and solves |
//! | `dense`, `offload` | Single large operations for a solve that runs on the host |

mod algebra;
mod assemble;
mod batch_memory;
mod blocks;
mod compiler;
mod dense;
mod driver;
mod elimination;
mod findings;
mod fronts;
mod gpu;
mod kernels;
mod least_squares;
mod libraries;
mod lockstep;
mod memory;
mod offload;
mod program;
mod sizes;
mod stream;
mod substitution;

pub use driver::{describe, device_count};
pub use elimination::{Eliminated, PivotMethod, Task};
pub use gpu::Gpu;
#[cfg(feature = "python")]
pub use libraries::look_in;
pub use libraries::start;
pub use offload::{Cost, Offload};
pub use substitution::{Eliminations, Substitution};
