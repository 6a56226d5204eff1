//! Affine coordinates that map a piece of any shape into the reference cube `[−1, 1]ᵈ`, on which its polynomials are defined.

use super::space::{Bounds, Matrix, Point};

/// Coordinates `ξᵢ = axes[i]·(x − center)` that run from −1 to 1 over some points.
#[derive(Clone, Debug)]
pub struct Frame {
    pub center: Point,
    /// The gradient of each coordinate. They need be neither orthogonal nor of unit length, and may be fewer than three.
    pub axes: Vec<Point>,
}

/// A linear function `axis·(x − centroid)`, with its values at the points of a rule.
struct SampledCoordinate {
    axis: Point,
    values: Vec<f64>,
}

impl SampledCoordinate {
    /// One step of Gram–Schmidt: subtracts the projection on an earlier coordinate, in the inner product of the rule.
    fn orthogonalise(&mut self, earlier: &Self, weights: &[f64]) {
        let inner = |a: &[f64], b: &[f64]| a.iter().zip(b).zip(weights).map(|((a, b), w)| a * b * w.abs()).sum::<f64>();
        let shear =
            inner(&self.values, &earlier.values) / inner(&earlier.values, &earlier.values).max(f64::MIN_POSITIVE);
        for (value, earlier_value) in self.values.iter_mut().zip(&earlier.values) {
            *value -= shear * earlier_value;
        }
        self.axis = self.axis - earlier.axis * shear;
    }
}

/// The weighted mean of some points. It is summed relative to the first, which keeps its digits far from the origin.
fn centroid(points: &[Point], weights: &[f64]) -> Point {
    let total: f64 = weights.iter().map(|weight| weight.abs()).sum();
    let mut offset = Point::ZERO;
    for (&point, weight) in points.iter().zip(weights) {
        offset = offset + (point - points[0]) * (weight.abs() / total);
    }
    points[0] + offset
}

impl Frame {
    /// The frame around the points of a quadrature rule. It starts from orthonormal directions, and shears each until its
    /// coordinate is uncorrelated with those before. So a thin piece fills its frame at any angle.
    pub fn around(points: &[Point], weights: &[f64], directions: &[Point]) -> Self {
        let centroid = centroid(points, weights);
        let mut finished: Vec<SampledCoordinate> = Vec::new();
        let mut axes = Vec::new();
        let mut center_offset = Point::ZERO;
        for &direction in directions {
            let values = points.iter().map(|&x| direction.dot(x - centroid)).collect();
            let mut coordinate = SampledCoordinate { axis: direction, values };
            for earlier in &finished {
                coordinate.orthogonalise(earlier, weights);
            }
            let lo = coordinate.values.iter().copied().fold(0.0, f64::min);
            let hi = coordinate.values.iter().copied().fold(0.0, f64::max);
            // A move along this direction centres this coordinate, and leaves the earlier ones as they are.
            center_offset = center_offset + direction * (0.5 * (lo + hi) - coordinate.axis.dot(center_offset));
            axes.push(if hi > lo { coordinate.axis * (2.0 / (hi - lo)) } else { coordinate.axis });
            finished.push(coordinate);
        }
        Self { center: centroid + center_offset, axes }
    }

    /// The frame of a box, with an axis along each side that is longer than the fraction `least` of the longest.
    pub fn of_box(bounds: Bounds, least: f64) -> Self {
        let long = (0..3).filter(|&i| bounds.extent()[i] > least * bounds.size());
        Self { center: bounds.center(), axes: long.map(|i| Point::unit(i) * (2.0 / bounds.extent()[i])).collect() }
    }

    /// The coordinates ξ of a point. Those for which the frame has no axis are zero.
    #[inline]
    pub fn coordinates(&self, x: Point) -> Point {
        Point::from_fn(|i| self.axes.get(i).map_or(0.0, |axis| axis.dot(x - self.center)))
    }

    /// The vectors `∂x/∂ξᵢ`, in a frame of three axes.
    pub fn edges(&self) -> [Point; 3] {
        Matrix([0, 1, 2].map(|i| self.axes[i])).inverse().transposed().0
    }
}
