//! One block of bytes.

use internment::Intern;

use super::{Class, Lin, Marks, NodeId, Provider, Regions, Value};

/// The size of a block whose end is not known, and the end of its last cell.
pub(crate) const ENDLESS: i64 = 1 << 60;
/// No address space holds more.
pub(crate) const LARGEST_BLOCK: i128 = 1 << 57;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Storage {
    Heap,
    /// Someone else's, as far as leaks go: from an assumed entry heap, or escaped into one.
    Assumed,
    Stack,
    Static,
    /// One element of an array; nothing points at it but the array's table.
    Element,
    Literal,
    /// Owned by the C library, as a `FILE` is.
    Library,
    Freed,
    /// A local whose scope has ended.
    Expired,
}

impl Storage {
    /// Blocks whose contents never change, so that it does not matter who shares them.
    pub fn is_inert(self) -> bool {
        self >= Self::Literal
    }

    pub fn is_dead(self) -> bool {
        self >= Self::Freed
    }
}

/// What a block and the description of many blocks have in common.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Header {
    pub class: Class,
    pub storage: Storage,
    /// Pointers to it may turn out to be null, if the program tests one before it uses it.
    pub untested: bool,
    /// An assumed block that still holds only the pointers it came with.
    pub pristine: bool,
    pub regions: Regions,
    pub marks: Marks,
}

impl Header {
    pub fn new(storage: Storage, class: Class) -> Self {
        Self { class, storage, untested: false, pristine: false, regions: 0, marks: Marks::default() }
    }

    /// Whether absorbing `other` would leave it as it is.
    pub(super) fn covers(&self, other: &Self) -> bool {
        (self.untested || !other.untested)
            && (other.pristine || !self.pristine)
            && other.regions & !self.regions == 0
            && self.marks.covers(&other.marks)
    }

    pub(super) fn absorb(&mut self, other: &Self) {
        self.untested |= other.untested;
        self.pristine &= other.pristine;
        self.regions |= other.regions;
        self.marks.absorb(&other.marks);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Cell {
    pub start: i64,
    pub end: i64,
    /// How an integer was stored.
    pub signed: bool,
    pub value: Value,
}

impl Cell {
    pub fn new(start: i64, end: i64, value: Value) -> Self {
        Self { start, end, signed: false, value }
    }

    /// The part between two offsets inside it.
    pub fn cropped(self, start: i64, end: i64) -> Self {
        let whole = (start, end) == (self.start, self.end);
        Self {
            start,
            end,
            value: if whole || self.value.is_uniform() { self.value } else { Value::Data },
            ..self
        }
    }
}

/// An array that is indexed by variables, cut into runs of elements. Its bytes have no cells.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Table {
    pub start: i64,
    pub end: i64,
    pub stride: i64,
    /// The first starts at index 0; each runs to the start of the next, and may be empty.
    pub runs: Vec<Stretch>,
}

impl Table {
    /// How many elements it has in a block of this size.
    pub(super) fn count(&self, size: Lin) -> Option<Lin> {
        let end = if self.end == ENDLESS { size } else { Lin::of(self.end) };
        end.shifted(-self.start).divided(self.stride).map(|(count, _)| count)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Stretch {
    pub first: Lin,
    pub node: NodeId,
    /// Exactly one element. Otherwise `node` is a summary, and each element is a separate copy of it.
    pub single: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Block {
    pub header: Header,
    pub size: Lin,
    /// In order and disjoint. Bytes without a cell are uninitialised.
    pub cells: Vec<Cell>,
    pub tables: Vec<Table>,
    /// The bytes of a string literal.
    pub text: Option<Intern<Vec<u8>>>,
    pub string: Option<Measured>,
}

/// The length of a string in a block. It holds until the bytes from `start` to `end` are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Measured {
    pub start: i64,
    pub end: i64,
    pub length: Lin,
    pub origin: Origin,
}

/// Each says more than those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Origin {
    /// It is only taken to end within its block.
    Guessed,
    Written,
    /// Read from outside, so it may be any string.
    Input,
}

impl Block {
    pub fn new(storage: Storage, class: Class, size: Lin, contents: Value) -> Self {
        let start = if size == Lin::of(ENDLESS) { -ENDLESS } else { 0 };
        let cell = Cell::new(start, size.constant().unwrap_or(ENDLESS), contents);
        let cells =
            if contents == Value::Uninitialised || cell.end <= start { Vec::new() } else { vec![cell] };
        Self {
            header: Header::new(storage, class),
            size,
            cells,
            tables: Vec::new(),
            text: None,
            string: None,
        }
    }

    /// A block of an assumed heap, which a test may yet find to be null.
    pub fn assumed(class: Class) -> Self {
        let mut block = Self::new(Storage::Assumed, class, Lin::of(ENDLESS), Value::Lazy(Provider::Caller));
        (block.header.untested, block.header.pristine) = (true, true);
        block
    }

    pub fn dead(storage: Storage) -> Self {
        Self::new(storage, Class::UNTYPED, Lin::ZERO, Value::Uninitialised)
    }

    /// A block that the C library owns.
    pub fn of_library() -> Self {
        Self::new(Storage::Library, Class::UNTYPED, Lin::of(ENDLESS), Value::Lazy(Provider::Library))
    }

    /// In an exact run: a block of the library with a string that the outside world is free to choose.
    pub fn of_input() -> Self {
        let mut block = Self::of_library();
        block.header.pristine = true;
        block
    }

    /// What stands for every inert block of this one's storage.
    pub(super) fn generalised(&self) -> Self {
        let mut block = match self.header.storage {
            Storage::Literal => Self::new(Storage::Literal, Class::UNTYPED, Lin::of(ENDLESS), Value::Data),
            Storage::Library => Self::of_library(),
            storage => Self::dead(storage),
        };
        block.header.untested = self.header.untested;
        block
    }

    pub fn overlapping(&self, start: i64, end: i64) -> &[Cell] {
        &self.cells[self.span(start, end)]
    }

    fn span(&self, start: i64, end: i64) -> std::ops::Range<usize> {
        let first = self.cells.partition_point(|cell| cell.end <= start);
        first..first + self.cells[first..].partition_point(|cell| cell.start < end)
    }

    /// The bytes as one cell: `Data` where they are not one value.
    pub fn read(&self, start: i64, end: i64) -> Cell {
        let cells = self.overlapping(start, end);
        let (Some(first), Some(last)) = (cells.first(), cells.last()) else {
            return Cell::new(start, end, Value::Uninitialised);
        };
        let alike = |pair: &[Cell]| pair[0].end == pair[1].start && pair[0].value == pair[1].value;
        match cells {
            _ if first.start > start || last.end < end => Cell::new(start, end, Value::Data),
            [only] => only.cropped(start, end),
            _ if first.value.is_uniform() && cells.windows(2).all(alike) => {
                Cell::new(start, end, first.value)
            }
            _ => Cell::new(start, end, Value::Data),
        }
    }

    /// The cells of a range, cropped to it.
    pub fn slice(&self, start: i64, end: i64) -> impl Iterator<Item = Cell> {
        self.overlapping(start, end)
            .iter()
            .map(move |cell| cell.cropped(cell.start.max(start), cell.end.min(end)))
    }

    /// The byte at an offset, if it is known.
    pub fn letter(&self, at: i64) -> Option<u8> {
        match self.text {
            Some(text) => text.get(usize::try_from(at).ok()?).copied(),
            None => match self.read(at, at + 1).value {
                Value::Int(term) if self.tables.is_empty() => term.constant().map(|letter| letter as u8),
                _ => None,
            },
        }
    }

    pub fn forget_string(&mut self, start: i64, end: i64) {
        self.string.take_if(|string| string.start < end && start < string.end);
    }

    pub fn write(&mut self, cell: Cell) {
        if cell.start >= cell.end {
            return;
        }
        self.forget_string(cell.start, cell.end);
        let span = self.span(cell.start, cell.end);
        let old = &self.cells[span.clone()];
        let before =
            old.first().filter(|old| old.start < cell.start).map(|old| old.cropped(old.start, cell.start));
        let after = old.last().filter(|old| old.end > cell.end).map(|old| old.cropped(cell.end, old.end));
        let new = (cell.value != Value::Uninitialised).then_some(cell);
        self.cells.splice(span, [before, new, after].into_iter().flatten());
    }

    /// Joins neighbours that hold the same uniform value.
    pub(super) fn coalesce(&mut self) {
        self.cells.dedup_by(|later, earlier| {
            let same = earlier.end == later.start && earlier.value == later.value && later.value.is_uniform();
            if same {
                (earlier.end, earlier.signed) = (later.end, false);
            }
            same
        });
    }

    pub fn table_at(&self, offset: i64) -> Option<usize> {
        self.tables.iter().position(|table| (table.start..table.end).contains(&offset))
    }
}
