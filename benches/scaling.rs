//! How time and memory grow with the size of a lattice, and with the points evaluated.
//!
//! Each piece of work runs in a process of its own, so that its peak memory is its own. That is read on Linux only.

use multi_transnet::{Export, Problem, Sampling, Status};
use std::process::Command;
use std::time::Instant;

/// That of the command.
#[cfg(not(feature = "python"))]
#[global_allocator]
static ALLOCATOR: multi_transnet::internals::Allocator = multi_transnet::internals::Allocator;

const PAIRS: [(&str, [usize; 2]); 3] =
    [("discs", [400, 4000]), ("spheres", [8, 64]), ("evaluate", [1_000_000, 10_000_000])];

/// Balls of contrast 10 in a box that is held at two ends, with so many along each axis.
fn lattice(counts: &[usize], tolerance: f64) -> String {
    let [zeros, halves, ones] = [0.0, 0.5, 1.0].map(|value| vec![value; counts.len()]);
    format!(
        r#"equation = "diffusion"
        domain = "box({zeros:?}, {counts:?})"
        region = [{{ shape = "repeat(ball({halves:?}, 0.3), {ones:?}, {counts:?})", beta = 10 }}, {{ beta = 1 }}]
        boundary = [{{ where = "x == 0", value = 0 }}, {{ name = "hot", where = "x == {}", value = 1 }}]
        report = {{ conductance = "integral(hot, flux)" }}
        solver = {{ tolerance = {tolerance} }}"#,
        counts[0]
    )
}

fn seconds(name: &str, size: usize) -> f64 {
    if name == "evaluate" {
        let solution = Problem::read("examples/heat-sink.toml").unwrap().solve().unwrap();
        let (folder, mut export, start) = (tempfile::tempdir().unwrap(), Export::default(), Instant::now());
        export.sampling = Sampling::Grid(vec![size / 1000, 1000]);
        solution.write(folder.path().join("u.npy"), &export).unwrap();
        return start.elapsed().as_secs_f64();
    }
    let text = if name == "discs" {
        let rows = (1..=size.isqrt()).rfind(|&rows| size.is_multiple_of(rows)).unwrap();
        lattice(&[size / rows, rows], 1e-6)
    } else {
        lattice(&[(size as f64).cbrt().round() as usize; 3], 1e-3)
    };
    let start = Instant::now();
    assert_eq!(Problem::parse(&text).unwrap().solve().unwrap().summary().status, Status::Converged);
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
