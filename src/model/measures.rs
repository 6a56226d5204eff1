//! The volumes of regions and the areas of boundaries, by quadrature on their facets.
//!
//! A volume comes from the divergence theorem. In a body of revolution with k turned axes the weight w goes as `x^k`, so
//! `∫ w dV = ∮ x·nₓ·w dS / (1 + k)`.

use super::{Model, Place};
use crate::base::parallel::Parallel;
use crate::geometry::{Node, Symmetry};

/// The nodes across a surface in measuring it, and in checking that.
pub const ORDER: usize = 20;
const LOWER_ORDER: usize = 15;

#[derive(Clone, Copy)]
pub struct Measure {
    pub place: Place,
    pub value: f64,
    pub relative_error: f64,
}

impl Model {
    /// The volume of a region or the area of a boundary, over the whole body of revolution. The error is estimated by a
    /// rule of lower order.
    pub fn measure(&self, place: Place) -> Measure {
        let [value, rough] = [ORDER, LOWER_ORDER].map(|order| self.measure_at_order(place, order));
        Measure { place, value, relative_error: (rough / value - 1.0).abs() }
    }

    fn measure_at_order(&self, place: Place, order: usize) -> f64 {
        let (pieces, facets) = (&self.whole_decomposition.pieces, &self.whole_decomposition.facets);
        let rule = |facet: usize| facets[facet].patch.rule(&self.body, order);
        let covered = (0..pieces.len()).filter(|&piece| place.covers(pieces[piece].zone));
        let held = (0..facets.len()).filter(|&facet| place.holds(facets[facet].patch.label));
        let volumes = covered.map(|piece| self.volume(piece, rule));
        let areas = held.map(|facet| self.area(&rule(facet)));
        volumes.chain(areas).sum()
    }

    /// The area that the nodes of a surface rule stand for.
    pub fn area(&self, nodes: &[Node]) -> f64 {
        nodes.iter().map(|node| node.weight * self.weight(node.point)).sum()
    }

    /// The volume of a piece of the whole body. `rule(facet)` gives the nodes of a facet.
    pub fn volume<R: AsRef<[Node]>>(&self, piece: usize, rule: impl Fn(usize) -> R + Sync) -> f64 {
        if self.symmetry == Symmetry::None {
            return self.whole_decomposition.measure(self.body.dim, piece, rule);
        }
        // By the divergence theorem, for the field (x, 0) times the weight.
        let outflow = |&facet: &usize| {
            let outward = if self.whole_decomposition.facets[facet].inner == piece { 1.0 } else { -1.0 };
            let moment =
                |node: &Node| node.weight * node.normal[0] * (node.point + self.origin)[0] * self.weight(node.point);
            outward * rule(facet).as_ref().iter().map(moment).sum::<f64>()
        };
        let outflows: Vec<f64> = self.whole_decomposition.pieces[piece].facets.iter().par_map(outflow);
        outflows.iter().sum::<f64>() / (1 + self.symmetry.hoops().len()) as f64
    }
}
