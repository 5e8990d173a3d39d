//! Calls of functions without a body, by their models.

use super::access::Target;
use super::bits::{Ids, Sieve};
use super::ledger::Cause;
use super::node::{Fill, Kind, Life, Node, Null, Value, View, Written};
use super::numbers::{self, range_of};
use super::origin::Access;
use super::release::Contents;
use super::run::Run;
use super::state::State;
use crate::fault::{Fault, Premise};
use crate::heap::Range;
use crate::ir::{LocalId, Operand, Scalar, Symbol};
use crate::libc::{self, Control, Extent, Format, Limit, Model, Param, Returns};
use crate::prepass::{self, NullTest};

pub(super) fn sets_jump(function: Symbol) -> bool {
    libc::control(&function.name) == Some(Control::SetJump)
}

struct Call<'a> {
    operands: &'a [Operand],
    args: &'a [Value],
}

impl Call<'_> {
    fn arg(&self, index: usize) -> Value {
        self.args.get(index).copied().unwrap_or(Value::NULL)
    }

    fn length(&self, state: &mut State, extent: Extent) -> Value {
        let constant = |index: usize| range_of(state, self.arg(index)).and_then(Range::single);
        match extent {
            Extent::Argument(index) => self.arg(index),
            Extent::Bytes(bytes) => Value::Int(bytes.into()),
            Extent::Product(left, right) => {
                let product = constant(left)
                    .zip(constant(right))
                    .and_then(|(left, right)| i64::try_from(left.checked_mul(right)?).ok());
                product.map_or(Value::Data, Value::Int)
            }
            Extent::UpTo(index) if constant(index) == Some(0) => Value::Int(0),
            _ => Value::Data,
        }
    }
}

fn constant(state: &State, value: Value) -> Option<i64> {
    range_of(state, value).and_then(Range::single).and_then(|only| i64::try_from(only).ok())
}

impl Run<'_> {
    pub fn call_outside(
        &mut self,
        mut state: State,
        function: Symbol,
        to: Option<LocalId>,
        operands: &[Operand],
        args: &[Value],
        after: &mut Vec<State>,
    ) {
        match libc::control(&function.name) {
            Some(Control::SetJump) => {
                state.handler = Some(self.outer_point());
                return self.finish_call(state, to, Value::Int(0), after);
            }
            Some(Control::LongJump) => return self.long_jump(state),
            _ => {}
        }
        let (outside, call) = (libc::outside(self.db, function), Call { operands, args });
        let model = outside.model;
        let params = self.params(&model, &call);
        let is_unsure =
            |(param, arg): (&Param, &Value)| *param == Param::Keeps && state.block(*arg).is_some();
        if outside.is_guessed
            || params.iter().zip(args).any(is_unsure)
            || matches!(model.result, Returns::Unsupported(_))
        {
            self.assume(Premise::External(Some(function)));
        }
        if outside.is_guessed {
            super::calls::may_end(&mut state, to);
        }
        // Reads come first, as a write may be to the same block.
        for reads in [true, false] {
            for (index, &param) in params.iter().enumerate().filter(|(_, param)| param.only_reads() == reads)
            {
                if !self.pass(&mut state, &call, index, param) {
                    return;
                }
            }
        }
        if let Some(index) = params.iter().position(|param| *param == Param::Allocates) {
            return self.allocate_through(state, function, call.arg(index), to, after);
        }
        self.give(state, &model, &call, to, after);
    }

    /// What is done with each argument.
    fn params(&self, model: &Model, call: &Call) -> Vec<Param> {
        let last = model.params.last().copied();
        let format = match (last, call.operands.get(model.params.len().wrapping_sub(1))) {
            (Some(Param::Format | Param::ScanFormat), Some(Operand::Text(text))) => Format::parse(
                text.split(|&letter| letter == 0).next().unwrap_or_default(),
                last == Some(Param::ScanFormat),
            ),
            _ => None,
        };
        let formatted = format.map_or(Vec::new(), |format| match last {
            Some(Param::ScanFormat) => format.scanned(self.frame.function.pointer_bytes.into()),
            _ => format.printed(model.params.len()),
        });
        let rest = if last == Some(Param::Format) {
            Param::Reads(Extent::Rest, libc::Null::Allowed)
        } else {
            model.rest
        };
        let mut listed = model.params.iter().chain(&formatted).copied();
        let other =
            |operand: Operand| if self.frame.function.is_pointer(operand) { rest } else { Param::Value };
        call.operands.iter().map(|&operand| listed.next().unwrap_or_else(|| other(operand))).collect()
    }

    /// False if the state does not get past it.
    fn pass(&mut self, state: &mut State, call: &Call, index: usize, param: Param) -> bool {
        let arg = call.arg(index);
        let pointee = call.operands[index].local().and_then(|local| self.frame.function.local(local).pointee);
        let object =
            pointee.map(|layout| layout.size as i64).filter(|&size| size > 1).map_or(Value::Data, Value::Int);
        let length = |state: &mut State, extent: Extent| {
            if extent == Extent::Unknown { object } else { call.length(state, extent) }
        };
        match param {
            Param::Value | Param::Printed | Param::Allocates => true,
            Param::Reads(_, libc::Null::Allowed) | Param::Handle(libc::Null::Allowed) => {
                state
                    .block(arg)
                    .into_iter()
                    .for_each(|block| self.require_live(state, block, Fault::UseAfterFree, Cause::Here));
                if arg == Value::Junk {
                    self.doubt(Fault::JunkDeref, Cause::Here);
                }
                true
            }
            Param::Reads(Extent::StringOf(_) | Extent::Rest, _) | Param::Format | Param::ScanFormat => {
                if let Some(block) = state
                    .block(arg)
                    .filter(|&block| state[block].roots != 0 || state[block].kind != Kind::Static)
                {
                    self.ledger.proof.is_worth_a_search |= state[block].is_private();
                    self.assume(Premise::String);
                }
                !matches!(self.dereference(state, arg, Some(0)), Target::Nothing)
            }
            Param::Reads(extent, _) => {
                let length = length(state, extent);
                let bytes = constant(state, length).or((extent == Extent::Unknown).then_some(0));
                bytes.is_none() && state.is_null(arg)
                    || bytes == Some(0) && extent != Extent::Unknown
                    || !matches!(self.dereference(state, arg, bytes), Target::Nothing)
            }
            Param::Handle(_) => !matches!(self.dereference(state, arg, Some(0)), Target::Nothing),
            Param::Writes(_, libc::Null::Allowed)
                if state.block(arg).is_none_or(|id| state[id].null != Null::No) =>
            {
                state
                    .block(arg)
                    .into_iter()
                    .for_each(|block| self.require_live(state, block, Fault::UseAfterFree, Cause::Here));
                state.overwrite_object(arg);
                true
            }
            Param::Writes(extent, _) => {
                let length = length(state, extent);
                self.fill(state, arg, length, Value::Unread)
            }
            Param::Receives(text) => {
                let room =
                    text.room().map(|room| call.arg(room)).filter(|&room| constant(state, room).is_some());
                (text.room().is_some() || self.require_present(state, arg, Cause::Here))
                    && self.fill(state, arg, room.unwrap_or(Value::Data), Value::Unread)
            }
            Param::Fills { byte, extent } => {
                let is_zero = byte.is_none_or(|byte| call.arg(byte) == Value::NULL);
                let length = call.length(state, extent);
                self.fill(state, arg, length, if is_zero { Value::NULL } else { Value::Unread })
            }
            Param::CopiesFrom { source, extent } => {
                let length = call.length(state, extent);
                self.copy(state, arg, call.arg(source), length, None)
            }
            Param::ReceivesPointerInto(source) => {
                let inside = self.somewhere_in(state, call.arg(source));
                state.is_null(arg) || self.receive(state, arg, inside)
            }
            Param::Permutes { .. } => self.fill(state, arg, Value::Data, Value::Unread),
            Param::Closes => {
                let is_present = self.require_present(state, arg, Cause::Here);
                if let Some(id) = state.block(arg).filter(|_| is_present) {
                    self.require_live(state, id, Fault::DoubleFree, Cause::Here);
                    self.release(state, id, Contents::Moved, Ids::default(), Sieve::default());
                }
                is_present
            }
            Param::Frees => {
                if let Some(id) = self.freeable(state, arg, Cause::Here) {
                    self.release(state, id, Contents::Unchecked, Ids::default(), Sieve::default());
                }
                true
            }
            Param::RenewsLine => {
                let Target::Block(id, offset) = self.writable(state, arg, Some(0)) else { return false };
                let old = self.read(state, id, offset, self.pointer_access());
                if let Some(old) = self.freeable(state, old, Cause::Here) {
                    self.release(state, old, Contents::Moved, Ids::default(), Sieve::default());
                }
                let line = self.allocate(state, None, Fill::Unknown, Null::No);
                self.receive(state, arg, line)
            }
            Param::Keeps => {
                self.hand_over(state, arg);
                true
            }
        }
    }

    fn pointer_access(&self) -> Access {
        Access {
            member: None,
            scalar: Scalar::Pointer { bytes: self.frame.function.pointer_bytes },
            pointee: None,
        }
    }

    fn receive(&mut self, state: &mut State, receiver: Value, value: Value) -> bool {
        let access = self.pointer_access();
        match self.writable(state, receiver, Some(access.bytes())) {
            Target::Block(id, offset) => self.put(state, id, offset, access, value, Written::Yes),
            target => return matches!(target, Target::Untracked),
        }
        true
    }

    fn somewhere_in(&self, state: &mut State, pointer: Value) -> Value {
        let (Some(block), Value::At(id, offset)) = (state.block(pointer), pointer) else { return pointer };
        let (start, end) = state[id].view.map_or(state.extent(id, offset), |view| (view.start, view.end));
        Value::At(state.add_view(View { start, end, ..View::anywhere(block) }, None), 0)
    }

    fn allocate(&self, state: &mut State, size: Option<i64>, fill: Fill, null: Null) -> Value {
        let null = if self.db.options().assume_alloc_succeeds { Null::No } else { null };
        Value::At(
            state.add(Node { duty: Some(self.spot()), size, null, ..Node::new(Kind::Fresh, None, fill) }),
            0,
        )
    }

    fn null_test(&mut self, to: Option<LocalId>) -> NullTest {
        let (db, function) = (self.db, self.frame.function);
        to.map_or(NullTest::Missing, |to| {
            *self
                .null_tests
                .entry((function.symbol, to))
                .or_insert_with(|| prepass::null_test(db, function, to))
        })
    }

    /// As `asprintf` does. Its failure is explored only where its result is looked at.
    fn allocate_through(
        &mut self,
        mut state: State,
        function: Symbol,
        receiver: Value,
        to: Option<LocalId>,
        after: &mut Vec<State>,
    ) {
        let (least, most) = libc::succeeds_with(&function.name);
        if to.is_some() {
            let mut failed = state.clone();
            failed.way.has_failed_allocation = true;
            let range = if most > 0 { Range::new(-1, -1) } else { Range::of(crate::ir::IntType::INT) };
            let result = failed.add_number(range);
            if numbers::exclude(&mut failed, result, 0) {
                self.finish_call(failed, to, result, after);
            }
        }
        let block = self.allocate(&mut state, None, Fill::Unknown, Null::No);
        if self.receive(&mut state, receiver, block) {
            let result = state.add_number(Range::new(least.into(), most.into()));
            self.finish_call(state, to, result, after);
        }
    }

    fn give(
        &mut self,
        mut state: State,
        model: &Model,
        call: &Call,
        to: Option<LocalId>,
        after: &mut Vec<State>,
    ) {
        let ty = to.and_then(|to| self.frame.function.scalar(Operand::Local(to)));
        let number = |state: &mut State, least: i64, most: i64| match ty {
            Some(Scalar::Int(ty)) if least != i64::MIN && (ty.signed || least >= 0) => {
                state.add_number(Range::new(least.into(), i128::from(most).min(ty.limits().1)))
            }
            _ => Value::Data,
        };
        let mut may_fail = false;
        let result = match model.result {
            Returns::Never => return,
            Returns::Nothing | Returns::Order => Value::Data,
            Returns::Input(least, most) | Returns::Computed(least, most) => number(&mut state, least, most),
            Returns::Count(least, Limit::Argument(index)) => {
                let most = range_of(&state, call.arg(index))
                    .map_or(i64::MAX, |range| range.most.clamp(0, i64::MAX.into()) as i64);
                number(&mut state, least, most)
            }
            Returns::Count(least, _) => number(&mut state, least, i64::MAX),
            Returns::Choice | Returns::LengthOf(_) => number(&mut state, 0, 1 << 48),
            Returns::Argument(index) => call.arg(index),
            Returns::ArgumentOrNull(index) => {
                may_fail = true;
                call.arg(index)
            }
            Returns::PointerInto(index, null) => {
                may_fail = null == libc::Null::Allowed;
                self.somewhere_in(&mut state, call.arg(index))
            }
            Returns::Letter { .. } => {
                may_fail = true;
                self.somewhere_in(&mut state, call.arg(0))
            }
            Returns::Allocation { size, contents } => {
                let length = call.length(&mut state, size);
                let fill = match contents {
                    libc::Contents::Uninitialised => Fill::Junk,
                    libc::Contents::Zero => Fill::Zero,
                    libc::Contents::Data | libc::Contents::Opaque => Fill::Unknown,
                };
                let size = constant(&state, length);
                self.allocate(&mut state, size, fill, Null::Untested)
            }
            Returns::Reallocation(size) => return self.reallocate(state, call, size, to, after),
            Returns::StackBlock(_) => Value::At(state.add(Node::new(Kind::Stack, None, Fill::Unknown)), 0),
            Returns::Borrowed(null) | Returns::Foreign(null) => {
                let result = self.unknown_result(&mut state, to);
                if let Some(id) = result.node() {
                    state[id].null = if null == libc::Null::Allowed { Null::Untested } else { Null::No };
                    state[id].kind =
                        if matches!(model.result, Returns::Borrowed(_)) { Kind::Static } else { Kind::Outer };
                }
                result
            }
            Returns::Unsupported(_) => self.unknown_result(&mut state, to),
        };
        match may_fail.then(|| self.null_test(to)) {
            Some(NullTest::Missing) if to.is_some() => self.assume(Premise::NonNull),
            Some(NullTest::Fatal | NullTest::Handled) => {
                let mut failed = state.clone();
                self.guess(&mut failed);
                self.guess(&mut state);
                self.finish_call(failed, to, Value::NULL, after)
            }
            _ => {}
        }
        self.finish_call(state, to, result, after);
    }

    /// `realloc` either moves the block, or fails and leaves it.
    fn reallocate(
        &mut self,
        mut state: State,
        call: &Call,
        size: Extent,
        to: Option<LocalId>,
        after: &mut Vec<State>,
    ) {
        let length = call.length(&mut state, size);
        let (size, old) = (constant(&state, length), self.freeable(&state, call.arg(0), Cause::Here));
        if !self.db.options().assume_alloc_succeeds && self.null_test(to) != NullTest::Missing {
            let mut failed = state.clone();
            failed.way.has_failed_allocation = true;
            self.finish_call(failed, to, Value::NULL, after);
        }
        let new = self.allocate(&mut state, size, Fill::Junk, Null::No);
        if let Some((heir, old)) = new.node().zip(old).filter(|&(_, old)| state[old].life != Life::Freed) {
            state.inherit(heir, old);
            self.release(&mut state, old, Contents::Moved, Ids::default(), Sieve::default());
        }
        self.finish_call(state, to, new, after);
    }
}
