//! `[modes]`.

use crate::common::{Folder, assert_near, converged, parsed, report};
use multi_transnet::ndarray::arr2;
use multi_transnet::{Boundary, Cases, Method, Problem, Region, Solution, Sweep};
use std::f64::consts::PI;

const STRING: &str = "equation = 'diffusion'\ndomain = 'box([0], [1])'\nboundary = [{ value = 0 }]\n";

fn eigenvalues(solution: &Solution) -> &[f64] {
    &solution.summary().modes.as_ref().unwrap().eigenvalues
}

#[test]
fn thirty_modes_of_a_string_have_unit_mass_and_survive_saving() {
    let solution = converged(&parsed(&format!(
        "{STRING}region = [{{ beta = 2, capacity = 8, source = 5 }}]\nmodes = {{ count = 30 }}\nreport = {{ middle = 'at([0.5], u)' }}"
    )));
    let folder = Folder::new();
    solution.mode(7).unwrap().save(folder.path("string.tns")).unwrap();
    let loaded = Solution::load(folder.path("string.tns")).unwrap();
    for (k, &found) in (1..).zip(eigenvalues(&loaded)) {
        assert_near(found, (k as f64 * PI).powi(2) / 4.0, 1e-6);
        let value = loaded.mode(k).unwrap().values(&arr2(&[[0.11]])).unwrap()[[0, 0]];
        assert!((value.abs() - 0.5 * (0.11 * k as f64 * PI).sin().abs()).abs() < 1e-5, "{k}: {value}");
    }
    assert_near(report(&solution, "middle"), 0.5, 1e-6);
    assert!(solution.summary().notes.iter().any(|note| note.contains("as zero")));
    folder.run("eval string.tns --mode 2 --line 0.25:0.75:2 -o two.csv").ends(0, "");
    assert_near(folder.numbers("two.csv", "u").iter().product(), -0.25, 1e-5);
    folder.run("eval string.tns --mode 31 -o none.csv").ends(2, "no mode 31");
}

#[test]
fn a_free_bar_leaves_out_its_rigid_motions_and_bends_as_a_beam() {
    let solution = converged(&parsed(
        r#"
        equation = "elasticity"
        plane = "stress"
        domain = "box([0, 0], [1, 0.002])"
        region = [{ young = 12, poisson = 0.3, density = 1 }]
        modes = { count = 2 }
        report = { first = "frequency(1)" }
        solver = { tolerance = 1e-4 }
        "#,
    ));
    assert_near(report(&solution, "first"), 4.730_040_7f64.powi(2) * 0.002 / (2.0 * PI), 2e-4);
    assert!(solution.summary().notes.iter().any(|note| note.contains("rigid motions (3)")));
}

#[test]
fn eigenvalues_below_zero_and_those_of_equal_separate_parts_are_all_found() {
    let problem = Problem::builder("diffusion", "repeat(box([0, 0], [1, 1]), [2, 2], [3, 3])")
        .region(Region::new("drums").coefficient("beta", 1).coefficient("reaction", -30))
        .boundary(Boundary::all().value(0))
        .modes(10)
        .build()
        .unwrap();
    for (k, &found) in eigenvalues(&converged(&problem)).iter().enumerate() {
        assert_near(found, if k < 9 { 2.0 } else { 5.0 } * PI * PI - 30.0, 1e-6);
    }
}

/// The inclusion is so soft that it vibrates alone, as a drum does.
#[test]
fn the_mode_of_a_small_soft_inclusion_is_not_missed() {
    let solution = converged(&parsed(
        r#"
        equation = "diffusion"
        domain = "box([0, 0], [1, 1])"
        region = [{ shape = "ball([0.3, 0.6], 0.001)", beta = 1e-6 }, { beta = 1 }]
        boundary = [{ value = 0 }]
        modes = { count = 4 }
        solver = { tolerance = 1e-3 }
        "#,
    ));
    let rights = [2.404_825_6f64.powi(2), 3.831_706f64.powi(2), 3.831_706f64.powi(2), 2.0 * PI * PI];
    eigenvalues(&solution).iter().zip(rights).for_each(|(&found, right)| assert_near(found, right, 1e-3));
}

#[test]
fn a_sweep_follows_an_eigenvalue() {
    let problem = parsed(&format!(
        "{STRING}define = {{ k = 1 }}\nregion = [{{ beta = 'k' }}]\nmodes = {{ count = 1 }}\nreport = {{ first = 'eigenvalue(1)' }}"
    ));
    let solutions = Sweep::new(&problem, Cases::product(&[("k", "2,3")]).unwrap()).unwrap().solve().unwrap();
    for (solution, k) in solutions.iter().zip([2.0, 3.0]) {
        assert_near(report(solution.as_ref().unwrap(), "first"), k * PI * PI, 1e-6);
    }
}

#[test]
fn what_has_no_modes_is_refused() {
    let (region, modes) = ("region = [{ beta = 1 }]\n", "modes = { count = 2 }\n");
    let cases = [
        (format!("{STRING}{region}{modes}time = {{ end = 1 }}"), "both [modes] and [time]"),
        (format!("{STRING}{region}{modes}report = {{ a = 'eigenvalue(3)' }}"), "no mode 3"),
        (format!("{STRING}{region}report = {{ a = 'frequency(1)' }}"), "needs a [modes] table"),
        (format!("{STRING}{region}modes = {{ count = 0.5 }}"), "whole number"),
        (format!("{STRING}{modes}region = [{{ beta = '1 + u^2' }}]"), "linear problem"),
        (format!("{STRING}{modes}region = [{{ beta = 1, velocity = [1] }}]"), "symmetric"),
        (format!("{STRING}{modes}region = [{{ beta = 1, capacity = 0 }}]"), "no mass"),
        (
            format!("equation = 'elasticity'\ndomain = 'ball([0, 0], 1)'\n{modes}region = [{{ mu = 1, lambda = 1 }}]"),
            "no `density`",
        ),
    ];
    for (text, words) in cases {
        let error = Problem::parse(&text).unwrap_err().to_string();
        assert!(error.contains(words) && error.contains('^'), "{error}");
    }
    let problem = parsed(&format!("{STRING}{region}{modes}"));
    let mut settings = problem.settings();
    settings.method = Method::Paper;
    assert!(problem.solve_with(&settings).unwrap_err().to_string().contains("[modes]"));
}

/// The stripes make forty pieces, of which one facet holds all. By Euler and Bernoulli, the beam has `λ = 1.8751⁴·E·I/(ρ·A·L⁴)`
/// in both directions.
#[test]
fn a_beam_of_many_pieces_that_one_facet_holds_is_not_free() {
    let solution = converged(&parsed(
        "equation = 'elasticity'
        domain = 'box([0, 0, 0], [40, 1, 1])'
        region = [
            { shape = 'repeat(box([1, 0, 0], [2, 1, 1]), [2, 1, 1], [20, 1, 1])', young = 1, poisson = 0, density = 1 },
            { young = 1, poisson = 0, density = 1 },
        ]
        boundary = [{ where = 'x == 0', value = [0, 0, 0] }]
        modes = { count = 2 }
        solver = { tolerance = 1e-2 }",
    ));
    for &found in eigenvalues(&solution) {
        assert_near(found, 1.8751f64.powi(4) / 12.0 / 40f64.powi(4), 1e-2);
    }
}
