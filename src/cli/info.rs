//! `transnet info`

use super::self_test::{self, Trial};
use super::terminal::{print, print_json, table};
use super::{Exit, Failure};
use crate::Machine;
use serde::Serialize;

#[derive(clap::Args)]
pub struct Arguments {
    /// Try every path on each backend, compare the results, and print a block to paste into a report
    #[arg(long)]
    self_test: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Info {
    version: &'static str,
    #[serde(flatten)]
    machine: Machine,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    self_test: Vec<Trial>,
}

pub fn run(arguments: Arguments) -> Result<Exit, Failure> {
    let machine = if arguments.self_test { Machine::open() } else { Machine::detect() };
    let self_test = if arguments.self_test { self_test::run(&machine)? } else { Vec::new() };
    let info = Info { version: env!("CARGO_PKG_VERSION"), machine, self_test };
    if arguments.json {
        print_json(&info)?
    } else {
        print(&describe(&info))?
    }
    match info.self_test.iter().find(|trial| !trial.passed) {
        Some(trial) => {
            Err(Failure(Exit::MachineFailed, format!("the self-test failed: {} on {}", trial.problem, trial.backend)))
        }
        None => Ok(Exit::Done),
    }
}

fn describe(Info { version, machine, self_test }: &Info) -> String {
    let gigabytes = |bytes: u64| format!("{:.1} GB", bytes as f64 / 1e9);
    let cpu = format!(
        "{} threads, {}, {} free",
        machine.threads,
        machine.vector_instructions,
        gigabytes(machine.free_memory)
    );
    let mut rows = vec![vec!["cpu".into(), cpu]];
    rows.extend(machine.cuda_unavailable.iter().map(|why| vec!["cuda".into(), format!("not usable ({why})")]));
    rows.extend(
        machine.cuda_version.iter().map(|version| vec!["cuda".into(), format!("the driver supports CUDA {version}")]),
    );
    rows.extend(machine.devices.iter().enumerate().map(|(k, gpu)| {
        let rate = format!("about {:.1} TFLOP/s in f64", gpu.peak_rate / 1e12);
        let state = gpu.unusable.as_ref().map_or(rate, |why| format!("not usable ({why})"));
        vec![format!("cuda {k}"), format!("{}, {}, {state}", gpu.name, gigabytes(gpu.memory))]
    }));
    let (system, processor) = (std::env::consts::OS, std::env::consts::ARCH);
    match &self_test[..] {
        [] => format!("transnet {version}\n{}", table(&rows)),
        trials => format!(
            "```\ntransnet {version}, {system} on {processor}\n{}\n{}```\n",
            table(&rows),
            self_test::describe(trials)
        ),
    }
}
