//! The point values, integrals and means that reports are made of.

use super::{Fields, Quantity};
use crate::error::Result;
use crate::expr::{Inputs, Tape};
use crate::geometry::{Label, Layout, Node};
use crate::language::Rank;
use crate::network::Slot;
use crate::problem::{Model, Place, Probe};
use crate::space::Point;
use indexmap::IndexMap;
use rayon::prelude::*;

/// Nodes that are evaluated together.
const BATCH: usize = 8192;

/// Weighted sums over the nodes of a place.
#[derive(Clone, Copy, Debug, Default)]
pub struct Moments {
    pub measure: f64,
    pub sum: f64,
    pub squares: f64,
}

impl Moments {
    pub fn add(&mut self, weight: f64, value: f64) {
        self.merge(Self { measure: weight, sum: weight * value, squares: weight * value * value });
    }

    pub fn merge(&mut self, other: Self) {
        *self = Self {
            measure: self.measure + other.measure,
            sum: self.sum + other.sum,
            squares: self.squares + other.squares,
        };
    }

    pub fn mean(self) -> f64 {
        self.sum / self.measure
    }

    pub fn deviation(self) -> f64 {
        (self.rms().powi(2) - self.mean().powi(2)).max(0.0).sqrt()
    }

    pub fn rms(self) -> f64 {
        if self.measure > 0.0 { (self.squares / self.measure).max(0.0).sqrt() } else { 0.0 }
    }
}

/// Adds up lists of moments, in order, so that the digits do not depend on the threads.
pub fn totals(size: usize, parts: Vec<Vec<Moments>>) -> Vec<Moments> {
    let mut totals = vec![Moments::default(); size];
    parts.into_iter().flat_map(|part| part.into_iter().enumerate()).for_each(|(k, part)| totals[k].merge(part));
    totals
}

/// Quadrature rules on the places that reports integrate over: each with its piece, and on a surface with its label.
pub struct Survey(Vec<(usize, Option<Label>, Vec<Node>)>);

impl Survey {
    /// `order(leaf)` gives the nodes across a leaf.
    pub fn new(model: &Model, layout: &Layout, order: impl Fn(usize) -> usize + Sync) -> Self {
        let places = || model.report.probes.iter().map(|probe| probe.place);
        let covered = layout.pieces.iter().filter(|piece| places().any(|place| place.covers(piece.zone)));
        let leaves: Vec<usize> = covered.map(|piece| piece.leaf).collect();
        let volumes = layout.volumes(&model.body, |leaf| leaves.binary_search(&leaf).is_ok().then(|| order(leaf)));
        let volumes = volumes.into_par_iter().enumerate().map(|(piece, nodes)| (piece, None, nodes));
        let seams = layout.seams.par_iter().filter(|seam| places().any(|place| place.holds(seam.patch.label)));
        let surfaces = seams.map(|seam| {
            (seam.inner, Some(seam.patch.label), seam.patch.rule(&model.body, order(layout.pieces[seam.inner].leaf)))
        });
        Self(volumes.chain(surfaces).filter(|rule| !rule.2.is_empty()).collect())
    }
}

impl Fields {
    /// Expressions of the fields at nodes of one piece. The fields are evaluated once for all of them.
    pub fn expressions(&self, piece: usize, tapes: &[&Tape], nodes: &[Node]) -> Result<Vec<Vec<f64>>> {
        let (points, normals): (Vec<Point>, Vec<Point>) = nodes.iter().map(|node| (node.point, node.normal)).unzip();
        let mut slots: Vec<Slot> = tapes.iter().flat_map(|tape| &tape.slots).copied().collect();
        slots.sort_unstable();
        slots.dedup();
        let all = if slots.is_empty() { Vec::new() } else { self.on_piece(piece, &slots, &points)? };
        let evaluate = |tape: &&Tape| {
            let column =
                |slot: &Slot| &all[slots.partition_point(|other| other < slot) * points.len()..][..points.len()];
            let fields: Vec<f64> = tape.slots.iter().flat_map(column).copied().collect();
            tape.evaluate(Inputs { points: &points, normals: &normals, fields: &fields })
        };
        Ok(tapes.iter().map(evaluate).collect())
    }

    fn moments(
        &self,
        model: &Model,
        piece: usize,
        nodes: &[Node],
        wanted: impl Fn(Place) -> bool,
    ) -> Result<Vec<Moments>> {
        let region = self.fits[piece].zone.region;
        let probes = model.report.probes.iter().filter(|probe| wanted(probe.place));
        let (probes, tapes): (Vec<&Probe>, Vec<&Tape>) =
            probes.filter_map(|probe| Some((probe, probe.integrands[region].as_ref()?))).unzip();
        let of_batch = |nodes: &[Node]| {
            let mut moments = vec![Moments::default(); model.report.readings()];
            for (probe, values) in probes.iter().zip(self.expressions(piece, &tapes, nodes)?) {
                for (moments, values) in moments[probe.readings.clone()].iter_mut().zip(values.chunks(nodes.len())) {
                    nodes.iter().zip(values).for_each(|(node, &value)| moments.add(node.weight, value));
                }
            }
            Ok(moments)
        };
        Ok(totals(model.report.readings(), nodes.par_chunks(BATCH).map(of_batch).collect::<Result<_>>()?))
    }

    /// The moments of every reading over its place.
    pub fn survey(&self, model: &Model, Survey(rules): &Survey) -> Result<Vec<Moments>> {
        let of_rule = |(piece, label, nodes): &(usize, Option<Label>, Vec<Node>)| {
            self.moments(model, *piece, nodes, |place| {
                label.map_or(place.covers(self.fits[*piece].zone), |label| place.holds(label))
            })
        };
        let mut moments = totals(model.report.readings(), rules.par_iter().map(of_rule).collect::<Result<_>>()?);
        for probe in &model.report.probes {
            if let Place::Point(point, zone) = probe.place
                && let Some(piece) = self.piece_at(point, zone)
            {
                let own = self.moments(model, piece, &[Node { point, weight: 1.0, ..Node::default() }], |place| {
                    place == probe.place
                })?;
                moments[probe.readings.clone()].copy_from_slice(&own[probe.readings.clone()]);
            }
        }
        Ok(moments)
    }
}

/// The readings that the moments give.
pub fn readings(model: &Model, moments: &[Moments]) -> Vec<f64> {
    let of_probe = |probe: &Probe| {
        moments[probe.readings.clone()].iter().map(|m| if probe.mean { m.mean() } else { m.sum }).collect::<Vec<_>>()
    };
    model.report.probes.iter().flat_map(of_probe).collect()
}

/// The entries of each report, for given readings.
pub fn reports(model: &Model, readings: &[f64]) -> Vec<Vec<f64>> {
    let evaluate = |tape: &Tape| {
        let fields: Vec<f64> = tape.slots.iter().map(|slot| readings[slot.component]).collect();
        tape.evaluate(Inputs { points: &[Point::ZERO], normals: &[], fields: &fields })
    };
    model.report.entries.iter().map(|entry| evaluate(&entry.tape)).collect()
}

/// Reports by name. One that is not finite is an error.
pub fn quantities(model: &Model, reports: &[Vec<f64>]) -> Result<IndexMap<String, Quantity>> {
    let mut quantities = IndexMap::new();
    for (entry, values) in model.report.entries.iter().zip(reports) {
        if let Some(value) = values.iter().find(|value| !value.is_finite()) {
            let fault = entry.span.fault(format!("the report `{}` comes to {value}", entry.name));
            return Err(model.error(fault.help("look for a division by zero, or the log or root of a negative number")));
        }
        let quantity = match entry.rank {
            Rank::Scalar => Quantity::Scalar(values[0]),
            Rank::Vector(_) => Quantity::Vector(values.clone()),
            Rank::Matrix(_, columns) => Quantity::Matrix(values.chunks(columns).map(<[f64]>::to_vec).collect()),
        };
        quantities.insert(entry.name.clone(), quantity);
    }
    Ok(quantities)
}
