//! Areas bounded by straight lines and by arcs of ellipses, with any number of holes.
//!
//! An arc is the curve `centre + e₁·sin θ + e₂·cos θ` for θ from −α to α, where e₁ runs along the chord. Only the ends,
//! e₂ and α are stored. So the ends can be moved, or all of it mapped, and it stays an arc.
//!
//! Whether a point is inside follows from its winding number, which counts the sides that a ray along x crosses.

use super::SHALLOW;
use super::bvh::Bvh;
use crate::base::numeric::{Partition, intervals, root};
use crate::base::space::{Affine, Bounds, Matrix, Point};
use std::f64::consts::PI;
use std::sync::OnceLock;

/// A smooth run of more sides than this stands for one curve.
pub const FEW_SIDES: usize = 12;

/// A line or an arc of an ellipse, from one end to the other.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PolygonSide {
    pub ends: [Point; 2],
    /// None for a line.
    pub(super) bend: Option<Bend>,
}

/// What makes an arc of the chord between two ends.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Bend {
    /// e₂, the vector from the centre to the middle of the arc.
    pub apex: Point,
    /// α, half the angle that the arc would turn by on a circle.
    pub half_angle: f64,
}

/// All terms of an arc's formula.
struct Conic {
    centre: Point,
    e1: Point,
    e2: Point,
    half_angle: f64,
}

/// Which points some closed curves enclose.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fill {
    EvenOdd,
    NonZero,
}

/// The area within some closed curves.
#[derive(Clone)]
pub struct Polygon {
    /// Each is monotone in x and in y, so its ends span its box.
    sides: Vec<PolygonSide>,
    pub(super) fill: Fill,
    index: Bvh,
    /// For each side, a number that all sides of its closed curve share. Few problems need it.
    loops: OnceLock<Vec<usize>>,
}

impl PolygonSide {
    pub fn straight(a: Point, b: Point) -> Self {
        Self { ends: [a, b], bend: None }
    }

    /// The curve `centre + u·cos t + v·sin t` from one t to another, in parts of at most a quarter turn.
    pub fn arcs(centre: Point, [u, v]: [Point; 2], from: f64, to: f64) -> Vec<Self> {
        let count = ((to - from).abs() / (0.5 * PI) - 1e-9).ceil().clamp(1.0, 8.0);
        // The vector from the centre to the curve, after k parts.
        let spoke = |k: f64| {
            let Matrix([turned, ..]) = Matrix::rotation(Point::unit(2), -(from + (to - from) * k / count));
            u * turned[0] + v * turned[1]
        };
        let part = |k: f64| Self {
            ends: [centre + spoke(k), centre + spoke(k + 1.0)],
            bend: Some(Bend { apex: spoke(k + 0.5), half_angle: 0.5 * (to - from).abs() / count }),
        };
        (0..count as usize).map(|k| part(k as f64)).collect()
    }

    /// The arc of a circle between two points that turns left by an angle.
    pub fn circular(a: Point, b: Point, angle: f64) -> Vec<Self> {
        // A flatter arc has its centre so far away that rounding would be larger than its bulge. Coordinates that overflow
        // give no angle, and the polygon refuses them.
        if angle.abs() < 1e-5 || angle.is_nan() || a == b {
            return vec![Self::straight(a, b)];
        }
        let centre = (a + b) * 0.5 + Point::unit(2).cross(b - a) * (0.5 / (0.5 * angle).tan());
        let mut arcs = Self::arcs(centre, [a - centre, Point::unit(2).cross(a - centre)], 0.0, angle);
        let last = arcs.len() - 1;
        (arcs[0].ends[0], arcs[last].ends[1]) = (a, b);
        arcs
    }

    /// Arcs of circles that keep within `slack` of a smooth curve over [0, 1]. The curve is halved until the circle
    /// through the ends and the middle of each part passes near two further points of it.
    pub fn along(curve: &dyn Fn(f64) -> Point, slack: f64) -> Vec<Self> {
        let mut stack = vec![(0.5, 1.0), (0.0, 0.5)];
        let mut sides = Vec::new();
        while let Some((from, to)) = stack.pop() {
            let [a, early, middle, late, b] = [0.0, 0.21, 0.5, 0.79, 1.0].map(|t| curve(from + (to - from) * t));
            // By the inscribed angle theorem, the angle between the chords to the ends is the same all along a circle.
            let turn = |x: Point| (x - a).cross(b - x)[2].atan2((x - a).dot(b - x));
            let miss = |x: Point| (turn(x) - turn(middle)).abs() * a.distance(b) / 6.0;
            if miss(early).max(miss(late)) > slack && to - from > 1e-3 {
                stack.extend([(0.5 * (from + to), to), (from, 0.5 * (from + to))]);
            } else {
                sides.extend(Self::circular(a, b, 2.0 * turn(middle).clamp(-1.5, 1.5)));
            }
        }
        sides
    }

    /// None for a line.
    fn conic(&self) -> Option<Conic> {
        let [a, b] = self.ends;
        let Bend { apex, half_angle } = self.bend?;
        let centre = (a + b) * 0.5 - apex * half_angle.cos();
        Some(Conic { centre, e1: (b - a) * (0.5 / half_angle.sin()), e2: apex, half_angle })
    }

    /// The centre of an arc's ellipse, and the map that takes the ellipse to a unit circle.
    pub fn ellipse(&self) -> Option<(Point, Matrix)> {
        let Conic { centre, e1, e2, .. } = self.conic()?;
        Some((centre, Matrix([e1, e2, Point::unit(2) * e2.norm()]).transposed().inverse()))
    }

    /// The point a fraction of the way along, and a tangent there.
    pub fn at(&self, t: f64) -> (Point, Point) {
        let [a, b] = self.ends;
        let Some(Conic { e1, e2, half_angle, .. }) = self.conic() else { return (a + (b - a) * t, b - a) };
        let theta = half_angle * (2.0 * t - 1.0);
        let point = match t {
            0.0 => a,
            1.0 => b,
            _ => {
                // This is cos θ − cos α. Measured so from the chord, and not from the centre, a flat arc keeps its
                // digits.
                let height = 2.0 * (half_angle * t).sin() * (half_angle * (1.0 - t)).sin();
                (a + b) * 0.5 + e1 * theta.sin() + e2 * height
            }
        };
        (point, e1 * theta.cos() - e2 * theta.sin())
    }

    /// The point a fraction of the way along.
    pub(super) fn point_at(&self, t: f64) -> Point {
        self.at(t).0
    }

    fn unit_tangent(&self, t: f64) -> Point {
        self.at(t).1.normalized()
    }

    /// The distance between the ends.
    pub(super) fn chord_length(&self) -> f64 {
        self.ends[0].distance(self.ends[1])
    }

    /// The angle by which the side turns, as it would on a circle.
    pub fn turn(&self) -> f64 {
        self.bend.map_or(0.0, |bend| 2.0 * bend.half_angle)
    }

    /// Whether another side carries on from this one, with no more than a shallow crease.
    pub fn runs_into(&self, next: &Self) -> bool {
        self.ends[1] == next.ends[0] && self.unit_tangent(1.0).dot(next.unit_tangent(0.0)) > SHALLOW.cos()
    }

    /// The parts that are monotone in x and in y. Coordinate i is extreme where `tan θ = e₁[i]/e₂[i]`.
    pub(super) fn monotone(self) -> Vec<Self> {
        let Some(Conic { e1, e2, half_angle, .. }) = self.conic() else { return vec![self] };
        let extremes = (0..2).map(|i| 0.5 + 0.5 * (e1[i] / e2[i]).atan() / half_angle);
        let breaks = extremes.filter(|t| (1e-7..1.0 - 1e-7).contains(t)).collect();
        intervals(0.0, 1.0, breaks).into_iter().map(|(from, to)| self.part(from, to)).collect()
    }

    /// The part between two fractions of the way. A part that hardly turns becomes a line.
    pub(super) fn part(&self, from: f64, to: f64) -> Self {
        let bend = self.conic().map(|Conic { e1, e2, half_angle, .. }| {
            let theta = half_angle * (from + to - 1.0);
            Bend { apex: e1 * theta.sin() + e2 * theta.cos(), half_angle: half_angle * (to - from) }
        });
        Self { ends: [self.point_at(from), self.point_at(to)], bend: bend.filter(|bend| bend.half_angle > 2e-7) }
    }

    /// Chords of equal steps along the side, which keep within `sagitta` of it. One of n has a sagitta of about
    /// `turn·length/(8n²)`.
    fn chords(self, sagitta: f64) -> impl Iterator<Item = Self> {
        let count = (self.turn() * self.chord_length() / (8.0 * sagitta)).sqrt().ceil().max(1.0);
        let corner = move |k: usize| self.point_at(k as f64 / count);
        (0..count as usize).map(move |k| Self::straight(corner(k), corner(k + 1)))
    }

    /// The fraction of the way at which the side comes nearest to a point that is close to it.
    pub(super) fn nearest(&self, x: Point) -> f64 {
        let approach = |t: f64| {
            let (point, direction) = self.at(t);
            (point - x).dot(direction)
        };
        match [approach(0.0), approach(1.0)] {
            [start, end] if start < 0.0 && end > 0.0 => root(approach, (0.0, start), (1.0, end)),
            _ => f64::from(x.distance(self.ends[1]) < x.distance(self.ends[0])),
        }
    }

    /// The point of the side that is nearest to one that is close to it.
    pub(super) fn nearest_point(&self, x: Point) -> Point {
        self.point_at(self.nearest(x))
    }

    /// The area that a ray from a point sweeps along the side, anticlockwise: a triangle, and the segment between chord
    /// and arc.
    pub(super) fn swept_area(&self, from: Point) -> f64 {
        let triangle = 0.5 * (self.ends[0] - from).cross(self.ends[1] - from)[2];
        let segment = match self.conic() {
            Some(Conic { e1, e2, half_angle, .. }) => e2.cross(e1)[2] * (half_angle - 0.5 * (2.0 * half_angle).sin()),
            None => 0.0,
        };
        triangle + segment
    }

    pub fn mapped(&self, by: Affine) -> Self {
        let bend = self.bend.map(|bend| Bend { apex: by.linear * bend.apex, ..bend });
        Self { ends: self.ends.map(|x| by.apply(x)), bend }
    }

    /// How a ray from a point along x crosses the side: 1 if the side rises there, −1 if it falls, or 0. The test takes
    /// every side upward, so that a point on a side that two polygons share lies in exactly one of them.
    fn winding(&self, x: Point) -> i32 {
        let [a, b] = self.ends;
        let (low, high, sign) = if a[1] < b[1] { (a, b, 1) } else { (b, a, -1) };
        if x[1] < low[1] || high[1] <= x[1] {
            return 0;
        }
        let mut is_left = (high - low).cross(x - low)[2] > 0.0;
        if let (Some((centre, map)), Some(bend)) = (self.ellipse(), self.bend) {
            let bulges_left = (high - low).cross(bend.apex)[2] > 0.0;
            let is_between_chord_and_arc = is_left == bulges_left && (map * (x - centre).with(2, 0.0)).norm() < 1.0;
            if is_between_chord_and_arc {
                is_left = !is_left;
            }
        }
        sign * i32::from(is_left)
    }
}

impl Polygon {
    /// The sides must make closed curves. Under [`Fill::EvenOdd`] they may run either way.
    pub fn of_sides(sides: impl IntoIterator<Item = PolygonSide>, fill: Fill) -> Self {
        let sides: Vec<PolygonSide> =
            sides.into_iter().filter(|side| side.ends[0] != side.ends[1]).flat_map(PolygonSide::monotone).collect();
        Self::of_monotone(sides, fill)
    }

    /// Takes the sides as they are. Each must be monotone.
    pub(super) fn of_monotone(sides: Vec<PolygonSide>, fill: Fill) -> Self {
        Self {
            index: Bvh::new(sides.iter().map(|side| Bounds::around(side.ends))),
            sides,
            fill,
            loops: OnceLock::new(),
        }
    }

    /// The polygon with straight sides between some corners.
    pub fn new(corners: &[Point]) -> Self {
        let next = corners.iter().cycle().skip(1);
        Self::of_sides(corners.iter().zip(next).map(|(&a, &b)| PolygonSide::straight(a, b)), Fill::EvenOdd)
    }

    /// Drops repeated corners, and refuses an outline that encloses nothing or meets itself.
    pub fn checked(mut corners: Vec<Point>) -> Result<Self, String> {
        let near = 1e-12 * Bounds::around(corners.iter().copied()).size();
        corners.dedup_by(|a, b| a.distance(*b) <= near);
        while corners.len() > 1 && corners[0].distance(corners[corners.len() - 1]) <= near {
            corners.pop();
        }
        if corners.len() < 3 {
            return Err("has fewer than three different corners".into());
        }
        let polygon = Self::new(&corners);
        polygon.check_simple(near)?;
        Ok(polygon)
    }

    /// Refuses one loop of straight sides if a side doubles back to within `near` of the one before, or meets any
    /// other.
    fn check_simple(&self, near: f64) -> Result<(), String> {
        let count = self.sides.len();
        for (i, side) in self.sides.iter().enumerate() {
            let [a, b] = side.ends;
            let onward = self.sides[(i + 1) % count].ends[1] - b;
            if (b - a).cross(onward)[2].abs() <= near * onward.norm() && (b - a).dot(onward) < 0.0 {
                return Err(format!("turns back on itself at ({}, {})", b[0], b[1]));
            }
            for j in self.index.overlapping(Bounds::around(side.ends)) {
                let is_later_and_not_adjacent = j > i + 1 && (i, j) != (0, count - 1);
                if is_later_and_not_adjacent && let Some(Point([x, y, _])) = meeting(side.ends, self.sides[j].ends) {
                    return Err(format!("crosses itself at ({x}, {y}), where sides {} and {} meet", i + 1, j + 1));
                }
            }
        }
        Ok(())
    }

    /// Replaces each long run of short arcs, as follows a spline, by chords that keep within `sagitta` of it.
    pub fn chorded(&self, sagitta: f64) -> Self {
        let is_short_arc = |side: &PolygonSide| side.turn() > 0.0 && side.turn() < SHALLOW;
        let mut sides = Vec::new();
        for run in self.sides.chunk_by(|a, b| is_short_arc(a) && is_short_arc(b) && a.runs_into(b)) {
            if run.len() > FEW_SIDES {
                sides.extend(run.iter().flat_map(|side| side.chords(sagitta)));
            } else {
                sides.extend_from_slice(run);
            }
        }
        Self::of_sides(sides, self.fill)
    }

    pub fn sides(&self) -> &[PolygonSide] {
        &self.sides
    }

    fn loops(&self) -> &[usize] {
        self.loops.get_or_init(|| {
            let mut loops = Partition::new(self.sides.len());
            let mut first_side_at = foldhash::HashMap::default();
            for (number, side) in self.sides.iter().enumerate() {
                for end in side.ends {
                    // Adding zero turns −0 into 0.
                    let bits = end.0.map(|coordinate| (coordinate + 0.0).to_bits());
                    loops.join(number, *first_side_at.entry(bits).or_insert(number));
                }
            }
            (0..self.sides.len()).map(|side| loops.find(side)).collect()
        })
    }

    pub fn has_several_loops(&self) -> bool {
        self.loops().iter().any(|&other| other != self.loops()[0])
    }

    /// The number of the closed curve that is nearest to a point.
    pub fn loop_near(&self, x: Point) -> Option<usize> {
        let distance = |number: usize| self.sides[number].nearest_point(x).distance(x);
        self.sides.first().map(|_| self.loops()[self.index.nearest(x, &distance).0])
    }

    pub fn mapped(&self, by: Affine) -> Self {
        Self::of_sides(self.sides.iter().map(|side| side.mapped(by)), self.fill)
    }

    pub fn contains(&self, x: Point) -> bool {
        let winding = self.winding_number(x);
        match self.fill {
            Fill::EvenOdd => winding % 2 != 0,
            Fill::NonZero => winding != 0,
        }
    }

    fn winding_number(&self, x: Point) -> i32 {
        if self.sides.len() <= 4 {
            return self.sides.iter().map(|side| side.winding(x)).sum();
        }
        let ray = Bounds { lo: x, hi: x.with(0, f64::INFINITY) };
        let mut winding = 0;
        self.index.for_each_overlapping(ray, |side| winding += self.sides[side].winding(x));
        winding
    }
}

/// A common point of two segments whose boxes overlap. They meet if neither has both ends on one side of the other.
fn meeting([a, b]: [Point; 2], [c, d]: [Point; 2]) -> Option<Point> {
    let orientation = |p: Point, q: Point, x: Point| (q - p).cross(x - p)[2];
    let (of_a, of_b) = (orientation(c, d, a), orientation(c, d, b));
    let meets = of_a * of_b <= 0.0 && orientation(a, b, c) * orientation(a, b, d) <= 0.0;
    meets.then(|| if of_a == of_b { c } else { a + (b - a) * (of_a / (of_a - of_b)) })
}
