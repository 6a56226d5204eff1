//! One worker of a sweep. It takes job after job, reads the problem of each case, and solves together the cases that can
//! share a factorisation.

use super::Sweep;
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::field::Solution;
use crate::linalg::Engine;
use crate::loss::check_all_solvable;
use crate::model::{Model, Problem, Settings};
use crate::solve::{self, Observer, Progress, in_pool};

/// Takes the number and the result of a case, on any thread. If it returns an error, the sweep stops.
pub type CaseHandler<'a> = &'a (dyn Fn(usize, Result<Solution>) -> Result<()> + Sync);

/// Cases that are solved together, with one factorisation. `problems[k]` is the problem of the case `cases[k]`.
#[derive(Default)]
struct CaseGroup {
    cases: Vec<usize>,
    problems: Vec<Problem>,
}

impl CaseGroup {
    fn push(&mut self, case: usize, problem: Problem) {
        self.cases.push(case);
        self.problems.push(problem);
    }
}

/// Passes on an observer's wish to stop, and hides the rounds of single cases, which are no progress of the sweep.
struct InterruptionOnly<'a>(&'a dyn Observer);

impl Observer for InterruptionOnly<'_> {
    fn progress(&self, _: Progress) {}

    fn interrupted(&self) -> bool {
        self.0.interrupted()
    }
}

impl Sweep {
    /// Runs one worker until no job is left. A result that comes after an interruption is dropped, since its solve may
    /// have been cut short. The next run solves that case again.
    pub(super) fn work(
        &self,
        next_job: &(dyn Fn() -> Option<Vec<usize>> + Sync),
        share: &Settings,
        observer: &dyn Observer,
        handle: CaseHandler,
    ) -> Result<()> {
        let handle_unless_interrupted =
            |case, result| if observer.interrupted() { Ok(()) } else { handle(case, result) };
        in_pool(share.threads, || {
            loop {
                // A worker whose GPU does not answer would fail case after case, so it leaves them to the others.
                Engine::probe(share)?;
                if observer.interrupted() {
                    return Ok(());
                }
                let Some(job) = next_job() else { return Ok(()) };
                for group in self.read_job(&job, &handle_unless_interrupted)? {
                    self.solve_group(group, share, &InterruptionOnly(observer), &handle_unless_interrupted)?;
                }
            }
        })
    }

    /// Reads the problems of a job, and groups those that are cut alike. A case that cannot be read goes to the handler.
    ///
    /// One job may give several groups: a factor of zero can take a branch out of the data, and so a cut out of the body.
    fn read_job(&self, job: &[usize], handle: CaseHandler) -> Result<Vec<CaseGroup>> {
        let read = |case: usize, kin: &[&Model]| self.problem.case(&self.cases.get(case).unwrap_or_default(), kin);
        let first = read(job[0], &[]);
        let first_model: Option<&Model> = first.as_ref().ok().map(|problem| &*problem.0);
        let others: Vec<Result<Problem>> = job[1..].iter().par_map(|&case| read(case, first_model.as_slice()));

        let mut groups: Vec<CaseGroup> = Vec::new();
        for (&case, problem) in job.iter().zip([first].into_iter().chain(others)) {
            match problem {
                Err(error) => handle(case, Err(error))?,
                Ok(problem) => match groups.iter_mut().find(|group| group.problems[0].0.is_like(&problem.0)) {
                    Some(group) => group.push(case, problem),
                    None => groups.push(CaseGroup { cases: vec![case], problems: vec![problem] }),
                },
            }
        }
        Ok(groups)
    }

    /// Solves the cases of a group that have a solution, and hands the others over with the reason why they have none.
    fn solve_group(
        &self,
        group: CaseGroup,
        share: &Settings,
        observer: &dyn Observer,
        handle: CaseHandler,
    ) -> Result<()> {
        let models: Vec<&Model> = group.problems.iter().map(|problem| &*problem.0).collect();
        let verdicts = check_all_solvable(&models);
        let mut solvable = CaseGroup::default();
        for ((case, problem), verdict) in group.cases.into_iter().zip(group.problems).zip(verdicts) {
            match verdict {
                Ok(()) => solvable.push(case, problem),
                Err(error) => handle(case, Err(error))?,
            }
        }
        let Some(first) = solvable.problems.first() else { return Ok(()) };
        let settings = share.following(&self.problem.0.settings, &first.0.settings);
        solve::solve_together(&solvable.problems, &settings, observer, &|k, result| handle(solvable.cases[k], result))
    }
}
