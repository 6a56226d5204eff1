//! The tree of boxes and the degrees of its pieces, as they are carried from round to round.

use crate::adapt::scan::{features, scan_points, slenderness};
use crate::adapt::stability::Stability;
use crate::base::error::Result;
use crate::base::space::{Bounds, Point};
use crate::geometry::{Body, Piece, Tree, Zone};
use crate::model::Model;
use crate::network::Inversion;
use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

/// Each ring of boxes around a singular corner is this fraction of the one outside it.
pub const GRADING: f64 = 0.3;

/// The error of a ring's network falls by about this factor for each degree.
const RING_RATE: f64 = 2.3;

/// What a round decided for one piece. Pieces cut from it take their degree from this too.
#[derive(Clone, Copy, Debug)]
pub struct Refinement {
    pub degree: usize,
    pub size: f64,
    /// The factor by which its error falls for each degree.
    pub rate: f64,
    /// Its variation over the error that it may have.
    pub accuracy: f64,
    /// The degree and the indicator that it had, if the next can be compared with them.
    pub before: Option<(usize, f64)>,
}

/// A corner at which the solution has proved singular.
#[derive(Clone, Copy, Debug)]
pub struct Singularity {
    pub point: Point,
    /// The size down to which boxes are graded toward it.
    pub radius: f64,
    /// The least that it may be.
    pub resolution: f64,
    /// The solution goes as r to this power, as far as is known.
    pub exponent: f64,
    /// The size and the indicator of the pieces that touched it before.
    pub before: (f64, f64),
}

#[derive(Clone)]
pub struct Mesh {
    pub tree: Tree,
    pub refinements: HashMap<(usize, Zone), Refinement>,
    pub singularities: Vec<Singularity>,
    /// The holes that have proved to need enrichments, each with the zone around it.
    pub holes: Vec<(Zone, Inversion)>,
    /// The error that a piece may have.
    pub threshold: f64,
    pub slenderness: f64,
    pub stability: Stability,
    /// Found when a report or a free body first needs quadrature.
    pub shape_order: Arc<OnceLock<usize>>,
    /// The lowest degree, the first, and the highest. Past the highest, splitting is cheaper.
    pub degrees: [usize; 3],
}

impl Mesh {
    /// Boxes in which the geometry is simple enough to try one network for each zone, graded toward narrow features.
    pub fn new(model: &Model) -> Result<Self> {
        let degrees = match (model.body.dim, model.equation.components()) {
            (1, _) => [6, 12, 24],
            (2, 1) => [5, 8, 20],
            (2, _) => [5, 8, 18],
            (_, 1) => [3, 6, 24],
            _ => [3, 5, 22],
        };
        let (body, mut tree) = (&model.body, Tree::new(model.body.bounds()));
        let mut open = vec![0];
        while let Some(leaf) = open.pop() {
            let cell = tree.cells[leaf].bounds;
            let obstacles = body.obstacles(cell);
            let solid =
                obstacles.iter().filter(|obstacle| obstacle.extent().0[..body.dim].iter().all(|&side| side > 0.0));
            let apart =
                solid.clone().next().is_some_and(|first| solid.clone().take(8).any(|other| !other.overlaps(*first)));
            if (obstacles.len() > 4 || (apart && leaf > 0))
                && cell.size() > 1e3 * body.resolution()
                && let Some((axis, at)) = parting(body, cell, &obstacles)
            {
                open.extend(tree.split(leaf, axis, at));
            }
        }
        let ((refinements, singularities, holes, shape_order), scan_points) = (Default::default(), scan_points(model));
        let (slenderness, stability) = (slenderness(model), Stability::new(model, &scan_points)?);
        let mut mesh = Self {
            tree,
            refinements,
            singularities,
            holes,
            threshold: 1.0,
            slenderness,
            stability,
            shape_order,
            degrees,
        };
        features(model, &scan_points)?
            .into_iter()
            .for_each(|(point, width)| mesh.grade(point, width * if body.dim == 3 { 4.0 } else { 2.0 }, body.dim));
        Ok(mesh)
    }

    /// Whether the boxes at a feature are small enough for their points to see it.
    pub fn resolves(&self, (point, width): (Point, f64)) -> bool {
        self.tree.leaves_in(Bounds::at(point)).all(|leaf| self.tree.cells[leaf].bounds.size() <= 8.0 * width)
    }

    pub fn is_singular(&self, piece: &Piece) -> bool {
        self.singularities.iter().any(|singularity| singularity.touches(piece))
    }

    pub fn degree(&self, piece: &Piece) -> usize {
        let [lowest, first, highest] = self.degrees;
        let mut ancestors =
            std::iter::successors(Some(piece.leaf), |&cell| (cell > 0).then(|| self.tree.cells[cell].parent));
        let Some((cell, refinement)) =
            ancestors.find_map(|cell| Some((cell, self.refinements.get(&(cell, piece.zone))?)))
        else {
            return first;
        };
        if cell == piece.leaf {
            return refinement.degree;
        }
        let size = piece.bounds.size();
        let smooth = refinement.accuracy.ln() / (refinement.rate * (refinement.size / size).max(1.0).powf(0.9)).ln();
        let near = self.singularities.iter().filter(|singularity| piece.bounds.distance(singularity.point) < size);
        let rings = near.map(|Singularity { exponent, before: (radius, indicator), .. }| {
            (10.0 * indicator * (size / radius).min(1.0).powf(*exponent) / self.threshold).ln() / RING_RATE.ln()
        });
        let degree = if self.is_singular(piece) { smooth.min(first as f64) } else { rings.fold(smooth, f64::max) };
        // A degree too many costs less than the further round that one too few would, except in 3D.
        let spare = usize::from(piece.bounds.extent()[2] == 0.0);
        (degree.ceil().min(highest as f64) as usize + spare).clamp(lowest, highest - 1)
    }

    /// Cuts through the middle of a hole, and grades the boxes around it.
    pub fn open_up(&mut self, center: Point, size: f64, dim: usize) {
        for axis in 0..dim {
            for leaf in self.tree.leaves_in(Bounds::at(center)).collect::<Vec<_>>() {
                let cell = self.tree.cells[leaf].bounds;
                if cell.lo[axis] + 0.1 * size < center[axis] && center[axis] < cell.hi[axis] - 0.1 * size {
                    self.tree.split(leaf, axis, center[axis]);
                }
            }
        }
        self.grade(center, 1.5 * size, dim);
    }

    /// Splits boxes until each is no larger than a few times its distance from a point, or than the radius.
    pub fn grade(&mut self, point: Point, radius: f64, dim: usize) {
        let mut open = vec![0];
        while let Some(leaf) = open.pop() {
            let cell = self.tree.cells[leaf].bounds;
            let (distance, axis) = (cell.distance(point), cell.extent().longest_axis());
            if cell.size() <= (1.3 * radius).max(1.25 * distance / GRADING) {
                continue;
            }
            if let Some(split) = self.tree.cells[leaf].split {
                open.extend([split.low, split.low + 1]);
                continue;
            }
            // The point must end up at a vertex of its boxes, or the innermost ring would pass too near it.
            let touching = distance <= 1e-3 * radius;
            let margin = |i: usize| if touching { 1e-3 * radius } else { GRADING * cell.extent()[i] };
            let through = |&i: &usize| {
                cell.lo[i] + margin(i) < point[i] && point[i] < cell.hi[i] - margin(i) && (touching || i == axis)
            };
            let (axis, at) = match (0..dim).find(through) {
                Some(axis) => (axis, point[axis]),
                None if point[axis] < cell.center()[axis] => {
                    (axis, cell.lo[axis].max(point[axis]) + GRADING * cell.size())
                }
                None => (axis, cell.hi[axis].min(point[axis]) - GRADING * cell.size()),
            };
            open.extend(self.tree.split(leaf, axis, at));
        }
    }
}

impl Singularity {
    pub fn touches(&self, piece: &Piece) -> bool {
        piece.bounds.distance(self.point) <= 1e-3 * piece.bounds.size()
    }
}

/// A cut that shares the obstacles in a box between two parts: between them if there is a gap, or else through corners.
fn parting(body: &Body, cell: Bounds, obstacles: &[Bounds]) -> Option<(usize, f64)> {
    let best_along = |axis: usize| {
        let (lo, hi) = (cell.lo[axis], cell.hi[axis]);
        let sorted = |end: fn(&Bounds) -> Point| {
            let mut ends: Vec<f64> = obstacles.iter().map(|obstacle| end(obstacle)[axis]).collect();
            ends.sort_by(f64::total_cmp);
            ends
        };
        let (starts, ends) = (sorted(|obstacle| obstacle.lo), sorted(|obstacle| obstacle.hi));
        let thin = obstacles.iter().filter(|obstacle| obstacle.extent()[axis] == 0.0).map(|obstacle| obstacle.lo[axis]);
        let gaps = ends.iter().filter_map(|&end| {
            starts.get(starts.partition_point(|&start| start <= end)).map(|start| 0.5 * (end + start))
        });
        let candidates = thin.map(|at| (at, 0.0)).chain(gaps.map(|at| (at, 0.1))).chain([(0.5 * (lo + hi), 0.3)]);
        let cost = |(at, penalty): (f64, f64)| {
            let (below, above) =
                (starts.partition_point(|&start| start < at), ends.len() - ends.partition_point(|&end| end <= at));
            let off_centre = ((at - lo) / (hi - lo) - 0.5).abs();
            (
                below.max(above) as f64 / ends.len() as f64
                    + penalty
                    + 0.3 * off_centre
                    + 0.4 * (cell.size() / (hi - lo)).ln(),
                axis,
                at,
                below.min(above),
            )
        };
        candidates
            .filter(|&(at, _)| lo + body.nearness < at && at < hi - body.nearness)
            .map(cost)
            .filter(|cut| cut.3 < ends.len())
            .min_by(|a, b| a.0.total_cmp(&b.0))
    };
    (0..body.dim).filter_map(best_along).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, axis, at, _)| (axis, at))
}
