//! What one function does to the rest of the project. It changes far less often than its text.

use super::walks::Stop;
use super::{Flow, Key};
use crate::db::{Db, UnitInput};
use crate::ir::{
    self, Function, Home, Instr, Layout, LocalId, Name, Operand, Place, Rvalue, Scalar, Symbol, Terminator,
};
use crate::sets::sort;

/// Somewhere that a value is kept, with all members of one name taken as one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Location {
    Local(Symbol, u32),
    Result(Symbol),
    Field(Name),
    Global(Symbol),
    /// Memory that is not reached through a record's member.
    Elsewhere,
}

/// The register that is called, and the arguments that are function pointers.
pub(super) type IndirectCall = (u32, Vec<(u32, Location)>);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Uses {
    pub callees: Vec<Symbol>,
    pub globals: Vec<Symbol>,
    /// Written, or their address is passed on.
    pub changed_globals: Vec<Symbol>,
    /// It stores outside its own locals, or has code without a meaning.
    pub writes: bool,
    /// The offsets at which it loads or copies pointers; `None` if they vary.
    pub followed: Option<Vec<i64>>,
    pub walked: Vec<(Layout, i64, Stop)>,
    /// Locations that hold the same function pointers.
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
        Some(lowered.map_or(Uses { writes: true, ..Uses::default() }, |function| survey(db, function)))
    }
    uses(db, Key::new(db, function))
}

pub(super) fn uses_in(db: &dyn Db, unit: UnitInput) -> impl Iterator<Item = (Symbol, &Uses)> {
    ir::unit_symbols(db, unit)
        .functions
        .iter()
        .filter_map(move |&function| Some((function, uses(db, function)?)))
}

fn survey(db: &dyn Db, function: &Function) -> Uses {
    let mut survey = Survey { function, uses: Uses { followed: Some(Vec::new()), ..Uses::default() } };
    function.instrs().for_each(|(_, instr)| survey.instr(instr));
    for block in &function.blocks {
        block.end.operands().into_iter().for_each(|operand| survey.mention(operand, true));
        if let Terminator::Return(Some(value)) = block.end {
            survey.flow(Location::Result(function.symbol), value);
        }
    }
    let mut uses = survey.uses;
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
    function: &'a Function,
    uses: Uses,
}

impl Survey<'_> {
    fn mention(&mut self, operand: Operand, may_change: bool) {
        if let Operand::Global(symbol) = operand {
            self.uses.globals.push(symbol);
            self.uses.changed_globals.extend(may_change.then_some(symbol));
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
        instr
            .operands()
            .into_iter()
            .for_each(|operand| self.mention(operand, !matches!(instr, Instr::Load { .. })));
        match *instr {
            Instr::Assign { to, value: Rvalue::Use(value) | Rvalue::Convert { value, .. } } => {
                self.flow(self.local(to), value)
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
            Instr::Call { callee: Operand::Local(callee), ref args, .. } => {
                let mut passed = Vec::new();
                for (index, &arg) in (0..).zip(args) {
                    if matches!(arg, Operand::Function(_))
                        || arg.local().is_some_and(|arg| self.holds_function(arg))
                    {
                        let location = Location::Local(self.function.symbol, u32::MAX - index);
                        self.flow(location, arg);
                        passed.push((index, location));
                    }
                }
                self.uses.indirect_calls.push((callee.0, passed));
            }
            _ => {}
        }
    }
}
