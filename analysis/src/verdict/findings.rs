//! Which faults are reported, and where.

use super::runs::{Runs, mains_of};
use crate::contract;
use crate::db::Db;
use crate::exec::{self, Root, Witness};
use crate::fault::{Fault, Suspicion};
use crate::heap::Spot;
use crate::ir::{self, Symbol};
use crate::prepass;

pub(crate) enum Found<'db> {
    /// A path reaches it. `at` is where it is reported, and `source` the run and the index of the witness.
    Definite {
        witness: &'db Witness,
        at: Spot,
        source: (Root, usize),
    },
    /// The function's own contract shows it.
    InContract(Symbol, &'db contract::Witness),
    Possible(Suspicion),
}

/// The findings of the runs that speak for a function, wherever they lie. Runs in `seen` are left out.
pub(crate) fn found_for<'db>(db: &'db dyn Db, function: Symbol, seen: &mut Vec<Root>) -> Vec<Found<'db>> {
    let mains = mains_of(db, function);
    let programs = mains.iter().map(|&main| Root { function: main, library: false });
    let mut runs: Vec<(Root, bool)> = programs.clone().map(|root| (root, true)).collect();
    // What a private function gets is decided by its callers, which are examined too.
    let is_private = exec::code(db, function).is_some_and(|(code, _)| !code.exported)
        && !prepass::callers(db, function).is_empty();
    let is_followed = !mains.is_empty()
        && programs.clone().all(|root| exec::examine(db, root).is_some_and(|run| !run.standing.has_gap()));
    let is_open = !(Runs::of(db, function).closed || is_private && is_followed);
    let alone = is_open.then(|| super::alone(db, function)).flatten();
    if alone.is_some() {
        runs.push((Root { function, library: true }, !is_private));
    }
    runs.retain(|(root, _)| !seen.contains(root));
    seen.extend(runs.iter().map(|(root, _)| *root));
    let mut found: Vec<Found> = runs
        .into_iter()
        .flat_map(|(root, takes_any_arguments)| found_by(db, root, takes_any_arguments))
        .collect();
    if is_open && alone.is_none_or(|run| run.standing.trouble.is_some()) {
        let is_known = |fault: Fault| {
            found.iter().any(|found| matches!(found, Found::Definite { witness, at, .. } if at.function == function && (witness.suspicion.fault == Fault::Leak) == (fault == Fault::Leak)))
        };
        let new: Vec<_> =
            witnesses(db, function).iter().filter(|witness| !is_known(witness.doubt.fault)).collect();
        found.extend(new.into_iter().map(|witness| Found::InContract(function, witness)));
    }
    found
}

fn witnesses(db: &dyn Db, function: Symbol) -> &[contract::Witness] {
    let first = contract::proof(db, function);
    let second = (!first.doubts.is_empty()).then(|| contract::refined_proof(db, function)).flatten();
    &second.filter(|second| second.gap.is_none() || !second.witnesses.is_empty()).unwrap_or(first).witnesses
}

fn found_by(db: &dyn Db, root: Root, takes_any_arguments: bool) -> Vec<Found<'_>> {
    let Some(run) = exec::examine(db, root) else { return Vec::new() };
    let witnesses = run
        .witnesses
        .iter()
        .enumerate()
        .filter(|(_, witness)| takes_any_arguments || !witness.needs_arguments);
    let definite = witnesses.map(|(index, witness)| Found::Definite {
        witness,
        at: culprit(db, witness),
        source: (root, index),
    });
    // A function alone answers for itself: its callees have runs of their own.
    let is_open = |suspicion: &&Suspicion| {
        suspicion.fault.blocks_proof()
            && run.witnesses.is_empty()
            && takes_any_arguments
            && (!root.library
                || !matches!(super::rule(db, suspicion.spot.function), super::Ruling::Proved(_)))
    };
    definite.chain(run.suspicions.iter().filter(is_open).copied().map(Found::Possible)).collect()
}

/// A fault that its function does not have by itself belongs to the call that makes it real.
fn culprit(db: &dyn Db, witness: &Witness) -> Spot {
    let Suspicion { spot, fault } = witness.suspicion;
    let is_at_fault = |place: &Spot| {
        let places = ir::function_places(db, place.function);
        let in_unit = places.is_some_and(|places| {
            db.project().units(db).iter().any(|unit| *unit.path(db) == places.name.path)
        });
        let is_own = || exec::suspects_alone(db, Root { function: place.function, library: true }, spot);
        in_unit && (matches!(fault, Fault::Leak | Fault::Cycle | Fault::UncheckedAlloc) || is_own())
    };
    let mut places = witness.stack.iter().copied().chain([spot]);
    let outermost = places.next().unwrap_or(spot);
    places.rev().find(is_at_fault).unwrap_or(outermost)
}
