//! A round of a problem in time: all steps from the start, on one mesh.
//!
//! This file sets the tolerance of the steps from the round before, and leads the march from output to output.
//!
//! | File | Holds |
//! | --- | --- |
//! | `march` | The steps, and the control of their lengths |
//! | `assessment` | The error estimate at an output |
//! | `costs` | The timing of a step, for benchmarks |

mod assessment;
mod costs;
mod march;

pub use costs::step_costs;

use super::course::Course;
use super::round::{Obstacle, Round, Shortfall, Snapshot, Stepping};
use super::runge_kutta::ORDER;
use super::work::Work;
use crate::adapt::constants::{LAG_SAFETY, TIME_SHARE, Tuning};
use crate::adapt::energy::Excess;
use crate::base::error::{Error, Result};
use crate::base::thresholds::LEAST_RESIDUAL;
use crate::model::Time;
use crate::solve::adaptive::Estimated;
use crate::solve::constants::{LEAST_SHARE, MOST_REDUCTION};
use march::{FIRST_STEPS, LOOSEST, March};

/// The steps aim at this share of the error in space that the next mesh will have at best.
const AHEAD_OF_MESH: f64 = 0.3;

pub fn round(work: &mut Work, time: &Time, last: Option<&Round>) -> Result<Round> {
    let (solver, tolerance) = (work.solver, work.run.settings.tolerance);
    let before = last.filter(|last| last.is_whole());
    let local = before.map(|before| local_tolerance(before, tolerance, solver.form.model.body.dim));
    let wanted = match last.map(|last| last.stepping) {
        Some(Stepping { first_length, local_tolerance: Some(then), .. }) => {
            first_length * (local.unwrap_or(then) / then).min(1.0)
        }
        _ => time.span() / FIRST_STEPS,
    };
    let (mut march, mut round) = (March::new(work, time, local, wanted)?, Round::default());
    march.course = last.map(|_| Course::default());
    if solver.form.has_rates() {
        march.record_course()?;
    }
    for (number, &output) in time.outputs.iter().enumerate() {
        march.references = before.map(|before| references(&before.snapshots[number..], tolerance));
        let obstacle = match march.advance_to(output) {
            Ok(true) => None,
            Ok(false) => Some(march.stepper.newton.refusal.take().map_or(Obstacle::Divergence, Obstacle::Error)),
            // A first round gives what it has.
            Err(Error::Interrupted) if last.is_none() && march.stepping.steps > 0 => {
                Some(Obstacle::Error(Error::Interrupted))
            }
            Err(error) => return Err(error),
        };
        round.shortfall =
            obstacle.map(|obstacle| Shortfall { share: (march.now.time - time.start) / time.span(), obstacle });
        if round.snapshots.last().is_none_or(|last| last.time < march.now.time) {
            let before = before.filter(|_| round.is_whole()).map(|before| &before.snapshots[number]);
            march.assess(&mut round, before)?;
        }
        if !round.is_whole() {
            break;
        }
    }
    log::debug!("  {} steps, each held to {:.1e}", march.stepping.steps, local.unwrap_or(f64::NAN));
    round.stepping = Stepping { lags: largest_excess(&round).in_time > TIME_SHARE, ..march.stepping };
    round.course = march.course.map_or_else(Vec::new, |course| course.waypoints);
    Ok(round)
}

/// For each field, the least that it is measured against in some snapshots.
fn references(snapshots: &[Snapshot], tolerance: f64) -> Vec<f64> {
    let mut least = vec![f64::INFINITY; snapshots[0].estimate.errors.fields.len()];
    for snapshot in snapshots {
        for (least, error) in least.iter_mut().zip(&snapshot.estimate.errors.fields) {
            let reference = error.reference.max(error.rounding / tolerance);
            *least = if reference > 0.0 { least.min(reference) } else { *least };
        }
    }
    least
}

fn largest_excess(round: &Round) -> Excess {
    let mut largest = Excess::default();
    for excess in round.snapshots.iter().flat_map(|snapshot| snapshot.estimate.excesses()) {
        largest =
            Excess { in_space: largest.in_space.max(excess.in_space), in_time: largest.in_time.max(excess.in_time) };
    }
    largest
}

/// The steps need be no better than the mesh can become in one round. The last round shows how their errors add up.
fn local_tolerance(last: &Round, tolerance: f64, dim: usize) -> f64 {
    let excess = largest_excess(last);
    let (aim, lag) = (
        TIME_SHARE * tolerance * (AHEAD_OF_MESH * excess.in_space / Tuning::of(dim).most_gain).max(1.0),
        excess.in_time * tolerance,
    );
    let local = match last.stepping.local_tolerance {
        None => aim / LAG_SAFETY,
        // The lag of a scheme of fourth order, held to an estimate of third, goes as the power 3/4 of that.
        Some(then) if lag > aim => {
            (aim * then / lag).min(then * (aim / lag).powf(ORDER / (ORDER - 1.0)).max(MOST_REDUCTION))
        }
        // A lag may be small by luck. If the next round could be the last, longer steps are not worth the risk of another.
        Some(then) if excess.in_space < Tuning::of(dim).overshoot => then,
        Some(then) => aim / (lag / then).clamp(1.0, LEAST_SHARE.recip()),
    };
    local.clamp(LEAST_RESIDUAL, LOOSEST)
}
