//! Which variables of static storage keep the values that they were defined with.

use rustc_hash::FxHashSet;

use super::Key;
use super::uses::uses_in;
use crate::db::{Db, UnitInput};
use crate::ir::{self, Operand, Symbol};
use crate::sets::sort;

/// The variables that a unit defines or mentions, static locals among them.
#[salsa::tracked(returns(deref))]
pub(crate) fn globals_in(db: &dyn Db, unit: UnitInput) -> Vec<Symbol> {
    let mentioned = uses_in(db, unit).flat_map(|(_, uses)| &uses.globals);
    let mut globals = mentioned.chain(&ir::unit_symbols(db, unit).globals).copied().collect();
    sort(&mut globals);
    globals
}

/// The variables that this one starts out pointing at.
pub(super) fn initial_targets(db: &dyn Db, global: Symbol) -> impl Iterator<Item = Symbol> {
    let cells = ir::global(db, global).into_iter().flat_map(|global| global.initial.iter().flatten());
    cells.filter_map(|cell| if let (Operand::Global(target), _) = cell.value? { Some(target) } else { None })
}

#[salsa::tracked(returns(deref))]
fn changed_in(db: &dyn Db, unit: UnitInput) -> Vec<Symbol> {
    let written = uses_in(db, unit).flat_map(|(_, uses)| uses.changed_globals.iter().copied());
    let exposed = globals_in(db, unit).iter().flat_map(|&global| initial_targets(db, global));
    let mut changed = written.chain(exposed).collect();
    sort(&mut changed);
    changed
}

#[salsa::tracked]
fn changed(db: &dyn Db) -> FxHashSet<Symbol> {
    db.project().units(db).iter().flat_map(|&unit| changed_in(db, unit)).copied().collect()
}

/// Whether the project may change a global after its initialiser.
pub(crate) fn is_changed(db: &dyn Db, global: Symbol) -> bool {
    #[salsa::tracked(returns(copy))]
    fn is_changed<'db>(db: &'db dyn Db, key: Key<'db>) -> bool {
        changed(db).contains(&key.symbol(db))
    }
    is_changed(db, Key::new(db, global))
}
