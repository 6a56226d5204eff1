//! The adjoint problems, of which the estimate keeps the indicators.

use super::indicators::Indicators;
use crate::adapt::constants::{RANDOM_CELLS, RANDOM_LOADS};
use crate::base::error::Result;
use crate::base::space::Bounds;
use crate::loss::energy::{Assembly, Loads, Piece, State, System};
use crate::model::{Settings, WeakForm};
use faer::Mat;
use rand::{RngExt, SeedableRng};
use std::collections::BTreeMap;

pub struct Adjoints {
    pub(super) sharp: Indicators,
    /// In time, those of one step further back.
    pub(super) smooth: Option<Indicators>,
}

impl Adjoints {
    /// They need about half the digits of the solution, and the factors alone mostly give those.
    pub(super) fn new(
        form: &WeakForm,
        system: &System,
        settings: &Settings,
        rounding: f64,
        loads: Loads,
    ) -> Result<(State, Self)> {
        let (assembly, accuracy) = (&system.assembly, 1e-2 * settings.tolerance.sqrt());
        let solve = |mut loads: Loads| -> Result<(State, Indicators)> {
            let state = system.solve(form, &mut loads, true, [accuracy, rounding])?;
            let indicators = Indicators::new(form, assembly, &state, &loads, true);
            Ok((state, indicators))
        };
        let (state, sharp) = solve(loads)?;
        let further = || {
            let mut right = Mat::zeros(state.x.nrows(), state.x.ncols());
            assembly.add_inertia(right.as_mut(), assembly.rate, state.x.as_ref(), true);
            let pieces =
                (0..assembly.pieces.len()).map(|k| Some(assembly.of_piece(right.as_ref(), k).to_owned())).collect();
            solve(Loads { pieces, ..Loads::zeros(assembly, right.ncols()) }).map(|own| own.1)
        };
        let smooth = form.has_rates().then(further).transpose()?;
        Ok((state, Self { sharp, smooth }))
    }

    /// For each field a uniform load, and some with a random sign on the pieces of each zone in each cell of a grid.
    /// They do not depend on the data, and so serve all problems that share a matrix.
    pub(super) fn loads_of_fields(form: &WeakForm, assembly: &Assembly, settings: &Settings) -> Loads {
        let (equation, count) = (&form.model.equation, RANDOM_LOADS + 1);
        let whole = assembly.pieces.iter().fold(Bounds::EMPTY, |all, piece| all.union(piece.bounds));
        let side = whole.size() / RANDOM_CELLS[form.model.body.dim - 1];
        let cell =
            |piece: &Piece| (piece.zone, (piece.bounds.center() - whole.lo).0.map(|offset| (offset / side) as usize));
        let (mut rng, mut cells) = (rand_chacha::ChaCha8Rng::seed_from_u64(settings.seed), BTreeMap::new());
        let mut signs =
            || (0..count * form.components.len()).map(|_| if rng.random() { 1.0 } else { -1.0 }).collect::<Vec<f64>>();
        assembly
            .pieces
            .iter()
            .for_each(|piece| cells.entry(cell(piece)).or_insert_with(|| (0.0, signs())).0 += piece.volume);
        let (volume, mut loads) =
            (cells.values().map(|own| own.0).sum::<f64>(), Loads::zeros(assembly, count * equation.fields.len()));
        for (piece, load) in assembly.pieces.iter().zip(&mut loads.pieces) {
            let (load, (its_volume, signs)) =
                (load.insert(Mat::zeros(piece.unknowns(), loads.columns)), &cells[&cell(piece)]);
            for (c, k) in (0..form.components.len()).flat_map(|c| (0..count).map(move |k| (c, k))) {
                let field = equation.field_of(form.components[c]);
                let density = match k {
                    0 => (volume * equation.fields[field].components.len() as f64).sqrt().recip(),
                    _ => signs[c * count + k] / (its_volume * RANDOM_LOADS as f64).sqrt(),
                };
                (0..piece.width(c)).for_each(|m| {
                    load[(piece.index(c, m), field * count + k)] = density * piece.volume * piece.means[0][(0, m)]
                });
            }
        }
        loads
    }
}
