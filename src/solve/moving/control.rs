//! The errors that a step may have, and the choice of the next step's order and length.
//!
//! The local error of order m is estimated by the departure of the new solution from the polynomial through m + 1 earlier ones:
//!
//! ```text
//! error_m = ‖new − predicted_m‖·h/(t − t_m),
//! ```
//!
//! for the fields and for the fronts. The next step takes the order that allows it to be longest. What goes wrong early is mostly
//! of a short wavelength and soon damped, so the first steps are held to less.

use crate::base::thresholds::WIDE_ROUND_OFF;
use crate::solve::step::Stepped;

pub const HIGHEST_ORDER: usize = 5;
/// By order, the most by which a step may be longer than the last. Higher orders are unstable unless the steps change slowly.
const MOST_GROWTH: [f64; HIGHEST_ORDER] = [3.0, 2.0, 1.6, 1.4, 1.25];
/// A step aims at this share of the length that it might have, and a rejected one is shortened to at least this share.
const SAFETY: f64 = 0.85;
const MOST_SHORTENING: f64 = 0.1;
/// No mesh and no front is held to less than this.
pub const LOOSEST: f64 = 0.1;
/// An error at the share s of the way to an output counts as these powers of s: for a field, and for a front.
const LASTING_OF_FIELD: f64 = 0.5;
const LASTING_OF_FRONT: f64 = 0.25;
/// A step may add to the error of a front in proportion to its share of the time so far, or to this if that is less.
const LEAST_SHARE_OF_TIME: f64 = 0.02;
/// The share of the aim that is left to the steps of a front. More steps cost less than a finer mesh.
const SHARE_OF_FRONT: f64 = 0.3;

/// The relative errors that one step may have.
#[derive(Clone, Copy)]
pub struct Allowance {
    /// That of the pass, at its outputs.
    pub aim: f64,
    /// The share of the way to the next output that has been gone at the end of the step, and the share of that which the step is.
    pub progress: f64,
    pub share_of_time: f64,
}

/// How many times too large the local error of one order is.
#[derive(Clone, Copy, Debug)]
pub struct OrderExcess {
    pub order: usize,
    pub excess: f64,
}

pub struct StepVerdict {
    pub is_accepted: bool,
    /// That of the next step, and the factor on its length.
    pub order: usize,
    pub growth: f64,
}

impl Allowance {
    fn of_field(self) -> f64 {
        self.aim / self.progress.powf(LASTING_OF_FIELD)
    }

    pub fn of_mesh(self) -> f64 {
        self.of_field().min(LOOSEST)
    }

    /// Nothing damps the errors of a front, so those of all steps add up.
    pub fn of_front(self) -> f64 {
        let in_all = (self.aim / self.progress.powf(LASTING_OF_FRONT)).min(LOOSEST);
        in_all * self.share_of_time.max(LEAST_SHARE_OF_TIME) * SHARE_OF_FRONT
    }

    /// The largest excess of a field, whose local error is a `share` of its `departures` from a predictor.
    pub fn excess_of_fields(self, stepped: &Stepped, departures: &[f64], share: f64, scales: &[f64]) -> f64 {
        // After a jump in the data a field looks alike at all short times, so its first steps are far off however short they are.
        let allowed = self.of_field().max(stepped.noise.min(LOOSEST)).min(1.0);
        let mut excess = 0.0f64;
        for (field, departure) in departures.iter().enumerate() {
            let scale = stepped.variations[field].max(scales[field]);
            let rounding = WIDE_ROUND_OFF * stepped.sizes[field];
            let error = share * departure + stepped.unseen[field];
            excess = excess.max(error / (allowed * scale).max(rounding).max(f64::MIN_POSITIVE));
        }
        excess
    }
}

impl OrderExcess {
    fn growth(self) -> f64 {
        SAFETY * self.excess.powf(-1.0 / (self.order + 1) as f64)
    }
}

impl StepVerdict {
    /// On a step of some order. One that had nothing to be checked against is accepted.
    pub fn new(order: usize, excesses: &[OrderExcess]) -> Self {
        let is_accepted = excesses.iter().all(|tried| tried.order != order || tried.excess <= 1.0);
        let candidates = excesses.iter().filter(|tried| is_accepted || tried.order <= order);
        let best = candidates.max_by(|a, b| a.growth().total_cmp(&b.growth()));
        let (order, growth) = best.map_or((1, 1.0), |best| (best.order, best.growth()));
        let growth = match is_accepted {
            true => growth.min(MOST_GROWTH[order - 1]),
            false if growth > MOST_SHORTENING => growth.min(SAFETY),
            false => MOST_SHORTENING,
        };
        Self { is_accepted, order, growth }
    }
}
