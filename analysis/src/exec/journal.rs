//! Where a step reports to. In an abstract run a fault is a suspicion; in an exact run it keeps its path.

use super::{Assumption, Fault, Gap, Mode, Notes, Obstacle, Path, Premise, Suspicion};
use crate::db::Db;
use crate::heap::{Lin, NodeId, Spot};
use crate::ir::Member;
use crate::schema::Duty;
use crate::sets::add_new;
use crate::trace::trace;

/// A fault in an exact run.
pub(super) struct Faulted {
    pub suspicion: Suspicion,
    pub path: Path,
    /// The blocks that it is about.
    pub blocks: Vec<NodeId>,
    /// For a cycle: its links.
    pub cells: Vec<(NodeId, i64)>,
}

/// What only an exact run keeps.
#[derive(Default)]
pub(super) struct Exact {
    pub faulted: Vec<Faulted>,
    /// Some paths were left out, so that running out of them proves nothing.
    pub pruned: bool,
    /// Of the entry point.
    pub duties: Vec<(Member, Duty)>,
    /// The block of `argv`, and `argc`.
    pub command_line: Option<(NodeId, Lin)>,
}

pub(super) struct Journal<'a, 'db> {
    pub db: &'db dyn Db,
    pub mode: Mode,
    spot: Spot,
    notes: &'a mut Notes,
    exact: Option<&'a mut Exact>,
}

impl<'a, 'db> Journal<'a, 'db> {
    pub fn new(
        db: &'db dyn Db,
        mode: Mode,
        spot: Spot,
        notes: &'a mut Notes,
        exact: Option<&'a mut Exact>,
    ) -> Self {
        Self { db, mode, spot, notes, exact }
    }

    pub fn exact(&mut self) -> Option<&mut Exact> {
        self.exact.as_deref_mut()
    }

    pub fn fault(&mut self, path: &Path, fault: Fault, blocks: &[NodeId]) {
        trace(self.spot.function, || format!("  ! {fault:?}"));
        let suspicion = Suspicion { spot: self.spot, fault };
        match &mut self.exact {
            Some(exact) => exact.faulted.push(Faulted {
                suspicion,
                path: path.clone(),
                blocks: blocks.to_vec(),
                cells: Vec::new(),
            }),
            None => add_new(&mut self.notes.suspicions, suspicion),
        }
    }

    pub fn gap(&mut self, obstacle: Obstacle) {
        trace(self.spot.function, || format!("  ! {obstacle:?}"));
        add_new(&mut self.notes.gaps, Gap { obstacle, spot: self.spot });
        self.prune();
    }

    /// Notes an assumption. That of the entry heap is noted once for a function, where it is first needed.
    pub fn rely_on(&mut self, premise: Premise) {
        let spot = self.spot;
        let covers = |known: &Assumption| {
            known.premise == premise
                && (known.spot == spot || premise == Premise::Entry && known.spot.function == spot.function)
        };
        if !self.notes.assumptions.iter().any(covers) {
            self.notes.assumptions.push(Assumption { spot, premise });
        }
    }

    /// An exact run leaves some paths out.
    pub fn prune(&mut self) {
        self.exact.iter_mut().for_each(|exact| exact.pruned = true);
    }

    pub fn lose_track(&mut self) {
        self.notes.lose_track();
    }

    pub fn conflict(&mut self, conflict: super::Conflict) {
        add_new(&mut self.notes.conflicts, conflict);
    }

    pub fn effect(&mut self, effect: super::Effect) {
        add_new(&mut self.notes.effects, effect);
    }

    /// Input, output, or the state of unseen code, in a few words.
    pub fn hidden(&mut self, what: &'static str) {
        if self.mode.is_marking() {
            self.effect(super::Effect::Hidden { what, spot: self.spot });
        }
    }
}
