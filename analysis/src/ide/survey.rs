//! How some functions of a file stand, from all the runs that speak for them, and what those found.

use std::panic::AssertUnwindSafe;
use std::path::Path;

use rustc_hash::FxHashSet;

use super::api::Finding;
use super::evidence::{Evidence, Visits, mains_of, visits};
use super::findings;
use crate::db::Db;
use crate::exec::{self, Examination, Root, Standing, Trouble};
use crate::fault::Premise;
use crate::ir::{self, Definition, Symbol};
use crate::prepass;

/// A finding, with the run and the witness that it came from.
pub(super) struct Sourced {
    pub finding: Finding,
    pub witness: Option<(Root, usize)>,
}

#[derive(Default)]
pub(super) struct Survey {
    /// For each function; an error is the message of a panic.
    pub standings: Vec<Result<Standing, String>>,
    pub found: Vec<Sourced>,
    /// Functions with a path to a fault that is not their caller's doing.
    pub faulty: FxHashSet<Symbol>,
}

impl Survey {
    pub fn and(mut self, next: Self) -> Self {
        self.standings.extend(next.standings);
        self.found.extend(next.found);
        self.faulty.extend(next.faulty);
        self
    }
}

pub(super) fn survey(db: &dyn Db, path: &Path, definitions: &[Definition]) -> Survey {
    let mut file = File { db, path, roots: FxHashSet::default(), survey: Survey::default() };
    let standings = definitions.iter().map(|definition| contained(|| file.standing(definition))).collect();
    Survey { standings, ..file.survey }
}

/// Runs `analyse`; a panic in it gives its message, and costs nothing else.
pub(super) fn contained<T>(analyse: impl FnOnce() -> T) -> Result<T, String> {
    std::panic::catch_unwind(AssertUnwindSafe(analyse)).map_err(|payload| {
        if payload
            .downcast_ref::<salsa::Cancelled>()
            .is_some_and(|why| !matches!(why, salsa::Cancelled::PropagatedPanic))
        {
            std::panic::resume_unwind(payload);
        }
        let text =
            payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref::<&str>().copied());
        text.unwrap_or("no message").to_owned()
    })
}

struct File<'a> {
    db: &'a dyn Db,
    path: &'a Path,
    roots: FxHashSet<Root>,
    survey: Survey,
}

impl File<'_> {
    fn standing(&mut self, definition: &Definition) -> Standing {
        let (db, function) = (self.db, definition.symbol);
        if definition.error.is_some() {
            return Standing::default();
        }
        mains_of(db, function)
            .into_iter()
            .for_each(|main| self.gather(Root { function: main, library: false }, true));
        let evidence = Evidence::of(db, function);
        let joined =
            |runs: &[(Root, &Visits)]| runs.iter().map(|(_, visits)| visits.standing).reduce(Standing::and);
        if let Some((root, _)) = evidence.programs.iter().find(|(root, _)| root.function == function) {
            return exec::examine(db, *root).map(|examination| examination.standing).unwrap_or_default();
        }
        let real = joined(&evidence.programs);
        let Some(alone) = evidence.alone(db) else { return real.unwrap_or_default() };
        // What a private function gets is decided by its callers, which are examined too.
        let private = exec::code(db, function).is_some_and(|(code, _)| !code.exported)
            && !prepass::callers(db, function).is_empty();
        // A program that was followed to its end has shown all that its own functions get.
        let followed = |&main: &Symbol| {
            exec::examine(db, Root { function: main, library: false })
                .is_some_and(|run| !run.standing.has_gap())
        };
        let mains = mains_of(db, function);
        if !private || mains.is_empty() || !mains.iter().all(followed) {
            self.gather(Root { function, library: true }, !private);
        }
        let proves = |runs: &[(Root, &Visits)]| {
            joined(runs).filter(|standing| {
                standing.trouble.is_none() && runs.iter().all(|(_, visits)| visits.complete)
            })
        };
        let doubted = real.filter(|standing| matches!(standing.trouble, Some(Trouble::Suspicion(_))));
        let fallback = || proves(&evidence.programs).map(|standing| standing.assuming(Premise::Entry));
        let takes_pointers = exec::code(db, function).is_some_and(|(code, _)| {
            (0..code.params).any(|param| code.is_pointer(ir::Operand::Local(ir::LocalId(param))))
        });
        let alone = if takes_pointers { alone.standing.assuming(Premise::Entry) } else { alone.standing };
        let by_callers = || private.then(|| self.standing_under_callers(function)).flatten();
        doubted
            .or(Some(alone).filter(|alone| alone.trouble.is_none()))
            .or_else(fallback)
            .or_else(by_callers)
            .unwrap_or(alone)
    }

    /// A private function is safe if it is so in every run of the exported functions above it.
    fn standing_under_callers(&self, function: Symbol) -> Option<Standing> {
        let (mut above, mut next) = (vec![function], 0);
        let mut standing = None;
        while let Some(&caller) = above.get(next).filter(|_| above.len() < 64) {
            next += 1;
            if exec::code(self.db, caller)?.0.exported {
                let root = Root { function: caller, library: true };
                (!exec::examine(self.db, root)?.standing.is_partial()).then_some(())?;
                let own = visits(self.db, root, function).map(|visits| visits.standing);
                standing = standing.into_iter().chain(own).reduce(Standing::and);
            } else {
                let callers = prepass::callers(self.db, caller);
                let new: Vec<Symbol> =
                    callers.iter().copied().filter(|caller| !above.contains(caller)).collect();
                above.extend(new);
            }
        }
        standing
            .filter(|standing| standing.trouble.is_none() && next == above.len())
            .map(|standing| standing.assuming(Premise::Entry))
    }

    /// Takes the findings of a run that lie in this file. Unless `trusted`, only those that no argument can prevent.
    fn gather(&mut self, root: Root, trusted: bool) {
        if !self.roots.insert(root) {
            return;
        }
        let Some(Examination { witnesses, suspicions, .. }) = exec::examine(self.db, root) else { return };
        for (at, witness) in
            witnesses.iter().enumerate().filter(|(_, witness)| trusted || !witness.needs_arguments)
        {
            let Some(finding) = findings::definite(self.db, witness) else { continue };
            if witness.suspicion.fault.blocks_proof() {
                let stack = witness.stack.iter().chain([&witness.suspicion.spot]);
                self.survey
                    .faulty
                    .extend(stack.take(findings::depth_of(self.db, witness) + 1).map(|spot| spot.function));
            }
            self.survey.found.extend(
                (*finding.span.path == *self.path).then_some(Sourced { finding, witness: Some((root, at)) }),
            );
        }
        let hard = suspicions
            .iter()
            .filter(|suspicion| suspicion.fault.blocks_proof() && witnesses.is_empty() && trusted);
        let possible = hard
            .filter_map(|&suspicion| findings::possible(self.db, suspicion))
            .filter(|finding| *finding.span.path == *self.path);
        self.survey.found.extend(possible.map(|finding| Sourced { finding, witness: None }));
    }
}
