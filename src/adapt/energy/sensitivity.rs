//! The adjoints of the reports whose derivatives are asked for.
//!
//! With `Aᵀ·z = ∂J/∂x`, and the residual R of any unknowns x near the solution, the Lagrangian
//!
//! ```text
//! L = J(x) + zᵀ·R(x)
//! ```
//!
//! misses the report J of the solution only by the product of two errors: that of x, and that of z. For that, the load of z must be
//! the slope of J away from the solution too. It is not where a report has two forms that agree only at a solution, as the flux
//! through a contact resistance has. So the adjoints are put to the test before they are used.

use super::readings::Readings;
use super::subject::Subject;
use super::{adjoints, report_errors};
use crate::base::error::Result;
use crate::base::thresholds::NEGLIGIBLE;
use crate::field::{Fields, of_readings};
use crate::loss::energy::{Accuracy, Check, Instant, State, TraceSystem};
use faer::Mat;
use rand::{RngExt, SeedableRng};

/// The relative size of the disturbance that adjoints are tested with. It is far above round-off, and its cube is nothing.
const DISTURBANCE: f64 = 1e-7;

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
        let found = Self { entries, adjoints };
        let are_true = found.adjoints.is_all_finite() && found.undo_a_disturbance(subject, fields, accuracy.wanted)?;
        Ok(are_true.then_some(found))
    }

    /// Whether each Lagrangian stays as it is when the unknowns are disturbed at random.
    fn undo_a_disturbance(&self, subject: Subject, fields: &Fields, precision: f64) -> Result<bool> {
        let Subject { form, assembly, loads, state: State { x, .. }, .. } = subject;
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        // An unknown that is zero in the solution is disturbed too.
        let least = x.norm_l1() / x.nrows() as f64;
        let noise = Mat::from_fn(x.nrows(), 1, |row, _| (x[(row, 0)].abs() + least) * rng.random_range(-1.0..1.0));
        let mut residuals = Vec::new();
        let mut readings = Vec::new();
        for factor in [DISTURBANCE, -DISTURBANCE] {
            let state = assembly.evaluate(form, x + &noise * factor, loads, Instant::STEADY, None)?;
            let found = Readings::new(Subject { state: &state, ..subject }, Instant::STEADY, fields, precision)?;
            readings.push(found.values(form.model));
            residuals.push(state.residual);
        }
        let change_of_residual = &residuals[0] - &residuals[1];
        Ok(form.model.report.derivatives().all(|(_, derivative)| {
            let change = of_readings(&derivative.of, &readings[0])[0] - of_readings(&derivative.of, &readings[1])[0];
            (change + self.weighted_residual(derivative.goal, &change_of_residual)).abs() <= NEGLIGIBLE * change.abs()
        }))
    }

    /// `zᵀ·R` for one of the entries.
    pub fn weighted_residual(&self, entry: usize, residual: &Mat<f64>) -> f64 {
        let column = self.entries.partition_point(|&other| other < entry);
        self.adjoints.col(column).transpose() * residual.col(0)
    }
}
