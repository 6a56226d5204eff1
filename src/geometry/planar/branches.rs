//! The zeros of a level set in 2D, as smooth branches between vertices.
//!
//! A branch is followed from a seed by predictor–corrector continuation, with the inside of the shape on its left: a
//! step along the tangent, and then a search for a change of sign across it. A vertex is a corner, a cusp or a
//! crossing. No step gets past one, so the steps close in on it by halves. The steps need no derivatives, so the
//! function may have kinks and jumps.

use super::seeds::{FINE, LevelSample, seeds, zero_between};
use crate::base::numeric::Partition;
use crate::base::space::{Bounds, Point};
use crate::geometry::bvh::Bvh;
use crate::geometry::face::ShapeFace;
use foldhash::HashMap;
use std::collections::VecDeque;
use std::f64::consts::TAU;

/// The most by which a step may turn, in radians.
const MOST_TURN: f64 = 0.15;
/// The longest step, in cells of the fine grid.
const LONGEST_STEP: f64 = 2.0;
/// The first step, over the size of the area.
const FIRST_STEP: f64 = 1e-7;
/// The shortest step, over the size of the area. A march that needs a shorter one has reached a vertex.
const SHORTEST_STEP: f64 = 1e-14;
/// The direction at the end of a step is that to a point this share of the step farther on.
const LOOK_AHEAD: f64 = 1.0 / 64.0;
/// Two zeros that are this near, over the size of the area, are one.
const SAME_ZERO: f64 = 1e-9;
/// The most steps on one level set.
const MOST_STEPS: usize = 20_000_000;
/// Past so many branches, no further seeds are looked for around vertices.
const MANY_BRANCHES: usize = 1000;

/// Points along a smooth curve. A closed one ends where it starts.
pub struct Branch {
    pub points: Vec<Point>,
    /// For the first point and for the last: how far off it may be, if it is a vertex.
    pub vertex_errors: [Option<f64>; 2],
    /// The length that may be missing at the ends, where round-off hides the last of a cusp.
    pub missing: f64,
}

/// The corrector: the zero nearest to a point on a line across a curve that runs along `direction`, if there is one
/// within `reach`. The sign at the point tells on which hand to look, so a neighbouring curve that runs the other way
/// is never taken.
pub fn project(face: &ShapeFace, x: Point, direction: Point, reach: f64) -> Option<Point> {
    let mut near = LevelSample::new(face, x);
    let toward_curve = direction.cross(Point::unit(2)) * if near.is_inside() { 1.0 } else { -1.0 };
    for power in (0..12).rev() {
        let far = LevelSample::new(face, x + toward_curve * (reach / 3f64.powi(power)));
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

/// Why a march along a branch stopped.
#[derive(Clone, Copy, PartialEq)]
enum MarchEnd {
    /// The steps became too short, or too many.
    Vertex,
    /// It left the area.
    Outside,
    /// It came back to its start.
    Closed,
    /// It ran along a branch that is known.
    Known,
}

/// Follows the branches of one level set, and remembers where it has been.
struct Follower<'a> {
    face: &'a ShapeFace,
    area: Bounds,
    steps_taken: usize,
    /// The steps of the branches so far, by the cell of a grid that they start in.
    known_steps: HashMap<[i64; 2], Vec<[Point; 2]>>,
}

/// All branches of a level set within its box. `tolerance` is the body's.
pub fn branches(face: &ShapeFace, tolerance: f64) -> Vec<Branch> {
    // Uneven margins keep the samples off the round numbers where level sets have corners and poles.
    let size = face.bounds.extent();
    let area = Bounds {
        lo: face.bounds.lo - Point([0.0113 * size[0], 0.0171 * size[1], 0.0]),
        hi: face.bounds.hi + size * 0.013_7,
    };
    let area = area.slice(2, 0.0);
    let mut follower = Follower { face, area, steps_taken: 0, known_steps: HashMap::default() };
    let mut seeds = VecDeque::from(seeds(face, area, 1e3 * tolerance));
    let mut branches = Vec::new();
    while follower.steps_taken < MOST_STEPS
        && let Some(seed) = seeds.pop_front()
    {
        let Some(branch) = follower.branch_through(seed) else { continue };
        // A side between two vertices may be too short to have a seed.
        if branches.len() < MANY_BRANCHES {
            let around: Vec<Point> = branch.vertices().flat_map(|(_, vertex)| follower.zeros_around(vertex)).collect();
            seeds.extend(around.into_iter().rev());
        }
        branches.push(branch);
    }
    join_vertices(face, &mut branches, tolerance);
    for branch in &mut branches {
        branch.trim(face, tolerance);
    }
    branches
}

impl Follower<'_> {
    /// The cell of a point, in a grid whose cells are a little wider than the longest step.
    fn cell_of(&self, x: Point) -> [i64; 2] {
        [0, 1].map(|axis| ((x - self.area.lo)[axis] / self.area.size() * FINE / (1.1 * LONGEST_STEP)).floor() as i64)
    }

    /// Whether the curve passes through a point during a step.
    fn passes(&self, [a, b]: [Point; 2], x: Point) -> bool {
        let (length, direction) = (a.distance(b), (b - a).normalized());
        let slack = SAME_ZERO * self.area.size();
        let reach = MOST_TURN * length + slack;
        let along = (x - a).dot(direction);
        let foot = a + direction * along;
        (-slack..=length + slack).contains(&along)
            && foot.distance(x) <= reach
            && project(self.face, foot, direction, reach).is_some_and(|zero| zero.distance(x) <= slack)
    }

    /// Whether a zero lies on a branch that has been followed.
    fn is_known(&self, x: Point) -> bool {
        let [i, j] = self.cell_of(x);
        let cells_around = (0..9).map(|k| [i + k % 3 - 1, j + k / 3 - 1]);
        cells_around.filter_map(|cell| self.known_steps.get(&cell)).flatten().any(|&step| self.passes(step, x))
    }

    /// The zeros on a small 16-gon around a point.
    fn zeros_around(&self, center: Point) -> Vec<Point> {
        let radius = 10.0 * FIRST_STEP * self.area.size();
        let sample = |k: usize| LevelSample::new(self.face, center + unit_vector(k as f64 / 16.0) * radius);
        (0..16).filter_map(|k| zero_between(self.face, sample(k), sample(k + 1))).collect()
    }

    /// One step of a signed length. None if the branch does not go on smoothly so far.
    fn advance(&self, pose: Pose, length: f64) -> Option<Pose> {
        let predict_and_correct = |from: Point, length: f64| {
            project(self.face, from + pose.direction * length, pose.direction, MOST_TURN * length.abs())
        };
        let point = predict_and_correct(pose.point, length)?;
        let beyond = predict_and_correct(point, LOOK_AHEAD * length)?;
        let direction = (beyond - point).normalized() * length.signum();
        (direction.distance(pose.direction) <= 1.1 * MOST_TURN).then_some(Pose { point, direction })
    }

    /// A first step from a seed: along the tangent that the gradient gives, or else in any of 48 directions.
    fn leave_seed(&self, seed: Point, length: f64) -> Option<Pose> {
        let tangent = Point::unit(2).cross(self.face.gradient(seed)).normalized();
        let all_around = (0..48).map(|k| unit_vector(f64::from(k) / 48.0));
        let mut directions = tangent.is_finite().then_some(tangent).into_iter().chain(all_around);
        directions.find_map(|direction| self.advance(Pose { point: seed, direction }, length))
    }

    /// Follows a branch both ways from a seed. None if the seed is on a known branch, or at a vertex.
    fn branch_through(&mut self, seed: Point) -> Option<Branch> {
        if !self.area.contains(seed) || self.is_known(seed) {
            return None;
        }
        let first_step = FIRST_STEP * self.area.size();
        let start = self.leave_seed(seed, first_step)?;
        let (forward, forward_end) = self.march(start, first_step);
        let (mut points, backward_end) = match forward_end {
            MarchEnd::Closed | MarchEnd::Known => (vec![start.point], forward_end),
            MarchEnd::Vertex | MarchEnd::Outside => self.march(start, -first_step),
        };
        points.reverse();
        points.extend(&forward[1..]);
        if backward_end == MarchEnd::Known || points.len() < 3 {
            return None;
        }
        for step in points.windows(2) {
            self.known_steps.entry(self.cell_of(step[0])).or_default().push([step[0], step[1]]);
        }
        let vertex_errors = [backward_end, forward_end].map(|end| (end == MarchEnd::Vertex).then_some(0.0));
        Some(Branch { points, vertex_errors, missing: 0.0 })
    }

    /// Follows a branch forward, or with a negative first step backward. A step that fails is halved. After one that
    /// succeeds the length changes by a factor, which is below 1 just after a failure and then rises.
    fn march(&mut self, start: Pose, mut length: f64) -> (Vec<Point>, MarchEnd) {
        let size = self.area.size();
        let longest = LONGEST_STEP * size / FINE;
        let mut pose = start;
        let mut points = vec![start.point];
        let mut growth: f64 = 4.0;
        while length.abs() > SHORTEST_STEP * size && self.steps_taken < MOST_STEPS {
            self.steps_taken += 1;
            let Some(next) = self.advance(pose, length) else {
                length *= 0.5;
                growth = 0.75;
                continue;
            };
            let step = if length > 0.0 { [pose.point, next.point] } else { [next.point, pose.point] };
            let heads_for_start = points.len() > 8 && (start.point - pose.point).dot(pose.direction) * length > 0.0;
            if heads_for_start && self.passes(step, start.point) {
                points.push(start.point);
                return (points, MarchEnd::Closed);
            }
            if length.abs() == longest && points.len() < 40 && self.is_known(next.point) {
                return (points, MarchEnd::Known);
            }
            points.push(next.point);
            if !self.area.contains(next.point) {
                return (points, MarchEnd::Outside);
            }
            pose = next;
            length = (growth * length).clamp(-longest, longest);
            growth = (growth * 1.5).min(4.0);
        }
        (points, MarchEnd::Vertex)
    }
}

/// The unit vector at a share of a full turn.
fn unit_vector(share: f64) -> Point {
    Point([(TAU * share).cos(), (TAU * share).sin(), 0.0])
}

/// Whether the function has opposite signs at `x ± offset`.
fn changes_sign_across(face: &ShapeFace, x: Point, offset: Point) -> bool {
    (face.value(x - offset) < 0.0) != (face.value(x + offset) < 0.0)
}

impl Branch {
    /// The ends that are vertices, each with its number: 0 for the first point, and 1 for the last.
    fn vertices(&self) -> impl Iterator<Item = (usize, Point)> {
        let ends = [self.points[0], self.points[self.points.len() - 1]];
        ends.into_iter().enumerate().filter(|&(end, _)| self.vertex_errors[end].is_some())
    }

    /// The largest error of a vertex that a part of the branch starts or finishes at. None if it reaches no vertex.
    pub fn vertex_error_of_part(&self, part_ends: [Point; 2]) -> Option<f64> {
        let shared = self.vertices().filter(|&(end, vertex)| vertex == part_ends[end]);
        shared.filter_map(|(end, _)| self.vertex_errors[end]).reduce(f64::max)
    }

    /// A bound on the length by which an end falls short of its true vertex: the distance from it at which the gap to
    /// the next branch is several times what it is there.
    fn missing_at(&self, face: &ShapeFace, end: usize, vertex: Point) -> f64 {
        let from_end = |count: usize| self.points[if end == 0 { count } else { self.points.len() - 1 - count }];
        let tip = from_end(0);
        let tip_to_vertex = tip.distance(vertex);
        for point in (1..self.points.len()).map(from_end) {
            let across = (point - tip).normalized().cross(Point::unit(2));
            let gap = 8.0 * (tip - vertex).dot(across).abs() + 8.0 * f64::EPSILON * vertex.max_abs();
            if changes_sign_across(face, point, across * gap) && point.distance(tip) > tip_to_vertex {
                return point.distance(vertex);
            }
        }
        tip_to_vertex
    }

    /// Drops the points near the vertices that tell nothing: those within a vertex's error, and those where the gap to
    /// another branch is too narrow for its sides to be told apart.
    fn trim(&mut self, face: &ShapeFace, tolerance: f64) {
        for vertex_error in self.vertex_errors {
            if let Some(error) = vertex_error {
                let points = &self.points;
                let is_clear = |&k: &usize| {
                    let across = (points[k + 1] - points[k]).normalized().cross(Point::unit(2));
                    changes_sign_across(face, points[k], across * (64.0 * tolerance))
                        && points[k].distance(points[0]) > 256.0 * tolerance + 4.0 * error
                };
                let last = points.len() - 1;
                let first_clear = (1..last).find(is_clear).unwrap_or(last);
                self.points.drain(1..first_clear);
            }
            // This brings the other end to the front, and the second time restores the order.
            self.points.reverse();
        }
    }
}

/// An end of a branch that stopped at a vertex.
struct LooseEnd {
    branch: usize,
    /// 0 for the branch's first point, and 1 for its last.
    end: usize,
    point: Point,
}

/// Moves all ends that stopped at one vertex to their mean, and records how far apart they were.
fn join_vertices(face: &ShapeFace, branches: &mut [Branch], tolerance: f64) {
    let mut ends = Vec::new();
    for (number, branch) in branches.iter().enumerate() {
        ends.extend(branch.vertices().map(|(end, point)| LooseEnd { branch: number, end, point }));
    }
    for members in group_by_vertex(&ends, tolerance) {
        let first = ends[members[0]].point;
        let mut mean = first;
        for &member in &members {
            mean = mean + (ends[member].point - first) * (members.len() as f64).recip();
        }
        let error = members.iter().map(|&member| ends[member].point.distance(mean)).fold(0.0, f64::max);
        for member in members {
            let LooseEnd { branch, end, .. } = ends[member];
            let branch = &mut branches[branch];
            branch.missing += branch.missing_at(face, end, mean);
            let index = if end == 0 { 0 } else { branch.points.len() - 1 };
            branch.points[index] = mean;
            branch.vertex_errors[end] = Some(error);
        }
    }
}

/// The inside is bounded by closed curves, so where one branch finishes another starts. A box around each end grows
/// until it holds an end of the other kind. All ends within four times that reach belong to the same vertex.
fn group_by_vertex(ends: &[LooseEnd], tolerance: f64) -> Vec<Vec<usize>> {
    let index = Bvh::new(ends.iter().map(|loose| Bounds::at(loose.point)));
    let mut vertices = Partition::new(ends.len());
    for (number, loose) in ends.iter().enumerate() {
        let within = |reach: f64| index.overlapping(Bounds::at(loose.point).padded(reach));
        let mut reaches = (2..14).map(|power| tolerance * 4f64.powi(power));
        if let Some(reach) = reaches.find(|&reach| within(reach).iter().any(|&other| ends[other].end != loose.end)) {
            for other in within(4.0 * reach) {
                vertices.join(number, other);
            }
        }
    }
    vertices.sets()
}
