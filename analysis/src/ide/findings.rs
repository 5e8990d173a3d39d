//! Findings in words: where each is reported, what it says, and its path.

use super::api::{Code, Finding, Note};
use super::words::{place_of, quote};
use crate::db::Db;
use crate::exec::{Fault, Happening, Step, Suspicion, Witness};
use crate::heap::Spot;
use crate::ir::{self, Instr, Terminator};
use crate::source::Span;

pub(super) fn code_of(fault: Fault) -> Code {
    match fault {
        Fault::Leak => Code::Leak,
        Fault::Cycle => Code::Cycle,
        Fault::UseAfterFree => Code::UseAfterFree,
        Fault::DoubleFree => Code::DoubleFree,
        Fault::FreeOfNonHeap | Fault::FreeInsideBlock | Fault::FreeOfJunk => Code::InvalidFree,
        Fault::NullDeref => Code::NullDeref,
        Fault::UseAfterScope
        | Fault::JunkDeref
        | Fault::OutOfBounds
        | Fault::WriteToLiteral
        | Fault::UnplacedIndex => Code::InvalidDeref,
        Fault::UncheckedAlloc => Code::UncheckedAlloc,
    }
}

/// `spot` is where it is reported.
pub(super) fn definite(db: &dyn Db, witness: &Witness, spot: Spot) -> Option<Finding> {
    let origin = witness.suspicion.spot;
    let own = message(db, witness.suspicion, Some(witness));
    let trace = witness.steps.iter().filter_map(|step| {
        Some(Note { span: place_of(db, step.spot)?.span, message: narrate(db, step, &own) })
    });
    Some(Finding {
        code: code_of(witness.suspicion.fault),
        definite: true,
        span: place_of(db, spot)?.span,
        function: spot.function.name.to_string(),
        origin: place_of(db, origin)?.span,
        trace: trace.collect(),
        message: if spot == origin {
            own
        } else {
            format!("in `{}`, called from here: {}", origin.function.name, own.trim_end_matches(" here"))
        },
        inputs: witness.inputs.clone(),
        failed_allocations: witness.failed_allocations.clone(),
    })
}

pub(super) fn possible(db: &dyn Db, suspicion: Suspicion) -> Option<Finding> {
    let span: Span = place_of(db, suspicion.spot)?.span;
    Some(Finding {
        code: code_of(suspicion.fault),
        definite: false,
        function: suspicion.spot.function.name.to_string(),
        message: format!("not ruled out: {}", message(db, suspicion, None)),
        origin: span.clone(),
        span,
        trace: Vec::new(),
        inputs: Vec::new(),
        failed_allocations: Vec::new(),
    })
}

pub(super) fn message(
    db: &dyn Db,
    Suspicion { spot, fault }: Suspicion,
    witness: Option<&Witness>,
) -> String {
    let place = place_of(db, spot);
    let named = |span: Option<&Span>| span.and_then(|span| quote(db, span)).map(|text| format!("`{text}`"));
    let subject = named(place.as_ref().and_then(|place| place.subject.as_ref()));
    let target = named(place.as_ref().and_then(|place| place.target.as_ref()));
    let function = ir::function(db, spot.function).and_then(Result::ok);
    let instr = function.as_ref().and_then(|function| function.instr(spot.point));
    // A library call has several pointers, and only the first is known by name.
    let several = matches!(instr, Some(Instr::Call { args, .. }) if args.len() > 1)
        && !matches!(fault, Fault::Leak | Fault::DoubleFree);
    let pointer = subject
        .clone()
        .filter(|_| !several)
        .unwrap_or_else(|| if several { "an argument" } else { "the pointer" }.to_owned());
    match fault {
        Fault::Leak => {
            let returns = function.as_ref().is_some_and(|function| {
                instr.is_none() && matches!(function.block(spot.point.block).end, Terminator::Return(_))
            });
            let frees = matches!(instr, Some(Instr::Call { to: None, callee: ir::Operand::Function(callee), .. }) if ir::function(db, *callee).is_none());
            let (what, verb) = lost(witness);
            match (witness.and_then(|witness| witness.name), target, subject) {
                (Some(variable), ..) if returns => format!(
                    "{what} that `{variable}` leads to {verb} lost when `{}` returns here",
                    spot.function.name
                ),
                (Some(variable), ..) => {
                    format!("{what} that `{variable}` leads to {verb} lost when its scope ends here")
                }
                (None, _, Some(subject)) if frees => {
                    format!("{what} that only {subject} led to {verb} lost here")
                }
                (None, Some(target), _) => format!("{what} that {target} led to {verb} lost here"),
                _ => format!("the last pointer to {what} is lost here"),
            }
        }
        Fault::Cycle => {
            let field = witness
                .and_then(|witness| witness.name)
                .map_or("a field".to_owned(), |field| format!("`{field}`"));
            match target {
                Some(target) if witness.is_some() => {
                    format!("setting {target} closes a cycle along {field}, which is walked until NULL")
                }
                _ => format!("a cycle is closed along {field} that is walked until NULL"),
            }
        }
        Fault::UseAfterFree => format!("{pointer} is used after it was freed"),
        Fault::UseAfterScope => format!("{pointer} points at a local whose scope has ended"),
        Fault::DoubleFree => format!("{pointer} is freed a second time"),
        Fault::FreeOfNonHeap => format!("{pointer} is freed, but was not allocated on the heap"),
        Fault::FreeInsideBlock => format!("{pointer} is freed, but does not point at the start of its block"),
        Fault::FreeOfJunk => format!("{pointer} is freed, but was never given a valid address"),
        Fault::NullDeref => format!("{pointer} is NULL when it is used here"),
        Fault::JunkDeref => format!("{pointer} is used, but was never given a valid address"),
        Fault::OutOfBounds | Fault::UnplacedIndex => {
            format!("the access through {pointer} is outside its block")
        }
        Fault::WriteToLiteral => format!("a string literal is written through {pointer}"),
        Fault::UncheckedAlloc => format!("{pointer} is used without a test of whether its allocation failed"),
    }
}

fn lost(witness: Option<&Witness>) -> (String, &'static str) {
    match witness.map(|witness| (witness.blocks, witness.record)) {
        Some((0 | 1, Some(record))) => (format!("the `{record}`"), "is"),
        Some((0 | 1, None)) => ("the block".to_owned(), "is"),
        Some((count, _)) => (format!("the {count} blocks"), "are"),
        None => ("memory".to_owned(), "is"),
    }
}

fn narrate(db: &dyn Db, step: &Step, fault: &str) -> String {
    let text = match step.what {
        Happening::Allocated => "allocated here".to_owned(),
        Happening::AllocationFailed => "the allocation has failed".to_owned(),
        Happening::Freed => "freed here".to_owned(),
        Happening::Expired => "its scope ends here".to_owned(),
        Happening::Linked => match place_of(db, step.spot).and_then(|place| quote(db, &place.target?)) {
            Some(target) => format!("stored in `{target}`"),
            None => "stored here".to_owned(),
        },
        Happening::Branched(answer) => branch(db, step.spot, answer),
        Happening::Called(callee) => format!("`{}` is called", callee.name),
        Happening::CalledAgain(callee) => {
            format!("`{}` returns, and is called again with the same pointers", callee.name)
        }
        Happening::WalksCycle => "this walk never reaches NULL".to_owned(),
        Happening::LeavesCycle => "the cycle is still there on return".to_owned(),
        Happening::Fault => fault.to_owned(),
    };
    if step.times > 1 { format!("{text} ({} times)", step.times) } else { text }
}

/// A branch's answer is that of its comparison, which is the condition as written or a test against zero.
pub(super) fn branch(db: &dyn Db, spot: Spot, answer: bool) -> String {
    let function = ir::function(db, spot.function).and_then(Result::ok);
    let written = place_of(db, spot).and_then(|place| quote(db, &place.span));
    let (Some(function), Some(written)) = (function, written) else {
        return "this branch is taken".to_owned();
    };
    let compares = ["==", "!=", "<", ">"].iter().any(|operator| written.replace("->", "").contains(operator));
    match function.block(spot.point.block).end {
        Terminator::Branch {
            test: test @ (ir::Comparison::Eq | ir::Comparison::Ne),
            left,
            right: ir::Operand::Int(0),
            ..
        } if !compares => {
            let (not, zero) = (
                if answer == (test == ir::Comparison::Eq) { "" } else { "not " },
                if function.is_pointer(left) { "NULL" } else { "0" },
            );
            format!("`{}` is {not}{zero}", written.trim_start_matches('!'))
        }
        _ => format!("`{written}` is {answer}"),
    }
}
