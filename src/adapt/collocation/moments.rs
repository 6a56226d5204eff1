//! Rows that make each piece conserve what flows through it.
//!
//! Least squares weighs a smooth residual no more than a rough one, though it does far more harm. Left alone, the fit
//! lowers its rough residuals by leaking a little flux from every piece, which shrinks the whole solution; and a piece
//! at a corner, which fits badly, leaks most. So the integral of each equation over each piece and each facet is a row
//! too, with a heavy weight. A vector field also gets the first moments, which balance torques. The error that a corner
//! then spreads is about the square of what it would be.
//!
//! With the residual r of an equation, and a test function t that is one or linear, such a row is
//!
//! ```text
//! EMPHASIS · (points that resolve the piece) · (mean weight of the plain rows) · mean(t·r) = 0.
//! ```

use super::discretise::{Pieces, spare_nodes};
use super::row_weights::RowWeights;
use crate::base::parallel::Parallel;
use crate::base::space::Point;
use crate::geometry::Node;
use crate::language::Rank;
use crate::linalg::Rows;
use crate::loss::Collocation;
use crate::model::{Model, RowKind, Site};
use crate::network::HiddenLayer;

/// How much more the integral of an operator counts than the sum of its weighted residuals would.
const EMPHASIS: f64 = 10.0;
/// The shares of that emphasis for a continuity of value, which conserves nothing, and for a first moment.
const OF_VALUE: f64 = 0.1;
const OF_FIRST_MOMENT: f64 = 0.3;

impl Pieces {
    /// A quadrature rule for the operator of each piece and facet.
    pub fn rules(&self, model: &Model, row_weights: &RowWeights) -> Vec<Collocation> {
        let (decomposition, body) = (&self.decomposition, &model.body);
        // Within a level set or a mesh in 3D the rules cost more than the solve. They can wait until there is a cut to leak
        // through, unless something floats.
        let is_uncut_freeform = body.dim == 3 && decomposition.tree.cells.len() == 1 && body.is_freeform();
        if is_uncut_freeform && row_weights.boosts.iter().flatten().all(|&boost| boost < 2.0) {
            return Vec::new();
        }

        let order = |degree: usize| degree / 2 + spare_nodes(body.dim);
        let volumes = decomposition.tree.leaves().into_iter().filter(|&leaf| self.leaf_degrees[leaf] > 0);
        let volumes = volumes.par_flat_map(|leaf| decomposition.volume(body, leaf, order(self.leaf_degrees[leaf])));
        let facets = decomposition.facets.iter().par_map(|facet| {
            let degree = facet.pieces().map(|piece| self.degrees[piece]).max().unwrap_or(0);
            let is_closed_curve = facet.patch.is_closed() && body.dim == 2;
            let order = if is_closed_curve { 2 * order(degree) } else { order(degree) };
            Collocation::facet(facet, facet.patch.rule(body, order))
        });
        volumes
            .into_iter()
            .map(|(piece, nodes)| Collocation::interior(decomposition, piece, nodes))
            .chain(facets)
            .filter(|rule| !rule.nodes.is_empty())
            .collect()
    }

    /// Sums the unweighted `rows` at the nodes of a rule into their weighted moments.
    pub fn moments(
        &self,
        model: &Model,
        networks: &[HiddenLayer],
        row_weights: &RowWeights,
        rule: &Collocation,
        mut rows: Rows,
    ) -> Rows {
        let (operator, weights, dim) = (model.operator(rule.site), row_weights.weights(rule, &rows), model.body.dim);
        let measure: f64 = rule.nodes.iter().map(|node| node.weight).sum();
        let rule_dim = if matches!(rule.site, Site::Interior(_)) { dim } else { dim - 1 };
        let points = rule.pieces.iter().map(|&piece| self.resolving_points(piece, rule, rule_dim, measure));
        let emphasis = EMPHASIS * points.fold(0.0, f64::max) / measure;
        let linear = linear_tests(&rule.nodes, measure, rule_dim);

        // Each test is an equation, with a factor for each node.
        let mut tests = Vec::new();
        for (equation, &(kind, component)) in operator.equations.iter().enumerate() {
            // One weight for all points, or it would not be the integral.
            let mean_weight = weights[equation * rows.count..][..rows.count].iter().sum::<f64>() / rows.count as f64;
            let weight = mean_weight * emphasis * if kind == RowKind::Value { OF_VALUE } else { 1.0 };
            tests.push((equation, rule.nodes.iter().map(|node| weight * node.weight).collect()));
            let is_vector = model.equation.fields[model.equation.field_of(component)].rank != Rank::Scalar;
            if is_vector && kind != RowKind::Value {
                for test in &linear {
                    let factor = |(node, value): (&Node, &f64)| OF_FIRST_MOMENT * weight * node.weight * value;
                    tests.push((equation, rule.nodes.iter().zip(test).map(factor).collect()));
                }
            }
        }
        self.add_enrichments(&mut rows);
        rows.combined(networks, &tests)
    }

    /// The number of points that would resolve a piece, or the share of its side that a rule of some `measure` covers.
    fn resolving_points(&self, piece: usize, rule: &Collocation, rule_dim: usize, measure: f64) -> f64 {
        let frame = &self.frames[piece];
        let thickness = if rule_dim < frame.dim { frame.across(rule.nodes[0].normal) } else { 1.0 };
        let whole = frame.volume() / thickness;
        (self.degrees[piece] as f64).powi(rule_dim as i32) * (measure / whole).min(1.0)
    }
}

/// Up to `count` linear functions on some nodes, orthonormal and with zero mean. They come from the centred coordinates by
/// Gram–Schmidt, which takes the largest that remains each time.
fn linear_tests(nodes: &[Node], measure: f64, count: usize) -> Vec<Vec<f64>> {
    let inner = |a: &[f64], b: &[f64]| {
        nodes.iter().zip(a).zip(b).map(|((node, a), b)| node.weight * a * b).sum::<f64>() / measure
    };
    let offset = |node: &Node| node.point - nodes[0].point;
    let centroid = nodes.iter().fold(Point::ZERO, |sum, node| sum + offset(node) * (node.weight / measure));
    let coordinate = |axis: usize| nodes.iter().map(|node| (offset(node) - centroid)[axis]).collect();
    let mut remaining: Vec<Vec<f64>> = (0..3).map(coordinate).collect();
    let mut tests: Vec<Vec<f64>> = Vec::new();
    for _ in 0..count {
        remaining.sort_by(|a, b| inner(a, a).total_cmp(&inner(b, b)));
        let Some(largest) = remaining.pop() else { break };
        let norm = inner(&largest, &largest).sqrt();
        if norm == 0.0 || norm.is_nan() {
            break;
        }
        let test: Vec<f64> = largest.iter().map(|value| value / norm).collect();
        for other in &mut remaining {
            let overlap = inner(other, &test);
            for (value, of_test) in other.iter_mut().zip(&test) {
                *value -= overlap * of_test;
            }
        }
        tests.push(test);
    }
    tests
}
