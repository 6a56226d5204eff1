//! The curves of the faces in 2D. A level set is found by marching squares and then fitted to rounding.

use super::Arc;
use crate::base::numeric::root;
use crate::base::space::{Bounds, Point};
use crate::geometry::face::{Face, Surface};
use std::collections::BTreeMap;
use std::f64::consts::FRAC_PI_4;

/// The cells across the first grid on a level set, and how many times they are halved near its zeros.
const COARSE: i64 = 32;
const HALVINGS: u32 = 5;

/// Fits tried on one level set. Past them, a function too rough to fit is left as chords.
const FITS: usize = 40_000;

/// The curve of a face as monotone arcs. `tolerance` is the body's.
pub fn arcs(face: &Face, tolerance: f64) -> Vec<Arc> {
    let area = face.bounds;
    let arcs = match face.surface {
        Surface::Triangulation(_) | Surface::Revolved { .. } => unreachable!("these are 3D"),
        Surface::Arc(ref side) => {
            let part = |k: f64| Arc::fit(side.at(0.5 * k).0, side.at(0.5 * (k + 1.0)).0, |t| side.at(0.5 * (k + t)).0);
            vec![part(0.0), part(1.0)]
        }
        Surface::Segment(a, b) => return vec![Arc::straight(a, b)],
        Surface::Plane { point, normal } => {
            let (foot, along) =
                (area.center() - normal * normal.dot(area.center() - point), normal.cross(Point::unit(2)));
            let foot = face.aligned().map_or(foot, |(axis, at)| foot.with(axis, at));
            return vec![Arc::straight(foot - along * area.size(), foot + along * area.size())];
        }
        Surface::Quadric { center, map } => {
            let axes = map.inverse();
            let at =
                |eighths: f64| center + axes * Point([(eighths * FRAC_PI_4).cos(), (eighths * FRAC_PI_4).sin(), 0.0]);
            (0..8).map(f64::from).map(|k| Arc::fit(at(k), at((k + 1.0) % 8.0), |t| at(k + t))).collect()
        }
        Surface::Level { .. } => {
            let mut tracer = Tracer { face, size: area.size(), tolerance, fits: FITS, arcs: Vec::new() };
            Grid::new(face).chains().iter().for_each(|chain| tracer.follow(chain));
            tracer.arcs
        }
    };
    arcs.into_iter().flat_map(|arc: Arc| arc.monotone(1e-3 * tolerance)).collect()
}

/// A side of a grid cell: its lower node, and its axis.
type Side = ([i64; 2], usize);

struct Grid<'a> {
    face: &'a Face,
    area: Bounds,
    /// The two neighbours of each side that the curve crosses.
    links: BTreeMap<Side, Vec<Side>>,
}

impl<'a> Grid<'a> {
    fn new(face: &'a Face) -> Self {
        // Uneven margins keep the nodes off the round numbers where level sets have corners and poles.
        let (bounds, size) = (face.bounds, face.bounds.extent());
        let area =
            Bounds { lo: bounds.lo - Point([0.0113 * size[0], 0.0171 * size[1], 0.0]), hi: bounds.hi + size * 0.013_7 };
        let mut grid = Self { face, area, links: BTreeMap::new() };
        (0..COARSE * COARSE).for_each(|k| grid.search([k % COARSE, k / COARSE].map(|i| i << HALVINGS), 1 << HALVINGS));
        grid
    }

    fn place(&self, node: [f64; 2]) -> Point {
        self.area.lerp(Point([node[0], node[1], 0.0]) * (1.0 / (COARSE << HALVINGS) as f64)).with(2, 0.0)
    }

    fn search(&mut self, [i, j]: [i64; 2], step: i64) {
        let value =
            |(a, b): (f64, f64)| self.face.value(self.place([i as f64 + a * step as f64, j as f64 + b * step as f64]));
        let values = [(0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0), (0.5, 0.5)].map(value);
        if step > 1 {
            let (lo, hi) =
                values.iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(lo, hi), &v| (v.min(lo), v.max(hi)));
            if lo.max(-hi) < 0.75 * (hi - lo) {
                let half = step / 2;
                [[i, j], [i + half, j], [i, j + half], [i + half, j + half]]
                    .into_iter()
                    .for_each(|node| self.search(node, half));
            }
            return;
        }
        let sides: [Side; 4] = [([i, j], 0), ([i + 1, j], 1), ([i, j + 1], 0), ([i, j], 1)];
        let mut crossed: Vec<Side> =
            (0..4).filter(|&k| (values[k] < 0.0) != (values[(k + 1) % 4] < 0.0)).map(|k| sides[k]).collect();
        if crossed.len() == 4 && (values[4] < 0.0) != (values[0] < 0.0) {
            crossed.rotate_left(1);
        }
        for pair in crossed.chunks(2) {
            self.links.entry(pair[0]).or_default().push(pair[1]);
            self.links.entry(pair[1]).or_default().push(pair[0]);
        }
    }

    fn crossing(&self, ([i, j], axis): Side) -> Point {
        let start = self.place([i as f64, j as f64]);
        let end = self.place([(i + 1) as f64, (j + 1) as f64])[axis];
        let along = |t: f64| self.face.value(start.with(axis, t));
        start.with(axis, root(along, (start[axis], along(start[axis])), (end, along(end))))
    }

    /// The curves as lists of points on them. A closed one ends where it starts.
    fn chains(mut self) -> Vec<Vec<Point>> {
        let mut starts: Vec<Side> = self.links.keys().copied().collect();
        starts.sort_by_key(|side| self.links[side].len());
        let mut chains = Vec::new();
        for start in starts {
            let mut chain = vec![start];
            while let Some(next) = self.links.get_mut(&chain[chain.len() - 1]).and_then(Vec::pop) {
                let back = self.links.entry(next).or_default();
                back.iter().position(|&side| side == chain[chain.len() - 1]).map(|k| back.remove(k));
                chain.push(next);
            }
            chains.extend((chain.len() > 1).then(|| chain.iter().map(|&side| self.crossing(side)).collect()));
        }
        chains
    }
}

struct Tracer<'a> {
    face: &'a Face,
    size: f64,
    tolerance: f64,
    fits: usize,
    arcs: Vec<Arc>,
}

impl Tracer<'_> {
    /// The nearest zero on a line through `x`, looking ever farther up to `reach`.
    fn project(&self, x: Point, direction: Point, first: f64, reach: f64) -> Option<Point> {
        let along = |t: f64| self.face.value(x + direction * t);
        let here = (0.0, along(0.0));
        let steps = std::iter::successors(Some(first), |step| Some(4.0 * step)).take_while(|&step| step <= reach);
        let far =
            steps.flat_map(|step| [step, -step]).map(|t| (t, along(t))).find(|far| (far.1 < 0.0) != (here.1 < 0.0))?;
        Some(x + direction * root(along, here, far))
    }

    /// One arc along the whole chain, if it is a gentle graph over its chord that a polynomial matches.
    fn fit(&mut self, chain: &[Point]) -> Option<Arc> {
        let (a, b) = (chain[0], chain[chain.len() - 1]);
        let (length, along) = (a.distance(b), (b - a).normalized());
        self.fits = self.fits.checked_sub(1)?;
        let gentle = |pair: &[Point]| (pair[1] - pair[0]).dot(along) >= 0.8 * pair[1].distance(pair[0]);
        if !chain.windows(2).all(gentle) {
            return None;
        }
        let across = along.cross(Point::unit(2));
        let curve = |t: f64| {
            let k = chain.partition_point(|&x| (x - a).dot(along) <= t * length).clamp(1, chain.len() - 1);
            let piece = Arc::straight(chain[k - 1], chain[k]);
            let guess = piece.at(piece.reaching(along, a.dot(along) + t * length));
            let guess = a + (b - a) * t + across * (guess - a).dot(across);
            let step = piece.length().max(length / chain.len() as f64);
            self.project(guess, across, step / 64.0, step).unwrap_or(Point([f64::NAN; 3]))
        };
        let checks = [0.02, 0.17, 0.5, 0.71, 0.97].map(|t| (t, curve(t)));
        // A function with rounding noise cannot be matched as closely, so short arcs are held to less.
        let allowed = self.tolerance * if length > 0.01 * self.size { 0.002 } else { 0.25 };
        let matches = |arc: &Arc| checks.iter().all(|&(t, x)| arc.at(t).distance(x) <= allowed);
        Some(Arc::straight(a, b)).filter(matches).or_else(|| Some(Arc::fit(a, b, curve)).filter(matches))
    }

    fn follow(&mut self, chain: &[Point]) {
        let (a, b) = (chain[0], chain[chain.len() - 1]);
        let length = a.distance(b);
        if let Some(arc) = self.fit(chain) {
            return self.arcs.push(arc);
        }
        if chain.len() > 2 {
            self.follow(&chain[..=chain.len() / 2]);
            return self.follow(&chain[chain.len() / 2..]);
        }
        let (middle, across) = ((a + b) * 0.5, (b - a).cross(Point::unit(2)).normalized());
        // What still does not fit holds a corner. Where the tangents at the ends meet on the curve, that is it.
        let (first, last) = (self.face.gradient(a), self.face.gradient(b));
        let corner = a + first.cross(Point::unit(2)) * (last.dot(b - a) / last.dot(first.cross(Point::unit(2))));
        let sharp =
            first.normalized().cross(last.normalized()).norm() > 1e-4 && corner.distance(middle) < 64.0 * length;
        if sharp && self.face.passes_within(corner, 0.01 * self.tolerance) && length < 1e-3 * self.size {
            let sides =
                [[a, corner], [corner, b]].map(|side| self.fit(&side).unwrap_or(Arc::straight(side[0], side[1])));
            return self.arcs.extend(sides);
        }
        match self.project(middle, across, length / 64.0, 16.0 * length) {
            Some(x) if self.fits > 0 && length > 16.0 * self.tolerance => {
                [[a, x], [x, b]].iter().for_each(|half| self.follow(half))
            }
            _ => self.arcs.push(Arc::straight(a, b)),
        }
    }
}
