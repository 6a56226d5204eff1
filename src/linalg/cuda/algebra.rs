//! The handles of cuSOLVER and cuBLAS, and the QR factorisation of collocation.

use super::libraries::{failure, foreign};
use super::memory::Buffer;
use super::sizes::REFLECTORS;
use super::stream::Stream;
use crate::base::error::Result;
use cudarc::cublas::sys as blas;
use cudarc::cusolver::sys as solver;
use std::ptr::null_mut;
use std::sync::Arc;

/// A matrix on the device, stored by columns with no gap between them.
pub struct DeviceMatrix {
    pub entries: Buffer<f64>,
    pub height: usize,
    pub width: usize,
}

impl DeviceMatrix {
    pub fn zeros(stream: &Arc<Stream>, height: usize, width: usize) -> Result<Self> {
        Ok(Self { entries: Buffer::zeros(stream, height * width)?, height, width })
    }

    /// The device address of an entry.
    pub fn at(&self, row: usize, column: usize) -> u64 {
        self.entries.at(column * self.height + row)
    }
}

/// Calls a function of cuBLAS or cuSOLVER, and names it if it fails.
macro_rules! checked {
    ($library:ident::$call:ident($($argument:expr),*)) => {
        // Both libraries number their success 0.
        match foreign!($library::$call($($argument),*)) {
            status if status as u32 == 0 => Ok(()),
            status => Err(failure(format!("{} failed with {status:?}", stringify!($call)))),
        }
    };
}
pub(super) use checked;

/// A size as the libraries take it.
pub fn int(size: usize) -> Result<i32> {
    size.try_into().map_err(|_| failure(format!("a size of {size} is past the 32-bit limit of cuSOLVER and cuBLAS")))
}

/// The handles of both libraries. Both work on one stream, and cuBLAS takes its scalars from the host.
pub struct Algebra {
    pub(super) stream: Arc<Stream>,
    pub(super) blas: blas::cublasHandle_t,
    pub(super) solver: solver::cusolverDnHandle_t,
    parameters: solver::cusolverDnParams_t,
}

// SAFETY: a handle may move between threads. It is not `Sync`, so only one uses it at a time.
unsafe impl Send for Algebra {}

impl Algebra {
    pub fn new(stream: &Arc<Stream>) -> Result<Self> {
        let mut algebra = Self { stream: stream.clone(), blas: null_mut(), solver: null_mut(), parameters: null_mut() };
        stream.bind()?;
        // SAFETY: the symbols were probed, the context is current, and the outputs outlive the calls.
        unsafe {
            checked!(blas::cublasCreate_v2(&mut algebra.blas))?;
            checked!(solver::cusolverDnCreate(&mut algebra.solver))?;
            checked!(blas::cublasSetStream_v2(algebra.blas, stream.handle.cast()))?;
            checked!(solver::cusolverDnSetStream(algebra.solver, stream.handle.cast()))?;
            checked!(solver::cusolverDnCreateParams(&mut algebra.parameters))?;
        }
        Ok(algebra)
    }

    /// Householder QR of the leading `rows` × `rank` of a matrix, in place. Qᵀ is applied to the columns after them.
    pub fn triangularise(&self, a: &DeviceMatrix, rows: usize, rank: usize) -> Result<()> {
        assert!(rank <= rows && rows <= a.height && rank <= a.width, "the block to factor lies within the matrix");
        let (tau, info) = (Buffer::<f64>::zeros(&self.stream, rank)?, Buffer::<i32>::zeros(&self.stream, 1)?);
        // SAFETY: the block was checked to lie within the matrix. Both buffers have just been made with these lengths, which has
        // left the context current.
        unsafe { self.geqrf(a, rows, &tau, rank, &info) }?;
        if a.width > rank {
            // The workspace of `ormqr` grows with rows × reflectors and is counted in 32 bits, so they go in blocks.
            for first in (0..rank).step_by(REFLECTORS) {
                // SAFETY: the arguments are those of `geqrf`, and `first` is below `rank`.
                unsafe { self.ormqr(a, rows, &tau, rank, first, &info) }?;
            }
        }
        Ok(())
    }

    /// Factors the leading `rows` × `rank` of a matrix. The reflectors take the place of the entries below the diagonal, and their
    /// scalars go to `tau`. It waits for the stream.
    ///
    /// # Safety
    /// That block must lie within the matrix, `tau` must have `rank` entries and `info` one, and the context must be current.
    unsafe fn geqrf(
        &self,
        a: &DeviceMatrix,
        rows: usize,
        tau: &Buffer<f64>,
        rank: usize,
        info: &Buffer<i32>,
    ) -> Result<()> {
        let (real, m, n, lda) = (solver::cudaDataType::CUDA_R_64F, rows as i64, rank as i64, a.height as i64);
        let (handle, matrix, scalars) = (self.solver, a.at(0, 0), tau.at(0));
        // The bytes of the two workspaces.
        let (mut on_device, mut on_host) = (0, 0);
        // SAFETY: the block lies within the matrix, `tau` has `rank` entries, and both workspaces have the bytes that
        // were asked for. They live until `check_report` has waited for the factorisation.
        unsafe {
            checked!(solver::cusolverDnXgeqrf_bufferSize(
                handle,
                self.parameters,
                m,
                n,
                real,
                matrix as _,
                lda,
                real,
                scalars as _,
                real,
                &mut on_device,
                &mut on_host
            ))?;
            let device = Buffer::<f64>::scratch(&self.stream, on_device.div_ceil(8))?;
            let mut host = vec![0u64; on_host.div_ceil(8) + 1];
            checked!(solver::cusolverDnXgeqrf(
                handle,
                self.parameters,
                m,
                n,
                real,
                matrix as _,
                lda,
                real,
                scalars as _,
                real,
                device.at(0) as _,
                on_device,
                host.as_mut_ptr().cast(),
                on_host,
                info.at(0) as _
            ))?;
            check_report("geqrf", info)
        }
    }

    /// Applies the transposes of up to [`REFLECTORS`] reflectors of [`Self::geqrf`], from number `first` on, to the columns past
    /// `rank`. It waits for the stream.
    ///
    /// # Safety
    /// As for [`Self::geqrf`], with `first < rank ≤ rows`.
    unsafe fn ormqr(
        &self,
        a: &DeviceMatrix,
        rows: usize,
        tau: &Buffer<f64>,
        rank: usize,
        first: usize,
        info: &Buffer<i32>,
    ) -> Result<()> {
        let (left, transposed) = (solver::cublasSideMode_t::CUBLAS_SIDE_LEFT, solver::cublasOperation_t::CUBLAS_OP_T);
        let (m, n, k) = (int(rows - first)?, int(a.width - rank)?, int(REFLECTORS.min(rank - first))?);
        let (handle, lda) = (self.solver, int(a.height)?);
        let (v, scalars, c) = (a.at(first, first), tau.at(first), a.at(first, rank));
        let mut length = 0;
        // SAFETY: the reflectors and the columns they act on are separate blocks of the matrix, both `m` rows
        // high, and the workspace has the length that this very call asked for.
        unsafe {
            checked!(solver::cusolverDnDormqr_bufferSize(
                handle,
                left,
                transposed,
                m,
                n,
                k,
                v as _,
                lda,
                scalars as _,
                c as _,
                lda,
                &mut length
            ))?;
            let work = self.workspace(length)?;
            checked!(solver::cusolverDnDormqr(
                handle,
                left,
                transposed,
                m,
                n,
                k,
                v as _,
                lda,
                scalars as _,
                c as _,
                lda,
                work.at(0) as _,
                length,
                info.at(0) as _
            ))?;
            check_report("ormqr", info)
        }
    }

    /// A workspace of the length that a call asked for.
    pub(super) fn workspace(&self, length: i32) -> Result<Buffer<f64>> {
        Buffer::scratch(&self.stream, length.try_into().map_err(|_| failure("the workspace of a call overflows"))?)
    }

    /// The norm of some rows of one column.
    pub fn norm(&self, a: &DeviceMatrix, rows: std::ops::Range<usize>, column: usize) -> Result<f64> {
        assert!(rows.end <= a.height && column < a.width, "the rows lie within the matrix");
        let mut norm = 0.0;
        self.stream.bind()?;
        // SAFETY: the rows lie within the matrix, and the call has written `norm` by the time it returns.
        unsafe {
            checked!(blas::cublasDnrm2_v2(self.blas, int(rows.len())?, a.at(rows.start, column) as _, 1, &mut norm))
        }?;
        Ok(norm)
    }

    /// For the rows `[R S B]` and the unknowns `known` that go with S, overwrites B with `R⁻¹(B − S·known)`.
    pub fn substitute(&self, rows: &DeviceMatrix, known: &DeviceMatrix) -> Result<()> {
        use blas::{cublasDiagType_t::*, cublasFillMode_t::*, cublasOperation_t::*, cublasSideMode_t::*};
        assert!(rows.width == rows.height + known.height + known.width, "the blocks make up the rows");
        let (m, n, k) = (int(rows.height)?, int(known.width)?, int(known.height)?);
        let (r, s, b) = (rows.at(0, 0), rows.at(0, rows.height), rows.at(0, rows.height + known.height));
        self.stream.bind()?;
        // SAFETY: R, S and B are separate blocks of `rows`, with the sizes given. The scalars are read during the calls.
        unsafe {
            if k > 0 {
                checked!(blas::cublasDgemm_v2(
                    self.blas,
                    CUBLAS_OP_N,
                    CUBLAS_OP_N,
                    m,
                    n,
                    k,
                    &-1.0,
                    s as _,
                    m,
                    known.at(0, 0) as _,
                    k,
                    &1.0,
                    b as _,
                    m
                ))?;
            }
            checked!(blas::cublasDtrsm_v2(
                self.blas,
                CUBLAS_SIDE_LEFT,
                CUBLAS_FILL_MODE_UPPER,
                CUBLAS_OP_N,
                CUBLAS_DIAG_NON_UNIT,
                m,
                n,
                &1.0,
                r as _,
                m,
                b as _,
                m
            ))
        }
    }
}

/// Waits for a call of cuSOLVER, and fails unless its report is zero.
fn check_report(call: &str, info: &Buffer<i32>) -> Result<()> {
    match info.download()?[0] {
        0 => Ok(()),
        code => Err(failure(format!("{call} reported devInfo = {code}"))),
    }
}

impl Drop for Algebra {
    fn drop(&mut self) {
        let _ = self.stream.bind();
        // SAFETY: each handle that was made is destroyed once, while its context is still retained.
        unsafe {
            if !self.parameters.is_null() {
                foreign!(solver::cusolverDnDestroyParams(self.parameters));
            }
            if !self.solver.is_null() {
                foreign!(solver::cusolverDnDestroy(self.solver));
            }
            if !self.blas.is_null() {
                foreign!(blas::cublasDestroy_v2(self.blas));
            }
        }
    }
}
