//! The smooth surfaces that shapes are made of, each the zero set of a function that is negative inside.

use super::mesh::Triangulation;
use crate::base::numeric::roots;
use crate::base::space::{Affine, Bounds, Matrix, Point};
use crate::expr::{Graph, Id, Tape};
use std::sync::Arc;

#[derive(Clone)]
pub enum Surface {
    Plane {
        point: Point,
        normal: Point,
    },
    /// A side of a polygon.
    Segment(Point, Point),
    /// `|map·(x − center)| = 1`: an ellipsoid, or with a singular map a cylinder.
    Quadric {
        center: Point,
        map: Matrix,
    },
    /// Triangles of a polyhedron. The function is the height over the plane of the nearest.
    Triangulation(Arc<Triangulation>),
    /// A user's function and its gradient, taken at `map(x)`.
    Level {
        tapes: Arc<[Tape; 2]>,
        map: Affine,
    },
}

/// A surface, and a box around the part of it that matters.
#[derive(Clone)]
pub struct Face {
    pub surface: Surface,
    pub bounds: Bounds,
}

impl Face {
    pub fn segment(a: Point, b: Point) -> Self {
        Self { surface: Surface::Segment(a, b), bounds: Bounds::around([a, b]) }
    }

    /// The zero set of an expression of position.
    pub fn level(graph: &mut Graph, function: Id) -> Self {
        let gradient = graph.gradient(function);
        let tapes = [Tape::new(graph, &[function]), Tape::new(graph, &gradient)];
        let slope = Point(gradient.map(|id| graph.number(id).unwrap_or(f64::NAN)));
        let surface = if slope.norm() > 0.0 && !graph.uses(function).jumps {
            let normal = slope.normalized();
            Surface::Plane { point: normal * (-tapes[0].at(Point::ZERO) / slope.norm()), normal }
        } else {
            Surface::Level { tapes: Arc::new(tapes), map: Affine::IDENTITY }
        };
        Self { surface, bounds: Bounds::ALL }
    }

    /// Where a level set is undefined counts as outside.
    pub fn value(&self, x: Point) -> f64 {
        match &self.surface {
            Surface::Plane { point, normal } => normal.dot(x - *point),
            Surface::Segment(a, _) => self.gradient(x).dot(x - *a),
            Surface::Triangulation(facets) => {
                let (point, normal) = facets.tangent(x);
                normal.dot(x - point)
            }
            Surface::Quadric { center, map } => {
                let y = *map * (x - *center);
                y.dot(y) - 1.0
            }
            Surface::Level { tapes, map } => match tapes[0].at(map.apply(x)) {
                value if !value.is_nan() => value,
                // A removable singularity, such as 0/0 at the centre of a star, must not make a hole.
                _ => {
                    let beside = x + Point([3e-14, 5e-14, 7e-14]) * x.max_abs().max(1e-30);
                    Some(tapes[0].at(map.apply(beside))).filter(|value| !value.is_nan()).unwrap_or(1.0)
                }
            },
        }
    }

    pub fn gradient(&self, x: Point) -> Point {
        match &self.surface {
            Surface::Plane { normal, .. } => *normal,
            Surface::Triangulation(facets) => facets.tangent(x).1,
            Surface::Segment(a, b) => (*b - *a).cross(Point::unit(2)).normalized(),
            Surface::Quadric { center, map } => map.transposed() * (*map * (x - *center)) * 2.0,
            Surface::Level { tapes, map } => {
                map.linear.transposed() * Point(tapes[1].on_surface(map.apply(x), Point::ZERO))
            }
        }
    }

    /// The steepness of the function near a point, which turns a distance into a value.
    pub fn slope(&self, x: Point) -> f64 {
        Some(self.gradient(x).norm()).filter(|slope| slope.is_finite()).unwrap_or(0.0)
    }

    fn plane(&self) -> Option<(Point, Point)> {
        match &self.surface {
            Surface::Plane { point, normal } => Some((*point, *normal)),
            Surface::Triangulation(facets) => facets.plane,
            _ => None,
        }
    }

    pub fn is_flat(&self) -> bool {
        self.plane().is_some() || matches!(self.surface, Surface::Segment(..))
    }

    /// Whether it has no formula by which to know it for the same surface as another face.
    pub fn is_freeform(&self) -> bool {
        matches!(self.surface, Surface::Level { .. } | Surface::Triangulation(_))
    }

    /// Whether it is a curved surface made of triangles.
    pub fn is_faceted(&self) -> bool {
        matches!(self.surface, Surface::Triangulation(_)) && !self.is_flat()
    }

    /// The axis and coordinate of a plane that is square to an axis.
    pub fn aligned(&self) -> Option<(usize, f64)> {
        let (point, normal) = self.plane()?;
        let axis = normal.longest_axis();
        (normal.with(axis, 0.0).norm() < 1e-14).then_some((axis, point[axis]))
    }

    pub fn passes_within(&self, x: Point, distance: f64) -> bool {
        self.bounds.padded(distance).contains(x)
            && match &self.surface {
                Surface::Triangulation(facets) => facets.passes_within(x, distance),
                _ => self.value(x).abs() <= distance * self.slope(x),
            }
    }

    /// Where the face crosses the line through `x` along an axis, between two coordinates.
    pub fn crossings(&self, x: Point, axis: usize, lo: f64, hi: f64) -> Vec<f64> {
        let start = x.with(axis, lo);
        let mut crossings = match &self.surface {
            Surface::Triangulation(facets) => facets.crossings(x, axis, lo, hi),
            Surface::Level { .. } => roots(|t| self.value(x.with(axis, t)), lo, hi, 24, 0.0),
            Surface::Quadric { center, map } => {
                let (y, v) = (*map * (x.with(axis, center[axis]) - *center), *map * Point::unit(axis));
                let nearest = -y.dot(v) / v.dot(v);
                let half = ((1.0 - (y + v * nearest).norm().powi(2)) / v.dot(v)).sqrt();
                vec![center[axis] + nearest - half, center[axis] + nearest + half]
            }
            _ => vec![
                self.aligned()
                    .filter(|plane| plane.0 == axis)
                    .map_or(lo - self.value(start) / self.gradient(x)[axis], |plane| plane.1),
            ],
        };
        crossings.retain(|&t| lo < t && t < hi);
        crossings
    }

    /// Where it meets the segment between two points, as fractions of the way. Some may lie beyond the ends.
    pub fn meetings(&self, a: Point, b: Point) -> Vec<f64> {
        match &self.surface {
            _ if self.is_flat() => vec![self.value(a) / (self.value(a) - self.value(b))],
            Surface::Quadric { center, map } => {
                let (y, v) = (*map * (a - *center), *map * (b - a));
                let nearest = -y.dot(v) / v.dot(v);
                let half = ((1.0 - (y + v * nearest).norm().powi(2)) / v.dot(v)).sqrt();
                vec![nearest - half, nearest + half]
            }
            Surface::Triangulation(triangles) => triangles.meetings(a, b),
            _ => roots(|t| self.value(a + (b - a) * t), 0.0, 1.0, 8, 0.0),
        }
    }

    pub fn mapped(&self, by: Affine) -> Self {
        let back = by.inverse();
        let surface = match &self.surface {
            Surface::Plane { point, normal } => {
                Surface::Plane { point: by.apply(*point), normal: (back.linear.transposed() * *normal).normalized() }
            }
            Surface::Triangulation(triangles) => Surface::Triangulation(Arc::new(triangles.mapped(by))),
            Surface::Segment(a, b) => return Self::segment(by.apply(*a), by.apply(*b)),
            Surface::Quadric { center, map } => Surface::Quadric { center: by.apply(*center), map: *map * back.linear },
            Surface::Level { tapes, map } => Surface::Level { tapes: tapes.clone(), map: map.after(back) },
        };
        let mut bounds = self.bounds;
        if bounds.is_finite() {
            bounds = Bounds::around(bounds.corners().map(|corner| by.apply(corner)));
        }
        if let Surface::Quadric { center, map } = surface {
            bounds = bounds.intersection(ellipsoid_bounds(center, map));
        }
        Self { surface, bounds }
    }
}

/// The box around a quadric. That of a cylinder is all of space.
pub fn ellipsoid_bounds(center: Point, map: Matrix) -> Bounds {
    let reach = Point(map.inverse().0.map(Point::norm));
    if reach.is_finite() { Bounds { lo: center - reach, hi: center + reach } } else { Bounds::ALL }
}
