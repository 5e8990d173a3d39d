//! Files, compile flags and preprocessing.

use std::path::Path;
use std::sync::Arc;

/// A byte range in the UTF-8 text of a file. Code from a macro has the range of the macro's use,
/// unless it was spelled in one of the arguments.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    pub path: Arc<Path>,
    pub start: u32,
    pub end: u32,
}
