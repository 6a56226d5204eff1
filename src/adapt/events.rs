//! The times at which the data switch or have a kink. Steps end there, so that each has smooth data.
//!
//! A comparison switches where its two sides cross, and a function with knots where its argument passes one. If those depend on
//! the time alone, the crossings are isolated by bisection with interval arithmetic, and then found as roots.

use crate::base::numeric::{root, sort_ascending};
use crate::base::space::Point;
use crate::expr::{Cover, Encloser, Enclosure, Graph, GraphNode, Id, Tape};
use crate::model::{Model, Time};

/// The most intervals that are looked at for one switch. What is left then shows in the error of the steps.
const MOST_INTERVALS: usize = 400_000;

/// The laws and data of a problem that depend on time. An exact solution counts only through what is derived from it.
pub fn timed_data(model: &Model, graph: &Graph) -> Vec<Id> {
    let laws = model.regions.iter().flat_map(|region| region.residual.iter().chain(region.flux.iter().flatten()));
    let data =
        model.data.iter().filter(|datum| datum.key != "exact" || model.manufactured).flat_map(|datum| &datum.entries);
    laws.chain(data).chain(model.motion.expressions()).copied().filter(|&id| graph.uses(id).time).collect()
}

/// The times of all switches and kinks, in order, and strictly between the start and the end.
pub fn events(model: &Model, time: &Time) -> Vec<f64> {
    let (graph, mut events) = (&mut model.interpreter().graph, Vec::<f64>::new());
    for id in graph.reachable(&timed_data(model, graph)) {
        let (argument, levels) = match graph.node(id) {
            GraphNode::Binary(op, left, right) if op.compares() => (graph.sub(left, right), vec![0.0]),
            GraphNode::Apply(function, [argument, ..]) => {
                (argument, graph.knots(function).unwrap_or_default().to_vec())
            }
            _ => continue,
        };
        let uses = graph.uses(argument);
        if uses.time && !uses.position && !uses.normal && !uses.fields {
            // Tapes and enclosures take a point, so the time goes in as its first coordinate.
            let coordinate = graph.insert(GraphNode::Coordinate(0));
            let argument = graph.replaced(argument, GraphNode::Time, coordinate);
            add_crossings(&mut events, graph, argument, &levels, time);
        }
    }
    events.retain(|&event| time.start < event && event < time.end());
    sort_ascending(&mut events);
    events.dedup();
    events
}

/// Finds where a function of the first coordinate passes some rising levels. An interval is halved until bounds show that
/// the function is monotone there, or passes none.
fn add_crossings(events: &mut Vec<f64>, graph: &Graph, function: Id, levels: &[f64], time: &Time) {
    let (tape, encloser) = (Tape::new(graph, &[function]), Encloser::new(graph, &[function]));
    let at = |time: f64| tape.at(Point([time, 0.0, 0.0]));
    let levels_below = |value: f64| levels.partition_point(|&level| level <= value);
    let (mut open, zero) = (vec![(time.start, time.end())], Enclosure::constant(0.0));
    for _ in 0..MOST_INTERVALS {
        let Some((from, to)) = open.pop() else { break };
        let coordinates = [Enclosure::affine(0.5 * (from + to), [0.5 * (to - from)]), zero, zero];
        let cover =
            Cover { coordinates, normal: [zero; 3], fields: &[], witness: None, samples: 1, has_sampled_ends: false };
        let bounds = encloser.enclose(&cover)[0];
        if levels_below(bounds.range.lo) == levels_below(bounds.range.hi) {
            continue;
        }
        if !bounds.is_monotone() && to - from > time.instant(to) {
            open.extend([(0.5 * (from + to), to), (from, 0.5 * (from + to))]);
            continue;
        }
        let (first, last) = (at(from), at(to));
        let crossed = levels_below(first.min(last))..levels_below(first.max(last));
        for &level in &levels[crossed] {
            events.push(root(|time| at(time) - level, (from, first - level), (to, last - level)));
        }
    }
}
