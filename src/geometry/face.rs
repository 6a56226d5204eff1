//! The smooth surfaces that shapes are made of. Each is the zero set of a function φ that is negative inside:
//!
//! | Surface | φ(x) |
//! | --- | --- |
//! | A plane or a segment | `n·(x − p)`, for a point p of it and its unit normal n |
//! | A quadric or an arc | `‖M·(x − c)‖² − 1` |
//! | Triangles, or a front | `n·(x − p)`, for the tangent plane nearest to x |
//! | A surface of revolution | The profile's φ at `(√(x² + y²), z)` |
//! | A level set | The user's expression |

use super::curve::Curve;
use super::mesh::Triangulation;
use super::polygon::PolygonSide;
use crate::base::numeric::roots;
use crate::base::space::{Affine, Bounds, Matrix, Point};
use crate::expr::{Cover, Encloser, Enclosure, Graph, Id, Tape};
use std::sync::Arc;

/// The most faces (sides, arcs, triangles and level sets) in one shape.
pub const MAX_FACES: usize = 1_000_000;

#[derive(Clone)]
pub enum FaceSurface {
    Plane {
        point: Point,
        normal: Point,
    },
    /// A straight side of a polygon.
    Segment(Point, Point),
    /// A curved side of a polygon. The function is that of its whole ellipse.
    Arc(Box<PolygonSide>),
    /// A face of the plane turned about the z axis, taken at `map(x)`.
    Revolved {
        profile: Arc<ShapeFace>,
        map: Affine,
    },
    /// `|map·(x − center)| = 1`: an ellipsoid, or with a singular map a cylinder.
    Quadric {
        center: Point,
        map: Matrix,
    },
    /// Triangles of a polyhedron. The function is the height over the plane of the nearest.
    Triangulation(Arc<Triangulation>),
    /// A front in 2D. The function is the distance along its normal.
    Curve(Arc<Curve>),
    /// A user's function, taken at `map(x)`.
    Level {
        function: Arc<LevelFunction>,
        map: Affine,
    },
}

/// A compiled expression of position: its value, its gradient, and bounds on it over a box.
pub struct LevelFunction {
    value: Tape,
    gradient: Tape,
    encloser: Encloser,
}

impl LevelFunction {
    /// The value at `map(x)`. Where the function is undefined it is 1, which counts as outside.
    fn value_at(&self, map: &Affine, x: Point) -> f64 {
        let value = self.value.at(map.apply(x));
        if !value.is_nan() {
            return value;
        }
        // A removable singularity, such as 0/0 at the centre of a star, must not make a hole.
        let beside = x + Point([3e-14, 5e-14, 7e-14]) * x.max_abs().max(1e-30);
        let value_beside = self.value.at(map.apply(beside));
        if value_beside.is_nan() { 1.0 } else { value_beside }
    }
}

/// A surface, and a box around the part of it that matters.
#[derive(Clone)]
pub struct ShapeFace {
    pub surface: FaceSurface,
    pub bounds: Bounds,
}

impl ShapeFace {
    /// The face of a polygon's side, which must be monotone so that its ends span its box.
    pub fn of_side(side: PolygonSide) -> Self {
        let [a, b] = side.ends;
        let surface = if side.turn() > 0.0 { FaceSurface::Arc(Box::new(side)) } else { FaceSurface::Segment(a, b) };
        Self { surface, bounds: Bounds::around(side.ends) }
    }

    pub fn of_triangles(facets: Arc<Triangulation>) -> Self {
        Self { bounds: facets.bounds(), surface: FaceSurface::Triangulation(facets) }
    }

    /// The same surface, with its box cut down to another.
    pub(super) fn clipped(&self, to: Bounds) -> Self {
        Self { surface: self.surface.clone(), bounds: self.bounds.intersection(to) }
    }

    pub fn triangles(&self) -> Option<&Triangulation> {
        if let FaceSurface::Triangulation(facets) = &self.surface { Some(facets) } else { None }
    }

    /// The most by which the triangles of a CAD part stand off their true face. It is zero for any other face.
    pub fn sagitta(&self) -> f64 {
        self.triangles().map_or(0.0, |facets| facets.sagitta)
    }

    /// The centre and the map of a quadric or an arc.
    pub fn quadric(&self) -> Option<(Point, Matrix)> {
        match &self.surface {
            FaceSurface::Quadric { center, map } => Some((*center, *map)),
            FaceSurface::Arc(side) => side.ellipse(),
            _ => None,
        }
    }

    /// The zero set of an expression of position. An affine expression gives a plane.
    pub fn level(graph: &mut Graph, function: Id) -> Self {
        let gradient = graph.gradient(function);
        let value = Tape::new(graph, &[function]);
        // This is NaN unless the gradient is constant.
        let slope = Point(gradient.map(|id| graph.number(id).unwrap_or(f64::NAN)));
        let surface = if slope.norm() > 0.0 && !graph.uses(function).jumps {
            let normal = slope.normalized();
            FaceSurface::Plane { point: normal * (-value.at(Point::ZERO) / slope.norm()), normal }
        } else {
            let (gradient, encloser) = (Tape::new(graph, &gradient), Encloser::new(graph, &[function]));
            FaceSurface::Level {
                function: Arc::new(LevelFunction { value, gradient, encloser }),
                map: Affine::IDENTITY,
            }
        };
        Self { surface, bounds: Bounds::ALL }
    }

    /// The numbers in the formula of a surface that may change in one place and not in another.
    pub(super) fn numbers(&self) -> Vec<f64> {
        match &self.surface {
            FaceSurface::Level { function, .. } => function.value.constants(),
            FaceSurface::Curve(curve) => curve.terms().iter().flat_map(|term| term.0).collect(),
            FaceSurface::Revolved { profile, .. } => profile.numbers(),
            _ => Vec::new(),
        }
    }

    /// The face's function φ.
    pub fn value(&self, x: Point) -> f64 {
        match &self.surface {
            FaceSurface::Plane { point, normal } => normal.dot(x - *point),
            FaceSurface::Segment(a, _) => self.gradient(x).dot(x - *a),
            FaceSurface::Triangulation(facets) => {
                let (point, normal) = facets.tangent(x);
                normal.dot(x - point)
            }
            FaceSurface::Quadric { .. } | FaceSurface::Arc(_) => {
                let y = self.quadric().map_or(x, |(center, map)| map * (x - center));
                y.dot(y) - 1.0
            }
            FaceSurface::Curve(curve) => {
                let foot = curve.nearest(x);
                foot.normal.dot(x - foot.point)
            }
            FaceSurface::Revolved { profile, map } => profile.value(meridian(map.apply(x))),
            FaceSurface::Level { function, map } => function.value_at(map, x),
        }
    }

    /// The gradient of φ, which points outward.
    pub fn gradient(&self, x: Point) -> Point {
        match &self.surface {
            FaceSurface::Plane { normal, .. } => *normal,
            FaceSurface::Triangulation(facets) => facets.tangent(x).1,
            FaceSurface::Curve(curve) => curve.nearest(x).normal,
            FaceSurface::Segment(a, b) => (*b - *a).cross(Point::unit(2)).normalized(),
            FaceSurface::Quadric { .. } | FaceSurface::Arc(_) => {
                self.quadric().map_or(x, |(center, map)| map.transposed() * (map * (x - center)) * 2.0)
            }
            FaceSurface::Revolved { profile, map } => {
                let y = map.apply(x);
                let in_profile = meridian(y);
                let radius = in_profile[0].max(f64::MIN_POSITIVE);
                let Point([radial, axial, _]) = profile.gradient(in_profile);
                map.linear.transposed() * Point([radial * (y[0] / radius), radial * (y[1] / radius), axial])
            }
            FaceSurface::Level { function, map } => {
                map.linear.transposed() * Point(function.gradient.on_surface(map.apply(x), Point::ZERO))
            }
        }
    }

    /// Bounds on the function of a level set over a box.
    pub fn enclosure(&self, cell: Bounds) -> Option<Enclosure<3>> {
        let FaceSurface::Level { function, map } = &self.surface else { return None };
        let (center, radii) = (map.apply(cell.center()), cell.extent() * 0.5);
        let coordinate = |axis: usize| {
            Enclosure::affine(center[axis], [0, 1, 2].map(|along| map.linear.0[axis][along] * radii[along]))
        };
        let (coordinates, normal) = ([0, 1, 2].map(coordinate), [Enclosure::constant(0.0); 3]);
        let fields = &vec![Enclosure::constant(0.0); function.encloser.slots.len()];
        let cover = Cover { coordinates, normal, fields, witness: None, samples: 3, has_sampled_ends: false };
        function.encloser.enclose(&cover).pop()
    }

    /// Whether the face is a level set that may have a closed surface in a box, which a grid of four points each way
    /// misses.
    pub fn may_hide_in(&self, cell: Bounds, dim: usize) -> bool {
        let Some(enclosure) = self.enclosure(cell) else { return false };
        let may_change_sign = enclosure.range.lo < 0.0 && enclosure.range.hi > 0.0;
        let may_have_extremum = enclosure.slopes[..dim].iter().all(|slope| slope.contains(0.0));
        let may_escape_samples = enclosure.hidden > 0.5 * enclosure.range.width();
        may_change_sign && may_have_extremum && may_escape_samples && self.has_one_sign_on_grid(cell, dim)
    }

    /// Whether φ has the same sign at all points of a grid of four each way.
    fn has_one_sign_on_grid(&self, cell: Bounds, dim: usize) -> bool {
        let is_inside = |k: usize| {
            let fractions = [k % 4, k / 4 % 4, k / 16].map(|step| step as f64 / 3.0);
            self.value(cell.lerp(Point(fractions))) < 0.0
        };
        (1..4usize.pow(dim as u32)).all(|k| is_inside(k) == is_inside(0))
    }

    /// `|∇φ|`, which turns a distance into a value of φ. It is zero where the gradient is not finite.
    pub fn slope(&self, x: Point) -> f64 {
        let slope = self.gradient(x).norm();
        if slope.is_finite() { slope } else { 0.0 }
    }

    /// A point and the normal of a plane, or of triangles that lie in one.
    pub fn plane(&self) -> Option<(Point, Point)> {
        match &self.surface {
            FaceSurface::Plane { point, normal } => Some((*point, *normal)),
            FaceSurface::Triangulation(facets) => facets.plane,
            _ => None,
        }
    }

    pub fn is_flat(&self) -> bool {
        self.plane().is_some() || matches!(self.surface, FaceSurface::Segment(..))
    }

    /// Whether the face has no formula by which to know it for the same surface as another face.
    pub fn is_freeform(&self) -> bool {
        matches!(
            self.surface,
            FaceSurface::Level { .. }
                | FaceSurface::Triangulation(_)
                | FaceSurface::Revolved { .. }
                | FaceSurface::Curve(_)
        )
    }

    /// Whether the face is a curved surface made of triangles.
    pub fn is_faceted(&self) -> bool {
        matches!(self.surface, FaceSurface::Triangulation(_)) && !self.is_flat()
    }

    /// Whether the face is neither flat nor made of triangles.
    pub fn is_curved(&self) -> bool {
        !self.is_flat() && !self.is_faceted()
    }

    /// The axis and coordinate of a plane that is square to an axis.
    pub fn aligned(&self) -> Option<(usize, f64)> {
        let (point, normal) = self.plane()?;
        let axis = normal.longest_axis();
        (normal.with(axis, 0.0).norm() < 1e-14).then_some((axis, point[axis]))
    }

    /// Whether the face comes within a distance of a point. Except on triangles, the distance is taken as `|φ|/|∇φ|`.
    pub fn passes_within(&self, x: Point, distance: f64) -> bool {
        self.bounds.padded(distance).contains(x)
            && match &self.surface {
                FaceSurface::Triangulation(facets) => facets.passes_within(x, distance),
                _ => self.value(x).abs() <= distance * self.slope(x),
            }
    }

    /// Where the face crosses the line through `x` along an axis, between two coordinates.
    pub fn crossings(&self, x: Point, axis: usize, lo: f64, hi: f64) -> Vec<f64> {
        let mut crossings = match &self.surface {
            FaceSurface::Triangulation(facets) => facets.crossings(x, axis, lo, hi),
            FaceSurface::Level { .. } | FaceSurface::Revolved { .. } | FaceSurface::Arc(_) | FaceSurface::Curve(_) => {
                roots(|t| self.value(x.with(axis, t)), lo, hi, 24, 0.0)
            }
            FaceSurface::Quadric { center, map } => {
                let start = *map * (x.with(axis, center[axis]) - *center);
                let (middle, half) = chord_of_unit_sphere(start, *map * Point::unit(axis));
                vec![center[axis] + middle - half, center[axis] + middle + half]
            }
            FaceSurface::Plane { .. } | FaceSurface::Segment(..) => match self.aligned() {
                Some((normal_axis, at)) if normal_axis == axis => vec![at],
                _ => vec![lo - self.value(x.with(axis, lo)) / self.gradient(x)[axis]],
            },
        };
        crossings.retain(|&t| lo < t && t < hi);
        crossings
    }

    /// Where the face meets the segment between two points, as fractions of the way. Some may lie beyond the ends.
    pub fn meetings(&self, a: Point, b: Point) -> Vec<f64> {
        match &self.surface {
            FaceSurface::Triangulation(triangles) => triangles.meetings(a, b),
            _ if self.is_flat() => vec![self.value(a) / (self.value(a) - self.value(b))],
            _ if let Some((center, map)) = self.quadric() => {
                let (middle, half) = chord_of_unit_sphere(map * (a - center), map * (b - a));
                vec![middle - half, middle + half]
            }
            _ => roots(|t| self.value(a + (b - a) * t), 0.0, 1.0, 8, 0.0),
        }
    }

    /// The image of the face under an affine map.
    pub fn mapped(&self, by: Affine) -> Self {
        let back = by.inverse();
        let surface = match &self.surface {
            FaceSurface::Plane { point, normal } => FaceSurface::Plane {
                point: by.apply(*point),
                normal: (back.linear.transposed() * *normal).normalized(),
            },
            FaceSurface::Triangulation(triangles) => return Self::of_triangles(Arc::new(triangles.mapped(by))),
            FaceSurface::Segment(a, b) => return Self::of_side(PolygonSide::straight(*a, *b).mapped(by)),
            FaceSurface::Curve(curve) => FaceSurface::Curve(curve.mapped(by).into()),
            FaceSurface::Arc(side) => FaceSurface::Arc(Box::new(side.mapped(by))),
            FaceSurface::Revolved { profile, map } => {
                FaceSurface::Revolved { profile: profile.clone(), map: map.after(back) }
            }
            FaceSurface::Quadric { center, map } => {
                FaceSurface::Quadric { center: by.apply(*center), map: *map * back.linear }
            }
            FaceSurface::Level { function, map } => {
                FaceSurface::Level { function: function.clone(), map: map.after(back) }
            }
        };
        let mut bounds = self.bounds;
        if bounds.is_finite() {
            bounds = Bounds::around(bounds.corners().map(|corner| by.apply(corner)));
        }
        if let FaceSurface::Quadric { center, map } = surface {
            bounds = bounds.intersection(ellipsoid_bounds(center, map));
        }
        Self { surface, bounds }
    }
}

/// The line `start + t·direction` meets the unit sphere at `t = middle ± half`. Returns `(middle, half)`, where `half`
/// is NaN if the line misses.
fn chord_of_unit_sphere(start: Point, direction: Point) -> (f64, f64) {
    let middle = -start.dot(direction) / direction.dot(direction);
    let half = ((1.0 - (start + direction * middle).norm().powi(2)) / direction.dot(direction)).sqrt();
    (middle, half)
}

/// The box around a quadric. That of a cylinder is all of space.
pub fn ellipsoid_bounds(center: Point, map: Matrix) -> Bounds {
    let reach = Point(map.inverse().0.map(Point::norm));
    if reach.is_finite() { Bounds { lo: center - reach, hi: center + reach } } else { Bounds::ALL }
}

/// The radius and the height of a point: where it lies in the profile of a revolution about the z axis.
pub fn meridian(x: Point) -> Point {
    Point([x[0].hypot(x[1]), x[2], 0.0])
}
