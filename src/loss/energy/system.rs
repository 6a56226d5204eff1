//! The factorised system. It solves for any loads, of the problem or of its adjoint.
//!
//! A solve eliminates the interior of each box, solves for the traces, and substitutes back. Iterative refinement, with
//! matrix-free residuals, then takes out round-off and the compressibility that the factors have.

use super::element::Condensed;
use super::free::Modes;
use super::material::Operator;
use super::{Assembly, Loads, State, Watch};
use crate::base::error::Result;
use crate::linalg::{Bddc, EliminationTree, Factorisation, Mixing, Precision, Square, gather, scatter};
use crate::loss::compatibility::{SLACK, is_intricate, refusal};
use crate::model::{Role, WeakForm};
use faer::{Mat, MatRef};
use rayon::prelude::*;
use std::sync::Arc;

/// The most steps of iterative refinement.
const REFINEMENTS: usize = 24;
/// Conjugate gradients find each correction to this share of itself.
const CORRECTION: f64 = 0.02;

/// Fails if the work should stop.
pub type Check<'a> = &'a (dyn Fn() -> Result<()> + Sync);

/// The elements of an assembly with their interiors eliminated, for the steady terms plus `rate` times those with rates.
pub struct Condensation {
    pub assembly: Arc<Assembly>,
    pub rate: f64,
    /// For each box.
    condensed: Vec<Arc<Condensed>>,
    /// Without those of the assembly.
    pub bytes: u64,
}

/// What solves for the traces.
pub enum Inverse {
    Direct(Factorisation),
    Iterative(Bddc),
}

pub struct System {
    pub condensation: Condensation,
    inverse: Inverse,
    modes: Vec<Modes>,
    is_symmetric: bool,
}

/// How closely to solve, relatively.
#[derive(Clone, Copy)]
pub struct Accuracy {
    pub wanted: f64,
    /// What the factors alone are known to give.
    pub of_factors: f64,
}

/// What a solve has found.
pub struct Solved {
    pub state: State,
    /// The right-hand sides.
    pub right: Mat<f64>,
    /// The last correction that iterative refinement found and did not make. None if it was too small to look for.
    pub correction: Option<Mat<f64>>,
    /// The relative error of a solve with the factors alone, as the first correction shows it.
    pub error_of_factors: f64,
    /// For each mode of each free body.
    imbalances: Vec<Vec<Imbalance>>,
}

/// The work of the first loads in a rigid mode, and the sum of the sizes of its terms.
#[derive(Clone, Copy)]
struct Imbalance {
    net: f64,
    gross: f64,
}

impl Condensation {
    pub fn new(
        form: &WeakForm,
        assembly: Arc<Assembly>,
        rate: f64,
        precision: Precision,
        watch: Watch,
    ) -> Result<Self> {
        let distinct: Vec<_> = assembly.kinds.values().collect();
        let bytes = distinct
            .par_iter()
            .map(|element| element.condensed_bytes(element.has_symmetric_terms(form), precision) as u64)
            .sum();
        let engine = &assembly.grid.engine;
        distinct.par_iter().with_max_len(4).try_for_each(|element| {
            watch(assembly.bytes + bytes).map(|()| _ = element.condensed(form, engine, rate, precision))
        })?;
        let condensed =
            assembly.elements.iter().map(|element| element.condensed(form, engine, rate, precision)).collect();
        engine.check().map(|()| Self { assembly: assembly.clone(), rate, condensed, bytes })
    }

    pub fn ordering(&self) -> EliminationTree {
        let grid = &self.assembly.grid;
        let traced =
            |facets: &[usize]| facets.iter().copied().filter(|&facet| !grid.traces[facet].is_empty()).collect();
        EliminationTree::new(grid.traces.clone(), grid.boxes.iter().map(|grid_box| traced(&grid_box.facets)).collect())
    }

    pub fn is_symmetric(&self) -> bool {
        self.condensed.iter().all(|condensed| condensed.schur.is_symmetric())
    }

    /// What each element leaves on its traces.
    pub fn matrices(&self) -> Vec<&Square> {
        self.condensed.iter().map(|condensed| &condensed.schur).collect()
    }
}

impl Solved {
    /// A solution that was found by other means.
    pub fn of_state(state: State) -> Self {
        Self { state, right: Mat::new(), correction: None, error_of_factors: 1.0, imbalances: Vec::new() }
    }
}

impl System {
    pub fn new(form: &WeakForm, condensation: Condensation, inverse: Inverse) -> Self {
        let (modes, is_symmetric) = (Modes::of_all(form, &condensation.assembly), condensation.is_symmetric());
        Self { condensation, inverse, modes, is_symmetric }
    }

    pub fn assembly(&self) -> &Assembly {
        &self.condensation.assembly
    }

    pub fn rate(&self) -> f64 {
        self.condensation.rate
    }

    /// Whether its matrix is known to be symmetric and positive definite.
    pub fn is_definite(&self) -> bool {
        self.condensation.condensed.iter().all(|condensed| condensed.elimination.is_definite())
            && match &self.inverse {
                Inverse::Direct(factors) => factors.is_definite(),
                Inverse::Iterative(_) => true,
            }
    }

    /// Refuses loads that do more work in a mode than a tolerance and the quadrature account for. Those of a plain symmetric
    /// problem on a connected body were checked, more closely, when it was read.
    pub fn check_compatibility(&self, form: &WeakForm, solved: &Solved, tolerance: f64) -> Result<()> {
        let grid = &self.assembly().grid;
        let slack = SLACK + tolerance + 10.0 * grid.defects.iter().copied().fold(0.0, f64::max);
        let gross = solved.imbalances.iter().flatten().map(|imbalance| imbalance.gross).fold(0.0, f64::max);
        for (body, imbalances) in grid.null_space.bodies.iter().zip(&solved.imbalances) {
            let is_part = body.pieces.len() < grid.pieces.len();
            let was_checked =
                !is_part && self.is_symmetric && form.model.needs_energy().is_none() && !is_intricate(form.model);
            let worst = body.modes.iter().zip(imbalances).max_by(|a, b| a.1.net.abs().total_cmp(&b.1.net.abs()));
            if let Some((mode, imbalance)) = worst.filter(|(_, worst)| !was_checked && worst.net.abs() > slack * gross)
            {
                return Err(refusal(form.model, is_part, &mode[0], imbalance.net));
            }
        }
        Ok(())
    }

    /// Solves with the factors alone.
    pub fn substitute(&self, right: &Mat<f64>) -> Result<Mat<f64>> {
        self.substitute_within(right, false, 0.0, &|| Ok(()))
    }

    /// Solves to one or two digits, which conjugate gradients reach in a few steps.
    pub fn substitute_roughly(&self, right: &Mat<f64>, check: Check) -> Result<Mat<f64>> {
        self.substitute_within(right, false, CORRECTION, check)
    }

    /// Solves with the factors of the transposed matrix alone.
    pub fn substitute_transposed(&self, right: &Mat<f64>) -> Result<Mat<f64>> {
        self.substitute_within(right, true, 0.0, &|| Ok(()))
    }

    /// Conjugate gradients stop at a relative `accuracy`, and factors give what they can.
    fn substitute_within(
        &self,
        right: &Mat<f64>,
        is_transposed: bool,
        accuracy: f64,
        check: Check,
    ) -> Result<Mat<f64>> {
        let (grid, condensed) = (&self.assembly().grid, &self.condensation.condensed);
        let (engine, mut x) = (&grid.engine, right.clone());
        let boxes = || grid.boxes.par_iter().zip(condensed).with_min_len(4);
        let forward = boxes().map(|(grid_box, condensed)| {
            let interior = grid_box.rows[0].clone();
            let mut part = Mat::zeros(interior.len() + condensed.schur.size(), right.ncols());
            part.subrows_mut(0, interior.len()).copy_from(right.get(interior, ..));
            condensed.elimination.forward(engine, part.as_mut(), is_transposed);
            part
        });
        for (grid_box, part) in grid.boxes.iter().zip(forward.collect::<Vec<Mat<f64>>>()) {
            let (interior, traces) = part.split_at_row(grid_box.rows[0].len());
            scatter(x.as_mut(), &grid_box.rows[..1], interior, true);
            scatter(x.as_mut(), &grid_box.rows[1..], traces, false);
        }
        match &self.inverse {
            Inverse::Direct(factors) => factors.solve(engine, &mut x, is_transposed),
            Inverse::Iterative(bddc) => {
                bddc.solve(engine, &self.condensation.matrices(), &mut x, accuracy.max(f64::EPSILON.sqrt()), check)?
            }
        }
        let backward = boxes().map(|(grid_box, condensed)| {
            let mut part = gather(x.as_ref(), &grid_box.rows);
            condensed.elimination.backward(engine, part.as_mut(), is_transposed);
            part
        });
        for (grid_box, part) in grid.boxes.iter().zip(backward.collect::<Vec<Mat<f64>>>()) {
            scatter(x.as_mut(), &grid_box.rows[..1], part.as_ref(), true);
        }
        engine.check().map(|()| x)
    }

    /// Solves the linearised problem or its adjoint. Loads that do work in a rigid mode are balanced first.
    pub fn solve(
        &self,
        form: &WeakForm,
        loads: &mut Loads,
        is_transposed: bool,
        accuracy: Accuracy,
        check: Check,
    ) -> Result<Solved> {
        let (assembly, operator) = (self.assembly(), Operator { rate: self.rate(), is_transposed });
        let zeros = Mat::zeros(assembly.grid.unknowns(), loads.solutions);
        let mut right = assembly.residual(form, zeros.as_ref(), loads, operator);
        let works: Vec<Mat<f64>> = self.modes.iter().map(|modes| modes.work(right.as_ref())).collect();
        let grosses: Vec<Vec<f64>> = self.modes.iter().map(|modes| modes.gross_work(right.as_ref())).collect();
        // Only then are the modes those of the transposed matrix, in which the loads must do no work.
        let is_balanced = is_transposed || self.is_symmetric;
        if is_balanced && !works.is_empty() {
            self.modes.iter().zip(&works).for_each(|(modes, work)| modes.balance(&assembly.grid, loads, work.as_ref()));
            right = assembly.residual(form, zeros.as_ref(), loads, operator);
        }
        drop(zeros);

        let mut solved = self.refined(form, loads, (right, operator), accuracy, check)?;
        for ((modes, work), gross) in self.modes.iter().zip(works).zip(grosses) {
            let net = if is_balanced { work } else { modes.forces(solved.state.x.as_ref()) };
            solved
                .imbalances
                .push(net.col(0).iter().zip(gross).map(|(&net, gross)| Imbalance { net, gross }).collect());
        }
        if !self.modes.is_empty() && (!is_transposed || self.is_symmetric) {
            let State { mut x, residual, .. } = std::mem::take(&mut solved.state);
            self.remove_modes(&mut x);
            solved.correction.iter_mut().for_each(|correction| self.remove_modes(correction));
            solved.state = State { residual, ..assembly.respond(form, x, loads, operator) };
        }
        Ok(solved)
    }

    /// Takes the rigid modes out of some solutions.
    pub fn remove_modes(&self, x: &mut Mat<f64>) {
        self.modes.iter().for_each(|modes| modes.remove(x));
    }

    /// Takes the rigid modes out of a solution that was found by other means. `evaluate` gives the state of any unknowns.
    pub fn without_modes(&self, state: State, evaluate: impl Fn(Mat<f64>) -> Result<State>) -> Result<Solved> {
        if self.modes.is_empty() {
            return Ok(Solved::of_state(state));
        }
        // What the fields add to each equation, as the springs of the modes would see it, is the size of the loads.
        let right =
            evaluate(Mat::zeros(state.x.nrows(), 1)).map_or_else(|_| state.residual.clone(), |rest| rest.residual);
        let imbalance = |modes: &Modes| {
            let (net, gross) = (modes.forces(state.x.as_ref()), modes.gross_work(right.as_ref()));
            net.col(0).iter().zip(gross).map(|(&net, gross)| Imbalance { net, gross }).collect()
        };
        let imbalances = self.modes.iter().map(imbalance).collect();
        let State { mut x, residual, .. } = state;
        self.remove_modes(&mut x);
        Ok(Solved { imbalances, ..Solved::of_state(State { residual, ..evaluate(x)? }) })
    }

    /// Iterative refinement goes on until the corrections are small enough, or stop falling. Anderson's mixing makes it as
    /// good as GMRES.
    fn refined(
        &self,
        form: &WeakForm,
        loads: &Loads,
        (right, operator): (Mat<f64>, Operator),
        accuracy: Accuracy,
        check: Check,
    ) -> Result<Solved> {
        let assembly = self.assembly();
        // Conjugate gradients go a little further than is wanted, so that the first correction is the last.
        let first_accuracy = accuracy.wanted * if accuracy.wanted < accuracy.of_factors { CORRECTION } else { 1.0 };
        let mut x = self.substitute_within(&right, operator.is_transposed, first_accuracy, check)?;
        let (mut sizes, mut correction, mut mixing) = (Vec::<f64>::new(), None, Mixing::default());
        while *sizes.last().unwrap_or(&accuracy.of_factors) > accuracy.wanted {
            check()?;
            let residual = assembly.residual(form, x.as_ref(), loads, operator);
            let step = self.substitute_within(&residual, operator.is_transposed, CORRECTION, check)?;
            let (change, variation) =
                (self.measured(form, step.as_ref(), true), self.measured(form, x.as_ref(), false));
            let relative = |j: usize| change.col(j).norm_l2() / variation.col(j).norm_l2().max(f64::MIN_POSITIVE);
            let size = (0..x.ncols()).map(relative).fold(0.0, f64::max);
            let has_stalled = sizes.len() > 2 && size > 0.5 * sizes[sizes.len() - 3];
            sizes.push(size);
            if has_stalled || size < 4.0 * f64::EPSILON || sizes.len() > REFINEMENTS {
                correction = Some(step);
                break;
            }
            x = mixing.next(x + step, change);
        }
        let (state, error_of_factors) =
            (assembly.respond(form, x, loads, operator), sizes.first().copied().unwrap_or(0.0));
        Ok(Solved { state, right, correction, error_of_factors, imbalances: Vec::new() })
    }

    /// The unknowns of the pieces, scaled so that a pressure counts as the velocity that it drives. The mean of each other
    /// component on each piece may be left out.
    fn measured(&self, form: &WeakForm, x: MatRef<f64>, with_means: bool) -> Mat<f64> {
        let (assembly, mut measured) = (self.assembly(), Mat::zeros(x.nrows(), x.ncols()));
        for (number, (piece, rows)) in assembly.grid.pieces.iter().zip(&assembly.grid.unknowns_of).enumerate() {
            for (component, role) in form.roles.iter().enumerate() {
                let (mut range, mut scale) = (piece.unknowns_of(component), 1.0);
                if *role == Role::Pressure {
                    scale = piece.bounds.thickness()
                        / assembly.material(number).scales[form.energy_field(component)].modulus;
                } else if !with_means {
                    range.start += 1;
                }
                let range = rows.start + range.start..rows.start + range.end;
                faer::zip!(measured.get_mut(range.clone(), ..), x.get(range, ..))
                    .for_each(|faer::unzip!(entry, value)| *entry = scale * value);
            }
        }
        measured
    }
}
