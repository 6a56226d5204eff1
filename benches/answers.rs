//! What derivatives and modes cost, in units of one solve of the same part: to the same tolerance, and with as many unknowns.
//!
//! The two differ because each derivative and each mode is held to the tolerance, and may need a far finer mesh than the part's sag.

use multi_transnet::{Problem, Status};
use std::time::Instant;

/// A bracket of two materials with a hole. `hole`, `place` and `height` are parameters of its shape.
const PLATE: &str = r#"equation = "elasticity"
domain = "box([0, 0], [4, height]) - ball([place, 0.5], hole)"
region = [
    { shape = "box([0, -1], [1, 2])", young = "stiff", poisson = "narrowing", density = 2 },
    { young = "soft", poisson = "bulging", density = 1, source = "[0, -weight]" },
]
boundary = [{ where = "x == 0", value = [0, 0] }, { name = "tip", where = "x == 4", flux = "[pull, -load]" }]
solver = { tolerance = 1e-4 }
"#;

const BLOCK: &str = r#"equation = "elasticity"
domain = "box([0, 0, 0], [4, height, 1]) - cylinder([place, 0.5, -1], [place, 0.5, 2], hole)"
region = [
    { shape = "box([0, -1, -1], [1, 2, 2])", young = "stiff", poisson = "narrowing", density = 2 },
    { young = "soft", poisson = "bulging", density = 1, source = "[0, -weight, 0]" },
]
boundary = [{ where = "x == 0", value = [0, 0, 0] }, { name = "tip", where = "x == 4", flux = "[pull, -load, 0]" }]
solver = { tolerance = 1e-2 }
"#;

const PARAMETERS: &str = "define = { hole = 0.25, place = 2.2, height = 1.1, stiff = 200, soft = 70, narrowing = 0.3, \
    bulging = 0.33, weight = 0.1, pull = 2, load = 1 }\n";
const SAG: &str = "[report]\nsag = 'mean(tip, u.y)'\n";
const OF_MATERIALS: &str = "stiff, soft, narrowing, bulging, weight, pull, load";
const TURNS: usize = 3;

#[cfg(not(feature = "python"))]
#[global_allocator]
static ALLOCATOR: multi_transnet::internals::Allocator = multi_transnet::internals::Allocator;

#[derive(Clone, Copy)]
struct Cost {
    seconds: f64,
    unknowns: f64,
}

/// The cost of a solve to some share of the problem's tolerance.
fn cost(text: &str, share: f64) -> Cost {
    let start = Instant::now();
    let problem = Problem::parse(text).unwrap();
    let mut settings = problem.settings();
    settings.tolerance *= share;
    let solution = problem.solve_with(&settings).unwrap();
    assert_eq!(solution.summary().status, Status::Converged);
    Cost { seconds: start.elapsed().as_secs_f64(), unknowns: solution.summary().columns as f64 }
}

/// The seconds of a plain solve with so many unknowns, by a power law between two tolerances that bracket them.
fn seconds_at(text: &str, unknowns: f64) -> f64 {
    let (mut share, mut coarse) = (1.0, cost(text, 1.0));
    while coarse.unknowns < unknowns {
        share /= 3.0;
        let fine = cost(text, share);
        if fine.unknowns >= unknowns {
            let part = (unknowns / coarse.unknowns).ln() / (fine.unknowns / coarse.unknowns).ln();
            return coarse.seconds * (fine.seconds / coarse.seconds).powf(part);
        }
        coarse = fine;
    }
    coarse.seconds
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn main() {
    let tasks = [
        ("seven derivatives", format!("{SAG}slopes = 'derivative(sag, [{OF_MATERIALS}])'")),
        ("ten derivatives", format!("{SAG}slopes = 'derivative(sag, [{OF_MATERIALS}, hole, place, height])'")),
        ("six modes", "[modes]\ncount = 6".to_string()),
    ];
    for (name, part) in [("plate", PLATE), ("block", BLOCK)] {
        for (task, tables) in &tasks {
            let (plain, text) = (format!("{part}{PARAMETERS}{SAG}"), format!("{part}{PARAMETERS}{tables}"));
            let (mut by_tolerance, mut by_unknowns) = (Vec::new(), Vec::new());
            for _ in 0..TURNS {
                let whole = cost(&text, 1.0);
                by_tolerance.push(whole.seconds / cost(&plain, 1.0).seconds);
                by_unknowns.push(whole.seconds / seconds_at(&plain, whole.unknowns));
            }
            let (by_tolerance, by_unknowns) = (median(by_tolerance), median(by_unknowns));
            println!(
                "{name}, {task}: {by_tolerance:.1} solves to the same tolerance, {by_unknowns:.1} with as many unknowns"
            );
        }
    }
}
