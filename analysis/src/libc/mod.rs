//! What the functions of the C library do with their arguments.

mod format;
mod guess;
mod model;
mod table;
#[cfg(test)]
mod tests;

pub(crate) use format::{Conversion, Format};
pub(crate) use model::*;
pub(crate) use table::{control, succeeds_with};

use crate::db::Db;
use crate::ir::Symbol;

/// What a call of a function without a body is taken to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Outside {
    pub model: Model,
    /// Only its prototype and its attributes speak for the model.
    pub is_guessed: bool,
}

#[salsa::interned]
struct Key<'db> {
    #[returns(copy)]
    symbol: Symbol,
}

/// The settings go before the C library, and that before the function's declarations.
pub(crate) fn outside(db: &dyn Db, function: Symbol) -> Outside {
    #[salsa::tracked(returns(copy))]
    fn guessed<'db>(db: &'db dyn Db, key: Key<'db>) -> Model {
        guess::guess(db, key.symbol(db))
    }
    let known = model_of(db, function);
    Outside {
        model: known.unwrap_or_else(|| guessed(db, Key::new(db, function))),
        is_guessed: known.is_none(),
    }
}

/// The model of a function without a body, unless it would be a guess.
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
