//! Quadrature within surfaces of triangles, at a cost for the solve that does not grow with their number.
//!
//! The panels around a solid give its moments exactly, by the divergence theorem: if `d·∇P = p` for a fixed vector `d`,
//!
//! ```text
//! ∫ p dV = ∮ P d·n dS.
//! ```
//!
//! A Gauss grid over the solid's frame is weighted to have those moments (as in Sommariva and Vianello's cubature on
//! polyhedra). That *exact rule* integrates polynomials. Data are defined only within the solid, and get an *interior
//! rule*: Gauss nodes on chords through it, with positive weights that are fitted to the lower moments.

use super::convex::{self, Convex};
use super::moments::{LegendreBasis, graded_bin, merge_clusters};
use super::panels::{nodes_across, polygon_rule};
use super::{Body, Closure, Component, Node, Section, ShapeFace, Zone};
use crate::base::frame::Frame;
use crate::base::numeric::gauss_on;
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Point};
use std::collections::BTreeMap;

/// So few planes are left to the rules of [`super::implicit`], which are exact for data too.
const FEW_PLANES: usize = 6;
/// The highest degree of the moments of the exact rule.
const MOST_EXACT_DEGREE: usize = 24;
/// The highest degree of the moments to which the interior rule is fitted.
const MOST_FITTED_DEGREE: usize = 7;
/// Walls close around a solid if they satisfy the divergence theorem with a smaller defect than this.
const MOST_DEFECT: f64 = 1e-4;

/// A panel of the surface of a solid.
struct SolidPanel {
    corners: Convex,
    outward: Point,
}

/// A zone in a box, or a connected part of one.
struct WalledSolid {
    walls: Vec<SolidPanel>,
    /// Points within the solid, if the zone has other parts.
    witnesses: Vec<Point>,
}

/// A segment through a solid, from wall to wall along an axis.
struct WeightedChord {
    start: Point,
    /// From the start to the end.
    span: Point,
    /// The area across the axis that the chord stands for.
    area: f64,
}

impl Body {
    /// Whether a box holds triangles or many planes, and no curved face.
    pub(super) fn is_polyhedral(&self, cell: Bounds) -> bool {
        let faces: Vec<&ShapeFace> = if self.has_panels(cell) { self.entering(cell).collect() } else { Vec::new() };
        !faces.iter().any(|face| face.is_curved())
            && (faces.len() > FEW_PLANES || faces.iter().any(|face| face.is_faceted()))
    }

    /// Each zone in a polyhedral box as one component, connected or not, with about `order` nodes across it.
    pub(super) fn polyhedral_zones(&self, cell: Bounds, order: usize) -> Vec<Component> {
        let component = |(zone, walls): (Zone, Vec<SolidPanel>)| {
            let chords = self.chords_from_walls(zone, cell, &walls, order);
            WalledSolid { walls, witnesses: Vec::new() }.into_component(zone, &chords, order, order)
        };
        self.walls_of_zones(cell).into_iter().par_flat_map(component)
    }

    /// The connected parts of the zones in a polyhedral box. The interior rules have about `order` nodes across, and the
    /// exact rules have a `degree`.
    pub(super) fn polyhedral_parts(&self, cell: Bounds, order: usize, degree: usize) -> Vec<Component> {
        let parts_of_zone = |(zone, walls): (Zone, Vec<SolidPanel>)| {
            let chords = self.chords_from_walls(zone, cell, &walls, order);
            let middles: Vec<Point> = chords.iter().map(|chord| chord.start + chord.span * 0.5).collect();
            let parts = self.closed_solids(zone, &middles, walls);
            let is_whole_zone = parts.len() == 1;
            let mut components = Vec::new();
            for part in parts {
                components.extend(if is_whole_zone {
                    WalledSolid { witnesses: Vec::new(), ..part }.into_component(zone, &chords, order, degree)
                } else {
                    let chords_of_part = self.chords_from_walls(zone, cell, &part.walls, order);
                    part.into_component(zone, &chords_of_part, order, degree)
                });
            }
            components
        };
        self.walls_of_zones(cell).into_iter().par_flat_map(parts_of_zone)
    }

    /// The panels around each zone in a box: those of the faces within it, and those of its six sides.
    fn walls_of_zones(&self, cell: Bounds) -> BTreeMap<Zone, Vec<SolidPanel>> {
        let mut walls: BTreeMap<Zone, Vec<SolidPanel>> = BTreeMap::new();
        let faces = self.index.overlapping(cell).into_iter().filter(|&f| f < self.solid && !self.faces[f].is_curved());
        for panel in faces.flat_map(|f| self.face_panels(f, cell)) {
            let Some((label, is_reversed)) = panel.label else { continue };
            let outward = if is_reversed { -panel.normal } else { panel.normal };
            if let Some(outer) = label.outer {
                walls.entry(outer).or_default().push(SolidPanel { corners: panel.corners.clone(), outward: -outward });
            }
            walls.entry(label.inner).or_default().push(SolidPanel { corners: panel.corners, outward });
        }
        for axis in 0..3 {
            for is_upper in [false, true] {
                let (at, sign) = if is_upper { (cell.hi[axis], 1.0) } else { (cell.lo[axis], -1.0) };
                for panel in self.section_panels(Section { area: cell.slice(axis, at), axis, planes: [at; 2] }) {
                    let Some((label, is_inner_above)) = panel.label else { continue };
                    let zone_in_box = if is_inner_above == is_upper { label.outer } else { Some(label.inner) };
                    if let Some(zone) = zone_in_box {
                        let wall = SolidPanel { corners: panel.corners, outward: panel.normal * sign };
                        walls.entry(zone).or_default().push(wall);
                    }
                }
            }
        }
        walls
    }

    /// Chords through a solid, along the axis in which its walls have the largest projection.
    fn chords_from_walls(&self, zone: Zone, cell: Bounds, walls: &[SolidPanel], order: usize) -> Vec<WeightedChord> {
        let mut projections = Point::ZERO;
        for wall in walls {
            projections = projections + Point(convex::vector_area(&wall.corners).0.map(f64::abs));
        }
        let axis = projections.longest_axis();
        let starts = chord_starts(walls, axis, order);
        starts.chunks(128).par_flat_map(|run| run.iter().filter_map(|start| self.chord_from(start, axis, zone, cell)))
    }

    /// The chord of a zone that begins at a node of a wall. None if no chord begins near it.
    fn chord_from(&self, start: &Node, axis: usize, zone: Zone, cell: Bounds) -> Option<WeightedChord> {
        let mut stretches = self.chords(zone, start.point, axis, cell.lo[axis], cell.hi[axis]);
        stretches.dedup_by(|(next_lo, next_hi), (_, hi)| {
            let is_continuation = *next_lo - *hi <= self.probe();
            if is_continuation {
                *hi = *next_hi;
            }
            is_continuation
        });
        let miss = |&(lo, _): &(f64, f64)| (lo - start.point[axis]).abs();
        let nearest = stretches.into_iter().min_by(|a, b| miss(a).total_cmp(&miss(b)));
        let (lo, hi) = nearest.filter(|stretch| miss(stretch) < 1e-3 * cell.extent()[axis] + self.nearness)?;
        Some(WeightedChord {
            start: start.point.with(axis, lo),
            span: Point::unit(axis) * (hi - lo),
            area: start.weight,
        })
    }

    /// Shares the walls of a zone among its connected parts, which are found from `points` within it. The parts whose
    /// walls do not close stay together as one.
    fn closed_solids(&self, zone: Zone, points: &[Point], walls: Vec<SolidPanel>) -> Vec<WalledSolid> {
        let groups = self.connected(zone, self.witnesses(zone, points));
        if groups.len() < 2 {
            return vec![WalledSolid { walls, witnesses: Vec::new() }];
        }
        let owner =
            |wall: &SolidPanel| self.part_at(zone, groups.iter().map(Vec::as_slice), convex::centroid(&wall.corners));
        let owners: Vec<usize> = walls.chunks(256).par_flat_map(|run| run.iter().map(owner));
        let mut parts: Vec<WalledSolid> =
            groups.into_iter().map(|witnesses| WalledSolid { walls: Vec::new(), witnesses }).collect();
        for (wall, owner) in walls.into_iter().zip(owners) {
            parts[owner].walls.push(wall);
        }
        let (mut closed, open): (Vec<_>, Vec<_>) = parts.into_iter().partition(WalledSolid::is_closed);
        closed.extend(open.into_iter().reduce(WalledSolid::joined));
        closed
    }
}

impl WalledSolid {
    fn joined(mut self, other: Self) -> Self {
        self.walls.extend(other.walls);
        self.witnesses.extend(other.witnesses);
        self
    }

    /// Whether the walls enclose a volume and satisfy the divergence theorem. The solid must have a witness.
    fn is_closed(&self) -> bool {
        let origin = self.witnesses[0];
        let centroid_and_area = |wall: &SolidPanel| {
            let (area, centroid) = convex::measure(&wall.corners);
            (centroid, wall.outward * area.norm())
        };
        let midpoint_rule = || self.walls.iter().map(centroid_and_area);
        let volume = midpoint_rule().map(|(x, area)| area.dot(x - origin)).sum::<f64>() / 3.0;
        let mut closure = Closure::new(origin, Bounds::around(midpoint_rule().map(|(x, _)| x)).size(), volume);
        for (x, area) in midpoint_rule() {
            closure.add(x, area);
        }
        volume > 0.0 && closure.defect(3) < MOST_DEFECT
    }

    /// The solid with both of its rules. None if the chords give fewer than two nodes, or no fit has positive weights.
    fn into_component(self, zone: Zone, chords: &[WeightedChord], order: usize, degree: usize) -> Option<Component> {
        let mut nodes = nodes_on_chords(chords, order);
        if nodes.len() < 2 {
            return None;
        }
        let frame = frame_around(&nodes, &self.walls, chords[0].span.longest_axis());
        let degree = degree.min(MOST_EXACT_DEGREE);
        let exact = exact_rule(&self.walls, &frame, degree);

        let highest = (order - 2).min(MOST_FITTED_DEGREE).min(degree);
        let mut degrees = (0..=highest).rev().step_by(2).chain([0]);
        let weights = degrees.find_map(|degree| positive_fit(&nodes, &exact, &frame, degree))?;
        for (node, [weight]) in nodes.iter_mut().zip(weights) {
            node.weight = weight;
        }
        Some(Component { zone, witnesses: self.witnesses, nodes, exact: Some(exact) })
    }
}

/// A rule on the walls through which lines along an axis enter a solid. The weights are areas projected along the axis.
fn chord_starts(walls: &[SolidPanel], axis: usize, order: usize) -> Vec<Node> {
    let bounds = Bounds::around(walls.iter().flat_map(|wall| &wall.corners).copied());
    let nodes_along = |side: Point| {
        let fraction = Point::from_fn(|i| side[i] / bounds.extent()[i]).max_abs();
        (order as f64 * fraction.sqrt()).ceil().min(order as f64).max(1.0) as usize
    };
    let mut starts = Vec::new();
    for wall in walls.iter().filter(|wall| wall.outward[axis] < -1e-5) {
        polygon_rule(&wall.corners, nodes_along, |point, area| {
            starts.push(Node::new(point, Point::ZERO, -area * wall.outward[axis]));
        });
    }
    if starts.len() > 6 * order * order {
        return merge_clusters(&starts, |node| [0, 1, 2].map(|i| graded_bin(bounds, node.point, i, 2 * order)));
    }
    starts
}

/// The interior rule before it is fitted: `order` Gauss nodes on each chord.
fn nodes_on_chords(chords: &[WeightedChord], order: usize) -> Vec<Node> {
    let mut nodes = Vec::new();
    for chord in chords {
        for (t, gauss_weight) in gauss_on(order, 0.0, 1.0) {
            let weight = chord.area * gauss_weight * chord.span.norm();
            if weight > 0.0 {
                nodes.push(Node::new(chord.start + chord.span * t, Point::ZERO, weight));
            }
        }
    }
    nodes
}

/// A frame that is sheared to fit the nodes of a solid, with the axis of the chords as its last direction.
fn frame_around(nodes: &[Node], walls: &[SolidPanel], chord_axis: usize) -> Frame {
    // Corners of no weight leave the shear as it is, and make the frame hold the whole solid.
    let corners = walls.iter().flat_map(|wall| &wall.corners).map(|&x| (x, 0.0));
    let (points, weights): (Vec<Point>, Vec<f64>) =
        nodes.iter().map(|node| (node.point, node.weight)).chain(corners).unzip();
    Frame::around(&points, &weights, &[1, 2, 3].map(|k| Point::unit((chord_axis + k) % 3)))
}

/// A Gauss grid over the frame that integrates polynomials of a degree over the solid within some walls.
fn exact_rule(walls: &[SolidPanel], frame: &Frame, degree: usize) -> Vec<Node> {
    let basis = LegendreBasis::new(frame.clone(), degree);
    let nodes_along =
        |side: Point| nodes_across(degree / 2 + 2, 0.5 * frame.coordinates(frame.center + side).max_abs());
    // A wall along the direction `d` adds nothing to the surface integral.
    let direction = basis.last_direction().normalized();
    let mut surface = Vec::new();
    for wall in walls.iter().filter(|wall| wall.outward.dot(direction).abs() > 1e-14) {
        polygon_rule(&wall.corners, nodes_along, |point, weight| surface.push(Node::new(point, wall.outward, weight)));
    }
    basis.grid_with_moments(&basis.moments_of_solid(&surface))
}

/// Weights for some nodes that give them the moments of the exact rule up to a degree. None unless all are positive.
fn positive_fit(nodes: &[Node], exact: &[Node], frame: &Frame, degree: usize) -> Option<Vec<[f64; 1]>> {
    let basis = LegendreBasis::new(frame.clone(), degree);
    let weight = |node: &Node| [node.weight];
    let fitted = basis.fit(nodes, &basis.moments(exact, weight), weight)?;
    fitted.iter().all(|&[weight]| weight > 0.0).then_some(fitted)
}

#[cfg(test)]
mod tests {
    use crate::base::space::{Affine, Bounds, Matrix, Point};
    use crate::geometry::{Body, Node, RegionShape, Shape};

    #[test]
    fn the_exact_rule_has_the_moments_of_two_turned_cubes_each_apart() {
        // Two cubes of cells in one surface, with ragged specks beside them so that no plane is a face of its own.
        let is_set = |[i, j, k]: [usize; 3]| {
            j < 4 && k < 4 && (i < 4 || (5..9).contains(&i)) || i > 20 && i == j + k + 21 && i % 2 == 1
        };
        let turn = Matrix::rotation(Point([0.6, 0.0, 0.8]), 0.3);
        let shape =
            Shape::cells([60, 20, 20], 3, &is_set, &|_| Ok(())).ok().unwrap().mapped(Affine::about(Point::ZERO, turn));
        let body = Body::new(shape, vec![RegionShape { shape: None, switches: Vec::new() }]);
        let parts = body.polyhedral_parts(Bounds::at(Point::ZERO).padded(12.0), 7, 10);
        let moment = |nodes: &[Node], powers: [i32; 3]| -> f64 {
            let at = |node: &Node| (0..3).map(|i| (turn.transposed() * node.point)[i].powi(powers[i])).product::<f64>();
            nodes.iter().map(|node| node.weight * at(node)).sum()
        };
        assert_eq!(parts.len(), 2);
        for part in &parts {
            let from = if moment(&part.nodes, [1, 0, 0]) > 64.0 * 4.5 { 5f64 } else { 0.0 };
            let right = ((from + 4.0).powi(5) - from.powi(5)) / 5.0 * 64.0 * 64.0;
            assert!((moment(part.exact.as_ref().unwrap(), [4, 3, 3]) / right - 1.0).abs() < 1e-9);
            assert!((moment(&part.nodes, [0, 2, 1]) / (4.0 * 64.0 / 3.0 * 8.0) - 1.0).abs() < 1e-5);
        }
    }
}
