//! Polynomials that are orthonormal on a piece or a facet, and graded by degree.
//!
//! With the Legendre products ψ on a frame around the domain, and Cholesky's factor of their Gram matrix `M = L·Lᵀ`, the
//! basis is `φ = L⁻¹ψ`. Since L is triangular, the first of the φ span the polynomials of each lower degree. A polynomial is
//! a column of coefficients in the φ, which are also its moments `(f, φ)`. A shorter column is one of a lower degree.

use crate::base::frame::Frame;
use crate::base::legendre::Legendre;
use crate::base::space::{Matrix, Point};
use crate::base::tabulation::Tabulation;
use crate::linalg::{Engine, TriangleKind, scaled_rows};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Mat, MatMut, MatRef};
use std::sync::Arc;

/// The share by which the diagonal of a Gram matrix is raised. On a cut piece some polynomials vanish to round-off, and
/// this gives them a norm.
pub const RIDGE: f64 = 4e-15;

#[derive(Clone)]
pub struct Basis {
    pub frame: Frame,
    legendre: &'static Legendre,
    factor: Factor,
}

#[derive(Clone)]
enum Factor {
    /// The domain fills its frame, so L is this multiple of the identity.
    Scalar(f64),
    Cholesky(Arc<Mat<f64>>),
}

impl Basis {
    /// The basis of a domain which is the whole of its frame.
    pub fn of_frame(frame: Frame, degree: usize, measure: f64) -> Self {
        Self { legendre: Legendre::of(frame.axes.len(), degree), frame, factor: Factor::Scalar(measure.sqrt()) }
    }

    /// The basis of a quadrature rule. None if its Gram matrix needs more than `most_ridge` to be definite.
    pub fn of_rule(
        engine: &Engine,
        frame: Frame,
        degree: usize,
        (points, weights): (&[Point], &[f64]),
        most_ridge: f64,
    ) -> Option<Self> {
        let basis = Self::of_frame(frame, degree, 1.0);
        let gram = basis.table(points).gram(basis.len(), weights);
        let (factor, _) = engine.ridged_cholesky(&gram, RIDGE).filter(|(_, ridge)| *ridge <= most_ridge)?;
        Some(Self { factor: Factor::Cholesky(factor.into()), ..basis })
    }

    pub fn len(&self) -> usize {
        self.legendre.len()
    }

    pub fn degree(&self) -> usize {
        self.legendre.degree
    }

    /// The norm of the function that is one everywhere.
    pub fn norm_of_one(&self) -> f64 {
        match &self.factor {
            Factor::Scalar(scale) => *scale,
            Factor::Cholesky(factor) => factor[(0, 0)],
        }
    }

    /// The most by which a Legendre product is larger on the frame than what it adds, on the domain, to those before it.
    pub fn condition(&self) -> f64 {
        let Factor::Cholesky(factor) = &self.factor else { return 1.0 };
        (0..factor.nrows()).map(|k| factor.row(k).norm_l2() / factor[(k, k)]).fold(1.0, f64::max)
    }

    /// About the most by which a polynomial is larger on the frame than on the domain. The pivots that [`Self::condition`] looks at
    /// can miss that by some orders.
    pub fn magnification(&self, engine: &Engine) -> f64 {
        let mut polynomial = Mat::ones(self.len(), 1);
        self.to_legendre(engine, polynomial.as_mut());
        polynomial.norm_max() * self.norm_of_one()
    }

    /// The share of the squared norm of some polynomials that the ridge gives them.
    pub fn share_of_ridge(&self, engine: &Engine, polynomials: MatRef<f64>) -> f64 {
        let mut legendre = polynomials.to_owned();
        self.to_legendre(engine, legendre.as_mut());
        RIDGE * self.norm_of_one().powi(2) * legendre.squared_norm_l2() / polynomials.squared_norm_l2()
    }

    pub fn bytes(&self) -> usize {
        if matches!(self.factor, Factor::Cholesky(_)) { 8 * self.len().pow(2) } else { 0 }
    }

    /// The Legendre products at some points.
    pub fn table(&self, points: &[Point]) -> Tabulation {
        Tabulation::new(self.legendre, points.iter().map(|&x| self.frame.coordinates(x)))
    }

    /// Turns coefficients of the φ into those of the ψ.
    pub fn to_legendre(&self, engine: &Engine, mut polynomials: MatMut<f64>) {
        let size = polynomials.nrows();
        match &self.factor {
            Factor::Scalar(scale) => polynomials *= scale.recip(),
            Factor::Cholesky(factor) => {
                engine.solve_triangular(factor.get(..size, ..size).transpose(), TriangleKind::Upper, polynomials)
            }
        }
    }

    /// Turns moments against the ψ into those against the φ. It is the transpose of [`Self::to_legendre`].
    pub fn orthonormalise(&self, engine: &Engine, mut moments: MatMut<f64>) {
        let size = moments.nrows();
        match &self.factor {
            Factor::Scalar(scale) => moments *= scale.recip(),
            Factor::Cholesky(factor) => {
                engine.solve_triangular(factor.get(..size, ..size), TriangleKind::Lower, moments)
            }
        }
    }

    /// The polynomial that is an affine function, from its value at the centre of the frame and its gradient.
    pub fn affine(&self, value: f64, gradient: Point) -> Vec<f64> {
        let axes = Matrix([0, 1, 2].map(|axis| self.frame.axes.get(axis).copied().unwrap_or(Point::unit(axis))));
        let slopes = axes.transposed().inverse() * gradient * 3f64.sqrt().recip();
        let legendre = [&[value], &slopes.0[..self.legendre.dim]].concat();
        let term = |row: usize| match &self.factor {
            Factor::Scalar(scale) => scale * legendre[row],
            Factor::Cholesky(factor) => (row..legendre.len()).map(|k| factor[(k, row)] * legendre[k]).sum(),
        };
        (0..legendre.len()).map(term).collect()
    }

    /// The values of some polynomials at the points of a table, with a column for each.
    pub fn values(&self, engine: &Engine, table: &Tabulation, polynomials: MatRef<f64>) -> Mat<f64> {
        let mut legendre = polynomials.to_owned();
        self.to_legendre(engine, legendre.as_mut());
        table.values(legendre.as_ref())
    }

    /// The sums over the points of a table of each φ times some values. It is the transpose of [`Self::values`].
    pub fn sums(&self, engine: &Engine, table: &Tabulation, values: MatRef<f64>) -> Mat<f64> {
        let mut sums = table.sums(self.len(), values);
        self.orthonormalise(engine, sums.as_mut());
        sums
    }

    /// The L2 projections of some functions, from their values at the nodes of the domain's own rule.
    pub fn project(&self, engine: &Engine, table: &Tabulation, weights: &[f64], values: MatRef<f64>) -> Mat<f64> {
        // The round-off of a large offset would settle in the polynomials that nearly vanish, so the mean goes by itself.
        let measure: f64 = weights.iter().sum();
        let (mut varying, mut means) = (values.to_owned(), Vec::with_capacity(values.ncols()));
        for j in 0..values.ncols() {
            let column = varying.col_as_slice_mut(j);
            let mean = column.iter().zip(weights).map(|(value, weight)| value * weight).sum::<f64>() / measure;
            column.iter_mut().zip(weights).for_each(|(value, weight)| *value = (*value - mean) * weight);
            means.push(mean);
        }
        let mut projections = self.sums(engine, table, varying.as_ref());
        means.iter().enumerate().for_each(|(j, mean)| projections[(0, j)] += mean * self.norm_of_one());
        projections
    }

    /// The matrix `Σ weight·φᵢ·φⱼ` over the points of a table, for the first `size` of the φ.
    pub fn weighted_gram(&self, engine: &Engine, table: &Tabulation, weights: &[f64], size: usize) -> Mat<f64> {
        let mut gram = table.gram(size, weights);
        self.orthonormalise(engine, gram.as_mut());
        self.orthonormalise(engine, gram.as_mut().transpose_mut());
        gram
    }

    /// The matrix `Σ weight·φᵢ·fⱼ` over the points of a table, for the first `size` of the φ and some functions f that are given there.
    pub fn against(
        &self,
        engine: &Engine,
        table: &Tabulation,
        size: usize,
        weights: &[f64],
        functions: MatRef<f64>,
    ) -> Mat<f64> {
        let mut products = table.sums(size, scaled_rows(functions, weights).as_ref());
        self.orthonormalise(engine, products.as_mut());
        products
    }

    /// The matrix of [`Self::add_gradients`], with blocks of so many rows.
    pub fn gradient_matrix(&self, engine: &Engine, size: usize) -> Mat<f64> {
        // Each row of these is a polynomial.
        let mut functions = Mat::identity(self.len(), self.len());
        self.orthonormalise(engine, functions.as_mut());
        let mut gradients = Mat::zeros(self.legendre.dim * size, self.len());
        for axis in 0..self.legendre.dim {
            let mut derivatives = Mat::zeros(self.len(), size);
            for (along, direction) in self.frame.axes.iter().enumerate().filter(|(_, direction)| direction[axis] != 0.0)
            {
                self.legendre.add_derivative_of_rows(derivatives.as_mut(), direction[axis], along, functions.as_ref());
            }
            let mut block = gradients.subrows_mut(axis * size, size);
            match &self.factor {
                Factor::Scalar(scale) => block.copy_from(derivatives.transpose() * *scale),
                Factor::Cholesky(factor) => {
                    engine.add_product(block, 1.0, factor.get(..size, ..size).transpose(), derivatives.transpose())
                }
            }
        }
        gradients
    }

    /// Adds the gradients of some polynomials to `gradients`, which has a block of rows for each axis of space.
    pub fn add_gradients(&self, engine: &Engine, mut gradients: MatMut<f64>, polynomials: MatRef<f64>) {
        let (dim, size) = (self.legendre.dim, gradients.nrows() / self.legendre.dim);
        let Factor::Cholesky(factor) = &self.factor else {
            for axis in 0..dim {
                self.add_derivative(gradients.rb_mut().subrows_mut(axis * size, size), axis, polynomials);
            }
            return;
        };
        let mut legendre = polynomials.to_owned();
        self.to_legendre(engine, legendre.as_mut());
        let mut derivative = Mat::zeros(size, polynomials.ncols());
        for axis in 0..dim {
            derivative.fill(0.0);
            self.add_derivative(derivative.as_mut(), axis, legendre.as_ref());
            let block = gradients.rb_mut().subrows_mut(axis * size, size);
            engine.add_product(block, 1.0, factor.get(..size, ..size).transpose(), derivative.as_ref());
        }
    }

    /// The transpose of [`Self::add_gradients`]: adds `(f, ∇φ)` for some vector polynomials f.
    pub fn add_gradients_transposed(&self, engine: &Engine, mut sums: MatMut<f64>, vectors: MatRef<f64>) {
        let (dim, size) = (self.legendre.dim, vectors.nrows() / self.legendre.dim);
        let Factor::Cholesky(factor) = &self.factor else {
            for axis in 0..dim {
                self.add_derivative_transposed(sums.rb_mut(), axis, vectors.subrows(axis * size, size));
            }
            return;
        };
        let mut legendre = Mat::zeros(sums.nrows(), sums.ncols());
        for axis in 0..dim {
            let moments = engine.product(factor.get(..size, ..size), vectors.subrows(axis * size, size));
            self.add_derivative_transposed(legendre.as_mut(), axis, moments.as_ref());
        }
        self.orthonormalise(engine, legendre.as_mut());
        sums += legendre.rb();
    }

    /// Along an axis of space, in the Legendre products, by the chain rule.
    fn add_derivative(&self, mut sum: MatMut<f64>, axis: usize, polynomials: MatRef<f64>) {
        for (along, direction) in self.frame.axes.iter().enumerate().filter(|(_, direction)| direction[axis] != 0.0) {
            self.legendre.add_derivative(sum.rb_mut(), direction[axis], along, polynomials);
        }
    }

    fn add_derivative_transposed(&self, mut sum: MatMut<f64>, axis: usize, moments: MatRef<f64>) {
        for (along, direction) in self.frame.axes.iter().enumerate().filter(|(_, direction)| direction[axis] != 0.0) {
            self.legendre.add_derivative_transposed(sum.rb_mut(), direction[axis], along, moments);
        }
    }
}
