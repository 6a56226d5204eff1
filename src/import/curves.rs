//! From the loose curves of a drawing to the area that they enclose.
//!
//! Ends that nearly meet are snapped together on a grid, and the sides are then walked into loops. Where that fails or is in
//! doubt, the arrangement of all the sides decides: see [`outlined`].

use super::{MAX_SIDES, Remarks, within_limit};
use crate::base::space::{Bounds, Point};
use crate::geometry::{Arrangement, Fill, PolygonSide, Shape, Strays};
use std::collections::{BTreeMap, HashSet};

/// Ends are one if they are about this near, as shares of the size of the drawing. The first gap allows for rounding. The
/// second applies only to the ends that are still loose.
const GAPS: [f64; 2] = [1e-10, 1e-4];

/// The sides of one thing that was drawn, end to end.
pub type SideChain = Vec<PolygonSide>;

pub fn polyline(points: &[Point]) -> SideChain {
    points.windows(2).map(|pair| PolygonSide::straight(pair[0], pair[1])).collect()
}

/// The ends of a side, and its middle.
fn three_points(side: &PolygonSide) -> [Point; 3] {
    [side.ends[0], side.ends[1], side.at(0.5).0]
}

/// The bits of the coordinates, with −0 as +0, to serve as a key.
fn bits_of(x: Point) -> [u64; 3] {
    x.0.map(|value| (value + 0.0).to_bits())
}

/// Refuses too many sides, and coordinates that are not finite or are huge.
fn check_sides(sides: &[PolygonSide]) -> Result<(), String> {
    within_limit(sides.len(), MAX_SIDES, "sides")?;
    if sides.iter().flat_map(three_points).all(|x| x.is_finite() && x.max_abs() < 1e30) {
        Ok(())
    } else {
        Err("has a coordinate out of range".into())
    }
}

/// The area within sides that are known to close.
pub fn filled(sides: SideChain, fill: Fill) -> Result<Shape, String> {
    check_sides(&sides).map(|()| Shape::enclosed(sides, fill))
}

/// The smallest area that curves enclose around a point.
pub fn area_around(curves: &[SideChain], point: Point) -> Result<Shape, String> {
    let sides = curves.concat();
    check_sides(&sides)?;
    Arrangement::new(&sides)?.area_around(point).ok_or_else(|| format!("has no closed outline around {}", show(point)))
}

/// A point for a message, to seven digits.
fn show(point: Point) -> String {
    let [x, y, _] = point.0.map(|value| format!("{value:.6e}").parse().unwrap_or(value));
    format!("({x}, {y})")
}

/// The area within the curves of a drawing, which may have stray lines, repeated curves, and areas that share edges.
///
/// There are two readings. If the curves make loops, the even-odd rule gives one. The other fills each connected set of curves,
/// and takes a set within another for a hole. Where they differ only by curves that are drawn twice, the second is right. Where they
/// differ at junctions, the drawing is ambiguous: the loops as drawn are followed, with a warning.
pub fn outlined(mut curves: Vec<SideChain>, remarks: &mut Remarks) -> Result<Shape, String> {
    check_sides(&curves.concat())?;
    let mut by_loops = enclosed(&curves);
    if by_loops.is_err() && Bounds::around(curves.iter().flatten().flat_map(|side| side.ends)).size().is_normal() {
        curves = without_strays(curves, remarks)?;
        by_loops = enclosed(&curves);
    }
    let Some(arrangement) = Arrangement::new(&curves.concat()).ok().filter(|found| found.areas().next().is_some())
    else {
        return by_loops;
    };
    let by_sets = filled(arrangement.outlines(), Fill::EvenOdd)?;
    let advice = "a point as second argument picks any one area";
    let Ok(by_loops) = by_loops else {
        remarks.notes.push(format!("has areas that share edges, which are taken together; {advice}"));
        if let Some(area) = arrangement.areas().find(|area| area.is_surrounded) {
            remarks.warnings.push(format!(
                "has an area at {} that lines join to those around it, so that it is no hole; {advice}",
                show(area.point)
            ));
        }
        return Ok(by_sets);
    };
    let disputed: Vec<_> =
        arrangement.areas().filter(|area| by_loops.contains(area.point) != by_sets.contains(area.point)).collect();
    if let Some(area) = disputed.iter().find(|area| area.has_junctions) {
        remarks.warnings.push(format!(
            "has curves that cross or touch near {}, and what lies within two of them is a hole; {advice}",
            show(area.point)
        ));
    } else if !disputed.is_empty() {
        remarks.notes.push("has curves that are drawn twice, which count once".into());
        return Ok(by_sets);
    }
    Ok(by_loops)
}

/// Leaves out the curves that enclose nothing, with a warning.
fn without_strays(curves: Vec<SideChain>, remarks: &mut Remarks) -> Result<Vec<SideChain>, String> {
    let Strays { is_stray, example } = Strays::new(&curves).map_err(|end| {
        format!("has an outline that is open at {}; close it there, or pick an area by a point within it", show(end))
    })?;
    if let Some(end) = example {
        let count = is_stray.iter().filter(|&&is_stray| is_stray).count();
        remarks.warnings.push(format!(
            "has curves with a loose end, which are left out: {count}, of which one ends at {}",
            show(end)
        ));
    }
    Ok(curves.into_iter().zip(is_stray).filter(|(_, is_stray)| !is_stray).map(|(curve, _)| curve).collect())
}

/// The area within curves whose ends meet, in any order and either way round. One within another is a hole.
pub fn enclosed(curves: &[SideChain]) -> Result<Shape, String> {
    // A curve that is there twice is a slip, unless it is the side that two areas share. So it first counts once.
    let mut seen = HashSet::new();
    let each_once: SideChain =
        curves.iter().filter(|curve| seen.insert(fingerprint(curve))).flatten().copied().collect();
    check_sides(&each_once)?;
    let loops = joined(each_once).or_else(|why| joined(curves.concat()).map_err(|_| why))?;
    filled(loops, Fill::EvenOdd)
}

/// A key that two copies of a curve share, whichever way they run. It leaves out the last eight bits of each coordinate.
fn fingerprint(curve: &SideChain) -> Vec<[u64; 3]> {
    let mut points: Vec<[u64; 3]> =
        curve.iter().flat_map(three_points).map(|x| bits_of(x).map(|bits| bits >> 8)).collect();
    points.sort_unstable();
    points
}

/// One of the two ends of a side.
#[derive(Clone, Copy)]
struct SideEnd {
    side: usize,
    end: usize,
}

impl SideEnd {
    fn point(self, sides: &[PolygonSide]) -> Point {
        sides[self.side].ends[self.end]
    }
}

/// Moves ends together, and puts the sides in the order of their loops. Refuses an outline that stays open.
fn joined(mut sides: SideChain) -> Result<SideChain, String> {
    let size = Bounds::around(sides.iter().flat_map(|side| side.ends)).size();
    if !size.is_normal() {
        return Err("has no outline".into());
    }
    // The ends of straight sides come first and stay, since those were typed and the ends of arcs computed.
    let mut loose: Vec<SideEnd> = (0..sides.len()).flat_map(|side| [0, 1].map(|end| SideEnd { side, end })).collect();
    loose.sort_by_key(|end| sides[end.side].turn() > 0.0);
    for gap in GAPS {
        loose = snap_together(&mut sides, &loose, gap * size);
    }
    if let Some(end) = loose.first() {
        let Point([x, y, _]) = end.point(&sides);
        return Err(format!("has an outline that is open at ({x}, {y})"));
    }
    Ok(in_loops(&sides))
}

/// Gathers some ends in the cells of a grid with a spacing of `gap`, and moves those of each cell to the first of them. An end
/// joins a neighbouring cell that is taken already. Gives the ends that are still loose, where an odd number meet.
fn snap_together(sides: &mut [PolygonSide], ends: &[SideEnd], gap: f64) -> Vec<SideEnd> {
    let origin = sides[0].ends[0];
    let mut meetings: BTreeMap<[i64; 2], Vec<SideEnd>> = BTreeMap::new();
    for &end in ends {
        let [column, row] = [0, 1].map(|axis| ((end.point(sides) - origin)[axis] / gap).round() as i64);
        let mut around = (0..9).map(|k| [column + k % 3 - 1, row + k / 3 - 1]);
        let cell = around.find(|cell| meetings.contains_key(cell)).unwrap_or([column, row]);
        meetings.entry(cell).or_default().push(end);
    }
    for meeting in meetings.values() {
        let point = meeting[0].point(sides);
        for &SideEnd { side, end } in meeting {
            sides[side].ends[end] = point;
        }
    }
    meetings.into_values().filter(|meeting| meeting.len() % 2 == 1).flatten().collect()
}

/// Walks from side to side until none is left, and turns each to run the way of the walk. An even number of ends must meet
/// at every point, so that each walk ends where it began.
fn in_loops(sides: &[PolygonSide]) -> SideChain {
    let mut sides_at: BTreeMap<[u64; 3], Vec<usize>> = BTreeMap::new();
    for (number, side) in sides.iter().enumerate() {
        for end in side.ends {
            sides_at.entry(bits_of(end)).or_default().push(number);
        }
    }
    let mut ordered = SideChain::new();
    let mut is_used = vec![false; sides.len()];
    for first in sides {
        let mut here = first.ends[0];
        while let Some(number) = sides_at.get_mut(&bits_of(here)).and_then(Vec::pop) {
            if is_used[number] {
                continue;
            }
            is_used[number] = true;
            let mut side = sides[number];
            if side.ends[0] != here {
                side.ends.swap(0, 1);
            }
            here = side.ends[1];
            ordered.push(side);
        }
    }
    ordered
}
