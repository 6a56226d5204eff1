//! What this machine has.

use crate::base::error::Result;
use crate::base::memory::free_memory;
use serde::Serialize;

/// The hardware that the solver can use here.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Machine {
    /// The vector instructions of the CPU backend: AVX-512, AVX2, NEON or portable.
    pub vector_instructions: String,
    /// The threads that it uses by default.
    pub threads: usize,
    /// The bytes of memory that are free.
    pub free_memory: u64,
    /// The newest version of CUDA that the driver supports.
    pub cuda_version: Option<String>,
    /// The NVIDIA GPUs, in the order of their numbers.
    pub devices: Vec<Device>,
    /// What is missing, if there are none.
    pub cuda_unavailable: Option<String>,
}

/// An NVIDIA GPU.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Device {
    /// Its name.
    pub name: String,
    /// Its bytes of memory.
    pub memory: u64,
}

impl Machine {
    /// Looks for hardware, and for the libraries that it needs.
    pub fn detect() -> Self {
        let (cuda_version, devices, cuda_unavailable) = match gpus() {
            Ok((version, devices)) => (Some(format!("{}.{}", version / 1000, version % 1000 / 10)), devices, None),
            Err(why) => (None, Vec::new(), Some(why.to_string())),
        };
        let (vector_instructions, threads) =
            (crate::base::simd::instruction_set().into(), rayon::current_num_threads());
        Self { vector_instructions, threads, free_memory: free_memory(), cuda_version, devices, cuda_unavailable }
    }
}

#[cfg(feature = "cuda")]
fn gpus() -> Result<(i32, Vec<Device>)> {
    use crate::linalg::cuda::{devices, start};
    Ok((start()?, devices()?.into_iter().map(|(name, memory)| Device { name, memory }).collect()))
}

#[cfg(not(feature = "cuda"))]
fn gpus() -> Result<(i32, Vec<Device>)> {
    Err(crate::linalg::no_cuda())
}
