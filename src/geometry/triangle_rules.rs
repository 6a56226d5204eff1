//! Quadrature on the triangles of a face, divided where other faces cross them.

use super::face::Surface;
use super::implicit::{Cut, Rule};
use super::mesh::{Triangle, Triangulation, area};
use super::{Body, Label, Node};
use crate::base::space::{Bounds, Point};
use rayon::prelude::*;
use std::rc::Rc;
use std::sync::Arc;

const SQUARE: Bounds = Bounds { lo: Point::ZERO, hi: Point([1.0, 1.0, 0.0]) };

/// The part of a triangle in a box, as triangles whose first corner faces their shortest side.
fn clipped(triangle: Triangle, cell: Bounds) -> Vec<Triangle> {
    let mut polygon = triangle.to_vec();
    for (axis, at, sign) in (0..3).flat_map(|axis| [(axis, cell.lo[axis], 1.0), (axis, cell.hi[axis], -1.0)]) {
        let depth = |x: Point| sign * (x[axis] - at);
        let sides = polygon.iter().zip(polygon.iter().cycle().skip(1));
        let kept = sides.flat_map(|(&a, &b)| {
            let crossing = (depth(a) * depth(b) < 0.0).then(|| a + (b - a) * (depth(a) / (depth(a) - depth(b))));
            (depth(a) >= 0.0).then_some(a).into_iter().chain(crossing)
        });
        polygon = kept.collect();
    }
    let turned = |mut part: Triangle| {
        let facing = |k: &usize| part[(k + 1) % 3].distance(part[(k + 2) % 3]);
        let first = (0..3).min_by(|a, b| facing(a).total_cmp(&facing(b))).unwrap_or(0);
        part.rotate_left(first);
        part
    };
    (2..polygon.len()).map(|k| turned([polygon[0], polygon[k - 1], polygon[k]])).collect()
}

impl Body {
    /// The nodes of face `f` in a box.
    pub(super) fn facet_nodes(
        &self,
        f: usize,
        facets: &Triangulation,
        cell: Bounds,
        order: usize,
        least: usize,
    ) -> Vec<(Label, Node)> {
        let size = cell.intersection(self.faces[f].bounds).size();
        let count = |length: f64| (1.3 * order as f64 * length / size + 0.7).ceil().min(order as f64 + 1.0) as usize;
        let foreign = |&other: &usize| !matches!(&self.faces[other].surface, Surface::Triangulation(its) if Arc::ptr_eq(&its.solid, &facets.solid));
        let on_part = |part @ [a, b, c]: Triangle, normal: Point, nodes: &mut Vec<(Label, Node)>| {
            let (bounds, jacobian) = (Bounds::around(part), area(part).norm());
            if (0..3).any(|i| bounds.hi[i] < cell.lo[i] + self.tolerance || bounds.lo[i] > cell.hi[i] - self.tolerance)
            {
                return;
            }
            // A square whose one side has shrunk to the first corner.
            let place = move |p: Point| a + (b - a + (c - b) * p[1]) * p[0];
            let others: Vec<usize> = self.index.overlapping(bounds).into_iter().filter(foreign).collect();
            let cut = |&other: &usize| {
                let Cut { value, zero, .. } = self.cut(&self.faces[other], bounds);
                Cut { value: Rc::new(move |p| value(place(p))), linear: false, zero, bounds: Bounds::ALL }
            };
            let least = least.div_ceil(3);
            let (along, across) = (count(a.distance(b)).max(least).max(2), count(b.distance(c)).max(least));
            let cell = Bounds { hi: SQUARE.hi.with(1, (along as f64 / across as f64).powi(2) * 1.001), ..SQUARE };
            let cuts: Vec<Cut> = others.iter().map(cut).collect();
            Rule { cell, order: along, least: across.div_ceil(2).max(least), is_full: false }.integrate(
                SQUARE,
                &[0, 1],
                &cuts,
                &mut |p, weight| {
                    let node = Node { point: place(p), normal, weight: weight * p[0] * jacobian };
                    nodes.extend(self.labelled(f, &others, node));
                },
            );
        };
        let on_triangle = |k: usize| {
            let (triangle, mut nodes) = (facets.triangles[k], Vec::new());
            let normal = facets.plane.map_or_else(|| area(triangle).normalized(), |plane| plane.1);
            clipped(triangle, cell).into_iter().for_each(|part| on_part(part, normal, &mut nodes));
            nodes
        };
        facets.index.overlapping(cell).into_par_iter().flat_map_iter(on_triangle).collect()
    }
}
