//! The queries of the abstract run: the table of entries and exits of Guo, section 5.1.
//!
//! `analysis` runs a function from one entry state. Callers read only its `outcome`, so an edit that
//! leaves a function's exits as they were goes no further.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::recursion::Solver;
use super::{Assumption, Mode, Standing, Suspicion};
use super::{Conflict, Effect};
use crate::db::Db;
use crate::heap::State;
use crate::ir::Symbol;

/// A function with the part of the heap that it can reach, folded and canonical.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    hash: u64,
    pub function: Symbol,
    pub mode: Mode,
    /// Its variables are the arguments.
    pub state: State,
}

impl Entry {
    pub fn new(function: Symbol, state: State, mode: Mode) -> Arc<Self> {
        let mut hasher = rustc_hash::FxHasher::default();
        (function, mode, &state).hash(&mut hasher);
        Arc::new(Self { hash: hasher.finish(), function, mode, state })
    }
}

impl Hash for Entry {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.hash);
    }
}

/// What a call comes to, its own calls included.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Outcome {
    /// The only variable of each is the result.
    pub exits: Vec<State>,
    /// A cutpoint that must not be withheld; nothing else here is valid then.
    pub needs: Option<usize>,
    /// The analysis gave up, so the exits are not known.
    pub failed: bool,
    pub verdict: Standing,
    pub conflicts: Vec<Conflict>,
    pub effects: Vec<Effect>,
    /// In steps, rounded down so that most edits leave it as it was.
    pub cost: u64,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Analysis {
    pub outcome: Arc<Outcome>,
    /// The function itself and those that it is recursive with.
    pub functions: Vec<Symbol>,
    pub suspicions: Vec<Suspicion>,
    pub assumptions: Vec<Assumption>,
    pub callees: Vec<Arc<Entry>>,
}

#[salsa::interned]
struct Context<'db> {
    entry: Arc<Entry>,
}

#[salsa::tracked]
fn context_analysis<'db>(db: &'db dyn Db, context: Context<'db>) -> Analysis {
    Solver::new(db, context.entry(db).function, context.entry(db).mode).solve(context.entry(db))
}

#[salsa::tracked]
fn context_outcome<'db>(db: &'db dyn Db, context: Context<'db>) -> Arc<Outcome> {
    Arc::clone(&context_analysis(db, context).outcome)
}

pub(crate) fn analysis<'db>(db: &'db dyn Db, entry: &Arc<Entry>) -> &'db Analysis {
    context_analysis(db, Context::new(db, Arc::clone(entry)))
}

pub(crate) fn outcome<'db>(db: &'db dyn Db, entry: &Arc<Entry>) -> &'db Arc<Outcome> {
    context_outcome(db, Context::new(db, Arc::clone(entry)))
}

/// The exits of a context. Their variables are the arguments as they were passed, then the result.
pub(crate) fn exits_with_arguments(db: &dyn Db, entry: &Entry) -> Vec<State> {
    let mut state = entry.state.clone();
    state.held.extend(
        entry
            .state
            .variables
            .iter()
            .map(|&value| if value.is_address() { value } else { crate::heap::Value::Data }),
    );
    let mut exits = outcome(db, &Entry::new(entry.function, state, entry.mode)).exits.clone();
    for exit in &mut exits {
        let arguments = exit.held.split_off(entry.state.held.len());
        exit.variables.splice(..0, arguments);
    }
    exits
}

/// The assumptions of a context, in order; if `deep`, also those of all contexts below it.
pub(super) fn assumptions(db: &dyn Db, entry: &Arc<Entry>, deep: bool) -> Vec<Assumption> {
    if !outcome(db, entry).verdict.is_assumed() {
        return Vec::new();
    }
    let contexts = contexts(db, entry, |analysis| deep && analysis.outcome.verdict.is_assumed());
    let mut all = contexts.iter().flat_map(|(_, analysis)| &analysis.assumptions).copied().collect();
    crate::sets::sort(&mut all);
    all
}

/// Every context below `root` that `descend` leads to, each once.
pub(crate) fn contexts<'db>(
    db: &'db dyn Db,
    root: &'db Arc<Entry>,
    descend: impl Fn(&Analysis) -> bool,
) -> Vec<(&'db Arc<Entry>, &'db Analysis)> {
    let mut seen = rustc_hash::FxHashSet::from_iter([root]);
    let mut found = vec![(root, analysis(db, root))];
    let mut next = 0;
    while let Some(&(_, known)) = found.get(next) {
        let new = known.callees.iter().filter(|callee| descend(known) && seen.insert(callee));
        found.extend(new.map(|callee| (callee, analysis(db, callee))));
        next += 1;
    }
    found
}
