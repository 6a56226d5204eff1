//! The points at which a solution is written out. They come in batches, so that memory does not grow with their number.

use super::Export;
use crate::base::error::{Error, Result};
use crate::base::files::{Table, Written};
use crate::base::space::{AXES, Bounds, Point};
use crate::field::BATCH;
use crate::geometry::{Node, Spread, Zone};
use crate::model::{Model, Place};
use ndarray::{AsArray, Ix2};
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

/// The most points in one output.
const MAX_POINTS: usize = 200_000_000;
/// Those on a surface are all held at once.
const MAX_ON_SURFACE: usize = 1_000_000;

/// Where a solution is evaluated.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Sampling {
    /// A grid that suits the format.
    #[default]
    Automatic,
    /// An even grid over the box around the domain, with a count for each axis or one for all.
    Grid(Vec<usize>),
    /// A number of even points from one end to the other.
    Line(Vec<f64>, Vec<f64>, usize),
    /// These points.
    Points(PointSet),
    /// A number of points spread evenly over the boundary or the interface of this name. Columns may then use `n`, `flux`,
    /// `curvature` and `other`.
    Surface(String, usize),
}

impl Sampling {
    /// The points on a surface, if no number is given.
    pub(crate) const POINTS_ON_SURFACE: usize = 500;

    /// The place for which its columns are read.
    pub(crate) fn place(&self, model: &Model) -> Result<Place> {
        let Self::Surface(name, _) = self else { return Ok(Place::Volume(None)) };
        let surfaces = model.surfaces();
        surfaces.iter().find(|(known, _)| known == name).map(|&(_, place)| place).ok_or_else(|| {
            let names: Vec<&str> = surfaces.iter().map(|&(known, _)| known).collect();
            let known =
                if names.is_empty() { "none has a name".into() } else { format!("there are {}", names.join(", ")) };
            Error::input(format!("there is no boundary or interface `{name}`; {known}"))
        })
    }

    pub(crate) fn source(&self) -> Option<&Path> {
        if let Self::Points(set) = self { set.path.as_deref() } else { None }
    }
}

/// Any number of points. They are kept in a temporary file, and cloning them is cheap.
#[derive(Clone, Debug)]
pub struct PointSet {
    dim: usize,
    count: usize,
    path: Option<PathBuf>,
    spool: Arc<Mutex<File>>,
}

type Push<'a> = &'a mut dyn FnMut(Point) -> Result<(), String>;

impl PointSet {
    /// The rows of an array.
    pub fn new<'a>(points: impl AsArray<'a, f64, Ix2>) -> Result<Self> {
        let points = points.into();
        let row = |row: ndarray::ArrayView1<f64>| Point::from_fn(|i| row.get(i).copied().unwrap_or(0.0));
        Self::spooled(points.ncols(), None, |push| points.rows().into_iter().map(row).try_for_each(push))
    }

    /// Reads points of a dimension from a CSV file or a NumPy array. `-` stands for standard input.
    pub fn read(path: impl AsRef<Path>, dim: usize) -> Result<Self> {
        let (path, name) = (path.as_ref(), path.as_ref().display().to_string());
        let unreadable = |error: io::Error| format!("cannot read {name}: {error}");
        Self::spooled(dim, Some(path.into()), |push| {
            let source: Box<dyn Read> =
                if name == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path).map_err(unreadable)?) };
            let mut source = BufReader::new(source);
            match source.fill_buf().map_err(unreadable)?.starts_with(b"\x93NUMPY") {
                true => read_npy(source, dim, push).map_err(unreadable),
                false => Table::open(&name, source)?.points(dim, push),
            }
        })
    }

    fn spooled(dim: usize, path: Option<PathBuf>, fill: impl FnOnce(Push) -> Result<(), String>) -> Result<Self> {
        if !(1..=3).contains(&dim) {
            return Err(Error::input(format!("points have 1 to 3 coordinates, not {dim}")));
        }
        let failed = |source| Error::Write { path: std::env::temp_dir(), source };
        let (mut spool, mut count, mut written) = (BufWriter::new(tempfile::tempfile().map_err(failed)?), 0, Ok(()));
        let filled = fill(&mut |point| {
            count += 1;
            written = point.0.iter().try_for_each(|v| spool.write_all(&v.to_ne_bytes()));
            if count > MAX_POINTS || written.is_err() {
                Err(format!("there are more than {MAX_POINTS} points"))
            } else {
                Ok(())
            }
        });
        written.map_err(failed)?;
        filled.map_err(Error::input)?;
        if count == 0 {
            return Err(Error::input("there are no points to evaluate at"));
        }
        let spool = spool.into_inner().map_err(|error| failed(error.into_error()))?;
        Ok(Self { dim, count, path, spool: Arc::new(Mutex::new(spool)) })
    }

    fn batch(&self, first: usize, count: usize) -> io::Result<Vec<Point>> {
        let (mut spool, mut bytes) = (self.spool.lock().unwrap_or_else(PoisonError::into_inner), vec![0; 24 * count]);
        spool.seek(SeekFrom::Start(24 * first as u64))?;
        spool.read_exact(&mut bytes)?;
        Ok(bytes.as_chunks().0.as_chunks().0.iter().map(|point| Point(point.map(f64::from_ne_bytes))).collect())
    }
}

fn read_npy(source: impl Read, dim: usize, push: Push) -> io::Result<()> {
    let array = npyz::NpyFile::new(source)?;
    let fits =
        matches!(array.shape(), [_, columns] if *columns == dim as u64) || (dim == 1 && array.shape().len() == 1);
    if !fits || (array.order() != npyz::Order::C && dim > 1) {
        let shape = array.shape();
        return Err(io::Error::other(format!(
            "expected an array of shape (n, {dim}) in C order; its shape is {shape:?}"
        )));
    }
    let values: Box<dyn Iterator<Item = io::Result<f64>>> = match array.try_data::<f64>() {
        Ok(values) => Box::new(values),
        Err(array) => Box::new(array.data::<f32>().map_err(io::Error::other)?.map(|value| value.map(f64::from))),
    };
    let mut point = Point::ZERO;
    for (k, value) in values.enumerate() {
        point[k % dim] = value?;
        if k % dim == dim - 1 {
            push(point).map_err(io::Error::other)?;
        }
    }
    Ok(())
}

/// The box around the domain, flattened onto a slice, and the axes that remain.
pub fn window(model: &Model, slice: Option<(usize, f64)>) -> Result<(Bounds, Vec<usize>)> {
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

/// A count for each of some axes, with at most `limit` points in all.
pub fn counts(given: &[usize], axes: usize, limit: usize) -> Result<Vec<usize>> {
    let counts = if let [count] = *given { vec![count; axes] } else { given.to_vec() };
    if counts.len() != axes {
        return Err(Error::input(format!("the grid has {} counts, and needs {axes}", counts.len())));
    }
    if counts.contains(&0) || counts.iter().map(|&count| count as f64).product::<f64>() > limit as f64 {
        return Err(Error::input(format!("this output takes from 1 to {limit} points; ask for a coarser grid")));
    }
    Ok(counts)
}

/// A sampling for one problem. Points are in the user's coordinates, and the last index runs fastest.
pub struct Samples<'a> {
    pub shape: Vec<usize>,
    decomposition: Decomposition<'a>,
}

enum Decomposition<'a> {
    Grid(Bounds, Vec<usize>),
    Line(Bounds),
    Given(&'a PointSet),
    /// With the origin of the solver's coordinates.
    Surface(Vec<OnSurface>, Point),
}

/// A point of a surface in the solver's coordinates, with its normal, and the zone behind it.
#[derive(Clone, Copy)]
pub struct OnSurface {
    pub node: Node,
    pub zone: Zone,
}

/// Some of the points of a sampling.
#[derive(Clone, Copy)]
pub struct Batch<'a> {
    pub points: &'a [Point],
    /// The same points, if they lie on a surface.
    pub surface: Option<&'a [OnSurface]>,
}

/// So many points on a surface, shared among its patches by their measures. In 1D it has as many as it has.
fn spread_on(model: &Model, place: Place, count: usize) -> Vec<OnSurface> {
    let patches = || model.whole.facets.iter().map(|facet| &facet.patch).filter(|patch| place.holds(patch.label));
    let total: f64 = patches().map(|patch| patch.measure()).sum();
    let (mut points, mut passed) = (Vec::with_capacity(count), 0.0);
    for patch in patches() {
        passed += patch.measure();
        let share = ((count as f64 * passed / total).round() as usize).saturating_sub(points.len());
        if share > 0 || model.body.dim == 1 {
            let nodes = patch.points(&model.body, share, Spread::Even);
            points.extend(nodes.into_iter().map(|node| OnSurface { node, zone: patch.label.inner }));
        }
    }
    points
}

impl<'a> Samples<'a> {
    pub fn new(model: &Model, export: &'a Export) -> Result<Self> {
        let dim = model.body.dim;
        let grid = |given: Option<&[usize]>| {
            let (area, axes) = window(model, export.slice.filter(|_| given.is_none_or(|given| given.len() < 3)))?;
            let shape = counts(given.unwrap_or(&[[1001, 201, 41][axes.len() - 1]]), axes.len(), MAX_POINTS)?;
            Ok(Self {
                shape,
                decomposition: Decomposition::Grid(
                    Bounds { lo: area.lo + model.origin, hi: area.hi + model.origin },
                    axes,
                ),
            })
        };
        match &export.sampling {
            Sampling::Automatic => grid(None),
            Sampling::Grid(given) => grid(Some(given)),
            Sampling::Line(from, to, count) if from.len() == dim && to.len() == dim => {
                let ends = Bounds { lo: Point::from_slice(from), hi: Point::from_slice(to) };
                if !ends.is_finite() || ends.lo == ends.hi {
                    return Err(Error::input("a line needs two different, finite ends"));
                }
                Ok(Self { shape: counts(&[*count], 1, MAX_POINTS)?, decomposition: Decomposition::Line(ends) })
            }
            Sampling::Points(set) if set.dim == dim => {
                Ok(Self { shape: vec![set.count], decomposition: Decomposition::Given(set) })
            }
            Sampling::Surface(name, count) => {
                let points = spread_on(model, export.sampling.place(model)?, counts(&[*count], 1, MAX_ON_SURFACE)?[0]);
                if points.is_empty() {
                    return Err(Error::input(format!("`{name}` matches no surface, and so has no points")));
                }
                Ok(Self { shape: vec![points.len()], decomposition: Decomposition::Surface(points, model.origin) })
            }
            _ => Err(Error::input(format!("the problem is {dim}D, so each point needs {dim} coordinates"))),
        }
    }

    pub fn count(&self) -> usize {
        self.shape.iter().product()
    }

    pub fn batch(&self, first: usize, count: usize) -> io::Result<Vec<Point>> {
        let between = |ends: Bounds, axis: usize, k: usize, n: usize| match n {
            1 => ends.center()[axis],
            _ if k == n - 1 => ends.hi[axis],
            _ => ends.lo[axis] + ends.extent()[axis] * k as f64 / (n - 1) as f64,
        };
        let all = first..first + count;
        Ok(match &self.decomposition {
            Decomposition::Given(set) => set.batch(first, count)?,
            Decomposition::Surface(points, origin) => points[all].iter().map(|at| at.node.point + *origin).collect(),
            Decomposition::Line(ends) => all.map(|k| Point::from_fn(|i| between(*ends, i, k, self.shape[0]))).collect(),
            Decomposition::Grid(area, axes) => {
                let step = |(x, k): (Point, usize), (&axis, &n)| (x.with(axis, between(*area, axis, k % n, n)), k / n);
                all.map(|k| axes.iter().zip(&self.shape).rev().fold((area.lo, k), step).0).collect()
            }
        })
    }

    pub fn each(&self, mut visit: impl FnMut(Batch) -> Written) -> Written {
        for first in (0..self.count()).step_by(BATCH) {
            let points = &self.batch(first, BATCH.min(self.count() - first))?;
            let surface = match &self.decomposition {
                Decomposition::Surface(all, _) => Some(&all[first..][..points.len()]),
                _ => None,
            };
            visit(Batch { points, surface })?;
        }
        Ok(())
    }
}
