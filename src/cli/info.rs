//! `transnet info`

use super::terminal::{print, print_json, table};
use super::{Exit, Failure, example};
use crate::{Backend, Machine, Method, Problem, Solution};
use ndarray::Array2;
use serde::Serialize;

/// The problems of the self-test: an example, the paper's neurons or else the adaptive method, and the error to reach.
const TRIALS: [(&str, Option<usize>, f64); 5] = [
    ("circle", Some(1200), 1e-9),
    ("stokes", Some(300), 1e-1),
    ("elastic", Some(200), 5e-2),
    // In 3D, with 1e11 operations in fronts wide enough to show what a card is worth.
    ("shell", Some(3000), 1e-6),
    ("rings", None, 1e-6),
];

#[derive(clap::Args)]
pub struct Arguments {
    /// Solve a few problems on each usable backend, and compare the results
    #[arg(long)]
    self_test: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Trial {
    problem: &'static str,
    backend: String,
    error: f64,
    /// The largest difference from the CPU's values, relative to the largest of those.
    difference: f64,
    seconds: f64,
    passed: bool,
}

#[derive(Serialize)]
struct Info {
    version: &'static str,
    #[serde(flatten)]
    machine: Machine,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    self_test: Vec<Trial>,
}

pub fn run(arguments: Arguments) -> Result<Exit, Failure> {
    let machine = Machine::detect();
    let self_test = if arguments.self_test { self_test(&machine)? } else { Vec::new() };
    let info = Info { version: env!("CARGO_PKG_VERSION"), machine, self_test };
    if arguments.json {
        print_json(&info)?
    } else {
        print(&describe(&info))?
    }
    match info.self_test.iter().find(|trial| !trial.passed) {
        Some(trial) => {
            Err(Failure(Exit::MachineFailed, format!("the self-test failed: {} on {}", trial.problem, trial.backend)))
        }
        None => Ok(Exit::Done),
    }
}

fn self_test(machine: &Machine) -> Result<Vec<Trial>, Failure> {
    let mut trials = Vec::new();
    for (name, neurons, bound) in TRIALS {
        let problem = Problem::parse(example::text(name)?)?;
        let points = Array2::from_shape_fn((50, problem.dimension()), |(k, axis)| {
            0.2 + 0.3 * ((k * (3 + 4 * axis)) % 50) as f64 / 50.0
        });
        let values = |solution: &Solution| solution.values(&points).map(|values| values.column(0).to_owned());
        let mut reference = None;
        for device in [None].into_iter().chain((0..machine.devices.len()).map(Some)) {
            let mut settings = problem.settings();
            (settings.backend, settings.device) = device.map_or((Backend::Cpu, 0), |device| (Backend::Cuda, device));
            (settings.method, settings.neurons) =
                (if neurons.is_some() { Method::Paper } else { Method::Adaptive }, neurons);
            let solution = problem.solve_with(&settings)?;
            let own = values(&solution)?;
            let reference = reference.get_or_insert_with(|| own.clone());
            let largest = |values: &[f64]| values.iter().map(|value| value.abs()).max_by(f64::total_cmp).unwrap_or(0.0);
            let difference = largest(&(&own - &*reference).to_vec()) / largest(&reference.to_vec());
            let (error, seconds) = (solution.summary().errors["u"].rel_l2, solution.summary().seconds.total);
            let backend = device.map_or("cpu".into(), |device| format!("cuda {device}"));
            trials.push(Trial {
                problem: name,
                backend,
                error,
                difference,
                seconds,
                // A coarse fit is singular to rounding too, so two backends may differ by a part of its error.
                passed: error <= bound && difference <= (0.1 * error).max(1e-5).min(bound),
            });
        }
    }
    Ok(trials)
}

fn describe(Info { version, machine, self_test }: &Info) -> String {
    let gigabytes = |bytes: u64| format!("{:.1} GB", bytes as f64 / 1e9);
    let cpu = format!(
        "{} threads, {}, {} free",
        machine.threads,
        machine.vector_instructions,
        gigabytes(machine.free_memory)
    );
    let mut rows = vec![vec!["cpu".into(), cpu]];
    rows.extend(machine.cuda_unavailable.iter().map(|why| vec!["cuda".into(), format!("not usable ({why})")]));
    rows.extend(
        machine.cuda_version.iter().map(|version| vec!["cuda".into(), format!("the driver supports CUDA {version}")]),
    );
    rows.extend(machine.devices.iter().enumerate().map(|(k, gpu)| {
        let rate = format!("about {:.1} TFLOP/s in f64", gpu.peak_rate / 1e12);
        let state = gpu.unusable.as_ref().map_or(rate, |why| format!("not usable ({why})"));
        vec![format!("cuda {k}"), format!("{}, {}, {state}", gpu.name, gigabytes(gpu.memory))]
    }));
    let mut text = format!("transnet {version}\n{}", table(&rows));
    if !self_test.is_empty() {
        let header = ["problem", "backend", "error", "from cpu", "seconds", ""].map(String::from).to_vec();
        let row = |trial: &Trial| {
            let figures =
                [format!("{:.1e}", trial.error), format!("{:.1e}", trial.difference), format!("{:.2}", trial.seconds)];
            [
                &[trial.problem.into(), trial.backend.clone()],
                &figures[..],
                &[if trial.passed { "ok" } else { "FAILED" }.into()],
            ]
            .concat()
        };
        text += &format!("\n{}", table(&[header].into_iter().chain(self_test.iter().map(row)).collect::<Vec<_>>()));
    }
    text
}
