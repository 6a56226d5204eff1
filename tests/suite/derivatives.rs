//! `derivative`.

use crate::common::{assert_near, bar, converged, parsed, report};
use multi_transnet::{Problem, Status};

const ROD: &str = "equation = 'diffusion'\ndomain = 'box([0], [length])'\n";

/// With `β = 1 + a·u`, the flux is `(1 + a/2)/length`.
#[test]
fn a_nonlinear_law_and_a_length_have_their_derivatives() {
    let solution = converged(&parsed(&format!(
        "{ROD}define = {{ length = 2, a = 0.8, unused = 3 }}\nregion = [{{ beta = '1 + a*u' }}]
        boundary = [{{ where = 'x == 0', value = 0 }}, {{ name = 'hot', value = 1 }}]
        report = {{ flow = 'integral(hot, flux)', slopes = 'derivative([flow, a*flow], [a, length, unused])' }}"
    )));
    for (found, right) in
        solution.summary().report["slopes"].entries().into_iter().zip([0.25, -0.35, 0.0, 0.9, -0.28, 0.0])
    {
        assert!((found - right).abs() < 1e-7, "{found} for {right}");
    }
}

/// By reciprocity it is the point's Green's function, taken along the axis of a disc.
#[test]
fn a_point_source_and_a_probe_may_move() {
    let solution = converged(&parsed(
        r#"
        equation = "diffusion"
        domain = "ball([0, 0], 1)"
        define = { at_source = 0.5, at_probe = 0 }
        region = [{ beta = 1 }]
        point = [{ at = "[at_source, 0]", source = "2*pi" }]
        boundary = [{ value = 0 }]
        solver = { tolerance = 1e-4 }
        [report]
        level = "at([at_probe, 0], u)"
        by_source = "derivative(level, at_source)"
        by_probe = "derivative(level, at_probe)"
        "#,
    ));
    assert_near(report(&solution, "by_source"), -2.0, 1e-4);
    assert_near(report(&solution, "by_probe"), 1.5, 1e-4);
}

#[test]
fn a_narrow_source_that_is_switched_off_is_resolved_for_its_derivative() {
    let solution = converged(&parsed(&format!(
        "{ROD}define = {{ length = 1, power = 0 }}\nboundary = [{{ value = 'x' }}]
        region = [{{ beta = 1, source = 'power*exp(-((x - 0.3)/0.003)^2)/0.003/sqrt(pi)' }}]
        report = {{ slope = 'derivative(at([0.6], u), power)' }}"
    )));
    assert_near(report(&solution, "slope"), 0.3 * 0.4, 1e-6);
}

/// A free bar that is pulled at both ends stretches by `pull·length/young`.
#[test]
fn a_free_body_has_derivatives() {
    let solution = converged(&parsed(
        r#"
        equation = "elasticity"
        plane = "stress"
        domain = "box([0, 0], [length, 1])"
        define = { length = 3, stiffness = 5 }
        region = [{ young = "stiffness", poisson = 0.3 }]
        boundary = [{ name = "end", where = "x == length", flux = [2, 0] }, { where = "x == 0", flux = [-2, 0] }]
        report = { end = "mean(end, u.x)", slopes = "derivative(end, [length, stiffness])" }
        "#,
    ));
    let slopes = solution.summary().report["slopes"].entries();
    assert_near(slopes[0], 0.2, 1e-6);
    assert_near(slopes[1], -0.12, 1e-6);
}

#[test]
fn a_double_eigenvalue_that_a_side_would_split_has_no_derivative() {
    let solution = parsed(
        r#"
        equation = "diffusion"
        domain = "box([0, 0], [side, 1])"
        define = { side = 1 }
        region = [{ beta = 1 }]
        boundary = [{ value = 0 }]
        modes = { count = 3 }
        report = { first = "derivative(eigenvalue(1), side)/pi^2", second = "derivative(eigenvalue(2), side)/pi^2" }
        solver = { tolerance = 1e-4, max_seconds = 3 }
        "#,
    )
    .solve()
    .unwrap();
    assert_eq!(solution.summary().status, Status::NotConverged);
    assert_near(report(&solution, "first"), -2.0, 1e-4);
    // From one side it is −2, and from the other −8.
    assert!(
        [-2.0, -8.0].iter().all(|side| (report(&solution, "second") - side).abs() <= 1.01 * bar(&solution, "second"))
    );
}

#[test]
fn a_derivative_is_by_a_named_number_in_a_steady_problem() {
    let text = |keys: &str, slope: &str| {
        format!(
            "{ROD}define = {{ length = 1, ramp = '2*x', pair = [1, 2] }}\nboundary = [{{ value = 0 }}]\n{keys}
            report = {{ a = 'mean(domain, u)', b = '{slope}' }}"
        )
    };
    let steady = "region = [{ beta = 1 }]";
    let cases = [
        (text(steady, "derivative(a, ramp)"), "`ramp` is not a number"),
        (text(steady, "derivative(a, pair)"), "`pair` is not a number"),
        (text(steady, "derivative(a, lenght)"), "length"),
        (text(steady, "derivative(a, 2)"), "name of a number"),
        (text(steady, "derivative(derivative(a, length), length)"), "neither a derivative"),
        (
            text("region = [{ beta = 1, capacity = 1, initial = 0 }]\ntime = { end = 1 }", "derivative(a, length)"),
            "steady",
        ),
    ];
    for (text, words) in cases {
        let error = Problem::parse(&text).unwrap_err().to_string();
        assert!(error.contains(words) && error.contains('^'), "{error}");
    }
}

/// A body that is scaled as a whole was once taken for the same body.
#[test]
fn the_whole_body_may_grow() {
    let solution = converged(&parsed(
        "equation = 'diffusion'\ndomain = 'ball([0, 0], radius)'\ndefine = { radius = 1 }\nregion = [{ beta = 1, source = 1 }]
        boundary = [{ value = 0 }]\nreport = { centre = 'at([0, 0], u)', slope = 'derivative(centre, radius)' }",
    ));
    assert_near(report(&solution, "slope"), 0.5, 1e-6);
}

/// Two layers in series let through `q = hot/(cut/k + 1 − cut)`. The report `q²` is not linear in the solution, and the three
/// parameters are a datum, a coefficient and a shape.
#[test]
fn the_adjoint_gives_the_derivatives_of_a_linear_problem() {
    let solution = converged(&parsed(
        "equation = 'diffusion'\ndomain = 'box([0, 0], [1, 1])'\ndefine = { hot = 3, k = 0.25, cut = 0.4 }
        region = [{ shape = 'box([-1, -1], [cut, 2])', beta = 'k' }, { beta = 1 }]
        boundary = [{ where = 'x == 0', value = 0 }, { name = 'face', where = 'x == 1', value = 'hot' }]
        report = { square = 'integral(face, flux)^2', slopes = 'derivative(square, [hot, k, cut])' }",
    ));
    let (resistance, flow): (f64, f64) = (2.2, 3.0 / 2.2);
    let slopes_of_flow = [1.0 / resistance, flow / resistance * 0.4 / 0.0625, -flow / resistance * 3.0];
    for (found, slope) in solution.summary().report["slopes"].entries().into_iter().zip(slopes_of_flow) {
        assert!((found / (2.0 * flow * slope) - 1.0).abs() < 1e-6, "{found} for {}", 2.0 * flow * slope);
    }
}

/// The flux is `1/(1/k + 1/h + 1)`. The report reads it from the unknown of the resistance, which its adjoint does not know.
#[test]
fn the_flux_through_a_contact_resistance_has_its_derivatives() {
    let solution = converged(&parsed(
        "equation = 'diffusion'\ndomain = 'box([0], [2])'\ndefine = { k = 0.5, h = 0.25 }
        region = [{ name = 'left', shape = 'box([-1], [1])', beta = 'k' }, { name = 'right', beta = 1 }]
        interface = [{ name = 'gap', between = ['left', 'right'], resistance = '1/h' }]
        boundary = [{ where = 'x == 0', value = 0 }, { value = 1 }]
        solver = { tolerance = 1e-7 }
        report = { flow = 'abs(integral(gap, flux))', slopes = 'derivative(flow, [k, h])' }",
    ));
    for (found, right) in solution.summary().report["slopes"].entries().into_iter().zip([4.0 / 49.0, 16.0 / 49.0]) {
        assert_near(found, right, 1e-7);
    }
}
