//! How well a solution meets its equations at fresh points.

use super::discretise::Pieces;
use super::fit::{Fit, lowered};
use super::row_weights::RowWeights;
use super::sizes::Sizes;
use crate::base::error::Result;
use crate::base::space::Point;
use crate::geometry::{Decomposition, Piece};
use crate::loss::{Collocation, run_length};
use crate::model::{Functional, Model, Place};
use rayon::prelude::*;
use std::sync::{Arc, OnceLock};

/// Conservation holds only as well as its quadrature, so this part of the error of any piece may spread.
const LEAST_INFLUENCE: f64 = 0.1;

/// The residuals of one round, in units of the relative error that they cause.
pub struct Indicators {
    /// For each piece, and their root sum of squares.
    pub indicators: Vec<f64>,
    pub indicator: f64,
    /// For each piece, the factor that takes each component to these units, and how much the fields vary in them.
    pub gains: Vec<Vec<f64>>,
    pub variations: Vec<f64>,
    collocations: Arc<[Collocation]>,
    /// For each collocation, the squared residual at each point, and the part of it that is laid to each side.
    squares: Vec<Vec<f64>>,
    blames: Vec<[f64; 2]>,
    misfits: OnceLock<Vec<Vec<(Point, f64)>>>,
}

/// The part of a piece's own error that it spreads. With conservation imposed, that falls as a power of its size, and
/// the power is the corner's exponent, which is seldom below this one. A pressure, whose norm is like that of a
/// gradient, gains nothing; nor does a report taken at a point nearby, or of derivatives on its own surface.
fn influence(model: &Model, decomposition: &Decomposition, Piece { bounds, facets, .. }: &Piece) -> f64 {
    let differentiates = |functional: &&Functional| functional.slots().any(|slot| slot.partial.order() > 0);
    let on_surface = |functional: &Functional| {
        facets.iter().any(|&facet| functional.place.holds(decomposition.facets[facet].patch.label))
    };
    if model.equation.fields.iter().any(|field| field.flux.is_none())
        || model.report.functionals.iter().filter(differentiates).any(on_surface)
    {
        return 1.0;
    }
    let distances = model.report.functionals.iter().filter_map(|functional| {
        if let Place::Point(x, _) = functional.place { Some(bounds.distance(x)) } else { None }
    });
    let reach = distances.fold(model.body.bounds().size(), f64::min);
    (bounds.size() / reach).min(1.0).powf(0.3).max(LEAST_INFLUENCE)
}

/// For each case and collocation, the squared weighted residual at each point.
fn squares(
    cases: &[&Model],
    fit: &Fit,
    scales: &[RowWeights],
    collocations: &[Collocation],
) -> Result<Vec<Vec<Vec<f64>>>> {
    let of_part = |(k, part): (usize, Collocation)| {
        let rows = lowered(cases, &part, &fit.levels)?;
        // Denser points than the solve's own must not add up to more.
        let share = (fit.collocations[k].nodes.len() as f64 / collocations[k].nodes.len() as f64).min(1.0);
        let (left, mut squares) = (fit.offsets.apply(&rows)?, vec![0.0; cases.len() * rows.count]);
        for (case, weights) in RowWeights::weights_of_each(scales, &part, &rows).enumerate() {
            for (equation, weights) in weights.chunks(rows.count).enumerate() {
                let first = (case * rows.equations + equation) * rows.count;
                let residuals =
                    weights.iter().zip(&left[first..]).zip(&rows.data[first..]).map(|((w, a), b)| w * (a - b));
                squares[case * rows.count..].iter_mut().zip(residuals).for_each(|(sum, r)| *sum += share * r * r);
            }
        }
        Ok((k, squares))
    };
    let parts = collocations
        .iter()
        .enumerate()
        .flat_map(|(k, all)| all.parts(run_length(cases.len())).map(move |part| (k, part)));
    let parts: Vec<_> = parts.collect::<Vec<_>>().into_par_iter().map(of_part).collect::<Result<_>>()?;
    let of_case = |case: usize| {
        let mut own: Vec<Vec<f64>> =
            collocations.iter().map(|collocation| Vec::with_capacity(collocation.nodes.len())).collect();
        for (k, squares) in &parts {
            let count = squares.len() / cases.len();
            own[*k].extend(&squares[case * count..][..count]);
        }
        own
    };
    Ok((0..cases.len()).into_par_iter().map(of_case).collect())
}

impl Indicators {
    /// That on each case, at the given fresh points.
    pub fn on_each(
        cases: &[&Model],
        fit: &Fit,
        sizes: &[Sizes],
        scales: &[RowWeights],
        collocations: &Arc<[Collocation]>,
    ) -> Result<Vec<Self>> {
        let each = squares(cases, fit, scales, collocations)?.into_par_iter().enumerate();
        Ok(each
            .map(|(k, squares)| Self::new(cases[k], &fit.pieces, &sizes[k], &scales[k], collocations, squares))
            .collect())
    }

    fn new(
        model: &Model,
        pieces: &Pieces,
        sizes: &Sizes,
        scales: &RowWeights,
        collocations: &Arc<[Collocation]>,
        squares: Vec<Vec<f64>>,
    ) -> Self {
        let (count, dim) = (pieces.frames.len(), model.body.dim);
        let sums: Vec<f64> = squares.iter().map(|squares| squares.iter().sum()).collect();
        let (mut own, mut totals) = (vec![0.0; count], vec![0.0; count]);
        for (collocation, sum) in
            collocations.iter().zip(&sums).filter(|(collocation, _)| collocation.pieces.len() == 1)
        {
            own[collocation.pieces[0]] += sum;
        }
        // The misfit on a facet is laid to the side that also misses its own equations.
        let blame = |collocation: &Collocation| match collocation.pieces[..] {
            [a, b] => {
                let [a, b] = [a, b].map(|piece| f64::sqrt(own[piece]) + 1e-300);
                [a, b].map(|side| 0.01 + 0.98 * side / (a + b))
            }
            _ => [1.0, 0.0],
        };
        let blames: Vec<[f64; 2]> = collocations.iter().map(blame).collect();
        for ((collocation, blames), sum) in collocations.iter().zip(&blames).zip(&sums) {
            collocation.pieces.iter().zip(blames).for_each(|(&piece, blame)| totals[piece] += blame * sum);
        }
        let influence = |(k, piece)| influence(model, &pieces.decomposition, piece) * scales.focus.share(pieces, k);
        let influences: Vec<f64> = pieces.decomposition.pieces.iter().enumerate().map(influence).collect();
        let indicator = |piece: usize| {
            let square = totals[piece] / (2 * dim * pieces.degrees[piece].pow(dim as u32 - 1)) as f64;
            influences[piece] * if square.is_nan() { f64::MAX.sqrt() } else { square.sqrt() }
        };
        let indicators: Vec<f64> = (0..count).map(indicator).collect();
        let gain = |piece: usize, c: usize| {
            let f = model.equation.field_of(c);
            let focus = scales.focus.at(pieces, piece, pieces.frames[piece].center);
            let gain = influences[piece] * focus * scales.boosts[piece][f].max(1.0) / sizes.magnitudes.units[f];
            if model.equation.fields[f].flux.is_some() { gain } else { 0.0 }
        };
        let gains: Vec<Vec<f64>> =
            (0..count).map(|piece| (0..model.equation.components()).map(|c| gain(piece, c)).collect()).collect();
        let variation =
            |(gains, local): (&Vec<f64>, _)| gains.iter().zip(local).map(|(g, v)| g * v).fold(0.0, f64::max);
        Self {
            indicator: indicators.iter().map(|v| v * v).sum::<f64>().sqrt(),
            variations: gains.iter().zip(&sizes.local).map(variation).collect(),
            collocations: collocations.clone(),
            misfits: OnceLock::new(),
            indicators,
            gains,
            squares,
            blames,
        }
    }

    /// Where the residual of a piece is largest.
    pub fn peak(&self, piece: usize) -> Option<Point> {
        self.misfits(piece).iter().max_by(|a, b| a.1.total_cmp(&b.1)).map(|misfit| misfit.0)
    }

    /// The squared residual at each point of a piece.
    pub fn misfits(&self, piece: usize) -> &[(Point, f64)] {
        let all = || {
            let mut misfits = vec![Vec::new(); self.indicators.len()];
            for ((collocation, squares), blames) in self.collocations.iter().zip(&self.squares).zip(&self.blames) {
                for ((&piece, shift), blame) in
                    collocation.pieces.iter().zip([Point::ZERO, collocation.shift]).zip(blames)
                {
                    let points = collocation.nodes.iter().map(|node| node.point + shift);
                    misfits[piece].extend(points.zip(squares.iter().map(|square| blame * square)));
                }
            }
            misfits
        };
        &self.misfits.get_or_init(all)[piece]
    }
}
