//! The error bars of a pass, from its difference to the one before.
//!
//! Each pass is held to r times the aim of the last, in space, in time and for the fronts. Its error is then about `r^0.8` times
//! that of the last, or after a rough start `r^0.5`. The difference of the two is the error of the last, so
//!
//! ```text
//! bar = max(3·r^0.6·difference, r/2·the last bar) + the estimate in space at that output.
//! ```
//!
//! The second term guards against two passes that agree by chance. No bar is below what the audit has found. The error in the place
//! of a front is measured against its room or its travel, whichever is less, and counts as a relative error of the fields and the reports.

use super::pass::{Pass, PassOutput};
use crate::adapt::errors::ErrorBars;
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::field::{Extension, Moments, PastFields, totals};
use crate::loss::{points, weights};
use crate::model::Settings;

/// The margin on the difference of two passes.
const SAFETY: f64 = 3.0;
/// The powers of r by which the error falls: the one that a bar relies on, and the one that the next pass is planned with.
const LEAST_ORDER: f64 = 0.6;
const USUAL_ORDER: f64 = 0.8;
/// A bar is at least this share of r times the last.
const GUARD: f64 = 0.5;

/// A pass with the errors at each of its outputs. Those of a first pass are infinite.
pub struct Judged {
    pub pass: Pass,
    pub errors: Vec<ErrorBars>,
    /// How many passes have gone into the errors, and the ratio of its aim to that of the last.
    pub passes: usize,
    ratio: f64,
}

fn share_of_difference(ratio: f64) -> f64 {
    SAFETY * ratio.powf(LEAST_ORDER)
}

impl Judged {
    pub fn new(pass: Pass, before: Option<&Self>, settings: &Settings) -> Result<Self> {
        let ratio = before.map_or(1.0, |before| pass.aim / before.pass.aim);
        let mut all = Vec::new();
        for (number, snapshot) in pass.snapshots.iter().enumerate() {
            let Some(in_space) = &snapshot.stepped.errors else { break };
            let mut errors = in_space.clone().under(settings);
            errors
                .fields
                .iter_mut()
                .zip(&snapshot.references)
                .for_each(|(error, &reference)| error.reference = reference);
            match before.filter(|before| number < before.errors.len()) {
                Some(before) => {
                    widen(&mut errors, snapshot, (&before.pass.snapshots[number], &before.errors[number]), ratio)?
                }
                None => errors.void(),
            }
            all.push(errors);
        }
        Ok(Self { pass, errors: all, passes: before.map_or(1, |before| before.passes + 1), ratio })
    }

    /// The number of the output with the largest excess.
    pub fn worst(&self) -> Option<usize> {
        (0..self.errors.len()).max_by(|&a, &b| self.errors[a].excess().total_cmp(&self.errors[b].excess()))
    }

    pub fn excess(&self) -> f64 {
        self.worst().map_or(0.0, |worst| self.errors[worst].excess())
    }

    /// What the excess would be with no margin.
    pub fn likely_excess(&self) -> f64 {
        self.excess() / share_of_difference(self.ratio) * self.ratio.powf(USUAL_ORDER)
    }
}

fn widen(
    errors: &mut ErrorBars,
    snapshot: &PassOutput,
    (earlier, earlier_errors): (&PassOutput, &ErrorBars),
    ratio: f64,
) -> Result<()> {
    let (model, share) = (&*snapshot.problem.0, share_of_difference(ratio));
    let bar = |difference: f64, last_bar: f64| match last_bar {
        _ if difference.is_nan() => f64::INFINITY,
        f64::INFINITY => share * difference,
        _ => (share * difference).max(GUARD * ratio * last_bar),
    };
    let (differences, distance) = (differences(snapshot, earlier)?, relative_distance(snapshot, earlier));
    let of_volumes = snapshot.drifts.last().copied().unwrap_or(0.0);
    log::debug!(
        "  t = {}: fields differ by {:.1e}, fronts by {distance:.1e}, drifts {:?}",
        snapshot.time,
        differences[0].rms(),
        snapshot.drifts
    );
    for (number, (error, field)) in errors.fields.iter_mut().zip(&model.equation.fields).enumerate() {
        let difference =
            field.components.clone().fold(0.0, |sum: f64, component| sum.hypot(differences[component].rms()));
        let drift = field
            .components
            .clone()
            .fold(0.0, |sum: f64, component| sum.hypot(*snapshot.drifts.get(component).unwrap_or(&0.0)));
        error.absolute += bar(difference.max(distance * error.reference), earlier_errors.fields[number].absolute);
        error.absolute = error.absolute.max(drift).max(of_volumes.max(snapshot.shortfall) * error.reference);
    }
    let values: Vec<f64> = errors.values.concat();
    for ((error, value), (earlier_value, earlier_error)) in
        errors.reports.iter_mut().flatten().zip(values).zip(earlier_errors.entries())
    {
        error.absolute += bar((value - earlier_value).abs().max(distance * error.reference), earlier_error.absolute);
        error.absolute = error.absolute.max(of_volumes.max(snapshot.shortfall) * error.reference);
    }
    Ok(())
}

/// For each component, the moments of its difference from an earlier pass.
fn differences(snapshot: &PassOutput, earlier: &PassOutput) -> Result<Vec<Moments>> {
    let fields = &*snapshot.stepped.fields;
    let other = Extension::new(earlier.problem.clone(), PastFields::Pieces(earlier.stepped.fields.clone()));
    let of_piece = |piece: usize| -> Result<_> {
        let (nodes, slots) = (&snapshot.stepped.samples[piece], fields.values());
        let (points, weights) = (points(nodes), weights(nodes));
        let (new, old) =
            (fields.on_piece(piece, &slots, &points)?, other.values(fields.fits[piece].zone, &slots, &points)?);
        let change = |(new, old): (&[f64], &[f64])| Moments::of(&weights, new.iter().zip(old).map(|(a, b)| a - b));
        Ok(new.chunks(points.len()).zip(old.chunks(points.len())).map(change).collect())
    };
    let parts = (0..fields.fits.len()).try_par_map(of_piece)?;
    Ok(totals(fields.components, parts))
}

/// The farthest that a front is from its place in an earlier pass, over its scale.
fn relative_distance(snapshot: &PassOutput, earlier: &PassOutput) -> f64 {
    let (Some(new), Some(old)) = (&snapshot.position, &earlier.position) else { return 0.0 };
    let mut farthest = 0.0f64;
    for ((new, old), scale) in new.fronts.fronts.iter().zip(&old.fronts.fronts).zip(&snapshot.front_scales) {
        for station in new.curve.stations() {
            let foot = old.curve.nearest(station.point);
            farthest = farthest.max(foot.normal.dot(station.point - foot.point).abs() / scale);
        }
    }
    farthest
}
