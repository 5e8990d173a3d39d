//! What one pointer of a function is, in the schema's terms.

use super::evidence::{Gatherer, Term, ValueId};
use super::flows::{self, Body, Cell, CellId, Flows, RecordId};
use super::model::Schema;
use super::view::Context;
use crate::ir::{Function, Probe};
use crate::sets::{add_new, sort};

pub(crate) struct Pointer {
    /// What it points at, also where it is declared as `void *`.
    pub record: Option<RecordId>,
    pub is_array: bool,
    /// For a pointer to pointers: the slots that those are.
    pub reaches: Vec<CellId>,
    pub context: Context,
}

/// Gathering again finds the values of the evidence, and those that only a probe names.
pub(crate) fn pointer(flows: &Flows, schema: &Schema, function: &Function, probe: &Probe) -> Option<Pointer> {
    let body = flows.body(flows.id(function.symbol)?)?;
    let mut gatherer = Gatherer::of(function);
    let value = gatherer.value(probe.point, probe.value);
    let mut known = gatherer.evidence.alternatives(value);
    known.retain(|known| known.index() < body.origins.len());
    let evidence = body.evidence();
    let is_it = |other: ValueId| {
        other == value
            || evidence.alternatives(other).iter().any(|other| known.contains(other) && !body.is_null(*other))
    };

    let mut context = Context::default();
    context.loaded_from.extend(known.iter().flat_map(|&known| body.loaded(known)));
    let (mut is_indexed, mut reaches, mut casts) = (false, Vec::new(), Vec::new());
    for other in evidence.ids() {
        match *evidence.term(other) {
            Term::Element(base) if evidence.values[other.index()].pointee == probe.pointee => {
                is_indexed |= is_it(base)
            }
            Term::Cast(inner, layout) if is_it(inner) => casts.extend(flows.cells.record_id(layout)),
            Term::Member(holder, member) if is_it(holder) => {
                context.embeds.extend(flows.cells.find(Cell::Member(member)))
            }
            Term::Load { from, .. } if is_it(evidence.object(from)) || is_it(array_of(body, from)) => {
                let cells = body.cells_at(from).iter().copied();
                if evidence.member_at(from).is_some() {
                    context.follows.extend(cells)
                } else {
                    reaches.extend(cells)
                }
            }
            _ => {}
        }
    }
    let slots = || context.loaded_from.iter().map(|&cell| schema.slot(cell));
    let is_loaded = |known: &ValueId| matches!(evidence.term(*known), Term::Load { .. } | Term::Null);
    let is_array = is_indexed
        || known.iter().all(is_loaded)
            && slots().any(|slot| slot.is_array)
            && slots().all(|slot| slot.is_array);
    let origins: Vec<_> = known.iter().flat_map(|&known| body.global(known)).collect();
    reaches.extend(
        flows::addressed(&origins)
            .chain(flows::loaded(&origins).filter_map(|cell| flows.cells.find(Cell::Elements(cell)))),
    );
    reaches.retain(|&cell| {
        flows.cells.is_slot(cell)
            && probe.pointee.is_some_and(|layout| !layout.is_record() && layout.has_pointers())
    });
    sort(&mut reaches);

    let mut records = casts;
    if records.is_empty() {
        let targets = flows::loaded(&origins).flat_map(|cell| schema.slot(cell).targets.iter().copied());
        flows::typed(&origins).chain(targets).for_each(|record| add_new(&mut records, record));
    }
    sort(&mut records);
    let record = match (probe.pointee, &records[..]) {
        (Some(declared), _) => flows.cells.record_id(declared),
        (None, &[only]) => Some(only),
        _ => None,
    };
    Some(Pointer { record, is_array, reaches, context })
}

fn array_of(body: &Body, address: ValueId) -> ValueId {
    if let Term::Element(array) = *body.evidence().term(address) { array } else { address }
}
