//! Moment fitting: small quadrature rules with the moments of large ones, so that the cost of a piece does not grow with
//! its triangles.
//!
//! Moments are taken against the orthonormal products of Legendre polynomials. A rough rule with the weights `w₀` is
//! fitted to the moments `m` by the least relative change. With `V` the polynomials at its nodes, and `W = diag(w₀)`,
//!
//! ```text
//! w = w₀ + W·V·c,        (Vᵀ·W·V + ridge)·c = m − Vᵀ·w₀.
//! ```

use super::Node;
use crate::base::frame::Frame;
use crate::base::legendre::{Legendre, norm};
use crate::base::numeric::gauss;
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Point};
use crate::base::tabulation::Tabulation;
use faer::linalg::solvers::Solve;
use faer::{Mat, Side};
use foldhash::fast::FixedState;
use indexmap::IndexMap;
use std::cell::LazyCell;
use std::hash::Hash;

/// The nodes that one thread sums over at a time.
const BATCH: usize = 1024;
/// Past this degree a fit on a surface costs more than it gives: the rough rule is of the second order itself.
const MOST_DEGREE: usize = 12;
/// Polynomials that are this small on the nodes, in the mean square, are not fitted. On a curved surface they hold only the
/// noise of its facets.
const RIDGE: f64 = 1e-7;

/// The products of Legendre polynomials up to a total degree, in the coordinates of a frame.
pub struct LegendreBasis {
    frame: Frame,
    legendre: &'static Legendre,
}

impl LegendreBasis {
    /// The polynomials are constant in the coordinates that the frame lacks.
    pub fn new(frame: Frame, degree: usize) -> Self {
        Self { legendre: Legendre::of(frame.axes.len(), degree), frame }
    }

    /// The matrix `V`, with a row for each node and a column for each polynomial.
    fn table(&self, nodes: &[Node]) -> Tabulation {
        Tabulation::new(self.legendre, nodes.iter().map(|node| self.frame.coordinates(node.point)))
    }

    /// The vector `∂x/∂ζ`, along which only the last coordinate changes.
    pub fn last_direction(&self) -> Point {
        self.frame.edges()[2]
    }

    /// The moments of a solid by the divergence theorem, from an exact rule on its surface. The antiderivative of `Pₖ(ζ)` is
    /// `(Pₖ₊₁ − Pₖ₋₁)/(2k + 1)`, with `P₋₁ = 0`.
    pub fn moments_of_solid(&self, surface: &[Node]) -> Mat<f64> {
        let (direction, higher) = (self.last_direction(), Self::new(self.frame.clone(), self.legendre.degree + 1));
        let fluxes = higher.moments(surface, |node| [node.weight * node.normal.dot(direction)]);
        Mat::from_fn(self.legendre.len(), 1, |number, _| {
            let [i, j, k] = self.legendre.indices[number];
            let flux = |degree: usize| fluxes[(higher.legendre.number_of([i, j, degree]), 0)] / norm(degree);
            (flux(k + 1) - k.checked_sub(1).map_or(0.0, flux)) / norm(k)
        })
    }

    /// The moments of a rule, with a column for each of `R` weights.
    pub fn moments<const R: usize>(&self, rule: &[Node], weights: impl Fn(&Node) -> [f64; R] + Sync) -> Mat<f64> {
        let of_batch =
            |batch: &[Node]| self.table(batch).sums(self.legendre.len(), by_columns(batch, &weights).as_ref());
        // The partial sums are added in a fixed order, so that the result does not depend on the threads.
        let partial_sums: Vec<Mat<f64>> = rule.chunks(BATCH).par_map_in_runs(8, of_batch);
        partial_sums.into_iter().fold(Mat::zeros(self.legendre.len(), R), |sum, partial| sum + partial)
    }

    /// A Gauss grid over the whole frame, with its weights multiplied by the polynomial density that has these moments.
    /// The weights have both signs, and the nodes need not lie in the solid, so the rule suits polynomials alone.
    pub fn grid_with_moments(&self, moments: &Mat<f64>) -> Vec<Node> {
        let mut nodes = vec![Node::new(self.frame.center, Point::ZERO, 1.0)];
        for edge in self.frame.edges() {
            let coarse = std::mem::take(&mut nodes);
            for &(place, share) in gauss(self.legendre.degree + 1) {
                let shift = edge * (2.0 * place - 1.0);
                nodes.extend(coarse.iter().map(|node| Node::new(node.point + shift, Point::ZERO, node.weight * share)));
            }
        }
        // The polynomials are orthonormal on the grid, so the moments are the coefficients of the density.
        for batch in nodes.chunks_mut(BATCH) {
            let densities = self.table(batch).values(moments.as_ref());
            for (node, density) in batch.iter_mut().zip(densities.col_as_slice(0)) {
                node.weight *= density;
            }
        }
        nodes
    }

    /// Changes each of `R` sets of `weights` of some nodes so that it has a column of `moments`. The change is the least
    /// relative to `Node::weight`. None if the Cholesky factorisation fails.
    pub fn fit<const R: usize>(
        &self,
        nodes: &[Node],
        moments: &Mat<f64>,
        weights: impl Fn(&Node) -> [f64; R],
    ) -> Option<Vec<[f64; R]>> {
        let (table, size, rough) = (self.table(nodes), self.legendre.len(), by_columns(nodes, weights));
        let scales: Vec<f64> = nodes.iter().map(|node| node.weight).collect();
        let (mut gram, total_weight) = (table.gram(size, &scales), scales.iter().sum::<f64>());
        // The first polynomial is the constant. It gets no ridge, so that its moment is kept exactly.
        for number in 1..size {
            gram[(number, number)] += RIDGE * total_weight;
        }
        let missing = moments - table.sums(size, rough.as_ref());
        let changes = table.values(gram.llt(Side::Lower).ok()?.solve(missing).as_ref());
        let changed = |node: usize| std::array::from_fn(|r| rough[(node, r)] + scales[node] * changes[(node, r)]);
        Some((0..nodes.len()).map(changed).collect())
    }
}

/// Some weights, with a row for each node.
fn by_columns<const R: usize>(nodes: &[Node], weights: impl Fn(&Node) -> [f64; R]) -> Mat<f64> {
    Mat::from_fn(nodes.len(), R, |node, r| weights(&nodes[node])[r])
}

/// Which of `count` bins along an axis of a box holds a point. The bins crowd toward the ends as Gauss nodes do.
pub fn graded_bin(bounds: Bounds, x: Point, axis: usize, count: usize) -> usize {
    let t = ((x[axis] - bounds.lo[axis]) / bounds.extent()[axis].max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
    // About acos(1 − 2t)/π, and cheaper.
    let share = 0.5 * (t.sqrt() - (1.0 - t).sqrt() + 1.0);
    ((share * count as f64) as usize).min(count - 1)
}

/// One node for each cluster of nodes with the same key. It has all their weight and their mean normal, and lies at the
/// member that is nearest to their centroid. Nodes whose weight is not positive are dropped.
pub fn merge_clusters<K: Eq + Hash>(nodes: &[Node], key: impl Fn(&Node) -> K) -> Vec<Node> {
    let members = || nodes.iter().filter(|node| node.weight > 0.0);
    let mut sums = IndexMap::<K, Node, FixedState>::default();
    let mut cluster_of_member = Vec::new();
    for node in members() {
        let entry = sums.entry(key(node));
        cluster_of_member.push(entry.index());
        let sum = entry.or_default();
        sum.point = sum.point + node.point * node.weight;
        sum.normal = sum.normal + node.normal * node.weight;
        sum.weight += node.weight;
    }
    let mean = |sum: Node| Node::new(sum.point * sum.weight.recip(), sum.normal * sum.weight.recip(), sum.weight);
    let means: Vec<Node> = sums.into_values().map(mean).collect();

    let mut merged: Vec<Node> = means.iter().map(|&mean| Node { point: Point::ZERO, ..mean }).collect();
    let mut nearest_squared = vec![f64::INFINITY; means.len()];
    for (node, cluster) in members().zip(cluster_of_member) {
        let offset = node.point - means[cluster].point;
        if offset.dot(offset) < nearest_squared[cluster] {
            nearest_squared[cluster] = offset.dot(offset);
            merged[cluster].point = node.point;
        }
    }
    merged
}

/// A rule on a surface, with about `order` nodes across it, as one of few nodes with positive weights and nearly the same
/// moments: those of the area, and of the normal times the area. A rule that is small already stays as it is.
pub fn condensed(mut nodes: Vec<Node>, order: usize) -> Vec<Node> {
    let finest = 8 * order;
    let bounds = Bounds::around(nodes.iter().map(|node| node.point));
    if let Some(few) = clustered_and_fitted(&nodes, bounds, order, [3 * order, 5 * order, finest]) {
        return few;
    }
    if !has_many_per_bin(&nodes, finest) {
        return nodes;
    }
    // What spoils a fit lies in one place, so the halves of the rule are tried apart.
    let axis = bounds.extent().longest_axis();
    let half = nodes.len() / 2;
    nodes.select_nth_unstable_by(half, |a, b| a.point[axis].total_cmp(&b.point[axis]));
    let upper = nodes.split_off(half);
    let (lower, upper) = rayon::join(|| condensed(nodes, order), || condensed(upper, order));
    [lower, upper].concat()
}

/// Whether a square grid with `bins` across has so few cells that clustering by it can pay.
fn has_many_per_bin(nodes: &[Node], bins: usize) -> bool {
    3 * bins * bins < nodes.len()
}

fn area_weight(node: &Node) -> [f64; 1] {
    [node.weight]
}

fn area_and_normal_weights(&Node { weight, normal, .. }: &Node) -> [f64; 4] {
    [1.0, normal[0], normal[1], normal[2]].map(|factor| weight * factor)
}

/// Clusters a rule on a surface by ever more bins across, until the clusters can be fitted to its moments with positive
/// weights. None if they never can.
fn clustered_and_fitted(nodes: &[Node], bounds: Bounds, order: usize, bin_counts: [usize; 3]) -> Option<Vec<Node>> {
    let is_flat = nodes.iter().all(|node| node.normal == nodes[0].normal);
    let basis = LazyCell::new(|| LegendreBasis::new(Frame::of_box(bounds, 1e-4), (2 * order - 4).min(MOST_DEGREE)));
    let moments = LazyCell::new(|| {
        if is_flat { basis.moments(nodes, area_weight) } else { basis.moments(nodes, area_and_normal_weights) }
    });
    let [.., finest] = bin_counts;
    for bins in bin_counts {
        // Among very many nodes, a coarse attempt could save less than it costs.
        let is_worthwhile = has_many_per_bin(nodes, bins) && (200 * bins * bins > nodes.len() || bins == finest);
        if !is_worthwhile {
            continue;
        }
        let mut few = merge_clusters(nodes, |node| surface_cluster(node, bounds, order, bins));
        if 2 * few.len() >= nodes.len() {
            continue;
        }
        if is_flat {
            let Some(fitted) = basis.fit(&few, &moments, area_weight) else { continue };
            for (node, [weight]) in few.iter_mut().zip(fitted) {
                (node.weight, node.normal) = (weight, nodes[0].normal);
            }
        } else {
            let Some(fitted) = basis.fit(&few, &moments, area_and_normal_weights) else { continue };
            for (node, [weight, x, y, z]) in few.iter_mut().zip(fitted) {
                (node.weight, node.normal) = (weight, Point([x, y, z]) * weight.recip());
            }
        }
        if few.iter().all(|node| node.weight > 0.0 && node.normal.norm() < 2.0) {
            return Some(few);
        }
    }
    None
}

/// Numbers the cluster of a node on a surface. Its members face the same one of the six directions along the axes, lie
/// in the same one of `layers` along that axis, and in the same one of `bins × bins` across it.
fn surface_cluster(&Node { point, normal, .. }: &Node, bounds: Bounds, layers: usize, bins: usize) -> usize {
    let axis = normal.longest_axis();
    let facing = 2 * axis + usize::from(normal[axis] > 0.0);
    let layer = ((point[axis] - bounds.lo[axis]) / bounds.size() * layers as f64) as usize;
    let [row, column] = [1, 2].map(|k| graded_bin(bounds, point, (axis + k) % 3, bins));
    ((facing * (layers + 1) + layer) * bins + row) * bins + column
}
