//! Multifrontal Cholesky and LU of a sum of dense element matrices. The factors are kept.
//!
//! The unknowns come in blocks, each of which belongs to one element or to two. A tree bisects the elements, and a block is
//! eliminated at the lowest front that holds all of its own.

use super::Engine;
use super::dissection::{Graph, bisect, restricted};
use super::front::{Blocks, Elimination};
use crate::base::error::Result;
use faer::{Mat, MatMut, MatRef};
use std::collections::HashMap;
use std::ops::Range;

/// The order of elimination.
pub struct EliminationTree {
    /// The unknowns of each block.
    blocks: Vec<Range<usize>>,
    elements: Vec<Vec<usize>>,
    root: Option<Node>,
}

struct Node {
    /// The blocks that it eliminates, and then those that it hands on. All fronts list them in the order of elimination.
    blocks: Vec<usize>,
    pivots: usize,
    source: Source,
}

enum Source {
    Element(usize),
    Children(Box<[Node; 2]>),
}

/// The fronts from the leaves up, each with its unknowns.
pub struct Factorisation(Vec<(Vec<Range<usize>>, Elimination)>);

/// Some rows of a matrix, one range after another.
pub fn gather(x: MatRef<f64>, ranges: &[Range<usize>]) -> Mat<f64> {
    let (mut part, mut first) = (Mat::zeros(ranges.iter().map(Range::len).sum(), x.ncols()), 0);
    for range in ranges {
        part.subrows_mut(first, range.len()).copy_from(x.get(range.clone(), ..));
        first += range.len();
    }
    part
}

/// Adds them back, or with `replace` puts them back.
pub fn scatter(mut x: MatMut<f64>, ranges: &[Range<usize>], part: MatRef<f64>, replace: bool) {
    let mut first = 0;
    for range in ranges {
        let (mut target, rows) = (x.as_mut().get_mut(range.clone(), ..), part.subrows(first, range.len()));
        if replace {
            target.copy_from(rows)
        } else {
            target += rows
        }
        first += range.len();
    }
}

impl EliminationTree {
    /// `elements` lists the blocks of each, in the order of its matrix.
    pub fn new(blocks: Vec<Range<usize>>, elements: Vec<Vec<usize>>) -> Self {
        let (mut owners, mut graph) = (vec![Vec::new(); blocks.len()], vec![Vec::new(); elements.len()]);
        elements
            .iter()
            .enumerate()
            .for_each(|(element, own)| own.iter().for_each(|&block| owners[block].push(element)));
        for (owners, block) in owners.iter().zip(&blocks) {
            if let [a, b] = owners[..] {
                graph[a].push((b, block.len() as i64));
                graph[b].push((a, block.len() as i64));
            }
        }
        let all = (0..elements.len()).collect();
        let root = (!elements.is_empty()).then(|| Node::new(&elements, &owners, all, &graph, Vec::new()));
        Self { blocks, elements, root }
    }

    fn sizes(&self, node: &Node) -> (usize, usize) {
        let size = |blocks: &[usize]| blocks.iter().map(|&block| self.blocks[block].len()).sum();
        (size(&node.blocks[..node.pivots]), size(&node.blocks[node.pivots..]))
    }

    /// The eliminated and the other unknowns of each front.
    fn fronts(&self) -> impl Iterator<Item = (f64, f64)> {
        let mut open: Vec<&Node> = self.root.iter().collect();
        std::iter::from_fn(move || {
            let node = open.pop()?;
            if let Source::Children(children) = &node.source {
                open.extend(children.iter());
            }
            let (n, m) = self.sizes(node);
            Some((n as f64, m as f64))
        })
    }

    /// The arithmetic of Cholesky's method. LU takes twice as much, and twice the memory.
    pub fn flops(&self) -> f64 {
        self.fronts().map(|(n, m)| flops(n, m)).sum()
    }

    /// The factors, and twice the largest front for those that are being assembled.
    pub fn bytes(&self) -> f64 {
        let largest = self.fronts().map(|(n, m)| (n + m).powi(2)).fold(0.0, f64::max);
        8.0 * (self.fronts().map(|(n, m)| n * (n + m)).sum::<f64>() + 2.0 * largest)
    }

    /// `matrices` has that of each element, whole. `done` is told the arithmetic of each front, and may stop the work.
    pub fn factorise(
        &self,
        engine: &Engine,
        matrices: &[MatRef<f64>],
        symmetric: bool,
        done: &(dyn Fn(f64) -> Result<()> + Sync),
    ) -> Result<Factorisation> {
        let job = Job { ordering: self, engine, matrices, symmetric, done };
        self.root.as_ref().map_or(Ok(Factorisation(Vec::new())), |root| Ok(job.eliminate(root)?.0))
    }
}

fn flops(n: f64, m: f64) -> f64 {
    n * (n * n / 3.0 + n * m + m * m)
}

impl Node {
    /// `members` are in ascending order, and `border` has the blocks that they share with other elements.
    fn new(
        elements: &[Vec<usize>],
        owners: &[Vec<usize>],
        members: Vec<usize>,
        graph: &Graph,
        border: Vec<usize>,
    ) -> Self {
        if let [element] = members[..] {
            let own: Vec<usize> = elements[element].iter().copied().filter(|&block| owners[block].len() == 1).collect();
            return Self { pivots: own.len(), blocks: [own, border].concat(), source: Source::Element(element) };
        }
        let sides = bisect(graph);
        let touches = |block: usize, side: bool| {
            owners[block].iter().any(|owner| members.binary_search(owner).is_ok_and(|k| sides[k] == side))
        };
        let part =
            |side: bool| members.iter().zip(&sides).filter(move |(_, own)| **own == side).map(|(&element, _)| element);
        let between = part(false).flat_map(|element| &elements[element]).copied().filter(|&block| touches(block, true));
        let mut blocks: Vec<usize> = between.collect();
        let pivots = blocks.len();
        blocks.extend(border);
        let child = |side: bool| {
            let border = blocks.iter().copied().filter(|&block| touches(block, side)).collect();
            Self::new(elements, owners, part(side).collect(), &restricted(graph, &sides, side), border)
        };
        let source = Source::Children(Box::new(rayon::join(|| child(false), || child(true)).into()));
        Self { blocks, pivots, source }
    }
}

struct Job<'a> {
    ordering: &'a EliminationTree,
    engine: &'a Engine,
    matrices: &'a [MatRef<'a, f64>],
    symmetric: bool,
    done: &'a (dyn Fn(f64) -> Result<()> + Sync),
}

impl Job<'_> {
    /// The factors of a subtree, and its Schur complement.
    fn eliminate(&self, node: &Node) -> Result<(Factorisation, Mat<f64>)> {
        let ((n, m), mut fronts) = (self.ordering.sizes(node), Vec::new());
        let ranges: Vec<Range<usize>> = node.blocks.iter().map(|&block| self.ordering.blocks[block].clone()).collect();
        let starts = ranges.iter().scan(0, |next, range| Some(std::mem::replace(next, *next + range.len())));
        let starts: HashMap<usize, usize> = node.blocks.iter().copied().zip(starts).collect();
        let add = |front: &mut Blocks, blocks: &[usize], matrix: MatRef<f64>| {
            // Blocks that follow each other on both sides are added as one.
            let mut runs: Vec<(usize, Range<usize>)> = Vec::new();
            for block in blocks {
                let (start, size) = (starts[block], self.ordering.blocks[*block].len());
                let next = runs.last().map_or(0, |run| run.1.end);
                match runs.last_mut() {
                    Some((first, run)) if *first + run.len() == start && start != n => run.end += size,
                    _ => runs.push((start, next..next + size)),
                }
            }
            for (column, columns) in &runs {
                runs.iter().for_each(|(row, rows)| front.add(*row, *column, matrix.get(rows.clone(), columns.clone())));
            }
        };
        let front = match &node.source {
            Source::Element(element) => {
                let mut front = Blocks::zeros(n, m, self.symmetric);
                add(&mut front, &self.ordering.elements[*element], self.matrices[*element]);
                front
            }
            Source::Children(children) => {
                let (low, high) = rayon::join(|| self.eliminate(&children[0]), || self.eliminate(&children[1]));
                let (below, mut front) = ([low?, high?], Blocks::zeros(n, m, self.symmetric));
                for (child, (factors, rest)) in children.iter().zip(below) {
                    add(&mut front, &child.blocks[child.pivots..], rest.as_ref());
                    fronts.extend(factors.0);
                }
                front
            }
        };
        if n == 0 {
            return Ok((Factorisation(fronts), front.rest));
        }
        (self.done)(0.0)?;
        let (elimination, rest) = front.eliminate(self.engine);
        fronts.push((ranges, elimination));
        (self.done)(flops(n as f64, m as f64)).map(|()| (Factorisation(fronts), rest))
    }
}

impl Factorisation {
    /// Overwrites the rows of the blocks with the solution, of the system or of its transpose.
    pub fn solve(&self, engine: &Engine, x: &mut Mat<f64>, transposed: bool) {
        let forward = self.0.iter().map(|front| (front, Elimination::forward as fn(_, _, MatMut<f64>, _)));
        for ((ranges, elimination), step) in
            forward.chain(self.0.iter().rev().map(|front| (front, Elimination::backward as _)))
        {
            let mut part = gather(x.as_ref(), ranges);
            step(elimination, engine, part.as_mut(), transposed);
            scatter(x.as_mut(), ranges, part.as_ref(), true);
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
            blocks.push(first..first + rng.random_range(1..5));
        }
        let size = blocks[blocks.len() - 1].end;
        let ordering = EliminationTree::new(blocks.clone(), elements.clone());
        for (shift, skew) in [(0.1, 0.0), (-0.7, 0.0), (0.1, 1.0)] {
            let mut whole = Mat::<f64>::zeros(size, size);
            let matrix = |own: &Vec<usize>| {
                let rows: Vec<usize> = own.iter().flat_map(|&block| blocks[block].clone()).collect();
                let a = Mat::from_fn(rows.len(), rows.len(), |_, _| rng.random::<f64>() - 0.5);
                let a = &a * a.transpose() + shift * Mat::<f64>::identity(rows.len(), rows.len()) + skew * &a;
                (0..rows.len().pow(2))
                    .map(|k| (k / rows.len(), k % rows.len()))
                    .for_each(|(i, j)| whole[(rows[i], rows[j])] += a[(i, j)]);
                a
            };
            let matrices: Vec<Mat<f64>> = elements.iter().map(matrix).collect();
            let matrices: Vec<MatRef<f64>> = matrices.iter().map(Mat::as_ref).collect();
            let factors = ordering.factorise(&Engine::default(), &matrices, skew == 0.0, &|_| Ok(())).unwrap();
            for (transposed, a) in [(false, whole.as_ref()), (true, whole.transpose())] {
                let right = Mat::from_fn(size, 2, |_, _| rng.random::<f64>());
                let mut x = right.clone();
                factors.solve(&Engine::default(), &mut x, transposed);
                assert!((a * &x - right).norm_max() < 1e-10 * x.norm_max(), "{shift} {skew} {transposed}");
            }
        }
    }
}
