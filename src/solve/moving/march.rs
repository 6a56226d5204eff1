//! One pass from the start to the end, by backward differences of order one to five. Each step is predicted, solved, judged by
//! `control`, and then kept or tried again.

use super::audit::Ledger;
use super::control::{Allowance, HIGHEST_ORDER, LOOSEST, OrderExcess, StepVerdict};
use super::differences::{backward_difference, extrapolation};
use super::ending::{Ending, FrontClearance, VANISHING};
use super::pass::{Pass, PassOutput, PassPlan};
use super::pulses::Pulses;
use super::tracking::{Correction, Position, Tracker};
use crate::adapt::errors::FLOOR;
use crate::adapt::events::events;
use crate::base::error::{Error, Result};
use crate::field::{Extension, PastFields, Waypoint};
use crate::geometry::radius;
use crate::model::{Method, Problem, Time};
use crate::solve::constants::{FEWEST_INSTANTS, LEAST_SHARE, MOST_MARGIN, ROUND_OFF_OF_MARCH, SHORTENING};
use crate::solve::step::{BdfStep, BdfStepper, Stepped, fields_with_rates};
use crate::solve::{Progress, Run};
use std::rc::Rc;

/// The first step is this share of the way to the next stop, times the root of the aim.
const FIRST_STEP: f64 = 0.3;
/// The share of its room that a front may gain or lose in one step, and the share of its size that it may move.
const SHARE_OF_ROOM: f64 = 0.25;
/// A picture shows the reports at no more than so many times.
const MOST_WAYPOINTS: f64 = 100.0;
/// The stiffness of the fronts is measured anew after so many steps, or once they are so many times longer or shorter.
const STEPS_OF_STIFFNESS: usize = 8;
const CHANGE_OF_STEP: f64 = 5.0;

/// The solution at the end of an earlier step.
struct EarlierStep {
    time: f64,
    fields: Extension,
    position: Option<Position>,
    ledger: Ledger,
}

/// A step that may yet be rejected.
struct TrialStep {
    time: f64,
    problem: Problem,
    stepped: Stepped,
    /// The fronts that it was solved on, and those that it leads to.
    guess: Option<Position>,
    correction: Option<Correction>,
    /// For each order that was tried.
    excesses: Vec<OrderExcess>,
}

/// Where the steps must end next.
#[derive(Clone, Copy)]
struct NextStop {
    time: f64,
    /// The next output, and its number.
    output: f64,
    number: usize,
}

struct BdfMarch<'m, 'r> {
    run: &'m mut Run<'r>,
    stepper: &'m mut dyn BdfStepper,
    start: &'m Problem,
    time: &'m Time,
    plan: PassPlan<'m>,
    pulses: Pulses,
    tracker: Option<Tracker>,
    /// The number and the length of the step at which its stiffness was last measured.
    measured: Option<(usize, f64)>,
    /// Whether a solution depends on the earlier ones at all.
    has_memory: bool,
    /// The latest first.
    levels: Vec<Rc<EarlierStep>>,
    /// When the data last switched.
    restart: f64,
    order: usize,
    length: f64,
    clearances: Vec<FrontClearance>,
    /// For each front, how far it would go in all the time at the highest speed that it has had. The speed of a small wave is in
    /// proportion to its height, so a front that hardly moves must be placed all the more closely.
    travels: Vec<f64>,
    /// The largest variation that each field has had, and the largest volume of each region.
    largest: Vec<f64>,
    volumes: Vec<f64>,
    shortfall: f64,
    /// The last step, unless it is among the snapshots.
    latest: Option<PassOutput>,
    pass: Pass,
}

/// `start` is the problem with the shapes of the start.
pub fn march(run: &mut Run, stepper: &mut dyn BdfStepper, start: &Problem, plan: PassPlan) -> Result<Pass> {
    let model = &*start.0;
    let time = model.time.as_ref().ok_or_else(|| Error::input("the problem does not run in time"))?;
    let has_fronts = !model.motion.speeds.is_empty();
    let (tracker, position) = has_fronts.then(|| Tracker::new(model, plan.aim)).transpose()?.unzip();
    let rooms =
        tracker.as_ref().zip(position.as_ref()).map_or_else(Vec::new, |(tracker, position)| tracker.rooms(position));
    let shortfall = position.as_ref().map_or(0.0, |position| position.misfit);
    let fields = Extension::new(start.clone(), PastFields::Initial);
    let mut march = BdfMarch {
        run,
        stepper,
        start,
        time,
        pulses: Pulses::new(model, time),
        tracker,
        measured: None,
        has_memory: has_fronts || fields_with_rates(model).contains(&true),
        levels: vec![Rc::new(EarlierStep { time: time.start, fields, position, ledger: Ledger::default() })],
        restart: time.start,
        order: 1,
        length: f64::INFINITY,
        travels: vec![0.0; rooms.len()],
        clearances: rooms.into_iter().map(FrontClearance::new).collect(),
        largest: vec![0.0; model.equation.fields.len()],
        volumes: vec![0.0; model.regions.len()],
        shortfall,
        latest: None,
        pass: Pass { aim: plan.aim, ..Pass::default() },
        plan,
    };
    march.pass.ending = march.run_to_end().unwrap_or_else(|error| Some(Ending::Error(error)));
    march.pass.snapshots.extend(march.latest);
    Ok(march.pass)
}

impl BdfMarch<'_, '_> {
    fn now(&self) -> f64 {
        self.levels[0].time
    }

    fn run_to_end(&mut self) -> Result<Option<Ending>> {
        let events = if self.has_memory { events(&self.start.0, self.time) } else { Vec::new() };
        for (number, &output) in self.time.outputs.iter().enumerate() {
            let margin = self.time.instant(output);
            while self.now() < output {
                let next = events.iter().copied().find(|&event| event > self.now() + margin).unwrap_or(f64::INFINITY);
                let stop = NextStop { time: if next < output - margin { next } else { output }, output, number };
                if let Some(ending) = self.advance_to(stop)? {
                    return Ok(Some(ending));
                }
                if next <= stop.time + margin {
                    self.levels.truncate(1);
                    (self.restart, self.order) = (self.now(), 1);
                }
            }
        }
        Ok(None)
    }

    fn advance_to(&mut self, stop: NextStop) -> Result<Option<Ending>> {
        if !self.has_memory {
            self.length = f64::INFINITY;
        } else if self.levels.len() == 1 {
            self.length = self.length.min(FIRST_STEP * self.plan.aim.sqrt() * (stop.time - self.now()));
        }
        let mut refusal = None;
        while self.now() < stop.time {
            let (now, elapsed) = (self.now(), self.now() - self.restart);
            if self.length < (LEAST_SHARE * elapsed).max(FEWEST_INSTANTS * self.time.instant(stop.output))
                && now + self.length < stop.time
            {
                return Ok(Some(self.stall(refusal)));
            }
            let steps = ((stop.time - now) / self.length * (1.0 - ROUND_OFF_OF_MARCH)).ceil().max(1.0);
            let time = if steps == 1.0 { stop.time } else { now + (stop.time - now) / steps };
            self.run.progress = Progress { fraction: (now - self.time.start) / self.time.span(), ..self.run.progress };
            self.run.observer.progress(self.run.progress);
            if self.run.settings.method == Method::Adaptive
                && self.run.spent() > self.run.settings.max_seconds
                && self.pass.steps > 0
            {
                return Err(Error::Interrupted);
            }
            let trial = match self.attempt(time, stop) {
                Err(error @ Error::Input(_)) => {
                    refusal = Some(error);
                    None
                }
                other => other?,
            };
            let Some(trial) = trial else {
                log::debug!("  the step to {time} fails");
                self.length = SHORTENING * (time - now);
                continue;
            };
            log::debug!(
                "  step of {:.2e} to {time:.6e} at order {}, {} unknowns: {:.1?}",
                time - now,
                self.order,
                trial.stepped.shape.1,
                trial.excesses
            );
            if let Some(ending) = self.judge(trial, stop)? {
                return Ok(Some(ending));
            }
            refusal = refusal.filter(|_| self.now() - now < LEAST_SHARE.sqrt() * elapsed || self.now() == now);
        }
        Ok(None)
    }

    /// Why no step is short enough.
    fn stall(&self, refusal: Option<Error>) -> Ending {
        let model = &*self.start.0;
        if let Some(number) = self.clearances.iter().position(|clearance| clearance.is_narrowing()) {
            return self.collision(number);
        }
        let contents =
            self.latest.as_ref().or(self.pass.snapshots.last()).map_or(&[][..], |latest| &latest.stepped.contents);
        let volumes = contents.iter().filter_map(|region| region.last()).map(|volume| volume.amount);
        match volumes.zip(&self.volumes).position(|(volume, largest)| volume < VANISHING * largest) {
            Some(region) => Ending::Collision(format!(
                "region `{}` will vanish at about t = {:.4e}",
                model.regions[region].name,
                self.now()
            )),
            None => refusal.map_or(Ending::Stalled, Ending::Error),
        }
    }

    fn collision(&self, front: usize) -> Ending {
        match &self.levels[0].position {
            Some(position) => {
                self.clearances[front].collision(&self.start.0, &position.fronts.fronts[front], self.now())
            }
            None => Ending::Stalled,
        }
    }

    /// That of a step from now to some time.
    fn allowance(&self, time: f64, stop: NextStop) -> Allowance {
        let elapsed = time - self.restart;
        let progress = if self.has_memory { elapsed / (stop.output - self.restart) } else { 1.0 };
        Allowance { aim: self.plan.aim, progress, share_of_time: (time - self.now()) / elapsed }
    }

    /// What the pass before had at the next output.
    fn foreseen(&self, stop: NextStop) -> Option<&PassOutput> {
        self.plan.before?.snapshots.get(stop.number).filter(|snapshot| snapshot.time == stop.output)
    }

    /// For each field, the least that its errors are measured against.
    fn scales(&self, stop: NextStop) -> Vec<f64> {
        let foreseen = |field: usize| self.foreseen(stop).map_or(0.0, |snapshot| snapshot.references[field]);
        (0..self.largest.len()).map(|field| foreseen(field).max(FLOOR * self.largest[field])).collect()
    }

    /// None if the step is far too long.
    fn attempt(&mut self, time: f64, stop: NextStop) -> Result<Option<TrialStep>> {
        if self.has_memory && self.pulses.may_hide(self.now(), time, self.plan.aim) {
            return Ok(None);
        }
        let levels = self.levels.clone();
        let times: Vec<f64> = levels.iter().map(|level| level.time).collect();
        let is_tried = |order: &usize| self.has_memory && (1..times.len().min(HIGHEST_ORDER + 1)).contains(order);
        let orders: Vec<usize> = (self.order - 1..=self.order + 1).filter(is_tried).collect();
        let predictors: Vec<Vec<f64>> = orders.iter().map(|&order| extrapolation(&times[..=order], time)).collect();
        let used = &levels[..predictors.last().map_or(1, Vec::len)];
        let positions: Vec<&Position> = used.iter().filter_map(|level| level.position.as_ref()).collect();
        let margin = if time == stop.time { self.time.instant(time).min(MOST_MARGIN * (time - times[0])) } else { 0.0 };
        let since_waypoint = self.pass.course.last().map_or(f64::INFINITY, |last| time - last.time);
        let step = BdfStep {
            model: &self.start.0,
            instant: time - margin,
            length: time - times[0],
            elapsed: time - self.restart,
            past: &Vec::from_iter(used.iter().map(|level| &level.fields)),
            weights: &backward_difference(&times[..self.order], time),
            predictors: &predictors,
            aim: self.allowance(time, stop).of_mesh(),
            scales: &self.scales(stop),
            is_first: times[0] == self.time.start,
            is_output: time == stop.output,
            wants_reports: time == stop.output || since_waypoint >= self.time.span() / MOST_WAYPOINTS || self.may_end(),
        };

        let mut guess = None;
        if let Some(tracker) = &self.tracker {
            let weights = extrapolation(&times[..times.len().min(self.order + 1)], time);
            let Some(predicted) = tracker.predicted(&positions, &weights) else { return Ok(None) };
            guess = Some(predicted);
        }
        let Some(mut trial) = self.solve(time, step, guess, &positions)? else { return Ok(None) };
        // With nothing to extrapolate, the fronts of a first step are found by solving it twice.
        if let Some(correction) = trial.correction.take_if(|_| times.len() == 1) {
            let Some(second) = self.solve(time, step, Some(correction.position), &positions)? else { return Ok(None) };
            trial = second;
        }
        for (rank, &order) in orders.iter().enumerate() {
            let share = (time - times[0]) / (time - times[order]);
            trial.excesses.push(OrderExcess { order, excess: self.excess(&trial, rank, share, stop) });
        }
        Ok(Some(trial))
    }

    /// Solves a step on the shapes of its time, with any fronts at a `guess`, and corrects those.
    fn solve(
        &mut self,
        time: f64,
        step: BdfStep,
        guess: Option<Position>,
        past: &[&Position],
    ) -> Result<Option<TrialStep>> {
        let problem = self.start.0.moved(time, guess.iter().map(|guess| (time, guess.fronts.clone())).collect())?;
        let step = BdfStep { model: &problem.0, ..step };
        if self
            .tracker
            .as_ref()
            .zip(guess.as_ref())
            .is_some_and(|(tracker, guess)| !tracker.is_whole_in(step.model, guess))
        {
            return Ok(None);
        }
        let Some(stepped) = self.stepper.solve(self.run, &step)? else { return Ok(None) };
        let mut correction = None;
        if let Some(guess) = &guess {
            self.measure_stiffness(time, step, guess, &stepped)?;
            correction =
                self.tracker.as_ref().and_then(|tracker| tracker.corrected(guess, past, &step, &stepped.speeds));
            if !correction.as_ref().is_some_and(|correction| self.is_modest(correction)) {
                return Ok(None);
            }
        }
        Ok(Some(TrialStep { time, problem, stepped, guess, correction, excesses: Vec::new() }))
    }

    /// Solves a step again with ripples on its fronts, if what is known of their stiffness is out of date.
    fn measure_stiffness(&mut self, time: f64, step: BdfStep, guess: &Position, stepped: &Stepped) -> Result<()> {
        // Only through the rates of the fields does the stiffness depend on the length of the step.
        let has_rates = fields_with_rates(step.model).contains(&true);
        let is_fresh = self.measured.is_some_and(|(number, length)| {
            let has_changed = has_rates && (step.length / length).ln().abs() > CHANGE_OF_STEP.ln();
            self.pass.steps < number + STEPS_OF_STIFFNESS && !has_changed
        });
        if let Some(tracker) = self.tracker.as_mut().filter(|_| !is_fresh)
            && let Some(rippled) = tracker.rippled(guess, &stepped.speeds)
            && let Ok(problem) = self.start.0.moved(time, vec![(time, rippled.position.fronts.clone())])
        {
            let step = BdfStep { model: &problem.0, wants_reports: false, ..step };
            if let Some(again) = self.stepper.solve_again(self.run, &step)? {
                tracker.learn((guess, &stepped.speeds), (&rippled, &again.speeds));
            }
            self.measured = Some((self.pass.steps, step.length));
        }
        Ok(())
    }

    /// Whether no front has moved far, for its size. In a first step nothing has foreseen its room, which counts too.
    fn is_modest(&self, correction: &Correction) -> bool {
        let fronts = correction.position.fronts.fronts.iter().zip(&correction.advances).zip(&self.clearances);
        fronts.into_iter().all(|((front, advance), clearance)| {
            let limit = match front.curve.length() {
                _ if self.levels.len() == 1 => clearance.room.width,
                0.0 => f64::INFINITY,
                length => radius(length),
            };
            advance.distance <= 2.0 * SHARE_OF_ROOM * limit
        })
    }

    /// Whether the next step may well be the last, and so should have its reports.
    fn may_end(&self) -> bool {
        self.clearances.iter().any(|clearance| clearance.is_narrowing())
    }

    /// How many times too large the local error of one of the predictors is. It is a `share` of the departure from that.
    fn excess(&self, trial: &TrialStep, rank: usize, share: f64, stop: NextStop) -> f64 {
        let (stepped, allowance) = (&trial.stepped, self.allowance(trial.time, stop));
        let mut excess = allowance.excess_of_fields(stepped, &stepped.departures[rank], share, &self.scales(stop));
        for (front, advance) in trial.correction.iter().flat_map(|correction| &correction.advances).enumerate() {
            let foreseen = self.foreseen(stop).map_or(0.0, |snapshot| snapshot.widths[front]);
            let width = self.clearances[front].room.width;
            // An error that is small beside the room to come still spoils the speed in a room that is narrow now.
            let width = width.max((width * foreseen).sqrt()).min(self.travels[front].max(FLOOR * width));
            let noise = stepped.noise.min(LOOSEST) * advance.distance;
            excess = excess.max(share * advance.departures[rank] / (allowance.of_front() * width).max(noise));
        }
        excess
    }

    /// Accepts or rejects a trial, and chooses the order and the length of the next.
    fn judge(&mut self, trial: TrialStep, stop: NextStop) -> Result<Option<Ending>> {
        let length = trial.time - self.now();
        let StepVerdict { is_accepted, order, growth } = StepVerdict::new(self.order, &trial.excesses);
        if !is_accepted {
            (self.order, self.length) = (order, length * growth);
            if self.levels.len() == 2 {
                // The first step was as long, and had nothing to be checked against.
                self.levels.remove(0);
                self.pass.steps -= 1;
                self.latest = None;
                self.pass.course.retain(|waypoint| waypoint.time <= self.levels[0].time);
            }
            return Ok(None);
        }
        self.accept(trial, stop)?;
        if self.has_memory {
            (self.order, self.length) = (order, (length * growth).min(self.time.span() / self.plan.fewest_steps));
        } else {
            self.length = 2.0 * length;
        }
        for (front, clearance) in self.clearances.iter().enumerate() {
            if clearance.closes_within(stop.output - self.now()) {
                return Ok(Some(self.collision(front)));
            }
            self.length = self.length.min(SHARE_OF_ROOM * clearance.room.width / clearance.rate.abs());
        }
        let is_wrinkled = self.levels[0]
            .position
            .as_ref()
            .is_some_and(|position| position.misfit > self.run.settings.tolerance.max(self.plan.aim));
        Ok(is_wrinkled.then_some(Ending::Wrinkled))
    }

    fn accept(&mut self, trial: TrialStep, stop: NextStop) -> Result<()> {
        let TrialStep { time, problem, stepped, guess, correction, .. } = trial;
        let (mut ledger, mut drifts) = (Ledger::default(), Vec::new());
        if let Some((tracker, correction)) = self.tracker.as_mut().zip(correction.as_ref()) {
            let times: Vec<f64> = self.levels.iter().take(self.order).map(|level| level.time).collect();
            let ledgers: Vec<&Ledger> = self.levels.iter().map(|level| &level.ledger).collect();
            ledger = Ledger::new(&stepped, time, &backward_difference(&times, time), &ledgers)?;
            drifts = ledger.drifts(&stepped);
            for (front, room) in tracker.rooms(&correction.position).into_iter().enumerate() {
                self.clearances[front] =
                    self.clearances[front].then(room, correction.advances[front].mean_speed, time - times[0]);
                self.travels[front] = self.travels[front].max(correction.advances[front].rms_speed * self.time.span());
                tracker.scales[front] = self.travels[front].clamp(FLOOR * room.width, room.width);
            }
            self.shortfall = self.shortfall.max(correction.position.misfit);
            tracker.aim = self.plan.aim.max(stepped.noise.min(LOOSEST) * LOOSEST);
        }
        // What an early step has missed counts as little as its aim was loose.
        self.shortfall = self.shortfall.max(stepped.noise * self.plan.aim / self.allowance(time, stop).of_mesh());
        self.largest
            .iter_mut()
            .zip(&stepped.variations)
            .for_each(|(largest, variation)| *largest = largest.max(*variation));
        for (largest, region) in self.volumes.iter_mut().zip(&stepped.contents) {
            *largest = region.last().map_or(0.0, |volume| volume.amount.max(*largest));
        }
        let shown = problem.0.report.entries.len();
        if !stepped.reports.is_empty() {
            self.pass.course.push(Waypoint { time, entries: stepped.reports[..shown].concat() });
        }
        let source = match self.run.settings.method {
            Method::Adaptive => PastFields::Pieces(stepped.fields.clone()),
            _ => PastFields::Networks(stepped.fields.clone()),
        };
        let position = correction.map(|correction| correction.position);
        self.levels.insert(
            0,
            Rc::new(EarlierStep { time, fields: Extension::new(problem.clone(), source), position, ledger }),
        );
        self.levels.truncate(HIGHEST_ORDER + 1);
        self.pass.steps += 1;

        let reference = |field: usize| {
            let of_solution =
                stepped.errors.as_ref().map_or(stepped.variations[field], |errors| errors.fields[field].reference);
            of_solution.max(FLOOR * self.largest[field])
        };
        let references = (0..self.largest.len()).map(reference).collect();
        let widths = self.clearances.iter().map(|clearance| clearance.room.width).collect();
        let has_reports = shown == 0 || !stepped.reports.is_empty();
        let snapshot = PassOutput {
            time,
            problem,
            stepped,
            position: guess,
            references,
            widths,
            front_scales: self.tracker.as_ref().map_or_else(Vec::new, |tracker| tracker.scales.clone()),
            drifts,
            shortfall: self.shortfall,
        };
        if time == stop.output {
            self.pass.snapshots.push(snapshot);
            self.latest = None;
        } else if has_reports {
            self.latest = Some(snapshot);
        }
        Ok(())
    }
}
