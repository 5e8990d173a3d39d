//! Everything that is known of one entry point. A coarse run proves most things; what it suspects
//! goes to the witness search, and what that cannot confirm to a finer run.

use std::sync::Arc;

use super::context::{self, Entry};
use super::machine::Machine;
use super::witness::{Search, Witness};
use super::{
    Assumption, Cursor, Effort, History, Mode, Notes, Path, Premise, Standing, Suspicion, Trouble, World,
    code, globals_of,
};
use crate::db::Db;
use crate::heap::Precision;
use crate::ir::Symbol;
use crate::limits::LIMITS;
use crate::prepass;
use crate::sets::sort;

/// Where a run starts: a program's `main`, or any function without a caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Root {
    pub function: Symbol,
    pub library: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Examination {
    /// The abstract run that says most.
    pub entry: Arc<Entry>,
    pub standing: Standing,
    pub witnesses: Vec<Witness>,
    /// What is neither confirmed nor ruled out.
    pub suspicions: Vec<Suspicion>,
    /// What the run takes for granted, in order.
    pub assumptions: Vec<Assumption>,
    /// If every path was run to its end: the functions on them.
    pub exhausted: Option<Vec<Symbol>>,
}

#[salsa::interned]
struct RootKey<'db> {
    #[returns(copy)]
    root: Root,
}

/// `None` if the function has no body that could be lowered.
pub(crate) fn examine(db: &dyn Db, root: Root) -> Option<&Examination> {
    #[salsa::tracked(returns(as_ref))]
    fn examination<'db>(db: &'db dyn Db, key: RootKey<'db>) -> Option<Examination> {
        key.root(db).examine(db, false)
    }
    examination(db, RootKey::new(db, root))
}

/// Whether a coarse run from `root` suspects a fault at `spot`.
pub(crate) fn suspects_alone(db: &dyn Db, root: Root, spot: crate::heap::Spot) -> bool {
    root.run(db, root.first_mode())
        .is_some_and(|run| run.suspicions.iter().any(|suspicion| suspicion.spot == spot))
}

impl Root {
    fn first_mode(self) -> Mode {
        Mode::first(if self.library { World::Open } else { World::Closed })
    }

    fn is_too_high(self, db: &dyn Db) -> bool {
        self.library && {
            let footprint = prepass::footprint(db, self.function);
            footprint.height > LIMITS.call_height || footprint.tangled
        }
    }

    fn with_machine<T>(
        self,
        db: &dyn Db,
        notes: &mut Notes,
        action: impl FnOnce(&mut Machine) -> T,
    ) -> Option<T> {
        let at = Cursor::new(code(db, self.function)?, 0);
        Some(action(&mut Machine::new(db, self.first_mode(), at, notes, None)))
    }

    pub fn entry(self, db: &dyn Db) -> Option<Arc<Entry>> {
        self.entry_in(db, self.first_mode())
    }

    fn entry_in(self, db: &dyn Db, mode: Mode) -> Option<Arc<Entry>> {
        let mut state = self
            .with_machine(db, &mut Notes::default(), |machine| {
                machine.start(globals_of(db, self.function), History::default())
            })?
            .state;
        state.canonicalise();
        Some(Entry::new(self.function, *state, mode))
    }

    /// The abstract run, and what it suspects.
    fn run(self, db: &dyn Db, mode: Mode) -> Option<Examination> {
        let entry = self.entry_in(db, mode)?;
        let outcome = context::outcome(db, &entry);
        let mut notes = Notes { below: outcome.verdict, ..Notes::default() };
        self.with_machine(db, &mut notes, |machine| {
            outcome.exits.iter().for_each(|exit| machine.exit(&Path::from(exit.clone())))
        });
        let standing = Standing::of(&notes);
        if outcome.verdict.is_suspect() && !self.is_too_high(db) {
            let contexts = context::contexts(db, &entry, |analysis| analysis.outcome.verdict.is_suspect());
            notes.suspicions.extend(contexts.iter().flat_map(|(_, analysis)| &analysis.suspicions));
            sort(&mut notes.suspicions);
        }
        Some(Examination {
            standing,
            entry,
            witnesses: Vec::new(),
            suspicions: notes.suspicions,
            assumptions: Vec::new(),
            exhausted: None,
        })
    }

    fn assumptions(self, db: &dyn Db, entry: &Arc<Entry>) -> Vec<Assumption> {
        let deep = !self.is_too_high(db);
        self.named(context::assumptions(db, entry, deep))
    }

    /// A program has no entry heap: where it has met unseen code, what it assumes is that code's doing.
    fn named(self, mut assumptions: Vec<Assumption>) -> Vec<Assumption> {
        if !self.library && assumptions.iter().any(|known| matches!(known.premise, Premise::External(_))) {
            assumptions.retain(|known| known.premise != Premise::Entry);
        }
        assumptions
    }

    /// With `snapshots`, each step of a witness keeps its heap.
    pub fn examine(self, db: &dyn Db, snapshots: bool) -> Option<Examination> {
        let mut best = self.run(db, self.first_mode())?;
        let is_clean = !best.standing.is_suspect() && !best.standing.is_partial();
        // The abstract run takes the caller's blocks to be the caller's affair; only the search knows duties.
        let has_duties = || self.library && !crate::schema::duties(db, self.function).is_empty();
        if self.is_too_high(db) || is_clean && !has_duties() {
            return Some(Examination { assumptions: self.assumptions(db, &best.entry), ..best });
        }
        let mut search =
            Search::new(db, self.function, globals_of(db, self.function), self.first_mode(), snapshots);
        let undecided = |best: &Examination, search: &Search| {
            best.standing.trouble.is_some()
                && search.exhausted().is_none()
                && !search.witnesses.iter().any(|witness| witness.suspicion.fault.blocks_proof())
        };
        search.run(self.first_mode().search_steps(db), best.targets());
        for precision in [Precision::Coarse, Precision::Fine, Precision::Loose, Precision::Counting] {
            let hopeful = match precision {
                Precision::Coarse => !self.library && best.standing.is_outgrown() && !best.is_doubted(),
                Precision::Fine => {
                    best.is_doubted()
                        && (!best.standing.has_gap() || !self.library && best.standing.is_outgrown())
                }
                Precision::Loose => !self.library && best.standing.is_outgrown(),
                Precision::Counting => !self.library && !best.standing.has_gap(),
            };
            if hopeful && undecided(&best, &search) {
                let effort = if self.library { Effort::First } else { Effort::Second };
                let other = self.run(db, Mode { precision, effort, ..self.first_mode() })?;
                best = [other, best].into_iter().min_by_key(|run| {
                    (run.standing.is_outgrown(), run.standing.trouble.is_some(), run.suspicions.len())
                })?;
            }
        }
        if undecided(&best, &search) && (best.standing.is_suspect() || best.standing.is_outgrown()) {
            search.run(Mode { effort: Effort::Second, ..self.first_mode() }.search_steps(db), best.targets());
        }
        if let Some((assumptions, reached)) = search.exhausted() {
            best.standing = Standing::under(&assumptions);
            best.assumptions = self.named(assumptions);
            best.exhausted = Some(reached);
            best.suspicions.clear();
        } else {
            best.assumptions = self.assumptions(db, &best.entry);
        }
        let found =
            search.witnesses.iter().map(|witness| witness.suspicion).find(|found| found.fault.blocks_proof());
        best.standing.trouble = best.standing.trouble.or(found.or(search.overrun).map(Trouble::Suspicion));
        best.witnesses = search.witnesses;
        best.suspicions
            .retain(|&suspicion| !best.witnesses.iter().any(|witness| witness.confirms(suspicion)));
        Some(best)
    }
}

impl Examination {
    fn is_doubted(&self) -> bool {
        self.suspicions.iter().any(|suspicion| suspicion.fault.blocks_proof())
    }

    /// What a search may stop at. A run that gave up does not know all that can go wrong.
    fn targets(&self) -> &[Suspicion] {
        if self.standing.is_partial() { &[] } else { &self.suspicions }
    }
}
