//! The states at one program point: kept apart while that is affordable, joined when it is not.

use super::{Abstraction, Differences, Imprecise, Joining, Precision, Pressure, State};
use crate::limits::LIMITS;

#[derive(Clone, Copy)]
pub(crate) struct Merging<'a> {
    pub abstraction: Abstraction<'a>,
    /// Whether states are folded as they arrive; under pressure they always are.
    pub fold: bool,
    /// Set where a cycle of the program passes, so that the set must come to rest.
    pub thresholds: Option<&'a [i128]>,
}

#[derive(Clone)]
pub(crate) struct StateSet {
    states: Vec<Member>,
    pressure: Pressure,
    /// The work done, in steps.
    pub cost: u64,
}

#[derive(Clone)]
struct Member {
    state: State,
    outline: u64,
    /// Added since `take_new`.
    new: bool,
}

impl Default for StateSet {
    fn default() -> Self {
        Self { states: Vec::new(), pressure: Pressure::Low, cost: 0 }
    }
}

impl StateSet {
    pub fn iter(&self) -> impl Iterator<Item = &State> {
        self.states.iter().map(|member| &member.state)
    }

    pub fn into_states(self) -> Vec<State> {
        self.states.into_iter().map(|member| member.state).collect()
    }

    pub fn take_new(&mut self) -> Vec<State> {
        self.states
            .iter_mut()
            .filter_map(|member| std::mem::take(&mut member.new).then(|| member.state.clone()))
            .collect()
    }

    /// Adds a state without garbage; false if the set covered it already.
    pub fn insert(&mut self, mut state: State, how: Merging) -> Result<bool, Imprecise> {
        self.cost += 1 + state.capacity() as u64 / 2;
        if how.fold || self.pressure > Pressure::Low {
            self.cost += 2 * state.weight();
            state.fold(how.abstraction, self.pressure)?;
        } else {
            state.canonicalise();
        }
        let added = self.absorb(state, how);
        let pressure = match self.states.len() {
            count if count >= LIMITS.states => {
                return Err(Imprecise("the heap has too many shapes at one point"));
            }
            count if count >= LIMITS.states_extreme_pressure => Pressure::Extreme,
            count if count >= LIMITS.states_high_pressure && how.abstraction.precision < Precision::Fine => {
                Pressure::High
            }
            _ => Pressure::Low,
        };
        if pressure > self.pressure {
            self.pressure = pressure;
            for Member { state, .. } in std::mem::take(&mut self.states) {
                self.insert(state, how)?;
            }
        }
        Ok(added)
    }

    fn absorb(&mut self, state: State, how: Merging) -> bool {
        let (outline, weight) = (state.outline(), state.weight());
        if self.states.iter().any(|known| known.outline == outline && known.state == state) {
            return false;
        }
        let joining = Joining { precision: how.abstraction.precision, thresholds: how.thresholds };
        let mut joins = Vec::new();
        for (at, known) in self.states.iter().enumerate().rev().filter(|(_, known)| known.outline == outline)
        {
            self.cost += weight;
            match known.state.join(&state, joining) {
                Some((_, Differences { grew: [false, _], .. })) => return false,
                Some((joined, differences)) => joins.push((at, joined, differences)),
                None => {}
            }
        }
        let count =
            |differences: &Differences| differences.presence + differences.predicates + differences.integers;
        let fine = how.abstraction.precision >= Precision::Fine;
        let eager = how.thresholds.is_some() && !fine;
        let lossless = |differences: &Differences| {
            !differences.grew[1]
                || count(differences) <= 1 && (differences.flags == 0 || !fine && how.thresholds.is_some())
                || !fine
                    && differences.presence == 0
                    && (eager || differences.flags == 0 || differences.predicates == 0)
        };
        let room = match self.pressure {
            _ if how.abstraction.precision == Precision::Fine => 40,
            _ if fine => 14,
            Pressure::Low => 6,
            _ => 2,
        };
        let crowded = joins.len() >= room;
        let rank = |differences: &Differences| {
            (!lossless(differences), differences.presence, differences.flags, count(differences))
        };
        let best =
            joins.into_iter().filter(|join| crowded || lossless(&join.2)).min_by_key(|join| rank(&join.2));
        let Some((at, mut joined, _)) = best else {
            self.states.push(Member { state, outline, new: true });
            return true;
        };
        self.states.remove(at);
        joined.canonicalise();
        self.absorb(joined, how);
        true
    }
}

impl State {
    /// Roughly the work of going through it once, in steps.
    pub fn weight(&self) -> u64 {
        let parts = self.nodes().map(|(_, node)| {
            let runs: usize =
                node.block().into_iter().flat_map(|block| &block.tables).map(|table| table.runs.len()).sum();
            node.summary().map_or(1 + runs.saturating_sub(3).pow(2), |summary| {
                // Kinds with different marks are told apart at a glance.
                let marked = summary.grammar.iter().any(|kind| !kind.header.marks.is_empty());
                1 + summary.grammar.len()
                    + summary.grammar.len().saturating_sub(10).pow(2) / if marked { 32 } else { 2 }
            })
        });
        let unknowns = self.facts.count() as usize;
        1 + (parts.sum::<usize>() / 2
            + unknowns * unknowns * (1 + self.facts.at_most.len() / 4) / 8
            + self.nodes().filter(|(_, node)| !node.is_inert()).count().pow(2) / 16) as u64
    }
}
