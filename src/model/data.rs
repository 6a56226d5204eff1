//! Sources, boundary values and jumps: one entry for each field, taken apart into components.

use crate::base::error::Span;
use crate::expr::Id;

/// What the user gave for one component.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Given {
    Nothing,
    /// `"free"`: no value is imposed.
    Free,
    /// `"exact"`: derived from the exact solution.
    Exact,
    Expression(Id),
}

impl Given {
    pub fn or(self, default: Id) -> Id {
        if let Self::Expression(id) = self { id } else { default }
    }

    pub fn is_derived(self, manufactured: bool) -> bool {
        self == Self::Exact || (self == Self::Nothing && manufactured)
    }
}

/// Where a datum is used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    Region(usize),
    Boundary(usize),
    Interface(usize),
    Period(usize),
    Point(usize),
}

/// An expression of the user's, remembered so that a bad value can be traced to its line.
#[derive(Clone, Debug)]
pub struct Datum {
    pub key: String,
    pub span: Span,
    pub owner: Owner,
    pub entries: Vec<Id>,
}
