//! Writing a file whole or not at all.
//!
//! The contents go into a draft in the same folder, which is synced and then renamed over the target. A draft is locked while
//! it is written, so that a later process can tell those that a killed one has left behind, and remove them.

use crate::base::error::{Error, Result};
use std::fs::{DirEntry, File};
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use tempfile::NamedTempFile;

/// The longest chain of links that is followed.
const MAX_LINKS: usize = 40;

/// The name of a draft is this prefix and some random letters and digits.
const PREFIX: &str = ".transnet-";
const RANDOM_LETTERS: usize = 6;

/// An empty draft that is no older than this may be one that another process has made and is about to lock.
const GRACE_SECONDS: u64 = 60;

/// The drafts of this process, and the folders that it has tidied.
struct Drafts {
    open: Vec<PathBuf>,
    tidied: Vec<PathBuf>,
}

/// Why the contents of a file could not be made.
#[derive(Debug)]
pub enum WriteFailure {
    /// Writing failed. [`WriteFailure::at`] adds the name of the file.
    Io(io::Error),
    /// Computing the contents failed.
    Other(Error),
}

impl From<io::Error> for WriteFailure {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

impl From<Error> for WriteFailure {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

/// Where the contents of a file are written.
pub type Sink<'a> = BufWriter<&'a File>;
/// The outcome of writing the contents of a file.
pub type Written = Result<(), WriteFailure>;

/// The file that a path stands for, through links, whether or not it exists yet.
pub fn resolved(path: &Path) -> PathBuf {
    if let Ok(existing) = path.canonicalize() {
        return existing;
    }
    let mut target = in_canonical_folder(path);
    for _ in 1..MAX_LINKS {
        let (Some(folder), Ok(destination)) = (target.parent(), target.read_link()) else { break };
        target = in_canonical_folder(&folder.join(destination));
    }
    target
}

/// A path with the links among its folders resolved, or as it is if its folder does not exist.
fn in_canonical_folder(path: &Path) -> PathBuf {
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    match (folder.canonicalize(), path.file_name()) {
        (Ok(folder), Some(name)) => folder.join(name),
        _ => path.into(),
    }
}

fn drafts() -> MutexGuard<'static, Drafts> {
    static DRAFTS: Mutex<Drafts> = Mutex::new(Drafts { open: Vec::new(), tidied: Vec::new() });
    DRAFTS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes the drafts of a process that is about to end.
pub fn abandon_drafts() {
    for draft in &drafts().open {
        _ = std::fs::remove_file(draft);
    }
}

/// Removes the drafts that killed processes have left in a folder.
fn tidy(folder: &Path) {
    let Ok(entries) = folder.read_dir() else { return };
    for entry in entries.flatten() {
        if entry.file_name().to_str().is_some_and(is_name_of_draft) && is_abandoned(&entry) {
            _ = std::fs::remove_file(entry.path());
        }
    }
}

/// Whether no process is writing a draft. One that is being written is locked, or else still empty and new.
fn is_abandoned(draft: &DirEntry) -> bool {
    let Ok(metadata) = draft.metadata() else { return false };
    let age = metadata.modified().ok().and_then(|time| time.elapsed().ok());
    let is_begun = metadata.len() > 0 || age.is_some_and(|age| age.as_secs() > GRACE_SECONDS);
    metadata.is_file() && is_begun && File::open(draft.path()).is_ok_and(|file| file.try_lock().is_ok())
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
    if let Some(existing) = existing {
        draft.as_file().set_permissions(existing.permissions())?;
    }
    Ok(draft)
}

/// Fails if the file could not be written, and leaves it as it is.
pub fn check_writable(path: &Path) -> Result<()> {
    draft(&resolved(path)).map(drop).map_err(Error::writing(path))
}

/// Syncs the folder of a file, since a new name outlives a crash only then. Some systems cannot, so a failure is ignored.
pub fn sync_folder(target: &Path) {
    if let Some(Ok(folder)) = target.parent().map(File::open) {
        _ = folder.sync_all();
    }
}

/// Writes a draft, and puts it in the file's place only when it is complete.
pub fn write_whole(path: &Path, contents: impl FnOnce(&mut Sink) -> Written) -> Result<()> {
    write_through_draft(&resolved(path), contents).map_err(|failure| failure.at(path))
}

fn write_through_draft(target: &Path, contents: impl FnOnce(&mut Sink) -> Written) -> Written {
    let draft = draft(target)?;
    let mut sink = BufWriter::with_capacity(1 << 16, draft.as_file());
    contents(&mut sink)?;
    sink.into_inner().map_err(|error| error.into_error())?.sync_all()?;
    draft.persist(target).map_err(|error| error.error)?;
    sync_folder(target);
    Ok(())
}

impl WriteFailure {
    /// The error to report, for a failure in writing this file.
    pub fn at(self, path: &Path) -> Error {
        match self {
            Self::Io(source) => Error::Write { path: path.into(), source },
            Self::Other(error) => error,
        }
    }
}
