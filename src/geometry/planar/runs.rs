//! The runs of an outline that a user sees as one curve: a line, an arc, or many short sides that follow a smooth
//! curve.
//!
//! Edges that lie on one face, line or ellipse are first joined into curves. Short curves that meet at shallow creases
//! are then joined into chains. A chain of many curves is one run; in a chain of few, each curve is a run.

use super::{Arc, Outline, SMOOTH, angle_between};
use crate::base::numeric::Partition;
use crate::base::space::{Bounds, Point};
use crate::geometry::face::FaceSurface;
use crate::geometry::{Body, FaceKind, Label, SHALLOW, ShapeFace};

/// A side this many times longer than its neighbour is a separate curve, as beside a fillet.
const MUCH_LONGER: f64 = 8.0;
/// So few sides do not stand for a smooth curve.
const FEW_SIDES: usize = 6;
/// Two ellipses whose functions differ by less are one.
const SAME_CURVE: f64 = 1e-7;

/// Two edges that meet with no more than a shallow crease.
struct Joint {
    edges: [usize; 2],
    turn: f64,
}

/// Whether two faces that meet smoothly lie on one line or one ellipse.
fn is_one_curve(a: &ShapeFace, b: &ShapeFace, turn: f64, point_of_b: Point) -> bool {
    let are_ellipses = a.quadric().is_some() && b.quadric().is_some();
    turn < SMOOTH && (a.is_flat() && b.is_flat() || are_ellipses && a.value(point_of_b).abs() < SAME_CURVE)
}

/// Whether a face could be one of many sides that follow a smooth curve: a segment, or an arc that turns little.
fn is_short_side(face: &ShapeFace) -> bool {
    match &face.surface {
        FaceSurface::Arc(side) => side.turn() < 2.0 * SHALLOW,
        surface => matches!(surface, FaceSurface::Segment(..)),
    }
}

fn kind_of_curve(face: &ShapeFace) -> FaceKind {
    if face.quadric().is_some() {
        FaceKind::Arc
    } else if face.is_flat() {
        FaceKind::Line
    } else {
        FaceKind::Freeform
    }
}

impl Outline {
    /// The joints between all edges, whatever their labels and directions.
    fn joints(&self) -> Vec<Joint> {
        let mut joints = Vec::new();
        for (number, edge) in self.edges.iter().enumerate() {
            for end in [0.0, 1.0] {
                let point = edge.arc.at(end);
                let arriving = edge.arc.velocity(end) * (2.0 * end - 1.0);
                let near = self.edge_index.overlapping(Bounds::at(point));
                for other in near.into_iter().filter(|&other| other > number) {
                    let arc = &self.edges[other].arc;
                    let Some(other_end) = [0.0, 1.0].into_iter().find(|&end| arc.at(end) == point) else { continue };
                    let leaving = arc.velocity(other_end) * (1.0 - 2.0 * other_end);
                    let turn = angle_between(arriving, leaving);
                    if turn < SHALLOW {
                        joints.push(Joint { edges: [number, other], turn });
                    }
                }
            }
        }
        joints
    }

    /// Partitions the edges into curves, and more coarsely into chains.
    fn curves_and_chains(&self, body: &Body) -> (Partition, Partition) {
        let count = self.edges.len();
        let joints = self.joints();
        let face = |edge: usize| &body.faces[self.edges[edge].face];
        let (mut curves, mut chains) = (Partition::new(count), Partition::new(count));
        for &Joint { edges: [a, b], turn } in &joints {
            let is_one_face = self.edges[a].face == self.edges[b].face;
            if is_one_face || is_one_curve(face(a), face(b), turn, self.edges[b].arc.at(0.5)) {
                curves.join(a, b);
                chains.join(a, b);
            }
        }
        let mut curve_lengths = vec![0.0; count];
        for (number, edge) in self.edges.iter().enumerate() {
            curve_lengths[curves.find(number)] += edge.arc.length();
        }
        for &Joint { edges: [a, b], .. } in &joints {
            let ratio = curve_lengths[curves.find(a)] / curve_lengths[curves.find(b)];
            let have_like_lengths = ratio.max(ratio.recip()) < MUCH_LONGER;
            let are_both_arcs = !face(a).is_flat() && !face(b).is_flat();
            if is_short_side(face(a)) && is_short_side(face(b)) && (are_both_arcs || have_like_lengths) {
                chains.join(a, b);
            }
        }
        (curves, chains)
    }

    /// The kind and the labelled arcs of each run.
    pub fn smooth_runs(&self, body: &Body) -> Vec<(FaceKind, Vec<(Label, Arc)>)> {
        let face = |edge: usize| &body.faces[self.edges[edge].face];
        let labelled_arcs = |edges: &[usize]| {
            edges.iter().map(|&edge| (self.edges[edge].label, self.edges[edge].arc.clone())).collect()
        };
        let (mut curves, chains) = self.curves_and_chains(body);
        let mut runs = Vec::new();
        for chain in chains.sets() {
            let mut by_curve = indexmap::IndexMap::<usize, Vec<usize>>::new();
            for &edge in &chain {
                by_curve.entry(curves.find(edge)).or_default().push(edge);
            }
            if by_curve.len() > FEW_SIDES {
                let is_polyline = chain.iter().all(|&edge| face(edge).is_flat());
                let kind = if is_polyline { FaceKind::Facets } else { FaceKind::Freeform };
                runs.push((kind, labelled_arcs(&chain)));
            } else {
                runs.extend(by_curve.values().map(|edges| (kind_of_curve(face(edges[0])), labelled_arcs(edges))));
            }
        }
        runs
    }
}
