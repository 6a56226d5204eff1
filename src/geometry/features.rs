//! What the shape of a body says about where to put boxes: its main axes, and the planes through its corners and edges.
//!
//! A box that is cut along such a plane has the singularity of a corner or an edge on its side, and not within it. A
//! plane that is square to an axis is given as that axis and its coordinate.

use super::{Body, Decomposition, SHALLOW, ShapeFace};
use crate::base::space::{Bounds, Matrix, Point};

/// Normals that differ by less than this are one.
const PARALLEL: f64 = 1e-13;
/// Normals that differ by less than this are one, in a shape whose coordinates a file has rounded.
const PARALLEL_IN_FILES: f64 = 1e-5;
/// The most flat patches, largest first, that are weighed for the main axes.
const MOST_FLATS: usize = 64;
/// The most flat faces in a box whose pairs are searched for edges. With more planes than this, a box holds very many.
const FEW_PLANES: usize = 64;
/// In a box with fewer corners than this, shallow creases count too.
const FEW_CORNERS: usize = 8;

/// The largest flat parts of a body's surfaces.
struct FlatSurfaces {
    /// The normal and the area of each, largest first.
    flats: Vec<(Point, f64)>,
    /// Normals that differ by less than this are one.
    tolerance: f64,
}

impl FlatSurfaces {
    fn normals(&self) -> impl Iterator<Item = Point> {
        self.flats.iter().map(|&(normal, _)| normal)
    }

    fn area_square_to(&self, axis: Point) -> f64 {
        self.flats.iter().filter(|(normal, _)| normal.cross(axis).norm() < self.tolerance).map(|(_, area)| area).sum()
    }

    /// The area that is square to any of the rows of a rotation.
    fn aligned_area(&self, axes: Matrix) -> f64 {
        axes.0.into_iter().map(|axis| self.area_square_to(axis)).sum()
    }

    /// Completes a first axis to a rotation. In 3D the second is the normal of the largest flat at a right angle, if
    /// there is one.
    fn frame(&self, first: Point, dim: usize) -> Matrix {
        if dim == 2 {
            return Matrix([first, Point::unit(2).cross(first).normalized(), Point::unit(2)]);
        }
        let second = match self.normals().find(|normal| dim == 3 && normal.dot(first).abs() < self.tolerance) {
            Some(normal) => normal - first * normal.dot(first),
            None => Point::unit((first.longest_axis() + 1) % 3).cross(first),
        };
        let second = second.normalized();
        Matrix([first, second, first.cross(second)])
    }
}

impl Decomposition {
    /// The rotation that lays the most area of flat surfaces square to the axes. None unless that gains more than 1%.
    pub fn main_axes(&self, body: &Body) -> Option<Matrix> {
        let tolerance = if body.domain.grain() > 0.0 { PARALLEL_IN_FILES } else { PARALLEL };
        let mut flats: Vec<(Point, f64)> = self.facets.iter().flat_map(|facet| facet.patch.flats(tolerance)).collect();
        flats.sort_by(|(_, a), (_, b)| b.total_cmp(a));
        flats.truncate(MOST_FLATS);
        let surfaces = FlatSurfaces { flats, tolerance };
        let candidates = surfaces.normals().map(|normal| surfaces.frame(normal.normalized(), body.dim));
        let best = candidates.max_by(|&a, &b| surfaces.aligned_area(a).total_cmp(&surfaces.aligned_area(b)))?;
        let gains = surfaces.aligned_area(best) > 1.01 * surfaces.aligned_area(Matrix::IDENTITY);
        (body.dim > 1 && gains).then_some(best)
    }
}

impl Body {
    /// In 2D, whether the body has more corners than a box. Otherwise, whether it has curved surfaces that are made of
    /// triangles.
    pub fn has_creases(&self) -> bool {
        match self.dim {
            2 => self.corners(self.reach()).len() > 4,
            _ => self.faces.iter().any(ShapeFace::is_faceted),
        }
    }

    /// The axis and coordinate of each plane within a box that holds a corner, an edge, or a change of condition.
    pub fn creases(&self, cell: Bounds) -> Vec<(usize, f64)> {
        let mut planes =
            if self.dim == 2 { self.planes_through_corners(cell) } else { self.planes_through_edges(cell) };
        planes.retain(|&(axis, at)| cell.lo[axis] + self.resolution() < at && at < cell.hi[axis] - self.resolution());
        planes
    }

    fn planes_through_corners(&self, cell: Bounds) -> Vec<(usize, f64)> {
        let corners = self.corners(cell);
        let counted = corners.iter().filter(|corner| corner.is_sharp() || corners.len() < FEW_CORNERS);
        counted.flat_map(|corner| [(0, corner.point[0]), (1, corner.point[1])]).collect()
    }

    /// The faces that are square to an axis, the most central steps of scans, and the planes through edges that run
    /// along an axis.
    fn planes_through_edges(&self, cell: Bounds) -> Vec<(usize, f64)> {
        let faces: Vec<&ShapeFace> = self.index.overlapping(cell).into_iter().map(|f| &self.faces[f]).collect();
        let mut planes: Vec<(usize, f64)> = faces.iter().filter_map(|face| face.aligned()).collect();
        for axis in 0..3 {
            if let Some(at) = self.scan_step_near(cell, axis, cell.center()[axis]) {
                planes.push((axis, at));
            }
        }
        let flat: Vec<&ShapeFace> = faces.into_iter().filter(|face| face.is_flat()).take(FEW_PLANES).collect();
        for (i, first) in flat.iter().enumerate() {
            for second in &flat[..i] {
                planes.extend(self.planes_through_edge_of(first, second, cell).into_iter().flatten());
            }
        }
        planes
    }

    /// The two planes through the line where two flat faces meet, if that runs through the box along an axis.
    fn planes_through_edge_of(&self, first: &ShapeFace, second: &ShapeFace, cell: Bounds) -> Option<[(usize, f64); 2]> {
        let center = cell.center();
        let (first_normal, second_normal) = (first.gradient(center), second.gradient(center));
        let direction = first_normal.cross(second_normal);
        let axis = direction.longest_axis();
        let runs_along_axis = direction.with(axis, 0.0).norm() < PARALLEL;
        let is_sharp = direction.norm() > SHALLOW.sin();

        // Both functions are affine, so one step of Newton's method lands on the line.
        let jacobian = Matrix([first_normal, second_normal, direction]);
        let on_line = center - jacobian.inverse() * Point([first.value(center), second.value(center), 0.0]);
        let common = cell.intersection(first.bounds).intersection(second.bounds).padded(self.nearness);
        let is_in_box = common.contains(on_line.with(axis, common.center()[axis]));

        let across = [(axis + 1) % 3, (axis + 2) % 3];
        (runs_along_axis && is_sharp && is_in_box).then(|| across.map(|axis| (axis, on_line[axis])))
    }

    /// Whether each face that passes within some distance of a point turns by less than a crease over that distance.
    pub fn is_nearly_flat(&self, x: Point, distance: f64) -> bool {
        let turns_little = |face: &ShapeFace| {
            let normal = face.gradient(x).normalized();
            let mut steps =
                (0..self.dim).flat_map(|axis| [-0.5, 0.5].map(|half| Point::unit(axis) * (half * distance)));
            steps.all(|step| face.gradient(x + step).normalized().distance(normal) < SHALLOW)
        };
        let near = self.solid_faces(Bounds::at(x).padded(distance));
        near.filter(|face| !face.is_flat() && face.passes_within(x, distance)).all(turns_little)
    }

    /// The box around each face that is not flat.
    pub fn curved_extents(&self) -> impl Iterator<Item = Bounds> {
        self.faces.iter().filter(|face| !face.is_flat()).map(|face| face.bounds)
    }

    /// If very many planes cross a box square to the axes, as the steps of a scan do, the one that lies deepest in it.
    /// Whether they separate zones is not checked, since that takes a pass over all their triangles.
    pub fn deepest_of_many(&self, cell: Bounds) -> Option<(usize, f64)> {
        if self.dim != 3 {
            return None;
        }
        let planes: Vec<(usize, f64)> = self.entering(cell).filter_map(ShapeFace::aligned).collect();
        if planes.len() <= FEW_PLANES {
            return None;
        }
        let depth = |&(axis, at): &(usize, f64)| (at - cell.lo[axis]).min(cell.hi[axis] - at);
        let deepest = planes.into_iter().max_by(|a, b| depth(a).total_cmp(&depth(b)));
        deepest.filter(|plane| depth(plane) > self.resolution())
    }

    /// Adjusts the coordinate at which a box is to be cut. It moves to the centre of a quadric if one is near, since a
    /// cut there makes equal parts, or else to the nearest step of a scan.
    pub fn centre_near(&self, area: Bounds, axis: usize, at: f64) -> f64 {
        let mut centres = self.solid_faces(area).filter_map(ShapeFace::quadric).map(|(centre, _)| centre[axis]);
        centres
            .find(|centre| (centre - at).abs() < 0.1 * area.extent()[axis])
            .or_else(|| self.scan_step_near(area, axis, at))
            .unwrap_or(at)
    }

    /// The coordinate of the step of a scan, within a box, that is nearest to `at`.
    fn scan_step_near(&self, area: Bounds, axis: usize, at: f64) -> Option<f64> {
        let faceted = self.solid_faces(area).filter(|face| face.is_faceted()).filter_map(ShapeFace::triangles);
        let scans = faceted.filter(|facets| facets.is_stepped);
        let interior = area.padded(-self.resolution());
        let corners =
            scans.flat_map(|scan| scan.index.overlapping(interior).into_iter().flat_map(|k| scan.triangles[k]));
        let steps = corners.map(|x| x[axis]).filter(|step| (interior.lo[axis]..interior.hi[axis]).contains(step));
        steps.min_by(|a, b| (a - at).abs().total_cmp(&(b - at).abs()))
    }
}
