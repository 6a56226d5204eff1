//! A matrix that is given by the sums and products which make it, so that the host or a device can carry them out.

use super::runs::Runs;
use faer::{Mat, MatRef};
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
}

impl RecipeStep {
    /// The view that it writes, and those that it reads.
    pub(super) fn views(&self) -> (RecipeView, [Option<RecipeView>; 2]) {
        match *self {
            Self::Add { sum, left, right, .. } => (sum, [left, right]),
            Self::SymmetricProduct { result, left, right } => (result, [Some(left), Some(right)]),
            Self::Scatter { sum, block, .. } => (sum, [Some(block), None]),
        }
    }
}

impl Ingredient<'_> {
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
}
