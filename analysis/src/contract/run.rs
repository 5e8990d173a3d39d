//! The run of one function: pools of states go round its loops until nothing is new.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::bits::{Id, Sieve, parameter};
use super::join::Growth;
use super::ledger::{Cause, Doubt, Ledger, Proof};
use super::node::{Fill, Kind, Node, Null, Value};
use super::origin::Origin;
use super::pool::Pool;
use super::state::{Loss, State, Variable};
use super::witness::Turn;
use super::{Contract, Need, tidy};
use crate::db::Db;
use crate::fault::{Assumption, Fault, Obstacle, Premise};
use crate::heap::{Range, Spot};
use crate::ir::{BlockId, Function, Home, Instr, LocalId, Point, Scalar, Symbol, Terminator};
use crate::limits::LIMITS;
use crate::prepass::{self, Flow, NullTest};
use crate::schema::{Holder, Holding};
use crate::sets::{add_new, sort};
use crate::trace::trace;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Care {
    /// Each call is a match with a contract.
    Modular,
    /// More states are kept apart, and short callees are run on the caller's own heap.
    Refined,
    /// The same, and the run goes on past a doubt, to see which doubts are faults.
    Trial,
    /// A trial that enters no callee, where that has taken too long.
    ShortTrial,
}

/// A function that is being run: the one under analysis, or a callee on its heap.
#[derive(Clone, Copy)]
pub(super) struct Frame<'a> {
    pub function: &'a Function,
    pub flow: &'a Flow,
    pub depth: u32,
    pub point: Point,
}

pub(super) struct Run<'a> {
    pub db: &'a dyn Db,
    pub contracts: &'a dyn Fn(Symbol) -> Arc<Contract>,
    pub care: Care,
    pub frame: Frame<'a>,
    /// The frames that wait for this one, outermost first.
    pub callers: Vec<Frame<'a>>,
    pub ledger: Ledger,
    /// States that a `longjmp` has brought back to a `setjmp`.
    pub landings: Vec<State>,
    pub holdings: FxHashMap<Holder, Holding>,
    pub null_tests: FxHashMap<(Symbol, LocalId), NullTest>,
    steps: u64,
}

/// By the time at which they are due: a jump back waits for the end of its loop.
type Agenda = BTreeMap<(BlockId, Reverse<Point>), Vec<State>>;

/// The result's place in an exit.
pub(super) const RESULT: Variable = Variable::MAX;

/// The contract is `None` if the run had to give up.
pub(super) fn analyse<'a>(
    db: &'a dyn Db,
    function: &'a Function,
    contracts: &'a dyn Fn(Symbol) -> Arc<Contract>,
    care: Care,
) -> (Option<Contract>, Proof) {
    let flow = prepass::flow(db, function.symbol).expect("it was lowered");
    let mut run = Run {
        db,
        contracts,
        care,
        frame: Frame { function, flow, depth: 0, point: Point { block: BlockId(0), index: 0 } },
        callers: Vec::new(),
        ledger: Ledger::default(),
        landings: Vec::new(),
        holdings: FxHashMap::default(),
        null_tests: FxHashMap::default(),
        steps: 0,
    };
    let entry = run.entry();
    match run.execute(entry) {
        Ok(exits) => {
            let (contract, proof) = run.conclude(exits);
            (Some(contract), proof)
        }
        Err(obstacle) => {
            run.ledger.proof.gap = Some((run.outer_point(), obstacle));
            (None, run.ledger.proof)
        }
    }
}

impl<'a> Run<'a> {
    pub fn spot(&self) -> Spot {
        Spot { function: self.frame.function.symbol, point: self.frame.point }
    }

    fn outermost(&self) -> &Frame<'a> {
        self.callers.first().unwrap_or(&self.frame)
    }

    /// Where the function under analysis is.
    pub fn outer_point(&self) -> Point {
        self.outermost().point
    }

    pub fn outer_spot(&self) -> Spot {
        Spot { function: self.outermost().function.symbol, point: self.outer_point() }
    }

    pub fn doubt(&mut self, fault: Fault, cause: Cause) {
        self.doubt_at(self.spot(), fault, cause);
    }

    /// What a callee is in doubt of by itself is not its caller's affair.
    pub fn doubt_at(&mut self, spot: Spot, fault: Fault, cause: Cause) {
        let doubt = Doubt { point: spot.point, fault, cause };
        trace(self.outer_spot().function, || format!("  DOUBT {doubt:?} in {}", spot.function.name));
        if spot.function == self.outer_spot().function {
            add_new(&mut self.ledger.proof.doubts, doubt);
        } else if !super::proof(self.db, spot.function).doubts.iter().any(|own| own.point == spot.point) {
            let cause = if doubt.is_of_ownership() { cause } else { Cause::Call(Some(spot.function)) };
            let point = self.outer_point();
            add_new(&mut self.ledger.proof.doubts, Doubt { point, fault, cause });
        }
    }

    /// A doubt about a block that is surely freed, or surely NULL.
    pub fn fault(&mut self, state: &State, id: Id, fault: Fault, cause: Cause) {
        let entered = self.callers.get(1).unwrap_or(&self.frame).function.symbol;
        let (since, point) = (state[id].since, self.outer_point());
        self.doubt(fault, cause);
        // A callee that frees a block and then uses it has a finding of its own.
        if self.callers.is_empty() || since != Some(point) {
            let cause = if self.callers.is_empty() { cause } else { Cause::Call(Some(entered)) };
            let is_inevitable = fault != Fault::NullDeref
                && self.callers.is_empty()
                && !state[id].is_vague
                && since.is_some_and(|since| self.leads_straight(since, point));
            if is_inevitable || state[id].null != Null::Maybe {
                self.testify(&state.way, Doubt { point, fault, cause }, since, is_inevitable);
            }
        }
    }

    pub fn assume(&mut self, premise: Premise) {
        let callee = self.callers.get(1).unwrap_or(&self.frame).function.symbol;
        let premise =
            if self.callers.is_empty() { premise } else { Premise::Below(premise.ground(), callee) };

        let assumption = Assumption { spot: self.outer_spot(), premise };
        add_new(&mut self.ledger.proof.assumptions, assumption);
    }

    fn budget(&self) -> u64 {
        let steps =
            if self.care == Care::Modular { LIMITS.contracts.run } else { LIMITS.contracts.refined_run };
        steps * u64::from(self.db.options().budget_percent) / 100
    }

    pub fn spend(&mut self, steps: u64) -> Result<(), Obstacle> {
        self.steps += steps;
        // A second try is of use only if it leaves no doubt.
        let is_lost = self.care == Care::Refined
            && !self.ledger.proof.doubts.is_empty()
            && !self.ledger.proof.is_worth_a_trial;
        if self.steps > self.budget() || is_lost { Err(Obstacle::Budget) } else { Ok(()) }
    }

    /// A long function keeps fewer states apart as its steps run out, rather than give up.
    fn room(&self) -> usize {
        let most = if self.care == Care::Modular {
            LIMITS.contracts.states
        } else {
            LIMITS.contracts.refined_states
        };
        match self.budget() / self.steps.max(1) {
            8.. => most,
            4.. => most / 2,
            _ => 0,
        }
    }

    pub fn variable(&self, local: LocalId) -> Variable {
        self.frame.depth << 24 | local.0
    }

    fn entry(&self) -> State {
        let mut state = State::default();
        for (index, local) in
            self.frame.function.locals[..self.frame.function.params as usize].iter().enumerate()
        {
            let node = match local.home {
                Home::Register(Scalar::Int(ty)) => Node::number(Range::of(ty)),
                Home::Register(Scalar::Float { .. }) => Node::number(Range::ALL),
                _ => Node { roots: parameter(index), ..Node::new(Kind::Outer, local.pointee, Fill::Given) },
            };
            let id = state.add(Node { origin: Some(Origin::parameter(index)), is_vague: false, ..node });
            state.assign(index as Variable, Value::At(id, 0));
        }
        state
    }

    /// Runs the frame's function, and gives its exits. In each, `RESULT` stands for its variables.
    pub fn execute(&mut self, entry: State) -> Result<Vec<State>, Obstacle> {
        let start = Point { block: BlockId(0), index: 0 };
        let mut agenda = Agenda::from([((start.block, Reverse(start)), vec![entry])]);
        let (mut invariants, mut exits) = (BTreeMap::<Point, Pool>::new(), Vec::new());
        let last = BlockId(self.frame.function.blocks.len() as u32);
        while let Some(((_, Reverse(point)), mut states)) = agenda.pop_first() {
            self.db.unwind_if_revision_cancelled();
            self.frame.point = point;
            if point.index > 0 || self.frame.flow.block(point.block).loops_from.is_some() {
                let pool = invariants.entry(point).or_insert_with(|| Pool::new(self.room(), Growth::Widened));
                pool.narrow(self.room());
                self.watch_loop(&states);
                for mut state in states {
                    self.report_loss(&mut state);
                    pool.add(state);
                }
                states = pool.take_new();
                self.spend(std::mem::take(&mut pool.cost))?;
            } else if self.frame.flow.block(point.block).predecessors > 1 {
                states = self.merged(states)?;
            }
            self.lift_shared_guesses(&mut states);
            for state in self.instructions(states)? {
                self.leave_block(state, &mut agenda, &mut exits);
            }
            for mut state in
                if self.callers.is_empty() { std::mem::take(&mut self.landings) } else { Vec::new() }
            {
                let setjmp = state.handler.take().expect("it has landed");
                if let Some(to) = self.frame.function.instr(setjmp).and_then(Instr::defined) {
                    let result = state
                        .add(Node { unequal: Some(0), ..Node::number(Range::of(crate::ir::IntType::INT)) });
                    state.assign(to.0, Value::At(result, 0));
                }
                self.guess(&mut state);
                agenda
                    .entry((last, Reverse(Point { index: setjmp.index + 1, ..setjmp })))
                    .or_default()
                    .push(state);
            }
        }
        Ok(exits)
    }

    pub fn merged(&mut self, states: Vec<State>) -> Result<Vec<State>, Obstacle> {
        if states.len() < 2 {
            return Ok(states);
        }
        let mut pool = Pool::new(self.room(), Growth::Exact);
        states.into_iter().for_each(|state| pool.add(state));
        self.spend(pool.cost)?;
        Ok(pool.into_states())
    }

    fn instructions(&mut self, mut states: Vec<State>) -> Result<Vec<State>, Obstacle> {
        let Frame { function, flow, point, .. } = self.frame;
        for instr in &function.block(point.block).instrs[point.index as usize..] {
            self.spend(states.len() as u64)?;
            trace(self.outer_spot().function, || {
                format!(
                    "{} {:?}: {}\n    {states:#?}",
                    function.symbol.name,
                    self.frame.point,
                    function.instr_text(instr)
                )
            });
            let (before, mut after) = (states.len(), Vec::with_capacity(states.len()));
            for mut state in states {
                if let Instr::Call { to, callee, args } = instr {
                    self.pass_by(&mut state, Turn::Instruction);
                    let (first, guesses) = (after.len(), state.way.guesses);
                    self.call(state, *to, *callee, args, &mut after)?;
                    self.lift_guesses_of_call(&mut after[first..], guesses, *to, args);
                } else if self.step(&mut state, instr)? {
                    after.push(state);
                }
            }
            for state in &mut after {
                flow.dying(self.frame.point)
                    .iter()
                    .filter(|&&local| self.may_drop(state, local))
                    .collect::<Vec<_>>()
                    .into_iter()
                    .for_each(|&local| state.unset(self.variable(local)));
                if state.has_overflowed {
                    return Err(Obstacle::Imprecise("it works on too many blocks at once"));
                } else if state.ids().len() > LIMITS.contracts.state_nodes {
                    tidy::collect(state);
                    tidy::shrink(state, LIMITS.contracts.state_nodes * 3 / 4);
                }
            }
            if after.len() > before {
                after.iter_mut().for_each(tidy::collect);
                after = self.merged(after)?;
            }
            states = after;
            self.frame.point.index += 1;
        }
        Ok(states)
    }

    /// A `longjmp` may bring a dead variable back to life.
    fn may_drop(&self, state: &State, local: LocalId) -> bool {
        state.handler.is_none() || self.frame.depth > 0 || self.frame.function.local(local).name.is_none()
    }

    fn leave_block(&mut self, mut state: State, agenda: &mut Agenda, exits: &mut Vec<State>) {
        match self.frame.function.block(self.frame.point.block).end {
            Terminator::Jump(next) => self.jump(state, next, agenda),
            Terminator::Branch { test, left, right, then, otherwise } => {
                for (state, answer) in self.branch(state, test, [left, right]).into_iter().zip([true, false])
                {
                    state
                        .into_iter()
                        .for_each(|state| self.jump(state, if answer { then } else { otherwise }, agenda));
                }
            }
            Terminator::Return(result) => {
                let result = result.map_or(Value::Data, |result| self.value(&mut state, result));
                state.assign(RESULT, result);
                self.leave_frame(&mut state);
                tidy::collect(&mut state);
                if self.callers.is_empty() {
                    self.report_loss(&mut state);
                    self.check_exit(&state);
                }
                exits.push(state);
            }
            Terminator::Unreachable => {}
        }
    }

    fn jump(&mut self, mut state: State, next: BlockId, agenda: &mut Agenda) {
        let (flow, depth) = (self.frame.flow.block(next), self.frame.depth);
        let is_dead = |variable: Variable| {
            let local = LocalId(variable & 0xff_ffff);
            variable >> 24 == depth && !flow.live[local.0 as usize] && self.may_drop(&state, local)
        };
        state.variables =
            state.variables.iter().copied().filter(|(variable, _)| !is_dead(*variable)).collect();
        tidy::collect(&mut state);
        let due = flow.loops_from.filter(|_| next <= self.frame.point.block).unwrap_or(next);
        agenda.entry((due, Reverse(Point { block: next, index: 0 }))).or_default().push(state);
    }

    pub fn report_loss(&mut self, state: &mut State) {
        let is_real = |loss: &Loss| loss.holders == Sieve::ALL || loss.holders.meets(self.ledger.severed);
        if let Some(loss @ Loss { spot, was_given, is_sure, .. }) = state.lost.take().filter(is_real) {
            let cause = if was_given { Cause::Taken } else { Cause::Allocated };
            self.doubt_at(spot, Fault::Leak, cause);
            if is_sure && spot.function == self.outer_spot().function {
                let Point { block, index } = self.frame.point;
                let is_before_loop =
                    |last: BlockId| index == 0 && !(block..=last).contains(&spot.point.block);
                if self.care != Care::Modular
                    && (!self.callers.is_empty()
                        || self.frame.flow.block(block).loops_from.is_some_and(is_before_loop))
                {
                    // The loop has nothing to do with it, so it is told at the return.
                    state.lost = Some(loss);
                } else {
                    self.testify(
                        &state.way,
                        Doubt { point: spot.point, fault: Fault::Leak, cause },
                        None,
                        false,
                    );
                }
            }
        }
    }

    fn conclude(mut self, exits: Vec<State>) -> (Contract, Proof) {
        self.settle_skipped();
        self.drop_disputed_witnesses();
        let Ledger { mut proof, needs, mut effects, severed, .. } = self.ledger;
        let mut pool = Pool::new(LIMITS.contracts.cases, Growth::Exact);
        for mut exit in exits {
            let is_still_held =
                |node: &Node| node.duty.is_some() && node.owner.is_some() && !node.holders().meets(severed);
            for id in exit.such(is_still_held) {
                (exit[id].duty, exit[id].is_loose) = (None, true);
            }
            if tidy::blur_counters(&mut exit) {
                effects.written_below |= super::bits::GLOBALS;
            }
            let blurred = exit.blurred;
            tidy::conclude(&mut exit);
            if exit.blurred != blurred {
                effects.written_below = u32::MAX;
            }
            effects.written |= std::mem::take(&mut exit.blurred);
            (exit.handler, exit.lost) = (None, None);
            exit.forget_places(self.frame.function.symbol);
            pool.add(exit);
        }
        let mut cases = pool.into_states();
        for case in cases.iter_mut().filter(|case| !case.has_overflowed) {
            tidy::shrink(case, LIMITS.contracts.case_nodes);
            effects.written_below |= if case.blurred.is_empty() { 0 } else { u32::MAX };
            effects.written |= std::mem::take(&mut case.blurred);
            case.lost = None;
        }
        if cases.iter().any(|case| case.has_overflowed) {
            proof.gap = Some((self.frame.point, Obstacle::Imprecise("it works on too many blocks at once")));
        }
        let used = needs.values().filter(|(need, _)| need.is_used || need.is_freed);
        proof.given = used.map(|(need, point)| (need.origin.clone(), *point, need.is_not_null)).collect();
        sort(&mut proof.doubts);
        sort(&mut proof.assumptions);
        let is_telling = |need: &Need| {
            need.is_not_null
                || need.is_freed
                || need.is_discarded
                || need.origin.depth < 2 && !need.origin.is_global()
        };
        let needs = needs
            .into_values()
            .map(|(need, _)| need)
            .filter(is_telling)
            .take(LIMITS.contracts.needs)
            .collect();
        let contract = Contract { needs, cases, effects, ..Contract::default() };
        trace(self.frame.function.symbol, || contract.described(self.frame.function));
        (contract, proof)
    }
}
