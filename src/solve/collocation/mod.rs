//! The adaptive method under the collocation loss. It serves systems that have no weak form, and is tried first on smooth bodies.
//!
//! `fit` solves on one mesh, `round` estimates the error of that, and `rounds` refines. `together` shares meshes among problems.

mod fit;
mod round;
mod rounds;
mod together;

pub(super) use together::solve as solve_together;

use super::adaptive::adapt;
use super::stop::Stop;
use super::{Outcome, Run};
use crate::adapt::collocation::mesh::CollocationMesh;
use crate::base::error::{Error, Result};
use crate::field::Status;
use round::CollocationRound;
use rounds::CollocationRounds;

/// What collocation is asked to do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Remit {
    /// To solve the problem, however rough it proves.
    Anything,
    /// To give way to the energy loss, if the residual does not fall as that of a smooth solution does.
    Smooth,
}

/// The round that is the answer.
struct CollocationAnswer {
    round: CollocationRound,
    /// Why it missed the tolerance, if it did.
    shortfall: Option<String>,
}

impl CollocationAnswer {
    fn outcome(self, run: &Run) -> Result<Outcome> {
        let status = if self.shortfall.is_some() { Status::NotConverged } else { Status::Converged };
        let outcome = CollocationRound::outcomes(&[self.round], &[run.model], status, run.settings.seed)?.remove(0);
        Ok(Outcome { warnings: self.shortfall.into_iter().collect(), ..outcome })
    }
}

/// Whether the result of collocation is the answer.
pub(super) enum Verdict<T = Outcome> {
    /// It is, whether or not it has met the tolerance.
    Stands(Box<T>),
    /// The energy loss takes over. This holds the best round of collocation, if it had one.
    GivesWay(Option<Box<CollocationRound>>),
}

pub(super) fn solve(run: &mut Run, remit: Remit) -> Result<Verdict> {
    let mut rounds = CollocationRounds::new(CollocationMesh::new(run.model)?, None, run.settings.tolerance, remit);
    Ok(match refine(run, &mut rounds, remit)? {
        Verdict::Stands(answer) => Verdict::Stands(Box::new(answer.outcome(run)?)),
        Verdict::GivesWay(round) => Verdict::GivesWay(round),
    })
}

/// The outcome of a round that gave way, for when an `error` has stopped the energy loss before it had a result. The estimate
/// of such a round is not sound, so it has no error bars.
pub(super) fn last_resort(run: &mut Run, mut round: CollocationRound, error: Error) -> Result<Outcome> {
    round.estimate.errors.void();
    let reason = Stop::of(run, error)?.reason(run);
    let shortfall = format!("{reason} before the error could be estimated, so the result has no error bars");
    CollocationAnswer { round, shortfall: Some(shortfall) }.outcome(run)
}

/// Runs the adaptive loop, and decides whether the round that it ends with stands.
fn refine(run: &mut Run, rounds: &mut CollocationRounds, remit: Remit) -> Result<Verdict<CollocationAnswer>> {
    let end = match adapt(rounds, run, 1.0) {
        Err(Error::Memory { .. }) if remit == Remit::Smooth => return Ok(Verdict::GivesWay(None)),
        end => end?,
    };
    let shortfall = match end.stop {
        None => None,
        Some(stop) if rounds.stands_by(run, &end.round, !matches!(stop, Stop::Progress)) => {
            Some(stop.warning(run, &end.round.estimate.errors, &end.round.place(run.model)))
        }
        Some(_) => return Ok(Verdict::GivesWay(Some(Box::new(end.round)))),
    };
    Ok(Verdict::Stands(Box::new(CollocationAnswer { round: end.round, shortfall })))
}
