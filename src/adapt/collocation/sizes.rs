//! How large the fields of a solution are: what errors are measured against, and what is only rounding.
//!
//! They are the means and standard deviations of the components, and the root mean squares of the fluxes, on the fresh points.

use super::discretise::Pieces;
use super::grounding::flux_rows;
use super::row_weights::Magnitudes;
use crate::adapt::constants::SAMPLES_OF_COEFFICIENT;
use crate::adapt::errors::{FLOOR, ReferenceNorms};
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::field::{Fields, Moments, totals};
use crate::geometry::Node;
use crate::loss::{Collocation, points, run_length, weights};
use crate::model::Model;

/// A field is taken to vary by at least so many times its round-off, or its weights would magnify only that.
const LEAST_UNIT: f64 = 100.0;

/// The sizes of the solution of one case.
pub struct SolutionSizes {
    pub norms: ReferenceNorms,
    pub magnitudes: Magnitudes,
    /// For each piece, the standard deviation of each component.
    pub deviations: Vec<Vec<f64>>,
}

/// The statistics of the fields on one piece, case after case.
struct PieceStatistics {
    /// One value of each component. Measuring from it keeps a large offset from swamping the variance.
    datum: Vec<f64>,
    /// The moments of each component, less its datum.
    values: Vec<Moments>,
    /// The moments of the flux of each field.
    fluxes: Vec<Moments>,
}

impl PieceStatistics {
    fn new(model: &Model, pieces: &Pieces, fields: &Fields, piece: usize, nodes: &[Node]) -> Result<Self> {
        let first = nodes.first().map_or(pieces.frames[piece].center, |node| node.point);
        let datum = fields.on_piece(piece, &fields.values(), &[first])?;
        let of_run = |nodes: &[Node]| -> Result<_> {
            Ok((value_moments(fields, piece, nodes, &datum)?, flux_moments(model, pieces, fields, piece, nodes)?))
        };
        let (values, fluxes) = nodes.chunks(run_length(fields.cases)).try_par_map(of_run)?.into_iter().unzip();
        let flux_count = fields.cases * model.equation.fields.len();
        Ok(Self { values: totals(datum.len(), values), fluxes: totals(flux_count, fluxes), datum })
    }
}

/// The moments of each component of each case on some nodes of a piece, less its datum.
fn value_moments(fields: &Fields, piece: usize, nodes: &[Node], datum: &[f64]) -> Result<Vec<Moments>> {
    let (weights, values) = (weights(nodes), fields.on_piece(piece, &fields.values(), &points(nodes))?);
    let moments = |(values, datum): (&[f64], &f64)| Moments::of(&weights, values.iter().map(|value| value - datum));
    Ok(values.chunks(nodes.len()).zip(datum).map(moments).collect())
}

/// The moments of the flux of each field of each case on some nodes of a piece. Only its terms with derivatives count.
fn flux_moments(model: &Model, pieces: &Pieces, fields: &Fields, piece: usize, nodes: &[Node]) -> Result<Vec<Moments>> {
    let (equation, weights) = (&model.equation, weights(nodes));
    let mut rows = flux_rows(model, &pieces.decomposition, piece, nodes.iter().copied())?;
    for side in &mut rows.sides {
        side.terms.retain(|term| term.slot.partial.order() > 0);
    }
    let components: Vec<usize> = equation.conditioned().iter().flat_map(|field| field.components.clone()).collect();
    let mut moments = vec![Moments::default(); fields.cases * equation.fields.len()];
    for (block, fluxes) in fields.apply(&rows)?.chunks(nodes.len()).enumerate() {
        let (case, field) = (block / components.len(), equation.field_of(components[block % components.len()]));
        // Each node has only one of the entries of the flux, which stands for the norm of all.
        let to_norm = ((model.body.dim * equation.fields[field].components.len()) as f64).sqrt();
        moments[case * equation.fields.len() + field]
            .merge(Moments::of(&weights, fluxes.iter().map(|flux| flux * to_norm)));
    }
    Ok(moments)
}

/// The pressure that goes with a unit of velocity: the viscosity at some nodes of a piece, over the size of the body.
fn impedance(model: &Model, pieces: &Pieces, piece: usize, nodes: &[Node]) -> Result<f64> {
    let rows = flux_rows(
        model,
        &pieces.decomposition,
        piece,
        nodes.iter().copied().take(SAMPLES_OF_COEFFICIENT * model.body.dim),
    )?;
    let terms = rows.sides.iter().flat_map(|side| &side.terms).filter(|term| term.slot.partial.order() == 1);
    let viscosity = terms.flat_map(|term| &term.coefficients).map(|coefficient| coefficient.abs()).fold(0.0, f64::max);
    Ok(viscosity / model.body.bounds().size())
}

/// The amount by which each field is taken to vary, in weighting the rows. None is zero.
fn units(model: &Model, norms: &ReferenceNorms, impedance: f64) -> Vec<f64> {
    let mut units = Vec::with_capacity(norms.references.len());
    for (reference, rounding) in norms.references.iter().zip(&norms.roundings) {
        units.push(reference.max(LEAST_UNIT * rounding));
    }
    if let Some((velocity, pressure)) = model.equation.velocity_and_pressure() {
        units[velocity] = units[velocity].max(FLOOR * norms.references[pressure] / impedance);
    }
    let largest = units.iter().copied().fold(0.0, f64::max);
    for unit in &mut units {
        if !unit.is_normal() {
            *unit = if largest.is_normal() { largest } else { 1.0 };
        }
    }
    units
}

impl SolutionSizes {
    /// The sizes of each case. The collocations start with the interior of each piece.
    pub fn of_each(model: &Model, pieces: &Pieces, fields: &Fields, collocations: &[Collocation]) -> Result<Vec<Self>> {
        let of_piece = |piece: usize| PieceStatistics::new(model, pieces, fields, piece, &collocations[piece].nodes);
        let statistics: Vec<PieceStatistics> = (0..fields.fits.len()).try_par_map(of_piece)?;
        let thickest = pieces.thickest(0..statistics.len()).unwrap_or(0);
        let impedance = impedance(model, pieces, thickest, &collocations[thickest].nodes)?;
        let of_case = |case: usize| Self::new(model, pieces, &statistics, &statistics[thickest].datum, case, impedance);
        Ok((0..fields.cases).map(of_case).collect())
    }

    /// The moments of all pieces are summed about one common `datum`.
    fn new(
        model: &Model,
        pieces: &Pieces,
        statistics: &[PieceStatistics],
        datum: &[f64],
        case: usize,
        impedance: f64,
    ) -> Self {
        let (components, fields) = (model.equation.components(), model.equation.fields.len());
        let of_case = || case * components..(case + 1) * components;
        let about_datum =
            |piece: &PieceStatistics| of_case().map(|k| piece.values[k].raised(piece.datum[k] - datum[k])).collect();
        let values = totals(components, statistics.iter().map(about_datum).collect());
        let means: Vec<f64> = values.iter().zip(of_case()).map(|(moments, k)| datum[k] + moments.mean()).collect();
        let over_body: Vec<f64> = values.iter().map(|moments| moments.deviation()).collect();
        let deviations =
            statistics.iter().map(|piece| of_case().map(|k| piece.values[k].deviation()).collect()).collect();

        let mut by_region = vec![vec![Moments::default(); fields]; model.regions.len()];
        for (piece, of_piece) in pieces.decomposition.pieces.iter().zip(statistics) {
            for (sum, part) in by_region[piece.zone.region].iter_mut().zip(&of_piece.fluxes[case * fields..]) {
                sum.merge(*part);
            }
        }
        let stress = totals(fields, by_region.clone()).iter().map(|moments| moments.rms()).fold(0.0, f64::max);
        let fluxes =
            by_region.iter().map(|of_region| of_region.iter().map(|moments| moments.rms()).collect()).collect();

        let norms = ReferenceNorms::new(model, means, &over_body, stress, impedance);
        let units = units(model, &norms, impedance);
        Self { norms, magnitudes: Magnitudes { units, fluxes }, deviations }
    }
}
