//! The solves behind the tables, and their averages over seeds.
//!
//! The summary of each solve is kept under a key made of its problem and its settings, so that no solve is measured twice. A
//! full run also appends each summary to a log, from which it resumes.

use super::Reproduction;
use super::catalogue::{ADAPTIVE, Study, Variant};
use crate::base::error::{Error, Result};
use crate::base::files::check_writable;
use crate::base::numeric::sort_ascending;
use crate::field::{Solution, Status, Summary};
use crate::input::example;
use crate::model::{Method, Problem, Settings, ShapeConstant};
use crate::solve::{Observer, Progress};
use crate::sweep::frozen;
use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;

/// The name of the paper's method, in our tables and among the published figures.
pub const PAPER_METHOD: &str = "Multi-TransNet";

/// One row of results: a variant at one size.
pub struct Measurement<'a> {
    pub variant: &'a Variant,
    /// [`PAPER_METHOD`], or the adaptive method with its tolerance.
    pub method: String,
    /// The total number of neurons, or [`ADAPTIVE`].
    pub neurons: usize,
    /// For the adaptive method, the most that any seed took.
    pub unknowns: usize,
    /// The average over the seeds of each metric of the study.
    pub values: Vec<f64>,
}

/// Does the solves of a reproduction, or recalls them.
pub struct Runner<'a> {
    plan: &'a Reproduction,
    observer: &'a dyn Observer,
    /// The summaries of the solves that are done, by their keys.
    known: HashMap<String, Summary>,
    /// The file with a line of JSON, `[key, summary]`, for each solve of a full run.
    log: PathBuf,
    /// The progress of the study under way.
    solves_done: usize,
    solves_planned: usize,
}

/// Passes on the progress of one solve as part of that of its study.
impl Observer for Runner<'_> {
    fn progress(&self, progress: Progress) {
        self.observer.progress(Progress {
            round: self.solves_done + 1,
            fraction: ((self.solves_done as f64 + progress.fraction) / self.solves_planned as f64).min(1.0),
            ..progress
        });
    }

    fn interrupted(&self) -> bool {
        self.observer.interrupted()
    }
}

impl<'a> Runner<'a> {
    /// For a full run, it starts with the solves that are in the folder's log.
    pub fn open(plan: &'a Reproduction, observer: &'a dyn Observer) -> Result<Self> {
        let log = plan.folder.join("runs.jsonl");
        check_writable(&log)?;
        let text = if plan.full { std::fs::read_to_string(&log).unwrap_or_default() } else { String::new() };
        // A line that a kill cut short does not parse, and its solve is done again.
        let known = text.lines().filter_map(|line| serde_json::from_str(line).ok()).collect();
        Ok(Self { plan, observer, known, log, solves_done: 0, solves_planned: 1 })
    }

    /// A row for each variant of a study at each of its sizes.
    pub fn measure<'s>(&mut self, study: &'s Study, seeds: usize) -> Result<Vec<Measurement<'s>>> {
        let study_sizes = if self.plan.full { study.full_sizes } else { study.quick_sizes };
        let mut planned = Vec::new();
        for variant in study.variants.iter().filter(|variant| self.plan.full || variant.is_in_quick_run) {
            for &neurons in variant.sizes.unwrap_or(study_sizes) {
                planned.push((variant, neurons));
            }
        }
        self.solves_done = 0;
        self.solves_planned = planned.len() * seeds;
        let mut measurements = Vec::new();
        for (variant, neurons) in planned {
            measurements.push(self.measure_variant(variant, neurons, study.metrics, seeds)?);
        }
        Ok(measurements)
    }

    fn measure_variant<'s>(
        &mut self,
        variant: &'s Variant,
        neurons: usize,
        metrics: &[&str],
        seeds: usize,
    ) -> Result<Measurement<'s>> {
        let mut summaries = Vec::new();
        let mut method = PAPER_METHOD.to_owned();
        let mut unknowns = 0;
        let mut has_missed_tolerance = false;
        for seed in 0..seeds as u64 {
            let (problem, mut settings) = self.prepare(variant, variant.change, neurons, seed)?;
            if let Some(change) = variant.constant_from {
                let (first_problem, first_settings) = self.prepare(variant, change, neurons, seed)?;
                if let Some(constant) = self.summary(variant, &first_problem, &first_settings)?.shape_constant {
                    settings.shape_constant = ShapeConstant::Given(constant);
                }
            }
            let summary = self.summary(variant, &problem, &settings)?;
            unknowns =
                if neurons == ADAPTIVE { unknowns.max(summary.columns) } else { neurons * problem.components().len() };
            if summary.method == Method::Adaptive {
                has_missed_tolerance |= summary.status != Status::Converged;
                let remark = if has_missed_tolerance { " (not reached)" } else { "" };
                method = format!("adaptive to {:.1e}{remark}", settings.tolerance);
            }
            summaries.push(summary);
            self.solves_done += 1;
        }
        let mut values = Vec::new();
        for metric in metrics {
            values.push(trimmed_mean(summaries.iter().map(|summary| metric_value(summary, metric)).collect()));
        }
        Ok(Measurement { variant, method, neurons, unknowns, values })
    }

    /// Solves a variant with the first seed, for its pictures. Only summaries are kept, so this solve is always done anew.
    pub fn solve(&self, variant: &Variant, neurons: usize) -> Result<Solution> {
        let (problem, settings) = self.prepare(variant, variant.change, neurons, 0)?;
        problem.solve_observed(&settings, self)
    }

    /// The problem of a variant, and its settings on this machine after a change.
    fn prepare(
        &self,
        variant: &Variant,
        change: fn(&mut Settings),
        neurons: usize,
        seed: u64,
    ) -> Result<(Problem, Settings)> {
        let problem = Problem::parse(example(variant.problem).unwrap_or_default())?.with(&variant.set)?;
        let Settings { backend, device, threads, max_memory, .. } = self.plan.machine;
        let neurons = (neurons != ADAPTIVE).then_some(neurons);
        let mut settings = Settings { backend, device, threads, max_memory, seed, neurons, ..problem.settings() };
        change(&mut settings);
        Ok((problem, settings))
    }

    /// The summary of a solve, which is done only if it is not known.
    fn summary(&mut self, variant: &Variant, problem: &Problem, settings: &Settings) -> Result<Summary> {
        let key = key(variant, problem, settings);
        if let Some(summary) = self.known.get(&key) {
            return Ok(summary.clone());
        }
        let summary = problem.solve_observed(settings, self)?.summary;
        // An interrupted solve may still return its best result so far, which must not be kept as a finished one.
        if self.interrupted() {
            return Err(Error::Interrupted);
        }
        if self.plan.full {
            self.append_to_log(&key, &summary).map_err(Error::writing(&self.log))?;
        }
        self.known.insert(key, summary.clone());
        Ok(summary)
    }

    fn append_to_log(&self, key: &str, summary: &Summary) -> io::Result<()> {
        // The line break comes first, so that a line that was cut short does not spoil the next.
        let line = format!("\n{}", serde_json::json!([key, summary]));
        File::options().create(true).append(true).open(&self.log)?.write_all(line.as_bytes())
    }
}

/// What identifies a solve: the version, the example and its text, the replaced entries, the settings and the backend.
fn key(variant: &Variant, problem: &Problem, settings: &Settings) -> String {
    let checksum = crc32fast::hash(problem.0.input.text.as_bytes());
    format!(
        "{} {} {checksum:08x} {:?} {} {:?}",
        env!("CARGO_PKG_VERSION"),
        variant.problem,
        variant.set,
        frozen::settings(settings),
        settings.backend
    )
}

/// The value in a summary of one of the [`Study::metrics`].
fn metric_value(summary: &Summary, metric: &str) -> f64 {
    if let Some(error) = relative_error(summary, metric) {
        return error;
    }
    match metric {
        "C" => summary.shape_constant.unwrap_or(f64::NAN),
        "assemble" => summary.seconds.assemble,
        "solve" => summary.seconds.solve,
        // The adaptive method's estimates are part of its work. Measuring the true error is not part of the paper's.
        _ if summary.method == Method::Adaptive => summary.seconds.total,
        _ => summary.seconds.assemble + summary.seconds.solve,
    }
}

/// The error that a metric of the form `[dx|dy|dz|grad] FIELD [max]` names. None if the summary has no such field.
fn relative_error(summary: &Summary, metric: &str) -> Option<f64> {
    let without_max = metric.strip_suffix(" max");
    let quantity = without_max.unwrap_or(metric);
    let (derivative, field) = quantity.split_once(' ').unwrap_or(("", quantity));
    let error = summary.errors.get(field)?;
    let (in_l2, in_max_norm) = match derivative {
        "dx" => (error.partial_rel_l2[0], error.partial_rel_linf[0]),
        "dy" => (error.partial_rel_l2[1], error.partial_rel_linf[1]),
        "dz" => (error.partial_rel_l2[2], error.partial_rel_linf[2]),
        "grad" => (error.grad_rel_l2, error.grad_rel_linf),
        _ => (error.rel_l2, error.rel_linf),
    };
    Some(if without_max.is_some() { in_max_norm } else { in_l2 })
}

/// The paper's average: from three values up, the least and the greatest are left out.
fn trimmed_mean(mut values: Vec<f64>) -> f64 {
    sort_ascending(&mut values);
    let kept = if values.len() > 2 { &values[1..values.len() - 1] } else { &values };
    kept.iter().sum::<f64>() / kept.len() as f64
}
