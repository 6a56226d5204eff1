//! The body as simple cells that each lie in one zone, for viewers. Nothing here enters a solve.
//!
//! A box is first covered by a grid. In 2D each cell of that is cut into the outline's trapezoids. In 3D a cell is
//! partitioned along the planes of its flat panels if they are few, and curved surfaces are followed by marching
//! tetrahedra.

use super::convex::{self, Convex};
use super::panels::Panel;
use super::patch::PatchSource;
use super::planar::Trapezoid;
use super::{Body, Decomposition, Patch, ShapeFace, Zone};
use crate::base::numeric::intervals;
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Point};

/// A zone, and the corners of a line, a quadrilateral, a tetrahedron or a cuboid in it, in VTK's order.
pub type ZoneTile = (Zone, Vec<Point>);

/// The fewest tiles across a leaf. A surface that is smaller than so many tiles gets twice as many across it.
const FEWEST: usize = 4;
/// A cell with at most so many panels is cut along each.
const FEW_PANELS: usize = 48;
/// A cell with more panels is halved, at most so many times, if they meet at edges.
const HALVINGS: usize = 6;
/// The most times that a tetrahedron is cut again.
const CARVING_DEPTH: usize = 4;
/// The corners of a box, as [`Bounds::corners`] numbers them, in VTK's order.
const VTK_CUBOID: [usize; 8] = [0, 1, 3, 2, 4, 5, 7, 6];
/// The six tetrahedra around the diagonal of a box.
const KUHN_TETRAHEDRA: [[usize; 4]; 6] =
    [[0, 1, 3, 7], [0, 1, 5, 7], [0, 2, 3, 7], [0, 2, 6, 7], [0, 4, 5, 7], [0, 4, 6, 7]];

/// A point with its zone, which is None outside the body.
#[derive(Clone, Copy)]
pub struct ZonedPoint {
    pub point: Point,
    pub zone: Option<Zone>,
}

/// Bisects a segment for the last point that is in the zone of its start. Returns that point with the zone that follows
/// it.
pub fn zone_exit(zone_at: &impl Fn(Point) -> Option<Zone>, from: ZonedPoint, to: ZonedPoint) -> ZonedPoint {
    let point_at = |t: f64| from.point + (to.point - from.point) * t;
    let (mut lo, mut hi) = (0.0, 1.0);
    let mut next_zone = to.zone;
    for _ in 0..16 {
        let middle = 0.5 * (lo + hi);
        let zone = zone_at(point_at(middle));
        if zone == from.zone {
            lo = middle;
        } else {
            hi = middle;
            next_zone = zone;
        }
    }
    // If the zone lasted through all bisections, it is taken to reach the end.
    ZonedPoint { point: point_at(if hi == 1.0 { hi } else { lo }), zone: next_zone }
}

/// Cuts off the part of a tetrahedron in its first corner's zone, and goes on with both parts. So a layer thinner than
/// the tetrahedron is still found.
fn carve(zone_at: &impl Fn(Point) -> Option<Zone>, corners: [ZonedPoint; 4], depth: usize, tiles: &mut Vec<ZoneTile>) {
    let [a, b, c, d] = corners.map(|corner| corner.point);
    let determinant = (b - a).cross(c - a).dot(d - a);
    if determinant.abs() <= 1e-12 * Bounds::around([a, b, c, d]).size().powi(3) {
        return;
    }
    let first_zone = corners[0].zone;
    let (within, beyond): (Vec<ZonedPoint>, Vec<ZonedPoint>) =
        corners.iter().partition(|corner| corner.zone == first_zone);
    if beyond.is_empty() || depth == 0 {
        let zone = if beyond.is_empty() { first_zone } else { zone_at((a + b + c + d) * 0.25) };
        if let Some(zone) = zone {
            tiles.push((zone, if determinant > 0.0 { vec![a, b, c, d] } else { vec![b, a, c, d] }));
        }
        return;
    }
    let exits: Vec<Vec<ZonedPoint>> =
        within.iter().map(|&from| beyond.iter().map(|&to| zone_exit(zone_at, from, to)).collect()).collect();
    let near_part = tetrahedra_of_part(&within, |i, j| ZonedPoint { zone: first_zone, ..exits[i][j] });
    let far_part = tetrahedra_of_part(&beyond, |j, i| exits[i][j]);
    for tetrahedron in near_part.chain(far_part) {
        carve(zone_at, tetrahedron, depth - 1, tiles);
    }
}

/// The part of a cut tetrahedron that keeps one, two or three corners: a tetrahedron, or a prism as three of them.
/// `cut(i, j)` is the point on the edge from kept corner i to lost corner j.
fn tetrahedra_of_part(
    kept: &[ZonedPoint],
    cut: impl Fn(usize, usize) -> ZonedPoint,
) -> impl Iterator<Item = [ZonedPoint; 4]> {
    let prism = |[p, q, r, s, t, u]: [ZonedPoint; 6]| [[p, q, r, s], [q, r, s, t], [r, s, t, u]].map(Some);
    let tetrahedra = match *kept {
        [p] => [Some([p, cut(0, 0), cut(0, 1), cut(0, 2)]), None, None],
        [p, q] => prism([p, cut(0, 0), cut(0, 1), q, cut(1, 0), cut(1, 1)]),
        _ => prism([cut(0, 0), cut(1, 0), cut(2, 0), kept[0], kept[1], kept[2]]),
    };
    tetrahedra.into_iter().flatten()
}

/// The intervals of the grid along an axis: even ones about `spacing` long, further divided at the patches that are
/// square to the axis, and across those that are small.
fn grid_intervals(area: Bounds, axis: usize, spacing: f64, patches: &[&Patch]) -> Vec<(f64, f64)> {
    let even_breaks = |bounds: Bounds, count: usize| {
        (1..count).map(move |k| bounds.lo[axis] + bounds.extent()[axis] * k as f64 / count as f64)
    };
    let count = ((area.extent()[axis] / spacing - 1e-6).ceil() as usize).max(FEWEST);
    let mut breaks: Vec<f64> = even_breaks(area, count).collect();
    for patch in patches {
        match patch.plane {
            Some((normal_axis, at)) if normal_axis == axis => breaks.push(at),
            None if patch.bounds.size() < FEWEST as f64 * spacing => {
                breaks.extend(even_breaks(patch.bounds, 2 * FEWEST))
            }
            _ => {}
        }
    }
    intervals(area.lo[axis], area.hi[axis], breaks)
}

/// A flat convex polygon that a solid is still to be cut along.
struct CuttingPanel {
    corners: Convex,
    normal: Point,
}

/// A convex polyhedron of a binary space partition, with the panels within it.
struct PartitionCell {
    faces: Vec<Convex>,
    panels: Vec<CuttingPanel>,
}

impl PartitionCell {
    /// Cuts the cell along the plane of one of its panels, and shares out the others. Those in that plane are dropped.
    fn split(mut self, slack: f64) -> [Self; 2] {
        let plane = self.panels.swap_remove(self.panels.len() / 2);
        let height = |x: Point| plane.normal.dot(x - plane.corners[0]);
        let mut halves = convex::solid_halves(self.faces, plane.corners[0], plane.normal, slack)
            .map(|faces| Self { faces, panels: Vec::new() });
        for CuttingPanel { corners, normal } in self.panels {
            if corners.iter().any(|&x| height(x).abs() > slack) {
                for (half, corners) in halves.iter_mut().zip(convex::halves(corners, height, slack)) {
                    if corners.len() > 2 {
                        half.panels.push(CuttingPanel { corners, normal });
                    }
                }
            }
        }
        halves
    }
}

impl Body {
    /// Tiles that fill the body within a box, about `spacing` across.
    pub fn tiling(&self, whole: &Decomposition, area: Bounds, spacing: Point) -> Vec<ZoneTile> {
        // Curves in 2D and triangles are followed within each cell, and need no finer grid.
        let is_of_triangles =
            |patch: &Patch| matches!(patch.source, PatchSource::Face(f, _) if self.faces[f].triangles().is_some());
        let shapes_grid = |patch: &&Patch| self.dim != 2 && patch.bounds.overlaps(area) && !is_of_triangles(patch);
        let patches: Vec<&Patch> = whole.facets.iter().map(|facet| &facet.patch).filter(shapes_grid).collect();
        let [along_x, along_y, along_z] = [0, 1, 2].map(|axis| {
            if axis < self.dim { grid_intervals(area, axis, spacing[axis], &patches) } else { vec![(0.0, 0.0)] }
        });
        let (nx, ny, nz) = (along_x.len(), along_y.len(), along_z.len());
        let tiles_of_cell = |k: usize| {
            let sides = [along_x[k % nx], along_y[k / nx % ny], along_z[k / (nx * ny)]];
            let cell = Bounds { lo: Point(sides.map(|(lo, _)| lo)), hi: Point(sides.map(|(_, hi)| hi)) };
            self.tiles_of(cell, HALVINGS)
        };
        (0..nx * ny * nz).par_flat_map(tiles_of_cell)
    }

    /// The tiles of one cell of the grid, which may be halved so many more times.
    fn tiles_of(&self, cell: Bounds, halvings: usize) -> Vec<ZoneTile> {
        if let Some(outline) = self.outline() {
            let quadrilateral = |Trapezoid { zone, lower, upper }| {
                (zone, vec![lower.at(0.0), lower.at(1.0), upper.at(1.0), upper.at(0.0)])
            };
            return outline.trapezoids(self, cell).into_iter().map(quadrilateral).collect();
        }
        let has_panels = |&f: &usize| self.dim == 3 && f < self.solid && !self.faces[f].is_curved();
        let faces = self.index.overlapping(cell).into_iter().filter(has_panels);
        let panels: Vec<Panel> =
            faces.flat_map(|f| self.face_panels(f, cell)).filter(|panel| panel.label.is_some()).collect();
        if (1..=FEW_PANELS).contains(&panels.len()) {
            return self.tiles_along_panels(cell, panels);
        }
        let has_edge = panels.iter().any(|panel| panel.normal.dot(panels[0].normal) < 0.7);
        if halvings > 0 && has_edge {
            let axis = cell.extent().longest_axis();
            let halves = cell.split(axis, cell.center()[axis]);
            return halves.into_iter().flat_map(|half| self.tiles_of(half, halvings - 1)).collect();
        }
        self.tiles_by_corners(cell)
    }

    /// The whole cell if its corners lie in one zone, and otherwise what marching tetrahedra make of it.
    fn tiles_by_corners(&self, cell: Bounds) -> Vec<ZoneTile> {
        // A side of the cell may lie on a surface, so the cell is looked at from just within.
        let zone_at = |x: Point| self.zone_at(x + (cell.center() - x) * 1e-6);
        if self.dim == 1 {
            return Vec::from_iter(zone_at(cell.center()).map(|zone| (zone, vec![cell.lo, cell.hi])));
        }
        let corners = cell.corners().map(|point| ZonedPoint { point, zone: zone_at(point) });
        if corners.iter().all(|corner| corner.zone == corners[0].zone) {
            return Vec::from_iter(corners[0].zone.map(|zone| (zone, VTK_CUBOID.map(|k| corners[k].point).to_vec())));
        }
        let mut tiles = Vec::new();
        for tetrahedron in KUHN_TETRAHEDRA {
            carve(&zone_at, tetrahedron.map(|k| corners[k]), CARVING_DEPTH, &mut tiles);
        }
        tiles
    }

    /// Tetrahedra that fill a box and follow its panels exactly, by a binary space partition along their planes.
    fn tiles_along_panels(&self, cell: Bounds, panels: Vec<Panel>) -> Vec<ZoneTile> {
        let side = |k: usize| convex::of_plane([cell.lo, cell.hi][k % 2], Point::unit(k / 2), cell, 0.0);
        let panels = panels.into_iter().map(|panel| CuttingPanel { corners: panel.corners, normal: panel.normal });
        let mut stack = vec![PartitionCell { faces: (0..6).map(side).collect(), panels: panels.collect() }];
        let has_curved_face = self.solid_faces(cell).any(ShapeFace::is_curved);
        let mut tiles = Vec::new();
        while let Some(part) = stack.pop() {
            if part.faces.first().is_none_or(Vec::is_empty) {
                continue;
            }
            if part.panels.is_empty() {
                self.tile_convex_solid(&part.faces, has_curved_face, &mut tiles);
            } else {
                stack.extend(part.split(1e-6 * cell.size()));
            }
        }
        tiles
    }

    /// Fills a convex polyhedron with a fan of tetrahedra from one corner. It lies in one zone unless a curved face
    /// crosses it.
    fn tile_convex_solid(&self, faces: &[Convex], has_curved_face: bool, tiles: &mut Vec<ZoneTile>) {
        let apex = faces[0][0];
        let corner_count = faces.iter().map(Vec::len).sum::<usize>() as f64;
        let centre = faces.iter().flatten().fold(apex, |mean, &x| mean + (x - apex) * corner_count.recip());
        let central_zone = self.zone_at(centre);
        let zone_at = |x: Point| if has_curved_face { self.zone_at(x + (centre - x) * 1e-4) } else { central_zone };
        for face in faces {
            for &[b, c] in face[1..].array_windows() {
                let corners = [apex, face[0], b, c].map(|point| ZonedPoint { point, zone: zone_at(point) });
                carve(&zone_at, corners, CARVING_DEPTH, tiles);
            }
        }
    }
}
