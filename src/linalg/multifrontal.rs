//! Multifrontal Cholesky and LU of a sum of dense element matrices. The factors are kept.
//!
//! From the leaves of an [`EliminationTree`] up, each front sums the matrices of its elements and the Schur complements of its
//! children, eliminates its pivots, and hands its Schur complement to its parent. A solve goes up the tree by forward substitution,
//! and down again by back substitution. Subtrees run in parallel.

use super::bands::{PartsByBand, for_each_band};
use super::front::{Blocks, Elimination, FrontSummand, PARALLEL_ENTRIES};
use super::ordering::{EliminationNode, EliminationTree, Places, flops};
use super::runs::{Runs, gather_into, scatter};
use super::{Engine, FactorPrecision, Square};
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use faer::{Mat, MatRef};
use std::ops::Range;
use std::sync::Arc;

/// The factors of all fronts.
pub struct Factorisation {
    root: SubtreeFactors,
    /// The fronts that have pivots in each band of rows. A front is numbered before its children.
    fronts_by_band: PartsByBand,
}

/// The factors of a front, and of all below it.
struct SubtreeFactors {
    /// The unknowns that the front eliminates, as rows of the whole system.
    pivots: Runs,
    /// The number of its unknowns: the pivots, and then the border.
    size: usize,
    elimination: Elimination,
    children: Vec<Child>,
    /// The entries of L in the whole subtree, which measure the work of a solve.
    entries: usize,
}

struct Child {
    /// The rows that the child's border has in the parent's front.
    border_rows: Runs,
    factors: SubtreeFactors,
}

/// The right-hand sides of a front and of all below it, which a solve turns into the solution.
struct FrontVectors {
    /// A row for each unknown of the front.
    values: Mat<f64>,
    children: Vec<FrontVectors>,
}

/// The solution at the pivots of one front.
struct SolvedFront<'a> {
    pivots: &'a [Range<usize>],
    /// Its leading rows are those of the pivots.
    values: MatRef<'a, f64>,
}

/// The matrices of the elements of a sum. A factorisation asks for each just once, so they may be made only then.
pub trait ElementMatrices: Sync {
    /// Whether all are symmetric.
    fn is_symmetric(&self) -> bool;

    fn matrix(&self, element: usize) -> Arc<Square>;
}

impl ElementMatrices for Vec<Arc<Square>> {
    fn is_symmetric(&self) -> bool {
        self.iter().all(|matrix| matrix.is_symmetric())
    }

    fn matrix(&self, element: usize) -> Arc<Square> {
        self[element].clone()
    }
}

impl EliminationTree {
    /// Factorises the sum of the `matrices`. `done` is told the arithmetic of each front, and may stop the work.
    pub fn factorise(
        &self,
        engine: &Engine,
        matrices: &dyn ElementMatrices,
        precision: FactorPrecision,
        done: &(dyn Fn(f64) -> Result<()> + Sync),
    ) -> Result<Factorisation> {
        let factoriser =
            Factoriser { tree: self, engine, matrices, symmetric: matrices.is_symmetric(), precision, done };
        let (root, _) = factoriser.eliminate(&self.root)?;
        let mut pivots = Vec::new();
        root.list_pivots(&mut pivots);
        Ok(Factorisation { fronts_by_band: PartsByBand::new(pivots.into_iter()), root })
    }
}

/// What all fronts of one factorisation have in common.
struct Factoriser<'a> {
    tree: &'a EliminationTree,
    engine: &'a Engine,
    matrices: &'a dyn ElementMatrices,
    symmetric: bool,
    precision: FactorPrecision,
    done: &'a (dyn Fn(f64) -> Result<()> + Sync),
}

impl Factoriser<'_> {
    /// The factors of a subtree, and its Schur complement.
    fn eliminate(&self, node: &EliminationNode) -> Result<(SubtreeFactors, Square)> {
        let subtrees: Vec<_> = node.children.iter().try_par_map(|child| self.eliminate(child))?;
        let (child_factors, complements): (Vec<SubtreeFactors>, Vec<Square>) = subtrees.into_iter().unzip();
        let places = self.tree.places(node);
        let front = self.assemble(node, &places, complements)?;
        let (elimination, complement) = front.eliminate(self.engine, self.precision);
        let (pivots, border) = self.tree.sizes(node);
        (self.done)(flops(pivots, border))?;

        let size = pivots + border;
        let entries = pivots * size + child_factors.iter().map(|child| child.entries).sum::<usize>();
        let children = places.children.into_iter().zip(child_factors);
        let children = children.map(|(border_rows, factors)| Child { border_rows, factors }).collect();
        let factors = SubtreeFactors { pivots: self.tree.unknowns(&node.pivots), size, elimination, children, entries };
        Ok((factors, complement))
    }

    /// The matrix of a front. It takes the Schur complements of the children, to free them before the elimination.
    fn assemble(&self, node: &EliminationNode, places: &Places, complements: Vec<Square>) -> Result<Blocks> {
        // The blocks of an element are not in the order of elimination, so both of its halves are needed.
        let whole = |&element: &usize| Square::Whole(self.matrices.matrix(element).whole().into_owned());
        let matrices: Vec<Square> = node.elements.iter().par_map(whole);
        let mut parts = Vec::with_capacity(complements.len() + matrices.len());
        for (runs, complement) in places.children.iter().zip(&complements) {
            parts.push(FrontSummand { runs, matrix: complement });
        }
        for (runs, matrix) in places.elements.iter().zip(&matrices) {
            parts.push(FrontSummand { runs, matrix });
        }
        (self.done)(0.0)?;
        let (pivots, border) = self.tree.sizes(node);
        Ok(Blocks::sum(pivots, border, self.symmetric, &parts))
    }
}

impl Factorisation {
    /// Whether the matrix is symmetric and positive definite: Cholesky's method has succeeded on every front.
    pub fn is_definite(&self) -> bool {
        self.root.is_definite()
    }

    /// The number of negative eigenvalues of a symmetric matrix. By Sylvester's law of inertia it is the sum over the fronts of
    /// that of their pivots.
    pub fn negative_eigenvalues(&self, engine: &Engine) -> usize {
        self.root.negative_eigenvalues(engine)
    }

    /// Overwrites right-hand sides with the solution, of the system or of its transpose. Rows of no block are left alone.
    pub fn solve(&self, engine: &Engine, x: &mut Mat<f64>, transposed: bool) {
        let mut vectors = self.root.forward(engine, x.as_ref(), transposed);
        self.root.backward(engine, &mut vectors, transposed);
        let mut fronts = Vec::new();
        self.root.list_solutions(&vectors, &mut fronts);
        for_each_band(x.as_mut(), &|mut band| {
            for &number in self.fronts_by_band.within(&band) {
                band.scatter(fronts[number].pivots, fronts[number].values, true);
            }
        });
    }
}

impl SubtreeFactors {
    fn is_definite(&self) -> bool {
        self.elimination.is_definite() && self.children.iter().all(|child| child.factors.is_definite())
    }

    fn negative_eigenvalues(&self, engine: &Engine) -> usize {
        let below: usize =
            self.children.iter().par_map(|child| child.factors.negative_eigenvalues(engine)).iter().sum();
        below + self.elimination.negative_eigenvalues(engine)
    }

    /// The fewest children that one thread takes. A small subtree is not worth sharing out.
    fn children_per_thread(&self) -> usize {
        if self.entries < PARALLEL_ENTRIES { self.children.len().max(1) } else { 1 }
    }

    /// Forward substitution in the subtree, for the right-hand sides `x` of the whole system.
    fn forward(&self, engine: &Engine, x: MatRef<f64>, transposed: bool) -> FrontVectors {
        let children = self
            .children
            .iter()
            .par_map_in_runs(self.children_per_thread(), |child| child.factors.forward(engine, x, transposed));
        let mut values = Mat::zeros(self.size, x.ncols());
        gather_into(values.as_mut(), x, &self.pivots);
        for (child, vectors) in self.children.iter().zip(&children) {
            let border = vectors.values.get(child.factors.elimination.pivots().., ..);
            scatter(values.as_mut(), &child.border_rows, border, false);
        }
        self.elimination.forward(engine, values.as_mut(), transposed);
        FrontVectors { values, children }
    }

    /// Back substitution in the subtree. The rows of the front's border must hold the solution.
    fn backward(&self, engine: &Engine, vectors: &mut FrontVectors, transposed: bool) {
        let FrontVectors { values, children } = vectors;
        self.elimination.backward(engine, values.as_mut(), transposed);
        self.children.iter().zip(children).par_map_in_runs(self.children_per_thread(), |(child, child_vectors)| {
            let border = child_vectors.values.get_mut(child.factors.elimination.pivots().., ..);
            gather_into(border, values.as_ref(), &child.border_rows);
            child.factors.backward(engine, child_vectors, transposed);
        });
    }

    /// Appends the pivots of each front of the subtree, a front before its children.
    fn list_pivots<'a>(&'a self, list: &mut Vec<&'a [Range<usize>]>) {
        list.push(&self.pivots);
        for child in &self.children {
            child.factors.list_pivots(list);
        }
    }

    /// Appends the solution on each front of the subtree, in the order of [`Self::list_pivots`].
    fn list_solutions<'a>(&'a self, vectors: &'a FrontVectors, list: &mut Vec<SolvedFront<'a>>) {
        list.push(SolvedFront { pivots: &self.pivots, values: vectors.values.as_ref() });
        for (child, child_vectors) in self.children.iter().zip(&vectors.children) {
            child.factors.list_solutions(child_vectors, list);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{RngExt, SeedableRng};

    /// On a grid of elements, with blocks of mixed sizes and one that belongs to a single element.
    #[test]
    fn definite_indefinite_and_unsymmetric_systems_leave_no_residual() {
        let (side, mut rng) = (6, rand_chacha::ChaCha8Rng::seed_from_u64(1));
        let (mut blocks, mut elements) = (Vec::from_iter(Some(0..3)), vec![Vec::new(); side * side]);
        elements[7].push(0);
        for (k, other) in (0..side * side).flat_map(|k| [(k, k + 1), (k, k + side)]).filter(|pair| pair.1 < side * side)
        {
            let first = blocks[blocks.len() - 1].end;
            [k, other].into_iter().for_each(|element| elements[element].insert(0, blocks.len()));
            blocks.push(first..first + rng.random_range(1..12));
        }
        let size = blocks[blocks.len() - 1].end;
        let ordering = EliminationTree::new(blocks.clone(), elements.clone());
        for (shift, skew) in [(0.1, 0.0), (-0.7, 0.0), (0.1, 1.0)] {
            let mut whole = Mat::<f64>::zeros(size, size);
            let matrix = |element: &Vec<usize>| {
                let rows: Vec<usize> = element.iter().flat_map(|&block| blocks[block].clone()).collect();
                let a = Mat::from_fn(rows.len(), rows.len(), |_, _| rng.random::<f64>() - 0.5);
                let a = &a * a.transpose() + shift * Mat::<f64>::identity(rows.len(), rows.len()) + skew * &a;
                for (i, &row) in rows.iter().enumerate() {
                    for (j, &column) in rows.iter().enumerate() {
                        whole[(row, column)] += a[(i, j)];
                    }
                }
                if skew == 0.0 { Square::symmetric(a.as_ref()) } else { Square::Whole(a) }
            };
            let matrices: Vec<Arc<Square>> = elements.iter().map(matrix).map(Arc::new).collect();
            let factors =
                ordering.factorise(&Engine::default(), &matrices, FactorPrecision::Double, &|_| Ok(())).unwrap();
            if skew == 0.0 {
                let eigenvalues = whole.self_adjoint_eigenvalues(faer::Side::Lower).unwrap();
                let negative = eigenvalues.iter().filter(|&&value| value < 0.0).count();
                assert_eq!((factors.negative_eigenvalues(&Engine::default()), negative > 0), (negative, shift < 0.0));
            }
            for (transposed, a) in [(false, whole.as_ref()), (true, whole.transpose())] {
                let right = Mat::from_fn(size, 2, |_, _| rng.random::<f64>());
                let mut x = right.clone();
                factors.solve(&Engine::default(), &mut x, transposed);
                assert!((a * &x - right).norm_max() < 1e-10 * x.norm_max(), "{shift} {skew} {transposed}");
            }
        }
    }
}
