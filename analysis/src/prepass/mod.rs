//! Cheap facts gathered before the heap analysis (Guo, chapter 6).
//!
//! Each fact about the whole project has three queries: one digests a unit, one combines the units,
//! and a small one answers for a single function. An edit so costs time in proportion to its own
//! file, and reaches only the functions whose answer changed.

mod calls;
mod drained;
mod flow;
mod footprint;
mod globals;
mod known;
mod operands;
mod points_to;
mod slice;
mod tested;
#[cfg(test)]
mod tests;
mod uses;
mod walked;
mod walks;

pub(crate) use calls::{callers, component, is_small, members, reachable};
pub(crate) use flow::Flow;
pub(crate) use footprint::{Footprint, footprint};
pub(crate) use globals::{globals_in, is_changed};
pub(crate) use known::{Known, Status, known_at};
pub(crate) use points_to::targets;
pub(crate) use slice::{Slice, slice};
pub(crate) use tested::{NullTest, null_test};
pub(crate) use walked::walked_fields;
pub(crate) use walks::{Stop, Walk};

use crate::db::Db;
use crate::ir::{self, Symbol};

#[salsa::interned]
pub(crate) struct Key<'db> {
    #[returns(copy)]
    pub symbol: Symbol,
}

/// `None` unless the function has a body that could be lowered.
pub(crate) fn flow(db: &dyn Db, function: Symbol) -> Option<&Flow> {
    #[salsa::tracked(returns(as_ref))]
    fn flow<'db>(db: &'db dyn Db, key: Key<'db>) -> Option<Flow> {
        Some(Flow::of(ir::function(db, key.symbol(db))?.ok()?))
    }
    flow(db, Key::new(db, function))
}
