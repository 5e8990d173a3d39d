//! One query's worth of abstract running. A recursive component is solved here, with a table of its own
//! that is gone through until no entry or exit grows. See Guo, section 5.2.

use std::sync::Arc;

use super::context::{self, Analysis, Entry, Outcome};
use super::fixpoint::{Fixpoint, Section};
use super::{Cursor, Gap, Halt, Mode, Notes, Obstacle, Path, Standing, code};
use crate::db::Db;
use crate::heap::{Abstraction, Class, Joining, Merging, Precision, Spot, State, StateSet, Value, Walked};
use crate::ir::{BlockId, Point, Symbol};
use crate::limits::LIMITS;
use crate::prepass;
use crate::sets::{add_new, sort};
use crate::trace::trace;

struct Row {
    entry: Arc<Entry>,
    outline: u64,
    exits: StateSet,
    needs: Option<usize>,
    notes: Notes,
    /// The round in which it was last run.
    round: u32,
    /// Its exits were read in this round before they were complete.
    provisional: bool,
}

/// Collects the states that reach some points of one function.
pub(super) struct Watch {
    pub function: Symbol,
    /// In order.
    pub points: Vec<Point>,
    pub seen: Vec<(Point, State)>,
}

pub(crate) struct Solver<'db> {
    pub(super) db: &'db dyn Db,
    pub(super) component: Option<Symbol>,
    pub(super) walked: &'db Walked,
    watch: Option<Watch>,
    /// Nothing is withheld from this function.
    pub(super) reveal: Option<Symbol>,
    budget: u64,
    spent: u64,
    rows: Vec<Row>,
    round: u32,
    /// Something that a row has read has grown since.
    stale: bool,
    callees: Vec<Arc<Entry>>,
    counted: rustc_hash::FxHashSet<Arc<Entry>>,
    /// Where it gave up.
    last: Option<Spot>,
}

#[salsa::tracked]
pub(crate) fn walked_edges(db: &dyn Db) -> Walked {
    prepass::walked_fields(db).iter().map(|&(layout, field, _)| Class::of(layout).edge(field)).collect()
}

impl<'db> Solver<'db> {
    pub fn new(db: &'db dyn Db, function: Symbol, mode: Mode) -> Self {
        Self {
            db,
            component: prepass::component(db, function),
            walked: walked_edges(db),
            watch: None,
            reveal: None,
            budget: mode.run_steps(db),
            spent: 0,
            rows: Vec::new(),
            round: 0,
            stale: false,
            callees: Vec::new(),
            counted: rustc_hash::FxHashSet::default(),
            last: None,
        }
    }

    pub(super) fn spend(&mut self, steps: u64) -> Result<(), Halt> {
        self.spent += steps;
        if self.spent > self.budget { Err(Halt::GiveUp(Obstacle::Budget)) } else { Ok(()) }
    }

    pub(super) fn is_watching(&self) -> bool {
        self.watch.is_some()
    }

    pub(super) fn observe(&mut self, function: Symbol, point: Point, paths: &[Path]) {
        if let Some(watch) = self
            .watch
            .as_mut()
            .filter(|watch| watch.function == function && watch.points.binary_search(&point).is_ok())
        {
            watch.seen.extend(paths.iter().map(|path| (point, (*path.state).clone())));
        }
    }

    pub fn solve(&mut self, entry: &Arc<Entry>) -> Analysis {
        self.rows.push(Row::new(Arc::clone(entry)));
        let halt = loop {
            (self.round, self.stale) = (self.round + 1, false);
            self.callees.clear();
            self.watch.iter_mut().for_each(|watch| watch.seen.clear());
            match self.evaluate(0) {
                Ok(()) if self.stale && self.rows[0].needs.is_none() => {}
                result => break result.err(),
            }
        };
        let mut notes = Notes::default();
        let mut functions = Vec::new();
        for row in self.rows.iter().filter(|row| row.round == self.round && row.needs.is_none()) {
            notes.absorb(&row.notes);
            add_new(&mut functions, row.entry.function);
        }
        if let Some((Halt::GiveUp(obstacle), spot)) = halt.zip(self.last) {
            trace(spot.function, || format!("== given up after {} steps: {obstacle:?}", self.spent));
            notes.gaps.push(Gap { obstacle, spot });
        }
        let root = self.rows.swap_remove(0);
        let outcome = Outcome {
            exits: if halt.is_some() { Vec::new() } else { root.exits.into_states() },
            needs: root.needs,
            failed: halt.is_some(),
            verdict: Standing::of(&notes),
            conflicts: notes.conflicts,
            effects: notes.effects,
            cost: if self.spent < 1024 { 0 } else { 1 << self.spent.ilog2() },
        };
        let callees = self.take_callees();
        Analysis {
            outcome: Arc::new(outcome),
            functions,
            suspicions: notes.suspicions,
            assumptions: notes.assumptions,
            callees,
        }
    }

    fn take_callees(&mut self) -> Vec<Arc<Entry>> {
        let mut seen = rustc_hash::FxHashSet::default();
        self.callees.drain(..).filter(|callee| seen.insert(Arc::clone(callee))).collect()
    }

    /// Runs the blocks of a section from `states`, marking accesses. Calls become queries of their own.
    pub fn track(mut self, function: Symbol, mode: Mode, section: &Section, states: Vec<State>) -> Notes {
        let at = Cursor::new(code(self.db, function).expect("it was analysed"), 0);
        let mut notes = Notes::default();
        self.component = None;
        let mut run = Fixpoint {
            slice: prepass::slice(self.db, function),
            solver: &mut self,
            at,
            mode,
            notes: &mut notes,
            section: Some(section),
        };
        if let Err(halt) = run.from(section.blocks.start, states) {
            let obstacle = if let Halt::GiveUp(obstacle) = halt {
                obstacle
            } else {
                Obstacle::Imprecise("it reaches into the heap of a pending call")
            };
            let spot = run.at.spot();
            notes.gaps.push(Gap { obstacle, spot });
        }
        notes.assumptions.extend(
            self.take_callees().iter().flat_map(|callee| context::assumptions(self.db, callee, true)),
        );
        sort(&mut notes.assumptions);
        notes
    }

    fn evaluate(&mut self, row: usize) -> Result<(), Halt> {
        (self.rows[row].round, self.rows[row].provisional) = (self.round, false);
        let entry = Arc::clone(&self.rows[row].entry);
        let at =
            Cursor::new(code(self.db, entry.function).expect("only functions with a body are entered"), 0);
        let mut state = entry.state.clone();
        state.variables.resize(at.function.frame_size(), Value::Uninitialised);
        let mut notes = Notes::default();
        let mut run = Fixpoint {
            slice: prepass::slice(self.db, entry.function),
            solver: self,
            at,
            mode: entry.mode,
            notes: &mut notes,
            section: None,
        };
        let exits = run.from(BlockId(0), vec![state]);
        let spot = run.at.spot();
        self.rows[row].notes = notes;
        match exits.and_then(|exits| self.add_exits(row, exits)) {
            Err(Halt::Need(cutpoint)) => {
                self.rows[row].needs = Some(cutpoint);
                self.stale |= self.rows[row].provisional;
                Ok(())
            }
            result => result.inspect_err(|_| _ = self.last.get_or_insert(spot)),
        }
    }

    fn add_exits(&mut self, row: usize, exits: Vec<State>) -> Result<(), Halt> {
        let mode = self.rows[row].entry.mode;
        let abstraction = Abstraction { precision: mode.precision, walked: self.walked };
        let read = self.rows[row].provisional;
        let how = Merging { abstraction, fold: true, thresholds: read.then_some(&[]) };
        for mut exit in exits {
            exit.collect();
            let grew = self.rows[row].exits.insert(exit, how)?;
            self.stale |= grew && read;
            let cost = std::mem::take(&mut self.rows[row].exits.cost);
            self.spend(cost)?;
        }
        Ok(())
    }

    /// What a call comes to; its standing goes into the caller's notes.
    pub(super) fn outcome(
        &mut self,
        entry: Arc<Entry>,
        recursive: bool,
        notes: &mut Notes,
    ) -> Result<Arc<Outcome>, Halt> {
        if recursive {
            let row = self.row_for(entry)?;
            if self.rows[row].round == self.round {
                self.rows[row].provisional = true;
            } else if self.rows[row].needs.is_none() {
                self.evaluate(row)?;
            }
            let row = &self.rows[row];
            return Ok(Arc::new(Outcome {
                exits: row.exits.iter().cloned().collect(),
                needs: row.needs,
                ..Outcome::default()
            }));
        }
        let outcome = Arc::clone(context::outcome(self.db, &entry));
        if outcome.needs.is_none() {
            notes.below = notes.below.and(outcome.verdict);
            outcome.conflicts.iter().for_each(|conflict| add_new(&mut notes.conflicts, *conflict));
            outcome.effects.iter().for_each(|effect| add_new(&mut notes.effects, *effect));
            self.callees.push(Arc::clone(&entry));
        }
        if self.counted.insert(entry) {
            self.spend(outcome.cost)?;
        }
        Ok(outcome)
    }

    /// The row that covers an entry, widened or added if need be. The first row stays exact.
    fn row_for(&mut self, entry: Arc<Entry>) -> Result<usize, Halt> {
        let how = Joining { precision: entry.mode.precision, thresholds: Some(&[]) };
        let (mut candidates, outline) = (Vec::new(), entry.state.outline());
        for (at, row) in self.rows.iter().enumerate().filter(|(_, row)| {
            (row.outline, row.entry.function, row.entry.mode) == (outline, entry.function, entry.mode)
        }) {
            self.spent += entry.state.weight();
            match row.entry.state.join(&entry.state, how).filter(|(_, differences)| differences.presence == 0)
            {
                Some((_, differences)) if !differences.grew[0] => return Ok(at),
                Some((joined, differences)) if at > 0 => candidates.push((differences.flags, at, joined)),
                _ => {}
            }
        }
        let room = if entry.mode.precision >= Precision::Fine { 4 } else { 1 };
        let crowded = candidates.len() >= room;
        if let Some((_, at, mut joined)) = candidates
            .into_iter()
            .filter(|(flags, ..)| crowded || *flags == 0)
            .min_by_key(|(flags, ..)| *flags)
        {
            joined.canonicalise();
            self.rows[at].entry = Entry::new(entry.function, joined, entry.mode);
            self.stale |= self.rows[at].round == self.round;
            return Ok(at);
        }
        if self.rows.len() >= LIMITS.recursion_entries {
            return Err(Halt::GiveUp(Obstacle::Imprecise(
                "a recursion is entered with too many different heaps",
            )));
        }
        self.rows.push(Row::new(entry));
        Ok(self.rows.len() - 1)
    }
}

#[salsa::interned]
struct Replay<'db> {
    entry: Arc<Entry>,
    #[returns(copy)]
    function: Symbol,
    points: Vec<Point>,
}

/// The states that reach some points of `function` in one context, found by running it again. It is
/// cheapest to ask for the same points each time.
pub(crate) fn replay<'db>(
    db: &'db dyn Db,
    entry: &Arc<Entry>,
    function: Symbol,
    mut points: Vec<Point>,
) -> &'db [(Point, State)] {
    #[salsa::tracked(returns(deref), no_eq, lru = 64)]
    fn replay<'db>(db: &'db dyn Db, key: Replay<'db>) -> Vec<(Point, State)> {
        let entry = key.entry(db);
        let mut solver = Solver::new(db, entry.function, entry.mode);
        solver.watch =
            Some(Watch { function: key.function(db), points: key.points(db).clone(), seen: Vec::new() });
        solver.solve(entry);
        solver.watch.map(|watch| watch.seen).unwrap_or_default()
    }
    sort(&mut points);
    replay(db, Replay::new(db, Arc::clone(entry), function, points))
}

/// The contexts in which `caller` calls `function`, with all that it can reach, for showing to a user.
pub(crate) fn revealed(db: &dyn Db, caller: &Arc<Entry>, function: Symbol) -> Option<Vec<Arc<Entry>>> {
    let mut solver = Solver::new(db, caller.function, caller.mode);
    solver.reveal = Some(function);
    let Analysis { outcome, mut callees, .. } = solver.solve(caller);
    callees.retain(|callee| callee.function == function);
    let whole = |callee: &Arc<Entry>| !context::outcome(db, callee).failed;
    (!outcome.failed && outcome.needs.is_none() && callees.iter().all(whole)).then_some(callees)
}

impl Row {
    fn new(entry: Arc<Entry>) -> Self {
        Self {
            outline: entry.state.outline(),
            entry,
            exits: StateSet::default(),
            needs: None,
            notes: Notes::default(),
            round: 0,
            provisional: false,
        }
    }
}
