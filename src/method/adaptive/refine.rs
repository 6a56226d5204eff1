//! From the indicators of one round to the mesh of the next: more neurons where the solution is smooth, and smaller
//! boxes where it is not.

use super::discretise::Pieces;
use super::mesh::{GRADING, Mesh, Singularity, Wish};
use super::mirrors::inversion;
use super::verdict::Verdict;
use crate::error::Result;
use crate::geometry::{Layout, Patch, Zone};
use crate::network::Inversion;
use crate::numeric::{clustered, kronecker};
use crate::problem::Model;
use crate::solution::Fields;
use crate::space::{Bounds, Point};
use std::collections::BTreeMap;
use std::f64::consts::PI;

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
                changed |= singularity.deepen(self.allowance, body.resolution());
            }
        }

        let mut to_split: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        let mut foci = Vec::new();
        for k in rough {
            let (piece, misfits) = (&layout.pieces[k], verdict.misfits(k));
            let size = piece.bounds.size();
            // A network with no mirror cannot follow a field around a hole, so the hole is cut through.
            let holes = holes(layout, k, body.dim);
            if !holes.is_empty() && pieces.mirrors_of(k).next().is_none() {
                foci.extend(holes.iter().map(|hole| (hole.bounds.center(), hole.bounds.size())));
                continue;
            }
            let peak_near = |x: Point, reach: f64| {
                misfits.iter().filter(|(y, _)| y.distance(x) <= reach).map(|m| m.1).fold(0.0, f64::max)
            };
            let (corners, peak) =
                (body.corners(piece.bounds.padded(1e-3 * size)), peak_near(Point::ZERO, f64::INFINITY));
            let few = corners.len() <= 6;
            let blamed = corners.iter().filter(|corner| {
                (corner.is_sharp() || few && corner.turn > 0.1) && peak_near(corner.point, 0.1 * size) > 0.3 * peak
            });
            let blamed: Vec<Point> = blamed.map(|corner| corner.point).collect();
            if blamed.is_empty() {
                to_split.entry(piece.leaf).or_default().push(k);
                continue;
            }
            for point in blamed {
                if self.singularities.iter().all(|known| known.point != point) {
                    let radius =
                        (GRADING.powi(3) * size).min(GRADING * pieces.frames[k].shortest()).max(body.resolution());
                    self.singularities.push(Singularity {
                        point,
                        radius,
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
        foci.into_iter().for_each(|(center, size)| self.open_up(center, size, body.dim));
        self.singularities
            .clone()
            .iter()
            .for_each(|singularity| self.grade(singularity.point, singularity.radius, body.dim));
        Ok(changed || self.tree.cells.len() > cells)
    }
}

impl Singularity {
    /// Adds the rings that should bring its indicator down to the allowance.
    fn deepen(&mut self, allowance: f64, resolution: f64) -> bool {
        let (size, indicator) = self.before;
        let rings =
            ((1.5 * indicator / allowance).ln() / (-self.exponent * GRADING.ln())).ceil().clamp(1.0, MOST_RINGS);
        let before = self.radius;
        self.radius = (size.min(self.radius) * GRADING.powf(rings)).max(resolution);
        self.radius < 0.7 * before
    }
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

/// Where to cut a leaf that has rough pieces: at most once along each axis.
fn cuts(
    model: &Model,
    pieces: &Pieces,
    fields: &Fields,
    verdict: &Verdict,
    leaf: usize,
    rough: &[usize],
) -> Result<Vec<(usize, f64)>> {
    let (body, layout) = (&model.body, &pieces.layout);
    let cell = layout.tree.cells[leaf].bounds;
    let area = rough.iter().fold(Bounds::EMPTY, |area, &k| area.union(layout.pieces[k].bounds));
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
        .flat_map(|&k| &layout.pieces[k].seams)
        .filter_map(|&seam| layout.seams[seam].patch.plane)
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
fn tails(model: &Model, pieces: &Pieces, fields: &Fields, verdict: &Verdict, k: usize) -> Result<Point> {
    let (piece, dim, degree) = (&pieces.layout.pieces[k], model.body.dim, pieces.degrees[k]);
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
