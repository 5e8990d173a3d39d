//! The IR of a project, one symbol at a time.
//!
//! An edit runs `definition_code` again for each symbol of the unit, which only compares tokens. Parsing
//! and lowering run again just for those whose tokens, or the declarations they use, have changed.

use std::path::Path;
use std::sync::Arc;

use super::linkage::{SymbolKey, first_declarer, origin, resolve};
use super::lower::{LoweredFunction, lower_function, lower_variable};
use super::{Function, FunctionPlaces, Global, Name, Symbol};
use crate::db::{Db, UnitInput};
use crate::source::{self, Span};
use crate::syntax::{self, Code, DeclaredKind, Failure, Tokens, unit_items};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Definition {
    pub symbol: Symbol,
    pub name: Span,
    pub whole: Span,
    /// Where and why it did not parse or lower; the text is that of `function`'s error.
    pub error: Option<(Span, String)>,
}

#[derive(Debug, PartialEq, Eq)]
struct DefinitionCode {
    unit: UnitInput,
    code: Code,
    is_function: bool,
    exported: bool,
}

#[salsa::tracked(returns(as_ref))]
fn definition_code<'db>(db: &'db dyn Db, key: SymbolKey<'db>) -> Option<DefinitionCode> {
    let origin = origin(db, key).filter(|origin| !origin.is_inner)?;
    let items = unit_items(db, origin.unit);
    let (item, declared) = items.defining(origin.name)?;
    Some(DefinitionCode {
        unit: origin.unit,
        code: item.code.clone(),
        is_function: declared.kind == DeclaredKind::FunctionDefinition,
        exported: !items.is_static(origin.name)
            || *item.position(declared.token).path != *origin.unit.path(db),
    })
}

#[salsa::tracked(returns(as_ref))]
fn lowered_function<'db>(db: &'db dyn Db, key: SymbolKey<'db>) -> Option<Result<LoweredFunction, Failure>> {
    let found = definition_code(db, key).filter(|found| found.is_function)?;
    Some(lower_function(db, found.unit, &found.code, key.symbol(db), found.exported))
}

/// `None` if the project has no body for it. An error starts with `syntax: ` or `unsupported: `.
pub(crate) fn function(db: &dyn Db, symbol: Symbol) -> Option<Result<&Function, Name>> {
    #[salsa::tracked(returns(as_ref))]
    fn function<'db>(db: &'db dyn Db, key: SymbolKey<'db>) -> Option<Result<Arc<Function>, Name>> {
        let lowered = lowered_function(db, key)?.as_ref();
        Some(lowered.map(|lowered| Arc::clone(&lowered.function)).map_err(|failure| failure.message))
    }
    function(db, SymbolKey::new(db, symbol)).map(|lowered| lowered.as_deref().map_err(|reason| *reason))
}

/// The tokens of a function's definition.
pub(crate) fn words_in(db: &dyn Db, symbol: Symbol) -> Vec<Name> {
    let code = definition_code(db, SymbolKey::new(db, symbol));
    code.iter().flat_map(|found| found.code.tokens.iter()).map(|token| token.text).collect()
}

pub(crate) fn function_places(db: &dyn Db, symbol: Symbol) -> Option<Arc<FunctionPlaces>> {
    #[salsa::tracked(returns(clone))]
    fn function_places<'db>(db: &'db dyn Db, key: SymbolKey<'db>) -> Option<Arc<FunctionPlaces>> {
        let lowered = lowered_function(db, key)?.as_ref().ok()?;
        let origin = origin(db, key)?;
        let (item, declared) = unit_items(db, origin.unit).defining(origin.name)?;
        Some(Arc::new(lowered.sites.placed(item, declared.token)))
    }
    function_places(db, SymbolKey::new(db, symbol))
}

/// A variable, and the compound literals in its initialiser.
#[salsa::tracked]
fn lowered_variable<'db>(db: &'db dyn Db, key: SymbolKey<'db>) -> Vec<Arc<Global>> {
    let (unit, code) = match definition_code(db, key) {
        Some(found) => (Some(found.unit), Some(&found.code)),
        None => (first_declarer(db, key), None),
    };
    unit.map(|unit| lower_variable(db, unit, code, key.symbol(db))).unwrap_or_default()
}

/// `None` if no unit declares it at file scope or as a static local, or its declaration is broken.
pub(crate) fn global(db: &dyn Db, symbol: Symbol) -> Option<&Global> {
    #[salsa::tracked(returns(as_deref))]
    fn global<'db>(db: &'db dyn Db, key: SymbolKey<'db>) -> Option<Arc<Global>> {
        let owner = match origin(db, key) {
            Some(origin) if origin.is_inner => SymbolKey::new(db, resolve(db, origin.unit, origin.name)),
            _ => key,
        };
        let globals = match lowered_function(db, owner) {
            Some(lowered) => &lowered.as_ref().ok()?.statics,
            None => lowered_variable(db, owner),
        };
        globals.iter().find(|global| global.symbol == key.symbol(db)).cloned()
    }
    global(db, SymbolKey::new(db, symbol))
}

/// The functions defined in a unit, or in a header as the first unit that includes it sees them.
pub(crate) fn definitions(db: &dyn Db, path: &Path) -> Vec<Definition> {
    let Some(unit) = syntax::unit_showing(db, path) else { return Vec::new() };
    let items = unit_items(db, unit);
    let mut found = Vec::new();
    for item in items.iter() {
        let Some(declared) = item.defined_function().filter(|name| **item.position(name.token).path == *path)
        else {
            continue;
        };
        let is_first = items.defining(declared.name).is_some_and(|(first, _)| std::ptr::eq(first, item));
        if is_first && !item.in_system_header() {
            let symbol = resolve(db, unit, declared.name);
            let failure =
                lowered_function(db, SymbolKey::new(db, symbol)).and_then(|result| result.as_ref().err());
            found.push(Definition {
                symbol,
                name: item.span(Tokens::one(declared.token as usize)),
                whole: item.whole(),
                error: failure.map(|failure| (item.span(failure.at), failure.message.to_string())),
            });
        }
    }
    found
}

/// What is wrong with a file apart from its functions: it is not C, a header is missing, a
/// directive fails, a function is defined twice, or a block belongs to no function.
pub(crate) fn problems(db: &dyn Db, path: &Path) -> Vec<(Span, String)> {
    if let Err(reason) = source::text(db, path) {
        return vec![(Span { path: path.into(), start: 0, end: 0 }, reason)];
    }
    let Some(unit) = syntax::unit_showing(db, path) else { return Vec::new() };
    let items = unit_items(db, unit);
    let repeated = items.iter().filter(|item| !item.in_system_header()).filter_map(|item| {
        let declared = item.defined_function()?;
        let message =
            || format!("`{}` is defined again here; only its first definition is analysed", declared.name);
        let is_first = std::ptr::eq(items.defining(declared.name)?.0, item);
        (!is_first).then(|| (item.span(Tokens::one(declared.token as usize)), message()))
    });
    let unread = items.iter().filter(|item| item.has_stray_block && !item.in_system_header()).map(|item| {
        let message = "this is not the head of a function, so the block after it is not analysed";
        (item.span(Tokens::default()), message.to_owned())
    });
    items
        .problems
        .iter()
        .cloned()
        .chain(repeated)
        .chain(unread)
        .filter(|(span, _)| *span.path == *path)
        .collect()
}
