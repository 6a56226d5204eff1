//! A step on shapes that move, under the energy loss.
//!
//! The boxes stay where they are, and the interfaces pass through them. Every few steps the error is estimated, and the mesh is
//! refined until that meets the aim. Once it has grown, a mesh is adapted anew from the first, which coarsens it behind a front.

use super::newton::{Effort, Iterate, Newton, StageEquation};
use super::variants::Variants;
use super::work::{Solver, Work};
use crate::adapt::constants::MINOR_SHARE;
use crate::adapt::energy::{
    self, Estimate, Evidence, Indicators, Knowns, Past, Precedent, Readings, RefinementPlan, Refiner, Subject, at_rest,
    values_on_facet,
};
use crate::adapt::evidence::changes;
use crate::adapt::scan::Scan;
use crate::base::error::{Error, Result};
use crate::base::parallel::Parallel;
use crate::base::space::Slot;
use crate::expr::Interval;
use crate::field::{Fields, reports};
use crate::geometry::Node;
use crate::loss::energy::{Grid, Instant, Loads, Rates, Solved, State, Statistics};
use crate::model::{Control, Model, Settings, WeakForm};
use crate::network::Activation;
use crate::solve::Run;
use crate::solve::constants::{DRAWN_PRECISION, REFRESHES_OF_STEP, SOLVER_SHARE};
use crate::solve::step::{BdfStep, BdfStepper, Inventory, Speeds, Stepped, fields_with_rates};
use crate::solve::stop::Pace;
use faer::Mat;
use std::sync::{Arc, OnceLock};

/// The error is estimated in one step of so many.
const STRIDE: usize = 3;
/// The most rounds of refinement in one step.
const MOST_ROUNDS: usize = 12;
/// Refinement ends after so many rounds in a row that leave more than this share of the excess.
const PATIENCE: usize = 3;
const GAIN: f64 = 0.7;
/// An estimate that no other round has checked is wide, and may exceed the aim so many times.
const SLACK: f64 = 12.0;
const LOOSEST: f64 = 0.3;
/// At an output it enters the bar. There it has less slack, unless it is within a share of the tolerance.
const SLACK_OF_OUTPUT: f64 = 3.0;
const SHARE_OF_OUTPUT: f64 = 0.3;
/// A mesh is adapted anew once its unknowns, or the time since the start, have grown by these factors.
const GROWTH_OF_MESH: f64 = 1.5;
const GROWTH_OF_TIME: f64 = 10.0;
/// Unseen data are sought from this share of a step on, so that a switch at its start does not count.
const MARGIN_AT_START: f64 = 1e-6;

pub struct EnergySteps {
    /// Of the problem at the start.
    scan: Scan,
    refiner: Option<Refiner>,
    /// The steps since the error was last estimated.
    unchecked: usize,
    renewal: Renewal,
}

/// The size of the mesh and the time since the start, when the mesh was last adapted from the first.
#[derive(Default)]
struct Renewal {
    unknowns: usize,
    elapsed: f64,
}

/// A step on one mesh.
struct StepRound {
    stepped: Stepped,
    grid: Arc<Grid>,
    /// How many times too large its error is, and the refinement that it asks for.
    excess: f64,
    plan: RefinementPlan,
    /// At an output, from which the next round learns its effectivities.
    estimate: Option<Estimate>,
}

impl EnergySteps {
    pub fn new(model: &Model) -> Result<Self> {
        Ok(Self { scan: Scan::new(model)?, refiner: None, unchecked: 0, renewal: Renewal::default() })
    }

    fn solver<'a>(&self, model: &'a Model) -> Result<Solver<'a>> {
        let form = WeakForm::new(model).ok_or_else(|| Error::input("the problem has no weak form"))?;
        Ok(Solver { form, scan: self.scan.clone(), cases: 1, variants: Variants::default() })
    }
}

impl BdfStepper for EnergySteps {
    fn solve(&mut self, run: &mut Run, step: &BdfStep) -> Result<Option<Stepped>> {
        let solver = self.solver(step.model)?;
        let Some(refiner) = self.refiner.as_mut() else {
            let round = adapted(&solver, run, self.refiner.insert(solver.refiner(run)), step)?;
            let unknowns = round.as_ref().map_or(0, |round| round.grid.unknowns());
            self.renewal = Renewal { unknowns, elapsed: step.elapsed };
            return Ok(round.map(|round| round.stepped));
        };
        refiner.mesh = at_rest(&refiner.mesh, step.model);
        self.unchecked = if step.is_output || step.is_first { 0 } else { (self.unchecked + 1) % STRIDE };
        if self.unchecked > 0 {
            return Ok(solve_on(&solver, run, refiner, step, None, false)?.map(|round| round.stepped));
        }
        let Some(mut round) = adapted(&solver, run, refiner, step)? else { return Ok(None) };
        let Renewal { unknowns, elapsed } = self.renewal;
        let has_smoothed = solver.form.has_rates() && step.elapsed > GROWTH_OF_TIME * elapsed;
        if step.is_first {
            self.renewal = Renewal { unknowns: round.grid.unknowns(), elapsed: step.elapsed };
        } else if has_smoothed || round.grid.unknowns() as f64 > GROWTH_OF_MESH * unknowns as f64 {
            let mut anew = solver.refiner(run);
            if let Some(coarser) = adapted(&solver, run, &mut anew, step)?
                && coarser.grid.unknowns() < round.grid.unknowns()
                && agree(step, &round.stepped, &coarser.stepped.fields)?
            {
                (*refiner, round) = (anew, coarser);
            }
            self.renewal = Renewal { unknowns: round.grid.unknowns(), elapsed: step.elapsed };
        }
        Ok(Some(round.stepped))
    }

    fn solve_again(&mut self, run: &mut Run, step: &BdfStep) -> Result<Option<Stepped>> {
        let solver = self.solver(step.model)?;
        let Some(refiner) = &mut self.refiner else { return Ok(None) };
        refiner.mesh = at_rest(&refiner.mesh, step.model);
        Ok(solve_on(&solver, run, refiner, step, None, false)?.map(|round| round.stepped))
    }
}

/// A new mesh sees only the projection of the past, and would not know if that had lost a narrow feature.
fn agree(step: &BdfStep, known: &Stepped, other: &Fields) -> Result<bool> {
    let samples: Vec<&[Node]> = known.samples.iter().map(Vec::as_slice).collect();
    let (differences, has_rate) =
        (changes(step.model, &known.fields, other, &samples)?.remove(0), fields_with_rates(step.model));
    let is_close = |field: usize| differences[field] <= step.aim * known.variations[field].max(step.scales[field]);
    Ok((0..has_rate.len()).all(|field| !has_rate[field] || is_close(field)))
}

/// Refines a mesh until a step on it meets its aim, or that no longer pays.
fn adapted(solver: &Solver, run: &mut Run, refiner: &mut Refiner, step: &BdfStep) -> Result<Option<StepRound>> {
    let (mut earlier, mut least_excess, mut idle_rounds) = (None, f64::INFINITY, 0);
    for number in 1.. {
        let Some(mut round) = solve_on(solver, run, refiner, step, earlier.take(), true)? else { break };
        log::debug!("  {} unknowns, excess {:.1e}", round.grid.unknowns(), round.excess);
        idle_rounds = if round.excess < GAIN * least_excess { 0 } else { idle_rounds + 1 };
        least_excess = least_excess.min(round.excess);
        let gives_up = number == MOST_ROUNDS || idle_rounds == PATIENCE;
        if round.excess <= 1.0 || gives_up || !refiner.refine(std::mem::take(&mut round.plan)) {
            return Ok(Some(round));
        }
        earlier = Some(round);
    }
    Ok(None)
}

/// The projection of each earlier solution on the new pieces.
fn projected_past(work: &Work, step: &BdfStep) -> Result<Vec<Vec<Mat<f64>>>> {
    let components = work.solver.form.components();
    let slots: Vec<Slot> = (0..components).map(Slot::value).collect();
    let all = work.projections(|piece, rule| {
        let mut values = Mat::zeros(rule.len(), components * step.past.len());
        for (level, earlier) in step.past.iter().enumerate() {
            for (component, found) in earlier.values(piece.zone, &slots, &rule.points)?.chunks(rule.len()).enumerate() {
                values.col_as_slice_mut(level * components + component).copy_from_slice(found);
            }
        }
        Ok(values)
    })?;
    let of_level =
        |level: usize| all.iter().map(|on_piece| on_piece.subcols(level * components, components).to_owned()).collect();
    Ok((0..step.past.len()).map(of_level).collect())
}

/// `Σ weight·column`
fn combination<'a>(weights: &[f64], mut columns: impl Iterator<Item = &'a Mat<f64>>) -> Mat<f64> {
    let first = columns.next().map_or_else(Mat::new, |first| first * weights[0]);
    weights[1..].iter().zip(columns).fold(first, |sum, (&weight, column)| sum + column * weight)
}

/// Iterative refinement, until a correction is within a relative `goal` or no longer falls. The factors of a flow are only
/// approximate, and what they leave is in proportion to the pressure, which may be far larger than the stresses that move a front.
fn refined(newton: &Newton, equation: StageEquation, loads: &Loads, guess: Mat<f64>, goal: f64) -> Result<Iterate> {
    let mut iterate = newton.iterate_at(equation, loads, guess)?;
    let weights = newton.weights(&iterate.corrected(), goal);
    let mut last_size = f64::INFINITY;
    loop {
        iterate = newton.iterate_at(equation, loads, iterate.corrected())?;
        let size = newton.size(&iterate.step, &weights);
        let goes_on = size > goal && size < 0.5 * last_size;
        if !goes_on {
            return Ok(iterate);
        }
        last_size = size;
    }
}

/// With `estimates`, the round has an excess and a plan.
fn solve_on(
    solver: &Solver,
    run: &mut Run,
    refiner: &Refiner,
    step: &BdfStep,
    earlier: Option<StepRound>,
    estimates: bool,
) -> Result<Option<StepRound>> {
    let (form, model, instant, mut pace) = (&solver.form, step.model, Instant::at(step.instant), Pace::default());
    let mut work = Work::new(solver, run, &mut pace, (refiner, 1.0), earlier.as_ref().map(|round| round.grid.clone()))?;
    let grid = work.grid.clone();
    let past: Vec<State> = match form.has_rates() || model.is_nonlinear {
        true => projected_past(&work, step)?.iter().map(|level| State::of_polynomials(form, &grid, level)).collect(),
        false => vec![work.initial_state(instant)?],
    };
    let rate = if form.has_rates() { step.weights[0] } else { 0.0 };
    let mut newton = Newton::new(&mut work, &past[0], instant, rate)?;
    newton.references = step.scales.to_vec();

    let mut base = Mat::new();
    if form.has_rates() {
        let used = &past[..step.weights.len() - 1];
        let stored: Vec<_> =
            used.iter().map(|state| newton.assembly.stored_in(form, state, instant)).collect::<Result<_>>()?;
        base = combination(&step.weights[1..], stored.iter()) * -rate.recip();
    }
    let equation = StageEquation { instant, rates: form.has_rates().then(|| Rates { rate, base: base.as_ref() }) };
    let mut guess = past[0].x.clone();
    if model.is_nonlinear {
        let effort = Effort { goal: MINOR_SHARE * step.aim, bearable: step.aim, refreshes: REFRESHES_OF_STEP };
        let Some(root) = newton.solve(equation, guess, true, effort)? else {
            return newton.refusal.map_or(Ok(None), Err);
        };
        guess = root.corrected();
    }
    let loads = newton.data(instant)?;
    let last = refined(&newton, equation, &loads, guess, SOLVER_SHARE * step.aim)?;
    let mut solved = newton.system().without_modes(last.state, |x| newton.evaluate(equation, &loads, x))?;
    newton.system().remove_modes(solved.correction.insert(last.step));

    let fields = Arc::new(solver.fields(newton.work.run, refiner, &grid, solved.state.x.as_ref()));
    newton.work.run.refuse_overflow(&fields)?;
    let assembly = newton.assembly.clone();
    let subject = Subject::new(form, &refiner.mesh, &assembly, &solved.state, &loads);
    let statistics = grid.statistics(solved.state.x.as_ref());
    let variation =
        |components: &[Statistics]| components.iter().fold(0.0, |sum: f64, found| sum.hypot(found.deviation));
    let stepped = Stepped {
        null_space: grid.null_space.clone(),
        shape: (grid.unknowns(), grid.unknowns()),
        samples: grid.pieces.iter().map(|piece| piece.samples()).collect(),
        variations: model
            .equation
            .fields
            .iter()
            .map(|field| variation(&statistics[field.components.clone()]))
            .collect(),
        sizes: grid.sizes(model, solved.state.x.as_ref()),
        departures: departures(subject, step, &past),
        unseen: unseen(&newton, subject, step, &past[0])?,
        noise: 0.0,
        speeds: speeds(subject, instant, &fields)?,
        reports: match step.wants_reports && !step.is_output {
            true => reports(model, &Readings::new(subject, instant, &fields, DRAWN_PRECISION)?.values(model)),
            false => Vec::new(),
        },
        errors: None,
        contents: contents(subject, step, &past),
        fields,
    };
    let mut round = StepRound { stepped, grid, excess: 0.0, plan: RefinementPlan::default(), estimate: None };
    if estimates {
        let before =
            earlier.as_ref().and_then(|round| Some(Precedent::Round(round.estimate.as_ref()?, &round.stepped.fields)));
        round.judge(&mut newton, subject, step, (&solved, &past[0]), before.unwrap_or(Precedent::None))?;
    }
    Ok(Some(round))
}

impl StepRound {
    /// `latest` is the projection of the solution before.
    fn judge(
        &mut self,
        newton: &mut Newton,
        subject: Subject,
        step: &BdfStep,
        (solved, latest): (&Solved, &State),
        precedent: Precedent,
    ) -> Result<()> {
        let (form, instant) = (subject.form, Instant::at(step.instant));
        if form.has_rates() {
            // An error in space is made again in every step, so it acts as if over all the time so far.
            newton.use_rate(step.elapsed.recip())?;
        }
        let of_start = (step.is_first && form.has_rates()).then(|| {
            let no_loads = Loads::on_pieces(subject.assembly, 1, vec![None; self.grid.pieces.len()]);
            let mut past = Past::new(Subject { state: latest, loads: &no_loads, ..subject }, instant);
            past.watch(&self.grid.statistics(subject.state.x.as_ref()));
            past.add(subject, &Indicators::of_solution(subject, instant, Activation::Chebyshev), step.length);
            past
        });
        let work = &*newton.work;
        let control = if step.is_output { work.run.settings.control } else { Control::All };
        let of_output = (SHARE_OF_OUTPUT * work.run.settings.tolerance).max(SLACK_OF_OUTPUT * step.aim);
        let tolerance = (SLACK * step.aim).min(if step.is_output { of_output } else { LOOSEST });
        let evidence = Evidence {
            subject,
            instant,
            settings: &Settings { tolerance, control, ..work.run.settings.clone() },
            system: newton.system(),
            solved,
            fields: &self.stepped.fields,
            floor: work.solver.scan.floor(),
            lag: None,
            past: of_start.as_ref(),
            given: Knowns { skips_reports: !step.is_output, ..Knowns::default() },
            check: &|| work.run.check(),
        };
        let mut estimate = Estimate::new(&evidence, &OnceLock::new(), precedent)?;
        let true_errors = estimate.errors.clone();
        for (error, &scale) in estimate.errors.fields.iter_mut().zip(step.scales) {
            error.reference = error.reference.max(scale);
        }
        self.excess = estimate.errors.excess();
        if self.excess > 1.0 {
            self.plan = work.refiner.plan(subject, &estimate, &estimate.mark(&self.grid, 1.0));
        }
        let of_fields = estimate.errors.excesses().take(step.scales.len()).fold(0.0, f64::max);
        self.stepped.noise = if of_fields > 1.0 { of_fields * step.aim } else { 0.0 };
        if step.is_output {
            self.stepped.reports.clone_from(&true_errors.values);
            self.stepped.errors = Some(true_errors);
            self.estimate = Some(estimate);
        }
        Ok(())
    }
}

fn departures(subject: Subject, step: &BdfStep, past: &[State]) -> Vec<Vec<f64>> {
    let has_rate = fields_with_rates(step.model);
    let of_predictor = |weights: &Vec<f64>| {
        if !subject.form.has_rates() {
            return vec![0.0; has_rate.len()];
        }
        let difference = &subject.state.x - combination(weights, past.iter().map(|state| &state.x));
        let sizes = subject.assembly.grid.sizes(step.model, difference.as_ref());
        sizes.into_iter().zip(&has_rate).map(|(size, &has_rate)| if has_rate { size } else { 0.0 }).collect()
    };
    step.predictors.iter().map(of_predictor).collect()
}

fn unseen(newton: &Newton, subject: Subject, step: &BdfStep, latest: &State) -> Result<Vec<f64>> {
    let nothing = vec![0.0; step.scales.len()];
    if !subject.form.has_rates() && step.model.motion.speeds.is_empty() {
        return Ok(nothing);
    }
    let times = Interval::between(step.instant - (1.0 - MARGIN_AT_START) * step.length, step.instant);
    let states = [if step.model.is_nonlinear { latest } else { subject.state }, subject.state];
    match (energy::StepInterval { times, states }).unseen_load(subject.form, subject.assembly) {
        Some(load) => Ok(subject.assembly.grid.sizes(step.model, newton.system().substitute(&load)?.as_ref())),
        None => Ok(nothing),
    }
}

fn speeds(subject: Subject, instant: Instant, fields: &Fields) -> Result<Vec<Speeds>> {
    let grid = &*subject.assembly.grid;
    let on_facet = |number: usize| -> Result<_> {
        let (facet, piece) = (&grid.facets[number], grid.sides[number][0]);
        let Some(speed) = subject.form.model.motion.speed_on(facet.label) else { return Ok(None) };
        let Some(tape) = &speed.functional.integrands[grid.pieces[piece].zone.region] else { return Ok(None) };
        let rule = facet.rule();
        let nodes: Vec<Node> =
            (0..rule.len()).map(|k| Node::new(rule.points[k], rule.normals[k], rule.weights[k])).collect();
        Ok(Some(Speeds {
            label: facet.label,
            values: values_on_facet(subject, instant, &speed.functional, number)?,
            crude_values: fields.jets(piece, [tape], &nodes)?.evaluate(0, tape),
            nodes,
        }))
    };
    Ok((0..grid.facets.len()).try_par_map(on_facet)?.into_iter().flatten().collect())
}

fn contents(subject: Subject, step: &BdfStep, past: &[State]) -> Vec<Vec<Inventory>> {
    let (form, grid) = (subject.form, &subject.assembly.grid);
    let mut contents = vec![vec![Inventory::default(); form.components() + 1]; step.model.regions.len()];
    for (number, piece) in grid.pieces.iter().enumerate() {
        let of_region = &mut contents[piece.zone.region];
        of_region[form.components()].amount += piece.volume;
        for stored in form.regions[piece.zone.region].stored.iter().filter(|stored| stored.slot.partial.order() == 0) {
            let component = stored.slot.component;
            let first_term = grid.unknowns_of[number].start + piece.unknowns_of(component).start;
            let integral = |state: &State| state.x[(first_term, 0)] * piece.basis.norm_of_one();
            of_region[component].amount += integral(subject.state);
            for (weight, state) in step.weights.iter().zip([subject.state].into_iter().chain(past)) {
                of_region[component].rate += weight * integral(state);
            }
        }
    }
    contents
}
