//! Boxes and walls that are translates of each other, as in a lattice. Only the first of each kind is integrated,
//! and the others share its matrices.

use crate::base::error::Result;
use crate::base::space::{Bounds, Point};
use crate::geometry::{Label, Node};
use indexmap::IndexMap;
use rayon::iter::Either;
use rayon::prelude::*;
use std::hash::Hash;

/// Two translates may differ by so many roundings of their coordinates, but by no more than this share of their size.
const ROUNDINGS: f64 = 256.0;
const LIKENESS: f64 = 1e-10;

/// The kinds and sizes of job whose rules are held at one time.
const BATCH: usize = 1024;

/// The rule on each surface, with its label and whether that is reversed.
pub type Rules = Vec<(Label, bool, Vec<Node>)>;

/// The making of something from a box or a wall.
pub trait Job: Sync + Sized {
    type Product: Send + Sync;

    /// What translates have in common, beside their corners and their rules.
    fn kind(&self) -> impl Hash + Eq + Send;

    /// Points that tell its size and place. The first two are its least and its greatest.
    fn corners(&self) -> Vec<Point>;

    fn rules(&self) -> Result<Rules>;

    /// The products of some jobs, from their rules.
    fn make(batch: Vec<(&Self, Rules)>) -> Result<Vec<Self::Product>>;

    /// The same from the product of a translate, unless that depends on where it lies.
    fn copy(&self, original: &Self::Product, shift: Point) -> Option<Self::Product>;
}

/// Some jobs that look alike, each with its number.
struct Class {
    first: (usize, Rules),
    /// Each with the shift that takes the first to it, if any does.
    others: Vec<(usize, Rules, Option<Point>)>,
}

/// The product of each job.
pub fn products<J: Job>(jobs: &[J]) -> Result<Vec<J::Product>> {
    let lots = grouped(0..jobs.len(), |&k| {
        let corners = jobs[k].corners();
        (jobs[k].kind(), rounded(&corners, corners.iter().copied()))
    });
    let make = |batch: Vec<(usize, Rules)>| -> Result<Vec<(usize, J::Product)>> {
        let (numbers, batch): (Vec<_>, _) = batch.into_iter().map(|(k, rules)| (k, (&jobs[k], rules))).unzip();
        Ok(numbers.into_iter().zip(J::make(batch)?).collect())
    };
    let mut made = Vec::new();
    for lots in lots.chunks(BATCH) {
        let classes = lots.par_iter().with_max_len(1).map(|lot| classes(jobs, lot)).collect::<Result<Vec<_>>>()?;
        let (firsts, others): (_, Vec<_>) = classes.into_iter().flatten().map(|own| (own.first, own.others)).unzip();
        let originals = make(firsts)?;
        let others = others.into_par_iter().zip(&originals);
        let others = others.flat_map(|(others, (_, original))| others.into_par_iter().map(move |own| (own, original)));
        let (copies, rest): (Vec<_>, _) = others.partition_map(|((k, rules, shift), original)| {
            let copy = shift.and_then(|shift| jobs[k].copy(original, shift));
            copy.map_or(Either::Right((k, rules)), |copy| Either::Left((k, copy)))
        });
        made.extend(originals.into_iter().chain(copies).chain(make(rest)?));
    }
    made.sort_unstable_by_key(|own| own.0);
    Ok(made.into_iter().map(|own| own.1).collect())
}

/// Those of some jobs of one kind and size.
fn classes<J: Job>(jobs: &[J], lot: &[usize]) -> Result<Vec<Class>> {
    let rules: Vec<_> = lot.par_iter().map(|&k| Ok((k, jobs[k].rules()?))).collect::<Result<_>>()?;
    let groups = grouped(rules, |(k, rules)| {
        let ends = rules.iter().flat_map(|(.., nodes)| nodes.first().into_iter().chain(nodes.last()));
        let counts: Vec<_> = rules.iter().map(|(label, reversed, nodes)| (*label, *reversed, nodes.len())).collect();
        (counts, rounded(&jobs[*k].corners(), ends.map(|node| node.point)))
    });
    let class = |mut group: Vec<(usize, Rules)>| {
        let first = group.remove(0);
        let shifted = |(k, rules): (usize, Rules)| {
            let shift = shift((&jobs[first.0].corners(), &first.1), (&jobs[k].corners(), &rules));
            (k, rules, shift)
        };
        Class { others: group.into_iter().map(shifted).collect(), first }
    };
    Ok(groups.into_iter().map(class).collect())
}

/// Those with the same key together, in the order in which they came.
pub fn grouped<T, K: Hash + Eq>(all: impl IntoIterator<Item = T>, key: impl Fn(&T) -> K) -> Vec<Vec<T>> {
    let mut groups: IndexMap<K, Vec<T>, foldhash::fast::FixedState> = IndexMap::default();
    all.into_iter().for_each(|own| groups.entry(key(&own)).or_default().push(own));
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

/// What takes some corners and their rules to others that have the same labels and counts, if any shift does.
fn shift((corners, rules): (&[Point], &Rules), (its_corners, its_rules): (&[Point], &Rules)) -> Option<Point> {
    let (shift, extent) = (its_corners[0] - corners[0], corners[1] - corners[0]);
    let least = extent.0.into_iter().filter(|&side| side > 0.0).fold(f64::INFINITY, f64::min);
    let reach = corners.iter().chain(its_corners).map(|x| x.max_abs()).fold(0.0, f64::max);
    let is_near =
        |a: Point, b: Point| (a + shift - b).max_abs() <= (ROUNDINGS * f64::EPSILON * reach).min(LIKENESS * least);
    let is_alike = |(own, its): (&[Node], &[Node])| {
        let area: f64 = own.iter().map(|node| node.weight).sum();
        own.iter().zip(its).all(|(a, b)| {
            is_near(a.point, b.point)
                && (a.normal - b.normal).max_abs() <= LIKENESS
                && (a.weight - b.weight).abs() <= LIKENESS * area
        })
    };
    let are_alike = corners.iter().zip(its_corners).all(|(&a, &b)| is_near(a, b))
        && rules.iter().zip(its_rules).map(|(own, its)| (&own.2[..], &its.2[..])).all(is_alike);
    are_alike.then_some(shift)
}
