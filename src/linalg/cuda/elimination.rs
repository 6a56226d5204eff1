//! The elimination of the leading unknowns of many dense matrices, on a device.
//!
//! With `P·D·A₁₁·D = L·U`, where the diagonal D evens out the units of the unknowns, each matrix leaves
//!
//! ```text
//! lower = [A₂₁] · D·U⁻¹,    upper = [A₁₂ᵀ] · D·Pᵀ·L⁻ᵀ,    S = A₂₂ − A₂₁·A₁₁⁻¹·A₁₂.
//!         [ I ]                     [ I  ]
//! ```
//!
//! Under Cholesky's method `D = P = I` and `U = Lᵀ`, so the two are one matrix. The rows of the identity give the inverses of
//! the triangles, and a later solve is then all products, which have a thread for each unknown.

use super::compiler::LARGEST_BATCHED;
use super::findings::Findings;
use super::gpu::Gpu;
use super::memory::Kept;
use super::program::{Operation, Program, Source};
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::linalg::symmetry::ASYMMETRY;
use crate::linalg::{Recipe, RecipeView};
use std::sync::Arc;

/// A small block of pivots is padded with the identity to a multiple of this size, so that few calls factorise all.
const PADDING: usize = 16;
/// The programs that are written at one time. They hold small matrices of the host until their batch has gone up.
const PROGRAMS_AT_ONCE: usize = 4096;

/// How the block of the pivots is factorised.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PivotMethod {
    Cholesky,
    Lu,
}

/// A matrix to be made, and the number of its leading unknowns to eliminate.
pub struct Task<'a> {
    pub recipe: Recipe<'a>,
    pub matrix: RecipeView,
    pub pivots: usize,
    /// The method to try first. If Cholesky's fails, the matrix is made again for LU.
    pub method: PivotMethod,
}

/// `lower` and `upper` have a column for each pivot, and a row for each unknown of the border and then for each pivot.
#[derive(Clone)]
pub struct FrontFactors {
    pub(super) lower: Arc<Kept>,
    pub(super) upper: Arc<Kept>,
    pub(super) pivots: usize,
    pub(super) border: usize,
}

/// What the elimination of one matrix leaves.
#[derive(Clone)]
pub struct Eliminated {
    pub factors: FrontFactors,
    /// The Schur complement S.
    pub(super) schur: Arc<Kept>,
    /// [`PivotMethod::Cholesky`] shows that the block of the pivots is definite.
    pub method: PivotMethod,
    pub is_symmetric: bool,
}

/// A program that ends in an elimination.
pub(super) struct EliminationProgram<'a> {
    program: Program<'a>,
    outline: EliminationLayout,
}

/// What must be known of an elimination to read its results.
#[derive(Clone, Copy)]
struct EliminationLayout {
    pivots: usize,
    border: usize,
    method: PivotMethod,
}

impl EliminationLayout {
    /// `results` are those of an [`EliminationProgram`]. Until the findings are known, only Cholesky's method counts as symmetric.
    fn eliminated(self, results: &[Arc<Kept>]) -> Eliminated {
        let Self { pivots, border, method } = self;
        let (lower, schur) = (results[0].clone(), results[1].clone());
        let upper = match method {
            PivotMethod::Cholesky => lower.clone(),
            PivotMethod::Lu => results[2].clone(),
        };
        let factors = FrontFactors { lower, upper, pivots, border };
        Eliminated { factors, schur, method, is_symmetric: method == PivotMethod::Cholesky }
    }
}

impl<'a> EliminationProgram<'a> {
    /// Appends the elimination to a program that has made a matrix. Its results are `lower`, S, and under LU `upper`.
    pub(super) fn new(mut program: Program<'a>, matrix: RecipeView, pivots: usize, method: PivotMethod) -> Self {
        let (size, border) = (matrix.height, matrix.height - pivots);
        let (first, last) = (0..pivots, pivots..size);
        let padded_size = if pivots <= LARGEST_BATCHED { pivots.next_multiple_of(PADDING) } else { pivots };
        let padded = program.zeros(padded_size, padded_size);
        let triangles = padded.block(first.clone(), first.clone());
        program.push(Operation::CheckSymmetry, matrix, None).factor = ASYMMETRY;
        program.push(Operation::SetIdentity, padded, None);
        program.push(Operation::Copy, triangles, Some(matrix.block(first.clone(), first.clone())));

        let lower = above_identity(&mut program, matrix.block(last.clone(), first.clone()));
        let schur = program.declare(Source::Result, border, border);
        program.push(Operation::Copy, schur, Some(matrix.block(last.clone(), last.clone())));
        match method {
            PivotMethod::Cholesky => {
                program.push(Operation::Cholesky, padded, None);
                // cuSOLVER does not report a pivot that is NaN, as LAPACK does.
                program.push(Operation::CheckDiagonal, triangles, None);
                program.push(Operation::Solve, lower, Some(triangles.transposed()));
                program.push(Operation::AddSquare, schur, Some(lower.rows(0..border))).factor = -1.0;
                program.push(Operation::Mirror, schur, None);
            }
            PivotMethod::Lu => {
                let upper = above_identity(&mut program, matrix.block(first, last).transposed());
                let scales = program.zeros(pivots, 1);
                program.push(Operation::FindScales, scales, Some(triangles));
                for scaled in [triangles, triangles.transposed(), lower, upper] {
                    program.push(Operation::ScaleColumns, scaled, Some(scales));
                }
                program.push(Operation::Lu, padded, None);
                program.push(Operation::SwapColumns, upper, None);
                program.push(Operation::Solve, lower, Some(triangles));
                program.push(Operation::SolveUnit, upper, Some(triangles.transposed()));
                program.add_product(schur, -1.0, lower.rows(0..border), upper.rows(0..border).transposed());
            }
        }
        Self { program, outline: EliminationLayout { pivots, border, method } }
    }
}

/// A result that starts as a block with the identity under it.
fn above_identity(program: &mut Program, block: RecipeView) -> RecipeView {
    let stack = program.declare(Source::Result, block.height + block.width, block.width);
    program.push(Operation::Copy, stack.rows(0..block.height), Some(block));
    program.push(Operation::SetIdentity, stack.rows(block.height..stack.height), None);
    stack
}

impl Gpu {
    /// Makes and eliminates `count` matrices that do not depend on each other. `task` describes each by its number, and `check`
    /// may stop the work.
    pub fn eliminate<'a>(
        &self,
        count: usize,
        task: &(dyn Fn(usize) -> Task<'a> + Sync),
        check: &dyn Fn() -> Result<()>,
    ) -> Result<Vec<Eliminated>> {
        let mut all = self.attempt(&Vec::from_iter(0..count), None, task, check)?;
        let failed: Vec<usize> = (0..count).filter(|&number| all[number].is_none()).collect();
        for (&number, eliminated) in failed.iter().zip(self.attempt(&failed, Some(PivotMethod::Lu), task, check)?) {
            all[number] = eliminated;
        }
        Ok(all.into_iter().flatten().collect())
    }

    /// Does some of the tasks, all by `method` if one is given, and else each by its first. The result is None where Cholesky's
    /// method has failed, or was used on a matrix that is not symmetric.
    fn attempt<'a>(
        &self,
        numbers: &[usize],
        method: Option<PivotMethod>,
        task: &(dyn Fn(usize) -> Task<'a> + Sync),
        check: &dyn Fn() -> Result<()>,
    ) -> Result<Vec<Option<Eliminated>>> {
        let elimination = |&number: &usize| {
            let task = task(number);
            EliminationProgram::new(Program::of(task.recipe), task.matrix, task.pivots, method.unwrap_or(task.method))
        };
        let mut findings = Findings::new(self, numbers.len())?;
        let mut all = Vec::with_capacity(numbers.len());
        for some in numbers.chunks(PROGRAMS_AT_ONCE) {
            all.extend(self.start(some.iter().par_map(elimination), &mut findings, check)?);
        }
        let mut verdicts = Vec::with_capacity(all.len());
        for (eliminated, finding) in all.into_iter().zip(findings.download()?) {
            let is_sound = eliminated.method == PivotMethod::Lu || (finding.is_symmetric && !finding.has_failed_pivot);
            verdicts.push(is_sound.then_some(Eliminated { is_symmetric: finding.is_symmetric, ..eliminated }));
        }
        Ok(verdicts)
    }

    /// Starts some eliminations, in batches that fit the device. Only their findings will tell whether they are symmetric and sound.
    pub(super) fn start(
        &self,
        eliminations: Vec<EliminationProgram>,
        findings: &mut Findings,
        check: &dyn Fn() -> Result<()>,
    ) -> Result<Vec<Eliminated>> {
        let mut all = Vec::with_capacity(eliminations.len());
        let mut waiting = eliminations.into_iter().peekable();
        while waiting.peek().is_some() {
            check()?;
            let (mut programs, mut outlines, mut bytes) = (Vec::new(), Vec::new(), 0);
            // A batch takes its first program however large that is.
            while let Some(next) =
                waiting.next_if(|next| bytes == 0 || bytes + next.program.bytes() <= self.batch_bytes())
            {
                bytes += next.program.bytes();
                programs.push(next.program);
                outlines.push(next.outline);
            }
            for (results, outline) in self.run(&programs, findings)?.into_iter().zip(outlines) {
                all.push(outline.eliminated(&results));
            }
        }
        Ok(all)
    }
}
