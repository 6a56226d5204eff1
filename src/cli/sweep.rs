//! `transnet sweep`: makes the cases that the flags describe, solves them into a table, and prints how many ended each way.

use super::options::{MachineFlags, ProblemFile, SolverFlags, parse_assignment};
use super::outputs::OutputFlags;
use super::terminal::{Watcher, print, print_json, thousands, warn};
use super::{Exit, Failure};
use crate::{Cases, Observer, Problem, Progress, Sweep, Tally};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
#[command(
    group = clap::ArgGroup::new("which").args(["vary", "sample", "cases"]).multiple(true).required(true),
    override_usage = "transnet sweep <FILE> <--vary <NAME=LIST>...|--sample <NAME=DISTRIBUTION>...|--cases <CSV>> -o <TABLE> [OPTIONS]"
)]
pub struct Arguments {
    #[command(flatten)]
    problem: ProblemFile,
    /// Vary an entry of [define] over a list (1,10,100) or a range with its count (0:1:11, 1:1e4:9:log); several make a product
    #[arg(long, value_name = "NAME=LIST", value_parser = parse_list, num_args = 1..)]
    vary: Vec<(String, String)>,
    /// Draw an entry of [define] from uniform(a,b), loguniform(a,b) or normal(mean,deviation); several make a Latin hypercube
    #[arg(long, value_name = "NAME=DISTRIBUTION", value_parser = parse_assignment, num_args = 1.., requires = "count")]
    sample: Vec<(String, String)>,
    /// The number of draws, which follow from the seed
    #[arg(long, value_name = "N", requires = "sample")]
    count: Option<usize>,
    /// Take the cases from a table whose header names entries of [define]
    #[arg(long, value_name = "CSV", conflicts_with_all = ["vary", "sample"])]
    cases: Option<PathBuf>,
    /// The CSV table to write, one row a case. If it holds part of this sweep, the sweep resumes
    #[arg(short, long, value_name = "TABLE")]
    output: PathBuf,
    /// Also write each case's fields, as in case_{}.vtu, or stack all in one .npy
    #[arg(long, value_name = "OUTPUT")]
    fields: Vec<PathBuf>,
    /// Draw the errors, or else the reports, against the first varied name, as .png or .svg
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    /// Discard what the table holds, and start afresh
    #[arg(long)]
    restart: bool,
    /// Do all cases in this process, even under mpirun or srun, as in a task farm
    #[arg(long)]
    alone: bool,
    /// Print the tally as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    export: OutputFlags,
    #[command(flatten)]
    solver: SolverFlags,
    #[command(flatten)]
    machine: MachineFlags,
}

/// `--vary` takes any number of values, and so swallows a problem file that follows it. The message says so.
fn parse_list(text: &str) -> Result<(String, String), &'static str> {
    parse_assignment(text).map_err(|_| "expected NAME=LIST; the problem file goes before --vary")
}

/// Shows the progress of a sweep, which reports its finished cases as rounds.
struct CaseCounter {
    watcher: Watcher,
    cases: usize,
}

impl Observer for CaseCounter {
    fn progress(&self, progress: Progress) {
        let message = || format!("{} of {} cases", thousands(progress.round), thousands(self.cases));
        self.watcher.show(progress.fraction, message);
    }

    fn interrupted(&self) -> bool {
        self.watcher.interrupted()
    }
}

pub fn run(arguments: Arguments) -> Result<Exit, Failure> {
    if arguments.fields.is_empty() {
        if arguments.export.are_given() {
            return Err(Failure::bad_input("these flags describe the fields; name their file with --fields"));
        }
        arguments.export.warn_of_unused("--fields");
    }
    let problem = arguments.problem.read(arguments.machine.max_memory, arguments.solver.tolerance)?;
    let mut settings = problem.settings();
    arguments.solver.apply(&mut settings);
    arguments.machine.apply(&mut settings);
    let cases = cases(&arguments, &problem, settings.seed)?;
    warn_about_cases(&cases, &arguments.problem.set);
    let case_count = cases.count();

    let mut sweep = Sweep::new(&problem, cases)?;
    sweep.settings = settings;
    sweep.devices.extend(arguments.machine.device);
    sweep.export = arguments.export.export(&problem)?;
    sweep.fields = arguments.fields;
    sweep.chart = arguments.chart;
    sweep.restart = arguments.restart;
    sweep.alone = arguments.alone;
    let tally = sweep.write(&arguments.output, &CaseCounter { watcher: Watcher::new(), cases: case_count })?;
    // Of the ranks of a parallel job, only one gets the tally.
    let Some(tally) = tally else { return Ok(Exit::Done) };

    if arguments.json {
        print_json(&tally)?
    } else {
        print(&describe(&tally, &arguments.output))?
    }
    warn_about_tally(&tally, case_count);
    Ok(exit_code(&tally, case_count))
}

/// The cases of `--cases`, or else the product of the lists of `--vary` with any draws of `--sample`.
fn cases(arguments: &Arguments, problem: &Problem, seed: u64) -> crate::Result<Cases> {
    if let Some(path) = &arguments.cases {
        return Cases::read(path, problem);
    }
    let listed = Cases::product(&arguments.vary)?;
    match arguments.count {
        Some(count) => listed.times(&Cases::sample(&arguments.sample, count, seed)?),
        None => Ok(listed),
    }
}

/// `set` has the entries of `--set`.
fn warn_about_cases(cases: &Cases, set: &[(String, String)]) {
    for warning in cases.warnings().iter() {
        warn(warning);
    }
    for (name, _) in cases.get(0).into_iter().flatten() {
        if set.iter().any(|(set_name, _)| *set_name == name) {
            warn(&format!("`{name}` is both set and varied, so its --set has no effect"));
        }
    }
}

/// One line with the number of cases that ended each way.
fn describe(tally: &Tally, table: &Path) -> String {
    let mut parts = Vec::new();
    for (count, outcome) in [
        (tally.solved, "solved"),
        (tally.not_converged, "short of the tolerance"),
        (tally.failed, "failed"),
        (tally.remaining, "still to do"),
    ] {
        if count > 0 {
            parts.push(format!("{} {outcome}", thousands(count)));
        }
    }
    let resumed =
        if tally.resumed > 0 { format!(" ({} from an earlier run)", thousands(tally.resumed)) } else { String::new() };
    format!("{}: {}{resumed}\n", table.display(), parts.join(", "))
}

/// Gives the gravest warning that applies, and no other.
fn warn_about_tally(tally: &Tally, case_count: usize) {
    if tally.remaining > 0 {
        warn("the sweep was interrupted; the same command resumes it");
    } else if tally.solved < case_count {
        warn("not every case was solved; the columns `status` and `message` say which and why");
    } else if tally.warned > 0 {
        warn(&format!("the column `message` has warnings for {} of the cases", thousands(tally.warned)));
    }
}

fn exit_code(tally: &Tally, case_count: usize) -> Exit {
    if tally.machine_failed > 0 {
        Exit::MachineFailed
    } else if tally.failed == case_count {
        Exit::BadInput
    } else if tally.solved < case_count {
        Exit::NotReached
    } else {
        Exit::Done
    }
}
