//! The antiderivative `H(u) = ∫ c(s) ds` of a function of one variable, from a reference point to u.
//!
//! With c a heat capacity H is the enthalpy, and with a conductivity it is Kirchhoff's potential. H is tabulated as Chebyshev
//! series on panels, which are halved until the series have converged and interval arithmetic shows that nothing hides
//! between their nodes. No range of u is known beforehand, so the line is covered by shells around the reference point, each
//! reaching twice as far as the last, and a shell is tabulated when it is first needed.

use super::opaque::TableBounds;
use super::{Cover, Encloser, Enclosure, Graph, GraphNode, Id, Inputs, Interval, Opaque, Tape};
use crate::base::numeric::root;
use crate::base::space::{Point, Slot};
use std::f64::consts::PI;
use std::sync::{Arc, OnceLock};

/// The number of Chebyshev nodes on a panel.
const NODES: usize = 12;
/// The number of shells on either side. The last reaches about 1e45 times as far as the first.
const SHELLS: usize = 150;
/// A panel that is narrower than this fraction of its shell is not halved.
const NARROWEST: f64 = 1e-15;
/// Past so many panels in one shell, H is given up as NaN.
const MOST_PANELS: usize = 100_000;
/// The error that one panel may add to H, relative to the size of H.
const ACCURACY: f64 = 1e-14;
/// Where c falls below this, the accuracy of H leaves too few digits of u for an inverse.
const LEAST_SLOPE: f64 = 1e-9;

/// The function H, tabulated on demand.
pub struct Antiderivative {
    integrand: Arc<ScalarIntegrand>,
    reference: f64,
    /// H at the reference point.
    offset: f64,
    /// The width of the first shell.
    scale: f64,
    /// The shells on either side of the reference point, from the nearest outward.
    above: Vec<OnceLock<PanelSequence>>,
    below: Vec<OnceLock<PanelSequence>>,
}

/// u as a function of H.
struct InverseTable(Arc<Antiderivative>);

/// `du/dH` as a function of H.
struct InverseSlope(Arc<Antiderivative>);

/// The function c.
struct ScalarIntegrand {
    tape: Tape,
    encloser: Encloser,
}

/// Panels in the order of their distance from the reference point.
struct PanelSequence {
    panels: Vec<ChebyshevPanel>,
    /// H at its far end.
    end_value: f64,
}

/// An interval on which H is one polynomial. `near` is the end toward the reference point.
struct ChebyshevPanel {
    near: f64,
    far: f64,
    /// H at the near end, and the Chebyshev series of what it gains from there.
    near_value: f64,
    series: [f64; NODES + 1],
}

impl Graph {
    /// The antiderivative of an expression that depends on one field alone. `scale` is a typical change of the field.
    pub fn antiderivative(&mut self, integrand: Id, field: Slot, reference: f64, scale: f64) -> Id {
        let table = Antiderivative::new(self, integrand, reference, scale);
        let argument = self.insert(GraphNode::Field(field));
        self.opaque(Arc::new(table), [argument, Id::ZERO, Id::ZERO])
    }
}

impl ScalarIntegrand {
    fn at(&self, arguments: &[f64]) -> Vec<f64> {
        let points = vec![Point::ZERO; arguments.len()];
        self.tape.evaluate(Inputs { points: &points, normals: &[], fields: arguments })
    }

    /// The bounds of c over a range that has so many samples.
    fn enclosure(&self, middle: f64, radius: f64, samples: usize) -> Enclosure<1> {
        let zero = [Enclosure::constant(0.0); 3];
        let cover = Cover {
            coordinates: zero,
            normal: zero,
            fields: &[Enclosure::affine(middle, [radius])],
            witness: None,
            samples,
            has_sampled_ends: false,
        };
        self.encloser.enclose(&cover)[0]
    }

    fn enclosure_over(&self, range: Interval, samples: usize) -> Enclosure<1> {
        self.enclosure(0.5 * (range.lo + range.hi), 0.5 * range.width(), samples)
    }

    /// The panel between two points of a shell, and whether it needs no halving.
    fn panel(&self, near: f64, far: f64, near_value: f64, shell_width: f64) -> (ChebyshevPanel, bool) {
        let (middle, radius) = (0.5 * (near + far), 0.5 * (far - near));
        let angles: [f64; NODES] = std::array::from_fn(|node| PI * (node as f64 + 0.5) / NODES as f64);
        let values = self.at(&angles.map(|angle| middle + radius * angle.cos()));
        let coefficients = chebyshev_coefficients(&angles, &values);
        let panel = ChebyshevPanel { near, far, near_value, series: integrated_series(&coefficients, radius) };

        let smallest = values.iter().map(|value| value.abs()).fold(f64::INFINITY, f64::min);
        let largest = values.iter().map(|value| value.abs()).fold(0.0, f64::max);
        let size_of_integral = near_value.abs() + smallest * shell_width + largest * radius.abs();
        // Round-off in c stays in the last coefficients however short the panel is, but counts ever less in the integral.
        let hidden = self.enclosure(middle, radius, NODES).hidden;
        let error = (coefficients[NODES - 1].abs() + coefficients[NODES - 2].abs() + hidden) * radius.abs();
        let is_accurate = error <= ACCURACY * size_of_integral + f64::MIN_POSITIVE;
        let is_undefined = values.iter().all(|value| !value.is_finite());
        (panel, is_accurate || is_undefined)
    }

    /// Tabulates a shell by adaptive bisection. The nearer half goes first, since each panel starts from the last one's value.
    fn shell(&self, near: f64, far: f64, near_value: f64) -> PanelSequence {
        let width = (far - near).abs();
        let narrowest = NARROWEST * width.max(far.abs());
        let mut shell = PanelSequence { panels: Vec::new(), end_value: near_value };
        let mut pending = vec![(near, far)];
        while let Some((near, far)) = pending.pop() {
            let (mut panel, is_accurate) = self.panel(near, far, shell.end_value, width);
            let has_given_up = shell.panels.len() > MOST_PANELS;
            if has_given_up {
                panel.near_value = f64::NAN;
            }
            if is_accurate || (far - near).abs() < narrowest || has_given_up {
                shell.end_value = panel.at(far);
                shell.panels.push(panel);
            } else {
                let middle = 0.5 * (near + far);
                pending.extend([(middle, far), (near, middle)]);
            }
        }
        shell
    }
}

/// The coefficients of the interpolant `a₀/2 + Σ aₖ·Tₖ` of values at the nodes `cos(angle)`, followed by two zeros.
fn chebyshev_coefficients(angles: &[f64; NODES], values: &[f64]) -> [f64; NODES + 2] {
    let mut coefficients = [0.0; NODES + 2];
    for (degree, coefficient) in coefficients[..NODES].iter_mut().enumerate() {
        let sum: f64 = angles.iter().zip(values).map(|(angle, value)| value * (degree as f64 * angle).cos()).sum();
        *coefficient = 2.0 * sum / NODES as f64;
    }
    coefficients
}

/// The Chebyshev series of `radius` times the integral from −1, by `∫ Tₖ = Tₖ₊₁/(2k + 2) − Tₖ₋₁/(2k − 2)`.
fn integrated_series(coefficients: &[f64; NODES + 2], radius: f64) -> [f64; NODES + 1] {
    let mut series = [0.0; NODES + 1];
    for degree in 1..=NODES {
        series[degree] = radius * (coefficients[degree - 1] - coefficients[degree + 1]) / (2 * degree) as f64;
        // The constant term makes the series vanish at −1, where Tₖ = (−1)ᵏ.
        series[0] -= if degree % 2 == 0 { series[degree] } else { -series[degree] };
    }
    series
}

impl ChebyshevPanel {
    /// `H(u)` without the offset, by Clenshaw's recurrence.
    fn at(&self, u: f64) -> f64 {
        let t = (2.0 * u - self.near - self.far) / (self.far - self.near);
        let (mut last, mut before) = (0.0, 0.0);
        for term in self.series[1..].iter().rev() {
            (last, before) = (term + 2.0 * t * last - before, last);
        }
        self.near_value + (self.series[0] + t * last - before)
    }
}

impl Antiderivative {
    /// The antiderivative of an expression of one field. It vanishes at `reference`. `scale` is a typical change of the field.
    pub fn new(graph: &Graph, integrand: Id, reference: f64, scale: f64) -> Self {
        let integrand =
            ScalarIntegrand { tape: Tape::new(graph, &[integrand]), encloser: Encloser::new(graph, &[integrand]) };
        let shells = || (0..SHELLS).map(|_| OnceLock::new()).collect();
        Self { integrand: integrand.into(), reference, offset: 0.0, scale, above: shells(), below: shells() }
    }

    /// Sets the value of H at the reference point.
    pub fn starting_from(self, offset: f64) -> Self {
        Self { offset, ..self }
    }

    /// The near and the far end of a shell, on the side −1 or 1.
    fn ends(&self, side: f64, shell: usize) -> [f64; 2] {
        let reach = side * self.scale * 2f64.powi(shell as i32);
        [self.reference + if shell == 0 { 0.0 } else { 0.5 * reach }, self.reference + reach]
    }

    /// The shells on one side, each tabulated as it is reached. Their values do not have the offset.
    fn shells(&self, side: f64) -> impl Iterator<Item = &PanelSequence> {
        let shells = if side > 0.0 { &self.above } else { &self.below };
        let mut near_value = 0.0;
        shells.iter().enumerate().map(move |(number, shell)| {
            let [near, far] = self.ends(side, number);
            let shell = shell.get_or_init(|| self.integrand.shell(near, far, near_value));
            near_value = shell.end_value;
            shell
        })
    }

    /// `H(u)`, or NaN beyond the last shell.
    pub fn at(&self, u: f64) -> f64 {
        if !u.is_finite() {
            return f64::NAN;
        }
        let side = if u >= self.reference { 1.0 } else { -1.0 };
        for shell in self.shells(side) {
            let panels_passed = shell.panels.partition_point(|panel| side * (u - panel.far) > 0.0);
            if let Some(panel) = shell.panels.get(panels_passed) {
                return self.offset + panel.at(u);
            }
        }
        f64::NAN
    }

    /// Whether c, which is to be about one at the reference point, is sure to stay clear of zero.
    pub fn is_invertible(&self) -> bool {
        let mut shells = (0..SHELLS).flat_map(|shell| [self.ends(-1.0, shell), self.ends(1.0, shell)]);
        shells.all(|[near, far]| {
            self.integrand.enclosure_over(Interval::between(near, far), NODES).range.lo >= LEAST_SLOPE
        })
    }

    /// u as a function of H, for use in a graph.
    pub fn inverse(self: &Arc<Self>) -> Arc<dyn Opaque> {
        Arc::new(InverseTable(self.clone()))
    }

    /// The u at which H has a value, if H is invertible.
    pub fn solve(&self, value: f64) -> f64 {
        let gain = value - self.offset;
        if !gain.is_finite() {
            return f64::NAN;
        }
        let side = if gain >= 0.0 { 1.0 } else { -1.0 };
        let Some(shell) = self.shells(side).find(|shell| side * (gain - shell.end_value) <= 0.0) else {
            return f64::NAN;
        };
        let panels_begun = shell.panels.partition_point(|panel| side * (gain - panel.near_value) >= 0.0);
        let panel = &shell.panels[panels_begun.saturating_sub(1)];
        let residual = |u: f64| panel.at(u) - gain;
        let (at_near, at_far) = (residual(panel.near), residual(panel.far));
        // Round-off may leave a gap between two panels, so that the residual does not change sign.
        if side * at_near >= 0.0 {
            panel.near
        } else if side * at_far <= 0.0 {
            panel.far
        } else {
            root(residual, (panel.near, at_near), (panel.far, at_far))
        }
    }
}

/// The bounds of a rising function, from its values at the ends of a range and the bounds of its slope. What samples at
/// some `spacing` miss of the function is at most that spacing times what they miss of the slope.
fn bounds_from_slope(ends: Interval, slope: Interval, hidden_slope: f64, spacing: f64) -> Option<TableBounds> {
    let hidden = hidden_slope.min(slope.width()) * spacing;
    (ends.width().is_finite() && slope.lo > 0.0).then_some(TableBounds { range: ends, slope, hidden, knots: 0 })
}

impl Opaque for Antiderivative {
    fn values(&self, arguments: &[Point]) -> Vec<f64> {
        arguments.iter().map(|argument| self.at(argument[0])).collect()
    }

    fn slope(&self, argument: usize) -> Option<Arc<dyn Opaque>> {
        (argument == 0).then(|| self.integrand.clone() as _)
    }

    fn bounds(&self, arguments: Interval, samples: usize) -> Option<TableBounds> {
        let ends = Interval::between(self.at(arguments.lo), self.at(arguments.hi));
        let slope = self.integrand.enclosure_over(arguments, samples);
        bounds_from_slope(ends, slope.range, slope.hidden, arguments.width() / samples as f64)
    }
}

impl Opaque for InverseTable {
    fn values(&self, arguments: &[Point]) -> Vec<f64> {
        arguments.iter().map(|argument| self.0.solve(argument[0])).collect()
    }

    fn slope(&self, argument: usize) -> Option<Arc<dyn Opaque>> {
        (argument == 0).then(|| Arc::new(InverseSlope(self.0.clone())) as _)
    }

    fn bounds(&self, arguments: Interval, samples: usize) -> Option<TableBounds> {
        let ends = Interval::between(self.0.solve(arguments.lo), self.0.solve(arguments.hi));
        let forward = self.0.integrand.enclosure_over(ends, samples);
        // Over a wide range the bounds of c are loose, but it is known to stay clear of zero.
        let slope = Interval::between(forward.range.lo.max(LEAST_SLOPE), forward.range.hi).recip();
        bounds_from_slope(ends, slope, forward.hidden * slope.hi * slope.hi, arguments.width() / samples as f64)
    }
}

impl Opaque for InverseSlope {
    fn values(&self, arguments: &[Point]) -> Vec<f64> {
        let fields: Vec<f64> = arguments.iter().map(|argument| self.0.solve(argument[0])).collect();
        self.0.integrand.at(&fields).into_iter().map(f64::recip).collect()
    }

    /// Only the derivative of a report's second derivative asks for this, and an adjoint can do without it.
    fn slope(&self, _argument: usize) -> Option<Arc<dyn Opaque>> {
        None
    }
}

impl Opaque for ScalarIntegrand {
    fn values(&self, arguments: &[Point]) -> Vec<f64> {
        self.at(&arguments.iter().map(|argument| argument[0]).collect::<Vec<f64>>())
    }

    /// Only the first derivative of an antiderivative is ever taken.
    fn slope(&self, _argument: usize) -> Option<Arc<dyn Opaque>> {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::expr::Unary;

    #[test]
    fn a_narrow_peak_with_rounding_in_its_tails_has_its_whole_area_and_an_inverse() {
        let (mut graph, field) = (Graph::default(), Slot::value(0));
        let u = graph.insert(GraphNode::Field(field));
        let (scaled, one) = (graph.scale(u, 1e6), Id::ONE);
        let argument = graph.shift(scaled, -0.37e6);
        let step = graph.unary(Unary::Tanh, argument);
        let square = graph.mul(step, step);
        let peak = graph.sub(one, square);
        let tall = graph.scale(peak, 1e6);
        let capacity = graph.add(tall, one);
        let enthalpy = graph.antiderivative(capacity, field, 0.0, 1.0);
        let values = Tape::new(&graph, &[enthalpy]).evaluate(Inputs {
            points: &[Point::ZERO; 3],
            normals: &[],
            fields: &[-5.0, 0.37, 9.0],
        });
        assert!(values.iter().zip([-5.0, 1.37, 11.0]).all(|(found, right)| (found - right).abs() < 1e-9), "{values:?}");

        let table = Antiderivative::new(&graph, capacity, 0.0, 1.0).starting_from(2.0);
        assert!(table.is_invertible() && !Antiderivative::new(&graph, tall, 0.37, 1.0).is_invertible());
        for u in [-5.0, 0.0, 0.369_999, 0.37, 0.370_002, 1.0, 9e9] {
            assert!((table.solve(table.at(u)) - u).abs() <= 1e-14 * (1.0 + u.abs()), "{u}");
        }
    }
}
