//! Turns the result of a case into what is stored: the files of its fields, its cells of the table, and its layer of the
//! stack. The worker writes the files itself, and hands the rest to the checkpoint as a [`Record`].

use super::stack::encode;
use super::table::CaseStatus;
use super::{Sweep, frozen};
use crate::base::error::{Error, Result};
use crate::field::{Quantity, Shortage, Solution, Status, Summary};
use crate::output::{Columns, Samples, Sampling};
use serde::{Deserialize, Serialize};

/// What the checkpoint stores of one case. Between ranks of MPI it travels as JSON, and the layer as raw bytes.
#[derive(Debug, Serialize, Deserialize)]
pub struct Record {
    pub case: usize,
    /// The cells from the first report up to and including `message`.
    pub cells: Vec<String>,
    /// Whether the case failed through no fault of the input.
    pub machine_failed: bool,
    /// The checksum of the case's files and layer, which follows the fingerprint in its row.
    pub seal: String,
    /// The case's values for the stack. It is empty if there is no stack, or if the case failed.
    #[serde(skip)]
    pub layer: Vec<u8>,
}

/// The encoded values of one case for the stack, and the warnings that their evaluation gave.
#[derive(Default)]
struct SampledLayer {
    bytes: Vec<u8>,
    warnings: Vec<String>,
}

/// An error to three digits, or an empty cell if it is not known.
fn error_cell(error: Option<f64>) -> String {
    error.map_or(String::new(), |error| format!("{error:.2e}"))
}

impl Sweep {
    /// Writes the files of a case, and returns its record. A failure to solve or to write gives a record too.
    pub(super) fn record(&self, case: usize, result: Result<Solution>) -> Record {
        match result.and_then(|solution| self.record_solution(case, &solution)) {
            Ok(record) => record,
            Err(error) => self.record_failure(case, &error),
        }
    }

    fn record_solution(&self, case: usize, solution: &Solution) -> Result<Record> {
        let summary = solution.summary();
        let SampledLayer { bytes: layer, warnings: mut output_warnings } = self.sample_layer(solution)?;
        for path in self.case_files(case) {
            output_warnings.extend(solution.write(path, &self.export)?);
        }
        output_warnings.dedup();

        let mut cells = self.result_cells(summary);
        if cells.len() != self.result_column_count() {
            return Err(Error::input("the reports of this case have other sizes than those of the problem"));
        }
        let status = match summary.status {
            Status::Converged => CaseStatus::Converged,
            Status::Solved => CaseStatus::Solved,
            Status::NotConverged => CaseStatus::NotConverged,
        };
        let mut message = [&summary.warnings[..], &output_warnings].concat().join("; ");
        if let Some(Shortage::Time(seconds)) = solution.shortage {
            message = frozen::with_time_limit(message, seconds);
        }
        cells.extend([status.word().into(), format!("{:.4}", summary.seconds.total), message]);
        Ok(Record { case, cells, machine_failed: false, seal: self.seal(case, &layer), layer })
    }

    fn record_failure(&self, case: usize, error: &Error) -> Record {
        // Files that an earlier sweep left under these names would pass for the fields of this case.
        for path in self.case_files(case) {
            _ = std::fs::remove_file(path);
        }
        let (message, machine_failed) = match error {
            Error::Input(diagnostic) => (diagnostic.brief(), false),
            other => (other.to_string(), true),
        };
        let mut cells = vec![String::new(); self.result_column_count()];
        let no_seconds = String::new();
        cells.extend([CaseStatus::Failed.word().into(), no_seconds, message]);
        Record { case, cells, machine_failed, seal: String::new(), layer: Vec::new() }
    }

    /// The reports with all their digits, their estimated errors, the true errors, and `estimated_error`.
    fn result_cells(&self, summary: &Summary) -> Vec<String> {
        let values: Vec<f64> = summary.report.values().flat_map(Quantity::entries).collect();
        let errors: Vec<f64> =
            summary.report_errors.iter().flatten().flat_map(|(_, errors)| errors.entries()).collect();
        let mut cells: Vec<String> = values.iter().map(|value| format!("{value:?}")).collect();
        for entry in 0..values.len() {
            cells.push(error_cell(errors.get(entry).copied()));
        }
        for field in self.fields_with_exact_solution() {
            cells.push(error_cell(summary.errors.get(field).map(|error| error.rel_l2)));
        }
        cells.push(error_cell(summary.estimated_error));
        cells
    }

    /// Evaluates a case for the stack. All cases use the sample points of the unvaried problem, except that points on a
    /// named surface lie on each case's own surface.
    fn sample_layer(&self, solution: &Solution) -> Result<SampledLayer> {
        let Some(stack_path) = self.stack_path() else { return Ok(SampledLayer::default()) };
        let solution = match self.export.time {
            Some(time) => solution.at(time)?,
            None => solution.clone(),
        };
        let mut samples = Samples::new(&self.problem.0, &self.export)?;
        let place = self.export.sampling.place(&self.problem.0)?;
        if let Sampling::Surface(name, _) = &self.export.sampling {
            let stack_count = samples.count();
            samples = Samples::new(&solution.problem.0, &self.export)?;
            let case_count = samples.count();
            if case_count != stack_count {
                let why = format!("`{name}` has {case_count} points in this case, and the stack {stack_count}");
                return Err(Error::input(why));
            }
        }
        let columns = Columns::new(&solution, &self.export, place)?;
        let mut bytes = Vec::new();
        let streamed = columns.stream(&samples, &mut |values| {
            encode(values, self.export.precision, &mut bytes);
            Ok(())
        });
        streamed.map_err(|failure| failure.at(stack_path))?;
        Ok(SampledLayer { bytes, warnings: columns.warnings() })
    }
}
