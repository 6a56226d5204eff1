//! The `transnet` command line. Each command has a file, with its `Arguments` and a function `run`.
//!
//! clap turns the doc comments on the types that derive its traits into the text of `--help`.

mod check;
mod eval;
mod example;
mod info;
mod options;
mod outputs;
mod reproduce;
mod self_test;
mod solve;
mod summary;
mod supervisor;
mod sweep;
mod terminal;

use crate::Error;
use clap::{Parser, Subcommand};
use std::ffi::OsString;

/// A mesh-free solver for heat, electrostatics, Stokes flow and elasticity in bodies of several materials.
#[derive(Parser)]
#[command(
    name = "transnet",
    version,
    after_help = "Start with:  transnet example circle > circle.toml && transnet solve circle.toml"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Show each round on standard error; given twice, the decisions in it too
    #[arg(short, long, global = true, action = clap::ArgAction::Count)]
    verbose: u8,
}

#[derive(Subcommand)]
enum Command {
    /// Solve a problem file
    Solve(solve::Arguments),
    /// Validate a problem file, and show what was understood
    Check(check::Arguments),
    /// Evaluate a saved solution
    Eval(eval::Arguments),
    /// Solve many variants of a problem, and write a table
    Sweep(sweep::Arguments),
    /// Run the paper's experiments, and print ours beside the published figures
    Reproduce(reproduce::Arguments),
    /// Print the JSON Schema of problem files, for editors
    Schema,
    /// List the built-in examples, or print one
    Example(example::Arguments),
    /// List the backends, devices and vector instructions, or test them
    Info(info::Arguments),
}

/// The exit codes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Exit {
    Done = 0,
    /// Something other than the input was at fault, such as memory, time, a backend or a disk.
    MachineFailed = 1,
    BadInput = 2,
    /// The work fell short of its goal: a tolerance was missed, or a sweep or a reproduction is incomplete.
    NotReached = 3,
}

/// A message for the user, and the code to exit with.
struct Failure {
    exit: Exit,
    message: String,
}

impl Failure {
    fn bad_input(message: impl Into<String>) -> Self {
        Self { exit: Exit::BadInput, message: message.into() }
    }

    fn machine(message: impl Into<String>) -> Self {
        Self { exit: Exit::MachineFailed, message: message.into() }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Input(_) => Self::bad_input(error.to_string()),
            _ => Self::machine(error.to_string()),
        }
    }
}

/// Runs the command that follows the program's name, and returns the exit code. For `--help`, `--version` or arguments that do
/// not parse, it ends the process itself.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let Cli { command, verbose } = Cli::parse_from(arguments);
    crate::base::allocator::Allocator::keep_freed_pages();
    terminal::show_log(verbose);
    let outcome = match command {
        Command::Solve(arguments) => solve::run(arguments),
        Command::Check(arguments) => check::run(arguments),
        Command::Eval(arguments) => eval::run(arguments),
        Command::Sweep(arguments) => sweep::run(arguments),
        Command::Reproduce(arguments) => reproduce::run(arguments),
        Command::Schema => terminal::print(include_str!("../../docs/problem.schema.json")).map(|()| Exit::Done),
        Command::Example(arguments) => example::run(arguments),
        Command::Info(arguments) => info::run(arguments),
    };
    let exit = outcome.unwrap_or_else(|Failure { exit, message }| {
        terminal::print_error(&message);
        exit
    });
    exit as u8
}
