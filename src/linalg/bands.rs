//! Parallel work on tall matrices, such as the solutions of the whole problem, by bands of rows.
//!
//! A sum of element vectors cannot be shared out by elements, since neighbours add to the same rows. So it is shared out by rows:
//! each task owns one band of the sum, and takes what falls within it from each element in turn. Every entry then gets its terms
//! in the order of the elements, as in a serial loop.
//!
//! The bands have a fixed height, so no result depends on the number of threads. A matrix of one band stays on the calling thread.

use crate::base::numeric::{column, column_mut};
use crate::base::parallel::Parallel;
use faer::{ColRef, MatMut, MatRef};
use std::ops::Range;

/// The rows of a band. One pass over so many takes some tens of microseconds, which repays handing it to another thread.
const HEIGHT: usize = 1 << 14;

/// Consecutive rows of a matrix, which one task may write. Its methods number rows as the whole matrix does.
pub struct Band<'a> {
    rows: Range<usize>,
    entries: MatMut<'a, f64>,
}

/// For each band, the parts of a sum that have rows in it, in ascending order.
#[derive(Default)]
pub struct PartsByBand(Vec<Vec<usize>>);

impl PartsByBand {
    /// `parts` has the rows of each part.
    pub fn new<'a>(parts: impl Iterator<Item = &'a [Range<usize>]>) -> Self {
        let mut bands: Vec<Vec<usize>> = Vec::new();
        for (part, ranges) in parts.enumerate() {
            for rows in ranges.iter().filter(|rows| !rows.is_empty()) {
                let touched = rows.start / HEIGHT..rows.end.div_ceil(HEIGHT);
                if bands.len() < touched.end {
                    bands.resize(touched.end, Vec::new());
                }
                for members in &mut bands[touched] {
                    if members.last() != Some(&part) {
                        members.push(part);
                    }
                }
            }
        }
        Self(bands)
    }

    pub fn within(&self, band: &Band) -> &[usize] {
        self.0.get(band.rows.start / HEIGHT).map_or(&[], Vec::as_slice)
    }
}

impl Band<'_> {
    /// Those of some rows that lie in the band.
    pub fn clipped(&self, rows: Range<usize>) -> Range<usize> {
        let start = rows.start.clamp(self.rows.start, self.rows.end);
        start..rows.end.clamp(start, self.rows.end)
    }

    /// The numbers of the ranges that reach into the band, among some that ascend and do not overlap.
    pub fn overlapping(&self, ranges: &[Range<usize>]) -> Range<usize> {
        let first = ranges.partition_point(|rows| rows.end <= self.rows.start);
        first..ranges.partition_point(|rows| rows.start < self.rows.end)
    }

    /// The entries of some rows, which must lie in the band.
    pub fn rows_mut(&mut self, rows: Range<usize>) -> MatMut<'_, f64> {
        self.entries.as_mut().subrows_mut(rows.start - self.rows.start, rows.len())
    }

    pub fn fill(&mut self, value: f64) {
        self.entries.fill(value);
    }

    /// As [`scatter`](super::scatter) on the whole matrix, but the rows of other bands are left out.
    pub fn scatter(&mut self, ranges: &[Range<usize>], part: MatRef<f64>, replace: bool) {
        let (top, bottom) = (self.rows.start, self.rows.end);
        for j in 0..self.entries.ncols() {
            let (source, target) = (column(part, j), column_mut(&mut self.entries, j));
            let mut first = 0;
            for range in ranges {
                let (start, end) = (range.start.max(top), range.end.min(bottom));
                if start < end {
                    let values = &source[first + (start - range.start)..][..end - start];
                    let entries = &mut target[start - top..end - top];
                    if replace {
                        entries.copy_from_slice(values);
                    } else {
                        entries.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
                    }
                }
                first += range.len();
            }
        }
    }
}

/// The rows of each band of a matrix.
fn bands_of(height: usize) -> impl Iterator<Item = Range<usize>> {
    (0..height).step_by(HEIGHT).map(move |top| top..height.min(top + HEIGHT))
}

/// Runs the body on each band of a matrix, in parallel.
pub fn for_each_band(x: MatMut<f64>, body: &(dyn Fn(Band) + Sync)) {
    let height = x.nrows();
    if height <= HEIGHT {
        return body(Band { rows: 0..height, entries: x });
    }
    let (mut bands, mut rest) = (Vec::with_capacity(height.div_ceil(HEIGHT)), x);
    for rows in bands_of(height) {
        let (entries, below) = rest.split_at_row_mut(rows.len());
        bands.push(Band { rows, entries });
        rest = below;
    }
    bands.into_iter().par_for_each(body);
}

/// The columns of a matrix, so many at a time.
pub(super) fn column_chunks(matrix: MatMut<f64>, width: usize) -> Vec<MatMut<f64>> {
    let (mut chunks, mut rest) = (Vec::new(), matrix);
    while rest.ncols() > 0 {
        let count = width.min(rest.ncols());
        let (chunk, after) = rest.split_at_col_mut(count);
        chunks.push(chunk);
        rest = after;
    }
    chunks
}

/// Finds a number for the rows of each band, in parallel, and joins those numbers from the first to the last.
fn reduce(height: usize, of_band: &(dyn Fn(Range<usize>) -> f64 + Sync), join: fn(f64, f64) -> f64) -> f64 {
    if height <= HEIGHT {
        return of_band(0..height);
    }
    bands_of(height).par_map(of_band).into_iter().fold(0.0, join)
}

/// `aᵀ·b`
pub fn dot(a: ColRef<f64>, b: ColRef<f64>) -> f64 {
    reduce(a.nrows(), &|rows| a.get(rows.clone()).transpose() * b.get(rows), |sum, term| sum + term)
}

/// The Euclidean norm.
pub fn norm(a: ColRef<f64>) -> f64 {
    reduce(a.nrows(), &|rows| a.get(rows).norm_l2(), f64::hypot)
}

/// Whether a test holds for every band of a matrix.
pub fn all(x: MatRef<f64>, test: fn(MatRef<f64>) -> bool) -> bool {
    reduce(x.nrows(), &|rows| if test(x.get(rows, ..)) { 0.0 } else { 1.0 }, f64::max) == 0.0
}

/// `y ← a·x + b·y`
pub fn combine(y: &mut [f64], a: f64, x: &[f64], b: f64) {
    let height = y.len();
    for_each_band(MatMut::from_column_major_slice_mut(y, height, 1), &|mut band| {
        for (y, x) in column_mut(&mut band.entries, 0).iter_mut().zip(&x[band.rows]) {
            *y = a * x + b * *y;
        }
    });
}

/// `y ← factor·y`
pub fn scale(y: MatMut<f64>, factor: f64) {
    for_each_band(y, &|mut band| {
        for j in 0..band.entries.ncols() {
            column_mut(&mut band.entries, j).iter_mut().for_each(|entry| *entry *= factor);
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::runs::{Runs, scatter};
    use faer::Mat;

    fn on_threads<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> T {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(work)
    }

    /// The parts overlap. Their ranges are out of order, may be empty, and may end at the edge of a band or span a whole one.
    #[test]
    fn a_sum_by_bands_is_the_serial_sum_to_the_bit() {
        for height in [100, HEIGHT, 3 * HEIGHT + 5] {
            let some_rows = |k: usize| k * 7919 % height..height.min(k * 7919 % height + k * 31 % 900);
            let mut rows: Vec<Runs> = (0..300).map(|k| (3 * k..3 * k + 3).map(some_rows).collect()).collect();
            rows.push(vec![height / 4..height, 0..height.min(HEIGHT)]);
            let part = |ranges: &Runs| {
                Mat::from_fn(ranges.iter().map(Range::len).sum(), 2, |i, j| {
                    ((ranges[0].start + 3 * i + j) as f64).tan()
                })
            };
            let parts: Vec<Mat<f64>> = rows.iter().map(part).collect();
            let parts_by_band = PartsByBand::new(rows.iter().map(Vec::as_slice));
            let replaces = |k: usize| k == 150;
            let mut serial = Mat::zeros(height, 2);
            for (k, part) in parts.iter().enumerate() {
                scatter(serial.as_mut(), &rows[k], part.as_ref(), replaces(k));
            }
            let add_parts = |mut band: Band| {
                for &k in parts_by_band.within(&band) {
                    band.scatter(&rows[k], parts[k].as_ref(), replaces(k));
                }
            };
            for threads in [1, 3] {
                let mut sum = Mat::zeros(height, 2);
                on_threads(threads, || for_each_band(sum.as_mut(), &add_parts));
                assert!(sum == serial, "{height} rows on {threads} threads");
            }
        }
    }

    #[test]
    fn vector_operations_cover_every_row_and_do_not_depend_on_the_threads() {
        let x = Mat::from_fn(2 * HEIGHT + 7, 2, |i, j| 2.0 + ((i + 5 * j) as f64).sin());
        let reductions = || (dot(x.col(0), x.col(1)), norm(x.col(0)));
        let (product, length) = on_threads(1, reductions);
        assert_eq!(on_threads(3, reductions), (product, length));
        assert!((product / (x.col(0).transpose() * x.col(1)) - 1.0).abs() < 1e-12);
        assert!((length / x.col(0).norm_l2() - 1.0).abs() < 1e-12);

        let mut y = x.clone();
        combine(y.col_as_slice_mut(0), 0.3, x.col_as_slice(1), -1.0);
        scale(y.as_mut(), 3.0);
        assert!((0..x.nrows()).all(|i| y[(i, 0)] == 3.0 * (0.3 * x[(i, 1)] - x[(i, 0)])));
        assert!(all(y.as_ref(), |band| band.is_all_finite()));
        y[(2 * HEIGHT + 6, 1)] = f64::NAN;
        assert!(!all(y.as_ref(), |band| band.is_all_finite()));
    }
}
