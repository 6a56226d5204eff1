//! The backend that a solve uses.

use super::cpu::Cpu;
use super::{Backend, Minimum, Plan, Rows, System, Watch, solve};
use crate::error::{Error, Result};
use crate::network::{Network, Slot};
use crate::problem::{Backend as Choice, Settings};
use crate::space::Point;

#[derive(Clone, Default)]
pub enum Engine {
    #[default]
    Cpu,
}

impl Engine {
    /// Picks a backend for a system, and says why.
    pub fn choose(settings: &Settings, _: &System, _: &Plan) -> Result<(Self, String)> {
        match settings.backend {
            Choice::Cuda => Err(Error::Backend("this build has no GPU backend".into())),
            _ => Ok((Self::Cpu, "this build has no GPU backend".into())),
        }
    }

    pub fn kind(&self) -> Choice {
        Choice::Cpu
    }

    /// The bytes of host memory that a solve needs.
    pub fn memory(&self, system: &System, plan: &Plan) -> u64 {
        Cpu::memory(system, plan)
    }

    pub fn peaks(&self, system: &System, rows: &Rows) -> Result<Vec<f64>> {
        Cpu.peaks(system, rows)
    }

    pub fn solve(&self, system: &System, plan: &Plan, watch: Watch) -> Result<Minimum> {
        solve(&Cpu, system, plan, watch)
    }

    pub fn evaluate(&self, network: &Network, weights: &[f64], slots: &[Slot], points: &[Point]) -> Result<Vec<f64>> {
        Ok(network.evaluate(weights, slots, points))
    }
}
