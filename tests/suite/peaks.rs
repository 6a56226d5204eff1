//! `maximum`, `minimum`, their places, and `principal`.

use crate::common::{Folder, assert_near, bar, converged, parsed, report};
use multi_transnet::{Method, Problem, Status};
use std::f64::consts::PI;

/// The solution is `(1 − r²)(1 + x)`.
const DISC: &str = r#"
    equation = "diffusion"
    domain = "ball([0, 0], 1)"
    region = [{ beta = 1, source = "4 + 8*x" }]
    boundary = [{ name = "rim", value = 0 }]
    [report]
    hottest = "maximum(domain, u)"
    place = "argmax(domain, u).x"
    strongest = "minimum(rim, flux)"
"#;

#[test]
fn a_peak_and_its_place_are_found_by_both_methods() {
    let (problem, mut settings) = (parsed(DISC), parsed(DISC).settings());
    (settings.method, settings.neurons) = (Method::Paper, Some(200));
    for solution in [converged(&problem), problem.solve_with(&settings).unwrap()] {
        assert_near(report(&solution, "hottest"), 32.0 / 27.0, 1e-6);
        assert_near(report(&solution, "strongest"), -4.0, 1e-5);
        assert_near(report(&solution, "place"), 1.0 / 3.0, 1e-3);
    }
}

#[test]
fn the_bar_of_a_place_covers_equal_peaks_and_is_small_for_a_single_one() {
    let solution = converged(&parsed(
        r#"
        equation = "diffusion"
        domain = "box([0, 0], [3, 1])"
        manufactured = true
        region = [{ beta = 1, exact = "sin(pi*x)*sin(pi*y)" }]
        report = { twice = "argmax(domain, u).x", once = "argmin(domain, u).x" }
        "#,
    ));
    assert!((2.0..5.1).contains(&bar(&solution, "twice")));
    assert!((report(&solution, "once") - 1.5).abs() <= bar(&solution, "once") && bar(&solution, "once") < 1e-2);
}

#[test]
fn a_peak_at_a_vertex_of_a_solid_is_met() {
    let solution = converged(&parsed(
        r#"
        equation = "diffusion"
        domain = "cylinder([0, 0, 0], [0, 0, 1], 1)*rotate(box([-2, -2, -2], [0.3, 2, 2]), 0.4, [0, 0, 1])"
        region = [{ beta = 1 }]
        boundary = [{ value = "x + z" }]
        report = { top = "maximum(domain, u)", bottom = "minimum(domain, u)" }
        solver = { tolerance = 1e-4 }
        "#,
    ));
    assert_near(report(&solution, "top"), 1.0 + 0.3 * 0.4f64.cos() + 0.91f64.sqrt() * 0.4f64.sin(), 1e-6);
    assert_near(report(&solution, "bottom"), -1.0, 1e-6);
}

fn with_notch(notch: &str, more: &str) -> String {
    format!(
        "equation = 'diffusion'\ndomain = 'box([-1, -1], [1, 1]) - ({notch})'\nregion = [{{ beta = 1, source = '1{more}' }}]
        boundary = [{{ value = 0 }}]\nsolver = {{ tolerance = 1e-3 }}
        report = {{ strongest = 'maximum(domain, norm(grad(u)))', total = 'integral(domain, u)' }}"
    )
}

#[test]
fn a_sharp_corner_has_no_peak_and_a_tiny_fillet_has_one() {
    let folder = Folder::new();
    folder.write("sharp.toml", with_notch("box([0, 0], [2, 2])", ""));
    let summary = folder.run("solve sharp.toml --json").ends(3, "`strongest` grows without bound at (0, 0)").json();
    assert_near(summary["report"]["total"].as_f64().unwrap(), 0.214_075_8, 1e-3);

    // The peak grows as the radius to the power −1/3.
    let [wide, narrow] = [8e-4, 1e-4].map(|r| {
        let notch = format!("box([{r}, 0], [2, 2]) + box([0, {r}], [2, 2]) + ball([{r}, {r}], {r})");
        report(&converged(&parsed(&with_notch(&notch, ""))), "strongest")
    });
    assert_near(narrow / wide, 2.0, 3e-3);
}

#[test]
fn a_singular_corner_is_found_far_below_a_smooth_peak() {
    let text = with_notch("box([0, 0], [2, 2])", " + 3000*exp(-400*((x + 0.7)^2 + (y + 0.9)^2))");
    let solution = parsed(&text).solve().unwrap();
    assert_eq!(solution.summary().status, Status::NotConverged);
    assert!(solution.summary().warnings[0].contains("without bound at (0, 0)"), "{:?}", solution.summary());
}

#[test]
fn a_peak_is_searched_for_at_each_time() {
    let solution = converged(&parsed(
        r#"
        equation = "diffusion"
        domain = "box([0], [1])"
        region = [{ beta = 1, capacity = 1, initial = "sin(pi*x)" }]
        boundary = [{ value = 0 }]
        time = { end = 0.2, outputs = 2 }
        report = { top = "maximum(domain, u)" }
        solver = { tolerance = 1e-5 }
        "#,
    ));
    assert_near(report(&solution.at(0.1).unwrap(), "top"), (-0.1 * PI * PI).exp(), 1e-5);
    assert_near(report(&solution, "top"), (-0.2 * PI * PI).exp(), 1e-5);
}

#[test]
fn principal_values_keep_their_digits_where_two_meet_and_know_the_third_stress() {
    let solution = converged(&parsed(
        r#"
        equation = "elasticity"
        domain = "box([0, 0], [1, 1])"
        region = [{ young = 1, poisson = 0.25 }]
        boundary = [{ flux = "[[3, 1], [1, 3]]*n" }]
        [report]
        inside = "mean(domain, principal(stress))"
        outside = "principal(at([0.3, 0.3], stress))"
        double = "principal([[2, 1, 1], [1, 2, 1], [1, 1, 2]])"
        plane = "principal([[0, 2], [2, 3]])"
        "#,
    ));
    let rights = [&[4.0, 2.0, 1.5][..], &[4.0, 2.0, 1.5], &[4.0, 1.0, 1.0], &[4.0, -1.0]];
    for (found, right) in solution.summary().report.values().zip(rights) {
        assert_eq!(found.entries().len(), right.len());
        found.entries().iter().zip(right).for_each(|(&found, &right)| assert_near(found, right, 1e-11));
    }
}

#[test]
fn an_extremum_takes_a_place_and_a_number() {
    for (wrong, words) in [
        ("maximum(domain, grad(u))", "takes a number"),
        ("maximum(u)", "maximum(place, e)"),
        ("argmin(edge, u)", "no place"),
    ] {
        let error = Problem::parse(&format!("{DISC}wrong = '{wrong}'")).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}
