//! Symbolic differentiation, by the chain rule in forward mode.
//!
//! The caller gives the derivative of each leaf, and one pass over the graph, operands first, builds that of every other
//! node. A comparison has the derivative zero, so a jump leaves no delta function. A closure has no formula, and gets the
//! central difference of fourth order,
//!
//! ```text
//! f'(x) ≈ (f(x − 2h) − f(x + 2h) + 8·(f(x + h) − f(x − h))) / 12h.
//! ```

use super::{Binary, Function, Graph, GraphNode, Id, Unary};
use crate::base::space::{Point, Slot};
use foldhash::{HashMap, HashMapExt};
use std::f64::consts::FRAC_2_SQRT_PI;
use std::sync::Arc;

/// The step h of the difference quotient, relative to the size of the body. It is about `ε^(1/5)`, where round-off and
/// truncation balance.
const RELATIVE_STEP: f64 = 7e-4;

impl Graph {
    /// The total derivative along an axis, in which the fields vary too, or why there is none.
    pub fn derivative(&mut self, id: Id, axis: usize) -> Result<Id, &'static str> {
        let mut refusal = None;
        let derivative = self.chain_rule(id, |graph, leaf| {
            graph.derivative_of_leaf(leaf, axis).unwrap_or_else(|why| {
                refusal = Some(why);
                Id::ZERO
            })
        });
        refusal.map_or(Ok(derivative), Err)
    }

    fn derivative_of_leaf(&mut self, leaf: GraphNode, axis: usize) -> Result<Id, &'static str> {
        match leaf {
            GraphNode::Coordinate(i) if i == axis => Ok(Id::ONE),
            GraphNode::Field(slot) => {
                let partial = slot.partial.then(axis).ok_or("derivatives of the fields go up to the second order")?;
                Ok(self.insert(GraphNode::Field(Slot { partial, ..slot })))
            }
            GraphNode::Normal(_) => Err("the normal `n` has no derivative"),
            _ => Ok(Id::ZERO),
        }
    }

    /// The partial derivative with respect to one leaf, all others held fixed.
    pub fn sensitivity(&mut self, id: Id, leaf: GraphNode) -> Id {
        self.chain_rule(id, |_, other| if other == leaf { Id::ONE } else { Id::ZERO })
    }

    /// The partial derivatives with respect to the coordinates, with the fields and the normal held fixed.
    pub fn gradient(&mut self, id: Id) -> [Id; 3] {
        [0, 1, 2].map(|axis| self.sensitivity(id, GraphNode::Coordinate(axis)))
    }

    /// Whether some closure has been differentiated by differences. No residual shows the error of that.
    pub fn has_differences(&self) -> bool {
        self.closures.iter().flat_map(|closure| closure.partials).flatten().any(|partial| partial != Id::ZERO)
    }

    /// The derivative of `root`, where `seed` gives that of each leaf.
    pub(super) fn chain_rule(&mut self, root: Id, mut seed: impl FnMut(&mut Self, GraphNode) -> Id) -> Id {
        let mut derivatives: HashMap<Id, Id> = HashMap::new();
        for id in self.reachable(&[root]) {
            let d = |operand: Id| derivatives[&operand];
            let derivative = match self.node(id) {
                GraphNode::Unary(_, a) if d(a) == Id::ZERO => Id::ZERO,
                GraphNode::Unary(Unary::Neg, a) => self.neg(d(a)),
                GraphNode::Unary(op, a) => {
                    let outer = self.unary_derivative(op, a, id);
                    self.mul(outer, d(a))
                }
                GraphNode::Binary(op, a, b) => self.binary_derivative(op, id, [a, b], [d(a), d(b)]),
                GraphNode::Select(condition, a, b) => self.select(condition, d(a), d(b)),
                GraphNode::Apply(function, arguments) => {
                    let inner = arguments.map(d);
                    let mut outer = [Id::ZERO; 3];
                    for k in (0..3).filter(|&k| inner[k] != Id::ZERO) {
                        outer[k] = self.partial_of_opaque(function, k, arguments);
                    }
                    self.dot(&outer, &inner)
                }
                GraphNode::Call(closure) => {
                    let inner = [0, 1, 2].map(|axis| seed(self, GraphNode::Coordinate(axis)));
                    let mut outer = [Id::ZERO; 3];
                    for axis in (0..3).filter(|&axis| inner[axis] != Id::ZERO) {
                        outer[axis] = self.partial_of_closure(closure, axis);
                    }
                    self.dot(&outer, &inner)
                }
                leaf => seed(self, leaf),
            };
            derivatives.insert(id, derivative);
        }
        derivatives[&root]
    }

    /// The derivative of `value = op(a)` with respect to `a`.
    fn unary_derivative(&mut self, op: Unary, a: Id, value: Id) -> Id {
        use Unary::*;
        let a_squared = self.mul(a, a);
        match op {
            Neg => self.constant(-1.0),
            Sin => self.unary(Cos, a),
            Cos => {
                let sine = self.unary(Sin, a);
                self.neg(sine)
            }
            Tan => {
                let tan_squared = self.mul(value, value);
                self.add(Id::ONE, tan_squared)
            }
            Asin | Acos => {
                let radicand = self.sub(Id::ONE, a_squared);
                let root = self.unary(Sqrt, radicand);
                self.number_over(if op == Asin { 1.0 } else { -1.0 }, root)
            }
            Atan => {
                let denominator = self.add(Id::ONE, a_squared);
                self.number_over(1.0, denominator)
            }
            Sinh => self.unary(Cosh, a),
            Cosh => self.unary(Sinh, a),
            Tanh => {
                let tanh_squared = self.mul(value, value);
                self.sub(Id::ONE, tanh_squared)
            }
            Exp => value,
            Log => self.number_over(1.0, a),
            Sqrt => self.number_over(0.5, value),
            Erf => {
                let exponent = self.neg(a_squared);
                let gaussian = self.unary(Exp, exponent);
                self.scale(gaussian, FRAC_2_SQRT_PI)
            }
        }
    }

    fn number_over(&mut self, numerator: f64, denominator: Id) -> Id {
        let numerator = self.constant(numerator);
        self.div(numerator, denominator)
    }

    /// The derivative of `value = a op b`, from the derivatives `da` and `db` of the operands.
    fn binary_derivative(&mut self, op: Binary, value: Id, [a, b]: [Id; 2], [da, db]: [Id; 2]) -> Id {
        use Binary::*;
        match op {
            _ if da == Id::ZERO && db == Id::ZERO => Id::ZERO,
            Less | LessEqual | Equal => Id::ZERO,
            Add | Sub => self.binary(op, da, db),
            Mul => self.dot(&[da, a], &[b, db]),
            // (da − (a/b)·db) / b
            Div => {
                let quotient_db = self.mul(value, db);
                let numerator = self.sub(da, quotient_db);
                self.div(numerator, b)
            }
            // b·a^(b − 1)·da + a^b·ln(a)·db
            Pow => {
                let lowered_exponent = self.shift(b, -1.0);
                let lowered_power = self.binary(Pow, a, lowered_exponent);
                let log = self.unary(Unary::Log, a);
                let partials = [self.mul(b, lowered_power), self.mul(value, log)];
                self.dot(&partials, &[da, db])
            }
            // (b·da − a·db) / (a² + b²)
            Atan2 => {
                let minus_db = self.neg(db);
                let numerator = self.dot(&[b, a], &[da, minus_db]);
                let radius_squared = self.dot(&[a, b], &[a, b]);
                self.div(numerator, radius_squared)
            }
        }
    }

    /// The partial derivative of an opaque function with respect to one argument, taken at the arguments `at`.
    fn partial_of_opaque(&mut self, function: usize, argument: usize, at: [Id; 3]) -> Id {
        if let Some(partial) = self.opaques[function].partials[argument] {
            return self.apply(partial, at);
        }
        let Some(partial) = self.opaques[function].function.slope(argument) else { return Id::ZERO };
        let partial = self.register_opaque(partial);
        self.opaques[function].partials[argument] = Some(partial);
        self.apply(partial, at)
    }

    /// The derivative of a closure along an axis.
    fn partial_of_closure(&mut self, closure: usize, axis: usize) -> Id {
        if let Some(partial) = self.closures[closure].partials[axis] {
            return partial;
        }
        let function = self.closures[closure].function.clone();
        let partial = self.call(central_difference(function, axis, RELATIVE_STEP * self.length));
        self.closures[closure].partials[axis] = Some(partial);
        partial
    }
}

/// The difference quotient of fourth order along an axis. It calls the function once, on the stencils of all points.
fn central_difference(function: Function, axis: usize, step: f64) -> Function {
    Arc::new(move |points| {
        let stencil = |&x: &Point| [-2.0, -1.0, 1.0, 2.0].map(|k| x + Point::unit(axis) * (k * step));
        let values = function(&points.iter().flat_map(stencil).collect::<Vec<_>>());
        let quotient = |[far_left, left, right, far_right]: &[f64; 4]| {
            (far_left - far_right + 8.0 * (right - left)) / (12.0 * step)
        };
        values.as_chunks().0.iter().map(quotient).collect()
    })
}
