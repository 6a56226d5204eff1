//! The matrix of an element or a Schur complement, of which only the lower half is kept if it is symmetric.
//!
//! That half is cut into panels of some columns, each from its diagonal block down. Products with it are then dense ones.

use super::Engine;
use super::dense::PARALLEL_FLOPS;
use super::symmetry::symmetrise;
use crate::base::parallel::Parallel;
use faer::{Mat, MatRef};
use std::borrow::Cow;
use std::ops::Range;

/// With so many panels, a symmetric matrix takes 9/16 of the room of a whole one.
const PANELS: usize = 8;
/// A narrower panel would cost more in calls than it saves.
const NARROWEST: usize = 32;

/// A square matrix.
pub enum Square {
    Whole(Mat<f64>),
    Symmetric { panels: Vec<Mat<f64>> },
}

impl Square {
    /// The symmetric matrix that has the lower triangle of another.
    pub fn symmetric(lower: MatRef<f64>) -> Self {
        let size = lower.nrows();
        Self::of_panels(size, |columns| {
            let mut panel = lower.get(columns.start.., columns).to_owned();
            symmetrise(&mut panel);
            panel
        })
    }

    /// A symmetric matrix, from a function that makes some of its columns from their diagonal block down.
    pub(super) fn of_panels(size: usize, panel: impl Fn(Range<usize>) -> Mat<f64>) -> Self {
        let width = size.div_ceil(PANELS).max(NARROWEST);
        Self::Symmetric {
            panels: (0..size).step_by(width).map(|first| panel(first..size.min(first + width))).collect(),
        }
    }

    /// Subtracts `a·b`, which must be symmetric if the matrix is.
    pub(super) fn subtract_product(&mut self, engine: &Engine, a: MatRef<f64>, b: MatRef<f64>) {
        let panels = match self {
            Self::Whole(matrix) => return engine.add_product(matrix.as_mut(), -1.0, a, b),
            Self::Symmetric { panels } => panels,
        };
        let flops = a.nrows().pow(2) * a.ncols();
        let panels_of_thread = if flops < PARALLEL_FLOPS { PANELS } else { 1 };
        panels.iter_mut().par_map_in_runs(panels_of_thread, |panel| {
            let (first, width) = (a.nrows() - panel.nrows(), panel.ncols());
            let (a, b) = (a.get(first.., ..), b.subcols(first, width));
            if width > NARROWEST {
                let (diagonal, below) = panel.split_at_row_mut(width);
                engine.add_lower_product(diagonal, -1.0, a.get(..width, ..), b);
                engine.add_product(below, -1.0, a.get(width.., ..), b);
            } else {
                engine.add_product(panel.as_mut(), -1.0, a, b);
            }
            symmetrise(panel);
        });
    }

    /// The entries that are stored of a column, which are its last ones. They begin no lower than the diagonal.
    pub(super) fn stored_column(&self, column: usize) -> &[f64] {
        match self {
            Self::Whole(matrix) => matrix.col_as_slice(column),
            Self::Symmetric { panels } => {
                let width = panels[0].ncols();
                panels[column / width].col_as_slice(column % width)
            }
        }
    }

    /// About the memory that a matrix of some size takes.
    pub fn bytes(size: usize, is_symmetric: bool) -> usize {
        let width = size.div_ceil(PANELS).max(NARROWEST).min(size);
        8 * if is_symmetric { size * (size + width) / 2 } else { size * size }
    }

    pub fn size(&self) -> usize {
        match self {
            Self::Whole(matrix) => matrix.nrows(),
            Self::Symmetric { panels } => panels.first().map_or(0, Mat::nrows),
        }
    }

    pub fn is_symmetric(&self) -> bool {
        matches!(self, Self::Symmetric { .. })
    }

    pub fn entry(&self, row: usize, column: usize) -> f64 {
        match self {
            Self::Whole(matrix) => matrix[(row, column)],
            Self::Symmetric { panels } => {
                let (row, column, width) = (row.max(column), row.min(column), panels[0].ncols());
                let first = column - column % width;
                panels[column / width][(row - first, column - first)]
            }
        }
    }

    /// The block on the diagonal that some unknowns have.
    pub fn block(&self, unknowns: Range<usize>) -> Mat<f64> {
        if let Self::Whole(matrix) = self {
            return matrix.get(unknowns.clone(), unknowns).to_owned();
        }
        let mut block = Mat::zeros(unknowns.len(), unknowns.len());
        for (j, column) in unknowns.clone().enumerate() {
            let stored = self.stored_column(column);
            let from_diagonal = &stored[stored.len() - (self.size() - column)..];
            block.col_as_slice_mut(j)[j..].copy_from_slice(&from_diagonal[..unknowns.end - column]);
        }
        symmetrise(&mut block);
        block
    }

    /// The matrix with both of its halves. That of a symmetric one is a new copy.
    pub fn whole(&self) -> Cow<'_, Mat<f64>> {
        let panels = match self {
            Self::Whole(matrix) => return Cow::Borrowed(matrix),
            Self::Symmetric { panels } => panels,
        };
        let size = self.size();
        let mut whole = Mat::zeros(size, size);
        for panel in panels {
            let first = size - panel.nrows();
            let next = first + panel.ncols();
            whole.get_mut(first.., first..next).copy_from(panel);
            whole.get_mut(first..next, next..).copy_from(panel.get(panel.ncols().., ..).transpose());
        }
        Cow::Owned(whole)
    }

    /// The product with `x`.
    pub fn times(&self, engine: &Engine, x: MatRef<f64>) -> Mat<f64> {
        let panels = match self {
            Self::Whole(matrix) => return engine.product(matrix.as_ref(), x),
            Self::Symmetric { panels } => panels,
        };
        let mut product = Mat::zeros(x.nrows(), x.ncols());
        for panel in panels {
            let first = x.nrows() - panel.nrows();
            let next = first + panel.ncols();
            engine.add_product(product.get_mut(first.., ..), 1.0, panel.as_ref(), x.get(first..next, ..));
            let above_diagonal = panel.get(panel.ncols().., ..).transpose();
            engine.add_product(product.get_mut(first..next, ..), 1.0, above_diagonal, x.get(next.., ..));
        }
        product
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn half_of_a_symmetric_matrix_acts_as_the_whole() {
        for size in [0, 1, 16, 37, 150] {
            let whole = Mat::from_fn(size, size, |i, j| ((i * j + i + j) as f64).sin());
            let lower = Mat::from_fn(size, size, |i, j| if i < j { f64::NAN } else { whole[(i, j)] });
            let (packed, x) = (Square::symmetric(lower.as_ref()), Mat::from_fn(size, 3, |i, j| (i + 7 * j) as f64));
            assert_eq!(*packed.whole(), whole);
            assert_eq!(packed.block(size / 3..size), whole.get(size / 3.., size / 3..));
            assert!((packed.times(&Engine::default(), x.as_ref()) - &whole * &x).norm_max() < 1e-10);
        }
    }
}
