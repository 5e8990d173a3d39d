//! Where a pointer leads, and whether it may be followed.

use super::Guard;
use super::bits::{GLOBALS, Id};
use super::ledger::Cause;
use super::node::{Fill, Kind, Life, Node, Null, Value};
use super::numbers::range_of;
use super::origin::{Access, Origin, Step};
use super::run::Run;
use super::state::State;
use crate::fault::{Fault, Premise};
use crate::heap::Range;
use crate::ir::{self, Layout, Member, Place, Scalar, Symbol};
use crate::schema::{self, Hold, Holder, Holding};

/// Where a pointer leads.
pub(super) enum Target {
    Block(Id, i64),
    /// To a literal, or to something that is in doubt already.
    Untracked,
    /// Nowhere: the path ends.
    Nothing,
}

impl State {
    /// Remembers the largest record that a block has been used as.
    pub fn retype(&mut self, pointer: Value, layout: Layout) {
        if let Value::At(id, 0) = pointer
            && !self[id].is_number()
            && self[id].layout != Some(layout)
        {
            let is_better = self[id]
                .layout
                .is_none_or(|old| (old.is_record(), old.size) < (layout.is_record(), layout.size));
            if is_better && (matches!(self[id].kind, Kind::Fresh | Kind::Outer) || self[id].view.is_some()) {
                self[id].layout = Some(layout);
            }
        }
    }

    /// The member at an offset, and the one that its record is embedded as.
    fn members_at(&self, id: Id, offset: i64, is_pointer: bool) -> Option<(Member, Option<Member>)> {
        let (record, offset) = match (self[id].record(), self[id].view) {
            (None, Some(view)) if view.stride != 0 => (self[view.base].record()?, view.start),
            (record, _) => (record?, offset),
        };
        let mut fields = record.as_ref().fields_at(u64::try_from(offset).ok()?);
        let field = fields.find(|field| {
            matches!(field.scalar, Scalar::Pointer { .. } | Scalar::FunctionPointer { .. }) == is_pointer
        })?;
        let mut members = ir::members_to(record, field);
        Some((members.pop()?, members.pop()))
    }
}

impl Run<'_> {
    pub fn global(&self, state: &mut State, symbol: Symbol) -> Value {
        let origin = Origin::global(symbol);
        let id = state.with_key(origin.key).unwrap_or_else(|| {
            let layout = ir::global(self.db, symbol).map(|global| global.layout);
            let is_sized = |layout: &Layout| {
                layout.size > 0
                    && layout
                        .fields
                        .iter()
                        .all(|field| field.repeat.is_none_or(|repeat| repeat.count.is_some()))
            };
            let size = layout.filter(is_sized).map(|layout| layout.size as i64);
            state.add(Node {
                origin: Some(origin),
                size,
                roots: GLOBALS,
                ..Node::new(Kind::Static, layout, Fill::Given)
            })
        });
        Value::At(id, 0)
    }

    pub fn holding(&mut self, holder: Holder) -> Holding {
        *self.holdings.entry(holder).or_insert_with(|| schema::holding(self.db, holder))
    }

    /// The access with its member named, and what the schema says of that.
    pub fn slot(&mut self, state: &State, id: Id, offset: i64, access: Access) -> (Access, Holding) {
        let found = (access.member.is_none() || access.is_pointer())
            .then(|| state.members_at(id, offset, access.is_pointer()))
            .flatten();
        let member = access.member.or(found.map(|(member, _)| member));
        let base = &state[state.base(id)];
        let holder = match (member, base.origin.as_ref().map(|origin| &*origin.step)) {
            (Some(member), _) => Some(Holder::Member(
                member,
                found.filter(|found| found.0 == member).and_then(|found| found.1),
            )),
            _ if !access.is_pointer() => None,
            (_, Some(Step::Global(symbol))) => Some(Holder::Global(*symbol)),
            _ if base.elements.are_owned => {
                return (access, Holding { hold: Hold::Payload, ..Holding::default() });
            }
            _ => {
                base.layout.filter(|_| base.kind == Kind::Outer && base.source.is_none()).map(Holder::Pointer)
            }
        };
        (Access { member, ..access }, holder.map(|holder| self.holding(holder)).unwrap_or_default())
    }

    /// Checks that a pointer is not NULL; false if it surely is.
    pub fn require_present(&mut self, state: &mut State, pointer: Value, cause: Cause) -> bool {
        let Some(id) = state.block(pointer) else {
            let is_null = range_of(state, pointer).is_some_and(|range| range.within(Range::new(-4096, 4096)));
            if !matches!(pointer, Value::Text | Value::Function(_)) {
                self.doubt(if is_null { Fault::NullDeref } else { Fault::JunkDeref }, cause);
            }
            return !is_null && pointer != Value::Junk;
        };
        let node = &state[id];
        match (node.null, &node.origin) {
            (Null::No, _) => return true,
            (Null::Untested | Null::Quietly, Some(origin)) => {
                let point = self.outer_point();
                let other = node.differs_from.clone().map(|origin| Guard {
                    origin,
                    range: Range::ALL,
                    is_nonzero: true,
                });
                self.ledger.need(origin, point).require(other.into_iter().chain(state.guards()).collect());
            }
            // An allocation that is not tested is taken to succeed.
            (Null::Untested | Null::Quietly, _) if node.kind == Kind::Fresh => {
                self.ledger.proof.is_worth_a_search |= self.db.options().report_unchecked_alloc
            }
            (Null::Untested | Null::Quietly, _) if node.roots == 0 && node.source.is_none() => {
                self.assume(Premise::NonNull)
            }
            (Null::Untested | Null::Quietly, _) => self.assume(Premise::Present),
            (Null::Yes, _) if node.since.is_some() && !node.is_unsettled && cause == Cause::Here => {
                self.fault(state, id, Fault::NullDeref, cause)
            }
            (Null::Maybe, _)
                if let Some(link) =
                    node.source.filter(|&link| self.holding(Holder::Member(link, None)).may_end) =>
            {
                self.doubt(Fault::NullDeref, Cause::Ended(link))
            }
            (Null::Yes | Null::Maybe, _) => self.doubt(Fault::NullDeref, cause),
            (Null::Unset, _) => self.doubt(Fault::JunkDeref, cause),
        }
        let is_present = !node.null.is_null();
        if is_present {
            state[id].null = Null::No;
        }
        is_present
    }

    /// Checks that a block has not been freed.
    pub fn require_live(&mut self, state: &State, id: Id, fault: Fault, cause: Cause) {
        let node = &state[id];
        match node.life {
            _ if node.null.is_null() => return,
            _ if node.null == Null::Unset => self.doubt(Fault::JunkDeref, cause),
            Life::Live => {}
            Life::Exposed => self.assume(Premise::Apart),
            Life::Freed if node.since.is_some() && !node.is_unsettled => self.fault(state, id, fault, cause),
            _ => self.doubt(if node.kind == Kind::Stack { Fault::UseAfterScope } else { fault }, cause),
        }
        if let Some(origin) = &node.origin {
            let point = self.outer_point();
            self.ledger.need(origin, point).is_used = true;
        }
    }

    /// `bytes` is `None` where their number is not known.
    pub fn require_room(&mut self, state: &State, id: Id, offset: i64, bytes: Option<i64>, cause: Cause) {
        let (node, base) = (&state[id], &state[state.base(id)]);
        let end = bytes.map(|bytes| offset.saturating_add(bytes));
        let fits = |size: i64| offset >= 0 && end.is_some_and(|end| end <= size);
        match (node.view, node.size) {
            (Some(view), _) if view.is_in_bounds && fits(view.stride) => {}
            (None, Some(size)) if fits(size) => {}
            (None, Some(_)) if bytes.is_some() => self.doubt(Fault::OutOfBounds, cause),
            (None, None)
                if node.kind != Kind::Fresh && fits(node.layout.map_or(1, |layout| layout.size as i64)) =>
            {
                let point = self.outer_point();
                for (origin, end) in node.origin.iter().zip(end) {
                    let need = self.ledger.need(origin, point);
                    need.bytes = need.bytes.max(end);
                }
            }
            _ => {
                self.ledger.proof.is_worth_a_search |= base.kind != Kind::Outer
                    && base.roots & !GLOBALS == 0
                    && (base.size.is_some() || base.kind == Kind::Fresh);
                self.assume(Premise::Bounds);
            }
        }
    }

    pub fn dereference(&mut self, state: &mut State, pointer: Value, bytes: Option<i64>) -> Target {
        if !self.require_present(state, pointer, Cause::Here) {
            return Target::Nothing;
        }
        let (Some(block), Value::At(id, offset)) = (state.block(pointer), pointer) else {
            return Target::Untracked;
        };
        self.require_live(state, block, Fault::UseAfterFree, Cause::Here);
        self.require_room(state, id, offset, bytes, Cause::Here);
        if state[block].life == Life::Freed { Target::Untracked } else { Target::Block(id, offset) }
    }

    pub fn writable(&mut self, state: &mut State, pointer: Value, bytes: Option<i64>) -> Target {
        if pointer == Value::Text {
            self.doubt(Fault::WriteToLiteral, Cause::Here);
        }
        self.dereference(state, pointer, bytes)
    }

    pub fn address(&self, state: &mut State, place: Place) -> Value {
        let base = self.value(state, place.base);
        let declared = place.base.local().and_then(|local| self.frame.function.local(local).pointee);
        place.record.or(declared).into_iter().for_each(|layout| state.retype(base, layout));
        base.shifted(place.offset)
    }
}
