//! Which functions each function pointer may hold, by following copies one way (Andersen).
//!
//! Unification would be cheaper, but two hooks that are copied to one place would then share targets.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Key;
use super::globals::globals_in;
use super::uses::{IndirectCall, Location, field, uses_in};
use crate::db::{Db, UnitInput};
use crate::ir::{self, Operand, Passed, Symbol};
use crate::sets::sort;

/// By register: the functions that a call through it may reach.
type Targets = Vec<(u32, Vec<Symbol>)>;

/// How function pointers move through a unit.
#[derive(Debug, Default, PartialEq, Eq)]
struct Constraints {
    /// To and from.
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
        let whole = Location::Global(global.symbol);
        for cell in global.initial.iter().flatten() {
            match cell.value {
                Some((Operand::Function(function), _)) => {
                    found.addresses.push((whole, function));
                    let member = global.layout.fields.iter().any(is_in_record);
                    found
                        .addresses
                        .extend(member.then(|| (field(global.layout, cell.offset as i64), function)));
                }
                Some((Operand::Global(target), _)) => found.flows.extend(exposure_of_global(db, target)),
                _ => {}
            }
        }
    }
    found
}

fn is_in_record(field: &ir::Field) -> bool {
    !field.name.trim_matches(['[', ']']).is_empty()
}

/// Whether it is a function pointer, or an array of them.
pub(super) fn is_hook(layout: ir::Layout) -> bool {
    matches!(&layout.fields[..], [only] if matches!(only.scalar, ir::Scalar::FunctionPointer { .. }) && !is_in_record(only))
}

/// The flows by which a global is read and written once its address is taken.
pub(super) fn exposure_of_global(db: &dyn Db, symbol: Symbol) -> impl Iterator<Item = (Location, Location)> {
    let (global, whole) =
        (ir::global(db, symbol).filter(|global| is_hook(global.layout)), Location::Global(symbol));
    let written = global.filter(|global| !global.constant).map(|_| (whole, Location::Elsewhere));
    global.map(|_| (Location::Elsewhere, whole)).into_iter().chain(written)
}

#[derive(Debug, PartialEq, Eq)]
struct Parameters {
    /// For each, whether it is an address rather than a number.
    addresses: Vec<bool>,
    variadic: bool,
}

#[salsa::tracked(returns(as_ref))]
fn parameters<'db>(db: &'db dyn Db, key: Key<'db>) -> Option<Parameters> {
    let Some(function) = ir::function(db, key.symbol(db)) else {
        let prototype = ir::prototype(db, key.symbol(db))?;
        let returned = matches!(prototype.result, Passed::Record(_)).then_some(true);
        let declared = prototype.params.iter().map(|param| *param != Passed::Number);
        return Some(Parameters {
            addresses: returned.into_iter().chain(declared).collect(),
            variadic: prototype.variadic,
        });
    };
    let function = function.ok()?;
    let is_address =
        |param| super::uses::is_address(function, Operand::Local(ir::LocalId(param))) == Some(true);
    Some(Parameters {
        addresses: (0..function.params).map(is_address).collect(),
        variadic: function.variadic,
    })
}

fn fits(db: &dyn Db, target: Symbol, call: &IndirectCall) -> bool {
    parameters(db, Key::new(db, target)).is_none_or(|Parameters { addresses, variadic }| {
        let (given, needed) = (call.addresses.len(), addresses.len());
        (given == needed || given > needed && *variadic)
            && call
                .addresses
                .iter()
                .zip(addresses)
                .all(|(given, needed)| given.is_none_or(|is| is == *needed))
    })
}

/// A function that a location may hold.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Held {
    function: Symbol,
    /// It came through a location that stands for many, so it may be meant for a call of another type.
    is_mixed: bool,
}

#[derive(Default)]
struct Solver {
    held: FxHashMap<Location, FxHashSet<Held>>,
    copied_to: FxHashMap<Location, FxHashSet<Location>>,
    pending: Vec<(Location, Held)>,
}

impl Solver {
    fn add(&mut self, to: Location, held: Held) {
        let is_mixed = held.is_mixed || matches!(to, Location::Field(_) | Location::Elsewhere);
        let held = Held { is_mixed, ..held };
        if self.held.entry(to).or_default().insert(held) {
            self.pending.push((to, held));
        }
    }

    fn connect(&mut self, to: Location, from: Location) {
        if self.copied_to.entry(from).or_default().insert(to) {
            self.held.get(&from).cloned().into_iter().flatten().for_each(|held| self.add(to, held));
        }
    }
}

#[salsa::tracked]
pub(super) fn indirect_targets(db: &dyn Db) -> FxHashMap<Symbol, Targets> {
    let units: Vec<&Constraints> = db.project().units(db).iter().map(|&unit| constraints(db, unit)).collect();
    let mut solver = Solver::default();
    units.iter().flat_map(|unit| &unit.flows).for_each(|&(to, from)| solver.connect(to, from));
    for &(to, function) in units.iter().flat_map(|unit| &unit.addresses) {
        solver.add(to, Held { function, is_mixed: false });
    }
    let mut calls = FxHashMap::<Location, Vec<&IndirectCall>>::default();
    for (caller, call) in units.iter().flat_map(|unit| &unit.calls) {
        calls.entry(Location::Local(*caller, call.register)).or_default().push(call);
    }
    let mut reached = FxHashMap::<Location, Vec<Symbol>>::default();
    while let Some((from, held)) = solver.pending.pop() {
        solver.copied_to.get(&from).cloned().into_iter().flatten().for_each(|to| solver.add(to, held));
        let through = calls.get(&from).into_iter().flatten();
        for call in through.filter(|call| !held.is_mixed || fits(db, held.function, call)) {
            reached.entry(from).or_default().push(held.function);
            for &(index, arg) in &call.functions {
                solver.connect(Location::Local(held.function, index), arg);
            }
            call.result.into_iter().for_each(|to| solver.connect(to, Location::Result(held.function)));
        }
    }
    let mut found = FxHashMap::<Symbol, Targets>::default();
    for (caller, call) in units.iter().flat_map(|unit| &unit.calls) {
        let mut targets = reached.get(&Location::Local(*caller, call.register)).cloned().unwrap_or_default();
        sort(&mut targets);
        found.entry(*caller).or_default().push((call.register, targets));
    }
    found
}

pub(crate) fn targets(db: &dyn Db, function: Symbol) -> &Targets {
    #[salsa::tracked]
    fn targets<'db>(db: &'db dyn Db, key: Key<'db>) -> Targets {
        indirect_targets(db).get(&key.symbol(db)).cloned().unwrap_or_default()
    }
    targets(db, Key::new(db, function))
}
