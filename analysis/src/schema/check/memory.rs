//! Loads, stores, copies and frees.

use super::Unchecked;
use super::contracts::Start;
use super::group::{Claim, Class};
use super::invariant::{BREAKS_BACK, BREAKS_LAST, DANGLES, SHARES, single};
use super::run::{Cases, Run, element_of};
use super::state::{Blame, Content, Memo, Place, Spot, State, Sum, Value, Var};
use super::writers::{has_slots, may_cover};
use crate::ir::{self, BinaryOp, Layout, LocalId, Operand};
use crate::schema::evidence::Item;
use crate::schema::flows::{Cell, CellId};

pub(super) const IN_BULK: &str = "copies or clears it in bulk";
/// Only ever the reason why some start does not apply.
pub(super) const MISFIT: &str = "looks into a node that it was taken to be handed";

impl Run<'_, '_> {
    /// `pointee` is given for an address that is computed, and so may step through an array.
    pub fn address(&self, state: &mut State, place: ir::Place, pointee: Option<Layout>) -> Value {
        let (cells, base) = (&self.rules.flows.cells, self.operand(state, place.base));
        let word = i64::from(self.frame().code.function.pointer_bytes);
        let number = |offset: i64| Sum { var: 0, offset };
        let Some(used) = place.member else {
            let step = pointee.filter(|layout| {
                layout.size > 0
                    && place.offset % layout.size as i64 == 0
                    && (place.offset > 0 || !layout.is_record())
                    && layout.size > 1
            });
            return match (step, base.cell) {
                _ if place.offset == 0 => base,
                (Some(layout), _) => element_of(state, base, number(place.offset / layout.size as i64), step),
                (None, Some(cell)) if cells.is_repeated(cell) => {
                    element_of(state, base, number(place.offset / word), None)
                }
                (None, _) if base.index.is_some() => {
                    Value { index: Some(state.add_var(Var::Old)), cell: None, ..base }
                }
                (None, _) => base.at.plus(place.offset).into(),
            };
        };
        let cell = cells.find(Cell::Member(used.member)).filter(|&cell| cells.is_slot(cell));
        match cell {
            None if base.index.is_some() && used.member.embedded().is_none() => base,
            None => self.record_at(state, base).plus(place.offset).into(),
            Some(cell) => {
                let index = cells.is_repeated(cell).then(|| number(used.past / word));
                Value {
                    at: self.record_at(state, base).plus(place.offset - used.past),
                    index,
                    cell: Some(cell),
                }
            }
        }
    }

    /// A record at some unknown offset in a new block is as new as the block.
    pub fn record_at(&self, state: &mut State, value: Value) -> Sum {
        let Some(index) = value.index.filter(|&index| index != Sum::ZERO) else { return value.at };
        let (memo, var) = (Memo::Binary(BinaryOp::Or, value.at, index), state.var(value.at));
        state.memo(memo).map(|known| known.at).unwrap_or_else(|| {
            let is_first = !state.has_nodes(value.at)
                && !state.memos.iter().any(
                    |(known, _)| matches!(known, Memo::Binary(BinaryOp::Or, at, _) if at.var == value.at.var),
                );
            let record =
                if matches!(var, Var::New { .. }) && is_first { state.add_var(var) } else { state.unknown() };
            state.escape(value.at);
            state.memos.push((memo, record.into()));
            record
        })
    }

    /// The address of the load or store at hand, in each case of what cell it names.
    fn accessed(&self, mut state: State, place: ir::Place) -> Vec<(State, Value)> {
        let (code, point) = (&self.frame().code, self.frame().point);
        let named = code.addresses.get(&point).and_then(|&address| code.body.evidence().member_at(address));
        let member = place.member.or_else(|| {
            let (_, member) =
                named.filter(|_| place.record.is_some() || code.function.scalar(place.base).is_none())?;
            Some(ir::MemberUse {
                member,
                past: if place.record == Some(member.record) {
                    place.offset - member.offset as i64
                } else {
                    0
                },
            })
        });

        let pointee = place
            .base
            .local()
            .and_then(|base| code.function.local(base).pointee)
            .filter(|layout| !layout.is_record());
        let address = self.address(&mut state, ir::Place { member, ..place }, pointee);
        if address.at.var == 0 { Vec::new() } else { self.classify(state, address, code.cells(point)) }
    }

    /// Splits on which of some cells an address names, where it does not say so itself.
    pub fn classify(&self, state: State, address: Value, candidates: &[CellId]) -> Vec<(State, Value)> {
        let (cells, group) = (&self.rules.flows.cells, self.rules.group);
        let is_variable = self.frames.iter().any(|frame| {
            let locals = frame.code.function.locals.iter().zip(&state.registers[frame.base..]);
            locals
                .filter(|(local, _)| matches!(local.home, ir::Home::Memory(_)))
                .any(|(_, value)| value.is_some_and(|value| value.at.var == address.at.var))
        });
        if address.cell.is_some() || is_variable || !candidates.iter().any(|&cell| group.has(cell)) {
            return vec![(state, address)];
        }
        // The callers that pass their own variables are checked with this function run inside them.
        let is_left_out =
            |cell: CellId| self.start != Start::Any && matches!(cells.get(cell), Cell::Variable(..));
        let other = candidates.iter().find(|&&cell| {
            !group.has(cell) && !is_left_out(cell) && !matches!(cells.get(cell), Cell::Block(..))
        });
        let case = |&cell: &CellId| {
            let mut state = state.clone();
            let named = match cells.get(cell) {
                Cell::Member(_) | Cell::Global(_)
                    if state.is_private(address.at) && group.has(cell) && candidates.len() > 1 =>
                {
                    return None;
                }
                Cell::Global(symbol) if group.has(cell) => Value {
                    at: state.global(symbol),
                    index: cells.is_repeated(cell).then(|| state.add_var(Var::Old)),
                    cell: Some(cell),
                },
                Cell::Member(_) if group.has(cell) && cells.is_repeated(cell) => {
                    Value { at: state.unknown(), index: Some(state.add_var(Var::Old)), cell: Some(cell) }
                }
                _ if group.has(cell) => Value { cell: Some(cell), ..address },
                _ => return Some((state, address)),
            };
            let copies =
                state.registers.iter_mut().flatten().chain(state.memos.iter_mut().map(|(_, value)| value));
            copies.filter(|value| **value == address).for_each(|value| *value = named);
            Some((state, named))
        };
        candidates.iter().filter(|&&cell| group.has(cell)).chain(other).filter_map(case).collect()
    }

    /// The cases of which node's cell an address of one of the group's is.
    fn spots(&self, mut state: State, address: Value, cell: CellId) -> Vec<(State, Spot)> {
        let (flows, group) = (self.rules.flows, self.rules.group);
        let id = match flows.cells.get(cell) {
            Cell::Member(member) => address.at.plus(-(member.offset as i64)),
            Cell::Global(_) => Sum::ZERO,
            _ => address.at,
        };
        if address.at.var == 0 || state.var(address.at) == Var::Freed {
            return Vec::new();
        }
        let index =
            state.push(address.index.filter(|_| flows.cells.is_repeated(cell)).unwrap_or_default().into());
        let cases = self.rules.resolve(state, id, group.holder_of(flows, cell)).into_iter();
        cases
            .map(|(mut state, holder)| {
                let index = state.get(index).at;
                state.registers.pop();
                (state, Spot { holder, cell, index })
            })
            .collect()
    }

    fn opened(&mut self, state: State, address: Value, cell: CellId) -> Cases<(State, Spot)> {
        let mut cases = Vec::new();
        for (state, spot) in self.spots(state, address, cell) {
            self.trace.is_local &= state.nodes[spot.holder].is_apart;
            cases.extend(self.rules.open(state, spot));
        }
        if self.start == Start::Consuming && !self.trace.is_local {
            Err(self.give_up(MISFIT))
        } else {
            Ok(cases)
        }
    }

    fn address_of(&self, state: &mut State, spot: Spot) -> Value {
        let (cells, id) = (&self.rules.flows.cells, state.nodes[spot.holder].id);
        let at = match cells.get(spot.cell) {
            Cell::Member(member) => id.plus(member.offset as i64),
            Cell::Global(symbol) => state.global(symbol),
            _ => id,
        };
        Value { at, index: cells.is_repeated(spot.cell).then_some(spot.index), cell: Some(spot.cell) }
    }

    /// Pushes what an address holds.
    fn read(&mut self, mut state: State, address: Value) -> Cases<State> {
        let Some(cell) = address.cell.filter(|&cell| self.rules.group.has(cell)) else {
            let value = state.memo(Memo::Load(address)).unwrap_or_else(|| {
                let value = state.unknown().into();
                state.memos.push((Memo::Load(address), value));
                value
            });
            state.push(value);
            return Ok(vec![state]);
        };
        let mut states = Vec::new();
        for (mut state, spot) in self.opened(state, address, cell)? {
            let is_original = state.entries.iter().any(|entry| entry.spot == spot && !entry.is_written);
            let param = self.param_of(&state, state.nodes[spot.holder].id);
            let is_barred = self.start.hands(param)
                || self.start == Start::Consuming && param.is_some() && self.rules.group.mirrors(cell);
            let value = match state.content(spot) {
                _ if is_barred && is_original => return Err(self.give_up(MISFIT)),
                Some(Content::Node(node)) => state.nodes[node].id.into(),
                Some(Content::Address(spot)) => self.address_of(&mut state, spot),
                Some(Content::Static) => state.add_var(Var::Static(None)).into(),
                Some(Content::Dangling) => state.add_var(Var::Freed).into(),
                Some(Content::Stale) => return Err(self.fail(&state, SHARES)),
                Some(Content::Empty) | None => Value::default(),
            };
            state.push(value);
            states.push(state);
        }
        Ok(states)
    }

    /// The parameter of the function under check that points into the same block.
    pub fn param_of(&self, state: &State, sum: Sum) -> Option<usize> {
        (0..self.params).find(|&param| sum.var != 0 && state.get(param).at.var == sum.var)
    }

    /// A node that a function looks for is in the structure, and was not handed to it.
    pub fn check_comparison(&self, state: &State, left: Value, right: Value) -> Result<(), Unchecked> {
        let is_sought = |own: Value, other: Value| {
            self.start.hands(self.param_of(state, own.at))
                && other.at.var != 0
                && self.param_of(state, other.at).is_none()
        };
        if !self.rules.group.is_payload() && (is_sought(left, right) || is_sought(right, left)) {
            Err(self.give_up(MISFIT))
        } else {
            Ok(())
        }
    }

    /// Pops a value into an address.
    pub fn write(&mut self, mut state: State, address: Value) -> Cases<State> {
        let Some(cell) = address.cell.filter(|&cell| self.rules.group.has(cell)) else {
            let value = state.registers.pop().flatten().unwrap_or_default();
            let is_shared = !state.is_private(address.at);
            state.memos.retain(|(memo, _)| *memo != Memo::Load(address));
            state.forget_memos(|state, other| match other.at.var == address.at.var {
                true => other.at == address.at || other.index.is_some() || address.index.is_some(),
                false => {
                    is_shared
                        && !state.is_private(other.at)
                        && (other.cell == address.cell || other.cell.is_none() || address.cell.is_none())
                }
            });
            state.memos.push((Memo::Load(address), value));
            if is_shared {
                state.escape(value.at);
            }
            return Ok(vec![state]);
        };
        state.blame = Blame(Some((self.frame().code.function.symbol, self.frame().point)));
        let mut states = Vec::new();
        if !state.members.is_empty() {
            state.push(address);
            for mut state in self.rules.resolve_members(state) {
                let address = state.registers.pop().flatten().unwrap_or_default();
                states.extend(self.write(state, address)?);
            }
            return Ok(states);
        }
        for (mut state, spot) in self.opened(state, address, cell)? {
            if !self.rules.group.lasts.is_empty()
                && self.rules.group.owns(cell)
                && self.rules.is_adrift(&state, spot.holder)
            {
                return Err(self.fail(&state, BREAKS_LAST));
            }
            state.has_written |=
                !matches!(state.var(state.nodes[spot.holder].id), Var::New { is_blank: true, .. });
            let value = state.registers.pop().flatten().unwrap_or_default();
            if let Some(param) = self.param_of(&state, value.at).filter(|_| self.rules.group.owns(cell)) {
                self.trace.stored |= 1 << param.min(31);
            }
            for (mut state, content) in self.contents(state, value, cell)? {
                if let (Content::Node(node), true) = (content, self.rules.group.owns(cell)) {
                    (state.nodes[node].was_held, self.trace.has_linked) = (true, true);
                }
                state.set(spot, content);
                states.push(state);
            }
        }
        Ok(states)
    }

    /// The cases of what a value is, as one of the group's cells would hold it.
    fn contents(&self, state: State, value: Value, cell: CellId) -> Cases<(State, Content)> {
        let group = self.rules.group;
        let last = group.lasts.iter().find(|last| last.cell == cell);
        let class = match (group.owner(cell), last, &group.back) {
            (Some(owner), ..) => Some(owner.target),
            (_, Some(last), _) => {
                group.owner(last.first).map(|first| first.target).filter(|_| !last.is_to_link)
            }
            (.., back) => back
                .as_ref()
                .filter(|back| !back.is_to_link)
                .and_then(|back| Some(group.owner(back.of[0])?.holder)),
        };
        match (class, value.cell.filter(|&cell| group.owns(cell))) {
            (Some(class), _) => Ok(self.targets(state, value, class)),
            _ if value.at.var == 0 || state.var(value.at) == Var::Freed => {
                Ok(self.targets(state, value, Class::Block))
            }
            (None, Some(link)) => Ok(self
                .spots(state, value, link)
                .into_iter()
                .map(|(state, spot)| (state, Content::Address(spot)))
                .collect()),
            (None, None) => Err(self.fail(&state, if last.is_some() { BREAKS_LAST } else { BREAKS_BACK })),
        }
    }

    /// The cases of which node of a class a value points at, if any.
    pub fn targets(&self, mut state: State, value: Value, class: Class) -> Vec<(State, Content)> {
        let id = if class == Class::Block { value.at } else { self.record_at(&mut state, value) };
        match state.var(id) {
            _ if id.var == 0 => return vec![(state, Content::Empty)],
            Var::Freed => return vec![(state, Content::Dangling)],
            Var::Static(_) if class == Class::Block => return vec![(state, Content::Static)],
            _ => {}
        }
        let mut null = state.clone();
        let null = (id.offset == 0 && null.equate(id, Sum::ZERO)).then_some((null, Content::Empty));
        let nodes = self
            .rules
            .resolve(state, id, class)
            .into_iter()
            .map(|(state, node)| (state, Content::Node(node)));
        null.into_iter().chain(nodes).collect()
    }

    /// An index is often computed twice from the same count.
    pub fn load_number(&self, state: &mut State, from: ir::Place) -> Value {
        let address = Value { cell: None, ..self.address(state, from, None) };
        state.memo(Memo::Number(address)).unwrap_or_else(|| {
            let value = state.add_var(Var::Old).into();
            state.memos.push((Memo::Number(address), value));
            value
        })
    }

    pub fn load(&mut self, state: State, to: LocalId, from: ir::Place) -> Cases<State> {
        let mut states = Vec::new();
        for (state, address) in self.accessed(state, from) {
            for mut state in self.read(state, address)? {
                let value = state.registers.pop().flatten();
                self.assign(&mut state, to, value);
                states.push(state);
            }
        }
        Ok(states)
    }

    pub fn store(&mut self, mut state: State, to: ir::Place, value: Operand) -> Cases<State> {
        let value = self.operand(&mut state, value);
        state.push(value);
        let cases = self.accessed(state, to).into_iter().map(|(state, address)| self.write(state, address));
        Ok(cases.collect::<Result<Vec<_>, _>>()?.concat())
    }

    pub fn copy_instr(
        &mut self,
        mut state: State,
        to: ir::Place,
        from: Option<ir::Place>,
        layout: Option<Layout>,
    ) -> Cases<State> {
        let code = &self.frame().code;
        let item = code.copies.get(&self.frame().point).copied();
        let covers = matches!(item, Some(Item::Copy(at)) if may_cover(self.rules.flows, self.rules.group, code.body, code.body.evidence().copies[at as usize].to));
        let pointee =
            |place: ir::Place| place.base.local().and_then(|base| code.function.local(base).pointee);
        let (target, source) = (
            self.address(&mut state, to, pointee(to)),
            from.map(|from| self.address(&mut state, from, pointee(from))),
        );
        self.copy(state, target, source, layout, covers)
    }

    /// Copies a record, or clears one. Without a layout, it is any bytes from `to` on.
    pub fn copy(
        &mut self,
        mut state: State,
        to: Value,
        from: Option<Value>,
        layout: Option<Layout>,
        may_cover: bool,
    ) -> Cases<State> {
        let (flows, group) = (self.rules.flows, self.rules.group);
        let is_untouched =
            matches!(state.var(to.at), Var::New { is_blank: true, .. }) && !state.has_nodes(to.at);
        let is_shared = !state.is_private(to.at)
            && layout.is_none_or(|layout| layout.has_pointers())
            && (layout.is_some() || may_cover);
        state.forget_memos(|state, other| {
            let is_of_layout = |cell: CellId| {
                layout
                    .and_then(|layout| flows.cells.record_id(layout))
                    .is_none_or(|record| flows.cells.pointers(record).any(|(_, path)| path.contains(&cell)))
            };
            other.at.var == to.at.var
                && layout.is_none_or(|layout| {
                    other.index.is_some()
                        || (0..layout.size as i64).contains(&other.at.offset.wrapping_sub(to.at.offset))
                })
                || is_shared && !state.is_private(other.at) && other.cell.is_none_or(is_of_layout)
        });
        let record = layout
            .filter(|&layout| layout.is_record() && has_slots(flows, group, layout))
            .and_then(|layout| flows.cells.record_id(layout));
        let behind: Vec<Sum> = state.memos.iter().filter(|(memo, _)| matches!(memo, Memo::Load(address) if Some(address.at.var) == from.map(|from| from.at.var))).map(|(_, value)| value.at).collect();
        behind.into_iter().for_each(|sum| state.escape(sum));
        let record = match record {
            _ if from.is_none() && is_untouched => return Ok(vec![state]),
            Some(record) => record,
            None if !may_cover || layout.is_some_and(|layout| layout.is_record()) => return Ok(vec![state]),
            None if from.is_none() && !group.minds_frees() => {
                self.checkpoint(&state)?;
                self.trace.is_local = false;
                self.havoc(&mut state, &[to]);
                return Ok(vec![state]);
            }
            None if let Some(cell) = self.copied_links(to) => {
                // One element that may be any node stands for them all.
                let (element, index) = (state.unknown(), Some(state.add_var(Var::Old)));
                state.push(element.into());
                return self.write(state, Value { index, cell: Some(cell), ..to });
            }
            None => return Err(self.give_up(IN_BULK)),
        };
        let slots: Vec<(i64, CellId)> = flows
            .cells
            .pointers(record)
            .filter_map(|(field, path)| Some((field.offset as i64, *path.last()?, field.repeat)))
            .filter(|(_, cell, _)| group.has(*cell))
            .map(|(offset, cell, repeat)| repeat.is_none().then_some((offset, cell)))
            .collect::<Option<_>>()
            .ok_or_else(|| self.give_up(IN_BULK))?;
        let (to, from) = (self.record_at(&mut state, to), from.map(|from| self.record_at(&mut state, from)));
        let base = state.push(to.into());
        state.push(from.unwrap_or_default().into());
        let at = |state: &State, register: usize, (offset, cell): (i64, CellId)| Value {
            at: state.get(register).at.plus(offset),
            index: None,
            cell: Some(cell),
        };
        let mut states = vec![state];
        for &slot in &slots {
            for mut state in std::mem::take(&mut states) {
                let address = at(&state, base + 1, slot);
                match from {
                    Some(_) => states.extend(self.read(state, address)?),
                    None => {
                        state.push(Value::default());
                        states.push(state);
                    }
                }
            }
        }
        for &slot in slots.iter().rev() {
            for state in std::mem::take(&mut states) {
                let address = at(&state, base, slot);
                states.extend(self.write(state, address)?);
            }
        }
        states.iter_mut().for_each(|state| state.registers.truncate(base));
        Ok(states)
    }

    /// The array of links that a copy fills, where it does not matter who else holds their nodes.
    fn copied_links(&self, to: Value) -> Option<CellId> {
        let (group, cells) = (self.rules.group, &self.rules.flows.cells);
        let mut arrays = group.links().map(|link| link.cell).filter(|&cell| cells.is_repeated(cell));
        let only = arrays.next().filter(|_| arrays.next().is_none() && group.claim == Claim::Acyclic)?;
        (to.cell == Some(only) || to.cell.is_none() && matches!(cells.get(only), Cell::Elements(_)))
            .then_some(only)
    }

    /// Ends the life of a block, and of the nodes in it.
    pub fn free(&mut self, mut state: State, block: Sum) -> Cases<State> {
        let group = self.rules.group;
        let dying: Vec<usize> = (0..state.nodes.len())
            .filter(|&node| block.var != 0 && state.nodes[node].id.var == block.var)
            .collect();
        for &node in dying.iter().filter(|_| group.minds_frees()) {
            let is_adrift = !group.lasts.is_empty() && self.rules.is_adrift(&state, node);
            self.trace.is_local &= state.nodes[node].is_apart;
            let mut mirrored = group.owners.iter().filter(|owner| {
                owner.holder == state.nodes[node].class
                    && (group.is_ring || group.back_for(owner.cell).is_some())
            });
            match mirrored.find(|owner| self.rules.has_unopened_in(&state, node, owner.cell)) {
                _ if state.nodes[node].place != Place::None || is_adrift => return Err(self.give_up(DANGLES)),
                Some(owner) if self.rules.flows.cells.is_repeated(owner.cell) => {
                    return Err(self.give_up(DANGLES));
                }
                Some(owner) => {
                    let cases = self
                        .rules
                        .open(state, single(node, owner.cell))
                        .into_iter()
                        .map(|(state, _)| self.free(state, block));
                    return Ok(cases.collect::<Result<Vec<_>, _>>()?.concat());
                }
                None => {}
            }
        }
        if dying.iter().any(|&node| group.is_node(state.nodes[node].class)) {
            (state.has_lost, state.members, self.trace.has_freed) = (true, Vec::new(), true);
        }
        state.retain_nodes(|node| !dying.contains(&node), Some(Content::Dangling));
        state.memos.retain(|(memo, _)| !matches!(memo, Memo::Load(address) if address.at.var == block.var));
        if !matches!(state.var(block), Var::Static(_))
            && (!dying.is_empty() || matches!(state.var(block), Var::New { .. }))
        {
            state.vars[block.var as usize] = Var::Freed;
        }
        Ok(vec![state])
    }
}
