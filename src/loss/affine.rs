//! Affine fields, and those among them that some collocated operators take to zero.
//!
//! On each group of pieces, each component is `a₀ + Σᵢ aᵢ·(x − center)ᵢ/size`. Putting that into the rows of the operators gives
//! a matrix A with a column for each coefficient a. Its rows and columns are scaled, it is reduced to a triangle by QR, and the
//! singular vectors of that with negligible singular values span the solutions of `A·a = 0`.

use crate::base::space::{Bounds, Point, Slot};
use crate::base::thresholds::{CLEARLY, WIDE_ROUND_OFF};
use crate::linalg::cpu::{UpperTriangle, absorb};
use crate::linalg::{RowSide, Rows};
use faer::Mat;

/// Singular values below this, with all columns of unit length, belong to a mode.
const NULL: f64 = 1e-9;

/// An affine function for each component: its value at `center`, and its gradient.
#[derive(Clone, Debug)]
pub struct Mode {
    pub center: Point,
    pub components: Vec<(f64, Point)>,
}

impl Mode {
    /// A component or one of its derivatives, at a point.
    pub fn at(&self, slot: Slot, x: Point) -> f64 {
        let (value, gradient) = self.components[slot.component];
        match slot.partial.axes() {
            [] => value + gradient.dot(x - self.center),
            [axis] => gradient[*axis],
            _ => 0.0,
        }
    }

    /// The first component that it moves.
    pub(super) fn leading_component(&self) -> usize {
        self.components.iter().position(|&component| component != (0.0, Point::ZERO)).unwrap_or(0)
    }

    /// Some of its derivatives at the points of a side, in the form that [`Rows::apply`] takes.
    pub fn jets(&self, side: &RowSide, slots: &[Slot]) -> Vec<f64> {
        slots.iter().flat_map(|&slot| side.points.iter().map(move |&x| self.at(slot, x))).collect()
    }
}

/// A sum, with the sum of the sizes of its terms. That tells a cancellation from a small value.
#[derive(Clone, Copy, Default)]
pub(super) struct SumWithSize {
    pub net: f64,
    pub gross: f64,
}

impl SumWithSize {
    pub fn add(&mut self, term: f64) {
        self.merge(Self { net: term, gross: term.abs() });
    }

    pub fn merge(&mut self, other: Self) {
        self.net += other.net;
        self.gross += other.gross;
    }
}

/// The fields that are affine on each group of pieces of a body.
pub(super) struct AffineSpace {
    center: Point,
    size: f64,
    dim: usize,
    components: usize,
    groups: usize,
}

impl AffineSpace {
    pub fn new(bounds: Bounds, dim: usize, components: usize, groups: usize) -> Self {
        Self { center: bounds.center(), size: bounds.size(), dim, components, groups }
    }

    /// The number of all coefficients.
    fn width(&self) -> usize {
        self.groups * self.components * (self.dim + 1)
    }

    /// The column of the constant a₀ of a component on a group. The columns of its slopes follow.
    fn first_column(&self, group: usize, component: usize) -> usize {
        (group * self.components + component) * (self.dim + 1)
    }

    /// The rows of A that some collocated rows give. Rows that vanish are left out.
    pub fn apply(&self, rows: &Rows, group_of: &dyn Fn(usize) -> usize) -> Vec<Vec<f64>> {
        let mut matrix = vec![vec![SumWithSize::default(); self.width()]; rows.height()];
        for side in &rows.sides {
            for term in &side.terms {
                let first = self.first_column(group_of(side.piece), term.slot.component);
                for (point, (&coefficient, &x)) in term.coefficients.iter().zip(&side.points).enumerate() {
                    let entries = &mut matrix[term.equation * rows.count + point][first..];
                    match term.slot.partial.axes() {
                        [] => {
                            entries[0].add(coefficient);
                            for axis in 0..self.dim {
                                entries[1 + axis].add(coefficient * (x - self.center)[axis] / self.size);
                            }
                        }
                        [axis] => entries[1 + axis].add(coefficient / self.size),
                        _ => {}
                    }
                }
            }
        }
        matrix.iter().map(|row| normalised(row)).filter(|row| row.iter().any(|&entry| entry != 0.0)).collect()
    }

    /// A basis of the null space of A. Each of its fields is given as one function for each group.
    pub fn null_modes(&self, matrix: &[Vec<f64>]) -> Vec<Vec<Mode>> {
        let width = self.width();
        let scales: Vec<f64> = (0..width).map(|column| self.column_scale(matrix, column)).collect();
        let mut triangle = UpperTriangle::diagonal(&vec![0.0; width], 0);
        absorb(&mut triangle, Mat::from_fn(matrix.len(), width, |i, j| matrix[i][j] / scales[j]).as_mut(), &[]);
        let upper =
            Mat::from_fn(width, width, |i, j| if j < i { 0.0 } else { triangle.row(i).nth(j - i).unwrap_or(0.0) });
        let Ok(svd) = upper.svd() else { return Vec::new() };
        let null_vectors = (0..width).filter(|&k| svd.S()[k] < NULL).map(|k| svd.V().col(k).iter().copied().collect());

        let mut modes = Vec::new();
        for scaled in echelon(null_vectors.collect()) {
            let coefficients: Vec<f64> = scaled.iter().zip(&scales).map(|(entry, scale)| entry / scale).collect();
            modes.push(self.functions(&coefficients));
        }
        modes
    }

    /// The length of a column. The column of a slope is never magnified, since it may hold only the round-off of a normal.
    fn column_scale(&self, matrix: &[Vec<f64>], column: usize) -> f64 {
        let norm = matrix.iter().map(|row| row[column] * row[column]).sum::<f64>().sqrt();
        let is_constant = column.is_multiple_of(self.dim + 1);
        if is_constant && norm > 0.0 { norm } else { norm.max(1.0) }
    }

    /// The function on each group that some coefficients give, once the largest of those is scaled to one.
    fn functions(&self, coefficients: &[f64]) -> Vec<Mode> {
        let peak =
            coefficients.iter().fold(0.0, |peak: f64, &entry| if entry.abs() > peak.abs() { entry } else { peak });
        let mut functions = Vec::with_capacity(self.groups);
        for group in 0..self.groups {
            let mut components = Vec::with_capacity(self.components);
            for component in 0..self.components {
                let first = self.first_column(group, component);
                let slopes = Point::from_slice(&coefficients[first + 1..][..self.dim]);
                components.push((coefficients[first] / peak, slopes * (1.0 / (peak * self.size))));
            }
            functions.push(Mode { center: self.center, components });
        }
        functions
    }
}

/// A row over the largest gross size of its entries, with exact zeros where an entry has cancelled.
fn normalised(row: &[SumWithSize]) -> Vec<f64> {
    let scale = row.iter().map(|entry| entry.gross).fold(0.0, f64::max);
    row.iter()
        .map(|entry| if entry.net.abs() > WIDE_ROUND_OFF * entry.gross { entry.net / scale } else { 0.0 })
        .collect()
}

/// A basis in reduced echelon form, with round-off cleared. That keeps apart the modes of fields with different units.
fn echelon(mut basis: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
    for k in 0..basis.len() {
        let column = (0..basis[k].len()).max_by(|&a, &b| basis[k][a].abs().total_cmp(&basis[k][b].abs())).unwrap_or(0);
        let pivot_row: Vec<f64> = basis[k].iter().map(|entry| entry / basis[k][column]).collect();
        for row in &mut basis {
            let amount = row[column];
            for (entry, of_pivot) in row.iter_mut().zip(&pivot_row) {
                *entry -= amount * of_pivot;
            }
        }
        basis[k] = pivot_row;
    }
    for entry in basis.iter_mut().flatten() {
        if entry.abs() < CLEARLY * NULL {
            *entry = 0.0;
        }
    }
    basis
}
