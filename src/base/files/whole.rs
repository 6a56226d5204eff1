//! Writing a file whole or not at all.

use crate::base::error::{Error, Result};
use std::fs::{File, Metadata};
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use tempfile::NamedTempFile;

/// The longest chain of links that is followed.
const MAX_LINKS: usize = 40;

/// The name of a draft.
const PREFIX: &str = ".transnet-";
const RANDOM_LETTERS: usize = 6;

/// The drafts of this process, and the folders that it has tidied.
struct Drafts {
    open: Vec<PathBuf>,
    tidied: Vec<PathBuf>,
}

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

fn drafts() -> MutexGuard<'static, Drafts> {
    static DRAFTS: Mutex<Drafts> = Mutex::new(Drafts { open: Vec::new(), tidied: Vec::new() });
    DRAFTS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes the drafts of a process that is about to end.
pub fn abandon_drafts() {
    drafts().open.iter().for_each(|draft| _ = std::fs::remove_file(draft));
}

/// Removes the drafts that killed processes have left in a folder. One that is being written is locked, or else still empty and
/// new.
fn tidy(folder: &Path) {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    for entry in entries.filter(|entry| entry.file_name().to_str().is_some_and(is_name_of_draft)) {
        let is_begun = |found: Metadata| {
            let age = found.modified().ok().and_then(|time| time.elapsed().ok());
            found.is_file() && (found.len() > 0 || age.is_some_and(|age| age.as_secs() > 60))
        };
        if entry.metadata().is_ok_and(is_begun) && File::open(entry.path()).is_ok_and(|file| file.try_lock().is_ok()) {
            _ = std::fs::remove_file(entry.path());
        }
    }
}

fn is_name_of_draft(name: &str) -> bool {
    name.strip_prefix(PREFIX)
        .is_some_and(|rest| rest.len() == RANDOM_LETTERS && rest.chars().all(|c| c.is_ascii_alphanumeric()))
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
    let mut drafts = drafts();
    if !drafts.tidied.iter().any(|tidied| tidied == folder) {
        tidy(folder);
        drafts.tidied.push(folder.into());
    }
    let draft = tempfile::Builder::new()
        .prefix(PREFIX)
        .rand_bytes(RANDOM_LETTERS)
        .make_in(folder, |path| File::create_new(path))?;
    // Where a file system has no locks, nothing is taken for abandoned either.
    _ = draft.as_file().try_lock();
    drafts.open.retain(|path| path.exists());
    drafts.open.push(draft.path().into());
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
