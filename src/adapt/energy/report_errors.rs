//! The error bar of one entry of a report ℓ, whose adjoint is z:
//!
//! ```text
//! bar = crudeness·(error in space) + lag + |zᵀ·(residual of the linear system)|,
//! lag = |ℓ(lag of the fields)| + LAG_SPREAD·(their relative lag)·spread.
//! ```
//!
//! The **spread** is the size that ℓ has from the variation of the fields. The **crudeness** is one unless a field has no right
//! digit, and then its relative error: the adjoint, on which the whole estimate rests, is no better.

use super::effectivity::Kind;
use super::evidence::{Duals, Evidence};
use super::goals::Goals;
use super::readings::Readings;
use super::shares::{Residuals, Share};
use crate::adapt::constants::LAG_SPREAD;
use crate::base::space::Point;
use crate::expr::Inputs;
use crate::field::Moments;
use crate::model::Model;
use faer::{ColRef, Mat};

/// A sum of products is within so many roundings of its terms.
const ROUNDINGS: f64 = 16.0;

/// What the bars of all entries are made from.
pub struct ReportErrors<'a> {
    pub evidence: &'a Evidence<'a>,
    pub residuals: Residuals<'a>,
    pub duals: &'a Duals<'a>,
    pub readings: &'a Readings,
    /// As [`slopes`] gives them.
    pub slopes: &'a Mat<f64>,
    /// For each piece, its share in the relative error that a flow has carried about.
    pub carried: Vec<f64>,
    pub crudeness: f64,
    /// The largest lag of a field, relative to the size of that field.
    pub relative_lag: f64,
}

/// One entry of one report.
pub struct Entry {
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
    pub fn bar(&self, goals: &mut Goals, Entry { number, value, spread, change }: Entry) -> Bar {
        let (evidence, subject) = (self.evidence, self.evidence.subject);
        let Some(solved) = &self.duals.solved else { return Bar::default() };
        let column = solved.state.x.ncols() - self.slopes.ncols() + number;
        let (adjoint, load) = (solved.state.x.col(column), solved.right.col(column));

        let mut shares =
            self.residuals.of_functional(self.duals.apart.as_ref().unwrap_or(self.duals.of_fields), column);
        add_errors_of_quadrature(&mut shares, self.readings, self.slopes.col(number), &subject.assembly.grid.defects);
        for (share, carried) in shares.iter_mut().zip(&self.carried) {
            share.discretisation += carried * spread.max(value.abs());
        }
        // The lag of one number may pass through zero, where that of the fields does not.
        let lag = match evidence.lag {
            Some(lag) => (load.transpose() * lag.col(0)).abs() + LAG_SPREAD * self.relative_lag * spread,
            None => 0.0,
        };
        let in_space = goals.add(Kind::Report, shares, lag, change);
        let error = self.crudeness * in_space + lag + evidence.unsolved(adjoint, load);

        let terms = load.iter().zip(subject.state.x.col_as_slice(0)).map(|(a, b)| (a * b).abs());
        let rounding = f64::EPSILON * terms.sum::<f64>();
        Bar { absolute: error.max(evidence.floor * spread).max(rounding), rounding: ROUNDINGS * rounding }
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
pub fn slopes(model: &Model, readings: &[f64], moments: &[Moments]) -> Mat<f64> {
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
