//! The indicators of `∂u/∂p`, from those of two solutions a step δ apart.
//!
//! An indicator is the norm of a residual r, which is linear in the solution. So `η(p + δ) = ‖r + δ·r'‖`, and
//!
//! ```text
//! |η(p + δ) − η(p)|/δ ≤ ‖r'‖.
//! ```
//!
//! The two are equal where it matters, which is where the solution itself is resolved far better than its derivative. The
//! solutions may have different pieces, so their indicators are compared leaf by leaf. Where a step changes how pieces meet, the
//! quotient is large, as the error is.

use super::indicators::{Energies, Indicators, PieceIndicator};
use super::subject::Subject;
use crate::loss::energy::{Grid, Instant};
use crate::network::Activation;
use foldhash::HashMap;

/// The indicators of one solution, summed over the pieces that a region has in a leaf.
pub struct Footprint {
    fields: usize,
    sums: HashMap<(usize, usize), Vec<Energies>>,
}

fn key(grid: &Grid, piece: usize) -> (usize, usize) {
    (grid.leaf_of(piece), grid.pieces[piece].zone.region)
}

impl Footprint {
    pub fn new(subject: Subject) -> Self {
        let (fields, mut sums) = (subject.form.model.equation.fields.len(), HashMap::default());
        for (piece, indicator) in
            Indicators::of_solution(subject, Instant::STEADY, Activation::Chebyshev).pieces.iter().enumerate()
        {
            let of_fields: &mut Vec<Energies> =
                sums.entry(key(&subject.assembly.grid, piece)).or_insert_with(|| vec![Energies::default(); fields]);
            for (sum, energies) in of_fields.iter_mut().zip(&indicator.energies) {
                sum.eta_squared += energies.eta_squared;
                sum.doubt_of_reaction += energies.doubt_of_reaction;
                sum.doubt_of_flux += energies.doubt_of_flux;
            }
        }
        Self { fields, sums }
    }
}

impl Indicators {
    /// Only what an adjoint weighs is filled in.
    pub fn of_tangent(grid: &Grid, footprints: [&Footprint; 2], step: f64) -> Self {
        let of_field = |piece: usize, field: usize| {
            let [here, beside] = footprints.map(|footprint| {
                footprint.sums.get(&key(grid, piece)).map_or_else(Energies::default, |sums| sums[field])
            });
            let slope = |of: fn(&Energies) -> f64| (of(&beside) - of(&here)).abs() / step;
            Energies {
                eta_squared: slope(|energies| energies.eta_squared.sqrt()).powi(2),
                doubt_of_reaction: slope(|energies| energies.doubt_of_reaction),
                doubt_of_flux: slope(|energies| energies.doubt_of_flux),
                ..Energies::default()
            }
        };
        let of_piece = |piece: usize| PieceIndicator {
            energies: (0..footprints[1].fields).map(|field| of_field(piece, field)).collect(),
            feature: None,
        };
        Self { solutions: 1, pieces: (0..grid.pieces.len()).map(of_piece).collect(), facets: Vec::new() }
    }
}
