//! From loose triangles to a closed, oriented surface that knows its edges.
//!
//! Corners at one place are welded into a vertex, and triangles that are there twice are dropped. Sorting the edges of all
//! triangles then pairs up the neighbours, and a walk from neighbour to neighbour turns them all the same way. Throughout,
//! `corners` has the numbers of the three vertices of each triangle.

use super::{Triangle, area, triangle_at};
use crate::base::numeric::Partition;
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Point};
use crate::geometry::bvh::Bvh;
use foldhash::HashMap;
use rayon::slice::ParallelSliceMut;

/// Loose vertices are welded if they are closer than this share of the mesh, which allows for single precision.
const WELDING_DISTANCE: f64 = 2e-6;

/// An edge that just two triangles share.
pub struct Crease {
    pub triangles: [usize; 2],
    pub length: f64,
}

/// An edge as one triangle has it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct HalfEdge {
    /// The numbers of its two vertices, the lower first.
    pub ends: [usize; 2],
    pub triangle: usize,
    /// Whether the triangle runs through it from the lower vertex to the higher.
    is_ascending: bool,
}

/// The half-edges of some triangles, sorted by their ends.
pub struct EdgeTable(Vec<HalfEdge>);

impl EdgeTable {
    pub fn new(corners: &[[usize; 3]]) -> Self {
        let mut half_edges = Vec::with_capacity(3 * corners.len());
        for (triangle, &of_triangle) in corners.iter().enumerate() {
            for [from, to] in edges(of_triangle) {
                half_edges.push(HalfEdge { ends: [from.min(to), from.max(to)], triangle, is_ascending: from < to });
            }
        }
        half_edges.par_sort_unstable();
        Self(half_edges)
    }

    /// Each edge, as the half-edges of all the triangles that meet there.
    pub fn edges(&self) -> impl Iterator<Item = &[HalfEdge]> {
        self.0.chunk_by(|a, b| a.ends == b.ends)
    }

    /// The ends of the edges at which an odd number of triangles meet. A closed surface has none.
    pub fn unpaired(&self) -> impl Iterator<Item = [usize; 2]> {
        self.edges().filter(|edge| edge.len() % 2 == 1).map(|edge| edge[0].ends)
    }
}

/// A point for a message, to ten digits.
fn show(x: Point) -> String {
    let [x, y, z] = x.0.map(|value| format!("{value:.9e}").parse().unwrap_or(value));
    format!("({x}, {y}, {z})")
}

fn edges<T: Copy>([a, b, c]: [T; 3]) -> [[T; 2]; 3] {
    [[a, b], [b, c], [c, a]]
}

/// The same key for an edge or a triangle, in whatever order its vertices come.
pub fn sorted<const N: usize>(mut vertices: [usize; N]) -> [usize; N] {
    vertices.sort_unstable();
    vertices
}

/// The vertices, and the corners of each triangle. Vertices that agree to single precision are one.
pub fn welded(triangles: &[Triangle]) -> (Vec<Point>, Vec<[usize; 3]>) {
    let mut vertices = Vec::new();
    let mut numbers = HashMap::default();
    let mut corners = vec![[0; 3]; triangles.len()];
    for (corner, &x) in corners.as_flattened_mut().iter_mut().zip(triangles.as_flattened()) {
        // Adding zero turns −0 into +0.
        *corner = *numbers.entry(x.0.map(|value| (value + 0.0).to_bits())).or_insert(vertices.len());
        if *corner == vertices.len() {
            vertices.push(x);
        }
    }
    weld_loose_vertices(&vertices, &mut corners);
    (vertices, corners)
}

/// Only the ends of unpaired edges are welded to vertices near them, so that a fine but sound mesh stays as it is.
fn weld_loose_vertices(vertices: &[Point], corners: &mut [[usize; 3]]) {
    let mut loose: Vec<usize> = EdgeTable::new(corners).unpaired().flatten().collect();
    loose.sort_unstable();
    loose.dedup();
    let distance = WELDING_DISTANCE * Bounds::around(vertices.iter().copied()).size();
    let index = Bvh::new(loose.iter().map(|&vertex| Bounds::at(vertices[vertex])));
    let mut same = Partition::new(vertices.len());
    for &vertex in &loose {
        for near in index.overlapping(Bounds::at(vertices[vertex]).padded(distance)) {
            same.join(vertex, loose[near]);
        }
    }
    for corner in corners.as_flattened_mut() {
        *corner = same.find(*corner);
    }
}

/// The triangles that have three different corners.
pub fn without_collapsed(mut corners: Vec<[usize; 3]>) -> Result<Vec<[usize; 3]>, String> {
    corners.retain(|&[a, b, c]| a != b && b != c && c != a);
    if corners.is_empty() { Err("has no triangles".into()) } else { Ok(corners) }
}

/// What to make of a triangle that is there more than once. It may be a face that two solids share, or a slip.
#[derive(Clone, Copy)]
pub enum Duplicates {
    /// The triangle is left out if as many copies face one way as the other.
    CancelIfOpposed,
    /// One copy always stays.
    KeepOne,
    /// The triangle is left out if the number of its copies is even.
    CancelInPairs,
}

/// The copies of a triangle, by whether their corners are an even or an odd permutation of the sorted ones.
#[derive(Default)]
struct Copies {
    even: usize,
    odd: usize,
}

/// Each triangle at most once, as its first copy has it.
pub fn without_duplicates(corners: &[[usize; 3]], duplicates: Duplicates) -> Result<Vec<[usize; 3]>, String> {
    let mut copies_of: HashMap<[usize; 3], Copies> = HashMap::default();
    for &triangle in corners {
        let copies = copies_of.entry(sorted(triangle)).or_default();
        let ascending_edges = edges(triangle).iter().filter(|[from, to]| from < to).count();
        if ascending_edges == 2 {
            copies.even += 1;
        } else {
            copies.odd += 1;
        }
    }
    let mut kept = Vec::new();
    for &triangle in corners {
        let Some(Copies { even, odd }) = copies_of.remove(&sorted(triangle)) else { continue };
        let is_kept = match duplicates {
            Duplicates::CancelIfOpposed => even != odd,
            Duplicates::KeepOne => true,
            Duplicates::CancelInPairs => (even + odd) % 2 == 1,
        };
        if is_kept {
            kept.push(triangle);
        }
    }
    if kept.is_empty() { Err("encloses nothing".into()) } else { Ok(kept) }
}

/// The triangles of a closed surface, each once and all turned to agree, and their creases. The ways to treat duplicates
/// are tried in turn. If none closes the surface, the error is the one with a copy of every triangle kept.
pub fn closed(vertices: &[Point], corners: &[[usize; 3]]) -> Result<(Vec<[usize; 3]>, Vec<Crease>), String> {
    let attempt = |duplicates: Duplicates| {
        let mut corners = without_duplicates(corners, duplicates)?;
        orient(vertices, &mut corners).map(|creases| (corners, creases))
    };
    attempt(Duplicates::CancelIfOpposed)
        .or_else(|_| attempt(Duplicates::KeepOne))
        .or_else(|why| attempt(Duplicates::CancelInPairs).map_err(|_| why))
}

/// Makes triangles that are square to an axis but for rounding exactly so. Those on one plane get the median of their
/// coordinates. `grain` is how far rounding may have moved a vertex.
pub fn level<'a>(vertices: &mut [Point], corners: impl Iterator<Item = &'a [usize; 3]>, grain: f64) {
    // For each axis, the coordinate and the number of each vertex of a triangle that is square to it.
    let mut heights_by_axis: [Vec<(f64, usize)>; 3] = Default::default();
    for &of_triangle in corners.filter(|_| grain > 0.0) {
        let triangle = triangle_at(vertices, of_triangle);
        let (axis, extent) = (area(triangle).longest_axis(), Bounds::around(triangle).extent());
        if extent[axis] <= grain.min(1e-4 * extent.max_abs()) {
            heights_by_axis[axis].extend(of_triangle.map(|vertex| (vertices[vertex][axis], vertex)));
        }
    }
    for (axis, heights) in heights_by_axis.iter_mut().enumerate() {
        heights.sort_unstable_by(|(a, _), (b, _)| a.total_cmp(b));
        for plane in heights.chunk_by(|(lower, _), (higher, _)| higher - lower <= 0.5 * grain) {
            let [lowest, median, highest] = [0, plane.len() / 2, plane.len() - 1].map(|k| plane[k].0);
            if highest - lowest <= 2.0 * grain {
                for &(_, vertex) in plane {
                    vertices[vertex][axis] = median;
                }
            }
        }
    }
}

/// A triangle across a crease.
#[derive(Clone, Copy)]
struct CreaseNeighbour {
    triangle: usize,
    /// Two triangles face opposite ways if they run through their crease in the same direction.
    is_opposed: bool,
}

/// Turns each triangle to agree with most of those that it is connected to, and gives the creases. Refuses a surface with
/// an unpaired edge.
pub fn orient(vertices: &[Point], corners: &mut [[usize; 3]]) -> Result<Vec<Crease>, String> {
    let mut creases = Vec::new();
    let mut neighbours = vec![Vec::new(); corners.len()];
    for edge in EdgeTable::new(corners).edges() {
        let [a, b] = edge[0].ends.map(|vertex| vertices[vertex]);
        match *edge {
            [first, second] => {
                creases.push(Crease { triangles: [first.triangle, second.triangle], length: a.distance(b) });
                let is_opposed = first.is_ascending == second.is_ascending;
                neighbours[first.triangle].push(CreaseNeighbour { triangle: second.triangle, is_opposed });
                neighbours[second.triangle].push(CreaseNeighbour { triangle: first.triangle, is_opposed });
            }
            [_] => return Err(format!("is open: only one triangle has the edge from {} to {}", show(a), show(b))),
            _ if edge.len() % 2 == 1 => {
                return Err(format!(
                    "is not one closed surface: {} triangles meet at the edge from {} to {}",
                    edge.len(),
                    show(a),
                    show(b)
                ));
            }
            // Solids may touch along an edge.
            _ => {}
        }
    }
    turn_to_agree(corners, &neighbours);
    Ok(creases)
}

/// Turns each connected set of triangles to agree with its first, by depth-first search. If that turned more than half of
/// the set, all of it is turned once more.
fn turn_to_agree(corners: &mut [[usize; 3]], neighbours: &[Vec<CreaseNeighbour>]) {
    let mut is_visited = vec![false; corners.len()];
    for first in 0..corners.len() {
        let mut pending = vec![(first, false)];
        let mut members = Vec::new();
        let mut turned = 0;
        while let Some((triangle, must_turn)) = pending.pop() {
            if is_visited[triangle] {
                continue;
            }
            is_visited[triangle] = true;
            members.push(triangle);
            if must_turn {
                corners[triangle].swap(0, 1);
                turned += 1;
            }
            pending.extend(neighbours[triangle].iter().map(|next| (next.triangle, must_turn != next.is_opposed)));
        }
        if 2 * turned > members.len() {
            for triangle in members {
                corners[triangle].swap(0, 1);
            }
        }
    }
}

/// The sets of triangles that creases connect.
pub fn connected_shells(triangle_count: usize, creases: &[Crease]) -> Partition {
    let mut shells = Partition::new(triangle_count);
    for &Crease { triangles: [first, second], .. } in creases {
        shells.join(first, second);
    }
    shells
}

/// Refuses a surface in which an edge passes through a triangle, by more than the `grain` on each side.
pub fn check_crossings(triangles: &[Triangle], index: &Bvh, grain: f64) -> Result<(), String> {
    let crossing_of_edge = |[a, b]: [Point; 2]| {
        let near = index.along(a, b).into_iter().map(|k| triangles[k]);
        let mut apart = near.filter(|triangle| !triangle.contains(&a) && !triangle.contains(&b));
        apart.find_map(|triangle| crossing([a, b], triangle, grain))
    };
    // Of the two triangles at an edge, just one runs through it in lexicographic order. So each edge is tested once.
    let crossing_of =
        |&triangle: &Triangle| edges(triangle).into_iter().filter(|[a, b]| a.0 < b.0).find_map(crossing_of_edge);
    let checked = triangles.chunks(256).try_par_map(|run| run.iter().find_map(crossing_of).map_or(Ok(()), Err));
    checked.map(drop).map_err(|x| format!("crosses itself at {}", show(x)))
}

/// Where a segment passes through a triangle, if both of its ends are more than the `grain` from that plane.
fn crossing([a, b]: [Point; 2], triangle: Triangle, grain: f64) -> Option<Point> {
    let normal = area(triangle).normalized();
    let [at_a, at_b] = [a, b].map(|end| normal.dot(end - triangle[0]));
    let x = a + (b - a) * (at_a / (at_a - at_b));
    let crosses_plane = at_a.min(at_b) < -grain && at_a.max(at_b) > grain;
    let is_inside_of = |[p, q]: [Point; 2]| (q - p).cross(x - p).dot(normal) >= -1e-6 * grain * p.distance(q);
    (crosses_plane && edges(triangle).into_iter().all(is_inside_of)).then_some(x)
}
