//! Functions that are no formulas: tables, saved solutions, and closures.

use super::{Graph, Id, Interval, Node};
use crate::base::space::Point;
use std::sync::Arc;

/// A body is cut at the knots of a table of position, if it has at most so many.
const MOST_KNOTS: usize = 200;

/// The step of a difference quotient of the fourth order, over the size of the body. It is about `ε^(1/5)`, where rounding
/// and truncation balance.
const STEP: f64 = 7e-4;

/// A function of three arguments, which come as a point.
pub trait Opaque: Send + Sync {
    fn values(&self, arguments: &[Point]) -> Vec<f64>;

    /// Its derivative with respect to one argument. None if that is zero.
    fn slope(&self, argument: usize) -> Option<Arc<dyn Opaque>>;

    /// The values of the first argument at which it has a kink or a jump. None if they are not known.
    fn knots(&self) -> Option<&[f64]> {
        None
    }

    /// Its bounds over a range of the first argument that has so many samples. None if they are not known.
    fn bounds(&self, _arguments: Interval, _samples: usize) -> Option<TableBounds> {
        None
    }
}

/// What a table does over a range of its argument.
pub struct TableBounds {
    pub range: Interval,
    pub slope: Interval,
    /// The most by which it departs from the straight lines between even samples.
    pub hidden: f64,
    /// The knots within the range.
    pub knots: usize,
}

/// Linear between its knots, and constant past the ends.
pub struct Piecewise {
    knots: Arc<[f64]>,
    /// Before the first knot, and after each: the value at that knot, and the slope.
    lines: Vec<[f64; 2]>,
}

impl Piecewise {
    /// The first entries must rise or fall. Two that are equal make a jump.
    pub fn new(mut rows: Vec<[f64; 2]>) -> Result<Self, String> {
        let (Some(first), Some(last)) = (rows.first(), rows.last()) else { return Err("has no rows".into()) };
        if first[0] > last[0] {
            rows.reverse();
        }
        if let Some(pair) = rows.windows(2).find(|pair| pair[1][0] < pair[0][0]) {
            return Err(format!("is out of order at {} and {}; sort it by its first column", pair[0][0], pair[1][0]));
        }
        let line = |k: usize| match rows.get(k + 1).filter(|next| next[0] > rows[k][0]) {
            Some(next) => [rows[k][1], (next[1] - rows[k][1]) / (next[0] - rows[k][0])],
            None => [rows[k][1], 0.0],
        };
        let lines = [[rows[0][1], 0.0]].into_iter().chain((0..rows.len()).map(line)).collect();
        Ok(Self { knots: rows.iter().map(|row| row[0]).collect(), lines })
    }
}

impl Piecewise {
    /// The value of the line that follows so many knots.
    fn on_line(&self, line: usize, x: f64) -> f64 {
        let [value, slope] = self.lines[line];
        if slope == 0.0 { value } else { value + slope * (x - self.knots[line.saturating_sub(1)]) }
    }

    fn at(&self, x: f64) -> f64 {
        if x.is_nan() { x } else { self.on_line(self.knots.partition_point(|&knot| knot <= x), x) }
    }
}

impl Opaque for Piecewise {
    fn values(&self, arguments: &[Point]) -> Vec<f64> {
        arguments.iter().map(|x| self.at(x[0])).collect()
    }

    fn bounds(&self, arguments: Interval, samples: usize) -> Option<TableBounds> {
        let first = self.knots.partition_point(|&knot| knot <= arguments.lo);
        let past = self.knots.partition_point(|&knot| knot < arguments.hi).max(first);
        let mut bounds = TableBounds {
            range: Interval::between(self.on_line(first, arguments.lo), self.on_line(past, arguments.hi)),
            slope: Interval::point(self.lines[first][1]),
            hidden: 0.0,
            knots: past - first,
        };
        let spacing = arguments.width() / samples as f64;
        for line in first..past {
            let knot = self.knots[line];
            let sides = Interval::between(self.on_line(line, knot), self.on_line(line + 1, knot));
            let jumps = sides.width() > 1e-14 * sides.magnitude();
            bounds.range = bounds.range.hull(sides);
            bounds.slope =
                bounds.slope.hull(if jumps { Interval::ALL } else { Interval::point(self.lines[line + 1][1]) });
            let before = knot - (knot - arguments.lo) % spacing;
            let chord = self.at(before) + (self.at(before + spacing) - self.at(before)) * (knot - before) / spacing;
            bounds.hidden = bounds.hidden.max((sides - Interval::point(chord)).magnitude());
        }
        Some(bounds)
    }

    fn slope(&self, argument: usize) -> Option<Arc<dyn Opaque>> {
        let lines: Vec<[f64; 2]> = self.lines.iter().map(|line| [line[1], 0.0]).collect();
        (argument == 0 && lines.iter().any(|line| line[0] != 0.0))
            .then(|| Arc::new(Self { knots: self.knots.clone(), lines }) as _)
    }

    fn knots(&self) -> Option<&[f64]> {
        Some(&self.knots)
    }
}

impl Graph {
    pub(super) fn opaque_slope(&mut self, function: usize, argument: usize, at: [Id; 3]) -> Id {
        if self.opaques[function].1[argument].is_none() {
            let Some(slope) = self.opaques[function].0.slope(argument) else { return Id::ZERO };
            self.opaques[function].1[argument] = Some(self.opaques.len());
            self.opaques.push((slope, [None; 3]));
        }
        self.opaques[function].1[argument].map_or(Id::ZERO, |slope| self.apply(slope, at))
    }

    /// One where a test holds, and zero elsewhere.
    pub fn indicator(&mut self, holds: impl Fn(Point) -> bool + Send + Sync + 'static) -> Id {
        let id = self.call(Arc::new(move |points| points.iter().map(|&x| holds(x).into()).collect()));
        self.functions.last_mut().into_iter().for_each(|own| own.1 = [Some(Id::ZERO); 3]);
        id
    }

    /// The derivative of a closure, by central differences.
    pub(super) fn difference(&mut self, function: usize, axis: usize) -> Id {
        let ((values, known), step) = (self.functions[function].clone(), STEP * self.length);
        let slope = move |points: &[Point]| {
            let around = |&x: &Point| [-2.0, -1.0, 1.0, 2.0].map(|k| x + Point::unit(axis) * (k * step));
            let values = values(&points.iter().flat_map(around).collect::<Vec<_>>());
            values.as_chunks().0.iter().map(|[a, b, c, d]| (a - d + 8.0 * (c - b)) / (12.0 * step)).collect()
        };
        let id = known[axis].unwrap_or_else(|| self.call(Arc::new(slope)));
        *self.functions[function].1[axis].insert(id)
    }

    /// Whether some expression has needed the derivative of a closure, whose error no residual shows.
    pub fn has_differences(&self) -> bool {
        self.functions.iter().flat_map(|own| own.1).flatten().any(|slope| slope != Id::ZERO)
    }

    pub fn knots(&self, function: usize) -> Option<&[f64]> {
        self.opaques[function].0.knots()
    }

    /// Those at which a body is cut.
    pub(super) fn few_knots(&self, function: usize) -> Option<&[f64]> {
        self.knots(function).filter(|knots| knots.len() <= MOST_KNOTS)
    }

    /// Whether some expressions have a function of position that the body is not cut along: a saved solution or a long table.
    pub fn hides_features(&self, roots: &[Id]) -> bool {
        let hides = |id: Id| matches!(self.node(id), Node::Apply(k, _) if self.uses(id).position && self.few_knots(k).is_none());
        self.reachable(roots).into_iter().any(hides)
    }
}
