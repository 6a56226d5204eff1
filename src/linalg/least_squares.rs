//! Block least squares, `min ‖A·x − b‖² + ‖Λ·x‖²` with a tiny diagonal ridge Λ, by multifrontal QR.
//!
//! A [`Plan`] orders the work into a tree of dense fronts, and a [`QrBackend`] assembles each and reduces it to a triangle, from
//! the leaves up. Back substitution then runs from the roots down.
//!
//! The matrices are singular to rounding and the accuracy lives in their smallest singular values, so all is
//! Householder QR in f64, with no pivoting, no dropped column and no normal equations. Q is never kept: the right-hand
//! sides ride along as further columns.

use super::{Plan, QrFront, Rows, System};
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use faer::Mat;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

/// The triangle R of a front, split after the rows of its pivots.
pub struct Reduced<T> {
    /// The rows of R that belong to the eliminated blocks.
    pub pivots: T,
    /// The rest of R, for the parent.
    pub rest: T,
    /// The squared residual left behind, for each case.
    pub loss: Vec<f64>,
}

/// The dense work of multifrontal QR on one kind of hardware.
pub trait QrBackend: Sync {
    /// Rows of an upper triangle with their right-hand sides, wherever the backend keeps them.
    type Triangle: Send;

    /// Whether fronts that do not depend on each other should run at the same time.
    const CONCURRENT: bool;

    /// The largest magnitude among the entries of each equation.
    fn peaks(&self, system: &System, rows: &Rows) -> Result<Vec<f64>>;

    /// Assembles and triangularises a front, given the triangles that its children left.
    fn reduce(&self, job: &QrJob, front: &QrFront, children: Vec<Self::Triangle>) -> Result<Reduced<Self::Triangle>>;

    /// Fills the leading rows of `unknowns`, which has a row for each column of the front, from the others.
    fn substitute(&self, front: &QrFront, pivots: Self::Triangle, unknowns: &mut Mat<f64>) -> Result<()>;
}

/// A callback that is told the fraction of a solve that is done. An error from it stops the solve.
pub type QrWatch<'a> = &'a (dyn Fn(f64) -> Result<()> + Sync);

/// One solve in progress.
pub struct QrJob<'a> {
    pub system: &'a System,
    /// The diagonal of Λ, block by block.
    pub ridge: Vec<Vec<f64>>,
    watch: QrWatch<'a>,
    total_flops: f64,
    done_flops: AtomicU64,
    /// The time of each phase, summed over the threads that led the work.
    assemble_nanoseconds: AtomicU64,
    reduce_nanoseconds: AtomicU64,
}

/// The two kinds of work on a front, which are timed apart.
#[derive(Clone, Copy)]
pub enum Phase {
    Assemble,
    Reduce,
}

impl<'a> QrJob<'a> {
    fn new(system: &'a System, plan: &Plan, watch: QrWatch<'a>) -> Self {
        Self {
            system,
            ridge: system.ridge(),
            watch,
            total_flops: plan.flops(system).max(1.0),
            done_flops: AtomicU64::new(0),
            assemble_nanoseconds: AtomicU64::new(0),
            reduce_nanoseconds: AtomicU64::new(0),
        }
    }

    /// Counts work as done, and fails if the solve should stop.
    pub fn advance(&self, flops: f64) -> Result<()> {
        let done = self.done_flops.fetch_add(flops as u64, Ordering::Relaxed) as f64 + flops;
        (self.watch)((done / self.total_flops).min(1.0))
    }

    /// Does some work, and adds its time to that of a phase.
    pub fn timed<T>(&self, phase: Phase, work: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let result = work();
        let nanoseconds = match phase {
            Phase::Assemble => &self.assemble_nanoseconds,
            Phase::Reduce => &self.reduce_nanoseconds,
        };
        nanoseconds.fetch_add(start.elapsed().as_nanos() as u64, Ordering::Relaxed);
        result
    }
}

/// The minimiser of a system.
pub struct Minimum {
    /// For each block, its unknowns by rows and the cases by columns.
    blocks: Vec<Mat<f64>>,
    /// The squared residual of each case.
    pub loss: Vec<f64>,
    /// The two phases interleave, so the wall time is shared out by how busy each kept the threads.
    pub assemble_seconds: f64,
    pub solve_seconds: f64,
}

impl Minimum {
    /// The output layers of one piece, case after case and component after component.
    pub fn weights(&self, system: &System, piece: usize) -> Vec<f64> {
        let mut layers = Vec::new();
        for case in 0..system.cases {
            for component in 0..system.components {
                layers.push(self.blocks[system.layer_block(piece, component)].col_as_slice(case));
            }
        }
        layers.concat()
    }
}

/// The pivot rows of R, for a front and for all below it.
struct PivotRows<T> {
    rows: T,
    children: Vec<PivotRows<T>>,
}

/// What the reduction of a front and of all below it leaves.
struct ReducedSubtree<T> {
    pivot_rows: PivotRows<T>,
    /// The triangle over the blocks that are not yet eliminated.
    rest: T,
    /// The squared residual left behind in the subtree, for each case.
    loss: Vec<f64>,
}

/// The minimiser of a system, for each of its cases.
pub fn solve<B: QrBackend>(backend: &B, system: &System, plan: &Plan, watch: QrWatch) -> Result<Minimum> {
    let start = Instant::now();
    let job = QrJob::new(system, plan, watch);
    let mut blocks = vec![Mat::new(); system.blocks()];
    let mut loss = vec![0.0; system.cases];
    for root in &plan.roots {
        // A root leaves nothing to eliminate, and its empty triangle is freed here.
        let ReducedSubtree { pivot_rows, loss: root_loss, .. } = reduce_subtree(backend, &job, root)?;
        add_losses(&mut loss, &root_loss);
        for (block, values) in back_substitute(backend, root, pivot_rows, Mat::zeros(root.width(), system.cases))? {
            blocks[block] = values;
        }
    }
    // The added nanosecond keeps the quotient finite.
    let assembling = job.assemble_nanoseconds.into_inner() as f64 + 1.0;
    let reducing = job.reduce_nanoseconds.into_inner() as f64 + 1.0;
    let seconds = start.elapsed().as_secs_f64();
    let assemble_seconds = seconds * assembling / (assembling + reducing);
    Ok(Minimum { blocks, loss, assemble_seconds, solve_seconds: seconds - assemble_seconds })
}

fn add_losses(totals: &mut [f64], losses: &[f64]) {
    for (total, loss) in totals.iter_mut().zip(losses) {
        *total += loss;
    }
}

/// Works on the children of a front, in parallel if the backend allows it.
fn map_children<B: QrBackend, I: Send, O: Send>(
    children: Vec<I>,
    work: impl Fn(I) -> Result<O> + Sync,
) -> Result<Vec<O>> {
    if B::CONCURRENT { children.into_iter().try_par_map(work) } else { children.into_iter().map(work).collect() }
}

fn reduce_subtree<B: QrBackend>(backend: &B, job: &QrJob, front: &QrFront) -> Result<ReducedSubtree<B::Triangle>> {
    let subtrees =
        map_children::<B, _, _>(front.children.iter().collect(), |child| reduce_subtree(backend, job, child))?;
    let (mut children, mut triangles, mut child_losses) = (Vec::new(), Vec::new(), Vec::new());
    for subtree in subtrees {
        children.push(subtree.pivot_rows);
        triangles.push(subtree.rest);
        child_losses.push(subtree.loss);
    }
    let Reduced { pivots, rest, mut loss } = backend.reduce(job, front, triangles)?;
    for child_loss in &child_losses {
        add_losses(&mut loss, child_loss);
    }
    Ok(ReducedSubtree { pivot_rows: PivotRows { rows: pivots, children }, rest, loss })
}

/// Each block that a subtree eliminates, with its values. `unknowns` has a row for each column of the front, and those past
/// its pivots are known.
fn back_substitute<B: QrBackend>(
    backend: &B,
    front: &QrFront,
    pivot_rows: PivotRows<B::Triangle>,
    mut unknowns: Mat<f64>,
) -> Result<Vec<(usize, Mat<f64>)>> {
    if front.pivots > 0 {
        backend.substitute(front, pivot_rows.rows, &mut unknowns)?;
    }
    let children = front.children.iter().zip(pivot_rows.children).collect();
    let below = map_children::<B, _, _>(children, |(child, child_rows)| {
        let (columns, pivots) = (front.columns_of(child), child.pivot_width());
        let known = |i: usize, case| if i < pivots { 0.0 } else { unknowns[(columns[i - pivots], case)] };
        back_substitute(backend, child, child_rows, Mat::from_fn(child.width(), unknowns.ncols(), known))
    })?;
    let mut solved = Vec::new();
    for &block in &front.blocks[..front.pivots] {
        solved.push((block, unknowns.get(front.columns(block), ..).to_owned()));
    }
    solved.extend(below.into_iter().flatten());
    Ok(solved)
}
