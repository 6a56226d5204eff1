//! Conjugate gradients on a definite sum of dense element matrices, preconditioned by balancing domain decomposition by
//! constraints (Dohrmann's BDDC). Each element is a subdomain.
//!
//! The preconditioner solves the problem in which two elements agree only on a few sums of the unknowns that they share, and
//! then averages what they found, the stiffer counting for more ("deluxe" scaling). Those sums are the unknowns of a coarse
//! problem, which is factorised. They come from an eigenproblem on each block (Mandel and Sousedík; Klawonn, Radtke and
//! Rheinbach), so contrast and thin pieces add constraints and not steps, and rigid motions need no care.
//!
//! For an element with the matrix A, let G be its inverse, C its constraints by columns, D its weights in the average, and R the
//! restriction to its unknowns. With R₀ the restriction to its coarse unknowns, the preconditioner is
//!
//! ```text
//! Σ Rᵀ·D·G̃·Dᵀ·R  +  Ψ·A₀⁻¹·Ψᵀ,
//!
//! Φ = G·C·(Cᵀ·G·C)⁻¹,    G̃ = G − Φ·Cᵀ·G,    Ψ = Σ Rᵀ·D·Φ·R₀,    A₀ = Σ R₀ᵀ·Φᵀ·A·Φ·R₀.
//! ```

use super::bands::{self, PartsByBand, for_each_band};
use super::dense::cholesky_inverse;
use super::multifrontal::{ElementMatrices, Factorisation};
use super::ordering::EliminationTree;
use super::runs::{Runs, gather};
use super::symmetry::symmetrise;
use super::{Engine, Square, TriangleKind};
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use faer::{Mat, MatRef, Side};
use std::sync::Arc;

/// A jump is constrained if averaging it away costs more than this many times the energy that allows it. The condition number of
/// the preconditioned system is then of about this size.
const THRESHOLD: f64 = 4.0;
/// The least share by which diagonals are raised, so that an element which nothing holds has an inverse.
const SHIFT: f64 = 1e-9;
/// No iteration that is sound comes near so many steps.
const MOST_STEPS: usize = 500;

pub struct Bddc {
    /// The matrix of each element.
    matrices: Vec<Arc<Square>>,
    subdomains: Vec<Subdomain>,
    /// The subdomains that have unknowns in each band of rows, of the whole problem and of the coarse one.
    subdomains_by_band: PartsByBand,
    subdomains_by_coarse_band: PartsByBand,
    coarse: Factorisation,
    coarse_size: usize,
}

/// One element's part of the preconditioner.
struct Subdomain {
    /// Its unknowns in the whole problem.
    rows: Runs,
    /// Its unknowns in the coarse problem, one for each constraint.
    coarse_rows: Runs,
    /// `D·G̃·Dᵀ`: its inverse with the constraints at zero, weighted for the average.
    inverse: Square,
    /// `D·Φ`: the state of least energy for each constraint, weighted for the average.
    basis: Mat<f64>,
}

/// How the elements of one block are joined.
struct BlockJoint {
    /// The sums that they agree on, by columns.
    constraints: Mat<f64>,
    /// The weight of each of the block's owners in the average.
    weights: Vec<Mat<f64>>,
}

/// An element that a block belongs to.
#[derive(Clone, Copy)]
struct SubdomainShare {
    element: usize,
    /// The first row of the block in the element's matrix.
    first_row: usize,
}

/// The elements and their blocks, from which the preconditioner is built.
struct Substructuring<'a> {
    tree: &'a EliminationTree,
    engine: &'a Engine,
    matrices: &'a [Arc<Square>],
    /// The one or two owners of each block.
    owners: Vec<Vec<SubdomainShare>>,
}

/// Gives the factors of the coarse problem, or fails if the work should stop.
pub type Factorise<'a> = &'a mut dyn FnMut(&EliminationTree, &dyn ElementMatrices) -> Result<Factorisation>;

impl Bddc {
    /// The time to make the preconditioner and take some tens of steps with it, in operations of a large matrix product. That work
    /// is bound by memory, and on small matrices by the cost of the calls.
    pub fn flops(tree: &EliminationTree) -> f64 {
        tree.element_sizes().map(|size| size as f64).map(|n| 3.5e6 + n * n * (5.5 * n + 2000.0)).sum()
    }

    /// About the memory of the preconditioner, without the coarse problem.
    pub fn bytes(tree: &EliminationTree) -> f64 {
        tree.element_sizes().map(|size| 7.0 * size.pow(2) as f64).sum()
    }

    /// `matrices` has the matrix of each element of a tree, and `check` may stop the work. None if their sum is not definite.
    pub fn new(
        tree: &EliminationTree,
        engine: &Engine,
        matrices: Vec<Arc<Square>>,
        check: &(dyn Fn() -> Result<()> + Sync),
        factorise: Factorise,
    ) -> Result<Option<Self>> {
        let decomposition = Substructuring::new(tree, engine, &matrices);

        let inverses = (0..matrices.len()).try_par_map(|element| check().map(|()| decomposition.inverse(element)))?;
        let Some(inverses) = inverses.into_iter().collect::<Option<Vec<Square>>>() else { return Ok(None) };

        let joints = (0..tree.blocks.len()).par_map(|block| decomposition.joint(block, &inverses));
        let Some(joints) = joints.into_iter().collect::<Option<Vec<BlockJoint>>>() else { return Ok(None) };
        let coarse_tree = tree.resized(joints.iter().map(|joint| joint.constraints.ncols()));

        let parts = inverses.into_iter().enumerate().try_par_map(|(element, inverse)| {
            check().map(|()| decomposition.subdomain(element, &inverse, &joints, &coarse_tree))
        })?;
        let Some(parts) = parts.into_iter().collect::<Option<Vec<_>>>() else { return Ok(None) };
        let (subdomains, coarse_matrices): (Vec<Subdomain>, Vec<Square>) = parts.into_iter().unzip();

        let coarse = factorise(&coarse_tree, &coarse_matrices.into_iter().map(Arc::new).collect::<Vec<_>>())?;
        let coarse_size = coarse_tree.blocks.last().map_or(0, |last| last.end);
        log::debug!("  {coarse_size} coarse unknowns");
        Ok(coarse.is_definite().then(|| Self {
            subdomains_by_band: PartsByBand::new(subdomains.iter().map(|subdomain| &subdomain.rows[..])),
            subdomains_by_coarse_band: PartsByBand::new(subdomains.iter().map(|subdomain| &subdomain.coarse_rows[..])),
            matrices,
            subdomains,
            coarse,
            coarse_size,
        }))
    }

    /// Overwrites right-hand sides with the solution, to a relative `accuracy` in the energy norm, by conjugate gradients on each
    /// column. Should that accuracy not be reached, the solution is NaN. Rows past the last block are left alone.
    pub fn solve(
        &self,
        engine: &Engine,
        x: &mut Mat<f64>,
        accuracy: f64,
        check: &dyn Fn() -> Result<()>,
    ) -> Result<()> {
        let size = self.subdomains.iter().flat_map(|subdomain| &subdomain.rows).map(|rows| rows.end).max().unwrap_or(0);
        let mut residual = x.subrows(0, size).to_owned();
        let mut direction = Mat::zeros(size, x.ncols());
        self.precondition(engine, &residual, &mut direction);
        // Each step puts here the matrix times the direction, and then the preconditioned residual.
        let mut product = Mat::zeros(size, x.ncols());
        // The residual times the preconditioned residual, which estimates the squared energy norm of the error.
        let initial_squares = column_dots(&residual, &direction);
        let mut squares = initial_squares.clone();
        let is_small = |(square, initial): (&f64, &f64)| square.abs() <= accuracy * accuracy * initial.abs();
        for_each_band(x.subrows_mut(0, size), &|mut band| band.fill(0.0));
        for step in 0..=MOST_STEPS {
            if squares.iter().zip(&initial_squares).all(is_small) {
                log::debug!("  {step} steps of conjugate gradients");
                return Ok(());
            }
            if step == MOST_STEPS {
                break;
            }
            check()?;
            self.sum_over_subdomains(&direction, &mut product, &|k, local| {
                self.matrices[k].times(engine, local.as_ref())
            });
            for (j, curvature) in column_dots(&direction, &product).into_iter().enumerate() {
                let length = quotient_or_zero(squares[j], curvature);
                bands::combine(&mut x.col_as_slice_mut(j)[..size], length, direction.col_as_slice(j), 1.0);
                bands::combine(residual.col_as_slice_mut(j), -length, product.col_as_slice(j), 1.0);
            }
            self.precondition(engine, &residual, &mut product);
            for (j, square) in column_dots(&residual, &product).into_iter().enumerate() {
                let kept_share = quotient_or_zero(square, squares[j]);
                squares[j] = square;
                bands::combine(direction.col_as_slice_mut(j), 1.0, product.col_as_slice(j), kept_share);
            }
        }
        x.subrows_mut(0, size).fill(f64::NAN);
        Ok(())
    }

    /// Overwrites `sum` with `Σ Rᵀ·operator(k, R·x)` over the subdomains k. Each entry gets its terms in the order of k.
    fn sum_over_subdomains(
        &self,
        x: &Mat<f64>,
        sum: &mut Mat<f64>,
        operator: &(dyn Fn(usize, Mat<f64>) -> Mat<f64> + Sync),
    ) {
        let subdomains = self.subdomains.iter().enumerate();
        let terms: Vec<Mat<f64>> =
            subdomains.par_map(|(k, subdomain)| operator(k, gather(x.as_ref(), &subdomain.rows)));
        for_each_band(sum.as_mut(), &|mut band| {
            band.fill(0.0);
            for &k in self.subdomains_by_band.within(&band) {
                band.scatter(&self.subdomains[k].rows, terms[k].as_ref(), false);
            }
        });
    }

    /// `A₀⁻¹·Ψᵀ·residual`
    fn coarse_solution(&self, engine: &Engine, residual: &Mat<f64>) -> Mat<f64> {
        let coarse_load = |subdomain: &Subdomain| {
            engine.product(subdomain.basis.transpose(), gather(residual.as_ref(), &subdomain.rows).as_ref())
        };
        let loads: Vec<Mat<f64>> = self.subdomains.iter().par_map(coarse_load);
        let mut coarse = Mat::zeros(self.coarse_size, residual.ncols());
        for_each_band(coarse.as_mut(), &|mut band| {
            for &k in self.subdomains_by_coarse_band.within(&band) {
                band.scatter(&self.subdomains[k].coarse_rows, loads[k].as_ref(), false);
            }
        });
        drop(loads);
        self.coarse.solve(engine, &mut coarse, false);
        coarse
    }

    /// Overwrites `result` with the preconditioner times a residual.
    fn precondition(&self, engine: &Engine, residual: &Mat<f64>, result: &mut Mat<f64>) {
        let coarse = self.coarse_solution(engine, residual);
        self.sum_over_subdomains(residual, result, &|k, local_residual| {
            let Subdomain { coarse_rows, inverse, basis, .. } = &self.subdomains[k];
            let mut correction = inverse.times(engine, local_residual.as_ref());
            engine.add_product(correction.as_mut(), 1.0, basis.as_ref(), gather(coarse.as_ref(), coarse_rows).as_ref());
            correction
        });
    }
}

impl<'a> Substructuring<'a> {
    fn new(tree: &'a EliminationTree, engine: &'a Engine, matrices: &'a [Arc<Square>]) -> Self {
        let mut owners = vec![Vec::new(); tree.blocks.len()];
        for (element, blocks) in tree.elements.iter().enumerate() {
            for (&block, first_row) in blocks.iter().zip(tree.starts(element)) {
                owners[block].push(SubdomainShare { element, first_row });
            }
        }
        Self { tree, engine, matrices, owners }
    }

    /// The least diagonal entry that each unknown of a block is given, in any element: a small share of the sum over its owners.
    /// If an element hangs by one block, some unknowns cost it nothing, and their diagonal there is only round-off.
    fn diagonal_floors(&self, block: usize) -> impl Iterator<Item = f64> {
        (0..self.tree.blocks[block].len()).map(move |k| {
            let diagonal =
                |owner: &SubdomainShare| self.matrices[owner.element].entry(owner.first_row + k, owner.first_row + k);
            SHIFT * self.owners[block].iter().map(|owner| diagonal(owner).abs()).sum::<f64>()
        })
    }

    /// G, the inverse of an element's matrix with its diagonal raised. None if the matrix is far from definite.
    fn inverse(&self, element: usize) -> Option<Square> {
        let floors = self.tree.elements[element].iter().flat_map(|&block| self.diagonal_floors(block));
        let matrix = with_floored_diagonal(self.matrices[element].whole().into_owned(), floors);
        let (factor, _) = self.engine.ridged_cholesky(&matrix, SHIFT)?;
        Some(Square::symmetric(cholesky_inverse(factor.as_ref()).as_ref()))
    }

    /// The constraints and weights of a block, given G for each element. None if a factorisation fails.
    fn joint(&self, block: usize, inverses: &[Square]) -> Option<BlockJoint> {
        let size = self.tree.blocks[block].len();
        let [first, second] = self.owners[block][..] else { return Some(BlockJoint::unshared(size)) };
        let rows = |owner: SubdomainShare| owner.first_row..owner.first_row + size;
        let stiffness = |owner: SubdomainShare| {
            with_floored_diagonal(self.matrices[owner.element].block(rows(owner)), self.diagonal_floors(block))
        };
        let compliance = |owner: SubdomainShare| inverses[owner.element].block(rows(owner));
        BlockJoint::shared(self.engine, [stiffness(first), stiffness(second)], compliance(first) + compliance(second))
    }

    /// An element's part of the preconditioner, and its term `Φᵀ·A·Φ` of the coarse matrix. None if `Cᵀ·G·C` is far from definite.
    fn subdomain(
        &self,
        element: usize,
        inverse: &Square,
        joints: &[BlockJoint],
        coarse_tree: &EliminationTree,
    ) -> Option<(Subdomain, Square)> {
        let (engine, blocks) = (self.engine, &self.tree.elements[element]);
        // C and Dᵀ are block diagonal.
        let (mut constraints, mut transposed_weights) = (Vec::new(), Vec::new());
        for &block in blocks {
            let owner = if self.owners[block][0].element == element { 0 } else { 1 };
            constraints.push(joints[block].constraints.as_ref());
            transposed_weights.push(joints[block].weights[owner].transpose());
        }
        let times_constraints = |a: MatRef<f64>| times_block_diagonal(engine, a, &constraints);
        let times_weights = |a: MatRef<f64>| times_block_diagonal(engine, a, &transposed_weights);

        // With `Cᵀ·G·C = L·Lᵀ` and `W = G·C·L⁻ᵀ`, G̃ is `G − W·Wᵀ` and Φ is `W·L⁻¹`. `basis` holds G·C, then W, then Φ.
        let mut inverse = inverse.whole().into_owned();
        let mut basis = times_constraints(inverse.as_ref());
        let (factor, _) = engine.ridged_cholesky(&times_constraints(basis.transpose()), f64::EPSILON)?;
        engine.solve_triangular(factor.as_ref(), TriangleKind::Lower, basis.as_mut().transpose_mut());
        engine.add_lower_product(inverse.as_mut(), -1.0, basis.as_ref(), basis.transpose());
        symmetrise(&mut inverse);
        engine.solve_triangular(factor.transpose(), TriangleKind::Upper, basis.as_mut().transpose_mut());
        let coarse = engine.product(basis.transpose(), self.matrices[element].times(engine, basis.as_ref()).as_ref());

        let rows_in = |tree: &EliminationTree| blocks.iter().map(|&block| tree.blocks[block].clone()).collect();
        let subdomain = Subdomain {
            rows: rows_in(self.tree),
            coarse_rows: rows_in(coarse_tree),
            inverse: Square::symmetric(times_weights(times_weights(inverse.as_ref()).transpose()).as_ref()),
            basis: times_weights(basis.transpose()).transpose().to_owned(),
        };
        Some((subdomain, Square::symmetric(coarse.as_ref())))
    }
}

impl BlockJoint {
    /// The joint of two elements. `stiffnesses` has the block's part of the matrix of each, A and B, and `compliance` the sum F
    /// of its parts of their inverses.
    ///
    /// The weights are `(A + B)⁻¹·A` and `(A + B)⁻¹·B`. Averaging a jump away costs its energy in the two in series,
    /// `A·(A + B)⁻¹·B = L·Lᵀ`, and the least energy that allows it is that in `F⁻¹`. The eigenvalues of `Lᵀ·F·L` are the ratios of
    /// the two, and each eigenvector v above the threshold gives the constraint `L·v`.
    fn shared(engine: &Engine, stiffnesses: [Mat<f64>; 2], compliance: Mat<f64>) -> Option<Self> {
        let (a, b) = (made_definite(engine, &stiffnesses[0])?, made_definite(engine, &stiffnesses[1])?);
        let sum_factor = engine.cholesky(&a + &b)?;
        let weights = vec![cholesky_solve(engine, &sum_factor, a.clone()), cholesky_solve(engine, &sum_factor, b)];
        let (l, _) = engine.ridged_cholesky(&engine.product(a.as_ref(), weights[1].as_ref()), SHIFT)?;
        let ratios = engine.product(l.transpose(), engine.product(compliance.as_ref(), l.as_ref()).as_ref());
        let modes = ratios.self_adjoint_eigen(Side::Lower).ok()?;
        // The eigenvalues ascend.
        let harmless = modes.S().column_vector().iter().filter(|&&ratio| ratio <= THRESHOLD).count();
        Some(Self { constraints: engine.product(l.as_ref(), modes.U().get(.., harmless..)), weights })
    }

    /// The joint of a block that one element has to itself.
    fn unshared(size: usize) -> Self {
        Self { constraints: Mat::zeros(size, 0), weights: vec![Mat::identity(size, size)] }
    }
}

/// The dot product of each column of `a` with that of `b`.
fn column_dots(a: &Mat<f64>, b: &Mat<f64>) -> Vec<f64> {
    a.col_iter().zip(b.col_iter()).map(|(a, b)| bands::dot(a, b)).collect()
}

/// A column whose residual is exactly zero takes no step.
fn quotient_or_zero(numerator: f64, denominator: f64) -> f64 {
    if denominator == 0.0 { 0.0 } else { numerator / denominator }
}

/// A matrix with each entry of its diagonal at least some floor.
fn with_floored_diagonal(mut a: Mat<f64>, floors: impl Iterator<Item = f64>) -> Mat<f64> {
    for (k, floor) in floors.enumerate() {
        a[(k, k)] = a[(k, k)].max(floor);
    }
    a
}

/// A matrix with its diagonal raised until Cholesky's method succeeds. None if it is far from definite.
fn made_definite(engine: &Engine, a: &Mat<f64>) -> Option<Mat<f64>> {
    let (l, _) = engine.ridged_cholesky(a, SHIFT)?;
    Some(engine.product(l.as_ref(), l.transpose()))
}

/// `(L·Lᵀ)⁻¹·x`
fn cholesky_solve(engine: &Engine, factor: &Mat<f64>, mut x: Mat<f64>) -> Mat<f64> {
    engine.solve_triangular(factor.as_ref(), TriangleKind::Lower, x.as_mut());
    engine.solve_triangular(factor.transpose(), TriangleKind::Upper, x.as_mut());
    x
}

/// A matrix times one that has some blocks along its diagonal. The blocks need not be square.
fn times_block_diagonal(engine: &Engine, a: MatRef<f64>, blocks: &[MatRef<f64>]) -> Mat<f64> {
    let mut product = Mat::zeros(a.nrows(), blocks.iter().map(|block| block.ncols()).sum());
    let (mut first_row, mut first_column) = (0, 0);
    for &block in blocks {
        let target = product.subcols_mut(first_column, block.ncols());
        engine.add_product(target, 1.0, a.subcols(first_row, block.nrows()), block);
        first_row += block.nrows();
        first_column += block.ncols();
    }
    product
}
