//! The curvature of the surfaces of some shapes. On the zero set of a function φ, with the Hessian H,
//!
//! ```text
//! n = ∇φ/|∇φ|,    div n = (trace H − n·H·n)/|∇φ|.
//! ```
//!
//! The vector `(div n)·n` does not depend on the sign of φ. Its product with a normal is the curvature for that normal.

use super::bvh::Bvh;
use super::face::{FaceSurface, ShapeFace};
use super::shape::Shape;
use crate::base::space::{Bounds, Matrix, Point};
use std::sync::OnceLock;

/// The step of the central differences of a gradient, over the size of its face. They are of the fourth order, so the
/// Hessian is right to about 1e-12 for features of a tenth of that size.
const STEP: f64 = 1e-4;
/// The steps of Newton's method that take a point onto a face. One that lies on it needs none.
const PROJECTIONS: usize = 8;

/// The curvature of the surfaces of a body, at any point on or near them.
pub struct Curvature {
    shapes: Vec<Shape>,
    within: Bounds,
    margin: f64,
    dim: usize,
    /// Few problems ask for the curvature, so the faces and their index are built on first use.
    faces: OnceLock<(Vec<ShapeFace>, Bvh)>,
}

impl Curvature {
    /// For the surfaces of a domain and of the shapes within it. Faces are kept within `margin` of their shapes.
    pub fn new(domain: &Shape, others: impl Iterator<Item = Shape>, margin: f64) -> Self {
        let shapes = others.chain([domain.clone()]).collect();
        let within = domain.bounds().padded(margin);
        Self { shapes, within, margin, dim: domain.dim().unwrap_or(3), faces: OnceLock::new() }
    }

    /// `(div n)·n` on the surface nearest to a point. NaN on triangles that stand for a curved surface, since all their
    /// curvature lies in their creases.
    pub fn vector(&self, x: Point) -> Point {
        let (faces, index) = self.faces.get_or_init(|| self.indexed_faces());
        let (nearest, _) = index.nearest(x, &|number| estimated_distance(&faces[number], x));
        match faces.get(nearest) {
            Some(face) if face.is_faceted() => Point([f64::NAN; 3]),
            Some(face) if face.is_curved() => {
                let vector = curvature_vector(face, x, self.dim);
                if vector.is_finite() { vector } else { Point::ZERO }
            }
            _ => Point::ZERO,
        }
    }

    fn indexed_faces(&self) -> (Vec<ShapeFace>, Bvh) {
        let mut faces = Vec::new();
        for shape in &self.shapes {
            shape.faces(self.within, self.margin, &mut faces);
        }
        let index = Bvh::new(faces.iter().map(|face| face.bounds));
        (faces, index)
    }
}

/// `|φ|/|∇φ|`, but no less than the distance to the face's box.
fn estimated_distance(face: &ShapeFace, x: Point) -> f64 {
    let in_box = Point::from_fn(|axis| x[axis].clamp(face.bounds.lo[axis], face.bounds.hi[axis]));
    (face.value(x).abs() / face.slope(x)).min(f64::MAX).max(x.distance(in_box))
}

/// `(div n)·n` at the point of a face that lies beside `x`.
fn curvature_vector(face: &ShapeFace, x: Point, dim: usize) -> Point {
    if let FaceSurface::Curve(curve) = &face.surface {
        return curve.curvature_vector(x);
    }
    let foot = projected(face, x);
    let (gradient, hessian) = (face.gradient(foot), hessian(face, foot));
    let normal = gradient.normalized();
    let trace: f64 = (0..dim).map(|axis| hessian.0[axis][axis]).sum();
    normal * ((trace - normal.dot(hessian * normal)) / gradient.norm())
}

/// Takes a point onto a face by Newton's method along the gradient.
fn projected(face: &ShapeFace, mut x: Point) -> Point {
    for _ in 0..PROJECTIONS {
        let gradient = face.gradient(x);
        let step = gradient * (face.value(x) / gradient.dot(gradient));
        if step.norm() <= 1e-13 * face.bounds.size() {
            break;
        }
        x = x - step;
    }
    x
}

/// The Hessian of φ: exact for a quadric, and otherwise by central differences of the gradient.
fn hessian(face: &ShapeFace, x: Point) -> Matrix {
    if let Some((_, map)) = face.quadric() {
        return Matrix((map.transposed() * map).0.map(|row| row * 2.0));
    }
    let size = face.bounds.size();
    Matrix([0, 1, 2].map(|axis| {
        let gradient = |steps: f64| face.gradient(x + Point::unit(axis) * (steps * STEP * size));
        (gradient(-2.0) - gradient(2.0) + (gradient(1.0) - gradient(-1.0)) * 8.0) * (12.0 * STEP * size).recip()
    }))
}
