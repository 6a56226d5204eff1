//! Substitution in expressions. Each is rebuilt from its leaves up and simplified on the way. The original stays valid.

use super::{Function, Graph, GraphNode, Id};
use crate::base::space::Point;
use foldhash::{HashMap, HashMapExt};
use std::sync::Arc;

impl Graph {
    /// Rebuilds an expression. `replace` sees each node with its operands already rebuilt, and returns `None` to keep it.
    pub fn rewrite(&mut self, root: Id, mut replace: impl FnMut(&mut Self, GraphNode) -> Option<Id>) -> Id {
        let mut rewritten: HashMap<Id, Id> = HashMap::new();
        for id in self.reachable(&[root]) {
            let node = self.node(id).with_operands(|operand| rewritten[&operand]);
            let rebuilt = replace(self, node).unwrap_or_else(|| self.simplified(node));
            rewritten.insert(id, rebuilt);
        }
        rewritten[&root]
    }

    /// One node with each of its operands mapped to another expression.
    pub fn rebuilt(&mut self, node: GraphNode, mut operand: impl FnMut(&mut Self, Id) -> Id) -> Id {
        let node = node.with_operands(|id| operand(self, id));
        self.simplified(node)
    }

    fn simplified(&mut self, node: GraphNode) -> Id {
        match node {
            GraphNode::Unary(op, a) => self.unary(op, a),
            GraphNode::Binary(op, a, b) => self.binary(op, a, b),
            GraphNode::Select(condition, a, b) => self.select(condition, a, b),
            GraphNode::Apply(function, arguments) => self.apply(function, arguments),
            leaf => self.insert(leaf),
        }
    }

    /// Substitutes the expression `by` for a leaf.
    pub fn replaced(&mut self, root: Id, leaf: GraphNode, by: Id) -> Id {
        self.rewrite(root, |_, node| (node == leaf).then_some(by))
    }

    /// The expression `f(x + shift)`.
    pub fn translated(&mut self, root: Id, shift: Point) -> Id {
        if shift == Point::ZERO {
            return root;
        }
        self.rewrite(root, |graph, node| match node {
            GraphNode::Coordinate(axis) => {
                let coordinate = graph.insert(node);
                Some(graph.shift(coordinate, shift[axis]))
            }
            GraphNode::Call(closure) => {
                let function = graph.closures[closure].function.clone();
                Some(graph.call(translated_function(function, shift)))
            }
            _ => None,
        })
    }

    /// Substitutes known functions of position and time for the fields, one for each component. Derivatives and rates of
    /// the fields become those of the functions.
    pub fn with_fields(&mut self, root: Id, fields: &[Id]) -> Id {
        self.rewrite(root, |graph, node| {
            let GraphNode::Field(slot) = node else { return None };
            let mut substitute = fields[slot.component % fields.len()];
            let is_rate = slot.component >= fields.len();
            if is_rate {
                substitute = graph.sensitivity(substitute, GraphNode::Time);
            }
            for &axis in slot.partial.axes() {
                substitute = graph.sensitivity(substitute, GraphNode::Coordinate(axis));
            }
            Some(substitute)
        })
    }
}

fn translated_function(function: Function, shift: Point) -> Function {
    Arc::new(move |points| function(&points.iter().map(|&x| x + shift).collect::<Vec<_>>()))
}
