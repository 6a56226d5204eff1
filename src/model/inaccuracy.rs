//! How far the body that is solved is from the one that was given. No refinement of a mesh lowers this part of the error.

use super::{Model, Place};
use crate::base::space::{Point, Slot};
use crate::geometry::{FaceError, Label, Probe, Symmetry, total_error};

/// The error of the geometry: a sum over facets, misfits of imported shapes, overlaps, gaps and measures.
#[derive(Default)]
pub struct Inaccuracy {
    /// The relative error that is added to that of every field and report.
    pub relative: f64,
    /// A sentence that names the largest cause.
    pub cause: String,
    /// What each curved face of a CAD part adds.
    pub faces: Vec<FaceError>,
}

impl Model {
    pub fn inaccuracy(&self) -> &Inaccuracy {
        // It is found on rayon's threads, which must not be waited for under a lock.
        let found = self.inaccuracy.get().is_none().then(|| Inaccuracy::of(self));
        self.inaccuracy.get_or_init(|| found.unwrap_or_default())
    }

    /// The points at which reports read the fields. A maximum may lie on any face of its place, so each has one.
    pub fn probes(&self) -> Vec<Probe> {
        let mut probes = Vec::new();
        for functional in &self.report.functionals {
            // A pressure is as singular at a crease as a gradient is.
            let is_rough = |slot: Slot| {
                slot.partial.order() > 0 || self.equation.fields[self.equation.field_of(slot.component)].flux.is_none()
            };
            let probe = |point: Point| Probe { point, reads_gradient: functional.slots().any(is_rough) };
            if functional.slots().next().is_none() {
                continue;
            }
            match functional.place {
                Place::Point(point, _) => probes.push(probe(point)),
                place if functional.is_maximum() => probes.extend(self.points_on_facets(place).into_iter().map(probe)),
                _ => {}
            }
        }
        probes
    }

    /// One point of each faceted surface that belongs to a place, or bounds it.
    fn points_on_facets(&self, place: Place) -> Vec<Point> {
        let touches = |label: Label| {
            place.holds(label) || place.covers(label.inner) || label.outer.is_some_and(|zone| place.covers(zone))
        };
        let mut points = Vec::new();
        for patch in self.whole_decomposition.facets.iter().map(|facet| &facet.patch) {
            if touches(patch.label) && self.body.is_faceted(patch) {
                points.extend(patch.nodes.get(patch.nodes.len() / 2).map(|node| node.point));
            }
        }
        points
    }
}

impl Inaccuracy {
    fn of(model: &Model) -> Self {
        let faces = model.body.face_errors(&model.whole_decomposition, &model.probes());
        let mut parts: Vec<(f64, String)> = Vec::new();
        if let Some(worst) = faces.iter().max_by(|a, b| a.weight().total_cmp(&b.weight())) {
            let cause = format!("the facets that stand for curved faces, above all near {}", model.show(worst.point));
            parts.push((total_error(&faces), cause));
        }
        for (file, misfit) in model.input.imports.misfits() {
            parts.push((misfit, format!("how closely the curves and faces of {file} could be followed")));
        }
        if let Some((region, share)) = model.body.lost_to_overlaps(&model.whole_decomposition) {
            let name = &model.regions[region].name;
            parts.push((
                share,
                format!("the volume that `{name}` loses to a region that overlaps it and is listed before it"),
            ));
        }
        // A force that crosses a curved gap acts at another radius beyond it, and so with another torque.
        if model.equation.has_stress() && model.symmetry == Symmetry::None {
            parts.push((
                model.body.curvature_across_gaps(&model.whole_decomposition),
                "the clearance of a curved contact".into(),
            ));
        }
        for measure in &model.measures {
            parts.push((measure.relative_error, "the volume or area over which a total is spread".into()));
        }
        let relative: f64 = parts.iter().map(|(part, _)| part).sum();
        let largest = parts.into_iter().max_by(|a, b| a.0.total_cmp(&b.0));
        let cause =
            largest.map_or(String::new(), |(_, cause)| format!("An error of about {relative:.0e} comes from {cause}"));
        Self { relative, cause, faces }
    }
}
