//! Loads. One from an unread cell unfolds one more node of the entry heap.

use super::access::Target;
use super::bits::{Id, Ids, Sieve};
use super::node::{Cell, Fill, Kind, Life, Node, Null, Value, View, Written};
use super::numbers::{convert, range_of};
use super::origin::{Access, Origin, Step};
use super::run::{Care, Run};
use super::state::State;
use crate::heap::Range;
use crate::ir::{self, Layout, LocalId, Place, Scalar};
use crate::prepass;
use crate::schema::{self, Hold, Holding, WayBack};

impl Run<'_> {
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

                Value::At(state.add(Node { origin, ..Node::number(Range::new(least, ty.limits().1)) }), 0)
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
        // The fields of a record are tied by invariants that the schema does not have.
        (node.elements.are_owned, node.is_vague) = (holding.owns_elements, true);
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
}
