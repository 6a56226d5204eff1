//! A planar arrangement: the areas into which some curves divide the plane.
//!
//! The sides are split wherever they meet, and become the edges of a planar graph. Walking each edge in both
//! directions, and turning as far left as possible at each vertex, gives cycles: anticlockwise around each area, and
//! clockwise around each connected set of curves.

use super::bvh::Bvh;
use super::polygon::{Fill, PolygonSide};
use super::shape::Shape;
use crate::base::numeric::{Partition, intervals, root};
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Point};
use std::collections::HashMap;

/// Points that are this near, over the size of the drawing, are one.
const SAME_POINT: f64 = 1e-6;
/// A loose end is moved by up to this share of the size of the drawing, to close a gap.
pub const GAP: f64 = 1e-4;
/// A side is searched for crossings in so many steps. None turns by more than a right angle.
const STEPS: usize = 8;
/// The most pairs of sides that may lie near each other.
const MAX_PAIRS: usize = 4_000_000;

/// The cycles of the planar graph of a drawing.
pub struct Arrangement {
    cycles: Vec<Cycle>,
    /// The longest side of the box around the drawing.
    size: f64,
}

/// A closed walk along half-edges, with one area on its left.
struct Cycle {
    sides: Vec<PolygonSide>,
    /// The enclosed area, which is negative if the cycle runs clockwise.
    area: f64,
    /// The connected set of curves that the cycle belongs to.
    component: usize,
    /// For each side, the cycle on the other hand of it.
    neighbours: Vec<usize>,
}

/// What is known of one area without building its shape.
pub struct Area {
    /// A point just within the rim.
    pub point: Point,
    /// Whether the rim meets other curves.
    pub has_junctions: bool,
    /// Whether all along the rim lie other areas of the same connected set of curves.
    pub is_surrounded: bool,
}

/// A side between two vertices.
#[derive(Clone, Copy)]
struct GraphEdge {
    side: PolygonSide,
    vertices: [usize; 2],
}

/// A planar graph. Half-edge 2k runs along edge k and 2k + 1 against it, so the twin of half-edge h is `h ^ 1`.
struct PlanarGraph {
    edges: Vec<GraphEdge>,
}

/// An index of the boxes of some monotone sides.
pub fn indexed(sides: &[PolygonSide]) -> Bvh {
    Bvh::new(sides.iter().map(|side| Bounds::around(side.ends)))
}

impl Arrangement {
    pub fn new(sides: &[PolygonSide]) -> Result<Self, String> {
        let mut sides: Vec<PolygonSide> =
            sides.iter().filter(|side| side.ends[0] != side.ends[1]).flat_map(|side| side.monotone()).collect();
        let size = Bounds::around(sides.iter().flat_map(|side| side.ends)).size();
        if !size.is_normal() {
            return Err("has no outline".into());
        }
        close_gaps(&mut sides, size);
        let tolerance = SAME_POINT * size;
        let graph = PlanarGraph::new(&split(&sides, tolerance)?, tolerance).without_bridges();
        Ok(Self { cycles: graph.cycles(), size })
    }

    pub fn areas(&self) -> impl Iterator<Item = Area> {
        self.cycles.iter().filter(|cycle| cycle.area > 0.0).map(|cycle| self.area_within(cycle))
    }

    fn area_within(&self, cycle: &Cycle) -> Area {
        let longest = cycle.sides.iter().max_by(|a, b| a.chord_length().total_cmp(&b.chord_length()));
        let (middle, tangent) = longest.unwrap_or(&cycle.sides[0]).at(0.5);
        let depth = (GAP * self.size).min(0.5 * cycle.area / cycle.perimeter());
        // A rim that meets nothing has one neighbour: the same sides, walked clockwise.
        let beyond = &self.cycles[cycle.neighbours[0]];
        let has_junctions = beyond.area > 0.0
            || beyond.sides.len() != cycle.sides.len()
            || cycle.neighbours.iter().any(|&other| other != cycle.neighbours[0]);
        Area {
            point: middle + Point::unit(2).cross(tangent.normalized()) * depth,
            has_junctions,
            is_surrounded: cycle.neighbours.iter().all(|&other| self.cycles[other].area > 0.0),
        }
    }

    /// The sides around each connected set of curves.
    pub fn outlines(&self) -> Vec<PolygonSide> {
        self.cycles.iter().filter(|cycle| cycle.area < 0.0).flat_map(|cycle| cycle.sides.iter().copied()).collect()
    }

    /// The smallest area around a point, less what other curves enclose within it.
    pub fn area_around(&self, point: Point) -> Option<Shape> {
        let around = self.cycles.iter().filter(|cycle| cycle.area > 0.0 && cycle.shape().contains(point));
        let rim = around.min_by(|a, b| a.area.total_cmp(&b.area))?;
        let area = rim.shape();
        let others = self.cycles.iter().filter(|cycle| cycle.area < 0.0 && cycle.component != rim.component);
        let holes: Vec<Shape> =
            others.filter(|cycle| area.contains(cycle.sides[0].ends[0])).map(Cycle::shape).collect();
        Some(if holes.is_empty() { area } else { area.without(&Shape::union(holes)) })
    }
}

impl Cycle {
    /// The length of the chords of all sides.
    fn perimeter(&self) -> f64 {
        self.sides.iter().map(PolygonSide::chord_length).sum()
    }

    fn shape(&self) -> Shape {
        Shape::enclosed(self.sides.clone(), Fill::EvenOdd)
    }
}

/// Moves each end that meets nothing to the nearest other end within the gap, or else to the nearest side.
fn close_gaps(sides: &mut [PolygonSide], size: f64) {
    let index = indexed(sides);
    let gap = GAP * size;
    for number in 0..sides.len() {
        for end in 0..2 {
            let (point, far_end) = (sides[number].ends[end], sides[number].ends[1 - end]);
            let mut near = index.overlapping(Bounds::at(point).padded(2.0 * GAP * size));
            near.retain(|&other| other != number);
            let feet = near.iter().map(|&other| sides[other].nearest_point(point));
            let Some(foot) = nearest_within(gap, point, feet) else { continue };
            if foot.distance(point) > SAME_POINT * size {
                let other_ends = near.iter().flat_map(|&other| sides[other].ends).filter(|&x| x != far_end);
                sides[number].ends[end] = nearest_within(gap, point, other_ends).unwrap_or(foot);
            }
        }
    }
}

fn nearest_within(reach: f64, point: Point, candidates: impl Iterator<Item = Point>) -> Option<Point> {
    candidates.filter(|x| x.distance(point) <= reach).min_by(|a, b| a.distance(point).total_cmp(&b.distance(point)))
}

/// The parts of the sides between the places where they meet others.
fn split(sides: &[PolygonSide], tolerance: f64) -> Result<Vec<PolygonSide>, String> {
    let pairs = pairs_that_may_meet(sides, tolerance)?;
    let meetings_of_pair = |&pair: &[usize; 2]| {
        meetings(&sides[pair[0]], &sides[pair[1]], tolerance).into_iter().map(move |point| (pair, point))
    };
    let all_meetings: Vec<([usize; 2], Point)> =
        pairs.chunks(256).par_flat_map(|run| run.iter().flat_map(meetings_of_pair));
    let mut breaks = vec![Vec::new(); sides.len()];
    for (pair, point) in all_meetings {
        for number in pair {
            if sides[number].ends.iter().all(|end| end.distance(point) > tolerance) {
                breaks[number].push(sides[number].nearest(point));
            }
        }
    }
    let mut parts = Vec::new();
    for (side, breaks) in sides.iter().zip(breaks) {
        parts.extend(intervals(0.0, 1.0, breaks).into_iter().map(|(from, to)| side.part(from, to)));
    }
    Ok(parts)
}

/// The pairs of sides whose boxes overlap, each once.
fn pairs_that_may_meet(sides: &[PolygonSide], tolerance: f64) -> Result<Vec<[usize; 2]>, String> {
    let index = indexed(sides);
    let mut pairs = Vec::new();
    for (number, side) in sides.iter().enumerate() {
        let near = index.overlapping(Bounds::around(side.ends).padded(tolerance));
        pairs.extend(near.into_iter().filter(|&other| other > number).map(|other| [number, other]));
        if pairs.len() > MAX_PAIRS {
            return Err("has too many curves that cross; pick a layer, or remove its hatching".into());
        }
    }
    Ok(pairs)
}

/// How a point of one side lies relative to another side.
#[derive(Clone, Copy)]
struct RelativePosition {
    /// The fraction of the way along the first side.
    t: f64,
    /// How far the point lies to the left of the second side.
    offset: f64,
    /// The sine of the angle between the two sides there.
    sine: f64,
}

impl RelativePosition {
    fn new(first: &PolygonSide, second: &PolygonSide, t: f64) -> Self {
        let (point, first_tangent) = first.at(t);
        let (foot, second_tangent) = second.at(second.nearest(point));
        let leftward = |vector: Point| second_tangent.normalized().cross(vector)[2];
        Self { t, offset: leftward(point - foot), sine: leftward(first_tangent.normalized()) }
    }
}

/// The points where one side ends on another, crosses it or touches it.
fn meetings(first: &PolygonSide, second: &PolygonSide, tolerance: f64) -> Vec<Point> {
    let is_on = |side: &PolygonSide, point: Point| side.nearest_point(point).distance(point) <= tolerance;
    let mut points: Vec<Point> = first.ends.into_iter().filter(|&end| is_on(second, end)).collect();
    points.extend(second.ends.into_iter().filter(|&end| is_on(first, end)));

    // The offset is sampled evenly, and at its extremes. Those lie where the sides are parallel, and there they may
    // touch.
    let position = |t: f64| RelativePosition::new(first, second, t);
    let mut before = position(0.0);
    let mut samples = vec![before];
    for step in 1..=STEPS {
        let after = position(step as f64 / STEPS as f64);
        if before.sine * after.sine <= 0.0 && before.sine != after.sine {
            let parallel = position(root(|t| position(t).sine, (before.t, before.sine), (after.t, after.sine)));
            samples.push(parallel);
            let point = first.point_at(parallel.t);
            if points.is_empty() && is_on(second, point) {
                points.push(point);
            }
        }
        samples.push(after);
        before = after;
    }

    // Sides that run together do not cross, whatever sign round-off gives their offset.
    samples.retain(|sample| sample.offset.abs() > tolerance);
    for [before, after] in samples.array_windows() {
        if before.offset * after.offset < 0.0 {
            let t = root(|t| position(t).offset, (before.t, before.offset), (after.t, after.offset));
            let crossing = first.point_at(t);
            if is_on(second, crossing) {
                points.push(crossing);
            }
        }
    }
    points
}

/// Makes vertices of the ends that agree. Returns the place of each vertex, and the two vertices of each side.
fn vertices(sides: &[PolygonSide], tolerance: f64) -> (Vec<Point>, Vec<[usize; 2]>) {
    // Ends 2k and 2k + 1 belong to side k.
    let ends: Vec<Point> = sides.iter().flat_map(|side| side.ends).collect();
    let index = Bvh::new(ends.iter().map(|&end| Bounds::at(end)));
    let mut agreeing = Partition::new(ends.len());
    for (number, &end) in ends.iter().enumerate() {
        for other in index.overlapping(Bounds::at(end).padded(tolerance)) {
            agreeing.join(number, other);
        }
    }
    let mut places = Vec::new();
    let mut vertices_of_side = vec![[0; 2]; sides.len()];
    for members in agreeing.sets() {
        for &end in &members {
            vertices_of_side[end / 2][end % 2] = places.len();
        }
        // The ends of straight sides were typed, and those of arcs computed.
        let typed = members.iter().copied().find(|&end| sides[end / 2].turn() == 0.0);
        places.push(ends[typed.unwrap_or(members[0])]);
    }
    (places, vertices_of_side)
}

impl PlanarGraph {
    /// The graph of some sides that meet only at their ends. Of sides that are drawn twice, one is kept.
    fn new(sides: &[PolygonSide], tolerance: f64) -> Self {
        let (places, vertices_of_side) = vertices(sides, tolerance);
        let mut edges = Vec::new();
        let mut middles_between: HashMap<[usize; 2], Vec<Point>> = HashMap::new();
        for (side, [from, to]) in sides.iter().zip(vertices_of_side) {
            let side = PolygonSide { ends: [places[from], places[to]], ..*side };
            let middle = side.point_at(0.5);
            let known_middles = middles_between.entry([from.min(to), from.max(to)]).or_default();
            if from != to && known_middles.iter().all(|other| other.distance(middle) > 2.0 * tolerance) {
                known_middles.push(middle);
                edges.push(GraphEdge { side, vertices: [from, to] });
            }
        }
        Self { edges }
    }

    /// Drops each edge with the same cycle on both hands. Such an edge parts nothing, as a line that ends nowhere does.
    fn without_bridges(self) -> Self {
        let walk_of = walk_of_each_half(&self.closed_walks());
        let parting = (0..self.edges.len()).filter(|&k| walk_of[2 * k] != walk_of[2 * k + 1]);
        Self { edges: parting.map(|k| self.edges[k]).collect() }
    }

    fn half_edge(&self, half: usize) -> GraphEdge {
        let mut edge = self.edges[half / 2];
        if half % 2 == 1 {
            edge.side.ends.reverse();
            edge.vertices.reverse();
        }
        edge
    }

    fn cycles(&self) -> Vec<Cycle> {
        let vertex_count = self.edges.iter().flat_map(|edge| edge.vertices).max().map_or(0, |last| last + 1);
        let mut components = Partition::new(vertex_count);
        for edge in &self.edges {
            components.join(edge.vertices[0], edge.vertices[1]);
        }
        let walks = self.closed_walks();
        let walk_of = walk_of_each_half(&walks);
        let mut cycles = Vec::new();
        for halves in walks {
            let sides: Vec<PolygonSide> = halves.iter().map(|&half| self.half_edge(half).side).collect();
            cycles.push(Cycle {
                area: sides.iter().map(|side| side.swept_area(sides[0].ends[0])).sum(),
                sides,
                component: components.find(self.edges[halves[0] / 2].vertices[0]),
                neighbours: halves.iter().map(|&half| walk_of[half ^ 1]).collect(),
            });
        }
        cycles
    }

    /// The half-edges of each cycle, in the order in which they are walked.
    fn closed_walks(&self) -> Vec<Vec<usize>> {
        let successors = self.successors();
        let mut is_walked = vec![false; successors.len()];
        let mut walks = Vec::new();
        for first in 0..successors.len() {
            let mut walk = Vec::new();
            let mut half = first;
            while !is_walked[half] {
                is_walked[half] = true;
                walk.push(half);
                half = successors[half];
            }
            if !walk.is_empty() {
                walks.push(walk);
            }
        }
        walks
    }

    /// For each half-edge, the one that turns farthest left at its end: the next clockwise from its twin.
    fn successors(&self) -> Vec<usize> {
        let start = |&half: &usize| self.half_edge(half).vertices[0];
        let mut by_start: Vec<usize> = (0..2 * self.edges.len()).collect();
        by_start.sort_by_key(start);
        let mut successors = vec![0; by_start.len()];
        for leaving in by_start.chunk_by(|a, b| start(a) == start(b)) {
            let around = self.anticlockwise(leaving);
            for (place, &half) in around.iter().enumerate() {
                successors[half ^ 1] = around[(place + around.len() - 1) % around.len()];
            }
        }
        successors
    }

    /// Sorts the half-edges that leave one vertex. Tangent edges leave in one direction, so all are ordered by where
    /// they pass a small circle.
    fn anticlockwise(&self, leaving: &[usize]) -> Vec<usize> {
        let chords = leaving.iter().map(|&half| self.edges[half / 2].side.chord_length());
        let radius = 0.5 * chords.fold(f64::INFINITY, f64::min);
        let mut by_angle: Vec<(f64, usize)> =
            leaving.iter().map(|&half| (angle_at_radius(&self.half_edge(half).side, radius), half)).collect();
        by_angle.sort_by(|(a, _), (b, _)| a.total_cmp(b));
        by_angle.into_iter().map(|(_, half)| half).collect()
    }
}

/// The polar angle, about the start of a side, at which the side reaches a distance from that start.
fn angle_at_radius(side: &PolygonSide, radius: f64) -> f64 {
    let start = side.ends[0];
    let t = root(|t| side.point_at(t).distance(start) - radius, (0.0, -radius), (1.0, side.chord_length() - radius));
    let spoke = side.point_at(t) - start;
    spoke[1].atan2(spoke[0])
}

/// For each half-edge, the number of the walk that it belongs to.
fn walk_of_each_half(walks: &[Vec<usize>]) -> Vec<usize> {
    let mut walk_of = vec![0; walks.iter().map(Vec::len).sum()];
    for (number, walk) in walks.iter().enumerate() {
        for &half in walk {
            walk_of[half] = number;
        }
    }
    walk_of
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{RngExt, SeedableRng};
    use std::f64::consts::{PI, TAU};

    fn circle(x: f64, y: f64, radius: f64) -> Vec<PolygonSide> {
        PolygonSide::arcs(Point([x, y, 0.0]), [Point::unit(0) * radius, Point::unit(1) * radius], 0.3, 0.3 + TAU)
    }

    fn areas(sides: &[PolygonSide]) -> Vec<f64> {
        let mut areas: Vec<f64> = Arrangement::new(sides).unwrap().cycles.iter().map(|cycle| cycle.area).collect();
        areas.sort_by(f64::total_cmp);
        areas
    }

    #[test]
    fn a_circle_that_touches_a_turned_square_cuts_off_its_corners() {
        let corner =
            |k: usize| Point([(0.5 * PI * k as f64 + 0.2).cos(), (0.5 * PI * k as f64 + 0.2).sin(), 0.0]) * 2f64.sqrt();
        let sides: Vec<PolygonSide> =
            (0..4).map(|k| PolygonSide::straight(corner(k), corner(k + 1))).chain(circle(0.0, 0.0, 1.0)).collect();
        let right = [-4.0, 1.0 - 0.25 * PI, 1.0 - 0.25 * PI, 1.0 - 0.25 * PI, 1.0 - 0.25 * PI, PI];
        let found = areas(&sides);
        assert!(found.len() == 6 && found.iter().zip(right).all(|(a, b)| (a - b).abs() < 1e-9), "{found:?}");
    }

    /// By Euler's formula, n circles that all cross each other make n(n − 1) + 1 areas.
    #[test]
    fn circles_that_all_cross_make_as_many_areas_as_euler_counts() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for count in 2..9 {
            let sides: Vec<PolygonSide> = (0..count).flat_map(|_| circle(rng.random(), rng.random(), 1.0)).collect();
            let found = areas(&sides);
            assert!(found[0] < 0.0 && found[1] > 0.0 && found.iter().sum::<f64>().abs() < 1e-12, "{found:?}");
            assert_eq!(found.len() - 1, count * (count - 1) + 1);
        }
    }
}
