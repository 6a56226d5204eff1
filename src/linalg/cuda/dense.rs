//! Dense operations on matrices that the host holds. Each goes to the device and its result comes back. One that fails
//! leaves its operands as they were.

use super::Gpu;
use super::algebra::Matrix;
use super::driver::lock;
use super::memory::Buffer;
use crate::base::error::Result;
use crate::linalg::cpu::Triangle;
use crate::linalg::{Backend, Front, Job, Part, Reduced};
use faer::reborrow::Reborrow;
use faer::{MatMut, MatRef};

impl Gpu {
    fn upload(&self, a: MatRef<f64>) -> Result<Matrix> {
        let entries: Vec<f64> = a.col_iter().flat_map(|column| column.iter().copied()).collect();
        Ok(Matrix { entries: Buffer::upload(&self.context, &entries)?, height: a.nrows(), width: a.ncols() })
    }

    pub fn add_product(&self, c: MatMut<f64>, factor: f64, a: MatRef<f64>, b: MatRef<f64>) -> Result<()> {
        if a.nrows() * a.ncols() * b.ncols() == 0 {
            return Ok(());
        }
        let (sum, a, b) = (self.upload(c.rb())?, self.upload(a)?, self.upload(b)?);
        lock(&self.algebra).add_product(&sum, factor, &a, &b)?;
        download(&sum, c)
    }

    pub fn solve_triangular(&self, a: MatRef<f64>, part: Part, x: MatMut<f64>) -> Result<()> {
        if x.nrows() * x.ncols() == 0 {
            return Ok(());
        }
        let (a, solved) = (self.upload(a)?, self.upload(x.rb())?);
        lock(&self.algebra).solve_triangular(&a, part, &solved)?;
        download(&solved, x)
    }

    pub fn cholesky(&self, a: MatMut<f64>) -> Result<bool> {
        let factor = self.upload(a.rb())?;
        let definite = factor.height == 0 || lock(&self.algebra).cholesky(&factor)?;
        download(&factor, a).map(|()| definite)
    }

    pub fn lu(&self, a: MatMut<f64>) -> Result<Vec<usize>> {
        if a.nrows() == 0 {
            return Ok(Vec::new());
        }
        let (mut rows, factor): (Vec<usize>, _) = ((0..a.nrows()).collect(), self.upload(a.rb())?);
        lock(&self.algebra).lu(&factor)?.into_iter().enumerate().for_each(|(row, other)| rows.swap(row, other));
        download(&factor, a).map(|()| rows)
    }

    /// Reduces one front of a solve whose triangles the host keeps.
    pub fn reduce_for_host(&self, job: &Job, front: &Front, children: &[Triangle]) -> Result<Reduced<Triangle>> {
        let (_turn, cases) = (lock(&self.turn), job.system.cases);
        let children = children.iter().map(|child| self.upload(child.dense(cases).as_ref())).collect::<Result<_>>()?;
        let Reduced { pivots, rest, loss } = self.reduce(job, front, children)?;
        let fetched = |Matrix { entries, height, width }: Matrix| -> Result<Triangle> {
            Ok(Triangle::of_rows(MatRef::from_column_major_slice(&entries.download()?, height, width), cases))
        };
        Ok(Reduced { pivots: fetched(pivots)?, rest: fetched(rest)?, loss })
    }
}

fn download(from: &Matrix, mut to: MatMut<f64>) -> Result<()> {
    to.copy_from(MatRef::from_column_major_slice(&from.entries.download()?, from.height, from.width));
    Ok(())
}
