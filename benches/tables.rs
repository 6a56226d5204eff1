//! The problem of each of the paper's tables at a small size, on each usable backend.

use criterion::Criterion;
use multi_transnet::{Backend, Machine, Problem};
use std::time::Duration;

fn main() {
    let mut criterion = Criterion::default().sample_size(10).warm_up_time(Duration::from_secs(1)).configure_from_args();
    let gpu = (!Machine::detect().devices.is_empty()).then_some(Backend::Cuda);
    for (name, neurons) in [("stokes", 200), ("rings", 400), ("elastic", 100), ("shell", 500)] {
        let problem = Problem::read(format!("examples/paper/{name}.toml")).unwrap();
        for backend in [Backend::Cpu].into_iter().chain(gpu) {
            let mut settings = problem.settings();
            (settings.neurons, settings.backend) = (Some(neurons), backend);
            criterion.bench_function(&format!("{name} {neurons}/{backend:?}"), |b| {
                b.iter(|| problem.solve_with(&settings).unwrap())
            });
        }
    }
    criterion.final_summary();
}
