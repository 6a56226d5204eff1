//! Small quadrature rules that have the moments of large ones, so that the cost of a piece does not grow with its triangles.
//!
//! Moments are taken against products of Legendre polynomials. A rough rule `w₀` is fitted to them by the least relative
//! change, `w = w₀·(1 + c)` with a polynomial c.

use super::Node;
use crate::base::frame::Frame;
use crate::base::numeric::gauss;
use crate::base::space::{Bounds, Point};
use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::solvers::Solve;
use faer::{Accum, Mat, MatRef, Par, Side};
use foldhash::fast::FixedState;
use indexmap::IndexMap;
use rayon::prelude::*;
use std::cell::LazyCell;
use std::hash::Hash;

/// The nodes that are tabulated at one time.
const RUN: usize = 512;
/// Past this degree a fit costs more than it gives: the rough rule is of the second order itself.
const MOST_DEGREE: usize = 12;
/// Polynomials that are this small on the nodes, in the mean square, are not fitted. On a curved surface they hold only the
/// noise of its facets.
const RIDGE: f64 = 1e-7;

/// The polynomials of a total degree in the coordinates of a frame.
pub struct Basis {
    frame: Frame,
    degree: usize,
    powers: Vec<[usize; 3]>,
}

fn product(a: MatRef<f64>, b: MatRef<f64>) -> Mat<f64> {
    let mut c = Mat::zeros(a.nrows(), b.ncols());
    matmul(c.as_mut(), Accum::Replace, a, b, 1.0, Par::Seq);
    c
}

fn times<'a>(a: &'a [f64], b: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
    a.iter().zip(b).map(|(a, b)| a * b)
}

fn fill(column: &mut [f64], values: impl Iterator<Item = f64>) {
    column.iter_mut().zip(values).for_each(|(entry, value)| *entry = value);
}

impl Basis {
    pub fn new(frame: Frame, degree: usize) -> Self {
        let most = |axis: usize| if axis < frame.axes.len() { degree } else { 0 };
        let all = (0..=most(0)).flat_map(|i| (0..=most(1)).flat_map(move |j| (0..=most(2)).map(move |k| [i, j, k])));
        let powers = all.filter(|own| own.iter().sum::<usize>() <= degree).collect();
        Self { frame, degree, powers }
    }

    /// For each coordinate, the Legendre polynomials at some nodes, to one degree more.
    fn tables(&self, nodes: &[Node]) -> [Mat<f64>; 3] {
        let coordinates: Vec<Point> = nodes.iter().map(|node| self.frame.coordinates(node.point)).collect();
        [0, 1, 2].map(|axis| {
            let (mut table, t) =
                (Mat::zeros(nodes.len(), self.degree + 2), coordinates.iter().map(|own| own[axis]).collect::<Vec<_>>());
            let (mut before, mut now) = (vec![0.0; t.len()], vec![1.0; t.len()]);
            for k in 0..self.degree + 2 {
                table.col_as_slice_mut(k).copy_from_slice(&now);
                let (a, b) = ((2 * k + 1) as f64 / (k + 1) as f64, k as f64 / (k + 1) as f64);
                before.iter_mut().zip(times(&t, &now)).for_each(|(before, raised)| *before = a * raised - b * *before);
                std::mem::swap(&mut before, &mut now);
            }
            table
        })
    }

    /// With a row for each node.
    fn values(&self, nodes: &[Node]) -> Mat<f64> {
        let ([x, y, z], mut values) = (self.tables(nodes), Mat::zeros(nodes.len(), self.powers.len()));
        for (m, &[i, j, k]) in self.powers.iter().enumerate() {
            fill(
                values.col_as_slice_mut(m),
                times(x.col_as_slice(i), y.col_as_slice(j)).zip(z.col_as_slice(k)).map(|(a, b)| a * b),
            );
        }
        values
    }

    /// The sums over some nodes of each polynomial times each of R weights. With `integrated`, its integral along the last
    /// coordinate takes the polynomial's place.
    fn sums<const R: usize>(
        &self,
        nodes: &[Node],
        integrated: bool,
        weights: impl Fn(&Node) -> [f64; R] + Sync,
    ) -> Mat<f64> {
        let (pairs, n): (Vec<_>, _) = (self.powers.chunk_by(|a, b| a[..2] == b[..2]).collect(), self.degree + 1);
        let of_run = |nodes: &[Node]| {
            let ([x, y, z], weights) = (self.tables(nodes), nodes.iter().map(&weights).collect::<Vec<_>>());
            let mut firsts = Mat::zeros(nodes.len(), pairs.len());
            for (m, own) in pairs.iter().enumerate() {
                fill(firsts.col_as_slice_mut(m), times(x.col_as_slice(own[0][0]), y.col_as_slice(own[0][1])));
            }
            let mut lasts = Mat::zeros(nodes.len(), R * n);
            for (r, k) in (0..R).flat_map(|r| (0..n).map(move |k| (r, k))) {
                let (own, weights) = (lasts.col_as_slice_mut(r * n + k), weights.iter().map(|own| own[r]));
                if integrated {
                    let (ends, scale) = (
                        z.col_as_slice(k + 1).iter().zip(z.col_as_slice(k.saturating_sub(1))),
                        ((2 * k + 1) as f64).recip(),
                    );
                    let before = f64::from(k > 0);
                    fill(own, ends.zip(weights).map(|((after, its), weight)| weight * scale * (after - before * its)));
                } else {
                    fill(own, z.col_as_slice(k).iter().zip(weights).map(|(value, weight)| weight * value));
                }
            }
            product(firsts.transpose(), lasts.as_ref())
        };
        let zeros = || Mat::zeros(pairs.len(), R * n);
        let parts = nodes.par_chunks(16 * RUN).map(|some| some.chunks(RUN).fold(zeros(), |sum, run| sum + of_run(run)));
        let all = parts.collect::<Vec<_>>().into_iter().fold(zeros(), |sum, part| sum + part);
        let places: Vec<_> =
            pairs.iter().enumerate().flat_map(|(m, own)| own.iter().map(move |powers| (m, powers[2]))).collect();
        Mat::from_fn(places.len(), R, |row, r| all[(places[row].0, r * n + places[row].1)])
    }

    /// The direction, in space, of the last coordinate.
    pub fn last_direction(&self) -> Point {
        self.frame.point(Point::unit(2)) - self.frame.center
    }

    /// The moments of a solid by the divergence theorem, from an exact rule on its surface.
    pub fn of_solid(&self, surface: &[Node]) -> Mat<f64> {
        let direction = self.last_direction();
        self.sums(surface, true, |node| [node.weight * node.normal.dot(direction)])
    }

    /// A Gauss grid over the whole frame with just these moments. Its weights have both signs, and its nodes need not lie in
    /// the solid, so it suits polynomials alone.
    pub fn grid(&self, moments: &Mat<f64>) -> Vec<Node> {
        let (line, n) = (gauss(self.degree + 1), self.degree + 1);
        let node = |p: usize| {
            let own = [line[p % n], line[p / n % n], line[p / (n * n)]];
            let point = self.frame.point(Point(own.map(|(t, _)| 2.0 * t - 1.0)));
            Node { point, weight: own.iter().map(|(_, w)| w).product(), ..Node::default() }
        };
        let terms = Mat::from_fn(self.powers.len(), 1, |m, _| {
            self.powers[m].iter().fold(moments[(m, 0)], |term, k| term * (2 * k + 1) as f64)
        });
        let mut nodes: Vec<Node> = (0..n.pow(3)).map(node).collect();
        for run in nodes.chunks_mut(RUN) {
            let density = product(self.values(run).as_ref(), terms.as_ref());
            run.iter_mut().zip(density.col_as_slice(0)).for_each(|(node, density)| node.weight *= density);
        }
        nodes
    }

    /// Those of a rule, with a column for each of R weights.
    pub fn moments<const R: usize>(&self, rule: &[Node], weights: impl Fn(&Node) -> [f64; R] + Sync) -> Mat<f64> {
        self.sums(rule, false, weights)
    }

    /// Changes some weights of some nodes, least in proportion to the nodes' own, so that they have some moments.
    pub fn fit<const R: usize>(
        &self,
        nodes: &[Node],
        moments: &Mat<f64>,
        weights: impl Fn(&Node) -> [f64; R] + Sync,
    ) -> Option<Vec<[f64; R]>> {
        let (values, total) = (self.values(nodes), nodes.iter().map(|node| node.weight).sum::<f64>());
        let weighted = Mat::from_fn(values.nrows(), values.ncols(), |p, m| nodes[p].weight * values[(p, m)]);
        let (mut gram, whole) = (Mat::zeros(values.ncols(), values.ncols()), BlockStructure::Rectangular);
        triangular::matmul(
            gram.as_mut(),
            BlockStructure::TriangularLower,
            Accum::Replace,
            values.transpose(),
            whole,
            weighted.as_ref(),
            whole,
            1.0,
            Par::Seq,
        );
        // The first polynomial is the constant, whose moment is kept exactly.
        for (m, powers) in self.powers.iter().enumerate().skip(1) {
            gram[(m, m)] += RIDGE * powers.iter().fold(total, |square, k| square / (2 * k + 1) as f64);
        }
        let missing = moments - self.moments(nodes, &weights);
        let changes = product(weighted.as_ref(), gram.llt(Side::Lower).ok()?.solve(missing).as_ref());
        Some(
            nodes
                .iter()
                .enumerate()
                .map(|(p, node)| std::array::from_fn(|r| weights(node)[r] + changes[(p, r)]))
                .collect(),
        )
    }
}

/// Of so many bins that crowd toward the ends of a range as Gauss nodes do, the one that holds a coordinate.
pub fn bin(bounds: Bounds, x: Point, axis: usize, count: usize) -> usize {
    let t = (x[axis] - bounds.lo[axis]) / bounds.extent()[axis].max(f64::MIN_POSITIVE);
    // About acos(1 − 2t)/π, and cheaper.
    let t = t.clamp(0.0, 1.0);
    let share = 0.5 * (t.sqrt() - (1.0 - t).sqrt() + 1.0);
    ((share * count as f64) as usize).min(count - 1)
}

/// For each key, the node that is nearest to the centroid of those that have it, with all their weight and their mean normal.
pub fn merged<K: Eq + Hash>(nodes: &[Node], key: impl Fn(&Node) -> K) -> Vec<Node> {
    let (mut sums, nodes) = (IndexMap::<K, Node, FixedState>::default(), nodes.iter().filter(|node| node.weight > 0.0));
    let add = |node: &Node| {
        let entry = sums.entry(key(node));
        let (cluster, sum) = (entry.index(), entry.or_default());
        *sum = Node::new(
            sum.point + node.point * node.weight,
            sum.normal + node.normal * node.weight,
            sum.weight + node.weight,
        );
        cluster
    };
    let clusters: Vec<usize> = nodes.clone().map(add).collect();
    let mean = |sum: Node| Node::new(sum.point * sum.weight.recip(), sum.normal * sum.weight.recip(), sum.weight);
    let means: Vec<Node> = sums.into_values().map(mean).collect();
    let mut nearest = vec![(f64::INFINITY, Point::ZERO); means.len()];
    for (node, cluster) in nodes.zip(clusters) {
        let offset = node.point - means[cluster].point;
        if offset.dot(offset) < nearest[cluster].0 {
            nearest[cluster] = (offset.dot(offset), node.point);
        }
    }
    means.into_iter().zip(nearest).map(|(mean, (_, point))| Node { point, ..mean }).collect()
}

/// A rule on a surface, with about `order` nodes across it, as one of few nodes with positive weights and nearly the same
/// moments: those of the area, and of the normal times the area. A rule that is small already stays as it is.
pub fn condensed(nodes: Vec<Node>, order: usize) -> Vec<Node> {
    let (bounds, is_flat) =
        (Bounds::around(nodes.iter().map(|node| node.point)), nodes.iter().all(|node| node.normal == nodes[0].normal));
    let basis = LazyCell::new(|| Basis::new(Frame::of_box(bounds, 1e-4), (2 * order - 4).min(MOST_DEGREE)));
    let (area, areas) = (
        |node: &Node| [node.weight],
        |&Node { weight, normal, .. }: &Node| [1.0, normal[0], normal[1], normal[2]].map(|part| weight * part),
    );
    let moments = LazyCell::new(|| if is_flat { basis.moments(&nodes, area) } else { basis.moments(&nodes, areas) });
    let attempt = |count: usize| {
        let key = |&Node { point, normal, .. }: &Node| {
            let axis = normal.longest_axis();
            let depth = ((point[axis] - bounds.lo[axis]) / bounds.size() * order as f64) as usize;
            let [along, across] = [1, 2].map(|k| bin(bounds, point, (axis + k) % 3, count));
            (((2 * axis + usize::from(normal[axis] > 0.0)) * (order + 1) + depth) * count + along) * count + across
        };
        let few = Some(merged(&nodes, key)).filter(|few| 2 * few.len() < nodes.len())?;
        let fitted: Vec<Node> = if is_flat {
            let weights = basis.fit(&few, &moments, area)?;
            few.iter().zip(weights).map(|(node, [weight])| Node { weight, normal: nodes[0].normal, ..*node }).collect()
        } else {
            let areas = basis.fit(&few, &moments, areas)?;
            few.iter()
                .zip(areas)
                .map(|(node, [weight, x, y, z])| Node { weight, normal: Point([x, y, z]) * weight.recip(), ..*node })
                .collect()
        };
        fitted.iter().all(|node| node.weight > 0.0 && node.normal.norm() < 2.0).then_some(fitted)
    };
    // Among very many nodes, a coarse attempt could save less than it costs.
    let is_worthwhile =
        |count: &usize| 3 * count * count < nodes.len() && (200 * count * count > nodes.len() || *count == 8 * order);
    match [3 * order, 5 * order, 8 * order].into_iter().filter(is_worthwhile).find_map(attempt) {
        Some(few) => few,
        None if !is_worthwhile(&(8 * order)) => nodes,
        // What spoils a fit lies in one place, and the rest can do without it.
        None => {
            let (axis, mut nodes) = (bounds.extent().longest_axis(), nodes);
            let half = nodes.len() / 2;
            nodes.select_nth_unstable_by(half, |a, b| a.point[axis].total_cmp(&b.point[axis]));
            let upper = nodes.split_off(half);
            let (lower, upper) = rayon::join(|| condensed(nodes, order), || condensed(upper, order));
            [lower, upper].concat()
        }
    }
}
