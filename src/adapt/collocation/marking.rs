//! What is to be done for each piece: more neurons where the solution is smooth, and something else where it is not.
//!
//! The sign of smoothness is the rate at which the indicator η falls with the degree p. Two rounds measure it, and before
//! that there is only its mean since degree zero:
//!
//! ```text
//! measured = (η_before/η)^(1/(p − p_before)),    mean = (variation/η)^(1/p).
//! ```

use super::discretise::Pieces;
use super::enrichment::inversion;
use super::indicators::ResidualIndicators;
use super::mesh::{CollocationMesh, Forecast, Hole, Observation};
use crate::base::numeric::sort_ascending;
use crate::base::space::Bounds;
use crate::geometry::Decomposition;
use crate::model::Model;

/// A piece whose error falls by less than this for each degree is not smooth.
const SLOW: f64 = 1.6;
/// A piece whose mean rate is below this is cut with no second round to measure it.
const STALLED: f64 = 1.25;
/// A piece beside a round hole gets an enrichment if its rate is below this.
const SLOW_BESIDE_HOLE: f64 = 2.3;
/// The rate that is expected of a piece before it is measured, and the most that is believed.
const EXPECTED_RATE: f64 = 2.0;
const FASTEST_RATE: f64 = 10.0;
/// Least squares spreads a residual. One that is below this share of a neighbour's may be only its echo, and says nothing of
/// the piece's own smoothness.
const ECHO: f64 = 0.3;
/// The rate that is assumed of such a piece.
const RATE_OF_ECHO: f64 = 2.5;
/// Refinement aims this far below the threshold, since rates seldom hold. The parts of a cut aim twice as far.
pub const OVERSHOOT: f64 = 1.5;
/// A symmetric solution gains only from every other degree, so degrees rise by at least this.
const LEAST_STEP: usize = 2;

/// How a piece is refined.
pub enum Remedy {
    /// It takes the degree of its forecast, which may be the one that it has.
    Degree,
    /// It gets a second network for each of some holes.
    Enrich(Vec<Hole>),
    /// It is cut, or graded toward a corner.
    Cut,
}

/// How far the degree is trusted to go.
struct DegreeLimits {
    /// The most degrees that one round adds.
    step: usize,
    /// By so many degrees the need may pass the highest before the piece is cut instead.
    slack: f64,
}

impl DegreeLimits {
    /// In 3D a cut is so dear that it waits for a measured rate, and for more to be missing.
    fn of(dim: usize, is_measured: bool) -> Self {
        match (dim, is_measured) {
            (3, false) => Self { step: 3, slack: f64::INFINITY },
            (3, true) => Self { step: 5, slack: 5.0 },
            (_, false) => Self { step: 7, slack: 12.0 },
            (_, true) => Self { step: 7, slack: 2.0 },
        }
    }
}

/// The factors by which the indicator of a piece falls for each degree.
struct Decay {
    mean: f64,
    /// Known only if the last round had the same piece at a clearly lower degree.
    measured: Option<f64>,
    /// Whether its residual may be only the echo of a neighbour's.
    is_echo: bool,
}

impl Decay {
    /// The rate to plan with.
    fn expected(&self) -> f64 {
        match self.measured {
            _ if self.is_echo => self.mean.max(RATE_OF_ECHO),
            Some(measured) => measured.min(EXPECTED_RATE * self.mean),
            None => self.mean.max(EXPECTED_RATE),
        }
    }
}

/// One round, to be marked.
pub struct Marker<'a> {
    pub model: &'a Model,
    pub pieces: &'a Pieces,
    pub indicators: &'a ResidualIndicators,
    /// The indicator that a piece may have.
    pub threshold: f64,
}

/// The cap on indicators at which their root sum of squares is `target`.
pub fn threshold(indicators: &[f64], target: f64) -> f64 {
    let mut sorted = indicators.to_vec();
    sort_ascending(&mut sorted);
    let mut remainder = target * target;
    for (count, indicator) in sorted.iter().enumerate() {
        let share = remainder / (sorted.len() - count) as f64;
        if indicator * indicator > share {
            return share.sqrt();
        }
        remainder -= indicator * indicator;
    }
    target
}

impl Marker<'_> {
    /// Decides what is done for one piece.
    pub fn mark(&self, mesh: &CollocationMesh, number: usize) -> (Forecast, Remedy) {
        let (piece, degree) = (&self.pieces.decomposition.pieces[number], self.pieces.degrees[number]);
        let indicator = self.indicators.of_pieces[number].max(f64::MIN_POSITIVE);
        let variation = self.indicators.variations[number].max(indicator);
        let before = mesh.forecasts.get(&(piece.leaf, piece.zone)).and_then(|forecast| forecast.observed);
        let decay = Decay {
            mean: (variation / indicator).powf(1.0 / degree as f64),
            measured: before
                .filter(|before| before.degree + LEAST_STEP <= degree)
                .map(|before| (before.indicator / indicator).powf(1.0 / (degree - before.degree) as f64)),
            is_echo: indicator < ECHO * self.worst_neighbour(number),
        };
        let forecast = Forecast {
            degree,
            size: piece.bounds.size(),
            rate: decay.expected().clamp(SLOW, FASTEST_RATE),
            accuracy: 2.0 * OVERSHOOT * variation / self.threshold,
            observed: Some(Observation { degree, indicator }),
        };
        if indicator <= self.threshold || self.pieces.singular[number] {
            return (forecast, Remedy::Degree);
        }
        let missing_degrees = (OVERSHOOT * indicator / self.threshold).ln() / forecast.rate.ln();
        self.choose_remedy(mesh, number, forecast, &decay, missing_degrees)
    }

    /// For a piece above the threshold: an enrichment if that may help, or else a cut if it is rough, or else a higher degree.
    fn choose_remedy(
        &self,
        mesh: &CollocationMesh,
        number: usize,
        forecast: Forecast,
        decay: &Decay,
        missing_degrees: f64,
    ) -> (Forecast, Remedy) {
        let (dim, degree, highest) = (self.model.body.dim, forecast.degree, mesh.degrees.highest);
        let is_measured = decay.measured.is_some();
        let limits = DegreeLimits::of(dim, is_measured);
        let is_out_of_degrees = degree >= highest || degree as f64 + missing_degrees > highest as f64 + limits.slack;
        let is_hopeless = decay.expected() < SLOW || is_out_of_degrees;
        let has_stalled = decay.mean < STALLED && degree >= mesh.degrees.first && (is_measured || dim < 3);
        // In 2D, a piece that is slow around a hole need not wait for a second round.
        let is_punctured = dim < 3 && !is_measured && decay.mean < SLOW && !self.bare_holes(number).is_empty();

        let has_proved_slow = decay.measured.is_some_and(|rate| rate < SLOW_BESIDE_HOLE || is_hopeless);
        if is_punctured || (has_proved_slow && !decay.is_echo) {
            let holes = self.new_round_holes(mesh, number);
            if !holes.is_empty() {
                let degree = (degree + if dim < 3 { LEAST_STEP } else { 0 }).min(highest);
                return (Forecast { degree, observed: None, ..forecast }, Remedy::Enrich(holes));
            }
        }
        if is_punctured || ((is_hopeless || has_stalled) && !decay.is_echo) {
            return (forecast, Remedy::Cut);
        }
        let longest_step = if decay.is_echo { LEAST_STEP } else { limits.step };
        let step = (missing_degrees.ceil() as usize).clamp(LEAST_STEP, longest_step);
        (Forecast { degree: (degree + step).min(highest), ..forecast }, Remedy::Degree)
    }

    /// The largest indicator among the pieces that share a facet with one.
    fn worst_neighbour(&self, number: usize) -> f64 {
        let decomposition = &self.pieces.decomposition;
        let sides = decomposition.pieces[number].facets.iter().flat_map(|&facet| decomposition.facets[facet].pieces());
        sides.filter(|&side| side != number).map(|side| self.indicators.of_pieces[side]).fold(0.0, f64::max)
    }

    /// The round holes beside a piece that have no enrichment yet.
    fn new_round_holes(&self, mesh: &CollocationMesh, number: usize) -> Vec<Hole> {
        let decomposition = &self.pieces.decomposition;
        let piece = &decomposition.pieces[number];
        let facets = piece.facets.iter().map(|&facet| &decomposition.facets[facet]);
        let inversions = facets.filter_map(|facet| inversion(self.model, decomposition, number, facet));
        inversions.map(|inversion| Hole { zone: piece.zone, inversion }).filter(|&hole| !mesh.knows(hole)).collect()
    }

    /// The bounds of the holes that a piece surrounds, unless it has an enrichment.
    pub fn bare_holes(&self, number: usize) -> Vec<Bounds> {
        if self.model.body.dim == 1 || self.pieces.enrichments_of(number).next().is_some() {
            return Vec::new();
        }
        surrounded_surfaces(&self.pieces.decomposition, number)
    }
}

/// A closed surface is a hole in a piece if the piece's outer normal points toward its middle.
fn surrounded_surfaces(decomposition: &Decomposition, number: usize) -> Vec<Bounds> {
    let mut surrounded = Vec::new();
    for facet in decomposition.pieces[number].facets.iter().map(|&facet| &decomposition.facets[facet]) {
        let (nodes, center) = (&facet.patch.nodes, facet.patch.bounds.center());
        let outflow: f64 = nodes.iter().map(|node| node.weight * node.normal.dot(node.point - center)).sum();
        if facet.patch.is_closed() && (outflow > 0.0) != (facet.inner == number) {
            surrounded.push(facet.patch.bounds);
        }
    }
    surrounded
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn indicators_that_are_capped_at_the_threshold_sum_to_the_target() {
        let indicators = [0.1, 5.0, 0.2, 3.0, 0.0];
        let cap = threshold(&indicators, 1.0);
        let sum: f64 = indicators.iter().map(|indicator| indicator.min(cap).powi(2)).sum();
        assert!((sum - 1.0).abs() < 1e-14, "{sum}");
    }
}
