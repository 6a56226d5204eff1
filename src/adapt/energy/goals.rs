//! The goals of an estimate, which are the fields and the entries of the reports. For each, with the shares of `shares`,
//!
//! ```text
//! error in space = margin·Σ_K discretisation_K + max(1, θ_observed)·Σ_K geometry_K,
//! ```
//!
//! where `effectivity` learns θ and the margin from the change since the round before. The defects of the geometry's quadrature are
//! measured and need no margin, unless a change has shown that they miss something. The doubts in the laws are part of the first sum.

use super::effectivity::{Effectivity, GoalKind};
use super::shares::Share;
use super::subject::Subject;
use foldhash::HashSet;

/// In time, a change of more than so many indicators comes from the steps, and not from the pieces.
const MOST_EFFECTIVITY: f64 = 100.0;

pub struct Goal {
    /// What each piece adds to the error bar.
    pub shares: Vec<Share>,
    /// For a maximum, what each piece may add by itself. The largest counts. Any other goal has none.
    pub threats: Vec<f64>,
    /// The part of the error that no piece can lower: that of the steps in time, or of Newton's method.
    pub lag: f64,
    pub effectivity: Effectivity,
    /// The factor on the indicators in the bar.
    pub margin: f64,
    /// The factor by which the margin exceeds the effectivity.
    pub safety: f64,
}

/// The leaf and the degree of each piece. A piece that has both in two rounds was not refined between them.
pub type Orders = HashSet<(usize, usize)>;

/// What the effectivities are learnt from: the goals and orders of a `Precedent`.
///
/// A `Precedent` is what the caller of an estimate gives, and holds a whole earlier estimate, with its fields if it is the
/// round before. A teacher is only the part of it that the goals need.
#[derive(Clone, Copy)]
pub enum Teacher<'a> {
    None,
    /// The round before.
    Round {
        goals: &'a [Goal],
        orders: &'a Orders,
    },
    /// A problem with other data on the same mesh.
    Sibling {
        goals: &'a [Goal],
    },
}

/// The goals of one estimate, as they are found.
pub struct Goals<'a> {
    pub subject: Subject<'a>,
    pub teacher: Teacher<'a>,
    pub found: Vec<Goal>,
}

impl Goals<'_> {
    /// Adds the next goal, and returns its error without the `lag`. `change` is how much the goal has changed since the round
    /// before.
    pub fn add(&mut self, kind: GoalKind, mut shares: Vec<Share>, lag: f64, change: f64) -> f64 {
        let (number, grid, model) = (self.found.len(), &self.subject.assembly.grid, self.subject.form.model);
        let is_unknown = replace_unknown(&mut shares);
        let indicator: f64 = shares.iter().map(Share::total).sum();
        let discretisation: f64 = shares.iter().map(|share| share.discretisation).sum();
        let caution = kind.caution(model.body.dim);
        // The part of the change that neither the lags nor any likely effectivity accounts for.
        let mut unexplained = 0.0;
        let effectivity = match self.teacher {
            Teacher::None => Effectivity::first(indicator, None),
            Teacher::Sibling { goals } => Effectivity::first(indicator, Some(&goals[number].effectivity)),
            Teacher::Round { goals, orders } => {
                let mut unrefined = 0.0;
                for (piece, share) in shares.iter().enumerate() {
                    if orders.contains(&(grid.leaf_of(piece), grid.pieces[piece].degree())) {
                        unrefined += share.discretisation;
                    }
                }
                let before = &goals[number];
                let change = (change - lag - before.lag).max(0.0);
                if model.time.is_some() {
                    unexplained = (change - MOST_EFFECTIVITY * before.effectivity.indicator.max(indicator)).max(0.0);
                }
                before.effectivity.next(caution, indicator, change - unexplained, unrefined / discretisation)
            }
        };
        // A report is an integral over time too, and its errors cancel as they would in one more dimension.
        let least = kind.caution(model.body.dim + usize::from(kind == GoalKind::Report && model.time.is_some())).least;
        let least_margin = if kind == GoalKind::Given { 1.0 } else { 0.0 };
        let margin = effectivity.margin(caution.safety, least, &shares).max(least_margin);
        log::debug!(
            "  goal {number}: indicator {discretisation:.2e}, quadrature {:.1e}, lag {lag:.1e}, change {change:.2e}, margin {margin:.2}",
            indicator - discretisation
        );
        for share in &mut shares {
            share.discretisation *= margin;
            share.geometry *= effectivity.observed.max(1.0);
        }
        let error = shares.iter().map(Share::total).sum::<f64>() + unexplained;
        self.found.push(Goal {
            shares,
            threats: Vec::new(),
            lag: lag + unexplained,
            effectivity,
            margin,
            safety: caution.safety,
        });
        if is_unknown { f64::INFINITY } else { error }
    }
}

/// Gives each share that is not a number the sum of the others, so that its piece is refined. Tells whether there was any.
fn replace_unknown(shares: &mut [Share]) -> bool {
    let known: f64 = shares.iter().map(Share::total).filter(|total| total.is_finite()).sum();
    let mut is_unknown = false;
    for share in shares.iter_mut().filter(|share| share.total().is_nan()) {
        *share = Share { discretisation: if known > 0.0 { known } else { 1.0 }, geometry: 0.0 };
        is_unknown = true;
    }
    is_unknown
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_share_that_is_no_number_is_told_and_counts_as_much_as_all_others() {
        let mut shares = [1.0, f64::NAN, 2.0].map(|discretisation| Share { discretisation, geometry: 0.0 });
        assert!(replace_unknown(&mut shares));
        assert_eq!(shares.map(|share| share.total()), [1.0, 3.0, 2.0]);
        assert!(!replace_unknown(&mut shares));
    }
}
