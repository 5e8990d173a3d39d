//! Which runs on exact heaps speak for a function: the programs that reach it, and the function alone.

use rustc_hash::FxHashMap;
use std::path::Path;
use std::sync::Arc;

use crate::db::Db;
use crate::exec::{self, Entry, Examination, Root, Standing};
use crate::fault::Assumption;
use crate::ir::{self, Symbol};
use crate::prepass::{self, Key};
use crate::sets::sort;

const MOST_CALLERS: usize = 16;

/// How a function fares under one entry point.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Visits {
    pub standing: Standing,
    /// The contexts whose runs include it.
    pub entries: Vec<Arc<Entry>>,
    /// The contexts that call it from outside its own recursion.
    pub callers: Vec<Arc<Entry>>,
    /// No call of it can have gone unseen.
    pub complete: bool,
}

#[salsa::tracked(returns(deref))]
fn mains(db: &dyn Db) -> Vec<Symbol> {
    ir::project_functions(db).into_iter().filter(|function| *function.name == "main").collect()
}

/// The `main`s from which a function may be called.
pub(super) fn mains_of(db: &dyn Db, function: Symbol) -> Vec<Symbol> {
    mains(db)
        .iter()
        .copied()
        .filter(|&main| reached_from(db, Key::new(db, main)).contains(&function))
        .collect()
}

#[salsa::tracked]
fn reached_from<'db>(db: &'db dyn Db, main: Key<'db>) -> rustc_hash::FxHashSet<Symbol> {
    prepass::reachable(db, main.symbol(db))
}

fn visits(db: &dyn Db, root: Root, function: Symbol) -> Option<&Visits> {
    #[salsa::tracked]
    fn all_visits<'db>(db: &'db dyn Db, key: Key<'db>, library: bool) -> FxHashMap<Symbol, Visits> {
        let mut visits: FxHashMap<Symbol, Visits> = FxHashMap::default();
        let Some(examination) = exec::examine(db, Root { function: key.symbol(db), library }) else {
            return visits;
        };
        let complete = !examination.standing.is_partial();
        for (entry, analysis) in exec::contexts(db, &examination.entry, |_| true) {
            let mut called: Vec<Symbol> = analysis.callees.iter().map(|callee| callee.function).collect();
            sort(&mut called);
            for function in called {
                visits
                    .entry(function)
                    .or_insert_with(|| Visits { complete, ..Visits::default() })
                    .callers
                    .push(Arc::clone(entry));
            }
            for &function in &analysis.functions {
                let visits =
                    visits.entry(function).or_insert_with(|| Visits { complete, ..Visits::default() });
                visits.standing = visits.standing.and(analysis.outcome.verdict);
                visits.entries.push(Arc::clone(entry));
            }
        }
        if let Some(reached) = &examination.exhausted {
            let standing = Standing::under(&examination.assumptions);
            visits.values_mut().for_each(|visits| visits.standing = standing);
            reached.iter().for_each(|&function| {
                _ = visits.entry(function).or_insert(Visits { standing, complete, ..Visits::default() })
            });
        }
        visits
    }
    all_visits(db, Key::new(db, root.function), root.library).get(&function)
}

fn file_of(db: &dyn Db, function: Symbol) -> Option<Arc<Path>> {
    ir::function_places(db, function).map(|places| places.name.path.clone())
}

/// The runs that speak for one function.
pub(crate) struct Runs<'db> {
    /// From each `main` that calls it.
    programs: Vec<(Root, &'db Visits)>,
    /// Every call that it can get is among `programs`.
    pub closed: bool,
    pub function: Symbol,
}

impl<'db> Runs<'db> {
    pub fn of(db: &'db dyn Db, function: Symbol) -> Self {
        let seen = |root: Root| Some((root, visits(db, root, function)?));
        let mains = mains_of(db, function);
        let programs: Vec<_> =
            mains.iter().filter_map(|&main| seen(Root { function: main, library: false })).collect();
        let file = |function: Symbol| file_of(db, function);
        let private =
            || ir::function(db, function).and_then(Result::ok).is_some_and(|function| !function.exported);
        let beside_main = || mains.iter().any(|&main| main == function || file(main) == file(function));
        let in_header = || {
            file(function)
                .is_some_and(|path| !db.project().units(db).iter().any(|unit| *unit.path(db) == path))
        };
        let complete = !programs.is_empty() && programs.iter().all(|(_, visits)| visits.complete);
        let closed = mains.contains(&function)
            || complete
                && (beside_main() || in_header() || private() && Self::callers_closed(db, function, &mains));
        Self { programs, closed, function }
    }

    fn callers_closed(db: &dyn Db, function: Symbol, mains: &[Symbol]) -> bool {
        prepass::callers(db, function).iter().all(|&caller| mains.contains(&caller))
    }

    /// Its own run, if it is a `main`.
    pub(super) fn as_main(&self, db: &'db dyn Db) -> Option<&'db Examination> {
        exec::examine(db, self.programs.iter().find(|(root, _)| root.function == self.function)?.0)
    }

    /// How it and its callees fare in the programs that call it.
    pub(super) fn standing(&self) -> Option<Standing> {
        self.programs.iter().map(|(_, visits)| visits.standing).reduce(Standing::and)
    }

    /// What those programs take for granted in it and below it.
    pub(super) fn assumptions(&self, db: &'db dyn Db) -> Vec<Assumption> {
        if !self.standing().is_some_and(Standing::is_assumed) {
            return Vec::new();
        }
        let below = prepass::reachable(db, self.function);
        let all = self
            .programs
            .iter()
            .filter_map(|(root, _)| exec::examine(db, *root))
            .flat_map(|run| &run.assumptions);
        all.filter(|assumption| below.contains(&assumption.spot.function)).copied().collect()
    }

    /// `contexts`, with the nodes that callers kept to themselves put back where that can be done.
    pub fn whole_contexts(&self, db: &'db dyn Db) -> Vec<Arc<Entry>> {
        let (mut contexts, _) = self.contexts(db);
        let hides = |entry: &Arc<Entry>| {
            entry.function == self.function
                && entry.state.nodes().any(|(_, node)| matches!(node, crate::heap::Node::Withheld { .. }))
        };
        for (_, visits) in &self.programs {
            if visits.entries.iter().any(|entry| hides(entry) && contexts.contains(entry))
                && let Some(whole) = visits
                    .callers
                    .iter()
                    .map(|caller| exec::revealed(db, caller, self.function))
                    .collect::<Option<Vec<_>>>()
            {
                contexts.retain(|entry| entry.function != self.function || !visits.entries.contains(entry));
                contexts.extend(whole.concat());
            }
        }
        contexts
    }

    /// The contexts in which a caller, itself taken alone, passes one block twice.
    fn overlapping_calls(&self, db: &'db dyn Db) -> Vec<Arc<Entry>> {
        let overlaps = |entry: &&Arc<Entry>| {
            let blocks: Vec<_> = entry.state.variables.iter().filter_map(|value| value.node()).collect();
            let repeats = (1..blocks.len()).any(|at| blocks[..at].contains(&blocks[at]));
            repeats && !exec::outcome(db, entry).verdict.is_partial()
        };
        let callers = prepass::callers(db, self.function).iter().take(MOST_CALLERS);
        let runs =
            callers.filter_map(|&function| visits(db, Root { function, library: true }, self.function));
        runs.flat_map(|visits| &visits.entries).filter(overlaps).cloned().collect()
    }

    /// The contexts that hover and loop verdicts are drawn from, and whether they rest on an assumption.
    pub fn contexts(&self, db: &'db dyn Db) -> (Vec<Arc<Entry>>, bool) {
        let entries = |runs: &[(Root, &Visits)]| {
            runs.iter().flat_map(|(_, visits)| visits.entries.iter().cloned()).collect::<Vec<_>>()
        };
        let mut contexts = entries(&self.programs);
        if self.closed {
            return (contexts, false);
        }
        let trusted =
            |runs: &[(Root, &Visits)]| !runs.is_empty() && runs.iter().all(|(_, visits)| visits.complete);
        if !trusted(&self.programs) {
            contexts.retain(|entry| !exec::outcome(db, entry).failed);
            contexts.extend(Root { function: self.function, library: true }.entry(db));
            contexts.extend(self.overlapping_calls(db));
        }
        (contexts, true)
    }
}
