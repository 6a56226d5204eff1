//! What a solve tells of its least-squares problem: the residual of each term, and the condition number.
//!
//! For a vector z of random signs, `‖A·z‖²` has the mean `‖A‖²` in Frobenius's norm. A few such vectors go along with T as further
//! right-hand sides, and their solutions give `‖F⁺‖`. A few more, taken as output weights, give `‖F‖`. The product of the two is
//! at least the ratio of the extreme singular values, and exceeds it by the root of how many lie near each end.

use super::least_squares::{Collocated, Weighted};
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::field::{Fields, LossTerm};
use crate::linalg::{Minimum, System};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The random vectors for each of the two norms. With four, a norm is off by a factor of two about one time in ten.
const PROBES: usize = 4;
/// A fit that leaves more than this fraction of the data unexplained draws a warning.
const POOR_FIT: f64 = 1e-3;

pub struct Diagnosis {
    /// The terms of the loss of each case.
    pub loss_terms: Vec<Vec<LossTerm>>,
    /// The estimate of `‖F‖·‖F⁺‖`.
    pub condition: f64,
}

fn sign(random: &mut ChaCha8Rng) -> f64 {
    if random.random() { 1.0 } else { -1.0 }
}

fn squared_norm(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum()
}

/// Appends the probes to the right-hand sides.
pub fn add_probes(system: &mut System, seed: u64) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    for rows in &mut system.rows {
        let count = PROBES * rows.height();
        rows.data.extend((0..count).map(|_| sign(&mut random)));
    }
    system.cases += PROBES;
}

impl Diagnosis {
    /// `solved` has the solution of each case, and then of each probe.
    pub fn new(problem: &Collocated, weighted: &Weighted, solved: &Fields) -> Result<Self> {
        let (mut fields, mut squared_inverse_norm) = (solved.clone(), 0.0);
        let mut random = ChaCha8Rng::seed_from_u64(!problem.settings.seed);
        // Once the solutions of the probes are measured, new random signs take their place as output weights.
        for fit in &mut fields.fits {
            let probes = &mut fit.weights[problem.cases * solved.components * fit.network.width()..];
            squared_inverse_norm += squared_norm(probes) / PROBES as f64;
            probes.fill_with(|| sign(&mut random));
        }
        let products: Vec<Vec<f64>> = weighted.system.rows.iter().try_par_map(|rows| fields.apply(rows))?;

        let (mut loss_terms, mut squared_matrix_norm) = (vec![Vec::new(); problem.cases], 0.0);
        for (set, (rows, products)) in weighted.system.rows.iter().zip(&products).enumerate() {
            squared_matrix_norm += squared_norm(&products[problem.cases * rows.height()..]) / PROBES as f64;
            for (case, terms) in loss_terms.iter_mut().enumerate() {
                for (equation, name) in problem.term_names[set].iter().enumerate() {
                    let first = case * rows.height() + equation * rows.count;
                    let squares: f64 =
                        (first..first + rows.count).map(|row| (products[row] - rows.data[row]).powi(2)).sum();
                    let weight = weighted.weights[set][equation];
                    terms.push(LossTerm { name: name.clone(), rows: rows.count, weight, residual: squares.sqrt() });
                }
            }
        }
        Ok(Self { loss_terms, condition: squared_matrix_norm.sqrt() * squared_inverse_norm.sqrt() })
    }
}

/// The share of the data that a fit leaves unexplained.
pub fn misfit(system: &System, minimum: &Minimum, case: usize) -> f64 {
    let data: f64 =
        system.rows.iter().map(|rows| squared_norm(&rows.data[case * rows.height()..][..rows.height()])).sum();
    if data > 0.0 { (minimum.loss[case] / data).sqrt() } else { 0.0 }
}

pub fn warning_of_misfit(misfit: f64) -> Option<String> {
    let advice = "the adaptive method controls the error";
    (misfit > POOR_FIT)
        .then(|| format!("the fit leaves {misfit:.0e} of the data unexplained, so the answer may be far off; {advice}"))
}

pub fn warnings(system: &System, minimum: &Minimum, case: usize) -> Vec<String> {
    let mut warnings = Vec::from_iter(warning_of_misfit(misfit(system, minimum, case)));
    let (rows, columns) = system.shape();
    if rows < columns {
        warnings.push(format!("there are only {rows} rows for {columns} unknowns; give more points"));
    }
    warnings
}
