//! One path through the program, run without folding.

use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

use crate::db::Db;
use crate::exec::machine::Callee;
use crate::exec::{Cursor, Event, Exact, Halt, History, Machine, Mode, Notes, Obstacle, Path, code};
use crate::heap::{NodeId, Spot, Value};
use crate::ir::{BlockId, Function, Instr, Point, Symbol, Terminator};
use crate::limits::LIMITS;
use crate::prepass::{Flow, Stop};

#[derive(Clone, Copy)]
struct Activation<'db> {
    at: Cursor<'db>,
    /// How often the head of the latest walk has been passed since the walk began.
    laps: (BlockId, usize),
}

#[derive(Clone)]
pub(super) struct Thread<'db> {
    path: Path,
    stack: Vec<Activation<'db>>,
}

/// What the threads of one search share.
pub(super) struct Runner<'db> {
    pub db: &'db dyn Db,
    pub mode: Mode,
    pub notes: Notes,
    pub exact: Exact,
    pub exits: super::again::Exits,
    pub steps: u64,
    /// The code of each function that has been called.
    pub entered: FxHashMap<Symbol, (&'db Function, &'db Flow)>,
    /// The calls that were pending at each of `exact.faulted`, outermost first.
    pub stacks: Vec<Vec<Spot>>,
}

impl<'db> Thread<'db> {
    pub fn spot(&self) -> Spot {
        self.stack.last().expect("a thread that has ended is dropped").at.spot()
    }

    /// How many blocks the path owns.
    pub fn heap_size(&self) -> usize {
        self.path
            .state
            .nodes()
            .filter(|(_, node)| node.any_header(|header| header.storage == crate::heap::Storage::Heap))
            .count()
    }

    fn top(&mut self) -> &mut Activation<'db> {
        self.stack.last_mut().expect("a thread that has ended is dropped")
    }
}

impl<'db> Runner<'db> {
    fn machine<'a>(&'a mut self, top: &'a Activation) -> Machine<'a, 'db> {
        Machine::new(self.db, self.mode, top.at, &mut self.notes, Some(&mut self.exact))
    }

    fn activate(&mut self, symbol: Symbol, base: usize) -> Option<Activation<'db>> {
        let (function, flow) = self.entered.get(&symbol).copied().or_else(|| code(self.db, symbol))?;
        self.entered.insert(symbol, (function, flow));
        Some(Activation { at: Cursor::new((function, flow), base), laps: (BlockId(0), 0) })
    }

    pub fn start(&mut self, root: Symbol, globals: &[Symbol], pictures: bool) -> Option<Thread<'db>> {
        let top = self.activate(root, 0)?;
        let mut path = self.machine(&top).start(globals, History::starting(top.at.spot(), pictures));
        // The caller keeps what it has passed, to pass it again.
        if !self.exact.duties.is_empty() {
            path.state.held = path.state.variables.clone();
        }
        path.state.variables.resize(top.at.function.frame_size(), Value::Uninitialised);
        Some(Thread { path, stack: vec![top] })
    }

    /// Runs until the thread forks or ends, or `limit` steps have been taken in all. Gives the place
    /// of the fork and the threads that go on.
    pub fn advance(&mut self, mut thread: Thread<'db>, limit: u64) -> (Spot, Vec<Thread<'db>>) {
        self.db.unwind_if_revision_cancelled();
        let mut next = Vec::new();
        loop {
            let spot = thread.spot();
            self.steps += 1;
            let calls =
                || thread.stack[..thread.stack.len() - 1].iter().map(|pending| pending.at.spot()).collect();
            let state = &thread.path.state;
            let weight =
                (state.capacity() + (state.facts.count() as usize + state.variables.len()) / 8) as u64;
            let relations = state.facts.relations() as u64;
            let moves = self.step(thread.path, &thread.stack);
            self.stacks.resize_with(self.exact.faulted.len(), calls);
            let mut moves = moves.unwrap_or_else(|_| {
                self.exact.pruned = true;
                Moves::new()
            });
            self.steps += weight / 128;
            let last = moves.pop();
            for (path, step) in moves {
                self.steps += 1 + weight / 8 + 2 * relations.saturating_sub(8);
                next.extend(self.apply(Thread { path, stack: thread.stack.clone() }, step));
            }
            match last.and_then(|(path, step)| self.apply(Thread { path, stack: thread.stack }, step)) {
                Some(only) if next.is_empty() && self.steps < limit => thread = only,
                last => {
                    next.extend(last);
                    return (spot, next);
                }
            }
        }
    }

    fn step(&mut self, mut path: Path, stack: &[Activation]) -> Result<Moves, Halt> {
        let top = stack.last().expect("a thread that has ended is dropped");
        path.history.move_to(top.at.spot());
        top.at.trace("search", std::slice::from_ref(&path));
        let mut machine = self.machine(top);
        if top.at.point.index == 0 {
            for walk in
                top.at.flow.walks.iter().filter(|walk| walk.head.unwrap_or(BlockId(0)) == top.at.point.block)
            {
                // A walk that may stop at what it finds is stuck only once it has gone all the way round.
                let laps = if walk.head.is_some() { top.laps.1 } else { stack.len() };
                let due = if walk.stop == Stop::Null {
                    laps == 1
                } else {
                    laps > path.state.capacity() && laps % 8 == 0
                };
                if due && machine.walk(&path, walk).is_break() {
                    return Ok(Moves::new());
                }
            }
        }
        let onward = |paths: crate::exec::Paths| paths.into_iter().map(|path| (path, Move::Next));
        Ok(match top.at.function.instr(top.at.point) {
            Some(Instr::Call { to, callee, args }) => {
                let mut moves = Moves::new();
                let callees = machine.callees(&mut path, *callee)?;
                for (mut path, callee) in std::iter::repeat_n(path, callees.len()).zip(callees) {
                    match callee {
                        Callee::Defined(_) if stack.len() >= LIMITS.stack_depth => {
                            return Err(Halt::GiveUp(Obstacle::Budget));
                        }
                        Callee::Defined(function) => {
                            let args = machine.arguments(&mut path, function, args)?;
                            path.log(Event::Called(function.symbol));
                            moves.push((path, Move::Call(function.symbol, args)));
                        }
                        _ => moves.extend(onward(machine.call_outside(path, &callee, *to, args)?)),
                    }
                }
                moves
            }
            Some(instr) => onward(machine.step(path, instr)?).collect(),
            None => match top.at.function.block(top.at.point.block).end {
                Terminator::Jump(next) => smallvec![(path, Move::Jump(next))],
                Terminator::Branch { test, left, right, then, otherwise } => {
                    let answers = machine.branch(path, test, [left, right])?.into_iter();
                    answers
                        .map(|(path, answer)| (path, Move::Jump(if answer { then } else { otherwise })))
                        .collect()
                }
                Terminator::Return(result) => {
                    machine.finish(&mut path, result)?;
                    if stack.len() == 1 {
                        return Ok(self.exit(path, top));
                    }
                    path.history.push(Event::Returned);
                    smallvec![(path, Move::Return)]
                }
                Terminator::Unreachable => Moves::new(),
            },
        })
    }

    /// Ends a call of the entry point. Gives the second calls that are now due.
    fn exit(&mut self, mut path: Path, top: &Activation) -> Moves {
        let due =
            if path.state.held.is_empty() { Vec::new() } else { self.exits.add(&self.exact.duties, &path) };
        let mut machine = self.machine(top);
        path.dropped = !std::mem::take(&mut path.state.held).is_empty();
        machine.sweep(&mut path);
        machine.exit(&path);
        let again = |(stale, mut path): (NodeId, Path)| {
            path.log(Event::CalledAgain { function: top.at.function.symbol, stale });
            let args = machine.arguments_again(&mut path);
            (path, Move::Again(args))
        };
        due.into_iter().map(again).collect()
    }

    fn apply(&mut self, mut thread: Thread<'db>, step: Move) -> Option<Thread<'db>> {
        let result = match step {
            Move::Call(symbol, args) => {
                let variables = &mut thread.path.state.variables;
                let callee = self.activate(symbol, variables.len())?;
                variables.extend(args);
                variables.resize(callee.at.stack_slot() + 1, Value::Uninitialised);
                thread.stack.push(callee);
                return Some(thread);
            }
            Move::Again(args) => {
                let top = self.activate(thread.spot().function, 0)?;
                let state = &mut thread.path.state;
                // The first result is the caller's now.
                state.held.extend(std::mem::replace(&mut state.variables, args));
                state.variables.resize(top.at.function.frame_size(), Value::Uninitialised);
                return Some(Thread { stack: vec![top], ..thread });
            }
            Move::Return => thread.stack.pop().and(thread.path.state.variables.pop()),
            Move::Next | Move::Jump(_) => None,
        };
        let Thread { path, stack } = &mut thread;
        let (top, pending) = stack.split_last()?;
        path.history.move_to(top.at.spot());
        let mut machine = self.machine(top);
        if let Move::Jump(next) = step {
            machine.cross(path, next);
        } else {
            match (result, top.at.function.instr(top.at.point).and_then(Instr::defined)) {
                (Some(result), Some(to)) => top.at.assign(path, to, result),
                (result, _) => path.dropped |= result.is_some_and(Value::is_address),
            }
            machine.settle(path, top.at.flow.dying(top.at.point).iter().copied());
        }
        let calls = || pending.iter().map(|pending| pending.at.spot()).collect();
        self.stacks.resize_with(self.exact.faulted.len(), calls);
        let top = thread.top();
        match step {
            Move::Jump(block) => {
                if top.at.flow.walks.iter().any(|walk| walk.head == Some(block)) {
                    let again = block <= top.at.point.block;
                    top.laps = (
                        block,
                        if !again {
                            1
                        } else if top.laps.0 == block {
                            top.laps.1 + 1
                        } else {
                            2
                        },
                    );
                }
                top.at.point = Point { block, index: 0 };
            }
            _ => top.at.point.index += 1,
        }
        Some(thread)
    }
}

type Moves = SmallVec<[(Path, Move); 2]>;

enum Move {
    Next,
    Jump(BlockId),
    Call(Symbol, Vec<Value>),
    Return,
    /// A second call of the entry point, with these arguments.
    Again(Vec<Value>),
}
