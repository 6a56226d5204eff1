//! Rounds of linear steady problems, alone or sharing a matrix.

use super::{Round, Shared, Solver, Work};
use crate::adapt::energy::{Estimate, Evidence, Refiner};
use crate::base::error::Result;
use crate::field::Seconds;
use crate::loss::energy::{Arguments, Linearisation, Loads};
use crate::model::WeakForm;
use crate::solve::{Finished, Run};
use rayon::prelude::*;

/// The first of some problems that share a matrix aims this much past the tolerance, so that others like it pass too.
const MARGIN: f64 = 0.3;

/// Takes over from the system of the last round what has not changed, and leaves its own.
pub(super) fn round(work: &mut Work, shared: &mut Option<Shared>, last: Option<&Round>) -> Result<Option<Round>> {
    let earlier = shared.take().map(|shared| shared.system.assembly.stock).unwrap_or_default();
    let assembly = work.assemble(&Linearisation::STEADY, earlier)?;
    let shared = shared.insert(Shared::new(work.invert(assembly)?));
    solve(work.solver, work.run, (work.refiner, work.aim), shared, last, None)
}

/// Gives nothing if the solution is not finite although that of the last round was: a piece has run out of digits.
fn solve(
    solver: &Solver,
    run: &Run,
    aims: (&Refiner, f64),
    shared: &Shared,
    last: Option<&Round>,
    like: Option<&Estimate>,
) -> Result<Option<Round>> {
    let (form, settings, system, assembly) = (&solver.form, run.settings, &shared.system, &shared.system.assembly);
    let (mut loads, sources) = Loads::of(form, assembly, Arguments::STEADY, true)?;
    let state = system.solve(form, &mut loads, false, [1e-3 * settings.tolerance, f64::INFINITY])?;
    let (solved, floor, mut round) = ((loads, sources, state), solver.scan.stability.floor(), Round::default());
    let evidence = Evidence { floor, ..Evidence::new(form, settings, (&aims.0.mesh, system), &solved) };
    if last.is_some() && !evidence.fields.is_finite() {
        return assembly.engine.check().map(|()| None);
    }
    round.add(run, aims, (0.0, evidence), &shared.adjoints, last.map(|last| &last.snapshots[0]), like)?;
    Ok(Some(round))
}

/// Solves problems that differ only in their data. One is refined, and the others use its last factorisation. Each has its
/// own estimate, and the worst of those that miss the tolerance is refined further for the rest.
pub(in crate::solve) fn solve_together(first: &Run, forms: Vec<(usize, WeakForm)>, finished: Finished) -> Result<()> {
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
    while let Some((number, mut leader, seconds)) = open.pop() {
        leader.cases += open.len();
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
                    .then(|| {
                        solve(&own, &run, (&refiner, 1.0), &shared, None, Some(&round.snapshots[0].estimate)).ok()?
                    })
                    .flatten();
                match found {
                    Some(found) if found.excess() <= 1.0 => {
                        let outcome = own.outcome(&mut run, found, None);
                        finished(number, &run, outcome).map(|()| None)
                    }
                    missed => {
                        let excess = missed.map_or(0.0, |missed| missed.excess());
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
