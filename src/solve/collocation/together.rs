//! Problems that differ only in their data. One, the **leader**, is refined, and the others are solved on its last meshes, with one
//! factorisation for all. Each is then judged on its own, and refined further if it misses the tolerance.

use super::round::CollocationRound;
use super::rounds::CollocationRounds;
use super::{Remit, Verdict, refine};
use crate::adapt::collocation::mesh::CollocationMesh;
use crate::adapt::collocation::row_weights::Magnitudes;
use crate::adapt::features::narrow_features;
use crate::base::error::{Error, Result};
use crate::base::parallel::Parallel;
use crate::field::{Seconds, Status};
use crate::model::Model;
use crate::solve::constants::AIM_SHARE;
use crate::solve::{Finished, Run};

/// Sharing ends after this many leaders whose meshes suited less than half of the others.
const CHANCES: usize = 3;

/// A problem that has no result yet.
struct Pending<'a> {
    /// Its place among all the problems.
    number: usize,
    model: &'a Model,
    /// Its round on the last mesh that it followed.
    last: Option<CollocationRound>,
    /// Its share of the time so far.
    seconds: Seconds,
}

impl Pending<'_> {
    /// How many times too large its error is.
    fn excess(&self) -> f64 {
        self.last.as_ref().map_or(f64::INFINITY, |last| last.estimate.errors.excess())
    }
}

/// The problems that are still to be solved, and what they share.
struct Queue<'a> {
    /// The run from which each problem's run is made.
    first: &'a Run<'a>,
    /// Is given each result.
    finished: Finished<'a>,
    /// The problems with no result yet. The next leader is last.
    open: Vec<Pending<'a>>,
    /// The mesh of their last rounds, if they have had any.
    mesh: Option<CollocationMesh>,
    /// How many more leaders may fail the others before sharing ends.
    chances: usize,
    remit: Remit,
    /// The numbers of the problems that are left to the energy loss.
    declined: Vec<usize>,
}

/// Solves the problems, and gives each result to `finished`. Returns the numbers of those that are outside the remit.
pub fn solve(first: &Run, models: &[&Model], remit: Remit, finished: Finished) -> Result<Vec<usize>> {
    let open = models.iter().enumerate().rev();
    let open =
        open.map(|(number, &model)| Pending { number, model, last: None, seconds: Seconds::default() }).collect();
    let mut queue = Queue { first, finished, open, mesh: None, chances: CHANCES, remit, declined: Vec::new() };
    while let Some(leader) = queue.open.pop() {
        queue.lead(leader)?;
    }
    Ok(queue.declined)
}

impl<'a> Queue<'a> {
    /// Refines one problem, and lets the others follow it.
    fn lead(&mut self, Pending { number, model, last, seconds }: Pending<'a>) -> Result<()> {
        let mut run = self.first.again(model, seconds);
        let sharing = self.chances > 0 && !self.open.is_empty();
        let goal = run.settings.tolerance * if sharing { AIM_SHARE } else { 1.0 };
        let mesh = match &self.mesh {
            Some(mesh) => Ok(mesh.clone()),
            None => CollocationMesh::new(model),
        };
        let mut rounds = match mesh {
            Ok(mesh) => CollocationRounds::new(mesh, last, goal, self.remit),
            Err(error) => return (self.finished)(number, &run, Err(error)),
        };
        let answer = match refine(&mut run, &mut rounds, self.remit) {
            Ok(Verdict::Stands(answer)) => *answer,
            Ok(Verdict::GivesWay(_)) => {
                // The others are taken to be as rough as their leader.
                self.declined.push(number);
                self.declined.extend(self.open.drain(..).rev().map(|open| open.number));
                return Ok(());
            }
            Err(error) => return (self.finished)(number, &run, Err(error)),
        };
        let guide = (sharing && answer.shortfall.is_none()).then(|| answer.round.magnitudes.clone());
        (self.finished)(number, &run, answer.outcome(&run))?;
        match guide {
            Some(guide) => self.follow(rounds, &guide),
            None => {
                self.chances = self.chances.saturating_sub(1);
                Ok(())
            }
        }
    }

    /// Solves the open problems on the leader's last meshes, and finishes those that pass.
    fn follow(
        &mut self,
        CollocationRounds { mesh, mesh_before, .. }: CollocationRounds,
        guide: &Magnitudes,
    ) -> Result<()> {
        self.solve_strays_alone(&mesh)?;
        // An estimate needs two rounds, so those that have had none start one mesh earlier.
        let before = mesh_before.filter(|_| self.mesh.is_none());
        if self.open.is_empty() || before.iter().chain([&mesh]).any(|mesh| self.round(mesh, guide).is_err()) {
            // Alone, each meets its own fault or limit, and the others are spared.
            for open in &mut self.open {
                open.last = None;
            }
            (self.mesh, self.chances) = (None, 0);
            return Ok(());
        }

        let passed: Vec<Pending> = self.open.extract_if(.., |open| open.excess() <= 1.0).collect();
        if passed.len() < self.open.len() {
            self.chances -= 1;
        }
        // The one that misses the tolerance most leads next.
        self.open.sort_by(|a, b| a.excess().total_cmp(&b.excess()));
        self.mesh = Some(mesh);
        self.hand_over(passed)
    }

    /// Narrow features are found before a solve and not by it, so a case with features that the mesh does not resolve is solved alone.
    fn solve_strays_alone(&mut self, mesh: &CollocationMesh) -> Result<()> {
        let suits_mesh = |open: &Pending| {
            open.last.is_some() || narrow_features(open.model).iter().all(|found| mesh.resolves(found))
        };
        let mut suited = self.open.iter().par_map(suits_mesh).into_iter();
        let strays: Vec<Pending> = self.open.extract_if(.., |_| suited.next() == Some(false)).collect();
        for stray in strays.into_iter().rev() {
            let mut run = self.first.again(stray.model, stray.seconds);
            match super::solve(&mut run, self.remit) {
                Ok(Verdict::Stands(outcome)) => (self.finished)(stray.number, &run, Ok(*outcome))?,
                Ok(Verdict::GivesWay(_)) => self.declined.push(stray.number),
                Err(error) => (self.finished)(stray.number, &run, Err(error))?,
            }
        }
        Ok(())
    }

    /// Solves the open problems on a mesh, with the weights that suited the leader.
    fn round(&mut self, mesh: &CollocationMesh, guide: &Magnitudes) -> Result<()> {
        let models: Vec<&Model> = self.open.iter().map(|open| open.model).collect();
        let last: Vec<&CollocationRound> = self.open.iter().filter_map(|open| open.last.as_ref()).collect();
        let mut run = self.first.again(models[0], Seconds::default());
        run.deadline = run.settings.max_seconds;
        let rounds = CollocationRound::of_each(&mut run, mesh, &models, &last, Some(guide))?;
        let spent = Seconds { total: run.elapsed(), ..run.seconds };
        for (open, round) in self.open.iter_mut().zip(rounds) {
            (open.last, open.seconds) = (Some(round), open.seconds.plus_share(spent, models.len()));
        }
        Ok(())
    }

    /// Gives the results of the problems that have passed to `finished`.
    fn hand_over(&self, mut passed: Vec<Pending>) -> Result<()> {
        let Some(model) = passed.first().map(|open| open.model) else { return Ok(()) };
        let run = self.first.again(model, Seconds::default());
        let models: Vec<&Model> = passed.iter().map(|open| open.model).collect();
        let rounds: Vec<CollocationRound> = passed.iter_mut().filter_map(|open| open.last.take()).collect();
        let outcomes: Vec<_> = match CollocationRound::outcomes(&rounds, &models, Status::Converged, run.settings.seed)
        {
            Ok(outcomes) => outcomes.into_iter().map(Ok).collect(),
            Err(error) => models.iter().map(|_| Err(Error::Backend(error.to_string()))).collect(),
        };
        let spent = Seconds { total: run.elapsed(), ..run.seconds };
        passed.iter().zip(outcomes).try_par_map(|(open, outcome)| {
            (self.finished)(open.number, &run.again(open.model, open.seconds.plus_share(spent, models.len())), outcome)
        })?;
        Ok(())
    }
}
