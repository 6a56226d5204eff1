//! One suite for every backend. The tests that need a GPU, real or the stand-in, run with `--include-ignored`.

use crate::common::{DISC, assert_near, example, parsed, report};
use multi_transnet::internals::PaperSystem;
use multi_transnet::{Activation, Backend, Method, Problem, Settings};

pub const FLOW: &str =
    "equation = 'diffusion'\ndomain = 'box([0, 0], [1, 1])'\nregion = [{ beta = 1, velocity = [4, 0] }]
    boundary = [{ where = 'x == 0 or x == 1', value = 'x' }]\nreport = { u = 'at([0.5, 0.5], u)' }";

fn small(problem: &Problem, neurons: usize) -> Settings {
    let mut settings = problem.settings();
    (settings.neurons, settings.points) = (Some(neurons), Default::default());
    settings
}

#[test]
#[ignore = "needs a GPU or its stand-in"]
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
        for backend in [Backend::Cpu, Backend::Cuda] {
            let mut expected = slabs.iter();
            system
                .assemble(backend, |slab| {
                    assert!((&slab - expected.next().unwrap()).norm_max() <= 1e-13 * slab.norm_max())
                })
                .unwrap();
            assert_near(system.peaks(backend).unwrap().concat().into_iter().fold(0.0, f64::max), largest, 1e-13);
        }
    }
}

fn small_versions_of_the_papers_cases(backends: &[Backend]) {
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
        let errors: Vec<f64> = backends.iter().copied().map(error).collect();
        assert!(errors.iter().all(|&error| error < bound && error < 3.0 * errors[0] + 1e-9), "{name}: {errors:?}");
        // A large error is that of the networks, which round-off hardly changes.
        if errors[0] > 1e-3 {
            errors.iter().for_each(|&error| assert_near(error, errors[0], 1e-2));
        }
    }
}

#[test]
fn small_versions_of_the_papers_cases_are_accurate() {
    small_versions_of_the_papers_cases(&[Backend::Cpu]);
}

#[test]
#[ignore = "needs a GPU or its stand-in"]
fn they_are_as_accurate_on_a_gpu() {
    small_versions_of_the_papers_cases(&[Backend::Cpu, Backend::Cuda]);
}

/// Cholesky's factorisation in 2D and 3D, LU for a flow, and QR for collocation.
#[test]
#[ignore = "needs a GPU or its stand-in"]
fn the_adaptive_method_runs_on_a_gpu() {
    for (problem, name, right, tolerance) in [
        (parsed(DISC), "slope", 0.5, 1e-3),
        (example("cooled-plate"), "edge", 18.253_756_537_1, 1e-3),
        (example("chip-spreader"), "rise", 104.947_7, 1e-2),
        (parsed(FLOW), "u", 2f64.exp_m1() / 4f64.exp_m1(), 1e-5),
        (example("born-ion"), "energy", -228.610_800_987_1, 9e-4),
        (example("radiating-wall"), "face", 927.007_606_246_2, 1e-6),
        (crate::physics::cooling(), "middle", 0.065_919_772_5, 1e-3),
    ] {
        let mut settings = problem.settings();
        (settings.backend, settings.tolerance) = (Backend::Cuda, tolerance);
        let solution = problem.solve_with(&settings).unwrap();
        assert_eq!(solution.summary().backend, Backend::Cuda);
        assert_near(report(&solution, name), right, tolerance);
    }
}

#[test]
#[ignore = "needs a GPU or its stand-in"]
fn both_methods_move_a_front_on_a_gpu() {
    let problem = parsed(crate::moving::MELTING_ROD);
    for method in [Method::Paper, Method::Adaptive] {
        let settings = problem.settings().with_method(method).with_backend(Backend::Cuda).with_tolerance(1e-4);
        let solution = problem.solve_with(&settings).unwrap();
        assert_eq!(solution.summary().backend, Backend::Cuda);
        assert_near(report(&solution, "front"), 1.0, 1e-4);
    }
}

/// Cholesky's method fails on the first in its boxes, and on the second only in the fronts.
#[test]
#[ignore = "needs a GPU or its stand-in"]
fn an_indefinite_system_falls_back_on_lu() {
    for wavenumber in [30.0, 4.0f64] {
        let problem = parsed(&format!(
            "equation = 'diffusion'\ndomain = 'box([0, 0], [1, 0.2])'\nregion = [{{ beta = 1, reaction = '-{wavenumber}^2' }}]
            boundary = [{{ where = 'x == 0 or x == 1', value = 'x' }}]\nreport = {{ u = 'at([0.5, 0.1], u)' }}"
        ));
        let mut settings = problem.settings();
        (settings.backend, settings.activation) = (Backend::Cuda, Some(Activation::Chebyshev));
        assert_near(report(&problem.solve_with(&settings).unwrap(), "u"), 0.5 / (0.5 * wavenumber).cos(), 1e-6);
    }
}

#[test]
#[ignore = "needs a GPU or its stand-in"]
fn the_gallery_has_the_status_of_the_cpu_and_agrees_within_its_bars() {
    let files = ["examples", "examples/imported"].into_iter().flat_map(|folder| std::fs::read_dir(folder).unwrap());
    for path in
        files.map(|entry| entry.unwrap().path()).filter(|path| path.extension().is_some_and(|ending| ending == "toml"))
    {
        // Two read the saved results of others, one needs OpenCascade, and the drop takes the stand-in minutes.
        let left_out = ["pipe-stress.toml", "quench-stress.toml", "spindle.toml", "rounding-drop.toml"];
        if left_out.iter().any(|name| path.ends_with(name)) {
            continue;
        }
        let problem = Problem::read(&path).unwrap();
        let [cpu, gpu] = [Backend::Cpu, Backend::Cuda].map(|backend| {
            let mut settings = problem.settings();
            settings.backend = backend;
            problem.solve_with(&settings).unwrap().summary().clone()
        });
        assert_eq!(cpu.status, gpu.status, "{path:?}");
        for name in cpu.report.keys() {
            let [values, bars] =
                [[&cpu.report, &gpu.report], [&cpu, &gpu].map(|summary| summary.report_errors.as_ref().unwrap())]
                    .map(|both| both.map(|reports| reports[name].entries()));
            for entry in 0..values[0].len() {
                let (difference, bar) = ((values[0][entry] - values[1][entry]).abs(), bars[0][entry] + bars[1][entry]);
                assert!(difference <= bar, "{path:?}: {name} differs by {difference:e}, with bars of {bar:e}");
            }
        }
    }
}
