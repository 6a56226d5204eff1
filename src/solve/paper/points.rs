//! The collocation points X_k, X_g and X_Γ of (17). Where their number is given they are evenly spaced, as in the paper. Else it
//! follows from the neurons, and they crowd toward the rims as Gauss points do.

use super::neurons::apportion;
use crate::base::error::{Error, Result};
use crate::base::numeric::Partition;
use crate::base::space::{Bounds, Point};
use crate::geometry::{Facet, Node, Spread};
use crate::loss::Collocation;
use crate::model::{Model, Points};
use crate::network::Ball;
use rayon::prelude::*;

/// Interior points for each neuron, by default.
const OVERSAMPLING: usize = 4;

/// A region that an even grid gives fewer points than this is sampled on its own.
const FEWEST: usize = 16;

/// Roughly the memory that the points and their coefficients will take.
pub fn bytes(model: &Model, points: &Points, neurons: usize) -> u64 {
    let given = points.boundary.iter().chain(&points.interface).chain(&points.interior).map(|&count| count as f64);
    let count = given.sum::<f64>() + (OVERSAMPLING as f64) * neurons as f64;
    (count * 400.0 * model.equation.components() as f64) as u64
}

/// The interior of each subdomain, in their order, and then each surface with an operator of its own. `neurons` are the M_k.
pub fn collocations(model: &Model, points: &Points, balls: &[Ball], neurons: &[usize]) -> Result<Vec<Collocation>> {
    let (body, decomposition) = (&model.body, &model.whole);
    let even = points.interior.map_or_else(|| vec![Vec::new(); balls.len()], |total| grid(model, total));
    let interiors = even.into_par_iter().enumerate().map(|(subdomain, mut nodes)| {
        if nodes.len() < FEWEST {
            let (piece, count) = (&decomposition.pieces[subdomain], FEWEST.max(OVERSAMPLING * neurons[subdomain]));
            nodes = body.interior(piece.zone, piece.bounds, count, Spread::Clustered);
        }
        Collocation::interior(decomposition, subdomain, nodes)
    });
    let mut collocations: Vec<Collocation> = interiors.collect();

    let default = |facet: &Facet| (default_count(facet, balls, neurons, body.dim), Spread::Clustered);
    let mut counts: Vec<(usize, Spread)> = decomposition.facets.iter().map(default).collect();
    for (given, is_interface) in [(&points.boundary, false), (&points.interface, true)] {
        for (facet, count) in given_counts(model, given, is_interface)? {
            counts[facet] = (count, Spread::Even);
        }
    }
    let sample =
        |(facet, (count, spread)): (&Facet, _)| Collocation::facet(facet, facet.patch.points(body, count, spread));
    let first = collocations.len();
    for collocation in decomposition.facets.par_iter().zip(counts).map(sample).collect::<Vec<_>>() {
        match collocations[first..]
            .iter_mut()
            .find(|other| (other.site, &other.pieces) == (collocation.site, &collocation.pieces))
        {
            Some(same) => same.nodes.extend(collocation.nodes),
            None => collocations.push(collocation),
        }
    }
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

/// Shares one total, or one for each connected surface, among the facets of the boundary or of the interfaces.
fn given_counts(model: &Model, totals: &[usize], is_interface: bool) -> Result<Vec<(usize, usize)>> {
    let all = &model.whole.facets;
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
    let (dim, bounds) = (model.body.dim, model.body.bounds());
    let volume: f64 = bounds.extent().0[..dim].iter().product();
    let lay = |wanted: f64| {
        let spacing = (volume / wanted).powf(1.0 / dim as f64);
        let sides = bounds.extent().0.map(|side| ((side / spacing).round() as usize).max(1));
        let place = |k: usize| {
            let index = [k % sides[0], k / sides[0] % sides[1], k / (sides[0] * sides[1])];
            bounds.lerp(Point::from_fn(|i| (index[i] + 1) as f64 / (sides[i] + 1) as f64))
        };
        let within = |point: Point| Some((model.whole.piece(0, model.body.zone_at(point)?)?, point));
        let count: usize = sides.iter().product();
        (count, (0..count).into_par_iter().map(place).filter_map(within).collect::<Vec<_>>())
    };
    let (laid, mut points) = lay(total as f64);
    if points.len() < laid {
        points = lay(total as f64 * (laid as f64 / points.len().max(1) as f64).min(100.0)).1;
    }
    let mut nodes = vec![Vec::new(); model.whole.pieces.len()];
    points.into_iter().for_each(|(piece, point)| nodes[piece].push(Node { point, ..Node::default() }));
    nodes
}

/// Facets grouped into connected surfaces, the largest first.
fn connected(model: &Model, facets: &[usize]) -> Vec<Vec<usize>> {
    let (decomposition, dim) = (&model.whole, model.body.dim);
    let cloud = |&facet: &usize| {
        let patch = &decomposition.facets[facet].patch;
        match dim {
            3 => (
                patch.points(&model.body, 400, Spread::Even).iter().map(|node| node.point).collect(),
                (patch.measure() / 400.0).sqrt(),
            ),
            _ => (patch.outline().collect::<Vec<Point>>(), model.body.nearness),
        }
    };
    let clouds: Vec<(Vec<Point>, f64)> = facets.iter().map(cloud).collect();
    let reach: Vec<Bounds> =
        clouds.iter().map(|(points, spacing)| Bounds::around(points.iter().copied()).padded(*spacing)).collect();
    let mut sets = Partition::new(facets.len());
    for (i, j) in
        (0..facets.len()).flat_map(|i| (0..i).map(move |j| (i, j))).filter(|&(i, j)| reach[i].overlaps(reach[j]))
    {
        let (a, b, gap) =
            (&decomposition.facets[facets[i]], &decomposition.facets[facets[j]], clouds[i].1.max(clouds[j].1));
        let alike = a.outer.is_none() || a.pieces().all(|piece| b.pieces().any(|other| other == piece));
        if alike && clouds[i].0.iter().any(|p| clouds[j].0.iter().any(|&q| p.distance(q) <= gap)) {
            sets.join(i, j);
        }
    }
    let mut surfaces: Vec<Vec<usize>> =
        sets.sets().iter().map(|set| set.iter().map(|&k| facets[k]).collect()).collect();
    let size = |facets: &[usize]| facets.iter().map(|&facet| decomposition.facets[facet].patch.measure()).sum::<f64>();
    surfaces.sort_by(|a, b| size(b).total_cmp(&size(a)));
    surfaces
}
