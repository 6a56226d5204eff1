//! The choice of the precision in which factors are kept. `rounded.rs` says what single precision costs in accuracy.

/// The precision in which Cholesky's factors are kept. They are always computed in double.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum FactorPrecision {
    Single,
    Double,
}

impl FactorPrecision {
    /// The bytes of one entry.
    pub fn bytes(self) -> usize {
        match self {
            Self::Single => 4,
            Self::Double => 8,
        }
    }
}
