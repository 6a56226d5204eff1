//! From the indicators of one round to the mesh of the next: more neurons where the solution is smooth, and smaller
//! boxes where it is not.

use super::cuts::cuts;
use super::discretise::Pieces;
use super::focus::Focus;
use super::mesh::{GRADING, Mesh, Singularity, Wish};
use super::mirrors::inversion;
use super::verdict::Verdict;
use crate::error::Result;
use crate::geometry::{Body, Corner, Layout, Patch, Zone};
use crate::network::Inversion;
use crate::problem::Model;
use crate::solution::Fields;
use crate::space::Point;
use std::collections::BTreeMap;

/// A piece whose error falls by less than this for each degree is not smooth.
const SLOW: f64 = 1.6;
/// One beside a round hole gets a mirror if it falls by less than this.
const MIRRORED: f64 = 2.3;

/// The most rings that one round adds around a corner.
const MOST_RINGS: f64 = 8.0;

/// The cap on indicators at which their root sum of squares is `target`.
fn allowance(indicators: &[f64], target: f64) -> f64 {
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
enum Remedy {
    /// It gets the degree of its wish, which may be the one it has.
    Degree,
    Mirrors(Vec<Inversion>),
    Cut,
}

impl Mesh {
    fn is_new(&self, zone: Zone, hole: Inversion) -> bool {
        self.holes.iter().all(|(its, other)| *its != zone || other.center.distance(hole.center) > other.radius)
    }

    /// Judges piece `k` by how fast its indicator falls with its degree. `loudest` is the worst of its neighbours'.
    fn remedy(&self, model: &Model, pieces: &Pieces, verdict: &Verdict, k: usize, loudest: f64) -> (Wish, Remedy) {
        let (layout, spatial, [_, first, highest]) = (&pieces.layout, model.body.dim == 3, self.degrees);
        let (piece, degree, indicator) = (&layout.pieces[k], pieces.degrees[k], verdict.indicators[k].max(1e-300));
        let variation = verdict.variations[k].max(indicator);
        let average = (variation / indicator).powf(1.0 / degree as f64);
        let earlier = self
            .wishes
            .get(&(piece.leaf, piece.zone))
            .and_then(|wish| wish.before)
            .filter(|before| before.0 + 2 <= degree);
        let recent = earlier.map(|(before, its)| (its / indicator).powf(1.0 / (degree - before) as f64));
        // Least squares spreads a misfit, so a piece beside a much worse one is judged mildly.
        let echo = indicator < 0.3 * loudest;
        let rate =
            if echo { average.max(2.5) } else { recent.map_or(average.max(2.0), |recent| recent.min(2.0 * average)) }
                .clamp(1.05, 10.0);
        let accuracy = 3.0 * variation / self.allowance;
        let wish = Wish {
            degree,
            size: piece.bounds.size(),
            rate: rate.max(SLOW),
            accuracy,
            before: Some((degree, indicator)),
        };
        if indicator <= self.allowance || pieces.singular[k] {
            return (wish, Remedy::Degree);
        }

        let missing = (1.5 * indicator / self.allowance).ln() / rate.ln();
        // In 3D a cut is so dear that it waits for a measured rate, and for more to be missing.
        let (step, slack) = match (spatial, recent) {
            (false, None) => (7, 12.0),
            (false, Some(_)) => (7, 2.0),
            (true, None) => (3, f64::INFINITY),
            (true, Some(_)) => (5, 5.0),
        };
        let hopeless = rate < SLOW || degree as f64 + missing > highest as f64 + slack || degree >= highest;
        let stalled = average < 1.25 && degree >= first && (recent.is_some() || !spatial);
        let mirrored = pieces.mirrors_of(k).next().is_some();
        let punctured =
            !spatial && !mirrored && recent.is_none() && average < 1.7 && !holes(layout, k, model.body.dim).is_empty();
        if punctured || !echo && recent.is_some_and(|rate| rate < MIRRORED || hopeless) {
            let round = piece.seams.iter().filter_map(|&seam| inversion(model, layout, k, &layout.seams[seam]));
            let round: Vec<Inversion> = round.filter(|&hole| self.is_new(piece.zone, hole)).collect();
            if !round.is_empty() {
                return (
                    Wish { before: None, degree: (degree + if spatial { 0 } else { 2 }).min(highest), ..wish },
                    Remedy::Mirrors(round),
                );
            }
        }
        if punctured || !echo && (hopeless || stalled) {
            return (wish, Remedy::Cut);
        }
        let more = (missing.ceil() as usize).clamp(2, if echo { 2 } else { step });
        (Wish { degree: (degree + more).min(highest), ..wish }, Remedy::Degree)
    }

    /// Plans for the indicators to fall by `gain`. Returns whether anything could still be refined.
    pub fn refine(
        &mut self,
        model: &Model,
        pieces: &Pieces,
        fields: &Fields,
        verdict: &Verdict,
        gain: f64,
    ) -> Result<bool> {
        let (layout, body, indicators) = (&pieces.layout, &model.body, &verdict.indicators);
        self.allowance = allowance(indicators, verdict.indicator / gain);
        let mut loudest = vec![0.0f64; indicators.len()];
        for (a, b) in layout.seams.iter().filter_map(|seam| Some((seam.inner, seam.outer?))) {
            (loudest[a], loudest[b]) = (loudest[a].max(indicators[b]), loudest[b].max(indicators[a]));
        }
        let remedies: Vec<(Wish, Remedy)> =
            (0..indicators.len()).map(|k| self.remedy(model, pieces, verdict, k, loudest[k])).collect();
        let mirrored =
            layout.pieces.iter().zip(&remedies).filter(|(_, (_, remedy))| matches!(remedy, Remedy::Mirrors(_)));
        let mirrored: Vec<usize> = mirrored.map(|(piece, _)| piece.leaf).collect();
        let (mut rough, mut changed) = (Vec::new(), false);
        self.wishes.clear();
        for (k, (piece, (wish, remedy))) in layout.pieces.iter().zip(remedies).enumerate() {
            changed |= wish.degree > pieces.degrees[k] || matches!(remedy, Remedy::Mirrors(_));
            self.wishes.insert((piece.leaf, piece.zone), wish);
            match remedy {
                Remedy::Degree => {}
                // What a piece misses may be only what its neighbour missed for want of a mirror.
                Remedy::Cut => rough.extend(mirrored.binary_search(&piece.leaf).is_err().then_some(k)),
                Remedy::Mirrors(holes) => holes
                    .into_iter()
                    .for_each(|hole| self.holes.extend(self.is_new(piece.zone, hole).then_some((piece.zone, hole)))),
            }
        }

        for singularity in &mut self.singularities {
            let touching =
                (0..indicators.len()).filter(|&k| pieces.singular[k] && singularity.touches(&layout.pieces[k]));
            let (size, indicator) = touching.fold((0.0f64, 0.0f64), |(size, worst), k| {
                (size.max(layout.pieces[k].bounds.size()), worst.max(indicators[k]))
            });
            let (size_before, indicator_before) = singularity.before;
            if size < 0.5 * size_before {
                singularity.exponent =
                    ((indicator_before / indicator).ln() / (size_before / size).ln()).clamp(0.25, 2.5);
            }
            if indicator > self.allowance && size > 0.0 {
                singularity.before = (size, indicator);
                changed |= singularity.deepen(self.allowance);
            }
        }

        let mut to_split: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        let (mut openings, focus) = (Vec::new(), Focus::new(model));
        for k in rough {
            let piece = &layout.pieces[k];
            // A network with no mirror cannot follow a field around a hole, so the hole is cut through.
            let holes = holes(layout, k, body.dim);
            if !holes.is_empty() && pieces.mirrors_of(k).next().is_none() {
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
        self.singularities
            .clone()
            .iter()
            .for_each(|singularity| self.grade(singularity.point, singularity.radius, body.dim));
        Ok(changed || self.tree.cells.len() > cells)
    }
}

impl Singularity {
    /// Adds the rings that should bring its indicator down to the allowance.
    fn deepen(&mut self, allowance: f64) -> bool {
        let (size, indicator) = self.before;
        let rings =
            ((1.5 * indicator / allowance).ln() / (-self.exponent * GRADING.ln())).ceil().clamp(1.0, MOST_RINGS);
        let before = self.radius;
        self.radius = (size.min(self.radius) * GRADING.powf(rings)).max(self.resolution);
        self.radius < 0.7 * before
    }
}

/// The corners of piece `k` at which its misfits peak.
fn blamed_corners(body: &Body, pieces: &Pieces, misfits: &[(Point, f64)], k: usize) -> Vec<Corner> {
    let bounds = pieces.layout.pieces[k].bounds;
    let peak_near = |x: Point, reach: f64| {
        misfits.iter().filter(|(y, _)| y.distance(x) <= reach).map(|misfit| misfit.1).fold(0.0, f64::max)
    };
    // Where a small hole meets a plane of symmetry, the misfit may be the hole's. The piece must shrink to tell.
    let dwarfed = |x: Point| {
        let mut holes = pieces.mirrors_of(k).map(|(_, mirror)| mirror.inversion);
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
fn holes(layout: &Layout, piece: usize, dim: usize) -> Vec<&Patch> {
    let own = &layout.pieces[piece];
    let seams = own.seams.iter().map(|&seam| &layout.seams[seam]).filter(|seam| dim > 1 && seam.patch.is_closed());
    let surrounded = seams.filter(|seam| {
        let outward: f64 = seam
            .patch
            .nodes
            .iter()
            .map(|node| node.weight * node.normal.dot(node.point - seam.patch.bounds.center()))
            .sum();
        (outward > 0.0) != (seam.inner == piece)
    });
    surrounded.map(|seam| &seam.patch).collect()
}
