//! The first mesh: boxes along the body's main axes, cut along its flat surfaces and until no piece wraps around a hole.

use crate::adapt::constants::{FLATNESS, MOST_OBSTACLES, SNAPPING, Tuning, WHOLE_COST};
use crate::adapt::cuts::{grade, parting};
use crate::adapt::scan::Scan;
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Matrix, Point};
use crate::base::thresholds::NEGLIGIBLE;
use crate::geometry::{Body, Patch, Tree};
use crate::loss::energy::{Mesh, Order};
use crate::model::Model;
use std::sync::Arc;

/// Where the data can only be sampled, the first mesh has so many boxes along the body, in 1D to 3D.
const SAMPLING_BOXES: [f64; 3] = [500.0, 12.0, 3.0];

/// What becomes of a leaf of the first mesh.
enum LeafVerdict {
    /// It is to be cut, as [`first_cut`] says.
    Cut(((usize, f64), usize)),
    /// It stays, and all its surfaces lie in planes of the axes.
    Whole,
    /// It stays, though a curved or oblique surface crosses it.
    Crossed,
}

/// The mesh is graded toward point sources and boundary layers, and where the data cannot be bounded it has some tens of
/// thousands of nodes. Cutting stops short at the cost of so many `leaves`, or when `is_late` says so.
pub fn first_mesh(model: &Model, scan: &Scan, leaves: usize, is_late: &(dyn Fn() -> bool + Sync)) -> Mesh {
    let Scan { layers, is_opaque, .. } = scan;
    let dim = model.body.dim;
    let turn = (model.periodic() == [false; 3]).then(|| model.whole_decomposition.main_axes(&model.body)).flatten();
    let body = turn.map_or_else(|| model.body.clone(), |turn| Arc::new(model.body.turned(turn)));
    let (turn, mut tree) = (turn.unwrap_or(Matrix::IDENTITY), Tree::new(body.bounds()));
    let largest = body.bounds().size() / if *is_opaque { SAMPLING_BOXES[dim - 1] } else { 1.0 };
    // Each open leaf has a budget of the cuts that need not come to an end, as around a vertex or along a thin sheet.
    let (mut open, mut whole) = (vec![(0, 3 * dim)], 0);
    while !open.is_empty() && !is_late() {
        let judge = |&(leaf, budget): &(usize, usize)| {
            let cell = tree.cells[leaf].bounds;
            if let Some(plane) = body.deepest_of_many(cell) {
                return LeafVerdict::Cut((plane, 0));
            }
            let patches = body.surfaces(cell);
            match first_cut(&body, cell, &patches, budget > 0, largest) {
                Some(cut) => LeafVerdict::Cut(cut),
                None if patches.iter().all(|patch| patch.plane.is_some()) => LeafVerdict::Whole,
                None => LeafVerdict::Crossed,
            }
        };
        let mut cuts = Vec::new();
        for (&(leaf, budget), verdict) in open.iter().zip(open.iter().par_map(judge)) {
            match verdict {
                LeafVerdict::Cut(cut) => cuts.push((leaf, budget, cut)),
                LeafVerdict::Whole => whole += 1,
                LeafVerdict::Crossed => {}
            }
        }
        cuts.sort_by(|a, b| tree.cells[b.0].bounds.size().total_cmp(&tree.cells[a.0].bounds.size()));
        let spared = ((1.0 - WHOLE_COST) * whole as f64) as usize;
        cuts.truncate((leaves + spared).saturating_sub(tree.cells.len().div_ceil(2)));
        let parts = |(leaf, budget, ((axis, at), cost)): (_, usize, (_, usize))| {
            tree.split(leaf, axis, at).map(|part| (part, budget - cost))
        };
        open = cuts.into_iter().flat_map(parts).collect();
    }
    layers.iter().for_each(|&(point, width)| grade(&mut tree, turn * point, width, dim));
    let orders = vec![Order { degree: Tuning::of(dim).first_degree, surplus: 0 }; tree.cells.len()];
    Mesh { turn, body, tree, orders }
}

/// An axis and a coordinate, and what the cut takes from the budget.
fn first_cut(
    body: &Body,
    cell: Bounds,
    patches: &[Patch],
    has_budget: bool,
    largest: f64,
) -> Option<((usize, f64), usize)> {
    let is_inside =
        |&(axis, at): &(usize, f64)| cell.lo[axis] + body.resolution() < at && at < cell.hi[axis] - body.resolution();
    // A plane that fills most of its section comes first, since a cut along it divides the fewest other things.
    let merit = |plane @ (axis, at): (usize, f64)| {
        let area: f64 = patches.iter().filter(|patch| patch.plane == Some(plane)).map(Patch::measure).sum();
        let section: f64 = (0..body.dim).filter(|&i| i != axis).map(|i| cell.extent()[i]).product();
        (area / section + 0.5 * (at - cell.lo[axis]).min(cell.hi[axis] - at) / cell.size(), plane)
    };
    let flat =
        patches.iter().filter_map(|patch| patch.plane).filter(is_inside).map(merit).max_by(|a, b| a.0.total_cmp(&b.0));
    let curved = || patches.iter().filter(|patch| patch.plane.is_none());
    let obstacles: Vec<Bounds> = curved().map(|patch| patch.hull(body)).collect();
    let wrapping = || curved().filter_map(|patch| Some((patch, middle(body, cell, patch)?)));
    let is_apart =
        wrapping().next().is_some_and(|(first, _)| wrapping().any(|(other, _)| !other.bounds.overlaps(first.bounds)));
    // Rounding must not halve a box once more.
    let halved = (cell.size() > (1.0 + NEGLIGIBLE) * largest)
        .then(|| cell.extent().longest_axis())
        .map(|axis| (axis, cell.center()[axis]));
    let free = flat.map(|flat| flat.1).or_else(|| is_apart.then(|| parting(body, cell, &obstacles)).flatten());
    let limited = || {
        let largest =
            wrapping().filter(|(_, plane)| is_inside(plane)).max_by(|a, b| a.0.measure().total_cmp(&b.0.measure()));
        largest.map(|(_, plane)| plane).or_else(|| {
            (obstacles.len() > MOST_OBSTACLES * body.dim).then(|| parting(body, cell, &obstacles)).flatten()
        })
    };
    free.map(|cut| (cut, 0))
        .or_else(|| has_budget.then(limited).flatten().map(|cut| (cut, 1)))
        .or(halved.map(|cut| (cut, 0)))
}

/// The plane across which the normals of a patch turn most, if they turn too much for one network to follow.
fn middle(body: &Body, cell: Bounds, patch: &Patch) -> Option<(usize, f64)> {
    let mean = |of: &dyn Fn(Point, Point) -> Point| {
        patch.nodes.iter().fold(Point::ZERO, |sum, node| sum + of(node.point, node.normal) * node.weight)
            * (1.0 / patch.measure())
    };
    let (normal, sizes) = (mean(&|_, normal| normal), mean(&|_, normal| Point(normal.0.map(f64::abs))));
    let axis = Point::from_fn(|i| (sizes[i] - normal[i].abs()) * patch.bounds.extent()[i]).longest_axis();
    let at = mean(&|x, _| x)[axis];
    // Cuts through the middle of their boxes meet those of the neighbours, which saves facets.
    let at = Some(cell.center()[axis])
        .filter(|center| (center - at).abs() < 0.5 * SNAPPING * patch.bounds.extent()[axis])
        .unwrap_or(at);
    (normal.norm() < FLATNESS).then(|| (axis, body.centre_near(patch.bounds, axis, at)))
}
