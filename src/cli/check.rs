//! `transnet check`

use super::options::ProblemFile;
use super::outputs::{slice, view};
use super::terminal::{figure, print, print_json, table, tell};
use super::{Exit, Failure};
use crate::{Description, Export, Surface};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    problem: ProblemFile,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Draw the regions and conditions, as .png or .svg
    #[arg(short, long, value_name = "PICTURE")]
    output: Vec<PathBuf>,
    /// In 3D, a plane to draw in place of the surface, such as y=0.5
    #[arg(long, value_name = "AXIS=VALUE", value_parser = slice)]
    slice: Option<(usize, f64)>,
    /// In 3D, from where the surface is seen, in degrees [default: -60,30]
    #[arg(long, value_name = "AZIMUTH,ELEVATION", value_parser = view, allow_hyphen_values = true)]
    view: Option<[f64; 2]>,
}

pub fn run(arguments: Arguments) -> Result<Exit, Failure> {
    let (problem, mut export) = (arguments.problem.read(None)?, Export::default());
    (export.slice, export.view) = (arguments.slice, arguments.view);
    arguments.output.iter().try_for_each(|path| problem.draw(path, &export))?;
    let description = problem.describe()?;
    if arguments.json {
        print_json(&description)?
    } else {
        print(&describe(&description))?
    }
    description.warnings.iter().for_each(|warning| tell("warning", warning));
    Ok(Exit::Done)
}

fn describe(problem: &Description) -> String {
    let (measures, dimension) = (["points", "length", "area", "volume"], problem.dimension + problem.turned_axes);
    let extent = |[lo, hi]: &[Vec<f64>; 2]| {
        let size = lo.iter().zip(hi).map(|(lo, hi)| hi - lo).fold(0.0, f64::max);
        let digits = |v: f64| if size > 0.0 { 4.0 + (v.abs() / size).log10().floor() } else { 7.0 };
        let coordinate = |&v: &f64| if digits(v) < 1.0 { "0".into() } else { figure(v, digits(v).max(4.0) as usize) };
        let point = |x: &[f64]| format!("({})", x.iter().map(coordinate).collect::<Vec<_>>().join(", "));
        if size > 0.0 { format!("{} to {}", point(lo), point(hi)) } else { point(lo) }
    };
    let section = |header: &[&str], rows: Vec<Vec<String>>| {
        let header = header.iter().map(|&cell| cell.into()).collect();
        (!rows.is_empty()).then(|| table(&[vec![header], rows].concat()))
    };
    let surfaces = |kind: &str, joint: &str, all: &[Surface]| {
        let row = |surface: &Surface| {
            let name = surface.name.clone().unwrap_or("-".into());
            vec![
                name,
                surface.regions.join(joint),
                figure(surface.area, 7),
                extent(&surface.bounds),
                surface.condition.clone(),
            ]
        };
        section(&[kind, "regions", measures[dimension - 1], "within", "condition"], all.iter().map(row).collect())
    };
    let lists = [("fields", &problem.components), ("periodic", &problem.periodic), ("reports", &problem.reports)];
    let lists =
        lists.into_iter().filter(|list| !list.1.is_empty()).map(|(name, list)| vec![name.into(), list.join(", ")]);
    let times = problem
        .times
        .last()
        .map(|&end| vec!["time".into(), format!("to {}, with {} outputs", figure(end, 10), problem.times.len())]);
    let lists = lists.chain(times).chain(problem.is_nonlinear.then(|| vec!["laws".into(), "nonlinear".into()]));
    let notes = problem.notes.iter().map(|note| vec!["note".into(), note.clone()]);
    let regions = problem
        .regions
        .iter()
        .map(|region| vec![region.name.clone(), figure(region.volume, 7), extent(&region.bounds)]);
    let sections = [
        section(&["dimension", &problem.dimension.to_string()], lists.chain(notes).collect()),
        section(&["region", measures[dimension], "within"], regions.collect()),
        surfaces("interface", " | ", &problem.interfaces),
        surfaces("boundary", ", ", &problem.boundaries),
    ];
    problem.title.as_ref().map_or(String::new(), |title| format!("{title}\n"))
        + &sections.into_iter().flatten().collect::<Vec<_>>().join("\n")
}
