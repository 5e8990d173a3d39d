//! Loads, stores and copies. A load from an unread cell unfolds one more node of the entry heap.

use super::bits::{GLOBALS, Id, Ids, Sieve, VARIABLE_ARGUMENTS};
use super::ledger::Cause;
use super::node::{Cell, Fill, Kind, Life, Node, Null, Value, View, Written};
use super::numbers::{convert, range_of};
use super::origin::{Access, Origin, Step};
use super::run::{Care, Run};
use super::state::State;
use super::{Guard, tidy};
use crate::fault::{Fault, Premise};
use crate::heap::Range;
use crate::ir::{self, Layout, LocalId, Member, Operand, Place, Scalar, Symbol};
use crate::prepass;
use crate::schema::{self, Hold, Holder, Holding, WayBack};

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
            if is_better && matches!(self[id].kind, Kind::Fresh | Kind::Outer)
                || self[id].view.is_some() && is_better
            {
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

    fn address(&self, state: &mut State, place: Place) -> Value {
        let base = self.value(state, place.base);
        let declared = place.base.local().and_then(|local| self.frame.function.local(local).pointee);
        place.record.or(declared).into_iter().for_each(|layout| state.retype(base, layout));
        base.shifted(place.offset)
    }

    pub fn load(&mut self, state: &mut State, to: LocalId, from: Place, scalar: Scalar) -> bool {
        let pointee = self.frame.function.local(to).pointee;
        let access = Access { member: from.member.map(|used| used.member), scalar, pointee };
        let address = self.address(state, from);
        let value = match self.dereference(state, address, Some(access.bytes())) {
            Target::Block(id, offset) => self.read(state, id, offset, access),
            Target::Untracked => self.unknown_result(state, Some(to)),
            Target::Nothing => return false,
        };
        state.assign(self.variable(to), value);
        true
    }

    pub fn read(&mut self, state: &mut State, id: Id, offset: i64, access: Access) -> Value {
        let found = state[id].read(offset, offset + access.bytes());
        let is_overlaid = || access.member.is_some_and(|member| member.is_overlaid());
        match (found, access.scalar) {
            (_, Scalar::Float { .. }) | (Some(Value::Junk), Scalar::Int(_)) => return Value::Data,
            (None | Some(Value::Unread | Value::Owed | Value::Data), _) => {}
            (Some(value), Scalar::Int(_)) if state.block(value).is_some() && is_overlaid() => {
                return Value::Data;
            }
            (Some(value), Scalar::Int(ty)) => return convert(state, value, ty),
            // The tag of a union says which member is meant, and tags are the schema's affair.
            (Some(value), _) if value != Value::NULL && range_of(state, value).is_some() && is_overlaid() => {
            }
            (Some(value), _) => {
                self.doubt_stale_link(state, id, offset, value);
                return value;
            }
        }
        let (access, holding) = self.slot(state, id, offset, access);
        if let Some(value) = self.initial(state, id, offset, access).filter(|_| found.is_none()) {
            return value;
        }
        let is_blurred = state.blurred.meets(Sieve::member(access.member, access.is_pointer()));
        let is_as_given = found.is_none() && !is_blurred;
        let is_walked = holding.hold == Hold::Link && self.frame.flow.block(self.frame.point.block).in_loop;
        let origin = state[id]
            .origin
            .as_ref()
            .filter(|_| is_as_given && !is_walked)
            .and_then(|holder| holder.then(offset, access));
        let known = origin.as_ref().and_then(|origin| state.with_key(origin.key));
        let way_back =
            (is_as_given && holding.hold == Hold::Inner).then(|| self.way_back(state, id, access)).flatten();
        let value = match (known, access.scalar) {
            _ if let Some(value) = way_back => value,
            (Some(known), _) => Value::At(known, 0),
            (_, Scalar::Int(ty)) => {
                // Whoever reads a count holds one of its references.
                let least = if holding.hold == Hold::Count { 1 } else { ty.limits().0 };
                let is_vague = origin.is_none() || holding.hold == Hold::Count;
                Value::At(
                    state.add(Node { origin, is_vague, ..Node::number(Range::new(least, ty.limits().1)) }),
                    0,
                )
            }
            _ => self.unfold(state, id, (access, holding), origin, found == Some(Value::Owed)),
        };
        let node = &mut state[id];
        let written = node.cells[node.overlapping(offset, offset + access.bytes())]
            .iter()
            .map(|cell| cell.written)
            .max();
        node.was_read |= written.is_none();
        if let Some(holder) =
            node.key().filter(|_| is_as_given && access.is_pointer() && self.callers.is_empty())
        {
            crate::sets::add_new(&mut self.ledger.consulted, holder);
        }
        node.write(Cell {
            start: offset,
            end: offset + access.bytes(),
            value,
            written: written.unwrap_or(Written::No),
            member: access.member,
            is_pointer: access.is_pointer(),
            hold: holding.hold,
        });
        value
    }

    /// A link to a freed node may have been changed through a back link, which the state takes for another cell.
    fn doubt_stale_link(&self, state: &mut State, holder: Id, offset: i64, value: Value) {
        let Some(freed) = state.block(value).filter(|&id| state[id].life == Life::Freed) else { return };
        let cells = &state[holder].cells[state[holder].overlapping(offset, offset + 1)];
        if cells.iter().any(|cell| matches!(cell.hold, Hold::Root | Hold::Link | Hold::Inner))
            && !state[freed]
                .since
                .is_some_and(|since| self.callers.is_empty() && self.leads_straight(since, self.frame.point))
        {
            state.unsettle(value);
        }
    }

    /// What a back link must hold, if the field that owns its node has been read.
    fn way_back(&self, state: &State, id: Id, back: Access) -> Option<Value> {
        let back = back.member.filter(|_| self.care != Care::Modular)?;
        let (owner, link) = state.ids().find_map(|holder| {
            let is_it = |cell: &&Cell| {
                cell.hold.owns() && cell.written == Written::No && cell.value == Value::At(id, 0)
            };
            Some((holder, state[holder].cells.iter().find(is_it)?.member?))
        })?;
        Some(match schema::way_back(self.db, link, back)? {
            WayBack::Owner => Value::At(owner, 0),
            WayBack::Null => Value::NULL,
        })
    }

    /// What a global that nothing changes was defined with.
    fn initial(&self, state: &mut State, id: Id, offset: i64, access: Access) -> Option<Value> {
        let Step::Global(symbol) = *state[id].origin.as_ref()?.step else { return None };
        let global = ir::global(self.db, symbol).filter(|global| {
            global.constant || symbol.scope.is_some() && !prepass::is_changed(self.db, symbol)
        })?;
        let cells = global.initial.as_ref()?;
        let at = cells.partition_point(|cell| cell.offset as i64 + i64::from(cell.scalar.bytes()) <= offset);
        let Some(cell) = cells.get(at).filter(|cell| (cell.offset as i64) < offset + access.bytes()) else {
            return Some(Value::NULL);
        };
        let (operand, by) =
            cell.value.filter(|_| (cell.offset as i64, cell.scalar) == (offset, access.scalar))?;
        Some(self.value(state, operand).shifted(by))
    }

    /// A node for a pointer that has not been looked at.
    fn unfold(
        &mut self,
        state: &mut State,
        holder: Id,
        (access, holding): (Access, Holding),
        origin: Option<Origin>,
        is_owed: bool,
    ) -> Value {
        let fill = if origin.is_some() { Fill::Given } else { Fill::Unknown };
        let mut node = Node { origin, source: access.member, ..Node::new(Kind::Outer, access.pointee, fill) };
        (node.above, node.roots) = (state[holder].above | Ids::of(holder), state[holder].roots);
        (node.elements.are_owned, node.is_vague) = (holding.owns_elements, node.origin.is_none());
        node.duty = (holding.hold.owns() || is_owed).then(|| self.spot());
        node.owner = access.member.filter(|_| !is_owed && !state[state.base(holder)].is_private());
        node.is_loose = holding.hold == Hold::Inner;
        node.is_element = state[holder].elements.are_owned && access.member.is_none();
        if let Some(view) = state[holder].view {
            let base = &state[view.base];
            let span = base.overlapping(view.start, view.end);
            match base.fill {
                Fill::Junk if span.is_empty() => return Value::Junk,
                Fill::Zero if span.is_empty() => return Value::NULL,
                _ => {}
            }
            let here = self.frame.point.block;
            let is_in_turn = |emptied: ir::BlockId| {
                self.frame.function.loops.iter().any(|looped| {
                    [emptied, here].iter().all(|block| (looped.head..looped.exit).contains(block))
                })
            };
            node.is_element = state[holder].record().is_none();
            if node.is_element && base.elements.emptied.is_some_and(|emptied| !is_in_turn(emptied)) {
                node.life = Life::Doubtful;
            }
            // It may be any of the pointers that were put there at known places.
            for at in span.filter(|&at| base.cells[at].member == access.member).collect::<Vec<_>>() {
                let cell = state[view.base].cells[at];
                let Some(known) = state.block(cell.value) else { continue };
                node.aliases.add(known);
                node.life = node.life.max(state[known].life.min(Life::Doubtful));
                state[view.base].elements.are_owned |= state[known].duty.is_some() && node.is_element;
                state.blur_cell(view.base, at);
                state[view.base].cells[at].value = Value::Unread;
            }
        } else if holding.hold == Hold::Link && state[holder].kind == Kind::Fresh
            || holding.may_end && node.origin.is_none()
        {
            // No precondition can name this link, and the schema says that some such link is NULL.
            node.null = Null::Maybe;
        }
        node.aliases = node.aliases | state.kin(&node, holder);
        Value::At(state.add(node), 0)
    }

    /// `base + index * stride`.
    pub fn element(
        &mut self,
        state: &mut State,
        base: Value,
        (index, is_literal): (Value, bool),
        stride: i64,
        count: Option<u64>,
        element: Option<Layout>,
    ) -> Value {
        let (Some(block), Value::At(id, offset)) = (state.block(base), base) else {
            return match (base, index) {
                (_, Value::Int(index)) => base.shifted(index.saturating_mul(stride)),
                (Value::Int(_), _) => state.block(index).map_or(Value::Data, |_| index),
                _ => base,
            };
        };
        // The first turns of a loop are like the others.
        let is_counter = self.frame.flow.block(self.frame.point.block).in_loop && stride > 0;
        if let Some(only) = range_of(state, index)
            .and_then(Range::single)
            .and_then(|only| i64::try_from(only).ok())
            .filter(|_| !is_counter || is_literal)
        {
            return base.shifted(only.saturating_mul(stride));
        }
        let view = match state[id].view {
            Some(outer) => View { index: Value::Data, stride: 0, is_in_bounds: false, ..outer },
            None if stride < 0 => View::anywhere(block),
            None => {
                let end = count
                    .filter(|&count| count > 1)
                    .map_or(state.extent(id, offset).1, |count| offset + count as i64 * stride);
                let room = count
                    .map(|count| count as i64)
                    .or(state[id].size.map(|size| (size - offset) / stride.max(1)));
                let is_in_bounds = room
                    .zip(range_of(state, index))
                    .is_some_and(|(room, index)| index.within(Range::new(0, i128::from(room) - 1)));
                View { base: block, start: offset, end, index, stride, is_in_bounds }
            }
        };
        let is_same = |node: &Node| {
            node.view.is_some_and(|known| View { is_in_bounds: view.is_in_bounds, ..known } == view)
        };
        let known = state.such(is_same).next().filter(|_| view.stride != 0 && index != Value::Data);
        known.into_iter().for_each(|known| state[known].view = Some(view));
        Value::At(known.unwrap_or_else(|| state.add_view(view, element)), 0)
    }

    pub fn store(&mut self, state: &mut State, to: Place, operand: Operand, scalar: Scalar) -> bool {
        let pointee = operand.local().and_then(|local| self.frame.function.local(local).pointee);
        let access = Access { member: to.member.map(|used| used.member), scalar, pointee };
        let (address, value) = (self.address(state, to), self.value(state, operand));
        match self.writable(state, address, Some(access.bytes())) {
            Target::Block(id, offset) => {
                self.check_overwrite(state, id, offset, access, value);
                self.check_relink(state, id, offset, access, value);
                self.put(state, id, offset, access, value, Written::Yes);
            }
            Target::Untracked => state.surrender(value),
            Target::Nothing => return false,
        }
        true
    }

    pub fn put(
        &mut self,
        state: &mut State,
        id: Id,
        offset: i64,
        access: Access,
        value: Value,
        written: Written,
    ) {
        let (access, holding) = self.slot(state, id, offset, access);
        let value = if value == Value::Data || matches!(access.scalar, Scalar::Float { .. }) {
            Value::Unread
        } else {
            value
        };
        let (end, base) = (offset + access.bytes(), state.base(id));
        let old = state[id].read(offset, end);
        if let (Hold::Count, Some(old)) = (holding.hold, old)
            && is_lower(state, value, old)
        {
            // The other holders see to it now.
            (state[base].duty, state[base].is_kept) = (None, state[base].origin.is_some());
        }
        if holding.hold == Hold::Count
            && state[base].life == Life::Exposed
            && old.is_some_and(|old| is_lower(state, old, value))
        {
            // Whoever takes a reference may have had none, and then the block that was freed may be this one.
            self.doubt(Fault::UseAfterFree, Cause::Here);
        }
        if let Some(old) = old.and_then(|old| state.block(old)) {
            state[old].is_element = false;
        }
        if let Some(target) = state.block(value) {
            self.ledger.effects.keeps_variable_arguments |=
                state[target].roots == VARIABLE_ARGUMENTS && !state[base].is_private();
            self.ledger.proof.is_worth_a_search |= holding.hold == Hold::Link;
            state.drain_arrays_of(target);
            let holder = &state[id];
            if holding.hold == Hold::Inner
                || !holder.is_private()
                || holder.is_unsettled
                || holder.aliases.len() > 0
            {
                state.unsettle(value);
            }
            if state[target].kind == Kind::Fresh && holding.hold != Hold::Inner && target != base {
                let (above, roots) = (state[id].above | Ids::of(id), state[id].roots);
                let node = &mut state[target];
                (node.above, node.roots) =
                    ((node.above | above).without(Ids::of(target)), node.roots | roots);
            }
        }
        if access.is_pointer() && state[base].elements.emptied.is_some() && value != Value::NULL
            || value == Value::NULL && state[id].view.is_some()
        {
            state[base].elements.emptied = None;
        }
        let cell = Cell {
            start: offset,
            end,
            value,
            written,
            member: access.member,
            is_pointer: access.is_pointer(),
            hold: holding.hold,
        };
        self.disturb(state, id, cell);
        state[id].write(cell);
    }

    /// Forgets what other nodes say of bytes that may be the ones written.
    pub fn disturb(&mut self, state: &mut State, id: Id, cell: Cell) {
        let base = state.base(id);
        if !state[base].is_private() {
            let old = &state[id].cells[state[id].overlapping(cell.start, cell.end)];
            let is_record = state[id].record().or(state[base].record()).is_some();
            for cell in
                old.iter().chain([&cell]).filter(|cell| cell.is_pointer || is_record && cell.member.is_none())
            {
                self.ledger.severed |= tidy::sieve_of(cell);
            }
        }
        if state[base].origin.is_none() && !state[base].is_private() {
            state.blurred |= tidy::sieve_of(&cell);
            self.ledger.effects.written_below |=
                if state[base].roots == 0 { GLOBALS } else { state[base].roots };
        }
        let blocks = state[base].aliases | Ids::of(base);
        let related = blocks | state.such(|node| node.view.is_some_and(|view| blocks.has(view.base)));
        let is_bulk = cell.member.is_none() && cell.end - cell.start > 8;
        for other in related.without(Ids::of(id)) {
            let is_hit = |own: &Cell| {
                own.value != Value::Unread
                    && (is_bulk || own.member == cell.member && own.is_pointer == cell.is_pointer)
            };
            let view = state[id].view.filter(|_| other == base);
            let is_inside = |own: &Cell| view.is_none_or(|view| own.start < view.end && view.start < own.end);
            for at in (0..state[other].cells.len())
                .filter(|&at| is_hit(&state[other].cells[at]) && is_inside(&state[other].cells[at]))
                .collect::<Vec<_>>()
            {
                state.blur_cell(other, at);
                if state[other].origin.is_some() {
                    state[other].cells[at].written = Written::Maybe;
                }
            }
        }
        if let Some(view) = state[id].view {
            let cells = &state[base].cells[state[base].overlapping(view.start, view.end)];
            if !matches!(cells, [only] if only.start <= view.start && view.end <= only.end && only.written != Written::No && only.value == Value::Unread)
            {
                state.cover(base, view.start, view.end);
            }
        }
    }

    /// `length` bytes get a uniform value.
    pub fn fill(&mut self, state: &mut State, to: Value, length: Value, value: Value) -> bool {
        let bytes =
            range_of(state, length).and_then(Range::single).and_then(|bytes| i64::try_from(bytes).ok());
        if range_of(state, length).is_some_and(|range| range.most <= 0)
            || bytes.is_none() && state.is_null(to)
        {
            return true;
        }
        let (id, offset) = match self.writable(state, to, bytes) {
            Target::Block(id, offset) => (id, offset),
            target => return matches!(target, Target::Untracked),
        };
        let end = bytes.map_or(state.extent(id, offset).1, |bytes| offset.saturating_add(bytes));
        self.disturb(state, id, Cell::span(offset, end, value));
        match bytes {
            Some(_) => state[id].write(Cell::span(offset, end, value)),
            None => state.blur_bytes(id, offset, end),
        }
        true
    }

    pub fn copy_record(&mut self, state: &mut State, to: Place, from: Place, layout: Layout) -> bool {
        let (to, from) = (self.address(state, to), self.address(state, from));
        [to, from].into_iter().for_each(|address| state.retype(address, layout));
        self.copy(state, to, from, Value::Int(layout.size as i64), Some(layout))
    }

    pub fn copy(
        &mut self,
        state: &mut State,
        to: Value,
        from: Value,
        length: Value,
        layout: Option<Layout>,
    ) -> bool {
        let bytes =
            range_of(state, length).and_then(Range::single).and_then(|bytes| i64::try_from(bytes).ok());
        if bytes.is_none_or(|bytes| bytes <= 0) && (state.is_null(from) || bytes.is_some()) {
            return true;
        }
        let (source, start) = match self.dereference(state, from, bytes) {
            Target::Block(source, start) => (source, start),
            Target::Untracked => return self.fill(state, to, length, Value::Unread),
            Target::Nothing => return false,
        };
        let Some(bytes) = bytes else { return self.copy_in_bulk(state, to, source, start, length) };
        // What the source owns must have a node, for both records to be seen to hold it.
        let fields = layout
            .or(state[source].record().filter(|record| start == 0 && record.size as i64 == bytes))
            .map_or(&[][..], |layout| &layout.as_ref().fields);
        for field in fields
            .iter()
            .filter(|field| field.is_pointer() && field.repeat.is_none())
            .take(crate::limits::LIMITS.contracts.copied_pointers)
        {
            let (offset, access) =
                (start + field.offset as i64, Access { member: None, scalar: field.scalar, pointee: None });
            let (access, holding) = self.slot(state, source, offset, access);
            if holding.hold.owns() && access.member.is_some_and(|member| !member.is_overlaid()) {
                self.read(state, source, offset, access);
            }
        }
        let node = &state[source];
        let rest = match node.fill {
            Fill::Zero => Value::NULL,
            Fill::Junk => Value::Junk,
            _ => Value::Unread,
        };
        let cells = node.cells[node.overlapping(start, start + bytes)].to_vec();
        if !self.fill(state, to, length, rest) {
            return false;
        }
        let Some((id, offset)) = state.place(to) else { return true };
        for cell in cells {
            let (first, end) = (cell.start.max(start), cell.end.min(start + bytes));
            let value = if (first, end) == (cell.start, cell.end) || cell.value.is_uniform() {
                cell.value
            } else {
                Value::Unread
            };
            state.block(value).into_iter().for_each(|moved| state.drain_arrays_of(moved));
            state[id].write(Cell {
                start: first - start + offset,
                end: end - start + offset,
                value,
                written: Written::Yes,
                ..cell
            });
        }
        true
    }

    /// The pointers among the bytes may now be anywhere in the destination.
    fn copy_in_bulk(&mut self, state: &mut State, to: Value, source: Id, start: i64, length: Value) -> bool {
        let (from, into) = (state.base(source), state.block(to));
        let (_, end) = state.extent(source, start);
        let owed: Vec<usize> = state[source]
            .overlapping(start, end)
            .filter(|&at| {
                state.block(state[source].cells[at].value).is_some_and(|id| state[id].duty.is_some())
            })
            .collect();
        let is_owning = state[from].elements.are_owned || !owed.is_empty();
        for at in owed {
            state.blur_cell(source, at);
            state[source].cells[at].value = Value::Unread;
        }
        let is_array_of_pointers =
            state[from].record().is_none() && state[from].layout.is_some_and(|layout| layout.has_pointers());
        state[from].elements.are_drained |=
            is_array_of_pointers && state[from].is_root() && into != Some(from);
        if let Some(into) = into.filter(|_| is_owning) {
            state[from].elements.are_drained |= from != into;
            (state[into].elements.are_owned, state[into].elements.emptied) = (true, None);
            state
                .such(|node| node.is_element && node.above.has(into))
                .for_each(|id| state[id].is_element = false);
        }
        self.fill(state, to, length, Value::Unread)
    }
}

fn is_lower(state: &State, new: Value, old: Value) -> bool {
    match (new, old) {
        (Value::At(id, by), Value::At(same, before)) => id == same && by < before,
        _ => range_of(state, new).zip(range_of(state, old)).is_some_and(|(new, old)| new.most < old.most),
    }
}
