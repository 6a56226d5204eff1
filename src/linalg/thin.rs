//! Products and triangular solves with a few right-hand sides.
//!
//! Each entry of the matrix is then used only a few times, so packing it costs as much as the work. These kernels read it
//! once, where it lies, in strips of a few rows or columns.

use super::Part;
use crate::base::simd::{Kernel, fma, vectorized};
use faer::{MatMut, MatRef};
use std::array::from_fn;
use std::ops::Range;

/// The most right-hand sides.
const COLUMNS: usize = 8;
/// The lines of a strip, and the entries of each that are taken at a time.
const STRIP: usize = 4;
const LANES: usize = 4;

/// Whether these kernels serve for a matrix, and for some right-hand sides.
pub fn suits(a: MatRef<f64>, x: MatRef<f64>) -> bool {
    x.ncols() <= COLUMNS && x.row_stride() == 1 && (a.row_stride() == 1 || a.col_stride() == 1)
}

/// `c += factor·a·b`
pub fn add_product(c: MatMut<f64>, factor: f64, a: MatRef<f64>, b: MatRef<f64>) {
    vectorized(Product { c, factor, a: Lines::of(a), b })
}

/// Overwrites `x` with `a⁻¹·x`, for a triangle `a`.
pub fn solve_triangular(a: MatRef<f64>, part: Part, x: MatMut<f64>) {
    vectorized(Substitution { a: Lines::of(a), part, x })
}

/// A matrix as its columns or its rows, whichever lie in one run each.
#[derive(Clone, Copy)]
struct Lines<'a> {
    lines: MatRef<'a, f64>,
    are_rows: bool,
}

/// It must lie in one run, or is taken as empty.
#[inline(always)]
pub fn column<'a>(x: MatRef<'a, f64>, j: usize) -> &'a [f64] {
    x.col(j).try_as_col_major().map_or(&[], |own| own.as_slice())
}

#[inline(always)]
pub fn column_mut<'a>(x: &'a mut MatMut<f64>, j: usize) -> &'a mut [f64] {
    x.as_mut().col_mut(j).try_as_col_major_mut().map_or(&mut [], |own| own.as_slice_mut())
}

impl<'a> Lines<'a> {
    fn of(a: MatRef<'a, f64>) -> Self {
        let are_rows = a.row_stride() != 1;
        Self { lines: if are_rows { a.transpose() } else { a }, are_rows }
    }

    #[inline(always)]
    fn strip<const N: usize>(self, first: usize, along: Range<usize>) -> [&'a [f64]; N] {
        from_fn(|k| &column(self.lines, first + k)[along.clone()])
    }
}

/// `y += Σ factors[k]·lines[k]`
#[inline(always)]
fn combine<const FMA: bool, const N: usize>(y: &mut [f64], lines: [&[f64]; N], factors: [f64; N]) {
    let lines = lines.map(|line| &line[..y.len()]);
    for (i, y) in y.iter_mut().enumerate() {
        for k in 0..N {
            *y = fma::<FMA>(factors[k], lines[k][i], *y);
        }
    }
}

/// The product of each line with `x`.
#[inline(always)]
fn dots<const FMA: bool, const N: usize>(lines: [&[f64]; N], x: &[f64]) -> [f64; N] {
    let (chunks, rest) = x.as_chunks::<LANES>();
    let (wholes, mut sums) = (lines.map(|line| &line.as_chunks::<LANES>().0[..chunks.len()]), [[0.0; LANES]; N]);
    for (i, x) in chunks.iter().enumerate() {
        for k in 0..N {
            for lane in 0..LANES {
                sums[k][lane] = fma::<FMA>(wholes[k][i][lane], x[lane], sums[k][lane]);
            }
        }
    }
    let mut totals = sums.map(|[a, b, c, d]| (a + c) + (b + d));
    for i in x.len() - rest.len()..x.len() {
        for k in 0..N {
            totals[k] = fma::<FMA>(lines[k][i], x[i], totals[k]);
        }
    }
    totals
}

struct Product<'a, 'c> {
    c: MatMut<'c, f64>,
    factor: f64,
    a: Lines<'a>,
    b: MatRef<'a, f64>,
}

impl Product<'_, '_> {
    #[inline(always)]
    fn add_strip<const FMA: bool, const N: usize>(&mut self, first: usize) {
        let strip = self.a.strip::<N>(first, 0..self.a.lines.nrows());
        for j in 0..self.b.ncols() {
            let (x, y) = (column(self.b, j), column_mut(&mut self.c, j));
            if self.a.are_rows {
                let sums = dots::<FMA, N>(strip, x);
                (0..N).for_each(|k| y[first + k] += self.factor * sums[k]);
            } else {
                combine::<FMA, N>(y, strip, from_fn(|k| self.factor * x[first + k]));
            }
        }
    }
}

impl Kernel for Product<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn run<const FMA: bool>(mut self) {
        let count = self.a.lines.ncols();
        for strip in 0..count / STRIP {
            self.add_strip::<FMA, STRIP>(strip * STRIP);
        }
        for line in count - count % STRIP..count {
            self.add_strip::<FMA, 1>(line);
        }
    }
}

struct Substitution<'a, 'x> {
    a: Lines<'a>,
    part: Part,
    x: MatMut<'x, f64>,
}

impl Substitution<'_, '_> {
    /// Finds the N unknowns that follow some that are `done`, counted from the tip of the triangle.
    #[inline(always)]
    fn solve_strip<const FMA: bool, const N: usize>(&mut self, done: usize) {
        let (n, is_lower) = (self.x.nrows(), matches!(self.part, Part::Lower | Part::UnitLower));
        let first = if is_lower { done } else { n - done - N };
        // Rows reach back to the unknowns that are known, and columns on to those that are not.
        let along = if is_lower == self.a.are_rows { 0..first } else { first + N..n };
        let (strip, block) = (self.a.strip::<N>(first, along.clone()), self.a.strip::<N>(first, first..first + N));
        let entry = |i: usize, k: usize| if self.a.are_rows { block[i][k] } else { block[k][i] };
        let has_diagonal = matches!(self.part, Part::Lower | Part::Upper);
        let inverses: [f64; N] = from_fn(|k| if has_diagonal { block[k][k].recip() } else { 1.0 });
        let place = |k: usize| if is_lower { k } else { N - 1 - k };
        for j in 0..self.x.ncols() {
            let x = column_mut(&mut self.x, j);
            let known = if self.a.are_rows { dots::<FMA, N>(strip, &x[along.clone()]) } else { [0.0; N] };
            let mut own: [f64; N] = from_fn(|k| x[first + k] - known[k]);
            for k in 0..N {
                own[place(k)] *= inverses[place(k)];
                for i in k + 1..N {
                    own[place(i)] -= entry(place(i), place(k)) * own[place(k)];
                }
            }
            x[first..first + N].copy_from_slice(&own);
            if !self.a.are_rows {
                combine::<FMA, N>(&mut x[along.clone()], strip, own.map(|value| -value));
            }
        }
    }
}

impl Kernel for Substitution<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn run<const FMA: bool>(mut self) {
        let count = self.x.nrows();
        for strip in 0..count / STRIP {
            self.solve_strip::<FMA, STRIP>(strip * STRIP);
        }
        for line in count - count % STRIP..count {
            self.solve_strip::<FMA, 1>(line);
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
                for part in [Part::Lower, Part::UnitLower, Part::Upper, Part::UnitUpper] {
                    let entry = |i: usize, j: usize| match part {
                        Part::UnitLower | Part::UnitUpper if i == j => 1.0,
                        Part::Lower | Part::UnitLower => f64::from(i >= j) * a[(i, j)],
                        Part::Upper | Part::UnitUpper => f64::from(i <= j) * a[(i, j)],
                    };
                    let mut found = Mat::from_fn(n, n, entry) * &x;
                    solve_triangular(a.get(..n, ..n), part, found.as_mut());
                    assert!((found - &x).norm_max() < 1e-12);
                }
            }
        }
    }
}
