//! Assembly in entries per second, and the QR in GFLOP/s beside faer's matrix product.
//!
//! The two of a pair take turns, so that a machine whose speed drifts treats them alike.

use criterion::{Criterion, Throughput};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};
use multi_transnet::internals::{PaperSystem, triangularise};
use multi_transnet::{Activation, Backend, Problem};
use rand::{RngExt, SeedableRng};
use std::hint::black_box;
use std::time::{Duration, Instant};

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

fn seconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

fn qr() {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
    for (m, n, threads, turns) in [(600, 300, 1, 301), (15_000, 2_000, 0, 7), (100_000, 1_500, 0, 3)] {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let a = Mat::from_fn(m, n, |_, _| rng.random::<f64>() - 0.5);
        let (rows, parallel) = (m.min(15_000), if threads == 1 { Par::Seq } else { Par::rayon(0) });
        let mut product = Mat::zeros(rows, n);
        let turn = |_| {
            let qr = seconds(|| drop(black_box(triangularise(a.as_ref()))));
            let matmul =
                seconds(|| matmul(&mut product, Accum::Replace, a.subrows(0, rows), a.subrows(0, n), 1.0, parallel));
            // Householder QR is credited with its usual count, though streaming the rows spends 2mn².
            (2e-9 * (n * n) as f64 * (m as f64 - n as f64 / 3.0) / qr, 2e-9 * (rows * n * n) as f64 / matmul)
        };
        let mut rates: Vec<(f64, f64)> = pool.install(|| (0..turns).map(turn).collect());
        rates.sort_by(|a, b| (a.0 / a.1).total_cmp(&(b.0 / b.1)));
        let (qr, matmul) = rates[turns / 2];
        println!("qr/{m}x{n}: {qr:.1} GFLOP/s, matmul {matmul:.1} GFLOP/s, {:.0}%", 100.0 * qr / matmul);
    }
}

fn main() {
    // `cargo bench --bench kernels -- qr` and `-- assembly` each run one part.
    let skips =
        |part: &str| std::env::args().skip(1).any(|filter| !filter.starts_with('-') && !filter.starts_with(part));
    if !skips("qr") {
        qr();
    }
    if !skips("assembly") {
        let mut criterion =
            Criterion::default().sample_size(10).warm_up_time(Duration::from_secs(1)).configure_from_args();
        assembly(&mut criterion);
        criterion.final_summary();
    }
}
