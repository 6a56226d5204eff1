//! The order of elimination: a tree of dense fronts, found from the blocks that each row touches.

use super::System;
use std::collections::BTreeMap;
use std::ops::Range;

/// Some of the equations of one set of rows.
#[derive(Clone, Debug)]
pub struct Part {
    pub rows: usize,
    pub equations: Vec<usize>,
}

/// One dense QR. It takes rows of the system and the triangles that its children left over, eliminates its leading
/// blocks, and leaves a triangle over the others.
#[derive(Clone, Debug)]
pub struct Front {
    /// In the order of elimination, so that a child's triangle is a staircase here.
    pub blocks: Vec<usize>,
    /// The first column of each block, and last the width.
    pub offsets: Vec<usize>,
    /// How many blocks are eliminated. With none, the front only compresses rows that touch few blocks.
    pub pivots: usize,
    pub parts: Vec<Part>,
    pub children: Vec<Front>,
}

/// A run of points of one part. Its rows lie in a slab from `first_row` on, equation after equation.
#[derive(Clone, Debug)]
pub struct Chunk<'a> {
    pub part: &'a Part,
    pub points: Range<usize>,
    pub first_row: usize,
}

/// Rows that are assembled and reduced together.
#[derive(Clone, Debug, Default)]
pub struct Slab<'a> {
    pub chunks: Vec<Chunk<'a>>,
    pub height: usize,
}

/// Where the rows of the children's triangles go. A row whose leading column is still free becomes that row of the
/// front's triangle at no cost; the others must be reduced.
pub struct Placement {
    /// For each child, the front's column for each of its leftover columns, and whether the row led by it is free.
    pub children: Vec<Vec<(usize, bool)>>,
    /// The diagonal of the rows that no child fills, and zero elsewhere.
    pub ridge: Vec<f64>,
}

impl Front {
    pub fn width(&self) -> usize {
        self.offsets[self.blocks.len()]
    }

    pub fn pivot_width(&self) -> usize {
        self.offsets[self.pivots]
    }

    pub fn columns(&self, block: usize) -> Range<usize> {
        let k = self.blocks.iter().position(|&b| b == block).expect("a front holds every block that its rows touch");
        self.offsets[k]..self.offsets[k + 1]
    }

    /// The columns that a child's leftover triangle takes here.
    pub fn columns_of(&self, child: &Front) -> Vec<usize> {
        child.blocks[child.pivots..].iter().flat_map(|&block| self.columns(block)).collect()
    }

    pub fn placement(&self, ridge: &[Vec<f64>]) -> Placement {
        let mut ridge: Vec<f64> = self.blocks.iter().flat_map(|&block| &ridge[block]).copied().collect();
        let mut claim = |column: usize| (column, std::mem::take(&mut ridge[column]) > 0.0);
        let children = self.children.iter().map(|c| self.columns_of(c).into_iter().map(&mut claim).collect()).collect();
        Placement { children, ridge }
    }

    /// The rows that come straight from the system.
    pub fn height(&self, system: &System) -> usize {
        self.parts.iter().map(|part| part.height(system)).sum()
    }

    /// Deals those rows into slabs of about equal height, none above `limit` unless one point's rows are.
    pub fn slabs(&self, system: &System, limit: usize) -> Vec<Slab<'_>> {
        let height = self.height(system);
        let even = (height.div_ceil(height.div_ceil(limit).max(1)) + 8).min(limit);
        let mut slabs: Vec<Slab> = Vec::new();
        for part in &self.parts {
            let (count, stride) = (system.rows[part.rows].count, part.equations.len());
            let mut start = 0;
            while start < count {
                let mut slab = slabs.pop_if(|slab| slab.height + stride <= even).unwrap_or_default();
                let end = count.min(start + ((even - slab.height) / stride).max(1));
                slab.chunks.push(Chunk { part, points: start..end, first_row: slab.height });
                slab.height += (end - start) * stride;
                slabs.push(slab);
                start = end;
            }
        }
        slabs
    }

    /// The arithmetic of this front alone, taking the first child as free.
    pub fn flops(&self, system: &System) -> f64 {
        let width = self.width();
        let mut taken = vec![false; width];
        let columns = self.children.iter().flat_map(|child| self.columns_of(child));
        let clashes = columns.filter(|&column| std::mem::replace(&mut taken[column], true));
        let merging: f64 = clashes.map(|column| ((width - column) as f64).powi(2)).sum();
        2.0 * (merging + self.height(system) as f64 * (width as f64).powi(2))
    }
}

impl Chunk<'_> {
    /// Gives the row in the slab, the column and the value of each entry that no kernel makes: sums, traces and data.
    pub fn singles(&self, system: &System, front: &Front, mut put: impl FnMut(usize, usize, f64)) {
        let rows = &system.rows[self.part.rows];
        let trace = rows.trace.map(|trace| front.columns(system.trace_block(trace)).start);
        for (side, sum) in rows.sides.iter().flat_map(|side| side.sums.iter().map(move |sum| (side, sum))) {
            if let Some(place) = self.part.equations.iter().position(|&equation| equation == sum.equation) {
                let columns = front.columns(system.layer_block(side.piece, sum.component));
                columns.zip(&sum.entries).for_each(|(column, &entry)| put(self.first_row + place, column, entry));
            }
        }
        let own = self.part.equations.iter().flat_map(|e| self.points.clone().map(move |p| e * rows.count + p));
        for (i, row) in (self.first_row..).zip(own) {
            trace.into_iter().for_each(|first| put(i, first + row, -1.0));
            (0..system.cases).for_each(|case| put(i, front.width() + case, rows.data[case * rows.height() + row]));
        }
    }
}

impl Part {
    fn height(&self, system: &System) -> usize {
        system.rows[self.rows].count * self.equations.len()
    }
}

/// The fronts of a system. There is one root for each set of unknowns that no row joins to the others.
#[derive(Clone, Debug)]
pub struct Plan {
    pub roots: Vec<Front>,
}

/// Equations, as (rows, equation), keyed by the ranks of the blocks they touch.
type Groups = BTreeMap<Vec<usize>, Vec<(usize, usize)>>;

impl Plan {
    pub fn new(system: &System) -> Self {
        let order = system.stages.concat();
        let stage_of: Vec<usize> =
            system.stages.iter().enumerate().flat_map(|(s, b)| b.iter().map(move |_| s)).collect();
        let mut rank = vec![0; order.len()];
        order.iter().enumerate().for_each(|(r, &block)| rank[block] = r);

        let mut groups = vec![Groups::new(); system.stages.len()];
        for (index, rows) in system.rows.iter().enumerate().filter(|(_, rows)| rows.count > 0) {
            for equation in 0..rows.equations {
                let layers = rows.sides.iter().flat_map(|side| {
                    let terms = side.terms.iter().filter(|term| term.equation == equation);
                    let sums = side.sums.iter().filter(|sum| sum.equation == equation).map(|sum| sum.component);
                    terms
                        .map(|term| term.slot.component)
                        .chain(sums)
                        .map(|component| system.layer_block(side.piece, component))
                });
                let ranks = sorted(layers.chain(rows.trace.map(|t| system.trace_block(t))).map(|block| rank[block]));
                if let Some(&first) = ranks.first() {
                    groups[stage_of[first]].entry(ranks).or_default().push((index, equation));
                }
            }
        }

        let builder = Builder { system, order: &order };
        let mut waiting: Vec<Vec<Front>> = vec![Vec::new(); system.stages.len()];
        let mut roots = Vec::new();
        for (stage, groups) in groups.into_iter().enumerate() {
            let children = std::mem::take(&mut waiting[stage]);
            let inherited = children.iter().flat_map(|child| &child.blocks[child.pivots..]);
            let blocks = system.stages[stage].iter().chain(inherited).map(|&block| rank[block]);
            let ranks = sorted(blocks.chain(groups.keys().flatten().copied()));
            let front = builder.front(&ranks, system.stages[stage].len(), groups, children);
            match ranks.get(front.pivots) {
                Some(&next) => waiting[stage_of[next]].push(front),
                None => roots.extend((front.pivots > 0).then_some(front)),
            }
        }
        Self { roots }
    }

    pub fn fronts(&self) -> Vec<&Front> {
        let mut fronts: Vec<&Front> = self.roots.iter().collect();
        let mut next = 0;
        while let Some(&front) = fronts.get(next) {
            fronts.extend(&front.children);
            next += 1;
        }
        fronts
    }

    pub fn flops(&self, system: &System) -> f64 {
        self.fronts().iter().map(|front| front.flops(system)).sum()
    }
}

fn sorted(ranks: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut ranks: Vec<usize> = ranks.collect();
    ranks.sort_unstable();
    ranks.dedup();
    ranks
}

struct Builder<'a> {
    system: &'a System,
    order: &'a [usize],
}

impl Builder<'_> {
    fn width(&self, ranks: &[usize]) -> f64 {
        ranks.iter().map(|&rank| self.system.width(self.order[rank]) as f64).sum()
    }

    fn front(&self, ranks: &[usize], pivots: usize, mut groups: Groups, mut children: Vec<Front>) -> Front {
        while let Some(set) = self.worth_compressing(ranks, &groups, children.is_empty()) {
            let within;
            (within, groups) = groups.into_iter().partition(|(other, _)| is_subset(other, &set));
            children.push(self.front(&set, 0, within, Vec::new()));
        }
        let mut parts: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        groups.into_values().flatten().for_each(|(rows, equation)| parts.entry(rows).or_default().push(equation));
        let blocks: Vec<usize> = ranks.iter().map(|&rank| self.order[rank]).collect();
        let mut offsets = vec![0];
        blocks.iter().for_each(|&block| offsets.push(offsets[offsets.len() - 1] + self.system.width(block)));
        children.sort_by_key(|child| std::cmp::Reverse(child.width() - child.pivot_width()));
        let parts = parts.into_iter().map(|(rows, equations)| Part { rows, equations }).collect();
        Front { blocks, offsets, pivots, parts, children }
    }

    /// The set of blocks whose rows gain most from being reduced to a triangle before they meet the others.
    fn worth_compressing(&self, ranks: &[usize], groups: &Groups, first: bool) -> Option<Vec<usize>> {
        let full = self.width(ranks).powi(2);
        let saving = |set: &Vec<usize>| {
            let within = groups.iter().filter(|(other, _)| is_subset(other, set)).flat_map(|(_, equations)| equations);
            let height: f64 = within.map(|&(rows, _)| self.system.rows[rows].count as f64).sum();
            let width = self.width(set);
            let merging = if first { 0.0 } else { 0.5 * width * full };
            if height < width { 0.0 } else { height * (0.85 * full - width * width) - merging }
        };
        let best = groups.keys().map(|set| (saving(set), set)).max_by(|a, b| a.0.total_cmp(&b.0))?;
        (best.0 > 1e5).then(|| best.1.clone())
    }
}

fn is_subset(small: &[usize], large: &[usize]) -> bool {
    small.iter().all(|rank| large.binary_search(rank).is_ok())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::frame::Frame;
    use crate::base::space::{Point, Slot};
    use crate::linalg::{Rows, Side, Term};
    use crate::network::{Activation, Network};

    #[test]
    fn a_chain_is_eliminated_link_by_link_and_each_row_is_used_once() {
        let (count, points) = (30, vec![Point::ZERO, Point::unit(0)]);
        let network = Network::graded(Activation::Sin, &Frame::around(&points, &[1.0; 2], &[Point::unit(0)]), 4);
        let terms = vec![Term { equation: 0, slot: Slot::value(0), coefficients: vec![1.0; 2] }];
        let side = |piece| Side { piece, points: points.clone(), terms: terms.clone(), sums: Vec::new() };
        let link =
            |k| Rows { count: 2, equations: 1, sides: vec![side(k - 1), side(k)], data: vec![0.0; 2], trace: None };
        let plan = Plan::new(&System::coupled(vec![network; count], 1, (1..count).map(link).collect(), 1));
        let (mut pivots, mut rows) = (Vec::<usize>::new(), Vec::new());
        for front in plan.fronts() {
            assert!(front.blocks.len() <= 2, "a chain has no fill: {:?}", front.blocks);
            pivots.extend(&front.blocks[..front.pivots]);
            rows.extend(front.parts.iter().map(|part| part.rows));
        }
        pivots.sort_unstable();
        rows.sort_unstable();
        assert!(pivots.into_iter().eq(0..count) && rows.into_iter().eq(0..count - 1));
    }
}
