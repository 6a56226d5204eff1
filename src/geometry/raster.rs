//! The cells of a picture or a scan as a shape, with unit spacing: the steps between those that are set and the others.

use super::MAX_FACES;
use super::mesh::Polyhedron;
use super::polygon::{Fill, Polygon, Side};
use crate::base::space::Point;
use std::collections::BTreeMap;

/// So few planes are each a face of their own.
const FEW_PLANES: usize = 48;
/// Among more, that takes a rectangle with this share of the cross-section. The others together are one rough face.
const BROAD: f64 = 0.02;

/// Whether the cell with these indices is set.
pub type Cells<'a> = &'a (dyn Fn([usize; 3]) -> bool + Sync);

/// Is told a number of further sides or triangles, and may refuse them.
pub type Admit<'a> = &'a dyn Fn(usize) -> Result<(), String>;

/// The axis that a plane is square to, its index along that, and whether the set cells lie below it.
type Plane = (usize, usize, bool);
/// The first index and the one past the last, along each of the two next axes.
type Rectangle = [[usize; 2]; 2];

/// The steps on each plane, joined into rectangles.
fn steps(
    counts: [usize; 3],
    dim: usize,
    is_set: Cells,
    admit: Admit,
) -> Result<BTreeMap<Plane, Vec<Rectangle>>, String> {
    let (most, faces) = if dim == 2 { (MAX_FACES / 5, 1) } else { (MAX_FACES / 2, 2) };
    let (mut planes, mut total) = (BTreeMap::<Plane, Vec<Rectangle>>::new(), 0);
    for (axis, at) in (0..dim).flat_map(|axis| (0..=counts[axis]).map(move |at| (axis, at))) {
        let [along, across] = [(axis + 1) % 3, (axis + 2) % 3];
        let mut open: BTreeMap<(bool, [usize; 2]), usize> = BTreeMap::new();
        for row in 0..=counts[across] {
            let cell = |at: usize, k: usize| {
                let mut index = [0; 3];
                (index[axis], index[along], index[across]) = (at, k, row);
                at < counts[axis] && row < counts[across] && is_set(index)
            };
            let pairs: Vec<[bool; 2]> =
                (0..counts[along]).map(|k| [cell(at.wrapping_sub(1), k), cell(at, k)]).collect();
            let (mut next, mut first) = (BTreeMap::new(), 0);
            for run in pairs.chunk_by(|a, b| a == b) {
                let key = (run[0][0], [first, first + run.len()]);
                next.extend((run[0][0] != run[0][1]).then(|| (key, open.remove(&key).unwrap_or(row))));
                first += run.len();
            }
            for ((below, run), start) in std::mem::replace(&mut open, next) {
                planes.entry((axis, at, below)).or_default().push([run, [start, row]]);
                total += 1;
                if total > most {
                    return Err("has too many steps between its cells; smooth it, or take a part".into());
                }
                admit(faces)?;
            }
        }
    }
    Ok(planes)
}

/// Its corners, anticlockwise as seen from outside.
fn corners((axis, at, below): Plane, [along, across]: Rectangle) -> [Point; 4] {
    let corner = |[i, j]: [usize; 2]| {
        Point::unit(axis) * at as f64
            + Point::unit((axis + 1) % 3) * along[i] as f64
            + Point::unit((axis + 2) % 3) * across[j] as f64
    };
    if below { [[0, 0], [1, 0], [1, 1], [0, 1]] } else { [[0, 0], [0, 1], [1, 1], [1, 0]] }.map(corner)
}

pub fn polygon(counts: [usize; 3], is_set: Cells, admit: Admit) -> Result<Polygon, String> {
    let side = |plane: Plane, rectangle: Rectangle| {
        let [a, _, b, _] = corners(plane, rectangle).map(|x| x.with(2, 0.0));
        Side::straight(a, b)
    };
    let planes = steps(counts, 2, is_set, admit)?.into_iter();
    Ok(Polygon::of_sides(
        planes.flat_map(|(plane, all)| all.into_iter().map(move |own| side(plane, own))),
        Fill::EvenOdd,
    ))
}

pub fn polyhedron(counts: [usize; 3], is_set: Cells, admit: Admit) -> Result<Polyhedron, String> {
    let planes = steps(counts, 3, is_set, admit)?;
    let (mut vertices, mut faces) = (Vec::new(), vec![Vec::new()]);
    for (&plane, rectangles) in &planes {
        let section = (counts.iter().product::<usize>() / counts[plane.0]) as f64;
        let is_broad = |[a, b]: &Rectangle| ((a[1] - a[0]) * (b[1] - b[0])) as f64 > BROAD * section;
        let own = if planes.len() <= FEW_PLANES || rectangles.iter().any(is_broad) { faces.len() } else { 0 };
        faces.resize(faces.len().max(own + 1), Vec::new());
        for &rectangle in rectangles {
            faces[own].extend([[0, 1, 2], [0, 2, 3]].map(|triangle| triangle.map(|k| vertices.len() + k)));
            vertices.extend(corners(plane, rectangle));
        }
    }
    Ok(Polyhedron::exact(vertices, faces))
}
