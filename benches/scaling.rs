//! How time and memory grow with the size of a lattice, the points evaluated, and the cases of a sweep.
//!
//! Each piece of work runs in a process of its own, so that its peak memory is its own. That is read on Linux only.

use multi_transnet::{Cases, Export, Problem, Sampling, Status, Sweep};
use std::process::Command;
use std::time::Instant;

const PAIRS: [(&str, [usize; 2]); 4] =
    [("lattice", [100, 400]), ("evaluate", [1_000_000, 10_000_000]), ("sweep-2d", [1, 100]), ("sweep-3d", [1, 100])];

fn lattice(discs: usize) -> String {
    let n = discs.isqrt();
    format!(
        r#"equation = "diffusion"
        domain = "box([0, 0], [{n}, {n}])"
        region = [{{ shape = "repeat(ball([0.5, 0.5], 0.3), [1, 1], [{n}, {n}])", beta = 10 }}, {{ beta = 1 }}]
        boundary = [{{ where = "x == 0", value = 0 }}, {{ name = "hot", where = "x == {n}", value = 1 }}]
        report = {{ conductivity = "integral(hot, flux)" }}"#
    )
}

/// An inclusion in a heated box, with a source and wall values that depend on `t`.
fn heated(dim: usize) -> String {
    let point = |v: f64| format!("{:?}", vec![v; dim]);
    format!(
        r#"equation = "diffusion"
        domain = "ball({0}, 1)"
        define = {{ t = 1 }}
        region = [{{ shape = "ball({1}, 0.4)", beta = 10, source = "1 + t" }}, {{ beta = 1, source = "sin(t*x)" }}]
        boundary = [{{ value = "cos(t + y)" }}]
        report = {{ centre = "at({0}, u)" }}
        solver = {{ tolerance = {2} }}"#,
        point(0.0),
        point(0.1),
        if dim == 2 { 1e-6 } else { 1e-5 },
    )
}

fn seconds(name: &str, size: usize) -> f64 {
    let start = Instant::now();
    match name {
        "lattice" => {
            assert_eq!(Problem::parse(&lattice(size)).unwrap().solve().unwrap().summary().status, Status::Converged)
        }
        "evaluate" => {
            let solution = Problem::read("examples/heat-sink.toml").unwrap().solve().unwrap();
            let (folder, mut export, start) = (tempfile::tempdir().unwrap(), Export::default(), Instant::now());
            export.sampling = Sampling::Grid(vec![size / 1000, 1000]);
            solution.write(folder.path().join("u.npy"), &export).unwrap();
            return start.elapsed().as_secs_f64();
        }
        _ => {
            let problem = Problem::parse(&heated(if name == "sweep-2d" { 2 } else { 3 })).unwrap();
            let cases = Cases::new(&["t"], (0..size).map(|k| [2.0 - k as f64 / 100.0])).unwrap();
            Sweep::new(&problem, cases)
                .unwrap()
                .solve_each(&(), |_, result| assert_eq!(result.unwrap().summary().status, Status::Converged))
                .unwrap();
        }
    }
    start.elapsed().as_secs_f64()
}

fn peak_megabytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    Some(
        status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.split_whitespace().next()?.parse::<f64>().ok()?
            * 1.024e-3,
    )
}

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    if let [flag, name, size] = &arguments[..]
        && flag == "--one"
    {
        return println!("{} {}", seconds(name, size.parse().unwrap()), peak_megabytes().unwrap_or(f64::NAN));
    }
    for (name, sizes) in
        PAIRS.into_iter().filter(|pair| arguments.iter().all(|filter| pair.0.contains(filter.as_str())))
    {
        let [small, large] = sizes.map(|size| {
            let output = Command::new(std::env::current_exe().unwrap())
                .args(["--one", name, &size.to_string()])
                .output()
                .unwrap();
            assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
            let figures: Vec<f64> = String::from_utf8_lossy(&output.stdout)
                .split_whitespace()
                .map(|figure| figure.parse().unwrap())
                .collect();
            println!("{name:9} {size:>9}  {:7.2} s  {:6.0} MB", figures[0], figures[1]);
            figures
        });
        println!("{name:9} {:>9}  {:7.1} ×  {:6.1} ×\n", "ratio", large[0] / small[0], large[1] / small[1]);
    }
}
