//! Shallow networks with fixed neurons: `u(x) = Σ αₘ s(wₘ·(x − center) + bₘ)`.
//!
//! The hidden layer (w, b) is chosen beforehand and never trained, so a field is linear in the output weights α. Networks are
//! evaluated on tiles of points, one neuron at a time, in loops that the compiler vectorises.

mod activation;
mod ball;
mod inversion;
mod product;
mod ridge;

use crate::base::simd::{Kernel, fma, vectorized};
use crate::base::space::{Point, Slot};
pub use activation::Activation;
pub use ball::Ball;
pub use inversion::KelvinTransform;
pub use product::sums;
pub use ridge::MAX_DEGREE;

use faer::Mat;
use rand::{Rng, RngExt};
use std::f64::consts::TAU;

/// A sine or tanh neuron with weights this small is linear to round-off, so linear functions need no special kernel.
const FLAT: f64 = 1.0 / (1u64 << 40) as f64;

/// The number of points that are handled together. Their coordinates and activations stay in the L1 cache.
pub const TILE: usize = 128;

/// The function `s(w·(x − center) + b)`, where the network gives the activation s and the centre.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Neuron {
    pub w: Point,
    /// The bias. Under [`Activation::Chebyshev`] there is no bias, and this is the degree.
    pub b: f64,
}

/// A hidden layer. The first neuron is the constant one.
#[derive(Clone, Debug, PartialEq)]
pub struct HiddenLayer {
    pub activation: Activation,
    pub center: Point,
    pub neurons: Vec<Neuron>,
}

/// A direction drawn evenly from the unit sphere.
pub fn direction(dim: usize, rng: &mut impl Rng) -> Point {
    let angle = TAU * rng.random::<f64>();
    let height = if dim == 3 { 2.0 * rng.random::<f64>() - 1.0 } else { 0.0 };
    let ring = (1.0 - height * height).sqrt();
    if dim == 1 {
        Point::unit(0) * angle.cos().signum()
    } else {
        Point([ring * angle.cos(), ring * angle.sin(), height])
    }
}

impl HiddenLayer {
    /// A network that holds only the constant neuron.
    pub fn constant(activation: Activation, center: Point) -> Self {
        Self { activation, center, neurons: vec![Neuron { w: Point::ZERO, b: activation.unit_argument() }] }
    }

    /// The paper's uniform neurons: hyperplanes of even density in a ball, all with the shape parameter `gamma`.
    pub fn uniform(
        activation: Activation,
        dim: usize,
        ball: Ball,
        count: usize,
        gamma: f64,
        rng: &mut impl Rng,
    ) -> Self {
        let mut network = Self::constant(activation, ball.center);
        for _ in 0..count {
            let w = direction(dim, rng) * gamma;
            let b = gamma * ball.radius * rng.random::<f64>();
            network.neurons.push(Neuron { w, b });
        }
        network
    }

    /// Adds a neuron that is linear along `w`, and returns the weight that turns it into `w·(x − center)`.
    pub fn push_linear(&mut self, w: Point) -> f64 {
        // A polynomial neuron gets the degree one, and the others no bias.
        let b = if self.activation == Activation::Chebyshev { 1.0 } else { 0.0 };
        self.neurons.push(Neuron { w: w * FLAT, b });
        1.0 / FLAT
    }

    /// The number of neurons, the constant one included.
    pub fn width(&self) -> usize {
        self.neurons.len()
    }

    /// The activations, with a row for each point and a column for each neuron.
    pub fn activations(&self, points: &[Point]) -> Mat<f64> {
        vectorized(ActivationMatrix { network: self, points })
    }

    /// The given derivatives at the points, slot after slot. `weights` holds the output weights of each component in turn.
    pub fn evaluate(&self, weights: &[f64], slots: &[Slot], points: &[Point]) -> Vec<f64> {
        if slots.len() >= product::LEAST_SLOTS {
            return product::evaluate(self, weights, slots, points);
        }
        vectorized(SumOverNeurons { network: self, weights, slots, points })
    }
}

/// Up to [`TILE`] points, with the activation of one neuron at each.
#[repr(align(64))]
pub struct Tile {
    /// The positions relative to the network's centre, axis by axis.
    coordinates: [[f64; TILE]; 3],
    /// The activation and its first two derivatives.
    pub jet: [[f64; TILE]; 3],
    /// The number of points, rounded up to whole vectors.
    lanes: usize,
}

impl Tile {
    #[inline(always)]
    pub fn new(center: Point, points: &[Point]) -> Self {
        let lanes = points.len().next_multiple_of(2 * activation::LANES).min(TILE);
        let mut tile = Self { coordinates: [[0.0; TILE]; 3], jet: [[0.0; TILE]; 3], lanes };
        for (k, point) in points.iter().enumerate() {
            for axis in 0..3 {
                tile.coordinates[axis][k] = point[axis] - center[axis];
            }
        }
        tile
    }

    /// Fills the `jet` with the activation of a neuron and its first two derivatives.
    #[inline(always)]
    pub fn activate<const FMA: bool>(&mut self, activation: Activation, neuron: Neuron) {
        activation.apply::<FMA>(neuron.b, self.arguments::<FMA>(activation, neuron));
    }

    /// Fills the `jet` with the activation of a neuron and its first derivative. The second may be left stale.
    #[inline(always)]
    fn activate_without_curvature<const FMA: bool>(&mut self, activation: Activation, neuron: Neuron) {
        match (activation, self.arguments::<FMA>(activation, neuron)) {
            (Activation::Chebyshev, [values, slopes, _]) => {
                activation::chebyshev_slopes::<FMA>(neuron.b as u8, values, slopes)
            }
            (_, jet) => activation.apply::<FMA>(neuron.b, jet),
        }
    }

    /// Writes the arguments of a neuron in the place of the values, and returns the lanes of the `jet` that are in use.
    #[inline(always)]
    fn arguments<const FMA: bool>(&mut self, activation: Activation, Neuron { w, b }: Neuron) -> [&mut [f64]; 3] {
        let [x, y, z] = &self.coordinates;
        let [values, slopes, curvatures] = &mut self.jet;
        // `lanes` never exceeds a tile. Saying so lets the compiler drop the bounds checks.
        let lanes = self.lanes.min(TILE);
        let bias = if activation == Activation::Chebyshev { 0.0 } else { b };
        for k in 0..lanes {
            values[k] = fma::<FMA>(w[2], z[k], fma::<FMA>(w[1], y[k], fma::<FMA>(w[0], x[k], bias)));
        }
        [&mut values[..lanes], &mut slopes[..lanes], &mut curvatures[..lanes]]
    }
}

/// The kernel of [`HiddenLayer::evaluate`] for few slots.
struct SumOverNeurons<'a> {
    network: &'a HiddenLayer,
    weights: &'a [f64],
    slots: &'a [Slot],
    points: &'a [Point],
}

impl Kernel for SumOverNeurons<'_> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn run<const FMA: bool>(self) -> Vec<f64> {
        let Self { network, weights, slots, points } = self;
        let mut values = vec![0.0; slots.len() * points.len()];
        let mut sums = vec![[0.0; TILE]; slots.len()];
        let has_curvatures = slots.iter().any(|slot| slot.partial.order() == 2);
        for (t, chunk) in points.chunks(TILE).enumerate() {
            let mut tile = Tile::new(network.center, chunk);
            sums.fill([0.0; TILE]);
            // The constant neuron comes last, so that a large offset is rounded only once.
            for (m, &neuron) in network.neurons.iter().enumerate().rev() {
                if has_curvatures {
                    tile.activate::<FMA>(network.activation, neuron);
                } else {
                    tile.activate_without_curvature::<FMA>(network.activation, neuron);
                }
                for (slot, sum) in slots.iter().zip(&mut sums) {
                    let factor = weights[slot.component * network.width() + m] * slot.partial.monomial(neuron.w);
                    for (sum, &s) in sum.iter_mut().zip(&tile.jet[slot.partial.order()][..tile.lanes]) {
                        *sum = fma::<FMA>(factor, s, *sum);
                    }
                }
            }
            for (k, sum) in sums.iter().enumerate() {
                values[k * points.len() + t * TILE..][..chunk.len()].copy_from_slice(&sum[..chunk.len()]);
            }
        }
        values
    }
}

/// The kernel of [`HiddenLayer::activations`].
struct ActivationMatrix<'a> {
    network: &'a HiddenLayer,
    points: &'a [Point],
}

impl Kernel for ActivationMatrix<'_> {
    type Output = Mat<f64>;

    #[inline(always)]
    fn run<const FMA: bool>(self) -> Self::Output {
        let Self { network, points } = self;
        let mut table = Mat::zeros(points.len(), network.width());
        for (t, chunk) in points.chunks(TILE).enumerate() {
            let mut tile = Tile::new(network.center, chunk);
            for (m, &neuron) in network.neurons.iter().enumerate() {
                tile.activate_without_curvature::<FMA>(network.activation, neuron);
                table.col_as_slice_mut(m)[t * TILE..][..chunk.len()].copy_from_slice(&tile.jet[0][..chunk.len()]);
            }
        }
        table
    }
}
