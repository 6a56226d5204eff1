//! The table of a sweep, which is also its only record of what is done.
//!
//! A row is appended in one write, after the fields of its case. So a kill leaves at worst a last line with no end, which
//! the next run drops. All else is written whole.

use super::launcher::Launch;
use super::record::{Record, STATUSES};
use super::stack::Stack;
use super::{Sweep, frozen, refusal};
use crate::base::error::{Error, Result};
use crate::base::files::{decode, write_whole};
use crate::output::as_text;
use crate::solve::{Observer, Progress};
use serde::Serialize;
use std::collections::BTreeMap;
use std::fs::{File, TryLockError};
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// How the cases of a sweep stand.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Tally {
    /// All cases.
    pub cases: usize,
    /// Those that an earlier run had finished.
    pub resumed: usize,
    /// Those that converged, or that the paper's method solved.
    pub solved: usize,
    /// Of these, the ones with a warning in their row.
    pub warned: usize,
    /// Those that did not reach the tolerance.
    pub not_converged: usize,
    /// Those that failed. The next run tries them again.
    pub failed: usize,
    /// Of these, the ones for which the machine was at fault, and not the input.
    pub machine_failed: usize,
    /// Those that were not reached before an interruption.
    pub remaining: usize,
}

pub struct Checkpoint<'a> {
    sweep: &'a Sweep,
    path: &'a Path,
    fingerprint: String,
    state: Mutex<State<'a>>,
}

struct State<'a> {
    /// Open and locked, except while it is replaced.
    table: Option<File>,
    rows: BTreeMap<usize, Vec<String>>,
    stack: Option<Stack<'a>>,
    tally: Tally,
}

fn line(cells: &[String]) -> io::Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(cells)?;
    writer.into_inner().map_err(|error| error.into_error())
}

fn status(row: &[String]) -> &str {
    &row[row.len() - 4]
}

fn message(row: &[String]) -> &str {
    &row[row.len() - 2]
}

/// Opens the table for this run alone. On a file system with no locks that goes unchecked, unless other tasks may want it.
fn claim(sweep: &Sweep, path: &Path) -> Result<File> {
    let table = File::options().read(true).append(true).create(true).open(path).map_err(Error::writing(path))?;
    match table.try_lock() {
        Err(TryLockError::WouldBlock) => Err(Error::writing(path)(io::Error::other("another sweep is writing it"))),
        Err(_) if !cfg!(feature = "mpi") && matches!(sweep.launch(), Launch::Tasks(_)) => {
            Err(refusal(path, "cannot be locked against the other tasks; add --alone if each has a table of its own"))
        }
        _ => Ok(table),
    }
}

impl Sweep {
    fn inputs(&self, case: usize) -> Vec<String> {
        [case.to_string()].into_iter().chain(self.cases.rows[case].iter().map(|cell| as_text(cell))).collect()
    }

    /// The rows of an earlier run, if it was of this sweep.
    fn earlier(&self, bytes: &[u8], fingerprint: &str) -> Result<BTreeMap<usize, Vec<String>>, &'static str> {
        let (other, header) = ("holds something other than this sweep", self.header());
        let whole = decode(&bytes[..bytes.iter().rposition(|&byte| byte == b'\n').map_or(bytes.len(), |end| end + 1)])
            .ok_or(other)?;
        let mut lines = csv::ReaderBuilder::new()
            .has_headers(false)
            .from_reader(whole.as_bytes())
            .into_deserialize::<Vec<String>>();
        if lines.next().is_some_and(|first| first.ok() != Some(header)) {
            return Err(
                "has other columns than this sweep: it holds something else, or the problem or the names have changed",
            );
        }
        let entry = |row: csv::Result<Vec<String>>| {
            let row = row.ok().filter(|row| STATUSES.contains(&status(row))).ok_or(other)?;
            if !row[row.len() - 1].starts_with(fingerprint) {
                return Err("was written before the problem file, its meshes or the options were changed");
            }
            let case =
                row[0].parse().ok().filter(|&case| case < self.cases.count() && row.starts_with(&self.inputs(case)));
            Ok((case.ok_or("holds other cases than this sweep")?, row))
        };
        lines.map(entry).collect()
    }

    /// Whether the row of an earlier run is the last word on its case, and its files are still what they were.
    fn stands(&self, case: usize, row: &[String], fingerprint: &str, stack: Option<&Stack>) -> bool {
        let hurried = frozen::time_limit(message(row)).is_some_and(|seconds| seconds < self.settings.max_seconds);
        let intact = || match &row[row.len() - 1][fingerprint.len()..] {
            "" => self.files(case).all(|file| file.exists()),
            seal => stack
                .map_or(Ok(Vec::new()), |stack| stack.layer(case))
                .is_ok_and(|layer| self.seal(case, &layer) == seal),
        };
        status(row) != "failed" && !hurried && intact()
    }
}

impl<'a> Checkpoint<'a> {
    pub fn open(sweep: &'a Sweep, path: &'a Path) -> Result<Self> {
        sweep.check_outputs(path)?;
        let (fingerprint, mut table, mut bytes) = (sweep.fingerprint()?, claim(sweep, path)?, Vec::new());
        if !sweep.restart {
            table.read_to_end(&mut bytes).map_err(Error::writing(path))?;
        }
        let advice = "choose another name, or discard it with --restart";
        let mut rows = sweep.earlier(&bytes, &fingerprint).map_err(|why| refusal(path, &format!("{why}; {advice}")))?;
        let stack = sweep.stack().filter(|_| !rows.is_empty()).map_or(Ok(None), |stack| Stack::resume(sweep, stack))?;
        let lost = sweep.stack().filter(|_| stack.is_none());
        rows.retain(|&case, row| lost.is_none() && sweep.stands(case, row, &fingerprint, stack.as_ref()));

        let tally = Tally { cases: sweep.cases.count(), resumed: rows.len(), ..Tally::default() };
        let mut state = State { table: Some(table), rows, stack, tally };
        // The rows go first: were the run killed in between, they would vouch for a stack that has been cleared.
        state.rewrite(sweep, path)?;
        if let Some(stack) = lost {
            state.stack = Some(Stack::create(sweep, stack)?);
        }
        Ok(Self { sweep, path, fingerprint, state: Mutex::new(state) })
    }

    fn state(&self) -> MutexGuard<'_, State<'a>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn missing(&self) -> Vec<usize> {
        let state = self.state();
        (0..self.sweep.cases.count()).filter(|case| !state.rows.contains_key(case)).collect()
    }

    pub fn enter(
        &self,
        Record { case, cells, machine_failed, layer, seal }: Record,
        observer: &dyn Observer,
    ) -> Result<()> {
        let (mut state, count) = (self.state(), self.sweep.cases.count());
        state.stack.iter().try_for_each(|stack| stack.put(case, &layer))?;
        let cells = cells.iter().map(|cell| as_text(&cell.replace(['\r', '\n'], " ")));
        let row: Vec<String> =
            self.sweep.inputs(case).into_iter().chain(cells).chain([self.fingerprint.clone() + &seal]).collect();
        line(&row)
            .and_then(|line| state.table.iter_mut().try_for_each(|table| table.write_all(&line)))
            .map_err(Error::writing(self.path))?;
        state.rows.insert(case, row);
        state.tally.machine_failed += usize::from(machine_failed);
        observer.progress(Progress {
            round: state.rows.len(),
            fraction: state.rows.len() as f64 / count as f64,
            ..Progress::default()
        });
        Ok(())
    }

    /// Puts the rows in order, and a complete stack in its place.
    pub fn close(self) -> Result<Tally> {
        let mut state = self.state();
        let remaining = self.sweep.cases.count() - state.rows.len();
        state.stack.take().filter(|_| remaining == 0).map_or(Ok(()), Stack::finish)?;
        state.rewrite(self.sweep, self.path)?;
        self.sweep.draw_chart(&state.rows)?;
        let [converged, solved, not_converged, failed] =
            STATUSES.map(|word| state.rows.values().filter(|row| status(row) == word).count());
        let warned =
            state.rows.values().filter(|row| STATUSES[..2].contains(&status(row)) && !message(row).is_empty()).count();
        Ok(Tally { solved: converged + solved, warned, not_converged, failed, remaining, ..state.tally })
    }
}

impl State<'_> {
    fn rewrite(&mut self, sweep: &Sweep, path: &Path) -> Result<()> {
        // Windows cannot replace a file that is open. Elsewhere the lock is kept meanwhile.
        self.table.take_if(|_| cfg!(windows));
        write_whole(path, |sink| {
            Ok([&sweep.header()]
                .into_iter()
                .chain(self.rows.values())
                .try_for_each(|row| sink.write_all(&line(row)?))?)
        })?;
        self.table = Some(claim(sweep, path)?);
        Ok(())
    }
}
