//! `transnet example`

use super::terminal::{print, table};
use super::{Exit, Failure};

use crate::examples;

#[derive(clap::Args)]
pub struct Arguments {
    /// The example to print
    name: Option<String>,
}

pub fn text(name: &str) -> Result<&'static str, Failure> {
    let name = name.strip_suffix(".toml").unwrap_or(name);
    examples().iter().find(|example| example.0 == name).map(|example| example.1).ok_or_else(|| {
        let names: Vec<&str> = examples().iter().map(|example| example.0).collect();
        Failure(Exit::BadInput, format!("there is no example `{name}`; choose from: {}", names.join(", ")))
    })
}

pub fn run(arguments: Arguments) -> Result<Exit, Failure> {
    let title = |text: &str| {
        text.lines().find_map(|line| line.strip_prefix("title = ")).unwrap_or("").trim_matches('"').to_owned()
    };
    match arguments.name {
        Some(name) => print(text(&name)?)?,
        None => {
            print(&table(&examples().iter().map(|&(name, text)| vec![name.into(), title(text)]).collect::<Vec<_>>()))?
        }
    }
    Ok(Exit::Done)
}
