//! The zeros of a level set in 2D, as smooth branches between vertices.
//!
//! A branch is followed from a seed by prediction and correction, with the inside of the shape on its left. At a corner, a cusp
//! or a crossing no step can go on so, and the steps close in on that vertex by halves. Only the signs of the function are
//! used, so it may have kinks and jumps.

use super::seeds::{FINE, seeds, zero_between};
use crate::base::numeric::Partition;
use crate::base::space::{Bounds, Point};
use crate::geometry::bvh::Bvh;
use crate::geometry::face::Face;
use foldhash::HashMap;
use std::f64::consts::TAU;

/// The most by which a step may turn, in radians, and the longest, in cells of the fine grid.
const TURN: f64 = 0.15;
const LONGEST: f64 = 2.0;
/// The direction at the end of a step is that to a point this share of the step farther on.
const LOOK_AHEAD: f64 = 1.0 / 64.0;
/// In units of the size of the area: the first step, the shortest, and the distance at which two zeros are one.
const FIRST: f64 = 1e-7;
const SHORTEST: f64 = 1e-14;
const SAME: f64 = 1e-9;
/// The most steps on one level set.
const STEPS: usize = 20_000_000;

/// Points along a smooth curve. A closed one ends where it starts.
pub struct Branch {
    pub points: Vec<Point>,
    /// For each end that is a vertex, how far off it may be.
    pub doubts: [Option<f64>; 2],
    /// The length that may be missing at its ends, where rounding hides the last of a cusp.
    pub missing: f64,
}

/// The zero nearest to a point on a line across a curve that runs along `direction`, if there is one within `reach`. The sign
/// at the point tells on which hand to look, so a neighbouring curve that runs the other way is never taken for it.
pub fn project(face: &Face, x: Point, direction: Point, reach: f64) -> Option<Point> {
    let mut near = (x, face.value(x));
    let toward = direction.cross(Point::unit(2)) * if near.1 < 0.0 { 1.0 } else { -1.0 };
    for power in (0..12).rev() {
        let point = x + toward * (reach / 3f64.powi(power));
        let far = (point, face.value(point));
        if let Some(zero) = zero_between(face, near, far) {
            return Some(zero);
        }
        near = far;
    }
    None
}

/// A point of a branch, with the direction of the branch there.
#[derive(Clone, Copy)]
struct Pose {
    point: Point,
    direction: Point,
}

/// Why a march ended.
#[derive(Clone, Copy, PartialEq)]
enum End {
    Vertex,
    Outside,
    Closed,
    /// It ran along a branch that is known.
    Known,
}

struct Follower<'a> {
    face: &'a Face,
    area: Bounds,
    steps: usize,
    /// The steps of the branches so far, by the cells of a grid that they start in.
    known: HashMap<[i64; 2], Vec<[Point; 2]>>,
}

/// `tolerance` is the body's.
pub fn branches(face: &Face, tolerance: f64) -> Vec<Branch> {
    // Uneven margins keep the samples off the round numbers where level sets have corners and poles.
    let size = face.bounds.extent();
    let area = Bounds {
        lo: face.bounds.lo - Point([0.0113 * size[0], 0.0171 * size[1], 0.0]),
        hi: face.bounds.hi + size * 0.013_7,
    };
    let area = area.slice(2, 0.0);
    let mut follower = Follower { face, area, steps: 0, known: HashMap::default() };
    let (mut seeds, mut branches) = (seeds(face, area, 1e3 * tolerance), Vec::new());
    seeds.reverse();
    while let Some(seed) = seeds.pop().filter(|_| follower.steps < STEPS) {
        let Some(branch) = follower.branch_through(seed) else { continue };
        // A side between two vertices may be too short to have a seed.
        let vertices = branch.ends().filter(|(end, _)| branch.doubts[*end].is_some());
        seeds.splice(
            0..0,
            vertices.flat_map(|(_, vertex)| follower.zeros_around(vertex)).filter(|_| branches.len() < 1000),
        );
        branches.push(branch);
    }
    join_vertices(face, &mut branches, tolerance);
    branches.iter_mut().for_each(|branch| branch.trim(face, tolerance));
    branches
}

impl Follower<'_> {
    fn cell_of(&self, x: Point) -> [i64; 2] {
        [0, 1].map(|axis| ((x - self.area.lo)[axis] / self.area.size() * FINE / (1.1 * LONGEST)).floor() as i64)
    }

    /// Whether the curve passes through a point during a step.
    fn passes(&self, [a, b]: [Point; 2], x: Point) -> bool {
        let (length, direction) = (a.distance(b), (b - a).normalized());
        let (along, slack) = ((x - a).dot(direction), SAME * self.area.size());
        let foot = a + direction * along;
        (-slack..=length + slack).contains(&along)
            && foot.distance(x) <= TURN * length + slack
            && project(self.face, foot, direction, TURN * length + slack).is_some_and(|zero| zero.distance(x) <= slack)
    }

    fn is_known(&self, x: Point) -> bool {
        let [i, j] = self.cell_of(x);
        let cells = (0..9).filter_map(|neighbour| self.known.get(&[i + neighbour % 3 - 1, j + neighbour / 3 - 1]));
        cells.flatten().any(|&step| self.passes(step, x))
    }

    fn zeros_around(&self, center: Point) -> Vec<Point> {
        let sample = |k: usize| {
            let x = center + direction(k as f64 / 16.0) * (10.0 * FIRST * self.area.size());
            (x, self.face.value(x))
        };
        (0..16).filter_map(|k| zero_between(self.face, sample(k), sample(k + 1))).collect()
    }

    /// One step of a signed length. None if the branch does not go on smoothly so far.
    fn advance(&self, pose: Pose, length: f64) -> Option<Pose> {
        let ahead = |pose: Pose, length: f64| {
            project(self.face, pose.point + pose.direction * length, pose.direction, TURN * length.abs())
        };
        let point = ahead(pose, length)?;
        let beyond = ahead(Pose { point, ..pose }, LOOK_AHEAD * length)?;
        let direction = (beyond - point).normalized() * length.signum();
        (direction.distance(pose.direction) <= 1.1 * TURN).then_some(Pose { point, direction })
    }

    /// None if the seed is on a known branch, or at a vertex.
    fn branch_through(&mut self, seed: Point) -> Option<Branch> {
        if !self.area.contains(seed) || self.is_known(seed) {
            return None;
        }
        let tangent = Point::unit(2).cross(self.face.gradient(seed)).normalized();
        let mut directions = [tangent]
            .into_iter()
            .filter(|tangent| tangent.is_finite())
            .chain((0..48).map(|k| direction(f64::from(k) / 48.0)));
        let first = FIRST * self.area.size();
        let start = directions.find_map(|direction| self.advance(Pose { point: seed, direction }, first))?;
        let (forward, last) = self.march(start, first);
        let (mut points, before) = if matches!(last, End::Closed | End::Known) {
            (vec![start.point], last)
        } else {
            self.march(start, -first)
        };
        points.reverse();
        points.extend(&forward[1..]);
        if before == End::Known || points.len() < 3 {
            return None;
        }
        for step in points.windows(2) {
            self.known.entry(self.cell_of(step[0])).or_default().push([step[0], step[1]]);
        }
        Some(Branch { points, doubts: [before, last].map(|end| (end == End::Vertex).then_some(0.0)), missing: 0.0 })
    }

    /// Follows a branch forward, or with a negative first step backward.
    fn march(&mut self, start: Pose, mut length: f64) -> (Vec<Point>, End) {
        let (size, mut pose, mut points, mut growth) = (self.area.size(), start, vec![start.point], 4.0);
        let longest = LONGEST * size / FINE;
        while length.abs() > SHORTEST * size && self.steps < STEPS {
            self.steps += 1;
            let Some(next) = self.advance(pose, length) else {
                (length, growth) = (0.5 * length, 0.75);
                continue;
            };
            let step = if length > 0.0 { [pose.point, next.point] } else { [next.point, pose.point] };
            let has_left = points.len() > 8 && (start.point - pose.point).dot(pose.direction) * length > 0.0;
            if has_left && self.passes(step, start.point) {
                points.push(start.point);
                return (points, End::Closed);
            }
            if length.abs() == longest && points.len() < 40 && self.is_known(next.point) {
                return (points, End::Known);
            }
            points.push(next.point);
            if !self.area.contains(next.point) {
                return (points, End::Outside);
            }
            (pose, length, growth) = (next, (growth * length).clamp(-longest, longest), (growth * 1.5).min(4.0));
        }
        (points, End::Vertex)
    }
}

/// The unit vector at a share of a full turn.
fn direction(share: f64) -> Point {
    Point([(TAU * share).cos(), (TAU * share).sin(), 0.0])
}

impl Branch {
    /// Its first point with the number 0, and its last with 1.
    fn ends(&self) -> impl Iterator<Item = (usize, Point)> + use<> {
        [self.points[0], self.points[self.points.len() - 1]].into_iter().enumerate()
    }

    /// A bound on the length by which an end falls short of its true vertex: the distance from it at which the gap to the next
    /// branch is several times what it is there.
    fn missing_at(&self, face: &Face, end: usize, vertex: Point) -> f64 {
        let point = |count: usize| self.points[if end == 0 { count } else { self.points.len() - 1 - count }];
        let offset = point(0).distance(vertex);
        let across = |count: usize| (point(count) - point(0)).normalized().cross(Point::unit(2));
        let is_wide = |&count: &usize| {
            let gap = 8.0 * (point(0) - vertex).dot(across(count)).abs() + 8.0 * f64::EPSILON * vertex.max_abs();
            let [left, right] = [-gap, gap].map(|depth| face.value(point(count) + across(count) * depth));
            point(count).distance(point(0)) > offset && (left < 0.0) != (right < 0.0)
        };
        (1..self.points.len()).find(is_wide).map_or(offset, |count| point(count).distance(vertex))
    }

    /// Drops the points near its vertices that tell nothing: those within the doubt, and those where the gap to another branch
    /// is too narrow for its sides to be told apart.
    fn trim(&mut self, face: &Face, tolerance: f64) {
        for doubt in self.doubts {
            let is_clear = |points: &[Point]| {
                let across = (points[points.len() - 1] - points[points.len() - 2]).normalized().cross(Point::unit(2));
                let [left, right] =
                    [-64.0, 64.0].map(|depth| face.value(points[points.len() - 2] + across * (depth * tolerance)));
                let reach = 256.0 * tolerance + 4.0 * doubt.unwrap_or(0.0);
                (left < 0.0) != (right < 0.0) && points[points.len() - 2].distance(points[0]) > reach
            };
            if doubt.is_some() {
                let kept = (3..=self.points.len())
                    .find(|&count| is_clear(&self.points[..count]))
                    .unwrap_or(self.points.len() + 1);
                self.points.drain(1..kept - 2);
            }
            self.points.reverse();
        }
    }
}

/// The inside is bounded by closed curves, so where one branch ends another starts. Each end is joined to the nearest of the
/// other kind, and all ends of one vertex are moved to their mean.
fn join_vertices(face: &Face, branches: &mut [Branch], tolerance: f64) {
    struct Loose {
        branch: usize,
        end: usize,
        point: Point,
    }
    let mut ends = Vec::new();
    for (number, branch) in branches.iter().enumerate() {
        let loose = branch.ends().filter(|(end, _)| branch.doubts[*end].is_some());
        ends.extend(loose.map(|(end, point)| Loose { branch: number, end, point }));
    }
    let (index, mut vertices) = (Bvh::new(ends.iter().map(|end| Bounds::at(end.point))), Partition::new(ends.len()));
    for (number, end) in ends.iter().enumerate() {
        let within = |reach: f64| index.overlapping(Bounds::at(end.point).padded(reach));
        let mut reaches = (2..14).map(|power| tolerance * 4f64.powi(power));
        if let Some(reach) = reaches.find(|&reach| within(reach).iter().any(|&other| ends[other].end != end.end)) {
            within(4.0 * reach).into_iter().for_each(|other| vertices.join(number, other));
        }
    }
    for members in vertices.sets() {
        let first = ends[members[0]].point;
        let mean = members
            .iter()
            .fold(first, |mean, &member| mean + (ends[member].point - first) * (members.len() as f64).recip());
        let doubt = members.iter().map(|&member| ends[member].point.distance(mean)).fold(0.0, f64::max);
        for Loose { branch, end, .. } in members.iter().map(|&member| &ends[member]) {
            branches[*branch].missing += branches[*branch].missing_at(face, *end, mean);
            let Branch { points, doubts, .. } = &mut branches[*branch];
            let place = end * (points.len() - 1);
            (points[place], doubts[*end]) = (mean, Some(doubt));
        }
    }
}
