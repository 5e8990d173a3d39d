//! The end of a block's life.

use super::bits::{Id, Ids, Roots, Sieve};
use super::ledger::Cause;
use super::node::{Fill, Kind, Life, Node, Value, Written};
use super::origin::Access;
use super::run::Run;
use super::state::State;
use crate::fault::{Fault, Premise};

/// Who has seen to what a freed block owns.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Contents {
    Unchecked,
    /// A callee, which took it for a record of this many bytes.
    Checked(i64),
    /// `realloc` has moved them.
    Moved,
}

impl State {
    /// The nodes of the same structure that a new node may be one of.
    pub fn kin(&self, new: &Node, holder: Id) -> Ids {
        let is_kin = |id: &Id| {
            let node = &self[*id];
            let is_near = node.above.meets(new.above) || new.is_loose && new.above.has(*id);
            let is_placed = !new.is_loose
                && (!node.is_loose || new.above.has(*id) || new.family().is_none() && !node.is_element);
            is_near
                && !is_placed
                && !node.is_number()
                && node.view.is_none()
                && node.family() == new.family()
                && matches!(node.kind, Kind::Outer | Kind::Fresh)
        };
        self.ids().without(Ids::of(holder)).filter(is_kin).collect()
    }

    /// An element is freed or moved.
    pub fn drain_arrays_of(&mut self, element: Id) {
        for array in self.arrays_of(element) {
            self[array].elements.are_drained = true;
        }
    }

    /// A callee has freed or moved the elements of an array, so those at known places are seen to.
    pub fn hand_on_elements(&mut self, array: Id) {
        for at in 0..self[array].cells.len() {
            if self.block(self[array].cells[at].value).is_some() {
                self.blur_cell(array, at);
                self[array].cells[at].value = Value::Unread;
            }
        }
    }

    fn arrays_of(&self, element: Id) -> Ids {
        let is_array = |id: &Id| {
            self[*id].view.is_none() && (self[*id].record().is_none() || self[*id].elements.are_owned)
        };
        if self[element].is_element { self[element].above.filter(is_array).collect() } else { Ids::default() }
    }

    /// The block of a new `realloc` takes over from the old one.
    pub fn inherit(&mut self, heir: Id, old: Id) {
        let Node { cells, elements, layout, fill, above, roots, origin, heir_of, source, .. } =
            self[old].clone();
        self.such(|node| node.view.is_some_and(|view| view.base == old))
            .for_each(|view| (0..self[view].cells.len()).for_each(|at| self.blur_cell(view, at)));
        let node = &mut self[heir];
        let own = std::mem::replace(&mut node.cells, cells);
        own.into_iter().for_each(|cell| node.write(cell));
        node.elements.are_owned |= elements.are_owned;
        (node.layout, node.above, node.roots, node.source) = (node.layout.or(layout), above, roots, source);
        (node.fill, node.heir_of) =
            (if fill == Fill::Junk { fill } else { Fill::Unknown }, origin.or(heir_of));
        self.such(|node| node.above.has(old)).for_each(|below| _ = self[below].above.add(heir));
    }

    /// What a block owns is no longer this function's to release.
    fn consume(&mut self, holder: Id, bytes: i64, spared: Ids, freed: Sieve) {
        for cell in
            self[holder].cells.clone().into_iter().filter(|cell| cell.hold.owns() && cell.start < bytes)
        {
            let Some(id) = self.block(cell.value).filter(|&id| !spared.has(id) && self[id].duty.is_some())
            else {
                continue;
            };
            self[id].duty = None;
            if freed.meets(Sieve::kind(self[id].family())) {
                self[id].life = self[id].life.max(Life::Doubtful);
            }
            self.consume(id, i64::MAX, spared, freed);
        }
    }
}

impl Run<'_> {
    /// The block that a pointer may be freed as; `None` for NULL, and for what must not be freed.
    pub fn freeable(&mut self, state: &State, pointer: Value, cause: Cause) -> Option<Id> {
        let Some(id) = state.block(pointer).filter(|_| !state.is_null(pointer)) else {
            if !state.is_null(pointer) {
                self.doubt(
                    if pointer == Value::Text { Fault::FreeOfNonHeap } else { Fault::FreeOfJunk },
                    cause,
                );
            }
            return None;
        };
        if matches!(state[id].kind, Kind::Stack | Kind::Static) {
            self.doubt(Fault::FreeOfNonHeap, cause);
            return None;
        }
        match pointer {
            Value::At(view, _) if view != id => self.assume(Premise::Bounds),
            Value::At(_, 1..) if state[id].kind == Kind::Fresh => self.doubt(Fault::FreeInsideBlock, cause),
            _ => {}
        }
        self.require_live(state, id, Fault::DoubleFree, cause);
        Some(id)
    }

    /// `spared` are the blocks that a callee has said more of, and `below` the types that it frees.
    pub fn release(&mut self, state: &mut State, id: Id, contents: Contents, spared: Ids, below: Sieve) {
        match contents {
            Contents::Unchecked => self.check_contents(state, id),
            Contents::Checked(bytes) => state.consume(id, bytes, spared, below),
            Contents::Moved => {}
        }
        self.note_freed(state, id);
        if contents != Contents::Moved {
            self.end_views(state, id);
        }
        let node = &mut state[id];
        (node.life, node.duty, node.cells) = (Life::Freed, None, Vec::new());
        (node.since, node.is_unsettled, node.is_vague) = (Some(self.outer_point()), false, true);
    }

    /// All that follows from a block's being freed, or perhaps freed, but what becomes of its own node.
    pub fn note_freed(&mut self, state: &mut State, id: Id) {
        let owners = state[id].cells.iter().filter(|cell| cell.is_pointer);
        owners.for_each(|cell| self.ledger.severed |= Sieve::member(cell.member, true));
        pointers_of(&state[id])
            .for_each(|(_, access)| self.ledger.severed |= Sieve::member(access.member, true));
        state.drain_arrays_of(id);
        for array in state.arrays_of(id) {
            state[array].elements.emptied = Some(self.frame.point.block);
        }
        let Node { aliases, above, roots, source, .. } = state[id];
        let (family, point) = (state[id].family(), self.outer_point());
        source.into_iter().for_each(|member| self.ledger.effects.release_through(member));
        match &state[id].origin {
            Some(origin) => self.ledger.need(origin, point).is_freed = true,
            None if !state[id].is_private() => self.ledger.effects.free_below(roots, Sieve::kind(family)),
            None => {}
        }
        for alias in aliases.filter(|&alias| state[alias].life < Life::Doubtful).collect::<Ids>() {
            state[alias].life = Life::Doubtful;
        }
        if state[id].kind == Kind::Outer && family.is_some() {
            let is_apart = |node: &Node| node.roots & roots == 0 && !node.above.has(id);
            expose(state, Sieve::kind(family), state.such(is_apart).without(above | Ids::of(id)));
        }
    }

    /// What the views of a dead block hold is on its own now.
    fn end_views(&mut self, state: &mut State, id: Id) {
        for view in state.such(|node| node.view.is_some_and(|view| view.base == id)) {
            // The other elements stand for this one.
            for at in 0..state[view].cells.len() {
                if state[view].cells[at].written == Written::No {
                    state.blur_cell(view, at);
                }
            }
            state[view].cells.clear();
        }
    }

    /// A callee frees blocks of these types below what it is given.
    pub fn thin(&mut self, state: &mut State, root: Option<Id>, roots: Roots, kinds: Sieve, spared: Ids) {
        self.ledger.effects.free_below(roots, kinds);
        let is_below = |node: &Node| root.map_or(node.roots & roots != 0, |root| node.above.has(root));
        let is_hit = |node: &Node| {
            node.is_loose
                && is_below(node)
                && node.life < Life::Doubtful
                && node.view.is_none()
                && kinds.meets(Sieve::kind(node.family()))
        };
        // The callee keeps the schema, so what a cell that it has left alone holds is still there.
        let held = state
            .such(|node| node.life < Life::Doubtful && node.kind != Kind::Stack)
            .fold(spared, |all, id| {
                all | state[id].cells.iter().filter_map(|cell| state.block(cell.value)).collect()
            });
        for id in state.such(is_hit).without(held) {
            state[id].life = Life::Doubtful;
        }
        expose(state, kinds, state.such(|node| !is_below(node)).without(spared));
    }

    pub fn expire(&mut self, state: &mut State, id: Id) {
        if state[id].kind != Kind::Stack {
            return;
        }
        self.check_owed(state, id);
        self.end_views(state, id);
        let node = &mut state[id];
        (node.life, node.cells) = (Life::Freed, Vec::new());
    }
}

/// The pointer members of a record, each of a union's too.
pub(super) fn pointers_of(node: &Node) -> impl Iterator<Item = (i64, Access)> + use<> {
    node.record().into_iter().flat_map(|record| {
        record.as_ref().fields.iter().filter(|field| field.is_pointer()).map(move |field| {
            let member = crate::ir::members_to(record, field).pop();
            (field.offset as i64, Access { member, scalar: field.scalar, pointee: None })
        })
    })
}

fn expose(state: &mut State, kinds: Sieve, among: Ids) {
    let is_hit = |node: &Node| {
        node.kind == Kind::Outer
            && node.life == Life::Live
            && node.family().is_some()
            && kinds.meets(Sieve::kind(node.family()))
    };
    for id in state.such(is_hit).and(among).and(state.named()) {
        state[id].life = Life::Exposed;
    }
}
