//! `transnet solve`: solves a problem under the supervisor, prints its summary, and writes the outputs.

use super::options::{MachineFlags, ProblemFile, SolverFlags};
use super::outputs::{OutputFlags, write_all};
use super::summary::describe;
use super::supervisor::{Supervised, Supervisor};
use super::terminal::{end_on_interrupt, print, print_json, warn};
use super::{Exit, Failure};
use crate::solve::in_pool;
use crate::{Export, Method, Problem, Solution, Status};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    problem: ProblemFile,
    /// Print the summary as one JSON object
    #[arg(long)]
    json: bool,
    /// Write .vtu, .csv, .npy, .npz, .png, .svg, .tns for the solution itself, in time .pvd or .gif, or for a mode .gif; may be repeated
    #[arg(short, long, value_name = "OUTPUT")]
    output: Vec<PathBuf>,
    /// Write the reports against time, as .csv, .png or .svg; may be repeated
    #[arg(long, value_name = "FILE")]
    history: Vec<PathBuf>,
    /// Write the least-squares problem of the paper's method, with its solution and labels, as .npz
    #[arg(long, value_name = "FILE")]
    system: Option<PathBuf>,
    #[command(flatten)]
    export: OutputFlags,
    #[command(flatten)]
    solver: SolverFlags,
    #[command(flatten)]
    machine: MachineFlags,
}

pub fn run(arguments: Arguments) -> Result<Exit, Failure> {
    let time_limit = arguments.solver.time_limit(&arguments.problem.file);
    let supervisor = Supervisor::new(time_limit, arguments.machine.max_memory);
    // The worker sets the export as soon as it is known, since a worker that is cut short returns nothing.
    let export = Arc::new(OnceLock::new());
    let arguments = Arc::new(arguments);
    let work = {
        let (arguments, export) = (arguments.clone(), export.clone());
        move |supervisor: &Supervisor| solve(&arguments, &export, supervisor)
    };
    let (solution, why_cut_short) = match supervisor.run(work)? {
        Supervised::Done(solution) => (solution?, None),
        Supervised::CutShort { message, best: Some(best) } => (*best, Some(message)),
        Supervised::CutShort { message, best: None } => return Err(Failure::machine(message)),
    };
    end_on_interrupt();

    // A failure to print the summary is reported only after the files are written.
    let summary = solution.summary();
    let printed = if arguments.json { print_json(summary) } else { print(&describe(&solution)) };
    for warning in summary.warnings.iter().chain(&why_cut_short) {
        warn(warning);
    }
    // Work that was cut short may still hold the threads of the usual pool, so the files are then written in a new one.
    let new_threads = why_cut_short.is_some().then(rayon::current_num_threads);
    let (wrote_extras, wrote_outputs) = in_pool(new_threads, || {
        let wrote_extras = write_history_and_system(&solution, &arguments);
        let wrote_outputs = write_all(&solution, export.get_or_init(Export::default), &arguments.output);
        Ok((wrote_extras, wrote_outputs))
    })?;
    wrote_outputs?;
    printed?;
    wrote_extras?;
    Ok(if summary.status == Status::NotConverged { Exit::NotReached } else { Exit::Done })
}

/// Reads the problem, checks its outputs and sets their `export`, and solves it.
fn solve(arguments: &Arguments, export: &OnceLock<Export>, supervisor: &Supervisor) -> Result<Solution, Failure> {
    let problem = arguments.problem.read(arguments.machine.max_memory, arguments.solver.tolerance)?;
    let mut settings = problem.settings();
    arguments.solver.apply(&mut settings);
    arguments.machine.apply(&mut settings);
    settings.early_stop = !problem.states_limits() && !arguments.solver.states_limits();
    settings.keeps_system = arguments.system.is_some();
    _ = export.set(check_outputs(arguments, &problem)?);
    supervisor.begin_solve((settings.method == Method::Adaptive).then_some(settings.max_seconds));
    Ok(problem.solve_observed(&settings, supervisor)?)
}

/// Checks every file that is to be written, so that no solve is lost to a wrong name. Returns the export for `-o`.
fn check_outputs(arguments: &Arguments, problem: &Problem) -> Result<Export, Failure> {
    if arguments.output.is_empty() {
        if arguments.export.are_given() {
            return Err(Failure::bad_input("these flags describe an output; name its file with -o"));
        }
        arguments.export.warn_of_unused("-o");
    }
    let export = arguments.export.checked(problem, &arguments.output)?;
    for path in &arguments.history {
        problem.check_history(path)?;
    }
    if let Some(path) = &arguments.system {
        problem.check_system(path)?;
        if arguments.output.contains(path) {
            return Err(Failure::bad_input("--system and -o name the same file"));
        }
    }
    Ok(export)
}

/// The system is written even if a history has failed.
fn write_history_and_system(solution: &Solution, arguments: &Arguments) -> crate::Result<()> {
    let wrote_history = arguments.history.iter().try_for_each(|path| solution.write_history(path));
    let wrote_system = match (&solution.system, &arguments.system) {
        (Some(system), Some(path)) => system.write(path),
        _ => Ok(()),
    };
    wrote_history.and(wrote_system)
}
