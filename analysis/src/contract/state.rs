//! A state: the live variables, and the few nodes that the function has looked at. All the rest of the
//! heap is as the schema says.

use std::sync::Arc;

use super::Guard;
use super::bits::{Id, Ids, Sieve};
use super::node::{Cell, Fill, Kind, Life, Node, Null, Value, View, Written};
use super::witness::Way;
use crate::heap::{Range, Spot};
use crate::ir::{BlockId, Layout, Point, Symbol};
use crate::limits::LIMITS;
use crate::schema::Hold;

/// A local, with the depth of its call in the high bits.
pub(super) type Variable = u32;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Loss {
    /// Where the block was allocated, or taken from its owner.
    pub spot: Spot,
    pub was_given: bool,
    /// The members that held the blocks. One that was never overwritten or freed holds its block still.
    pub holders: Sieve,
    /// The block was surely there, and surely this function's to release.
    pub is_sure: bool,
}

impl Loss {
    pub fn either(losses: [Option<Self>; 2]) -> Option<Self> {
        losses.into_iter().flatten().reduce(|first, second| {
            let mut kept = std::cmp::min_by_key(first, second, |loss| (!loss.is_sure, loss.was_given));
            kept.holders = first.holders;
            kept.holders |= second.holders;
            kept
        })
    }
}

#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct State {
    /// In order.
    pub variables: Vec<(Variable, Value)>,
    nodes: Vec<Option<Arc<Node>>>,
    ids: Ids,
    /// The members that may have been written in blocks that no node stands for.
    pub blurred: Sieve,
    /// A block is gone. That is a leak unless the program ends first.
    pub lost: Option<Loss>,
    /// The `setjmp` that a `longjmp` lands at.
    pub handler: Option<Point>,
    /// It has needed too many nodes, and means nothing.
    pub has_overflowed: bool,
    pub way: Way,
}

impl std::ops::Index<Id> for State {
    type Output = Node;

    #[inline]
    fn index(&self, id: Id) -> &Node {
        self.nodes[usize::from(id)].as_ref().expect("values lead to nodes")
    }
}

impl std::ops::IndexMut<Id> for State {
    #[inline]
    fn index_mut(&mut self, id: Id) -> &mut Node {
        Arc::make_mut(self.nodes[usize::from(id)].as_mut().expect("values lead to nodes"))
    }
}

impl State {
    #[inline]
    pub fn ids(&self) -> Ids {
        self.ids
    }

    pub fn such(&self, test: impl Fn(&Node) -> bool) -> Ids {
        self.ids.filter(|&id| test(&self[id])).collect()
    }

    pub fn add(&mut self, node: Node) -> Id {
        let Some(id) = self.ids.first_missing() else {
            self.has_overflowed = true;
            return (Ids::CAPACITY - 1) as Id;
        };
        self.ids.add(id);
        self.nodes.resize(self.nodes.len().max(usize::from(id) + 1), None);
        node.aliases.for_each(|alias| _ = self[alias].aliases.add(id));
        self.nodes[usize::from(id)] = Some(Arc::new(node));
        id
    }

    pub fn add_number(&mut self, range: Range) -> Value {
        match range.single().and_then(|only| i64::try_from(only).ok()) {
            Some(only) => Value::Int(only),
            None => Value::At(self.add(Node::number(range)), 0),
        }
    }

    pub fn add_view(&mut self, view: View, layout: Option<Layout>) -> Id {
        let base = &self[view.base];
        let (above, roots) = (base.above | Ids::of(view.base), base.roots);
        self.add(Node { view: Some(view), above, roots, ..Node::new(Kind::Static, layout, Fill::Unknown) })
    }

    /// Nothing that stays may lead to them.
    pub fn remove(&mut self, gone: Ids) {
        self.ids = self.ids.without(gone);
        gone.for_each(|id| self.nodes[usize::from(id)] = None);
        for id in self.such(|node| (node.above | node.aliases).meets(gone)) {
            let node = &mut self[id];
            (node.above, node.aliases) = (node.above.without(gone), node.aliases.without(gone));
        }
    }

    pub fn variable(&self, variable: Variable) -> Option<Value> {
        let at = self.variables.binary_search_by_key(&variable, |(known, _)| *known).ok()?;
        Some(self.variables[at].1)
    }

    pub fn assign(&mut self, variable: Variable, value: Value) {
        match self.variables.binary_search_by_key(&variable, |(known, _)| *known) {
            Ok(at) => self.variables[at].1 = value,
            Err(at) => self.variables.insert(at, (variable, value)),
        }
    }

    pub fn unset(&mut self, variable: Variable) {
        self.variables.retain(|(known, _)| *known != variable);
    }

    pub fn named(&self) -> Ids {
        self.variables.iter().filter_map(|(_, value)| value.node()).collect()
    }

    pub fn with_key(&self, key: u64) -> Option<Id> {
        self.ids.into_iter().find(|&id| self[id].key() == Some(key))
    }

    /// The node of the block that a node lies in.
    #[inline]
    pub fn base(&self, id: Id) -> Id {
        self[id].view.map_or(id, |view| view.base)
    }

    /// The block that a value points into.
    #[inline]
    pub fn block(&self, value: Value) -> Option<Id> {
        value.node().filter(|&id| !self[id].is_number()).map(|id| self.base(id))
    }

    pub fn is_null(&self, value: Value) -> bool {
        value == Value::NULL || self.block(value).is_some_and(|id| self[id].null.is_null())
    }

    /// With the views of those blocks, whose cells are theirs too.
    pub fn reach(&self, from: Ids) -> Ids {
        let (mut reached, mut pending) = (from, from);
        while let Some(id) = pending.next() {
            let new = self[id].targets().without(reached);
            (reached, pending) = (reached | new, pending | new);
            if pending.len() == 0 {
                let is_seen = |view: View| reached.has(view.base);
                pending = self.such(|node| node.view.is_some_and(is_seen)).without(reached);
                reached = reached | pending;
            }
        }
        reached
    }

    /// From now on a cell that is not in the state holds the block, so it cannot be seen to be lost.
    pub fn loosen(&mut self, id: Id, holder: Id, written: Written) {
        let (above, roots) = (self[holder].above | Ids::of(holder), self[holder].roots);
        let (is_owned, array) = (self[id].duty.is_some(), self[holder].view.map(|view| view.base));
        if self[id].is_number() || id == self.base(holder) {
            return;
        }
        let node = &mut self[id];
        (node.duty, node.is_loose, node.roots) = (None, true, node.roots | roots);
        node.above = (node.above | above).without(Ids::of(id));
        node.is_kept |= written != Written::No && node.origin.is_some();
        if let Some(array) = array.filter(|_| is_owned && self[holder].record().is_none()) {
            self[array].elements.are_owned |= written != Written::No;
        }
    }

    /// Gives up knowing what a cell holds.
    pub fn blur_cell(&mut self, holder: Id, at: usize) {
        let cell = self[holder].cells[at];
        let target = self.block(cell.value);
        let is_held = |id: Id| {
            self.ids.without(Ids::of(holder)).any(|other| {
                self[other].cells.iter().any(|cell| cell.hold.owns() && self.block(cell.value) == Some(id))
            })
        };
        let is_owed = cell.value == Value::Owed
            || self[holder].is_private() && target.is_some_and(|id| self[id].duty.is_some() && !is_held(id));
        let holds = cell.hold != Hold::Inner;
        target.filter(|_| holds).into_iter().for_each(|target| self.loosen(target, holder, cell.written));
        let is_private = self[holder].is_private();
        self[holder].cells[at].value =
            if is_owed && holds && is_private { Value::Owed } else { Value::Unread };
    }

    /// Bytes that may have been overwritten with anything valid.
    pub fn blur_bytes(&mut self, holder: Id, start: i64, end: i64) {
        let span = self[holder].overlapping(start, end);
        span.clone().for_each(|at| self.blur_cell(holder, at));
        let is_owed = self[holder].cells[span].iter().any(|cell| cell.value == Value::Owed);
        self[holder].elements.are_owned |= is_owed && self[holder].record().is_none();
        self[holder].write(Cell { written: Written::Maybe, ..Cell::span(start, end, Value::Unread) });
    }

    /// What the path so far has found out about the entry heap, nearest to the parameters first.
    pub fn guards(&self) -> Vec<Guard> {
        let guard = |node: &Node| {
            let (range, is_nonzero) = match node.null {
                _ if node.is_number() => {
                    (Some(node.range).filter(|_| node.was_read)?, node.unequal == Some(0))
                }
                Null::Yes => (Range::new(0, 0), false),
                Null::No if node.kind == Kind::Outer && node.cells.is_empty() => (Range::ALL, true),
                _ => return None,
            };
            Some(Guard { origin: node.origin.clone()?, range, is_nonzero })
        };
        let mut guards: Vec<Guard> = self.ids.filter_map(|id| guard(&self[id])).collect();
        guards.sort_by_key(|guard| (guard.origin.depth, guard.range == Range::ALL, guard.origin.key));
        guards.truncate(LIMITS.contracts.guards);
        guards
    }

    /// The bytes of a range that have no cell may have been written.
    pub fn cover(&mut self, holder: Id, start: i64, end: i64) {
        let node = &self[holder];
        let (mut gaps, mut from) = (Vec::new(), start);
        for cell in &node.cells[node.overlapping(start, end)] {
            let is_gap = cell.value.is_uniform() && cell.value != Value::Owed && cell.member.is_none();
            if !is_gap {
                gaps.push((from, cell.start));
                from = cell.end;
            }
        }
        for (start, end) in gaps.into_iter().chain([(from, end)]).filter(|(start, end)| start < end) {
            self[holder].write(Cell { written: Written::Maybe, ..Cell::span(start, end, Value::Unread) });
        }
    }

    /// Says of each duty that was taken on in a callee that it was taken on at the call.
    pub fn bring_duties_to(&mut self, call: Spot, callee: Symbol) {
        for id in self.such(|node| node.duty.is_some_and(|spot| spot.function == callee)) {
            self[id].duty = Some(call);
        }
    }

    /// Leaves nothing that an edit elsewhere in the function would change.
    pub fn forget_places(&mut self, function: Symbol) {
        let start = Point { block: BlockId(0), index: 0 };
        self.bring_duties_to(Spot { function, point: start }, function);
        self.such(|node| node.since.is_some()).for_each(|id| self[id].since = None);
        self.way = self.way.for_callers();
        for id in self.such(|node| node.elements.emptied.is_some()) {
            self[id].elements.emptied = Some(start.block);
        }
    }

    /// Code that is not followed may keep the block, and change all of it.
    pub fn surrender(&mut self, value: Value) {
        let Some(id) = self.block(value) else { return };
        self.overwrite_object(value);
        // The address of a member is no way to release its record.
        if self[id].record().is_some() && value != Value::At(id, 0) {
            return;
        }
        let node = &mut self[id];
        (node.duty, node.is_loose, node.is_kept) = (None, true, node.origin.is_some());
        node.elements.are_drained |= node.elements.are_owned;
    }

    /// The member or the block that a pointer leads to may have been overwritten.
    pub fn overwrite_object(&mut self, pointer: Value) {
        let Some((id, offset)) = self.place(pointer) else { return };
        let (start, end) = self.extent(id, offset);
        self.blur_bytes(id, start, end);
        if let Some(view) = self[id].view {
            self.blur_bytes(view.base, view.start, view.end);
        }
    }

    /// The node and offset of a pointer that may be followed.
    pub fn place(&self, pointer: Value) -> Option<(Id, i64)> {
        let block = &self[self.block(pointer)?];
        let Value::At(id, offset) = pointer else { return None };
        (!block.null.is_null() && block.life != Life::Freed).then_some((id, offset))
    }

    /// The bytes that code which gets this address may touch: a member, or all from there on.
    pub fn extent(&self, id: Id, offset: i64) -> (i64, i64) {
        let field = self[id].record().filter(|_| offset > 0).and_then(|record| {
            let field = record.as_ref().fields_at(offset as u64).next()?;
            let members = crate::ir::members_to(record, field);
            let embedded = members.first().and_then(|member| Some(member.offset + member.embedded()?.size));
            Some(match field.repeat {
                Some(repeat) => field.offset + repeat.count? * repeat.stride,
                None => embedded.unwrap_or(field.offset + u64::from(field.scalar.bytes())),
            })
        });
        (offset, field.map_or(super::node::FAR, |end| (end as i64).max(offset + 1)))
    }
}

impl std::fmt::Debug for State {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{:?} lost {:?}", self.variables, self.lost.map(|loss| loss.spot.point))?;
        write!(formatter, " guesses {:x}", self.way.guesses)?;
        for (id, node) in self.ids.map(|id| (id, &self[id])) {
            let member =
                |member: Option<crate::ir::Member>| member.map_or("", |member| member.as_ref().name.as_ref());
            let origin = node.origin.as_ref().map(|origin| (origin.depth, member(origin.member())));
            write!(formatter, "\n      {id}: {:?} {origin:?} ", node.kind)?;
            if node.is_number() {
                write!(formatter, "{}..={} not {:?}", node.range.least, node.range.most, node.unequal)?;
                continue;
            }
            let flags = [(node.duty.is_some(), "duty"), (node.is_loose, "loose"), (node.is_kept, "kept")];
            let flags: Vec<&str> =
                flags.iter().filter(|(is_set, _)| *is_set).map(|(_, word)| *word).collect();
            write!(formatter, "null {:?} {:?} {:?} {flags:?}", node.null, node.life, node.fill)?;
            write!(formatter, " in {:?} aliases {:?}", node.view.map(|view| view.base), node.aliases)?;
            for cell in &node.cells {
                write!(
                    formatter,
                    " [{} {} {:?} {:?}]",
                    cell.start,
                    member(cell.member),
                    cell.value,
                    cell.written
                )?;
            }
        }
        Ok(())
    }
}
