//! `transnet reproduce`

use super::options::MachineFlags;
use super::terminal::{Watcher, print, table};
use super::{Exit, Failure};
use crate::{Error, Reproduction};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// The experiments to run [default: all]
    #[arg(value_name = "EXPERIMENT")]
    names: Vec<String>,
    /// List the experiments
    #[arg(long)]
    list: bool,
    /// Run the paper's sizes and ten seeds, which takes a day on 2 cores, and resume if interrupted [default: a quick set]
    #[arg(long)]
    full: bool,
    /// The seeds for each figure; from three up, the best and the worst are dropped
    #[arg(long, value_name = "N")]
    runs: Option<usize>,
    /// The folder for Markdown, CSV and plots
    #[arg(short, long, value_name = "FOLDER", default_value = "reproduction")]
    output: PathBuf,
    #[command(flatten)]
    machine: MachineFlags,
}

pub fn run(arguments: Arguments) -> Result<Exit, Failure> {
    if arguments.list {
        let rows: Vec<_> =
            Reproduction::experiments().into_iter().map(|(name, title)| vec![name.into(), title.into()]).collect();
        return print(&table(&rows)).map(|()| Exit::Done);
    }
    let (mut plan, watcher, mut printed) = (Reproduction::new(&arguments.output), Watcher::new(), Ok(()));
    (plan.full, plan.runs) = (arguments.full, arguments.runs);
    arguments.machine.apply(&mut plan.machine);
    match plan.run(&arguments.names, &watcher, |text| printed = watcher.aside(|| print(&format!("{text}\n")))) {
        Err(Error::Interrupted) => {
            return Err(Failure(Exit::NotReached, "interrupted; with --full, the same command resumes".into()));
        }
        outcome => outcome?,
    }
    printed.and(print(&format!("The tables and plots are in {}\n", arguments.output.display()))).map(|()| Exit::Done)
}
