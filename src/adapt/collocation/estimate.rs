//! The error of the fields and of each report.
//!
//! No one sign can be trusted. A small residual may hide a large error, where the body magnifies it; and two solves may
//! agree and both be wrong, while a corner is still unresolved. So the change from the last round, which is about that
//! round's error, measures how much error each quantity has for each unit of residual, and the present residual then
//! gives its error now. A floor keeps a lucky agreement from passing for convergence.

use super::evidence::Spreads;
use super::sizes::Sizes;
use crate::field::{Moments, readings, reports};
use crate::model::Model;

/// The margin on the measured ratio of error to residual.
const SAFETY: f64 = 4.0;

/// The least ratio of a field's error to the residual that is believed, by dimension, for a scalar and for a vector. They
/// were set from the generated problems. Levers make it larger for a displacement.
const LEAST_RATIOS: [[f64; 2]; 3] = [[1.0, 1.0], [1.8, 3.0], [0.6, 0.6]];

/// In 3D, a residual that keeps more than this share of itself over a round has met a singular edge. There more neurons
/// lower it and hardly change the solution, so the ratios that earlier cuts measured are kept, with a margin.
const STALLED: f64 = 0.3;

/// Above this residual the body is not yet resolved, and two rounds may agree on anything.
const CRUDE: f64 = 0.02;

/// One field, or one entry of a report.
#[derive(Clone, Copy, Debug, Default)]
pub struct Error {
    /// The estimate, and what it is relative to.
    pub absolute: f64,
    pub reference: f64,
    /// The error that is only rounding.
    pub rounding: f64,
    /// The last measured ratio of its error to the indicator.
    ratio: f64,
}

impl Error {
    /// How many times too large it is.
    pub fn excess(self, tolerance: f64) -> f64 {
        match self.absolute / (tolerance * self.reference).max(self.rounding) {
            _ if self.absolute == 0.0 => 0.0,
            excess if excess.is_nan() => f64::INFINITY,
            excess => excess,
        }
    }

    /// In the terms of the tolerance. A field that is constant to rounding has no relative error to speak of.
    pub fn relative(self) -> f64 {
        if self.absolute <= self.rounding && self.reference <= 1e3 * self.rounding {
            0.0
        } else {
            self.absolute / self.reference
        }
    }
}

#[derive(Clone)]
pub struct Estimate {
    pub fields: Vec<Error>,
    /// The entries of each report, and their errors.
    pub values: Vec<Vec<f64>>,
    pub reports: Vec<Vec<Error>>,
    pub indicator: f64,
}

/// One round, as the estimate needs it.
pub struct Evidence<'a> {
    pub model: &'a Model,
    pub sizes: &'a Sizes,
    /// The root mean square of the change of each field since the last round, and that round's estimate.
    pub before: Option<(&'a [f64], &'a Estimate)>,
    pub spreads: &'a Spreads,
    pub indicator: f64,
    /// Whether the residual may come from singular edges in 3D. That of shallow creases stalls too, but hides nothing.
    pub at_edges: bool,
    /// The rounding of the heaviest rows, in units of the lightest. As it nears one, the fit no longer sees what fixes the
    /// level of a floating conductor, and neither do its residuals.
    pub blindness: f64,
    /// How much a flow is known to magnify errors.
    pub magnification: f64,
    /// The moments of the readings.
    pub moments: &'a [Moments],
}

impl Estimate {
    pub fn new(evidence: &Evidence) -> Self {
        let &Evidence { model, sizes, indicator, moments, before, .. } = evidence;
        // The error that goes with a change since the last round, and the ratio to hand on.
        let extrapolate = |change: f64, last: Option<Error>| match before.zip(last) {
            Some(((_, before), last)) => {
                let (fall, ratio) = ((indicator / before.indicator).min(4.0), change / before.indicator);
                let fall = if fall.is_nan() { 1.0 } else { fall };
                let by_change = SAFETY * change * fall / (1.0 - fall.min(0.5));
                let (margin, ratio) = match fall {
                    STALLED..2.0 if evidence.at_edges => (2.0, ratio.max(last.ratio * fall.min(0.7))),
                    ..0.5 => (1.0, ratio),
                    _ => (1.0, 0.0),
                };
                (by_change.max(margin * last.ratio * indicator), if ratio.is_finite() { ratio } else { 0.0 })
            }
            None => (0.0, 0.0),
        };

        let field = |f: usize| {
            let (absolute, ratio) =
                extrapolate(before.map_or(0.0, |(changes, _)| changes[f]), before.map(|(_, before)| before.fields[f]));
            let believed = LEAST_RATIOS[model.body.dim - 1][usize::from(model.equation.fields[f].components.len() > 1)];
            let believed = if before.is_some() && indicator < CRUDE { believed } else { 10.0 };
            let least = believed * indicator * sizes.magnitudes.units[f];
            let least = (least * evidence.magnification).max(evidence.blindness.powi(2) * sizes.references[f]);
            Error { absolute: absolute.max(least), reference: sizes.references[f], rounding: sizes.roundings[f], ratio }
        };
        let fields: Vec<Error> = (0..model.equation.fields.len()).map(field).collect();

        let readings = readings(model, moments);
        let values = reports(model, &readings);
        let Spreads { typical, spreads, jitters } = evidence.spreads;
        // The first-order response of each entry to an error of the given size in every reading.
        let response = |errors: &[f64]| {
            let mut sums: Vec<Vec<f64>> = values.iter().map(|entries| vec![0.0; entries.len()]).collect();
            for k in (0..readings.len()).filter(|&k| errors[k] > 0.0) {
                let (mut moved, step) = (readings.clone(), 1e-6 * errors[k].max(readings[k].abs()));
                moved[k] += step;
                let slopes = reports(model, &moved)
                    .concat()
                    .into_iter()
                    .zip(values.concat())
                    .map(|(new, old)| (new - old) / step);
                sums.iter_mut()
                    .flatten()
                    .zip(slopes)
                    .for_each(|(sum, slope)| *sum += if slope.is_finite() { slope.abs() * errors[k] } else { 0.0 });
            }
            sums
        };
        let worst = |uses: &dyn Fn(usize) -> bool, of: fn(&Error) -> f64| {
            let used = fields.iter().enumerate().filter(|(f, _)| uses(*f)).map(|(_, error)| error);
            let varying =
                used.filter(|error| error.reference > 1e3 * error.rounding || error.absolute > error.rounding);
            varying.map(|error| of(error) / error.reference).filter(|v| !v.is_nan()).fold(0.0, f64::max)
        };
        let inherited = worst(&|_| true, |error| error.absolute).min(1e3);
        // A reading is excused only for the rounding of the fields that it is made of.
        let noises = model.report.functionals.iter().flat_map(|functional| {
            let uses = |f: usize| functional.slots().any(|slot| model.equation.field_of(slot.component) == f);
            let noise = worst(&uses, |error| error.rounding).min(1e-3);
            functional.readings.clone().map(move |k| noise * spreads[k] + jitters[k])
        });
        let noise = response(&noises.collect::<Vec<f64>>());
        let (spread, size, typical) = (response(spreads), response(typical), reports(model, typical));
        let entry = |r: usize, k: usize| {
            let (value, last) = (values[r][k], before.map(|(_, before)| (before.values[r][k], before.reports[r][k])));
            let (absolute, ratio) =
                extrapolate(last.map_or(0.0, |last| (value - last.0).abs()), last.map(|last| last.1));
            let absolute = absolute.max(0.5 * inherited * spread[r][k]).max(2.0 * f64::EPSILON * size[r][k]);
            // What cannot be told from zero has no size of its own, and a difference of two like values none by the rule.
            let vanishing = if value.abs() <= absolute { spread[r][k] } else { 0.0 };
            let reference = value.abs().max(1e-3 * typical[r][k].abs().max(vanishing));
            Error { absolute, reference, rounding: 10.0 * noise[r][k] + 32.0 * f64::EPSILON * size[r][k], ratio }
        };
        let reports = (0..values.len()).map(|r| (0..values[r].len()).map(|k| entry(r, k)).collect()).collect();
        Self { fields, values, reports, indicator }
    }

    /// How many times too large the worst error is.
    pub fn excess(&self, tolerance: f64) -> f64 {
        self.fields.iter().chain(self.reports.iter().flatten()).map(|error| error.excess(tolerance)).fold(0.0, f64::max)
    }

    /// The largest relative error of a field.
    pub fn of_fields(&self) -> f64 {
        self.fields.iter().map(|error| error.relative()).fold(0.0, f64::max)
    }

    /// Takes the reports from a finer quadrature, and counts the difference as error.
    pub fn requadrate(&mut self, finer: Vec<Vec<f64>>) {
        let differences = self.values.iter().flatten().zip(finer.iter().flatten()).map(|(a, b)| (a - b).abs());
        self.reports.iter_mut().flatten().zip(differences).for_each(|(error, difference)| error.absolute += difference);
        self.values = finer;
    }
}
