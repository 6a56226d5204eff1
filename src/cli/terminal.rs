//! Standard output and error, progress, and Ctrl-C.

use super::{Exit, Failure};
use crate::{Observer, Progress};
use indicatif::{ProgressBar, ProgressStyle};
use std::io::{ErrorKind, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

pub fn is_interrupted() -> bool {
    INTERRUPTED.load(Ordering::Relaxed)
}

/// From now on, a first Ctrl-C ends the process too.
pub fn end_on_interrupt() {
    INTERRUPTED.store(true, Ordering::Relaxed);
}

/// Writes a result. A reader that has gone away is no failure.
pub fn print(text: &str) -> Result<(), Failure> {
    let mut out = std::io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Failure(Exit::MachineFailed, format!("cannot write the result: {error}")))
        }
        _ => Ok(()),
    }
}

pub fn print_json(value: &impl serde::Serialize) -> Result<(), Failure> {
    print(&format!(
        "{}\n",
        serde_json::to_string_pretty(value).map_err(|error| Failure(Exit::MachineFailed, error.to_string()))?
    ))
}

/// Writes an error or a warning. If even that fails, there is no one left to tell.
pub fn tell(kind: &str, message: &str) {
    let _ = writeln!(std::io::stderr(), "{kind}: {message}");
}

/// Writes the library's log to standard error.
struct Log;

impl log::Log for Log {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        metadata.target().starts_with("multi_transnet")
    }

    fn log(&self, record: &log::Record) {
        if self.enabled(record.metadata()) {
            let _ = writeln!(std::io::stderr(), "{}", record.args());
        }
    }

    fn flush(&self) {}
}

pub fn show_log(verbosity: u8) {
    use log::LevelFilter::{Debug, Info, Off, Trace};
    let _ = log::set_logger(&Log);
    log::set_max_level([Off, Info, Debug, Trace][usize::from(verbosity.min(3))]);
}

/// A progress bar, shown only on a terminal and only once the work proves long. Ctrl-C asks the work to stop, and a
/// second one ends the process.
pub struct Watcher(ProgressBar);

impl Watcher {
    pub fn new() -> Self {
        let _ = ctrlc::set_handler(|| {
            if INTERRUPTED.swap(true, Ordering::Relaxed) {
                crate::base::files::abandon_drafts();
                std::process::exit(130);
            }
        });
        let style =
            ProgressStyle::with_template("{elapsed:>4} [{bar:24}] {msg}").map(|style| style.progress_chars("=> "));
        Self(ProgressBar::new(1000).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar())))
    }

    pub fn clear(&self) {
        self.0.finish_and_clear();
    }

    /// Prints something with the bar out of the way.
    pub fn aside<T>(&self, print: impl FnOnce() -> T) -> T {
        self.0.suspend(print)
    }

    pub fn show(&self, fraction: f64, message: impl FnOnce() -> String) {
        if !self.0.is_hidden()
            && log::max_level() == log::LevelFilter::Off
            && self.0.elapsed() > Duration::from_millis(300)
        {
            self.0.set_position((1000.0 * fraction) as u64);
            self.0.set_message(message());
        }
    }
}

impl Observer for Watcher {
    fn progress(&self, Progress { round, unknowns, fraction, estimate, .. }: Progress) {
        let estimate = || estimate.map_or(String::new(), |estimate| format!(", error about {estimate:.1e}"));
        self.show(fraction, || format!("round {round}: {} unknowns{}", thousands(unknowns), estimate()));
    }

    fn interrupted(&self) -> bool {
        is_interrupted()
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.clear();
    }
}

/// A number to so many digits, with no trailing zeros.
pub fn figure(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits.clamp(1, 17) - 1).parse().unwrap_or(value);
    if rounded == 0.0 || (1e-3..1e7).contains(&rounded.abs()) {
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
    }
}

pub fn thousands(count: usize) -> String {
    indicatif::HumanCount(count as u64).to_string()
}

/// Rows of cells, indented, with their columns aligned.
pub fn table(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        rows.iter().filter(|row| column + 1 < row.len()).map(|row| row[column].chars().count()).max().unwrap_or(0)
    };
    let line = |row: &Vec<String>| {
        row.iter().enumerate().map(|(k, cell)| format!("  {cell:0$}", width(k))).collect::<String>()
    };
    rows.iter().map(|row| format!("{}\n", line(row).trim_end())).collect()
}
