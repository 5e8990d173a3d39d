//! Files, compile flags and preprocessing.

mod flags;
mod headers;
mod preamble;
mod preprocess;
mod text;
mod token;

use std::path::Path;
use std::sync::Arc;

pub(crate) use flags::{Flags, Target, unit_flags};
pub(crate) use preamble::Preamble;
pub(crate) use preprocess::{
    Macros, Output, TOO_LARGE, TOO_LARGE_REASON, preprocess_preamble, preprocess_rest,
};
pub(crate) use text::{buffer_contents, read_file, text};
pub(crate) use token::{Name, Position, Token, TokenKind, name};

/// A byte range in the UTF-8 text of a file. Code from a macro has the range of the macro's use,
/// unless it was spelled in one of the arguments.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    pub path: Arc<Path>,
    pub start: u32,
    pub end: u32,
}

#[cfg(test)]
impl crate::db::Database {
    /// A project of editor buffers; those whose names end in `.c` or `.i` are its units.
    pub fn with_files(files: &[(&str, &str)], flags: &[&str]) -> Self {
        let mut db = Self::new(read_file);
        let flags: Vec<String> = flags.iter().map(|flag| flag.to_string()).collect();
        let units = files.iter().filter(|(path, _)| path.ends_with(".c") || path.ends_with(".i"));
        db.set_units(
            units.map(|(path, _)| crate::db::Unit { path: path.into(), flags: flags.clone() }).collect(),
        );
        for (path, text) in files {
            db.edit(path, text);
        }
        db
    }

    pub fn edit(&mut self, path: &str, text: &str) {
        self.set_buffer(Path::new(path), Some(buffer_contents(text)));
    }
}
