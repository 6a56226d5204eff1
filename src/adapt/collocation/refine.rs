//! Carries out what the marking asks for. A rough piece is cut through its holes, or else graded toward the corners at which
//! its residual peaks, or else cut where that residual lies.

use super::cuts::cuts;
use super::discretise::Pieces;
use super::goal_weight::GoalWeight;
use super::indicators::ResidualIndicators;
use super::marking::{Marker, OVERSHOOT, Remedy, threshold};
use super::mesh::{CollocationMesh, Singularity};
use crate::adapt::constants::{NEAR_CORNER, RING};
use crate::adapt::cuts::grade_to;
use crate::base::space::Point;
use crate::base::thresholds::NEGLIGIBLE;
use crate::geometry::Corner;
use crate::model::Model;
use std::collections::{BTreeMap, BTreeSet};

/// The rings of boxes that a new singularity gets, and the most that one round adds.
const FIRST_RINGS: i32 = 3;
const MOST_RINGS: f64 = 8.0;
/// A corner is to blame if the squared residual near it reaches this share of its peak.
const BLAMED: f64 = 0.3;
/// Among so few corners a shallow one may be to blame too. More are the facets of a smooth curve.
const FEW_CORNERS: usize = 6;

impl CollocationMesh {
    /// Plans for the indicators to fall by `gain`. Returns whether anything could still be refined.
    pub fn refine(&mut self, model: &Model, pieces: &Pieces, indicators: &ResidualIndicators, gain: f64) -> bool {
        let threshold = threshold(&indicators.of_pieces, indicators.total / gain);
        let marker = Marker { model, pieces, indicators, threshold };
        let (holes_before, cells_before) = (self.holes.len(), self.tree.cells.len());

        let rough = self.apply_marks(&marker);
        let degrees = pieces.decomposition.pieces.iter().map(|piece| self.degree(piece));
        let has_raised = degrees.zip(&pieces.degrees).any(|(new, &old)| new > old);
        self.deepen_singularities(&marker);
        let singularities_before = self.singularities.len();
        self.cut(&marker, &rough);
        for singularity in &self.singularities {
            grade_to(&mut self.tree, singularity.point, singularity.radius, model.body.dim);
        }
        has_raised
            || self.holes.len() > holes_before
            || self.singularities.len() > singularities_before
            || self.tree.cells.len() > cells_before
    }

    /// Takes in the new degrees and enrichments, and returns the pieces that are to be cut.
    fn apply_marks(&mut self, marker: &Marker) -> Vec<usize> {
        let pieces = &marker.pieces.decomposition.pieces;
        let marks: Vec<_> = (0..pieces.len()).map(|number| marker.mark(self, number)).collect();
        let (mut rough, mut enriched_leaves) = (Vec::new(), BTreeSet::new());
        self.forecasts.clear();
        for (number, (piece, (forecast, remedy))) in pieces.iter().zip(marks).enumerate() {
            self.forecasts.insert((piece.leaf, piece.zone), forecast);
            match remedy {
                Remedy::Degree => {}
                Remedy::Cut => rough.push(number),
                Remedy::Enrich(holes) => {
                    enriched_leaves.insert(piece.leaf);
                    for hole in holes {
                        if !self.knows(hole) {
                            self.holes.push(hole);
                        }
                    }
                }
            }
        }
        // What a piece misses may be only what its neighbour missed for want of an enrichment.
        rough.retain(|&number| !enriched_leaves.contains(&pieces[number].leaf));
        rough
    }

    /// Adds the rings that would bring each indicator down to the threshold, if it fell as the size of its piece.
    fn deepen_singularities(&mut self, marker: &Marker) {
        for singularity in &mut self.singularities {
            let (mut size, mut worst) = (0.0f64, 0.0f64);
            for (piece, &indicator) in marker.pieces.decomposition.pieces.iter().zip(&marker.indicators.of_pieces) {
                if singularity.touches(piece) {
                    (size, worst) = (size.max(piece.bounds.size()), worst.max(indicator));
                }
            }
            if worst > marker.threshold {
                let rings = ((OVERSHOOT * worst / marker.threshold).ln() / -RING.ln()).ceil().min(MOST_RINGS);
                singularity.radius = (size.min(singularity.radius) * RING.powf(rings)).max(singularity.resolution);
            }
        }
    }

    /// Refines the boxes of the `rough` pieces, which more neurons would not help.
    fn cut(&mut self, marker: &Marker, rough: &[usize]) {
        let &Marker { model, pieces, indicators, .. } = marker;
        let goal_weight = GoalWeight::new(model);
        let (mut holes, mut rough_by_leaf) = (Vec::new(), BTreeMap::<usize, Vec<usize>>::new());
        for &number in rough {
            // A network with no enrichment cannot follow a field around a hole.
            let bare_holes = marker.bare_holes(number);
            if !bare_holes.is_empty() {
                holes.extend(bare_holes);
                continue;
            }
            let mut corners = blamed_corners(marker, number);
            corners.retain(|corner| !goal_weight.is_on(corner.point));
            if corners.is_empty() {
                rough_by_leaf.entry(pieces.decomposition.pieces[number].leaf).or_default().push(number);
            }
            for corner in corners {
                self.add_singularity(marker, number, corner);
            }
        }
        for (leaf, rough) in rough_by_leaf {
            let mut parts = vec![leaf];
            for (axis, at) in cuts(&model.body, &pieces.decomposition, indicators, leaf, &rough) {
                parts = parts.into_iter().flat_map(|part| self.tree.split(part, axis, at)).collect();
            }
        }
        for hole in holes {
            self.cut_through(hole, model.body.dim);
        }
    }

    /// Records a corner of a piece as singular, unless it is known to be.
    fn add_singularity(&mut self, marker: &Marker, number: usize, corner: Corner) {
        if self.singularities.iter().all(|known| known.point != corner.point) {
            let size = marker.pieces.decomposition.pieces[number].bounds.size();
            let radius = (RING.powi(FIRST_RINGS) * size).min(RING * marker.pieces.frames[number].shortest());
            let resolution = marker.model.body.resolution_at(corner);
            self.singularities.push(Singularity { point: corner.point, radius: radius.max(resolution), resolution });
        }
    }
}

/// The corners of a piece at which its residual peaks.
fn blamed_corners(marker: &Marker, number: usize) -> Vec<Corner> {
    let bounds = marker.pieces.decomposition.pieces[number].bounds;
    let peak_near = |x: Point, reach: f64| {
        let near = marker.indicators.misfits(number).iter().filter(|misfit| misfit.point.distance(x) <= reach);
        near.map(|misfit| misfit.square).fold(0.0, f64::max)
    };
    // Where a small hole meets a plane of symmetry, the residual may be the hole's. The piece must shrink to tell.
    let is_on_small_hole = |x: Point| {
        let mut holes = marker.pieces.enrichments_of(number).map(|(_, enrichment)| enrichment.inversion);
        holes.any(|hole| hole.center.distance(x) < (2.0 * hole.radius).min(RING * bounds.size()))
    };
    let mut corners = marker.model.body.corners(bounds.padded(NEGLIGIBLE * bounds.size()));
    let (are_few, peak) = (corners.len() <= FEW_CORNERS, peak_near(Point::ZERO, f64::INFINITY));
    corners.retain(|corner| {
        (corner.is_sharp() || are_few)
            && !is_on_small_hole(corner.point)
            && peak_near(corner.point, NEAR_CORNER * bounds.size()) > BLAMED * peak
    });
    corners
}
