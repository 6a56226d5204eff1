//! Problems whose interfaces move, and all problems in time under the paper's method.
//!
//! A **pass** goes from the start to the end by backward differences, with one steady solve in each step. The paper's method
//! makes one. The adaptive method makes ever stricter ones, until their differences meet the tolerance.
//!
//! | File | Has |
//! | --- | --- |
//! | `pass`, `march`, `differences`, `control`, `pulses` | The steps, and the choice of their lengths and orders |
//! | `tracking`, `speed`, `stiffness` | The fronts that a solution moves |
//! | `ending` | Fronts that meet, and regions that vanish |
//! | `comparison`, `audit` | The error bars |

mod audit;
mod comparison;
mod control;
mod differences;
mod ending;
mod march;
mod pass;
mod pulses;
mod speed;
mod stiffness;
mod tracking;

use super::energy::{EnergySteps, TEST_POINTS};
use super::paper::{PaperFindings, PaperSteps};
use super::stop::{Stop, cut_short};
use super::{Outcome, Run};
use crate::adapt::errors::ErrorBars;
use crate::base::error::{Error, Result};
use crate::base::thresholds::WIDE_ROUND_OFF;
use crate::field::{History, Loss, Status, errors, quantities};
use crate::model::Problem;
use crate::solve::constants::AIM_SHARE;
use comparison::Judged;
use ending::Ending;
use march::march;
use pass::{Pass, PassPlan};

/// The first pass aims at so many times the tolerance, but within two bounds.
const FIRST_SLACK: f64 = 5.0;
const FIRST_AIMS: [f64; 2] = [0.01, 0.05];
/// The bounds on the ratio of one aim to the last.
const RATIOS: [f64; 2] = [0.01, 0.15];
/// The first pass has at least so many steps, and each further one so many times more, so that no two are alike.
const FEWEST_STEPS: f64 = 5.0;
const MORE_STEPS: f64 = 1.45;
/// A bar is checked once so many passes have gone into it.
const FEWEST_PASSES: usize = 3;
/// So many passes in a row may fail to halve the error.
const PATIENCE: usize = 2;
/// The steps of the paper's method aim at this share of the tolerance, and are at least so many.
const SHARE_OF_PAPER: f64 = 0.1;
const FEWEST_STEPS_OF_PAPER: f64 = 16.0;

fn at_start(run: &Run) -> Result<Problem> {
    run.model.moved(run.model.time.as_ref().map_or(0.0, |time| time.start), Vec::new())
}

pub(super) fn solve_by_paper(run: &mut Run) -> Result<Outcome> {
    let (start, mut stepper) = (at_start(run)?, PaperSteps::default());
    let plan =
        PassPlan { aim: SHARE_OF_PAPER * run.settings.tolerance, fewest_steps: FEWEST_STEPS_OF_PAPER, before: None };
    let mut pass = march(run, &mut stepper, &start, plan)?;
    let ending = sentence_on_ending(run, &mut pass)?;
    let shape_constant = stepper.constant.map_or(f64::NAN, |(constant, _)| constant);
    Ok(Outcome {
        status: if ending.is_some() { Status::NotConverged } else { Status::Solved },
        warnings: ending.into_iter().chain(stepper.warning()).collect(),
        of_paper: Some(PaperFindings { shape_constant, loss_terms: Vec::new(), condition: f64::NAN, system: None }),
        ..with_true_errors(run, &pass, outcome(&pass, None)?)?
    })
}

pub(super) fn solve_adaptively(run: &mut Run) -> Result<Outcome> {
    let (start, tolerance) = (at_start(run)?, run.settings.tolerance);
    let (mut aim, mut fewest_steps, mut idle) =
        ((FIRST_SLACK * tolerance).clamp(FIRST_AIMS[0], FIRST_AIMS[1]), FEWEST_STEPS, 0);
    let mut best: Option<Judged> = None;
    let (mut judged, stop) = loop {
        run.progress.round += 1;
        let plan = PassPlan { aim, fewest_steps, before: best.as_ref().map(|best| &best.pass) };
        let mut pass = march(run, &mut EnergySteps::new(&start.0)?, &start, plan)?;
        let (reached, is_cut_short) = (pass.snapshots.len(), matches!(pass.ending, Some(Ending::Error(_))));
        if let Some(best) = best.take_if(|best| is_cut_short && reached <= best.errors.len().max(1)) {
            let Some(Ending::Error(error)) = pass.ending.take() else { unreachable!("it was cut short") };
            break (best, Some(if let Error::Input(_) = error { Stop::Progress } else { Stop::of(run, error)? }));
        }
        let judged = Judged::new(pass, best.as_ref(), run.settings)?;
        let excess = judged.excess();
        log::info!(
            "pass {}: {} steps held to {aim:.1e}, error {:.1e}, {:.2} s",
            judged.passes,
            judged.pass.steps,
            excess * tolerance,
            run.elapsed()
        );
        run.progress.estimate = Some(excess * tolerance).filter(|estimate| estimate.is_finite());
        let needed = if judged.errors.is_empty() { FEWEST_PASSES - 1 } else { FEWEST_PASSES };
        if excess <= 1.0 && judged.passes >= needed {
            break (judged, None);
        }
        idle = if judged.passes > 2 && best.as_ref().is_some_and(|best| excess > 0.5 * best.excess()) {
            idle + 1
        } else {
            0
        };
        let ratio = if judged.passes == 1 { (tolerance / aim).sqrt() } else { AIM_SHARE / judged.likely_excess() };
        (aim, fewest_steps) = (aim * ratio.clamp(RATIOS[0], RATIOS[1]), fewest_steps * MORE_STEPS);
        if is_cut_short || idle >= PATIENCE || aim < WIDE_ROUND_OFF {
            break (judged, Some(Stop::Progress));
        }
        if let Some(problem) = run.problem {
            run.observer.round_ended(&|| run.finish(problem, interim(run, &judged).ok()?).ok());
        }
        run.deadline = run.settings.max_seconds;
        best = Some(judged);
    };
    let ending = sentence_on_ending(run, &mut judged.pass)?;
    let missed = stop.zip(judged.worst()).filter(|_| ending.is_none() || judged.excess() > 1.0 && judged.passes > 1);
    let missed = missed.map(|(stop, worst)| stop.warning(run, &judged.errors[worst], &place(&judged, worst)));
    let warnings: Vec<String> = ending.into_iter().chain(missed).collect();
    let status = if warnings.is_empty() { Status::Converged } else { Status::NotConverged };
    Ok(Outcome {
        status,
        warnings,
        ..with_true_errors(run, &judged.pass, outcome(&judged.pass, Some(&judged.errors))?)?
    })
}

fn place(judged: &Judged, output: usize) -> String {
    let time = judged.pass.snapshots[output].time;
    format!("That is at t = {time}")
}

/// What the user is given if the solve is cut short.
fn interim(run: &Run, judged: &Judged) -> Result<Outcome> {
    let warning = judged.worst().map(|worst| cut_short(run, &judged.errors[worst], &place(judged, worst)));
    Ok(Outcome { warnings: warning.into_iter().collect(), ..outcome(&judged.pass, Some(&judged.errors))? })
}

/// Why a pass has ended early, if it has. With no result to show, that is an error.
fn sentence_on_ending(run: &mut Run, pass: &mut Pass) -> Result<Option<String>> {
    let reason = match pass.ending.take() {
        None => return Ok(None),
        Some(Ending::Error(error)) if pass.snapshots.is_empty() => return Err(error),
        Some(Ending::Error(Error::Input(fault))) => fault.message().into(),
        Some(Ending::Error(error)) => Stop::of(run, error)?.reason(run),
        Some(Ending::Collision(sentence)) => sentence,
        Some(Ending::Wrinkled) => {
            "a front has become too wrinkled or too sharp to be followed, as an unstable one does".into()
        }
        Some(Ending::Stalled) => {
            "no step is short enough to go on, as when a front forms a corner or a solution blows up".into()
        }
    };
    let Some(last) = pass.snapshots.last() else { return Err(run.model.error(run.model.span.fault(reason))) };
    Ok(Some(format!("{reason}. The solve ends at t = {:.6e}, with all earlier outputs", last.time)))
}

/// As one that has not converged. `errors` are those of the outputs, and the time at which a pass has ended early has none.
fn outcome(pass: &Pass, errors: Option<&[ErrorBars]>) -> Result<Outcome> {
    let (last, earlier) = pass.snapshots.split_last().ok_or(Error::Interrupted)?;
    let mut history = History { steps: pass.steps, course: pass.course.clone(), ..History::default() };
    history.course.retain(|waypoint| pass.snapshots.iter().all(|snapshot| snapshot.time != waypoint.time));
    let mut bars = None;
    for (number, snapshot) in pass.snapshots.iter().enumerate() {
        let (model, reports) = (&*snapshot.problem.0, &snapshot.stepped.reports);
        history.times.push(snapshot.time);
        for (name, value) in quantities(model, reports)? {
            history.report.entry(name).or_default().push(value);
        }
        let unknown = || reports.iter().map(|entries| vec![f64::MAX; entries.len()]).collect();
        bars = errors.map(|errors| errors.get(number).map_or_else(unknown, ErrorBars::bars));
        for (name, bar) in bars.as_ref().map(|bars| quantities(model, bars)).transpose()?.into_iter().flatten() {
            history.report_errors.entry(name).or_default().push(bar);
        }
    }
    let estimate = |errors: &[ErrorBars]| match errors.len() < pass.snapshots.len() {
        true => f64::MAX,
        false => errors.iter().map(ErrorBars::of_fields).fold(0.0, f64::max).min(f64::MAX),
    };
    let fronts =
        pass.snapshots.iter().filter_map(|snapshot| Some((snapshot.time, snapshot.position.as_ref()?.fronts.clone())));
    Ok(Outcome {
        fields: last.stepped.fields.clone(),
        null_space: last.stepped.null_space.clone(),
        shape: last.stepped.shape,
        errors: Default::default(),
        status: Status::NotConverged,
        loss: if errors.is_some() { Loss::Energy } else { Loss::Collocation },
        estimated_error: errors.map(estimate),
        reports: last.stepped.reports.clone(),
        report_errors: bars,
        warnings: Vec::new(),
        history: Some((history, earlier.iter().map(|snapshot| snapshot.stepped.fields.clone()).collect())),
        fronts: fronts.collect(),
        modes: None,
        of_paper: None,
    })
}

fn with_true_errors(run: &Run, pass: &Pass, outcome: Outcome) -> Result<Outcome> {
    let model = &*pass.snapshots.last().ok_or(Error::Interrupted)?.problem.0;
    let errors = errors(&[model], &outcome.fields, &outcome.null_space, TEST_POINTS, run.settings.seed)?.remove(0);
    Ok(Outcome { errors, ..outcome })
}
