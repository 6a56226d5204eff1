//! The strong and weak forms, the measures and the first guess, against closed forms.

use super::checks::positive_definite;
use super::lowering::tangents;
use super::{Argument, Law, Model, Place, Problem, Role, Site, WeakForm, at_level};
use crate::base::space::{Partial, Point, Slot};
use crate::expr::{Graph, GraphNode, Id, Inputs, Tape};
use crate::geometry::Node;
use std::f64::consts::PI;
use std::sync::Arc;

const ROD: &str = "equation = 'diffusion'\ndomain = 'box([0], [1])'";

fn model(lines: &[&str]) -> Arc<Model> {
    Problem::parse(&lines.join("\n")).unwrap().0
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    let agree = found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance * b.abs().max(1.0));
    assert!(agree, "found {found:?}, expected {expected:?}");
}

/// A node on the x axis, whose normal points along that axis.
fn node_at(x: f64) -> Node {
    Node { point: Point([x, 0.0, 0.0]), normal: Point::unit(0), ..Node::default() }
}

/// The left side less the right side of each equation of a site. `state` takes a side and a slot.
fn residuals(model: &Model, site: Site, node: Node, state: impl Fn(usize, Slot) -> f64) -> Vec<f64> {
    let operator = model.operator(site);
    let mut residuals = vec![0.0; operator.equations.len()];
    for (side, form) in operator.forms.iter().enumerate() {
        let coefficients = at_level(&form.coefficients, &[node], |_| f64::NAN);
        for (&(equation, slot), coefficient) in form.terms.iter().zip(coefficients) {
            residuals[equation] += coefficient * state(side, slot);
        }
        for (residual, datum) in residuals.iter_mut().zip(at_level(&form.data, &[node], |_| f64::NAN)) {
            *residual -= datum;
        }
    }
    residuals
}

/// The outputs of a law in 1D under the full load, where u has some value and slope.
fn outputs(law: &Law, value_and_slope: [f64; 2]) -> Vec<f64> {
    let argument = |argument: &Argument| match argument {
        Argument::Field(slot) => value_and_slope[slot.partial.order()],
        Argument::Load => 1.0,
        other => panic!("a steady law in a region has the argument {other:?}"),
    };
    let fields: Vec<f64> = law.arguments.iter().map(argument).collect();
    law.tape.evaluate(Inputs { points: &[Point([0.5, 0.0, 0.0])], normals: &[], fields: &fields })
}

#[test]
fn the_interior_operator_obeys_the_product_rule() {
    let rod = model(&[
        ROD,
        "region = [{ beta = '1 + x', velocity = [2], reaction = 3, source = 5 }]",
        "boundary = [{ value = 0 }]",
    ]);
    let x = 0.3;
    // For u = x², the flux (1 + x)·2x has the derivative 2 + 4x.
    let found = residuals(&rod, Site::Interior(0), node_at(x), |_, slot| [x * x, 2.0 * x, 2.0][slot.partial.order()]);
    assert_close(&found, &[-(2.0 + 4.0 * x) + 2.0 * 2.0 * x + 3.0 * x * x - 5.0], 1e-13);
}

#[test]
fn a_robin_condition_adds_the_loss_to_the_flux() {
    let rod = model(&[ROD, "region = [{ beta = 2 }]", "boundary = [{ transfer = 3, ambient = 4, flux = 1 }]"]);
    let site = Site::Boundary { region: 0, entry: Some(0) };
    let found = residuals(&rod, site, node_at(1.0), |_, slot| [5.0, 7.0][slot.partial.order()]);
    assert_close(&found, &[2.0 * 7.0 + 3.0 * (5.0 - 4.0) - 1.0], 1e-13);
}

#[test]
fn transmission_conditions_hold_whichever_side_conducts_better() {
    for betas in [[100.0, 1.0], [1.0, 100.0]] {
        let [a, b] = betas;
        let rod = model(&[
            ROD,
            &format!(
                "region = [{{ name = 'a', shape = 'box([0], [0.5])', beta = {a} }}, {{ name = 'b', beta = {b} }}]"
            ),
            "interface = [{ between = ['a', 'b'], ratio = 2, resistance = 0.5, jump = 1, flux_jump = 3 }]",
            "boundary = [{ value = 0 }]",
        ]);
        let site = Site::Interface { regions: [0, 1], entry: Some(0), period: None };
        let residuals_at = |values: [f64; 2], fluxes: [f64; 2]| {
            let state = |side: usize, slot: Slot| [values[side], fluxes[side] / betas[side]][slot.partial.order()];
            residuals(&rod, site, node_at(0.5), state)
        };
        // 7 − 2·4 + 0.5·4 = 1, and 4 − 1 = 3.
        assert_close(&residuals_at([7.0, 4.0], [4.0, 1.0]), &[0.0, 0.0], 1e-12);
        assert_close(&residuals_at([8.0, 4.0], [4.0, 1.0]), &[1.0, 0.0], 1e-12);
    }
}

#[test]
fn tractions_follow_hookes_law() {
    let traction = |plane: &str, gradient: [[f64; 2]; 2]| {
        let plate = model(&[
            "equation = 'elasticity'\ndomain = 'box([0, 0], [1, 1])'",
            &format!("plane = '{plane}'"),
            "region = [{ young = 10, poisson = 0.25 }]\nboundary = [{ value = [0, 0] }]",
        ]);
        residuals(&plate, Site::Flux(0), node_at(1.0), |_, slot| gradient[slot.component][slot.partial.axes()[0]])
    };
    // A thin plate that is free to contract has the modulus E. Here λ = μ = 4.
    assert_close(&traction("stress", [[1.0, 0.0], [0.0, -0.25]]), &[10.0, 0.0], 1e-13);
    assert_close(&traction("strain", [[1.0, 0.0], [0.0, 0.0]]), &[12.0, 0.0], 1e-13);
    for plane in ["stress", "strain"] {
        let (shear, rotation) = ([[0.0, 1.0], [0.0, 0.0]], [[0.0, -1.0], [1.0, 0.0]]);
        assert_close(&traction(plane, shear), &[0.0, 4.0], 1e-13);
        assert_close(&traction(plane, rotation), &[0.0, 0.0], 1e-13);
    }
}

#[test]
fn the_tangents_of_a_roller_complete_an_orthonormal_basis() {
    let mut graph = Graph::default();
    let normal: Vec<Id> = (0..3).map(|axis| graph.insert(GraphNode::Normal(axis))).collect();
    let entries = tangents(&mut graph, &normal).concat();
    let tape = Tape::new(&graph, &entries);
    for direction in [[0.0, 0.0, 1.0], [0.0, 0.0, -1.0], [1.0, 0.0, 0.0], [1.0, -2.0, 3.0], [-3.0, 1.0, -0.1]] {
        let normal = Point(direction).normalized();
        let values = at_level(&tape, &[Node { normal, ..Node::default() }], |_| f64::NAN);
        let (s, t) = (Point::from_slice(&values[..3]), Point::from_slice(&values[3..]));
        assert_close(&[s.norm(), t.norm(), s.dot(t), s.dot(normal), t.dot(normal)], &[1.0, 1.0, 0.0, 0.0, 0.0], 1e-14);
    }
}

#[test]
fn the_weak_form_has_the_exact_derivatives_of_a_nonlinear_flux() {
    let rod = model(&[ROD, "region = [{ beta = '1 + u*u', source = 5 }]", "boundary = [{ value = 0 }]"]);
    let form = WeakForm::new(&rod).unwrap();
    let (integrand, [u, slope]) = (&form.regions[0], [0.7, 1.3]);
    let (value, derivative) = (Slot::value(0), Slot { component: 0, partial: Partial::first(0) });
    assert_eq!(integrand.tests, [derivative, value]);
    assert_close(&outputs(&integrand.laws, [u, slope]), &[(1.0 + u * u) * slope, -5.0], 1e-13);

    let coefficients = outputs(&integrand.coefficients, [u, slope]);
    let flux_by = |trial: Slot| -> f64 {
        let terms =
            integrand.terms.iter().filter(|term| term.test == derivative && term.trial == Argument::Field(trial));
        terms.map(|term| coefficients[term.coefficient]).sum()
    };
    assert_close(&[flux_by(value), flux_by(derivative)], &[2.0 * u * slope, 1.0 + u * u], 1e-13);
}

#[test]
fn kirchhoffs_potential_is_the_integral_of_the_conductivity() {
    let rod = model(&[ROD, "region = [{ beta = '1 + exp(-(u*u))', source = 1 }]", "boundary = [{ value = 0 }]"]);
    let form = WeakForm::new(&rod).unwrap();
    assert!(form.has_potentials());
    for u in [-2.0, 0.3, 1.5] {
        // The first guess has the level 0, where the conductivity is 2.
        let potential = (u + 0.5 * PI.sqrt() * libm::erf(u)) / 2.0;
        assert_close(&[form.unknown(0, 0, u)], &[potential], 1e-8);
        assert_close(&outputs(&form.regions[0].recovered[0].value, [potential, 0.0]), &[u], 1e-8);
        assert_close(&outputs(&form.regions[0].laws, [potential, 1.3])[..1], &[2.0 * 1.3], 1e-13);
    }
}

#[test]
fn the_pressure_of_a_flow_is_a_multiplier() {
    let flow = model(&[
        "equation = 'stokes'\ndomain = 'box([0, 0], [1, 1])'\nregion = [{ mu = 1 }]\nboundary = [{ value = [0, 0] }]",
    ]);
    assert_eq!(*WeakForm::new(&flow).unwrap().roles, [Role::Conserved, Role::Conserved, Role::Pressure]);
}

#[test]
fn measures_take_in_the_turned_axes() {
    let bodies = [
        ("domain = 'ball([0, 0], 2)'", 4.0 * PI, 4.0 * PI),
        ("domain = 'box([1, 0], [2, 3])'\nsymmetry = 'axial'", 9.0 * PI, 24.0 * PI),
        ("domain = 'box([0], [2])'\nsymmetry = 'spherical'", 32.0 * PI / 3.0, 16.0 * PI),
    ];
    for (domain, volume, area) in bodies {
        let body = model(&["equation = 'diffusion'", domain, "region = [{ beta = 1 }]\nboundary = [{ value = 0 }]"]);
        let places = [Place::Volume(None), Place::Boundary(body.boundaries.len() - 1)];
        assert_close(&places.map(|place| body.measure(place).value), &[volume, area], 1e-6);
    }
}

#[test]
fn the_first_guess_lies_between_the_boundary_values_or_balances_the_source() {
    let held =
        model(&[ROD, "region = [{ beta = '1 + u*u' }]", "boundary = [{ where = 'x == 0', value = 2 }, { value = 6 }]"]);
    assert_close(&[held.guesses[0].level], &[4.0], 1e-13);
    let insulated = model(&[ROD, "region = [{ beta = 1, source = '27 - u*u*u' }]"]);
    assert_close(&[insulated.guesses[0].level], &[3.0], 1e-6);
}

#[test]
fn definiteness_is_that_of_the_symmetric_part() {
    assert!(positive_definite(&[2.0, -1.0, 0.0, -1.0, 2.0, -1.0, 0.0, -1.0, 2.0]));
    assert!(positive_definite(&[1.0, 50.0, -50.0, 1.0]));
    // Both eigenvalues are 1, and yet x·Ax = −1 at x = (1, −1).
    assert!(!positive_definite(&[1.0, 3.0, 0.0, 1.0]));
    assert!(!positive_definite(&[1.0, 1.0, 1.0, 1.0]));
}
