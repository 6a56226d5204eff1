//! The antiderivative `H(u) = ∫ c(s) ds` of a function of one variable, from a reference point to u.
//!
//! With c a heat capacity, H is the enthalpy. It is tabulated as Chebyshev series on panels, which are halved until the
//! series have converged and interval arithmetic shows that nothing hides between their nodes. No range of u is known
//! beforehand, so the line is covered by shells around the reference point, each twice as wide as the last, and a shell is
//! tabulated when it is first reached.

use super::{Cover, Encloser, Enclosure, Graph, Id, Inputs, Node, Opaque, Tape};
use crate::base::space::{Point, Slot};
use std::f64::consts::PI;
use std::sync::{Arc, OnceLock};

/// The nodes of a panel.
const NODES: usize = 12;
/// The shells on either side, which reach to 1e45 times the first.
const SHELLS: usize = 150;
/// A panel is halved no further at this share of its shell. Past so many panels, H is not finite.
const NARROWEST: f64 = 1e-15;
const MOST_PANELS: usize = 100_000;
/// What a panel may miss of H, as a share of its size.
const ACCURACY: f64 = 1e-14;

pub struct Antiderivative {
    integrand: Arc<Integrand>,
    reference: f64,
    /// The width of the first shell.
    scale: f64,
    above: Vec<OnceLock<Shell>>,
    below: Vec<OnceLock<Shell>>,
}

/// The function c.
struct Integrand {
    tape: Tape,
    encloser: Encloser,
}

/// Panels in the order of their distance from the reference point.
struct Shell {
    panels: Vec<Panel>,
    /// H at its far end.
    end_value: f64,
}

struct Panel {
    near: f64,
    far: f64,
    /// H at the near end, and the Chebyshev series of what it gains from there.
    near_value: f64,
    series: [f64; NODES + 1],
}

impl Graph {
    /// The antiderivative of an expression that depends on one field alone. `scale` is a typical change of the field.
    pub fn antiderivative(&mut self, integrand: Id, field: Slot, reference: f64, scale: f64) -> Id {
        let integrand = Integrand { tape: Tape::new(self, &[integrand]), encloser: Encloser::new(self, &[integrand]) };
        let shells = || (0..SHELLS).map(|_| OnceLock::new()).collect();
        let table = Antiderivative { integrand: integrand.into(), reference, scale, above: shells(), below: shells() };
        let argument = self.insert(Node::Field(field));
        self.opaque(Arc::new(table), [argument, Id::ZERO, Id::ZERO])
    }
}

impl Integrand {
    fn at(&self, arguments: &[f64]) -> Vec<f64> {
        let points = vec![Point::ZERO; arguments.len()];
        self.tape.evaluate(Inputs { points: &points, normals: &[], fields: arguments })
    }

    /// What may hide between the nodes of a panel.
    fn hidden(&self, middle: f64, radius: f64) -> f64 {
        let zero = [Enclosure::constant(0.0); 3];
        let cover = Cover {
            coordinates: zero,
            normal: zero,
            fields: &[Enclosure::affine(middle, [radius])],
            witness: None,
            samples: NODES,
            has_sampled_ends: false,
        };
        self.encloser.enclose(&cover)[0].hidden
    }

    /// The panel between two points of a shell of some width, and whether it is accurate.
    fn panel(&self, near: f64, far: f64, near_value: f64, width: f64) -> (Panel, bool) {
        let (middle, radius) = (0.5 * (near + far), 0.5 * (far - near));
        let angles: [f64; NODES] = std::array::from_fn(|node| PI * (node as f64 + 0.5) / NODES as f64);
        let values = self.at(&angles.map(|angle| middle + radius * angle.cos()));
        let mut terms = [0.0; NODES + 2];
        for (degree, term) in terms[..NODES].iter_mut().enumerate() {
            let sum: f64 = angles.iter().zip(&values).map(|(angle, value)| value * (degree as f64 * angle).cos()).sum();
            *term = 2.0 * sum / NODES as f64;
        }
        // ∫ Tₖ = Tₖ₊₁/(2k + 2) − Tₖ₋₁/(2k − 2), and the constant makes the series vanish at −1.
        let mut series = [0.0; NODES + 1];
        for degree in 1..=NODES {
            series[degree] = radius * (terms[degree - 1] - terms[degree + 1]) / (2 * degree) as f64;
            series[0] -= if degree % 2 == 0 { series[degree] } else { -series[degree] };
        }
        let sizes = || values.iter().map(|value| value.abs());
        let size = near_value.abs()
            + sizes().fold(f64::INFINITY, f64::min) * width
            + sizes().fold(0.0, f64::max) * radius.abs();
        // Rounding in c stays in the last terms however short the panel is, but counts ever less in the integral.
        let missed = (terms[NODES - 1].abs() + terms[NODES - 2].abs() + self.hidden(middle, radius)) * radius.abs();
        let is_undefined = values.iter().all(|value| !value.is_finite());
        let is_accurate = missed <= ACCURACY * size + f64::MIN_POSITIVE;
        (Panel { near, far, near_value, series }, is_accurate || is_undefined)
    }

    fn shell(&self, near: f64, far: f64, near_value: f64) -> Shell {
        let (width, mut open) = ((far - near).abs(), vec![(near, far)]);
        let narrowest = NARROWEST * width.max(far.abs());
        let mut shell = Shell { panels: Vec::new(), end_value: near_value };
        while let Some((near, far)) = open.pop() {
            let (mut panel, is_accurate) = self.panel(near, far, shell.end_value, width);
            if shell.panels.len() > MOST_PANELS {
                panel.near_value = f64::NAN;
            }
            if is_accurate || (far - near).abs() < narrowest || shell.panels.len() > MOST_PANELS {
                shell.end_value = panel.at(far);
                shell.panels.push(panel);
            } else {
                let middle = 0.5 * (near + far);
                open.extend([(middle, far), (near, middle)]);
            }
        }
        shell
    }
}

impl Panel {
    /// By Clenshaw's recurrence.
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
    fn at(&self, u: f64) -> f64 {
        let (shells, side) = if u >= self.reference { (&self.above, 1.0) } else { (&self.below, -1.0) };
        let (mut near, mut near_value, mut reach) = (self.reference, 0.0, self.scale);
        for shell in shells.iter().take_while(|_| u.is_finite()) {
            let far = self.reference + side * reach;
            let shell = shell.get_or_init(|| self.integrand.shell(near, far, near_value));
            if side * (u - far) <= 0.0 {
                return shell.panels[shell.panels.partition_point(|panel| side * (u - panel.far) > 0.0)].at(u);
            }
            (near, near_value, reach) = (far, shell.end_value, 2.0 * reach);
        }
        f64::NAN
    }
}

impl Opaque for Antiderivative {
    fn values(&self, arguments: &[Point]) -> Vec<f64> {
        arguments.iter().map(|argument| self.at(argument[0])).collect()
    }

    fn slope(&self, argument: usize) -> Option<Arc<dyn Opaque>> {
        (argument == 0).then(|| self.integrand.clone() as _)
    }
}

impl Opaque for Integrand {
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
    fn a_narrow_peak_with_rounding_in_its_tails_has_its_whole_area() {
        let (mut graph, field) = (Graph::default(), Slot::value(0));
        let u = graph.insert(Node::Field(field));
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
    }
}
