//! A round of the search for modes.
//!
//! Each mode is judged as the solution of a problem of its own, with its eigenvalue as a goal. One more than was asked for is a
//! **guard**: a coarse mesh makes eigenvalues too high, so it is refined until it is sure to lie above the others. Before a round
//! may pass, the eigenvalues of its matrix are counted, so that the iteration cannot have missed any.

use super::derivatives::Base;
use super::round::{Round, RoundContext, Snapshot};
use super::spectrum::{CLUSTER, Matrices, Spectrum};
use super::work::Work;
use crate::adapt::energy::{Eigenpair, Evidence, Indicators, Knowns, Subject};
use crate::adapt::errors::FLOOR;
use crate::base::error::{Error, Result};
use crate::field::Fields;
use crate::linalg::{FactorPrecision, Pencil};
use crate::loss::energy::{Assembly, Grid, Instant, Solved, Stock};
use crate::model::WeakForm;
use crate::network::Activation;
use crate::solve::adaptive::Estimated;
use faer::Mat;
use std::sync::{Arc, OnceLock};

/// The share of the tolerance that is left to the iteration. A mode is off by its residual over the gap to the next eigenspace.
const ITERATION_SHARE: f64 = 0.1 * CLUSTER;
/// The first mesh has so many unknowns with mass for each mode.
const UNKNOWNS_OF_MODE: usize = 6;
/// The eigenvalues are counted below a level that keeps this share of itself clear of them.
const CLEARANCE: f64 = 1e-5;
/// The most times that the search is widened after a count.
const RECOUNTS: usize = 3;

/// What one round leaves to the next.
#[derive(Default)]
pub struct ModeSolver {
    shift: f64,
    /// How many more modes are searched for, since a count has shown that some were missed.
    surplus: usize,
    assembly: Option<Arc<Assembly>>,
}

/// Whether a grid has too few unknowns for so many modes.
pub fn is_too_coarse(form: &WeakForm, grid: &Grid, count: usize) -> bool {
    let with_mass = grid.pieces.iter().filter(|piece| !form.regions[piece.zone.region].stored.is_empty());
    let unknowns: usize = with_mass.map(|piece| piece.unknowns()).sum();
    0 < unknowns && unknowns < UNKNOWNS_OF_MODE * (count + 1 + grid.null_space.mode_count())
}

impl ModeSolver {
    pub fn round(&mut self, work: &mut Work, count: usize, last: Option<&Round>) -> Result<Round> {
        let stock = self.assembly.take().map_or_else(Stock::default, |assembly| assembly.stock());
        let assembly = self.assembly.insert(work.assemble(Instant::STEADY, None, stock)?).clone();
        let earlier: Vec<&Fields> =
            last.iter().flat_map(|last| &last.snapshots).map(|snapshot| &*snapshot.fields).collect();
        let earlier = work.projected_modes(&earlier)?;
        for recount in 0.. {
            work.precision =
                if work.suits_single_precision() { FactorPrecision::Single } else { FactorPrecision::Double };
            let system = work.definite_system(&assembly, self.shift)?;
            self.shift = system.rate();
            let (settings, start) = (work.run.settings, work.run.elapsed());
            let matrices = Matrices { form: &work.solver.form, assembly: &assembly, system: &system, run: work.run };
            let (accuracy, seed) = (ITERATION_SHARE * settings.tolerance, settings.seed.wrapping_add(recount as u64));
            let mut spectrum = matrices.lowest(count + 1 + self.surplus, earlier.clone(), accuracy, seed)?;
            if spectrum.pairs.values.len() <= count {
                return Err(Error::input(format!("only {} modes could be found", spectrum.pairs.values.len())));
            }
            matrices.orient(&mut spectrum.pairs.vectors, earlier.as_ref());
            let iterated = work.run.elapsed() - start;
            let mut round = assess(work, &matrices, &spectrum, count, &earlier, last)?;
            work.run.seconds.solve += iterated;
            if last.is_none() || round.errors().excess() > 1.0 {
                return Ok(round);
            }

            drop(system);
            let level = level_of_count(&spectrum, count);
            let rigid = if level > 0.0 { assembly.grid.null_space.mode_count() } else { 0 };
            let found = rigid + spectrum.pairs.values.partition_point(|&value| value < level);
            let missed = work.count_eigenvalues(&assembly, level)?.saturating_sub(found);
            log::debug!("  {found} eigenvalues below {level:.6e}, and {missed} missed");
            self.surplus += missed;
            if missed > 0 && recount == RECOUNTS {
                round.snapshots.iter_mut().for_each(|snapshot| snapshot.estimate.errors.void());
            }
            if missed == 0 || recount == RECOUNTS {
                return Ok(round);
            }
        }
        unreachable!("the last count returns")
    }
}

/// Between the last mode and the guard. If those have one eigenvalue, just below it.
fn level_of_count(spectrum: &Spectrum, count: usize) -> f64 {
    let (last, guard) = (spectrum.pairs.values[count - 1], spectrum.pairs.values[count]);
    let clearance = CLEARANCE * (last + spectrum.shift);
    let mut level = 0.5 * (last + guard);
    for &value in spectrum.pairs.values[..=count].iter().rev() {
        if (value - level).abs() < clearance {
            level = value - clearance;
        }
    }
    level
}

/// For each earlier mode, the root mean square of its distance from the eigenspace that the mode of its number now has.
fn changes_of_modes(matrices: &Matrices, spectrum: &Spectrum, earlier: &Mat<f64>) -> Vec<f64> {
    let (grid, pairs) = (&matrices.assembly.grid, &spectrum.pairs);
    let mut amounts = grid.engine.product(pairs.vectors.transpose(), matrices.mass(earlier.as_ref()).as_ref());
    for (number, mut amounts) in amounts.col_iter_mut().enumerate() {
        let eigenvalue = pairs.values[number];
        for (other, _) in pairs
            .values
            .iter()
            .enumerate()
            .filter(|(_, value)| (*value - eigenvalue).abs() > CLUSTER * eigenvalue.abs())
        {
            amounts[other] = 0.0;
        }
    }
    let distances = earlier - grid.engine.product(pairs.vectors.as_ref(), amounts.as_ref());
    (0..earlier.ncols()).map(|number| grid.sizes(matrices.form.model, distances.subcols(number, 1))[0]).collect()
}

fn assess(
    work: &Work,
    matrices: &Matrices,
    spectrum: &Spectrum,
    count: usize,
    earlier: &Mat<f64>,
    last: Option<&Round>,
) -> Result<Round> {
    let (&Matrices { form, assembly, system, run }, pairs) = (matrices, &spectrum.pairs);
    let (solver, settings, mesh, loads) = (work.solver, run.settings, &work.refiner.mesh, matrices.no_loads(1));
    let changes = changes_of_modes(matrices, spectrum, earlier);
    let (mut solutions, mut eigenpairs) = (Vec::new(), Vec::new());
    for (number, &value) in pairs.values[..=count].iter().enumerate() {
        run.check()?;
        let mode = pairs.vectors.subcols(number, 1);
        let mut solved = Solved::of_state(matrices.state(value, mode));
        solved.correction = Some(mode * (pairs.residuals[number] / CLUSTER));
        let subject = Subject::new(form, mesh, assembly, &solved.state, &loads);
        let indicators =
            Indicators::of_solution(subject, Instant::STEADY, settings.activation.unwrap_or(Activation::Chebyshev));
        let mut pair = Eigenpair::new(subject, value, indicators);
        pair.unsolved = (value + spectrum.shift) * pairs.residuals[number].powi(2) / CLUSTER;
        pair.change_of_mode = changes.get(number).copied().unwrap_or(0.0);
        // An eigenvalue that is nearly zero has the size of the others.
        pair.reference = pair.reference.max(if spectrum.shift > 0.0 && pairs.values[0] <= 0.0 {
            FLOOR * spectrum.shift
        } else {
            0.0
        });
        pair.is_guard = number == count;
        if pair.is_guard {
            pair.reference += 0.5 * (value - pairs.values[count - 1]) / settings.tolerance;
        }
        eigenpairs.push(pair);
        solutions.push(solved);
    }

    let (mut round, adjoints) = (Round::default(), OnceLock::new());
    for (number, solved) in solutions.iter().enumerate() {
        let fields = Arc::new(solver.fields(run, work.refiner, &assembly.grid, solved.state.x.as_ref()));
        let (subject, check) = (Subject::new(form, mesh, assembly, &solved.state, &loads), &|| run.check());
        let base = Base { solver, run, subject, system, fields: &fields, spectrum: Some(spectrum) };
        let tangents = if number == 0 { base.tangents()? } else { Vec::new() };
        let given = Knowns { eigenpairs: &eigenpairs, mode: Some(number), tangents: &tangents, skips_reports: false };
        let evidence = Evidence { given, ..solver.evidence(settings, subject, system, solved, &fields, check) };
        let precedent = Snapshot::precedent(last.map(|last| &last.snapshots[number]));
        round.add(
            run,
            0.0,
            &evidence,
            RoundContext { adjoints: &adjoints, precedent, refiner: Some((work.refiner, work.aim)) },
        )?;
    }
    Ok(round)
}
