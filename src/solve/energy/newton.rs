//! One implicit equation on one mesh: a steady problem, or a stage of a step in time.
//!
//! Newton's method keeps its matrix for as long as the corrections fall fast, and speeds them up by Anderson's mixing. A step
//! is damped until the next correction is the smaller, which needs no norm for residuals.

use super::Work;
use crate::adapt::constants::CONTRACTION;
use crate::base::error::{Error, Result};
use crate::field::Fields;
use crate::linalg::Mixing;
use crate::loss::energy::{
    Arguments, Assembly, Linearisation, Loads, Local, Piece, Solved, Source, Start, Stock, System,
};
use crate::model::Argument;
use faer::{Mat, MatRef};
use std::sync::Arc;

/// The most corrections in one solve, and the least share of one that is tried.
const ITERATIONS: usize = 60;
const LEAST_DAMPING: f64 = 1e-4;
/// A new matrix would square a correction of this relative size. If one has not, neither will another.
const NOISE: f64 = 1e-5;
/// The most bytes, and the most systems, that are kept for steps of other lengths.
const KEPT: (u64, usize) = (2 << 30, 32);

/// The laws at a time and a load, with `rate·(u − base)` for the rates.
#[derive(Clone, Copy)]
pub struct Equation<'a> {
    pub time: f64,
    pub load: f64,
    pub rate: f64,
    pub base: MatRef<'a, f64>,
}

/// Iterates have the unknowns of the pieces, in a plain and a lifted column.
pub struct Newton<'n, 'w, 'r> {
    pub work: &'n mut Work<'w, 'r>,
    /// They were made for one state, and differ in their rates. The last is the one in use.
    systems: Vec<System>,
    /// How often they were made anew.
    pub generation: usize,
    /// All unknowns of the last solve, from which the next one starts.
    x: Mat<f64>,
    /// The loads, if they never change.
    fixed: Option<Arc<[Local]>>,
    /// With such loads, the base of the last solve, if the next may take that one as exact.
    settled: Option<Mat<f64>>,
    /// The last correction.
    pub correction: Mat<f64>,
    /// The last law that refused an iterate near the solution so far.
    pub refusal: Option<Error>,
}

fn stacked(parts: &[MatRef<f64>]) -> Mat<f64> {
    let (mut all, mut first) = (Mat::zeros(parts.iter().map(MatRef::nrows).sum(), parts[0].ncols()), 0);
    for part in parts {
        all.subrows_mut(first, part.nrows()).copy_from(part);
        first += part.nrows();
    }
    all
}

impl<'n, 'w, 'r> Newton<'n, 'w, 'r> {
    /// Also gives the first iterate. `is_fixed` tells that the data do not change.
    pub fn new(work: &'n mut Work<'w, 'r>, about: &Linearisation, is_fixed: bool) -> Result<(Self, Mat<f64>)> {
        let (form, assembly) = (&work.solver.form, work.assemble(about, Stock::default())?);
        refuse_floating(work, &assembly)?;
        let start = stacked(&assembly.pieces.iter().map(|piece| piece.start.as_ref()).collect::<Vec<_>>());
        let loads = is_fixed.then(|| Loads::of(form, &assembly, Arguments::STEADY, false)).transpose()?;
        let (fixed, x) = (loads.map(|loads| assembly.localised(&loads.0).into()), Mat::zeros(assembly.unknowns(), 1));
        let (systems, correction) = (vec![work.factorise(assembly)?.0], Mat::zeros(start.nrows(), 1));
        let newton = Self { work, systems, generation: 0, x, fixed, settled: None, correction, refusal: None };
        Ok((newton, start))
    }

    pub fn system(&self) -> &System {
        &self.systems[self.systems.len() - 1]
    }

    pub fn assembly(&self) -> &Assembly {
        &self.system().assembly
    }

    /// The rows of the pieces.
    pub fn inner<'x>(&self, x: MatRef<'x, f64>) -> MatRef<'x, f64> {
        x.get(x.nrows() - self.assembly().piece_unknowns().., ..)
    }

    /// One for the same state, with another rate.
    pub fn system_for(&mut self, rate: f64) -> Result<(System, u64)> {
        let assembly = self.work.assemble(
            &Linearisation { rate, ..Linearisation::STEADY },
            self.systems.last().map(|own| own.assembly.stock.clone()).unwrap_or_default(),
        )?;
        self.work.factorise(assembly)
    }

    /// Begins a step. Its first solve takes the whole residual, so that no rounding builds up from step to step.
    pub fn use_rate(&mut self, rate: f64) -> Result<()> {
        self.settled = None;
        let system = match self.systems.iter().position(|own| (own.assembly.rate - rate).abs() <= 1e-11 * rate) {
            Some(k) => self.systems.remove(k),
            None => {
                let room = KEPT.0.min(self.work.run.memory / 4) / self.assembly().bytes.max(1) / 2;
                self.systems.drain(..self.systems.len().saturating_sub((room as usize).clamp(1, KEPT.1)));
                let (system, bytes) = self.system_for(rate)?;
                self.work.run.reserve(bytes * (self.systems.len() as u64 + 2))?;
                system
            }
        };
        self.systems.push(system);
        Ok(())
    }

    /// Makes the matrix anew for an iterate.
    pub fn refresh(&mut self, equation: Equation, iterate: MatRef<f64>) -> Result<()> {
        let (assembly, Equation { time, load, rate, .. }) = (self.assembly(), equation);
        let fields = Fields::of_energy(assembly, &self.work.solver.form, self.work.mesh(), |k| {
            assembly.of_piece(iterate.subcols(1, 1), k)
        });
        let start: Start = &|piece: &Piece| fields.on_nodes(piece);
        self.systems.drain(..self.systems.len() - 1);
        let assembly = self.work.assemble(&Linearisation { start: Some(start), time, load, rate }, Stock::default())?;
        self.systems = vec![self.work.factorise(assembly)?.0];
        (self.x, self.generation) = (Mat::zeros(self.assembly().unknowns(), 1), self.generation + 1);
        Ok(())
    }

    fn loads(&self, equation: Equation, iterate: MatRef<f64>, with_misfits: bool) -> Result<(Loads, Vec<Arc<Source>>)> {
        let (form, Equation { time, load, rate, base }) = (&self.work.solver.form, equation);
        let fields = form
            .model
            .is_iterated
            .then(|| faer::concat![[iterate, (iterate.subcols(0, 1) - base.subcols(0, 1)) * rate]]);
        Loads::of(
            form,
            self.assembly(),
            Arguments { time, load, fields: fields.as_ref().map(Mat::as_ref) },
            with_misfits,
        )
    }

    /// The loads and the state that go with the last solve.
    pub fn evidence(&mut self, equation: Equation, iterate: MatRef<f64>) -> Result<Solved> {
        let (loads, sources) = self.loads(equation, iterate, true)?;
        let state = self.system().state(&self.assembly().localised(&loads), self.x.clone());
        Ok((loads, sources, state))
    }

    /// Solves for some loads, as a change of the last solve, so that the rounding is that of the change. Further columns of the
    /// base are carried along with no loads. Gives all columns.
    fn advance(&mut self, loads: &[Local], Equation { rate, base, .. }: Equation) -> Mat<f64> {
        if self.x.norm_max() == 0.0 {
            self.advance_once(loads, rate, base.subcols(0, 1));
        }
        let x = self.advance_once(loads, rate, base);
        self.settled = self.fixed.is_some().then(|| base.subcols(0, 1).to_owned());
        x
    }

    fn advance_once(&mut self, loads: &[Local], rate: f64, base: MatRef<f64>) -> Mat<f64> {
        let (assembly, mut gaps) = (self.assembly(), base.to_owned());
        let (mut right, mut own) = (Mat::zeros(assembly.unknowns(), base.ncols()), gaps.subcols_mut(0, 1));
        match &self.settled {
            // Only the base has changed.
            Some(last) => own -= last,
            None => {
                own -= self.inner(self.x.as_ref());
                right.subcols_mut(0, 1).copy_from(assembly.residual(self.x.as_ref(), loads));
            }
        }
        assembly.add_inertia(right.as_mut(), rate, gaps.as_ref(), false);
        let mut x = self.system().substitute(&right, false, 0.0);
        self.x += x.subcols(0, 1);
        x.subcols_mut(0, 1).copy_from(&self.x);
        self.inner(x.as_ref()).to_owned()
    }

    /// The response of a system to the inertia of some unknowns of the pieces.
    pub fn smoothed(system: &System, x: MatRef<f64>) -> Mat<f64> {
        let mut right = Mat::zeros(system.assembly.unknowns(), x.ncols());
        system.assembly.add_inertia(right.as_mut(), system.assembly.rate, x, false);
        system.substitute(&right, false, 0.0)
    }

    /// One whole step from an iterate.
    fn corrected(&mut self, equation: Equation, iterate: MatRef<f64>) -> Result<Mat<f64>> {
        self.work.run.check()?;
        let loads = self.assembly().localised(&self.loads(equation, iterate, false)?.0);
        self.advance(&loads, Equation { base: equation.base.subcols(0, 1), ..equation });
        let state = self.system().state(&loads, self.x.clone());
        Ok(faer::concat![[
            self.inner(state.x.as_ref()),
            stacked(&state.lifted.iter().map(Mat::as_ref).collect::<Vec<_>>())
        ]])
    }

    /// Takes one such step, and gives its plain column.
    pub fn step(&mut self, equation: Equation, iterate: MatRef<f64>) -> Result<Mat<f64>> {
        Ok(self.corrected(equation, iterate)?.subcols(0, 1) - iterate.subcols(0, 1))
    }

    pub fn into_system(mut self) -> System {
        self.systems.swap_remove(self.systems.len() - 1)
    }

    /// Solves until the corrections are relatively so small, with at most so many new matrices. Gives a column for each of the
    /// base, or nothing if it fails. Only the first column has loads.
    pub fn solve(
        &mut self,
        equation: Equation,
        iterate: &mut Mat<f64>,
        goal: f64,
        refreshes: usize,
    ) -> Result<Option<Mat<f64>>> {
        if !self.work.solver.form.model.is_iterated {
            let changing =
                || self.loads(equation, iterate.as_ref(), false).map(|own| self.assembly().localised(&own.0).into());
            let loads = self.fixed.clone().map_or_else(changing, Ok)?;
            return Ok(Some(self.advance(&loads, equation)));
        }
        match self.iterate(equation, iterate, goal, refreshes) {
            Ok(true) if equation.base.ncols() == 1 => Ok(Some(iterate.subcols(0, 1).to_owned())),
            Ok(true) => {
                let carried = Self::smoothed(self.system(), equation.base.get(.., 1..));
                Ok(Some(faer::concat![[iterate.subcols(0, 1), self.inner(carried.as_ref())]]))
            }
            Ok(false) => Ok(None),
            Err(error @ Error::Input(_)) => Ok((self.refusal = Some(error), None).1),
            Err(error) => Err(error),
        }
    }

    fn iterate(&mut self, equation: Equation, iterate: &mut Mat<f64>, goal: f64, refreshes: usize) -> Result<bool> {
        let (form, last) = (&self.work.solver.form, self.generation + refreshes);
        let measure = |own: &Self, x: &Mat<f64>| own.assembly().measure(form, x.subcols(0, 1));
        let flat = |x: &Mat<f64>| stacked(&[x.subcols(0, 1), x.subcols(1, 1)]);
        let (mut next, mut mixing, mut is_fresh) =
            (self.corrected(equation, iterate.as_ref())?, Mixing::default(), false);
        // The share of a correction that the further ones will add up to.
        let (mut remains, volume) = (1.0, self.assembly().pieces.iter().map(|piece| piece.volume).sum::<f64>());
        for _ in 0..ITERATIONS {
            let step = &next - &*iterate;
            let (change, norm) = (measure(self, &step), measure(self, &next).norm_l2());
            let size = change.norm_l2();
            if !(size * norm).is_finite() {
                return Ok(false);
            }
            log::trace!("  correction {:.1e}", size / norm);
            let statistics = self.assembly().statistics(form, next.as_ref());
            let deviation =
                form.components[..form.primal()].iter().fold(0.0, |sum: f64, &c| sum.hypot(statistics[c][1]));
            if size * remains <= goal * deviation * volume.sqrt() + 1e-14 * norm {
                (self.correction, *iterate) = (step.subcols(0, 1) * remains, next);
                return Ok(true);
            }
            let (mixed, mut damping) = (mixing.next(flat(&next), change), 1.0);
            let mut trial = faer::concat![[mixed.subrows(0, next.nrows()), mixed.subrows(next.nrows(), next.nrows())]];
            let found = loop {
                match self.corrected(equation, trial.as_ref()) {
                    Ok(after) => {
                        let contraction = measure(self, &(&after - &trial)).norm_l2() / size;
                        if contraction <= 1.0 - 0.25 * damping {
                            break Some((after, contraction));
                        }
                    }
                    Err(error @ Error::Input(_)) if damping * size <= measure(self, iterate).norm_l2() => {
                        self.refusal = Some(error)
                    }
                    Err(Error::Input(_)) => {}
                    Err(error) => return Err(error),
                }
                damping *= if damping > 0.1 { 0.4 } else { 0.2 };
                if !is_fresh || damping < LEAST_DAMPING {
                    break None;
                }
                trial = &*iterate + &step * damping;
            };
            // What no step can lower, and is this small, is rounding.
            let is_settled = self.generation + refreshes > last && size <= NOISE * deviation * volume.sqrt();
            if is_settled && found.is_none()
                || found.as_ref().is_none_or(|own| own.1 > CONTRACTION) && size <= 1e-10 * norm
            {
                next = self.corrected(equation, iterate.as_ref())?;
                (self.correction, *iterate) = (step.subcols(0, 1).to_owned(), next);
                return Ok(true);
            }
            let is_slow = found.as_ref().is_none_or(|own| own.1 > CONTRACTION && (!is_fresh || damping < 1.0));
            remains = found.as_ref().filter(|_| !is_slow).map_or(1.0, |own| (2.0 * own.1).clamp(0.1, 1.0));
            match found {
                Some((after, _)) => (*iterate, next, is_fresh) = (trial, after, false),
                None if is_fresh || self.generation >= last => return Ok(false),
                None => {}
            }
            if is_slow && !is_settled && self.generation < last {
                self.refresh(equation, iterate.as_ref())?;
                (next, mixing, is_fresh) = (self.corrected(equation, iterate.as_ref())?, Mixing::default(), true);
            }
        }
        Ok(false)
    }
}

/// A mode that nothing holds can be taken out of a solution only if the laws do not notice it.
fn refuse_floating(work: &Work, assembly: &Assembly) -> Result<()> {
    let (form, model) = (&work.solver.form, work.solver.form.model);
    let data: Vec<_> = model.data.iter().flat_map(|datum| &datum.entries).copied().collect();
    let slots = [
        model.interpreter().graph.slots(&data),
        form.regions.iter().flat_map(|own| &own.coefficients[0].slots).copied().collect(),
    ]
    .concat();
    for mode in assembly.null_space.bodies.iter().flat_map(|body| body.modes.iter().flatten()) {
        let noticed = slots
            .iter()
            .find(|&&slot| matches!(form.argument(slot), Argument::Field(_)) && mode.at(slot, mode.center) != 0.0);
        if let Some(slot) = noticed {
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
