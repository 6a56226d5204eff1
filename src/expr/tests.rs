//! Derivatives, tapes and bounds, against closed forms.

use super::*;
use crate::base::space::{Partial, Point, Slot};
use std::f64::consts::PI;
use std::sync::Arc;

#[rustfmt::skip]
const FUNCTIONS: [Unary; 14] = [
    Unary::Neg, Unary::Sin, Unary::Cos, Unary::Tan, Unary::Asin, Unary::Acos, Unary::Atan,
    Unary::Sinh, Unary::Cosh, Unary::Tanh, Unary::Exp, Unary::Log, Unary::Sqrt, Unary::Erf,
];

fn textbook_derivative(function: Unary, x: f64) -> f64 {
    match function {
        Unary::Neg => -1.0,
        Unary::Sin => x.cos(),
        Unary::Cos => -x.sin(),
        Unary::Tan => x.cos().powi(-2),
        Unary::Asin => 1.0 / (1.0 - x * x).sqrt(),
        Unary::Acos => -1.0 / (1.0 - x * x).sqrt(),
        Unary::Atan => 1.0 / (1.0 + x * x),
        Unary::Sinh => x.cosh(),
        Unary::Cosh => x.sinh(),
        Unary::Tanh => x.cosh().powi(-2),
        Unary::Exp => x.exp(),
        Unary::Log => 1.0 / x,
        Unary::Sqrt => 0.5 / x.sqrt(),
        Unary::Erf => 2.0 / PI.sqrt() * (-x * x).exp(),
    }
}

/// A graph, and its coordinates x and y.
fn plane() -> (Graph, Id, Id) {
    let mut graph = Graph::default();
    let [x, y] = [0, 1].map(|axis| graph.insert(GraphNode::Coordinate(axis)));
    (graph, x, y)
}

fn value_at(graph: &Graph, id: Id, x: f64, y: f64) -> f64 {
    Tape::new(graph, &[id]).at(Point([x, y, 0.0]))
}

fn derivative_at(graph: &mut Graph, id: Id, axis: usize, x: f64, y: f64) -> f64 {
    let derivative = graph.derivative(id, axis).unwrap();
    value_at(graph, derivative, x, y)
}

#[track_caller]
fn assert_close(found: f64, exact: f64, tolerance: f64) {
    assert!((found - exact).abs() <= tolerance * (1.0 + exact.abs()), "{found} is not {exact}");
}

/// Whether an interval holds a value, up to the round-off in its ends.
fn encloses(interval: Interval, value: f64) -> bool {
    let slack = 1e-12 * (1.0 + value.abs());
    interval.lo - slack <= value && value <= interval.hi + slack
}

#[test]
fn each_elementary_function_has_its_textbook_derivative_under_the_chain_rule() {
    let (mut graph, x, y) = plane();
    let product = graph.mul(x, y);
    for function in FUNCTIONS {
        let composition = graph.unary(function, product);
        let outer = textbook_derivative(function, 0.3 * 1.7);
        assert_close(derivative_at(&mut graph, composition, 0, 0.3, 1.7), 1.7 * outer, 1e-14);
        assert_close(derivative_at(&mut graph, composition, 1, 0.3, 1.7), 0.3 * outer, 1e-14);
        assert_eq!(graph.derivative(composition, 2), Ok(Id::ZERO));
    }
}

#[test]
fn each_operator_has_its_textbook_partial_derivatives() {
    let (mut graph, x, y) = plane();
    let (a, b) = (1.3f64, -0.7f64);
    let cases = [
        (Binary::Add, 1.0, 1.0),
        (Binary::Sub, 1.0, -1.0),
        (Binary::Mul, b, a),
        (Binary::Div, 1.0 / b, -a / (b * b)),
        (Binary::Pow, b * a.powf(b - 1.0), a.powf(b) * a.ln()),
        (Binary::Atan2, b / (a * a + b * b), -a / (a * a + b * b)),
        (Binary::Less, 0.0, 0.0),
    ];
    for (op, along_x, along_y) in cases {
        let id = graph.binary(op, x, y);
        assert_close(derivative_at(&mut graph, id, 0, a, b), along_x, 1e-14);
        assert_close(derivative_at(&mut graph, id, 1, a, b), along_y, 1e-14);
    }
}

#[test]
fn a_constant_power_of_a_negative_base_has_a_finite_derivative() {
    let (mut graph, x, _) = plane();
    let five = graph.constant(5.0);
    let power = graph.binary(Binary::Pow, x, five);
    assert_close(derivative_at(&mut graph, power, 0, -2.0, 0.0), 80.0, 1e-14);
}

#[test]
fn the_logarithm_of_the_radius_and_the_angle_are_harmonic() {
    let (mut graph, x, y) = plane();
    let radius = graph.norm(&[x, y]);
    for function in [graph.unary(Unary::Log, radius), graph.binary(Binary::Atan2, y, x)] {
        let [along_x, along_y, _] = graph.gradient(function);
        let xx = derivative_at(&mut graph, along_x, 0, 0.8, -0.5);
        let yy = derivative_at(&mut graph, along_y, 1, 0.8, -0.5);
        assert!(xx.abs() > 0.1);
        assert_close(xx + yy, 0.0, 1e-13);
    }
}

#[test]
fn a_closure_is_differentiated_to_fourth_order() {
    let mut graph = Graph::default();
    let wave = graph.call(Arc::new(|points| points.iter().map(|x| (3.0 * x[0]).sin()).collect()));
    assert!(!graph.has_differences());
    // The truncation error is h⁴·3⁵/30 = 2e-12. A quotient of second order would miss by 1e-6.
    assert_close(derivative_at(&mut graph, wave, 0, 0.2, 0.0), 3.0 * 0.6f64.cos(), 1e-10);
    assert!(graph.has_differences());
}

#[test]
fn derivatives_of_fields_commute_with_substituting_a_function() {
    let (mut graph, x, y) = plane();
    let u = graph.insert(GraphNode::Field(Slot::value(0)));
    let square = graph.mul(u, u);
    let first = graph.derivative(square, 0).unwrap();
    let mixed = graph.derivative(first, 1).unwrap();
    assert!(graph.derivative(mixed, 0).is_err());
    // With u = xy, ∂²(u²)/∂x∂y = 4xy.
    let product = graph.mul(x, y);
    let substituted = graph.with_fields(mixed, &[product]);
    assert_close(value_at(&graph, substituted, 0.3, 1.7), 4.0 * 0.3 * 1.7, 1e-14);
}

#[test]
fn a_kink_in_a_field_has_a_rate_and_a_jump_has_none() {
    let mut graph = Graph::default();
    let u = graph.insert(GraphNode::Field(Slot::value(0)));
    let excess = graph.shift(u, -2.0);
    let is_below = graph.binary(Binary::Less, excess, Id::ZERO);
    let kink = graph.select(is_below, Id::ZERO, excess);
    let rate = graph.rate(kink, 1).unwrap();
    // u is 1 and 3 at the two points, and du/dt is 5 at both.
    let inputs = Inputs { points: &[Point::ZERO; 2], normals: &[], fields: &[1.0, 3.0, 5.0, 5.0] };
    assert_eq!(Tape::new(&graph, &[rate]).evaluate(inputs), [0.0, 5.0]);
    assert!(graph.rate(is_below, 1).is_err());
}

#[test]
fn an_affine_expression_is_taken_apart_into_its_coefficients() {
    let (mut graph, x, y) = plane();
    let slope = Slot { component: 0, partial: Partial::first(1) };
    let du = graph.insert(GraphNode::Field(slope));
    let term = graph.mul(x, du);
    let affine = graph.add(term, y);
    let Linear { terms, constant } = graph.linear(affine);
    assert_eq!((terms, constant), (vec![(slope, x)], y));
    let quadratic = graph.mul(affine, du);
    assert!(!graph.is_nonlinear(affine) && graph.is_nonlinear(quadratic));
}

#[test]
fn a_tape_gives_each_output_at_each_point_of_several_batches() {
    let (mut graph, x, y) = plane();
    let sine = graph.unary(Unary::Sin, x);
    let square = graph.mul(sine, sine);
    // The branch that is not taken is NaN.
    let (is_positive, root) = (graph.binary(Binary::Less, Id::ZERO, y), graph.unary(Unary::Sqrt, y));
    let choice = graph.select(is_positive, root, square);
    // The sine is an operand as well as an output, so its register must not be reused.
    let tape = Tape::new(&graph, &[choice, sine]);
    let points: Vec<Point> = (0..150).map(|k| Point([0.1 * f64::from(k), f64::from(k % 7) - 3.0, 0.0])).collect();
    let values = tape.evaluate(Inputs { points: &points, ..Inputs::default() });
    for (k, &point) in points.iter().enumerate() {
        let exact = if point[1] > 0.0 { point[1].sqrt() } else { point[0].sin().powi(2) };
        assert_close(values[k], exact, 1e-14);
        assert_close(tape.at(point), exact, 1e-14);
        assert_close(values[points.len() + k], point[0].sin(), 1e-14);
    }
}

#[test]
fn a_tape_with_many_live_values_sums_a_geometric_series() {
    let (mut graph, x, _) = plane();
    let mut powers = vec![Id::ONE];
    for k in 0..49 {
        powers.push(graph.mul(powers[k], x));
    }
    let sum = graph.sum(powers);
    assert_close(value_at(&graph, sum, 0.9, 0.0), (1.0 - 0.9f64.powi(50)) / (1.0 - 0.9), 1e-13);
}

#[test]
fn offsets_cancel_before_they_round() {
    let (mut graph, x, _) = plane();
    let far = graph.shift(x, 1e15);
    assert_eq!(graph.shift(far, -1e15), x);
}

#[test]
fn intervals_enclose_each_function_and_its_derivative() {
    for function in FUNCTIONS {
        for (lo, hi) in [(0.1, 0.9), (-0.8, 0.3), (1.0, 2.0), (-4.0, -2.5), (-7.0, 7.0)] {
            let interval = Interval::between(lo, hi);
            for k in 0..=50 {
                let x = lo + (hi - lo) * f64::from(k) / 50.0;
                let (value, slope) = (function.apply(x), textbook_derivative(function, x));
                if value.is_finite() && slope.is_finite() {
                    assert!(encloses(interval.image(function), value), "{function:?} at {x}");
                    assert!(encloses(interval.image_of_derivative(function), slope), "{function:?}' at {x}");
                }
            }
        }
    }
}

#[test]
fn intervals_are_sharp_at_extremes_and_unbounded_at_poles() {
    let sine = Interval::between(1.0, 2.0).image(Unary::Sin);
    assert_close(sine.lo, 1f64.sin(), 1e-14);
    assert_eq!(sine.hi, 1.0);
    let around_zero = Interval::between(-2.0, 3.0);
    assert_eq!(around_zero.square(), Interval::between(0.0, 9.0));
    assert_eq!(around_zero * around_zero, Interval::between(-6.0, 9.0));
    assert_eq!(around_zero.recip(), Interval::ALL);
    assert_eq!(Interval::between(1.0, 2.0).image(Unary::Tan), Interval::ALL);
    assert_eq!(Interval::ALL * Interval::ZERO, Interval::ZERO);
}

#[test]
fn the_mean_value_form_is_of_second_order_at_a_maximum() {
    let (mut graph, x, _) = plane();
    let square = graph.mul(x, x);
    let parabola = graph.sub(x, square);
    let (zero, radius) = (Enclosure::constant(0.0), 1e-3);
    let coordinates = [Enclosure::affine(0.5, [radius]), zero, zero];
    let cover =
        Cover { coordinates, normal: [zero; 3], fields: &[], witness: None, samples: 4, has_sampled_ends: false };
    let range = Encloser::new(&graph, &[parabola]).enclose(&cover)[0].range;
    assert!(encloses(range, 0.25) && encloses(range, 0.25 - radius * radius));
    // Interval arithmetic alone would give a width of 4·radius.
    assert!(range.width() < 5.0 * radius * radius, "{range:?}");
}

#[test]
fn a_table_interpolates_and_has_the_slopes_of_its_segments() {
    let (mut graph, x, _) = plane();
    let table = Piecewise::new(vec![[0.0, 1.0], [2.0, 5.0], [2.0, 0.0], [4.0, -1.0]]).unwrap();
    let id = graph.opaque(Arc::new(table), [x, Id::ZERO, Id::ZERO]);
    for (at, value, slope) in [(-1.0, 1.0, 0.0), (1.0, 3.0, 2.0), (3.0, -0.5, -0.5), (9.0, -1.0, 0.0)] {
        assert_eq!((value_at(&graph, id, at, 0.0), derivative_at(&mut graph, id, 0, at, 0.0)), (value, slope));
    }
}

#[test]
fn a_spike_between_two_samples_of_a_table_is_hidden() {
    let spike = Piecewise::new(vec![[0.25, 0.0], [0.5, 3.0], [0.75, 0.0]]).unwrap();
    let bounds = spike.bounds(Interval::between(0.0, 4.0), 4).unwrap();
    assert_eq!((bounds.range, bounds.slope), (Interval::between(0.0, 3.0), Interval::between(-12.0, 12.0)));
    assert_eq!((bounds.hidden, bounds.knots), (3.0, 3));
}

#[test]
fn one_sided_limits_take_the_branch_of_their_side() {
    let (mut graph, x, _) = plane();
    let (is_left, cosine) = (graph.binary(Binary::Less, x, Id::ZERO), graph.unary(Unary::Cos, x));
    let jump = graph.select(is_left, cosine, x);
    for (step, limit) in [(-1e-5, 1.0), (1e-5, 0.0)] {
        let one_sided = graph.one_sided(jump, step);
        let [found] = Tape::new(&graph, &[one_sided]).on_surface(Point::ZERO, Point::unit(0));
        assert_close(found, limit, 1e-9);
    }
}

#[test]
fn the_antiderivative_of_the_exponential_is_exact_on_both_sides() {
    let mut graph = Graph::default();
    let u = graph.insert(GraphNode::Field(Slot::value(0)));
    let exponential = graph.unary(Unary::Exp, u);
    let antiderivative = Antiderivative::new(&graph, exponential, 0.0, 1.0);
    for u in [-6.0f64, -0.3, 0.0, 0.7, 5.0] {
        assert_close(antiderivative.at(u), u.exp_m1(), 1e-11);
    }
}
