//! Nested dissection of a graph of elements, whose edges are the blocks of unknowns that two of them share.
//!
//! Each bisection grows a part from several seeds, always by the element that lowers the cut most, and keeps the stage
//! with the least cut for the size of the smaller part. Passes of Fiduccia and Mattheyses' moves then smooth it.

use std::collections::BinaryHeap;

/// For each vertex, its neighbours with the weights of the edges to them.
pub type Graph = Vec<Vec<(usize, i64)>>;

const SEEDS: usize = 5;
const PASSES: usize = 3;

/// A division of the vertices in two.
#[derive(Clone)]
struct Cut<'a> {
    graph: &'a Graph,
    sides: Vec<bool>,
    /// By how much the weight would fall if a vertex changed sides.
    gains: Vec<i64>,
    weight: i64,
    count: usize,
}

impl<'a> Cut<'a> {
    fn empty(graph: &'a Graph) -> Self {
        let gains = graph.iter().map(|edges| -edges.iter().map(|edge| edge.1).sum::<i64>()).collect();
        Self { graph, sides: vec![false; graph.len()], gains, weight: 0, count: 0 }
    }

    fn flip(&mut self, vertex: usize) {
        self.sides[vertex] ^= true;
        self.count = if self.sides[vertex] { self.count + 1 } else { self.count - 1 };
        self.weight -= self.gains[vertex];
        self.gains[vertex] *= -1;
        for &(other, weight) in &self.graph[vertex] {
            self.gains[other] += if self.sides[other] == self.sides[vertex] { -2 * weight } else { 2 * weight };
        }
    }

    /// Lopsided cuts are ruled out, so that the tree stays shallow.
    fn cost(&self) -> f64 {
        let (few, all) = (self.count.min(self.sides.len() - self.count), self.sides.len());
        if 8 * few < all { f64::INFINITY } else { (self.weight + 1) as f64 / (few * (all - few)) as f64 }
    }

    /// Moves each vertex at most once, the best first, and goes back to the best stage. It gives up after `patience` moves
    /// that bring no better one.
    fn improve(&mut self, first: impl Iterator<Item = usize>, patience: usize) {
        let mut heap: BinaryHeap<(i64, usize)> = first.map(|vertex| (self.gains[vertex], vertex)).collect();
        let (mut moved, mut order, mut best) = (vec![false; self.sides.len()], Vec::new(), (self.cost(), 0));
        let mut fresh = 0..self.sides.len();
        while order.len() < best.1 + patience
            && let Some((gain, vertex)) = heap.pop().or_else(|| fresh.next().map(|vertex| (self.gains[vertex], vertex)))
        {
            if gain == self.gains[vertex] && !std::mem::replace(&mut moved[vertex], true) {
                self.flip(vertex);
                order.push(vertex);
                heap.extend(
                    self.graph[vertex].iter().filter(|edge| !moved[edge.0]).map(|edge| (self.gains[edge.0], edge.0)),
                );
                best = if self.cost() < best.0 { (self.cost(), order.len()) } else { best };
            }
        }
        order[best.1..].iter().for_each(|&vertex| self.flip(vertex));
    }
}

/// The side of each vertex. There must be two or more, and both sides get some.
pub fn bisect(graph: &Graph) -> Vec<bool> {
    let (size, seeds) = (graph.len(), SEEDS.min(graph.len() / 4 + 1));
    let grown = |k: usize| {
        let mut cut = Cut::empty(graph);
        cut.improve([k * (size - 1) / (seeds - 1).max(1)].into_iter(), size);
        for _ in 0..if size > 8 { PASSES } else { 0 } {
            let border =
                (0..size).filter(|&vertex| graph[vertex].iter().any(|edge| cut.sides[edge.0] != cut.sides[vertex]));
            cut.improve(border.collect::<Vec<_>>().into_iter(), 8 + size / 8);
        }
        cut
    };
    (0..seeds).map(grown).min_by(|a, b| a.cost().total_cmp(&b.cost())).map_or(Vec::new(), |cut| cut.sides)
}

/// The graph among the vertices of one side, numbered in their order.
pub fn restricted(graph: &Graph, sides: &[bool], side: bool) -> Graph {
    let mut count = 0;
    let number = |&own: &bool| (own == side).then(|| (count, count += 1).0);
    let numbers: Vec<Option<usize>> = sides.iter().map(number).collect();
    let kept = graph.iter().zip(sides).filter(|(_, own)| **own == side);
    kept.map(|(edges, _)| edges.iter().filter_map(|&(other, weight)| Some((numbers[other]?, weight))).collect())
        .collect()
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
        let graph: Graph = (0..long * wide).map(neighbours).collect();
        let sides = bisect(&graph);
        let cut = (0..graph.len()).filter(|&k| sides[k]).flat_map(|k| &graph[k]).filter(|edge| !sides[edge.0]).count();
        assert_eq!((cut, sides.iter().filter(|&&side| side).count()), (wide, long * wide / 2));
    }
}
