//! A call as a match and a frame: the paths of a contract are followed in the caller's state, and all that
//! they do not lead to stays as it was.

use super::bits::{GLOBALS, Id, Ids, Roots, Sieve, VARIABLE_ARGUMENTS, parameter};
use super::ledger::Cause;
use super::node::{Cell, Fill, Kind, Life, Node, Null, Value, View, Written};
use super::numbers::{self, Tester};
use super::origin::{Access, Origin, Step};
use super::release::Contents;
use super::run::{RESULT, Run};
use super::state::State;
use super::{Contract, Effects, Guard, Need};
use crate::fault::{Fault, Premise};
use crate::heap::Range;
use crate::ir::Scalar;

/// The arguments of one call.
pub(super) struct Call<'a> {
    pub args: &'a [Value],
    /// How many of them have parameters.
    pub named: usize,
    pub cause: Cause,
}

impl Call<'_> {
    /// The arguments that a set of roots stands for.
    fn under(&self, roots: Roots) -> impl Iterator<Item = Value> {
        let root = move |index: usize| if index < self.named { parameter(index) } else { VARIABLE_ARGUMENTS };
        self.args.iter().enumerate().filter(move |(index, _)| roots & root(*index) != 0).map(|(_, arg)| *arg)
    }
}

/// An argument that the case finds NULL, and that the caller has from its own caller without a test.
fn quiet_argument(state: &State, case: &State, images: &[Option<Value>]) -> Option<Value> {
    let tested = case.such(|node| node.is_root() && node.null.is_null());
    tested.filter_map(|id| images[usize::from(id)]).find(|&value| {
matches!(value, Value::At(id, 0) if state[id].null == Null::Quietly && state[id].origin.is_some())
})
}

/// What a path leads to, as far as the caller has looked.
enum Peeked {
    Known(Value),
    /// The same is asked of the caller's caller.
    Given(Origin),
    Unknown,
}

impl Run<'_> {
    fn peek(&mut self, state: &mut State, origin: &Origin, call: &Call) -> Option<Peeked> {
        Some(match *origin.step {
            Step::Parameter(index) => Peeked::Known(*call.args.get(index)?),
            Step::Global(_) => state
                .with_key(origin.key)
                .map_or(Peeked::Given(origin.clone()), |id| Peeked::Known(Value::At(id, 0))),
            Step::Load { ref from, offset, access } => {
                let (holder, offset) = match self.peek(state, from, call)? {
                    Peeked::Known(holder) => {
                        let (id, offset) = state.place(holder.shifted(offset))?;
                        match state[id].read(offset, offset + access.bytes()) {
                            None => (state[id].origin.clone(), offset),
                            Some(Value::Unread | Value::Owed | Value::Data) => return Some(Peeked::Unknown),
                            Some(value) => return Some(Peeked::Known(value)),
                        }
                    }
                    Peeked::Given(holder) => (Some(holder), offset),
                    Peeked::Unknown => (None, offset),
                };
                let is_as_given = !state.blurred.meets(Sieve::member(access.member, true));
                holder
                    .filter(|_| is_as_given)
                    .and_then(|holder| holder.then(offset, access))
                    .map_or(Peeked::Unknown, Peeked::Given)
            }
        })
    }

    fn may_hold(&mut self, state: &mut State, guard: &Guard, call: &Call) -> bool {
        let Some(Peeked::Known(value)) = self.peek(state, &guard.origin, call) else { return true };
        match numbers::range_of(state, value) {
            _ if guard.is_nonzero && state.is_null(value) => false,
            Some(range) => range.least <= guard.range.most && guard.range.least <= range.most,
            None => {
                guard.range != Range::new(0, 0)
                    || value != Value::Text && state.block(value).is_none_or(|id| state[id].null != Null::No)
            }
        }
    }

    /// Holds the caller to a precondition.
    pub fn meet(&mut self, state: &mut State, needs: &[Need], call: &Call) {
        let (mut freed, mut touched) = (Ids::default(), Ids::default());
        let mut twice = Ids::default();
        for need in needs {
            if let (true, Step::Load { from, offset, access }) = (need.is_discarded, &*need.origin.step)
                && let Some(Peeked::Known(holder)) = self.peek(state, from, call)
                && let Some((id, offset)) = state.place(holder.shifted(*offset))
            {
                if needs.iter().any(|holder| holder.is_freed && holder.origin.key == from.key) {
                    self.check_discard(state, id, offset, *access);
                }
                continue;
            }
            let (point, peeked) = (self.outer_point(), self.peek(state, &need.origin, call));
            let is_present = matches!(peeked, Some(Peeked::Known(value)) if state.block(value).is_some_and(|id| state[id].null == Null::No));
            let is_not_null = need.is_not_null
                && !is_present
                && need.guards.iter().all(|guard| self.may_hold(state, guard, call));
            match peeked {
                Some(Peeked::Known(value)) => {
                    if is_not_null && !need.guards.is_empty() {
                        // The call may yet take another path, so nothing is learnt.
                        self.require_present(&mut state.clone(), value, call.cause);
                    } else if is_not_null {
                        self.require_present(state, value, call.cause);
                    } else if value == Value::Junk && need.is_used && !need.is_not_null {
                        self.doubt(Fault::JunkDeref, call.cause);
                    }
                    let (Some(block), Value::At(id, offset)) =
                        (state.block(value).filter(|_| !state.is_null(value)), value)
                    else {
                        continue;
                    };
                    if need.is_used && need.origin.depth > 0 && state[block].life == Life::Freed {
                        // Which paths of the callee get that far is not known.
                        self.doubt(Fault::UseAfterFree, call.cause);
                    } else if need.is_used && !need.is_freed {
                        self.require_live(state, block, Fault::UseAfterFree, call.cause);
                    }
                    if need.bytes > 0
                        && (state[id].size.is_some()
                            || state[id].view.is_some()
                            || state[id].kind == Kind::Fresh)
                    {
                        self.require_room(state, id, offset, Some(need.bytes), call.cause);
                    }
                    twice = twice | touched.and(state[block].aliases | Ids::of(block));
                    touched.add(block);
                    freed = if need.is_freed { freed | state[block].aliases | Ids::of(block) } else { freed };
                }
                Some(Peeked::Given(origin)) => {
                    let own = self.ledger.need(&origin, point);
                    if is_not_null {
                        own.require(state.guards());
                    }
                    own.is_used |= need.is_used;
                    own.bytes = own.bytes.max(need.bytes);
                }
                Some(Peeked::Unknown) if is_not_null => self.assume(Premise::Present),
                Some(Peeked::Unknown) | None => {}
            }
        }
        // A contract is for arguments that are separate.
        if twice.meets(freed) {
            self.doubt(Fault::UseAfterFree, call.cause);
        }
    }

    /// Follows a path, and unfolds what it passes.
    fn resolve(&mut self, state: &mut State, origin: &Origin, call: &Call) -> Option<Value> {
        match *origin.step {
            Step::Parameter(index) => call.args.get(index).copied(),
            Step::Global(symbol) => Some(self.global(state, symbol)),
            Step::Load { ref from, offset, access } => {
                let holder = self.resolve(state, from, call)?;
                let (id, offset) = state.place(holder.shifted(offset))?;
                Some(self.read(state, id, offset, access))
            }
        }
    }

    /// Takes the state through one case, and gives the result; `None` if the case does not apply.
    pub fn apply(
        &mut self,
        state: &mut State,
        contract: &Contract,
        case: &State,
        call: &Call,
    ) -> Option<Value> {
        let mut images: Vec<Option<Value>> = vec![None; Ids::CAPACITY];
        let mut is_guess = case.way.guesses != 0;
        let mut given: Vec<Id> = case.such(|node| node.origin.is_some()).collect();
        given.sort_by_key(|&id| case[id].origin.as_ref().map(|origin| origin.depth));
        for &id in &given {
            let node = &case[id];
            let Some(value) = node.origin.as_ref().and_then(|origin| self.resolve(state, origin, call))
            else {
                continue;
            };
            images[usize::from(id)] = Some(value);
            let is_asked = if node.is_number() { node.was_read } else { node.null.is_null() };
            is_guess |= is_asked && (node.is_vague || !state.is_free(value));
            if node.is_unsettled {
                state.unsettle(value);
            }
            let fits = match node.null {
                _ if node.is_number() => {
                    numbers::confine(state, value, node.range)
                        && node.unequal.is_none_or(|unequal| numbers::exclude(state, value, unequal.into()))
                }
                Null::Yes | Null::Quietly => numbers::assume_null(state, value, Tester::Callee),
                Null::No => numbers::assume_present(state, value),
                _ => true,
            };
            fits.then_some(())?;
            node.layout
                .filter(|_| node.null != Null::Yes)
                .into_iter()
                .for_each(|layout| state.retype(value, layout));
        }
        if is_guess {
            self.guess(state);
        }
        let spared: Ids = images.iter().flatten().filter_map(|&value| state.block(value)).collect();
        // The callee answers for what it takes out of the caller's heap, unless it says where that went,
        // or never looked at it.
        let shown = case.ids().fold(case.named(), |all, id| all | case[id].targets());
        let mut open: Ids = shown.filter_map(|id| state.block(images[usize::from(id)]?)).collect();
        for need in contract.needs.iter().filter(|need| need.is_discarded) {
            if let Some(Peeked::Known(value)) = self.peek(state, &need.origin, call) {
                open = open | state.block(value).into_iter().collect();
            }
        }
        self.blur(state, &contract.effects, call);
        let made = self.make_nodes(state, case, &mut images, call);
        for (id, own) in
            made.filter_map(|id| Some((id, images[usize::from(id)]?.node()?))).filter(|_| !contract.is_proved)
        {
            // What is in doubt in a callee stays there.
            state[own].duty = state[own].duty.filter(|_| case[id].kind == Kind::Fresh);
            state[own].life = Life::Live;
            state[own].is_unsettled |= !case.named().has(id);
            if state[own].null == Null::Unset {
                state[own].null = Null::Untested;
            }
        }
        let image = |value: Value| match value {
            Value::At(id, by) => images[usize::from(id)].map_or(Value::Unread, |image| image.shifted(by)),
            other => other,
        };
        for id in made {
            let Some(Value::At(own, _)) = images[usize::from(id)] else { continue };
            for cell in &case[id].cells {
                let value = image(cell.value);
                state[own].write(Cell { value, ..*cell });
            }
        }
        for &id in &given {
            let Some(holder) = images[usize::from(id)].filter(|_| !case[id].is_number()) else { continue };
            for cell in case[id].cells.iter().filter(|cell| cell.written != Written::No) {
                let value = image(cell.value);
                self.write_back(state, holder, Cell { value, ..*cell }, open);
            }
        }
        let lives: Vec<(Id, Life)> =
            made.filter_map(|id| images[usize::from(id)]?.node()).map(|id| (id, state[id].life)).collect();
        self.settle_lives(state, contract, case, &images, open, call);
        self.free_below(state, &contract.effects, spared, call);
        lives.into_iter().for_each(|(id, life)| state[id].life = life);
        Some(match image(case.variable(RESULT).unwrap_or(Value::Data)) {
            Value::Unread => Value::Data,
            // NULL for NULL: to use the result is to need the argument.
            Value::NULL if let Some(passed) = quiet_argument(state, case, &images) => passed,
            result => result,
        })
    }

    /// Gives the caller a node for each that the callee has made or found. Returns those.
    fn make_nodes(
        &mut self,
        state: &mut State,
        case: &State,
        images: &mut [Option<Value>],
        call: &Call,
    ) -> Ids {
        let made = case.such(|node| node.origin.is_none());
        for id in made.filter(|&id| case[id].view.is_none()) {
            let own = &case[id];
            let mut node = Node {
                origin: None,
                owner: None,
                differs_from: None,
                heir_of: None,
                cells: Vec::new(),
                above: Ids::default(),
                aliases: Ids::default(),
                roots: own.roots & GLOBALS,
                ..*own
            };
            node.duty = own.duty.map(|_| self.spot());
            node.elements.emptied = None;
            let holders = call.under(own.roots).filter_map(|arg| state.block(arg));
            for holder in holders.collect::<Vec<_>>() {
                (node.above, node.roots) =
                    (node.above | state[holder].above | Ids::of(holder), node.roots | state[holder].roots);
            }
            let aliases = own.aliases.filter_map(|alias| state.block(images[usize::from(alias)]?));
            node.aliases = aliases.collect();
            if node.kind == Kind::Outer {
                let holder = node.above.last().filter(|_| !node.is_loose).unwrap_or(Id::MAX >> 1);
                node.aliases = node.aliases | state.kin(&node, holder);
            }
            let new = state.add(node);
            let old = own
                .heir_of
                .as_ref()
                .and_then(|origin| state.block(images[usize::from(case.with_key(origin.key)?)]?));
            if let Some(old) = old.filter(|&old| !state[old].null.is_null()) {
                state.inherit(new, old);
            }
            images[usize::from(id)] = Some(Value::At(new, 0));
        }
        for (id, view) in made.filter_map(|id| Some((id, case[id].view?))) {
            images[usize::from(id)] = images[usize::from(view.base)].map(|base| match base {
                Value::At(own, offset) if !state[own].is_number() => {
                    let (start, end) = (
                        view.start.saturating_add(offset),
                        view.end.saturating_add(offset).min(state.extent(own, offset).1),
                    );
                    let inside = View { start, end: end.max(start + 1), ..View::anywhere(own) };
                    let view = state[own].view.map_or(inside, |outer| View {
                        start: outer.start,
                        end: outer.end,
                        ..View::anywhere(outer.base)
                    });
                    Value::At(state.add_view(view, case[id].layout), 0)
                }
                other => other,
            });
        }
        made.filter(|&id| case[id].view.is_none() && !case[id].is_number()).collect()
    }

    fn write_back(&mut self, state: &mut State, holder: Value, cell: Cell, open: Ids) {
        let Some((id, start)) = state.place(holder.shifted(cell.start)) else {
            if holder == Value::Text && cell.written == Written::Yes {
                self.doubt(Fault::WriteToLiteral, Cause::Call(None));
            }
            return;
        };
        let bytes = cell.end - cell.start;
        for at in state[id].overlapping(start, start.saturating_add(bytes)).filter(|_| cell.is_pointer) {
            if state
                .block(state[id].cells[at].value)
                .is_some_and(|old| !open.has(old) && state[old].duty.is_some())
                && state[id].cells[at].hold.owns()
            {
                state.blur_cell(id, at);
            }
        }
        let is_scalar = cell.is_pointer || cell.member.is_some() || !cell.value.is_uniform();
        if !is_scalar || bytes > 16 {
            let end = if bytes > 1 << 40 { state.extent(id, start - cell.start).1 } else { start + bytes };
            let span = Cell::span(start, end.max(start + 1), cell.value);
            self.disturb(state, id, span);
            return if cell.written == Written::Yes {
                state[id].write(span)
            } else {
                state.blur_bytes(id, span.start, span.end)
            };
        }
        let mut value = cell.value;
        if cell.written == Written::Maybe {
            // The old pointer may still be there.
            let old = state[id].read(start, start + bytes);
            state[id].overlapping(start, start + bytes).for_each(|at| state.blur_cell(id, at));
            if let (Some(old), Some(new)) = (old.and_then(|old| state.block(old)), state.block(value))
                && old != new
            {
                state[old].aliases.add(new);
                state[new].aliases.add(old);
            }
            if value == Value::Unread && state[id].read(start, start + bytes) == Some(Value::Owed) {
                value = Value::Owed;
            }
        }
        let scalar = if cell.is_pointer {
            Scalar::Pointer { bytes: bytes as u8 }
        } else {
            Scalar::Int(crate::ir::IntType { bytes: bytes as u8, signed: true })
        };
        self.put(
            state,
            id,
            start,
            Access { member: cell.member, scalar, pointee: None },
            value,
            cell.written,
        );
    }

    /// What the callee frees or keeps.
    fn settle_lives(
        &mut self,
        state: &mut State,
        contract: &Contract,
        case: &State,
        images: &[Option<Value>],
        open: Ids,
        call: &Call,
    ) {
        let mut below = Sieve::default();
        contract.effects.freed_below.iter().for_each(|(_, kinds)| below |= *kinds);
        let mut given: Vec<Id> =
            case.such(|node| node.origin.is_some() && !node.is_number() && !node.null.is_null()).collect();
        given.sort_by_key(|&id| std::cmp::Reverse(case[id].origin.as_ref().map(|origin| origin.depth)));
        for id in given {
            let (node, Some(value)) = (&case[id], images[usize::from(id)]) else { continue };
            // Of a callee that is in doubt itself, only what it surely does counts against its caller.
            let life = if node.life == Life::Doubtful && !contract.is_proved && !node.is_root() {
                Life::Live
            } else {
                node.life
            };
            let own = if life > Life::Exposed && node.kind != Kind::Static {
                self.freeable(state, value, call.cause)
            } else {
                state.block(value)
            };
            let Some(own) = own else { continue };
            if node.elements.are_drained {
                if node.is_root() && state[own].record().is_none() {
                    state.hand_on_elements(own);
                }
                state[own].elements.are_drained = true;
                state[own].elements.emptied = node.elements.emptied.map(|_| self.frame.point.block);
            }
            state[own].elements.are_owned |=
                node.elements.are_owned && node.life < Life::Doubtful && !node.elements.are_drained;
            if node.is_kept || node.life == Life::Doubtful && !node.is_root() {
                state.drain_arrays_of(own);
                let (is_given, kept) = (state[own].origin.is_some(), &mut state[own]);
                (kept.duty, kept.is_loose) = (None, true);
                kept.is_kept |= is_given && node.is_kept;
            }
            let is_moved =
                case.ids().any(|heir| case[heir].heir_of.as_ref().map(|origin| origin.key) == node.key());
            match (life, node.record()) {
                (Life::Freed, _) if is_moved => self.release(state, own, Contents::Moved, open, below),
                (Life::Freed, Some(record)) => {
                    self.release(state, own, Contents::Checked(record.size as i64), open, below)
                }
                (Life::Freed, None) if node.elements.are_drained || !node.is_root() => {
                    self.release(state, own, Contents::Checked(i64::MAX), open, below)
                }
                (Life::Freed, None) => self.release(state, own, Contents::Unchecked, open, below),
                (Life::Doubtful, _) if node.kind != Kind::Static => {
                    self.note_freed(state, own);
                    state[own].life = state[own].life.max(Life::Doubtful);
                }
                _ => {}
            }
        }
    }

    pub fn free_below(&mut self, state: &mut State, effects: &Effects, spared: Ids, call: &Call) {
        for &(root, kinds) in &effects.freed_below {
            if root == GLOBALS {
                self.thin(state, None, GLOBALS, kinds, spared);
            } else if root == VARIABLE_ARGUMENTS && call.args.len() <= call.named {
                self.ledger.effects.free_below(root, kinds);
            }
            for block in call.under(root).filter_map(|arg| state.block(arg)).collect::<Vec<_>>() {
                self.thin(state, Some(block), state[block].roots, kinds, spared);
                if root == VARIABLE_ARGUMENTS && kinds.meets(Sieve::kind(state[block].family())) {
                    state[block].life = state[block].life.max(Life::Doubtful);
                }
            }
        }
    }

    /// Forgets the cells that a callee may write without naming them.
    pub fn blur(&mut self, state: &mut State, effects: &Effects, call: &Call) {
        let Effects { written, written_below, .. } = *effects;
        if effects.keeps_variable_arguments {
            self.ledger.effects.keeps_variable_arguments |= call.args.len() <= call.named;
            call.under(VARIABLE_ARGUMENTS).for_each(|arg| state.surrender(arg));
        }
        if written.is_empty() {
            return;
        }
        self.ledger.severed |= written;
        let passed: Ids = call.under(written_below).filter_map(|arg| state.block(arg)).collect();
        let below = passed.fold(written_below & GLOBALS, |roots, id| roots | state[id].roots);
        self.ledger.effects.written_below |=
            below | if call.args.len() <= call.named { written_below & VARIABLE_ARGUMENTS } else { 0 };
        let is_public = below != 0 || passed.into_iter().any(|id| !state[id].is_private());
        let public = if is_public {
            state.such(|node| !node.is_private() && !node.is_number() && node.view.is_none())
        } else {
            Ids::default()
        };
        if is_public {
            state.blurred |= written;
        }
        for id in state
            .reach(passed | public)
            .filter(|&id| !state[id].is_number() && state[id].life != Life::Freed)
            .collect::<Ids>()
        {
            let is_hit = |cell: &Cell| {
                cell.value != Value::Unread
                    && (written.meets(Sieve::member(cell.member, cell.is_pointer))
                        || cell.member.is_none() && cell.value.is_uniform())
            };
            for at in
                (0..state[id].cells.len()).filter(|&at| is_hit(&state[id].cells[at])).collect::<Vec<_>>()
            {
                state.blur_cell(id, at);
            }
            let is_plain = |node: &Node| {
                written.meets(Sieve::member(None, true))
                    || written.meets(Sieve::member(None, false)) && node.record().is_none()
            };
            if matches!(state[id].fill, Fill::Junk | Fill::Zero) {
                let fields = state[id].record().map_or(&[][..], |record| &record.as_ref().fields);
                let is_written = |field: &'static crate::ir::Field| {
                    let member =
                        state[id].record().and_then(|record| crate::ir::members_to(record, field).pop());
                    written.meets(Sieve::member(member, field.is_pointer()))
                };
                let hit: Vec<_> = fields.iter().filter(|field| is_written(field)).collect();
                let is_crowded = hit.len() > crate::limits::LIMITS.contracts.case_numbers;
                for field in hit.into_iter().filter(|_| !is_crowded) {
                    let bytes = field.repeat.map_or(field.scalar.bytes().into(), |repeat| {
                        repeat.count.map_or(1 << 41, |count| count * repeat.stride)
                    });
                    state.cover(id, field.offset as i64, (field.offset + bytes) as i64);
                }
                if is_crowded || fields.is_empty() && is_plain(&state[id]) {
                    state[id].fill = Fill::Unknown;
                }
            }
        }
    }
}
