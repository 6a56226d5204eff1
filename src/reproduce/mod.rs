//! The paper's tables and studies, run through the public solver from the built-in problem files.

mod catalogue;
mod density;
mod report;
mod runs;

use crate::base::error::{Error, Result, Span};
use crate::base::files::write_whole;
use crate::model::Settings;
use crate::output::picture::Figure;
use crate::output::{Export, Format};
use crate::solve::Observer;
use catalogue::{Study, Work};
use runs::Runs;
use std::io::Write;
use std::path::PathBuf;

/// How to reproduce the paper, and where to put the results.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reproduction {
    /// The folder for Markdown, CSV and plots. It is made if need be.
    pub folder: PathBuf,
    /// Whether to run the paper's sizes, which takes hours, and not a quick subset. A full run resumes from its folder.
    pub full: bool,
    /// The seeds for each figure. By default the paper's ten, or in the quick set fewer.
    pub runs: Option<usize>,
    /// Of these, only the choices that belong to the machine count: backend, device, threads and memory.
    pub machine: Settings,
}

/// Rows of cells under a header, and the pictures that go with them.
struct Findings {
    rows: Vec<Vec<String>>,
    note: String,
    pictures: Vec<String>,
}

impl Reproduction {
    /// The quick set.
    pub fn new(folder: impl Into<PathBuf>) -> Self {
        Self { folder: folder.into(), full: false, runs: None, machine: Settings::default() }
    }

    /// The name and the title of each experiment.
    pub fn experiments() -> Vec<(&'static str, &'static str)> {
        catalogue::all().iter().map(|experiment| (experiment.name, experiment.title)).collect()
    }

    /// Runs the named experiments, or with no names all. Each one's Markdown table goes to `each` as it is finished.
    /// The observer's progress counts solves as rounds.
    pub fn run(&self, names: &[impl AsRef<str>], observer: &dyn Observer, mut each: impl FnMut(&str)) -> Result<()> {
        let (all, names): (_, Vec<&str>) = (catalogue::all(), names.iter().map(AsRef::as_ref).collect());
        if let Some(name) = names.iter().find(|&&name| all.iter().all(|experiment| experiment.name != name)) {
            let fault = Span::default().fault(format!("there is no experiment `{name}`"));
            return Err(crate::base::error::Sources::default()
                .error(fault.suggest(name, all.iter().map(|experiment| experiment.name))));
        }
        if self.runs.is_some_and(|runs| !(1..=1000).contains(&runs)) {
            return Err(Error::input("the runs must number from 1 to 1000"));
        }
        std::fs::create_dir_all(&self.folder).map_err(|source| Error::Write { path: self.folder.clone(), source })?;
        let mut runs = Runs::open(self, observer)?;
        for experiment in all.iter().filter(|experiment| names.is_empty() || names.contains(&experiment.name)) {
            let findings = match &experiment.work {
                Work::Solves(study) => self.study(experiment.name, study, &mut runs)?,
                Work::Density(networks) => density::test(self, experiment.name, *networks)?,
            };
            let text = format!(
                "## {} (`{}`)\n\n{}\n{}\n",
                experiment.title,
                experiment.name,
                report::markdown(&findings.rows),
                findings.note
            );
            let pictures: String = findings.pictures.iter().map(|name| format!("\n![{name}]({name})\n")).collect();
            write_whole(&self.folder.join(format!("{}.md", experiment.name)), |sink| {
                Ok(write!(sink, "{text}{pictures}")?)
            })?;
            write_whole(&self.folder.join(format!("{}.csv", experiment.name)), |sink| {
                let mut writer = csv::Writer::from_writer(sink);
                findings.rows.iter().try_for_each(|row| writer.write_record(row)).map_err(std::io::Error::from)?;
                Ok(writer.flush()?)
            })?;
            each(&text);
        }
        Ok(())
    }

    fn study(&self, name: &str, study: &Study, runs: &mut Runs) -> Result<Findings> {
        let seeds = self.runs.unwrap_or(if self.full { 10 } else { study.quick_runs });
        let lines = runs.measure(study, seeds)?;
        let mut pictures = Vec::new();
        for (suffix, figure) in report::charts(study, &lines) {
            pictures.push(self.save(format!("{name}-{suffix}"), &figure)?);
        }
        for group in study.pictures.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            let solution = runs.solve(&study.series[group[0].0], group[0].1)?;
            let slices: &[Option<usize>] =
                if solution.problem().dimension() == 3 { &[Some(2), Some(1), Some(0)] } else { &[None] };
            let middle = solution.problem.0.body.bounds().center();
            for (&(.., plot), axis) in group.iter().flat_map(|picture| slices.iter().map(move |axis| (picture, axis))) {
                let sampling = crate::output::Sampling::Grid(vec![400]);
                let export = Export {
                    plot: Some(plot.into()),
                    slice: axis.map(|axis| (axis, middle[axis])),
                    sampling,
                    ..Export::default()
                };
                pictures.push(format!("{name}-picture-{}.png", pictures.len() + 1));
                solution.write(self.folder.join(&pictures[pictures.len() - 1]), &export)?;
            }
        }
        let averaged = match seeds {
            1 => "One seed.".into(),
            2 => "The mean of two seeds.".into(),
            _ => format!("The mean of {seeds} seeds, less the best and the worst."),
        };
        let note =
            format!("{averaged} Errors are relative, in the L2 norm or (max) the maximum norm; times are in seconds.");
        Ok(Findings { rows: report::table(name, study, &lines), note, pictures })
    }

    fn save(&self, name: String, figure: &Figure) -> Result<String> {
        write_whole(&self.folder.join(format!("{name}.png")), |sink| figure.write(Format::Png, sink))?;
        Ok(name + ".png")
    }
}
