//! A sweep over the ranks of MPI. Every rank works, and the first also hands out the jobs and keeps the table.
//!
//! Every other rank sends `FREE` to the first, and gets a job, or an empty one if it is to stop. For each case of the job it
//! sends `ROW` and then `LAYER`. The solves run on other threads: only the thread that called [`write()`] talks to MPI.

use super::Sweep;
use super::checkpoint::{Checkpoint, Tally};
use super::record::Record;
use super::scheduler::{Jobs, is_cramped};
use super::world::World;
use crate::base::error::{Error, Result};
use crate::field::Solution;
use crate::linalg::Engine;
use crate::model::Settings;
use crate::solve::Observer;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Destination, Source};
use std::path::Path;
use std::sync::{Mutex, PoisonError, mpsc};
use std::time::Duration;

/// The tag of a request for a job. Its one byte is 0 if the rank has failed or was interrupted, and can take no more.
const FREE: i32 = 0;
/// The tag of a [`RankResult`], as JSON.
const ROW: i32 = 1;
/// The tag of a case's layer of the stack, which follows every `ROW` and may be empty.
const LAYER: i32 = 2;

/// The record of a case, or the number of a case that lacked memory beside the other ranks of its machine.
type RankResult = Result<Record, usize>;

struct MpiRank<'a> {
    sweep: &'a Sweep,
    world: World,
    /// The settings with this rank's part of its machine.
    share: Settings,
    observer: &'a dyn Observer,
}

/// Does this rank's part of [`Sweep::write`], as one of `launched` ranks. Only the first rank gets the tally.
pub fn write(sweep: &Sweep, launched: usize, table: &Path, observer: &dyn Observer) -> Result<Option<Tally>> {
    let (world, gpus) = (World::join(launched)?, sweep.prepare().unwrap_or_default());
    let threads = sweep.settings.threads.or(Some(world.threads));
    log::info!("rank {} takes {} threads", world.all.rank(), threads.unwrap_or(1));
    let share = Settings { threads, ..sweep.share(world.local.0, world.local.1, &gpus) };
    let rank = MpiRank { sweep, world, share, observer };
    if rank.world.all.rank() == 0 { rank.lead(table, &gpus).map(Some) } else { rank.follow().map(|()| None) }
}

/// Records a case, unless it lacked memory while several ranks, the `neighbours`, shared the machine.
fn entry(sweep: &Sweep, neighbours: usize, case: usize, result: Result<Solution>) -> RankResult {
    if neighbours > 1 && is_cramped(&result) { Err(case) } else { Ok(sweep.record(case, result)) }
}

impl MpiRank<'_> {
    /// The first rank's part. It solves jobs on a second thread, serves the other ranks on this one, and at the end solves
    /// the cases that lacked memory. If the table cannot be opened there are no jobs, so the other ranks are told to stop.
    fn lead(&self, table: &Path, gpus: &[usize]) -> Result<Tally> {
        let (Self { sweep, share, observer, .. }, World { all, local, .. }) = (self, &self.world);
        let checkpoint = sweep.settings.check_for(&sweep.problem.0).and_then(|()| Checkpoint::open(sweep, table));
        let jobs = sweep.jobs(checkpoint.as_ref().map_or(Vec::new(), Checkpoint::missing), all.size() as usize);
        let cramped = Mutex::new(Vec::new());
        let enter = |entry: RankResult| match (entry, &checkpoint) {
            (Ok(record), Ok(checkpoint)) => checkpoint.enter(record, *observer).inspect_err(|_| jobs.cancel()),
            (entry, _) => {
                cramped.lock().unwrap_or_else(PoisonError::into_inner).extend(entry.err());
                Ok(())
            }
        };
        let (worked, served) = std::thread::scope(|scope| {
            let (jobs, each) = (&jobs, |case, result| enter(entry(sweep, local.1, case, result)));
            let worker = scope.spawn(move || sweep.work(&|| jobs.take(), share, *observer, &each));
            let served = serve(all, jobs, *observer, enter);
            (worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)), served)
        });
        let checkpoint = checkpoint?;
        let cramped = cramped.into_inner().unwrap_or_else(PoisonError::into_inner);
        let retry = |case, result| checkpoint.enter(sweep.record(case, result), *observer);
        let retried = served.and_then(|()| sweep.work_alone(cramped, gpus, *observer, &retry));
        let tally = checkpoint.close()?;
        // A failure of this rank's worker, as when it has no GPU, is no error if the other ranks have done all cases.
        retried.and(worked.or_else(|error| if tally.remaining > 0 { Err(error) } else { Ok(()) })).map(|()| tally)
    }

    /// The part of every other rank: it asks for jobs and sends back their entries, until it gets an empty job.
    fn follow(&self) -> Result<()> {
        let (Self { sweep, share, observer, .. }, World { all, local, .. }) = (self, &self.world);
        let (first, mut outcome) = (all.process_at_rank(0), Ok(()));
        loop {
            outcome = outcome.and_then(|()| Engine::probe(share));
            first.send_with_tag(&[u8::from(outcome.is_ok() && !observer.interrupted())][..], FREE);
            let job: Vec<usize> = first.receive_vec().0;
            if job.is_empty() {
                return outcome;
            }
            let (jobs, (sender, entries)) = (Jobs::one(job), mpsc::sync_channel(4));
            outcome = std::thread::scope(|scope| {
                let hand_over = move |case, result| {
                    sender.send(entry(sweep, local.1, case, result)).map_err(|_| Error::Interrupted)
                };
                let worker = scope.spawn(move || sweep.work(&|| jobs.take(), share, *observer, &hand_over));
                for entry in entries {
                    first.send_with_tag(&serde_json::to_vec(&entry).unwrap_or_default()[..], ROW);
                    first.send_with_tag(entry.as_ref().map_or(&[][..], |record| &record.layer), LAYER);
                }
                worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            });
        }
    }
}

/// Hands out jobs and takes in entries until every other rank has been told to stop. An error does not end this early,
/// since the ranks would wait for ever.
fn serve(
    world: &SimpleCommunicator,
    jobs: &Jobs,
    observer: &dyn Observer,
    enter: impl Fn(RankResult) -> Result<()>,
) -> Result<()> {
    let (mut working, mut outcome) = (world.size() - 1, Ok(()));
    while working > 0 {
        // Waiting inside MPI would spin on a core that this rank's own work needs.
        let Some(waiting) = world.any_process().immediate_matched_probe() else {
            std::thread::sleep(Duration::from_millis(1));
            continue;
        };
        let (bytes, status) = mpi::point_to_point::MatchedReceiveVec::matched_receive_vec::<u8>(waiting);
        let rank = world.process_at_rank(status.source_rank());
        if status.tag() == FREE {
            let job = if observer.interrupted() || bytes == [0] { None } else { jobs.take() };
            working -= i32::from(job.is_none());
            rank.send(&job.unwrap_or_default()[..]);
        } else {
            let layer = rank.receive_vec_with_tag(LAYER).0;
            let entry = serde_json::from_slice::<RankResult>(&bytes)
                .map_err(|error| Error::Backend(format!("MPI: a rank sent no row: {error}")));
            outcome = outcome.and(entry.and_then(|entry| enter(entry.map(|record| Record { layer, ..record }))));
        }
    }
    outcome
}
