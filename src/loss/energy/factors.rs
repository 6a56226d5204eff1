//! The factors of the whole matrix. A solve with them eliminates the interior of each box, solves for the traces, and
//! substitutes back.

use super::Grid;
#[cfg(feature = "cuda")]
use super::on_device::DeviceFactors;
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::linalg::bands::for_each_band;
use crate::linalg::{Bddc, Elimination, Engine, Factorisation, gather};
use faer::Mat;
use std::ops::Range;
use std::sync::Arc;

/// Fails if the work should stop.
pub type Check<'a> = &'a (dyn Fn() -> Result<()> + Sync);

pub enum Factors {
    OnHost(Condensation, Inverse),
    #[cfg(feature = "cuda")]
    OnDevice(DeviceFactors),
}

/// The factors of the interiors of all boxes.
pub struct Condensation {
    pub(super) eliminations: Vec<Arc<Elimination>>,
    pub(super) is_symmetric: bool,
}

/// What solves for the traces.
pub enum Inverse {
    Direct(Box<Factorisation>),
    Iterative(Box<Bddc>),
}

impl Factors {
    pub fn is_symmetric(&self) -> bool {
        match self {
            Self::OnHost(condensation, _) => condensation.is_symmetric,
            #[cfg(feature = "cuda")]
            Self::OnDevice(factors) => factors.is_symmetric,
        }
    }

    /// Whether the matrix is known to be symmetric and positive definite.
    pub fn is_definite(&self) -> bool {
        match self {
            Self::OnHost(_, Inverse::Direct(traces)) if !traces.is_definite() => false,
            Self::OnHost(condensation, _) => condensation.eliminations.iter().all(|factors| factors.is_definite()),
            #[cfg(feature = "cuda")]
            Self::OnDevice(factors) => factors.is_definite,
        }
    }

    /// Conjugate gradients stop at a relative `accuracy`, and factors give what they can.
    pub(super) fn substitute(
        &self,
        grid: &Grid,
        right: &Mat<f64>,
        is_transposed: bool,
        accuracy: f64,
        check: Check,
    ) -> Result<Mat<f64>> {
        match self {
            Self::OnHost(condensation, inverse) => {
                let (engine, mut x) = (&grid.engine, condensation.forward(grid, right, is_transposed));
                match inverse {
                    Inverse::Direct(traces) => traces.solve(engine, &mut x, is_transposed),
                    Inverse::Iterative(bddc) => bddc.solve(engine, &mut x, accuracy.max(f64::EPSILON.sqrt()), check)?,
                }
                condensation.backward(grid, &mut x, is_transposed);
                engine.check().map(|()| x)
            }
            #[cfg(feature = "cuda")]
            Self::OnDevice(factors) => factors.substitution.solve(right.as_ref(), is_transposed),
        }
    }
}

impl Condensation {
    /// The number of negative eigenvalues of the interior blocks of all boxes, if the matrix is symmetric.
    pub fn negative_eigenvalues(&self, engine: &Engine) -> usize {
        self.eliminations.iter().par_map(|elimination| elimination.negative_eigenvalues(engine)).iter().sum()
    }

    /// Moves the loads of the interiors onto the traces.
    fn forward(&self, grid: &Grid, right: &Mat<f64>, is_transposed: bool) -> Mat<f64> {
        let parts = grid.boxes.iter().zip(&self.eliminations).par_map_in_runs(4, |(grid_box, elimination)| {
            let interior = grid_box.rows[0].clone();
            let mut part = Mat::zeros(grid_box.rows.iter().map(Range::len).sum(), right.ncols());
            part.subrows_mut(0, interior.len()).copy_from(right.get(interior, ..));
            elimination.forward(&grid.engine, part.as_mut(), is_transposed);
            part
        });
        let mut x = right.clone();
        for_each_band(x.as_mut(), &|mut band| {
            for &number in grid.boxes_by_band.within(&band) {
                let rows = &grid.boxes[number].rows;
                let (interior, traces) = parts[number].split_at_row(rows[0].len());
                band.scatter(&rows[..1], interior, true);
                band.scatter(&rows[1..], traces, false);
            }
        });
        x
    }

    /// Completes the interiors, given the traces.
    fn backward(&self, grid: &Grid, x: &mut Mat<f64>, is_transposed: bool) {
        let parts = grid.boxes.iter().zip(&self.eliminations).par_map_in_runs(4, |(grid_box, elimination)| {
            let mut part = gather(x.as_ref(), &grid_box.rows);
            elimination.backward(&grid.engine, part.as_mut(), is_transposed);
            part
        });
        for_each_band(x.as_mut(), &|mut band| {
            for &number in grid.boxes_by_band.within(&band) {
                band.scatter(&grid.boxes[number].rows[..1], parts[number].as_ref(), true);
            }
        });
    }
}
