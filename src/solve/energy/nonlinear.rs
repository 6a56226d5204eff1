//! A round of a nonlinear steady problem.
//!
//! Newton's method starts from the last round's solution, then from the first guess, and if both fail the load is raised from
//! zero.

use super::branch::{self, BranchPoint, under};
use super::derivatives::Base;
use super::newton::{Effort, Iterate, Newton};
use super::round::{Round, RoundContext, Shortfall, Snapshot};
use super::work::Work;
use crate::adapt::energy::{Evidence, Knowns, Recovery, Subject};
use crate::base::error::{Error, Result};
use crate::loss::energy::{Instant, Solved};
use crate::solve::adaptive::Estimated;
use crate::solve::constants::SOLVER_SHARE;
use std::sync::{Arc, OnceLock};

/// The most matrices for the whole load, and for a share of it. The edge of a contact may move by only a few nodes with each.
const REFRESHES: usize = 100;
const REFRESHES_OF_SHARE: usize = 12;
/// The largest relative correction that may be left as error, and that may be left under a share of the load.
const BEARABLE: f64 = 1e-2;
const BEARABLE_OF_SHARE: f64 = 1e-3;

pub fn round(work: &mut Work, last: Option<&Round>) -> Result<Round> {
    let effort = Effort { goal: SOLVER_SHARE * work.run.settings.tolerance, bearable: BEARABLE, refreshes: REFRESHES };
    let before = last.filter(|last| last.is_whole()).map(|last| &last.snapshots[0]);
    if let Some(before) = before {
        let start = work.state_of(&before.fields)?;
        match Newton::new(work, &start, Instant::STEADY, 0.0) {
            Ok(mut newton) => {
                if let Some(root) = newton.solve(under(1.0), start.x, true, effort)? {
                    return assess(&newton, root, 1.0, None, Some(before));
                }
            }
            Err(Error::Input(_)) => {}
            Err(error) => return Err(error),
        }
    }
    let guess = work.initial_state(Instant::STEADY)?;
    let mut newton = Newton::new(work, &guess, Instant::STEADY, 0.0)?;
    let (BranchPoint { x, load }, shortfall) = match newton.solve(under(1.0), guess.x.clone(), true, effort)? {
        Some(root) => (BranchPoint { x: root.corrected(), load: 1.0 }, None),
        None => {
            let effort =
                Effort { goal: effort.goal.sqrt(), bearable: BEARABLE_OF_SHARE, refreshes: REFRESHES_OF_SHARE };
            branch::follow(&mut newton, guess.x, effort)?
        }
    };
    // The adjoints need the derivative at the solution.
    branch::refresh_at(&mut newton, &x, load)?;
    let polished = if shortfall.is_none() { newton.solve(under(load), x.clone(), true, effort)? } else { None };
    let root = match polished {
        Some(root) => root,
        None => newton.iterate_at(under(load), &newton.data(under(load).instant)?, x)?,
    };
    let before = before.filter(|_| shortfall.is_none());
    assess(&newton, root, load, shortfall, before)
}

fn assess(
    newton: &Newton,
    root: Iterate,
    load: f64,
    shortfall: Option<Shortfall>,
    before: Option<&Snapshot>,
) -> Result<Round> {
    let (work, system, equation) = (&*newton.work, newton.system(), under(load));
    let (solver, run, instant) = (work.solver, &*work.run, equation.instant);
    let data = newton.data(instant)?;
    // A last correction that makes things worse, as across a jump of a law, is not made.
    let weights = newton.weights(&root.state.x, SOLVER_SHARE * run.settings.tolerance);
    let corrected = newton.iterate_at(equation, &data, root.corrected()).ok();
    let root =
        corrected.filter(|next| newton.size(&next.step, &weights) < newton.size(&root.step, &weights)).unwrap_or(root);
    let Iterate { state, step: mut correction, .. } = root;
    system.remove_modes(&mut correction);
    let mut solved: Solved = system.without_modes(state, |x| newton.evaluate(equation, &data, x))?;
    solved.correction = Some(correction * 2.0);

    let subject = Subject::new(&solver.form, &work.refiner.mesh, &newton.assembly, &solved.state, &data);
    let recovery = Recovery::new(subject)?;
    let subject = Subject { recovery: recovery.as_ref(), ..subject };
    let fields = Arc::new(solver.fields(run, work.refiner, &work.grid, subject.fields().as_ref()));
    // Under part of the load a result has no error bars, and its derivatives are left at zero.
    let base = Base { solver, run, subject, system, fields: &fields, spectrum: None };
    let tangents = if shortfall.is_none() { base.tangents()? } else { Vec::new() };
    let (given, check) = (Knowns { tangents: &tangents, ..Knowns::default() }, &|| run.check());
    let evidence =
        Evidence { instant, given, ..solver.evidence(run.settings, subject, system, &solved, &fields, check) };
    let context = RoundContext {
        adjoints: &OnceLock::new(),
        precedent: Snapshot::precedent(before),
        refiner: Some((work.refiner, work.aim)),
    };
    let mut round = Round { shortfall, ..Round::default() };
    round.add(run, 0.0, &evidence, context)?;
    Ok(round)
}
