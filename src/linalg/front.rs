//! The elimination of the leading unknowns of a dense matrix, kept for any number of later solves.
//!
//! ```text
//! [A₁₁ A₁₂]   [L   0] [I 0] [U  L⁻¹A₁₂]
//! [A₂₁ A₂₂] = [A₂₁U⁻¹ I] [0 S] [0  I]        S = A₂₂ − A₂₁ A₁₁⁻¹ A₁₂
//! ```

use super::Engine;
use super::dense::{Part, scaled_rows, symmetrise};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Mat, MatMut, MatRef};

/// A square matrix in four blocks. A symmetric one has no `right`, and only the lower triangles of the square blocks count.
pub struct Blocks {
    pub pivots: Mat<f64>,
    pub below: Mat<f64>,
    pub right: Option<Mat<f64>>,
    pub rest: Mat<f64>,
}

pub enum Elimination {
    Cholesky {
        l: Mat<f64>,
        below: Mat<f64>,
    },
    /// Of `P·D·A₁₁·D`, where the diagonal D evens out the units of the unknowns.
    Lu {
        lu: Mat<f64>,
        scales: Vec<f64>,
        rows: Vec<usize>,
        below: Mat<f64>,
        right: Mat<f64>,
    },
}

impl Blocks {
    pub fn zeros(pivots: usize, rest: usize, symmetric: bool) -> Self {
        let right = (!symmetric).then(|| Mat::zeros(pivots, rest));
        Self {
            pivots: Mat::zeros(pivots, pivots),
            below: Mat::zeros(rest, pivots),
            right,
            rest: Mat::zeros(rest, rest),
        }
    }

    pub fn split(whole: MatRef<f64>, pivots: usize, symmetric: bool) -> Self {
        let (pivots, right, below, rest) = whole.split_at(pivots, pivots);
        Self {
            pivots: pivots.to_owned(),
            below: below.to_owned(),
            right: (!symmetric).then(|| right.to_owned()),
            rest: rest.to_owned(),
        }
    }

    /// Adds a matrix that lies within one of the blocks, with its first entry at a row and a column of the whole.
    pub fn add(&mut self, row: usize, column: usize, part: MatRef<f64>) {
        let n = self.pivots.nrows();
        let (block, row, column) = match (row.checked_sub(n), column.checked_sub(n), &mut self.right) {
            (_, _, None) if row < column => return,
            (None, None, _) => (&mut self.pivots, row, column),
            (Some(row), None, _) => (&mut self.below, row, column),
            (None, Some(column), Some(right)) => (right, row, column),
            (row, column, _) => (&mut self.rest, row.unwrap_or(0), column.unwrap_or(0)),
        };
        let mut target = block.submatrix_mut(row, column, part.nrows(), part.ncols());
        target += part;
    }

    /// The factors, and the Schur complement S. Cholesky's method is tried first on what is symmetric.
    pub fn eliminate(self, engine: &Engine) -> (Elimination, Mat<f64>) {
        let Self { mut pivots, mut below, right, mut rest } = self;
        if right.is_none()
            && let Some(l) = engine.cholesky(pivots.clone())
        {
            engine.solve_triangular(l.as_ref(), Part::Lower, below.as_mut().transpose_mut());
            engine.add_lower_product(rest.as_mut(), -1.0, below.as_ref(), below.transpose());
            return (Elimination::Cholesky { l, below }, rest);
        }
        let right = right.unwrap_or_else(|| {
            symmetrise(&mut pivots);
            below.transpose().to_owned()
        });
        let scale = |k: usize| Some(pivots[(k, k)].abs().powf(-0.5)).filter(|scale| scale.is_finite()).unwrap_or(1.0);
        let scales: Vec<f64> = (0..pivots.nrows()).map(scale).collect();
        let mut lu = Mat::from_fn(scales.len(), scales.len(), |i, j| scales[i] * pivots[(i, j)] * scales[j]);
        let rows = engine.lu(lu.as_mut());
        let mut right = permuted(right.as_ref(), &rows, &scales);
        let mut below = Mat::from_fn(below.nrows(), below.ncols(), |i, j| below[(i, j)] * scales[j]);
        engine.solve_triangular(lu.as_ref(), Part::UnitLower, right.as_mut());
        engine.solve_triangular(lu.transpose(), Part::Lower, below.as_mut().transpose_mut());
        engine.add_product(rest.as_mut(), -1.0, below.as_ref(), right.as_ref());
        (Elimination::Lu { lu, scales, rows, below, right }, rest)
    }
}

/// `P·D·x`
fn permuted(x: MatRef<f64>, rows: &[usize], scales: &[f64]) -> Mat<f64> {
    Mat::from_fn(x.nrows(), x.ncols(), |i, j| scales[rows[i]] * x[(rows[i], j)])
}

impl Elimination {
    pub fn pivots(&self) -> usize {
        let (Self::Cholesky { below, .. } | Self::Lu { below, .. }) = self;
        below.ncols()
    }

    /// Takes right-hand sides, and leaves those of the Schur complement in their last rows.
    pub fn forward(&self, engine: &Engine, x: MatMut<f64>, transposed: bool) {
        let (mut own, rest) = x.split_at_row_mut(self.pivots());
        let (triangle, part, below) = match self {
            Self::Cholesky { l, below } => (l.as_ref(), Part::Lower, below.as_ref()),
            Self::Lu { lu, scales, right, .. } if transposed => {
                let scaled = scaled_rows(own.rb(), scales);
                own.copy_from(scaled);
                (lu.transpose(), Part::Lower, right.transpose())
            }
            Self::Lu { lu, scales, rows, below, .. } => {
                let permuted = permuted(own.rb(), rows, scales);
                own.copy_from(permuted);
                (lu.as_ref(), Part::UnitLower, below.as_ref())
            }
        };
        engine.solve_triangular(triangle, part, own.rb_mut());
        engine.add_product(rest, -1.0, below, own.rb());
    }

    /// Takes what [`Self::forward`] left in the leading rows and the solution in the others, and completes that.
    pub fn backward(&self, engine: &Engine, x: MatMut<f64>, transposed: bool) {
        let (mut own, rest) = x.split_at_row_mut(self.pivots());
        let (triangle, part, right) = match self {
            Self::Cholesky { l, below } => (l.transpose(), Part::Upper, below.transpose()),
            Self::Lu { lu, below, .. } if transposed => (lu.transpose(), Part::UnitUpper, below.transpose()),
            Self::Lu { lu, right, .. } => (lu.as_ref(), Part::Upper, right.as_ref()),
        };
        engine.add_product(own.rb_mut(), -1.0, right, rest.rb());
        engine.solve_triangular(triangle, part, own.rb_mut());
        if let Self::Lu { scales, rows, .. } = self {
            let solved = own.to_owned();
            for (i, j) in (0..solved.ncols()).flat_map(|j| (0..rows.len()).map(move |i| (i, j))) {
                let row = if transposed { rows[i] } else { i };
                own[(row, j)] = scales[row] * solved[(i, j)];
            }
        }
    }
}
