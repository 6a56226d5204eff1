//! Where to cut a box whose pieces have stopped gaining from more neurons.

use super::discretise::Pieces;
use super::indicators::Indicators;
use crate::adapt::cuts::GRADING;
use crate::base::error::Result;
use crate::base::numeric::{clustered, kronecker};
use crate::base::space::{Bounds, Point};
use crate::field::Fields;
use crate::model::Model;
use std::f64::consts::PI;

/// Where to cut a leaf that has rough pieces: at most once along each axis.
pub fn cuts(
    model: &Model,
    pieces: &Pieces,
    fields: &Fields,
    verdict: &Indicators,
    leaf: usize,
    rough: &[usize],
) -> Result<Vec<(usize, f64)>> {
    let (body, decomposition) = (&model.body, &pieces.decomposition);
    let cell = decomposition.tree.cells[leaf].bounds;
    let area = rough.iter().fold(Bounds::EMPTY, |area, &k| area.union(decomposition.pieces[k].bounds));
    let fraction = |axis: usize, at: f64| (at - area.lo[axis]) / area.extent()[axis];
    let is_inside =
        |axis: usize, at: f64| cell.lo[axis] + body.resolution() < at && at < cell.hi[axis] - body.resolution();
    let most_central = |axis: usize, candidates: &mut dyn Iterator<Item = f64>| {
        let off_centre = |at: &f64| (fraction(axis, *at) - 0.5).abs();
        candidates
            .filter(|at| is_inside(axis, *at) && off_centre(at) < 0.4999)
            .min_by(|a, b| off_centre(a).total_cmp(&off_centre(b)))
    };

    // A cut along a flat surface removes it from both parts, so those come first.
    let planes: Vec<(usize, f64)> = rough
        .iter()
        .flat_map(|&k| &decomposition.pieces[k].facets)
        .filter_map(|&facet| decomposition.facets[facet].patch.plane)
        .collect();
    let flat = (0..body.dim)
        .filter_map(|axis| Some((axis, most_central(axis, &mut planes.iter().filter(|p| p.0 == axis).map(|p| p.1))?)));
    let flat: Vec<(usize, f64)> = flat.collect();
    if !flat.is_empty() {
        return Ok(flat);
    }

    let mut tails = Point::ZERO;
    for &k in rough {
        let own = self::tails(model, pieces, fields, verdict, k)?;
        tails = Point::from_fn(|axis| tails[axis].max(own[axis]));
    }
    let worst = rough.iter().map(|&k| verdict.indicators[k]).fold(0.0, f64::max);
    let telling = tails.max_abs() > 0.1 * worst;
    let wanted = |&axis: &usize| {
        if telling { tails[axis] > 0.1 * tails.max_abs() } else { area.extent()[axis] > 0.4 * area.size() }
    };
    let misfits = || rough.iter().flat_map(|&k| verdict.misfits(k));
    let total: f64 = misfits().map(|misfit| misfit.1).sum();
    let corners = body.corners(area);
    let cut = |axis: usize| {
        let mean = misfits().map(|(x, square)| square * fraction(axis, x[axis])).sum::<f64>() / total;
        let place = match mean {
            ..0.15 => GRADING,
            0.85.. => 1.0 - GRADING,
            _ => 0.5,
        };
        let mut through =
            corners.iter().filter(|corner| corner.is_sharp() || corners.len() < 32).map(|corner| corner.point[axis]);
        let at = most_central(axis, &mut through).filter(|&at| (fraction(axis, at) - place).abs() < 0.25);
        Some((axis, at.unwrap_or(area.lo[axis] + place * area.extent()[axis])))
            .filter(|&(axis, at)| is_inside(axis, at))
    };
    Ok((0..body.dim).filter(wanted).filter_map(cut).collect())
}

/// For each axis, the largest of the last Chebyshev coefficients of the solution on some lines through a piece, in the
/// units of the indicators. It shows along which axes the piece is short of resolution.
fn tails(model: &Model, pieces: &Pieces, fields: &Fields, verdict: &Indicators, k: usize) -> Result<Point> {
    let (piece, dim, degree) = (&pieces.decomposition.pieces[k], model.body.dim, pieces.degrees[k]);
    let (n, mut tails) = (degree + 3, Point::ZERO);
    let angle = |j: usize| PI * (j as f64 + 0.5) / n as f64;
    for (axis, line) in (0..dim).flat_map(|axis| (0..6 * dim * dim).map(move |line| (axis, line))) {
        let x = piece.bounds.lerp(Point(kronecker(dim, line).map(|t| clustered(t).0)));
        for (a, b) in model.body.chords(piece.zone, x, axis, piece.bounds.lo[axis], piece.bounds.hi[axis]) {
            let points: Vec<Point> = (0..n).map(|j| x.with(axis, 0.5 * (a + b + (b - a) * angle(j).cos()))).collect();
            for (component, values) in fields.on_piece(k, &fields.values(), &points)?.chunks(n).enumerate() {
                let coefficient = |m: usize| {
                    (0..n).map(|j| values[j] * (m as f64 * angle(j)).cos()).sum::<f64>().abs() * 2.0 / n as f64
                };
                tails[axis] =
                    tails[axis].max(verdict.gains[k][component] * coefficient(degree - 1).max(coefficient(degree)));
            }
        }
    }
    Ok(tails)
}
