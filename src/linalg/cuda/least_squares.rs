//! Collocation on a device. The matrix is made there and stays there.
//!
//! cuSOLVER has no triangle-plus-slab update, so a front is one tall matrix: its triangle on top, and below it a slab
//! as tall as free memory allows. `geqrf` reduces the two, the reflectors are cleared, and the next slab comes in.

use super::algebra::Matrix;
use super::batches::{self, Networks};
use super::driver::lock;
use super::gpu::Gpu;
use super::memory::Buffer;
use super::{kernels, sizes};
use crate::base::error::Result;
use crate::base::space::{Point, Slot};
use crate::linalg::{self, Backend, Front, Job, Minimum, Phase, Placement, Plan, Reduced, Rows, Slab, System, Watch};
use crate::network::Network;
use faer::{Mat, MatRef};

impl Gpu {
    /// Fails if the device has too little free memory for a solve.
    pub fn admit(&self, system: &System, plan: &Plan) -> Result<()> {
        let _turn = self.turn();
        let (needed, room) = (sizes::least_bytes(system, plan), self.stream.room()?);
        if needed <= room { Ok(()) } else { Err(self.stream.shortage(needed, room)) }
    }

    pub fn solve(&self, system: &System, plan: &Plan, watch: Watch) -> Result<Minimum> {
        let _turn = self.turn();
        linalg::solve(self, system, plan, watch)
    }

    pub fn evaluate(&self, network: &Network, weights: &[f64], slots: &[Slot], points: &[Point]) -> Result<Vec<f64>> {
        kernels::evaluate(&self.stream, network, weights, slots, points)
    }

    /// The matrix of a slab, brought to the host. Only tests have a use for it there.
    pub fn assembled(&self, system: &System, front: &Front, slab: &Slab) -> Result<Mat<f64>> {
        let matrix = Matrix::zeros(&self.stream, slab.height, front.width() + system.cases)?;
        let networks = Networks::of_front(&self.stream, system, front)?;
        batches::assemble(&self.stream, (system, front, &networks), slab, &matrix, 0)?;
        Ok(MatRef::from_column_major_slice(&matrix.entries.download()?, matrix.height, matrix.width).to_owned())
    }

    /// A block of the upper triangle that starts on the diagonal at `first`, with the right-hand sides.
    fn extract(&self, work: &Matrix, first: usize, height: usize) -> Result<Matrix> {
        let block = Matrix::zeros(&self.stream, height, work.width - first)?;
        let (rows, columns): (Vec<_>, Vec<_>) = ((0..height).map(Some).collect(), (0..block.width).collect());
        kernels::copy_upper(&self.stream, &block, work, first, &rows, &columns).map(|()| block)
    }
}

/// A triangle on top of a slab that is being filled.
struct Stack<'a> {
    gpu: &'a Gpu,
    job: &'a Job<'a>,
    work: Matrix,
    rank: usize,
    /// The first empty row.
    end: usize,
    loss: Vec<f64>,
}

impl Stack<'_> {
    /// Finds room for some rows, reducing what is there if need be, and returns the first.
    fn claim(&mut self, rows: usize) -> Result<usize> {
        if self.end + rows > self.work.height {
            self.reduce()?;
        }
        self.end += rows;
        Ok(self.end - rows)
    }

    fn reduce(&mut self) -> Result<()> {
        let (algebra, rows) = (lock(&self.gpu.algebra), self.rank..self.end);
        if rows.is_empty() {
            return Ok(());
        }
        self.job.timed(Phase::Reduce, || algebra.triangularise(&self.work, self.end, self.rank))?;
        for (case, loss) in self.loss.iter_mut().enumerate() {
            *loss += algebra.norm(&self.work, rows.clone(), self.rank + case)?.powi(2);
        }
        self.end = self.rank;
        kernels::keep_upper(&self.gpu.stream, &self.work, self.rank)?;
        self.job.advance(2.0 * rows.len() as f64 * (self.rank as f64).powi(2))
    }
}

impl Backend for Gpu {
    type Triangle = Matrix;

    const CONCURRENT: bool = false;

    fn peaks(&self, system: &System, rows: &Rows) -> Result<Vec<f64>> {
        kernels::peaks(&self.stream, system, rows)
    }

    fn reduce(&self, job: &Job, front: &Front, children: Vec<Matrix>) -> Result<Reduced<Matrix>> {
        let (stream, system, width) = (&self.stream, job.system, front.width());
        let slab = sizes::slab_rows(system, front, stream.room()?);
        let work = Matrix::zeros(stream, width + slab, width + system.cases)?;
        let mut stack = Stack { gpu: self, job, work, rank: width, end: width, loss: vec![0.0; system.cases] };
        let Placement { children: places, ridge } = front.placement(&job.ridge);
        kernels::scatter(
            stream,
            &stack.work,
            &ridge.iter().enumerate().map(|(k, &entry)| (k, k, entry)).collect::<Vec<_>>(),
        )?;

        // Free rows take their places before any reduction writes there.
        let columns =
            |place: &[(usize, bool)]| place.iter().map(|p| p.0).chain(width..width + system.cases).collect::<Vec<_>>();
        for (child, place) in children.iter().zip(&places) {
            let rows: Vec<Option<usize>> = place.iter().map(|&(column, free)| free.then_some(column)).collect();
            kernels::copy_upper(stream, &stack.work, child, 0, &rows, &columns(place))?;
        }
        for (child, place) in children.into_iter().zip(&places) {
            let clashes: Vec<usize> = (0..place.len()).filter(|&row| !place[row].1).collect();
            for batch in clashes.chunks(slab) {
                let (first, mut rows) = (stack.claim(batch.len())?, vec![None; place.len()]);
                batch.iter().enumerate().for_each(|(k, &row)| rows[row] = Some(first + k));
                kernels::copy_upper(stream, &stack.work, &child, 0, &rows, &columns(place))?;
            }
        }
        let networks = Networks::of_front(stream, system, front)?;
        for own in front.slabs(system, slab) {
            let first = stack.claim(own.height)?;
            job.timed(Phase::Assemble, || {
                batches::assemble(stream, (system, front, &networks), &own, &stack.work, first)
            })?;
        }
        stack.reduce()?;
        let pivots = self.extract(&stack.work, 0, front.pivot_width())?;
        let rest = self.extract(&stack.work, front.pivot_width(), width - front.pivot_width())?;
        Ok(Reduced { pivots, rest, loss: stack.loss })
    }

    fn substitute(&self, front: &Front, pivots: Matrix, unknowns: &mut Mat<f64>) -> Result<()> {
        let (own, cases) = (front.pivot_width(), unknowns.ncols());
        let known: Vec<f64> = (0..cases).flat_map(|case| &unknowns.col_as_slice(case)[own..]).copied().collect();
        let known =
            Matrix { entries: Buffer::upload(&self.stream, &known)?, height: front.width() - own, width: cases };
        lock(&self.algebra).substitute(&pivots, &known)?;
        let solved = pivots.entries.download_range(front.width() * own..(front.width() + cases) * own)?;
        unknowns.get_mut(..own, ..).copy_from(MatRef::from_column_major_slice(&solved, own, cases));
        Ok(())
    }
}
