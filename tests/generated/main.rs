//! The adaptive method on seeded random problems with known answers.
//!
//! The whole run is `cargo test --release --test generated -- --ignored --nocapture`. There `SEEDS=a..b` picks other
//! problems, and `KEEP=folder` writes their files.

mod draw;
mod families;

use draw::Draw;
use multi_transnet::ndarray::{Array2, Axis};
use multi_transnet::{Problem, Solution, Status};
use std::ops::Range;

/// From this seed on, each problem also reports a derivative at a point.
const FIRST_WITH_SLOPE: u64 = 400;

struct Trial {
    dim: usize,
    converged: bool,
    /// The largest true error, over the tolerance.
    excess: f64,
    seconds: f64,
}

/// The true error of each field, in the terms of the tolerance.
fn field_errors(solution: &Solution, points: &Array2<f64>) -> Vec<f64> {
    let inside = |expression: &str| {
        let values = solution.evaluate(expression, points).unwrap();
        let rows: Vec<usize> = (0..values.nrows()).filter(|&row| !values[[row, 0]].is_nan()).collect();
        values.select(Axis(0), &rows)
    };
    let (exact, names) = (inside("exact"), solution.problem().components());
    let errors = solution.summary().errors.iter().filter(|(name, _)| !name.contains('.'));
    let of_field = |(field, error): (&String, &multi_transnet::FieldError)| {
        let columns = || (0..names.len()).filter(|&c| names[c].starts_with(field.as_str())).map(|c| exact.column(c));
        let norm = columns().map(|column| column.pow2().mean().unwrap()).sum::<f64>().sqrt();
        let variation = columns().map(|column| column.var(0.0)).sum::<f64>().sqrt();
        let stress = if field == "p" { inside("norm(2*mu*sym(grad(u)))").pow2().mean().unwrap().sqrt() } else { 0.0 };
        error.rel_l2 * norm / variation.max(stress)
    };
    errors.map(of_field).collect()
}

/// Adds a report of the slope at a point, which is often near the middle of the frame, where the corners are.
fn with_slope(text: &str, draw: &mut Draw) -> (String, Option<Array2<f64>>) {
    let table = if text.contains("[report]") { "" } else { "[report]\n" };
    let attempt = |_| {
        let reach = draw.decades(-3.0, 1.0).min(1.0);
        let point = draw.cloud(1, reach);
        let text = format!("{text}{table}slope = 'at({:?}, dx(u))'\n", point.row(0).to_vec());
        Problem::parse(&text).is_ok().then_some((text, Some(point)))
    };
    (0..100).find_map(attempt).expect("some point lies in the body")
}

/// The true error of each entry of that report, in the terms of the tolerance.
fn slope_errors(solution: &Solution, point: &Array2<f64>, cloud: &Array2<f64>) -> Vec<f64> {
    let [found, right, all] = [("dx(u)", point), ("dx(exact)", point), ("dx(exact)", cloud)]
        .map(|(expression, points)| solution.evaluate(expression, points).unwrap());
    let error = |c: usize| {
        let squares: Vec<f64> = all.column(c).iter().filter(|v| !v.is_nan()).map(|v| v * v).collect();
        let typical = (squares.iter().sum::<f64>() / squares.len() as f64).sqrt();
        (found[[0, c]] - right[[0, c]]).abs() / right[[0, c]].abs().max(1e-3 * typical)
    };
    (0..found.ncols()).map(error).collect()
}

fn trial(seed: u64) -> Trial {
    let (family, write) = families::ALL[seed as usize % families::ALL.len()];
    let mut draw = Draw::new(seed, family);
    let text = write(&mut draw);
    let (text, probe) = match seed < FIRST_WITH_SLOPE {
        true => (text, None),
        false => with_slope(&text, &mut draw),
    };
    if let Ok(folder) = std::env::var("KEEP") {
        std::fs::write(format!("{folder}/{seed}.toml"), &text).unwrap();
    }
    let problem = Problem::parse(&text).unwrap_or_else(|error| panic!("seed {seed}: {error}"));
    let solution = problem.solve().unwrap_or_else(|error| panic!("seed {seed}: {error}"));
    let summary = solution.summary();

    // A report that is near zero is held to a thousandth of its typical size, which is of order one here.
    let reports = draw.known.iter().map(|(name, right, typical)| {
        (summary.report[name].scalar().unwrap() - right).abs() / right.abs().max(1e-3 * typical)
    });
    let reports: Vec<f64> = reports.collect();
    let cloud = draw.cloud(20_000, 1.0);
    let slopes = probe.map_or(Vec::new(), |point| slope_errors(&solution, &point, &cloud));
    let worst = [field_errors(&solution, &cloud), reports, slopes].concat().into_iter().max_by(f64::total_cmp).unwrap();
    let (excess, seconds) = (worst / problem.settings().tolerance, summary.seconds.total);
    println!(
        "{seed:4} {family:16} {:12} error/tolerance {excess:8.1e} {seconds:6.2} s",
        format!("{:?}", summary.status)
    );
    Trial { dim: draw.dim, converged: summary.status == Status::Converged, excess, seconds }
}

fn run(seeds: impl Iterator<Item = u64>) {
    let trials: Vec<Trial> = seeds.map(trial).collect();
    for dim in 1..=3 {
        let own: Vec<&Trial> = trials.iter().filter(|trial| trial.dim == dim).collect();
        let mut times: Vec<f64> = own.iter().map(|trial| trial.seconds).collect();
        times.sort_by(f64::total_cmp);
        let passed: Vec<f64> = own.iter().filter(|trial| trial.converged).map(|trial| trial.excess).collect();
        let worst = passed.iter().copied().fold(0.0, f64::max);
        let median = times.get(times.len() / 2).unwrap_or(&0.0);
        println!(
            "{dim}D: {} of {} converge; worst error/tolerance {worst:.2}; median {median:.2} s",
            passed.len(),
            own.len()
        );
    }
    assert!(trials.iter().all(|trial| !trial.converged || trial.excess <= 1.0), "a wrong answer passed for converged");
    let planar = || trials.iter().filter(|trial| trial.dim == 2);
    assert!(20 * planar().filter(|trial| !trial.converged).count() <= planar().count(), "too few converge");
}

#[test]
fn one_problem_of_each_family() {
    // The last two once came out just past their tolerance.
    run((0..families::ALL.len() as u64).chain([36, 151]));
}

#[test]
#[ignore = "takes minutes"]
fn all_problems() {
    let parse = |text: String| text.split_once('.').map(|(a, b)| a.parse().unwrap()..b[1..].parse().unwrap());
    let seeds: Range<u64> = std::env::var("SEEDS").ok().and_then(parse).unwrap_or(0..560);
    run(seeds);
}
