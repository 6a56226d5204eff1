//! Linear steady problems that differ only in their data.
//!
//! One of them leads: it is refined, and the others use its last factorisation. Each has an estimate of its own, and the worst
//! of those that miss the tolerance leads next, from the mesh so far.

use super::linear::{self, Shared};
use super::outcome;
use super::round::{Round, RoundContext};
use super::rounds::Rounds;
use super::work::Solver;
use crate::adapt::energy::{Precedent, Refiner};
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::field::Seconds;
use crate::model::WeakForm;
use crate::solve::adaptive::{Estimated, adapt};
use crate::solve::constants::AIM_SHARE;
use crate::solve::{Finished, Run};

/// A problem that has no result yet.
struct Case<'a> {
    number: usize,
    solver: Solver<'a>,
    seconds: Seconds,
    /// On the last leader's mesh.
    excess: f64,
}

/// What a leader has found.
struct Lead<'a> {
    refiner: &'a Refiner,
    shared: &'a Shared,
    round: &'a Round,
}

pub(in crate::solve) fn solve_together(first: &Run, forms: Vec<(usize, WeakForm)>, finished: Finished) -> Result<()> {
    let mut open = Vec::new();
    let solvers: Vec<_> = forms.into_iter().par_map(|(number, form)| (number, form.model, Solver::new(first, form)));
    for (number, model, solver) in solvers.into_iter().rev() {
        match solver {
            Ok(solver) => open.push(Case { number, solver, seconds: Seconds::default(), excess: 0.0 }),
            Err(error) => finished(number, &first.again(model, Seconds::default()), Err(error))?,
        }
    }
    let mut known: Option<Refiner> = None;
    while let Some(Case { number, solver: mut leader, seconds, .. }) = open.pop() {
        leader.cases += open.len();
        let mut run = first.again(leader.form.model, seconds);
        let aim = if open.is_empty() { 1.0 } else { AIM_SHARE };
        let mut rounds = Rounds::new(&leader, known.take().unwrap_or_else(|| leader.refiner(&run)), aim);
        let end = match adapt(&mut rounds, &mut run, aim) {
            Ok(end) => end,
            Err(error) => {
                finished(number, &run, Err(error))?;
                continue;
            }
        };
        if let Some(shared) = rounds.linear.last.as_ref().filter(|_| end.is_current) {
            let lead = Lead { refiner: &rounds.refiner, shared, round: &end.round };
            let results = open.into_iter().try_par_map(|case| case.follow(first, &lead, finished))?;
            open = results.into_iter().flatten().collect();
            open.sort_by(|a, b| a.excess.total_cmp(&b.excess));
            known = Some(rounds.refiner);
        }
        let outcome = outcome::of_round(&leader, &mut run, end.round, end.stop);
        finished(number, &run, outcome)?;
    }
    Ok(())
}

impl Case<'_> {
    /// Solves it with a leader's factors. It is given back if it misses the tolerance.
    fn follow(self, first: &Run, lead: &Lead, finished: Finished) -> Result<Option<Self>> {
        let mut run = first.again(self.solver.form.model, self.seconds);
        let precedent = Precedent::Sibling(&lead.round.snapshots[0].estimate);
        let context = RoundContext { adjoints: &lead.shared.adjoints, precedent, refiner: None };
        // An error is left for the case to meet, and to report, when it leads.
        match linear::solve_with(&self.solver, &run, lead.refiner, &lead.shared.system, context, false).ok().flatten() {
            Some(round) if round.errors().excess() <= 1.0 => {
                let outcome = outcome::of_round(&self.solver, &mut run, round, None);
                finished(self.number, &run, outcome).map(|()| None)
            }
            missed => {
                let (seconds, excess) = (
                    Seconds { total: run.elapsed(), ..run.seconds },
                    missed.map_or(0.0, |round| round.errors().excess()),
                );
                Ok(Some(Self { seconds, excess, ..self }))
            }
        }
    }
}
