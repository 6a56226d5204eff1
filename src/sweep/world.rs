//! MPI's start and end, and the part of its machine that a rank has.

use crate::base::error::{Error, Result};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives};
use std::sync::atomic::{AtomicBool, Ordering};

static IS_SWEEPING: AtomicBool = AtomicBool::new(false);

/// The ranks, for the length of one sweep.
pub struct World {
    pub all: SimpleCommunicator,
    /// This rank's number among those of its machine, and their count.
    pub local: (usize, usize),
    /// Its share of the cores that it may run on.
    pub threads: usize,
}

fn is_finalised() -> bool {
    let mut flag = 0;
    // SAFETY: this may be called at any time, and `flag` outlives the call.
    unsafe { mpi::ffi::MPI_Finalized(&mut flag) };
    flag != 0
}

/// MPI cannot be started twice, so it stays up until the process ends. One that ends within a sweep must not wait for the
/// others, and is left to the launcher.
extern "C" fn finalise() {
    if !IS_SWEEPING.load(Ordering::SeqCst) && !is_finalised() {
        // SAFETY: MPI is up, and no sweep is using it.
        unsafe { mpi::ffi::MPI_Finalize() };
    }
}

unsafe extern "C" {
    safe fn atexit(handler: extern "C" fn()) -> std::ffi::c_int;
}

impl World {
    /// Joins the ranks, of which the launcher has started so many.
    pub fn join(launched: usize) -> Result<Self> {
        if is_finalised() {
            return Err(Error::Backend("MPI: this program has already ended it".into()));
        }
        // A program that has started MPI itself also ends it.
        if let Some(universe) = mpi::initialize_with_threading(mpi::Threading::Serialized) {
            std::mem::forget(universe);
            atexit(finalise);
        }
        let all = SimpleCommunicator::world().duplicate();
        if all.size() as usize != launched {
            return Err(Error::Backend(format!(
                "MPI: {launched} tasks were started, and MPI joins {}. Start them with `srun --mpi=pmix`, or the `mpirun` \
                 of the MPI that this was built with. If each has a sweep of its own, add --alone",
                all.size()
            )));
        }
        IS_SWEEPING.store(true, Ordering::SeqCst);
        let neighbours = all.split_shared(0);
        // Ranks that may run on the same cores share them, whether they are bound to a socket, a job's cores, or not at all.
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        let cores =
            crc32fast::hash(status.lines().find(|line| line.starts_with("Cpus_allowed:")).unwrap_or("").as_bytes());
        let mut others = vec![0u32; neighbours.size() as usize];
        neighbours.all_gather_into(&cores, &mut others[..]);
        let sharing = others.iter().filter(|&&own| own == cores).count();
        let threads = (std::thread::available_parallelism().map_or(1, usize::from) / sharing).max(1);
        Ok(Self { all, local: (neighbours.rank() as usize, others.len()), threads })
    }
}

impl Drop for World {
    fn drop(&mut self) {
        // The others would wait for ever for a rank that has panicked.
        if std::thread::panicking() {
            self.all.abort(101);
        }
        IS_SWEEPING.store(false, Ordering::SeqCst);
    }
}
