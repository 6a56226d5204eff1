//! The energy loss: closed forms that test one thing each, rates of convergence, and the control of a solve.

use crate::common::{Folder, assert_near, bar, converged, example, parsed, report};
use multi_transnet::{Activation, Control, Loss, Problem, Solution};
use std::f64::consts::PI;

fn by_energy(problem: &Problem) -> Solution {
    let solution = converged(problem);
    assert_eq!(solution.summary().loss, Loss::Energy);
    solution
}

fn within(problem: &Problem, tolerance: f64) -> Solution {
    let mut settings = problem.settings();
    settings.tolerance = tolerance;
    problem.solve_with(&settings).unwrap()
}

#[test]
fn collocation_takes_what_is_smooth() {
    assert_eq!(converged(&example("insulated-wire")).summary().loss, Loss::Collocation);
    assert_eq!(converged(&example("l-shape")).summary().loss, Loss::Energy);
}

#[test]
fn each_activation_solves() {
    for activation in [Activation::Chebyshev, Activation::Sin, Activation::Tanh] {
        let (problem, mut settings) = (example("cooled-plate"), example("cooled-plate").settings());
        (settings.activation, settings.tolerance) = (Some(activation), 1e-5);
        let solution = problem.solve_with(&settings).unwrap();
        assert!(solution.summary().loss == Loss::Energy && solution.summary().warnings.is_empty(), "{activation:?}");
        assert_near(report(&solution, "edge"), 18.253_756_537_1, 1e-5);
    }
}

/// The boxes of a lattice are translates, and share their matrices. Their data are still their own, and a coefficient or a
/// transfer that depends on the place keeps them apart.
#[test]
fn translates_share_only_what_does_not_depend_on_the_place() {
    for (beta, transfer) in [("10", "2"), ("10 + 2*x", "2"), ("10", "1 + x")] {
        let lattice = parsed(&format!(
            "equation = 'diffusion'\ndomain = 'box([0, 0], [4, 2])'\nmanufactured = true
            region = [{{ shape = 'repeat(ball([0.5, 0.5], 0.3), [1, 1], [4, 2])', beta = '{beta}', exact = 'x*x - sin(y)' }},
                {{ beta = 1, exact = 'cos(x)*y' }}]
            boundary = [{{ transfer = '{transfer}' }}]\nsolver = {{ activation = 'chebyshev' }}"
        ));
        assert!(by_energy(&lattice).summary().errors["u"].rel_l2 < 1e-6, "{beta}, {transfer}");
    }
}

#[test]
fn a_turned_stack_with_a_thin_layer_has_its_series_resistance() {
    let stack = parsed(
        "equation = 'diffusion'\ndomain = 'rotate(box([0, 0, 0], [1, 1, 1]), 0.5, [0, 0, 1])'
        define = { contrast = 1, s = 'x*cos(0.5) + y*sin(0.5)' }
        region = [{ shape = 'rotate(box([0.4, -1, -1], [0.401, 2, 2]), 0.5, [0, 0, 1])', beta = 'contrast' }, { beta = 1 }]
        boundary = [{ where = 's == 0', value = 0 }, { name = 'hot', where = 's == 1', value = 1 }]
        report = { q = 'integral(hot, flux)' }\nsolver = { tolerance = 1e-4 }",
    );
    for contrast in [1e-8, 1e8] {
        let found = by_energy(&stack.with(&[("contrast", contrast.to_string().as_str())]).unwrap());
        assert_near(report(&found, "q"), 1.0 / (0.999 + 0.001 / contrast), 1e-4);
    }
}

#[test]
fn bodies_that_lie_apart_do_not_feel_each_other() {
    let rods = parsed(
        "equation = 'diffusion'\ndomain = 'box([0, 0], [1, 1]) + box([0, 1.01], [1, 2])'\nregion = [{ beta = 1 }]
        boundary = [{ where = 'x == 0 and y < 1', value = 3 }, { where = 'x == 0', value = -5 }]
        report = { low = 'at([1, 1], u)', high = 'at([1, 1.01], u)' }",
    );
    let solution = by_energy(&rods);
    assert_near(report(&solution, "low"), 3.0, 1e-6);
    assert_near(report(&solution, "high"), -5.0, 1e-6);
}

#[test]
fn a_problem_past_its_first_eigenvalue_solves() {
    let waves = parsed(
        "equation = 'diffusion'\ndomain = 'box([0, 0], [1, 1])'\nboundary = [{ value = 0 }]
        region = [{ beta = 1, reaction = -60, source = 'sin(pi*x)*sin(pi*y)' }]\nreport = { u = 'at([0.5, 0.5], u)' }",
    );
    assert_near(report(&by_energy(&waves), "u"), 1.0 / (2.0 * PI * PI - 60.0), 1e-6);
}

/// hp refinement gives an error of `exp(−b·∛N)` at a corner. Uniform refinement would need a million times the unknowns.
#[test]
fn the_error_at_a_corner_falls_exponentially_and_the_estimate_follows_it() {
    let corner = parsed(
        "equation = 'diffusion'\ndomain = 'box([-1, -1], [1, 1]) - box([0, -2], [2, 0])'
        define = { wedge = '(x^2 + y^2)^(1/3)*sin(2/3*(atan2(-x - y, y - x) + 3*pi/4))' }
        region = [{ beta = 1, exact = 'wedge' }]\nboundary = [{ value = 'wedge' }]",
    );
    let unknowns = [1e-4, 1e-8].map(|tolerance| {
        let summary = within(&corner, tolerance).summary().clone();
        // The norm of this field is about twice that of its variation, by which the estimate is divided.
        let effectivity = summary.estimated_error.unwrap() / (2.0 * summary.errors["u"].rel_l2);
        assert!(summary.estimated_error.unwrap() <= tolerance && (0.5..100.0).contains(&effectivity), "{effectivity}");
        summary.columns
    });
    assert!(unknowns[1] < 20 * unknowns[0], "{unknowns:?}");
}

#[test]
fn control_of_the_reports_alone_needs_fewer_unknowns() {
    let (problem, mut settings) = (example("bent-bar"), example("bent-bar").settings());
    settings.control = Control::Reports;
    let (few, all) = (problem.solve_with(&settings).unwrap(), by_energy(&problem));
    assert!((report(&few, "conductance") - 0.390_850_48).abs() <= bar(&few, "conductance"));
    assert!(few.summary().warnings.is_empty() && few.summary().columns <= all.summary().columns);
}

#[test]
fn the_rounds_and_their_decisions_are_shown_on_request() {
    let folder = Folder::new();
    assert!(!folder.run("solve disc.toml").ends(0, "").err.contains("round 1"));
    assert!(!folder.run("solve disc.toml -v").ends(0, "round 1").err.contains("degrees raised"));
    folder.run("solve disc.toml -vv").ends(0, "degrees raised");
}
