//! The paper's collocation points: evenly spaced where their number is given, and else chosen from the neurons.

use super::apportion;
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

/// The interior of each piece, in their order, and then each surface with an operator of its own.
pub fn collocations(model: &Model, points: &Points, covers: &[Ball], neurons: &[usize]) -> Result<Vec<Collocation>> {
    let (body, decomposition) = (&model.body, &model.whole);
    let mut even = points.interior.map_or_else(|| vec![Vec::new(); covers.len()], |total| grid(model, total));
    let interiors = even.par_drain(..).enumerate().map(|(index, mut nodes)| {
        let piece = &decomposition.pieces[index];
        if nodes.len() < FEWEST {
            nodes =
                body.interior(piece.zone, piece.bounds, FEWEST.max(OVERSAMPLING * neurons[index]), Spread::Clustered);
        }
        Collocation::interior(decomposition, index, nodes)
    });
    let mut collocations: Vec<Collocation> = interiors.collect();

    // M neurons resolve about as much as the polynomials of degree (d!·M)^(1/d).
    let default = |facet: &Facet| {
        let d = body.dim as f64;
        let needs = facet.pieces().map(|piece| {
            let degree = (neurons[piece] as f64 * [1.0, 2.0, 6.0][body.dim - 1]).powf(1.0 / d);
            let share = facet.patch.measure() / (2.0 * covers[piece].radius).powf(d - 1.0);
            d * degree.powf(d - 1.0) * share.max(0.5 * share.sqrt())
        });
        (needs.fold(0.0, f64::max) as usize).max(4 * body.dim)
    };
    let mut counts: Vec<(usize, Spread)> =
        decomposition.facets.iter().map(|facet| (default(facet), Spread::Clustered)).collect();
    for (given, name, between) in [(&points.boundary, "boundary", false), (&points.interface, "interface", true)] {
        let of_kind = |facet: &Facet| facet.outer.is_some() == between && facet.shift == Point::ZERO;
        let facets: Vec<usize> =
            (0..decomposition.facets.len()).filter(|&facet| of_kind(&decomposition.facets[facet])).collect();
        let surfaces = if given.len() > 1 { connected(model, &facets) } else { vec![facets] };
        if given.len() > 1 && given.len() != surfaces.len() {
            return Err(Error::input(format!(
                "`points.{name}` has {} counts, but the connected surfaces number {}",
                given.len(),
                surfaces.len()
            )));
        }
        for (facets, &total) in surfaces.iter().zip(given) {
            let sizes: Vec<f64> = facets.iter().map(|&facet| decomposition.facets[facet].patch.measure()).collect();
            facets
                .iter()
                .zip(apportion(total, &sizes))
                .for_each(|(&facet, count)| counts[facet] = (count, Spread::Even));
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

/// For each piece, its points of an even grid that has about `total` in the domain.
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

/// Seams grouped into connected surfaces, the largest first.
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
