//! A polynomial on a piece as a shallow network, which is the form in which solutions are kept.
//!
//! The graded network of Chebyshev ridge functions spans the same space as the Legendre products, so one matrix for each
//! dimension and degree converts between them. Networks of sines or of tanh only come near to that space. They get further
//! degrees, and what they still miss is measured.

use super::Basis;
use crate::base::frame::Frame;
use crate::base::legendre::{Legendre, count};
use crate::base::numeric::gauss;
use crate::base::space::Point;
use crate::base::tabulation::Tabulation;
use crate::linalg::{Engine, scaled_rows};
use crate::network::{Activation, HiddenLayer, MAX_DEGREE};
use faer::linalg::solvers::{Solve, SolveLstsq};
use faer::{Mat, MatRef};
use std::sync::OnceLock;

/// The further degrees of a network of sines or of tanh.
const FURTHER_DEGREES: usize = 5;
/// Such a network is tried on frames that are so many times wider than the piece. A wider one is nearer to the
/// polynomials, and loses more digits.
const WIDENINGS: [f64; 4] = [1.0, 1.5, 2.2, 3.3];
/// Trials are compared on a polynomial whose terms fall by this factor with each degree.
const TYPICAL_DECAY: f64 = 0.2;

struct Conversion {
    degree: usize,
    widening: f64,
    /// Takes coefficients of the Legendre products to output weights.
    weights: Mat<f64>,
    /// For each Legendre product, the root mean square of what its network misses.
    misfits: Vec<f64>,
}

/// The network of a piece, and an output layer for each of some polynomials, one after another.
pub fn network(
    engine: &Engine,
    activation: Activation,
    basis: &Basis,
    polynomials: MatRef<f64>,
) -> (HiddenLayer, Vec<f64>) {
    let conversion = Conversion::of(activation, basis.frame.axes.len(), basis.degree());
    let mut legendre = polynomials.to_owned();
    basis.to_legendre(engine, legendre.as_mut());
    let layers = engine.product(conversion.weights.as_ref(), legendre.as_ref());
    let weights = (0..layers.ncols()).flat_map(|layer| layers.col_as_slice(layer)).copied().collect();
    (graded(activation, &basis.frame, conversion.degree, conversion.widening), weights)
}

/// A bound on the root mean square of what the network of each polynomial misses.
pub fn network_misfit(engine: &Engine, activation: Activation, basis: &Basis, polynomials: MatRef<f64>) -> Vec<f64> {
    if activation == Activation::Chebyshev {
        return vec![0.0; polynomials.ncols()];
    }
    let misfits = &Conversion::of(activation, basis.frame.axes.len(), basis.degree()).misfits;
    let mut legendre = polynomials.to_owned();
    basis.to_legendre(engine, legendre.as_mut());
    legendre.col_iter().map(|terms| terms.iter().zip(misfits).map(|(term, misfit)| term.abs() * misfit).sum()).collect()
}

fn graded(activation: Activation, frame: &Frame, degree: usize, widening: f64) -> HiddenLayer {
    let axes = frame.axes.iter().map(|&axis| axis * widening.recip()).collect();
    HiddenLayer::graded(activation, &Frame { center: frame.center, axes }, degree)
}

/// The Legendre products and the neurons of a network on the reference cube, at Gauss nodes and times the roots of the
/// weights. Products of the columns are then means over the cube.
fn tables(legendre: &'static Legendre, activation: Activation, degree: usize, widening: f64) -> (Mat<f64>, Mat<f64>) {
    let line = gauss(degree + if activation == Activation::Chebyshev { 1 } else { 3 });
    let (mut points, mut roots) = (Vec::new(), Vec::new());
    for node in 0..line.len().pow(legendre.dim as u32) {
        let along = |axis: usize| line[node / line.len().pow(axis as u32) % line.len()];
        points.push(Point::from_fn(|axis| if axis < legendre.dim { 2.0 * along(axis).0 - 1.0 } else { 0.0 }));
        roots.push((0..legendre.dim).map(|axis| along(axis).1).product::<f64>().sqrt());
    }
    let cube = Frame { center: Point::ZERO, axes: (0..legendre.dim).map(Point::unit).collect() };
    let neurons = graded(activation, &cube, degree, widening).activations(&points);
    let products = Tabulation::new(legendre, points.into_iter()).matrix(legendre.len());
    (scaled_rows(products.as_ref(), &roots), scaled_rows(neurons.as_ref(), &roots))
}

impl Conversion {
    fn of(activation: Activation, dim: usize, degree: usize) -> &'static Self {
        type ByDegree = [OnceLock<Conversion>; MAX_DEGREE + 1];
        static KNOWN: [[ByDegree; 3]; 3] = [const { [const { [const { OnceLock::new() }; _] }; _] }; _];
        let (known, legendre) = (&KNOWN[activation as usize][dim - 1][degree], Legendre::of(dim, degree));
        // The factorisations may run other tasks of the pool while they wait, so no lock is held meanwhile.
        known.get().unwrap_or_else(|| {
            let conversion = match activation {
                Activation::Chebyshev => Self::exact(legendre),
                _ => Self::nearest(legendre, activation),
            };
            known.get_or_init(|| conversion)
        })
    }

    fn exact(legendre: &'static Legendre) -> Self {
        let (products, neurons) = tables(legendre, Activation::Chebyshev, legendre.degree, 1.0);
        let mut expansion = products.transpose() * neurons;
        // A neuron has no terms past its own degree. Round-off there would spread a large offset over all neurons.
        for (column, index) in legendre.indices.iter().enumerate() {
            expansion.col_as_slice_mut(column)[count(legendre.dim, index.iter().sum())..].fill(0.0);
        }
        expansion[(0, 0)] = 1.0;
        let weights = expansion.partial_piv_lu().solve(Mat::<f64>::identity(legendre.len(), legendre.len()));
        Self { degree: legendre.degree, widening: 1.0, weights, misfits: Vec::new() }
    }

    fn nearest(legendre: &'static Legendre, activation: Activation) -> Self {
        let degree = (legendre.degree + FURTHER_DEGREES).min(MAX_DEGREE);
        let fit = |widening: f64| {
            let (products, neurons) = tables(legendre, activation, degree, widening);
            let norms: Vec<f64> = neurons.col_iter().map(|neuron| neuron.norm_l2()).collect();
            let (height, width) = neurons.shape();
            // Tikhonov's rows keep the weights small enough that their round-off is no larger than the misfit.
            let damping = |row: usize, column: usize| if row == column { 4.0 * f64::EPSILON } else { 0.0 };
            let matrix = Mat::from_fn(height + width, width, |i, j| match i.checked_sub(height) {
                None => neurons[(i, j)] / norms[j],
                Some(row) => damping(row, j),
            });
            let right =
                Mat::from_fn(height + width, products.ncols(), |i, j| if i < height { products[(i, j)] } else { 0.0 });
            let scaled = matrix.col_piv_qr().solve_lstsq(&right);
            let mut misfits: Vec<f64> = (&matrix * &scaled - &right).col_iter().map(|rest| rest.norm_l2()).collect();
            let mut weights = Mat::from_fn(width, products.ncols(), |i, j| scaled[(i, j)] / norms[i]);
            weights.col_mut(0).fill(0.0);
            (weights[(0, 0)], misfits[0]) = (1.0, 0.0);
            Self { degree, widening, weights, misfits }
        };
        let typical_misfit = |conversion: &Self| -> f64 {
            let decays = legendre.indices.iter().map(|index| TYPICAL_DECAY.powi(index.iter().sum::<usize>() as i32));
            decays.zip(&conversion.misfits).map(|(decay, misfit)| decay * misfit).sum()
        };
        let mut best = fit(WIDENINGS[0]);
        for &widening in &WIDENINGS[1..] {
            let trial = fit(widening);
            if typical_misfit(&trial) < typical_misfit(&best) {
                best = trial;
            }
        }
        best
    }
}
