//! The faces of a solid that a plane shape, its profile, sweeps out: by extrusion along z, or by revolution about that
//! axis.
//!
//! Each face of the profile gives a face of the solid, which is a plane or a quadric wherever it can be. A long smooth
//! run of extruded straight sides becomes one face of triangles.

use super::face::{FaceSurface, ShapeFace, meridian};
use super::mesh::Triangulation;
use super::polygon::{FEW_SIDES, PolygonSide};
use crate::base::space::{Affine, Bounds, Matrix, Point};
use std::sync::Arc;

/// How a profile is swept.
#[derive(Clone, Copy)]
pub enum SweepKind {
    /// From one z to another.
    Extrusion(f64, f64),
    /// With the profile's x as the radius, and its y as z.
    Revolution,
}

impl SweepKind {
    /// The point of the profile's plane that a point in space comes from, if any.
    pub fn profile_point(self, x: Point) -> Option<Point> {
        match self {
            Self::Extrusion(lo, hi) => (lo..=hi).contains(&x[2]).then(|| x.with(2, 0.0)),
            Self::Revolution => Some(meridian(x)),
        }
    }

    /// The box around what a box of the profile's plane sweeps out.
    fn bounds(self, Bounds { lo, hi }: Bounds) -> Bounds {
        match self {
            Self::Extrusion(from, to) => Bounds { lo: lo.with(2, from), hi: hi.with(2, to) },
            Self::Revolution => Bounds { lo: Point([-hi[0], -hi[0], lo[1]]), hi: Point([hi[0], hi[0], hi[1]]) },
        }
    }

    /// The faces of the solid, from those of a profile that lies in a box.
    pub fn faces(self, profile: &[ShapeFace], area: Bounds) -> Vec<ShapeFace> {
        let is_smooth = |a: &ShapeFace, b: &ShapeFace| segment(a).zip(segment(b)).is_some_and(|(a, b)| a.runs_into(&b));
        let mut faces = Vec::new();
        for run in profile.chunk_by(is_smooth) {
            match self {
                Self::Extrusion(lo, hi) if run.len() > FEW_SIDES => faces.extend(faceted_wall(run, lo, hi)),
                _ => {
                    for face in run {
                        faces.extend(self.swept_face(face));
                        faces.extend(self.faces_across_ends(face));
                    }
                }
            }
        }
        if let Self::Extrusion(lo, hi) = self {
            let cap = |at: f64| ShapeFace {
                surface: FaceSurface::Plane { point: area.lo.with(2, at), normal: Point::unit(2) },
                bounds: area.slice(2, at),
            };
            faces.extend([cap(lo), cap(hi)]);
        }
        faces
    }

    /// None for a face of a revolved profile that reaches no positive radius.
    fn swept_face(self, face: &ShapeFace) -> Option<ShapeFace> {
        let surface = match self {
            Self::Extrusion(..) => extruded(face),
            Self::Revolution if face.bounds.hi[0] <= 0.0 => return None,
            Self::Revolution => revolved(face),
        };
        Some(ShapeFace { surface, bounds: self.bounds(face.bounds) })
    }

    /// An arc may run into the next side with no corner, where quadrature would see no crossing to stop at. So each end
    /// gets a face across it, which separates nothing.
    fn faces_across_ends(self, face: &ShapeFace) -> Vec<ShapeFace> {
        let FaceSurface::Arc(side) = &face.surface else { return Vec::new() };
        let mut faces = Vec::new();
        for (point, tangent) in [side.at(0.0), side.at(1.0)] {
            let normal = match self {
                Self::Extrusion(..) => tangent.normalized(),
                // A line square to an axis revolves into a plane or a cylinder, and any other into a cone.
                Self::Revolution => Point::unit(tangent.longest_axis()),
            };
            let normal = Point(normal.0.map(|part| if part.abs() < 1e-9 { 0.0 } else { part })).normalized();
            let across = ShapeFace { surface: FaceSurface::Plane { point, normal }, bounds: Bounds::at(point) };
            faces.extend(self.swept_face(&across));
        }
        faces
    }
}

/// A point and the normal of a flat face of a profile.
fn line_of(face: &ShapeFace) -> (Point, Point) {
    let middle = face.bounds.center();
    let normal = face.gradient(middle);
    (middle - normal * face.value(middle), normal)
}

/// The surface on which a profile's function vanishes whatever z is.
fn extruded(face: &ShapeFace) -> FaceSurface {
    let drop_z = Matrix::diagonal(Point([1.0, 1.0, 0.0]));
    if let Some((center, map)) = face.quadric() {
        FaceSurface::Quadric { center, map: map * drop_z }
    } else if let FaceSurface::Level { function, map } = &face.surface {
        FaceSurface::Level { function: function.clone(), map: map.after(Affine::about(Point::ZERO, drop_z)) }
    } else {
        let (point, normal) = line_of(face);
        FaceSurface::Plane { point, normal }
    }
}

/// A plane, a cylinder or a spheroid if the face revolves into one, and otherwise a general surface of revolution.
fn revolved(face: &ShapeFace) -> FaceSurface {
    if face.is_flat() {
        let (Point([radius, height, _]), normal) = line_of(face);
        if normal[0] == 0.0 {
            return FaceSurface::Plane { point: Point::unit(2) * height, normal: Point::unit(2) };
        }
        if normal[1] == 0.0 {
            let map = Matrix::diagonal(Point([1.0 / radius, 1.0 / radius, 0.0]));
            return FaceSurface::Quadric { center: Point::ZERO, map };
        }
    }
    if let Some((center, map)) = face.quadric() {
        let (radial, axial) = (map * Point::unit(0), map * Point::unit(1));
        let off_axis = (center[0] * radial.norm()).abs();
        let tilt = radial.normalized().dot(axial.normalized()).abs();
        if off_axis.max(tilt) < 1e-13 {
            let map = Matrix::diagonal(Point([radial.norm(), radial.norm(), axial.norm()]));
            return FaceSurface::Quadric { center: Point::unit(2) * center[1], map };
        }
    }
    FaceSurface::Revolved { profile: Arc::new(face.clone()), map: Affine::IDENTITY }
}

fn segment(face: &ShapeFace) -> Option<PolygonSide> {
    if let FaceSurface::Segment(a, b) = face.surface { Some(PolygonSide::straight(a, b)) } else { None }
}

/// A run of straight sides, extruded from one z to another as a strip of triangles.
fn faceted_wall(run: &[ShapeFace], lo: f64, hi: f64) -> Option<ShapeFace> {
    let mut polyline = vec![segment(&run[0])?.ends[0]];
    polyline.extend(run.iter().filter_map(segment).map(|side| side.ends[1]));
    let vertices: Vec<Point> = polyline.iter().flat_map(|x| [x.with(2, lo), x.with(2, hi)]).collect();
    // Every other triangle of a strip has two corners swapped, so that all face the same way.
    let triangle = |k: usize| if k.is_multiple_of(2) { [k, k + 2, k + 1] } else { [k, k + 1, k + 2] };
    let triangles: Vec<[usize; 3]> = (0..vertices.len() - 2).map(triangle).collect();
    Some(ShapeFace::of_triangles(Arc::new(Triangulation::new(&vertices, &triangles, &Arc::new(()), None)?)))
}
