//! Stores, fills and copies, and what they make other nodes forget.

use super::access::Target;
use super::bits::{GLOBALS, Id, Ids, VARIABLE_ARGUMENTS};
use super::ledger::Cause;
use super::node::{Cell, Fill, Kind, Life, Value, Written};
use super::numbers::range_of;
use super::origin::Access;
use super::run::Run;
use super::state::State;
use super::tidy;
use crate::fault::Fault;
use crate::heap::Range;
use crate::ir::{Layout, Operand, Place, Scalar};
use crate::schema::Hold;

impl Run<'_> {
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
