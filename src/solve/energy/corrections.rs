//! Solves a variant of a problem with the factors of the problem itself, by defect correction:
//!
//! ```text
//! x ← x + T·A⁻¹·T·R(x).
//! ```
//!
//! R is the residual of the variant. The diagonal T rescales the unknowns of each piece and facet that has changed its size, so
//! that a constant stays a constant. Without it, the least change of a shape would open jumps in proportion to the level of the
//! field, and A would be far from the matrix of the variant.
//!
//! If each correction is ρ times the one before, what the last one leaves is about ρ times itself. The corrections end when that
//! is small beside the change that the variant makes, and are given up if ρ is not small.

use super::variants::relative_step;
use super::work::Work;
use crate::adapt::constants::CONTRACTION;
use crate::base::error::Result;
use crate::base::thresholds::ROUND_OFF;
use crate::linalg::scaled_rows;
use crate::loss::energy::{Assembly, Instant, Loads, State, TraceSystem};
use crate::solve::constants::SOLVER_SHARE;
use faer::Mat;
use std::collections::BTreeMap;
use std::sync::Arc;

/// One that leaves no more than this share of the residual was made with the right matrix.
const EXACT: f64 = 1e-8;
/// Round-off may end the corrections when they are still so many times too large.
const EARLY_END: f64 = 200.0;

/// A variant that has been solved.
pub struct SolvedVariant {
    pub assembly: Arc<Assembly>,
    pub state: State,
    pub loads: Loads,
    pub eigenvalues: Vec<f64>,
    /// T·R, if the variant has the unknowns of the problem itself.
    pub defect: Option<Mat<f64>>,
}

/// How closely the variants of a parameter are solved.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Digits {
    /// Reports can be read from them as they are.
    All,
    /// An adjoint makes up for the rest. On a mesh that has not moved, all variants after the first are only extrapolated. On one
    /// that has, the unknowns of thin pieces change too fast for that.
    Half,
}

/// What the variants of one parameter have shown so far.
pub struct Trail {
    /// The solution at each multiple of the step, in the unknowns of the problem itself.
    solutions: BTreeMap<i32, Mat<f64>>,
    digits: Digits,
    /// How the corrections of the first variant went.
    first: Option<Convergence>,
}

#[derive(Clone, Copy)]
struct Convergence {
    /// The relative size of the first correction.
    change: f64,
    /// The largest ratio of a correction to the one before, for each step that the variant lies away.
    contraction: f64,
}

pub struct Corrector<'a, 'w, 'r> {
    work: &'a Work<'w, 'r>,
    assembly: Arc<Assembly>,
    loads: Loads,
    system: &'a TraceSystem,
    /// The diagonal of T.
    scales: Vec<f64>,
    /// The relative error that is small enough.
    accuracy: f64,
}

impl Trail {
    pub fn starting_from(solution: Mat<f64>) -> Self {
        Self { solutions: BTreeMap::from([(0, solution)]), digits: Digits::All, first: None }
    }

    /// A new trail from the same solution.
    pub fn branch(&self, digits: Digits) -> Self {
        Self { digits, ..Self::starting_from(self.solutions[&0].clone()) }
    }

    /// The value at a multiple of the polynomial through the known solutions, in Lagrange's form.
    fn extrapolated(&self, multiple: i32) -> Mat<f64> {
        let mut guess = self.solutions[&0].clone();
        for (&node, solution) in self.solutions.iter().filter(|(node, _)| **node != 0) {
            let others = self.solutions.keys().filter(|&&other| other != node);
            let weight: f64 = others.map(|&other| f64::from(multiple - other) / f64::from(node - other)).product();
            guess += (solution - &self.solutions[&0]) * weight;
        }
        guess
    }
}

impl<'a, 'w, 'r> Corrector<'a, 'w, 'r> {
    /// The system must have unknowns like those of the assembly.
    pub fn new(
        work: &'a Work<'w, 'r>,
        assembly: Arc<Assembly>,
        system: &'a TraceSystem,
        accuracy: f64,
    ) -> Result<Self> {
        let (new, old) = (assembly.grid.roots_of_measures(), system.assembly().grid.roots_of_measures());
        let scales = new.iter().zip(old).map(|(new, old)| new / old).collect();
        let loads = Loads::of_problem(&work.solver.form, &assembly, Instant::STEADY)?;
        Ok(Self { work, assembly, loads, system, scales, accuracy })
    }

    /// Solves the variant that lies so many steps along a trail. None if the corrections stall.
    pub fn along(self, trail: &mut Trail, multiple: i32) -> Result<Option<SolvedVariant>> {
        let mut state = self.evaluate(scaled_rows(trail.extrapolated(multiple).as_ref(), &self.scales))?;
        let has_own_grid = !Arc::ptr_eq(&self.assembly.grid, &self.system.assembly().grid);
        if trail.digits == Digits::All || trail.first.is_none() || has_own_grid {
            let steps = f64::from(multiple.abs());
            let expected = trail.first.map(|first| Convergence { contraction: steps * first.contraction, ..first });
            let Some(found) = self.correct(&mut state, trail.digits, expected)? else { return Ok(None) };
            let reciprocals: Vec<f64> = self.scales.iter().map(|scale| scale.recip()).collect();
            trail.solutions.insert(multiple, scaled_rows(state.x.as_ref(), &reciprocals));
            if multiple != 0 {
                trail.first.get_or_insert(Convergence { contraction: found.contraction / steps, ..found });
            }
        }
        let defect = Some(self.defect(&state));
        Ok(Some(SolvedVariant { defect, ..self.finish(state) }))
    }

    /// The last iterate from a guess, whether or not the corrections have converged.
    pub fn last_iterate(self, guess: Mat<f64>) -> Result<SolvedVariant> {
        let mut state = self.evaluate(guess)?;
        self.correct(&mut state, Digits::All, None)?;
        Ok(self.finish(state))
    }

    fn finish(self, state: State) -> SolvedVariant {
        SolvedVariant { assembly: self.assembly, state, loads: self.loads, eigenvalues: Vec::new(), defect: None }
    }

    fn evaluate(&self, x: Mat<f64>) -> Result<State> {
        self.assembly.evaluate(&self.work.solver.form, x, &self.loads, Instant::STEADY, None)
    }

    fn defect(&self, state: &State) -> Mat<f64> {
        scaled_rows(state.residual.as_ref(), &self.scales)
    }

    /// Makes one correction, and returns its relative size.
    fn correct_once(&self, state: &mut State) -> Result<f64> {
        self.work.run.check()?;
        let step = self.system.substitute_roughly(&self.defect(state), &|| self.work.run.check())?;
        let step = scaled_rows(step.as_ref(), &self.scales);
        *state = self.evaluate(&state.x + &step)?;
        Ok(relative_size(self.work, &step, &state.x))
    }

    /// Corrects a state until it is solved, and tells how that went. None if the corrections stall.
    fn correct(&self, state: &mut State, digits: Digits, expected: Option<Convergence>) -> Result<Option<Convergence>> {
        let (tolerance, first_residual) = (self.work.run.settings.tolerance, state.residual.norm_l2());
        let mut size = self.correct_once(state)?;
        let change = expected.map_or(size, |expected| size.max(expected.change));
        let allowed = match digits {
            Digits::All => self.accuracy.min(SOLVER_SHARE * tolerance * change),
            Digits::Half => relative_step(tolerance) * change,
        };
        // One correction does not show ρ. The fall of the residual is a rough guess of it.
        let fall_of_residual = state.residual.norm_l2() / first_residual.max(f64::MIN_POSITIVE);
        let mut ratio = match digits {
            _ if fall_of_residual <= EXACT => 0.0,
            Digits::All => expected.map_or(1.0, |expected| expected.contraction),
            Digits::Half => fall_of_residual,
        };
        let mut largest_ratio: Option<f64> = None;
        loop {
            let found = Convergence { change, contraction: largest_ratio.unwrap_or(ratio) };
            if size.is_finite() && (size == 0.0 || ratio * size <= allowed) {
                return Ok(Some(found));
            }
            if size.is_infinite() || largest_ratio.is_some_and(|largest| largest > CONTRACTION) {
                return Ok((size <= EARLY_END * self.accuracy).then_some(found));
            }
            let last_size = std::mem::replace(&mut size, self.correct_once(state)?);
            ratio = size / last_size;
            largest_ratio = Some(largest_ratio.map_or(ratio, |largest| largest.max(ratio)));
        }
    }
}

/// The largest change of a field, beyond round-off, over the variation of that field.
fn relative_size(work: &Work, change: &Mat<f64>, x: &Mat<f64>) -> f64 {
    let (model, mut largest) = (work.solver.form.model, 0.0f64);
    let (statistics, levels) = (work.grid.statistics(x.as_ref()), work.grid.sizes(model, x.as_ref()));
    for ((field, change), level) in
        model.equation.fields.iter().zip(work.grid.sizes(model, change.as_ref())).zip(levels)
    {
        let variation =
            statistics[field.components.clone()].iter().map(|component| component.deviation).fold(0.0, f64::hypot);
        let excess = change - ROUND_OFF * level;
        if excess.is_nan() || excess > 0.0 {
            largest = largest.max((excess / variation).min(f64::INFINITY));
        }
    }
    largest
}
