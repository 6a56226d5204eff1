//! One round: a solve on one mesh, and its judgement.

use super::discretise::Pieces;
use super::estimate::{Estimate, Evidence};
use super::fit::{Case, Fit, shifted};
use super::judge::{Sizes, Verdict};
use super::mesh::Mesh;
use super::scales::{Magnitudes, Scales};
use crate::error::Result;
use crate::method::{Outcome, Run};
use crate::problem::Model;
use crate::solution::{Fields, Moments, Status, readings, reports};
use rayon::prelude::*;
use std::sync::Arc;

/// If the solution shows that a boost was off by this factor, the same mesh is solved again.
const MISWEIGHTED: f64 = 30.0;

/// The points on which true errors are measured.
const TEST_POINTS: usize = 20_000;

pub struct Round {
    pub pieces: Arc<Pieces>,
    pub fields: Fields,
    pub shape: (usize, usize),
    backend_reason: String,
    pub magnitudes: Magnitudes,
    pub verdict: Verdict,
    pub estimate: Estimate,
    /// Whether its weights proved so wrong that its residuals say little about the mesh, and how often that has been so.
    pub reweighted: bool,
    reweightings: usize,
    /// Whether dense points have found misfits that the usual ones missed.
    thorough: bool,
    /// How many times the quadrature of reports has had to be refined.
    fineness: usize,
}

/// One case of a fit, about to be judged.
struct Hearing<'a> {
    fit: &'a Fit,
    case: Case<'a>,
    levels: &'a [Vec<f64>],
    offsets: Fields,
    fields: Fields,
}

impl Hearing<'_> {
    fn survey(&self, fineness: usize) -> Result<Vec<Moments>> {
        self.fields.survey(self.case.0, self.fit.pieces.survey(self.case.0, fineness))
    }

    /// Also tells whether the weights of the solve were far off.
    fn judge(&self, moments: &[Moments], thorough: bool) -> Result<(Verdict, Estimate, Magnitudes, bool)> {
        let Self { fit, case: (model, last), fields, .. } = self;
        let (pieces, stencils) = (&*fit.pieces, fit.pieces.fresh(model, thorough));
        let (rows, sizes) =
            (shifted(model, stencils, self.levels)?, Sizes::new(model, pieces, fields, pieces.fresh(model, false))?);
        let scales = Scales::new(model, pieces, (stencils, &rows), Some(&sizes.magnitudes))?;
        let verdict = Verdict::new(model, pieces, &self.offsets, &sizes, &scales, (stencils, &rows), &fit.stencils)?;
        let evidence = Evidence {
            model,
            pieces,
            fields,
            sizes: &sizes,
            stencils: pieces.fresh(model, false),
            indicator: verdict.indicator,
            blindness: 3e-15 * scales.boosts.iter().flatten().copied().fold(0.0, f64::max),
            moments,
        };
        let estimate = Estimate::new(&evidence, last.map(|last| (&last.fields, &last.estimate)))?;
        let mut boosts = scales.boosts.iter().flatten().zip(fit.boosts.iter().flatten());
        let misweighted = boosts.any(|(new, old)| (new / old).max(old / new) > MISWEIGHTED);
        Ok((verdict, estimate, sizes.magnitudes, misweighted))
    }
}

impl Round {
    pub fn new(run: &mut Run, mesh: &Mesh, last: Option<&Self>) -> Result<Self> {
        let case = (run.model, last);
        Self::judged(&Fit::new(run, mesh, &[case], last)?, 0, case, run.settings.tolerance)
    }

    pub fn judged(fit: &Fit, index: usize, case @ (model, last): Case, tolerance: f64) -> Result<Self> {
        let (pieces, levels, offsets) = (&fit.pieces, &fit.levels[index], fit.offsets(index));
        let mut fields = offsets.raised(levels);
        if pieces.gauge.modes() > 0 {
            fields.remove_drift(&pieces.gauge, pieces.volumes(model), |_, _| None)?;
        }
        let hearing = Hearing { fit, case, levels, offsets, fields };
        let (mut thorough, mut fineness, reweightings) =
            last.map_or((false, 0, 0), |last| (last.thorough, last.fineness, last.reweightings));
        let moments = hearing.survey(fineness)?;
        let (mut verdict, mut estimate, mut magnitudes, misweighted) = hearing.judge(&moments, thorough)?;

        // What is about to pass is looked at harder: for narrow features of the data, and for the error of quadrature.
        let passes = |estimate: &Estimate| last.is_some() && estimate.excess(tolerance) <= 1.0;
        if passes(&estimate)
            && !thorough
            && !pieces.fresh(model, false).par_iter().all(|stencil| stencil.is_tame(model))
        {
            (verdict, estimate, magnitudes, _) = hearing.judge(&moments, true)?;
            thorough = !passes(&estimate);
        }
        while passes(&estimate) && model.report.has_integrals() {
            let mut finer = estimate.clone();
            finer.requadrate(reports(model, &readings(model, &hearing.survey(fineness + 1)?)));
            if passes(&finer) || fineness >= if model.body.dim == 3 { 2 } else { 5 } {
                estimate = finer;
                break;
            }
            (estimate.values, fineness) = (finer.values, fineness + 1);
        }
        let reweighted = misweighted && reweightings < 2;
        Ok(Self {
            pieces: pieces.clone(),
            fields: hearing.fields,
            shape: fit.system.shape(),
            backend_reason: fit.backend_reason.clone(),
            reweightings: reweightings + usize::from(reweighted),
            magnitudes,
            verdict,
            estimate,
            reweighted,
            thorough,
            fineness,
        })
    }

    /// Whether to prefer it to a later round. Its estimate knew less, so it must be clearly lower, and the residual no higher.
    pub fn is_better_than(&self, later: &Self, tolerance: f64) -> bool {
        self.estimate.indicator < 1.2 * later.estimate.indicator
            && 2.0 * self.estimate.excess(tolerance) < later.estimate.excess(tolerance)
            && (self.thorough, self.fineness) == (later.thorough, later.fineness)
            && self.estimate.excess(tolerance) > 1.0
            && !self.reweighted
    }

    /// What misses the tolerance, and where the error sits.
    pub fn diagnosis(&self, model: &Model, tolerance: f64) -> String {
        let fields = model.equation.fields.iter().map(|field| format!("`{}`", field.name)).zip(&self.estimate.fields);
        let reports = model.report.entries.iter().zip(&self.estimate.reports);
        let reports = reports
            .flat_map(|(entry, errors)| errors.iter().map(|error| (format!("the report `{}`", entry.name), error)));
        let worst = fields.chain(reports).max_by(|a, b| a.1.excess(tolerance).total_cmp(&b.1.excess(tolerance)));
        let what = worst.map_or(String::new(), |(name, error)| {
            format!("The largest relative error is about {:.0e}, in {name}. ", error.relative())
        });
        let indicators = &self.verdict.indicators;
        let piece = (0..indicators.len()).max_by(|&a, &b| indicators[a].total_cmp(&indicators[b])).unwrap_or(0);
        let own = &self.pieces.layout.pieces[piece];
        let peak = self.verdict.misfits[piece]
            .iter()
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .map_or(own.bounds.center(), |misfit| misfit.0);
        let corner = if self.pieces.singular[piece] { ", where the solution is singular" } else { "" };
        format!(
            "{what}The error sits mostly in region `{}`, near {}{corner}",
            model.regions[own.zone.region].name,
            model.show(peak)
        )
    }

    pub fn outcome(&self, status: Status, warnings: Vec<String>) -> Outcome {
        let report_errors = self
            .estimate
            .reports
            .iter()
            .map(|errors| errors.iter().map(|error| error.absolute.min(f64::MAX)).collect());
        Outcome {
            estimated_error: Some(self.estimate.of_fields().min(f64::MAX)),
            report_errors: Some(report_errors.collect()),
            reports: self.estimate.values.clone(),
            fields: self.fields.clone(),
            gauge: self.pieces.gauge.clone(),
            backend_reason: self.backend_reason.clone(),
            shape: self.shape,
            test_points: TEST_POINTS,
            shape_constant: None,
            status,
            warnings,
        }
    }
}
