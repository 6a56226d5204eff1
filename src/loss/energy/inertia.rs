//! The loads that the time derivatives put on a stage of an implicit step, and on its adjoint.
//!
//! A stage takes the rates of the stored quantities y as `rate·(y − base)`. The term in y is part of its matrix, and the term
//! in the base is a load.

use super::{Assembly, Loads, State};
use crate::base::parallel::Parallel;
use crate::model::WeakForm;
use faer::{Mat, MatRef};

impl Assembly {
    /// What the residual gains if the base is raised by some columns, at a given rate.
    pub fn load_of_base(&self, form: &WeakForm, rate: f64, base: MatRef<f64>) -> Mat<f64> {
        let (grid, solutions) = (&*self.grid, base.ncols());
        let has_viscous_flux = form.has_rates_in_fluxes();
        let of_piece = |number: usize| {
            let piece = &*grid.pieces[number];
            let rows = if has_viscous_flux { piece.jet_size() } else { piece.basis.len() };
            let mut moments = Mat::zeros(rows, form.components() * solutions);
            let rates = base.get(self.stored_rows[number].clone(), ..) * -rate;
            let integrand = &form.regions[piece.zone.region];
            self.material(number).add_moments_of_rates(&grid.engine, (integrand, piece), &mut moments, rates.as_ref());
            moments
        };
        let moments: Vec<Mat<f64>> = (0..grid.pieces.len()).par_map_in_runs(8, of_piece);
        if !has_viscous_flux {
            return -grid.unknowns_from(&moments);
        }
        let loads = Loads::on_pieces(self, solutions, moments.into_iter().map(Some).collect());
        self.right_hand_sides(form, &loads, Default::default())
    }

    /// The loads on the pieces that are `rate` times the transposed storage terms of some adjoint solutions.
    pub fn adjoint_inertia(&self, form: &WeakForm, rate: f64, adjoints: &State) -> Loads {
        let of_piece = |number: usize| {
            let (piece, jets) = (&*self.grid.pieces[number], &adjoints.pieces[number].jets);
            let mut moments = Mat::zeros(jets.nrows(), jets.ncols());
            let terms = (&form.regions[piece.zone.region], piece);
            self.material(number).add_inertia_transposed(&self.grid.engine, terms, &mut moments, jets.as_ref(), -rate);
            Some(moments)
        };
        let pieces = (0..self.grid.pieces.len()).par_map(of_piece);
        Loads::on_pieces(self, adjoints.x.ncols(), pieces)
    }
}
