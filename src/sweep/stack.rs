//! The `.npy` array with a layer for each case. It grows under another name until the last case is in.

use super::Sweep;
use crate::base::error::{Error, Result};
use crate::base::files::write_whole;
use crate::base::files::{resolved, sync_folder};
use crate::output::{Precision, Samples, column_names, write_npy};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

pub struct Stack<'a> {
    path: &'a Path,
    draft: File,
    cases: usize,
    /// A layer of NaN.
    blank: Vec<u8>,
}

/// Adds values to a layer.
pub fn encode(values: &[f64], precision: Precision, layer: &mut Vec<u8>) {
    values.iter().for_each(|&value| match precision {
        Precision::F64 => layer.extend(value.to_ne_bytes()),
        Precision::F32 => layer.extend((value as f32).to_ne_bytes()),
        Precision::F16 => layer.extend(half::f16::from_f64(value).to_ne_bytes()),
    });
}

fn shape(sweep: &Sweep) -> Result<Vec<usize>> {
    let (model, export) = (&sweep.problem.0, &sweep.export);
    let columns = Some(column_names(model, export)?.len()).filter(|&count| count > 1);
    Ok([sweep.cases.count()].into_iter().chain(Samples::new(model, export)?.shape).chain(columns).collect())
}

impl<'a> Stack<'a> {
    /// A new one, all NaN.
    pub fn create(sweep: &Sweep, path: &'a Path) -> Result<Self> {
        let shape = shape(sweep)?;
        let blank = vec![f64::NAN; shape[1..].iter().product()];
        write_whole(&partial(path), |sink| {
            write_npy(
                sink,
                &shape,
                sweep.export.precision,
                |extend| Ok((0..shape[0]).try_for_each(|_| extend(&blank))?),
            )
        })?;
        Self::open(sweep, path, &shape)
    }

    /// The one that an earlier run left, if it has the right shape and type.
    pub fn resume(sweep: &Sweep, path: &'a Path) -> Result<Option<Self>> {
        let (draft, shape, mut one) = (partial(path), shape(sweep)?, Vec::new());
        encode(&[0.0], sweep.export.precision, &mut one);
        let fits = |path: &Path| {
            File::open(path).and_then(npyz::NpyFile::new).is_ok_and(|array| {
                let whole = path.metadata().is_ok_and(|file| file.len() > array.len() * one.len() as u64);
                whole
                    && array.dtype().num_bytes() == Some(one.len())
                    && array.shape().iter().map(|&count| count as usize).eq(shape.iter().copied())
            })
        };
        if !fits(&draft) {
            if !fits(path) {
                return Ok(None);
            }
            write_whole(&draft, |sink| Ok(io::copy(&mut File::open(path)?, sink).map(drop)?))?;
        }
        Self::open(sweep, path, &shape).map(Some)
    }

    fn open(sweep: &Sweep, path: &'a Path, shape: &[usize]) -> Result<Self> {
        let names = column_names(&sweep.problem.0, &sweep.export)?;
        write_whole(&channels(path), |sink| Ok(writeln!(sink, "{}", serde_json::Value::from(names))?))?;
        let draft = File::options().read(true).write(true).open(partial(path));
        let mut blank = Vec::new();
        encode(&vec![f64::NAN; shape[1..].iter().product()], sweep.export.precision, &mut blank);
        Ok(Self { path, draft: draft.map_err(Error::writing(path))?, cases: shape[0], blank })
    }

    fn at(&self, case: usize) -> io::Result<&File> {
        (&self.draft).seek(SeekFrom::End(-(((self.cases - case) * self.blank.len()) as i64))).map(|_| &self.draft)
    }

    pub fn layer(&self, case: usize) -> io::Result<Vec<u8>> {
        let mut layer = self.blank.clone();
        self.at(case)?.read_exact(&mut layer).map(|()| layer)
    }

    /// An empty layer is that of a case that failed.
    pub fn put(&self, case: usize, layer: &[u8]) -> Result<()> {
        let layer = if layer.is_empty() { &self.blank } else { layer };
        self.at(case).and_then(|mut file| file.write_all(layer)).map_err(Error::writing(self.path))
    }

    /// Gives it its name.
    pub fn finish(self) -> Result<()> {
        let Self { path, draft, .. } = self;
        let synced = draft.sync_all();
        drop(draft);
        let rename = |()| std::fs::rename(partial(path), resolved(path)).map(|()| sync_folder(&resolved(path)));
        synced.and_then(rename).map_err(Error::writing(path))
    }
}

/// The file beside a stack that names the entries of its last axis.
pub fn channels(path: &Path) -> std::path::PathBuf {
    path.with_extension("channels.json")
}

/// The draft lies beside the file that it becomes, wherever a link leads.
fn partial(path: &Path) -> std::path::PathBuf {
    resolved(path).with_added_extension("partial")
}
