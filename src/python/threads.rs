//! Work without the GIL, and what Python sees of it meanwhile.

use crate::base::error::{Error, Result};
use crate::solve::{Observer, Progress};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// That of a main thread. Callables run on these stacks.
const STACK_BYTES: usize = 8 << 20;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Does some work on a pool of threads that nothing else uses meanwhile, so that a callable may itself call the library.
/// Rayon's global pool would not do: after a fork it has no threads, and waits for ever.
pub fn detached<T: Send>(py: Python, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
    // The process that made them, and the pools that are free. It is locked only under the GIL, and so never in a fork.
    static IDLE: Mutex<(u32, Vec<ThreadPool>)> = Mutex::new((0, Vec::new()));
    let mut idle = lock(&IDLE);
    if idle.0 != std::process::id() {
        std::mem::forget(std::mem::replace(&mut *idle, (std::process::id(), Vec::new())));
    }
    let pool = idle.1.pop().map_or_else(|| ThreadPoolBuilder::new().stack_size(STACK_BYTES).build(), Ok);
    drop(idle);
    let pool = pool.map_err(|error| Error::Backend(format!("cannot start threads: {error}")))?;
    let result = py.detach(|| pool.install(work));
    lock(&IDLE).1.push(pool);
    Ok(result?)
}

/// Keeps the last word of each round until it is taken.
#[pyclass(frozen, module = "multi_transnet._native")]
#[derive(Default)]
pub struct Watch {
    is_stopped: AtomicBool,
    news: Mutex<Vec<Progress>>,
}

#[pymethods]
impl Watch {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    fn stop(&self) {
        self.is_stopped.store(true, Ordering::Relaxed);
    }

    fn take(&self) -> Vec<(usize, usize, f64, Option<f64>)> {
        lock(&self.news).drain(..).map(|own| (own.round, own.unknowns, own.fraction, own.estimate)).collect()
    }
}

impl Observer for Watch {
    fn progress(&self, progress: Progress) {
        let mut news = lock(&self.news);
        news.pop_if(|last| last.round == progress.round);
        news.push(progress);
    }

    fn interrupted(&self) -> bool {
        self.is_stopped.load(Ordering::Relaxed)
    }
}
