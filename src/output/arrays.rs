//! Values at points, as CSV and as NumPy's arrays.

use super::numpy::{Archive, Extend, write_npy};
use super::sampling::Batch;
use super::{Export, Precision, Samples};
use crate::base::error::Result;
use crate::base::files::{Sink, Written};
use crate::base::space::{AXES, Point};
use crate::field::{Formula, Solution};
use crate::geometry::Node;
use crate::language::Rank;
use crate::model::Place;
use half::f16;
use rayon::prelude::*;
use std::cell::Cell;
use std::fmt::Write as _;
use std::io::{self, Write};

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

impl<'a> Columns<'a> {
    pub fn new(solution: &'a Solution, export: &Export, place: Place) -> Result<Self> {
        let names = export.quantities(&solution.problem.0);
        let quantities = names
            .into_iter()
            .map(|text| Ok((text.clone(), solution.formula_for(text, place)?)))
            .collect::<Result<_>>()?;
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

    /// The points in the solver's coordinates, and the piece of each.
    fn local(&self, batch: Batch) -> (Vec<Point>, Vec<Option<usize>>) {
        let Solution { problem, fields, .. } = self.solution;
        if let Some(surface) = batch.surface {
            return surface.iter().map(|at| (at.node.point, fields.piece_at(at.node.point, at.zone))).unzip();
        }
        let points: Vec<Point> = batch.points.iter().map(|&x| x - problem.0.origin).collect();
        let pieces = fields.locate(&problem.0, &points);
        (points, pieces)
    }

    /// The entries of some quantities, point by point.
    fn values(&self, quantities: &[(String, Formula)], batch: Batch) -> Result<Vec<f64>> {
        let (points, pieces) = self.local(batch);
        if quantities[0].0 == self.quantities[0].0 {
            let [outside, all] = self.outside.get();
            self.outside.set([outside + pieces.iter().filter(|piece| piece.is_none()).count(), all + points.len()]);
        }
        let nodes: Option<Vec<Node>> = batch.surface.map(|surface| surface.iter().map(|at| at.node).collect());
        let evaluate = |(_, formula): &(String, Formula)| match &nodes {
            Some(nodes) => formula.on_surface(nodes, &pieces),
            None => formula.on(&points, &pieces),
        };
        let each: Vec<Vec<f64>> = quantities.iter().map(evaluate).collect::<Result<_>>()?;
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
        samples.each(|batch| {
            let values = self.values(&self.quantities, batch)?;
            let text: Vec<String> =
                batch.points.par_chunks(4096).zip(values.par_chunks(4096 * names.len())).map(lines).collect();
            Ok(text.iter().try_for_each(|text| sink.write_all(text.as_bytes()))?)
        })?;
        Ok(sink.flush()?)
    }

    /// The shape of the one array that holds all. A single column has no axis of its own.
    pub fn shape(&self, samples: &Samples) -> Vec<usize> {
        samples.shape.iter().copied().chain(Some(self.names().len()).filter(|&count| count > 1)).collect()
    }

    pub fn stream(&self, samples: &Samples, extend: Extend) -> Written {
        samples.each(|batch| Ok(extend(&self.values(&self.quantities, batch)?)?))
    }

    pub fn npy(&self, samples: &Samples, sink: impl Write) -> Written {
        write_npy(sink, &self.shape(samples), self.precision, |extend| self.stream(samples, extend))
    }

    pub fn npz(&self, samples: &Samples, sink: &mut Sink) -> Written {
        let (mut archive, dim) =
            (Archive::new(sink, zip::CompressionMethod::Deflated), self.solution.problem.dimension());
        let mut array = |name: &str, entries: &[usize], precision, values: &dyn Fn(Batch) -> Result<Vec<f64>>| {
            let shape = [&samples.shape, entries].concat();
            archive.add(name, shape.iter().product(), |sink| {
                write_npy(sink, &shape, precision, |extend| samples.each(|batch| Ok(extend(&values(batch)?)?)))
            })
        };
        for quantity @ (name, formula) in &self.quantities {
            let entries = match formula.rank {
                Rank::Scalar => vec![],
                Rank::Vector(n) => vec![n],
                Rank::Matrix(rows, columns) => vec![rows, columns],
            };
            array(name, &entries, self.precision, &|batch| self.values(std::slice::from_ref(quantity), batch))?;
        }
        let free = |name: &str| {
            name.to_owned() + if self.quantities.iter().any(|quantity| quantity.0 == name) { "_" } else { "" }
        };
        array(&free("points"), &[dim], Precision::F64, &|batch| {
            Ok(batch.points.iter().flat_map(|x| &x.0[..dim]).copied().collect())
        })?;
        let region =
            |piece: Option<usize>| piece.map_or(f64::NAN, |piece| self.solution.fields.fits[piece].zone.region as f64);
        array(&free("region"), &[], self.precision, &|batch| {
            Ok(self.local(batch).1.into_iter().map(region).collect())
        })?;
        archive.finish()
    }
}
