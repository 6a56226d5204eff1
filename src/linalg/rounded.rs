//! Cholesky factors that are computed in double precision, and kept in single.
//!
//! Rounding L to `L + δL` changes the energy of a vector v from `‖Lᵀv‖²` to `‖Lᵀv + δLᵀv‖²`. So a step of iterative refinement
//! with it leaves about `ε·cond(L) = ε·√cond(A)` of the error. With ε = 6e-8 that is small for nearly every matrix that double
//! precision can factorise. A factorisation in single precision would leave `ε·cond(A)`.

use super::{Engine, TriangleKind};
use crate::base::numeric::column;
use crate::base::parallel::Parallel;
use crate::base::simd::{Kernel, vectorized};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef};

/// The columns of a panel. One is widened at a time, and should stay in the cache for its use.
const WIDTH: usize = 32;
/// A thread rounds at least so many panels.
const PANELS_OF_THREAD: usize = 8;

/// The leading columns of a factor L: a triangle, and the rows below it.
pub struct RoundedFactor {
    /// The number of its columns.
    pub pivots: usize,
    rows: usize,
    /// The largest entry of the diagonal. The stored entries are relative to it, since they may lie outside the range of `f32`.
    scale: f64,
    /// Each panel is stored by columns, from its diagonal block down.
    panels: Vec<Vec<f32>>,
}

/// Multiplies some numbers by a factor, and rounds them to single precision.
struct Narrowing<'a> {
    target: &'a mut [f32],
    numbers: &'a [f64],
    factor: f64,
}

/// Takes some numbers to double precision, and multiplies them by a factor.
struct Widening<'a> {
    target: &'a mut [f64],
    numbers: &'a [f32],
    factor: f64,
}

impl Kernel for Narrowing<'_> {
    type Output = ();

    #[inline(always)]
    fn run<const FMA: bool>(self) {
        for (entry, number) in self.target.iter_mut().zip(self.numbers) {
            *entry = (number * self.factor) as f32;
        }
    }
}

impl Kernel for Widening<'_> {
    type Output = ();

    #[inline(always)]
    fn run<const FMA: bool>(self) {
        for (entry, &number) in self.target.iter_mut().zip(self.numbers) {
            *entry = f64::from(number) * self.factor;
        }
    }
}

impl RoundedFactor {
    pub fn new(triangle: MatRef<f64>, below: MatRef<f64>) -> Self {
        let (pivots, rows) = (triangle.ncols(), triangle.nrows() + below.nrows());
        let scale = (0..pivots).map(|k| triangle[(k, k)]).fold(f64::MIN_POSITIVE, f64::max);
        let reciprocal = scale.recip();
        let panel = |first: usize| {
            let columns = first..pivots.min(first + WIDTH);
            let mut entries = vec![0.0; (rows - first) * columns.len()];
            for (j, target) in columns.zip(entries.chunks_mut(rows - first)) {
                let (upper, lower) = target.split_at_mut(pivots - first);
                vectorized(Narrowing { target: upper, numbers: &column(triangle, j)[first..], factor: reciprocal });
                vectorized(Narrowing { target: lower, numbers: column(below, j), factor: reciprocal });
            }
            entries
        };
        let panels = (0..pivots).step_by(WIDTH).par_map_in_runs(PANELS_OF_THREAD, panel);
        Self { pivots, rows, scale, panels }
    }

    /// A panel in double precision.
    fn widened<'a>(&self, number: usize, buffer: &'a mut Vec<f64>) -> MatRef<'a, f64> {
        let (panel, scale, rows) = (&self.panels[number], self.scale, self.rows - number * WIDTH);
        buffer.resize(buffer.len().max(panel.len()), 0.0);
        vectorized(Widening { target: buffer, numbers: panel, factor: scale });
        MatRef::from_column_major_slice(&buffer[..panel.len()], rows, panel.len() / rows)
    }

    /// Forward substitution in the leading rows, and what that takes from the others.
    pub fn forward(&self, engine: &Engine, mut x: MatMut<f64>) {
        let mut buffer = Vec::new();
        for number in 0..self.panels.len() {
            let panel = self.widened(number, &mut buffer);
            let (triangle, below) = panel.split_at_row(panel.ncols());
            let (mut leading, rest) = x.rb_mut().get_mut(number * WIDTH.., ..).split_at_row_mut(panel.ncols());
            engine.solve_triangular(triangle, TriangleKind::Lower, leading.rb_mut());
            engine.add_product(rest, -1.0, below, leading.rb());
        }
    }

    /// Back substitution in the leading rows, given the solution in the others.
    pub fn backward(&self, engine: &Engine, mut x: MatMut<f64>) {
        let mut buffer = Vec::new();
        for number in (0..self.panels.len()).rev() {
            let panel = self.widened(number, &mut buffer);
            let (triangle, below) = panel.split_at_row(panel.ncols());
            let (mut leading, rest) = x.rb_mut().get_mut(number * WIDTH.., ..).split_at_row_mut(panel.ncols());
            engine.add_product(leading.rb_mut(), -1.0, below.transpose(), rest.rb());
            engine.solve_triangular(triangle.transpose(), TriangleKind::Upper, leading);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use faer::Mat;

    /// A chain of springs that is held weakly, in units far outside the range of single precision.
    #[test]
    fn a_solve_loses_only_the_root_of_the_condition() {
        let (size, engine, unit, hold) = (100, Engine::default(), 1e-90, 1e-8);
        let mut matrix = Mat::<f64>::zeros(size, size);
        matrix[(0, 0)] = hold * unit;
        for k in 1..size {
            let stiffness = unit * (1.5 + (k as f64).sin());
            for (i, j, sign) in [(k, k, 1.0), (k - 1, k - 1, 1.0), (k, k - 1, -1.0), (k - 1, k, -1.0)] {
                matrix[(i, j)] += sign * stiffness;
            }
        }
        let factor = RoundedFactor::new(engine.cholesky(matrix).unwrap().as_ref(), Mat::zeros(0, size).as_ref());
        // A force on the held end moves the whole chain alike.
        let mut x = Mat::from_fn(size, 1, |i, _| if i == 0 { hold * unit } else { 0.0 });
        factor.forward(&engine, x.as_mut());
        factor.backward(&engine, x.as_mut());
        assert!((x - Mat::<f64>::ones(size, 1)).norm_max() < 1e-3);
    }
}
