//! A matrix that is given by the sums and products which make it, so that the host or a device can carry them out.

use super::dense::add_multiple;
use super::engine::Engine;
use super::runs::Runs;
use super::symmetry::symmetrise;
use crate::base::numeric::column;
use faer::{Mat, MatMut, MatRef};
use std::ops::Range;

/// Some matrices, and steps that add to them. No step reads the matrix that it writes.
#[derive(Default)]
pub struct Recipe<'a> {
    pub(super) matrices: Vec<Ingredient<'a>>,
    pub(super) steps: Vec<RecipeStep>,
}

/// What a matrix holds before the first step.
pub(super) enum Ingredient<'a> {
    Zeros { height: usize, width: usize },
    Borrowed(MatRef<'a, f64>),
    Owned(Mat<f64>),
}

pub(super) enum RecipeStep {
    /// `sum += factor·left·right`, where an operand that is missing stands for the identity.
    Add { sum: RecipeView, factor: f64, left: Option<RecipeView>, right: Option<RecipeView> },
    /// A whole matrix of zeros becomes `left·right`, which is known to be symmetric.
    SymmetricProduct { result: RecipeView, left: RecipeView, right: RecipeView },
    /// Adds a block to some rows and columns of a whole matrix.
    Scatter { sum: RecipeView, rows: Runs, columns: Runs, block: RecipeView },
}

/// A block of one of the matrices of a recipe, or its transpose.
#[derive(Clone, Copy)]
pub struct RecipeView {
    pub(super) matrix: usize,
    /// Its first entry, in the matrix as that is stored.
    pub(super) first_row: usize,
    pub(super) first_column: usize,
    pub(super) is_transposed: bool,
    pub height: usize,
    pub width: usize,
}

impl RecipeView {
    pub(super) fn whole(matrix: usize, height: usize, width: usize) -> Self {
        Self { matrix, first_row: 0, first_column: 0, is_transposed: false, height, width }
    }

    pub fn transposed(self) -> Self {
        Self { is_transposed: !self.is_transposed, height: self.width, width: self.height, ..self }
    }

    pub fn rows(mut self, rows: Range<usize>) -> Self {
        assert!(rows.start <= rows.end && rows.end <= self.height, "the rows lie within the view");
        if self.is_transposed {
            self.first_column += rows.start;
        } else {
            self.first_row += rows.start;
        }
        Self { height: rows.len(), ..self }
    }

    pub fn columns(self, columns: Range<usize>) -> Self {
        self.transposed().rows(columns).transposed()
    }

    pub fn block(self, rows: Range<usize>, columns: Range<usize>) -> Self {
        self.rows(rows).columns(columns)
    }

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

impl RecipeStep {
    /// The view that it writes, and those that it reads.
    fn views(&self) -> (RecipeView, [Option<RecipeView>; 2]) {
        match *self {
            Self::Add { sum, left, right, .. } => (sum, [left, right]),
            Self::SymmetricProduct { result, left, right } => (result, [Some(left), Some(right)]),
            Self::Scatter { sum, block, .. } => (sum, [Some(block), None]),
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

    pub(super) fn entries(&self) -> MatRef<'_, f64> {
        match self {
            Self::Zeros { height, width } => MatRef::from_repeated_ref(&0.0, *height, *width),
            Self::Borrowed(matrix) => *matrix,
            Self::Owned(matrix) => matrix.as_ref(),
        }
    }
}

impl<'a> Recipe<'a> {
    fn declare(&mut self, ingredient: Ingredient<'a>) -> RecipeView {
        let (height, width) = ingredient.entries().shape();
        self.matrices.push(ingredient);
        RecipeView::whole(self.matrices.len() - 1, height, width)
    }

    /// A matrix that steps may add to.
    pub fn zeros(&mut self, height: usize, width: usize) -> RecipeView {
        self.declare(Ingredient::Zeros { height, width })
    }

    /// A matrix that steps only read.
    pub fn borrowed(&mut self, matrix: &'a Mat<f64>) -> RecipeView {
        self.declare(Ingredient::Borrowed(matrix.as_ref()))
    }

    /// A matrix that steps only read, and that the recipe keeps.
    pub fn owned(&mut self, matrix: Mat<f64>) -> RecipeView {
        self.declare(Ingredient::Owned(matrix))
    }

    fn push(&mut self, step: RecipeStep) {
        let (written, read) = step.views();
        assert!(matches!(self.matrices[written.matrix], Ingredient::Zeros { .. }), "what was given is not written");
        assert!(read.iter().flatten().all(|view| view.matrix != written.matrix), "no step reads what it writes");
        self.steps.push(step);
    }

    /// `sum += factor·left·right`, where an operand that is missing stands for the identity.
    pub fn add_product(&mut self, sum: RecipeView, factor: f64, left: Option<RecipeView>, right: Option<RecipeView>) {
        let inner = left.map_or(sum.height, |left| left.width);
        let height = left.map_or(inner, |left| left.height);
        let right_shape = right.map_or((inner, inner), |right| (right.height, right.width));
        assert_eq!((height, right_shape), (sum.height, (inner, sum.width)), "the sizes match");
        if factor != 0.0 && sum.height * sum.width * inner > 0 {
            self.push(RecipeStep::Add { sum, factor, left, right });
        }
    }

    /// `sum += factor·terms`
    pub fn add(&mut self, sum: RecipeView, factor: f64, terms: RecipeView) {
        self.add_product(sum, factor, Some(terms), None);
    }

    /// A new matrix, for a product that is known to be symmetric.
    pub fn symmetric_product(&mut self, left: RecipeView, right: RecipeView) -> RecipeView {
        assert_eq!((left.height, left.width), (right.width, right.height), "the sizes match");
        let result = self.zeros(left.height, right.width);
        self.push(RecipeStep::SymmetricProduct { result, left, right });
        result
    }

    /// Adds a block to a whole matrix, in which its rows and its columns are some ranges, one after another.
    pub fn scatter(&mut self, sum: RecipeView, rows: &[Range<usize>], columns: &[Range<usize>], block: RecipeView) {
        self.push(RecipeStep::Scatter { sum, rows: rows.to_vec(), columns: columns.to_vec(), block });
    }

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
