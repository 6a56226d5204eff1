//! Dense operations on matrices that the host holds. Each goes to the device and its result comes back. One that fails
//! leaves its operands as they were.

use super::algebra::DeviceMatrix;
use super::blocks::{Block, InverseSide, has_failed_pivot};
use super::driver::lock;
use super::gpu::Gpu;
use super::memory::Buffer;
use crate::base::error::Result;
use crate::linalg::cpu::UpperTriangle;
use crate::linalg::{QrBackend, QrFront, QrJob, Reduced, TriangleKind};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef};

impl Gpu {
    fn upload(&self, a: MatRef<f64>) -> Result<DeviceMatrix> {
        let entries: Vec<f64> = a.col_iter().flat_map(|column| column.iter().copied()).collect();
        Ok(DeviceMatrix { entries: Buffer::upload(&self.stream, &entries)?, height: a.nrows(), width: a.ncols() })
    }

    /// `c += factor·a·b`
    pub fn add_product(&self, c: MatMut<f64>, factor: f64, a: MatRef<f64>, b: MatRef<f64>) -> Result<()> {
        if a.nrows() * a.ncols() * b.ncols() == 0 {
            return Ok(());
        }
        let (sum, a, b) = (self.upload(c.rb())?, self.upload(a)?, self.upload(b)?);
        // SAFETY: the three are separate live matrices, and none is empty.
        unsafe { lock(&self.algebra).add_product(Block::of(&sum), factor, Block::of(&a), Block::of(&b)) }?;
        download(&sum, c)
    }

    /// Overwrites `x` with `a⁻¹·x`, for a triangle `a`.
    pub fn solve_triangular(&self, a: MatRef<f64>, part: TriangleKind, x: MatMut<f64>) -> Result<()> {
        if x.nrows() * x.ncols() == 0 {
            return Ok(());
        }
        let (a, solved) = (self.upload(a)?, self.upload(x.rb())?);
        // SAFETY: the two are separate live matrices, and neither is empty.
        unsafe { lock(&self.algebra).solve_triangular(InverseSide::Left, Block::of(&a), part, Block::of(&solved)) }?;
        download(&solved, x)
    }

    /// Overwrites the lower triangle with Cholesky's factor, and tells whether the matrix was positive definite.
    pub fn cholesky(&self, mut a: MatMut<f64>) -> Result<bool> {
        if a.nrows() == 0 {
            return Ok(true);
        }
        let (factor, info) = (self.upload(a.rb())?, Buffer::<i32>::zeros(&self.stream, 1)?);
        // SAFETY: both are live, and the matrix is not empty.
        unsafe { lock(&self.algebra).cholesky(Block::of(&factor), info.at(0)) }?;
        let has_failed = has_failed_pivot(info.download()?[0])?;
        download(&factor, a.rb_mut())?;
        // cuSOLVER does not report a pivot that is NaN, as LAPACK does.
        Ok(!has_failed && a.rb().diagonal().column_vector().is_all_finite())
    }

    /// Overwrites `a` with the L and U of `P·a = L·U`. Row i of `P·a` is the row of `a` that entry i of the result names.
    pub fn lu(&self, a: MatMut<f64>) -> Result<Vec<usize>> {
        let size = a.nrows();
        if size == 0 {
            return Ok(Vec::new());
        }
        // The report follows the swaps.
        let (factor, swaps) = (self.upload(a.rb())?, Buffer::<i32>::zeros(&self.stream, size + 1)?);
        // SAFETY: both are live and long enough, and the matrix is not empty.
        unsafe { lock(&self.algebra).lu(Block::of(&factor), swaps.at(0), swaps.at(size)) }?;
        let swaps = swaps.download()?;
        // As on the CPU, a singular matrix is no error. Only a bad argument is.
        has_failed_pivot(swaps[size])?;
        let mut rows: Vec<usize> = (0..size).collect();
        // LAPACK counts rows from one.
        for (row, &other) in swaps[..size].iter().enumerate() {
            rows.swap(row, (other.max(1) as usize).min(size) - 1);
        }
        download(&factor, a)?;
        Ok(rows)
    }

    /// Reduces one front of a solve whose triangles the host keeps.
    pub fn reduce_for_host(
        &self,
        job: &QrJob,
        front: &QrFront,
        children: &[UpperTriangle],
    ) -> Result<Reduced<UpperTriangle>> {
        let (_turn, cases) = (self.turn(), job.system.cases);
        let children = children.iter().map(|child| self.upload(child.dense(cases).as_ref())).collect::<Result<_>>()?;
        let Reduced { pivots, rest, loss } = self.reduce(job, front, children)?;
        let fetched = |DeviceMatrix { entries, height, width }: DeviceMatrix| -> Result<UpperTriangle> {
            Ok(UpperTriangle::of_rows(MatRef::from_column_major_slice(&entries.download()?, height, width), cases))
        };
        Ok(Reduced { pivots: fetched(pivots)?, rest: fetched(rest)?, loss })
    }
}

fn download(from: &DeviceMatrix, mut to: MatMut<f64>) -> Result<()> {
    to.copy_from(MatRef::from_column_major_slice(&from.entries.download()?, from.height, from.width));
    Ok(())
}
