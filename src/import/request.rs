//! What is wanted of a file, and what its reader has to say. Both are stored in `.tns` files, so their names are fixed.

use crate::base::space::Point;
use serde::{Deserialize, Serialize};

#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ImportRequest {
    /// A whole mesh or CAD file, or the solid of a name.
    Mesh(Option<String>),
    /// A whole drawing, or what has a layer or an id.
    Outline(Option<String>),
    /// The smallest area of a drawing around a point.
    Area([Number; 2]),
    /// The cells that hold a label, with unit spacing.
    Image(PartLabel),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PartLabel {
    Number(Number),
    /// Both ends are included.
    Range([Number; 2]),
    Colour([Number; 3]),
}

/// The bits of a number, so that it can be hashed.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "f64", into = "f64")]
pub struct Number(u64);

impl From<f64> for Number {
    fn from(value: f64) -> Self {
        Self(value.to_bits())
    }
}

impl From<Number> for f64 {
    fn from(number: Number) -> Self {
        Self::from_bits(number.0)
    }
}

/// What is wanted of a drawing.
#[derive(Clone, Copy)]
pub enum Pick<'a> {
    All,
    Named(&'a str),
    Around(Point),
    /// The curves are only gone through, to count the splines.
    Nothing,
}

impl<'a> Pick<'a> {
    pub fn name(self) -> Option<&'a str> {
        if let Self::Named(name) = self { Some(name) } else { None }
    }
}

/// Which readers a file is read with.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Edition {
    /// For all but old `.tns` files.
    #[default]
    Current,
    /// For a `.tns` file of version 3 or earlier.
    Version3,
}

/// What a reader gives besides the shape: words for the user, which follow the name of the file, and the facts that decide
/// whether to read the file again at another [`Fidelity`](super::Fidelity). Those facts are not stored.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Remarks {
    /// On how the file was read.
    pub notes: Vec<String>,
    /// On what may have made the shape another than was meant.
    pub warnings: Vec<String>,
    /// The relative error that is due to curves or faces which were not followed exactly.
    #[serde(default)]
    pub misfit: f64,
    /// Whether another tolerance would give another shape.
    #[serde(skip)]
    pub depends_on_fidelity: bool,
    /// Whether a solid has as many triangles as it may, so that a tighter tolerance would give no finer shape.
    #[serde(skip)]
    pub is_at_limit: bool,
    /// How long OpenCascade took over the file.
    #[serde(skip)]
    pub seconds: f64,
}
