//! The files that `mesh`, `outline` and `image` name.

use crate::base::files::read_bytes;
use crate::geometry::Shape;
use crate::import::{self, Notes, Request};
use indexmap::{IndexMap, IndexSet};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

const MAX_BYTES: u64 = 512 << 20;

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
}

impl Imports {
    fn new(store: Store) -> Self {
        Self { store: Arc::new(Mutex::new(store)), ..Self::default() }
    }

    pub fn under(folder: PathBuf) -> Self {
        Self::new(Store { folder: Some(folder), ..Store::default() })
    }

    pub fn carried(files: IndexMap<String, Arc<[u8]>>) -> Self {
        Self::new(Store { files, ..Store::default() })
    }

    /// Those of a variant of the problem.
    pub fn beside(&self) -> Self {
        Self { store: self.store.clone(), ..Self::default() }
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

    /// A shape in the user's coordinates.
    pub fn shape(&self, name: &str, request: Request) -> Result<Shape, String> {
        let (key, mut store, mut notes) = ((name.to_owned(), request), self.store(), Notes::new());
        if !store.files.contains_key(name) {
            let folder = store.folder.as_ref().ok_or_else(|| format!("{name} was not saved with this solution"))?;
            let bytes = read_bytes(&folder.join(name), MAX_BYTES)?;
            store.files.insert(name.into(), bytes.into());
        }
        let bytes = store.files[name].clone();
        self.used.lock().unwrap_or_else(PoisonError::into_inner).insert(name.into(), bytes.clone());
        if let Some((shape, _)) = store.shapes.get(&key) {
            return Ok(shape.clone());
        }
        // The checks run on rayon's threads, which must not be waited for under a lock.
        drop(store);
        let shape = import::shape(name, &bytes, &key.1, &mut notes)?;
        self.store().shapes.insert(key, (shape.clone(), notes));
        Ok(shape)
    }
}
