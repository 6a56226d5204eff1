//! The CPU backend, on faer's matrix product and rayon's threads.

mod assemble;
mod qr;
mod shared;
mod triangle;

pub use assemble::{assemble, whole_matrix};
pub use qr::absorb;
pub use shared::has_shared_activations;
pub use triangle::Triangle;

use super::{Backend, Front, Job, Minimum, Phase, Placement, Plan, Reduced, Rows, System, Watch, solve};
use crate::base::error::Result;
use faer::{ColMut, Mat};
use std::time::Instant;

/// The most rows in a slab. More would push a panel of reflectors out of the second cache.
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
    pub fn solve_compressed(system: &System, watch: Watch) -> Result<Minimum> {
        let start = Instant::now();
        let compressed = shared::compress(system, watch)?;
        let seconds = start.elapsed().as_secs_f64();
        let mut minimum = solve(&Self, &compressed.system, &Plan::new(&compressed.system), watch)?;
        minimum.loss.iter_mut().zip(compressed.loss).for_each(|(loss, more)| *loss += more);
        minimum.solve_seconds += seconds;
        Ok(minimum)
    }

    /// A bound on the bytes that a solve holds at one time.
    pub fn memory(system: &System, plan: &Plan) -> u64 {
        let trapezoid =
            |rows: usize, width: usize| rows * (width + system.cases + Triangle::strip_height(width) - rows / 2);
        let fronts = plan.fronts();
        let kept: usize = fronts.iter().map(|front| trapezoid(front.pivot_width(), front.width())).sum();
        let working = fronts.iter().map(|front| {
            let rest = |front: &Front| front.width() - front.pivot_width();
            let triangles = front.children.iter().chain([*front]).map(|front| trapezoid(rest(front), rest(front)));
            triangles.sum::<usize>() + SLAB_ROWS * (front.width() + system.cases)
        });
        let mut working: Vec<usize> = working.collect();
        working.sort_unstable_by(|a, b| b.cmp(a));
        // Fronts that run beside the largest are its descendants, whose triangles it already counts.
        let others: usize = working.iter().skip(1).take(rayon::current_num_threads() - 1).sum();
        8 * (kept + working.first().unwrap_or(&0) + others / 4) as u64
    }
}

impl Backend for Cpu {
    type Triangle = Triangle;

    const CONCURRENT: bool = true;

    fn peaks(&self, system: &System, rows: &Rows) -> Result<Vec<f64>> {
        Ok(assemble::peaks(system, rows))
    }

    fn reduce(&self, job: &Job, front: &Front, children: Vec<Triangle>) -> Result<Reduced<Triangle>> {
        let (width, cases) = (front.width(), job.system.cases);
        let Placement { children: places, ridge } = front.placement(&job.ridge);
        let mut triangle = Triangle::diagonal(&ridge, cases);
        let mut loss = vec![0.0; cases];
        let mut reduce = |triangle: &mut Triangle, mut rows: Mat<f64>, starts: &[usize]| {
            job.timed(Phase::Reduce, || absorb(triangle, rows.as_mut(), starts));
            loss.iter_mut().enumerate().for_each(|(case, loss)| *loss += rows.col(width + case).squared_norm_l2());
            let cost = |i| 2.0 * ((width - starts.get(i).unwrap_or(&0)) as f64).powi(2);
            job.advance((0..rows.nrows()).map(cost).sum())
        };

        let columns = places.iter().map(|place| place.iter().map(|p| p.0).chain(width..width + cases).collect());
        let columns: Vec<Vec<usize>> = columns.collect();
        let entries = |child: usize, row: usize| columns[child][row..].iter().copied().zip(children[child].row(row));
        let mut clashes = Vec::new();
        for (child, place) in places.iter().enumerate() {
            for (row, &(column, free)) in place.iter().enumerate() {
                if free {
                    triangle.set_row(column, entries(child, row));
                } else {
                    clashes.push((column, child, row));
                }
            }
        }
        clashes.sort_unstable();
        for batch in clashes.chunks(SLAB_ROWS) {
            let mut rows = slab(batch.len(), width + cases);
            for (i, &(_, child, row)) in batch.iter().enumerate() {
                entries(child, row).for_each(|(column, entry)| rows[(i, column)] = entry);
            }
            reduce(&mut triangle, rows, &batch.iter().map(|clash| clash.0).collect::<Vec<_>>())?;
        }
        drop(children);

        for own in front.slabs(job.system, SLAB_ROWS) {
            let rows = job.timed(Phase::Assemble, || assemble(job.system, front, &own));
            reduce(&mut triangle, rows, &[])?;
        }
        let (pivots, rest) = triangle.split(front.pivot_width());
        Ok(Reduced { pivots, rest, loss })
    }

    fn substitute(&self, _: &Front, pivots: Triangle, unknowns: &mut Mat<f64>) -> Result<()> {
        pivots.substitute(unknowns.as_mut());
        Ok(())
    }
}
