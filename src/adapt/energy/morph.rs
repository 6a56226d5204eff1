//! A mesh that follows its body through a small change of shape.
//!
//! Cuts lie on faces and through corners, and layers shrink toward those. So each axis is mapped by the piecewise linear function
//! that takes the **landmarks** of one body to those of the other. Boxes stay boxes, and meet as they did.

use crate::adapt::constants::PARALLEL;
use crate::base::numeric::sort_ascending;
use crate::base::space::{Matrix, Point};
use crate::geometry::{Body, Tree};
use crate::loss::energy::Mesh;
use crate::model::{Model, Place};
use std::sync::Arc;

/// No interval between two landmarks is stretched or squeezed by more than this factor.
const MOST_STRETCH: f64 = 2.0;
/// Planes that are within so many times the tolerance of a body are one.
const SAME_PLANE: f64 = 8.0;

/// Where some coordinates go, in rising order.
struct AxisMap(Vec<[f64; 2]>);

/// The coordinates along an axis that should move as the body does, the most important kind first.
fn landmarks(model: &Model, body: &Body, turn: Matrix, axis: usize) -> [Vec<f64>; 3] {
    let creases = body.creases(body.bounds()).into_iter().filter(|crease| crease.0 == axis).map(|crease| crease.1);
    let probes = model
        .report
        .functionals
        .iter()
        .filter_map(|functional| if let Place::Point(x, _) = functional.place { Some(x) } else { None });
    let points = model.points.iter().map(|point| point.at).chain(probes).map(|x| (turn * x)[axis]);
    let round = body.curved_extents().flat_map(|bounds| [bounds.lo[axis], bounds.center()[axis], bounds.hi[axis]]);
    [creases.collect::<Vec<f64>>(), points.collect(), round.collect()].map(|mut coordinates| {
        coordinates.retain(|coordinate| coordinate.is_finite());
        sort_ascending(&mut coordinates);
        coordinates.dedup_by(|a, b| (*a - *b).abs() <= body.tolerance);
        coordinates
    })
}

impl AxisMap {
    fn new(ends: [[f64; 2]; 2], from: [Vec<f64>; 3], to: [Vec<f64>; 3]) -> Self {
        let mut map = Self(ends.into());
        for (from, to) in from.iter().zip(&to) {
            for (number, &old) in from.iter().enumerate() {
                // If one has split or two have merged, their order no longer tells them apart.
                let nearest = || to.iter().copied().min_by(|a, b| (a - old).abs().total_cmp(&(b - old).abs()));
                if let Some(new) = if from.len() == to.len() { Some(to[number]) } else { nearest() } {
                    map.insert([old, new]);
                }
            }
        }
        map
    }

    /// Leaves out a pair that would contradict its neighbours.
    fn insert(&mut self, pair: [f64; 2]) {
        let place = self.0.partition_point(|known| known[0] < pair[0]);
        let is_gentle =
            |a: [f64; 2], b: [f64; 2]| (MOST_STRETCH.recip()..=MOST_STRETCH).contains(&((b[1] - a[1]) / (b[0] - a[0])));
        if (1..self.0.len()).contains(&place) && is_gentle(self.0[place - 1], pair) && is_gentle(pair, self.0[place]) {
            self.0.insert(place, pair);
        }
    }

    fn at(&self, old: f64) -> f64 {
        let next = self.0.partition_point(|known| known[0] <= old).clamp(1, self.0.len() - 1);
        let ([old_low, new_low], [old_high, new_high]) = (self.0[next - 1], self.0[next]);
        new_low + (old - old_low) * ((new_high - new_low) / (old_high - old_low))
    }
}

/// The maps from a body in the coordinates of one tree to a body in those of another.
fn maps((from, old, old_turn): (&Model, &Body, Matrix), (to, new, new_turn): (&Model, &Body, Matrix)) -> Vec<AxisMap> {
    let of_axis = |axis: usize| {
        let ends = [[old.bounds().lo[axis], new.bounds().lo[axis]], [old.bounds().hi[axis], new.bounds().hi[axis]]];
        AxisMap::new(ends, landmarks(from, old, old_turn, axis), landmarks(to, new, new_turn, axis))
    };
    (0..old.dim).map(of_axis).collect()
}

/// The farthest that a landmark moves from one problem to another.
pub fn displacement(from: &Model, to: &Model) -> f64 {
    let maps = maps((from, &from.body, Matrix::IDENTITY), (to, &to.body, Matrix::IDENTITY));
    let shift = to.origin - from.origin;
    maps.iter()
        .enumerate()
        .flat_map(|(axis, map)| map.0.iter().map(move |[old, new]| (new - old + shift[axis]).abs()))
        .fold(0.0, f64::max)
}

/// The main axes of a body, in the order and the sense of those that they are near to. If they are not, those others.
fn followed_axes(model: &Model, old: Matrix) -> Matrix {
    let main = (model.periodic() == [false; 3])
        .then(|| model.whole_decomposition.main_axes(&model.body))
        .flatten()
        .unwrap_or(Matrix::IDENTITY);
    let follow = |axis: Point| {
        main.0.into_iter().find(|new| new.cross(axis).norm() < PARALLEL).map(|new| new * new.dot(axis).signum())
    };
    match old.0.map(follow) {
        [Some(x), Some(y), Some(z)] => Matrix([x, y, z]),
        _ => old,
    }
}

/// The mesh of one problem, for another whose shapes differ a little.
pub fn morphed(mesh: &Mesh, from: &Model, to: &Model) -> Mesh {
    let turn = followed_axes(to, mesh.turn);
    let body = if turn == Matrix::IDENTITY { to.body.clone() } else { Arc::new(to.body.turned(turn)) };
    let maps = maps((from, &mesh.body, mesh.turn), (to, &body, turn));
    let tree = with_cuts_moved(&mesh.tree, &body, |axis, at| maps[axis].at(at));
    Mesh { turn, body, tree, orders: mesh.orders.clone() }
}

/// The same boxes around the shapes of another time. A cut that lies on a face must do so to the last bit, and the coordinates of
/// a face that stays where it is may yet be rounded otherwise.
pub fn at_rest(mesh: &Mesh, to: &Model) -> Mesh {
    let body = if mesh.turn == Matrix::IDENTITY { to.body.clone() } else { Arc::new(to.body.turned(mesh.turn)) };
    let creases = body.creases(body.bounds());
    let snapped = |axis: usize, at: f64| {
        let is_same = |crease: &&(usize, f64)| crease.0 == axis && (crease.1 - at).abs() <= SAME_PLANE * body.tolerance;
        creases.iter().find(is_same).map_or(at, |crease| crease.1)
    };
    let tree = with_cuts_moved(&mesh.tree, &body, snapped);
    Mesh { turn: mesh.turn, body, tree, orders: mesh.orders.clone() }
}

/// A tree around a body, with the cells of another. `moved` takes the axis and the coordinate of each cut to its new coordinate.
fn with_cuts_moved(old: &Tree, body: &Body, moved: impl Fn(usize, f64) -> f64) -> Tree {
    let mut tree = Tree::new(body.bounds());
    for parent in old.cells.iter().skip(1).step_by(2).map(|cell| cell.parent) {
        if let Some(split) = old.cells[parent].split {
            tree.split(parent, split.axis, moved(split.axis, split.at));
        }
    }
    tree
}
