//! The schema as plain data.

use super::evidence::Item;
use super::flows::{CellId, CodeId, Flows, RecordId};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// One block, an array, or more of the structure.
    Owns,
    /// The inverse of other fields.
    BackLink,
    /// It leads into what another field owns.
    Shortcut,
    /// Shared, with a count of the holders.
    Counted,
    /// The caller's, or another structure's.
    Borrowed,
    #[default]
    Unknown,
}

/// How the paths through a structure end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Null,
    /// At one static node.
    Sentinel,
    /// At their own start.
    Ring,
}

/// What a piece of code shows of a slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reason {
    ReleasedWithHolder,
    Released,
    GetsNew,
    Inserted,
    Walked,
    Inverts,
    Inverted,
    FollowsEnd,
    Copies,
    GetsCallers,
    GetsOther,
    Shares,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Clue {
    pub reason: Reason,
    pub code: CodeId,
    pub item: Item,
}

/// An integer whose value says which member of a union, or which larger record, is meant.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Tag {
    pub cell: CellId,
    pub values: Vec<i128>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Slot {
    pub role: Role,
    /// What a back link inverts, or what owns a shortcut's target.
    pub of: Vec<CellId>,
    /// A shortcut to the last node of a chain, or to that node's link.
    pub is_last: bool,
    /// It holds the address of a link, not of a node.
    pub is_to_link: bool,
    pub targets: Vec<RecordId>,
    pub is_array: bool,
    /// The integers that count the array's elements in use, and those that it has room for.
    pub length: Option<CellId>,
    pub capacity: Option<CellId>,
    pub tag: Option<Tag>,
    /// The structure that it links, or that it leads into.
    pub structure: Option<usize>,
    /// Other slots that get the same new blocks.
    pub rivals: Vec<CellId>,
    /// Some place where what it points at is released.
    pub release: Option<Clue>,
    /// If it is released only as a part of these embedded records, it borrows in all others.
    pub released_in: Vec<CellId>,
    /// At most one for each reason.
    pub clues: Vec<Clue>,
}

impl Slot {
    pub fn holds(&self) -> bool {
        matches!(self.role, Role::Owns | Role::Counted)
    }
}

/// Links that together make a list, a ring or a tree. A record may be in several at once.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Structure {
    pub links: Vec<CellId>,
    /// The records on its paths.
    pub records: Vec<RecordId>,
    /// The slots outside it that own its first node.
    pub roots: Vec<CellId>,
    pub end: End,
    /// A node may have several successors.
    pub branches: bool,
    /// The code gives some node two predecessors.
    pub shares: bool,
}

/// A link record, as it is embedded in the nodes that it links.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Embedding {
    pub container: RecordId,
    pub member: CellId,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Record {
    /// The member that counts its holders.
    pub count: Option<CellId>,
    /// Larger records that start with it, and that a pointer to it is cast to.
    pub variants: Vec<(RecordId, Option<Tag>)>,
    /// The records that the code gets back to from a pointer to it.
    pub embeddings: Vec<Embedding>,
    /// The calls, each with its function, that give one back to the allocator.
    pub frees: Vec<(CodeId, u32)>,
}

/// An embedded link record that stands for no node, but holds a ring of them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Head {
    pub cell: CellId,
    pub nodes: Vec<Embedding>,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Schema {
    /// By cell.
    pub slots: Vec<Slot>,
    pub records: Vec<Record>,
    pub structures: Vec<Structure>,
    pub heads: Vec<Head>,
    pub back_links: Vec<CellId>,
}

impl Schema {
    pub fn slot(&self, cell: CellId) -> &Slot {
        &self.slots[cell.index()]
    }

    pub fn record(&self, record: RecordId) -> &Record {
        &self.records[record.index()]
    }

    /// Whether the node that a link leads to points back at the link or at its holder.
    pub fn is_doubly_linked(&self, flows: &Flows, link: CellId) -> bool {
        self.back_links.iter().any(|&back| {
            let slot = self.slot(back);
            slot.of.contains(&link)
                && (slot.is_to_link
                    || flows.cells.holder(back).is_some_and(|holder| slot.targets.contains(&holder)))
        })
    }

    /// The link along which the ring of an embedded head runs.
    pub fn link_of_head(&self, flows: &Flows, head: CellId) -> Option<CellId> {
        let mut links =
            flows.cells.pointers(flows.cells.embedded(head)?).filter_map(|(_, path)| path.last().copied());
        links.find(|&link| self.slot(link).holds())
    }
}
