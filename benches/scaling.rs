//! How time and memory grow with the size of a lattice, and with the points evaluated.
//!
//! Each piece of work runs in a process of its own, so that its peak memory is its own. That is read on Linux only.

use multi_transnet::{Export, Problem, Sampling, Status};
use std::process::Command;
use std::time::Instant;

/// That of the command.
#[cfg(not(feature = "python"))]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const PAIRS: [(&str, [usize; 2]); 2] = [("lattice", [100, 400]), ("evaluate", [1_000_000, 10_000_000])];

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

fn seconds(name: &str, size: usize) -> f64 {
    let mut start = Instant::now();
    if name == "lattice" {
        assert_eq!(Problem::parse(&lattice(size)).unwrap().solve().unwrap().summary().status, Status::Converged);
    } else {
        let solution = Problem::read("examples/heat-sink.toml").unwrap().solve().unwrap();
        let (folder, mut export) = (tempfile::tempdir().unwrap(), Export::default());
        (export.sampling, start) = (Sampling::Grid(vec![size / 1000, 1000]), Instant::now());
        solution.write(folder.path().join("u.npy"), &export).unwrap();
        return start.elapsed().as_secs_f64();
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
