//! What the functions of the C library do with their arguments.

mod format;
mod model;
mod table;

pub(crate) use format::{Conversion, Format};
pub(crate) use model::*;

use crate::db::Db;
use crate::ir::Symbol;

/// The model of a function without a body, with those that the user named as allocators.
pub(crate) fn model_of(db: &dyn Db, function: Symbol) -> Option<Model> {
    let named = |names: &[String]| names.iter().any(|name| *name == **function.name);
    if named(&db.options().allocators) {
        let result = Returns::Allocation { size: Extent::Unknown, contents: Contents::Opaque };
        Some(Model { params: &[], rest: Param::Value, result, state: Hidden::None })
    } else if named(&db.options().deallocators) {
        table::model("free")
    } else {
        table::model(&function.name)
    }
}

/// What a call of a function without a body is taken to do.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Outside {
    pub model: Model,
    /// Only its prototype and its attributes speak for the model.
    pub is_guessed: bool,
}

pub(crate) fn outside(db: &dyn Db, function: Symbol) -> Outside {
    let state = Hidden::State("a function without a body");
    let guess = Model { params: &[], rest: Param::Keeps, result: Returns::Foreign(Null::Allowed), state };
    let known = model_of(db, function);
    Outside { model: known.unwrap_or(guess), is_guessed: known.is_none() }
}

/// The argument through which a function stores a block for its caller to free.
pub(crate) fn allocates_through(name: &str) -> Option<usize> {
    let plain = name.trim_start_matches("__").trim_end_matches("_chk");
    matches!(plain, "asprintf" | "vasprintf" | "posix_memalign" | "getline" | "getdelim").then_some(0)
}

/// Whether the C library defines a variable of this name.
pub(crate) fn is_variable(name: &str) -> bool {
    matches!(
        name,
        "stdin"
            | "stdout"
            | "stderr"
            | "__stdinp"
            | "__stdoutp"
            | "__stderrp"
            | "environ"
            | "optarg"
            | "optind"
            | "optopt"
            | "opterr"
    )
}
