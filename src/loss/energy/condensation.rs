//! The matrix of an element, and its static condensation.
//!
//! With B the map from the unknowns to the jets of a piece, J that to the jump of a tie, and primes for test functions,
//!
//! ```text
//! A = Σ_pieces B'ᵀ·C·B + Σ_ties τ·J'ᵀ·J + the blocks of the conditions.
//! ```
//!
//! The interior unknowns are eliminated, and the Schur complement on the traces goes to the global solver.

use super::coupling::{Block, Coupling, JumpPart, Tie};
use super::element::{Condensed, Element, add_multiple};
use super::material::Operator;
use crate::linalg::{Blocks, Engine, Precision, Square, symmetrise};
use crate::model::{Role, Term, WeakForm};
use faer::{Mat, MatRef};
use std::ops::Range;
use std::sync::{Arc, PoisonError};

/// In the factors alone, a constraint gives way by this share, so that a box can be eliminated with its pressure. Iterative
/// refinement takes the share out again.
const COMPRESSIBILITY: f64 = 1e-7;
/// In the factors alone, a steady nonlinear problem is held by this share of a unit spring. At some iterates nothing else
/// holds it, as before a contact closes.
const WEAK_SPRING: f64 = 1e-10;
/// A matrix is taken as symmetric if its two triangles differ by no more than this, relatively.
const ASYMMETRY: f64 = 1e-12;

/// The map from the unknowns of an element to the jets of one component on one piece.
struct JetMap {
    /// The unknowns that it uses, which are its columns. The component's own come first.
    stencil: Vec<Range<usize>>,
    matrix: Mat<f64>,
}

impl Element {
    /// Its condensation for a rate, in at least some precision. The last one is kept, for the next mesh or the next iterate.
    pub(super) fn condensed(
        &self,
        form: &WeakForm,
        engine: &Engine,
        rate: f64,
        precision: Precision,
    ) -> Arc<Condensed> {
        let last = || self.condensed.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = last().as_ref().filter(|known| known.rate == rate && known.precision >= precision) {
            return known.clone();
        }
        let matrix = self.matrix(form, engine, rate);
        let is_symmetric = is_symmetric(matrix.as_ref());
        let (elimination, schur) =
            Blocks::split(matrix.as_ref(), self.interior, is_symmetric).eliminate(engine, precision);
        let schur = if is_symmetric { Square::symmetric(schur.as_ref()) } else { Square::Whole(schur) };
        last().insert(Arc::new(Condensed { elimination, schur, rate, precision })).clone()
    }

    /// The memory that a condensation takes.
    pub(super) fn condensed_bytes(&self, is_symmetric: bool, precision: Precision) -> usize {
        let traces = self.size - self.interior;
        let factors = match is_symmetric {
            true => precision.bytes() * self.interior * self.size,
            false => 8 * self.interior * (self.size + traces),
        };
        factors + Square::bytes(traces, is_symmetric)
    }

    /// Whether its matrix is known to be symmetric before it is made.
    pub(super) fn has_symmetric_terms(&self, form: &WeakForm) -> bool {
        let mut pieces = self.pieces.iter().zip(&self.materials);
        pieces.all(|(piece, material)| material.is_symmetric(&form.regions[piece.zone.region]))
            && self.ties().all(|(_, tie)| tie.test.is_none())
    }

    fn ties(&self) -> impl Iterator<Item = (&Coupling, &Tie)> {
        self.couplings.iter().flat_map(|coupling| coupling.ties.iter().map(move |tie| (coupling, tie)))
    }

    fn matrix(&self, form: &WeakForm, engine: &Engine, rate: f64) -> Mat<f64> {
        let (mut matrix, is_symmetric) = (Mat::zeros(self.size, self.size), self.has_symmetric_terms(form));
        for piece in 0..self.pieces.len() {
            self.add_volume_terms(form, engine, &mut matrix, piece, rate, is_symmetric);
            self.add_regularisation(form, &mut matrix, piece);
        }
        for (_, tie) in self.ties() {
            for test in tie.parts(true) {
                for trial in tie.trial.iter().filter(|trial| trial.component == test.component) {
                    add_penalty(engine, &mut matrix, tie.penalties[test.component], test, trial);
                }
            }
        }
        for Block { rows, columns, matrix: block } in self.blocks() {
            let mut sum = matrix.get_mut(rows.clone(), columns.clone());
            sum += block;
        }
        matrix
    }

    /// Adds `B'ᵀ·C·B`, for one pair of components after another. Symmetric terms give the upper half by reflection.
    fn add_volume_terms(
        &self,
        form: &WeakForm,
        engine: &Engine,
        matrix: &mut Mat<f64>,
        number: usize,
        rate: f64,
        is_symmetric: bool,
    ) {
        let (piece, material) = (&self.pieces[number], &self.materials[number]);
        let (integrand, size, components) = (&form.regions[piece.zone.region], piece.basis.len(), 0..form.components());
        let mut broken = Mat::identity(piece.jet_size(), size);
        piece.basis.add_gradients(engine, broken.get_mut(size.., ..), Mat::identity(size, size).as_ref());
        let maps = |of_test_function: bool| -> Vec<JetMap> {
            components.clone().map(|c| self.jet_map(engine, number, c, broken.as_ref(), of_test_function)).collect()
        };
        let trials = maps(false);
        let tests = self.ties().any(|(_, tie)| tie.test.is_some()).then(|| maps(true));
        for (row, test) in tests.as_ref().unwrap_or(&trials).iter().enumerate() {
            for (column, trial) in trials.iter().enumerate().filter(|(column, _)| !is_symmetric || *column <= row) {
                let joins = |term: &&Term| {
                    (term.test.component, integrand.trial_slot(term).component) == (row, column)
                        && !material.coefficients[term.coefficient].is_zero()
                };
                let terms: Vec<&Term> = integrand.terms.iter().filter(joins).collect();
                let tests_order = |order: usize| terms.iter().any(|term| term.test.partial.order() == order);
                if terms.is_empty() {
                    continue;
                }
                let mut moments = Mat::zeros(piece.jet_size(), trial.matrix.ncols());
                for &term in &terms {
                    let polynomials = trial.matrix.get(piece.rows_of(integrand.trial_slot(term)), ..);
                    let sum = moments.get_mut(piece.rows_of(term.test), ..);
                    material.add_term(
                        engine,
                        (integrand, term),
                        sum,
                        polynomials,
                        Operator { rate, is_transposed: false },
                    );
                }
                let mut block = Mat::zeros(test.matrix.ncols(), trial.matrix.ncols());
                let (gradients, fluxes) = (test.matrix.get(size.., ..).transpose(), moments.get(size.., ..));
                let is_diagonal = is_symmetric && row == column;
                match tests_order(1) {
                    true if is_diagonal && !tests_order(0) => {
                        engine.add_lower_product(block.as_mut(), 1.0, gradients, fluxes);
                        symmetrise(&mut block);
                    }
                    true => engine.add_product(block.as_mut(), 1.0, gradients, fluxes),
                    false => {}
                }
                if tests_order(0) {
                    let mut values = block.subrows_mut(0, test.stencil[0].len());
                    values += moments.subrows(0, test.stencil[0].len());
                }
                add_block(matrix, &test.stencil, &trial.stencil, block.as_ref());
                if is_symmetric && !is_diagonal {
                    add_block(matrix, &trial.stencil, &test.stencil, block.transpose());
                }
            }
        }
    }

    /// `broken` takes a polynomial to itself and its own gradient. The lifted jumps are added to that.
    fn jet_map(
        &self,
        engine: &Engine,
        number: usize,
        component: usize,
        broken: MatRef<f64>,
        of_test_function: bool,
    ) -> JetMap {
        let piece = &self.pieces[number];
        let parts = || {
            self.ties().filter(|(_, tie)| tie.piece == number).flat_map(|(coupling, tie)| {
                let parts = tie.parts(of_test_function).iter().filter(|part| part.component == component);
                parts.map(|part| (&coupling.facet.shape.sides[tie.side], part))
            })
        };
        let unknowns = piece.unknowns_of(component);
        let in_element = self.starts[number] + unknowns.start..self.starts[number] + unknowns.end;
        let mut stencil = vec![in_element];
        for (_, part) in parts() {
            stencil.extend((!stencil.contains(&part.unknowns)).then(|| part.unknowns.clone()));
        }
        let mut matrix = Mat::zeros(piece.jet_size(), stencil.iter().map(Range::len).sum());
        matrix.subcols_mut(0, unknowns.len()).copy_from(broken.subcols(0, unknowns.len()));
        for (side, part) in parts() {
            let first: usize = stencil.iter().take_while(|range| **range != part.unknowns).map(Range::len).sum();
            let gradients = matrix.get_mut(piece.basis.len().., first..first + part.unknowns.len());
            match part.matrix() {
                Some(jumps) => side.lift(engine, gradients, piece.dim(), part.factor, jumps),
                None => side.lift_modes(gradients, piece.dim(), part.factor),
            }
        }
        JetMap { stencil, matrix }
    }

    fn add_regularisation(&self, form: &WeakForm, matrix: &mut Mat<f64>, number: usize) {
        let (model, piece) = (form.model, &self.pieces[number]);
        for (component, role) in form.roles.iter().enumerate() {
            let modulus = self.materials[number].scales[form.energy_field(component)].modulus;
            let shift = match role {
                Role::Pressure => -COMPRESSIBILITY / modulus,
                Role::Conserved if model.is_nonlinear && !form.has_rates() => {
                    WEAK_SPRING * modulus / model.body.bounds().size().powi(2)
                }
                _ => continue,
            };
            for unknown in piece.unknowns_of(component).map(|unknown| self.starts[number] + unknown) {
                matrix[(unknown, unknown)] += shift;
            }
        }
    }
}

/// Adds `penalty·testᵀ·trial`.
fn add_penalty(engine: &Engine, matrix: &mut Mat<f64>, penalty: f64, test: &JumpPart, trial: &JumpPart) {
    let mut block = matrix.get_mut(test.unknowns.clone(), trial.unknowns.clone());
    let factor = penalty * test.factor * trial.factor;
    match (test.matrix().map(MatRef::transpose), trial.matrix()) {
        (test, Some(trial)) => add_multiple(engine, block, factor, test, trial),
        (Some(test), None) => add_multiple(engine, block, factor, None, test),
        (None, None) => (0..block.nrows()).for_each(|mode| block[(mode, mode)] += factor),
    }
}

/// Adds a block whose rows and columns are some ranges of unknowns, one after another.
fn add_block(matrix: &mut Mat<f64>, rows: &[Range<usize>], columns: &[Range<usize>], block: MatRef<f64>) {
    let transposed_copy = (block.row_stride() != 1).then(|| block.to_owned());
    let block = transposed_copy.as_ref().map_or(block, Mat::as_ref);
    for (j, column) in columns.iter().cloned().flatten().enumerate() {
        let target = matrix.col_as_slice_mut(column);
        let mut source = block.col(j).try_as_col_major().expect("a column lies in one run").as_slice();
        for range in rows {
            let part;
            (part, source) = source.split_at(range.len());
            target[range.clone()].iter_mut().zip(part).for_each(|(sum, entry)| *sum += entry);
        }
    }
}

fn is_symmetric(matrix: MatRef<f64>) -> bool {
    let scales: Vec<f64> = (0..matrix.nrows()).map(|k| matrix[(k, k)].abs().sqrt()).collect();
    (0..matrix.nrows()).all(|j| {
        (j + 1..matrix.nrows()).all(|i| {
            let (below, above) = (matrix[(i, j)], matrix[(j, i)]);
            (below - above).abs() <= ASYMMETRY * (scales[i] * scales[j] + below.abs())
        })
    })
}
