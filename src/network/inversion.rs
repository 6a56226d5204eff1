//! Kelvin's transform, which turns the outside of a ball into its inside.
//!
//! A field around an inclusion falls off as multipoles do, and no network in x follows that. But a multipole is
//! `(r/a)^m · V(y)` for a polynomial V in `y = a·(x − c)/r²`, and a network in y follows V with few neurons.

use crate::base::space::{Partial, Point};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Inversion {
    pub center: Point,
    pub radius: f64,
    /// The power m. In d dimensions 2 − d gives the harmonic multipoles, and 4 − d also the biharmonic ones of flow and
    /// elasticity. With none the factor is `ln(r/a)`, the field of a source in 2D.
    pub power: Option<i32>,
}

impl Inversion {
    pub fn image(self, x: Point) -> Point {
        (x - self.center) * (self.radius / (x - self.center).dot(x - self.center))
    }

    pub fn preimage(self, y: Point) -> Point {
        self.center + y * (self.radius / y.dot(y))
    }

    /// A derivative of the field at `x`, as the factor of each derivative of V.
    fn chain(self, x: Point, partial: Partial) -> [f64; Partial::COUNT] {
        let (r, mut factors) = (x.distance(self.center), [0.0; Partial::COUNT]);
        let (n, m) = ((x - self.center) * (1.0 / r), f64::from(self.power.unwrap_or(0)));
        // The factor, and its derivative along r.
        let g = self.power.map_or_else(|| (r / self.radius).ln(), |power| (r / self.radius).powi(power));
        let slope = self.power.map_or(1.0, |_| m * g) / r;
        let delta = |i: usize, j: usize| f64::from(i == j);
        let jacobian = |k: usize, i: usize| self.radius / (r * r) * (delta(k, i) - 2.0 * n[k] * n[i]);
        match *partial.axes() {
            [i] => {
                factors[0] = slope * n[i];
                (0..3).for_each(|k| factors[Partial::first(k).index()] = g * jacobian(k, i));
            }
            [i, j] => {
                factors[0] = slope * (delta(i, j) + (m - 2.0) * n[i] * n[j]) / r;
                for k in 0..3 {
                    let bend =
                        8.0 * n[i] * n[j] * n[k] - 2.0 * (delta(k, i) * n[j] + delta(k, j) * n[i] + delta(i, j) * n[k]);
                    let mixed = slope * (n[i] * jacobian(k, j) + n[j] * jacobian(k, i));
                    factors[Partial::first(k).index()] = mixed + g * self.radius / r.powi(3) * bend;
                    (0..3).for_each(|l| factors[Partial::second(k, l).index()] += g * jacobian(k, i) * jacobian(l, j));
                }
            }
            _ => factors[0] = g,
        }
        factors
    }

    /// The same at many points: each derivative of V that takes part, with its factor at each point. Beside a logarithm,
    /// V is a constant.
    pub fn chains(self, points: &[Point], partial: Partial) -> Vec<(Partial, Vec<f64>)> {
        let chains: Vec<[f64; Partial::COUNT]> = points.iter().map(|&x| self.chain(x, partial)).collect();
        let lower = Partial::up_to(self.power.map_or(0, |_| partial.order()));
        let used = lower.filter(|of| chains.iter().any(|chain| chain[of.index()] != 0.0));
        used.map(|of| (of, chains.iter().map(|chain| chain[of.index()]).collect())).collect()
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
            let inversion = Inversion { center: Point([0.2, -0.1, 0.3]), radius: 0.6, power };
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
