//! The abstract run of one function: sets of states go round its loops until nothing is new. Folding at the
//! head of a loop synthesises its invariant (Guo, section 2.2 and chapter 3).

use std::cmp::Reverse;
use std::collections::BTreeMap;

use fixedbitset::FixedBitSet;

use super::machine::{Kept, Machine};
use super::recursion::Solver;
use super::{Cursor, Halt, Marking, Mode, Notes, Path};
use crate::heap::{Merging, State, StateSet, garbage};
use crate::ir::{BlockId, Instr, Operand, Point, Terminator};
use crate::limits::LIMITS;
use crate::prepass::Slice;
use crate::trace::trace;

/// The part of a function whose turns are compared with each other.
#[derive(Clone, Debug)]
pub(crate) struct Section {
    /// A state that leaves these blocks is dropped.
    pub blocks: std::ops::Range<BlockId>,
    /// Entering one of these from before it starts a new turn.
    pub turns: Vec<BlockId>,
    /// From here on, accesses count as part of the turn that has ended.
    pub step: Option<BlockId>,
    /// Take each call to touch all that it can reach. That is quick, and often enough.
    pub rough: bool,
    /// Run only the first turns of each loop, and join nothing. That may miss a conflict, but it does
    /// not mix the marks of different elements.
    pub unrolled: bool,
}

pub(super) struct Fixpoint<'a, 'db> {
    pub solver: &'a mut Solver<'db>,
    pub at: Cursor<'a>,
    pub slice: &'a Slice,
    pub mode: Mode,
    pub notes: &'a mut Notes,
    pub section: Option<&'a Section>,
}

/// States that wait at a block, by the time at which it is due: a jump back waits for the end of its loop.
type Agenda = BTreeMap<(BlockId, Reverse<BlockId>), Vec<State>>;

/// A point that stands for getting to a block other than by a jump back.
pub(crate) fn arrival(block: BlockId) -> Point {
    Point { block, index: u32::MAX }
}

impl<'db> Fixpoint<'_, 'db> {
    pub fn machine(&mut self) -> Machine<'_, 'db> {
        let in_step =
            self.section.and_then(|section| section.step).is_some_and(|step| self.at.point.block >= step);
        let mut machine = Machine::new(self.solver.db, self.mode, self.at, self.notes, None);
        machine.marker.age = in_step.into();
        machine
    }

    /// Runs from the start of a block, and gives the states after each `return`.
    pub fn from(&mut self, start: BlockId, states: Vec<State>) -> Result<Vec<State>, Halt> {
        trace(self.at.function.symbol, || format!("== run in {:?}", self.mode));
        if self.solver.is_watching() {
            self.solver.observe(
                self.at.function.symbol,
                arrival(start),
                &states.iter().cloned().map(Path::from).collect::<Vec<_>>(),
            );
        }
        let mut agenda = Agenda::from([((start, Reverse(start)), states)]);
        let mut invariants: BTreeMap<BlockId, StateSet> = BTreeMap::new();
        let (mut exits, mut passes) = (Vec::new(), BTreeMap::new());
        while let Some(((_, Reverse(block)), mut states)) = agenda.pop_first() {
            self.solver.db.unwind_if_revision_cancelled();
            self.at.point = Point { block, index: 0 };
            if let Some(section) = self.section {
                let is_last =
                    section.step.is_none() && section.turns.last().is_some_and(|&last| last <= block);
                self.mode.marking = if is_last { Marking::LastTurn } else { Marking::On };
            }
            let flow = self.at.flow.block(block);
            if self.section.is_some_and(|section| section.unrolled) {
                if flow.loops_from.is_some() {
                    // An inner loop starts afresh in each turn of an outer one.
                    passes.split_off(&BlockId(block.0 + 1));
                    let passed = passes.entry(block).and_modify(|count| *count += 1).or_insert(1);
                    states.retain(|_| *passed <= LIMITS.unrolled_turns);
                }
                states.truncate(LIMITS.paths_in_block / 2);
            } else if flow.loops_from.is_some() {
                let set = invariants.entry(block).or_default();
                self.merge(set, states, &flow.live, Some(&flow.thresholds))?;
                states = set.take_new();
            } else if states.len() > 1 && flow.predecessors > 1 {
                states = self.merged(states, &flow.live)?;
            }
            let mut paths: Vec<Path> = states.into_iter().map(Path::from).collect();
            for walk in self.at.flow.walks.iter().filter(|walk| walk.head.unwrap_or(BlockId(0)) == block) {
                paths.iter().any(|path| self.machine().walk(path, walk).is_break());
            }
            paths = self.instructions(paths)?;
            self.at.trace("run", &paths);
            for path in paths {
                self.leave_block(path, &mut agenda, &mut exits)?;
            }
        }
        Ok(exits)
    }

    fn merge(
        &mut self,
        set: &mut StateSet,
        states: Vec<State>,
        live: &FixedBitSet,
        thresholds: Option<&[i128]>,
    ) -> Result<(), Halt> {
        let walked = self.solver.walked;
        let abstraction = crate::heap::Abstraction { precision: self.mode.precision, walked };
        for mut state in states {
            garbage::forget(&mut state, live.zeroes());
            let mut path = Path { dropped: true, ..Path::from(state) };
            self.machine().sweep(&mut path);
            let inserted =
                set.insert(*path.state, Merging { abstraction, fold: thresholds.is_some(), thresholds });
            self.solver.spend(std::mem::take(&mut set.cost))?;
            inserted?;
        }
        Ok(())
    }

    fn merged(&mut self, states: Vec<State>, live: &FixedBitSet) -> Result<Vec<State>, Halt> {
        let mut set = StateSet::default();
        self.merge(&mut set, states, live, None)?;
        Ok(set.into_states())
    }

    fn instructions(&mut self, mut paths: Vec<Path>) -> Result<Vec<Path>, Halt> {
        let mut live = self.at.flow.block(self.at.point.block).live.clone();
        let mut crowd = LIMITS.paths_in_block.max(2 * paths.len());
        self.solver.observe(self.at.function.symbol, self.at.point, &paths);
        for instr in &self.at.function.block(self.at.point.block).instrs {
            self.at.trace("run", &paths);
            self.solver.spend(paths.len() as u64)?;
            let dying = self.at.flow.dying(self.at.point);
            dying.iter().for_each(|local| live.remove(local.0 as usize));
            let mut after = Vec::with_capacity(paths.len());
            // The store would pass for a dependence.
            let drains = !self.mode.is_marking() && self.slice.drained.contains(&self.at.point);
            for path in paths {
                match instr {
                    Instr::Call { to, callee, args } => {
                        self.call(path, *to, *callee, args, &live, &mut after)?
                    }
                    Instr::Store { to, value, scalar } if self.slice.drops_member(*to) => {
                        after.extend(self.machine().store(path, *to, *value, *scalar, Kept::Pointers)?)
                    }
                    Instr::Load { from, scalar, .. } if drains => {
                        for path in self.machine().step(path, instr)? {
                            let junk = Operand::Int(1);
                            after.extend(self.machine().store(path, *from, junk, *scalar, Kept::Pointers)?);
                        }
                    }
                    _ => after.extend(self.machine().step(path, instr)?),
                }
            }
            if let Some(to) = instr.defined().filter(|&to| self.slice.drops(to)) {
                after.iter_mut().for_each(|path| path.state.variables[to.0 as usize].forget_integer());
            }
            live.extend(instr.defined().filter(|local| !dying.contains(local)).map(|local| local.0 as usize));
            self.solver.observe(
                self.at.function.symbol,
                Point { index: self.at.point.index + 1, ..self.at.point },
                &after,
            );
            after.iter_mut().for_each(|path| self.machine().settle(path, dying.iter().copied()));
            paths = after;
            if self.section.is_some_and(|section| section.unrolled) {
                paths.truncate(LIMITS.paths_in_block);
            } else if paths.len() > crowd || paths.len() > 4 && matches!(instr, Instr::Call { .. }) {
                let states = self.merged(paths.into_iter().map(|path| *path.state).collect(), &live)?;
                paths = states.into_iter().map(Path::from).collect();
                crowd = LIMITS.paths_in_block.max(2 * paths.len());
            }
            self.at.point.index += 1;
        }
        Ok(paths)
    }

    fn leave_block(
        &mut self,
        mut path: Path,
        agenda: &mut Agenda,
        exits: &mut Vec<State>,
    ) -> Result<(), Halt> {
        self.solver.spend(1)?;
        match self.at.function.block(self.at.point.block).end {
            Terminator::Jump(next) => self.jump(path, next, agenda),
            Terminator::Branch { test, left, right, then, otherwise } => {
                for (path, answer) in self.machine().branch(path, test, [left, right])? {
                    self.jump(path, if answer { then } else { otherwise }, agenda);
                }
            }
            Terminator::Return(result) => {
                self.machine().finish(&mut path, result)?;
                exits.push(*path.state);
            }
            Terminator::Unreachable => {}
        }
        Ok(())
    }

    fn jump(&mut self, mut path: Path, next: BlockId, agenda: &mut Agenda) {
        let from = self.at.point.block;
        self.machine().cross(&mut path, next);
        if from < next {
            self.solver.observe(self.at.function.symbol, arrival(next), std::slice::from_ref(&path));
        }
        if let Some(section) = self.section {
            if !section.blocks.contains(&next) {
                return;
            }
            let skips_step = next == section.blocks.start && section.step.is_some_and(|step| from < step);
            if skips_step || section.turns.iter().any(|&turn| from < turn && turn <= next) {
                path.state.rewrite_headers(|header| !header.marks.is_empty(), |header| header.marks.age());
            }
        }
        let due = self.at.flow.block(next).loops_from.filter(|_| next <= from).unwrap_or(next);
        agenda.entry((due, Reverse(next))).or_default().push(*path.state);
    }
}
