//! The method as published.

use crate::common::{DISC, assert_near, example, parsed, report};
use multi_transnet::ndarray::array;
use multi_transnet::{Boundary, Data, Error, Method, Periodic, Problem, Region, Settings, ShapeConstant, Weights};

fn error(problem: &Problem, change: impl FnOnce(&mut Settings)) -> f64 {
    let mut settings = problem.settings();
    change(&mut settings);
    problem.solve_with(&settings).unwrap().summary().errors["u"].rel_l2
}

#[test]
fn the_error_falls_fast_with_the_neurons() {
    let errors = [200, 400, 800].map(|neurons| error(&example("circle"), |s| s.neurons = Some(neurons)));
    assert!(errors[1] < 0.1 * errors[0] && errors[2] < 0.1 * errors[1] && errors[2] < 1e-7, "{errors:?}");
}

#[test]
fn the_table_of_four_materials_holds_at_any_scale() {
    for (core, contrast, published) in [("1", "100", 2.41e-8), ("1e-6", "100", 2.25e-8), ("1e6", "0.01", 5.68e-8)] {
        let problem = example("rings").with(&[("beta_core", core), ("contrast", contrast)]).unwrap();
        assert!(error(&problem, |_| {}) < 5.0 * published);
    }
}

#[test]
fn each_way_to_the_shape_constant_beats_a_poor_one() {
    let with = |constant| {
        error(&example("poisson"), |s| {
            (s.neurons, s.pilot_neurons, s.shape_constant) = (Some(300), Some(150), constant)
        })
    };
    let poor = with(ShapeConstant::Given(0.6));
    for constant in [ShapeConstant::Search, ShapeConstant::Predict, ShapeConstant::Grf] {
        assert!(with(constant) < 1e-2 * poor, "{constant:?}");
    }
}

#[test]
fn weights_matter_at_high_contrast() {
    let with = |weights| error(&example("rings"), |s| s.weights = weights);
    assert!(with(Weights::Augmented).max(with(Weights::Matrix)) < 0.1 * with(Weights::None));
}

#[test]
fn a_seed_fixes_the_digits() {
    let with = |seed| error(&example("circle"), |s| (s.neurons, s.seed) = (Some(200), seed));
    assert!(with(1) == with(1) && with(1) != with(2));
}

#[test]
fn reports_and_periods_work_under_it() {
    let problem = Problem::builder("diffusion", "box([0, 0], [1, 1])")
        .region(Region::new("layer").shape("box([0, 0], [0.25, 1])").coefficient("beta", 1))
        .region(Region::new("rest").coefficient("beta", 3))
        .periodic(Periodic::along("x").jump(1))
        .report("conductivity", "mean(domain, beta*dx(u))")
        .report("level", "1 + mean(domain, u)");
    let mut settings = Settings::default();
    (settings.method, settings.neurons) = (Method::Paper, Some(300));
    let solution = problem.build().unwrap().solve_with(&settings).unwrap();
    assert_near(report(&solution, "conductivity"), 2.0, 1e-5);
    assert_near(report(&solution, "level"), 1.0, 1e-9);
}

#[test]
fn closures_give_what_expressions_do() {
    let solve = |source: Data| {
        let region = Region::new("all").coefficient("beta", 1).source(source);
        let problem =
            Problem::builder("diffusion", "box([1000], [1001])").region(region).boundary(Boundary::all().value(0));
        problem.build().unwrap().solve().unwrap().values(&array![[1000.5]]).unwrap()[[0, 0]]
    };
    assert_near(solve("6*(x - 1000)".into()), 0.375, 1e-7);
    assert_near(solve(Data::function(|[x, ..]| 6.0 * (x - 1000.0))), 0.375, 1e-7);
}

#[test]
fn a_closure_that_is_a_coefficient_keeps_its_slope() {
    let region = Region::new("rod").coefficient("beta", Data::function(|[x, ..]| 1.0 + x));
    let rod = Problem::builder("diffusion", "box([0], [1])")
        .region(region)
        .boundary(Boundary::all().value("x"))
        .build()
        .unwrap();
    for method in [Method::Adaptive, Method::Paper] {
        let mut settings = rod.settings();
        settings.method = method;
        assert_near(rod.solve_with(&settings).unwrap().values(&array![[0.5]]).unwrap()[[0, 0]], 1.5f64.log2(), 1e-6);
    }
}

#[test]
fn what_will_not_fit_is_refused_before_it_starts() {
    let mut settings = Settings::default();
    (settings.method, settings.neurons, settings.max_memory) = (Method::Paper, Some(20_000), Some(200_000_000));
    assert!(matches!(parsed(DISC).solve_with(&settings), Err(Error::Memory { needed, .. }) if needed > 200_000_000));
}
