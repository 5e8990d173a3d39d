//! The items of a unit.
//!
//! `preamble_items` holds the headers and survives edits of the code below them. `unit_items` runs
//! again on every edit, and costs time in proportion to the one file.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::pool::share;
use super::split::{Packing, split};
use super::{Code, Declared, DeclaredKind, Item};
use crate::db::{Database, Db, UnitInput};
use crate::source::{self, Flags, Macros, Name, Output, Preamble, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Namespace {
    Ordinary,
    Tag,
}

/// An item's index, and the place in its `declared`.
type Declarer = (u32, u32);

#[derive(Debug, Default)]
struct Items {
    items: Vec<Arc<Item>>,
    by_name: FxHashMap<(Namespace, Name), SmallVec<[Declarer; 2]>>,
    includes: Vec<PathBuf>,
    problems: Vec<(Span, String)>,
    lacks_a_header: bool,
}

impl Items {
    fn new(output: Output, packing: &mut Packing) -> Self {
        let items: Vec<_> =
            split(&output.tokens, &output.positions, packing).into_iter().map(Arc::new).collect();
        let mut by_name = FxHashMap::<_, SmallVec<_>>::default();
        for (index, item) in items.iter().enumerate() {
            for (place, declared) in item.declared.iter().enumerate() {
                let namespace =
                    if declared.kind == DeclaredKind::Tag { Namespace::Tag } else { Namespace::Ordinary };
                by_name.entry((namespace, declared.name)).or_default().push((index as u32, place as u32));
            }
        }
        Self {
            items,
            by_name,
            includes: output.includes,
            problems: output.problems,
            lacks_a_header: output.lacks_a_header,
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct UnitItems {
    preamble: Arc<Items>,
    rest: Items,
    pub problems: Vec<(Span, String)>,
}

impl UnitItems {
    pub fn iter(&self) -> impl Iterator<Item = &Item> {
        self.preamble.items.iter().chain(&self.rest.items).map(Arc::as_ref)
    }

    pub fn declaring(&self, namespace: Namespace, name: Name) -> impl Iterator<Item = (&Item, &Declared)> {
        [&*self.preamble, &self.rest].into_iter().flat_map(move |part| {
            part.by_name.get(&(namespace, name)).into_iter().flatten().map(|&(index, place)| {
                let item = &*part.items[index as usize];
                (item, &item.declared[place as usize])
            })
        })
    }

    /// The first definition of a function or variable; one with an initialiser goes before others.
    pub fn defining(&self, name: Name) -> Option<(&Item, &Declared)> {
        let all =
            || self.declaring(Namespace::Ordinary, name).filter(|(_, declared)| declared.kind.defines());
        let firm = || all().filter(|(_, declared)| declared.kind != DeclaredKind::Tentative);
        firm().find(|(item, _)| !item.in_system_header()).or_else(|| firm().next()).or_else(|| all().next())
    }

    pub fn is_static(&self, name: Name) -> bool {
        self.declaring(Namespace::Ordinary, name).any(|(item, _)| item.is_static)
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Declaration {
    pub interface: Code,
    pub kind: DeclaredKind,
    pub in_system_header: bool,
}

/// The items that declare a name, without positions or bodies: most edits leave this equal.
#[salsa::tracked(returns(deref))]
pub(crate) fn declarations(
    db: &dyn Db,
    unit: UnitInput,
    namespace: Namespace,
    name: Name,
) -> Vec<Declaration> {
    let found = unit_items(db, unit).declaring(namespace, name).map(|(item, declared)| Declaration {
        interface: item.interface.clone(),
        kind: declared.kind,
        in_system_header: item.in_system_header(),
    });
    found.collect()
}

/// The unit of that path, or else the first that includes it.
pub(crate) fn unit_showing(db: &dyn Db, path: &Path) -> Option<UnitInput> {
    let units = db.project().units(db);
    let own = units.binary_search_by(|unit| (**unit.path(db)).cmp(path)).ok().map(|index| units[index]);
    own.or_else(|| {
        units
            .iter()
            .copied()
            .find(|unit| includes(db, *unit).binary_search_by(|header| header.as_path().cmp(path)).is_ok())
    })
}

#[salsa::interned]
struct PreambleKey<'db> {
    flags: Flags,
    folder: PathBuf,
    directives: String,
}

struct PreambleItems {
    items: Arc<Items>,
    macros: Macros,
    packing: Packing,
}

#[salsa::tracked(no_eq)]
fn preamble_items<'db>(db: &'db dyn Db, key: PreambleKey<'db>) -> PreambleItems {
    let (output, macros) = source::preprocess_preamble(db, key.flags(db), key.folder(db), key.directives(db));
    let mut packing = Packing::default();
    let mut items = Items::new(output, &mut packing);
    share(&mut items.items);
    PreambleItems { items: Arc::new(items), macros, packing }
}

#[salsa::tracked(no_eq)]
pub(crate) fn unit_items(db: &dyn Db, unit: UnitInput) -> UnitItems {
    let path = unit.path(db);
    let text = match source::text(db, path) {
        Ok(text) => text,
        Err(reason) => {
            let problems = vec![(Span { path: Arc::clone(path), start: 0, end: 0 }, reason)];
            return UnitItems { problems, ..UnitItems::default() };
        }
    };
    let flags = source::unit_flags(db, unit);
    let opening = Preamble::of(&text);
    let folder = path.parent().unwrap_or(Path::new("")).to_owned();
    let preamble =
        preamble_items(db, PreambleKey::new(db, flags.clone(), folder, opening.directives.clone()));
    let output = source::preprocess_rest(db, flags, &preamble.macros, path, &text, opening.end);
    let mut rest = Items::new(output, &mut preamble.packing.clone());

    let mut problems = preamble.items.problems.clone();
    for (span, _) in problems.iter_mut().filter(|(span, _)| span.path.ends_with(Output::PREAMBLE)) {
        let (start, end) = (opening.offset_in_file(span.start), opening.offset_in_file(span.end));
        *span = Span { path: Arc::clone(path), start, end };
    }
    problems.append(&mut rest.problems);
    UnitItems { preamble: Arc::clone(&preamble.items), rest, problems }
}

/// The first name that is resolved needs every unit. Each thread that asks a question takes its share
/// of them here, outside any query, where it would otherwise wait for one thread to do them all.
pub(crate) fn help_preprocess(db: &Database) {
    while let Some(unit) = db.claim_unit() {
        unit_items(db, unit);
    }
}

#[salsa::tracked(returns(copy))]
pub(crate) fn lacks_a_header(db: &dyn Db, unit: UnitInput) -> bool {
    let items = unit_items(db, unit);
    items.preamble.lacks_a_header || items.rest.lacks_a_header
}

/// The files that a unit includes, directly or not, sorted.
#[salsa::tracked]
pub(crate) fn includes(db: &dyn Db, unit: UnitInput) -> Vec<PathBuf> {
    let items = unit_items(db, unit);
    let mut paths: Vec<PathBuf> =
        items.preamble.includes.iter().chain(&items.rest.includes).cloned().collect();
    paths.sort();
    paths.dedup();
    paths
}
