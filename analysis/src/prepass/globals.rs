//! Which variables of static storage keep the values that they were defined with.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Key;
use super::uses::uses_in;
use crate::db::{Db, UnitInput};
use crate::ir::{self, Function, Instr, LocalId, Operand, Rvalue, Symbol, Terminator};
use crate::libc::{self, Param};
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

/// The variables that a function writes, or whose address it lets out of its registers.
pub(super) fn changed_by(db: &dyn Db, function: &Function) -> Vec<Symbol> {
    let (mut made_from, mut pending) = (FxHashMap::<LocalId, Vec<Operand>>::default(), Vec::new());
    for (_, instr) in function.instrs() {
        match *instr {
            Instr::Assign {
                to,
                value:
                    Rvalue::Use(base)
                    | Rvalue::Retype { value: base, .. }
                    | Rvalue::Offset { base, .. }
                    | Rvalue::Element { base, .. },
            } => made_from.entry(to).or_default().push(base),
            Instr::Load { .. } | Instr::Assign { value: Rvalue::Distance { .. }, .. } => {}
            Instr::Copy { to, .. } => pending.push(to.base),
            Instr::Call { to, callee: Operand::Function(callee), ref args }
                if !to.is_some_and(|to| function.is_pointer(Operand::Local(to))) =>
            {
                let written = args.iter().enumerate().filter(|(at, _)| !library_only_reads(db, callee, *at));
                pending.extend(written.map(|(_, arg)| *arg));
            }
            _ => pending.extend(instr.operands()),
        }
    }
    let returned = |block: &ir::Block| if let Terminator::Return(value) = block.end { value } else { None };
    pending.extend(function.blocks.iter().filter_map(returned));
    let mut changed = Vec::new();
    while let Some(operand) = pending.pop() {
        match operand {
            Operand::Global(symbol) => changed.push(symbol),
            Operand::Local(local) => pending.extend(made_from.remove(&local).into_iter().flatten()),
            _ => {}
        }
    }
    changed
}

fn library_only_reads(db: &dyn Db, callee: Symbol, at: usize) -> bool {
    let model = libc::model_of(db, callee).filter(|_| !ir::is_defined(db, callee));
    model.is_some_and(|model| {
        matches!(model.params.get(at), Some(Param::Reads(..) | Param::Format))
            && !model.params.contains(&Param::ReceivesPointerInto(at))
    })
}

#[salsa::tracked(returns(deref))]
fn changed_in(db: &dyn Db, unit: UnitInput) -> Vec<Symbol> {
    let written = uses_in(db, unit).flat_map(|(_, uses)| uses.changed_globals.iter().copied());
    let exposed = globals_in(db, unit).iter().flat_map(|&global| initial_targets(db, global));
    // A function that cannot be read may change each variable that it names.
    let own = ir::unit_symbols(db, unit);
    let unread = uses_in(db, unit).filter(|(_, uses)| uses.is_unread);
    let words: FxHashSet<_> = unread.flat_map(|(function, _)| ir::words_in(db, function)).collect();
    let named = own.globals.iter().copied().filter(|global| words.contains(&global.name));
    let mut changed = written.chain(exposed).chain(named).collect();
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
