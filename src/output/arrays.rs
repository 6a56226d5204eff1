//! Values at points, as CSV and as NumPy's arrays.

use super::{Export, Precision, Samples};
use crate::base::error::Result;
use crate::base::files::{Sink, Written};
use crate::base::space::{AXES, Point};
use crate::field::{Formula, Solution};
use crate::language::Rank;
use half::f16;
use npyz::WriterBuilder;
use rayon::prelude::*;
use std::cell::Cell;
use std::fmt::Write as _;
use std::io::{self, Seek, SeekFrom, Write};

/// The fields of a solution and further expressions, with a record of what went wrong in writing them.
pub struct Columns<'a> {
    solution: &'a Solution,
    pub quantities: Vec<(String, Formula<'a>)>,
    precision: Precision,
    /// The points outside the domain, and all points.
    outside: Cell<[usize; 2]>,
    overflow: Cell<bool>,
}

/// A cell that a spreadsheet will not take for a formula.
pub fn as_text(cell: &str) -> String {
    let formula = cell.trim_start().starts_with(['=', '+', '-', '@']) && cell.parse::<f64>().is_err();
    if formula { format!("'{cell}") } else { cell.into() }
}

/// A sink that takes anything once it has failed. An archive that is dropped tries to finish itself, and would print a second
/// failure.
struct Fused<W> {
    sink: W,
    position: u64,
    has_failed: bool,
}

impl<W> Fused<W> {
    fn attempt<T>(&mut self, pretence: T, work: impl FnOnce(&mut W) -> io::Result<T>) -> io::Result<T> {
        if self.has_failed { Ok(pretence) } else { work(&mut self.sink).inspect_err(|_| self.has_failed = true) }
    }
}

impl<W: Write> Write for Fused<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.attempt((), |sink| sink.write_all(bytes))?;
        self.position += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.attempt((), W::flush)
    }
}

impl<W: Seek> Seek for Fused<W> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let pretence = if let SeekFrom::Start(position) = to { position } else { self.position };
        self.position = self.attempt(pretence, |sink| sink.seek(to))?;
        Ok(self.position)
    }
}

type Extend<'a> = &'a mut dyn FnMut(&[f64]) -> io::Result<()>;

fn typed<T: npyz::AutoSerialize>(
    sink: impl Write,
    shape: &[usize],
    convert: fn(f64) -> T,
    fill: impl FnOnce(Extend) -> Written,
) -> Written {
    let shape: Vec<u64> = shape.iter().map(|&count| count as u64).collect();
    let mut array = npyz::WriteOptions::new().default_dtype().shape(&shape).writer(sink).begin_nd()?;
    fill(&mut |values| array.extend(values.iter().copied().map(convert)))?;
    Ok(array.finish()?)
}

/// Writes a `.npy` array, whose values `fill` hands over in order.
pub fn write_npy(
    sink: impl Write,
    shape: &[usize],
    precision: Precision,
    fill: impl FnOnce(Extend) -> Written,
) -> Written {
    match precision {
        Precision::F64 => typed(sink, shape, |value| value, fill),
        Precision::F32 => typed(sink, shape, |value| value as f32, fill),
        Precision::F16 => typed(sink, shape, f16::from_f64, fill),
    }
}

impl<'a> Columns<'a> {
    pub fn new(solution: &'a Solution, export: &Export) -> Result<Self> {
        let names = export.quantities(&solution.problem.0);
        let quantities =
            names.into_iter().map(|text| Ok((text.clone(), solution.formula(text)?))).collect::<Result<_>>()?;
        Ok(Self {
            solution,
            quantities,
            precision: export.precision,
            outside: Cell::default(),
            overflow: Cell::default(),
        })
    }

    pub fn warnings(&self) -> Vec<String> {
        let [outside, all] = self.outside.get();
        let outside =
            (outside > 0).then(|| format!("{outside} of {all} points lie outside the domain, and have NaN for values"));
        let overflow =
            self.overflow.get().then(|| "some values overflow the precision, and are written as infinite".into());
        outside.into_iter().chain(overflow).collect()
    }

    /// Rounds values to the precision.
    pub fn round(&self, values: &mut [f64]) {
        for value in values.iter_mut().filter(|value| self.precision != Precision::F64 && value.is_finite()) {
            *value =
                if self.precision == Precision::F32 { f64::from(*value as f32) } else { f16::from_f64(*value).into() };
            self.overflow.set(self.overflow.get() || value.is_infinite());
        }
    }

    fn local(&self, points: &[Point]) -> (Vec<Point>, Vec<Option<usize>>) {
        let Solution { problem, fields, .. } = self.solution;
        let points: Vec<Point> = points.iter().map(|&x| x - problem.0.origin).collect();
        let pieces = fields.locate(&problem.0, &points);
        (points, pieces)
    }

    /// The entries of some quantities, point by point.
    fn values(&self, quantities: &[(String, Formula)], points: &[Point]) -> Result<Vec<f64>> {
        let (points, pieces) = self.local(points);
        if quantities[0].0 == self.quantities[0].0 {
            let [outside, all] = self.outside.get();
            self.outside.set([outside + pieces.iter().filter(|piece| piece.is_none()).count(), all + points.len()]);
        }
        let each: Vec<Vec<f64>> =
            quantities.iter().map(|(_, formula)| formula.on(&points, &pieces)).collect::<Result<_>>()?;
        let mut rows: Vec<_> = each.iter().map(|values| values.chunks(values.len() / points.len())).collect();
        let mut values = Vec::with_capacity(each.iter().map(Vec::len).sum());
        points.iter().for_each(|_| values.extend(rows.iter_mut().filter_map(Iterator::next).flatten()));
        self.round(&mut values);
        Ok(values)
    }

    fn names(&self) -> Vec<String> {
        self.quantities.iter().flat_map(|(name, formula)| formula.rank.entry_names(name)).collect()
    }

    pub fn csv(&self, samples: &Samples, mut sink: impl Write) -> Written {
        let (dim, names, precision) = (self.solution.problem.dimension(), self.names(), self.precision);
        let mut header = csv::Writer::from_writer(Vec::new());
        header
            .write_record(AXES[..dim].iter().copied().chain(names.iter().map(String::as_str)).map(as_text))
            .map_err(io::Error::from)?;
        sink.write_all(&header.into_inner().map_err(|error| error.into_error())?)?;
        let lines = |(points, values): (&[Point], &[f64])| {
            let mut text = String::new();
            for (point, values) in points.iter().zip(values.chunks(names.len())) {
                // Writing to a string cannot fail.
                point.0[..dim].iter().for_each(|v| _ = write!(text, "{v:?},"));
                values.iter().for_each(|&v| {
                    _ = if precision == Precision::F64 {
                        write!(text, "{v:?},")
                    } else {
                        write!(text, "{:?},", v as f32)
                    }
                });
                text.pop();
                text.push('\n');
            }
            text
        };
        samples.each(|points| {
            let values = self.values(&self.quantities, points)?;
            let text: Vec<String> =
                points.par_chunks(4096).zip(values.par_chunks(4096 * names.len())).map(lines).collect();
            Ok(text.iter().try_for_each(|text| sink.write_all(text.as_bytes()))?)
        })?;
        Ok(sink.flush()?)
    }

    /// The shape of the one array that holds all. A single column has no axis of its own.
    pub fn shape(&self, samples: &Samples) -> Vec<usize> {
        samples.shape.iter().copied().chain(Some(self.names().len()).filter(|&count| count > 1)).collect()
    }

    pub fn stream(&self, samples: &Samples, extend: Extend) -> Written {
        samples.each(|points| Ok(extend(&self.values(&self.quantities, points)?)?))
    }

    pub fn npy(&self, samples: &Samples, sink: impl Write) -> Written {
        write_npy(sink, &self.shape(samples), self.precision, |extend| self.stream(samples, extend))
    }

    pub fn npz(&self, samples: &Samples, sink: &mut Sink) -> Written {
        let (mut archive, dim) =
            (zip::ZipWriter::new(Fused { sink, position: 0, has_failed: false }), self.solution.problem.dimension());
        let options = zip::write::SimpleFileOptions::default().large_file(samples.count() > 1 << 24);
        let mut array =
            |name: &str, entries: &[usize], precision, values: &dyn Fn(&[Point]) -> Result<Vec<f64>>| -> Written {
                archive.start_file(format!("{name}.npy"), options).map_err(io::Error::from)?;
                let (shape, mut sink) = ([&samples.shape, entries].concat(), io::BufWriter::new(&mut archive));
                write_npy(&mut sink, &shape, precision, |extend| samples.each(|points| Ok(extend(&values(points)?)?)))?;
                Ok(sink.flush()?)
            };
        for quantity @ (name, formula) in &self.quantities {
            let entries = match formula.rank {
                Rank::Scalar => vec![],
                Rank::Vector(n) => vec![n],
                Rank::Matrix(rows, columns) => vec![rows, columns],
            };
            array(name, &entries, self.precision, &|points| self.values(std::slice::from_ref(quantity), points))?;
        }
        let free = |name: &str| {
            name.to_owned() + if self.quantities.iter().any(|quantity| quantity.0 == name) { "_" } else { "" }
        };
        array(&free("points"), &[dim], Precision::F64, &|points| {
            Ok(points.iter().flat_map(|x| &x.0[..dim]).copied().collect())
        })?;
        let region =
            |piece: Option<usize>| piece.map_or(f64::NAN, |piece| self.solution.fields.fits[piece].zone.region as f64);
        array(&free("region"), &[], self.precision, &|points| {
            Ok(self.local(points).1.into_iter().map(region).collect())
        })?;
        Ok(archive.finish().map(drop).map_err(io::Error::from)?)
    }
}
