//! `transnet eval`

use crate::outputs::{OutputFlags, write_all};
use crate::terminal::tell;
use crate::{Exit, Failure};
use multi_transnet::{Error, Sampling, Solution, Status};
use std::io::ErrorKind;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// A .tns file, as `transnet solve -o` writes
    solution: PathBuf,
    /// Write .csv, .npy, .npz, .vtu, .png or .svg [default: CSV on standard output]
    #[arg(short, long, value_name = "OUTPUT")]
    output: Vec<PathBuf>,
    #[command(flatten)]
    export: OutputFlags,
}

pub fn run(arguments: Arguments) -> Result<Exit, Failure> {
    let solution = Solution::load(&arguments.solution)?;
    let export = arguments.export.checked(solution.problem(), &arguments.output)?;
    if solution.summary().status == Status::NotConverged {
        tell("warning", "this solution did not reach its tolerance");
    }
    if !arguments.output.is_empty() {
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
