//! The box that a piece's network is fitted to, and the network itself.
//!
//! With ξ the coordinates that run from −1 to 1 across the box, a neuron is `s(k·ξ + b)`. For sines of degree p, the wave vectors
//! k fill the ball of radius `REACH_OF_SINE·p` evenly, and the phases b are random.

use crate::base::numeric::kronecker;
use crate::base::space::{Bounds, Matrix, Point};
use crate::geometry::Decomposition;
use crate::network::{Activation, HiddenLayer, Neuron, direction};
use rand::{Rng, RngExt};
use std::f64::consts::TAU;

/// Past this ratio of sides, some neurons vary only along the long ones.
const SLENDER: f64 = 8.0;
/// A box is turned if that leaves it this share of its area.
const WORTH_TURNING: f64 = 0.3;
/// A box around points of a rim is this much larger, for what lies between them.
pub const PADDING: f64 = 0.02;
/// No side is thinner than this share of the longest, so that none is zero.
const THINNEST: f64 = 1e-9;
/// The longest wave vector for each degree, in halves of the box: of sines, and of other neurons, whose spectrum is wider.
const REACH_OF_SINE: f64 = 0.25;
const REACH_OF_TANH: f64 = 0.07;
/// A tanh through the centre is odd, and nearly linear. None passes nearer than this share of the box.
const OFF_CENTRE: f64 = 1e-3;

/// A box around a piece, turned if that makes it much smaller.
#[derive(Clone, Copy, Debug)]
pub struct OrientedBox {
    pub dim: usize,
    pub center: Point,
    /// The direction of each side.
    pub axes: Matrix,
    /// The length of each side.
    pub sides: Point,
}

/// The number of neurons that resolves about as much as the polynomials of a degree.
pub fn neurons(dim: usize, degree: usize) -> usize {
    (1..=dim).fold(1, |count, k| count * (degree + k) / k)
}

impl OrientedBox {
    pub fn new(decomposition: &Decomposition, piece: usize, dim: usize) -> Self {
        let bounds = decomposition.pieces[piece].bounds;
        let thinnest = THINNEST * bounds.size();
        let sides = Point::from_fn(|i| if i < dim { bounds.extent()[i].max(thinnest) } else { 0.0 });
        let upright = Self { dim, center: bounds.center(), axes: Matrix::IDENTITY, sides };
        if dim != 2 || decomposition.pieces[piece].whole {
            return upright;
        }
        // The principal axes of the points of the rim.
        let rim: Vec<Point> = decomposition.rim(piece).into_iter().map(|x| x - upright.center).collect();
        let mean = rim.iter().fold(Point::ZERO, |sum, &x| sum + x) * (1.0 / rim.len() as f64);
        let moment = |i: usize, j: usize| rim.iter().map(|&x| (x - mean)[i] * (x - mean)[j]).sum::<f64>();
        let axes = Matrix::rotation(Point::unit(2), -0.5 * (2.0 * moment(0, 1)).atan2(moment(0, 0) - moment(1, 1)));
        let turned = Bounds::around(rim.iter().map(|&x| axes * x));
        let sides = Point::from_fn(|i| if i < dim { (1.0 + PADDING) * turned.extent()[i].max(thinnest) } else { 0.0 });
        if sides[0] * sides[1] < WORTH_TURNING * upright.sides[0] * upright.sides[1] {
            Self { dim, center: upright.center + axes.transposed() * turned.center(), axes, sides }
        } else {
            upright
        }
    }

    pub fn volume(&self) -> f64 {
        self.sides.0[..self.dim].iter().product()
    }

    pub fn longest(&self) -> f64 {
        self.sides.max_abs()
    }

    pub fn shortest(&self) -> f64 {
        self.sides.0[..self.dim].iter().copied().fold(f64::INFINITY, f64::min)
    }

    /// A vector in units of the sides.
    pub fn relative(&self, v: Point) -> Point {
        Point::from_fn(|i| if i < self.dim { self.axes.0[i].dot(v) / self.sides[i] } else { 0.0 })
    }

    /// The thickness along a unit vector.
    pub fn across(&self, direction: Point) -> f64 {
        1.0 / self.relative(direction).norm()
    }

    /// How much better than a cube the box conducts along a unit vector: its width over its thickness.
    pub fn openness(&self, direction: Point) -> f64 {
        self.longest() * self.shortest() / self.across(direction).powi(2)
    }

    /// The constant, the linear functions, and neurons whose wave vectors fill a ball evenly, stretched to the box.
    ///
    /// Rigid motions and the level of a floating conductor must be exact, since a stiff material magnifies any error
    /// in them. That is what the linear neurons are for.
    pub fn network(&self, activation: Activation, degree: usize, rng: &mut impl Rng) -> HiddenLayer {
        let dim = self.dim;
        let mut network = HiddenLayer::constant(activation, self.center);
        if degree == 0 {
            return network;
        }
        for axis in 0..dim {
            network.push_linear(self.stretched(Point::unit(axis)));
        }
        let sampler = NeuronSampler { frame: self, activation, degree, shift: rng.random() };
        // Across a thin layer the second derivative is magnified so much that only its exact absence will do.
        let long_axes: Vec<usize> = (0..dim).filter(|&axis| self.sides[axis] > SLENDER * self.shortest()).collect();
        if !long_axes.is_empty() {
            sampler.add_neurons(&mut network, &long_axes, neurons(long_axes.len(), degree), rng);
        }
        sampler.add_neurons(&mut network, &[0, 1, 2][..dim], neurons(dim, degree) - dim - 1, rng);
        network
    }

    /// Takes a wave vector from the coordinates ξ of the box to those of the model.
    fn stretched(&self, wave: Point) -> Point {
        (0..self.dim).fold(Point::ZERO, |sum, axis| sum + self.axes.0[axis] * (2.0 * wave[axis] / self.sides[axis]))
    }
}

/// Draws the neurons of one network from a Kronecker sequence, which fills a cube more evenly than random points do.
struct NeuronSampler<'a> {
    frame: &'a OrientedBox,
    activation: Activation,
    degree: usize,
    /// A random shift of the whole sequence.
    shift: [f64; 3],
}

impl NeuronSampler<'_> {
    /// Adds so many neurons, which vary only along some axes of the box.
    fn add_neurons(&self, network: &mut HiddenLayer, axes: &[usize], count: usize, rng: &mut impl Rng) {
        let dim = axes.len();
        for number in 0..count {
            let in_cube = kronecker(dim, number);
            let [radial, turn, height] = [0, 1, 2].map(|i| (in_cube[i] + self.shift[i]).fract());
            let radial = if dim == 1 { (number as f64 + 0.5) / count as f64 } else { radial };
            let unit = match dim {
                1 => direction(1, rng),
                2 => on_sphere(turn, 0.0),
                _ => on_sphere(turn, 2.0 * height - 1.0),
            };
            // Sines differ in their wave numbers. Other neurons are all as steep, and differ in their distance from the centre.
            let (length, bias) = if matches!(self.activation, Activation::Sin | Activation::Chebyshev) {
                let reach = REACH_OF_SINE * self.degree as f64;
                (reach * radial.powf(1.0 / dim as f64), TAU * rng.random::<f64>())
            } else {
                let reach = REACH_OF_TANH * self.degree as f64;
                (reach, reach * (dim as f64).sqrt() * (radial + OFF_CENTRE))
            };
            let mut wave = Point::ZERO;
            for (&axis, part) in axes.iter().zip(unit.0) {
                wave = wave.with(axis, length * part);
            }
            network.neurons.push(Neuron { w: self.frame.stretched(wave), b: bias });
        }
    }
}

/// The point of the unit sphere at some height, and some fraction of a turn about the third axis.
fn on_sphere(turn: f64, height: f64) -> Point {
    let radius = (1.0 - height * height).sqrt();
    Point([radius * (TAU * turn).cos(), radius * (TAU * turn).sin(), height])
}
