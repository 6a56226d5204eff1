//! The part of a body in which fronts move: its walls, the fronts that it starts with, and the room that they have.
//!
//! In a body of revolution, a front that ends on the axis is joined to its mirror image. It then meets the axis squarely, and a
//! drop is a closed curve.

use super::arc::Arc as PlanarArc;
use super::bvh::Bvh;
use super::curve::{Curve, Station, Topology};
use super::fronts::{Front, Fronts, WallMarker};
use super::patch::PatchSource;
use super::{Body, Decomposition, Label, Node, Spread};
use crate::base::numeric::root;
use crate::base::space::{Bounds, Point};
use std::ops::Range;
use std::sync::Arc;

/// The points on all walls.
const WALL_POINTS: f64 = 2000.0;
/// A front that turns by more than this angle at a point has a corner there.
const CORNER: f64 = 1e-3;
/// The terms with which the fit of a first front begins.
const FIRST_TERMS: usize = 16;
/// An end is looked for within these shares of its front's length.
const END_REACHES: [f64; 5] = [1e-4, 1e-3, 4e-3, 0.015, 0.05];
/// Two points of a front face each other across a gap if they are this share of the way between them apart. So does a wall,
/// with the way to the front's end.
const FOLDED: f64 = 0.2;
/// A layer is thin throughout if it is nowhere thicker than so many times its least.
const EVEN_LAYER: f64 = 4.0;

pub struct Basin {
    /// As it is at the start.
    body: Arc<Body>,
    /// The regions beside the fronts.
    regions: Vec<usize>,
    /// The points of the walls, with their regions at the start.
    walls: Vec<Node>,
    first_regions: Vec<usize>,
    index: Bvh,
    spacing: f64,
    /// The x of the axis, in the section of a body of revolution.
    axis: Option<f64>,
}

/// Why an interface cannot be a front, and where.
pub enum Unfit {
    Corner(Point),
    /// It ends in the open, or on a periodic face.
    LooseEnd(Point),
    /// Two regions that fronts move share an interface that has no speed.
    FixedInterface(Point),
}

/// The space that a front has before it vanishes or meets something.
#[derive(Clone, Copy)]
pub struct Room {
    /// The least of its own radius and the gaps around it.
    pub width: f64,
    pub narrowest: Narrowest,
    pub point: Point,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Narrowest {
    /// The front itself.
    Front,
    /// A layer of a region, along all of the front.
    Layer(usize),
    /// A neck of a region.
    Neck(usize),
}

/// A piece of a first front, or its mirror image about an x.
#[derive(Clone)]
struct FrontLink {
    piece: PlanarArc,
    mirror: Option<f64>,
}

fn mirrored(x: Point, axis: f64) -> Point {
    x.with(0, 2.0 * axis - x[0])
}

impl FrontLink {
    fn jet(&self, t: f64) -> [Point; 2] {
        let Some(axis) = self.mirror else { return self.piece.jet(t).into() };
        let (point, velocity) = self.piece.jet(1.0 - t);
        [mirrored(point, axis), velocity.with(1, -velocity[1])]
    }
}

impl Basin {
    /// `has_speed` tells the interfaces that move.
    pub fn new(body: &Arc<Body>, whole: &Decomposition, has_speed: &dyn Fn(Label) -> bool, axis: Option<f64>) -> Self {
        let labels = whole.facets.iter().map(|facet| facet.patch.label).filter(|&label| has_speed(label));
        let regions: Vec<usize> =
            labels.flat_map(|label| [Some(label.inner), label.outer]).flatten().map(|zone| zone.region).collect();
        let mut patches = Vec::new();
        for patch in whole.facets.iter().map(|facet| &facet.patch) {
            let sides = [Some(patch.label.inner), patch.label.outer].into_iter().flatten();
            let within: Vec<usize> = sides.map(|zone| zone.region).filter(|region| regions.contains(region)).collect();
            if let [region] = within[..] {
                patches.push((patch, region));
            }
        }
        let length: f64 = patches.iter().map(|(patch, _)| patch.measure()).sum();
        let spacing = if body.dim == 1 { 0.0 } else { length / WALL_POINTS };
        let (mut walls, mut first_regions) = (Vec::new(), Vec::new());
        for (patch, region) in patches {
            let count = if body.dim == 1 { 1 } else { (patch.measure() / spacing).ceil() as usize };
            walls.extend(patch.points(body, count, Spread::Even));
            first_regions.resize(walls.len(), region);
        }
        let index = Bvh::new(walls.iter().map(|node| Bounds::at(node.point)));
        Self { body: body.clone(), regions, walls, first_regions, index, spacing, axis }
    }

    /// The fronts at the start, each within a relative `accuracy` if that can be had, with the largest relative misfit.
    pub fn first_fronts(
        &self,
        whole: &Decomposition,
        has_speed: &dyn Fn(Label) -> bool,
        accuracy: f64,
    ) -> Result<(Vec<Front>, f64), Unfit> {
        let (mut fronts, mut pieces) = (Vec::new(), Vec::new());
        for facet in &whole.facets {
            let (patch, label) = (&facet.patch, facet.patch.label);
            let Some(between) = label.outer.map(|outer| [label.inner.region, outer.region]) else { continue };
            let Node { point, normal, .. } = patch.nodes[0];
            match &patch.source {
                _ if between[0] == between[1] || !between.iter().all(|region| self.regions.contains(region)) => {}
                _ if !has_speed(label) => return Err(Unfit::FixedInterface(point)),
                _ if facet.shift != Point::ZERO => return Err(Unfit::LooseEnd(point)),
                PatchSource::Run(arcs) => pieces.extend(arcs.iter().map(|arc| (between, arc.clone()))),
                _ => {
                    let curve = Curve::new(Topology::Point { facing: normal[0].signum() }, vec![point]);
                    fronts.extend(curve.map(|curve| Front { curve: curve.into(), between }));
                }
            }
        }
        let mut worst = 0.0f64;
        while let Some((between, chain)) = self.take_chain(&mut pieces) {
            let (curve, misfit) = self.curve_along(chain, accuracy)?;
            let is_periodic = |end: f64| {
                let end = curve.jet(end)[0];
                let mut periods = whole.facets.iter().filter(|facet| facet.shift != Point::ZERO);
                periods.any(|facet| {
                    facet.patch.bounds.distance(end).min(facet.patch.bounds.distance(end - facet.shift))
                        < 1e-3 * curve.length()
                })
            };
            if curve.topology() == Topology::Open && (self.within_walls(&curve).is_none() || is_periodic(0.0)) {
                return Err(Unfit::LooseEnd(curve.jet(0.0)[0]));
            }
            worst = worst.max(misfit / radius(curve.length()));
            fronts.push(Front { curve: curve.into(), between });
        }
        Ok((fronts, worst))
    }

    /// Takes out all pieces that join the last one.
    fn take_chain(&self, pieces: &mut Vec<([usize; 2], PlanarArc)>) -> Option<([usize; 2], Vec<PlanarArc>)> {
        let (between, first) = pieces.pop()?;
        let mut chain = vec![first];
        for end in [1, 0] {
            loop {
                let tip = chain[end * (chain.len() - 1)].ends()[end];
                let joins = |(regions, piece): &([usize; 2], PlanarArc)| {
                    *regions == between && piece.ends()[1 - end].distance(tip) <= self.body.nearness
                };
                let Some(next) = pieces.iter().position(joins) else { break };
                chain.insert(end * chain.len(), pieces.swap_remove(next).1);
            }
        }
        Some((between, chain))
    }

    fn curve_along(&self, chain: Vec<PlanarArc>, accuracy: f64) -> Result<(Curve, f64), Unfit> {
        let mut links: Vec<FrontLink> = chain.into_iter().map(|piece| FrontLink { piece, mirror: None }).collect();
        let ends = |links: &[FrontLink]| [links[0].jet(0.0)[0], links[links.len() - 1].jet(1.0)[0]];
        let on_axis = ends(&links).map(|end| self.axis.is_some_and(|axis| end[0] - axis <= self.body.nearness));
        if on_axis.contains(&true) {
            let images: Vec<FrontLink> =
                links.iter().rev().map(|link| FrontLink { mirror: self.axis, ..link.clone() }).collect();
            links = if on_axis[0] { [images, links].concat() } else { [links, images].concat() };
        }
        let [start, end] = ends(&links);
        let topology = if start.distance(end) <= 2.0 * self.body.nearness { Topology::Closed } else { Topology::Open };
        for joint in usize::from(topology == Topology::Open)..links.len() {
            let ([_, before], [point, after]) =
                (links[(joint + links.len() - 1) % links.len()].jet(1.0), links[joint].jet(0.0));
            if before.normalized().distance(after.normalized()) > CORNER {
                return Err(Unfit::Corner(self.unmirrored(point)));
            }
        }
        let path = |at: f64| {
            let number = (at as usize).min(links.len() - 1);
            links[number].jet(at - number as f64)
        };
        let (panels, length) = (4 * links.len(), links.iter().map(|link| link.piece.length()).sum());
        Curve::following(topology, &path, (0.0..links.len() as f64, panels), FIRST_TERMS, accuracy * radius(length))
            .ok_or(Unfit::Corner(start))
    }

    /// A point of a mirror image is taken back into the body.
    pub fn unmirrored(&self, x: Point) -> Point {
        self.axis.filter(|&axis| x[0] < axis).map_or(x, |axis| mirrored(x, axis))
    }

    /// The mirror image of a node of a front, if the front has one.
    pub fn image_of(&self, curve: &Curve, node: Node) -> Option<Node> {
        let axis = self.axis.filter(|_| self.is_mirrored(curve))?;
        Some(Node { point: mirrored(node.point, axis), normal: node.normal.with(0, -node.normal[0]), ..node })
    }

    pub fn is_mirrored(&self, curve: &Curve) -> bool {
        self.axis.is_some_and(|axis| curve.stations().iter().any(|station| station.point[0] < axis))
    }

    fn contains(&self, x: Point) -> bool {
        self.body.zone_at(self.unmirrored(x)).is_some_and(|zone| self.regions.contains(&zone.region))
    }

    /// The parameters between which a curve runs from wall to wall. None if an end is far from any.
    pub fn within_walls(&self, curve: &Curve) -> Option<Range<f64>> {
        if curve.topology() != Topology::Open {
            return Some(0.0..1.0);
        }
        let side = |parameter: f64| if self.contains(curve.jet(parameter)[0]) { 1.0 } else { -1.0 };
        let crossing = |end: f64, outward: f64| {
            let mut brackets = END_REACHES.iter().map(|reach| [end - outward * reach, end + outward * reach]);
            let [inner, outer] = brackets.find(|&[inner, outer]| side(inner) > side(outer))?;
            Some(root(side, (inner, 1.0), (outer, -1.0)))
        };
        Some(crossing(0.0, -1.0)?..crossing(1.0, 1.0)?)
    }

    /// The direction of the wall at a point of it.
    pub fn wall_tangent(&self, x: Point) -> Point {
        let tangent = self.nearest_wall(self.unmirrored(x)).normal.cross(Point::unit(2));
        if self.unmirrored(x) == x { tangent } else { tangent.with(0, -tangent[0]) }
    }

    fn nearest_wall(&self, x: Point) -> Node {
        self.walls[self.index.nearest(x, &|wall| self.walls[wall].point.distance(x)).0]
    }

    /// The region at each point of the walls, at the start.
    pub fn first_wall_regions(&self) -> Vec<usize> {
        self.first_regions.clone()
    }

    /// Some fronts with the markers that they need. They have moved no farther than a `reach` since the walls had the regions given,
    /// which are brought up to date.
    pub fn marked(&self, fronts: Vec<Front>, wall_regions: &mut [usize], reach: f64) -> Fronts {
        let (unmarked, mut is_hidden) = (Fronts::new(fronts, Vec::new(), self.spacing), false);
        for (wall, region) in self.walls.iter().zip(wall_regions.iter_mut()) {
            let (side, distance) = unmarked.side_of(wall.point);
            if distance <= reach + 4.0 * self.spacing {
                *region = side;
            }
            is_hidden |= side != *region;
        }
        if !is_hidden {
            return unmarked;
        }
        let markers =
            self.walls.iter().zip(wall_regions).map(|(wall, region)| WallMarker { point: wall.point, region: *region });
        Fronts::new(unmarked.fronts, markers.collect(), self.spacing)
    }

    /// The room of one of some fronts.
    pub fn room(&self, fronts: &[Front], number: usize) -> Room {
        let Front { curve, between } = &fronts[number];
        let size = if self.body.dim == 1 { f64::INFINITY } else { radius(curve.length()) };
        let mut room =
            Room { width: size, narrowest: Narrowest::Front, point: self.unmirrored(curve.stations()[0].point) };
        let mut widest = 0.0f64;
        for station in curve.stations().iter().filter(|station| self.unmirrored(station.point) == station.point) {
            let mut gaps = self.gaps(fronts, number, station);
            gaps.sort_by(|a, b| a.norm().total_cmp(&b.norm()));
            widest = widest.max(gaps.first().map_or(f64::INFINITY, |gap| gap.norm()));
            if let Some(gap) = gaps.first().filter(|gap| gap.norm() < room.width) {
                let region = between[usize::from(gap.dot(station.normal) > 0.0)];
                room = Room { width: gap.norm(), narrowest: Narrowest::Neck(region), point: station.point };
            }
        }
        match room.narrowest {
            Narrowest::Neck(region) if widest <= EVEN_LAYER * room.width => {
                Room { narrowest: Narrowest::Layer(region), ..room }
            }
            _ => room,
        }
    }

    /// The vectors from a station to the wall, the other fronts, and the parts of its own front that it faces.
    fn gaps(&self, fronts: &[Front], number: usize, station: &Station) -> Vec<Point> {
        let (curve, x) = (&fronts[number].curve, station.point);
        // Samples that are far apart beside the gap tell only the line that they lie on.
        let gap_to = |point: Point, normal: Point, spacing: f64| match point - x {
            gap if gap.norm() < spacing => normal * gap.dot(normal),
            gap => gap,
        };
        let others = fronts.iter().enumerate().filter(|(other, _)| *other != number);
        let mut gaps: Vec<Point> = others.map(|(_, other)| other.curve.nearest(x).point - x).collect();
        if !self.walls.is_empty() {
            let wall = self.nearest_wall(x);
            let gap = gap_to(wall.point, wall.normal, self.spacing);
            let to_end = station.parameter.min(1.0 - station.parameter) * curve.length();
            let is_axis = self.axis.is_some_and(|axis| wall.point[0] - axis <= self.body.nearness);
            let is_own_wall = curve.topology() == Topology::Open && (wall.point - x).norm() >= FOLDED * to_end;
            let is_mirror = is_axis && self.is_mirrored(curve);
            gaps.extend((!is_own_wall && !is_mirror).then_some(gap));
        }
        for other in curve.stations() {
            let apart = (other.parameter - station.parameter).abs();
            let way =
                curve.length() * if curve.topology() == Topology::Closed { apart.min(1.0 - apart) } else { apart };
            if other.point.distance(x) < FOLDED * way {
                gaps.push(gap_to(other.point, other.normal, curve.spacing()));
            }
        }
        gaps
    }
}

/// That of a circle of some length. Errors in the place of a front are measured against it.
pub fn radius(length: f64) -> f64 {
    length / std::f64::consts::TAU
}
