//! Quadrature rules, and laws at their nodes.

use crate::base::error::Result;
use crate::base::space::{Point, Slot};
use crate::expr::Inputs;
use crate::geometry::Node;
use crate::model::{Argument, Law, Site, WeakForm};
use faer::{Mat, MatRef};

/// A quadrature rule in the model's coordinates. One in a volume has no normals.
#[derive(Clone, Default)]
pub struct Rule {
    pub points: Vec<Point>,
    pub normals: Vec<Point>,
    pub weights: Vec<f64>,
}

/// What the laws are taken at, beside a place and a state.
#[derive(Clone, Copy)]
pub struct Instant {
    pub time: f64,
    /// The share of the load that is applied.
    pub load: f64,
}

impl Instant {
    pub const STEADY: Self = Self::at(0.0);

    pub const fn at(time: f64) -> Self {
        Self { time, load: 1.0 }
    }

    /// The value of an argument that is not part of the state.
    pub fn value(self, argument: Argument) -> Option<f64> {
        match argument {
            Argument::Time => Some(self.time),
            Argument::Load => Some(self.load),
            _ => None,
        }
    }
}

impl Rule {
    /// One node that stands for all.
    pub fn at(point: Point, weight: f64) -> Self {
        Self { points: vec![point], normals: Vec::new(), weights: vec![weight] }
    }

    pub fn len(&self) -> usize {
        self.points.len()
    }

    pub fn measure(&self) -> f64 {
        self.weights.iter().sum()
    }

    pub fn integral(&self, values: &[f64]) -> f64 {
        values.iter().zip(&self.weights).map(|(value, weight)| value * weight).sum()
    }

    /// The mean of a function. One that is the same at all nodes has exactly that value.
    pub fn mean(&self, values: &[f64]) -> f64 {
        if is_uniform(values) { values[0] } else { self.integral(values) / self.measure() }
    }

    /// The weights times a function.
    pub fn weighted(&self, values: &[f64]) -> Vec<f64> {
        values.iter().zip(&self.weights).map(|(value, weight)| value * weight).collect()
    }

    pub fn shifted(&self, shift: Point) -> Self {
        let points = self.points.iter().map(|&x| x + shift).collect();
        Self { points, normals: self.normals.clone(), weights: self.weights.clone() }
    }

    pub fn bytes(&self) -> usize {
        8 * (4 * self.points.len() + 3 * self.normals.len())
    }
}

pub fn is_uniform(values: &[f64]) -> bool {
    values.iter().all(|&value| value == values[0])
}

/// The outputs of a law at the nodes of a rule, with a column for each. `state` has a column for each of the law's arguments,
/// of which those for the time and the load are ignored.
///
/// # Errors
/// If an output is not finite. The message names the user's expression that is to blame.
pub fn evaluate_law(
    form: &WeakForm,
    site: Site,
    law: &Law,
    rule: &Rule,
    instant: Instant,
    state: MatRef<f64>,
) -> Result<Mat<f64>> {
    let mut fields = Vec::with_capacity(law.arguments.len() * rule.len());
    for (column, &argument) in law.arguments.iter().enumerate() {
        match instant.value(argument) {
            Some(value) => fields.extend(std::iter::repeat_n(value, rule.len())),
            // The derivative of a norm is 0/0 at zero, and finite just beside it.
            None => fields.extend(state.col(column).iter().map(|&value| if value == 0.0 { 1e-40 } else { value })),
        }
    }
    let outputs = law.tape.evaluate(Inputs { points: &rule.points, normals: &rule.normals, fields: &fields });
    match outputs.iter().position(|value| !value.is_finite()) {
        None => Ok(MatRef::from_column_major_slice(&outputs, rule.len(), law.outputs).to_owned()),
        Some(bad) => Err(refusal(form, site, law, rule, instant, (state, bad % rule.len()))),
    }
}

/// The error for a law that is not admissible at one node.
pub(super) fn refusal(
    form: &WeakForm,
    site: Site,
    law: &Law,
    rule: &Rule,
    instant: Instant,
    (state, node): (MatRef<f64>, usize),
) -> crate::base::error::Error {
    let value = |slot: Slot| {
        let is_slot = |argument: &Argument| {
            *argument == Argument::Field(slot) || *argument == Argument::Auxiliary(slot.component)
        };
        law.arguments.iter().position(is_slot).map_or(0.0, |column| state[(node, column)])
    };
    let place = Node::new(rule.points[node], rule.normals.get(node).copied().unwrap_or_default(), 0.0);
    form.refusal(site, place, instant.time, &value)
}

/// The outputs of a law that does not depend on the state.
pub fn evaluate_data(form: &WeakForm, site: Site, law: &Law, rule: &Rule, instant: Instant) -> Result<Mat<f64>> {
    evaluate_law(form, site, law, rule, instant, Mat::new().as_ref())
}

/// The outputs of a law at the first node of a rule, in the default first guess. They serve for choices of method alone.
pub(super) fn roughly(form: &WeakForm, law: &Law, rule: &Rule) -> Vec<f64> {
    let model = form.model;
    let value = |argument: &Argument| match *argument {
        Argument::Field(Slot { component, partial }) if partial.order() > 0 => model.guesses[component].slope,
        Argument::Field(Slot { component, .. }) | Argument::Outer(component) => model.guesses[component].level,
        Argument::Time => model.time.as_ref().map_or(0.0, |time| time.start + 0.5 * time.span()),
        Argument::Load => 1.0,
        Argument::Rate(_) | Argument::Auxiliary(_) => 0.0,
    };
    let fields: Vec<f64> = law.arguments.iter().map(value).collect();
    law.tape.evaluate(Inputs { points: &rule.points[..1], normals: &rule.normals, fields: &fields })
}
