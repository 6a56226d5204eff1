//! The error of the fields and of each report.
//!
//! No one sign can be trusted. A small residual may hide a large error, where the body magnifies it; and two solves may
//! agree and both be wrong, while a corner is still unresolved. So the change from the last round, which is about that
//! round's error, measures how much error each quantity has for each unit of residual, and the present residual then
//! gives its error now. With the indicators η and their fall `q = η/η_before`, the sum of all further changes gives
//!
//! ```text
//! error = SAFETY·change·q/(1 − q).
//! ```
//!
//! A floor keeps a lucky agreement from passing for convergence.

use super::sizes::SolutionSizes;
use crate::adapt::constants::MOST_MEMORY;
use crate::adapt::errors::{ErrorBar, ErrorBars, Spreads};
use crate::field::{Moments, readings};
use crate::model::{Model, Settings};

/// The margin on the measured ratio of error to residual.
const SAFETY: f64 = 4.0;

/// In 3D, a residual that keeps more than this share of itself over a round has met a singular edge. There more neurons
/// lower it and hardly change the solution, so the ratios that earlier cuts measured are kept, with a margin.
const STALLED: f64 = 0.3;

/// Above this residual the body is not yet resolved, and two rounds may agree on anything.
const CRUDE: f64 = 0.02;
/// The ratio of a field's error to the residual in such a round, or in the first.
const FIRST_RATIO: f64 = 10.0;
/// A residual that rises magnifies the change by at most this.
const MOST_RISE: f64 = 4.0;
/// A field that is this many times its size off says no more about a report for being farther off.
const MOST_INHERITED: f64 = 1e3;

#[derive(Clone)]
pub struct CollocationEstimate {
    pub errors: ErrorBars,
    /// For each error, its last measured ratio to the indicator.
    ratios: Vec<f64>,
    /// The total indicator η.
    pub indicator: f64,
}

/// One round, as the estimate needs it.
pub struct RoundEvidence<'a> {
    pub model: &'a Model,
    pub settings: &'a Settings,
    pub sizes: &'a SolutionSizes,
    pub before: Option<Comparison<'a>>,
    pub spreads: &'a Spreads,
    /// The total indicator η.
    pub indicator: f64,
    /// The rounding of the heaviest rows, in units of the lightest. As it nears one, the fit no longer sees what fixes the
    /// level of a floating conductor, and neither do its residuals.
    pub blindness: f64,
    /// How much a flow is known to magnify errors.
    pub magnification: f64,
    /// The moments of the readings.
    pub moments: &'a [Moments],
}

/// How a round compares with the one before it.
#[derive(Clone, Copy)]
pub struct Comparison<'a> {
    /// The root mean square of the change of each field.
    pub changes: &'a [f64],
    /// The estimate of the earlier round.
    pub estimate: &'a CollocationEstimate,
}

/// Turns changes since the last round into errors. It must be asked about the same quantities in the same order in each round.
struct Extrapolation<'a> {
    before: Option<&'a CollocationEstimate>,
    indicator: f64,
    dim: usize,
    /// For each quantity so far, the ratio of error to indicator that the next round inherits.
    ratios: Vec<f64>,
}

impl Extrapolation<'_> {
    /// The error of the next quantity, from its change. The first round has none to go by.
    fn next_error(&mut self, change: f64) -> f64 {
        let Some(before) = self.before else {
            self.ratios.push(0.0);
            return 0.0;
        };
        let (inherited, measured) = (before.ratios[self.ratios.len()], change / before.indicator);
        // A ratio that is not a number counts as the largest rise.
        let fall = (self.indicator / before.indicator).min(MOST_RISE);
        let by_change = SAFETY * change * fall / (1.0 - fall.min(0.5));

        let has_stalled = self.dim == 3 && (STALLED..2.0).contains(&fall);
        let ratio = if has_stalled {
            measured.max(inherited * fall.min(MOST_MEMORY))
        } else if fall < 0.5 {
            measured
        } else {
            // Two rounds with like indicators do not measure the error of either.
            0.0
        };
        self.ratios.push(if ratio.is_finite() { ratio } else { 0.0 });
        let margin = if has_stalled { 2.0 } else { 1.0 };
        by_change.max(margin * inherited * self.indicator)
    }
}

/// The least ratio of a field's error to the residual that is believed. These were set from the generated problems. Levers make
/// it larger for a displacement.
fn least_ratio(dim: usize, is_vector: bool) -> f64 {
    match (dim, is_vector) {
        (1, _) => 1.0,
        (2, false) => 1.8,
        (2, true) => 3.0,
        _ => 0.6,
    }
}

impl RoundEvidence<'_> {
    /// The floor under the error of a field, however well two rounds agree.
    fn least_error(&self, field: usize) -> f64 {
        let ratio = if self.before.is_some() && self.indicator < CRUDE {
            least_ratio(self.model.body.dim, self.model.equation.fields[field].components.len() > 1)
        } else {
            FIRST_RATIO
        };
        let by_residual = ratio * self.indicator * self.sizes.magnitudes.units[field] * self.magnification;
        by_residual.max(self.blindness.powi(2) * self.sizes.norms.references[field])
    }

    /// For each reading, the size that a relative error of the fields acts on.
    fn exposures(&self) -> Vec<f64> {
        let mut exposures = self.spreads.spreads.clone();
        for functional in &self.model.report.functionals {
            // An entry of a derivative at a point is as far off as the largest, and more so than the field.
            if functional.is_point() && functional.slots().any(|slot| slot.partial.order() > 0) {
                let entries = &mut exposures[functional.readings.clone()];
                entries.fill(SAFETY * entries.iter().copied().fold(0.0, f64::max));
            }
        }
        exposures
    }
}

impl CollocationEstimate {
    pub fn new(evidence: &RoundEvidence) -> Self {
        let &RoundEvidence { model, settings, sizes, indicator, moments, spreads, before, .. } = evidence;
        let earlier = before.map(|before| before.estimate);
        let mut extrapolation = Extrapolation { before: earlier, indicator, dim: model.body.dim, ratios: Vec::new() };

        let mut fields = Vec::with_capacity(model.equation.fields.len());
        for field in 0..model.equation.fields.len() {
            let change = before.map_or(0.0, |before| before.changes[field]);
            fields.push(ErrorBar {
                absolute: extrapolation.next_error(change).max(evidence.least_error(field)),
                reference: sizes.norms.references[field],
                rounding: sizes.norms.roundings[field],
                ..ErrorBar::default()
            });
        }

        // No report is taken to be better than the worst relative error of a field makes it.
        let inherited = ErrorBar::worst(&fields, &|_| true, |error| error.absolute).min(MOST_INHERITED);
        let of_entry = |[report, entry]: [usize; 2], value: f64, exposure: f64| {
            let change = earlier.map_or(0.0, |earlier| (value - earlier.errors.values[report][entry]).abs());
            [extrapolation.next_error(change).max(inherited * exposure), 0.0]
        };
        let exposures = evidence.exposures();
        let errors =
            ErrorBars::new(model, settings, fields, &readings(model, moments), (spreads, &exposures), of_entry);
        Self { errors, ratios: extrapolation.ratios, indicator }
    }

    /// Takes the reports from a finer quadrature, and counts the difference as error.
    pub fn requadrate(&mut self, finer: Vec<Vec<f64>>) {
        let pairs = self.errors.values.iter().flatten().zip(finer.iter().flatten());
        for (error, (rough, fine)) in self.errors.reports.iter_mut().flatten().zip(pairs) {
            error.absolute += (rough - fine).abs();
        }
        self.errors.values = finer;
    }
}
