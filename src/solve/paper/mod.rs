//! Multi-TransNet as published: one network for each region, in one least-squares problem.

mod points;
mod random_fields;
mod shape;

use super::{Finished, Outcome, Run};
use crate::base::error::Result;
use crate::field::{Errors, Fields, Quadrature, Seconds, Status, errors, readings, reports};
use crate::linalg::{Minimum, Plan, Rows, System};
use crate::loss::NullSpace;
use crate::model::{Allocation, Backend, Model, Settings, Weights};
use crate::network::{Activation, Ball, Network};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

/// A fit that leaves more than this fraction of the data unexplained draws a warning.
const POOR_FIT: f64 = 1e-3;

/// All that stays the same while the neurons and their shape change.
struct Setup<'a> {
    model: &'a Model,
    settings: &'a Settings,
    covers: Vec<Ball>,
    null_space: NullSpace,
    /// Those of the interior of each piece come first.
    rows: Vec<Rows>,
    cases: usize,
}

fn neurons(model: &Model, settings: &Settings) -> usize {
    settings.neurons.unwrap_or([100, 1000, 2000][model.body.dim - 1])
}

pub(super) fn solve(run: &mut Run) -> Result<Outcome> {
    let model = run.model;
    Ok(solve_all(run, &[model])?.remove(0))
}

pub(super) fn solve_together(first: &Run, models: &[&Model], finished: Finished) -> Result<()> {
    let mut run = first.again(models[0], Seconds::default());
    match solve_all(&mut run, models) {
        Ok(outcomes) => {
            let each = Seconds::default().plus_share(Seconds { total: run.elapsed(), ..run.seconds }, models.len());
            outcomes
                .into_par_iter()
                .enumerate()
                .try_for_each(|(k, outcome)| finished(k, &first.again(models[k], each), Ok(outcome)))
        }
        Err(error) if models.len() == 1 => finished(0, &run, Err(error)),
        // Alone, each meets its own fault or limit, and the others are spared.
        Err(_) => (0..models.len())
            .try_for_each(|k| solve_together(first, &models[k..=k], &|_, run, outcome| finished(k, run, outcome))),
    }
}

/// Solves problems that differ only in their data, with one factorisation. The first is the run's own.
fn solve_all(run: &mut Run, cases: &[&Model]) -> Result<Vec<Outcome>> {
    let (model, settings) = (run.model, run.settings);
    let (decomposition, dim, neurons) = (&model.whole, model.body.dim, neurons(model, settings));
    // What is far too large is refused before even its points are drawn.
    let widest = (neurons / decomposition.pieces.len()) as f64 * model.equation.components() as f64;
    if settings.backend != Backend::Cuda || widest > 2e5 {
        run.reserve((4.0 * widest * widest) as u64)?;
    }
    run.reserve(points::bytes(model, &settings.points, neurons))?;

    let setup = run.assembling(|| Setup::new(cases, settings))?;
    // The search for the shape constant must not come before the news that the whole will not fit.
    let system = setup.system(neurons, 1.0);
    let plan = Plan::new(&system);
    run.admit(&system, &plan)?;
    drop(system);

    let constant = shape::constant(run, &setup, neurons)?;
    let (system, minimum) = setup.fit(run, neurons, constant)?;
    let order = if dim == 3 { 20 } else { 96 };
    let volumes = decomposition.volumes(&model.body, |_| (setup.null_space.modes() > 0).then_some(order));
    let mut fields = Fields::new(&setup.model.body, decomposition, &system, &minimum, &run.engine);
    fields.remove_modes(&setup.null_space, &volumes, |_, _| None)?;
    let moments = fields.integrate(cases, &Quadrature::new(model, decomposition, |_| order))?;
    let test_points = setup.rows[..decomposition.pieces.len()].iter().map(|rows| rows.count << dim).sum();
    let errors = errors(cases, &fields, &setup.null_space, test_points, settings.seed)?;
    let outcome = |(case, errors): (usize, Errors)| Outcome {
        history: None,
        reports: reports(cases[case], &readings(cases[case], &moments[case])),
        shape: system.shape(),
        status: Status::Solved,
        loss: crate::field::Loss::Collocation,
        shape_constant: Some(constant),
        estimated_error: None,
        report_errors: None,
        warnings: warnings(&system, &minimum, case),
        null_space: setup.null_space.clone(),

        fields: fields.case(case).into(),
        errors,
    };
    Ok(errors.into_iter().enumerate().map(outcome).collect())
}

/// The system for a given shape constant, before it is weighted.
pub fn system(model: &Model, settings: &Settings, constant: f64) -> Result<System> {
    Ok(Setup::new(&[model], settings)?.system(neurons(model, settings), constant))
}

fn warnings(system: &System, minimum: &Minimum, case: usize) -> Vec<String> {
    let data: f64 = system
        .rows
        .iter()
        .flat_map(|rows| &rows.data[case * rows.height()..][..rows.height()])
        .map(|value| value * value)
        .sum();
    let (misfit, (rows, columns)) = ((minimum.loss[case] / data).sqrt(), system.shape());
    let poor = (misfit > POOR_FIT).then(|| format!("the fit leaves {misfit:.0e} of the data unexplained, so the answer may be far off; the adaptive method controls the error"));
    let loose =
        (rows < columns).then(|| format!("there are only {rows} rows for {columns} unknowns; give more points"));
    poor.into_iter().chain(loose).collect()
}

/// The covering ball of each piece, as given or as found.
fn covers(model: &Model) -> Vec<Ball> {
    let cover = |(index, piece): (usize, &crate::geometry::Piece)| {
        model.regions[piece.zone.region].cover.unwrap_or_else(|| Ball::covering(&model.whole.rim(index)))
    };
    model.whole.pieces.iter().enumerate().map(cover).collect()
}

/// Shares out neurons so that the counts add up to `total`, with at least one each.
pub fn share(total: usize, covers: &[Ball], allocation: Allocation) -> Vec<usize> {
    let sizes: Vec<f64> =
        covers.iter().map(|ball| if allocation == Allocation::Radius { ball.radius } else { 1.0 }).collect();
    apportion(total, &sizes)
}

/// Whole shares of a total, in proportion to sizes, and none of them zero.
fn apportion(total: usize, sizes: &[f64]) -> Vec<usize> {
    let (all, mut passed, mut given) = (sizes.iter().sum::<f64>(), 0.0, 0);
    let next = |size: &f64| {
        passed += size;
        let share = ((total as f64 * passed / all).round() as usize).saturating_sub(given).max(1);
        given = given.saturating_add(share);
        share
    };
    sizes.iter().map(next).collect()
}

impl<'a> Setup<'a> {
    fn new(models: &[&'a Model], settings: &'a Settings) -> Result<Self> {
        let (model, cases) = (models[0], models.len());
        let (covers, null_space) = (covers(model), NullSpace::new(model, &model.whole)?);
        let counts = share(neurons(model, settings), &covers, settings.allocation);
        let collocations = points::collocations(model, &settings.points, &covers, &counts)?;
        let mut rows: Vec<Rows> =
            collocations.par_iter().map(|collocation| collocation.rows_of(models)).collect::<Result<_>>()?;
        for body in &null_space.bodies {
            let piece = body.pieces[body.pieces.len() - 1].0;
            let pins = body.pins(piece, model.whole.rim(piece)[0], model.body.dim);
            rows.push(Rows { data: pins.data.repeat(cases), ..pins });
        }
        Ok(Self { model, settings, covers, null_space, rows, cases })
    }

    /// The networks for a total of `neurons`. Their places depend only on the seed, and their shape on `constant`.
    fn networks(&self, neurons: usize, constant: f64) -> Vec<Network> {
        let (dim, settings) = (self.model.body.dim, self.settings);
        let counts = share(neurons, &self.covers, settings.allocation);
        let network = |(piece, (&ball, count)): (usize, (&Ball, usize))| {
            let mut rng = ChaCha8Rng::seed_from_u64(settings.seed);
            rng.set_stream(piece as u64);
            let gamma = constant * (count as f64).powf(1.0 / dim as f64) / ball.radius;
            Network::uniform(settings.activation.unwrap_or(Activation::Tanh), dim, ball, count, gamma, &mut rng)
        };
        self.covers.iter().zip(counts).enumerate().map(network).collect()
    }

    fn system(&self, neurons: usize, constant: f64) -> System {
        System::coupled(
            self.networks(neurons, constant),
            self.model.equation.components(),
            self.rows.clone(),
            self.cases,
        )
    }

    /// Weights each scalar equation on each region or surface, and solves.
    fn fit(&self, run: &mut Run, neurons: usize, constant: f64) -> Result<(System, Minimum)> {
        let engine = run.engine.clone();
        let system = run.assembling(|| -> Result<System> {
            let mut system = self.system(neurons, constant);
            for k in (0..system.rows.len()).filter(|_| self.settings.weights != Weights::None) {
                let mut peaks = engine.peaks(&system, &system.rows[k])?;
                let rows = &mut system.rows[k];
                if self.settings.weights == Weights::Augmented {
                    rows.data
                        .iter()
                        .enumerate()
                        .for_each(|(row, v)| peaks[row / rows.count] = v.abs().max(peaks[row / rows.count]));
                }
                rows.scale(|equation, _| if peaks[equation] > 0.0 { 1.0 / peaks[equation] } else { 1.0 });
            }
            Ok(system)
        })?;
        let minimum = run.minimise(&system, &Plan::new(&system))?;
        Ok((system, minimum))
    }
}
