//! Contact across a gap.
//!
//! Where the outward normal of one solid meets another within the `gap`, and the two face each other, the surface is no boundary.
//! Both solids keep their shapes. One side **leads**: it is the interface, and each of its points is joined to the point that its
//! normal meets. The other side is **covered**, and has no condition of its own.
//!
//! Parts from CAD files that touch along a curved face have triangles that do not. They are joined in the same way.

use super::mesh::TruePoint;
use super::{Body, Label, ShapeFace, Zone};
use crate::base::space::{Bounds, Point};

/// Surfaces face each other if the cosine between their normals is below the negative of this.
const FACING: f64 = 0.85;
/// The `gap` is widened by this factor, so that a clearance of just that width is closed.
const MARGIN: f64 = 1.001;
/// The step by which the turning of a normal is found, over the size of its face.
const DIFFERENCE_STEP: f64 = 1e-5;

/// Which side of a contact a surface is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Contact {
    /// With the zone beyond the gap, and the `[[interface]]` that holds.
    Leading {
        beyond: Zone,
        entry: Option<usize>,
    },
    Covered,
}

/// What the outward normal of a solid meets.
#[derive(Clone, Copy)]
pub struct Opposite {
    pub point: Point,
    pub zone: Zone,
    /// The normal at the point, which points into the solid that is met.
    pub normal: Point,
    /// The cosine between `normal` and the outward normal that met it.
    pub facing: f64,
}

/// The gap between two true faces.
pub(super) struct Clearance {
    /// Negative if they overlap.
    pub width: f64,
    /// By how much the width may be off.
    pub doubt: f64,
}

impl Label {
    /// The label as the equations see it: the leading side of a contact is an interface.
    pub fn across_gap(self) -> Self {
        match self.contact {
            Some(Contact::Leading { beyond, entry }) => Self { outer: Some(beyond), entry, ..self },
            _ => self,
        }
    }

    /// The label as the shapes see it, for which nothing lies beyond a contact.
    pub(super) fn short_of_gap(self) -> Self {
        if self.contact.is_some() { Self { outer: None, entry: None, ..self } } else { self }
    }

    /// Whether one zone lies on both sides, with no gap between them.
    pub fn is_cut(self) -> bool {
        self.outer == Some(self.inner) && self.contact.is_none()
    }

    pub fn is_covered(self) -> bool {
        self.contact == Some(Contact::Covered)
    }
}

impl Body {
    /// The same body, with contact between solids that are closer than a gap.
    pub fn with_gap(self, gap: f64) -> Self {
        let of_facets = if self.domain.has_several_solids() { 2.0 * self.sagitta } else { 0.0 };
        Self { gap, contact_reach: MARGIN * gap + of_facets, ..self }
    }

    /// The heights over a face at which other faces are met where a contact begins or ends.
    pub(super) fn contact_heights(&self) -> impl Iterator<Item = f64> + use<> {
        [-self.contact_reach, self.contact_reach].into_iter().filter(|&height| height != 0.0)
    }

    /// The first surface of the domain that lies within some reach ahead of a point of its boundary.
    pub fn opposite(&self, x: Point, outward: Point, reach: f64) -> Option<Opposite> {
        let (from, to) = (x + outward * self.probe(), x + outward * reach);
        let mut meetings: Vec<(f64, &ShapeFace)> =
            self.meetings_along(from, to).filter(|(t, _)| (0.0..=1.0).contains(t)).collect();
        meetings.sort_by(|(a, _), (b, _)| a.total_cmp(b));
        for (t, face) in meetings {
            let point = from + (to - from) * t;
            let is_on_face = face.bounds.overlaps(Bounds::at(point).padded(self.nearness));
            if is_on_face && let Some(zone) = self.zone_at(point + outward * self.probe()) {
                let normal = face.gradient(point).normalized();
                let cosine = normal.dot(outward);
                return Some(Opposite { point, zone, normal: normal * cosine.signum(), facing: cosine.abs() });
            }
        }
        None
    }

    /// The Jacobian of the map `x ↦ x + distance·n(x)` at a point of a surface: the factor by which its area grows when it is
    /// offset along its normals. The derivatives of `n` are central differences.
    pub fn spreading(&self, x: Point, outward: Point, distance: f64) -> f64 {
        let mut near = self.solid_faces(Bounds::at(x).padded(self.nearness));
        let Some(face) = near.find(|face| face.passes_within(x, self.nearness)).filter(|face| !face.is_flat()) else {
            return 1.0;
        };
        let normal_at = |x: Point| {
            let normal =
                face.triangles().map_or_else(|| face.gradient(x).normalized(), |facets| facets.eased(x, outward));
            normal * normal.dot(outward).signum()
        };
        let step = DIFFERENCE_STEP * face.bounds.size();
        let image_of = |tangent: Point| {
            tangent + (normal_at(x + tangent * step) - normal_at(x - tangent * step)) * (0.5 * distance / step)
        };
        let across = Point::unit(if self.dim == 2 { 2 } else { (outward.longest_axis() + 1) % 3 });
        let first = outward.cross(across).normalized();
        let second = if self.dim == 2 { across } else { image_of(outward.cross(first)) };
        let jacobian = image_of(first).cross(second).dot(outward).abs();
        if jacobian.is_finite() { jacobian } else { 1.0 }
    }

    /// The gap between the true faces at a point of the boundary and at the one opposite to it.
    pub(super) fn clearance(&self, x: Point, outward: Point, opposite: Point) -> Clearance {
        let as_it_is = |point: Point| TruePoint { point, normal: outward, doubt: 0.0 };
        let [near, far] = [x, opposite].map(|x| self.on_true_face(x).unwrap_or(as_it_is(x)));
        let across = near.normal * near.normal.dot(outward).signum();
        Clearance { width: across.dot(far.point - near.point), doubt: near.doubt + far.doubt + self.nearness }
    }

    /// What tells apart the solids behind a point of the boundary and behind the one opposite to it.
    pub(super) fn solids_across(&self, x: Point, outward: Point, opposite: Point) -> [Vec<usize>; 2] {
        [x - outward * self.probe(), opposite + outward * self.probe()].map(|x| self.domain.solid_at(x))
    }

    /// The label of a point of the surface of a zone, if it is in contact across a gap.
    pub(super) fn contact_label(&self, x: Point, outward: Point, zone: Zone) -> Option<Label> {
        let opposite = self.opposite(x, outward, self.contact_reach).filter(|opposite| opposite.facing > FACING)?;
        let clearance = self.clearance(x, outward, opposite.point);
        let [near, far] = self.solids_across(x, outward, opposite.point);
        let is_slit = near == far && zone.region == opposite.zone.region;
        if clearance.width > MARGIN * self.gap + clearance.doubt || is_slit {
            return None;
        }
        // A `where` may name either side, so both points are tested, and the earliest entry holds.
        let zones = [Some(zone), Some(opposite.zone)];
        let labels = [x, opposite.point].into_iter().filter_map(|x| self.label_by_entries([x; 2], outward, zones));
        let (label, is_reversed) = labels.min_by_key(|(label, _)| label.entry.unwrap_or(usize::MAX))?;
        let leads = if zone == opposite.zone { near < far } else { !is_reversed };
        let contact =
            if leads { Contact::Leading { beyond: opposite.zone, entry: label.entry } } else { Contact::Covered };
        let branch = if leads { label.branch } else { 0 };
        Some(Label { inner: zone, outer: None, entry: None, branch, contact: Some(contact) })
    }
}
