//! The end of a block's life, and the checks that nothing which it owns is lost with it.

use super::bits::{Id, Ids, Roots, Sieve};
use super::ledger::{Cause, Doubt};
use super::node::{Fill, Kind, Life, Node, Null, Value, Written};
use super::origin::{Access, Origin};
use super::run::{Frame, Run};
use super::state::State;
use crate::fault::{Assumption, Fault, Premise};
use crate::ir::{Layout, Member};
use crate::prepass;
use crate::schema::{self, Hold, Holder};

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

    fn check_owed(&mut self, state: &State, id: Id) {
        for cell in state[id].cells.iter().filter(|cell| cell.value == Value::Owed) {
            match cell.member {
                Some(member) => _ = self.skip(Cause::Forgotten(member), member, None),
                None => self.doubt(Fault::Leak, Cause::Elements),
            }
        }
        if state[id].elements.are_owned {
            let seen = (self.outer_point(), self.spot(), state[id].elements.are_drained);
            crate::sets::add_new(&mut self.ledger.arrays, seen);
        }
    }

    /// False if a callee is in doubt of it by itself.
    fn skip(&mut self, cause: Cause, member: Member, origin: Option<Origin>) -> bool {
        let skipped = (Doubt { point: self.outer_point(), fault: Fault::Leak, cause }, member, origin);
        let is_known = |frame: &Frame| {
            super::proof(self.db, frame.function.symbol).doubts.iter().any(|doubt| doubt.cause == cause)
        };
        let is_own = !self.callers.iter().chain([&self.frame]).skip(1).any(is_known);
        if is_own {
            crate::sets::add_new(&mut self.ledger.skipped, skipped);
        }
        is_own
    }

    /// Each owner in a block that is freed must have been read, so that what it held has a node to be lost.
    fn check_contents(&mut self, state: &mut State, id: Id) {
        self.check_owed(state, id);
        for (offset, access) in pointers_of(&state[id]) {
            self.check_discard(state, id, offset, access);
        }
    }

    /// The holder of a cell is freed.
    pub fn check_discard(&mut self, state: &mut State, id: Id, offset: i64, access: Access) {
        let (access, holding) = self.slot(state, id, offset, access);
        let Some(member) = access.member.filter(|_| holding.hold.owns()) else { return };
        let is_blurred = state.blurred.meets(Sieve::member(Some(member), true));
        let is_tagged =
            state[id].cells.iter().any(|cell| cell.value.node().is_some_and(|tag| state[tag].is_number()));
        match state[id].read(offset, offset + access.bytes()) {
            // Whoever unlinks a node need not clear its links.
            None | Some(Value::Unread) if holding.hold == Hold::Link && is_blurred => {
                self.assume(Premise::Unowned(member))
            }
            None if holding.hold == Hold::Link && state[id].is_root() => {
                let origin = state[id].origin.as_ref().and_then(|holder| holder.then(offset, access));
                self.skip(Cause::Forgotten(member), member, origin);
            }
            found @ (None | Some(Value::Unread)) => {
                let is_own = self.skip(Cause::Forgotten(member), member, None);
                if found.is_none() && is_own && schema::must_release(self.db, member) {
                    let doubt = Doubt {
                        point: self.outer_point(),
                        fault: Fault::Leak,
                        cause: Cause::Forgotten(member),
                    };
                    self.testify(&state.way, doubt, None, false);
                }
            }
            Some(value) if is_tagged && holding.hold == Hold::Payload => {
                let is_held = |target: Id| {
                    state.named().has(target)
                        || state.ids().any(|other| other != id && state[other].targets().has(target))
                };
                if let Some(target) = state.block(value).filter(|&target| {
                    state[target].kind == Kind::Outer && state[target].duty.is_some() && !is_held(target)
                }) {
                    state[target].duty = None;
                    self.skip(Cause::Forgotten(member), member, None);
                }
            }
            Some(_) => {}
        }
    }

    /// An owner that other paths release is taken to own only under the test that tells those paths apart.
    pub fn settle_skipped(&mut self) {
        let function = self.frame.function.symbol;
        // A loop over the elements may also run no time at all.
        let arrays = std::mem::take(&mut self.ledger.arrays);
        for &(point, spot, _) in
            arrays.iter().filter(|(point, spot, _)| !arrays.contains(&(*point, *spot, true)))
        {
            self.frame.point = point;
            self.doubt_at(spot, Fault::Leak, Cause::Elements);
        }
        let released = &self.ledger.effects.released;
        self.ledger.proof.witnesses.retain(
            |witness| !matches!(witness.doubt.cause, Cause::Forgotten(member) if released.contains(&member)),
        );
        for (doubt, member, holder) in std::mem::take(&mut self.ledger.presumed) {
            if self.ledger.consulted.contains(&holder) {
                self.ledger.skipped.push((doubt, member, None));
            }
        }
        for (doubt, member, origin) in std::mem::take(&mut self.ledger.skipped) {
            if self.ledger.effects.released.contains(&member) || origin.is_some() {
                let premise = Premise::Unowned(member);

                self.ledger
                    .proof
                    .assumptions
                    .push(Assumption { spot: crate::heap::Spot { function, point: doubt.point }, premise });
            } else {
                self.ledger.proof.doubts.push(doubt);
            }
            if let Some(origin) = origin.filter(|_| !self.ledger.effects.released.contains(&member)) {
                self.ledger.need(&origin, doubt.point).is_discarded = true;
            }
        }
    }

    /// A store to an owner that was never read loses what it held, unless the record is only being set up.
    pub fn check_overwrite(&mut self, state: &mut State, id: Id, offset: i64, access: Access, value: Value) {
        let found = access.is_pointer().then(|| state[id].read(offset, offset + access.bytes()));
        let Some(found @ (None | Some(Value::Unread | Value::Owed))) = found else { return };
        let (access, holding) = self.slot(state, id, offset, access);
        let named = access.member.or_else(|| state[id].as_global());
        let Some(member) = named.filter(|_| holding.hold.owns() || found == Some(Value::Owed)) else {
            return;
        };
        let node = &state[id];
        let is_moved = state
            .block(value)
            .is_some_and(|target| state[target].kind == Kind::Outer && state[target].source.is_some());
        let is_moved =
            is_moved || node.cells.iter().any(|cell| cell.hold == Hold::Inner && cell.written == Written::No);
        if let Some(origin) =
            node.origin.as_ref().filter(|_| found.is_none()).and_then(|holder| holder.then(offset, access))
        {
            let point = self.outer_point();
            self.ledger.need(&origin, point).is_discarded = true;
        }
        let is_in_use = node.was_read
            && !member.is_overlaid()
            && member.field().is_some_and(|field| field.repeat.is_none())
            || self.is_last_word(node.record()) && node.is_root()
            || node.kind == Kind::Static
                && state.block(value).is_some_and(|new| state[new].kind == Kind::Fresh);
        let is_tracked = found.is_none() || node.cells[node.overlapping(offset, offset + 1)].is_empty();
        if found == Some(Value::Owed)
            || is_in_use
                && is_tracked
                && (holding.hold == Hold::Payload || holding.hold == Hold::Root && !is_moved)
        {
            self.skip(Cause::Overwritten(member), member, None);
        } else {
            self.assume(Premise::Unowned(member));
            if let Some(holder) = node.key().filter(|_| {
                found.is_none()
                    && holding.hold == Hold::Payload
                    && !member.is_overlaid()
                    && self.callers.is_empty()
            }) {
                let doubt = Doubt {
                    point: self.outer_point(),
                    fault: Fault::Leak,
                    cause: Cause::Overwritten(member),
                };
                crate::sets::add_new(&mut self.ledger.presumed, (doubt, member, holder));
            }
        }
    }

    /// A first node has no back link either, so that test does not show that a node is in no structure.
    pub fn check_relink(&mut self, state: &State, id: Id, offset: i64, access: Access, value: Value) {
        let Some(first) = state.block(value).filter(|&first| first != id && !state.is_null(value)) else {
            return;
        };
        let is_missing_way_back = |node: &Node| {
            node.null == Null::Yes
                && node.is_loose
                && node.origin.as_ref().is_some_and(|origin| origin.depth == 1)
                && node.above.has(id)
        };
        if state[id].is_root()
            && !state[id].was_compared
            && state[id].family() == state[first].family()
            && state[first]
                .source
                .is_some_and(|root| self.holding(Holder::Member(root, None)).hold == Hold::Root)
            && self.slot(state, id, offset, access).1.hold == Hold::Link
            && state.such(is_missing_way_back).len() > 0
        {
            self.doubt(Fault::Cycle, Cause::Here);
        }
    }

    /// Whether the project makes such records itself, and no caller of its own mends what this function does.
    fn is_last_word(&self, record: Option<Layout>) -> bool {
        record.is_some_and(|record| schema::has_constructor(self.db, record))
            && prepass::callers(self.db, self.outer_spot().function).is_empty()
    }

    /// A record that is left with a freed block is of no more use, so all that it owns must go too.
    fn check_cleared(&mut self, state: &State, id: Id) {
        for (offset, access) in pointers_of(&state[id]) {
            let (access, holding) = self.slot(state, id, offset, access);
            if let Some(member) = access.member.filter(|_| holding.hold == Hold::Payload)
                && state[id].read(offset, offset + access.bytes()).is_none()
            {
                self.skip(Cause::Forgotten(member), member, None);
            }
        }
    }

    /// What a function leaves behind must be as the schema says, or its callers must mend it.
    pub fn check_exit(&mut self, state: &State) {
        let mut owned: Vec<(Id, Id)> = Vec::new();
        for id in state.such(|node| node.life < Life::Doubtful && !node.null.is_null() && node.view.is_none())
        {
            for cell in state[id].cells.iter().filter(|cell| cell.hold.owns()) {
                let (Some(target), Some(member)) = (state.block(cell.value), cell.member) else { continue };
                let is_payload = cell.hold == Hold::Payload;
                let rival = owned.iter().find(|(_, known)| *known == target).map(|(holder, _)| *holder);
                if state[target].null.is_null() {
                    continue;
                } else if state[target].life == Life::Freed {
                    self.ledger.proof.is_worth_a_search = true;
                    if is_payload && state[id].is_root() && state[id].kind == Kind::Outer {
                        self.check_cleared(state, id);
                    }
                    if self.is_last_word(state[id].record()) {
                        self.doubt(Fault::UseAfterFree, Cause::Dangling(member));
                    }
                } else if is_payload
                    && state[target].origin.is_some()
                    && rival.is_some_and(|rival| {
                        rival != id && [rival, id].iter().any(|&holder| state[holder].kind == Kind::Fresh)
                    })
                {
                    self.doubt(Fault::DoubleFree, Cause::Shared(member));
                } else if is_payload && matches!(state[target].kind, Kind::Fresh | Kind::Outer) {
                    owned.push((id, target));
                }
            }
        }
        let result = state.variable(super::run::RESULT).and_then(|result| state.block(result));
        if result.is_some_and(|id| state[id].kind == Kind::Stack && state[id].null != Null::Yes) {
            self.doubt(Fault::UseAfterScope, Cause::Here);
        }
    }
}

/// The pointer members of a record, each of a union's too.
fn pointers_of(node: &Node) -> impl Iterator<Item = (i64, Access)> + use<> {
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
