//! Running C on the heap domain: abstractly for proofs, and exactly for the paths of findings.

mod call;
mod client;
mod examine;
mod fault;
mod fixpoint;
mod libc;
mod machine;
mod path;
mod recursion;
mod summary;
mod witness;

use std::sync::Arc;

pub(crate) use client::{clients_of, is_client};
pub(crate) use examine::{Examination, Root, examine, suspects_alone};
pub(crate) use fault::*;
pub(crate) use fixpoint::{Region, arrival};
pub(crate) use machine::{Effect, Mode, Notes, literal};
use path::{Event, Path, Source};
pub(crate) use recursion::{Solver, replay, revealed, walked_edges};
pub(crate) use summary::{Entry, Standing, Trouble, contexts, exits_with_arguments, outcome};
pub(crate) use witness::{Happening, Step, Witness};

use crate::db::Db;
use crate::ir::{self, Function, Symbol};
use crate::prepass::{self, Flow};

/// Work is counted in steps, never in time, so that the same text gives the same answer.
#[derive(Clone, Copy)]
enum Budget {
    /// One function in one context, with its callees.
    FirstRun,
    /// The same, once a short search has found nothing.
    SecondRun,
    FirstSearch,
    SecondSearch,
    ClientSearch,
}

impl Budget {
    fn of_run(db: &dyn Db, mode: Mode) -> u64 {
        let plain = if mode.patient { Self::SecondRun } else { Self::FirstRun }.steps(db, mode.library);
        // Marks multiply the kinds and the states.
        match mode {
            Mode { tracking: false, .. } => plain,
            Mode { library: true, .. } => 5 * plain,
            _ => 20 * plain,
        }
    }

    /// A program has one entry point, a library one for each function.
    fn steps(self, db: &dyn Db, library: bool) -> u64 {
        let steps: u64 = match (self, library) {
            (Self::FirstRun, false) => 60_000,
            (Self::SecondRun, false) => 1_500_000,
            (Self::FirstRun | Self::SecondRun, true) => 30_000,
            (Self::FirstSearch, false) => 40_000,
            (Self::FirstSearch, true) => 2_000,
            (Self::SecondSearch, false) => 600_000,
            (Self::ClientSearch, _) => 400_000,
            (Self::SecondSearch, true) => 6_000,
        };
        steps * u64::from(db.options().budget_percent) / 100
    }
}

pub(crate) fn code(db: &dyn Db, function: Symbol) -> Option<(Arc<Function>, &Flow)> {
    if is_client(function) {
        return client::client(db, function).map(|client| (Arc::clone(&client.function), &client.flow));
    }
    Some((ir::function(db, function)?.ok()?, prepass::flow(db, function)?))
}

fn globals_of(db: &dyn Db, function: Symbol) -> &[Symbol] {
    match is_client(function).then(|| client::client(db, function)).flatten() {
        Some(client) => &client.globals,
        None => &prepass::outline(db, function).footprint.globals,
    }
}
