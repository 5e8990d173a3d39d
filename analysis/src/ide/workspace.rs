//! The project as it changes, and questions about one moment of it.
#![allow(unused_variables)]

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::api::*;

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

/// The workspace changed while the question was being answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cancelled;

/// Every change cancels the questions under way, and waits until each `Snapshot` is dropped.
#[derive(Default)]
pub struct Workspace {}

impl Workspace {
    /// The units are one project: calls between them resolve.
    pub fn set_units(&mut self, units: Vec<Unit>) {}
    pub fn set_options(&mut self, options: Options) {}
    /// An editor's text for `path`, which need not exist; `None` goes back to the disk.
    pub fn set_buffer(&mut self, path: &Path, text: Option<String>) {}
    /// `path` was changed, added or deleted on disk.
    pub fn file_changed(&mut self, path: &Path) {}
    pub fn snapshot(&self) -> Snapshot {
        Snapshot {}
    }
}

/// Questions need a thread with a stack of `STACK_BYTES`. Offsets are bytes of `text`.
#[derive(Clone)]
pub struct Snapshot {}

pub const STACK_BYTES: usize = 512 << 20;

impl Snapshot {
    /// The file decoded to UTF-8 without a byte-order mark, line ends as saved; or why it is not
    /// readable C (missing, binary, C++, too large).
    pub fn text(&self, path: &Path) -> Result<Result<Arc<str>, String>, Cancelled> {
        Ok(std::fs::read_to_string(path).map(Arc::from).map_err(|error| error.to_string()))
    }
    /// The files that a unit includes, directly or not.
    pub fn includes(&self, unit: &Path) -> Result<Vec<PathBuf>, Cancelled> {
        Ok(Vec::new())
    }
    /// For a unit, or a header that one includes.
    pub fn report(&self, path: &Path) -> Result<FileReport, Cancelled> {
        Ok(FileReport { verdict: Verdict::Unknown, findings: vec![], functions: vec![], notes: vec![] })
    }
    /// Every loop and run of calls in the file. Costs more than `report`.
    pub fn sites(&self, path: &Path) -> Result<Vec<Site>, Cancelled> {
        Ok(Vec::new())
    }
    /// On a pointer, a loop's keyword or a function's name.
    pub fn hover(&self, path: &Path, offset: u32) -> Result<Option<Hover>, Cancelled> {
        Ok(None)
    }
    /// A word or two on the shape of each pointer that is declared in the range.
    pub fn shape_hints(&self, path: &Path, start: u32, end: u32) -> Result<Vec<Note>, Cancelled> {
        Ok(Vec::new())
    }
    /// The whole heap before the statement at `offset`.
    pub fn picture(&self, path: &Path, offset: u32) -> Result<Option<Picture>, Cancelled> {
        Ok(None)
    }
    /// The heap after each step of the trace of `report(path).findings[finding]`.
    pub fn trace_pictures(&self, path: &Path, finding: usize) -> Result<Vec<Picture>, Cancelled> {
        Ok(Vec::new())
    }
    pub fn actions(&self, path: &Path, start: u32, end: u32) -> Result<Vec<Action>, Cancelled> {
        Ok(Vec::new())
    }
}
