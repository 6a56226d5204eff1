//! Networks that are graded by degree, for a piece of any shape.
//!
//! In d dimensions the polynomials of degree k have as many independent terms as there are monomials of that degree, and
//! just so many ridge functions `T_k(w·ξ)` span them if the directions w are in general position. So a network with those
//! neurons, degree after degree, holds every polynomial of the last degree, and its leading neurons those of each lower
//! one. With sine or tanh in the place of Chebyshev's `T_k`, the same directions give nearly the same space.

use super::{Activation, FLAT, HiddenLayer, Neuron};
use crate::base::frame::Frame;
use crate::base::space::Point;
use std::f64::consts::FRAC_PI_2;
use std::sync::OnceLock;

/// The highest degree of a network.
pub const MAX_DEGREE: usize = 24;

/// The frequency of a sine or tanh neuron of degree k, in a network of degree p, is this factor times `√(k·p)`. Lower
/// frequencies would be nearer to the polynomials, and lose more digits.
const SINE_FREQUENCY: f64 = 0.4;
const TANH_FREQUENCY: f64 = 0.08;

/// tanh is odd, so a neuron of even degree needs a bias. This one is about where tanh bends the most.
const TANH_EVEN_BIAS: f64 = 0.66;

/// The ways to write a total as an ordered sum of so many positive parts.
fn compositions(total: usize, parts: usize) -> Vec<Vec<usize>> {
    if parts == 1 {
        return vec![vec![total]];
    }
    let mut all = Vec::new();
    for first in 1..total {
        for rest in compositions(total - first, parts - 1) {
            all.push([vec![first], rest].concat());
        }
    }
    all
}

/// A direction w that may be picked for a neuron.
#[derive(Clone)]
struct CandidateDirection {
    direction: Vec<f64>,
    /// The coefficients of the mixed monomials in `(w·ξ)^degree`, less their projection on those of the directions picked.
    residual: Vec<f64>,
}

/// One direction for each mixed monomial of a degree: one in which each of `axes` coordinates occurs. The entries of a
/// direction sum to one in magnitude, so that `|w·ξ| ≤ 1` on the frame.
fn mixed_directions(axes: usize, degree: usize) -> &'static [Vec<f64>] {
    static KNOWN: [[OnceLock<Vec<Vec<f64>>>; MAX_DEGREE + 1]; 3] = [const { [const { OnceLock::new() }; _] }; _];
    KNOWN[axes - 1][degree].get_or_init(|| pick_directions(axes, degree))
}

/// Gram–Schmidt with pivoting: each direction is the candidate that is the most independent of those before.
fn pick_directions(axes: usize, degree: usize) -> Vec<Vec<f64>> {
    let monomials = compositions(degree, axes);
    let mut candidates = Vec::new();
    for direction in lattice_directions(axes, 2 * degree + 1) {
        let residual = monomials.iter().map(|powers| monomial_coefficient(&direction, powers)).collect();
        candidates.push(CandidateDirection { direction, residual });
    }
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let squared_norm = |candidate: &CandidateDirection| dot(&candidate.residual, &candidate.residual);
    let mut picked = Vec::new();
    for _ in &monomials {
        let best = candidates.iter().max_by(|a, b| squared_norm(a).total_cmp(&squared_norm(b)));
        let Some(pivot) = best.cloned() else { break };
        for candidate in &mut candidates {
            let projection = dot(&candidate.residual, &pivot.residual) / squared_norm(&pivot);
            for (entry, pivot_entry) in candidate.residual.iter_mut().zip(&pivot.residual) {
                *entry -= projection * pivot_entry;
            }
        }
        picked.push(pivot.direction);
    }
    picked
}

/// The vectors whose entries are nonzero multiples of `1/steps` and sum to one in magnitude. The last entry is positive, since
/// opposite directions give the same ridge polynomials.
fn lattice_directions(axes: usize, steps: usize) -> Vec<Vec<f64>> {
    let mut directions = Vec::new();
    for numerators in compositions(steps, axes) {
        for sign_bits in 0..1usize << (axes - 1) {
            let sign = |axis: usize| if sign_bits >> axis & 1 == 1 { -1.0 } else { 1.0 };
            directions.push((0..axes).map(|axis| numerators[axis] as f64 / steps as f64 * sign(axis)).collect());
        }
    }
    directions
}

/// `Π wᵢ^pᵢ/pᵢ!`, the coefficient of the monomial with the powers p in `(w·ξ)^degree/degree!`.
fn monomial_coefficient(direction: &[f64], powers: &[usize]) -> f64 {
    direction.iter().zip(powers).map(|(w, &power)| (1..=power).map(|k| w / k as f64).product::<f64>()).product()
}

/// The factor on the direction, and the [`Neuron::b`], of a neuron of degree k in a network of a degree.
fn frequency_and_bias(activation: Activation, k: usize, degree: usize) -> (f64, f64) {
    let mean_degree = ((k * degree) as f64).sqrt();
    let is_even = k.is_multiple_of(2);
    match activation {
        Activation::Chebyshev => (1.0, k as f64),
        _ if k == 1 => (FLAT, 0.0),
        Activation::Sin => (SINE_FREQUENCY * mean_degree, if is_even { FRAC_PI_2 } else { 0.0 }),
        Activation::Tanh => (TANH_FREQUENCY * mean_degree, if is_even { TANH_EVEN_BIAS } else { 0.0 }),
    }
}

impl HiddenLayer {
    /// The constant neuron, a linear one for each axis of the frame, and then those of each higher degree. Each varies only
    /// along the axes of its monomial, so a field that is constant along one needs no neuron that is not.
    pub fn graded(activation: Activation, frame: &Frame, degree: usize) -> Self {
        let dim = frame.axes.len();
        let mut network = Self::constant(activation, frame.center);
        for k in 1..=degree {
            let (frequency, b) = frequency_and_bias(activation, k, degree);
            // Each nonempty subset of the axes, as a mask of bits.
            for subset in 1..1usize << dim {
                let axes: Vec<Point> = (0..dim).filter(|i| subset >> i & 1 == 1).map(|i| frame.axes[i]).collect();
                for direction in mixed_directions(axes.len(), k) {
                    let mut w = Point::ZERO;
                    for (&axis, entry) in axes.iter().zip(direction) {
                        w = w + axis * (frequency * entry);
                    }
                    network.neurons.push(Neuron { w, b });
                }
            }
        }
        network
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::numeric::kronecker;
    use faer::Mat;
    use faer::linalg::solvers::SolveLstsq;

    #[test]
    fn a_graded_network_holds_every_polynomial_of_its_degree_on_a_thin_oblique_slab() {
        for (dim, degree) in [(1, 20), (2, 14), (3, 8)] {
            let place = |[a, b, c]: [f64; 3]| Point::from_slice(&[a, a + 1e-3 * b, c - a][..dim]);
            let points: Vec<Point> = (0..1500).map(|k| place(kronecker(dim, k))).collect();
            let frame = Frame::around(&points, &[1.0; 1500], &[0, 1, 2].map(Point::unit)[..dim]);
            let network = HiddenLayer::graded(Activation::Chebyshev, &frame, degree);
            let monomials = (1..=dim).fold(1, |count, i| count * (degree + i) / i);
            assert_eq!(network.width(), monomials);
            let values = network.activations(&points);
            let polynomial = |x: Point| {
                (x[0] - 0.3).powi(degree as i32 - 3)
                    * (1e3 * (x[1] - x[0])).powi(if dim > 1 { 2 } else { 0 })
                    * (1.0 + x[2])
            };
            let right = Mat::from_fn(points.len(), 1, |p, _| polynomial(points[p]));
            assert!((&values * values.col_piv_qr().solve_lstsq(&right) - &right).norm_max() < 1e-11 * right.norm_max());
        }
    }
}
