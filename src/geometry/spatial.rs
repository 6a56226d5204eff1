//! Quadrature on the surfaces and in the volumes of a body in 1D and 3D, from the implicit functions of its faces.
//!
//! Each face near a box becomes a cut for the rules of [`super::implicit`], and each node is then labelled by the zones
//! around it. Triangles, and planes that are too many, go to [`super::panels`] and [`super::polyhedral`] instead.

use super::convex;
use super::implicit::{CutCellRule, CutFunction, Density};
use super::panels::{NodesByLabel, OrientedLabel, ROUGH_ORDER};
use super::patch::PatchSource;
use super::{Body, Label, Node, Patch, Section, ShapeFace, Zone};
use crate::base::numeric::inside;
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Point};
use std::rc::Rc;

/// The most tiles of one box that are halved to look for a hidden feature.
const CLOSER_LOOKS: usize = 200;
/// Tiles are halved off centre, where no face of a shape with round dimensions lies.
const OFF_CENTRE: f64 = 0.493_717;
/// How often each side of the box around a patch is pushed outward.
const EXTENT_PASSES: usize = 4;

fn median_of_three([a, b, c]: [f64; 3]) -> f64 {
    a.min(b).max(a.max(b).min(c))
}

impl Body {
    fn axes(&self) -> &'static [usize] {
        &[0, 1, 2][..self.dim]
    }

    /// The implicit function of a face, for use within a box.
    pub(super) fn cut_function<'a>(&self, face: &'a ShapeFace, area: Bounds) -> CutFunction<'a> {
        let bounds = face.bounds.padded(self.tolerance);
        // The tolerance is a length. A typical slope turns it into a value of the function.
        let near = area.intersection(bounds);
        let slopes = [0.2, 0.5, 0.9].map(|t| face.slope(near.lerp(Point([t, 0.9 - t * t, t * t]))));
        CutFunction {
            value: Rc::new(|x| face.value(x)),
            is_linear: face.is_flat(),
            is_kinked: face.is_faceted(),
            round_off: self.tolerance * median_of_three(slopes),
            bounds,
        }
    }

    /// Divides a box into tiles, since level sets may hide small features between the samples of a large box. A tile is
    /// halved further wherever bounds on a level set leave room for a feature that no sample meets.
    fn tiles(&self, area: Bounds, level_sets: &[&ShapeFace]) -> Vec<Bounds> {
        let largest = self.reach().size() / if self.dim == 1 { 500.0 } else { 5.0 };
        let mut pending = vec![area];
        let mut tiles = Vec::new();
        let mut closer_looks = 0;
        while let Some(tile) = pending.pop() {
            let is_large = tile.size() > largest && !level_sets.is_empty();
            if !is_large {
                let may_look = closer_looks < CLOSER_LOOKS && tile.size() > 1e3 * self.nearness;
                if !(may_look && level_sets.iter().any(|face| face.may_hide_in(tile, self.dim))) {
                    tiles.push(tile);
                    continue;
                }
                closer_looks += 1;
            }
            let axis = tile.extent().longest_axis();
            let [lower, upper] = tile.split(axis, tile.lo[axis] + OFF_CENTRE * tile.size());
            pending.extend([upper, lower]);
        }
        tiles
    }

    /// A rule on face `f` within a box, with `order` nodes across it and at least `least` in each interval. It is empty
    /// if the face lies on a side of the box.
    pub(super) fn face_nodes(&self, f: usize, cell: Bounds, order: usize, least: usize) -> NodesByLabel {
        let face = &self.faces[f];
        let area = cell.intersection(face.bounds.padded(1e-3 * face.bounds.size() + self.nearness));
        let is_on_side =
            |(axis, at): (usize, f64)| at < cell.lo[axis] + self.tolerance || at > cell.hi[axis] - self.tolerance;
        if face.aligned().is_some_and(is_on_side) || self.axes().iter().any(|&axis| area.extent()[axis] <= 0.0) {
            return NodesByLabel::new();
        }
        if !face.is_curved() && self.has_panels(area) {
            return self.face_panel_nodes(f, cell, order);
        }

        let rule = CutCellRule { cell: area, order, least, density: Density::FullIfFew };
        let level_sets: &[&ShapeFace] = if face.is_freeform() { &[face] } else { &[] };
        let tiles = self.tiles(area, level_sets);
        let nodes: Vec<_> = tiles.into_iter().par_flat_map(|tile| self.face_nodes_in_tile(f, rule, tile));
        let mut by_label = NodesByLabel::new();
        for (label, node) in nodes {
            by_label.entry((label, false)).or_default().push(node);
        }
        by_label
    }

    /// The nodes of face `f` in one tile. Each normal points out of the inner zone of its label.
    fn face_nodes_in_tile(&self, f: usize, rule: CutCellRule, tile: Bounds) -> Vec<(Label, Node)> {
        let face = &self.faces[f];
        let others: Vec<usize> = self.index.overlapping(tile).into_iter().filter(|&other| other != f).collect();
        let mut cuts: Vec<CutFunction> =
            others.iter().map(|&other| self.cut_function(&self.faces[other], tile)).collect();
        cuts.extend(self.ends_of_contacts(f, tile));

        let mut nodes = Vec::new();
        let mut add_node = |point: Point, projected_area: f64, axis: usize| {
            let normal = face.gradient(point).normalized();
            if normal[axis].abs() > 1e-6
                && let Some((label, is_reversed)) = self.label_on(f, &others, point, normal)
            {
                let outward = if is_reversed { -normal } else { normal };
                nodes.push((label, Node::new(point, outward, projected_area / normal[axis].abs())));
            }
        };
        let finest = rule.cell.size() / 200.0;
        rule.surface(tile, self.axes(), &self.cut_function(face, tile), &cuts, finest, &mut add_node);
        nodes
    }

    /// Cuts that vanish where the normals of face `f` meet another face at just the reach of a contact.
    fn ends_of_contacts(&self, f: usize, tile: Bounds) -> Vec<CutFunction<'_>> {
        let face = &self.faces[f];
        let area = tile.padded(self.contact_reach);
        let mut cuts = Vec::new();
        for height in self.contact_heights() {
            for other in self.solid_faces(area).filter(|other| !std::ptr::eq(*other, face)) {
                let cut = self.cut_function(other, area);
                cuts.push(CutFunction {
                    value: Rc::new(move |x| other.value(x + face.gradient(x).normalized() * height)),
                    is_linear: cut.is_linear && face.is_flat(),
                    bounds: cut.bounds.padded(self.contact_reach),
                    ..cut
                });
            }
        }
        cuts
    }

    /// The heights over a plane at which contacts begin or end. There are none unless a face within `area` lies in it.
    pub(super) fn contact_heights_over(&self, area: Bounds, axis: usize, plane: f64) -> Vec<f64> {
        let lies_in_plane = |face: &ShapeFace| {
            face.aligned().is_some_and(|(along, at)| along == axis && (at - plane).abs() <= self.probe())
        };
        let has_face = || self.solid_faces(area.slice(axis, plane).padded(self.probe())).any(lies_in_plane);
        self.contact_heights().filter(|_| has_face()).collect()
    }

    /// The label of a point of face `f`. None if the face separates nothing there, or if an earlier freeform face among
    /// those `near` passes through the point too, so that coincident faces count once.
    pub(super) fn label_on(&self, f: usize, near: &[usize], x: Point, normal: Point) -> Option<OrientedLabel> {
        let takes_point = |&other: &usize| {
            other < f && self.faces[other].is_freeform() && self.faces[other].passes_within(x, self.probe())
        };
        if !self.faces[f].bounds.padded(self.nearness).contains(x) || near.iter().any(takes_point) {
            return None;
        }
        self.label_face(x, normal)
    }

    /// The label of a point of a section, from the zones just below and just above it.
    pub(super) fn label_section(&self, section: Section, x: Point) -> Option<OrientedLabel> {
        let (points, normal) = (section.points(x), Point::unit(section.axis));
        let zones = [points[0] - normal * self.probe(), points[1] + normal * self.probe()].map(|x| self.zone_at(x));
        self.label(points, normal, zones)
    }

    /// The faces that may separate zones within a box, and not only on its sides.
    pub(super) fn entering(&self, cell: Bounds) -> impl Iterator<Item = &ShapeFace> {
        let inner = cell.padded(-self.probe());
        self.solid_faces(cell).filter(move |face| match face.triangles() {
            Some(facets) => {
                facets.index.any(inner, |k| convex::clipped(facets.triangles[k].to_vec(), inner, 0.0).len() > 2)
            }
            None => self.dim == 1 || face.bounds.overlaps(inner),
        })
    }

    /// A rule on a section, with `order` nodes across it and at least `least` in each interval.
    fn section_nodes(&self, section: Section, order: usize, least: usize) -> NodesByLabel {
        let Section { area, axis, planes } = section;
        // A label may change wherever a face crosses one of these planes.
        let heights = self.contact_heights_over(area, axis, planes[0]);
        let mut levels: Vec<f64> = planes.into_iter().chain(heights.iter().map(|height| planes[0] + height)).collect();
        levels.dedup();
        if levels.iter().any(|&plane| self.has_panels(area.slice(axis, plane))) {
            return self.section_panel_nodes(section, order);
        }
        let mut cuts = Vec::new();
        for plane in levels {
            let slice = area.slice(axis, plane);
            for f in self.index.overlapping(slice) {
                cuts.push(self.cut_function(&self.faces[f], slice).on_plane(axis, plane));
            }
        }

        let rule = CutCellRule { cell: area, order, least, density: Density::FullIfFew };
        let across: Vec<usize> = self.axes().iter().copied().filter(|&other| other != axis).collect();
        let upward = Point::unit(axis);
        let mut by_label = NodesByLabel::new();
        rule.integrate(area, &across, &cuts, &mut |x, weight| {
            if let Some((label, is_reversed)) = self.label_section(section, x) {
                let [below, above] = section.points(x);
                let (point, outward) = if is_reversed { (above, -upward) } else { (below, upward) };
                by_label.entry((label, is_reversed)).or_default().push(Node::new(point, outward, weight));
            }
        });
        by_label
    }

    /// A patch for each label, but for specks. `normal_axis` is given if the nodes lie in planes square to it.
    fn patches(
        &self,
        rules: NodesByLabel,
        within: Bounds,
        normal_axis: Option<usize>,
        source: PatchSource,
    ) -> Vec<Patch> {
        let mut patches = Vec::new();
        for ((label, reversed), nodes) in rules {
            if self.is_speck(&nodes, within) {
                continue;
            }
            // Gauss nodes stop short of the edges of a patch, so the box around them is padded.
            let tight = Bounds::around(nodes.iter().map(|node| node.point));
            let margin = tight.extent() * if nodes.len() > 400 && !self.has_panels(within) { 0.02 } else { 0.1 };
            let bounds = Bounds { lo: tight.lo - margin, hi: tight.hi + margin }.intersection(within.union(tight));
            let plane = normal_axis.map(|axis| (axis, nodes[0].point[axis]));
            patches.push(Patch { label, reversed, nodes, bounds, plane, source: source.clone() });
        }
        patches
    }

    /// Whether a surface has less area than a strip across the box that is too narrow for the geometry to resolve.
    pub(super) fn is_speck(&self, nodes: &[Node], within: Bounds) -> bool {
        self.dim == 3 && nodes.iter().map(|node| node.weight).sum::<f64>() < 4.0 * self.probe() * within.size()
    }

    /// A rule for each label of each face in a box.
    pub(super) fn spatial_surface_rules(&self, cell: Bounds, order: usize) -> Vec<(Label, Vec<Node>)> {
        let mut rules = Vec::new();
        for f in self.index.overlapping(cell).into_iter().filter(|&f| f < self.solid) {
            for ((label, _), nodes) in self.face_nodes(f, cell, order, order.div_ceil(2)) {
                if !self.is_speck(&nodes, cell) {
                    rules.push((label, nodes));
                }
            }
        }
        rules
    }

    /// A rule for each label of a section, and whether its inner zone is the one above.
    pub(super) fn spatial_section_rules(&self, section: Section, order: usize) -> Vec<(Label, bool, Vec<Node>)> {
        let mut rules = Vec::new();
        for ((label, is_reversed), nodes) in self.section_nodes(section, order, order.div_ceil(2)) {
            if !self.is_speck(&nodes, section.area) {
                rules.push((label, is_reversed, nodes));
            }
        }
        rules
    }

    /// The patches of the faces in a box, with rough rules.
    pub(super) fn spatial_surfaces(&self, cell: Bounds) -> Vec<Patch> {
        let mut patches = Vec::new();
        for f in self.index.overlapping(cell).into_iter().filter(|&f| f < self.solid) {
            let face = &self.faces[f];
            let rules = self.face_nodes(f, cell, ROUGH_ORDER, ROUGH_ORDER);
            for patch in self.patches(rules, cell.intersection(face.bounds), None, PatchSource::Face(f, cell)) {
                patches.push(Patch { plane: face.aligned(), ..patch });
            }
        }
        patches
    }

    /// The patches of a section, with rough rules.
    pub(super) fn spatial_section(&self, section: Section) -> Vec<Patch> {
        let rules = self.section_nodes(section, ROUGH_ORDER, ROUGH_ORDER);
        self.patches(rules, section.area, Some(section.axis), PatchSource::Section(section))
    }

    /// A rule on a patch, with `order` nodes across it and at least `least` in each interval.
    pub(super) fn spatial_rule(&self, patch: &Patch, order: usize, least: usize) -> Vec<Node> {
        let mut rules = match patch.source {
            PatchSource::Face(f, cell) => self.face_nodes(f, cell, order, least),
            PatchSource::Section(section) => self.section_nodes(section, order, least),
            PatchSource::Run(_) => NodesByLabel::new(),
        };
        rules.remove(&(patch.label.short_of_gap(), patch.reversed)).unwrap_or_default()
    }

    /// A rule for the zones in a box, with about `order` nodes across it.
    pub(super) fn spatial_volume(&self, cell: Bounds, order: usize, density: Density) -> Vec<(Zone, Node)> {
        if self.is_polyhedral(cell) {
            let mut nodes = Vec::new();
            for whole_zone in self.polyhedral_zones(cell, order.max(ROUGH_ORDER)) {
                nodes.extend(whole_zone.nodes.iter().map(|&node| (whole_zone.zone, node)));
            }
            return nodes;
        }
        let rule = CutCellRule { cell, order, least: order.div_ceil(2), density };
        let level_sets: Vec<&ShapeFace> =
            self.entering(cell).filter(|face| face.is_freeform() && !face.is_flat()).collect();
        let tiles = self.tiles(cell, &level_sets);
        tiles.into_iter().par_flat_map(|tile| self.volume_nodes_in_tile(rule, tile))
    }

    fn volume_nodes_in_tile(&self, rule: CutCellRule, tile: Bounds) -> Vec<(Zone, Node)> {
        let cuts: Vec<CutFunction> = self.entering(tile).map(|face| self.cut_function(face, tile)).collect();
        let mut nodes = Vec::new();
        rule.lines(tile, self.axes(), &cuts, rule.cell.size() / 48.0, &mut |line| {
            let point_at = |t: f64| line.point.with(line.axis, t);
            // Along the last axis each interval is a whole breadth of its zone, so they always count as few.
            let interval_count = line.intervals.len().min(2);
            for &(lo, hi) in line.intervals {
                let Some(zone) = self.zone_at(point_at(inside(lo, hi))) else { continue };
                for (number, (t, weight)) in rule.nodes(line.axis, (lo, hi), interval_count).enumerate() {
                    let node = Node::new(point_at(t), Point::ZERO, line.weight * weight);
                    nodes.push((zone, Node { is_joined: number > 0, ..node }));
                }
            }
        });
        nodes
    }

    /// The box around a patch, to some eight digits. Gauss nodes stop short of an edge, so each side of the box is pushed
    /// outward several times, by a new rule on what lies beyond it.
    pub(super) fn spatial_extent(&self, patch: &Patch) -> Bounds {
        let first = self.box_of_nodes_within(patch, Bounds::ALL).union(Bounds::around(patch.outline()));
        let mut found = first;
        for _ in 0..EXTENT_PASSES {
            for axis in (0..3).filter(|&axis| first.extent()[axis] > self.nearness) {
                let [below, _] = Bounds::ALL.split(axis, found.lo[axis]);
                found = found.union(self.box_of_nodes_within(patch, below));
                let [_, above] = Bounds::ALL.split(axis, found.hi[axis]);
                found = found.union(self.box_of_nodes_within(patch, above));
            }
        }
        // The box of a face is exact where the patch reaches it.
        patch.snapped(self, found, Point([1e-4 * found.size(); 3]))
    }

    /// The box around the nodes of a rule on the part of a patch that lies `within` a box.
    fn box_of_nodes_within(&self, patch: &Patch, within: Bounds) -> Bounds {
        let source = match patch.source {
            PatchSource::Section(section) => {
                PatchSource::Section(Section { area: section.area.intersection(within), ..section })
            }
            PatchSource::Face(f, cell) => PatchSource::Face(f, cell.intersection(within)),
            ref run => run.clone(),
        };
        let part = Patch { source, nodes: Vec::new(), ..*patch };
        Bounds::around(self.spatial_rule(&part, 3 * ROUGH_ORDER, ROUGH_ORDER).iter().map(|node| node.point))
    }

    /// The box around the domain: tight where the domain ends in a flat side, and elsewhere a little loose.
    pub(super) fn spatial_bounds(&self) -> Bounds {
        let reach = self.reach();
        let mut boundary = self.spatial_surfaces(self.surroundings());
        boundary.retain(|patch| patch.label.outer.is_none());
        let around_nodes = Bounds::around(boundary.iter().flat_map(|patch| &patch.nodes).map(|node| node.point));
        let around_patches = boundary.iter().fold(Bounds::EMPTY, |all, patch| all.union(patch.bounds));
        let mut bounds = around_patches.padded(0.05 * around_patches.size()).intersection(reach);
        for (axis, at) in boundary.iter().filter_map(|patch| patch.plane) {
            // A flat side is the end only if nothing lies just beyond it, where no node might have fallen.
            let is_empty_at =
                |plane: f64| self.spatial_section(Section { area: reach, axis, planes: [plane; 2] }).is_empty();
            if at <= around_nodes.lo[axis] + self.tolerance && is_empty_at(at - self.nearness) {
                bounds.lo[axis] = at;
            }
            if at >= around_nodes.hi[axis] - self.tolerance && is_empty_at(at + self.nearness) {
                bounds.hi[axis] = at;
            }
        }
        bounds
    }
}
