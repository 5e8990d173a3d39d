//! Running C on the heap domain: abstractly for proofs, and exactly for the paths of findings.

mod call;
mod examine;
mod fixpoint;
mod halt;
mod machine;
mod path;
mod reach;
mod recursion;
mod summary;
mod witness;

pub(crate) use examine::{Examination, Root, examine, suspects_alone};
pub(crate) use fixpoint::{Region, arrival};
use halt::Halt;
pub(crate) use machine::{Effect, Mode, Notes, literal};
use path::{Event, Path, Source};
pub(crate) use recursion::{Solver, replay, revealed, walked_edges};
pub(crate) use summary::{Entry, Standing, contexts, exits_with_arguments, outcome};
pub(crate) use witness::{Happening, Step, Witness};

use crate::db::Db;
use crate::fault::{Assumption, Premise};
pub(crate) use crate::fault::{Fault, Gap, Obstacle, Suspicion, Trouble};
use crate::ir::{self, Function, Symbol};
use crate::prepass::{self, Flow};

/// Work is counted in steps, never in time, so that the same text gives the same answer.
#[derive(Clone, Copy)]
enum Budget {
    /// One function in one context, with its callees.
    FirstRun,
    /// The same, once a short search has found nothing.
    SecondRun,
    /// For a loop or calls that a first run left open. Marks multiply the kinds and the states.
    SecondTracking,
    FirstSearch,
    SecondSearch,
}

impl Budget {
    fn of_run(db: &dyn Db, mode: Mode) -> u64 {
        let budget = match mode {
            Mode { patient: false, .. } => Self::FirstRun,
            Mode { tracking: false, .. } => Self::SecondRun,
            _ => Self::SecondTracking,
        };
        budget.steps(db, mode.library)
    }

    /// A program has one entry point, a library one for each function.
    fn steps(self, db: &dyn Db, library: bool) -> u64 {
        let steps: u64 = match (self, library) {
            (Self::FirstRun, false) => 60_000,
            (Self::SecondRun, false) => 1_500_000,
            (Self::FirstRun | Self::SecondRun, true) => 30_000,
            (Self::SecondTracking, false) => 6_000_000,
            (Self::SecondTracking, true) => 150_000,
            (Self::FirstSearch, false) => 40_000,
            (Self::FirstSearch, true) => 2_000,
            (Self::SecondSearch, false) => 600_000,
            (Self::SecondSearch, true) => 6_000,
        };
        steps * u64::from(db.options().budget_percent) / 100
    }
}

pub(crate) fn code(db: &dyn Db, function: Symbol) -> Option<(&Function, &Flow)> {
    Some((ir::function(db, function)?.ok()?, prepass::flow(db, function)?))
}

fn globals_of(db: &dyn Db, function: Symbol) -> &[Symbol] {
    &prepass::footprint(db, function).globals
}
