//! Whether a region's equations are in divergence form with the fluxes that they name, and whether they are elliptic.
//!
//! The graph does no algebra, so two expressions are compared at sample points.

use super::law::{Argument, Symbols};
use crate::base::numeric::kronecker;
use crate::base::space::{Partial, Point, Slot};
use crate::expr::{Graph, GraphNode, Id, Inputs, Tape};
use crate::language::Interpreter;
use crate::model::Model;
use crate::model::checks::positive_definite;

/// Some points of a region.
pub(super) struct DivergenceSamples<'a> {
    model: &'a Model,
    points: Vec<Point>,
}

impl<'a> DivergenceSamples<'a> {
    pub fn new(model: &'a Model, region: usize) -> Self {
        let whole = &model.whole_decomposition;
        let pieces = (0..whole.pieces.len()).filter(|&piece| whole.pieces[piece].zone.region == region).take(8);
        let nodes = pieces.flat_map(|piece| whole.samples(&model.body, piece).iter().step_by(8));
        Self { model, points: nodes.map(|node| node.point).collect() }
    }

    /// Each expression at each point. Every point has a state and a time that are nothing special.
    fn values(&self, graph: &mut Graph, expressions: &[Id]) -> Vec<Vec<f64>> {
        let (model, symbols, count) = (self.model, Symbols::new(self.model), self.points.len());
        let time = graph.insert(symbols.leaf(Argument::Time));
        let roots: Vec<Id> = expressions.iter().map(|&id| graph.replaced(id, GraphNode::Time, time)).collect();
        let tape = Tape::new(graph, &roots);
        let mut fields = Vec::new();
        for (number, &slot) in tape.slots.iter().enumerate() {
            let guess = model.guesses[slot.component % model.guesses.len()];
            for point in 0..count {
                let chance = kronecker(1, point * (number + 1) + number)[0];
                fields.push(match symbols.argument(slot) {
                    Argument::Time => model.time.as_ref().map_or(0.0, |time| time.start + chance * time.span()),
                    _ if slot.partial.order() == 0 => guess.level + chance * guess.slope * model.body.bounds().size(),
                    _ => (0.5 + chance) * guess.slope,
                });
            }
        }
        let values = tape.evaluate(Inputs { points: &self.points, normals: &[], fields: &fields });
        (0..roots.len()).map(|root| values[root * count..][..count].to_vec()).collect()
    }

    /// Whether a square matrix of coefficients, given by rows, is positive semidefinite with a positive diagonal.
    pub fn is_elliptic(&self, graph: &mut Graph, matrix: &[Id]) -> bool {
        let (values, size) = (self.values(graph, matrix), matrix.len().isqrt());
        (0..self.points.len()).all(|point| {
            let mut entries: Vec<f64> = values.iter().map(|entry| entry[point]).collect();
            entries.iter_mut().step_by(size + 1).for_each(|diagonal| *diagonal *= 1.0 + 1e-9);
            positive_definite(&entries)
        })
    }

    /// Whether two coefficients have opposite signs somewhere.
    pub fn are_opposed(&self, graph: &mut Graph, pair: [Id; 2]) -> bool {
        let values = self.values(graph, &pair);
        values[0].iter().zip(&values[1]).any(|(a, b)| a * b < 0.0)
    }

    /// What is left of a component's equation beside `−div(flux)`, once it is multiplied by the factor that gives the two
    /// the same leading term. None if they have no such factor.
    pub fn reaction(&self, interpreter: &mut Interpreter, equation: Id, flux: &[Id], component: usize) -> Option<Id> {
        let divergence = interpreter.divergence(flux).ok()?;
        let graph = &mut interpreter.graph;
        let leading = GraphNode::Field(Slot { component, partial: Partial::second(0, 0) });
        let (given, wanted) = (graph.sensitivity(equation, leading), graph.sensitivity(divergence, leading));
        let opposite = graph.neg(given);
        let mut factor = graph.div(wanted, opposite);
        let factors = self.values(graph, &[factor]).remove(0);
        if !factors.iter().all(|factor| factor.is_normal()) {
            return None;
        }
        for sign in [1.0, -1.0] {
            if factors.iter().all(|factor| (factor - sign).abs() < 1e-13) {
                factor = graph.constant(sign);
            }
        }
        let mut parts = [graph.mul(equation, factor), divergence];
        for slot in graph.slots(&parts) {
            let slopes = parts.map(|part| graph.sensitivity(part, GraphNode::Field(slot)));
            // Samples cannot show that a term vanishes in every state. The highest must, or there is no weak form at all.
            let uses_state = slopes.iter().any(|&slope| graph.uses(slope).fields);
            if slopes.contains(&Id::ZERO) || uses_state && slot.partial.order() < 2 {
                continue;
            }
            let values = self.values(graph, &slopes);
            if values[0].iter().zip(&values[1]).all(|(a, b)| (a + b).abs() <= 1e-12 * a.abs()) {
                parts = parts.map(|part| graph.replaced(part, GraphNode::Field(slot), Id::ZERO));
            }
        }
        Some(graph.add(parts[0], parts[1]))
    }
}
