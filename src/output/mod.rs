//! Results as files: tables and arrays, meshes for ParaView, and pictures.
//!
//! An [`Export`] says what is written, and the ending of the file's name picks the [`Format`]. This file checks that the two
//! suit the problem, and calls the writer of that format.

mod arrays;
mod history;
mod numpy;
pub mod picture;
mod point_set;
mod sampling;
mod saved;
mod stored_fronts;
mod system;
mod vtu;

pub use arrays::{Columns, as_text};
pub use numpy::write_npy;
pub use point_set::PointSet;
pub use sampling::{PointBatch, Samples, Sampling};
pub use saved::opener;

use crate::base::error::{Error, Result};
use crate::base::files::{check_writable, resolved, write_whole};
use crate::field::{Solution, check_mode, compile, output};
use crate::language::Rank;
use crate::model::{Model, Place, Problem};
use indexmap::IndexSet;
use std::path::Path;

/// The type in which values are written. Coordinates keep all their digits, and the solve is always in `f64`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Precision {
    /// Double precision.
    #[default]
    F64,
    /// Single precision.
    F32,
    /// Half precision, which overflows past 65,504.
    F16,
}

/// The magnification of the displacements in a picture of a deformed body.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Deformation {
    /// The largest displacement is drawn as about a tenth of the body's size. The picture states the factor.
    Automatic,
    /// Each point moves by this factor times its displacement.
    Factor(f64),
}

/// What goes into an output file. The ending of the file's name picks the format.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Export {
    /// Where the solution is evaluated.
    pub sampling: Sampling,
    /// In 3D, the axis and coordinate of the plane of a picture, or of a grid with two counts.
    pub slice: Option<(usize, f64)>,
    /// In 3D, from where a picture sees the surface, in degrees: the azimuth about z from x, and the elevation. By default
    /// −60 and 30.
    pub view: Option<[f64; 2]>,
    /// The floating-point type in which the values are written.
    pub precision: Precision,
    /// Expressions to write after the fields, as in [`Solution::evaluate`].
    pub columns: Vec<String>,
    /// The expression that a picture shows. By default, the first field.
    pub plot: Option<String>,
    /// For a problem in time, the output time. By default the last. A series or a film ends there, and a `.tns` has all.
    pub time: Option<f64>,
    /// For a problem with `[modes]`, the mode, from 1. By default the first. A `.tns` has all.
    pub mode: Option<usize>,
    /// The values at the ends of a picture's colour bar, or of the axis of its curves. By default, those that it shows.
    pub range: Option<[f64; 2]>,
    /// The number of contour lines in a picture. They divide its colour bar evenly.
    pub contours: usize,
    /// Two opposite corners of the part of a plane that a picture shows.
    pub window: Option<[[f64; 2]; 2]>,
    /// Whether a picture shows the body displaced by its first vector field.
    pub deformation: Option<Deformation>,
    /// Whether the picture of a problem shows the numbers of its faces, from 1, in the order of [`Problem::faces`].
    pub numbers_faces: bool,
}

/// A kind of output file, named for its ending.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Csv,
    Npy,
    Npz,
    /// VTK's unstructured grid.
    Vtu,
    Png,
    Svg,
    /// A saved solution.
    Tns,
    /// ParaView's list of a `.vtu` file for each output time.
    Pvd,
    Gif,
}

impl Format {
    /// The format that the ending of a path names, in upper or lower case.
    pub fn of(path: &Path) -> Result<Self> {
        Ok(match path.extension().map(|ending| ending.to_string_lossy().to_ascii_lowercase()).as_deref() {
            Some("csv") => Self::Csv,
            Some("npy") => Self::Npy,
            Some("npz") => Self::Npz,
            Some("vtu") => Self::Vtu,
            Some("png") => Self::Png,
            Some("svg") => Self::Svg,
            Some("tns") => Self::Tns,
            Some("pvd") => Self::Pvd,
            Some("gif") => Self::Gif,
            _ => {
                let endings = ".vtu, .csv, .npy, .npz, .png, .svg or .tns, or for a problem in time .pvd or .gif, or for modes .gif";
                return Err(Error::input(format!(
                    "the name {} picks no format; end it with {endings}",
                    path.display()
                )));
            }
        })
    }
}

/// Refuses to write over a file that the problem or the points came from.
pub fn protect<'a>(model: &'a Model, other_inputs: impl IntoIterator<Item = &'a Path>, path: &Path) -> Result<()> {
    let imports = model.input.imports.paths();
    let target = resolved(path);
    let is_problem_input = model.input.path.iter().chain(&imports).any(|input| resolved(input) == target);
    if is_problem_input || other_inputs.into_iter().any(|input| resolved(input) == target) {
        return Err(Error::input(format!(
            "{} is an input, and would be overwritten; choose another name",
            path.display()
        )));
    }
    Ok(())
}

/// The tensor rank of an expression. It is found before any solve, so ones stand in for the values of the reports.
fn rank_of(model: &Model, text: &str, place: Place) -> Result<Rank> {
    let reports = model.report.entries.iter().map(|entry| (&entry.name, entry.rank, vec![1.0; entry.rank.size()]));
    let (_, rank, _) = compile(model, text, place, reports)?;
    Ok(rank)
}

/// The names of the numbers that an array has for each point.
pub fn column_names(model: &Model, export: &Export) -> Result<Vec<String>> {
    let place = export.sampling.place(model)?;
    let mut names = Vec::new();
    for text in export.quantities(model) {
        names.extend(rank_of(model, text, place)?.entry_names(text));
    }
    Ok(names)
}

impl Export {
    /// The fields and the further expressions, each once.
    fn quantities<'a>(&'a self, model: &'a Model) -> IndexSet<&'a String> {
        model.equation.fields.iter().map(|field| &field.name).chain(&self.columns).collect()
    }

    /// Checks, before a solve, that its result could be written to a path.
    ///
    /// # Errors
    /// [`Error::Input`] if the path's ending names no format, the path is one of the inputs, or the export does not suit the
    /// problem or the format. [`Error::Write`] if the path cannot be written.
    pub fn check(&self, problem: &Problem, path: impl AsRef<Path>) -> Result<()> {
        self.validate(&problem.0, path.as_ref())?;
        if let Some(time) = self.time {
            output(problem.times(), time)?;
        }
        check_writable(path.as_ref())
    }

    /// Checks the export against a problem and a path, and returns the path's format.
    pub(crate) fn validate(&self, model: &Model, path: &Path) -> Result<Format> {
        let format = Format::of(path)?;
        protect(model, self.sampling.source(), path)?;
        if let Some(mode) = self.mode {
            check_mode(model.modes, mode)?;
        }
        let needs_time = format == Format::Pvd || (format == Format::Gif && model.modes.is_none());
        if needs_time && model.time.is_none() {
            return Err(Error::input(format!(
                "{} would be a series in time, and the problem has no [time] table",
                path.display()
            )));
        }
        // The first step of each writer refuses the options that it cannot serve.
        match format {
            Format::Csv | Format::Npy | Format::Npz => drop(Samples::new(model, self)?),
            Format::Vtu | Format::Pvd => drop(vtu::spacing(model, self)?),
            Format::Png | Format::Svg | Format::Gif => drop(picture::View::new(model, self)?),
            Format::Tns => {}
        }
        let place = self.place(model, format)?;
        for text in &self.columns {
            rank_of(model, text, place)?;
        }
        if let Some(text) = &self.plot {
            rank_of(model, text, Place::Volume(None))?;
        }
        Ok(format)
    }

    /// The place for which the columns are compiled. A VTK mesh covers the whole body, even if the sampling is on a surface.
    fn place(&self, model: &Model, format: Format) -> Result<Place> {
        if matches!(format, Format::Vtu | Format::Pvd) { Ok(Place::Volume(None)) } else { self.sampling.place(model) }
    }
}

impl Solution {
    /// Writes a `.vtu`, `.csv`, `.npy`, `.npz`, `.png`, `.svg` or `.tns` file, whole or not at all. Returns warnings,
    /// such as for points outside the domain. A problem in time may also go to a `.gif`, or to a `.pvd` with a `.vtu` beside it
    /// for each output time. A `.gif` of a mode shows it swing.
    ///
    /// # Errors
    /// [`Error::Input`] if the path's ending names no format, the path is one of the inputs, or the export does not suit the
    /// problem or the format. [`Error::Write`] if the file cannot be written.
    pub fn write(&self, path: impl AsRef<Path>, export: &Export) -> Result<Vec<String>> {
        let model = &*self.problem.0;
        let format = export.validate(model, path.as_ref())?;
        if (export.time.is_some() || export.mode.is_some()) && format != Format::Tns {
            return self.at_time_and_mode(export)?.write(path, &Export { time: None, mode: None, ..export.clone() });
        }
        let columns = Columns::new(self, export, export.place(model, format)?)?;
        write_whole(path.as_ref(), |sink| match format {
            Format::Csv => columns.write_csv(&Samples::new(model, export)?, sink),
            Format::Npy => columns.write_npy(&Samples::new(model, export)?, sink),
            Format::Npz => columns.write_npz(&Samples::new(model, export)?, sink),
            Format::Vtu => vtu::write(self, export, &columns, sink),
            Format::Png | Format::Svg => {
                picture::of_solution(self, export, &mut Default::default())?.write(format, sink)
            }
            Format::Tns => self.serialise(sink),
            Format::Pvd => history::write_series(self, export, path.as_ref(), sink),
            Format::Gif => picture::film(self, export, sink),
        })?;
        Ok(columns.warnings())
    }

    /// The solution at the time, and with the mode, that an export names.
    fn at_time_and_mode(&self, export: &Export) -> Result<Self> {
        let solution = match export.time {
            Some(time) => self.at(time)?,
            None => self.clone(),
        };
        match export.mode {
            Some(mode) => solution.mode(mode),
            None => Ok(solution),
        }
    }

    /// Writes the table of a `.csv` file to a stream. Returns warnings, as [`Solution::write`] does.
    ///
    /// # Errors
    /// [`Error::Input`] if the export's points, columns, time or mode do not suit the problem. [`Error::Write`] if the stream
    /// fails.
    pub fn write_csv(&self, stream: impl std::io::Write, export: &Export) -> Result<Vec<String>> {
        let solution = self.at_time_and_mode(export)?;
        let columns = Columns::new(&solution, export, export.sampling.place(&self.problem.0)?)?;
        let samples = Samples::new(&self.problem.0, export)?;
        columns.write_csv(&samples, stream).map_err(|failure| failure.at(Path::new("the table")))?;
        Ok(columns.warnings())
    }
}

impl Problem {
    /// Draws the regions, and the boundary and interface conditions, as a `.png` or `.svg` file. In 3D the export's `slice` or
    /// `view` is shown.
    ///
    /// # Errors
    /// [`Error::Input`] if the path has another ending or is one of the inputs, or the export does not suit the problem.
    /// [`Error::Write`] if the file cannot be written.
    pub fn draw(&self, path: impl AsRef<Path>, export: &Export) -> Result<()> {
        let format = export.validate(&self.0, path.as_ref())?;
        if !matches!(format, Format::Png | Format::Svg) {
            return Err(Error::input(format!(
                "{} is no picture; end its name with .png or .svg",
                path.as_ref().display()
            )));
        }
        write_whole(path.as_ref(), |sink| picture::of_problem(&self.0, export)?.write(format, sink))
    }
}
