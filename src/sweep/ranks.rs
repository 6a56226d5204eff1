//! A sweep over the ranks of MPI. Every rank works, and the first also hands out the jobs and keeps the table.
//!
//! Only each process's main thread talks to MPI.

use super::Sweep;
use super::checkpoint::{Checkpoint, Tally};
use super::record::Record;
use super::scheduler::Jobs;
use crate::base::error::{Error, Result};
use crate::model::Settings;
use crate::solve::Observer;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Destination, Source};
use std::path::Path;
use std::sync::mpsc;
use std::time::Duration;

/// What the other ranks tell the first: that they are free, or the row of a case, which its layer follows.
const FREE: i32 = 0;
const ROW: i32 = 1;
const LAYER: i32 = 2;

pub fn write(sweep: &Sweep, table: &Path, observer: &dyn Observer) -> Result<Option<Tally>> {
    // A program that has started MPI itself also ends it.
    let _universe = mpi::initialize_with_threading(mpi::Threading::Funneled);
    let world = SimpleCommunicator::world().duplicate();
    let neighbours = world.split_shared(0);
    let mut share =
        sweep.share(neighbours.rank() as usize, neighbours.size() as usize, &sweep.prepare().unwrap_or_default());
    // A rank that is bound to some cores already sees only those.
    let bound = std::thread::available_parallelism().map_or(1, usize::from);
    let cores = sysinfo::System::physical_core_count().unwrap_or(bound).max(bound);
    share.threads = sweep.settings.threads.or(Some(bound.min(cores / neighbours.size() as usize).max(1)));
    if world.rank() == 0 {
        lead(sweep, &world, &share, table, observer).map(Some)
    } else {
        follow(sweep, &world, &share, observer).map(|()| None)
    }
}

fn lead(
    sweep: &Sweep,
    world: &SimpleCommunicator,
    share: &Settings,
    table: &Path,
    observer: &dyn Observer,
) -> Result<Tally> {
    let checkpoint = sweep.prepare().and_then(|_| Checkpoint::open(sweep, table));
    let jobs = sweep.jobs(checkpoint.as_ref().map_or(Vec::new(), Checkpoint::missing), world.size() as usize);
    let enter = |record: Record| {
        checkpoint
            .as_ref()
            .map_or(Ok(()), |checkpoint| checkpoint.enter(record, observer).inspect_err(|_| jobs.cancel()))
    };
    std::thread::scope(|scope| {
        let own = scope
            .spawn(|| sweep.work(&|| jobs.take(), share, observer, &|case, result| enter(sweep.record(case, result))));
        let served = serve(world, &jobs, observer, enter);
        own.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).and(served)
    })?;
    checkpoint?.close()
}

/// Answers until every other rank has been told that nothing is left, whatever fails meanwhile.
fn serve(
    world: &SimpleCommunicator,
    jobs: &Jobs,
    observer: &dyn Observer,
    enter: impl Fn(Record) -> Result<()>,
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
            let record = serde_json::from_slice(&bytes)
                .map_err(|error| Error::Backend(format!("MPI: a rank sent no row: {error}")));
            outcome = outcome.and(record.and_then(|record| enter(Record { layer, ..record })));
        }
    }
    outcome
}

fn follow(sweep: &Sweep, world: &SimpleCommunicator, share: &Settings, observer: &dyn Observer) -> Result<()> {
    let (first, mut outcome) = (world.process_at_rank(0), Ok(()));
    loop {
        first.send_with_tag(&[u8::from(outcome.is_ok() && !observer.interrupted())][..], FREE);
        let job: Vec<usize> = first.receive_vec().0;
        if job.is_empty() {
            return outcome;
        }
        let (jobs, (sender, records)) = (Jobs::one(job), mpsc::sync_channel(4));
        outcome = std::thread::scope(|scope| {
            let hand_over = move |case, result| sender.send(sweep.record(case, result)).map_err(|_| Error::Interrupted);
            let worker = scope.spawn(move || sweep.work(&|| jobs.take(), share, observer, &hand_over));
            for record in records {
                first.send_with_tag(&serde_json::to_vec(&record).unwrap_or_default()[..], ROW);
                first.send_with_tag(&record.layer[..], LAYER);
            }
            worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        });
    }
}
