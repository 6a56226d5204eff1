//! The files that `mesh`, `outline`, `image`, `interpolate` and `saved` name.

use super::Rank;
use crate::base::files::{Table, read_bytes};
use crate::expr::Opaque;
use crate::geometry::Shape;
use crate::import::{self, Notes, Request};
use indexmap::{IndexMap, IndexSet};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

const MAX_BYTES: u64 = 512 << 20;
const MAX_ROWS: usize = 1_000_000;

/// An expression of a saved solution, with a function of position for each entry.
#[derive(Clone)]
pub struct Saved {
    pub dim: usize,
    pub rank: Rank,
    pub entries: Vec<Arc<dyn Opaque>>,
}

/// Makes one from the name and the bytes of a file, and the expression. Solutions stand on a higher floor.
pub type Opener = Arc<dyn Fn(&str, &[u8], &str) -> Result<Saved, String> + Send + Sync>;

/// Each file is read once and kept, so that all cases of a sweep see the same, and a saved solution can carry it.
#[derive(Clone, Default)]
pub struct Imports {
    store: Arc<Mutex<Store>>,
    /// Those that this problem names. The store also holds those of its variants.
    used: Arc<Mutex<IndexMap<String, Arc<[u8]>>>>,
}

#[derive(Default)]
struct Store {
    /// Where names are looked up. A saved solution has none, and never reads the disk.
    folder: Option<PathBuf>,
    files: IndexMap<String, Arc<[u8]>>,
    shapes: IndexMap<(String, Request), (Shape, Notes)>,
    opener: Option<Opener>,
    solutions: IndexMap<[String; 2], Saved>,
}

impl Imports {
    fn new(store: Store) -> Self {
        Self { store: Arc::new(Mutex::new(store)), ..Self::default() }
    }

    pub fn under(folder: PathBuf, opener: Opener) -> Self {
        Self::new(Store { folder: Some(folder), opener: Some(opener), ..Store::default() })
    }

    pub fn carried(files: IndexMap<String, Arc<[u8]>>, opener: Opener) -> Self {
        Self::new(Store { files, opener: Some(opener), ..Store::default() })
    }

    /// Those of a variant of the problem.
    pub fn beside(&self) -> Self {
        Self { store: self.store.clone(), ..Self::default() }
    }

    /// Takes contents that stand for files of these names.
    #[cfg(feature = "python")]
    pub fn provide(&self, files: impl IntoIterator<Item = (String, Vec<u8>)>) {
        self.store().files.extend(files.into_iter().map(|(name, bytes)| (name, bytes.into())));
    }

    fn store(&self) -> MutexGuard<'_, Store> {
        self.store.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The files that the problem has read, by the names that it gives them.
    pub fn files(&self) -> IndexMap<String, Arc<[u8]>> {
        self.used.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Where a name leads.
    pub fn path(&self, name: &str) -> Option<PathBuf> {
        Some(self.store().folder.as_ref()?.join(name))
    }

    pub fn paths(&self) -> Vec<PathBuf> {
        self.files().keys().filter_map(|name| self.path(name)).collect()
    }

    /// What a user should know of how they were read.
    pub fn notes(&self) -> IndexSet<String> {
        let (files, store) = (self.files(), self.store());
        let own = store.shapes.iter().filter(|((name, _), _)| files.contains_key(name));
        own.flat_map(|((name, _), (_, notes))| notes.iter().map(move |note| format!("{name} {note}"))).collect()
    }

    fn bytes(&self, name: &str) -> Result<Arc<[u8]>, String> {
        let mut store = self.store();
        if !store.files.contains_key(name) {
            let folder = store.folder.as_ref().ok_or_else(|| format!("{name} was not saved with this solution"))?;
            let bytes = read_bytes(&folder.join(name), MAX_BYTES)?;
            store.files.insert(name.into(), bytes.into());
        }
        self.used.lock().unwrap_or_else(PoisonError::into_inner).insert(name.into(), store.files[name].clone());
        Ok(store.files[name].clone())
    }

    /// A shape in the user's coordinates.
    pub fn shape(&self, name: &str, request: Request) -> Result<Shape, String> {
        let (key, bytes, mut notes) = ((name.to_owned(), request), self.bytes(name)?, Notes::new());
        if let Some((shape, _)) = self.store().shapes.get(&key) {
            return Ok(shape.clone());
        }
        // The checks run on rayon's threads, which must not be waited for under a lock.
        let shape = import::shape(name, &bytes, &key.1, &mut notes)?;
        self.store().shapes.insert(key, (shape.clone(), notes));
        Ok(shape)
    }

    /// The rows of a table of two columns.
    pub fn table(&self, name: &str) -> Result<Vec<[f64; 2]>, String> {
        let (bytes, mut rows) = (self.bytes(name)?, Vec::new());
        Table::open(name, &bytes[..])?.points(2, |row| {
            rows.push([row[0], row[1]]);
            if rows.len() > MAX_ROWS {
                Err(format!("{name} has more than the limit of {MAX_ROWS} rows"))
            } else {
                Ok(())
            }
        })?;
        Ok(rows)
    }

    pub fn saved(&self, name: &str, expression: &str) -> Result<Saved, String> {
        let (key, bytes) = ([name, expression].map(String::from), self.bytes(name)?);
        if let Some(known) = self.store().solutions.get(&key) {
            return Ok(known.clone());
        }
        let opener = self.store().opener.clone().ok_or("saved solutions cannot be read here")?;
        let saved = opener(name, &bytes, expression)?;
        self.store().solutions.insert(key, saved.clone());
        Ok(saved)
    }
}
