//! A round of a linear steady problem.

use super::derivatives::Base;
use super::round::{Round, RoundContext, Snapshot};
use super::work::{Solver, Work};
use crate::adapt::energy::{Adjoints, Evidence, Knowns, Refiner, Subject};
use crate::base::error::Result;
use crate::linalg::FactorPrecision;
use crate::loss::energy::{Accuracy, Instant, Loads, Stock, TraceSystem};
use crate::solve::Run;
use crate::solve::constants::SOLVER_SHARE;
use std::sync::{Arc, OnceLock};

/// If factors in single precision leave more than this share of the error, the round is solved again in double precision.
const SLOW_REFINEMENT: f64 = 1e-2;

/// A factorised system, and what serves all problems that share it.
pub struct Shared {
    pub system: TraceSystem,
    pub adjoints: OnceLock<Adjoints>,
}

impl Shared {
    pub fn new(system: TraceSystem) -> Self {
        Self { system, adjoints: OnceLock::new() }
    }

    /// The system of a linear steady problem. The elements that a `stock` has are not made again.
    pub fn of_problem(work: &mut Work, stock: Stock) -> Result<Self> {
        let assembly = work.assemble(Instant::STEADY, None, stock)?;
        work.steady_system(assembly).map(Self::new)
    }
}

/// The systems of one round after another.
#[derive(Default)]
pub struct Systems {
    pub last: Option<Shared>,
    /// Whether factors in single precision have proved too coarse.
    needs_double_precision: bool,
}

impl Systems {
    /// Frees the last factors, and gives the elements that the next system may take over.
    pub fn release(&mut self) -> Stock {
        self.last.take().map_or_else(Stock::default, |shared| shared.system.assembly().stock())
    }

    /// Makes the system of a mesh, and solves with it as [`round`] does.
    pub fn build_and_solve(
        &mut self,
        work: &mut Work,
        mut stock: Stock,
        last: Option<&Round>,
    ) -> Result<Option<Round>> {
        if work.suits_single_precision() && !self.needs_double_precision {
            work.precision = FactorPrecision::Single;
            let shared = self.last.insert(Shared::of_problem(work, stock)?);
            if let Some(round) =
                attempt(work, shared, last, true)?.filter(|round| round.error_of_factors <= SLOW_REFINEMENT)
            {
                return Ok(Some(round));
            }
            (self.needs_double_precision, work.precision) = (true, FactorPrecision::Double);
            stock = self.release();
        }
        let shared = self.last.insert(Shared::of_problem(work, stock)?);
        round(work, shared, last)
    }
}

/// None if the solution is not finite although that of the last round was: a piece has run out of digits.
pub fn round(work: &Work, shared: &Shared, last: Option<&Round>) -> Result<Option<Round>> {
    attempt(work, shared, last, last.is_some())
}

fn attempt(work: &Work, shared: &Shared, last: Option<&Round>, may_fail: bool) -> Result<Option<Round>> {
    let precedent = Snapshot::precedent(last.map(|last| &last.snapshots[0]));
    let context = RoundContext { adjoints: &shared.adjoints, precedent, refiner: Some((work.refiner, work.aim)) };
    solve_with(work.solver, work.run, work.refiner, &shared.system, context, may_fail)
}

/// Solves a problem with a system that may have been made for another. If it `may_fail`, a solution that is not finite gives
/// None and no error.
pub fn solve_with(
    solver: &Solver,
    run: &Run,
    refiner: &Refiner,
    system: &TraceSystem,
    context: RoundContext,
    may_fail: bool,
) -> Result<Option<Round>> {
    let (form, assembly, settings, instant) = (&solver.form, system.assembly(), run.settings, Instant::STEADY);
    let (check, start) = (&|| run.check(), run.elapsed());
    let mut loads = Loads::of_problem(form, assembly, instant)?;
    let accuracy = Accuracy { wanted: SOLVER_SHARE * settings.tolerance, of_factors: f64::INFINITY };
    let solved = system.solve(form, &mut loads, false, accuracy, check)?;
    let fields = Arc::new(solver.fields(run, refiner, &assembly.grid, solved.state.x.as_ref()));
    log::debug!("  solved in {:.3} s", run.elapsed() - start);
    if may_fail && !fields.is_finite() {
        return assembly.grid.engine.check().map(|()| None);
    }
    let subject = Subject::new(form, &refiner.mesh, assembly, &solved.state, &loads);
    let tangents = Base { solver, run, subject, system, fields: &fields, spectrum: None }.tangents()?;
    let given = Knowns { tangents: &tangents, ..Knowns::default() };
    let evidence = Evidence { given, ..solver.evidence(settings, subject, system, &solved, &fields, check) };
    let mut round = Round { error_of_factors: solved.error_of_factors, ..Round::default() };
    round.add(run, 0.0, &evidence, context)?;
    Ok(Some(round))
}
