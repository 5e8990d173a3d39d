//! From the history of a faulting path to the few steps that explain the fault.

use std::sync::Arc;

use super::solve::solve;
use super::sure::is_sure;
use crate::db::Db;
use crate::exec::{Event, Faulted, Source, Suspicion};
use crate::heap::{NodeId, Spot, State, Value};
use crate::ir::{Name, Symbol};
use crate::limits::LIMITS;

/// A fault, with a path that reaches it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Witness {
    /// For a cycle, at the store that closes it.
    pub suspicion: Suspicion,
    /// The calls that are pending there, outermost first.
    pub stack: Vec<Spot>,
    pub steps: Vec<Step>,
    /// The blocks that it is about: how many, and the type of the first.
    pub blocks: usize,
    pub record: Option<Name>,
    /// The variable whose end lost them, or the field that forms the cycle.
    pub name: Option<Name>,
    /// The path is taken only for some arguments.
    pub needs_arguments: bool,
    pub inputs: Vec<i64>,
    pub failed_allocations: Vec<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Step {
    pub spot: Spot,
    pub what: Happening,
    pub times: u32,
    /// The heap, and the blocks to point out; only when pictures were asked for.
    pub scene: Option<Scene>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Scene {
    pub state: Arc<State>,
    pub blocks: Vec<NodeId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Happening {
    Allocated,
    AllocationFailed,
    Freed,
    Expired,
    Linked,
    Branched(bool),
    Called(Symbol),
    /// The entry point has returned, and is called a second time.
    CalledAgain(Symbol),
    WalksCycle,
    LeavesCycle,
    Fault,
}

/// `None` unless the path is surely possible, whatever a caller of a library function may promise.
pub(super) fn tell(db: &dyn Db, faulted: &Faulted, stack: Vec<Spot>) -> Option<Witness> {
    let mut history: Vec<(Spot, &Event)> = faulted.path.history.newest_first().collect();
    history.reverse();
    let events: Vec<&Event> = history.iter().map(|(_, event)| *event).collect();
    if !is_sure(db, faulted, &history, &events) {
        return None;
    }
    let values = solve(&events, &faulted.path.state.facts)?;
    let inputs = events.iter().filter_map(|event| match event {
        Event::Unknown { unknown, source: Source::Call | Source::Unseen, .. } => {
            Some(*values.get(unknown)? as i64)
        }
        _ => None,
    });
    let closing = events.iter().rposition(|event| event.links(&faulted.cells));
    let first = faulted.blocks.first().and_then(|&block| faulted.path.state.get(block)?.block());
    let name = match faulted.cells.first() {
        Some(&(_, offset)) => {
            first.and_then(|block| block.header.class.field_name(offset)).map(Name::from_ref)
        }
        None => history.iter().rev().take_while(|(spot, _)| *spot == faulted.suspicion.spot).find_map(
            |(_, event)| match event {
                Event::Left(name, node) if faulted.blocks.contains(node) || holds_any(faulted, *node) => {
                    Some(*name)
                }
                _ => None,
            },
        ),
    };
    let mut steps = steps(faulted, &history, closing);
    let last_seen = history.iter().rev().take_while(|(spot, _)| *spot == faulted.suspicion.spot).find_map(
        |(_, event)| match event {
            Event::Returning(state) => Some(Arc::clone(state)),
            _ => None,
        },
    );
    let state = || last_seen.unwrap_or_else(|| Arc::new((*faulted.path.state).clone()));
    let scene =
        faulted.path.history.has_pictures().then(|| Scene { state: state(), blocks: faulted.blocks.clone() });
    let what = match closing {
        Some(_) if stack.is_empty() && faulted.path.state.variables.len() == 1 => Happening::LeavesCycle,
        Some(_) => Happening::WalksCycle,
        None => Happening::Fault,
    };
    steps.push(Step { spot: faulted.suspicion.spot, what, times: 1, scene });
    Some(Witness {
        suspicion: Suspicion {
            spot: closing.map_or(faulted.suspicion.spot, |at| history[at].0),
            ..faulted.suspicion
        },
        stack: closing.map_or(stack, |at| {
            pending_calls(&history[..at]).into_iter().map(|call| history[call].0).collect()
        }),
        steps,
        blocks: faulted.blocks.iter().filter(|&&block| faulted.path.state.get(block).is_some()).count(),
        record: first.and_then(|block| block.header.class.layout).map(|layout| layout.name),
        name,
        needs_arguments: faulted.path.history.caller_chose() || events.contains(&&Event::CallerGaveNull),
        inputs: inputs.collect(),
        failed_allocations: failed_allocations(&events),
    })
}

/// Whether a local in memory, which has just ended, held one of the blocks.
fn holds_any(faulted: &Faulted, local: NodeId) -> bool {
    let stores = |event: &Event| matches!(*event, Event::Linked { node, value, .. } if node == local && value.node().is_some_and(|target| faulted.blocks.contains(&target)));
    faulted.path.history.newest_first().any(|(_, event)| stores(event))
}

/// The indices of the calls that have not returned.
fn pending_calls(history: &[(Spot, &Event)]) -> Vec<usize> {
    let mut pending = Vec::new();
    for (at, (_, event)) in history.iter().enumerate() {
        match event {
            Event::Called(_) => pending.push(at),
            Event::Returned => _ = pending.pop(),
            _ => {}
        }
    }
    pending
}

fn steps(faulted: &Faulted, history: &[(Spot, &Event)], closing: Option<usize>) -> Vec<Step> {
    let concerned = |node: &NodeId| faulted.blocks.first() == Some(node);
    let pending = pending_calls(history);
    let last_link = history.iter().rposition(
        |(_, event)| matches!(event, Event::Linked { value: Value::Pointer(to), .. } if concerned(&to.node)),
    );
    // Each with how much it matters: branches in calls that have returned matter least.
    let mut steps: Vec<(u8, Step)> = Vec::new();
    let (mut depth, mut calls): (usize, Vec<(usize, Spot, Symbol)>) = (0, Vec::new());
    for (at, &(spot, event)) in history.iter().enumerate() {
        let (weight, what) = match *event {
            Event::Allocated(ref node) if concerned(node) => (3, Happening::Allocated),
            Event::Freed(ref node) if concerned(node) => (3, Happening::Freed),
            Event::Expired(ref node) if concerned(node) => (3, Happening::Expired),
            Event::AllocationFailed(_) | Event::ReallocationFailed(_) => (3, Happening::AllocationFailed),
            Event::Linked { .. } if closing == Some(at) => (3, Happening::Fault),
            Event::Linked { .. }
                if last_link == Some(at) && closing.is_none() && spot != faulted.suspicion.spot =>
            {
                (2, Happening::Linked)
            }
            Event::CalledAgain { function, .. } => (3, Happening::CalledAgain(function)),
            Event::Branched(answer) => (u8::from(depth == 0), Happening::Branched(answer)),
            Event::Called(callee) if pending.contains(&at) => (2, Happening::Called(callee)),
            Event::Called(callee) => {
                depth += 1;
                calls.push((at, spot, callee));
                continue;
            }
            Event::Returned => {
                depth = depth.saturating_sub(1);
                calls.pop();
                continue;
            }
            _ => continue,
        };
        let scene = |at: usize| {
            let seen = history[at..]
                .iter()
                .chain(history[..at].iter().rev())
                .find_map(|(_, event)| if let Event::Seen(state) = event { Some(state) } else { None });
            seen.map(|state| Scene { state: Arc::clone(state), blocks: faulted.blocks.clone() })
        };
        let pictured = matches!(history.get(at.wrapping_sub(1)), Some((_, Event::Seen(_))));
        // What matters deep in a call that has returned is introduced by that call.
        let introduction = calls
            .first()
            .filter(|_| weight == 3)
            .map(|&(at, spot, callee)| (2, at, spot, Happening::Called(callee)));
        for (weight, at, spot, what) in introduction.into_iter().chain([(weight, at, spot, what)]) {
            let earlier = steps.iter().position(|(_, step)| (step.spot, step.what) == (spot, what));
            match earlier {
                Some(earlier)
                    if weight == 2
                        && matches!(what, Happening::Called(_))
                        && !pending.contains(&at)
                        && earlier + 3 > steps.len() => {}
                Some(earlier) if weight < 3 => steps[earlier].1.times += 1,
                _ => steps.push((
                    weight,
                    Step {
                        spot,
                        what,
                        times: 1,
                        scene: pictured.then(|| scene(at - usize::from(weight < 3))).flatten(),
                    },
                )),
            }
        }
    }
    steps.retain(|(weight, _)| *weight > 0);
    while steps.len() >= LIMITS.story_steps {
        let least = (0..steps.len()).min_by_key(|&at| steps[at].0).expect("there are steps");
        steps.remove(least);
    }
    steps.into_iter().map(|(_, step)| step).collect()
}

fn failed_allocations(events: &[&Event]) -> Vec<u32> {
    let (mut made, mut failed) = (Vec::new(), Vec::new());
    for event in events {
        match **event {
            Event::Allocated(node) => made.push(Some(node)),
            Event::AllocationFailed(node) => failed.extend(made.iter().position(|&made| made == Some(node))),
            Event::ReallocationFailed(_) => {
                failed.push(made.len());
                made.push(None);
            }
            _ => {}
        }
    }
    failed.sort_unstable();
    failed.into_iter().map(|index| index as u32).collect()
}
