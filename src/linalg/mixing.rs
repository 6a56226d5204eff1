//! Anderson's acceleration of a fixed-point iteration.
//!
//! Each step of the iteration gives an iterate x and the correction f that led to it. Let the columns of ΔX and ΔF be the
//! differences between consecutive ones. The accelerated iterate is
//!
//! ```text
//! x − ΔX·γ,    where γ minimises ‖f − ΔF·γ‖.
//! ```
//!
//! Modified Gram–Schmidt keeps ΔF orthonormal, and ΔX undergoes the same operations, so `γ = ΔFᵀ·f`.

use super::bands;
use faer::Mat;

/// A difference of corrections is dropped if what is new in it is no more than this share of the correction.
const DEPENDENT: f64 = 1e-6;

/// The history of an iteration. Each column of the iterates is accelerated apart from the others.
#[derive(Default)]
pub struct Anderson {
    last: Option<SecantPair>,
    /// The columns of ΔX and ΔF. One that was dropped is zero.
    differences: Vec<SecantPair>,
}

/// An iterate with its correction, or a linear combination of such.
#[derive(Clone)]
struct SecantPair {
    iterate: Mat<f64>,
    correction: Mat<f64>,
}

impl Anderson {
    /// Records a step, and gives the accelerated iterate. The correction may be weighted, to choose the norm.
    pub fn next(&mut self, iterate: Mat<f64>, correction: Mat<f64>) -> Mat<f64> {
        let mut current = SecantPair { iterate, correction };
        if let Some(mut difference) = self.last.replace(current.clone()) {
            difference.subtract_from(&current);
            difference.orthogonalise(&self.differences);
            for column in 0..current.iterate.ncols() {
                let norm = bands::norm(difference.correction.col(column));
                let is_new = norm > DEPENDENT * bands::norm(current.correction.col(column)) && norm.is_normal();
                difference.scale(column, if is_new { norm.recip() } else { 0.0 });
            }
            self.differences.push(difference);
        }
        current.orthogonalise(&self.differences);
        current.iterate
    }
}

impl SecantPair {
    /// Becomes `other − self`.
    fn subtract_from(&mut self, other: &SecantPair) {
        for k in 0..other.iterate.ncols() {
            bands::combine(self.iterate.col_as_slice_mut(k), 1.0, other.iterate.col_as_slice(k), -1.0);
            bands::combine(self.correction.col_as_slice_mut(k), 1.0, other.correction.col_as_slice(k), -1.0);
        }
    }

    /// Subtracts the multiples of some pairs that make the correction orthogonal to theirs, which are orthonormal.
    fn orthogonalise(&mut self, basis: &[SecantPair]) {
        for other in basis {
            for k in 0..other.iterate.ncols() {
                let overlap = bands::dot(other.correction.col(k), self.correction.col(k));
                bands::combine(self.iterate.col_as_slice_mut(k), -overlap, other.iterate.col_as_slice(k), 1.0);
                bands::combine(self.correction.col_as_slice_mut(k), -overlap, other.correction.col_as_slice(k), 1.0);
            }
        }
    }

    fn scale(&mut self, column: usize, factor: f64) {
        bands::scale(self.iterate.subcols_mut(column, 1), factor);
        bands::scale(self.correction.subcols_mut(column, 1), factor);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// On a linear map of n unknowns, n independent differences span all corrections, so step n + 1 gives the fixed point.
    #[test]
    fn a_linear_iteration_in_three_unknowns_ends_after_four_steps() {
        let rates = [0.9, -0.5, 0.2];
        let (mut mixing, mut x) = (Anderson::default(), Mat::<f64>::zeros(3, 1));
        for _ in 0..4 {
            let mapped = Mat::from_fn(3, 1, |i, _| rates[i] * x[(i, 0)] + 1.0);
            let correction = &mapped - &x;
            x = mixing.next(mapped, correction);
        }
        let fixed_point = Mat::from_fn(3, 1, |i, _| 1.0 / (1.0 - rates[i]));
        assert!((x - fixed_point).norm_max() < 1e-10);
    }
}
