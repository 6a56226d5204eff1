//! The order in which the unknowns of a sum of dense element matrices are eliminated.
//!
//! The unknowns come in blocks, each of which belongs to one element or to two. Nested dissection bisects the elements again and
//! again, and a block is eliminated at the lowest front that holds all the elements that it belongs to. A child is amalgamated
//! with its parent where that saves time.

use super::FactorPrecision;
use super::dissection::{Adjacency, RUN, bisect, restricted};
use super::runs::{Runs, end_to_end, joined};
use crate::base::parallel::{Parallel, tabulate};
use foldhash::HashMap;
use std::ops::Range;

/// Handing an entry of a Schur complement to the parent takes about as long as so many operations of a matrix product.
const HANDOVER_FLOPS: f64 = 30.0;

pub struct EliminationTree {
    /// The unknowns of each block.
    pub(super) blocks: Vec<Range<usize>>,
    /// The blocks of each element, in the order of its matrix.
    pub(super) elements: Vec<Vec<usize>>,
    pub(super) root: EliminationNode,
}

/// A front, which sums the matrices of some elements and the Schur complements of its children.
#[derive(Clone, Default)]
pub(super) struct EliminationNode {
    /// The blocks that it eliminates. All fronts list their blocks in the order of elimination.
    pub pivots: Vec<usize>,
    /// The blocks of the Schur complement that it hands to its parent.
    pub border: Vec<usize>,
    pub elements: Vec<usize>,
    pub children: Vec<EliminationNode>,
}

/// The rows of a front to which each of its summands is added.
pub(super) struct Places {
    /// For the Schur complement of each child.
    pub children: Vec<Runs>,
    /// For the matrix of each element.
    pub elements: Vec<Runs>,
}

/// The operations of Cholesky's method on a front with n pivots and a border of m unknowns: `n³/3 + n²·m + n·m²`.
pub(super) fn flops(pivots: usize, border: usize) -> f64 {
    let (n, m) = (pivots as f64, border as f64);
    n * (n * n / 3.0 + n * m + m * m)
}

impl EliminationTree {
    /// `blocks` has the unknowns of each block, and `elements` the blocks of each element, in the order of its matrix.
    pub fn new(blocks: Vec<Range<usize>>, elements: Vec<Vec<usize>>) -> Self {
        let mut owners = vec![Vec::new(); blocks.len()];
        for (element, element_blocks) in elements.iter().enumerate() {
            for &block in element_blocks {
                owners[block].push(element);
            }
        }
        let graph: Adjacency = tabulate(elements.len(), RUN, &|element| {
            let edge = |&block: &usize| {
                let [a, b] = owners[block][..] else { return None };
                Some((if a == element { b } else { a }, blocks[block].len() as i64))
            };
            elements[element].iter().filter_map(edge).collect()
        });
        let mut tree = Self { blocks, elements, root: EliminationNode::default() };
        tree.root = tree.dissect(&owners, (0..tree.elements.len()).collect(), &graph, Vec::new());
        tree
    }

    /// A tree with this order of elimination, for blocks of other sizes.
    pub(super) fn resized(&self, sizes: impl Iterator<Item = usize>) -> Self {
        let blocks = end_to_end(sizes).collect();
        Self { blocks, elements: self.elements.clone(), root: self.root.clone() }
    }

    /// The size of the matrix of each element.
    pub(super) fn element_sizes(&self) -> impl Iterator<Item = usize> {
        self.elements.iter().map(|blocks| blocks.iter().map(|&block| self.blocks[block].len()).sum())
    }

    /// The first row of each block in the matrix of an element.
    pub(super) fn starts(&self, element: usize) -> impl Iterator<Item = usize> {
        end_to_end(self.elements[element].iter().map(|&block| self.blocks[block].len())).map(|rows| rows.start)
    }

    /// The subtree of some elements, the `members`, which are in ascending order. `graph` is that among them, `border` has the
    /// blocks that they share with other elements, and `owners` the elements of every block.
    fn dissect(
        &self,
        owners: &[Vec<usize>],
        members: Vec<usize>,
        graph: &Adjacency,
        border: Vec<usize>,
    ) -> EliminationNode {
        if members.len() < 2 {
            let blocks = members.iter().flat_map(|&element| &self.elements[element]).copied();
            let pivots = blocks.filter(|&block| owners[block].len() == 1).collect();
            return EliminationNode { pivots, border, elements: members, children: Vec::new() };
        }
        let sides = bisect(graph);
        let members_on = |side: bool| -> Vec<usize> {
            (0..members.len()).filter(|&k| sides[k] == side).map(|k| members[k]).collect()
        };
        let touches = |block: usize, side: bool| {
            owners[block].iter().any(|owner| members.binary_search(owner).is_ok_and(|k| sides[k] == side))
        };
        // The separator: the blocks that have an element on each side.
        let pivots: Vec<usize> = members_on(false).chunks(RUN).par_flat_map(|elements| {
            let blocks = elements.iter().flat_map(|&element| &self.elements[element]);
            blocks.copied().filter(|&block| touches(block, true))
        });
        let subtree = |side: bool| {
            let border = pivots.iter().chain(&border).copied().filter(|&block| touches(block, side)).collect();
            self.dissect(owners, members_on(side), &restricted(graph, &sides, side), border)
        };
        let (first, second) = rayon::join(|| subtree(false), || subtree(true));
        let mut node = EliminationNode { pivots, border, ..EliminationNode::default() };
        self.attach(&mut node, first);
        self.attach(&mut node, second);
        node
    }

    /// Gives a front a child. The two are amalgamated if the zeros that the child's pivots then carry cost less than handing its
    /// Schur complement on.
    fn attach(&self, parent: &mut EliminationNode, child: EliminationNode) {
        let (parent_pivots, parent_border) = self.sizes(parent);
        let (child_pivots, child_border) = self.sizes(&child);
        let added_flops = flops(child_pivots, parent_pivots + parent_border) - flops(child_pivots, child_border);
        if added_flops <= HANDOVER_FLOPS * child_border.pow(2) as f64 {
            parent.pivots.splice(..0, child.pivots);
            parent.elements.extend(child.elements);
            parent.children.extend(child.children);
        } else {
            parent.children.push(child);
        }
    }

    /// The number of unknowns in the pivots of a front, and in its border.
    pub(super) fn sizes(&self, node: &EliminationNode) -> (usize, usize) {
        let size = |blocks: &[usize]| blocks.iter().map(|&block| self.blocks[block].len()).sum();
        (size(&node.pivots), size(&node.border))
    }

    /// The unknowns of some blocks, as rows of the whole system.
    pub(super) fn unknowns(&self, blocks: &[usize]) -> Runs {
        joined(blocks.iter().map(|&block| self.blocks[block].clone()))
    }

    pub(super) fn places(&self, node: &EliminationNode) -> Places {
        let (mut rows_of_block, mut next) = (HashMap::default(), 0);
        for &block in node.pivots.iter().chain(&node.border) {
            rows_of_block.insert(block, next..next + self.blocks[block].len());
            next += self.blocks[block].len();
        }
        let rows = |blocks: &[usize]| joined(blocks.iter().map(|block| rows_of_block[block].clone()));
        Places {
            children: node.children.iter().map(|child| rows(&child.border)).collect(),
            elements: node.elements.iter().map(|&element| rows(&self.elements[element])).collect(),
        }
    }

    /// The [`Self::sizes`] of every front.
    fn front_sizes(&self) -> impl Iterator<Item = (usize, usize)> {
        let mut unvisited = vec![&self.root];
        std::iter::from_fn(move || {
            let node = unvisited.pop()?;
            unvisited.extend(&node.children);
            Some(self.sizes(node))
        })
    }

    /// The arithmetic of Cholesky's method. LU takes twice as much, and twice the memory.
    pub fn flops(&self) -> f64 {
        self.front_sizes().map(|(pivots, border)| flops(pivots, border)).sum()
    }

    /// The memory of Cholesky's factors, plus twice that of the largest front, for those that are being assembled.
    pub fn bytes(&self, precision: FactorPrecision) -> f64 {
        let (mut factor_entries, mut largest_front) = (0, 0);
        for (pivots, border) in self.front_sizes() {
            factor_entries += pivots * (pivots + border);
            largest_front = largest_front.max((pivots + border).pow(2));
        }
        (precision.bytes() * factor_entries + 2 * size_of::<f64>() * largest_front) as f64
    }
}
