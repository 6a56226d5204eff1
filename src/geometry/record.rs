//! The shapes that readers make, as bytes. `docs/outputs.md` gives the format.
//!
//! A shape is a tag and then its contents, with the operands of an operation in preorder. Counts are little-endian
//! `u32`, and numbers little-endian `f64`. Reading trusts nothing, and gives None at the first fault.

use super::mesh::{FaceId, FaceKind, Polyhedron, Quadratic, TrueFace};
use super::polygon::{Bend, Fill, Polygon, PolygonSide};
use super::shape::{Shape, ShapeKind};
use crate::base::space::Point;

// The tags.
const POLYGON: usize = 0;
const POLYHEDRON: usize = 1;
const UNION: usize = 2;
const INTERSECTION: usize = 3;
const DIFFERENCE: usize = 4;
const CAD_PART: usize = 5;

/// The kinds of true face, by their numbers from 1. Zero stands for triangles that belong to no face.
const KINDS: [FaceKind; 7] = [
    FaceKind::Plane,
    FaceKind::Cylinder,
    FaceKind::Cone,
    FaceKind::Sphere,
    FaceKind::Torus,
    FaceKind::Freeform,
    FaceKind::Facets,
];

/// Deeper than any shape that a problem accepts. It bounds the recursion on damaged bytes.
const MAX_DEPTH: usize = 512;

/// A budget: it is told a number of further sides or triangles, and may refuse them.
type AdmitsMore<'a> = &'a dyn Fn(usize) -> bool;

#[derive(Default)]
struct ShapeWriter {
    bytes: Vec<u8>,
}

struct ShapeReader<'a> {
    /// What has not been read yet.
    bytes: &'a [u8],
    admit: AdmitsMore<'a>,
}

impl Shape {
    /// None unless the shape is made of polygons and polyhedra.
    pub fn to_bytes(&self) -> Option<Vec<u8>> {
        let mut writer = ShapeWriter::default();
        writer.shape(self)?;
        Some(writer.bytes)
    }

    /// The shape that was written, to the last digit. None if the bytes are no shape, or its faces were not admitted.
    pub fn from_bytes(bytes: &[u8], admit: AdmitsMore) -> Option<Self> {
        let mut reader = ShapeReader { bytes, admit };
        reader.shape(0).filter(|_| reader.bytes.is_empty())
    }
}

impl ShapeWriter {
    fn count(&mut self, count: usize) {
        self.bytes.extend((count as u32).to_le_bytes());
    }

    fn numbers(&mut self, numbers: &[f64]) {
        self.bytes.extend(numbers.iter().flat_map(|number| number.to_le_bytes()));
    }

    fn shape(&mut self, shape: &Shape) -> Option<()> {
        match shape.kind() {
            ShapeKind::Polygon(polygon) => self.polygon(polygon),
            ShapeKind::Polyhedron(solid) => self.polyhedron(solid),
            ShapeKind::Union(parts, _) => {
                self.count(UNION);
                self.count(parts.len());
                for part in parts {
                    self.shape(part)?;
                }
            }
            kind @ (ShapeKind::Intersection(first, second) | ShapeKind::Difference(first, second)) => {
                self.count(if matches!(kind, ShapeKind::Intersection(..)) { INTERSECTION } else { DIFFERENCE });
                self.shape(first)?;
                self.shape(second)?;
            }
            ShapeKind::Within(_) | ShapeKind::Swept { .. } | ShapeKind::Phase(..) => return None,
        }
        Some(())
    }

    fn polygon(&mut self, polygon: &Polygon) {
        self.count(POLYGON);
        self.count(usize::from(polygon.fill == Fill::NonZero));
        self.count(polygon.sides().len());
        for side in polygon.sides() {
            let [start, end] = side.ends;
            // A line is written as an arc with no angle.
            let Bend { apex, half_angle } = side.bend.unwrap_or_default();
            self.numbers(&[start[0], start[1], end[0], end[1], apex[0], apex[1], half_angle]);
        }
    }

    fn polyhedron(&mut self, solid: &Polyhedron) {
        self.count(if solid.true_faces.is_empty() { POLYHEDRON } else { CAD_PART });
        self.numbers(&[solid.grain]);
        self.count(solid.vertices.len());
        for vertex in &solid.vertices {
            self.numbers(&vertex.0);
        }
        self.count(solid.groups.len());
        for (shell, triangles) in solid.groups.iter() {
            self.count(*shell);
            self.count(triangles.len());
            for &corner in triangles.as_flattened() {
                self.count(corner);
            }
        }
        for face in &solid.true_faces {
            self.true_face(face.as_ref());
        }
    }

    fn true_face(&mut self, face: Option<&TrueFace>) {
        let Some(face) = face else { return self.count(0) };
        self.count(1 + KINDS.iter().position(|&kind| kind == face.kind).unwrap_or(KINDS.len() - 1));
        self.count(face.id.file as usize);
        self.count(face.id.number as usize);
        self.numbers(&[face.area_ratio]);
        self.count(face.quadratics.len());
        for point in face.quadratics.iter().flat_map(|quadratic| quadratic.corners.iter().chain(&quadratic.bulges)) {
            self.numbers(&point.0);
        }
    }
}

impl ShapeReader<'_> {
    /// The next so many bytes.
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (taken, rest) = self.bytes.split_first_chunk()?;
        self.bytes = rest;
        Some(*taken)
    }

    fn count(&mut self) -> Option<usize> {
        Some(u32::from_le_bytes(self.take()?) as usize)
    }

    fn number(&mut self) -> Option<f64> {
        let number = f64::from_le_bytes(self.take()?);
        number.is_finite().then_some(number)
    }

    fn planar_point(&mut self) -> Option<Point> {
        Some(Point([self.number()?, self.number()?, 0.0]))
    }

    fn point(&mut self) -> Option<Point> {
        Some(self.planar_point()?.with(2, self.number()?))
    }

    /// A count, and then so many items.
    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        (0..self.count()?).map(|_| item(self)).collect()
    }

    fn shape(&mut self, depth: usize) -> Option<Shape> {
        let (kind, dim) = match self.count().filter(|_| depth < MAX_DEPTH)? {
            POLYGON => (ShapeKind::Polygon(self.polygon()?), Some(2)),
            tag @ (POLYHEDRON | CAD_PART) => (ShapeKind::Polyhedron(self.polyhedron(tag == CAD_PART)?), Some(3)),
            UNION => {
                let parts = self.list(|reader| reader.shape(depth + 1))?;
                return parts.windows(2).all(|pair| pair[0].dim() == pair[1].dim()).then(|| Shape::union(parts));
            }
            tag @ (INTERSECTION | DIFFERENCE) => {
                let (first, second) = (self.shape(depth + 1)?, self.shape(depth + 1)?);
                let dim = first.dim().filter(|&dim| second.dim() == Some(dim))?;
                let combined = if tag == INTERSECTION { ShapeKind::Intersection } else { ShapeKind::Difference };
                (combined(first, second), Some(dim))
            }
            _ => return None,
        };
        Some(Shape::new(kind, dim))
    }

    fn polygon(&mut self) -> Option<Polygon> {
        let fill = *[Fill::EvenOdd, Fill::NonZero].get(self.count()?)?;
        let sides = self.list(|reader| {
            let ends = [reader.planar_point()?, reader.planar_point()?];
            let (apex, half_angle) = (reader.planar_point()?, reader.number()?);
            let bend = (half_angle != 0.0).then_some(Bend { apex, half_angle });
            (reader.admit)(1).then_some(PolygonSide { ends, bend })
        })?;
        Some(Polygon::of_monotone(sides, fill))
    }

    fn polyhedron(&mut self, has_true_faces: bool) -> Option<Polyhedron> {
        let grain = self.number()?;
        let vertices = self.list(Self::point)?;
        let triangle = |reader: &mut Self| {
            let corners = [reader.count()?, reader.count()?, reader.count()?];
            ((reader.admit)(1) && corners.iter().all(|&corner| corner < vertices.len())).then_some(corners)
        };
        let groups = self.list(|reader| Some((reader.count()?, reader.list(triangle)?)))?;
        let mut true_faces = Vec::new();
        if has_true_faces {
            for (_, triangles) in &groups {
                true_faces.push(match self.count()? {
                    0 => None,
                    kind => Some(self.true_face(*KINDS.get(kind - 1)?, triangles.len())?),
                });
            }
        }
        Some(Polyhedron::of_levelled(vertices, groups.into(), true_faces, grain))
    }

    /// The true face of a group of so many triangles. It has a quadratic for each of them, or none at all.
    fn true_face(&mut self, kind: FaceKind, triangles: usize) -> Option<TrueFace> {
        let id = FaceId { file: self.count()? as u32, number: self.count()? as u32 };
        let area_ratio = self.number()?;
        let three = |reader: &mut Self| Some([reader.point()?, reader.point()?, reader.point()?]);
        let quadratics = self.list(|reader| Some(Quadratic { corners: three(reader)?, bulges: three(reader)? }))?;
        [0, triangles].contains(&quadratics.len()).then_some(TrueFace { id, kind, area_ratio, quadratics })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::space::Bounds;

    #[test]
    fn a_shape_comes_back_whole_and_no_part_of_its_bytes_is_one() {
        let disc = PolygonSide::arcs(
            Point([0.3, 0.1, 0.0]),
            [Point::unit(0), Point::unit(1) * 0.5],
            0.2,
            0.2 + std::f64::consts::TAU,
        );
        let square = Shape::cuboid(Bounds::around([Point::ZERO, Point([1.0, 1.0, 0.0])]), 2);
        let planar = Shape::enclosed(disc, Fill::NonZero).without(&square).intersection(&Shape::union(vec![square]));
        let solid = Shape::cells([2, 2, 1], 3, &|[i, j, _]| i <= j, &|_| Ok(())).unwrap();
        for shape in [planar, solid] {
            let bytes = shape.to_bytes().unwrap();
            let again = Shape::from_bytes(&bytes, &|_| true).unwrap();
            assert!(again.to_bytes().unwrap() == bytes && again.bounds() == shape.bounds());
            assert!((0..bytes.len()).all(|length| Shape::from_bytes(&bytes[..length], &|_| true).is_none()));
            assert!(Shape::from_bytes(&bytes, &|_| false).is_none());
        }
    }
}
