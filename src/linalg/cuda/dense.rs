//! Dense operations on matrices that the host holds. Each goes to the device and its result comes back.

use super::algebra::Matrix;
use super::driver::Buffer;
use super::{Gpu, kernels, lock};
use crate::base::error::{Error, Result};
use crate::base::space::Point;
use crate::linalg::Part;
use crate::network::Network;
use faer::reborrow::Reborrow;
use faer::{Mat, MatMut, MatRef};

impl Gpu {
    /// Fails if any operation has since the last time that this did.
    pub fn check(&self) -> Result<()> {
        lock(&self.fault).take().map_or(Ok(()), Err)
    }

    /// Does some work unless an earlier one has failed, and remembers a failure.
    fn attempt<T>(&self, work: impl FnOnce() -> Result<T>) -> Option<T> {
        let failed = |error: Error| _ = lock(&self.fault).get_or_insert(error);
        let sound = lock(&self.fault).is_none();
        sound.then(|| work().map_err(failed).ok())?
    }

    fn upload(&self, a: MatRef<f64>) -> Result<Matrix> {
        let entries: Vec<f64> = a.col_iter().flat_map(|column| column.iter().copied()).collect();
        Ok(Matrix { entries: Buffer::upload(&self.context, &entries)?, height: a.nrows(), width: a.ncols() })
    }

    pub fn activations(&self, network: &Network, points: &[Point]) -> [Mat<f64>; 2] {
        let mut jets = [(); 2].map(|()| Mat::zeros(points.len(), network.width()));
        self.attempt(|| {
            let found = kernels::activations(&self.context, network, points)?;
            jets.iter_mut().zip(&found).try_for_each(|(jet, found)| download(found, jet.as_mut()))
        });
        jets
    }

    pub fn add_product(&self, c: MatMut<f64>, factor: f64, a: MatRef<f64>, b: MatRef<f64>) {
        if a.nrows() * a.ncols() * b.ncols() > 0 {
            self.attempt(|| {
                let (sum, a, b) = (self.upload(c.rb())?, self.upload(a)?, self.upload(b)?);
                lock(&self.algebra).add_product(&sum, factor, &a, &b)?;
                download(&sum, c)
            });
        }
    }

    pub fn solve_triangular(&self, a: MatRef<f64>, part: Part, x: MatMut<f64>) {
        if x.nrows() * x.ncols() > 0 {
            self.attempt(|| {
                let (a, solved) = (self.upload(a)?, self.upload(x.rb())?);
                lock(&self.algebra).solve_triangular(&a, part, &solved)?;
                download(&solved, x)
            });
        }
    }

    pub fn cholesky(&self, a: MatMut<f64>) -> bool {
        let factorise = || {
            let factor = self.upload(a.rb())?;
            let definite = factor.height == 0 || lock(&self.algebra).cholesky(&factor)?;
            download(&factor, a).map(|()| definite)
        };
        self.attempt(factorise).unwrap_or(true)
    }

    pub fn lu(&self, a: MatMut<f64>) -> Vec<usize> {
        let mut rows: Vec<usize> = (0..a.nrows()).collect();
        self.attempt(|| {
            let factor = self.upload(a.rb())?;
            lock(&self.algebra).lu(&factor)?.into_iter().enumerate().for_each(|(row, other)| rows.swap(row, other));
            download(&factor, a)
        });
        rows
    }
}

fn download(from: &Matrix, mut to: MatMut<f64>) -> Result<()> {
    to.copy_from(MatRef::from_column_major_slice(&from.entries.download()?, from.height, from.width));
    Ok(())
}
