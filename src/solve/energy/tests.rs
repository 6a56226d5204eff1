//! The element and the estimate on fixed meshes, against mathematics.

use super::linear::{self, Shared};
use super::round::Round;
use super::work::{Solver, Work};
use crate::field::errors;
use crate::loss::energy::{Accuracy, Loads, Stock};
use crate::model::{Problem, WeakForm};
use crate::solve::Run;
use crate::solve::stop::Pace;
use faer::Mat;
use rand::{RngExt, SeedableRng};

/// A problem in a square or a cube, with an oblique interface, a ball, and both kinds of boundary.
fn composite(equation: &str, dim: usize, [first, second]: [&str; 2]) -> String {
    let [lo, hi, center] = [-1.0, 1.0, 0.1].map(|entry| format!("{:?}", vec![entry; dim]));
    let rounded = if dim == 2 { format!(" + ball({center}, 0.4)") } else { String::new() };
    format!(
        "equation = '{equation}'\ndomain = 'box({lo}, {hi})'\nmanufactured = true\n\
         [[region]]\nshape = 'level_set(x + 0.3*y + 0.6){rounded}'\n{first}\n[[region]]\n{second}\n\
         [[boundary]]\nwhere = 'y == 1'\nflux = 'exact'\n"
    )
}

/// Does something on the first mesh of a problem, at a degree and with each box halved so many times along each axis.
fn on_mesh<T>(text: &str, degree: usize, halvings: usize, visit: impl FnOnce(&mut Work, &Shared) -> T) -> T {
    let problem = Problem::parse(text).unwrap();
    let mut run = Run::new(&problem.0, &problem.0.settings, &()).unwrap();
    let solver = Solver::new(&run, WeakForm::new(&problem.0).unwrap()).unwrap();
    let (mut refiner, mut pace) = (solver.refiner(&run), Pace::default());
    for axis in (0..halvings).flat_map(|_| 0..problem.dimension()) {
        for leaf in refiner.mesh.tree.leaves() {
            refiner.mesh.split(leaf, axis, refiner.mesh.tree.cells[leaf].bounds.center()[axis]);
        }
    }
    refiner.mesh.orders.iter_mut().for_each(|order| order.degree = degree);
    let mut work = Work::new(&solver, &mut run, &mut pace, (&refiner, 1.0), None).unwrap();
    let shared = Shared::of_problem(&mut work, Stock::default()).unwrap();
    visit(&mut work, &shared)
}

/// The true relative error of `u`, and the round.
fn solved(text: &str, degree: usize, halvings: usize) -> (f64, Round) {
    on_mesh(text, degree, halvings, |work, shared| {
        let round = linear::round(work, shared, None).unwrap().unwrap();
        let found = errors(&[work.run.model], &round.snapshots[0].fields, &round.null_space, 4000, 0).unwrap();
        (found[0]["u"].rel_l2, round)
    })
}

#[test]
fn polynomials_are_reproduced_across_an_interface() {
    let laws = [
        ("diffusion", 2, ["beta = 50\nexact = 'x^2 - y'", "beta = 1\nvelocity = [1, 2]\nexact = 'x*y + 3'"]),
        ("diffusion", 3, ["beta = 50\nexact = 'x^2 - y*z'", "beta = 1\nreaction = 2\nexact = 'x*y + z'"]),
        (
            "elasticity",
            2,
            ["young = 9\npoisson = 0.45\nexact = ['x*y', 'y^2']", "young = 1\npoisson = 0.2\nexact = ['x', 'x^2']"],
        ),
        (
            "stokes",
            2,
            ["mu = 9\nexact = { u = ['y^2', 'x'], p = 'x' }", "mu = 1\nexact = { u = ['x*y', '-y^2/2'], p = 'y' }"],
        ),
    ];
    for (equation, dim, regions) in laws {
        let (error, _) = solved(&composite(equation, dim, regions), 4, 1);
        assert!(error < 1e-7, "{error:e} for {equation} in {dim}D");
    }
}

#[test]
fn the_adjoint_does_the_same_work_on_a_load_as_the_solution_on_its_own() {
    let text = composite("diffusion", 2, ["beta = 50\nexact = 0", "beta = '1 + x^2'\nvelocity = [3, -2]\nexact = 0"]);
    on_mesh(&text, 4, 1, |work, Shared { system, .. }| {
        let (form, mut rng) = (&work.solver.form, rand_chacha::ChaCha8Rng::seed_from_u64(0));
        let [solution, adjoint] = [false, true].map(|is_transposed| {
            let pieces = work
                .grid
                .pieces
                .iter()
                .map(|piece| Some(Mat::from_fn(piece.jet_size(), 1, |_, _| rng.random::<f64>() - 0.5)));
            let mut loads = Loads::on_pieces(system.assembly(), 1, pieces.collect());
            system
                .solve(form, &mut loads, is_transposed, Accuracy { wanted: 1e-12, of_factors: 1.0 }, &|| Ok(()))
                .unwrap()
        });
        let [first, second] =
            [(&adjoint, &solution), (&solution, &adjoint)].map(|(a, b)| a.state.x.col(0).transpose() * b.right.col(0));
        assert!((first / second - 1.0).abs() < 1e-9, "{first} against {second}");
    });
}

const WAVES: [&str; 2] = ["beta = 10\nexact = 'sin(2*x + y)'", "beta = 1\nexact = 'exp(x)*cos(3*y)'"];

#[test]
fn the_error_falls_as_the_size_to_the_power_of_the_degree_plus_one() {
    for degree in [3, 4, 5] {
        let [coarse, fine] = [1, 3].map(|halvings| solved(&composite("diffusion", 2, WAVES), degree, halvings).0);
        let rate = (coarse / fine).log2() / 2.0;
        assert!((rate - (degree + 1) as f64).abs() < 0.5, "a rate of {rate} at degree {degree}");
    }
}

#[test]
fn the_indicator_stays_near_the_error_on_all_meshes() {
    for (degree, halvings) in [(4, 0), (4, 2), (6, 0), (6, 1), (9, 0)] {
        let (error, round) = solved(&composite("diffusion", 2, WAVES), degree, halvings);
        let estimate = &round.snapshots[0].estimate;
        let effectivity = error * estimate.errors.fields[0].reference / estimate.goals[0].effectivity.indicator;
        assert!((0.02..2.0).contains(&effectivity), "{effectivity} at degree {degree} after {halvings} halvings");
    }
}

#[test]
fn one_thread_and_two_give_the_same_digits() {
    let problem = Problem::parse(&(composite("diffusion", 2, WAVES) + "[report]\nmean = 'mean(domain, u)'")).unwrap();
    let [one, two] = [1, 2].map(|threads| {
        let settings = crate::model::Settings { threads: Some(threads), ..problem.settings() };
        let summary = problem.solve_with(&settings).unwrap().summary;
        (summary.columns, summary.report["mean"].scalar(), summary.estimated_error)
    });
    assert_eq!(one, two);
}
