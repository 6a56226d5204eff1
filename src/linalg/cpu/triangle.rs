//! An upper triangle with right-hand sides, stored in strips of rows so that the empty half takes no memory.

use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, Par};
use std::ops::Range;

pub struct UpperTriangle {
    /// The number of unknowns. The right-hand sides follow as further columns.
    pub width: usize,
    /// The rows in a strip, which is also the width of a panel of reflectors.
    pub height: usize,
    /// Each strip holds its rows from the diagonal of its first on.
    pub strips: Vec<Mat<f64>>,
    /// The rows that are held: all, until the triangle is split.
    rows: Range<usize>,
}

impl UpperTriangle {
    /// The rows in each strip of a triangle of so many unknowns.
    pub fn strip_height(width: usize) -> usize {
        match width {
            ..400 => 16,
            400..1000 => 32,
            1000..3000 => 64,
            _ => 128,
        }
    }

    /// A triangle with some entries on its diagonal, and so many right-hand sides of zeros.
    pub fn diagonal(entries: &[f64], cases: usize) -> Self {
        let (width, height) = (entries.len(), Self::strip_height(entries.len()));
        let mut strips = Vec::with_capacity(width.div_ceil(height));
        for (k, entries) in entries.chunks(height).enumerate() {
            let mut strip = Mat::zeros(entries.len(), width + cases - k * height);
            for (i, &entry) in entries.iter().enumerate() {
                strip[(i, i)] = entry;
            }
            strips.push(strip);
        }
        Self { width, height, strips, rows: 0..width }
    }

    /// The leading rows of a triangle, from a matrix that ends with the right-hand sides.
    #[cfg(feature = "cuda")]
    pub fn of_rows(rows: faer::MatRef<f64>, cases: usize) -> Self {
        let (width, count) = (rows.ncols() - cases, rows.nrows());
        let height = Self::strip_height(width);
        let strips =
            (0..count).step_by(height).map(|first| rows.get(first..count.min(first + height), first..).to_owned());
        Self { width, height, strips: strips.collect(), rows: 0..count }
    }

    /// The rows that are held, from the first one's diagonal on.
    pub fn dense(&self, cases: usize) -> Mat<f64> {
        let mut dense = Mat::zeros(self.rows.len(), self.width - self.rows.start + cases);
        for i in 0..dense.nrows() {
            for (k, entry) in self.row(i).enumerate() {
                dense[(i, i + k)] = entry;
            }
        }
        dense
    }

    /// The strip that holds a row, as an index, and the row and column at which that strip starts.
    fn locate(&self, row: usize) -> (usize, usize) {
        (row / self.height - self.rows.start / self.height, row - row % self.height)
    }

    /// The entries of a row from the diagonal on. Rows count from the first one held.
    pub fn row(&self, row: usize) -> impl Iterator<Item = f64> {
        let row = self.rows.start + row;
        let (strip, first) = self.locate(row);
        self.strips[strip].get(row - first, row - first..).iter().copied()
    }

    /// Writes entries of a row, given with their columns.
    pub fn set_row(&mut self, row: usize, entries: impl Iterator<Item = (usize, f64)>) {
        let (strip, first) = self.locate(row);
        let mut row = self.strips[strip].row_mut(row - first);
        entries.for_each(|(column, entry)| row[column - first] = entry);
    }

    /// The rows before `at`, and the others.
    pub fn split(mut self, at: usize) -> (Self, Self) {
        let strips = self.strips.split_off(at / self.height);
        if !at.is_multiple_of(self.height) {
            self.strips.push(strips[0].get(..at % self.height, ..).to_owned());
        }
        let rest = Self { strips, rows: at..self.width, ..self };
        self.rows = 0..at;
        (self, rest)
    }

    /// Back-substitutes through the leading rows, given the unknowns past them.
    pub fn substitute(&self, mut unknowns: MatMut<f64>) {
        for (k, strip) in self.strips.iter().enumerate().rev() {
            let (first, size) = (k * self.height, strip.nrows());
            let (mut unknown, known) = unknowns.rb_mut().get_mut(first.., ..).split_at_row_mut(size);
            let (coefficients, right_sides) = strip.as_ref().split_at_col(self.width - first);
            let (diagonal, beyond) = coefficients.split_at_col(size);
            unknown.copy_from(right_sides);
            matmul(unknown.rb_mut(), Accum::Add, beyond, known.rb(), -1.0, Par::Seq);
            solve_upper_triangular_in_place(diagonal, unknown, Par::Seq);
        }
    }
}
