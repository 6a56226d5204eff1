//! Bodies of revolution, of which only a section is drawn.

use std::f64::consts::PI;

/// The first coordinate is the radius.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Symmetry {
    #[default]
    None,
    Axial,
    Spherical,
}

impl Symmetry {
    /// The axes along which it curves.
    pub fn hoops(self) -> &'static [usize] {
        match self {
            Self::None => &[],
            Self::Axial => &[2],
            Self::Spherical => &[1, 2],
        }
    }

    /// The measure of what a point at a radius stands for.
    pub fn weight(self, radius: f64) -> f64 {
        match self {
            Self::None => 1.0,
            Self::Axial => 2.0 * PI * radius.abs(),
            Self::Spherical => 4.0 * PI * radius * radius,
        }
    }
}
