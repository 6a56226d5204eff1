//! Where Newton's method starts, if the user does not say: an affine function for each component.
//!
//! Its level is the middle of the initial values, or else of the boundary values. With neither, it is the constant at which
//! the sources, reactions and boundary fluxes balance.

use super::data::DatumOwner;
use super::lowering::Lowering;
use super::{Model, RowKind};
use crate::base::numeric::root;
use crate::base::space::{Point, Slot};
use crate::expr::{Graph, GraphNode, Id, Inputs, Tape};
use crate::geometry::Node;

/// An affine function. It has a slope, since some laws degenerate where there is none.
#[derive(Clone, Copy, Debug, Default)]
pub struct Guess {
    /// The value at the centre of the body's box.
    pub level: f64,
    /// The scale of the gradient, whose entries are 1, 1/2 or 1/3 times this.
    pub slope: f64,
}

/// An expression, and the quadrature rule that it is integrated by.
struct BalanceTerm {
    integrand: Tape,
    nodes: Vec<Node>,
}

impl Model {
    /// The default guess of each component, as an expression.
    pub fn guessed(&self, graph: &mut Graph) -> Vec<Id> {
        let center = self.body.bounds().center();
        let mut functions = Vec::new();
        for (component, guess) in self.guesses.iter().enumerate() {
            let mut sum = graph.constant(guess.level);
            for axis in 0..self.body.dim {
                let x = graph.insert(GraphNode::Coordinate(axis));
                let offset = graph.shift(x, -center[axis]);
                let rise = graph.scale(offset, guess.slope / (1 + (axis + component) % 3) as f64);
                sum = graph.add(sum, rise);
            }
            functions.push(sum);
        }
        functions
    }

    /// Chooses the default guess of a component. Across the body it rises by about a quarter of the range of the given values.
    pub fn guess(&self, graph: &mut Graph, component: usize) -> Guess {
        let mut values = self.sampled_data(graph, &["initial"], component);
        if values.is_empty() {
            values = self.sampled_data(graph, &["value", "ambient"], component);
        }
        values.retain(|value| value.is_finite());
        let least = values.iter().copied().reduce(f64::min);
        let most = values.iter().copied().reduce(f64::max);
        let (level, range) = match least.zip(most) {
            Some((least, most)) => (0.5 * (least + most), most - least),
            None => (self.balancing_level(graph, component), 0.0),
        };
        let magnitude = if level == 0.0 { 1.0 } else { level.abs() };
        let rise = if range > 0.0 { 0.25 * range } else { 1e-3 * magnitude };
        Guess { level, slope: rise / self.body.bounds().size() }
    }

    /// Samples of one component of all data that have one of some keys, and do not depend on the fields.
    fn sampled_data(&self, graph: &Graph, keys: &[&str], component: usize) -> Vec<f64> {
        let mut values = Vec::new();
        for datum in self.data.iter().filter(|datum| keys.contains(&datum.key.as_str())) {
            let id = datum.entries[component];
            let nodes = if graph.uses(id).fields { Vec::new() } else { self.nodes_of(datum.owner) };
            values.extend(at_level(&Tape::new(graph, &[id]), &nodes, |_| 0.0));
        }
        values
    }

    /// Some points at which the data of an entry hold.
    pub fn nodes_of(&self, owner: DatumOwner) -> Vec<Node> {
        let mut nodes = Vec::new();
        for (number, piece) in self.whole_decomposition.pieces.iter().enumerate() {
            if owner == DatumOwner::Region(piece.zone.region) {
                nodes.extend_from_slice(self.whole_decomposition.samples(&self.body, number));
            }
        }
        for patch in self.whole_decomposition.facets.iter().map(|facet| &facet.patch) {
            if DatumOwner::of_surface(patch.label) == Some(owner) {
                nodes.extend_from_slice(&patch.nodes);
            }
        }
        nodes
    }

    /// The constant value of a component at which its net loss changes from negative to positive, or zero if none is found.
    /// The root is bracketed between powers of two, among the positive levels first.
    fn balancing_level(&self, graph: &mut Graph, component: usize) -> f64 {
        let terms = self.balance_terms(graph, component);
        let net_loss = |level: f64| -> f64 {
            let state = |slot: Slot| if slot == Slot::value(component) { level } else { 0.0 };
            terms.iter().map(|term| self.integral(&at_level(&term.integrand, &term.nodes, state), &term.nodes)).sum()
        };
        for sign in [1.0, -1.0] {
            let levels = (-20..40).map(|exponent| sign * 2f64.powi(exponent));
            let samples: Vec<(f64, f64)> = levels.map(|level| (level, net_loss(level))).collect();
            if let Some(bracket) = samples.windows(2).find(|pair| sign * pair[0].1 < 0.0 && sign * pair[1].1 >= 0.0) {
                return root(net_loss, bracket[0], bracket[1]);
            }
        }
        0.0
    }

    /// What a component loses: the residual in each region, and the outflow through each Neumann or Robin boundary.
    fn balance_terms(&self, graph: &mut Graph, component: usize) -> Vec<BalanceTerm> {
        let mut losses: Vec<(Id, DatumOwner)> = Vec::new();
        for (number, region) in self.regions.iter().enumerate() {
            losses.push((region.residual[component], DatumOwner::Region(number)));
        }
        if self.regions[0].flux[component].is_some() {
            let mut lowering = Lowering { model: self, graph, is_bare: true };
            for entry in 0..self.boundaries.len() {
                if let (RowKind::Flux, outflow) = lowering.boundary(0, Some(entry), component) {
                    losses.push((outflow, DatumOwner::Boundary(entry)));
                }
            }
        }
        let term = |(loss, owner)| BalanceTerm { integrand: Tape::new(graph, &[loss]), nodes: self.nodes_of(owner) };
        losses.into_iter().map(term).collect()
    }

    fn integral(&self, values: &[f64], nodes: &[Node]) -> f64 {
        values.iter().zip(nodes).map(|(value, node)| value * node.weight * self.weight(node.point)).sum()
    }
}

/// Evaluates a tape at some nodes, with each slot of the fields at the value `state(slot)` everywhere.
pub fn at_level(tape: &Tape, nodes: &[Node], state: impl Fn(Slot) -> f64) -> Vec<f64> {
    let (points, normals): (Vec<Point>, Vec<Point>) = nodes.iter().map(|node| (node.point, node.normal)).unzip();
    let fields: Vec<f64> = tape.slots.iter().flat_map(|&slot| vec![state(slot); nodes.len()]).collect();
    tape.evaluate(Inputs { points: &points, normals: &normals, fields: &fields })
}
