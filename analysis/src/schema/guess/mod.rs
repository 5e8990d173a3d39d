//! The strongest roles that the evidence allows.
//!
//! Each step settles one role and leaves it alone afterwards. Back links and shortcuts go first,
//! because they get the same values as the owners do.

mod activity;
mod back_links;
mod clues;
mod numbers;
mod owners;
mod structures;
mod targets;

use clues::Clues;

use super::flows::{CellId, Cells, Flows, RecordId, typed};
use super::model::{Reason, Record, Role, Schema, Slot};

use crate::sets::add_new;

struct Guess<'a> {
    flows: &'a Flows,
    cells: &'a Cells,
    clues: Clues,
    schema: Schema,
    /// Each root, with a link of the structure that it holds.
    roots: Vec<(CellId, CellId)>,
}

pub(super) fn guess(flows: &Flows, cancel: &dyn Fn()) -> Schema {
    let activities = activity::activities(flows, cancel);
    let schema = Schema {
        slots: vec![Slot::default(); flows.cells.len()],
        records: flows.cells.records().map(|_| Record::default()).collect(),
        ..Schema::default()
    };
    let mut guess = Guess {
        flows,
        cells: &flows.cells,
        clues: Clues::gather(flows, &activities),
        schema,
        roots: Vec::new(),
    };
    guess.find_targets();
    guess.read_numbers(&activities);
    guess.find_frees(&activities);
    guess.find_heads();
    guess.pair_own_links();
    guess.find_links();
    guess.find_ends();
    guess.find_roots();
    guess.find_only_roots();
    guess.pair_with_owners();
    guess.find_released();
    guess.pair_with_owners();
    guess.find_sole_holders();
    guess.pair_mates();
    guess.settle_the_rest();
    guess.group_links();
    guess.cite();
    guess.schema.back_links = guess.slots().filter(|&cell| guess.role(cell) == Role::BackLink).collect();
    guess.schema
}

impl Guess<'_> {
    fn slots(&self) -> impl Iterator<Item = CellId> {
        self.cells.ids().filter(|&cell| self.cells.is_slot(cell))
    }

    /// The slots that have no role yet.
    fn open_slots(&self) -> Vec<CellId> {
        self.slots().filter(|&cell| self.role(cell) == Role::Unknown).collect()
    }

    fn role(&self, cell: CellId) -> Role {
        self.schema.slot(cell).role
    }

    fn slot_mut(&mut self, cell: CellId) -> &mut Slot {
        &mut self.schema.slots[cell.index()]
    }

    fn targets(&self, cell: CellId) -> &[RecordId] {
        &self.schema.slot(cell).targets
    }

    fn share_a_target(&self, left: CellId, right: CellId) -> bool {
        self.targets(left).iter().any(|target| self.targets(right).contains(target))
    }

    /// Whether it leads from a record to another of its type.
    fn is_recursive(&self, cell: CellId) -> bool {
        self.cells.holder(cell).is_some_and(|holder| {
            let starts = |&target: &RecordId| {
                self.schema.record(target).variants.iter().any(|(variant, _)| *variant == holder)
            };
            self.targets(cell).contains(&holder)
                || self.targets(cell).iter().any(starts) && !self.has_own_links(self.targets(cell)[0])
        })
    }

    fn has_own_links(&self, record: RecordId) -> bool {
        super::evidence::is_linked(self.cells.record(record))
    }

    /// Whether it is known to lead to more of a structure.
    fn is_link(&self, cell: CellId) -> bool {
        self.schema.slot(cell).holds() && self.is_recursive(cell)
    }

    fn find_frees(&mut self, activities: &[activity::Activity]) {
        for ((code, body), activity) in self.flows.each_body().zip(activities) {
            for &(root, call, _) in activity.freed.iter().filter(|(.., is_plain)| *is_plain) {
                let passed = body.evidence().calls[call as usize]
                    .args
                    .iter()
                    .flatten()
                    .filter(|&&arg| activity.roots(arg).contains(&root));
                for record in passed.flat_map(|&arg| typed(body.local(arg))) {
                    add_new(&mut self.schema.records[record.index()].frees, (code, call));
                }
            }
        }
    }

    /// Keeps the clues that speak for each slot's role.
    fn cite(&mut self) {
        use Reason::*;
        for homes in self.clues.births.iter().filter(|birth| birth.is_new).map(|birth| &birth.homes) {
            for (home, &rival) in homes.iter().flat_map(|home| homes.iter().map(move |rival| (home, rival))) {
                add_new(&mut self.schema.slots[home.index()].rivals, rival);
            }
        }
        for (slot, clues) in self.schema.slots.iter_mut().zip(&self.clues.slots) {
            let telling: &[Reason] = match slot.role {
                Role::Owns | Role::Counted => {
                    &[ReleasedWithHolder, Released, GetsNew, Inserted, Inverted, Shares, Walked, GetsCallers]
                }
                Role::BackLink => &[Inverts],
                Role::Shortcut => &[FollowsEnd, Copies, GetsNew, GetsCallers, GetsOther],
                Role::Borrowed | Role::Unknown => &[GetsCallers, Copies, GetsOther, GetsNew],
            };
            slot.released_in = clues.released_in.iter().copied().collect::<Option<_>>().unwrap_or_default();
            slot.release = clues
                .places
                .iter()
                .copied()
                .find(|clue| matches!(clue.reason, Released | ReleasedWithHolder));
            let is_repeat = |reason: Reason| {
                reason == Released && clues.places.iter().any(|clue| clue.reason == ReleasedWithHolder)
            };
            let found = telling.iter().filter(|&&reason| !is_repeat(reason));
            slot.clues = found
                .filter_map(|&reason| clues.places.iter().find(|clue| clue.reason == reason))
                .take(3)
                .copied()
                .collect();
        }
    }
}
