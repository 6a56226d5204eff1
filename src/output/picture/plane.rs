//! A rectangle of a 2D domain or of a slice, as a grid of pixels, with the outlines of the regions that cross it.

use super::{Axis, Figure, PIXELS, SIDE, title};
use crate::base::error::{Error, Result};
use crate::base::space::{AXES, Bounds, Point};
use crate::geometry::Label;
use crate::model::Model;
use crate::output::sampling::grid_counts;
use crate::output::{Export, Sampling};

/// The most pixels along a side.
const MAX_PIXELS: usize = 5_000;

/// A part of a boundary or of an interface, as a line through points in the units of a figure's axes.
pub(super) type SurfaceLine = (Label, Vec<[f64; 2]>);

/// A rectangle along two axes, divided into pixels.
#[derive(Clone, Copy)]
pub struct Plane {
    /// The rectangle, as a flat box in the solver's coordinates.
    pub(super) area: Bounds,
    /// The axes of the space that run to the right and up.
    pub(super) axes: [usize; 2],
    /// The columns and the rows of pixels.
    pub(super) counts: [usize; 2],
    /// The width and the height of the figure's plot area.
    size: [f64; 2],
}

impl Plane {
    /// Takes the numbers of pixels from the export's grid, if it has one for a plane.
    pub(super) fn new(area: Bounds, axes: [usize; 2], export: &Export) -> Result<Self> {
        // Lengths are true to scale, unless that would leave a strip too thin to see.
        let longer = area.extent()[axes[0]].max(area.extent()[axes[1]]);
        let size = axes.map(|axis| (SIDE * area.extent()[axis] / longer).max(SIDE / 8.0).round());
        let counts = match &export.sampling {
            Sampling::Grid(given) if given.len() < 3 => {
                let counts = grid_counts(given, 2, usize::MAX)?;
                [counts[0], counts[1]]
            }
            _ => size.map(|side| (side * PIXELS / SIDE) as usize),
        };
        if counts.iter().any(|&count| count > MAX_PIXELS) {
            return Err(Error::input(format!(
                "a picture has at most {MAX_PIXELS} points along a side; ask for a coarser grid"
            )));
        }
        Ok(Self { area, axes, counts, size })
    }

    /// The centre of a pixel, in the solver's coordinates. Rows are counted from the top.
    pub(super) fn pixel_center(&self, column: usize, row: usize) -> Point {
        let [columns, rows] = self.counts;
        let across = (column as f64 + 0.5) / columns as f64;
        let up = 1.0 - (row as f64 + 0.5) / rows as f64;
        self.area.lerp(Point::ZERO.with(self.axes[1], up).with(self.axes[0], across))
    }

    /// The centres of the pixels of a row.
    pub(super) fn row(&self, row: usize) -> impl Iterator<Item = Point> {
        (0..self.counts[0]).map(move |column| self.pixel_center(column, row))
    }

    /// Takes a point from the solver's coordinates to the units of the figure's axes, which are the user's.
    pub(super) fn project(&self, model: &Model, x: Point) -> [f64; 2] {
        self.axes.map(|axis| x[axis] + model.origin[axis])
    }

    /// The column and the row that a point falls on, with their fractions, from the top left corner.
    pub(super) fn pixel(&self, x: Point) -> [f64; 2] {
        let [across, up] = self.axes.map(|axis| (x - self.area.lo)[axis] / self.area.extent()[axis]);
        [across * self.counts[0] as f64, (1.0 - up) * self.counts[1] as f64]
    }

    /// An empty figure with the axes of the plane. In 3D its title says where the slice lies.
    pub(super) fn figure(&self, model: &Model) -> Figure {
        let [lo, hi] = [self.area.lo, self.area.hi].map(|corner| self.project(model, corner));
        let [x, y] = [0, 1].map(|k| Axis::linear(AXES[self.axes[k]], lo[k], hi[k]));
        // The text of a corner has the slice's coordinate, rounded to suit the body. In 2D it has no third one.
        let normal_axis = 3 - self.axes[0] - self.axes[1];
        let corner = model.show(self.area.lo);
        let coordinate = corner.trim_matches(['(', ')']).split(", ").nth(normal_axis);
        let slice = coordinate.map(|at| format!("{} = {at}", AXES[normal_axis]));
        Figure::new(&title(model, slice), x, y, self.size)
    }

    /// The outlines of the regions, in the solver's coordinates. Surfaces between the zones of one region are left out.
    pub(super) fn outlines(&self, model: &Model) -> Vec<(Label, Vec<Point>)> {
        let mut curves = model.body.curves(&model.whole_decomposition, self.area, self.axes);
        curves.retain(|(label, _)| label.outer.is_none_or(|outer| outer.region != label.inner.region));
        curves
    }

    /// The outlines of the regions, in the units of the figure's axes.
    pub(super) fn curves(&self, model: &Model) -> Vec<SurfaceLine> {
        let mut curves = Vec::new();
        for (label, points) in self.outlines(model) {
            curves.push((label, points.iter().map(|&x| self.project(model, x)).collect()));
        }
        curves
    }
}
