//! Which functions touch a group, by themselves or through their callees.

use fixedbitset::FixedBitSet;

use super::Unchecked;
use super::group::{Class, Group};
use super::memory::IN_BULK;
use crate::db::Db;
use crate::ir::{self, Layout, Name, Symbol};
use crate::schema::evidence::{Term, ValueId};
use crate::schema::flows::{Body, Cell, CellId, CodeId, Flows, Origin, RecordId, addressed, loaded, typed};
use crate::schema::model::Schema;

pub(super) const NEVER_SET: &str = "no function of the project sets it";

pub(super) struct Writers {
    pub direct: Vec<CodeId>,
    /// Those, and all that may call them.
    pub touching: FixedBitSet,
    pub readers: FixedBitSet,
}

/// The functions from which one of `starts` may be called, and those themselves.
pub(super) fn with_callers(flows: &Flows, starts: impl IntoIterator<Item = CodeId>) -> FixedBitSet {
    let mut reached = FixedBitSet::with_capacity(flows.bodies.len());
    let mut pending = Vec::from_iter(starts);
    while let Some(id) = pending.pop() {
        if !reached.put(id.index()) {
            pending.extend(&flows.bodies[id.index()].callers);
        }
    }
    reached
}

/// Whether a record has one of the group's slots in it.
pub(super) fn has_slots(flows: &Flows, group: &Group, layout: Layout) -> bool {
    let is_slot =
        |member: &ir::Member| flows.cells.find(Cell::Member(*member)).is_some_and(|cell| group.has(cell));
    layout
        .as_ref()
        .fields
        .iter()
        .filter(|field| field.is_pointer())
        .any(|field| ir::members_to(layout, field).last().is_some_and(is_slot))
}

/// The same for a record, or a larger one that starts with it.
fn may_have_slots(flows: &Flows, group: &Group, record: RecordId) -> bool {
    let layout = flows.cells.record(record);
    let holders = group
        .cells()
        .into_iter()
        .filter_map(|cell| flows.cells.holder(cell))
        .map(|holder| flows.cells.record(holder));
    has_slots(flows, group, layout)
        || holders.into_iter().any(|holder| {
            holder.fields.first().and_then(|first| first.part).is_some_and(|(part, _)| part == layout)
        })
}

/// Whether bytes that are written through a pointer may be the group's.
pub(super) fn may_cover(flows: &Flows, group: &Group, body: &Body, to: ValueId) -> bool {
    let origins = body.global(to);
    let is_inside = |cell: CellId| {
        group.has(cell)
            || flows
                .cells
                .embedded(cell)
                .is_some_and(|record| has_slots(flows, group, flows.cells.record(record)))
    };
    let declared = body.evidence().values[to.index()].pointee;
    let is_member =
        body.evidence().member_at(to).and_then(|(_, member)| flows.cells.find(Cell::Member(member)));
    match is_member {
        Some(member) => is_inside(member),
        None if declared.is_some_and(|layout| layout.is_record()) => {
            typed(&origins).any(|record| may_have_slots(flows, group, record))
        }
        None => {
            typed(&origins).any(|record| may_have_slots(flows, group, record))
                || body.cells_at(to).iter().copied().chain(addressed(&origins)).any(|cell| group.has(cell))
                || loaded(&origins)
                    .filter_map(|array| flows.cells.find(Cell::Elements(array)))
                    .any(|cell| group.has(cell))
        }
    }
}

fn is_untyped(body: &Body, value: ValueId) -> bool {
    body.evidence().member_at(value).is_none()
        && body.evidence().values[value.index()]
            .pointee
            .is_none_or(|layout| !layout.is_record() && !layout.has_pointers())
}

/// Whether a `char *` or `void *` may be the start of a record with one of the group's slots.
fn is_seen_as_bytes(flows: &Flows, group: &Group, body: &Body, value: ValueId) -> bool {
    let origins = body.global(value);
    is_untyped(body, value)
        && (typed(&origins).any(|record| has_slots(flows, group, flows.cells.record(record)))
            || addressed(&origins).any(|cell| group.has(cell)))
}

fn is_new_bytes(body: &Body, value: ValueId) -> bool {
    is_untyped(body, value) && body.local(value).contains(&Origin::Fresh)
}

/// Whether a link of some generic record lies where the block's own type has one of the group's slots.
fn is_through_other_type(flows: &Flows, group: &Group, body: &Body, address: ValueId) -> bool {
    let Some((holder, member)) = body.evidence().member_at(address) else { return false };
    let is_generic = member.field().is_some_and(|field| field.pointee == Some(member.record.name));
    let is_covered = |record: RecordId| {
        let mut fields = flows.cells.pointers(record).filter(|(field, _)| field.offset == member.offset);
        fields.any(|(_, path)| {
            path.last().is_some_and(|&cell| group.has(cell) && !body.cells_at(address).contains(&cell))
        })
    };
    let sources =
        body.evidence().leaves(holder, |term| if let Term::Merge(values) = term { values } else { &[] });
    let is_cast = |&source: &ValueId| match *body.evidence().term(source) {
        Term::Cast(inner, _) => typed(&body.global(inner)).any(is_covered),
        _ => false,
    };
    is_generic && sources.iter().any(is_cast)
}

/// Whether an address was read from a union in which only another member, one that leads to the group's
/// slots, is ever set.
fn is_punned(flows: &Flows, group: &Group, body: &Body, address: ValueId) -> bool {
    loaded(&body.global(address)).any(|cell| {
        let Cell::Member(member) = flows.cells.get(cell) else { return false };
        let mut overlaid =
            flows.cells.holder(cell).into_iter().flat_map(|holder| flows.cells.pointers(holder));
        flows.contents(cell).is_empty()
            && overlaid.any(|(field, path)| {
                field.offset == member.offset
                    && path.last().is_some_and(|&other| {
                        typed(flows.contents(other)).any(|it| has_slots(flows, group, flows.cells.record(it)))
                    })
            })
    })
}

/// The offsets at which a record is, or has, a node of the group's ring.
pub(super) fn ring_nodes_in(
    flows: &Flows,
    schema: &Schema,
    group: &Group,
    layout: Layout,
) -> Vec<(i64, Class)> {
    let (Some(Class::Record(node)), Some(record)) = (
        group.links().next().filter(|_| group.is_ring).map(|link| link.target),
        flows.cells.record_id(layout),
    ) else {
        return Vec::new();
    };
    let embeddings = schema.record(node).embeddings.iter().filter(|embedding| embedding.container == record);
    let offsets = embeddings.filter_map(|embedding| {
        if let Cell::Member(member) = flows.cells.get(embedding.member) {
            Some(member.offset as i64)
        } else {
            None
        }
    });
    offsets.chain((record == node).then_some(0)).map(|offset| (offset, Class::Record(node))).collect()
}

impl Writers {
    pub fn of(db: &dyn Db, flows: &Flows, schema: &Schema, group: &Group) -> Result<Self, Unchecked> {
        unreadable(db, flows, &group.cells()).map_or(Ok(()), Err)?;
        let (mut direct, mut readers) = (Vec::new(), Vec::new());
        for (id, body) in flows.each_body() {
            let (evidence, blame) =
                (body.evidence(), |why| Unchecked { function: Some(body.source.symbol), point: None, why });
            let is_slot = |address: ValueId| body.cells_at(address).iter().any(|&cell| group.has(cell));
            let mut stores = evidence.stores.iter().filter(|store| is_slot(store.to));
            if body.source.variable.is_some() {
                let is_harmless = |store: &crate::schema::evidence::Store| {
                    let is_to_itself = evidence.object(store.value) == evidence.object(store.to);
                    let is_mirror = body.cells_at(store.to).iter().all(|&cell| group.mirrors(cell));
                    group.is_payload() || is_to_itself && (group.is_ring || is_mirror)
                };
                stores
                    .all(is_harmless)
                    .then_some(())
                    .ok_or(blame("is linked by its initialiser, which is not checked"))?;
                continue;
            }
            let mut writes = stores.next().is_some()
                || evidence.copies.iter().any(|copy| match copy.layout {
                    Some(layout) if layout.is_record() => has_slots(flows, group, layout),
                    _ => {
                        !matches!(evidence.term(copy.to), Term::Variable(..))
                            && may_cover(flows, group, body, copy.to)
                    }
                });
            for (call, targets) in evidence.calls.iter().zip(&body.targets) {
                for library in targets.iter().filter_map(|&target| flows.library(target)) {
                    let arg = |at: usize| call.args.get(at).copied().flatten();
                    let covered = library.copies.map(|(to, _)| to).or(library.clears).and_then(arg);
                    writes |= covered.is_some_and(|to| may_cover(flows, group, body, to))
                        || library.allocates_through.and_then(arg).is_some_and(is_slot);
                    let copied = library.copies.and_then(|(to, from)| arg(to).zip(arg(from)));
                    let is_record =
                        |from| typed(&body.global(from)).any(|it| may_have_slots(flows, group, it));
                    if copied.is_some_and(|(to, from)| {
                        is_new_bytes(body, to)
                            && (is_record(from) || is_seen_as_bytes(flows, group, body, from))
                    }) {
                        return Err(blame(IN_BULK));
                    }
                    let is_lent = |&arg: &ValueId| addressed(&body.global(arg)).any(|cell| group.has(cell));
                    if library.is_opaque && call.args.iter().flatten().any(is_lent) {
                        return Err(blame("passes the field's address to a function without a body"));
                    }
                }
            }
            let mut written = evidence.bytes_written.iter();
            let is_copy =
                || evidence.bytes_read.iter().any(|&from| is_seen_as_bytes(flows, group, body, from));
            if written
                .any(|&to| is_seen_as_bytes(flows, group, body, to) || is_new_bytes(body, to) && is_copy())
            {
                return Err(blame("writes it byte by byte"));
            } else if evidence.stores.iter().any(|store| {
                is_through_other_type(flows, group, body, store.to)
                    || is_punned(flows, group, body, evidence.object(store.to))
            }) {
                return Err(blame("writes it as a member of another type"));
            }
            let makes_node = |value: ValueId| {
                let is_ring_node = matches!(*evidence.term(value), Term::Cast(_, layout) if !ring_nodes_in(flows, schema, group, layout).is_empty());
                is_ring_node && body.local(value).contains(&Origin::Fresh)
            };
            direct.extend((writes || group.is_ring && evidence.ids().any(makes_node)).then_some(id));
            readers.extend(
                evidence
                    .ids()
                    .any(|value| matches!(*evidence.term(value), Term::Load { from, .. } if is_slot(from)))
                    .then_some(id),
            );
        }
        let is_set = |cell: CellId| flows.contents(cell).iter().any(|origin| *origin != Origin::Null);
        if !group.owners.iter().any(|owner| is_set(owner.cell)) {
            return Err(Unchecked { function: None, point: None, why: NEVER_SET });
        }
        for owner in group.links().filter(|_| group.minds_frees()) {
            if let Class::Record(record) = owner.target {
                direct.extend(schema.record(record).frees.iter().map(|(code, _)| *code));
            }
        }
        crate::sets::sort(&mut direct);
        Ok(Self {
            touching: with_callers(flows, direct.iter().copied()),
            readers: with_callers(flows, readers),
            direct,
        })
    }
}

/// The functions that could not be lowered, each with the words in it.
#[salsa::tracked(returns(deref))]
fn unreadable_in(db: &dyn Db, unit: crate::db::UnitInput) -> Vec<(Symbol, Vec<Name>)> {
    let functions = ir::unit_symbols(db, unit).functions.iter().copied();
    functions
        .filter(|&symbol| matches!(ir::function(db, symbol), Some(Err(_))))
        .map(|symbol| (symbol, ir::words_in(db, symbol)))
        .collect()
}

/// A function that names one of the cells, and whose code is not known.
pub(super) fn unreadable(db: &dyn Db, flows: &Flows, cells: &[CellId]) -> Option<Unchecked> {
    let word = |&cell: &CellId| match flows.cells.get(flows.cells.outermost(cell)) {
        Cell::Member(member) => member.name.rsplit('.').next().map(Name::from_ref),
        Cell::Global(symbol) => Some(symbol.name),
        _ => None,
    };
    let words: Vec<Name> = cells.iter().filter_map(word).collect();
    let mut functions = db.project().units(db).iter().flat_map(|&unit| unreadable_in(db, unit));
    let (function, _) = functions.find(|(_, used)| words.iter().any(|word| used.contains(word)))?;
    Some(Unchecked { function: Some(*function), point: None, why: "could not be read, and may write it" })
}
