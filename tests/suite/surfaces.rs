//! `other`, `curvature`, and points on a surface.

use crate::common::{Folder, assert_near, bar, converged, parsed, report};
use multi_transnet::{Activation, Method, Problem};
use std::f64::consts::PI;

/// A disc of radius 1/2 in the unit disc. The sides of its rim have fields and fluxes that differ.
fn discs(contrast: f64, interface: &str, reports: &str) -> String {
    format!(
        "equation = 'diffusion'\ndomain = 'ball([0, 0], 1)'\nmanufactured = true
        region = [{{ name = 'core', shape = 'ball([0, 0], 0.5)', beta = 1, exact = 'x^2 + y^2 + sin(3*x)' }},
                  {{ name = 'ring', beta = {contrast}, exact = '2 - x^2 - y^2 + exp(y)*cos(x) - 1' }}]
        interface = [{{ name = 'rim', between = ['core', 'ring'], {interface} }}]\nreport = {{ {reports} }}"
    )
}

#[test]
fn other_reads_the_far_side_under_each_method_and_condition() {
    let reports = "value = 'mean(rim, other(u))', flux = 'integral(rim, other(flux))', square = 'mean(rim, other(dx(u))^2)', \
                   jump = 'integral(rim, flux - other(flux))'";
    // The mean of a harmonic function on a circle is its value at the centre. That of the square is by the trapezoidal rule.
    let square = (0..64).map(|k| {
        let (y, x) = (f64::from(k) * PI / 32.0).sin_cos();
        (x + (0.5 * y).exp() * (0.5 * x).sin()).powi(2) / 64.0
    });
    let square: f64 = square.sum();
    for (contrast, interface) in [(50.0, ""), (0.02, ""), (3.0, "resistance = 0.3"), (0.1, "ratio = 2")] {
        let text = discs(contrast, interface, reports);
        let problem = parsed(&text);
        let right = [("value", 1.75), ("flux", -PI * contrast), ("square", square), ("jump", PI * (1.0 + contrast))];
        for (method, activation) in
            [(Method::Adaptive, Some(Activation::Chebyshev)), (Method::Adaptive, None), (Method::Paper, None)]
        {
            let mut settings = problem.settings();
            (settings.method, settings.activation, settings.tolerance, settings.neurons) =
                (method, activation, 1e-5, Some(400));
            let solution = problem.solve_with(&settings).unwrap();
            for (name, right) in right {
                assert_near(report(&solution, name), right, 1e-4);
                let error = (report(&solution, name) - right).abs();
                assert!(
                    method == Method::Paper || error <= bar(&solution, name),
                    "{name} is off by {error:e} in {text}"
                );
            }
        }
    }
}

/// The two fluxes at a front that is held at its melting point are those of two straight profiles.
#[test]
fn other_reads_across_a_held_interface_a_branch_and_a_period() {
    let front = converged(&parsed(
        "equation = 'diffusion'\ndomain = 'box([0, 0], [1, 2])'
        region = [{ name = 'ice', shape = 'box([0, 0], [0.25, 2])', beta = 2 }, { name = 'water', beta = 'if(x > 0.25, 0.6, 9)' }]
        interface = [{ name = 'front', between = ['ice', 'water'], value = 0 }]
        boundary = [{ where = 'x == 0', value = -5 }, { where = 'x == 1', value = 3 }]
        report = { net = 'mean(front, flux - other(flux))' }",
    ));
    assert_near(report(&front, "net"), 2.0 * 5.0 / 0.25 - 0.6 * 3.0 / 0.75, 1e-9);
    let laminate = parsed(
        "equation = 'diffusion'\ndomain = 'box([0, 0], [1, 1])'\nperiodic = [{ axis = 'x', jump = 1 }, { axis = 'y' }]
        region = [{ name = 'a', shape = 'box([0, 0], [0.5, 1])', beta = 1 }, { name = 'b', beta = 3 }]
        interface = [{ name = 'seams', between = ['a', 'b'] }]\nreport = { slope = 'mean(seams, other(dx(u)))' }",
    );
    for activation in [Activation::Chebyshev, Activation::Sin] {
        let mut settings = laminate.settings();
        settings.activation = Some(activation);
        assert_near(report(&laminate.solve_with(&settings).unwrap(), "slope").abs(), 0.5, 1e-6);
    }
}

#[test]
fn the_curvature_adds_up_as_gauss_and_minkowski_say() {
    // In the plane ∮κ = 2π on any closed curve. In space ∮κ·(x·n) is twice the area.
    for (domain, symmetry, integrand, right) in [
        ("ellipsoid([300, 0], [1, 0.3])", "", "curvature", 2.0 * PI),
        ("level_set(x^4 + y^4 + x*y - 1)*box([-2, -2], [2, 2])", "", "curvature", 2.0 * PI),
        ("box([0, 0], [3, 3]) - ball([1, 1], 0.5)", "", "curvature", -2.0 * PI),
        ("ball([0, 0, 0], 0.5)", "", "curvature", 4.0 * PI),
        ("ball([0, 0], 0.5)*box([0, -1], [1, 1])", "symmetry = 'axial'", "curvature", 4.0 * PI),
        ("box([0], [0.5])", "symmetry = 'spherical'", "curvature", 4.0 * PI),
        ("ellipsoid([0, 0, 0], [1, 0.8, 0.7])", "", "curvature*dot([x, y, z], n) - 1", f64::NAN),
    ] {
        let solution = converged(&parsed(&format!(
            "equation = 'diffusion'\n{symmetry}\ndomain = '{domain}'\nregion = [{{ beta = 1 }}]\nboundary = [{{ name = 'skin', value = 1 }}]
            report = {{ sum = 'integral(skin, {integrand})', area = 'integral(skin, 1)' }}\nsolver = {{ tolerance = 1e-4 }}"
        )));
        assert_near(report(&solution, "sum"), if right.is_nan() { report(&solution, "area") } else { right }, 1e-4);
    }
}

#[test]
fn surface_tension_raises_the_pressure_in_a_drop_by_laplaces_law() {
    let drop = converged(&parsed(
        "equation = 'stokes'\ndomain = 'box([-1, -1], [1, 1])'\ndefine = { pull = '-3*curvature*n' }
        region = [{ name = 'drop', shape = 'ball([0.1, 0], 0.4)', mu = 1 }, { name = 'oil', mu = 5 }]
        interface = [{ name = 'skin', between = ['drop', 'oil'], flux_jump = 'pull' }]\nboundary = [{ value = [0, 0] }]
        report = { rise = 'mean(skin, p - other(p))' }",
    ));
    assert_near(report(&drop, "rise"), 3.0 / 0.4, 1e-6);
}

#[test]
fn the_new_names_are_free_to_define_and_are_refused_out_of_place() {
    let defined = discs(2.0, "", "a = 'mean(rim, curvature + other)'") + "\ndefine = { curvature = 7, other = 1 }";
    assert_near(report(&converged(&parsed(&defined)), "a"), 8.0, 1e-12);
    for (interface, reports, words) in [
        ("", "a = 'mean(core, other(u))'", "named interface"),
        ("", "a = 'mean(rim, other(other(u)))'", "inside another"),
        ("flux_jump = 'other(u)'", "", "named interface"),
        ("", "a = 'mean(core, curvature)'", "on a surface"),
    ] {
        let error = Problem::parse(&discs(2.0, interface, reports)).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn points_on_a_surface_have_both_its_sides() {
    let folder = Folder::new();
    folder.write("discs.toml", discs(3.0, "", ""));
    folder.run("solve discs.toml -o discs.tns").ends(0, "");
    folder
        .run("eval discs.tns -o rim.csv --points rim:90 --column n --column other(u) --column flux --column curvature")
        .ends(0, "");
    let [x, y, normal, outer, flux, curvature] =
        ["x", "y", "n.x", "other(u)", "flux", "curvature"].map(|name| folder.numbers("rim.csv", name));
    assert!(x.len() == 90 && x.iter().sum::<f64>().abs() < 0.1);
    for k in 0..90 {
        let right = [2.0 * x[k], 0.75 + y[k].exp() * x[k].cos(), 1.0 + 6.0 * x[k] * (3.0 * x[k]).cos(), 2.0];
        assert!(
            [normal[k], outer[k], flux[k], curvature[k]]
                .iter()
                .zip(right)
                .all(|(found, right)| (found - right).abs() < 1e-3)
        );
    }
    folder.run("eval discs.tns -o rim.csv --points brim").ends(2, "there are rim");
    folder.run("eval discs.tns -o rim.vtu --points rim --column n").ends(2, "normal");
}
