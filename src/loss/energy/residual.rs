//! The residual of the whole problem, summed box by box with no assembled matrix.
//!
//! [`Assembly::respond`] and [`Assembly::residual`] apply the linearised operator. [`Assembly::evaluate`] applies the true laws.

use super::element::{Kinematics, PieceState, TieState};
use super::material::MaterialOperator;
use super::nodal::evaluate_law;
use super::{Assembly, Instant, Loads, Piece, Rates, State, SurfaceData};
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::linalg::bands::for_each_band;
use crate::linalg::gather;
use crate::model::{Argument, Site, WeakForm};
use faer::{Mat, MatRef};
use std::sync::Arc;

/// The state of one box.
struct BoxState {
    residual: Mat<f64>,
    pieces: Vec<PieceState>,
    ties: Vec<TieState>,
    surfaces: Vec<(usize, SurfaceData)>,
    stored: Vec<Mat<f64>>,
}

impl Default for BoxState {
    fn default() -> Self {
        Self { residual: Mat::new(), pieces: Vec::new(), ties: Vec::new(), surfaces: Vec::new(), stored: Vec::new() }
    }
}

fn piece_states(jets: Vec<Mat<f64>>, moments: Vec<Mat<f64>>) -> Vec<PieceState> {
    jets.into_iter().zip(moments).map(|(jets, moments)| PieceState { jets, moments }).collect()
}

impl Assembly {
    /// The kinematics of one box, and the moments of its pieces under the linearised operator. `x` has the unknowns of the box.
    fn linear_moments(
        &self,
        form: &WeakForm,
        number: usize,
        x: MatRef<f64>,
        loads: &Loads,
        operator: MaterialOperator,
    ) -> (Kinematics, Vec<Mat<f64>>) {
        let (grid, element, engine) = (&*self.grid, &self.elements[number], &self.grid.engine);
        let kinematics = element.kinematics(engine, x, &loads.boxes[number], operator.is_transposed);
        let mut moments = Vec::with_capacity(kinematics.jets.len());
        for ((number, material), jets) in
            grid.boxes[number].pieces.clone().zip(&element.materials).zip(&kinematics.jets)
        {
            let piece = &*grid.pieces[number];
            let mut sum = loads.on_piece(number, piece);
            material.add_moments(engine, (&form.regions[piece.zone.region], piece), &mut sum, jets.as_ref(), operator);
            moments.push(sum);
        }
        (kinematics, moments)
    }

    /// The state of one box under the linearised operator.
    fn respond_in_box(
        &self,
        form: &WeakForm,
        number: usize,
        x: MatRef<f64>,
        loads: &Loads,
        operator: MaterialOperator,
    ) -> BoxState {
        let (element, x) = (&self.elements[number], gather(x, &self.grid.boxes[number].rows));
        let (Kinematics { jumps, jets }, moments) = self.linear_moments(form, number, x.as_ref(), loads, operator);
        let (residual, ties) = element.residual(
            &self.grid.engine,
            x.as_ref(),
            &loads.boxes[number],
            (jumps, &moments),
            operator.is_transposed,
        );
        BoxState { residual, pieces: piece_states(jets, moments), ties, ..BoxState::default() }
    }

    /// As [`Self::respond`], without the ties and the residual. The indicators of an adjoint need neither.
    pub fn respond_on_pieces(&self, form: &WeakForm, x: Mat<f64>, loads: &Loads, operator: MaterialOperator) -> State {
        let pieces = (0..self.elements.len()).par_flat_map(|number| {
            let x = gather(x.as_ref(), &self.grid.boxes[number].rows);
            let (kinematics, moments) = self.linear_moments(form, number, x.as_ref(), loads, operator);
            piece_states(kinematics.jets, moments)
        });
        State { x, pieces, surfaces: vec![None; self.grid.facets.len()], ..State::default() }
    }

    /// The state of some solutions under the linearised operator.
    pub fn respond(&self, form: &WeakForm, x: Mat<f64>, loads: &Loads, operator: MaterialOperator) -> State {
        let of_box = |number: usize| self.respond_in_box(form, number, x.as_ref(), loads, operator);
        let boxes = (0..self.elements.len()).par_map(of_box);
        self.gathered(x, boxes)
    }

    /// The loads less the linearised operator times some solutions.
    pub fn residual(&self, form: &WeakForm, x: MatRef<f64>, loads: &Loads, operator: MaterialOperator) -> Mat<f64> {
        let of_box = |number: usize| self.respond_in_box(form, number, x, loads, operator).residual;
        let residuals: Vec<Mat<f64>> = (0..self.elements.len()).par_map(of_box);
        self.summed(x.ncols(), &|number| Some(&residuals[number]))
    }

    /// The right-hand sides of some loads: the residual where all unknowns are zero.
    pub fn right_hand_sides(&self, form: &WeakForm, loads: &Loads, operator: MaterialOperator) -> Mat<f64> {
        let parts =
            (0..self.elements.len()).par_map(|number| self.right_hand_sides_of_box(form, number, loads, operator));
        self.summed(loads.solutions, &|number| parts[number].as_ref())
    }

    /// Sources and inflows load the unknowns directly. Only targets and loads on the gradient go through the operator.
    fn right_hand_sides_of_box(
        &self,
        form: &WeakForm,
        number: usize,
        loads: &Loads,
        operator: MaterialOperator,
    ) -> Option<Mat<f64>> {
        let (element, surface_loads) = (&self.elements[number], &loads.boxes[number]);
        let zeros = || Mat::zeros(element.size, loads.solutions);
        let of_pieces = || element.pieces.iter().zip(&loads.pieces[self.grid.boxes[number].pieces.clone()]);
        let loads_gradient = |(piece, moments): (&Arc<Piece>, &Option<Mat<f64>>)| {
            moments
                .as_ref()
                .is_some_and(|moments| moments.get(piece.basis.len().min(moments.nrows()).., ..).norm_max() != 0.0)
        };
        if !surface_loads.targets.is_empty() || of_pieces().any(loads_gradient) {
            let x = zeros();
            let (Kinematics { jumps, .. }, moments) = self.linear_moments(form, number, x.as_ref(), loads, operator);
            let given = (jumps, &moments[..]);
            return Some(
                element.residual(&self.grid.engine, x.as_ref(), surface_loads, given, operator.is_transposed).0,
            );
        }
        let mut right = surface_loads.inflows.clone();
        for ((piece, moments), &start) in of_pieces().zip(&element.starts) {
            if let Some(moments) = moments {
                let unknowns = right.get_or_insert_with(zeros).subrows_mut(start, piece.unknowns());
                piece.add_unpadded(unknowns, -1.0, moments.as_ref());
            }
        }
        right
    }

    /// The sum of what each box adds to the rows of its unknowns.
    fn summed<'m>(&self, columns: usize, part_of: &(dyn Fn(usize) -> Option<&'m Mat<f64>> + Sync)) -> Mat<f64> {
        let grid = &*self.grid;
        let mut sum = Mat::zeros(grid.unknowns(), columns);
        for_each_band(sum.as_mut(), &|mut band| {
            for &number in grid.boxes_by_band.within(&band) {
                if let Some(part) = part_of(number) {
                    band.scatter(&grid.boxes[number].rows, part.as_ref(), false);
                }
            }
        });
        sum
    }

    /// The state of one solution under the true laws. `data` are the [`Loads::of_problem`] at the same instant.
    ///
    /// # Errors
    /// If a law is not finite in this state.
    pub fn evaluate(
        &self,
        form: &WeakForm,
        x: Mat<f64>,
        data: &Loads,
        instant: Instant,
        rates: Option<Rates>,
    ) -> Result<State> {
        let of_box = |number: usize| self.evaluate_in_box(form, number, x.as_ref(), (data, instant), rates);
        let boxes = (0..self.elements.len()).try_par_map(of_box)?;
        let mut state = self.gathered(x, boxes);
        if let Some(Rates { rate, base }) = rates {
            state.rates = Mat::zeros(base.nrows(), base.ncols());
            for_each_band(state.rates.as_mut(), &|mut band| {
                let rows = band.clipped(0..base.nrows());
                faer::zip!(band.rows_mut(rows.clone()), state.stored.get(rows.clone(), ..), base.get(rows, ..))
                    .for_each(|faer::unzip!(entry, stored, base)| *entry = (stored - base) * rate);
            });
        }
        Ok(state)
    }

    fn evaluate_in_box(
        &self,
        form: &WeakForm,
        number: usize,
        x: MatRef<f64>,
        (data, instant): (&Loads, Instant),
        rates: Option<Rates>,
    ) -> Result<BoxState> {
        let (grid, element, mut state) = (&*self.grid, &self.elements[number], BoxState::default());
        let (engine, x) = (&grid.engine, gather(x, &grid.boxes[number].rows));
        let mut loads = std::borrow::Cow::Borrowed(&data.boxes[number]);
        for (place, coupling) in element.couplings.iter().enumerate().filter(|(_, coupling)| !coupling.is_affine) {
            let surface = self.surface(form, number, place);
            let Some(condition) = surface.condition() else { continue };
            let surface_data = coupling.data_in_state(&surface, &condition, instant, x.as_ref())?;
            element.add_loads(loads.to_mut(), place, &surface, &surface_data);
            state.surfaces.push((grid.boxes[number].facets[place], surface_data));
        }
        let Kinematics { jumps, jets } = element.kinematics(engine, x.as_ref(), &loads, false);
        let mut moments = Vec::with_capacity(jets.len());
        for (piece, jets) in grid.boxes[number].pieces.clone().zip(&jets) {
            let mut piece_rates = Mat::zeros(self.stored_rows[piece].len(), 1);
            if let Some(Rates { rate, base }) = rates {
                let stored = self.stored_on(form, piece, jets.as_ref(), instant)?;
                piece_rates = (&stored - base.get(self.stored_rows[piece].clone(), ..)) * rate;
                state.stored.push(stored);
            }
            let mut sum = self.moments(form, piece, jets.as_ref(), piece_rates.col_as_slice(0), instant)?;
            data.pieces[piece].iter().for_each(|data| sum += data);
            moments.push(sum);
        }
        (state.residual, state.ties) = element.residual(engine, x.as_ref(), &loads, (jumps, &moments), false);
        state.pieces = piece_states(jets, moments);
        Ok(state)
    }

    /// The moments of s and F on a piece, without the data of affine laws.
    ///
    /// Laws that are not affine are split as the material's coefficients are: the part that the mean coefficients give is
    /// exact, and only the rest goes through the quadrature rule.
    fn moments(
        &self,
        form: &WeakForm,
        number: usize,
        jets: MatRef<f64>,
        rates: &[f64],
        instant: Instant,
    ) -> Result<Mat<f64>> {
        let (engine, piece, material) = (&self.grid.engine, &*self.grid.pieces[number], self.material(number));
        let integrand = &form.regions[piece.zone.region];
        if integrand.data.is_some() {
            let mut moments = Mat::zeros(jets.nrows(), jets.ncols());
            material.add_moments(engine, (integrand, piece), &mut moments, jets, MaterialOperator::default());
            let rates = MatRef::from_column_major_slice(rates, rates.len(), 1);
            material.add_moments_of_rates(engine, (integrand, piece), &mut moments, rates);
            return Ok(moments);
        }
        let (law, rule) = (&integrand.laws, piece.rule());
        let (table, polynomials) = (piece.basis.table(&rule.points), piece.arguments(&law.arguments, jets, rates));
        let state = piece.basis.values(engine, &table, polynomials.as_ref());
        let mut values = evaluate_law(form, Site::Interior(piece.zone.region), law, &rule, instant, state.as_ref())?;
        let mut means = Mat::zeros(law.arguments.len(), law.outputs);
        for term in &integrand.terms {
            let argument = law.arguments.iter().position(|&other: &Argument| other == term.trial).unwrap_or(0);
            let output = integrand.tests.iter().position(|&other| other == term.test).unwrap_or(0);
            means[(argument, output)] = material.coefficients[term.coefficient].mean;
        }
        engine.add_product(values.as_mut(), -1.0, state.as_ref(), means.as_ref());
        let mut projections = piece.basis.project(engine, &table, &rule.weights, values.as_ref());
        engine.add_product(projections.as_mut(), 1.0, polynomials.as_ref(), means.as_ref());
        Ok(piece.moments(&integrand.tests, projections.as_ref()))
    }

    /// Joins the states of all boxes.
    fn gathered(&self, x: Mat<f64>, boxes: Vec<BoxState>) -> State {
        let grid = &*self.grid;
        let mut state = State {
            residual: self.summed(x.ncols(), &|number| Some(&boxes[number].residual)),
            x,
            pieces: Vec::with_capacity(grid.pieces.len()),
            ties: vec![[None, None]; grid.facets.len()],
            surfaces: vec![None; grid.facets.len()],
            ..State::default()
        };
        if boxes.iter().any(|found| !found.stored.is_empty()) {
            state.stored = self.stacked(boxes.iter().flat_map(|found| &found.stored));
        }
        for ((grid_box, element), found) in grid.boxes.iter().zip(&self.elements).zip(boxes) {
            let couplings = grid_box.facets.iter().zip(&element.couplings);
            let sides = couplings.flat_map(|(&facet, coupling)| coupling.ties.iter().map(move |tie| (facet, tie.side)));
            sides.zip(found.ties).for_each(|((facet, side), tie)| state.ties[facet][side] = Some(tie));
            found.surfaces.into_iter().for_each(|(facet, data)| state.surfaces[facet] = Some(data));
            state.pieces.extend(found.pieces);
        }
        state
    }
}
