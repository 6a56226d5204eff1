//! The error for each unit of an indicator, as the rounds of refinement show it.
//!
//! An indicator η is the error up to a factor θ, which is near one where the solution is smooth and may be far more at a strong
//! singularity. Two rounds differ by about the difference of their errors, so
//!
//! ```text
//! θ ≈ change / (η_before − η).
//! ```

use super::shares::Share;
use crate::adapt::constants::{FIRST_FACTOR, LEAST_FACTORS, MEMORY, SAFETY, SCATTER, WITNESSES};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Field,
    Report,
}

/// What is known of θ for one field or one entry of a report.
#[derive(Clone, Copy)]
pub struct Effectivity {
    pub indicator: f64,
    pub factor: f64,
    /// That factor without the guess of the first round.
    shown: f64,
    /// The rounds in which the indicator fell enough to show it.
    witnesses: usize,
}

impl Effectivity {
    /// That of a first round. `like` is that of a problem with other data on the same mesh.
    pub fn first(indicator: f64, like: Option<&Self>) -> Self {
        Self { indicator, factor: like.map_or(FIRST_FACTOR, |like| like.factor), shown: 0.0, witnesses: 0 }
    }

    /// What earlier rounds showed is let go only slowly, since two rounds may agree by luck. The change says nothing of the
    /// pieces that were not refined, which hold the share `kept` of the indicator.
    pub fn next(&self, kind: Kind, indicator: f64, change: f64, kept: f64) -> Self {
        let shown = change / (self.indicator - indicator).abs().max(0.25 * self.indicator.max(indicator));
        // The farther the indicator fell, the less the old ratio says, and the sooner it is let go.
        let fall = indicator / self.indicator;
        let shown = shown * fall.powf(-0.25).clamp(1.0, 5.0);
        if !shown.is_finite() {
            return Self { indicator, ..*self };
        }
        let witnesses = self.witnesses + usize::from(fall < 0.75);
        let fall = fall.clamp(MEMORY[kind as usize], 0.7);
        let shown = shown.max(self.shown * fall.max(kept));
        let guess = if witnesses < WITNESSES[kind as usize] { self.factor * fall } else { 0.0 };
        Self { indicator, factor: shown.max(guess), shown, witnesses }
    }

    /// The factor on the shares of the discretisation in an error bar. `coordinates` counts those of space, and time.
    pub fn margin(&self, kind: Kind, shares: &[Share], dim: usize, coordinates: usize) -> f64 {
        let total: f64 = shares.iter().map(|share| share.discretisation).sum::<f64>().max(f64::MIN_POSITIVE);
        let concentration = shares.iter().map(|share| (share.discretisation / total).powi(2)).sum::<f64>().sqrt();
        let scatter = match kind {
            Kind::Field => (1.0 + SCATTER) * concentration.powf(0.6),
            Kind::Report => 1.0 + SCATTER * concentration,
        };
        let (least, margin) =
            (LEAST_FACTORS[dim - 1][kind as usize] * scatter, SAFETY[dim - 1][kind as usize] * self.factor);
        margin.max(if kind == Kind::Report && coordinates >= 3 { (least * margin).sqrt() } else { least })
    }
}
