//! The adaptive method: solve on a mesh of small networks, estimate the error, refine, and solve again.

mod fit;
mod round;
mod together;

pub(super) use together::solve as solve_together;

use super::stop::{Pace, Stop};
use super::{Outcome, Run};
use crate::adapt::collocation::mesh::Mesh;
use crate::base::error::{Error, Result};
use crate::field::Status;
use round::Round;

/// The least and the most by which one round sets out to lower the residual. Less would not let the change between
/// rounds measure the error; more would act on residuals that are only the echo of worse ones.
const GAINS: [f64; 2] = [6.0, 3e3];

/// Progress has run out after this many rounds that do not halve the residual, if the unknowns have grown this much.
const PATIENCE: usize = 5;
const GROWTH: usize = 6;
/// A residual this large may stay so until a fine feature is resolved at last, so more growth is allowed for it.
const UNRESOLVED: f64 = 1e-4;

/// The residual of a smooth solution falls by at least this factor in a round.
const BRISK: f64 = 3.0;
/// The energy loss, whose condition is the square of that of collocation, would not do better than this error.
const ROUNDING: f64 = 1e-10;

/// A residual this small is rounding, and no refinement lowers it.
const FLOOR: f64 = 1e-14;

/// What collocation is asked to do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Remit {
    Anything,
    /// To give way to the energy loss, if the residual does not fall as that of a smooth solution does.
    Smooth,
}

/// The meshes of a refinement, and the tolerance that it aims at.
struct Course {
    mesh: Mesh,
    /// That of the round before.
    before: Option<Mesh>,
    goal: f64,
}

/// How a refinement ended.
struct End {
    round: Round,
    /// Why it missed the tolerance, if it did.
    shortfall: Option<String>,
}

impl End {
    fn outcome(self, run: &Run) -> Result<Outcome> {
        let status = if self.shortfall.is_some() { Status::NotConverged } else { Status::Converged };
        let outcome = Round::outcomes(vec![self.round], &[run.model], status, run.settings.seed)?.remove(0);
        Ok(Outcome { history: None, warnings: self.shortfall.into_iter().collect(), ..outcome })
    }
}

/// Whether the result of collocation is the answer.
pub(super) enum Verdict<T = Outcome> {
    Stands(Box<T>),
    /// To the energy loss, with its last round if it had one.
    GivesWay(Option<Box<Round>>),
}

pub(super) fn solve(run: &mut Run, remit: Remit) -> Result<Verdict> {
    let mut course = Course { mesh: Mesh::new(run.model)?, before: None, goal: run.settings.tolerance };
    Ok(match refine(run, &mut course, None, remit)? {
        Verdict::Stands(end) => Verdict::Stands(Box::new(end.outcome(run)?)),
        Verdict::GivesWay(round) => Verdict::GivesWay(round),
    })
}

/// A round that gave way, for when the energy loss was stopped by an `error` before it had a result. Its estimate is not sound.
pub(super) fn last_resort(run: &mut Run, mut round: Round, error: Error) -> Result<Outcome> {
    round.estimate.errors.void();
    let reason = Stop::of(run, error)?.reason(run);
    End {
        round,
        shortfall: Some(format!("{reason} before the error could be estimated, so the result has no error bars")),
    }
    .outcome(run)
}

/// Refines until the goal is reached or something runs out. `last` is a round on the course's mesh, if there has been one.
fn refine(
    run: &mut Run,
    Course { mesh, before, goal }: &mut Course,
    last: Option<Round>,
    remit: Remit,
) -> Result<Verdict<End>> {
    let (model, tolerance) = (run.model, run.settings.tolerance);
    let mut last = match last.map_or_else(|| Round::new(run, mesh, None), Ok) {
        Err(Error::Memory { .. }) if remit == Remit::Smooth => return Ok(Verdict::GivesWay(None)),
        first => first?,
    };
    let (mut brisk, mut slow) = (0, 0);
    // The result to fall back on, if later rounds are worse, and the last round that made progress.
    let (mut best, mut mark) = (None::<Round>, (last.estimate.indicator, last.shape.1, 0));
    let (mut number, mut fall) = (0, f64::INFINITY);
    let mut pace = Pace::default();
    let stop = loop {
        run.tell(last.fields.fits.len(), &last.estimate.errors);
        pace.record(run, last.estimate.errors.excess(), last.shape.1);
        if number > 0 && last.estimate.errors.excess() <= 1.0 {
            return Ok(Verdict::Stands(Box::new(End { round: last, shortfall: None })));
        }
        // Along a singular edge in 3D the residual falls slowly whatever is done, and aiming far would only enlarge the rest.
        let most = if model.body.dim == 3 && fall < GAINS[0] { GAINS[0] } else { GAINS[1] };
        let gain = (2.0 * last.estimate.errors.excess() * tolerance / *goal).clamp(GAINS[0], most);
        *before = Some(mesh.clone());
        let refined = last.reweighted || mesh.refine(model, &last.pieces, &last.fields, &last.verdict, gain)?;
        let is_rounding = last.estimate.errors.excess() * tolerance < ROUNDING;
        if remit == Remit::Smooth && !is_rounding && (slow > 1 || !mesh.singularities.is_empty()) {
            return Ok(Verdict::GivesWay(Some(Box::new(last))));
        }
        let idle = number - mark.2;
        let at_floor = last.estimate.indicator < FLOOR * (last.pieces.frames.len() as f64).sqrt() && idle > 0
            || f64::EPSILON * mesh.stability.magnification() > tolerance;
        if number > 0
            && (!refined
                || at_floor
                || (idle >= PATIENCE
                    && last.shape.1 > GROWTH * mark.1.max(if mark.0 > UNRESOLVED { 30_000 } else { 1000 }))
                || idle > 6 * PATIENCE)
        {
            break Stop::Progress;
        }
        let next = match Round::new(run, mesh, Some(&last)) {
            Ok(next) => next,
            Err(error) => break Stop::of(run, error)?,
        };
        number += 1;
        fall = last.estimate.indicator / next.estimate.indicator;
        (brisk, slow) = if fall > BRISK { (brisk + 1, slow) } else { (brisk, slow + usize::from(!last.reweighted)) };
        // A residual that leaps has found something new, and progress is counted from there.
        if next.estimate.indicator < 0.5 * mark.0 || last.reweighted || fall < 1e-2 {
            mark = (next.estimate.indicator, next.shape.1, number);
        }
        let earlier = std::mem::replace(&mut last, next);
        best = [best, Some(earlier)]
            .into_iter()
            .flatten()
            .filter(|round| round.is_better_than(&last))
            .reduce(|a, b| if a.is_better_than(&b) { a } else { b });
    };
    let best = best.unwrap_or(last);
    // Only rounds that have converged fast make the estimate of collocation sound.
    let is_sound = best.estimate.errors.excess() * tolerance < ROUNDING || brisk > 1 && !matches!(stop, Stop::Progress);
    if remit == Remit::Smooth && !is_sound {
        return Ok(Verdict::GivesWay(Some(Box::new(best))));
    }
    let warning = stop.warning(run, &best.estimate.errors, &best.place(model));
    Ok(Verdict::Stands(Box::new(End { round: best, shortfall: Some(warning) })))
}
