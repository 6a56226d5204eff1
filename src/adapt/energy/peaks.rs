//! The error of a maximum, and whether there is one.
//!
//! The error at a point of a piece K is the pollution, which is smooth on K, and a local part:
//!
//! ```text
//! |e(u) − e(u_h)| ≲ |the error of the mean over K| + ε_K,    ε_K = ‖ ∂e/∂slot · (the error of the slot on K) ‖.
//! ```
//!
//! The first has an adjoint like any mean. That of a gradient at the point itself would be so rough that its bar were a hundred
//! times too wide. Both parts are shares of the piece that has the maximum M, and the rounds show their effectivity.
//!
//! The true maximum may lie elsewhere, so each other piece, whose highest value is M_K, has a **threat**:
//!
//! ```text
//! threat_K = min(ε_K, M_K + RESERVE·ε_K − M).
//! ```
//!
//! The bar is no less than the largest threat, with the same effectivity. A piece at an edge that is higher than its neighbours
//! may be the foot of a singular peak, however low it is, and so its threat is ε_K in full. A thin piece takes its error
//! from its neighbours, and no refinement of its own helps, so they share its threat as far as their own errors go. What is read
//! beyond an interface is a threat to the piece there, since to cut the near one would only slice the box of both.
//!
//! Near a singularity `e ~ r^−α`, and each halving of the piece raises its peak by at least as much as the last. Toward a finite
//! maximum those rises shrink. So a peak is followed from round to round, and is **without bound** if its rises have not shrunk
//! over a wide range of lengths.

use super::indicators::Indicators;
use super::readings::slopes_at;
use super::subject::Subject;
use crate::adapt::constants::{MOST_FOLLOWED, NEAR_CORNER, Tuning};
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Point, Slot};
use crate::field::{Fields, Maximum, Summit};
use crate::model::Role;

/// A piece is no threat if it lies so many times its own error below the maximum.
const RESERVE: f64 = 4.0;
/// The same at an edge, where a coarse piece shows little of what it may hide.
const RESERVE_AT_EDGE: f64 = 20.0;
/// Rises that keep this share of themselves, over half of the range of lengths, have not shrunk.
const STEADY_RISE: f64 = 0.8;
/// A peak is suspected of having no bound once it has risen so over this range of lengths.
const SUSPECT_RANGE: f64 = 8.0;

/// What is known of one maximum.
pub struct Peak {
    pub reading: usize,
    /// The piece that it is read from, or of two the one with the larger error.
    pub piece: usize,
    /// For each piece. That of its own is ε.
    pub threats: Vec<f64>,
    /// What the search may have left.
    pub shortfall: f64,
    /// Where it rises with refinement as if it had no bound, and whether that is certain.
    pub singularity: Option<Point>,
    pub is_unbounded: bool,
    trails: Vec<PeakTrail>,
}

/// One local peak, over the rounds.
struct PeakTrail {
    point: Point,
    /// The size of its piece, within which it is looked for again.
    reach: f64,
    is_at_edge: bool,
    sightings: Vec<Sighting>,
}

#[derive(Clone, Copy)]
struct Sighting {
    /// The logarithm of the shortest length that the piece resolves.
    level: f64,
    value: f64,
    /// Whether every surface was nearly flat across the piece. Until then a fillet looks like a corner.
    is_resolved: bool,
}

impl Peak {
    /// `before` is the same maximum in the last round.
    pub fn new(
        subject: Subject,
        fields: &Fields,
        indicators: &Indicators,
        (reading, maximum): &(usize, Maximum),
        tolerance: f64,
        before: Option<&Self>,
    ) -> Self {
        let grid = &subject.assembly.grid;
        let mut heights = vec![f64::NEG_INFINITY; grid.pieces.len()];
        maximum.summits.iter().for_each(|summit| heights[summit.piece] = summit.value);
        let errors: Vec<SummitError> =
            maximum.summits.iter().par_map(|summit| error_at(subject, fields, indicators, *reading, summit));

        let (mut local_threats, mut local_peaks) = (vec![0.0f64; grid.pieces.len()], Vec::<&Summit>::new());
        for (summit, &SummitError { local: error, .. }) in maximum.summits.iter().zip(&errors) {
            let (may_be_singular, is_top) =
                (may_be_singular(subject, summit.piece), is_a_top(subject, summit, &heights));
            let reserve = if may_be_singular { RESERVE_AT_EDGE } else { RESERVE };
            let overshoot =
                if may_be_singular && is_top { error } else { summit.value + reserve * error - maximum.best.value };
            local_threats[summit.piece] = error.min(overshoot).max(0.0);
            local_peaks.extend((is_top && local_threats[summit.piece] > 0.0).then_some(summit));
        }
        let mut threats = vec![0.0f64; grid.pieces.len()];
        let mut owner_of_best = maximum.best.piece;
        for (summit, error) in maximum.summits.iter().zip(&errors) {
            threats[error.owner] = threats[error.owner].max(local_threats[summit.piece]);
            if summit.piece == maximum.best.piece {
                owner_of_best = error.owner;
            }
        }
        for (summit, error) in maximum.summits.iter().zip(&errors) {
            for &(piece, caused) in error.sources.iter().filter(|(piece, _)| *piece != owner_of_best) {
                threats[piece] = threats[piece].max(caused.min(local_threats[summit.piece]));
            }
        }
        local_peaks.sort_by(|a, b| local_threats[b.piece].total_cmp(&local_threats[a.piece]));
        let earlier = before.map_or(&[][..], |before| &before.trails);
        let trails: Vec<PeakTrail> = local_peaks
            .iter()
            .take(MOST_FOLLOWED)
            .map(|summit| PeakTrail::continued(subject, summit, earlier))
            .collect();

        let least_rise = tolerance * maximum.best.value.abs();
        // Away from any edge, a rise is more likely a run of poor slivers, and must last as long as it must in the plane.
        let is_unbounded = |trail: &&PeakTrail| {
            let range = Tuning::of(if trail.is_at_edge { subject.form.dim() } else { 2 }).singular_range;
            trail.steady_rise(range, least_rise).is_some_and(|middle| middle.is_resolved)
        };
        let is_suspect = |trail: &&PeakTrail| trail.steady_rise(SUSPECT_RANGE, least_rise).is_some();
        let unbounded = before.filter(|before| before.is_unbounded).and_then(|before| before.singularity);
        let unbounded = unbounded.or_else(|| trails.iter().find(is_unbounded).map(|trail| trail.point));
        let singularity = unbounded.or_else(|| trails.iter().find(is_suspect).map(|trail| trail.point));
        Self {
            reading: *reading,
            piece: owner_of_best,
            threats,
            shortfall: maximum.shortfall,
            singularity,
            is_unbounded: unbounded.is_some(),
            trails,
        }
    }
}

/// Whether a piece has a point source, or an edge of the surfaces or of their conditions.
fn may_be_singular(subject: Subject, piece: usize) -> bool {
    let (grid, body) = (&subject.assembly.grid, &subject.mesh.body);
    let bounds = grid.pieces[piece].bounds;
    let around = bounds
        .padded(body.resolution())
        .union(Bounds { lo: bounds.lerp(Point([-NEAR_CORNER; 3])), hi: bounds.lerp(Point([1.0 + NEAR_CORNER; 3])) });
    grid.point_owners.iter().flatten().any(|&owner| owner == piece) || body.may_have_edge(around)
}

/// Whether no neighbour of a piece is higher.
fn is_a_top(subject: Subject, summit: &Summit, heights: &[f64]) -> bool {
    let grid = &subject.assembly.grid;
    grid.facets_of(summit.piece).flat_map(|(facet, _)| &grid.sides[facet]).all(|&other| heights[other] <= summit.value)
}

/// The error at the summit of one piece.
struct SummitError {
    /// ε_K
    local: f64,
    /// The piece that most of it comes from. With `other`, that may lie beyond the surface.
    owner: usize,
    /// The pieces that it is read from and their neighbours, each with what its own error would make of it.
    sources: Vec<(usize, f64)>,
}

fn error_at(
    subject: Subject,
    fields: &Fields,
    indicators: &Indicators,
    reading: usize,
    summit: &Summit,
) -> SummitError {
    let (form, grid) = (subject.form, &subject.assembly.grid);
    let Some(functional) = form.functionals().iter().find(|functional| functional.readings.start == reading) else {
        return SummitError { local: 0.0, owner: summit.piece, sources: Vec::new() };
    };
    let (mut square, mut sources) = (0.0, Vec::new());
    let (mut owner, mut largest) = (summit.piece, 0.0);
    for (piece, slot, slope) in slopes_at(subject, functional, fields, summit.piece, summit.node) {
        let error_on = |piece: usize| slope.abs() * error_of_slot(subject, indicators, piece, slot);
        square += error_on(piece).powi(2);
        if error_on(piece) > largest {
            (owner, largest) = (piece, error_on(piece));
        }
        let around = grid.facets_of(piece).flat_map(|(facet, _)| &grid.sides[facet]).copied();
        let alike = around.filter(|&other| grid.pieces[other].zone == grid.pieces[piece].zone);
        sources.extend(alike.map(|other| (other, error_on(other))));
    }
    SummitError { local: if square.is_finite() { square.sqrt() } else { 0.0 }, owner, sources }
}

/// The root mean square of the error of a field or a derivative on a piece.
fn error_of_slot(subject: Subject, indicators: &Indicators, number: usize, slot: Slot) -> f64 {
    let (form, grid) = (subject.form, &subject.assembly.grid);
    let (piece, field) = (&grid.pieces[number], form.energy_field(slot.component));
    let (energies, modulus) = (indicators.of(number, field, 0), subject.scales(number, field).modulus);
    let wavenumber = piece.degree() as f64 / piece.bounds.thickness();
    let energy = indicators.blamed_eta_squared(grid, number, field);
    let order = slot.partial.order() as i32;
    let square = match form.roles[slot.component] {
        Role::Pressure => energy * modulus * wavenumber.powi(2 * order),
        _ if order == 0 => energies.local_l2_squared * (energy / energies.eta_squared).min(1.0),
        _ => energy / modulus * wavenumber.powi(2 * order - 2),
    };
    (square / piece.volume).sqrt()
}

impl PeakTrail {
    fn continued(subject: Subject, summit: &Summit, earlier: &[Self]) -> Self {
        let (piece, point) = (&subject.assembly.grid.pieces[summit.piece], summit.node.point);
        let near = earlier.iter().filter(|trail| trail.point.distance(point) <= trail.reach);
        let nearest = near.min_by(|a, b| a.point.distance(point).total_cmp(&b.point.distance(point)));
        // Along an edge a piece stays long, and a sliver is thin by chance.
        let mut extents = piece.bounds.extent().0;
        extents.sort_by(|a, b| b.total_cmp(a));
        let breadth = extents[usize::from(piece.dim() == 3)];
        let is_resolved = subject.mesh.body.is_nearly_flat(subject.mesh.turn * point, breadth);
        let level = (breadth / (piece.degree() as f64).powi(2)).ln();
        let mut sightings = nearest.map_or_else(Vec::new, |trail| trail.sightings.clone());
        sightings.retain(|sighting| sighting.level > level);
        sightings.push(Sighting { level, value: summit.value, is_resolved });
        Self { point, reach: piece.bounds.size(), is_at_edge: may_be_singular(subject, summit.piece), sightings }
    }

    /// The middle of a range of lengths over which it has risen as fast in the finer half as in the coarser, if it has.
    fn steady_rise(&self, range: f64, least_rise: f64) -> Option<Sighting> {
        let (&last, earlier) = self.sightings.split_last()?;
        let latest_from = |level: f64| earlier.iter().rfind(|sighting| sighting.level >= level).copied();
        let middle = latest_from(last.level + 0.5 * range.ln())?;
        let first = latest_from((last.level + range.ln()).max(middle.level + 0.25 * range.ln()))?;
        let rate = |from: Sighting, to: Sighting| (to.value - from.value) / (from.level - to.level);
        let (coarse, fine) = (rate(first, middle), rate(middle, last));
        (coarse > 0.0 && fine >= STEADY_RISE * coarse && last.value - middle.value > least_rise).then_some(middle)
    }
}
