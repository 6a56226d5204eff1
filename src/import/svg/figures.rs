//! The curves of one SVG element, in its own coordinates.

use crate::base::space::{Affine, Matrix, Point};
use crate::geometry::PolygonSide;
use crate::import::MAX_SIDES;
use crate::import::curves::{SideChain, polyline};
use crate::import::splines::Splines;
use crate::import::xml::attribute;
use roxmltree::Node;
use std::f64::consts::TAU;
use svgtypes::{Length, LengthUnit, PathParser, PathSegment};

/// The attribute of a name as a length, in the units of the drawing, of which there are 96 to an inch.
pub fn length(node: Node, name: &str) -> Result<Option<f64>, String> {
    let Some(text) = attribute(node, name).filter(|&text| text != "auto") else { return Ok(None) };
    let fault = || format!("with a length `{text:.40}` that cannot be read");
    let Length { number, unit } = text.trim().parse().map_err(|_| fault())?;
    let per_inch = match unit {
        LengthUnit::None | LengthUnit::Px => return Ok(Some(number)),
        LengthUnit::In => 1.0,
        LengthUnit::Cm => 2.54,
        LengthUnit::Mm => 25.4,
        LengthUnit::Pt => 72.0,
        LengthUnit::Pc => 6.0,
        _ => return Err(fault()),
    };
    Ok(Some(number * 96.0 / per_inch))
}

/// The point whose coordinates are two attributes. One that is missing is zero.
pub fn point(node: Node, [x, y]: [&str; 2]) -> Result<Point, String> {
    Ok(Point([length(node, x)?.unwrap_or(0.0), length(node, y)?.unwrap_or(0.0), 0.0]))
}

fn axes(radii: Point) -> [Point; 2] {
    [0, 1].map(|i| Point::unit(i) * radii[i])
}

/// Closes a curve: each side is made to begin exactly where the one before it ends.
fn sealed(mut curve: SideChain) -> SideChain {
    for k in 0..curve.len() {
        let before = (k + curve.len() - 1) % curve.len();
        curve[k].ends[0] = curve[before].ends[1];
    }
    curve
}

/// The curves of an element. There are none if it is no figure, or has no size.
pub fn curves(node: Node, splines: &Splines) -> Result<Vec<SideChain>, String> {
    let points = || attribute(node, "points").unwrap_or("0 0");
    match node.tag_name().name() {
        "path" => path(attribute(node, "d").unwrap_or(""), splines),
        "line" => Ok(vec![polyline(&[point(node, ["x1", "y1"])?, point(node, ["x2", "y2"])?])]),
        "polyline" => path(&format!("M{}", points()), splines),
        "polygon" => path(&format!("M{}Z", points()), splines),
        "circle" | "ellipse" => ellipse(node).map(Vec::from_iter),
        // A rectangle the size of the page is its background.
        "rect" if attribute(node, "width") == Some("100%") => Ok(Vec::new()),
        "rect" => rectangle(node).map(Vec::from_iter),
        _ => Ok(Vec::new()),
    }
}

/// `rx` and `ry`. One that is missing is `r`, or else the other, or else zero. An `r` that cannot be read is missing.
fn radii(node: Node) -> Result<Point, String> {
    let given = [length(node, "rx")?, length(node, "ry")?];
    let common = length(node, "r").unwrap_or_default();
    let [x, y] = given.map(|radius| radius.or(common));
    Ok(Point([x.or(y).unwrap_or(0.0), y.or(x).unwrap_or(0.0), 0.0]))
}

/// None if a radius is not positive.
fn ellipse(node: Node) -> Result<Option<SideChain>, String> {
    let radius = length(node, "r");
    if radius.is_ok() {
        let radii = radii(node)?;
        if radii[0].min(radii[1]) <= 0.0 {
            return Ok(None);
        }
    }
    let arcs = PolygonSide::arcs(point(node, ["cx", "cy"])?, axes(radii(node)?), 0.0, TAU);
    // An `r` that cannot be read is the last fault to be reported.
    radius.map(|_| Some(sealed(arcs)))
}

/// A rectangle, whose corners may be rounded. None if a side is not positive.
fn rectangle(node: Node) -> Result<Option<SideChain>, String> {
    let (lo, size, radii) = (point(node, ["x", "y"])?, point(node, ["width", "height"])?, radii(node)?);
    let has_area = size[0].min(size[1]) > 0.0;
    if !has_area {
        return Ok(None);
    }
    let radii =
        if radii[0].min(radii[1]) > 0.0 { Point::from_fn(|i| radii[i].min(0.5 * size[i])) } else { Point::ZERO };
    // The centres of the rounded corners lie on a smaller rectangle.
    let (low, high) = (lo + radii, lo + size - radii);
    let centres = [[high[0], high[1]], [low[0], high[1]], [low[0], low[1]], [high[0], low[1]]];
    let mut curve = SideChain::new();
    for (quadrant, [x, y]) in centres.into_iter().enumerate() {
        let (from, to) = (0.25 * TAU * quadrant as f64, 0.25 * TAU * (quadrant + 1) as f64);
        let arcs = PolygonSide::arcs(Point([x, y, 0.0]), axes(radii), from, to);
        // Sealing stretches this side back to the corner before.
        curve.push(PolygonSide::straight(arcs[0].ends[0], arcs[0].ends[0]));
        if radii != Point::ZERO {
            curve.extend(arcs);
        }
    }
    Ok(Some(sealed(curve)))
}

/// An elliptic arc of a path. It is found on the unit circle that its ellipse is the image of. Radii that are too small grow
/// to fit.
fn arc([a, b]: [Point; 2], radii: Point, degrees: f64, is_large: bool, is_positive: bool) -> SideChain {
    if radii[0] * radii[1] == 0.0 || a == b {
        return polyline(&[a, b]);
    }
    let linear = Matrix::rotation(Point::unit(2), degrees.to_radians())
        * Matrix::diagonal(Point(radii.0.map(f64::abs)).with(2, 1.0));
    let chord = linear.inverse() * (b - a);
    let small = 2.0 * (0.5 * chord.norm()).min(1.0).asin();
    let turn = if is_large { TAU - small } else { small } * if is_positive { 1.0 } else { -1.0 };
    let by = Affine { linear, offset: a };
    let mut curve: SideChain =
        PolygonSide::circular(Point::ZERO, chord, turn).iter().map(|side| side.mapped(by)).collect();
    if let Some(last) = curve.last_mut() {
        last.ends[1] = b;
    }
    curve
}

/// Where a path has got to.
#[derive(Default)]
struct Pen {
    /// Where the current curve began.
    start: Point,
    here: Point,
    handle: Handle,
}

/// The last control point before the end of the previous segment. A smooth segment of the same degree mirrors it.
#[derive(Clone, Copy, Default)]
enum Handle {
    #[default]
    None,
    Quadratic(Point),
    Cubic(Point),
}

impl Pen {
    /// The sides of one segment of a path. A move has none.
    fn draw(&mut self, segment: PathSegment, splines: &Splines) -> SideChain {
        let here = self.here;
        let at = |x: f64, y: f64| Point([x, y, 0.0]) + if segment.is_abs() { Point::ZERO } else { here };
        let mirrored = |handle: Point| here + (here - handle);
        let previous = std::mem::take(&mut self.handle);
        let sides = match segment {
            PathSegment::MoveTo { x, y, .. } => {
                (self.start, self.here) = (at(x, y), at(x, y));
                SideChain::new()
            }
            PathSegment::LineTo { x, y, .. } => polyline(&[here, at(x, y)]),
            PathSegment::HorizontalLineTo { x, .. } => polyline(&[here, at(x, 0.0).with(1, here[1])]),
            PathSegment::VerticalLineTo { y, .. } => polyline(&[here, at(0.0, y).with(0, here[0])]),
            PathSegment::CurveTo { x1, y1, x2, y2, x, y, .. } => self.cubic(at(x1, y1), at(x2, y2), at(x, y), splines),
            PathSegment::SmoothCurveTo { x2, y2, x, y, .. } => {
                let first = if let Handle::Cubic(handle) = previous { mirrored(handle) } else { here };
                self.cubic(first, at(x2, y2), at(x, y), splines)
            }
            PathSegment::Quadratic { x1, y1, x, y, .. } => self.quadratic(at(x1, y1), at(x, y), splines),
            PathSegment::SmoothQuadratic { x, y, .. } => {
                let control = if let Handle::Quadratic(handle) = previous { mirrored(handle) } else { here };
                self.quadratic(control, at(x, y), splines)
            }
            PathSegment::EllipticalArc { rx, ry, x_axis_rotation, large_arc, sweep, x, y, .. } => {
                arc([here, at(x, y)], Point([rx, ry, 0.0]), x_axis_rotation, large_arc, sweep)
            }
            PathSegment::ClosePath { .. } => polyline(&[here, self.start]),
        };
        if let Some(last) = sides.last() {
            self.here = last.ends[1];
        }
        sides
    }

    fn quadratic(&mut self, control: Point, end: Point, splines: &Splines) -> SideChain {
        self.handle = Handle::Quadratic(control);
        splines.bezier(&[self.here, control, end])
    }

    fn cubic(&mut self, first: Point, second: Point, end: Point, splines: &Splines) -> SideChain {
        self.handle = Handle::Cubic(second);
        splines.bezier(&[self.here, first, second, end])
    }
}

/// The curves of a path. Each move begins another, so some may be empty.
fn path(data: &str, splines: &Splines) -> Result<Vec<SideChain>, String> {
    let mut pen = Pen::default();
    let mut curves = Vec::new();
    let mut curve = SideChain::new();
    let mut side_count = 0;
    for segment in PathParser::from(data) {
        let segment = segment.map_err(|error| format!("that cannot be read: {error}"))?;
        if matches!(segment, PathSegment::MoveTo { .. }) {
            curves.push(std::mem::take(&mut curve));
        }
        let sides = pen.draw(segment, splines);
        side_count += sides.len();
        curve.extend(sides);
        if side_count > MAX_SIDES {
            return Err(format!("with more than the limit of {MAX_SIDES} sides"));
        }
    }
    curves.push(curve);
    Ok(curves)
}
