//! Blocked Householder QR of a triangle stacked on a slab of rows, like LAPACK's `tpqrt`.
//!
//! faer's own unpivoted QR skips columns that look dependent, and in these matrices nearly all do. This one skips none.
//!
//! The reflector of column j is `I − τ (eⱼ; v)(eⱼ; v)ᵀ`: it touches row j of the triangle and the whole slab, and `v`
//! takes the place of the slab's column. A panel of them is `I − (I; V) T (I; V)ᵀ` with T upper triangular.

use super::triangle::UpperTriangle;
use crate::base::parallel::Parallel;
use crate::base::simd::{Kernel, fma, vectorized};
use crate::linalg::bands::column_chunks;
use faer::linalg::matmul::matmul;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef, Par};

/// Columns that are reduced one at a time.
const LEAF: usize = 8;

/// Columns that one task updates.
const CHUNK: usize = 192;

/// Threads share a slab only if its rows times the square of its width exceed this.
const PARALLEL_WORK: usize = 1 << 24;

/// Adds the rows of `slab` to the triangle. Row i of the slab is zero before column `starts[i]`; these ascend, and an
/// empty list means that all are zero. What remains in the slab's right-hand sides is the residual.
pub fn absorb(triangle: &mut UpperTriangle, mut slab: MatMut<f64>, starts: &[usize]) {
    let (width, rows) = (triangle.width, slab.nrows());
    // The leading rows of the slab that have an entry before some column.
    let active_rows = |end: usize| if starts.is_empty() { rows } else { starts.partition_point(|&start| start < end) };
    let is_parallel = rows * width * width > PARALLEL_WORK && width > 2 * CHUNK && rayon::current_num_threads() > 1;
    let height = triangle.height;
    // The T of the next panel, if that has been factored already.
    let mut look_ahead: Option<Mat<f64>> = None;
    for k in starts.first().map_or(0, |start| start / height)..triangle.strips.len() {
        let (strip, later) = triangle.strips[k..].split_first_mut().expect("k is in range");
        let (first, size) = (k * height, strip.nrows());
        let (diagonal, top) = strip.as_mut().split_at_col_mut(size);
        let (panel, bottom) = slab.rb_mut().get_mut(.., first..).split_at_col_mut(size);
        let m = active_rows(first + size);
        let mut panel = panel.get_mut(..m, ..);
        let t = look_ahead.take().unwrap_or_else(|| factor_panel(diagonal, panel.rb_mut()));
        let reflectors = Reflectors { v: panel.rb(), t: t.as_ref() };
        match later.first_mut().filter(|_| is_parallel) {
            None => reflectors.apply(top, bottom.get_mut(..m, ..)),
            // The next panel is factored while the other threads update the columns beyond it.
            Some(next) => {
                let next_size = next.nrows();
                let (near_top, far_top) = top.split_at_col_mut(next_size);
                let (mut near, far) = bottom.split_at_col_mut(next_size);
                let factor_next = || {
                    reflectors.apply(near_top, near.rb_mut().get_mut(..m, ..));
                    let next_panel = near.get_mut(..active_rows(first + height + next_size), ..);
                    factor_panel(next.get_mut(.., ..next_size), next_panel)
                };
                let update_far = || reflectors.apply_in_parallel(far_top, far.get_mut(..m, ..));
                let (next_t, ()) = rayon::join(factor_next, update_far);
                look_ahead = Some(next_t);
            }
        }
    }
}

/// A panel of reflectors, `Q = I − (I; V) T (I; V)ᵀ`.
#[derive(Clone, Copy)]
struct Reflectors<'a> {
    v: MatRef<'a, f64>,
    t: MatRef<'a, f64>,
}

impl Reflectors<'_> {
    /// Applies Qᵀ to further columns: `top` in the triangle and `bottom` in the slab. With `W = Tᵀ·(top + Vᵀ·bottom)`, they lose W
    /// and `V·W`.
    fn apply(self, mut top: MatMut<f64>, bottom: MatMut<f64>) {
        let (rows, columns) = top.shape();
        let mut scratch = vec![0.0; 2 * rows * columns];
        let (mut products, mut w) =
            MatMut::from_column_major_slice_mut(&mut scratch, rows, 2 * columns).split_at_col_mut(columns);
        products.copy_from(&top);
        matmul(&mut products, Accum::Add, self.v.transpose(), bottom.rb(), 1.0, Par::Seq);
        matmul(&mut w, Accum::Replace, self.t.transpose(), &products, 1.0, Par::Seq);
        top -= &w;
        matmul(bottom, Accum::Add, self.v, &w, -1.0, Par::Seq);
    }

    fn apply_in_parallel(self, top: MatMut<f64>, bottom: MatMut<f64>) {
        let chunks = column_chunks(top, CHUNK).into_iter().zip(column_chunks(bottom, CHUNK));
        chunks.par_for_each(|(top, bottom)| self.apply(top, bottom));
    }
}

/// Factors a panel of the slab under its diagonal block of the triangle. The panel becomes V, and T is returned.
fn factor_panel(diagonal: MatMut<f64>, panel: MatMut<f64>) -> Mat<f64> {
    let mut t = Mat::zeros(panel.ncols(), panel.ncols());
    factor(diagonal, panel, t.as_mut());
    t
}

/// Factors a panel by halves, so that nearly all of its arithmetic is matrix products too. The block of T that joins the halves is
/// `T₁₂ = −T₁₁·V₁ᵀ·V₂·T₂₂`.
fn factor(r: MatMut<f64>, v: MatMut<f64>, t: MatMut<f64>) {
    if v.ncols() <= LEAF {
        return vectorized(QrLeaf { r, v, t });
    }
    let half = (v.ncols() / 2).next_multiple_of(LEAF);
    let (r11, r12, _, r22) = r.split_at_mut(half, half);
    let (mut t11, mut t12, _, mut t22) = t.split_at_mut(half, half);
    let (mut v1, mut v2) = v.split_at_col_mut(half);
    factor(r11, v1.rb_mut(), t11.rb_mut());
    Reflectors { v: v1.rb(), t: t11.rb() }.apply(r12, v2.rb_mut());
    factor(r22, v2.rb_mut(), t22.rb_mut());
    let mut left = Mat::zeros(t12.nrows(), t12.ncols());
    matmul(t12.rb_mut(), Accum::Replace, v1.rb().transpose(), v2.rb(), 1.0, Par::Seq);
    matmul(&mut left, Accum::Replace, t11.rb(), t12.rb(), 1.0, Par::Seq);
    matmul(t12, Accum::Replace, &left, t22.rb(), -1.0, Par::Seq);
}

/// Factors a narrow panel, one column at a time.
struct QrLeaf<'a> {
    r: MatMut<'a, f64>,
    v: MatMut<'a, f64>,
    t: MatMut<'a, f64>,
}

impl Kernel for QrLeaf<'_> {
    type Output = ();

    #[inline(always)]
    fn run<const FMA: bool>(self) {
        let Self { mut r, v, mut t } = self;
        let mut columns: Vec<&mut [f64]> = v.col_iter_mut().map(super::contiguous).collect();
        for j in 0..columns.len() {
            let (before, rest) = columns.split_at_mut(j);
            let (x, after) = rest.split_first_mut().expect("j is in range");
            // The reflector takes `(α; x)` to `(β; 0)`. Giving β the other sign avoids cancellation in `α − β`.
            let (alpha, square) = (r[(j, j)], dot::<FMA>(x, x));
            let beta = -(alpha * alpha + square).sqrt().copysign(alpha);
            if beta == 0.0 {
                continue;
            }
            let (tau, scale) = ((beta - alpha) / beta, 1.0 / (alpha - beta));
            r[(j, j)] = beta;
            for x in x.iter_mut() {
                *x *= scale;
            }
            // It is applied to the later columns.
            for (k, y) in after.iter_mut().enumerate() {
                let w = tau * (r[(j, j + 1 + k)] + dot::<FMA>(x, y));
                r[(j, j + 1 + k)] -= w;
                for (y, &x) in y.iter_mut().zip(x.iter()) {
                    *y = fma::<FMA>(-w, x, *y);
                }
            }
            // Column j of T is `−τ·T·Vᵀ·v` above the diagonal.
            t[(j, j)] = tau;
            for (k, y) in before.iter().enumerate() {
                let w = tau * dot::<FMA>(x, y);
                for i in 0..=k {
                    t[(i, j)] -= t[(i, k)] * w;
                }
            }
        }
    }
}

/// A dot product in independent lanes, which the compiler may then keep in vectors.
#[inline(always)]
fn dot<const FMA: bool>(x: &[f64], y: &[f64]) -> f64 {
    let ((x, x_tail), (y, y_tail)) = (x.as_chunks::<16>(), y.as_chunks::<16>());
    let mut lanes = [0.0; 16];
    for (x, y) in x.iter().zip(y) {
        for k in 0..16 {
            lanes[k] = fma::<FMA>(x[k], y[k], lanes[k]);
        }
    }
    let mut sum = 0.0;
    for (&x, &y) in x_tail.iter().zip(y_tail) {
        sum = fma::<FMA>(x, y, sum);
    }
    for half in [8, 4, 2, 1] {
        for k in 0..half {
            lanes[k] += lanes[k + half];
        }
    }
    sum + lanes[0]
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{RngExt, SeedableRng};

    /// The residual of a least-squares solution is square to the columns, also where they are dependent to rounding.
    #[test]
    fn slabs_give_the_least_squares_solution() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        for (width, ridge) in [(1, 0.0), (37, 0.0), (450, 0.0), (60, 1e-7)] {
            let mut rows = Mat::from_fn(2 * width + 9, width + 1, |_, _| random.random::<f64>() - 0.5);
            if ridge > 0.0 {
                (0..rows.nrows()).for_each(|i| rows[(i, 40)] = rows[(i, 3)] - rows[(i, 20)]);
            }
            let (mut triangle, mut x) = (UpperTriangle::diagonal(&vec![ridge; width], 1), Mat::zeros(width, 1));
            let mut reduced = rows.clone();
            let (first, second) = reduced.as_mut().split_at_row_mut(width + 4);
            [first, second].into_iter().for_each(|slab| absorb(&mut triangle, slab, &[]));
            triangle.substitute(x.as_mut());
            let residual = rows.get(.., ..width) * &x - rows.get(.., width..);
            assert!((rows.get(.., ..width).transpose() * &residual).norm_max() < 1e-11, "{width}");
            assert!((reduced.col(width).norm_l2() / residual.norm_l2() - 1.0).abs() < 1e-9, "{width}");
        }
    }
}
