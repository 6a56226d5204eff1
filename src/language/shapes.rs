//! The built-in functions that make shapes, and the operators that join them.
//!
//! The user's coordinates are shifted here: every shape that is returned is measured from the interpreter's `origin`.

use super::syntax::quoted;
use super::{Interpreter, Rank, Scope, Syntax, Value, arity};
use crate::base::error::{Checked, Span};
use crate::base::space::{Affine, Bounds, Matrix, Point};
use crate::expr::GraphNode;
use crate::geometry::{MAX_FACES, Shape, ShapeFace, SweepKind};
use crate::import::{ImportRequest, PartLabel};

/// The functions that make or move a shape, and the two that test for a surface.
#[rustfmt::skip]
pub const SHAPE_FUNCTIONS: [&str; 17] = [
    "box", "ball", "ellipsoid", "polygon", "cylinder", "level_set", "mesh", "outline", "image",
    "extrude", "revolve", "translate", "scale", "rotate", "repeat", "on", "face",
];

/// The deepest alternation of `+`, `-` and `*` between shapes.
const MAX_DEPTH: usize = 200;

/// The largest coordinate, and the inverse of the smallest length. Their squares must stay well inside an f64.
const MAX_LENGTH: f64 = 1e30;

impl Interpreter {
    /// A call of one of the [`SHAPE_FUNCTIONS`]. In the arguments of all but `face`, the time is a constant.
    pub(super) fn shape_function(
        &mut self,
        name: &str,
        arguments: &[Syntax],
        span: Span,
        scope: &Scope,
    ) -> Checked<Value> {
        let was_in_shape = std::mem::replace(&mut self.is_in_shape, name != "face");
        let value = self.shape_of_call(name, arguments, span, scope);
        self.is_in_shape = was_in_shape;
        value
    }

    fn shape_of_call(&mut self, name: &str, arguments: &[Syntax], span: Span, scope: &Scope) -> Checked<Value> {
        let shape = match name {
            "box" => self.cuboid(arguments, span, scope)?,
            "ball" => self.ball(arguments, span, scope)?,
            "ellipsoid" => self.ellipsoid(arguments, span, scope)?,
            "cylinder" => self.cylinder(arguments, span, scope)?,
            "polygon" => self.polygon(arguments, span, scope)?,
            "level_set" => self.level_set(arguments, span, scope)?,
            "mesh" | "outline" | "image" | "extrude" | "revolve" => {
                // These come in the user's coordinates.
                let shape = match name {
                    "mesh" => self.mesh(arguments, span)?,
                    "outline" => self.outline(arguments, span, scope)?,
                    "image" => self.image(arguments, span, scope)?,
                    "extrude" => self.extruded(arguments, span, scope)?,
                    _ => self.revolved(arguments, span)?,
                };
                if self.origin == Point::ZERO { shape } else { shape.mapped(Affine::translation(-self.origin)) }
            }
            "on" => return self.on(arguments, span, scope),
            "face" => return self.face(arguments, span, scope),
            "repeat" => self.repeated(arguments, span, scope)?,
            _ => self.transformed(name, arguments, span, scope)?,
        };
        within_limits(shape, span)
    }

    fn cuboid(&mut self, arguments: &[Syntax], span: Span, scope: &Scope) -> Checked<Shape> {
        let [lower, upper] = arity(arguments, "box(lower, upper), such as box([0, 0], [1, 1])", span)?;
        let (lo, dim) = self.coordinates(lower, scope, None)?;
        let hi = self.constant_vector(upper, scope, dim)?;
        if (0..dim).any(|i| hi[i] <= lo[i]) {
            let fault = span.fault("this box is empty");
            return Err(fault.help("each coordinate of the second corner must exceed that of the first"));
        }
        Ok(Shape::cuboid(Bounds { lo: lo - self.origin, hi: hi - self.origin }, dim))
    }

    fn ball(&mut self, arguments: &[Syntax], span: Span, scope: &Scope) -> Checked<Shape> {
        let [center, size] = arity(arguments, "ball(center, radius)", span)?;
        let (center, dim) = self.coordinates(center, scope, None)?;
        let radii = Point([self.number(size, scope)?; 3]);
        check_lengths(&radii.0[..dim], size.span)?;
        Ok(Shape::ellipsoid(center - self.origin, radii, dim))
    }

    fn ellipsoid(&mut self, arguments: &[Syntax], span: Span, scope: &Scope) -> Checked<Shape> {
        let [center, size] = arity(arguments, "ellipsoid(center, semi_axes)", span)?;
        let (center, dim) = self.coordinates(center, scope, None)?;
        let semi_axes = self.constant_vector(size, scope, dim)?;
        check_lengths(&semi_axes.0[..dim], size.span)?;
        Ok(Shape::ellipsoid(center - self.origin, semi_axes, dim))
    }

    fn cylinder(&mut self, arguments: &[Syntax], span: Span, scope: &Scope) -> Checked<Shape> {
        let [start, end, radius] = arity(arguments, "cylinder(end, end, radius)", span)?;
        let start = self.constant_vector(start, scope, 3)?;
        let end = self.constant_vector(end, scope, 3)?;
        let radius = self.number(radius, scope)?;
        check_lengths(&[radius, start.distance(end)], span)?;
        Ok(Shape::cylinder(start - self.origin, end - self.origin, radius))
    }

    fn polygon(&mut self, arguments: &[Syntax], span: Span, scope: &Scope) -> Checked<Shape> {
        let [corners] = arity(arguments, "polygon([[x, y], ...])", span)?;
        let corners = self.tensor(corners, scope)?;
        let Rank::Matrix(_, 2) = corners.rank else {
            return Err(span.fault(format!("expected a list of [x, y] corners, found {}", corners.rank)));
        };
        let numbers = self.constants(&corners.entries, span)?;
        let corners = numbers.chunks(2).map(Point::from_slice).collect();
        Shape::polygon(corners, self.origin).map_err(|why| span.fault(format!("this polygon {why}")))
    }

    fn level_set(&mut self, arguments: &[Syntax], span: Span, scope: &Scope) -> Checked<Shape> {
        let [function] = arity(arguments, "level_set(expression)", span)?;
        let function = self.scalar(function, scope)?;
        let function = self.at_shape_time(function);
        let uses = self.graph.uses(function);
        if uses.fields || uses.normal {
            return Err(span.fault("a level set may depend on position and time only"));
        }
        Ok(Shape::level_set(ShapeFace::level(&mut self.graph, function)))
    }

    /// The solid in a file, or a named part of it.
    fn mesh(&mut self, arguments: &[Syntax], span: Span) -> Checked<Shape> {
        let usage = "mesh('part.step'), or mesh('assembly.step', 'lid')";
        let (file, part) = file_and_part(arguments, usage, span)?;
        let name = part.map(|part| quoted(part, usage)).transpose()?;
        self.imported(file, ImportRequest::Mesh(name.map(str::to_owned)), usage)
    }

    /// The area that a drawing encloses: all of it, that of a named layer, or that around a point.
    fn outline(&mut self, arguments: &[Syntax], span: Span, scope: &Scope) -> Checked<Shape> {
        let usage = "outline('section.dxf'), outline('section.dxf', 'layer'), or outline('section.dxf', [x, y])";
        let (file, part) = file_and_part(arguments, usage, span)?;
        let Some(part) = part else { return self.imported(file, ImportRequest::Outline(None), usage) };
        let request = match quoted(part, usage) {
            Ok(layer) => ImportRequest::Outline(Some(layer.to_owned())),
            Err(lacks_quotes) => {
                // What is no expression at all is more likely a name that lacks its quotes.
                self.tensor(part, scope).map_err(|_| lacks_quotes)?;
                let Point([x, y, _]) = self.constant_vector(part, scope, 2)?;
                ImportRequest::Area([x.into(), y.into()])
            }
        };
        self.imported(file, request, usage)
    }

    fn imported(&self, file: &Syntax, request: ImportRequest, usage: &str) -> Checked<Shape> {
        self.imports.shape(quoted(file, usage)?, request).map_err(|why| file.span.fault(why))
    }

    /// The cells of a scan that have a label: one value, a range `[low, high]`, or a colour of three channels.
    fn image(&mut self, arguments: &[Syntax], span: Span, scope: &Scope) -> Checked<Shape> {
        let usage = "image('scan.png', label, spacing)";
        let [file, label, spacing] = arity(arguments, usage, span)?;
        let label = match self.coordinates(label, scope, None)? {
            (Point([value, ..]), 1) => PartLabel::Number(value.into()),
            (Point(channels), 3) => PartLabel::Colour(channels.map(Into::into)),
            (Point([low, high, _]), _) if low <= high => PartLabel::Range([low.into(), high.into()]),
            _ => return Err(label.span.fault("a range is [low, high], with the lower end first")),
        };
        let shape = self.imported(file, ImportRequest::Image(label), usage)?;
        let factors = self.scale_factors(spacing, scope, shape.dim().unwrap_or(self.dim))?;
        check_lengths(&factors.0, spacing.span)?;
        Ok(shape.mapped(Affine::about(Point::ZERO, Matrix::diagonal(factors))))
    }

    fn extruded(&mut self, arguments: &[Syntax], span: Span, scope: &Scope) -> Checked<Shape> {
        let [profile, from, to] = arity(arguments, "extrude(shape, z0, z1)", span)?;
        let (from, to) = (self.number(from, scope)?, self.number(to, scope)?);
        check_lengths(&[(to - from).abs()], span)?;
        Ok(self.profile(profile)?.swept(SweepKind::Extrusion(from.min(to), from.max(to))))
    }

    fn revolved(&mut self, arguments: &[Syntax], span: Span) -> Checked<Shape> {
        let [profile] = arity(arguments, "revolve(shape)", span)?;
        let shape = self.profile(profile)?;
        let bounds = shape.bounds();
        if bounds.lo[0] < -1e-12 * bounds.size() {
            let fault = profile.span.fault("this shape reaches across the axis, to negative x");
            return Err(fault.help("x is the radius; keep one half, as in shape * box([0, -10], [10, 10])"));
        }
        Ok(shape.swept(SweepKind::Revolution))
    }

    /// The bounded 2D shape that is extruded or revolved.
    fn profile(&mut self, profile: &Syntax) -> Checked<Shape> {
        let mut plane = self.in_plane();
        let shape = plane.shape(profile, &Scope::default())?;
        if !plane.motions.is_empty() {
            self.motions.push(self.graph.insert(GraphNode::Time));
        }
        let bounds = shape.bounds();
        if shape.dim() != Some(2) || !bounds.is_finite() || bounds.is_empty() {
            let fault = profile.span.fault("this must be a 2D shape, not empty and with bounds");
            return Err(fault.help("give each of its points 2 coordinates, and intersect a level set with a box"));
        }
        Ok(shape)
    }

    /// A number or a vector, as a factor for each axis. The axes past `dim` get the factor one.
    pub(super) fn scale_factors(&mut self, syntax: &Syntax, scope: &Scope, dim: usize) -> Checked<Point> {
        let factors = match self.tensor(syntax, scope)?.rank {
            Rank::Scalar => Point([self.number(syntax, scope)?; 3]),
            _ => self.constant_vector(syntax, scope, dim)?,
        };
        Ok(Point::from_fn(|i| if i < dim { factors[i] } else { 1.0 }))
    }

    /// A shape that must have the problem's dimension.
    pub fn placed_shape(&mut self, syntax: &Syntax, scope: &Scope) -> Checked<Shape> {
        let shape = self.shape(syntax, scope)?;
        match shape.dim() {
            Some(dim) if dim != self.dim => {
                let fault = syntax.span.fault(format!("this shape is {dim}D, but the domain is {}D", self.dim));
                Err(fault.help(format!("give each point {} coordinates", self.dim)))
            }
            _ => Ok(shape),
        }
    }

    /// The union `a + b`, the difference `a - b`, or the intersection `a * b`.
    pub(super) fn join_shapes(&self, op: &str, a: &Shape, b: &Shape, span: Span) -> Checked<Value> {
        if let Some((a, b)) = a.dim().zip(b.dim()).filter(|(a, b)| a != b) {
            return Err(span.fault(format!("this joins a {a}D shape and a {b}D one")));
        }
        let joined = match op {
            "+" => Shape::union(vec![a.clone(), b.clone()]),
            "-" => a.without(b),
            _ => a.intersection(b),
        };
        within_limits(joined, span)
    }

    /// A constant vector and the number of its entries. That must be `dim`, or if none is given, at most three.
    fn coordinates(&mut self, syntax: &Syntax, scope: &Scope, dim: Option<usize>) -> Checked<(Point, usize)> {
        let tensor = self.tensor(syntax, scope)?;
        let (found, span) = (tensor.entries.len(), syntax.span);
        if matches!(tensor.rank, Rank::Matrix(..)) || found > 3 || dim.is_some_and(|dim| dim != found) {
            let wanted = dim.map_or("1 to 3".into(), |dim| dim.to_string());
            return Err(span.fault(format!("expected a vector of {wanted}, found {}", tensor.rank)));
        }
        Ok((Point::from_slice(&self.constants(&tensor.entries, span)?), found))
    }

    /// A constant vector with `dim` entries.
    pub(super) fn constant_vector(&mut self, syntax: &Syntax, scope: &Scope, dim: usize) -> Checked<Point> {
        let (vector, _) = self.coordinates(syntax, scope, Some(dim))?;
        Ok(vector)
    }
}

/// The arguments of a call that names a file, and perhaps a part of it.
fn file_and_part<'a>(arguments: &'a [Syntax], usage: &str, span: Span) -> Checked<(&'a Syntax, Option<&'a Syntax>)> {
    if let [file, part] = arguments {
        return Ok((file, Some(part)));
    }
    let [file] = arity(arguments, usage, span)?;
    Ok((file, None))
}

/// Refuses a size that is not positive, or is too large or too small to compute with.
pub(super) fn check_lengths(values: &[f64], span: Span) -> Checked<()> {
    match values.iter().find(|&&value| !(1.0 / MAX_LENGTH..=MAX_LENGTH).contains(&value)) {
        Some(value) if *value <= 0.0 => Err(span.fault(format!("a size must be positive, and this is {value}"))),
        Some(value) => Err(span.fault(format!("the size {value:e} is out of range")).help("choose other units")),
        None => Ok(()),
    }
}

/// A shape as a value, unless it is too complex or too far out.
fn within_limits(shape: Shape, span: Span) -> Checked<Value> {
    let bounds = shape.bounds();
    if shape.face_count() > MAX_FACES || shape.depth() > MAX_DEPTH {
        return Err(span.fault(format!("a shape may have {MAX_FACES} faces and be nested {MAX_DEPTH} deep")));
    }
    if bounds.is_finite() && !bounds.is_empty() {
        check_lengths(&[bounds.lo.max_abs().max(bounds.hi.max_abs())], span)?;
    }
    Ok(Value::Shape(shape))
}
