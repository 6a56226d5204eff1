//! What an estimate is made from, beside the residuals: the change since the last round, and the sizes of the readings.
//!
//! Those sizes come from evaluating the expression of each reading on a sample of the whole body three times: with the solution,
//! with the fields at rest at their means, and with those means disturbed by their round-off.

use super::errors::{ReferenceNorms, Spreads};
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::base::space::{Partial, Point, Slot};
use crate::expr::Tape;
use crate::field::{Fields, Moments, totals};
use crate::geometry::Node;
use crate::loss::{points, run_length, weights};
use crate::model::{Functional, Model};
use std::collections::BTreeMap;

/// The points of each piece on which the sizes of a report's expressions are measured.
const SAMPLES: usize = 48;
/// The error at one point can be this far above its root mean square.
const PEAK: f64 = 1.4;
/// An expression counts as at most this many times larger in its place than throughout the body.
const CONCENTRATION: f64 = 100.0;

/// For each case, the root mean square of the difference of each field from an earlier solution. `samples` has points of each piece.
pub fn changes(model: &Model, fields: &Fields, before: &Fields, samples: &[&[Node]]) -> Result<Vec<Vec<f64>>> {
    let layers = fields.cases * fields.components;
    let of_piece = |piece: usize| changes_on(fields, before, piece, samples[piece]);
    let moments = totals(layers, (0..fields.fits.len()).try_par_map(of_piece)?);
    let norm = |moments: &[Moments]| moments.iter().map(|component| component.rms().powi(2)).sum::<f64>().sqrt();
    let of_case = |moments: &[Moments]| {
        model.equation.fields.iter().map(|field| norm(&moments[field.components.clone()])).collect()
    };
    Ok(moments.chunks(fields.components).map(of_case).collect())
}

/// The moments of the change of each component of each case, on some nodes of one piece.
fn changes_on(fields: &Fields, before: &Fields, piece: usize, nodes: &[Node]) -> Result<Vec<Moments>> {
    let mut by_old_piece: BTreeMap<usize, Vec<Node>> = BTreeMap::new();
    for &node in nodes {
        if let Some(old_piece) = before.piece_at(node.point, fields.fits[piece].zone) {
            by_old_piece.entry(old_piece).or_default().push(node);
        }
    }
    let of_run = |(old_piece, nodes): (usize, &[Node])| -> Result<_> {
        let (points, weights, slots) = (points(nodes), weights(nodes), fields.values());
        let (new, old) = (fields.on_piece(piece, &slots, &points)?, before.on_piece(old_piece, &slots, &points)?);
        let change = |(new, old): (&[f64], &[f64])| Moments::of(&weights, new.iter().zip(old).map(|(a, b)| a - b));
        Ok(new.chunks(nodes.len()).zip(old.chunks(nodes.len())).map(change).collect())
    };
    let runs = by_old_piece
        .iter()
        .flat_map(|(&old_piece, nodes)| nodes.chunks(run_length(fields.cases)).map(move |nodes| (old_piece, nodes)));
    Ok(totals(fields.cases * fields.components, runs.try_par_map(of_run)?))
}

/// The moments of the expression of one reading over the body, or over a part of it.
#[derive(Clone, Copy, Default)]
struct ExpressionMoments {
    /// Of its value.
    value: Moments,
    /// Of its difference from what it is with the fields at rest.
    variation: Moments,
    /// Of the change that the round-off of the fields makes at rest.
    jitter: Moments,
}

impl ExpressionMoments {
    fn merge(&mut self, other: &Self) {
        self.value.merge(other.value);
        self.variation.merge(other.variation);
        self.jitter.merge(other.jitter);
    }
}

/// The fields of one case at rest: each component is its mean everywhere.
struct Rest<'a> {
    model: &'a Model,
    norms: &'a ReferenceNorms,
    /// For each slot of a tape, a pattern of noise between −1 and 1 at the nodes.
    patterns: &'a [Vec<f64>],
}

impl Rest<'_> {
    fn level(&self, slot: Slot) -> f64 {
        if slot.partial == Partial::VALUE { self.norms.means[slot.component] } else { 0.0 }
    }

    fn round_off(&self, Slot { component, partial }: Slot) -> f64 {
        let of_field = self.norms.roundings[self.model.equation.field_of(component)];
        of_field / self.model.body.bounds().size().powi(partial.order() as i32)
    }

    /// The slots of a tape at the nodes, with the fields at rest and disturbed by a multiple of their round-off.
    fn slots(&self, tape: &Tape, disturbance: f64) -> Vec<f64> {
        let mut fields = Vec::with_capacity(tape.slots.len() * self.patterns.first().map_or(0, Vec::len));
        for (slot, pattern) in tape.slots.iter().zip(self.patterns) {
            let (level, amplitude) = (self.level(slot.on_own_side()), disturbance * self.round_off(slot.on_own_side()));
            fields.extend(pattern.iter().map(|noise| level + amplitude * noise));
        }
        fields
    }
}

/// About `SAMPLES` of some nodes, with the weight of all. Their normals take each axis in turn.
fn thinned(nodes: &[Node], dim: usize) -> Vec<Node> {
    let odd_stride = (nodes.len() / SAMPLES) | 1;
    let standing_in = |(k, node): (usize, &Node)| Node {
        normal: Point::unit(k % dim),
        weight: node.weight * odd_stride as f64,
        ..*node
    };
    nodes.iter().step_by(odd_stride).enumerate().map(standing_in).collect()
}

/// The moments of each reading of each case, on a few nodes of one piece.
fn sample(
    cases: &[&Model],
    fields: &Fields,
    norms: &[&ReferenceNorms],
    piece: usize,
    nodes: &[Node],
) -> Result<Vec<ExpressionMoments>> {
    let (model, region) = (cases[0], fields.fits[piece].zone.region);
    let (nodes, readings) = (thinned(nodes, model.body.dim), model.report.readings());
    let tapes = || cases.iter().flat_map(|model| model.report.integrands(region)).map(|(_, tape)| tape);
    let mut jets = fields.jets(piece, tapes(), &nodes)?;
    let most_slots = tapes().map(|tape| tape.slots.len()).max().unwrap_or(0);
    let pattern = |frequency: usize| (0..nodes.len()).map(|node| ((node * frequency) as f64).cos()).collect();
    let patterns: Vec<Vec<f64>> = (1..=most_slots).map(pattern).collect();
    let finite_or_zero = |value: f64| if value.is_finite() { value } else { 0.0 };

    let mut moments = vec![ExpressionMoments::default(); readings * cases.len()];
    for (case, (of_case, norms)) in moments.chunks_mut(readings).zip(norms).enumerate() {
        let rest = Rest { model, norms, patterns: &patterns };
        // Within a region there is no other side, whose fields would give `other` a size.
        jets.set_beyond(case, |slot| rest.level(slot));
        for (functional, tape) in cases[case].report.integrands(region) {
            let at_rest = jets.given(tape, &rest.slots(tape, 0.0));
            let disturbed = jets.given(tape, &rest.slots(tape, 1.0));
            for (entry, values) in jets.evaluate(case, tape).chunks(nodes.len().max(1)).enumerate() {
                let of_reading = &mut of_case[functional.readings.start + entry];
                for (number, (node, &value)) in nodes.iter().zip(values).enumerate() {
                    if value.is_finite() {
                        let place = entry * nodes.len() + number;
                        of_reading.value.add(node.weight, value);
                        of_reading.variation.add(node.weight, value - finite_or_zero(at_rest[place]));
                        of_reading.jitter.add(node.weight, finite_or_zero(disturbed[place] - at_rest[place]));
                    }
                }
            }
        }
    }
    Ok(moments)
}

impl Spreads {
    /// The sizes of the readings of each case, given their `moments`. `samples` has points of each piece.
    pub fn of_each(
        cases: &[&Model],
        fields: &Fields,
        norms: &[&ReferenceNorms],
        moments: &[Vec<Moments>],
        samples: &[&[Node]],
    ) -> Result<Vec<Self>> {
        let readings = cases[0].report.readings();
        let pieces = if readings == 0 { 0 } else { fields.fits.len() };
        let of_piece = |piece: usize| sample(cases, fields, norms, piece, samples[piece]);
        let of_pieces: Vec<Vec<ExpressionMoments>> = (0..pieces).try_par_map(of_piece)?;
        let mut everywhere = vec![ExpressionMoments::default(); readings * cases.len()];
        for of_piece in &of_pieces {
            for (sum, part) in everywhere.iter_mut().zip(of_piece) {
                sum.merge(part);
            }
        }

        let mut of_cases = vec![Self::default(); cases.len()];
        for (case, spreads) in of_cases.iter_mut().enumerate() {
            for functional in &cases[case].report.functionals {
                for reading in functional.readings.clone() {
                    spreads.push(functional, &moments[case][reading], &everywhere[case * readings + reading]);
                }
            }
        }
        Ok(of_cases)
    }

    /// Adds one reading, from the moments of its expression where it is read and throughout the body.
    fn push(&mut self, functional: &Functional, in_place: &Moments, everywhere: &ExpressionMoments) {
        let measure = if functional.is_mean() { 1.0 } else { in_place.measure };
        let overall = everywhere.value.rms();
        let (typical, peak) = if functional.is_point() { (overall, PEAK) } else { (in_place.rms(), 1.0) };
        // At a singular corner a flux has no finite mean square, and must not loosen its own tolerance.
        let typical = if overall > 0.0 { typical.min(CONCENTRATION * overall) } else { typical };
        self.typical.push(measure * typical);
        // No sample within the body shows how an expression of the far side alone varies.
        let is_unsampled = everywhere.variation.rms() == 0.0 && functional.reads_far_side();
        self.spreads.push(measure * if is_unsampled { in_place.rms() } else { peak * everywhere.variation.rms() });
        self.jitters.push(measure * everywhere.jitter.rms());
    }
}
