//! The adaptive method under the energy loss: solve, estimate, mark, refine.
//!
//! A round solves on one mesh. `linear`, `nonlinear` and `transient` each say how, and `rounds` repeats them.

mod branch;
mod factors;
mod line_search;
mod linear;
mod newton;
mod nonlinear;
mod outcome;
mod round;
mod rounds;
mod runge_kutta;
mod stepper;
#[cfg(test)]
mod tests;
mod together;
mod transient;
mod work;

pub(super) use outcome::TEST_POINTS;
pub(super) use together::solve_together;
pub use transient::step_costs;

use super::{Outcome, Run};
use crate::base::error::Result;
use crate::model::WeakForm;

pub(super) fn solve(run: &mut Run, form: WeakForm) -> Result<Outcome> {
    let solver = work::Solver::new(run, form)?;
    let mut refiner = solver.refiner(run);
    let end = rounds::refine(&solver, run, &mut refiner, 1.0)?;
    outcome::of_round(&solver, run, end.round, end.stop)
}
