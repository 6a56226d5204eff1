//! Sends single operations on the host's matrices to a GPU, where a model of their cost says that they end sooner there.
//!
//! ```text
//! time on the CPU = flops / (threads · THREAD_RATE)
//! time on the GPU = flops / rate + entries / COPY_RATE + LATENCY,    rate = peak · width / (width + HALF_WIDTH)
//! ```
//!
//! Under `"auto"` this is all that a GPU does. If it fails or fills up, the CPU does that operation and all later ones.
//!
//! The rates are estimates from published figures. None has been measured on a GPU.

use super::driver::{device_count, lock};
use super::gpu::Gpu;
use crate::base::error::{Error, Result};
use crate::linalg::cpu::{Cpu, UpperTriangle};
use crate::linalg::{Plan, QrBackend, QrFront, QrJob, Reduced, Rows, System};
use crate::model::{Seat, Settings};
use faer::Mat;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

/// The operations a second of one thread of the CPU.
const THREAD_RATE: f64 = 2.5e10;
/// The operations a second of the fastest cards. It stands for the peak of a card that has not been opened.
const BEST_RATE: f64 = 6e13;
/// A card reaches half of its peak on matrices of about this width.
const HALF_WIDTH: f64 = 4000.0;
/// The entries a second that are packed and copied.
const COPY_RATE: f64 = 5e8;
/// The seconds of an operation that does nothing.
const LATENCY: f64 = 2e-4;
/// The seconds that loading CUDA takes. It is put off until a card could have saved as many.
const START_SECONDS: f64 = 1.0;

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
    fn of_front(system: &System, front: &QrFront) -> Self {
        let entries = (1 + front.children.len()) * front.width().pow(2);
        Self { flops: front.flops(system), entries, width: front.width() }
    }
}

/// One solve's use of a card.
pub struct Offload {
    /// The card that was asked for, or why there is none. Under `"auto"` it is opened when it is first worth it.
    gpu: OnceLock<Result<Arc<Gpu>, String>>,
    /// Whether the card was asked for by name, and not by `"auto"`.
    pub is_forced: bool,
    device: usize,
    /// Whether `device` is taken modulo the number of devices.
    any_device: bool,
    cpu_rate: f64,
    /// The seconds that a card could have saved so far.
    forgone_seconds: Mutex<f64>,
    /// The operations that the card has done.
    offloaded: AtomicUsize,
    /// The arithmetic that the host has kept although a card was asked for. It is counted only for the log.
    left_to_host: AtomicU64,
    /// The card's first failure. It gets no work after that.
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
            forgone_seconds: Mutex::default(),
            offloaded: AtomicUsize::new(0),
            left_to_host: AtomicU64::new(0),
            failure: OnceLock::new(),
        })
    }

    /// The card, if it is forced.
    pub fn forced(&self) -> Option<&Arc<Gpu>> {
        self.gpu.get()?.as_ref().ok().filter(|_| self.is_forced)
    }

    /// The seconds that a card with some peak rate would save.
    fn gain(&self, Cost { flops, entries, width }: Cost, peak: f64) -> f64 {
        let rate = peak * width as f64 / (width as f64 + HALF_WIDTH);
        flops / self.cpu_rate - (flops / rate + entries as f64 / COPY_RATE + LATENCY)
    }

    /// The card, if it is sound and would save time on an operation. It is opened once the best of cards would have saved more than
    /// opening it takes.
    fn worthwhile(&self, cost: Cost) -> Option<&Gpu> {
        // The gain of an empty operation is NaN, and counts as none.
        let best_gain = self.gain(cost, BEST_RATE);
        let may_gain = best_gain > 0.0;
        if self.failure.get().is_some() || !may_gain {
            return None;
        }
        if self.gpu.get().is_none() {
            let mut forgone = lock(&self.forgone_seconds);
            *forgone += best_gain;
            if *forgone <= START_SECONDS {
                return None;
            }
        }
        let gpu = self.gpu.get_or_init(|| self.open().map_err(|why| why.to_string())).as_deref().ok()?;
        (self.gain(cost, gpu.peak_rate) > 0.0).then_some(gpu)
    }

    fn open(&self) -> Result<Arc<Gpu>> {
        let ordinal = if self.any_device { self.device % device_count()?.max(1) } else { self.device };
        Gpu::open(ordinal, Seat::ALONE)
    }

    /// Whether a card would take the front of a system that has the most arithmetic.
    pub fn would_gain(&self, system: &System, plan: &Plan) -> bool {
        let costs = plan.fronts().into_iter().map(|front| Cost::of_front(system, front));
        costs.max_by(|a, b| a.flops.total_cmp(&b.flops)).is_some_and(|cost| self.worthwhile(cost).is_some())
    }

    /// Does some work on the card. None if it is left to the CPU.
    pub fn attempt<T>(&self, cost: Cost, work: impl FnOnce(&Gpu) -> Result<T>) -> Option<T> {
        let Some(gpu) = self.worthwhile(cost) else {
            if self.is_forced && log::log_enabled!(log::Level::Debug) {
                self.left_to_host.fetch_add(cost.flops as u64, Ordering::Relaxed);
            }
            return None;
        };
        match work(gpu) {
            Ok(result) => {
                self.offloaded.fetch_add(1, Ordering::Relaxed);
                Some(result)
            }
            // An interruption is no fault of the card's.
            Err(Error::Interrupted) => None,
            Err(error) => {
                _ = self.failure.set(error.to_string());
                None
            }
        }
    }

    /// Waits for the card, so that the memory which the solve no longer holds returns to it. A failure here is sticky, and the next
    /// solve meets it.
    pub fn settle(&self) {
        if let Some(Ok(gpu)) = self.gpu.get() {
            log::debug!("  {} dense operations were left to the host", self.left_to_host.load(Ordering::Relaxed));
            _ = gpu.settle();
        }
    }

    /// Fails if the card was asked for, and has failed.
    pub fn check(&self) -> Result<()> {
        match self.failure.get() {
            Some(why) if self.is_forced => Err(Error::Backend(why.clone())),
            _ => Ok(()),
        }
    }

    /// Whether the card has done its part, and what to tell of that. None if it was never wanted.
    pub fn account(&self) -> Option<(bool, String)> {
        let gpu = match self.gpu.get()? {
            Ok(gpu) => format!("device {}, {}", gpu.ordinal, gpu.name),
            Err(why) => return Some((false, why.clone())),
        };
        Some(match (self.failure.get(), self.offloaded.load(Ordering::Relaxed)) {
            _ if self.is_forced => (true, format!("{gpu}, as asked")),
            (Some(why), _) => (false, format!("the CPU finished the work of {gpu}, after {why}")),
            (None, 0) => (false, format!("{gpu} would be no faster")),
            (None, _) => (true, format!("{gpu}, for the large fronts")),
        })
    }
}

impl QrBackend for Offload {
    type Triangle = UpperTriangle;

    const CONCURRENT: bool = true;

    fn peaks(&self, system: &System, rows: &Rows) -> Result<Vec<f64>> {
        Cpu.peaks(system, rows)
    }

    fn reduce(&self, job: &QrJob, front: &QrFront, children: Vec<UpperTriangle>) -> Result<Reduced<UpperTriangle>> {
        match self.attempt(Cost::of_front(job.system, front), |gpu| gpu.reduce_for_host(job, front, &children)) {
            Some(reduced) => Ok(reduced),
            None => Cpu.reduce(job, front, children),
        }
    }

    fn substitute(&self, front: &QrFront, pivots: UpperTriangle, unknowns: &mut Mat<f64>) -> Result<()> {
        Cpu.substitute(front, pivots, unknowns)
    }
}
