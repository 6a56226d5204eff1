//! How well each piece conducts, and how well it is connected to what holds its fields. No data change that.
//!
//! The pieces are taken as an electric network. Each facet between two is a link, and a Dirichlet or Robin condition or a
//! reaction term is a link to the ground. The conductance of a piece to the ground is taken as that of the weakest link on its
//! best path there. That is the widest path problem, which Dijkstra's algorithm solves.

use super::discretise::Pieces;
use super::frame::OrientedBox;
use crate::adapt::constants::SAMPLES_OF_COEFFICIENT;
use crate::adapt::scan::coefficient_sizes;
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::base::space::Point;
use crate::geometry::{Decomposition, Node};
use crate::linalg::{RowSide, Rows};
use crate::loss::Collocation;
use crate::model::{Model, RowKind, Site};
use std::collections::BinaryHeap;

/// Lists are by piece and field.
pub struct Grounding {
    /// The coefficient of the flux.
    pub stiffness: Vec<Vec<f64>>,
    /// The stiffness over the conductance to whatever holds the field.
    pub floating: Vec<Vec<f64>>,
}

/// The flux of a piece's region at some of its nodes, along each axis in turn.
pub fn flux_rows(
    model: &Model,
    decomposition: &Decomposition,
    piece: usize,
    nodes: impl Iterator<Item = Node>,
) -> Result<Rows> {
    let nodes = nodes.enumerate().map(|(k, node)| Node { normal: Point::unit(k % model.body.dim), ..node }).collect();
    let site = Site::Flux(decomposition.pieces[piece].zone.region);
    Collocation { site, ..Collocation::interior(decomposition, piece, nodes) }.rows(model)
}

/// The mean size of the coefficients that an equation has on the derivatives of one order of a component.
fn mean_coefficient(side: &RowSide, equation: usize, component: usize, order: usize) -> f64 {
    coefficient_sizes(side, equation, component, order).sum::<f64>() / side.points.len().max(1) as f64
}

/// The coefficient of the flux of each field on a piece, from a few of its nodes.
fn stiffness(model: &Model, decomposition: &Decomposition, piece: usize, nodes: &[Node]) -> Result<Vec<f64>> {
    let stride = nodes.len() / (SAMPLES_OF_COEFFICIENT * model.body.dim) + 1;
    let rows = flux_rows(model, decomposition, piece, nodes.iter().copied().step_by(stride))?;
    let operator = model.operator(Site::Flux(decomposition.pieces[piece].zone.region));
    let mut stiffness = vec![0.0f64; model.equation.fields.len()];
    for (equation, &(_, component)) in operator.equations.iter().enumerate() {
        let field = model.equation.field_of(component);
        stiffness[field] = mean_coefficient(&rows.sides[0], equation, component, 1).max(stiffness[field]);
    }
    Ok(stiffness)
}

impl Grounding {
    /// The collocations start with the interior of each piece, and their rows have no weights yet.
    pub fn new(model: &Model, pieces: &Pieces, collocations: &[Collocation], rows: &[Rows]) -> Result<Self> {
        let (decomposition, equation) = (&pieces.decomposition, &model.equation);
        let of_piece = |piece: usize| stiffness(model, decomposition, piece, &collocations[piece].nodes);
        let stiffness: Vec<Vec<f64>> = (0..decomposition.pieces.len()).try_par_map(of_piece)?;
        let mut floating = vec![vec![0.0f64; equation.fields.len()]; stiffness.len()];
        for component in 0..equation.components() {
            let field = equation.field_of(component);
            let moduli: Vec<f64> = stiffness.iter().map(|of_piece| of_piece[field]).collect();
            let circuit = Circuit::new(model, &pieces.frames, &moduli, component, collocations, rows);
            for (piece, conductance) in circuit.conductances_to_ground(&moduli).iter().enumerate() {
                floating[piece][field] = floating[piece][field].max(moduli[piece] / conductance);
            }
        }
        Ok(Self { stiffness, floating })
    }
}

/// A link or a path that ends at a piece. They are ordered by conductance, since positive doubles are ordered as their bits are.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct GroundingPath {
    conductance_bits: u64,
    piece: usize,
}

impl GroundingPath {
    fn new(conductance: f64, piece: usize) -> Self {
        Self { conductance_bits: conductance.to_bits(), piece }
    }

    fn conductance(self) -> f64 {
        f64::from_bits(self.conductance_bits)
    }
}

/// The electric network of one component.
struct Circuit {
    /// For each piece, the links to its neighbours.
    links: Vec<Vec<GroundingPath>>,
    /// The links from the ground.
    grounds: Vec<GroundingPath>,
}

impl Circuit {
    /// `moduli` has the stiffness of the component's field on each piece.
    fn new(
        model: &Model,
        frames: &[OrientedBox],
        moduli: &[f64],
        component: usize,
        collocations: &[Collocation],
        rows: &[Rows],
    ) -> Self {
        let (mut links, mut grounds) = (vec![Vec::new(); frames.len()], Vec::new());
        for (collocation, rows) in collocations.iter().zip(rows) {
            let Some(middle) = collocation.nodes.get(collocation.nodes.len() / 2) else { continue };
            let equations = &model.operator(collocation.site).equations;
            let Some(equation) = equations.iter().position(|&(_, other)| other == component) else { continue };
            let through = |piece: usize| moduli[piece] * frames[piece].openness(middle.normal);
            let coefficient =
                |side: usize, order: usize| mean_coefficient(&rows.sides[side], equation, component, order);

            if let [inner, outer] = collocation.pieces[..] {
                // A contact resistance shows as derivatives in the condition on the values.
                let resistance = coefficient(0, 1) / moduli[inner] + coefficient(1, 1) / moduli[outer];
                let conductance = through(inner).min(through(outer)).min(model.body.bounds().size() / resistance.abs());
                links[inner].push(GroundingPath::new(conductance, outer));
                links[outer].push(GroundingPath::new(conductance, inner));
                continue;
            }
            let piece = collocation.pieces[0];
            let frame = &frames[piece];
            // The coefficient of the value is that of a Robin condition on a boundary, and of a reaction inside.
            let conductance = match equations[equation].0 {
                RowKind::Value => through(piece),
                RowKind::Flux => through(piece).min(coefficient(0, 0) * frame.longest()),
                RowKind::Interior => moduli[piece].min(coefficient(0, 0) * frame.longest() * frame.shortest()),
            };
            if conductance > 0.0 {
                grounds.push(GroundingPath::new(conductance, piece));
            }
        }
        Self { links, grounds }
    }

    /// For each piece, the weakest link on the best path to the ground. A body that nothing holds is held at its stiffest piece.
    fn conductances_to_ground(self, moduli: &[f64]) -> Vec<f64> {
        let mut queue = BinaryHeap::from(self.grounds);
        let mut by_stiffness: Vec<usize> = (0..moduli.len()).collect();
        by_stiffness.sort_by(|&a, &b| moduli[a].total_cmp(&moduli[b]));
        let mut conductances = vec![0.0; moduli.len()];
        while let Some(path) =
            queue.pop().or_else(|| by_stiffness.pop().map(|piece| GroundingPath::new(moduli[piece], piece)))
        {
            if conductances[path.piece] == 0.0 && path.conductance() > 0.0 {
                conductances[path.piece] = path.conductance();
                for link in &self.links[path.piece] {
                    queue.push(GroundingPath::new(link.conductance().min(path.conductance()), link.piece));
                }
            }
        }
        conductances
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_piece_is_grounded_by_the_weakest_link_of_its_best_path() {
        // Piece 2 has a direct link of 1 to the grounded piece 0, and a path of 5 and 3 through piece 1. Piece 3 floats.
        let mut links = vec![Vec::new(); 4];
        for (a, b, conductance) in [(0, 1, 5.0), (1, 2, 3.0), (0, 2, 1.0)] {
            links[a].push(GroundingPath::new(conductance, b));
            links[b].push(GroundingPath::new(conductance, a));
        }
        let circuit = Circuit { links, grounds: vec![GroundingPath::new(4.0, 0)] };
        assert_eq!(circuit.conductances_to_ground(&[9.0, 9.0, 9.0, 7.0]), [4.0, 4.0, 3.0, 7.0]);
    }
}
