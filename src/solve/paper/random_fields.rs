//! The original TransNet's tuning, from section 2.3 of the paper: the shape at which a network best fits Gaussian random fields. It knows nothing of
//! the equation, only how fast its solutions are thought to vary.

use super::least_squares::Collocated;
use super::neurons::share;
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::base::space::{Point, Slot};
use crate::linalg::{Plan, RowSide, RowTerm, Rows, System};
use crate::network::{Ball, direction};
use crate::solve::Run;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::f64::consts::TAU;

/// The fields that are fitted, and the waves that make each.
const FIELDS: usize = 10;
const WAVES: usize = 256;
/// Points for each neuron.
const OVERSAMPLING: usize = 4;

/// A field with the covariance `exp(−r²/2ℓ²)`: a sum of waves whose wave vectors are normal, with deviation 1/ℓ.
struct GaussianField {
    waves: Vec<Wave>,
}

/// `cos(vector·x + phase)`
struct Wave {
    vector: Point,
    phase: f64,
}

/// A standard normal number, by the Box–Muller transform.
fn standard_normal(rng: &mut ChaCha8Rng) -> f64 {
    let radius = (-2.0 * (1.0 - rng.random::<f64>()).ln()).sqrt();
    radius * (TAU * rng.random::<f64>()).cos()
}

impl GaussianField {
    fn draw(dim: usize, length: f64, rng: &mut ChaCha8Rng) -> Self {
        let mut waves = Vec::with_capacity(WAVES);
        for _ in 0..WAVES {
            let vector = Point::from_fn(|axis| if axis < dim { standard_normal(rng) / length } else { 0.0 });
            waves.push(Wave { vector, phase: TAU * rng.random::<f64>() });
        }
        Self { waves }
    }

    fn at(&self, x: Point) -> f64 {
        self.waves.iter().map(|wave| (wave.vector.dot(x) + wave.phase).cos()).sum::<f64>() * (2.0 / WAVES as f64).sqrt()
    }
}

/// So many points, uniform in a ball.
fn points_in_ball(ball: &Ball, dim: usize, count: usize, rng: &mut ChaCha8Rng) -> Vec<Point> {
    let mut points = Vec::with_capacity(count);
    for _ in 0..count {
        let direction = direction(dim, rng);
        points.push(ball.center + direction * (ball.radius * rng.random::<f64>().powf(1.0 / dim as f64)));
    }
    points
}

/// The rows that ask the network of a subdomain to equal each field at some points.
fn fitting_rows(subdomain: usize, points: Vec<Point>, fields: &[GaussianField]) -> Rows {
    let count = points.len();
    let data = fields.iter().par_flat_map(|field| points.iter().map(|&x| field.at(x)));
    let terms = vec![RowTerm { equation: 0, slot: Slot::value(0), coefficients: vec![1.0; count] }];
    let side = RowSide { piece: subdomain, points, terms, sums: Vec::new() };
    Rows { count, equations: 1, sides: vec![side], data, trace: None }
}

/// The loss of a shape constant: the squared misfit of all networks to the fields, each in its own covering ball.
pub fn misfit<'a>(problem: &'a Collocated, neurons: usize) -> impl Fn(&mut Run, f64) -> Result<f64> + 'a {
    let (dim, mut rng) = (problem.model.body.dim, ChaCha8Rng::seed_from_u64(problem.settings.seed));
    rng.set_stream(u64::MAX - 1);
    let length = problem.settings.correlation_length.unwrap_or(0.25 * problem.model.body.bounds().size());
    let fields: Vec<GaussianField> = (0..FIELDS).map(|_| GaussianField::draw(dim, length, &mut rng)).collect();
    let counts = share(neurons, &problem.balls, problem.settings.allocation);
    let mut rows = Vec::with_capacity(counts.len());
    for (subdomain, (ball, count)) in problem.balls.iter().zip(counts).enumerate() {
        let points = points_in_ball(ball, dim, OVERSAMPLING * count + 16, &mut rng);
        rows.push(fitting_rows(subdomain, points, &fields));
    }
    move |run, constant| {
        let system = System::coupled(problem.networks(neurons, constant), 1, rows.clone(), FIELDS);
        Ok(run.minimise(&system, &Plan::new(&system))?.loss.iter().sum())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_covariance_is_gaussian() {
        let (mut rng, length) = (ChaCha8Rng::seed_from_u64(1), 0.4);
        let fields: Vec<GaussianField> = (0..4000).map(|_| GaussianField::draw(2, length, &mut rng)).collect();
        for distance in [0.0, 0.4, 1.2] {
            let product = |field: &GaussianField| field.at(Point::ZERO) * field.at(Point([0.6, 0.8, 0.0]) * distance);
            let covariance = fields.iter().map(product).sum::<f64>() / fields.len() as f64;
            assert!(
                (covariance - (-0.5 * (distance / length).powi(2)).exp()).abs() < 0.07,
                "{covariance} at {distance}"
            );
        }
    }
}
