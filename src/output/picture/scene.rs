//! A body in 3D as one sees it from afar: a ray for each pixel, and light from over the viewer's shoulder.
//!
//! The projection is orthographic. A surface with the normal n gets the brightness `min(1, a + 1.1·(1 − a)·max(0, l·n))`, which
//! is Lambert's law for the light l with an ambient part a. Silhouettes, creases and the borders of regions are darkened.

use super::{Axis, Figure, Style, TRANSPARENT, title};
use crate::base::parallel::Parallel;
use crate::base::space::{AXES, Bounds, Matrix, Point};
use crate::geometry::{Node, Sight, SmoothFace, Zone};
use crate::model::Model;

/// The azimuth and the elevation by default, in degrees.
pub const DEFAULT_VIEW: [f64; 2] = [-60.0, 30.0];
/// The space below the body, for the axes and a caption, in the units of the figure. Each unit has two pixels.
const FOOT: f64 = 56.0;
/// The pixels between scenes that stand side by side.
pub const GAP: usize = 40;
/// The least distance between the numbers of two faces, in pixels.
const NUMBER_SPACING: f64 = 40.0;
/// One surface recedes by at most so many pixels from one pixel to the next.
const MAX_DEPTH_STEP: f64 = 60.0;
/// The direction toward the light: to the right, up, and toward the viewer.
const LIGHT: Point = Point([-0.35, 0.55, 0.76]);
/// Neighbouring pixels meet at a crease if the cosine between their normals is less than this.
const CREASE_COSINE: f64 = 0.85;
/// The factor on the brightness of a pixel on an edge.
const EDGE_BRIGHTNESS: f64 = 0.45;

/// How dark a surface gets where it faces away from the light.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shading {
    /// For colours that stand for values, and must be read against a bar.
    Faint,
    /// For colours that only tell parts from each other.
    Full,
}

impl Shading {
    /// The brightness of a surface that gets no direct light.
    fn ambient(self) -> f64 {
        match self {
            Self::Faint => 0.93,
            Self::Full => 0.62,
        }
    }
}

/// An orthographic camera with square pixels.
pub struct Scene {
    /// The rotation to the camera's coordinates. Its rows point to the right, up, and toward the viewer.
    turn: Matrix,
    /// The box that is seen, in the camera's coordinates.
    area: Bounds,
    /// The columns and the rows of pixels.
    pub counts: [usize; 2],
}

/// What each pixel shows, by rows from the top.
pub type Sights = Vec<Option<Sight>>;

impl Scene {
    /// A scene that shows a whole body, as [`Scene::around`] shows its box.
    pub fn new(model: &Model, view: [f64; 2], pixels: f64) -> Self {
        Self::around(model.body.bounds(), view, pixels)
    }

    /// A scene that shows a box with a margin of 2%, and has `pixels` along its longer side. The angles are in degrees, and the
    /// azimuth is measured about z from x.
    pub fn around(bounds: Bounds, [azimuth, elevation]: [f64; 2], pixels: f64) -> Self {
        let (sin_azimuth, cos_azimuth) = azimuth.to_radians().sin_cos();
        let (sin_elevation, cos_elevation) = elevation.to_radians().sin_cos();
        let right = Point([-sin_azimuth, cos_azimuth, 0.0]);
        let toward = Point([cos_elevation * cos_azimuth, cos_elevation * sin_azimuth, sin_elevation]);
        let turn = Matrix([right, toward.cross(right), toward]);

        let seen = Bounds::around(bounds.corners().map(|corner| turn * corner));
        let pitch = 1.02 * seen.extent()[0].max(seen.extent()[1]) / pixels;
        let counts = [0, 1].map(|i| (1.02 * seen.extent()[i] / pitch).clamp(0.25 * pixels, pixels).round() as usize);
        let half = Point([0.5 * pitch * counts[0] as f64, 0.5 * pitch * counts[1] as f64, 0.51 * seen.size()]);
        Self { turn, area: Bounds { lo: seen.center() - half, hi: seen.center() + half }, counts }
    }

    /// The first surface behind each pixel, if the zones that `is_clear` names are looked through.
    pub fn sights(&self, model: &Model, is_clear: &(dyn Fn(Zone) -> bool + Sync)) -> Sights {
        let [columns, rows] = self.counts;
        let to_body = self.turn.transposed();
        let sight = |row: usize, column: usize| {
            let across = (column as f64 + 0.5) / columns as f64;
            let down = (row as f64 + 0.5) / rows as f64;
            let [from, to] = [1.0, 0.0].map(|depth| to_body * self.area.lerp(Point([across, 1.0 - down, depth])));
            model.body.sight(from, to, is_clear)
        };
        (0..rows).par_flat_map(|row| (0..columns).map(move |column| sight(row, column)))
    }

    /// The side of a pixel, as a length of the body.
    fn pitch(&self) -> f64 {
        self.area.extent()[0] / self.counts[0] as f64
    }

    /// The column and the row that a point falls on, and how near it is to the viewer, all in pixels.
    pub fn pixel(&self, x: Point) -> Point {
        let seen = self.turn * x;
        Point([seen[0] - self.area.lo[0], self.area.hi[1] - seen[1], seen[2]]) * self.pitch().recip()
    }

    /// Where a point is in a figure that has only this scene.
    pub fn place(&self, x: Point) -> [f64; 2] {
        let pixel = self.pixel(x);
        [0.5 * pixel[0], 0.5 * (self.counts[1] as f64 - pixel[1]) + FOOT]
    }

    /// Whether two neighbouring pixels show one surface, and not one that lies behind the other.
    pub fn are_joined(&self, sights: &Sights, first: usize, second: usize) -> bool {
        let (Some(a), Some(b)) = (&sights[first], &sights[second]) else { return false };
        let step = b.point - a.point;
        // On one smooth surface, a short step is nearly at right angles to the mean normal.
        step.dot(a.normal + b.normal).abs() <= 2.0 * self.pitch() && step.norm() <= MAX_DEPTH_STEP * self.pitch()
    }

    /// Darkens the colours of the pixels by the angle of the light, and along edges.
    pub fn shade(&self, sights: &Sights, pixels: &mut [[u8; 4]], shading: Shading) {
        let light = self.turn.transposed() * LIGHT;
        let ambient = shading.ambient();
        for (k, (pixel, sight)) in pixels.iter_mut().zip(sights).enumerate() {
            let Some(sight) = sight else { continue };
            let lit = (ambient + 1.1 * (1.0 - ambient) * light.dot(sight.normal).max(0.0)).min(1.0);
            let brightness = lit * if self.is_on_edge(sights, k, sight) { EDGE_BRIGHTNESS } else { 1.0 };
            for channel in &mut pixel[..3] {
                *channel = (f64::from(*channel) * brightness) as u8;
            }
        }
    }

    /// Whether the pixel that shows `here` lies on a silhouette, a crease, or the border between two regions.
    fn is_on_edge(&self, sights: &Sights, pixel: usize, here: &Sight) -> bool {
        let sight_at = |pixel: usize| sights.get(pixel).and_then(Option::as_ref);
        for stride in [1, self.counts[0]] {
            let (Some(_), Some(next)) = (sight_at(pixel.wrapping_sub(stride)), sight_at(pixel + stride)) else {
                return true;
            };
            let is_crease = here.normal.dot(next.normal) < CREASE_COSINE;
            if is_crease || next.zone.region != here.zone.region || !self.are_joined(sights, pixel, pixel + stride) {
                return true;
            }
        }
        false
    }

    /// Writes on each visible face its number, as near to the centroid of its visible part as the earlier numbers allow. The
    /// scene stands `left` pixels from the left of a figure whose tallest scene has `height` pixels.
    pub fn number_faces(&self, figure: &mut Figure, left: usize, height: usize, sights: &Sights, faces: &[SmoothFace]) {
        let mut numbered: Vec<Point> = Vec::new();
        for (face, number) in faces.iter().zip(1..) {
            let mut visible: Vec<(Point, f64)> = Vec::new();
            for (_, node) in &face.nodes {
                if let Some(pixel) = self.visible_pixel(sights, node) {
                    visible.push((pixel, node.weight));
                }
            }
            let area: f64 = visible.iter().map(|(_, weight)| weight).sum();
            let centroid = visible.iter().fold(Point::ZERO, |sum, &(pixel, weight)| sum + pixel * (weight / area));

            let has_room = |pixel: &Point| numbered.iter().all(|other| other.distance(*pixel) > NUMBER_SPACING);
            let candidates = visible.iter().map(|&(pixel, _)| pixel).filter(has_room);
            let nearest = candidates.min_by(|a, b| a.distance(centroid).total_cmp(&b.distance(centroid)));
            if let Some(pixel) = nearest {
                let at = [0.5 * (left as f64 + pixel[0]), 0.5 * (height as f64 - pixel[1]) + FOOT];
                figure.label(at, &number.to_string());
                numbered.push(pixel);
            }
        }
    }

    /// The column and the row of a node of a surface, unless that pixel shows another surface.
    fn visible_pixel(&self, sights: &Sights, node: &Node) -> Option<Point> {
        let [columns, rows] = self.counts;
        let pixel = self.pixel(node.point).with(2, 0.0);
        let column = (pixel[0] as usize).min(columns - 1);
        let row = (pixel[1] as usize).min(rows - 1);
        let sight = sights.get(row * columns + column)?.as_ref()?;
        let is_near = sight.point.distance(node.point) < 3.0 * self.pitch();
        let is_parallel = sight.normal.dot(node.normal).abs() > 0.9;
        (is_near && is_parallel).then_some(pixel)
    }

    /// A figure with some scenes side by side, each with its pixels and its caption, at two pixels to a unit.
    pub fn figure(model: &Model, scenes: &[(&Self, &[[u8; 4]], &str)]) -> Figure {
        let gap = if scenes.len() > 1 { GAP } else { 0 };
        let mut lefts = Vec::new();
        let (mut columns, mut tallest) = (0, 0);
        for (scene, _, _) in scenes {
            lefts.push(columns);
            columns += scene.counts[0] + gap;
            tallest = tallest.max(scene.counts[1]);
        }
        let rows = tallest + 2 * FOOT as usize;

        let mut image = vec![TRANSPARENT; columns * rows];
        for ((scene, pixels, _), &left) in scenes.iter().zip(&lefts) {
            for (image_row, scene_row) in image.chunks_mut(columns).zip(pixels.chunks(scene.counts[0])) {
                image_row[left..][..scene_row.len()].copy_from_slice(scene_row);
            }
        }
        let size = [columns, rows].map(|count| 0.5 * count as f64);
        let [x, y] = size.map(|side| Axis::linear("", 0.0, side));
        let mut figure = Figure::new(&title(model, None), x, y, size).without_axes();
        figure.image([columns, rows], &image);
        for ((scene, _, caption), &left) in scenes.iter().zip(&lefts) {
            scene.draw_triad(&mut figure, [0.5 * left as f64 + 30.0, 0.45 * FOOT]);
            figure.label([0.5 * left as f64 + 0.25 * scene.counts[0] as f64 + 24.0, 0.3 * FOOT], caption);
        }
        figure
    }

    /// Draws the directions of x, y and z from a point of a figure. One that lies nearly along the line of sight is left out.
    fn draw_triad(&self, figure: &mut Figure, origin: [f64; 2]) {
        let along = |axis: usize, length: f64| {
            let tip = self.turn * Point::unit(axis) * length;
            [origin[0] + tip[0], origin[1] + tip[1]]
        };
        let toward_viewer = self.turn.0[2];
        for axis in (0..3).filter(|&axis| toward_viewer[axis].abs() < 0.97) {
            figure.draw([[along(axis, 0.0), along(axis, 22.0)]], &Style::ink(1.2));
            figure.label(along(axis, 31.0), AXES[axis]);
        }
    }
}
