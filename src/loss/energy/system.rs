//! The factorised system. It solves for any loads, of the problem or of its adjoint.

use super::assembly::{Assembly, Placed};
use super::element::{Local, Response};
use super::free::Modes;
use super::{Loads, Piece, Source};
use crate::base::error::Result;
use crate::linalg::{Bddc, EliminationTree, Factorisation, Mixing, gather, scatter};
use crate::loss::compatibility::{SLACK, refusal};
use crate::model::WeakForm;
use faer::{Mat, MatMut, MatRef};
use rayon::prelude::*;
use std::sync::Arc;

/// The most steps of iterative refinement.
const STEPS: usize = 24;
/// A field this many times its variation within the pieces is mostly an offset.
const OFFSET: f64 = 100.0;

/// An iteration finds each correction to this share of itself.
const CORRECTION: f64 = 0.02;

/// What solves for the traces.
pub enum Inverse {
    Direct(Factorisation),
    Iterative(Bddc),
}

pub struct System {
    pub assembly: Assembly,
    inverse: Inverse,
    modes: Vec<Modes>,
    is_symmetric: bool,
}

type Ties = [Option<[Mat<f64>; 2]>; 2];

/// The loads of a problem, the source of each piece, and the solution.
pub type Solved = (Loads, Vec<Arc<Source>>, State);

/// Solutions, with a column for each, and what follows from them.
pub struct State {
    pub x: Mat<f64>,
    /// For each piece, its unknowns with the lifting added.
    pub lifted: Vec<Mat<f64>>,
    /// For each side of each facet that is tied, the weights of the modes in its jump and in its flux.
    pub ties: Vec<Ties>,
    /// The right-hand sides, and what the solutions leave of them.
    pub right: Mat<f64>,
    pub residual: Mat<f64>,
    /// The last correction that iterative refinement found and did not make. None if it was too small to look for.
    pub correction: Option<Mat<f64>>,
    /// The relative size of the first correction, which tells how good the factorisation is.
    pub rounding: f64,
    /// For each mode of each free body, the work of the first column's loads in it, and the sum of the sizes of that.
    pub imbalances: Vec<Vec<[f64; 2]>>,
}

impl Assembly {
    pub fn ordering(&self) -> EliminationTree {
        let blocks = |placed: &Placed| placed.facets.iter().copied().filter(|&f| !self.traces[f].is_empty()).collect();
        EliminationTree::new(self.traces.clone(), self.elements.iter().map(blocks).collect())
    }

    pub fn is_symmetric(&self) -> bool {
        self.elements.iter().all(|placed| placed.element.is_symmetric)
    }

    /// What each element leaves on its traces.
    pub fn matrices(&self) -> Vec<MatRef<'_, f64>> {
        self.elements.iter().map(|placed| placed.element.schur.as_ref()).collect()
    }

    pub fn localised(&self, loads: &Loads) -> Vec<Local> {
        self.elements
            .par_iter()
            .map(|own| loads.local(&self.engine, &own.element, own.first_piece, &own.facets))
            .collect()
    }

    /// Adds `rate × inertia × x` to some right-hand sides. `x` may lack the traces.
    pub fn add_inertia(&self, right: MatMut<f64>, rate: f64, x: MatRef<f64>, transposed: bool) {
        let Some(first) = self.ranges.first().filter(|_| rate != 0.0) else { return };
        let (mut rest, mut parts) = (right.get_mut(first.start.., ..), Vec::new());
        for rows in &self.ranges {
            let own;
            (own, rest) = rest.split_at_row_mut(rows.len());
            parts.push(own);
        }
        parts.into_par_iter().zip(&self.pieces).enumerate().for_each(|(k, (own, piece))| {
            if let Some(inertia) = &piece.inertia {
                let inertia = if transposed { inertia.transpose() } else { inertia.as_ref() };
                self.engine.add_product(own, rate, inertia, self.of_piece(x, k));
            }
        });
    }

    /// What some solutions leave of the loads, without the inertia.
    pub fn residual(&self, x: MatRef<f64>, loads: &[Local]) -> Mat<f64> {
        self.respond_steadily(x, loads, false).0
    }

    fn respond(&self, x: MatRef<f64>, loads: &[Local], transposed: bool) -> (Mat<f64>, Vec<Response>) {
        let (mut residual, responses) = self.respond_steadily(x, loads, transposed);
        self.add_inertia(residual.as_mut(), -self.rate, x, transposed);
        (residual, responses)
    }

    fn respond_steadily(&self, x: MatRef<f64>, loads: &[Local], transposed: bool) -> (Mat<f64>, Vec<Response>) {
        let each = self.elements.par_iter().zip(loads);
        let responses: Vec<Response> = each
            .map(|(own, loads)| own.element.respond(&self.engine, gather(x, &own.rows).as_ref(), loads, transposed))
            .collect();
        let mut residual = Mat::zeros(x.nrows(), x.ncols());
        self.elements
            .iter()
            .zip(&responses)
            .for_each(|(own, response)| scatter(residual.as_mut(), &own.rows, response.residual.as_ref(), false));
        (residual, responses)
    }

    /// The lifted unknowns of each piece, and the jump and the flux of each side of each facet.
    fn gathered(&self, responses: Vec<Response>) -> (Vec<Mat<f64>>, Vec<Ties>) {
        let (mut lifted, mut ties) = (Vec::new(), vec![[None, None]; self.facets.len()]);
        for (own, response) in self.elements.iter().zip(responses) {
            lifted.extend(response.lifted);
            own.element
                .ties
                .iter()
                .zip(response.ties)
                .for_each(|(tie, found)| ties[own.facets[tie.facet]][tie.side] = Some(found));
        }
        (lifted, ties)
    }

    /// Such a measure less the mean on each piece.
    fn variation(&self, mut measure: Mat<f64>) -> Mat<f64> {
        let height = measure.nrows();
        self.pieces
            .iter()
            .enumerate()
            .for_each(|(k, piece)| measure.subrows_mut(self.rows(height, k).start, piece.primal).fill(0.0));
        measure
    }

    /// Some solutions with each piece at its mean, if those dwarf what varies. The rounding of a large offset would settle in
    /// the sums of neurons that nearly vanish, so the rest is then solved for anew.
    fn levels(&self, form: &WeakForm, x: &Mat<f64>) -> Option<Mat<f64>> {
        let measure = self.measure(form, x.as_ref());
        let mut levels = (measure.norm_l2() > OFFSET * self.variation(measure.clone()).norm_l2()).then(|| x.clone())?;
        for (piece, rows) in self.pieces.iter().zip(&self.ranges) {
            levels.subrows_mut(rows.start, piece.energy.nrows()).fill(0.0);
            levels
                .subrows_mut(rows.start, piece.primal)
                .copy_from(measure.subrows(rows.start, piece.primal) * piece.mass[(0, 0)].recip());
        }
        Some(levels)
    }

    /// The fields in an orthonormal basis, in which a pressure counts as the velocity that it drives.
    pub fn measure(&self, form: &WeakForm, x: MatRef<f64>) -> Mat<f64> {
        let of_piece = |k: usize| {
            let (piece, mut all) = (&self.pieces[k], Mat::zeros(self.ranges[k].len(), x.ncols()));
            for c in 0..form.components.len() {
                let scale =
                    if c < piece.primal { 1.0 } else { piece.bounds.thickness() / piece.moduli[form.field_of(c)] };
                let own = piece.orthonormal(&self.engine, self.of_piece(x, k), c);
                (0..x.ncols())
                    .for_each(|j| (0..own.nrows()).for_each(|m| all[(piece.index(c, m), j)] = scale * own[(m, j)]));
            }
            all
        };
        let (parts, mut all) = (
            (0..self.pieces.len()).into_par_iter().map(of_piece).collect::<Vec<_>>(),
            Mat::zeros(x.nrows(), x.ncols()),
        );
        parts.iter().enumerate().for_each(|(k, part)| all.get_mut(self.rows(x.nrows(), k), ..).copy_from(part));
        all
    }

    /// For each of the model's components in one solution, the mean and the standard deviation.
    pub fn statistics(&self, form: &WeakForm, x: MatRef<f64>) -> Vec<[f64; 2]> {
        let volume: f64 = self.pieces.iter().map(|piece| piece.volume).sum();
        let of_component = |&c: &usize| {
            let of_piece = |(k, piece): (usize, &Arc<Piece>)| {
                let values = piece.orthonormal(&self.engine, self.of_piece(x, k).subcols(0, 1), c);
                (piece.volume, values[(0, 0)] / piece.mass[(0, 0)], values.get(1.., 0).squared_norm_l2())
            };
            let all: Vec<_> = self.pieces.par_iter().enumerate().map(of_piece).collect();
            let mean = all[0].1 + all.iter().map(|(own, mean, _)| own * (mean - all[0].1)).sum::<f64>() / volume;
            [mean, (all.iter().map(|(own, its, rest)| own * (its - mean).powi(2) + rest).sum::<f64>() / volume).sqrt()]
        };
        form.ranks.iter().map(of_component).collect()
    }

    /// The root mean square of each of the model's fields in one solution.
    pub fn sizes(&self, form: &WeakForm, x: MatRef<f64>) -> Vec<f64> {
        let (statistics, fields) = (self.statistics(form, x), &form.model.equation.fields);
        fields
            .iter()
            .map(|field| {
                statistics[field.components.clone()].as_flattened().iter().fold(0.0, |sum: f64, v| sum.hypot(*v))
            })
            .collect()
    }
}

impl System {
    pub fn new(form: &WeakForm, assembly: Assembly, inverse: Inverse) -> Self {
        let modes = assembly.null_space.bodies.iter().map(|body| Modes::new(form, &assembly, body)).collect();
        Self { is_symmetric: assembly.is_symmetric(), assembly, inverse, modes }
    }

    /// Refuses loads that do more work in a mode than a tolerance and the quadrature account for. Those of a plain symmetric
    /// problem on a connected body were checked, more closely, when it was read.
    pub fn check_compatibility(&self, form: &WeakForm, state: &State, tolerance: f64) -> Result<()> {
        let slack = SLACK + tolerance + 10.0 * self.assembly.defects.iter().copied().fold(0.0, f64::max);
        let gross = state.imbalances.iter().flatten().map(|own| own[1]).fold(0.0, f64::max);
        for (body, imbalances) in self.assembly.null_space.bodies.iter().zip(&state.imbalances) {
            let is_part = body.pieces.len() < self.assembly.pieces.len();
            let worst = body.modes.iter().zip(imbalances).max_by(|a, b| a.1[0].abs().total_cmp(&b.1[0].abs()));
            if let Some((mode, [net, _])) = worst.filter(|worst| {
                worst.1[0].abs() > slack * gross
                    && (is_part || !self.is_symmetric || form.model.needs_energy().is_some())
            }) {
                return Err(refusal(form.model, is_part, &mode[0], *net));
            }
        }
        Ok(())
    }

    /// Solves with no refinement. An iteration stops at a relative `accuracy`, and factors give what they can.
    pub fn substitute(&self, right: &Mat<f64>, transposed: bool, accuracy: f64) -> Mat<f64> {
        let (Assembly { engine, elements, .. }, mut x) = (&self.assembly, right.clone());
        let forward = |own: &Placed| {
            let mut part = Mat::zeros(own.element.size(), right.ncols());
            part.subrows_mut(0, own.rows[0].len()).copy_from(right.get(own.rows[0].clone(), ..));
            own.element.elimination.forward(engine, part.as_mut(), transposed);
            part
        };
        for (own, part) in elements.iter().zip(elements.par_iter().map(forward).collect::<Vec<_>>()) {
            let (pivots, rest) = part.split_at_row(own.rows[0].len());
            scatter(x.as_mut(), &own.rows[..1], pivots, true);
            scatter(x.as_mut(), &own.rows[1..], rest, false);
        }
        match &self.inverse {
            Inverse::Direct(factors) => factors.solve(engine, &mut x, transposed),
            Inverse::Iterative(bddc) => {
                bddc.solve(engine, &self.assembly.matrices(), &mut x, accuracy.max(f64::EPSILON.sqrt()))
            }
        }
        let backward = |own: &Placed| {
            let mut part = gather(x.as_ref(), &own.rows);
            own.element.elimination.backward(engine, part.as_mut(), transposed);
            part
        };
        for (own, part) in elements.iter().zip(elements.par_iter().map(backward).collect::<Vec<_>>()) {
            scatter(x.as_mut(), &own.rows[..1], part.as_ref(), true);
        }
        x
    }

    /// What follows from one solution that was found by other means.
    pub fn state(&self, loads: &[Local], mut x: Mat<f64>) -> State {
        let (assembly, zero) = (&self.assembly, Mat::zeros(x.nrows(), 1));
        let (mut lifted, ties) = assembly.gathered(assembly.respond_steadily(x.as_ref(), loads, false).1);
        let right = if self.modes.is_empty() { zero.clone() } else { assembly.residual(zero.as_ref(), loads) };
        let imbalance = |modes: &Modes| {
            let (net, (_, gross)) = (modes.forces(assembly, x.as_ref()), modes.work(assembly, right.as_ref()));
            gross.into_iter().enumerate().map(|(k, gross)| [net[(k, 0)], gross]).collect()
        };
        let imbalances = self.modes.iter().map(imbalance).collect();
        self.modes.iter().for_each(|modes| modes.remove(assembly, &mut x, &mut lifted));
        State { x, lifted, ties, right, residual: zero, correction: None, rounding: 1.0, imbalances }
    }

    /// Solves the problem, or with `transposed` its adjoint. Unless the `rounding` of a first solution is known to be
    /// less than the `accuracy`, iterative refinement goes on until the corrections are relatively so small, or stop falling.
    /// Anderson's mixing makes it as good as GMRES.
    pub fn solve(
        &self,
        form: &WeakForm,
        loads: &mut Loads,
        transposed: bool,
        [accuracy, rounding]: [f64; 2],
    ) -> Result<State> {
        let (assembly, columns) = (&self.assembly, loads.columns);
        let zeros = |rows: usize| Mat::zeros(rows, columns);
        let localised = |loads: &Loads| -> (Vec<Local>, Mat<f64>) {
            let local: Vec<Local> = assembly.localised(loads);
            let is_plain = |loads: &Local| loads.lifts.iter().chain(&loads.jumps).all(Option::is_none);
            let whole = |(own, loads): (&Placed, &Local)| {
                (!is_plain(loads)).then(|| {
                    own.element
                        .respond(&assembly.engine, zeros(own.element.size()).as_ref(), loads, transposed)
                        .residual
                })
            };
            let (wholes, mut right) =
                (assembly.elements.par_iter().zip(&local).map(whole).collect::<Vec<_>>(), zeros(assembly.unknowns()));
            for ((own, loads), whole) in assembly.elements.iter().zip(&local).zip(&wholes) {
                scatter(right.as_mut(), &own.rows, whole.as_ref().unwrap_or(&loads.plain).as_ref(), false);
            }
            (local, right)
        };
        let (mut local, mut right) = localised(loads);
        let works: Vec<_> = self.modes.iter().map(|modes| modes.work(assembly, right.as_ref())).collect();
        // Only then are the modes those of the transpose, in which the loads must do no work.
        let balanced = transposed || self.is_symmetric;
        if balanced && !works.is_empty() {
            self.modes
                .iter()
                .zip(&works)
                .for_each(|(modes, work)| modes.balance(&assembly.engine, loads, work.0.as_ref()));
            (local, right) = localised(loads);
        }
        // An iteration goes a little further, so that the first correction is the last.
        let (is_refined, mut mixing) = (accuracy < rounding, Mixing::default());
        let mut x = self.substitute(&right, transposed, if is_refined { CORRECTION * accuracy } else { accuracy });
        if is_refined && let Some(levels) = assembly.levels(form, &x) {
            x = self.substitute(&assembly.respond(levels.as_ref(), &local, transposed).0, transposed, accuracy)
                + levels;
        }
        let (mut sizes, mut correction) = (Vec::<f64>::new(), None);
        let (residual, responses) = loop {
            let (residual, responses) = assembly.respond(x.as_ref(), &local, transposed);
            if *sizes.last().unwrap_or(&rounding) <= accuracy {
                break (residual, responses);
            }
            let step = self.substitute(&residual, transposed, CORRECTION);
            let (change, whole) =
                (assembly.measure(form, step.as_ref()), assembly.variation(assembly.measure(form, x.as_ref())));
            let relative = |k: usize| change.col(k).norm_l2() / whole.col(k).norm_l2().max(f64::MIN_POSITIVE);
            let size = (0..x.ncols()).map(relative).fold(0.0, f64::max);
            let stalled = sizes.len() > 2 && size > 0.5 * sizes[sizes.len() - 3];
            sizes.push(size);
            if stalled || size < 4.0 * f64::EPSILON || sizes.len() > STEPS {
                correction = Some(step);
                break (residual, responses);
            }
            x = mixing.next(x + step, change);
        };
        let (mut lifted, ties) = assembly.gathered(responses);
        let imbalance = |(modes, (work, gross)): (&Modes, (Mat<f64>, Vec<f64>))| {
            let net = if balanced { work } else { modes.forces(assembly, x.as_ref()) };
            gross.into_iter().enumerate().map(|(k, gross)| [net[(k, 0)], gross]).collect()
        };
        let imbalances = self.modes.iter().zip(works).map(imbalance).collect();
        for modes in self.modes.iter().filter(|_| !transposed || self.is_symmetric) {
            modes.remove(assembly, &mut x, &mut lifted);
            correction.iter_mut().for_each(|correction| modes.remove(assembly, correction, &mut []));
        }
        let rounding = sizes.first().copied().unwrap_or(0.0);
        assembly.engine.check().map(|()| State { x, lifted, ties, right, residual, correction, rounding, imbalances })
    }
}
