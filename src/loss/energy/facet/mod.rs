//! The surface that a piece shares with one other piece or with the outside, under one condition.
//!
//! Jumps and traces are expanded in the **modes** of the facet, which are polynomials that are orthonormal on it.

mod carrier;
mod modes;
mod normals;
mod side;

use super::builder::GridBuilder;
use super::{Basis, Mesh, Piece, Rule};
use crate::base::frame::Frame;
use crate::base::space::{Bounds, Matrix, Point};
use crate::base::thresholds::ROUND_OFF;
use crate::geometry::{Label, Node};
use crate::linalg::Engine;
use crate::model::{Carrier, Condition, Site, WeakForm};
use carrier::carrier;
use faer::Mat;
use modes::{directions, mode_degree, orthonormal_modes};
use normals::{flat_normal, true_normals};
use side::{FacetSide, thickness};
use std::borrow::Cow;
use std::sync::Arc;

/// A piece, by its leaf and its number among the pieces of that leaf.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct FacetPlace {
    pub leaf: usize,
    pub part: usize,
}

#[derive(Clone)]
pub struct CutFacet {
    pub site: Site,
    pub label: Label,
    /// The piece behind the normal, and any in front of it.
    pub places: Vec<FacetPlace>,
    pub shape: Arc<FacetShape>,
    /// Takes the nodes of the shared shape to this facet.
    shift: Point,
}

/// What a facet shares with its translates.
pub struct FacetShape {
    rule: Rule,
    /// Takes a node to the outer piece. It is zero except across a period.
    pub period: Point,
    /// What lies beyond each node, across a gap. Any other facet has none.
    images: Vec<FacetImage>,
    /// The normals of its triangles, if the rule has those of the true faces. Only these close around a piece.
    normals_of_triangles: Option<Vec<Point>>,
    pub sides: Vec<FacetSide>,
    pub carrier: Carrier,
    /// Whether it lies between two boxes, and so has unknowns that both share.
    pub has_trace: bool,
    pub mode_count: usize,
    /// The modes at the nodes. A plain cut has no data to project, and keeps none.
    pub modes: Mat<f64>,
    pub area: f64,
    /// Its extent along the axes of the tree.
    pub extent: Point,
    /// The mean of `n⊗n`.
    pub normal_moments: Matrix,
    /// Its normal, if it is flat.
    pub flat_normal: Option<Point>,
}

/// A node as the piece beyond a gap sees it, in the model's coordinates.
#[derive(Clone, Copy)]
pub struct FacetImage {
    pub point: Point,
    /// The normal into that piece, times its area for a unit of the facet's.
    pub normal: Point,
}

/// What a facet is made from.
pub(super) struct FacetDraft<'a> {
    pub label: Label,
    pub site: Site,
    /// In the coordinates of the tree, on the inner piece.
    pub nodes: &'a [Node],
    pub period: Point,
    pub images: &'a [FacetImage],
    pub pieces: Vec<(FacetPlace, &'a Piece)>,
    pub is_between_boxes: bool,
}

impl CutFacet {
    pub(super) fn new(builder: &GridBuilder, draft: &FacetDraft) -> Self {
        let (form, mut rule) = (builder.form, builder.mesh.rule(builder.form.model, draft.nodes));
        let (area, extent) = (rule.measure(), Bounds::around(draft.nodes.iter().map(|node| node.point)).extent());
        let mut normal_moments = Matrix::diagonal(Point::ZERO);
        for (&normal, weight) in rule.normals.iter().zip(&rule.weights) {
            (0..3).for_each(|i| normal_moments.0[i] = normal_moments.0[i] + normal * (normal[i] * weight / area));
        }
        let behind = |(_, piece): &(FacetPlace, &Piece)| thickness(builder.mesh, piece, normal_moments, area);
        let thicknesses: Vec<f64> = draft.pieces.iter().map(behind).collect();
        let has_trace = draft.is_between_boxes && draft.pieces.len() == 2;
        let carrier = if has_trace { Carrier::Inner } else { carrier(form, draft, &rule, &thicknesses) };
        let is_shared = |normal: &Point| draft.images.iter().all(|image| image.normal.distance(*normal) < ROUND_OFF);
        let flat_normal = flat_normal(&rule, builder.mesh.body.tolerance).filter(is_shared);
        let is_cut = matches!(draft.site, Site::Cut(_));
        let modes = match is_cut || form.condition(draft.site, carrier).is_tied.contains(&true) {
            true => orthonormal_modes(
                builder,
                &rule,
                flat_normal,
                mode_degree(form, draft, has_trace, extent, &thicknesses),
            ),
            false => Mat::zeros(rule.len(), 0),
        };
        let normals_of_triangles =
            true_normals(form, draft, &rule).map(|normals| std::mem::replace(&mut rule.normals, normals));
        let mut shape = FacetShape {
            normals_of_triangles,
            rule,
            period: draft.period,
            images: draft.images.to_vec(),
            sides: Vec::new(),
            carrier,
            has_trace,
            mode_count: modes.ncols(),
            modes,
            area,
            extent,
            normal_moments,
            flat_normal,
        };
        for (side, ((_, piece), thickness)) in draft.pieces.iter().zip(thicknesses).enumerate() {
            shape.sides.push(FacetSide::new(builder.engine, &shape, side, piece, thickness));
        }
        if is_cut {
            shape.modes = Mat::new();
        }
        let places = draft.pieces.iter().map(|(place, _)| *place).collect();
        Self { site: draft.site, label: draft.label, places, shape: shape.into(), shift: Point::ZERO }
    }

    /// A copy between other pieces, moved by a shift in the model's coordinates.
    pub(super) fn moved(&self, shift: Point, places: Vec<FacetPlace>) -> Self {
        Self { places, shift: self.shift + shift, shape: self.shape.clone(), ..*self }
    }

    /// Its rule, on the inner piece.
    pub fn rule(&self) -> Cow<'_, Rule> {
        if self.shift == Point::ZERO {
            Cow::Borrowed(&self.shape.rule)
        } else {
            Cow::Owned(self.shape.rule.shifted(self.shift))
        }
    }

    /// Its nodes as one side sees them.
    pub fn points(&self, side: usize) -> Cow<'_, [Point]> {
        let points = self.shape.points(side);
        if self.shift == Point::ZERO { points } else { points.iter().map(|&x| x + self.shift).collect() }
    }

    pub(super) fn first_point(&self, side: usize) -> Point {
        self.shape.rule.points[0] + self.shift + self.shape.period * side as f64
    }

    /// The normals point out of the inner piece.
    pub fn normals(&self) -> &[Point] {
        &self.shape.rule.normals
    }

    pub fn weights(&self) -> &[f64] {
        &self.shape.rule.weights
    }

    /// Its boundary or transmission condition. A plain cut through a zone has none.
    pub fn condition(&self, form: &WeakForm) -> Option<Arc<Condition>> {
        (!matches!(self.site, Site::Cut(_))).then(|| form.condition(self.site, self.shape.carrier))
    }

    /// The side whose tie has the condition's target.
    pub fn carrying_side(&self) -> usize {
        usize::from(self.shape.carrier == Carrier::Outer)
    }

    /// The number of unknowns of its trace.
    pub fn trace_size(&self, form: &WeakForm) -> usize {
        if self.shape.has_trace { form.conserved.len() * self.shape.mode_count } else { 0 }
    }

    /// The number of its auxiliary unknowns, which belong to the box of the carrying side.
    pub fn auxiliary_size(&self, form: &WeakForm) -> usize {
        let components = |condition: Arc<Condition>| condition.has_auxiliary.iter().filter(|&&has| has).count();
        self.condition(form).map_or(0, components) * self.shape.mode_count
    }

    /// Polynomials of a degree that are orthonormal on it.
    pub fn basis(&self, engine: &Engine, mesh: &Mesh, degree: usize) -> Option<Basis> {
        let (points, directions) = (self.points(0), directions(mesh.turn, mesh.body.dim, self.shape.flat_normal));
        let frame = Frame::around(&points, self.weights(), &directions);
        Basis::of_rule(engine, frame, degree, (&points, self.weights()), 1.0)
    }
}

impl FacetShape {
    /// The normals as one side sees them. They point away from the inner piece.
    pub fn normals(&self, side: usize) -> Cow<'_, [Point]> {
        match side {
            1 if !self.images.is_empty() => self.images.iter().map(|image| image.normal).collect(),
            _ => Cow::Borrowed(&self.rule.normals),
        }
    }

    /// The normals that close around the piece of one side, as the divergence theorem needs them.
    pub(super) fn closing_normals(&self, side: usize) -> Cow<'_, [Point]> {
        match &self.normals_of_triangles {
            Some(normals) if side == 0 || self.images.is_empty() => Cow::Borrowed(normals),
            _ => self.normals(side),
        }
    }

    fn points(&self, side: usize) -> Cow<'_, [Point]> {
        let points = &self.rule.points;
        match side {
            1 if !self.images.is_empty() => self.images.iter().map(|image| image.point).collect(),
            1 if self.period != Point::ZERO => points.iter().map(|&x| x + self.period).collect(),
            _ => Cow::Borrowed(points),
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.rule.bytes() + 8 * (entries(&self.modes) + self.sides.iter().map(FacetSide::entries).sum::<usize>())
    }
}

fn entries(matrix: &Mat<f64>) -> usize {
    matrix.nrows() * matrix.ncols()
}
