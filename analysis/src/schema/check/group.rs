//! Slots that are checked together, and what is claimed of them.

use crate::schema::flows::{Cell, CellId, Flows, RecordId, loaded};
use crate::schema::model::{End, Role, Schema};
use crate::sets::{add_new, sort};

/// Each says all that those before it do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Claim {
    Acyclic,
    /// Nothing is held by two owners.
    Unshared,
    /// Back links and last nodes are right, and nothing dangles.
    Whole,
}

/// Only blocks of one class may be the same block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Class {
    Record(RecordId),
    /// Of pointers.
    Array,
    /// A global, or a caller's variable.
    Variable(CellId),
    /// A payload, which is not looked into.
    Block,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Owner {
    pub cell: CellId,
    pub holder: Class,
    pub target: Class,
    /// It lies on the structure's paths, and is no root.
    pub is_link: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Back {
    pub cell: CellId,
    pub of: Vec<CellId>,
    pub is_to_link: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Last {
    pub cell: CellId,
    pub first: CellId,
    pub is_to_link: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Group {
    pub claim: Claim,
    pub is_ring: bool,
    pub owners: Vec<Owner>,
    pub back: Option<Back>,
    pub lasts: Vec<Last>,
    /// Records that count as the one that they start with.
    pub bases: Vec<(RecordId, RecordId)>,
}

impl Group {
    fn new(claim: Claim) -> Self {
        Self { claim, is_ring: false, owners: Vec::new(), back: None, lasts: Vec::new(), bases: Vec::new() }
    }

    /// The claims that can be checked, the strongest first.
    pub fn of_structure(flows: &Flows, schema: &Schema, at: usize) -> Vec<Self> {
        let structure = &schema.structures[at];
        let mut group = Self { is_ring: structure.end == End::Ring, ..Self::new(Claim::Acyclic) };
        for &base in &structure.records {
            group.bases.extend(schema.record(base).variants.iter().map(|&(variant, _)| (variant, base)));
        }
        structure.links.iter().for_each(|&link| group.add_link(flows, schema, link));
        // A link in an embedded record does not tell which node it belongs to.
        let is_on_path = |owner: &Owner| {
            flows.cells.is_slot(owner.cell) && owner.target != Class::Block && group.is_node(owner.holder)
        };
        if structure.end == End::Sentinel || !group.owners.iter().all(is_on_path) {
            return Vec::new();
        }
        let mut groups = Vec::from_iter((!group.is_ring).then(|| group.clone()));
        if structure.shares {
            return groups;
        }
        group.claim = Claim::Unshared;
        let mut rooted = group.clone();
        for &cell in
            structure.roots.iter().filter(|&&root| structure.end != End::Ring && flows.cells.is_slot(root))
        {
            let target = group.target_of(schema, cell);
            rooted.owners.push(Owner { cell, holder: group.holder_of(flows, cell), target, is_link: false });
        }
        // The links may be in order where some root is not.
        let mut unshared = vec![group];
        add_new(&mut unshared, rooted);
        groups.extend(unshared.iter().cloned());
        for mut group in unshared {
            group.add_mirrors(flows, schema, structure.branches);
            groups.extend(
                (group.back.is_some() || !group.lasts.is_empty())
                    .then_some(Self { claim: Claim::Whole, ..group }),
            );
        }
        groups.reverse();
        groups
    }

    pub fn of_borrowed(flows: &Flows, schema: &Schema, links: &[CellId]) -> Self {
        let mut group = Self::new(Claim::Acyclic);
        links.iter().for_each(|&link| group.add_link(flows, schema, link));
        group
    }

    /// The owners that may hand blocks to each other, or get the same one.
    pub fn of_payload(flows: &Flows, schema: &Schema, first: CellId) -> Self {
        let is_payload = |cell: &CellId| flows.cells.is_slot(*cell) && schema.slot(*cell).role == Role::Owns;
        let all: Vec<CellId> = flows.cells.ids().filter(is_payload).collect();
        let takes = |to: CellId, from: CellId| {
            let is_same_type = schema.slot(to).targets == schema.slot(from).targets;
            is_same_type
                && (schema.slot(to).rivals.contains(&from)
                    || loaded(flows.contents(to)).any(|cell| cell == from))
        };
        let (mut cells, mut next) = (vec![first], 0);
        while let Some(&cell) = cells.get(next) {
            next += 1;
            all.iter()
                .filter(|&&other| takes(cell, other) || takes(other, cell))
                .for_each(|&other| add_new(&mut cells, other));
        }
        sort(&mut cells);
        let group = Self::new(Claim::Unshared);
        let owner = |cell: CellId| Owner {
            cell,
            holder: group.holder_of(flows, cell),
            target: Class::Block,
            is_link: false,
        };
        Self { owners: cells.into_iter().map(owner).collect(), ..group }
    }

    fn add_link(&mut self, flows: &Flows, schema: &Schema, cell: CellId) {
        let (mut cell, mut target) = (cell, self.target_of(schema, cell));
        loop {
            let owner = Owner { cell, holder: self.holder_of(flows, cell), target, is_link: true };
            add_new(&mut self.owners, owner);
            let Cell::Elements(array) = flows.cells.get(cell) else { return };
            (cell, target) = (array, Class::Array);
        }
    }

    fn add_mirrors(&mut self, flows: &Flows, schema: &Schema, branches: bool) {
        for (cell, slot) in flows.cells.ids().zip(&schema.slots) {
            let mut owners = self.owners.iter().filter(|owner| slot.of.contains(&owner.cell)).peekable();
            let holder = self.holder_of(flows, cell);
            match (slot.role, owners.peek()) {
                (Role::BackLink, Some(_)) if self.back.is_none() && self.is_node(holder) => {
                    let is_direct = |owner: &Owner| {
                        owner.is_link
                            && owner.holder == self.target_of(schema, cell)
                            && owner.target == holder
                    };
                    let of = match slot.is_to_link {
                        true if slot.of.iter().all(|&owner| self.owns(owner)) => {
                            self.owners.iter().map(|owner| owner.cell).collect()
                        }
                        true => continue,
                        false if owners.all(is_direct) => {
                            slot.of.iter().copied().filter(|&link| self.owns(link)).collect()
                        }
                        false => continue,
                    };
                    self.back = Some(Back { cell, of, is_to_link: slot.is_to_link });
                }
                (Role::Shortcut, Some(first))
                    if slot.is_last && !branches && !self.is_ring && !first.is_link =>
                {
                    let is_plain = !flows.cells.is_repeated(cell)
                        && !flows.cells.is_repeated(first.cell)
                        && self.links().count() == 1;
                    let is_beside = first.holder == holder
                        || matches!((first.holder, holder), (Class::Variable(_), Class::Variable(_)));
                    let last = Last { cell, first: first.cell, is_to_link: slot.is_to_link };
                    self.lasts.extend((is_plain && is_beside).then_some(last));
                }
                _ => {}
            }
        }
    }

    pub fn class_of(&self, record: RecordId) -> Class {
        Class::Record(
            self.bases.iter().find(|(variant, _)| *variant == record).map_or(record, |(_, base)| *base),
        )
    }

    pub fn holder_of(&self, flows: &Flows, cell: CellId) -> Class {
        match flows.cells.get(cell) {
            Cell::Member(_) if let Some(record) = flows.cells.holder(cell) => self.class_of(record),
            Cell::Elements(_) => Class::Array,
            // A global that keeps a last node lies, as it were, beside the one with the first.
            _ => Class::Variable(
                self.lasts.iter().find(|last| last.cell == cell).map_or(cell, |last| last.first),
            ),
        }
    }

    fn target_of(&self, schema: &Schema, cell: CellId) -> Class {
        let mut classes: Vec<Class> =
            schema.slot(cell).targets.iter().map(|&target| self.class_of(target)).collect();
        sort(&mut classes);
        if let [only] = classes[..] { only } else { Class::Block }
    }

    pub fn owner(&self, cell: CellId) -> Option<Owner> {
        self.owners.iter().copied().find(|owner| owner.cell == cell)
    }

    pub fn links(&self) -> impl Iterator<Item = &Owner> {
        self.owners.iter().filter(|owner| owner.is_link)
    }

    pub fn owns(&self, cell: CellId) -> bool {
        self.owner(cell).is_some()
    }

    pub fn mirrors(&self, cell: CellId) -> bool {
        self.back.as_ref().is_some_and(|back| back.cell == cell)
            || self.lasts.iter().any(|last| last.cell == cell)
    }

    pub fn has(&self, cell: CellId) -> bool {
        self.owns(cell) || self.mirrors(cell)
    }

    pub fn cells(&self) -> Vec<CellId> {
        let mirrors = self.back.iter().map(|back| back.cell).chain(self.lasts.iter().map(|last| last.cell));
        self.owners.iter().map(|owner| owner.cell).chain(mirrors).collect()
    }

    /// Whether blocks of a class are held by the group's slots.
    pub fn is_node(&self, class: Class) -> bool {
        self.owners.iter().any(|owner| owner.target == class)
    }

    /// Elsewhere a link to a freed node is as good as none.
    pub fn minds_frees(&self) -> bool {
        self.claim == Claim::Whole || self.is_ring
    }

    pub fn is_payload(&self) -> bool {
        self.links().next().is_none()
    }

    /// The back link that a block has while this cell holds it.
    pub fn back_for(&self, owner: CellId) -> Option<&Back> {
        self.back.as_ref().filter(|back| back.of.contains(&owner))
    }

    /// Whether blocks of a class have the back link.
    pub fn has_back(&self, class: Class) -> Option<&Back> {
        self.back.as_ref().filter(|back| self.owner(back.of[0]).is_some_and(|owner| owner.target == class))
    }
}
