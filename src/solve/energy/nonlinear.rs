//! A round of a nonlinear steady problem. It starts from the last one's solution, and if that fails raises the load in steps.

use super::newton::{Equation, Newton};
use super::{Round, Shortfall, Snapshot, Work};
use crate::adapt::energy::Evidence;
use crate::base::error::{Error, Result};

use crate::loss::energy::{Linearisation, Piece, Start};
use faer::Mat;
use std::sync::OnceLock;

/// The most matrices for one load.
const REFRESHES: usize = 16;
/// The load is not raised by less than this share of itself, nor started from less than this share of all.
const LEAST_RISE: f64 = 2e-3;
const LEAST_LOAD: f64 = 1e-6;

pub(super) fn round(work: &mut Work, last: Option<&Round>) -> Result<Round> {
    let last = last.filter(|last| last.shortfall.is_none()).map(|last| &last.snapshots[0]);
    if let Some(before) = last {
        let start: Start = &|piece: &Piece| before.fields.on_nodes(piece);
        match attempt(work, Some(start), last) {
            Ok(Round { shortfall: Some(_), .. }) | Err(Error::Input(_)) => {}
            other => return other,
        }
    }
    attempt(work, None, last)
}

/// From the `start` given it tries only the whole load.
fn attempt(work: &mut Work, start: Option<Start>, before: Option<&Snapshot>) -> Result<Round> {
    let (solver, settings, aims) = (work.solver, work.run.settings, (work.refiner, work.aim));
    let (mut newton, mut iterate) = Newton::new(work, &Linearisation { start, ..Linearisation::STEADY }, false)?;
    let (base, goal) = (Mat::zeros(iterate.nrows(), 1), 1e-3 * settings.tolerance);
    let under = |load: f64| Equation { time: 0.0, load, rate: 0.0, base: base.as_ref() };
    let (mut reached, mut rise, mut is_first) = (0.0, 1.0f64, true);
    while reached < 1.0 && rise >= (LEAST_RISE * reached).max(LEAST_LOAD) && (is_first || start.is_none()) {
        let (load, mut trial) = ((reached + rise).min(1.0), iterate.clone());
        if !std::mem::take(&mut is_first) {
            newton.refresh(under(load), iterate.as_ref())?;
        }
        let is_solved =
            newton.solve(under(load), &mut trial, if load < 1.0 { goal.sqrt() } else { goal }, REFRESHES)?.is_some();
        log::debug!("  {:.2}% of the load is {}solved", 100.0 * load, if is_solved { "" } else { "not " });
        rise = (load - reached)
            * if is_solved {
                1.5
            } else if reached > 0.0 {
                0.3
            } else {
                0.1
            };
        if is_solved {
            // What stood in the way of a load that has been passed is no cause.
            newton.refusal.take_if(|_| load > 1.1 * reached);
            (reached, iterate) = (load, trial);
        }
    }
    let shortfall = (reached < 1.0).then(|| Shortfall { share: reached, cause: newton.refusal.take() });
    // The adjoints need the derivative near the solution.
    let equation = under(reached.max(LEAST_LOAD));
    if start.is_none() {
        newton.refresh(equation, iterate.as_ref())?;
        let mut polished = iterate.clone();
        match newton.solve(equation, &mut polished, goal, 0)? {
            Some(_) => iterate = polished,
            None => newton.correction = newton.step(equation, iterate.as_ref())?,
        }
    } else if shortfall.is_some() {
        return Ok(Round { shortfall, ..Round::default() });
    }
    let solved = newton.evidence(equation, iterate.as_ref())?;
    let mut lag = Mat::zeros(newton.assembly().unknowns(), 1);
    lag.get_mut(lag.nrows() - iterate.nrows().., ..).copy_from(&newton.correction);
    let (system, mut round) = (newton.into_system(), Round { shortfall, ..Round::default() });
    let evidence =
        Evidence { lag: Some(&lag), ..Evidence::new(&solver.form, settings, (&aims.0.mesh, &system), &solved) };
    round.add(work.run, aims, (0.0, evidence), &OnceLock::new(), before.filter(|_| reached == 1.0), None)?;
    Ok(round)
}
