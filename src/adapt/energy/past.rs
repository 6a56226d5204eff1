//! What the steps before an output time add to its estimate.
//!
//! The error in space is `∫ η(u)·η(z) dt`. The adjoint of one step over the whole time is z summed over time, and goes
//! with the present indicator. Farther back z is smoother, so the mean of the earlier indicators goes with the adjoint of two
//! such steps.

use super::indicators::Indicators;
use crate::adapt::errors::{FLOOR, Norms, Spreads};
use crate::loss::energy::{Assembly, Source};
use crate::model::Model;
use faer::Mat;
use std::sync::Arc;

#[derive(Default)]
pub struct Past {
    /// The integrals over time of the parts of each indicator, over its η. That of its square is the one of η itself.
    sums: Option<Indicators>,
    /// For each piece, the integrals over time of how far off the quadrature of each source, and then of each flux, may be.
    doubts: Vec<Vec<f64>>,
    duration: f64,
    /// For each component: the least and the greatest mean, and the greatest deviation.
    ranges: Vec<[f64; 3]>,
}

/// Adds the parts of an indicator to those of another, with a factor for each field that follows from its square.
fn add<const N: usize>(sums: [&mut Mat<f64>; N], parts: [&Mat<f64>; N], factor: impl Fn(f64) -> f64) {
    for (sum, part) in sums.into_iter().zip(parts) {
        (0..part.nrows())
            .filter(|&f| parts[0][(f, 0)] > 0.0)
            .for_each(|f| sum[(f, 0)] += factor(parts[0][(f, 0)]) * part[(f, 0)]);
    }
}

impl Indicators {
    /// `weights` has a further factor for each piece, and for each facet.
    fn add(&mut self, other: &Self, factor: impl Fn(f64) -> f64, weights: [&[f64]; 2]) {
        let weight = |kind: usize, k: usize| weights[kind].get(k).copied().unwrap_or(1.0);
        for (k, (sum, own)) in self.pieces.iter_mut().zip(&other.pieces).enumerate() {
            let ([_, a, b], [_, c, d]) = (&mut sum.layers, &own.layers);
            add([&mut sum.squares, &mut sum.tails, a, b], [&own.squares, &own.tails, c, d], |square| {
                weight(0, k) * factor(square)
            });
        }
        for (k, (sum, own)) in self.facets.iter_mut().zip(&other.facets).enumerate() {
            let before = sum.squares.sum();
            add([&mut sum.squares], [&own.squares], |square| weight(1, k) * factor(square));
            sum.centre =
                own.centre + (sum.centre - own.centre) * (before / sum.squares.sum().max(f64::MIN_POSITIVE)).min(1.0);
        }
    }

    fn emptied(&self) -> Self {
        let mut empty = self.clone();
        empty.add(self, |_| -1.0, [&[]; 2]);
        empty
    }

    /// Adds those of the past, as far as they count. Refinement goes by the sum. `adjoints` has pairs of a sharp and a smooth one.
    pub(super) fn blend(&mut self, past: &Self, assembly: &Assembly, adjoints: &[[&Self; 2]]) {
        let weight = |k: usize| {
            let ratio = |pair: &[&Self; 2]| pair[1].pieces[k].squares.sum() / pair[0].pieces[k].squares.sum();
            adjoints.iter().map(ratio).fold(0.0, f64::max).min(1.0)
        };
        let pieces: Vec<f64> = (0..self.pieces.len()).map(weight).collect();
        let facets: Vec<f64> = assembly
            .sides
            .iter()
            .map(|sides| sides.iter().map(|&k| pieces[k]).sum::<f64>() / sides.len() as f64)
            .collect();
        self.add(past, |_| 1.0, [&pieces, &facets]);
    }
}

impl Past {
    /// Takes in the indicators of a state that stands for some time.
    pub fn add(&mut self, indicators: &Indicators, sources: &[Arc<Source>], duration: f64) {
        self.doubts.resize(sources.len(), Vec::new());
        for (sums, source) in self.doubts.iter_mut().zip(sources) {
            sums.resize(source.doubts().count(), 0.0);
            sums.iter_mut().zip(source.doubts()).for_each(|(sum, doubt)| *sum += duration * doubt);
        }
        self.sums.get_or_insert_with(|| indicators.emptied()).add(
            indicators,
            |square| duration / square.sqrt(),
            [&[]; 2],
        );
        self.duration += duration;
    }

    /// Takes in the mean and the deviation of each component.
    pub fn watch(&mut self, statistics: &[[f64; 2]]) {
        self.ranges.resize(statistics.len(), [f64::INFINITY, f64::NEG_INFINITY, 0.0]);
        for (range, &[mean, deviation]) in self.ranges.iter_mut().zip(statistics) {
            *range = [range[0].min(mean), range[1].max(mean), range[2].max(deviation)];
        }
    }

    /// Those of a piece, in the mean. A kink of a law may have passed through it since the last output.
    pub(super) fn doubts(&self, piece: usize) -> impl Iterator<Item = f64> {
        self.doubts.get(piece).into_iter().flatten().map(|sum| sum / self.duration.max(f64::MIN_POSITIVE))
    }

    /// Indicators with the mean η.
    pub(super) fn mean(&self) -> Option<Indicators> {
        let sums = self.sums.as_ref()?;
        let mut mean = sums.emptied();
        mean.add(sums, |integral| integral / self.duration.powi(2), [&[]; 2]);
        Some(mean)
    }

    /// A field that has died down or evened out is measured against a share of what it has been, and so are the reports.
    pub(super) fn raise(&self, model: &Model, norms: &mut Norms, spreads: &mut Spreads) {
        let mut fades = Vec::new();
        for (field, reference) in model.equation.fields.iter().zip(&mut norms.references) {
            let ranges = self.ranges[field.components.clone()].iter();
            let scale = ranges.fold(0.0, |sum: f64, [least, most, deviation]| sum.hypot(deviation.max(most - least)));
            fades.push(Some(scale / *reference).filter(|fade| fade.is_finite()).unwrap_or(0.0));
            *reference = reference.max(FLOOR * scale);
        }
        for functional in &model.report.functionals {
            let fade = functional
                .slots()
                .map(|slot| fades[model.equation.field_of(slot.component)])
                .reduce(f64::min)
                .unwrap_or(0.0);
            functional
                .readings
                .clone()
                .for_each(|k| spreads.typical[k] = spreads.typical[k].max(fade * spreads.spreads[k]));
        }
    }
}
