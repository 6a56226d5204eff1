//! The constant C of the shape parameters: sections 3 and 4.3 of the paper.
//!
//! Let η(C) be the least loss with `γ_k = C·M_k^(1/d)/R_k`, which is (29). The training loss follows the error closely, so C is taken from
//!
//! ```text
//! min η(C),    (12) and (28)
//! ```
//!
//! by golden-section search. C hardly depends on M. So the prediction strategy searches with a small network, and (29) carries
//! the result over to the large one. The earlier way scans a grid of C instead, for the best fit to Gaussian random fields.

use super::least_squares::Collocated;
use super::neurons::{shape_parameter, share};
use super::random_fields;
use crate::base::error::Result;
use crate::model::ShapeConstant;
use crate::solve::Run;

/// The paper searches γ over [0, 5], on domains about 2 across.
const GAMMA_TIMES_SIZE: f64 = 10.0;
/// The `Itr` of Algorithm 1.
const ITERATIONS: usize = 7;
/// The original TransNet tries an even grid of so many values.
const GRID: usize = 25;

/// A constant, and its η.
#[derive(Clone, Copy)]
struct ShapeTrial {
    constant: f64,
    loss: f64,
}

/// C, as given or as found, for M neurons in all.
pub fn constant(run: &mut Run, problem: &Collocated, total: usize) -> Result<f64> {
    let (dim, settings) = (run.model.body.dim, run.settings);
    let neurons = match settings.shape_constant {
        ShapeConstant::Given(constant) => return Ok(constant),
        ShapeConstant::Search => total,
        ShapeConstant::Predict | ShapeConstant::Grf => {
            settings.pilot_neurons.unwrap_or([60, 400, 500][dim - 1]).min(total)
        }
    };
    let upper = largest_constant(problem, neurons);
    log::info!("searching for the shape constant up to {upper:.4e}, with {neurons} neurons");
    let best = if settings.shape_constant == ShapeConstant::Grf {
        let misfit = random_fields::misfit(problem, neurons);
        on_grid(upper, |constant| misfit(run, constant))?
    } else {
        golden_section(upper, |constant| problem.least_loss(run, neurons, constant))?
    };
    log::info!("the shape constant is {best:.4e}");
    Ok(best)
}

/// The end of the interval of the search. It is set by the largest ball, which alone is sure to have about the size of the domain.
fn largest_constant(problem: &Collocated, neurons: usize) -> f64 {
    let (body, counts) = (&problem.model.body, share(neurons, &problem.balls, problem.settings.allocation));
    let mut largest = 0;
    for (subdomain, ball) in problem.balls.iter().enumerate() {
        if ball.radius > problem.balls[largest].radius {
            largest = subdomain;
        }
    }
    GAMMA_TIMES_SIZE / body.bounds().size() / shape_parameter(1.0, counts[largest], problem.balls[largest], body.dim)
}

fn trial(constant: f64, loss: &mut impl FnMut(f64) -> Result<f64>) -> Result<ShapeTrial> {
    let loss = loss(constant)?;
    log::info!("  constant {constant:.4e}: loss {loss:.3e}");
    Ok(ShapeTrial { constant, loss })
}

fn on_grid(upper: f64, mut loss: impl FnMut(f64) -> Result<f64>) -> Result<f64> {
    let trials: Vec<ShapeTrial> =
        (1..=GRID).map(|k| trial(upper * k as f64 / GRID as f64, &mut loss)).collect::<Result<_>>()?;
    Ok(trials.iter().min_by(|a, b| a.loss.total_cmp(&b.loss)).map_or(upper, |best| best.constant))
}

/// Algorithm 1, on `[a, b] = [0, upper]`.
fn golden_section(upper: f64, mut loss: impl FnMut(f64) -> Result<f64>) -> Result<f64> {
    let omega = (5f64.sqrt() - 1.0) / 2.0;
    let (mut a, mut b) = (0.0, upper);
    let mut first = trial(b - omega * (b - a), &mut loss)?;
    let mut second = trial(a + omega * (b - a), &mut loss)?;
    for _ in 0..ITERATIONS {
        if first.loss <= second.loss {
            (b, second) = (second.constant, first);
            first = trial(b - omega * (b - a), &mut loss)?;
        } else {
            (a, first) = (first.constant, second);
            second = trial(a + omega * (b - a), &mut loss)?;
        }
    }
    Ok(if first.loss <= second.loss { first.constant } else { second.constant })
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_search_closes_in_on_a_minimum_at_the_golden_rate() {
        for best in [0.3, 1.7, 4.6] {
            let found = super::golden_section(5.0, |x| Ok((x - best) * (x - best))).unwrap();
            assert!((found - best).abs() <= 5.0 * 0.618f64.powi(9));
        }
    }
}
