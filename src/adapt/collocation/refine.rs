//! From the indicators of one round to the mesh of the next: more neurons where the solution is smooth, and smaller
//! boxes where it is not.

use super::cuts::cuts;
use super::discretise::Pieces;
use super::enrichment::inversion;
use super::goal_weight::GoalWeight;
use super::indicators::Indicators;
use super::mesh::{Mesh, Refinement, Singularity};
use crate::adapt::cuts::GRADING;
use crate::base::error::Result;
use crate::base::space::Point;
use crate::field::Fields;
use crate::geometry::{Body, Corner, Decomposition, Patch, Zone};
use crate::model::Model;
use crate::network::Inversion;
use std::collections::BTreeMap;

/// A piece whose error falls by less than this for each degree is not smooth.
const SLOW: f64 = 1.6;
/// One beside a round hole gets an enrichment if it falls by less than this.
const MIRRORED: f64 = 2.3;

/// The most rings that one round adds around a corner.
const MOST_RINGS: f64 = 8.0;

/// The cap on indicators at which their root sum of squares is `target`.
fn threshold(indicators: &[f64], target: f64) -> f64 {
    let mut sorted = indicators.to_vec();
    sorted.sort_by(f64::total_cmp);
    let mut left = target * target;
    for (k, indicator) in sorted.iter().enumerate() {
        let share = left / (sorted.len() - k) as f64;
        if indicator * indicator > share {
            return share.sqrt();
        }
        left -= indicator * indicator;
    }
    target
}

/// What is done for a piece.
enum Marking {
    /// It gets the degree of its refinement, which may be the one it has.
    Degree,
    Mirrors(Vec<Inversion>),
    Cut,
}

impl Mesh {
    fn is_new(&self, zone: Zone, hole: Inversion) -> bool {
        self.holes.iter().all(|(its, other)| *its != zone || other.center.distance(hole.center) > other.radius)
    }

    /// Judges piece `k` by how fast its indicator falls with its degree. `loudest` is the worst of its neighbours'.
    fn marking(
        &self,
        model: &Model,
        pieces: &Pieces,
        verdict: &Indicators,
        k: usize,
        loudest: f64,
    ) -> (Refinement, Marking) {
        let (decomposition, spatial, [_, first, highest]) = (&pieces.decomposition, model.body.dim == 3, self.degrees);
        let (piece, degree, indicator) =
            (&decomposition.pieces[k], pieces.degrees[k], verdict.indicators[k].max(1e-300));
        let variation = verdict.variations[k].max(indicator);
        let average = (variation / indicator).powf(1.0 / degree as f64);
        let earlier = self
            .refinements
            .get(&(piece.leaf, piece.zone))
            .and_then(|refinement| refinement.before)
            .filter(|before| before.0 + 2 <= degree);
        let recent = earlier.map(|(before, its)| (its / indicator).powf(1.0 / (degree - before) as f64));
        // Least squares spreads a misfit, so a piece beside a much worse one is judged mildly.
        let echo = indicator < 0.3 * loudest;
        let rate =
            if echo { average.max(2.5) } else { recent.map_or(average.max(2.0), |recent| recent.min(2.0 * average)) }
                .clamp(1.05, 10.0);
        let accuracy = 3.0 * variation / self.threshold;
        let refinement = Refinement {
            degree,
            size: piece.bounds.size(),
            rate: rate.max(SLOW),
            accuracy,
            before: Some((degree, indicator)),
        };
        if indicator <= self.threshold || pieces.singular[k] {
            return (refinement, Marking::Degree);
        }

        let missing = (1.5 * indicator / self.threshold).ln() / rate.ln();
        // In 3D a cut is so dear that it waits for a measured rate, and for more to be missing.
        let (step, slack) = match (spatial, recent) {
            (false, None) => (7, 12.0),
            (false, Some(_)) => (7, 2.0),
            (true, None) => (3, f64::INFINITY),
            (true, Some(_)) => (5, 5.0),
        };
        let hopeless = rate < SLOW || degree as f64 + missing > highest as f64 + slack || degree >= highest;
        let stalled = average < 1.25 && degree >= first && (recent.is_some() || !spatial);
        let mirrored = pieces.enrichments_of(k).next().is_some();
        let punctured = !spatial
            && !mirrored
            && recent.is_none()
            && average < 1.7
            && !holes(decomposition, k, model.body.dim).is_empty();
        if punctured || !echo && recent.is_some_and(|rate| rate < MIRRORED || hopeless) {
            let round = piece
                .facets
                .iter()
                .filter_map(|&facet| inversion(model, decomposition, k, &decomposition.facets[facet]));
            let round: Vec<Inversion> = round.filter(|&hole| self.is_new(piece.zone, hole)).collect();
            if !round.is_empty() {
                return (
                    Refinement {
                        before: None,
                        degree: (degree + if spatial { 0 } else { 2 }).min(highest),
                        ..refinement
                    },
                    Marking::Mirrors(round),
                );
            }
        }
        if punctured || !echo && (hopeless || stalled) {
            return (refinement, Marking::Cut);
        }
        let more = (missing.ceil() as usize).clamp(2, if echo { 2 } else { step });
        (Refinement { degree: (degree + more).min(highest), ..refinement }, Marking::Degree)
    }

    /// Plans for the indicators to fall by `gain`. Returns whether anything could still be refined.
    pub fn refine(
        &mut self,
        model: &Model,
        pieces: &Pieces,
        fields: &Fields,
        verdict: &Indicators,
        gain: f64,
    ) -> Result<bool> {
        let (decomposition, body, indicators) = (&pieces.decomposition, &model.body, &verdict.indicators);
        self.threshold = threshold(indicators, verdict.indicator / gain);
        let mut loudest = vec![0.0f64; indicators.len()];
        for (a, b) in decomposition.facets.iter().filter_map(|facet| Some((facet.inner, facet.outer?))) {
            (loudest[a], loudest[b]) = (loudest[a].max(indicators[b]), loudest[b].max(indicators[a]));
        }
        let remedies: Vec<(Refinement, Marking)> =
            (0..indicators.len()).map(|k| self.marking(model, pieces, verdict, k, loudest[k])).collect();
        let mirrored = decomposition
            .pieces
            .iter()
            .zip(&remedies)
            .filter(|(_, (_, marking))| matches!(marking, Marking::Mirrors(_)));
        let mirrored: Vec<usize> = mirrored.map(|(piece, _)| piece.leaf).collect();
        let (mut rough, mut changed) = (Vec::new(), false);
        self.refinements.clear();
        for (k, (piece, (refinement, marking))) in decomposition.pieces.iter().zip(remedies).enumerate() {
            changed |= refinement.degree > pieces.degrees[k] || matches!(marking, Marking::Mirrors(_));
            self.refinements.insert((piece.leaf, piece.zone), refinement);
            match marking {
                Marking::Degree => {}
                // What a piece misses may be only what its neighbour missed for want of an enrichment.
                Marking::Cut => rough.extend(mirrored.binary_search(&piece.leaf).is_err().then_some(k)),
                Marking::Mirrors(holes) => holes
                    .into_iter()
                    .for_each(|hole| self.holes.extend(self.is_new(piece.zone, hole).then_some((piece.zone, hole)))),
            }
        }

        for singularity in &mut self.singularities {
            let touching =
                (0..indicators.len()).filter(|&k| pieces.singular[k] && singularity.touches(&decomposition.pieces[k]));
            let (size, indicator) = touching.fold((0.0f64, 0.0f64), |(size, worst), k| {
                (size.max(decomposition.pieces[k].bounds.size()), worst.max(indicators[k]))
            });
            let (size_before, indicator_before) = singularity.before;
            if size < 0.5 * size_before {
                singularity.exponent =
                    ((indicator_before / indicator).ln() / (size_before / size).ln()).clamp(0.25, 2.5);
            }
            if indicator > self.threshold && size > 0.0 {
                singularity.before = (size, indicator);
                changed |= singularity.deepen(self.threshold);
            }
        }

        let mut to_split: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        let (mut openings, focus) = (Vec::new(), GoalWeight::new(model));
        for k in rough {
            let piece = &decomposition.pieces[k];
            // A network with no enrichment cannot follow a field around a hole, so the hole is cut through.
            let holes = holes(decomposition, k, body.dim);
            if !holes.is_empty() && pieces.enrichments_of(k).next().is_none() {
                openings.extend(holes.iter().map(|hole| (hole.bounds.center(), hole.bounds.size())));
                continue;
            }
            let blamed = blamed_corners(body, pieces, verdict.misfits(k), k);
            let blamed: Vec<Corner> = blamed.into_iter().filter(|corner| !focus.is_on(corner.point)).collect();
            if blamed.is_empty() {
                to_split.entry(piece.leaf).or_default().push(k);
            }
            for corner in blamed {
                if self.singularities.iter().all(|known| known.point != corner.point) {
                    let (size, resolution) = (piece.bounds.size(), body.resolution_at(corner));
                    self.singularities.push(Singularity {
                        point: corner.point,
                        radius: (GRADING.powi(3) * size).min(GRADING * pieces.frames[k].shortest()).max(resolution),
                        resolution,
                        exponent: 1.0,
                        before: (size, indicators[k]),
                    });
                    changed = true;
                }
            }
        }
        for (leaf, rough) in to_split {
            let cuts = cuts(model, pieces, fields, verdict, leaf, &rough)?;
            changed |= !cuts.is_empty();
            cuts.into_iter().fold(vec![leaf], |leaves, (axis, at)| {
                leaves.into_iter().flat_map(|leaf| self.tree.split(leaf, axis, at)).collect()
            });
        }
        let cells = self.tree.cells.len();
        openings.into_iter().for_each(|(center, size)| self.open_up(center, size, body.dim));
        self.singularities.clone().iter().for_each(|singularity| {
            crate::adapt::cuts::grade_to(&mut self.tree, singularity.point, singularity.radius, body.dim)
        });
        Ok(changed || self.tree.cells.len() > cells)
    }
}

impl Singularity {
    /// Adds the rings that should bring its indicator down to the threshold.
    fn deepen(&mut self, threshold: f64) -> bool {
        let (size, indicator) = self.before;
        let rings =
            ((1.5 * indicator / threshold).ln() / (-self.exponent * GRADING.ln())).ceil().clamp(1.0, MOST_RINGS);
        let before = self.radius;
        self.radius = (size.min(self.radius) * GRADING.powf(rings)).max(self.resolution);
        self.radius < 0.7 * before
    }
}

/// The corners of piece `k` at which its misfits peak.
fn blamed_corners(body: &Body, pieces: &Pieces, misfits: &[(Point, f64)], k: usize) -> Vec<Corner> {
    let bounds = pieces.decomposition.pieces[k].bounds;
    let peak_near = |x: Point, reach: f64| {
        misfits.iter().filter(|(y, _)| y.distance(x) <= reach).map(|misfit| misfit.1).fold(0.0, f64::max)
    };
    // Where a small hole meets a plane of symmetry, the misfit may be the hole's. The piece must shrink to tell.
    let dwarfed = |x: Point| {
        let mut holes = pieces.enrichments_of(k).map(|(_, enrichment)| enrichment.inversion);
        holes.any(|hole| hole.center.distance(x) < (1.5 * hole.radius).min(0.25 * bounds.size()))
    };
    let mut corners = body.corners(bounds.padded(1e-3 * bounds.size()));
    let (few, peak) = (corners.len() <= 6, peak_near(Point::ZERO, f64::INFINITY));
    corners.retain(|corner| {
        (corner.is_sharp() || few && corner.turn > 0.1)
            && !dwarfed(corner.point)
            && peak_near(corner.point, 0.1 * bounds.size()) > 0.3 * peak
    });
    corners
}

/// The closed surfaces that a piece surrounds.
fn holes(decomposition: &Decomposition, piece: usize, dim: usize) -> Vec<&Patch> {
    let own = &decomposition.pieces[piece];
    let facets =
        own.facets.iter().map(|&facet| &decomposition.facets[facet]).filter(|facet| dim > 1 && facet.patch.is_closed());
    let surrounded = facets.filter(|facet| {
        let outward: f64 = facet
            .patch
            .nodes
            .iter()
            .map(|node| node.weight * node.normal.dot(node.point - facet.patch.bounds.center()))
            .sum();
        (outward > 0.0) != (facet.inner == piece)
    });
    surrounded.map(|facet| &facet.patch).collect()
}
