//! The tree of boxes and the degrees of its pieces, as they are carried from round to round.

use crate::adapt::cuts::{grade, grade_to, parting};
use crate::adapt::features::narrow_features;
use crate::adapt::scan::{Scan, slenderness};
use crate::adapt::stability::Stability;
use crate::base::error::Result;
use crate::base::space::{Bounds, Point};
use crate::geometry::{Piece, Tree, Zone};
use crate::model::Model;
use crate::network::Inversion;
use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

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
        let ((refinements, singularities, holes, shape_order), scan) = (Default::default(), Scan::new(model)?);
        let features = narrow_features(model).into_iter().map(|feature| (feature.center, feature.width));
        features.chain(scan.layers).for_each(|(point, width)| grade(&mut tree, point, width, body.dim));
        let (slenderness, stability) = (slenderness(model), scan.stability);
        let mesh = Self {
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
        grade_to(&mut self.tree, center, 1.5 * size, dim);
    }
}

impl Singularity {
    pub fn touches(&self, piece: &Piece) -> bool {
        piece.bounds.distance(self.point) <= 1e-3 * piece.bounds.size()
    }
}
