//! One round: a solve on one mesh, and the estimate of its error.
//!
//! A round that is about to pass is looked at harder: on dense points if its data may have narrow features, and with finer
//! quadrature if its reports have integrals.

use super::fit::FittedCases;
use crate::adapt::collocation::discretise::{Pieces, RULES};
use crate::adapt::collocation::estimate::{CollocationEstimate, Comparison, RoundEvidence};
use crate::adapt::collocation::fit::LeastSquaresFit;
use crate::adapt::collocation::indicators::ResidualIndicators;
use crate::adapt::collocation::mesh::CollocationMesh;
use crate::adapt::collocation::points::PointDensity;
use crate::adapt::collocation::row_weights::{Magnitudes, RowWeights};
use crate::adapt::collocation::sizes::SolutionSizes;
use crate::adapt::errors::{ErrorBars, Spreads};
use crate::adapt::evidence::changes;
use crate::adapt::features::narrow_features;
use crate::adapt::scan::is_opaque;
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::field::{Fields, Loss, Moments, Status, errors, readings, reports};
use crate::geometry::{GeometricPiece, Node};
use crate::model::{Model, Settings};
use crate::solve::adaptive::Estimated;
use crate::solve::energy::TEST_POINTS;
use crate::solve::{Outcome, Run};
use std::sync::Arc;

/// If the solution shows that a boost was off by this factor, the same mesh is solved again.
const MISWEIGHTED: f64 = 30.0;
/// The most rounds that are solved again for their weights.
const MOST_REWEIGHTINGS: usize = 2;
/// The round-off of a row, relative to its size.
const ROUND_OFF_OF_ROW: f64 = 3e-15;
/// An earlier round is the better only if its residual is at most this many times the later one's.
const LIKE_RESIDUAL: f64 = 1.2;

pub struct CollocationRound {
    pub pieces: Arc<Pieces>,
    pub fields: Fields,
    /// The numbers of rows and of columns of the system.
    pub shape: (usize, usize),
    pub magnitudes: Magnitudes,
    pub indicators: ResidualIndicators,
    pub estimate: CollocationEstimate,
    /// Whether its weights proved so wrong that its residuals say little about the mesh.
    pub reweighted: bool,
    /// The number of such rounds so far.
    reweightings: usize,
    /// The points on which the next round is judged. They are dense once dense ones have found what the usual ones missed.
    density: PointDensity,
    /// How many times the quadrature of reports has had to be refined.
    fineness: usize,
}

/// A fit of some cases, with all that their estimates need beside the residuals. Lists have a place for each case.
struct Assessment<'a> {
    models: &'a [&'a Model],
    settings: &'a Settings,
    fit: &'a LeastSquaresFit,
    /// The fields of all cases, with their levels and without rigid modes.
    fields: &'a Fields,
    /// The rounds before. There are none in the first.
    last: &'a [&'a CollocationRound],
    /// The change of each field since the last round.
    changes: Option<Vec<Vec<f64>>>,
    sizes: &'a [SolutionSizes],
    /// The weights that suit the solution, which may differ from those that it was fitted with.
    weights: Vec<RowWeights<'a>>,
    spreads: Vec<Spreads>,
    moments: Vec<Vec<Moments>>,
    fineness: usize,
}

impl Assessment<'_> {
    /// The round of each case, judged on fresh points of some density.
    fn rounds(&self, density: PointDensity) -> Result<Vec<CollocationRound>> {
        let fresh = self.fit.pieces.fresh(self.models[0], density);
        let of_cases = ResidualIndicators::of_each(self.models, self.fit, self.sizes, &self.weights, fresh)?;
        Ok(of_cases.into_iter().enumerate().par_map(|(case, indicators)| self.round(case, indicators, density)))
    }

    fn round(&self, case: usize, indicators: ResidualIndicators, density: PointDensity) -> CollocationRound {
        let boosts = || self.weights[case].boosts.iter().flatten();
        let compared = |changes| Comparison { changes, estimate: &self.last[case].estimate };
        let estimate = CollocationEstimate::new(&RoundEvidence {
            model: self.models[case],
            settings: self.settings,
            sizes: &self.sizes[case],
            before: self.changes.as_ref().map(|changes| compared(&changes[case][..])),
            spreads: &self.spreads[case],
            indicator: indicators.total,
            blindness: ROUND_OFF_OF_ROW * boosts().copied().fold(0.0, f64::max),
            magnification: self.fit.pieces.stability.magnification(),
            moments: &self.moments[case],
        });
        let used_boosts = self.fit.boosts.iter().flatten();
        let is_misweighted = boosts().zip(used_boosts).any(|(new, old)| (new / old).max(old / new) > MISWEIGHTED);
        let reweightings = self.last.get(case).map_or(0, |last| last.reweightings);
        let reweighted = is_misweighted && reweightings < MOST_REWEIGHTINGS;
        CollocationRound {
            pieces: self.fit.pieces.clone(),
            fields: self.fields.case(case),
            shape: self.fit.shape,
            magnitudes: self.sizes[case].magnitudes.clone(),
            reweightings: reweightings + usize::from(reweighted),
            indicators,
            estimate,
            reweighted,
            density,
            fineness: self.fineness,
        }
    }

    /// A first round never passes, since it has no change to measure its error by.
    fn passes(&self, estimate: &CollocationEstimate) -> bool {
        !self.last.is_empty() && estimate.errors.excess() <= 1.0
    }

    /// Judges the rounds that pass once more on dense points, if the data may hide something from the usual ones.
    fn search_for_features(&self, rounds: &mut [CollocationRound]) -> Result<()> {
        let may_hide = |model: &&Model| is_opaque(model) || !narrow_features(model).is_empty();
        // The search ends at the first model whose data may hide something.
        let any_may_hide =
            || self.models.iter().try_par_map(|model| if may_hide(model) { Err(()) } else { Ok(()) }).is_err();
        if rounds.iter().any(|round| self.passes(&round.estimate)) && any_may_hide() {
            for (round, dense) in rounds.iter_mut().zip(self.rounds(PointDensity::Dense)?) {
                if self.passes(&round.estimate) {
                    let density = if self.passes(&dense.estimate) { PointDensity::Usual } else { PointDensity::Dense };
                    *round = CollocationRound { density, ..dense };
                }
            }
        }
        Ok(())
    }

    /// Integrates the reports of the rounds that pass with finer rules, until the last two agree well enough.
    fn refine_quadrature(&self, rounds: &mut [CollocationRound]) -> Result<()> {
        let (models, mut fineness) = (self.models, self.fineness);
        let finest = if models[0].body.dim == 3 { 2 } else { RULES - 2 };
        let mut open: Vec<usize> = (0..rounds.len()).filter(|&case| self.passes(&rounds[case].estimate)).collect();
        while !open.is_empty() {
            let moments = self.fields.integrate(models, self.fit.pieces.quadrature(models[0], fineness + 1))?;
            for case in std::mem::take(&mut open) {
                let round = &mut rounds[case];
                let mut finer = round.estimate.clone();
                finer.requadrate(reports(models[case], &readings(models[case], &moments[case])));
                if self.passes(&finer) || fineness >= finest {
                    round.estimate = finer;
                } else {
                    round.estimate.errors.values = finer.errors.values;
                    round.fineness = fineness + 1;
                    open.push(case);
                }
            }
            fineness += 1;
        }
        Ok(())
    }
}

impl CollocationRound {
    pub fn new(run: &mut Run, mesh: &CollocationMesh, last: Option<&Self>) -> Result<Self> {
        let models = [run.model];
        Ok(Self::of_each(run, mesh, &models, last.as_slice(), last.map(|last| &last.magnitudes))?.remove(0))
    }

    /// Solves several cases with one factorisation, and judges each on its own residuals. The weights follow `guide`.
    pub fn of_each(
        run: &mut Run,
        mesh: &CollocationMesh,
        models: &[&Model],
        last: &[&Self],
        guide: Option<&Magnitudes>,
    ) -> Result<Vec<Self>> {
        let before: Vec<&Fields> = last.iter().map(|round| &round.fields).collect();
        let bodies = last.first().map(|last| last.pieces.null_space.bodies.len());
        let cases = &FittedCases { models, before: (!last.is_empty()).then(|| Fields::stack(&before)), bodies };
        let fit = LeastSquaresFit::new(run, mesh, cases, guide)?;
        let (model, pieces) = (models[0], &*fit.pieces);
        let mut fields = fit.offsets.raised(&fit.levels);
        if pieces.null_space.mode_count() > 0 {
            fields.remove_modes(&pieces.null_space, pieces.volumes(model), |_, _| None)?;
        }

        let fineness = last.iter().map(|last| last.fineness).max().unwrap_or(0);
        let fresh = pieces.fresh(model, PointDensity::Usual);
        let moments = fields.integrate(models, pieces.quadrature(model, fineness))?;
        let sizes = SolutionSizes::of_each(model, pieces, &fields, fresh)?;
        let mut weights = Vec::with_capacity(models.len());
        for (model, sizes) in models.iter().zip(&sizes) {
            weights.push(RowWeights::new(model, pieces, &fit.grounding, Some(&sizes.magnitudes)));
        }
        let samples: Vec<&[Node]> = fresh.iter().map(|collocation| &collocation.nodes[..]).collect();
        let changes = cases.before.as_ref().map(|before| changes(model, &fields, before, &samples)).transpose()?;
        let norms: Vec<_> = sizes.iter().map(|sizes| &sizes.norms).collect();
        let spreads = Spreads::of_each(models, &fields, &norms, &moments, &samples)?;
        let assessment = Assessment {
            models,
            settings: run.settings,
            fit: &fit,
            fields: &fields,
            last,
            changes,
            sizes: &sizes,
            weights,
            spreads,
            moments,
            fineness,
        };

        let was_dense = last.iter().any(|last| last.density == PointDensity::Dense);
        let mut rounds = assessment.rounds(if was_dense { PointDensity::Dense } else { PointDensity::Usual })?;
        if !was_dense {
            assessment.search_for_features(&mut rounds)?;
        }
        if model.report.has_integrals() {
            assessment.refine_quadrature(&mut rounds)?;
        }
        Ok(rounds)
    }

    /// A sentence on where the error sits.
    pub fn place(&self, model: &Model) -> String {
        if let Some(place) = self.pieces.stability.place(model) {
            return place;
        }
        let indicators = &self.indicators.of_pieces;
        let piece = (0..indicators.len()).max_by(|&a, &b| indicators[a].total_cmp(&indicators[b])).unwrap_or(0);
        let GeometricPiece { bounds, zone, .. } = self.pieces.decomposition.pieces[piece];
        let peak = self.indicators.peak(piece).unwrap_or(bounds.center());
        let corner = if self.pieces.singular[piece] { ", where the solution is singular" } else { "" };
        format!(
            "The error sits mostly in region `{}`, near {}{corner}",
            model.regions[zone.region].name,
            model.show(peak)
        )
    }

    /// The results of rounds that came from one fit, with their true errors where those are known.
    pub(super) fn outcomes(rounds: &[Self], models: &[&Model], status: Status, seed: u64) -> Result<Vec<Outcome>> {
        let fields = Fields::stack(&rounds.iter().map(|round| &round.fields).collect::<Vec<_>>());
        let errors = errors(models, &fields, &rounds[0].pieces.null_space, TEST_POINTS, seed)?;
        Ok(rounds.iter().zip(errors).map(|(round, errors)| Outcome { status, errors, ..round.unfinished() }).collect())
    }

    /// Its outcome as one that has not converged, with no true errors.
    pub(super) fn unfinished(&self) -> Outcome {
        Outcome {
            history: None,
            modes: None,
            estimated_error: Some(self.estimate.errors.of_fields().min(f64::MAX)),
            report_errors: Some(self.estimate.errors.bars()),
            loss: Loss::Collocation,
            reports: self.estimate.errors.values.clone(),
            fields: self.fields.clone().into(),
            null_space: self.pieces.null_space.clone(),
            shape: self.shape,
            fronts: Vec::new(),
            of_paper: None,
            warnings: Vec::new(),
            status: Status::NotConverged,
            errors: Default::default(),
        }
    }
}

impl Estimated for CollocationRound {
    fn errors(&self) -> &ErrorBars {
        &self.estimate.errors
    }

    fn pieces(&self) -> usize {
        self.fields.fits.len()
    }

    fn unknowns(&self) -> usize {
        self.shape.1
    }

    /// An earlier estimate knew less, so it must be clearly lower, and the residual no higher.
    fn is_better_than(&self, later: &Self) -> bool {
        self.estimate.indicator < LIKE_RESIDUAL * later.estimate.indicator
            && 2.0 * self.estimate.errors.excess() < later.estimate.errors.excess()
            && (self.density, self.fineness) == (later.density, later.fineness)
            && self.estimate.errors.excess() > 1.0
            && !self.reweighted
    }
}
