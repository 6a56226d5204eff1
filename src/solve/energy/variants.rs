//! The problems that differ from one by small steps of a parameter. They are read once, and serve every round.

use crate::adapt::energy::displacement;
use crate::base::error::{Error, Result};
use crate::loss::{NullSpace, check_solvable};
use crate::model::report::Parameter;
use crate::model::{Model, Problem};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// A step is this share of the root of the tolerance, so that a central difference is off by a hundredth of the tolerance.
/// Below the bounds round-off would count, and above them the surfaces would cross many cuts.
const STEP: f64 = 0.1;
const STEPS: [f64; 2] = [1e-5, 1e-3];
/// A step that has proved too long is shortened by this factor.
const SHORTENING: f64 = 8.0;

#[derive(Default)]
pub struct Variants(Mutex<Vec<Stencil>>);

/// Those of one parameter.
pub struct Stencil {
    pub step: f64,
    /// A change of the parameter that counts as large.
    pub scale: f64,
    /// The multiple of the step that is the first of the three points. It is −1 unless the problem is not valid on one side.
    pub first: i32,
    /// For each derivative, how uneven its differences were in the last round.
    pub last_noises: Vec<f64>,
    /// Whether differences of variants that are solved to half the digits have proved too uneven.
    pub needs_all_digits: bool,
    problems: BTreeMap<i32, Problem>,
}

pub fn relative_step(tolerance: f64) -> f64 {
    (STEP * tolerance.sqrt()).clamp(STEPS[0], STEPS[1])
}

impl Variants {
    /// One for each parameter.
    pub fn stencils(&self, model: &Model, tolerance: f64) -> Result<MutexGuard<'_, Vec<Stencil>>> {
        let mut stencils = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        for parameter in &model.report.parameters[stencils.len()..] {
            stencils.push(Stencil::new(model, parameter, relative_step(tolerance))?);
        }
        Ok(stencils)
    }
}

impl Stencil {
    fn new(model: &Model, parameter: &Parameter, relative_step: f64) -> Result<Self> {
        let scale = if parameter.value == 0.0 { 1.0 } else { parameter.value.abs() };
        let mut stencil = Self {
            step: relative_step * scale,
            scale,
            first: -1,
            last_noises: Vec::new(),
            needs_all_digits: false,
            problems: BTreeMap::new(),
        };
        // The value of a position says nothing of how far it may move. The body does.
        if let Ok(moved) = stencil.problem(model, parameter, 1).or_else(|_| stencil.problem(model, parameter, -1))
            && !Arc::ptr_eq(&moved.0.body, &model.body)
        {
            let excess = displacement(model, &moved.0) / (relative_step * model.body.bounds().size());
            if excess > 2.0 || parameter.value == 0.0 && excess > 0.0 {
                stencil.shorten(excess);
                stencil.scale /= excess;
            }
        }
        stencil.first = match [-1, 1].map(|multiple| stencil.problem(model, parameter, multiple)) {
            [Ok(_), Ok(_)] => -1,
            [Err(_), Ok(_)] => 0,
            [Ok(_), Err(_)] => -2,
            [Err(_), Err(error)] => {
                let reason =
                    if let Error::Input(fault) = &error { fault.message().to_owned() } else { return Err(error) };
                let fault =
                    parameter.span.fault(format!("the problem does not allow `{}` to change a little", parameter.name));
                return Err(model.error(fault.help(reason)));
            }
        };
        Ok(stencil)
    }

    fn shorten(&mut self, factor: f64) {
        self.step /= factor;
        self.problems.clear();
    }

    /// For the next round.
    pub fn take_shorter_steps(&mut self) {
        self.shorten(SHORTENING);
        self.last_noises.clear();
    }

    /// The problem so many steps away.
    pub fn problem(&mut self, model: &Model, parameter: &Parameter, multiple: i32) -> Result<Problem> {
        if let Some(known) = self.problems.get(&multiple) {
            return Ok(known.clone());
        }
        let value = format!("{:?}", parameter.value + f64::from(multiple) * self.step);
        let problem = Problem::read_sharing_geometry(&model.input.with(&[(&parameter.name, value)]), &[model])?;
        if NullSpace::new(model, &model.whole_decomposition)?.mode_count() > 0 {
            check_solvable(&problem.0)?;
        }
        Ok(self.problems.entry(multiple).or_insert(problem).clone())
    }
}
