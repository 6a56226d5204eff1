//! The two methods, and what they share: limits, progress, and the summary.

mod adaptive;
mod collocation;
mod constants;
mod energy;
mod moving;
mod paper;
mod step;
mod stop;

pub use energy::step_costs;
pub use paper::{share as share_neurons, system as paper_system};

use crate::adapt::scan::looks_smooth;
use crate::base::error::{Error, Result};
use crate::base::parallel::Parallel;
use crate::field::{
    Fields, History, Loss, Modes, Seconds, Shortage, Solution, Status, Summary, TrueErrors, quantities,
};
use crate::geometry::Fronts;
use crate::linalg::{Engine, Minimum, Plan, System};
use crate::loss::NullSpace;
use crate::model::{Method, Model, Problem, Settings, ShapeConstant, WeakForm, Weights};
use crate::network::Activation;
use collocation::{Remit, Verdict};
use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

const NOTHING: &str =
    "the solution is zero, since nothing drives it: every source, value, flux, ambient and jump is zero";

/// What a process holds before it solves anything.
const BASE_BYTES: u64 = 15_000_000;
/// A solve with no result may take this many times its limit. That leaves time to end within the quarter more that is promised.
const GRACE: f64 = 1.15;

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

    /// The seconds that went before the solve, as in reading the problem, and that count toward `max_seconds`.
    fn seconds_spent(&self) -> f64 {
        0.0
    }

    /// The bytes that the solve is measured to hold. The adaptive method stops once they pass `max_memory`. It plans to stay
    /// below that in any case.
    fn bytes_held(&self) -> u64 {
        0
    }

    /// Is called after a round of refinement. `best` gives the best result so far, for an observer that may have to give up
    /// waiting. That result counts as not converged, and has no true errors.
    fn round_ended(&self, _best: &dyn Fn() -> Option<Solution>) {}
}

impl Observer for () {}

/// One solve under way.
struct Run<'a> {
    model: &'a Model,
    /// The problem of that model, if it is solved alone.
    problem: Option<&'a Problem>,
    settings: &'a Settings,
    observer: &'a dyn Observer,
    start: Instant,
    engine: Engine,
    /// The bytes it may use.
    memory: u64,
    seconds: Seconds,
    progress: Progress,
    /// When the solve under way must give up.
    deadline: f64,
    /// What ran out after a first result.
    shortage: Option<Shortage>,
}

/// What a method hands back.
struct Outcome {
    fields: Arc<Fields>,
    null_space: NullSpace,
    shape: (usize, usize),
    errors: TrueErrors,
    status: Status,
    loss: Loss,
    estimated_error: Option<f64>,
    reports: Vec<Vec<f64>>,
    report_errors: Option<Vec<Vec<f64>>>,
    warnings: Vec<String>,
    /// With the fields of the output times before the last.
    history: Option<(History, Vec<Arc<Fields>>)>,
    /// At the output times, if a `speed` has moved them.
    fronts: Vec<(f64, Arc<Fronts>)>,
    /// With the fields of each.
    modes: Option<(Modes, Vec<Arc<Fields>>)>,
    of_paper: Option<paper::PaperFindings>,
}

/// Takes the number of a problem, its run, and how that ended. An error stops the work.
type Finished<'a> = &'a (dyn Fn(usize, &Run, Result<Outcome>) -> Result<()> + Sync);

pub fn solve(problem: &Problem, settings: &Settings, observer: &dyn Observer) -> Result<Solution> {
    settings.check_for(&problem.0)?;
    in_pool(settings.threads, || {
        let start = Instant::now();
        let problem = &problem.refitted(settings)?;
        let mut run = Run { problem: Some(problem), start, ..Run::new(&problem.0, settings, observer)? };
        let outcome = run.alone().map_err(|error| run.explain(error))?;
        run.finish(problem, outcome)
    })
}

/// When an adaptive solve that has no result yet gives up. The paper's method has no limit on its time.
fn last_deadline(settings: &Settings) -> f64 {
    if settings.method == Method::Adaptive { GRACE * settings.max_seconds + 1.0 } else { f64::INFINITY }
}

/// Whether one matrix serves a whole round. Steps in time, Newton's method, modes and derivatives need several.
fn has_one_matrix(model: &Model) -> bool {
    model.time.is_none() && !model.is_iterated && model.modes.is_none() && model.report.parameters.is_empty()
}

/// Whether problems that differ only in their data have the same matrix under these settings.
pub fn can_share(model: &Model, settings: &Settings) -> bool {
    let has_fixed_weights =
        matches!(settings.shape_constant, ShapeConstant::Given(_)) && settings.weights != Weights::Augmented;
    has_one_matrix(model) && (settings.method == Method::Adaptive || has_fixed_weights)
}

/// Solves problems that differ only in their data, and hands over each result with the problem's number.
pub fn solve_together(
    problems: &[Problem],
    settings: &Settings,
    observer: &dyn Observer,
    each: &(dyn Fn(usize, Result<Solution>) -> Result<()> + Sync),
) -> Result<()> {
    let models: Vec<&Model> = problems.iter().map(|problem| &*problem.0).collect();
    let first = Run::new(models[0], settings, observer)?;
    let finished = |k: usize, run: &Run, outcome: Result<Outcome>| {
        each(k, outcome.map_err(|error| run.explain(error)).and_then(|outcome| run.finish(&problems[k], outcome)))
    };
    if models.iter().any(|model| !has_one_matrix(model))
        || settings.method == Method::Adaptive
            && (models[0].needs_energy().is_some() || models[0].report.has_maxima())
            && WeakForm::new(models[0]).is_none()
    {
        return problems.iter().enumerate().try_for_each(|(k, problem)| each(k, solve(problem, settings, observer)));
    }
    match settings.method {
        Method::Adaptive => {
            let forms: Option<Vec<WeakForm>> =
                models.iter().par_map(|model| WeakForm::new(model)).into_iter().collect();
            let mut forms: Vec<_> = forms.into_iter().flatten().enumerate().collect();
            if let Some(remit) = first.remit(!forms.is_empty()) {
                let declined: HashSet<usize> =
                    collocation::solve_together(&first, &models, remit, &finished)?.into_iter().collect();
                forms.retain(|(number, _)| declined.contains(number));
            }
            energy::solve_together(&first, forms, &finished)
        }
        Method::Paper => paper::solve_together(&first, &models, &finished),
    }
}

/// Does some work on so many threads, or else on those that are current.
pub fn in_pool<T: Send>(threads: Option<usize>, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    // From within a pool, parallel loops start far sooner.
    let Some(threads) = threads else { return rayon::scope(|_| work()) };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    pool.map_err(|error| Error::Backend(format!("cannot start {threads} threads: {error}")))?.install(work)
}

impl<'a> Run<'a> {
    fn new(model: &'a Model, settings: &'a Settings, observer: &'a dyn Observer) -> Result<Self> {
        let (start, free) = (Instant::now(), crate::base::memory::free_memory());
        let memory =
            settings.max_memory.map_or(free, |limit| limit.saturating_sub(model.input.imports.held()).min(free));
        Ok(Self {
            model,
            problem: None,
            settings,
            observer,
            start,
            engine: Engine::new(settings)?,
            memory,
            seconds: Seconds::default(),
            progress: Progress::default(),
            deadline: last_deadline(settings),
            shortage: None,
        })
    }

    /// A run for another problem, on which some time has been spent already.
    fn again(&self, model: &'a Model, seconds: Seconds) -> Self {
        let start = Instant::now().checked_sub(Duration::from_secs_f64(seconds.total)).unwrap_or_else(Instant::now);
        Self {
            model,
            start,
            seconds,
            progress: Progress::default(),
            deadline: last_deadline(self.settings),
            shortage: None,
            engine: self.engine.clone(),
            ..*self
        }
    }

    /// What collocation is to do, if anything. The energy loss does the rest.
    fn remit(&self, has_weak_form: bool) -> Option<Remit> {
        let is_smooth = self.settings.activation != Some(Activation::Chebyshev)
            && looks_smooth(self.model, self.settings.tolerance);
        if has_weak_form { is_smooth.then_some(Remit::Smooth) } else { Some(Remit::Anything) }
    }

    fn alone(&mut self) -> Result<Outcome> {
        if self.settings.method == Method::Paper {
            return if self.model.time.is_some() { moving::solve_by_paper(self) } else { paper::solve(self) };
        }
        let form = WeakForm::new(self.model);
        let feature =
            self.model.needs_energy().or(self.model.report.has_maxima().then_some("a `maximum` or a `minimum`"));
        if let Some(feature) = feature.filter(|_| form.is_none()) {
            let fault = self.model.equation.fields[0]
                .operator
                .span
                .fault(format!("a problem with {feature} must be elliptic and in divergence form"));
            return Err(self
                .model
                .error(fault.help("each operator must be -div(flux) plus terms with at most first derivatives")));
        }
        if self.model.motion.moves() {
            return moving::solve_adaptively(self);
        }
        let unsound = match self.remit(form.is_some()).map(|remit| collocation::solve(self, remit)).transpose()? {
            Some(Verdict::Stands(outcome)) => return Ok(*outcome),
            Some(Verdict::GivesWay(round)) => round,
            None => None,
        };
        self.deadline = last_deadline(self.settings);
        match (energy::solve(self, form.ok_or(Error::Interrupted)?), unsound) {
            (Err(error @ (Error::Interrupted | Error::Memory { .. })), Some(round)) => {
                collocation::last_resort(self, *round, error)
            }
            (outcome, _) => outcome,
        }
    }

    fn elapsed(&self) -> f64 {
        self.start.elapsed().as_secs_f64()
    }

    /// The seconds that count toward the limit.
    fn spent(&self) -> f64 {
        self.observer.seconds_spent() + self.elapsed()
    }

    /// Whether so many more seconds would pass the deadline.
    fn is_late(&self, more: f64) -> bool {
        self.spent() + more > self.deadline
    }

    /// Fails if the work should stop.
    fn check(&self) -> Result<()> {
        let held = self.observer.bytes_held();
        if let Some(limit) = self
            .settings
            .max_memory
            .filter(|&limit| held > limit + BASE_BYTES && self.settings.method == Method::Adaptive)
        {
            return Err(Error::Memory { needed: held, available: limit });
        }
        if self.observer.interrupted() || self.is_late(0.0) { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Tells the end of the time from an interruption.
    fn explain(&self, error: Error) -> Error {
        match error {
            Error::Interrupted if !self.observer.interrupted() => Error::Time { seconds: self.settings.max_seconds },
            error => error,
        }
    }

    fn reserve(&self, needed: u64) -> Result<()> {
        if needed > self.memory { Err(Error::Memory { needed, available: self.memory }) } else { Ok(()) }
    }

    /// Fails if work that holds so many bytes should stop.
    fn watch(&self, bytes: u64) -> Result<()> {
        self.check().and_then(|()| self.reserve(bytes))
    }

    /// Counts the time of some work as assembly.
    fn assembling<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let (start, result) = (self.elapsed(), work());
        self.seconds.assemble += self.elapsed() - start;
        result
    }

    /// Fails if there is no room for a system.
    fn admit(&self, system: &System, plan: &Plan) -> Result<()> {
        self.engine.admit(system, plan)?;
        self.reserve(self.engine.memory(system, plan) + system.bytes())
    }

    fn minimise(&mut self, system: &System, plan: &Plan) -> Result<Minimum> {
        self.admit(system, plan)?;
        self.progress = Progress { round: self.progress.round + 1, unknowns: system.shape().1, ..self.progress };
        let watch = |fraction: f64| {
            self.observer.progress(Progress { fraction, ..self.progress });
            self.check()
        };
        watch(0.0)?;
        let minimum = self.engine.solve(system, plan, &watch)?;
        self.seconds.assemble += minimum.assemble_seconds;
        self.seconds.solve += minimum.solve_seconds;
        Ok(minimum)
    }

    /// Reports a round of refinement.
    fn tell(&mut self, pieces: usize, errors: &crate::adapt::errors::ErrorBars) {
        let Progress { round, unknowns, .. } = self.progress;
        let worst = errors.excess() * self.settings.tolerance;
        log::info!("round {round}: {pieces} pieces, {unknowns} unknowns, error {worst:.1e}, {:.2} s", self.elapsed());
        log::debug!(
            "  reports {:?} ± {:?}",
            errors.values.concat(),
            errors.bars().concat().iter().map(|bar| format!("{bar:.1e}")).collect::<Vec<_>>()
        );
        self.progress.estimate = Some(errors.of_fields());
    }

    fn refuse_overflow(&self, fields: &Fields) -> Result<()> {
        fields.engine.check()?;
        if !fields.is_finite() {
            let fault = self.model.span.fault("the solution overflows");
            return Err(self
                .model
                .error(fault.help("choose units in which the coefficients and data are nearer to 1")));
        }
        Ok(())
    }

    fn finish(&self, problem: &Problem, outcome: Outcome) -> Result<Solution> {
        let (fields, null_space) = (&outcome.fields, &outcome.null_space);
        fields.engine.settle();
        self.refuse_overflow(fields)?;
        let ((history, earlier), (backend, backend_reason)) = (outcome.history.unzip(), fields.engine.account());
        let (modes, shapes) = outcome.modes.unzip();
        let summary = Summary {
            history,
            modes,
            status: outcome.status,
            method: self.settings.method,
            loss: outcome.loss,
            backend,
            backend_reason,
            pieces: fields.fits.len(),
            rows: outcome.shape.0,
            columns: outcome.shape.1,
            shape_constant: outcome.of_paper.as_ref().map(|findings| findings.shape_constant),
            loss_terms: outcome.of_paper.iter().flat_map(|findings| findings.loss_terms.clone()).collect(),
            condition: outcome.of_paper.as_ref().map(|findings| findings.condition).filter(|number| number.is_finite()),
            estimated_error: outcome.estimated_error,
            errors: outcome.errors,
            report: quantities(self.model, &outcome.reports)?,
            report_errors: outcome.report_errors.map(|errors| quantities(self.model, &errors)).transpose()?,
            notes: self.model.notes(null_space).into_iter().chain(fields.is_zero().then(|| NOTHING.into())).collect(),
            warnings: [outcome.warnings, self.model.warnings(self.settings.tolerance)].concat(),
            seconds: Seconds { total: self.elapsed(), ..self.seconds },
        };
        let reached = summary
            .history
            .as_ref()
            .and_then(|history| history.times.last())
            .filter(|&last| Some(last) != problem.times().last() || self.model.motion.moves());
        let problem = reached.map_or_else(|| Ok(problem.clone()), |&time| self.model.moved(time, outcome.fronts))?;
        Ok(Solution {
            problem,
            fields: outcome.fields,
            earlier: earlier.unwrap_or_default(),
            modes: shapes.unwrap_or_default(),
            summary,
            shortage: self.shortage,
            system: outcome.of_paper.and_then(|findings| findings.system),
        })
    }
}
