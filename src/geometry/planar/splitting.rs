//! Cuts the curves of all faces where they meet, and keeps each stretch that separates two zones, once.
//!
//! The label of an arc can change only where another arc ends on it, another face crosses it, or a contact across a gap
//! begins. So one point between each two such breaks is enough to label it.

use super::trace::{self, TracedCurve};
use super::{Arc, Edge, Stretch};
use crate::base::numeric::{inside, intervals, roots, sort_ascending};
use crate::geometry::Body;
use crate::geometry::bvh::Bvh;
use crate::geometry::face::FaceSurface;
use std::f64::consts::PI;

/// An arc, and the number of the face that it follows.
struct FaceArc {
    face: usize,
    arc: Arc,
}

/// The edges of the outline, not yet in chains. `curves` has one curve for each face that may separate zones.
pub fn labelled_edges(body: &Body, curves: Vec<TracedCurve>) -> Vec<Edge> {
    let mut arcs = Vec::new();
    for (face, curve) in curves.into_iter().enumerate() {
        arcs.extend(curve.arcs.into_iter().map(|arc| FaceArc { face, arc }));
    }
    let index = Bvh::new(arcs.iter().map(|FaceArc { arc, .. }| arc.bounds().padded(body.tolerance)));
    let mut edges = Vec::new();
    for (number, face_arc) in arcs.iter().enumerate() {
        let FaceArc { face, arc } = face_arc;
        let others = index.overlapping(arc.bounds()).into_iter().filter(|&other| other != number);
        let neighbours: Vec<&FaceArc> = others.map(|other| &arcs[other]).collect();
        for Stretch { from, to, label, reversed } in face_arc.stretches(body, &neighbours) {
            let arc = if reversed { arc.part(to, from) } else { arc.part(from, to) };
            edges.push(Edge { arc, label, face: *face, turn: PI });
        }
    }
    edges
}

impl FaceArc {
    /// The stretches of the arc that separate zones. Where faces coincide, only the earliest has any.
    fn stretches(&self, body: &Body, neighbours: &[&Self]) -> Vec<Stretch> {
        let tolerance = body.tolerance;
        let mut stretches: Vec<Stretch> = Vec::new();
        for (from, to) in intervals(0.0, 1.0, self.breaks(body, neighbours)) {
            let sample = self.arc.node(inside(from, to), 1.0);
            let point = trace::on_face(&body.faces[self.face], sample, (to - from) * self.arc.length(), tolerance);
            let Some((label, reversed)) = body.label_face(point, sample.normal) else { continue };
            let lies_on_earlier_face = neighbours
                .iter()
                .any(|other| other.face < self.face && other.arc.passing(sample.point, 2.0 * tolerance).is_some());
            if lies_on_earlier_face {
                continue;
            }
            let stretch = Stretch { from, to, label, reversed };
            match stretches.last_mut() {
                Some(last) if last.is_continued_by(&stretch) => last.to = to,
                _ => stretches.push(stretch),
            }
        }
        stretches
    }

    /// The ascending fractions at which the label may change. They keep two tolerances from each other and from the
    /// ends.
    fn breaks(&self, body: &Body, neighbours: &[&Self]) -> Vec<f64> {
        let ends_of_others = neighbours.iter().flat_map(|other| other.arc.ends());
        let mut breaks: Vec<f64> = ends_of_others.filter_map(|end| self.arc.passing(end, body.tolerance)).collect();
        breaks.extend(self.ends_of_contacts(body));
        breaks.extend(self.crossings_of_faces(body));
        sort_ascending(&mut breaks);
        let near = 2.0 * body.tolerance / self.arc.length();
        breaks.retain(|&t| near < t && t < 1.0 - near);
        breaks.dedup_by(|t, before| *t - *before < near);
        breaks
    }

    /// The fractions at which the function of another face changes sign, within that face's box.
    fn crossings_of_faces(&self, body: &Body) -> Vec<f64> {
        let arc = &self.arc;
        let mut found = Vec::new();
        for other in body.index.overlapping(arc.bounds()).into_iter().filter(|&other| other != self.face) {
            let face = &body.faces[other];
            let samples = match face.surface {
                FaceSurface::Level { .. } | FaceSurface::Curve(_) => {
                    8 + (256.0 * arc.length() / body.reach().size()).min(1e3) as usize
                }
                _ => 8,
            };
            // Values within half a tolerance of the face have no sign, so a face that runs along the arc does not cross
            // it.
            let signless = 0.5 * body.tolerance * face.slope(arc.at(0.31)).min(face.slope(arc.at(0.77)));
            let crossings = roots(|t| face.value(arc.at(t)), 0.0, 1.0, samples, signless);
            found.extend(crossings.into_iter().filter(|&t| face.bounds.padded(body.tolerance).contains(arc.at(t))));
        }
        found
    }

    /// The fractions at which the arc's normal meets another face at just the reach of a contact.
    fn ends_of_contacts(&self, body: &Body) -> Vec<f64> {
        let mut found = Vec::new();
        for height in body.contact_heights() {
            let offset_curve = |t: f64| self.arc.at(t) + self.arc.normal(t) * height;
            let near = body.solid_faces(self.arc.bounds().padded(body.contact_reach));
            for face in near.filter(|face| !std::ptr::eq(*face, &body.faces[self.face])) {
                let signless = 0.5 * body.tolerance * face.slope(offset_curve(0.31));
                let crossings = roots(|t| face.value(offset_curve(t)), 0.0, 1.0, 8, signless);
                let bounds = face.bounds.padded(body.tolerance);
                found.extend(crossings.into_iter().filter(|&t| bounds.contains(offset_curve(t))));
            }
        }
        found
    }
}
