//! Collocation in the adaptive loop: how far each round aims, and when it gives way to the energy loss.

use super::Remit;
use super::round::CollocationRound;
use crate::adapt::collocation::mesh::CollocationMesh;
use crate::base::error::Result;
use crate::base::thresholds::LEAST_RESIDUAL;
use crate::solve::adaptive::{Discretisation, Estimated, Prospect};
use crate::solve::stop::{Pace, cut_short};
use crate::solve::{Outcome, Run};

/// The least by which one round sets out to lower the residual. Less would not let the change between rounds measure the error.
const LEAST_GAIN: f64 = 6.0;
/// The most by which one round sets out to lower the residual. More would act on residuals that are only the echo of worse ones.
const MOST_GAIN: f64 = 3e3;
/// The residual of a smooth solution falls by at least this factor in a round.
const BRISK: f64 = 3.0;
/// The energy loss, whose condition is the square of that of collocation, would not do better than this error.
const BEYOND_ENERGY: f64 = 1e-10;

/// What collocation carries from round to round.
pub struct CollocationRounds {
    pub mesh: CollocationMesh,
    /// The mesh of the round before.
    pub mesh_before: Option<CollocationMesh>,
    /// A round on the mesh, if one is known from elsewhere.
    known: Option<CollocationRound>,
    /// The relative error that refinement aims at.
    goal: f64,
    remit: Remit,
    /// The number of rounds in which the residual fell as that of a smooth solution does.
    brisk: usize,
    /// The number of rounds in which the residual fell more slowly.
    slow: usize,
}

impl CollocationRounds {
    pub fn new(mesh: CollocationMesh, known: Option<CollocationRound>, goal: f64, remit: Remit) -> Self {
        Self { mesh, mesh_before: None, known, goal, remit, brisk: 0, slow: 0 }
    }

    /// Whether the solution has shown itself too rough for the remit.
    fn is_rough(&self) -> bool {
        self.remit == Remit::Smooth && (self.slow > 1 || !self.mesh.singularities.is_empty())
    }

    /// Whether a round that has missed the tolerance is still the answer. If the energy loss could take over, only rounds that
    /// have converged fast make the estimate sound enough, and only if it `was_cut_short` by a limit.
    pub fn stands_by(&self, run: &Run, round: &CollocationRound, was_cut_short: bool) -> bool {
        self.remit == Remit::Anything
            || is_beyond_energy(run, round)
            || (was_cut_short && self.brisk > 1 && !self.is_rough())
    }
}

/// Whether the error of a round is already less than the energy loss could reach.
fn is_beyond_energy(run: &Run, round: &CollocationRound) -> bool {
    round.errors().excess() * run.settings.tolerance < BEYOND_ENERGY
}

impl Discretisation for CollocationRounds {
    type Round = CollocationRound;

    fn solve(
        &mut self,
        run: &mut Run,
        _: &mut Pace,
        last: Option<&CollocationRound>,
    ) -> Result<Option<CollocationRound>> {
        match self.known.take() {
            Some(known) => Ok(Some(known)),
            None => CollocationRound::new(run, &self.mesh, last).map(Some),
        }
    }

    fn refine(&mut self, run: &Run, round: &mut CollocationRound, last: Option<&CollocationRound>) -> Result<Prospect> {
        let (model, tolerance, residual) = (run.model, run.settings.tolerance, round.estimate.indicator);
        let fall = last.map_or(f64::INFINITY, |last| last.estimate.indicator / residual);
        match last {
            Some(_) if fall > BRISK => self.brisk += 1,
            Some(last) if !last.reweighted => self.slow += 1,
            _ => {}
        }

        // Along a singular edge in 3D the residual falls slowly whatever is done, and aiming far would only enlarge the rest.
        let most_gain = if model.body.dim == 3 && fall < LEAST_GAIN { LEAST_GAIN } else { MOST_GAIN };
        let gain = (2.0 * round.errors().excess() * tolerance / self.goal).clamp(LEAST_GAIN, most_gain);
        self.mesh_before = Some(self.mesh.clone());
        let has_changed = round.reweighted || self.mesh.refine(model, &round.pieces, &round.indicators, gain);
        if self.is_rough() && !is_beyond_energy(run, round) {
            return Ok(Prospect::Exhausted);
        }

        let has_stalled_at_round_off = residual < LEAST_RESIDUAL * (round.pieces() as f64).sqrt() && fall < 2.0;
        let flow_magnifies_round_off = f64::EPSILON * self.mesh.stability.magnification() > tolerance;
        let can_improve = last.is_none() || (has_changed && !has_stalled_at_round_off && !flow_magnifies_round_off);
        Ok(if can_improve { Prospect::Improvement } else { Prospect::Exhausted })
    }

    fn interim(&self, run: &Run, round: &CollocationRound) -> Option<Outcome> {
        let warning = cut_short(run, round.errors(), &round.place(run.model));
        self.stands_by(run, round, true).then(|| Outcome { warnings: vec![warning], ..round.unfinished() })
    }
}
