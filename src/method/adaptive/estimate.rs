//! The error of the fields and of each report.
//!
//! No one sign can be trusted. A small residual may hide a large error, where the body magnifies it; and two solves may
//! agree and both be wrong, while a corner is still unresolved. So the change from the last round, which is about that
//! round's error, measures how much error each quantity has for each unit of residual, and the present residual then
//! gives its error now. A floor keeps a lucky agreement from passing for convergence.

use super::discretise::Pieces;
use super::judge::{Sizes, points};
use crate::collocation::Stencil;
use crate::error::Result;
use crate::expr::Inputs;
use crate::geometry::Node;
use crate::network::Slot;
use crate::problem::{Model, Place};
use crate::solution::{Fields, Moments, readings, reports, totals};
use crate::space::{Partial, Point};
use rayon::prelude::*;

/// The margin on the measured ratio of error to residual.
const SAFETY: f64 = 4.0;

/// The least ratio of a field's error to the residual that is believed, by dimension, for a scalar and for a vector. They
/// were set from the generated problems. Levers make it larger for a displacement.
const LEAST_RATIOS: [[f64; 2]; 3] = [[1.0, 1.0], [1.8, 3.0], [0.6, 0.6]];

/// The points of each piece on which the sizes of a report's expressions are measured.
const SAMPLES: usize = 48;

/// One field, or one entry of a report.
#[derive(Clone, Copy, Debug, Default)]
pub struct Error {
    /// The estimate, and what it is relative to.
    pub absolute: f64,
    pub reference: f64,
    /// The error that is only rounding.
    pub rounding: f64,
    /// The last measured ratio of its error to the indicator.
    ratio: f64,
}

impl Error {
    /// How many times too large it is.
    pub fn excess(self, tolerance: f64) -> f64 {
        match self.absolute / (tolerance * self.reference).max(self.rounding) {
            _ if self.absolute == 0.0 => 0.0,
            excess if excess.is_nan() => f64::INFINITY,
            excess => excess,
        }
    }

    /// In the terms of the tolerance. A field that is constant to rounding has no relative error to speak of.
    pub fn relative(self) -> f64 {
        if self.absolute <= self.rounding && self.reference <= 1e3 * self.rounding {
            0.0
        } else {
            self.absolute / self.reference
        }
    }
}

#[derive(Clone)]
pub struct Estimate {
    pub fields: Vec<Error>,
    /// The entries of each report, and their errors.
    pub values: Vec<Vec<f64>>,
    pub reports: Vec<Vec<Error>>,
    pub indicator: f64,
}

/// One round, as the estimate needs it.
pub struct Evidence<'a> {
    pub model: &'a Model,
    pub pieces: &'a Pieces,
    pub fields: &'a Fields,
    pub sizes: &'a Sizes,
    /// Fresh points. Those of the interior of each piece come first.
    pub stencils: &'a [Stencil],
    pub indicator: f64,
    /// The rounding of the heaviest rows, in units of the lightest. As it nears one, the fit no longer sees what fixes the
    /// level of a floating conductor, and neither do its residuals.
    pub blindness: f64,
    /// The moments of the readings.
    pub moments: &'a [Moments],
}

impl Estimate {
    pub fn new(evidence: &Evidence, before: Option<(&Fields, &Self)>) -> Result<Self> {
        let &Evidence { model, sizes, indicator, moments, .. } = evidence;
        // The error that goes with a change since the last round, and the ratio to hand on.
        let extrapolate = |change: f64, last: Option<Error>| match before.zip(last) {
            Some(((_, before), last)) => {
                let (fall, ratio) = ((indicator / before.indicator).min(4.0), change / before.indicator);
                let fall = if fall.is_nan() { 1.0 } else { fall };
                let by_change = SAFETY * change * fall / (1.0 - fall.min(0.5));
                (by_change.max(last.ratio * indicator), if ratio.is_finite() && fall < 0.5 { ratio } else { 0.0 })
            }
            None => (0.0, 0.0),
        };
        let changes = before.map(|(fields, _)| evidence.changes(fields)).transpose()?;
        let field = |f: usize| {
            let (absolute, ratio) = extrapolate(
                changes.as_ref().map_or(0.0, |changes| changes[f]),
                before.map(|(_, before)| before.fields[f]),
            );
            let believed = LEAST_RATIOS[model.body.dim - 1][usize::from(model.equation.fields[f].components.len() > 1)];
            let least = if before.is_some() { believed } else { 10.0 } * indicator * sizes.magnitudes.units[f];
            let least = least.max(evidence.blindness.powi(2) * sizes.references[f]);
            Error { absolute: absolute.max(least), reference: sizes.references[f], rounding: sizes.roundings[f], ratio }
        };
        let fields: Vec<Error> = (0..model.equation.fields.len()).map(field).collect();

        let readings = readings(model, moments);
        let values = reports(model, &readings);
        let Spreads { typical, spreads, jitters } = evidence.spreads()?;
        // The first-order response of each entry to an error of the given size in every reading.
        let response = |errors: &[f64]| {
            let mut sums: Vec<Vec<f64>> = values.iter().map(|entries| vec![0.0; entries.len()]).collect();
            for k in (0..readings.len()).filter(|&k| errors[k] > 0.0) {
                let (mut moved, step) = (readings.clone(), 1e-6 * errors[k].max(readings[k].abs()));
                moved[k] += step;
                let slopes = reports(model, &moved)
                    .concat()
                    .into_iter()
                    .zip(values.concat())
                    .map(|(new, old)| (new - old) / step);
                sums.iter_mut()
                    .flatten()
                    .zip(slopes)
                    .for_each(|(sum, slope)| *sum += if slope.is_finite() { slope.abs() * errors[k] } else { 0.0 });
            }
            sums
        };
        let (spread, size, typical) = (response(&spreads), response(&typical), reports(model, &typical));
        let jitter = response(&jitters);
        let varying =
            || fields.iter().filter(|error| error.reference > 1e3 * error.rounding || error.absolute > error.rounding);
        let worst = |of: fn(&Error) -> f64| {
            varying().map(|error| of(error) / error.reference).filter(|v| !v.is_nan()).fold(0.0, f64::max)
        };
        let (inherited, noise) = (worst(|error| error.absolute).min(1e3), worst(|error| error.rounding).min(1e-3));
        let entry = |r: usize, k: usize| {
            let (value, last) = (values[r][k], before.map(|(_, before)| (before.values[r][k], before.reports[r][k])));
            let (absolute, ratio) =
                extrapolate(last.map_or(0.0, |last| (value - last.0).abs()), last.map(|last| last.1));
            let absolute = absolute.max(0.5 * inherited * spread[r][k]).max(2.0 * f64::EPSILON * size[r][k]);
            // What cannot be told from zero has no size of its own, and a difference of two like values none by the rule.
            let vanishing = if value.abs() <= absolute { spread[r][k] } else { 0.0 };
            let reference = value.abs().max(1e-3 * typical[r][k].abs().max(vanishing));
            Error {
                absolute,
                reference,
                rounding: 10.0 * (noise * spread[r][k] + jitter[r][k]) + 32.0 * f64::EPSILON * size[r][k],
                ratio,
            }
        };
        let reports = (0..values.len()).map(|r| (0..values[r].len()).map(|k| entry(r, k)).collect()).collect();
        Ok(Self { fields, values, reports, indicator })
    }

    /// How many times too large the worst error is.
    pub fn excess(&self, tolerance: f64) -> f64 {
        self.fields.iter().chain(self.reports.iter().flatten()).map(|error| error.excess(tolerance)).fold(0.0, f64::max)
    }

    /// The largest relative error of a field.
    pub fn of_fields(&self) -> f64 {
        self.fields.iter().map(|error| error.relative()).fold(0.0, f64::max)
    }

    /// Takes the reports from a finer quadrature, and counts the difference as error.
    pub fn requadrate(&mut self, finer: Vec<Vec<f64>>) {
        let differences = self.values.iter().flatten().zip(finer.iter().flatten()).map(|(a, b)| (a - b).abs());
        self.reports.iter_mut().flatten().zip(differences).for_each(|(error, difference)| error.absolute += difference);
        self.values = finer;
    }
}

/// Three sizes of each reading.
struct Spreads {
    /// What it would be with its expression replaced by the root mean square.
    typical: Vec<f64>,
    /// The part of that which comes from the variation of the fields, anywhere in the body.
    spreads: Vec<f64>,
    /// What it would be from the rounding of the fields alone.
    jitters: Vec<f64>,
}

impl Evidence<'_> {
    /// The root mean square of the difference of each field from an earlier solution.
    fn changes(&self, before: &Fields) -> Result<Vec<f64>> {
        let (fields, equation) = (self.fields, &self.model.equation);
        let of_piece = |(piece, stencil): (usize, &Stencil)| {
            let (points, mut moments) = (points(&stencil.nodes), vec![Moments::default(); fields.components]);
            let homes: Vec<Option<usize>> =
                points.iter().map(|&x| before.piece_at(x, fields.fits[piece].zone)).collect();
            let old = before.gather(&points, &homes, fields.components, |piece, points| {
                before.on_piece(piece, &before.values(), points)
            })?;
            for (k, new) in fields.on_piece(piece, &fields.values(), &points)?.into_iter().enumerate() {
                let (c, p) = (k / points.len(), k % points.len());
                moments[c].add(stencil.nodes[p].weight, homes[p].map_or(0.0, |_| new - old[p * fields.components + c]));
            }
            Ok(moments)
        };
        let each = self.stencils[..fields.fits.len()].par_iter().enumerate().map(of_piece).collect::<Result<_>>()?;
        let moments = totals(fields.components, each);
        Ok(equation
            .fields
            .iter()
            .map(|field| moments[field.components.clone()].iter().map(|m| m.rms().powi(2)).sum::<f64>().sqrt())
            .collect())
    }

    fn spreads(&self) -> Result<Spreads> {
        let (model, count) = (self.model, self.model.report.readings());
        let of_piece = |(piece, stencil): (usize, &Stencil)| {
            let stride = (stencil.nodes.len() / SAMPLES) | 1;
            let sample = |(k, node): (usize, &Node)| Node {
                normal: Point::unit(k % model.body.dim),
                weight: node.weight * stride as f64,
                ..*node
            };
            let nodes: Vec<Node> = stencil.nodes.iter().step_by(stride).enumerate().map(sample).collect();
            let (region, normals) =
                (self.fields.fits[piece].zone.region, nodes.iter().map(|node| node.normal).collect::<Vec<_>>());
            let mut moments = vec![Moments::default(); 3 * count];
            for (probe, tape) in
                model.report.probes.iter().filter_map(|probe| Some((probe, probe.integrands[region].as_ref()?)))
            {
                let level = |slot: &Slot| {
                    if slot.partial == Partial::VALUE { self.sizes.means[slot.component] } else { 0.0 }
                };
                let noise = |Slot { component, partial }: &Slot| {
                    self.sizes.roundings[model.equation.field_of(*component)]
                        / model.body.bounds().size().powi(partial.order() as i32)
                };
                let [resting, shaken] = [0.0, 1.0].map(|shake| {
                    let jet = |(s, slot): (usize, &Slot)| {
                        (0..nodes.len())
                            .map(|p| level(slot) + shake * noise(slot) * ((p * (s + 1)) as f64).cos())
                            .collect::<Vec<_>>()
                    };
                    let fields: Vec<f64> = tape.slots.iter().enumerate().flat_map(jet).collect();
                    tape.evaluate(Inputs { points: &points(&nodes), normals: &normals, fields: &fields })
                });
                for (k, (value, rest)) in self.fields.expressions(piece, &[tape], &nodes)?[0]
                    .iter()
                    .zip(resting)
                    .enumerate()
                    .filter(|(_, (value, _))| value.is_finite())
                {
                    let (reading, weight) = (probe.readings.start + k / nodes.len(), nodes[k % nodes.len()].weight);
                    moments[reading].add(weight, *value);
                    moments[count + reading].add(weight, if rest.is_finite() { value - rest } else { *value });
                    moments[2 * count + reading]
                        .add(weight, Some(shaken[k] - rest).filter(|change| change.is_finite()).unwrap_or(0.0));
                }
            }
            Ok(moments)
        };
        let pieces = if count == 0 { 0 } else { self.pieces.frames.len() };
        let everywhere =
            totals(3 * count, self.stencils[..pieces].par_iter().enumerate().map(of_piece).collect::<Result<_>>()?);
        let sizes = model.report.probes.iter().flat_map(|probe| probe.readings.clone().map(move |k| (probe, k))).map(
            |(probe, k)| {
                let measure = if probe.mean { 1.0 } else { self.moments[k].measure };
                // The error at one point can be well above its root mean square.
                let peak = if probe.is_point() { 1.4 } else { 1.0 };
                let over_place = if let Place::Point(..) = probe.place { everywhere[k] } else { self.moments[k] };
                [over_place.rms(), peak * everywhere[count + k].rms(), everywhere[2 * count + k].rms()]
                    .map(|size| measure * size)
                    .into()
            },
        );
        let (typical, spreads, jitters) = sizes.collect::<Vec<(f64, f64, f64)>>().into_iter().collect();
        Ok(Spreads { typical, spreads, jitters })
    }
}
