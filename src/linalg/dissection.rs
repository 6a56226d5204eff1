//! Nested dissection of a graph of elements, whose edges are the blocks of unknowns that two of them share.
//!
//! Each bisection grows a part from several seeds, always by the element that lowers the cut most, and keeps the stage
//! with the least ratio `(cut weight + 1) / (n₁·n₂)`, where the parts have n₁ and n₂ elements. Passes of Fiduccia and Mattheyses'
//! moves then smooth it.

use crate::base::parallel::{Parallel, tabulate};
use std::collections::BinaryHeap;

/// For each vertex, its neighbours with the weights of the edges to them.
pub type Adjacency = Vec<Vec<(usize, i64)>>;

/// The most vertices from which a part is grown. A small graph gets fewer.
const SEEDS: usize = 5;
/// The passes of smoothing, which only a graph of more than `SMALL_GRAPH` vertices gets.
const PASSES: usize = 3;
const SMALL_GRAPH: usize = 8;
/// Each side must have at least one in so many of the vertices, so that the tree stays shallow.
const IMBALANCE: usize = 8;
/// The vertices that are worth a task. A graph of fewer is bisected on one thread.
pub const RUN: usize = 512;

/// A division of the vertices in two.
struct Bisection<'a> {
    graph: &'a Adjacency,
    sides: Vec<bool>,
    /// By how much the cut weight would fall if a vertex changed sides.
    gains: Vec<i64>,
    /// The total weight of the edges between the sides.
    cut_weight: i64,
    /// The vertices whose side is `true`.
    true_count: usize,
}

impl<'a> Bisection<'a> {
    /// All vertices are on the side `false`.
    fn one_sided(graph: &'a Adjacency) -> Self {
        let gains = graph.iter().map(|edges| -edges.iter().map(|&(_, weight)| weight).sum::<i64>()).collect();
        Self { graph, sides: vec![false; graph.len()], gains, cut_weight: 0, true_count: 0 }
    }

    /// Grows the side `true` from one vertex, and smooths the result.
    fn grown_from(graph: &'a Adjacency, seed: usize) -> Self {
        let mut bisection = Self::one_sided(graph);
        bisection.improve(&[seed], graph.len());
        if graph.len() > SMALL_GRAPH {
            for _ in 0..PASSES {
                bisection.improve(&bisection.border(), 8 + graph.len() / 8);
            }
        }
        bisection
    }

    /// The vertices that have a neighbour on the other side.
    fn border(&self) -> Vec<usize> {
        let is_on_border =
            |&vertex: &usize| self.graph[vertex].iter().any(|&(other, _)| self.sides[other] != self.sides[vertex]);
        (0..self.graph.len()).filter(is_on_border).collect()
    }

    /// Moves a vertex to the other side.
    fn flip(&mut self, vertex: usize) {
        self.sides[vertex] = !self.sides[vertex];
        self.true_count = if self.sides[vertex] { self.true_count + 1 } else { self.true_count - 1 };
        self.cut_weight -= self.gains[vertex];
        self.gains[vertex] *= -1;
        for &(other, weight) in &self.graph[vertex] {
            self.gains[other] += if self.sides[other] == self.sides[vertex] { -2 * weight } else { 2 * weight };
        }
    }

    /// The ratio that is minimised. It is infinite if the sides are too unequal.
    fn cost(&self) -> f64 {
        let size = self.sides.len();
        let smaller = self.true_count.min(size - self.true_count);
        if IMBALANCE * smaller < size {
            return f64::INFINITY;
        }
        (self.cut_weight + 1) as f64 / (smaller * (size - smaller)) as f64
    }

    /// Moves each vertex at most once, the best first, and goes back to the best stage. It starts from some candidates, to which
    /// each move adds its neighbours, and gives up after `patience` moves that bring no better stage.
    fn improve(&mut self, candidates: &[usize], patience: usize) {
        let mut queue: BinaryHeap<(i64, usize)> =
            candidates.iter().map(|&vertex| (self.gains[vertex], vertex)).collect();
        // When the queue runs dry, as it does if the graph is not connected, the vertices are tried in order.
        let mut fallback = 0..self.sides.len();
        let (mut has_moved, mut moves) = (vec![false; self.sides.len()], Vec::new());
        let (mut best_cost, mut best_stage) = (self.cost(), 0);
        while moves.len() < best_stage + patience {
            let next = queue.pop().or_else(|| fallback.next().map(|vertex| (self.gains[vertex], vertex)));
            let Some((gain, vertex)) = next else { break };
            // An entry whose gain has changed since it was queued is stale.
            if gain != self.gains[vertex] || has_moved[vertex] {
                continue;
            }
            self.flip(vertex);
            has_moved[vertex] = true;
            moves.push(vertex);
            for &(neighbour, _) in &self.graph[vertex] {
                if !has_moved[neighbour] {
                    queue.push((self.gains[neighbour], neighbour));
                }
            }
            if self.cost() < best_cost {
                (best_cost, best_stage) = (self.cost(), moves.len());
            }
        }
        for &vertex in &moves[best_stage..] {
            self.flip(vertex);
        }
    }
}

/// The side of each vertex. There must be two or more, and both sides get some.
pub fn bisect(graph: &Adjacency) -> Vec<bool> {
    let seed_count = SEEDS.min(graph.len() / 4 + 1);
    // The seeds are spread evenly from the first vertex to the last.
    let seeds = (0..seed_count).map(|k| k * (graph.len() - 1) / (seed_count - 1).max(1));
    let seeds_of_task = if graph.len() < RUN { SEEDS } else { 1 };
    let bisections = seeds.par_map_in_runs(seeds_of_task, |seed| Bisection::grown_from(graph, seed));
    let best = bisections.into_iter().min_by(|a, b| a.cost().total_cmp(&b.cost()));
    best.map_or(Vec::new(), |best| best.sides)
}

/// The graph among the vertices of one side, numbered in their order.
pub fn restricted(graph: &Adjacency, sides: &[bool], side: bool) -> Adjacency {
    let kept: Vec<usize> = (0..graph.len()).filter(|&vertex| sides[vertex] == side).collect();
    let mut new_numbers = vec![None; graph.len()];
    for (number, &vertex) in kept.iter().enumerate() {
        new_numbers[vertex] = Some(number);
    }
    let renumbered = |&(other, weight): &(usize, i64)| Some((new_numbers[other]?, weight));
    tabulate(kept.len(), RUN, &|number| graph[kept[number]].iter().filter_map(renumbered).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_grid_is_cut_across_near_its_middle() {
        let (long, wide) = (30, 7);
        let neighbours = |k: usize| {
            let (i, j) = (k / wide, k % wide);
            let all = [
                (i > 0).then(|| k - wide),
                (i + 1 < long).then(|| k + wide),
                (j > 0).then(|| k - 1),
                (j + 1 < wide).then(|| k + 1),
            ];
            all.into_iter().flatten().map(|other| (other, 1)).collect()
        };
        let graph: Adjacency = (0..long * wide).map(neighbours).collect();
        let sides = bisect(&graph);
        let cut = (0..graph.len()).filter(|&k| sides[k]).flat_map(|k| &graph[k]).filter(|edge| !sides[edge.0]).count();
        assert_eq!((cut, sides.iter().filter(|&&side| side).count()), (wide, long * wide / 2));
    }
}
