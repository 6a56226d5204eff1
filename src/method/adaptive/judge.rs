//! How well a solution meets its equations at fresh points, and how large its fields are.

use super::discretise::Pieces;
use super::scales::{Magnitudes, Scales, flux_rows};
use crate::collocation::Stencil;
use crate::error::Result;
use crate::geometry::{Layout, Node, Piece};
use crate::lsq::Rows;
use crate::problem::{Model, Place, Probe};
use crate::solution::{Fields, Moments, totals};
use crate::space::Point;
use rayon::prelude::*;

/// The relative error that rounding alone may leave in a solve.
pub const ROUNDING: f64 = 2e-13;

/// Conservation holds only as well as its quadrature, so this part of the error of any piece may spread.
const LEAST_INFLUENCE: f64 = 0.1;

/// The sizes of the fields. Lists have a place for each field, unless they say otherwise.
pub struct Sizes {
    /// What each field's error is measured against: its variation, or for a pressure the viscous stress if larger.
    pub references: Vec<f64>,
    /// The error that is no more than rounding.
    pub roundings: Vec<f64>,
    /// The mean of each component.
    pub means: Vec<f64>,
    pub magnitudes: Magnitudes,
    /// For each piece, the standard deviation of each component.
    local: Vec<Vec<f64>>,
}

/// The residuals of one round, in units of the relative error that they cause.
pub struct Verdict {
    /// For each piece, and their root sum of squares.
    pub indicators: Vec<f64>,
    pub indicator: f64,
    /// For each piece, the squared residual at each point.
    pub misfits: Vec<Vec<(Point, f64)>>,
    /// For each piece, the factor that takes each component to these units, and how much the fields vary in them.
    pub gains: Vec<Vec<f64>>,
    pub variations: Vec<f64>,
}

pub fn points(nodes: &[Node]) -> Vec<Point> {
    nodes.iter().map(|node| node.point).collect()
}

/// The part of a piece's own error that it spreads. With conservation imposed, that falls as a power of its size, and
/// the power is the corner's exponent, which is seldom below this one. A pressure, whose norm is like that of a
/// gradient, gains nothing; nor does a report taken at a point nearby, or of derivatives on its own surface.
fn influence(model: &Model, layout: &Layout, Piece { bounds, seams, .. }: &Piece) -> f64 {
    let differentiates = |probe: &&Probe| {
        probe.integrands.iter().flatten().flat_map(|tape| &tape.slots).any(|slot| slot.partial.order() > 0)
    };
    let on_surface = |probe: &Probe| seams.iter().any(|&seam| probe.place.holds(layout.seams[seam].patch.label));
    if model.equation.fields.iter().any(|field| field.flux.is_none())
        || model.report.probes.iter().filter(differentiates).any(on_surface)
    {
        return 1.0;
    }
    let distances = model
        .report
        .probes
        .iter()
        .filter_map(|probe| if let Place::Point(x, _) = probe.place { Some(bounds.distance(x)) } else { None });
    let reach = distances.fold(model.body.bounds().size(), f64::min);
    (bounds.size() / reach).min(1.0).powf(0.3).max(LEAST_INFLUENCE)
}

impl Sizes {
    /// The stencils start with the interior of each piece.
    pub fn new(model: &Model, pieces: &Pieces, fields: &Fields, stencils: &[Stencil]) -> Result<Self> {
        let (equation, dim) = (&model.equation, model.body.dim);
        // Measuring from one of the values keeps a large offset from swamping the variance.
        let largest = (0..fields.fits.len())
            .max_by(|&a, &b| pieces.frames[a].shortest().total_cmp(&pieces.frames[b].shortest()))
            .unwrap_or(0);
        let datum = fields.on_piece(largest, &fields.values(), &points(&stencils[largest].nodes[..1]))?;
        let of_piece = |(piece, stencil): (usize, &Stencil)| {
            let (nodes, mut values, mut fluxes) = (
                &stencil.nodes,
                vec![Moments::default(); datum.len()],
                vec![Moments::default(); equation.fields.len()],
            );
            let (found, mut local) = (fields.on_piece(piece, &fields.values(), &points(nodes))?, values.clone());
            for (k, value) in found.iter().enumerate() {
                let (c, weight) = (k / nodes.len(), nodes[k % nodes.len()].weight);
                values[c].add(weight, value - datum[c]);
                local[c].add(weight, value - found[c * nodes.len()]);
            }
            let mut rows = flux_rows(model, &pieces.layout, piece, nodes.iter().copied())?;
            rows.sides.iter_mut().for_each(|side| side.terms.retain(|term| term.slot.partial.order() > 0));
            let conditioned: Vec<usize> =
                equation.conditioned().iter().flat_map(|field| field.components.clone()).collect();
            for (k, flux) in fields.apply(&rows)?.into_iter().enumerate() {
                let field = equation.field_of(conditioned[k / nodes.len()]);
                fluxes[field].add(
                    nodes[k % nodes.len()].weight,
                    flux * ((dim * equation.fields[field].components.len()) as f64).sqrt(),
                );
            }
            Ok((values, fluxes, local.iter().map(|moments| moments.deviation()).collect::<Vec<f64>>()))
        };
        let each: Vec<_> = stencils[..fields.fits.len()].par_iter().enumerate().map(of_piece).collect::<Result<_>>()?;
        let (values, fluxes, local): (Vec<_>, Vec<_>, Vec<_>) = each.into_iter().collect();
        let mut by_region = vec![vec![Moments::default(); equation.fields.len()]; model.regions.len()];
        for (fit, own) in fields.fits.iter().zip(&fluxes) {
            by_region[fit.zone.region].iter_mut().zip(own).for_each(|(all, own)| all.merge(*own));
        }
        let (values, fluxes) = (totals(datum.len(), values), totals(equation.fields.len(), fluxes));
        let means: Vec<f64> = values.iter().zip(&datum).map(|(moments, datum)| datum + moments.mean()).collect();
        let norm = |f: usize, of: &dyn Fn(usize) -> f64| {
            equation.fields[f].components.clone().map(|c| of(c).powi(2)).sum::<f64>().sqrt()
        };
        let stress = fluxes.iter().map(|moments| moments.rms()).fold(0.0, f64::max);
        let has_flux = |f: usize| equation.fields[f].flux.is_some();
        let count = equation.fields.len();
        let references: Vec<f64> = (0..count)
            .map(|f| norm(f, &|c| values[c].deviation()).max(if has_flux(f) { 0.0 } else { stress }))
            .collect();
        let mut roundings: Vec<f64> =
            (0..count).map(|f| ROUNDING * references[f] + 16.0 * f64::EPSILON * norm(f, &|c| means[c])).collect();
        let mut units: Vec<f64> =
            references.iter().zip(&roundings).map(|(reference, rounding)| reference.max(100.0 * rounding)).collect();

        // A velocity and its pressure carry each other's rounding, so that a fluid at rest converges.
        if let Some((u, p)) = (0..count).find(|&f| has_flux(f)).zip((0..count).find(|&f| !has_flux(f))) {
            let rows = flux_rows(model, &pieces.layout, largest, stencils[largest].nodes.iter().copied().take(8))?;
            let terms = rows.sides.iter().flat_map(|side| &side.terms).filter(|term| term.slot.partial.order() == 1);
            let viscosity = terms.flat_map(|term| &term.coefficients).fold(0.0, |most: f64, c| most.max(c.abs()));
            let impedance = viscosity / model.body.bounds().size();
            (roundings[u], roundings[p]) =
                (roundings[u].max(roundings[p] / impedance), roundings[p].max(1e3 * roundings[u] * impedance));
            units[u] = units[u].max(1e-3 * references[p] / impedance);
        }
        let largest_unit = units.iter().copied().fold(0.0, f64::max);
        units
            .iter_mut()
            .filter(|unit| !unit.is_normal())
            .for_each(|unit| *unit = if largest_unit.is_normal() { largest_unit } else { 1.0 });
        let fluxes = by_region.iter().map(|fields| fields.iter().map(|moments| moments.rms()).collect()).collect();
        Ok(Self { references, roundings, means, magnitudes: Magnitudes { units, fluxes }, local })
    }
}

impl Verdict {
    /// `rows` belong to the stencils, and `usual` are the stencils of the solve.
    pub fn new(
        model: &Model,
        pieces: &Pieces,
        fields: &Fields,
        sizes: &Sizes,
        scales: &Scales,
        fresh: (&[Stencil], &[Rows]),
        usual: &[Stencil],
    ) -> Result<Self> {
        let (count, dim) = (pieces.frames.len(), model.body.dim);
        let of_stencil = |((stencil, rows), usual): ((&Stencil, &Rows), &Stencil)| {
            let (weights, mut squares) = (scales.weights(stencil, rows), vec![0.0; rows.count]);
            let share = (usual.nodes.len() as f64 / rows.count as f64).min(1.0);
            for (row, left) in fields.apply(rows)?.into_iter().enumerate() {
                squares[row % rows.count] += share * (weights[row] * (left - rows.data[row])).powi(2);
            }
            Ok(squares)
        };
        let squares: Vec<Vec<f64>> =
            fresh.0.par_iter().zip(fresh.1).zip(usual).map(of_stencil).collect::<Result<_>>()?;
        let mut misfits = vec![Vec::new(); count];
        let mut own = vec![0.0; count];
        fresh
            .0
            .iter()
            .zip(&squares)
            .filter(|(stencil, _)| stencil.pieces.len() == 1)
            .for_each(|(stencil, squares)| own[stencil.pieces[0]] += squares.iter().sum::<f64>());
        for (stencil, squares) in fresh.0.iter().zip(&squares) {
            // The misfit on a seam is laid to the side that also misses its own equations.
            let blame = |piece: usize| own[piece].sqrt() + 1e-300;
            let all: f64 = stencil.pieces.iter().map(|&piece| blame(piece)).sum();
            for (&piece, shift) in stencil.pieces.iter().zip([Point::ZERO, stencil.shift]) {
                let part = 0.02 / stencil.pieces.len() as f64 + 0.98 * blame(piece) / all;
                misfits[piece].extend(
                    stencil.nodes.iter().zip(squares).map(|(node, square)| (node.point + shift, part * square)),
                );
            }
        }
        let indicator = |(misfits, &degree): (&Vec<(Point, f64)>, &usize)| {
            let square =
                misfits.iter().map(|misfit| misfit.1).sum::<f64>() / (2 * dim * degree.pow(dim as u32 - 1)) as f64;
            if square.is_nan() { f64::MAX.sqrt() } else { square.sqrt() }
        };
        let influences: Vec<f64> =
            pieces.layout.pieces.iter().map(|piece| influence(model, &pieces.layout, piece)).collect();
        let indicators: Vec<f64> = misfits
            .iter()
            .zip(&pieces.degrees)
            .map(indicator)
            .zip(&influences)
            .map(|(own, influence)| own * influence)
            .collect();
        let gain = |piece: usize, c: usize| {
            let f = model.equation.field_of(c);
            if model.equation.fields[f].flux.is_some() {
                influences[piece] * scales.boosts[piece][f].max(1.0) / sizes.magnitudes.units[f]
            } else {
                0.0
            }
        };
        let gains: Vec<Vec<f64>> =
            (0..count).map(|piece| (0..fields.components).map(|c| gain(piece, c)).collect()).collect();
        let variations = gains
            .iter()
            .zip(&sizes.local)
            .map(|(gains, local)| gains.iter().zip(local).map(|(g, v)| g * v).fold(0.0, f64::max));
        Ok(Self {
            indicator: indicators.iter().map(|v| v * v).sum::<f64>().sqrt(),
            variations: variations.collect(),
            indicators,
            misfits,
            gains,
        })
    }
}
