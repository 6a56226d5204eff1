//! The backend that a solve uses, and how it is chosen.

use super::cpu::Cpu;
#[cfg(feature = "cuda")]
use super::cuda::Gpu;
use super::{Backend, Minimum, Plan, Rows, System, Watch, solve};
use crate::base::error::Result;
use crate::base::space::{Point, Slot};
use crate::model::{Backend as Choice, Settings};
use crate::network::Network;

/// A GPU is worth starting for this much arithmetic in fronts at least this wide, if they hold most of the work.
/// Both figures are estimates from published peak rates, not measurements.
const GPU_FLOPS: f64 = 5e10;
const GPU_WIDTH: usize = 1000;

#[derive(Clone, Default)]
pub enum Engine {
    #[default]
    Cpu,
    #[cfg(feature = "cuda")]
    Cuda(std::sync::Arc<Gpu>),
}

impl Engine {
    /// Picks a backend for a system, and says why.
    pub fn choose(settings: &Settings, system: &System, plan: &Plan) -> Result<(Self, String)> {
        let large = || {
            let wide = plan.fronts().into_iter().filter(|front| front.width() >= GPU_WIDTH);
            wide.map(|front| front.flops(system)).sum::<f64>() >= GPU_FLOPS.max(0.8 * plan.flops(system))
        };
        match settings.backend {
            Choice::Cpu => Ok((Self::Cpu, "as asked".into())),
            Choice::Cuda => {
                Self::gpu(settings.device, system, plan).map(|(engine, name)| (engine, format!("{name}, as asked")))
            }
            Choice::Auto if !large() => Ok((Self::Cpu, "the work is too small to gain from a GPU".into())),
            Choice::Auto => Ok(match Self::gpu(settings.device, system, plan) {
                Ok((engine, name)) => (engine, format!("{name}, since the work is large")),
                Err(why) => (Self::Cpu, why.to_string()),
            }),
        }
    }

    /// A GPU, and what to call it.
    #[cfg(feature = "cuda")]
    fn open(device: usize) -> Result<(Self, String)> {
        let gpu = Gpu::open(device)?;
        let name = format!("device {device}, {}", gpu.name);
        Ok((Self::Cuda(gpu), name))
    }

    #[cfg(not(feature = "cuda"))]
    fn open(_: usize) -> Result<(Self, String)> {
        Err(no_cuda())
    }

    /// The same, if it has room for a system.
    #[cfg_attr(not(feature = "cuda"), expect(unused_variables))]
    fn gpu(device: usize, system: &System, plan: &Plan) -> Result<(Self, String)> {
        let opened = Self::open(device)?;
        #[cfg(feature = "cuda")]
        if let Self::Cuda(gpu) = &opened.0 {
            gpu.admit(system, plan)?;
        }
        Ok(opened)
    }

    /// The GPU that the settings insist on, if it can be had.
    pub fn opened(settings: &Settings) -> Self {
        match settings.backend {
            #[cfg(feature = "cuda")]
            Choice::Cuda => Gpu::open(settings.device).map_or(Self::Cpu, Self::Cuda),
            _ => Self::Cpu,
        }
    }

    /// Reports a failure of the dense operations since the last check.
    pub fn check(&self) -> Result<()> {
        match self {
            Self::Cpu => Ok(()),
            #[cfg(feature = "cuda")]
            Self::Cuda(gpu) => gpu.check(),
        }
    }

    /// Picks the backend of the energy loss, whose pieces are too small to repay the copies to a GPU unasked.
    pub fn for_pieces(settings: &Settings) -> Result<(Self, String)> {
        match settings.backend {
            Choice::Cpu => Ok((Self::Cpu, "as asked".into())),
            Choice::Cuda => Self::open(settings.device).map(|(engine, name)| (engine, format!("{name}, as asked"))),
            Choice::Auto => Ok((Self::Cpu, "the work is too small to gain from a GPU".into())),
        }
    }

    pub fn kind(&self) -> Choice {
        if matches!(self, Self::Cpu) { Choice::Cpu } else { Choice::Cuda }
    }

    /// The bytes of host memory that a solve needs, beside the description of the system.
    pub fn memory(&self, system: &System, plan: &Plan) -> u64 {
        if self.kind() == Choice::Cpu { Cpu::memory(system, plan) } else { system.bytes() }
    }

    pub fn peaks(&self, system: &System, rows: &Rows) -> Result<Vec<f64>> {
        match self {
            Self::Cpu => Cpu.peaks(system, rows),
            #[cfg(feature = "cuda")]
            Self::Cuda(gpu) => gpu.peaks(system, rows),
        }
    }

    pub fn solve(&self, system: &System, plan: &Plan, watch: Watch) -> Result<Minimum> {
        match self {
            Self::Cpu => solve(&Cpu, system, plan, watch),
            #[cfg(feature = "cuda")]
            Self::Cuda(gpu) => gpu.solve(system, plan, watch),
        }
    }

    pub fn evaluate(&self, network: &Network, weights: &[f64], slots: &[Slot], points: &[Point]) -> Result<Vec<f64>> {
        match self {
            Self::Cpu => Ok(network.evaluate(weights, slots, points)),
            #[cfg(feature = "cuda")]
            Self::Cuda(gpu) => gpu.evaluate(network, weights, slots, points),
        }
    }
}

#[cfg(not(feature = "cuda"))]
pub fn no_cuda() -> crate::base::error::Error {
    crate::base::error::Error::Backend("CUDA: this build leaves out the feature `cuda`".into())
}
