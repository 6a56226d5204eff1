//! The tuned constants of the adaptive method under the energy loss, each with its reason. Arrays are for 1D, 2D and 3D.

/// The degree of the first round. In 3D it is low, so that that round is small.
pub const FIRST_DEGREE: [usize; 3] = [6, 6, 3];
/// The first round has at most one box for each so many seconds and bytes that the solve may use.
pub const FIRST_COSTS: [[f64; 2]; 3] = [[1e-4, 1e4], [2e-4, 5e4], [1e-2, 5e5]];
/// A box that no surface crosses costs this share of one that holds triangles.
pub const WHOLE_COST: f64 = 0.3;
/// Past this degree cutting is cheaper, and a cut piece loses digits.
pub const HIGHEST_DEGREE: [usize; 3] = [20, 16, 12];
/// Below this degree there are too few terms to tell how fast they fall.
pub const TELLING_DEGREE: [usize; 3] = [5, 5, 4];
/// A piece is smooth if its last two degrees hold less than this share of the energy of the two before. That is so at a
/// distance from a singularity of about a sixth of its size. The second share holds if its residual lies to no one side, so
/// that there is no sign of a singularity, and the third in a ring that a grading has just left behind.
pub const SMOOTH: [f64; 3] = [0.03, 0.1, 0.2];
/// From this degree on, a piece's own integrals are most of its cost, and in 3D they grow as the ninth power. Its terms must
/// then fall faster, to this part of those shares, or it is cut.
pub const DEAR_DEGREE: [usize; 3] = [usize::MAX, usize::MAX, 5];
pub const DEAR_SMOOTH: f64 = 0.3;
/// The condition of a piece's polynomials past which further degrees are lost in the ridge.
pub const CONDITION: f64 = 3e6;

/// A residual this many times the energy of those last degrees comes from something that the network does not see, such as
/// a slit or a small hole.
pub const UNSEEN: f64 = 10.0;
/// An axis is cut if it has this share of the roughness of the roughest.
pub const ROUGH_AXIS: f64 = 0.15;
/// Each layer toward a singularity is this fraction of the one before, which leaves the rest of that one smooth.
/// The second is where a grid is cut beside a singularity.
pub const GRADING: [f64; 2] = [0.25, 0.35];
/// The residual lies to one side of a piece if its centre is this far from the middle, in halves of the piece: enough
/// to grade toward it, and enough to suspect a singularity.
pub const ONE_SIDED: [f64; 2] = [0.4, 0.6];
/// A round aims this far past the tolerance. Predictions fall short, and a further round would cost more.
pub const OVERSHOOT: [f64; 3] = [5.0, 5.0, 1.7];
/// The most by which one round sets out to lower an error, and the most degrees or layers that it adds to a piece. Aiming
/// farther would act on residuals that only echo worse ones.
pub const GAIN: [f64; 3] = [1e4, 1e3, 5.0];
pub const STEP: [usize; 3] = [6, 4, 2];
/// The most quadrature nodes that are added across a box before it is cut instead.
pub const MOST_SURPLUS: usize = 6;
/// A first box holds so little of a curved surface that the mean of its normals is this long. A quarter circle passes.
pub const FLATNESS: f64 = 0.75;

/// The random loads whose adjoints measure how far the error of a piece spreads through a field.
pub const RANDOM_LOADS: usize = 3;
/// They change sign between the cells of a grid with so many along the body. An indicator sums the sizes of its terms, so
/// with a sign for each piece it would count in full what mostly cancels, and the more so the more pieces there are.
pub const RANDOM_CELLS: [f64; 3] = [1000.0, 32.0, 4.0];
/// The indicator of a field's error within the pieces is sharper than that of the error which spreads, by about this factor.
pub const LOCAL: f64 = 2.0;
/// The error of a field and of a report for each unit of its indicator, unless the rounds have shown more. The indicator
/// takes two errors to be alike in shape, which is less likely the more terms a piece has.
pub const LEAST_FACTORS: [[f64; 2]; 3] = [[0.4, 0.4], [0.47, 0.55], [0.28, 0.1]];
/// That error differs from piece to piece. A report whose error sits in n of them has a least factor of `1 + SCATTER/√n`
/// times as much. For a field it is `(1 + SCATTER)/n^0.3`, which goes on falling: each piece is a witness to its change.
pub const SCATTER: f64 = 3.0;
/// The margins on what the rounds have shown. Two rounds may agree on one number by luck, but hardly on a whole field.
/// They are wider where they cost little.
pub const SAFETY: [[f64; 2]; 3] = [[3.0, 8.0], [2.0, 3.3], [1.4, 2.5]];
/// At least this share of what earlier rounds have shown is kept, for the same reason.
pub const MEMORY: [f64; 2] = [0.1, 0.25];
/// The error for each unit of the indicator before any round has shown it.
pub const FIRST_FACTOR: f64 = 6.0;
/// That guess is dropped once so many rounds have shown the ratio, for a field and for a report.
pub const WITNESSES: [usize; 2] = [2, 3];
/// Progress has run out after this many rounds that do not halve the error, if the unknowns have grown this much.
pub const PATIENCE: usize = 6;
pub const GROWTH: usize = 6;

/// A report lags by at least this share of what it would if it were as far off as the fields.
pub const LAG_SPREAD: f64 = 0.3;
/// The margin on the lag of steps in time. Where boundary values change, a step loses an order, and is no better than its estimate.
pub const LAG_SAFETY: f64 = 2.0;
/// The share of the tolerance that steps in time aim at, and the share of their own that is left to Newton's method.
pub const TIME_SHARE: f64 = 0.25;
pub const NEWTON_SHARE: f64 = 0.05;
/// A matrix is made anew when an iteration on it leaves more than this share of the correction.
pub const CONTRACTION: f64 = 0.4;
