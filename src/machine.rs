//! What this machine has.

use crate::error::Result;
use serde::Serialize;
use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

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
        let (vector_instructions, threads) = (crate::network::instruction_set().into(), rayon::current_num_threads());
        Self { vector_instructions, threads, free_memory: free_memory(), cuda_version, devices, cuda_unavailable }
    }
}

#[cfg(feature = "cuda")]
fn gpus() -> Result<(i32, Vec<Device>)> {
    use crate::lsq::cuda::{devices, start};
    Ok((start()?, devices()?.into_iter().map(|(name, memory)| Device { name, memory }).collect()))
}

#[cfg(not(feature = "cuda"))]
fn gpus() -> Result<(i32, Vec<Device>)> {
    Err(no_cuda())
}

#[cfg(not(feature = "cuda"))]
pub fn no_cuda() -> crate::Error {
    crate::Error::Backend("CUDA: this build leaves out the feature `cuda`".into())
}

/// The bytes of memory that this process can still get, within its control group.
pub fn free_memory() -> u64 {
    let mut system = System::new();
    system.refresh_memory();
    let own = sysinfo::get_current_pid().ok().and_then(|pid| {
        system.refresh_processes_specifics(
            ProcessesToUpdate::Some(&[pid]),
            false,
            ProcessRefreshKind::nothing().without_tasks(),
        );
        system.process(pid)?.cgroup_limits()
    });
    // A group's own figure for free memory counts the file cache as used, though it would give way.
    let limits = [Some(system.available_memory()), own.map(|group| group.total_memory.saturating_sub(group.rss))];
    limits.into_iter().flatten().filter(|&bytes| bytes > 0).min().unwrap_or(u64::MAX)
}
