//! How a run is made. It is part of each context, so runs in different modes share nothing.

use crate::db::Db;
use crate::heap::Precision;
use crate::limits::{LIMITS, Steps};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Mode {
    pub world: World,
    pub precision: Precision,
    pub effort: Effort,
    pub marking: Marking,
    pub heap: Tenure,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum World {
    /// The run started at `main`.
    Closed,
    /// Some of the heap or the integers come from an assumed caller.
    Open,
}

/// Which budget a run or a search has. The second is for what the first left open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Effort {
    First,
    Second,
}

/// What an access does about the marks by which dependences are found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Marking {
    Off,
    /// It meets the marks that are there, and leaves its own.
    On,
    /// It only meets them, as nothing comes later that could meet its own.
    LastTurn,
}

/// On what terms a function has its heap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Tenure {
    Given,
    /// The caller keeps its own copy, so nothing can be lost here.
    Lent,
}

impl Mode {
    /// That of the first run from an entry point, and of the search.
    pub(super) fn first(world: World) -> Self {
        Self {
            world,
            precision: Precision::Coarse,
            effort: Effort::First,
            marking: Marking::Off,
            heap: Tenure::Given,
        }
    }

    pub(super) fn run_steps(self, db: &dyn Db) -> u64 {
        let steps = match (self.effort, self.marking) {
            (Effort::First, _) => LIMITS.first_run,
            (Effort::Second, Marking::Off) => LIMITS.second_run,
            (Effort::Second, _) => LIMITS.second_marking_run,
        };
        self.share(db, steps)
    }

    pub(super) fn search_steps(self, db: &dyn Db) -> u64 {
        self.share(db, if self.effort == Effort::First { LIMITS.first_search } else { LIMITS.second_search })
    }

    fn share(self, db: &dyn Db, steps: Steps) -> u64 {
        let steps = if self.is_open() { steps.open } else { steps.closed };
        steps * u64::from(db.options().budget_percent) / 100
    }

    pub fn is_open(self) -> bool {
        self.world == World::Open
    }

    pub fn is_marking(self) -> bool {
        self.marking != Marking::Off
    }
}
