//! The hidden layers: sections 2.2 and 4.2 of the paper.
//!
//! A ball of centre x_k and radius R_k covers each subdomain. The directions a_m are uniform on the unit sphere and the
//! offsets r_m on `[0, R_k]`, so the neurons' hyperplanes have an even density in the ball (Theorem 2). Of M neurons in all,
//!
//! ```text
//! M_k = M·R_k/Σ R_j,    (25)              γ_k = C·M_k^(1/d)/R_k.    (29)
//! ```
//!
//! The first makes the density the same in all subdomains, and the second leaves one constant C to be found.

use crate::model::{Allocation, Model, Settings};
use crate::network::{Activation, Ball, HiddenLayer};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

/// M, the number of neurons in all subdomains.
pub fn total(model: &Model, settings: &Settings) -> usize {
    settings.neurons.unwrap_or([100, 1000, 2000][model.body.dim - 1])
}

/// The covering ball of each subdomain, as given or as found (Remark 1).
pub fn balls(model: &Model) -> Vec<Ball> {
    let mut balls = Vec::new();
    for (subdomain, piece) in model.whole_decomposition.pieces.iter().enumerate() {
        balls.push(
            model.regions[piece.zone.region]
                .cover
                .unwrap_or_else(|| Ball::covering(&model.whole_decomposition.rim(subdomain))),
        );
    }
    balls
}

/// The M_k, by (25) or all alike.
pub fn share(total: usize, balls: &[Ball], allocation: Allocation) -> Vec<usize> {
    let size = |ball: &Ball| if allocation == Allocation::Radius { ball.radius } else { 1.0 };
    apportion(total, &balls.iter().map(size).collect::<Vec<f64>>())
}

/// Whole shares of a total, in proportion to some sizes, and none of them zero.
pub fn apportion(total: usize, sizes: &[f64]) -> Vec<usize> {
    let (sum, mut passed, mut given) = (sizes.iter().sum::<f64>(), 0.0, 0);
    let mut shares = Vec::with_capacity(sizes.len());
    for size in sizes {
        passed += size;
        let share = ((total as f64 * passed / sum).round() as usize).saturating_sub(given).max(1);
        given = given.saturating_add(share);
        shares.push(share);
    }
    shares
}

/// The γ_k of (29).
pub fn shape_parameter(constant: f64, neurons: usize, ball: Ball, dim: usize) -> f64 {
    constant * (neurons as f64).powf(1.0 / dim as f64) / ball.radius
}

/// The networks of (22), for M neurons in all. Their a_m and r_m depend only on the seed, and not on the constant.
pub fn networks(balls: &[Ball], total: usize, constant: f64, dim: usize, settings: &Settings) -> Vec<HiddenLayer> {
    let (activation, mut networks) = (settings.activation.unwrap_or(Activation::Tanh), Vec::new());
    for (subdomain, (&ball, neurons)) in balls.iter().zip(share(total, balls, settings.allocation)).enumerate() {
        let mut random = ChaCha8Rng::seed_from_u64(settings.seed);
        random.set_stream(subdomain as u64);
        let gamma = shape_parameter(constant, neurons, ball, dim);
        networks.push(HiddenLayer::uniform(activation, dim, ball, neurons, gamma, &mut random));
    }
    networks
}
