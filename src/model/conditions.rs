//! `[[boundary]]`, `[[interface]]` and `[[periodic]]`.

use super::data::Given;
use crate::base::error::Span;

/// All lists here have a place for each component.
pub struct Boundary {
    pub name: Option<String>,
    /// The place of what selects it.
    pub span: Span,
    pub value: Vec<Given>,
    pub flux: Vec<Given>,
    pub transfer: Vec<Given>,
    pub ambient: Vec<Given>,
}

pub struct Interface {
    pub name: Option<String>,
    pub span: Span,
    pub ratio: Vec<Given>,
    pub resistance: Vec<Given>,
    pub jump: Vec<Given>,
    pub flux_jump: Vec<Given>,
}

pub struct Period {
    pub span: Span,
    pub jump: Vec<Given>,
}
