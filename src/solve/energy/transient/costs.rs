//! What a step in time costs, for `benches/steps.rs`.

use super::march::{March, STRIDE};
use crate::base::error::{Error, Result};
use crate::loss::energy::{Instant, Stock};
use crate::model::{Problem, WeakForm};
use crate::solve::Run;
use crate::solve::energy::work::{Solver, Work};
use crate::solve::stop::Pace;

/// For benchmarks: the unknowns of a problem's first mesh at a degree, and the least seconds of assembling and factorising it, of
/// factorising it for another step, and of a step with its estimates.
pub fn step_costs(problem: &Problem, degree: usize) -> Result<(usize, [f64; 3])> {
    let (model, mut pace) = (&*problem.0, Pace::default());
    let (form, time) = WeakForm::new(model)
        .zip(model.time.as_ref())
        .ok_or_else(|| Error::input("the problem does not run in time"))?;
    let mut run = Run::new(model, &model.settings, &())?;
    let solver = &Solver::new(&run, form)?;
    let mut refiner = solver.refiner(&run);
    refiner.mesh.orders.iter_mut().for_each(|order| order.degree = degree);
    let (mut work, h) = (Work::new(solver, &mut run, &mut pace, (&refiner, 1.0), None)?, time.span() / 64.0);
    let (mut march, mut least) = (March::new(&mut work, time, Some(1.0), h)?, [f64::INFINITY; 3]);
    march.references = Some(vec![f64::MAX; model.equation.fields.len()]);
    march.march(time.start + h, time.end())?;
    for _ in 0..5 {
        let (start, newton) = (std::time::Instant::now(), &mut march.stepper.newton);
        let mut pace = Pace::default();
        let mut anew = Work::new(solver, newton.work.run, &mut pace, (&refiner, 1.0), None)?;
        let assembly = anew.assemble(Instant::at(time.start), Some(&march.now.state), Stock::default())?;
        anew.factorise(assembly.clone(), 1.0)?;
        let assembled = start.elapsed().as_secs_f64();
        anew.factorise(assembly, 2.0)?;
        let factorised = start.elapsed().as_secs_f64();
        for _ in 0..STRIDE {
            march.wanted = h;
            march.march(march.now.time + h, time.end())?;
        }
        let found = [assembled, factorised - assembled, (start.elapsed().as_secs_f64() - factorised) / STRIDE as f64];
        least = [0, 1, 2].map(|cost| least[cost].min(found[cost]));
    }
    Ok((march.stepper.newton.work.grid.unknowns(), least))
}
