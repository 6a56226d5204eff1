//! The tuned constants of the estimate and the refinement, each with its reason. `Tuning` is for the energy loss alone.

/// Those that depend on the dimension of space.
pub struct Tuning {
    /// The degree of the first round. In 3D it is low, so that that round is small.
    pub first_degree: usize,
    /// The first round has at most one box for each so many seconds and bytes that the solve may use.
    pub seconds_of_box: f64,
    pub bytes_of_box: f64,
    /// Below this degree there are too few terms to tell how fast they fall.
    pub telling_degree: usize,
    /// From this degree on, a piece's own integrals are most of its cost. In 3D they grow as its ninth power.
    pub dear_degree: usize,
    /// Past this degree cutting is cheaper, and a cut piece loses digits.
    pub highest_degree: usize,
    /// A piece is graded toward its residual if the centre of that is this far from the middle, in halves of the piece. In 3D a
    /// layer that was not needed costs so much that this takes a sign of a singularity.
    pub aside: f64,
    /// A round aims this far past the tolerance. Predictions fall short, and a further round would cost more.
    pub overshoot: f64,
    /// The most by which one round sets out to lower an error, and the most degrees that it adds to a piece. Aiming farther
    /// would act on residuals that only echo worse ones.
    pub most_gain: f64,
    pub most_degrees: usize,
    /// The random loads change sign between the cells of a grid with so many along the body. An indicator sums the sizes of its
    /// terms, so with a sign for each piece it would count in full what mostly cancels.
    pub random_cells: f64,
    /// A peak has no bound once it has risen steadily while the lengths that are resolved fell by this factor. In 3D each layer
    /// of pieces along an edge is dear.
    pub singular_range: f64,
    pub field: Caution,
    pub report: Caution,
}

/// How the effectivity that the rounds have shown becomes the factor in an error bar. Two rounds may agree on one number by
/// luck, but hardly on a whole field, so a report needs more caution. There is less of it in 3D, where it costs most.
pub struct Caution {
    /// The margin on what the rounds have shown.
    pub safety: f64,
    /// The least factor, for an error that sits in one piece.
    pub least: f64,
    /// At least this share of what earlier rounds have shown is kept.
    pub memory: f64,
    /// The first guess is dropped once so many rounds have shown the effectivity.
    pub witnesses: usize,
}

const LINE: Tuning = Tuning {
    seconds_of_box: 1e-4,
    bytes_of_box: 1e4,
    highest_degree: 20,
    most_gain: 1e4,
    most_degrees: 6,
    random_cells: 1000.0,
    field: Caution { safety: 3.0, ..PLANE.field },
    report: Caution { safety: 8.0, ..PLANE.report },
    ..PLANE
};

const PLANE: Tuning = Tuning {
    first_degree: 6,
    seconds_of_box: 2e-4,
    bytes_of_box: 5e4,
    telling_degree: 5,
    dear_degree: usize::MAX,
    highest_degree: 16,
    aside: 0.4,
    overshoot: 5.0,
    most_gain: 1e3,
    most_degrees: 4,
    random_cells: 32.0,
    singular_range: 1e3,
    field: Caution { safety: 2.0, least: 1.9, memory: 0.1, witnesses: 2 },
    report: Caution { safety: 3.3, least: 2.2, memory: 0.25, witnesses: 3 },
};

const SPACE: Tuning = Tuning {
    first_degree: 3,
    seconds_of_box: 1e-2,
    bytes_of_box: 5e5,
    telling_degree: 4,
    dear_degree: 5,
    highest_degree: 12,
    aside: FAR_ASIDE,
    overshoot: 1.7,
    most_gain: 5.0,
    most_degrees: 2,
    random_cells: 4.0,
    singular_range: 30.0,
    field: Caution { safety: 1.4, least: 0.6, ..PLANE.field },
    report: Caution { safety: 2.5, least: 0.6, memory: 0.5, ..PLANE.report },
};

impl Tuning {
    pub fn of(dim: usize) -> &'static Self {
        match dim {
            1 => &LINE,
            2 => &PLANE,
            _ => &SPACE,
        }
    }
}

/// A box that no surface crosses costs this share of one that holds triangles.
pub const WHOLE_COST: f64 = 0.3;
/// A first box holds so little of a curved surface that the mean of its normals is this long. A quarter circle passes.
pub const FLATNESS: f64 = 0.75;

/// A piece is smooth if its last two degrees hold less than this share of the energy of the two before.
pub const SMOOTH: f64 = 0.1;
/// Multiplies `SMOOTH` once where there is a sign of a singularity, and once more from `dear_degree` on. Terms fall that fast at
/// a distance from a singularity of about a sixth of the piece's size.
pub const STRICTER: f64 = 0.3;
/// Multiplies `SMOOTH` where a cut would go across three axes. It makes eight parts, and so must be needed more.
pub const LAXER: f64 = 3.0;
/// Takes the place of `SMOOTH` in a ring that a grading has just left behind.
pub const SMOOTH_IN_RING: f64 = 0.2;
/// The condition of a piece's polynomials past which further degrees are lost in the ridge.
pub const CONDITION: f64 = 3e6;

/// The parts of a piece that is cut get this share of its degree.
pub const LOWERING: f64 = 0.8;
/// A goal is refined for once its error is this share of what it may have, since refining for others may raise it.
pub const NEARLY_MISSED: f64 = 0.8;

/// A residual this many times the energy of a piece's last two degrees comes from something that it does not see, such as
/// a slit or a small hole.
pub const UNSEEN: f64 = 10.0;
/// An axis is cut if it has this share of the roughness of the roughest.
pub const ROUGH_AXIS: f64 = 0.15;
/// Each layer toward a singularity is this fraction of the one before, which leaves the rest of that one smooth.
pub const GRADING: f64 = 0.25;
/// Where a piece is cut along all its axes beside a singularity, the nearer parts have this fraction.
pub const GRADING_OF_GRID: f64 = 0.35;
/// The centre of a piece's residual is a sign of a singularity if it lies this far from the middle, in halves of the piece.
pub const FAR_ASIDE: f64 = 0.6;
/// A cut moves by up to this share of its thinner part to meet that of a neighbour, the middle of its box, or a corner.
pub const SNAPPING: f64 = 0.4;
/// Nothing is cut that is smaller than this many times the resolution of the body.
pub const SMALLEST: f64 = 4.0;
/// The error at a corner is taken to have fallen by at least this logarithm with its last layers, so that their number is finite.
pub const LEAST_FALL: f64 = 0.1;
/// The most quadrature nodes that are added across a box before it is cut instead.
pub const MOST_SURPLUS: usize = 6;

/// The random loads whose adjoints measure how far the error of a piece spreads through a field.
pub const RANDOM_LOADS: usize = 3;
/// The indicator of a field's error within the pieces is sharper than that of the error which spreads, by about this factor.
pub const LOCAL: f64 = 2.0;
/// The effectivity before any round has shown it.
pub const FIRST_EFFECTIVITY: f64 = 6.0;
/// Progress has run out after this many rounds that do not halve the error, if the unknowns have grown this much.
pub const PATIENCE: usize = 6;
pub const GROWTH: usize = 6;

/// The relative step of a difference quotient. It gives six digits of a slope and keeps ten of the values.
pub const DIFFERENCE_STEP: f64 = 1e-6;

/// A report lags by at least this share of what it would if it were as far off as the fields.
pub const LAG_SPREAD: f64 = 0.3;
/// The margin on the lag of steps in time. Where boundary values change, a step loses an order, and is no better than its estimate.
pub const LAG_SAFETY: f64 = 2.0;
/// The share of the tolerance that steps in time aim at.
pub const TIME_SHARE: f64 = 0.25;
/// An error that is this share of what is allowed hardly adds to the rest. It is left to Newton's method within a step, and to
/// the quadrature of curved shapes.
pub const MINOR_SHARE: f64 = 0.05;
/// A matrix is made anew when an iteration on it leaves more than this share of the correction.
pub const CONTRACTION: f64 = 0.4;

/// The points for each axis at which a coefficient of a piece is read, to weight rows. Only its rough size matters.
pub const SAMPLES_OF_COEFFICIENT: usize = 4;
/// A step in time counts as so many even samples of its data, when a pulse that it may have missed is sought.
pub const SAMPLES_OF_STEP: usize = 3;
/// A round keeps at most this share of the effectivity that the last one showed, unless it has refined little.
pub const MOST_MEMORY: f64 = 0.7;

/// A feature of the data or a boundary layer needs a graded mesh if its width is between these shares of the body. The first
/// points see a wider one. A narrower one is a singularity, whose tails refinement follows.
pub const NARROWEST_FEATURE: f64 = 1e-8;
pub const WIDEST_FEATURE: f64 = 0.02;
/// A feature's tails reach so many times its width. The points of a box of that size see it.
pub const TAILS: f64 = 8.0;
/// The most features of the data, or peaks of an expression, that are followed. Each is compared with all the others.
pub const MOST_FOLLOWED: usize = 64;

/// Each ring of boxes around a singular corner is this fraction of the one outside it.
pub const RING: f64 = 0.3;
/// A corner or an edge acts on a piece as if it lay in it, if it is within this share of the piece's extent.
pub const NEAR_CORNER: f64 = 0.1;
/// Two directions are parallel if their sine is below this. One faces as another does if one less their cosine is.
pub const PARALLEL: f64 = 0.1;
/// An axis is long if it is this share of the longest. One cut along it then leaves no more slender parts than the whole.
pub const LONG_AXIS: f64 = 0.4;
/// One network can follow so many corners, holes and curved surfaces, and a first box that holds more is cut. The energy loss
/// allows so many for each dimension.
pub const MOST_OBSTACLES: usize = 4;
/// The share by which normals and volumes may be off through the rounding of the surfaces.
pub const ROUNDING_OF_SURFACES: f64 = 1e-6;
