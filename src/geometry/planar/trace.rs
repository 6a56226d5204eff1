//! The curve of a face in 2D, as monotone arcs.
//!
//! Lines and ellipses are cut into a fixed number of arcs. Fronts, and the branches of level sets, are bisected until
//! an arc matches each part to a fraction of the body's tolerance, or to the noise of the function.

use super::Arc;
use super::branches::{Branch, branches, project};
use crate::base::space::{Matrix, Point};
use crate::geometry::face::{FaceSurface, ShapeFace};
use crate::geometry::{Curve, Node, PolygonSide};
use std::f64::consts::FRAC_PI_4;

/// The most fits that are tried on one branch. Past them, a function too rough to fit is left as chords.
const MOST_FITS: usize = 10_000;
/// The two sides of a curve cannot be told apart where round-off moves it by so many of the body's tolerances.
const BLURRED: f64 = 4.0;
/// Blurring is looked for within this share of the curve's size from a vertex.
const NEAR_VERTEX: f64 = 1e-3;

/// The fractions of an arc at which its fit is checked.
const CHECKS: [f64; 5] = [0.02, 0.17, 0.5, 0.71, 0.97];
/// A front is first cut into so many parts.
const FIRST_PARTS: usize = 4;
/// The arcs of a front keep within this share of the body's tolerance.
const FRONT_ACCURACY: f64 = 0.1;

/// The arcs that follow one face.
pub struct TracedCurve {
    pub arcs: Vec<Arc>,
    /// The length by which the arcs may fall short of the true curve.
    missing: f64,
}

impl TracedCurve {
    /// The length that may be missing, over the length that was found.
    pub fn missing_share(&self) -> f64 {
        if self.missing > 0.0 { self.missing / self.arcs.iter().map(Arc::length).sum::<f64>() } else { 0.0 }
    }
}

/// The curve of a face as monotone arcs. `tolerance` is the body's.
pub fn curve(face: &ShapeFace, tolerance: f64) -> TracedCurve {
    let straight = |arc: Arc| TracedCurve { arcs: vec![arc], missing: 0.0 };
    let mut missing = 0.0;
    let arcs = match &face.surface {
        FaceSurface::Triangulation(_) | FaceSurface::Revolved { .. } => unreachable!("these are 3D"),
        FaceSurface::Segment(a, b) => return straight(Arc::straight(*a, *b)),
        FaceSurface::Plane { point, normal } => return straight(line_across(face, *point, *normal)),
        FaceSurface::Arc(side) => halves_of_side(side),
        FaceSurface::Quadric { center, map } => eighths_of_ellipse(*center, *map),
        FaceSurface::Curve(front) => arcs_of_front(front, tolerance),
        FaceSurface::Level { .. } => {
            let fitter = BranchFitter { face, size: face.bounds.size(), tolerance };
            let branches = branches(face, tolerance);
            missing = branches.iter().map(|branch| branch.missing + fitter.blurred_length(branch)).sum();
            branches.iter().flat_map(|branch| fitter.arcs(branch)).collect()
        }
    };
    TracedCurve { arcs: arcs.into_iter().flat_map(|arc| arc.monotone(1e-3 * tolerance)).collect(), missing }
}

/// A segment of the line through a point with a normal, long enough to cross the face's box.
fn line_across(face: &ShapeFace, point: Point, normal: Point) -> Arc {
    let area = face.bounds;
    let mut foot = area.center() - normal * normal.dot(area.center() - point);
    if let Some((axis, at)) = face.aligned() {
        foot[axis] = at;
    }
    let reach = normal.cross(Point::unit(2)) * area.size();
    Arc::straight(foot - reach, foot + reach)
}

fn halves_of_side(side: &PolygonSide) -> Vec<Arc> {
    let at = |halves: f64| side.point_at(0.5 * halves);
    Vec::from([0.0, 1.0].map(|k| Arc::fit(at(k), at(k + 1.0), |t| at(k + t))))
}

/// The ellipse `|map·(x − center)| = 1`.
fn eighths_of_ellipse(center: Point, map: Matrix) -> Vec<Arc> {
    let axes = map.inverse();
    let at = |eighths: f64| center + axes * Point([(eighths * FRAC_PI_4).cos(), (eighths * FRAC_PI_4).sin(), 0.0]);
    (0..8).map(f64::from).map(|k| Arc::fit(at(k), at((k + 1.0) % 8.0), |t| at(k + t))).collect()
}

/// Halves the parts of a front until an arc fits each, or they are shorter than its series can resolve.
fn arcs_of_front(front: &Curve, tolerance: f64) -> Vec<Arc> {
    let range = front.range();
    let parameter = |part: usize| range.start + (range.end - range.start) * part as f64 / FIRST_PARTS as f64;
    let mut stack: Vec<[f64; 2]> = (0..FIRST_PARTS).rev().map(|part| [parameter(part), parameter(part + 1)]).collect();
    let mut arcs = Vec::new();
    while let Some([from, to]) = stack.pop() {
        let point = |t: f64| front.jet(from + t * (to - from))[0];
        let arc = Arc::fit(point(0.0), point(1.0), point);
        let allowed = FRONT_ACCURACY * tolerance + 8.0 * f64::EPSILON * point(0.0).max_abs();
        let fits = CHECKS.iter().all(|&t| arc.at(t).distance(point(t)) <= allowed);
        let is_too_short_to_halve = (to - from) * (front.terms().len() as f64).powi(2) < 1.0;
        if fits || is_too_short_to_halve {
            arcs.push(arc);
        } else {
            let middle = 0.5 * (from + to);
            stack.extend([[middle, to], [from, middle]]);
        }
    }
    arcs
}

/// The point of a face beside a node on a stretch of some `length` of one of its arcs. That is the node itself, except
/// on a level set, where a chord that ends in a cusp may pass outside of the cusp.
pub fn on_face(face: &ShapeFace, node: Node, length: f64, tolerance: f64) -> Point {
    if !matches!(face.surface, FaceSurface::Level { .. }) || face.passes_within(node.point, tolerance) {
        return node.point;
    }
    let tangent = Point::unit(2).cross(node.normal);
    project(face, node.point, tangent, 0.25 * length).unwrap_or(node.point)
}

/// Fits arcs to the branches of a level set.
struct BranchFitter<'a> {
    face: &'a ShapeFace,
    /// The size of the face's box.
    size: f64,
    tolerance: f64,
}

impl BranchFitter<'_> {
    /// Halves the branch's chain of points until an arc fits each part. Two points that no arc joins get a third
    /// between them, or at last a chord.
    fn arcs(&self, branch: &Branch) -> Vec<Arc> {
        let mut stack = vec![branch.points.clone()];
        let mut arcs = Vec::new();
        let mut fits_tried = 0;
        while let Some(chain) = stack.pop() {
            let (a, b) = (chain[0], chain[chain.len() - 1]);
            let vertex_error = branch.vertex_error_of_part([a, b]);
            fits_tried += 1;
            let may_try = fits_tried <= MOST_FITS;
            if may_try && let Some(arc) = self.fit(&chain, vertex_error.unwrap_or(0.0)) {
                arcs.push(arc);
            } else if chain.len() > 2 {
                let middle = chain.len() / 2;
                stack.extend([chain[middle..].to_vec(), chain[..=middle].to_vec()]);
            } else if may_try
                && vertex_error.is_none()
                && let Some(x) = self.point_between(a, b)
            {
                stack.extend([vec![x, b], vec![a, x]]);
            } else if a != b {
                arcs.push(Arc::straight(a, b));
            }
        }
        arcs
    }

    /// One arc along a whole chain, if that is a gentle graph over its chord, and a polynomial matches it. An end of
    /// the chain may be off by `vertex_error`.
    fn fit(&self, chain: &[Point], vertex_error: f64) -> Option<Arc> {
        let (a, b) = (chain[0], chain[chain.len() - 1]);
        let (length, along) = (a.distance(b), (b - a).normalized());
        let is_gentle = |step: &[Point]| (step[1] - step[0]).dot(along) >= 0.8 * step[1].distance(step[0]);
        if !chain.windows(2).all(is_gentle) {
            return None;
        }
        let curve = |t: f64| self.zero_over_chord(chain, t);
        let checks = CHECKS.map(|t| (t, curve(t)));

        let across = along.cross(Point::unit(2));
        let noise = checks.iter().map(|&(_, x)| self.noise(x, across)).fold(0.0, f64::max);
        let target = self.tolerance * if length > 0.01 * self.size { 0.002 } else { 0.25 };
        let allowed = target + (2.0 * vertex_error).min(self.tolerance) + (8.0 * noise).min(1e-4 * length);
        let fits = |arc: &Arc| checks.iter().all(|&(t, x)| arc.at(t).distance(x) <= allowed);

        let chord = Arc::straight(a, b);
        if fits(&chord) { Some(chord) } else { Some(Arc::fit(a, b, curve)).filter(fits) }
    }

    /// The zero of the function that lies over the point a fraction `t` along a chain's chord. NaN if none is near the
    /// chain.
    fn zero_over_chord(&self, chain: &[Point], t: f64) -> Point {
        let (a, b) = (chain[0], chain[chain.len() - 1]);
        let (length, along) = (a.distance(b), (b - a).normalized());
        let across = along.cross(Point::unit(2));
        let next = chain.partition_point(|&x| (x - a).dot(along) <= t * length).clamp(1, chain.len() - 1);
        let step = Arc::straight(chain[next - 1], chain[next]);
        let on_chain = step.at(step.reaching(along, a.dot(along) + t * length));
        let guess = a + (b - a) * t + across * (on_chain - a).dot(across);
        project(self.face, guess, along, 0.25 * step.length()).unwrap_or(Point([f64::NAN; 3]))
    }

    /// The length at the vertices of a branch that may get no label. The slope of the function vanishes toward a cusp,
    /// so if its terms cancel there, round-off blurs the curve long before the branch ends.
    fn blurred_length(&self, branch: &Branch) -> f64 {
        let mut points = branch.points.clone();
        let mut length = 0.0;
        for vertex_error in branch.vertex_errors {
            if vertex_error.is_some() {
                length += self.blurred_length_at_start(&points);
            }
            points.reverse();
        }
        length
    }

    fn blurred_length_at_start(&self, points: &[Point]) -> f64 {
        let vertex = points[0];
        let mut reach = 0.0;
        for step in points[1..].windows(2).take_while(|step| step[0].distance(vertex) < NEAR_VERTEX * self.size) {
            let across = (step[1] - step[0]).normalized().cross(Point::unit(2));
            if self.noise(step[0], across) > BLURRED * self.tolerance {
                reach = step[1].distance(vertex);
            }
        }
        reach
    }

    /// How far round-off in the function moves a zero, as second differences across the curve show it. Zero where the
    /// function jumps across the curve and does not vanish.
    fn noise(&self, x: Point, across: Point) -> f64 {
        let value = |offset: f64| self.face.value(x + across * (offset * self.tolerance));
        let (at_center, is_continuous) = (value(0.0), self.face.passes_within(x, 1e3 * self.tolerance));
        let differences = [0.13, 0.37, 1.0].map(|offset| (value(offset) + value(-offset) - 2.0 * at_center).abs());
        if is_continuous { differences.into_iter().fold(0.0, f64::max) / self.face.slope(x) } else { 0.0 }
    }

    /// A point of the curve between two others that no arc joins. If their tangents meet on the curve, it has a slight
    /// corner there, and that is the point.
    fn point_between(&self, a: Point, b: Point) -> Option<Point> {
        let (length, middle) = (a.distance(b), (a + b) * 0.5);
        let tangent_at_a = self.face.gradient(a).cross(Point::unit(2));
        let normal_at_b = self.face.gradient(b);
        let corner = a + tangent_at_a * (normal_at_b.dot(b - a) / normal_at_b.dot(tangent_at_a));
        let is_corner = tangent_at_a.normalized().dot(normal_at_b.normalized()).abs() > 1e-4
            && corner.distance(middle) < 0.5 * length - self.tolerance
            && self.face.passes_within(corner, 0.01 * self.tolerance);
        let has_room = length > 16.0 * self.tolerance;
        if !has_room {
            None
        } else if is_corner {
            Some(corner)
        } else {
            project(self.face, middle, (b - a).normalized(), 0.25 * length)
        }
    }
}
