//! Points on every curve of a level set in 2D.
//!
//! A quadtree goes down to a fine grid wherever the function may vanish. Below that it goes on only where interval arithmetic
//! leaves room for a closed curve that no sample has met.

use crate::base::numeric::root;
use crate::base::space::{Bounds, Point};
use crate::geometry::face::Face;
use std::collections::VecDeque;

/// The cells across the fine grid, and across the coarsest, down to which all are halved.
pub const FINE: f64 = 1024.0;
const COARSE: f64 = 32.0;
/// The most cells that are looked at below the fine grid.
const DEEP_CELLS: usize = 20_000;

/// Zeros of a face within an area. `smallest` is the size of the smallest curve that matters.
pub fn seeds(face: &Face, area: Bounds, smallest: f64) -> Vec<Point> {
    let (mut open, mut seeds, mut deep_cells) = (VecDeque::from([area]), Vec::new(), 0);
    while let Some(cell) = open.pop_front() {
        let cells_across = area.size() / cell.size();
        let [a, b, c, d, ..] = cell.corners();
        let samples = [a, b, c, d, cell.center()].map(|x| (x, face.value(x)));
        let is_halved = if cells_across < 0.9 * COARSE {
            true
        } else if cells_across < 0.9 * FINE {
            is_near_zero(samples.map(|(_, value)| value))
                || face.enclosure(cell).is_some_and(|found| found.range.contains(0.0))
        } else {
            let before = seeds.len();
            // Each side that is crossed is the lower or the left side of some cell.
            seeds.extend([1, 2, 4].into_iter().filter_map(|other| zero_between(face, samples[0], samples[other])));
            let has_no_zero =
                seeds.len() == before && samples.iter().all(|(_, value)| (*value < 0.0) == (samples[0].1 < 0.0));
            deep_cells += usize::from(cells_across > 1.1 * FINE);
            has_no_zero && deep_cells < DEEP_CELLS && cell.size() > smallest && may_hold_loop(face, cell)
        };
        if is_halved {
            open.extend(cell.split(0, cell.center()[0]).into_iter().flat_map(|half| half.split(1, cell.center()[1])));
        }
    }
    seeds
}

/// For a function that cannot be bounded, as a closure cannot, this is all that is known.
fn is_near_zero(values: [f64; 5]) -> bool {
    let (least, most) =
        (values.into_iter().fold(f64::INFINITY, f64::min), values.into_iter().fold(f64::NEG_INFINITY, f64::max));
    least.max(-most) < 0.75 * (most - least)
}

/// Within a closed curve the function has an extremum.
fn may_hold_loop(face: &Face, cell: Bounds) -> bool {
    face.enclosure(cell).is_some_and(|found| {
        found.range.lo < 0.0 && found.range.hi > 0.0 && found.slopes[..2].iter().all(|slope| slope.contains(0.0))
    })
}

pub fn zero_between(face: &Face, (a, at_a): (Point, f64), (b, at_b): (Point, f64)) -> Option<Point> {
    ((at_a < 0.0) != (at_b < 0.0))
        .then(|| a + (b - a) * root(|t| face.value(a + (b - a) * t), (0.0, at_a), (1.0, at_b)))
}
