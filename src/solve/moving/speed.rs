//! The speed of a front as a series in its parameter.
//!
//! It is the weighted least-squares fit to the speeds at the nodes of the facets, so the front sweeps the volume that those
//! give. The speeds jump a little from piece to piece, and a front that followed that noise would wrinkle. Each node therefore has a
//! second, cruder speed. The series ends at the last term that stands out from those of the difference of the two.

use crate::base::numeric::sort_ascending;
use crate::geometry::{MOST_TERMS, Topology};
use std::f64::consts::PI;

/// A function that keeps less than this share of itself beside the earlier ones is not resolved by the nodes.
const RESOLVED: f64 = 0.2;
/// A term is compared with the noise of all up to twice its number, and so many more.
const NEIGHBOURS: usize = 4;

#[derive(Clone, Copy)]
pub struct SpeedSample {
    pub parameter: f64,
    pub weight: f64,
    pub speed: f64,
    /// The difference from the cruder speed.
    pub noise: f64,
}

pub struct SpeedSeries {
    topology: Topology,
    pub terms: Vec<f64>,
    /// For each term, kept or not, the root mean square below which it cannot be told from noise.
    pub noise: Vec<f64>,
}

/// The QR factorisation of the weighted basis, by Gram–Schmidt, as far as it has got.
struct SeriesFit<'a> {
    topology: Topology,
    samples: &'a [SpeedSample],
    /// The columns of Q, and then those of the basis that are not yet orthogonal.
    columns: Vec<Vec<f64>>,
    /// The columns of R.
    triangle: Vec<Vec<f64>>,
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// One step of the modified Gram–Schmidt method: takes out of a column its parts along some orthonormal ones, and returns their
/// sizes. Only the first `counted` entries enter the inner product, and the others are carried along.
pub fn orthogonalise(column: &mut [f64], units: &[Vec<f64>], counted: usize) -> Vec<f64> {
    let mut parts = Vec::new();
    for unit in units {
        let part = dot(&column[..counted], unit);
        column.iter_mut().zip(unit).for_each(|(entry, along)| *entry -= part * along);
        parts.push(part);
    }
    parts
}

/// A series is fixed by some nodes if its shortest half wave is no shorter than their widest gap. Their number tells little,
/// since they crowd wherever a front cuts the corner of a box.
fn resolved_terms(topology: Topology, samples: &[SpeedSample]) -> usize {
    // In this share of its range, term k has k half waves.
    let phase = |sample: &SpeedSample| match topology {
        Topology::Open => (1.0 - 2.0 * sample.parameter).clamp(-1.0, 1.0).acos() / PI,
        _ => sample.parameter.rem_euclid(1.0),
    };
    let mut phases: Vec<f64> = samples.iter().map(phase).collect();
    sort_ascending(&mut phases);
    let around_ends = phases[0] + 1.0 - phases[phases.len() - 1];
    let at_ends = if topology == Topology::Open { 0.5 * around_ends } else { around_ends };
    phases.windows(2).map(|pair| pair[1] - pair[0]).fold(at_ends, f64::max).recip() as usize
}

impl<'a> SeriesFit<'a> {
    fn new(topology: Topology, samples: &'a [SpeedSample], most_terms: usize) -> Self {
        let count = topology.whole_count(resolved_terms(topology, samples).min(most_terms)).min(MOST_TERMS);
        let mut columns = vec![Vec::with_capacity(samples.len()); count];
        for sample in samples {
            let root = sample.weight.sqrt();
            topology.visit_basis(sample.parameter, count, |term, [value, ..]| columns[term].push(root * value));
        }
        let mut fit = Self { topology, samples, columns, triangle: Vec::new() };
        while fit.triangle.len() < count && fit.add_column() {}
        fit
    }

    /// False if the nodes do not resolve the next function.
    fn add_column(&mut self) -> bool {
        let (units, rest) = self.columns.split_at_mut(self.triangle.len());
        let column = &mut rest[0];
        let norm_before = dot(column, column).sqrt();
        let mut entries = orthogonalise(column, units, self.samples.len());
        let norm = dot(column, column).sqrt();
        if norm <= RESOLVED * norm_before {
            return false;
        }
        column.iter_mut().for_each(|entry| *entry /= norm);
        entries.push(norm);
        self.triangle.push(entries);
        true
    }

    /// Qᵀ times some value of each sample.
    fn parts(&self, value: fn(&SpeedSample) -> f64) -> Vec<f64> {
        let weighted: Vec<f64> = self.samples.iter().map(|sample| sample.weight.sqrt() * value(sample)).collect();
        self.columns[..self.triangle.len()].iter().map(|unit| dot(unit, &weighted)).collect()
    }

    /// Solves with the leading block of R.
    fn series(&self, mut parts: Vec<f64>) -> SpeedSeries {
        for term in (0..parts.len()).rev() {
            parts[term] /= self.triangle[term][term];
            for earlier in 0..term {
                parts[earlier] -= self.triangle[term][earlier] * parts[term];
            }
        }
        parts.resize(self.topology.whole_count(parts.len()), 0.0);
        SpeedSeries { topology: self.topology, terms: parts, noise: Vec::new() }
    }
}

impl SpeedSeries {
    /// With the terms that are above the noise and a relative `accuracy`, but no more than `most_terms`. There must be samples.
    pub fn significant(topology: Topology, samples: &[SpeedSample], most_terms: usize, accuracy: f64) -> Self {
        let fit = SeriesFit::new(topology, samples, most_terms);
        let (mut parts, noise) = (fit.parts(|sample| sample.speed), fit.parts(|sample| sample.noise));
        let negligible = accuracy * dot(&parts, &parts).sqrt();
        let threshold = |term: usize| {
            let nearby = noise.iter().take(2 * term + NEIGHBOURS + 1);
            nearby.fold(negligible, |most, noise| most.max(noise.abs()))
        };
        let thresholds: Vec<f64> = (0..parts.len()).map(threshold).collect();
        let last = (0..parts.len()).rfind(|&term| parts[term].abs() > thresholds[term]).unwrap_or(0);
        parts.truncate(topology.whole_count(last + 1));
        let measure: f64 = samples.iter().map(|sample| sample.weight).sum();
        Self { noise: thresholds.iter().map(|threshold| threshold / measure.sqrt()).collect(), ..fit.series(parts) }
    }

    /// The root mean square of some distances at the fitting `parameters` of a series of `count` terms, less what the noise
    /// of the speed may have caused in some `time`. No shorter step would lower that part.
    pub fn beyond_noise(&self, distances: &[f64], (parameters, count): (&[f64], usize), time: f64) -> f64 {
        let (mut products, mut squares) = (vec![0.0; count], vec![0.0; count]);
        for (&parameter, distance) in parameters.iter().zip(distances) {
            self.topology.visit_basis(parameter, count, |term, [value, ..]| {
                products[term] += value * distance;
                squares[term] += value * value;
            });
        }
        let mut sum = 0.0;
        for term in 0..count {
            let rms = products[term].abs() / (squares[term] * distances.len() as f64).sqrt();
            let noise = self.noise.get(term).or(self.noise.last()).copied().unwrap_or(0.0);
            // The mean speed comes from a balance, and has far less noise than its neighbours.
            sum += (rms - if term == 0 { 0.0 } else { time * noise }).max(0.0).powi(2);
        }
        sum.sqrt()
    }

    /// With so many terms, as far as the nodes resolve them.
    pub fn with_terms(topology: Topology, samples: &[SpeedSample], count: usize) -> Self {
        let fit = SeriesFit::new(topology, samples, count);
        fit.series(fit.parts(|sample| sample.speed))
    }

    pub fn at(&self, parameter: f64) -> f64 {
        let mut sum = 0.0;
        self.topology.visit_basis(parameter, self.terms.len(), |term, [value, ..]| sum += self.terms[term] * value);
        sum
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::f64::consts::TAU;

    #[test]
    fn a_small_wave_is_kept_and_a_larger_ripple_of_noise_is_not() {
        let sample = |node: u32| {
            let parameter = f64::from(node) / 200.0;
            let ripple = 1e-2 * (30.0 * TAU * parameter).sin();
            SpeedSample {
                parameter,
                weight: 1.0,
                speed: 1.0 + 1e-4 * (2.0 * TAU * parameter).cos() + ripple,
                noise: 2.0 * ripple,
            }
        };
        let series = SpeedSeries::significant(Topology::Closed, &Vec::from_iter((0..200).map(sample)), 99, 1e-9);
        assert_eq!(series.terms.len(), 5);
        assert!((series.at(0.0) - 1.0001).abs() < 1e-12);
    }
}
