//! What the settings might say of a function whose model is only a guess.

use std::path::Path;

use crate::db::{Behaviour, Db};
use crate::ir::{self, ASSEMBLY, Function, Instr, LocalId, Operand, Passed, Symbol};
use crate::libc;

/// An entry for `Workspace::set_functions`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Suggestion {
    pub title: String,
    pub function: String,
    pub behaviour: Behaviour,
}

/// For the calls that touch the range, inner ones first.
pub(super) fn suggestions(db: &dyn Db, path: &Path, start: u32, end: u32) -> Vec<Suggestion> {
    let touches = |span: &crate::Span| *span.path == *path && span.start <= end && start <= span.end;
    let mut found: Vec<Suggestion> = Vec::new();
    for definition in ir::definitions(db, path).iter().filter(|definition| touches(&definition.whole)) {
        let (Some(Ok(caller)), Some(places)) =
            (ir::function(db, definition.symbol), ir::function_places(db, definition.symbol))
        else {
            continue;
        };
        for (point, instr) in caller.instrs() {
            if let Instr::Call { to, callee: Operand::Function(callee), ref args } = *instr
                && touches(&places.instrs[point.block.0 as usize][point.index as usize].span)
                && is_guessed(db, callee)
                && found.iter().all(|known| known.function != **callee.name)
            {
                found.extend(for_call(db, caller, callee, to, args));
            }
        }
    }
    found
}

fn is_guessed(db: &dyn Db, callee: Symbol) -> bool {
    *callee.name != ASSEMBLY && ir::function(db, callee).is_none() && libc::outside(db, callee).is_guessed
}

fn for_call(
    db: &dyn Db,
    caller: &Function,
    callee: Symbol,
    to: Option<LocalId>,
    args: &[Operand],
) -> Vec<Suggestion> {
    let prototype = ir::prototype(db, callee);
    let hidden = prototype.and_then(|prototype| prototype.place_of(1)).unwrap_or(0);
    let declared = |argument: usize| prototype.and_then(|prototype| prototype.params.get(argument - 1));
    let pointers: Vec<usize> = (1..=Behaviour::MOST_ARGUMENTS)
        .zip(args.iter().skip(hidden))
        .filter(|&(argument, &arg)| {
            declared(argument).map_or(caller.is_pointer(arg), |param| matches!(param, Passed::Pointer { .. }))
        })
        .map(|(argument, _)| argument)
        .collect();
    let mut found = Vec::new();
    let mut offer = |claim: &str, behaviour| {
        let function = callee.name.to_string();
        found.push(Suggestion { title: format!("`{function}` {claim}"), function, behaviour });
    };
    if !pointers.is_empty() {
        offer("only reads its arguments", Behaviour { reads: pointers.clone(), ..Behaviour::default() });
    }
    for &argument in &pointers {
        let which = place(argument);
        offer(&format!("frees {which}"), Behaviour { frees: vec![argument], ..Behaviour::default() });
        // Any other pointer is taken to be kept already.
        if matches!(declared(argument), Some(Passed::Pointer { constant: true, .. })) {
            offer(&format!("keeps {which}"), Behaviour { keeps: vec![argument], ..Behaviour::default() });
        }
    }
    if to.is_some_and(|to| caller.is_pointer(Operand::Local(to))) {
        offer("allocates its result", Behaviour { allocates: Some(true), ..Behaviour::default() });
    }
    found
}

fn place(argument: usize) -> String {
    let ordinal = ["first", "second", "third", "fourth", "fifth", "sixth"].get(argument - 1);
    ordinal.map_or_else(|| format!("argument {argument}"), |ordinal| format!("its {ordinal} argument"))
}
