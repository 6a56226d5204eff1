//! What each piece adds to the error of a field or a report, by the dual weighted residual.
//!
//! The error of a functional ℓ is the residual of the solution applied to its adjoint z. The residual vanishes on the discrete
//! space, so only the error of the adjoint counts, and by Cauchy–Schwarz on each piece
//!
//! ```text
//! |ℓ(u) − ℓ(u_h)| ≲ Σ_K discretisation_K + Σ_K geometry_K,
//! discretisation_K = a_K·η_K(u)·η_K(z) + doubt_K(s)·rms_K(z) + doubt_K(F)·rms_K(∇z),
//! geometry_K       = defect_K·( ‖u‖_K·‖z‖_K + supply_K·rms_K(z) ).
//! ```
//!
//! The norms are those of the energy, and a_K is one except at a strong singularity. The doubts are the errors of quadrature in
//! the laws, and the defect is that in the geometry. Both act at the first order.
//!
//! The L2 error of a field is what stays within each piece, and what spreads. For loads with random signs, the mean square of
//! `ℓ(e)` is the squared norm of the part of e that is smooth on their scale, so a few such adjoints measure what spreads. With
//! E_k the estimate above for load k, and V the volume,
//!
//! ```text
//! rms(e)² = ( LOCAL²·Σ_K local_K + Σ_k E_k² ) / V.
//! ```
//!
//! The share of a piece is its part of that square over `rms(e)`, so that the shares sum to the error.

use super::adjoints::{Adjoints, LOADS_OF_FIELD};
use super::indicators::{Energies, Indicators};
use super::past::Past;
use super::subject::Subject;
use crate::adapt::constants::LOCAL;
use crate::model::Role;

/// What one piece adds to one error.
#[derive(Clone, Copy, Default)]
pub struct Share {
    /// What a higher degree or a cut lowers.
    pub discretisation: f64,
    /// What comes from the defect of the geometry's quadrature, which a finer rule lowers.
    pub geometry: f64,
}

/// The residuals of a solution.
#[derive(Clone, Copy)]
pub struct Residuals<'a> {
    pub subject: Subject<'a>,
    pub present: &'a Indicators,
    /// For each field and piece, what a strong singularity multiplies the error by.
    pub amplifications: &'a [Vec<f64>],
    /// In time: their mean over the past, and what else is known of that.
    pub mean: Option<&'a Indicators>,
    pub past: Option<&'a Past>,
}

impl Share {
    pub fn total(&self) -> f64 {
        self.discretisation + self.geometry
    }
}

impl Residuals<'_> {
    fn fields(&self) -> std::ops::Range<usize> {
        0..self.subject.form.model.equation.fields.len()
    }

    /// The root mean square of the gradient of an adjoint on a piece.
    fn slope(&self, piece: usize, field: usize, adjoint: &Energies) -> f64 {
        let volume = self.subject.assembly.grid.pieces[piece].volume;
        (adjoint.total / self.subject.scales(piece, field).modulus / volume).sqrt()
    }

    /// The least slope that an adjoint is taken to have. The derivative of a law does not see its jumps, and without them the
    /// adjoint is too flat where the modulus is large. So under a steady nonlinear law this is its mean slope. In time an
    /// adjoint dies out with the distance, and its mean says nothing of a piece.
    fn least_slope(&self, adjoints: &Indicators, field: usize, column: usize) -> f64 {
        let grid = &self.subject.assembly.grid;
        if !self.subject.form.model.is_nonlinear || self.subject.form.has_rates() {
            return 0.0;
        }
        let integral =
            |piece: usize| grid.pieces[piece].volume * self.slope(piece, field, adjoints.of(piece, field, column));
        (0..grid.pieces.len()).map(integral).filter(|integral| integral.is_finite()).sum::<f64>() / grid.volume()
    }

    /// `η(u)·η(z)` on one piece for one field, with the doubts in the laws.
    fn product(&self, piece: usize, field: usize, solution: &Energies, adjoint: &Energies, least_slope: f64) -> f64 {
        let volume = self.subject.assembly.grid.pieces[piece].volume;
        let slope = if solution.doubt_of_flux > 0.0 { self.slope(piece, field, adjoint).max(least_slope) } else { 0.0 };
        self.amplifications[field][piece] * solution.eta_squared.sqrt() * adjoint.eta_squared.sqrt()
            + solution.doubt_of_reaction * (adjoint.l2_squared / volume).sqrt()
            + solution.doubt_of_flux * slope
    }

    /// The shares in the error of the functional that has one of some adjoints.
    pub fn of_functional(&self, adjoints: &Adjoints, column: usize) -> Vec<Share> {
        let grid = &self.subject.assembly.grid;
        let least_slopes: Vec<f64> =
            self.fields().map(|field| self.least_slope(&adjoints.indicators, field, column)).collect();
        let of_piece = |piece: usize| {
            let mut share = Share::default();
            for field in self.fields() {
                let (solution, adjoint) =
                    (self.present.of(piece, field, 0), adjoints.indicators.of(piece, field, column));
                share.discretisation += self.product(piece, field, solution, adjoint, least_slopes[field]);
                let level = (adjoint.l2_squared / grid.pieces[piece].volume).sqrt();
                share.geometry +=
                    grid.defects[piece] * (solution.total.sqrt() * adjoint.total.sqrt() + solution.supply * level);
                if let Some((mean, smooth)) = self.mean.zip(adjoints.two_steps_back.as_ref()) {
                    share.discretisation +=
                        self.product(piece, field, mean.of(piece, field, 0), smooth.of(piece, field, column), 0.0);
                }
            }
            share
        };
        (0..grid.pieces.len()).map(of_piece).collect()
    }

    /// The shares in the root mean square of a field's error.
    pub fn of_field(&self, field: usize, adjoints: &Adjoints) -> Vec<Share> {
        let (form, grid) = (self.subject.form, &self.subject.assembly.grid);
        let component = form.model.equation.fields[field].components.start;
        let local = |piece: usize| {
            let energies = self.present.of(piece, form.energy_field(component), 0);
            let remains = self.past.map_or(0.0, |past| past.remains(piece, field).square);
            match form.roles[component] {
                // A pressure is as far off as a stress. Its own entry has only what its network misses.
                Role::Pressure => {
                    let modulus = self.subject.scales(piece, form.energy_field(component)).modulus;
                    energies.eta_squared * modulus + self.present.of(piece, field, 0).local_l2_squared
                }
                _ => {
                    let recovery = self.subject.recovery_error(piece, component);
                    recovery.stretch.powi(2) * energies.local_l2_squared + recovery.misfit + remains
                }
            }
        };
        let mut squares: Vec<Share> = (0..grid.pieces.len())
            .map(|piece| Share { discretisation: LOCAL.powi(2) * local(piece), geometry: 0.0 })
            .collect();
        for load in 0..LOADS_OF_FIELD {
            let shares = self.of_functional(adjoints, field * LOADS_OF_FIELD + load);
            let error: f64 = shares.iter().map(Share::total).sum();
            for (square, share) in squares.iter_mut().zip(shares) {
                square.discretisation += error * share.discretisation;
                square.geometry += error * share.geometry;
            }
        }
        let norm = (squares.iter().map(Share::total).sum::<f64>() * grid.volume()).sqrt().max(f64::MIN_POSITIVE);
        squares
            .iter()
            .map(|square| Share { discretisation: square.discretisation / norm, geometry: square.geometry / norm })
            .collect()
    }

    /// The shares in the error that a flow has carried about, relative to the size of each field. It may be anywhere by now.
    pub fn carried(&self, references: &[f64]) -> Vec<f64> {
        let (grid, volume) = (&self.subject.assembly.grid, self.subject.assembly.grid.volume());
        let square = |piece: usize| {
            let remains =
                self.past.into_iter().flat_map(|past| self.fields().map(move |field| past.remains(piece, field)));
            let carried =
                remains.zip(references).filter(|(remains, reference)| remains.is_carried && **reference > 0.0);
            carried.map(|(remains, reference)| remains.square / volume / reference / reference).sum::<f64>()
        };
        let squares: Vec<f64> = (0..grid.pieces.len()).map(square).collect();
        let norm = squares.iter().sum::<f64>().sqrt().max(f64::MIN_POSITIVE);
        squares.into_iter().map(|square| square / norm).collect()
    }
}
