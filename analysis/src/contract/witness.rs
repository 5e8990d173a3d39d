//! When a doubt is a fault. A run covers all paths, and also knows which of its states are surely reached
//! (Le and others, "Finding real bugs in big programs with incorrectness logic").
//!
//! A state makes a *guess* at each branch that its numbers cannot decide exactly, and at each call whose
//! cases cannot be told apart exactly. A guess is lifted when it turns out not to matter: the states of
//! both ways are joined again, or all the states that reach some line share it. The latter takes each
//! line of the function to be reachable, which is what its author took it to be.

use std::collections::btree_map::Entry;
use std::sync::Arc;

use super::ledger::Doubt;
use super::node::{Kind, Life, Node, Null, Value};
use super::numbers::range_of;
use super::run::{Care, Run};
use super::state::State;
use crate::ir::{LocalId, Operand, Point};

/// A doubt that a state without guesses has met.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Witness {
    pub doubt: Doubt,
    /// Where the fault is certain. For a leak, the doubt lies where the block came from.
    pub at: Point,
    /// Where the block was freed, or found NULL.
    pub since: Option<Point>,
    pub path: Vec<(Point, Turn)>,
    pub needs_failed_allocation: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Turn {
    Branch(bool),
    Instruction,
}

const EVEN: u64 = u64::MAX / 3;

struct Link {
    turn: (Point, Turn),
    earlier: Option<Arc<Link>>,
}

impl Drop for Link {
    fn drop(&mut self) {
        // Without this, a long path would be dropped by recursion.
        while let Some(mut link) = self.earlier.take().and_then(Arc::into_inner) {
            self.earlier = link.earlier.take();
        }
    }
}

/// One of the paths that lead to a state. It is no part of what the state means.
#[derive(Clone, Default)]
pub(super) struct Trail(Option<Arc<Link>>);

impl PartialEq for Trail {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Trail {}

/// How a state was reached.
#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct Way {
    /// A bit for each guess that is not lifted.
    pub guesses: u64,
    pub has_failed_allocation: bool,
    trail: Trail,
}

impl Way {
    /// Of a state that stands for two.
    pub fn either(first: &Self, second: &Self) -> Self {
        // The two ways of a branch have neighbouring bits.
        let opposite = |guesses: u64| (guesses & EVEN) << 1 | guesses >> 1 & EVEN;
        let both = (first.guesses & !opposite(second.guesses)) | (second.guesses & !opposite(first.guesses));
        let cost = |way: &&Self| (way.guesses.count_ones(), way.has_failed_allocation);
        let mut plainer = std::cmp::min_by_key(first, second, cost).clone();
        plainer.guesses = std::cmp::min_by_key(plainer.guesses, both, |guesses| guesses.count_ones());
        let is_plain = |way: &Self| way.guesses == 0 && !way.has_failed_allocation;
        plainer.has_failed_allocation = [first, second].iter().any(|way| way.has_failed_allocation)
            && !is_plain(first)
            && !is_plain(second);
        plainer
    }

    /// All that a caller needs to know.
    pub fn for_callers(&self) -> Self {
        Self { guesses: self.guesses.min(1), trail: Trail::default(), ..*self }
    }

    fn path(&self) -> Vec<(Point, Turn)> {
        let links = std::iter::successors(self.trail.0.as_deref(), |link| link.earlier.as_deref());
        let mut path: Vec<_> = links.map(|link| link.turn).collect();
        path.reverse();
        path
    }
}

impl State {
    /// Whether a value can be anything that its node allows, whatever else the state says.
    pub fn is_free(&self, value: Value) -> bool {
        match value {
            Value::At(id, _) => {
                let node = &self[self.base(id)];
                !node.is_vague && (node.null != Null::Maybe || node.kind == Kind::Fresh)
            }
            other => matches!(other, Value::Int(_) | Value::Text | Value::Function(_)),
        }
    }

    /// Whether both answers to a comparison are surely possible. That is never known of two unknowns, and it ties them.
    pub fn is_open_question(&mut self, operands: [Value; 2]) -> bool {
        let are_free = operands.iter().all(|&operand| self.is_free(operand));
        let [Some(left), Some(right)] = operands.map(Value::node) else { return are_free };
        for id in [left, right] {
            if self[id].is_number() && !self[id].is_vague {
                self[id].is_vague = true;
            }
        }
        false
    }

    /// The block may have been handed on, or freed, in a way that the state does not show.
    pub fn unsettle(&mut self, value: Value) {
        if let Some(id) = self.block(value).filter(|&id| !self[id].is_unsettled) {
            self[id].is_unsettled = true;
        }
    }
}

impl Run<'_> {
    /// What an author took to be reachable is so for some caller, which is no use in a contract.
    pub fn is_on_trial(&self) -> bool {
        self.care != Care::Modular && self.callers.is_empty()
    }

    /// A bit for each way of a new guess.
    pub fn new_guess(&mut self) -> [u64; 2] {
        self.ledger.guesses = (self.ledger.guesses + 2) % u64::BITS;
        [1, 2].map(|way| way << self.ledger.guesses)
    }

    /// One of several ways, which no other lifts.
    pub fn guess(&mut self, state: &mut State) {
        state.way.guesses |= self.new_guess()[0];
    }

    /// What a callee does on all of its paths is no guess. `outcomes` are those of one state, which had `guesses`.
    pub fn lift_guesses_of_call(
        &self,
        outcomes: &mut [State],
        guesses: u64,
        to: Option<LocalId>,
        args: &[Operand],
    ) {
        let tally = |state: &State| {
            let result = to.and_then(|to| state.variable(self.variable(to)));
            let answer = result.map(|result| {
                (
                    state.is_null(result),
                    range_of(state, result).map(|range| (range.least.signum(), range.most.signum())),
                )
            });
            let count = |test: fn(&Node) -> bool| state.such(test).len();
            (
                count(|node| node.duty.is_some() && node.is_surely_owed()),
                count(|node| node.life == Life::Freed),
                state.lost.is_some(),
                answer,
            )
        };
        if outcomes.windows(2).all(|pair| tally(&pair[0]) == tally(&pair[1])) {
            outcomes.iter_mut().for_each(|state| state.way.guesses = guesses);
        }
        for variable in args.iter().filter_map(|arg| Some(self.variable(arg.local()?))) {
            let block = |state: &State| state.block(state.variable(variable)?);
            let is_gone = |state: &State| {
                block(state).is_none_or(|id| state[id].life == Life::Freed || state[id].null.is_null())
            };
            if outcomes.iter().all(is_gone) {
                for state in outcomes.iter_mut() {
                    block(state)
                        .filter(|&id| state[id].life == Life::Freed)
                        .into_iter()
                        .for_each(|id| state[id].is_vague = false);
                }
            }
        }
    }

    /// The first time that a block is run, `states` are all that reach it so far.
    pub fn lift_shared_guesses(&mut self, states: &mut [State]) {
        if self.is_on_trial() && self.ledger.visited.insert(self.frame.point) {
            let shared = states.iter().fold(u64::MAX, |shared, state| shared & state.way.guesses);
            states.iter_mut().for_each(|state| state.way.guesses &= !shared);
        }
    }

    /// `states` are about to start a turn.
    pub fn watch_loop(&mut self, states: &[State]) {
        if !self.is_on_trial() {
            return;
        }
        let owed = |state: &State| -> Vec<Point> {
            state.such(Node::is_surely_owed).filter_map(|id| Some(state[id].duty?.point)).collect()
        };
        match self.ledger.owed_in_loops.entry(self.frame.point.block) {
            Entry::Vacant(entry) => {
                _ = entry.insert(states.iter().flat_map(owed).map(|made| (made, true)).collect())
            }
            Entry::Occupied(entry) => {
                for (made, is_owed) in entry.into_mut() {
                    *is_owed &= states.iter().all(|state| owed(state).contains(made));
                }
            }
        }
    }

    /// Where some turn of a loop sees to a block, that turn may be sure to come.
    pub fn drop_disputed_witnesses(&mut self) {
        let loops = &self.ledger.owed_in_loops;
        self.ledger.proof.witnesses.retain(|witness| {
            let mut passed = witness.path.iter().filter_map(|(point, _)| loops.get(&point.block));
            !passed.any(|owed| owed.contains(&(witness.doubt.point, false)))
        });
    }

    pub fn pass_by(&self, state: &mut State, turn: Turn) {
        if self.callers.is_empty() {
            let link = Link { turn: (self.frame.point, turn), earlier: state.way.trail.0.take() };
            state.way.trail = Trail(Some(Arc::new(link)));
        }
    }

    /// The doubt is about a block whose fate the state knows exactly.
    pub fn testify(&mut self, way: &Way, doubt: Doubt, since: Option<Point>, is_inevitable: bool) {
        self.ledger.proof.is_worth_a_trial = true;
        if !is_inevitable && (self.care == Care::Modular || way.guesses != 0) {
            return;
        }
        let witness = Witness {
            doubt,
            at: self.outer_point(),
            since,
            path: way.path(),
            needs_failed_allocation: way.has_failed_allocation,
        };
        let witnesses = &mut self.ledger.proof.witnesses;
        let cost = |witness: &Witness| (witness.needs_failed_allocation, witness.path.len());
        // One cause, one finding.
        let is_same = |known: &&mut Witness| known.doubt == doubt || since.is_some() && known.since == since;
        match witnesses.iter_mut().find(is_same) {
            Some(known) if known.doubt == doubt && cost(&witness) < cost(known) => *known = witness,
            Some(_) => {}
            None => witnesses.push(witness),
        }
    }
}
