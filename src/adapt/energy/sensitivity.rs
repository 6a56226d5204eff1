//! The adjoints of the reports whose derivatives are asked for.
//!
//! With `Aᵀ·z = ∂J/∂x`, and the residual R of any unknowns x near the solution, the Lagrangian
//!
//! ```text
//! L = J(x) + zᵀ·R(x)
//! ```
//!
//! misses the report J of the solution only by the product of two errors: that of x, and that of z.

use super::readings::Readings;
use super::subject::Subject;
use super::{adjoints, report_errors};
use crate::base::error::Result;
use crate::field::Fields;
use crate::loss::energy::{Accuracy, Check, Instant, TraceSystem};
use faer::Mat;

pub struct ReportAdjoints {
    /// The entries of the reports that are differentiated, in rising order.
    entries: Vec<usize>,
    /// A column for each.
    adjoints: Mat<f64>,
}

impl ReportAdjoints {
    /// None where the system does not give the true adjoint: Newton's matrix lags behind the solution, the adjoint of a maximum
    /// is that of a mean, and the matrix of a free body has springs.
    pub fn solve(
        subject: Subject,
        system: &TraceSystem,
        fields: &Fields,
        accuracy: f64,
        check: Check,
    ) -> Result<Option<Self>> {
        let (model, report) = (subject.form.model, &subject.form.model.report);
        let mut entries: Vec<usize> = report.derivatives().map(|(_, derivative)| derivative.goal).collect();
        entries.sort_unstable();
        entries.dedup();
        let mut used = entries.iter().flat_map(|&entry| &report.uses[entry]);
        let reads_maximum = used.any(|&reading| report.functional_of(reading).is_maximum());
        let is_free = subject.assembly.grid.null_space.mode_count() > 0;
        if model.is_nonlinear || model.modes.is_some() || reads_maximum || is_free {
            return Ok(None);
        }

        let readings = Readings::new(subject, Instant::STEADY, fields, accuracy)?;
        let slopes = report_errors::slopes(model, &readings.values(model), &readings.moments);
        let slopes = Mat::from_fn(slopes.nrows(), entries.len(), |reading, column| slopes[(reading, entries[column])]);
        let mut loads = adjoints::loads(subject, None, &readings, slopes.as_ref());
        let accuracy = Accuracy { wanted: accuracy, of_factors: f64::INFINITY };
        let adjoints = system.solve(subject.form, &mut loads, true, accuracy, check)?.state.x;
        Ok(adjoints.is_all_finite().then_some(Self { entries, adjoints }))
    }

    /// `zᵀ·R` for one of the entries.
    pub fn work(&self, entry: usize, residual: &Mat<f64>) -> f64 {
        let column = self.entries.partition_point(|&other| other < entry);
        self.adjoints.col(column).transpose() * residual.col(0)
    }
}
