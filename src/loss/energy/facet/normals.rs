//! Whether a facet is flat, and whether it takes the normals of its triangles or of the true face of a CAD part.

use super::FacetDraft;
use crate::base::space::Point;
use crate::base::thresholds::ROUND_OFF;
use crate::loss::energy::Rule;
use crate::model::WeakForm;

/// Triangles whose normals differ by less than this have no crease between them.
const SAME_TRIANGLE: f64 = 1e-4;

/// The normals of the true faces of a CAD part, if a facet has more creases than its pieces can follow. The pieces then
/// solve for the smooth face, so their data and residuals must use its normals.
pub(super) fn true_normals(form: &WeakForm, draft: &FacetDraft, rule: &Rule) -> Option<Vec<Point>> {
    let (body, degree) = (&form.model.body, draft.pieces.iter().map(|(_, piece)| piece.degree()).fold(0, usize::max));
    let creases = || {
        let rounded = rule.normals.iter().map(|normal| normal.0.map(|entry| (entry / SAME_TRIANGLE).round() as i64));
        rounded.collect::<foldhash::HashSet<_>>().len()
    };
    let true_normal = |(&x, &normal): (&Point, &Point)| match body.on_true_face(x) {
        Some(on) => on.normal * on.normal.dot(normal).signum(),
        None => normal,
    };
    (body.has_true_faces() && creases() > degree)
        .then(|| rule.points.iter().zip(&rule.normals).map(true_normal).collect())
}

/// The normal that all nodes share, if they lie in one plane.
pub(super) fn flat_normal(rule: &Rule, tolerance: f64) -> Option<Point> {
    let (first, normal) = (rule.points[0], rule.normals[0]);
    let is_level =
        |(&x, &other): (&Point, &Point)| other.distance(normal) < ROUND_OFF && normal.dot(x - first).abs() <= tolerance;
    rule.points.iter().zip(&rule.normals).all(is_level).then_some(normal)
}
