//! The project as it changes, and questions about one moment of it.

use std::collections::BTreeMap;
use std::panic::AssertUnwindSafe;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rayon::prelude::*;

use super::api::*;
use super::{actions, hover, report, sites, suggestions, survey, trace, types};
pub use crate::db::{Behaviour, Options, Unit};
use crate::db::{Database, Db};
use crate::ir::{self, Pins};
use crate::{source, syntax};

/// The workspace changed while the question was being answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cancelled;

/// Every change cancels the questions under way, and waits until each `Snapshot` is dropped.
pub struct Workspace {
    db: Database,
    pins: Pins,
}

impl Default for Workspace {
    fn default() -> Self {
        let db = Database::new(source::read_file);
        Self { pins: Pins::install(&db), db }
    }
}

impl Workspace {
    /// The units are one project: calls between them resolve.
    pub fn set_units(&mut self, units: Vec<Unit>) {
        self.db.set_units(units);
        self.renew_pins();
    }
    pub fn set_options(&mut self, options: Options) {
        self.db.set_options(options);
    }
    /// What functions without a body do, by name. This goes before all else that is known of them.
    pub fn set_functions(&mut self, functions: BTreeMap<String, Behaviour>) {
        self.db.set_functions(functions);
    }
    /// An editor's text for `path`, which need not exist; `None` goes back to the disk.
    pub fn set_buffer(&mut self, path: &Path, text: Option<String>) {
        self.db.set_buffer(path, text.as_deref().map(source::buffer_contents));
        self.renew_pins();
    }
    /// `path` was changed, added or deleted on disk.
    pub fn file_changed(&mut self, path: &Path) {
        self.db.reload(path);
        self.renew_pins();
    }
    pub fn snapshot(&self) -> Snapshot {
        Snapshot { db: self.db.clone() }
    }

    fn renew_pins(&mut self) {
        let mut units = self.db.units_in_editor();
        // Where all is being edited there is nothing to spare.
        if units.len() == self.db.project().units(&self.db).len() {
            units.clear();
        }
        if survey::contained(|| self.pins.renew(&mut self.db, &units)).is_err() {
            self.pins.renew(&mut self.db, &[]);
        }
    }
}

/// Questions need a thread with a stack of `STACK_BYTES`. Offsets are bytes of `text`.
#[derive(Clone)]
pub struct Snapshot {
    db: Database,
}

pub const STACK_BYTES: usize = 512 << 20;
const FUNCTIONS_AT_ONCE: usize = 4;

impl Snapshot {
    /// For a question that may need the whole project.
    pub(crate) fn ask<T>(&self, question: impl FnOnce(&Database) -> T) -> Result<T, Cancelled> {
        self.catch(|db| {
            syntax::help_preprocess(db);
            question(db)
        })
    }

    /// The one place where the unwinding of a cancelled query becomes a value.
    fn catch<T>(&self, question: impl FnOnce(&Database) -> T) -> Result<T, Cancelled> {
        salsa::Cancelled::catch(AssertUnwindSafe(|| question(&self.db))).map_err(|_| Cancelled)
    }
    /// The file decoded to UTF-8 without a byte-order mark, line ends as saved; or why it is not
    /// readable C (missing, binary, C++, too large).
    pub fn text(&self, path: &Path) -> Result<Result<Arc<str>, String>, Cancelled> {
        self.catch(|db| source::text(db, path))
    }
    /// The files that a unit includes, directly or not.
    pub fn includes(&self, unit: &Path) -> Result<Vec<PathBuf>, Cancelled> {
        self.catch(|db| {
            let unit = syntax::unit_showing(db, unit).filter(|found| **found.path(db) == *unit);
            unit.map(|unit| syntax::includes(db, unit).clone()).unwrap_or_default()
        })
    }
    /// For a unit, or a header that one includes.
    pub fn report(&self, path: &Path) -> Result<FileReport, Cancelled> {
        self.ask(|db| report::report(db, path))
    }
    /// Every loop and run of calls in the file. Costs more than `report`.
    pub fn sites(&self, path: &Path) -> Result<Vec<Site>, Cancelled> {
        self.ask(|db| sites::sites(db, &ir::definitions(db, path)))
    }
    /// `report`, and `sites` if wanted, with the functions shared among the threads of rayon's pool.
    pub fn check(&self, path: &Path, with_sites: bool) -> Result<(FileReport, Vec<Site>), Cancelled> {
        let definitions = self.ask(|db| ir::definitions(db, path))?;
        let examine = |snapshot: &mut Self, part: &[_]| {
            snapshot.catch(|db| {
                (survey::survey(db, path, part), if with_sites { sites::sites(db, part) } else { Vec::new() })
            })
        };
        let parts = definitions.par_chunks(FUNCTIONS_AT_ONCE).map_with(self.clone(), examine);
        let (surveys, sites): (Vec<_>, Vec<Vec<_>>) = parts.collect::<Result<_, _>>()?;
        Ok((self.catch(|db| report::report_from(db, path, surveys))?, sites.concat()))
    }
    /// Each record with pointer fields and each global pointer, in the order of the files.
    pub fn types(&self) -> Result<Vec<TypeReport>, Cancelled> {
        self.ask(|db| types::types(db))
    }
    /// On a pointer, a loop's keyword, or the name of a function, a record, a field or a global.
    pub fn hover(&self, path: &Path, offset: u32) -> Result<Option<Hover>, Cancelled> {
        self.ask(|db| hover::hover(db, path, offset))
    }
    /// A word or two on the shape of each pointer that is declared in the range.
    pub fn shape_hints(&self, path: &Path, start: u32, end: u32) -> Result<Vec<Note>, Cancelled> {
        self.ask(|db| hover::shape_hints(db, path, start, end))
    }
    /// The whole heap before the statement at `offset`.
    pub fn picture(&self, path: &Path, offset: u32) -> Result<Option<Picture>, Cancelled> {
        self.ask(|db| hover::picture(db, path, offset))
    }
    /// The heap after each step of the trace of `report(path).findings[finding]`.
    pub fn trace_pictures(&self, path: &Path, finding: usize) -> Result<Vec<Picture>, Cancelled> {
        self.ask(|db| trace::pictures(db, path, finding))
    }
    pub fn actions(&self, path: &Path, start: u32, end: u32) -> Result<Vec<Action>, Cancelled> {
        self.ask(|db| actions::actions(db, path, start, end))
    }
    /// What might be said of each function that is called in the range, has no body, and is only guessed at.
    pub fn suggestions(&self, path: &Path, start: u32, end: u32) -> Result<Vec<Suggestion>, Cancelled> {
        self.ask(|db| suggestions::suggestions(db, path, start, end))
    }
}
