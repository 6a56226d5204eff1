//! Saved solutions as data, and their interpolation in time.
//!
//! Between the times tₖ that a solution has kept, it is the cubic through the nearest four, in Lagrange's form:
//!
//! ```text
//! u(x, t) = Σₖ u(x, tₖ) · Πⱼ (t − tⱼ)/(tₖ − tⱼ),    j ≠ k.
//! ```
//!
//! The difference from the quadratic through three of those times estimates the error.

use super::Rank;
use crate::base::numeric::sort_ascending;
use crate::base::space::Point;
use crate::expr::{Graph, Id, Opaque, Piecewise};
use std::sync::Arc;

/// The most times that one value is interpolated from.
const STENCIL: usize = 4;
/// Two times count as equal within this fraction of the span of the times.
const SAME_TIME: f64 = 1e-9;

/// An expression of a saved solution, with a function of position for each entry. In time, those are the final values.
#[derive(Clone)]
pub struct Saved {
    pub dim: usize,
    pub rank: Rank,
    pub entries: Vec<Arc<dyn Opaque>>,
    /// The values at all kept times, unless the solution is steady.
    pub series: Option<Arc<Series>>,
}

/// An expression of a saved solution at several times. An opaque function has only three arguments, so the times stand side
/// by side along x, as on a film strip.
pub struct Series {
    pub times: Vec<f64>,
    /// At time k, an entry is its function at `x + k·pitch`.
    pub pitch: f64,
    pub entries: Vec<Arc<dyn Opaque>>,
    /// Points of the body at which the error of interpolation is estimated.
    pub samples: Vec<Point>,
}

/// One call of `saved` on a solution in time.
#[derive(Clone)]
pub struct Replay {
    pub file: String,
    pub series: Arc<Series>,
    /// The time argument, if the call has one.
    pub time: Option<Id>,
}

impl Series {
    fn stencil_size(&self) -> usize {
        STENCIL.min(self.times.len())
    }

    /// The index of the first time in the stencil for the interval that follows the time with the index `interval`.
    fn stencil_start(&self, interval: usize) -> usize {
        interval.saturating_sub(1).min(self.times.len() - self.stencil_size())
    }

    /// The first and the last time.
    pub(super) fn time_range(&self) -> (f64, f64) {
        (self.times[0], self.times[self.times.len() - 1])
    }

    /// A step function of the time. On each interval it is `value` of the start of that interval's stencil.
    fn per_stencil(&self, graph: &mut Graph, time: Id, value: impl Fn(usize) -> f64) -> Id {
        let last = self.times.len() - 1;
        let mut rows = Vec::new();
        for interval in 0..last.max(1) {
            let value = value(self.stencil_start(interval));
            rows.push([self.times[interval], value]);
            rows.push([self.times[(interval + 1).min(last)], value]);
        }
        table_of_time(graph, rows, time)
    }

    /// Each entry at a position and a time. Before the first time and past the last, the solution stays as it is there.
    pub(super) fn interpolated(&self, graph: &mut Graph, position: [Id; 3], time: Id) -> Vec<Id> {
        let (first, last) = self.time_range();
        let clamped_time = table_of_time(graph, vec![[first, first], [last, last]], time);
        let size = self.stencil_size();
        let knots: Vec<Id> = (0..size).map(|k| self.per_stencil(graph, time, |start| self.times[start + k])).collect();
        let mut sums = vec![Id::ZERO; self.entries.len()];
        for k in 0..size {
            let others = || (0..size).filter(move |&j| j != k);
            let mut weight = self.per_stencil(graph, time, |start| {
                others().map(|j| self.times[start + k] - self.times[start + j]).product::<f64>().recip()
            });
            for j in others() {
                let factor = graph.sub(clamped_time, knots[j]);
                weight = graph.mul(weight, factor);
            }
            let offset = self.per_stencil(graph, time, |start| (start + k) as f64 * self.pitch);
            let on_strip = [graph.add(position[0], offset), position[1], position[2]];
            for (sum, entry) in sums.iter_mut().zip(&self.entries) {
                let value = graph.opaque(entry.clone(), on_strip);
                *sum = graph.dot(&[*sum, weight], &[Id::ONE, value]);
            }
        }
        sums
    }

    /// Whether a time lies within the kept ones, up to round-off.
    pub fn covers(&self, time: f64) -> bool {
        let (first, last) = self.time_range();
        let margin = SAME_TIME * (last - first).max(last.abs());
        (first - margin..=last + margin).contains(&time)
    }

    /// The estimated error of interpolating at a time, relative to the range of the values there. It is the last term of
    /// Newton's formula: the highest divided difference, times the distances to all times of the stencil but the farthest.
    pub fn doubt(&self, time: f64) -> f64 {
        let start = self.stencil_start(self.times.partition_point(|&known| known <= time).saturating_sub(1));
        let knots = &self.times[start..start + self.stencil_size()];
        let mut distances: Vec<f64> = knots.iter().map(|knot| (time - knot).abs()).collect();
        sort_ascending(&mut distances);
        if distances[0] <= SAME_TIME * (knots[knots.len() - 1] - knots[0]) || knots.len() == 1 {
            return 0.0;
        }
        let (mut largest, mut lowest, mut highest) = (0.0f64, f64::INFINITY, f64::NEG_INFINITY);
        for entry in &self.entries {
            let mut differences = vec![0.0; self.samples.len()];
            for (k, knot) in knots.iter().enumerate() {
                let points: Vec<Point> =
                    self.samples.iter().map(|&x| x + Point::unit(0) * ((start + k) as f64 * self.pitch)).collect();
                let product: f64 = knots.iter().filter(|other| *other != knot).map(|other| knot - other).product();
                for (difference, value) in differences.iter_mut().zip(entry.values(&points)) {
                    *difference += value / product;
                    (lowest, highest) = (lowest.min(value), highest.max(value));
                }
            }
            largest = differences.iter().fold(largest, |largest, difference| largest.max(difference.abs()));
        }
        let doubt = largest * distances[..knots.len() - 1].iter().product::<f64>() / (highest - lowest);
        if doubt.is_finite() { doubt } else { 0.0 }
    }
}

/// The linear interpolant of some rows `[time, value]`, as an expression.
fn table_of_time(graph: &mut Graph, rows: Vec<[f64; 2]>, time: Id) -> Id {
    let table = Piecewise::new(rows).expect("the times rise");
    graph.opaque(Arc::new(table), [time, Id::ZERO, Id::ZERO])
}
