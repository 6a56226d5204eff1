//! Solids bounded by triangles.

mod facets;
mod mend;

pub use facets::{Triangulation, eased};

use super::bvh::Bvh;
use crate::base::space::{Affine, Bounds, Point};
use std::sync::Arc;

pub type Triangle = [Point; 3];

/// A closed surface of triangles. What is inside follows from parity, so the order of their corners does not matter.
pub struct Polyhedron {
    vertices: Vec<Point>,
    /// The triangles of each face, turned the same way. A face is flat, or has only shallow creases.
    groups: Arc<Vec<Vec<[usize; 3]>>>,
    pub faces: Vec<Arc<Triangulation>>,
    triangles: Vec<Triangle>,
    index: Bvh,
}

/// Twice the area, along the normal.
pub fn area([a, b, c]: Triangle) -> Point {
    (b - a).cross(c - a)
}

/// Where the line through `x` along an axis meets a triangle. A line through a shared edge meets one of the two.
fn piercing(triangle: Triangle, x: Point, axis: usize) -> Option<f64> {
    let (i, j) = ((axis + 1) % 3, (axis + 2) % 3);
    let passes = |k: &usize| {
        let (a, b) = (triangle[*k], triangle[(k + 1) % 3]);
        let (a, b) = if a[j] < b[j] { (a, b) } else { (b, a) };
        a[j] <= x[j] && x[j] < b[j] && (b[i] - a[i]) * (x[j] - a[j]) > (x[i] - a[i]) * (b[j] - a[j])
    };
    ((0..3).filter(passes).count() == 1).then(|| {
        let (normal, offset, bounds) = (area(triangle), x - triangle[0], Bounds::around(triangle));
        let at = triangle[0][axis] - (normal[i] * offset[i] + normal[j] * offset[j]) / normal[axis];
        at.max(bounds.lo[axis]).min(bounds.hi[axis])
    })
}

impl Polyhedron {
    /// Joins repeated vertices, and refuses a surface that is open or crosses itself.
    pub fn checked(triangles: &[Triangle]) -> Result<Self, String> {
        let (vertices, mut corners) = mend::welded(triangles)?;
        let creases = mend::creases(&vertices, &mut corners)?;
        let polyhedron = Self::new(vertices.clone(), facets::groups(&vertices, &corners, &creases).into());
        mend::check_crossings(&polyhedron.triangles, &polyhedron.index)?;
        Ok(polyhedron)
    }

    fn new(vertices: Vec<Point>, groups: Arc<Vec<Vec<[usize; 3]>>>) -> Self {
        let triangles: Vec<Triangle> = groups.iter().flatten().map(|corners| corners.map(|v| vertices[v])).collect();
        let (index, solid) = (Bvh::new(triangles.iter().copied().map(Bounds::around)), Arc::new(()));

        let faces =
            groups.iter().filter_map(|group| Triangulation::new(&vertices, group, &solid)).map(Arc::new).collect();
        Self { vertices, groups, faces, triangles, index }
    }

    pub fn mapped(&self, by: Affine) -> Self {
        Self::new(self.vertices.iter().map(|&vertex| by.apply(vertex)).collect(), self.groups.clone())
    }

    pub fn bounds(&self) -> Bounds {
        Bounds::around(self.triangles.iter().flatten().copied())
    }

    pub fn triangle_count(&self) -> usize {
        self.triangles.len()
    }

    pub fn contains(&self, x: Point) -> bool {
        let mut inside = false;
        self.index.any(Bounds { lo: x, hi: x.with(0, f64::INFINITY) }, |k| {
            inside ^= piercing(self.triangles[k], x, 0).is_some_and(|at| at > x[0]);
            false
        });
        inside
    }
}
