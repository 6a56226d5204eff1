//! How large the fields of a solution are: what errors are measured against, and what is only rounding.

use super::discretise::Pieces;
use super::grounding::flux_rows;
use super::row_weights::Magnitudes;
use crate::base::error::Result;
use crate::field::{Fields, Moments, totals};
use crate::geometry::Node;
use crate::loss::{Collocation, points, run_length, weights};
use crate::model::Model;
use rayon::prelude::*;

/// The relative error that rounding alone may leave in a solve.
const ROUNDING: f64 = 2e-13;

/// Lists have a place for each field, unless they say otherwise.
pub struct Sizes {
    /// What each field's error is measured against: its variation, or for a pressure the viscous stress if larger.
    pub references: Vec<f64>,
    /// The error that is no more than rounding.
    pub roundings: Vec<f64>,
    /// The mean of each component.
    pub means: Vec<f64>,
    pub magnitudes: Magnitudes,
    /// For each piece, the standard deviation of each component.
    pub local: Vec<Vec<f64>>,
}

/// The fields on one piece, case after case.
struct Sample {
    /// One value of each component. Measuring from it keeps a large offset from swamping the variance.
    datum: Vec<f64>,
    values: Vec<Moments>,
    /// For each field.
    fluxes: Vec<Moments>,
}

impl Sample {
    fn new(model: &Model, pieces: &Pieces, fields: &Fields, piece: usize, nodes: &[Node]) -> Result<Self> {
        let (equation, count) = (&model.equation, model.equation.fields.len());
        let first = nodes.first().map_or(pieces.frames[piece].center, |node| node.point);
        let datum = fields.on_piece(piece, &fields.values(), &[first])?;
        let conditioned: Vec<usize> =
            equation.conditioned().iter().flat_map(|field| field.components.clone()).collect();
        let of_run = |nodes: &[Node]| {
            let (weights, found) = (weights(nodes), fields.on_piece(piece, &fields.values(), &points(nodes))?);
            let moments = |(values, datum): (&[f64], &f64)| Moments::of(&weights, values.iter().map(|v| v - datum));
            let mut rows = flux_rows(model, &pieces.decomposition, piece, nodes.iter().copied())?;
            rows.sides.iter_mut().for_each(|side| side.terms.retain(|term| term.slot.partial.order() > 0));
            let mut fluxes = vec![Moments::default(); fields.cases * count];
            for (k, flux) in fields.apply(&rows)?.chunks(nodes.len()).enumerate() {
                let (case, field) = (k / conditioned.len(), equation.field_of(conditioned[k % conditioned.len()]));
                // Each node has only one of the entries of the flux.
                let entries = ((model.body.dim * equation.fields[field].components.len()) as f64).sqrt();
                fluxes[case * count + field].merge(Moments::of(&weights, flux.iter().map(|flux| flux * entries)));
            }
            Ok((found.chunks(nodes.len()).zip(&datum).map(moments).collect(), fluxes))
        };
        let (values, fluxes) = nodes.par_chunks(run_length(fields.cases)).map(of_run).collect::<Result<_>>()?;
        Ok(Self { values: totals(datum.len(), values), fluxes: totals(fields.cases * count, fluxes), datum })
    }
}

impl Sizes {
    /// Those of each case. The collocations start with the interior of each piece.
    pub fn of_each(model: &Model, pieces: &Pieces, fields: &Fields, collocations: &[Collocation]) -> Result<Vec<Self>> {
        let sample = |piece: usize| Sample::new(model, pieces, fields, piece, &collocations[piece].nodes);
        let samples: Vec<Sample> = (0..fields.fits.len()).into_par_iter().map(sample).collect::<Result<_>>()?;
        let thickness = |piece: &usize| pieces.frames[*piece].shortest();
        let largest = (0..samples.len()).max_by(|a, b| thickness(a).total_cmp(&thickness(b))).unwrap_or(0);
        let rows =
            flux_rows(model, &pieces.decomposition, largest, collocations[largest].nodes.iter().copied().take(8))?;
        let terms = rows.sides.iter().flat_map(|side| &side.terms).filter(|term| term.slot.partial.order() == 1);
        let viscosity = terms.flat_map(|term| &term.coefficients).fold(0.0, |most: f64, c| most.max(c.abs()));
        let impedance = viscosity / model.body.bounds().size();
        let of_case = |case: usize| Self::new(model, pieces, &samples, &samples[largest], case, impedance);
        Ok((0..fields.cases).map(of_case).collect())
    }

    /// `impedance` is the pressure that goes with a unit of velocity.
    fn new(model: &Model, pieces: &Pieces, samples: &[Sample], largest: &Sample, case: usize, impedance: f64) -> Self {
        let (equation, count) = (&model.equation, model.equation.fields.len());
        let own = || case * equation.components()..(case + 1) * equation.components();
        let from_datum =
            |sample: &Sample| own().map(|k| sample.values[k].raised(sample.datum[k] - largest.datum[k])).collect();
        let values = totals(own().len(), samples.iter().map(from_datum).collect());
        let means: Vec<f64> = values.iter().zip(own()).map(|(moments, k)| largest.datum[k] + moments.mean()).collect();
        let local = samples.iter().map(|sample| own().map(|k| sample.values[k].deviation()).collect()).collect();
        let mut by_region = vec![vec![Moments::default(); count]; model.regions.len()];
        for (piece, sample) in pieces.decomposition.pieces.iter().zip(samples) {
            let sums = by_region[piece.zone.region].iter_mut();
            sums.zip(&sample.fluxes[case * count..]).for_each(|(all, own)| all.merge(*own));
        }
        let fluxes = totals(count, by_region.clone());

        let norm = |f: usize, of: &dyn Fn(usize) -> f64| {
            equation.fields[f].components.clone().map(|c| of(c).powi(2)).sum::<f64>().sqrt()
        };
        let stress = fluxes.iter().map(|moments| moments.rms()).fold(0.0, f64::max);
        let has_flux = |f: usize| equation.fields[f].flux.is_some();
        let references: Vec<f64> = (0..count)
            .map(|f| norm(f, &|c| values[c].deviation()).max(if has_flux(f) { 0.0 } else { stress }))
            .collect();
        let mut roundings: Vec<f64> =
            (0..count).map(|f| ROUNDING * references[f] + 16.0 * f64::EPSILON * norm(f, &|c| means[c])).collect();
        let mut units: Vec<f64> =
            references.iter().zip(&roundings).map(|(reference, rounding)| reference.max(100.0 * rounding)).collect();

        // A velocity and its pressure carry each other's rounding, so that a fluid at rest converges.
        if let Some((u, p)) = (0..count).find(|&f| has_flux(f)).zip((0..count).find(|&f| !has_flux(f))) {
            (roundings[u], roundings[p]) =
                (roundings[u].max(roundings[p] / impedance), roundings[p].max(1e3 * roundings[u] * impedance));
            units[u] = units[u].max(1e-3 * references[p] / impedance);
        }
        let largest_unit = units.iter().copied().fold(0.0, f64::max);
        units
            .iter_mut()
            .filter(|unit| !unit.is_normal())
            .for_each(|unit| *unit = if largest_unit.is_normal() { largest_unit } else { 1.0 });
        let fluxes = by_region.iter().map(|fields| fields.iter().map(|moments| moments.rms()).collect()).collect();
        Self { references, roundings, means, magnitudes: Magnitudes { units, fluxes }, local }
    }
}
