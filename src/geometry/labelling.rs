//! The zone of a point, and the label of a point of a surface.
//!
//! The zone follows from the shapes that contain the point and from the signs of the region's switches. A surface is
//! labelled by the zones a short way to either side of it, and by the first boundary or interface entry that applies
//! between those.

use super::{Body, Label, Selector, ShapeFace, Zone};
use crate::base::numeric::kronecker;
use crate::base::space::{Bounds, Point};

/// The corners of this box are the directions in which zones are first looked for around a point. It is uneven, so that
/// they do not run along the diagonals of the axes.
const DIAGONALS: Bounds = Bounds { lo: Point([-1.0, -0.7, -0.85]), hi: Point([0.9, 1.0, 0.75]) };
/// The further directions that are tried if those find nothing.
const WEDGE_DIRECTIONS: usize = 512;

impl Body {
    /// The zone of a point that lies on no surface. None outside the domain.
    pub fn zone_at(&self, x: Point) -> Option<Zone> {
        if !self.domain.contains(x) {
            return None;
        }
        let region = self.parts.iter().position(|part| part.shape.as_ref().is_none_or(|shape| shape.contains(x)));
        Some(match region {
            Some(region) => Zone { region, branch: hash_of_branches(&self.parts[region].switches, x) },
            None => Zone { region: self.parts.len(), branch: 0 },
        })
    }

    /// The zone of a point that may lie on a surface: that of the earliest region there, or of the one asked for.
    pub fn locate(&self, x: Point, region: Option<usize>) -> Option<Zone> {
        self.locate_among_facets(x, region).or_else(|| self.locate_among_facets(self.onto_facets(x)?, region))
    }

    /// Locates a point with the triangles of CAD parts taken for their true faces.
    fn locate_among_facets(&self, x: Point, region: Option<usize>) -> Option<Zone> {
        let is_wanted =
            |zone: &Zone| zone.region < self.parts.len() && region.is_none_or(|region| zone.region == region);
        let at_point = self.zone_at(x).filter(is_wanted);
        let is_best_possible = at_point.is_some_and(|zone| zone.region == 0 || region.is_some());
        if is_best_possible || !self.may_lie_on_surface(x) {
            return at_point;
        }

        let zone_toward = |direction: Point| {
            self.zone_at(x + Point::from_slice(&direction.0[..self.dim]) * self.nearness).filter(is_wanted)
        };
        let around = DIAGONALS.corners().into_iter().take(1 << self.dim).filter_map(zone_toward);
        if let Some(earliest) = at_point.into_iter().chain(around).min_by_key(|zone| zone.region) {
            return Some(earliest);
        }

        // The tip of a narrow wedge slips between the diagonals.
        if !self.index.any(Bounds::at(x).padded(self.nearness), |f| self.faces[f].passes_within(x, self.nearness)) {
            return None;
        }
        (0..WEDGE_DIRECTIONS).map(|k| Point(kronecker(self.dim, k).map(|t| 2.0 * t - 1.0))).find_map(zone_toward)
    }

    /// Whether a face may pass near a point. For a free form that is not made of triangles, only the box is tested.
    fn may_lie_on_surface(&self, x: Point) -> bool {
        let reach = 2.0 * self.nearness;
        self.index.any(Bounds::at(x).padded(reach), |f| {
            let face = &self.faces[f];
            (face.is_freeform() && face.triangles().is_none()) || face.passes_within(x, reach)
        })
    }

    /// The zones just behind and just ahead of a point of a surface.
    pub(super) fn zones_beside(&self, x: Point, normal: Point) -> [Option<Zone>; 2] {
        [-1.0, 1.0].map(|sign| self.zone_at(x + normal * (sign * self.probe())))
    }

    /// Labels a point of a face by looking to either side. None if the face separates nothing there.
    pub(super) fn label_face(&self, x: Point, normal: Point) -> Option<(Label, bool)> {
        let zones = self.zones_beside(x, normal);
        if zones[0] == zones[1] { None } else { self.label([x, x], normal, zones) }
    }

    /// Labels the place between two zones, with `normal` pointing from the first to the second. Each zone is met at one
    /// of the `points`, which differ only across a period. Also tells whether the label is reversed: whether the second
    /// zone is its inner one.
    pub(super) fn label(&self, points: [Point; 2], normal: Point, zones: [Option<Zone>; 2]) -> Option<(Label, bool)> {
        let contact = match zones {
            _ if self.contact_reach == 0.0 || points[0] != points[1] => None,
            [Some(zone), None] => self.contact_label(points[0], normal, zone).map(|label| (label, false)),
            [None, Some(zone)] => self.contact_label(points[0], -normal, zone).map(|label| (label, true)),
            _ => None,
        };
        contact.or_else(|| self.label_by_entries(points, normal, zones))
    }

    /// Labels a place as [`Self::label`] does, but with no regard to contacts across gaps. The first entry that
    /// applies, either way round, decides which zone is the inner one. If none applies, the earlier zone is.
    pub(super) fn label_by_entries(
        &self,
        points: [Point; 2],
        normal: Point,
        zones: [Option<Zone>; 2],
    ) -> Option<(Label, bool)> {
        let selectors = if zones.contains(&None) { &self.boundaries } else { &self.interfaces };
        for (entry, selector) in selectors.iter().enumerate() {
            for reversed in [false, true] {
                let inner_side = usize::from(reversed);
                let Some(inner) = zones[inner_side] else { continue };
                let outer = zones[1 - inner_side];
                let x = points[inner_side];
                let outward = if reversed { -normal } else { normal };
                if selector.joins(inner, outer) && self.passes_selector_test(selector, x, outward) {
                    let branch = hash_of_branches(&selector.switches, x - outward * self.probe());
                    return Some((Label { inner, outer, entry: Some(entry), branch, contact: None }, reversed));
                }
            }
        }
        let (inner, outer, reversed) = match zones {
            [None, None] => return None,
            [None, Some(second)] => (second, None, true),
            [Some(first), Some(second)] if second < first => (second, Some(first), true),
            [Some(first), second] => (first, second, false),
        };
        Some((Label { inner, outer, entry: None, branch: 0, contact: None }, reversed))
    }

    fn passes_selector_test(&self, selector: &Selector, x: Point, outward: Point) -> bool {
        let Some(test) = &selector.test else { return true };
        test.on_surface(self.to_original * x, self.to_original * outward) != [0.0]
    }
}

impl Selector {
    /// Whether the entry is for a surface between the regions of these zones.
    fn joins(&self, inner: Zone, outer: Option<Zone>) -> bool {
        self.inner.is_none_or(|region| region == inner.region) && self.outer == outer.map(|zone| zone.region)
    }
}

/// A hash of the signs of the switches at a point.
fn hash_of_branches(switches: &[ShapeFace], x: Point) -> u64 {
    let mut hash = 0u64;
    for switch in switches {
        let is_negative = switch.value(x) < 0.0;
        hash = (hash ^ u64::from(is_negative)).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(17);
    }
    hash
}
