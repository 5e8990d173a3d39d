//! Where records, their members and global variables are named in the source.

use std::path::Path;

use rustc_hash::FxHashSet;

use super::linkage::{SymbolKey, origin, resolve};
use super::lower::record_named;
use super::{Layout, Name, Symbol};
use crate::db::{Db, UnitInput};
use crate::source::Span;
use crate::syntax::{self, DeclaredKind, Item, Namespace, Tokens, unit_items};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Named {
    Record(Layout),
    /// A word in a record's definition, which may be a member's name or a part of it.
    Member(Layout, Name),
    Global(Symbol),
}

/// The records that the project defines at file scope, each with its name there.
pub(crate) fn defined_records(db: &dyn Db) -> Vec<(Layout, Span)> {
    let (mut seen, mut found) = (FxHashSet::default(), Vec::new());
    for &unit in db.project().units(db) {
        let is_definition = |item: &&Item| {
            !item.in_system_header() && item.code.tokens.iter().any(|token| token.as_str() == "{")
        };
        for item in unit_items(db, unit).iter().filter(is_definition) {
            for declared in &item.declared {
                let namespace = match declared.kind {
                    DeclaredKind::Tag => Namespace::Tag,
                    DeclaredKind::Typedef => Namespace::Ordinary,
                    _ => continue,
                };
                let span = item.span(Tokens::one(declared.token as usize));
                let record = seen
                    .insert((span.clone(), declared.name))
                    .then(|| record_named(db, unit, namespace, declared.name));
                let is_its_name =
                    |record: &Layout| namespace == Namespace::Tag || record.name == declared.name;
                found.extend(record.flatten().filter(is_its_name).map(|record| (record, span)));
            }
        }
    }
    found
}

/// The name in the definition of a function, or of a variable of file scope.
pub(crate) fn definition_span(db: &dyn Db, symbol: Symbol) -> Option<Span> {
    let origin = origin(db, SymbolKey::new(db, symbol)).filter(|origin| !origin.is_inner)?;
    let (item, declared) = unit_items(db, origin.unit).defining(origin.name)?;
    Some(item.span(Tokens::one(declared.token as usize)))
}

/// What the word at an offset names, if that is a record, a member in its definition, or a global there.
pub(crate) fn named_at(db: &dyn Db, path: &Path, offset: u32) -> Option<(Span, Named)> {
    let unit = syntax::unit_showing(db, path)?;
    let is_here = |span: &Span| *span.path == *path && (span.start..=span.end).contains(&offset);
    unit_items(db, unit).iter().filter(|item| is_here(&item.whole())).find_map(|item| {
        let tokens = (0..item.code.tokens.len()).filter(|&at| is_here(&item.span(Tokens::one(at))));
        let mut words = tokens.filter(|&at| item.is_spelled_in_place(at as u32));
        words.find_map(|at| Some((item.span(Tokens::one(at)), meaning(db, unit, item, at)?)))
    })
}

fn meaning(db: &dyn Db, unit: UnitInput, item: &Item, at: usize) -> Option<Named> {
    let text =
        |at: Option<usize>| at.and_then(|at| item.code.tokens.get(at)).map_or("", |token| token.as_str());
    let word = Some(item.code.tokens[at].text)
        .filter(|word| word.starts_with(|first: char| first.is_alphabetic() || first == '_'))?;
    if matches!(text(at.checked_sub(1)), "struct" | "union") {
        return record_named(db, unit, Namespace::Tag, word).map(Named::Record);
    }
    let declared = item.declared.iter().find(|declared| declared.token as usize == at);
    if declared.is_some_and(|declared| declared.kind.defines() || declared.kind == DeclaredKind::Reference) {
        return Some(Named::Global(resolve(db, unit, word)));
    }
    let is_declarator =
        matches!(text(Some(at + 1)), ";" | "," | "[" | ":") && item.defined_function().is_none();
    match enclosing_record(db, unit, item, at).filter(|_| is_declarator) {
        Some(record) => Some(Named::Member(record, word)),
        None if matches!(text(at.checked_sub(1)), "." | "->") => None,
        None => record_named(db, unit, Namespace::Ordinary, word).map(Named::Record),
    }
}

/// The innermost record with a name whose braces stand around a token.
fn enclosing_record(db: &dyn Db, unit: UnitInput, item: &Item, at: usize) -> Option<Layout> {
    let (tokens, mut open) = (&item.code.tokens, Vec::new());
    for (index, token) in tokens[..at].iter().enumerate() {
        match token.as_str() {
            "{" => open.push(index),
            "}" => _ = open.pop(),
            _ => {}
        }
    }
    open.first()?;
    let tags = open.iter().rev().filter_map(|&brace| {
        item.declared
            .iter()
            .find(|declared| declared.kind == DeclaredKind::Tag && declared.token as usize + 1 == brace)
    });
    let tagged = tags.filter_map(|tag| record_named(db, unit, Namespace::Tag, tag.name));
    let others = item.declared.iter().filter_map(|declared| match declared.kind {
        DeclaredKind::Typedef => record_named(db, unit, Namespace::Ordinary, declared.name),
        kind if kind.defines() => Some(super::global(db, resolve(db, unit, declared.name))?.layout)
            .filter(|layout| layout.is_nameless()),
        _ => None,
    });
    tagged.chain(others).next()
}
