//! The way in which a system is solved, and its making within the limits on time and memory.

use super::work::Work;
use crate::base::error::Result;
use crate::linalg::{Bddc, ElementMatrices, EliminationTree, FactorPrecision, Factorisation};
use crate::loss::energy::{Assembly, Condenser, Factors, Inverse, Retention, TraceSystem};
use crate::solve::stop::Pace;
use crate::solve::{Progress, Run};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// A sum of matrices that is to be factorised.
struct Sum<'a> {
    ordering: &'a EliminationTree,
    matrices: &'a dyn ElementMatrices,
    precision: FactorPrecision,
}

impl<'w> Work<'w, '_> {
    /// The system at a rate, for many loads in turn, with the bytes that it holds beside those of the assembly.
    pub fn factorise(&mut self, assembly: Arc<Assembly>, rate: f64) -> Result<(TraceSystem, u64)> {
        let ordering = self.grid.ordering();
        #[cfg(feature = "cuda")]
        if let Some(made) = self.on_device(&assembly, rate, &ordering)? {
            return Ok(made);
        }
        let condenser = self.condenser(&assembly, rate, self.retention())?;
        let bytes =
            condenser.bytes + Sum { ordering: &ordering, matrices: &condenser, precision: self.precision }.bytes();
        let inverse = Inverse::Direct(Box::new(self.factorise_traces(&assembly, &condenser, &ordering)?));
        let factors = Factors::OnHost(condenser.finish(), inverse);
        Ok((TraceSystem::new(&self.solver.form, assembly, rate, factors), bytes))
    }

    /// The steady system, for the loads of its cases and their adjoints. The host iterates on the traces if their factors would
    /// take longer, or would not fit.
    pub fn steady_system(&mut self, assembly: Arc<Assembly>) -> Result<TraceSystem> {
        let ordering = self.grid.ordering();
        #[cfg(feature = "cuda")]
        if let Some((system, _)) = self.on_device(&assembly, 0.0, &ordering)? {
            return Ok(system);
        }
        let problems = self.solver.cases + self.solver.form.model.report.parameters.len();
        let is_faster = problems as f64 * Bddc::flops(&ordering) < ordering.flops();
        let retention = if is_faster { Retention::All } else { self.retention() };
        let mut condenser = self.condenser(&assembly, 0.0, retention)?;
        let sum = Sum { ordering: &ordering, matrices: &condenser, precision: self.precision };
        let is_too_large = self.run.reserve(assembly.bytes + condenser.bytes + sum.bytes()).is_err();
        let mut iteration = None;
        if is_faster || is_too_large && Bddc::bytes(&ordering) < ordering.bytes(self.precision) {
            if retention != Retention::All {
                condenser = self.condenser(&assembly, 0.0, Retention::All)?;
            }
            iteration = self.iteration(&assembly, &condenser, &ordering)?;
        }
        let inverse = match iteration {
            Some(bddc) => Inverse::Iterative(Box::new(bddc)),
            None => Inverse::Direct(Box::new(self.factorise_traces(&assembly, &condenser, &ordering)?)),
        };
        let factors = Factors::OnHost(condenser.finish(), inverse);
        Ok(TraceSystem::new(&self.solver.form, assembly, 0.0, factors))
    }

    /// How many eigenvalues lie below a level. By Sylvester's law of inertia, the stiffness less that multiple of the mass has
    /// as many negative pivots. They are counted on the host.
    pub fn count_eigenvalues(&mut self, assembly: &Assembly, level: f64) -> Result<usize> {
        self.precision = FactorPrecision::Single;
        let (ordering, condenser) = (self.grid.ordering(), self.condenser(assembly, -level, Retention::Least)?);
        let traces = self.factorise_traces(assembly, &condenser, &ordering)?;
        Ok(condenser.finish().negative_eigenvalues(&self.run.engine) + traces.negative_eigenvalues(&self.run.engine))
    }

    /// The system on a GPU that was asked for, with the bytes of it that the host holds. None if there is no such GPU, if a
    /// front does not fit it, or if the factors fit neither it nor the host.
    #[cfg(feature = "cuda")]
    fn on_device(
        &mut self,
        assembly: &Arc<Assembly>,
        rate: f64,
        ordering: &EliminationTree,
    ) -> Result<Option<(TraceSystem, u64)>> {
        use crate::loss::energy::DeviceFactors;
        let (run, form, start) = (&*self.run, &self.solver.form, self.run.elapsed());
        let Some(gpu) = run.engine.gpu() else { return Ok(None) };
        let streamed = DeviceFactors::streamed_bytes(form, assembly, ordering, gpu);
        let Some(streamed) = streamed.filter(|streamed| run.reserve(assembly.bytes + streamed).is_ok()) else {
            log::info!("the GPU has no room for this system, so the host solves it");
            return Ok(None);
        };
        // Work that is on the stream cannot be stopped.
        self.pace.admit(run, ordering.flops())?;
        let factors = DeviceFactors::new(form, assembly, rate, ordering, gpu, &progress(run, ordering))?;
        self.pace.measure(ordering.flops(), run.elapsed() - start);
        log::debug!("  factorised on the GPU in {:.3} s, {} MB streamed", run.elapsed() - start, streamed >> 20);
        self.run.seconds.solve += self.run.elapsed() - start;
        Ok(Some((TraceSystem::new(form, assembly.clone(), rate, Factors::OnDevice(factors)), streamed)))
    }

    /// Where the factors are rounded to save memory, the Schur complements are dropped too.
    fn retention(&self) -> Retention {
        if self.precision == FactorPrecision::Single { Retention::Least } else { Retention::All }
    }

    fn condenser<'a>(&mut self, assembly: &'a Assembly, rate: f64, retention: Retention) -> Result<Condenser<'a>>
    where
        'w: 'a,
    {
        let (run, start) = (&*self.run, self.run.elapsed());
        let condenser =
            Condenser::new(&self.solver.form, assembly, rate, self.precision, retention, &|bytes| run.watch(bytes))?;
        log::debug!("  condensed in {:.3} s, {} MB", run.elapsed() - start, (assembly.bytes + condenser.bytes) >> 20);
        self.run.seconds.assemble += self.run.elapsed() - start;
        Ok(condenser)
    }

    fn factorise_traces(
        &mut self,
        assembly: &Assembly,
        condenser: &Condenser,
        ordering: &EliminationTree,
    ) -> Result<Factorisation> {
        let (start, sum) = (self.run.elapsed(), Sum { ordering, matrices: condenser, precision: self.precision });
        let factors = sum.factorise(self.run, self.pace, assembly.bytes + condenser.bytes)?;
        let seconds = (self.run.elapsed() - start - condenser.seconds()).max(0.0);
        self.pace.measure(sum.flops(), seconds);
        self.run.seconds.assemble += self.run.elapsed() - start - seconds;
        self.run.seconds.solve += seconds;
        Ok(factors)
    }

    /// None unless the matrix is symmetric and definite, and there is room. Eliminating a pressure within its box leaves a definite matrix.
    fn iteration(
        &mut self,
        assembly: &Assembly,
        condenser: &Condenser,
        ordering: &EliminationTree,
    ) -> Result<Option<Bddc>> {
        let (run, start) = (&*self.run, self.run.elapsed());
        let held = assembly.bytes + condenser.bytes + Bddc::bytes(ordering) as u64;
        if !condenser.is_symmetric() || run.reserve(held).is_err() {
            return Ok(None);
        }
        self.pace.admit(run, Bddc::flops(ordering))?;
        let bddc =
            Bddc::new(ordering, &run.engine, condenser.matrices(), &|| run.check(), &mut |ordering, matrices| {
                Sum { ordering, matrices, precision: self.precision }.factorise(run, self.pace, held)
            });
        self.run.seconds.solve += self.run.elapsed() - start;
        bddc
    }
}

/// Takes the arithmetic of each front of a factorisation, tells the observer, and fails if the work should stop.
fn progress<'a>(run: &'a Run, ordering: &EliminationTree) -> impl Fn(f64) -> Result<()> + Sync + use<'a> {
    let (flops, done) = (ordering.flops().max(1.0), AtomicU64::new(0));
    move |more| {
        let share = (done.fetch_add(more as u64, Ordering::Relaxed) as f64 + more) / flops;
        let fraction = if run.model.time.is_none() { share.min(1.0) } else { run.progress.fraction };
        run.observer.progress(Progress { fraction, ..run.progress });
        run.check()
    }
}

impl Sum<'_> {
    /// LU factors take twice the work and the room of Cholesky's.
    fn triangles(&self) -> f64 {
        if self.matrices.is_symmetric() { 1.0 } else { 2.0 }
    }

    fn bytes(&self) -> u64 {
        let precision = if self.matrices.is_symmetric() { self.precision } else { FactorPrecision::Double };
        (self.triangles() * self.ordering.bytes(precision)) as u64
    }

    fn flops(&self) -> f64 {
        self.triangles() * self.ordering.flops().max(1.0)
    }

    /// `held` are the bytes that are taken already.
    fn factorise(&self, run: &Run, pace: &Pace, held: u64) -> Result<Factorisation> {
        let start = run.elapsed();
        run.reserve(held + self.bytes())?;
        pace.admit(run, self.flops())?;
        let factors =
            self.ordering.factorise(&run.engine, self.matrices, self.precision, &progress(run, self.ordering))?;
        let (gigaflops, megabytes) = (self.flops() / 1e9, self.bytes() >> 20);
        log::debug!("  {gigaflops:.2} GFLOP factorised in {:.3} s, {megabytes} MB", run.elapsed() - start);
        run.engine.check().map(|()| factors)
    }
}

#[cfg(test)]
mod tests {
    use super::super::rounds::Rounds;
    use super::super::work::Solver;
    use super::*;
    use crate::loss::energy::{Accuracy, Instant, Loads};
    use crate::model::{Problem, WeakForm};
    use crate::solve::adaptive::adapt;
    use faer::Mat;

    /// On the last mesh of a problem: by how much the iteration differs from the factors, relatively, with no refinement.
    fn difference(text: &str) -> Option<f64> {
        let problem = Problem::parse(text).unwrap();
        let mut run = Run::new(&problem.0, &problem.0.settings, &()).unwrap();
        let solver = &Solver::new(&run, WeakForm::new(&problem.0).unwrap()).unwrap();
        let (form, mut rounds, mut pace) =
            (&solver.form, Rounds::new(solver, solver.refiner(&run), 1.0), Pace::default());
        assert!(adapt(&mut rounds, &mut run, 1.0).unwrap().is_current);
        let (direct, refiner) = (rounds.linear.last.unwrap().system, rounds.refiner);
        let mut work = Work::new(solver, &mut run, &mut pace, (&refiner, 1.0), None).unwrap();
        let condenser = work.condenser(direct.assembly(), 0.0, Retention::All).unwrap();
        let bddc = work.iteration(direct.assembly(), &condenser, &work.grid.ordering()).unwrap()?;
        let iterative = TraceSystem::new(
            form,
            direct.assembly().clone(),
            0.0,
            Factors::OnHost(condenser.finish(), Inverse::Iterative(Box::new(bddc))),
        );
        let [right, found] = [&direct, &iterative].map(|system| {
            let mut loads = Loads::of_problem(form, system.assembly(), Instant::STEADY).unwrap();
            let accuracy = Accuracy { wanted: 1e-8, of_factors: 0.0 };
            system.solve(form, &mut loads, false, accuracy, &|| Ok(())).unwrap().state.x
        });
        let size = |x: Mat<f64>| work.grid.sizes(form.model, x.as_ref())[0];
        Some(size(found - &right) / size(right))
    }

    #[test]
    fn the_iteration_agrees_with_the_factors_on_thin_pieces_free_bodies_and_a_floating_conductor() {
        let problems = [
            r#"equation = "elasticity"
            domain = "box([0, 0, 0], [4, 1, 1])"
            region = [{ young = 1, poisson = 0.3 }]
            boundary = [{ where = "x == 0", value = [0, 0, 0] }, { where = "x == 4", flux = [0, 0, 1] }]
            solver = { tolerance = 1e-2 }"#,
            r#"equation = "diffusion"
            domain = "box([0, 0], [1, 1])"
            region = [{ shape = "box([0.2, 0.3], [0.7, 0.6])", beta = 1e5 }, { beta = 1 }]
            periodic = [{ axis = "x", jump = 1 }, { axis = "y" }]
            solver = { tolerance = 1e-5 }"#,
        ];
        for text in problems {
            let difference = difference(text);
            assert!(difference.is_some_and(|difference| difference < 1e-6), "{difference:?} for {text}");
        }
    }

    #[test]
    fn an_indefinite_system_is_not_iterated_on() {
        let waves = r#"equation = "diffusion"
            domain = "box([0, 0], [2, 2]) - box([1, 1], [3, 3])"
            region = [{ beta = 1, reaction = -12, source = 1 }]
            boundary = [{ value = 0 }]
            solver = { tolerance = 1e-3 }"#;
        assert_eq!(difference(waves), None);
    }
}
