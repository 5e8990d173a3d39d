//! A call as a match and a frame: the paths of a contract are followed in the caller's state, and all that
//! they do not lead to stays as it was.

use super::Contract;
use super::bits::{GLOBALS, Id, Ids, Roots, Sieve, VARIABLE_ARGUMENTS, parameter};
use super::ledger::Cause;
use super::meet::Peeked;
use super::node::{Cell, Kind, Life, Node, Null, Value, View, Written};
use super::numbers::{self, Tester};
use super::origin::{Access, Origin, Step};
use super::release::Contents;
use super::run::{RESULT, Run};
use super::state::State;
use crate::fault::Fault;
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
    pub fn under(&self, roots: Roots) -> impl Iterator<Item = Value> {
        let root = move |index: usize| if index < self.named { parameter(index) } else { VARIABLE_ARGUMENTS };
        self.args.iter().enumerate().filter(move |(index, _)| roots & root(*index) != 0).map(|(_, arg)| *arg)
    }
}

/// The nodes of a case that stand for the caller's, those nearest to the parameters first.
fn given(case: &State) -> Vec<Id> {
    let mut given: Vec<Id> = case.such(|node| node.origin.is_some()).collect();
    given.sort_by_key(|&id| case[id].origin.as_ref().map(|origin| origin.depth));
    given
}

/// An argument that the case finds NULL, and that the caller has from its own caller without a test.
fn quiet_argument(state: &State, case: &State, images: &[Option<Value>]) -> Option<Value> {
    let tested = case.such(|node| node.is_root() && node.null.is_null());
    tested.filter_map(|id| images[usize::from(id)]).find(|&value| {
matches!(value, Value::At(id, 0) if state[id].null == Null::Quietly && state[id].origin.is_some())
})
}

impl Run<'_> {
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

    /// What each part of the case's entry heap is in the caller's state; `None` if the case does not apply.
    fn match_case(&mut self, state: &mut State, case: &State, call: &Call) -> Option<Vec<Option<Value>>> {
        let mut images: Vec<Option<Value>> = vec![None; Ids::CAPACITY];
        let mut is_guess = case.way.guesses != 0;
        for id in given(case) {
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
        Some(images)
    }

    /// Takes the state through one case, and gives the result; `None` if the case does not apply.
    pub fn apply(
        &mut self,
        state: &mut State,
        contract: &Contract,
        case: &State,
        call: &Call,
    ) -> Option<Value> {
        let mut images = self.match_case(state, case, call)?;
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
        for id in given(case) {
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
            if node.is_kept || node.life == Life::Doubtful && !(node.is_root() && contract.is_proved) {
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
}
