//! Which functions each function pointer may hold, by unification (Steensgaard).

use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashMap;

use super::Key;
use super::globals::globals_in;
use super::uses::{IndirectCall, Location, field, uses_in};
use crate::db::{Db, UnitInput};
use crate::ir::{self, Operand, Symbol};
use crate::sets::sort;

#[derive(Default)]
struct Classes {
    ids: FxHashMap<Location, u32>,
    sets: UnionFind<u32>,
}

impl Classes {
    fn of(&mut self, location: Location) -> u32 {
        let id = *self.ids.entry(location).or_insert_with(|| self.sets.new_set());
        self.sets.find_mut(id)
    }

    fn unify(&mut self, left: Location, right: Location) -> bool {
        let (left, right) = (self.of(left), self.of(right));
        self.sets.union(left, right)
    }
}

/// By register: the functions that a call through it may reach.
type Targets = Vec<(u32, Vec<Symbol>)>;

/// How function pointers move through a unit.
#[derive(Debug, Default, PartialEq, Eq)]
struct Constraints {
    flows: Vec<(Location, Location)>,
    addresses: Vec<(Location, Symbol)>,
    calls: Vec<(Symbol, IndirectCall)>,
}

#[salsa::tracked]
fn constraints(db: &dyn Db, unit: UnitInput) -> Constraints {
    let mut found = Constraints::default();
    for (function, uses) in uses_in(db, unit) {
        found.flows.extend(&uses.flows);
        found.addresses.extend(&uses.addresses);
        found.calls.extend(uses.indirect_calls.iter().map(|call| (function, call.clone())));
    }
    for global in globals_in(db, unit).iter().filter_map(|&symbol| ir::global(db, symbol)) {
        for cell in global.initial.iter().flatten() {
            if let Some((Operand::Function(function), _)) = cell.value {
                found.addresses.extend([
                    (field(global.layout, cell.offset as i64), function),
                    (Location::Global(global.symbol), function),
                ]);
            }
        }
    }
    found
}

#[salsa::tracked]
pub(super) fn indirect_targets(db: &dyn Db) -> FxHashMap<Symbol, Targets> {
    let units: Vec<&Constraints> = db.project().units(db).iter().map(|&unit| constraints(db, unit)).collect();
    let mut classes = Classes::default();
    for &(left, right) in units.iter().flat_map(|unit| &unit.flows) {
        classes.unify(left, right);
    }
    loop {
        let mut held: FxHashMap<u32, Vec<Symbol>> = FxHashMap::default();
        for &(location, function) in units.iter().flat_map(|unit| &unit.addresses) {
            held.entry(classes.of(location)).or_default().push(function);
        }
        held.values_mut().for_each(sort);
        let (mut found, mut changed) = (FxHashMap::<Symbol, Targets>::default(), false);
        for (caller, (register, args)) in units.iter().flat_map(|unit| &unit.calls) {
            let targets =
                held.get(&classes.of(Location::Local(*caller, *register))).cloned().unwrap_or_default();
            for &target in &targets {
                for &(index, arg) in args {
                    changed |= classes.unify(Location::Local(target, index), arg);
                }
            }
            found.entry(*caller).or_default().push((*register, targets));
        }
        if !changed {
            return found;
        }
    }
}

pub(crate) fn targets(db: &dyn Db, function: Symbol) -> &Targets {
    #[salsa::tracked]
    fn targets<'db>(db: &'db dyn Db, key: Key<'db>) -> Targets {
        indirect_targets(db).get(&key.symbol(db)).cloned().unwrap_or_default()
    }
    targets(db, Key::new(db, function))
}
