//! Cheap facts gathered before the heap analysis (Guo, chapter 6).
//!
//! One query digests the whole project. Everyone else reads it through the small queries here, so
//! that an edit reaches only the functions whose part of it changed.

mod flow;
mod operands;
mod points_to;
mod project;
mod tested;
mod uses;
mod walks;

pub(crate) use flow::Flow;
pub(crate) use project::Outline;
use project::program;

pub(crate) use tested::{NullTest, null_test};
pub(crate) use walks::{Stop, Walk};

use crate::db::Db;
use crate::ir::{self, Layout, Symbol};

#[salsa::interned]
pub(crate) struct Key<'db> {
    #[returns(copy)]
    pub symbol: Symbol,
}

pub(crate) fn sort<T: Ord>(items: &mut Vec<T>) {
    items.sort_unstable();
    items.dedup();
}

/// `None` unless the function has a body that could be lowered.
pub(crate) fn flow(db: &dyn Db, function: Symbol) -> Option<&Flow> {
    #[salsa::tracked(returns(as_ref))]
    fn flow<'db>(db: &'db dyn Db, key: Key<'db>) -> Option<Flow> {
        Some(Flow::of(&*ir::function(db, key.symbol(db))?.ok()?))
    }
    flow(db, Key::new(db, function))
}

pub(crate) fn outline(db: &dyn Db, function: Symbol) -> &Outline {
    #[salsa::tracked]
    fn outline<'db>(db: &'db dyn Db, key: Key<'db>) -> Outline {
        program(db).outlines.get(&key.symbol(db)).cloned().unwrap_or_default()
    }
    outline(db, Key::new(db, function))
}

/// The functions that may call this one.
pub(crate) fn callers(db: &dyn Db, function: Symbol) -> &[Symbol] {
    #[salsa::tracked(returns(deref))]
    fn callers<'db>(db: &'db dyn Db, key: Key<'db>) -> Vec<Symbol> {
        let mut callers = program(db).callers.get(&key.symbol(db)).cloned().unwrap_or_default();
        sort(&mut callers);
        callers
    }
    callers(db, Key::new(db, function))
}

/// The functions that may be called, directly or not, from this one, and itself.
pub(crate) fn reachable(db: &dyn Db, function: Symbol) -> rustc_hash::FxHashSet<Symbol> {
    let mut reached = rustc_hash::FxHashSet::from_iter([function]);
    let mut pending = vec![function];
    while let Some(caller) = pending.pop() {
        pending.extend(
            program(db).callees.get(&caller).into_iter().flatten().filter(|callee| reached.insert(**callee)),
        );
    }
    reached
}

/// Whether the project may change a global after its initialiser.
pub(crate) fn is_changed(db: &dyn Db, global: Symbol) -> bool {
    #[salsa::tracked(returns(copy))]
    fn is_changed<'db>(db: &'db dyn Db, key: Key<'db>) -> bool {
        program(db).changed_globals.contains(&key.symbol(db))
    }
    is_changed(db, Key::new(db, global))
}

/// The fields that the project walks along, each with the ways in which those walks stop.
#[salsa::tracked(returns(deref))]
pub(crate) fn walked_fields(db: &dyn Db) -> Vec<(Layout, i64, Stop)> {
    program(db).walked.clone()
}
