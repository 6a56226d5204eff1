//! The weight of each row, chosen so that a weighted residual is about the relative error that it causes.
//!
//! A residual of a flux or of the equation is a spurious source. The error it makes is that source over the conductance
//! from there to whatever holds the field, and not over the local coefficient: in a good conductor that floats in a
//! poor one, the two differ by the whole contrast. Rows are therefore scaled to unit size, and then *boosted* by the
//! ratio of the two.

use super::discretise::Pieces;
use super::frame::Frame;
use crate::collocation::Stencil;
use crate::error::Result;
use crate::geometry::{Layout, Node};
use crate::language::Rank;
use crate::lsq::{Rows, Side, Term};
use crate::problem::{Kind, Model, Site};
use crate::space::Point;
use rayon::prelude::*;
use std::collections::BinaryHeap;

/// Past this contrast, a conductor that is held is perfect to any tolerance that can be reached.
const MOST_IDLE: f64 = 1e10;

/// What the last solution showed about the sizes of things. Lists have a place for each field.
#[derive(Clone, Debug)]
pub struct Magnitudes {
    /// The amount by which each field varies.
    pub units: Vec<f64>,
    /// For each region, the root mean square of each field's flux.
    pub fluxes: Vec<Vec<f64>>,
}

pub struct Scales<'a> {
    model: &'a Model,
    pieces: &'a Pieces,
    frames: &'a [Frame],
    degrees: &'a [usize],
    /// For each piece and field: the coefficient of its flux, and its boost.
    stiffness: Vec<Vec<f64>>,
    pub boosts: Vec<Vec<f64>>,
    units: Vec<f64>,
}

/// The flux of a piece's region at some of its nodes, along each axis in turn.
pub fn flux_rows(model: &Model, layout: &Layout, piece: usize, nodes: impl Iterator<Item = Node>) -> Result<Rows> {
    let nodes = nodes.enumerate().map(|(k, node)| Node { normal: Point::unit(k % model.body.dim), ..node }).collect();
    Stencil { site: Site::Flux(layout.pieces[piece].zone.region), ..Stencil::interior(layout, piece, nodes) }
        .rows(model)
}

/// The mean size of the coefficients of an equation on the derivatives of one order of its own component.
fn own(side: &Side, equation: usize, component: usize, order: usize) -> f64 {
    let terms = side
        .terms
        .iter()
        .filter(|t| (t.equation, t.slot.component, t.slot.partial.order()) == (equation, component, order));
    terms.flat_map(|term| &term.coefficients).map(|c| c.abs()).sum::<f64>() / side.points.len().max(1) as f64
}

impl<'a> Scales<'a> {
    /// The stencils start with the interior of each piece, and their rows have no weights yet.
    pub fn new(
        model: &'a Model,
        pieces: &'a Pieces,
        (stencils, rows): (&[Stencil], &[Rows]),
        magnitudes: Option<&Magnitudes>,
    ) -> Result<Self> {
        let Pieces { layout, frames, degrees, .. } = pieces;
        let (equation, dim) = (&model.equation, model.body.dim);
        let of_piece = |piece: usize| {
            let nodes = &stencils[piece].nodes;
            let rows = flux_rows(model, layout, piece, nodes.iter().copied().step_by(nodes.len() / (4 * dim) + 1))?;
            let mut stiffness = vec![0.0f64; equation.fields.len()];
            for (e, &(_, c)) in model.law(Site::Flux(layout.pieces[piece].zone.region)).equations.iter().enumerate() {
                stiffness[equation.field_of(c)] = own(&rows.sides[0], e, c, 1).max(stiffness[equation.field_of(c)]);
            }
            Ok(stiffness)
        };
        let stiffness: Vec<Vec<f64>> = (0..frames.len()).into_par_iter().map(of_piece).collect::<Result<_>>()?;
        let units = magnitudes.map_or_else(|| vec![1.0; equation.fields.len()], |known| known.units.clone());
        let boosts = vec![vec![0.0; units.len()]; frames.len()];
        let mut scales = Self { model, pieces, frames, degrees, stiffness, boosts, units };

        for (f, field) in equation.fields.iter().enumerate() {
            let softest = scales.stiffness.iter().map(|own| own[f]).filter(|&k| k > 0.0).fold(f64::INFINITY, f64::min);
            let grounds: Vec<Vec<f64>> =
                field.components.clone().map(|c| scales.conductances(c, stencils, rows)).collect();
            for (piece, own) in scales.stiffness.iter().map(|own| own[f]).enumerate() {
                let floating = grounds.iter().map(|ground| own / ground[piece]).fold(0.0, f64::max);
                // A conductor that carries little flux must be as exact in that as the other regions are in theirs.
                let flux = magnitudes.map(|known| known.fluxes[layout.pieces[piece].zone.region][f]);
                let idle = flux.map_or(0.0, |flux| {
                    (own * scales.units[f] / (flux * model.body.bounds().size())).min(own / softest).min(MOST_IDLE)
                });
                let boost = if idle > 2.0 { floating.max(idle) } else { floating };
                scales.boosts[piece][f] = if own > 0.0 && boost.is_normal() {
                    boost.max(1.0) * if field.rank == Rank::Scalar { 1.0 } else { pieces.pliancy }
                } else {
                    1.0
                };
            }
        }
        Ok(scales)
    }

    /// For each piece, the weakest link on the best path to something that holds a component.
    fn conductances(&self, component: usize, stencils: &[Stencil], rows: &[Rows]) -> Vec<f64> {
        let (field, count) = (self.model.equation.field_of(component), self.frames.len());
        let (mut links, mut queue) = (vec![Vec::new(); count], BinaryHeap::new());
        // Positive doubles are ordered as their bits are.
        let entry = |conductance: f64, piece: usize| (conductance.to_bits(), piece);
        for (stencil, rows) in stencils.iter().zip(rows).filter(|(stencil, _)| !stencil.nodes.is_empty()) {
            let law = self.model.law(stencil.site);
            let Some(e) = law.equations.iter().position(|equation| equation.1 == component) else { continue };
            let (normal, frame) = (stencil.nodes[stencil.nodes.len() / 2].normal, &self.frames[stencil.pieces[0]]);
            let through = |piece: usize| self.stiffness[piece][field] * self.frames[piece].openness(normal);
            let direct = own(&rows.sides[0], e, component, 0);
            match (law.equations[e].0, &stencil.pieces[..]) {
                (_, &[a, b]) => {
                    let resistance = (0..2)
                        .map(|k| own(&rows.sides[k], e, component, 1) / self.stiffness[stencil.pieces[k]][field])
                        .sum::<f64>();
                    let conductance =
                        through(a).min(through(b)).min(self.model.body.bounds().size() / resistance.abs());
                    links[a].push((b, conductance));
                    links[b].push((a, conductance));
                }
                (Kind::Value, pieces) => queue.push(entry(through(pieces[0]), pieces[0])),
                (Kind::Flux, pieces) => queue.push(entry(through(pieces[0]).min(direct * frame.longest()), pieces[0])),
                (_, pieces) => queue.push(entry(
                    self.stiffness[pieces[0]][field].min(direct * frame.longest() * frame.shortest()),
                    pieces[0],
                )),
            }
        }
        queue.retain(|&(bits, _)| f64::from_bits(bits) > 0.0);
        let mut found = vec![0.0; count];
        let mut stiffest: Vec<usize> = (0..count).collect();
        stiffest.sort_by(|&a, &b| self.stiffness[a][field].total_cmp(&self.stiffness[b][field]));
        // A body that nothing holds is held at its stiffest piece.
        while let Some((bits, piece)) =
            queue.pop().or_else(|| stiffest.pop().map(|piece| entry(self.stiffness[piece][field], piece)))
        {
            if found[piece] == 0.0 && f64::from_bits(bits) > 0.0 {
                found[piece] = f64::from_bits(bits);
                queue.extend(links[piece].iter().map(|&(other, link)| entry(link.min(found[piece]), other)));
            }
        }
        found
    }

    /// The field whose boost a component follows. One with no flux, such as a pressure, follows the first that has.
    fn leader(&self, component: usize) -> usize {
        let fields = &self.model.equation.fields;
        let own = self.model.equation.field_of(component);
        if fields[own].flux.is_some() {
            own
        } else {
            fields.iter().position(|field| field.flux.is_some()).unwrap_or(own)
        }
    }

    /// The size of a term for a field that varies as fast as the piece can resolve.
    fn size(&self, piece: usize, term: &Term) -> f64 {
        let (frame, component) = (&self.frames[piece], term.slot.component);
        let wave = |&axis: &usize| self.degrees[piece] as f64 / frame.across(Point::unit(axis));
        let leader = self.leader(component);
        let unit = match leader == self.model.equation.field_of(component) {
            true => self.units[leader],
            false => self.units[leader] * self.stiffness[piece][leader] / self.model.body.bounds().size(),
        };
        unit * term.slot.partial.axes().iter().map(wave).product::<f64>()
    }

    /// The weight of each row of a stencil.
    pub fn weights(&self, stencil: &Stencil, rows: &Rows) -> Vec<f64> {
        let law = self.model.law(stencil.site);
        let mut sizes = vec![0.0f64; rows.height()];
        for side in &rows.sides {
            let (frame, mut own) = (&self.frames[side.piece], vec![0.0; rows.height()]);
            let openness: Vec<f64> = match stencil.site {
                Site::Interior(_) => vec![frame.longest() / frame.shortest(); rows.count],
                _ => stencil.nodes.iter().map(|node| frame.openness(node.normal)).collect(),
            };
            // Near a hole, its mirror resolves lengths as short as the distance from it.
            let haste = |x: &Point| {
                self.pieces
                    .mirrors_of(side.piece)
                    .map(|(_, mirror)| 0.25 * frame.shortest() / x.distance(mirror.inversion.center))
                    .fold(1.0, f64::max)
            };
            let haste: Vec<f64> = side.points.iter().map(haste).collect();
            for term in &side.terms {
                let (kind, component) = law.equations[term.equation];
                let (leader, size) = (self.leader(component), self.size(side.piece, term));
                let constraint = leader != self.model.equation.field_of(component);
                let order = term.slot.partial.order();
                let carries_flux = order >= if kind == Kind::Interior && !constraint { 2 } else { 1 };
                let led = self.leader(term.slot.component) != self.model.equation.field_of(term.slot.component);
                for (p, c) in term.coefficients.iter().enumerate() {
                    let boost = if carries_flux || led { self.boosts[side.piece][leader] * openness[p] } else { 1.0 };
                    own[term.equation * rows.count + p] +=
                        c.abs() * size * [1.0, haste[p], haste[p] * haste[p]][order] / boost;
                }
            }
            sizes.iter_mut().zip(own).for_each(|(size, own)| *size = size.max(own));
        }
        // In 3D a small piece is a smaller source.
        let longest = stencil.pieces.iter().map(|&piece| self.frames[piece].longest()).fold(f64::INFINITY, f64::min);
        let reach = if self.model.body.dim == 3 { (longest / self.model.body.bounds().size()).sqrt() } else { 1.0 };
        let weight = |(row, size): (usize, &f64)| {
            let (kind, component) = law.equations[row / rows.count];
            // A step in value drives a flux, through the softer side.
            let boosts = stencil.pieces.iter().map(|&piece| self.boosts[piece][self.leader(component)].max(1.0));
            let boost = if kind == Kind::Value { boosts.fold(f64::INFINITY, f64::min) } else { 1.0 };
            if *size > 0.0 { reach * boost / size } else { 0.0 }
        };
        sizes.iter().enumerate().map(weight).collect()
    }

    /// Scales rows that pin a free body to unit size.
    pub fn weigh_pins(&self, rows: &mut Rows) {
        let (side, mut sizes) = (&rows.sides[0], vec![0.0; rows.equations]);
        side.terms
            .iter()
            .for_each(|term| sizes[term.equation] += term.coefficients[0].abs() * self.size(side.piece, term));
        rows.scale(|equation, _| 1.0 / sizes[equation]);
    }
}
