//! Fields that the conditions fix only up to a constant or a rigid motion.
//!
//! Such modes are affine, so they are found by putting all affine functions into all operators and taking the null space.
//! That needs no knowledge of the physics, and so serves written-out systems too.

use super::{Collocation, points, run_length};
use crate::base::error::Result;
use crate::base::numeric::Partition;
use crate::base::space::{Bounds, Partial, Point, Slot};
use crate::expr::Id;
use crate::geometry::{Decomposition, Node, Spread, Zone};
use crate::linalg::cpu::{Triangle, absorb};
use crate::linalg::{Rows, Side, Term};
use crate::model::Model;
use faer::linalg::matmul::matmul;
use faer::linalg::solvers::Solve;
use faer::{Accum, Mat, MatRef, Par};
use rayon::prelude::*;

/// Singular values below this, with all columns of unit length, belong to a mode.
const NULL: f64 = 1e-9;

/// The most points of one collocation that take part.
const SAMPLES: usize = 12;

/// An affine function for each component: its value at `center`, and its gradient.
#[derive(Clone, Debug)]
pub struct Mode {
    pub center: Point,
    pub components: Vec<(f64, Point)>,
}

impl Mode {
    pub fn at(&self, slot: Slot, x: Point) -> f64 {
        let (value, gradient) = self.components[slot.component];
        match slot.partial.axes() {
            [] => value + gradient.dot(x - self.center),
            [axis] => gradient[*axis],
            _ => 0.0,
        }
    }

    /// In the form that [`Rows::apply`] takes.
    pub fn jets(&self, side: &Side, slots: &[Slot]) -> Vec<f64> {
        slots.iter().flat_map(|&slot| side.points.iter().map(move |&x| self.at(slot, x))).collect()
    }
}

/// A connected set of pieces, and the modes in which it is free.
#[derive(Clone)]
pub struct FreeBody {
    /// Each piece with its group. A mode is one affine function on a group; groups are parted by a `ratio`.
    pub pieces: Vec<(usize, usize)>,
    pub size: f64,
    /// For each mode, its function on each group.
    pub modes: Vec<Vec<Mode>>,
}

#[derive(Clone, Default)]
pub struct NullSpace {
    pub bodies: Vec<FreeBody>,
}

impl NullSpace {
    pub fn new(model: &Model, decomposition: &Decomposition) -> Result<Self> {
        let parts: Vec<(Zone, Bounds)> = decomposition.pieces.iter().map(|piece| (piece.zone, piece.bounds)).collect();
        let links =
            decomposition.facets.iter().filter_map(|facet| Some((facet.inner, facet.outer?, facet.patch.label.entry)));
        Self::of_parts(model, &parts, links, |body| body.collocations(model, decomposition))
    }

    /// `links` has the pairs of pieces that touch, with the interface between them. `collocations` gives a few points of
    /// every operator on a connected set of pieces.
    pub fn of_parts(
        model: &Model,
        parts: &[(Zone, Bounds)],
        links: impl Iterator<Item = (usize, usize, Option<usize>)>,
        collocations: impl Fn(&FreeBody) -> Vec<Collocation>,
    ) -> Result<Self> {
        let (mut bodies, mut groups) = (Partition::new(parts.len()), Partition::new(parts.len()));
        for (inner, outer, entry) in links {
            bodies.join(inner, outer);
            let entry = entry.map(|entry| &model.interfaces[entry]);
            if entry.is_none_or(|entry| entry.ratio.iter().all(|ratio| ratio.or(Id::ONE) == Id::ONE)) {
                groups.join(inner, outer);
            }
        }
        let mut free = Vec::new();
        for pieces in bodies.sets() {
            let mut first = vec![None; model.regions.len()];
            pieces.iter().for_each(|&p| groups.join(p, *first[parts[p].0.region].get_or_insert(p)));
            let mut leaders: Vec<usize> = pieces.iter().map(|&piece| groups.find(piece)).collect();
            leaders.sort_unstable();
            leaders.dedup();
            let pieces = pieces.iter().map(|&piece| (piece, leaders.binary_search(&groups.find(piece)).unwrap_or(0)));
            free.extend(
                Some(FreeBody::new(model, parts, pieces.collect(), leaders.len(), &collocations)?)
                    .filter(|body| !body.modes.is_empty()),
            );
        }
        Ok(Self { bodies: free })
    }

    pub fn modes(&self) -> usize {
        self.bodies.iter().map(|body| body.modes.len()).sum()
    }

    /// The part of some values that lies in the modes: for each free piece, a function for each case. It is measured on
    /// the nodes of each piece, where `values(piece, points)` gives them, case after case and component after component.
    pub fn modal_parts(
        &self,
        nodes: &[Vec<Node>],
        cases: usize,
        values: impl Fn(usize, &[Point]) -> Result<Vec<f64>> + Sync,
    ) -> Result<Vec<(usize, Vec<Mode>)>> {
        let mut modal_parts = Vec::new();
        for body in &self.bodies {
            let (n, components) = (body.modes.len(), body.modes[0][0].components.len());
            let moments = |(piece, group, nodes): (usize, usize, &[Node])| {
                let (points, rows) = (points(nodes), components * nodes.len());
                let mode = |group: usize, row: usize, k: usize| {
                    body.modes[k][group].at(Slot::value(row / nodes.len()), points[row % nodes.len()])
                };
                // Testing with the first group's function makes a plain mean vanish, whatever the ratios.
                let tests = Mat::from_fn(n, rows, |k, row| nodes[row % nodes.len()].weight * mode(0, row, k));
                let (modes, values) = (Mat::from_fn(rows, n, |row, k| mode(group, row, k)), values(piece, &points)?);
                Ok([modes.as_ref(), MatRef::from_column_major_slice(&values, rows, cases)].map(|right| {
                    let mut sums = Mat::zeros(n, right.ncols());
                    matmul(&mut sums, Accum::Replace, &tests, right, 1.0, Par::Seq);
                    sums
                }))
            };
            let runs = body.pieces.iter().flat_map(|&(piece, group)| {
                nodes[piece].chunks(run_length(cases)).map(move |nodes| (piece, group, nodes))
            });
            let each: Vec<_> = runs.collect::<Vec<_>>().into_par_iter().map(moments).collect::<Result<_>>()?;
            let sum = |k: usize, columns| each.iter().fold(Mat::<f64>::zeros(n, columns), |all, one| all + &one[k]);
            let amounts = sum(0, n).partial_piv_lu().solve(sum(1, cases));
            let of_piece = |&(piece, group): &(usize, usize)| {
                (piece, (0..cases).map(|case| body.combined(group, amounts.col_as_slice(case))).collect())
            };
            modal_parts.extend(body.pieces.iter().map(of_piece));
        }
        Ok(modal_parts)
    }
}

impl FreeBody {
    fn new(
        model: &Model,
        parts: &[(Zone, Bounds)],
        pieces: Vec<(usize, usize)>,
        groups: usize,
        collocations: &dyn Fn(&Self) -> Vec<Collocation>,
    ) -> Result<Self> {
        let bounds = pieces.iter().fold(Bounds::EMPTY, |all, &(piece, _)| all.union(parts[piece].1));
        let (center, size, each) = (bounds.center(), bounds.size(), model.body.dim + 1);
        let components = model.equation.components();
        let width = groups * components * each;
        let column = |group: usize, component: usize| (group * components + component) * each;
        let mut body = Self { pieces, size, modes: Vec::new() };

        let on_affine = |collocation: Collocation| -> Result<Vec<Vec<f64>>> {
            let rows = collocation.rows(model)?;
            // Each entry comes with the sum of its terms' sizes, which tells a cancellation from a small value.
            let mut entries = vec![vec![(0.0f64, 0.0); width]; rows.height()];
            for (side, term) in rows.sides.iter().flat_map(|side| side.terms.iter().map(move |term| (side, term))) {
                let first = column(body.group_of(side.piece), term.slot.component);
                for (p, (&c, &x)) in term.coefficients.iter().zip(&side.points).enumerate() {
                    let mut add = |k: usize, value: f64| {
                        let entry = &mut entries[term.equation * rows.count + p][first + k];
                        *entry = (entry.0 + value, entry.1 + value.abs());
                    };
                    match term.slot.partial.axes() {
                        [] => (0..each).for_each(|k| add(k, if k == 0 { c } else { c * (x - center)[k - 1] / size })),
                        [axis] => add(1 + axis, c / size),
                        _ => {}
                    }
                }
            }
            let normalised = |row: Vec<(f64, f64)>| {
                let scale = row.iter().map(|entry| entry.1).fold(0.0, f64::max);
                let kept = |&(sum, size): &(f64, f64)| if sum.abs() > 1e-12 * size { sum / scale } else { 0.0 };
                Some(row.iter().map(kept).collect::<Vec<f64>>()).filter(|row| row.iter().any(|&entry| entry != 0.0))
            };
            Ok(entries.into_iter().filter_map(normalised).collect())
        };
        let rows: Vec<Vec<Vec<f64>>> = collocations(&body).into_par_iter().map(on_affine).collect::<Result<_>>()?;
        let rows = rows.concat();
        // Columns that hold only the rounding of a normal must stay as small as they are.
        let norm = |j: usize| {
            let norm = rows.iter().map(|row| row[j] * row[j]).sum::<f64>().sqrt();
            if j.is_multiple_of(each) && norm > 0.0 { norm } else { norm.max(1.0) }
        };
        let norms: Vec<f64> = (0..width).map(norm).collect();
        let mut triangle = Triangle::diagonal(&vec![0.0; width], 0);
        absorb(&mut triangle, Mat::from_fn(rows.len(), width, |i, j| rows[i][j] / norms[j]).as_mut(), &[]);
        let r = Mat::from_fn(width, width, |i, j| j.checked_sub(i).and_then(|k| triangle.row(i).nth(k)).unwrap_or(0.0));
        let Ok(svd) = r.svd() else { return Ok(body) };
        let null = (0..width).filter(|&k| svd.S()[k] < NULL).map(|k| svd.V().col(k).iter().copied().collect());
        for mode in echelon(null.collect()) {
            let mode: Vec<f64> = mode.iter().zip(&norms).map(|(v, norm)| v / norm).collect();
            let peak = mode.iter().fold(0.0, |peak: f64, v| if v.abs() > peak.abs() { *v } else { peak });
            let function = |first: usize| {
                (mode[first] / peak, Point::from_slice(&mode[first + 1..first + each]) * (1.0 / (peak * size)))
            };
            let mode =
                |group| Mode { center, components: (0..components).map(|c| function(column(group, c))).collect() };
            body.modes.push((0..groups).map(mode).collect());
        }
        Ok(body)
    }

    /// The sum of given amounts of the modes, on one group.
    fn combined(&self, group: usize, amounts: &[f64]) -> Mode {
        let sum = |c: usize| {
            let parts = self.modes.iter().zip(amounts).map(|(mode, &a)| (mode[group].components[c], a));
            parts.fold((0.0, Point::ZERO), |(v, g), ((value, gradient), a)| (v + a * value, g + gradient * a))
        };
        let Mode { center, components } = &self.modes[0][group];
        Mode { center: *center, components: (0..components.len()).map(sum).collect() }
    }

    pub fn group_of(&self, piece: usize) -> usize {
        self.pieces[self.pieces.partition_point(|&(other, _)| other < piece)].1
    }

    /// A few points of every operator on the body. Cuts are left out: affine functions pass through them.
    fn collocations(&self, model: &Model, decomposition: &Decomposition) -> Vec<Collocation> {
        let of_piece = |&(index, _): &(usize, usize)| {
            let piece = &decomposition.pieces[index];
            let count = SAMPLES.max(256 / self.pieces.len());
            let nodes = match self.pieces.len() {
                ..=8 if model.body.dim > 1 => {
                    decomposition.samples(&model.body, index).iter().take(count).copied().collect()
                }
                _ => model.body.interior(piece.zone, piece.bounds, count, Spread::Clustered),
            };
            let interior = Collocation::interior(decomposition, index, nodes);
            let facets = piece
                .facets
                .iter()
                .map(|&facet| &decomposition.facets[facet])
                .filter(move |facet| facet.inner == index && !facet.is_cut());
            let few = move |nodes: &[Node]| nodes.iter().step_by(nodes.len().div_ceil(count) | 1).copied().collect();
            facets.map(move |facet| Collocation::facet(facet, few(&facet.patch.nodes))).chain([interior])
        };
        self.pieces.par_iter().flat_map_iter(of_piece).collect()
    }

    /// One row for each mode, at a point of one piece. They fix the modes and, the data being solvable, nothing else.
    pub fn pins(&self, piece: usize, point: Point, dim: usize) -> Rows {
        let mut terms = Vec::new();
        for (equation, mode) in self.modes.iter().map(|mode| &mode[self.group_of(piece)]).enumerate() {
            let partials = || [Partial::VALUE].into_iter().chain((0..dim).map(Partial::first));
            for slot in (0..mode.components.len())
                .flat_map(|component| partials().map(move |partial| Slot { component, partial }))
            {
                let coefficient = mode.at(slot, point) * self.size.powi(2 * slot.partial.order() as i32);
                terms.extend((coefficient != 0.0).then(|| Term { equation, slot, coefficients: vec![coefficient] }));
            }
        }
        let (equations, sides) = (self.modes.len(), vec![Side { piece, points: vec![point], terms, sums: Vec::new() }]);
        Rows { count: 1, equations, sides, data: vec![0.0; equations], trace: None }
    }
}

/// A basis in reduced echelon form, with rounding cleared. It keeps apart modes of fields with different units.
fn echelon(mut basis: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
    for k in 0..basis.len() {
        let column = (0..basis[k].len()).max_by(|&a, &b| basis[k][a].abs().total_cmp(&basis[k][b].abs())).unwrap_or(0);
        let pivot: Vec<f64> = basis[k].iter().map(|v| v / basis[k][column]).collect();
        for row in &mut basis {
            let amount = row[column];
            row.iter_mut().zip(&pivot).for_each(|(v, p)| *v -= amount * p);
        }
        basis[k] = pivot;
    }
    basis.iter_mut().flatten().filter(|v| v.abs() < 10.0 * NULL).for_each(|v| *v = 0.0);
    basis
}
