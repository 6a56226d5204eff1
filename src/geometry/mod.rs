//! Shapes, and the [`Body`] that they divide into regions.
//!
//! A surface is labelled by the zones that lie just to either side of it ([`labelling`]). That one rule handles cuts
//! and unions, faces that coincide, and interfaces that reach the boundary. In 2D the surfaces are then kept as exact
//! curves ([`planar`]); in 1D and 3D they are found anew in each box from the faces' implicit functions ([`implicit`]).
//! [`in_box`] hides that difference from the rest of the crate.
//!
//! | Word | Meaning |
//! | --- | --- |
//! | [`Shape`] | A solid of constructive solid geometry |
//! | [`ShapeFace`] | A smooth surface of a shape, as the zero set of a function |
//! | switch | A face on which an `if`, `abs`, `min` or `max` in the data changes branch |
//! | [`Zone`] | A part of a region that no switch cuts |
//! | [`Label`] | The zones on the two sides of a surface, and the condition that holds on it |
//! | [`Patch`] | A stretch of surface with one label, within one box |
//! | [`GeometricPiece`] | The part of one zone in one box, cut or whole |
//! | [`Facet`] | A patch with the pieces that it separates |

mod arc;
mod arrangement;
mod basin;
mod bvh;
mod component;
mod contact;
mod convex;
mod curvature;
mod curve;
mod decomposition;
mod drawing;
mod face;
mod faceting;
mod features;
mod fit;
mod fronts;
mod implicit;
mod in_box;
mod labelling;
mod merging;
mod mesh;
mod moments;
mod node;
mod panels;
mod parts;
mod patch;
mod planar;
mod polygon;
mod polyhedral;
mod raster;
mod rays;
mod record;
mod rim;
mod sampling;
mod shape;
mod smooth;
mod solid;
mod spatial;
mod strays;
mod swept;
mod symmetry;
mod tiling;
mod tree;

pub use arrangement::Arrangement;
pub use basin::{Basin, Narrowest, Room, Unfit, radius};
pub use component::{Closure, Component};
pub use contact::{Contact, Opposite};
pub use curvature::Curvature;
pub use curve::{Curve, MOST_TERMS, Topology};
pub use decomposition::{Decomposition, Facet, GeometricPiece};
pub use drawing::Sight;
pub use face::{MAX_FACES, ShapeFace};
pub use faceting::{FaceError, Probe, total_error};
pub use fit::Separation;
pub use fronts::{Front, Fronts, WallMarker};
pub use implicit::Density;
pub use mesh::{CadFace, CadSolid, FaceId, FaceKind, Flaws};
pub use moments::condensed;
pub use node::Node;
pub use patch::{Patch, Section};
pub use planar::Corner;
pub use polygon::{Fill, PolygonSide};
pub use rays::Shore;
pub use sampling::{Spread, latin_hypercube};
pub use shape::Shape;
pub use smooth::{Among, NoPick, SmoothFace};
pub use solid::{Cavities, Mended};
pub use strays::Strays;
pub use swept::SweepKind;
pub use symmetry::Symmetry;
pub use tree::Tree;

use crate::base::numeric::kronecker;
use crate::base::space::{Affine, Bounds, Matrix, Point};
use crate::expr::Tape;
use bvh::Bvh;
use planar::Outline;
use std::sync::OnceLock;

/// A turn of fewer radians is no corner, but a crease between the facets of a smooth surface.
pub const SHALLOW: f64 = 0.35;
/// A turn of fewer radians is round-off, and not even a crease.
const SMOOTH: f64 = 1e-6;

/// A part of a region in which its coefficients and source are smooth. Most regions are one zone; each `if`, `abs`,
/// `min` or `max` in them may cut them further.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Zone {
    /// One past the last region stands for a part of the domain that no region takes.
    pub region: usize,
    /// A hash of the branches that the region's data take.
    branch: u64,
}

/// What a surface separates. Its normal points from `inner` to `outer`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Label {
    pub inner: Zone,
    /// None on the boundary.
    pub outer: Option<Zone>,
    /// The `[[boundary]]` or `[[interface]]` that holds here.
    pub entry: Option<usize>,
    /// A hash of the branches that the entry's data take.
    branch: u64,
    /// The role of the surface in a contact across a gap.
    pub contact: Option<Contact>,
}

/// A region, as far as geometry goes.
#[derive(Clone)]
pub struct RegionShape {
    /// None takes the rest of the domain.
    pub shape: Option<Shape>,
    /// Where its coefficients and source change branch.
    pub switches: Vec<ShapeFace>,
}

/// Where a `[[boundary]]` or `[[interface]]` applies.
#[derive(Clone)]
pub struct Selector {
    /// The region on the inner side. None matches any.
    pub inner: Option<usize>,
    /// The region on the outer side. None for a boundary.
    pub outer: Option<usize>,
    /// A function of the point and the normal. The entry applies where it is not zero.
    pub test: Option<Tape>,
    /// Whether the test depends on the normal.
    pub tests_normal: bool,
    /// Where the test may change its answer.
    pub limits: Vec<ShapeFace>,
    /// Where the entry's data change branch.
    pub switches: Vec<ShapeFace>,
}

/// A domain that is divided into regions, with the places where its boundary and interface conditions hold.
pub struct Body {
    pub dim: usize,
    /// Places closer than this are the same place.
    pub tolerance: f64,
    /// Points this close to a surface are on it.
    pub nearness: f64,
    /// How far from a surface one must look to see what lies on that side.
    probe: f64,
    /// The most by which the triangles of a CAD part stand off their true faces.
    sagitta: f64,
    /// Solids that are closer than this are in contact.
    pub gap: f64,
    /// The gap, widened by what the triangles of CAD parts may add to it.
    pub contact_reach: f64,
    domain: Shape,
    /// The regions. Where their shapes overlap, the earliest holds.
    parts: Vec<RegionShape>,
    boundaries: Vec<Selector>,
    interfaces: Vec<Selector>,
    /// First the faces that may separate zones, and then those that only mark where a condition changes.
    faces: Vec<ShapeFace>,
    /// The number of faces that may separate zones.
    solid: usize,
    /// The boxes of the faces.
    index: Bvh,
    /// Undoes [`Self::turned`], since the selectors' tests are written in the original coordinates.
    to_original: Matrix,
    /// In 2D, the surfaces as exact curves.
    outline: OnceLock<Outline>,
    bounds: OnceLock<Bounds>,
    fit: OnceLock<fit::SolidFit>,
}

/// The least `tolerance` and `nearness` of a body.
#[derive(Clone, Copy)]
pub struct Tolerances {
    tolerance: f64,
    pub nearness: f64,
}

impl Tolerances {
    /// The precision of a domain whose coordinates were rounded before `origin` was subtracted, and whose curves are
    /// followed with a relative error `misfit`. Lines that are far closer than that error count as one, since the
    /// slivers between them would cost time and gain no accuracy.
    pub fn new(domain: &Shape, origin: Point, misfit: f64) -> Self {
        let size = domain.bounds().size();
        let round_off = 4.0 * f64::EPSILON * origin.max_abs();
        let curve_tolerance = if domain.dim() == Some(2) { 1e-3 * misfit } else { 0.0 };
        let tolerance = (curve_tolerance.max(1e-11) * size).max(round_off);
        Self { tolerance, nearness: (1e-9 * size).max(8.0 * tolerance).max(2.0 * domain.grain()) }
    }
}

impl RegionShape {
    fn mapped(&self, by: Affine) -> Self {
        Self { shape: self.shape.as_ref().map(|shape| shape.mapped(by)), switches: mapped_faces(&self.switches, by) }
    }
}

impl Selector {
    /// Maps the faces. The test stays in the original coordinates.
    fn mapped(&self, by: Affine) -> Self {
        Self {
            limits: mapped_faces(&self.limits, by),
            switches: mapped_faces(&self.switches, by),
            test: self.test.clone(),
            ..*self
        }
    }
}

fn mapped_faces(faces: &[ShapeFace], by: Affine) -> Vec<ShapeFace> {
    faces.iter().map(|face| face.mapped(by)).collect()
}

impl Body {
    /// A body without conditions, whose shapes are exact and were given about the origin.
    #[cfg(test)]
    pub fn new(domain: Shape, parts: Vec<RegionShape>) -> Self {
        Self::with_conditions(Tolerances::new(&domain, Point::ZERO, 0.0), domain, parts, Vec::new(), Vec::new())
    }

    /// Gathers the faces of all shapes, switches and selectors, and widens the precision as far as they need.
    pub fn with_conditions(
        least: Tolerances,
        domain: Shape,
        parts: Vec<RegionShape>,
        boundaries: Vec<Selector>,
        interfaces: Vec<Selector>,
    ) -> Self {
        let dim = domain.dim().unwrap_or(3);
        let grain = parts.iter().flat_map(|part| &part.shape).chain([&domain]).map(Shape::grain).fold(0.0, f64::max);
        let margin = least.nearness.max(2.0 * grain);
        let within = domain.bounds().padded(margin);

        let mut faces = faces_between_zones(&domain, &parts, within, margin);
        let tolerance = merging::clear_tolerance(&faces, least.tolerance);
        // In 2D it is the outline that keeps one of several curves that coincide.
        if dim != 2 {
            faces = merging::merged(faces, tolerance);
        }
        let solid = faces.len();
        let probe = probe_distance(&faces, tolerance, grain);
        let sagitta = faces.iter().map(ShapeFace::sagitta).fold(0.0, f64::max);

        for selector in boundaries.iter().chain(&interfaces) {
            faces.extend(selector.limits.iter().chain(&selector.switches).map(|face| face.clipped(within)));
        }
        let index = Bvh::new(faces.iter().map(|face| face.bounds.padded(0.25 * probe)));
        Self {
            dim,
            tolerance,
            nearness: margin.max(8.0 * tolerance),
            probe,
            sagitta,
            gap: 0.0,
            contact_reach: 0.0,
            domain,
            parts,
            boundaries,
            interfaces,
            faces,
            solid,
            index,
            to_original: Matrix::IDENTITY,
            outline: OnceLock::new(),
            bounds: OnceLock::new(),
            fit: OnceLock::new(),
        }
    }

    /// The same body in rotated coordinates. Its zones and labels are the same.
    pub fn turned(&self, turn: Matrix) -> Self {
        let by = Affine { linear: turn, offset: Point::ZERO };
        let turned = Self::with_conditions(
            self.precision(),
            self.domain.mapped(by),
            self.parts.iter().map(|part| part.mapped(by)).collect(),
            self.boundaries.iter().map(|selector| selector.mapped(by)).collect(),
            self.interfaces.iter().map(|selector| selector.mapped(by)).collect(),
        );
        Self { to_original: turn.transposed(), gap: self.gap, contact_reach: self.contact_reach, ..turned }
    }

    fn precision(&self) -> Tolerances {
        Tolerances { tolerance: self.tolerance, nearness: self.nearness }
    }

    /// The curved surfaces on which a region's data change branch.
    pub fn switches(&self, region: usize) -> impl Iterator<Item = &ShapeFace> {
        self.parts[region].switches.iter().filter(|face| !face.is_flat())
    }

    /// Whether the body has a curved surface that is no quadric.
    pub fn is_freeform(&self) -> bool {
        self.faces[..self.solid].iter().any(|face| face.is_freeform() && !face.is_flat())
    }

    /// For two bodies of the same shapes: whether their data change branch on the same surfaces too.
    pub fn is_cut_like(&self, other: &Self) -> bool {
        self.gap == other.gap && self.face_fingerprints() == other.face_fingerprints()
    }

    /// For each face, the bits of its box, of the numbers in its formula, and of its function at two points in general position.
    /// The points alone would miss a change that lies far from both, and one that moves them with the whole body.
    fn face_fingerprints(&self) -> Vec<Vec<u64>> {
        let points = [0, 1].map(|k| self.reach().lerp(Point(kronecker(3, k))));
        let fingerprint = |face: &ShapeFace| {
            let corners = face.bounds.lo.0.into_iter().chain(face.bounds.hi.0);
            corners.chain(face.numbers()).chain(points.map(|x| face.value(x))).map(f64::to_bits).collect()
        };
        self.faces.iter().map(fingerprint).collect()
    }

    /// The surfaces as exact curves. None unless the body is 2D.
    fn outline(&self) -> Option<&Outline> {
        (self.dim == 2).then(|| self.outline.get_or_init(|| Outline::new(self)))
    }

    /// The box of the domain's shape, which may be loose.
    fn reach(&self) -> Bounds {
        self.domain.bounds()
    }

    /// A box that holds all surfaces, none of them on its sides.
    fn surroundings(&self) -> Bounds {
        let reach = self.reach();
        let margin = Point::from_slice(&[0.01 * reach.size(); 3][..self.dim]);
        Bounds { lo: reach.lo - margin, hi: reach.hi + margin }
    }

    /// The box around the domain. It is tight in 1D and 2D, and in 3D at least on flat sides.
    pub fn bounds(&self) -> Bounds {
        *self.bounds.get_or_init(|| match self.outline() {
            Some(outline) => outline.bounds(),
            None => self.spatial_bounds(),
        })
    }

    /// The size of the smallest box in which the surfaces are still sharp.
    pub fn resolution(&self) -> f64 {
        match self.outline() {
            Some(outline) => outline.resolution,
            None => (64.0 * self.tolerance).max(4.0 * self.probe),
        }
    }

    /// The resolution at a corner. In a cusp, the gap between the curves goes as the square of the distance.
    pub fn resolution_at(&self, corner: Corner) -> f64 {
        let in_cusp = if corner.cusp { 0.2 * (self.tolerance * self.bounds().size()).sqrt() } else { 0.0 };
        self.resolution().max(in_cusp)
    }

    /// The relative error of the surfaces that no finer quadrature rule lowers.
    pub fn doubt(&self) -> f64 {
        self.outline().map_or(0.0, |outline| outline.missing_share.min(1.0))
    }

    /// How far from a surface one must look to see what lies on that side.
    pub fn probe(&self) -> f64 {
        self.probe
    }

    /// The faces that may separate zones, and whose boxes overlap an area.
    fn solid_faces(&self, area: Bounds) -> impl Iterator<Item = &ShapeFace> {
        self.index.overlapping(area).into_iter().filter(|&f| f < self.solid).map(|f| &self.faces[f])
    }
}

/// The faces of the domain, and of the regions and their switches, each clipped to where it can matter.
fn faces_between_zones(domain: &Shape, parts: &[RegionShape], within: Bounds, margin: f64) -> Vec<ShapeFace> {
    let mut faces = Vec::new();
    domain.faces(within, margin, &mut faces);
    for part in parts {
        let mut region_bounds = within;
        if let Some(shape) = &part.shape {
            shape.faces(within, margin, &mut faces);
            region_bounds = within.intersection(shape.bounds().padded(margin));
        }
        faces.extend(part.switches.iter().map(|face| face.clipped(region_bounds)));
    }
    faces.retain(|face| !face.bounds.is_empty());
    faces
}

/// How far from a surface to look for the zone on that side. Where solids meet, the rounding of a file (its `grain`)
/// leaves gaps and overlaps that must be looked past.
fn probe_distance(faces: &[ShapeFace], tolerance: f64, grain: f64) -> f64 {
    let shell = |face: &ShapeFace| face.triangles().map(|facets| facets.shell());
    let is_one_shell = faces.iter().all(|face| shell(face) == shell(&faces[0]));
    4.0 * tolerance.max(if is_one_shell { 0.0 } else { 0.25 * grain })
}
