//! The error bar of one entry of a report ℓ, whose adjoint is z:
//!
//! ```text
//! bar = max(crudeness·(error in space), the known error of its eigenvalues and derivatives)
//!       + lag + |zᵀ·(residual of the linear system)| + what the searches for its maxima leave,
//! lag = |ℓ(lag of the fields)| + LAG_SPREAD·(their relative lag)·spread.
//! ```
//!
//! For a gradient at a point, the lag is at least the sum of the sizes of the terms of `ℓ(lag of the fields)`.
//!
//! The **spread** is the size that ℓ has from the variation of the fields. The **crudeness** is one unless a field has no right
//! digit, and then its relative error: the adjoint, on which the whole estimate rests, is no better.

use super::effectivity::GoalKind;
use super::evidence::{Duals, Evidence};
use super::given::Eigenpair;
use super::goals::{Goal, Goals};
use super::peaks::Peak;
use super::readings::Readings;
use super::shares::{Residuals, Share};
use super::singularities::growth_toward_corner;
use crate::adapt::constants::{FIRST_EFFECTIVITY, LAG_SPREAD};
use crate::adapt::errors::{ErrorBars, LAST_PLACES, at_least};
use crate::field::{Moments, of_readings};
use crate::model::{Functional, Model, Place, Reduction};
use faer::{ColRef, Mat};

/// What the bars of all entries are made from.
pub struct ReportErrors<'a> {
    pub evidence: &'a Evidence<'a>,
    pub residuals: Residuals<'a>,
    pub duals: &'a Duals<'a>,
    pub readings: &'a Readings,
    /// As [`slopes`] gives them.
    pub slopes: &'a Mat<f64>,
    /// For each piece, its share in the relative error that a flow has carried about, or that other modes have brought.
    pub carried: Vec<f64>,
    pub peaks: &'a [Peak],
    pub crudeness: f64,
    /// The largest lag of a field, relative to the size of that field.
    pub relative_lag: f64,
}

/// One entry of one report.
pub struct ReportEntry {
    /// Among the entries of all reports.
    pub number: usize,
    pub value: f64,
    pub spread: f64,
    /// Since the round before.
    pub change: f64,
}

#[derive(Default)]
pub struct Bar {
    pub absolute: f64,
    /// An error that is no more than round-off.
    pub rounding: f64,
}

impl ReportErrors<'_> {
    /// Adds the entry to the goals.
    pub fn bar(&self, goals: &mut Goals, ReportEntry { number, value, spread, change }: ReportEntry) -> Bar {
        let (evidence, subject) = (self.evidence, self.evidence.subject);
        let (mut shares, mut lag, mut unsolved, mut rounding) = (self.shares(number), 0.0, 0.0, 0.0);
        let report = &subject.form.model.report;
        if let Some((solved, column)) = self.duals.column(number) {
            let (adjoint, load) = (solved.state.x.col(column), solved.right.col(column));
            for (share, carried) in shares.iter_mut().zip(&self.carried) {
                share.discretisation += carried * spread.max(value.abs());
            }
            // The lag of one number may pass through zero, where that of the fields does not.
            if let Some(of_fields) = evidence.lag {
                lag = (load.transpose() * of_fields.col(0)).abs() + LAG_SPREAD * self.relative_lag * spread;
                if report.uses[number].iter().all(|&reading| is_gradient_at_point(report.functional_of(reading))) {
                    // Near a surface a gradient lags far more than the field does, and its terms show that before they cancel.
                    let terms = load.iter().zip(of_fields.col_as_slice(0)).map(|(a, b)| (a * b).abs());
                    lag = lag.max(terms.sum());
                }
            }
            unsolved = evidence.unsolved(adjoint, load);
            let terms = load.iter().zip(subject.state.x.col_as_slice(0)).map(|(a, b)| (a * b).abs());
            rounding = f64::EPSILON * terms.sum::<f64>();
        }
        let of_given = self.add_given(number, &mut shares);
        // The change of an eigenvalue or a derivative between two rounds says little of the effectivity.
        let is_given = |&reading: &usize| report.functional_of(reading).is_given();
        let kind = if report.uses[number].iter().any(is_given) { GoalKind::Given } else { GoalKind::Report };
        // Nor does the move of a maximum's place, which has no indicator. `exempt` gives it its bar.
        let change = if report.uses_a_place(number) { 0.0 } else { (change - 2.0 * of_given.absolute).max(0.0) };
        let mut in_space = goals.add(kind, shares, lag, change);
        let goal = goals.found.last_mut().expect("a goal has just been added");
        in_space += self.add_unresolved_corners(number, &mut goal.shares);
        let of_search = self.add_threats(number, goal);
        in_space = goal.threats.iter().copied().fold(in_space, f64::max);

        let error = (self.crudeness * in_space).max(of_given.absolute) + lag + unsolved + of_search;
        Bar {
            absolute: at_least((evidence.floor * spread).max(rounding), error),
            rounding: LAST_PLACES * rounding + of_given.rounding,
        }
    }

    /// The shares of an entry that some residuals cause through its adjoint.
    fn weighed(&self, residuals: Residuals, entry: usize) -> Vec<Share> {
        match self.duals.column(entry) {
            Some((_, column)) => residuals.of_functional(self.duals.of_reports(), column),
            None => vec![Share::default(); self.carried.len()],
        }
    }

    /// Those of the solution, with what its own quadrature and its maxima add.
    fn shares(&self, entry: usize) -> Vec<Share> {
        let (mut shares, defects) = (self.weighed(self.residuals, entry), &self.evidence.subject.assembly.grid.defects);
        add_errors_of_quadrature(&mut shares, self.readings, self.slopes.col(entry), defects);
        for peak in self.peaks {
            shares[peak.piece].discretisation += self.slopes[(peak.reading, entry)].abs() * peak.threats[peak.piece];
        }
        shares
    }

    /// Adds the shares of the eigenvalues and derivatives that an entry uses. Returns the error that is known without those.
    fn add_given(&self, entry: usize, shares: &mut [Share]) -> Bar {
        let (report, given, mut known) =
            (&self.evidence.subject.form.model.report, self.evidence.given, Bar::default());
        for &reading in &report.uses[entry] {
            let factor = self.slopes[(reading, entry)].abs();
            match &report.functional_of(reading).reduction {
                Reduction::Eigenvalue(mode) => {
                    add_shares(shares, factor, &least_sure(&given.eigenpairs[*mode..]).shares);
                    known.absolute += factor * given.eigenpairs[*mode].unsolved;
                }
                Reduction::Derivative(derivative) => {
                    let Some((tangent, slope)) =
                        given.tangents.get(derivative.by).zip(given.slope(derivative.by, reading))
                    else {
                        continue;
                    };
                    let mut of_report = self.shares(derivative.goal);
                    self.add_given(derivative.goal, &mut of_report);
                    self.add_unresolved_corners(derivative.goal, &mut of_report);
                    add_shares(shares, factor / tangent.scale, &of_report);
                    let mut of_tangent =
                        self.weighed(Residuals { present: &tangent.indicators, ..self.residuals }, derivative.goal);
                    self.add_unresolved_corners(derivative.goal, &mut of_tangent);
                    add_shares(shares, factor, &of_tangent);
                    known.absolute += factor * slope.noise;
                    known.rounding += factor * slope.rounding;
                }
                _ => {}
            }
        }
        known
    }

    /// Raises the share of each piece in which an entry reads a gradient close beside a corner. Returns what that adds.
    fn add_unresolved_corners(&self, entry: usize, shares: &mut [Share]) -> f64 {
        let (subject, mut added) = (self.evidence.subject, 0.0);
        for part in
            self.readings.parts.iter().filter(|part| self.slopes.get(part.readings.clone(), entry).norm_max() > 0.0)
        {
            let functional = subject.form.model.report.functional_of(part.readings.start);
            let Place::Point(point, _) = functional.place else { continue };
            if is_gradient_at_point(functional) {
                let share = &mut shares[part.piece].discretisation;
                let more = (growth_toward_corner(subject, part.piece, point) - 1.0) * *share;
                if more > 0.0 {
                    *share += more;
                    added += more;
                }
            }
        }
        added
    }

    /// Gives a goal the threats of the maxima that its entry uses. Returns what their searches may have left.
    fn add_threats(&self, entry: usize, goal: &mut Goal) -> f64 {
        let mut shortfall = 0.0;
        for peak in self.peaks.iter().filter(|peak| self.slopes[(peak.reading, entry)] != 0.0) {
            let factor = self.slopes[(peak.reading, entry)].abs();
            goal.threats.resize(peak.threats.len(), 0.0);
            goal.threats.iter_mut().zip(&peak.threats).for_each(|(sum, threat)| *sum += goal.margin * factor * threat);
            shortfall += factor * peak.shortfall;
        }
        shortfall
    }
}

/// Whether a functional reads a derivative of a field at one point.
fn is_gradient_at_point(functional: &Functional) -> bool {
    let mut slots = functional.linearised.iter().flatten().flat_map(|integrand| &integrand.tape.slots);
    functional.is_point() && slots.any(|slot| slot.partial.order() > 0)
}

/// Of an eigenpair and the later ones that may yet fall below it, the one with the largest error. Any of them may take its number.
fn least_sure(pairs: &[Eigenpair]) -> &Eigenpair {
    let indicator = |pair: &Eigenpair| pair.shares.iter().map(Share::total).sum::<f64>();
    let rivals = pairs.iter().filter(|pair| pair.value - FIRST_EFFECTIVITY * indicator(pair) <= pairs[0].value);
    rivals.max_by(|a, b| indicator(a).total_cmp(&indicator(b))).unwrap_or(&pairs[0])
}

fn add_shares(sums: &mut [Share], factor: f64, shares: &[Share]) {
    for (sum, share) in sums.iter_mut().zip(shares) {
        sum.discretisation += factor * share.discretisation;
        sum.geometry += factor * share.geometry;
    }
}

/// Exempts the entries that use the place of a maximum, or one that has no bound, and gives them their bars.
pub fn exempt(model: &Model, errors: &mut ErrorBars, readings: &Readings, slopes: &Mat<f64>, peaks: &[Peak]) {
    let report = &model.report;
    let mut doubts = vec![0.0; report.readings()];
    for (reading, maximum) in &readings.maxima {
        let functional = report.functional_of(*reading);
        if let Reduction::Maximum { goal: Some(goal) } = functional.reduction {
            // The true peak may be as much lower here as it is higher elsewhere.
            let breadth = maximum.breadth(2.0 * errors.entry_mut(goal).absolute);
            functional
                .coordinates()
                .zip(breadth.0)
                .for_each(|(reading, length)| doubts[reading] = length.max(model.body.resolution()));
        }
    }
    for peak in peaks.iter().filter(|peak| peak.is_unbounded) {
        doubts[peak.reading] = f64::INFINITY;
    }
    for (reading, derivative) in report.derivatives() {
        doubts[reading] = report.uses[derivative.goal].iter().map(|&used| doubts[used]).sum();
    }
    for (entry, used) in report.uses.iter().enumerate() {
        let used = used.iter().filter(|&&reading| doubts[reading] > 0.0);
        let added: f64 =
            used.map(|&reading| slopes[(reading, entry)].abs().max(f64::MIN_POSITIVE) * doubts[reading]).sum();
        let error = errors.entry_mut(entry);
        error.absolute += added;
        error.is_exempt = report.uses_a_place(entry) || added.is_infinite();
    }
}

/// Adds how far off the quadrature of a report's own integrals may be, given the report's derivative by each reading.
fn add_errors_of_quadrature(shares: &mut [Share], readings: &Readings, slopes: ColRef<f64>, defects: &[f64]) {
    for part in &readings.parts {
        for ((reading, moments), doubt) in part.readings.clone().zip(&part.moments).zip(&part.doubts) {
            shares[part.piece].discretisation += (slopes[reading] * doubt).abs();
            shares[part.piece].geometry += (slopes[reading] * moments.sum * defects[part.piece]).abs();
        }
    }
}

/// The derivative of each entry of each report, in a column, with respect to the sums that the readings are made of.
pub fn slopes(model: &Model, readings: &[f64], moments: &[Moments]) -> Mat<f64> {
    let (mut slopes, mut first) = (Mat::zeros(readings.len(), model.report.uses.len()), 0);
    for report in model.report.all_entries().map(|entry| &entry.linearised) {
        let outputs = of_readings(&report.tape, readings);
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
        .filter(|functional| functional.is_mean())
        .flat_map(|functional| functional.readings.clone())
    {
        slopes.row_mut(reading).iter_mut().for_each(|slope| *slope /= moments[reading].measure);
    }
    slopes
}
