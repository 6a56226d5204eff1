//! Branch and bound over a box: it is halved wherever interval arithmetic shows that something may hide between samples.
//!
//! The part that is halved next is the one with the highest priority: its share of the box, times the most that a function may
//! hide there relative to its size. It is halved across the axis along which that function is steepest.

use crate::base::space::{Bounds, Matrix, Point};
use crate::base::thresholds::ROUND_OFF;
use crate::expr::Enclosure;

/// A bound that is infinite, as at a pole, counts as so many times the function's size in the order of the search.
const UNBOUNDED: f64 = 1e3;
/// An axis with this share of the steepest slope is as steep.
const AS_STEEP: f64 = 0.9;

/// A part of the box, with the bounds on some functions there.
pub struct SubdivisionLeaf {
    pub bounds: Bounds,
    pub enclosures: Vec<Enclosure<3>>,
    /// Whether the functions are resolved on it, or hide too little to matter.
    pub is_resolved: bool,
    priority: f64,
    /// The function that sets its priority.
    worst: usize,
}

/// The coordinates of the model over a box of the tree. `turn` takes the model's coordinates to the tree's.
pub fn coordinates(bounds: Bounds, turn: Matrix) -> [Enclosure<3>; 3] {
    let (center, radii) = (turn.transposed() * bounds.center(), bounds.extent() * 0.5);
    [0, 1, 2].map(|axis| Enclosure::affine(center[axis], [0, 1, 2].map(|along| turn.0[along][axis] * radii[along])))
}

/// Halves a box at most `budget` times. `enclose` bounds the functions on a part of it, or gives None if that part does not
/// count. `sizes` has the size of each function as far as samples show it.
pub fn subdivide(
    whole: Bounds,
    sizes: &[f64],
    budget: usize,
    enclose: impl Fn(Bounds) -> Option<Vec<Enclosure<3>>>,
) -> Vec<SubdivisionLeaf> {
    let Some(first) = enclose(whole) else { return Vec::new() };
    // Samples may have missed all that a function has, so what may hide in the whole box counts toward its scale.
    let scale = |(size, enclosure): (&f64, &Enclosure<3>)| {
        size.max(if enclosure.hidden.is_finite() { enclosure.hidden } else { 0.0 }).max(f64::MIN_POSITIVE)
    };
    let scales: Vec<f64> = sizes.iter().zip(&first).map(scale).collect();
    let leaf =
        |bounds: Bounds, enclosures: Vec<Enclosure<3>>| SubdivisionLeaf::new(bounds, enclosures, whole, sizes, &scales);
    let mut leaves = vec![leaf(whole, first)];
    for _ in 0..budget {
        let open = (0..leaves.len()).filter(|&number| !leaves[number].is_resolved);
        let Some(next) = open.max_by(|&a, &b| leaves[a].priority.total_cmp(&leaves[b].priority)) else { break };
        let parent = leaves.swap_remove(next);
        let axis = parent.steepest_axis(whole);
        for half in parent.bounds.split(axis, parent.bounds.center()[axis]) {
            leaves.extend(enclose(half).map(|enclosures| leaf(half, enclosures)));
        }
    }
    leaves
}

impl SubdivisionLeaf {
    /// What a function may hide is compared with its entry in `sizes` to tell if it matters, and in `scales` for the priority.
    fn new(bounds: Bounds, enclosures: Vec<Enclosure<3>>, whole: Bounds, sizes: &[f64], scales: &[f64]) -> Self {
        let axes = (0..3).filter(|&axis| whole.extent()[axis] > 0.0);
        let share: f64 = axes.map(|axis| bounds.extent()[axis] / whole.extent()[axis]).product();
        let (mut priority, mut worst) = (0.0, None);
        for (function, enclosure) in enclosures.iter().enumerate() {
            let of_function = share * (enclosure.hidden / scales[function]).min(UNBOUNDED);
            if enclosure.hidden > ROUND_OFF * sizes[function] && of_function > priority {
                (priority, worst) = (of_function, Some(function));
            }
        }
        Self { bounds, enclosures, is_resolved: worst.is_none(), priority, worst: worst.unwrap_or(0) }
    }

    /// The axis along which its worst function is steepest. Of axes that are about as steep, the one that has been halved least.
    fn steepest_axis(&self, whole: Bounds) -> usize {
        let steepness = self.enclosures[self.worst].steepness;
        let steepest = steepness.into_iter().fold(0.0, f64::max);
        let share = |axis: usize| {
            let counts = whole.extent()[axis] > 0.0 && steepness[axis] >= AS_STEEP * steepest;
            if counts {
                self.bounds.extent()[axis] / whole.extent()[axis]
            } else {
                // Below all that count, in case that none does.
                f64::EPSILON.powi(2) * self.bounds.extent()[axis] / whole.size()
            }
        };
        Point::from_fn(share).longest_axis()
    }
}
