//! The outline as one box sees it: the curves inside, the stretches of its sides, and quadrature between them.

use super::{Arc, Edge, Outline, SMOOTH};
use crate::base::numeric::{gauss, inside, intervals};
use crate::base::space::{Bounds, Point};
use crate::geometry::{Body, Density, Label, Node, Patch, SHALLOW, Section, Zone};

/// A box with more creases than this takes them as the facets of a smooth curve.
const FEW_CREASES: usize = 6;

impl Outline {
    fn near(&self, area: Bounds) -> impl Iterator<Item = (usize, &Edge)> {
        self.edge_index.overlapping(area).into_iter().map(|e| (e, &self.edges[e]))
    }

    /// The edges in a box, clipped. Those along its sides, and specks where one only grazes it, are left out.
    fn within(&self, cell: Bounds) -> impl Iterator<Item = (usize, Arc)> {
        let speck = speck(cell);
        let inner = Bounds { lo: cell.lo + Point([speck, speck, 0.0]), hi: cell.hi - Point([speck, speck, 0.0]) };
        let clipped = self.near(cell).filter_map(move |(e, edge)| Some((e, edge.arc.clipped(cell)?)));
        clipped.filter(move |(_, arc)| arc.bounds().overlaps(inner) && arc.length() > speck)
    }

    pub fn surfaces(&self, cell: Bounds) -> Vec<Patch> {
        let creases = self.corners(cell).iter().filter(|corner| !corner.is_sharp()).count();
        let breaks = |turn: f64| turn > SHALLOW || (turn > SMOOTH && creases <= FEW_CREASES);
        let meets = |a: &[Arc], b: &Arc| a[a.len() - 1].ends()[1] == b.ends()[0];
        let mut runs: Vec<(Label, Vec<Arc>)> = Vec::new();
        let mut before = None;
        for (e, arc) in self.within(cell) {
            let edge = &self.edges[e];
            match runs.last_mut() {
                Some((_, run)) if before == e.checked_sub(1) && !breaks(edge.turn) && meets(run, &arc) => run.push(arc),
                _ => runs.push((edge.label, vec![arc])),
            }
            before = Some(e);
        }
        // A closed curve has to start somewhere, and that is no corner.
        let mut k = 0;
        while k < runs.len() {
            let start = &runs[k].1[0];
            let smooth = self.corners(Bounds::at(start.ends()[0])).is_empty();
            match (k + 1..runs.len()).find(|&j| smooth && runs[j].0 == runs[k].0 && meets(&runs[j].1, start)) {
                Some(j) => {
                    let rest = runs.remove(k).1;
                    runs[j - 1].1.extend(rest);
                }
                None => k += 1,
            }
        }
        runs.into_iter().map(|(label, arcs)| Patch::run(label, false, arcs)).collect()
    }

    /// Where edges meet a line along an axis, including the ends of those that lie on it.
    pub fn crossings(&self, line: Bounds, axis: usize) -> Vec<f64> {
        let (across, mut crossings) = (1 - axis, Vec::new());
        for (_, Edge { arc, .. }) in self.near(line) {
            match arc.ends() {
                [a, b] if a[across] == b[across] => crossings.extend([a[axis], b[axis]]),
                _ => crossings.push(arc.at(arc.reaching(Point::unit(across), line.lo[across]))[axis]),
            }
        }
        crossings
    }

    /// The zones below and above a point of a line that is square to an axis.
    fn sides(&self, body: &Body, x: Point, axis: usize) -> [Option<Zone>; 2] {
        let mut on_line = self.near(Bounds::at(x)).map(|(_, edge)| edge);
        match on_line.find(|edge| edge.arc.bounds().extent()[axis] == 0.0) {
            Some(Edge { arc, label, .. }) if arc.node(0.5, 1.0).normal[axis] > 0.0 => [Some(label.inner), label.outer],
            Some(Edge { label, .. }) => [label.outer, Some(label.inner)],
            None => [self.zone_at(body, x, axis); 2],
        }
    }

    /// The zone of a point off the edges. Where two shapes abut, rounding may leave a gap between them that is no edge,
    /// so near a face the nearest edge along an axis decides.
    fn zone_at(&self, body: &Body, x: Point, axis: usize) -> Option<Zone> {
        let (reach, along) = (body.probe(), 1 - axis);
        if !body.solid_faces(Bounds::at(x).padded(reach)).any(|face| face.passes_within(x, reach)) {
            return body.zone_at(x);
        }
        let line = Bounds { lo: x.with(axis, f64::NEG_INFINITY), hi: x.with(axis, f64::INFINITY) };
        let met = self.near(line).map(|(_, edge)| {
            let node = edge.arc.node(edge.arc.reaching(Point::unit(along), x[along]), 1.0);
            // A monotone arc faces one way all along.
            (node.point[axis] - x[axis], edge.arc.node(0.5, 1.0).normal[axis], edge.label)
        });
        match met.min_by(|a, b| a.0.abs().total_cmp(&b.0.abs())) {
            Some((ahead, facing, label)) if ahead * facing > 0.0 => Some(label.inner),
            Some((ahead, facing, label)) if ahead * facing < 0.0 => label.outer,
            _ => body.zone_at(x),
        }
    }

    pub fn section(&self, body: &Body, section: Section) -> Vec<Patch> {
        let Section { area, axis, planes } = section;
        let (along, normal) = (1 - axis, Point::unit(axis));
        let (lo, hi, speck) = (area.lo[along], area.hi[along], speck(area));
        let mut breaks: Vec<f64> = planes.iter().flat_map(|&at| self.crossings(area.slice(axis, at), along)).collect();
        breaks.retain(|&t| lo + speck < t && t < hi - speck);
        let mut stretches: Vec<(f64, f64, (Label, bool))> = Vec::new();
        for (t0, t1) in intervals(lo, hi, breaks).into_iter().filter(|(t0, t1)| t1 - t0 > speck) {
            let points = section.points(Point::ZERO.with(along, inside(t0, t1)));
            let zones = [0, 1].map(|k| self.sides(body, points[k], axis)[k]);
            // On an edge the label is the edge's, which was decided away from the blur at its ends.
            let lying = self
                .near(Bounds::at(points[0]))
                .find(|(_, edge)| planes[0] == planes[1] && edge.arc.bounds().extent()[axis] == 0.0);
            let label = match lying {
                Some((_, edge)) => Some((edge.label, edge.arc.node(0.5, 1.0).normal[axis] < 0.0)),
                None => body.label(points, normal, zones),
            };
            let Some(label) = label else { continue };
            let smooth = || self.corners(Bounds::at(points[0].with(along, t0))).is_empty();
            match stretches.last_mut() {
                Some(last) if (last.1, last.2) == (t0, label) && smooth() => last.1 = t1,
                _ => stretches.push((t0, t1, label)),
            }
        }
        let patch = |(t0, t1, (label, reversed)): (f64, f64, (Label, bool))| {
            let [a, b] = [t0, t1].map(|t| section.points(Point::ZERO.with(along, t))[usize::from(reversed)]);
            let forward = (axis == 0) != reversed;
            Patch::run(label, reversed, vec![if forward { Arc::straight(a, b) } else { Arc::straight(b, a) }])
        };
        stretches.into_iter().map(patch).collect()
    }

    /// Cuts the box into upright strips at the ends of its arcs, and each strip into cells between a lower and an upper
    /// arc.
    pub fn strips(&self, body: &Body, cell: Bounds) -> Vec<(Zone, [Arc; 2])> {
        let [a, b, c, d, ..] = cell.corners();
        let mut arcs: Vec<(Arc, Bounds)> =
            self.within(cell).map(|(_, arc)| arc).map(|arc| (arc.clone(), arc.bounds())).collect();
        let breaks = arcs.iter().flat_map(|(_, bounds)| [bounds.lo[0], bounds.hi[0]]).collect();
        arcs.sort_by(|p, q| q.1.lo[0].total_cmp(&p.1.lo[0]));
        let (floor, ceiling, x_axis) = (Arc::straight(a, b), Arc::straight(c, d), Point::unit(0));
        let (mut open, mut strips): (Vec<(Arc, Bounds)>, _) = (Vec::new(), Vec::new());
        for (x0, x1) in intervals(cell.lo[0], cell.hi[0], breaks) {
            let x = inside(x0, x1);
            open.extend(std::iter::from_fn(|| arcs.pop_if(|(_, bounds)| bounds.lo[0] <= x)));
            open.retain(|(_, bounds)| bounds.hi[0] > x);
            let strip = |arc: &Arc| {
                (arc.at(arc.reaching(x_axis, x))[1], arc.part(arc.reaching(x_axis, x0), arc.reaching(x_axis, x1)))
            };
            let mut levels: Vec<(f64, Arc)> =
                open.iter().map(|(arc, _)| arc).chain([&floor, &ceiling]).map(strip).collect();
            levels.sort_by(|p, q| p.0.total_cmp(&q.0));
            for [(y0, lower), (y1, upper)] in levels.array_windows() {
                let zone = body.zone_at(Point([x, inside(*y0, *y1), 0.0]));
                strips.extend(zone.map(|zone| (zone, [lower.clone(), upper.clone()])));
            }
        }
        strips
    }

    /// Blending the parameters of a cell's two arcs maps a square onto it, with no singularity at a tangent.
    pub fn volume(&self, body: &Body, cell: Bounds, order: usize, density: Density) -> Vec<(Zone, Node)> {
        let (mut strips, mut nodes) = (self.strips(body, cell), Vec::new());
        // A strip that is only rounding wide may lack an arc, and would put nodes outside its zone.
        strips.retain(|(_, arcs)| arcs.iter().any(|arc| arc.bounds().extent()[0] > 8.0 * speck(cell)));
        for (zone, [lower, upper]) in &strips {
            let along = [lower, upper].map(|arc| arc.share(order, cell.extent()[0], strips.len() / 2));
            for &(s, ws) in gauss(along[0].max(along[1]).max(if density == Density::Full { order } else { 0 })) {
                let ((p, dp), (q, dq)) = (lower.jet(s), upper.jet(s));
                for &(t, wt) in gauss(order) {
                    let weight = ws * wt * (dp + (dq - dp) * t).cross(q - p)[2];
                    nodes.push((*zone, Node::new(p + (q - p) * t, Point::ZERO, weight)));
                }
            }
        }
        nodes
    }
}

/// Lengths in a box that are no more than rounding.
fn speck(area: Bounds) -> f64 {
    (1e-13 * area.size()).max(8.0 * f64::EPSILON * area.lo.max_abs().max(area.hi.max_abs()))
}
