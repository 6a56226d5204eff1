//! Constructive solid geometry: primitive solids, and their unions, differences and intersections.
//!
//! A shape is a tree of those operations, and their results are never computed. It only says whether it contains a
//! point, and lists the faces on which its surface may lie.

use super::bvh::Bvh;
use super::face::{FaceSurface, ShapeFace, ellipsoid_bounds};
use super::fronts::Fronts;
use super::mesh::{CadSolid, Polyhedron, Triangle};
use super::polygon::{Fill, Polygon, PolygonSide};
use super::raster::{self, Admit, RasterCells};
use super::swept::SweepKind;
use crate::base::space::{Affine, Bounds, Matrix, Point};
use std::sync::{Arc, OnceLock};

/// A spline is drawn out as facets that keep this near to it, in units of the size of its shape.
const SAGITTA: f64 = 2e-6;

/// A solid. Clones share their data.
#[derive(Clone)]
pub struct Shape(Arc<ShapeData>);

struct ShapeData {
    kind: ShapeKind,
    bounds: Bounds,
    /// None for a level set, which fits any dimension.
    dim: Option<usize>,
    face_count: usize,
    /// The levels of the tree of operations. A primitive has one.
    depth: usize,
}

/// A primitive, or an operation on other shapes.
pub(super) enum ShapeKind {
    /// What lies inside all of these faces.
    Within(Vec<ShapeFace>),
    Polygon(Polygon),
    Polyhedron(Polyhedron),
    /// A plane shape, extruded or revolved.
    Swept {
        profile: Shape,
        sweep: SweepKind,
        /// Takes a point back to the coordinates in which the profile was swept.
        to_sweep: Affine,
        faces: Vec<ShapeFace>,
    },
    /// The part of space that some fronts give to the region with this number.
    Phase(Arc<Fronts>, usize),
    /// The parts, and an index of their boxes that is built when first needed.
    Union(Vec<Shape>, OnceLock<Bvh>),
    Intersection(Shape, Shape),
    Difference(Shape, Shape),
}

impl ShapeKind {
    fn bounds(&self) -> Bounds {
        match self {
            Self::Within(faces) | Self::Swept { faces, .. } => {
                faces.iter().map(|face| face.bounds).fold(Bounds::EMPTY, Bounds::union)
            }
            Self::Polygon(polygon) => Bounds::around(polygon.sides().iter().flat_map(|side| side.ends)),
            Self::Polyhedron(solid) => solid.bounds(),
            Self::Phase(..) => Bounds::ALL,
            Self::Union(parts, _) => parts.iter().map(Shape::bounds).fold(Bounds::EMPTY, Bounds::union),
            Self::Intersection(a, b) => a.bounds().intersection(b.bounds()),
            Self::Difference(whole, _) => whole.bounds(),
        }
    }

    fn face_count(&self) -> usize {
        match self {
            Self::Within(faces) | Self::Swept { faces, .. } => faces.len(),
            Self::Polygon(polygon) => polygon.sides().len(),
            Self::Polyhedron(solid) => solid.triangle_count(),
            Self::Phase(fronts, _) => fronts.fronts.len(),
            Self::Union(parts, _) => parts.iter().map(Shape::face_count).sum(),
            Self::Intersection(a, b) | Self::Difference(a, b) => a.face_count() + b.face_count(),
        }
    }

    fn depth(&self) -> usize {
        match self {
            Self::Union(parts, _) => 1 + parts.iter().map(Shape::depth).max().unwrap_or(0),
            Self::Intersection(a, b) | Self::Difference(a, b) => 1 + a.depth().max(b.depth()),
            _ => 1,
        }
    }
}

impl Shape {
    pub(super) fn new(kind: ShapeKind, dim: Option<usize>) -> Self {
        Self(Arc::new(ShapeData {
            bounds: kind.bounds(),
            face_count: kind.face_count(),
            depth: kind.depth(),
            kind,
            dim,
        }))
    }

    pub(super) fn kind(&self) -> &ShapeKind {
        &self.0.kind
    }

    /// An interval, a rectangle or a box.
    pub fn cuboid(bounds: Bounds, dim: usize) -> Self {
        if dim == 2 {
            let [a, b, c, d, ..] = bounds.corners();
            return Self::new(ShapeKind::Polygon(Polygon::new(&[a, b, d, c])), Some(2));
        }
        let side = |axis, point: Point, sign| ShapeFace {
            surface: FaceSurface::Plane { point, normal: Point::unit(axis) * sign },
            bounds: bounds.slice(axis, point[axis]),
        };
        let faces = (0..dim).flat_map(|axis| [side(axis, bounds.lo, -1.0), side(axis, bounds.hi, 1.0)]);
        Self::new(ShapeKind::Within(faces.collect()), Some(dim))
    }

    /// An interval, an ellipse or an ellipsoid, with its axes along those of the coordinates.
    pub fn ellipsoid(center: Point, radii: Point, dim: usize) -> Self {
        let reach = Point::from_slice(&radii.0[..dim]);
        let bounds = Bounds { lo: center - reach, hi: center + reach };
        if dim == 1 {
            return Self::cuboid(bounds, 1);
        }
        let map = Matrix::diagonal(Point::from_fn(|i| 1.0 / radii[if i < dim { i } else { 0 }]));
        let bounds = bounds.intersection(ellipsoid_bounds(center, map).padded(1e-15 * reach.norm()));
        Self::new(
            ShapeKind::Within(vec![ShapeFace { surface: FaceSurface::Quadric { center, map }, bounds }]),
            Some(dim),
        )
    }

    /// A circular cylinder, whose axis runs from `a` to `b`.
    pub fn cylinder(a: Point, b: Point, radius: f64) -> Self {
        let axis = (b - a).normalized();
        let radial = axis.cross(Point::unit((axis.longest_axis() + 1) % 3)).normalized();
        let map = Matrix([radial * (1.0 / radius), axis.cross(radial) * (1.0 / radius), Point::ZERO]);
        let reach = Point::from_fn(|i| radius * axis.with(i, 0.0).norm());
        let cap = |point, normal| ShapeFace {
            surface: FaceSurface::Plane { point, normal },
            bounds: Bounds { lo: point - reach, hi: point + reach },
        };
        let (bottom, top) = (cap(a, -axis), cap(b, axis));
        let side =
            ShapeFace { surface: FaceSurface::Quadric { center: a, map }, bounds: bottom.bounds.union(top.bounds) };
        Self::new(ShapeKind::Within(vec![bottom, top, side]), Some(3))
    }

    /// A simple polygon. `origin` is subtracted after the corners are checked, so that a message quotes them as they
    /// were given.
    pub fn polygon(corners: Vec<Point>, origin: Point) -> Result<Self, String> {
        Ok(Self::new(ShapeKind::Polygon(Polygon::checked(corners)?.mapped(Affine::translation(-origin))), Some(2)))
    }

    pub fn polyhedron(triangles: &[Triangle]) -> Result<Self, String> {
        Ok(Self::new(ShapeKind::Polyhedron(Polyhedron::checked(triangles)?), Some(3)))
    }

    pub fn of_cad(part: CadSolid) -> Self {
        Self::new(ShapeKind::Polyhedron(part.solid), Some(3))
    }

    /// What some closed curves enclose.
    pub fn enclosed(sides: Vec<PolygonSide>, fill: Fill) -> Self {
        Self::new(ShapeKind::Polygon(Polygon::of_sides(sides, fill)), Some(2))
    }

    /// The cells of a grid with unit spacing that are set. `admit` is told of the sides or triangles as they are found.
    pub fn cells(counts: [usize; 3], dim: usize, is_set: RasterCells, admit: Admit) -> Result<Self, String> {
        let kind = match dim {
            2 => ShapeKind::Polygon(raster::polygon(counts, is_set, admit)?),
            _ => ShapeKind::Polyhedron(raster::polyhedron(counts, is_set, admit)?),
        };
        Ok(Self::new(kind, Some(dim)))
    }

    /// The solid that a bounded plane shape sweeps out.
    pub fn swept(&self, sweep: SweepKind) -> Self {
        let area = self.bounds().slice(2, 0.0);
        let profile = match sweep {
            SweepKind::Extrusion(..) => self.chorded(SAGITTA * area.size()),
            SweepKind::Revolution => self.clone(),
        };
        let mut profile_faces = Vec::new();
        profile.faces(area, 0.0, &mut profile_faces);
        let faces = sweep.faces(&profile_faces, area);
        Self::new(ShapeKind::Swept { profile, sweep, to_sweep: Affine::IDENTITY, faces }, Some(3))
    }

    /// The plane shape with its splines replaced by chords that keep within `sagitta` of them.
    fn chorded(&self, sagitta: f64) -> Self {
        let kind = match &self.0.kind {
            ShapeKind::Polygon(polygon) => ShapeKind::Polygon(polygon.chorded(sagitta)),
            ShapeKind::Union(parts, _) => {
                ShapeKind::Union(parts.iter().map(|part| part.chorded(sagitta)).collect(), OnceLock::new())
            }
            ShapeKind::Intersection(a, b) => ShapeKind::Intersection(a.chorded(sagitta), b.chorded(sagitta)),
            ShapeKind::Difference(a, b) => ShapeKind::Difference(a.chorded(sagitta), b.chorded(sagitta)),
            _ => return self.clone(),
        };
        Self::new(kind, self.dim())
    }

    /// How far the rounding of a file may have moved the shape's surfaces.
    pub fn grain(&self) -> f64 {
        match &self.0.kind {
            ShapeKind::Polyhedron(solid) => solid.grain,
            ShapeKind::Union(parts, _) => parts.iter().map(Self::grain).fold(0.0, f64::max),
            ShapeKind::Intersection(a, b) | ShapeKind::Difference(a, b) => a.grain().max(b.grain()),
            _ => 0.0,
        }
    }

    /// Where a face's function is not positive.
    pub fn level_set(face: ShapeFace) -> Self {
        Self::new(ShapeKind::Within(vec![face]), None)
    }

    /// The part of space that some fronts give to a region.
    pub fn phase(fronts: &Arc<Fronts>, region: usize) -> Self {
        Self::new(ShapeKind::Phase(fronts.clone(), region), None)
    }

    /// Unions among the shapes are flattened, to keep the tree shallow.
    pub fn union(shapes: Vec<Self>) -> Self {
        let dim = shapes.iter().find_map(Self::dim);
        let parts = shapes.iter().flat_map(|shape| match &shape.0.kind {
            ShapeKind::Union(parts, _) => &parts[..],
            _ => std::slice::from_ref(shape),
        });
        Self::new(ShapeKind::Union(parts.cloned().collect(), OnceLock::new()), dim)
    }

    pub fn intersection(&self, other: &Self) -> Self {
        Self::new(ShapeKind::Intersection(self.clone(), other.clone()), self.dim().or(other.dim()))
    }

    /// The difference. Repeated cuts are gathered into one union of holes, to keep the tree shallow.
    pub fn without(&self, other: &Self) -> Self {
        let kind = match &self.0.kind {
            ShapeKind::Difference(whole, holes) => {
                ShapeKind::Difference(whole.clone(), Self::union(vec![holes.clone(), other.clone()]))
            }
            _ => ShapeKind::Difference(self.clone(), other.clone()),
        };
        Self::new(kind, self.dim().or(other.dim()))
    }

    /// The image of the shape under an affine map.
    pub fn mapped(&self, by: Affine) -> Self {
        let kind = match &self.0.kind {
            ShapeKind::Within(faces) => ShapeKind::Within(faces.iter().map(|face| face.mapped(by)).collect()),
            ShapeKind::Polygon(polygon) => ShapeKind::Polygon(polygon.mapped(by)),
            ShapeKind::Polyhedron(solid) => ShapeKind::Polyhedron(solid.mapped(by)),
            ShapeKind::Phase(fronts, region) => ShapeKind::Phase(fronts.mapped(by).into(), *region),
            ShapeKind::Swept { profile, sweep, to_sweep, faces } => ShapeKind::Swept {
                profile: profile.clone(),
                sweep: *sweep,
                to_sweep: to_sweep.after(by.inverse()),
                faces: faces.iter().map(|face| face.mapped(by)).collect(),
            },
            ShapeKind::Union(parts, _) => {
                ShapeKind::Union(parts.iter().map(|part| part.mapped(by)).collect(), OnceLock::new())
            }
            ShapeKind::Intersection(a, b) => ShapeKind::Intersection(a.mapped(by), b.mapped(by)),
            ShapeKind::Difference(a, b) => ShapeKind::Difference(a.mapped(by), b.mapped(by)),
        };
        Self::new(kind, self.dim())
    }

    pub fn dim(&self) -> Option<usize> {
        self.0.dim
    }

    pub fn bounds(&self) -> Bounds {
        self.0.bounds
    }

    pub fn face_count(&self) -> usize {
        self.0.face_count
    }

    pub fn depth(&self) -> usize {
        self.0.depth
    }

    pub fn contains(&self, x: Point) -> bool {
        self.bounds().contains(x)
            && match &self.0.kind {
                ShapeKind::Within(faces) => faces.iter().all(|face| face.value(x) <= 0.0),
                ShapeKind::Polygon(polygon) => polygon.contains(x),
                ShapeKind::Polyhedron(solid) => solid.contains(x),
                ShapeKind::Phase(fronts, region) => fronts.region_at(x) == *region,
                ShapeKind::Swept { profile, sweep, to_sweep, .. } => {
                    sweep.profile_point(to_sweep.apply(x)).is_some_and(|x| profile.contains(x))
                }
                ShapeKind::Union(parts, index) => {
                    let index = index.get_or_init(|| Bvh::new(parts.iter().map(Self::bounds)));
                    index.any(Bounds::at(x), |part| parts[part].contains(x))
                }
                ShapeKind::Intersection(a, b) => a.contains(x) && b.contains(x),
                ShapeKind::Difference(a, b) => a.contains(x) && !b.contains(x),
            }
    }

    /// Whether the shape is a union, or has several shells or closed curves. What is cut away does not count.
    pub fn has_several_solids(&self) -> bool {
        match &self.0.kind {
            ShapeKind::Within(_) | ShapeKind::Phase(..) => false,
            ShapeKind::Polygon(polygon) => polygon.has_several_loops(),
            ShapeKind::Polyhedron(solid) => solid.has_several_shells(),
            ShapeKind::Union(parts, _) => parts.len() > 1 || parts.iter().any(Self::has_several_solids),
            ShapeKind::Intersection(a, b) => a.has_several_solids() || b.has_several_solids(),
            ShapeKind::Swept { profile: whole, .. } | ShapeKind::Difference(whole, _) => whole.has_several_solids(),
        }
    }

    /// Identifies the solid that holds a point, by the part of each union and the shell or closed curve that lead to
    /// it.
    pub fn solid_at(&self, x: Point) -> Vec<usize> {
        match &self.0.kind {
            ShapeKind::Within(_) | ShapeKind::Phase(..) => Vec::new(),
            ShapeKind::Polygon(polygon) => Vec::from_iter(polygon.loop_near(x)),
            ShapeKind::Polyhedron(solid) => vec![solid.shell_near(x)],
            ShapeKind::Swept { profile, sweep, to_sweep, .. } => {
                sweep.profile_point(to_sweep.apply(x)).map_or(Vec::new(), |x| profile.solid_at(x))
            }
            ShapeKind::Union(parts, _) => match parts.iter().position(|part| part.contains(x)) {
                Some(part) => [vec![part], parts[part].solid_at(x)].concat(),
                None => Vec::new(),
            },
            ShapeKind::Intersection(a, b) => [a.solid_at(x), b.solid_at(x)].concat(),
            ShapeKind::Difference(whole, _) => whole.solid_at(x),
        }
    }

    /// Whether the surface passes within about `distance` of a point of a `dim`-dimensional space.
    pub fn touches(&self, x: Point, distance: f64, dim: usize) -> bool {
        let inside = self.contains(x);
        (0..dim).any(|axis| [-distance, distance].iter().any(|&d| self.contains(x + Point::unit(axis) * d) != inside))
    }

    /// Appends each face that reaches `within`, with its box cut down to within `margin` of the shapes that it belongs
    /// to.
    pub fn faces(&self, within: Bounds, margin: f64, found: &mut Vec<ShapeFace>) {
        let within = within.intersection(self.bounds().padded(margin));
        let clip = |face: ShapeFace| {
            let bounds = face.bounds.intersection(within);
            (!bounds.is_empty()).then_some(ShapeFace { bounds, ..face })
        };
        match &self.0.kind {
            ShapeKind::Within(faces) | ShapeKind::Swept { faces, .. } => {
                found.extend(faces.iter().cloned().filter_map(clip))
            }
            ShapeKind::Polygon(polygon) => {
                found.extend(polygon.sides().iter().copied().map(ShapeFace::of_side).filter_map(clip))
            }
            ShapeKind::Polyhedron(solid) => {
                found.extend(solid.faces.iter().cloned().map(ShapeFace::of_triangles).filter_map(clip))
            }
            ShapeKind::Phase(fronts, region) => {
                // Only the earlier of a front's two regions lists it, so that it counts once.
                let listed = fronts.fronts.iter().filter(|front| front.between.iter().min() == Some(region));
                found.extend(listed.map(|front| front.face()).filter_map(clip))
            }
            ShapeKind::Union(parts, _) => {
                for part in parts {
                    part.faces(within, margin, found);
                }
            }
            ShapeKind::Intersection(a, b) | ShapeKind::Difference(a, b) => {
                a.faces(within, margin, found);
                b.faces(within, margin, found);
            }
        }
    }
}
