//! Values, reports and errors of networks whose functions are known in closed form. Nothing is solved.

use super::{Fields, Fit, Moments, ReportQuadrature, errors, readings, reports};
use crate::base::space::{Matrix, Partial, Point, Slot};
use crate::linalg::Engine;
use crate::loss::{Mode, NullSpace};
use crate::model::{Backend, Model, Problem, Settings};
use crate::network::{Activation, HiddenLayer, KelvinTransform, Neuron};
use std::f64::consts::PI;
use std::sync::Arc;

/// A diffusion problem with `u = 0` on the boundary.
fn model(domain: &str, rest: &str) -> Arc<Model> {
    let text = format!("equation = 'diffusion'\ndomain = '{domain}'\nboundary = [{{ value = 0 }}]\n{rest}");
    Problem::parse(&text).unwrap().0
}

fn rod(rest: &str) -> Arc<Model> {
    model("box([0], [1])", &format!("region = [{{ beta = 2, exact = 'sin(3*x)' }}]\n{rest}"))
}

/// The field `level + amplitude·sin(3x)`.
fn sine(model: &Model, level: f64, amplitude: f64) -> Fields {
    let mut network = HiddenLayer::constant(Activation::Sin, Point::ZERO);
    network.neurons.push(Neuron { w: Point([3.0, 0.0, 0.0]), b: 0.0 });
    let fits = model.whole_decomposition.pieces.iter().map(|piece| Fit {
        leaf: piece.leaf,
        zone: piece.zone,
        bounds: piece.bounds,
        witnesses: Vec::new(),
        network: network.clone(),
        weights: vec![level, amplitude],
        enrichments: Vec::new(),
    });
    Fields {
        body: model.body.clone(),
        turn: Matrix::IDENTITY,
        tree: model.whole_decomposition.tree.clone(),
        fits: fits.collect(),
        components: 1,
        cases: 1,
        engine: Engine::new(&Settings::default().with_backend(Backend::Cpu)).unwrap(),
    }
}

/// The value, and the first and second derivative along x, of each case at one point of the first piece.
fn jet(fields: &Fields, point: [f64; 3]) -> Vec<f64> {
    let slots =
        [Partial::VALUE, Partial::first(0), Partial::second(0, 0)].map(|partial| Slot { component: 0, partial });
    fields.on_piece(0, &slots, &[Point(point)]).unwrap()
}

/// All scalar entries of the report.
fn report(model: &Model, fields: &Fields) -> Vec<f64> {
    let moments =
        fields.integrate(&[model], &ReportQuadrature::new(model, &model.whole_decomposition, |_| 20)).unwrap();
    reports(model, &readings(model, &moments[0])).concat()
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    let agree = found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance * b.abs().max(1.0));
    assert!(agree, "found {found:?}, expected {expected:?}");
}

#[test]
fn moments_give_the_mean_and_a_deviation_that_no_shift_changes() {
    let moments = Moments::of(&[1.0, 3.0], [2.0, 6.0]);
    assert_close(&[moments.mean(), moments.rms(), moments.deviation()], &[5.0, 28f64.sqrt(), 3f64.sqrt()], 1e-13);
    let raised = moments.raised(10.0);
    assert_close(&[raised.mean(), raised.deviation()], &[15.0, 3f64.sqrt()], 1e-12);
}

#[test]
fn stacked_cases_keep_their_values_and_derivatives() {
    let rod = rod("");
    let (first, second) = (sine(&rod, 1.0, 2.0), sine(&rod, 0.0, -1.0));
    let (sin, cos) = 1.2f64.sin_cos();
    let expected = [1.0 + 2.0 * sin, 6.0 * cos, -18.0 * sin, -sin, -3.0 * cos, 9.0 * sin];
    let both = Fields::stack(&[&first, &second]);
    assert_close(&jet(&both, [0.4, 0.0, 0.0]), &expected, 1e-12);
    assert_close(&jet(&both.case(1), [0.4, 0.0, 0.0]), &expected[3..], 1e-12);
}

#[test]
fn an_enrichment_adds_the_field_of_a_point_source() {
    let plate = model("box([0, 0], [1, 1])", "region = [{ beta = 1 }]");
    let with_power = |power: Option<i32>| {
        let mut fields = sine(&plate, 1.0, 0.0);
        let inversion = KelvinTransform { center: Point([-2.5, -3.5, 0.0]), radius: 2.0, power };
        fields.fits[0].enrichments.push((inversion, HiddenLayer::constant(Activation::Sin, Point::ZERO), vec![1.0]));
        jet(&fields, [0.5, 0.5, 0.0])
    };
    // The point lies at (3, 4) from the centre, so r = 5. The fields are 1 + ln(r/2) and 1 + 2/r.
    assert_close(&with_power(None), &[1.0 + 2.5f64.ln(), 3.0 / 25.0, 7.0 / 625.0], 1e-12);
    assert_close(&with_power(Some(-1)), &[1.4, -6.0 / 125.0, 4.0 / 3125.0], 1e-12);
}

#[test]
fn an_affine_function_is_subtracted() {
    let mut fields = sine(&rod(""), 0.0, 1.0);
    fields.fits[0]
        .subtract(&[Mode { center: Point([0.5, 0.0, 0.0]), components: vec![(2.0, Point([3.0, 0.0, 0.0]))] }]);
    let (sin, cos) = 1.2f64.sin_cos();
    assert_close(&jet(&fields, [0.4, 0.0, 0.0])[..2], &[sin - (2.0 + 3.0 * (0.4 - 0.5)), 3.0 * cos - 3.0], 1e-6);
}

#[test]
fn integrals_means_and_point_values_are_exact() {
    let rod = rod("[report]\na = 'integral(domain, u)'\nb = 'mean(domain, u*u)'\nc = 'at([0.4], beta*dx(u))'");
    let expected = [(1.0 - 3f64.cos()) / 3.0, 0.5 - 6f64.sin() / 12.0, 6.0 * 1.2f64.cos()];
    assert_close(&report(&rod, &sine(&rod, 0.0, 1.0)), &expected, 1e-9);
}

#[test]
fn extrema_are_found_inside_and_on_the_boundary() {
    let rod = rod("[report]\nhigh = 'maximum(domain, u)'\nlow = 'minimum(domain, u)'\nplace = 'argmax(domain, u)'");
    let found = report(&rod, &sine(&rod, 2.0, 1.0));
    assert_close(&found[..2], &[3.0, 2.0], 1e-5);
    assert_close(&found[2..], &[PI / 6.0], 1e-3);
}

#[test]
fn a_point_belongs_to_the_piece_of_its_region() {
    let rod = model("box([0], [1])", "region = [{ shape = 'box([0], [0.5])', beta = 1 }, { beta = 2 }]");
    let fields = sine(&rod, 0.0, 1.0);
    let pieces = fields.locate(&rod, &[0.2, 0.5, 0.8, 1.5].map(|x| Point([x, 0.0, 0.0])));
    let regions: Vec<Option<usize>> = pieces.iter().map(|&piece| Some(fields.fits[piece?].zone.region)).collect();
    assert_eq!(regions, [Some(0), Some(0), Some(1), None]);
}

#[test]
fn a_field_that_is_one_percent_too_large_has_that_error_in_every_norm() {
    let rod = rod("");
    let null_space = NullSpace::new(&rod, &rod.whole_decomposition).unwrap();
    let found = errors(&[&rod], &sine(&rod, 0.0, 1.01), &null_space, 500, 0).unwrap();
    let error = &found[0]["u"];
    let norms = [error.rel_l2, error.rel_linf, error.grad_rel_l2, error.grad_rel_linf, error.partial_rel_l2[0]];
    assert_close(&norms, &[0.01; 5], 1e-12);
}
