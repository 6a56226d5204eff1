//! The connected parts of a zone in a box.
//!
//! Two points are in one part if a chain of straight paths within the zone joins them. A few points of a thin curved layer
//! may fail to see each other, so a division is believed only if the surface of each part closes around it.

use super::{Body, Node, Section, Zone};
use crate::base::numeric::{inside, intervals};
use crate::base::space::{Bounds, Matrix, Point};

/// The most points of a zone between which paths are tried.
const WITNESSES: usize = 96;
/// The nodes across a box with which a division is checked, and the defect that it may show.
const CHECK: (usize, f64) = (7, 1e-2);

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
}

impl Body {
    /// Whether the straight path between two points of a zone, or of its surface, stays within it.
    pub fn is_clear(&self, zone: Zone, a: Point, b: Point) -> bool {
        let end = 0.25 * self.nearness / a.distance(b);
        let faces = self.solid_faces(Bounds::around([a, b]));
        let breaks: Vec<f64> =
            faces.flat_map(|face| face.meetings(a, b)).filter(|&t| end < t && t < 1.0 - end).collect();
        let within =
            |&(from, to): &(f64, f64)| to - from < end || self.zone_at(a + (b - a) * inside(from, to)) == Some(zone);
        breaks.is_empty() || intervals(0.0, 1.0, breaks).iter().all(within)
    }

    /// Which of some parts of a zone, each given by points of it, holds a point.
    pub fn part_at<'a>(&self, zone: Zone, parts: impl Iterator<Item = &'a [Point]> + Clone, x: Point) -> usize {
        let all = || {
            parts.clone().enumerate().flat_map(|(part, own)| own.iter().map(move |&y| ((y - x).dot(y - x), y, part)))
        };
        let Some(nearest) = all().min_by(|a, b| a.0.total_cmp(&b.0)) else { return 0 };
        if self.is_clear(zone, x, nearest.1) {
            return nearest.2;
        }
        let mut all: Vec<(f64, Point, usize)> = all().collect();
        all.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        all.into_iter().find(|witness| self.is_clear(zone, x, witness.1)).unwrap_or(nearest).2
    }

    /// Divides a rule on a zone in a box among its parts, and gives some points of each. A connected zone needs none.
    pub fn parts(&self, zone: Zone, cell: Bounds, nodes: Vec<Node>) -> Vec<(Vec<Point>, Vec<Node>)> {
        let (mut left, mut parts) = (spread(&nodes), Vec::new());
        while let Some(first) = left.pop() {
            let (mut part, mut next) = (vec![first], 0);
            while let Some(&from) = part.get(next).filter(|_| !left.is_empty()) {
                part.extend(left.extract_if(.., |&mut to| self.is_clear(zone, from, to)));
                next += 1;
            }
            parts.push(part);
        }
        if parts.len() > 1 {
            let part_at = |x: Point| self.part_at(zone, parts.iter().map(Vec::as_slice), x);
            let mut rules = vec![Vec::new(); parts.len()];
            nodes.iter().for_each(|&node| rules[part_at(node.point)].push(node));
            let closure = |rule: &Vec<Node>| {
                let bounds = Bounds::around(rule.iter().map(|node| node.point));
                Closure::new(bounds.center(), bounds.size(), rule.iter().map(|node| node.weight).sum())
            };
            let mut closures: Vec<Closure> = rules.iter().map(closure).collect();
            self.enclosure(zone, cell).for_each(|(x, area)| closures[part_at(x)].add(x, area));
            if closures.iter().all(|closure| closure.defect(self.dim) < CHECK.1) {
                return rules.into_iter().map(|rule| (spread(&rule), rule)).collect();
            }
        }
        vec![(Vec::new(), nodes)]
    }

    /// Nodes all around a zone in a box, each with its outward normal times its weight.
    fn enclosure(&self, zone: Zone, cell: Bounds) -> impl Iterator<Item = (Point, Point)> {
        let surfaces = self.surface_rules(cell, CHECK.0).into_iter().flat_map(move |(label, nodes)| {
            let sign = f64::from(label.inner == zone) - f64::from(label.outer == Some(zone));
            nodes
                .into_iter()
                .filter(move |_| sign != 0.0)
                .map(move |node| (node.point, node.normal * (sign * node.weight)))
        });
        let side = move |k: usize| {
            let (axis, upper) = (k / 2, k % 2 == 1);
            let at = if upper { cell.hi[axis] } else { cell.lo[axis] };
            let rules = self.section_rules(Section { area: cell.slice(axis, at), axis, planes: [at; 2] }, CHECK.0);
            let own = rules.into_iter().filter(move |(label, reversed, _)| {
                Some(zone) == if *reversed == upper { label.outer } else { Some(label.inner) }
            });
            own.flat_map(|rule| rule.2)
                .map(move |node| (node.point, Point::unit(axis) * if upper { node.weight } else { -node.weight }))
        };
        surfaces.chain((0..2 * self.dim).flat_map(side))
    }
}

/// Some of the nodes, from all over the list. The golden ratio keeps them from falling in step with a grid.
fn spread(nodes: &[Node]) -> Vec<Point> {
    let count = nodes.len().min(WITNESSES);
    let index = |k: usize| (k as f64 + crate::base::numeric::kronecker(1, k)[0]) * nodes.len() as f64 / count as f64;
    (0..count).map(|k| nodes[index(k) as usize].point).collect()
}
