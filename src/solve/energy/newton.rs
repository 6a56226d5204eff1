//! One implicit equation on one mesh: a steady problem, or a stage of a step in time.
//!
//! With the residual r and a factorised matrix S, the correction of an iterate is `Δ = S⁻¹·r(x)`. The matrix is kept for as
//! long as the corrections fall fast, and Anderson's mixing speeds them up. If they fall slowly it is made anew, and if even
//! then a whole step is no good, `line_search` finds its length.

use super::line_search;
use super::work::Work;
use crate::adapt::constants::CONTRACTION;
use crate::base::error::{Error, Result};
use crate::base::thresholds::{MOST_ITERATIONS, ROUND_OFF};
use crate::linalg::Anderson;
use crate::loss::energy::{Assembly, Instant, Loads, Rates, State, Stock, TraceSystem};
use crate::model::Role;
use faer::Mat;
use std::sync::Arc;

/// So many new matrices in a row may fail to give a smaller correction than an earlier one did.
const PATIENCE: usize = 8;
/// A correction from a matrix whose contraction is not known counts so many times.
const UNPROVEN: f64 = 1e3;
/// The most bytes, and the most systems, that are kept for steps of other lengths.
const KEPT_BYTES: u64 = 1 << 30;
const KEPT_SYSTEMS: usize = 32;
/// Those take no more than one part in so many of the memory.
const PARTS_OF_MEMORY: u64 = 4;
/// Rates that differ by less than this share are those of the same step.
const SAME_RATE: f64 = 1e-11;
/// A correction is smaller than an earlier one if it is this share of it.
const SMALLER: f64 = 0.9;
/// However fast corrections fall, this share of the last counts as error.
const LEAST_REMAINS: f64 = 0.1;

#[derive(Clone, Copy)]
pub struct StageEquation<'a> {
    pub instant: Instant,
    pub rates: Option<Rates<'a>>,
}

/// How hard to try. Sizes are relative.
#[derive(Clone, Copy)]
pub struct Effort {
    pub goal: f64,
    /// A correction that will not fall, as at a jump of a law, may be left if it is this small. It then counts as error.
    pub bearable: f64,
    /// The most new matrices.
    pub refreshes: usize,
}

/// A state, and its correction.
pub struct Iterate {
    pub state: State,
    pub step: Mat<f64>,
    /// The share of the step that is still error after the step is taken.
    pub remains: f64,
}

pub struct Newton<'n, 'w, 'r> {
    pub work: &'n mut Work<'w, 'r>,
    pub assembly: Arc<Assembly>,
    /// Factorisations of that assembly, which differ in their rates. The last is the one in use.
    systems: Vec<TraceSystem>,
    /// The bytes of one of them.
    bytes: u64,
    /// How often the assembly was made anew.
    pub generation: usize,
    /// For each field, a size that its corrections are measured against if it varies less.
    pub references: Vec<f64>,
    /// The last law that refused an iterate near the solution so far.
    pub refusal: Option<Error>,
    /// The share of a correction that the further ones add up to, if the matrix has lately shown that.
    pub remains: Option<f64>,
}

impl Iterate {
    pub fn corrected(&self) -> Mat<f64> {
        &self.state.x + &self.step
    }
}

impl<'n, 'w, 'r> Newton<'n, 'w, 'r> {
    /// The first matrix is that of a state, at an instant and a rate.
    pub fn new(work: &'n mut Work<'w, 'r>, state: &State, instant: Instant, rate: f64) -> Result<Self> {
        let assembly = work.assemble(instant, Some(state), Stock::default())?;
        refuse_floating(work, &assembly)?;
        let (system, bytes) = work.factorise(assembly.clone(), rate)?;
        let references = vec![0.0; work.solver.form.model.equation.fields.len()];
        Ok(Self {
            work,
            assembly,
            systems: vec![system],
            bytes,
            generation: 0,
            references,
            refusal: None,
            remains: None,
        })
    }

    pub fn system(&self) -> &TraceSystem {
        &self.systems[self.systems.len() - 1]
    }

    /// Makes the system of a rate the one in use.
    pub fn use_rate(&mut self, rate: f64) -> Result<()> {
        let system = match self.systems.iter().position(|system| (system.rate() - rate).abs() <= SAME_RATE * rate) {
            Some(known) => self.systems.remove(known),
            None => {
                let room = KEPT_BYTES.min(self.work.run.memory / PARTS_OF_MEMORY) / self.bytes.max(1);
                self.systems.drain(..self.systems.len().saturating_sub((room as usize).clamp(1, KEPT_SYSTEMS)));
                // One more is the stepper's, for the whole time.
                self.work.run.reserve(self.assembly.bytes + self.bytes * (self.systems.len() as u64 + 2))?;
                self.work.factorise(self.assembly.clone(), rate)?.0
            }
        };
        self.systems.push(system);
        Ok(())
    }

    /// Makes the matrix anew in a state.
    pub fn refresh(&mut self, state: &State, instant: Instant) -> Result<()> {
        let rate = self.system().rate();
        self.systems.drain(..self.systems.len() - 1);
        let assembly = self.work.assemble(instant, Some(state), self.assembly.stock())?;
        self.systems = vec![self.work.factorise(assembly.clone(), rate)?.0];
        (self.assembly, self.generation) = (assembly, self.generation + 1);
        Ok(())
    }

    /// The data of the problem. They hold until the matrix is made anew.
    pub fn data(&self, instant: Instant) -> Result<Loads> {
        Loads::of_problem(&self.work.solver.form, &self.assembly, instant)
    }

    pub fn evaluate(&self, equation: StageEquation, data: &Loads, x: Mat<f64>) -> Result<State> {
        self.work.run.check()?;
        self.assembly.evaluate(&self.work.solver.form, x, data, equation.instant, equation.rates)
    }

    pub fn iterate_at(&self, equation: StageEquation, data: &Loads, x: Mat<f64>) -> Result<Iterate> {
        let state = self.evaluate(equation, data, x)?;
        Ok(Iterate { step: self.system().substitute(&state.residual)?, state, remains: 1.0 })
    }

    /// None if a law refuses what `attempt` tried. That is noted if the attempt `is_near` the solution so far.
    pub fn unless_refused<T>(&mut self, attempt: Result<T>, is_near: bool) -> Result<Option<T>> {
        match attempt {
            Ok(found) => Ok(Some(found)),
            Err(error @ Error::Input(_)) => {
                self.refusal = if is_near { Some(error) } else { self.refusal.take() };
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    /// Solves from a guess, with a matrix that may be that of the guess already. None if that fails.
    pub fn solve(
        &mut self,
        equation: StageEquation,
        guess: Mat<f64>,
        is_fresh: bool,
        effort: Effort,
    ) -> Result<Option<Iterate>> {
        let attempt = self.converge(equation, guess, is_fresh, effort);
        Ok(self.unless_refused(attempt, true)?.flatten())
    }

    fn converge(
        &mut self,
        equation: StageEquation,
        guess: Mat<f64>,
        mut is_fresh: bool,
        effort: Effort,
    ) -> Result<Option<Iterate>> {
        let (mut x, mut refreshes) = (guess, 0);
        let (mut smallest, mut idle) = (None::<Mat<f64>>, 0);
        loop {
            let data = self.data(equation.instant)?;
            let first = self.iterate_at(equation, &data, x)?;
            self.remains = if is_fresh { Some(1.0) } else { self.remains };
            let weights = self.weights(&first.corrected(), effort.goal);
            let size = self.size(&first.step, &weights);
            log::trace!("  correction {size:.1e} with matrix {}", self.generation);
            if !size.is_finite() {
                return Ok(None);
            }
            if is_fresh {
                let is_smaller = smallest.as_ref().is_none_or(|step| size < SMALLER * self.size(step, &weights));
                (smallest, idle) = if is_smaller { (Some(first.step.clone()), 0) } else { (smallest, idle + 1) };
            }
            let is_last = refreshes >= effort.refreshes || idle >= PATIENCE;
            // A correction that two new matrices have not lowered is rounding, or comes from a jump.
            if size <= effort.bearable && idle >= 2 {
                return Ok(Some(first));
            }
            let best = match self.correct(equation, &data, first, is_fresh, effort.goal)? {
                Corrected::Converged(root) => return Ok(Some(root)),
                Corrected::Slow(iterate) | Corrected::Not(iterate) if is_last => {
                    return Ok((idle > 0 && self.size(&iterate.step, &weights) <= effort.bearable).then_some(iterate));
                }
                Corrected::Not(iterate) if is_fresh => match self.search(equation, &data, &iterate, &weights)? {
                    Some((length, state)) => {
                        // Down an exponential, each correction is as large as the last although all goes well.
                        smallest = smallest.filter(|_| length < 2.0);
                        state
                    }
                    None => return Ok((size <= effort.bearable).then_some(iterate)),
                },
                Corrected::Slow(iterate) | Corrected::Not(iterate) => iterate.state,
            };
            self.refresh(&best, equation.instant)?;
            (x, refreshes, is_fresh) = (best.x, refreshes + 1, true);
        }
    }

    /// Corrects an iterate with the present matrix, for as long as that works well.
    fn correct(
        &mut self,
        equation: StageEquation,
        data: &Loads,
        mut iterate: Iterate,
        is_fresh: bool,
        goal: f64,
    ) -> Result<Corrected> {
        let mut mixing = Anderson::default();
        for count in 0..MOST_ITERATIONS {
            let corrected = iterate.corrected();
            let weights = self.weights(&corrected, goal);
            let size = self.size(&iterate.step, &weights);
            // A matrix that has grown stale may give small corrections that do not converge.
            if size * self.remains.unwrap_or(UNPROVEN) <= goal {
                return Ok(Corrected::Converged(Iterate { remains: self.remains.unwrap_or(1.0), ..iterate }));
            }
            let attempt =
                self.iterate_at(equation, data, mixing.next(corrected, self.weighted(&iterate.step, &weights)));
            let next = self.unless_refused(attempt, size <= 0.5)?;
            let contraction = next.as_ref().map_or(f64::INFINITY, |next| self.size(&next.step, &weights) / size);
            log::trace!("    contraction {contraction:.1e} from {size:.1e}");
            self.remains = (contraction <= CONTRACTION).then(|| (2.0 * contraction).clamp(LEAST_REMAINS, 1.0));
            match next {
                // So slow a start is that of a law which is far from its root, and a longer step may serve.
                _ if is_fresh && count == 0 && contraction > 0.5 * CONTRACTION => return Ok(Corrected::Not(iterate)),
                Some(next) if contraction <= CONTRACTION => iterate = next,
                Some(next) if contraction < 1.0 && count > 0 => return Ok(Corrected::Slow(next)),
                _ if count == 0 => return Ok(Corrected::Not(iterate)),
                _ => break,
            }
        }
        Ok(Corrected::Slow(iterate))
    }

    /// The best length along the step of an iterate, and the state there.
    fn search(
        &mut self,
        equation: StageEquation,
        data: &Loads,
        iterate: &Iterate,
        weights: &[f64],
    ) -> Result<Option<(f64, State)>> {
        // With no energy, the test is the part of the next correction that lies along this one.
        let test = match self.system().is_definite() {
            true => iterate.step.clone(),
            false => {
                self.system().substitute_transposed(&self.weighted(&self.weighted(&iterate.step, weights), weights))?
            }
        };
        let tested = |state: &State| test.col(0).transpose() * state.residual.col(0);
        let (at_start, size) = (tested(&iterate.state), self.size(&iterate.step, weights));
        let along = |length: f64| &iterate.state.x + &iterate.step * length;
        let found = line_search::length(|length| {
            let attempt = self.evaluate(equation, data, along(length));
            Ok(self.unless_refused(attempt, length * size <= 0.5)?.map(|state| tested(&state) / at_start))
        })?;
        log::trace!("    length {found:?}");
        found.map(|length| Ok((length, self.evaluate(equation, data, along(length))?))).transpose()
    }

    /// For each field, the reciprocal of what its corrections are measured against: how much it varies in some unknowns, or
    /// its reference. A field that all but vanishes has the rounding of the others, as their energies compare.
    pub fn weights(&self, x: &Mat<f64>, goal: f64) -> Vec<f64> {
        let (form, grid) = (&self.work.solver.form, &*self.assembly.grid);
        let (fields, length) = (&form.model.equation.fields, form.model.body.bounds().size());
        let (statistics, sizes) = (grid.statistics(x.as_ref()), grid.sizes(form.model, x.as_ref()));
        let variation = |field: usize| {
            statistics[fields[field].components.clone()].iter().fold(0.0, |sum: f64, s| sum.hypot(s.deviation))
        };
        let largest = (0..grid.pieces.len()).max_by(|&a, &b| grid.pieces[a].volume.total_cmp(&grid.pieces[b].volume));
        let scales = &self.assembly.material(largest.unwrap_or(0)).scales;
        // For a pressure, the field of the velocity that it constrains.
        let velocity_of = |field: usize| {
            let component = fields[field].components.start;
            (form.roles[component] == Role::Pressure).then(|| form.energy_field(component))
        };
        let root_of_stiffness = |field: usize| match velocity_of(field) {
            Some(velocity) => length / scales[velocity].modulus.sqrt(),
            None => scales[field].modulus.sqrt(),
        };
        let energy = (0..fields.len())
            .map(|field| root_of_stiffness(field) * sizes[field])
            .filter(|energy| energy.is_finite())
            .fold(0.0, f64::max);
        let weight = |field: usize| {
            let of_others = Some(energy / root_of_stiffness(field)).filter(|size| size.is_finite()).unwrap_or(0.0);
            let stress =
                velocity_of(field).map_or(0.0, |velocity| scales[velocity].modulus * variation(velocity) / length);
            let rounding = ROUND_OFF * sizes[field].max(of_others) / goal;
            variation(field).max(self.references[field]).max(stress).max(rounding).max(f64::MIN_POSITIVE.sqrt()).recip()
        };
        (0..fields.len()).map(weight).collect()
    }

    /// The relative size of a correction.
    pub fn size(&self, step: &Mat<f64>, weights: &[f64]) -> f64 {
        let sizes = self.assembly.grid.sizes(self.work.solver.form.model, step.as_ref());
        sizes.iter().zip(weights).fold(0.0, |sum: f64, (size, weight)| sum.hypot(size * weight))
    }

    /// The unknowns of the pieces, each times the weight of its field. The others are left at zero.
    pub fn weighted(&self, x: &Mat<f64>, weights: &[f64]) -> Mat<f64> {
        let (form, grid) = (&self.work.solver.form, &*self.assembly.grid);
        let mut weighted = Mat::zeros(x.nrows(), 1);
        for (piece, rows) in grid.pieces.iter().zip(&grid.unknowns_of) {
            for component in 0..form.components() {
                let weight = weights[form.model.equation.field_of(component)];
                for row in piece.unknowns_of(component).map(|row| rows.start + row) {
                    weighted[(row, 0)] = weight * x[(row, 0)];
                }
            }
        }
        weighted
    }
}

/// How the corrections with one matrix ended.
enum Corrected {
    Converged(Iterate),
    /// They fell for a while, to this iterate.
    Slow(Iterate),
    /// Even the first was no good.
    Not(Iterate),
}

/// A mode that nothing holds can be taken out of a solution only if the laws do not notice it.
fn refuse_floating(work: &Work, assembly: &Assembly) -> Result<()> {
    let (form, model) = (&work.solver.form, work.solver.form.model);
    let data: Vec<_> = model.data.iter().flat_map(|datum| &datum.entries).copied().collect();
    let mut slots = model.interpreter().graph.slots(&data);
    slots.extend(form.regions.iter().flat_map(|integrand| &integrand.coefficients.tape.slots));
    // The other slots stand for rates, the time and the like.
    slots.retain(|slot| slot.component < form.components());
    for mode in assembly.grid.null_space.bodies.iter().flat_map(|body| body.modes.iter().flatten()) {
        if let Some(slot) = slots.iter().find(|&&slot| mode.at(slot, mode.center) != 0.0) {
            let name = &model.equation.component_names()[slot.component];
            let fault = model
                .span
                .fault(format!("nothing holds `{name}` at the first guess, and the laws depend on where it settles"));
            return Err(model
                .error(fault.help("give part of the boundary a `value` or a `transfer`, or give another `initial`")));
        }
    }
    Ok(())
}
