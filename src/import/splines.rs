//! Splines, as the arcs of circles that follow them.

use super::curves::SideChain;
use crate::base::space::{Bounds, Point};
use crate::geometry::PolygonSide;
use std::cell::Cell;

/// Splines are followed to this fraction of their size, which takes some tens of arcs for each.
const SLACK: f64 = 1e-7;
/// A drawing with more spans of splines than this is followed only as closely as the tolerance asks.
const MANY: usize = 200;
/// In such a drawing, the fraction is this share of the tolerance.
const SHARE_OF_TOLERANCE: f64 = 0.03;
/// Stiffness and flow go as the fourth power of a length.
const POWER: f64 = 4.0;

/// Follows splines, and counts them.
pub struct Splines {
    /// How far the arcs may be from a span, as a fraction of its size.
    slack: f64,
    /// The spans that have been followed.
    count: Cell<usize>,
}

impl Default for Splines {
    fn default() -> Self {
        Self { slack: SLACK, count: Cell::new(0) }
    }
}

impl Splines {
    /// A follower that only counts the spans, and takes each for its chord.
    pub fn counter() -> Self {
        Self { slack: f64::INFINITY, ..Self::default() }
    }

    pub fn are_many(&self) -> bool {
        self.count.get() > MANY
    }

    /// The follower for the drawing whose spans this one has counted.
    pub fn for_tolerance(&self, tolerance: f64) -> Self {
        let slack = if self.are_many() { SLACK.max(SHARE_OF_TOLERANCE * tolerance) } else { SLACK };
        Self { slack, ..Self::default() }
    }

    /// The relative error that a wider slack than the usual one may cause.
    pub fn misfit(&self) -> f64 {
        POWER * (self.slack - SLACK)
    }

    /// The arcs along one span: a smooth curve `at` the parameters in [0, 1], which lies among its control points.
    pub fn follow(&self, controls: &[Point], at: &dyn Fn(f64) -> Point) -> SideChain {
        self.count.set(self.count.get() + 1);
        let (size, chord) = (Bounds::around(controls.iter().copied()).size(), at(1.0) - at(0.0));
        let slack = self.slack * size;
        // A chord errs to one side, where arcs err to both, so it is never allowed the wider slack.
        let is_straight = controls.iter().all(|&x| chord.cross(x - at(0.0)).norm() < SLACK * size * chord.norm());
        if is_straight || !slack.is_normal() {
            vec![PolygonSide::straight(at(0.0), at(1.0))]
        } else {
            PolygonSide::along(at, slack)
        }
    }

    /// The arcs along a Bézier curve.
    pub fn bezier(&self, controls: &[Point]) -> SideChain {
        self.follow(controls, &|t| de_casteljau(controls, t))
    }
}

/// The point of a Bézier curve at a parameter.
fn de_casteljau(controls: &[Point], t: f64) -> Point {
    let mut points = controls.to_vec();
    for remaining in (1..points.len()).rev() {
        for k in 0..remaining {
            points[k] = points[k] * (1.0 - t) + points[k + 1] * t;
        }
    }
    points[0]
}
