//! The tree of boxes and the degrees of its pieces, as they are carried from round to round.
//!
//! The error of a smooth piece of degree p is modelled as `variation·rate^(−p)`. The rate grows as the piece shrinks, so a part
//! that is cut from it, and must be `accuracy` times closer than its variation, needs
//!
//! ```text
//! p = ln(accuracy) / ln(rate·(size of the piece / size of the part)^SHRINKING).
//! ```

use crate::adapt::constants::{MOST_OBSTACLES, TAILS};
use crate::adapt::cuts::{grade, grade_to, parting};
use crate::adapt::features::{NarrowFeature, narrow_features};
use crate::adapt::scan::{Scan, slenderness};
use crate::adapt::stability::Stability;
use crate::base::error::Result;
use crate::base::space::{Bounds, Point};
use crate::base::thresholds::NEGLIGIBLE;
use crate::geometry::{Body, GeometricPiece, Tree, Zone};
use crate::model::Model;
use crate::network::KelvinTransform;
use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

/// The power of the shrinking in the rate. Theory has 1. A part is taken to gain a little less, since it may be the one that is nearest to a singularity.
const SHRINKING: f64 = 0.9;
/// Parting obstacles ends at this many times the resolution of the body, since some never come apart.
const SMALLEST_FIRST_BOX: f64 = 1e3;
/// A hole is not cut through within this share of its size from a side of a box, where the cut would leave a sliver.
const SLIVER: f64 = 0.1;
/// The boxes around a hole that is cut through shrink to this many times its size.
const AROUND_HOLE: f64 = 1.5;

/// The range of the degrees of pieces.
#[derive(Clone, Copy)]
pub struct Degrees {
    pub lowest: usize,
    /// The degree of the first round.
    pub first: usize,
    /// Past this degree, cutting is cheaper.
    pub highest: usize,
}

/// What a round decided for one piece. Parts that are cut from it take their degree from this too.
#[derive(Clone, Copy, Debug)]
pub struct Forecast {
    pub degree: usize,
    /// The size of the piece in that round.
    pub size: f64,
    /// The factor by which its error falls for each degree.
    pub rate: f64,
    /// Its variation over the error that it may have.
    pub accuracy: f64,
    /// What the round found, if the next can be compared with it.
    pub observed: Option<Observation>,
}

/// The indicator that a piece had at some degree.
#[derive(Clone, Copy, Debug)]
pub struct Observation {
    pub degree: usize,
    pub indicator: f64,
}

/// A corner at which the solution has proved singular.
#[derive(Clone, Copy, Debug)]
pub struct Singularity {
    pub point: Point,
    /// The size down to which boxes are graded toward it.
    pub radius: f64,
    /// The least that the radius may be.
    pub resolution: f64,
}

/// A round hole that has proved to need an enrichment, with the zone around it.
#[derive(Clone, Copy)]
pub struct Hole {
    pub zone: Zone,
    pub inversion: KelvinTransform,
}

#[derive(Clone)]
pub struct CollocationMesh {
    pub tree: Tree,
    /// What the last round decided, by the leaf and the zone that each piece had then.
    pub forecasts: HashMap<(usize, Zone), Forecast>,
    pub singularities: Vec<Singularity>,
    pub holes: Vec<Hole>,
    /// The factor on the rows of forces: see [`slenderness`].
    pub slenderness: f64,
    pub stability: Stability,
    /// The [`crate::adapt::scan::shape_order`], found when a report or a free body first needs quadrature.
    pub shape_order: Arc<OnceLock<usize>>,
    pub degrees: Degrees,
}

impl Degrees {
    fn of(model: &Model) -> Self {
        match model.body.dim {
            1 => Self { lowest: 6, first: 12, highest: 24 },
            2 => Self { lowest: 5, first: 8, highest: 20 },
            // The cost goes as the cube of the components, so a system starts lower.
            _ => Self { lowest: 3, first: 6 - usize::from(model.equation.components() > 1), highest: 24 },
        }
    }
}

impl CollocationMesh {
    /// Boxes in which the geometry is simple enough to try one network for each zone, graded toward narrow features.
    pub fn new(model: &Model) -> Result<Self> {
        let (mut tree, scan) = (simple_boxes(&model.body), Scan::new(model)?);
        let features = narrow_features(model).into_iter().map(|feature| (feature.center, feature.width));
        for (point, width) in features.chain(scan.layers) {
            grade(&mut tree, point, width, model.body.dim);
        }
        Ok(Self {
            tree,
            forecasts: HashMap::new(),
            singularities: Vec::new(),
            holes: Vec::new(),
            slenderness: slenderness(model),
            stability: scan.stability,
            shape_order: Arc::default(),
            degrees: Degrees::of(model),
        })
    }

    /// Whether the boxes at a feature are small enough for their points to see it.
    pub fn resolves(&self, feature: &NarrowFeature) -> bool {
        let mut leaves = self.tree.leaves_in(Bounds::at(feature.center));
        leaves.all(|leaf| self.tree.cells[leaf].bounds.size() <= TAILS * feature.width)
    }

    /// Whether a piece touches a corner at which the solution has proved singular.
    pub fn is_singular(&self, piece: &GeometricPiece) -> bool {
        self.singularities.iter().any(|singularity| singularity.touches(piece))
    }

    /// Whether a hole has an enrichment already.
    pub fn knows(&self, hole: Hole) -> bool {
        self.holes.iter().any(|known| {
            known.zone == hole.zone && known.inversion.center.distance(hole.inversion.center) <= known.inversion.radius
        })
    }

    /// The forecast for the zone of a piece in its leaf, or else in the nearest cell above, with the number of that cell.
    fn inherited_forecast(&self, piece: &GeometricPiece) -> Option<(usize, &Forecast)> {
        let mut cell = piece.leaf;
        loop {
            if let Some(forecast) = self.forecasts.get(&(cell, piece.zone)) {
                return Some((cell, forecast));
            }
            if cell == 0 {
                return None;
            }
            cell = self.tree.cells[cell].parent;
        }
    }

    /// The degree of a piece in the next round.
    pub fn degree(&self, piece: &GeometricPiece) -> usize {
        let Degrees { lowest, first, highest } = self.degrees;
        let Some((cell, forecast)) = self.inherited_forecast(piece) else { return first };
        if cell == piece.leaf {
            return forecast.degree;
        }
        let rate = forecast.rate * (forecast.size / piece.bounds.size()).max(1.0).powf(SHRINKING);
        // At a singular corner, more neurons gain nothing.
        let most = if self.is_singular(piece) { first } else { highest };
        let needed = (forecast.accuracy.ln() / rate.ln()).ceil().min(most as f64) as usize;
        // A degree too many costs less than the further round that one too few would, except in 3D.
        let spare = usize::from(piece.bounds.extent()[2] == 0.0);
        (needed + spare).clamp(lowest, highest - 1)
    }

    /// Cuts through the middle of a hole, and grades the boxes around it.
    pub fn cut_through(&mut self, hole: Bounds, dim: usize) {
        let (center, margin) = (hole.center(), SLIVER * hole.size());
        for axis in 0..dim {
            for leaf in self.tree.leaves_in(Bounds::at(center)).collect::<Vec<_>>() {
                let cell = self.tree.cells[leaf].bounds;
                if cell.lo[axis] + margin < center[axis] && center[axis] < cell.hi[axis] - margin {
                    self.tree.split(leaf, axis, center[axis]);
                }
            }
        }
        grade_to(&mut self.tree, center, AROUND_HOLE * hole.size(), dim);
    }
}

/// The whole body may hold a few surfaces, since it then needs no cuts at all. Once it is cut, surfaces that can be parted are.
fn simple_boxes(body: &Body) -> Tree {
    let (mut tree, mut open) = (Tree::new(body.bounds()), vec![0]);
    while let Some(leaf) = open.pop() {
        let cell = tree.cells[leaf].bounds;
        let obstacles = body.obstacles(cell);
        let is_curved = |obstacle: &&Bounds| (0..body.dim).all(|axis| obstacle.extent()[axis] > 0.0);
        let mut curved = obstacles.iter().filter(is_curved);
        let are_apart = curved.next().is_some_and(|first| curved.any(|other| !other.overlaps(*first)));
        if (obstacles.len() > MOST_OBSTACLES || are_apart && leaf > 0)
            && cell.size() > SMALLEST_FIRST_BOX * body.resolution()
            && let Some((axis, at)) = parting(body, cell, &obstacles)
        {
            open.extend(tree.split(leaf, axis, at));
        }
    }
    tree
}

impl Singularity {
    pub fn touches(&self, piece: &GeometricPiece) -> bool {
        piece.bounds.distance(self.point) <= NEGLIGIBLE * piece.bounds.size()
    }
}
