//! One step in time, and its error.
//!
//! The scheme acts on the stored quantities y, so a step conserves what the equation conserves. A stage solves the laws with
//! the rates
//!
//! ```text
//! kᵢ = (yᵢ − baseᵢ)/(γh),    baseᵢ = y + h·Σ aᵢⱼ·kⱼ.
//! ```
//!
//! The errors of all steps so far are carried along by the linearised scheme, as a second column of y. That is the lag.

use super::newton::{Effort, Newton, StageEquation};
use super::runge_kutta::{DIAGONAL, QUASI_STATIC, RESTART, SMOOTH, Scheme, abscissa};
use crate::adapt::energy::StepInterval;
use crate::base::error::Result;
use crate::base::numeric::gauss_on;
use crate::expr::Interval;
use crate::loss::energy::{Instant, Loads, MaterialOperator, Rates, State, TraceSystem};
use crate::solve::constants::MOST_MARGIN;
use faer::{Mat, MatRef};
use std::sync::Arc;

/// The nodes of the Gauss rule that audits a step. It is of order six, and in step with no period that the stages are.
const AUDIT_NODES: usize = 3;

/// The solution at one time.
#[derive(Clone)]
pub struct Level {
    pub time: f64,
    /// When its data were taken. That is just before its time, if they may switch then.
    pub instant: Instant,
    pub x: Mat<f64>,
    /// The stored quantities and their lag, in two columns.
    pub stored: Mat<f64>,
    /// Their rates. There are none after a jump.
    pub slopes: Option<Mat<f64>>,
    /// Of the stage that gave it: the base, the rate, and the last state of Newton's method.
    pub base: Mat<f64>,
    pub rate: f64,
    pub state: Arc<State>,
    /// How fast the unknowns changed in the last step. It gives the guesses of the next.
    pub trend: Option<Mat<f64>>,
}

/// A step that may yet be rejected.
pub struct Trial {
    pub level: Level,
    /// The error of the stored quantities. A second column has the part of it that Newton's method has left.
    pub error: Mat<f64>,
    /// The same as unknowns, without what the step damps at once.
    pub filtered: Mat<f64>,
    /// As unknowns, a bound on what the laws may have done between the stages.
    pub unseen: Option<Mat<f64>>,
}

pub struct Stepper<'n, 'w, 'r> {
    pub newton: Newton<'n, 'w, 'r>,
    /// The data of a linear problem, if they never change.
    pub fixed: Option<Loads>,
    pub has_timed_data: bool,
    /// Times that are this near are one instant.
    pub margin: f64,
}

impl Level {
    pub fn equation(&self) -> StageEquation<'_> {
        let rates = (self.rate > 0.0).then(|| Rates { rate: self.rate, base: self.base.subcols(0, 1) });
        StageEquation { instant: self.instant, rates }
    }
}

/// Adds some slopes over a step to as many columns as there are values.
fn advanced(mut values: Mat<f64>, weights: impl Iterator<Item = f64>, slopes: &[Mat<f64>], h: f64) -> Mat<f64> {
    for (weight, slope) in weights.zip(slopes) {
        for column in 0..values.ncols() {
            for (sum, slope) in values.col_as_slice_mut(column).iter_mut().zip(slope.col_as_slice(column)) {
                *sum += weight * h * slope;
            }
        }
    }
    values
}

impl Stepper<'_, '_, '_> {
    /// The unknowns that a stage with some system makes of changes of its base.
    pub fn response(&self, system: &TraceSystem, base: MatRef<f64>) -> Result<Mat<f64>> {
        system.substitute(&system.assembly().load_of_base(&self.newton.work.solver.form, system.rate(), base))
    }

    /// The step of length h that ends at `end`, where the data `may_switch`. None if a stage could not be solved.
    pub fn step(
        &mut self,
        now: &Level,
        h: f64,
        (end, may_switch): (f64, bool),
        effort: Effort,
    ) -> Result<Option<Trial>> {
        let form = &self.newton.work.solver.form;
        let (scheme, rate) = match &now.slopes {
            _ if !form.has_rates() => (&QUASI_STATIC, 0.0),
            Some(_) => (&SMOOTH, 1.0 / (DIAGONAL * h)),
            None => (&RESTART, 1.0 / (DIAGONAL * h)),
        };
        self.newton.use_rate(rate)?;
        self.newton.remains = None;
        let mut samples: Vec<Loads> = Vec::new();
        let margin = self.margin.min(MOST_MARGIN * h);
        let mut slopes = vec![now.slopes.clone().unwrap_or_else(|| Mat::zeros(now.stored.nrows(), 2))];
        let (mut level, mut unsolved) = (Level { rate, ..now.clone() }, Mat::zeros(now.stored.nrows(), 1));
        for (stage, weights) in scheme.stages.iter().enumerate() {
            let time = if stage + 1 == scheme.stages.len() { end } else { now.time + abscissa(weights) * h };
            level.instant = Instant::at(if time == end && may_switch { time - margin } else { time });
            let base = advanced(now.stored.clone(), weights.iter().copied(), &slopes, h);
            let (last_time, last_base) =
                (std::mem::replace(&mut level.time, time), std::mem::replace(&mut level.base, base));
            if self.has_timed_data {
                samples.push(self.newton.data(level.instant)?);
            }
            if form.model.is_iterated {
                if let Some(trend) = now.trend.as_ref().filter(|_| now.slopes.is_some()) {
                    level.x += trend * (time - last_time);
                }
                match self.iterated_stage(&mut level, effort)? {
                    Some(remains) => unsolved += remains,
                    None => return Ok(None),
                }
            } else {
                // The first stage takes the whole residual, so that no rounding builds up from step to step.
                self.linear_stage(&mut level, samples.last(), Some(&last_base).filter(|_| stage > 0))?;
            }
            slopes.push((&level.stored - &level.base) * rate);
        }
        if form.model.is_iterated && !level.x.is_all_finite() {
            return Ok(None);
        }
        if !form.has_rates() {
            return Ok(Some(Trial { filtered: Mat::zeros(level.x.nrows(), 1), level, error: unsolved, unseen: None }));
        }
        let error = advanced(unsolved.clone(), scheme.errors(), &slopes, h);
        let error = if form.model.is_iterated { faer::concat![[error, unsolved]] } else { error };
        level.slopes = slopes.pop();
        level.trend = form.model.is_iterated.then(|| (&level.x - &now.x) * h.recip()).filter(|_| now.slopes.is_some());
        let defect = self.has_timed_data.then(|| self.audit(scheme, now, end, &samples)).transpose()?;
        self.trial(now, level, error, defect).map(Some)
    }

    /// Estimates the errors of a step, and adds them to the lag.
    fn trial(&self, now: &Level, mut level: Level, error: Mat<f64>, defect: Option<Mat<f64>>) -> Result<Trial> {
        let margin = self.margin.min(MOST_MARGIN * (level.time - now.time));
        let (form, assembly, system) = (&self.newton.work.solver.form, &*self.newton.assembly, self.newton.system());
        let step = StepInterval {
            times: Interval::between(now.time + margin, level.time - margin),
            states: [&now.state, &level.state],
        };
        let load = if self.fixed.is_some() { None } else { step.unseen_load(form, assembly) };
        let load = load.into_iter().chain(defect).reduce(|sum, load| sum + load);
        // The load acts over the whole step, and the matrix is that of a share of it.
        let unseen = load.map(|load| system.substitute(&(load * DIAGONAL.recip()))).transpose()?;
        let unseen_change = unseen.as_ref().map(|unseen| assembly.stored_change(form, unseen.as_ref()));
        for part in [error.col(0)].into_iter().chain(unseen_change.as_ref().map(|change| change.col(0))) {
            // An estimate tells the size of an error and not its sign, so none is let cancel an earlier one.
            let mut lag = level.stored.col_mut(1);
            lag += part * (lag.as_ref().transpose() * part).signum();
        }
        Ok(Trial { filtered: self.response(system, error.as_ref())?, level, error, unseen })
    }

    /// The residual of what the scheme misses of the mean of the data over a step, by a Gauss rule. `samples` are the data of its
    /// stages. That owes nothing to the bounds on the data, and sees closures too. It also sees their fourth derivative, where the
    /// embedded estimate sees the third, and so vanishes at every crest.
    fn audit(&self, scheme: &Scheme, now: &Level, end: f64, samples: &[Loads]) -> Result<Mat<f64>> {
        let (form, assembly) = (&self.newton.work.solver.form, &*self.newton.assembly);
        let mut weights = scheme.weights();
        let mut others = Vec::new();
        if let Some(weight) = weights.next().filter(|&weight| weight != 0.0) {
            others.push((-weight, self.newton.data(now.instant)?));
        }
        for (share, weight) in gauss_on(AUDIT_NODES, 0.0, 1.0) {
            others.push((weight, self.newton.data(Instant::at(now.time + share * (end - now.time)))?));
        }
        let of_stages = weights.map(|weight| -weight).zip(samples);
        let terms: Vec<(f64, &Loads)> = of_stages.chain(others.iter().map(|(weight, data)| (*weight, data))).collect();
        let defect = Loads::combined(form, assembly, &terms);
        Ok(assembly.residual(
            form,
            Mat::zeros(assembly.grid.unknowns(), 1).as_ref(),
            &defect,
            MaterialOperator::default(),
        ))
    }

    /// One solve, as a change of the last one. If only the base has changed since that, there is no need for a residual.
    fn linear_stage(&self, level: &mut Level, data: Option<&Loads>, last_base: Option<&Mat<f64>>) -> Result<()> {
        let (newton, form) = (&self.newton, &self.newton.work.solver.form);
        let (assembly, equation, mut bases) = (&*newton.assembly, level.equation(), level.base.clone());
        let mut raised = bases.subcols_mut(0, 1);
        let state = match (&self.fixed, last_base) {
            (Some(_), Some(last_base)) => {
                raised -= last_base.subcols(0, 1);
                newton.work.run.check().map(|()| None)?
            }
            (fixed, _) => {
                fixed.as_ref().or(data).map(|data| newton.evaluate(equation, data, level.x.clone())).transpose()?
            }
        };
        let Some(rates) = equation.rates else {
            level.x += newton.system().substitute(&state.unwrap_or_default().residual)?;
            return Ok(());
        };
        let mut right = assembly.load_of_base(form, rates.rate, bases.as_ref());
        if let Some(state) = state {
            right.subcols_mut(0, 1).copy_from(&state.residual);
            level.stored.subcols_mut(0, 1).copy_from(&state.stored);
        }
        let changes = newton.system().substitute(&right)?;
        level.x += changes.subcols(0, 1);
        level.stored.col_mut(1).fill(0.0);
        level.stored += assembly.stored_change(form, changes.as_ref());
        Ok(())
    }

    /// Gives what Newton's method has left of the stored quantities.
    fn iterated_stage(&mut self, level: &mut Level, effort: Effort) -> Result<Option<Mat<f64>>> {
        let form = &self.newton.work.solver.form;
        let Some(root) = self.newton.solve(level.equation(), level.x.clone(), false, effort)? else {
            return Ok(None);
        };
        level.x = root.corrected();
        let mut unsolved = Mat::zeros(level.stored.nrows(), 1);
        if form.has_rates() {
            let lag = self.response(self.newton.system(), level.base.subcols(1, 1))?;
            // The last correction changes y as the matrix has it, and not as the law does, so that the balance stays exact.
            level.stored = self.newton.assembly.stored_change(form, faer::concat![[root.step, lag]].as_ref());
            let mut stored = level.stored.subcols_mut(0, 1);
            unsolved = &stored * root.remains;
            stored += &root.state.stored;
        }
        level.state = Arc::new(root.state);
        Ok(Some(unsolved))
    }
}
