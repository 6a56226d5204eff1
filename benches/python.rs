//! The Rust side of `python.py`: the seconds of a solve, and of an evaluation at a million points.

use multi_transnet::Problem;
use multi_transnet::ndarray::Array2;
use std::time::Instant;

/// As in the binary and in the Python module.
#[cfg(not(feature = "python"))]
#[global_allocator]
static ALLOCATOR: multi_transnet::internals::Allocator = multi_transnet::internals::Allocator;

fn main() {
    let points = Array2::from_shape_fn((1_000_000, 2), |(k, axis)| [k / 1000, k % 1000][axis] as f64 / 999.0);
    let start = Instant::now();
    let solution = Problem::parse(include_str!("../examples/square-array.toml")).unwrap().solve().unwrap();
    let solved = start.elapsed().as_secs_f64();
    std::hint::black_box(solution.values(&points).unwrap());
    println!("{solved} {}", start.elapsed().as_secs_f64() - solved);
}
