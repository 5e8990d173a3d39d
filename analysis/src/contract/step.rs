//! What each instruction and each branch does to one state.

use super::node::{Fill, Kind, Node, Null, Value};
use super::numbers;
use super::run::Run;
use super::state::State;
use super::witness::Turn;
use crate::fault::{Obstacle, Premise};
use crate::heap::{Range, Spot};
use crate::ir::{BlockId, Comparison, Home, Instr, LocalId, Operand, Point, Rvalue, Scalar, Terminator};

impl Run<'_> {
    /// Any instruction but a call; false if the state does not get past it.
    pub fn step(&mut self, state: &mut State, instr: &Instr) -> Result<bool, Obstacle> {
        match *instr {
            Instr::Assign { to, ref value } => {
                let value = self.rvalue(state, to, value);
                state.assign(self.variable(to), value);
            }
            Instr::Load { to, from, scalar } => return Ok(self.load(state, to, from, scalar)),
            Instr::Store { to, value, scalar } => return Ok(self.store(state, to, value, scalar)),
            Instr::Copy { to, from, layout } => return Ok(self.copy_record(state, to, from, layout)),
            Instr::Zero { to, bytes } => {
                let to = self.value(state, to.base).shifted(to.offset);
                return Ok(self.fill(state, to, Value::Int(bytes as i64), Value::NULL));
            }
            Instr::Enter(local) => {
                self.leave(state, local);
                if let Home::Memory(layout) = self.frame.function.local(local).home {
                    let node = Node {
                        size: Some(layout.size as i64),
                        ..Node::new(Kind::Stack, Some(layout), Fill::Junk)
                    };
                    let id = state.add(node);
                    state.assign(self.variable(local), Value::At(id, 0));
                }
            }
            Instr::Leave(ref locals) => locals.iter().for_each(|&local| self.leave(state, local)),
            Instr::Unsupported(what) => return Err(Obstacle::Unsupported(what)),
            Instr::Call { .. } => unreachable!("a call may have several outcomes"),
        }
        Ok(true)
    }

    pub fn value(&self, state: &mut State, operand: Operand) -> Value {
        match operand {
            Operand::Local(local) => state.variable(self.variable(local)).unwrap_or(Value::Junk),
            Operand::Int(number) => state.add_number(Range::new(number, number)),
            Operand::Function(symbol) => Value::Function(symbol),
            Operand::Text(_) => Value::Text,
            Operand::Global(symbol) => self.global(state, symbol),
        }
    }

    /// An operand that has a node if it is an integer, so that a test of it is remembered.
    pub fn number(&self, state: &mut State, operand: Operand) -> Value {
        let value = self.value(state, operand);
        let (Some(Scalar::Int(ty)), Some(local)) = (self.frame.function.scalar(operand), operand.local())
        else {
            return value;
        };
        if !matches!(value, Value::Data | Value::Junk) {
            // Widening forgets the limits of the type.
            if let Value::At(id, by) = value
                && state[id].is_number()
                && !state[id].range.within(Range::new(i128::from(i64::MIN), u64::MAX.into()))
            {
                let (Range { least, most }, node) = (Range::of(ty), &mut state[id]);
                node.range = Range::new(
                    node.range.least.max(least - i128::from(by)),
                    node.range.most.min(most - i128::from(by)),
                );
            }
            return value;
        }
        let value = state.add_number(Range::of(ty));
        state.assign(self.variable(local), value);
        value
    }

    fn rvalue(&mut self, state: &mut State, to: LocalId, rvalue: &Rvalue) -> Value {
        let pointee = self.frame.function.local(to).pointee;
        match *rvalue {
            Rvalue::Use(operand) => self.value(state, operand),
            Rvalue::Offset { base, bytes, .. } => self.value(state, base).shifted(bytes),
            Rvalue::Binary { op, left, right, ty } => {
                let operands = [left, right].map(|operand| self.number(state, operand));
                numbers::compute(state, op, operands, ty)
            }
            Rvalue::Convert { value, ty } => {
                let value = self.number(state, value);
                state.unsettle(value);
                if ty.bytes < self.frame.function.pointer_bytes && state.block(value).is_some() {
                    Value::Data
                } else {
                    numbers::convert(state, value, ty)
                }
            }
            Rvalue::Element { base, index, stride, count, element } => {
                let (base, index) =
                    (self.value(state, base), (self.number(state, index), index.local().is_none()));
                self.element(state, base, index, stride, count, element)
            }
            Rvalue::Retype { value, layout } => {
                let value = self.value(state, value);
                state.retype(value, layout);
                value
            }
            Rvalue::Distance { .. } | Rvalue::Float { .. } => Value::Data,
            Rvalue::NextArgument if self.frame.function.is_pointer(Operand::Local(to)) => {
                self.assume(Premise::Entry);
                let node = Node {
                    roots: super::bits::VARIABLE_ARGUMENTS,
                    ..Node::new(Kind::Outer, pointee, Fill::Unknown)
                };
                Value::At(state.add(node), 0)
            }
            Rvalue::NextArgument => self.unknown_result(state, Some(to)),
        }
    }

    pub fn leave(&mut self, state: &mut State, local: LocalId) {
        let variable = self.variable(local);
        if let (Home::Memory(_), Some(id)) =
            (self.frame.function.local(local).home, state.variable(variable).and_then(Value::node))
        {
            self.expire(state, id);
        }
        state.unset(variable);
    }

    /// Ends the lives of the frame's locals.
    pub fn leave_frame(&mut self, state: &mut State) {
        let own = state.variables.iter().filter(|(variable, _)| variable >> 24 == self.frame.depth);
        let locals: Vec<LocalId> = own.map(|(variable, _)| LocalId(variable & 0xff_ffff)).collect();
        locals.into_iter().for_each(|local| self.leave(state, local));
    }

    /// The state if the test holds, and if it does not.
    pub fn branch(
        &mut self,
        mut state: State,
        test: Comparison,
        operands: [Operand; 2],
    ) -> [Option<State>; 2] {
        let [left, right] = operands.map(|operand| self.number(&mut state, operand));
        let opposite = match test {
            Comparison::Eq => (Comparison::Ne, [left, right]),
            Comparison::Ne => (Comparison::Eq, [left, right]),
            Comparison::Lt => (Comparison::Le, [right, left]),
            Comparison::Le => (Comparison::Lt, [right, left]),
        };
        let is_open = state.is_open_question([left, right]);
        let tested = state.block(left).filter(|&id| right == Value::NULL && !state[id].null.is_null());
        let mut ways = [(state.clone(), (test, [left, right])), (state, opposite)].map(
            |(mut state, (test, operands))| numbers::assume(&mut state, test, operands).then_some(state),
        );
        let guess = (!is_open && ways.iter().all(Option::is_some)).then(|| self.new_guess());

        for (at, state) in ways.iter_mut().enumerate().filter_map(|(at, state)| Some((at, state.as_mut()?))) {
            self.pass_by(state, Turn::Branch(at == 0));
            if let Some(guess) = guess.filter(|_| !self.is_plain_loop_test(state)) {
                state.way.guesses |= guess[at];
            }
            if let Some(id) = tested.filter(|&id| {
                self.callers.is_empty()
                    && state[id].null == Null::Yes
                    && state[id].origin.is_none()
                    && state[id].source.is_none()
                    && state[id].roots == 0
            }) {
                state[id].since = Some(self.frame.point);
            }
        }
        ways
    }

    /// Whether there is no branch between two points.
    pub fn leads_straight(&self, from: Point, to: Point) -> bool {
        let next = |block: &BlockId| match self.frame.function.block(*block).end {
            Terminator::Jump(next) if next > *block => Some(next),
            _ => None,
        };
        from < to && std::iter::successors(Some(from.block), next).any(|block| block == to.block)
    }

    /// A loop's own test passes and fails in due course, unless a turn has left a block for the next one.
    fn is_plain_loop_test(&self, state: &State) -> bool {
        let (here, function) = (self.frame.point.block, self.frame.function);
        function.loops.iter().filter(|looped| looped.head == here).any(|looped| {
            let is_of_turn = |spot: Spot| {
                spot.function == function.symbol && (looped.head..looped.exit).contains(&spot.point.block)
            };
            state.such(|node| node.kind == Kind::Fresh && node.duty.is_some_and(is_of_turn)).len() == 0
        })
    }
}
