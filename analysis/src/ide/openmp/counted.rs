//! Recognises the loops that `omp for` accepts.

use super::flow::{self, Uses};
use super::written::{closing, mentions, outermost, split};
use crate::ide::lexemes::{Kind, Lexeme};
use crate::ir::{Function, Home, Instr, LocalId, Loop, Rvalue, Scalar, Terminator};

/// Whether the statement is `for (i = a; i < b; i++)`, or the like downwards or in larger steps.
pub(super) fn is_counted(function: &Function, shape: &Loop, counter: LocalId, statement: &[Lexeme]) -> bool {
    let spelled = flow::name(function, counter).and_then(|name| has_counted_header(statement, name));
    spelled == Some(true) && only_counts(function, shape, counter)
}

/// Macros and types can hide from the text what the condition really does.
fn only_counts(function: &Function, shape: &Loop, counter: LocalId) -> bool {
    let condition = flow::blocks(shape.head, shape.body);
    let branches = function.blocks[condition.clone()].iter();
    let branches = branches.filter(|block| matches!(block.end, Terminator::Branch { .. })).count();
    let has_floats = flow::instrs(function, condition.clone())
        .any(|instr| matches!(instr, Instr::Assign { value: Rvalue::Float { .. }, .. }));
    let home = function.locals[counter.0 as usize].home;
    matches!(home, Home::Register(Scalar::Int(_) | Scalar::Pointer { .. }))
        && branches == 1
        && !has_floats
        && Uses::of_blocks(function, condition).assigned.is_empty()
}

fn has_counted_header(statement: &[Lexeme], counter: &str) -> Option<bool> {
    let (keyword, rest) = statement.split_first()?;
    let clauses = split(rest.get(1..closing(rest)?)?, ";");
    let [start, condition, step] = clauses[..] else { return None };
    let [declared, initial] = split(start, "=")[..] else { return None };
    let [subject, relation, bound @ ..] = condition else { return None };
    let rises = match relation.text {
        "<" | "<=" => true,
        ">" | ">=" => false,
        _ => return None,
    };
    Some(
        keyword.text == "for"
            && declared.last()?.text == counter
            && split(start, ",").len() == 1
            && subject.text == counter
            && !mentions(initial, counter)
            && !mentions(bound, counter)
            && is_one_operand(bound)
            && step_rises(step, counter)? == rises,
    )
}

/// No operator in it binds more loosely than a comparison.
fn is_one_operand(bound: &[Lexeme]) -> bool {
    let tight = ["(", ")", "[", "]", ".", "->", "+", "-", "*", "/", "%", "<<", ">>"];
    outermost(bound).all(|(_, token)| token.kind != Kind::Punctuation || tight.contains(&token.text))
}

fn step_rises(step: &[Lexeme], counter: &str) -> Option<bool> {
    let is_stride = |amount: &str| amount.parse::<u32>().is_ok_and(|amount| amount > 0);
    match step.iter().map(|token| token.text).collect::<Vec<_>>()[..] {
        [name, "++"] | ["++", name] if name == counter => Some(true),
        [name, "--"] | ["--", name] if name == counter => Some(false),
        [name, sign @ ("+=" | "-="), amount] if name == counter && is_stride(amount) => Some(sign == "+="),
        _ => None,
    }
}
