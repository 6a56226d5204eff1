//! The choice between the CPU and a GPU, for all the dense work of one solve.
//!
//! A GPU that is asked for by name is *forced*: least-squares systems are assembled and solved there, and its failure fails the
//! solve. Under `"auto"` the solve runs on the CPU, and single large operations are offloaded where that should save time.

use super::cpu::{Cpu, has_shared_activations};
#[cfg(feature = "cuda")]
use super::cuda::{Gpu, Offload};
use super::{Minimum, Plan, QrBackend, QrWatch, Rows, System, solve};
use crate::base::error::Result;
use crate::base::space::{Point, Slot};
use crate::model::{Backend as Choice, Settings};
use crate::network::HiddenLayer;

/// So many neurons times points give each multiprocessor of a card some blocks. The CPU is done with fewer before they would
/// have been copied.
#[cfg(feature = "cuda")]
const FILLS_A_CARD: usize = 1 << 16;

/// The hardware that a solve uses. The default is the CPU alone.
#[derive(Clone, Default)]
pub struct Engine {
    /// Whether the settings left the choice open.
    is_auto: bool,
    #[cfg(feature = "cuda")]
    pub(super) offload: Option<std::sync::Arc<Offload>>,
}

impl Engine {
    /// Fails if a GPU is asked for, and cannot be opened.
    pub fn new(settings: &Settings) -> Result<Self> {
        let choice = settings.backend;
        #[cfg(not(feature = "cuda"))]
        if choice == Choice::Cuda {
            return Err(no_cuda());
        }
        Ok(Self {
            is_auto: choice == Choice::Auto,
            #[cfg(feature = "cuda")]
            offload: match choice {
                Choice::Cpu => None,
                _ => Some(Offload::new(settings, choice == Choice::Cuda)?.into()),
            },
        })
    }

    /// Fails if the GPU that some settings ask for does not answer.
    pub fn probe(settings: &Settings) -> Result<()> {
        Self::new(settings).map(drop)
    }

    /// The GPU, if it is forced.
    #[cfg(feature = "cuda")]
    pub fn gpu(&self) -> Option<&std::sync::Arc<Gpu>> {
        self.offload.as_ref()?.forced()
    }

    /// Waits for the GPU, if one was used, so that the memory which the solve no longer holds returns to the device.
    pub fn settle(&self) {
        #[cfg(feature = "cuda")]
        if let Some(offload) = &self.offload {
            offload.settle();
        }
    }

    /// Fails if a forced GPU has no room for a system.
    #[cfg_attr(not(feature = "cuda"), expect(unused_variables))]
    pub fn admit(&self, system: &System, plan: &Plan) -> Result<()> {
        #[cfg(feature = "cuda")]
        if let Some(gpu) = self.gpu() {
            return gpu.admit(system, plan);
        }
        Ok(())
    }

    /// Fails if a forced GPU has failed.
    pub fn check(&self) -> Result<()> {
        #[cfg(feature = "cuda")]
        if let Some(offload) = &self.offload {
            return offload.check();
        }
        Ok(())
    }

    /// Which backend has done the dense work, and why.
    pub fn account(&self) -> (Choice, String) {
        #[cfg(feature = "cuda")]
        if let Some((was_used, reason)) = self.offload.as_ref().and_then(|offload| offload.account()) {
            return (if was_used { Choice::Cuda } else { Choice::Cpu }, reason);
        }
        let reason = match self.is_auto {
            true if cfg!(feature = "cuda") => "the work is too small to gain from a GPU",
            true => "this build has no GPU backend",
            false => "as asked",
        };
        (Choice::Cpu, reason.into())
    }

    /// The bytes of host memory that a solve needs, beside the description of the system.
    pub fn memory(&self, system: &System, plan: &Plan) -> u64 {
        #[cfg(feature = "cuda")]
        if self.gpu().is_some() {
            return system.bytes();
        }
        Cpu::memory(system, plan)
    }

    /// The largest magnitude among the entries of each equation.
    pub fn peaks(&self, system: &System, rows: &Rows) -> Result<Vec<f64>> {
        #[cfg(feature = "cuda")]
        if let Some(gpu) = self.gpu() {
            return gpu.peaks(system, rows);
        }
        Cpu.peaks(system, rows)
    }

    /// The least-squares solution of a system. On the CPU, equations that share their activations are compressed first. A GPU
    /// that is not forced gets such a system, uncompressed, only if it would gain on the costliest front.
    pub fn solve(&self, system: &System, plan: &Plan, watch: QrWatch) -> Result<Minimum> {
        let can_compress = has_shared_activations(system);
        #[cfg(feature = "cuda")]
        if let Some(offload) = self.offload.as_deref() {
            match self.gpu() {
                Some(gpu) => return gpu.solve(system, plan, watch),
                None if !can_compress || offload.would_gain(system, plan) => {
                    return solve(offload, system, plan, watch);
                }
                None => {}
            }
        }
        if can_compress { Cpu::solve_compressed(system, watch) } else { solve(&Cpu, system, plan, watch) }
    }

    /// [`HiddenLayer::evaluate`], on a forced GPU if the work fills it.
    pub fn evaluate(
        &self,
        network: &HiddenLayer,
        weights: &[f64],
        slots: &[Slot],
        points: &[Point],
    ) -> Result<Vec<f64>> {
        #[cfg(feature = "cuda")]
        if let Some(gpu) = self.gpu().filter(|_| network.width() * points.len() >= FILLS_A_CARD) {
            return gpu.evaluate(network, weights, slots, points);
        }
        Ok(network.evaluate(weights, slots, points))
    }
}

/// The error for a request for a GPU, in a build without CUDA.
#[cfg(not(feature = "cuda"))]
pub fn no_cuda() -> crate::base::error::Error {
    crate::base::error::Error::Backend("CUDA: this build leaves out the feature `cuda`".into())
}
