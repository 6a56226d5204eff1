//! The CPU's backend for least squares, on faer's matrix product and rayon's threads.
//!
//! A front keeps only its triangle R. Its rows are assembled a slab at a time, and Householder reflections absorb each slab into R,
//! so the whole matrix is never stored.

mod assemble;
mod qr;
mod shared;
mod triangle;

pub use assemble::{assemble, whole_matrix};
pub use qr::absorb;
pub use shared::has_shared_activations;
pub use triangle::UpperTriangle;

use super::plan::ChildPlacement;
use super::{Minimum, Phase, Placement, Plan, QrBackend, QrFront, QrJob, QrWatch, Reduced, Rows, System, solve};
use crate::base::error::Result;
use faer::{ColMut, Mat};
use std::time::Instant;

/// The most rows in a slab. More would push a panel of reflectors out of the level-2 cache.
pub const SLAB_ROWS: usize = 1024;

pub struct Cpu;

fn contiguous(column: ColMut<'_, f64>) -> &mut [f64] {
    column.try_as_col_major_mut().expect("all matrices here are stored by columns").as_slice_mut()
}

/// A zero matrix whose columns are not a power of two apart, where they would all compete for the same cache lines.
pub fn slab(rows: usize, columns: usize) -> Mat<f64> {
    let mut slab = Mat::zeros(rows.next_multiple_of(8) | 8, columns);
    slab.truncate(rows, columns);
    slab
}

impl Cpu {
    /// Solves a system that [`has_shared_activations`].
    pub fn solve_compressed(system: &System, watch: QrWatch) -> Result<Minimum> {
        let start = Instant::now();
        let compressed = shared::compress(system, watch)?;
        let seconds = start.elapsed().as_secs_f64();
        let mut minimum = solve(&Self, &compressed.system, &Plan::new(&compressed.system), watch)?;
        for (loss, compressed_loss) in minimum.loss.iter_mut().zip(compressed.loss) {
            *loss += compressed_loss;
        }
        minimum.solve_seconds += seconds;
        Ok(minimum)
    }

    /// A bound on the bytes that a solve holds at one time.
    pub fn memory(system: &System, plan: &Plan) -> u64 {
        // The entries of the leading rows of a triangle that is stored in strips.
        let trapezoid =
            |rows: usize, width: usize| rows * (width + system.cases + UpperTriangle::strip_height(width) - rows / 2);
        let fronts = plan.fronts();
        let kept: usize = fronts.iter().map(|front| trapezoid(front.pivot_width(), front.width())).sum();
        let rest = |front: &QrFront| trapezoid(front.rest_width(), front.rest_width());
        let while_reducing = |front: &&QrFront| {
            front.children.iter().map(rest).sum::<usize>() + rest(front) + SLAB_ROWS * (front.width() + system.cases)
        };
        let mut working: Vec<usize> = fronts.iter().map(while_reducing).collect();
        working.sort_unstable_by(|a, b| b.cmp(a));
        // Fronts that run beside the largest are its descendants, whose triangles it already counts.
        let others: usize = working.iter().skip(1).take(rayon::current_num_threads() - 1).sum();
        8 * (kept + working.first().unwrap_or(&0) + others / 4) as u64
    }
}

/// A front that is being reduced.
struct RowReduction<'a> {
    job: &'a QrJob<'a>,
    triangle: UpperTriangle,
    /// The squared residual left behind so far, for each case.
    loss: Vec<f64>,
}

/// A row of a child's triangle whose leading column another child has taken. Such rows sort by that column.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Clash {
    leading_column: usize,
    child: usize,
    row: usize,
}

impl RowReduction<'_> {
    /// Reduces some rows into the triangle. `starts` is as for [`absorb`].
    fn add_rows(&mut self, mut rows: Mat<f64>, starts: &[usize]) -> Result<()> {
        let width = self.triangle.width;
        self.job.timed(Phase::Reduce, || absorb(&mut self.triangle, rows.as_mut(), starts));
        for (case, loss) in self.loss.iter_mut().enumerate() {
            *loss += rows.col(width + case).squared_norm_l2();
        }
        let flops_of_row = |i| 2.0 * ((width - starts.get(i).unwrap_or(&0)) as f64).powi(2);
        self.job.advance((0..rows.nrows()).map(flops_of_row).sum())
    }

    /// Takes in the triangles of the children. A row whose leading column is free is copied, and the others are reduced.
    fn add_children(&mut self, children: Vec<UpperTriangle>, placements: &[ChildPlacement]) -> Result<()> {
        let entries =
            |child: usize, row: usize| placements[child].columns[row..].iter().copied().zip(children[child].row(row));
        let mut clashes = Vec::new();
        for (child, placement) in placements.iter().enumerate() {
            for (row, &is_free) in placement.is_free.iter().enumerate() {
                let leading_column = placement.columns[row];
                if is_free {
                    self.triangle.set_row(leading_column, entries(child, row));
                } else {
                    clashes.push(Clash { leading_column, child, row });
                }
            }
        }
        // In this order the rows make a staircase, whose zeros the reduction skips.
        clashes.sort_unstable();
        for batch in clashes.chunks(SLAB_ROWS) {
            let mut rows = slab(batch.len(), self.triangle.width + self.job.system.cases);
            for (i, clash) in batch.iter().enumerate() {
                for (column, entry) in entries(clash.child, clash.row) {
                    rows[(i, column)] = entry;
                }
            }
            let starts: Vec<usize> = batch.iter().map(|clash| clash.leading_column).collect();
            self.add_rows(rows, &starts)?;
        }
        Ok(())
    }
}

impl QrBackend for Cpu {
    type Triangle = UpperTriangle;

    const CONCURRENT: bool = true;

    fn peaks(&self, system: &System, rows: &Rows) -> Result<Vec<f64>> {
        Ok(assemble::peaks(system, rows))
    }

    fn reduce(&self, job: &QrJob, front: &QrFront, children: Vec<UpperTriangle>) -> Result<Reduced<UpperTriangle>> {
        let cases = job.system.cases;
        let Placement { children: placements, ridge } = front.placement(&job.ridge, cases);
        let mut reduction =
            RowReduction { job, triangle: UpperTriangle::diagonal(&ridge, cases), loss: vec![0.0; cases] };
        reduction.add_children(children, &placements)?;
        for slab in front.slabs(job.system, SLAB_ROWS) {
            let rows = job.timed(Phase::Assemble, || assemble(job.system, front, &slab));
            reduction.add_rows(rows, &[])?;
        }
        let (pivots, rest) = reduction.triangle.split(front.pivot_width());
        Ok(Reduced { pivots, rest, loss: reduction.loss })
    }

    fn substitute(&self, _: &QrFront, pivots: UpperTriangle, unknowns: &mut Mat<f64>) -> Result<()> {
        pivots.substitute(unknowns.as_mut());
        Ok(())
    }
}
