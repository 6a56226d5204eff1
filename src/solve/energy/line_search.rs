//! How far to go along a step Δ of Newton's method.
//!
//! The residual r is tested with one fixed direction w, and the length λ is a root of
//!
//! ```text
//! g(λ) = w·r(x + λΔ),    g(0) > 0.
//! ```
//!
//! If the problem minimises an energy and w is Δ, that is the least energy along the step. A stiff law may put the root at any
//! order of magnitude, so the bracket is found, and at first halved, on a logarithmic scale.

use crate::base::error::Result;
use crate::base::thresholds::{MOST_ITERATIONS, NEGLIGIBLE};
use crate::solve::constants::MOST_REDUCTION;

/// The share of g(0) that is as good as a root.
const CLOSE: f64 = 0.1;
/// From above an exponential law, each step falls short by about its exponent.
const LONGEST: f64 = 64.0;

/// `g` is given relative to g(0), and is None where a law is not finite. Gives None if no length lowers it.
pub fn length(mut g: impl FnMut(f64) -> Result<Option<f64>>) -> Result<Option<f64>> {
    // The root lies above `short`, and below `long`.
    let (mut short, mut long, mut at_short) = (0.0f64, f64::INFINITY, 1.0);
    let mut trial = 1.0f64;
    for _ in 0..MOST_ITERATIONS {
        match g(trial)?.filter(|value| value.is_finite()) {
            Some(value) if value.abs() <= CLOSE => return Ok(Some(trial)),
            // Farther on, a residual that no longer falls leads away from the solution.
            Some(value) if value > 0.0 && long.is_infinite() && (value >= at_short || trial >= LONGEST) => {
                return Ok(Some(short.max(1.0)));
            }
            Some(value) if value > 0.0 => (short, at_short) = (trial, value),
            _ => long = trial,
        }
        trial = if long.is_infinite() {
            2.0 * short
        } else if short == 0.0 {
            long * long.clamp(MOST_REDUCTION, 0.5)
        } else if long > (1.0 + NEGLIGIBLE) * short {
            // A narrower bracket would hold a jump, and not a root.
            (short * long).sqrt()
        } else {
            break;
        };
    }
    // The bracket holds a jump or a sharp kink, and the next matrix must be made beyond it.
    Ok((short > 0.0).then(|| if matches!(g(long), Ok(Some(_))) { long } else { short }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_the_root_of_an_exponential_from_either_side() {
        for start in [-30.0f64, -3.0, 4.0, 40.0] {
            // Newton's step for exp(u) = 1.
            let step = (-start).exp() - 1.0;
            let g = |length: f64| (1.0 - (start + length * step).exp()) / (1.0 - start.exp());
            let found = length(|length| Ok(Some(g(length)))).unwrap().unwrap();
            assert!(g(found).abs() <= CLOSE, "{found} from {start}");
        }
    }
}
