//! The solves behind the figures. Those of a full run are logged, so that it resumes.

use super::Reproduction;
use super::catalogue::{Series, Study};
use crate::base::error::{Error, Result};
use crate::field::{Solution, Status, Summary};
use crate::input::example;
use crate::model::{Method, Problem, Settings, ShapeConstant};
use crate::solve::{Observer, Progress};
use std::collections::HashMap;
use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

/// One row of results: a series at one size.
pub struct Line<'a> {
    pub series: &'a Series,
    pub method: String,
    pub neurons: usize,
    pub unknowns: usize,
    /// One for each metric of the study.
    pub figures: Vec<f64>,
}

pub struct Runs<'a> {
    plan: &'a Reproduction,
    observer: &'a dyn Observer,
    known: HashMap<String, Summary>,
    log: PathBuf,
    /// The solves of the study under way that are done, and all of them.
    count: [usize; 2],
}

/// The progress of one solve, as part of that of its study.
impl Observer for Runs<'_> {
    fn progress(&self, progress: Progress) {
        let [done, all] = self.count;
        self.observer.progress(Progress {
            round: done + 1,
            fraction: ((done as f64 + progress.fraction) / all as f64).min(1.0),
            ..progress
        });
    }

    fn interrupted(&self) -> bool {
        self.observer.interrupted()
    }
}

fn figure(summary: &Summary, metric: &str) -> f64 {
    let (metric, max) = metric.strip_suffix(" max").map_or((metric, false), |rest| (rest, true));
    let (derivative, field) = metric.split_once(' ').unwrap_or(("", metric));
    match (summary.errors.get(field), ["dx", "dy", "dz"].iter().position(|&name| name == derivative)) {
        (Some(error), Some(axis)) => [error.partial_rel_l2[axis], error.partial_rel_linf[axis]][usize::from(max)],
        (Some(error), None) if derivative == "grad" => [error.grad_rel_l2, error.grad_rel_linf][usize::from(max)],
        (Some(error), None) => [error.rel_l2, error.rel_linf][usize::from(max)],
        _ if metric == "C" => summary.shape_constant.unwrap_or(f64::NAN),
        _ if metric == "assemble" => summary.seconds.assemble,
        _ if metric == "solve" => summary.seconds.solve,
        // The adaptive method's estimates are part of its work. Measuring the true error is not part of the paper's.
        _ if summary.method == Method::Adaptive => summary.seconds.total,
        _ => summary.seconds.assemble + summary.seconds.solve,
    }
}

/// The paper's average: without the best and the worst.
fn trimmed_mean(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    let kept = if values.len() > 2 { &values[1..values.len() - 1] } else { &values };
    kept.iter().sum::<f64>() / kept.len() as f64
}

impl<'a> Runs<'a> {
    pub fn open(plan: &'a Reproduction, observer: &'a dyn Observer) -> Result<Self> {
        let log = plan.folder.join("runs.jsonl");
        crate::base::files::check_writable(&log)?;
        let text = if plan.full { std::fs::read_to_string(&log).unwrap_or_default() } else { String::new() };
        // A line that a kill cut short does not parse, and its solve is done again.
        let known = text.lines().filter_map(|line| serde_json::from_str(line).ok()).collect();
        Ok(Self { plan, observer, known, log, count: [0, 1] })
    }

    fn prepare(
        &self,
        series: &Series,
        change: fn(&mut Settings),
        neurons: usize,
        seed: u64,
    ) -> Result<(Problem, Settings)> {
        let problem = Problem::parse(example(series.problem).unwrap_or_default())?.with(&series.set)?;
        let Settings { backend, device, threads, max_memory, .. } = self.plan.machine;
        let neurons = Some(neurons).filter(|&count| count > 0);
        let mut settings = Settings { backend, device, threads, max_memory, seed, neurons, ..problem.settings() };
        change(&mut settings);
        Ok((problem, settings))
    }

    pub fn solve(&self, series: &Series, neurons: usize) -> Result<Solution> {
        let (problem, settings) = self.prepare(series, series.change, neurons, 0)?;
        problem.solve_observed(&settings, self)
    }

    fn summary(&mut self, series: &Series, (problem, settings): (Problem, Settings)) -> Result<Summary> {
        let text = crc32fast::hash(problem.0.input.text.as_bytes());
        let key = format!(
            "{} {} {text:08x} {:?} {} {:?}",
            env!("CARGO_PKG_VERSION"),
            series.problem,
            series.set,
            crate::sweep::frozen::settings(&settings),
            settings.backend
        );
        if let Some(summary) = self.known.get(&key) {
            return Ok(summary.clone());
        }
        let summary = problem.solve_observed(&settings, self)?.summary;
        if self.interrupted() {
            return Err(Error::Interrupted);
        }
        if self.plan.full {
            let line = format!("\n{}", serde_json::json!([key, summary]));
            let written = File::options()
                .create(true)
                .append(true)
                .open(&self.log)
                .and_then(|mut log| log.write_all(line.as_bytes()));
            written.map_err(|source| Error::Write { path: self.log.clone(), source })?;
        }
        self.known.insert(key, summary.clone());
        Ok(summary)
    }

    pub fn measure<'s>(&mut self, study: &'s Study, seeds: usize) -> Result<Vec<Line<'s>>> {
        let (full, mut lines) = (self.plan.full, Vec::new());
        let sizes = |series: &'s Series| {
            series.neurons.unwrap_or(study.neurons[usize::from(!full)]).iter().map(move |&neurons| (series, neurons))
        };
        let wanted: Vec<(&Series, usize)> =
            study.series.iter().filter(|series| full || series.quick).flat_map(sizes).collect();
        self.count = [0, wanted.len() * seeds];
        for (series, neurons) in wanted {
            let (mut summaries, mut method, mut unknowns) = (Vec::new(), "Multi-TransNet".to_owned(), 0);
            for seed in 0..seeds as u64 {
                let (problem, mut settings) = self.prepare(series, series.change, neurons, seed)?;
                if let Some(change) = series.constant_from {
                    let found = self.summary(series, self.prepare(series, change, neurons, seed)?)?.shape_constant;
                    settings.shape_constant = found.map_or(settings.shape_constant, ShapeConstant::Given);
                }
                let (tolerance, components) = (settings.tolerance, problem.components().len());
                let summary = self.summary(series, (problem, settings))?;
                unknowns = if neurons > 0 { neurons * components } else { unknowns.max(summary.columns) };
                if summary.method == Method::Adaptive && !method.ends_with(')') {
                    method = format!(
                        "adaptive to {tolerance:.1e}{}",
                        if summary.status == Status::Converged { "" } else { " (not reached)" }
                    );
                }
                summaries.push(summary);
                self.count[0] += 1;
            }
            let figures = study
                .metrics
                .iter()
                .map(|metric| trimmed_mean(summaries.iter().map(|summary| figure(summary, metric)).collect()));
            lines.push(Line { series, method, neurons, unknowns, figures: figures.collect() });
        }
        Ok(lines)
    }
}
