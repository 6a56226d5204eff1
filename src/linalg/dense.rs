//! Dense products, factorisations and triangular solves, on whichever backend the solve uses.
//!
//! No operation returns an error. What a device fails to do the CPU does, and if the device was asked for, [`Engine::check`] reports it.

use super::symmetry::symmetrise;
use super::{Engine, TriangleKind, thin};
use crate::base::numeric::{column, column_mut};
use crate::base::simd::{Kernel, vectorized};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor as llt;
use faer::linalg::lu::partial_pivoting::factor as lu;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::{matmul::matmul, triangular_solve};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef, Par};

/// Less arithmetic than this is done by one thread, while the others work on other pieces.
pub(super) const PARALLEL_FLOPS: usize = 50_000_000;

/// The rows of a table go into its Gram matrix in runs that stay in the cache.
const RUN: usize = 512;

/// After each failure of Cholesky's method the ridge grows by this factor, while it stays below the largest.
const RIDGE_GROWTH: f64 = 16.0;
const LARGEST_RIDGE: f64 = 1e-2;

/// Offers some work to the GPU with its `cuda::Cost`, and returns the result from the enclosing function if the GPU has done it.
/// It is a macro because the work names types that a build without CUDA lacks.
macro_rules! return_if_done_on_gpu {
    ($engine:expr, flops: $flops:expr, entries: $entries:expr, width: $width:expr, $work:expr) => {
        #[cfg(feature = "cuda")]
        if let Some(offload) = &$engine.offload {
            let cost = super::cuda::Cost { flops: $flops as f64, entries: $entries, width: $width };
            if let Some(result) = offload.attempt(cost, $work) {
                return result;
            }
        }
    };
}

/// The threads that so much arithmetic is worth.
fn threads(flops: usize) -> Par {
    if flops < PARALLEL_FLOPS { Par::Seq } else { Par::rayon(0) }
}

/// Each row times a factor.
pub fn scaled_rows(a: MatRef<f64>, factors: &[f64]) -> Mat<f64> {
    let mut scaled = a.to_owned();
    for j in 0..a.ncols() {
        scaled.col_as_slice_mut(j).iter_mut().zip(factors).for_each(|(entry, factor)| *entry *= factor);
    }
    scaled
}

/// The inverse of `L·Lᵀ`.
pub(super) fn cholesky_inverse(l: MatRef<f64>) -> Mat<f64> {
    use faer::linalg::cholesky::llt::inverse::{inverse, inverse_scratch};
    let (n, threads) = (l.nrows(), threads(l.nrows().pow(3)));
    let (mut whole, mut scratch) = (Mat::zeros(n, n), MemBuffer::new(inverse_scratch::<f64>(n, threads)));
    inverse(whole.as_mut(), l, threads, MemStack::new(&mut scratch));
    symmetrise(&mut whole);
    whole
}

impl Engine {
    /// `c += factor·a·b`
    pub fn add_product(&self, mut c: MatMut<f64>, factor: f64, a: MatRef<f64>, b: MatRef<f64>) {
        let (m, k, n) = (a.nrows(), a.ncols(), b.ncols());
        let flops = 2 * m * k * n;
        return_if_done_on_gpu!(self, flops: flops, entries: (m + n) * k + 2 * m * n, width: m.min(n), |gpu| {
            gpu.add_product(c.rb_mut(), factor, a, b)
        });
        match threads(flops) {
            Par::Seq if thin::suits(a, b) && c.row_stride() == 1 => thin::add_product(c.rb_mut(), factor, a, b),
            threads => matmul(c, Accum::Add, a, b, factor, threads),
        }
    }

    /// `c += factor·a·b`, for a product that is symmetric. Only the lower triangle of `c` is sure to get it.
    pub fn add_lower_product(&self, mut c: MatMut<f64>, factor: f64, a: MatRef<f64>, b: MatRef<f64>) {
        use BlockStructure::{Rectangular, TriangularLower};
        let (n, k) = a.shape();
        let flops = n * n * k;
        return_if_done_on_gpu!(self, flops: flops, entries: 2 * n * (n + k), width: n, |gpu| {
            gpu.add_product(c.rb_mut(), factor, a, b)
        });
        let threads = threads(flops);
        triangular::matmul(c.rb_mut(), TriangularLower, Accum::Add, a, Rectangular, b, Rectangular, factor, threads);
    }

    /// `a·b`
    pub fn product(&self, a: MatRef<f64>, b: MatRef<f64>) -> Mat<f64> {
        let mut c = Mat::zeros(a.nrows(), b.ncols());
        self.add_product(c.as_mut(), 1.0, a, b);
        c
    }

    /// Adds `aᵀ·diag(weights)·a` to a lower triangle.
    pub fn add_gram(&self, gram: &mut Mat<f64>, a: MatRef<f64>, weights: &[f64]) {
        self.add_lower_product(gram.as_mut(), 1.0, a.transpose(), scaled_rows(a, weights).as_ref());
    }

    /// `aᵀ·diag(weights)·a`
    pub fn gram(&self, a: MatRef<f64>, weights: &[f64]) -> Mat<f64> {
        let mut gram = Mat::zeros(a.ncols(), a.ncols());
        for (k, weights) in weights.chunks(RUN).enumerate() {
            self.add_gram(&mut gram, a.subrows(k * RUN, weights.len()), weights);
        }
        symmetrise(&mut gram);
        gram
    }

    /// Overwrites `x` with `a⁻¹·x`, for a triangle `a`.
    pub fn solve_triangular(&self, a: MatRef<f64>, part: TriangleKind, mut x: MatMut<f64>) {
        let solve = match part {
            TriangleKind::Lower => triangular_solve::solve_lower_triangular_in_place,
            TriangleKind::UnitLower => triangular_solve::solve_unit_lower_triangular_in_place,
            TriangleKind::Upper => triangular_solve::solve_upper_triangular_in_place,
            TriangleKind::UnitUpper => triangular_solve::solve_unit_upper_triangular_in_place,
        };
        let (n, k) = x.shape();
        let flops = n * n * k;
        return_if_done_on_gpu!(self, flops: flops, entries: n * (n + 2 * k), width: n.min(k), |gpu| {
            gpu.solve_triangular(a, part, x.rb_mut())
        });
        match threads(flops) {
            Par::Seq if thin::suits(a, x.rb()) => thin::solve_triangular(a, part, x.rb_mut()),
            threads => solve(a, x, threads),
        }
    }

    /// The L of `a = L·Lᵀ`, from the lower triangle of `a`. None if that is not positive definite.
    pub fn cholesky(&self, mut a: Mat<f64>) -> Option<Mat<f64>> {
        if !self.cholesky_in_place(&mut a) {
            return None;
        }
        for j in 0..a.nrows() {
            a.col_as_slice_mut(j)[..j].fill(0.0);
        }
        Some(a)
    }

    /// Overwrites the lower triangle with Cholesky's factor, and tells whether the matrix was positive definite.
    fn cholesky_in_place(&self, a: &mut Mat<f64>) -> bool {
        let n = a.nrows();
        let flops = n.pow(3) / 3;
        return_if_done_on_gpu!(self, flops: flops, entries: 2 * n * n, width: n, |gpu| gpu.cholesky(a.as_mut()));
        let threads = threads(flops);
        let mut scratch = MemBuffer::new(llt::cholesky_in_place_scratch::<f64>(n, threads, Default::default()));
        let stack = MemStack::new(&mut scratch);
        llt::cholesky_in_place(a.as_mut(), Default::default(), threads, stack, Default::default()).is_ok()
    }

    /// Cholesky's factor of a matrix that may be singular to rounding. Its diagonal is raised by the first share, from `ridge` up,
    /// that lets the factorisation through, and a zero there becomes one. Returns that share too, or None if the matrix is far from
    /// definite.
    pub fn ridged_cholesky(&self, a: &Mat<f64>, mut ridge: f64) -> Option<(Mat<f64>, f64)> {
        while ridge < LARGEST_RIDGE {
            let mut raised = a.clone();
            for k in 0..a.nrows() {
                raised[(k, k)] = if a[(k, k)] == 0.0 { 1.0 } else { a[(k, k)] * (1.0 + ridge) };
            }
            if let Some(factor) = self.cholesky(raised) {
                return Some((factor, ridge));
            }
            ridge *= RIDGE_GROWTH;
        }
        None
    }

    /// Overwrites `a` with the L and U of `P·a = L·U`. Row i of `P·a` is the row of `a` that entry i of the result names.
    pub fn lu(&self, mut a: MatMut<f64>) -> Vec<usize> {
        let n = a.nrows();
        return_if_done_on_gpu!(self, flops: 2 * n.pow(3) / 3, entries: 2 * n * n, width: n, |gpu| gpu.lu(a.rb_mut()));
        let threads = threads(n.pow(3));
        let mut scratch = MemBuffer::new(lu::lu_in_place_scratch::<usize, f64>(n, n, threads, Default::default()));
        let stack = MemStack::new(&mut scratch);
        let (mut rows, mut inverse_rows) = (vec![0; n], vec![0; n]);
        lu::lu_in_place(a.rb_mut(), &mut rows, &mut inverse_rows, threads, stack, Default::default());
        rows
    }
}

/// `sum += factor·terms`, for matrices of one shape.
pub fn add_multiple(sum: MatMut<f64>, factor: f64, terms: MatRef<f64>) {
    assert_eq!(sum.shape(), terms.shape(), "the sizes match");
    if sum.row_stride() == 1 && terms.row_stride() == 1 {
        vectorized(ColumnSums { sum, factor, terms });
    } else {
        faer::zip!(sum, terms).for_each(|faer::unzip!(sum, term)| *sum += factor * term);
    }
}

/// [`add_multiple`] for matrices that are stored by columns.
struct ColumnSums<'a> {
    sum: MatMut<'a, f64>,
    factor: f64,
    terms: MatRef<'a, f64>,
}

impl Kernel for ColumnSums<'_> {
    type Output = ();

    #[inline(always)]
    fn run<const FMA: bool>(mut self) {
        for j in 0..self.terms.ncols() {
            for (sum, term) in column_mut(&mut self.sum, j).iter_mut().zip(column(self.terms, j)) {
                *sum += self.factor * term;
            }
        }
    }
}
