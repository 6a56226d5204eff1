//! The error bar of each field and report.
//!
//! ```text
//! error = θ·Σ shares of the discretisation + Σ shares of quadrature + lag + what the linear solver left
//! ```
//!
//! `indicators` has the residuals, `shares` weighs them with the adjoints, and `effectivity` learns θ. The lag is the error of
//! the steps in time, or of Newton's method.

use super::adjoints::{self, Adjoints};
use super::audit;
use super::effectivity::{Effectivity, Kind};
use super::indicators::Indicators;
use super::past::Past;
use super::readings::Readings;
use super::shares::{Residuals, Share};
use super::singularities::amplifications;
use super::subject::Subject;
use crate::adapt::constants::LAG_SPREAD;
use crate::adapt::errors::{Error, Errors, Norms, Spreads};
use crate::adapt::evidence::changes;
use crate::base::error::Result;
use crate::base::space::Point;
use crate::expr::Inputs;
use crate::field::{Fields, Moments, readings};
use crate::geometry::Node;
use crate::loss::energy::{Check, Instant, Solved, System};
use crate::model::{Argument, Model, Role, Settings};
use crate::network::Activation;
use faer::{ColRef, Mat, MatRef};
use foldhash::HashSet;
use rayon::prelude::*;
use std::sync::{Arc, OnceLock};

/// In time, a change of more than so many indicators comes from the steps.
const MOST_EFFECTIVITY: f64 = 100.0;
/// A round is audited once its relative errors are below this, or below the tolerance.
const AUDITED: f64 = 1e-2;

/// One solution, as the estimate needs it.
pub struct Evidence<'a> {
    pub subject: Subject<'a>,
    pub instant: Instant,
    pub settings: &'a Settings,
    /// The system that the adjoints are solved with.
    pub system: &'a System,
    pub solved: &'a Solved,
    pub fields: &'a Arc<Fields>,
    /// What the errors cannot be told to be less than, relatively.
    pub floor: f64,
    /// An estimate of the error that comes from steps in time, as unknowns.
    pub lag: Option<&'a Mat<f64>>,
    pub past: Option<&'a Past>,
    pub check: Check<'a>,
}

/// What an estimate learns its effectivities from.
#[derive(Clone, Copy)]
pub enum Precedent<'a> {
    None,
    /// The round before, with its fields.
    Round(&'a Estimate, &'a Fields),
    /// A problem with other data on the same mesh.
    Sibling(&'a Estimate),
}

/// A field or an entry of a report.
pub struct Goal {
    /// What each piece adds to its error bar.
    pub shares: Vec<Share>,
    /// The part of its error that no piece can lower.
    pub lag: f64,
    pub effectivity: Effectivity,
}

pub struct Estimate {
    pub errors: Errors,
    /// In the order of the errors.
    pub goals: Vec<Goal>,
    pub(super) indicators: Indicators,
    /// The leaf and the degree of each piece.
    orders: HashSet<(usize, usize)>,
    /// The share by which the audit has found the volume of some region to be wrong. No refinement lowers it.
    pub error_of_volumes: f64,
}

/// The goals of an estimate, as they are found.
struct Goals<'a> {
    subject: Subject<'a>,
    precedent: Precedent<'a>,
    found: Vec<Goal>,
}

impl Goals<'_> {
    /// Adds one, and returns its error without the lag that is given. `change` is how much it has changed since the round
    /// before.
    fn add(&mut self, kind: Kind, mut shares: Vec<Share>, lag: f64, change: f64) -> f64 {
        let (number, grid, model) = (self.found.len(), &self.subject.assembly.grid, self.subject.form.model);
        let (indicator, discretisation) =
            (shares.iter().map(Share::total).sum(), shares.iter().map(|share| share.discretisation).sum::<f64>());
        let (caution, mut unexplained) = (kind.caution(model.body.dim), 0.0);
        let effectivity = match self.precedent {
            Precedent::None => Effectivity::first(indicator, None),
            Precedent::Sibling(sibling) => Effectivity::first(indicator, Some(&sibling.goals[number].effectivity)),
            Precedent::Round(before, _) => {
                let is_kept =
                    |piece: &usize| before.orders.contains(&(grid.leaf_of(*piece), grid.pieces[*piece].degree()));
                let kept: f64 = (0..shares.len()).filter(is_kept).map(|piece| shares[piece].discretisation).sum();
                let goal = &before.goals[number];
                let change = (change - lag - goal.lag).max(0.0);
                if model.time.is_some() {
                    unexplained = (change - MOST_EFFECTIVITY * goal.effectivity.indicator.max(indicator)).max(0.0);
                }
                goal.effectivity.next(caution, indicator, change - unexplained, kept / discretisation)
            }
        };
        // A report is an integral over time too, and its errors cancel as they would in one more dimension.
        let least = kind.caution(model.body.dim + usize::from(kind == Kind::Report && model.time.is_some())).least;
        let margin = effectivity.margin(caution.safety, least, &shares);
        log::debug!(
            "  goal {number}: indicator {discretisation:.2e}, quadrature {:.1e}, lag {lag:.1e}, change {change:.2e}, margin {margin:.2}",
            indicator - discretisation
        );
        shares.iter_mut().for_each(|share| share.discretisation *= margin);
        let error = shares.iter().map(Share::total).sum::<f64>() + unexplained;
        self.found.push(Goal { shares, lag: lag + unexplained, effectivity });
        error
    }
}

/// The adjoints of one estimate.
struct Duals<'a> {
    of_fields: &'a Adjoints,
    /// Those of the reports, unless they were solved together with those of the fields.
    apart: Option<Adjoints>,
    /// The last columns are those of the reports.
    solved: Option<Solved>,
}

impl Estimate {
    /// `kept` holds the adjoints of the fields, once a first estimate on this system has found them.
    pub fn new(evidence: &Evidence, kept: &OnceLock<Adjoints>, precedent: Precedent) -> Result<Self> {
        let &Evidence { subject, instant, settings, fields, .. } = evidence;
        let (model, grid) = (subject.form.model, &*subject.assembly.grid);
        let mut indicators =
            Indicators::of_solution(subject, instant, settings.activation.unwrap_or(Activation::Chebyshev));
        (evidence.check)()?;
        let found = Readings::new(subject, instant, fields)?;
        let values = readings(model, &found.moments);
        let slopes = slopes(model, &values, &found.moments);
        let duals = evidence.duals(kept, &found, &slopes)?;

        let samples: Vec<Vec<Node>> = grid.pieces.par_iter().map(|piece| piece.samples()).collect();
        let samples: Vec<&[Node]> = samples.iter().map(Vec::as_slice).collect();
        let mut norms = evidence.norms();
        let mut spreads =
            Spreads::of_each(&[model], fields, &[&norms], std::slice::from_ref(&found.moments), &samples)?.remove(0);
        let lags = evidence.sizes(evidence.lag);
        let relative_lag = lags
            .iter()
            .zip(&norms.references)
            .map(|(lag, size)| lag / size)
            .filter(|lag| lag.is_finite())
            .fold(0.0, f64::max);
        evidence.past.iter().for_each(|past| past.raise(model, &mut norms, &mut spreads));
        let (before, changes) = match precedent {
            Precedent::Round(before, earlier) => (Some(before), changes(model, fields, earlier, &samples)?.remove(0)),
            _ => (None, vec![0.0; lags.len()]),
        };
        (evidence.check)()?;

        let mean = evidence.past.and_then(Past::mean);
        let amplifications: Vec<Vec<f64>> = (0..lags.len()).map(|field| amplifications(subject, field)).collect();
        let residuals = Residuals {
            subject,
            present: &indicators,
            amplifications: &amplifications,
            mean: mean.as_ref(),
            past: evidence.past,
        };
        let mut goals = Goals { subject, precedent, found: Vec::new() };
        let mut field_errors = Vec::new();
        for (field, correction) in evidence.sizes(evidence.solved.correction.as_ref()).into_iter().enumerate() {
            let error = goals.add(Kind::Field, residuals.of_field(field, duals.of_fields), lags[field], changes[field]);
            let (reference, rounding) = (norms.references[field], norms.roundings[field]);
            let absolute = (error + correction + lags[field]).max(evidence.floor * reference);
            field_errors.push(Error { absolute, reference, rounding, is_told: false });
        }

        // While a field has no right digit, neither have the adjoints on which the estimate of a report rests.
        let crudeness = Error::worst(&field_errors, &|_| true, |error| error.absolute).clamp(1.0, 1e3);
        let carried = residuals.carried(&norms.references);
        let mut entry = 0;
        let of_report = |[report, place]: [usize; 2], value: f64, spread: f64| {
            let Some(solved) = &duals.solved else { return [0.0; 2] };
            let column = solved.state.x.ncols() - slopes.ncols() + entry;
            let mut shares = residuals.of_functional(duals.apart.as_ref().unwrap_or(duals.of_fields), column);
            add_errors_of_quadrature(&mut shares, &found, slopes.col(entry), &grid.defects);
            shares
                .iter_mut()
                .zip(&carried)
                .for_each(|(share, carried)| share.discretisation += carried * spread.max(value.abs()));
            entry += 1;

            let (adjoint, load) = (solved.state.x.col(column), solved.right.col(column));
            // The lag of one number may pass through zero, where that of the fields does not.
            let lag = evidence
                .lag
                .map_or(0.0, |lag| (load.transpose() * lag.col(0)).abs() + LAG_SPREAD * relative_lag * spread);
            let change = before.map_or(0.0, |before| (value - before.errors.values[report][place]).abs());
            let error =
                crudeness * goals.add(Kind::Report, shares, lag, change) + lag + evidence.unsolved(adjoint, load);
            let rounding = f64::EPSILON
                * load.iter().zip(subject.state.x.col_as_slice(0)).map(|(a, b)| (a * b).abs()).sum::<f64>();
            [error.max(evidence.floor * spread).max(rounding), 16.0 * rounding]
        };
        let mut errors = Errors::new(model, settings, field_errors, &values, (&spreads, &spreads.spreads), of_report);
        // An iteration that has failed leaves no adjoint to rest a claim on.
        // Nor does a solution with no right digit tell anything of its size.
        if duals.solved.as_ref().is_some_and(|solved| !solved.state.x.is_all_finite()) || evidence.floor >= 1.0 {
            errors.void();
        }
        before.iter().for_each(|before| errors.freeze_roundings(&before.errors));

        for part in &found.parts {
            indicators.pieces[part.piece].feature = indicators.pieces[part.piece].feature.or(part.feature);
        }
        if let Some((mean, past)) = mean.as_ref().zip(evidence.past) {
            indicators.blend(mean, grid, &duals.weights_of_past(past, grid.pieces.len()));
        }
        let orders = (0..grid.pieces.len()).map(|piece| (grid.leaf_of(piece), grid.pieces[piece].degree())).collect();
        let mut estimate = Self { errors, goals: goals.found, indicators, orders, error_of_volumes: 0.0 };
        // Other rules are dear, and a bar that is still far too wide needs no audit.
        if estimate.errors.excess() * settings.tolerance <= AUDITED.max(settings.tolerance) {
            let loads =
                duals.solved.as_ref().map(|solved| solved.right.get(.., solved.right.ncols() - slopes.ncols()..));
            estimate.audit(evidence, loads)?;
        }
        Ok(estimate)
    }

    /// Raises each error to what the audit shows. `loads` are those of the adjoints of the reports.
    fn audit(&mut self, evidence: &Evidence, loads: Option<MatRef<f64>>) -> Result<()> {
        let errors = self.errors.fields.iter_mut().chain(self.errors.reports.iter_mut().flatten());
        if let Some(imbalance) = audit::imbalance(evidence.subject, evidence.instant) {
            let mut change = evidence.system.substitute_roughly(&imbalance.load, evidence.check)?;
            evidence.system.remove_modes(&mut change);
            let of_reports =
                loads.into_iter().flat_map(MatRef::col_iter).map(|load| (load.transpose() * change.col(0)).abs());
            for ((error, goal), shown) in
                errors.zip(&mut self.goals).zip(evidence.sizes(Some(&change)).into_iter().chain(of_reports))
            {
                let unexplained = (shown - error.absolute).max(0.0);
                error.absolute += unexplained;
                goal.shares
                    .iter_mut()
                    .zip(&imbalance.shares)
                    .for_each(|(share, part)| share.quadrature += unexplained * part);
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
            if known.effectivity.factor > goal.effectivity.factor {
                error.absolute = error.absolute.max(known.effectivity.factor * goal.effectivity.indicator);
                goal.effectivity.factor = known.effectivity.factor;
            }
        }
    }

    /// Drops what the next round does not need.
    pub fn shrink(&mut self) {
        self.indicators = Indicators::default();
        self.goals.iter_mut().for_each(|goal| goal.shares = Vec::new());
    }
}

/// How many times too large an error is: without its lag, and by that alone.
#[derive(Clone, Copy, Default)]
pub struct Excess {
    pub in_space: f64,
    pub in_time: f64,
}

impl Duals<'_> {
    /// For each piece, how much its past counts beside its present.
    fn weights_of_past(&self, past: &Past, pieces: usize) -> Vec<f64> {
        let square = |indicators: &Indicators, piece: usize| {
            indicators.pieces[piece].energies.iter().map(|energies| energies.square).sum::<f64>()
        };
        let weight = |piece: usize| {
            let all = [self.of_fields].into_iter().chain(&self.apart);
            let ratios = all
                .filter_map(|adjoints| Some(square(adjoints.smooth.as_ref()?, piece) / square(&adjoints.sharp, piece)));
            if past.is_carried(piece) { 1.0 } else { ratios.fold(0.0, f64::max).min(1.0) }
        };
        (0..pieces).map(weight).collect()
    }
}

impl Evidence<'_> {
    /// The time goes into reading the factors, so all adjoints that are wanted are solved for in one pass.
    fn duals<'k>(&self, kept: &'k OnceLock<Adjoints>, readings: &Readings, slopes: &Mat<f64>) -> Result<Duals<'k>> {
        let solve = |seed: Option<u64>| {
            let loads = adjoints::loads(self.subject, seed, readings, slopes.as_ref());
            Adjoints::solve(self.subject, self.system, self.settings, self.solved.rounding, loads, self.check)
        };
        if let Some(of_fields) = kept.get() {
            let (solved, apart) = (slopes.ncols() > 0).then(|| solve(None)).transpose()?.unzip();
            return Ok(Duals { of_fields, apart, solved });
        }
        let (solved, all) = solve(Some(self.settings.seed))?;
        Ok(Duals { of_fields: kept.get_or_init(|| all), apart: None, solved: Some(solved) })
    }

    /// The root mean square of each field in some unknowns.
    fn sizes(&self, x: Option<&Mat<f64>>) -> Vec<f64> {
        let (model, grid) = (self.subject.form.model, &self.subject.assembly.grid);
        x.map_or_else(|| vec![0.0; model.equation.fields.len()], |x| grid.sizes(model, x.as_ref()))
    }

    /// What the equations that are left unsolved do to a functional, given its adjoint and the load of that.
    fn unsolved(&self, adjoint: ColRef<f64>, load: ColRef<f64>) -> f64 {
        // The residual of a stage belongs to another matrix than the adjoint does, and is part of the lag.
        let of_residual =
            if self.subject.form.has_rates() { 0.0 } else { adjoint.transpose() * self.subject.state.residual.col(0) };
        let of_correction =
            self.solved.correction.as_ref().map_or(0.0, |correction| load.transpose() * correction.col(0));
        of_residual.abs().max(of_correction.abs())
    }

    fn norms(&self) -> Norms {
        let (form, grid) = (self.subject.form, &self.subject.assembly.grid);
        let statistics = grid.statistics(self.subject.state.x.as_ref());
        let (means, deviations): (Vec<f64>, Vec<f64>) =
            statistics.iter().map(|found| (found.mean, found.deviation)).unzip();
        let Some(pressure) = form.roles.iter().position(|&role| role == Role::Pressure) else {
            return Norms::new(form.model, means, &deviations, 0.0, 1.0);
        };
        let field = form.energy_field(pressure);
        let stress =
            ((0..grid.pieces.len()).map(|piece| self.viscous_square(piece, field)).sum::<f64>() / grid.volume()).sqrt();
        let largest = (0..grid.pieces.len()).max_by(|&a, &b| grid.pieces[a].volume.total_cmp(&grid.pieces[b].volume));
        let modulus = self.subject.scales(largest.unwrap_or(0), field).modulus;
        Norms::new(form.model, means, &deviations, stress, modulus / form.model.body.bounds().size())
    }

    /// About the squared norm of the viscous stress on a piece: its modulus times the rate at which it does work.
    fn viscous_square(&self, number: usize, field: usize) -> f64 {
        let Subject { form, assembly, state, .. } = self.subject;
        let (piece, jets, mut work) = (&assembly.grid.pieces[number], &state.pieces[number].jets, 0.0);
        for term in &form.regions[piece.zone.region].terms {
            if let Argument::Field(trial) = term.trial
                && term.test.partial.order() + trial.partial.order() == 2
                && form.energy_field(trial.component) == field
            {
                let product = jets.get(piece.rows_of(term.test), term.test.component).transpose()
                    * jets.get(piece.rows_of(trial), trial.component);
                work += assembly.material(number).coefficients[term.coefficient].mean * product;
            }
        }
        self.subject.scales(number, field).modulus * work.abs()
    }
}

/// Adds how far off the quadrature of a report's own integrals may be, given the report's derivative by each reading.
fn add_errors_of_quadrature(shares: &mut [Share], readings: &Readings, slopes: ColRef<f64>, defects: &[f64]) {
    for part in &readings.parts {
        for ((reading, moments), doubt) in part.readings.clone().zip(&part.moments).zip(&part.doubts) {
            shares[part.piece].discretisation += (slopes[reading] * doubt).abs();
            shares[part.piece].quadrature += (slopes[reading] * moments.sum * defects[part.piece]).abs();
        }
    }
}

/// The derivative of each entry of each report, in a column, with respect to the sums that the readings are made of.
fn slopes(model: &Model, readings: &[f64], moments: &[Moments]) -> Mat<f64> {
    let entries = &model.report.entries;
    let (mut slopes, mut first) = (Mat::zeros(readings.len(), entries.iter().map(|entry| entry.rank.size()).sum()), 0);
    for report in entries.iter().map(|entry| &entry.linearised) {
        let fields: Vec<f64> = report.tape.slots.iter().map(|slot| readings[slot.component]).collect();
        let outputs = report.tape.evaluate(Inputs { points: &[Point::ZERO], normals: &[], fields: &fields });
        for (slot, found) in report.tape.slots.iter().zip(outputs.chunks(report.entries).skip(1)) {
            for (entry, &slope) in found.iter().enumerate().filter(|(_, slope)| slope.is_finite()) {
                slopes[(slot.component, first + entry)] = slope;
            }
        }
        first += report.entries;
    }
    for reading in model
        .report
        .functionals
        .iter()
        .filter(|functional| functional.mean)
        .flat_map(|functional| functional.readings.clone())
    {
        slopes.row_mut(reading).iter_mut().for_each(|slope| *slope /= moments[reading].measure);
    }
    slopes
}
