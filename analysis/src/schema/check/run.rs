//! Runs a function's blocks until no new state comes up.

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::Unchecked;
use super::checker::Checker;
use super::contracts::{Start, Trace};
use super::group::Class;
use super::invariant::{BREAKS_RING, Rules, Verdict};
use super::relevance::Code;
use super::state::{MOST_NODES, Memo, State, Sum, Value, Var, evaluate};
use super::tidy::Occasion;
use super::writers::ring_nodes_in;
use crate::ir::{
    BinaryOp, BlockId, Comparison, Home, Instr, Layout, LocalId, Operand, Point, Rvalue, Scalar, Terminator,
};
use crate::schema::flows::Cell;

/// Instructions for one function from one start, with those of the callees that are run inside it.
const MOST_STEPS: u32 = 30_000;
/// Where more states than this meet, they forget what the claim is unlikely to depend on.
const MOST_DETAILED_STATES: usize = 16;

pub(super) const TOO_INTRICATE: &str = "is too intricate to check";

pub(super) type Cases<T> = Result<Vec<T>, Unchecked>;

pub(super) struct Frame<'db> {
    pub code: Rc<Code<'db>>,
    /// Where its registers start.
    pub base: usize,
    pub is_result_wanted: bool,
    pub point: Point,
}

/// One run of one function. The first registers keep its arguments as they were passed.
pub(super) struct Run<'a, 'db> {
    pub checker: &'a Checker<'db>,
    pub rules: Rules<'db>,
    pub start: Start,
    pub params: usize,
    pub frames: Vec<Frame<'db>>,
    pub trace: Trace,
    pub steps: u32,
}

impl<'db> Run<'_, 'db> {
    pub fn frame(&self) -> &Frame<'db> {
        &self.frames[self.frames.len() - 1]
    }

    /// Blames the last store, or else the instruction at hand.
    pub fn fail(&self, state: &State, why: &'static str) -> Unchecked {
        let here = self.frames.last().map(|frame| (frame.code.function.symbol, frame.point));
        let place = state.blame.0.or(here);
        Unchecked { function: place.map(|(function, _)| function), point: place.map(|(_, point)| point), why }
    }

    pub fn give_up(&self, why: &'static str) -> Unchecked {
        Unchecked { function: Some(self.frame().code.function.symbol), point: Some(self.frame().point), why }
    }

    pub fn checkpoint(&self, state: &State) -> Result<(), Unchecked> {
        self.verdict(state).map_err(|why| self.fail(state, why))
    }

    /// Only a node that nothing else knows of, or one just as it was handed over, may be off its ring.
    pub fn verdict(&self, state: &State) -> Verdict {
        let is_astray = |node: usize| {
            let id = state.nodes[node].id;
            let is_as_handed = self.start.hands(self.param_of(state, id))
                && state.entries.iter().all(|entry| entry.spot.holder != node);
            self.rules.is_off_ring(state, node) && !state.is_private(id) && !is_as_handed
        };
        if (0..state.nodes.len()).any(is_astray) { Err(BREAKS_RING) } else { self.rules.check(state) }
    }

    /// The arguments are the registers from `base` on. In each exit, the result has taken their place.
    pub fn enter(
        &mut self,
        code: Rc<Code<'db>>,
        mut state: State,
        base: usize,
        is_result_wanted: bool,
    ) -> Cases<State> {
        state.registers.truncate(base + code.function.params as usize);
        state.registers.resize(base + code.function.locals.len(), None);
        self.frames.push(Frame {
            code: Rc::clone(&code),
            base,
            is_result_wanted,
            point: Point { block: BlockId(0), index: 0 },
        });
        let mut seen: Vec<FxHashSet<State>> = vec![FxHashSet::default(); code.function.blocks.len()];
        let (mut pending, mut exits) = (BTreeMap::from([(BlockId(0), vec![state])]), Vec::new());
        while let Some((block, states)) = pending.pop_first() {
            self.checker.db.unwind_if_revision_cancelled();
            for (next, mut state) in self.block(block, states)? {
                let Some(next) = next else {
                    exits.push(state);
                    continue;
                };
                let known = &mut seen[next.0 as usize];
                if code.flow.block(next).predecessors > 1 || next == BlockId(0) {
                    self.arrive(&mut state, next, known.len() > MOST_DETAILED_STATES);
                    if !known.insert(state.clone()) {
                        continue;
                    }
                }
                pending.entry(next).or_default().push(state);
            }
        }
        self.frames.pop();
        Ok(self.thinned(exits))
    }

    /// Drops repeats, and some detail if there are many.
    fn thinned(&self, mut states: Vec<State>) -> Vec<State> {
        for is_crowded in [false, true] {
            if states.len() > if is_crowded { MOST_DETAILED_STATES } else { 1 } {
                let mut seen = FxHashSet::default();
                states
                    .iter_mut()
                    .for_each(|state| self.rules.tidy(state, Occasion { is_loop_head: false, is_crowded }));
                states.retain(|state| seen.insert(state.clone()));
            }
        }
        states
    }

    /// Each state with the block that it goes on to, or with none if it returns.
    fn block(&mut self, block: BlockId, mut states: Vec<State>) -> Cases<(Option<BlockId>, State)> {
        let (code, depth) = (self.frame().code.function.block(block), self.frames.len() - 1);
        let mut leaving = Vec::new();
        for index in 0..=code.instrs.len() {
            self.frames[depth].point = Point { block, index: index as u32 };
            let before = states.len();
            for state in std::mem::take(&mut states) {
                self.steps += 1;
                if self.steps > MOST_STEPS || state.nodes.len() > MOST_NODES {
                    return Err(Unchecked {
                        function: Some(self.frames[0].code.function.symbol),
                        point: None,
                        why: TOO_INTRICATE,
                    });
                }
                self.watch(&state);
                match code.instrs.get(index) {
                    Some(instr) => {
                        let cases = self.step(state, instr)?;
                        self.steps += cases.len().saturating_sub(1) as u32;
                        states.extend(cases);
                    }
                    None => leaving.extend(self.leave(state, &code.end)?),
                }
            }
            if index < code.instrs.len() {
                let Frame { code, point, .. } = self.frame();
                let is_watched = |local: LocalId| self.trace.is_watching(code.id, local);
                for &local in code.flow.dying(*point).iter().filter(|&&local| !is_watched(local)) {
                    states.iter_mut().for_each(|state| self.assign(state, local, None));
                }
            }
            if states.len() > before.max(MOST_DETAILED_STATES / 2) {
                states = self.thinned(states);
            }
        }
        Ok(leaving)
    }

    fn arrive(&self, state: &mut State, block: BlockId, is_crowded: bool) {
        let Frame { code, base, is_result_wanted, .. } = self.frame();
        let (flow, relevant) = (code.flow.block(block), code.relevant(*is_result_wanted));
        for local in 0..code.function.locals.len() {
            let Some(value) = state.registers[base + local] else { continue };
            let is_block = matches!(state.var(value.at), Var::New { .. })
                || value.at.var != 0 && state.has_nodes(value.at);
            let is_callers = self.frames.len() > 1
                && state.registers[..*base]
                    .iter()
                    .flatten()
                    .any(|outer| outer.at.var == value.at.var && value.at.var != 0);
            let is_flag = value.at.var == 0 && !is_crowded && !code.stepped[local];
            if self.trace.is_watching(code.id, LocalId(local as u32)) && !code.stepped[local] {
                continue;
            } else if !flow.live[local] || !(relevant[local] || is_block || is_flag || is_callers) {
                state.registers[base + local] = None;
                if flow.live[local] {
                    state.escape(value.at)
                }
            } else if flow.loops_from.is_some() && code.stepped[local] {
                let is_number = !code.function.is_pointer(Operand::Local(LocalId(local as u32)));
                if is_number && value.at.var != 0 && !is_block {
                    restart_counter(state, base + local);
                } else if value.index.is_some() {
                    state.registers[base + local] =
                        Some(Value { index: Some(state.add_var(Var::Old)), ..value });
                } else if is_number
                    || value.at.offset != 0
                        && value.cell.is_none()
                        && state.nodes.iter().all(|node| node.id != value.at)
                {
                    state.escape(value.at);
                    state.registers[base + local] =
                        Some(if is_number { state.add_var(Var::Old) } else { state.unknown() }.into());
                }
            }
        }
        self.rules.tidy(state, Occasion { is_loop_head: flow.loops_from.is_some(), is_crowded });
    }

    pub fn operand(&self, state: &mut State, operand: Operand) -> Value {
        match operand {
            Operand::Int(value) => Sum { var: 0, offset: value as i64 }.into(),
            Operand::Text(_) | Operand::Function(_) => state.add_var(Var::Static(None)).into(),
            Operand::Global(symbol) => {
                let cell = self
                    .rules
                    .flows
                    .cells
                    .find(Cell::Global(symbol))
                    .filter(|&cell| self.rules.flows.cells.is_slot(cell));
                Value { at: state.global(symbol), index: None, cell }
            }
            Operand::Local(local) => {
                let register = self.frame().base + local.0 as usize;
                let value = state.registers[register].unwrap_or_else(|| state.unknown().into());
                *state.registers[register].insert(value)
            }
        }
    }

    pub fn assign(&self, state: &mut State, to: LocalId, value: Option<Value>) {
        state.registers[self.frame().base + to.0 as usize] = value;
    }

    fn step(&mut self, mut state: State, instr: &Instr) -> Cases<State> {
        let function = self.frame().code.function;
        if !matches!(
            instr,
            Instr::Assign { .. }
                | Instr::Load { .. }
                | Instr::Enter(_)
                | Instr::Store { scalar: Scalar::Pointer { .. }, .. }
        ) {
            state.forget_numbers();
        }
        match *instr {
            Instr::Assign { to, value: ref value @ Rvalue::Binary { .. } }
                if !self.is_relevant(Operand::Local(to)) =>
            {
                value.operands().into_iter().for_each(|operand| self.let_go(&mut state, operand));
                self.assign(&mut state, to, None);
            }
            Instr::Assign { to, ref value } => {
                let known = self.rvalue(&mut state, value);
                self.assign(&mut state, to, known);
                if let (Rvalue::Retype { layout, .. }, Some(known)) = (value, known) {
                    return Ok(self.name_ring_nodes(state, known.at, *layout));
                }
            }
            Instr::Load { to, from, scalar: Scalar::Pointer { .. } } if self.needs(&state, to, from) => {
                return self.load(state, to, from);
            }
            Instr::Load { to, from, scalar: Scalar::Int(_) }
                if self.is_relevant(Operand::Local(to)) && from.member.is_some() =>
            {
                let value = self.load_number(&mut state, from);
                self.assign(&mut state, to, Some(value));
            }
            Instr::Load { to, .. } => self.assign(&mut state, to, None),
            Instr::Store { to, value, scalar: Scalar::Pointer { .. } } => {
                return self.store(state, to, value);
            }
            Instr::Store { value, .. } => self.let_go(&mut state, value),
            Instr::Copy { to, from, layout } => return self.copy_instr(state, to, Some(from), Some(layout)),
            Instr::Zero { to, .. } => return self.copy_instr(state, to, None, None),
            Instr::Call { to, ref args, .. } => return self.call(state, to, args),
            Instr::Enter(local) => {
                let is_in_memory = matches!(function.local(local).home, Home::Memory(_));
                let address = is_in_memory.then(|| state.allocate(true).into());
                self.assign(&mut state, local, address);
            }
            Instr::Leave(ref locals) => return self.end_lives(state, locals.iter().copied()),
            Instr::Unsupported(_) => {
                if self.checker.writers.direct.contains(&self.frame().code.id) {
                    return Err(self.give_up("has code without a meaning here"));
                }
            }
        }
        Ok(vec![state])
    }

    /// A new node must get onto a ring before anything else learns of it.
    fn name_ring_nodes(&self, state: State, block: Sum, layout: Layout) -> Vec<State> {
        let is_new = matches!(state.var(block), Var::New { is_blank: true, .. });
        let places = ring_nodes_in(self.rules.flows, self.checker.schema, self.rules.group, layout)
            .into_iter()
            .filter(|_| is_new);
        places.fold(vec![state], |states, (offset, class)| {
            states
                .into_iter()
                .flat_map(|state| self.rules.resolve(state, block.plus(offset), class))
                .map(|(state, _)| state)
                .collect()
        })
    }

    fn is_relevant(&self, operand: Operand) -> bool {
        operand
            .local()
            .is_some_and(|local| self.frame().code.relevant(self.frame().is_result_wanted)[local.0 as usize])
    }

    /// A load that nothing depends on is left out, unless its value may be known.
    fn needs(&self, state: &State, to: LocalId, from: crate::ir::Place) -> bool {
        let Frame { code, base, point, .. } = self.frame();
        let holder = from
            .base
            .local()
            .and_then(|local| state.registers[base + local.0 as usize])
            .map(|holder| holder.at);
        let is_known = state.memos.iter().any(|(memo, _)| matches!(memo, Memo::Load(address) if Some(address.at.var) == holder.map(|holder| holder.var)));
        self.is_relevant(Operand::Local(to))
            || is_known
            || code.cells(*point).iter().any(|&cell| self.rules.group.has(cell))
    }

    /// A pointer in this operand goes where it is not followed.
    fn let_go(&self, state: &mut State, operand: Operand) {
        let known = operand.local().and_then(|local| state.registers[self.frame().base + local.0 as usize]);
        known.into_iter().for_each(|value| state.escape(value.at));
    }

    fn end_lives(&mut self, state: State, locals: impl Iterator<Item = LocalId>) -> Cases<State> {
        let (function, base, mut states) = (self.frame().code.function, self.frame().base, vec![state]);
        for local in locals.filter(|&local| matches!(function.local(local).home, Home::Memory(_))) {
            for state in std::mem::take(&mut states) {
                match state.registers[base + local.0 as usize] {
                    Some(address) => states.extend(self.free(state, address.at)?),
                    None => states.push(state),
                }
            }
            states.iter_mut().for_each(|state| self.assign(state, local, None));
        }
        Ok(states)
    }

    fn rvalue(&self, state: &mut State, rvalue: &Rvalue) -> Option<Value> {
        let function = self.frame().code.function;
        Some(match *rvalue {
            Rvalue::Use(value) | Rvalue::Retype { value, .. } => self.operand(state, value),
            Rvalue::Convert { value: operand, ty } => match self.operand(state, operand) {
                value if let Some(number) = value.at.constant() => {
                    Sum { var: 0, offset: ty.wrap(number.into()) as i64 }.into()
                }
                value if function.scalar(operand).is_none_or(|from| from.bytes() <= ty.bytes) => value,
                value => {
                    derived(state, BinaryOp::Rem, value.at, Sum { var: 0, offset: -i64::from(ty.bytes) })
                        .into()
                }
            },
            Rvalue::Binary { op, left, right, ty } => {
                let (left, right) = (self.operand(state, left).at, self.operand(state, right).at);
                let step = right.constant().filter(|_| matches!(op, BinaryOp::Add | BinaryOp::Sub));
                match step.map(|by| left.plus(if op == BinaryOp::Add { by } else { by.wrapping_neg() })) {
                    Some(sum) if sum.var == 0 => {
                        Sum { var: 0, offset: ty.wrap(sum.offset.into()) as i64 }.into()
                    }
                    Some(sum) => sum.into(),
                    None if let Some(known) = evaluate(op, left, right) => known.into(),
                    None => derived(state, op, left, right).into(),
                }
            }
            Rvalue::Offset { base, bytes, member } => self.address(
                state,
                crate::ir::Place { base, offset: bytes, record: None, member },
                base.local().and_then(|base| function.local(base).pointee),
            ),
            Rvalue::Element { base, index, stride, element, .. } => {
                let (base, index) = (self.operand(state, base), self.operand(state, index).at);
                let index = if stride < 0 { derived(state, BinaryOp::Sub, Sum::ZERO, index) } else { index };
                element_of(state, base, index, element)
            }
            _ => {
                rvalue
                    .operands()
                    .into_iter()
                    .filter(|_| !matches!(rvalue, Rvalue::Distance { .. }))
                    .for_each(|operand| self.let_go(state, operand));
                return None;
            }
        })
    }

    fn leave(&mut self, mut state: State, end: &Terminator) -> Cases<(Option<BlockId>, State)> {
        let Frame { base, is_result_wanted, .. } = *self.frame();
        Ok(match *end {
            Terminator::Jump(next) => vec![(Some(next), state)],
            Terminator::Unreachable => Vec::new(),
            Terminator::Branch { test, left, right, then, otherwise } => {
                let function = self.frame().code.function;
                let is_unknown = |operand: Operand| {
                    operand.local().is_some_and(|local| state.registers[base + local.0 as usize].is_none())
                        && !self.is_relevant(operand)
                };
                if is_unknown(left) || is_unknown(right) {
                    return Ok(vec![(Some(then), state.clone()), (Some(otherwise), state)]);
                }
                let (is_of_pointers, known) =
                    (function.is_pointer(left) || function.is_pointer(right), state.unequal.len());
                let (left, right) = (self.operand(&mut state, left), self.operand(&mut state, right));
                self.check_comparison(&state, left, right)?;
                let (yes, no) = if test == Comparison::Ne { (otherwise, then) } else { (then, otherwise) };
                let [holds, mut fails] = self.compare(state, test, left, right);
                fails.iter_mut().filter(|_| !is_of_pointers).for_each(|state| state.unequal.truncate(known));
                holds
                    .map(|state| (Some(yes), state))
                    .into_iter()
                    .chain(fails.map(|state| (Some(no), state)))
                    .collect()
            }
            Terminator::Return(result) => {
                let result = result.map(|result| self.operand(&mut state, result));
                state.registers.push(result.filter(|value| {
                    is_result_wanted
                        || value.at.var == 0
                        || state.has_nodes(value.at)
                        || matches!(state.var(value.at), Var::New { .. })
                }));
                let locals = (0..self.frame().code.function.locals.len() as u32).map(LocalId);
                let ended = self.end_lives(state, locals)?;
                ended
                    .into_iter()
                    .map(|mut state| {
                        state.registers.drain(base..state.registers.len() - 1);

                        (None, state)
                    })
                    .collect()
            }
        })
    }

    /// The states in which a test holds and fails; `Ne` is taken as `Eq`.
    fn compare(&self, mut state: State, test: Comparison, left: Value, right: Value) -> [Option<State>; 2] {
        let decided =
            |state: State, holds: bool| if holds { [Some(state), None] } else { [None, Some(state)] };
        match (test, left.at.constant().zip(right.at.constant())) {
            (Comparison::Lt, Some((left, right))) if left >= 0 && right >= 0 => {
                return decided(state, left < right);
            }
            (Comparison::Le, Some((left, right))) if left >= 0 && right >= 0 => {
                return decided(state, left <= right);
            }
            (Comparison::Lt | Comparison::Le, _) => return [Some(state.clone()), Some(state)],
            _ => {}
        }
        // A payload may be static memory, or be named by an address inside it.
        let is_vague = |value: Value| value.index.is_some() || state.node(value.at, Class::Block).is_some();
        let is_null_test = left.at == Sum::ZERO || right.at == Sum::ZERO;
        if (is_vague(left) || is_vague(right)) && !is_null_test && left != right {
            return [Some(state.clone()), Some(state)];
        }
        let mut equal = state.clone();
        let equal = equal.equate(left.at, right.at).then_some(equal);
        if equal.is_some() {
            state.unequal.push((left.at, right.at));
        }
        [equal, (left.at != right.at).then_some(state)]
    }
}

/// Gives a loop's counter an unknown of its own, which the elements that it has passed go by.
fn restart_counter(state: &mut State, register: usize) {
    let counter = state.get(register).at;
    let is_same = |value: &&Value| {
        value.at.var == counter.var || value.index.is_some_and(|index| index.var == counter.var)
    };
    if counter.offset == 0 && state.registers.iter().flatten().filter(is_same).count() == 1 {
        return;
    }
    let new = state.add_var(Var::Old);
    state.registers[register] = Some(new.into());
    let indices = state
        .entries
        .iter_mut()
        .map(|entry| &mut entry.spot.index)
        .chain(state.nodes.iter_mut().filter_map(|node| node.spent.as_mut()));
    for index in indices.filter(|index| index.var == counter.var && counter.offset != 0) {
        *index = new.plus(index.offset.wrapping_sub(counter.offset));
    }
}

/// The same unknown for the same operands.
pub(super) fn derived(state: &mut State, op: BinaryOp, left: Sum, right: Sum) -> Sum {
    let memo = Memo::Binary(op, left, right);
    state.memo(memo).map_or_else(
        || {
            [left, right].into_iter().for_each(|sum| state.escape(sum));
            let sum = state.unknown();
            state.memos.push((memo, sum.into()));
            sum
        },
        |known| known.at,
    )
}

/// A record in an array is a block of its own, of which nothing is known.
pub(super) fn element_of(state: &mut State, base: Value, index: Sum, element: Option<Layout>) -> Value {
    let index = match (base.index, index.constant()) {
        (None, _) => index,
        (Some(old), Some(by)) => old.plus(by),
        (Some(old), None) if let Some(by) = old.constant() => index.plus(by),
        (Some(old), None) => derived(state, BinaryOp::Add, old, index),
    };
    match element {
        Some(record) if record.is_record() && index != Sum::ZERO => {
            derived(state, BinaryOp::Mul, base.at, index).into()
        }
        Some(record) if record.is_record() => base,
        _ => Value { index: Some(index), ..base },
    }
}
