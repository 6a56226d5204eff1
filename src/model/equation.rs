//! Equations as data: a list of fields, each with a differential operator and a flux.
//!
//! The built-in equations are written in the same language as those that a file writes out.

use crate::base::error::Span;
use crate::base::space::Slot;
use crate::expr::{GraphNode, Id};
use crate::language::{Interpreter, Names, Rank, Syntax, Tensor, parse};

use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Diffusion,
    Stokes,
    Elasticity,
    WrittenOut,
}

/// A scalar or vector unknown, with the equation `operator = source`.
#[derive(Clone, Debug)]
pub struct Field {
    pub name: String,
    pub rank: Rank,
    /// The numbers of the field's entries among the scalar components of all fields.
    pub components: Range<usize>,
    pub operator: Syntax,
    /// None for a field with no surface conditions, such as a pressure.
    pub flux: Option<Syntax>,
}

#[derive(Clone, Debug)]
pub struct Equation {
    pub family: Family,
    pub fields: Vec<Field>,
    /// The keys that a region may give.
    pub keys: Vec<String>,
}

/// Parses an expression that is part of the solver, and so has no place in the user's file.
pub fn built_in(text: &str) -> Syntax {
    parse(text, &|_, _| Span::default()).expect("built-in expressions are well formed")
}

impl Equation {
    pub fn field(&self, name: &str) -> Option<&Field> {
        self.fields.iter().find(|field| field.name == name)
    }

    /// The number of the field that a scalar component belongs to.
    pub fn field_of(&self, component: usize) -> usize {
        self.fields.partition_point(|field| field.components.end <= component)
    }

    /// The first field that has a flux and the first that has none, if there are both.
    pub fn velocity_and_pressure(&self) -> Option<(usize, usize)> {
        let first = |has_flux: bool| self.fields.iter().position(|field| field.flux.is_some() == has_flux);
        first(true).zip(first(false))
    }

    pub fn components(&self) -> usize {
        self.fields.last().map_or(0, |field| field.components.end)
    }

    /// The fields that have surface conditions.
    pub fn conditioned(&self) -> Vec<&Field> {
        self.fields.iter().filter(|field| field.flux.is_some()).collect()
    }

    /// `u` for a scalar; `u.x`, `u.y` and so on for a vector.
    pub fn component_names(&self) -> Vec<String> {
        self.fields.iter().flat_map(|field| field.rank.entry_names(&field.name)).collect()
    }

    /// The fields as names for expressions.
    pub fn names(&self, interpreter: &mut Interpreter) -> Names {
        let bind = |field: &Field| {
            let entries = field.components.clone().map(|c| interpreter.graph.insert(GraphNode::Field(Slot::value(c))));
            (field.name.clone(), Tensor::new(field.rank, entries.collect::<Vec<Id>>()).into())
        };
        self.fields.iter().map(bind).collect()
    }

    pub fn has_stress(&self) -> bool {
        matches!(self.family, Family::Stokes | Family::Elasticity)
    }
}
