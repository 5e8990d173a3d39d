//! The schema as the heap that a function starts from where its callers are not all known.
//!
//! The queries here have small results, so a new schema reaches only the functions that it says
//! something new to.

use super::evidence::{Gatherer, Term, ValueId};
use super::flows::{Cell, CellId, Flows, flows};
use super::model::{Role, Schema};
use super::view::is_lent;
use crate::db::Db;
use crate::ir::{self, Name, Point, Symbol};
use crate::prepass::Key;

/// What is known of the block that a load finds, beyond that it is valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Found {
    /// A node of its own, whose back link at `back` leads to the record that has the cell at `link`.
    Child { link: i64, back: i64 },
    /// A node further up.
    Parent,
    /// The node whose link, at this offset, ends the chain.
    Last { link: i64 },
    /// Any block, which other pointers may lead to as well.
    Shared,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Load {
    pub found: Found,
    pub field: Name,
}

impl Load {
    pub fn is_shared(self) -> bool {
        !matches!(self.found, Found::Child { .. })
    }
}

/// `None` where the load finds a block that nothing else leads to.
pub(crate) fn load_at(db: &dyn Db, function: Symbol, point: Point) -> Option<Load> {
    let loads = loads(db, Key::new(db, function));
    loads.binary_search_by_key(&point, |(at, _)| *at).ok().map(|at| loads[at].1)
}

#[salsa::tracked(returns(deref))]
fn loads<'db>(db: &'db dyn Db, key: Key<'db>) -> Vec<(Point, Load)> {
    let known = addresses(db, key);
    let Some(Ok(function)) = ir::function(db, key.symbol(db)).filter(|_| !known.is_empty()) else {
        return Vec::new();
    };
    let Gatherer { addresses, .. } = Gatherer::of(function);
    let loads = function.instrs().filter(|(_, instr)| matches!(instr, ir::Instr::Load { .. }));
    loads
        .filter_map(|(point, _)| {
            Some((point, known.iter().find(|(address, _)| Some(address) == addresses.get(&point))?.1))
        })
        .collect()
}

#[salsa::tracked(returns(deref))]
fn addresses<'db>(db: &'db dyn Db, key: Key<'db>) -> Vec<(ValueId, Load)> {
    let (flows, schema) = (flows(db), super::schema(db));
    let Some(body) = flows.id(key.symbol(db)).and_then(|id| flows.body(id)) else { return Vec::new() };
    let evidence = body.evidence();
    let load = |from: ValueId| {
        let outer = evidence
            .member_at(from)
            .and_then(|(holder, _)| flows.cells.find(Cell::Member(evidence.member_at(holder)?.1)));
        let slots = body.cells_at(from).iter().filter(|&&cell| flows.cells.is_slot(cell));
        let mut loads = slots.clone().filter_map(|&cell| {
            Some(Load { found: found(flows, schema, cell, outer)?, field: name(flows, cell)? })
        });
        if slots.count() == 1 {
            loads.next()
        } else {
            loads.find(|load| load.is_shared()).map(|load| Load { found: Found::Shared, ..load })
        }
    };
    evidence
        .values
        .iter()
        .filter_map(
            |value| if let Term::Load { from, .. } = value.term { Some((from, load(from)?)) } else { None },
        )
        .collect()
}

fn name(flows: &Flows, cell: CellId) -> Option<Name> {
    match flows.cells.get(flows.cells.outermost(cell)) {
        Cell::Member(member) => Some(member.name),
        Cell::Global(symbol) => Some(symbol.name),
        Cell::Callers(element) if element.fields.iter().all(|field| field.pointee.is_some()) => {
            Some(Name::from_ref("[]"))
        }
        _ => None,
    }
}

fn found(flows: &Flows, schema: &Schema, cell: CellId, outer: Option<CellId>) -> Option<Found> {
    let slot = schema.slot(cell);
    let offset = |cell: CellId| match flows.cells.get(cell) {
        Cell::Member(member) if !flows.cells.is_repeated(cell) => Some(member.offset as i64),
        _ => None,
    };
    let structure = slot.structure.map(|at| &schema.structures[at]);
    match slot.role {
        Role::Owns
            if structure.is_some_and(|structure| {
                structure.shares && structure.branches && structure.links.contains(&cell)
            }) =>
        {
            Some(Found::Shared)
        }
        Role::Owns if outer.is_some_and(|outer| is_lent(flows, schema, cell, outer)) => Some(Found::Shared),
        Role::Owns => {
            let is_direct = |back: &CellId| leads_straight_back(flows, schema, cell, *back);
            Some(Found::Child {
                link: offset(cell)?,
                back: offset(schema.back_links.iter().copied().find(is_direct)?)?,
            })
        }
        Role::BackLink => Some(Found::Parent),
        Role::Shortcut
            if let (true, false, Some([link])) =
                (slot.is_last, slot.is_to_link, structure.map(|structure| &structure.links[..])) =>
        {
            Some(offset(*link).map_or(Found::Shared, |link| Found::Last { link }))
        }
        Role::Shortcut | Role::Counted | Role::Borrowed => Some(Found::Shared),
        // Of a field that the project never sets it says nothing, so the caller's word stands.
        Role::Unknown => None,
    }
}

/// Whether `back` leads from the node that `link` owns to the record that has `link`.
pub(super) fn leads_straight_back(flows: &Flows, schema: &Schema, link: CellId, back: CellId) -> bool {
    let slot = schema.slot(back);
    slot.role == Role::BackLink
        && slot.of.contains(&link)
        && !slot.is_to_link
        && flows.cells.holder(link).is_some_and(|holder| slot.targets == [holder])
        && flows.cells.holder(back).is_some_and(|holder| schema.slot(link).targets == [holder])
        && !is_inherited(schema, link, back)
}

/// Whether siblings along `link` have one parent, so that `back` does not lead to the one before.
fn is_inherited(schema: &Schema, link: CellId, back: CellId) -> bool {
    let has_own = |other: &CellId| *other != back && schema.slot(*other).of.contains(&link);
    schema.back_links.iter().any(has_own) && schema.slot(back).of.len() > 1
}

/// The field of a load that finds a payload of its own only if a writer keeps a rule that it was not proved to keep.
pub(crate) fn unproved_owner_at(db: &dyn Db, function: Symbol, point: Point) -> Option<Name> {
    #[salsa::tracked(returns(deref))]
    fn unproved<'db>(db: &'db dyn Db, key: Key<'db>) -> Vec<(Point, Name)> {
        let (flows, schema) = (flows(db), super::schema(db));
        let body = flows.id(key.symbol(db)).and_then(|id| flows.body(id));
        let Some((body, Ok(function))) = body.zip(ir::function(db, key.symbol(db))) else {
            return Vec::new();
        };
        let Gatherer { addresses, .. } = Gatherer::of(function);
        let is_unproved = |&&cell: &&CellId| {
            flows.cells.is_slot(cell)
                && schema.slot(cell).role == Role::Owns
                && schema.slot(cell).structure.is_none()
                && super::unchecked(db, &super::Fact::Role(cell))
                    .is_some_and(|doubt| doubt.function.is_some())
        };
        let field = |point| {
            body.cells_at(*addresses.get(&point)?)
                .iter()
                .filter(is_unproved)
                .find_map(|&cell| name(flows, cell))
        };
        let loads = function.instrs().filter(|(_, instr)| matches!(instr, ir::Instr::Load { .. }));
        loads.filter_map(|(point, _)| Some((point, field(point)?))).collect()
    }
    unproved(db, Key::new(db, function)).iter().find(|(at, _)| *at == point).map(|(_, field)| *field)
}
