//! What an estimate is made from: a solution with its system, its sizes, and its adjoints.

use super::adjoints::{self, Adjoints};
use super::given::Knowns;
use super::indicators::Indicators;
use super::past::Past;
use super::readings::Readings;
use super::subject::Subject;
use crate::adapt::errors::ReferenceNorms;
use crate::base::error::Result;
use crate::field::Fields;
use crate::loss::energy::{Check, Instant, Solved, TraceSystem};
use crate::model::{Argument, Role, Settings};
use faer::{ColRef, Mat};
use std::sync::{Arc, OnceLock};

/// One solution, as the estimate needs it.
pub struct Evidence<'a> {
    pub subject: Subject<'a>,
    pub instant: Instant,
    pub settings: &'a Settings,
    /// The system that the adjoints are solved with.
    pub system: &'a TraceSystem,
    pub solved: &'a Solved,
    pub fields: &'a Arc<Fields>,
    /// What the errors cannot be told to be less than, relatively.
    pub floor: f64,
    /// An estimate of the error that comes from steps in time, as unknowns.
    pub lag: Option<&'a Mat<f64>>,
    pub past: Option<&'a Past>,
    pub given: Knowns<'a>,
    pub check: Check<'a>,
}

/// The adjoints of one estimate.
pub(super) struct Duals<'a> {
    pub of_fields: &'a Adjoints,
    /// The adjoints of the reports, unless they were solved together with those of the fields.
    pub apart: Option<Adjoints>,
    /// The solve that has the adjoints of the reports in its last columns. None if there are no reports and no solve was needed.
    pub solved: Option<Solved>,
    /// The entries that have those columns.
    entries: Vec<usize>,
}

impl Duals<'_> {
    /// The solve and the column that have the adjoint of an entry. None for one that reads no field.
    pub(super) fn column(&self, entry: usize) -> Option<(&Solved, usize)> {
        let (solved, rank) = (self.solved.as_ref()?, self.entries.binary_search(&entry).ok()?);
        Some((solved, solved.state.x.ncols() - self.entries.len() + rank))
    }

    pub(super) fn of_reports(&self) -> &Adjoints {
        self.apart.as_ref().unwrap_or(self.of_fields)
    }

    /// For each piece, how much its past counts beside its present.
    pub(super) fn weights_of_past(&self, past: &Past, pieces: usize) -> Vec<f64> {
        let square = |indicators: &Indicators, piece: usize| {
            indicators.pieces[piece].energies.iter().map(|energies| energies.eta_squared).sum::<f64>()
        };
        let weight = |piece: usize| {
            let all = [self.of_fields].into_iter().chain(&self.apart);
            let ratios = all.filter_map(|adjoints| {
                Some(square(adjoints.two_steps_back.as_ref()?, piece) / square(&adjoints.indicators, piece))
            });
            if past.is_carried(piece) { 1.0 } else { ratios.fold(0.0, f64::max).min(1.0) }
        };
        (0..pieces).map(weight).collect()
    }
}

impl Evidence<'_> {
    /// The time goes into reading the factors, so all adjoints that are wanted are solved for in one pass.
    pub(super) fn duals<'k>(
        &self,
        kept: &'k OnceLock<Adjoints>,
        readings: &Readings,
        slopes: &Mat<f64>,
    ) -> Result<Duals<'k>> {
        let report = &self.subject.form.model.report;
        let entries = if self.given.has_reports() { report.entries_with_adjoints() } else { Vec::new() };
        let slopes = Mat::from_fn(slopes.nrows(), entries.len(), |reading, rank| slopes[(reading, entries[rank])]);
        let solve = |seed: Option<u64>| {
            let loads = adjoints::loads(self.subject, seed, readings, slopes.as_ref());
            Adjoints::solve(self.subject, self.system, self.settings, self.solved.error_of_factors, loads, self.check)
        };
        if let Some(of_fields) = kept.get() {
            let (solved, apart) = (slopes.ncols() > 0).then(|| solve(None)).transpose()?.unzip();
            return Ok(Duals { of_fields, apart, solved, entries });
        }
        let (solved, all) = solve(Some(self.settings.seed))?;
        Ok(Duals { of_fields: kept.get_or_init(|| all), apart: None, solved: Some(solved), entries })
    }

    /// The root mean square of each field in a change of the unknowns.
    pub(super) fn sizes(&self, x: Option<&Mat<f64>>) -> Vec<f64> {
        let (model, grid) = (self.subject.form.model, &self.subject.assembly.grid);
        match (x, self.subject.recovery) {
            (None, _) => vec![0.0; model.equation.fields.len()],
            (Some(x), None) => grid.sizes(model, x.as_ref()),
            (Some(x), Some(recovery)) => grid.sizes(model, recovery.stretched(grid, x).as_ref()),
        }
    }

    /// What the equations that are left unsolved do to a functional, given its adjoint and the load of that.
    pub(super) fn unsolved(&self, adjoint: ColRef<f64>, load: ColRef<f64>) -> f64 {
        // The residual of a stage belongs to another matrix than the adjoint does, and is part of the lag.
        let of_residual =
            if self.subject.form.has_rates() { 0.0 } else { adjoint.transpose() * self.subject.state.residual.col(0) };
        let of_correction =
            self.solved.correction.as_ref().map_or(0.0, |correction| load.transpose() * correction.col(0));
        of_residual.abs().max(of_correction.abs())
    }

    pub(super) fn norms(&self) -> ReferenceNorms {
        let (form, grid) = (self.subject.form, &self.subject.assembly.grid);
        let statistics = grid.statistics(self.subject.fields().as_ref());
        let (means, deviations): (Vec<f64>, Vec<f64>) =
            statistics.iter().map(|found| (found.mean, found.deviation)).unzip();
        let Some(pressure) = form.roles.iter().position(|&role| role == Role::Pressure) else {
            return ReferenceNorms::new(form.model, means, &deviations, 0.0, 1.0);
        };
        let field = form.energy_field(pressure);
        let stress =
            ((0..grid.pieces.len()).map(|piece| self.viscous_square(piece, field)).sum::<f64>() / grid.volume()).sqrt();
        let largest = (0..grid.pieces.len()).max_by(|&a, &b| grid.pieces[a].volume.total_cmp(&grid.pieces[b].volume));
        let modulus = self.subject.scales(largest.unwrap_or(0), field).modulus;
        ReferenceNorms::new(form.model, means, &deviations, stress, modulus / form.model.body.bounds().size())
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
