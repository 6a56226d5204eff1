//! The adaptive method under the energy loss.
//!
//! A round solves on one mesh. `linear`, `nonlinear`, `transient` and `modes` each say how, and `rounds` offers them to the adaptive loop.
//! Where shapes move, `step` solves one step in time and adapts its own mesh.

mod branch;
mod corrections;
mod course;
mod derivatives;
mod factors;
mod line_search;
mod linear;
mod modes;
mod newton;
mod nonlinear;
mod outcome;
mod round;
mod rounds;
mod runge_kutta;
mod spectrum;
mod step;
mod stepper;
#[cfg(test)]
mod tests;
mod together;
mod transient;
mod variants;
mod work;

pub(super) use outcome::TEST_POINTS;
pub(super) use step::EnergySteps;
pub(super) use together::solve_together;
pub use transient::step_costs;

use super::adaptive::adapt;
use super::{Outcome, Run};
use crate::base::error::Result;
use crate::model::WeakForm;

pub(super) fn solve(run: &mut Run, form: WeakForm) -> Result<Outcome> {
    let solver = work::Solver::new(run, form)?;
    let end = adapt(&mut rounds::Rounds::new(&solver, solver.refiner(run), 1.0), run, 1.0)?;
    outcome::of_round(&solver, run, end.round, end.stop)
}
