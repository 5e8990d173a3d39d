//! The exported functions that make or take one type of record, and the part that each plays.

use internment::Intern;
use rustc_hash::FxHashMap;

use super::{CLIENT, TRIAL};
use crate::db::{Db, UnitInput};
use crate::exec::examine::Root;
use crate::exec::summary::{self, Entry};
use crate::heap::{Class, Node, State, Storage, Value};
use crate::ir::{self, Function, Instr, Layout, LocalId, Name, Operand, Scalar, Symbol, SymbolData};
use crate::libc::{self, Model, Param, Returns};
use crate::prepass::{self, Key};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Interface {
    pub client: Symbol,
    pub record: Layout,
    pub members: Vec<Member>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Member {
    pub function: Symbol,
    pub role: Role,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    /// `T *make()`, or `make(T **out)`.
    Makes,
    /// `void init(T *)`, on a record that holds nothing yet.
    Initialises,
    Uses,
    /// `T *push(T *)`, or `push(T **)`, where `T` is a node.
    Rebuilds,
}

fn is_record(layout: &Layout) -> bool {
    let is_link = |field: &ir::Field| {
        field.pointee.is_some() || matches!(field.scalar, Scalar::Pointer { .. }) && !field.name.is_empty()
    };
    layout.fields.iter().any(is_link)
}

/// The name of the record, if the layout is that of a pointer to one.
pub(super) fn pointed_at(layout: Layout) -> Option<Name> {
    match &layout.fields[..] {
        [only] if only.name.is_empty() && only.repeat.is_none() => only.pointee,
        _ => None,
    }
}

fn signature(db: &dyn Db, symbol: Symbol) -> Option<(Layout, Role)> {
    let function = ir::function(db, symbol)?.ok().filter(|function| function.exported)?;
    let params = (0..function.params).map(LocalId);
    let mut records =
        params.filter_map(|param| Some((param, function.local(param).pointee.filter(is_record)?)));
    let Some((param, taken)) = records.next() else {
        return Some((function.result_pointee.filter(is_record)?, Role::Makes));
    };
    records.next().is_none().then_some(())?;
    let changes = || prepass::footprint(db, symbol).writes;
    if let Some(name) = pointed_at(taken) {
        let mut declared = function.locals.iter().filter_map(|local| local.pointee);
        let record = declared.find(|layout| layout.name == name).filter(is_record)?;
        let role = if only_stores_through(function, param) { Role::Makes } else { Role::Rebuilds };
        return (role == Role::Makes || Class::of(record).linked && changes()).then_some((record, role));
    }
    let role = match (Class::of(taken).linked, function.result) {
        (true, _) if function.result_pointee == Some(taken) && changes() => Role::Rebuilds,
        (true, _) => (walks(db, symbol) || allocates(db, symbol)).then_some(Role::Uses)?,
        (false, None) if only_stores_through(function, param) && sets_links(function, param, taken) => {
            Role::Initialises
        }
        (false, _) => Role::Uses,
    };
    Some((taken, role))
}

fn only_stores_through(function: &Function, param: LocalId) -> bool {
    let param = Operand::Local(param);
    function.instrs().all(|(_, instr)| match *instr {
        Instr::Store { value, .. } => value != param,
        Instr::Copy { from, .. } => from.base != param,
        _ => !instr.operands().contains(&param),
    })
}

fn sets_links(function: &Function, param: LocalId, record: Layout) -> bool {
    let sets = |offset: u64| {
        function.instrs().any(|(_, instr)| match *instr {
            Instr::Store { to, .. } => to.base.local() == Some(param) && to.offset == offset as i64,
            Instr::Copy { to, layout, .. } => to.base.local() == Some(param) && layout == record,
            _ => false,
        })
    };
    let mut links = record.fields.iter().filter(|field| matches!(field.scalar, Scalar::Pointer { .. }));
    links.all(|field| sets(field.offset))
}

/// Whether a function, or one that it calls, loops or recurses. If it does not, a node that it gets
/// may be a part of anything.
fn walks(db: &dyn Db, function: Symbol) -> bool {
    let code = |function| ir::function(db, function).and_then(Result::ok);
    let repeats = |function: Symbol| {
        code(function).is_some_and(|code| !code.loops.is_empty())
            || prepass::component(db, function).is_some()
    };
    let calls_one = |instr: &Instr| matches!(*instr, Instr::Call { callee: Operand::Function(callee), .. } if repeats(callee));
    repeats(function) || code(function).is_some_and(|code| code.instrs().any(|(_, instr)| calls_one(instr)))
}

#[salsa::tracked(returns(deref))]
fn members_in(db: &dyn Db, unit: UnitInput) -> Vec<(Layout, Member)> {
    let member = |&function: &Symbol| {
        signature(db, function).map(|(record, role)| (record, Member { function, role }))
    };
    ir::unit_symbols(db, unit).functions.iter().filter_map(member).collect()
}

#[salsa::tracked(returns(deref))]
pub(super) fn interfaces(db: &dyn Db) -> Vec<Interface> {
    let (mut places, mut types) = (FxHashMap::default(), Vec::<(Layout, Vec<Member>)>::new());
    for &(record, member) in db.project().units(db).iter().flat_map(|&unit| members_in(db, unit)) {
        let place = *places.entry(record).or_insert_with(|| {
            types.push((record, Vec::new()));
            types.len() - 1
        });
        types[place].1.push(member);
    }
    types.into_iter().filter_map(|(record, members)| Interface::of(db, record, members)).collect()
}

impl Interface {
    fn of(db: &dyn Db, record: Layout, mut members: Vec<Member>) -> Option<Self> {
        let makers: Vec<Symbol> = members
            .iter()
            .filter(|member| member.role == Role::Makes)
            .map(|member| member.function)
            .collect();
        members
            .retain(|member| member.role == Role::Makes || !is_part_of_maker(db, member.function, &makers));
        let first =
            |role: Role| members.iter().find(|member| member.role == role).map(|member| member.function);
        let maker = first(Role::Makes);
        let start = maker.or(first(Role::Initialises)).or(first(Role::Rebuilds))?;
        // Beside a constructor, what looks like an initialiser may be meant to clear.
        for member in members.iter_mut().filter(|member| member.role == Role::Initialises && maker.is_some())
        {
            member.role = Role::Uses;
        }
        let prefix = if maker.is_some() && !Class::of(record).linked { CLIENT } else { TRIAL };
        let name = Name::new(format!("{prefix}{}", record.name));
        let client = Intern::new(SymbolData { name, scope: Some(start.name) });
        let has_use = members.iter().any(|member| matches!(member.role, Role::Uses | Role::Rebuilds));
        has_use.then_some(Self { client, record, members })
    }

    /// Whether what `function` gets through the client's calls of `caller` says anything about it.
    pub fn speaks_for(&self, db: &dyn Db, function: Symbol, caller: Symbol) -> bool {
        self.members.iter().any(|member| member.function == caller)
            && (!Class::of(self.record).linked || walks(db, function))
    }
}

/// Whether a constructor calls a function that follows no pointer, and so takes its record to be empty.
fn is_part_of_maker(db: &dyn Db, function: Symbol, makers: &[Symbol]) -> bool {
    prepass::callers(db, function).iter().any(|caller| makers.contains(caller))
        && prepass::footprint(db, function).followed.as_ref().is_some_and(Vec::is_empty)
}

fn may_call(db: &dyn Db, function: Symbol, test: impl Fn(Model) -> bool) -> bool {
    prepass::footprint(db, function).outside.iter().filter_map(|&callee| libc::model_of(db, callee)).any(test)
}

pub(super) fn allocates(db: &dyn Db, function: Symbol) -> bool {
    may_call(db, function, |model| matches!(model.result, Returns::Allocation { .. }))
}

/// Whether a function looks like the last to be called on a record that it does not free itself.
pub(super) fn tears_down(db: &dyn Db, function: &Function) -> bool {
    (function.params, function.result) == (1, None)
        && may_call(db, function.symbol, |model| model.params == [Param::Frees])
}

/// Whether a function may free the record that it is given.
#[salsa::tracked(returns(copy))]
pub(super) fn destroys<'db>(db: &'db dyn Db, key: Key<'db>) -> bool {
    let (function, record) = (key.symbol(db), signature(db, key.symbol(db)).map(|(record, _)| record));
    let Some(entry) = Root { function, library: true }.entry(db) else { return true };
    if summary::outcome(db, &entry).failed {
        return true;
    }
    let mut state = entry.state.clone();
    let is_record = |value: &&Value| {
        value.node().is_some_and(|node| state.node(node).any_header(|header| header.class.layout == record))
    };
    state.held = state.variables.iter().filter(is_record).copied().collect();
    state.canonicalise();
    let outcome = summary::outcome(db, &Entry::new(function, state, entry.mode));
    let freed = |exit: &State| {
        exit.held.iter().filter_map(|held| held.node()).any(|node| {
            matches!(exit.node(node), Node::Withheld { .. })
                || exit.node(node).any_header(|header| header.storage == Storage::Freed)
        })
    };
    outcome.failed || outcome.exits.iter().any(freed)
}
