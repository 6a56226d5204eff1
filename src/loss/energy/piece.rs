//! A connected part of one zone in one box: its quadrature rule and its polynomials.
//!
//! The **jets** of some solutions on a piece are a matrix with a column for each solution of each component, component after component. A column has
//! the polynomial u, and under it the discrete gradient G, one axis after another. The moments of s and F against the same
//! polynomials have the same shape.

use super::basis::{Basis, RIDGE};
use super::{Mesh, Order, Rule};
use crate::base::frame::Frame;
use crate::base::legendre::count;
use crate::base::numeric::{gauss, kronecker};
use crate::base::space::{Bounds, Partial, Point, Slot};
use crate::base::thresholds::NEGLIGIBLE;
use crate::geometry::{Component, Node, Zone};
use crate::linalg::Engine;
use crate::model::{Argument, Role, WeakForm};
use faer::{ColRef, Mat, MatMut, MatRef};
use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

/// The points of a piece on which sizes and changes are measured.
const SAMPLES: usize = 40;

#[derive(Clone)]
pub struct Piece {
    pub zone: Zone,
    /// In the coordinates of the tree.
    pub bounds: Bounds,
    /// Points of it, if its zone has other parts in its box.
    pub witnesses: Vec<Point>,
    pub volume: f64,
    pub basis: Basis,
    pub order: Order,
    /// Whether its volume rule is exact only to about the degree p, and not 2p. Its basis was then made with an exact rule,
    /// unless that gave no norm.
    pub is_polyhedral: bool,
    /// The polynomials of one entry of the gradient.
    pub gradient_size: usize,
    /// The first unknown of each component, and last the number of all.
    starts: Arc<[usize]>,
    quadrature: PieceQuadrature,
}

#[derive(Clone)]
enum PieceQuadrature {
    /// The Gauss grid of the frame, which is made when it is needed.
    Grid,
    /// Translates share their rule.
    Nodes { rule: Arc<Rule>, shift: Point },
}

impl Piece {
    /// A piece that fills its box.
    pub(super) fn whole(form: &WeakForm, mesh: &Mesh, leaf: usize, zone: Zone) -> Self {
        let (bounds, order) = (mesh.tree.cells[leaf].bounds, mesh.orders[leaf]);
        let sides = &bounds.extent().0[..form.dim()];
        let axes = sides.iter().zip(mesh.turn.0).map(|(side, direction)| direction * (2.0 / side)).collect();
        let volume = sides.iter().product();
        let basis = Basis::of_frame(Frame { center: mesh.unturned(bounds.center()), axes }, order.degree, volume);
        Self::new(form, zone, bounds, volume, basis, order)
    }

    /// A piece that surfaces cut. None if its rule has too few nodes to tell its polynomials apart.
    pub(super) fn cut(form: &WeakForm, engine: &Engine, mesh: &Mesh, leaf: usize, part: Component) -> Option<Self> {
        let (rule, order) = (mesh.rule(form.model, &part.nodes), mesh.orders[leaf]);
        let frame = Frame::around(&rule.points, &rule.weights, &mesh.turn.0[..form.dim()]);
        let tight = Bounds::around(part.nodes.iter().map(|node| node.point));
        // The nodes of a rule span a frame of about the volume that they weigh, or more, unless they are flat.
        // The rule of a sliver at a tangency may have all its nodes in one plane. Its neighbours' defects count what is lost.
        let side = |axis: usize| (2.0 / frame.axes[axis].dot(mesh.turn.0[axis])).min(tight.extent()[axis]);
        let spanned: f64 = (0..form.dim()).map(side).product();
        if spanned < NEGLIGIBLE * part.nodes.iter().map(|node| node.weight).sum::<f64>() {
            return None;
        }
        let basis_of = |rule: &Rule, most_ridge: f64| {
            Basis::of_rule(engine, frame.clone(), order.degree, (&rule.points, &rule.weights), most_ridge)
        };
        // The exact rule has weights of both signs, and where the walls of a sliver do not quite close it gives no norm.
        let exact = part.exact.as_ref().and_then(|nodes| basis_of(&mesh.rule(form.model, nodes), RIDGE.sqrt()));
        let basis = exact.or_else(|| basis_of(&rule, 1.0))?;
        // Gauss nodes stop short of the sides by about this share.
        let gap = 2.0 / (order.nodes() as f64).powi(2);
        let padded = Bounds { lo: tight.lerp(Point([-gap; 3])), hi: tight.lerp(Point([1.0 + gap; 3])) };
        let bounds = padded.intersection(mesh.tree.cells[leaf].bounds);
        let plain = Self::new(form, part.zone, bounds, rule.measure(), basis, order);
        Some(Self {
            witnesses: part.witnesses.iter().map(|&x| mesh.unturned(x)).collect(),
            is_polyhedral: part.exact.is_some(),
            quadrature: PieceQuadrature::Nodes { rule: rule.into(), shift: Point::ZERO },
            ..plain
        })
    }

    fn new(form: &WeakForm, zone: Zone, bounds: Bounds, volume: f64, basis: Basis, order: Order) -> Self {
        let (full, lower) = (basis.len(), count(form.dim(), order.degree - 1));
        let mut starts = vec![0];
        for role in form.roles.iter() {
            starts.push(starts[starts.len() - 1] + if *role == Role::Pressure { lower } else { full });
        }
        Self {
            zone,
            bounds,
            witnesses: Vec::new(),
            volume,
            basis,
            order,
            is_polyhedral: false,
            // A flow tests the gradient with polynomials of the full degree.
            gradient_size: if form.has_flow { full } else { lower },
            starts: starts.into(),
            quadrature: PieceQuadrature::Grid,
        }
    }

    /// A copy, moved by a shift that is given in the coordinates of the tree.
    pub(super) fn moved(&self, mesh: &Mesh, shift: Point) -> Self {
        let (mut copy, by) = (self.clone(), mesh.unturned(shift));
        copy.bounds = Bounds { lo: self.bounds.lo + shift, hi: self.bounds.hi + shift };
        copy.basis.frame.center = self.basis.frame.center + by;
        copy.witnesses.iter_mut().for_each(|x| *x = *x + by);
        if let PieceQuadrature::Nodes { shift, .. } = &mut copy.quadrature {
            *shift = *shift + by;
        }
        copy
    }

    /// What it has in common with its translates alone: the address of `starts`, which only they share.
    pub(super) fn kind(&self) -> usize {
        Arc::as_ptr(&self.starts).addr()
    }

    pub fn degree(&self) -> usize {
        self.order.degree
    }

    pub fn dim(&self) -> usize {
        self.basis.frame.axes.len()
    }

    pub fn components(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn unknowns(&self) -> usize {
        self.starts[self.components()]
    }

    /// The unknowns of one component.
    pub fn unknowns_of(&self, component: usize) -> Range<usize> {
        self.starts[component]..self.starts[component + 1]
    }

    /// The rows of its jets.
    pub fn jet_size(&self) -> usize {
        self.basis.len() + self.dim() * self.gradient_size
    }

    /// The rows of the jets that hold a value or a first derivative.
    pub fn rows_of(&self, slot: Slot) -> Range<usize> {
        match slot.partial.axes().first() {
            None => 0..self.unknowns_of(slot.component).len(),
            Some(axis) => {
                let first = self.basis.len() + axis * self.gradient_size;
                first..first + self.gradient_size
            }
        }
    }

    /// Its unknowns in some solutions, with a column for each component of each.
    pub fn polynomials(&self, unknowns: MatRef<f64>) -> Mat<f64> {
        self.padded(unknowns, self.basis.len())
    }

    /// [`Self::polynomials`], with zeros down to so many rows.
    pub(super) fn padded(&self, unknowns: MatRef<f64>, rows: usize) -> Mat<f64> {
        let mut padded = Mat::zeros(rows, self.components() * unknowns.ncols());
        for component in 0..self.components() {
            let (range, columns) = (self.unknowns_of(component), columns_of(Slot::value(component), unknowns.ncols()));
            padded.get_mut(..range.len(), columns).copy_from(unknowns.get(range, ..));
        }
        padded
    }

    /// The transpose of [`Self::padded`]: adds a multiple of some polynomials to its unknowns.
    pub(super) fn add_unpadded(&self, mut unknowns: MatMut<f64>, factor: f64, polynomials: MatRef<f64>) {
        for component in 0..self.components() {
            let (range, columns) = (self.unknowns_of(component), columns_of(Slot::value(component), unknowns.ncols()));
            let rows = range.len().min(polynomials.nrows());
            faer::zip!(unknowns.as_mut().subrows_mut(range.start, rows), polynomials.get(..rows, columns))
                .for_each(|faer::unzip!(sum, term)| *sum += factor * term);
        }
    }

    /// The jets of its unknowns in some solutions, with no jumps lifted into the gradient.
    pub fn broken_jets(&self, engine: &Engine, unknowns: MatRef<f64>) -> Mat<f64> {
        let mut jets = self.padded(unknowns, self.jet_size());
        let (values, gradients) = jets.as_mut().split_at_row_mut(self.basis.len());
        self.basis.add_gradients(engine, gradients, values.as_ref());
        jets
    }

    /// The moments of one solution, from the projection of the law for each of some test slots.
    pub fn moments(&self, tests: &[Slot], projections: MatRef<f64>) -> Mat<f64> {
        let mut moments = Mat::zeros(self.jet_size(), self.components());
        for (&test, projection) in tests.iter().zip(projections.col_iter()) {
            let rows = self.rows_of(test);
            let size = rows.len().min(projection.nrows());
            moments.col_mut(test.component).subrows_mut(rows.start, size).copy_from(projection.subrows(0, size));
        }
        moments
    }

    /// The polynomial that stands for each argument of a law in one solution. `rates` has those of the stored quantities, one
    /// after another, or is empty if all are zero.
    pub fn arguments(&self, arguments: &[Argument], jets: MatRef<f64>, rates: &[f64]) -> Mat<f64> {
        let size = self.basis.len();
        let mut polynomials = Mat::zeros(size, arguments.len());
        for (column, argument) in arguments.iter().enumerate() {
            let polynomial = match *argument {
                Argument::Field(slot) => jets.get(self.rows_of(slot), slot.component),
                Argument::Rate(stored) if !rates.is_empty() => ColRef::from_slice(&rates[stored * size..][..size]),
                _ => continue,
            };
            polynomials.col_mut(column).subrows_mut(0, polynomial.nrows()).copy_from(polynomial);
        }
        polynomials
    }

    /// The polynomial that stands for each of some slots in one solution. A second derivative is one of the gradient.
    pub fn derivatives(&self, engine: &Engine, slots: &[Slot], jets: MatRef<f64>) -> Mat<f64> {
        let size = self.basis.len();
        let arguments: Vec<Argument> = slots.iter().map(|&slot| Argument::Field(first_order_part(slot))).collect();
        let mut polynomials = self.arguments(&arguments, jets, &[]);
        for (column, slot) in slots.iter().enumerate() {
            if let &[_, axis] = slot.partial.axes() {
                let mut gradient = Mat::zeros(self.dim() * size, 1);
                self.basis.add_gradients(engine, gradient.as_mut(), polynomials.subcols(column, 1));
                polynomials.subcols_mut(column, 1).copy_from(gradient.subrows(axis * size, size));
            }
        }
        polynomials
    }

    /// The transpose of [`Self::derivatives`] for one slot: adds some sums against its polynomial to loads on the jets.
    pub fn add_load(&self, engine: &Engine, loads: &mut Mat<f64>, slot: Slot, mut sums: Mat<f64>) {
        let size = self.basis.len();
        if let &[_, axis] = slot.partial.axes() {
            let mut vectors = Mat::zeros(self.dim() * size, sums.ncols());
            vectors.subrows_mut(axis * size, size).copy_from(&sums);
            sums.fill(0.0);
            self.basis.add_gradients_transposed(engine, sums.as_mut(), vectors.as_ref());
        }
        let rows = self.rows_of(first_order_part(slot));
        let mut block = loads.get_mut(rows.clone(), columns_of(slot, sums.ncols()));
        block += sums.subrows(0, rows.len());
    }

    /// Whether it fills its box.
    pub fn is_whole(&self) -> bool {
        matches!(self.quadrature, PieceQuadrature::Grid)
    }

    pub fn rule(&self) -> Cow<'_, Rule> {
        match &self.quadrature {
            PieceQuadrature::Nodes { rule, shift } if *shift == Point::ZERO => Cow::Borrowed(rule),
            PieceQuadrature::Nodes { rule, shift } => Cow::Owned(rule.shifted(*shift)),
            PieceQuadrature::Grid => Cow::Owned(self.grid(self.order.nodes())),
        }
    }

    fn grid(&self, nodes: usize) -> Rule {
        let mut rule = Rule::at(self.basis.frame.center, self.volume);
        for &axis in &self.basis.frame.axes {
            let (half_side, coarse) = (axis * axis.dot(axis).recip(), std::mem::take(&mut rule));
            for &(place, share) in gauss(nodes) {
                rule.points.extend(coarse.points.iter().map(|&x| x + half_side * (2.0 * place - 1.0)));
                rule.weights.extend(coarse.weights.iter().map(|weight| weight * share));
            }
        }
        rule
    }

    /// A point well within it.
    pub fn inner_point(&self) -> Point {
        match &self.quadrature {
            PieceQuadrature::Grid => self.basis.frame.center,
            PieceQuadrature::Nodes { rule, shift } => {
                let heaviest = (0..rule.len()).max_by(|&a, &b| rule.weights[a].total_cmp(&rule.weights[b]));
                rule.points[heaviest.unwrap_or(0)] + *shift
            }
        }
    }

    /// A few of its nodes, with equal shares of the volume. The golden ratio keeps them from falling in step with a grid.
    pub fn samples(&self) -> Vec<Node> {
        let rule = self.rule();
        let node = |number: usize, weight: f64| Node::new(rule.points[number], Point::ZERO, weight);
        if rule.len() <= SAMPLES {
            return (0..rule.len()).map(|number| node(number, rule.weights[number])).collect();
        }
        let total: f64 = rule.weights.iter().map(|weight| weight.abs()).sum();
        let (mut samples, mut number, mut passed) = (Vec::with_capacity(SAMPLES), 0, 0.0);
        for sample in 0..SAMPLES {
            let wanted = (sample as f64 + kronecker(1, sample)[0]) / SAMPLES as f64 * total;
            while number + 1 < rule.len() && passed + rule.weights[number].abs() < wanted {
                passed += rule.weights[number].abs();
                number += 1;
            }
            samples.push(node(number, self.volume / SAMPLES as f64));
        }
        samples
    }

    /// The memory that it shares with its translates.
    pub(super) fn shared_bytes(&self) -> usize {
        self.basis.bytes() + if let PieceQuadrature::Nodes { rule, .. } = &self.quadrature { rule.bytes() } else { 0 }
    }
}

/// The columns that a slot's component has in the jets of so many solutions.
pub fn columns_of(slot: Slot, solutions: usize) -> Range<usize> {
    slot.component * solutions..(slot.component + 1) * solutions
}

/// The slot that a second derivative is a derivative of. Any other is itself.
fn first_order_part(slot: Slot) -> Slot {
    match slot.partial.axes() {
        &[axis, _] => Slot { partial: Partial::first(axis), ..slot },
        _ => slot,
    }
}
