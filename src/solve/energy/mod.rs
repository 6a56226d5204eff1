//! The adaptive method under the energy loss: solve, estimate, mark, refine.

mod factors;
mod linear;
mod newton;
mod nonlinear;
mod runge_kutta;
mod transient;

pub(super) use linear::solve_together;
pub use transient::step_costs;

use super::stop::{Pace, Stop};
use super::{Outcome, Progress, Run};
use crate::adapt::constants::FIRST_COSTS;
use crate::adapt::energy::{Adjoints, Estimate, Evidence, Plan, Refiner, first_mesh, mark};
use crate::adapt::scan::Scan;
use crate::base::error::{Error, Result};
use crate::base::space::Point;
use crate::field::{Fields, History, Loss, Status, errors, quantities};
use crate::linalg::Engine;
use crate::loss::NullSpace;
use crate::loss::energy::{Assembly, Linearisation, Mesh, Stock, System};
use crate::model::WeakForm;

use std::sync::{Arc, OnceLock};

/// The points on which true errors are measured.
pub(super) const TEST_POINTS: usize = 20_000;

/// A factorised system, and what serves all problems that share it.
struct Shared {
    system: System,
    adjoints: OnceLock<Adjoints>,
}

/// A solution at one time, with its estimate.
struct Snapshot {
    time: f64,
    fields: Arc<Fields>,
    estimate: Estimate,
    /// The region of the piece that has the most of the worst error, and where its residual lies.
    worst: (usize, Point),
}

/// A solve on one mesh.
#[derive(Default)]
struct Round {
    /// One for each output time, or a steady one.
    snapshots: Vec<Snapshot>,
    plan: Plan,
    null_space: NullSpace,
    unknowns: usize,
    stepping: transient::Stepping,
    shortfall: Option<Shortfall>,
}

/// A round did not get to the whole load, or to the end.
struct Shortfall {
    /// The share that it reached.
    share: f64,
    /// The law that stood in its way, if one did. An interruption stands for itself.
    cause: Option<Error>,
}

struct Solver<'a> {
    form: WeakForm<'a>,
    scan: Scan,
    engine: Engine,
    /// The problems that its last matrix is to serve.
    cases: usize,
}

/// What one round works with. It aims at a fraction of the tolerance.
struct Work<'w, 'r> {
    solver: &'w Solver<'w>,
    run: &'w mut Run<'r>,
    pace: &'w mut Pace,
    refiner: &'w Refiner,
    aim: f64,
}

pub(super) fn solve(run: &mut Run, form: WeakForm) -> Result<Outcome> {
    let solver = Solver::new(run, form)?;
    let mut refiner = solver.refiner(run);
    let (round, stop, _) = solver.refine(run, &mut refiner, 1.0)?;
    solver.outcome(run, round, stop)
}

impl Round {
    /// Adds the solution at some time, with its estimate and the refinement that it asks for.
    fn add(
        &mut self,
        run: &Run,
        (refiner, aim): (&Refiner, f64),
        (time, evidence): (f64, Evidence),
        adjoints: &OnceLock<Adjoints>,
        before: Option<&Snapshot>,
        like: Option<&Estimate>,
    ) -> Result<()> {
        let Evidence { form, settings, system: system @ System { assembly, .. }, state, .. } = evidence;
        run.refuse_overflow(&evidence.fields)?;
        let before = before.map(|before| (&before.estimate, &*before.fields));
        let mut estimate = Estimate::new(&evidence, adjoints, before, like)?;
        assembly.engine.check()?;
        if estimate.errors.excess() <= 1.0 {
            system.check_compatibility(form, state, settings.tolerance)?;
        }
        if like.is_none() {
            let marks = mark(assembly, &estimate, form.model.body.dim, aim);
            self.plan.merge(refiner.plan(form, assembly, state, &estimate, &marks));
        }
        let worst = estimate.worst_place(assembly);
        estimate.shrink();
        self.snapshots.push(Snapshot { time, fields: Arc::new(evidence.fields), estimate, worst });
        (self.null_space, self.unknowns) = (assembly.null_space.clone(), assembly.unknowns());
        Ok(())
    }

    fn worst(&self) -> &Snapshot {
        let excess = |own: &Snapshot| own.estimate.errors.excess();
        self.snapshots
            .iter()
            .fold(&self.snapshots[0], |worst, own| if excess(own) > excess(worst) { own } else { worst })
    }

    fn excess(&self) -> f64 {
        self.worst().estimate.errors.excess()
    }

    /// Whether it ended where the one before did, so that the mesh is not to blame.
    fn is_stuck(&self, before: Option<&Self>) -> bool {
        match (&self.shortfall, before.and_then(|before| before.shortfall.as_ref())) {
            (Some(Shortfall { cause: Some(Error::Interrupted), .. }), _) => true,
            (Some(own), Some(its)) => (own.share - its.share).abs() <= 0.02 * own.share.max(1e-3),
            _ => false,
        }
    }
}

impl<'a> Solver<'a> {
    fn new(run: &Run, form: WeakForm<'a>) -> Result<Self> {
        Ok(Self { scan: Scan::new(form.model)?, engine: run.engine.clone(), form, cases: 1 })
    }

    fn refiner(&self, run: &Run) -> Refiner {
        let [seconds, bytes] =
            FIRST_COSTS[self.form.model.body.dim - 1].map(|cost| cost * self.form.components.len().pow(2) as f64);
        let leaves = (run.settings.max_seconds.min(60.0) / seconds).min(run.memory as f64 / bytes) as usize;
        let is_late = || run.observer.interrupted() || run.spent() > 0.5 * run.settings.max_seconds + 0.5;
        Refiner::new(first_mesh(self.form.model, run.settings, &self.scan, leaves.max(8), &is_late))
    }

    /// Refines until the errors are a fraction `aim` of the tolerance, or something runs out.
    fn refine(&self, run: &mut Run, refiner: &mut Refiner, aim: f64) -> Result<(Round, Option<Stop>, Option<Shared>)> {
        let (mut pace, mut shared, mut last, mut best) = (Pace::default(), None, None::<Round>, None::<Round>);
        let stop = loop {
            run.progress = Progress { round: run.progress.round + 1, fraction: 0.0, ..run.progress };
            run.observer.progress(run.progress);
            let (mut work, model) = (Work { solver: self, run, pace: &mut pace, refiner, aim }, self.form.model);
            let next = match &model.time {
                Some(time) => transient::round(&mut work, time, last.as_ref()).map(Some),
                None if model.is_nonlinear => nonlinear::round(&mut work, last.as_ref()).map(Some),
                None => linear::round(&mut work, &mut shared, last.as_ref()),
            };
            let mut round = match (next, &last) {
                (Ok(Some(next)), _) => next,
                (Ok(None), _) => break Stop::Progress,
                (Err(error), Some(_)) => break Stop::of(run, error)?,
                (Err(error), None) => return Err(error),
            };
            let (excess, is_first, is_whole) = (round.excess(), last.is_none(), round.shortfall.is_none());
            run.tell(round.worst().fields.fits.len(), &round.worst().estimate.errors);
            run.owes_result = false;

            let is_checked = last.as_ref().is_some_and(|last| last.shortfall.is_none());
            if is_whole && (is_checked && excess <= aim || excess <= 1.0 && pace.is_idle()) {
                return Ok((round, None, shared));
            }
            if round.is_stuck(last.as_ref()) {
                return Ok((round, Some(Stop::Progress), None));
            }

            let refined = refiner.refine(std::mem::take(&mut round.plan));
            let needs_another = !is_checked || !is_whole;
            if needs_another && !refined {
                refiner.enrich();
            }

            let hopeless = self.scan.stability.floor() > run.settings.tolerance;
            let changes = needs_another || (refined || round.stepping.lags) && !hopeless;
            let goes_on = pace.record(run, excess, round.unknowns) && changes;
            let older = last.replace(round).filter(|older| !is_first && pace.rounds() > 2 && older.shortfall.is_none());
            best = [best, older].into_iter().flatten().min_by(|a, b| a.excess().total_cmp(&b.excess()));
            if !goes_on {
                break Stop::Progress;
            }
        };
        let last = last.ok_or(Error::Interrupted)?;
        // An earlier estimate knew less, so it counts only if rounding has spoiled the later rounds.
        let best = best.filter(|_| matches!(stop, Stop::Progress));
        let round = best.filter(|best| 4.0 * best.excess() < last.excess()).unwrap_or(last);
        let passes = pace.rounds() > 1 && round.excess() <= 1.0 && round.shortfall.is_none();
        Ok((round, (!passes).then_some(stop), None))
    }

    fn outcome(&self, run: &mut Run, mut round: Round, stop: Option<Stop>) -> Result<Outcome> {
        let (model, worst) = (self.form.model, round.worst());
        let place = self.scan.stability.place(model).unwrap_or_else(|| {
            let time = model.time.as_ref().map_or(String::new(), |_| format!(", at t = {}", worst.time));
            format!(
                "The error sits mostly in region `{}`, near {}{time}",
                model.regions[worst.worst.0].name,
                model.show(worst.worst.1)
            )
        });
        let (status, last) =
            (if stop.is_some() { Status::NotConverged } else { Status::Converged }, round.snapshots.len() - 1);
        let warning = match round.shortfall.take() {
            None => stop.map(|stop| stop.warning(run, &round.worst().estimate.errors, &place)),
            // Unless a finer mesh has failed alike, it may be the mesh that has driven a law out of its range.
            Some(Shortfall { cause: Some(error @ Error::Input(_)), .. }) if matches!(stop, Some(Stop::Progress)) => {
                return Err(error);
            }
            Some(Shortfall { share, cause }) => {
                round.snapshots[last].estimate.errors.void();
                let cause = cause.filter(|cause| !matches!(cause, Error::Input(_)));
                let stop = cause.map(|cause| Stop::of(run, cause)).transpose()?.or(stop).unwrap_or(Stop::Progress);
                Some(stop.shortfall(run, share, round.snapshots[last].time))
            }
        };
        let mut history = model.time.as_ref().map(|_| History { steps: round.stepping.steps, ..History::default() });
        if let Some(history) = &mut history {
            for Snapshot { time, estimate: Estimate { errors, .. }, .. } in &round.snapshots {
                history.times.push(*time);
                for (all, values) in
                    [(&mut history.report, &errors.values), (&mut history.report_errors, &errors.bars())]
                {
                    quantities(model, values)?
                        .into_iter()
                        .for_each(|(name, value)| all.entry(name).or_default().push(value));
                }
            }
        }
        let estimated_error = round.snapshots.iter().map(|own| own.estimate.errors.of_fields()).fold(0.0, f64::max);
        let Snapshot { fields, estimate, .. } = round.snapshots.remove(last);
        Ok(Outcome {
            status,
            warnings: Vec::from_iter(warning),
            errors: errors(&[model], &fields, &round.null_space, TEST_POINTS, run.settings.seed)?.remove(0),
            estimated_error: Some(estimated_error.min(f64::MAX)),
            report_errors: Some(estimate.errors.bars()),
            reports: estimate.errors.values,
            shape: (round.unknowns, round.unknowns),
            shape_constant: None,
            loss: Loss::Energy,
            null_space: round.null_space,
            fields: Arc::unwrap_or_clone(fields),
            history: history.map(|history| (history, round.snapshots.into_iter().map(|own| own.fields).collect())),
        })
    }
}

impl Shared {
    fn new(system: System) -> Self {
        Self { system, adjoints: OnceLock::new() }
    }
}

impl Work<'_, '_> {
    fn mesh(&self) -> &Mesh {
        &self.refiner.mesh
    }

    fn assemble(&mut self, about: &Linearisation, earlier: Stock) -> Result<Assembly> {
        let (run, solver) = (&*self.run, self.solver);
        let (start, watch) = (run.elapsed(), |bytes: u64| run.check().and_then(|()| run.reserve(bytes)));
        let assembly = Assembly::new(&solver.form, self.mesh(), &solver.engine, about, earlier, &watch)?;
        self.run.seconds.assemble += self.run.elapsed() - start;
        self.run.progress.unknowns = assembly.unknowns();
        Ok(assembly)
    }
}
