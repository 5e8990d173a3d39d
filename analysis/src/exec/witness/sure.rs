//! Whether a path that faults can really be taken, whatever a caller or the outside world does.

use super::solve::solve;
use crate::db::Db;
use crate::exec::history::depends_on;
use crate::exec::{Event, Fault, Faulted, Source};
use crate::heap::{Cell, Lin, Node, NodeId, Range, Spot, Storage, Value};
use crate::ir::Symbol;
use crate::libc::{self, Param, Returns};
use crate::sets::sort;

/// Neither an empty size, nor one that wraps.
const ORDINARY: Range = Range { least: 1, most: 1000 };

pub(super) fn is_sure(db: &dyn Db, faulted: &Faulted, history: &[(Spot, &Event)], events: &[&Event]) -> bool {
    let any = |test: &dyn Fn(&Event) -> bool| events.iter().any(|event| test(event));
    if any(&|event| matches!(event, Event::Guessed | Event::CallerGaveAlias | Event::UnlikelyNull))
        || asks_twice(db, faulted, events)
        || tells_copies_apart(faulted, events)
        || needs_luck(faulted, history, events)
        || needs_odd_numbers(faulted, events)
    {
        return false;
    }
    let gave_null = any(&|event| *event == Event::CallerGaveNull);
    let escaped = any(&|event| *event == Event::Escaped);
    let failed = any(&|event| matches!(event, Event::AllocationFailed(_) | Event::ReallocationFailed(_)));
    // What unseen code did is as unknown as what a caller passes, but nothing says that it can happen.
    match faulted.suspicion.fault {
        _ if escaped && (gave_null || faulted.path.history.caller_chose()) => false,
        Fault::Leak => !any(&|event| *event == Event::PointerHidden),
        // Another function may free the caller's block only for numbers that no caller passes.
        Fault::UseAfterFree | Fault::DoubleFree => {
            let own = faulted.blocks.iter().any(|&block| events.contains(&&Event::Allocated(block)));
            let freed_here = |(spot, event): (Spot, &Event)| {
                spot.function == faulted.suspicion.spot.function
                    && matches!(event, Event::Freed(block) if faulted.blocks.contains(block))
            };
            own || (!faulted.path.history.caller_chose() || history.iter().copied().any(freed_here))
                && !may_be_unlinked(faulted, events)
        }
        Fault::UseAfterScope | Fault::UncheckedAlloc => true,
        Fault::NullDeref if failed => !gave_null,
        _ => !gave_null && !faulted.path.history.caller_chose(),
    }
}

/// Whether the caller's heap still points at a freed block, but a store elsewhere in it may have been
/// meant to change that: a back link leads to a block that the assumed heap takes for another.
fn may_be_unlinked(faulted: &Faulted, events: &[&Event]) -> bool {
    let state = &faulted.path.state;
    let is_holder = |id: NodeId| {
        let dangles = |cell: &Cell| cell.value.node().is_some_and(|target| faulted.blocks.contains(&target));
        state.get(id).and_then(Node::block).is_some_and(|block| block.cells.iter().any(dangles))
    };
    let is_elsewhere = |id: NodeId| !is_holder(id) && !events.contains(&&Event::Allocated(id));
    state.nodes().any(|(id, _)| is_holder(id))
        && events.iter().any(|event| matches!(**event, Event::Linked { node, .. } if is_elsewhere(node)))
}

/// Whether the path depends on two facts about one string from outside. Each was chosen by itself, and
/// no string may have both. That a comparison fails says next to nothing.
fn asks_twice(db: &dyn Db, faulted: &Faulted, events: &[&Event]) -> bool {
    let mut strings: Vec<NodeId> = Vec::new();
    for event in events {
        let Event::Computed { callee, args, result } = event else { continue };
        let differs = callee.is_some_and(|callee| compares(db, callee))
            && faulted.path.state.facts.proves_ne(*result, Lin::ZERO);
        if !differs && depends_on(events, 0, |unknown, _| unknown == result.unknown) {
            let mut own: Vec<NodeId> = args.iter().filter_map(|arg| arg.node()).collect();
            sort(&mut own);
            if own.iter().any(|string| strings.contains(string)) {
                return true;
            }
            strings.extend(own);
        }
    }
    false
}

/// Whether a library function reads two objects, and gives their order.
fn compares(db: &dyn Db, function: Symbol) -> bool {
    libc::model_of(db, function).is_some_and(|model| {
        matches!(model.params, [Param::Reads(..), Param::Reads(..), ..])
            && matches!(model.result, Returns::Order | Returns::Computed(..0, _))
    })
}

/// Whether the path needs a string and its copy to give different answers to one question.
fn tells_copies_apart(faulted: &Faulted, events: &[&Event]) -> bool {
    if !events.iter().any(|event| matches!(event, Event::Copied { .. })) {
        return false;
    }
    let (mut copies, mut answers) = (Vec::new(), Vec::new());
    for event in events {
        match event {
            Event::Copied { original, copy } => copies.push((*copy, *original)),
            Event::Computed { callee, args, result } => {
                let original = |&arg: &Value| {
                    copies.iter().rfind(|(copy, _)| *copy == arg).map_or(arg, |copied| copied.1)
                };
                let mut about: Vec<Value> = args.iter().map(original).collect();
                about.sort_unstable();
                let facts = &faulted.path.state.facts;
                let answer = (facts.range(*result), facts.proves_ne(*result, Lin::ZERO));
                let is_asked = depends_on(events, 0, |unknown, _| unknown == result.unknown);
                let contradicts =
                    |(same, known, given): &(_, _, _)| (same, known) == (callee, &about) && *given != answer;
                if is_asked && answers.iter().any(contradicts) {
                    return true;
                }
                answers.extend(is_asked.then_some((*callee, about, answer)));
            }
            _ => {}
        }
    }
    false
}

/// Whether the fault needs a function without a body to return after a test has found NULL, as if it were
/// no error handler, or to give the very index that is out of bounds.
fn needs_luck(faulted: &Faulted, history: &[(Spot, &Event)], events: &[&Event]) -> bool {
    let last = |test: fn(&Event) -> bool| events.iter().rposition(|event| test(event));
    match faulted.suspicion.fault {
        Fault::NullDeref => {
            let last_null = last(|event| *event == Event::FoundNull);
            history.iter().enumerate().filter(|(_, (_, event))| **event == Event::FoundNull).any(
                |(at, (test, _))| {
                    let is_next_branch = |(spot, event): &&(Spot, &Event)| {
                        matches!(event, Event::Branched(_))
                            && spot.function == test.function
                            && last_null != Some(at)
                    };
                    let mut branch = history[at..].iter().take_while(|step| !is_next_branch(step));
                    branch.any(|(_, event)| **event == Event::Unseen { is_statement: true })
                },
            )
        }
        Fault::OutOfBounds => {
            let since = last(|event| matches!(event, Event::Branched(_))).unwrap_or(0);
            depends_on(events, since, |_, source| source == Source::Unseen)
        }
        _ => false,
    }
}

/// Whether a second call faults only if numbers of the caller's that the path combines are zero or vast.
/// The record's invariant, which relates such numbers, most likely rules that out.
fn needs_odd_numbers(faulted: &Faulted, events: &[&Event]) -> bool {
    if !events.iter().any(|event| matches!(event, Event::CalledAgain { .. })) {
        return false;
    }
    let is_combined = |unknown: u32| {
        events.iter().any(|event| match **event {
            Event::Derived { formula, .. } => {
                [formula.left.unknown, formula.right.unknown].contains(&unknown)
            }
            Event::Assumed { left, right, .. } => {
                left.unknown != 0 && right.unknown != 0 && [left.unknown, right.unknown].contains(&unknown)
            }
            _ => false,
        })
    };
    !holds_for_ordinary(faulted, events, is_combined)
}

/// Whether the path can be taken if the caller's numbers that are `wanted` are ordinary.
fn holds_for_ordinary(faulted: &Faulted, events: &[&Event], is_wanted: impl Fn(u32) -> bool) -> bool {
    let mut facts = faulted.path.state.facts.clone();
    let confines = |event: &&Event| match **event {
        Event::Unknown { unknown, source: Source::Caller, .. } if is_wanted(unknown) => {
            facts.confine(Lin::bare(unknown), ORDINARY)
        }
        _ => true,
    };
    events.iter().all(confines) && solve(events, &facts).is_some()
}

/// Whether ordinary numbers from the caller drive an access out of a block that the path has made.
/// That is no finding, as the caller may have promised otherwise, but it is no proof either.
pub(super) fn overruns_for_some_arguments(faulted: &Faulted) -> bool {
    let events = faulted.path.history.oldest_first();
    let state = &faulted.path.state;
    let own = |&block: &NodeId| {
        state.node(block).any_header(|header| matches!(header.storage, Storage::Heap | Storage::Stack))
    };
    if faulted.suspicion.fault != Fault::OutOfBounds || !faulted.blocks.iter().any(own) {
        return false;
    }
    let is_unsure = |event: &&Event| {
        matches!(event, Event::Guessed | Event::Escaped | Event::CallerGaveAlias | Event::CallerGaveNull)
    };
    !events.iter().any(is_unsure) && holds_for_ordinary(faulted, &events, |_| true)
}
