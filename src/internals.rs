//! What the benchmarks and the backend tests reach inside for. This is not part of the API, and may change at any time.

use crate::error::Result;
use crate::lsq::cpu::{self, SLAB_ROWS, Triangle};
use crate::lsq::{Plan, System};
use crate::problem::{Problem, Settings};
use faer::{Mat, MatRef};

/// The R of a matrix, by the streaming QR. Returns its diagonal.
pub fn triangularise(matrix: MatRef<f64>) -> Vec<f64> {
    let (rows, columns) = matrix.shape();
    let mut triangle = Triangle::diagonal(&vec![0.0; columns], 0);
    let height = rows.div_ceil(rows.div_ceil(SLAB_ROWS));
    for first in (0..rows).step_by(height) {
        let mut slab = cpu::slab(height.min(rows - first), columns);
        slab.copy_from(matrix.subrows(first, slab.nrows()));
        cpu::absorb(&mut triangle, slab.as_mut(), &[]);
    }
    (0..columns).filter_map(|row| triangle.row(row).next()).collect()
}

/// The unweighted system of the paper's method.
pub struct PaperSystem {
    system: System,
    plan: Plan,
}

impl PaperSystem {
    /// The system for a problem, with the shape constant 0.1.
    pub fn new(problem: &Problem, settings: &Settings) -> Result<Self> {
        let system = crate::method::paper_system(&problem.0, settings, 0.1)?;
        Ok(Self { plan: Plan::new(&system), system })
    }

    /// Assembles every slab of every front on the CPU, and hands each to `visit`.
    pub fn assemble(&self, mut visit: impl FnMut(Mat<f64>)) {
        for front in self.plan.fronts() {
            front
                .slabs(&self.system, SLAB_ROWS)
                .iter()
                .for_each(|slab| visit(cpu::assemble(&self.system, front, slab)));
        }
    }
}
