//! What names mean: in the blocks of the item at hand, or else at file scope.
//!
//! A file-scope item is parsed only when one of its names is used, and once for the whole unit.

use std::sync::Arc;

use lang_c::ast::ExternalDeclaration;
use rustc_hash::FxHashMap;

use super::records::Record;
use super::types::{Kind, RecordRef, Type};
use super::{Lowered, Lowerer};
use crate::db::{Db, UnitInput};
use crate::ir::{LocalId, Name, Symbol};
use crate::source::name;
use crate::syntax::{self, Code, DeclaredKind, Failure, Meaning, Namespace, Parsed, Tokens, declarations};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Binding {
    Typedef(Type),
    Constant(i128, Type),
    /// `token` declares it.
    Local {
        local: LocalId,
        ty: Type,
        token: u32,
    },
    /// An array of variable length: the register points at its elements.
    Allocated {
        pointer: LocalId,
        ty: Type,
    },
    StaticLocal {
        symbol: Symbol,
        ty: Type,
    },
    /// A function or variable that the unit's linkage resolves.
    External {
        ty: Type,
        noreturn: bool,
    },
}

#[derive(Debug, Default, PartialEq, Eq)]
struct Scope {
    names: FxHashMap<Name, Binding>,
    tags: FxHashMap<Name, Type>,
}

/// What one file-scope item declares.
#[derive(Debug, Default, PartialEq, Eq)]
struct ItemScope {
    scope: Scope,
    records: FxHashMap<Name, Arc<Record>>,
}

#[derive(Default)]
pub(super) struct Scopes {
    /// What the item at hand declares at file scope, and what was looked up there so far.
    file: ItemScope,
    blocks: Vec<Scope>,
    local_records: Vec<Option<Arc<Record>>>,
}

impl Scopes {
    pub fn depth(&self) -> usize {
        self.blocks.len()
    }

    pub fn open(&mut self) {
        self.blocks.push(Scope::default());
    }

    pub fn close_to(&mut self, depth: usize) {
        self.blocks.truncate(depth);
    }

    fn innermost(&mut self) -> &mut Scope {
        self.blocks.last_mut().unwrap_or(&mut self.file.scope)
    }

    fn outwards(&self) -> impl Iterator<Item = &Scope> {
        self.blocks.iter().rev().chain([&self.file.scope])
    }

    pub fn bind(&mut self, name: Name, binding: Binding) {
        self.innermost().names.insert(name, binding);
    }

    pub fn bind_tag(&mut self, tag: Name, ty: Type) {
        self.innermost().tags.insert(tag, ty);
    }

    pub fn complete(&mut self, reference: &RecordRef, record: Arc<Record>) {
        match reference {
            RecordRef::File { tag, .. } => _ = self.file.records.insert(*tag, record),
            RecordRef::Local { index, .. } => self.local_records[*index] = Some(record),
            RecordRef::Untagged(_) | RecordRef::Undeclared(_) => {}
        }
    }
}

pub(super) fn parse_in(db: &dyn Db, unit: UnitInput, item: &Code) -> Lowered<Parsed> {
    syntax::parse(&item.tokens, &|name| match declarations(db, unit, Namespace::Ordinary, name).first() {
        Some(first) if first.kind == DeclaredKind::Typedef => Meaning::Typedef,
        Some(_) => Meaning::Other,
        None => Meaning::Undeclared,
    })
}

#[salsa::tracked(cycle_result = defined_by_itself)]
fn item_scope(db: &dyn Db, unit: UnitInput, item: Code) -> Lowered<ItemScope> {
    let parsed = parse_in(db, unit, &item)?;
    let mut lowerer = Lowerer::new(db, unit, &item, &parsed, name(""));
    match &parsed.tree {
        Some(ExternalDeclaration::Declaration(declaration)) => lowerer.declaration(declaration)?,
        Some(ExternalDeclaration::FunctionDefinition(definition)) => lowerer.declare_function(definition)?,
        _ => {}
    }
    Ok(lowerer.scopes.file)
}

fn defined_by_itself(_: &dyn Db, _: salsa::Id, _: UnitInput, _: Code) -> Lowered<ItemScope> {
    Err(Failure::syntax(Tokens::default(), "it depends on itself"))
}

impl<'a> Lowerer<'a> {
    /// The scopes of the other items that declare a name.
    fn declaring(
        &self,
        namespace: Namespace,
        name: Name,
        at: Tokens,
    ) -> impl Iterator<Item = Lowered<&'a ItemScope>> + use<'a> {
        let (db, unit) = (self.db, self.unit);
        let own = self.owner.is_empty().then_some(self.item);
        let others =
            declarations(db, unit, namespace, name).iter().filter(move |found| Some(&found.interface) != own);
        others.map(move |found| {
            item_scope(db, unit, found.interface.clone())
                .as_ref()
                .map_err(|failure| failure.through(name, at))
        })
    }

    pub fn lookup(&mut self, name: Name, at: Tokens) -> Lowered<Option<Binding>> {
        if let Some(binding) = self.scopes.outwards().find_map(|scope| scope.names.get(&name)) {
            return Ok(Some(binding.clone()));
        }
        let (mut merged, mut failure) = (None, None);
        for scope in self.declaring(Namespace::Ordinary, name, at) {
            match (scope.map(|item| item.scope.names.get(&name)), &mut merged) {
                (Err(error), _) => failure = Some(error),
                (
                    Ok(Some(Binding::External { ty: later, noreturn: never })),
                    Some(Binding::External { ty, noreturn }),
                ) => {
                    *noreturn |= never;
                    if ty.is_partial() {
                        *ty = later.clone();
                    }
                }
                (Ok(found), None) => merged = found.cloned(),
                _ => {}
            }
            if matches!(merged, Some(Binding::Typedef(_))) {
                break;
            }
        }
        match (merged, failure) {
            (Some(binding), _) => {
                Ok(Some(self.scopes.file.scope.names.entry(name).or_insert(binding).clone()))
            }
            (None, Some(failure)) => Err(failure),
            (None, None) => Ok(None),
        }
    }

    pub fn is_from_system_header(&self, name: Name) -> bool {
        declarations(self.db, self.unit, Namespace::Ordinary, name).iter().any(|found| found.in_system_header)
    }

    pub fn enumeration_type(&mut self, tag: Name, at: Tokens) -> Lowered<Option<Type>> {
        if let Some(ty) = self.scopes.outwards().find_map(|scope| scope.tags.get(&tag)) {
            return Ok(Some(ty.clone()));
        }
        let item = self.declaring(Namespace::Tag, tag, at).next().transpose()?;
        Ok(item.and_then(|item| item.scope.tags.get(&tag).cloned()))
    }

    /// The record that a tag names. A definition, or a lone `struct tag;`, `declares` it anew.
    pub fn tagged_record(&mut self, keyword: &str, tag: Name, declares: bool) -> RecordRef {
        let name = name(&format!("{keyword} {tag}"));
        if self.result.is_none() {
            return RecordRef::File { tag, name };
        }
        let mut visible = self.scopes.blocks.iter().rev().take(if declares { 1 } else { usize::MAX });
        if let Some(Type { kind: Kind::Record(known), .. }) = visible.find_map(|scope| scope.tags.get(&tag)) {
            return known.clone();
        }
        if !declares && !declarations(self.db, self.unit, Namespace::Tag, tag).is_empty() {
            return RecordRef::File { tag, name };
        }
        let local = RecordRef::Local { index: self.scopes.local_records.len(), name };
        self.scopes.local_records.push(None);
        self.scopes.bind_tag(tag, Kind::Record(local.clone()).into());
        local
    }

    pub fn record(&mut self, reference: &RecordRef, at: Tokens) -> Lowered<Arc<Record>> {
        let found = match reference {
            RecordRef::Untagged(record) => Some(Arc::clone(record)),
            RecordRef::Local { index, .. } => self.scopes.local_records[*index].clone(),
            RecordRef::File { tag, .. } => {
                if !self.scopes.file.records.contains_key(tag)
                    && let Some(item) = self.declaring(Namespace::Tag, *tag, at).next().transpose()?
                {
                    self.scopes
                        .file
                        .records
                        .extend(item.records.get(tag).map(|record| (*tag, Arc::clone(record))));
                }
                self.scopes.file.records.get(tag).cloned()
            }
            RecordRef::Undeclared(_) => None,
        };
        found.ok_or_else(|| Failure::syntax(at, format!("the type `{}` is not defined", reference.name())))
    }
}
