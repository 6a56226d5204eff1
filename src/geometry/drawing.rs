//! The surfaces of a body, for pictures: where a ray meets them, and their curves on a plane. Nothing here enters a
//! solve.
//!
//! In 3D the curves on a plane are found by marching squares, with bisection on the sides whose ends lie in different
//! zones.

use super::patch::PatchSource;
use super::tiling::{ZonedPoint, zone_exit};
use super::{Body, Decomposition, Label, ShapeFace, Zone};
use crate::base::numeric::inside;
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Point};

/// The cells across a slice on which its curves are found.
const SLICE_CELLS: usize = 240;
/// The straight lines that a curved arc is drawn with.
const LINES_PER_ARC: u32 = 12;
/// A free form is only sampled along a ray, so the ray meets it in so many short steps.
const FREEFORM_STEPS: u32 = 12;

/// Where a ray meets a surface.
pub struct Sight {
    pub point: Point,
    /// The normal that points toward where the ray came from.
    pub normal: Point,
    /// The zone behind the surface.
    pub zone: Zone,
    pub label: Label,
}

/// Where a side of a square passes from one zone into another.
struct SideCrossing {
    point: Point,
    /// The zones at the start and at the end of the side.
    zones: [Option<Zone>; 2],
    /// The vector along the whole side.
    side: Point,
}

impl Body {
    /// The first surface on the way from one point to another behind which lies a zone that is not clear.
    pub fn sight(&self, from: Point, to: Point, is_clear: &(dyn Fn(Zone) -> bool + Sync)) -> Option<Sight> {
        self.faces_in_sight(from, to).into_iter().find_map(|(point, face)| {
            let outward = face.gradient(point).normalized();
            let normal = outward * outward.dot(from - to).signum();
            let zones @ [behind, in_front] = self.zones_beside(point, normal);
            let zone = behind.filter(|&zone| !is_clear(zone) && behind != in_front)?;
            let (label, _) = self.label([point; 2], normal, zones)?;
            Some(Sight { point, normal, zone, label })
        })
    }

    /// Each point at which a segment meets a face that may separate zones, with that face. The nearest comes first.
    fn faces_in_sight(&self, from: Point, to: Point) -> Vec<(Point, &ShapeFace)> {
        let mut meetings = Vec::new();
        for face in self.index.along(from, to).into_iter().filter(|&f| f < self.solid).map(|f| &self.faces[f]) {
            let steps = if face.is_curved() && face.is_freeform() { FREEFORM_STEPS } else { 1 };
            for step in 0..steps {
                let [a, b] = [step, step + 1].map(|k| from + (to - from) * (f64::from(k) / f64::from(steps)));
                if !Bounds::around([a, b]).overlaps(face.bounds) {
                    continue;
                }
                for t in face.meetings(a, b) {
                    let x = a + (b - a) * t;
                    if (0.0..=1.0).contains(&t) && face.bounds.padded(self.nearness).contains(x) {
                        meetings.push((x, face));
                    }
                }
            }
        }
        meetings.sort_by(|(a, _), (b, _)| a.distance(from).total_cmp(&b.distance(from)));
        meetings
    }

    /// The surfaces as labelled polylines: all of them in 2D, and in 3D those on a flat box that extends along two
    /// axes.
    pub fn curves(&self, whole: &Decomposition, slice: Bounds, axes: [usize; 2]) -> Vec<(Label, Vec<Point>)> {
        if self.dim == 2 {
            return polylines(whole);
        }
        // The grid reaches half a cell beyond the slice, so that it finds a boundary on the slice's edge.
        let grid_point = |i: usize, j: usize| {
            let fraction = |k: usize| (k as f64 - 0.5) / (SLICE_CELLS - 1) as f64;
            slice.lerp(Point::ZERO.with(axes[0], fraction(i)).with(axes[1], fraction(j)))
        };
        let strokes = |i: usize, j: usize| {
            self.strokes_in_square([
                grid_point(i, j),
                grid_point(i + 1, j),
                grid_point(i + 1, j + 1),
                grid_point(i, j + 1),
            ])
        };
        (0..SLICE_CELLS).par_flat_map(|j| (0..SLICE_CELLS).flat_map(move |i| strokes(i, j)))
    }

    /// A line from each point where a surface crosses a side of a square to the mean of those points.
    fn strokes_in_square(&self, corners: [Point; 4]) -> Vec<(Label, Vec<Point>)> {
        let zone_at = |x: Point| self.locate(x, None);
        let corners = corners.map(|point| ZonedPoint { point, zone: zone_at(point) });
        let mut crossings = Vec::new();
        for k in 0..4 {
            let (from, to) = (corners[k], corners[(k + 1) % 4]);
            if from.zone != to.zone {
                let point = zone_exit(&zone_at, from, to).point;
                crossings.push(SideCrossing { point, zones: [from.zone, to.zone], side: to.point - from.point });
            }
        }
        let share = 1.0 / crossings.len() as f64;
        let mean = crossings.iter().fold(Point::ZERO, |sum, crossing| sum + crossing.point * share);
        let stroke = |crossing: &SideCrossing| Some((self.label_of_crossing(crossing)?, vec![crossing.point, mean]));
        crossings.iter().filter_map(stroke).collect()
    }

    /// The label of a face that passes very near to a crossing, taken where two steps of Newton's method put the point
    /// on it.
    fn label_of_crossing(&self, &SideCrossing { point, zones, side }: &SideCrossing) -> Option<Label> {
        let reach = inside(0.0, 1e-3 * side.norm()) + 4.0 * self.nearness;
        let face = self.solid_faces(Bounds::at(point).padded(reach)).find(|face| face.passes_within(point, reach))?;
        let mut foot = point;
        for _ in 0..2 {
            foot = foot - face.gradient(foot) * (face.value(foot) / face.slope(foot).powi(2));
        }
        let normal = face.gradient(foot).normalized();
        let (label, _) = self.label([foot; 2], normal * normal.dot(side).signum(), zones)?;
        Some(label)
    }
}

/// The facets of a 2D body as polylines, leaving out those across a period.
fn polylines(whole: &Decomposition) -> Vec<(Label, Vec<Point>)> {
    let mut polylines = Vec::new();
    for facet in whole.facets.iter().filter(|facet| facet.shift == Point::ZERO) {
        let PatchSource::Run(arcs) = &facet.patch.source else { continue };
        let mut points = Vec::new();
        for arc in arcs {
            let lines = if arc.is_straight() { 1 } else { LINES_PER_ARC };
            points.extend((0..=lines).map(|k| arc.at(f64::from(k) / f64::from(lines))));
        }
        polylines.push((facet.patch.label, points));
    }
    polylines
}
