//! The loop of rounds, and when it ends.

use super::linear::{self, Shared};
use super::round::Round;
use super::work::{Solver, Work};
use super::{nonlinear, outcome, transient};
use crate::adapt::energy::Refiner;
use crate::base::error::{Error, Result};
use crate::loss::energy::{Grid, Stock};
use crate::solve::stop::{Pace, Stop};
use crate::solve::{Progress, Run};
use std::sync::Arc;

/// How the rounds ended.
pub struct End {
    pub round: Round,
    /// None if the tolerance was met.
    pub stop: Option<Stop>,
    /// The system of a linear steady problem that has met it.
    pub shared: Option<Shared>,
}

/// What one round leaves to the next.
#[derive(Default)]
struct Legacy {
    grid: Option<Arc<Grid>>,
    shared: Option<Shared>,
    last: Option<Round>,
    /// Of the whole rounds before the last. The first is never among them, since nothing has checked its estimate.
    best: Option<Round>,
    /// The last rounds that fell short, one after another.
    shortfalls: usize,
}

/// Refines until the errors are a fraction `aim` of the tolerance, or something runs out.
pub fn refine(solver: &Solver, run: &mut Run, refiner: &mut Refiner, aim: f64) -> Result<End> {
    let (mut pace, mut legacy) = (Pace::default(), Legacy::default());
    let stop = loop {
        run.progress = Progress { round: run.progress.round + 1, fraction: 0.0, ..run.progress };
        run.observer.progress(run.progress);
        let mut round = match legacy.next_round(solver, run, &mut pace, (refiner, aim)) {
            Ok(Some(round)) => round,
            Ok(None) => break Stop::Progress,
            Err(error) if legacy.last.is_some() => break Stop::of(run, error)?,
            Err(error) => return Err(error),
        };
        let excess = round.excess();
        run.tell(round.worst().fields.fits.len(), &round.worst().estimate.errors);

        let is_checked = legacy.last.as_ref().is_some_and(Round::is_whole);
        if round.is_whole() && (is_checked && excess <= aim || excess <= 1.0 && pace.is_idle()) {
            return Ok(End { round, stop: None, shared: legacy.shared });
        }
        legacy.shortfalls = if round.is_whole() { 0 } else { legacy.shortfalls + 1 };
        if round.is_stuck(legacy.last.as_ref(), legacy.shortfalls) {
            // A whole round on a coarser mesh says more than one that a finer mesh has failed at.
            let round = legacy.best.filter(|best| best.excess() * run.settings.tolerance < 1.0).unwrap_or(round);
            return Ok(End { round, stop: Some(Stop::Progress), shared: None });
        }

        let is_refined = refiner.refine(std::mem::take(&mut round.plan));
        let needs_another = !is_checked || !round.is_whole();
        if needs_another && !is_refined {
            refiner.enrich();
        }
        let is_hopeless = solver.scan.floor().max(round.worst().estimate.error_of_volumes) > run.settings.tolerance;
        let changes = needs_another || (is_refined || round.stepping.lags) && !is_hopeless;
        let has_progress = pace.record(run, excess, round.unknowns);
        legacy.keep(round, pace.rounds());
        legacy.best().into_iter().for_each(|best| outcome::offer(solver, run, best));
        if !has_progress || !changes {
            break Stop::Progress;
        }
    };
    let round = legacy.into_best().ok_or(Error::Interrupted)?;
    let passes = pace.rounds() > 1 && round.excess() <= 1.0 && round.is_whole();
    Ok(End { round, stop: (!passes).then_some(stop), shared: None })
}

impl Legacy {
    /// None if the mesh has run out of digits.
    fn next_round(
        &mut self,
        solver: &Solver,
        run: &mut Run,
        pace: &mut Pace,
        aims: (&Refiner, f64),
    ) -> Result<Option<Round>> {
        // The old factors go before anything new is made.
        let stock = self.shared.take().map_or_else(Stock::default, |shared| shared.system.assembly().stock());
        let mut work = Work::new(solver, run, pace, aims, self.grid.take())?;
        self.grid = Some(work.grid.clone());
        let (model, last) = (solver.form.model, self.last.as_ref());
        match &model.time {
            Some(time) => transient::round(&mut work, time, last).map(Some),
            None if model.is_nonlinear => nonlinear::round(&mut work, last).map(Some),
            None => {
                let shared = self.shared.insert(Shared::of_problem(&mut work, stock)?);
                linear::round(&work, shared, last)
            }
        }
    }

    /// Takes in the round of a given number.
    fn keep(&mut self, round: Round, number: usize) {
        let older = self.last.take().filter(|older| number > 2 && older.is_whole());
        let mut candidates: Vec<Round> = self.best.take().into_iter().chain(older).collect();
        if round.is_whole() {
            candidates.iter_mut().for_each(|candidate| candidate.learn_from(&round));
        }
        self.best = candidates.into_iter().min_by(|a, b| a.excess().total_cmp(&b.excess()));
        self.last = Some(round);
    }

    fn is_last_best(&self) -> bool {
        self.best
            .as_ref()
            .zip(self.last.as_ref())
            .is_none_or(|(best, last)| last.is_whole() && last.excess() <= best.excess())
    }

    fn best(&self) -> Option<&Round> {
        if self.is_last_best() { self.last.as_ref() } else { self.best.as_ref() }
    }

    fn into_best(self) -> Option<Round> {
        if self.is_last_best() { self.last } else { self.best }
    }
}
