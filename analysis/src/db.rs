//! The incremental database and its inputs: the units, the options and the text of files.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use rustc_hash::FxHashMap;
use salsa::{Durability, Setter};

/// A C file to analyse, with the compiler flags that matter (`-I`, `-D`, `-U`, `-include`,
/// `-isystem`, `-iquote`, `-std`, `-m32`, ...), their paths absolute. Others are ignored.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unit {
    pub path: PathBuf,
    pub flags: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Options {
    pub assume_alloc_succeeds: bool,
    pub report_unchecked_alloc: bool,
    /// Scales every step budget; 100 is the default.
    pub budget_percent: u32,
    /// Functions without a body that behave as `malloc` and `free` do.
    pub allocators: Vec<String>,
    pub deallocators: Vec<String>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            assume_alloc_succeeds: false,
            report_unchecked_alloc: false,
            budget_percent: 100,
            allocators: Vec::new(),
            deallocators: Vec::new(),
        }
    }
}

/// What a function without a body does. Arguments count from 1. What is left unsaid is as the function's
/// declaration suggests.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Behaviour {
    /// Whether it returns a block for the caller to free.
    pub allocates: Option<bool>,
    pub frees: Vec<usize>,
    /// It may write through these, or hold on to them.
    pub keeps: Vec<usize>,
    pub reads: Vec<usize>,
}

impl Behaviour {
    /// As many as C promises that a call may have. Greater numbers are ignored.
    pub const MOST_ARGUMENTS: usize = 127;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Contents {
    Text(Arc<str>),
    Missing,
    /// Why, as the end of a sentence that starts with the file's name.
    Unreadable(String),
}

#[salsa::input]
pub(crate) struct File {
    pub contents: Contents,
}

#[salsa::input(debug)]
pub(crate) struct UnitInput {
    pub path: Arc<Path>,
    pub flags: Vec<String>,
}

#[salsa::input]
pub(crate) struct Project {
    /// Sorted by path.
    pub units: Vec<UnitInput>,
    pub options: Options,
    pub functions: BTreeMap<String, Behaviour>,
}

/// Every file read so far. The preprocessor, which cannot hold the database, reads from here, and
/// its caller then records the reads with `Db::contents`.
#[derive(Debug)]
pub(crate) struct Files {
    known: Mutex<FxHashMap<PathBuf, KnownFile>>,
    read: fn(&Path) -> Contents,
}

struct KnownFile {
    contents: Contents,
    input: Option<File>,
    in_editor: bool,
}

impl std::fmt::Debug for KnownFile {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.contents.fmt(formatter)
    }
}

impl Files {
    pub fn untracked(&self, path: &Path) -> Contents {
        self.with(path, |file| file.contents.clone())
    }

    fn with<T>(&self, path: &Path, action: impl FnOnce(&mut KnownFile) -> T) -> T {
        if let Some(file) = self.lock().get_mut(path) {
            return action(file);
        }
        let file = KnownFile { contents: (self.read)(path), input: None, in_editor: false };
        action(self.lock().entry(path.to_owned()).or_insert(file))
    }

    fn lock(&self) -> std::sync::MutexGuard<'_, FxHashMap<PathBuf, KnownFile>> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[salsa::db]
pub(crate) trait Db: salsa::Database {
    fn project(&self) -> Project;
    fn options(&self) -> &Options;
    fn files(&self) -> &Files;
    fn contents(&self, path: &Path) -> &Contents;
}

#[salsa::db]
#[derive(Clone)]
pub(crate) struct Database {
    storage: salsa::Storage<Self>,
    project: OnceLock<Project>,
    files: Arc<Files>,
    /// How many units `claim_unit` has given out.
    claimed: Arc<AtomicUsize>,
    #[cfg(test)]
    executed: Arc<Mutex<Vec<salsa::DatabaseKeyIndex>>>,
    /// The query that panics, counted as in `take_executed`.
    #[cfg(test)]
    pub doomed: Arc<AtomicUsize>,
}

#[salsa::db]
impl salsa::Database for Database {}

#[salsa::db]
impl Db for Database {
    fn project(&self) -> Project {
        *self.project.get().expect("made with the database")
    }

    fn options(&self) -> &Options {
        self.project().options(self)
    }

    fn files(&self) -> &Files {
        &self.files
    }

    fn contents(&self, path: &Path) -> &Contents {
        self.file(path).contents(self)
    }
}

// Only editor buffers have low durability, so that typing does not revalidate the other units.
pub(crate) const ON_DISK: Durability = Durability::MEDIUM;

impl Database {
    /// `read` loads a file from the disk.
    pub fn new(read: fn(&Path) -> Contents) -> Self {
        #[cfg(test)]
        let (executed, doomed) = (Arc::new(Mutex::new(Vec::new())), Arc::new(AtomicUsize::new(usize::MAX)));
        #[cfg(test)]
        let storage = salsa::Storage::new(Some(Box::new({
            let (executed, doomed) = (Arc::clone(&executed), Arc::clone(&doomed));
            move |event| {
                if let salsa::EventKind::WillExecute { database_key } = event.kind {
                    executed.lock().unwrap().push(database_key);
                    let earlier = executed.lock().unwrap().len() - 1;
                    assert!(earlier != doomed.load(Ordering::Relaxed), "on purpose");
                }
            }
        })));
        #[cfg(not(test))]
        let storage = salsa::Storage::default();
        let db = Self {
            storage,
            project: OnceLock::new(),
            files: Arc::new(Files { known: Mutex::default(), read }),
            claimed: Arc::default(),
            #[cfg(test)]
            executed,
            #[cfg(test)]
            doomed,
        };
        db.project.get_or_init(|| {
            Project::builder(Vec::new(), Options::default(), BTreeMap::new()).durability(ON_DISK).new(&db)
        });
        db
    }

    fn file(&self, path: &Path) -> File {
        self.files.with(path, |file| {
            *file
                .input
                .get_or_insert_with(|| File::builder(file.contents.clone()).durability(ON_DISK).new(self))
        })
    }

    pub fn set_units(&mut self, mut units: Vec<Unit>) {
        units.sort_by(|left, right| left.path.cmp(&right.path));
        units.dedup_by(|later, earlier| later.path == earlier.path);
        let old = self.project().units(self).clone();
        let mut inputs = Vec::with_capacity(units.len());
        for Unit { path, flags } in units {
            inputs.push(match old.binary_search_by(|unit| (**unit.path(self)).cmp(&path)) {
                Ok(index) => {
                    if *old[index].flags(self) != flags {
                        old[index].set_flags(self).to(flags);
                    }
                    old[index]
                }
                Err(_) => UnitInput::builder(path.into(), flags).durability(ON_DISK).new(self),
            });
        }
        if inputs != old {
            self.project().set_units(self).to(inputs);
            self.claimed = Arc::default();
        }
    }

    /// Each unit once, among all clones, after the list of units has changed.
    pub fn claim_unit(&self) -> Option<UnitInput> {
        self.project().units(self).get(self.claimed.fetch_add(1, Ordering::Relaxed)).copied()
    }

    /// The units whose own text comes from an editor.
    pub fn units_in_editor(&self) -> Vec<UnitInput> {
        let (known, units) = (self.files.lock(), self.project().units(self).iter().copied());
        units.filter(|unit| known.get(&**unit.path(self)).is_some_and(|file| file.in_editor)).collect()
    }

    pub fn set_options(&mut self, options: Options) {
        if *self.options() != options {
            self.project().set_options(self).to(options);
        }
    }

    pub fn set_functions(&mut self, functions: BTreeMap<String, Behaviour>) {
        if *self.project().functions(self) != functions {
            self.project().set_functions(self).to(functions);
        }
    }

    /// `None` goes back to the disk.
    pub fn set_buffer(&mut self, path: &Path, buffer: Option<Contents>) {
        let in_editor = buffer.is_some();
        let contents = buffer.unwrap_or_else(|| (self.files.read)(path));
        let file = self.file(path);
        if *file.contents(self) != contents {
            let durability = if in_editor { Durability::LOW } else { ON_DISK };
            // This waits for every reader, so none sees the table change under it.
            file.set_contents(self).with_durability(durability).to(contents.clone());
        }
        self.files.with(path, |file| (file.contents, file.in_editor) = (contents, in_editor));
    }

    /// Reads a file again, or every known file in a folder.
    pub fn reload(&mut self, changed: &Path) {
        let stale: Vec<PathBuf> = (self.files.lock().iter())
            .filter(|(path, file)| !file.in_editor && path.starts_with(changed))
            .map(|(path, _)| path.clone())
            .collect();
        for path in stale {
            self.set_buffer(&path, None);
        }
    }

    /// The names of the queries that ran since the last call.
    #[cfg(test)]
    pub fn take_executed(&self) -> Vec<String> {
        let keys = std::mem::take(&mut *self.executed.lock().unwrap());
        let name = |key: salsa::DatabaseKeyIndex| {
            salsa::Database::ingredient_debug_name(self, key.ingredient_index())
        };
        keys.into_iter().map(|key| name(key).into_owned()).collect()
    }
}
