//! Holds `transnet solve` to its limits, from the first byte that it reads.
//!
//! The work runs on other threads, and mostly stops by itself when it is asked to. Some of it cannot, such as reading a huge
//! shape or factorising one large front. The supervisor then ends the process with the best result so far, or says what ran
//! out.

use super::terminal::{Watcher, is_interrupted};
use super::{Exit, Failure};
use crate::base::error::{Error, bytes};
use crate::base::memory::Gauge;
use crate::{Observer, Progress, Solution};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

const POLL: Duration = Duration::from_millis(4);
/// How long the work has to stop by itself after Ctrl-C.
const PATIENCE: Duration = Duration::from_millis(600);
/// What the process may hold beyond a tenth over its limit, since the program itself takes some.
const SLACK_BYTES: u64 = 35_000_000;
/// That of a main thread.
const STACK_BYTES: usize = 8 << 20;

pub struct Supervisor {
    start: Instant,
    max_memory: Option<u64>,
    /// The bytes that the process holds.
    held: AtomicU64,
    watcher: Watcher,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    max_seconds: Option<f64>,
    /// What went before the solve.
    seconds_spent: f64,
    best: Option<Solution>,
}

/// How some work ended.
pub enum Ending<T> {
    Done(T),
    /// It still runs, and the process must end soon. The message says what ran out.
    CutShort {
        message: String,
        best: Option<Box<Solution>>,
    },
}

impl Supervisor {
    pub fn new(max_seconds: Option<f64>, max_memory: Option<u64>) -> Arc<Self> {
        let state = Mutex::new(State { max_seconds, ..State::default() });
        Arc::new(Self { start: Instant::now(), max_memory, held: AtomicU64::new(0), watcher: Watcher::new(), state })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes note that the problem has been read, and of its limit on time.
    pub fn begin_solve(&self, max_seconds: Option<f64>) {
        *self.state() = State { max_seconds, seconds_spent: self.start.elapsed().as_secs_f64(), best: None };
    }

    /// Does some work on another thread, and waits for it for as long as the limits allow.
    pub fn run<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> Result<Ending<T>, Failure> {
        let ((sender, receiver), shared) = (channel(), self.clone());
        let spawned = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(move || _ = sender.send(work(&shared)));
        let worker =
            spawned.map_err(|error| Failure(Exit::MachineFailed, format!("cannot start a thread: {error}")))?;
        let (mut gauge, mut interrupted) = (self.max_memory.map(|_| Gauge::new()), None);
        let ending = loop {
            match receiver.recv_timeout(POLL) {
                Ok(result) => break Ending::Done(result),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => {
                    std::panic::resume_unwind(worker.join().expect_err("it sent no result"))
                }
            }
            self.held.store(gauge.as_mut().map_or(0, Gauge::held), Ordering::Relaxed);
            interrupted = interrupted.or_else(|| is_interrupted().then(Instant::now));
            let mut state = self.state();
            if let Some(message) = self.overrun(&state, interrupted) {
                break Ending::CutShort { message, best: state.best.take().map(Box::new) };
            }
        };
        self.state().best = None;
        self.watcher.clear();
        Ok(ending)
    }

    /// What has run out for good, if anything has.
    fn overrun(&self, state: &State, interrupted: Option<Instant>) -> Option<String> {
        let (held, elapsed, has_result) =
            (self.held.load(Ordering::Relaxed), self.start.elapsed().as_secs_f64(), state.best.is_some());
        if let Some(limit) = self.max_memory.filter(|&limit| held > limit + limit / 10 + SLACK_BYTES) {
            return Some(format!(
                "the memory limit of {} ran out; raise `--max-memory`, or make the problem smaller",
                bytes(limit)
            ));
        }
        if let Some(seconds) = state.max_seconds.filter(|seconds| elapsed > 1.2 * seconds + 1.5) {
            return Some(if has_result {
                format!("the time limit of {seconds} s ran out")
            } else {
                Error::Time { seconds }.to_string()
            });
        }
        let is_ignored = interrupted.is_some_and(|since| since.elapsed() > PATIENCE);
        is_ignored.then(|| if has_result { "the solve was interrupted".into() } else { Error::Interrupted.to_string() })
    }
}

impl Observer for Supervisor {
    fn progress(&self, progress: Progress) {
        self.watcher.progress(progress);
    }

    fn interrupted(&self) -> bool {
        is_interrupted()
    }

    fn seconds_spent(&self) -> f64 {
        self.state().seconds_spent
    }

    fn bytes_held(&self) -> u64 {
        self.held.load(Ordering::Relaxed)
    }

    fn round_ended(&self, best: &dyn Fn() -> Option<Solution>) {
        let best = best();
        self.state().best = best;
    }
}
