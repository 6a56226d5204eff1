//! Which pieces to refine, and by how much their errors should fall.
//!
//! For each goal that misses its tolerance there is a threshold at which the shares of the pieces, each cut off there, sum to
//! what the round aims at. Those above it are marked.

use super::Estimate;
use super::indicators::Indicators;
use super::shares::Share;
use crate::adapt::constants::{NEARLY_MISSED, Tuning, UNSEEN};
use crate::base::numeric::threshold;
use crate::base::parallel::tabulate;
use crate::base::space::Point;
use crate::loss::energy::Grid;

/// What a facet has that neither piece sees goes to the coarser one, as this power of the ratio of their wavelengths.
const TO_COARSER: i32 = 4;
/// The facets whose blame one task finds.
const RUN: usize = 512;

/// By what factors the errors that a piece has from its polynomials, and from its quadrature, are too large.
#[derive(Clone, Copy, Default)]
pub struct PieceMark {
    pub discretisation: f64,
    pub quadrature: f64,
    /// Its error in units of the tolerance, which can be compared from round to round.
    pub error: f64,
}

/// Where most of an error sits.
#[derive(Clone, Copy)]
pub struct Culprit {
    pub region: usize,
    pub point: Point,
}

/// How the error that comes from a facet moves to or from one of its pieces.
#[derive(Clone, Copy, Default)]
struct BlameTransfer {
    /// The part of the piece's share that comes from the facet.
    counted: f64,
    /// What the piece causes of the parts of both pieces.
    caused: f64,
}

impl Estimate {
    /// A mark for each piece. `aim` is the fraction of the tolerance that is wanted.
    pub fn mark(&self, grid: &Grid, aim: f64) -> Vec<PieceMark> {
        let (tuning, mut marks) = (Tuning::of(grid.pieces[0].dim()), vec![PieceMark::default(); grid.pieces.len()]);
        for (goal, excess) in self.goals.iter().zip(self.excesses()) {
            // A lag may take up to half of the tolerance.
            let excess = excess.in_space / aim / (1.0 - excess.in_time).max(0.5);
            if excess <= NEARLY_MISSED {
                continue;
            }
            let shares = self.blamed(grid, &goal.shares);
            let total: f64 = shares.iter().map(Share::total).sum();
            let mut gain = tuning.overshoot * excess;
            // The threats of a maximum do not add up. Each must fall as far as the sum of the shares.
            if let Some(worst) = goal.threats.iter().copied().reduce(f64::max) {
                let allowed = total.max(worst) / gain;
                for (mark, threat) in marks.iter_mut().zip(&goal.threats) {
                    mark.discretisation = mark.discretisation.max(threat / allowed.max(worst / tuning.most_gain));
                    mark.error = mark.error.max(threat / total.max(worst) * excess);
                }
                gain = total / allowed;
            }
            let parts = shares.iter().flat_map(|share| [share.discretisation, share.geometry]).collect();
            let threshold = threshold(parts, total / gain.min(tuning.most_gain));
            for (mark, share) in marks.iter_mut().zip(shares) {
                mark.discretisation = mark.discretisation.max(share.discretisation / threshold);
                mark.quadrature = mark.quadrature.max(share.geometry / threshold);
                mark.error = mark.error.max(share.discretisation / total * excess);
            }
        }
        marks
    }

    /// The piece that has the most of the worst error, and the centre of its largest residual.
    pub fn culprit(&self, grid: &Grid) -> Culprit {
        let goal = &self.goals[self.errors.worst()];
        let error = |piece: usize| goal.shares[piece].total() + goal.threats.get(piece).unwrap_or(&0.0);
        let piece = (0..goal.shares.len()).max_by(|&a, &b| error(a).total_cmp(&error(b))).unwrap_or(0);
        let facets = grid.facets_of(piece).map(|(facet, _)| &self.indicators.facets[facet]);
        let largest = facets.max_by(|a, b| a.sum(1).total_cmp(&b.sum(1)));
        let point = largest.map_or_else(|| grid.pieces[piece].inner_point(), |facet| facet.center());
        Culprit { region: grid.pieces[piece].zone.region, point }
    }

    /// Moves the shares that come from facets to the pieces that cause them.
    fn blamed(&self, grid: &Grid, shares: &[Share]) -> Vec<Share> {
        let indicators = &self.indicators;
        let transfers_across = |facet: usize| {
            let &[inner, outer] = &grid.sides[facet][..] else { return None };
            let from_facet = |piece: usize| {
                let whole = indicators.pieces[piece].sum(1, |energies| energies.eta_squared).max(f64::MIN_POSITIVE);
                shares[piece].discretisation * (0.5 * indicators.facets[facet].sum(1) / whole).min(1.0)
            };
            let (parts, blames) = ([from_facet(inner), from_facet(outer)], indicators.blames(grid, facet));
            Some(
                [0, 1].map(|side| BlameTransfer { counted: parts[side], caused: blames[side] * (parts[0] + parts[1]) }),
            )
        };
        let mut blamed = shares.to_vec();
        for (sides, transfers) in grid.sides.iter().zip(tabulate(grid.sides.len(), RUN, &transfers_across)) {
            for (&piece, BlameTransfer { counted, caused }) in sides.iter().zip(transfers.into_iter().flatten()) {
                blamed[piece].discretisation = (blamed[piece].discretisation + caused - counted).max(0.0);
            }
        }
        blamed
    }
}

impl Indicators {
    /// The part of a facet's residual that each of its pieces causes. It goes by their tails. What is far more than those
    /// account for is too fine for the coarser piece to see.
    pub(super) fn blames(&self, grid: &Grid, facet: usize) -> [f64; 2] {
        let &[inner, outer] = &grid.sides[facet][..] else { return [1.0, 0.0] };
        let wavelength = |piece: usize| grid.pieces[piece].bounds.size() / grid.pieces[piece].degree() as f64;
        let unseen = self.facets[facet].sum(1) / UNSEEN;
        let [inner, outer] = [[inner, outer], [outer, inner]].map(|[piece, neighbour]| {
            let coarseness = 1.0 / (1.0 + (wavelength(neighbour) / wavelength(piece)).powi(TO_COARSER));
            self.pieces[piece].sum(1, |energies| energies.interior) + coarseness * unseen + f64::MIN_POSITIVE
        });
        [inner / (inner + outer), outer / (inner + outer)]
    }

    /// η² of one field on a piece, with only those residuals of its facets that it causes.
    pub(super) fn blamed_eta_squared(&self, grid: &Grid, piece: usize, field: usize) -> f64 {
        let of_facet = |(facet, side): (usize, usize)| {
            let found = &self.facets[facet];
            self.blames(grid, facet)[side] * found.squares[field * self.solutions] * found.factors[side][field].units
        };
        self.of(piece, field, 0).interior + grid.facets_of(piece).map(of_facet).sum::<f64>()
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
