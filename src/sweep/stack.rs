//! The stack: one `.npy` array with the fields of all cases, whose first index is the case.
//!
//! The array is created at its full size, filled with NaN, under the name `NAME.npy.partial`. Each case overwrites its
//! *layer*, the slice at its index. The file is renamed when the last case is in.

use super::Sweep;
use crate::base::error::{Error, Result};
use crate::base::files::{open_npy, resolved, sync_folder, write_whole};
use crate::output::{Precision, Samples, column_names, write_npy};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

/// A stack that is being filled.
#[derive(Debug)]
pub struct FieldStack<'a> {
    /// The name that the complete stack gets.
    path: &'a Path,
    /// The open `.partial` file.
    draft: File,
    case_count: usize,
    /// The bytes of one layer of NaN.
    blank_layer: Vec<u8>,
}

/// Appends values to a layer, in the machine's byte order.
pub fn encode(values: &[f64], precision: Precision, layer: &mut Vec<u8>) {
    for &value in values {
        match precision {
            Precision::F64 => layer.extend(value.to_ne_bytes()),
            Precision::F32 => layer.extend((value as f32).to_ne_bytes()),
            Precision::F16 => layer.extend(half::f16::from_f64(value).to_ne_bytes()),
        }
    }
}

fn bytes_per_value(precision: Precision) -> usize {
    match precision {
        Precision::F64 => 8,
        Precision::F32 => 4,
        Precision::F16 => 2,
    }
}

/// The shape of the array: the cases, the axes of the sample points, and the channels if there are several.
fn array_shape(sweep: &Sweep) -> Result<Vec<usize>> {
    let channel_count = column_names(&sweep.problem.0, &sweep.export)?.len();
    let mut shape = vec![sweep.cases.count()];
    shape.extend(Samples::new(&sweep.problem.0, &sweep.export)?.shape);
    if channel_count > 1 {
        shape.push(channel_count);
    }
    Ok(shape)
}

/// One layer of NaN for an array of this shape.
fn blank_values(shape: &[usize]) -> Vec<f64> {
    vec![f64::NAN; shape[1..].iter().product()]
}

/// Whether a file is a `.npy` array of this shape and size of value, and is longer than its values alone.
fn holds_array(path: &Path, shape: &[usize], precision: Precision) -> bool {
    let Ok(array) = File::open(path).and_then(open_npy) else { return false };
    let value_bytes = bytes_per_value(precision);
    let is_long_enough = path.metadata().is_ok_and(|file| file.len() > array.len() * value_bytes as u64);
    is_long_enough
        && array.dtype().num_bytes() == Some(value_bytes)
        && array.shape().iter().map(|&count| count as usize).eq(shape.iter().copied())
}

impl<'a> FieldStack<'a> {
    /// Starts a stack that is all NaN.
    pub fn create(sweep: &Sweep, path: &'a Path) -> Result<Self> {
        let shape = array_shape(sweep)?;
        let blank = blank_values(&shape);
        write_whole(&draft_path(path), |sink| {
            write_npy(sink, &shape, sweep.export.precision, |append| {
                for _ in 0..shape[0] {
                    append(&blank)?;
                }
                Ok(())
            })
        })?;
        Self::open_draft(sweep, path, &shape)
    }

    /// Continues the draft of an earlier run, or else a copy of its complete stack. None if neither has the right shape
    /// and precision.
    pub fn resume(sweep: &Sweep, path: &'a Path) -> Result<Option<Self>> {
        let draft = draft_path(path);
        let shape = array_shape(sweep)?;
        if !holds_array(&draft, &shape, sweep.export.precision) {
            if !holds_array(path, &shape, sweep.export.precision) {
                return Ok(None);
            }
            write_whole(&draft, |sink| {
                io::copy(&mut File::open(path)?, sink)?;
                Ok(())
            })?;
        }
        Self::open_draft(sweep, path, &shape).map(Some)
    }

    /// Writes the names of the channels, and opens the draft, which must exist.
    fn open_draft(sweep: &Sweep, path: &'a Path, shape: &[usize]) -> Result<Self> {
        let channels = column_names(&sweep.problem.0, &sweep.export)?;
        write_whole(&channels_path(path), |sink| Ok(writeln!(sink, "{}", serde_json::Value::from(channels))?))?;
        let draft = File::options().read(true).write(true).open(draft_path(path)).map_err(Error::writing(path))?;
        let mut blank_layer = Vec::new();
        encode(&blank_values(shape), sweep.export.precision, &mut blank_layer);
        Ok(Self { path, draft, case_count: shape[0], blank_layer })
    }

    /// Moves to the layer of a case. Counting from the end of the file needs no length of the `.npy` header.
    fn seek_layer(&self, case: usize) -> io::Result<&File> {
        let bytes_from_end = (self.case_count - case) * self.blank_layer.len();
        let mut file = &self.draft;
        file.seek(SeekFrom::End(-(bytes_from_end as i64)))?;
        Ok(file)
    }

    pub fn read_layer(&self, case: usize) -> io::Result<Vec<u8>> {
        let mut layer = vec![0; self.blank_layer.len()];
        self.seek_layer(case)?.read_exact(&mut layer)?;
        Ok(layer)
    }

    /// Writes the layer of a case. A case that failed has an empty layer, and gets NaN.
    pub fn write_layer(&self, case: usize, layer: &[u8]) -> Result<()> {
        let layer = if layer.is_empty() { &self.blank_layer } else { layer };
        self.seek_layer(case).and_then(|mut file| file.write_all(layer)).map_err(Error::writing(self.path))
    }

    /// Flushes the draft to the disk, and renames it to the stack's final name.
    pub fn finish(self) -> Result<()> {
        let Self { path, draft, .. } = self;
        draft.sync_all().map_err(Error::writing(path))?;
        drop(draft);
        std::fs::rename(draft_path(path), resolved(path)).map_err(Error::writing(path))?;
        sync_folder(&resolved(path));
        Ok(())
    }
}

/// The JSON file beside a stack that names its channels, the entries of its last axis.
pub fn channels_path(stack: &Path) -> PathBuf {
    stack.with_extension("channels.json")
}

/// The draft lies beside the file that it becomes, wherever a link leads.
fn draft_path(stack: &Path) -> PathBuf {
    resolved(stack).with_added_extension("partial")
}
