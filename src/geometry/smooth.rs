//! The smooth faces of a body, as a user sees and picks them.
//!
//! A face of a mesh or a CAD part is one as it stands. A typed surface may show in several places, as one plane does on the two
//! prongs of a fork, and each connected place is then a face. In 2D a face is a run of the outline.

use super::arc::Arc;
use super::face::FaceSurface;
use super::mesh::FaceKind;
use super::parts::{chained, reached_part, spread};
use super::{Body, Label, Node, ShapeFace};
use crate::base::numeric::{inside, intervals};
use crate::base::parallel::Parallel;
use crate::base::space::{Matrix, Point};

/// The nodes across a face with which it is picked.
const ROUGH_ORDER: usize = 8;
/// The nodes across a face with which it is measured.
const FINE_ORDER: usize = 20;
/// The most points of a surface between which paths are tried.
const WITNESSES: usize = 400;
/// A path on a curved surface is followed by so many chords, each of which may grow by this factor as it is laid on the surface.
const CHORDS: usize = 8;
const MOST_STRETCH: f64 = 3.0;
/// The steps of Newton's method that take a point onto a surface.
const PROJECTIONS: usize = 12;

pub struct SmoothFace {
    pub kind: FaceKind,
    /// A rule on the part of the face that separates zones.
    pub nodes: Vec<(Label, Node)>,
    extent: FaceExtent,
}

/// Where a smooth face lies.
enum FaceExtent {
    /// In 2D, arcs end to end.
    Run(Vec<Arc>),
    /// A face of the body, points of each of its connected parts, and the number of this one. A single part needs no points.
    Part { face: usize, witnesses: Vec<Vec<Point>>, part: usize },
}

/// Which surfaces a face is picked among.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Among {
    Boundaries,
    Interfaces,
}

pub enum NoPick {
    NoFace,
    /// Two faces are equally near.
    Tie,
}

/// A face that may be picked, and its distance from the point that picks.
struct FaceCandidate {
    face: SmoothFace,
    distance: f64,
}

impl Among {
    pub fn of(label: Label) -> Self {
        if label.outer.is_some() || label.contact.is_some() { Self::Interfaces } else { Self::Boundaries }
    }
}

impl SmoothFace {
    /// A point well within the face: the node with the largest weight.
    pub fn point(&self) -> Point {
        let heaviest = self.nodes.iter().map(|(_, node)| node).max_by(|a, b| a.weight.total_cmp(&b.weight));
        heaviest.map_or(Point::ZERO, |node| node.point)
    }
}

fn kind_of(face: &ShapeFace, dim: usize) -> FaceKind {
    match &face.surface {
        _ if dim == 1 => FaceKind::Point,
        FaceSurface::Triangulation(facets) => facets.kind(),
        _ if face.is_flat() => FaceKind::Plane,
        FaceSurface::Quadric { map, .. }
            if map.inverse().0.iter().all(|row| row.is_finite()) && !is_nearly_singular(map) =>
        {
            FaceKind::Sphere
        }
        FaceSurface::Quadric { .. } => FaceKind::Cylinder,
        _ => FaceKind::Freeform,
    }
}

/// The map of a cylinder is singular, but once it has been turned, only up to round-off.
fn is_nearly_singular(map: &Matrix) -> bool {
    let [a, b, c] = map.0;
    a.dot(b.cross(c)).abs() <= 1e-12 * a.norm().max(b.norm()).max(c.norm()).powi(3)
}

/// The foot of a point on a typed surface, if Newton's method finds one.
fn projected(face: &ShapeFace, mut x: Point, tolerance: f64) -> Option<Point> {
    for _ in 0..PROJECTIONS {
        let gradient = face.gradient(x);
        let step = gradient * (face.value(x) / gradient.dot(gradient));
        x = x - step;
        if step.norm() <= tolerance {
            return Some(x);
        }
    }
    None
}

impl Body {
    pub fn smooth_faces(&self) -> Vec<SmoothFace> {
        match self.dim {
            2 => self.smooth_runs(),
            _ => (0..self.solid).par_flat_map(|face| self.parts_of_face(face, FINE_ORDER)),
        }
    }

    /// The face that is nearest to a point.
    pub fn pick(&self, x: Point, among: Among) -> Result<SmoothFace, NoPick> {
        let mut candidates: Vec<FaceCandidate> = Vec::new();
        if self.dim == 2 {
            self.add_candidates(self.smooth_runs(), x, among, &mut candidates);
        } else {
            // The distance to the box of a face is a lower bound, by which most faces need not be looked at.
            let mut faces: Vec<(f64, usize)> = (0..self.solid).map(|f| (self.faces[f].bounds.distance(x), f)).collect();
            faces.sort_by(|(a, _), (b, _)| a.total_cmp(b));
            for (lower_bound, face) in faces {
                let least = candidates.first().map_or(f64::INFINITY, |nearest| nearest.distance);
                if lower_bound <= least + self.nearness {
                    self.add_candidates(self.parts_of_face(face, ROUGH_ORDER), x, among, &mut candidates);
                }
            }
        }
        match &candidates[..] {
            [] => Err(NoPick::NoFace),
            // The two sides of an interface are one to the user, so only boundaries can tie.
            [first, second, ..] if second.distance - first.distance <= self.nearness && among == Among::Boundaries => {
                Err(NoPick::Tie)
            }
            _ => Ok(candidates.swap_remove(0).face),
        }
    }

    /// Adds those of some faces that may be picked, and keeps the candidates sorted by their distance from `x`.
    fn add_candidates(&self, faces: Vec<SmoothFace>, x: Point, among: Among, candidates: &mut Vec<FaceCandidate>) {
        for face in faces {
            if face.nodes.iter().any(|&(label, _)| Among::of(label) == among) {
                candidates.push(FaceCandidate { distance: self.distance_to(&face, x), face });
            }
        }
        candidates.sort_by(|a, b| a.distance.total_cmp(&b.distance));
    }

    /// Whether a point of a surface lies on a face.
    pub fn is_on(&self, smooth: &SmoothFace, among: Among, x: Point) -> bool {
        let reach = self.nearness;
        match &smooth.extent {
            FaceExtent::Run(arcs) => {
                arcs.iter().any(|arc| arc.bounds().distance(x) <= reach && arc.distance(x) <= reach)
            }
            FaceExtent::Part { face, witnesses, part } => {
                // Where the facets of two solids cross, the interface lies now on one and now on the other.
                let may_cross = among == Among::Interfaces && self.faces[*face].is_faceted();
                let reach = reach + if may_cross { self.contact_reach } else { 0.0 };
                self.faces[*face].passes_within(x, reach) && self.part_of(*face, witnesses, x) == *part
            }
        }
    }

    fn smooth_runs(&self) -> Vec<SmoothFace> {
        let runs = self.outline().map_or_else(Vec::new, |outline| outline.smooth_runs(self));
        let face = |(kind, edges): (FaceKind, Vec<(Label, Arc)>)| SmoothFace {
            kind,
            nodes: edges.iter().flat_map(|(label, arc)| arc.rule(ROUGH_ORDER + 1).map(|node| (*label, node))).collect(),
            extent: FaceExtent::Run(edges.into_iter().map(|(_, arc)| arc).collect()),
        };
        runs.into_iter().map(face).collect()
    }

    fn distance_to(&self, smooth: &SmoothFace, x: Point) -> f64 {
        let to_nodes = || smooth.nodes.iter().map(|(_, node)| node.point.distance(x)).fold(f64::INFINITY, f64::min);
        match &smooth.extent {
            FaceExtent::Run(arcs) => arcs.iter().map(|arc| arc.distance(x)).fold(f64::INFINITY, f64::min),
            FaceExtent::Part { face, .. } if let Some(facets) = self.faces[*face].triangles() => facets.distance(x),
            FaceExtent::Part { face, .. } => projected(&self.faces[*face], x, self.tolerance)
                .filter(|&foot| self.shows_at(*face, foot) && self.is_on(smooth, Among::Boundaries, foot))
                .map_or_else(to_nodes, |foot| foot.distance(x)),
        }
    }

    /// The connected places in which a face of the body shows.
    fn parts_of_face(&self, face: usize, order: usize) -> Vec<SmoothFace> {
        let mut nodes: Vec<(Label, Node)> = Vec::new();
        for ((label, _), rule) in self.face_nodes(face, self.surroundings(), order, order.div_ceil(2)) {
            if !self.is_speck(&rule, self.faces[face].bounds) {
                nodes.extend(rule.into_iter().map(|node| (label, node)));
            }
        }
        let mut witnesses = Vec::new();
        if self.dim == 3 && self.faces[face].triangles().is_none() {
            let points = spread(nodes.len(), WITNESSES, |node| nodes[node].1.point);
            witnesses = chained(points, |a, b| self.is_path(face, a, b));
        }
        let mut rules = vec![Vec::new(); witnesses.len().max(1)];
        for node in nodes {
            rules[self.part_of(face, &witnesses, node.1.point)].push(node);
        }
        let kind = kind_of(&self.faces[face], self.dim);
        let parts = rules.into_iter().enumerate().filter(|(_, nodes)| !nodes.is_empty());
        let extent = |part: usize| FaceExtent::Part { face, witnesses: witnesses.clone(), part };
        parts.map(|(part, nodes)| SmoothFace { kind, nodes, extent: extent(part) }).collect()
    }

    fn part_of(&self, face: usize, witnesses: &[Vec<Point>], x: Point) -> usize {
        match witnesses {
            [] | [_] => 0,
            _ => reached_part(witnesses.iter().map(Vec::as_slice), x, |y| self.is_path(face, x, y)),
        }
    }

    /// Whether a face separates zones at a point of its surface.
    fn shows_at(&self, face: usize, x: Point) -> bool {
        let [behind, ahead] = self.zones_beside(x, self.faces[face].gradient(x).normalized());
        behind != ahead
    }

    /// Whether a face shows all along the short way between two points of it.
    fn is_path(&self, face: usize, a: Point, b: Point) -> bool {
        let surface = &self.faces[face];
        let chords = if surface.is_flat() { 1 } else { CHORDS };
        let longest = MOST_STRETCH * a.distance(b) / chords as f64 + self.nearness;
        let mut from = a;
        for chord in 1..=chords {
            match projected(surface, a + (b - a) * (chord as f64 / chords as f64), self.tolerance) {
                Some(to) if to.distance(from) <= longest && self.shows_along_chord(face, from, to) => from = to,
                _ => return false,
            }
        }
        true
    }

    /// Whether a face shows over each of the stretches into which the other faces divide a chord of it.
    fn shows_along_chord(&self, face: usize, from: Point, to: Point) -> bool {
        let others = self.index.along(from, to).into_iter().filter(|&other| other != face && other < self.solid);
        let breaks = others.flat_map(|other| self.faces[other].meetings(from, to)).filter(|t| (0.0..1.0).contains(t));
        intervals(0.0, 1.0, breaks.collect()).into_iter().all(|(low, high)| {
            let is_negligible = (high - low) * from.distance(to) <= self.nearness;
            let foot = || projected(&self.faces[face], from + (to - from) * inside(low, high), self.tolerance);
            is_negligible || foot().is_some_and(|x| self.shows_at(face, x))
        })
    }
}
