//! What a run has needed, doubted and assumed, on all of its paths together.

use std::collections::{BTreeMap, BTreeSet};

use super::bits::Sieve;
use super::origin::Origin;
use super::{Effects, Need, Witness};
use crate::fault::{Assumption, Fault, Obstacle};
use crate::heap::Spot;
use crate::ir::{BlockId, Member, Point, Symbol};

/// A fault that is not ruled out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Doubt {
    pub point: Point,
    pub fault: Fault,
    pub cause: Cause,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Cause {
    /// The instruction itself.
    Here,
    /// Something that a callee does with what it is passed.
    Call(Option<Symbol>),
    /// The block that is allocated here is lost.
    Allocated,
    /// The block that is taken from its owner here is lost.
    Taken,
    /// A record is freed without what this member owns.
    Forgotten(Member),
    /// An array is freed without what its elements own.
    Elements,
    Overwritten(Member),
    /// It still points at a freed block on return.
    Dangling(Member),
    /// It has the same block as another owner.
    Shared(Member),
    /// A chain along this link is followed past where it may end.
    Ended(Member),
}

impl Doubt {
    /// Whether it is about what the caller's heap owns, or where that ends. Only a contract keeps track of it.
    pub fn is_of_ownership(self) -> bool {
        !matches!(self.cause, Cause::Here | Cause::Call(_) | Cause::Allocated)
    }
}

/// How a function stands against its own contract.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Proof {
    /// Why the run did not get to its end.
    pub gap: Option<(Point, Obstacle)>,
    pub doubts: Vec<Doubt>,
    pub assumptions: Vec<Assumption>,
    /// The parts of the entry heap that it uses, each with its first use and whether it must not be NULL.
    pub given: Vec<(Origin, Point, bool)>,
    /// It changes links, or indexes a block whose size can be known. Contracts see no cycles and few
    /// bounds, so a closer look may find a fault.
    pub is_worth_a_search: bool,
    /// Some doubt may be a fault, if its guesses can be lifted.
    pub is_worth_a_trial: bool,
    pub witnesses: Vec<Witness>,
}

impl Proof {
    pub fn holds(&self) -> bool {
        self.gap.is_none() && self.doubts.is_empty()
    }
}

#[derive(Default)]
pub(super) struct Ledger {
    pub proof: Proof,
    pub needs: BTreeMap<(u8, u64), (Need, Point)>,
    pub effects: Effects,
    /// How many have been made.
    pub guesses: u32,
    /// For each loop, where the blocks come from that were owed when it was entered, and whether each still is
    /// after every turn.
    pub owed_in_loops: BTreeMap<BlockId, Vec<(Point, bool)>>,
    pub visited: BTreeSet<Point>,
    /// The members that may have let go of their blocks: they were overwritten, or their record was freed.
    pub severed: Sieve,
    /// Owners that were not released with their holder. That is no doubt if other paths release them.
    pub skipped: Vec<(Doubt, Member, Option<Origin>)>,
    /// Owners that were overwritten in a record that seemed to be raw memory, each with that record's key.
    pub presumed: Vec<(Doubt, Member, u64)>,
    /// The records of which a pointer was read as it was on entry, which raw memory is not.
    pub consulted: Vec<u64>,
    /// Where arrays of owners end, and whether on that path their elements were released.
    pub arrays: Vec<(Point, Spot, bool)>,
}

impl Ledger {
    pub fn need(&mut self, origin: &Origin, point: Point) -> &mut Need {
        &mut self
            .needs
            .entry((origin.depth, origin.key))
            .or_insert_with(|| (Need::of(origin.clone()), point))
            .0
    }
}
