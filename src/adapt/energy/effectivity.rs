//! The effectivity θ, which is the error for each unit of an indicator η, as the rounds of refinement show it.
//!
//! If the errors of two rounds are `θ·η_before` and `θ·η` and have like shapes, the rounds differ by the difference of those:
//!
//! ```text
//! θ ≈ change / (η_before − η).
//! ```
//!
//! Errors of opposite signs make that too large, which is safe. It is too small if θ grows as η falls, or if the error of the
//! round before was small by luck. So with `fall = η/η_before`, each round takes
//!
//! ```text
//! measured = change / |η_before − η| · fall^−DRIFT,
//! observed = max(measured, memory·observed_before),    memory = max(fall within bounds, the share of η that was not refined),
//! θ        = max(observed, memory·θ_before)            until enough rounds are witnesses, and then θ = observed.
//! ```
//!
//! The difference counts as at least `LEAST_CHANGE` of η, and the last factor as between one and `MOST_DRIFT`. A round in which η
//! has fallen by less is no witness.
//!
//! A floor stands for all further luck. It falls as the error is spread over more pieces, since each of those is a witness of
//! its own. The factor in the error bar is
//!
//! ```text
//! margin = max(safety·θ, least·n^−SCATTER),    n = (Σ_K η_K)² / Σ_K η_K².
//! ```

use super::shares::Share;
use crate::adapt::constants::{Caution, FIRST_EFFECTIVITY, MOST_MEMORY, Tuning};

/// An indicator that has changed by less than this share of itself counts as having changed by that much.
const LEAST_CHANGE: f64 = 0.25;
/// While an indicator falls by some factor, the effectivity may grow by this power of it, and at most so many times.
const DRIFT: f64 = 0.25;
const MOST_DRIFT: f64 = 5.0;
/// The luck of independent pieces would fall as the root of their number. Neighbours err alike, so it falls as this power.
const SCATTER: f64 = 0.3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum GoalKind {
    Field,
    Report,
    /// An eigenvalue, or a report that uses one or a derivative. The rounds cannot show that its effectivity is small. Noise hides
    /// part of the change of a derivative. An eigenvalue is too low at singular edges and too high elsewhere, and the two cancel.
    Given,
}

/// What is known of θ for one field or one entry of a report.
#[derive(Clone, Copy)]
pub struct Effectivity {
    pub indicator: f64,
    /// The present value of θ.
    pub theta: f64,
    /// θ without the guess of the first round.
    pub observed: f64,
    /// The rounds in which the indicator fell enough to show it.
    witnesses: usize,
}

impl GoalKind {
    pub fn caution(self, dim: usize) -> &'static Caution {
        match self {
            Self::Field => &Tuning::of(dim).field,
            Self::Report | Self::Given => &Tuning::of(dim).report,
        }
    }
}

impl Effectivity {
    /// The effectivity of a first round. `like` is that of a problem with other data on the same mesh.
    pub fn first(indicator: f64, like: Option<&Self>) -> Self {
        Self { indicator, theta: like.map_or(FIRST_EFFECTIVITY, |like| like.theta), observed: 0.0, witnesses: 0 }
    }

    /// The effectivity of the next round. The change says nothing of the pieces that were not refined, which hold the share
    /// `unrefined` of the indicator.
    pub fn next(&self, caution: &Caution, indicator: f64, change: f64, unrefined: f64) -> Self {
        let fall = indicator / self.indicator;
        let difference = (self.indicator - indicator).abs().max(LEAST_CHANGE * self.indicator.max(indicator));
        let measured = change / difference * fall.powf(-DRIFT).clamp(1.0, MOST_DRIFT);
        if !measured.is_finite() {
            return Self { indicator, ..*self };
        }
        // The farther the indicator fell, the less the old value says, and the sooner it is let go.
        let memory = fall.clamp(caution.memory, MOST_MEMORY).max(unrefined);
        let observed = measured.max(self.observed * memory);
        let witnesses = self.witnesses + usize::from(fall < 1.0 - LEAST_CHANGE);
        let guess = if witnesses < caution.witnesses { self.theta * memory } else { 0.0 };
        Self { indicator, theta: observed.max(guess), observed, witnesses }
    }

    /// The factor on the shares of the discretisation in an error bar.
    pub fn margin(&self, safety: f64, least: f64, shares: &[Share]) -> f64 {
        let total = shares.iter().map(|share| share.discretisation).sum::<f64>().max(f64::MIN_POSITIVE);
        let pieces = shares.iter().map(|share| (share.discretisation / total).powi(2)).sum::<f64>().recip();
        (safety * self.theta).max(least * pieces.powf(-SCATTER))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The effectivity after rounds that each halve the indicator, and have errors of some multiples of it.
    fn learnt(effectivities: &[f64]) -> f64 {
        let mut known = Effectivity::first(1.0, None);
        for pair in effectivities.windows(2) {
            let change = (pair[0] - 0.5 * pair[1]).abs() * known.indicator;
            known = known.next(GoalKind::Report.caution(3), 0.5 * known.indicator, change, 0.0);
        }
        known.theta
    }

    #[test]
    fn a_steady_effectivity_is_found_from_above() {
        for effectivity in [0.05, 1.0, 40.0] {
            assert!((1.0..1.25).contains(&(learnt(&[effectivity; 6]) / effectivity)));
        }
    }

    #[test]
    fn rounds_that_refine_elsewhere_teach_nothing() {
        let mut known = Effectivity::first(1.0, None);
        for _ in 0..5 {
            known = known.next(GoalKind::Report.caution(3), 1.0, 0.0, 1.0);
        }
        assert_eq!(known.theta, FIRST_EFFECTIVITY);
    }

    #[test]
    fn two_rounds_that_agree_by_luck_leave_a_bar_that_holds() {
        assert!(GoalKind::Report.caution(3).safety * learnt(&[0.3, 0.3, 0.3, 0.3, 0.15, 0.3]) > 0.3);
    }
}
