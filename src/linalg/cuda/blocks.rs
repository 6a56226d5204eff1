//! Products, triangular solves, Cholesky and LU on blocks of matrices, by cuBLAS and cuSOLVER. None of them waits.
//!
//! All are unsafe for one reason. The blocks must lie in live memory of the stream and not be empty, and what a call writes
//! must overlap nothing that it reads.

use super::algebra::{Algebra, DeviceMatrix, checked, int};
use super::libraries::{failure, foreign};
use crate::base::error::Result;
use crate::linalg::TriangleKind;
use cudarc::cublas::sys as blas;
use cudarc::cusolver::sys as solver;

/// A block of a matrix on the device, or its transpose.
#[derive(Clone, Copy, Default)]
pub struct Block {
    pub address: u64,
    pub height: usize,
    pub width: usize,
    /// From one column of the stored matrix to the next.
    pub stride: usize,
    pub is_transposed: bool,
}

/// The side from which the inverse of a triangle multiplies.
#[derive(Clone, Copy)]
pub enum InverseSide {
    Left,
    Right,
}

/// Square matrices of one size, each with no gap between its columns.
pub struct Squares {
    /// The address of the list of their addresses.
    pub list: u64,
    pub count: usize,
    pub size: usize,
}

impl Block {
    pub fn of(matrix: &DeviceMatrix) -> Self {
        let DeviceMatrix { height, width, .. } = *matrix;
        Self { address: matrix.at(0, 0), height, width, stride: height, is_transposed: false }
    }

    fn operation(self) -> blas::cublasOperation_t {
        if self.is_transposed { blas::cublasOperation_t::CUBLAS_OP_T } else { blas::cublasOperation_t::CUBLAS_OP_N }
    }

    fn pointer(self) -> *mut f64 {
        self.address as _
    }
}

impl Algebra {
    /// `c += factor·a·b`
    pub unsafe fn add_product(&self, c: Block, factor: f64, a: Block, b: Block) -> Result<()> {
        assert!(!c.is_transposed && (a.height, a.width, b.width) == (c.height, b.height, c.width), "the sizes match");
        let (m, n, k) = (int(c.height)?, int(c.width)?, int(a.width)?);
        let (lda, ldb, ldc) = (int(a.stride)?, int(b.stride)?, int(c.stride)?);
        let (op_a, op_b, [a, b, c]) = (a.operation(), b.operation(), [a, b, c].map(Block::pointer));
        self.stream.bind()?;
        // SAFETY: the caller answers for the blocks. The scalars are read during the call.
        unsafe { checked!(blas::cublasDgemm_v2(self.blas, op_a, op_b, m, n, k, &factor, a, lda, b, ldb, &1.0, c, ldc)) }
    }

    /// `c += factor·a·aᵀ`, in the lower triangle of `c`.
    pub unsafe fn add_square(&self, c: Block, factor: f64, a: Block) -> Result<()> {
        assert!(!c.is_transposed && (c.height, c.width) == (a.height, a.height), "the sizes match");
        let (n, k, lda, ldc) = (int(a.height)?, int(a.width)?, int(a.stride)?, int(c.stride)?);
        let (lower, op, [a, c]) =
            (blas::cublasFillMode_t::CUBLAS_FILL_MODE_LOWER, a.operation(), [a, c].map(Block::pointer));
        self.stream.bind()?;
        // SAFETY: the caller answers for the blocks. The scalars are read during the call.
        unsafe { checked!(blas::cublasDsyrk_v2(self.blas, lower, op, n, k, &factor, a, lda, &1.0, c, ldc)) }
    }

    /// Overwrites `x` with `a⁻¹·x` or `x·a⁻¹`, for a triangle `a`.
    pub unsafe fn solve_triangular(&self, side: InverseSide, a: Block, part: TriangleKind, x: Block) -> Result<()> {
        use blas::{cublasDiagType_t::*, cublasFillMode_t::*, cublasSideMode_t::*};
        let (side, size) = match side {
            InverseSide::Left => (CUBLAS_SIDE_LEFT, x.height),
            InverseSide::Right => (CUBLAS_SIDE_RIGHT, x.width),
        };
        assert!(!x.is_transposed && (a.height, a.width) == (size, size), "the sizes match");
        let is_stored_below = part.is_lower() != a.is_transposed;
        let fill = if is_stored_below { CUBLAS_FILL_MODE_LOWER } else { CUBLAS_FILL_MODE_UPPER };
        let diagonal = if part.has_unit_diagonal() { CUBLAS_DIAG_UNIT } else { CUBLAS_DIAG_NON_UNIT };
        let (m, n, lda, ldx) = (int(x.height)?, int(x.width)?, int(a.stride)?, int(x.stride)?);
        let (op, [a, x]) = (a.operation(), [a, x].map(Block::pointer));
        self.stream.bind()?;
        // SAFETY: the caller answers for the blocks. The scalar is read during the call.
        unsafe { checked!(blas::cublasDtrsm_v2(self.blas, side, fill, op, diagonal, m, n, &1.0, a, lda, x, ldx)) }
    }

    /// Overwrites the lower triangle with Cholesky's factor. `info` is the address of an `i32`, for LAPACK's report.
    pub unsafe fn cholesky(&self, a: Block, info: u64) -> Result<()> {
        let (lower, n, lda) = (solver::cublasFillMode_t::CUBLAS_FILL_MODE_LOWER, int(a.height)?, int(a.stride)?);
        let (a, mut length) = (a.pointer(), 0);
        self.stream.bind()?;
        // SAFETY: the caller answers for the addresses. The workspace has that length, and is freed in the stream's order.
        unsafe {
            checked!(solver::cusolverDnDpotrf_bufferSize(self.solver, lower, n, a, lda, &mut length))?;
            let work = self.workspace(length)?;
            checked!(solver::cusolverDnDpotrf(self.solver, lower, n, a, lda, work.at(0) as _, length, info as _))
        }
    }

    /// Overwrites a matrix with L and U. `swaps` is the address of an `i32` for each row, which gets the row exchanged with it,
    /// counted from one. `info` is the address of an `i32`, for LAPACK's report.
    pub unsafe fn lu(&self, a: Block, swaps: u64, info: u64) -> Result<()> {
        let (n, lda, a, mut length) = (int(a.height)?, int(a.stride)?, a.pointer(), 0);
        self.stream.bind()?;
        // SAFETY: the caller answers for the addresses. The workspace has that length, and is freed in the stream's order.
        unsafe {
            checked!(solver::cusolverDnDgetrf_bufferSize(self.solver, n, n, a, lda, &mut length))?;
            let work = self.workspace(length)?;
            checked!(solver::cusolverDnDgetrf(self.solver, n, n, a, lda, work.at(0) as _, swaps as _, info as _))
        }
    }

    /// [`Self::cholesky`] for many matrices, whose reports follow each other.
    pub unsafe fn cholesky_of_each(&self, squares: &Squares, infos: u64) -> Result<()> {
        let (lower, n, count) =
            (solver::cublasFillMode_t::CUBLAS_FILL_MODE_LOWER, int(squares.size)?, int(squares.count)?);
        self.stream.bind()?;
        // SAFETY: the caller answers for the addresses.
        unsafe {
            checked!(solver::cusolverDnDpotrfBatched(self.solver, lower, n, squares.list as _, n, infos as _, count))
        }
    }

    /// [`Self::lu`] for many matrices, whose swaps and whose reports follow each other.
    pub unsafe fn lu_of_each(&self, squares: &Squares, swaps: u64, infos: u64) -> Result<()> {
        let (n, count) = (int(squares.size)?, int(squares.count)?);
        self.stream.bind()?;
        // SAFETY: the caller answers for the addresses.
        unsafe {
            checked!(blas::cublasDgetrfBatched(self.blas, n, squares.list as _, n, swaps as _, infos as _, count))
        }
    }
}

/// Whether LAPACK's report says that a pivot failed. A negative one names a bad argument.
pub fn has_failed_pivot(info: i32) -> Result<bool> {
    if info < 0 { Err(failure(format!("potrf or getrf reported devInfo = {info}"))) } else { Ok(info > 0) }
}
