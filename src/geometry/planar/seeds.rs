//! Seeds: points on every curve of a level set in 2D, from which to follow it.
//!
//! A quadtree goes down to a fine grid wherever the function may vanish. Below that it goes on only where interval
//! arithmetic leaves room for a closed curve that no sample has met.

use crate::base::numeric::root;
use crate::base::space::{Bounds, Point};
use crate::geometry::face::ShapeFace;
use std::collections::VecDeque;

/// The cells across the fine grid, on which zeros are looked for.
pub const FINE: f64 = 1024.0;
/// The cells across the coarse grid, down to which all cells are divided.
const COARSE: f64 = 32.0;
/// The most cells that are looked at below the fine grid.
const DEEP_CELLS: usize = 20_000;

/// The value of a face's function at a point.
#[derive(Clone, Copy)]
pub struct LevelSample {
    point: Point,
    value: f64,
}

impl LevelSample {
    pub fn new(face: &ShapeFace, point: Point) -> Self {
        Self { point, value: face.value(point) }
    }

    pub fn is_inside(self) -> bool {
        self.value < 0.0
    }
}

/// Zeros of a face within an area. `smallest` is the size of the smallest curve that matters.
pub fn seeds(face: &ShapeFace, area: Bounds, smallest: f64) -> Vec<Point> {
    let mut queue = VecDeque::from([area]);
    let mut seeds = Vec::new();
    let mut deep_cells = 0;
    while let Some(cell) = queue.pop_front() {
        let cells_across = area.size() / cell.size();
        let [a, b, c, d, ..] = cell.corners();
        let samples = [a, b, c, d, cell.center()].map(|x| LevelSample::new(face, x));
        let is_divided = if cells_across < 0.9 * COARSE {
            true
        } else if cells_across < 0.9 * FINE {
            is_near_zero(samples.map(|sample| sample.value))
                || face.enclosure(cell).is_some_and(|enclosure| enclosure.range.contains(0.0))
        } else {
            // Each side that is crossed is the lower or the left side of some cell.
            let [lower_left, lower_right, upper_left, _, center] = samples;
            for other in [lower_right, upper_left, center] {
                seeds.extend(zero_between(face, lower_left, other));
            }
            if cells_across > 1.1 * FINE {
                deep_cells += 1;
            }
            let has_one_sign = samples.iter().all(|sample| sample.is_inside() == lower_left.is_inside());
            has_one_sign && deep_cells < DEEP_CELLS && cell.size() > smallest && may_hold_loop(face, cell)
        };
        if is_divided {
            for half in cell.split(0, cell.center()[0]) {
                queue.extend(half.split(1, cell.center()[1]));
            }
        }
    }
    seeds
}

/// Whether some values come near zero, compared with their spread. For a function that cannot be bounded, such as a
/// closure, this is the only sign of a zero.
fn is_near_zero(values: [f64; 5]) -> bool {
    let least = values.into_iter().fold(f64::INFINITY, f64::min);
    let most = values.into_iter().fold(f64::NEG_INFINITY, f64::max);
    least.max(-most) < 0.75 * (most - least)
}

/// Whether a box may hold a closed curve. The function would change sign, and have an extremum within the curve.
fn may_hold_loop(face: &ShapeFace, cell: Bounds) -> bool {
    let Some(enclosure) = face.enclosure(cell) else { return false };
    let may_change_sign = enclosure.range.lo < 0.0 && enclosure.range.hi > 0.0;
    may_change_sign && enclosure.slopes[..2].iter().all(|slope| slope.contains(0.0))
}

/// A zero on the segment between two samples, if their signs differ.
pub fn zero_between(face: &ShapeFace, a: LevelSample, b: LevelSample) -> Option<Point> {
    if a.is_inside() == b.is_inside() {
        return None;
    }
    let point_at = |t: f64| a.point + (b.point - a.point) * t;
    Some(point_at(root(|t| face.value(point_at(t)), (0.0, a.value), (1.0, b.value))))
}
