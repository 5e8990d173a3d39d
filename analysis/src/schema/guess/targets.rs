//! Which records each slot points at, and which records contain or extend others.

use super::Guess;
use crate::ir::{self, Layout};
use crate::schema::evidence::{Term, ValueId};
use crate::schema::flows::{Body, Cell, CellId, Origin, RecordId, addressed, loaded, typed};
use crate::schema::model::{Embedding, Head, Role};
use crate::sets::{add_new, sort};

impl Guess<'_> {
    pub(super) fn find_targets(&mut self) {
        let mut read_as: Vec<Vec<RecordId>> = vec![Vec::new(); self.cells.len()];
        for body in &self.flows.bodies {
            for (value, known) in body.evidence().ids().zip(&body.evidence().values) {
                let record = known.pointee.and_then(|layout| self.cells.record_id(layout));
                match known.term {
                    Term::Load { .. } => record.into_iter().for_each(|record| {
                        body.loaded(value).for_each(|cell| add_new(&mut read_as[cell.index()], record))
                    }),
                    Term::Cast(inner, _) if let Some(record) = record => {
                        self.cast(body, inner, record, &mut read_as)
                    }
                    Term::Element(inner) if self.is_stepped(body, value, inner) => {
                        let element =
                            known.pointee.filter(|layout| layout.is_record()).map(|layout| layout.name);
                        let is_indexed = |cell: &CellId| {
                            self.cells.field(*cell).is_none_or(|field| {
                                field.pointee == element
                                    || field.pointee.is_none() && body.loaded(inner).any(|own| own == *cell)
                            })
                        };
                        let arrays: Vec<CellId> = loaded(&body.global(inner)).filter(is_indexed).collect();
                        arrays.into_iter().for_each(|cell| self.slot_mut(cell).is_array = true);
                    }
                    _ => {}
                }
            }
        }
        for cell in self.slots().collect::<Vec<_>>() {
            let stored: Vec<RecordId> = typed(self.flows.contents(cell)).collect();
            let (read, declared) =
                (&read_as[cell.index()], self.cells.field(cell).and_then(|field| field.pointee));
            let is_declared = |record: &RecordId| Some(self.cells.record(*record).name) == declared;
            let mut candidates = self
                .cells
                .holder(cell)
                .into_iter()
                .chain(read.iter().chain(&stored).copied())
                .chain(self.cells.records());
            let is_link = |to: CellId| self.cells.is_slot(to) && !self.cells.is_repeated(to);
            let is_to_link = addressed(self.flows.contents(cell)).any(is_link) && declared.is_none();
            let targets = match (&stored[..], &read[..]) {
                _ if declared.is_some() => Vec::from_iter(candidates.find(is_declared)),
                _ if is_to_link || self.cells.field(cell).is_some_and(|field| !field.is_untyped) => {
                    Vec::new()
                }
                ([], read) => read.to_vec(),
                (stored, _) => stored.to_vec(),
            };
            let has_elements = self
                .cells
                .find(Cell::Elements(cell))
                .is_some_and(|elements| self.clues.of(elements).is_stored);
            let slot = self.slot_mut(cell);
            slot.is_array |= has_elements && !is_to_link;
            (slot.targets, slot.is_to_link) = (targets, is_to_link && !slot.is_array);
        }
    }

    /// Whether a pointer moves from one element to another, and not to some bytes inside its block.
    fn is_stepped(&self, body: &Body, value: ValueId, from: ValueId) -> bool {
        let pointee = |value: ValueId| body.evidence().values[value.index()].pointee;
        let is_only_cast = || {
            let is_cast = |other: &crate::schema::evidence::Value| matches!(other.term, Term::Cast(inner, _) if inner == value);
            body.evidence().values.iter().any(is_cast)
        };
        pointee(value) == pointee(from)
            && !matches!(body.evidence().term(from), Term::Member(..))
            && !is_only_cast()
    }

    fn cast(&mut self, body: &Body, inner: ValueId, to: RecordId, read_as: &mut [Vec<RecordId>]) {
        let (from, offset) = match *body.evidence().term(inner) {
            Term::Back(from, bytes) => (from, bytes),
            _ => (inner, 0),
        };
        let origins = body.global(from);
        let is_typed = body.evidence().values[from.index()].pointee.is_some_and(|layout| layout.is_record());
        if !is_typed && offset == 0 {
            loaded(body.local(from)).for_each(|cell| add_new(&mut read_as[cell.index()], to));
        }
        for part in typed(if is_typed { body.local(from) } else { &origins }) {
            let (whole, inner) = (self.cells.record(to), self.cells.record(part));
            let starts = offset == 0
                && whole.as_ref().fields.first().is_some_and(|first| {
                    ir::members_to(whole, first).iter().any(|member| member.embedded() == Some(inner))
                });
            let (member, has_links) = (self.member_with(whole, offset, inner), self.has_own_links(part));
            let record = &mut self.schema.records[part.index()];
            match member {
                Some(member) if has_links || offset != 0 => {
                    add_new(&mut record.embeddings, Embedding { container: to, member })
                }
                _ if starts && is_typed && record.variants.iter().all(|(known, _)| *known != to) => {
                    record.variants.push((to, None))
                }
                _ => {}
            }
        }
    }

    /// The member, perhaps of an embedded record, that is a `part` at this offset.
    fn member_with(&self, record: Layout, offset: u64, part: Layout) -> Option<CellId> {
        let fields = record.as_ref().fields_at(offset + part.fields.first()?.offset);
        let member = fields
            .flat_map(|field| ir::members_to(record, field))
            .find(|member| member.embedded() == Some(part))?;
        self.cells.find(Cell::Member(member))
    }

    /// A walk from an embedded link, or a call that gets it with a node's, says which nodes it holds.
    pub(super) fn find_heads(&mut self) {
        let mut found: Vec<(CellId, Embedding)> = Vec::new();
        for body in &self.flows.bodies {
            let evidence = body.evidence();
            for call in &evidence.calls {
                let places: Vec<CellId> =
                    call.args.iter().flatten().filter_map(|&arg| self.link_place(body, arg)).collect();
                let nodes = places.iter().filter_map(|&place| self.embedding(place));
                found.extend(nodes.flat_map(|node| places.iter().map(move |&head| (head, node))));
            }
            for value in &evidence.values {
                let (Term::Cast(inner, _), Some(container)) =
                    (&value.term, value.pointee.and_then(|layout| self.cells.record_id(layout)))
                else {
                    continue;
                };
                let (link, offset) = if let Term::Back(from, bytes) = *evidence.term(*inner) {
                    (from, bytes)
                } else {
                    (*inner, 0)
                };
                let Some(part) = evidence.values[link.index()].pointee.filter(|part| part.is_record()) else {
                    continue;
                };
                let Some(member) = self.member_with(self.cells.record(container), offset, part) else {
                    continue;
                };
                let read =
                    evidence.alternatives(link).into_iter().filter_map(|start| match *evidence.term(start) {
                        Term::Load { from, .. } => self.link_place(body, evidence.member_at(from)?.0),
                        _ => None,
                    });
                found.extend(read.map(|head| (head, Embedding { container, member })));
            }
        }
        found.retain(|&(head, node)| {
            self.embedding(head).is_none() && self.cells.embedded(head) == self.cells.embedded(node.member)
        });
        sort(&mut found);
        let head = |group: &[(CellId, Embedding)]| Head {
            cell: group[0].0,
            nodes: group.iter().map(|(_, node)| *node).collect(),
        };
        self.schema.heads = found.chunk_by(|left, right| left.0 == right.0).map(head).collect();
        for (head, node) in found {
            let slot = self.slot_mut(head);
            slot.role = Role::Owns;
            add_new(&mut slot.targets, node.container);
        }
    }

    /// The member or global that a pointer to a link record is the address of.
    fn link_place(&self, body: &Body, value: ValueId) -> Option<CellId> {
        let cell = match *body.evidence().term(value) {
            Term::Member(_, member) => self.cells.find(Cell::Member(member))?,
            Term::Global(symbol) => self.cells.find(Cell::Global(symbol))?,
            Term::Cast(inner, _) => return self.link_place(body, inner),
            _ => return None,
        };
        let is_plain = !body.local(value).contains(&Origin::Null);
        self.cells.embedded(cell).filter(|&part| is_plain && self.has_own_links(part)).map(|_| cell)
    }

    fn embedding(&self, member: CellId) -> Option<Embedding> {
        self.schema
            .record(self.cells.embedded(member)?)
            .embeddings
            .iter()
            .copied()
            .find(|embedding| embedding.member == member)
    }
}
