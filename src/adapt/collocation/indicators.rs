//! Residual error indicators: how well a solution meets its equations at points that it was not fitted to.
//!
//! The weighted residuals r of a piece of degree p, and its share of those on its facets, give
//!
//! ```text
//! η² = influence²·Σ r² / (2d·p^(d−1)),
//! ```
//!
//! where the divisor is about the number of points on its rim. The weights make η the relative error that the piece causes.

use super::discretise::Pieces;
use super::fit::{LeastSquaresFit, lowered};
use super::row_weights::RowWeights;
use super::sizes::SolutionSizes;
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::base::space::Point;
use crate::geometry::{Decomposition, GeometricPiece};
use crate::loss::{Collocation, run_length};
use crate::model::{Model, Place};
use std::sync::{Arc, OnceLock};

/// Each side of a facet bears at least this share of its residual. A piece may meet its own equations exactly, and still lack
/// the degree to match its neighbour.
const LEAST_BLAME: f64 = 0.01;
/// The exponent of the field at a corner is seldom below this.
const LEAST_EXPONENT: f64 = 0.3;
/// Conservation holds only as well as its quadrature, so this part of the error of any piece may spread.
const LEAST_INFLUENCE: f64 = 0.1;

/// The residuals of one round, in units of the relative error that they cause.
pub struct ResidualIndicators {
    /// The indicator η of each piece.
    pub of_pieces: Vec<f64>,
    /// Their root sum of squares.
    pub total: f64,
    /// For each piece, how much the fields vary on it, in the same units.
    pub variations: Vec<f64>,
    collocations: Arc<[Collocation]>,
    /// For each collocation, the squared residual at each point.
    squares: Vec<Vec<f64>>,
    /// For each collocation, the share of its residual that is laid to each of its pieces.
    blames: Vec<[f64; 2]>,
    /// The squared residuals sorted by piece, once they are asked for.
    misfits: OnceLock<Vec<Vec<RowMisfit>>>,
}

/// A piece's share of the squared residual at a point.
#[derive(Clone, Copy)]
pub struct RowMisfit {
    pub point: Point,
    pub square: f64,
}

/// The part of a piece's error that spreads. With conservation imposed, that falls as its size to the exponent of its corner. A
/// pressure, whose norm is like that of a gradient, gains nothing; nor does a report at a point nearby, or one of derivatives on
/// the piece's own surface.
fn influence(model: &Model, decomposition: &Decomposition, piece: usize) -> f64 {
    let GeometricPiece { bounds, facets, .. } = &decomposition.pieces[piece];
    if model.equation.fields.iter().any(|field| field.flux.is_none()) {
        return 1.0;
    }
    let mut reach = model.body.bounds().size();
    for functional in &model.report.functionals {
        let is_on_piece = facets.iter().any(|&facet| functional.place.holds(decomposition.facets[facet].patch.label));
        if is_on_piece && functional.slots().any(|slot| slot.partial.order() > 0) {
            return 1.0;
        }
        if let Place::Point(point, _) = functional.place {
            reach = reach.min(bounds.distance(point));
        }
    }
    (bounds.size() / reach).min(1.0).powf(LEAST_EXPONENT).max(LEAST_INFLUENCE)
}

/// Some of the fresh points of one collocation, few enough for one parallel task.
struct IndicatorPart {
    /// The number of that collocation.
    source: usize,
    points: Collocation,
}

/// For each case and collocation, the squared weighted residual at each point.
fn squares(
    cases: &[&Model],
    fit: &LeastSquaresFit,
    weights: &[RowWeights],
    collocations: &[Collocation],
) -> Result<Vec<Vec<Vec<f64>>>> {
    let mut parts = Vec::new();
    for (source, collocation) in collocations.iter().enumerate() {
        parts.extend(collocation.parts(run_length(cases.len())).map(|points| IndicatorPart { source, points }));
    }
    let of_part = |IndicatorPart { source, points }: &IndicatorPart| {
        // Denser points than the solve used must not add up to more.
        let share = (fit.collocations[*source].nodes.len() as f64 / collocations[*source].nodes.len() as f64).min(1.0);
        squares_at(cases, fit, weights, points, share)
    };
    let of_parts: Vec<Vec<f64>> = parts.iter().try_par_map(of_part)?;
    let of_case = |case: usize| {
        let mut joined: Vec<Vec<f64>> =
            collocations.iter().map(|collocation| Vec::with_capacity(collocation.nodes.len())).collect();
        for (part, squares) in parts.iter().zip(&of_parts) {
            let count = part.points.nodes.len();
            joined[part.source].extend(&squares[case * count..][..count]);
        }
        joined
    };
    Ok((0..cases.len()).par_map(of_case))
}

/// A `share` of the squared weighted residuals of all equations at each of some points, case after case.
fn squares_at(
    cases: &[&Model],
    fit: &LeastSquaresFit,
    weights: &[RowWeights],
    points: &Collocation,
    share: f64,
) -> Result<Vec<f64>> {
    let rows = lowered(cases, points, &fit.levels)?;
    let left_sides = fit.offsets.apply(&rows)?;
    let mut squares = vec![0.0; cases.len() * rows.count];
    for (case, weights) in RowWeights::weights_of_each(weights, points, &rows).enumerate() {
        for (row, weight) in weights.iter().enumerate() {
            let entry = case * rows.height() + row;
            let residual = weight * (left_sides[entry] - rows.data[entry]);
            squares[case * rows.count + row % rows.count] += share * residual * residual;
        }
    }
    Ok(squares)
}

/// The residual on a facet is laid to the side that also misses its own equations. `sums` has the squared residual of each
/// collocation.
fn blames(collocations: &[Collocation], sums: &[f64], pieces: usize) -> Vec<[f64; 2]> {
    let mut unshared = vec![0.0f64; pieces];
    for (collocation, sum) in collocations.iter().zip(sums) {
        if let [piece] = collocation.pieces[..] {
            unshared[piece] += sum;
        }
    }
    let blame = |collocation: &Collocation| match collocation.pieces[..] {
        [inner, outer] => {
            let [inner, outer] = [inner, outer].map(|piece| unshared[piece].sqrt() + f64::MIN_POSITIVE);
            [inner, outer].map(|side| LEAST_BLAME + (1.0 - 2.0 * LEAST_BLAME) * side / (inner + outer))
        }
        _ => [1.0, 0.0],
    };
    collocations.iter().map(blame).collect()
}

/// The most that a field with a flux varies on a piece, in the units of its weighted residuals.
fn variation(model: &Model, pieces: &Pieces, sizes: &SolutionSizes, weights: &RowWeights, piece: usize) -> f64 {
    let goal_weight = weights.goal_weight.at(pieces, piece, pieces.frames[piece].center);
    let mut most = 0.0f64;
    for (component, deviation) in sizes.deviations[piece].iter().enumerate() {
        let field = model.equation.field_of(component);
        if model.equation.fields[field].flux.is_some() {
            most = most.max(deviation * weights.boosts[piece][field].max(1.0) / sizes.magnitudes.units[field]);
        }
    }
    goal_weight * most
}

impl ResidualIndicators {
    /// The indicators of each case, at the given fresh points.
    pub fn of_each(
        cases: &[&Model],
        fit: &LeastSquaresFit,
        sizes: &[SolutionSizes],
        weights: &[RowWeights],
        collocations: &Arc<[Collocation]>,
    ) -> Result<Vec<Self>> {
        let of_case = |(case, squares): (usize, _)| {
            Self::new(cases[case], &fit.pieces, &sizes[case], &weights[case], collocations, squares)
        };
        Ok(squares(cases, fit, weights, collocations)?.into_iter().enumerate().par_map(of_case))
    }

    fn new(
        model: &Model,
        pieces: &Pieces,
        sizes: &SolutionSizes,
        weights: &RowWeights,
        collocations: &Arc<[Collocation]>,
        squares: Vec<Vec<f64>>,
    ) -> Self {
        let (count, dim) = (pieces.frames.len(), model.body.dim);
        let sums: Vec<f64> = squares.iter().map(|squares| squares.iter().sum()).collect();
        let (blames, mut totals) = (blames(collocations, &sums, count), vec![0.0; count]);
        for ((collocation, blames), sum) in collocations.iter().zip(&blames).zip(&sums) {
            for (&piece, blame) in collocation.pieces.iter().zip(blames) {
                totals[piece] += blame * sum;
            }
        }
        let (mut of_pieces, mut variations) = (Vec::with_capacity(count), Vec::with_capacity(count));
        for (piece, total) in totals.iter().enumerate() {
            let square = total / (2 * dim * pieces.degrees[piece].pow(dim as u32 - 1)) as f64;
            let share = influence(model, &pieces.decomposition, piece) * weights.goal_weight.share(pieces, piece);
            of_pieces.push(share * if square.is_nan() { f64::MAX.sqrt() } else { square.sqrt() });
            variations.push(share * variation(model, pieces, sizes, weights, piece));
        }
        Self {
            total: of_pieces.iter().map(|indicator| indicator * indicator).sum::<f64>().sqrt(),
            of_pieces,
            variations,
            collocations: collocations.clone(),
            squares,
            blames,
            misfits: OnceLock::new(),
        }
    }

    /// Where the residual of a piece is largest.
    pub fn peak(&self, piece: usize) -> Option<Point> {
        self.misfits(piece).iter().max_by(|a, b| a.square.total_cmp(&b.square)).map(|misfit| misfit.point)
    }

    /// The share of a piece in the squared residual at each of its points.
    pub fn misfits(&self, piece: usize) -> &[RowMisfit] {
        &self.misfits.get_or_init(|| self.misfits_of_all())[piece]
    }

    fn misfits_of_all(&self) -> Vec<Vec<RowMisfit>> {
        let mut misfits = vec![Vec::new(); self.of_pieces.len()];
        for ((collocation, squares), blames) in self.collocations.iter().zip(&self.squares).zip(&self.blames) {
            for (side, &piece) in collocation.pieces.iter().enumerate() {
                // Across a periodic facet, the second piece lies a period away.
                let shift = collocation.shift * side as f64;
                for (node, square) in collocation.nodes.iter().zip(squares) {
                    misfits[piece].push(RowMisfit { point: node.point + shift, square: blames[side] * square });
                }
            }
        }
        misfits
    }
}
