//! Writing a file whole or not at all.

use crate::base::error::{Error, Result};
use std::fs::File;
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

/// The longest chain of links that is followed.
const MAX_LINKS: usize = 40;

/// Why the contents of a file could not be made.
pub enum Setback {
    Io(io::Error),
    Other(Error),
}

impl From<io::Error> for Setback {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

impl From<Error> for Setback {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

pub type Sink<'a> = BufWriter<&'a File>;
pub type Written = Result<(), Setback>;

/// The file that a path stands for, through links, whether or not it exists yet.
pub fn resolved(path: &Path) -> PathBuf {
    let placed = |path: &Path| {
        let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
        folder.canonicalize().ok().zip(path.file_name()).map_or_else(|| path.into(), |(folder, name)| folder.join(name))
    };
    let followed = |link: &PathBuf| Some(placed(&link.parent()?.join(link.read_link().ok()?)));
    let unborn = || std::iter::successors(Some(placed(path)), followed).take(MAX_LINKS).last();
    path.canonicalize().ok().or_else(unborn).unwrap_or_else(|| path.into())
}

/// An empty file beside the target, with the permissions that the target has or would get.
fn draft(target: &Path) -> io::Result<NamedTempFile> {
    let existing = target.metadata().ok();
    match &existing {
        Some(existing) if !existing.is_file() => return Err(io::Error::other("it exists, and is not a plain file")),
        Some(existing) if existing.permissions().readonly() => return Err(io::Error::other("it is read-only")),
        None if target.is_symlink() => return Err(io::Error::other("it is a link that leads back to itself")),
        _ => {}
    }
    let folder = target.parent().unwrap_or(Path::new("."));
    if !folder.is_dir() {
        return Err(io::Error::other(format!("there is no folder {}", folder.display())));
    }
    let draft = tempfile::Builder::new().prefix(".transnet-").make_in(folder, |path| File::create_new(path))?;
    existing.map_or(Ok(()), |existing| draft.as_file().set_permissions(existing.permissions()))?;
    Ok(draft)
}

/// Fails if the file could not be written, and leaves it as it is.
pub fn check_writable(path: &Path) -> Result<()> {
    draft(&resolved(path)).map(drop).map_err(Error::writing(path))
}

/// A new name outlives a crash only once its folder is on the disk. Some systems cannot sync one.
pub fn sync_folder(target: &Path) {
    _ = target.parent().and_then(|folder| File::open(folder).ok()).map(|folder| folder.sync_all());
}

/// Writes a draft, and puts it in the file's place only when it is complete.
pub fn write_whole(path: &Path, contents: impl FnOnce(&mut Sink) -> Written) -> Result<()> {
    let (target, write) = (resolved(path), |target: &Path| -> Written {
        let draft = draft(target)?;
        let mut sink = BufWriter::with_capacity(1 << 16, draft.as_file());
        contents(&mut sink)?;
        sink.into_inner().map_err(|error| error.into_error())?.sync_all()?;
        draft.persist(target).map_err(|error| error.error)?;
        sync_folder(target);
        Ok(())
    });
    write(&target).map_err(|setback| setback.at(path))
}

impl Setback {
    pub fn at(self, path: &Path) -> Error {
        match self {
            Self::Io(source) => Error::Write { path: path.into(), source },
            Self::Other(error) => error,
        }
    }
}
