//! The collocation points X_k, X_g and X_Γ of (17). Where their number is given they are evenly spaced, as in the paper. Else it
//! follows from the neurons, and they crowd toward the rims as Gauss points do.

use super::neurons::apportion;
use crate::base::error::{Error, Result};
use crate::base::numeric::Partition;
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Point};
use crate::geometry::{Facet, Node, Spread};
use crate::loss::Collocation;
use crate::model::{Model, Points};
use crate::network::Ball;

/// Interior points for each neuron, by default.
const OVERSAMPLING: usize = 4;

/// A region that an even grid gives fewer points than this is sampled on its own.
const FEWEST: usize = 16;

/// The points that stand for a facet in 3D, in telling whether it touches another.
const OUTLINE_POINTS: usize = 400;

/// Roughly the memory that the points and their coefficients will take.
pub fn bytes(model: &Model, points: &Points, neurons: usize) -> u64 {
    let given = points.boundary.iter().chain(&points.interface).chain(&points.interior).map(|&count| count as f64);
    let count = given.sum::<f64>() + (OVERSAMPLING as f64) * neurons as f64;
    (count * 400.0 * model.equation.components() as f64) as u64
}

/// The interior of each subdomain, in their order, and then each surface with an operator of its own. `neurons` are the M_k.
pub fn collocations(model: &Model, points: &Points, balls: &[Ball], neurons: &[usize]) -> Result<Vec<Collocation>> {
    let (body, decomposition) = (&model.body, &model.whole_decomposition);
    let even = points.interior.map_or_else(|| vec![Vec::new(); balls.len()], |total| grid(model, total));
    let mut collocations = even.into_iter().enumerate().par_map(|(subdomain, mut nodes)| {
        if nodes.len() < FEWEST {
            let (piece, count) = (&decomposition.pieces[subdomain], FEWEST.max(OVERSAMPLING * neurons[subdomain]));
            nodes = body.interior(piece.zone, piece.bounds, count, Spread::Clustered);
        }
        Collocation::interior(decomposition, subdomain, nodes)
    });

    let default = |facet: &Facet| (default_count(facet, balls, neurons, body.dim), Spread::Clustered);
    let mut counts: Vec<(usize, Spread)> = decomposition.facets.iter().map(default).collect();
    for (given, is_interface) in [(&points.boundary, false), (&points.interface, true)] {
        for (facet, count) in given_counts(model, given, is_interface)? {
            counts[facet] = (count, Spread::Even);
        }
    }
    let sample =
        |(facet, (count, spread)): (&Facet, _)| Collocation::facet(facet, facet.patch.points(body, count, spread));
    let of_facets: Vec<Collocation> = decomposition.facets.iter().zip(counts).par_map(sample);
    // Facets with the same operator between the same subdomains make one term of the loss.
    let mut surfaces: Vec<Collocation> = Vec::new();
    for of_facet in of_facets {
        match surfaces.iter_mut().find(|surface| surface.site == of_facet.site && surface.pieces == of_facet.pieces) {
            Some(surface) => surface.nodes.extend(of_facet.nodes),
            None => surfaces.push(of_facet),
        }
    }
    collocations.extend(surfaces);
    Ok(collocations)
}

/// The points that a surface needs. M neurons resolve about as much as the polynomials of degree `(d!·M)^(1/d)`.
fn default_count(facet: &Facet, balls: &[Ball], neurons: &[usize], dim: usize) -> usize {
    let (d, factorial, mut most) = (dim as f64, [1.0, 2.0, 6.0][dim - 1], 0.0);
    for subdomain in facet.pieces() {
        let degree = (neurons[subdomain] as f64 * factorial).powf(1.0 / d);
        let share = facet.patch.measure() / (2.0 * balls[subdomain].radius).powf(d - 1.0);
        most = f64::max(most, d * degree.powf(d - 1.0) * share.max(0.5 * share.sqrt()));
    }
    (most as usize).max(4 * dim)
}

/// Shares one total, or one for each connected surface, among the facets of the boundary or of the interfaces. Returns each of
/// those facets with its count.
fn given_counts(model: &Model, totals: &[usize], is_interface: bool) -> Result<Vec<(usize, usize)>> {
    let all = &model.whole_decomposition.facets;
    let is_of_kind = |&facet: &usize| all[facet].outer.is_some() == is_interface && all[facet].shift == Point::ZERO;
    let facets: Vec<usize> = (0..all.len()).filter(is_of_kind).collect();
    let surfaces = if totals.len() > 1 { connected(model, &facets) } else { vec![facets] };
    if totals.len() > 1 && totals.len() != surfaces.len() {
        let (key, given, found) = (if is_interface { "interface" } else { "boundary" }, totals.len(), surfaces.len());
        return Err(Error::input(format!(
            "`points.{key}` has {given} counts, but the connected surfaces number {found}"
        )));
    }
    let mut counts = Vec::new();
    for (facets, &total) in surfaces.into_iter().zip(totals) {
        let sizes: Vec<f64> = facets.iter().map(|&facet| all[facet].patch.measure()).collect();
        counts.extend(facets.into_iter().zip(apportion(total, &sizes)));
    }
    Ok(counts)
}

/// For each subdomain, its points of an even grid that has about `total` in the domain.
fn grid(model: &Model, total: usize) -> Vec<Vec<Node>> {
    let mut grid = EvenGrid::new(model, total as f64);
    // If the domain fills only a part of its box, the grid is made so much denser.
    if grid.inside.len() < grid.in_box {
        let factor = (grid.in_box as f64 / grid.inside.len().max(1) as f64).min(100.0);
        grid = EvenGrid::new(model, total as f64 * factor);
    }
    let mut nodes = vec![Vec::new(); model.whole_decomposition.pieces.len()];
    for (subdomain, point) in grid.inside {
        nodes[subdomain].push(Node { point, ..Node::default() });
    }
    nodes
}

/// An even grid over the box around the domain.
struct EvenGrid {
    /// The number of all its points.
    in_box: usize,
    /// The points in the domain, each with its subdomain.
    inside: Vec<(usize, Point)>,
}

impl EvenGrid {
    /// With about so many points in the box.
    fn new(model: &Model, wanted: f64) -> Self {
        let (dim, bounds) = (model.body.dim, model.body.bounds());
        let volume: f64 = bounds.extent().0[..dim].iter().product();
        let spacing = (volume / wanted).powf(1.0 / dim as f64);
        let across = bounds.extent().0.map(|side| ((side / spacing).round() as usize).max(1));
        let point = |k: usize| {
            let index = [k % across[0], k / across[0] % across[1], k / (across[0] * across[1])];
            bounds.lerp(Point::from_fn(|axis| (index[axis] + 1) as f64 / (across[axis] + 1) as f64))
        };
        let with_subdomain =
            |point: Point| Some((model.whole_decomposition.piece(0, model.body.zone_at(point)?)?, point));
        let in_box: usize = across.iter().product();
        let of_row = |first: usize| (first..first + across[0]).map(point).filter_map(with_subdomain);
        Self { in_box, inside: (0..in_box).step_by(across[0]).par_flat_map(of_row) }
    }
}

/// Some points of a facet, by which to tell whether it touches another.
struct PointOutline {
    points: Vec<Point>,
    /// A point that is so near one of them touches the facet.
    reach: f64,
    /// The box around all points that touch it.
    bounds: Bounds,
}

impl PointOutline {
    fn new(model: &Model, facet: &Facet) -> Self {
        let (points, reach): (Vec<Point>, f64) = if model.body.dim == 3 {
            let nodes = facet.patch.points(&model.body, OUTLINE_POINTS, Spread::Even);
            (nodes.iter().map(|node| node.point).collect(), (facet.patch.measure() / OUTLINE_POINTS as f64).sqrt())
        } else {
            (facet.patch.outline().collect(), model.body.nearness)
        };
        Self { bounds: Bounds::around(points.iter().copied()).padded(reach), points, reach }
    }

    fn touches(&self, other: &Self) -> bool {
        let reach = self.reach.max(other.reach);
        self.bounds.overlaps(other.bounds)
            && self.points.iter().any(|x| other.points.iter().any(|&y| x.distance(y) <= reach))
    }
}

/// Facets grouped into connected surfaces, the largest first. Interfaces are joined only between the same subdomains.
fn connected(model: &Model, facets: &[usize]) -> Vec<Vec<usize>> {
    let all = &model.whole_decomposition.facets;
    let outlines: Vec<PointOutline> = facets.iter().map(|&facet| PointOutline::new(model, &all[facet])).collect();
    let mut sets = Partition::new(facets.len());
    for i in 0..facets.len() {
        for j in 0..i {
            let (a, b) = (&all[facets[i]], &all[facets[j]]);
            let may_join = a.outer.is_none() || a.pieces().all(|piece| b.pieces().any(|other| other == piece));
            if may_join && outlines[i].touches(&outlines[j]) {
                sets.join(i, j);
            }
        }
    }
    let mut surfaces: Vec<Vec<usize>> =
        sets.sets().iter().map(|set| set.iter().map(|&k| facets[k]).collect()).collect();
    let size = |facets: &[usize]| facets.iter().map(|&facet| all[facet].patch.measure()).sum::<f64>();
    surfaces.sort_by(|a, b| size(b).total_cmp(&size(a)));
    surfaces
}
