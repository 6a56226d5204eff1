//! `transnet info --self-test`: every path of the GPU backend, beside the CPU.

use super::terminal::table;
use super::{Failure, example};
use crate::model::Seat;
use crate::{Activation, Backend, Cases, Machine, Method, Problem, Settings, Solution, Status, Sweep};
use ndarray::Array2;
use serde::Serialize;
use std::time::Instant;

/// A device that is to stream its factors is given about so many bytes.
const CRAMPED_BYTES: u64 = 4 << 20;
/// The sweep whose cases are counted: an example, an entry of it with its values, and the tolerance.
const SWEEP: (&str, [(&str, &str); 1], f64) = ("disc-array", [("fraction", "0.1:0.6:32")], 1e-4);

/// How an example is solved.
#[derive(Clone, Copy)]
enum Way {
    /// With so many neurons, to at least this true error.
    Paper {
        neurons: usize,
        error: f64,
    },
    /// To a tolerance, by whichever loss the solver picks.
    Adaptive(f64),
    Energy(f64),
    /// The same, on a device that has almost no memory.
    Streamed(f64),
}

/// An example, the path that it tries, and how.
const PLAN: [(&str, &str, Way); 11] = [
    ("circle", "paper: assembly and QR", Way::Paper { neurons: 1200, error: 1e-9 }),
    ("stokes", "paper: a system", Way::Paper { neurons: 300, error: 1e-1 }),
    ("elastic", "paper: a system in 3D", Way::Paper { neurons: 200, error: 5e-2 }),
    // Its 1e11 operations are in fronts wide enough to show what a card is worth.
    ("shell", "paper: wide fronts", Way::Paper { neurons: 3000, error: 1e-6 }),
    ("rings", "adaptive collocation", Way::Adaptive(1e-6)),
    ("roof", "energy: Cholesky in batches", Way::Energy(1e-4)),
    ("fichera", "energy: large fronts", Way::Energy(5e-3)),
    ("viscous-inclusion", "energy: LU", Way::Energy(1e-4)),
    ("radiating-wall", "energy: Newton's method", Way::Energy(1e-6)),
    ("quenched-cable", "energy: steps in time", Way::Energy(1e-3)),
    ("square-array", "energy: streamed factors", Way::Streamed(1e-4)),
];

#[derive(Serialize)]
pub struct Trial {
    pub problem: &'static str,
    path: &'static str,
    pub backend: String,
    /// The true error of u, or where that is not known the estimated one.
    error: f64,
    /// The largest difference from the CPU's values, relative to the largest of those.
    difference: f64,
    seconds: f64,
    /// For a sweep.
    #[serde(skip_serializing_if = "Option::is_none")]
    cases_per_second: Option<f64>,
    pub passed: bool,
    /// The error that ended it.
    #[serde(skip_serializing_if = "Option::is_none")]
    failure: Option<String>,
}

/// The CPU, or a GPU with its number and its bytes.
#[derive(Clone, Copy)]
struct Place(Option<(usize, u64)>);

impl Place {
    fn name(self) -> String {
        self.0.map_or("cpu".into(), |(device, _)| format!("cuda {device}"))
    }

    fn settings(self, problem: &Problem, way: Way) -> Settings {
        let mut settings = Settings { method: Method::Adaptive, backend: Backend::Cpu, ..problem.settings() };
        match way {
            Way::Paper { neurons, .. } => (settings.method, settings.neurons) = (Method::Paper, Some(neurons)),
            Way::Adaptive(tolerance) => settings.tolerance = tolerance,
            Way::Energy(tolerance) | Way::Streamed(tolerance) => {
                (settings.tolerance, settings.activation) = (tolerance, Some(Activation::Chebyshev));
            }
        }
        if let Some((device, memory)) = self.0 {
            (settings.backend, settings.device) = (Backend::Cuda, device);
            if let Way::Streamed(_) = way {
                settings.seat = Seat { number: 0, of: (memory / CRAMPED_BYTES).max(1) as usize };
            }
        }
        settings
    }
}

impl Trial {
    /// One that has no result yet.
    fn new(problem: &'static str, path: &'static str, place: Place) -> Self {
        Self {
            problem,
            path,
            backend: place.name(),
            error: f64::NAN,
            difference: f64::NAN,
            seconds: 0.0,
            cases_per_second: None,
            passed: false,
            failure: None,
        }
    }

    /// Lets some work fill in the result. An error fails this trial alone, since a report needs the others all the more.
    fn run(mut self, work: impl FnOnce(&mut Self) -> Result<(), Failure>) -> Self {
        let start = Instant::now();
        self.failure = work(&mut self).err().map(|Failure(_, message)| message);
        self.seconds = start.elapsed().as_secs_f64();
        self
    }
}

pub fn run(machine: &Machine) -> Result<Vec<Trial>, Failure> {
    let devices = machine.devices.iter().enumerate().map(|(number, device)| Place(Some((number, device.memory))));
    let (places, mut trials): (Vec<Place>, _) = ([Place(None)].into_iter().chain(devices).collect(), Vec::new());
    for (name, path, way) in PLAN {
        let (problem, mut reference) = (Problem::parse(example::text(name)?)?, None);
        for &place in &places {
            trials.push(Trial::new(name, path, place).run(|trial| solve(&problem, way, place, &mut reference, trial)));
        }
    }
    #[cfg(feature = "cuda")]
    for device in 0..machine.devices.len() {
        trials.push(Trial::new("matrices", "auto: single operations", places[device + 1]).run(|trial| {
            let difference = crate::linalg::cuda::Gpu::open(device, Seat::ALONE)?.difference_from_host()?;
            (trial.error, trial.difference, trial.passed) = (difference, difference, difference <= 1e-12);
            Ok(())
        }));
    }
    let (problem, mut reference) = (Problem::parse(example::text(SWEEP.0)?)?, None);
    for &place in &places {
        let trial = Trial::new(SWEEP.0, "a sweep, on several streams", place);
        trials.push(trial.run(|trial| sweep(&problem, place, &mut reference, trial)));
    }
    Ok(trials)
}

/// The first place to solve a problem sets the `reference` for the others.
fn solve(
    problem: &Problem,
    way: Way,
    place: Place,
    reference: &mut Option<Vec<f64>>,
    trial: &mut Trial,
) -> Result<(), Failure> {
    let solution = problem.solve_with(&place.settings(problem, way))?;
    let (summary, values) = (solution.summary(), values(&solution)?);
    let difference = relative_difference(&values, reference.get_or_insert_with(|| values.clone()));
    let error = summary.errors.get("u").map(|error| error.rel_l2).or(summary.estimated_error).unwrap_or(f64::NAN);
    (trial.error, trial.difference) = (error, difference);
    trial.passed = match way {
        // A coarse fit is singular to rounding too, so two backends may differ by a part of its error.
        Way::Paper { error: bound, .. } => error <= bound && difference <= (0.1 * error).max(1e-5).min(bound),
        Way::Adaptive(tolerance) | Way::Energy(tolerance) | Way::Streamed(tolerance) => {
            summary.status == Status::Converged && error <= tolerance && difference <= 2.0 * tolerance
        }
    };
    Ok(())
}

/// The reports, or if there are none the first field at some points.
fn values(solution: &Solution) -> Result<Vec<f64>, Failure> {
    if !solution.summary().report.is_empty() {
        return Ok(solution.summary().report.values().flat_map(|quantity| quantity.entries()).collect());
    }
    let coordinate = |(k, axis): (usize, usize)| 0.2 + 0.3 * ((k * (3 + 4 * axis)) % 50) as f64 / 50.0;
    Ok(solution.values(&Array2::from_shape_fn((50, solution.problem().dimension()), coordinate))?.column(0).to_vec())
}

/// NaN if any value is.
fn relative_difference(values: &[f64], reference: &[f64]) -> f64 {
    let largest = |values: Vec<f64>| values.into_iter().map(f64::abs).max_by(f64::total_cmp).unwrap_or(0.0);
    largest(values.iter().zip(reference).map(|(value, right)| value - right).collect()) / largest(reference.to_vec())
}

fn sweep(problem: &Problem, place: Place, reference: &mut Option<Vec<f64>>, trial: &mut Trial) -> Result<(), Failure> {
    let (_, lists, tolerance) = SWEEP;
    let (mut sweep, start) = (Sweep::new(problem, Cases::product(&lists)?)?, Instant::now());
    sweep.settings = place.settings(problem, Way::Energy(tolerance));
    sweep.devices.extend(place.0.map(|(device, _)| device));
    let solutions: Vec<Solution> = sweep.solve()?.into_iter().collect::<Result<_, _>>()?;
    trial.cases_per_second = Some(solutions.len() as f64 / start.elapsed().as_secs_f64());
    let values = solutions.iter().map(values).collect::<Result<Vec<_>, _>>()?.concat();
    trial.difference = relative_difference(&values, reference.get_or_insert_with(|| values.clone()));
    let summaries = || solutions.iter().map(Solution::summary);
    trial.error = summaries().filter_map(|summary| summary.estimated_error).fold(0.0, f64::max);
    trial.passed =
        summaries().all(|summary| summary.status == Status::Converged) && trial.difference <= 2.0 * tolerance;
    Ok(())
}

/// A table of the trials, and then the cases a second of each backend.
pub fn describe(trials: &[Trial]) -> String {
    let mut rows = vec![["problem", "path", "backend", "error", "from cpu", "seconds", ""].map(String::from).to_vec()];
    let (mut rates, mut failures) = (Vec::new(), String::new());
    for Trial { problem, path, backend, error, difference, seconds, cases_per_second, passed, failure } in trials {
        let figures = [format!("{error:.1e}"), format!("{difference:.1e}"), format!("{seconds:.2}")];
        let verdict = if *passed { "ok" } else { "FAILED" };
        rows.push(
            [*problem, *path, backend].into_iter().map(String::from).chain(figures).chain([verdict.into()]).collect(),
        );
        rates.extend(cases_per_second.map(|rate| format!("{rate:.1} on {backend}")));
        failures.extend(failure.iter().map(|message| format!("{problem} on {backend}: {message}\n")));
    }
    let passed = trials.iter().filter(|trial| trial.passed).count();
    format!(
        "{}\n{failures}cases a second: {}\n{passed} of {} trials passed\n",
        table(&rows),
        rates.join(", "),
        trials.len()
    )
}
