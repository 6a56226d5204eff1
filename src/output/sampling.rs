//! The points at which a solution is written out. They come in batches, so that memory does not grow with their number.

use super::Export;
use super::point_set::{MAX_POINTS, PointSet};
use crate::base::error::{Error, Result};
use crate::base::files::Written;
use crate::base::space::{AXES, Bounds, Point};
use crate::field::BATCH;
use crate::geometry::{Node, Spread, Zone};
use crate::model::{Model, Place};
use std::io;
use std::path::Path;

/// The most points on a surface. This limit is lower, because they are all held in memory at once.
const MAX_ON_SURFACE: usize = 1_000_000;
/// By default, the points along each axis of a grid with one, two and three axes.
const DEFAULT_GRID_COUNTS: [usize; 3] = [1001, 201, 41];

/// Where a solution is evaluated.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Sampling {
    /// A grid that suits the format.
    #[default]
    Automatic,
    /// A uniform grid over the box around the domain, with a count for each axis or one for all.
    Grid(Vec<usize>),
    /// The two ends of a line, and the number of equally spaced points on it, ends included.
    Line(Vec<f64>, Vec<f64>, usize),
    /// The points of an array or a file, in their order.
    Points(PointSet),
    /// A number of points spread evenly over the boundary or the interface of this name. Columns may then use `n`, `flux`,
    /// `curvature` and `other`.
    Surface(String, usize),
}

impl Sampling {
    /// The number of points on a surface, if none is given.
    pub(crate) const POINTS_ON_SURFACE: usize = 500;

    /// Where the points lie, in the volume or on a named surface. That decides which symbols a column may use.
    pub(crate) fn place(&self, model: &Model) -> Result<Place> {
        let Self::Surface(name, _) = self else { return Ok(Place::Volume(None)) };
        let surfaces = model.surfaces();
        if let Some(&(_, place)) = surfaces.iter().find(|(known, _)| known == name) {
            return Ok(place);
        }
        let names: Vec<&str> = surfaces.iter().map(|&(known, _)| known).collect();
        let hint = if names.is_empty() { "none has a name".into() } else { format!("there are {}", names.join(", ")) };
        Err(Error::input(format!("there is no boundary or interface `{name}`; {hint}")))
    }

    /// The file that the points were read from, if any.
    pub(crate) fn source(&self) -> Option<&Path> {
        if let Self::Points(set) = self { set.path.as_deref() } else { None }
    }
}

/// The box around the domain in the solver's coordinates, flattened onto the slice if there is one, and the axes that remain.
pub fn sliced_bounds(model: &Model, slice: Option<(usize, f64)>) -> Result<(Bounds, Vec<usize>)> {
    let (bounds, dim) = (model.body.bounds(), model.body.dim);
    let Some((axis, at)) = slice else { return Ok((bounds, (0..dim).collect())) };
    if dim != 3 || axis > 2 {
        return Err(Error::input("a slice is for 3D problems, across x, y or z"));
    }
    let [lo, hi] = [bounds.lo, bounds.hi].map(|corner| corner[axis] + model.origin[axis]);
    if !(lo - model.body.nearness..=hi + model.body.nearness).contains(&at) {
        return Err(Error::input(format!("the slice misses the domain, where {} runs from {lo} to {hi}", AXES[axis])));
    }
    Ok((bounds.slice(axis, at - model.origin[axis]), (0..3).filter(|&other| other != axis).collect()))
}

/// The points along each axis of a grid, from a count for each or one for all. Fails if the grid exceeds `limit` points.
pub fn grid_counts(given: &[usize], axes: usize, limit: usize) -> Result<Vec<usize>> {
    let counts = if let [count] = *given { vec![count; axes] } else { given.to_vec() };
    if counts.len() != axes {
        return Err(Error::input(format!("the grid has {} counts, and needs {axes}", counts.len())));
    }
    if counts.contains(&0) || counts.iter().map(|&count| count as f64).product::<f64>() > limit as f64 {
        return Err(Error::input(format!("this output takes from 1 to {limit} points; ask for a coarser grid")));
    }
    Ok(counts)
}

/// The points of a [`Sampling`] for one problem. They are in the user's coordinates, and the last index runs fastest.
pub struct Samples<'a> {
    /// The points along each axis of a grid, or else just their number.
    pub shape: Vec<usize>,
    arrangement: PointLayout<'a>,
}

/// What is needed to produce any one of the points.
enum PointLayout<'a> {
    Grid {
        area: Bounds,
        axes: Vec<usize>,
    },
    /// The line runs from `ends.lo` to `ends.hi`, whichever is the greater.
    Line {
        ends: Bounds,
    },
    Given(&'a PointSet),
    /// Adding `origin` takes the points to the user's coordinates.
    Surface {
        points: Vec<SurfacePoint>,
        origin: Point,
    },
}

/// A point of a surface in the solver's coordinates, with its normal, and the zone behind it.
#[derive(Clone, Copy)]
pub struct SurfacePoint {
    pub node: Node,
    pub zone: Zone,
}

/// Some consecutive points of a sampling.
#[derive(Clone, Copy)]
pub struct PointBatch<'a> {
    /// In the user's coordinates.
    pub points: &'a [Point],
    /// If the points lie on a surface, each with its normal and its zone.
    pub surface: Option<&'a [SurfacePoint]>,
}

/// Shares `count` points among the patches of a surface, in proportion to their measures. In 1D a patch is a single point, and
/// each is taken whatever the count.
fn spread_on_surface(model: &Model, place: Place, count: usize) -> Vec<SurfacePoint> {
    let patches =
        || model.whole_decomposition.facets.iter().map(|facet| &facet.patch).filter(|patch| place.holds(patch.label));
    let total_measure: f64 = patches().map(|patch| patch.measure()).sum();
    let mut points = Vec::with_capacity(count);
    let mut measure_so_far = 0.0;
    for patch in patches() {
        // Rounding the running total, and not each share, keeps the rounding errors from adding up.
        measure_so_far += patch.measure();
        let points_due = (count as f64 * measure_so_far / total_measure).round() as usize;
        let share = points_due.saturating_sub(points.len());
        if share > 0 || model.body.dim == 1 {
            let nodes = patch.points(&model.body, share, Spread::Even);
            points.extend(nodes.into_iter().map(|node| SurfacePoint { node, zone: patch.label.inner }));
        }
    }
    points
}

/// The k-th of n equally spaced coordinates along an axis, ends included. A single one lies in the middle.
fn uniform_coordinate(ends: Bounds, axis: usize, k: usize, n: usize) -> f64 {
    if n == 1 {
        ends.center()[axis]
    } else if k == n - 1 {
        // The formula below could miss the end by round-off.
        ends.hi[axis]
    } else {
        ends.lo[axis] + ends.extent()[axis] * k as f64 / (n - 1) as f64
    }
}

/// The point of a grid that has some index, when the last axis runs fastest.
fn grid_point(area: Bounds, axes: &[usize], counts: &[usize], mut index: usize) -> Point {
    let mut point = area.lo;
    for (&axis, &count) in axes.iter().zip(counts).rev() {
        point[axis] = uniform_coordinate(area, axis, index % count, count);
        index /= count;
    }
    point
}

impl<'a> Samples<'a> {
    /// Fails if the export's sampling does not suit the problem, or has too many points.
    pub fn new(model: &Model, export: &'a Export) -> Result<Self> {
        let dim = model.body.dim;
        match &export.sampling {
            Sampling::Automatic => Self::grid(model, export.slice, None),
            // Three counts ask for the whole body, whatever the slice.
            Sampling::Grid(counts) => Self::grid(model, export.slice.filter(|_| counts.len() < 3), Some(counts)),
            Sampling::Line(from, to, count) if from.len() == dim && to.len() == dim => {
                let ends = Bounds { lo: Point::from_slice(from), hi: Point::from_slice(to) };
                if !ends.is_finite() || ends.lo == ends.hi {
                    return Err(Error::input("a line needs two different, finite ends"));
                }
                Ok(Self { shape: grid_counts(&[*count], 1, MAX_POINTS)?, arrangement: PointLayout::Line { ends } })
            }
            Sampling::Points(set) if set.dim == dim => {
                Ok(Self { shape: vec![set.count], arrangement: PointLayout::Given(set) })
            }
            Sampling::Surface(name, count) => {
                let place = export.sampling.place(model)?;
                let count = grid_counts(&[*count], 1, MAX_ON_SURFACE)?[0];
                let points = spread_on_surface(model, place, count);
                if points.is_empty() {
                    return Err(Error::input(format!("`{name}` matches no surface, and so has no points")));
                }
                let shape = vec![points.len()];
                Ok(Self { shape, arrangement: PointLayout::Surface { points, origin: model.origin } })
            }
            _ => Err(Error::input(format!("the problem is {dim}D, so each point needs {dim} coordinates"))),
        }
    }

    fn grid(model: &Model, slice: Option<(usize, f64)>, counts: Option<&[usize]>) -> Result<Self> {
        let (bounds, axes) = sliced_bounds(model, slice)?;
        let default_counts = [DEFAULT_GRID_COUNTS[axes.len() - 1]];
        let shape = grid_counts(counts.unwrap_or(&default_counts), axes.len(), MAX_POINTS)?;
        let area = Bounds { lo: bounds.lo + model.origin, hi: bounds.hi + model.origin };
        Ok(Self { shape, arrangement: PointLayout::Grid { area, axes } })
    }

    /// The number of points.
    pub fn count(&self) -> usize {
        self.shape.iter().product()
    }

    /// `count` points, from the one numbered `first`.
    pub fn batch(&self, first: usize, count: usize) -> io::Result<Vec<Point>> {
        let indices = first..first + count;
        Ok(match &self.arrangement {
            PointLayout::Given(set) => set.batch(first, count)?,
            PointLayout::Surface { points, origin } => {
                points[indices].iter().map(|at| at.node.point + *origin).collect()
            }
            PointLayout::Line { ends } => {
                indices.map(|k| Point::from_fn(|axis| uniform_coordinate(*ends, axis, k, self.shape[0]))).collect()
            }
            PointLayout::Grid { area, axes } => indices.map(|k| grid_point(*area, axes, &self.shape, k)).collect(),
        })
    }

    /// Visits all points in order, a batch at a time.
    pub fn each(&self, mut visit: impl FnMut(PointBatch) -> Written) -> Written {
        for first in (0..self.count()).step_by(BATCH) {
            let points = self.batch(first, BATCH.min(self.count() - first))?;
            let surface = match &self.arrangement {
                PointLayout::Surface { points: all, .. } => Some(&all[first..][..points.len()]),
                _ => None,
            };
            visit(PointBatch { points: &points, surface })?;
        }
        Ok(())
    }
}
