//! What one function does to the rest of the project. It changes far less often than its text.

use rustc_hash::FxHashSet;

use super::globals::changed_by;
use super::points_to::{exposure_of_global, is_hook};
use super::walks::Stop;
use super::{Flow, Key};
use crate::db::{Db, UnitInput};
use crate::ir::{
    self, Function, Home, Instr, Layout, LocalId, MemberUse, Name, Operand, Place, Rvalue, Scalar, Symbol,
    Terminator,
};
use crate::sets::sort;

/// Somewhere that a value is kept, with all members of one name taken as one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Location {
    Local(Symbol, u32),
    /// Of the calls through a register, by its index.
    Argument(Symbol, u32, u32),
    Result(Symbol),
    Field(Name),
    Global(Symbol),
    /// Memory that is not reached through a record's member.
    Elsewhere,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct IndirectCall {
    pub register: u32,
    /// For each argument, whether it is an address rather than a number; `None` for a constant.
    pub addresses: Vec<Option<bool>>,
    /// The arguments that are function pointers.
    pub functions: Vec<(u32, Location)>,
    /// Where the result goes, if it is a function pointer.
    pub result: Option<Location>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Uses {
    /// Its body could not be lowered.
    pub is_unread: bool,
    pub callees: Vec<Symbol>,
    pub globals: Vec<Symbol>,
    /// Written, or their address is passed to where it may be written through.
    pub changed_globals: Vec<Symbol>,
    /// It stores outside its own locals, or has code without a meaning.
    pub writes: bool,
    /// The offsets at which it loads or copies pointers; `None` if they vary.
    pub followed: Option<Vec<i64>>,
    pub walked: Vec<(Layout, i64, Stop)>,
    /// Copies of function pointers: to where, and from where.
    pub flows: Vec<(Location, Location)>,
    pub addresses: Vec<(Location, Symbol)>,
    pub indirect_calls: Vec<IndirectCall>,
}

pub(super) fn location(function: &Function, place: Place) -> Location {
    match (place.record, place.base) {
        (Some(record), _) => field(record, place.offset),
        (None, Operand::Global(symbol)) => Location::Global(symbol),
        (None, Operand::Local(local)) if function.scalar(place.base).is_none() => {
            Location::Local(function.symbol, local.0)
        }
        _ => Location::Elsewhere,
    }
}

/// A member by its last name, so that it is the same location in a record and in one that embeds it.
pub(super) fn field(record: Layout, offset: i64) -> Location {
    let field = u64::try_from(offset).ok().and_then(|offset| record.fields_at(offset).next());
    match field
        .filter(|field| field.repeat.is_none() || !field.name.ends_with(']'))
        .and_then(|field| field.name.rsplit('.').next())
    {
        Some(name) if !name.is_empty() => Location::Field(Name::from_ref(name)),
        _ => Location::Elsewhere,
    }
}

/// `None` if the project has no body for it.
pub(super) fn uses(db: &dyn Db, function: Symbol) -> Option<&Uses> {
    #[salsa::tracked(returns(as_ref))]
    fn uses<'db>(db: &'db dyn Db, key: Key<'db>) -> Option<Uses> {
        let lowered = ir::function(db, key.symbol(db))?;
        Some(lowered.map_or(Uses { is_unread: true, writes: true, ..Uses::default() }, |function| {
            survey(db, function)
        }))
    }
    uses(db, Key::new(db, function))
}

pub(super) fn is_address(function: &Function, operand: Operand) -> Option<bool> {
    let is_number = matches!(function.scalar(operand), Some(Scalar::Int(_) | Scalar::Float { .. }));
    (!matches!(operand, Operand::Int(_))).then_some(!is_number)
}

pub(super) fn uses_in(db: &dyn Db, unit: UnitInput) -> impl Iterator<Item = (Symbol, &Uses)> {
    functions_in(db, unit).iter().filter_map(move |&function| Some((function, uses(db, function)?)))
}

/// The functions that a unit defines, then the `static` ones of system headers that these lead to. Those
/// may call back into the project, so the call graph must have them.
#[salsa::tracked(returns(deref))]
fn functions_in(db: &dyn Db, unit: UnitInput) -> Vec<Symbol> {
    let own = ir::unit_symbols(db, unit);
    let mut functions = own.functions.clone();
    let mut known: FxHashSet<Symbol> = functions.iter().copied().collect();
    let mut is_new = |symbol: &Symbol| known.insert(*symbol) && ir::is_static_in(db, *symbol, unit);
    let initial = |global: &Symbol| {
        let cells = ir::global(db, *global).into_iter().flat_map(|global| global.initial.iter().flatten());
        cells
            .filter_map(|cell| if let (Operand::Function(held), _) = cell.value? { Some(held) } else { None })
    };
    functions.extend(own.globals.iter().flat_map(initial).filter(&mut is_new));
    let mut next = 0;
    while let Some(&function) = functions.get(next) {
        next += 1;
        let Some(uses) = uses(db, function) else { continue };
        let named = uses.callees.iter().chain(uses.addresses.iter().map(|(_, function)| function)).copied();
        functions.extend(named.chain(uses.globals.iter().flat_map(initial)).filter(&mut is_new));
    }
    functions
}

fn survey(db: &dyn Db, function: &Function) -> Uses {
    let mut survey = Survey { db, function, uses: Uses { followed: Some(Vec::new()), ..Uses::default() } };
    function.instrs().for_each(|(_, instr)| survey.instr(instr));
    for block in &function.blocks {
        block.end.operands().into_iter().for_each(|operand| survey.mention(operand));
        if let Terminator::Return(Some(value)) = block.end {
            survey.flow(Location::Result(function.symbol), value);
        }
    }
    let mut uses = Uses { changed_globals: changed_by(db, function), ..survey.uses };
    let flow: &Flow = super::flow(db, function.symbol).expect("it was lowered");
    uses.walked = flow.walks.iter().filter_map(|walk| Some((walk.record?, walk.field, walk.stop))).collect();
    for symbols in [&mut uses.callees, &mut uses.globals, &mut uses.changed_globals] {
        sort(symbols);
    }
    uses.followed.iter_mut().for_each(sort);
    sort(&mut uses.walked);
    uses
}

struct Survey<'a> {
    db: &'a dyn Db,
    function: &'a Function,
    uses: Uses,
}

impl Survey<'_> {
    fn mention(&mut self, operand: Operand) {
        if let Operand::Global(symbol) = operand {
            self.uses.globals.push(symbol);
        }
    }

    /// Once a function pointer's own address is taken, it is among what is kept elsewhere.
    fn expose(&mut self, location: Location) {
        self.uses.flows.extend([(location, Location::Elsewhere), (Location::Elsewhere, location)]);
    }

    fn take_address(&mut self, operand: Operand) {
        match operand {
            Operand::Global(symbol) => self.uses.flows.extend(exposure_of_global(self.db, symbol)),
            Operand::Local(local) if matches!(self.function.local(local).home, Home::Memory(layout) if is_hook(layout)) => {
                self.expose(self.local(local))
            }
            _ => {}
        }
    }

    fn holds_function(&self, local: LocalId) -> bool {
        matches!(self.function.local(local).home, Home::Register(Scalar::FunctionPointer { .. }))
    }

    fn flow(&mut self, to: Location, from: Operand) {
        match from {
            Operand::Function(symbol) => self.uses.addresses.push((to, symbol)),
            Operand::Local(local) if self.holds_function(local) => {
                self.uses.flows.push((to, self.local(local)))
            }
            _ => {}
        }
    }

    fn local(&self, local: LocalId) -> Location {
        Location::Local(self.function.symbol, local.0)
    }

    fn write(&mut self, to: Place) {
        self.uses.writes |= to.base.local().is_none() || self.function.scalar(to.base).is_some();
    }

    fn instr(&mut self, instr: &Instr) {
        instr.operands().into_iter().for_each(|operand| self.mention(operand));
        match *instr {
            Instr::Load { .. } => {}
            Instr::Store { value, .. } => self.take_address(value),
            _ => instr.operands().into_iter().for_each(|operand| self.take_address(operand)),
        }
        match *instr {
            Instr::Assign { to, value: Rvalue::Use(value) | Rvalue::Convert { value, .. } } => {
                self.flow(self.local(to), value)
            }
            Instr::Assign {
                value: Rvalue::Offset { member: Some(MemberUse { member, .. }), .. }, ..
            } if member
                .field()
                .is_some_and(|field| matches!(field.scalar, Scalar::FunctionPointer { .. })) =>
            {
                self.expose(field(member.record, member.offset as i64))
            }
            Instr::Load { to, from, scalar } => {
                if self.holds_function(to) {
                    self.uses.flows.push((self.local(to), location(self.function, from)));
                }
                match (&mut self.uses.followed, scalar, from.record) {
                    (Some(followed), Scalar::Pointer { .. }, Some(_)) => followed.push(from.offset),
                    (followed, Scalar::Pointer { .. }, None) if self.function.scalar(from.base).is_some() => {
                        *followed = None
                    }
                    _ => {}
                }
            }
            Instr::Store { to, value, .. } => {
                self.write(to);
                self.flow(location(self.function, to), value);
            }
            Instr::Copy { to, .. } | Instr::Zero { to, .. } => self.write(to),
            Instr::Unsupported(_) => self.uses.writes = true,
            Instr::Call { to, callee: Operand::Function(callee), ref args } => {
                self.uses.callees.push(callee);
                (0..).zip(args).for_each(|(index, &arg)| self.flow(Location::Local(callee, index), arg));
                if let Some(to) = to.filter(|&to| self.holds_function(to)) {
                    self.uses.flows.push((self.local(to), Location::Result(callee)));
                }
            }
            Instr::Call { to, callee: Operand::Local(callee), ref args } => {
                let mut functions = Vec::new();
                for (index, &arg) in (0..).zip(args) {
                    if matches!(arg, Operand::Function(_))
                        || arg.local().is_some_and(|arg| self.holds_function(arg))
                    {
                        let location = Location::Argument(self.function.symbol, callee.0, index);
                        self.flow(location, arg);
                        functions.push((index, location));
                    }
                }
                self.uses.indirect_calls.push(IndirectCall {
                    register: callee.0,
                    addresses: args.iter().map(|&arg| is_address(self.function, arg)).collect(),
                    functions,
                    result: to.filter(|&to| self.holds_function(to)).map(|to| self.local(to)),
                });
            }
            _ => {}
        }
    }
}
