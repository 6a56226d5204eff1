//! The two methods, and what they share: limits, progress, and the summary.

mod adaptive;
mod paper;

pub use paper::system as paper_system;

use crate::collocation::Gauge;
use crate::error::{Error, Result};
use crate::lsq::{Engine, Minimum, Plan, System};
use crate::problem::{Method, Model, Problem, Settings};
use crate::solution::{Fields, Seconds, Solution, Status, Summary, errors, quantities};
use std::time::Instant;

/// How far a solve has come.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The least-squares solve under way, from 1: a step of the paper's search, or a round of refinement.
    pub round: usize,
    /// Its unknowns.
    pub unknowns: usize,
    /// The fraction of it that is done.
    pub fraction: f64,
    /// The estimated error of the best result so far.
    pub estimate: Option<f64>,
}

/// Watches a solve. Its methods are called often, and from several threads.
pub trait Observer: Sync {
    /// Takes note of progress.
    fn progress(&self, _progress: Progress) {}

    /// Whether to stop. The adaptive method then returns its best result, if it has one.
    fn interrupted(&self) -> bool {
        false
    }
}

impl Observer for () {}

/// One solve under way.
struct Run<'a> {
    model: &'a Model,
    settings: &'a Settings,
    observer: &'a dyn Observer,
    start: Instant,
    /// The bytes it may use.
    memory: u64,
    seconds: Seconds,
    progress: Progress,
    /// When the solve under way must give up.
    deadline: f64,
}

/// What a method hands back.
struct Outcome {
    fields: Fields,
    gauge: Gauge,
    backend_reason: String,
    shape: (usize, usize),
    /// The points on which to measure true errors.
    test_points: usize,
    status: Status,
    shape_constant: Option<f64>,
    estimated_error: Option<f64>,
    reports: Vec<Vec<f64>>,
    report_errors: Option<Vec<Vec<f64>>>,
    warnings: Vec<String>,
}

pub fn solve(problem: &Problem, settings: &Settings, observer: &dyn Observer) -> Result<Solution> {
    settings.validate()?;
    let work = || {
        let mut run = Run::new(&problem.0, settings, observer);
        let outcome = match settings.method {
            Method::Adaptive => adaptive::solve(&mut run)?,
            Method::Paper => paper::solve(&mut run)?,
        };
        run.finish(problem, outcome)
    };
    match settings.threads {
        None => work(),
        Some(threads) => {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
            pool.map_err(|error| Error::Backend(format!("cannot start {threads} threads: {error}")))?.install(work)
        }
    }
}

impl<'a> Run<'a> {
    fn new(model: &'a Model, settings: &'a Settings, observer: &'a dyn Observer) -> Self {
        let (start, free) = (Instant::now(), crate::machine::free_memory());
        let memory = settings.max_memory.map_or(free, |limit| limit.min(free));
        Self {
            model,
            settings,
            observer,
            start,
            memory,
            seconds: Seconds::default(),
            progress: Progress::default(),
            deadline: f64::INFINITY,
}
    }

    fn elapsed(&self) -> f64 {
        self.start.elapsed().as_secs_f64()
    }

    /// Fails if the work should stop.
    fn check(&self) -> Result<()> {
        if self.observer.interrupted() || self.elapsed() > self.deadline { Err(Error::Interrupted) } else { Ok(()) }
    }

    fn reserve(&self, needed: u64) -> Result<()> {
        if needed > self.memory { Err(Error::Memory { needed, available: self.memory }) } else { Ok(()) }
    }

    /// Counts the time of some work as assembly.
    fn assembling<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let (start, result) = (self.elapsed(), work());
        self.seconds.assemble += self.elapsed() - start;
        result
    }

    fn minimise(&mut self, engine: &Engine, system: &System, plan: &Plan) -> Result<Minimum> {
        self.reserve(engine.memory(system, plan) + system.bytes())?;
        self.progress = Progress { round: self.progress.round + 1, unknowns: system.shape().1, ..self.progress };
        let watch = |fraction: f64| {
            self.observer.progress(Progress { fraction, ..self.progress });
            self.check()
        };
        watch(0.0)?;
        let minimum = engine.solve(system, plan, &watch)?;
        self.seconds.assemble += minimum.assemble_seconds;
        self.seconds.solve += minimum.solve_seconds;
        Ok(minimum)
    }

    fn finish(&self, problem: &Problem, outcome: Outcome) -> Result<Solution> {
        let (fields, gauge) = (&outcome.fields, &outcome.gauge);
        if !fields.is_finite() {
            let fault = self.model.span.fault("the solution overflows");
            return Err(self
                .model
                .error(fault.help("choose units in which the coefficients and data are nearer to 1")));
        }
        let summary = Summary {
            status: outcome.status,
            method: self.settings.method,
            backend: fields.engine.kind(),
            backend_reason: outcome.backend_reason,
            pieces: fields.fits.len(),
            rows: outcome.shape.0,
            columns: outcome.shape.1,
            shape_constant: outcome.shape_constant,
            estimated_error: outcome.estimated_error,
            errors: errors(self.model, fields, gauge, outcome.test_points, self.settings.seed)?,
            report: quantities(self.model, &outcome.reports)?,
            report_errors: outcome.report_errors.map(|errors| quantities(self.model, &errors)).transpose()?,
            notes: notes(self.model, gauge),
            warnings: outcome.warnings,
            seconds: Seconds { total: self.elapsed(), ..self.seconds },
        };
        Ok(Solution { problem: problem.clone(), fields: outcome.fields, summary })
    }
}

/// The defaults that a user may not have meant.
pub fn notes(model: &Model, gauge: &Gauge) -> Vec<String> {
    let mut notes = Vec::new();
    let boundary = || model.whole.seams.iter().filter(|seam| seam.outer.is_none()).map(|seam| &seam.patch);
    let unmatched: f64 = boundary().filter(|patch| patch.label.entry.is_none()).map(|patch| patch.measure()).sum();
    if unmatched > 0.0 && !model.manufactured {
        let percent = (100.0 * unmatched / boundary().map(|patch| patch.measure()).sum::<f64>()).max(1.0);
        notes.push(format!("{percent:.0}% of the boundary matches no [[boundary]], and has zero flux"));
    }
    for field in &model.equation.fields {
        let modes = gauge.bodies.iter().flat_map(|body| body.modes.iter().flatten());
        let parts: Vec<_> = modes.flat_map(|mode| &mode.components[field.components.clone()]).collect();
        if parts.iter().any(|(_, gradient)| gradient.norm() > 0.0) {
            notes
                .push(format!("`{}` is free to move as a rigid body, and is returned with no such motion", field.name));
        } else if parts.iter().any(|(value, _)| *value != 0.0) {
            notes.push(format!("`{}` is fixed only up to a constant, and is returned with zero mean", field.name));
        }
    }
    notes
}
