//! Simple polygons.

use super::bvh::Bvh;
use crate::base::space::{Affine, Bounds, Point};

#[derive(Clone)]
pub struct Polygon {
    corners: Vec<Point>,
    index: Bvh,
}

impl Polygon {
    pub fn new(corners: Vec<Point>) -> Self {
        let mut polygon = Self { corners, index: Bvh::default() };
        polygon.index = Bvh::new(polygon.sides().map(Bounds::around));
        polygon
    }

    /// Drops repeated corners, and refuses an outline that encloses nothing or meets itself.
    pub fn checked(mut corners: Vec<Point>) -> Result<Self, String> {
        let near = 1e-12 * Bounds::around(corners.iter().copied()).size();
        corners.dedup_by(|a, b| a.distance(*b) <= near);
        while corners.len() > 1 && corners[0].distance(corners[corners.len() - 1]) <= near {
            corners.pop();
        }
        if corners.len() < 3 {
            return Err("has fewer than three different corners".into());
        }
        let (n, polygon) = (corners.len(), Self::new(corners));
        for (i, side @ [a, b]) in polygon.sides().enumerate() {
            let next = polygon.side((i + 1) % n)[1] - b;
            if (b - a).cross(next)[2].abs() <= near * next.norm() && (b - a).dot(next) < 0.0 {
                return Err(format!("turns back on itself at ({}, {})", b[0], b[1]));
            }
            let others = polygon.index.overlapping(Bounds::around(side));
            let mut others = others.into_iter().filter(|&j| j > i + 1 && (i, j) != (0, n - 1));
            if let Some((j, at)) = others.find_map(|j| Some((j, meeting(side, polygon.side(j))?))) {
                return Err(format!(
                    "crosses itself at ({}, {}), where sides {} and {} meet",
                    at[0],
                    at[1],
                    i + 1,
                    j + 1
                ));
            }
        }
        Ok(polygon)
    }

    fn side(&self, i: usize) -> [Point; 2] {
        [self.corners[i], self.corners[(i + 1) % self.corners.len()]]
    }

    pub fn sides(&self) -> impl ExactSizeIterator<Item = [Point; 2]> {
        (0..self.corners.len()).map(|i| self.side(i))
    }

    pub fn mapped(&self, by: Affine) -> Self {
        Self::new(self.corners.iter().map(|&corner| by.apply(corner)).collect())
    }

    /// By the parity of the sides that a ray crosses. Each side is taken upward, so that a point on one that two polygons
    /// share lies in exactly one of them.
    pub fn contains(&self, x: Point) -> bool {
        let crosses = |a: Point, b: Point| {
            let (low, high) = if a[1] < b[1] { (a, b) } else { (b, a) };
            low[1] <= x[1] && x[1] < high[1] && (high - low).cross(x - low)[2] > 0.0
        };
        if let [a, b, c, d] = self.corners[..] {
            return crosses(a, b) ^ crosses(b, c) ^ crosses(c, d) ^ crosses(d, a);
        }
        let mut inside = false;
        self.index.any(Bounds { lo: x, hi: x.with(0, f64::INFINITY) }, |i| {
            let [a, b] = self.side(i);
            inside ^= crosses(a, b);
            false
        });
        inside
    }
}

/// A common point of two segments whose boxes overlap.
fn meeting([a, b]: [Point; 2], [c, d]: [Point; 2]) -> Option<Point> {
    let side = |p: Point, q: Point, x: Point| (q - p).cross(x - p)[2];
    let (from, to) = (side(c, d, a), side(c, d, b));
    let meets = from * to <= 0.0 && side(a, b, c) * side(a, b, d) <= 0.0;
    meets.then(|| if from == to { c } else { a + (b - a) * (from / (from - to)) })
}
