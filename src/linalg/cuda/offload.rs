//! Single operations on matrices that the host holds go where they should end sooner. Under `"auto"` those are all the
//! dense work, and if the card fails or fills up, the CPU does that one and the rest.
//!
//! The rates are estimates from published figures. None has been measured on a GPU.

use super::driver::{device_count, lock};
use super::gpu::Gpu;
use crate::base::error::{Error, Result};
use crate::linalg::cpu::{Cpu, Triangle};
use crate::linalg::{Backend, Front, Job, Plan, Reduced, Rows, System};
use crate::model::{Seat, Settings};
use faer::Mat;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

/// Operations a second: of a thread of the CPU, and of the fastest cards.
const THREAD_RATE: f64 = 2.5e10;
const BEST_RATE: f64 = 6e13;
/// A card reaches half of its peak on matrices of about this width.
const HALF_WIDTH: f64 = 4000.0;
/// The entries a second that are packed and copied, and the seconds of an operation that does nothing.
const COPY_RATE: f64 = 5e8;
const LATENCY: f64 = 2e-4;
/// The seconds that loading CUDA takes. It is put off until a card could have saved as many.
const START: f64 = 1.0;

/// What an operation takes.
#[derive(Clone, Copy)]
pub struct Cost {
    pub flops: f64,
    /// The entries that go up or come down.
    pub entries: usize,
    /// The least side of its matrices.
    pub width: usize,
}

impl Cost {
    fn of_front(system: &System, front: &Front) -> Self {
        let entries = (1 + front.children.len()) * front.width().pow(2);
        Self { flops: front.flops(system), entries, width: front.width() }
    }
}

pub struct Offload {
    /// The card that was asked for, or why there is none. Under `"auto"` it is opened when it is first worth it.
    gpu: OnceLock<Result<Arc<Gpu>, String>>,
    pub is_forced: bool,
    device: usize,
    any_device: bool,
    cpu_rate: f64,
    /// The seconds that a card could have saved so far.
    forgone: Mutex<f64>,
    done: AtomicUsize,
    /// The operations that the host has kept although a card was asked for. They are counted only for the log.
    left_to_host: AtomicU64,
    failure: OnceLock<String>,
}

impl Offload {
    pub fn new(settings: &Settings, is_forced: bool) -> Result<Self> {
        Ok(Self {
            gpu: if is_forced { Ok(Gpu::open(settings.device, settings.seat)?).into() } else { OnceLock::new() },
            is_forced,
            device: settings.device,
            any_device: settings.any_device,
            cpu_rate: THREAD_RATE * rayon::current_num_threads() as f64,
            forgone: Mutex::default(),
            done: AtomicUsize::new(0),
            left_to_host: AtomicU64::new(0),
            failure: OnceLock::new(),
        })
    }

    /// The card, if it is to do all.
    pub fn forced(&self) -> Option<&Arc<Gpu>> {
        self.gpu.get()?.as_ref().ok().filter(|_| self.is_forced)
    }

    /// The seconds that a card with some peak rate would save.
    fn gain(&self, Cost { flops, entries, width }: Cost, peak: f64) -> f64 {
        let rate = peak * width as f64 / (width as f64 + HALF_WIDTH);
        flops / self.cpu_rate - (flops / rate + entries as f64 / COPY_RATE + LATENCY)
    }

    fn worthwhile(&self, cost: Cost) -> Option<&Gpu> {
        let most = Some(self.gain(cost, BEST_RATE)).filter(|&gain| gain > 0.0)?;
        if self.gpu.get().is_none() {
            let mut forgone = lock(&self.forgone);
            *forgone += most;
            (*forgone > START).then_some(())?;
        }
        let open = || {
            let ordinal = if self.any_device { self.device % device_count()?.max(1) } else { self.device };
            Gpu::open(ordinal, Seat::ALONE)
        };
        let gpu = self.gpu.get_or_init(|| open().map_err(|why| why.to_string())).as_deref().ok()?;
        (self.gain(cost, gpu.peak_rate) > 0.0).then_some(gpu)
    }

    /// Whether a card would take the dearest front of a system.
    pub fn would_gain(&self, system: &System, plan: &Plan) -> bool {
        let dearest = plan
            .fronts()
            .into_iter()
            .map(|front| Cost::of_front(system, front))
            .max_by(|a, b| a.flops.total_cmp(&b.flops));
        self.failure.get().is_none() && dearest.and_then(|cost| self.worthwhile(cost)).is_some()
    }

    /// Does some work on the card. None if it is left to the CPU.
    pub fn attempt<T>(&self, cost: Cost, work: impl FnOnce(&Gpu) -> Result<T>) -> Option<T> {
        let Some(gpu) = self.failure.get().is_none().then(|| self.worthwhile(cost)).flatten() else {
            if self.is_forced && log::log_enabled!(log::Level::Debug) {
                self.left_to_host.fetch_add(cost.flops as u64, Ordering::Relaxed);
            }
            return None;
        };
        match work(gpu) {
            Ok(result) => {
                self.done.fetch_add(1, Ordering::Relaxed);
                return Some(result);
            }
            Err(Error::Interrupted) => {}
            Err(error) => _ = self.failure.set(error.to_string()),
        }
        None
    }

    /// Has the card give back the memory that the solve no longer holds. A failure is sticky, and the next solve meets it.
    pub fn settle(&self) {
        if let Some(Ok(gpu)) = self.gpu.get() {
            log::debug!("  {} dense operations were left to the host", self.left_to_host.load(Ordering::Relaxed));
            _ = gpu.settle();
        }
    }

    /// Fails if the card was asked for, and has failed.
    pub fn check(&self) -> Result<()> {
        self.failure.get().filter(|_| self.is_forced).map_or(Ok(()), |why| Err(Error::Backend(why.clone())))
    }

    /// Whether the card has done its part, and what to tell of that. None if it was never wanted.
    pub fn account(&self) -> Option<(bool, String)> {
        let gpu = match self.gpu.get()? {
            Ok(gpu) => format!("device {}, {}", gpu.ordinal, gpu.name),
            Err(why) => return Some((false, why.clone())),
        };
        Some(match (self.failure.get(), self.done.load(Ordering::Relaxed)) {
            _ if self.is_forced => (true, format!("{gpu}, as asked")),
            (Some(why), _) => (false, format!("the CPU finished the work of {gpu}, after {why}")),
            (None, 0) => (false, format!("{gpu} would be no faster")),
            (None, _) => (true, format!("{gpu}, for the large fronts")),
        })
    }
}

impl Backend for Offload {
    type Triangle = Triangle;

    const CONCURRENT: bool = true;

    fn peaks(&self, system: &System, rows: &Rows) -> Result<Vec<f64>> {
        Cpu.peaks(system, rows)
    }

    fn reduce(&self, job: &Job, front: &Front, children: Vec<Triangle>) -> Result<Reduced<Triangle>> {
        self.attempt(Cost::of_front(job.system, front), |gpu| gpu.reduce_for_host(job, front, &children))
            .map_or_else(|| Cpu.reduce(job, front, children), Ok)
    }

    fn substitute(&self, front: &Front, pivots: Triangle, unknowns: &mut Mat<f64>) -> Result<()> {
        Cpu.substitute(front, pivots, unknowns)
    }
}
