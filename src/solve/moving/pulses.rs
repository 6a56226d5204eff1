//! Brief motions, which could lie wholly within one step.
//!
//! Interval arithmetic bounds what each function of the time alone, in a shape or a speed, may do unseen within a step. That must
//! be small beside the range that the function has over the whole time.

use crate::adapt::constants::SAMPLES_OF_STEP;
use crate::base::space::Point;
use crate::expr::{Cover, Encloser, Enclosure, GraphNode, Id};
use crate::model::{Model, Time};

pub struct Pulses {
    /// Of the functions, with the time as their first coordinate.
    encloser: Encloser,
    ranges: Vec<f64>,
}

impl Pulses {
    pub fn new(model: &Model, time: &Time) -> Self {
        let graph = &mut model.interpreter().graph;
        // Steps end where a function jumps, so only the smooth parts of one are bounded.
        let is_smooth_in_time = |id: &Id| {
            let uses = graph.uses(*id);
            uses.time && !(uses.position || uses.normal || uses.fields || uses.jumps)
        };
        let roots: Vec<Id> = model.motion.expressions().copied().collect();
        let mixed = graph.reachable(&roots).into_iter().filter(|id| !is_smooth_in_time(id));
        let parts = mixed.flat_map(|id| graph.node(id).operands()).chain(roots.iter().copied());
        let parts: Vec<Id> = parts.filter(is_smooth_in_time).collect();

        let coordinate = graph.insert(GraphNode::Coordinate(0));
        let functions: Vec<Id> = parts.into_iter().map(|id| graph.replaced(id, GraphNode::Time, coordinate)).collect();
        let mut pulses = Self { encloser: Encloser::new(graph, &functions), ranges: Vec::new() };
        pulses.ranges = pulses.over(time.start, time.end()).iter().map(|bounds| bounds.range.width()).collect();
        pulses
    }

    fn over(&self, from: f64, to: f64) -> Vec<Enclosure<1>> {
        let (middle, zero) = (0.5 * (from + to), Enclosure::constant(0.0));
        self.encloser.enclose(&Cover {
            coordinates: [Enclosure::affine(middle, [0.5 * (to - from)]), zero, zero],
            normal: [zero; 3],
            fields: &[],
            witness: Some(Point([middle, 0.0, 0.0])),
            samples: SAMPLES_OF_STEP,
            has_sampled_ends: true,
        })
    }

    /// Whether a step may hide more than some share of a function's range.
    pub fn may_hide(&self, from: f64, to: f64, share: f64) -> bool {
        self.over(from, to).iter().zip(&self.ranges).any(|(bounds, range)| bounds.hidden > share * range)
    }
}
