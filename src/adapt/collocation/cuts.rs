//! Where to cut a box whose pieces have stopped gaining from more neurons.
//!
//! The squared residual is taken as a distribution over the pieces. A layer is narrow across itself and a singular point
//! along every axis, so the axes along which it is narrow are cut, near its mean. If there are none, the long axes are halved.

use super::indicators::ResidualIndicators;
use crate::adapt::constants::{LONG_AXIS, RING, SNAPPING};
use crate::base::space::Bounds;
use crate::geometry::{Body, Decomposition};

/// A residual is narrow if its standard deviation is below this share of the extent. An even one has 0.29.
const NARROW: f64 = 0.2;

/// The mean and the standard deviation of a residual along an axis, as fractions of an extent.
struct Profile {
    mean: f64,
    deviation: f64,
}

/// The axis and the coordinate of each cut of a leaf that has `rough` pieces. There is at most one along each axis.
pub fn cuts(
    body: &Body,
    decomposition: &Decomposition,
    indicators: &ResidualIndicators,
    leaf: usize,
    rough: &[usize],
) -> Vec<(usize, f64)> {
    let area = rough.iter().fold(Bounds::EMPTY, |area, &piece| area.union(decomposition.pieces[piece].bounds));
    let cutter = Cutter { body, cell: decomposition.tree.cells[leaf].bounds, area };
    // A cut along a flat surface removes it from both parts, so those come first.
    let cuts = cutter.along_flat_surfaces(decomposition, rough);
    if cuts.is_empty() { cutter.through_residual(indicators, rough) } else { cuts }
}

/// A leaf that is to be cut.
struct Cutter<'a> {
    body: &'a Body,
    cell: Bounds,
    /// The box around its rough pieces.
    area: Bounds,
}

impl Cutter<'_> {
    /// Whether a cut passes through the rough pieces, and leaves parts that the geometry can resolve.
    fn is_inside(&self, axis: usize, at: f64) -> bool {
        let (cell, area, margin) = (self.cell, self.area, self.body.resolution());
        cell.lo[axis].max(area.lo[axis]) + margin < at && at < cell.hi[axis].min(area.hi[axis]) - margin
    }

    fn most_central(&self, axis: usize, candidates: impl Iterator<Item = f64>) -> Option<f64> {
        let offset = |at: &f64| (at - self.area.center()[axis]).abs();
        candidates.filter(|&at| self.is_inside(axis, at)).min_by(|a, b| offset(a).total_cmp(&offset(b)))
    }

    fn along_flat_surfaces(&self, decomposition: &Decomposition, rough: &[usize]) -> Vec<(usize, f64)> {
        let facets = rough.iter().flat_map(|&piece| &decomposition.pieces[piece].facets);
        let planes: Vec<(usize, f64)> = facets.filter_map(|&facet| decomposition.facets[facet].patch.plane).collect();
        let mut cuts = Vec::new();
        for axis in 0..self.body.dim {
            let across = planes.iter().filter(|&&(normal_axis, _)| normal_axis == axis).map(|&(_, at)| at);
            if let Some(at) = self.most_central(axis, across) {
                cuts.push((axis, at));
            }
        }
        cuts
    }

    fn through_residual(&self, indicators: &ResidualIndicators, rough: &[usize]) -> Vec<(usize, f64)> {
        let area = self.area;
        let profiles: Vec<Profile> =
            (0..self.body.dim).map(|axis| Profile::new(indicators, rough, area, axis)).collect();
        let is_any_narrow = profiles.iter().any(|profile| profile.deviation < NARROW);
        let corners = self.body.corners(area);
        let mut cuts = Vec::new();
        for (axis, profile) in profiles.iter().enumerate() {
            let extent = area.extent()[axis];
            let is_wanted = if is_any_narrow { profile.deviation < NARROW } else { extent > LONG_AXIS * area.size() };
            let ideal = area.lo[axis] + profile.fraction_to_cut() * extent;
            let sharp_corners = corners.iter().filter(|corner| corner.is_sharp()).map(|corner| corner.point[axis]);
            let at = match self.most_central(axis, sharp_corners) {
                Some(corner) if (corner - ideal).abs() < 0.5 * SNAPPING * extent => corner,
                _ => ideal,
            };
            if is_wanted && self.is_inside(axis, at) {
                cuts.push((axis, at));
            }
        }
        cuts
    }
}

impl Profile {
    fn new(indicators: &ResidualIndicators, pieces: &[usize], area: Bounds, axis: usize) -> Self {
        let (mut total, mut first_moment, mut second_moment) = (0.0, 0.0, 0.0);
        for misfit in pieces.iter().flat_map(|&piece| indicators.misfits(piece)) {
            let fraction = (misfit.point[axis] - area.lo[axis]) / area.extent()[axis];
            total += misfit.square;
            first_moment += misfit.square * fraction;
            second_moment += misfit.square * fraction * fraction;
        }
        let mean = first_moment / total;
        Self { mean, deviation: (second_moment / total - mean * mean).max(0.0).sqrt() }
    }

    /// A residual that lies in the nearer half of a ring gets that ring. Any other is halved.
    fn fraction_to_cut(&self) -> f64 {
        if self.mean < 0.5 * RING {
            RING
        } else if self.mean > 1.0 - 0.5 * RING {
            1.0 - RING
        } else {
            0.5
        }
    }
}
