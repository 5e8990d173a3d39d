//! The search for code that runs only on a large heap, as when a table is resized. It keeps the path
//! with the largest heap so far, and tries short continuations of it.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::thread::{Pause, Thread};
use super::{LARGEST_HEAP, MOST_WITNESSES, Search};
use crate::heap::Spot;

/// The search ends after this fraction of its budget without progress.
const PATIENCE: u64 = 32;
/// A way to grow that takes fewer steps is not varied.
const CHEAP: u64 = 300;
/// After so many growths, every choice of the entry point is tried.
const SURVEYS: [u32; 3] = [1, 2, 4];

/// Which way to go at each fork; ordered, so that varying it is the same in every run.
type Ways = BTreeMap<Spot, usize>;

struct Growth<'a, 'db> {
    search: &'a mut Search<'db>,
    base: Thread<'db>,
    growths: u32,
    /// The ways that last made the heap grow.
    favoured: Ways,
    /// How often each fork of the entry point was left to choose; its ways take turns.
    turns: FxHashMap<Spot, usize>,
    allowance: u64,
}

impl Search<'_> {
    /// Goes on for up to `steps` more, while that leads to new code or may yet lead to calls never made.
    pub fn grow(&mut self, steps: u64) {
        let known = self.attempts.clone();
        self.grow_from_start(steps);
        // A key may have been given buckets that no number has, one before a resize and one after.
        if self.attempts != known && self.witnesses.is_empty() {
            self.attempts.clear();
            self.runner.exact.colliding = true;
            self.grow_from_start(steps);
        }
    }

    fn grow_from_start(&mut self, steps: u64) {
        let Some(base) = self.start.clone() else { return };
        let (favoured, turns, end) = (Ways::default(), FxHashMap::default(), self.runner.steps + steps);
        Growth { search: self, base, growths: 0, favoured, turns, allowance: steps / PATIENCE }.run(end);
    }
}

impl<'db> Growth<'_, 'db> {
    fn steps(&self) -> u64 {
        self.search.runner.steps
    }

    fn run(&mut self, end: u64) {
        let (mut progress, mut repeat) = (self.steps(), true);
        while self.steps() < end.min(progress + self.allowance)
            && self.search.witnesses.len() < MOST_WITNESSES
        {
            let (known, before) = (self.search.taken.len(), self.steps());
            let mut ways = self.favoured.clone();
            let dropped = if repeat { 0 } else { self.search.random.u8(1..=4) };
            ways.retain(|_, _| self.search.random.u8(..4) >= dropped);
            let grown = self.continuation(&mut ways);
            let explores = self.search.taken.len() > known;
            repeat = if grown.is_some() { explores || self.steps() - before < CHEAP } else { !repeat };
            let advances =
                grown.is_some() && (self.growths < SURVEYS[2] || self.search.runner.coverage.misses_calls());
            match grown {
                // The base stays until every way on from it has been tried.
                Some(_) if explores => self.favoured = ways,
                Some(thread) => {
                    (self.base, self.favoured, self.growths) = (thread, ways, self.growths + 1);
                    self.survey(end);
                }
                None => {}
            }
            progress = if explores || advances { self.steps() } else { progress };
        }
    }

    fn survey(&mut self, end: u64) {
        let (mut tried, mut due) = (0, SURVEYS.contains(&self.growths));
        while due && self.steps() < end {
            let mut ways = Ways::default();
            if self.continuation(&mut ways).is_some() {
                self.favoured = ways;
            }
            tried += 1;
            due = tried < (self.turns.len() + 1).next_power_of_two();
        }
    }

    /// One call on from the base, by ways never taken and else by `ways`, which it fills in. Gives the
    /// thread if it gets back to the entry point with a larger heap.
    fn continuation(&mut self, ways: &mut Ways) -> Option<Thread<'db>> {
        let (size, limit, mut thread) =
            (self.base.heap_size(), self.steps() + 2 * self.allowance, self.base.clone());
        let Search { runner, random, taken, .. } = &mut *self.search;
        let mut passes: FxHashMap<Spot, usize> = FxHashMap::default();
        let last = loop {
            let (spot, mut next) = runner.advance(thread, limit, Pause::AlsoAtOuterLoop);
            if next.len() <= 1 || runner.steps >= limit {
                break next.pop();
            }
            let way = ways.entry(spot).or_insert_with(|| match next[0].is_in_entry_point() {
                true => *self.turns.entry(spot).and_modify(|turn| *turn += 1).or_default(),
                false => random.usize(..6),
            });
            *way = (0..next.len()).find(|&way| taken.insert((spot, way))).unwrap_or(*way);
            // A loop that has gone round more often than the heap has blocks may never end this way.
            let passed = passes.entry(spot).and_modify(|count| *count += 1).or_default();
            let way = if *passed > 2 * size + 2 { random.usize(..6) } else { *way };
            thread = next.swap_remove(way % next.len());
        };
        self.search.judge();
        last.filter(|thread| {
            thread.is_in_entry_point() && (size + 1..LARGEST_HEAP).contains(&thread.heap_size())
        })
    }
}
