//! The names and texts of files, for turning spans into places that people can read.

use std::cell::RefCell;
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use heapshape_analysis::{Snapshot, Span};
use serde::Serialize;

use super::load::ask;
use crate::lines::{Columns, Lines};
use crate::project::paths;

/// Lines and columns count from 1.
#[derive(Serialize)]
pub struct Place {
    pub path: String,
    pub line: usize,
    pub column: usize,
}

impl std::fmt::Display for Place {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}:{}:{}", self.path, self.line, self.column)
    }
}

pub struct Sources {
    snapshot: Snapshot,
    /// Absolute paths and how the user wrote them; the working directory last.
    spellings: Vec<(PathBuf, PathBuf)>,
    texts: RefCell<HashMap<PathBuf, Rc<Lines>>>,
}

impl Sources {
    pub fn new(snapshot: Snapshot, mut spellings: Vec<(PathBuf, PathBuf)>) -> Self {
        spellings.push((paths::folder(Path::new(".")), PathBuf::new()));
        Self { snapshot, spellings, texts: RefCell::default() }
    }

    pub fn name(&self, path: &Path) -> PathBuf {
        let respelled = self.spellings.iter().find_map(|(absolute, written)| {
            let rest = path.strip_prefix(absolute).ok()?;
            Some(match (rest.as_os_str().is_empty(), written == Path::new(".")) {
                (true, _) => written.clone(),
                (false, true) => rest.to_owned(),
                (false, false) => written.join(rest),
            })
        });
        respelled.unwrap_or_else(|| path.to_owned())
    }

    pub fn lines(&self, path: &Path) -> Rc<Lines> {
        let read = || Rc::new(Lines::new(ask(|| self.snapshot.text(path)).flatten().unwrap_or_default()));
        self.texts.borrow_mut().entry(path.to_owned()).or_insert_with(read).clone()
    }

    pub fn place(&self, span: &Span) -> Place {
        let (line, column) = self.lines(&span.path).position(span.start, Columns::Characters);
        Place { path: self.name(&span.path).display().to_string(), line: line + 1, column: column + 1 }
    }
}
