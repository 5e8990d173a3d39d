//! The checks that nothing which a block owns is lost when it is freed, overwritten or left behind.

use super::bits::{Id, Sieve};
use super::ledger::{Cause, Doubt};
use super::node::{Kind, Life, Node, Null, Value, Written};
use super::origin::{Access, Origin};
use super::release::pointers_of;
use super::run::{Frame, Run};
use super::state::State;
use crate::fault::{Assumption, Fault, Premise};
use crate::ir::{Layout, Member};
use crate::prepass;
use crate::schema::{self, Hold, Holder};

impl Run<'_> {
    pub fn check_owed(&mut self, state: &State, id: Id) {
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
    pub fn check_contents(&mut self, state: &mut State, id: Id) {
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
                        rival != id
                            && ([rival, id].iter().any(|&holder| state[holder].kind == Kind::Fresh)
                                || self.is_last_word(state[id].record()))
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
