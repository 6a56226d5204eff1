//! The curve of one DXF entity, in its own coordinates.

use super::entity::{Entity, code};
use super::fit_points::spline_through;
use crate::base::space::Point;
use crate::geometry::PolygonSide;
use crate::import::curves::{SideChain, polyline};
use crate::import::splines::Splines;
use crate::import::{Edition, MAX_SIDES};
use std::f64::consts::TAU;

/// An arc that turns by less than this has no length, or is whole.
const NO_TURN: f64 = 1e-6;
const MOST_SPLINE_DEGREE: usize = 16;

/// The flag of a polyline or a spline that closes.
const CLOSED: u32 = 1;
/// The flags of a POLYLINE that is a mesh of polygons or of faces.
const MESH: u32 = 16 | 64;
/// The flag of a VERTEX that only controls a spline, and does not lie on the polyline.
const CONTROL_VERTEX: u32 = 16;

/// The curve of an entity, given the VERTEX entities that follow it. None if its kind is not known.
pub fn curve(
    entity: Entity,
    vertices: &[Entity],
    edition: Edition,
    splines: &Splines,
) -> Result<Option<SideChain>, String> {
    let curve = match entity.kind() {
        "LINE" => return Ok(Some(polyline(&[entity.point(code::POINT), entity.point(code::END_POINT)]))),
        "CIRCLE" | "ARC" => circular_arc(entity, edition),
        "ELLIPSE" => elliptic_arc(entity),
        "LWPOLYLINE" => bulged_polyline(entity.inline_vertices(), entity.has_flag(CLOSED)),
        "POLYLINE" if !entity.has_flag(MESH) => {
            let on_curve = vertices.iter().copied().filter(|vertex| !vertex.has_flag(CONTROL_VERTEX));
            bulged_polyline(on_curve, entity.has_flag(CLOSED))
        }
        "SPLINE" if entity.points(code::POINT).next().is_none() => {
            let tangents = [code::START_TANGENT, code::END_TANGENT].map(|code| entity.points(code).next());
            spline_through(entity.points(code::FIT_POINT).collect(), tangents, entity.has_flag(CLOSED), splines)
                .ok_or("a spline without points")?
        }
        "SPLINE" => Nurbs::new(entity)
            .ok_or("a spline without control points and knots to match; convert it to a polyline")?
            .curve(splines),
        "POLYLINE" | "REGION" | "3DSOLID" | "3DFACE" | "BODY" | "MLINE" | "MESH" => {
            return Err(format!("an entity {} that is not read; explode it into lines and arcs", entity.kind()));
        }
        _ => return Ok(None),
    };
    let is_tilted = entity.number(code::NORMAL_X, 0.0).hypot(entity.number(code::NORMAL_Y, 0.0)) > 1e-6;
    if is_tilted {
        return Err(format!("an entity {} that does not lie in the plane of x and y", entity.kind()));
    }
    Ok(Some(curve))
}

/// The part of an ellipse from one parameter up to another, or all of it if they are the same point.
fn arc_between(centre: Point, axes: [Point; 2], from: f64, to: f64) -> SideChain {
    let turn = (to - from).rem_euclid(TAU);
    let is_partial = turn > NO_TURN && turn < TAU - NO_TURN;
    PolygonSide::arcs(centre, axes, from, from + if is_partial { turn } else { TAU })
}

fn circular_arc(entity: Entity, edition: Edition) -> SideChain {
    let radius = entity.number(code::RADIUS, 0.0);
    let [from, to] = [code::START_ANGLE, code::END_ANGLE].map(|code| entity.number(code, 0.0).to_radians());
    // Version 3 took an arc without a turn for a whole circle.
    let has_no_turn = entity.kind() == "ARC" && (to - from).abs() <= NO_TURN && edition == Edition::Current;
    if radius == 0.0 || has_no_turn {
        return SideChain::new();
    }
    arc_between(entity.point(code::POINT), [0, 1].map(|axis| Point::unit(axis) * radius), from, to)
}

fn elliptic_arc(entity: Entity) -> SideChain {
    let major = entity.point(code::MAJOR_AXIS);
    let sense = entity.number(code::NORMAL_Z, 1.0).signum();
    let minor = Point::unit(2).cross(major) * (entity.number(code::AXIS_RATIO, 1.0) * sense);
    let [from, to] = [code::START_PARAMETER, code::END_PARAMETER].map(|code| entity.number(code, 0.0));
    arc_between(entity.point(code::POINT), [major, minor], from, to)
}

/// The bulge of a vertex is the tangent of a quarter of the angle by which the side to the next vertex turns.
fn bulged_polyline<'a>(vertices: impl Iterator<Item = Entity<'a>>, is_closed: bool) -> SideChain {
    let mut vertices: Vec<Entity> = vertices.collect();
    if is_closed && let Some(&first) = vertices.first() {
        vertices.push(first);
    }
    let mut curve = SideChain::new();
    for side in vertices.windows(2) {
        let turn = 4.0 * side[0].number(code::BULGE, 0.0).atan();
        curve.extend(PolygonSide::circular(side[0].point(code::POINT), side[1].point(code::POINT), turn));
    }
    curve
}

/// A non-uniform rational B-spline.
struct Nurbs {
    degree: usize,
    knots: Vec<f64>,
    controls: Vec<Point>,
    /// Each control point as `weight·(x, y, 1)`.
    homogeneous: Vec<Point>,
}

impl Nurbs {
    /// None unless the degree, the knots and the control points match.
    fn new(entity: Entity) -> Option<Self> {
        let degree = entity.number(code::DEGREE, 3.0) as usize;
        let knots: Vec<f64> = entity.numbers(code::KNOT).collect();
        let controls: Vec<Point> = entity.points(code::POINT).collect();
        let weights = entity.numbers(code::WEIGHT).chain(std::iter::repeat(1.0));
        let homogeneous = controls.iter().zip(weights).map(|(x, weight)| x.with(2, 1.0) * weight).collect();
        let is_sound = (1..=MOST_SPLINE_DEGREE).contains(&degree)
            && controls.len() > degree
            && knots.len() == controls.len() + degree + 1
            && knots.is_sorted();
        is_sound.then_some(Self { degree, knots, controls, homogeneous })
    }

    /// The point at a fraction `t` of the way from the knot `span` to the next, by de Boor's algorithm.
    fn at(&self, span: usize, t: f64) -> Point {
        let (degree, knots) = (self.degree, &self.knots);
        let u = knots[span] + t * (knots[span + 1] - knots[span]);
        let mut points = self.homogeneous[span - degree..=span].to_vec();
        for level in 1..=degree {
            for j in (level..=degree).rev() {
                let (lo, hi) = (knots[span + j - degree], knots[span + j + 1 - level]);
                points[j] = points[j - 1] + (points[j] - points[j - 1]) * ((u - lo) / (hi - lo));
            }
        }
        (points[degree] * points[degree][2].recip()).with(2, 0.0)
    }

    /// Follows each span by arcs. It stops once they are so many that the drawing will be refused.
    fn curve(&self, splines: &Splines) -> SideChain {
        let mut curve = SideChain::new();
        for span in (self.degree..self.controls.len()).filter(|&k| self.knots[k] < self.knots[k + 1]) {
            if curve.len() > 4 * MAX_SIDES {
                break;
            }
            curve.extend(splines.follow(&self.controls[span - self.degree..=span], &|t| self.at(span, t)));
        }
        curve
    }
}
