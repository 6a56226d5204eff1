//! A round of a problem in time: all steps from the start, on one mesh.
//!
//! Steps are halved or doubled between the times that they must end at, so that few matrices serve all. The error of a step
//! counts as far as it will last until the next output. All such errors are carried along as a second solution, which is the
//! lag at each output.

use super::newton::{Equation, Newton};
use super::runge_kutta::{DIAGONAL, QUASI_STATIC, RESTART, SMOOTH, abscissa};
use super::{Round, Shared, Shortfall, Snapshot, Solver, Work};
use crate::adapt::constants::{GAIN, LAG_SAFETY, NEWTON_SHARE, TIME_SHARE};
use crate::adapt::energy::{Evidence, Indicators, Past};
use crate::adapt::events::timed_data;
use crate::base::error::{Error, Result};

use crate::loss::energy::{Linearisation, Solved};
use crate::model::{Problem, Time, WeakForm};
use crate::solve::stop::Pace;
use crate::solve::{Progress, Run};
use faer::Mat;
use std::time::Instant;

/// Times are told apart to this share of the whole, and no step is shorter than some of those.
const INSTANT: f64 = 2e-12;
/// The first round knows no sizes to measure errors against, and takes at least so many steps.
const FIRST_STEPS: f64 = 8.0;
/// The relative error that any later step is held to at least.
const LOOSEST: f64 = 1e-3;
/// The indicators are taken after so many steps.
const STRIDE: usize = 4;
/// The most new matrices in one stage. If those do not help, a shorter step will.
const REFRESHES: usize = 2;

/// How a round stepped.
#[derive(Clone, Copy, Default)]
pub struct Stepping {
    pub steps: usize,
    /// Whether shorter steps are needed.
    pub lags: bool,
    /// The relative error that a step was held to, and the length of the first.
    local: Option<f64>,
    first: f64,
}

/// The solution and its lag in two columns, their slopes, and the last iterate of Newton's method.
#[derive(Clone)]
struct Level {
    time: f64,
    values: Mat<f64>,
    slopes: Option<Mat<f64>>,
    iterate: Mat<f64>,
    /// Of the stage that gave it.
    base: Mat<f64>,
    rate: f64,
}

struct Stepper<'n, 'w, 'r> {
    newton: Newton<'n, 'w, 'r>,
    time: &'n Time,
    now: Level,
    /// The system of one step over the whole time, with the generation that it is of.
    horizon: Option<(usize, Shared)>,
    past: Past,
    /// When the indicators were last taken.
    sampled: f64,
    stepping: Stepping,
    /// The length that the next step should have.
    wanted: f64,
}

pub(super) fn round(work: &mut Work, time: &Time, last: Option<&Round>) -> Result<Round> {
    let (solver, is_first) = (work.solver, last.is_none());
    let (model, tolerance, before) =
        (solver.form.model, work.run.settings.tolerance, last.filter(|last| last.shortfall.is_none()));
    let local = before.map(|before| next_local(before, tolerance, model.body.dim));
    let wanted = match last.map(|last| last.stepping) {
        Some(Stepping { first, local: Some(its), .. }) => first * (local.unwrap_or(its) / its).min(1.0),
        _ => time.span() / FIRST_STEPS,
    };
    let (mut stepper, mut round) = (Stepper::new(work, time, local, wanted)?, Round::default());

    let (mut events, near) = (solver.scan.events.iter().copied().peekable(), stepper.instant());
    for (k, &output) in time.outputs.iter().enumerate() {
        // What each field is measured against, at this output or any later one.
        let references = before.map(|before| {
            let least = |f: usize| {
                before.snapshots[k..]
                    .iter()
                    .map(|own| own.estimate.errors.fields[f])
                    .map(|own| own.reference.max(own.rounding / tolerance))
                    .filter(|&own| own > 0.0)
                    .fold(f64::INFINITY, f64::min)
            };
            (0..model.equation.fields.len()).map(least).collect::<Vec<f64>>()
        });
        while stepper.now.time < output && round.shortfall.is_none() {
            while events.next_if(|&event| event <= stepper.now.time + near).is_some() {
                stepper.now.slopes = None;
            }
            let end = events.peek().copied().filter(|&event| event < output - near).unwrap_or(output);
            let cause = match stepper.march(end, output, references.as_deref()) {
                Ok(true) => continue,
                Ok(false) => stepper.newton.refusal.take(),
                // A first round must give something.
                Err(Error::Interrupted) if is_first => Some(Error::Interrupted),
                Err(error) => return Err(error),
            };
            round.shortfall = Some(Shortfall { share: (stepper.now.time - time.start) / time.span(), cause });
        }
        if round.snapshots.last().is_none_or(|last| last.time < stepper.now.time) {
            let before = before.filter(|_| round.shortfall.is_none()).map(|before| &before.snapshots[k]);
            stepper.assess(&mut round, before)?;
        }
    }
    let lags = excesses(&round)[1] > TIME_SHARE;
    log::debug!("  {} steps, each held to {:.1e}", stepper.stepping.steps, local.unwrap_or(f64::NAN));
    Ok(Round { stepping: Stepping { lags, ..stepper.stepping }, ..round })
}

/// The largest in space, and in time.
fn excesses(round: &Round) -> [f64; 2] {
    round
        .snapshots
        .iter()
        .flat_map(|own| own.estimate.excesses())
        .fold([0.0; 2], |a, b| [a[0].max(b[0]), a[1].max(b[1])])
}

/// The steps need be no better than the mesh can become in one round. The last round shows how their errors add up.
fn next_local(last: &Round, tolerance: f64, dim: usize) -> f64 {
    let [space, time] = excesses(last);
    let aim = TIME_SHARE * tolerance * (0.3 * space / GAIN[dim - 1]).max(1.0);
    let growth = last.stepping.local.map_or(LAG_SAFETY, |local| (time * tolerance / local).clamp(1.0, 1e6));
    let local = (aim / growth).min(LOOSEST);
    let is_short = time * tolerance > aim;
    last.stepping
        .local
        .filter(|_| is_short)
        .map_or(local, |its| local.min(its * (aim / (time * tolerance)).powf(4.0 / 3.0).max(1e-4)))
        .max(1e-14)
}

/// Adds some slopes over a step to as many columns as there are values.
fn advanced(mut values: Mat<f64>, weights: impl Iterator<Item = f64>, slopes: &[Mat<f64>], h: f64) -> Mat<f64> {
    for (weight, slope) in weights.zip(slopes) {
        for j in 0..values.ncols() {
            values
                .col_as_slice_mut(j)
                .iter_mut()
                .zip(slope.col_as_slice(j))
                .for_each(|(sum, own)| *sum += weight * h * own);
        }
    }
    values
}

impl Level {
    fn equation(&self, instant: f64) -> Equation<'_> {
        Equation { time: self.time - instant, load: 1.0, rate: self.rate, base: self.base.as_ref() }
    }
}

impl<'n, 'w, 'r> Stepper<'n, 'w, 'r> {
    fn new(work: &'n mut Work<'w, 'r>, time: &'n Time, local: Option<f64>, wanted: f64) -> Result<Self> {
        let (solver, model) = (work.solver, work.solver.form.model);
        let is_fixed = !model.is_iterated && timed_data(model, &model.interpreter().graph).is_empty();
        let rate = if solver.form.has_rates() { time.span().recip() } else { 0.0 };
        let about = Linearisation { start: None, time: time.start + INSTANT * time.span(), load: 1.0, rate };
        let (mut newton, iterate) = Newton::new(work, &about, is_fixed)?;
        let mut values = iterate.clone();
        values.col_mut(1).fill(0.0);
        let (horizon, mut past) = (Some((0, Shared::new(newton.system_for(rate)?.0))), Past::default());
        past.watch(&newton.assembly().statistics(&solver.form, values.as_ref()));
        let now = Level { time: time.start, base: values.clone(), values, slopes: None, iterate, rate };
        let stepping = Stepping { local, ..Stepping::default() };
        Ok(Self { newton, time, now, horizon, past, sampled: time.start, stepping, wanted })
    }

    /// The data of a step's last stage are taken so long before its end, where they may switch.
    fn instant(&self) -> f64 {
        INSTANT * self.time.span() + 8.0 * f64::EPSILON * self.time.start.abs().max(self.time.end().abs())
    }

    /// Steps to `end`. Tells whether it got there.
    fn march(&mut self, end: f64, output: f64, references: Option<&[f64]>) -> Result<bool> {
        let (from, shortest) = (self.now.time, 16.0 * self.instant());
        let (mut count, mut done, mut rejections) = (1u64, 0, 0);
        if !self.newton.work.solver.form.has_rates() {
            self.wanted = end - from;
        }
        while done < count {
            let length = |count: u64| (end - from) / count as f64;
            while length(count) > self.wanted * (1.0 + 1e-9) && length(count) > 2.0 * shortest {
                (count, done) = (2 * count, 2 * done);
            }
            while count > 1 && done % 2 == 0 && 2.0 * length(count) <= self.wanted {
                (count, done) = (count / 2, done / 2);
            }
            let (h, run) = (length(count), &mut *self.newton.work.run);
            run.progress = Progress { fraction: (self.now.time - self.time.start) / self.time.span(), ..run.progress };
            run.observer.progress(run.progress);
            if !run.owes_result
                && (run.observer.interrupted() || run.spent() > run.deadline.min(run.settings.max_seconds))
            {
                return Err(Error::Interrupted);
            }
            let next = if done + 1 == count { end } else { from + (done + 1) as f64 * h };
            let found = self.step(h, next)?;
            let excess = match (&found, references.zip(self.stepping.local)) {
                (Some((_, error)), Some((references, local))) => {
                    self.lasting(error, references, output - next, local)? / local
                }
                _ => 0.0,
            };
            log::trace!("  step of {h:.1e} to {next}: {excess:.1e}");
            let is_shortest = h <= 2.0 * shortest;
            match found {
                Some((level, _))
                    if excess <= 1.0 || is_shortest && !self.newton.work.solver.form.model.is_nonlinear =>
                {
                    let most = if references.is_some() { self.time.span() } else { self.time.span() / FIRST_STEPS };
                    let growth = if references.is_some() { (0.9 * excess.powf(-0.25)).clamp(1.0, 4.0) } else { 2.0 };
                    self.wanted = (h * growth).max(if count == 1 { self.wanted } else { 0.0 }).min(most);
                    (done, rejections, self.newton.refusal) = (done + 1, 0, None);
                    self.accept(level, h, next == output)?;
                }
                _ if is_shortest => return Ok(false),
                // Just after a jump the error falls far more slowly than the order promises.
                _ => {
                    let order = if self.now.slopes.is_none() || rejections > 0 { 1.0 } else { 3.0 };
                    (self.wanted, rejections) = (
                        h * excess.powf(-1.0 / order).clamp(1.0 / 64.0, if rejections > 1 { 0.25 } else { 0.5 }),
                        rejections + 1,
                    );
                    self.wanted = if self.wanted.is_nan() { 0.5 * h } else { self.wanted };
                }
            }
        }
        Ok(true)
    }

    /// The level after one step, and the estimate of the step's error. Nothing if a stage could not be solved.
    fn step(&mut self, h: f64, end: f64) -> Result<Option<(Level, Mat<f64>)>> {
        let (has_rates, instant) = (self.newton.work.solver.form.has_rates(), self.instant());
        let (scheme, rate) = match &self.now.slopes {
            _ if !has_rates => (&QUASI_STATIC, 0.0),
            Some(_) => (&SMOOTH, 1.0 / (DIAGONAL * h)),
            None => (&RESTART, 1.0 / (DIAGONAL * h)),
        };
        self.newton.use_rate(rate)?;
        let (now, goal) = (&self.now, NEWTON_SHARE * self.stepping.local.unwrap_or(LOOSEST));
        let mut slopes = vec![now.slopes.clone().unwrap_or_else(|| Mat::zeros(now.values.nrows(), 2))];
        let mut level = Level { rate, ..now.clone() };
        for weights in scheme.stages {
            level.time = if slopes.len() == scheme.stages.len() { end } else { now.time + abscissa(weights) * h };
            level.base = advanced(now.values.clone(), weights.iter().copied(), &slopes, h);
            let mut iterate = level.iterate.clone();
            if now.slopes.is_some() && self.newton.work.solver.form.model.is_iterated {
                let ahead = level.base.col(0) + slopes[slopes.len() - 1].col(0) * (DIAGONAL * h) - iterate.col(0);
                iterate.col_iter_mut().for_each(|mut column| column += &ahead);
            }
            let Some(values) = self.newton.solve(
                level.equation(instant.min(0.01 * h)),
                &mut iterate,
                goal,
                if has_rates { REFRESHES } else { 8 * REFRESHES },
            )?
            else {
                return Ok(None);
            };
            slopes.push((&values - &level.base) * rate);
            (level.values, level.iterate) = (values, iterate);
        }
        let error = advanced(self.newton.correction.clone(), scheme.errors(), &slopes, h);
        let mut lag = level.values.subcols_mut(1, 1);
        lag += &error;
        level.slopes = slopes.pop().filter(|_| has_rates);
        Ok((level.values.norm_max().is_finite() || !self.newton.work.solver.form.model.is_iterated)
            .then_some((level, error)))
    }

    /// The relative size of what an error will be after some time. A mode of decay rate λ falls by `exp(−λ·delay)`, which is
    /// less than `span/delay` times what one step over the whole time leaves of it.
    fn lasting(&mut self, error: &Mat<f64>, references: &[f64], delay: f64, enough: f64) -> Result<f64> {
        let (form, assembly) = (&self.newton.work.solver.form, self.newton.assembly());
        let size = |x: &Mat<f64>| {
            assembly.sizes(form, x.as_ref()).iter().zip(references).map(|(size, its)| size / its).fold(0.0, f64::max)
        };
        let whole = size(error);
        Ok(match &self.horizon {
            _ if whole < 0.03 * enough || !form.has_rates() => whole.min(enough),
            Some((_, horizon)) if delay > 0.0 => {
                let smoothed = Newton::smoothed(&horizon.system, error.as_ref());
                let rows = smoothed.nrows() - error.nrows()..;
                whole.min(size(&smoothed.get(rows, ..).to_owned()) * self.time.span() / delay)
            }
            _ => size(&Newton::smoothed(self.newton.system(), error.as_ref())),
        })
    }

    fn accept(&mut self, level: Level, h: f64, is_output: bool) -> Result<()> {
        let (form, instant) = (&self.newton.work.solver.form, self.instant());
        self.now = level;
        self.stepping = Stepping {
            steps: self.stepping.steps + 1,
            first: if self.stepping.steps == 0 { h } else { self.stepping.first },
            ..self.stepping
        };
        self.past.watch(&self.newton.assembly().statistics(form, self.now.values.as_ref()));
        if self.stepping.steps.is_multiple_of(STRIDE) && !is_output && form.has_rates() {
            let solved = self.newton.evidence(self.now.equation(instant), self.now.iterate.as_ref())?;
            self.remember(&solved);
        }
        Ok(())
    }

    /// Adds the indicators of the present to the past.
    fn remember(&mut self, (loads, sources, state): &Solved) {
        let indicators =
            Indicators::of_solution(&self.newton.work.solver.form, self.newton.assembly(), state, loads, sources);
        self.past.add(&indicators, sources, self.now.time - std::mem::replace(&mut self.sampled, self.now.time));
    }

    /// Adds the present to a round.
    fn assess(&mut self, round: &mut Round, before: Option<&Snapshot>) -> Result<()> {
        let Work { solver, refiner, aim, .. } = *self.newton.work;
        let (instant, has_rates, run) = (self.instant(), solver.form.has_rates(), &mut *self.newton.work.run);
        let (settings, owed) = (run.settings, run.owes_result);
        run.owes_result |= round.shortfall.is_some();
        if round.shortfall.is_some() {
            // The last solve was one that failed.
            self.newton.use_rate(self.now.rate)?;
            self.newton.solve(self.now.equation(instant), &mut self.now.iterate.clone(), LOOSEST, 2 * REFRESHES)?;
        }
        let horizon = match self.horizon.take() {
            Some((generation, horizon)) if generation == self.newton.generation => horizon,
            _ => Shared::new(self.newton.system_for(if has_rates { self.time.span().recip() } else { 0.0 })?.0),
        };
        self.newton.work.run.owes_result = owed;
        let solved = self.newton.evidence(self.now.equation(instant), self.now.iterate.as_ref())?;
        let (problem, system) = (solver.form.model.at(self.now.time)?, &horizon.system);
        let (form, assembly) = (&solver.form.reporting(&problem.0), &system.assembly);

        // A stage gives it its traces. What that damps is error all the same.
        let (mut lag, carried) =
            (Newton::smoothed(self.newton.system(), self.now.values.subcols(1, 1)), self.now.values.subcols(1, 1));
        let damping = assembly.measure(form, carried).norm_l2() / assembly.measure(form, lag.as_ref()).norm_l2();
        lag *= LAG_SAFETY * if damping > 1.0 { damping.min(LAG_SAFETY) } else { 1.0 };
        let (floor, lag, past) = (solver.scan.stability.floor(), Some(&lag), Some(&self.past));
        let evidence = Evidence { floor, lag, past, ..Evidence::new(form, settings, (&refiner.mesh, system), &solved) };
        round.add(self.newton.work.run, (refiner, aim), (self.now.time, evidence), &horizon.adjoints, before, None)?;
        if has_rates {
            self.remember(&solved);
        }
        self.horizon = Some((self.newton.generation, horizon));
        Ok(())
    }
}

/// For benchmarks: the unknowns of a problem's first mesh at a degree, and the least seconds of assembling and factorising it, of
/// factorising it for another step, and of a step with its estimates.
pub fn step_costs(problem: &Problem, degree: usize) -> Result<(usize, [f64; 3])> {
    let (model, mut pace) = (&*problem.0, Pace::default());
    let (form, time) = WeakForm::new(model)
        .zip(model.time.as_ref())
        .ok_or_else(|| Error::input("the problem does not run in time"))?;
    let mut run = Run::new(model, &model.settings, &())?;
    let solver = &Solver::new(&run, form)?;
    let mut refiner = solver.refiner(&run);
    refiner.mesh.orders.iter_mut().for_each(|order| order.degree = degree);
    let (mut work, h) =
        (Work { solver, run: &mut run, pace: &mut pace, refiner: &refiner, aim: 1.0 }, time.span() / 64.0);
    let (mut stepper, mut least) = (Stepper::new(&mut work, time, Some(1.0), h)?, [f64::INFINITY; 3]);
    stepper.march(time.start + h, time.end(), None)?;
    for _ in 0..5 {
        let start = Instant::now();
        let assembly =
            stepper.newton.work.assemble(&Linearisation { rate: 1.0, ..Linearisation::STEADY }, Default::default())?;
        stepper.newton.work.factorise(assembly)?;
        let assembled = start.elapsed().as_secs_f64();
        stepper.newton.system_for(2.0)?;
        let factorised = start.elapsed().as_secs_f64();
        for _ in 0..STRIDE {
            stepper.wanted = h;
            stepper.march(stepper.now.time + h, time.end(), Some(&vec![1.0; model.equation.fields.len()]))?;
        }
        let found = [assembled, factorised - assembled, (start.elapsed().as_secs_f64() - factorised) / STRIDE as f64];
        least = [0, 1, 2].map(|k| least[k].min(found[k]));
    }
    Ok((stepper.newton.assembly().unknowns(), least))
}
