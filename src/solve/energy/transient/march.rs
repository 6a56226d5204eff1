//! The march through time on one mesh, and the control of its steps.
//!
//! Steps are halved or doubled between the times that they must end at, so that few matrices serve all. The error of a step
//! counts as far as it will last until the next output.

use crate::adapt::constants::MINOR_SHARE;
use crate::adapt::energy::{Indicators, Past, Subject};
use crate::adapt::events::timed_data;
use crate::base::error::{Error, Result};
use crate::loss::energy::{Instant, Loads};
use crate::model::{Time, WeakForm};
use crate::network::Activation;
use crate::solve::Progress;
use crate::solve::constants::{FEWEST_INSTANTS, LEAST_SHARE, REFRESHES_OF_STEP, ROUND_OFF_OF_MARCH, SHORTENING};
use crate::solve::energy::course::Course;
use crate::solve::energy::linear::Shared;
use crate::solve::energy::newton::{Effort, Newton};
use crate::solve::energy::round::Stepping;
use crate::solve::energy::runge_kutta::{DIAGONAL, ORDER, ObservedOrder, share_for_growth};
use crate::solve::energy::stepper::{Level, Stepper, Trial};
use crate::solve::energy::work::Work;
use faer::Mat;
use std::cell::Cell;
use std::sync::Arc;

/// The first round knows no sizes to measure errors against. It takes at least so many steps, and after so many more it no
/// longer shortens them, but counts what they miss.
pub(super) const FIRST_STEPS: f64 = 8.0;
const CRUDE_STEPS: usize = 400;
/// The share of the solution so far that a step of the first round may leave unseen.
const FIRST_UNSEEN: f64 = 0.05;
/// The relative error that any later step is held to at least.
pub(super) const LOOSEST: f64 = 1e-3;
/// The indicators are taken after so many steps.
pub(super) const STRIDE: usize = 4;
/// The most new matrices in a step of a problem with no rates, where a shorter step would not help.
const QUASI_STATIC_REFRESHES: usize = 40;
/// A rejected step is shortened by at most this factor.
const MOST_SHORTENING: f64 = 64.0;
/// A step follows a growing mode if that grows by no more than this exponent in it, which is a doubling.
const FOLLOWED_GROWTH: f64 = std::f64::consts::LN_2;
/// The bounds on the factor by which one step changes the share that is left to Newton's method.
const NEWTON_FACTORS: [f64; 2] = [0.01, 1.5];

pub(super) struct March<'n, 'w, 'r> {
    pub stepper: Stepper<'n, 'w, 'r>,
    time: &'n Time,
    pub now: Level,
    /// The system of one step over the whole time, with the generation that it is of.
    pub horizon: Option<(usize, Shared)>,
    pub past: Past,
    /// When the indicators were last taken.
    pub sampled: f64,
    pub stepping: Stepping,
    /// The length that the next step should have.
    pub wanted: f64,
    order: ObservedOrder,
    trend: Cell<Option<Trend>>,
    /// The share of the error of a step that Newton's method aims at.
    newton_share: f64,
    /// What each field is measured against, if a round before has shown that.
    pub references: Option<Vec<f64>>,
    /// A first round, which never passes, keeps none.
    pub course: Option<Course>,
}

#[derive(Clone, Copy)]
struct Trend {
    /// The generation of the matrix that the trend was found for.
    generation: usize,
    growth_rate: f64,
    has_flow: bool,
}

impl<'n, 'w, 'r> March<'n, 'w, 'r> {
    pub(super) fn new(
        work: &'n mut Work<'w, 'r>,
        time: &'n Time,
        local_tolerance: Option<f64>,
        wanted: f64,
    ) -> Result<Self> {
        let (form, mesh, margin) = (&work.solver.form, &work.refiner.mesh, time.instant(time.start));
        let (model, start) = (form.model, Instant::at(time.start));
        let (after_start, state) = (Instant::at(time.start + margin), work.initial_state(start)?);
        let rate = if form.has_rates() { time.span().recip() } else { 0.0 };
        let newton = Newton::new(work, &state, after_start, rate)?;
        let has_timed_data = !timed_data(model, &model.interpreter().graph).is_empty();
        let is_fixed = !model.is_iterated && !has_timed_data;
        let (fixed, assembly) = (is_fixed.then(|| newton.data(after_start)).transpose()?, &*newton.assembly);

        let mut stored = assembly.initially_stored(form, &state, start)?;
        stored.resize_with(stored.nrows(), 2, |_, _| 0.0);
        let loads = &Loads::on_pieces(assembly, 1, vec![None; assembly.grid.pieces.len()]);
        let past = Past::new(Subject::new(form, mesh, assembly, &state, loads), start);
        let (x, base, state) = (state.x.clone(), stored.clone(), Arc::new(state));
        Ok(Self {
            stepper: Stepper { newton, fixed, has_timed_data, margin },
            time,
            now: Level {
                time: time.start,
                instant: after_start,
                x,
                stored,
                slopes: None,
                base,
                rate,
                state,
                trend: None,
            },
            horizon: None,
            past,
            sampled: time.start,
            stepping: Stepping { local_tolerance, ..Stepping::default() },
            wanted,
            order: ObservedOrder::default(),
            newton_share: MINOR_SHARE,
            trend: Cell::new(None),
            references: None,
            course: None,
        })
    }

    pub(super) fn form(&self) -> &'w WeakForm<'w> {
        &self.stepper.newton.work.solver.form
    }

    fn is_crude(&self) -> bool {
        self.references.is_none() && self.stepping.steps > CRUDE_STEPS
    }

    /// Steps to an output, and stops on the way wherever the data switch. Tells whether it got there.
    pub(super) fn advance_to(&mut self, output: f64) -> Result<bool> {
        self.stepper.margin = self.time.instant(output);
        let (events, margin) = (&self.stepper.newton.work.solver.scan.events, self.stepper.margin);
        while self.now.time < output {
            let passed = events.partition_point(|&event| event <= self.now.time + margin);
            if passed > 0 && events[passed - 1] >= self.now.time - margin {
                self.now.slopes = None;
            }
            let event = events.get(passed).copied().filter(|&event| event < output - margin && !self.is_crude());
            if !self.march(event.unwrap_or(output), output)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Steps to `end`, by lengths that are the whole way over a power of two. Tells whether it got there.
    pub(super) fn march(&mut self, end: f64, output: f64) -> Result<bool> {
        let (from, span) = (self.now.time, self.time.span());
        let shortest = (FEWEST_INSTANTS * self.stepper.margin).min(end - from);
        let (mut count, mut done, mut rejections) = (1u64, 0, 0);
        if !self.form().has_rates() {
            self.wanted = end - from;
        }
        while done < count {
            let length = |count: u64| (end - from) / count as f64;
            while length(count) > self.wanted * (1.0 + ROUND_OFF_OF_MARCH) && length(count) > shortest {
                (count, done) = (2 * count, 2 * done);
            }
            while count > 1 && done % 2 == 0 && 2.0 * length(count) <= self.wanted {
                (count, done) = (count / 2, done / 2);
            }
            let (h, run) = (length(count), &mut *self.stepper.newton.work.run);
            run.progress = Progress { fraction: (self.now.time - self.time.start) / span, ..run.progress };
            run.observer.progress(run.progress);
            if run.spent() > run.settings.max_seconds && self.stepping.steps > 0 {
                return Err(Error::Interrupted);
            }
            let next = if done + 1 == count { end } else { from + (done + 1) as f64 * h };
            let is_crude = self.is_crude() && h * CRUDE_STEPS as f64 <= span;
            let trial = if !is_crude && h > shortest && self.hides_growth(h)? {
                None
            } else {
                self.try_step(h, (next, next == end))?
            };
            let excess = trial.as_ref().map_or(Ok(f64::NAN), |trial| self.excess(trial, output - next))?;
            log::trace!("  step of {h:.1e} to {next}: {excess:.1e}");
            self.order.observe(h, excess);
            let must_do = is_crude || h <= shortest && !self.form().model.is_nonlinear;
            match trial {
                Some(trial) if excess <= 1.0 || must_do => {
                    let (growth, longest) = match self.references {
                        Some(_) => (self.order.growth(excess), span),
                        None => (2.0, span / FIRST_STEPS),
                    };
                    self.wanted = (h * growth).max(if count == 1 { self.wanted } else { 0.0 }).min(longest);
                    (done, rejections) = (done + 1, 0);
                    self.accept(trial.level, h, next == output)?;
                }
                _ if h <= shortest => return Ok(false),
                _ => {
                    // Just after a jump the error falls far more slowly than the order promises.
                    let order = if self.now.slopes.is_none() || rejections > 0 { 1.0 } else { ORDER - 1.0 };
                    let most = if rejections > 1 { SHORTENING } else { 0.5 };
                    (self.wanted, rejections) =
                        (h * excess.powf(-1.0 / order).min(most).max(MOST_SHORTENING.recip()), rejections + 1);
                }
            }
        }
        Ok(true)
    }

    fn try_step(&mut self, h: f64, end: (f64, bool)) -> Result<Option<Trial>> {
        let local = self.stepping.local_tolerance.unwrap_or(LOOSEST);
        let refreshes = if self.form().has_rates() { REFRESHES_OF_STEP } else { QUASI_STATIC_REFRESHES };
        let known = self.references().filter(|references| references.iter().all(|reference| reference.is_finite()));
        self.stepper.newton.references = known.unwrap_or_else(|| self.past.scales(self.form().model));
        self.stepper.step(
            &self.now,
            h,
            end,
            Effort { goal: self.newton_share * local, bearable: local.max(ROUND_OFF_OF_MARCH), refreshes },
        )
    }

    /// What the reactions and flows of the present matrix do to an error.
    fn trend(&self) -> Trend {
        let (newton, form) = (&self.stepper.newton, self.form());
        if let Some(known) = self.trend.get().filter(|known| known.generation == newton.generation) {
            return known;
        }
        let mut trend = Trend { generation: newton.generation, growth_rate: 0.0, has_flow: false };
        for (number, piece) in newton.assembly.grid.pieces.iter().enumerate() {
            let material = newton.assembly.material(number);
            let rate =
                material.growth_rate(&form.regions[piece.zone.region], form.components(), self.time.span().recip());
            trend.growth_rate = trend.growth_rate.max(rate);
            trend.has_flow |= material.scales.iter().any(|scales| scales.velocity.norm() > 0.0);
        }
        self.trend.set(Some(trend));
        trend
    }

    /// What each field is measured against in the next step. An error grows with a field that grows, so then that is no more
    /// than its present size.
    fn references(&self) -> Option<Vec<f64>> {
        let mut references = self.references.clone()?;
        if self.trend().growth_rate > 0.0 {
            let (model, grid) = (self.form().model, &self.stepper.newton.work.grid);
            let sizes = grid.sizes(model, self.now.x.as_ref()).into_iter().zip(self.past.scales(model));
            for (reference, (size, scale)) in references.iter_mut().zip(sizes).filter(|(_, (size, _))| *size > 0.0) {
                *reference = reference.min(size.max(scale));
            }
        }
        Some(references)
    }

    /// An implicit step damps a mode that should grow much within it, and its estimate damps it alike. A definite matrix
    /// shows that there is no such mode.
    fn hides_growth(&mut self, h: f64) -> Result<bool> {
        if !self.form().has_rates() || h * self.trend().growth_rate <= FOLLOWED_GROWTH {
            return Ok(false);
        }
        self.stepper.newton.use_rate(1.0 / (DIAGONAL * h))?;
        Ok(!self.stepper.newton.system().is_definite())
    }

    /// How many times too large the error of a step is, if the next output comes after a `delay`.
    fn excess(&mut self, trial: &Trial, delay: f64) -> Result<f64> {
        let (model, grid) = (self.form().model, self.stepper.newton.work.grid.clone());
        let relative = |x: &Mat<f64>, references: &[f64]| {
            grid.sizes(model, x.as_ref())
                .iter()
                .zip(references)
                .map(|(size, reference)| size / reference)
                .fold(0.0, f64::max)
        };
        let Some((references, local)) = self.references().zip(self.stepping.local_tolerance) else {
            let change = grid.sizes(model, (&trial.level.x - &self.now.x).as_ref());
            let scales: Vec<f64> =
                self.past.scales(model).iter().zip(change).map(|(past, change)| past.max(change)).collect();
            return Ok(trial.unseen.as_ref().map_or(0.0, |unseen| relative(unseen, &scales) / FIRST_UNSEEN));
        };
        if trial.filtered.ncols() > 1 {
            // What is left of one field may weigh far more on another, in the stages that follow.
            let unsolved = relative(&trial.filtered.subcols(1, 1).to_owned(), &references) / local;
            let factor = (MINOR_SHARE / unsolved).clamp(NEWTON_FACTORS[0], NEWTON_FACTORS[1]);
            self.newton_share = (self.newton_share * factor).clamp(LEAST_SHARE, MINOR_SHARE);
        }
        let mut lasting = relative(&trial.filtered, &references);
        // A mode of decay rate λ falls by exp(−λ·delay), which is less than span/delay times what one step over the whole time
        // leaves of it. What a flow carries, or a reaction feeds, does not decay.
        let decays = self.trend().growth_rate == 0.0 && !self.trend().has_flow;
        // An error that already lets the step double is not worth the solve that shows its decay.
        if lasting > share_for_growth(2.0) * local && delay > 0.0 && decays {
            if self.horizon.is_none() {
                self.renew_horizon()?;
            }
            if let Some((_, horizon)) = &self.horizon {
                let smoothed = self.stepper.response(&horizon.system, trial.error.subcols(0, 1))?;
                lasting = lasting.min(relative(&smoothed, &references) * self.time.span() / delay);
            }
        }
        Ok((lasting + trial.unseen.as_ref().map_or(0.0, |unseen| relative(unseen, &references))) / local)
    }

    /// Makes the system of one step over the whole time, unless it is that of the present matrix.
    pub(super) fn renew_horizon(&mut self) -> Result<()> {
        let newton = &mut self.stepper.newton;
        if self.horizon.as_ref().is_none_or(|(generation, _)| *generation != newton.generation) {
            let rate = if newton.work.solver.form.has_rates() { self.time.span().recip() } else { 0.0 };
            self.horizon = None;
            self.horizon =
                Some((newton.generation, Shared::new(newton.work.factorise(newton.assembly.clone(), rate)?.0)));
        }
        Ok(())
    }

    fn accept(&mut self, level: Level, h: f64, is_output: bool) -> Result<()> {
        (self.now, self.stepper.newton.refusal) = (level, None);
        if self.stepping.steps == 0 {
            self.stepping.first_length = h;
        }
        self.stepping.steps += 1;
        let (form, newton) = (self.form(), &self.stepper.newton);
        self.past.watch(&newton.work.grid.statistics(self.now.x.as_ref()));
        if self.stepping.steps.is_multiple_of(STRIDE) && !is_output && form.has_rates() {
            let equation = self.now.equation();
            let loads = &newton.data(equation.instant)?;
            let state = &newton.evaluate(equation, loads, self.now.x.clone())?;
            let subject = Subject::new(form, &newton.work.refiner.mesh, &newton.assembly, state, loads);
            let duration = self.now.time - std::mem::replace(&mut self.sampled, self.now.time);
            self.past.add(
                subject,
                &Indicators::of_solution(subject, equation.instant, Activation::Chebyshev),
                duration,
            );
        }
        if is_output { Ok(()) } else { self.record_course() }
    }

    pub(super) fn record_course(&mut self) -> Result<()> {
        let Some(course) = &mut self.course else { return Ok(()) };
        match course.record(&self.stepper.newton, self.now.time, self.now.equation(), &self.now.x) {
            // A law may be undefined in the projection of the initial values.
            Err(Error::Input(_)) => Ok(()),
            other => other,
        }
    }
}
