//! The adjoint problems, of which the estimate keeps the indicators.

use super::indicators::Indicators;
use crate::adapt::constants::RANDOM_LOADS;
use crate::base::error::Result;
use crate::loss::energy::{Assembly, Loads, State, System};
use crate::model::{Settings, WeakForm};
use faer::Mat;
use rand::{RngExt, SeedableRng};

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
        let (assembly, accuracy) =
            (&system.assembly, Some(1e-2 * settings.tolerance.sqrt()).filter(|&accuracy| accuracy < rounding));
        let solve = |mut loads: Loads| -> Result<(State, Indicators)> {
            let state = system.solve(form, &mut loads, true, accuracy)?;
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

    /// For each field a uniform load, and some that are constant on each piece with random signs.
    /// They do not depend on the data, and so serve all problems that share a matrix.
    pub(super) fn loads_of_fields(form: &WeakForm, assembly: &Assembly, settings: &Settings) -> Loads {
        let equation = &form.model.equation;
        let mut loads = Loads::zeros(assembly, (RANDOM_LOADS + 1) * equation.fields.len());
        let (mut rng, volume) = (
            rand_chacha::ChaCha8Rng::seed_from_u64(settings.seed),
            assembly.pieces.iter().map(|piece| piece.volume).sum::<f64>(),
        );
        for (piece, load) in assembly.pieces.iter().zip(&mut loads.pieces) {
            let load = load.insert(Mat::zeros(piece.unknowns(), loads.columns));
            for (c, k) in (0..form.components.len()).flat_map(|c| (0..=RANDOM_LOADS).map(move |k| (c, k))) {
                let field = equation.field_of(form.components[c]);
                let size = match k {
                    0 => piece.volume / (volume * equation.fields[field].components.len() as f64).sqrt(),
                    _ => (piece.volume / RANDOM_LOADS as f64).sqrt() * if rng.random() { 1.0 } else { -1.0 },
                };
                (0..piece.width(c)).for_each(|m| {
                    load[(piece.index(c, m), field * (RANDOM_LOADS + 1) + k)] = size * piece.means[0][(0, m)]
                });
            }
        }
        loads
    }
}
