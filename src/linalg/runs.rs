//! Sets of rows that are given as ranges, and the copying of such rows out of a matrix and back into it.

use crate::base::numeric::{column, column_mut};
use faer::{Mat, MatMut, MatRef};
use std::ops::Range;

/// Some rows, one range after another.
pub type Runs = Vec<Range<usize>>;

/// Ranges of the given lengths that follow each other from zero.
pub fn end_to_end(lengths: impl Iterator<Item = usize>) -> impl Iterator<Item = Range<usize>> {
    let mut end = 0;
    lengths.map(move |length| {
        end += length;
        end - length..end
    })
}

/// The same rows in the same order, with each range joined to the one before it if that ends where it starts.
pub fn joined(ranges: impl Iterator<Item = Range<usize>>) -> Runs {
    let mut runs = Runs::with_capacity(ranges.size_hint().0);
    for range in ranges {
        match runs.last_mut() {
            Some(last) if last.end == range.start => last.end = range.end,
            _ => runs.push(range),
        }
    }
    runs
}

/// Some rows of a matrix, one range after another.
pub fn gather(x: MatRef<f64>, ranges: &[Range<usize>]) -> Mat<f64> {
    let mut part = Mat::zeros(ranges.iter().map(Range::len).sum(), x.ncols());
    gather_into(part.as_mut(), x, ranges);
    part
}

/// Copies some rows of `x` into the leading rows of `part`.
pub fn gather_into(mut part: MatMut<f64>, x: MatRef<f64>, ranges: &[Range<usize>]) {
    for j in 0..x.ncols() {
        let (source, target) = (column(x, j), column_mut(&mut part, j));
        let mut first = 0;
        for range in ranges {
            target[first..first + range.len()].copy_from_slice(&source[range.clone()]);
            first += range.len();
        }
    }
}

/// Adds the leading rows of `part` to some rows of `x`, or with `replace` overwrites those.
pub fn scatter(mut x: MatMut<f64>, ranges: &[Range<usize>], part: MatRef<f64>, replace: bool) {
    for j in 0..x.ncols() {
        let (source, target) = (column(part, j), column_mut(&mut x, j));
        let mut first = 0;
        for range in ranges {
            let (values, entries) = (&source[first..first + range.len()], &mut target[range.clone()]);
            if replace {
                entries.copy_from_slice(values);
            } else {
                entries.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
            }
            first += range.len();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_are_laid_end_to_end_and_joined_only_in_their_order() {
        assert_eq!(Runs::from_iter(end_to_end([2, 0, 3].into_iter())), [0..2, 2..2, 2..5]);
        assert_eq!(joined([4..6, 6..7, 7..9, 0..4].into_iter()), [4..9, 0..4]);
    }
}
