//! The unknowns of some solutions, with the gradients, fluxes and residuals that follow from them.

use super::element::{PieceState, TieState};
use super::{Grid, SurfaceData};
use crate::base::parallel::Parallel;
use crate::model::WeakForm;
use faer::Mat;
use std::ops::Range;
use std::sync::Arc;

/// Some solutions, with a column for each, and what follows from them.
#[derive(Clone)]
pub struct State {
    pub x: Mat<f64>,
    pub residual: Mat<f64>,
    pub pieces: Vec<PieceState>,
    /// For each side of each facet, if it is tied.
    pub ties: Vec<[Option<TieState>; 2]>,
    /// For each facet whose condition is not affine, the data that make its matrix true in this state.
    pub surfaces: Vec<Option<SurfaceData>>,
    /// In time, the stored quantities and their rates.
    pub stored: Mat<f64>,
    pub rates: Mat<f64>,
}

impl Default for State {
    fn default() -> Self {
        let (pieces, ties, surfaces) = Default::default();
        Self { x: Mat::new(), residual: Mat::new(), pieces, ties, surfaces, stored: Mat::new(), rates: Mat::new() }
    }
}

impl State {
    /// The state of some polynomials on the pieces, with no jumps. It serves to linearise about, and as an initial value.
    pub fn of_polynomials(form: &WeakForm, grid: &Grid, polynomials: &[Mat<f64>]) -> Self {
        let x = grid.unknowns_with_traces(form, polynomials);
        let of_piece = |(piece, rows): (&Arc<super::Piece>, &Range<usize>)| PieceState {
            jets: piece.broken_jets(&grid.engine, x.get(rows.clone(), ..)),
            moments: Mat::new(),
        };
        Self { pieces: grid.pieces.iter().zip(&grid.unknowns_of).par_map(of_piece), x, ..Self::default() }
    }
}
