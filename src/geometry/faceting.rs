//! What the triangles of a CAD part change in a solution, by estimates that need no solve.
//!
//! On a face of radius R, let the triangles turn by the angle θ, stand off it by the sagitta `δ = R·θ²/8`, and lie to one side of
//! it by a mean offset o, which `mesh::balance` has made small. Let t be the distance to the next surface, within the solid or
//! across a gap. The relative errors are then taken to be
//!
//! | Of | Error | Because |
//! | --- | --- | --- |
//! | Fields and integrals | `4·(θ·δ/5 + o)/min(R, t) + (δ/t)²` | A polygon acts as a circle that is `θ·δ/13` smaller; stiffness and flow go as the fourth power of a length; a thin wall bends about its creases |
//! | A value at the distance d | `δ/min(R, t)·exp(−2π·d/(R·θ))` | The ripples of the surface die away over the length of a facet |
//! | A gradient there | `(θ/4 + 3·δ/t)·exp(−2π·d/(R·θ))` | Each crease is a weak singularity |

use super::mesh::{FaceId, FaceKind, Triangulation, TruePoint, area};
use super::patch::PatchSource;
use super::{Body, Decomposition, Facet, Patch, ShapeFace};
use crate::base::numeric::sort_ascending;
use crate::base::space::{Bounds, Point};
use std::collections::BTreeMap;
use std::f64::consts::TAU;

/// The triangles of a face from which the next surface is looked for.
const SAMPLES: usize = 48;
/// Two surfaces whose normals have a larger product than this follow each other.
const PARALLEL: f64 = 0.99;

/// A place where a solution is read.
#[derive(Clone, Copy)]
pub struct Probe {
    pub point: Point,
    pub reads_gradient: bool,
}

/// What the triangles of one curved face change.
pub struct FaceError {
    pub id: FaceId,
    /// A point of the face.
    pub point: Point,
    /// The mean angle θ.
    pub turn: f64,
    /// The face's share of the area of all surfaces.
    pub share: f64,
    /// The error of fields and integrals, if all surfaces were like this face.
    pub overall: f64,
    /// What `overall` would be with no other surface near the face.
    pub alone: f64,
    /// The largest error that the sagitta causes at a probe.
    pub of_sagitta: f64,
    /// The largest error that the creases cause at a probe that reads a gradient.
    pub of_creases: f64,
}

impl FaceError {
    /// This face's part in the error of all faces.
    pub fn weight(&self) -> f64 {
        self.share * self.overall + self.of_sagitta + self.of_creases
    }

    /// The angle at which this face would add about so much `overall`, and at a probe. The sagitta goes as the square of the angle.
    pub fn turn_for(&self, overall: f64, at_probe: f64) -> f64 {
        let by_sagitta = (self.share * self.overall / overall).max(self.of_sagitta / at_probe).sqrt();
        self.turn / by_sagitta.max(self.of_creases / at_probe)
    }
}

/// The relative error that all faces cause together. A small face may bear all the flux, so a typical one counts in full.
pub fn total_error(faces: &[FaceError]) -> f64 {
    let mut alone: Vec<f64> = faces.iter().map(|face| face.alone).collect();
    sort_ascending(&mut alone);
    let weighted: f64 = faces.iter().map(|face| face.share * face.overall).sum();
    let local = faces.iter().map(|face| face.of_sagitta + face.of_creases).fold(0.0, f64::max);
    weighted.max(alone.get(alone.len() / 2).copied().unwrap_or(0.0)) + local
}

/// The angle θ, the sagitta δ and the offset o of a face, as means over the area of its triangles.
#[derive(Default)]
struct Ripple {
    turn: f64,
    sagitta: f64,
    offset: f64,
}

impl Ripple {
    fn of(facets: &Triangulation) -> Self {
        let (mut sums, mut total) = (Self::default(), 0.0);
        for (&[a, b, c], quadratic) in facets.triangles.iter().zip(facets.quadratics()) {
            let area = area([a, b, c]);
            sums.turn += area.norm() * quadratic.turn();
            sums.sagitta += area.norm() * quadratic.sagitta();
            sums.offset += area.dot(quadratic.centroid() - (a + b + c) * (1.0 / 3.0));
            total += area.norm();
        }
        Self { turn: sums.turn / total, sagitta: sums.sagitta / total, offset: sums.offset.abs() / total }
    }

    fn radius(&self) -> f64 {
        8.0 * self.sagitta / self.turn.powi(2)
    }

    /// The error of fields and integrals, with the next surface a `thickness` away.
    fn error(&self, thickness: f64) -> f64 {
        let shift = 0.2 * self.turn * self.sagitta + self.offset;
        (4.0 * shift / self.radius().min(thickness) + (self.sagitta / thickness).powi(2)).min(1.0)
    }

    /// The share of a ripple that is left at some distance.
    fn decay(&self, distance: f64) -> f64 {
        (-TAU * (distance - self.sagitta).max(0.0) / (self.radius() * self.turn)).exp()
    }
}

impl Body {
    /// The point of a curved face of a CAD part that a point of its triangles stands for.
    pub fn on_true_face(&self, x: Point) -> Option<TruePoint> {
        let mut near = self.solid_faces(Bounds::at(x).padded(self.probe()));
        let face = near.find(|face| face.sagitta() > 0.0 && face.passes_within(x, self.probe()))?;
        face.triangles()?.true_point(x)
    }

    /// Whether a patch is made of triangles that do not lie in one plane.
    pub fn is_faceted(&self, patch: &Patch) -> bool {
        matches!(patch.source, PatchSource::Face(face, _) if self.faces[face].is_faceted())
    }

    /// Whether the body has curved faces of CAD parts.
    pub fn has_true_faces(&self) -> bool {
        self.sagitta > 0.0
    }

    /// Whether the limit of a condition crosses a panel only because it follows a true face there, and the triangles do not.
    pub(super) fn hugs_true_face(&self, limit: &ShapeFace, corners: &[Point]) -> bool {
        // For each corner that is clear of the limit, whether it lies on the negative side.
        let mut sides = Vec::new();
        for &corner in corners {
            let distance = limit.value(corner) / limit.slope(corner);
            if !self.follows_true_face_at(limit, corner, distance.abs()) {
                sides.push(distance < 0.0);
            }
        }
        sides.len() < corners.len() && sides.iter().all(|&side| side == sides[0])
    }

    /// Whether a limit, at some `distance` from a point, runs parallel to a true face there and within two of its sagittas.
    fn follows_true_face_at(&self, limit: &ShapeFace, x: Point, distance: f64) -> bool {
        self.solid_faces(Bounds::at(x).padded(self.sagitta)).any(|face| {
            let reach = 2.0 * face.sagitta();
            let true_point = || face.triangles().filter(|_| face.passes_within(x, reach))?.true_point(x);
            let is_parallel = |on: TruePoint| on.normal.dot(limit.gradient(x).normalized()).abs() > PARALLEL;
            distance < reach && true_point().is_some_and(is_parallel)
        })
    }

    /// Whether a point lies within about a facet's breadth of the triangles of a mesh that stand for a curved surface.
    pub fn is_at_creases(&self, x: Point) -> bool {
        let meshes = self.faces[..self.solid].iter().filter_map(ShapeFace::triangles);
        let mut curved = meshes
            .filter(|facets| facets.true_face.is_none() && !facets.is_stepped && facets.kind() == FaceKind::Facets);
        curved.any(|facets| facets.distance(x) < 0.5 * facets.breadth_near(x))
    }

    /// The point of the triangles that stands for one between them and their true face.
    pub(super) fn onto_facets(&self, x: Point) -> Option<Point> {
        self.solid_faces(Bounds::at(x).padded(self.sagitta)).filter(|face| face.sagitta() > 0.0).find_map(|face| {
            let facets = face.triangles().filter(|_| face.passes_within(x, face.sagitta()))?;
            let (foot, TruePoint { point, doubt, .. }) = (facets.nearest_point(x), facets.true_point(x)?);
            // The point must lie on the way from the triangles to the face. Both ends may be a little aside.
            let way = foot.distance(point) + doubt + self.nearness;
            (x.distance(foot) <= way && x.distance(point) <= way).then_some(foot)
        })
    }

    /// The error of each curved face of a CAD part that separates zones. `whole` is this body in one box.
    pub fn face_errors(&self, whole: &Decomposition, probes: &[Probe]) -> Vec<FaceError> {
        let mut shown: BTreeMap<usize, Vec<&Facet>> = BTreeMap::new();
        for facet in &whole.facets {
            if let PatchSource::Face(f, _) = facet.patch.source
                && self.faces[f].sagitta() > 0.0
            {
                shown.entry(f).or_default().push(facet);
            }
        }
        let total_area: f64 = whole.facets.iter().map(|facet| facet.patch.measure()).sum();
        let mut errors = Vec::new();
        for (f, facets) in shown {
            let area: f64 = facets.iter().map(|facet| facet.patch.measure()).sum();
            errors.extend(self.error_of_face(&self.faces[f], area / total_area, probes));
        }
        errors
    }

    /// `share` is the face's share of the area of all surfaces.
    fn error_of_face(&self, face: &ShapeFace, share: f64, probes: &[Probe]) -> Option<FaceError> {
        let facets = face.triangles()?;
        let ripple = Ripple::of(facets);
        let (mut of_sagitta, mut of_creases) = (0.0f64, 0.0f64);
        for probe in probes.iter().filter(|probe| ripple.decay(face.bounds.distance(probe.point)) > f64::EPSILON) {
            let decay = ripple.decay(facets.distance(probe.point));
            let thickness = self.thickness(facets, facets.nearest_point(probe.point), ripple.radius());
            let length = if probe.reads_gradient { thickness / 3.0 } else { thickness.min(ripple.radius()) };
            of_sagitta = of_sagitta.max(decay * ripple.sagitta / length);
            if probe.reads_gradient {
                of_creases = of_creases.max(decay * ripple.turn / 4.0);
            }
        }
        Some(FaceError {
            id: facets.true_face.as_ref()?.id,
            point: facets.triangles[0][0],
            turn: ripple.turn,
            share,
            overall: self.mean_error(facets, &ripple),
            alone: ripple.error(f64::INFINITY),
            of_sagitta,
            of_creases,
        })
    }

    /// The mean of [`Ripple::error`] over a sample of the triangles, each with the thickness there.
    fn mean_error(&self, facets: &Triangulation, ripple: &Ripple) -> f64 {
        let (mut sum, mut total) = (0.0, 0.0);
        for &triangle in facets.triangles.iter().step_by((facets.triangles.len() / SAMPLES) | 1) {
            let thickness = self.thickness(facets, super::convex::typical_point(&triangle), ripple.radius());
            sum += area(triangle).norm() * ripple.error(thickness);
            total += area(triangle).norm();
        }
        sum / total
    }

    /// The distance from a true face to the next surface along its normal, either way, up to some reach. Surfaces that are in
    /// contact with it do not count.
    fn thickness(&self, facets: &Triangulation, x: Point, reach: f64) -> f64 {
        let Some(TruePoint { point, normal, doubt }) = facets.true_point(x) else { return reach };
        let reach = reach.min(self.reach().size());
        let (from, to) = (point - normal * reach, point + normal * reach);
        let mut least = f64::INFINITY;
        for (t, face) in self.meetings_along(from, to) {
            let met = from + (to - from) * t;
            let on_true_face = face.triangles().and_then(|other| other.true_point(met));
            let distance = normal.dot(on_true_face.map_or(met, |on| on.point) - point).abs();
            let touching = self.gap + doubt + on_true_face.map_or(0.0, |on| on.doubt) + self.nearness;
            if distance > touching && face.bounds.padded(self.nearness).contains(met) {
                least = least.min(distance);
            }
        }
        least
    }
}
