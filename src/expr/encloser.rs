//! Bounds on expressions over a box.
//!
//! An [`Encloser`] is the counterpart of a tape: a straight-line program whose values are [`Enclosure`]s. The rules for
//! smooth operations are those of `enclosure.rs`. This file adds the rules for comparisons, choices and tables, whose jumps
//! and kinks count as hidden unless the body is cut along them or the samples are sure to see them.

use super::{Binary, Enclosure, Function, Graph, GraphNode, Id, Interval, Opaque, Unary};
use crate::base::space::{Point, Slot};
use foldhash::{HashMap, HashMapExt};
use std::sync::Arc;

/// A [`GraphNode`] whose operands are the indices of earlier steps.
enum EnclosureStep {
    Constant(f64),
    Coordinate(usize),
    Normal(usize),
    Field(usize),
    /// A closure. Nothing is known of it, and it is taken to be smooth.
    Call(Function),
    /// A table or a saved solution. `is_cut` tells that the body is cut at its knots.
    Apply {
        function: Arc<dyn Opaque>,
        arguments: [usize; 3],
        is_cut: bool,
    },
    /// The squared radius of a body of revolution. What is divided by it vanishes on the axis, so it hides nothing, and is
    /// taken as constant.
    SquaredRadius(usize),
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
    /// `is_cut` tells that the body is cut where the answer changes.
    Comparison {
        op: Binary,
        left: usize,
        right: usize,
        is_cut: bool,
    },
    /// `kink` is set if the choice is an `abs`, a `min` or a `max`.
    Select {
        condition: usize,
        then: usize,
        otherwise: usize,
        kink: Option<Kink>,
    },
}

/// The choices whose branches meet where the condition changes, so that they are continuous.
#[derive(Clone, Copy)]
enum Kink {
    Abs,
    Min,
    Max,
}

/// The box `ξ ∈ [−1, 1]ᴺ` on which expressions are bounded: each input as a function of ξ, and how the box is sampled.
pub struct Cover<'a, const N: usize> {
    pub coordinates: [Enclosure<N>; 3],
    pub normal: [Enclosure<N>; 3],
    /// One for each of the [`Encloser::slots`].
    pub fields: &'a [Enclosure<N>],
    /// A point of the region that the box covers. A comparison or a table at which the body is cut keeps, on the whole box,
    /// the branch that it has at this point.
    pub witness: Option<Point>,
    /// The number of samples along each axis.
    pub samples: usize,
    /// Whether the ends of the box are among the samples. One monotone switch then cannot hide.
    pub has_sampled_ends: bool,
}

/// Expressions compiled for bounding. The time is fixed at that of the graph when the encloser was made.
pub struct Encloser {
    steps: Vec<EnclosureStep>,
    outputs: Vec<usize>,
    /// The derivatives of the fields that the expressions use, in order.
    pub slots: Vec<Slot>,
}

/// The state of one evaluation.
struct Evaluation<'a, const N: usize> {
    cover: &'a Cover<'a, N>,
    enclosures: Vec<Enclosure<N>>,
    /// The value of each step at the witness.
    witnessed: Vec<f64>,
    /// Whether the next monotone switch is seen by the samples.
    may_switch: bool,
}

impl Graph {
    /// Whether a choice is the `abs`, `min` or `max` that the language builds.
    fn kink(&self, condition: Id, then: Id, otherwise: Id) -> Option<Kink> {
        let GraphNode::Binary(Binary::Less | Binary::LessEqual, left, right) = self.node(condition) else {
            return None;
        };
        let is_opposite = |a: Id, b: Id| self.node(a) == GraphNode::Unary(Unary::Neg, b);
        if (then, otherwise) == (left, right) {
            Some(Kink::Min)
        } else if (then, otherwise) == (right, left) {
            Some(Kink::Max)
        } else if (otherwise, right) == (left, Id::ZERO) && (is_opposite(then, left) || is_opposite(left, then)) {
            Some(Kink::Abs)
        } else {
            None
        }
    }
}

impl Encloser {
    pub fn new(graph: &Graph, roots: &[Id]) -> Self {
        let slots = graph.slots(roots);
        let mut step_of: HashMap<Id, usize> = HashMap::new();
        let mut steps = Vec::new();
        for id in graph.reachable(roots) {
            let uses = graph.uses(id);
            let is_fixed_in_space = !uses.fields && !uses.time && !uses.normal;
            steps.push(match graph.node(id) {
                GraphNode::Constant(bits) => EnclosureStep::Constant(f64::from_bits(bits)),
                GraphNode::Time => EnclosureStep::Constant(graph.time),
                GraphNode::Coordinate(axis) => EnclosureStep::Coordinate(axis),
                GraphNode::Normal(axis) => EnclosureStep::Normal(axis),
                GraphNode::Field(slot) => EnclosureStep::Field(slots.partition_point(|&other| other < slot)),
                GraphNode::Call(closure) => EnclosureStep::Call(graph.closures[closure].function.clone()),
                GraphNode::Apply(function, arguments) => EnclosureStep::Apply {
                    function: graph.opaques[function].function.clone(),
                    arguments: arguments.map(|argument| step_of[&argument]),
                    is_cut: is_fixed_in_space && graph.few_knots(function).is_some(),
                },
                GraphNode::Unary(op, a) => EnclosureStep::Unary(op, step_of[&a]),
                GraphNode::Binary(op, a, b) if op.compares() => {
                    EnclosureStep::Comparison { op, left: step_of[&a], right: step_of[&b], is_cut: is_fixed_in_space }
                }
                GraphNode::Binary(op, a, b) => EnclosureStep::Binary(op, step_of[&a], step_of[&b]),
                GraphNode::Select(condition, then, otherwise) => EnclosureStep::Select {
                    condition: step_of[&condition],
                    then: step_of[&then],
                    otherwise: step_of[&otherwise],
                    kink: graph.kink(condition, then, otherwise),
                },
            });
            if graph.squared_radius == Some(id) {
                steps.push(EnclosureStep::SquaredRadius(steps.len() - 1));
            }
            step_of.insert(id, steps.len() - 1);
        }
        Self { steps, outputs: roots.iter().map(|root| step_of[root]).collect(), slots }
    }

    /// Whether the expressions could hide a feature between samples. Sums and products of the inputs cannot.
    pub fn can_hide(&self) -> bool {
        self.steps.iter().any(|step| match step {
            EnclosureStep::Unary(op, _) => *op != Unary::Neg,
            EnclosureStep::Binary(Binary::Div, _, divisor) => {
                !matches!(self.steps[*divisor], EnclosureStep::Constant(_) | EnclosureStep::SquaredRadius(_))
            }
            EnclosureStep::Binary(op, ..) => matches!(op, Binary::Pow | Binary::Atan2),
            EnclosureStep::Apply { .. } | EnclosureStep::Comparison { .. } => true,
            _ => false,
        })
    }

    /// The bounds on each expression.
    pub fn enclose<const N: usize>(&self, cover: &Cover<N>) -> Vec<Enclosure<N>> {
        let mut evaluation = Evaluation {
            cover,
            enclosures: Vec::with_capacity(self.steps.len()),
            witnessed: Vec::with_capacity(self.steps.len()),
            may_switch: cover.has_sampled_ends,
        };
        for step in &self.steps {
            if let Some(witness) = cover.witness {
                evaluation.witnessed.push(evaluation.at_witness(step, witness));
            }
            let enclosure = evaluation.enclose(step);
            evaluation.enclosures.push(enclosure);
        }
        self.outputs.iter().map(|&output| evaluation.enclosures[output]).collect()
    }
}

impl<const N: usize> Evaluation<'_, N> {
    /// The value of a step at the witness. Only steps that depend on position alone are read, so the others may be anything.
    fn at_witness(&self, step: &EnclosureStep, witness: Point) -> f64 {
        let value = |operand: usize| self.witnessed[operand];
        match *step {
            EnclosureStep::Constant(constant) => constant,
            EnclosureStep::Coordinate(axis) => witness[axis],
            EnclosureStep::Normal(_) | EnclosureStep::Field(_) => 0.0,
            EnclosureStep::Call(ref closure) => closure(&[witness])[0],
            EnclosureStep::Apply { ref function, arguments, .. } => function.values(&[Point(arguments.map(value))])[0],
            EnclosureStep::SquaredRadius(square) => value(square),
            EnclosureStep::Unary(op, a) => op.apply(value(a)),
            EnclosureStep::Binary(op, left, right) | EnclosureStep::Comparison { op, left, right, .. } => {
                op.apply(value(left), value(right))
            }
            EnclosureStep::Select { condition, then, otherwise, .. } => {
                value(if value(condition) != 0.0 { then } else { otherwise })
            }
        }
    }

    fn enclose(&mut self, step: &EnclosureStep) -> Enclosure<N> {
        let cover = self.cover;
        let at_witness = self.witnessed.last().copied();
        match *step {
            EnclosureStep::Constant(value) => Enclosure::constant(value),
            EnclosureStep::Coordinate(axis) => cover.coordinates[axis],
            EnclosureStep::Normal(axis) => cover.normal[axis],
            EnclosureStep::Field(slot) => cover.fields[slot],
            EnclosureStep::Call(ref closure) => {
                let center = Point(cover.coordinates.map(|coordinate| coordinate.center));
                Enclosure::constant(at_witness.unwrap_or_else(|| closure(&[center])[0]))
            }
            EnclosureStep::Apply { ref function, arguments, is_cut } => {
                self.tabulated(function.as_ref(), arguments, is_cut)
            }
            EnclosureStep::SquaredRadius(square) => Enclosure::constant(self.enclosures[square].range.hi),
            EnclosureStep::Unary(op, a) => self.enclosures[a].unary(op, cover.samples),
            EnclosureStep::Binary(op, left, right) => self.arithmetic(op, left, right),
            EnclosureStep::Comparison { op, left, right, is_cut } => match at_witness {
                Some(answer) if is_cut => Enclosure::constant(answer),
                _ => self.comparison(op, left, right),
            },
            EnclosureStep::Select { condition, then, otherwise, kink } => {
                choice(&self.enclosures[condition], &self.enclosures[then], &self.enclosures[otherwise], kink)
            }
        }
    }

    fn arithmetic(&self, op: Binary, left: usize, right: usize) -> Enclosure<N> {
        let (a, b, samples) = (&self.enclosures[left], &self.enclosures[right], self.cover.samples);
        match op {
            Binary::Add => a.sum(b),
            Binary::Sub => a.difference(b),
            Binary::Mul if left == right => a.square(),
            Binary::Mul => a.product(b),
            Binary::Div => a.product(&b.power(-1.0, samples)),
            Binary::Pow if b.range.width() == 0.0 => a.power(b.range.lo, samples),
            Binary::Pow => a.unary(Unary::Log, samples).product(b).unary(Unary::Exp, samples),
            _ => Enclosure::angle(a, b, samples),
        }
    }

    /// Whether the samples are sure to see a switch on this argument, which uses up `may_switch`. Only one monotone switch
    /// is certain to be seen: two may open and close a window between neighbouring samples.
    fn sees_switch(&mut self, argument: &Enclosure<N>) -> bool {
        argument.variation() > 0.0 && argument.is_monotone() && std::mem::take(&mut self.may_switch)
    }

    /// Encloses the indicator of `left op right`.
    fn comparison(&mut self, op: Binary, left: usize, right: usize) -> Enclosure<N> {
        let gap = self.enclosures[left].difference(&self.enclosures[right]);
        let center = op.apply(gap.center, 0.0);
        // A set on which two functions are equal has no volume, and is passed in no time.
        if op == Binary::Equal && gap.range.width() > 0.0 {
            return Enclosure::constant(0.0);
        }
        // The gap keeps its sign, which the sum of its ends has too.
        if gap.range.lo >= 0.0 || gap.range.hi <= 0.0 {
            return Enclosure::constant(op.apply(gap.range.lo + gap.range.hi, 0.0));
        }
        let slopes = gap.slopes.map(|slope| if slope == Interval::ZERO { slope } else { Interval::ALL });
        let answer = Enclosure::new(Interval::between(0.0, 1.0), center, slopes);
        if self.sees_switch(&gap) { answer } else { answer.hiding_by(&gap, 1.0) }
    }

    /// Encloses an opaque function. One that knows no bounds is taken to be constant.
    fn tabulated(&mut self, function: &dyn Opaque, arguments: [usize; 3], is_cut: bool) -> Enclosure<N> {
        let argument = self.enclosures[arguments[0]];
        // Where the body is cut at the knots, the table is the one straight line that holds at the witness.
        if is_cut
            && let Some(&at) = self.witnessed.get(arguments[0])
            && let Some(line) = function.bounds(Interval::point(at), 1)
        {
            let (value, slope) = (Enclosure::constant(line.range.lo), Enclosure::constant(line.slope.lo));
            return argument.difference(&Enclosure::constant(at)).product(&slope).sum(&value);
        }
        let center = function.values(&[Point(arguments.map(|step| self.enclosures[step].center))])[0];
        let Some(bounds) = function.bounds(argument.range, self.cover.samples) else {
            return Enclosure::constant(center);
        };
        let value = argument.composed(bounds.range, center, bounds.slope);
        if bounds.knots == 1 && self.sees_switch(&argument) { value } else { value.hiding_by(&argument, bounds.hidden) }
    }
}

/// Encloses `if(condition, then, otherwise)`.
fn choice<const N: usize>(
    condition: &Enclosure<N>,
    then: &Enclosure<N>,
    otherwise: &Enclosure<N>,
    kink: Option<Kink>,
) -> Enclosure<N> {
    if condition.range == Interval::ZERO {
        return *otherwise;
    }
    if !condition.range.contains(0.0) {
        return *then;
    }
    let center = if condition.center != 0.0 { then.center } else { otherwise.center };
    let (a, b) = (then.range, otherwise.range);
    let gap = then.difference(otherwise).range;
    let range = match kink {
        Some(Kink::Abs) => b.abs(),
        Some(Kink::Min) => Interval::between(a.lo.min(b.lo), a.hi.min(b.hi)),
        Some(Kink::Max) => Interval::between(a.lo.max(b.lo), a.hi.max(b.hi)),
        None => a.hull(b),
    };
    let slopes = std::array::from_fn(|axis| {
        let jumps = kink.is_none() && condition.slopes[axis] != Interval::ZERO;
        if jumps { Interval::ALL } else { then.slopes[axis].hull(otherwise.slopes[axis]) }
    });
    // If the samples miss the switch, they see one branch alone. A kink departs from the nearer branch by no more than the
    // branches overshoot each other, and a jump by their whole gap.
    let departure = if kink.is_some() { gap.hi.min(-gap.lo).max(0.0) } else { gap.magnitude() };
    Enclosure::new(range, center, slopes)
        .inheriting(then, 1.0)
        .inheriting(otherwise, 1.0)
        .inheriting(condition, departure)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::expr::Tape;
    use rand::{RngExt, SeedableRng};

    fn enclosed(graph: &Graph, root: Id, center: f64, radius: f64) -> Enclosure<1> {
        let zero = Enclosure::constant(0.0);
        let coordinates = [Enclosure::affine(center, [radius]), zero, zero];
        let cover =
            Cover { coordinates, normal: [zero; 3], fields: &[], witness: None, samples: 6, has_sampled_ends: false };
        Encloser::new(graph, &[root]).enclose(&cover)[0]
    }

    #[test]
    fn the_bounds_of_random_expressions_hold_all_their_values() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        let functions =
            [Unary::Sin, Unary::Cos, Unary::Exp, Unary::Tanh, Unary::Atan, Unary::Erf, Unary::Sqrt, Unary::Log];
        for _ in 0..2000 {
            let mut graph = Graph::default();
            let mut ids = vec![graph.insert(GraphNode::Coordinate(0)), graph.constant(rng.random_range(-3.0..3.0))];
            for _ in 0..6 {
                let [a, b] = [ids[ids.len() - 1], ids[rng.random_range(0..ids.len())]];
                ids.push(match rng.random_range(0..14) {
                    function @ 0..8 => graph.unary(functions[function], a),
                    8 => graph.abs(a),
                    operator => graph.binary(
                        [Binary::Add, Binary::Sub, Binary::Mul, Binary::Div, Binary::Less][operator - 9],
                        b,
                        a,
                    ),
                });
            }
            let center = rng.random_range(-2.0..2.0);
            let radius = 10f64.powf(rng.random_range(-3.0..0.5));
            let range = enclosed(&graph, ids[7], center, radius).range;
            let tape = Tape::new(&graph, &ids[2..]);
            for k in 0..=40 {
                let x = center + radius * (f64::from(k) / 20.0 - 1.0);
                let steps = tape.on_surface::<6>(Point([x, 0.0, 0.0]), Point::ZERO);
                let value = steps[5];
                let slack = 1e-9 * (1.0 + value.abs());
                let is_held = range.lo - slack <= value && value <= range.hi + slack;
                assert!(is_held || steps.iter().any(|step| !step.is_finite()), "{value} is not in {range:?}");
            }
        }
    }

    #[test]
    fn a_pulse_is_hidden_until_its_box_is_about_as_narrow() {
        let mut graph = Graph::default();
        let x = graph.insert(GraphNode::Coordinate(0));
        let square = graph.mul(x, x);
        let exponent = graph.scale(square, -1e12);
        let pulse = graph.unary(Unary::Exp, exponent);
        assert_eq!(enclosed(&graph, pulse, 0.3, 1.0).hidden, 1.0);
        assert_eq!(enclosed(&graph, pulse, 0.3, 0.1).hidden, 0.0);
        assert_eq!(enclosed(&graph, pulse, 3e-7, 1e-6).hidden, 0.0);
    }
}
