//! Products of Legendre polynomials on the cube `[−1, 1]ᵈ`, of total degree at most p:
//!
//! ```text
//! ψ_α(ξ) = Πᵢ √(2αᵢ + 1)·P_αᵢ(ξᵢ),    |α| ≤ p.
//! ```
//!
//! Each has mean square one on the cube. They are listed degree after degree, so those of a lower degree come first.

use crate::base::space::Point;
use faer::{Mat, MatMut, MatRef};
use std::sync::OnceLock;

pub const MAX_DEGREE: usize = 24;

pub struct Legendre {
    pub dim: usize,
    pub degree: usize,
    /// The multi-index α of each product.
    pub indices: Vec<[usize; 3]>,
    /// For each axis, the entries of the sparse matrix that differentiates along it.
    derivatives: [Vec<LegendreEntry>; 3],
}

struct LegendreEntry {
    row: usize,
    column: usize,
    value: f64,
}

/// The number of polynomials of at most a total degree.
pub fn count(dim: usize, degree: usize) -> usize {
    crate::network::width(dim, degree)
}

fn norm(degree: usize) -> f64 {
    ((2 * degree + 1) as f64).sqrt()
}

impl Legendre {
    pub fn of(dim: usize, degree: usize) -> &'static Self {
        static KNOWN: [[OnceLock<Legendre>; MAX_DEGREE + 1]; 4] = [const { [const { OnceLock::new() }; _] }; _];
        KNOWN[dim][degree].get_or_init(|| Self::new(dim, degree))
    }

    fn new(dim: usize, degree: usize) -> Self {
        let mut indices = Vec::new();
        for total in 0..=degree {
            for k in 0..=total {
                for j in 0..=total - k {
                    let index = [total - j - k, j, k];
                    indices.extend(index[dim..].iter().all(|&unused| unused == 0).then_some(index));
                }
            }
        }
        // P'ₙ = Σ (2m + 1)·Pₘ over m = n − 1, n − 3, …
        let derivative = |axis: usize| {
            let mut entries = Vec::new();
            for (column, index) in indices.iter().enumerate() {
                for lower in (0..index[axis]).rev().step_by(2) {
                    let mut image = *index;
                    image[axis] = lower;
                    let row = indices.iter().position(|&other| other == image).unwrap_or(0);
                    entries.push(LegendreEntry { row, column, value: norm(index[axis]) * norm(lower) });
                }
            }
            entries
        };
        Self { dim, degree, derivatives: [0, 1, 2].map(derivative), indices }
    }

    pub fn len(&self) -> usize {
        self.indices.len()
    }

    /// The values at some points of the cube, with a row for each point.
    pub fn table(&self, points: &[Point]) -> Mat<f64> {
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || self.tabulate(points),
        )
    }

    /// It is inlined so that its loops get the widest vectors that the processor has.
    #[inline(always)]
    fn tabulate(&self, points: &[Point]) -> Mat<f64> {
        let (height, width) = (points.len(), self.degree + 1);
        let mut factors = vec![1.0; 3 * width * height];
        for (axis, columns) in factors.chunks_mut((width * height).max(1)).enumerate().take(self.dim) {
            fill_one_axis(columns, points, axis);
        }
        let factor = |axis: usize, degree: usize| &factors[(axis * width + degree) * height..][..height];
        let mut table = Mat::zeros(height, self.len());
        for (column, &[i, j, k]) in self.indices.iter().enumerate() {
            let products = factor(0, i).iter().zip(factor(1, j)).zip(factor(2, k));
            for (entry, ((x, y), z)) in table.col_as_slice_mut(column).iter_mut().zip(products) {
                *entry = x * y * z;
            }
        }
        table
    }

    /// Adds `factor·∂/∂ξ_axis` of some polynomials, each a column of coefficients, to others.
    pub fn add_derivative(&self, mut sum: MatMut<f64>, factor: f64, axis: usize, polynomials: MatRef<f64>) {
        for j in 0..polynomials.ncols() {
            for entry in &self.derivatives[axis] {
                sum[(entry.row, j)] += factor * entry.value * polynomials[(entry.column, j)];
            }
        }
    }

    /// The transpose of [`Self::add_derivative`].
    pub fn add_derivative_transposed(&self, mut sum: MatMut<f64>, factor: f64, axis: usize, moments: MatRef<f64>) {
        for j in 0..moments.ncols() {
            for entry in &self.derivatives[axis] {
                sum[(entry.column, j)] += factor * entry.value * moments[(entry.row, j)];
            }
        }
    }
}

/// Fills one column for each degree, by the three-term recurrence. The first column already holds ones.
#[inline(always)]
fn fill_one_axis(columns: &mut [f64], points: &[Point], axis: usize) {
    let height = points.len();
    for degree in 1..columns.len() / height {
        let (done, rest) = columns.split_at_mut(degree * height);
        let (last, before) = (&done[(degree - 1) * height..], &done[degree.saturating_sub(2) * height..]);
        let raise = norm(degree) * norm(degree - 1) / degree as f64;
        let lower = (degree - 1) as f64 / degree as f64 * norm(degree) / norm(degree.saturating_sub(2));
        for (((entry, point), last), before) in rest.iter_mut().zip(points).zip(last).zip(before) {
            *entry = raise * point[axis] * last - lower * before;
        }
    }
}
