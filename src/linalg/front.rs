//! The elimination of the leading unknowns of a dense matrix, kept for any number of later solves.
//!
//! ```text
//! [A₁₁ A₁₂]   [L        0] [I 0] [U  L⁻¹·A₁₂]
//! [A₂₁ A₂₂] = [A₂₁·U⁻¹  I] [0 S] [0  I      ],    A₁₁ = L·U,    S = A₂₂ − A₂₁·A₁₁⁻¹·A₁₂.
//! ```
//!
//! This is both the static condensation of an element and one step of the multifrontal method. Cholesky's method, with `U = Lᵀ`,
//! is tried first on a symmetric matrix. Any other gets LU with partial pivoting within A₁₁.

use super::TriangleKind;
use super::bands::column_chunks;
use super::dense::scaled_rows;
use super::precision::FactorPrecision;
use super::rounded::RoundedFactor;
use super::runs::end_to_end;
use super::{Engine, Square};
use crate::base::numeric::column_mut;
use crate::base::parallel::Parallel;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Mat, MatMut, MatRef};
use std::ops::Range;

/// A block is summed in bands of so many columns.
const BAND: usize = 64;
/// A thread takes at least so many entries, of a sum or of factors.
pub(super) const PARALLEL_ENTRIES: usize = 50_000;

/// A square matrix that is added into a larger one.
pub struct FrontSummand<'a> {
    /// Its rows, and so its columns, in the larger matrix.
    pub runs: &'a [Range<usize>],
    /// It may be stored by half only if the sum is symmetric, and the runs ascend.
    pub matrix: &'a Square,
}

/// A square matrix in four blocks. Of a symmetric one, only the lower triangles of the square blocks count.
pub struct Blocks {
    /// A₁₁
    pub pivots: Mat<f64>,
    /// A₂₁
    pub below: Mat<f64>,
    /// A₁₂, or None if the matrix is symmetric.
    pub right: Option<Mat<f64>>,
    /// A₂₂
    pub rest: Square,
}

/// The factors of a matrix, without its Schur complement.
pub enum Elimination {
    Cholesky {
        l: Mat<f64>,
        /// `A₂₁·L⁻ᵀ`
        below: Mat<f64>,
    },
    RoundedCholesky(RoundedFactor),
    /// `P·D·A₁₁·D = L·U`, where the diagonal D evens out the units of the unknowns.
    Lu {
        /// U, and below its diagonal L, whose diagonal is ones.
        lu: Mat<f64>,
        /// The diagonal of D.
        scales: Vec<f64>,
        /// Row i of `P·x` is row `rows[i]` of x.
        rows: Vec<usize>,
        /// `A₂₁·D·U⁻¹`
        below: Mat<f64>,
        /// `L⁻¹·P·D·A₁₂`
        right: Mat<f64>,
    },
}

impl Blocks {
    /// The sum of some parts. `pivots` and `rest` are the sizes of A₁₁ and A₂₂. Of a symmetric sum only the lower triangle is sure
    /// to be made.
    pub fn sum(pivots: usize, rest: usize, symmetric: bool, parts: &[FrontSummand]) -> Self {
        let (leading, trailing) = (0..pivots, pivots..pivots + rest);
        let panel = |columns: Range<usize>| {
            let columns = pivots + columns.start..pivots + columns.end;
            sum_block(&(columns.start..trailing.end), &columns, true, parts)
        };
        Self {
            pivots: sum_block(&leading, &leading, symmetric, parts),
            below: sum_block(&trailing, &leading, symmetric, parts),
            right: (!symmetric).then(|| sum_block(&leading, &trailing, symmetric, parts)),
            rest: match symmetric {
                true => Square::of_panels(rest, panel),
                false => Square::Whole(sum_block(&trailing, &trailing, false, parts)),
            },
        }
    }

    /// The blocks of a matrix, for an A₁₁ of so many rows.
    pub fn split(whole: MatRef<f64>, pivots: usize, symmetric: bool) -> Self {
        let (pivots, right, below, rest) = whole.split_at(pivots, pivots);
        Self {
            pivots: pivots.to_owned(),
            below: below.to_owned(),
            right: (!symmetric).then(|| right.to_owned()),
            rest: if symmetric { Square::symmetric(rest) } else { Square::Whole(rest.to_owned()) },
        }
    }

    /// The factors, and the Schur complement S. Cholesky's method is tried first on what is symmetric, and its
    /// factors alone follow the `precision`.
    pub fn eliminate(mut self, engine: &Engine, precision: FactorPrecision) -> (Elimination, Square) {
        if self.right.is_none() {
            let backup = Square::symmetric(self.pivots.as_ref());
            if let Some(l) = engine.cholesky(std::mem::replace(&mut self.pivots, Mat::new())) {
                drop(backup);
                return self.eliminate_by_cholesky(engine, l, precision);
            }
            self.pivots = backup.whole().into_owned();
        }
        self.eliminate_by_lu(engine)
    }

    /// Completes the elimination, given the Cholesky factor of A₁₁.
    fn eliminate_by_cholesky(self, engine: &Engine, l: Mat<f64>, precision: FactorPrecision) -> (Elimination, Square) {
        let Self { mut below, mut rest, .. } = self;
        engine.solve_triangular(l.as_ref(), TriangleKind::Lower, below.as_mut().transpose_mut());
        rest.subtract_product(engine, below.as_ref(), below.transpose());
        let factors = match precision {
            FactorPrecision::Single => Elimination::RoundedCholesky(RoundedFactor::new(l.as_ref(), below.as_ref())),
            FactorPrecision::Double => Elimination::Cholesky { l, below },
        };
        (factors, rest)
    }

    fn eliminate_by_lu(self, engine: &Engine) -> (Elimination, Square) {
        let Self { pivots, below, right, mut rest } = self;
        let right = right.unwrap_or_else(|| below.transpose().to_owned());
        let scales: Vec<f64> = (0..pivots.nrows()).map(|k| equilibrating_scale(pivots[(k, k)])).collect();
        let mut lu = Mat::from_fn(scales.len(), scales.len(), |i, j| scales[i] * pivots[(i, j)] * scales[j]);
        let rows = engine.lu(lu.as_mut());
        let mut right = permuted(right.as_ref(), &rows, &scales);
        let mut below = Mat::from_fn(below.nrows(), below.ncols(), |i, j| below[(i, j)] * scales[j]);
        engine.solve_triangular(lu.as_ref(), TriangleKind::UnitLower, right.as_mut());
        engine.solve_triangular(lu.transpose(), TriangleKind::Lower, below.as_mut().transpose_mut());
        rest.subtract_product(engine, below.as_ref(), right.as_ref());
        (Elimination::Lu { lu, scales, rows, below, right }, rest)
    }
}

/// The entry of D that brings an entry of the diagonal to ±1. It is one where there is no such.
fn equilibrating_scale(diagonal: f64) -> f64 {
    let scale = diagonal.abs().powf(-0.5);
    if scale.is_finite() { scale } else { 1.0 }
}

/// Some rows and columns of the sum of some parts. Threads take bands of its columns.
fn sum_block(rows: &Range<usize>, columns: &Range<usize>, symmetric: bool, parts: &[FrontSummand]) -> Mat<f64> {
    let mut block = Mat::zeros(rows.len(), columns.len());
    let bands_per_thread = PARALLEL_ENTRIES.div_ceil(BAND * rows.len().max(1));
    let bands = column_chunks(block.as_mut(), BAND).into_iter().enumerate();
    bands.par_map_in_runs(bands_per_thread, |(number, mut band)| {
        for part in parts {
            add_to_band(band.rb_mut(), rows.start, columns.start + number * BAND, symmetric, part);
        }
    });
    block
}

/// Adds the entries of a part that fall within a band. In the whole matrix, the band starts at row `top` and column `left`.
fn add_to_band(mut band: MatMut<f64>, top: usize, left: usize, symmetric: bool, part: &FrontSummand) {
    let (bottom, right, size) = (top + band.nrows(), left + band.ncols(), part.matrix.size());
    let mut row_overlaps = Vec::new();
    for columns in overlaps(part.runs, left..right) {
        let first_row = if symmetric { top.max(columns.in_whole.start) } else { top };
        row_overlaps.clear();
        row_overlaps.extend(overlaps(part.runs, first_row..bottom));
        for (k, j) in columns.in_whole.enumerate() {
            let (source, target) =
                (part.matrix.stored_column(columns.first_in_part + k), column_mut(&mut band, j - left));
            let first_stored = size - source.len();
            for rows in &row_overlaps {
                let unstored = first_stored.saturating_sub(rows.first_in_part);
                let sums = &mut target[rows.in_whole.start - top + unstored..rows.in_whole.end - top];
                for (sum, value) in sums.iter_mut().zip(&source[rows.first_in_part + unstored - first_stored..]) {
                    *sum += value;
                }
            }
        }
    }
}

/// Some consecutive rows of the whole matrix that are consecutive rows of a part too.
struct Overlap {
    in_whole: Range<usize>,
    first_in_part: usize,
}

/// What each run of a part has in common with some rows of the whole, if anything.
fn overlaps(runs: &[Range<usize>], bounds: Range<usize>) -> impl Iterator<Item = Overlap> {
    runs.iter().zip(end_to_end(runs.iter().map(Range::len))).filter_map(move |(run, in_part)| {
        let in_whole = run.start.max(bounds.start)..run.end.min(bounds.end);
        (!in_whole.is_empty()).then(|| Overlap { first_in_part: in_part.start + in_whole.start - run.start, in_whole })
    })
}

/// `P·D·x`
fn permuted(x: MatRef<f64>, rows: &[usize], scales: &[f64]) -> Mat<f64> {
    Mat::from_fn(x.nrows(), x.ncols(), |i, j| scales[rows[i]] * x[(rows[i], j)])
}

impl Elimination {
    /// The number of unknowns that are eliminated.
    pub fn pivots(&self) -> usize {
        match self {
            Self::Cholesky { below, .. } | Self::Lu { below, .. } => below.ncols(),
            Self::RoundedCholesky(factor) => factor.pivots,
        }
    }

    /// Whether A₁₁ is symmetric and positive definite, as the success of Cholesky's method shows.
    pub fn is_definite(&self) -> bool {
        !matches!(self, Self::Lu { .. })
    }

    /// The number of negative eigenvalues of a symmetric A₁₁. The matrix `D·A₁₁·D` is multiplied out again, and factorised as
    /// `L·B·Lᵀ` with blocks of one or two rows in B. By Sylvester's law of inertia, B has as many.
    pub fn negative_eigenvalues(&self, engine: &Engine) -> usize {
        let Self::Lu { lu, rows, .. } = self else { return 0 };
        let size = rows.len();
        let lower = Mat::from_fn(size, size, |i, j| if i > j { lu[(i, j)] } else { f64::from(i == j) });
        let upper = Mat::from_fn(size, size, |i, j| if i <= j { lu[(i, j)] } else { 0.0 });
        let product = engine.product(lower.as_ref(), upper.as_ref());
        // Every row is overwritten, so the memory of L serves.
        let mut matrix = lower;
        for (&row, entries) in rows.iter().zip(product.row_iter()) {
            matrix.row_mut(row).copy_from(entries);
        }
        let factors = matrix.lblt(faer::Side::Lower);
        let (diagonal, subdiagonal) = (factors.B_diag(), factors.B_subdiag());
        let (mut count, mut row) = (0, 0);
        while row < size {
            let is_negative = diagonal[row] < 0.0;
            if subdiagonal[row] == 0.0 {
                count += usize::from(is_negative);
                row += 1;
            } else {
                // The two eigenvalues differ in sign if the determinant is negative, and else have the sign of the diagonal.
                let is_indefinite = diagonal[row] * diagonal[row + 1] < subdiagonal[row] * subdiagonal[row];
                count += if is_indefinite { 1 } else { 2 * usize::from(is_negative) };
                row += 2;
            }
        }
        count
    }

    /// Forward substitution, with the matrix or its transpose. It takes right-hand sides, and leaves those of the Schur complement
    /// in their last rows.
    pub fn forward(&self, engine: &Engine, mut x: MatMut<f64>, transposed: bool) {
        let (mut leading, rest) = x.rb_mut().split_at_row_mut(self.pivots());
        let (triangle, part, below) = match self {
            Self::RoundedCholesky(factor) => return factor.forward(engine, x),
            Self::Cholesky { l, below } => (l.as_ref(), TriangleKind::Lower, below.as_ref()),
            Self::Lu { lu, scales, right, .. } if transposed => {
                let scaled = scaled_rows(leading.rb(), scales);
                leading.copy_from(scaled);
                (lu.transpose(), TriangleKind::Lower, right.transpose())
            }
            Self::Lu { lu, scales, rows, below, .. } => {
                let permuted = permuted(leading.rb(), rows, scales);
                leading.copy_from(permuted);
                (lu.as_ref(), TriangleKind::UnitLower, below.as_ref())
            }
        };
        engine.solve_triangular(triangle, part, leading.rb_mut());
        engine.add_product(rest, -1.0, below, leading.rb());
    }

    /// Back substitution. It takes what [`Self::forward`] left in the leading rows and the solution in the others, and puts the
    /// solution in the leading rows too.
    pub fn backward(&self, engine: &Engine, mut x: MatMut<f64>, transposed: bool) {
        let (mut leading, rest) = x.rb_mut().split_at_row_mut(self.pivots());
        let (triangle, part, right) = match self {
            Self::RoundedCholesky(factor) => return factor.backward(engine, x),
            Self::Cholesky { l, below } => (l.transpose(), TriangleKind::Upper, below.transpose()),
            Self::Lu { lu, below, .. } if transposed => (lu.transpose(), TriangleKind::UnitUpper, below.transpose()),
            Self::Lu { lu, right, .. } => (lu.as_ref(), TriangleKind::Upper, right.as_ref()),
        };
        engine.add_product(leading.rb_mut(), -1.0, right, rest.rb());
        engine.solve_triangular(triangle, part, leading.rb_mut());
        if let Self::Lu { scales, rows, .. } = self {
            // The unknowns are `D·x`, or for the transpose `D·Pᵀ·x`.
            let solved = leading.to_owned();
            for j in 0..solved.ncols() {
                for (i, &permuted_row) in rows.iter().enumerate() {
                    let row = if transposed { permuted_row } else { i };
                    leading[(row, j)] = scales[row] * solved[(i, j)];
                }
            }
        }
    }
}
