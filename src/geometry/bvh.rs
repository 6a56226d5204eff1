//! A hierarchy of bounding boxes, to find the few items near a place among many.

use crate::base::space::{Bounds, Point};
use std::ops::ControlFlow;

/// With fewer items in each half, a subtree is built by one thread.
const PARALLEL: usize = 4096;

/// A box, the index just past its subtree, and the item of a leaf.
type Node = (Bounds, usize, Option<usize>);

/// The nodes in preorder, so that a walk needs no stack.
#[derive(Clone, Default)]
pub struct Bvh {
    nodes: Vec<Node>,
}

impl Bvh {
    pub fn new(bounds: impl IntoIterator<Item = Bounds>) -> Self {
        let mut items: Vec<(usize, Bounds)> = bounds.into_iter().enumerate().collect();
        let mut nodes = vec![(Bounds::EMPTY, 0, None); (2 * items.len()).saturating_sub(1)];
        if !items.is_empty() {
            build(&mut nodes, 0, &mut items);
        }
        Self { nodes }
    }

    /// The box around all items.
    pub fn bounds(&self) -> Bounds {
        self.nodes.first().map_or(Bounds::EMPTY, |root| root.0)
    }

    /// Visits the items whose boxes pass a test, which must also pass for any box around one that does.
    pub fn walk(&self, test: impl Fn(Bounds) -> bool, mut visit: impl FnMut(usize) -> ControlFlow<()>) -> bool {
        let mut next = 0;
        while let Some(&(bounds, past, item)) = self.nodes.get(next) {
            next = if test(bounds) {
                if item.is_some_and(|item| visit(item).is_break()) {
                    return true;
                }
                next + 1
            } else {
                past
            };
        }
        false
    }

    /// Whether any item that overlaps the box passes a test.
    pub fn any(&self, area: Bounds, mut test: impl FnMut(usize) -> bool) -> bool {
        self.walk(
            |bounds| bounds.overlaps(area),
            |i| if test(i) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) },
        )
    }

    /// The item at the least `distance` from a point, and that distance. There must be items.
    pub fn nearest(&self, x: Point, distance: &impl Fn(usize) -> f64) -> (usize, f64) {
        let mut best = (0, f64::INFINITY);
        self.descend(0, x, distance, &mut best);
        best
    }

    fn descend(&self, node: usize, x: Point, distance: &impl Fn(usize) -> f64, best: &mut (usize, f64)) {
        if let Some(item) = self.nodes[node].2 {
            let own = distance(item);
            *best = if own < best.1 { (item, own) } else { *best };
            return;
        }
        let [a, b] = [node + 1, self.nodes[node + 1].1].map(|child| (child, self.nodes[child].0.distance(x)));
        for (child, least) in if a.1 <= b.1 { [a, b] } else { [b, a] } {
            if least < best.1 {
                self.descend(child, x, distance, best);
            }
        }
    }

    /// The items whose boxes the segment between two points passes through.
    pub fn along(&self, a: Point, b: Point) -> Vec<usize> {
        let (mut found, whole) = (Vec::new(), Bounds::around([a, b]));
        let paces = Point((b - a).0.map(f64::recip));
        let meets = |bounds: Bounds| {
            let span = |(first, last): (f64, f64), i: usize| {
                let [from, to] = [bounds.lo[i], bounds.hi[i]].map(|at| (at - a[i]) * paces[i]);
                (first.max(from.min(to)), last.min(from.max(to)))
            };
            bounds.overlaps(whole) && {
                let (first, last) = (0..3).filter(|&i| paces[i].is_finite()).fold((0.0, 1.0), span);
                first <= last + 1e-9
            }
        };
        self.walk(meets, |item| {
            found.push(item);
            ControlFlow::Continue(())
        });
        found
    }

    /// The items that overlap the box, in ascending order.
    pub fn overlapping(&self, area: Bounds) -> Vec<usize> {
        let mut found = Vec::new();
        self.any(area, |item| {
            found.push(item);
            false
        });
        found.sort_unstable();
        found
    }
}

/// Fills the nodes of a subtree, of which the first has some index.
fn build(nodes: &mut [Node], first: usize, items: &mut [(usize, Bounds)]) {
    let past = first + nodes.len();
    if let [(item, bounds)] = *items {
        return nodes[0] = (bounds, past, Some(item));
    }
    let center = |bounds: Bounds| if bounds.is_finite() { bounds.center() } else { Point::ZERO };
    let (axis, half) =
        (Bounds::around(items.iter().map(|item| center(item.1))).extent().longest_axis(), items.len() / 2);
    items.select_nth_unstable_by(half, |a, b| center(a.1)[axis].total_cmp(&center(b.1)[axis]));
    let ((low, high), (lower, upper)) = (items.split_at_mut(half), nodes[1..].split_at_mut(2 * half - 1));
    let (mut one, mut other) = (|| build(lower, first + 1, low), || build(upper, first + 2 * half, high));
    if half < PARALLEL {
        (one(), other())
    } else {
        rayon::join(one, other)
    };
    nodes[0] = (nodes[1].0.union(nodes[2 * half].0), past, None);
}
