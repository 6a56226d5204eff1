//! `transnet eval`: loads a saved solution, and writes it to files, or else as CSV to standard output.

use super::outputs::{OutputFlags, write_all};
use super::terminal::warn;
use super::{Exit, Failure};
use crate::{Error, Sampling, Solution, Status};
use std::io::ErrorKind;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// A .tns file, as `transnet solve -o` writes
    solution: PathBuf,
    /// Write .csv, .npy, .npz, .vtu, .png, .svg, .pvd or .gif [default: CSV on standard output]
    #[arg(short, long, value_name = "OUTPUT")]
    output: Vec<PathBuf>,
    /// Write the reports against time, as .csv, .png or .svg; may be repeated
    #[arg(long, value_name = "FILE")]
    history: Vec<PathBuf>,
    #[command(flatten)]
    export: OutputFlags,
}

pub fn run(arguments: Arguments) -> Result<Exit, Failure> {
    let solution = Solution::load(&arguments.solution)?;
    let export = arguments.export.checked(solution.problem(), &arguments.output)?;
    if solution.summary().status == Status::NotConverged {
        warn("this solution did not reach its tolerance");
    }
    if arguments.output.is_empty() && !arguments.history.is_empty() {
        arguments.export.warn_of_unused("-o");
    }
    for path in &arguments.history {
        solution.write_history(path)?;
    }
    if !arguments.output.is_empty() || !arguments.history.is_empty() {
        write_all(&solution, &export, &arguments.output)?;
        return Ok(Exit::Done);
    }
    if let Sampling::Automatic = export.sampling {
        return Err(Failure::bad_input("say where to evaluate, with --points, --grid or --line, or give -o"));
    }
    match solution.write_csv(std::io::stdout().lock(), &export) {
        Ok(warnings) => warnings.iter().for_each(|warning| warn(warning)),
        // A reader such as `head` has had all that it wants.
        Err(Error::Write { source, .. }) if source.kind() == ErrorKind::BrokenPipe => {}
        Err(error) => return Err(error.into()),
    }
    Ok(Exit::Done)
}
