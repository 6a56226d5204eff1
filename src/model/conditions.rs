//! Boundary, transmission and periodic conditions, and point sources, as the file gives them.
//!
//! Each list here has an entry for every component of the equation.

use super::data::Given;
use crate::base::error::Span;
use crate::base::space::Point;
use crate::expr::Id;
use crate::geometry::Zone;
use std::ops::Range;

/// For each component, the Dirichlet condition `u = value` or the Robin condition `q + transfer·(u − ambient) = flux`,
/// where q is the normal flux.
pub struct BoundaryCondition {
    pub name: Option<String>,
    /// Where the file gives the `where` or `region` that selects this part of the boundary.
    pub span: Span,
    pub value: Vec<Given>,
    pub flux: Vec<Given>,
    /// The diagonal of the transfer matrix.
    pub transfer: Vec<Given>,
    pub cross_transfer: Vec<CrossTransfer>,
    pub ambient: Vec<Given>,
    pub roller: Option<Roller>,
}

/// `normal_value`: it fixes `u·n` of a vector field, and leaves the tangential part to the flux.
#[derive(Clone)]
pub struct Roller {
    pub components: Range<usize>,
    pub normal_value: Given,
}

impl BoundaryCondition {
    /// The roller of this boundary, if it acts on a component.
    pub fn roller_of(&self, component: usize) -> Option<&Roller> {
        self.roller.as_ref().filter(|roller| roller.components.contains(&component))
    }
}

/// An entry off the diagonal of a transfer matrix. Its row and its column are components.
pub struct CrossTransfer {
    pub row: usize,
    pub column: usize,
    pub coefficient: Id,
}

/// The transmission conditions `uₐ − ratio·u_b + resistance·qₐ = jump` and `qₐ − q_b = flux_jump`.
pub struct TransmissionCondition {
    pub name: Option<String>,
    pub span: Span,
    /// The regions a and b, behind the normal and in front of it.
    pub between: [usize; 2],
    pub ratio: Vec<Given>,
    pub resistance: Vec<Given>,
    pub jump: Vec<Given>,
    pub flux_jump: Vec<Given>,
    /// An interface with a `value` is a Dirichlet boundary to either side, and this is the number of that boundary. Such
    /// walls come after the boundaries that the file lists.
    pub wall: Option<usize>,
}

/// A periodic axis. The fields on the upper face exceed those on the lower by `jump`.
pub struct Period {
    pub span: Span,
    pub jump: Vec<Given>,
}

/// A Dirac source or a point force.
pub struct PointSource {
    pub at: Point,
    pub zone: Zone,
    pub source: Vec<Id>,
}
