//! What the schema says of who must release a pointer, in answers small enough to stop an edit.

use super::flows::{Cell, Origin, flows};
use super::model::{End, Role};
use super::view::is_lent;
use crate::db::Db;
use crate::ir::{Layout, Member, Symbol};

/// A place that holds a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Holder {
    /// With the member that its record is embedded as.
    Member(Member, Option<Member>),
    Global(Symbol),
    /// A pointer of this type whose address is passed around.
    Pointer(Layout),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Hold {
    /// It owns a block or an array.
    Payload,
    /// It owns the first node of a structure.
    Root,
    /// It owns the next nodes of its own structure.
    Link,
    /// A back link or a shortcut: it leads into what another field owns.
    Inner,
    /// The number of a counted record's holders.
    Count,
    #[default]
    Other,
}

impl Hold {
    pub fn owns(self) -> bool {
        matches!(self, Self::Payload | Self::Root | Self::Link)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Holding {
    pub hold: Hold,
    /// It points at an array of pointers that own their targets.
    pub owns_elements: bool,
    /// It is a link of a structure whose paths end in NULL.
    pub may_end: bool,
}

#[salsa::interned]
struct HolderKey<'db> {
    #[returns(copy)]
    holder: Holder,
}

pub(crate) fn holding(db: &dyn Db, holder: Holder) -> Holding {
    #[salsa::tracked(returns(copy))]
    fn holding<'db>(db: &'db dyn Db, key: HolderKey<'db>) -> Holding {
        let (flows, schema) = (flows(db), super::schema(db));
        let (cell, outer) = match key.holder(db) {
            Holder::Member(member, outer) => (Cell::Member(member), outer),
            Holder::Global(symbol) => (Cell::Global(symbol), None),
            Holder::Pointer(layout) => (Cell::Callers(layout), None),
        };
        let Some(cell) = flows.cells.find(cell) else { return Holding::default() };
        let (slot, outer) =
            (schema.slot(cell), outer.and_then(|outer| flows.cells.find(Cell::Member(outer))));
        let counts = flows.cells.holder(cell).is_some_and(|record| schema.record(record).count == Some(cell));
        let containers = flows.cells.holder(cell).map_or(&[][..], |record| &schema.record(record).embeddings);
        let is_generic = containers.iter().any(|embedding| embedding.container != containers[0].container);
        let hold = match (slot.role, slot.structure.map(|at| &schema.structures[at])) {
            _ if counts => Hold::Count,
            _ if outer.is_some_and(|outer| is_lent(flows, schema, cell, outer)) => Hold::Other,
            // A node with several predecessors has no one owner, and nor has one that many kinds of record embed.
            (Role::Owns, Some(structure))
                if structure.links.contains(&cell) && (structure.shares || is_generic) =>
            {
                Hold::Other
            }
            (Role::Owns, Some(structure)) if structure.links.contains(&cell) => Hold::Link,
            (Role::Owns, Some(structure)) if structure.roots.contains(&cell) => {
                if structure.shares {
                    Hold::Other
                } else {
                    Hold::Root
                }
            }
            (Role::Owns, _) => Hold::Payload,
            (Role::BackLink | Role::Shortcut, _) => Hold::Inner,
            _ => Hold::Other,
        };
        let elements = flows.cells.find(Cell::Elements(cell)).map(|elements| schema.slot(elements).role);
        let may_end =
            hold == Hold::Link && slot.structure.is_some_and(|at| schema.structures[at].end == End::Null);
        Holding { hold, owns_elements: hold.owns() && elements == Some(Role::Owns), may_end }
    }
    holding(db, HolderKey::new(db, holder))
}

/// What a node's back link holds, given the field that owns the node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum WayBack {
    /// The record with that field.
    Owner,
    Null,
}

#[salsa::interned]
struct PairKey<'db> {
    #[returns(copy)]
    pair: (Member, Member),
}

pub(crate) fn way_back(db: &dyn Db, owner: Member, back: Member) -> Option<WayBack> {
    #[salsa::tracked(returns(copy))]
    fn way_back<'db>(db: &'db dyn Db, key: PairKey<'db>) -> Option<WayBack> {
        let (flows, schema, (owner, back)) = (flows(db), super::schema(db), key.pair(db));
        let (owner, back) = (flows.cells.find(Cell::Member(owner))?, flows.cells.find(Cell::Member(back))?);
        let (slot, structure) = (schema.slot(back), &schema.structures[schema.slot(owner).structure?]);
        let is_first = slot.role == Role::BackLink
            && !slot.is_to_link
            && structure.end == End::Null
            && structure.roots.contains(&owner)
            && slot.of.iter().all(|link| structure.links.contains(link));
        if super::entry::leads_straight_back(flows, schema, owner, back) {
            Some(WayBack::Owner)
        } else {
            is_first.then_some(WayBack::Null)
        }
    }
    way_back(db, PairKey::new(db, (owner, back)))
}

#[salsa::tracked]
fn constructed(db: &dyn Db) -> rustc_hash::FxHashSet<Layout> {
    let results = flows(db).each_body().flat_map(|(_, body)| {
        let is_fresh = |value: &&_| body.local(**value).contains(&Origin::Fresh);
        let fresh = body.evidence().returned.iter().filter(is_fresh);
        fresh.filter_map(|value| body.evidence().values[value.index()].pointee)
    });
    results.filter(|layout| layout.is_record()).collect()
}

/// Whether some function of the project returns new records of this type.
pub(crate) fn has_constructor(db: &dyn Db, record: Layout) -> bool {
    #[salsa::tracked(returns(copy))]
    fn has_constructor<'db>(db: &'db dyn Db, key: HolderKey<'db>) -> bool {
        matches!(key.holder(db), Holder::Pointer(record) if constructed(db).contains(&record))
    }
    has_constructor(db, HolderKey::new(db, Holder::Pointer(record)))
}
