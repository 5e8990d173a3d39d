//! Whether a program looks at a result before it uses it.

use crate::db::Db;
use crate::ir::{self, BlockId, Comparison, Function, Instr, LocalId, Operand, Terminator};
use crate::limits::LIMITS;
use crate::sets::sort;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum NullTest {
    Missing,
    /// Null ends the program.
    Fatal,
    Handled,
}

/// How the value of a register may come to be compared with null.
pub(crate) fn null_test(db: &dyn Db, function: &Function, register: LocalId) -> NullTest {
    test_within(db, function, register, LIMITS.result_wrappers)
}

fn test_within(db: &dyn Db, function: &Function, register: LocalId, depth: u32) -> NullTest {
    let mut holders = vec![Operand::Local(register)];
    let mut places = Vec::new();
    for (_, instr) in function.instrs() {
        match *instr {
            Instr::Assign { to, ref value }
                if value.copied().is_some_and(|value| holders.contains(&value)) =>
            {
                holders.push(Operand::Local(to));
            }
            Instr::Store { to, value, .. } if holders.contains(&value) => places.push((to.record, to.offset)),
            Instr::Load { to, from, .. } if places.contains(&(from.record, from.offset)) => {
                holders.push(Operand::Local(to))
            }
            _ => {}
        }
    }
    let by_caller = |caller: &Function| {
        let tests = caller.instrs().filter_map(|(_, instr)| match *instr {
            Instr::Call { to: Some(to), callee, .. }
                if callee == Operand::Function(function.symbol) || callee.local().is_some() =>
            {
                caller.is_pointer(Operand::Local(to)).then(|| test_within(db, caller, to, depth - 1))
            }
            _ => None,
        });
        tests.max()
    };
    let tests = function.blocks.iter().filter_map(|block| match block.end {
        Terminator::Branch { test, left, right: Operand::Int(0), then, otherwise }
        | Terminator::Branch { test, left: Operand::Int(0), right: left, then, otherwise }
            if holders.contains(&left) =>
        {
            let on_null = if test == Comparison::Eq { then } else { otherwise };
            Some(if may_return(db, function, on_null, LIMITS.result_wrappers) {
                NullTest::Handled
            } else {
                NullTest::Fatal
            })
        }
        Terminator::Return(Some(value)) if depth > 0 && holders.contains(&value) => {
            let callers = super::callers(db, function.symbol)
                .iter()
                .filter_map(|&caller| ir::function(db, caller)?.ok());
            callers.filter_map(&by_caller).max()
        }
        _ => None,
    });
    tests.max().unwrap_or(NullTest::Missing)
}

/// Whether the program may go on from a block, rather than end within a few calls.
fn may_return(db: &dyn Db, function: &Function, start: BlockId, depth: u32) -> bool {
    let ends = |instr: &Instr| match *instr {
        Instr::Call { callee: Operand::Function(callee), .. } if depth > 0 => ir::function(db, callee)
            .and_then(Result::ok)
            .is_some_and(|callee| !may_return(db, callee, BlockId(0), depth - 1)),
        _ => false,
    };
    let mut pending = vec![start];
    while let Some(id) = pending.pop() {
        let block = function.block(id);
        if !block.instrs.iter().any(ends) {
            let next = block.end.successors();
            if matches!(block.end, Terminator::Return(_)) || next.iter().any(|&next| next <= id) {
                return true;
            }
            pending.extend(next);
            sort(&mut pending);
            pending.reverse();
        }
    }
    false
}
