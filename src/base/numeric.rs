//! Small numerical tools: Gauss–Legendre rules, roots of functions of one variable, a compass search for minima,
//! low-discrepancy points, and disjoint sets.

use crate::base::space::Point;
use faer::reborrow::ReborrowMut;
use faer::{MatMut, MatRef};
use std::f64::consts::PI;
use std::sync::OnceLock;

/// The most nodes of a Gauss rule.
pub const MAX_GAUSS: usize = 128;

/// An argument, and the value of a function there.
type Sample = (f64, f64);

/// The Gauss–Legendre nodes and weights on [0, 1], in rising order. `n` is clamped to between 1 and [`MAX_GAUSS`].
pub fn gauss(n: usize) -> &'static [(f64, f64)] {
    static RULES: [OnceLock<Vec<(f64, f64)>>; MAX_GAUSS] = [const { OnceLock::new() }; MAX_GAUSS];
    let n = n.clamp(1, MAX_GAUSS);
    RULES[n - 1].get_or_init(|| (0..n).map(|k| gauss_node(n, k)).collect())
}

/// Node k of n with its weight, on [0, 1]. On [−1, 1] the node is a root x of `Pₙ`, found by Newton's method from its
/// asymptotic place, and has the weight `2/((1 − x²)·Pₙ'(x)²)`.
fn gauss_node(n: usize, k: usize) -> (f64, f64) {
    let mut x = -(PI * (k as f64 + 0.75) / (n as f64 + 0.5)).cos();
    for _ in 0..6 {
        let (value, slope) = legendre(n, x);
        x -= value / slope;
    }
    let (_, slope) = legendre(n, x);
    (0.5 * (1.0 + x), 1.0 / ((1.0 - x * x) * slope.powi(2)))
}

/// The Legendre polynomial `Pₙ(x)` and its derivative, by the three-term recurrence, for |x| < 1.
fn legendre(n: usize, x: f64) -> (f64, f64) {
    let (mut current, mut previous) = (1.0, 0.0);
    for k in (0..n).map(|k| k as f64) {
        let next = ((2.0 * k + 1.0) * x * current - k * previous) / (k + 1.0);
        (current, previous) = (next, current);
    }
    (current, n as f64 * (x * current - previous) / (x * x - 1.0))
}

/// The map `(1 − cos πt)/2` and its derivative. It takes even points of [0, 1] to Chebyshev's, which cluster at both ends.
pub fn clustered(t: f64) -> (f64, f64) {
    (0.5 - 0.5 * (PI * t).cos(), 0.5 * PI * (PI * t).sin())
}

/// Point `k` of the Kronecker sequence `ξᵢ = frac(½ + (k + 1)/φⁱ)`, where `φ^(dim + 1) = φ + 1`. The first `dim` coordinates
/// fill the unit cube evenly.
pub fn kronecker(dim: usize, k: usize) -> [f64; 3] {
    let ratio: f64 = [1.618_033_988_749_895, 1.324_717_957_244_746, 1.220_744_084_605_759_6][dim - 1];
    let fraction = |t: f64| t - (t as u64) as f64;
    [ratio, ratio * ratio, ratio * ratio * ratio].map(|power| fraction(0.5 + (k + 1) as f64 / power))
}

/// The place where `f` changes sign between two (argument, value) pairs. `f` may jump there.
///
/// This is Chandrupatla's method: inverse quadratic interpolation where the last three points allow it, and bisection
/// elsewhere. The bracket is `[a, b]`, with `a` the newest point, and `c` is the point that was dropped last.
pub fn root(f: impl Fn(f64) -> f64, (mut a, mut fa): Sample, (mut b, mut fb): Sample) -> f64 {
    let absolute_tolerance = 1e-17 * (b - a).abs();
    // The next point lies this fraction of the way from a to b. The first comes from the secant.
    let secant = fa / (fa - fb);
    let mut fraction = if secant.is_normal() { secant } else { 0.5 };
    for _ in 0..128 {
        let least_fraction = (f64::EPSILON * a.abs().max(b.abs()) + absolute_tolerance) / (b - a).abs();
        if fa == 0.0 || fb == 0.0 || least_fraction >= 0.5 || least_fraction.is_nan() {
            break;
        }
        let x = a + fraction.clamp(least_fraction, 1.0 - least_fraction) * (b - a);
        let fx = f(x);
        let (c, fc);
        if (fx < 0.0) == (fa < 0.0) {
            (c, fc) = (a, fa);
        } else {
            (c, fc) = (b, fb);
            (b, fb) = (a, fa);
        }
        (a, fa) = (x, fx);
        let (xi, phi) = ((a - b) / (c - b), (fa - fb) / (fc - fb));
        let is_monotone = phi * phi < xi && (1.0 - phi).powi(2) < 1.0 - xi;
        let interpolated = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb);
        fraction = if is_monotone && interpolated.is_finite() { interpolated } else { 0.5 };
    }
    if fa.abs() <= fb.abs() { a } else { b }
}

/// The places in (a, b) where `f` changes sign, from samples at the ends of `steps` equal intervals. A dip between samples is
/// followed, so close pairs are found. Values within `zero` have no sign, so a function that only touches zero has no root.
pub fn roots(f: impl Fn(f64) -> f64, a: f64, b: f64, steps: usize, zero: f64) -> Vec<f64> {
    let sample = |x: f64| (x, f(x));
    let mut samples: Vec<Sample> = (0..=steps).map(|k| sample(a + (b - a) * k as f64 / steps as f64)).collect();
    let mut dips = Vec::new();
    for (k, window) in samples.windows(3).enumerate() {
        let window = [window[0], window[1], window[2]];
        // A dip is followed from the window whose middle is nearest to zero. The two end samples are the middle of none.
        let [left, middle, right] = window.map(|(_, value)| value.abs());
        let belongs_to_neighbour = (middle > left && k > 0) || (middle > right && k + 2 < steps);
        if !belongs_to_neighbour {
            dips.extend(dip_through_zero(&f, window));
        }
    }
    samples.extend(dips);
    samples.retain(|(_, value)| value.abs() > zero || value.is_nan());
    samples.sort_by(|p, q| p.0.total_cmp(&q.0));
    let changes = samples.windows(2).filter(|pair| (pair[0].1 < 0.0) != (pair[1].1 < 0.0));
    changes.map(|pair| root(&f, pair[0], pair[1])).collect()
}

/// Looks between three samples for one whose sign is opposite to that of the middle, by successive parabolic interpolation.
fn dip_through_zero(f: &impl Fn(f64) -> f64, mut window: [Sample; 3]) -> Option<Sample> {
    for _ in 0..12 {
        let [left @ (x0, f0), middle @ (x1, f1), right @ (x2, f2)] = window;
        let (left_slope, right_slope) = ((f1 - f0) / (x1 - x0), (f2 - f1) / (x2 - x1));
        let second_difference = (right_slope - left_slope) / (x2 - x0);
        let vertex = 0.5 * (x0 + x1) - 0.5 * left_slope / second_difference;
        let predicted = f0 + (vertex - x0) * (left_slope + second_difference * (vertex - x1));

        let is_new_point = x0 < vertex && vertex < x2 && vertex != x1;
        let dips_toward_zero = second_difference * f1 > 0.0;
        let comes_near_zero = predicted / second_difference < (x2 - x0).powi(2) / 16.0;
        if !(is_new_point && dips_toward_zero && comes_near_zero) {
            return None;
        }
        let value = f(vertex);
        let dip = (vertex, value);
        if value * f1 < 0.0 {
            return Some(dip);
        }
        window = match (vertex < x1, value.abs() < f1.abs()) {
            (true, true) => [left, dip, middle],
            (true, false) => [dip, middle, right],
            (false, true) => [middle, dip, right],
            (false, false) => [left, middle, dip],
        };
    }
    None
}

/// A local minimum by compass search: the best step along an axis is taken, and the step is halved when none leads down. No
/// step goes to where `f` is NaN.
pub fn descend(f: impl Fn(Point) -> f64, start: Point, dim: usize, first_step: f64) -> Point {
    let (mut best, mut lowest) = (start, f(start));
    let mut step = first_step;
    for _ in 0..400 {
        let center = best;
        let neighbours = (0..dim).flat_map(|axis| [step, -step].map(|step| center + Point::unit(axis) * step));
        let lower = neighbours.map(|x| (x, f(x))).filter(|&(_, value)| value < lowest);
        match lower.min_by(|(_, a), (_, b)| a.total_cmp(b)) {
            Some(neighbour) => (best, lowest) = neighbour,
            None if step < 1e-9 * first_step => break,
            None => step *= 0.5,
        }
    }
    best
}

/// Disjoint sets of indices (union–find). Each index holds its parent, and the root of a set is its smallest member.
#[derive(Debug)]
pub struct Partition(Vec<usize>);

impl Partition {
    /// The indices below `size`, each in a set by itself.
    pub fn new(size: usize) -> Self {
        Self((0..size).collect())
    }

    /// The smallest index in the set of `i`.
    pub fn find(&mut self, mut i: usize) -> usize {
        while self.0[i] != i {
            self.0[i] = self.0[self.0[i]];
            i = self.0[i];
        }
        i
    }

    /// Merges the sets of two indices.
    pub fn join(&mut self, a: usize, b: usize) {
        let (a, b) = (self.find(a), self.find(b));
        self.0[a.max(b)] = a.min(b);
    }

    /// The sets, in the order of their smallest members.
    pub fn sets(mut self) -> Vec<Vec<usize>> {
        let mut sets = vec![Vec::new(); self.0.len()];
        for i in 0..self.0.len() {
            sets[self.find(i)].push(i);
        }
        sets.retain(|set| !set.is_empty());
        sets
    }
}

/// The Gauss–Legendre nodes and weights on `[lo, hi]`.
pub fn gauss_on(n: usize, lo: f64, hi: f64) -> impl Iterator<Item = (f64, f64)> {
    gauss(n).iter().map(move |(t, w)| (lo + t * (hi - lo), w * (hi - lo)))
}

/// The number of nodes for a fraction of an interval, if the whole needs `order`, but at least `least`. It goes as the root of
/// the fraction, since that is how the zeros of orthogonal polynomials crowd toward the ends.
pub fn share(order: usize, fraction: f64, least: usize) -> usize {
    ((order as f64 * fraction.sqrt() - 1e-7).ceil() as usize).max(least)
}

/// Sorts numbers by [`f64::total_cmp`]. A sort is much code, and this one is compiled once for all its callers.
pub fn sort_ascending(values: &mut [f64]) {
    values.sort_unstable_by(f64::total_cmp);
}

/// The intervals into which breaks divide a range.
pub fn intervals(lo: f64, hi: f64, mut breaks: Vec<f64>) -> Vec<(f64, f64)> {
    breaks.retain(|&t| lo < t && t < hi);
    breaks.extend([lo, hi]);
    sort_ascending(&mut breaks);
    breaks.dedup();
    breaks.windows(2).map(|pair| (pair[0], pair[1])).collect()
}

/// A point near the middle of an interval. The middle itself is avoided, since symmetry puts points of tangency there.
pub fn inside(a: f64, b: f64) -> f64 {
    a + 0.4637 * (b - a)
}

/// The level τ at which `Σ min(share, τ) = target`. It is infinite if the shares sum to no more than the target.
pub fn threshold(mut shares: Vec<f64>, target: f64) -> f64 {
    sort_ascending(&mut shares);
    let mut remaining = target;
    for (smaller, share) in shares.iter().enumerate() {
        let level = remaining / (shares.len() - smaller) as f64;
        if *share > level {
            return level;
        }
        remaining -= share;
    }
    f64::INFINITY
}

/// A column of a matrix that is stored by columns.
#[inline]
pub fn column<'a>(x: MatRef<'a, f64>, j: usize) -> &'a [f64] {
    x.col(j).try_as_col_major().expect("a column lies in one run").as_slice()
}

#[inline]
pub fn column_mut<'a>(x: &'a mut MatMut<f64>, j: usize) -> &'a mut [f64] {
    x.rb_mut().col_mut(j).try_as_col_major_mut().expect("a column lies in one run").as_slice_mut()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gauss_rules_are_exact_to_degree_2n_minus_1() {
        for n in [1, 2, 7, 40, MAX_GAUSS] {
            let integral: f64 = gauss(n).iter().map(|(x, w)| w * x.powi(2 * n as i32 - 1)).sum();
            assert!((integral * 2.0 * n as f64 - 1.0).abs() < 1e-12, "{n} nodes");
        }
    }

    #[test]
    fn close_pairs_and_jumps_are_roots_and_a_touch_is_not() {
        let pair = roots(|x| (x - 0.33).cosh() - 1.0 - 5e-9, 0.0, 1.0, 8, 1e-14);
        assert!(pair.len() == 2 && (pair[0] - 0.3299).abs() < 1e-9 && (pair[1] - 0.3301).abs() < 1e-9, "{pair:?}");
        assert!(roots(|x| (x - 0.33).powi(2) - 1e-17, 0.0, 1.0, 8, 1e-14).is_empty());
        assert!((roots(|x| if x < 0.7 { -3.0 } else { 1.0 }, 0.0, 1.0, 8, 0.0)[0] - 0.7).abs() < 1e-15);
    }
}
