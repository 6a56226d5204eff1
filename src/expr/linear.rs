//! How expressions depend on the fields: the coefficients of a linear one, and the Jacobian of any.

use super::{Encloser, Graph, GraphNode, Id, Tape};
use crate::base::space::Slot;
use std::sync::Arc;

/// An expression that is affine in the fields: `Σ coefficient × slot + constant`.
#[derive(Clone, Debug)]
pub struct Linear {
    /// Each derivative of a field, with its coefficient. No coefficient is the constant zero.
    pub terms: Vec<(Slot, Id)>,
    /// The part that is free of the fields.
    pub constant: Id,
}

/// Some expressions, compiled together with their Jacobian with respect to the fields.
#[derive(Clone)]
pub struct Linearised {
    /// Evaluates the expressions, and then the derivatives of all of them with respect to each of its slots in turn.
    pub tape: Tape,
    /// The number of expressions.
    pub entries: usize,
    /// Whether the expressions are affine in the fields, with constant coefficients and no dependence on position.
    pub is_affine: bool,
    /// Bounds the expressions, without their derivatives. It has the same slots as the tape.
    pub encloser: Arc<Encloser>,
}

impl Graph {
    /// Takes apart an expression that is known to be affine in the fields.
    pub fn linear(&mut self, id: Id) -> Linear {
        let mut terms = Vec::new();
        for slot in self.slots(&[id]) {
            let coefficient = self.sensitivity(id, GraphNode::Field(slot));
            if coefficient != Id::ZERO {
                terms.push((slot, coefficient));
            }
        }
        let constant = self.rewrite(id, |_, node| matches!(node, GraphNode::Field(_)).then_some(Id::ZERO));
        Linear { terms, constant }
    }

    /// Whether an expression is not affine in the fields.
    pub fn is_nonlinear(&mut self, id: Id) -> bool {
        // A step or a table can have a derivative that is free of the fields, without being affine in them.
        let branches_on_fields = |id: Id| match self.node(id) {
            GraphNode::Binary(op, ..) => op.compares() && self.uses(id).fields,
            GraphNode::Apply(..) => self.uses(id).fields,
            _ => false,
        };
        self.reachable(&[id]).into_iter().any(branches_on_fields)
            || self.linear(id).terms.iter().any(|&(_, coefficient)| self.uses(coefficient).fields)
    }
}

impl Linearised {
    pub fn new(graph: &mut Graph, entries: &[Id]) -> Self {
        let mut jacobian = Vec::new();
        for slot in graph.slots(entries) {
            for &entry in entries {
                jacobian.push(graph.sensitivity(entry, GraphNode::Field(slot)));
            }
        }
        let is_uniform_and_smooth = |&id: &Id| !graph.uses(id).position && !graph.uses(id).jumps;
        let is_comparison = |id: Id| matches!(graph.node(id), GraphNode::Binary(op, ..) if op.compares());
        let is_affine = entries.iter().all(is_uniform_and_smooth)
            && !graph.reachable(entries).into_iter().any(is_comparison)
            && jacobian.iter().all(|&id| graph.number(id).is_some());
        Self {
            tape: Tape::new(graph, &[entries, &jacobian].concat()),
            entries: entries.len(),
            is_affine,
            encloser: Encloser::new(graph, entries).into(),
        }
    }
}
