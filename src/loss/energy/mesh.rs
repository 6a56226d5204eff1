//! The boxes and degrees that fix a discretisation.

use crate::base::space::{Matrix, Point};
use crate::geometry::{Body, Node, Tree};
use crate::model::Model;
use crate::network::Activation;
use std::sync::Arc;

/// How finely the pieces of a box are described.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Order {
    pub degree: usize,
    /// The quadrature nodes across it beyond those that its polynomials need.
    pub surplus: usize,
}

#[derive(Clone)]
pub struct Mesh {
    /// Takes the model's coordinates to those of the tree.
    pub turn: Matrix,
    /// The body in the coordinates of the tree.
    pub body: Arc<Body>,
    pub tree: Tree,
    /// For each cell of the tree.
    pub orders: Vec<Order>,
    pub activation: Activation,
}

impl Mesh {
    /// Cuts a leaf in two parts of its own order.
    pub fn split(&mut self, leaf: usize, axis: usize, at: f64) -> [usize; 2] {
        self.orders.extend([self.orders[leaf]; 2]);
        self.tree.split(leaf, axis, at)
    }

    /// The quadrature nodes across a leaf. One more than makes products exact lets the data show what a network misses.
    pub(super) fn nodes(&self, leaf: usize) -> usize {
        let Order { degree, surplus } = self.orders[leaf];
        degree + surplus + if self.activation == Activation::Chebyshev { 2 } else { 4 }
    }

    /// The points, normals and weights of a rule, in the model's coordinates and over the whole body of revolution.
    pub(super) fn unturned(&self, model: &Model, nodes: &[Node]) -> (Vec<Point>, Vec<Point>, Vec<f64>) {
        let back = self.turn.transposed();
        nodes
            .iter()
            .map(|node| (back * node.point, back * node.normal, node.weight * model.weight(back * node.point)))
            .collect()
    }
}
