//! Derivatives in time, by the chain rule.
//!
//! The rate of a field is a further unknown: among n components, that of component k is component n + k. The chain rule
//! would lose the delta function of an expression that jumps with a field, so such an expression is refused.

use super::{Graph, GraphNode, Id, Inputs, Linear, Tape};
use crate::base::space::{Point, Slot};

/// Arbitrary values, at which no factor of an expression is likely to vanish. The position is relative to the body's size.
const GENERIC_FIELD: f64 = 0.737;
const GENERIC_POSITION: f64 = 0.137;

impl Graph {
    /// The total derivative in time, in a problem whose fields have so many components, or why there is none.
    pub fn rate(&mut self, id: Id, components: usize) -> Result<Id, &'static str> {
        if self.slots(&[id]).iter().any(|slot| slot.component >= components) {
            return Err("equations are of at most first order in time");
        }
        if self.jumps_with_a_field(id) {
            return Err(
                "this jumps with a field, and so has no rate; spread the jump over a narrow range of the field",
            );
        }
        Ok(self.chain_rule(id, |graph, leaf| match leaf {
            GraphNode::Time => Id::ONE,
            GraphNode::Field(slot) => {
                graph.insert(GraphNode::Field(Slot { component: components + slot.component, ..slot }))
            }
            _ => Id::ZERO,
        }))
    }

    /// Whether an expression jumps where a field passes a fixed value. The candidates are the comparisons, and the repeated
    /// knots of tables, whose argument is `slope·field + offset` with constant coefficients.
    fn jumps_with_a_field(&mut self, root: Id) -> bool {
        for id in self.reachable(&[root]) {
            let (argument, levels) = match self.node(id) {
                GraphNode::Binary(op, left, right) if op.compares() => (self.sub(left, right), vec![0.0]),
                GraphNode::Apply(function, [argument, ..]) => {
                    let knots = self.knots(function).unwrap_or_default();
                    (argument, knots.windows(2).filter(|pair| pair[0] == pair[1]).map(|pair| pair[0]).collect())
                }
                _ => continue,
            };
            let Linear { terms, constant } = self.linear(argument);
            let &[(slot, slope)] = &terms[..] else { continue };
            let (Some(slope), Some(offset)) = (self.number(slope), self.number(constant)) else { continue };
            if levels.into_iter().any(|level| self.jumps_at(root, slot, (level - offset) / slope)) {
                return true;
            }
        }
        false
    }

    /// Whether an expression jumps as a field passes a value. Across a kink the change shrinks with the gap between two
    /// samples, and across a jump it does not.
    fn jumps_at(&self, root: Id, slot: Slot, value: f64) -> bool {
        let at = |relative_gap: f64| self.sample(root, slot, value + relative_gap * value.abs().max(1e-30));
        let [far_below, below, above, far_above] = [-1e-9, -1e-12, 1e-12, 1e-9].map(at);
        let change_beyond_round_off = (above - below).abs() - 1e-13 * above.abs();
        change_beyond_round_off > (far_above - above).abs().max((far_below - below).abs())
    }

    /// The value of an expression with one field given, and all other inputs generic.
    fn sample(&self, root: Id, slot: Slot, value: f64) -> f64 {
        let tape = Tape::new(self, &[root]);
        let fields: Vec<f64> =
            tape.slots.iter().map(|&other| if other == slot { value } else { GENERIC_FIELD }).collect();
        let point = Point([GENERIC_POSITION * self.length; 3]);
        tape.evaluate(Inputs { points: &[point], normals: &[Point::unit(0)], fields: &fields })[0]
    }
}
