//! The tuned constants that several solvers share, each with its reason.
//!
//! The paper's method takes its steps in time through `moving`, so a change to what `moving/march.rs` reads changes its results too.

/// The share of the tolerance that a solve aims at where it must pass on a forecast alone: a pass of a moving problem, or the
/// leader of some cases, whose mesh is to suit the others too.
pub const AIM_SHARE: f64 = 0.3;

/// The share of the tolerance to which the equations of a mesh are solved.
pub const SOLVER_SHARE: f64 = 1e-3;

/// The shortest step in time, in units of the least time that can be told apart. Its stages then still lie at distinct times.
pub const FEWEST_INSTANTS: f64 = 32.0;
/// Data are taken a margin inside a step, past any switch at its ends. The margin is at most this share of the step.
pub const MOST_MARGIN: f64 = 0.01;
/// Lengths of steps, and corrections within them, that differ by this share differ by round-off, as it adds up over a march.
pub const ROUND_OFF_OF_MARCH: f64 = 1e-9;
/// The most new matrices in one implicit equation of a step in time. If those do not help, a shorter step will.
pub const REFRESHES_OF_STEP: usize = 12;
/// The factor on a step that has failed, where no estimate tells how short it must be.
pub const SHORTENING: f64 = 0.25;

/// A step, a load or an inner tolerance that is lowered by trial goes no lower than this share of its scale. What has not
/// helped by then is not the cause of the trouble.
pub const LEAST_SHARE: f64 = 1e-6;
/// One trial lowers a length or a tolerance by no more than this factor, since a forecast does not hold farther.
pub const MOST_REDUCTION: f64 = 1e-4;

/// The relative precision of a maximum that is only drawn. A picture shows no more.
pub const DRAWN_PRECISION: f64 = 1e-3;
