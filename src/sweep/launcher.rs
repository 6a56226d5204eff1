//! What a launcher tells a process of the others that it has started.

/// How many it has started, if that is more than one.
#[derive(Clone, Copy)]
pub enum Launch {
    Single,
    /// By `mpirun` or the like, so they are meant to work together.
    Ranks(usize),
    /// By `srun`, which starts ranks and tasks that have nothing to do with each other in the same way.
    Tasks(usize),
}

impl Launch {
    pub fn detect() -> Self {
        let count = |name: &str| std::env::var(name).ok()?.trim().parse::<usize>().ok();
        match (count("OMPI_COMM_WORLD_SIZE").or(count("PMI_SIZE")), count("SLURM_STEP_NUM_TASKS")) {
            (Some(ranks @ 2..), _) => Self::Ranks(ranks),
            (None, Some(tasks @ 2..)) => Self::Tasks(tasks),
            _ => Self::Single,
        }
    }
}
