//! What counts as round-off, as negligible and as clearly larger, and the guards that end a loop.
//!
//! The paper's method reads some of these too, in its null spaces and on shapes that move.

/// The least relative residual or error that a solve can be held to. It is some tens of roundings.
pub const LEAST_RESIDUAL: f64 = 1e-14;
/// The share of a computed quantity that may be round-off, after the sums of a quadrature or a substitution.
pub const ROUND_OFF: f64 = 1e-13;
/// The same for what has been through a chain of such computations, or where to take round-off for a signal would do harm.
pub const WIDE_ROUND_OFF: f64 = 1e-12;

/// The most turns of a loop that gains a fixed factor in each. By then it has gained six digits at the least, and mostly all
/// of an `f64`, so this only guards against a hang.
pub const MOST_ITERATIONS: usize = 40;

/// A value is told from its error, or an error from noise, if it is this many times larger.
pub const CLEARLY: f64 = 10.0;
/// A share that is below this counts as none in a decision. It is far above the rounding of data and of geometry, and too
/// small to make another choice the better one.
pub const NEGLIGIBLE: f64 = 1e-3;
