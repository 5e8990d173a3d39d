//! One contract for each function, callees first (Calcagno, Distefano, O'Hearn and Yang, "Compositional
//! shape analysis by means of bi-abduction").
//!
//! A function is run once, from a heap that is unfolded on demand as the schema describes it. What it
//! uses of that heap is its precondition, and its exits are the cases of its postcondition. A run never
//! stops at a doubt, and a join always exists, so every function gets a contract that its callers can use.

mod access;
mod apply;
mod bits;
mod calls;
mod coarse;
mod join;
mod ledger;
mod library;
mod load;
mod meet;
mod node;
mod numbers;
mod origin;
mod outline;
mod owners;
mod pool;
mod release;
mod run;
mod solve;
mod state;
mod step;
mod store;
mod tidy;
mod unnamed;
mod witness;

use bits::{Roots, Sieve};
pub(crate) use ledger::{Cause, Doubt, Proof};
pub(crate) use origin::Origin;
pub(crate) use outline::{Yield, outline};
pub(crate) use solve::{contract, proof, refined_proof};
use state::State;
pub(crate) use witness::{Turn, Witness};

use crate::heap::Range;
use crate::ir::{Function, Member};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Contract {
    /// In the order of their keys.
    needs: Vec<Need>,
    /// The states on return, whose only variable is the result. Their nodes with an origin say when a
    /// case applies, and what becomes of the caller's blocks.
    cases: Vec<State>,
    effects: Effects,
    /// Its function has no doubt, so a caller need not assume that it keeps to this.
    is_proved: bool,
    /// The kinds of assumption that its proof rests on, as `Premise::bit`s.
    rests_on: u8,
}

impl Contract {
    /// For the trace.
    fn described(&self, function: &Function) -> String {
        let need = |need: &Need| {
            let guards: Vec<String> =
                need.guards.iter().map(|guard| guard.origin.spelled(function)).collect();
            let (path, Need { is_not_null, is_freed, .. }) = (need.origin.spelled(function), need);
            format!("  needs {path}: not NULL {is_not_null} under {guards:?}, freed {is_freed}\n")
        };
        format!("CONTRACT\n{}  {:#?}\nEND", self.needs.iter().map(need).collect::<String>(), self.cases)
    }
}

/// What a function needs of one part of its entry heap.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Need {
    origin: Origin,
    is_not_null: bool,
    /// The tests of the entry heap that hold wherever it must not be NULL.
    guards: Vec<Guard>,
    /// It is followed, so it must not have been freed.
    is_used: bool,
    is_freed: bool,
    /// How many bytes it must have.
    bytes: i64,
    /// Its cell is overwritten or freed without a look at it, so the caller still answers for it.
    is_discarded: bool,
}

/// A number in a range, or a pointer that is NULL (0) or not.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Guard {
    origin: Origin,
    range: Range,
    is_nonzero: bool,
}

impl Need {
    fn of(origin: Origin) -> Self {
        Self {
            origin,
            is_not_null: false,
            guards: Vec::new(),
            is_used: false,
            is_freed: false,
            bytes: 0,
            is_discarded: false,
        }
    }

    /// It must not be NULL where these hold.
    fn require(&mut self, guards: Vec<Guard>) {
        if !std::mem::replace(&mut self.is_not_null, true) {
            self.guards = guards;
            return;
        }
        self.guards.retain_mut(|old| {
            let new = guards.iter().find(|new| new.origin.key == old.origin.key);
            new.inspect(|new| {
                (old.range, old.is_nonzero) = (old.range.hull(new.range), old.is_nonzero && new.is_nonzero)
            })
            .is_some()
        });
    }
}

/// What a function may do to blocks that no path names.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Effects {
    /// The members that it writes, and below which arguments.
    written: Sieve,
    written_below: Roots,
    /// The types that it frees below each root.
    freed_below: Vec<(Roots, Sieve)>,
    /// The members through which it releases blocks.
    released: Vec<Member>,
    keeps_variable_arguments: bool,
    /// It may leave by `longjmp`.
    jumps: bool,
}

impl Effects {
    fn free_below(&mut self, roots: Roots, kinds: Sieve) {
        for root in (0..Roots::BITS).map(|bit| 1 << bit).filter(|root| roots & root != 0) {
            match self.freed_below.binary_search_by_key(&root, |(known, _)| *known) {
                Ok(at) => self.freed_below[at].1 |= kinds,
                Err(at) => self.freed_below.insert(at, (root, kinds)),
            }
        }
    }

    fn release_through(&mut self, member: Member) {
        if self.released.len() < crate::limits::LIMITS.contracts.released_members {
            crate::sets::add_new(&mut self.released, member);
        }
    }
}
