//! The nodes of quadrature rules and of sets of collocation points.

use crate::base::space::Point;

/// A point with the length, area or volume that it stands for, and on a surface its normal.
#[derive(Clone, Copy, Debug, Default)]
pub struct Node {
    pub point: Point,
    pub normal: Point,
    pub weight: f64,
    /// Whether the node is known to lie on the same connected stretch of surface, or of a zone, as the node before it.
    pub is_joined: bool,
}

impl Node {
    pub fn new(point: Point, normal: Point, weight: f64) -> Self {
        Self { point, normal, weight, is_joined: false }
    }
}
