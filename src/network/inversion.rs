//! Kelvin's transform, which turns the outside of a ball into its inside.
//!
//! A field around an inclusion falls off as multipoles do, and no network in x follows that. But a multipole is
//! `(r/a)^m · V(y)` for a polynomial V in `y = a·(x − c)/r²`, and a network in y follows V with few neurons.

use crate::base::space::{Partial, Point};

/// The transform about the sphere with the centre c and the radius a.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct KelvinTransform {
    pub center: Point,
    pub radius: f64,
    /// The power m. In d dimensions 2 − d gives the harmonic multipoles, and 4 − d also the biharmonic ones of flow and
    /// elasticity. With none the factor is `ln(r/a)`, the field of a source in 2D.
    pub power: Option<i32>,
}

impl KelvinTransform {
    /// The inverted coordinates y of a point. The outside of the sphere maps into the unit ball.
    pub fn image(self, x: Point) -> Point {
        (x - self.center) * (self.radius / (x - self.center).dot(x - self.center))
    }

    /// The point with the inverted coordinates y.
    pub fn preimage(self, y: Point) -> Point {
        self.center + y * (self.radius / y.dot(y))
    }

    /// The chain rule for the field `g(r)·V(y(x))`: one of its derivatives at `x`, as a coefficient for each derivative of V.
    fn chain(self, x: Point, partial: Partial) -> [f64; Partial::COUNT] {
        let r = x.distance(self.center);
        let n = (x - self.center) * (1.0 / r);
        // The radial factor g and dg/dr. Both forms have g'' = (m − 1)·g'/r, with m = 0 for the logarithm.
        let m = f64::from(self.power.unwrap_or(0));
        let (g, dg) = match self.power {
            Some(power) => {
                let g = (r / self.radius).powi(power);
                (g, m * g / r)
            }
            None => ((r / self.radius).ln(), 1.0 / r),
        };
        let delta = |i: usize, j: usize| f64::from(i == j);
        // ∂yₖ/∂xᵢ
        let jacobian = |k: usize, i: usize| self.radius / (r * r) * (delta(k, i) - 2.0 * n[k] * n[i]);

        let mut coefficients = [0.0; Partial::COUNT];
        let value = Partial::VALUE.index();
        match *partial.axes() {
            [i] => {
                coefficients[value] = dg * n[i];
                for k in 0..3 {
                    coefficients[Partial::first(k).index()] = g * jacobian(k, i);
                }
            }
            [i, j] => {
                coefficients[value] = dg * (delta(i, j) + (m - 2.0) * n[i] * n[j]) / r;
                for k in 0..3 {
                    // ∂²yₖ/∂xᵢ∂xⱼ, without its factor a/r³.
                    let hessian =
                        8.0 * n[i] * n[j] * n[k] - 2.0 * (delta(k, i) * n[j] + delta(k, j) * n[i] + delta(i, j) * n[k]);
                    let cross_terms = dg * (n[i] * jacobian(k, j) + n[j] * jacobian(k, i));
                    coefficients[Partial::first(k).index()] = cross_terms + g * self.radius / r.powi(3) * hessian;
                    for l in 0..3 {
                        coefficients[Partial::second(k, l).index()] += g * jacobian(k, i) * jacobian(l, j);
                    }
                }
            }
            _ => coefficients[value] = g,
        }
        coefficients
    }

    /// A derivative of the field at many points: each derivative of V that takes part, with its coefficient at each point.
    pub fn chains(self, points: &[Point], partial: Partial) -> Vec<(Partial, Vec<f64>)> {
        let at_points: Vec<[f64; Partial::COUNT]> = points.iter().map(|&x| self.chain(x, partial)).collect();
        // Beside a logarithm, V is a constant.
        let highest_order = if self.power.is_some() { partial.order() } else { 0 };
        let mut terms = Vec::new();
        for inner in Partial::up_to(highest_order) {
            let coefficients = at_points.iter().map(|coefficients| coefficients[inner.index()]);
            if coefficients.clone().any(|coefficient| coefficient != 0.0) {
                terms.push((inner, coefficients.collect()));
            }
        }
        terms
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With V = exp(w·y), each derivative must be the difference quotient of the one below it.
    #[test]
    fn the_chain_rule_matches_differences() {
        let (w, x, h) = (Point([0.7, -1.1, 0.4]), Point([1.0, 0.9, -0.8]), 1e-5);
        for power in [Some(-1), Some(2), None] {
            let inversion = KelvinTransform { center: Point([0.2, -0.1, 0.3]), radius: 0.6, power };
            let field = |x: Point, partial: Partial| {
                let terms = Partial::up_to(2).map(|of| inversion.chain(x, partial)[of.index()] * of.monomial(w));
                terms.sum::<f64>() * w.dot(inversion.image(x)).exp()
            };
            for (partial, axis) in Partial::up_to(1).flat_map(|partial| (0..3).map(move |axis| (partial, axis))) {
                let quotient =
                    (field(x + Point::unit(axis) * h, partial) - field(x - Point::unit(axis) * h, partial)) / (2.0 * h);
                assert!((field(x, partial.then(axis).unwrap()) - quotient).abs() < 1e-8);
            }
        }
    }
}
