//! Whether a path that faults can really be taken, whatever a caller or the outside world does.

use super::solve::solve;
use crate::exec::{Event, Fault, Faulted, Source};
use crate::heap::{Cell, Lin, Node, NodeId, Range, Spot, Storage};
use crate::sets::sort;

/// Neither an empty size, nor one that wraps.
const ORDINARY: Range = Range { least: 1, most: 1000 };

pub(super) fn is_sure(faulted: &Faulted, history: &[(Spot, &Event)], events: &[&Event]) -> bool {
    let any = |test: &dyn Fn(&Event) -> bool| events.iter().any(|event| test(event));
    if any(&|event| matches!(event, Event::Guessed | Event::CallerGaveAlias | Event::UnlikelyNull))
        || asks_twice(faulted, events)
    {
        return false;
    }
    let gave_null = any(&|event| *event == Event::CallerGaveNull);
    let escaped = any(&|event| *event == Event::Escaped);
    let failed = any(&|event| matches!(event, Event::AllocationFailed(_) | Event::ReallocationFailed(_)));
    // What unseen code did is as unknown as what a caller passes, but nothing says that it can happen.
    match faulted.suspicion.fault {
        _ if escaped && (gave_null || caller_chose(events)) => false,
        Fault::Leak => !any(&|event| *event == Event::PointerHidden),
        // Another function may free the caller's block only for numbers that no caller passes.
        Fault::UseAfterFree | Fault::DoubleFree => {
            let own = faulted.blocks.iter().any(|&block| events.contains(&&Event::Allocated(block)));
            let freed_here = |(spot, event): (Spot, &Event)| {
                spot.function == faulted.suspicion.spot.function
                    && matches!(event, Event::Freed(block) if faulted.blocks.contains(block))
            };
            own || (!caller_chose(events) || history.iter().copied().any(freed_here))
                && !may_be_unlinked(faulted, events)
        }
        Fault::UseAfterScope | Fault::UncheckedAlloc => true,
        Fault::NullDeref if failed => !gave_null,
        _ => !gave_null && !caller_chose(events),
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
fn asks_twice(faulted: &Faulted, events: &[&Event]) -> bool {
    let mut strings: Vec<NodeId> = Vec::new();
    for event in events {
        let Event::Computed { callee, args, result } = event else { continue };
        let compares = callee.is_some_and(|callee| callee.name.ends_with("cmp"));
        let differs = compares && faulted.path.state.facts.proves_ne(*result, Lin::ZERO);
        if !differs && depends_on(events, |unknown, _| unknown == result.unknown) {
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

/// Whether the path depends on a number that came from the caller.
pub(super) fn caller_chose(events: &[&Event]) -> bool {
    depends_on(events, |_, source| source == Source::Caller)
}

fn depends_on(events: &[&Event], is_wanted: impl Fn(u32, Source) -> bool) -> bool {
    let mut tainted: Vec<u32> = Vec::new();
    for event in events {
        match **event {
            Event::Unknown { unknown, source, range }
                if is_wanted(unknown, source) && range.single().is_none() =>
            {
                tainted.push(unknown)
            }
            Event::Derived { unknown, formula }
                if [formula.left, formula.right].iter().any(|term| tainted.contains(&term.unknown)) =>
            {
                tainted.push(unknown)
            }
            Event::Assumed { left, right, .. }
                if tainted.contains(&left.unknown) || tainted.contains(&right.unknown) =>
            {
                return true;
            }
            _ => {}
        }
    }
    false
}

/// Whether ordinary numbers from the caller drive an access out of a block that the path has made.
/// That is no finding, as the caller may have promised otherwise, but it is no proof either.
pub(super) fn overruns_for_some_arguments(faulted: &Faulted) -> bool {
    let mut events: Vec<&Event> = faulted.path.history.newest_first().map(|(_, event)| event).collect();
    events.reverse();
    let state = &faulted.path.state;
    let own = |&block: &NodeId| {
        state.node(block).any_header(|header| matches!(header.storage, Storage::Heap | Storage::Stack))
    };
    if faulted.suspicion.fault != Fault::OutOfBounds || !faulted.blocks.iter().any(own) {
        return false;
    }
    let mut facts = state.facts.clone();
    let is_ordinary = |event: &&Event| match **event {
        Event::Unknown { unknown, source: Source::Caller, .. } => facts.confine(Lin::bare(unknown), ORDINARY),
        Event::Guessed | Event::Escaped | Event::CallerGaveAlias | Event::CallerGaveNull => false,
        _ => true,
    };
    events.iter().all(is_ordinary) && solve(&events, &facts).is_some()
}
