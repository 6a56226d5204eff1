//! The reports at the solver's own steps, for pictures. They have no error bars.

use super::newton::{Newton, StageEquation};
use crate::adapt::energy::{Readings, Subject};
use crate::base::error::Result;
use crate::field::{Fields, Waypoint, reports};
use crate::model::{Functional, Model, Place};
use crate::solve::constants::DRAWN_PRECISION;
use faer::Mat;

/// A picture shows no more than so many times.
const MOST_WAYPOINTS: f64 = 400.0;

#[derive(Default)]
pub struct Course {
    pub waypoints: Vec<Waypoint>,
    /// Any fields on the mesh. They tell which piece holds a point.
    locator: Option<Fields>,
}

impl Course {
    /// Takes note of the unknowns at a time, unless that is too near the last to be seen.
    pub fn record(&mut self, newton: &Newton, time: f64, equation: StageEquation, x: &Mat<f64>) -> Result<()> {
        let (work, model) = (&*newton.work, newton.work.solver.form.model);
        let Some(times) = model.time.as_ref().filter(|_| !model.report.entries.is_empty()) else { return Ok(()) };
        if self.waypoints.last().is_some_and(|last| time - last.time < times.span() / MOST_WAYPOINTS) {
            return Ok(());
        }
        let problem = model.report.uses_time.then(|| model.at(time)).transpose()?;
        let model = problem.as_ref().map_or(model, |problem| &problem.0);
        let (form, loads) = (&work.solver.form.reporting(model), &newton.data(equation.instant)?);
        let state = &newton.evaluate(equation, loads, x.clone())?;
        let fields = match self.locator.take() {
            Some(known) if !model.report.has_maxima() => known,
            _ => work.solver.fields(work.run, work.refiner, &work.grid, x.as_ref()),
        };
        let subject = Subject::new(form, &work.refiner.mesh, &newton.assembly, state, loads);
        let mut readings =
            Readings::new(subject, equation.instant, self.locator.insert(fields), DRAWN_PRECISION)?.values(model);
        for functional in model
            .report
            .functionals
            .iter()
            .filter(|functional| time == times.start && !is_known_at_start(model, functional))
        {
            readings[functional.readings.clone()].fill(f64::NAN);
        }
        self.waypoints
            .push(Waypoint { time, entries: reports(model, &readings)[..model.report.entries.len()].concat() });
        Ok(())
    }
}

/// A flux may be infinite at the start, and a field with no rate has no value there.
fn is_known_at_start(model: &Model, functional: &Functional) -> bool {
    let is_on_surface = matches!(functional.place, Place::Boundary(_) | Place::Interface(_));
    functional.slots().all(|slot| {
        let is_given = model.regions.iter().all(|region| region.initial[slot.component].is_some());
        is_given && !(is_on_surface && slot.partial.order() > 0)
    })
}
