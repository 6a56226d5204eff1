//! Shallow networks with fixed neurons: `u(x) = Σ αₘ s(wₘ·(x − center) + bₘ)`.

mod activation;
mod ball;
mod inversion;
mod product;
mod ridge;

use crate::base::simd::{Kernel, fma, vectorized};
use crate::base::space::{Point, Slot};
pub use activation::Activation;
pub use ball::Ball;
pub use inversion::Inversion;
pub use product::sums;
pub use ridge::width;

use faer::Mat;
use rand::{Rng, RngExt};
use std::f64::consts::TAU;

/// A neuron this flat is linear to rounding, so linear functions need no kernel of their own.
const FLAT: f64 = 1.0 / (1u64 << 40) as f64;

/// Points handled together: their coordinates and activations stay in the first cache.
pub const TILE: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Neuron {
    pub w: Point,
    pub b: f64,
}

/// A hidden layer. The first neuron is the constant one.
#[derive(Clone, Debug, PartialEq)]
pub struct Network {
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

impl Network {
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
        let draw = |_| Neuron { w: direction(dim, rng) * gamma, b: gamma * ball.radius * rng.random::<f64>() };
        network.neurons.extend((0..count).map(draw));
        network
    }

    /// Adds a neuron that is linear along `w`, and returns the weight that turns it into `w·(x − center)`.
    pub fn push_linear(&mut self, w: Point) -> f64 {
        self.neurons.push(Neuron { w: w * FLAT, b: f64::from(self.activation == Activation::Chebyshev) });
        1.0 / FLAT
    }

    pub fn width(&self) -> usize {
        self.neurons.len()
    }

    /// The activations, with a row for each point and a column for each neuron.
    pub fn activations(&self, points: &[Point]) -> Mat<f64> {
        vectorized(Table { network: self, points })
    }

    /// The given derivatives at the points, slot after slot. `weights` holds one output layer for each component.
    pub fn evaluate(&self, weights: &[f64], slots: &[Slot], points: &[Point]) -> Vec<f64> {
        if slots.len() >= product::LEAST_SLOTS {
            return product::evaluate(self, weights, slots, points);
        }
        vectorized(Evaluate { network: self, weights, slots, points })
    }
}

/// Up to [`TILE`] points, with the activation of one neuron at each.
#[repr(align(64))]
pub struct Tile {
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

    #[inline(always)]
    pub fn activate<const FMA: bool>(&mut self, activation: Activation, neuron: Neuron) {
        activation.apply::<FMA>(neuron.b, self.arguments::<FMA>(activation, neuron));
    }

    /// The same, but the second derivative may be left out.
    #[inline(always)]
    fn activate_without_curvature<const FMA: bool>(&mut self, activation: Activation, neuron: Neuron) {
        match (activation, self.arguments::<FMA>(activation, neuron)) {
            (Activation::Chebyshev, [values, slopes, _]) => {
                activation::chebyshev_slopes::<FMA>(neuron.b as u8, values, slopes)
            }
            (_, jet) => activation.apply::<FMA>(neuron.b, jet),
        }
    }

    /// The jet, with the arguments of a neuron in the place of its values.
    #[inline(always)]
    fn arguments<const FMA: bool>(&mut self, activation: Activation, Neuron { w, b }: Neuron) -> [&mut [f64]; 3] {
        let ([x, y, z], [s0, s1, s2]) = (&self.coordinates, &mut self.jet);
        let (n, bias) = (self.lanes.min(TILE), if activation == Activation::Chebyshev { 0.0 } else { b });
        for k in 0..n {
            s0[k] = fma::<FMA>(w[2], z[k], fma::<FMA>(w[1], y[k], fma::<FMA>(w[0], x[k], bias)));
        }
        [&mut s0[..n], &mut s1[..n], &mut s2[..n]]
    }
}

struct Evaluate<'a> {
    network: &'a Network,
    weights: &'a [f64],
    slots: &'a [Slot],
    points: &'a [Point],
}

impl Kernel for Evaluate<'_> {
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

struct Table<'a> {
    network: &'a Network,
    points: &'a [Point],
}

impl Kernel for Table<'_> {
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
