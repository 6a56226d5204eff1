//! What the count of triangles costs, and how long a scan takes. Peak memory is read on Linux only.

use multi_transnet::Problem;
use rand::{RngExt, SeedableRng};
use std::f64::consts::TAU;
use std::process::Command;
use std::time::Instant;

/// That of the command.
#[cfg(not(feature = "python"))]
#[global_allocator]
static ALLOCATOR: multi_transnet::internals::Allocator = multi_transnet::internals::Allocator;

const CELLS: usize = 64;

/// A flanged bush with a fillet, turned in so many steps, as a binary STL.
fn bush(triangles: usize) -> Vec<u8> {
    let steps = (triangles as f64 / 100.0).sqrt() as usize;
    let fillet =
        (0..=steps).map(|k| 0.25 * TAU * k as f64 / steps as f64).map(|a| [20.0 - 4.0 * a.sin(), 10.0 - 4.0 * a.cos()]);
    let profile: Vec<[f64; 2]> =
        [[10.0, 0.0], [30.0, 0.0], [30.0, 6.0]].into_iter().chain(fillet).chain([[16.0, 30.0], [10.0, 30.0]]).collect();
    let around = triangles / (2 * profile.len());
    let mut bytes = [vec![0; 80], ((2 * around * profile.len()) as u32).to_le_bytes().into()].concat();
    for (i, j) in (0..profile.len()).flat_map(|i| (0..around).map(move |j| (i, j))) {
        for corners in [[[0, 0], [0, 1], [1, 1]], [[0, 0], [1, 1], [1, 0]]] {
            let points = corners.map(|[a, b]| {
                let ([radius, z], turn) =
                    (profile[(i + a) % profile.len()], TAU * ((j + b) % around) as f64 / around as f64);
                [radius * turn.cos(), radius * turn.sin(), z]
            });
            let numbers = [0.0; 3].iter().chain(points.as_flattened());
            bytes.extend(numbers.flat_map(|&v| (v as f32).to_le_bytes()).chain([0; 2]));
        }
    }
    bytes
}

/// Balls of some sizes at random places, which may overlap, as a `.npy` array.
fn scan(balls: usize) -> Vec<u8> {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
    let balls: Vec<([f64; 3], f64)> = (0..balls)
        .map(|_| ([0; 3].map(|_| rng.random_range(0.0..CELLS as f64)), rng.random_range(5.0..10.0)))
        .collect();
    let cell = |k: usize| {
        let at = [k / CELLS / CELLS, k / CELLS % CELLS, k % CELLS].map(|i| i as f64 + 0.5);
        u8::from(
            balls
                .iter()
                .any(|(centre, radius)| (0..3).map(|i| (at[i] - centre[i]).powi(2)).sum::<f64>() < radius * radius),
        )
    };
    let header = format!(
        "{:117}\n",
        format!("{{'descr': '|u1', 'fortran_order': False, 'shape': ({CELLS}, {CELLS}, {CELLS}), }}")
    );
    b"\x93NUMPY\x01\x00\x76\x00".iter().copied().chain(header.bytes()).chain((0..CELLS.pow(3)).map(cell)).collect()
}

const BUSH: &str = r#"domain = "mesh('shape')"
    region = [{ beta = 1 }]
    boundary = [{ name = "hot", where = "z == 0", value = 100 }, { transfer = 0.02, ambient = 20 }]
    report = { power = "integral(hot, flux)" }
    solver = { tolerance = 1e-2 }"#;
const SCAN: &str = r#"domain = "box([0, 0, 0], [1, 1, 1])"
    region = [{ shape = "image('shape', 1, 1/64)", beta = 10 }, { beta = 1 }]
    boundary = [{ where = "x == 0", value = 0 }, { name = "hot", where = "x == 1", value = 1 }]
    report = { conductivity = "integral(hot, flux)" }
    solver = { tolerance = 1e-2, control = "reports", max_seconds = 120 }"#;

fn run(name: &str, size: usize) {
    let (folder, (bytes, text)) =
        (tempfile::tempdir().unwrap(), if name == "bush" { (bush(size), BUSH) } else { (scan(size), SCAN) });
    std::fs::write(folder.path().join("shape"), bytes).unwrap();
    std::fs::write(folder.path().join("p.toml"), format!("equation = 'diffusion'\n{text}")).unwrap();
    let start = Instant::now();
    let solution = Problem::read(folder.path().join("p.toml")).unwrap().solve().unwrap();
    let (summary, status) = (solution.summary(), std::fs::read_to_string("/proc/self/status").unwrap_or_default());
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap_or("").trim();
    let (seconds, value) = (start.elapsed().as_secs_f64(), summary.report[0].scalar().unwrap());
    let bar = summary.report_errors.as_ref().unwrap()[0].scalar().unwrap();
    println!(
        "{name} {size:>7}  {seconds:6.2} s  {peak:>11}  {:>7} unknowns  report {value:.5} ± {bar:.0e}  {:?}",
        summary.columns, summary.status
    );
}

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    if let [name, size] = &arguments[..] {
        return run(name, size.parse().unwrap());
    }
    // Each in a process of its own, so that its peak memory is its own.
    for work in [["bush", "2000"], ["bush", "200000"], ["scan", "50"]] {
        assert!(Command::new(std::env::current_exe().unwrap()).args(work).status().unwrap().success());
    }
}
