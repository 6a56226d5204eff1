//! Which pieces to refine, and by how much their errors should fall.
//!
//! For each goal that misses its tolerance there is a threshold at which the errors of the pieces, each cut off there, sum to
//! what the round aims at. Those above it are marked.

use super::Estimate;
use crate::adapt::constants::{GAIN, OVERSHOOT, UNSEEN};
use crate::base::space::Point;
use crate::loss::energy::Assembly;

/// By what factor the error that a piece has from its network, and from its quadrature, is too large.
#[derive(Clone, Copy, Default)]
pub struct Mark {
    pub excess: [f64; 2],
    /// Its error in units of the tolerance, which can be compared from round to round.
    pub error: f64,
}

/// The value at which the sum of some shares, each cut off there, is `target`.
fn threshold(mut shares: Vec<f64>, target: f64) -> f64 {
    shares.sort_unstable_by(f64::total_cmp);
    let mut left = target;
    for (k, share) in shares.iter().enumerate() {
        let even = left / (shares.len() - k) as f64;
        if *share > even {
            return even;
        }
        left -= share;
    }
    f64::INFINITY
}

/// `aim` is the fraction of the tolerance that is wanted.
pub fn mark(assembly: &Assembly, estimate: &Estimate, dim: usize, aim: f64) -> Vec<Mark> {
    let mut marks = vec![Mark::default(); assembly.pieces.len()];
    // A lag may take up to half of the tolerance.
    let excesses: Vec<f64> = estimate.excesses().map(|[excess, lag]| excess / aim / (1.0 - lag).max(0.5)).collect();
    for (goal, &excess) in estimate.goals.iter().zip(&excesses).filter(|(_, excess)| **excess > 0.8) {
        let shares = estimate.blamed(assembly, &goal.shares);
        let total: f64 = shares.iter().flatten().sum();
        let threshold = threshold(shares.concat(), total / (OVERSHOOT[dim - 1] * excess).min(GAIN[dim - 1]));
        for (mark, share) in marks.iter_mut().zip(shares) {
            mark.excess = [0, 1].map(|k| mark.excess[k].max(share[k] / threshold));
            mark.error = mark.error.max(share[0] / total * excess);
        }
    }
    marks
}

impl Estimate {
    /// The region of the piece that has the most of the worst error, and where its residual lies.
    pub fn worst_place(&self, assembly: &Assembly) -> (usize, Point) {
        let shares = &self.goals[self.errors.worst()].shares;
        let k = (0..shares.len()).max_by(|&a, &b| shares[a][0].total_cmp(&shares[b][0])).unwrap_or(0);
        let own = self.indicators.facets.iter().zip(&assembly.sides).filter(|(_, sides)| sides.contains(&k));
        let largest =
            own.map(|(facet, _)| (facet.squares.col(0).sum(), facet.centre)).max_by(|a, b| a.0.total_cmp(&b.0));
        (assembly.pieces[k].zone.region, largest.map_or(assembly.pieces[k].network.center, |own| own.1))
    }

    /// The part of a facet's residual that each of its pieces causes. It goes by their tails. What is far more than those
    /// account for is too fine for the coarser piece to see.
    pub(super) fn blames(&self, assembly: &Assembly, facet: usize) -> [f64; 2] {
        let &[a, b] = &assembly.sides[facet][..] else { return [1.0, 0.0] };
        let wavelength = |k: usize| assembly.pieces[k].bounds.size() / assembly.pieces[k].degree as f64;
        let unseen = self.indicators.facets[facet].squares.col(0).sum() / UNSEEN;
        let [a, b] = [[a, b], [b, a]].map(|[own, other]| {
            let coarseness = 1.0 / (1.0 + (wavelength(other) / wavelength(own)).powi(4));
            self.indicators.pieces[own].tails.col(0).sum() + coarseness * unseen + f64::MIN_POSITIVE
        });
        [a / (a + b), b / (a + b)]
    }

    /// Moves the shares that come from facets to the pieces that cause them.
    pub fn blamed(&self, assembly: &Assembly, shares: &[[f64; 2]]) -> Vec<[f64; 2]> {
        let mut blamed = shares.to_vec();
        for (f, (facet, sides)) in
            self.indicators.facets.iter().zip(&assembly.sides).enumerate().filter(|own| own.1.1.len() == 2)
        {
            let part = |k: usize| {
                let whole = self.indicators.pieces[k].squares.col(0).sum().max(f64::MIN_POSITIVE);
                shares[k][0] * (0.5 * facet.squares.col(0).sum() / whole).min(1.0)
            };
            let parts = [part(sides[0]), part(sides[1])];
            for ((&k, own), blame) in sides.iter().zip(parts).zip(self.blames(assembly, f)) {
                blamed[k][0] = (blamed[k][0] + blame * (parts[0] + parts[1]) - own).max(0.0);
            }
        }
        blamed
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_shares_cut_off_at_the_threshold_sum_to_the_target() {
        assert_eq!(super::threshold(vec![8.0, 0.5, 4.0, 0.5], 4.0), 1.5);
        assert_eq!(super::threshold(vec![1.0, 2.0], 5.0), f64::INFINITY);
    }
}
