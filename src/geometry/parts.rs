//! The connected parts of a zone in a box. A zone is a region, or one branch of a region whose laws switch.
//!
//! Two points are in one part if a chain of straight paths within the zone joins them. A few points of a thin curved layer
//! may fail to see each other, so a division is believed only if the surface of each part closes around it.

use super::{Body, Closure, Component, Density, Label, Node, Section, ShapeFace, Zone};
use crate::base::numeric::{inside, intervals, kronecker};
use crate::base::space::{Bounds, Point};
use std::collections::BTreeMap;

/// The points of a zone between which paths are tried. Among triangles the search starts from half as many, and may take twice as many.
const WITNESSES: usize = 96;
/// With no surface in a box, one zone fills it. A component with less than this share of it comes from a face on one of its sides.
const SPURIOUS_SHARE: f64 = 1e-3;
/// A layer that is thinner than this share of what the geometry resolves is round-off.
const ROUND_OFF_LAYER: f64 = 1e-4;
/// The nodes across a box with which a division is checked.
const CHECK_ORDER: usize = 7;
/// The defect in the divergence theorem that each part of a division may show.
const MOST_DEFECT: f64 = 1e-2;

impl Body {
    /// Whether the straight path between two points of a zone, or of its surface, stays within it.
    pub fn is_clear(&self, zone: Zone, a: Point, b: Point) -> bool {
        // So short a fraction of the path is ignored, at its ends and between two faces.
        let negligible = 0.25 * self.nearness / a.distance(b);
        let meetings = self.meetings_along(a, b).map(|(t, _)| t);
        let breaks: Vec<f64> = meetings.filter(|&t| negligible < t && t < 1.0 - negligible).collect();
        let is_in_zone = |&(from, to): &(f64, f64)| {
            to - from < negligible || self.zone_at(a + (b - a) * inside(from, to)) == Some(zone)
        };
        breaks.is_empty() || intervals(0.0, 1.0, breaks).iter().all(is_in_zone)
    }

    /// Where the line from `a` to `b` meets the faces that may separate zones, as fractions of the way, in no order. A
    /// meeting may lie beyond the ends, or outside the bounds of its face.
    pub(super) fn meetings_along(&self, a: Point, b: Point) -> impl Iterator<Item = (f64, &ShapeFace)> {
        let faces = self.index.along(a, b).into_iter().filter(|&f| f < self.solid).map(|f| &self.faces[f]);
        faces.flat_map(move |face| face.meetings(a, b).into_iter().map(move |t| (t, face)))
    }

    /// Which of some parts of a zone, each given by points of it, holds a point.
    pub fn part_at<'a>(&self, zone: Zone, parts: impl Iterator<Item = &'a [Point]> + Clone, x: Point) -> usize {
        reached_part(parts, x, |witness| self.is_clear(zone, x, witness))
    }

    /// The connected parts of the zones in a box, with about `order` nodes across each, and exact for polynomials of a
    /// `degree`. `labels` are those of the surfaces in the box. If there are none, each zone is taken as connected.
    pub fn components(
        &self,
        cell: Bounds,
        [order, degree]: [usize; 2],
        labels: &[Label],
        density: Density,
    ) -> Vec<Component> {
        let has_surfaces = !labels.is_empty();
        let is_bordered =
            |zone: Zone| !has_surfaces || labels.iter().any(|label| label.inner == zone || label.outer == Some(zone));
        let mut components = Vec::new();
        if has_surfaces && self.is_polyhedral(cell) {
            components = self.polyhedral_parts(cell, order, degree);
        } else {
            let mut rules = BTreeMap::<Zone, Vec<Node>>::new();
            for (zone, node) in self.volume(cell, order, density) {
                rules.entry(zone).or_default().push(node);
            }
            for (zone, nodes) in rules.into_iter().filter(|(zone, _)| is_bordered(*zone)) {
                let whole_zone = Component { zone, witnesses: Vec::new(), nodes, exact: None };
                let parts = if has_surfaces { self.separate_parts(&whole_zone, cell) } else { None };
                components.extend(parts.unwrap_or_else(|| vec![whole_zone]));
            }
        }
        components.retain(|component| {
            is_bordered(component.zone)
                && total_weight(&component.nodes) > self.negligible_volume(&component.nodes, cell, has_surfaces)
        });
        components
    }

    /// The volume up to which a component is a trace of round-off. In a box with surfaces, that is the volume of a layer
    /// as wide as the component and far thinner than the geometry resolves.
    fn negligible_volume(&self, nodes: &[Node], cell: Bounds, has_surfaces: bool) -> f64 {
        let box_volume: f64 = cell.extent().0[..self.dim].iter().product();
        if !has_surfaces {
            return SPURIOUS_SHARE * box_volume;
        }
        let size = Bounds::around(nodes.iter().map(|node| node.point)).size().max(cell.thickness());
        let cross_section = (box_volume / cell.thickness()).min(size.powi(self.dim as i32 - 1));
        ROUND_OFF_LAYER * self.resolution() * cross_section
    }

    /// Some of many points of a zone, such that each of the others sees the nearest of them, as far as their number allows.
    pub(super) fn witnesses(&self, zone: Zone, points: &[Point]) -> Vec<Point> {
        let mut witnesses = spread(points.len(), WITNESSES / 2, |k| points[k]);
        for &x in points {
            if witnesses.len() >= 2 * WITNESSES {
                break;
            }
            let squared_distance = |y: Point| (y - x).dot(y - x);
            let nearest = witnesses.iter().min_by(|&&a, &&b| squared_distance(a).total_cmp(&squared_distance(b)));
            if !nearest.is_some_and(|&y| y == x || self.is_clear(zone, x, y)) {
                witnesses.push(x);
            }
        }
        witnesses
    }

    /// Sorts points of a zone into the groups that chains of straight paths join.
    pub(super) fn connected(&self, zone: Zone, points: Vec<Point>) -> Vec<Vec<Point>> {
        chained(points, |from, to| self.is_clear(zone, from, to))
    }

    /// Divides the rule on a zone in a box among its parts. None if the zone is connected, or if the surface of some part
    /// does not close around it.
    fn separate_parts(&self, whole_zone: &Component, cell: Bounds) -> Option<Vec<Component>> {
        let zone = whole_zone.zone;
        let witnesses_of = |nodes: &[Node]| spread(nodes.len(), WITNESSES, |k| nodes[k].point);
        let groups = self.connected(zone, witnesses_of(&whole_zone.nodes));
        if groups.len() < 2 {
            return None;
        }
        let part_at = |x: Point| self.part_at(zone, groups.iter().map(Vec::as_slice), x);
        let mut rules = vec![Vec::new(); groups.len()];
        for run in whole_zone.nodes.chunk_by(|_, next| next.is_joined) {
            rules[part_at(run[run.len() / 2].point)].extend_from_slice(run);
        }

        let mut closures = Vec::new();
        for nodes in &rules {
            let bounds = Bounds::around(nodes.iter().map(|node| node.point));
            closures.push(Closure::new(bounds.center(), bounds.size(), total_weight(nodes)));
        }
        self.walk_around_zone(zone, cell, |x, area| closures[part_at(x)].add(x, area));
        let are_closed = closures.iter().all(|closure| closure.defect(self.dim) < MOST_DEFECT);
        let component = |nodes: Vec<Node>| Component { zone, witnesses: witnesses_of(&nodes), nodes, exact: None };
        are_closed.then(|| rules.into_iter().map(component).collect())
    }

    /// Visits the nodes of a rule all around a zone in a box, each with its outward normal times its weight.
    fn walk_around_zone(&self, zone: Zone, cell: Bounds, mut visit: impl FnMut(Point, Point)) {
        for (label, nodes) in self.surface_rules(cell, CHECK_ORDER) {
            let sign = f64::from(label.inner == zone) - f64::from(label.outer == Some(zone));
            if sign != 0.0 {
                for node in nodes {
                    visit(node.point, node.normal * (sign * node.weight));
                }
            }
        }
        for axis in 0..self.dim {
            for is_upper in [false, true] {
                let at = if is_upper { cell.hi[axis] } else { cell.lo[axis] };
                let side = Section { area: cell.slice(axis, at), axis, planes: [at; 2] };
                for (label, is_inner_above, nodes) in self.section_rules(side, CHECK_ORDER) {
                    let zone_in_box = if is_inner_above == is_upper { label.outer } else { Some(label.inner) };
                    if zone_in_box == Some(zone) {
                        for node in nodes {
                            visit(node.point, Point::unit(axis) * if is_upper { node.weight } else { -node.weight });
                        }
                    }
                }
            }
        }
    }
}

fn total_weight(nodes: &[Node]) -> f64 {
    nodes.iter().map(|node| node.weight).sum()
}

/// A point that is known to lie in a part, as seen from a point whose part is sought.
#[derive(Clone, Copy)]
struct Witness {
    point: Point,
    part: usize,
    squared_distance: f64,
}

/// Of some parts, each given by points of it, the one with the nearest point that can be reached from `x`. If none can be
/// reached, the one with the nearest point.
pub fn reached_part<'a>(
    parts: impl Iterator<Item = &'a [Point]> + Clone,
    x: Point,
    reaches: impl Fn(Point) -> bool,
) -> usize {
    let witnesses = || {
        parts.clone().enumerate().flat_map(|(part, points)| {
            points.iter().map(move |&point| Witness { point, part, squared_distance: (point - x).dot(point - x) })
        })
    };
    let by_distance = |a: &Witness, b: &Witness| a.squared_distance.total_cmp(&b.squared_distance);
    // The nearest is tried before all are sorted.
    let Some(nearest) = witnesses().min_by(by_distance) else { return 0 };
    if reaches(nearest.point) {
        return nearest.part;
    }
    let mut sorted: Vec<Witness> = witnesses().collect();
    sorted.sort_unstable_by(by_distance);
    sorted.into_iter().find(|witness| reaches(witness.point)).unwrap_or(nearest).part
}

/// The connected components of a graph on some points, by breadth-first search.
pub fn chained(mut unreached: Vec<Point>, is_link: impl Fn(Point, Point) -> bool) -> Vec<Vec<Point>> {
    let mut groups = Vec::new();
    while let Some(first) = unreached.pop() {
        let mut group = vec![first];
        let mut next = 0;
        while next < group.len() && !unreached.is_empty() {
            let from = group[next];
            group.extend(unreached.extract_if(.., |&mut to| is_link(from, to)));
            next += 1;
        }
        groups.push(group);
    }
    groups
}

/// At most `most` of `total` points, one from each equal stretch of their list. The golden ratio keeps the choice from
/// falling in step with a grid.
pub fn spread(total: usize, most: usize, point: impl Fn(usize) -> Point) -> Vec<Point> {
    let count = total.min(most);
    let chosen = |stretch: usize| ((stretch as f64 + kronecker(1, stretch)[0]) * total as f64 / count as f64) as usize;
    (0..count).map(|stretch| point(chosen(stretch))).collect()
}

#[cfg(test)]
mod tests {
    use crate::base::space::{Bounds, Point};
    use crate::geometry::{Body, RegionShape, Shape};

    #[test]
    fn the_tip_of_a_corner_counts_in_a_box_that_is_far_longer() {
        let corners = [[0.0, 0.0, 0.0], [4.0, 4.0, 0.0], [-1.0, 4.0, 0.0]].map(Point);
        let (shape, parts) = (
            Shape::polygon(corners.into(), Point::ZERO).unwrap(),
            vec![RegionShape { shape: None, switches: Vec::new() }],
        );
        let body = Body::new(shape, parts);
        let cell = Bounds { lo: Point([-1.0, 0.0, 0.0]), hi: Point([0.0, 1e-8, 0.0]) };
        let labels: Vec<_> = body.surface_rules(cell, 4).iter().map(|rule| rule.0).collect();
        let components = body.components(cell, [4, 4], &labels, super::Density::FullIfFew);
        let area: f64 = components.iter().flat_map(|component| &component.nodes).map(|node| node.weight).sum();
        assert!((area / 1.25e-17 - 1.0).abs() < 1e-5, "{area}");
    }
}
