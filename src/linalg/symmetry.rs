//! Symmetric matrices: recognising them, and completing them from one triangle.

pub use crate::base::tabulation::symmetrise;
use faer::MatRef;

/// A matrix is taken as symmetric if its two triangles differ by no more than this, relatively.
pub(super) const ASYMMETRY: f64 = 1e-12;

/// Whether `|aᵢⱼ − aⱼᵢ| ≤ ASYMMETRY·(√|aᵢᵢ·aⱼⱼ| + |aᵢⱼ|)` for all i > j. The test does not depend on the units of the unknowns.
pub fn is_symmetric(matrix: MatRef<f64>) -> bool {
    let scales: Vec<f64> = (0..matrix.nrows()).map(|k| matrix[(k, k)].abs().sqrt()).collect();
    (0..matrix.nrows()).all(|j| {
        (j + 1..matrix.nrows()).all(|i| {
            let (below, above) = (matrix[(i, j)], matrix[(j, i)]);
            (below - above).abs() <= ASYMMETRY * (scales[i] * scales[j] + below.abs())
        })
    })
}
