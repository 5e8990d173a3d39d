//! Whether a program looks at a result before it uses it.

use crate::db::Db;
use crate::ir::{self, Function, Instr, LocalId, Operand, Rvalue, Terminator};

/// How many wrappers a result is followed out of.
const DEEPEST: u32 = 3;

/// Whether the value of a register may come to be compared with null.
pub(crate) fn is_tested(db: &dyn Db, function: &Function, register: LocalId) -> bool {
    tested_within(db, function, register, DEEPEST)
}

fn tested_within(db: &dyn Db, function: &Function, register: LocalId, depth: u32) -> bool {
    let mut holders = vec![Operand::Local(register)];
    let mut places = Vec::new();
    for (_, instr) in function.instrs() {
        match *instr {
            Instr::Assign { to, value: Rvalue::Use(value) | Rvalue::Retype { value, .. } }
                if holders.contains(&value) =>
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
        caller.instrs().any(|(_, instr)| match *instr {
            Instr::Call { to: Some(to), callee, .. }
                if callee == Operand::Function(function.symbol) || callee.local().is_some() =>
            {
                caller.is_pointer(Operand::Local(to)) && tested_within(db, caller, to, depth - 1)
            }
            _ => false,
        })
    };
    function.blocks.iter().any(|block| match block.end {
        Terminator::Branch { left, right: Operand::Int(0), .. }
        | Terminator::Branch { left: Operand::Int(0), right: left, .. } => holders.contains(&left),
        Terminator::Return(Some(value)) if depth > 0 && holders.contains(&value) => {
            let mut callers = super::callers(db, function.symbol)
                .iter()
                .filter_map(|&caller| ir::function(db, caller)?.ok());
            callers.any(|caller| by_caller(&caller))
        }
        _ => false,
    })
}
