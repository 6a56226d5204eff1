//! Products and triangular solves with a few right-hand sides.
//!
//! Each entry of the matrix is then used only a few times, so packing it costs as much as the work. These kernels read it
//! where it lies, and keep their sums in registers.

#![expect(clippy::needless_range_loop, reason = "the indices also address the raw matrices")]

use super::TriangleKind;
use faer::{MatMut, MatRef};
use pulp::{Simd, WithSimd};

/// The most right-hand sides.
const COLUMNS: usize = 8;
/// The columns that are read side by side, in a matrix that is stored by columns.
const STREAMS: usize = 16;
/// The rows that are read side by side in a matrix that is stored by rows, and the unknowns of a triangle that are found at a time.
const STEP: usize = 4;

/// Whether these kernels serve: `x` has few columns and is stored by columns, and `a` is stored by columns or by rows.
pub fn suits(a: MatRef<f64>, x: MatRef<f64>) -> bool {
    x.ncols() <= COLUMNS && x.row_stride() == 1 && (a.row_stride() == 1 || a.col_stride() == 1)
}

/// `c += factor·a·b`
pub fn add_product(c: MatMut<f64>, factor: f64, a: MatRef<f64>, b: MatRef<f64>) {
    assert!(suits(a, b) && c.row_stride() == 1 && (c.shape(), a.ncols()) == ((a.nrows(), b.ncols()), b.nrows()));
    let (shape, columns, c) = (a.shape(), b.ncols(), RawMatrix::of_mut(c));
    pulp::Arch::new().dispatch(ThinTask {
        work: ThinProduct::Product { c, factor, shape },
        a: RawMatrix::of(a),
        x: RawMatrix::of(b),
        columns,
    })
}

/// Overwrites `x` with `a⁻¹·x`, for a triangle `a`.
pub fn solve_triangular(a: MatRef<f64>, part: TriangleKind, x: MatMut<f64>) {
    assert!(suits(a, x.as_ref()) && a.shape() == (x.nrows(), x.nrows()));
    let (work, columns) = (ThinProduct::Solve { part, size: x.nrows() }, x.ncols());
    pulp::Arch::new().dispatch(ThinTask { work, a: RawMatrix::of(a), x: RawMatrix::of_mut(x), columns })
}

/// A matrix from some entry on, with no bounds. Checking those of such short runs would take longer than the sums.
#[derive(Clone, Copy)]
struct RawMatrix {
    first: *mut f64,
    row_stride: isize,
    column_stride: isize,
}

impl RawMatrix {
    /// The result must only be read.
    fn of(a: MatRef<f64>) -> Self {
        Self { first: a.as_ptr().cast_mut(), row_stride: a.row_stride(), column_stride: a.col_stride() }
    }

    fn of_mut(a: MatMut<f64>) -> Self {
        Self { first: a.as_ptr_mut(), row_stride: a.row_stride(), column_stride: a.col_stride() }
    }

    #[inline(always)]
    fn at(self, row: usize, column: usize) -> *mut f64 {
        self.first.wrapping_offset(row as isize * self.row_stride + column as isize * self.column_stride)
    }

    #[inline(always)]
    fn from(self, row: usize, column: usize) -> Self {
        Self { first: self.at(row, column), ..self }
    }
}

/// One product or solve, with the matrix `a` and the `columns` columns of `x`. Its matrices have the sizes that it names, and what
/// it writes overlaps nothing else that it reads.
struct ThinTask {
    work: ThinProduct,
    a: RawMatrix,
    x: RawMatrix,
    columns: usize,
}

#[derive(Clone, Copy)]
enum ThinProduct {
    Product { c: RawMatrix, factor: f64, shape: (usize, usize) },
    Solve { part: TriangleKind, size: usize },
}

impl WithSimd for ThinTask {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let mut first = 0;
        while first < self.columns {
            // The columns go in threes, but four as two and two.
            // SAFETY: the task has at least so many more columns.
            first += unsafe {
                match self.columns - first {
                    1 => self.run::<S, 1>(simd, first),
                    2 | 4 => self.run::<S, 2>(simd, first),
                    _ => self.run::<S, 3>(simd, first),
                }
            };
        }
    }
}

impl ThinTask {
    /// Does N columns, and returns that number.
    ///
    /// # Safety
    /// There must be so many from `first` on.
    #[inline(always)]
    unsafe fn run<S: Simd, const N: usize>(&self, simd: S, first: usize) -> usize {
        let x = self.x.from(0, first);
        // SAFETY: the sizes were checked when the task was made.
        unsafe {
            match self.work {
                ThinProduct::Product { c, factor, shape } => {
                    product::<S, N>(simd, c.from(0, first), factor, self.a, x, shape)
                }
                ThinProduct::Solve { part, size } => solve::<S, N>(simd, self.a, part, x, size),
            }
        }
        N
    }
}

/// Loads `count` numbers, or a whole vector if that has fewer lanes. The other lanes are zero.
///
/// # Safety
/// The numbers that are loaded must be readable.
#[inline(always)]
unsafe fn load<S: Simd>(simd: S, from: *const f64, count: usize) -> S::f64s {
    // SAFETY: neither reads more than `count` numbers.
    unsafe {
        if count >= S::F64_LANES {
            from.cast::<S::f64s>().read_unaligned()
        } else {
            simd.mask_load_ptr_f64s(simd.mask_between_m64s(0, count as u64), from)
        }
    }
}

/// `c += factor·a·b`
///
/// # Safety
/// `a` must be m × k, `b` k × N and `c` m × N, with the columns of the last two and the rows or columns of `a` in runs.
#[inline(always)]
unsafe fn product<S: Simd, const N: usize>(
    simd: S,
    c: RawMatrix,
    factor: f64,
    a: RawMatrix,
    b: RawMatrix,
    (m, k): (usize, usize),
) {
    let lanes = S::F64_LANES;
    // SAFETY: each call takes a block within those sizes.
    unsafe {
        if a.row_stride != 1 {
            for i in 0..m / STEP {
                product_by_rows::<S, N, STEP>(simd, c.from(STEP * i, 0), factor, a.from(STEP * i, 0), b, k);
            }
            for i in m - m % STEP..m {
                product_by_rows::<S, N, 1>(simd, c.from(i, 0), factor, a.from(i, 0), b, k);
            }
            return;
        }
        for band in 0..k.div_ceil(STREAMS) {
            let first = band * STREAMS;
            let (a, b, k) = (a.from(0, first), b.from(first, 0), STREAMS.min(k - first));
            if m < lanes {
                product_of_few_rows::<N>(c, factor, a, b, (m, k));
                continue;
            }
            // The rows go three vectors at a time, for as long as that leaves at least one vector.
            let mut i = 0;
            while i + 4 * lanes <= m {
                product_by_columns::<S, N, 3>(simd, c.from(i, 0), factor, a.from(i, 0), b, (3 * lanes, k));
                i += 3 * lanes;
            }
            let (c, a, shape) = (c.from(i, 0), a.from(i, 0), (m - i, k));
            match (m - i).div_ceil(lanes) {
                1 => product_by_columns::<S, N, 1>(simd, c, factor, a, b, shape),
                2 => product_by_columns::<S, N, 2>(simd, c, factor, a, b, shape),
                3 => product_by_columns::<S, N, 3>(simd, c, factor, a, b, shape),
                _ => product_by_columns::<S, N, 4>(simd, c, factor, a, b, shape),
            }
        }
    }
}

/// The product for rows that do not fill a vector.
///
/// # Safety
/// As for [`product`].
#[inline(always)]
unsafe fn product_of_few_rows<const N: usize>(
    c: RawMatrix,
    factor: f64,
    a: RawMatrix,
    b: RawMatrix,
    (m, k): (usize, usize),
) {
    // SAFETY: the indices lie within m, k and N.
    unsafe {
        for i in 0..m {
            let mut sums = [0.0; N];
            for l in 0..k {
                for j in 0..N {
                    sums[j] += *a.at(i, l) * *b.at(l, j);
                }
            }
            for j in 0..N {
                *c.at(i, j) += factor * sums[j];
            }
        }
    }
}

/// The product for m rows of a matrix whose columns lie in runs. They take V vectors, of which the last ends with the last row.
/// Where it overlaps the one before, both write the same numbers.
///
/// # Safety
/// As for [`product`], and the rows must fill at least one vector.
#[inline(always)]
unsafe fn product_by_columns<S: Simd, const N: usize, const V: usize>(
    simd: S,
    c: RawMatrix,
    factor: f64,
    a: RawMatrix,
    b: RawMatrix,
    (m, k): (usize, usize),
) {
    let mut sums = [[simd.splat_f64s(0.0); V]; N];
    let first_row = |v: usize| if v + 1 < V { v * S::F64_LANES } else { m - S::F64_LANES };
    // SAFETY: the vectors lie within the m rows, and the indices within k and N.
    unsafe {
        for l in 0..k {
            for j in 0..N {
                let weight = simd.splat_f64s(*b.at(0, j).add(l));
                for v in 0..V {
                    let entries = load(simd, a.at(0, l).add(first_row(v)), S::F64_LANES);
                    sums[j][v] = simd.mul_add_e_f64s(entries, weight, sums[j][v]);
                }
            }
        }
        for j in 0..N {
            for v in 0..V {
                let before = load(simd, c.at(0, j).add(first_row(v)), S::F64_LANES);
                sums[j][v] = simd.mul_add_e_f64s(simd.splat_f64s(factor), sums[j][v], before);
            }
            for v in 0..V {
                c.at(0, j).add(first_row(v)).cast::<S::f64s>().write_unaligned(sums[j][v]);
            }
        }
    }
}

/// The product for R rows of a matrix whose rows lie in runs.
///
/// # Safety
/// As for [`product`].
#[inline(always)]
unsafe fn product_by_rows<S: Simd, const N: usize, const R: usize>(
    simd: S,
    c: RawMatrix,
    factor: f64,
    a: RawMatrix,
    b: RawMatrix,
    k: usize,
) {
    let mut sums = [[simd.splat_f64s(0.0); R]; N];
    // SAFETY: the runs end at k, and the indices lie within R and N.
    unsafe {
        for first in (0..k.div_ceil(S::F64_LANES)).map(|l| l * S::F64_LANES) {
            for j in 0..N {
                let x = load(simd, b.at(0, j).add(first), k - first);
                for i in 0..R {
                    sums[j][i] = simd.mul_add_e_f64s(load(simd, a.at(i, 0).add(first), k - first), x, sums[j][i]);
                }
            }
        }
        for j in 0..N {
            for i in 0..R {
                *c.at(0, j).add(i) += factor * simd.reduce_sum_f64s(sums[j][i]);
            }
        }
    }
}

/// Overwrites `x` with `a⁻¹·x` by block substitution, [`STEP`] unknowns at a time.
///
/// # Safety
/// `a` must be n × n and `x` n × N, laid out as for [`product`].
#[inline(always)]
unsafe fn solve<S: Simd, const N: usize>(simd: S, a: RawMatrix, part: TriangleKind, x: RawMatrix, n: usize) {
    let (is_lower, has_diagonal) = (part.is_lower(), !part.has_unit_diagonal());
    let is_stored_by_rows = a.row_stride != 1;
    for done in (0..n.div_ceil(STEP)).map(|step| step * STEP) {
        let size = STEP.min(n - done);
        let first = if is_lower { done } else { n - done - size };
        // A matrix is read along its runs. By rows, the block is first updated from the unknowns that are known. By columns, it
        // afterwards updates those that are not. Either way, `count` other unknowns from `other` on take part.
        let (other, count) = if is_lower == is_stored_by_rows { (0, first) } else { (first + size, n - first - size) };
        // An upper triangle is a lower one when it is read backwards from its last entry.
        let (corner, sign) = if is_lower { (first, 1) } else { (first + size - 1, -1) };
        let block = RawMatrix {
            first: a.at(corner, corner),
            row_stride: sign * a.row_stride,
            column_stride: sign * a.column_stride,
        };
        let unknowns = RawMatrix { first: x.at(corner, 0), row_stride: sign, column_stride: x.column_stride };
        // SAFETY: the block and the others are separate rows of the n.
        unsafe {
            if is_stored_by_rows {
                product::<S, N>(simd, x.from(first, 0), -1.0, a.from(first, other), x.from(other, 0), (size, count));
            }
            // With a constant size, the compiler can unroll the usual case.
            if size == STEP {
                substitute::<N>(block, has_diagonal, unknowns, STEP)
            } else {
                substitute::<N>(block, has_diagonal, unknowns, size)
            }
            if !is_stored_by_rows {
                product::<S, N>(simd, x.from(other, 0), -1.0, a.from(other, first), x.from(first, 0), (count, size));
            }
        }
    }
}

/// Solves with a lower triangle, one number at a time.
///
/// # Safety
/// `a` must be n × n and `x` n × N, with n at most [`STEP`].
#[inline(always)]
unsafe fn substitute<const N: usize>(a: RawMatrix, has_diagonal: bool, x: RawMatrix, n: usize) {
    let mut found = [[0.0; N]; STEP];
    // SAFETY: the indices lie within n and N.
    unsafe {
        for i in 0..n {
            let inverse = if has_diagonal { (*a.at(i, i)).recip() } else { 1.0 };
            for j in 0..N {
                let mut rest = *x.at(i, j);
                for l in 0..i {
                    rest -= *a.at(i, l) * found[l][j];
                }
                found[i][j] = rest * inverse;
            }
        }
        for i in 0..n {
            for j in 0..N {
                *x.at(i, j) = found[i][j];
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use faer::Mat;
    use rand::{RngExt, SeedableRng};

    #[test]
    fn products_are_right_and_solves_undo_them_in_either_layout() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        let mut random = |rows: usize, columns: usize| Mat::from_fn(rows, columns, |_, _| rng.random::<f64>() - 0.5);
        for (n, columns) in [(0, 1), (1, 1), (3, 2), (8, 1), (23, COLUMNS)] {
            let (stored, x) = (random(n + 2, n + 2) + Mat::<f64>::identity(n + 2, n + 2) * 3.0, random(n, columns));
            for a in [stored.as_ref(), stored.transpose()] {
                let (tall, mut sum) = (a.subcols(1, n), random(n + 2, columns));
                let right = &sum - tall * &x * 2.0;
                add_product(sum.as_mut(), -2.0, tall, x.as_ref());
                assert!((sum - right).norm_max() < 1e-13);
                for part in [TriangleKind::Lower, TriangleKind::UnitLower, TriangleKind::Upper, TriangleKind::UnitUpper]
                {
                    let entry = |i: usize, j: usize| match part {
                        TriangleKind::UnitLower | TriangleKind::UnitUpper if i == j => 1.0,
                        TriangleKind::Lower | TriangleKind::UnitLower => f64::from(i >= j) * a[(i, j)],
                        TriangleKind::Upper | TriangleKind::UnitUpper => f64::from(i <= j) * a[(i, j)],
                    };
                    let mut found = Mat::from_fn(n, n, entry) * &x;
                    solve_triangular(a.get(..n, ..n), part, found.as_mut());
                    assert!((found - &x).norm_max() < 1e-12);
                }
            }
        }
    }
}
