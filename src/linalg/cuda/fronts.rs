//! The multifrontal factorisation on a device. Fronts of one height in the tree do not depend on each other, and go in batches.

use super::elimination::{Eliminated, EliminationProgram, PivotMethod};
use super::findings::Findings;
use super::gpu::Gpu;
use super::memory::Kept;
use super::program::{Program, Source};
use super::substitution::Eliminations;
use crate::base::error::Result;
use crate::linalg::EliminationTree;
use crate::linalg::ordering::{EliminationNode, flops};
use std::sync::Arc;

/// A front, with the numbers of its children among all fronts.
struct NumberedFront<'a> {
    node: &'a EliminationNode,
    children: Vec<usize>,
    /// The length of the longest path down to a leaf.
    height: usize,
}

/// The outcome of factorising all fronts by one method.
struct Attempt {
    /// The fronts of each height, from the leaves up.
    levels: Vec<Eliminations>,
    has_failed_pivot: bool,
}

impl Gpu {
    /// Whether the largest front fits beside the results, since a front cannot be streamed. A solve that shares the device may
    /// always try: if it lacks memory, it is solved again alone.
    pub fn has_room_for_fronts(&self, tree: &EliminationTree, method: PivotMethod) -> bool {
        self.stream.sharers > 1 || size_of::<f64>() * peak_entries(tree, &tree.root, method) <= self.stream.budget() / 2
    }

    /// Factorises the sum of the Schur complements of some elements. Gives the fronts of each height from the leaves up, and
    /// whether the sum is symmetric and definite. `done` is told the arithmetic that has been started, and may stop the work.
    pub fn factorise(
        &self,
        tree: &EliminationTree,
        elements: &[&Eliminated],
        done: &dyn Fn(f64) -> Result<()>,
    ) -> Result<(Vec<Eliminations>, bool)> {
        let mut fronts = Vec::new();
        number_fronts(&tree.root, &mut fronts);
        // To ask after each height whether Cholesky's method has served would stall the device, and it seldom fails.
        if elements.iter().all(|element| element.is_symmetric) {
            let attempt = self.factorise_by(PivotMethod::Cholesky, tree, &fronts, elements, done)?;
            if !attempt.has_failed_pivot {
                return Ok((attempt.levels, true));
            }
        }
        Ok((self.factorise_by(PivotMethod::Lu, tree, &fronts, elements, done)?.levels, false))
    }

    fn factorise_by(
        &self,
        method: PivotMethod,
        tree: &EliminationTree,
        fronts: &[NumberedFront],
        elements: &[&Eliminated],
        done: &dyn Fn(f64) -> Result<()>,
    ) -> Result<Attempt> {
        let mut findings = Findings::new(self, fronts.len())?;
        let mut levels = Vec::new();
        // The Schur complement of each front is held here until its parent takes it, and is freed with the parent's program.
        let mut complements: Vec<Option<Arc<Kept>>> = vec![None; fronts.len()];
        for height in 0..=fronts.last().map_or(0, |root| root.height) {
            let members: Vec<usize> = (0..fronts.len()).filter(|&front| fronts[front].height == height).collect();
            let (mut eliminations, mut work) = (Vec::with_capacity(members.len()), 0.0);
            for &front in &members {
                let NumberedFront { node, children, .. } = &fronts[front];
                let mut summands: Vec<Arc<Kept>> =
                    children.iter().filter_map(|&child| complements[child].take()).collect();
                summands.extend(node.elements.iter().map(|&element| elements[element].schur.clone()));
                eliminations.push(front_program(tree, node, summands, method));
                let (pivots, border) = tree.sizes(node);
                work += flops(pivots, border);
            }
            let mut level = Eliminations::default();
            for (&front, eliminated) in members.iter().zip(self.start(eliminations, &mut findings, &|| done(0.0))?) {
                let node = fronts[front].node;
                level.push(&eliminated.factors, &tree.unknowns(&node.pivots), &tree.unknowns(&node.border));
                complements[front] = Some(eliminated.schur);
            }
            levels.push(level);
            done(work)?;
        }
        let has_failed_pivot = findings.download()?.iter().any(|finding| finding.has_failed_pivot);
        Ok(Attempt { levels, has_failed_pivot })
    }
}

/// The program that sums a front and eliminates its pivots. `summands` has the Schur complements of its children, and then those of
/// its elements.
fn front_program(
    tree: &EliminationTree,
    node: &EliminationNode,
    summands: Vec<Arc<Kept>>,
    method: PivotMethod,
) -> EliminationProgram<'static> {
    let (pivots, border) = tree.sizes(node);
    let places = tree.places(node);
    let mut program = Program::default();
    let sum = program.zeros(pivots + border, pivots + border);
    for (summand, rows) in summands.into_iter().zip(places.children.iter().chain(&places.elements)) {
        let size = rows.iter().map(|run| run.len()).sum();
        let summand = program.declare(Source::Kept(summand), size, size);
        program.scatter(sum, rows, rows, summand);
    }
    EliminationProgram::new(program, sum, pivots, method)
}

/// The most entries that the elimination of one front of a subtree holds at once.
fn peak_entries(tree: &EliminationTree, node: &EliminationNode, method: PivotMethod) -> usize {
    let (pivots, border) = tree.sizes(node);
    let size = pivots + border;
    let children: usize = node.children.iter().map(|child| tree.sizes(child).1.pow(2)).sum();
    // LU has a second factor, and a workspace as large as the block of the pivots.
    let triangles = if method == PivotMethod::Lu { 2 } else { 1 };
    let entries = children + size * size + triangles * (pivots * pivots + size * pivots) + border * border;
    node.children.iter().map(|child| peak_entries(tree, child, method)).fold(entries, usize::max)
}

/// Lists a subtree with children before parents, and gives the number of its root. Bisection keeps the tree shallow.
fn number_fronts<'a>(node: &'a EliminationNode, fronts: &mut Vec<NumberedFront<'a>>) -> usize {
    let children: Vec<usize> = node.children.iter().map(|child| number_fronts(child, fronts)).collect();
    let height = children.iter().map(|&child| fronts[child].height + 1).max().unwrap_or(0);
    fronts.push(NumberedFront { node, children, height });
    fronts.len() - 1
}
