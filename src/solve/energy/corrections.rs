//! Solves a variant of a problem with the factors of the problem itself, by defect correction:
//!
//! ```text
//! x ← x + T·A⁻¹·T·R(x).
//! ```
//!
//! R is the residual of the variant. The diagonal T rescales the unknowns of each piece and facet that has changed its size, so
//! that a constant stays a constant. Without it, the least change of a shape would open jumps in proportion to the level of the
//! field, and A would be far from the matrix of the variant.

use super::work::Work;
use crate::base::error::Result;
use crate::linalg::scaled_rows;
use crate::loss::energy::{Assembly, Instant, Loads, State, TraceSystem};
use faer::Mat;
use std::collections::BTreeMap;
use std::sync::Arc;

/// The share of the tolerance that is left to the solves of the variants.
pub const SOLVER_SHARE: f64 = 1e-3;
/// The relative round-off of a report.
pub const ROUNDING: f64 = 1e-13;
/// Corrections serve while each is at most this share of the last.
const CONTRACTION: f64 = 0.3;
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
}

/// What the variants of one parameter have shown so far.
#[derive(Clone)]
pub struct Trail {
    /// The solution at each multiple of the step, in the unknowns of the problem itself.
    solutions: BTreeMap<i32, Mat<f64>>,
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
    system: &'a TraceSystem,
    /// The diagonal of T.
    scales: Vec<f64>,
    /// The relative error that is small enough.
    accuracy: f64,
}

impl Trail {
    pub fn starting_from(solution: Mat<f64>) -> Self {
        Self { solutions: BTreeMap::from([(0, solution)]), first: None }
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
    pub fn new(work: &'a Work<'w, 'r>, assembly: Arc<Assembly>, system: &'a TraceSystem, accuracy: f64) -> Self {
        let (new, old) = (assembly.grid.roots_of_measures(), system.assembly().grid.roots_of_measures());
        let scales = new.iter().zip(old).map(|(new, old)| new / old).collect();
        Self { work, assembly, system, scales, accuracy }
    }

    /// Solves the variant that lies so many steps along a trail. None if the corrections stall.
    pub fn along(self, trail: &mut Trail, multiple: i32) -> Result<Option<SolvedVariant>> {
        let (guess, steps) =
            (scaled_rows(trail.extrapolated(multiple).as_ref(), &self.scales), f64::from(multiple.abs()));
        let expected = trail.first.map(|first| Convergence { contraction: steps * first.contraction, ..first });
        let (solution, convergence) = self.correct(guess, expected)?;
        let Some(found) = convergence else { return Ok(None) };
        let reciprocals: Vec<f64> = self.scales.iter().map(|scale| scale.recip()).collect();
        trail.solutions.insert(multiple, scaled_rows(solution.state.x.as_ref(), &reciprocals));
        if multiple != 0 {
            trail.first.get_or_insert(Convergence { contraction: found.contraction / steps, ..found });
        }
        Ok(Some(solution))
    }

    /// The last iterate from a guess, whether or not the corrections have converged.
    pub fn last_iterate(self, guess: Mat<f64>) -> Result<SolvedVariant> {
        self.correct(guess, None).map(|(solution, _)| solution)
    }

    /// The last iterate, and how the corrections converged if they did.
    fn correct(&self, guess: Mat<f64>, expected: Option<Convergence>) -> Result<(SolvedVariant, Option<Convergence>)> {
        let (work, assembly) = (self.work, &self.assembly);
        let (form, check) = (&work.solver.form, &|| work.run.check());
        let loads = Loads::of_problem(form, assembly, Instant::STEADY)?;
        let mut state = assembly.evaluate(form, guess, &loads, Instant::STEADY, None)?;
        let (mut sizes, mut contraction) = (Vec::<f64>::new(), 0.0f64);
        let convergence = loop {
            check()?;
            let (residual, before) = (scaled_rows(state.residual.as_ref(), &self.scales), state.residual.norm_l2());
            let step = scaled_rows(self.system.substitute_roughly(&residual, check)?.as_ref(), &self.scales);
            state = assembly.evaluate(form, &state.x + &step, &loads, Instant::STEADY, None)?;
            let size = relative_size(work, &step, &state.x);
            // Only where the matrix has not changed does one correction leave nothing.
            let is_exact = state.residual.norm_l2() <= EXACT * before;
            let first_fall = if is_exact { 0.0 } else { expected.map_or(1.0, |expected| expected.contraction) };
            let fall = sizes.last().map_or(first_fall, |last| size / last);
            sizes.push(size);
            let change = expected.map_or(0.0, |expected| expected.change).max(sizes[0]);
            if sizes.len() > 1 {
                contraction = contraction.max(fall);
            }
            // One correction shows no contraction, unless it was exact.
            let found = Convergence { change, contraction: if sizes.len() > 1 { contraction } else { first_fall } };
            if size == 0.0 || fall * size <= self.accuracy.min(SOLVER_SHARE * work.run.settings.tolerance * change) {
                break Some(found);
            }
            if size.is_infinite() || sizes.len() > 1 && fall > CONTRACTION {
                break (size <= EARLY_END * self.accuracy).then_some(found);
            }
        };
        Ok((SolvedVariant { assembly: assembly.clone(), state, loads, eigenvalues: Vec::new() }, convergence))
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
        let excess = change - ROUNDING * level;
        if excess.is_nan() || excess > 0.0 {
            largest = largest.max((excess / variation).min(f64::INFINITY));
        }
    }
    largest
}
