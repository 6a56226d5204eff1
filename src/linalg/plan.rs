//! The symbolic phase of multifrontal QR: a tree of dense fronts, found from the blocks of unknowns that each row touches.
//!
//! Each stage of the system gives one front. An equation goes to the stage that eliminates the first of its blocks, and so does the
//! triangle that a front leaves over. Rows that touch few of a front's blocks are reduced in a narrower child first, if that saves
//! arithmetic. The *rank* of a block is its place in the order of elimination.

use super::{Rows, System};
use std::collections::BTreeMap;
use std::ops::Range;

/// Rows get a child of their own only if that saves more multiplications than this, with the cost of leaving them in the front
/// counted at this share.
const LEAST_SAVING: f64 = 1e5;
const COUNTED_SHARE: f64 = 0.85;

/// Some of the equations of one set of rows.
#[derive(Clone, Debug)]
pub struct Selection {
    /// The number of the set in [`System::rows`].
    pub set: usize,
    pub equations: Vec<usize>,
}

/// One dense QR. It takes rows of the system and the triangles that its children left over, eliminates its leading
/// blocks, and leaves a triangle over the others.
#[derive(Clone, Debug)]
pub struct QrFront {
    /// Its blocks in the order of elimination, so that a child's triangle is a staircase here.
    pub blocks: Vec<usize>,
    /// The first column of each block, and last the width.
    pub offsets: Vec<usize>,
    /// How many blocks are eliminated. With none, the front only compresses rows that touch few blocks.
    pub pivots: usize,
    /// The rows that it takes straight from the system.
    pub selections: Vec<Selection>,
    pub children: Vec<QrFront>,
}

/// A run of points of one selection. Its rows lie in a slab from `first_row` on, equation after equation.
#[derive(Clone, Debug)]
pub struct Chunk<'a> {
    pub selection: &'a Selection,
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
    pub children: Vec<ChildPlacement>,
    /// The diagonal of the rows that no child fills, and zero elsewhere.
    pub ridge: Vec<f64>,
}

/// Where the triangle that one child leaves over goes.
pub struct ChildPlacement {
    /// The front's column for each column of the triangle, and then for each right-hand side. Row i starts at entry i.
    pub columns: Vec<usize>,
    /// For each row of the triangle, whether its leading column is free.
    pub is_free: Vec<bool>,
}

impl QrFront {
    /// The number of its unknowns.
    pub fn width(&self) -> usize {
        self.offsets[self.blocks.len()]
    }

    /// The number of unknowns that it eliminates.
    pub fn pivot_width(&self) -> usize {
        self.offsets[self.pivots]
    }

    /// The number of unknowns that it leaves to its parent.
    pub fn rest_width(&self) -> usize {
        self.width() - self.pivot_width()
    }

    /// The columns of one of its blocks.
    pub fn columns(&self, block: usize) -> Range<usize> {
        let k = self.blocks.iter().position(|&b| b == block).expect("a front holds every block that its rows touch");
        self.offsets[k]..self.offsets[k + 1]
    }

    /// The columns that a child's leftover triangle takes here.
    pub fn columns_of(&self, child: &QrFront) -> Vec<usize> {
        child.blocks[child.pivots..].iter().flat_map(|&block| self.columns(block)).collect()
    }

    /// `ridges` has the ridge of each column, for every block of the system.
    pub fn placement(&self, ridges: &[Vec<f64>], cases: usize) -> Placement {
        let mut ridge: Vec<f64> = self.blocks.iter().flat_map(|&block| &ridges[block]).copied().collect();
        let mut children = Vec::with_capacity(self.children.len());
        for child in &self.children {
            let mut columns = self.columns_of(child);
            let mut is_free = Vec::with_capacity(columns.len());
            for &column in &columns {
                // Ridges are positive, so a zero marks a column that an earlier child has taken.
                is_free.push(ridge[column] > 0.0);
                ridge[column] = 0.0;
            }
            columns.extend(self.width()..self.width() + cases);
            children.push(ChildPlacement { columns, is_free });
        }
        Placement { children, ridge }
    }

    /// The number of rows that come straight from the system.
    pub fn height(&self, system: &System) -> usize {
        self.selections.iter().map(|selection| system.rows[selection.set].count * selection.equations.len()).sum()
    }

    /// Deals the rows from the system into slabs of about equal height, none above `limit` unless one point's rows are.
    pub fn slabs(&self, system: &System, limit: usize) -> Vec<Slab<'_>> {
        let height = self.height(system);
        let slab_count = height.div_ceil(limit).max(1);
        // The rows of one point stay together, so a slab needs some slack.
        let capacity = (height.div_ceil(slab_count) + 8).min(limit);
        let mut slabs: Vec<Slab> = Vec::new();
        for selection in &self.selections {
            let (points, rows_per_point) = (system.rows[selection.set].count, selection.equations.len());
            let mut start = 0;
            while start < points {
                let mut slab = slabs.pop_if(|last| last.height + rows_per_point <= capacity).unwrap_or_default();
                let end = points.min(start + ((capacity - slab.height) / rows_per_point).max(1));
                slab.chunks.push(Chunk { selection, points: start..end, first_row: slab.height });
                slab.height += (end - start) * rows_per_point;
                slabs.push(slab);
                start = end;
            }
        }
        slabs
    }

    /// The arithmetic of this front alone. A row of length n costs `2·n²`, unless it is a child's whose leading column is free.
    pub fn flops(&self, system: &System) -> f64 {
        let width = self.width();
        let mut is_taken = vec![false; width];
        let mut merging = 0.0;
        for column in self.children.iter().flat_map(|child| self.columns_of(child)) {
            if is_taken[column] {
                merging += ((width - column) as f64).powi(2);
            }
            is_taken[column] = true;
        }
        2.0 * (merging + self.height(system) as f64 * (width as f64).powi(2))
    }
}

impl Chunk<'_> {
    /// Calls `put(row in the slab, column, value)` for each entry that needs no activation: the sums, the −1 of each trace, and the
    /// right-hand sides.
    pub fn for_each_given_entry(&self, system: &System, front: &QrFront, mut put: impl FnMut(usize, usize, f64)) {
        let (rows, equations) = (&system.rows[self.selection.set], &self.selection.equations);
        for side in &rows.sides {
            for sum in &side.sums {
                let Some(place) = equations.iter().position(|&equation| equation == sum.equation) else { continue };
                let columns = front.columns(system.layer_block(side.piece, sum.component));
                for (column, &entry) in columns.zip(&sum.entries) {
                    put(self.first_row + place, column, entry);
                }
            }
        }
        let first_trace_column = rows.trace.map(|trace| front.columns(system.trace_block(trace)).start);
        let mut slab_row = self.first_row;
        for equation in equations {
            for point in self.points.clone() {
                let row = equation * rows.count + point;
                if let Some(first) = first_trace_column {
                    put(slab_row, first + row, -1.0);
                }
                for case in 0..system.cases {
                    put(slab_row, front.width() + case, rows.data[case * rows.height() + row]);
                }
                slab_row += 1;
            }
        }
    }
}

/// The fronts of a system. There is one root for each set of unknowns that no row joins to the others.
#[derive(Clone, Debug)]
pub struct Plan {
    pub roots: Vec<QrFront>,
}

/// One equation of one set of rows.
struct EquationOfSet {
    set: usize,
    equation: usize,
}

/// Equations, keyed by the ascending ranks of the blocks that they touch.
type Groups = BTreeMap<Vec<usize>, Vec<EquationOfSet>>;

impl Plan {
    pub fn new(system: &System) -> Self {
        let planner = Planner::new(system);
        // For each stage, the fronts whose triangles go to it.
        let mut waiting: Vec<Vec<QrFront>> = vec![Vec::new(); system.stages.len()];
        let mut roots = Vec::new();
        for (stage, groups) in planner.groups_by_stage().into_iter().enumerate() {
            let children = std::mem::take(&mut waiting[stage]);
            let inherited = children.iter().flat_map(|child| &child.blocks[child.pivots..]);
            let blocks = system.stages[stage].iter().chain(inherited).map(|&block| planner.rank_of_block[block]);
            let ranks = sorted_set(blocks.chain(groups.keys().flatten().copied()).collect());
            let front = planner.front(&ranks, system.stages[stage].len(), groups, children);
            match ranks.get(front.pivots) {
                Some(&next) => waiting[planner.stage_of_rank[next]].push(front),
                None if front.pivots > 0 => roots.push(front),
                None => {}
            }
        }
        Self { roots }
    }

    /// All its fronts, breadth first.
    pub fn fronts(&self) -> Vec<&QrFront> {
        let mut fronts: Vec<&QrFront> = self.roots.iter().collect();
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

fn sorted_set(mut ranks: Vec<usize>) -> Vec<usize> {
    ranks.sort_unstable();
    ranks.dedup();
    ranks
}

/// A system with its order of elimination.
struct Planner<'a> {
    system: &'a System,
    block_of_rank: Vec<usize>,
    rank_of_block: Vec<usize>,
    stage_of_rank: Vec<usize>,
}

impl<'a> Planner<'a> {
    fn new(system: &'a System) -> Self {
        let block_of_rank = system.stages.concat();
        let mut rank_of_block = vec![0; block_of_rank.len()];
        for (rank, &block) in block_of_rank.iter().enumerate() {
            rank_of_block[block] = rank;
        }
        let mut stage_of_rank = Vec::with_capacity(block_of_rank.len());
        for (stage, blocks) in system.stages.iter().enumerate() {
            stage_of_rank.extend(std::iter::repeat_n(stage, blocks.len()));
        }
        Self { system, block_of_rank, rank_of_block, stage_of_rank }
    }

    /// The ascending ranks of the blocks that an equation touches.
    fn ranks_touched(&self, rows: &Rows, equation: usize) -> Vec<usize> {
        let mut ranks = Vec::new();
        for side in &rows.sides {
            let of_terms = side.terms.iter().filter(|term| term.equation == equation).map(|term| term.slot.component);
            let of_sums = side.sums.iter().filter(|sum| sum.equation == equation).map(|sum| sum.component);
            for component in of_terms.chain(of_sums) {
                ranks.push(self.rank_of_block[self.system.layer_block(side.piece, component)]);
            }
        }
        if let Some(trace) = rows.trace {
            ranks.push(self.rank_of_block[self.system.trace_block(trace)]);
        }
        sorted_set(ranks)
    }

    /// For each stage, the equations whose first block it eliminates.
    fn groups_by_stage(&self) -> Vec<Groups> {
        let mut groups: Vec<Groups> = self.system.stages.iter().map(|_| Groups::new()).collect();
        for (set, rows) in self.system.rows.iter().enumerate().filter(|(_, rows)| rows.count > 0) {
            for equation in 0..rows.equations {
                let ranks = self.ranks_touched(rows, equation);
                if let Some(&first) = ranks.first() {
                    groups[self.stage_of_rank[first]].entry(ranks).or_default().push(EquationOfSet { set, equation });
                }
            }
        }
        groups
    }

    /// The number of unknowns in some blocks.
    fn width(&self, ranks: &[usize]) -> f64 {
        ranks.iter().map(|&rank| self.system.width(self.block_of_rank[rank]) as f64).sum()
    }

    /// The front over some blocks that eliminates the first `pivots` of them.
    fn front(&self, ranks: &[usize], pivots: usize, mut groups: Groups, mut children: Vec<QrFront>) -> QrFront {
        while let Some(subset) = self.worth_compressing(ranks, &groups, children.is_empty()) {
            let (within, others) = groups.into_iter().partition(|(touched, _)| is_subset(touched, &subset));
            children.push(self.front(&subset, 0, within, Vec::new()));
            groups = others;
        }
        // The first child's rows are all free, so the widest goes first.
        children.sort_by_key(|child| std::cmp::Reverse(child.rest_width()));

        let mut equations_of_set: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        for EquationOfSet { set, equation } in groups.into_values().flatten() {
            equations_of_set.entry(set).or_default().push(equation);
        }
        let selections = equations_of_set.into_iter().map(|(set, equations)| Selection { set, equations }).collect();
        let blocks: Vec<usize> = ranks.iter().map(|&rank| self.block_of_rank[rank]).collect();
        QrFront { offsets: offsets(self.system, &blocks), blocks, pivots, selections, children }
    }

    /// The subset of a front's blocks whose rows gain most from being reduced to a triangle before they meet the others, if any
    /// gains enough.
    ///
    /// A row costs the square of the width in which it is reduced. Merging the triangle into the front then costs about half of
    /// what as many full rows would, and nothing if it is the first child's.
    fn worth_compressing(&self, ranks: &[usize], groups: &Groups, is_first_child: bool) -> Option<Vec<usize>> {
        let full_row = self.width(ranks).powi(2);
        let saving = |subset: &[usize]| {
            let within = groups.iter().filter(|(touched, _)| is_subset(touched, subset));
            let equations = within.flat_map(|(_, equations)| equations);
            let height: f64 = equations.map(|equation| self.system.rows[equation.set].count as f64).sum();
            let width = self.width(subset);
            let merging = if is_first_child { 0.0 } else { 0.5 * width * full_row };
            if height < width { 0.0 } else { height * (COUNTED_SHARE * full_row - width * width) - merging }
        };
        let savings = groups.keys().map(|subset| (saving(subset), subset));
        let (best_saving, best) = savings.max_by(|(a, _), (b, _)| a.total_cmp(b))?;
        (best_saving > LEAST_SAVING).then(|| best.clone())
    }
}

/// The first column of each of some blocks that stand side by side, and last their total width.
pub(super) fn offsets(system: &System, blocks: &[usize]) -> Vec<usize> {
    let mut offsets = vec![0];
    for (k, &block) in blocks.iter().enumerate() {
        offsets.push(offsets[k] + system.width(block));
    }
    offsets
}

/// `large` must be in ascending order.
fn is_subset(small: &[usize], large: &[usize]) -> bool {
    small.iter().all(|rank| large.binary_search(rank).is_ok())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::frame::Frame;
    use crate::base::space::{Point, Slot};
    use crate::linalg::{RowSide, RowTerm};
    use crate::network::{Activation, HiddenLayer};

    #[test]
    fn a_chain_is_eliminated_link_by_link_and_each_row_is_used_once() {
        let (count, points) = (30, vec![Point::ZERO, Point::unit(0)]);
        let network = HiddenLayer::graded(Activation::Sin, &Frame::around(&points, &[1.0; 2], &[Point::unit(0)]), 4);
        let terms = vec![RowTerm { equation: 0, slot: Slot::value(0), coefficients: vec![1.0; 2] }];
        let side = |piece| RowSide { piece, points: points.clone(), terms: terms.clone(), sums: Vec::new() };
        let link =
            |k| Rows { count: 2, equations: 1, sides: vec![side(k - 1), side(k)], data: vec![0.0; 2], trace: None };
        let plan = Plan::new(&System::coupled(vec![network; count], 1, (1..count).map(link).collect(), 1));
        let (mut pivots, mut rows) = (Vec::<usize>::new(), Vec::new());
        for front in plan.fronts() {
            assert!(front.blocks.len() <= 2, "a chain has no fill: {:?}", front.blocks);
            pivots.extend(&front.blocks[..front.pivots]);
            rows.extend(front.selections.iter().map(|selection| selection.set));
        }
        pivots.sort_unstable();
        rows.sort_unstable();
        assert!(pivots.into_iter().eq(0..count) && rows.into_iter().eq(0..count - 1));
    }
}
