//! The adaptive method under the energy loss: solve, estimate, mark, refine.

use super::stop::{Pace, Stop};
use super::{Finished, Outcome, Run};
use crate::adapt::constants::FIRST_COSTS;
use crate::adapt::energy::{Estimate, Evidence, FieldAdjoints, Refiner, first_mesh, mark};
use crate::adapt::scan::Scan;
use crate::base::error::{Error, Result};
use crate::field::{Fields, Loss, Seconds, Status, errors};
use crate::linalg::Engine;
use crate::loss::NullSpace;
use crate::loss::energy::{Assembly, Loads, Mesh, State, System};
use crate::model::WeakForm;
use crate::solve::Progress;
use rayon::prelude::*;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

/// The points on which true errors are measured.
pub(super) const TEST_POINTS: usize = 20_000;
/// The first of some problems that share a matrix aims this much past the tolerance, so that others like it pass too.
const MARGIN: f64 = 0.3;

/// A factorised system, and what serves all problems that share it.
struct Shared {
    system: System,
    adjoints: OnceLock<FieldAdjoints>,
}

/// A solution with its estimate.
struct Round {
    fields: Fields,
    state: State,
    estimate: Estimate,
    null_space: NullSpace,
    unknowns: usize,
    /// The region of the piece that has the most of the worst error, and where its residual lies.
    worst: (usize, crate::base::space::Point),
}

struct Solver<'a> {
    form: WeakForm<'a>,
    scan: Scan,
    engine: (Engine, String),
}

pub(super) fn solve(run: &mut Run, form: WeakForm) -> Result<Outcome> {
    let solver = Solver::new(run, form)?;
    let mut refiner = solver.refiner(run);
    let (round, stop, _) = solver.refine(run, &mut refiner, 1.0)?;
    solver.outcome(run, round, stop)
}

/// Solves problems that differ only in their data. One is refined, and the others use its last factorisation. Each has its
/// own estimate, and the worst of those that miss the tolerance is refined further for the rest.
pub(super) fn solve_together(first: &Run, forms: Vec<(usize, WeakForm)>, finished: Finished) -> Result<()> {
    let mut open = Vec::new();
    let solvers: Vec<_> =
        forms.into_par_iter().map(|(number, form)| (number, form.model, Solver::new(first, form))).collect();
    for (number, model, solver) in solvers.into_iter().rev() {
        match solver {
            Ok(solver) => open.push((number, solver, Seconds::default())),
            Err(error) => finished(number, &first.again(model, Seconds::default()), Err(error))?,
        }
    }
    let mut known: Option<(Refiner, Vec<_>)> = None;
    while let Some((number, leader, seconds)) = open.pop() {
        let mut run = first.again(leader.form.model, seconds);
        let earlier = known.take().filter(|(_, features)| *features == leader.scan.features);
        let mut refiner = earlier.map_or_else(|| leader.refiner(&run), |earlier| earlier.0);
        let (round, stop, shared) =
            match leader.refine(&mut run, &mut refiner, if open.is_empty() { 1.0 } else { MARGIN }) {
                Ok(end) => end,
                Err(error) => {
                    finished(number, &run, Err(error))?;
                    continue;
                }
            };
        if let Some(shared) = shared.filter(|_| stop.is_none()) {
            let results = std::mem::take(&mut open).into_par_iter().map(|(number, own, seconds)| {
                let mut run = first.again(own.form.model, seconds);
                // Narrow features are found before a solve and not by it, so a case that has others goes its own way.
                let found = (own.scan.features == leader.scan.features)
                    .then(|| own.solve(&run, &refiner.mesh, &shared, None, Some(&round.estimate)).ok()?)
                    .flatten();
                match found {
                    Some(found) if found.estimate.errors.excess() <= 1.0 => {
                        let outcome = own.outcome(&mut run, found, None);
                        finished(number, &run, outcome).map(|()| None)
                    }
                    missed => {
                        let excess = missed.map_or(0.0, |missed| missed.estimate.errors.excess());
                        Ok(Some((excess, (number, own, Seconds { total: run.elapsed(), ..run.seconds }))))
                    }
                }
            });
            let mut missed: Vec<_> = results.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
            missed.sort_by(|a, b| a.0.total_cmp(&b.0));
            open = missed.into_iter().map(|own| own.1).collect();
            known = Some((refiner, leader.scan.features.clone()));
        }
        let outcome = leader.outcome(&mut run, round, stop);
        finished(number, &run, outcome)?;
    }
    Ok(())
}

impl<'a> Solver<'a> {
    fn new(run: &Run, form: WeakForm<'a>) -> Result<Self> {
        Ok(Self { scan: Scan::new(form.model)?, engine: Engine::for_pieces(run.settings)?, form })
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
        let (mut pace, mut earlier, mut last, mut best) = (Pace::default(), None, None::<Round>, None::<Round>);
        let stop = loop {
            let next = self.factorise(run, &refiner.mesh, earlier.take(), &mut pace).and_then(|shared| {
                Ok(self.solve(run, &refiner.mesh, &shared, last.as_ref(), None)?.map(|round| (shared, round)))
            });
            let (shared, round) = match (next, &last) {
                (Ok(Some(next)), _) => next,
                (Ok(None), _) => break Stop::Progress,
                (Err(error), Some(_)) => break Stop::of(run, error)?,
                (Err(error), None) => return Err(error),
            };
            let (assembly, excess, is_first) =
                (&shared.system.assembly, round.estimate.errors.excess(), last.is_none());
            run.tell(assembly.pieces.len(), &round.estimate.errors);
            run.owes_result = false;

            if !is_first && excess <= aim || excess <= 1.0 && pace.is_idle() {
                return Ok((round, None, Some(shared)));
            }

            let marks = mark(assembly, &round.estimate, self.form.model.body.dim, aim);
            let refined = refiner.refine(&self.form, assembly, &round.state, &round.estimate, &marks);
            if is_first && !refined {
                refiner.enrich();
            }

            let hopeless = self.scan.stability.floor() > run.settings.tolerance;
            let goes_on = pace.record(run, excess, round.unknowns) && (is_first || refined && !hopeless);
            let older = last.replace(round).filter(|_| pace.rounds() > 2);
            best = [best, older]
                .into_iter()
                .flatten()
                .min_by(|a, b| a.estimate.errors.excess().total_cmp(&b.estimate.errors.excess()));
            earlier = Some(shared.system.assembly);
            if !goes_on {
                break Stop::Progress;
            }
        };
        let last = last.ok_or(Error::Interrupted)?;
        // An earlier estimate knew less, so it counts only if rounding has spoiled the later rounds.
        let best = best.filter(|_| matches!(stop, Stop::Progress));
        let round =
            best.filter(|best| 4.0 * best.estimate.errors.excess() < last.estimate.errors.excess()).unwrap_or(last);
        let passes = pace.rounds() > 1 && round.estimate.errors.excess() <= 1.0;
        Ok((round, (!passes).then_some(stop), None))
    }

    fn factorise(&self, run: &mut Run, mesh: &Mesh, earlier: Option<Assembly>, pace: &mut Pace) -> Result<Shared> {
        run.progress = Progress { round: run.progress.round + 1, fraction: 0.0, ..run.progress };
        run.observer.progress(run.progress);
        let (start, watch) = (run.elapsed(), |bytes: u64| run.check().and_then(|()| run.reserve(bytes)));
        let assembly = Assembly::new(&self.form, mesh, &self.engine.0, earlier.as_ref(), &watch)?;
        drop(earlier);
        let (ordering, twice, assembled) =
            (assembly.ordering(), if assembly.is_symmetric() { 1.0 } else { 2.0 }, run.elapsed());
        run.reserve(assembly.bytes + (twice * ordering.bytes()) as u64)?;
        pace.admit(run, twice * ordering.flops())?;
        run.progress.unknowns = assembly.unknowns();
        let (flops, done) = (ordering.flops().max(1.0), AtomicU64::new(0));
        let factors = assembly.factorise(&ordering, &|own: f64| {
            let fraction = (done.fetch_add(own as u64, Ordering::Relaxed) as f64 + own) / flops;
            run.observer.progress(Progress { fraction: fraction.min(1.0), ..run.progress });
            run.check()
        })?;
        let seconds = [assembled - start, run.elapsed() - assembled];
        log::debug!(
            "  assembled in {:.3} s, and {:.2} GFLOP factorised in {:.3} s",
            seconds[0],
            twice * flops / 1e9,
            seconds[1]
        );
        pace.measure(twice * flops, seconds[1]);
        (run.seconds.assemble, run.seconds.solve) = (run.seconds.assemble + seconds[0], run.seconds.solve + seconds[1]);
        Ok(Shared { system: System::new(&self.form, assembly, factors), adjoints: OnceLock::new() })
    }

    /// Gives nothing if the solution is not finite although that of the last round was: a piece has run out of digits.
    fn solve(
        &self,
        run: &Run,
        mesh: &Mesh,
        shared: &Shared,
        last: Option<&Round>,
        like: Option<&Estimate>,
    ) -> Result<Option<Round>> {
        let (form, settings, system, assembly) = (&self.form, run.settings, &shared.system, &shared.system.assembly);
        let (mut loads, sources) = Loads::of(form, assembly)?;
        let state = system.solve(form, &mut loads, false, Some(1e-3 * settings.tolerance))?;
        let fields = Fields::of_energy(assembly, form, mesh, &state);
        if last.is_some() && !fields.is_finite() {
            return assembly.engine.check().map(|()| None);
        }
        run.refuse_overflow(&fields)?;
        if shared.adjoints.get().is_none() {
            _ = shared.adjoints.set(FieldAdjoints::new(form, system, settings, state.rounding)?);
        }
        let floor = self.scan.stability.floor();
        let evidence = Evidence {
            form,
            settings,
            system,
            loads: &loads,
            sources: &sources,
            state: &state,
            fields: &fields,
            floor,
        };
        let before = last.map(|last| (&last.estimate, &last.fields));
        let estimate = Estimate::new(&evidence, shared.adjoints.get().ok_or(Error::Interrupted)?, before, like)?;
        let worst = estimate.worst_place(assembly);
        assembly.engine.check()?;
        if estimate.errors.excess() <= 1.0 {
            system.check_compatibility(form, &state, settings.tolerance)?;
        }
        let (null_space, unknowns) = (assembly.null_space.clone(), assembly.unknowns());
        Ok(Some(Round { fields, state, estimate, null_space, unknowns, worst }))
    }

    fn outcome(&self, run: &mut Run, round: Round, stop: Option<Stop>) -> Result<Outcome> {
        let (model, Round { fields, estimate, null_space, unknowns, worst, .. }) = (self.form.model, round);
        let place = self.scan.stability.place(model).unwrap_or_else(|| {
            format!("The error sits mostly in region `{}`, near {}", model.regions[worst.0].name, model.show(worst.1))
        });
        Ok(Outcome {
            status: if stop.is_some() { Status::NotConverged } else { Status::Converged },
            warnings: stop.map(|stop| stop.warning(run, &estimate.errors, &place)).into_iter().collect(),
            errors: errors(&[model], &fields, &null_space, TEST_POINTS, run.settings.seed)?.remove(0),
            estimated_error: Some(estimate.errors.of_fields().min(f64::MAX)),
            report_errors: Some(estimate.errors.bars()),
            reports: estimate.errors.values,
            backend_reason: self.engine.1.clone(),
            shape: (unknowns, unknowns),
            shape_constant: None,
            loss: Loss::Energy,
            null_space,
            fields,
        })
    }
}
