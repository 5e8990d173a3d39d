//! The most general client of a library type: it calls a constructor, then the type's other
//! functions in any order, then a destructor. The invariant of its loop is the type's invariant,
//! and its calls give those functions their entry heaps.

use internment::Intern;

use super::examine::Root;
use super::summary;
use crate::db::{Db, UnitInput};
use crate::heap::{Node, Storage, Value};
use crate::ir::{
    self, Block, BlockId, Comparison, Function, Home, Instr, IntType, Layout, Local, LocalId, Name, Operand,
    Rvalue, Scalar, Symbol, SymbolData, Terminator,
};
use crate::prepass::{self, Flow, Key};
use crate::sets::{add_new, sort};

/// No C identifier has a space.
const PREFIX: &str = "a client of ";
const OBJECT: LocalId = LocalId(0);

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Client {
    pub function: Function,
    pub flow: Flow,
    pub globals: Vec<Symbol>,
}

/// The exported functions that make or take one type of record.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Interface {
    client: Symbol,
    record: Layout,
    makers: Vec<Symbol>,
    users: Vec<Symbol>,
}

pub(crate) fn is_client(function: Symbol) -> bool {
    function.name.starts_with(PREFIX)
}

/// The record that an exported function takes, if it takes just one, and the one that it returns
/// without taking any.
type Signature = (Option<Layout>, Option<Layout>);

fn signature(db: &dyn Db, function: Symbol) -> Signature {
    let Some(function) = ir::function(db, function).and_then(Result::ok).filter(|function| function.exported)
    else {
        return (None, None);
    };
    let has_pointers = |layout: &Layout| {
        layout.fields.iter().any(|field| {
            field.pointee.is_some()
                || matches!(field.scalar, Scalar::Pointer { .. }) && !field.name.is_empty()
        })
    };
    let records: Vec<Layout> = function.locals[..function.params as usize]
        .iter()
        .filter_map(|param| param.pointee)
        .filter(has_pointers)
        .collect();
    (
        Some(records.first().copied()).flatten().filter(|_| records.len() == 1),
        function.result_pointee.filter(has_pointers).filter(|_| records.is_empty()),
    )
}

#[salsa::tracked(returns(deref))]
fn signatures(db: &dyn Db, unit: UnitInput) -> Vec<(Symbol, Signature)> {
    let functions = ir::unit_symbols(db, unit).functions.iter();
    let all = functions.map(|&function| (function, signature(db, function)));
    all.filter(|(_, signature)| *signature != (None, None)).collect()
}

#[salsa::tracked(returns(deref))]
fn interfaces(db: &dyn Db) -> Vec<Interface> {
    let signatures: Vec<_> =
        db.project().units(db).iter().flat_map(|&unit| signatures(db, unit)).copied().collect();
    let mut interfaces: Vec<Interface> = Vec::new();
    for &(function, (_, made)) in &signatures {
        // A bare node is passed around with too many meanings for its functions to be a protocol.
        let Some(record) = made.filter(|record| !crate::heap::Class::of(*record).linked) else { continue };
        match interfaces.iter_mut().find(|interface| interface.record == record) {
            Some(interface) => interface.makers.push(function),
            None => {
                let client = Intern::new(SymbolData {
                    name: Name::new(format!("{PREFIX}{}", record.name)),
                    scope: Some(function.name),
                });
                interfaces.push(Interface { client, record, makers: vec![function], users: Vec::new() });
            }
        }
    }
    for &(function, (taken, _)) in &signatures {
        interfaces
            .iter_mut()
            .filter(|interface| Some(interface.record) == taken)
            .for_each(|interface| interface.users.push(function));
    }
    interfaces.retain(|interface| !interface.users.is_empty());
    interfaces
}

/// The clients that call a function, directly or through private functions.
pub(crate) fn clients_of(db: &dyn Db, function: Symbol) -> Vec<Root> {
    let (mut above, mut next, mut roots) = (vec![function], 0, Vec::new());
    while let Some(&function) = above.get(next).filter(|_| next < 32 && !interfaces(db).is_empty()) {
        next += 1;
        let calling = interfaces(db)
            .iter()
            .filter(|interface| interface.users.contains(&function) || interface.makers.contains(&function));
        calling.for_each(|interface| add_new(&mut roots, Root { function: interface.client, library: true }));
        if ir::function(db, function).and_then(Result::ok).is_some_and(|function| !function.exported) {
            prepass::callers(db, function).iter().for_each(|&caller| add_new(&mut above, caller));
        }
    }
    roots
}

pub(super) fn client(db: &dyn Db, symbol: Symbol) -> Option<&Client> {
    #[salsa::tracked(returns(as_ref))]
    fn client<'db>(db: &'db dyn Db, key: Key<'db>) -> Option<Client> {
        let interface = interfaces(db).iter().find(|interface| interface.client == key.symbol(db))?;
        let function = Builder::new(db, interface).build()?;
        let members = interface.makers.iter().chain(&interface.users);
        let mut globals =
            members.flat_map(|&member| &prepass::footprint(db, member).globals).copied().collect();
        sort(&mut globals);
        Some(Client { flow: Flow::of(&function), function, globals })
    }
    client(db, Key::new(db, symbol))
}

/// Whether a function may free the record that it is given.
#[salsa::tracked(returns(copy))]
fn destroys<'db>(db: &'db dyn Db, key: Key<'db>) -> bool {
    let (function, record) = (key.symbol(db), signature(db, key.symbol(db)).0);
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
    let outcome = summary::outcome(db, &summary::Entry::new(function, state, entry.mode));
    let freed = |exit: &crate::heap::State| {
        exit.held.iter().filter_map(|held| held.node()).any(|node| {
            matches!(exit.node(node), Node::Withheld { .. })
                || exit.node(node).any_header(|header| header.storage == Storage::Freed)
        })
    };
    outcome.failed || outcome.exits.iter().any(freed)
}

struct Builder<'a> {
    db: &'a dyn Db,
    interface: &'a Interface,
    locals: Vec<Local>,
    blocks: Vec<Block>,
}

impl<'a> Builder<'a> {
    fn new(db: &'a dyn Db, interface: &'a Interface) -> Self {
        Self { db, interface, locals: Vec::new(), blocks: Vec::new() }
    }

    fn local(&mut self, scalar: Scalar, pointee: Option<Layout>) -> LocalId {
        self.locals.push(Local { name: None, home: Home::Register(scalar), pointee });
        LocalId(self.locals.len() as u32 - 1)
    }

    fn next(&self, skip: usize) -> BlockId {
        BlockId((self.blocks.len() + skip) as u32)
    }

    /// Makes one of the calls, and goes on at its block. The choices form a balanced tree of
    /// `2 * calls.len() - 1` blocks, so that a search tries each call about as often.
    fn choose(&mut self, calls: &[(Symbol, BlockId)], makes: bool) -> Option<()> {
        if let [(callee, then)] = *calls {
            return self.call(callee, makes, then);
        }
        let (first, second) = calls.split_at(calls.len() / 2);
        let choice = self.local(Scalar::Int(IntType::INT), None);
        let end = Terminator::Branch {
            test: Comparison::Ne,
            left: Operand::Local(choice),
            right: Operand::Int(0),
            then: self.next(1),
            otherwise: self.next(2 * first.len()),
        };
        self.blocks.push(Block { instrs: vec![Instr::Assign { to: choice, value: Rvalue::Arbitrary }], end });
        self.choose(first, makes)?;
        self.choose(second, makes)
    }

    fn call(&mut self, callee: Symbol, makes: bool, then: BlockId) -> Option<()> {
        let function = ir::function(self.db, callee)?.ok()?;
        let (mut instrs, mut args) = (Vec::new(), Vec::new());
        for param in &function.locals[..function.params as usize] {
            let Home::Register(scalar) = param.home else { return None };
            let arg = if param.pointee == Some(self.interface.record) {
                OBJECT
            } else {
                self.local(scalar, param.pointee)
            };
            instrs.extend((arg != OBJECT).then_some(Instr::Assign { to: arg, value: Rvalue::Arbitrary }));
            args.push(Operand::Local(arg));
        }
        let result = function.result.map(|scalar| if makes { OBJECT } else { self.local(scalar, None) });
        instrs.push(Instr::Call { to: result, callee: Operand::Function(callee), args: args.clone() });
        // What a function hands out, by its result or through an argument, is the client's to keep.
        let handed = args.iter().filter_map(|arg| arg.local()).chain(result).filter(|&local| local != OBJECT);
        instrs.extend(
            handed.map(|local| Instr::Assign { to: local, value: Rvalue::Kept(Operand::Local(local)) }),
        );
        self.blocks.push(Block { instrs, end: Terminator::Jump(then) });
        Some(())
    }

    fn end(&mut self, end: Terminator) {
        self.blocks.push(Block { instrs: Vec::new(), end });
    }

    fn build(mut self) -> Option<Function> {
        let Interface { client, record, makers, users } = self.interface;
        let object = ir::function(self.db, makers[0])?.ok()?.result?;
        self.local(object, Some(*record));
        self.locals[0].name = Some(Name::from_ref("object"));
        let made = self.next(2 * makers.len() - 1);
        let (head, done) = (BlockId(made.0 + 1), BlockId(made.0 + 2 * users.len() as u32 + 1));
        self.choose(&makers.iter().map(|&maker| (maker, made)).collect::<Vec<_>>(), true)?;
        self.end(Terminator::Branch {
            test: Comparison::Ne,
            left: Operand::Local(OBJECT),
            right: Operand::Int(0),
            then: head,
            otherwise: done,
        });
        self.end(Terminator::Jump(self.next(1)));
        let after =
            |&user: &Symbol| (user, if destroys(self.db, Key::new(self.db, user)) { done } else { head });
        self.choose(&users.iter().map(after).collect::<Vec<_>>(), false)?;
        // It stops as `exit` does: whether it has cleaned up is not the library's concern.
        self.end(Terminator::Unreachable);
        let Self { locals, blocks, .. } = self;
        let (loops, call_runs) = (Vec::new(), Vec::new());
        Some(Function {
            symbol: *client,
            exported: true,
            params: 0,
            variadic: false,
            pointer_bytes: object.bytes(),
            result: None,
            result_pointee: None,
            locals,
            blocks,
            loops,
            call_runs,
        })
    }
}
