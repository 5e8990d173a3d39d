//! The parts of a state: values, cells, and the nodes that stand for one block or one number each.

use super::bits::{Id, Ids, Roots, Sieve};
use super::origin::{Origin, Step};
use crate::heap::{Range, Spot};
use crate::ir::{BlockId, Layout, Member, MemberData, Point, Symbol};
use crate::schema::Hold;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Value {
    Junk,
    /// A number that is not tracked.
    Data,
    /// In a cell: whatever the schema allows there.
    Unread,
    /// The same, but it is known to own its target.
    Owed,
    Int(i64),
    Text,
    Function(Symbol),
    /// A node's address or number, plus a constant.
    At(Id, i64),
}

impl Value {
    pub const NULL: Self = Self::Int(0);

    #[inline]
    pub fn node(self) -> Option<Id> {
        if let Self::At(id, _) = self { Some(id) } else { None }
    }

    pub fn shifted(self, by: i64) -> Self {
        match self {
            Self::At(id, offset) => Self::At(id, offset.saturating_add(by)),
            Self::Int(number) => Self::Int(number.wrapping_add(by)),
            other => other,
        }
    }

    /// Whether any part of its bytes is the same value again.
    pub fn is_uniform(self) -> bool {
        matches!(self, Self::Junk | Self::Unread | Self::Owed | Self::NULL)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Written {
    No,
    Maybe,
    Yes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cell {
    pub start: i64,
    pub end: i64,
    pub value: Value,
    pub written: Written,
    pub member: Option<Member>,
    pub is_pointer: bool,
    pub hold: Hold,
}

impl Cell {
    pub fn span(start: i64, end: i64, value: Value) -> Self {
        Self { start, end, value, written: Written::Yes, member: None, is_pointer: false, hold: Hold::Other }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Number,
    /// Allocated during this call.
    Fresh,
    Stack,
    /// A global or a literal; after a join, anything that must not be freed.
    Static,
    /// The caller's, or a library's.
    Outer,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Null {
    No,
    /// Nothing has looked. Using it is a precondition or an assumption.
    Untested,
    /// Only a callee has found it NULL, which may be mere caution. Using it is as for `Untested`.
    Quietly,
    Yes,
    Maybe,
    /// It may be uninitialised.
    Unset,
}

impl Null {
    pub fn is_null(self) -> bool {
        matches!(self, Self::Yes | Self::Quietly)
    }

    pub fn or(self, other: Self) -> Self {
        match (self, other) {
            _ if self == other => self,
            (Self::Unset, _) | (_, Self::Unset) => Self::Unset,
            (Self::Yes, Self::Quietly) | (Self::Quietly, Self::Yes) => Self::Yes,
            (Self::Yes | Self::Maybe, _) | (_, Self::Yes | Self::Maybe) => Self::Maybe,
            _ => Self::Untested,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Life {
    Live,
    /// A block of its type has been freed, which only the caller can tell from it.
    Exposed,
    Doubtful,
    Freed,
}

/// What the bytes without a cell hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fill {
    Junk,
    Zero,
    /// What they held on entry.
    Given,
    Unknown,
}

/// What has happened to the pointers in an array.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Elements {
    pub are_owned: bool,
    /// Some were freed or moved, so all are taken to be.
    pub are_drained: bool,
    /// Some were freed, in this block of the code, and are still in it.
    pub emptied: Option<BlockId>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Node {
    pub kind: Kind,
    pub origin: Option<Origin>,
    /// For a number, with a value that it does not have.
    pub range: Range,
    pub unequal: Option<i64>,

    pub null: Null,
    pub life: Life,
    /// If the state stops reaching it, it is lost. The place is where that was taken on.
    pub duty: Option<Spot>,
    /// A cell that the state has forgotten may hold it.
    pub is_loose: bool,
    /// The function has stored it in such a cell.
    pub is_kept: bool,
    pub was_read: bool,
    /// Its number, or whether it is NULL, may be tied to something that the state has forgotten.
    pub is_vague: bool,
    /// So may be who must release it.
    pub is_unsettled: bool,
    /// Where the function under analysis freed it, or found it NULL.
    pub since: Option<Point>,
    /// It has been found to differ from another block.
    pub was_compared: bool,
    /// A part of the entry heap that it differs from, so that they are not both NULL.
    pub differs_from: Option<Origin>,
    /// It was loaded from an array, and is still there.
    pub is_element: bool,
    /// The member that it was loaded from.
    pub source: Option<Member>,
    /// The member that owned it when its duty was taken on, if that is the same on all paths.
    pub owner: Option<Member>,

    pub layout: Option<Layout>,
    pub size: Option<i64>,
    pub fill: Fill,
    /// In order and disjoint. A number keeps the results of operations on it here.
    pub cells: Vec<Cell>,
    pub elements: Elements,
    /// The block that `realloc` made it from.
    pub heir_of: Option<Origin>,

    /// Set for a *view*: a place in another node, at an offset that is not known.
    pub view: Option<View>,
    /// The nodes that may be the same block.
    pub aliases: Ids,
    /// The nodes that it was reached from.
    pub above: Ids,
    pub roots: Roots,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct View {
    /// Never a view itself.
    pub base: Id,
    /// The bytes of the base that it lies in.
    pub start: i64,
    pub end: i64,
    /// It is `start + index * stride`, if `stride` is not 0.
    pub index: Value,
    pub stride: i64,
    pub is_in_bounds: bool,
}

/// Beyond every offset.
pub(super) const FAR: i64 = 1 << 60;

impl View {
    pub fn anywhere(base: Id) -> Self {
        Self { base, start: -FAR, end: FAR, index: Value::Data, stride: 0, is_in_bounds: false }
    }
}

impl Node {
    pub fn new(kind: Kind, layout: Option<Layout>, fill: Fill) -> Self {
        Self {
            kind,
            origin: None,
            range: Range::ALL,
            unequal: None,
            null: if kind == Kind::Outer { Null::Untested } else { Null::No },
            life: Life::Live,
            duty: None,
            is_loose: false,
            is_kept: false,
            was_read: false,
            is_vague: false,
            is_unsettled: false,
            since: None,
            was_compared: false,
            differs_from: None,
            is_element: false,
            source: None,
            owner: None,
            layout,
            size: None,
            fill,
            cells: Vec::new(),
            elements: Elements::default(),
            heir_of: None,
            view: None,
            aliases: Ids::default(),
            above: Ids::default(),
            roots: 0,
        }
    }

    pub fn number(range: Range) -> Self {
        Self { range, is_vague: true, ..Self::new(Kind::Number, None, Fill::Unknown) }
    }

    #[inline]
    pub fn is_number(&self) -> bool {
        self.kind == Kind::Number
    }

    pub fn record(&self) -> Option<Layout> {
        self.layout.filter(|layout| layout.is_record())
    }

    /// The record that it starts with, which casts to larger ones leave the same.
    pub fn family(&self) -> Option<Layout> {
        let first = |record: &Layout| record.fields.first()?.part.map(|(part, _)| part);
        std::iter::successors(self.record(), first).last()
    }

    #[inline]
    pub fn key(&self) -> Option<u64> {
        self.origin.as_ref().map(|origin| origin.key)
    }

    /// A parameter or a global.
    pub fn is_root(&self) -> bool {
        self.origin.as_ref().is_some_and(|origin| origin.depth == 0)
    }

    /// It is there, and nothing but this function can release it.
    pub fn is_surely_owed(&self) -> bool {
        self.is_private()
            && !self.is_unsettled
            && self.life == Life::Live
            && self.aliases.len() == 0
            && self.null <= Null::Untested
    }

    /// The members of which one must have let go of it, if it is to be lost.
    pub fn holders(&self) -> Sieve {
        self.owner.map_or(Sieve::ALL, |owner| Sieve::member(Some(owner), true))
    }

    /// A global by the name of a member.
    pub fn as_global(&self) -> Option<Member> {
        let Step::Global(symbol) = *self.origin.as_ref()?.step else { return None };
        Some(Member::new(MemberData { record: self.layout?, name: symbol.name, offset: 0 }))
    }

    /// Whether its caller must learn what became of it.
    pub fn is_changed(&self) -> bool {
        self.life > Life::Exposed
            || self.is_kept
            || self.elements.are_drained
            || self.cells.iter().any(|cell| cell.written != Written::No)
    }

    /// Only this function, and those that it passes it to, can reach it.
    pub fn is_private(&self) -> bool {
        matches!(self.kind, Kind::Fresh | Kind::Stack) && !self.is_loose
    }

    pub fn overlapping(&self, start: i64, end: i64) -> std::ops::Range<usize> {
        let first = self.cells.partition_point(|cell| cell.end <= start);
        first..first + self.cells[first..].partition_point(|cell| cell.start < end)
    }

    /// What the bytes hold; `None` if it is what they held on entry.
    pub fn read(&self, start: i64, end: i64) -> Option<Value> {
        match (&self.cells[self.overlapping(start, end)], self.fill) {
            ([], Fill::Junk) => Some(Value::Junk),
            ([], Fill::Zero) => Some(Value::NULL),
            ([], Fill::Given) => None,
            ([only], _) if (only.start, only.end) == (start, end) => Some(only.value),
            ([only], _) if only.start <= start && end <= only.end && only.value.is_uniform() => {
                Some(only.value)
            }
            _ => Some(Value::Unread),
        }
    }

    pub fn write(&mut self, cell: Cell) {
        let span = self.overlapping(cell.start, cell.end);
        let part = |old: &Cell, start: i64, end: i64| {
            let value = if old.value.is_uniform() { old.value } else { Value::Unread };
            (start < end).then_some(Cell { start, end, value, ..*old })
        };
        let old = &self.cells[span.clone()];
        let before = old.first().and_then(|old| part(old, old.start, cell.start));
        let after = old.last().and_then(|old| part(old, cell.end, old.end));
        self.cells.splice(span, [before, Some(cell), after].into_iter().flatten());
    }

    /// The nodes that it cannot do without.
    pub fn targets(&self) -> Ids {
        let viewed = self.view.iter().flat_map(|view| [Some(view.base), view.index.node()]).flatten();
        self.cells.iter().filter_map(|cell| cell.value.node()).chain(viewed).collect()
    }
}
