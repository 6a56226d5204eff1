//! Networks that are graded by degree, for a piece of any shape.
//!
//! In d dimensions the polynomials of degree k have as many independent terms as there are monomials of that degree, and
//! just so many ridge functions `T_k(w·ξ)` span them if the directions w are in general position. So a network with those
//! neurons, degree after degree, holds every polynomial of the last degree, and its leading neurons those of each lower
//! one. With sine or tanh in the place of Chebyshev's `T_k`, the same directions give nearly the same space.

use super::{Activation, FLAT, Network, Neuron};
use crate::base::frame::Frame;
use crate::base::space::Point;
use std::f64::consts::FRAC_PI_2;
use std::sync::OnceLock;

/// The highest degree of a network.
const MAX_DEGREE: usize = 24;

/// The neurons of a graded network.
pub fn width(dim: usize, degree: usize) -> usize {
    (1..=dim).fold(1, |count, i| count * (degree + i) / i)
}

/// The ways to write a total as a sum of so many positive parts.
fn compositions(total: usize, parts: usize) -> Vec<Vec<usize>> {
    let extend =
        |first: usize| compositions(total - first, parts - 1).into_iter().map(move |rest| [vec![first], rest].concat());
    if parts == 1 { vec![vec![total]] } else { (1..total).flat_map(extend).collect() }
}

/// One direction for each monomial of a degree that has all of so many coordinates in it. They are picked one by one, each
/// as the most independent of those before. Their entries sum to one in size, so that `|w·ξ| ≤ 1` on the frame.
fn mixed_directions(parts: usize, degree: usize) -> &'static [Vec<f64>] {
    static KNOWN: [[OnceLock<Vec<Vec<f64>>>; MAX_DEGREE + 1]; 3] = [const { [const { OnceLock::new() }; _] }; _];
    KNOWN[parts - 1][degree].get_or_init(|| {
        let (monomials, steps) = (compositions(degree, parts), 2 * degree + 1);
        let signed = |shares: Vec<usize>| {
            let entry = move |signs: usize, i: usize| {
                shares[i] as f64 / steps as f64 * if signs >> i & 1 == 1 { -1.0 } else { 1.0 }
            };
            (0..1 << (parts - 1)).map(move |signs| (0..parts).map(|i| entry(signs, i)).collect::<Vec<f64>>())
        };
        // The terms of (w·ξ)^degree, up to a common factor.
        let term = |w: &[f64], powers: &[usize]| -> f64 {
            w.iter().zip(powers).map(|(w, &power)| (1..=power).map(|k| w / k as f64).product::<f64>()).product()
        };
        let expanded = |w: Vec<f64>| (monomials.iter().map(|powers| term(&w, powers)).collect(), w);
        let mut candidates: Vec<(Vec<f64>, Vec<f64>)> =
            compositions(steps, parts).into_iter().flat_map(signed).map(expanded).collect();
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let pick = |_| {
            let (best, direction) =
                candidates.iter().max_by(|a, b| dot(&a.0, &a.0).total_cmp(&dot(&b.0, &b.0)))?.clone();
            for (terms, _) in &mut candidates {
                let share = dot(terms, &best) / dot(&best, &best);
                terms.iter_mut().zip(&best).for_each(|(term, best)| *term -= share * best);
            }
            Some(direction)
        };
        (0..monomials.len()).filter_map(pick).collect()
    })
}

impl Network {
    /// The constant neuron, a linear one for each axis of the frame, and then those of each higher degree. Each varies only
    /// along the axes of its monomial, so a field that is constant along one needs no neuron that is not.
    pub fn graded(activation: Activation, frame: &Frame, degree: usize) -> Self {
        let mut network = Self::constant(activation, frame.center);
        for (k, support) in (1..=degree).flat_map(|k| (1..1usize << frame.axes.len()).map(move |support| (k, support)))
        {
            let axes: Vec<Point> =
                (0..frame.axes.len()).filter(|i| support >> i & 1 == 1).map(|i| frame.axes[i]).collect();
            // Lower frequencies would be nearer to the polynomials, and lose more digits.
            let (frequency, even) = (((k * degree) as f64).sqrt(), f64::from(k % 2 == 0));
            let (gain, b) = match activation {
                Activation::Chebyshev => (1.0, k as f64),
                _ if k == 1 => (FLAT, 0.0),
                Activation::Sin => (0.4 * frequency, FRAC_PI_2 * even),
                Activation::Tanh => (0.08 * frequency, 0.66 * even),
            };
            let neuron = |shares: &Vec<f64>| Neuron {
                w: axes.iter().zip(shares).fold(Point::ZERO, |w, (&axis, share)| w + axis * (gain * share)),
                b,
            };
            network.neurons.extend(mixed_directions(axes.len(), k).iter().map(neuron));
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
            let network = Network::graded(Activation::Chebyshev, &frame, degree);
            assert_eq!(network.width(), width(dim, degree));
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
