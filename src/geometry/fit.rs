//! How the solids of an assembly fit together: which nearly touch, which touch nothing, and what overlaps take away.
//!
//! The answers come from samples: of the nodes of surfaces, looking along their normals, and of the vertices of meshes.

use super::mesh::{Triangulation, area};
use super::{Body, Decomposition, Node, RegionShape};
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Point};
use std::collections::BTreeMap;

/// Surfaces are parallel if the cosine between their normals is larger than this.
const PARALLEL: f64 = 0.99;
/// Solids nearly touch where their surfaces are parallel, and closer than this share of the body.
const NEAR: f64 = 5e-3;
/// The most nodes of one patch, and vertices of one face, that are looked from.
const SAMPLES: usize = 200;

/// A place where two solids are apart.
#[derive(Clone, Copy)]
pub struct Separation {
    pub point: Point,
    pub distance: f64,
}

#[derive(Clone, Copy, Default)]
pub struct SolidFit {
    /// Where two solids come nearest without being in contact, if they nearly touch.
    pub near_miss: Option<Separation>,
    /// The way from a mesh that touches nothing to the nearest other.
    pub loose_part: Option<Separation>,
}

/// About [`SAMPLES`] items, at an odd stride.
fn sampled<T>(all: &[T]) -> impl Iterator<Item = &T> {
    all.iter().step_by((all.len() / SAMPLES) | 1)
}

fn narrowest(separations: impl Iterator<Item = Separation>) -> Option<Separation> {
    separations.min_by(|a, b| a.distance.total_cmp(&b.distance))
}

impl Body {
    /// How the solids fit together, which is found once. `whole` is this body in one box.
    pub fn fit(&self, whole: &Decomposition) -> SolidFit {
        if self.fit.get().is_none() && self.domain.has_several_solids() {
            // The survey runs on rayon's threads, which must not be waited for under a lock.
            _ = self.fit.set(SolidFit { near_miss: self.near_miss(whole), loose_part: self.loose_part() });
        }
        self.fit.get().copied().unwrap_or_default()
    }

    fn near_miss(&self, whole: &Decomposition) -> Option<Separation> {
        let reach = NEAR * self.reach().size();
        let gap_ahead = |&Node { point, normal, .. }: &Node| {
            let normal = normal.normalized();
            let opposite = self.opposite(point, normal, reach).filter(|opposite| opposite.facing > PARALLEL)?;
            let [near, far] = self.solids_across(point, normal, opposite.point);
            let distance = || self.clearance(point, normal, opposite.point).width.abs();
            (near != far).then(|| Separation { point, distance: distance() })
        };
        let boundary = whole.facets.iter().filter(|facet| facet.outer.is_none() && facet.patch.label.contact.is_none());
        narrowest(boundary.flat_map(|facet| sampled(&facet.patch.nodes)).filter_map(gap_ahead))
    }

    /// The way from the first outer shell that touches no other to the nearest. None unless all faces are of triangles.
    fn loose_part(&self) -> Option<Separation> {
        // The shapes of the regions repeat the faces of the domain, and would seem to touch them.
        let everything = vec![RegionShape { shape: None, switches: Vec::new() }];
        let body = Self::with_conditions(self.precision(), self.domain.clone(), everything, Vec::new(), Vec::new())
            .with_gap(self.gap);
        let shells = body.faces_by_shell()?;
        let outer: Vec<&Vec<usize>> = shells.iter().filter(|faces| body.is_outer_shell(faces)).collect();
        if outer.len() < 2 {
            return None;
        }
        // The search ends at the first shell that is loose.
        let loose =
            outer.iter().try_par_map(|&faces| if body.touches_another(faces) { Ok(()) } else { Err(faces) }).err()?;
        let facets = |&f: &usize| body.faces[f].triangles();
        let of_loose: Vec<&Triangulation> = loose.iter().filter_map(facets).collect();
        let of_others: Vec<&Triangulation> =
            outer.iter().copied().filter(|&faces| faces != loose).flatten().filter_map(facets).collect();
        narrowest([shortest_way(&of_loose, &of_others), shortest_way(&of_others, &of_loose)].into_iter().flatten())
    }

    /// The faces of each shell, in the order of their first. None unless all faces are of triangles.
    fn faces_by_shell(&self) -> Option<Vec<Vec<usize>>> {
        let mut shells: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        for (f, face) in self.faces.iter().enumerate() {
            shells.entry(face.triangles()?.shell()).or_default().push(f);
        }
        let mut shells: Vec<Vec<usize>> = shells.into_values().collect();
        shells.sort_by_key(|faces| faces[0]);
        Some(shells)
    }

    /// Whether the domain lies just within the shell of some faces, which is then no cavity.
    fn is_outer_shell(&self, faces: &[usize]) -> bool {
        let triangles = || faces.iter().filter_map(|&f| self.faces[f].triangles()).flat_map(|facets| &facets.triangles);
        let Some(&largest) = triangles().max_by(|a, b| area(**a).norm().total_cmp(&area(**b).norm())) else {
            return false;
        };
        // The flux of the position through the shell is positive if the triangles face outward.
        let flux: f64 = triangles().map(|&triangle| area(triangle).dot(triangle[0] - largest[0])).sum();
        let inward = area(largest).normalized() * (-flux.signum() * self.probe());
        self.zone_at(super::convex::typical_point(&largest) + inward).is_some()
    }

    /// Whether some panel of some faces is buried in another solid, or in contact with one.
    fn touches_another(&self, faces: &[usize]) -> bool {
        let mut panels = faces.iter().flat_map(|&f| self.face_panels(f, self.surroundings()));
        panels.any(|panel| panel.label.is_none_or(|(label, _)| label.contact.is_some()))
    }

    /// The largest mean of a clearance times the curvature, over the contacts across a gap.
    pub fn curvature_across_gaps(&self, whole: &Decomposition) -> f64 {
        let mut largest = 0.0f64;
        for facet in whole.facets.iter().filter(|facet| facet.patch.label.contact.is_some() && facet.outer.is_some()) {
            let (mut sum, mut area) = (0.0, 0.0);
            for node in sampled(&facet.patch.nodes) {
                let normal = node.normal.normalized();
                if let Some(opposite) = self.opposite(node.point, normal, self.contact_reach) {
                    let clearance = self.clearance(node.point, normal, opposite.point).width;
                    sum += node.weight * (self.spreading(node.point, normal, clearance) - 1.0).abs();
                    area += node.weight;
                }
            }
            largest = largest.max(sum / area);
        }
        largest
    }

    /// The region that loses the largest share of its volume to earlier ones that overlap it by less than the `gap`, and
    /// that share.
    pub fn lost_to_overlaps(&self, whole: &Decomposition) -> Option<(usize, f64)> {
        let mut lost = vec![0.0; self.parts.len()];
        for facet in whole.facets.iter().filter(|facet| self.gap > 0.0 && facet.patch.label.contact.is_none()) {
            let (inner, Some(outer)) = (facet.patch.label.inner.region, facet.patch.label.outer) else { continue };
            // The earlier region takes an overlap. The sign turns the normal to point into it.
            let (later, sign) = if inner > outer.region { (inner, 1.0) } else { (outer.region, -1.0) };
            let Some(shape) = self.parts[later].shape.as_ref().filter(|_| inner != outer.region) else { continue };
            for node in &facet.patch.nodes {
                let holds = |depth: f64| shape.contains(node.point + node.normal * (sign * depth));
                if holds(2.0 * self.nearness) && !holds(self.gap) {
                    lost[later] += node.weight * last_depth(holds, self.gap);
                }
            }
        }
        let volume = |region: usize| -> f64 {
            let pieces = (0..whole.pieces.len()).filter(|&piece| whole.pieces[piece].zone.region == region);
            pieces.map(|piece| whole.measure(self.dim, piece, |facet| &whole.facets[facet].patch.nodes)).sum()
        };
        let shares = lost.into_iter().enumerate().filter(|(_, lost)| *lost > 0.0);
        shares.map(|(region, lost)| (region, lost / (lost + volume(region)))).max_by(|a, b| a.1.total_cmp(&b.1))
    }
}

/// The depth at which a test stops holding, by bisection to a thousandth of a range.
fn last_depth(holds: impl Fn(f64) -> bool, range: f64) -> f64 {
    let (mut low, mut high) = (0.0, range);
    while high - low > 1e-3 * range {
        let middle = 0.5 * (low + high);
        if holds(middle) {
            low = middle;
        } else {
            high = middle;
        }
    }
    high
}

/// The shortest way from a vertex of some faces to other faces.
fn shortest_way(from: &[&Triangulation], to: &[&Triangulation]) -> Option<Separation> {
    let boxes: Vec<Bounds> = to.iter().map(|facets| facets.index.bounds()).collect();
    let mut shortest: Option<Separation> = None;
    for &point in from.iter().flat_map(|facets| sampled(facets.triangles.as_flattened())) {
        for (facets, bounds) in to.iter().zip(&boxes) {
            if shortest.is_none_or(|known| bounds.distance(point) < known.distance) {
                let found = Separation { point, distance: facets.distance(point) };
                shortest = narrowest(shortest.into_iter().chain([found]));
            }
        }
    }
    shortest
}
