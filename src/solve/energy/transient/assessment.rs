//! The error estimate at an output, where a march adds a snapshot to its round.

use super::march::March;
use crate::adapt::constants::{FIRST_EFFECTIVITY, LAG_SAFETY};
use crate::adapt::energy::{Evidence, Indicators, Subject};
use crate::base::error::Result;
use crate::network::Activation;
use crate::solve::adaptive::Estimated;
use crate::solve::energy::round::{Round, RoundContext, Snapshot};
use faer::Mat;
use std::sync::{Arc, OnceLock};

impl March<'_, '_, '_> {
    /// The lag as unknowns. A stage gives it those, and what the stage damps is error all the same.
    fn lag(&self) -> Result<Mat<f64>> {
        let (newton, carried) = (&self.stepper.newton, self.now.stored.subcols(1, 1));
        let lag = self.stepper.response(newton.system(), carried)?;
        let damping = carried.norm_l2() / newton.assembly.stored_change(self.form(), lag.as_ref()).norm_l2();
        // The steps of a first round were held to no tolerance, so their estimates are as little proven as its indicators.
        let guess = if self.stepping.local_tolerance.is_none() { FIRST_EFFECTIVITY } else { 1.0 };
        Ok(lag * (guess * LAG_SAFETY * if damping > 1.0 { damping.min(LAG_SAFETY) } else { 1.0 }))
    }

    /// Adds the present to a round. One that falls short has no bars, so any matrix will do, and it is not interrupted again.
    pub(super) fn assess(&mut self, round: &mut Round, before: Option<&Snapshot>) -> Result<()> {
        let (is_whole, has_rates) = (round.is_whole(), self.form().has_rates());
        if is_whole && has_rates {
            self.renew_horizon()?;
        }
        let (newton, unknown) = (&self.stepper.newton, OnceLock::new());
        let (work, assembly) = (&*newton.work, &*newton.assembly);
        let (system, adjoints) = match &self.horizon {
            Some((_, horizon)) if is_whole => (&horizon.system, &horizon.adjoints),
            _ => (newton.system(), &unknown),
        };
        let equation = self.now.equation();
        let (instant, loads) = (equation.instant, &newton.data(equation.instant)?);
        let evaluate = |x: Mat<f64>| assembly.evaluate(&work.solver.form, x, loads, instant, equation.rates);
        let state = evaluate(self.now.x.clone())?;
        let mut correction = newton.system().substitute(&state.residual)?;
        let mut solved = system.without_modes(state, evaluate)?;
        system.remove_modes(&mut correction);
        solved.correction = Some(correction);

        let (problem, run) = (work.solver.form.model.at(self.now.time)?, &*work.run);
        let (form, mesh) = (&work.solver.form.reporting(&problem.0), &work.refiner.mesh);
        let subject = Subject::new(form, mesh, assembly, &solved.state, loads);
        let lag = has_rates.then(|| self.lag()).transpose()?;
        if has_rates {
            let duration = self.now.time - std::mem::replace(&mut self.sampled, self.now.time);
            self.past.add(subject, &Indicators::of_solution(subject, instant, Activation::Chebyshev), duration);
        }
        let fields = Arc::new(work.solver.fields(run, work.refiner, &work.grid, solved.state.x.as_ref()));
        let check = &|| if is_whole { run.check() } else { Ok(()) };
        let steady = work.solver.evidence(run.settings, subject, system, &solved, &fields, check);
        let evidence = Evidence { instant, lag: lag.as_ref(), past: Some(&self.past), ..steady };
        let context =
            RoundContext { adjoints, precedent: Snapshot::precedent(before), refiner: Some((work.refiner, work.aim)) };
        round.add(run, self.now.time, &evidence, context)
    }
}
