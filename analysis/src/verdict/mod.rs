//! The one place where evidence becomes an answer.

mod findings;
mod runs;

pub(crate) use findings::{Found, found_for};
pub(crate) use runs::Runs;

use crate::contract::{self, Doubt, Origin, Proof};
use crate::db::Db;
use crate::exec::{self, Examination, Root};
use crate::fault::{Assumption, Fault, Gap, Premise, Trouble};
use crate::heap::Spot;
use crate::ir::{Point, Symbol};
use crate::prepass;

/// How a function stands, unless a definite finding lies in it.
pub(crate) enum Ruling {
    Proved(Grounds),
    /// A run did not get through it, or suspects a fault.
    Troubled(Trouble),
    /// It may not keep to its contract.
    Doubted(Doubt),
}

/// What a proof rests on.
#[derive(Default)]
pub(crate) struct Grounds {
    pub assumptions: Vec<Assumption>,
    /// The parts of the entry heap that are used, each with its first use and whether it must not be NULL.
    pub given: Vec<(Origin, Point, bool)>,
}

/// For a function that could be lowered. The first rule that applies decides.
pub(crate) fn rule(db: &dyn Db, function: Symbol) -> Ruling {
    let runs = Runs::of(db, function);

    // 1. A program is safe only if all that it reaches is.
    if let Some(program) = runs.as_main(db) {
        return program
            .standing
            .trouble
            .map_or_else(|| proved(program.assumptions.clone()), Ruling::Troubled);
    }
    // 2. Where every call of a function was followed from `main`, those calls decide, unless they are in
    //    trouble only for a callee's sake.
    match runs.standing().filter(|_| runs.closed).map(|standing| standing.trouble) {
        Some(None) => return proved(runs.assumptions(db)),
        Some(Some(trouble @ Trouble::Suspicion(own))) if own.spot.function == function => {
            return Ruling::Troubled(trouble);
        }
        _ => {}
    }
    // 3. Nothing is assumed that a closer look contradicts.
    let (proof, alone) = (best_proof(db, function), alone(db, function));
    if let Some(trouble) = alone.and_then(|run| beyond_contracts(run, function)) {
        return Ruling::Troubled(trouble);
    }
    // 4. A function that keeps to its contract is safe, whatever is in doubt in its callees.
    if proof.holds() {
        return Ruling::Proved(Grounds {
            assumptions: proof.assumptions.clone(),
            given: proof.given.clone(),
        });
    }
    // 5. A run on exact heaps can lift any doubt but one about what the caller's heap owns.
    let owning = proof.doubts.iter().find(|doubt| doubt.is_of_ownership());
    if let (None, None, Some(run)) = (owning, proof.gap, alone.filter(|run| run.standing.trouble.is_none())) {
        // It takes each link of the caller's that is not tested to be there.
        let followed =
            proof.doubts.iter().filter(|doubt| doubt.fault == Fault::NullDeref && run.standing.is_assumed());
        let present = followed.map(|doubt| Assumption {
            spot: Spot { function, point: doubt.point },
            premise: Premise::Present,
        });
        let assumptions = run.assumptions.iter().chain(&proof.assumptions).copied().chain(present).collect();
        return Ruling::Proved(Grounds { assumptions, given: proof.given.clone() });
    }
    match (proof.gap, owning.or(proof.doubts.first())) {
        (Some((point, obstacle)), _) => {
            Ruling::Troubled(Trouble::Gap(Gap { obstacle, spot: Spot { function, point } }))
        }
        (None, doubt) => Ruling::Doubted(*doubt.expect("a proof that does not hold has a gap or a doubt")),
    }
}

fn proved(assumptions: Vec<Assumption>) -> Ruling {
    Ruling::Proved(Grounds { assumptions, given: Vec::new() })
}

/// A refinement that gives up loses nothing.
fn best_proof(db: &dyn Db, function: Symbol) -> &Proof {
    let first = contract::proof(db, function);
    let refined = || contract::refined_proof(db, function).filter(|refined| refined.holds());
    if first.holds() || first.gap.is_some() { first } else { refined().unwrap_or(first) }
}

/// The run and the search from the function itself, where its contract leaves them something to find.
/// They go into each callee, so only a small function gets them.
fn alone(db: &dyn Db, function: Symbol) -> Option<&Examination> {
    let proof = best_proof(db, function);
    ((!proof.holds() || proof.is_worth_a_search) && prepass::is_small(db, function))
        .then(|| exec::examine(db, Root { function, library: true }))?
}

/// A fault that contracts take for granted or do not look for.
fn beyond_contracts(run: &Examination, function: Symbol) -> Option<Trouble> {
    let searched =
        if let Some(Trouble::Suspicion(suspicion)) = run.standing.trouble { Some(suspicion) } else { None };
    let mut own = run
        .suspicions
        .iter()
        .copied()
        .chain(searched)
        .filter(|suspicion| suspicion.spot.function == function);
    own.find(|suspicion| matches!(suspicion.fault, Fault::OutOfBounds | Fault::Cycle)).map(Trouble::Suspicion)
}
