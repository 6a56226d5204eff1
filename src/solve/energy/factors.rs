//! The way in which a system is solved, and its making within the limits on time and memory.

use super::Work;
use crate::base::error::Result;
use crate::linalg::{Bddc, EliminationTree, Factorisation};
use crate::loss::energy::{Assembly, Inverse, System};
use crate::solve::stop::Pace;
use crate::solve::{Progress, Run};
use faer::MatRef;
use std::sync::atomic::{AtomicU64, Ordering};

impl Work<'_, '_> {
    /// For many loads in turn. Also gives the bytes that it holds.
    pub(super) fn factorise(&mut self, assembly: Assembly) -> Result<(System, u64)> {
        let (start, ordering) = (self.run.elapsed(), assembly.ordering());
        let (factors, bytes) = factors(self.run, self.pace, &assembly, (&ordering, &assembly.matrices()), 0.0)?;
        self.run.seconds.solve += self.run.elapsed() - start;
        Ok((System::new(&self.solver.form, assembly, Inverse::Direct(factors)), bytes))
    }

    /// For the loads of its cases, and their adjoints. The traces are iterated on if their factors would take longer, or would
    /// not fit.
    pub(super) fn invert(&mut self, assembly: Assembly) -> Result<System> {
        let (start, ordering, matrices) = (self.run.elapsed(), assembly.ordering(), assembly.matrices());
        let is_faster =
            self.solver.cases as f64 * Bddc::flops(&matrices) < ordering.flops() && !assembly.engine.is_on_gpu();
        let is_too_large = self.run.reserve(assembly.bytes + ordering.bytes() as u64).is_err();
        let is_better = is_faster || is_too_large && Bddc::bytes(&matrices) < ordering.bytes();
        let inverse = match is_better.then(|| self.iteration(&assembly, &ordering)).transpose()?.flatten() {
            Some(bddc) => Inverse::Iterative(bddc),
            None => Inverse::Direct(factors(self.run, self.pace, &assembly, (&ordering, &matrices), 0.0)?.0),
        };
        self.run.seconds.solve += self.run.elapsed() - start;
        Ok(System::new(&self.solver.form, assembly, inverse))
    }

    /// None unless their matrix is symmetric and definite. A pressure is eliminated within its box, and leaves it so.
    fn iteration(&mut self, assembly: &Assembly, ordering: &EliminationTree) -> Result<Option<Bddc>> {
        let (run, matrices) = (&*self.run, assembly.matrices());
        if !assembly.is_symmetric() {
            return Ok(None);
        }
        run.reserve(assembly.bytes + Bddc::bytes(&matrices) as u64)?;
        self.pace.admit(run, Bddc::flops(&matrices))?;
        Bddc::new(ordering, &assembly.engine, &matrices, &|| run.check(), &mut |coarse, parts| {
            Ok(factors(run, self.pace, assembly, (coarse, parts), Bddc::bytes(&matrices))?.0)
        })
    }
}

/// Those of a sum of matrices, and the bytes that are then held, with those of the assembly and `others`.
fn factors(
    run: &Run,
    pace: &mut Pace,
    assembly: &Assembly,
    (ordering, matrices): (&EliminationTree, &[MatRef<f64>]),
    others: f64,
) -> Result<(Factorisation, u64)> {
    let (start, twice) = (run.elapsed(), if assembly.is_symmetric() { 1.0 } else { 2.0 });
    let bytes = assembly.bytes + (others + twice * ordering.bytes()) as u64;
    run.reserve(bytes)?;
    pace.admit(run, twice * ordering.flops())?;
    let (flops, done, is_steady) = (ordering.flops().max(1.0), AtomicU64::new(0), run.model.time.is_none());
    let factors = ordering.factorise(&assembly.engine, matrices, assembly.is_symmetric(), &|own: f64| {
        let fraction = (done.fetch_add(own as u64, Ordering::Relaxed) as f64 + own) / flops;
        run.observer.progress(Progress {
            fraction: if is_steady { fraction.min(1.0) } else { run.progress.fraction },
            ..run.progress
        });
        run.check()
    })?;
    let seconds = run.elapsed() - start;
    log::debug!("  {:.2} GFLOP factorised in {seconds:.3} s", twice * flops / 1e9);
    pace.measure(twice * flops, seconds);
    assembly.engine.check().map(|()| (factors, bytes))
}

#[cfg(test)]
mod tests {
    use super::super::Solver;
    use super::*;
    use crate::loss::energy::{Arguments, Linearisation, Loads};
    use crate::model::{Problem, WeakForm};

    /// On the last mesh of a problem: by how much the iteration differs from the factors, relatively, with no refinement.
    fn difference(text: &str) -> Option<f64> {
        let problem = Problem::parse(text).unwrap();
        let mut run = Run::new(&problem.0, &problem.0.settings, &()).unwrap();
        let solver = &Solver::new(&run, WeakForm::new(&problem.0).unwrap()).unwrap();
        let (form, mut refiner) = (&solver.form, solver.refiner(&run));
        let direct = solver.refine(&mut run, &mut refiner, 1.0).unwrap().2.unwrap().system;
        let mut work = Work { solver, run: &mut run, pace: &mut Pace::default(), refiner: &refiner, aim: 1.0 };
        let assembly = work.assemble(&Linearisation::STEADY, direct.assembly.stock.clone()).unwrap();
        let bddc = work.iteration(&assembly, &assembly.ordering()).unwrap()?;
        let iterative = System::new(form, assembly, Inverse::Iterative(bddc));
        let [right, found] = [&direct, &iterative].map(|system| {
            let (mut loads, _) = Loads::of(form, &system.assembly, Arguments::STEADY, false).unwrap();
            system.assembly.measure(form, system.solve(form, &mut loads, false, [1e-8, 0.0]).unwrap().x.as_ref())
        });
        Some((found - &right).norm_l2() / right.norm_l2())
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
            assert!(difference.is_some_and(|own| own < 1e-6), "{difference:?} for {text}");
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
