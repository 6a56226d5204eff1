//! Assembly in entries per second, and the QR in GFLOP/s beside faer's matrix product.
//!
//! Criterion prints the rates as elements per second: for `qr`, 1 Gelem/s is 1 GFLOP/s.

use criterion::{Criterion, Throughput};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};
use multi_transnet::internals::{PaperSystem, triangularise};
use multi_transnet::{Activation, Backend, Problem};
use rand::{RngExt, SeedableRng};
use std::time::Duration;

fn assembly(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("assembly");
    for (name, activation) in [("shell", Activation::Tanh), ("shell", Activation::Sin), ("elastic", Activation::Tanh)] {
        let problem = Problem::read(format!("examples/paper/{name}.toml")).unwrap();
        let mut settings = problem.settings();
        settings.activation = Some(activation);
        let (system, mut entries) = (PaperSystem::new(&problem, &settings).unwrap(), 0);
        system.assemble(Backend::Cpu, |slab| entries += slab.nrows() * slab.ncols()).unwrap();
        group.throughput(Throughput::Elements(entries as u64));
        group.bench_function(format!("{name} {activation:?}"), |b| b.iter(|| system.assemble(Backend::Cpu, drop)));
    }
}

fn qr(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("qr");
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
    for (m, n, threads) in [(600, 300, 1), (15_000, 2_000, 0), (100_000, 1_500, 0)] {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let a = Mat::from_fn(m, n, |_, _| rng.random::<f64>() - 0.5);
        // Householder QR is credited with its usual count, though streaming the rows spends 2mn².
        group.throughput(Throughput::Elements((2 * n * n * (3 * m - n) / 3) as u64));
        group.bench_function(format!("{m}x{n}/householder"), |b| b.iter(|| pool.install(|| triangularise(a.as_ref()))));

        let (rows, parallel) = (m.min(15_000), if threads == 1 { Par::Seq } else { Par::rayon(0) });
        let mut product = Mat::zeros(rows, n);
        group.throughput(Throughput::Elements((2 * rows * n * n) as u64));
        group.bench_function(format!("{m}x{n}/matmul"), |b| {
            b.iter(|| matmul(&mut product, Accum::Replace, a.subrows(0, rows), a.subrows(0, n), 1.0, parallel));
        });
    }
}

fn main() {
    let mut criterion = Criterion::default().sample_size(10).warm_up_time(Duration::from_secs(1)).configure_from_args();
    assembly(&mut criterion);
    qr(&mut criterion);
    criterion.final_summary();
}
