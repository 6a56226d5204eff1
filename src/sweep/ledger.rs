//! The table of a sweep, which is also its only record of what is done.
//!
//! A row is appended in one write, after the fields of its case. So a kill leaves at worst a last line with no end, which
//! the next run drops. All else is written whole. A stack grows under another name until the last case is in.

use super::record::{Record, STATUSES};
use super::{Sweep, refusal};
use crate::error::{Error, Result};
use crate::export::{Samples, as_text, column_count, write_npy};
use crate::files::{decode, write_whole};
use crate::method::{Observer, Progress};
use serde::Serialize;
use std::collections::BTreeMap;
use std::fs::{File, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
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
    /// Those that did not reach the tolerance.
    pub not_converged: usize,
    /// Those that failed. The next run tries them again.
    pub failed: usize,
    /// Of these, the ones for which the machine was at fault, and not the input.
    pub machine_failed: usize,
    /// Those that were not reached before an interruption.
    pub remaining: usize,
}

pub struct Ledger<'a> {
    sweep: &'a Sweep,
    path: &'a Path,
    fingerprint: String,
    state: Mutex<State>,
}

struct State {
    table: File,
    rows: BTreeMap<usize, Vec<String>>,
    stack: Option<File>,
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

fn unfinished(stack: &Path) -> PathBuf {
    stack.with_added_extension("partial")
}

fn failed(path: &Path) -> impl Fn(io::Error) -> Error {
    move |source| Error::Write { path: path.into(), source }
}

/// Opens the table for this run alone. On a file system with no locks that goes unchecked.
fn claim(path: &Path) -> Result<File> {
    let table = File::options().read(true).append(true).create(true).open(path).map_err(failed(path))?;
    match table.try_lock() {
        Err(TryLockError::WouldBlock) => Err(failed(path)(io::Error::other("another sweep is writing it"))),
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
            if row[row.len() - 1] != fingerprint {
                return Err("was written before the problem file, its meshes or the options were changed");
            }
            let case =
                row[0].parse().ok().filter(|&case| case < self.cases.count() && row.starts_with(&self.inputs(case)));
            Ok((case.ok_or("holds other cases than this sweep")?, row))
        };
        lines.map(entry).collect()
    }

    /// The stack as an earlier run left it, or else a new one of NaN. Also tells whether it is the old one.
    fn open_stack(&self, stack: &Path, resuming: bool) -> Result<(File, bool)> {
        let (draft, samples) = (unfinished(stack), Samples::new(&self.problem.0, &self.export)?);
        let columns = Some(column_count(&self.problem.0, &self.export)?).filter(|&count| count > 1);
        let shape: Vec<usize> = [self.cases.count()].into_iter().chain(samples.shape).chain(columns).collect();
        let fits = |path: &Path| {
            let array = File::open(path).and_then(npyz::NpyFile::new);
            resuming
                && array.is_ok_and(|array| array.shape().iter().map(|&count| count as usize).eq(shape.iter().copied()))
        };
        let kept = fits(&draft) || fits(stack);
        if !kept {
            let (blank, count) = (vec![f64::NAN; shape[shape.len() - 1]], shape[..shape.len() - 1].iter().product());
            write_whole(&draft, |sink| {
                write_npy(sink, &shape, self.export.precision, |extend| {
                    Ok((0..count).try_for_each(|_: usize| extend(&blank))?)
                })
            })?;
        } else if !fits(&draft) {
            write_whole(&draft, |sink| Ok(io::copy(&mut File::open(stack)?, sink).map(drop)?))?;
        }
        Ok((File::options().write(true).open(&draft).map_err(failed(&draft))?, kept))
    }
}

impl<'a> Ledger<'a> {
    pub fn open(sweep: &'a Sweep, path: &'a Path) -> Result<Self> {
        sweep.settings.validate()?;
        sweep.gpus()?;
        sweep.check_outputs(path)?;
        let (fingerprint, mut table, mut bytes) = (sweep.fingerprint()?, claim(path)?, Vec::new());
        if !sweep.restart {
            table.read_to_end(&mut bytes).map_err(failed(path))?;
        }
        let advice = "choose another name, or discard it with --restart";
        let mut rows = sweep.earlier(&bytes, &fingerprint).map_err(|why| refusal(path, &format!("{why}; {advice}")))?;
        rows.retain(|&case, row| status(row) != "failed" && sweep.files(case).all(|file| file.exists()));
        // The rows go first: were the run killed in between, they would vouch for a stack that has been cleared.
        let stacked = |stack: &PathBuf| [stack.clone(), unfinished(stack)].iter().any(|path| path.exists());
        let mut state = State { table, rows, stack: None, tally: Tally::default() };
        if !sweep.stack().is_none_or(stacked) {
            state.rows.clear();
        }
        state.rewrite(sweep, path)?;
        if let Some(stack) = sweep.stack() {
            let (file, kept) = sweep.open_stack(stack, !state.rows.is_empty())?;
            state.stack = Some(file);
            if !kept {
                state.rows.clear();
                state.rewrite(sweep, path)?;
            }
        }
        state.tally = Tally { cases: sweep.cases.count(), resumed: state.rows.len(), ..state.tally };
        Ok(Self { sweep, path, fingerprint, state: Mutex::new(state) })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn missing(&self) -> Vec<usize> {
        let state = self.state();
        (0..self.sweep.cases.count()).filter(|case| !state.rows.contains_key(case)).collect()
    }

    pub fn enter(&self, Record { case, cells, machine_failed, layer }: Record, observer: &dyn Observer) -> Result<()> {
        let (mut state, count) = (self.state(), self.sweep.cases.count());
        if let Some((file, path)) = state.stack.as_mut().zip(self.sweep.stack()).filter(|_| !layer.is_empty()) {
            let start = SeekFrom::End(-(((count - case) * layer.len()) as i64));
            file.seek(start).and_then(|_| file.write_all(&layer)).map_err(failed(path))?;
        }
        let cells = cells.iter().map(|cell| as_text(&cell.replace(['\r', '\n'], " ")));
        let row: Vec<String> =
            self.sweep.inputs(case).into_iter().chain(cells).chain([self.fingerprint.clone()]).collect();
        line(&row).and_then(|line| state.table.write_all(&line)).map_err(failed(self.path))?;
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
        if let Some((file, stack)) = state.stack.take().zip(self.sweep.stack()).filter(|_| remaining == 0) {
            file.sync_all().and_then(|()| std::fs::rename(unfinished(stack), stack)).map_err(failed(stack))?;
        }
        state.rewrite(self.sweep, self.path)?;
        let [converged, solved, not_converged, failed] =
            STATUSES.map(|word| state.rows.values().filter(|row| status(row) == word).count());
        Ok(Tally { solved: converged + solved, not_converged, failed, remaining, ..state.tally })
    }
}

impl State {
    fn rewrite(&mut self, sweep: &Sweep, path: &Path) -> Result<()> {
        write_whole(path, |sink| {
            Ok([&sweep.header()]
                .into_iter()
                .chain(self.rows.values())
                .try_for_each(|row| sink.write_all(&line(row)?))?)
        })?;
        self.table = claim(path)?;
        Ok(())
    }
}
