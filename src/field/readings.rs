//! Evaluates reports: the readings of their functionals by quadrature, and then their entries from the readings.
//!
//! Every reading is first a set of [`Moments`]. An integral is their sum `Σ w·f`, and a mean is `Σ w·f / Σ w`. A value at a
//! point is the mean over one node, and so is a maximum, once the search has found its node.

use super::{Fields, Moments, Quantity, Search, Starts, totals};
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::base::space::Point;
use crate::expr::{Inputs, Tape};
use crate::geometry::{Decomposition, Node};
use crate::language::Rank;
use crate::loss::{run_length, weights};
use crate::model::{Functional, Model, Place};
use indexmap::IndexMap;

/// With no tolerance to go by, a maximum is searched for to this precision.
const FULL_PRECISION: f64 = 1e-9;

/// Quadrature rules on the places that reports integrate over or search.
pub struct ReportQuadrature(Vec<Starts>);

impl ReportQuadrature {
    /// `order(leaf)` gives the nodes across a leaf.
    pub fn new(model: &Model, decomposition: &Decomposition, order: impl Fn(usize) -> usize + Sync) -> Self {
        let places = || model.report.functionals.iter().map(|functional| functional.place);
        let covered = decomposition.pieces.iter().filter(|piece| places().any(|place| place.covers(piece.zone)));
        let leaves: Vec<usize> = covered.map(|piece| piece.leaf).collect();
        let volumes =
            decomposition.volumes(&model.body, |leaf| leaves.binary_search(&leaf).is_ok().then(|| order(leaf)));
        let across = |piece: usize| order(decomposition.pieces[piece].leaf);
        let volumes = volumes.into_iter().enumerate().map(|(piece, nodes)| Starts {
            piece,
            label: None,
            nodes,
            across: across(piece),
        });
        let facets = decomposition.facets.iter().filter(|facet| places().any(|place| place.holds(facet.patch.label)));
        let surfaces = facets.par_map(|facet| {
            let (piece, label, across) = (facet.inner, Some(facet.patch.label), across(facet.inner));
            Starts { piece, label, nodes: facet.patch.rule(&model.body, across), across }
        });
        Self(volumes.chain(surfaces).filter(|rule| !rule.nodes.is_empty()).collect())
    }
}

impl Fields {
    /// For each case, the moments of every reading over its place.
    pub fn integrate(&self, cases: &[&Model], ReportQuadrature(rules): &ReportQuadrature) -> Result<Vec<Vec<Moments>>> {
        let count = cases[0].report.readings();
        let runs =
            rules.iter().flat_map(|rule| rule.nodes.chunks(run_length(cases.len())).map(move |nodes| (rule, nodes)));
        let of_run = |(rule, nodes): (&Starts, &[Node])| {
            let wanted = |functional: &Functional| match rule.label {
                Some(label) => functional.place.holds(label),
                None => functional.place.covers(self.fits[rule.piece].zone),
            };
            self.moments(cases, rule.piece, nodes, wanted)
        };
        let sums = totals(cases.len() * count, runs.try_par_map(of_run)?);
        let mut by_case: Vec<Vec<Moments>> =
            (0..cases.len()).map(|case| sums[case * count..][..count].to_vec()).collect();
        for functional in 0..cases[0].report.functionals.len() {
            self.read_point(cases, functional, &mut by_case)?;
        }
        for (case, model) in cases.iter().enumerate() {
            if model.report.has_maxima() {
                self.case(case).read_maxima(model, rules, &mut by_case[case])?;
            }
        }
        Ok(by_case)
    }

    /// The moments on some nodes, indexed by case and reading. Those of functionals that are not wanted are empty.
    fn moments(
        &self,
        cases: &[&Model],
        piece: usize,
        nodes: &[Node],
        wanted: impl Fn(&Functional) -> bool,
    ) -> Result<Vec<Moments>> {
        let (region, count) = (self.fits[piece].zone.region, cases[0].report.readings());
        let integrands =
            |case: usize| cases[case].report.integrands(region).filter(|(functional, _)| wanted(functional));
        let jets = self.jets(piece, (0..cases.len()).flat_map(integrands).map(|(_, tape)| tape), nodes)?;
        let weights = weights(nodes);
        let mut moments = vec![Moments::default(); cases.len() * count];
        for case in 0..cases.len() {
            for (functional, tape) in integrands(case) {
                let values = jets.evaluate(case, tape);
                for (reading, values) in functional.readings.clone().zip(values.chunks(nodes.len())) {
                    moments[case * count + reading] = Moments::of(&weights, values.iter().copied());
                }
            }
        }
        Ok(moments)
    }

    /// Fills in the readings of one functional, if it is a value at a point. The point may move from case to case, and
    /// consecutive cases that have it in the same place share the work.
    fn read_point(&self, cases: &[&Model], functional: usize, by_case: &mut [Vec<Moments>]) -> Result<()> {
        let count = cases[0].report.readings();
        let place_in = |model: &Model| model.report.functionals[functional].place;
        let mut first = 0;
        for run in cases.chunk_by(|a, b| place_in(a) == place_in(b)) {
            let Functional { place, ref readings, .. } = run[0].report.functionals[functional];
            if let Place::Point(point, zone) = place
                && let Some(piece) = self.piece_at(point, zone)
            {
                let node = Node { point, weight: 1.0, ..Node::default() };
                let found = self.moments(cases, piece, &[node], |other| other.place == place)?;
                for (moments, found) in by_case.iter_mut().zip(found.chunks(count)).skip(first).take(run.len()) {
                    moments[readings.clone()].copy_from_slice(&found[readings.clone()]);
                }
            }
            first += run.len();
        }
        Ok(())
    }

    /// Fills in the readings of the maxima, for fields that have one case.
    fn read_maxima(&self, model: &Model, starts: &[Starts], moments: &mut [Moments]) -> Result<()> {
        for functional in model.report.functionals.iter().filter(|functional| functional.is_maximum()) {
            let search = Search { fields: self, body: &self.body, functional, precision: FULL_PRECISION };
            let found = match search.run(starts)? {
                Some(maximum) => {
                    let node = Node { weight: 1.0, ..maximum.best.node };
                    self.moments(&[model], maximum.best.piece, &[node], |other| std::ptr::eq(other, functional))?
                }
                None => vec![Moments::default(); moments.len()],
            };
            moments[functional.readings.clone()].copy_from_slice(&found[functional.readings.clone()]);
        }
        Ok(())
    }
}

/// The readings that the moments give.
pub fn readings(model: &Model, moments: &[Moments]) -> Vec<f64> {
    let mut readings = Vec::new();
    for functional in &model.report.functionals {
        for moments in &moments[functional.readings.clone()] {
            readings.push(if functional.is_mean() { moments.mean() } else { moments.sum });
        }
    }
    readings
}

/// An expression of the readings.
pub fn of_readings(tape: &Tape, readings: &[f64]) -> Vec<f64> {
    let fields: Vec<f64> = tape.slots.iter().map(|slot| readings[slot.component]).collect();
    tape.evaluate(Inputs { points: &[Point::ZERO], normals: &[], fields: &fields })
}

/// The entries of each report, the hidden ones too, for given readings.
pub fn reports(model: &Model, readings: &[f64]) -> Vec<Vec<f64>> {
    model.report.all_entries().map(|entry| of_readings(&entry.tape, readings)).collect()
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
