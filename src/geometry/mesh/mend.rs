//! From loose triangles to a closed surface that knows its edges.

use super::{Triangle, area};
use crate::base::numeric::Partition;
use crate::base::space::{Bounds, Point};
use crate::geometry::bvh::Bvh;
use rayon::prelude::*;
use std::collections::{BTreeMap, HashMap, HashSet};

/// An edge that two triangles share.
pub struct Crease {
    pub sides: [usize; 2],
    pub length: f64,
}

fn show(x: Point) -> String {
    let [x, y, z] = x.0.map(|v| format!("{v:.9e}").parse().unwrap_or(v));
    format!("({x}, {y}, {z})")
}

fn edges<T: Copy>([a, b, c]: [T; 3]) -> [[T; 2]; 3] {
    [[a, b], [b, c], [c, a]]
}

/// The vertices and the corners of each triangle. Vertices that agree to single precision are one.
pub fn welded(triangles: &[Triangle]) -> Result<(Vec<Point>, Vec<[usize; 3]>), String> {
    let (mut vertices, mut known) = (Vec::new(), HashMap::new());
    let mut number = |x: Point| {
        *known.entry(x.0.map(|v| (v + 0.0).to_bits())).or_insert_with(|| {
            vertices.push(x);
            vertices.len() - 1
        })
    };
    let mut corners: Vec<[usize; 3]> = triangles.iter().map(|triangle| triangle.map(&mut number)).collect();

    // Only the ends of unpaired edges may move, so that a fine but sound mesh stays as it is.
    let mut uses: BTreeMap<[usize; 2], bool> = BTreeMap::new();
    corners.iter().copied().flat_map(edges).for_each(|[a, b]| *uses.entry([a.min(b), a.max(b)]).or_default() ^= true);
    let mut loose: Vec<usize> = uses.into_iter().filter(|edge| edge.1).flat_map(|edge| edge.0).collect();
    loose.sort_unstable();
    loose.dedup();
    let near = 2e-6 * Bounds::around(vertices.iter().copied()).size();
    let (index, mut same) = (Bvh::new(loose.iter().map(|&v| Bounds::at(vertices[v]))), Partition::new(vertices.len()));
    for &v in &loose {
        index.overlapping(Bounds::at(vertices[v]).padded(near)).into_iter().for_each(|k| same.join(v, loose[k]));
    }
    corners.iter_mut().flatten().for_each(|v| *v = same.find(*v));

    let mut seen = HashSet::new();
    corners.retain(|&(mut own)| {
        own.sort_unstable();
        own[0] != own[1] && own[1] != own[2] && seen.insert(own)
    });
    if corners.is_empty() { Err("has no triangles".into()) } else { Ok((vertices, corners)) }
}

/// The shared edges. Triangles are turned to agree with their neighbours.
pub fn creases(vertices: &[Point], corners: &mut [[usize; 3]]) -> Result<Vec<Crease>, String> {
    let mut uses: BTreeMap<[usize; 2], Vec<(usize, bool)>> = BTreeMap::new();
    for (k, &own) in corners.iter().enumerate() {
        edges(own).into_iter().for_each(|[a, b]| uses.entry([a.min(b), a.max(b)]).or_default().push((k, a < b)));
    }
    let (mut creases, mut neighbours) = (Vec::new(), vec![Vec::new(); corners.len()]);
    for (ends, sides) in uses {
        let [a, b] = ends.map(|v| vertices[v]);
        match sides[..] {
            [(i, forward), (j, also)] => {
                creases.push(Crease { sides: [i, j], length: a.distance(b) });
                [(i, j), (j, i)].into_iter().for_each(|(own, other)| neighbours[own].push((other, forward == also)));
            }
            [_] => return Err(format!("is open: only one triangle has the edge from {} to {}", show(a), show(b))),
            _ if sides.len() % 2 == 1 => {
                return Err(format!(
                    "is not one closed surface: {} triangles meet at the edge from {} to {}",
                    sides.len(),
                    show(a),
                    show(b)
                ));
            }
            _ => {}
        }
    }
    let mut visited = vec![false; corners.len()];
    for start in 0..corners.len() {
        let mut open = vec![(start, false)];
        while let Some((k, flip)) = open.pop() {
            if !std::mem::replace(&mut visited[k], true) {
                corners[k].swap(0, usize::from(flip));
                open.extend(neighbours[k].iter().map(|&(other, clash)| (other, flip != clash)));
            }
        }
    }
    Ok(creases)
}

/// Looks for an edge that passes through a triangle.
pub fn check_crossings(triangles: &[Triangle], index: &Bvh) -> Result<(), String> {
    let near = 1e-6 * Bounds::around(triangles.iter().flatten().copied()).size();
    let through = |[a, b]: [Point; 2], triangle: Triangle| {
        let normal = area(triangle).normalized();
        let [from, to] = [a, b].map(|x| normal.dot(x - triangle[0]));
        let x = a + (b - a) * (from / (from - to));
        let within = |[p, q]: [Point; 2]| (q - p).cross(x - p).dot(normal) >= -1e-6 * near * p.distance(q);
        (from.min(to) < -near && from.max(to) > near && edges(triangle).into_iter().all(within)).then_some(x)
    };
    let crossing = triangles.par_iter().find_map_first(|&own| {
        let others = index.overlapping(Bounds::around(own));
        others.into_iter().find_map(|k| edges(own).into_iter().find_map(|edge| through(edge, triangles[k])))
    });
    crossing.map_or(Ok(()), |x| Err(format!("crosses itself at {}", show(x))))
}
