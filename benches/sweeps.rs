//! What 100 cases that differ only in their data cost, in units of one such case solved alone.

use multi_transnet::{Cases, Problem, Status, Sweep};
use std::time::Instant;

const CASES: usize = 100;
const REPEATS: usize = 5;

/// Each has a source or boundary values that depend on `t`.
const PROBLEMS: [(&str, &str); 6] = [
    (
        "disc",
        r#"equation = "diffusion"
        domain = "ball([0, 0], 1)"
        region = [{ shape = "ball([0.1, 0.1], 0.4)", beta = 10, source = "1 + t" }, { beta = 1, source = "sin(t*x)" }]
        boundary = [{ value = "cos(t + y)" }]
        report = { centre = "at([0, 0], u)" }"#,
    ),
    (
        "exact",
        r#"equation = "diffusion"
        domain = "box([0, 0], [2, 2])"
        manufactured = true
        region = [{ shape = "ball([1, 1], 0.5)", beta = 1, exact = "t*sin(x)*sin(y)" }, { beta = 10, exact = "cos(t*x)*cos(y)" }]"#,
    ),
    (
        "cell",
        r#"equation = "diffusion"
        domain = "box([0, 0], [1, 1])"
        region = [{ shape = "ball([0.5, 0.5], 0.3)", beta = 10, source = "t" }, { beta = 1 }]
        boundary = [{ where = "x == 0", value = 0 }, { name = "hot", where = "x == 1", value = "1 + t" }]
        report = { flow = "integral(hot, flux)", average = "mean(domain, u)" }"#,
    ),
    (
        "drop",
        r#"equation = "stokes"
        domain = "ball([0, 0], 2)"
        region = [{ shape = "ball([0.2, 0], 1)", mu = 5, source = [0, "-t"] }, { mu = 1 }]
        boundary = [{ value = ["-y*t^2", "x*t^2"] }]
        report = { sinking = "at([0, 0], u.y)" }"#,
    ),
    (
        "plate",
        r#"equation = "elasticity"
        domain = "box([0, 0], [2, 1])"
        region = [{ shape = "ball([1, 0.5], 0.25)", young = 10, poisson = 0.3 }, { young = 1, poisson = 0.3 }]
        boundary = [{ where = "x == 0", value = [0, "free"] }, { where = "y == 0", value = ["free", 0] },
            { name = "end", where = "x == 2", flux = ["t", 0] }, { where = "y == 1", flux = [0, "t^2 - 2"] }]
        report = { stretch = "mean(end, u.x)" }"#,
    ),
    (
        "ball",
        r#"equation = "diffusion"
        domain = "ball([0, 0, 0], 1)"
        region = [{ shape = "ball([0.1, 0.1, 0.1], 0.4)", beta = 10, source = "1 + t" }, { beta = 1, source = "sin(t*x)" }]
        boundary = [{ value = "cos(t + y)" }]
        report = { centre = "at([0, 0, 0], u)" }
        solver = { tolerance = 1e-5 }"#,
    ),
];

fn seconds(problem: &Problem, values: impl Iterator<Item = usize>) -> f64 {
    let (start, cases) = (Instant::now(), Cases::new(&["t"], values.map(|k| [2.0 - k as f64 / CASES as f64])).unwrap());
    let converges = |_, result: Result<multi_transnet::Solution, _>| {
        assert_eq!(result.unwrap().summary().status, Status::Converged);
    };
    Sweep::new(problem, cases).unwrap().solve_each(&(), converges).unwrap();
    start.elapsed().as_secs_f64()
}

fn main() {
    let filters: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    for (name, text) in PROBLEMS.into_iter().filter(|(name, _)| filters.is_empty() || filters.iter().any(|f| f == name))
    {
        let problem = Problem::parse(&format!("define = {{ t = 1 }}\n{text}")).unwrap();
        // The cases are not equally hard, so one alone is the mean of four from across the range.
        let pair = |_| {
            let alone: f64 = (0..CASES).step_by(CASES / 3).map(|k| seconds(&problem, k..k + 1)).sum();
            (alone / 4.0, seconds(&problem, 0..CASES))
        };
        let mut pairs: Vec<(f64, f64)> = (0..REPEATS).map(pair).collect();
        pairs.sort_by(|a, b| (a.1 / a.0).total_cmp(&(b.1 / b.0)));
        let (one, all) = pairs[REPEATS / 2];
        println!("{name:6} one {one:6.3} s   {CASES} cases {all:6.3} s   {:4.1} ×", all / one);
    }
}
