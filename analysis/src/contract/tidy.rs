//! Keeps a state small: finds what is lost, and hands back to the schema what need not be remembered.

use super::bits::{Id, Ids, Sieve};
use super::node::{Cell, Fill, Kind, Life, Node, Null, Value, View, Written};
use super::numbers::range_of;
use super::state::{Loss, State};
use crate::heap::Range;
use crate::limits::LIMITS;
use crate::schema::Hold;

/// Drops the nodes that no variable and no caller can reach.
pub(super) fn collect(state: &mut State) {
    let named = state.named();
    // An element is remembered for as long as its index is, and what it holds for as long as a variable does.
    let known = state.reach_without_views(named | state.such(|node| node.origin.is_some()));
    let is_recalled = |id: &Id| {
        let Some(view) = state[*id].view else { return false };
        let holds_named =
            state[*id].cells.iter().any(|cell| state.block(cell.value).is_some_and(|id| named.has(id)));
        let is_indexed = match view.index {
            Value::At(index, _) => known.has(index),
            index => index != Value::Data && state.variables.iter().any(|(_, value)| *value == index),
        };
        known.has(view.base) && (holds_named || is_indexed)
    };
    let views: Ids = state.ids().filter(is_recalled).collect();
    let outlives = |node: &Node| node.origin.is_some() && node.duty.is_none();
    let mut unreached = state.ids().without(state.reach_without_views(named | views | state.such(outlives)));
    // What lives on elsewhere still holds what it points at.
    let mut living: Ids = unreached.filter(|&id| state[id].duty.is_none()).collect();
    while let Some(holder) = living.next() {
        unreached = unreached.without(Ids::of(holder));
        let base = state.base(holder);
        if state[base].life == Life::Freed || state[base].null.is_null() {
            continue;
        }
        for cell in state[holder].cells.clone().into_iter().filter(|cell| cell.hold != Hold::Inner) {
            let Some(target) = state.block(cell.value) else { continue };
            state.loosen(target, holder, cell.written);
            living = living | unreached.and(Ids::of(target));
        }
    }
    let living = state.reach_without_views(named | views | state.such(outlives));
    let lost = state.such(|node| node.duty.is_some()).without(living);
    let unsure = state.reach_without_views(lost.filter(|&id| !state[id].is_surely_owed()).collect());
    for id in lost {
        // The caller's block may be one that a shortcut has led to, and then that has the duty.
        let heir = state[id]
            .aliases
            .and(named)
            .find(|&alias| state[alias].is_loose && state[id].kind == Kind::Outer);
        if let Some(heir) = heir.filter(|&heir| state[heir].life != Life::Freed) {
            state[heir].duty = state[id].duty;
        } else if !state[id].null.is_null() && state[id].life != Life::Freed && !is_immortal(state, id) {
            let was_given = state[id].kind != Kind::Fresh;
            let (holders, is_sure) = (state[id].holders(), !unsure.has(id));
            state.lost = Loss::either([
                state.lost,
                state[id].duty.map(|spot| Loss { spot, was_given, holders, is_sure }),
            ]);
        }
        state[id].duty = None;
    }
    let is_telling = |node: &Node| node.origin.is_some() && (node.is_changed() || is_constrained(node));
    let gone = state.ids().without(state.reach_without_views(named | views | state.such(is_telling)));
    for id in gone.filter(|&id| state[id].origin.is_some() && !state[id].is_number()).collect::<Ids>() {
        (0..state[id].cells.len()).for_each(|at| state.blur_cell(id, at));
    }
    state.remove(gone);
}

/// A count that no number of holders can reach marks a record that is never released.
fn is_immortal(state: &State, id: Id) -> bool {
    let mut counts = state[id].cells.iter().filter(|cell| cell.hold == Hold::Count);
    counts.any(|cell| range_of(state, cell.value).is_some_and(|count| count.least >= i32::MAX.into()))
}

fn is_constrained(node: &Node) -> bool {
    match node.kind {
        Kind::Number => node.was_read,
        // A global's node is made again when it is next used.
        Kind::Static if node.is_root() => node.cells.iter().any(|cell| cell.hold.owns()),
        _ => node.is_root() || node.null != Null::Untested,
    }
}

impl State {
    fn reach_without_views(&self, from: Ids) -> Ids {
        let (mut reached, mut pending) = (from, from);
        while let Some(id) = pending.next() {
            let new = self[id].targets().without(reached);
            (reached, pending) = (reached | new, pending | new);
        }
        reached
    }
}

/// Cuts the chains that a loop or a recursion would make ever longer.
pub(super) fn fold(state: &mut State) {
    let is_unnamed = |id: &Id| {
        !state.named().has(*id)
            && !state[*id]
                .targets()
                .without(
                    state[*id]
                        .view
                        .iter()
                        .flat_map(|view| view.index.node().into_iter().chain([view.base]))
                        .collect(),
                )
                .meets(state.named())
    };
    for view in
        state.such(|node| node.view.is_some_and(|view| view.stride != 0)).filter(is_unnamed).collect::<Ids>()
    {
        state[view].view = state[view].view.map(|view| View { index: Value::Data, stride: 0, ..view });
    }
    let mut seen = state.named() | state.such(|node| node.origin.is_some());
    let mut level: Vec<(Id, Option<Cell>)> = seen.map(|id| (id, None)).collect();
    let named = seen;
    for depth in 0.. {
        let mut next = Vec::new();
        for (id, entered) in level {
            for at in 0..state[id].cells.len() {
                let cell = state[id].cells[at];
                let Some(target) = cell.value.node() else { continue };
                let is_chain = entered.is_some_and(|entered| entered.member == cell.member)
                    || depth > 0 && cell.hold == Hold::Link;
                let leads_back = named.has(target) && cell.hold == Hold::Inner;
                if (is_chain || depth >= LIMITS.contracts.fold_depth) && !leads_back {
                    state.blur_cell(id, at);
                } else if seen.add(target) {
                    next.push((target, Some(cell)));
                }
            }
        }
        if next.is_empty() {
            break;
        }
        level = next;
    }
    collect(state);
}

/// Forgets the least telling cells until at most `room` nodes are left, if it can.
pub(super) fn shrink(state: &mut State, room: usize) {
    for pass in 0..4 {
        if state.ids().len() <= room {
            return;
        }
        let named = state.named();
        for id in state.ids() {
            let is_idle = |cell: &Cell| {
                let Some(target) = cell.value.node().filter(|&target| !named.has(target)) else {
                    return false;
                };
                let node = &state[target];
                match pass {
                    0 => node.is_number(),
                    1 => cell.written == Written::No && !node.is_changed() && node.null != Null::Yes,
                    _ => node.life <= Life::Exposed && (node.kind != Kind::Fresh || pass > 2),
                }
            };
            let idle: Vec<usize> =
                (0..state[id].cells.len()).filter(|&at| is_idle(&state[id].cells[at])).collect();
            idle.into_iter().rev().for_each(|at| forget_cell(state, id, at));
        }
        let held = state.ids().fold(named, |all, id| all | state[id].targets());
        for id in state
            .such(|node| node.origin.is_some() && node.life <= Life::Exposed && !node.is_kept)
            .without(held)
        {
            let node = &state[id];
            let is_parameter = node.is_root() && node.kind != Kind::Static;
            if !is_parameter && (!node.is_changed() || pass > 1) {
                let written = node.cells.iter().filter(|cell| cell.written != Written::No);
                written.map(sieve_of).collect::<Vec<_>>().into_iter().for_each(|bit| state.blurred |= bit);
                state[id].origin = None;
            }
        }
        collect(state);
    }
}

pub(super) fn sieve_of(cell: &Cell) -> Sieve {
    if cell.member.is_none() && cell.end - cell.start > 16 {
        Sieve::ALL
    } else {
        Sieve::member(cell.member, cell.is_pointer)
    }
}

/// A cell that was only read goes back to being unread; any other is blurred.
pub(super) fn forget_cell(state: &mut State, holder: Id, at: usize) {
    let cell = state[holder].cells[at];
    state.blur_cell(holder, at);
    let is_given = cell.value.node().is_some_and(|target| state[target].origin.is_some());
    if cell.written == Written::No && (is_given || state[holder].fill == Fill::Unknown) {
        state[holder].cells.remove(at);
    }
}

/// A state as its caller needs it: the paths that it started from tell all that was only read.
pub(super) fn conclude(state: &mut State) {
    collect(state);
    // Which of its links a new node has is the schema's affair, once the paths that set them are joined.
    for id in state.such(|node| node.kind == Kind::Fresh) {
        for at in 0..state[id].cells.len() {
            let cell = state[id].cells[at];
            let is_anonymous = state.block(cell.value).is_some_and(|target| state[target].origin.is_none());
            if cell.hold == Hold::Link && cell.written == Written::Maybe && is_anonymous {
                state.blur_cell(id, at);
            }
        }
    }
    for id in state.such(|node| node.kind != Kind::Fresh) {
        for at in (0..state[id].cells.len()).rev() {
            let cell = state[id].cells[at];
            let is_vague = cell.value.node().is_some_and(|target| {
                let node = &state[target];
                node.is_number()
                    && node.origin.is_none()
                    && node.range.least <= 0
                    && !node.range.within(Range::new(-1 << 16, 1 << 16))
            });
            let is_shown = state[id].origin.is_some() || state[id].duty.is_some();
            if cell.written == Written::No || !is_shown && state[id].kind != Kind::Stack {
                state.blur_cell(id, at);
                state[id].cells.remove(at);
            } else if is_vague {
                state[id].cells[at].value = Value::Unread;
            }
        }
    }
    fold(state);
    shrink(state, LIMITS.contracts.case_nodes);
    let mut room = LIMITS.contracts.case_numbers;
    for id in state.such(|node| node.origin.is_some() && !node.cells.is_empty()) {
        let mut cells = std::mem::take(&mut state[id].cells);
        cells.retain(|cell| {
            let is_kept = cell.is_pointer || cell.member.is_none() || cell.value.node().is_some() || room > 0;
            room = room.saturating_sub(usize::from(!cell.is_pointer));
            if !is_kept {
                state.blurred |= sieve_of(cell);
            }
            is_kept
        });
        state[id].cells = cells;
    }
}

/// Gives up naming the globals in which only numbers were changed, as there are too many. Whether there were any.
pub(super) fn blur_counters(state: &mut State) -> bool {
    let is_counter = |node: &Node| {
        node.kind == Kind::Static
            && node.is_root()
            && node.is_changed()
            && !node.is_kept
            && node
                .cells
                .iter()
                .all(|cell| !cell.is_pointer && cell.value == Value::Unread && cell.end - cell.start <= 8)
    };
    let counters = state.such(is_counter);
    for id in counters {
        for cell in std::mem::take(&mut state[id].cells).iter().filter(|cell| cell.written != Written::No) {
            state.blurred |= sieve_of(cell);
        }
    }
    counters.len() > 0
}
