//! Where each pointer of the project may come from, and which cells each address may name.
//!
//! A result is described in terms of its function's parameters, so a wrapper of `malloc`, `free` or
//! `realloc` mixes none of its callers' values.

mod cells;
mod library;
mod solve;

pub(crate) use cells::{Cell, CellId, Cells, RecordId};
pub(crate) use library::Library;
use rustc_hash::FxHashMap;

use super::evidence::{Evidence, Source, Term, ValueId};
use crate::db::Db;
use crate::ir::Symbol;
use crate::sets::sort;

/// A function, with or without a body, or an initialiser.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct CodeId(pub u32);

impl CodeId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Origin {
    Null,
    /// An allocation.
    Fresh,
    Literal,
    /// A caller outside the project.
    Outside,
    /// A function without a body, or a number.
    Foreign,
    /// Whatever the function at hand gets there.
    Param(u32),
    Function(CodeId),
    Address(CellId),
    Loaded(CellId),
    /// It was last declared to point at this record.
    Typed(RecordId),
}

/// Sorted.
pub(crate) type Origins = Vec<Origin>;

pub(crate) struct Body {
    pub source: Source,
    /// By value.
    pub origins: Vec<Origins>,
    /// By parameter, from all callers.
    pub given: Vec<Origins>,
    pub result: Origins,
    /// By call.
    pub targets: Vec<Vec<CodeId>>,
    /// For each address that a pointer is loaded from or stored to.
    pub cells: FxHashMap<ValueId, Vec<CellId>>,
    pub callers: Vec<CodeId>,
    /// Some of its callers may be outside the project.
    pub is_open: bool,
}

pub(crate) struct Flows {
    pub cells: Cells,
    /// Their ids come first.
    pub bodies: Vec<Body>,
    outside: Vec<(Symbol, Library)>,
    ids: FxHashMap<Symbol, CodeId>,
    /// By cell: all that is stored there.
    contents: Vec<Origins>,
}

pub(crate) fn flows(db: &dyn Db) -> &Flows {
    #[salsa::tracked(no_eq)]
    fn project_flows(db: &dyn Db) -> Flows {
        let units = db.project().units(db).iter();
        solve::solve(db, units.flat_map(|&unit| super::evidence::sources_in(db, unit)))
    }
    project_flows(db)
}

impl Flows {
    pub fn id(&self, symbol: Symbol) -> Option<CodeId> {
        self.ids.get(&symbol).copied()
    }

    pub fn body(&self, id: CodeId) -> Option<&Body> {
        self.bodies.get(id.index())
    }

    pub fn each_body(&self) -> impl Iterator<Item = (CodeId, &Body)> {
        (0..).map(CodeId).zip(&self.bodies)
    }

    /// `None` for a function with a body.
    pub fn library(&self, id: CodeId) -> Option<Library> {
        Some(self.outside.get(id.index().checked_sub(self.bodies.len())?)?.1)
    }

    pub fn symbol(&self, id: CodeId) -> Symbol {
        self.body(id)
            .map_or_else(|| self.outside[id.index() - self.bodies.len()].0, |body| body.source.symbol)
    }

    /// Whether a cell only ever gets string literals and the addresses of globals.
    pub fn holds_only_constants(&self, cell: CellId) -> bool {
        self.contents(cell).iter().all(|origin| match *origin {
            Origin::Address(target) => matches!(self.cells.get(target), Cell::Global(_)),
            other => matches!(other, Origin::Literal | Origin::Null | Origin::Typed(_)),
        })
    }

    pub fn contents(&self, cell: CellId) -> &[Origin] {
        self.contents.get(cell.index()).map_or(&[], Vec::as_slice)
    }
}

impl Body {
    pub fn evidence(&self) -> &Evidence {
        &self.source.evidence
    }

    pub fn local(&self, value: ValueId) -> &[Origin] {
        &self.origins[value.index()]
    }

    /// With each parameter replaced by what the callers pass.
    pub fn global(&self, value: ValueId) -> Origins {
        let mut all = Vec::new();
        for &origin in self.local(value) {
            match origin {
                Origin::Param(param) => all.extend(&self.given[param as usize]),
                other => all.push(other),
            }
        }
        if self.evidence().values[value.index()].pointee.is_some_and(|pointee| pointee.is_record()) {
            all.retain(|origin| !matches!(origin, Origin::Typed(_)) || self.local(value).contains(origin));
        }
        sort(&mut all);
        all
    }

    pub fn cells_at(&self, address: ValueId) -> &[CellId] {
        self.cells.get(&address).map_or(&[], Vec::as_slice)
    }

    /// The cells that a value was loaded from by this very function, or by one that returned it.
    pub fn loaded(&self, value: ValueId) -> impl Iterator<Item = CellId> {
        loaded(self.local(value))
    }

    pub fn is_null(&self, value: ValueId) -> bool {
        *self.evidence().term(value) == Term::Null
    }
}

pub(crate) fn loaded(origins: &[Origin]) -> impl Iterator<Item = CellId> {
    origins.iter().filter_map(|origin| if let Origin::Loaded(cell) = origin { Some(*cell) } else { None })
}

pub(crate) fn addressed(origins: &[Origin]) -> impl Iterator<Item = CellId> {
    origins.iter().filter_map(|origin| if let Origin::Address(cell) = origin { Some(*cell) } else { None })
}

pub(crate) fn typed(origins: &[Origin]) -> impl Iterator<Item = RecordId> {
    origins.iter().filter_map(|origin| if let Origin::Typed(record) = origin { Some(*record) } else { None })
}
