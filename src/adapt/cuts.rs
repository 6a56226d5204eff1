//! Cuts that the geometry and the data ask for, under either loss: geometric grading toward a point, and the parting of
//! obstacles. A parting is the cut with the least cost
//!
//! ```text
//! share of the obstacles in the fuller part + penalty + OFF_CENTRE·distance from the middle + SHORT_AXIS·ln(longest side / side),
//! ```
//!
//! where the distance is in units of the side that is cut.

use crate::adapt::constants::RING;
use crate::base::numeric::sort_ascending;
use crate::base::space::{Bounds, Point};
use crate::base::thresholds::NEGLIGIBLE;
use crate::geometry::{Body, Tree};

/// Grading stops at boxes of this many times the size that it aims at, since one more cut would overshoot by more.
const CLOSE_ENOUGH: f64 = 1.25;
/// The penalties of a parting through a gap and through the middle. Unlike one through a corner, those remove no obstacle.
const THROUGH_GAP: f64 = 0.1;
const THROUGH_MIDDLE: f64 = 0.3;
/// The weights of the other terms in its cost.
const OFF_CENTRE: f64 = 0.3;
const SHORT_AXIS: f64 = 0.4;

/// Grades the boxes toward a narrow feature of the data, until their points see it.
pub fn grade(tree: &mut Tree, point: Point, width: f64, dim: usize) {
    // Each ring is dear in 3D, so there the last is spared.
    let diameter = 2.0 * width;
    grade_to(tree, point, if dim == 3 { 2.0 * diameter } else { diameter }, dim);
}

/// Splits boxes until each is no larger than a few times its distance from a point, or than the radius.
pub fn grade_to(tree: &mut Tree, point: Point, radius: f64, dim: usize) {
    let mut open = vec![0];
    while let Some(cell) = open.pop() {
        let bounds = tree.cells[cell].bounds;
        if bounds.size() <= CLOSE_ENOUGH * radius.max(bounds.distance(point) / RING) {
            continue;
        }
        if let Some(split) = tree.cells[cell].split {
            open.extend([split.low, split.low + 1]);
        } else {
            let (axis, at) = grading_cut(bounds, point, radius, dim);
            open.extend(tree.split(cell, axis, at));
        }
    }
}

/// The axis and the coordinate of the next cut of a box that is too large: through the point, or else a ring away from it.
fn grading_cut(cell: Bounds, point: Point, radius: f64, dim: usize) -> (usize, f64) {
    let longest = cell.extent().longest_axis();
    let is_inside =
        |axis: usize, margin: f64| cell.lo[axis] + margin < point[axis] && point[axis] < cell.hi[axis] - margin;
    // The point must end up at a vertex of its boxes, or the innermost ring would pass too near it.
    let through_point = if cell.distance(point) <= NEGLIGIBLE * radius {
        (0..dim).find(|&axis| is_inside(axis, NEGLIGIBLE * radius))
    } else {
        (longest < dim && is_inside(longest, RING * cell.extent()[longest])).then_some(longest)
    };
    match through_point {
        Some(axis) => (axis, point[axis]),
        None if point[longest] < cell.center()[longest] => {
            (longest, cell.lo[longest].max(point[longest]) + RING * cell.size())
        }
        None => (longest, cell.hi[longest].min(point[longest]) - RING * cell.size()),
    }
}

/// A cut that could part some obstacles.
struct Parting {
    axis: usize,
    at: f64,
    cost: f64,
}

fn cheapest(partings: impl Iterator<Item = Parting>) -> Option<Parting> {
    partings.min_by(|a, b| a.cost.total_cmp(&b.cost))
}

/// The axis and the coordinate of a cut that shares the obstacles in a box between two parts: through corners, between the
/// obstacles, or through the middle.
pub fn parting(body: &Body, cell: Bounds, obstacles: &[Bounds]) -> Option<(usize, f64)> {
    let best = cheapest((0..body.dim).filter_map(|axis| parting_along(body, cell, obstacles, axis)))?;
    Some((best.axis, best.at))
}

/// The cheapest parting along one axis. It must leave at least one part with fewer obstacles than the whole.
fn parting_along(body: &Body, cell: Bounds, obstacles: &[Bounds], axis: usize) -> Option<Parting> {
    let (lo, hi) = (cell.lo[axis], cell.hi[axis]);
    let mut starts: Vec<f64> = obstacles.iter().map(|obstacle| obstacle.lo[axis]).collect();
    let mut ends: Vec<f64> = obstacles.iter().map(|obstacle| obstacle.hi[axis]).collect();
    sort_ascending(&mut starts);
    sort_ascending(&mut ends);

    let priced = |at: f64, penalty: f64| {
        let below = starts.partition_point(|&start| start < at);
        let above = ends.len() - ends.partition_point(|&end| end <= at);
        let fuller_share = below.max(above) as f64 / obstacles.len() as f64;
        let off_centre = ((at - lo) / (hi - lo) - 0.5).abs();
        let cost = fuller_share + penalty + OFF_CENTRE * off_centre + SHORT_AXIS * (cell.size() / (hi - lo)).ln();
        let is_inside = lo + body.nearness < at && at < hi - body.nearness;
        (is_inside && below.min(above) < obstacles.len()).then_some(Parting { axis, at, cost })
    };
    let mut partings = Vec::new();
    for obstacle in obstacles.iter().filter(|obstacle| obstacle.extent()[axis] == 0.0) {
        partings.extend(priced(obstacle.lo[axis], 0.0));
    }
    for &end in &ends {
        if let Some(next_start) = starts.get(starts.partition_point(|&start| start <= end)) {
            partings.extend(priced(0.5 * (end + next_start), THROUGH_GAP));
        }
    }
    partings.extend(priced(0.5 * (lo + hi), THROUGH_MIDDLE));
    cheapest(partings.into_iter())
}
