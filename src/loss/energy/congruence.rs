//! Boxes and walls that are translates of each other, as in a lattice. Only the first of each kind is integrated, and the
//! others share its matrices.

use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Point};
use crate::base::thresholds::ROUND_OFF;
use crate::geometry::{Label, Node};
use indexmap::IndexMap;
use std::hash::Hash;

/// Two translates may differ by the round-off of their coordinates, but by no more than this share of their size.
const LIKENESS: f64 = 1e-10;

/// The quadrature rule on one surface of a box or a wall.
pub struct SurfaceRule {
    pub label: Label,
    /// On a wall: whether the label's inner zone is the one above.
    pub is_reversed: bool,
    pub nodes: Vec<Node>,
}

/// The making of something from a box or a wall.
pub trait ElementJob: Sync {
    type Product: Send + Sync;

    /// What translates have in common, beside their corners and their rules.
    fn kind(&self) -> impl Hash + Eq + Send;

    /// Points that tell its size and place. The first two are its least and its greatest.
    fn corners(&self) -> Vec<Point>;

    fn rules(&self) -> Result<Vec<SurfaceRule>>;

    fn make(&self, rules: Vec<SurfaceRule>) -> Result<Self::Product>;

    /// Makes the product by shifting that of a translate. None if the product depends on where it lies.
    fn copy(&self, original: &Self::Product, shift: Point) -> Option<Self::Product>;
}

/// A job by its number, with its geometry.
struct BoxOutline {
    job: usize,
    corners: Vec<Point>,
    rules: Vec<SurfaceRule>,
}

/// The product of each job.
pub fn products<J: ElementJob>(jobs: &[J]) -> Result<Vec<J::Product>> {
    let keys = jobs.iter().par_map(|job| {
        let corners = job.corners();
        (job.kind(), rounded(&corners, corners.iter().copied()))
    });
    let lots = grouped(keys.into_iter().zip(0..));
    let made = lots.iter().try_par_map(|lot| products_of_lot(jobs, lot))?;
    let mut made: Vec<(usize, J::Product)> = made.into_iter().flatten().collect();
    made.sort_unstable_by_key(|(job, _)| *job);
    Ok(made.into_iter().map(|(_, product)| product).collect())
}

/// The products of some jobs of one kind and size, each with its number.
fn products_of_lot<J: ElementJob>(jobs: &[J], lot: &[usize]) -> Result<Vec<(usize, J::Product)>> {
    let outline =
        |&job: &usize| -> Result<_> { Ok(BoxOutline { job, corners: jobs[job].corners(), rules: jobs[job].rules()? }) };
    let outlines: Vec<BoxOutline> = lot.iter().try_par_map(outline)?;
    let classes = grouped(outlines.into_iter().map(|outline| (outline.fingerprint(), outline)));
    let of_class = |mut class: Vec<BoxOutline>| -> Result<Vec<(usize, J::Product)>> {
        let first = class.remove(0);
        let shifts: Vec<Option<Point>> = class.iter().map(|other| first.shift_to(other)).collect();
        let original = jobs[first.job].make(first.rules)?;
        let of_other = |(BoxOutline { job, rules, .. }, shift): (BoxOutline, Option<Point>)| -> Result<_> {
            let copy = shift.and_then(|shift| jobs[job].copy(&original, shift));
            Ok((job, copy.map_or_else(|| jobs[job].make(rules), Ok)?))
        };
        let mut made: Vec<_> = class.into_iter().zip(shifts).try_par_map(of_other)?;
        made.push((first.job, original));
        Ok(made)
    };
    let made: Vec<_> = classes.into_iter().try_par_map(of_class)?;
    Ok(made.into_iter().flatten().collect())
}

/// The items with the same key together, in the order in which they came.
fn grouped<K: Hash + Eq, T>(items: impl Iterator<Item = (K, T)>) -> Vec<Vec<T>> {
    let mut groups: IndexMap<K, Vec<T>, foldhash::fast::FixedState> = IndexMap::default();
    items.for_each(|(key, item)| groups.entry(key).or_default().push(item));
    groups.into_values().collect()
}

/// Some points as seen from the first of some corners, to six digits.
fn rounded(corners: &[Point], points: impl Iterator<Item = Point>) -> Vec<i32> {
    // No round number, so that few sizes lie just where the rounding changes.
    const ODD: f64 = 1.372_813_9;
    let octave = (Bounds::around(corners.iter().copied()).size() / ODD).log2().ceil();
    let unit = 1e-6 * ODD * octave.exp2();
    let offsets = points.flat_map(|x| (x - corners[0]).0.map(|offset| (offset / unit).round() as i32));
    offsets.chain([octave as i32]).collect()
}

impl BoxOutline {
    /// The labels, the counts and the end nodes of its rules.
    fn fingerprint(&self) -> impl Hash + Eq + use<> {
        let counts: Vec<_> = self.rules.iter().map(|rule| (rule.label, rule.is_reversed, rule.nodes.len())).collect();
        let ends = self.rules.iter().flat_map(|rule| rule.nodes.first().into_iter().chain(rule.nodes.last()));
        (counts, rounded(&self.corners, ends.map(|node| node.point)))
    }

    /// The shift that takes it to another with the same fingerprint, if any does.
    fn shift_to(&self, other: &Self) -> Option<Point> {
        let (shift, extent) = (other.corners[0] - self.corners[0], self.corners[1] - self.corners[0]);
        let thickness = extent.0.into_iter().filter(|&side| side > 0.0).fold(f64::INFINITY, f64::min);
        let reach = self.corners.iter().chain(&other.corners).map(|x| x.max_abs()).fold(0.0, f64::max);
        let slack = (ROUND_OFF * reach).min(LIKENESS * thickness);
        let is_near = |a: Point, b: Point| (a + shift - b).max_abs() <= slack;
        let is_alike = |(rule, twin): (&SurfaceRule, &SurfaceRule)| {
            let area: f64 = rule.nodes.iter().map(|node| node.weight).sum();
            rule.nodes.iter().zip(&twin.nodes).all(|(a, b)| {
                is_near(a.point, b.point)
                    && (a.normal - b.normal).max_abs() <= LIKENESS
                    && (a.weight - b.weight).abs() <= LIKENESS * area
            })
        };
        let are_corners_alike = self.corners.iter().zip(&other.corners).all(|(&a, &b)| is_near(a, b));
        (are_corners_alike && self.rules.iter().zip(&other.rules).all(is_alike)).then_some(shift)
    }
}
