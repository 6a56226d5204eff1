//! Values at points, as CSV and as NumPy's arrays. They are evaluated and written one batch of points at a time.

use super::numpy::{Append, Archive, write_npy};
use super::sampling::PointBatch;
use super::{Export, Precision, Samples};
use crate::base::error::Result;
use crate::base::files::{Sink, Written};
use crate::base::parallel::Parallel;
use crate::base::space::{AXES, Point};
use crate::field::{Formula, Solution};
use crate::geometry::Node;
use crate::language::Rank;
use crate::model::Place;
use half::f16;
use std::cell::Cell;
use std::fmt::Write as _;
use std::io::{self, Write};

/// The lines of a CSV file that one thread formats at a time.
const LINES_PER_TASK: usize = 4096;

/// The fields of a solution and further expressions, with a record of what went wrong in writing them.
pub struct Columns<'a> {
    solution: &'a Solution,
    /// Each field or expression, with its text.
    pub quantities: Vec<(String, Formula<'a>)>,
    precision: Precision,
    points_evaluated: Cell<usize>,
    /// The evaluated points that lay outside the domain.
    points_outside: Cell<usize>,
    /// Whether rounding to the precision has made a finite value infinite.
    has_overflowed: Cell<bool>,
}

/// A cell that a spreadsheet will not take for a formula.
pub fn as_text(cell: &str) -> String {
    let looks_like_formula = cell.trim_start().starts_with(['=', '+', '-', '@']) && cell.parse::<f64>().is_err();
    if looks_like_formula { format!("'{cell}") } else { cell.into() }
}

impl<'a> Columns<'a> {
    /// Compiles the fields and the export's columns, for points in a place.
    pub fn new(solution: &'a Solution, export: &Export, place: Place) -> Result<Self> {
        let mut quantities = Vec::new();
        for text in export.quantities(&solution.problem.0) {
            quantities.push((text.clone(), solution.formula_for(text, place)?));
        }
        Ok(Self {
            solution,
            quantities,
            precision: export.precision,
            points_evaluated: Cell::new(0),
            points_outside: Cell::new(0),
            has_overflowed: Cell::new(false),
        })
    }

    /// The warnings about the values that have been written so far.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        let (outside, all) = (self.points_outside.get(), self.points_evaluated.get());
        if outside > 0 {
            warnings.push(format!("{outside} of {all} points lie outside the domain, and have NaN for values"));
        }
        if self.has_overflowed.get() {
            warnings.push("some values overflow the precision, and are written as infinite".into());
        }
        warnings
    }

    /// Rounds values to the precision, and notes any overflow.
    pub fn round(&self, values: &mut [f64]) {
        for value in values.iter_mut().filter(|value| value.is_finite()) {
            *value = match self.precision {
                Precision::F64 => return,
                Precision::F32 => f64::from(*value as f32),
                Precision::F16 => f16::from_f64(*value).into(),
            };
            if value.is_infinite() {
                self.has_overflowed.set(true);
            }
        }
    }

    /// The points of a batch in the solver's coordinates, and the piece of each. A point outside the domain has no piece.
    fn locate(&self, batch: PointBatch) -> (Vec<Point>, Vec<Option<usize>>) {
        let Solution { problem, fields, .. } = self.solution;
        if let Some(surface) = batch.surface {
            return surface.iter().map(|at| (at.node.point, fields.piece_at(at.node.point, at.zone))).unzip();
        }
        let points: Vec<Point> = batch.points.iter().map(|&x| x - problem.0.origin).collect();
        let pieces = fields.locate(&problem.0, &points);
        (points, pieces)
    }

    /// The rounded entries of some of the quantities, point by point.
    fn values(&self, quantities: &[(String, Formula)], batch: PointBatch) -> Result<Vec<f64>> {
        let (points, pieces) = self.locate(batch);
        // A `.npz` file passes over the points once for each quantity. Only the pass with the first one counts them.
        if quantities[0].0 == self.quantities[0].0 {
            let outside = pieces.iter().filter(|piece| piece.is_none()).count();
            self.points_outside.set(self.points_outside.get() + outside);
            self.points_evaluated.set(self.points_evaluated.get() + points.len());
        }
        let nodes: Option<Vec<Node>> = batch.surface.map(|surface| surface.iter().map(|at| at.node).collect());
        let mut by_quantity = Vec::new();
        for (_, formula) in quantities {
            by_quantity.push(match &nodes {
                Some(nodes) => formula.on_surface(nodes, &pieces)?,
                None => formula.on(&points, &pieces)?,
            });
        }
        let mut values = interleaved(&by_quantity, points.len());
        self.round(&mut values);
        Ok(values)
    }

    /// The name of each scalar entry of each quantity.
    fn names(&self) -> Vec<String> {
        self.quantities.iter().flat_map(|(name, formula)| formula.rank.entry_names(name)).collect()
    }

    /// Writes a header, and a line for each point with its coordinates and then its values.
    pub fn write_csv(&self, samples: &Samples, mut sink: impl Write) -> Written {
        let dim = self.solution.problem.dimension();
        let names = self.names();
        let mut header = csv::Writer::from_writer(Vec::new());
        let headings = AXES[..dim].iter().copied().chain(names.iter().map(String::as_str));
        header.write_record(headings.map(as_text)).map_err(io::Error::from)?;
        sink.write_all(&header.into_inner().map_err(|error| error.into_error())?)?;

        let (width, precision) = (names.len(), self.precision);
        samples.each(|batch| {
            let values = self.values(&self.quantities, batch)?;
            let tasks = batch.points.chunks(LINES_PER_TASK).zip(values.chunks(LINES_PER_TASK * width));
            let texts: Vec<String> = tasks.par_map(|(points, values)| csv_lines(points, dim, values, width, precision));
            for text in texts {
                sink.write_all(text.as_bytes())?;
            }
            Ok(())
        })?;
        Ok(sink.flush()?)
    }

    /// The shape of the array that holds all columns. A single column gets no axis.
    pub fn shape(&self, samples: &Samples) -> Vec<usize> {
        let mut shape = samples.shape.clone();
        let width = self.names().len();
        if width > 1 {
            shape.push(width);
        }
        shape
    }

    /// Hands the values of all columns to `append`, point by point.
    pub fn stream(&self, samples: &Samples, append: Append) -> Written {
        samples.each(|batch| Ok(append(&self.values(&self.quantities, batch)?)?))
    }

    /// Writes one array of all columns.
    pub fn write_npy(&self, samples: &Samples, sink: impl Write) -> Written {
        write_npy(sink, &self.shape(samples), self.precision, |append| self.stream(samples, append))
    }

    /// Writes an archive with an array for each quantity, one of the points, and one of their regions.
    pub fn write_npz(&self, samples: &Samples, sink: &mut Sink) -> Written {
        let dim = self.solution.problem.dimension();
        let mut archive = Archive::new(sink, zip::CompressionMethod::Deflated);
        for quantity in &self.quantities {
            let (name, formula) = quantity;
            let point_shape = match formula.rank {
                Rank::Scalar => vec![],
                Rank::Vector(n) => vec![n],
                Rank::Matrix(rows, columns) => vec![rows, columns],
            };
            let values = |batch: PointBatch| self.values(std::slice::from_ref(quantity), batch);
            add_array(&mut archive, name, samples, &point_shape, self.precision, &values)?;
        }
        let coordinates = |batch: PointBatch| Ok(batch.points.iter().flat_map(|x| &x.0[..dim]).copied().collect());
        add_array(&mut archive, &self.unused_name("points"), samples, &[dim], Precision::F64, &coordinates)?;
        let regions = |batch: PointBatch| Ok(self.regions(batch));
        add_array(&mut archive, &self.unused_name("region"), samples, &[], self.precision, &regions)?;
        archive.finish()
    }

    /// A name, with an underscore after it if a quantity has it already.
    fn unused_name(&self, name: &str) -> String {
        let is_taken = self.quantities.iter().any(|(taken, _)| taken == name);
        if is_taken { format!("{name}_") } else { name.into() }
    }

    /// The number of the region of each point, or NaN outside the domain.
    fn regions(&self, batch: PointBatch) -> Vec<f64> {
        let (_, pieces) = self.locate(batch);
        let fits = &self.solution.fields.fits;
        pieces.into_iter().map(|piece| piece.map_or(f64::NAN, |piece| fits[piece].zone.region as f64)).collect()
    }
}

/// Merges arrays that each have some entries for each point into one that has all entries of a point together.
fn interleaved(arrays: &[Vec<f64>], points: usize) -> Vec<f64> {
    let mut merged = Vec::with_capacity(arrays.iter().map(Vec::len).sum());
    for point in 0..points {
        for array in arrays {
            let width = array.len() / points;
            merged.extend_from_slice(&array[point * width..][..width]);
        }
    }
    merged
}

/// A line for each point, with `dim` coordinates and `width` values. Each number has the fewest digits that read back exactly.
fn csv_lines(points: &[Point], dim: usize, values: &[f64], width: usize, precision: Precision) -> String {
    let mut text = String::new();
    for (point, row) in points.iter().zip(values.chunks(width)) {
        // Writing to a string cannot fail.
        for coordinate in &point.0[..dim] {
            _ = write!(text, "{coordinate:?},");
        }
        for &value in row {
            _ = match precision {
                Precision::F64 => write!(text, "{value:?},"),
                _ => write!(text, "{:?},", value as f32),
            };
        }
        // The line ends in place of its last comma.
        text.pop();
        text.push('\n');
    }
    text
}

/// Adds an array whose axes are those of the samples, and then those of `point_shape`.
fn add_array(
    archive: &mut Archive<&mut Sink>,
    name: &str,
    samples: &Samples,
    point_shape: &[usize],
    precision: Precision,
    values: &dyn Fn(PointBatch) -> Result<Vec<f64>>,
) -> Written {
    let shape = [&samples.shape, point_shape].concat();
    archive.add(name, shape.iter().product(), |sink| {
        write_npy(sink, &shape, precision, |append| samples.each(|batch| Ok(append(&values(batch)?)?)))
    })
}
