//! A `[[region]]`: its shape, its coefficients, and the equation with them put in.

use super::equation::Equation;
use crate::base::error::Span;
use crate::expr::Id;
use crate::language::{Names, Rank, Scope, Tensor};
use crate::network::Ball;

pub struct RegionData {
    pub name: String,
    /// Where the file gives the shape, or else the name.
    pub span: Span,
    /// The names that expressions may use here: the fields, the keys that the region gives, and `stress`.
    pub names: Names,
    /// The keys that the region leaves at their defaults, or that follow from others.
    pub defaults: Names,
    /// For each component, the left side of its equation less the source.
    pub residual: Vec<Id>,
    /// The reaction s in `residual = −div F + s`, if the equation is built in. For a constraint it is the whole residual.
    /// Under `[modes]` it also has the mass times the rate.
    pub rest: Vec<Id>,
    /// For each component, the value at the start, or the first guess.
    pub initial: Vec<Option<Id>>,
    /// For each component that has one, the flux along the normal.
    pub flux: Vec<Option<Id>>,
    /// For each component, the exact solution if it is given.
    pub exact: Vec<Option<Id>>,
    /// The ball for the neurons of the paper's method, if the file gives one.
    pub cover: Option<Ball>,
}

impl RegionData {
    /// The exact solution of each component, with zero where none is given.
    pub fn exact_or_zero(&self) -> Vec<Id> {
        self.exact.iter().map(|id| id.unwrap_or(Id::ZERO)).collect()
    }

    /// The fluxes along the normal, as one quantity.
    pub fn flux(&self, equation: &Equation) -> Tensor {
        let entries: Vec<Id> = self.flux.iter().flatten().copied().collect();
        Tensor::new(
            if let [field] = equation.conditioned()[..] { field.rank } else { Rank::Vector(entries.len()) },
            entries,
        )
    }

    /// The names that a report or a plot may use in this region.
    pub fn scope(&self) -> Scope<'static> {
        Scope { before: self.names.clone(), after: self.defaults.clone(), ..Scope::default() }
    }
}
