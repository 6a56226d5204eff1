//! Affine coordinates that fit a piece.

use super::space::{Bounds, Matrix, Point};

/// Coordinates `ξᵢ = axes[i]·(x − center)` that run from −1 to 1 over some points.
#[derive(Clone)]
pub struct Frame {
    pub center: Point,
    pub axes: Vec<Point>,
}

impl Frame {
    /// Starts from orthonormal directions, and shears each until it is uncorrelated with those before. So a thin piece
    /// fills its frame at any angle.
    pub fn around(points: &[Point], weights: &[f64], directions: &[Point]) -> Self {
        let inner = |a: &[f64], b: &[f64]| a.iter().zip(b).zip(weights).map(|((a, b), w)| a * b * w.abs()).sum::<f64>();
        let total: f64 = weights.iter().map(|w| w.abs()).sum();
        let moment = |sum: Point, (&x, w): (&Point, &f64)| sum + (x - points[0]) * (w.abs() / total);
        let mean = points[0] + points.iter().zip(weights).fold(Point::ZERO, moment);
        let (mut done, mut axes, mut offset) = (Vec::<(Point, Vec<f64>)>::new(), Vec::new(), Point::ZERO);
        for &direction in directions {
            let (mut axis, mut values): (_, Vec<f64>) =
                (direction, points.iter().map(|&x| direction.dot(x - mean)).collect());
            for (earlier, its) in &done {
                let slope = inner(&values, its) / inner(its, its).max(f64::MIN_POSITIVE);
                values.iter_mut().zip(its).for_each(|(value, other)| *value -= slope * other);
                axis = axis - *earlier * slope;
            }
            let (lo, hi) = values.iter().fold((0.0f64, 0.0f64), |(lo, hi), &v| (lo.min(v), hi.max(v)));
            offset = offset + direction * (0.5 * (lo + hi) - axis.dot(offset));
            axes.push(if hi > lo { axis * (2.0 / (hi - lo)) } else { axis });
            done.push((axis, values));
        }
        Self { center: mean + offset, axes }
    }

    /// Along those sides of a box that are more than a fraction of its size.
    pub fn of_box(bounds: Bounds, least: f64) -> Self {
        let long = (0..3).filter(|&i| bounds.extent()[i] > least * bounds.size());
        Self { center: bounds.center(), axes: long.map(|i| Point::unit(i) * (2.0 / bounds.extent()[i])).collect() }
    }

    pub fn coordinates(&self, x: Point) -> Point {
        Point::from_fn(|i| self.axes.get(i).map_or(0.0, |axis| axis.dot(x - self.center)))
    }

    /// The point with some coordinates, in a frame of three axes.
    pub fn point(&self, coordinates: Point) -> Point {
        self.center + Matrix([0, 1, 2].map(|i| self.axes[i])).inverse() * coordinates
    }
}
