//! The stored quantities of a problem in time: the fields, gradients and enthalpies whose rates appear in its laws.
//!
//! They are polynomials on each piece, and are stacked piece after piece into a column y. A stage of an implicit step takes
//! their rates as `rate·(y − base)`.

use super::element::SurfaceLoads;
use super::nodal::evaluate_law;
use super::{Assembly, Instant, State};
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::base::tabulation::Tabulation;
use crate::linalg::bands::for_each_band;
use crate::linalg::gather;
use crate::model::{Site, WeakForm};
use faer::{Mat, MatRef};

/// How a stage of an implicit step takes the rates of the stored quantities y: as `rate·(y − base)`.
#[derive(Clone, Copy)]
pub struct Rates<'a> {
    pub rate: f64,
    pub base: MatRef<'a, f64>,
}

impl Assembly {
    /// Stacks the stored quantities of the pieces, which `parts` gives in order.
    pub(super) fn stacked<'m>(&self, parts: impl Iterator<Item = &'m Mat<f64>>) -> Mat<f64> {
        let parts: Vec<&Mat<f64>> = parts.collect();
        let columns = parts.first().map_or(0, |first| first.ncols());
        let mut stacked = Mat::zeros(self.stored_rows.last().map_or(0, |last| last.end), columns);
        for_each_band(stacked.as_mut(), &|mut band| {
            for piece in band.overlapping(&self.stored_rows[..parts.len()]) {
                band.scatter(&self.stored_rows[piece..=piece], parts[piece].as_ref(), true);
            }
        });
        stacked
    }

    /// The stored quantities on a piece, from the jets of one solution.
    pub(super) fn stored_on(
        &self,
        form: &WeakForm,
        number: usize,
        jets: MatRef<f64>,
        instant: Instant,
    ) -> Result<Mat<f64>> {
        let (engine, piece) = (&self.grid.engine, &*self.grid.pieces[number]);
        let integrand = &form.regions[piece.zone.region];
        let mut stored = self.material(number).stored(engine, (integrand, piece), jets);
        if integrand.enthalpies.outputs > 0 {
            let table = piece.basis.table(&piece.rule().points);
            let polynomials = piece.arguments(&integrand.enthalpies.arguments, jets, &[]);
            let state = piece.basis.values(engine, &table, polynomials.as_ref());
            self.put_enthalpies(form, number, &mut stored, (&table, state.as_ref()), instant)?;
        }
        Ok(stored)
    }

    /// Projects the enthalpies on a piece, given their arguments at its nodes.
    fn put_enthalpies(
        &self,
        form: &WeakForm,
        number: usize,
        stored: &mut Mat<f64>,
        (table, state): (&Tabulation, MatRef<f64>),
        instant: Instant,
    ) -> Result<()> {
        let piece = &*self.grid.pieces[number];
        let (integrand, rule, size) = (&form.regions[piece.zone.region], piece.rule(), piece.basis.len());
        let values =
            evaluate_law(form, Site::Interior(piece.zone.region), &integrand.enthalpies, &rule, instant, state)?;
        let projections = piece.basis.project(&self.grid.engine, table, &rule.weights, values.as_ref());
        for (quantity, enthalpy) in
            integrand.stored.iter().enumerate().filter_map(|(k, stored)| Some((k, stored.enthalpy?)))
        {
            stored.subrows_mut(quantity * size, size).copy_from(projections.subcols(enthalpy.number, 1));
        }
        Ok(())
    }

    /// The stored quantities in a state.
    pub fn stored_in(&self, form: &WeakForm, state: &State, instant: Instant) -> Result<Mat<f64>> {
        let of_piece = |number: usize| self.stored_on(form, number, state.pieces[number].jets.as_ref(), instant);
        let parts: Vec<Mat<f64>> = (0..self.grid.pieces.len()).try_par_map(of_piece)?;
        Ok(self.stacked(parts.iter()))
    }

    /// The stored quantities at the start. Enthalpies are those of the initial values themselves, and not of their
    /// projections, which overshoot at a jump.
    pub fn initially_stored(&self, form: &WeakForm, state: &State, instant: Instant) -> Result<Mat<f64>> {
        let of_piece = |number: usize| -> Result<_> {
            let (engine, piece) = (&self.grid.engine, &*self.grid.pieces[number]);
            let integrand = &form.regions[piece.zone.region];
            let mut stored =
                self.material(number).stored(engine, (integrand, piece), state.pieces[number].jets.as_ref());
            if integrand.enthalpies.outputs > 0 {
                let (rule, site) = (piece.rule(), Site::Interior(piece.zone.region));
                let initial = super::nodal::evaluate_data(form, site, &integrand.initial, &rule, instant)?;
                let slots = &integrand.enthalpies.tape.slots;
                let arguments = Mat::from_fn(rule.len(), slots.len(), |node, k| initial[(node, slots[k].component)]);
                self.put_enthalpies(
                    form,
                    number,
                    &mut stored,
                    (&piece.basis.table(&rule.points), arguments.as_ref()),
                    instant,
                )?;
            }
            Ok(stored)
        };
        let parts: Vec<Mat<f64>> = (0..self.grid.pieces.len()).try_par_map(of_piece)?;
        Ok(self.stacked(parts.iter()))
    }

    /// The change of the stored quantities that goes with some changes of the solution, to first order.
    pub fn stored_change(&self, form: &WeakForm, changes: MatRef<f64>) -> Mat<f64> {
        let (grid, stores_gradients) = (&*self.grid, form.stores_gradients());
        let of_box = |number: usize| {
            let (element, pieces) = (&self.elements[number], grid.boxes[number].pieces.clone());
            let jets = if stores_gradients {
                let x = gather(changes, &grid.boxes[number].rows);
                element.kinematics(&grid.engine, x.as_ref(), &SurfaceLoads::default(), false).jets
            } else {
                pieces.clone().map(|piece| grid.polynomials(piece, changes)).collect()
            };
            let stored = |((piece, material), jets): ((&std::sync::Arc<super::Piece>, &super::Material), Mat<f64>)| {
                material.stored(&grid.engine, (&form.regions[piece.zone.region], piece), jets.as_ref())
            };
            grid.pieces[pieces].iter().zip(&element.materials).zip(jets).map(stored).collect::<Vec<Mat<f64>>>()
        };
        let parts: Vec<Vec<Mat<f64>>> = (0..grid.boxes.len()).par_map_in_runs(8, of_box);
        self.stacked(parts.iter().flatten())
    }
}
