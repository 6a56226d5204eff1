//! The derivatives of reports by parameters.
//!
//! They are those of the discrete problem, so their errors are as small as those of the reports. With the residual R, the report J
//! and its adjoint z,
//!
//! ```text
//! dJ/dp = ∂J/∂p + zᵀ·∂R/∂p = (L(p + δ) − L(p − δ))/2δ + O(δ²),        L(q) = J(x; q) + zᵀ·R(x; q).
//! ```
//!
//! A **variant** is the problem at some q, on the same mesh. If the parameter moves a surface, the mesh is morphed with it. The
//! estimate needs the tangent `∂x/∂p` too, so x follows that: `corrections` finds it with the factors at hand.
//!
//! Where there is no true adjoint, each variant is solved in full, and L is J. Only if a variant changes how the pieces meet is
//! its matrix factorised anew. The second difference of L, or else the third, bounds what the quotient adds: its truncation,
//! round-off, and any kink or jump.

use super::corrections::{Corrector, Digits, SolvedVariant, Trail};
use super::spectrum::{CLUSTER, Matrices, Spectrum};
use super::variants::{Stencil, Variants, relative_step};
use super::work::{Solver, Work};
use crate::adapt::energy::{
    Footprint, Indicators, Readings, Recovery, Refiner, ReportAdjoints, Slope, Subject, Tangent, morphed,
};
use crate::adapt::errors::FLOOR;
use crate::base::error::{Error, Result};
use crate::base::thresholds::ROUND_OFF;
use crate::field::{Fields, Seconds, of_readings};
use crate::linalg::FactorPrecision;
use crate::loss::energy::{CutFacet, Grid, Instant, Stock, TraceSystem};
use crate::model::report::Parameter;
use crate::model::{Model, Reduction, WeakForm};
use crate::solve::Run;
use crate::solve::constants::SOLVER_SHARE;
use crate::solve::stop::Pace;
use faer::Mat;
use std::sync::Arc;

/// The share of the tolerance that is left to the difference quotient.
const QUOTIENT_SHARE: f64 = 0.2;
/// One difference is a single draw of the noise, and may be small by luck. The noise counts as at least this share of the tolerance.
const LEAST_NOISE: f64 = 0.01;
/// Noise that two meshes agree on to this share is no noise, but the truncation of the quotient.
const SAME_NOISE: f64 = 0.3;

/// The solution of a round.
#[derive(Clone, Copy)]
pub struct Base<'a> {
    pub solver: &'a Solver<'a>,
    pub run: &'a Run<'a>,
    /// Under `[modes]`, the first of the spectrum.
    pub subject: Subject<'a>,
    pub system: &'a TraceSystem,
    pub fields: &'a Fields,
    pub spectrum: Option<&'a Spectrum>,
}

/// What the solution of one variant gives.
struct VariantSample {
    /// What each derivative is taken of, and the size of the terms that this is made of.
    values: Vec<f64>,
    sizes: Vec<f64>,
    footprint: Option<Footprint>,
}

/// What the differences of all parameters start from.
struct Center {
    sample: VariantSample,
    trail: Trail,
    adjoints: Option<ReportAdjoints>,
}

/// The most that the quotient may add to a derivative.
fn allowed_noise(slope: &Slope, tolerance: f64) -> f64 {
    (QUOTIENT_SHARE * tolerance * slope.value.abs().max(FLOOR * slope.typical)).max(slope.rounding)
}

impl Base<'_> {
    /// One for each parameter.
    pub fn tangents(self) -> Result<Vec<Tangent>> {
        let (model, start, tolerance) = (self.solver.form.model, self.run.elapsed(), self.run.settings.tolerance);
        if model.report.parameters.is_empty() {
            return Ok(Vec::new());
        }
        let mut stencils = self.solver.variants.stencils(model, tolerance)?;
        let check = &|| self.run.check();
        let adjoints = ReportAdjoints::solve(self.subject, self.system, self.fields, SOLVER_SHARE * tolerance, check)?;
        if adjoints.is_none() {
            log::debug!("  the reports have no true adjoints");
        }
        let mut trail = Trail::starting_from(self.subject.state.x.clone());
        let center = Center { sample: self.sample(model, &mut trail, 0, true, adjoints.as_ref())?, trail, adjoints };
        let tangent = |(number, stencil): (usize, &mut Stencil)| self.tangent(number, stencil, &center);
        let tangents = stencils.iter_mut().enumerate().map(tangent).collect();
        log::debug!("  derivatives in {:.3} s", self.run.elapsed() - start);
        tangents
    }

    fn tangent(self, number: usize, stencil: &mut Stencil, center: &Center) -> Result<Tangent> {
        let tolerance = self.run.settings.tolerance;
        let is_noisy = |slope: &Slope| slope.noise > allowed_noise(slope, tolerance);
        let digits = if center.adjoints.is_some() && !stencil.needs_all_digits { Digits::Half } else { Digits::All };
        let mut tangent = self.differences(number, stencil, center, digits)?;
        if digits == Digits::Half && tangent.slopes.iter().any(is_noisy) {
            // Where a thin piece changes fast, the Lagrangian curves far more than the report does.
            log::debug!("  the variants of parameter {number} are solved in full");
            stencil.needs_all_digits = true;
            tangent = self.differences(number, stencil, center, Digits::All)?;
        }
        let is_truncated =
            |(slope, last): (&Slope, &f64)| is_noisy(slope) && (slope.noise - last).abs() < SAME_NOISE * last;
        if tangent.slopes.iter().zip(&stencil.last_noises).any(is_truncated) {
            stencil.take_shorter_steps();
        } else {
            stencil.last_noises = tangent.slopes.iter().map(|slope| slope.noise).collect();
        }
        for slope in &mut tangent.slopes {
            slope.noise = slope.noise.max(LEAST_NOISE * tolerance * slope.value.abs());
        }
        Ok(tangent)
    }

    /// The difference quotients of one parameter.
    fn differences(self, number: usize, stencil: &mut Stencil, center: &Center, digits: Digits) -> Result<Tangent> {
        let (model, tolerance) = (self.solver.form.model, self.run.settings.tolerance);
        let parameter: &Parameter = &model.report.parameters[number];
        let (first, step, scale) = (stencil.first, stencil.step, stencil.scale);
        let (mut trail, adjoints) = (center.trail.branch(digits), center.adjoints.as_ref());
        let mut sample = |multiple: i32, has_footprint: bool| {
            self.sample(&stencil.problem(model, parameter, multiple)?.0, &mut trail, multiple, has_footprint, adjoints)
        };
        // The neighbour comes first, since the others are extrapolated from it.
        let neighbour = sample(if first == -2 { -1 } else { 1 }, true)?;
        let third = sample(if first == 0 { 2 } else { first }, false)?;
        let samples = match first {
            0 => [&center.sample, &neighbour, &third],
            -1 => [&third, &center.sample, &neighbour],
            _ => [&third, &neighbour, &center.sample],
        };

        let (mut slopes, mut fourth) = (Vec::new(), None);
        let derivatives = model.report.derivatives().enumerate().filter(|(_, (_, derivative))| derivative.by == number);
        for (rank, (reading, _)) in derivatives {
            let [low, middle, high] = samples.map(|sample| sample.values[rank]);
            let (second_difference, size) = (high - 2.0 * middle + low, center.sample.sizes[rank]);
            let mut slope = Slope {
                reading,
                value: (0.5 * (high - low) - f64::from(first + 1) * second_difference) / step,
                typical: size / scale,
                noise: second_difference.abs() / step * if first == -1 { 0.5 } else { 2.0 },
                rounding: ROUND_OFF * size / step,
            };
            if slope.noise > allowed_noise(&slope, tolerance) {
                // The second difference is then mostly the curvature of the report, which the quotient is free of.
                let fourth: &VariantSample = match &fourth {
                    Some(known) => known,
                    None => fourth.insert(sample(if first == -2 { -3 } else { first + 3 }, false)?),
                };
                let next = fourth.values[rank];
                let next_difference = if first == -2 { middle - 2.0 * low + next } else { next - 2.0 * high + middle };
                slope.noise = (next_difference - second_difference).abs() / step;
            }
            slopes.push(slope);
        }
        let indicators = match (&center.sample.footprint, &neighbour.footprint) {
            (Some(here), Some(beside)) => Indicators::of_tangent(&self.system.assembly().grid, [here, beside], step),
            _ => Indicators::default(),
        };
        Ok(Tangent { scale, indicators, slopes })
    }

    /// Solves a variant on the mesh of the round. It lies so many steps away.
    fn sample(
        self,
        model: &Model,
        trail: &mut Trail,
        multiple: i32,
        has_footprint: bool,
        adjoints: Option<&ReportAdjoints>,
    ) -> Result<VariantSample> {
        let base = self.solver.form.model;
        let form = if std::ptr::eq(model, base) { Some(self.solver.form.clone()) } else { WeakForm::new(model) };
        let form =
            form.ok_or_else(|| Error::input("a derivative is asked for where the equation ceases to be elliptic"))?;
        let solver = &Solver { form, scan: self.solver.scan.clone(), cases: 1, variants: Variants::default() };
        let mut run = self.run.again(model, Seconds { total: self.run.elapsed(), ..Seconds::default() });
        run.deadline = self.run.deadline;
        let grid = &self.system.assembly().grid;
        // The layers of boxes around a point source must go with it.
        let source_has_moved = model.points.iter().zip(&base.points).any(|(new, old)| new.at != old.at);
        let has_moved = source_has_moved || !Arc::ptr_eq(&model.body, &base.body);
        let refiner =
            &Refiner::new(if has_moved { morphed(self.subject.mesh, base, model) } else { self.subject.mesh.clone() });
        let (pace, form) = (&mut Pace::default(), &solver.form);
        let mut work = match !has_moved && has_same_unknowns(grid, &self.solver.form, form) {
            true => Work {
                solver,
                run: &mut run,
                pace,
                refiner,
                aim: 1.0,
                grid: grid.clone(),
                precision: FactorPrecision::Double,
            },
            false => Work::new(solver, &mut run, pace, (refiner, 1.0), None)?,
        };
        let SolvedVariant { assembly, state, loads, eigenvalues, defect } = match self.spectrum {
            Some(spectrum) => self.solve_modes(&mut work, spectrum)?,
            None => self.solve(&mut work, trail, multiple)?,
        };

        let subject = Subject::new(form, &refiner.mesh, &assembly, &state, &loads);
        let recovery = model.report.has_maxima().then(|| Recovery::new(subject)).transpose()?.flatten();
        let needs_fields = has_moved || !Arc::ptr_eq(&work.grid, grid) || model.report.has_maxima();
        let unknowns = Subject { recovery: recovery.as_ref(), ..subject };
        let fields = needs_fields.then(|| solver.fields(work.run, refiner, &work.grid, unknowns.fields().as_ref()));
        let found = Readings::new(subject, Instant::STEADY, fields.as_ref().unwrap_or(self.fields), self.accuracy())?;
        let (mut readings, mut sizes) = (found.values(model), Vec::new());
        for functional in &model.report.functionals {
            if let Reduction::Eigenvalue(mode) = functional.reduction {
                readings[functional.readings.start] = eigenvalues[mode];
            }
            let size = |reading: usize| {
                found.moments[reading].rms() * if functional.is_mean() { 1.0 } else { found.moments[reading].measure }
            };
            sizes.extend(functional.readings.clone().map(|reading| size(reading).max(readings[reading].abs())));
        }
        let mut values = Vec::new();
        for (_, derivative) in model.report.derivatives() {
            let of_defect = adjoints
                .zip(defect.as_ref())
                .map(|(adjoints, defect)| adjoints.weighted_residual(derivative.goal, defect));
            values.push(of_readings(&derivative.of, &readings)[0] + of_defect.unwrap_or(0.0));
        }
        let tapes = || model.report.derivatives().map(|(_, derivative)| &derivative.of);
        let has_adjoints = !model.report.entries_with_adjoints().is_empty();
        Ok(VariantSample {
            values,
            sizes: tapes()
                .map(|tape| of_readings(tape, &readings)[0].abs().max(of_readings(tape, &sizes)[0].abs().min(f64::MAX)))
                .collect(),
            footprint: (has_footprint && has_adjoints).then(|| Footprint::new(subject)),
        })
    }

    /// The relative error that a variant is solved to.
    fn accuracy(self) -> f64 {
        SOLVER_SHARE * self.run.settings.tolerance * relative_step(self.run.settings.tolerance)
    }

    /// Whether the unknowns of a variant mean about what those of the round do.
    fn is_like(self, work: &Work) -> bool {
        let (base, other) = (&self.system.assembly().grid, &work.grid);
        let has_same_layout =
            base.unknowns_of == other.unknowns_of && base.traces == other.traces && base.sides == other.sides;
        has_same_layout
            && base.unknowns() == other.unknowns()
            && work.solver.form.has_potentials() == self.solver.form.has_potentials()
    }

    /// `trail` has the solutions of the variants so far, and gains this one.
    fn solve(self, work: &mut Work, trail: &mut Trail, multiple: i32) -> Result<SolvedVariant> {
        let (form, accuracy) = (&work.solver.form, self.accuracy());
        let mut solution = None;
        if self.is_like(work) {
            let assembly = match std::ptr::eq(form.model, self.solver.form.model) {
                true => self.system.assembly().clone(),
                false => work.assemble(Instant::STEADY, Some(self.subject.state), Stock::default())?,
            };
            let corrector = Corrector::new(work, assembly, self.system, accuracy)?;
            solution = corrector.along(trail, multiple)?;
        }
        let mut solution = match solution {
            Some(solution) => solution,
            None => {
                log::debug!("  a variant needs factors of its own");
                let guess = form.model.is_nonlinear.then(|| work.state_of(self.fields)).transpose()?;
                let assembly = work.assemble(Instant::STEADY, guess.as_ref(), Stock::default())?;
                let system = work.steady_system(assembly.clone())?;
                let x = guess.map_or_else(|| Mat::zeros(work.grid.unknowns(), 1), |guess| guess.x);
                // What is left unsolved shows in the differences.
                Corrector::new(work, assembly, &system, accuracy)?.last_iterate(x)?
            }
        };
        let mut x = solution.state.x.clone();
        if solution.assembly.remove_rigid_modes(form, &mut x) {
            solution.state = solution.assembly.evaluate(form, x, &solution.loads, Instant::STEADY, None)?;
        }
        Ok(solution)
    }

    fn solve_modes(self, work: &mut Work, spectrum: &Spectrum) -> Result<SolvedVariant> {
        let (form, is_like) = (&work.solver.form, self.is_like(work));
        let assembly = work.assemble(Instant::STEADY, None, Stock::default())?;
        let own_system = (!is_like).then(|| work.definite_system(&assembly, spectrum.shift)).transpose()?;
        let matrices =
            Matrices { form, assembly: &assembly, system: own_system.as_ref().unwrap_or(self.system), run: work.run };
        let first = if is_like { self.subject.state.x.clone() } else { work.projected_modes(&[self.fields])? };
        let guesses = if is_like { spectrum.all_vectors.clone() } else { first.clone() };
        // An eigenvalue is off by the square of the residual.
        let reads_fields = !form.model.report.entries_with_adjoints().is_empty();
        let accuracy = if reads_fields { self.accuracy() } else { (CLUSTER * self.accuracy()).sqrt() };
        let mut pairs =
            matrices.lowest(form.model.modes.unwrap_or(1), guesses, accuracy, work.run.settings.seed)?.pairs;
        matrices.orient(&mut pairs.vectors, first.as_ref());
        let (state, loads) = (matrices.state(pairs.values[0], pairs.vectors.subcols(0, 1)), matrices.no_loads(1));
        Ok(SolvedVariant { assembly, state, loads, eigenvalues: pairs.values, defect: None })
    }
}

/// Whether a grid that was made for one form serves another on the same body. A term may vanish for one value of a parameter.
fn has_same_unknowns(grid: &Grid, base: &WeakForm, other: &WeakForm) -> bool {
    let is_alike = |facet: &Arc<CutFacet>| {
        let conditions = facet.condition(base).zip(facet.condition(other));
        conditions
            .is_none_or(|(base, other)| base.is_tied == other.is_tied && base.has_auxiliary == other.has_auxiliary)
    };
    base.has_flow == other.has_flow && grid.facets.iter().all(is_alike)
}
