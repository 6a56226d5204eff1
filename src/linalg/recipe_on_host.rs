//! Carries out the steps of a [`Recipe`] on the host. `cuda/program.rs` translates them for a device.

use super::dense::add_multiple;
use super::engine::Engine;
use super::recipe::{Ingredient, Recipe, RecipeStep, RecipeView};
use super::symmetry::symmetrise;
use crate::base::numeric::column;
use faer::{Mat, MatMut, MatRef};
use std::ops::Range;

impl RecipeView {
    /// The entries that it stands for, given the whole matrix.
    fn of(self, matrix: MatRef<'_, f64>) -> MatRef<'_, f64> {
        match self.is_transposed {
            true => self.transposed().of(matrix).transpose(),
            false => matrix.submatrix(self.first_row, self.first_column, self.height, self.width),
        }
    }

    fn of_mut(self, matrix: &mut Mat<f64>) -> MatMut<'_, f64> {
        match self.is_transposed {
            true => self.transposed().of_mut(matrix).transpose_mut(),
            false => matrix.submatrix_mut(self.first_row, self.first_column, self.height, self.width),
        }
    }
}

impl Ingredient<'_> {
    /// Takes the matrix out, to be written. Zeros are made only then.
    fn take(&mut self) -> Mat<f64> {
        match std::mem::replace(self, Self::Owned(Mat::new())) {
            Self::Zeros { height, width } => Mat::zeros(height, width),
            Self::Borrowed(matrix) => matrix.to_owned(),
            Self::Owned(matrix) => matrix,
        }
    }
}

impl Recipe<'_> {
    /// Carries the steps out on the host, and gives one whole matrix. The others are freed as soon as they have served.
    pub fn evaluate(self, engine: &Engine, result: RecipeView) -> Mat<f64> {
        let Self { mut matrices, steps } = self;
        let mut last_reader = vec![0; matrices.len()];
        for (number, step) in steps.iter().enumerate() {
            let (_, read) = step.views();
            for view in read.iter().flatten() {
                last_reader[view.matrix] = number;
            }
        }
        for (number, step) in steps.iter().enumerate() {
            let (written, read) = step.views();
            let mut target = matrices[written.matrix].take();
            carry_out(engine, step, &mut target, &matrices);
            matrices[written.matrix] = Ingredient::Owned(target);
            for view in read.iter().flatten() {
                if last_reader[view.matrix] == number && view.matrix != result.matrix {
                    matrices[view.matrix] = Ingredient::Owned(Mat::new());
                }
            }
        }
        matrices[result.matrix].take()
    }
}

/// Does one step on the host. `target` is the whole matrix that the step writes, which has been taken out of `matrices`.
fn carry_out(engine: &Engine, step: &RecipeStep, target: &mut Mat<f64>, matrices: &[Ingredient]) {
    let read = |view: RecipeView| view.of(matrices[view.matrix].entries());
    match *step {
        RecipeStep::Add { sum, factor, left: Some(left), right: Some(right) } => {
            engine.add_product(sum.of_mut(target), factor, read(left), read(right))
        }
        RecipeStep::Add { sum, factor, left, right } => {
            let mut sum = sum.of_mut(target);
            match left.or(right) {
                Some(terms) => add_multiple(sum, factor, read(terms)),
                None => (0..sum.nrows()).for_each(|k| sum[(k, k)] += factor),
            }
        }
        RecipeStep::SymmetricProduct { left, right, .. } => {
            engine.add_lower_product(target.as_mut(), 1.0, read(left), read(right));
            symmetrise(target);
        }
        RecipeStep::Scatter { ref rows, ref columns, block, .. } => add_scattered(target, rows, columns, read(block)),
    }
}

/// Adds a block to some rows and columns of a matrix.
fn add_scattered(matrix: &mut Mat<f64>, rows: &[Range<usize>], columns: &[Range<usize>], block: MatRef<f64>) {
    let copy_by_columns = (block.row_stride() != 1).then(|| block.to_owned());
    let block = copy_by_columns.as_ref().map_or(block, Mat::as_ref);
    for (from, to) in columns.iter().cloned().flatten().enumerate() {
        let (source, target) = (column(block, from), matrix.col_as_slice_mut(to));
        let mut first = 0;
        for range in rows {
            for (sum, entry) in target[range.clone()].iter_mut().zip(&source[first..first + range.len()]) {
                *sum += entry;
            }
            first += range.len();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_steps_make_the_matrix_that_they_describe() {
        let table = Mat::from_fn(5, 4, |i, j| ((3 * i + j * j) as f64).sin());
        let mut recipe = Recipe::default();
        let (given, sum) = (recipe.borrowed(&table).columns(1..4), recipe.zeros(6, 6));
        let gram = recipe.symmetric_product(given.transposed(), given);
        recipe.scatter(sum, &[4..6, 0..1], &[4..6, 0..1], gram);
        recipe.add_product(sum, 2.0, None, None);
        recipe.add(sum.block(1..3, 0..5), -1.0, given.transposed().rows(1..3));

        let (gram, places) = (table.get(.., 1..).transpose() * table.get(.., 1..), [4, 5, 0]);
        let mut right = 2.0 * Mat::<f64>::identity(6, 6);
        for (i, j) in (0..3).flat_map(|i| (0..3).map(move |j| (i, j))) {
            right[(places[i], places[j])] += gram[(i, j)];
        }
        let mut rows = right.get_mut(1..3, 0..5);
        rows -= table.get(.., 2..).transpose();
        assert!((recipe.evaluate(&Engine::default(), sum) - right).norm_max() < 1e-14);
    }
}
