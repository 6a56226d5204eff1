//! Products of Legendre polynomials on the cube `[−1, 1]ᵈ`, of total degree at most p:
//!
//! ```text
//! ψ_α(ξ) = Πᵢ √(2αᵢ + 1)·P_αᵢ(ξᵢ),    |α| ≤ p.
//! ```
//!
//! Each has mean square one on the cube. They are listed degree after degree, so those of a lower degree come first.

use super::numeric::{column, column_mut};
use faer::{MatMut, MatRef};
use foldhash::HashMap;
use std::sync::OnceLock;

pub const MAX_DEGREE: usize = 25;

pub struct Legendre {
    pub dim: usize,
    pub degree: usize,
    /// The multi-index α of each product.
    pub indices: Vec<[usize; 3]>,
    /// The place of each multi-index in that list.
    numbers: HashMap<[usize; 3], usize>,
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
    (1..=dim).fold(1, |count, i| count * (degree + i) / i)
}

/// The factor that gives a Legendre polynomial a mean square of one.
pub fn norm(degree: usize) -> f64 {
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
        let numbers: HashMap<[usize; 3], usize> = indices.iter().copied().zip(0..).collect();
        // P'ₙ = Σ (2m + 1)·Pₘ over m = n − 1, n − 3, …
        let derivative = |axis: usize| {
            let mut entries = Vec::new();
            for (column, index) in indices.iter().enumerate() {
                for lower in (0..index[axis]).rev().step_by(2) {
                    let mut image = *index;
                    image[axis] = lower;
                    entries.push(LegendreEntry {
                        row: numbers[&image],
                        column,
                        value: norm(index[axis]) * norm(lower),
                    });
                }
            }
            entries
        };
        Self { dim, degree, derivatives: [0, 1, 2].map(derivative), indices, numbers }
    }

    pub fn len(&self) -> usize {
        self.indices.len()
    }

    /// The number of the product that has a multi-index.
    pub fn number_of(&self, index: [usize; 3]) -> usize {
        self.numbers[&index]
    }

    /// Adds `factor·∂/∂ξ_axis` of some polynomials, each a column of coefficients, to others.
    pub fn add_derivative(&self, mut sums: MatMut<f64>, factor: f64, axis: usize, polynomials: MatRef<f64>) {
        for j in 0..polynomials.ncols() {
            let (sum, polynomial) = (column_mut(&mut sums, j), column(polynomials, j));
            for entry in &self.derivatives[axis] {
                sum[entry.row] += factor * entry.value * polynomial[entry.column];
            }
        }
    }

    /// The transpose of [`Self::add_derivative`].
    pub fn add_derivative_transposed(&self, mut sums: MatMut<f64>, factor: f64, axis: usize, moments: MatRef<f64>) {
        for j in 0..moments.ncols() {
            let (sum, moments) = (column_mut(&mut sums, j), column(moments, j));
            for entry in &self.derivatives[axis] {
                sum[entry.column] += factor * entry.value * moments[entry.row];
            }
        }
    }

    /// Adds `factor·∂/∂ξ_axis` of some polynomials, each a row of coefficients, to others. For many polynomials this is much faster
    /// than [`Self::add_derivative`].
    pub fn add_derivative_of_rows(&self, mut sums: MatMut<f64>, factor: f64, axis: usize, polynomials: MatRef<f64>) {
        for entry in &self.derivatives[axis] {
            for (sum, term) in column_mut(&mut sums, entry.row).iter_mut().zip(column(polynomials, entry.column)) {
                *sum += factor * entry.value * term;
            }
        }
    }
}
