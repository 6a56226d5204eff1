//! The error bar of each field and report. It is an estimate, and not a bound.
//!
//! `indicators` has the residuals, `shares` weighs them with the adjoints, and `goals` sums the shares, with a margin, to an
//! error in space. The bar of a field, as a root mean square, is
//!
//! ```text
//! bar = error in space + ‖lag‖ + ‖the last correction of the linear solver‖,
//! ```
//!
//! where the lag is the error of the steps in time, or of Newton's method. `report_errors` has the bar of a report. No bar is
//! below the floor that the geometry and round-off set, and last the `audit` may raise any.

use super::adjoints::Adjoints;
use super::audit;
use super::effectivity::GoalKind;
use super::evidence::{Duals, Evidence};
use super::goals::{Goal, Goals, Orders, Teacher};
use super::indicators::Indicators;
use super::past::Past;
use super::peaks::Peak;
use super::readings::Readings;
use super::report_errors::{self, Bar, ReportEntry, ReportErrors};
use super::shares::Residuals;
use super::singularities::amplifications;
use crate::adapt::errors::{ErrorBar, ErrorBars, ReferenceNorms, Spreads, at_least};
use crate::adapt::evidence::changes;
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::field::{Fields, Maximum};
use crate::geometry::Node;
use crate::network::Activation;
use faer::Mat;
use std::sync::OnceLock;

/// A round is audited once its relative errors are below this, or below the tolerance.
const AUDITED: f64 = 1e-2;
/// The share of the tolerance that is left to the search for a maximum.
const SEARCH_SHARE: f64 = 0.02;
/// The most by which crude fields widen the bar of a report.
const MOST_CRUDENESS: f64 = 1e3;

/// What an estimate learns its effectivities from.
#[derive(Clone, Copy)]
pub enum Precedent<'a> {
    None,
    /// The round before, with its fields.
    Round(&'a Estimate, &'a Fields),
    /// A problem with other data on the same mesh.
    Sibling(&'a Estimate),
}

pub struct Estimate {
    pub errors: ErrorBars,
    /// In the order of the errors.
    pub goals: Vec<Goal>,
    /// Those of several fields are put on one scale.
    pub(super) indicators: Indicators,
    orders: Orders,
    pub peaks: Vec<Peak>,
    /// The share by which the audit has found the volume of some region to be wrong. No refinement lowers it.
    pub error_of_volumes: f64,
}

/// The sizes that errors are measured against, and those of the errors that are known without an indicator.
struct Sizes {
    norms: ReferenceNorms,
    spreads: Spreads,
    /// For each field, the root mean square of its lag, and of its change since the round before.
    lags: Vec<f64>,
    changes: Vec<f64>,
    /// The largest lag of a field, relative to the present size of that field.
    relative_lag: f64,
}

impl<'a> Precedent<'a> {
    fn errors_before(self) -> Option<&'a ErrorBars> {
        if let Self::Round(before, _) = self { Some(&before.errors) } else { None }
    }

    fn peaks_before(self) -> &'a [Peak] {
        if let Self::Round(before, _) = self { &before.peaks } else { &[] }
    }

    fn teacher(self) -> Teacher<'a> {
        match self {
            Self::None => Teacher::None,
            Self::Round(before, _) => Teacher::Round { goals: &before.goals, orders: &before.orders },
            Self::Sibling(sibling) => Teacher::Sibling { goals: &sibling.goals },
        }
    }
}

impl Sizes {
    fn new(evidence: &Evidence, readings: &Readings, precedent: Precedent) -> Result<Self> {
        let (model, grid, fields) = (evidence.subject.form.model, &evidence.subject.assembly.grid, evidence.fields);
        let samples: Vec<Vec<Node>> = grid.pieces.iter().par_map(|piece| piece.samples());
        let samples: Vec<&[Node]> = samples.iter().map(Vec::as_slice).collect();
        let mut norms = evidence.norms();
        let moments = std::slice::from_ref(&readings.moments);
        let mut spreads = match evidence.given.has_reports() {
            true => Spreads::of_each(&[model], fields, &[&norms], moments, &samples)?.remove(0),
            false => Spreads::default(),
        };
        let lags = evidence.sizes(evidence.lag);
        let relative_lags = lags.iter().zip(&norms.references).map(|(lag, size)| lag / size);
        let relative_lag = relative_lags.filter(|lag| lag.is_finite()).fold(0.0, f64::max);
        if let Some(past) = evidence.past {
            past.raise(model, &mut norms, &mut spreads);
        }
        let changes = match precedent {
            _ if let Some(pair) = evidence.given.eigenpair() => vec![pair.change_of_mode],
            Precedent::Round(_, earlier) => changes(model, fields, earlier, &samples)?.remove(0),
            _ => vec![0.0; lags.len()],
        };
        Ok(Self { norms, spreads, lags, changes, relative_lag })
    }
}

/// Adds each field to the goals.
fn errors_of_fields(
    evidence: &Evidence,
    residuals: Residuals,
    adjoints: &Adjoints,
    sizes: &Sizes,
    goals: &mut Goals,
) -> Vec<ErrorBar> {
    let mut errors = Vec::new();
    for (field, correction) in evidence.sizes(evidence.solved.correction.as_ref()).into_iter().enumerate() {
        let lag = sizes.lags[field];
        let in_space = goals.add(GoalKind::Field, residuals.of_field(field, adjoints), lag, sizes.changes[field]);
        let (reference, rounding) = (sizes.norms.references[field], sizes.norms.roundings[field]);
        let absolute = at_least(evidence.floor * reference, in_space + correction + lag);
        let mut error = ErrorBar { absolute, reference, rounding, ..ErrorBar::default() };
        // The indicators of a constant field are round-off, and no refinement takes their margin away.
        if error.is_constant() && goals.found[field].effectivity.indicator <= rounding {
            error.rounding += in_space;
        }
        errors.push(error);
    }
    errors
}

/// Adds the eigenvalue to the goals, if the solution is a mode.
fn add_eigenvalue(evidence: &Evidence, before: Option<&ErrorBars>, goals: &mut Goals, errors: &mut ErrorBars) {
    let Some(pair) = evidence.given.eigenpair() else { return };
    let change = before.and_then(|before| before.entries().last()).map_or(0.0, |(value, _)| (pair.value - value).abs());
    let absolute = goals.add(GoalKind::Given, pair.shares.clone(), 0.0, change) + pair.unsolved;
    let error = ErrorBar {
        absolute: at_least(evidence.floor * pair.value.abs(), absolute),
        reference: pair.reference,
        ..ErrorBar::default()
    };
    errors.push_eigenvalue(evidence.subject.form.model, evidence.settings, pair.value, error);
    errors.fields.iter_mut().for_each(|error| error.is_exempt = pair.is_guard);
}

impl Estimate {
    /// `kept` holds the adjoints of the fields, once a first estimate on this system has found them.
    pub fn new(evidence: &Evidence, kept: &OnceLock<Adjoints>, precedent: Precedent) -> Result<Self> {
        let &Evidence { subject, instant, settings, fields, past, given, .. } = evidence;
        let (model, grid) = (subject.form.model, &*subject.assembly.grid);

        // The residuals of the solution, and the adjoints that weigh them.
        let activation = settings.activation.unwrap_or(Activation::Chebyshev);
        let known = given.eigenpair().map(|pair| pair.indicators.clone());
        let mut indicators = known.unwrap_or_else(|| Indicators::of_solution(subject, instant, activation));
        if let Some(correction) =
            evidence.solved.correction.as_ref().filter(|_| model.is_nonlinear && !subject.form.has_rates())
        {
            indicators.add_unsolved_fluxes(subject, correction);
        }
        (evidence.check)()?;
        let (mut found, mut values, mut slopes) = (Readings::default(), Vec::new(), Mat::new());
        if given.has_reports() {
            found = Readings::new(subject, instant, fields, SEARCH_SHARE * settings.tolerance)?;
            given.fill(model, &mut found.moments);
            values = found.values(model);
            slopes = report_errors::slopes(model, &values, &found.moments);
        }
        let duals = evidence.duals(kept, &found, &slopes)?;
        let sizes = Sizes::new(evidence, &found, precedent)?;
        (evidence.check)()?;
        let mean = past.and_then(Past::mean);
        let amplifications: Vec<Vec<f64>> = (0..sizes.lags.len()).map(|field| amplifications(subject, field)).collect();
        let residuals =
            Residuals { subject, present: &indicators, amplifications: &amplifications, mean: mean.as_ref(), past };

        // The bars of the fields, and then those of the reports.
        let mut goals = Goals { subject, teacher: precedent.teacher(), found: Vec::new() };
        let of_fields = errors_of_fields(evidence, residuals, duals.of_fields, &sizes, &mut goals);
        let peak = |found: &(usize, Maximum)| {
            let before = precedent.peaks_before().iter().find(|peak| peak.reading == found.0);
            Peak::new(subject, fields, &indicators, found, settings.tolerance, before)
        };
        let peaks: Vec<Peak> = found.maxima.iter().map(peak).collect();
        let (carried, mixing) = (residuals.carried(&sizes.norms.references), given.mixing(grid.pieces.len()));
        let reports = ReportErrors {
            peaks: &peaks,
            evidence,
            residuals,
            duals: &duals,
            readings: &found,
            slopes: &slopes,
            carried: carried.iter().zip(mixing).map(|(carried, mixing)| carried + mixing).collect(),
            crudeness: ErrorBar::worst(&of_fields, &|_| true, |error| error.absolute).clamp(1.0, MOST_CRUDENESS),
            relative_lag: sizes.relative_lag,
        };
        let before = precedent.errors_before();
        let of_entry = |[report, place]: [usize; 2], value: f64, spread: f64| {
            let change = before.map_or(0.0, |before| (value - before.values[report][place]).abs());
            let entry = ReportEntry { number: goals.found.len() - sizes.lags.len(), value, spread, change };
            let Bar { absolute, rounding } = reports.bar(&mut goals, entry);
            [absolute, rounding]
        };
        let mut errors = match given.has_reports() {
            true => {
                ErrorBars::new(model, settings, of_fields, &values, (&sizes.spreads, &sizes.spreads.spreads), of_entry)
            }
            false => ErrorBars::of_fields_alone(model, settings, of_fields),
        };
        if !peaks.is_empty() {
            report_errors::exempt(model, &mut errors, &found, &slopes, &peaks);
        }
        add_eigenvalue(evidence, before, &mut goals, &mut errors);
        // An iteration that has failed leaves no adjoint to rest a claim on, and under a floor of one no digit is right.
        if duals.solved.as_ref().is_some_and(|solved| !solved.state.x.is_all_finite()) || evidence.floor >= 1.0 {
            errors.void();
        }
        if let Some(before) = before {
            errors.freeze_roundings(before);
        }

        // Marking looks at the narrow features of the reports too, and at the past.
        for part in &found.parts {
            indicators.pieces[part.piece].feature = indicators.pieces[part.piece].feature.or(part.feature);
        }
        if let Some((mean, past)) = mean.as_ref().zip(past) {
            indicators.blend(mean, grid, &duals.weights_of_past(past, grid.pieces.len()));
        }
        if errors.fields.len() > 1 {
            let relative_error = |error: &ErrorBar| (error.absolute / error.reference).min(1.0);
            indicators.level_fields(&Vec::from_iter(errors.fields.iter().map(relative_error)));
        }
        let orders = (0..grid.pieces.len()).map(|piece| (grid.leaf_of(piece), grid.pieces[piece].degree())).collect();
        let mut estimate = Self { errors, goals: goals.found, indicators, orders, peaks, error_of_volumes: 0.0 };

        // Other rules are dear, and a bar that is still far too wide needs no audit.
        if estimate.errors.excess() * settings.tolerance <= AUDITED.max(settings.tolerance) {
            estimate.audit(evidence, &duals)?;
        }
        Ok(estimate)
    }

    /// Raises each error to what the audit shows.
    fn audit(&mut self, evidence: &Evidence, duals: &Duals) -> Result<()> {
        let errors = self.errors.fields.iter_mut().chain(self.errors.reports.iter_mut().flatten());
        if let Some(imbalance) = audit::imbalance(evidence.subject, evidence.instant) {
            let mut change = evidence.system.substitute_roughly(&imbalance.load, evidence.check)?;
            evidence.system.remove_modes(&mut change);
            let of_entry = |entry: usize| {
                duals
                    .column(entry)
                    .map_or(0.0, |(solved, column)| (solved.right.col(column).transpose() * change.col(0)).abs())
            };
            let of_reports = (0..).map(of_entry);
            for ((error, goal), shown) in
                errors.zip(&mut self.goals).zip(evidence.sizes(Some(&change)).into_iter().chain(of_reports))
            {
                let unexplained = (shown - error.absolute).max(0.0);
                error.absolute += unexplained;
                goal.shares
                    .iter_mut()
                    .zip(&imbalance.shares)
                    .for_each(|(share, part)| share.geometry += unexplained * part);
            }
        }
        if self.errors.excess() <= 1.0 {
            self.error_of_volumes = audit::error_of_volumes(evidence.subject);
            for error in self.errors.fields.iter_mut().chain(self.errors.reports.iter_mut().flatten()) {
                error.absolute = error.absolute.max(self.error_of_volumes * error.reference);
            }
        }
        (evidence.check)()
    }

    /// For each goal, how many times too large its error is.
    pub fn excesses(&self) -> impl Iterator<Item = Excess> {
        let errors = self.errors.fields.iter().chain(self.errors.reports.iter().flatten());
        self.goals.iter().zip(errors).zip(self.errors.excesses()).map(|((goal, error), excess)| {
            let lag = if goal.lag > 0.0 { (goal.lag / error.absolute).min(1.0) } else { 0.0 };
            let part = |share: f64| if share > 0.0 { share * excess } else { 0.0 };
            Excess { in_space: part(1.0 - lag), in_time: part(lag) }
        })
    }

    /// Widens its bars by as much as a later round has found the effectivities to be larger.
    pub fn learn_from(&mut self, later: &Self) {
        let errors = self.errors.fields.iter_mut().chain(self.errors.reports.iter_mut().flatten());
        for ((error, goal), known) in errors.zip(&mut self.goals).zip(&later.goals) {
            if known.effectivity.theta > goal.effectivity.theta {
                let margin = goal.margin.max(goal.safety * known.effectivity.theta);
                error.absolute += (margin - goal.margin) * goal.effectivity.indicator;
                goal.margin = margin;
                goal.effectivity.theta = known.effectivity.theta;
            }
        }
    }

    /// Drops what the next round does not need.
    pub fn shrink(&mut self) {
        self.indicators = Indicators::default();
        self.goals.iter_mut().for_each(|goal| (goal.shares, goal.threats) = Default::default());
        self.peaks.iter_mut().for_each(|peak| peak.threats = Vec::new());
    }
}

/// How many times too large an error is: without its lag, and by that alone.
#[derive(Clone, Copy, Default)]
pub struct Excess {
    pub in_space: f64,
    pub in_time: f64,
}
