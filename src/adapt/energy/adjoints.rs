//! The adjoint problems `Aᵀ·z = ℓ`: one for each entry of each report, and a few with random loads for each field.

use super::indicators::Indicators;
use super::readings::{Readings, add_combined};
use super::subject::Subject;
use crate::adapt::constants::{RANDOM_LOADS, Tuning};
use crate::base::error::Result;
use crate::base::space::Bounds;
use crate::loss::energy::{Accuracy, Check, Loads, Piece, Solved, SurfaceData, TraceSystem};
use crate::model::Settings;
use faer::{Mat, MatRef};
use rand::{RngExt, SeedableRng};
use std::collections::BTreeMap;
use std::sync::Arc;

/// The adjoints of each field: one with a uniform load, and the random ones.
pub const LOADS_OF_FIELD: usize = RANDOM_LOADS + 1;
/// Adjoints are solved to this share of the root of the tolerance.
const ACCURACY: f64 = 1e-2;

/// What the estimate keeps of some adjoints.
pub struct Adjoints {
    /// The indicators of `Aᵀ·z₁ = ℓ`. In time, A is the matrix of one step over the whole time.
    pub(super) indicators: Indicators,
    /// In time, the indicators of a second such step back, `Aᵀ·z₂ = rate·Mᵀ·z₁`.
    pub(super) two_steps_back: Option<Indicators>,
}

impl Adjoints {
    /// Adjoints need about half the digits of the solution, and the factors alone mostly give those.
    pub(super) fn solve(
        subject: Subject,
        system: &TraceSystem,
        settings: &Settings,
        error_of_factors: f64,
        loads: Loads,
        check: Check,
    ) -> Result<(Solved, Self)> {
        let accuracy = Accuracy { wanted: ACCURACY * settings.tolerance.sqrt(), of_factors: error_of_factors };
        let solve = |mut loads: Loads| -> Result<(Solved, Indicators)> {
            check()?;
            let solved = system.solve(subject.form, &mut loads, true, accuracy, check)?;
            check()?;
            let adjoints = Subject {
                assembly: system.assembly(),
                state: &solved.state,
                loads: &loads,
                is_adjoint: true,
                ..subject
            };
            let indicators = Indicators::of_adjoints(adjoints);
            Ok((solved, indicators))
        };
        let (mut solved, indicators) = solve(loads)?;
        let further = subject
            .form
            .has_rates()
            .then(|| system.assembly().adjoint_inertia(subject.form, system.rate(), &solved.state));
        solved.state.pieces = Vec::new();
        let two_steps_back = further.map(solve).transpose()?.map(|(_, indicators)| indicators);
        Ok((solved, Self { indicators, two_steps_back }))
    }
}

/// The loads of the fields if a seed is given, and after them those of some combinations of the readings, each a column.
pub(super) fn loads(subject: Subject, seed: Option<u64>, readings: &Readings, combinations: MatRef<f64>) -> Loads {
    let (form, grid) = (subject.form, &*subject.assembly.grid);
    let solutions = seed.map_or(0, |_| LOADS_OF_FIELD * form.model.equation.fields.len()) + combinations.ncols();
    let columns = form.components() * solutions;
    let mut pieces =
        seed.map_or_else(|| vec![None; grid.pieces.len()], |seed| loads_of_fields(subject, seed, solutions));
    let mut facets: Vec<Option<SurfaceData>> = vec![None; grid.facets.len()];
    for part in &readings.parts {
        let combinations = combinations.get(part.readings.clone(), ..);
        let is_loaded = |&row: &usize| part.derivative.row(row).iter().any(|&entry| entry != 0.0);
        if let Some(last_row) = (0..part.derivative.nrows()).rfind(is_loaded) {
            let moments = pieces[part.piece].get_or_insert_with(Mat::new);
            moments.resize_with(moments.nrows().max(last_row + 1), columns, |_, _| 0.0);
            add_combined(moments, -1.0, part.derivative.subrows(0, last_row + 1), combinations);
        }
        if let Some((facet, data)) = &part.surface {
            let sum = facets[*facet].get_or_insert_with(|| SurfaceData::zeros(data.targets.nrows(), columns));
            add_combined(&mut sum.targets, 1.0, data.targets.as_ref(), combinations);
            add_combined(&mut sum.inflows, 1.0, data.inflows.as_ref(), combinations);
        }
    }
    Loads::new(form, subject.assembly, solutions, pieces, facets)
}

/// For each field a uniform load, and some with a random sign on the pieces of each zone in each cell of a coarse grid. The
/// uniform one has a unit norm. The random ones are scaled so that `Σₖ ℓₖ(e)²` is, in the mean, the squared norm of the means of
/// e on the cells. In a linear problem none depends on the data, so they serve all that share a matrix.
fn loads_of_fields(subject: Subject, seed: u64, solutions: usize) -> Vec<Option<Mat<f64>>> {
    struct LoadCell {
        volume: f64,
        signs: Vec<f64>,
    }
    let (form, grid) = (subject.form, &*subject.assembly.grid);
    let whole = grid.pieces.iter().fold(Bounds::EMPTY, |all, piece| all.union(piece.bounds));
    let side = whole.size() / Tuning::of(form.dim()).random_cells;
    let key = |piece: &Piece| (piece.zone, (piece.bounds.center() - whole.lo).0.map(|offset| (offset / side) as usize));
    let (mut rng, mut cells) = (rand_chacha::ChaCha8Rng::seed_from_u64(seed), BTreeMap::new());
    let mut signs = || (0..LOADS_OF_FIELD * form.components()).map(|_| if rng.random() { 1.0 } else { -1.0 }).collect();
    for piece in &grid.pieces {
        cells.entry(key(piece)).or_insert_with(|| LoadCell { volume: 0.0, signs: signs() }).volume += piece.volume;
    }
    let (equation, volume) = (&form.model.equation, grid.volume());
    let of_piece = |(number, piece): (usize, &Arc<Piece>)| {
        let (cell, mut moments) = (&cells[&key(piece)], Mat::zeros(1, form.components() * solutions));
        for component in 0..form.components() {
            let field = equation.field_of(component);
            for load in 0..LOADS_OF_FIELD {
                let density = match load {
                    0 => (volume * equation.fields[field].components.len() as f64).sqrt().recip(),
                    _ => cell.signs[component * LOADS_OF_FIELD + load] / (cell.volume * RANDOM_LOADS as f64).sqrt(),
                };
                moments[(0, component * solutions + field * LOADS_OF_FIELD + load)] =
                    -density * subject.recovery_error(number, component).stretch * piece.basis.norm_of_one();
            }
        }
        Some(moments)
    };
    grid.pieces.iter().enumerate().map(of_piece).collect()
}
