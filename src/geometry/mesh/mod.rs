//! Solids bounded by triangles.
//!
//! The loose triangles of a file are welded and oriented (`mend`), their small holes closed (`holes`), and sorted into
//! shells (`shells`) and smooth faces (`facets`). Those of a CAD part (`cad`) also keep the curved faces that they stand for
//! (`curved`), and are moved to straddle them (`balance`). A point is inside if a ray from it crosses an odd number of
//! triangles.

mod balance;
mod cad;
mod curved;
mod facets;
mod holes;
mod mend;
mod shells;

pub use cad::{CadFace, CadSolid};
pub use curved::{FaceId, FaceKind, Quadratic, TrueFace, TruePoint};
pub use facets::{Triangulation, eased};
pub use shells::{Flaws, NEGLIGIBLE, Shell, shells};

use super::bvh::Bvh;
use crate::base::parallel::Parallel;
use crate::base::space::{Affine, Bounds, Point};
use std::collections::HashMap;
use std::sync::Arc;

pub type Triangle = [Point; 3];

/// The number of a connected shell, and the triangles of one face of it, all turned the same way.
type Group = (usize, Vec<[usize; 3]>);

/// A closed surface of triangles. What is inside follows from parity, so the order of their corners does not matter.
pub struct Polyhedron {
    pub(super) vertices: Vec<Point>,
    /// One for each face.
    pub(super) groups: Arc<Vec<Group>>,
    /// For a CAD part, what each group stands for.
    pub(super) true_faces: Vec<Option<TrueFace>>,
    /// How far the rounding of its file may have moved a vertex.
    pub grain: f64,
    pub faces: Vec<Arc<Triangulation>>,
    /// The triangles of all groups in turn, and an index of their boxes.
    triangles: Vec<Triangle>,
    index: Bvh,
}

/// Twice the area, along the normal.
pub fn area([a, b, c]: Triangle) -> Point {
    (b - a).cross(c - a)
}

/// The triangle between the vertices of some numbers.
fn triangle_at(vertices: &[Point], corners: [usize; 3]) -> Triangle {
    corners.map(|vertex| vertices[vertex])
}

/// The sum of the areas of some triangles.
fn total_area(triangles: impl Iterator<Item = Triangle>) -> f64 {
    triangles.map(|triangle| 0.5 * area(triangle).norm()).sum()
}

/// The volume within a closed surface, as the sum of the cones from any `apex`. It is negative if the triangles face inward.
fn signed_volume(triangles: impl Iterator<Item = Triangle>, apex: Point) -> f64 {
    triangles.map(|triangle| area(triangle).dot(triangle[0] - apex) / 6.0).sum()
}

/// How far single precision may move a vertex of a part.
fn grain(bounds: Bounds) -> f64 {
    (4e-7 * bounds.lo.max_abs().max(bounds.hi.max_abs())).clamp(1e-6 * bounds.size(), 1e-5 * bounds.size())
}

/// The coordinate at which the line through `x` along an axis meets a triangle. A line through a shared edge meets just one
/// of its two triangles.
fn piercing(triangle: Triangle, x: Point, axis: usize) -> Option<f64> {
    // Seen along the axis, `x` is in the triangle if a ray from it along `i` crosses just one edge.
    let (i, j) = ((axis + 1) % 3, (axis + 2) % 3);
    let crosses_edge = |&k: &usize| {
        let (a, b) = (triangle[k], triangle[(k + 1) % 3]);
        // The ends are ordered so that both triangles of an edge round alike.
        let (a, b) = if a[j] < b[j] { (a, b) } else { (b, a) };
        a[j] <= x[j] && x[j] < b[j] && (b[i] - a[i]) * (x[j] - a[j]) > (x[i] - a[i]) * (b[j] - a[j])
    };
    if (0..3).filter(crosses_edge).count() != 1 {
        return None;
    }
    let (normal, offset) = (area(triangle), x - triangle[0]);
    let at = triangle[0][axis] - (normal[i] * offset[i] + normal[j] * offset[j]) / normal[axis];
    let bounds = Bounds::around(triangle);
    Some(at.max(bounds.lo[axis]).min(bounds.hi[axis]))
}

impl Polyhedron {
    /// Mends what files commonly get wrong, and refuses a surface that is open or crosses itself.
    pub fn checked(triangles: &[Triangle]) -> Result<Self, String> {
        let polyhedron = Self::closed(triangles)?;
        polyhedron.check_crossings().map(|()| polyhedron)
    }

    fn check_crossings(&self) -> Result<(), String> {
        mend::check_crossings(&self.triangles, &self.index, self.grain)
    }

    /// Welds and orients some triangles, and refuses a surface that is open. It may cross itself.
    fn closed(triangles: &[Triangle]) -> Result<Self, String> {
        let (vertices, corners) = mend::welded(triangles);
        let (corners, creases) = mend::closed(&vertices, &mend::without_collapsed(corners)?)?;
        let mut shells = mend::connected_shells(corners.len(), &creases);
        let mut groups: Vec<Group> = Vec::new();
        for face in facets::smooth_faces(&vertices, &corners, &creases) {
            groups.push((shells.find(face[0]), face.iter().map(|&triangle| corners[triangle]).collect()));
        }
        let bounds = Bounds::around(corners.iter().flatten().map(|&vertex| vertices[vertex]));
        Ok(Self::new(vertices, groups.into(), Vec::new(), grain(bounds)))
    }

    /// From the triangles of each face of a surface that is known to be sound, all turned the same way.
    pub fn exact(vertices: Vec<Point>, faces: Vec<Vec<[usize; 3]>>) -> Self {
        Self::new(vertices, Arc::new(faces.into_iter().map(|corners| (0, corners)).collect()), Vec::new(), 0.0)
    }

    fn new(mut vertices: Vec<Point>, groups: Arc<Vec<Group>>, true_faces: Vec<Option<TrueFace>>, grain: f64) -> Self {
        mend::level(&mut vertices, groups.iter().flat_map(|(_, corners)| corners), grain);
        Self::of_levelled(vertices, groups, true_faces, grain)
    }

    /// From vertices that [`mend::level`] has been applied to. They stay where they are.
    pub(super) fn of_levelled(
        vertices: Vec<Point>,
        groups: Arc<Vec<Group>>,
        true_faces: Vec<Option<TrueFace>>,
        grain: f64,
    ) -> Self {
        let all_corners = groups.iter().flat_map(|(_, corners)| corners);
        let triangles: Vec<Triangle> = all_corners.map(|&corners| triangle_at(&vertices, corners)).collect();
        let shell_tokens: HashMap<usize, Arc<()>> = groups.iter().map(|&(shell, _)| (shell, Arc::new(()))).collect();
        let face = |(number, (shell, corners)): (usize, &Group)| {
            let true_face = true_faces.get(number).and_then(Option::as_ref);
            Triangulation::new(&vertices, corners, &shell_tokens[shell], true_face).map(Arc::new)
        };
        let (index, faces) = rayon::join(
            || Bvh::new(triangles.iter().copied().map(Bounds::around)),
            || groups.iter().enumerate().par_flat_map(face),
        );
        Self { vertices, groups, true_faces, faces, triangles, index, grain }
    }

    pub fn mapped(&self, by: Affine) -> Self {
        let grain = self.grain * by.linear.0.map(Point::norm).into_iter().fold(f64::INFINITY, f64::min);
        let true_faces = self.true_faces.iter().map(|face| Some(face.as_ref()?.mapped(by))).collect();
        Self::new(
            self.vertices.iter().map(|&vertex| by.apply(vertex)).collect(),
            self.groups.clone(),
            true_faces,
            grain,
        )
    }

    pub fn has_several_shells(&self) -> bool {
        self.groups.iter().any(|&(shell, _)| shell != self.groups[0].0)
    }

    /// The number of the shell that is nearest to a point.
    pub fn shell_near(&self, x: Point) -> usize {
        let (mut triangle, _) = self.index.nearest(x, &|k| facets::nearest_point(self.triangles[k], x).distance(x));
        for (shell, corners) in self.groups.iter() {
            match triangle.checked_sub(corners.len()) {
                Some(later) => triangle = later,
                None => return *shell,
            }
        }
        0
    }

    pub fn bounds(&self) -> Bounds {
        self.index.bounds()
    }

    pub fn triangle_count(&self) -> usize {
        self.triangles.len()
    }

    /// The triangles that a ray from a point leaves through, less those that it enters through.
    fn winding_number(&self, x: Point) -> i32 {
        let mut winding_number = 0;
        for k in self.index.overlapping(Bounds { lo: x, hi: x.with(0, f64::INFINITY) }) {
            if piercing(self.triangles[k], x, 0).is_some_and(|at| at > x[0]) {
                winding_number += area(self.triangles[k])[0].signum() as i32;
            }
        }
        winding_number
    }

    /// Whether a ray from a point crosses an odd number of triangles. The ray takes the shortest way out along an axis.
    pub fn contains(&self, x: Point) -> bool {
        let bounds = self.index.bounds();
        let way_out =
            |&(axis, is_up): &(usize, bool)| if is_up { bounds.hi[axis] - x[axis] } else { x[axis] - bounds.lo[axis] };
        let directions = (0..3).flat_map(|axis| [(axis, false), (axis, true)]);
        let (axis, is_up) = directions.min_by(|a, b| way_out(a).total_cmp(&way_out(b))).unwrap_or_default();
        let ray = Bounds::around([x, x.with(axis, if is_up { f64::INFINITY } else { f64::NEG_INFINITY })]);
        let mut is_inside = false;
        // The test never passes, so that every triangle along the ray is visited.
        self.index.any(ray, |k| {
            is_inside ^= piercing(self.triangles[k], x, axis).is_some_and(|at| (at > x[axis]) == is_up);
            false
        });
        is_inside
    }
}
