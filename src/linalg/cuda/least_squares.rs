//! Collocation on a device. The matrix is made there and stays there.
//!
//! cuSOLVER has no triangle-plus-slab update, so a front is one tall matrix: its triangle on top, and below it a slab
//! as tall as free memory allows. `geqrf` reduces the two, the reflectors are cleared, and the next slab comes in.

use super::algebra::DeviceMatrix;
use super::assemble::Assembler;
use super::driver::lock;
use super::gpu::Gpu;
use super::kernels::MatrixEntry;
use super::memory::Buffer;
use super::{kernels, sizes};
use crate::base::error::Result;
use crate::base::space::{Point, Slot};
use crate::linalg::plan::ChildPlacement;
use crate::linalg::{
    self, Minimum, Phase, Placement, Plan, QrBackend, QrFront, QrJob, QrWatch, Reduced, Rows, Slab, System,
};
use crate::network::HiddenLayer;
use faer::{Mat, MatRef};

impl Gpu {
    /// Fails if the device has too little free memory for a solve.
    pub fn admit(&self, system: &System, plan: &Plan) -> Result<()> {
        let _turn = self.turn();
        let (needed, room) = (sizes::least_bytes(system, plan), self.stream.room()?);
        if needed <= room { Ok(()) } else { Err(self.stream.shortage(needed, room)) }
    }

    /// The least-squares solution of a system, with all its fronts on the device.
    pub fn solve(&self, system: &System, plan: &Plan, watch: QrWatch) -> Result<Minimum> {
        let _turn = self.turn();
        linalg::solve(self, system, plan, watch)
    }

    /// [`HiddenLayer::evaluate`], on the device.
    pub fn evaluate(
        &self,
        network: &HiddenLayer,
        weights: &[f64],
        slots: &[Slot],
        points: &[Point],
    ) -> Result<Vec<f64>> {
        kernels::evaluate(&self.stream, network, weights, slots, points)
    }

    /// The matrix of a slab, brought to the host. Only tests have a use for it there.
    pub fn assembled(&self, system: &System, front: &QrFront, slab: &Slab) -> Result<Mat<f64>> {
        let matrix = DeviceMatrix::zeros(&self.stream, slab.height, front.width() + system.cases)?;
        let assembler = Assembler::new(&self.stream, system, front)?;
        assembler.assemble(slab, &matrix, 0)?;
        Ok(MatRef::from_column_major_slice(&matrix.entries.download()?, matrix.height, matrix.width).to_owned())
    }

    /// A block of the upper triangle that starts on the diagonal at `first`, with the right-hand sides.
    fn extract(&self, work: &DeviceMatrix, first: usize, height: usize) -> Result<DeviceMatrix> {
        let block = DeviceMatrix::zeros(&self.stream, height, work.width - first)?;
        let (rows, columns): (Vec<_>, Vec<_>) = ((0..height).map(Some).collect(), (0..block.width).collect());
        kernels::copy_upper(&self.stream, &block, work, first, &rows, &columns)?;
        Ok(block)
    }
}

/// A triangle on top of a slab that is being filled.
struct Stack<'a> {
    gpu: &'a Gpu,
    job: &'a QrJob<'a>,
    work: DeviceMatrix,
    /// The number of unknowns, and so the rows of the triangle.
    rank: usize,
    /// The first empty row.
    end: usize,
    /// The squared residual left behind so far, for each case.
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

    /// Takes in the triangles of the children. A row whose leading column is free is copied, and the others go into the slab.
    fn add_children(&mut self, children: Vec<DeviceMatrix>, placements: &[ChildPlacement]) -> Result<()> {
        let (stream, slab_rows) = (&self.gpu.stream, self.work.height - self.rank);
        // Free rows take their places before any reduction writes there.
        for (child, ChildPlacement { columns, is_free }) in children.iter().zip(placements) {
            let rows: Vec<Option<usize>> =
                is_free.iter().zip(columns).map(|(is_free, &column)| is_free.then_some(column)).collect();
            kernels::copy_upper(stream, &self.work, child, 0, &rows, columns)?;
        }
        for (child, ChildPlacement { columns, is_free }) in children.into_iter().zip(placements) {
            let clashes: Vec<usize> = (0..is_free.len()).filter(|&row| !is_free[row]).collect();
            for batch in clashes.chunks(slab_rows) {
                let first = self.claim(batch.len())?;
                let mut rows = vec![None; is_free.len()];
                for (k, &row) in batch.iter().enumerate() {
                    rows[row] = Some(first + k);
                }
                kernels::copy_upper(stream, &self.work, &child, 0, &rows, columns)?;
            }
        }
        Ok(())
    }

    /// Reduces the rows of the slab into the triangle, and empties the slab.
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

impl QrBackend for Gpu {
    type Triangle = DeviceMatrix;

    const CONCURRENT: bool = false;

    fn peaks(&self, system: &System, rows: &Rows) -> Result<Vec<f64>> {
        kernels::peaks(&self.stream, system, rows)
    }

    fn reduce(&self, job: &QrJob, front: &QrFront, children: Vec<DeviceMatrix>) -> Result<Reduced<DeviceMatrix>> {
        let (stream, system, width) = (&self.stream, job.system, front.width());
        let slab_rows = sizes::slab_rows(system, front, stream.room()?);
        let work = DeviceMatrix::zeros(stream, width + slab_rows, width + system.cases)?;
        let mut stack = Stack { gpu: self, job, work, rank: width, end: width, loss: vec![0.0; system.cases] };
        let Placement { children: placements, ridge } = front.placement(&job.ridge, system.cases);
        let diagonal: Vec<MatrixEntry> =
            ridge.iter().enumerate().map(|(k, &value)| MatrixEntry { row: k, column: k, value }).collect();
        kernels::set_entries(stream, &stack.work, &diagonal)?;
        stack.add_children(children, &placements)?;

        let assembler = Assembler::new(stream, system, front)?;
        for slab in front.slabs(system, slab_rows) {
            let first = stack.claim(slab.height)?;
            job.timed(Phase::Assemble, || assembler.assemble(&slab, &stack.work, first))?;
        }
        stack.reduce()?;
        let pivots = self.extract(&stack.work, 0, front.pivot_width())?;
        let rest = self.extract(&stack.work, front.pivot_width(), front.rest_width())?;
        Ok(Reduced { pivots, rest, loss: stack.loss })
    }

    fn substitute(&self, front: &QrFront, pivots: DeviceMatrix, unknowns: &mut Mat<f64>) -> Result<()> {
        let (height, cases) = (front.pivot_width(), unknowns.ncols());
        let known: Vec<f64> = (0..cases).flat_map(|case| &unknowns.col_as_slice(case)[height..]).copied().collect();
        let known =
            DeviceMatrix { entries: Buffer::upload(&self.stream, &known)?, height: front.rest_width(), width: cases };
        lock(&self.algebra).substitute(&pivots, &known)?;
        // The solution has replaced the right-hand sides, which are the last columns.
        let solved = pivots.entries.download_range(front.width() * height..(front.width() + cases) * height)?;
        unknowns.get_mut(..height, ..).copy_from(MatRef::from_column_major_slice(&solved, height, cases));
        Ok(())
    }
}
