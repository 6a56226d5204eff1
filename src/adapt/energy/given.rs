//! The readings that the solve itself gives, and what their errors are made from.
//!
//! The adjoint of an eigenvalue is its own mode u, of unit mass, so its error is about `Σ_K η_K(u)²`.
//!
//! The error of a report J goes as `Σ_K η_K(u)·η_K(z)`. That of its derivative by a parameter p is the derivative of that,
//!
//! ```text
//! Σ_K ( η_K(∂u/∂p)·η_K(z) + η_K(u)·η_K(∂z/∂p) ).
//! ```
//!
//! The derivative of the adjoint z is not solved for. It is taken to be as rough as z, over the scale of the parameter.

use super::adjoints::Adjoints;
use super::indicators::Indicators;
use super::shares::{Residuals, Share};
use super::singularities::amplifications;
use super::subject::Subject;
use crate::field::Moments;
use crate::model::{Model, Reduction};

#[derive(Clone, Copy, Default)]
pub struct Knowns<'a> {
    pub eigenpairs: &'a [Eigenpair],
    /// Which of them is being judged. The reports go with the first.
    pub mode: Option<usize>,
    /// For each parameter.
    pub tangents: &'a [Tangent],
    /// Whether only the fields are judged, as they are between the output times.
    pub skips_reports: bool,
}

pub struct Eigenpair {
    pub value: f64,
    /// What its error is measured against.
    pub reference: f64,
    /// The error that the iteration has left in it.
    pub unsolved: f64,
    /// Whether it lies past those that were asked for. It is refined only until it is sure to stay there.
    pub is_guard: bool,
    /// How far the mode of the last round lies from its eigenspace.
    pub change_of_mode: f64,
    pub indicators: Indicators,
    pub(super) shares: Vec<Share>,
}

/// How the solution follows one parameter.
pub struct Tangent {
    /// A change of the parameter that counts as large.
    pub scale: f64,
    /// The indicators of `∂u/∂p`.
    pub indicators: Indicators,
    pub slopes: Vec<Slope>,
}

/// The derivative of one report.
pub struct Slope {
    pub reading: usize,
    pub value: f64,
    /// The report over the scale of the parameter. A derivative that vanishes is measured against a share of this.
    pub typical: f64,
    /// What the difference quotient may add, and the part of that which is only round-off.
    pub noise: f64,
    pub rounding: f64,
}

impl Eigenpair {
    /// `subject` is its mode. The iteration is taken to be exact, and no round to have gone before.
    pub fn new(subject: Subject, value: f64, indicators: Indicators) -> Self {
        let adjoint = Adjoints { indicators, two_steps_back: None };
        let amplifications = [amplifications(subject, 0)];
        let residuals = Residuals {
            subject,
            present: &adjoint.indicators,
            amplifications: &amplifications,
            mean: None,
            past: None,
        };
        let shares = residuals.of_functional(&adjoint, 0);
        Self {
            value,
            reference: value.abs(),
            unsolved: 0.0,
            is_guard: false,
            change_of_mode: 0.0,
            indicators: adjoint.indicators,
            shares,
        }
    }
}

impl Knowns<'_> {
    pub fn eigenpair(&self) -> Option<&Eigenpair> {
        self.mode.map(|mode| &self.eigenpairs[mode])
    }

    pub fn has_reports(&self) -> bool {
        !self.skips_reports && self.mode.is_none_or(|mode| mode == 0)
    }

    pub(super) fn slope(&self, parameter: usize, reading: usize) -> Option<&Slope> {
        self.tangents.get(parameter)?.slopes.iter().find(|slope| slope.reading == reading)
    }

    /// Puts its readings among the moments of the others.
    pub(super) fn fill(&self, model: &Model, moments: &mut [Moments]) {
        for functional in &model.report.functionals {
            let reading = functional.readings.start;
            let (value, typical) = match &functional.reduction {
                Reduction::Eigenvalue(mode) => (self.eigenpairs[*mode].value, 0.0),
                Reduction::Derivative(derivative) => {
                    self.slope(derivative.by, reading).map_or((0.0, 0.0), |slope| (slope.value, slope.typical))
                }
                _ => continue,
            };
            moments[reading] = Moments { measure: 1.0, sum: value, squares: value.abs().max(typical).powi(2) };
        }
    }

    /// For each piece, its share in how much of the other modes the first one may have taken in. Mode j comes in with the
    /// amount `a(e₁, e_j)/(λ_j − λ₁)`, where e is the error.
    pub(super) fn mixing(&self, pieces: usize) -> Vec<f64> {
        let mut mixing = vec![0.0; pieces];
        let Some((first, others)) = self.eigenpairs.split_first() else { return mixing };
        for other in others {
            let gap = (other.value - first.value).max(f64::EPSILON * first.value.abs());
            for ((amount, a), b) in mixing.iter_mut().zip(&first.shares).zip(&other.shares) {
                *amount += (a.total() * b.total()).sqrt() / gap;
            }
        }
        mixing
    }
}
