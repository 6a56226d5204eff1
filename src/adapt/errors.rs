//! Errors, and what the tolerance measures them against.
//!
//! A field or an entry of a report passes if its **excess** is at most one:
//!
//! ```text
//! excess = estimated error / max(tolerance·reference, round-off).
//! ```
//!
//! The reference of a field is its variation. That of an entry is its size, but at least `FLOOR` of its typical size. A report
//! is a function of **readings**, such as integrals and values at points, and takes their errors to first order.

use super::constants::DIFFERENCE_STEP;
use crate::base::thresholds::CLEARLY;
use crate::field::reports;
use crate::model::{Control, Model, Settings};

/// Near rounding the residual says little about the error, so no smaller relative one is claimed unless it is asked for.
const LEAST_BAR: f64 = 1e-11;

/// What is nearly zero is measured against this share of its typical size.
pub const FLOOR: f64 = 1e-3;

/// The relative error that rounding alone may leave in a solve.
const ROUNDING: f64 = 2e-13;
/// What is within this factor of its round-off is constant, as far as can be told.
const CONSTANT: f64 = 1e3;
/// The factor by which a pressure may magnify the round-off of its velocity.
const OF_PRESSURE: f64 = 1e3;
/// The units in the last place that a value loses as its terms are summed. A report sums such values, and loses twice as many.
pub const LAST_PLACES: f64 = 16.0;
/// The least bar is lowered to this share of a tolerance that is near it.
const LEAST_OF_TOLERANCE: f64 = 1e-4;

/// An error that is raised to a floor. One that is not a number is unknown, and so infinite: `f64::max` would give the floor.
pub fn at_least(floor: f64, error: f64) -> f64 {
    if error.is_nan() { f64::INFINITY } else { error.max(floor) }
}

/// One field, or one entry of a report.
#[derive(Clone, Copy, Debug, Default)]
pub struct ErrorBar {
    /// The estimate of the error.
    pub absolute: f64,
    /// The size that the tolerance is relative to.
    pub reference: f64,
    /// The error that is only rounding.
    pub rounding: f64,
    /// Whether an earlier round has told its value from zero.
    pub is_told: bool,
    /// Whether it is not held to the tolerance, as the place of a maximum is not.
    pub is_exempt: bool,
}

impl ErrorBar {
    /// How many times too large it is.
    pub fn excess(self, tolerance: f64) -> f64 {
        if self.absolute == 0.0 || self.is_exempt {
            return 0.0;
        }
        let excess = self.absolute / (tolerance * self.reference).max(self.rounding);
        if excess.is_nan() { f64::INFINITY } else { excess }
    }

    /// The largest `figure` over its reference, among the fields that something `uses`. Fields that are constant to round-off
    /// are left out.
    pub fn worst(fields: &[Self], uses: &dyn Fn(usize) -> bool, figure: fn(&Self) -> f64) -> f64 {
        let mut worst = 0.0f64;
        for (field, error) in fields.iter().enumerate() {
            let varies = !error.is_constant() || error.absolute > error.rounding;
            if uses(field) && varies {
                // A ratio that is not a number is ignored.
                worst = worst.max(figure(error) / error.reference);
            }
        }
        worst
    }

    /// Whether a field varies by no more than round-off could make it.
    pub fn is_constant(self) -> bool {
        self.reference <= CONSTANT * self.rounding
    }

    /// The error over its reference. A field that is constant to rounding has no relative error to speak of.
    pub fn relative(self) -> f64 {
        if self.absolute <= self.rounding && self.is_constant() { 0.0 } else { self.absolute / self.reference }
    }
}

/// The sizes of the fields of a solution.
pub struct ReferenceNorms {
    /// What each field's error is measured against: its variation, or for a pressure the viscous stress if larger.
    pub references: Vec<f64>,
    /// The error of each field that is no more than rounding.
    pub roundings: Vec<f64>,
    /// The mean of each component.
    pub means: Vec<f64>,
}

/// Three sizes of each reading.
#[derive(Clone, Default)]
pub struct Spreads {
    /// What it would be with its expression replaced by the root mean square.
    pub typical: Vec<f64>,
    /// The part of its size that comes from the variation of the fields, anywhere in the body.
    pub spreads: Vec<f64>,
    /// What it would be from the rounding of the fields alone.
    pub jitters: Vec<f64>,
}

impl ReferenceNorms {
    /// From the standard deviation of each component. `impedance` is the pressure that goes with a unit of velocity.
    pub fn new(model: &Model, means: Vec<f64>, deviations: &[f64], stress: f64, impedance: f64) -> Self {
        let fields = &model.equation.fields;
        let (mut references, mut roundings) = (Vec::with_capacity(fields.len()), Vec::with_capacity(fields.len()));
        for field in fields {
            let norm = |of: &[f64]| of[field.components.clone()].iter().map(|entry| entry * entry).sum::<f64>().sqrt();
            let reference = norm(deviations).max(if field.flux.is_some() { 0.0 } else { stress });
            references.push(reference);
            roundings.push(ROUNDING * reference + LAST_PLACES * f64::EPSILON * norm(&means));
        }
        // A velocity and its pressure carry each other's rounding, so that a fluid at rest converges.
        if let Some((velocity, pressure)) = model.equation.velocity_and_pressure() {
            let (of_velocity, of_pressure) = (roundings[velocity], roundings[pressure]);
            roundings[velocity] = of_velocity.max(of_pressure / impedance);
            roundings[pressure] = of_pressure.max(OF_PRESSURE * of_velocity * impedance);
        }
        Self { references, roundings, means }
    }
}

/// The errors of the fields, and the entries of each report with theirs. The eigenvalue of a mode follows the reports.
#[derive(Clone)]
pub struct ErrorBars {
    pub fields: Vec<ErrorBar>,
    /// The entries of each report.
    pub values: Vec<Vec<f64>>,
    /// The error of each entry of each report.
    pub reports: Vec<Vec<ErrorBar>>,
    tolerance: f64,
    control: Control,
}

/// The smallest relative error that is ever claimed.
fn least_bar(settings: &Settings) -> f64 {
    LEAST_BAR.min(LEAST_OF_TOLERANCE * settings.tolerance)
}

/// The reports near some readings.
struct Sensitivity<'a> {
    model: &'a Model,
    readings: &'a [f64],
    /// The entries of each report at those readings.
    values: &'a [Vec<f64>],
}

impl Sensitivity<'_> {
    /// For each entry, `Σ |∂entry/∂reading|·change` over some changes of the readings. The slopes are forward differences.
    fn response(&self, changes: &[f64]) -> Vec<Vec<f64>> {
        let mut sums: Vec<Vec<f64>> = self.values.iter().map(|entries| vec![0.0; entries.len()]).collect();
        for reading in (0..self.readings.len()).filter(|&reading| changes[reading] > 0.0) {
            let step = DIFFERENCE_STEP * changes[reading].max(self.readings[reading].abs());
            let mut moved = self.readings.to_vec();
            moved[reading] += step;
            let moved_values = reports(self.model, &moved);
            let pairs = moved_values.iter().flatten().zip(self.values.iter().flatten());
            for (sum, (new, old)) in sums.iter_mut().flatten().zip(pairs) {
                let slope = (new - old) / step;
                if slope.is_finite() {
                    *sum += slope.abs() * changes[reading];
                }
            }
        }
        sums
    }
}

/// The round-off of each reading. It is excused only for that of the fields that it is made of.
fn round_off_of_readings(model: &Model, fields: &[ErrorBar], exposures: &[f64], jitters: &[f64]) -> Vec<f64> {
    let mut round_offs = Vec::new();
    for functional in &model.report.functionals {
        let uses = |field: usize| functional.slots().any(|slot| model.equation.field_of(slot.component) == field);
        let relative = ErrorBar::worst(fields, &uses, |error| error.rounding).min(CONSTANT.recip());
        round_offs.extend(functional.readings.clone().map(|reading| relative * exposures[reading] + jitters[reading]));
    }
    round_offs
}

/// For each reading at a point, the size that an inaccuracy of the shapes acts on. Other readings get zero.
fn exposures_to_shapes(model: &Model, readings: &[f64], spreads: &[f64]) -> Vec<f64> {
    let mut exposures = vec![0.0; readings.len()];
    if model.inaccuracy().relative > 0.0 {
        for functional in model.report.functionals.iter().filter(|functional| functional.is_point()) {
            for reading in functional.readings.clone() {
                exposures[reading] = readings[reading].abs().min(spreads[reading]);
            }
        }
    }
    exposures
}

/// The sizes of one entry of a report. All but the first two are responses to sizes of the readings, so nothing cancels in them.
struct EntrySizes {
    value: f64,
    /// Its size if each reading had its typical size.
    typical: f64,
    /// Its response to the typical sizes.
    gross: f64,
    /// Its response to the variation of the fields.
    spread: f64,
    /// Its response to the exposures.
    exposure: f64,
    /// Its response to the round-off of the fields.
    round_off: f64,
    /// Its response to the readings at points. What the shapes change at two points need not cancel in their difference.
    at_points: f64,
}

impl EntrySizes {
    /// Completes an `estimate` with its floors, its reference, and the relative inaccuracy of the shapes.
    fn error(&self, estimate: f64, further_rounding: f64, least_bar: f64, of_shapes: f64) -> ErrorBar {
        let floor = (2.0 * f64::EPSILON * self.gross).max(least_bar * self.typical.min(self.exposure));
        let absolute = at_least(floor, estimate);
        // A value that cannot be told from zero has no size to go by, and a difference of two like values no typical one either.
        // Its spread stands in for that, or if that too is lost in the error, its exposure.
        let stand_in = match (self.value.abs() <= absolute, self.spread <= absolute) {
            (true, true) => self.exposure,
            (true, false) => self.spread,
            (false, _) => 0.0,
        };
        let reference = self.value.abs().max(FLOOR * self.typical.max(stand_in));
        ErrorBar {
            absolute: absolute + of_shapes * reference.max(self.at_points),
            reference,
            rounding: further_rounding + CLEARLY * self.round_off + 2.0 * LAST_PLACES * f64::EPSILON * self.gross,
            ..ErrorBar::default()
        }
    }
}

impl ErrorBars {
    /// The errors of a solution with no reports. Each is raised to the least bar, and gains the inaccuracy of the shapes.
    pub fn of_fields_alone(model: &Model, settings: &Settings, mut fields: Vec<ErrorBar>) -> Self {
        for (error, field) in fields.iter_mut().zip(&model.equation.fields) {
            let least = least_bar(settings) * if field.flux.is_none() { OF_PRESSURE } else { 1.0 };
            error.absolute =
                at_least(least * error.reference, error.absolute) + model.inaccuracy().relative * error.reference;
        }
        Self {
            fields,
            values: Vec::new(),
            reports: Vec::new(),
            tolerance: settings.tolerance,
            control: settings.control,
        }
    }

    /// The same errors, as other settings judge them.
    pub fn under(self, settings: &Settings) -> Self {
        Self { tolerance: settings.tolerance, control: settings.control, ..self }
    }

    /// Adds the eigenvalue of a mode.
    pub fn push_eigenvalue(&mut self, model: &Model, settings: &Settings, value: f64, mut error: ErrorBar) {
        error.absolute =
            at_least(least_bar(settings) * value.abs(), error.absolute) + model.inaccuracy().relative * value.abs();
        self.values.push(vec![value]);
        self.reports.push(vec![error]);
    }

    /// The error of one entry, by its number among the entries of all reports.
    pub fn entry_mut(&mut self, number: usize) -> &mut ErrorBar {
        self.reports.iter_mut().flatten().nth(number).expect("each entry has an error")
    }

    /// `exposures` has, for each reading, the size that a relative error of the fields acts on: its spread, or more.
    /// `estimate` is asked about each entry of each report in turn. It is told the entry's value and its exposure, and
    /// gives its error and any further error that is only rounding.
    pub fn new(
        model: &Model,
        settings: &Settings,
        fields: Vec<ErrorBar>,
        readings: &[f64],
        (spreads, exposures): (&Spreads, &[f64]),
        mut estimate: impl FnMut([usize; 2], f64, f64) -> [f64; 2],
    ) -> Self {
        let values = reports(model, readings);
        let (least, of_shapes) = (least_bar(settings), model.inaccuracy().relative);
        let fields = Self::of_fields_alone(model, settings, fields).fields;

        let sensitivity = Sensitivity { model, readings, values: &values };
        let round_off = sensitivity.response(&round_off_of_readings(model, &fields, exposures, &spreads.jitters));
        let spread = sensitivity.response(&spreads.spreads);
        let gross = sensitivity.response(&spreads.typical);
        let typical = reports(model, &spreads.typical);
        let exposure = sensitivity.response(exposures);
        let at_points = sensitivity.response(&exposures_to_shapes(model, readings, &spreads.spreads));

        let mut reports = Vec::with_capacity(values.len());
        for (report, entries) in values.iter().enumerate() {
            let mut errors = Vec::with_capacity(entries.len());
            for (entry, &value) in entries.iter().enumerate() {
                let sizes = EntrySizes {
                    value,
                    typical: typical[report][entry].abs(),
                    gross: gross[report][entry],
                    spread: spread[report][entry],
                    exposure: exposure[report][entry],
                    round_off: round_off[report][entry],
                    at_points: at_points[report][entry],
                };
                let [absolute, further_rounding] = estimate([report, entry], value, sizes.exposure);
                errors.push(sizes.error(absolute, further_rounding, least, of_shapes));
            }
            reports.push(errors);
        }
        Self { fields, values, reports, tolerance: settings.tolerance, control: settings.control }
    }

    /// Each entry of each report, with its error.
    pub fn entries(&self) -> impl Iterator<Item = (f64, ErrorBar)> {
        self.values.iter().flatten().copied().zip(self.reports.iter().flatten().copied())
    }

    /// The excess of each field, and then of each entry of the reports. It is zero for what is not held to the tolerance.
    pub fn excesses(&self) -> impl Iterator<Item = f64> {
        let fields = self
            .fields
            .iter()
            .map(|error| if self.control == Control::All { error.excess(self.tolerance) } else { 0.0 });
        fields.chain(self.reports.iter().flatten().map(|error| error.excess(self.tolerance)))
    }

    /// The largest excess.
    pub fn excess(&self) -> f64 {
        self.excesses().fold(0.0, f64::max)
    }

    /// The place of the largest among the excesses.
    pub fn worst(&self) -> usize {
        self.excesses().enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |worst| worst.0)
    }

    /// Whether there are reports and all of them pass, while some field does not.
    pub fn only_fields_miss(&self) -> bool {
        !self.reports.is_empty()
            && self.excess() > 1.0
            && self.excesses().skip(self.fields.len()).all(|excess| excess <= 1.0)
    }

    /// The largest relative error of a field.
    pub fn of_fields(&self) -> f64 {
        self.fields.iter().map(|error| error.relative()).fold(0.0, f64::max)
    }

    /// Refinement raises the round-off at a point, and would end by excusing any error. So once a value exceeds ten times its
    /// error, its round-off floor is frozen.
    pub fn freeze_roundings(&mut self, before: &Self) {
        for (error, (value, earlier)) in self.reports.iter_mut().flatten().zip(before.entries()) {
            error.is_told |= earlier.is_told || value.abs() > CLEARLY * earlier.absolute;
            if error.is_told {
                error.rounding = error.rounding.min(earlier.rounding);
            }
        }
    }

    /// Gives up all claims, for a result that is not the one asked for.
    pub fn void(&mut self) {
        for error in self.fields.iter_mut().chain(self.reports.iter_mut().flatten()) {
            error.absolute = f64::INFINITY;
        }
    }

    /// The error bars of the reports.
    pub fn bars(&self) -> Vec<Vec<f64>> {
        self.reports.iter().map(|errors| errors.iter().map(|error| error.absolute.min(f64::MAX)).collect()).collect()
    }

    /// A sentence on what misses the tolerance most.
    pub fn diagnosis(&self, model: &Model) -> String {
        let fields = model.equation.fields.iter().map(|field| format!("`{}`", field.name)).zip(&self.fields);
        let count = self.reports.len() - usize::from(model.modes.is_some());
        let names = model.report.all_entries().take(count).map(|entry| format!("the report `{}`", entry.name));
        let reports = names.chain(["an eigenvalue".into()]).zip(&self.reports);
        let reports = reports.flat_map(|(name, errors)| errors.iter().map(move |error| (name.clone(), error)));
        let sentence = |(name, error): (String, &ErrorBar)| match error.relative() {
            relative if relative.is_finite() => {
                format!("The largest relative error is about {relative:.0e}, in {name}. ")
            }
            _ => format!("The relative error of {name} is not known. "),
        };
        fields.chain(reports).nth(self.worst()).map_or(String::new(), sentence)
    }
}
