//! The code of a client.

use super::interface::{Interface, Member, Role, allocates, destroys, pointed_at, tears_down};
use super::is_trial;
use crate::db::Db;
use crate::heap::Class;
use crate::ir::{
    self, Block, BlockId, Comparison, Function, Home, Instr, IntType, Layout, Local, LocalId, Name, Operand,
    Place, Rvalue, Scalar, Terminator,
};
use crate::prepass::Key;

const OBJECT: LocalId = LocalId(0);

/// Its blocks: the choice of a start; a test for NULL; the choice of a use; the choice of a way to
/// grow from NULL, where there is no start; and the end.
pub(super) fn build(db: &dyn Db, interface: &Interface) -> Option<Function> {
    let code = |member: &Member| ir::function(db, member.function).and_then(Result::ok);
    let pointer_bytes = code(&interface.members[0])?.pointer_bytes;
    let pointer = Scalar::Pointer { bytes: pointer_bytes };
    let object = Local {
        name: Some(Name::from_ref("object")),
        home: Home::Register(pointer),
        pointee: Some(interface.record),
    };
    let mut builder = Builder { db, interface, pointer, locals: vec![object], blocks: Vec::new() };

    let (starts, uses): (Vec<Member>, Vec<Member>) =
        interface.members.iter().partition(|member| matches!(member.role, Role::Makes | Role::Initialises));
    let grows = |member: &&Member| {
        starts.is_empty() && member.role == Role::Rebuilds && allocates(db, member.function)
    };
    let growers: Vec<Member> = uses.iter().filter(grows).copied().collect();
    let length = |calls: &[Member]| (2 * calls.len() as u32).saturating_sub(1);
    let made = BlockId(length(&starts).max(1));
    let head = BlockId(made.0 + 1);
    let empty = BlockId(head.0 + 1 + length(&uses));
    let done = BlockId(empty.0 + length(&growers));
    let trial = is_trial(interface.client);
    let after = |member: Member| match member.role {
        _ if trial && code(&member).is_some_and(|code| tears_down(db, code)) => done,
        Role::Uses if destroys(db, Key::new(db, member.function)) => done,
        Role::Uses if !trial => head,
        _ => made,
    };
    let leading = |members: &[Member], then: &dyn Fn(Member) -> BlockId| -> Vec<_> {
        members.iter().map(|&member| (member, then(member))).collect()
    };

    if starts.is_empty() {
        builder.blocks.push(Block { instrs: vec![set_object(Operand::Int(0))], end: Terminator::Jump(made) });
    } else {
        builder.choose(&leading(&starts, &|_| made))?;
    }
    let (left, right) = (Operand::Local(OBJECT), Operand::Int(0));
    builder.end(Terminator::Branch { test: Comparison::Ne, left, right, then: head, otherwise: empty });
    builder.end(Terminator::Jump(builder.next(1)));
    builder.choose(&leading(&uses, &after))?;
    if !growers.is_empty() {
        builder.choose(&leading(&growers, &|_| made))?;
    }
    // It stops as `exit` does: whether it has cleaned up is not the library's concern.
    builder.end(Terminator::Unreachable);
    Some(Function {
        symbol: interface.client,
        exported: true,
        params: 0,
        variadic: false,
        pointer_bytes,
        result: None,
        result_pointee: None,
        locals: builder.locals,
        blocks: builder.blocks,
        loops: Vec::new(),
        call_runs: Vec::new(),
    })
}

fn set_object(value: Operand) -> Instr {
    Instr::Assign { to: OBJECT, value: Rvalue::Use(value) }
}

struct Builder<'a> {
    db: &'a dyn Db,
    interface: &'a Interface,
    pointer: Scalar,
    locals: Vec<Local>,
    blocks: Vec<Block>,
}

impl Builder<'_> {
    fn local(&mut self, scalar: Scalar, pointee: Option<Layout>) -> LocalId {
        self.declare(Home::Register(scalar), pointee)
    }

    fn declare(&mut self, home: Home, pointee: Option<Layout>) -> LocalId {
        self.locals.push(Local { name: None, home, pointee });
        LocalId(self.locals.len() as u32 - 1)
    }

    fn next(&self, skip: usize) -> BlockId {
        BlockId((self.blocks.len() + skip) as u32)
    }

    /// Makes one of the calls, and goes on at its block. The choices form a balanced tree of
    /// `2 * calls.len() - 1` blocks, so that a search tries each call about as often.
    fn choose(&mut self, calls: &[(Member, BlockId)]) -> Option<()> {
        if let [(member, then)] = *calls {
            return self.call(member, then);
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
        self.choose(first)?;
        self.choose(second)
    }

    fn call(&mut self, Member { function, role }: Member, then: BlockId) -> Option<()> {
        let (code, record) = (ir::function(self.db, function)?.ok()?, self.interface.record);
        let (mut before, mut after, mut args, mut handed) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let mut returns_object = matches!(role, Role::Makes | Role::Rebuilds);
        if role == Role::Initialises {
            let memory = self.declare(Home::Memory(record), None);
            before.extend([Instr::Enter(memory), set_object(Operand::Local(memory))]);
        }
        for param in &code.locals[..code.params as usize] {
            let Home::Register(scalar) = param.home else { return None };
            args.push(Operand::Local(match param.pointee {
                Some(pointee) if pointee == record => OBJECT,
                Some(pointee) if pointed_at(pointee) == Some(record.name) => {
                    let slot = self.declare(Home::Memory(pointee), None);
                    let place = Place::at(Operand::Local(slot));
                    let value = if role == Role::Makes { Operand::Int(0) } else { Operand::Local(OBJECT) };
                    let scalar = self.pointer;
                    before.extend([Instr::Enter(slot), Instr::Store { to: place, value, scalar }]);
                    before.push(set_object(Operand::Int(0)));
                    after.extend([Instr::Load { to: OBJECT, from: place, scalar }, Instr::Leave(vec![slot])]);
                    returns_object = false;
                    slot
                }
                pointee => {
                    let arg = self.local(scalar, pointee);
                    before.push(Instr::Assign { to: arg, value: Rvalue::Arbitrary });
                    handed.push(arg);
                    arg
                }
            }));
        }
        let to = code.result.map(|scalar| if returns_object { OBJECT } else { self.local(scalar, None) });
        // What a function hands out, by its result or through an argument, is the client's to keep. A
        // node that was only looked up is not.
        let looks_up = role == Role::Uses && Class::of(record).linked && code.result_pointee == Some(record);
        handed.extend(to.filter(|_| !returns_object && !looks_up));
        let kept = handed.into_iter().map(|to| Instr::Assign { to, value: Rvalue::Kept(Operand::Local(to)) });
        before.push(Instr::Call { to, callee: Operand::Function(function), args });
        let instrs = before.into_iter().chain(after).chain(kept).collect();
        self.blocks.push(Block { instrs, end: Terminator::Jump(then) });
        Some(())
    }

    fn end(&mut self, end: Terminator) {
        self.blocks.push(Block { instrs: Vec::new(), end });
    }
}
