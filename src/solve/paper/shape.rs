//! The shape constant C in `γ = C·M^(1/d)/R`.

use super::{Setup, random_fields, share};
use crate::base::error::Result;
use crate::model::ShapeConstant;
use crate::solve::Run;

/// The paper searches γ over [0, 5] in 7 steps, on domains about 2 across.
const GAMMA_TIMES_SIZE: f64 = 10.0;
const STEPS: usize = 7;
/// The original TransNet tries an even grid of values.
const GRID: usize = 25;

pub(super) fn constant(run: &mut Run, setup: &Setup, neurons: usize) -> Result<f64> {
    let (dim, settings) = (run.model.body.dim, run.settings);
    let neurons = match settings.shape_constant {
        ShapeConstant::Given(constant) => return Ok(constant),
        ShapeConstant::Search => neurons,
        ShapeConstant::Predict | ShapeConstant::Grf => {
            settings.pilot_neurons.unwrap_or([60, 400, 500][dim - 1]).min(neurons)
        }
    };
    // The interval is that of the largest ball, which alone is sure to have about the size of the domain.
    let balls = setup.covers.iter().zip(share(neurons, &setup.covers, settings.allocation));
    let (radius, count) =
        balls.map(|(ball, count)| (ball.radius, count)).fold((0.0, 1), |a, b| if b.0 > a.0 { b } else { a });
    let upper = GAMMA_TIMES_SIZE / run.model.body.bounds().size() * radius / (count as f64).powf(1.0 / dim as f64);
    if settings.shape_constant == ShapeConstant::Grf {
        let (misfit, grid) =
            (random_fields::misfit(setup, neurons), (1..=GRID).map(|k| upper * k as f64 / GRID as f64));
        let losses: Vec<(f64, f64)> =
            grid.map(|constant| Ok((constant, misfit(run, constant)?))).collect::<Result<_>>()?;
        return Ok(losses.into_iter().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(upper, |best| best.0));
    }
    golden_section(upper, |constant| Ok(setup.fit(run, neurons, constant)?.1.loss[0]))
}

/// The paper's Algorithm 1, on [0, upper].
fn golden_section(upper: f64, mut loss: impl FnMut(f64) -> Result<f64>) -> Result<f64> {
    let ratio = (5f64.sqrt() - 1.0) / 2.0;
    let mut functional = |x: f64| loss(x).map(|loss| (x, loss));
    let (mut a, mut b) = (0.0, upper);
    let (mut left, mut right) = (functional(b - ratio * (b - a))?, functional(a + ratio * (b - a))?);
    for _ in 0..STEPS {
        if left.1 <= right.1 {
            (b, right) = (right.0, left);
            left = functional(b - ratio * (b - a))?;
        } else {
            (a, left) = (left.0, right);
            right = functional(a + ratio * (b - a))?;
        }
    }
    Ok(if left.1 <= right.1 { left.0 } else { right.0 })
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
