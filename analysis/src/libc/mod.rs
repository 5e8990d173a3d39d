//! What the functions of the C library do with their arguments.

mod described;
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
use crate::ir::{self, Symbol};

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
    fn outside<'db>(db: &'db dyn Db, key: Key<'db>) -> Outside {
        let function = key.symbol(db);
        let (listed, behaviour) = (listed(db, function), db.project().functions(db).get(&*function.name));
        let base = listed.unwrap_or_else(|| guess::guess(db, function));
        let describe = |behaviour| described::described(base, behaviour, ir::prototype(db, function));
        Outside {
            model: behaviour.map_or(base, describe),
            is_guessed: listed.is_none() && behaviour.is_none(),
        }
    }
    outside(db, Key::new(db, function))
}

/// The model of a function without a body, unless it would be a guess.
pub(crate) fn model_of(db: &dyn Db, function: Symbol) -> Option<Model> {
    match db.project().functions(db).contains_key(&*function.name) {
        true => Some(outside(db, function).model),
        false => listed(db, function),
    }
}

/// From the lists of allocators and deallocators, or the table of the C library.
fn listed(db: &dyn Db, function: Symbol) -> Option<Model> {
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
