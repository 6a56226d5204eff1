//! Quadrature on flat faces, triangles and sections, by panels: convex polygons that no other flat face or triangle crosses.
//!
//! A panel has one label, and gets a tensor Gauss rule on each quadrilateral of a fan. Only where a curved face crosses it
//! are the rules of [`super::implicit`] used, on the unit square of each quadrilateral.

use super::convex::{self, Convex, Quadrilateral};
use super::implicit::{CutCellRule, CutFunction, Density};
use super::{Body, Label, Node, Section, ShapeFace};
use crate::base::numeric::gauss;
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Point};
use std::collections::BTreeMap;
use std::rc::Rc;

/// The nodes across a rough rule, which need not be exact.
pub const ROUGH_ORDER: usize = 4;
/// With more planes than this in a box, panels cost less than the rules of [`super::implicit`].
const MANY_PLANES: usize = 32;
/// Planes that are square to no axis are many sooner, since those rules must follow the line where each pair meets.
const MANY_OBLIQUE_PLANES: usize = 6;
/// One of so few panels may be the whole breadth of a piece, and so gets all the nodes however small it is.
const FEW_PANELS: usize = 16;

const UNIT_SQUARE: Bounds = Bounds { lo: Point::ZERO, hi: Point([1.0, 1.0, 0.0]) };

/// A label, and whether it is reversed: whether its inner zone is the one that the normal points to.
pub type OrientedLabel = (Label, bool);
pub type NodesByLabel = BTreeMap<OrientedLabel, Vec<Node>>;

/// Labels a point of a panel, given the normal there.
type Labeller<'a> = &'a (dyn Fn(Point, Point) -> Option<OrientedLabel> + Sync);

pub struct Panel {
    pub corners: Convex,
    pub normal: Point,
    /// The label of a typical point. It holds all over the panel, unless a curved face passes through.
    pub label: Option<OrientedLabel>,
}

/// A face that may change the label of a point `x` of a panel where it passes through `x + shift`.
#[derive(Clone, Copy)]
struct ShiftedFace {
    face: usize,
    shift: Point,
}

/// The panels that have one label. Together they get about as many nodes across as the order asks for.
struct PanelGroup {
    bounds: Bounds,
    count: usize,
}

impl Panel {
    fn unlabelled(corners: Convex, normal: Point) -> Self {
        Self { corners, normal, label: None }
    }

    /// The normal that points out of the inner zone of a label.
    fn outward(&self, (_, is_reversed): OrientedLabel) -> Point {
        if is_reversed { -self.normal } else { self.normal }
    }
}

impl PanelGroup {
    /// The Gauss nodes along a side of one of the panels.
    fn nodes_along(&self, side: Point, order: usize) -> usize {
        if self.count <= FEW_PANELS {
            return order;
        }
        let fractions = Point::from_fn(|i| side[i] / self.bounds.extent()[i].max(1e-3 * self.bounds.size()));
        nodes_across(order, fractions.max_abs())
    }
}

/// The Gauss nodes that a fraction of a box needs to be exact to some ten digits, if all of it needs `order`.
pub fn nodes_across(order: usize, fraction: f64) -> usize {
    let spare = if order > ROUGH_ORDER { 1.3 } else { 0.0 };
    ((1.2 * order as f64 * fraction.sqrt() + spare).ceil() as usize).clamp(1, order)
}

/// Emits the points and weights of a Gauss rule on a polygon. `nodes_along` takes a side as a vector.
pub fn polygon_rule(polygon: &[Point], nodes_along: impl Fn(Point) -> usize, mut emit: impl FnMut(Point, f64)) {
    for quadrilateral in Quadrilateral::fan(polygon) {
        let [rule_in_s, rule_in_t] = quadrilateral.node_counts(&nodes_along).map(gauss);
        if let (&[a, b, c], 2, 2) = (polygon, rule_in_s.len(), rule_in_t.len()) {
            // On a triangle, three nodes have the degree of those four.
            let third_of_area = (b - a).cross(c - a).norm() / 6.0;
            for corner in [a, b, c] {
                emit((a + b + c + corner * 3.0) * (1.0 / 6.0), third_of_area);
            }
            return;
        }
        for &(s, weight_in_s) in rule_in_s {
            for &(t, weight_in_t) in rule_in_t {
                let (point, jacobian) = quadrilateral.at(s, t);
                emit(point, weight_in_s * weight_in_t * jacobian);
            }
        }
    }
}

/// The planes of a section: two across a period, and else one.
fn distinct_planes(planes: &[f64; 2]) -> &[f64] {
    if planes[0] == planes[1] { &planes[..1] } else { planes }
}

impl Body {
    /// Whether the flat faces and the sections in a box are taken as panels.
    pub(super) fn has_panels(&self, area: Bounds) -> bool {
        let near = || self.solid_faces(area);
        self.dim == 3
            && (near().any(|face| face.triangles().is_some())
                || near().filter(|face| face.is_flat()).count() > MANY_PLANES
                || near().filter(|face| face.is_flat() && face.aligned().is_none()).count() > MANY_OBLIQUE_PLANES)
    }

    /// Divides a polygon where some faces cross it, or cross its copies at some `heights` along its normal. Curved faces
    /// are left out.
    fn divided_by_faces(&self, polygon: Convex, normal: Point, faces: &[usize], heights: &[f64]) -> Vec<Convex> {
        let bounds = Bounds::around(polygon.iter().copied()).padded(self.probe());
        let mut segments = Vec::new();
        for &height in [0.0].iter().chain(heights) {
            for &f in faces.iter().filter(|&&f| f < self.solid) {
                self.add_traces(&self.faces[f], bounds, polygon[0], normal, height, &mut segments);
            }
        }
        let mut parts = if segments.is_empty() {
            vec![polygon]
        } else {
            convex::divided(polygon, normal, segments, self.tolerance)
        };
        // The other faces only mark where a condition changes.
        for mark in faces.iter().filter(|&&f| f >= self.solid).map(|&f| &self.faces[f]) {
            if mark.bounds.overlaps(bounds) && (mark.is_flat() || mark.is_faceted()) {
                let divided = parts.into_iter().flat_map(|part| self.divided_by_mark(part, normal, mark));
                parts = divided.filter(|part| !part.is_empty()).collect();
            }
        }
        parts
    }

    /// Adds the segments along which a face, lowered by a `height`, crosses the plane through `origin` within `bounds`.
    fn add_traces(
        &self,
        face: &ShapeFace,
        bounds: Bounds,
        origin: Point,
        normal: Point,
        height: f64,
        segments: &mut Vec<[Point; 2]>,
    ) {
        let lift = normal * height;
        let lifted = Bounds { lo: bounds.lo + lift, hi: bounds.hi + lift };
        if !face.bounds.overlaps(lifted) {
            return;
        }
        let trace = |triangle: [Point; 3], slack: f64| {
            convex::trace(triangle.map(|x| x - lift), |x| normal.dot(x - origin), slack)
        };
        if let Some(facets) = face.triangles() {
            // The test never passes, so that every triangle in the box is visited.
            facets.index.any(lifted, |k| {
                segments.extend(trace(facets.triangles[k], self.probe()));
                false
            });
        } else if let Some((point, face_normal)) = face.plane() {
            let area = face.bounds.padded(self.nearness).intersection(lifted);
            let corners = convex::of_plane(point, face_normal, area, 0.0);
            for side in corners.windows(2).skip(1) {
                segments.extend(trace([corners[0], side[0], side[1]], 0.0));
            }
        }
    }

    /// Divides a polygon where a condition changes. A condition holds a little way past its limit and must not take a
    /// sliver of the faces beside it, so the slack is the `nearness`.
    fn divided_by_mark(&self, polygon: Convex, normal: Point, mark: &ShapeFace) -> Vec<Convex> {
        let Some(facets) = mark.triangles() else {
            return convex::halves(polygon, |x| mark.value(x), self.nearness).into();
        };
        let near = facets.index.overlapping(Bounds::around(polygon.iter().copied()).padded(self.nearness));
        let trace = |k: usize| convex::trace(facets.triangles[k], |x| normal.dot(x - polygon[0]), self.nearness);
        let segments = near.into_iter().filter_map(trace).collect();
        convex::divided(polygon, normal, segments, self.nearness)
    }

    /// The other faces near face `f` in a box. Those of the same shell are left out, since they meet it only along its rim.
    fn neighbours(&self, f: usize, cell: Bounds) -> Vec<usize> {
        let shell = |f: usize| self.faces[f].triangles().filter(|_| f < self.solid).map(|facets| facets.shell());
        let area = cell.intersection(self.faces[f].bounds.padded(self.probe()));
        let mut near = self.index.overlapping(area.padded(self.contact_reach));
        near.retain(|&other| other != f && (shell(f).is_none() || shell(other) != shell(f)));
        near
    }

    /// The panels of face `f` in a box. There are none unless it is flat or made of triangles.
    pub(super) fn face_panels(&self, f: usize, cell: Bounds) -> Vec<Panel> {
        let near = self.neighbours(f, cell);
        let mut panels = self.unlabelled_panels(&self.faces[f], cell, &near);

        // Where no other solid comes near, the same two zones lie to the sides of the whole face.
        let mut common_zones = None;
        if near.iter().all(|&other| other >= self.solid) {
            let area = |panel: &Panel| convex::vector_area(&panel.corners).norm();
            let largest = panels.iter().max_by(|a, b| area(a).total_cmp(&area(b)));
            common_zones = largest.map(|panel| self.zones_beside(convex::typical_point(&panel.corners), panel.normal));
        }
        let label_at = |x: Point, normal: Point| match common_zones {
            Some([behind, ahead]) if behind == ahead => None,
            Some(zones) => self.label([x; 2], normal, zones),
            None => self.label_on(f, &near, x, normal),
        };

        // The normal of a true face turns within a triangle, and a condition on it has no limit that could be a face.
        let tests_normal = || self.boundaries.iter().chain(&self.interfaces).any(|entry| entry.tests_normal);
        if self.faces[f].sagitta() > 0.0 && tests_normal() {
            let parted_by_label = |Panel { corners, normal, .. }: Panel| {
                let parts = convex::parted_by(corners, |x| label_at(x, normal));
                parts.into_iter().map(|corners| Panel::unlabelled(corners, normal)).collect::<Vec<Panel>>()
            };
            panels = panels.into_iter().par_map_in_runs(256, parted_by_label).into_iter().flatten().collect();
        }
        panels.chunks_mut(256).par_for_each(|run| {
            for panel in run {
                panel.label = label_at(convex::typical_point(&panel.corners), panel.normal);
            }
        });
        panels
    }

    /// A face, clipped to a box and divided by the faces `near` it.
    fn unlabelled_panels(&self, face: &ShapeFace, cell: Bounds, near: &[usize]) -> Vec<Panel> {
        let heights: Vec<f64> = self.contact_heights().collect();
        let panels_of = |polygon: Convex, normal: Point| {
            let polygon = convex::clipped(polygon, cell, self.probe());
            let parts =
                if polygon.len() > 2 { self.divided_by_faces(polygon, normal, near, &heights) } else { Vec::new() };
            parts.into_iter().map(move |corners| Panel::unlabelled(corners, normal))
        };
        if let Some(facets) = face.triangles() {
            let of_triangle = |&k: &usize| panels_of(facets.triangles[k].to_vec(), facets.normal(k));
            facets.index.overlapping(cell).chunks(256).par_flat_map(|run| run.iter().flat_map(of_triangle))
        } else if let Some((point, normal)) = face.plane() {
            let area = face.bounds.padded(self.tolerance).intersection(cell);
            let polygon = if area.is_empty() { Vec::new() } else { convex::of_plane(point, normal, area, 0.0) };
            panels_of(polygon, normal).collect()
        } else {
            Vec::new()
        }
    }

    /// The panels of a section. They are divided by the faces at both of its planes, and lie on the first.
    pub(super) fn section_panels(&self, section: Section) -> Vec<Panel> {
        let Section { area, axis, planes } = section;
        let normal = Point::unit(axis);
        let mut parts = vec![convex::of_plane(area.lo, normal, area.slice(axis, area.lo[axis]), 0.0)];
        for &plane in distinct_planes(&planes).iter().rev() {
            let heights = self.contact_heights_over(area, axis, plane);
            let near = self.index.overlapping(area.slice(axis, plane).padded(self.probe() + self.contact_reach));
            let mut divided = Vec::new();
            for part in parts.into_iter().filter(|part| part.len() > 2) {
                let on_plane = part.into_iter().map(|x| x.with(axis, plane)).collect();
                divided.extend(self.divided_by_faces(on_plane, normal, &near, &heights));
            }
            parts = divided;
        }
        let panel = |corners: Convex| {
            let label = self.label_section(section, convex::typical_point(&corners));
            Panel { corners, normal, label }
        };
        parts.into_iter().par_map_in_runs(256, panel)
    }

    /// A rule on the panels of face `f` in a box.
    pub(super) fn face_panel_nodes(&self, f: usize, cell: Bounds, order: usize) -> NodesByLabel {
        let near = self.neighbours(f, cell);
        let faces = near.iter().map(|&face| ShiftedFace { face, shift: Point::ZERO }).collect();
        let label_at = |x: Point, normal: Point| self.label_on(f, &near, x, normal);
        let mut rules = self.panel_nodes(self.face_panels(f, cell), order, faces, &label_at);
        // The weights sum to the area of the true face. Their products with the normals still close around the triangles.
        let ratio = self.faces[f].triangles().map_or(1.0, |facets| facets.area_ratio());
        if ratio != 1.0 {
            for node in rules.values_mut().flatten() {
                (node.weight, node.normal) = (node.weight * ratio, node.normal * ratio.recip());
            }
        }
        rules
    }

    /// A rule on the panels of a section. Each node lies on the plane of its inner zone.
    pub(super) fn section_panel_nodes(&self, section: Section, order: usize) -> NodesByLabel {
        let Section { area, axis, planes } = section;
        let mut faces = Vec::new();
        for &plane in distinct_planes(&planes) {
            let shift = Point::unit(axis) * (plane - planes[0]);
            let near = self.index.overlapping(area.slice(axis, plane).padded(self.contact_reach));
            faces.extend(near.into_iter().map(|face| ShiftedFace { face, shift }));
        }
        let label_at = |x: Point, _: Point| self.label_section(section, x);
        let mut rules = self.panel_nodes(self.section_panels(section), order, faces, &label_at);
        for (&(_, is_reversed), nodes) in &mut rules {
            for node in nodes {
                node.point[axis] = planes[usize::from(is_reversed)];
            }
        }
        rules
    }

    /// A rule on some panels. Where a curved one of the `faces` crosses a panel, each node is labelled by `label_at`.
    fn panel_nodes(
        &self,
        panels: Vec<Panel>,
        order: usize,
        mut faces: Vec<ShiftedFace>,
        label_at: Labeller,
    ) -> NodesByLabel {
        faces.retain(|shifted| self.faces[shifted.face].is_curved());
        let mut groups: BTreeMap<Option<OrientedLabel>, PanelGroup> = BTreeMap::new();
        for panel in &panels {
            let group = groups.entry(panel.label).or_insert(PanelGroup { bounds: Bounds::EMPTY, count: 0 });
            group.bounds = group.bounds.union(Bounds::around(panel.corners.iter().copied()));
            group.count += 1;
        }
        let rules_of_chunk = |chunk: &[Panel]| {
            let mut rules = NodesByLabel::new();
            for panel in chunk {
                let group = &groups[&panel.label];
                self.add_panel_nodes(panel, |side| group.nodes_along(side, order), &faces, label_at, &mut rules);
            }
            rules
        };
        let chunks: Vec<NodesByLabel> = panels.chunks(1024).par_map(rules_of_chunk);
        let mut rules = NodesByLabel::new();
        for (label, mut nodes) in chunks.into_iter().flatten() {
            rules.entry(label).or_default().append(&mut nodes);
        }
        rules
    }

    /// Adds a rule on one panel, which some `curved` faces may cross.
    fn add_panel_nodes(
        &self,
        panel: &Panel,
        nodes_along: impl Fn(Point) -> usize,
        curved: &[ShiftedFace],
        label_at: Labeller,
        rules: &mut NodesByLabel,
    ) {
        // A label also changes where a face is just within the reach of a contact.
        let mut faces = Vec::new();
        for height in [0.0].into_iter().chain(self.contact_heights()) {
            let lift = panel.normal * height;
            faces.extend(curved.iter().map(|&ShiftedFace { face, shift }| ShiftedFace { face, shift: shift + lift }));
        }
        let cuts_on = |quadrilateral: Quadrilateral| -> Vec<CutFunction> {
            faces.iter().filter_map(|&face| self.cut_on_unit_square(face, quadrilateral, &panel.corners)).collect()
        };

        if Quadrilateral::fan(&panel.corners).all(|quadrilateral| cuts_on(quadrilateral).is_empty()) {
            let Some(label) = panel.label else { return };
            let nodes = rules.entry(label).or_default();
            let first = nodes.len();
            polygon_rule(&panel.corners, nodes_along, |point, weight| {
                nodes.push(Node { point, normal: panel.outward(label), weight, is_joined: nodes.len() > first });
            });
            return;
        }
        for quadrilateral in Quadrilateral::fan(&panel.corners) {
            let order = quadrilateral.node_counts(&nodes_along).into_iter().fold(1, usize::max);
            let rule = CutCellRule { cell: UNIT_SQUARE, order, least: order.div_ceil(2), density: Density::FullIfFew };
            rule.integrate(UNIT_SQUARE, &[0, 1], &cuts_on(quadrilateral), &mut |Point([s, t, _]), weight| {
                let (x, jacobian) = quadrilateral.at(s, t);
                if let Some(label) = label_at(x, panel.normal) {
                    rules.entry(label).or_default().push(Node::new(x, panel.outward(label), weight * jacobian));
                }
            });
        }
    }

    /// A face as a function on the unit square of one quadrilateral of the panel with some `corners`. None if the face
    /// does not cross the quadrilateral.
    fn cut_on_unit_square(
        &self,
        ShiftedFace { face: f, shift }: ShiftedFace,
        quadrilateral: Quadrilateral,
        corners: &[Point],
    ) -> Option<CutFunction<'_>> {
        let face = &self.faces[f];
        if f >= self.solid && self.has_true_faces() && self.hugs_true_face(face, corners) {
            return None;
        }
        let bounds = Bounds::around(corners.iter().map(|&x| x + shift));
        if !bounds.overlaps(face.bounds) {
            return None;
        }
        let CutFunction { value: in_space, round_off, .. } = self.cut_function(face, bounds);
        let value = Rc::new(move |Point([s, t, _]): Point| in_space(quadrilateral.at(s, t).0 + shift));
        let cut = CutFunction { value, is_linear: false, is_kinked: false, round_off, bounds: Bounds::ALL };
        cut.crosses(UNIT_SQUARE, &[0, 1]).then_some(cut)
    }
}
