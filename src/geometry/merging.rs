//! Merges faces that lie on the same plane or quadric, so that no surface is integrated twice.
//!
//! Two faces are the same surface if their functions agree, within a tolerance, at points spread over their boxes.

use super::bvh::Bvh;
use super::face::ShapeFace;
use crate::base::numeric::{Partition, kronecker};
use crate::base::space::{Bounds, Point};

/// The points at which two functions are compared. A quadratic in space has ten coefficients.
const COMPARED_POINTS: usize = 12;
/// Faces that are not merged should be so many tolerances apart, to leave room for a box between them.
const CLEARANCE: f64 = 128.0;
/// The most faces that are looked at in choosing a tolerance.
const MOST_FACES: usize = 2000;

/// Makes one face of those that overlap and lie on the same surface. Free forms are put first: they cannot be merged
/// with a face that they coincide with, and so take precedence over it.
pub fn merged(mut faces: Vec<ShapeFace>, tolerance: f64) -> Vec<ShapeFace> {
    faces.sort_by_key(|face| !face.is_freeform());
    // A merged face has a larger box, which may overlap further faces.
    loop {
        let groups = groups_on_one_surface(&faces, tolerance);
        if groups.len() == faces.len() {
            return faces;
        }
        let merge = |group: &Vec<usize>| {
            let bounds = group.iter().map(|&f| faces[f].bounds).fold(Bounds::EMPTY, Bounds::union);
            ShapeFace { bounds, ..faces[group[0]].clone() }
        };
        faces = groups.iter().map(merge).collect();
    }
}

fn groups_on_one_surface(faces: &[ShapeFace], tolerance: f64) -> Vec<Vec<usize>> {
    let index = Bvh::new(faces.iter().map(|face| face.bounds.padded(tolerance)));
    let mut groups = Partition::new(faces.len());
    for (i, face) in faces.iter().enumerate() {
        for j in index.overlapping(face.bounds) {
            if j < i && is_same_surface(face, &faces[j], tolerance) {
                groups.join(i, j);
            }
        }
    }
    groups.sets()
}

fn is_same_surface(a: &ShapeFace, b: &ShapeFace, tolerance: f64) -> bool {
    if let (Some(a), Some(b)) = (a.triangles(), b.triangles()) {
        return std::ptr::eq(a, b);
    }
    if a.is_freeform() || b.is_freeform() || a.is_flat() != b.is_flat() {
        return false;
    }
    let area = a.bounds.union(b.bounds);
    let are_parallel = || a.gradient(area.lo).cross(b.gradient(area.lo)).norm() < 1e-6;
    let agree_at = |x: Point| {
        // Planes may face opposite ways.
        let sign = if a.is_flat() { a.gradient(x).dot(b.gradient(x)).signum() } else { 1.0 };
        (a.value(x) - sign * b.value(x)).abs() <= tolerance * a.slope(x)
    };
    (!a.is_flat() || are_parallel()) && (0..COMPARED_POINTS).all(|k| agree_at(area.lerp(Point(kronecker(3, k)))))
}

/// The first of `least`, `2·least`, …, `256·least` at which any two faces are either merged or [`CLEARANCE`] tolerances
/// apart, or else `least`. Faces in between could be neither merged nor told apart.
pub fn clear_tolerance(faces: &[ShapeFace], least: f64) -> f64 {
    let mergeable: Vec<ShapeFace> = faces.iter().filter(|face| !face.is_freeform()).take(MOST_FACES).cloned().collect();
    let distinct = |tolerance: f64| merged(mergeable.clone(), tolerance).len();
    let mut tolerances = (0..=8).map(|power| least * 2f64.powi(power));
    tolerances.find(|&tolerance| distinct(tolerance) == distinct(CLEARANCE * tolerance)).unwrap_or(least)
}
