//! The search for paths that really fault: all short paths first, then long ones at random. If the paths
//! run out, the search has proved that there is no other fault.

mod again;
mod solve;
mod story;
mod sure;
mod thread;

use std::collections::VecDeque;

use rustc_hash::FxHashMap;
pub(crate) use story::{Happening, Step, Witness};
use thread::{Runner, Thread};

use super::{Assumption, Exact, Fault, Mode, Notes, Suspicion};
use crate::db::Db;
use crate::heap::Spot;
use crate::ir::Symbol;
use crate::limits::LIMITS;
use crate::sets::sort;
use crate::trace::trace;

/// How strongly a walk may lean at a fork.
const STRENGTHS: [f32; 7] = [0.0, 0.0, 0.5, 0.7, 0.85, 0.95, 0.99];

pub(crate) struct Search<'db> {
    runner: Runner<'db>,
    start: Option<Thread<'db>>,
    /// The threads of the systematic search, fewest forks first.
    queue: VecDeque<Thread<'db>>,
    random: fastrand::Rng,
    walks: u32,
    /// The largest heap of a steady walk, and its way and strength at each fork.
    best: (usize, FxHashMap<Spot, (usize, f32)>),
    /// The ways of forks that some walk has taken.
    taken: rustc_hash::FxHashSet<(Spot, usize)>,
    attempts: FxHashMap<Suspicion, u32>,
    /// A fault was reached that could not be confirmed.
    unconfirmed: bool,
    /// An access that leaves its block for some arguments.
    pub overrun: Option<Suspicion>,
    pub witnesses: Vec<Witness>,
}

impl<'db> Search<'db> {
    pub fn new(db: &'db dyn Db, root: Symbol, globals: &[Symbol], mode: Mode, snapshots: bool) -> Self {
        let duties = if mode.is_open() { crate::schema::duties(db, root) } else { &[] };
        let mut runner = Runner {
            db,
            mode,
            notes: Notes::default(),
            exact: Exact { duties: duties.to_vec(), ..Exact::default() },
            exits: again::Exits::default(),
            steps: 0,
            entered: FxHashMap::default(),
            stacks: Vec::new(),
        };
        let start = runner.start(root, globals, snapshots);
        Self {
            runner,
            queue: start.iter().cloned().collect(),
            start,
            random: fastrand::Rng::with_seed(1),
            walks: 0,
            best: (0, FxHashMap::default()),
            taken: rustc_hash::FxHashSet::default(),
            attempts: FxHashMap::default(),
            unconfirmed: false,
            overrun: None,
            witnesses: Vec::new(),
        }
    }

    /// If every path has been run to its end: what that takes for granted, and the functions on them.
    pub fn exhausted(&self) -> Option<(Vec<Assumption>, Vec<Symbol>)> {
        let complete = self.queue.is_empty()
            && !self.runner.exact.pruned
            && !self.unconfirmed
            && self.runner.notes.gaps.is_empty();
        complete.then(|| {
            let mut assumptions = self.runner.notes.assumptions.clone();
            let mut functions = self.runner.entered.keys().copied().collect();
            sort(&mut assumptions);
            sort(&mut functions);
            (assumptions, functions)
        })
    }

    /// Goes on for `steps` more, or until each of `targets` is confirmed. After a first find, it
    /// looks for others only briefly: they are mostly its consequences.
    pub fn run(&mut self, steps: u64, targets: &[Suspicion]) {
        let begin = self.runner.steps;
        let mut limit = begin + steps;
        let mut systematic = 0;
        while self.runner.steps < limit && !self.queue.is_empty() && self.witnesses.len() < LIMITS.witnesses {
            let before = self.runner.steps;
            if 2 * systematic <= before - begin + steps / 4 {
                let thread = self.queue.pop_front().expect("it is not empty");
                let (_, next) = self.runner.advance(thread, limit.min(before + 2000));
                self.queue.extend(next);
                systematic += self.runner.steps - before;
                self.judge();
            } else {
                self.walk(limit);
            }
            let found = |target: &Suspicion| self.witnesses.iter().any(|witness| witness.confirms(*target));
            if !targets.is_empty() && targets.iter().all(found) {
                return;
            } else if self.witnesses.iter().any(|witness| witness.suspicion.fault.blocks_proof()) {
                limit = limit.min(self.runner.steps + steps / 8);
            }
        }
    }

    /// One path from the start. It leans one way at each fork, so that loops run long or end at once,
    /// and it prefers ways that no walk has taken. Every third walk never wavers: it varies the
    /// leanings that have built the largest heap so far, and goes on for as long as its heap grows.
    fn walk(&mut self, end: u64) {
        self.walks += 1;
        let steady = self.walks.is_multiple_of(3);
        let mut limit = end.min(self.runner.steps + (400 << self.walks.trailing_zeros().min(7)));
        let mut leanings: FxHashMap<Spot, (usize, f32)> = FxHashMap::default();
        let (mut thread, mut largest) = (self.start.clone(), 0);
        while let Some(current) = thread.take().filter(|_| self.runner.steps < limit) {
            let (spot, mut next) = self.runner.advance(current, limit);
            self.judge();
            let Some(size) = next.first().map(|first| if steady { first.heap_size() } else { 0 }) else {
                break;
            };
            if (largest + 1..LIMITS.walk_heap).contains(&size) {
                largest = size;
                limit = end.min(limit.max(self.runner.steps + 400 + 8 * (size * size) as u64));
            }
            let (random, best) = (&mut self.random, &self.best.1);
            let (way, strength) = *leanings.entry(spot).or_insert_with(|| match best.get(&spot) {
                Some(&leaning) if steady && random.usize(..4) > 0 => leaning,
                _ => {
                    (random.usize(..6), if steady { 1.0 } else { STRENGTHS[random.usize(..STRENGTHS.len())] })
                }
            });
            let untaken = (0..next.len()).find(|&way| !steady && !self.taken.contains(&(spot, way)));
            let way = untaken.unwrap_or_else(|| {
                if random.f32() < strength { way % next.len() } else { random.usize(..next.len()) }
            });
            self.taken.insert((spot, way));
            thread = Some(next.swap_remove(way));
        }
        if steady && largest >= self.best.0 {
            self.best = (largest, leanings);
        }
    }

    fn judge(&mut self) {
        let stacks = std::mem::take(&mut self.runner.stacks);
        for (faulted, stack) in std::mem::take(&mut self.runner.exact.faulted).into_iter().zip(stacks) {
            if again::is_beside_the_point(&faulted) {
                continue;
            }
            let attempts = self.attempts.entry(faulted.suspicion).or_default();
            if *attempts >= LIMITS.attempts && !attempts.is_power_of_two() || *attempts == u32::MAX {
                *attempts = attempts.saturating_add(1);
                continue;
            }
            *attempts += 1;
            self.runner.steps += faulted.path.history.newest_first().count() as u64 / 8;
            match story::tell(self.runner.db, &faulted, stack) {
                Some(witness) => {
                    *attempts = u32::MAX;
                    let known = self.witnesses.iter().any(|known| known.suspicion == witness.suspicion);
                    self.witnesses.extend((!known).then_some(witness));
                }
                None => {
                    trace(faulted.suspicion.spot.function, || {
                        format!("  ! {:?} is not definite on this path", faulted.suspicion.fault)
                    });
                    self.unconfirmed |= faulted.suspicion.fault.blocks_proof();
                    if self.overrun.is_none() && sure::overruns_for_some_arguments(&faulted) {
                        self.overrun = Some(faulted.suspicion);
                    }
                }
            }
        }
    }
}

impl Witness {
    pub fn confirms(&self, target: Suspicion) -> bool {
        match (self.suspicion.fault, target.fault) {
            (Fault::Cycle, Fault::Cycle) => true,
            _ => self.suspicion.spot == target.spot,
        }
    }
}
