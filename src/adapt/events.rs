//! The times at which a step must end, so that nothing is stepped over: where the data switch, have a kink, or peak.

use crate::base::numeric::root;
use crate::base::space::Point;
use crate::expr::{Binary, Graph, Id, Inputs, Node, Tape, Unary};
use crate::model::{Model, Time};

/// The even samples of the whole time. A prime keeps them from falling in step with a period.
const SAMPLES: usize = 20_011;
/// The points at which data that also depend on position are followed.
const PLACES: usize = 4;

/// The laws and data of a problem that depend on time. An exact solution counts only through what is derived from it.
pub fn timed_data(model: &Model, graph: &Graph) -> Vec<Id> {
    let laws = model.regions.iter().flat_map(|own| own.residual.iter().chain(own.flux.iter().flatten()));
    let data =
        model.data.iter().filter(|datum| datum.key != "exact" || model.manufactured).flat_map(|datum| &datum.entries);
    laws.chain(data).copied().filter(|&id| graph.uses(id).time).collect()
}

/// In order, and strictly between the start and the end.
pub fn events(model: &Model, time: &Time) -> Vec<f64> {
    let samples = model.whole.samples(&model.body, 0);
    let places: Vec<Point> =
        samples.iter().step_by(samples.len().div_ceil(PLACES).max(1)).map(|node| node.point).collect();
    let (graph, mut events) = (&mut model.interpreter().graph, Vec::<f64>::new());
    let grid: Vec<f64> = (0..=SAMPLES).map(|k| time.start + time.span() * k as f64 / SAMPLES as f64).collect();
    for id in graph.reachable(&timed_data(model, graph)) {
        // A function of time, the levels at which it matters, and whether its turning points do.
        let (argument, levels, peaks) = match graph.node(id) {
            Node::Binary(op, a, b) if op.compares() => (graph.sub(a, b), vec![0.0], false),
            Node::Apply(function, [a, ..]) => (a, graph.knots(function).unwrap_or_default().to_vec(), false),
            Node::Unary(Unary::Tanh | Unary::Erf | Unary::Atan, a) => (a, vec![0.0], true),
            Node::Unary(Unary::Cosh, a) => (a, vec![0.0], false),
            Node::Unary(Unary::Exp, a) | Node::Binary(Binary::Div, _, a) => (a, Vec::new(), true),
            Node::Binary(Binary::Pow, a, b) if graph.number(b).is_none_or(|power| !(0.0..=12.0).contains(&power)) => {
                (a, Vec::new(), true)
            }
            _ => continue,
        };
        let uses = graph.uses(argument);
        for &place in places.iter().take(if uses.position { PLACES } else { 1 }).filter(|_| uses.time && !uses.fields) {
            let rate = graph.sensitivity(argument, Node::Time);
            let [value, rate] = [argument, rate].map(|id| in_time(graph, id, place));
            let turns = crossings(&rate, &grid, &[0.0]);
            let mut times = [&grid[..], &turns, &events].concat();
            times.sort_by(f64::total_cmp);
            events.extend(crossings(&value, &times, &levels).into_iter().chain(turns.into_iter().filter(|_| peaks)));
        }
    }
    events.retain(|&event| time.start < event && event < time.end());
    events.sort_by(f64::total_cmp);
    events.dedup();
    events
}

/// An expression at a place, with the time for its first coordinate.
fn in_time(graph: &mut Graph, id: Id, place: Point) -> Tape {
    let id = graph.rewrite(id, |graph, node| match node {
        Node::Coordinate(axis) => Some(graph.constant(place[axis])),
        Node::Normal(_) | Node::Call(_) => Some(Id::ONE),
        Node::Time => Some(graph.insert(Node::Coordinate(0))),
        _ => None,
    });
    Tape::new(graph, &[id])
}

/// Where a function passes some levels, between some times. Both lists rise.
fn crossings(tape: &Tape, times: &[f64], levels: &[f64]) -> Vec<f64> {
    let points: Vec<Point> = times.iter().map(|&time| Point([time, 0.0, 0.0])).collect();
    let values = tape.evaluate(Inputs { points: &points, ..Inputs::default() });
    let passed = |value: f64| levels.partition_point(|&level| level <= value);
    let between = |(times, values): (&[f64], &[f64])| {
        let own = &levels[passed(values[0].min(values[1]))..passed(values[0].max(values[1]))];
        let crossing = |&level: &f64| {
            root(
                |time| tape.at(Point([time, 0.0, 0.0])) - level,
                (times[0], values[0] - level),
                (times[1], values[1] - level),
            )
        };
        own.iter().map(crossing).collect::<Vec<f64>>()
    };
    times.windows(2).zip(values.windows(2)).flat_map(between).collect()
}
