//! Which definition a name means, across the units of a project.
//!
//! `linkage` is rebuilt only when a unit gains or loses a definition. The rest of the analysis reads
//! it through `resolve` and `home`, whose small results stop such a change from spreading.

use std::path::Path;

use rustc_hash::{FxHashMap, FxHashSet};
use salsa::Setter;
use smallvec::SmallVec;

use super::{Name, Symbol, SymbolData};
use crate::db::{Database, Db, ON_DISK, UnitInput};
use crate::source::name;
use crate::syntax::{DeclaredKind, Namespace, unit_items};

#[salsa::interned]
pub(super) struct SymbolKey<'db> {
    #[returns(copy)]
    pub symbol: Symbol,
}

/// A function or variable that a unit defines outside system headers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Defined {
    name: Name,
    kind: DeclaredKind,
    is_static: bool,
    in_header: bool,
    is_constructor: bool,
}

#[salsa::tracked]
fn defined_in(db: &dyn Db, unit: UnitInput) -> Vec<Defined> {
    let items = unit_items(db, unit);
    let mut seen = FxHashSet::default();
    let mut found = Vec::new();
    for item in items.iter().filter(|item| !item.in_system_header()) {
        for name in
            item.declared.iter().filter(|declared| declared.kind.defines()).map(|declared| declared.name)
        {
            if let Some((item, declared)) = items.defining(name).filter(|_| seen.insert(name)) {
                let in_header = *item.position(declared.token).path != *unit.path(db);
                let is_constructor =
                    items.declaring(Namespace::Ordinary, name).any(|(item, _)| item.is_constructor());
                found.push(Defined {
                    name,
                    kind: declared.kind,
                    is_static: items.is_static(name),
                    in_header,
                    is_constructor,
                });
            }
        }
    }
    found
}

/// What each unit that is being edited defines, as an input that changes only when that does.
///
/// All IR depends on `linkage`. If that read an editor's buffer, salsa would have to check every
/// function of the project after each keystroke.
#[salsa::input(singleton)]
pub(crate) struct Pins {
    defined: FxHashMap<UnitInput, Vec<Defined>>,
}

impl Pins {
    /// Before the first query.
    pub fn install(db: &dyn Db) -> Self {
        Self::builder(FxHashMap::default()).durability(ON_DISK).new(db)
    }

    /// After every change, as the units may now define something else.
    pub fn renew(self, db: &mut Database, units: &[UnitInput]) {
        let defined = units.iter().map(|&unit| (unit, defined_in(db, unit).clone())).collect();
        if *self.defined(db) != defined {
            self.set_defined(db).to(defined);
        }
    }
}

fn pinned_or_defined_in(db: &dyn Db, unit: UnitInput) -> &[Defined] {
    Pins::try_get(db).and_then(|pins| pins.defined(db).get(&unit)).unwrap_or_else(|| defined_in(db, unit))
}

/// What a unit defines at file scope, also through headers that are not the system's, in source order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct UnitSymbols {
    pub functions: Vec<Symbol>,
    pub globals: Vec<Symbol>,
}

#[derive(Debug, Default, PartialEq, Eq)]
struct Linkage {
    /// The definitions of each name that is not `static`.
    external: FxHashMap<Name, SmallVec<[(UnitInput, Symbol); 1]>>,
    by_scope: FxHashMap<Name, UnitInput>,
    symbols: FxHashMap<UnitInput, UnitSymbols>,
    /// With the unit, if that has a `main` of its own.
    constructors: Vec<(Option<UnitInput>, Symbol)>,
}

fn unit_scope(db: &dyn Db, unit: UnitInput) -> Name {
    name(&unit.path(db).to_string_lossy())
}

fn symbol(name: Name, scope: Option<Name>) -> Symbol {
    Symbol::new(SymbolData { name, scope })
}

#[salsa::tracked]
fn linkage(db: &dyn Db) -> Linkage {
    let units = db.project().units(db);
    let main = name("main");
    let mut definers = FxHashMap::<Name, SmallVec<[(UnitInput, Defined); 1]>>::default();
    for &unit in units {
        for defined in pinned_or_defined_in(db, unit).iter().filter(|defined| !defined.is_static) {
            definers.entry(defined.name).or_default().push((unit, *defined));
        }
    }
    let programs: FxHashSet<UnitInput> =
        definers.get(&main).into_iter().flatten().map(|(unit, _)| *unit).collect();
    let shared: FxHashMap<Name, UnitInput> = (definers.iter())
        .filter_map(|(name, definers)| {
            Some((*name, one_definer(definers, &programs).filter(|_| *name != main)?))
        })
        .collect();
    let mut linkage = Linkage::default();
    for &unit in units {
        let scope = unit_scope(db, unit);
        linkage.by_scope.insert(scope, unit);
        for defined in pinned_or_defined_in(db, unit) {
            let symbol = match shared.get(&defined.name).filter(|_| !defined.is_static) {
                Some(owner) if *owner != unit => continue,
                Some(_) => symbol(defined.name, None),
                None => symbol(defined.name, Some(scope)),
            };
            if !defined.is_static {
                linkage.external.entry(defined.name).or_default().push((unit, symbol));
            }
            if defined.is_constructor {
                linkage.constructors.push((programs.get(&unit).copied(), symbol));
            }
            let symbols = linkage.symbols.entry(unit).or_default();
            match defined.kind {
                DeclaredKind::FunctionDefinition => symbols.functions.push(symbol),
                _ => symbols.globals.push(symbol),
            }
        }
    }
    linkage
}

/// The unit whose definition serves all. Older programs define a variable in several units without
/// an initialiser, and rely on the linker to merge them.
fn one_definer(definers: &[(UnitInput, Defined)], programs: &FxHashSet<UnitInput>) -> Option<UnitInput> {
    let mut firm = definers.iter().filter(|(_, defined)| defined.kind != DeclaredKind::Tentative);
    let owner = firm.next().unwrap_or(&definers[0]).0;
    let is_one_program = programs.len() == 1
        || definers.iter().filter(|(unit, _)| programs.contains(unit)).count() <= 1
            && definers.iter().filter(|(_, defined)| !defined.in_header).count() <= 1;
    (firm.next().is_none() && is_one_program).then_some(owner)
}

/// The function or variable that `name` means at file scope in `unit`.
#[salsa::tracked(returns(copy))]
pub(super) fn resolve(db: &dyn Db, unit: UnitInput, name: Name) -> Symbol {
    if unit_items(db, unit).is_static(name) {
        return symbol(name, Some(unit_scope(db, unit)));
    }
    let definers = linkage(db).external.get(&name).map_or(&[][..], |definers| definers);
    if let Some((_, own)) = definers.iter().find(|(definer, _)| *definer == unit) {
        return *own;
    }
    // Programs that stand side by side each have their own folder.
    let nearness = |other: &Path| other.iter().zip(unit.path(db).iter()).take_while(|(a, b)| a == b).count();
    let best = definers.iter().map(|(definer, _)| nearness(definer.path(db))).max();
    let mut nearest = definers.iter().filter(|(definer, _)| Some(nearness(definer.path(db))) == best);
    match (nearest.next(), nearest.next()) {
        (Some((_, only)), None) => *only,
        _ => symbol(name, None),
    }
}

/// The functions that run before the `main` of `unit`, in source order.
#[salsa::tracked(returns(deref))]
pub(super) fn constructors(db: &dyn Db, unit: UnitInput) -> Vec<Symbol> {
    let linked =
        linkage(db).constructors.iter().filter(|(program, _)| program.is_none_or(|program| program == unit));
    linked.map(|(_, symbol)| *symbol).collect()
}

/// The `index`th variable of static storage that the definition of `owner` declares inside itself.
pub(super) fn inner_symbol(db: &dyn Db, unit: UnitInput, owner: Name, index: usize, inner: Name) -> Symbol {
    symbol(inner, Some(name(&format!("{}#{owner}#{index}", unit_scope(db, unit)))))
}

/// The unit and the file-scope name whose definition gives a symbol its meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Origin {
    pub unit: UnitInput,
    pub name: Name,
    /// The symbol is declared inside that definition.
    pub is_inner: bool,
}

#[salsa::tracked(returns(copy))]
pub(super) fn origin<'db>(db: &'db dyn Db, key: SymbolKey<'db>) -> Option<Origin> {
    let (linkage, symbol) = (linkage(db), key.symbol(db));
    let outer = |unit| Origin { unit, name: symbol.name, is_inner: false };
    let Some(scope) = symbol.scope else {
        let definers = linkage.external.get(&symbol.name)?;
        return definers.iter().find(|(_, defined)| *defined == symbol).map(|(unit, _)| outer(*unit));
    };
    linkage.by_scope.get(&scope).copied().map(outer).or_else(|| {
        let (unit, owner) = scope.rsplit_once('#')?.0.rsplit_once('#')?;
        Some(Origin { unit: *linkage.by_scope.get(&name(unit))?, name: name(owner), is_inner: true })
    })
}

/// The first unit that declares a variable which none defines.
#[salsa::tracked(returns(copy))]
pub(super) fn first_declarer<'db>(db: &'db dyn Db, key: SymbolKey<'db>) -> Option<UnitInput> {
    let name = key.symbol(db).name;
    db.project().units(db).iter().copied().find(|unit| {
        let items = unit_items(db, *unit);
        let is_object = |kind: DeclaredKind| kind.defines() || kind == DeclaredKind::Reference;
        items.declaring(Namespace::Ordinary, name).any(|(_, declared)| is_object(declared.kind))
            && !items.is_static(name)
    })
}

/// Whether the project may have a definition for it.
pub(crate) fn is_defined(db: &dyn Db, symbol: Symbol) -> bool {
    origin(db, SymbolKey::new(db, symbol)).is_some()
}

/// Whether only this unit can name it.
pub(crate) fn is_static_in(db: &dyn Db, symbol: Symbol, unit: UnitInput) -> bool {
    symbol.scope.is_some_and(|scope| scope == unit_scope(db, unit))
}

#[salsa::tracked]
pub(crate) fn unit_symbols(db: &dyn Db, unit: UnitInput) -> UnitSymbols {
    linkage(db).symbols.get(&unit).cloned().unwrap_or_default()
}

pub(crate) fn project_functions(db: &dyn Db) -> Vec<Symbol> {
    db.project().units(db).iter().flat_map(|&unit| &unit_symbols(db, unit).functions).copied().collect()
}

#[cfg(test)]
pub(super) fn project_globals(db: &dyn Db) -> Vec<Symbol> {
    db.project().units(db).iter().flat_map(|&unit| &unit_symbols(db, unit).globals).copied().collect()
}
