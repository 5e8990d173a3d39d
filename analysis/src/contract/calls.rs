//! Who is called, and how the call is taken: by a contract, on the caller's own heap, or by a model.

use super::apply::Call;
use super::bits::{Ids, Sieve};
use super::ledger::Cause;
use super::node::{Fill, Kind, Life, Node, Null, Value};
use super::run::{Care, Frame, RESULT, Run};
use super::state::State;
use super::{Contract, Effects, coarse, solve, tidy};
use crate::db::Db;
use crate::fault::{Fault, Ground, Obstacle, Premise};
use crate::heap::Range;
use crate::ir::{self, BlockId, Function, Instr, LocalId, Operand, Point, Scalar, Symbol};
use crate::libc::{self, Control};
use crate::limits::LIMITS;
use crate::prepass;

impl<'a> Run<'a> {
    pub fn call(
        &mut self,
        mut state: State,
        to: Option<LocalId>,
        callee: Operand,
        operands: &[Operand],
        after: &mut Vec<State>,
    ) -> Result<(), Obstacle> {
        let caller = self.frame.function.symbol;
        let value = self.value(&mut state, callee);
        if !self.require_present(&mut state, value, Cause::Here) {
            return Ok(());
        }
        let args: Vec<Value> = operands.iter().map(|&operand| self.number(&mut state, operand)).collect();
        let foreseen = coarse::targets(self.db, caller, callee);
        let known = if let Value::Function(symbol) = value { vec![symbol] } else { foreseen.to_vec() };
        let is_direct = matches!(callee, Operand::Function(_));
        if !is_direct && value.node().is_some() {
            self.assume(if known.is_empty() { Premise::External(None) } else { Premise::Targets });
        }
        if known.is_empty() {
            may_end(&mut state, to);
            args.iter().for_each(|&arg| self.hand_over(&mut state, arg));
            let result = self.unknown_result(&mut state, to);
            self.finish_call(state, to, result, after);
        } else if is_direct
            || known.len() <= LIMITS.contracts.targets
                && known.iter().all(|target| {
                    ir::function(self.db, *target).is_none()
                        || foreseen.contains(target) && solve::is_below(self.db, *target, caller)
                })
        {
            for (target, mut state) in known.iter().zip(std::iter::repeat_n(state, known.len())) {
                if known.len() > 1 {
                    self.guess(&mut state);
                }
                match ir::function(self.db, *target) {
                    None if let Some((start, argument)) = thread_of(self.db, *target, &args) => {
                        state.overwrite_object(args[0]);
                        self.start_thread(state, start, argument, to, after)?
                    }
                    None => self.call_outside(state, *target, to, operands, &args, after),
                    Some(Ok(function)) if self.is_worth_entering(function) => {
                        self.enter(state, function, to, &args, after)?
                    }
                    Some(function) => {
                        let named = function.map_or(args.len(), |function| function.params as usize);
                        let call = Call { args: &args, named, cause: Cause::Call(Some(*target)) };
                        self.call_by_contract(state, &(self.contracts)(*target), &call, to, after)?;
                    }
                }
            }
        } else {
            let contract = coarse::of_any(self.db, &known, args.len());
            self.call_by_contract(
                state,
                &contract,
                &Call { args: &args, named: args.len(), cause: Cause::Call(None) },
                to,
                after,
            )?;
        }
        Ok(())
    }

    /// A thread is a callback, which runs if it could be started.
    fn start_thread(
        &mut self,
        mut state: State,
        start: Symbol,
        argument: Value,
        to: Option<LocalId>,
        after: &mut Vec<State>,
    ) -> Result<(), Obstacle> {
        if to.is_some() {
            let mut failed = state.clone();
            let error = failed.add_number(Range::new(1, i32::MAX.into()));
            self.finish_call(failed, to, error, after);
        }
        // What the thread writes, it writes at a time that is not known.
        state.surrender(argument);
        let (contract, mut started) = (coarse::of_thread(self.db, start), Vec::new());
        let call = Call { args: &[argument], named: 1, cause: Cause::Call(Some(start)) };
        self.call_by_contract(state, &contract, &call, None, &mut started)?;
        started.into_iter().for_each(|state| self.finish_call(state, to, Value::Int(0), after));
        Ok(())
    }

    /// Code that cannot be seen gets a pointer.
    pub fn hand_over(&mut self, state: &mut State, arg: Value) {
        let Some(block) = state.block(arg).filter(|_| !state.is_null(arg)) else { return };
        self.require_live(state, block, Fault::UseAfterFree, Cause::Here);
        state.drain_arrays_of(block);
        let node = &state[block];
        if node.kind != Kind::Outer
            || node.is_root() && node.record().is_none()
            || arg != Value::At(block, 0) && node.record().is_some()
        {
            return state.surrender(arg);
        }
        // What the project's own records hold is not for a stranger to change.
        if node.record().is_none() {
            self.ledger.effects.written_below |= node.roots;
            [true, false].into_iter().for_each(|is_pointer| state.blurred |= Sieve::member(None, is_pointer));
            (0..state[block].cells.len()).for_each(|at| state.blur_cell(block, at));
        }
        if state[block].is_root() || state[block].duty.is_some() {
            let node = &mut state[block];
            (node.duty, node.is_loose, node.is_kept) = (None, true, node.is_root());
            node.elements.are_drained |= node.elements.are_owned;
        }
    }

    pub fn finish_call(&self, mut state: State, to: Option<LocalId>, result: Value, after: &mut Vec<State>) {
        to.into_iter().for_each(|to| state.assign(self.variable(to), result));
        after.push(state);
    }

    pub fn unknown_result(&self, state: &mut State, to: Option<LocalId>) -> Value {
        match to.and_then(|to| {
            Some((self.frame.function.scalar(Operand::Local(to))?, self.frame.function.local(to).pointee))
        }) {
            Some((Scalar::Pointer { .. } | Scalar::FunctionPointer { .. }, pointee)) => Value::At(
                state.add(Node { is_vague: true, ..Node::new(Kind::Outer, pointee, Fill::Unknown) }),
                0,
            ),
            _ => Value::Data,
        }
    }

    fn call_by_contract(
        &mut self,
        mut state: State,
        contract: &Contract,
        call: &Call,
        to: Option<LocalId>,
        after: &mut Vec<State>,
    ) -> Result<(), Obstacle> {
        self.spend(
            2 + contract.needs.len() as u64 / 8
                + contract.cases.iter().map(|case| 1 + case.ids().len() as u64 / 4).sum::<u64>(),
        )?;
        let Cause::Call(callee) = call.cause else { unreachable!("it is a call") };
        match callee.filter(|_| contract.is_proved) {
            Some(callee) => Ground::among(contract.rests_on)
                .for_each(|ground| self.assume(Premise::Below(ground, callee))),
            None => self.assume(Premise::Callee(callee)),
        }
        let is_own = |arg: &Value| state.block(*arg).is_some_and(|id| state[id].is_private());
        self.ledger.proof.is_worth_a_search |=
            contract.rests_on & (Ground::Bounds.bit() | Ground::String.bit()) != 0
                && call.args.iter().any(is_own);
        contract.effects.released.iter().for_each(|&member| self.ledger.effects.release_through(member));
        for block in call.args[call.named.min(call.args.len())..].iter().filter_map(|&arg| state.block(arg)) {
            self.require_live(&state, block, Fault::UseAfterFree, call.cause);
        }
        self.meet(&mut state, &contract.needs, call);
        // A contract names only a few of the blocks below its arguments, so it may keep others unsaid.
        let passed: Ids = call.args.iter().filter_map(|&arg| state.block(arg)).collect();
        for below in state.reach(passed).without(passed).and(state.such(|node| node.kind == Kind::Fresh)) {
            state.unsettle(Value::At(below, 0));
        }
        if contract.effects.jumps {
            self.jump_out_of(&state, contract, call);
        }

        for (case, mut state) in contract.cases.iter().zip(std::iter::repeat_n(state, contract.cases.len())) {
            if let Some(mut result) = self.apply(&mut state, contract, case, call) {
                if result == Value::Data {
                    result = self.unknown_result(&mut state, to);
                }
                self.excuse_losses(&mut state, contract, result);
                state.way.has_failed_allocation |= case.way.has_failed_allocation;
                self.finish_call(state, to, result, after);
            }
        }

        Ok(())
    }

    /// A block that only the callee has looked at is the callee's to lose, unless it leaves that to its caller.
    fn excuse_losses(&self, state: &mut State, contract: &Contract, result: Value) {
        let is_taken_here = |node: &Node| node.kind == Kind::Outer && node.duty == Some(self.spot());
        let taken = state.such(is_taken_here);
        if taken.len() > 0 && !(contract.is_proved && contract.needs.iter().any(|need| need.is_discarded)) {
            let held = state.such(|node| node.origin.is_some() && node.duty.is_none());
            let reached = state.reach(state.named() | held | result.node().into_iter().collect());
            taken.without(reached).for_each(|id| state[id].duty = None);
        }
    }

    /// A callee leaves by `longjmp`, having done any part of its work.
    fn jump_out_of(&mut self, state: &State, contract: &Contract, call: &Call) {
        self.ledger.effects.jumps |= state.handler.is_none();
        if state.handler.is_none()
            && state.lost.is_none()
            && state.such(|node| node.duty.is_some() && node.kind == Kind::Fresh).len() == 0
        {
            return;
        }
        let mut state = state.clone();
        for case in &contract.cases {
            for node in case.ids().map(|id| &case[id]).filter(|node| node.is_root()) {
                let index = node.origin.as_ref().and_then(|origin| origin.root_parameter());
                let is_stored = case.ids().any(|holder| {
                    case[holder].cells.iter().any(|cell| {
                        case.block(cell.value)
                            .is_some_and(|id| case[id].key() == node.key() && cell.hold.owns())
                    })
                });
                let Some(own) = index.and_then(|index| state.block(*call.args.get(index)?)) else { continue };
                // With a handler, it is the caller's plan that the callee has not yet taken it.
                if (node.is_kept || node.life > Life::Exposed || is_stored) && state.handler.is_none() {
                    state[own].duty = None;
                }
            }
        }
        if state.handler.is_some() {
            self.blur(
                &mut state,
                &Effects { written: Sieve::ALL, written_below: u32::MAX, ..Effects::default() },
                call,
            );
            self.free_below(&mut state, &contract.effects, Ids::default(), call);
        }
        self.long_jump(state);
    }

    pub fn long_jump(&mut self, mut state: State) {
        let (frame, callers) = (self.frame, self.callers.clone());
        let frames = callers.iter().chain([&frame]).skip(usize::from(state.handler.is_some()));
        for &left in frames {
            self.frame = left;
            self.leave_frame(&mut state);
        }
        self.frame = frame;
        tidy::collect(&mut state);
        if state.handler.is_some() {
            self.assume(Premise::Lands);
            self.landings.push(state);
        } else {
            self.ledger.effects.jumps = true;
            // The caller's heap is left as it is in the middle of a change, which its handler must expect.
            state.lost.take_if(|loss| loss.was_given);
            // Whether a callee jumps is not known exactly.
            state.lost.iter_mut().for_each(|loss| loss.is_sure = false);
            self.report_loss(&mut state);
        }
    }

    fn is_worth_entering(&self, callee: &Function) -> bool {
        let is_pending =
            self.callers.iter().chain([&self.frame]).any(|frame| frame.function.symbol == callee.symbol);
        let sets_jump = |instr: &Instr| matches!(instr, Instr::Call { callee: Operand::Function(callee), .. } if super::library::sets_jump(*callee));
        matches!(self.care, Care::Refined | Care::Trial) && self.callers.len() < LIMITS.contracts.entered_depth
            && callee.blocks.len() <= LIMITS.contracts.entered_blocks
            && !is_pending
            && !callee.variadic
            && !callee.instrs().any(|(_, instr)| sets_jump(instr) || matches!(instr, Instr::Call { callee: Operand::Function(inner), .. } if *inner == callee.symbol))
            && super::proof(self.db, callee.symbol).gap.is_none()
    }

    /// Runs a callee on the caller's own heap (Guo, chapter 5).
    fn enter(
        &mut self,
        mut state: State,
        callee: &'a Function,
        to: Option<LocalId>,
        args: &[Value],
        after: &mut Vec<State>,
    ) -> Result<(), Obstacle> {
        if !super::proof(self.db, callee.symbol).holds() {
            self.assume(Premise::Callee(Some(callee.symbol)));
        }
        let flow = prepass::flow(self.db, callee.symbol).expect("it was lowered");
        let frame = Frame {
            function: callee,
            flow,
            depth: self.frame.depth + 1,
            point: Point { block: BlockId(0), index: 0 },
        };
        self.callers.push(std::mem::replace(&mut self.frame, frame));
        for (param, &arg) in (0..callee.params).map(LocalId).zip(args) {
            callee.local(param).pointee.into_iter().for_each(|layout| state.retype(arg, layout));
            state.assign(self.variable(param), arg);
        }
        let exits = self.execute(state)?;
        self.frame = self.callers.pop().expect("it was pushed");
        for mut exit in exits {
            let result = exit.variable(RESULT).unwrap_or(Value::Data);
            exit.unset(RESULT);
            exit.bring_duties_to(self.spot(), callee.symbol);
            self.finish_call(exit, to, result, after);
        }
        Ok(())
    }
}

/// Unseen code that is called for its effect may be an error handler that never returns.
pub(super) fn may_end(state: &mut State, to: Option<LocalId>) {
    let found_null = state.such(|node| node.null == Null::Yes && node.since.is_some() && to.is_none());
    found_null.for_each(|id| state[id].since = None);
}

/// The project's function that a call starts as a thread, and its argument.
fn thread_of(db: &dyn Db, callee: Symbol, args: &[Value]) -> Option<(Symbol, Value)> {
    let Control::StartsThread { function, argument } = libc::control(&callee.name)? else { return None };
    let Value::Function(start) = *args.get(function)? else { return None };
    ir::function(db, start).and(Some((start, *args.get(argument)?)))
}
