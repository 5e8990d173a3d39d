//! Which slots own what they point at, which only lead into it, and which borrow.

use super::Guess;
use super::clues::{Birth, Release};
use crate::schema::flows::{Cell, CellId, Origin, RecordId, addressed, loaded};
use crate::schema::model::{Reason, Role};
use crate::sets::add_new;

impl Guess<'_> {
    fn own(&mut self, cell: CellId) {
        let is_counted = self.clues.of(cell).release > Release::Never
            && self.targets(cell).iter().any(|&target| self.is_counted(target));
        let is_chain = self.is_recursive(cell)
            && (self.clues.of(cell).chains || self.clues.of(cell).conses || self.is_inverted(cell));
        let is_root = self.roots.iter().any(|(root, _)| *root == cell);
        self.slot_mut(cell).role =
            if is_counted && !is_chain && !is_root { Role::Counted } else { Role::Owns };
    }

    fn is_counted(&self, record: RecordId) -> bool {
        let first =
            self.cells.record(record).fields.first().and_then(|field| self.cells.record_id(field.part?.0));
        self.schema.record(record).count.is_some() || first.is_some_and(|first| self.is_counted(first))
    }

    /// Slots that lead to more nodes of their own record.
    pub(super) fn find_links(&mut self) {
        for cell in self.open_slots().into_iter().filter(|&cell| self.is_recursive(cell)).collect::<Vec<_>>()
        {
            let clues = self.clues.of(cell);
            let is_built =
                clues.chains || clues.conses && self.strangers(cell) == 0 || self.is_inverted(cell);
            // A `void *` is a link only if it is declared for nothing else.
            let is_payload =
                self.cells.field(cell).is_some_and(|field| field.pointee.is_none() && field.repeat.is_none())
                    && self.flows.contents(cell).contains(&Origin::Outside);
            if (is_built || clues.release >= Release::WithHolder) && !is_payload {
                self.own(cell);
            }
        }
    }

    /// The slots beside this one: in its record, or among the globals.
    fn siblings(&self, cell: CellId) -> impl Iterator<Item = CellId> {
        self.slots()
            .filter(move |&other| other != cell && self.cells.holder(other) == self.cells.holder(cell))
    }

    /// Slots that keep the last node of a chain, or the address of its link.
    pub(super) fn find_ends(&mut self) {
        for cell in self.slots().filter(|&cell| self.role(cell) != Role::BackLink).collect::<Vec<_>>() {
            let clues = self.clues.of(cell);
            let is_to_link = self.schema.slot(cell).is_to_link;
            let addresses =
                addressed(self.flows.contents(cell)).filter(|_| is_to_link && clues.is_stored_through);
            let Some(link) = clues
                .ends
                .iter()
                .copied()
                .chain(addresses)
                .find(|&link| self.is_link(link) && !clues.heads.contains(&link))
            else {
                continue;
            };
            let first = self
                .siblings(cell)
                .filter(|&other| other != link && self.share_a_target(other, link))
                .filter(|&other| {
                    self.role(other) != Role::BackLink
                        && (self.is_link(other) || self.gets_nodes(other))
                        && !self.clues.of(other).ends.contains(&link)
                        && self.get_the_same(other, link, cell)
                });
            let first = first.max_by_key(|&other| {
                (
                    self.clues.of(other).heads.contains(&link),
                    self.clues.of(other).starts.contains(&link),
                    !self.cells.is_repeated(other),
                    self.clues.of(other).release,
                )
            });
            if let Some(first) = first {
                add_new(&mut self.roots, (first, link));
                let slot = self.slot_mut(cell);
                (slot.role, slot.of, slot.is_last) = (Role::Shortcut, vec![first], true);
            }
        }
    }

    /// A cursor only ever gets copies; what holds a structure gets its first node too.
    fn gets_nodes(&self, cell: CellId) -> bool {
        let clues = self.clues.of(cell);
        clues.release == Release::InDestructor
            || clues
                .places
                .iter()
                .any(|clue| matches!(clue.reason, Reason::GetsNew | Reason::GetsCallers | Reason::GetsOther))
    }

    /// Whether `first` may hold the start of the chain whose end `last` keeps.
    fn get_the_same(&self, first: CellId, link: CellId, last: CellId) -> bool {
        let clues = self.clues.of(first);
        let is_born_together = || {
            self.clues.births.iter().any(|birth| {
                (birth.is_new || birth.is_handed)
                    && birth.homes.contains(&first)
                    && birth.homes.contains(&last)
            })
        };
        clues.starts.contains(&link)
            || clues.heads.contains(&link)
            || addressed(self.flows.contents(last)).any(|to| to == first)
            || is_born_together()
    }

    /// Slots that hold the first node of a structure.
    pub(super) fn find_roots(&mut self) {
        let mut candidates = self.open_slots();
        candidates.retain(|&cell| {
            !self.has_heads(cell) && (self.gets_nodes(cell) || !self.clues.of(cell).heads.is_empty())
        });
        for cell in candidates {
            let clues = self.clues.of(cell);
            let is_consumed = clues.release > Release::Never;
            let starts = clues.starts.iter().chain(&clues.ends).filter(|_| is_consumed);
            let inverse = self
                .schema
                .slots
                .iter()
                .filter(|slot| slot.role == Role::BackLink && slot.of.contains(&cell))
                .flat_map(|slot| &slot.of);
            let links: Vec<CellId> = clues
                .heads
                .iter()
                .chain(starts)
                .chain(inverse)
                .copied()
                .filter(|&link| self.is_link(link) && self.share_a_target(cell, link))
                .collect();
            links.into_iter().for_each(|link| add_new(&mut self.roots, (cell, link)));
        }
        for (root, link) in self.roots.clone() {
            // Of two slots side by side on one chain, the one that is released or pushed onto owns it.
            let rank =
                |cell: CellId| (self.clues.of(cell).release, self.clues.of(cell).heads.contains(&link));
            let is_cursor_of = |other: &CellId| {
                self.roots.contains(&(*other, link))
                    && rank(*other) > rank(root)
                    && !rank(root).1
                    && loaded(self.flows.contents(root)).any(|from| from == *other)
            };
            let owner = self.siblings(root).find(is_cursor_of);
            match owner {
                Some(_) => self.roots.retain(|(cell, _)| *cell != root),
                None if self.role(root) == Role::Unknown => self.own(root),
                None => {}
            }
        }
    }

    /// Where no other root is known, a slot that gets the same nodes as a link, or is rebuilt from itself, is one.
    pub(super) fn find_only_roots(&mut self) {
        let mut candidates = self.open_slots();
        candidates.retain(|&cell| !self.is_recursive(cell) && !self.has_heads(cell) && self.gets_nodes(cell));
        candidates.sort_by_key(|&cell| {
            std::cmp::Reverse((
                !self.clues.of(cell).starts.is_empty(),
                self.clues.of(cell).release,
                self.clues.of(cell).loads,
            ))
        });
        for cell in candidates {
            let births = self
                .clues
                .births
                .iter()
                .filter(|birth| (birth.is_new || birth.is_handed) && birth.homes.contains(&cell));
            let links: Vec<CellId> = births
                .flat_map(|birth| &birth.homes)
                .copied()
                .filter(|&link| self.is_link(link) && self.share_a_target(cell, link))
                .collect();
            let is_held = |link: &CellId| {
                self.roots
                    .iter()
                    .any(|(root, held)| held == link && !matches!(self.cells.get(*root), Cell::Callers(_)))
            };
            let is_rebuilt = self.flows.contents(cell).contains(&Origin::Loaded(cell))
                && self.owner_beside(cell).is_none()
                && self.strangers(cell) == 0;
            let links: Vec<CellId> = links.into_iter().filter(|link| is_rebuilt || !is_held(link)).collect();
            links.iter().for_each(|&link| add_new(&mut self.roots, (cell, link)));
            if !links.is_empty() {
                self.own(cell);
            }
        }
    }

    /// A ring with embedded heads needs no other root.
    fn has_heads(&self, cell: CellId) -> bool {
        self.schema
            .heads
            .iter()
            .any(|head| self.cells.embedded(head.cell).is_some_and(|link| self.targets(cell).contains(&link)))
    }

    /// What the project releases through a slot, the slot owns, unless the block has a better owner.
    pub(super) fn find_released(&mut self) {
        for strong in [true, false] {
            for cell in self.open_slots() {
                let (release, contents) = (self.clues.of(cell).release, self.flows.contents(cell));
                let is_record = !self.targets(cell).is_empty() && !self.schema.slot(cell).is_array;
                let is_made = contents.contains(&Origin::Fresh) || contents.contains(&Origin::Foreign);
                let owns = match release {
                    Release::Never => false,
                    _ if self.is_recursive(cell)
                        && self.cells.field(cell).is_some_and(|field| field.pointee.is_none()) =>
                    {
                        false
                    }
                    Release::InDestructor => !self.is_paired_with_owner(cell),
                    _ if strong => false,
                    _ if self.targets(cell).iter().any(|&target| self.is_counted(target)) => {
                        !self.is_paired_with_owner(cell)
                            && (release == Release::WithHolder || self.clues.of(cell).is_raised)
                    }
                    _ if is_record => {
                        self.sole_births(cell) > 0
                            || !is_made
                                && contents.contains(&Origin::Outside)
                                && self.owner_beside(cell).is_none()
                    }
                    _ => is_made || self.owner_beside(cell).is_none(),
                };
                if owns {
                    self.own(cell);
                }
            }
        }
    }

    /// Whether it points back at a record that holds it for a better reason.
    fn is_paired_with_owner(&self, cell: CellId) -> bool {
        self.clues.pairs.keys().any(|&(forward, back)| back == cell && self.role(forward) == Role::Owns)
    }

    /// How many new blocks it gets that no known owner of their type gets too.
    fn sole_births(&self, cell: CellId) -> usize {
        let is_rival = |&other: &CellId| {
            let is_same_type = self.share_a_target(cell, other) || !self.is_recursive(cell);
            let is_alternative =
                self.is_link(other) && self.is_recursive(cell) && self.clues.of(cell).mates.contains(&other);
            other != cell && self.schema.slot(other).holds() && is_same_type && !is_alternative
        };
        let births = self.clues.births.iter().filter(|birth| birth.is_new && birth.homes.contains(&cell));
        let is_clean =
            |birth: &&Birth| birth.is_pure || self.is_recursive(cell) && !self.is_strange(cell, birth);
        births.filter(is_clean).filter(|birth| !birth.homes.iter().any(is_rival)).count()
    }

    /// Whether a block may come from a slot that is no part of the structure.
    fn is_strange(&self, cell: CellId, birth: &Birth) -> bool {
        let is_kin = |from: CellId| {
            from == cell
                || self.is_recursive(cell)
                    && (self.is_recursive(from)
                        || self.clues.of(from).heads.contains(&cell)
                        || self.roots.iter().any(|(root, _)| *root == from))
        };
        !birth.sources.iter().all(|&from| is_kin(from))
    }

    /// How often it gets a block that something else has.
    fn strangers(&self, cell: CellId) -> usize {
        self.clues
            .births
            .iter()
            .filter(|birth| birth.homes.contains(&cell) && self.is_strange(cell, birth))
            .count()
    }

    /// A slot that is the only home of new blocks owns them, even if nothing frees them.
    pub(super) fn find_sole_holders(&mut self) {
        let mut candidates = self.open_slots();
        candidates.retain(|&cell| {
            self.flows.contents(cell).iter().any(|origin| matches!(origin, Origin::Fresh | Origin::Foreign))
        });
        candidates.sort_by_cached_key(|&cell| {
            (!self.is_recursive(cell), self.strangers(cell), std::cmp::Reverse(self.sole_births(cell)))
        });
        let mut links = Vec::new();
        for cell in candidates {
            let (births, strangers) = (self.sole_births(cell), self.strangers(cell));
            let is_tree = self.is_recursive(cell) && births > strangers;
            let is_rebuilt = || {
                loaded(self.flows.contents(cell))
                    .all(|from| from == cell || self.is_link(from) && self.share_a_target(from, cell))
            };
            let is_payload = !self.is_recursive(cell)
                && births > 0
                && is_rebuilt()
                && !self.flows.contents(cell).contains(&Origin::Outside);
            if is_tree {
                // The children of one node are no rivals of each other.
                links.push(cell);
            } else {
                links.drain(..).for_each(|link| self.own(link));
            }
            if is_payload && self.role(cell) == Role::Unknown && !self.is_paired_with_owner(cell) {
                self.own(cell);
            }
        }
        links.into_iter().for_each(|link| self.own(link));
        self.find_only_roots();
        // Where the project only reads a record, its walks are all that tells.
        for cell in self.open_slots() {
            let is_unbuilt = |other: CellId| !self.is_recursive(other) || !self.clues.of(other).is_stored;
            if self.is_recursive(cell)
                && self.clues.of(cell).walks > 0
                && is_unbuilt(cell)
                && self.siblings(cell).all(is_unbuilt)
            {
                self.own(cell);
            }
        }
        self.pair_with_owners();
    }

    /// The owner in the same record whose blocks a slot gets.
    fn owner_beside(&self, cell: CellId) -> Option<CellId> {
        let contents = self.flows.contents(cell);
        let gets_from = |owner: CellId| {
            let inner = self.roots.iter().filter(|(root, _)| *root == owner).map(|(_, link)| *link);
            let is_copied = inner.chain([owner]).any(|from| {
                contents.contains(&Origin::Loaded(from)) || contents.contains(&Origin::Address(from))
            });
            let is_born_together = || {
                self.clues.births.iter().any(|birth| {
                    (birth.is_new || birth.is_handed)
                        && birth.homes.contains(&cell)
                        && birth.homes.contains(&owner)
                })
            };
            is_copied || self.share_a_target(cell, owner) && is_born_together()
        };
        let is_beside = |owner: &CellId| {
            let is_inside =
                |outer: RecordId| self.cells.pointers(outer).any(|(_, path)| path.last() == Some(owner));
            *owner != cell
                && !self.is_link(*owner)
                && self.cells.holder(cell).map_or(self.cells.holder(*owner).is_none(), is_inside)
        };
        let owners = self.slots().filter(|&owner| self.schema.slot(owner).holds() && gets_from(owner));
        owners
            .filter(|&owner| self.cells.outermost(cell) != owner && is_beside(&self.cells.outermost(owner)))
            .min_by_key(|&owner| self.cells.is_repeated(owner))
    }

    pub(super) fn settle_the_rest(&mut self) {
        for cell in self.open_slots() {
            let contents = self.flows.contents(cell);
            let is_told =
                |origin: &Origin| !matches!(origin, Origin::Null | Origin::Foreign | Origin::Typed(_));
            let owner = self.owner_beside(cell).filter(|_| !matches!(self.cells.get(cell), Cell::Callers(_)));
            // One that gets new nodes but is never moved on can only stay at the end.
            let clues = self.clues.of(cell);
            let is_last = owner.is_some_and(|first| {
                self.roots.iter().any(|&(root, link)| {
                    root == first
                        && self.clues.of(first).heads.contains(&link)
                        && !self.cells.is_repeated(link)
                })
            }) && clues.starts.is_empty()
                && self.gets_nodes(cell)
                && !self.schema.slot(cell).is_to_link;
            let slot = self.slot_mut(cell);
            match owner {
                Some(owner) => (slot.role, slot.of, slot.is_last) = (Role::Shortcut, vec![owner], is_last),
                None if contents.iter().any(is_told) => slot.role = Role::Borrowed,
                None => {}
            }
        }
        for back in self.slots().filter(|&cell| self.role(cell) == Role::BackLink).collect::<Vec<_>>() {
            let slot = self.schema.slot(back);
            let lies_in = |forward: CellId, target: RecordId| {
                self.cells
                    .pointers(target)
                    .any(|(_, path)| path.last() == Some(&self.cells.outermost(forward)))
            };
            let is_inverted = |&forward: &CellId| {
                self.role(forward) != Role::Shortcut
                    && (slot.is_to_link || slot.targets.iter().any(|&target| lies_in(forward, target)))
            };
            let owners: Vec<CellId> = slot.of.iter().copied().filter(is_inverted).collect();
            if !owners.is_empty() {
                self.slot_mut(back).of = owners;
            }
        }
        // An array whose elements are more of the structure is a part of it.
        for cell in self.slots().collect::<Vec<_>>() {
            if let Cell::Elements(array) = self.cells.get(cell)
                && self.is_link(cell)
                && !self.schema.slot(array).holds()
            {
                self.slot_mut(array).role = Role::Owns;
            }
        }
    }
}
