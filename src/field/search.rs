//! The search for the maximum of an expression of the fields over a volume or a surface.
//!
//! The expression is first taken at quadrature nodes. From each that is higher than its neighbours a **climb** starts. It samples
//! a small box, moves to the highest sample, and shrinks the box unless that lay near its side. The samples lie inside, on the
//! surfaces and on their edges, so a climb can end on any of those. The spread of its last samples bounds what a climb may yet
//! gain, and one that cannot reach the best is dropped, as in branch and bound.

use super::Fields;
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::base::space::{Bounds, Point};
use crate::geometry::{Body, Label, Node};
use crate::model::{Functional, Place};

/// The most nodes of one rule that are looked at, and the most climbs on one piece.
const MOST_NODES: usize = 600;
const MOST_CLIMBS: usize = 12;
/// So many of the most hopeful climbs take a step together, at most so many times.
const WAVE: usize = 48;
const MOST_WAVES: usize = 150;
/// The samples across a box. The highest point then lies within a third of the half-width from one of them.
const SAMPLES_ACROSS: usize = 4;
const SHRINKING: f64 = 0.4;
/// A box grows by this factor after a move by more than this share of its half-width, so that it follows a ridge.
const GROWING: f64 = 1.3;
const FAR: f64 = 0.6;
/// The best climb goes on to this share of the precision of the others, since its place is wanted too.
const POLISH: f64 = 1e-3;
/// The bounds of a piece come from its nodes, and may fall short of it by this share.
const MARGIN: f64 = 0.25;
/// A maximum that is nearly zero counts as this share of the range.
const LEAST_OF_RANGE: f64 = 1e-3;

/// Nodes of one piece to start from, in the model's coordinates.
pub struct Starts {
    pub piece: usize,
    /// The surface that the nodes lie on, or None for the volume.
    pub label: Option<Label>,
    pub nodes: Vec<Node>,
    /// About how many nodes lie across the piece.
    pub across: usize,
}

/// The kind of set that a sample lies in.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stratum {
    Volume,
    Surface(Label),
    /// The edge of a surface.
    Rim(Label),
}

#[derive(Clone, Copy)]
struct SearchSample {
    /// The point and the normal, in the model's coordinates.
    node: Node,
    stratum: Stratum,
    value: f64,
}

struct Climb {
    piece: usize,
    top: SearchSample,
    /// The half-widths of the box around the top, along the axes of the tree.
    half_widths: Point,
    /// How far the lowest of the last samples in the top's stratum lay below the top. The climb is expected to gain no more.
    possible_gain: f64,
    /// How far the lowest of all the last samples lay below the top.
    spread: f64,
    /// The highest sample of each step on either side along each axis.
    trail: Vec<SearchSample>,
}

/// The highest point that was found on a piece.
#[derive(Clone, Copy)]
pub struct Summit {
    pub piece: usize,
    pub node: Node,
    pub value: f64,
}

pub struct Maximum {
    pub best: Summit,
    /// The highest point of each piece of the place, in the order of the pieces.
    pub summits: Vec<Summit>,
    /// How much higher the expression may be than was found.
    pub shortfall: f64,
    /// The points and values that tell how flat the top is.
    samples: Vec<SearchSample>,
}

/// The search for the maximum of one functional.
pub struct Search<'a> {
    pub fields: &'a Fields,
    /// The body in the coordinates of the tree.
    pub body: &'a Body,
    pub functional: &'a Functional,
    /// The error to aim at, relative to the maximum, or to the range of the expression if that is less.
    pub precision: f64,
}

/// The climb that has got highest.
fn leader(climbs: &[Climb]) -> Option<usize> {
    (0..climbs.len()).max_by(|&a, &b| climbs[a].top.value.total_cmp(&climbs[b].top.value))
}

impl Maximum {
    /// The outcome of some climbs, which are in the order of their pieces.
    fn of(climbs: &[Climb]) -> Option<Self> {
        let best = &climbs[leader(climbs)?];
        let by_piece = climbs.chunk_by(|a, b| a.piece == b.piece);
        let unexplored = climbs.iter().map(|climb| climb.upper_bound() - best.top.value).fold(0.0, f64::max);
        Some(Self {
            best: best.summit(),
            summits: by_piece.filter_map(|climbs| Some(climbs[leader(climbs)?].summit())).collect(),
            shortfall: unexplored.max(best.spread),
            samples: climbs.iter().flat_map(|climb| climb.trail.iter().chain([&climb.top])).copied().collect(),
        })
    }

    /// How far from the best point, along each axis, the expression comes within some error of it.
    pub fn breadth(&self, error: f64) -> Point {
        let near = self.samples.iter().filter(|sample| sample.value >= self.best.value - error);
        let Bounds { lo, hi } =
            Bounds::around(near.map(|sample| sample.node.point - self.best.node.point).chain([Point::ZERO]));
        // The samples of one step lie this much farther out than those of the next.
        Point::from_fn(|axis| hi[axis].max(-lo[axis]) / SHRINKING)
    }
}

impl Search<'_> {
    /// Finds the maximum. None if the expression is NaN at all starting nodes.
    pub fn run(&self, starts: &[Starts]) -> Result<Option<Maximum>> {
        let mut starts: Vec<&Starts> =
            starts.iter().filter(|starts| self.is_in_place(starts.piece, starts.label)).collect();
        starts.sort_by_key(|starts| starts.piece);
        let by_piece = starts.chunk_by(|a, b| a.piece == b.piece).try_par_map(|starts| self.first_climbs(starts))?;
        let mut climbs: Vec<Climb> = by_piece.into_iter().flatten().collect();
        let lowest = climbs.iter().map(|climb| climb.top.value - climb.spread).fold(f64::INFINITY, f64::min);

        for _ in 0..MOST_WAVES {
            let Some(best) = leader(&climbs) else { return Ok(None) };
            let open = self.next_wave(&mut climbs, best, lowest);
            if open.is_empty() {
                break;
            }
            open.into_iter().try_par_map(|climb| self.step(climb))?;
        }
        Ok(Maximum::of(&climbs))
    }

    /// The climbs that are to take a step, the most promising first. The `best` goes on until its samples are flat, and any
    /// other while it may yet reach the best. `lowest` is the least value around the first climbs.
    fn next_wave<'c>(&self, climbs: &'c mut [Climb], best: usize, lowest: f64) -> Vec<&'c mut Climb> {
        let height = climbs[best].top.value;
        let scale = height.abs().clamp(LEAST_OF_RANGE * (height - lowest), height - lowest);
        let round_off = 16.0 * f64::EPSILON * height.abs();
        let precision = (self.precision * scale).max(round_off);
        if !height.is_finite() {
            return Vec::new();
        }
        let mut open: Vec<(f64, &mut Climb)> = Vec::new();
        for (number, climb) in climbs.iter_mut().enumerate() {
            if climb.half_widths.max_abs() <= self.body.resolution() {
                continue;
            }
            if number == best {
                if climb.spread > POLISH * precision && climb.spread > round_off {
                    open.push((f64::INFINITY, climb));
                }
            } else if climb.possible_gain > precision && climb.upper_bound() > height - precision {
                open.push((climb.upper_bound(), climb));
            }
        }
        open.sort_by(|(a, _), (b, _)| b.total_cmp(a));
        open.into_iter().take(WAVE).map(|(_, climb)| climb).collect()
    }

    /// Whether the inside of a piece, or a surface of it, belongs to the place.
    fn is_in_place(&self, piece: usize, label: Option<Label>) -> bool {
        let (zone, place) = (self.fields.fits[piece].zone, self.functional.place);
        match label {
            None => place.covers(zone),
            Some(label) if place.covers(zone) => label.inner == zone || label.outer == Some(zone),
            Some(label) => place.holds(label) && label.inner == zone,
        }
    }

    /// The expression at some nodes of a piece, without those where it is no number.
    fn samples(&self, piece: usize, mut places: Vec<(Node, Stratum)>) -> Result<Vec<SearchSample>> {
        let zone = self.fields.fits[piece].zone;
        let Some(tape) = self.functional.integrands[zone.region].as_ref().filter(|_| !places.is_empty()) else {
            return Ok(Vec::new());
        };
        if matches!(self.functional.place, Place::Volume(_)) {
            for (node, stratum) in &mut places {
                // On the surface itself, a coefficient could take the branch of the other side.
                if let Stratum::Surface(label) | Stratum::Rim(label) = stratum {
                    let inward = if label.inner == zone { -1.0 } else { 1.0 };
                    node.point = node.point + node.normal * (self.body.probe() * inward);
                }
            }
        }
        let nodes: Vec<Node> = places.iter().map(|(node, _)| *node).collect();
        let values = self.fields.jets(piece, [tape], &nodes)?.evaluate(0, tape);
        let samples =
            places.into_iter().zip(values).map(|((node, stratum), value)| SearchSample { node, stratum, value });
        Ok(samples.filter(|sample| !sample.value.is_nan()).collect())
    }

    /// The climbs of one piece, from the nodes that have no higher one beside them.
    fn first_climbs(&self, starts: &[&Starts]) -> Result<Vec<Climb>> {
        let (piece, mut places) = (starts[0].piece, Vec::new());
        for Starts { label, nodes, .. } in starts {
            // An odd stride does not fall into step with the rows of a rule of even order.
            let thinned = nodes.iter().step_by(nodes.len().div_ceil(MOST_NODES) | 1);
            places.extend(thinned.map(|&node| (node, label.map_or(Stratum::Volume, Stratum::Surface))));
        }
        let mut samples = self.samples(piece, places)?;
        samples.sort_by(|a, b| b.value.total_cmp(&a.value));
        // The widest gap between n Gauss nodes is about 1.6/n of their interval.
        let half_widths = self.fields.fits[piece].bounds.extent() * (1.7 / starts[0].across as f64);
        let points: Vec<Point> = samples.iter().map(|sample| self.fields.turn * sample.node.point).collect();
        let are_beside = |a: usize, b: usize| {
            (0..self.body.dim).all(|axis| (points[a][axis] - points[b][axis]).abs() <= half_widths[axis])
        };
        let mut climbs = Vec::new();
        for top in (0..samples.len()).filter(|&top| !(0..top).any(|higher| are_beside(top, higher))).take(MOST_CLIMBS) {
            let mut around: Vec<SearchSample> =
                (top + 1..samples.len()).filter(|&other| are_beside(top, other)).map(|other| samples[other]).collect();
            if around.is_empty() {
                around.extend(samples.last());
            }
            let mut climb =
                Climb { piece, top: samples[top], half_widths, possible_gain: 0.0, spread: 0.0, trail: Vec::new() };
            climb.take_in(&around);
            climbs.push(climb);
        }
        Ok(climbs)
    }

    /// Samples the box of a climb, moves to the highest sample, and grows or shrinks the box.
    fn step(&self, climb: &mut Climb) -> Result<()> {
        let (fit, turn) = (&self.fields.fits[climb.piece], self.fields.turn);
        let center = turn * climb.top.node.point;
        // A surface on a side of the leaf must lie within the box.
        let leaf = self.fields.tree.cells[fit.leaf].bounds.padded(self.body.resolution());
        // A sliver's polynomials mean nothing far from it, and its leaf may touch much more of the surface.
        let near_piece =
            Bounds { lo: fit.bounds.lerp(Point([-MARGIN; 3])), hi: fit.bounds.lerp(Point([1.0 + MARGIN; 3])) };
        let reach = leaf.intersection(near_piece.padded(self.body.resolution()));
        let cell = Bounds { lo: center - climb.half_widths, hi: center + climb.half_widths }.intersection(reach);
        let mut places = self.places_in(climb.piece, cell);
        for (node, _) in &mut places {
            (node.point, node.normal) = (turn.transposed() * node.point, turn.transposed() * node.normal);
        }
        if !fit.witnesses.is_empty() {
            places.retain(|(node, _)| self.fields.piece_at(node.point, fit.zone) == Some(climb.piece));
        }
        let (samples, before) = (self.samples(climb.piece, places)?, climb.top.value);
        if let Some(&highest) =
            samples.iter().max_by(|a, b| a.value.total_cmp(&b.value)).filter(|highest| highest.value > before)
        {
            climb.top = highest;
        }
        climb.take_in(&samples);
        let moved = turn * climb.top.node.point - center;
        let is_far = (0..self.body.dim).any(|axis| moved[axis].abs() > FAR * climb.half_widths[axis]);
        let is_rising = climb.top.value - before > POLISH * climb.possible_gain;
        climb.half_widths = climb.half_widths * if is_far && is_rising { GROWING } else { SHRINKING };
        Ok(())
    }

    /// The points of a box that belong to the place and to the zone of a piece, in the coordinates of the tree.
    fn places_in(&self, piece: usize, cell: Bounds) -> Vec<(Node, Stratum)> {
        let (zone, dim, mut places) = (self.fields.fits[piece].zone, self.body.dim, Vec::new());
        for number in (0..SAMPLES_ACROSS.pow(dim as u32)).filter(|_| self.is_in_place(piece, None)) {
            let step = |axis: usize| number / SAMPLES_ACROSS.pow(axis as u32) % SAMPLES_ACROSS;
            let x = cell.lerp(Point::from_fn(|axis| step(axis) as f64 / (SAMPLES_ACROSS - 1) as f64));
            if self.body.zone_at(x) == Some(zone) {
                places.push((Node::new(x, Point::ZERO, 0.0), Stratum::Volume));
            }
        }
        for (label, nodes) in self.body.surface_rules(cell, SAMPLES_ACROSS) {
            if self.is_in_place(piece, Some(label)) {
                let few: Vec<Node> =
                    nodes.iter().step_by(nodes.len().div_ceil(SAMPLES_ACROSS.pow(2)) | 1).copied().collect();
                places
                    .extend(self.body.rim_nodes(cell, label, &few).into_iter().map(|node| (node, Stratum::Rim(label))));
                places.extend(nodes.into_iter().map(|node| (node, Stratum::Surface(label))));
            }
        }
        places
    }
}

impl Climb {
    /// The highest value that the climb is thought able to reach.
    fn upper_bound(&self) -> f64 {
        self.top.value + self.possible_gain
    }

    fn summit(&self) -> Summit {
        Summit { piece: self.piece, node: self.top.node, value: self.top.value }
    }

    /// Updates the spread, the possible gain and the trail from the samples around the top.
    fn take_in(&mut self, samples: &[SearchSample]) {
        let top = self.top;
        let depth = |sample: &SearchSample| top.value - sample.value;
        self.spread = samples.iter().map(depth).fold(0.0, f64::max);
        let alike =
            samples.iter().filter(|sample| sample.stratum == top.stratum && sample.node.point != top.node.point);
        self.possible_gain = alike.map(depth).reduce(f64::max).unwrap_or(self.spread);
        for axis in 0..3 {
            let reach =
                samples.iter().map(|sample| (sample.node.point - top.node.point)[axis].abs()).fold(0.0, f64::max);
            for sign in [-1.0, 1.0] {
                let aside =
                    samples.iter().filter(|sample| sign * (sample.node.point - top.node.point)[axis] > 0.5 * reach);
                self.trail.extend(aside.max_by(|a, b| a.value.total_cmp(&b.value)));
            }
        }
    }
}
