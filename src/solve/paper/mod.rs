//! Multi-TransNet as Lu, Ju and Zhu have published it. The numbers of equations and algorithms are those of their paper.
//!
//! The domain has K subdomains Ω_k, and each has one network with `M_k` hidden neurons:
//!
//! ```text
//! u(x) = α₀ + Σ_m α_m·σ(γ_k·(a_m·(x − x_k) + r_m))    in Ω_k.                                (22)
//! ```
//!
//! Only the output weights α are unknown. The equation, the boundary conditions and the jump conditions of (1) are
//! collocated at points, which gives the linear least-squares problem `min ‖F·α − T‖²` of (18).
//!
//! | Steps of Algorithm 2 | File |
//! | --- | --- |
//! | 1 to 3 and 5: the balls, the share of the neurons, their places, the basis functions | `neurons` |
//! | 4: the shape parameters γ_k | `shape`, and for the original TransNet's way `random_fields` |
//! | 6: the collocation points | `points` |
//! | 7 and 8: F and T, their weights λ, and α | `least_squares` |
//!
//! `diagnostics` and `export` show the problem to those who study it. `newton` and `step` go past the paper, to nonlinear laws and time.

mod diagnostics;
mod export;
mod least_squares;
mod neurons;
mod newton;
mod points;
mod random_fields;
mod shape;
mod step;

pub use neurons::share;
pub(super) use step::PaperSteps;

use super::{Finished, Outcome, Run};
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::field::{
    Extension, Fields, LinearSystem, Loss, LossTerm, PastFields, ReportQuadrature, Seconds, Status, errors, readings,
    reports,
};
use crate::linalg::{Plan, System};
use crate::loss::NullSpace;
use crate::model::{Backend, Model, Settings};
use diagnostics::Diagnosis;
use least_squares::Collocated;
use std::sync::Arc;

/// With more columns than this in one subdomain, not even a GPU has room for the triangle of the QR factorisation.
const MOST_COLUMNS: f64 = 2e5;

pub(super) fn solve(run: &mut Run) -> Result<Outcome> {
    let model = run.model;
    Ok(solve_all(run, &[model])?.remove(0))
}

/// Solves problems that differ only in their data with one factorisation, and gives each result to `finished`.
pub(super) fn solve_together(first: &Run, models: &[&Model], finished: Finished) -> Result<()> {
    let mut run = first.again(models[0], Seconds::default());
    match solve_all(&mut run, models) {
        Ok(outcomes) => {
            let each = Seconds::default().plus_share(Seconds { total: run.elapsed(), ..run.seconds }, models.len());
            let finish =
                |(case, outcome): (usize, Outcome)| finished(case, &first.again(models[case], each), Ok(outcome));
            outcomes.into_iter().enumerate().try_par_map(finish).map(drop)
        }
        Err(error) if models.len() == 1 => finished(0, &run, Err(error)),
        // Alone, each meets its own fault or limit, and the others are spared.
        Err(_) => (0..models.len()).try_for_each(|case| {
            solve_together(first, &models[case..=case], &|_, run, outcome| finished(case, run, outcome))
        }),
    }
}

/// Algorithm 2, for problems that differ only in their data and so share F. The first is the model of the run.
fn solve_all(run: &mut Run, cases: &[&Model]) -> Result<Vec<Outcome>> {
    let (model, settings) = (run.model, run.settings);
    let total = neurons::total(model, settings);
    refuse_what_is_far_too_large(run, total)?;
    let mut problem = run.assembling(|| Collocated::new(cases, settings))?;
    // The search for the shape constant must not come before the news that the whole will not fit.
    admit(run, &problem.unweighted(total, 1.0))?;

    let mut has_converged = true;
    let constant = if model.is_nonlinear {
        let guess = Extension::new(model.at(0.0)?, PastFields::Initial);
        let root = newton::solve(run, model, (&guess, None), None, settings.tolerance)?;
        (problem, has_converged) = (root.problem, root.has_converged);
        root.constant
    } else {
        shape::constant(run, &problem, total)?
    };
    let mut weighted = problem.weighted(run, total, constant)?;
    diagnostics::add_probes(&mut weighted.system, settings.seed);
    let minimum = run.minimise(&weighted.system, &Plan::new(&weighted.system))?;
    let fields = Fields::new(&model.body, &model.whole_decomposition, &weighted.system, &minimum, &run.engine);
    let diagnosis = Diagnosis::new(&problem, &weighted, &fields)?;
    let fields = fields.first_cases(cases.len());
    let system = settings.keeps_system.then(|| export::linear_system(&problem, &weighted, &fields).into());

    let fields = with_modes_removed(model, fields, &problem.null_space)?;
    let moments =
        fields.integrate(cases, &ReportQuadrature::new(model, &model.whole_decomposition, |_| nodes_across(model)))?;
    // The paper tests at 2^d times as many points as it trains at.
    let test_points = problem.interior_points() << model.body.dim;
    let errors = errors(cases, &fields, &problem.null_space, test_points, settings.seed)?;
    let mut outcomes = Vec::with_capacity(cases.len());
    for (case, errors) in errors.into_iter().enumerate() {
        let mut warnings = Vec::new();
        if !has_converged {
            warnings
                .push("Newton's method did not converge; another `initial` may help, or the adaptive method".into());
        }
        warnings.extend(diagnostics::warnings(&weighted.system, &minimum, case));
        outcomes.push(Outcome {
            fields: fields.case(case).into(),
            null_space: problem.null_space.clone(),
            shape: weighted.system.shape(),
            errors,
            status: if has_converged { Status::Solved } else { Status::NotConverged },
            loss: Loss::Collocation,
            estimated_error: None,
            reports: reports(cases[case], &readings(cases[case], &moments[case])),
            report_errors: None,
            warnings,
            history: None,
            modes: None,
            fronts: Vec::new(),
            of_paper: Some(PaperFindings {
                shape_constant: constant,
                loss_terms: diagnosis.loss_terms[case].clone(),
                condition: diagnosis.condition,
                system: system.clone(),
            }),
        });
    }
    Ok(outcomes)
}

/// Refuses a system whose solve would not fit in memory, or whose whole matrix would not if it is to be kept.
fn admit(run: &Run, system: &System) -> Result<()> {
    if run.settings.keeps_system {
        export::admit(run, system)?;
    }
    run.admit(system, &Plan::new(system))
}

/// The order of the quadrature of reports.
fn nodes_across(model: &Model) -> usize {
    if model.body.dim == 3 { 20 } else { 96 }
}

/// Takes any free constants and rigid motions out of the fields.
fn with_modes_removed(model: &Model, mut fields: Fields, null_space: &NullSpace) -> Result<Fields> {
    let volumes =
        model.whole_decomposition.volumes(&model.body, |_| (null_space.mode_count() > 0).then(|| nodes_across(model)));
    fields.remove_modes(null_space, &volumes, |_, _| None).map(|()| fields)
}

/// What only the paper's method has to tell.
pub(super) struct PaperFindings {
    pub shape_constant: f64,
    pub loss_terms: Vec<LossTerm>,
    pub condition: f64,
    pub system: Option<Arc<LinearSystem>>,
}

/// Refuses a problem that is far too large for the memory, before even its points are drawn.
fn refuse_what_is_far_too_large(run: &Run, neurons: usize) -> Result<()> {
    let model = run.model;
    let columns = (neurons / model.whole_decomposition.pieces.len()) as f64 * model.equation.components() as f64;
    if run.settings.backend != Backend::Cuda || columns > MOST_COLUMNS {
        // The triangle of the QR factorisation has half of the square, at 8 bytes an entry.
        run.reserve((4.0 * columns * columns) as u64)?;
    }
    run.reserve(points::bytes(model, &run.settings.points, neurons))
}

/// F and T for a given shape constant, with no weights.
pub fn system(model: &Model, settings: &Settings, constant: f64) -> Result<System> {
    Ok(Collocated::new(&[model], settings)?.unweighted(neurons::total(model, settings), constant))
}
