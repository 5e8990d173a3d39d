//! Of two fields that point at each other's holders, which one leads on and which one back.

use std::cmp::Reverse;

use super::Guess;
use super::clues::{Pairing, Release};
use crate::schema::flows::CellId;
use crate::schema::model::{Clue, Reason, Role};
use crate::sets::add_new;

impl Guess<'_> {
    /// The pairs that are seen most often come first.
    fn pairs(&self) -> Vec<(CellId, CellId, Pairing)> {
        let mut pairs: Vec<_> =
            self.clues.pairs.iter().map(|(&(forward, back), &pairing)| (forward, back, pairing)).collect();
        // A `void *` that points back is somebody's context.
        pairs.retain(|&(_, back, _)| {
            !self.cells.is_repeated(back)
                && self.cells.field(back).is_some_and(|field| {
                    !field.is_untyped || self.targets(back).len() == 1 && self.is_recursive(back)
                })
        });
        pairs
            .sort_by_key(|(.., pairing)| (!pairing.is_to_link, !pairing.is_directed, Reverse(pairing.count)));
        pairs
    }

    /// Pairs within one record, and links to links, whose direction does not wait for the owners.
    pub(super) fn pair_own_links(&mut self) {
        let mut pairs = self.pairs();
        pairs.retain(|&(forward, back, pairing)| {
            pairing.is_to_link || self.is_recursive(forward) && self.is_recursive(back)
        });
        let partners = |cell: CellId| {
            let mut partners = Vec::new();
            let ends = pairs.iter().flat_map(|&(forward, back, _)| [(forward, back), (back, forward)]);
            ends.filter(|(own, _)| *own == cell).for_each(|(_, other)| add_new(&mut partners, other));
            partners.len()
        };
        let mut forwards = Vec::new();
        for &(forward, back, pairing) in &pairs {
            let is_back = |cell: CellId| self.role(cell) == Role::BackLink;
            let is_right = match () {
                () if is_back(forward) != is_back(back) => is_back(back),
                () if pairing.is_directed => true,
                () if forwards.contains(&forward) != forwards.contains(&back) => forwards.contains(&forward),
                () => {
                    (Reverse(partners(forward)), self.leads_on(forward))
                        > (Reverse(partners(back)), self.leads_on(back))
                }
            };
            if is_right && !is_back(forward) && !forwards.contains(&back) && self.may_invert(forward, back) {
                forwards.push(forward);
                self.invert(forward, back, pairing);
            }
        }
    }

    /// Children that change places with each other have the same parent link.
    pub(super) fn pair_mates(&mut self) {
        for back in self
            .slots()
            .filter(|&back| self.role(back) == Role::BackLink && self.is_recursive(back))
            .collect::<Vec<_>>()
        {
            let mates =
                self.schema.slot(back).of.iter().flat_map(|&link| &self.clues.of(link).mates).copied();
            let is_twin = |&mate: &CellId| {
                self.is_link(mate)
                    && self.cells.holder(mate) == self.cells.holder(back)
                    && !self.is_inverted(mate)
                    && self.schema.slot(back).of.iter().all(|&link| {
                        self.clues.of(mate).mates.contains(&link) && !self.roots.contains(&(link, mate))
                    })
            };
            for mate in mates.filter(is_twin).collect::<Vec<_>>() {
                add_new(&mut self.slot_mut(back).of, mate);
            }
        }
    }

    /// A destructor that descends along both shows that neither leads back.
    fn may_invert(&self, forward: CellId, back: CellId) -> bool {
        let clues = self.clues.of(back);
        !(clues.release >= Release::WithHolder
            && clues.mates.contains(&forward)
            && self.clues.pairs[&(forward, back)].count == 1)
    }

    /// Where the two are alike, the way on is the one that the destructor and most walks take.
    fn leads_on(&self, link: CellId) -> impl Ord + use<> {
        let starts = |root: &CellId| !self.is_recursive(*root) && self.clues.of(*root).starts.contains(&link);
        let heads = |root: &CellId| !self.is_recursive(*root) && self.clues.of(*root).heads.contains(&link);
        let clues = self.clues.of(link);
        let is_destroyed =
            self.slots().filter(starts).any(|root| self.clues.of(root).release >= Release::WithHolder);
        let is_held = self.slots().any(|root| starts(&root) || heads(&root));
        (clues.release >= Release::WithHolder, is_destroyed, is_held, clues.walks, clues.loads, Reverse(link))
    }

    fn invert(&mut self, forward: CellId, back: CellId, pairing: Pairing) {
        let slot = self.slot_mut(back);
        slot.role = Role::BackLink;
        if pairing.is_to_link {
            (slot.is_to_link, slot.is_array, slot.targets) = (true, false, Vec::new());
        }
        add_new(&mut slot.of, forward);
        let (code, item) = pairing.place;
        self.clues.slots[back.index()].places.push(Clue { reason: Reason::Inverts, code, item });
        self.clues.slots[forward.index()].places.push(Clue { reason: Reason::Inverted, code, item });
    }

    /// What points back at an owner's holder is its back link.
    pub(super) fn pair_with_owners(&mut self) {
        for (forward, back, pairing) in self.pairs() {
            let is_reversed = !pairing.is_directed
                && self.role(forward) == Role::Unknown
                && self.cells.field(forward).is_some_and(|field| field.pointee.is_some());
            let (forward, back) = if is_reversed { (back, forward) } else { (forward, back) };
            if self.role(forward) == Role::Owns && matches!(self.role(back), Role::Unknown | Role::BackLink) {
                self.invert(forward, back, pairing);
            }
        }
    }

    pub(super) fn is_inverted(&self, cell: CellId) -> bool {
        self.schema.slots.iter().any(|slot| slot.role == Role::BackLink && slot.of.contains(&cell))
    }
}
