//! `transnet eval`

use super::outputs::{OutputFlags, write_all};
use super::terminal::tell;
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
        tell("warning", "this solution did not reach its tolerance");
    }
    arguments.history.iter().try_for_each(|path| solution.write_history(path))?;
    if arguments.output.len() + arguments.history.len() > 0 {
        return write_all(&solution, &export, &arguments.output).map(|()| Exit::Done);
    }
    if let Sampling::Automatic = export.sampling {
        return Err(Failure(
            Exit::BadInput,
            "say where to evaluate, with --points, --grid or --line, or give -o".into(),
        ));
    }
    match solution.write_csv(std::io::stdout().lock(), &export) {
        Err(Error::Write { source, .. }) if source.kind() == ErrorKind::BrokenPipe => {}
        written => written?.iter().for_each(|warning| tell("warning", warning)),
    }
    Ok(Exit::Done)
}
