//! The flags that say what goes into output files, and the writing of those files.

use super::Failure;
use super::options::parse_assignment;
use super::terminal::{print_error, warn};
use crate::{Deformation, Export, PointSet, Precision, Problem, Sampling, Solution};
use clap::{Args, ValueEnum};
use std::path::{Path, PathBuf};

/// The points of a `--line` that gives no count.
const POINTS_ON_LINE: usize = 501;
/// What may stand around the coordinates of a point.
const BRACKETS: [char; 5] = ['[', ']', '(', ')', ' '];

#[derive(Clone, Copy, ValueEnum)]
enum PrecisionFlag {
    F64,
    F32,
    F16,
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct OutputFlags {
    /// Evaluate on an even grid, such as 200x200
    #[arg(long, value_name = "NxN", value_parser = parse_grid, conflicts_with_all = ["line", "points"])]
    grid: Option<Sampling>,
    /// Evaluate along a line, such as 0,0:1,1 or with a count 0,0:1,1:500
    #[arg(long, value_name = "FROM:TO[:N]", value_parser = parse_line, allow_hyphen_values = true, conflicts_with = "points")]
    line: Option<Sampling>,
    /// Evaluate at the points of a CSV or .npy file (- reads standard input), or on a named boundary or interface, as in rim or rim:2000
    #[arg(long, value_name = "FILE|NAME[:N]")]
    points: Option<PathBuf>,
    /// In 3D, the plane of a picture or of a flat grid, such as y=0.5
    #[arg(long, value_name = "AXIS=VALUE", value_parser = parse_slice)]
    slice: Option<(usize, f64)>,
    /// In 3D, from where a picture sees the surface, in degrees [default: -60,30]
    #[arg(long, value_name = "AZIMUTH,ELEVATION", value_parser = parse_view, allow_hyphen_values = true)]
    view: Option<[f64; 2]>,
    /// What a picture shows, such as "norm(grad(u))", error or residual [default: the first field]
    #[arg(long, value_name = "EXPRESSION", allow_hyphen_values = true)]
    plot: Option<String>,
    /// Write an expression beside the fields, such as "grad(u)"
    #[arg(long, value_name = "EXPRESSION", allow_hyphen_values = true)]
    column: Vec<String>,
    /// For a problem in time, the output time to write [default: the end]
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    time: Option<f64>,
    /// For a problem with [modes], the mode to write [default: 1]
    #[arg(long, value_name = "K")]
    mode: Option<usize>,
    /// The ends of a picture's colour bar, such as 0,250
    #[arg(long, value_name = "LOW,HIGH", value_parser = parse_range, allow_hyphen_values = true)]
    range: Option<[f64; 2]>,
    /// Draw so many level lines
    #[arg(long, value_name = "N")]
    contours: Option<usize>,
    /// Show only the part of the plane between two corners, such as 0,0:2,1
    #[arg(long, value_name = "X0,Y0:X1,Y1", value_parser = parse_window, allow_hyphen_values = true)]
    window: Option<[[f64; 2]; 2]>,
    /// Show the displaced shape, magnified by a factor [default: so that it can be seen]
    #[arg(long, value_name = "FACTOR", allow_negative_numbers = true)]
    deform: Option<Option<f64>>,
    /// The type of the values written [default: f64]
    #[arg(long)]
    precision: Option<PrecisionFlag>,
}

impl OutputFlags {
    /// The export that the flags describe. It reads the file of `--points`.
    pub fn export(&self, problem: &Problem) -> Result<Export, Failure> {
        let points = self.points.as_ref().map(|given| sampling_of_points(given, problem)).transpose()?;
        Ok(Export {
            numbers_faces: false,
            sampling: points.or(self.grid.clone()).or(self.line.clone()).unwrap_or_default(),
            slice: self.slice,
            view: self.view,
            precision: match self.precision {
                None | Some(PrecisionFlag::F64) => Precision::F64,
                Some(PrecisionFlag::F32) => Precision::F32,
                Some(PrecisionFlag::F16) => Precision::F16,
            },
            columns: self.column.clone(),
            plot: self.plot.clone(),
            time: self.time,
            mode: self.mode,
            range: self.range,
            contours: self.contours.unwrap_or(0),
            window: self.window,
            deformation: self.deform.map(|factor| factor.map_or(Deformation::Automatic, Deformation::Factor)),
        })
    }

    /// The export, once it is known that every path can take it.
    pub fn checked(&self, problem: &Problem, paths: &[PathBuf]) -> Result<Export, Failure> {
        let export = self.export(problem)?;
        for path in paths {
            export.check(problem, path)?;
        }
        Ok(export)
    }

    /// Warns of `--slice` and `--precision` in a command that lacks the flag which names an output. They are not refused as the
    /// others are, because released versions accept them.
    pub fn warn_of_unused(&self, output_flag: &str) {
        for (flag, is_given) in [("--slice", self.slice.is_some()), ("--precision", self.precision.is_some())] {
            if is_given {
                warn(&format!("{flag} has no effect without an output; name its file with {output_flag}"));
            }
        }
    }

    /// Whether any of the flags is given, apart from `--slice` and `--precision`.
    pub fn are_given(&self) -> bool {
        self.grid.is_some()
            || self.line.is_some()
            || self.points.is_some()
            || self.plot.is_some()
            || self.view.is_some()
            || self.time.is_some()
            || self.mode.is_some()
            || self.range.is_some()
            || self.contours.is_some()
            || self.window.is_some()
            || self.deform.is_some()
            || !self.column.is_empty()
    }
}

/// Writes every output that can be written, and gives each warning once. The last failure is returned, and any others are printed.
pub fn write_all(solution: &Solution, export: &Export, paths: &[PathBuf]) -> Result<(), Failure> {
    let mut warned = Vec::new();
    let mut failures = Vec::new();
    for path in paths {
        match solution.write(path, export) {
            Ok(warnings) => {
                for warning in warnings {
                    if !warned.contains(&warning) {
                        warn(&warning);
                        warned.push(warning);
                    }
                }
            }
            Err(error) => failures.push(Failure::from(error)),
        }
    }
    let Some(last) = failures.pop() else { return Ok(()) };
    for failure in &failures {
        print_error(&failure.message);
    }
    Err(last)
}

/// What `--points` names: a file if there is one, or else a surface with perhaps a count.
fn sampling_of_points(given: &Path, problem: &Problem) -> Result<Sampling, Failure> {
    let text = given.to_string_lossy();
    let with_count = text.rsplit_once(':').and_then(|(name, count)| Some((name, count.trim().parse().ok()?)));
    let (name, count) = with_count.unwrap_or((&text, Sampling::POINTS_ON_SURFACE));
    let surfaces = problem.0.surfaces();
    let is_surface = surfaces.iter().any(|&(known, _)| known == name);
    // A bare word is taken for a misspelt surface, so that the message lists the right names.
    let is_bare_word = name.chars().all(|letter| letter.is_alphanumeric() || letter == '_');
    if !given.exists() && (is_surface || (is_bare_word && !surfaces.is_empty())) {
        return Ok(Sampling::Surface(name.into(), count));
    }
    Ok(Sampling::Points(PointSet::read(given, problem.dimension())?))
}

fn parse_grid(text: &str) -> Result<Sampling, &'static str> {
    let counts = text.split(['x', 'X', '×', ',']).map(|count| count.trim().parse());
    counts.collect::<Result<_, _>>().map(Sampling::Grid).map_err(|_| "expected counts such as 200x200")
}

fn parse_line(text: &str) -> Result<Sampling, &'static str> {
    let expected = "expected two ends such as 0,0:1,1, and perhaps a count, as in 0,0:1,1:500";
    let (from, to, count) = match text.split(':').collect::<Vec<_>>()[..] {
        [from, to] => (from, to, POINTS_ON_LINE),
        [from, to, count] => (from, to, count.trim().parse().map_err(|_| expected)?),
        _ => return Err(expected),
    };
    Ok(Sampling::Line(parse_point(from).ok_or(expected)?, parse_point(to).ok_or(expected)?, count))
}

fn parse_point(text: &str) -> Option<Vec<f64>> {
    text.trim_matches(BRACKETS).split(',').map(|coordinate| coordinate.trim().parse().ok()).collect()
}

fn parse_pair(text: &str) -> Option<[f64; 2]> {
    let (first, second) = text.trim_matches(BRACKETS).split_once([',', ':'])?;
    Some([first.trim().parse().ok()?, second.trim().parse().ok()?])
}

fn parse_range(text: &str) -> Result<[f64; 2], &'static str> {
    parse_pair(text).ok_or("expected two numbers such as 0,250")
}

fn parse_window(text: &str) -> Result<[[f64; 2]; 2], &'static str> {
    let expected = "expected two corners such as 0,0:2,1";
    let (from, to) = text.split_once(':').ok_or(expected)?;
    Ok([parse_pair(from).ok_or(expected)?, parse_pair(to).ok_or(expected)?])
}

/// The number of an axis, and the coordinate along it.
pub fn parse_slice(text: &str) -> Result<(usize, f64), &'static str> {
    let expected = "expected a plane such as y=0.5";
    let (name, value) = parse_assignment(text).map_err(|_| expected)?;
    let axis = ["x", "y", "z"].iter().position(|axis| name.eq_ignore_ascii_case(axis)).ok_or(expected)?;
    Ok((axis, value.parse().map_err(|_| expected)?))
}

/// An azimuth and an elevation, in degrees.
pub fn parse_view(text: &str) -> Result<[f64; 2], &'static str> {
    let expected = "expected an azimuth and an elevation in degrees, such as -60,30";
    let angle = |text: &str| text.trim().trim_end_matches('°').parse().map_err(|_| expected);
    let (azimuth, elevation) = text.split_once([',', ':']).ok_or(expected)?;
    Ok([angle(azimuth)?, angle(elevation)?])
}
