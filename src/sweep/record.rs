//! What a finished case leaves behind: its row of the table, its own files, and its layer of each stack.

use super::stack::{channels, encode};
use super::{Sweep, frozen, refusal};
use crate::base::error::{Error, Result, Span};
use crate::base::files::{check_writable, resolved};
use crate::field::{Quantity, Shortage, Solution, Status};
use crate::language::{Form, Syntax, parse};
use crate::output::{Batch, Columns, Format, Samples, Sampling, as_text, protect};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

#[derive(Serialize, Deserialize)]
pub struct Record {
    pub case: usize,
    /// The cells that follow the inputs, up to the fingerprint.
    pub cells: Vec<String>,
    /// Whether it failed through no fault of the input.
    pub machine_failed: bool,
    /// What follows the fingerprint in its row.
    pub seal: String,
    #[serde(skip)]
    pub layer: Vec<u8>,
}

pub const STATUSES: [&str; 4] = ["converged", "solved", "not_converged", "failed"];

fn is_pattern(path: &Path) -> bool {
    path.to_string_lossy().contains("{}")
}

impl Sweep {
    pub(super) fn stack(&self) -> Option<&PathBuf> {
        self.fields.iter().find(|path| !is_pattern(path))
    }

    /// The files of one case. Numbers are padded, so that names sort as the cases do.
    pub(super) fn files(&self, case: usize) -> impl Iterator<Item = PathBuf> {
        let number = format!("{case:04}");
        self.fields
            .iter()
            .filter(|path| is_pattern(path))
            .map(move |path| path.to_string_lossy().replace("{}", &number).into())
    }

    pub(super) fn check_outputs(&self, table: &Path) -> Result<()> {
        if Format::of(table).ok() != Some(Format::Csv) {
            return Err(refusal(table, "is no name for the table; end it with .csv"));
        }
        let stacks: Vec<&PathBuf> = self.fields.iter().filter(|path| !is_pattern(path)).collect();
        if let Some((_, path)) =
            stacks.iter().enumerate().find(|(k, path)| *k > 0 || Format::of(path).ok() != Some(Format::Npy))
        {
            return Err(refusal(
                path,
                "would be written by every case; put {} in its name, or stack the cases in one .npy",
            ));
        }
        self.files(0).chain(self.stack().cloned()).try_for_each(|path| self.export.check(&self.problem, path))?;
        let meshes: BTreeSet<PathBuf> = (0..self.cases.count()).flat_map(|case| self.meshes(case)).collect();
        let inputs =
            || meshes.iter().chain(&self.cases.path).map(PathBuf::as_path).chain(self.export.sampling.source());
        protect(&self.problem.0, inputs(), table)?;
        let own = self.problem.0.input.imports.paths();
        let taken: BTreeSet<PathBuf> =
            inputs().chain(own.iter().map(PathBuf::as_path)).chain([table]).map(resolved).collect();
        let mut outputs = (0..self.cases.count())
            .flat_map(|case| self.files(case))
            .chain(self.stack().into_iter().flat_map(|stack| [stack.clone(), channels(stack)]));
        self.check_chart(&taken)?;
        match outputs.find(|path| taken.contains(&resolved(path))) {
            Some(path) => Err(refusal(&path, "would be overwritten by the fields of a case; choose another name")),
            None => check_writable(table),
        }
    }

    /// The meshes and outlines that a case's own values name.
    fn meshes(&self, case: usize) -> Vec<PathBuf> {
        let named = |cell: &str| {
            let syntax = parse(cell, &|_, _| Span::default()).ok()?;
            let path = |part: &Syntax| {
                if let Form::Text(name) = &part.form { self.problem.0.input.imports.path(name) } else { None }
            };
            Some(syntax.parts().into_iter().filter_map(path).collect::<Vec<_>>())
        };
        let cells = self.cases.get(case).into_iter().flatten().map(|(_, cell)| cell);
        cells.filter(|cell| cell.contains(['"', '\''])).filter_map(named).flatten().collect()
    }

    /// A checksum of what belongs to one case outside the table: its meshes, its files and its layer. Empty if nothing does.
    pub(super) fn seal(&self, case: usize, layer: &[u8]) -> String {
        let (mut hash, paths): (_, Vec<PathBuf>) =
            (crc32fast::Hasher::new(), self.meshes(case).into_iter().chain(self.files(case)).collect());
        paths.iter().for_each(|path| hash.update(&std::fs::read(path).unwrap_or_default()));
        hash.update(layer);
        if paths.is_empty() && layer.is_empty() { String::new() } else { format!("-{:08x}", hash.finalize()) }
    }

    /// The fields whose true error is known.
    pub(super) fn measured(&self) -> impl Iterator<Item = &String> {
        let model = &self.problem.0;
        let known = |component: usize| model.knows(component);
        model.equation.fields.iter().filter(move |field| field.components.clone().all(known)).map(|field| &field.name)
    }

    pub(super) fn header(&self) -> Vec<String> {
        let entries = self.problem.0.report.entries.iter().flat_map(|entry| entry.rank.entry_names(&entry.name));
        let own = self
            .cases
            .names
            .iter()
            .chain(&self.cases.labels)
            .cloned()
            .chain(entries.clone())
            .chain(entries.map(|name| name + "_error"));
        let last = ["estimated_error", "status", "seconds", "message", "fingerprint"].map(String::from);
        let mut header = vec!["case".to_owned()];
        for mut name in own
            .chain(self.measured().map(|name| format!("{name}_rel_l2")))
            .map(|name| as_text(&name.replace(['\r', '\n'], " ")))
        {
            while header.contains(&name) || last.contains(&name) {
                name.push('_');
            }
            header.push(name);
        }
        header.into_iter().chain(last).collect()
    }

    /// Changes with all that decides the results, except the values of the cases, which the rows hold.
    pub(super) fn fingerprint(&self) -> Result<String> {
        let (input, mut hash) = (&self.problem.0.input, crc32fast::Hasher::new());
        let set: Vec<String> = input.overrides.iter().map(|(name, value)| format!("{name}={value}")).collect();
        [&input.text, &set.join("\n"), &frozen::settings(&self.settings)]
            .iter()
            .for_each(|text| hash.update(text.as_bytes()));
        input.imports.files().values().for_each(|bytes| hash.update(bytes));
        if !self.fields.is_empty() {
            let samples = Samples::new(&self.problem.0, &self.export)?;
            let digest = |batch: Batch| {
                batch.points.iter().flat_map(|x| x.0).for_each(|v| hash.update(&v.to_le_bytes()));
                Ok(())
            };
            samples.each(digest).map_err(|setback| setback.at(&std::env::temp_dir()))?;
            let texts = self.export.columns.iter().chain(&self.export.plot);
            texts.for_each(|text| hash.update(text.as_bytes()));
            hash.update(&[self.export.precision as u8]);
            self.export
                .view
                .iter()
                .flatten()
                .chain(&self.export.time)
                .for_each(|value| hash.update(&value.to_le_bytes()));
        }
        Ok(format!("v1-{:08x}", hash.finalize()))
    }

    /// The values of a case for the stack. All cases use the points of the problem as given, but each has its own surfaces.
    fn layer(&self, solution: &Solution) -> Result<(Vec<u8>, Vec<String>)> {
        let Some(stack) = self.stack() else { return Ok(Default::default()) };
        let solution = &self.export.time.map_or_else(|| Ok(solution.clone()), |time| solution.at(time))?;
        let (mut samples, place) =
            (Samples::new(&self.problem.0, &self.export)?, self.export.sampling.place(&self.problem.0)?);
        if let Sampling::Surface(name, _) = &self.export.sampling {
            let count = samples.count();
            samples = Samples::new(&solution.problem.0, &self.export)?;
            if samples.count() != count {
                return Err(Error::input(format!(
                    "`{name}` has {} points in this case, and the stack {count}",
                    samples.count()
                )));
            }
        }
        let (columns, mut bytes) = (Columns::new(solution, &self.export, place)?, Vec::new());
        let streamed = columns.stream(&samples, &mut |values| {
            encode(values, self.export.precision, &mut bytes);
            Ok(())
        });
        streamed.map_err(|setback| setback.at(stack))?;
        Ok((bytes, columns.warnings()))
    }

    fn finished(&self, case: usize, solution: &Solution, numbers: usize) -> Result<Record> {
        let (summary, (layer, mut warnings)) = (solution.summary(), self.layer(solution)?);
        for path in self.files(case) {
            warnings.extend(solution.write(path, &self.export)?);
        }
        warnings.dedup();
        let values: Vec<f64> = summary.report.values().flat_map(Quantity::entries).collect();
        let errors: Vec<f64> =
            summary.report_errors.iter().flatten().flat_map(|(_, errors)| errors.entries()).collect();
        let estimates = (0..values.len()).map(|k| errors.get(k).copied());
        let estimates = estimates
            .chain(self.measured().map(|name| Some(summary.errors.get(name)?.rel_l2)))
            .chain([summary.estimated_error]);
        let mut cells: Vec<String> = values.iter().map(|value| format!("{value:?}")).collect();
        cells.extend(estimates.map(|error| error.map_or(String::new(), |error| format!("{error:.2e}"))));
        if cells.len() != numbers {
            return Err(Error::input("the reports of this case have other sizes than those of the problem"));
        }
        let status =
            [Status::Converged, Status::Solved].iter().position(|&status| status == summary.status).unwrap_or(2);
        let mut message = [&summary.warnings[..], &warnings].concat().join("; ");
        if let Some(Shortage::Time(seconds)) = solution.shortage {
            message = frozen::with_time_limit(message, seconds);
        }
        cells.extend([STATUSES[status].into(), format!("{:.4}", summary.seconds.total), message]);
        Ok(Record { case, cells, machine_failed: false, seal: self.seal(case, &layer), layer })
    }

    /// Writes the files of a case, and returns the rest. A failure is a row too.
    pub(super) fn record(&self, case: usize, result: Result<Solution>) -> Record {
        let entries: usize = self.problem.0.report.entries.iter().map(|entry| entry.rank.size()).sum();
        let numbers = 2 * entries + self.measured().count() + 1;
        result.and_then(|solution| self.finished(case, &solution, numbers)).unwrap_or_else(|error| {
            // What an earlier sweep left under these names would pass for the fields of this case.
            self.files(case).for_each(|path| _ = std::fs::remove_file(path));
            let (message, machine_failed) = match &error {
                Error::Input(fault) => (fault.brief(), false),
                other => (other.to_string(), true),
            };
            let cells = vec![String::new(); numbers].into_iter().chain([STATUSES[3].into(), String::new(), message]);
            Record { case, cells: cells.collect(), machine_failed, seal: String::new(), layer: Vec::new() }
        })
    }
}
