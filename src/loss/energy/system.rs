//! The factorised system. It solves for any loads, of the problem or of its adjoint.
//!
//! The factors give a first solution. Iterative refinement, with matrix-free residuals, then takes out round-off and the
//! compressibility that the factors have.

use super::factors::{Check, Factors};
use super::material::MaterialOperator;
use super::rigid_modes::RigidModes;
use super::{Assembly, Loads, State};
use crate::base::error::Result;
use crate::base::thresholds::{CLEARLY, MOST_ITERATIONS};
use crate::linalg::Anderson;
use crate::linalg::bands::{self, for_each_band};
use crate::loss::compatibility::{SLACK, is_intricate, refusal};
use crate::model::{Role, WeakForm};
use faer::{Mat, MatRef};
use std::sync::Arc;

/// Conjugate gradients find each correction to this share of itself.
const CORRECTION: f64 = 0.02;

pub struct TraceSystem {
    assembly: Arc<Assembly>,
    rate: f64,
    factors: Factors,
    modes: Vec<RigidModes>,
    is_symmetric: bool,
}

/// How closely to solve, relatively.
#[derive(Clone, Copy)]
pub struct Accuracy {
    pub wanted: f64,
    /// What the factors alone are known to give. Infinity forces iterative refinement, and no more than `wanted` skips it.
    pub of_factors: f64,
}

/// What a solve has found.
pub struct Solved {
    pub state: State,
    /// The right-hand sides.
    pub right: Mat<f64>,
    /// The last correction that iterative refinement found and did not make. None if it was too small to look for.
    pub correction: Option<Mat<f64>>,
    /// The relative error of a solve with the factors alone, as the first correction shows it.
    pub error_of_factors: f64,
    /// For each mode of each free body.
    imbalances: Vec<Vec<LoadImbalance>>,
}

/// The work of the first loads in a rigid mode, and the sum of the sizes of its terms.
#[derive(Clone, Copy)]
struct LoadImbalance {
    net: f64,
    gross: f64,
}

impl Solved {
    /// A solution that was found by other means.
    pub fn of_state(state: State) -> Self {
        Self { state, right: Mat::new(), correction: None, error_of_factors: 1.0, imbalances: Vec::new() }
    }
}

impl TraceSystem {
    /// The factors are those of `K + rate·M`, where K has the assembly's steady terms and M its terms with time derivatives.
    pub fn new(form: &WeakForm, assembly: Arc<Assembly>, rate: f64, factors: Factors) -> Self {
        Self {
            modes: RigidModes::of_all(form, &assembly),
            is_symmetric: factors.is_symmetric(),
            assembly,
            rate,
            factors,
        }
    }

    pub fn assembly(&self) -> &Arc<Assembly> {
        &self.assembly
    }

    pub fn rate(&self) -> f64 {
        self.rate
    }

    pub fn is_symmetric(&self) -> bool {
        self.is_symmetric
    }

    /// Whether its matrix is known to be symmetric and positive definite.
    pub fn is_definite(&self) -> bool {
        self.factors.is_definite()
    }

    /// Refuses loads that do more work in a mode than a tolerance and the quadrature account for. Those of a plain symmetric
    /// problem on a connected body were checked, more closely, when it was read.
    pub fn check_compatibility(&self, form: &WeakForm, solved: &Solved, tolerance: f64) -> Result<()> {
        let grid = &self.assembly().grid;
        let slack = SLACK + tolerance + CLEARLY * grid.defects.iter().copied().fold(0.0, f64::max);
        let gross = solved.imbalances.iter().flatten().map(|imbalance| imbalance.gross).fold(0.0, f64::max);
        for (body, imbalances) in grid.null_space.bodies.iter().zip(&solved.imbalances) {
            let is_part = body.pieces.len() < grid.pieces.len();
            let was_checked =
                !is_part && self.is_symmetric && form.model.needs_energy().is_none() && !is_intricate(form.model);
            let worst = body.modes.iter().zip(imbalances).max_by(|a, b| a.1.net.abs().total_cmp(&b.1.net.abs()));
            if let Some((mode, imbalance)) = worst.filter(|(_, worst)| !was_checked && worst.net.abs() > slack * gross)
            {
                return Err(refusal(form.model, is_part, &mode[0], imbalance.net));
            }
        }
        Ok(())
    }

    /// Solves with the factors alone.
    pub fn substitute(&self, right: &Mat<f64>) -> Result<Mat<f64>> {
        self.factors.substitute(&self.assembly.grid, right, false, 0.0, &|| Ok(()))
    }

    /// Solves to one or two digits, which conjugate gradients reach in a few steps.
    pub fn substitute_roughly(&self, right: &Mat<f64>, check: Check) -> Result<Mat<f64>> {
        self.factors.substitute(&self.assembly.grid, right, false, CORRECTION, check)
    }

    /// Solves with the factors of the transposed matrix alone.
    pub fn substitute_transposed(&self, right: &Mat<f64>) -> Result<Mat<f64>> {
        self.factors.substitute(&self.assembly.grid, right, true, 0.0, &|| Ok(()))
    }

    /// Solves the linearised problem or its adjoint. Loads that do work in a rigid mode are balanced first. The state of an
    /// adjoint has no ties and no residual.
    pub fn solve(
        &self,
        form: &WeakForm,
        loads: &mut Loads,
        is_transposed: bool,
        accuracy: Accuracy,
        check: Check,
    ) -> Result<Solved> {
        let (assembly, operator) = (self.assembly(), MaterialOperator { rate: self.rate(), is_transposed });
        let mut right = assembly.right_hand_sides(form, loads, operator);
        let works: Vec<Mat<f64>> = self.modes.iter().map(|modes| modes.work(right.as_ref())).collect();
        let grosses: Vec<Vec<f64>> = self.modes.iter().map(|modes| modes.gross_work(right.as_ref())).collect();
        // Only then are the modes those of the transposed matrix, in which the loads must do no work.
        let is_balanced = is_transposed || self.is_symmetric;
        if is_balanced && !works.is_empty() {
            self.modes.iter().zip(&works).for_each(|(modes, work)| modes.balance(&assembly.grid, loads, work.as_ref()));
            right = assembly.right_hand_sides(form, loads, operator);
        }

        let mut solved = self.refined(form, loads, (right, operator), accuracy, check)?;
        for ((modes, work), gross) in self.modes.iter().zip(works).zip(grosses) {
            let net = if is_balanced { work } else { modes.forces(solved.state.x.as_ref()) };
            solved
                .imbalances
                .push(net.col(0).iter().zip(gross).map(|(&net, gross)| LoadImbalance { net, gross }).collect());
        }
        let mut x = std::mem::take(&mut solved.state).x;
        let has_modes = !self.modes.is_empty() && (!is_transposed || self.is_symmetric);
        // Once the modes are taken out, the springs would show in the residual.
        let residual = (has_modes && !is_transposed).then(|| assembly.residual(form, x.as_ref(), loads, operator));
        if has_modes {
            self.remove_modes(&mut x);
            solved.correction.iter_mut().for_each(|correction| self.remove_modes(correction));
        }
        solved.state = match is_transposed {
            true => assembly.respond_on_pieces(form, x, loads, operator),
            false => assembly.respond(form, x, loads, operator),
        };
        if let Some(residual) = residual {
            solved.state.residual = residual;
        }
        Ok(solved)
    }

    /// Takes the rigid modes out of some solutions.
    pub fn remove_modes(&self, x: &mut Mat<f64>) {
        self.modes.iter().for_each(|modes| modes.remove(x));
    }

    /// Takes the rigid modes out of a solution that was found by other means. `evaluate` gives the state of any unknowns.
    pub fn without_modes(&self, state: State, evaluate: impl Fn(Mat<f64>) -> Result<State>) -> Result<Solved> {
        if self.modes.is_empty() {
            return Ok(Solved::of_state(state));
        }
        // What the fields add to each equation, as the springs of the modes would see it, is the size of the loads.
        let right =
            evaluate(Mat::zeros(state.x.nrows(), 1)).map_or_else(|_| state.residual.clone(), |rest| rest.residual);
        let imbalance = |modes: &RigidModes| {
            let (net, gross) = (modes.forces(state.x.as_ref()), modes.gross_work(right.as_ref()));
            net.col(0).iter().zip(gross).map(|(&net, gross)| LoadImbalance { net, gross }).collect()
        };
        let imbalances = self.modes.iter().map(imbalance).collect();
        let State { mut x, residual, .. } = state;
        self.remove_modes(&mut x);
        Ok(Solved { imbalances, ..Solved::of_state(State { residual, ..evaluate(x)? }) })
    }

    /// Iterative refinement goes on until the corrections are small enough, or stop falling. Anderson's mixing makes it as
    /// good as GMRES. Of the state, only the unknowns are filled in.
    fn refined(
        &self,
        form: &WeakForm,
        loads: &Loads,
        (right, operator): (Mat<f64>, MaterialOperator),
        accuracy: Accuracy,
        check: Check,
    ) -> Result<Solved> {
        let assembly = self.assembly();
        // Conjugate gradients go a little further than is wanted, so that the first correction is the last.
        let first_accuracy = accuracy.wanted * if accuracy.wanted < accuracy.of_factors { CORRECTION } else { 1.0 };
        let mut x =
            self.factors.substitute(&self.assembly.grid, &right, operator.is_transposed, first_accuracy, check)?;
        let (mut sizes, mut correction, mut mixing) = (Vec::<f64>::new(), None, Anderson::default());
        while *sizes.last().unwrap_or(&accuracy.of_factors) > accuracy.wanted {
            check()?;
            let residual = assembly.residual(form, x.as_ref(), loads, operator);
            let step =
                self.factors.substitute(&self.assembly.grid, &residual, operator.is_transposed, CORRECTION, check)?;
            let (change, variation) =
                (self.measured(form, step.as_ref(), true), self.measured(form, x.as_ref(), false));
            let relative = |j: usize| bands::norm(change.col(j)) / bands::norm(variation.col(j)).max(f64::MIN_POSITIVE);
            let is_finite = bands::all(step.as_ref(), |band| band.is_all_finite());
            let size = if is_finite { (0..x.ncols()).map(relative).fold(0.0, f64::max) } else { f64::INFINITY };
            let has_stalled = size.is_infinite() || sizes.len() > 2 && size > 0.5 * sizes[sizes.len() - 3];
            sizes.push(size);
            if has_stalled || size < 4.0 * f64::EPSILON || sizes.len() > MOST_ITERATIONS {
                correction = Some(step);
                break;
            }
            for j in 0..x.ncols() {
                bands::combine(x.col_as_slice_mut(j), 1.0, step.col_as_slice(j), 1.0);
            }
            drop(step);
            x = mixing.next(x, change);
        }
        let (state, error_of_factors) = (State { x, ..State::default() }, sizes.first().copied().unwrap_or(0.0));
        Ok(Solved { state, right, correction, error_of_factors, imbalances: Vec::new() })
    }

    /// The unknowns of the pieces, scaled so that a pressure counts as the velocity that it drives. The mean of each other
    /// component on each piece may be left out.
    fn measured(&self, form: &WeakForm, x: MatRef<f64>, with_means: bool) -> Mat<f64> {
        let (assembly, mut measured) = (self.assembly(), Mat::zeros(x.nrows(), x.ncols()));
        let grid = &*assembly.grid;
        for_each_band(measured.as_mut(), &|mut band| {
            for number in band.overlapping(&grid.unknowns_of) {
                let (piece, first) = (&grid.pieces[number], grid.unknowns_of[number].start);
                for (component, role) in form.roles.iter().enumerate() {
                    let (mut range, mut scale) = (piece.unknowns_of(component), 1.0);
                    if *role == Role::Pressure {
                        scale = piece.bounds.thickness()
                            / assembly.material(number).scales[form.energy_field(component)].modulus;
                    } else if !with_means {
                        range.start += 1;
                    }
                    let rows = band.clipped(first + range.start..first + range.end);
                    faer::zip!(band.rows_mut(rows.clone()), x.get(rows, ..))
                        .for_each(|faer::unzip!(entry, value)| *entry = scale * value);
                }
            }
        });
        measured
    }
}
