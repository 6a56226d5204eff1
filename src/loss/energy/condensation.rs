//! The matrix of an element, and its static condensation.
//!
//! With B the map from the unknowns to the jets of a piece, J that to the jump of a tie, and primes for test functions,
//!
//! ```text
//! A = Σ_pieces B'ᵀ·C·B + Σ_ties τ·J'ᵀ·J + the blocks of the conditions.
//! ```
//!
//! That sum is written down as a [`Recipe`], for the host or a device to carry out. The interior unknowns are eliminated, and
//! the Schur complement on the traces goes to the global solver.

use super::coupling::{Coupling, CouplingBlock, JumpOf, JumpPart, Tie};
use super::element::{Condensed, Element};
use crate::linalg::{Blocks, Engine, FactorPrecision, Recipe, RecipeView, Square, is_symmetric};
use crate::model::{Role, Term, WeakForm};
use std::ops::Range;
use std::sync::PoisonError;

/// In the factors alone, a constraint gives way by this share, so that a box can be eliminated with its pressure. Iterative
/// refinement takes the share out again.
const COMPRESSIBILITY: f64 = 1e-7;
/// In the factors alone, a steady nonlinear problem is held by this share of a unit spring. At some iterates nothing else
/// holds it, as before a contact closes.
const WEAK_SPRING: f64 = 1e-10;

/// The map from the unknowns of an element to the jets of one component on one piece.
struct JetMap {
    /// The unknowns that it uses, which are its columns. The unknowns of the component itself come first.
    stencil: Vec<Range<usize>>,
    matrix: RecipeView,
}

/// The matrix of an element, while its recipe is being written.
struct ElementDraft<'a, 'f> {
    element: &'a Element,
    form: &'f WeakForm<'f>,
    engine: &'f Engine,
    rate: f64,
    is_symmetric: bool,
    recipe: Recipe<'a>,
    matrix: RecipeView,
}

impl Element {
    /// The condensation that it has kept, if that is for a rate and in at least some precision. Any other is dropped.
    pub(super) fn kept_condensation(&self, rate: f64, precision: FactorPrecision) -> Option<Condensed> {
        let mut kept = self.condensed.lock().unwrap_or_else(PoisonError::into_inner);
        kept.take_if(|kept| kept.rate != rate || kept.precision < precision);
        kept.clone()
    }

    /// Keeps a condensation for the next mesh or the next iterate.
    pub(super) fn keep(&self, condensed: Condensed) {
        *self.condensed.lock().unwrap_or_else(PoisonError::into_inner) = Some(condensed);
    }

    pub(super) fn condense(
        &self,
        form: &WeakForm,
        engine: &Engine,
        rate: f64,
        precision: FactorPrecision,
    ) -> Condensed {
        let (recipe, matrix) = self.recipe(form, engine, rate);
        let matrix = recipe.evaluate(engine, matrix);
        let is_symmetric = self.is_surely_symmetric(form) || is_symmetric(matrix.as_ref());
        let blocks = Blocks::split(matrix.as_ref(), self.interior, is_symmetric);
        drop(matrix);
        let (elimination, schur) = blocks.eliminate(engine, precision);
        Condensed { elimination: elimination.into(), schur: schur.into(), rate, precision }
    }

    /// The memory of the factors of its interior.
    pub(super) fn factor_bytes(&self, is_symmetric: bool, precision: FactorPrecision) -> usize {
        match is_symmetric {
            true => precision.bytes() * self.interior * self.size,
            false => 8 * self.interior * (2 * self.size - self.interior),
        }
    }

    pub(super) fn schur_bytes(&self, is_symmetric: bool) -> usize {
        Square::bytes(self.size - self.interior, is_symmetric)
    }

    /// Whether its matrix is known to be symmetric before it is made.
    pub(super) fn is_surely_symmetric(&self, form: &WeakForm) -> bool {
        self.has_symmetric_terms(form)
            && self.blocks.0.iter().all(|block| block.rows == block.columns && is_symmetric(block.matrix.as_ref()))
    }

    /// Whether the terms of its pieces and ties are symmetric.
    pub(super) fn has_symmetric_terms(&self, form: &WeakForm) -> bool {
        let mut pieces = self.pieces.iter().zip(&self.materials);
        pieces.all(|(piece, material)| material.is_symmetric(&form.regions[piece.zone.region]))
            && self.ties().all(|(_, tie)| tie.test.is_none())
    }

    fn ties(&self) -> impl Iterator<Item = (&Coupling, &Tie)> {
        self.couplings.iter().flat_map(|coupling| coupling.ties.iter().map(move |tie| (coupling, tie)))
    }

    /// The steps that make its matrix for a rate, and which of their matrices that is.
    pub(super) fn recipe(&self, form: &WeakForm, engine: &Engine, rate: f64) -> (Recipe<'_>, RecipeView) {
        let mut recipe = Recipe::default();
        let (matrix, is_symmetric) = (recipe.zeros(self.size, self.size), self.has_symmetric_terms(form));
        let mut draft = ElementDraft { element: self, form, engine, rate, is_symmetric, recipe, matrix };
        for piece in 0..self.pieces.len() {
            draft.add_volume_terms(piece);
            draft.add_regularisation(piece);
        }
        for (_, tie) in self.ties() {
            for test in tie.parts(JumpOf::Test) {
                for trial in tie.trial.iter().filter(|trial| trial.component == test.component) {
                    draft.add_penalty(tie.penalties[test.component], test, trial);
                }
            }
        }
        for CouplingBlock { rows, columns, matrix: block } in &self.blocks.0 {
            let block = draft.recipe.borrowed(block);
            draft.recipe.add(matrix.block(rows.clone(), columns.clone()), 1.0, block);
        }
        (draft.recipe, matrix)
    }
}

impl<'a> ElementDraft<'a, '_> {
    /// Adds `B'ᵀ·C·B` for one piece. Symmetric terms give the upper half by reflection.
    fn add_volume_terms(&mut self, number: usize) {
        let (piece, components) = (&self.element.pieces[number], 0..self.form.components());
        let gradients = self.recipe.owned(piece.basis.gradient_matrix(self.engine, piece.gradient_size));

        let trials: Vec<JetMap> =
            components.clone().map(|c| self.jet_map(number, c, gradients, JumpOf::Trial)).collect();
        let tests: Option<Vec<JetMap>> = (self.element.ties().any(|(_, tie)| tie.test.is_some()))
            .then(|| components.map(|c| self.jet_map(number, c, gradients, JumpOf::Test)).collect());
        for (row, test) in tests.as_ref().unwrap_or(&trials).iter().enumerate() {
            let columns = if self.is_symmetric { &trials[..=row] } else { &trials };
            for (column, trial) in columns.iter().enumerate() {
                let Some(block) = self.volume_block(number, (row, test), (column, trial)) else { continue };
                self.recipe.scatter(self.matrix, &test.stencil, &trial.stencil, block);
                if self.is_symmetric && row != column {
                    self.recipe.scatter(self.matrix, &trial.stencil, &test.stencil, block.transposed());
                }
            }
        }
    }

    /// `B'ᵀ·C·B` for one component of the test function and one of the solution. None if no term joins the two.
    fn volume_block(
        &mut self,
        number: usize,
        (row, test): (usize, &JetMap),
        (column, trial): (usize, &JetMap),
    ) -> Option<RecipeView> {
        let (piece, material) = (&self.element.pieces[number], &self.element.materials[number]);
        let integrand = &self.form.regions[piece.zone.region];
        let joins = |term: &&Term| {
            (term.test.component, integrand.trial_slot(term).component) == (row, column)
                && !material.coefficients[term.coefficient].is_zero()
        };
        let terms: Vec<&Term> = integrand.terms.iter().filter(joins).collect();
        if terms.is_empty() {
            return None;
        }
        let moments = self.recipe.zeros(piece.jet_size(), trial.matrix.width);
        for &term in &terms {
            let polynomials = trial.matrix.rows(piece.rows_of(integrand.trial_slot(term)));
            let sum = moments.rows(piece.rows_of(term.test));
            material.record_term(&mut self.recipe, (integrand, term), sum, polynomials, self.rate);
        }

        let tests_order = |order: usize| terms.iter().any(|term| term.test.partial.order() == order);
        let gradient_rows = piece.basis.len()..piece.jet_size();
        let (gradients, fluxes) = (test.matrix.rows(gradient_rows.clone()).transposed(), moments.rows(gradient_rows));
        if self.is_symmetric && row == column && !tests_order(0) {
            return Some(self.recipe.symmetric_product(gradients, fluxes));
        }
        let block = self.recipe.zeros(test.matrix.width, trial.matrix.width);
        if tests_order(1) {
            self.recipe.add_product(block, 1.0, Some(gradients), Some(fluxes));
        }
        if tests_order(0) {
            let values = 0..test.stencil[0].len();
            self.recipe.add(block.rows(values.clone()), 1.0, moments.rows(values));
        }
        Some(block)
    }

    /// `broken_gradients` takes a polynomial to its gradient within the piece. The lifted jumps are added to that.
    fn jet_map(&mut self, number: usize, component: usize, broken_gradients: RecipeView, function: JumpOf) -> JetMap {
        let (element, piece) = (self.element, &self.element.pieces[number]);
        let parts = || {
            element.ties().filter(|(_, tie)| tie.piece == number).flat_map(|(coupling, tie)| {
                let parts = tie.parts(function).iter().filter(|part| part.component == component);
                parts.map(|part| (&coupling.facet.shape.sides[tie.side], part))
            })
        };
        let unknowns = piece.unknowns_of(component);
        let in_element = element.starts[number] + unknowns.start..element.starts[number] + unknowns.end;
        let mut stencil = vec![in_element];
        for (_, part) in parts() {
            stencil.extend((!stencil.contains(&part.unknowns)).then(|| part.unknowns.clone()));
        }
        let matrix = self.recipe.zeros(piece.jet_size(), stencil.iter().map(Range::len).sum());
        let (gradients, polynomials) = (matrix.rows(piece.basis.len()..piece.jet_size()), 0..unknowns.len());
        self.recipe.add_product(matrix.block(polynomials.clone(), polynomials.clone()), 1.0, None, None);
        self.recipe.add(gradients.columns(polynomials.clone()), 1.0, broken_gradients.columns(polynomials));
        for (side, part) in parts() {
            let first: usize = stencil.iter().take_while(|range| **range != part.unknowns).map(Range::len).sum();
            let (gradients, jumps) = (gradients.columns(first..first + part.unknowns.len()), self.jumps(part));
            side.record_lift(&mut self.recipe, gradients, piece.dim(), part.factor, jumps);
        }
        JetMap { stencil, matrix }
    }

    /// The matrix of a part of a jump. None stands for the identity.
    fn jumps(&mut self, part: &'a JumpPart) -> Option<RecipeView> {
        part.transpose
            .as_ref()
            .map(|transpose| self.recipe.borrowed(transpose).rows(0..part.unknowns.len()).transposed())
    }

    /// Adds `penalty·testᵀ·trial`.
    fn add_penalty(&mut self, penalty: f64, test: &'a JumpPart, trial: &'a JumpPart) {
        let block = self.matrix.block(test.unknowns.clone(), trial.unknowns.clone());
        let (left, right) = (self.jumps(test).map(RecipeView::transposed), self.jumps(trial));
        self.recipe.add_product(block, penalty * test.factor * trial.factor, left, right);
    }

    fn add_regularisation(&mut self, number: usize) {
        let (form, piece, start) = (self.form, &self.element.pieces[number], self.element.starts[number]);
        for (component, role) in form.roles.iter().enumerate() {
            let modulus = self.element.materials[number].scales[form.energy_field(component)].modulus;
            let shift = match role {
                Role::Pressure => -COMPRESSIBILITY / modulus,
                Role::Conserved if form.model.is_nonlinear && !form.has_rates() => {
                    WEAK_SPRING * modulus / form.model.body.bounds().size().powi(2)
                }
                _ => continue,
            };
            let unknowns = piece.unknowns_of(component);
            let unknowns = start + unknowns.start..start + unknowns.end;
            self.recipe.add_product(self.matrix.block(unknowns.clone(), unknowns), shift, None, None);
        }
    }
}
