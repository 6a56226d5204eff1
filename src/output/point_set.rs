//! Points that the user gives, from an array, a CSV file or a `.npy` file.
//!
//! They are copied to a temporary file and read back in batches, so that memory does not grow with their number, and so that
//! points from a pipe can be gone through more than once.

use crate::base::error::{Error, Result};
use crate::base::files::{Table, open_npy};
use crate::base::space::Point;
use ndarray::{AsArray, Ix2};
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

/// The most points in one output.
pub(super) const MAX_POINTS: usize = 200_000_000;
/// The temporary file has three coordinates for each point, whatever the dimension.
const BYTES_PER_POINT: usize = 3 * size_of::<f64>();
const NPY_MAGIC: &[u8] = b"\x93NUMPY";

/// Points at which to evaluate a solution, up to 200 million. They are kept in a temporary file, and cloning them is cheap.
#[derive(Clone, Debug)]
pub struct PointSet {
    pub(super) dim: usize,
    pub(super) count: usize,
    /// The file that the points were read from, which no output may overwrite.
    pub(super) path: Option<PathBuf>,
    spool: Arc<Mutex<File>>,
}

/// Adds a point to the set that is being made, or says why it cannot.
type PushPoint<'a> = &'a mut dyn FnMut(Point) -> Result<(), String>;

impl PointSet {
    /// Takes each row of an array as a point.
    ///
    /// # Errors
    /// [`Error::Input`] unless the array has 1 to 3 columns, and 1 to 200 million rows. [`Error::Write`] if the temporary file
    /// cannot be written.
    pub fn new<'a>(points: impl AsArray<'a, f64, Ix2>) -> Result<Self> {
        let points = points.into();
        Self::spooled(points.ncols(), None, |push| {
            for row in points.rows() {
                push(Point::from_fn(|i| row.get(i).copied().unwrap_or(0.0)))?;
            }
            Ok(())
        })
    }

    /// Reads points with `dim` coordinates from a CSV file or a NumPy array. The path `-` stands for standard input.
    ///
    /// # Errors
    /// [`Error::Input`] if `dim` is not 1, 2 or 3, or the file cannot be read, or it does not hold 1 to 200 million such
    /// points. [`Error::Write`] if the temporary file cannot be written.
    pub fn read(path: impl AsRef<Path>, dim: usize) -> Result<Self> {
        let path = path.as_ref();
        let name = path.display().to_string();
        let unreadable = |error: io::Error| format!("cannot read {name}: {error}");
        Self::spooled(dim, Some(path.into()), |push| {
            let source: Box<dyn Read> =
                if name == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path).map_err(unreadable)?) };
            let mut source = BufReader::new(source);
            if source.fill_buf().map_err(unreadable)?.starts_with(NPY_MAGIC) {
                read_npy(source, dim, push).map_err(unreadable)
            } else {
                Table::open(&name, source)?.points(dim, push)
            }
        })
    }

    /// Writes the points that `fill` pushes to a new temporary file.
    fn spooled(dim: usize, path: Option<PathBuf>, fill: impl FnOnce(PushPoint) -> Result<(), String>) -> Result<Self> {
        if !(1..=3).contains(&dim) {
            return Err(Error::input(format!("points have 1 to 3 coordinates, not {dim}")));
        }
        let unwritable = |source| Error::Write { path: std::env::temp_dir(), source };
        let mut spool = BufWriter::new(tempfile::tempfile().map_err(unwritable)?);
        let mut count = 0;
        let mut written = Ok(());
        let filled = fill(&mut |point| {
            count += 1;
            written = point.0.iter().try_for_each(|coordinate| spool.write_all(&coordinate.to_ne_bytes()));
            // A failed write must stop `fill` too. It is reported first, so this message is then not shown.
            if count > MAX_POINTS || written.is_err() {
                return Err(format!("there are more than {MAX_POINTS} points"));
            }
            Ok(())
        });
        written.map_err(unwritable)?;
        filled.map_err(Error::input)?;
        if count == 0 {
            return Err(Error::input("there are no points to evaluate at"));
        }
        let spool = spool.into_inner().map_err(|error| unwritable(error.into_error()))?;
        Ok(Self { dim, count, path, spool: Arc::new(Mutex::new(spool)) })
    }

    /// Reads back `count` points, from the one numbered `first`.
    pub(super) fn batch(&self, first: usize, count: usize) -> io::Result<Vec<Point>> {
        let mut spool = self.spool.lock().unwrap_or_else(PoisonError::into_inner);
        let mut bytes = vec![0; BYTES_PER_POINT * count];
        spool.seek(SeekFrom::Start(BYTES_PER_POINT as u64 * first as u64))?;
        spool.read_exact(&mut bytes)?;
        let (coordinates, _) = bytes.as_chunks::<8>();
        let (points, _) = coordinates.as_chunks::<3>();
        Ok(points.iter().map(|point| Point(point.map(f64::from_ne_bytes))).collect())
    }
}

/// Pushes the rows of an array of `f64` or `f32`. In 1D the array may also be a plain vector.
fn read_npy(source: impl Read, dim: usize, push: PushPoint) -> io::Result<()> {
    let array = open_npy(source)?;
    let has_right_shape = match array.shape() {
        [_] => dim == 1,
        [_, columns] => *columns == dim as u64,
        _ => false,
    };
    let is_row_major = array.order() == npyz::Order::C || dim == 1;
    if !has_right_shape || !is_row_major {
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
