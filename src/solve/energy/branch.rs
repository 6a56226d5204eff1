//! The branch of solutions x(λ) of a steady problem under a share λ of its load, followed from λ = 0.
//!
//! The load is raised in steps for as long as that works. Near a fold it cannot, and the branch is followed by its arc: the
//! next point lies ahead along the secant t, and is corrected at right angles to it, with the load as one more unknown:
//!
//! ```text
//! S·a = r,    S·b = ∂r/∂λ,    δλ = −(t·a)/(t·b),    δx = a + δλ·b.
//! ```

use super::newton::{Effort, Newton, StageEquation};
use super::round::{Obstacle, Shortfall};
use crate::adapt::constants::DIFFERENCE_STEP;
use crate::base::error::Result;
use crate::base::thresholds::NEGLIGIBLE;
use crate::loss::energy::Instant;
use crate::solve::constants::{LEAST_SHARE, SHORTENING};
use faer::Mat;

/// The load is not raised by less than this share of itself.
const LEAST_RISE: f64 = 5e-3;
/// The most steps along the arc, and the most corrections of one.
const ARC_STEPS: usize = 80;
const ARC_CORRECTIONS: usize = 8;
/// The first share of the load that is tried. If it fails, so is the same share of that.
const FIRST_LOAD: f64 = 0.1;
/// The factor on a step, of the load or along the arc, after a success.
const LENGTHENING: f64 = 1.5;
/// A change of the load by less than this share of itself, or of `LEAST_RISE` on the arc, is slight.
const SLIGHT: f64 = 0.1;

#[derive(Clone)]
pub struct BranchPoint {
    pub x: Mat<f64>,
    pub load: f64,
}

pub fn under(load: f64) -> StageEquation<'static> {
    StageEquation { instant: Instant { load, ..Instant::STEADY }, rates: None }
}

/// The solution under the whole load, or else the one under the most, from a first guess.
pub fn follow(newton: &mut Newton, guess: Mat<f64>, effort: Effort) -> Result<(BranchPoint, Option<Shortfall>)> {
    let (mut reached, mut before, mut rise) = (BranchPoint { x: guess, load: 0.0 }, None, FIRST_LOAD);
    while rise >= (LEAST_RISE * reached.load).max(LEAST_SHARE) {
        let load = (reached.load + rise).min(1.0);
        let found = solve_anew(newton, BranchPoint { load, ..reached.clone() }, effort)?;
        log::debug!("  {:.2}% of the load is {}solved", 100.0 * load, if found.is_some() { "" } else { "not " });
        match found {
            Some(point) if load == 1.0 => return Ok((point, None)),
            Some(point) => {
                // What stood in the way of a load that has been passed is no cause.
                newton.refusal.take_if(|_| load > (1.0 + SLIGHT) * reached.load);
                rise = LENGTHENING * (load - reached.load);
                before = Some(std::mem::replace(&mut reached, point)).filter(|before| before.load > 0.0);
            }
            None => rise = (load - reached.load) * if reached.load > 0.0 { SHORTENING } else { FIRST_LOAD },
        }
    }
    let (refusal, mut share, mut is_fold) = (newton.refusal.take(), reached.load, false);
    if let Some(before) = before {
        match follow_arc(newton, [before, reached.clone()], effort)? {
            ArcLength::Through(point) => return Ok((point, None)),
            ArcLength::Back { most } => (share, is_fold) = (most, true),
            ArcLength::Lost => {}
        }
    }
    let obstacle = if is_fold { Obstacle::Fold } else { refusal.map_or(Obstacle::Divergence, Obstacle::Error) };
    Ok((reached, Some(Shortfall { share, obstacle })))
}

/// Solves under the load of a guess, with a new matrix.
fn solve_anew(
    newton: &mut Newton,
    BranchPoint { x, load }: BranchPoint,
    effort: Effort,
) -> Result<Option<BranchPoint>> {
    let attempt = refresh_at(newton, &x, load);
    if newton.unless_refused(attempt, true)?.is_none() {
        return Ok(None);
    }
    Ok(newton.solve(under(load), x, true, effort)?.map(|root| BranchPoint { x: root.corrected(), load }))
}

pub fn refresh_at(newton: &mut Newton, x: &Mat<f64>, load: f64) -> Result<()> {
    let equation = under(load);
    let state = newton.evaluate(equation, &newton.data(equation.instant)?, x.clone())?;
    newton.refresh(&state, equation.instant)
}

/// Where the arc led.
enum ArcLength {
    /// To the whole load.
    Through(BranchPoint),
    /// Around a fold at the load `most`.
    Back {
        most: f64,
    },
    Lost,
}

fn follow_arc(newton: &mut Newton, [mut before, mut last]: [BranchPoint; 2], effort: Effort) -> Result<ArcLength> {
    let (mut most, mut stride) = (last.load, 1.0f64);
    for _ in 0..ARC_STEPS {
        let secant = &last.x - &before.x;
        let ahead = BranchPoint { x: &last.x + &secant * stride, load: last.load + stride * (last.load - before.load) };
        let attempt = correct_across(newton, ahead, &secant, effort.goal);
        match newton.unless_refused(attempt, false)?.flatten() {
            Some(point) if point.load >= 1.0 => {
                let share = (1.0 - last.load) / (point.load - last.load);
                let guess = BranchPoint { x: &last.x + (&point.x - &last.x) * share, load: 1.0 };
                if let Some(solution) = solve_anew(newton, guess, effort)? {
                    return Ok(ArcLength::Through(solution));
                }
                stride *= SHORTENING;
            }
            Some(point) if point.load > 0.0 => {
                log::debug!("  the arc is at {:.2}% of the load", 100.0 * point.load);
                (most, stride) = (most.max(point.load), LENGTHENING);
                before = std::mem::replace(&mut last, point);
            }
            _ => stride *= SHORTENING,
        }
        // With so short a stride the arc is lost.
        // A branch that has lost nearly all the load of its fold is not expected back.
        if stride < NEGLIGIBLE || last.load < NEGLIGIBLE * most {
            break;
        }
    }
    Ok(if last.load < (1.0 - LEAST_RISE) * most { ArcLength::Back { most } } else { ArcLength::Lost })
}

/// Newton's method for a point of the branch in the plane through a guess, at right angles to a secant.
fn correct_across(
    newton: &mut Newton,
    mut point: BranchPoint,
    secant: &Mat<f64>,
    goal: f64,
) -> Result<Option<BranchPoint>> {
    let weights = newton.weights(&point.x, goal);
    let normal = newton.weighted(&newton.weighted(secant, &weights), &weights);
    let mut last_size = 2.0 * newton.size(secant, &weights);
    for _ in 0..ARC_CORRECTIONS {
        refresh_at(newton, &point.x, point.load)?;
        let step_under = |load: f64| {
            let equation = under(load);
            newton.iterate_at(equation, &newton.data(equation.instant)?, point.x.clone()).map(|iterate| iterate.step)
        };
        let (step, rise) = (step_under(point.load)?, DIFFERENCE_STEP * point.load);
        let slope = (step_under(point.load + rise)? - &step) * rise.recip();
        let load_change = -(normal.col(0).transpose() * step.col(0)) / (normal.col(0).transpose() * slope.col(0));
        let change = step + slope * load_change;
        let size = newton.size(&change, &weights);
        if size.is_nan() || size >= last_size {
            break;
        }
        (point, last_size) = (BranchPoint { x: point.x + change, load: point.load + load_change }, size);
        if size <= goal && load_change.abs() <= SLIGHT * LEAST_RISE * point.load {
            return Ok(Some(point));
        }
    }
    Ok(None)
}
