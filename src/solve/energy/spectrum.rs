//! The lowest modes on one mesh: `K·x = λ·M·x`, where K has the steady terms and M those with rates.
//!
//! The factors are those of `K + shift·M`. The shift is zero unless K fails to be definite, as for a free body.

use super::work::Work;
use crate::base::error::Result;
use crate::base::thresholds::MOST_ITERATIONS;
use crate::field::Fields;
use crate::linalg::{EigenRequest, Eigenpairs, Pencil, eigen_bytes, lowest_eigenpairs};
use crate::loss::energy::{Assembly, Loads, MaterialOperator, State, TraceSystem};
use crate::model::WeakForm;
use crate::solve::Run;
use faer::{Mat, MatRef};
use std::sync::Arc;

/// Modes whose eigenvalues are within this share of each other make one eigenspace. A small change of the problem mixes them.
pub const CLUSTER: f64 = 0.1;
/// The first shift, as a share of the lowest eigenvalue that a compact body of the same size would have.
const FIRST_SHIFT: f64 = 1e-2;
/// A shift that leaves the matrix indefinite is raised by this factor.
const SHIFT_GROWTH: f64 = 4.0;
/// An eigenspace is followed to twice the modes that were asked for and so many more, since a dense spectrum has no gap to end at.
const SPARE_MODES: usize = 6;

/// The matrices of an assembly, with the factors of some that are like them.
pub struct Matrices<'a> {
    pub form: &'a WeakForm<'a>,
    pub assembly: &'a Assembly,
    pub system: &'a TraceSystem,
    pub run: &'a Run<'a>,
}

/// Eigenpairs with the shift taken off, and without rigid motions.
pub struct Spectrum {
    pub pairs: Eigenpairs,
    pub shift: f64,
    /// The vectors of the rigid motions too, to start another search from.
    pub all_vectors: Mat<f64>,
}

impl Pencil for Matrices<'_> {
    fn stiffness(&self, x: MatRef<f64>) -> Mat<f64> {
        let operator = MaterialOperator { rate: self.system.rate(), is_transposed: false };
        -self.assembly.residual(self.form, x, &self.no_loads(x.ncols()), operator)
    }

    fn mass(&self, x: MatRef<f64>) -> Mat<f64> {
        if x.ncols() == 0 {
            return x.to_owned();
        }
        self.assembly.load_of_base(self.form, 1.0, self.assembly.stored_change(self.form, x).as_ref())
    }

    fn precondition(&self, residuals: &Mat<f64>) -> Result<Mat<f64>> {
        self.run.check()?;
        self.system.substitute(residuals)
    }
}

impl Matrices<'_> {
    pub fn no_loads(&self, solutions: usize) -> Loads {
        Loads::on_pieces(self.assembly, solutions, vec![None; self.assembly.grid.pieces.len()])
    }

    /// At least so many modes, and those past them that share an eigenspace with the last.
    pub fn lowest(&self, count: usize, guesses: Mat<f64>, accuracy: f64, seed: u64) -> Result<Spectrum> {
        let (grid, shift) = (&self.assembly.grid, self.system.rate());
        let (rigid, most) = (grid.null_space.mode_count(), 2 * count + SPARE_MODES);
        self.run.reserve(self.assembly.bytes + eigen_bytes(grid.unknowns(), rigid + count))?;
        let with_cluster = |values: &[f64]| {
            let Some(&last) = values.get(rigid + count - 1) else { return rigid + count };
            values.partition_point(|&value| value <= last + CLUSTER * (last - shift).abs()).min(rigid + most)
        };
        let all =
            lowest_eigenpairs(&grid.engine, self, guesses, &EigenRequest { count: &with_cluster, accuracy, seed })?;
        let mut kept: Vec<usize> = (0..all.values.len()).collect();
        kept.sort_by(|&a, &b| (all.values[a] - shift).abs().total_cmp(&(all.values[b] - shift).abs()));
        kept.drain(..rigid.min(kept.len()));
        kept.sort_unstable();
        let pairs = Eigenpairs {
            values: kept.iter().map(|&k| all.values[k] - shift).collect(),
            vectors: Mat::from_fn(grid.unknowns(), kept.len(), |row, k| all.vectors[(row, kept[k])]),
            residuals: kept.iter().map(|&k| all.residuals[k]).collect(),
        };
        Ok(Spectrum { pairs, shift, all_vectors: all.vectors })
    }

    /// A mode as the solution of a problem with no loads.
    pub fn state(&self, value: f64, mode: MatRef<f64>) -> State {
        let operator = MaterialOperator { rate: -value, is_transposed: false };
        let state = self.assembly.respond(self.form, mode.to_owned(), &self.no_loads(1), operator);
        State { rates: self.assembly.stored_change(self.form, mode) * -value, ..state }
    }

    /// Gives each mode the sign in which it agrees with an earlier one. Where there is none, its largest mean is made positive.
    pub fn orient(&self, modes: &mut Mat<f64>, earlier: MatRef<f64>) {
        let (grid, masses) = (&self.assembly.grid, self.mass(earlier));
        for (number, mut mode) in modes.col_iter_mut().enumerate() {
            let means = grid.pieces.iter().zip(&grid.unknowns_of).flat_map(|(piece, rows)| {
                (0..piece.components())
                    .map(move |component| (rows.start + piece.unknowns_of(component).start, piece.basis.norm_of_one()))
            });
            let agreement = match number < earlier.ncols() {
                true => masses.col(number).transpose() * mode.as_ref(),
                false => {
                    means.map(|(row, norm)| mode[row] / norm).max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0)
                }
            };
            mode *= if agreement < 0.0 { -1.0 } else { 1.0 };
        }
    }
}

impl Work<'_, '_> {
    /// The system with the least shift, from some one up, that makes it definite.
    pub fn definite_system(&mut self, assembly: &Arc<Assembly>, mut shift: f64) -> Result<TraceSystem> {
        let model = self.solver.form.model;
        let scales = || (0..assembly.grid.pieces.len()).map(|piece| assembly.material(piece).scales[0]);
        let diffusivity = scales().map(|scales| scales.modulus / scales.capacity.abs()).fold(f64::INFINITY, f64::min);
        let least = FIRST_SHIFT * diffusivity / model.body.bounds().size().powi(2);
        if shift == 0.0 && assembly.grid.null_space.mode_count() > 0 {
            shift = least;
        }
        for _ in 0..if least.is_finite() { MOST_ITERATIONS } else { 0 } {
            let system = self.factorise(assembly.clone(), shift)?.0;
            if !system.is_symmetric() {
                let fault = model.span.fault("modes need a symmetric problem, and this one is none");
                return Err(model.error(fault.help("look for a matrix `beta` or `transfer` that is not symmetric")));
            }
            if system.is_definite() {
                return Ok(system);
            }
            shift = (SHIFT_GROWTH * shift).max(least);
        }
        Err(model
            .error(model.span.fault("there is no lowest mode: the body has no mass, or is unstable where it has none")))
    }

    /// The projections of some modes of a coarser mesh, each a column.
    pub fn projected_modes(&self, modes: &[&Fields]) -> Result<Mat<f64>> {
        if modes.is_empty() {
            return Ok(Mat::zeros(self.grid.unknowns(), 0));
        }
        let stacked = Fields::stack(modes);
        let polynomials = self.projections(|piece, rule| {
            let (values, components) = (stacked.on_finer_piece(piece, &rule.points)?, piece.components());
            let layer = |column: usize| column % modes.len() * components + column / modes.len();
            Ok(Mat::from_fn(rule.len(), components * modes.len(), |node, column| {
                values[layer(column) * rule.len() + node]
            }))
        })?;
        Ok(self.grid.unknowns_from(&polynomials))
    }
}
