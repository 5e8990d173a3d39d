//! `HEAPSHAPE_TRACE=name` prints each step of the analysis of that function to standard error. Commas
//! separate several names.

use std::sync::LazyLock;

use crate::ir::Symbol;

static TRACED: LazyLock<Option<String>> = LazyLock::new(|| std::env::var("HEAPSHAPE_TRACE").ok());

pub(crate) fn trace(function: Symbol, line: impl FnOnce() -> String) {
    if TRACED.as_deref().is_some_and(|names| names.split(',').any(|name| name == function.name.as_str())) {
        eprintln!("{}", line());
    }
}
