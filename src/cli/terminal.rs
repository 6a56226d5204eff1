//! What the commands show and hear: results on standard output, messages and progress on standard error, and Ctrl-C. It also
//! formats numbers and tables.

use super::Failure;
use crate::{Observer, Progress};
use indicatif::{ProgressBar, ProgressStyle};
use std::io::{ErrorKind, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

/// The shell's exit code for a process that Ctrl-C has ended.
const EXIT_ON_INTERRUPT: i32 = 130;
/// Work that is done sooner than this shows no progress.
const PROGRESS_DELAY: Duration = Duration::from_millis(300);
/// The resolution of the progress bar.
const PROGRESS_STEPS: u64 = 1000;

/// Set by the first Ctrl-C. One that finds it set ends the process.
static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Whether the work has been asked to stop.
pub fn is_interrupted() -> bool {
    INTERRUPTED.load(Ordering::Relaxed)
}

/// From now on, a first Ctrl-C ends the process too.
pub fn end_on_interrupt() {
    INTERRUPTED.store(true, Ordering::Relaxed);
}

/// Writes a result to standard output. A reader that has closed the pipe is no failure.
pub fn print(text: &str) -> Result<(), Failure> {
    let mut out = std::io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Failure::machine(format!("cannot write the result: {error}")))
        }
        _ => Ok(()),
    }
}

/// Writes a result to standard output, as indented JSON.
pub fn print_json(value: &impl serde::Serialize) -> Result<(), Failure> {
    let json = serde_json::to_string_pretty(value).map_err(|error| Failure::machine(error.to_string()))?;
    print(&format!("{json}\n"))
}

/// Writes a line to standard error in one call, so that the lines of ranks that share the stream do not mix. If even that fails,
/// there is no one left to tell.
fn print_aside(line: std::fmt::Arguments) {
    let _ = std::io::stderr().write_all(format!("{line}\n").as_bytes());
}

pub fn print_error(message: &str) {
    print_aside(format_args!("error: {message}"));
}

pub fn warn(message: &str) {
    print_aside(format_args!("warning: {message}"));
}

/// Writes the library's log to standard error.
struct Log;

impl log::Log for Log {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        metadata.target().starts_with("multi_transnet")
    }

    fn log(&self, record: &log::Record) {
        if self.enabled(record.metadata()) {
            print_aside(*record.args());
        }
    }

    fn flush(&self) {}
}

/// Turns on the library's log, at the level for so many `-v`.
pub fn show_log(verbosity: u8) {
    let _ = log::set_logger(&Log);
    log::set_max_level(match verbosity {
        0 => log::LevelFilter::Off,
        1 => log::LevelFilter::Info,
        2 => log::LevelFilter::Debug,
        _ => log::LevelFilter::Trace,
    });
}

/// Makes Ctrl-C ask the work to stop, and a second one end the process.
fn catch_interrupts() {
    let _ = ctrlc::set_handler(|| {
        if INTERRUPTED.swap(true, Ordering::Relaxed) {
            crate::base::files::abandon_drafts();
            std::process::exit(EXIT_ON_INTERRUPT);
        }
    });
}

/// An observer that shows a progress bar, and passes on Ctrl-C. The bar appears only on a terminal, with the log off, and once the
/// work proves long.
pub struct Watcher {
    bar: ProgressBar,
}

impl Watcher {
    /// Also installs the handler of Ctrl-C.
    pub fn new() -> Self {
        catch_interrupts();
        let style = match ProgressStyle::with_template("{elapsed:>4} [{bar:24}] {msg}") {
            Ok(style) => style.progress_chars("=> "),
            Err(_) => ProgressStyle::default_bar(),
        };
        Self { bar: ProgressBar::new(PROGRESS_STEPS).with_style(style) }
    }

    /// Takes the bar off the screen for good.
    pub fn clear(&self) {
        self.bar.finish_and_clear();
    }

    /// Prints something with the bar out of the way.
    pub fn aside<T>(&self, print: impl FnOnce() -> T) -> T {
        self.bar.suspend(print)
    }

    /// Shows that a fraction of the work is done. The message is made only if the bar is visible.
    pub fn show(&self, fraction: f64, message: impl FnOnce() -> String) {
        let is_logging = log::max_level() != log::LevelFilter::Off;
        if !self.bar.is_hidden() && !is_logging && self.bar.elapsed() > PROGRESS_DELAY {
            self.bar.set_position((PROGRESS_STEPS as f64 * fraction) as u64);
            self.bar.set_message(message());
        }
    }
}

impl Observer for Watcher {
    fn progress(&self, Progress { round, unknowns, fraction, estimate, .. }: Progress) {
        self.show(fraction, || {
            let estimate = estimate.map_or(String::new(), |estimate| format!(", error about {estimate:.1e}"));
            format!("round {round}: {} unknowns{estimate}", thousands(unknowns))
        });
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

/// A number to so many significant digits, with no trailing zeros. A very small or very large one gets an exponent.
pub fn significant(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits.clamp(1, 17) - 1).parse().unwrap_or(value);
    if rounded == 0.0 || (1e-3..1e7).contains(&rounded.abs()) {
        // Adding zero turns −0 into 0.
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
    }
}

/// A count with commas between its thousands.
pub fn thousands(count: usize) -> String {
    indicatif::HumanCount(count as u64).to_string()
}

/// A row of a table, from texts that are borrowed.
pub fn row(cells: &[&str]) -> Vec<String> {
    cells.iter().map(|&cell| cell.into()).collect()
}

/// Rows of cells, indented, with their columns aligned.
pub fn table(rows: &[Vec<String>]) -> String {
    // The last cell of a row has nothing after it to align, and so does not widen its column.
    let width = |column: usize| {
        rows.iter().filter(|row| column + 1 < row.len()).map(|row| row[column].chars().count()).max().unwrap_or(0)
    };
    let mut text = String::new();
    for row in rows {
        let line: String = row.iter().enumerate().map(|(k, cell)| format!("  {cell:0$}", width(k))).collect();
        text += line.trim_end();
        text.push('\n');
    }
    text
}

/// The sections of a report with blank lines between them, under the problem's title if it has one.
pub fn titled(title: Option<&str>, sections: &[String]) -> String {
    title.map_or(String::new(), |title| format!("{title}\n")) + &sections.join("\n")
}
