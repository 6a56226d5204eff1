//! Covering balls.

use crate::base::space::{Bounds, Point};

/// How far a ball that was found over-covers its region. The paper's own range from 1.04 to 1.75 times.
const OVERCOVER: f64 = 1.15;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ball {
    pub center: Point,
    pub radius: f64,
}

impl Ball {
    /// A ball a little larger than the smallest one around the points.
    pub fn covering(points: &[Point]) -> Self {
        let around = |center: Point| {
            let farthest = points.iter().max_by(|a, b| a.distance(center).total_cmp(&b.distance(center)));
            let farthest = farthest.copied().unwrap_or(center);
            (Self { center, radius: farthest.distance(center) }, farthest)
        };
        // Bădoiu and Clarkson's iteration: ever shorter steps toward the farthest point.
        let (mut best, mut farthest) = around(Bounds::around(points.iter().copied()).center());
        let mut ball = best;
        for step in 4..64 {
            (ball, farthest) = around(ball.center + (farthest - ball.center) * (1.0 / f64::from(step)));
            if ball.radius < best.radius {
                best = ball;
            }
        }
        Self { radius: OVERCOVER * best.radius, ..best }
    }
}
