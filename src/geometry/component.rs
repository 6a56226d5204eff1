//! A solid with its quadrature, and a check of that.

use super::{Node, Zone};
use crate::base::space::{Matrix, Point};

/// A connected part of a zone in a box.
pub struct Component {
    pub zone: Zone,
    /// Points of it, if the zone has other parts.
    pub witnesses: Vec<Point>,
    /// A rule within it, with positive weights.
    pub nodes: Vec<Node>,
    /// If that is not exact for polynomials, a rule that is.
    pub exact: Option<Vec<Node>>,
}

/// How far rules on a solid and on its surface are from the divergence theorem, for linear functions.
#[derive(Clone, Copy)]
pub struct Closure {
    center: Point,
    size: f64,
    volume: f64,
    normals: Point,
    moments: Matrix,
}

impl Closure {
    pub fn new(center: Point, size: f64, volume: f64) -> Self {
        Self { center, size, volume, normals: Point::ZERO, moments: Matrix::diagonal(Point::ZERO) }
    }

    /// Takes in a node of the surface, with its outward normal times its weight.
    pub fn add(&mut self, point: Point, area: Point) {
        self.normals = self.normals + area;
        (0..3).for_each(|i| self.moments.0[i] = self.moments.0[i] + area * (point - self.center)[i]);
    }

    /// The largest of `|∮ n|·size` and `|∮ x⊗n − V·I|`, over the volume.
    pub fn defect(&self, dim: usize) -> f64 {
        let rows = (0..dim).map(|i| (self.moments.0[i] - Point::unit(i) * self.volume).max_abs());
        rows.fold(self.normals.max_abs() * self.size, f64::max) / self.volume
    }

    /// The same for one axis alone, along which the weights of a body of revolution do not vary.
    pub fn defect_along(&self, axis: usize) -> f64 {
        (self.moments.0[axis][axis] - self.volume).abs().max(self.normals[axis].abs() * self.size) / self.volume
    }
}
