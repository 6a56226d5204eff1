//! The least-squares system of a round: the weighted rows at the collocation points, their moments, and the rows that pin free bodies.

use super::discretise::Pieces;
use super::row_weights::RowWeights;
use super::traces::with_traces;
use crate::base::parallel::Parallel;
use crate::linalg::{Plan, Rows, System};
use crate::loss::{Collocation, FreeBody};
use crate::model::Model;
use crate::network::HiddenLayer;

/// With up to this many pieces, joining them directly is weighed against joining them through traces.
const FEW_PIECES: usize = 160;
/// The weight of the rows at a singular corner. No network fits there, and lighter rows keep the misfit from spreading.
const RELIEF: f64 = 0.03;

impl Pieces {
    /// Weights the rows of the collocations, pins the free bodies, and orders the elimination.
    pub fn system(
        &self,
        model: &Model,
        networks: Vec<HiddenLayer>,
        row_weights: &RowWeights,
        collocations: &[Collocation],
        mut rows: Vec<Rows>,
        moments: Vec<Rows>,
    ) -> (System, Plan) {
        rows.iter_mut().zip(collocations).par_for_each(|(rows, collocation)| {
            let relief = if collocation.pieces.iter().all(|&piece| self.singular[piece]) { RELIEF } else { 1.0 };
            let (weights, count) = (row_weights.weights(collocation, rows), rows.count);
            rows.scale(|equation, point| relief * weights[equation * count + point]);
            self.add_enrichments(rows);
        });
        rows.extend(moments);
        let cases = rows.iter().find(|rows| rows.height() > 0).map_or(1, |rows| rows.data.len() / rows.height());
        for body in &self.null_space.bodies {
            if let Some(pins) = self.pins(body, row_weights, collocations, model.body.dim) {
                rows.push(Rows { data: pins.data.repeat(cases), ..pins });
            }
        }
        self.cheapest_elimination(networks, model.equation.components(), rows, cases)
    }

    /// The weighted rows that pin a free body, at a collocation point of its thickest piece.
    fn pins(
        &self,
        body: &FreeBody,
        row_weights: &RowWeights,
        collocations: &[Collocation],
        dim: usize,
    ) -> Option<Rows> {
        let pieces = body.pieces.iter().map(|&(piece, _)| piece);
        let piece = self.thickest(pieces.filter(|&piece| !collocations[piece].nodes.is_empty()))?;
        let nodes = &collocations[piece].nodes;
        let mut pins = body.pins(piece, nodes[nodes.len() / 2].point, dim);
        row_weights.weigh_pins(&mut pins);
        self.add_enrichments(&mut pins);
        Some(pins)
    }

    /// Joins the pieces directly or through traces, whichever takes fewer operations.
    fn cheapest_elimination(
        &self,
        networks: Vec<HiddenLayer>,
        components: usize,
        rows: Vec<Rows>,
        cases: usize,
    ) -> (System, Plan) {
        let direct =
            (networks.len() <= FEW_PIECES).then(|| System::coupled(networks.clone(), components, rows.clone(), cases));
        let owners: Vec<usize> =
            (0..self.frames.len()).chain(self.enrichments.iter().map(|enrichment| enrichment.piece)).collect();
        let unordered = System {
            networks,
            components,
            traces: Vec::new(),
            rows,
            cases,
            stages: Vec::new(),
            triangles: Default::default(),
        };
        let traced = with_traces(unordered, &owners);
        let traced_plan = Plan::new(&traced);
        if let Some(direct) = direct {
            let direct_plan = Plan::new(&direct);
            if direct_plan.flops(&direct) < traced_plan.flops(&traced) {
                return (direct, direct_plan);
            }
        }
        (traced, traced_plan)
    }
}
