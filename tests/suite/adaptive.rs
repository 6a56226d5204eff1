//! The adaptive method: invariances, limits, and the honesty of its estimate.

use crate::common::{DISC, assert_near, bar, converged, example, parsed, report};
use multi_transnet::{Method, Observer, Progress, Status};
use std::sync::atomic::{AtomicUsize, Ordering};

#[test]
fn each_tolerance_holds_and_the_estimate_covers_the_error() {
    let problem = example("l-shape");
    for tolerance in [1e-2, 1e-5, 1e-8] {
        let mut settings = problem.settings();
        settings.tolerance = tolerance;
        let solution = problem.solve_with(&settings).unwrap();
        let estimate = bar(&solution, "near_corner");
        assert!(
            (report(&solution, "near_corner") - 1.026_791_926_107).abs() <= estimate && estimate <= 1.03 * tolerance
        );
    }
}

#[test]
fn a_source_far_narrower_than_the_first_points_are_apart_is_found() {
    for source in ["exp(-r2/w^2)/(pi*w^2)", "2*w^4/(pi*(r2 + w^2)^3)"] {
        let text = format!(
            "equation = 'diffusion'\ndomain = 'box([0, 0], [1, 1])'\ndefine = {{ w = 0.002, r2 = '(x - 0.37)^2 + (y - 0.58)^2' }}\n\
         region = [{{ beta = 1, source = '{source}' }}]\nboundary = [{{ name = 'rim', value = '1e3*x' }}]\nreport = {{ out = 'integral(rim, flux)' }}"
        );
        assert_near(report(&converged(&parsed(&text)), "out"), -1.0, 1e-5);
    }
}

#[test]
fn the_papers_planar_cases_reach_its_accuracy() {
    for (name, tolerance) in [("circle", 1e-11), ("rings", 1e-9)] {
        let mut settings = example(name).settings();
        (settings.method, settings.tolerance) = (Method::Adaptive, tolerance);
        assert!(example(name).solve_with(&settings).unwrap().summary().errors["u"].rel_l2 < tolerance);
    }
}

#[test]
fn exact_does_not_steer_the_solve() {
    let wrong = DISC.replace("exact = \"inside\"", "exact = \"if(x > 0, 7, y)\"");
    assert_eq!(report(&converged(&parsed(&wrong)), "slope"), report(&converged(&parsed(DISC)), "slope"));
}

#[test]
fn units_position_and_offset_do_not_matter() {
    let problem = parsed(
        r#"equation = "diffusion"
        domain = "box(corner, corner + size*[2, 1])"
        define = { size = 1, corner = [0, 0], unit = 1, offset = 0 }
        region = [{ shape = "ball(corner + size*[0.8, 0.45], 0.3*size)", beta = "1e8*unit" }, { beta = "unit" }]
        boundary = [{ where = "x == corner.x", value = "offset" }, { name = "hot", where = "x == corner.x + 2*size", value = "offset + 1" }]
        report = { conductance = "integral(hot, flux)/unit" }"#,
    );
    let plain = report(&converged(&problem), "conductance");
    for set in [
        &[("size", "1e-9"), ("unit", "1e11")][..],
        &[("size", "1e4"), ("corner", "[5e5, 6e6]")],
        &[("offset", "1e6"), ("corner", "[5e5, 6e6]")],
    ] {
        assert_near(report(&converged(&problem.with(set).unwrap()), "conductance"), plain, 2e-6);
    }
}

#[test]
fn a_constant_and_a_fluid_at_rest_converge() {
    let constant =
        "equation = 'diffusion'\ndomain = 'ball([0, 0], 1)'\nregion = [{ beta = 2 }]\nboundary = [{ value = 300 }]";
    assert_near(
        report(&converged(&parsed(&format!("{constant}\nreport = {{ u = 'mean(domain, u)' }}"))), "u"),
        300.0,
        1e-13,
    );
    let resting = "equation = 'stokes'\ndomain = 'box([0, 0], [1, 2])'\nregion = [{ mu = 1e-3, source = [0, -9810] }]\nboundary = [{ value = [0, 0] }]";
    assert_near(
        report(&converged(&parsed(&format!("{resting}\nreport = {{ p = 'at([0.5, 0], p)' }}"))), "p"),
        9810.0,
        1e-9,
    );
}

#[test]
fn a_pressure_drives_poiseuille_flow_through_a_period() {
    let channel = parsed(
        r#"equation = "stokes"
        domain = "box([0, 0], [2, 1])"
        region = [{ mu = 0.5 }]
        boundary = [{ value = [0, 0] }]
        periodic = [{ axis = "x", jump = { p = -12 } }]
        report = { speed = "mean(domain, u.x)" }"#,
    );
    assert_near(report(&converged(&channel), "speed"), 1.0, 1e-6);
}

#[test]
fn a_sphere_in_shear_has_einsteins_stress() {
    let drop = parsed(
        r#"equation = "stokes"
        domain = "box([-2, -2, -2], [2, 2, 2])"
        define = { r = "sqrt(x^2 + y^2 + z^2)", strain = "[y, x, 0]", rigid = "strain*(1 - 1/r^5) - 5*x*y*[x, y, z]*(1/r^5 - 1/r^7)" }
        region = [{ name = "bead", shape = "ball([0, 0, 0], 1)", mu = 1e6 }, { mu = 1 }]
        boundary = [{ value = "rigid" }]
        report = { stress = "mean(bead, stress.xy)" }
        solver = { tolerance = 1e-3 }"#,
    );
    assert_near(report(&converged(&drop), "stress"), 5.0, 1e-3);
}

struct StopAt(usize, AtomicUsize);

impl Observer for StopAt {
    fn progress(&self, progress: Progress) {
        self.1.store(progress.round, Ordering::Relaxed);
    }

    fn interrupted(&self) -> bool {
        self.1.load(Ordering::Relaxed) >= self.0
    }
}

#[test]
fn whatever_runs_out_the_best_result_is_returned_and_the_corner_named() {
    let problem = example("l-shape");
    let stopped = |change: fn(&mut multi_transnet::Settings), round: usize, reason: &str| {
        let mut settings = problem.settings();
        change(&mut settings);
        let solution = problem.solve_observed(&settings, &StopAt(round, AtomicUsize::new(0))).unwrap();
        let summary = solution.summary();
        assert!(summary.status == Status::NotConverged && summary.warnings[0].contains(reason), "{summary:?}");
        assert!((report(&solution, "near_corner") - 1.026_791_926_107).abs() <= bar(&solution, "near_corner"));
        summary.warnings[0].clone()
    };
    stopped(|s| s.max_seconds = 1e-9, usize::MAX, "time limit");
    stopped(|s| s.max_memory = Some(1_500_000), usize::MAX, "memory");
    let warning = stopped(|_| {}, 4, "interrupted");
    let place = warning.split_once("near (").unwrap().1.split_once(')').unwrap().0;
    assert!(place.split(", ").all(|at| (at.parse::<f64>().unwrap() - 1.0).abs() < 0.3), "{warning}");
}

#[test]
fn a_flux_that_is_infinite_does_not_converge() {
    let step = parsed(
        r#"equation = "diffusion"
        domain = "box([0, 0], [1, 1])"
        region = [{ beta = 1 }]
        boundary = [{ name = "lid", where = "y == 1", value = 1 }, { value = 0 }]
        report = { flow = "integral(lid, flux)" }
        solver = { tolerance = 1e-3, max_seconds = 1e4 }"#,
    );
    let summary = step.solve().unwrap().summary().clone();
    assert!(summary.status == Status::NotConverged && summary.warnings[0].contains("no longer lowers"), "{summary:?}");
}

fn strip(equation: &str, size: &str, rest: &str) -> multi_transnet::Problem {
    parsed(&format!("equation = '{equation}'\ndomain = 'box([0, 0], {size})'\n{rest}"))
}

#[test]
fn a_slender_cantilever_carries_its_load() {
    let rest = "region = [{ young = 1, poisson = 0 }]\nsolver = { tolerance = 1e-4 }\nreport = { tip = 'mean(end, u.y)' }\n\
        boundary = [{ where = 'x == 0', value = [0, 0] }, { name = 'end', where = 'x == 1000', flux = [0, 1] }]";
    assert_near(report(&converged(&strip("elasticity", "[1000, 1]", rest)), "tip"), 4e9, 1e-4);
}

#[test]
fn the_error_bar_holds_at_a_contrast_past_the_digits() {
    let rest = "region = [{ shape = 'box([0.3, 0], [0.7, 1])', beta = 1e14 }, { beta = 1 }]\nsolver = { tolerance = 1e-3, max_seconds = 1e4 }\n\
        boundary = [{ where = 'x == 0', value = 1 }, { where = 'x == 1', value = 0 }]\nreport = { middle = 'at([0.5, 0.5], u)' }";
    let solution = strip("diffusion", "[1, 1]", rest).solve().unwrap();
    assert!((report(&solution, "middle") - 0.5).abs() <= bar(&solution, "middle"), "{:?}", solution.summary());
}

#[test]
fn windows_in_reports_and_slabs_in_coefficients_are_cut_out() {
    let rest = "region = [{ beta = 1 }]\nboundary = [{ name = 'rim', value = 'x + y' }]\n[report]\nleft = 'integral(domain, if(x < 0.3, u, 0))'\n\
        spot = 'integral(domain, if((x - 0.6)^2 + (y - 0.3)^2 < 1e-4, u, 0))'\nedge = 'integral(rim, if(x > 0.9, 1, 0))'";
    let solution = converged(&strip("diffusion", "[1, 1]", rest));
    for (name, right) in [("left", 0.195), ("spot", 0.9e-4 * std::f64::consts::PI), ("edge", 1.2)] {
        assert_near(report(&solution, name), right, 1e-6);
    }
    let rest = "region = [{ beta = 'if(abs(x - 0.4321) < 1e-5, 1e-5, 1)' }]\nreport = { flow = 'integral(hot, flux)' }\n\
        boundary = [{ name = 'hot', where = 'x == 0', value = 1 }, { where = 'x == 1', value = 0 }]";
    assert_near(report(&converged(&strip("diffusion", "[1, 1]", rest)), "flow"), 1.0 / (3.0 - 2e-5), 1e-6);
}

#[test]
fn a_boundary_layer_of_advection_is_resolved() {
    let rod = "equation = 'diffusion'\ndomain = 'box([0], [1])'\nregion = [{ beta = 1e-5, velocity = [1], source = 1 }]\nboundary = [{ value = 0 }]";
    assert_near(report(&converged(&parsed(&format!("{rod}\nreport = {{ u = 'at([0.5], u)' }}"))), "u"), 0.5, 1e-6);
}

/// The source lies downstream, and only what diffuses back against the flow sets the level at the inlet.
#[test]
fn flow_from_an_inlet_that_nothing_holds_is_right_or_says_so() {
    let rest = "define = { pe = 1 }\nregion = [{ beta = 1, velocity = ['pe', 0], source = 'if(x > 0.5, 1, 0)' }]\n\
        boundary = [{ where = 'x == 1', value = 0 }]\nreport = { inlet = 'at([0, 0.1], u)' }";
    let channel = |pe: &str| strip("diffusion", "[1, 0.3]", rest).with(&[("pe", pe)]).unwrap();
    assert_near(report(&converged(&channel("8")), "inlet"), (4f64.exp_m1() / 8.0 - 0.5) / 8.0, 1e-6);
    let spring = "equation = 'diffusion'\ndomain = 'box([-1], [1])'\nboundary = [{ value = 0 }]\n\
        region = [{ beta = 1, velocity = ['100*x'], source = 'if(x > 0.5, 1, 0)' }]";
    for problem in [channel("50"), parsed(spring)] {
        let summary = problem.solve().unwrap().summary().clone();
        assert!(summary.status == Status::NotConverged && summary.warnings[0].contains("Péclet"), "{summary:?}");
    }
}

#[test]
fn a_slope_of_the_coefficient_is_no_flow() {
    let rod = "equation = 'diffusion'\ndomain = 'box([0], [1])'\nregion = [{ beta = 'exp(-12*x)' }]\n\
        boundary = [{ where = 'x == 1', value = 0 }, { flux = 1 }]\nreport = { u = 'at([0], u)' }";
    assert_near(report(&converged(&parsed(rod)), "u"), 12f64.exp_m1() / 12.0, 1e-6);
}

/// The oil hardly moves, so its speed is held to a thousandth of that of the water.
#[test]
fn a_small_velocity_is_not_excused_by_the_rounding_of_the_pressure() {
    let rest = "region = [{ shape = 'box([0, 0], [0.01, 5e-4])', mu = 1e-3 }, { mu = 1e4 }]\nboundary = [{ value = [0, 0] }]\n\
        periodic = [{ axis = 'x', jump = { p = -100 } }]\nreport = { oil = 'at([0.005, 5e-4], u.x)' }\nsolver = { seed = 1 }";
    let found = report(&converged(&strip("stokes", "[0.01, 0.001]", rest)), "oil");
    assert!((found - 2.5e-3 / (1e4 + 1e-3)).abs() < 1e-9 * 0.1614, "{found}");
}

/// The first round is exact, so all that is left to go wrong is quadrature on round shapes.
#[test]
fn linear_fields_in_a_ball_and_a_free_cylinder_converge() {
    let ball = "equation = 'diffusion'\ndomain = 'ball([0, 0, 0], 1)'\nregion = [{ beta = 1 }]\n\
        boundary = [{ name = 'skin', value = 'x' }]\nreport = { energy = 'integral(skin, u*flux)' }";
    assert_near(report(&converged(&parsed(ball)), "energy"), 4.0 / 3.0 * std::f64::consts::PI, 1e-6);
    let bar = "equation = 'elasticity'\ndomain = 'cylinder([0, 0, 0], [0, 0, 4], 1)'\nregion = [{ young = 100, poisson = 0.3 }]\n\
        boundary = [{ where = 'z == 0 or z == 4', flux = 'n' }]\nreport = { rim = 'at([1, 0, 4], u.x + u.z)' }";
    assert_near(report(&converged(&parsed(bar)), "rim"), 0.02 - 0.003, 1e-6);
}

/// Kirsch's plate, cut along its planes of symmetry. The stress is wanted at a corner, which is not singular.
#[test]
fn the_stress_at_a_small_hole_is_three_times_the_load() {
    let text = "equation = 'elasticity'\ndomain = 'box([0, 0], [50, 50]) - ball([0, 0], 1)'
        define = { r = 'sqrt(x^2 + y^2)', t = 'atan2(y, x)' }
        region = [{ lambda = 1, mu = 1 }]
        report = { hoop = 'at([0, 1], stress.xx)', flank = 'at([1, 0], stress.yy)' }
        [[boundary]]\nwhere = 'x == 0'\nvalue = [0, 'free']
        [[boundary]]\nwhere = 'y == 0'\nvalue = ['free', 0]
        [[boundary]]\nwhere = 'x == 50 or y == 50'
        value = ['(3*r*cos(t) + 2*(3*cos(t) + cos(3*t))/r - 2*cos(3*t)/r^3)/8',
            '(-r*sin(t) + 2*(sin(3*t) - sin(t))/r - 2*sin(3*t)/r^3)/8']";
    let solution = converged(&parsed(text));
    assert_near(report(&solution, "hoop"), 3.0, 1e-6);
    assert_near(report(&solution, "flank"), -1.0, 1e-6);
}

/// The corner where the two boxes meet is singular, and a conformal map gives the conductance.
#[test]
fn boxes_that_only_touch_make_one_body() {
    for (left, right) in [("1", "1"), ("(0.1 + 0.2)/0.3", "1"), ("1", "(0.1 + 0.2)/0.3")] {
        let text = format!(
            "equation = 'diffusion'\ndomain = 'box([0, 0], [{left}, 2]) + box([{right}, 0], [2, 1])'
            region = [{{ beta = 1 }}]\nreport = {{ q = 'integral(hot, flux)' }}
            boundary = [{{ where = 'x == 0', value = 0 }}, {{ name = 'hot', where = 'x == 2', value = 1 }}]"
        );
        assert_near(report(&converged(&parsed(&text)), "q"), 3f64.sqrt().recip(), 1e-6);
    }
}

#[test]
fn a_disc_that_touches_a_wall_obeys_kellers_reciprocity() {
    // Turning the flow through a right angle and inverting the conductivities inverts the conductance.
    let conductance = |beta: f64, cold: &str, hot: &str| {
        let rest = format!(
            "region = [{{ shape = 'ball([1, 0.3], 0.3)', beta = {beta} }}, {{ beta = 1 }}]
            boundary = [{{ where = '{cold}', value = 0 }}, {{ name = 'hot', where = '{hot}', value = 1 }}]
            report = {{ q = 'integral(hot, flux)' }}"
        );
        report(&converged(&strip("diffusion", "[2, 1]", &rest)), "q")
    };
    assert_near(conductance(5.0, "x == 0", "x == 2") * conductance(0.2, "y == 0", "y == 1"), 1.0, 2e-6);
}

#[test]
fn a_loose_tolerance_does_not_excuse_a_body_that_is_not_yet_resolved() {
    let notched = parsed(
        "equation = 'diffusion'\ndomain = 'box([0, 0, 0], [3, 3, 3]) - box([1, 0, 0], [2, 2, 2])'
        region = [{ beta = 1 }]\nreport = { q = 'integral(hot, flux)' }\nsolver = { tolerance = 0.3 }
        boundary = [{ where = 'x == 0', value = 0 }, { name = 'hot', where = 'x == 3', value = 1 }]",
    );
    // Rayleigh's bounds: only the straight paths conduct, or each cross-section is at one temperature.
    let q = report(&converged(&notched), "q");
    assert!((5.0 / 3.0..45.0 / 19.0).contains(&q), "{q}");
}

/// Field `a` is singular at the corner and `b` is smooth but wavy, so they ask for different refinement.
#[test]
fn the_mesh_does_not_depend_on_the_units_of_a_field() {
    let unknowns = [2f64.powi(-30), 1.0, 2f64.powi(30)].map(|unit| {
        let solution = converged(&parsed(&format!(
            "domain = 'box([-1, -1], [1, 1]) - box([0, 0], [2, 2])'
            equation = {{ fields = ['a', 'b'], operator = ['-lap(a)', '-lap(b)'], flux = ['grad(a)', 'grad(b)'] }}
            region = [{{ source = [1, '{unit:e}*sin(3*pi*x)*sin(4*pi*y)'] }}]
            boundary = [{{ value = [0, 0] }}]
            solver = {{ tolerance = 1e-5 }}"
        )));
        solution.summary().columns
    });
    assert_eq!(unknowns, [unknowns[1]; 3]);
}

/// A saved solution has no bounds, so the first mesh has hundreds of pieces, and each adds its round-off to the indicators.
#[test]
fn a_constant_field_converges_at_once_whatever_its_last_bits() {
    let folder = crate::common::Folder::new();
    let rod = "equation = 'diffusion'\ndomain = 'box([0], [1])'\n";
    folder.write(
        "reader.toml",
        format!("{rod}region = [{{ beta = 1, reaction = 1, source = \"saved('level.tns', 'u')\" }}]"),
    );
    for level in [0.1353352832406233, 0.7, 0.99, 1.01, 3.3] {
        folder.write("level.toml", format!("{rod}region = [{{ beta = 1, reaction = 1, source = {level} }}]"));
        folder.run("solve level.toml -o level.tns").ends(0, "");
        let ran = folder.run("solve reader.toml -v --tolerance 1e-4 --max-seconds 20").ends(0, "");
        assert!(!ran.err.contains("round 3"), "{}", ran.err);
    }
}
