//! One suite for every backend. The GPU takes part wherever one is found, be it real or the stand-in.

use crate::common::{DISC, assert_near, example, parsed, report};
use multi_transnet::internals::PaperSystem;
use multi_transnet::{Activation, Backend, Machine, Problem, Settings};

fn backends() -> Vec<Backend> {
    let found = !Machine::detect().devices.is_empty();
    assert!(found || std::env::var_os("REQUIRE_GPU").is_none(), "no GPU was found");
    [Backend::Cpu].into_iter().chain(found.then_some(Backend::Cuda)).collect()
}

fn small(problem: &Problem, neurons: usize) -> Settings {
    let mut settings = problem.settings();
    (settings.neurons, settings.points) = (Some(neurons), Default::default());
    settings
}

#[test]
fn entries_are_those_of_the_cpu_and_peaks_are_their_largest() {
    for (name, activation) in ["line", "circle", "stokes", "elastic", "shell"]
        .into_iter()
        .flat_map(|name| [(name, Activation::Tanh), (name, Activation::Sin)])
    {
        let (problem, mut slabs) = (example(name), Vec::new());
        let mut settings = small(&problem, 40);
        settings.activation = Some(activation);
        let system = PaperSystem::new(&problem, &settings).unwrap();
        system.assemble(Backend::Cpu, |slab| slabs.push(slab)).unwrap();
        let largest = slabs.iter().map(|slab| slab.subcols(0, slab.ncols() - 1).norm_max()).fold(0.0, f64::max);
        for backend in backends() {
            let mut own = slabs.iter();
            system
                .assemble(backend, |slab| assert!((&slab - own.next().unwrap()).norm_max() <= 1e-13 * slab.norm_max()))
                .unwrap();
            assert_near(system.peaks(backend).unwrap().concat().into_iter().fold(0.0, f64::max), largest, 1e-13);
        }
    }
}

#[test]
fn small_versions_of_the_papers_cases_are_as_accurate_on_each() {
    let cases = [
        ("line", 60, 1e-5),
        ("poisson", 300, 1e-5),
        ("circle", 400, 1e-4),
        ("rings", 400, 1e-4),
        ("stokes", 300, 0.1),
        ("elastic", 200, 0.1),
        ("shell", 300, 3e-3),
    ];
    for (name, neurons, bound) in cases {
        let problem = example(name);
        let error = |backend| {
            let mut settings = small(&problem, neurons);
            settings.backend = backend;
            let solution = problem.solve_with(&settings).unwrap();
            assert_eq!(solution.summary().backend, backend);
            solution.summary().errors["u"].rel_l2
        };
        let errors: Vec<f64> = backends().into_iter().map(error).collect();
        assert!(errors.iter().all(|&error| error < bound && error < 3.0 * errors[0] + 1e-9), "{name}: {errors:?}");
    }
}

#[test]
fn the_adaptive_method_runs_on_each() {
    for (problem, name, right) in [
        (parsed(DISC), "slope", 0.5),
        (example("cooled-plate"), "edge", 18.253_756_537_1),
        (example("born-ion"), "energy", -228.610_800_987_1),
    ] {
        for backend in backends() {
            let mut settings = problem.settings();
            (settings.backend, settings.tolerance) = (backend, 1e-3);
            assert_near(report(&problem.solve_with(&settings).unwrap(), name), right, 1e-3);
        }
    }
}
