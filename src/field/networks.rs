//! The neurons and output weights of a solution, for those who study them.

use super::Solution;
use crate::base::error::Result;
use crate::base::space::Point;
use crate::network::{self, Activation};
use ndarray::{Array1, Array2, AsArray, Ix2};

/// A shallow network on one piece of a solution. Component c of it is
///
/// ```text
/// Σ_m weights[m, c]·σ_m(w[m]·x + b[m]).
/// ```
///
/// σ is the activation, or for Chebyshev's polynomials `T_degree[m]`. The solution on a piece is the sum of its networks. Most
/// pieces have one, and only further ones have an `inversion`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Network {
    /// The piece that it holds on, as [`Solution::pieces`] numbers them.
    pub piece: usize,
    /// The name of that piece's region.
    pub region: String,
    /// The activation σ of all neurons.
    pub activation: Activation,
    /// The input weights, indexed by neuron and axis.
    pub w: Array2<f64>,
    /// The bias of each neuron.
    pub b: Array1<f64>,
    /// For Chebyshev's polynomials, the degree of each neuron.
    pub degree: Option<Array1<usize>>,
    /// The output weights, indexed by neuron and component.
    pub weights: Array2<f64>,
    /// What takes the place of x, if the network follows the multipoles around an inclusion.
    pub inversion: Option<Inversion>,
}

/// Kelvin's transform. With `r = |x − center|`, a network is taken at `radius·(x − center)/r²`, and multiplied by
/// `(r/radius)^power`, or with no power by `ln(r/radius)`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Inversion {
    /// The centre of the inclusion.
    pub center: Array1<f64>,
    /// The radius of the inclusion.
    pub radius: f64,
    /// The exponent of the factor `(r/radius)^power`, or None for the logarithm.
    pub power: Option<i32>,
}

impl Solution {
    /// The networks that make up the fields, piece after piece. In time, they are those at the end.
    pub fn networks(&self) -> Vec<Network> {
        let (origin, dim) = (self.problem.0.origin, self.problem.dimension());
        let mut networks = Vec::new();
        for (piece, fit) in self.fields.fits.iter().enumerate() {
            networks.push(self.described(piece, &fit.network, &fit.weights, origin));
            for (inversion, network, weights) in &fit.enrichments {
                let center = (inversion.center + origin).0[..dim].iter().copied().collect();
                let inversion = Some(Inversion { center, radius: inversion.radius, power: inversion.power });
                networks.push(Network { inversion, ..self.described(piece, network, weights, Point::ZERO) });
            }
        }
        networks
    }

    /// The piece that holds each point, or None outside the domain.
    ///
    /// # Errors
    /// If the points do not have the problem's dimension.
    pub fn pieces<'a>(&self, points: impl AsArray<'a, f64, Ix2>) -> Result<Vec<Option<usize>>> {
        let as_number = |piece: Option<usize>| piece.map_or(f64::NAN, |piece| piece as f64);
        let locate =
            |points: &[Point]| Ok(self.fields.locate(&self.problem.0, points).into_iter().map(as_number).collect());
        let numbers = self.tabulate(points.into(), 1, locate)?;
        Ok(numbers.iter().map(|&number| (!number.is_nan()).then_some(number as usize)).collect())
    }

    /// The public form of one of the solver's networks, whose argument the solver measures from `origin`.
    fn described(&self, piece: usize, network: &network::HiddenLayer, weights: &[f64], origin: Point) -> Network {
        let (neurons, center) = (&network.neurons, network.center + origin);
        // The solver keeps the degree of a polynomial in the place of its bias.
        let has_degrees = network.activation == Activation::Chebyshev;
        Network {
            piece,
            region: self.problem.0.regions[self.fields.fits[piece].zone.region].name.clone(),
            activation: network.activation,
            w: Array2::from_shape_fn((neurons.len(), self.problem.dimension()), |(m, axis)| neurons[m].w[axis]),
            b: neurons.iter().map(|neuron| if has_degrees { 0.0 } else { neuron.b } - neuron.w.dot(center)).collect(),
            degree: has_degrees.then(|| neurons.iter().map(|neuron| neuron.b as usize).collect()),
            weights: Array2::from_shape_fn((neurons.len(), self.fields.components), |(m, c)| {
                weights[c * neurons.len() + m]
            }),
            inversion: None,
        }
    }
}
