//! The places that hold pointers, with all instances of each taken as one.

use rustc_hash::FxHashMap;

use super::CodeId;
use crate::ir::{self, Field, Layout, Member, Scalar, Symbol};
use crate::schema::evidence::ValueId;

/// Ids are given out in the order of the code, so they sort alike in every run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct CellId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct RecordId(pub u32);

impl CellId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl RecordId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Cell {
    Member(Member),
    Global(Symbol),
    /// The pointers in the array that another cell points at.
    Elements(CellId),
    /// A pointer of this type that a caller outside the project keeps, and passes the address of.
    Callers(Layout),
    /// A local in memory.
    Variable(CodeId, ValueId),
    /// An array of pointers, as the function that allocated it sees it.
    Block(CodeId, ValueId),
}

struct Entry {
    cell: Cell,
    /// `None` for a record or a number.
    field: Option<&'static Field>,
    /// What a variable is, or what record a member is.
    layout: Option<Layout>,
}

#[derive(Default)]
pub(crate) struct Cells {
    entries: Vec<Entry>,
    ids: FxHashMap<Cell, CellId>,
    records: Vec<Layout>,
    record_ids: FxHashMap<Layout, RecordId>,
}

fn pointer_of(layout: Layout) -> Option<&'static Field> {
    let [only] = &layout.as_ref().fields[..] else { return None };
    (!layout.is_record() && only.part.is_none()).then_some(only)
}

impl Cells {
    /// `layout` is the type of a variable.
    pub(super) fn add(&mut self, cell: Cell, layout: Option<Layout>) -> CellId {
        if let Some(&known) = self.ids.get(&cell) {
            return known;
        }
        let (field, layout) = match cell {
            Cell::Member(member) => {
                self.add_record(member.record);
                (member.field(), member.embedded())
            }
            Cell::Callers(layout) => (pointer_of(layout), None),
            _ => (layout.and_then(pointer_of), layout),
        };
        let field = field
            .filter(|field| matches!(field.scalar, Scalar::Pointer { .. } | Scalar::FunctionPointer { .. }));
        self.entries.push(Entry { cell, field, layout });
        *self.ids.entry(cell).or_insert(CellId(self.entries.len() as u32 - 1))
    }

    pub(super) fn add_record(&mut self, record: Layout) -> RecordId {
        if let Some(&known) = self.record_ids.get(&record) {
            return known;
        }
        let id = RecordId(self.records.len() as u32);
        self.records.push(record);
        self.record_ids.insert(record, id);
        for field in record.as_ref().fields.iter().filter(|field| field.is_pointer()) {
            ir::members_to(record, field)
                .into_iter()
                .for_each(|member| _ = self.add(Cell::Member(member), None));
        }
        id
    }

    /// Code that casts between records with the same first members uses those members as one.
    pub(super) fn share_prefix(&mut self, left: Layout, right: Layout) {
        let (left, right) = if left.size <= right.size { (left, right) } else { (right, left) };
        let pairs = left.as_ref().fields.iter().zip(&right.as_ref().fields);
        let alike =
            pairs.take_while(|(a, b)| (a.offset, a.scalar, a.repeat) == (b.offset, b.scalar, b.repeat));
        let count = alike.clone().count();
        for (a, b) in alike.filter(|(a, _)| a.is_pointer() && count == left.fields.len()) {
            let (Some(&a), Some(&b)) = (ir::members_to(left, a).last(), ir::members_to(right, b).last())
            else {
                continue;
            };
            if !self.ids.contains_key(&Cell::Member(b)) && !b.is_overlaid() && a != b {
                let first = self.add(Cell::Member(a), None);
                self.ids.entry(Cell::Member(b)).or_insert(first);
            }
        }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn ids(&self) -> impl Iterator<Item = CellId> + use<> {
        (0..self.entries.len() as u32).map(CellId)
    }

    pub fn find(&self, cell: Cell) -> Option<CellId> {
        self.ids.get(&cell).copied()
    }

    pub fn get(&self, id: CellId) -> Cell {
        self.entries[id.index()].cell
    }

    pub fn field(&self, id: CellId) -> Option<&'static Field> {
        self.entries[id.index()].field
    }

    /// The record that a member or a variable is.
    pub fn embedded(&self, id: CellId) -> Option<RecordId> {
        self.record_id(self.entries[id.index()].layout?)
    }

    /// Whether it holds the addresses of data or of functions.
    pub fn holds_addresses(&self, id: CellId) -> bool {
        self.field(id).is_some() || matches!(self.get(id), Cell::Elements(_) | Cell::Block(..))
    }

    /// Whether it is part of the schema. Other cells only pass on what is stored in them.
    pub fn is_slot(&self, id: CellId) -> bool {
        match self.get(id) {
            Cell::Elements(_) => true,
            Cell::Variable(..) | Cell::Block(..) => false,
            _ => self.field(id).is_some_and(Field::is_pointer),
        }
    }

    /// Whether one holder has many of it.
    pub fn is_repeated(&self, id: CellId) -> bool {
        matches!(self.get(id), Cell::Elements(_))
            || self.field(id).is_some_and(|field| field.repeat.is_some())
    }

    /// The cell that points at the array, for elements; otherwise the cell itself.
    pub fn outermost(&self, id: CellId) -> CellId {
        if let Cell::Elements(array) = self.get(id) { self.outermost(array) } else { id }
    }

    /// The record that it is a member of, also through arrays.
    pub fn holder(&self, id: CellId) -> Option<RecordId> {
        if let Cell::Member(member) = self.get(self.outermost(id)) {
            self.record_id(member.record)
        } else {
            None
        }
    }

    pub fn record_id(&self, record: Layout) -> Option<RecordId> {
        self.record_ids.get(&record).copied()
    }

    pub fn record(&self, id: RecordId) -> Layout {
        self.records[id.index()]
    }

    pub fn records(&self) -> impl Iterator<Item = RecordId> + use<> {
        (0..self.records.len() as u32).map(RecordId)
    }

    /// The pointer fields of a record, those of embedded records too, each with the members that lead to it.
    pub fn pointers(&self, record: RecordId) -> impl Iterator<Item = (&'static Field, Vec<CellId>)> {
        let layout = self.record(record);
        layout.as_ref().fields.iter().filter(|field| field.is_pointer()).map(move |field| {
            (
                field,
                ir::members_to(layout, field)
                    .into_iter()
                    .filter_map(|member| self.find(Cell::Member(member)))
                    .collect(),
            )
        })
    }
}
