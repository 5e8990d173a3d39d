//! The verdicts and findings of a file.

use std::panic::AssertUnwindSafe;
use std::path::Path;

use rustc_hash::FxHashSet;

use super::api::{Code, FileReport, Finding, FunctionReport, Note, Verdict};
use super::evidence::{Evidence, mains_of};
use super::words::place_of;
use super::{findings, marks, sites};
use crate::db::Db;
use crate::exec::{self, Examination, Gap, Obstacle, Root, Standing, Trouble};
use crate::ir::{self, Definition, Symbol};
use crate::{prepass, source};

/// A finding, with the run and the witness that it came from.
pub(super) struct Sourced {
    pub finding: Finding,
    pub witness: Option<(Root, usize)>,
}

pub(super) fn report(db: &dyn Db, path: &Path) -> FileReport {
    let (functions, found) = examine_file(db, path);
    let notes: Vec<Note> =
        ir::problems(db, path).into_iter().map(|(span, message)| Note { span, message }).collect();
    let findings: Vec<Finding> = found.into_iter().map(|sourced| sourced.finding).collect();
    let faulty = |finding: &Finding| {
        finding.definite && !matches!(finding.code, Code::NotParallel | Code::UncheckedAlloc)
    };
    let mains: Vec<&FunctionReport> = functions.iter().filter(|function| function.name == "main").collect();
    let deciding = if mains.is_empty() { functions.iter().collect() } else { mains };
    let verdict = if findings.iter().any(faulty)
        || deciding.iter().any(|function| function.verdict == Verdict::Unsafe)
    {
        Verdict::Unsafe
    } else if notes.is_empty() && deciding.iter().all(|function| function.verdict == Verdict::Safe) {
        Verdict::Safe
    } else {
        Verdict::Unknown
    };
    FileReport { verdict, findings, functions, notes }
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

pub(super) fn examine_file(db: &dyn Db, path: &Path) -> (Vec<FunctionReport>, Vec<Sourced>) {
    let mut file =
        File { db, path, roots: FxHashSet::default(), found: Vec::new(), faulty: FxHashSet::default() };
    let definitions = ir::definitions(db, path);
    let standings: Vec<_> =
        definitions.iter().map(|definition| contained(|| file.standing(definition))).collect();
    let text = source::text(db, path).unwrap_or_default();
    if let Ok(stale) = contained(|| sites::stale_marks(db, path, &text, &definitions)) {
        file.found.extend(stale.into_iter().map(|finding| Sourced { finding, witness: None }));
    }
    let key =
        |sourced: &Sourced| (sourced.finding.span.start, sourced.finding.code, !sourced.finding.definite);
    file.found.sort_by_key(|sourced| {
        (key(sourced), sourced.witness.is_none_or(|(root, _)| root.library), sourced.finding.trace.len())
    });
    file.found.dedup_by_key(|sourced| (sourced.finding.span.start, sourced.finding.code));
    file.found.retain(|sourced| !marks::ignored(&text, sourced.finding.span.start, sourced.finding.code));
    let functions = definitions
        .iter()
        .zip(standings)
        .map(|(definition, standing)| file.function(definition, standing))
        .collect();
    (functions, file.found)
}

struct File<'a> {
    db: &'a dyn Db,
    path: &'a Path,
    roots: FxHashSet<Root>,
    found: Vec<Sourced>,
    /// Functions with a path to a fault that is not their caller's doing.
    faulty: FxHashSet<Symbol>,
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
        let joined = |runs: &[(Root, &super::evidence::Visits)]| {
            runs.iter().map(|(_, visits)| visits.standing).reduce(Standing::and)
        };
        if let Some((root, _)) = evidence.programs.iter().find(|(root, _)| root.function == function) {
            return exec::examine(db, *root).map(|examination| examination.standing).unwrap_or_default();
        }
        let real = joined(&evidence.programs);
        let Some(alone) = evidence.alone(db) else { return real.unwrap_or_default() };
        evidence.clients.iter().for_each(|(root, _)| self.gather(*root, true));
        // What a private function gets is decided by its callers, which are examined too.
        let private = exec::code(db, function).is_some_and(|(code, _)| !code.exported)
            && !prepass::callers(db, function).is_empty();
        // A program that was followed to its end has shown all that its own functions get.
        let followed = |&main: &Symbol| {
            exec::examine(db, Root { function: main, library: false })
                .is_some_and(|run| !run.standing.has_gap)
        };
        let mains = mains_of(db, function);
        if !private || mains.is_empty() || !mains.iter().all(followed) {
            self.gather(Root { function, library: true }, !private);
        }
        let proves = |runs: &[(Root, &super::evidence::Visits)]| {
            joined(runs).filter(|standing| {
                standing.trouble.is_none() && runs.iter().all(|(_, visits)| visits.complete)
            })
        };
        let doubted = real.filter(|standing| matches!(standing.trouble, Some(Trouble::Suspicion(_))));
        let fallback = || {
            proves(&evidence.programs)
                .or(proves(&evidence.clients))
                .map(|standing| Standing { assumed: true, ..standing })
        };
        let takes_pointers = exec::code(db, function).is_some_and(|(code, _)| {
            (0..code.params).any(|param| code.is_pointer(ir::Operand::Local(ir::LocalId(param))))
        });
        let alone = Standing { assumed: alone.standing.assumed || takes_pointers, ..alone.standing };
        let by_callers = || private.then(|| self.standing_under_callers(function)).flatten();
        // Alone, a function may drop what it was given, as its caller could still hold it. What the
        // type's own functions build says whether anything does.
        let leaking = joined(&evidence.clients)
            .and_then(|standing| standing.leak)
            .map(|leak| Standing { trouble: Some(Trouble::Suspicion(leak)), ..alone });
        doubted
            .or(leaking)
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
                (!exec::examine(self.db, root)?.standing.partial).then_some(())?;
                let own = super::evidence::visits(self.db, root, function).map(|visits| visits.standing);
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
            .map(|standing| Standing { assumed: true, ..standing })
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
                self.faulty
                    .extend(stack.take(findings::depth_of(self.db, witness) + 1).map(|spot| spot.function));
            }
            self.found.extend(
                (*finding.span.path == *self.path).then_some(Sourced { finding, witness: Some((root, at)) }),
            );
        }
        let hard = suspicions.iter().filter(|suspicion| {
            suspicion.fault.blocks_proof()
                && witnesses.is_empty()
                && trusted
                && !exec::is_client(root.function)
        });
        let possible = hard
            .filter_map(|&suspicion| findings::possible(self.db, suspicion))
            .filter(|finding| *finding.span.path == *self.path);
        self.found.extend(possible.map(|finding| Sourced { finding, witness: None }));
    }

    fn function(&self, definition: &Definition, standing: Result<Standing, String>) -> FunctionReport {
        let note = |span: &source::Span, message: String| Note { span: span.clone(), message };
        let reason = match (&definition.error, &standing) {
            (Some((span, message)), _) => Some(note(span, message.clone())),
            (_, Err(panic)) => Some(note(
                &definition.name,
                format!("unsupported: heapshape failed on this function ({panic})"),
            )),
            (_, Ok(standing)) => standing.trouble.map(|trouble| {
                let (spot, message) = explain(self.db, trouble, definition.symbol);
                note(&place_of(self.db, spot).map_or(definition.name.clone(), |place| place.span), message)
            }),
        };
        let verdict = match reason {
            _ if self.faulty.contains(&definition.symbol) => Verdict::Unsafe,
            Some(_) => Verdict::Unknown,
            None => Verdict::Safe,
        };
        FunctionReport {
            name: definition.symbol.name.to_string(),
            span: definition.name.clone(),
            verdict,
            assumed: verdict == Verdict::Safe && standing.is_ok_and(|standing| standing.assumed),
            reason: reason.filter(|_| verdict == Verdict::Unknown),
        }
    }
}

/// Why there is no proof, as seen from `function`.
pub(super) fn explain(db: &dyn Db, trouble: Trouble, function: Symbol) -> (crate::heap::Spot, String) {
    let (spot, message) = match trouble {
        Trouble::Suspicion(suspicion) => (
            suspicion.spot,
            format!(
                "imprecise: not ruled out that {}",
                findings::message(db, suspicion, None).replace(" here", "")
            ),
        ),
        Trouble::Gap(Gap { obstacle, spot }) => (
            spot,
            match obstacle {
                Obstacle::Unreadable(callee) => {
                    let why = ir::function(db, callee).and_then(Result::err);
                    let kind = if why.is_some_and(|why| why.starts_with("syntax")) {
                        "syntax"
                    } else {
                        "unsupported"
                    };
                    format!("{kind}: `{}` is called, and could not be read", callee.name)
                }
                Obstacle::Unsupported(what) => format!("unsupported: {what}"),
                Obstacle::Budget => "budget: the analysis ran out of steps".to_owned(),
                Obstacle::Imprecise(why) => format!("imprecise: {why}"),
                Obstacle::External(Some(callee)) => {
                    format!("external: what `{}` does with pointers is not known", callee.name)
                }
                Obstacle::External(None) => "external: pointers are passed to an unknown function".to_owned(),
            },
        ),
    };
    (
        spot,
        if spot.function == function { message } else { format!("{message} (in `{}`)", spot.function.name) },
    )
}
