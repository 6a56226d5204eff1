//! Which side of a facet within one box carries its condition, that is, has the condition's target in its jump.

use super::FacetDraft;
use super::side::penalty;
use crate::base::space::{Bounds, Point, Slot};
use crate::expr::{Cover, Enclosure, Interval};
use crate::loss::energy::Rule;
use crate::loss::energy::material::rough_modulus;
use crate::loss::energy::nodal::roughly;
use crate::model::{Argument, Carrier, Condition, Output, WeakForm};

/// Within a box, the softer piece is tied to the stiffer. On a boundary, a Robin condition whose coefficient may
/// exceed the penalty gets an unknown for the value.
pub(super) fn carrier(form: &WeakForm, draft: &FacetDraft, rule: &Rule, thicknesses: &[f64]) -> Carrier {
    let condition = form.condition(draft.site, Carrier::Inner);
    let penalty = |side: usize, component: usize| {
        let piece = draft.pieces[side].1;
        penalty(piece, rough_modulus(form, piece, component), thicknesses[side])
    };
    if draft.pieces.len() == 1 {
        let is_strong = |&component: &usize| {
            let transfer = condition.coefficient(Output::Inflow(component), Argument::Field(Slot::value(component)));
            transfer
                .is_some_and(|transfer| largest_coefficient(form, &condition, rule, transfer) > penalty(0, component))
        };
        return if condition.sliding.is_empty() && form.conserved.iter().any(is_strong) {
            Carrier::AuxiliaryValue
        } else {
            Carrier::Inner
        };
    }
    // The outer side can be solved for only if no ratio may vanish.
    let ratio = |component: usize| condition.coefficient(Output::Target(component), Argument::Outer(component));
    let is_invertible = |&component: &usize| {
        ratio(component).is_some_and(|ratio| !range_of_coefficient(form, &condition, rule, ratio).contains(0.0))
    };
    if !form.conserved.iter().all(is_invertible) {
        return Carrier::Inner;
    }
    let first = form.conserved[0];
    let ratio = ratio(first).map_or(1.0, |ratio| roughly(form, &condition.coefficients, rule)[ratio]);
    if penalty(0, first) * ratio.abs() > penalty(1, first) { Carrier::Outer } else { Carrier::Inner }
}

/// The largest size that a coefficient is known to take. One that grows without bound is judged in the first guess.
fn largest_coefficient(form: &WeakForm, condition: &Condition, rule: &Rule, coefficient: usize) -> f64 {
    let bound = range_of_coefficient(form, condition, rule, coefficient).magnitude();
    if bound.is_finite() { bound } else { roughly(form, &condition.coefficients, rule)[coefficient].abs() }
}

/// Bounds on a coefficient over a facet, in any state and at any time.
fn range_of_coefficient(form: &WeakForm, condition: &Condition, rule: &Rule, coefficient: usize) -> Interval {
    let law = &condition.coefficients;
    if law.is_uniform() && !law.uses_time() {
        return Interval::point(roughly(form, law, rule)[coefficient]);
    }
    let spread = |vectors: &[Point]| {
        let Bounds { lo, hi } = Bounds::around(vectors.iter().copied());
        [0, 1, 2].map(|axis| Enclosure::<1>::fixed(Interval::between(lo[axis], hi[axis])))
    };
    let cover = Cover {
        coordinates: spread(&rule.points),
        normal: spread(&rule.normals),
        fields: &vec![Enclosure::fixed(Interval::ALL); law.arguments.len()],
        witness: None,
        samples: 1,
        has_sampled_ends: false,
    };
    law.encloser.enclose(&cover)[coefficient].range
}
