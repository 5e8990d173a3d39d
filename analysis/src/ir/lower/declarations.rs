//! Declarations: binding their names, and making room for their variables.

use std::sync::Arc;

use lang_c::ast::{Declaration, InitDeclarator, Initializer, StorageClassSpecifier};
use lang_c::span::Node;

use super::declarators::derivations;
use super::initialisers::Initialiser;
use super::scope::Binding;
use super::sites::Site;
use super::specifiers::{Following, Specified, Specifier, of_declaration};
use super::types::{Kind, Length, Type};
use super::values::{Object, Value};
use super::{Expr, Lowered, Lowerer};
use crate::ir::linkage::inner_symbol;
use crate::ir::{
    Global, Home, InitialCell, Instr, Layout, LayoutData, Local, LocalId, Name, Operand, Symbol, SymbolData,
};
use crate::source::name;
use crate::syntax::{Failure, Tokens};

impl Lowerer<'_> {
    pub fn declaration(&mut self, declaration: &Node<Declaration>) -> Lowered<()> {
        let Declaration { specifiers, declarators } = &declaration.node;
        let specifiers = of_declaration(specifiers);
        let is_typedef = specifiers
            .iter()
            .any(|found| matches!(found, Specifier::Storage(StorageClassSpecifier::Typedef)));
        let mut plain = declarators
            .iter()
            .map(|found| &found.node.declarator)
            .filter(|found| derivations(found).is_empty());
        let following = match plain.next().filter(|_| is_typedef).and_then(|found| self.declared_name(found))
        {
            Some((name, _)) => Following::Typedef(name),
            None if declarators.is_empty() => Following::Nothing,
            None => Following::Declarators,
        };
        let base = self.specified(&specifiers, following)?;
        declarators.iter().try_for_each(|declarator| self.declare(&base, declarator))
    }

    fn declare<'t>(&mut self, base: &Specified<'t>, declarator: &'t Node<InitDeclarator>) -> Lowered<()> {
        let declared = self.declared(base, Some(&declarator.node.declarator))?;
        let Some((name, token)) = declared.name else { return Ok(()) };
        let (mut ty, attributes, at) = (declared.ty, declared.attributes, self.at(declarator));
        let initialiser = declarator.node.initializer.as_ref();
        if let Some(Node { node: Initializer::Expression(value), .. }) = initialiser {
            if base.inferred {
                ty = self.type_of(value)?.decayed();
            }
            if let Some(integer) = ty.integer().filter(|_| base.constexpr) {
                let value = integer.ir(self.target).wrap(self.integer_constant(value)?);
                self.scopes.bind(name, Binding::Constant(value, ty));
                return Ok(());
            }
        }
        let initialiser = initialiser.map(Initialiser::from);
        if let Some(initialiser) = initialiser {
            ty = self.completed(ty, initialiser)?;
        }
        match base.storage {
            Some(StorageClassSpecifier::Typedef) => {
                let alignment = attributes.packing.aligned.or(ty.alignment);
                self.scopes.bind(name, Binding::Typedef(Type { alignment, ..ty }));
            }
            _ if self.result.is_none() && self.scopes.depth() == 0 => {
                self.scopes.bind(name, Binding::External { ty, noreturn: attributes.noreturn });
            }
            storage if ty.is_function() || storage == Some(&StorageClassSpecifier::Extern) => {
                let binding = match self.lookup(name, token) {
                    Ok(Some(known @ Binding::External { .. })) if !attributes.noreturn => known,
                    _ => Binding::External { ty, noreturn: attributes.noreturn },
                };
                self.scopes.bind(name, binding);
            }
            Some(StorageClassSpecifier::Static) => {
                let symbol = self.static_symbol(name);
                self.scopes.bind(name, Binding::StaticLocal { symbol, ty: ty.clone() });
                let cells =
                    initialiser.map_or(Ok(Vec::new()), |initialiser| self.initial_cells(&ty, initialiser))?;
                self.layout(&ty, at)?;
                self.add_static(symbol, &ty, Some(cells));
            }
            _ if ty.has_variable_size() => self.variable_array(name, ty, token, at)?,
            _ => self.automatic(name, ty, token, initialiser, attributes.cleanup, at)?,
        }
        Ok(())
    }

    fn automatic(
        &mut self,
        name: Name,
        ty: Type,
        token: Tokens,
        initialiser: Option<Initialiser<'_>>,
        cleanup: Option<&Expr>,
        at: Tokens,
    ) -> Lowered<()> {
        let cleanup = cleanup
            .map(|function| self.value(function).and_then(|value| self.operand(&value, at)))
            .transpose()?;
        // OpenMP takes no atomic variable for a reduction or a counter, and registers become those.
        let needs_address = cleanup.is_some() || ty.atomic || self.addressed.contains(&token.first);
        let local = self.new_local(Some(name), &ty, needs_address, at)?;
        self.code.emit(Instr::Enter(local), at);
        self.lifetimes.begin(local, cleanup);
        self.scopes.bind(name, Binding::Local { local, ty: ty.clone(), token: token.first });
        let object = self.local_object(local, ty, token.first, token);
        match initialiser {
            Some(initialiser) => self.with_temporaries(at, |this| this.initialise(&object, initialiser, at)),
            None => {
                self.probe_register(&object);
                Ok(())
            }
        }
    }

    fn variable_array(&mut self, name: Name, ty: Type, token: Tokens, at: Tokens) -> Lowered<()> {
        let bytes = self.size_value(&ty, at)?;
        let args = vec![self.operand(&bytes, at)?];
        let pointer = self.new_local(Some(name), &ty.decayed(), false, at)?;
        self.code.emit(Instr::Enter(pointer), at);
        let call = Instr::Call { to: Some(pointer), callee: library_function("alloca"), args };
        self.code.emit(call, Site { span: at, subject: None, target: Some(token) });
        self.lifetimes.begin(pointer, None);
        self.scopes.bind(name, Binding::Allocated { pointer, ty });
        Ok(())
    }

    pub fn new_local(
        &mut self,
        name: Option<Name>,
        ty: &Type,
        needs_address: bool,
        at: Tokens,
    ) -> Lowered<LocalId> {
        let local = self.describe_local(name, ty, needs_address, at)?;
        Ok(self.code.add_local(local))
    }

    pub fn describe_local(
        &mut self,
        name: Option<Name>,
        ty: &Type,
        needs_address: bool,
        at: Tokens,
    ) -> Lowered<Local> {
        let home = match self.scalar(ty) {
            Some(scalar) if !needs_address => Home::Register(scalar),
            _ if ty.is_void() || ty.is_function() => return Err(Failure::syntax(at, "this has no value")),
            _ if let Some(opaque) = self.opaque_layout(ty) => Home::Memory(opaque),
            _ => {
                self.size(ty, at)?;
                Home::Memory(self.layout(ty, at)?)
            }
        };
        Ok(Local { name, home, pointee: self.pointee_layout(ty) })
    }

    pub fn static_symbol(&mut self, name: Name) -> Symbol {
        self.static_count += 1;
        inner_symbol(self.db, self.unit, self.owner, self.static_count, name)
    }

    pub fn add_static(&mut self, symbol: Symbol, ty: &Type, mut initial: Option<Vec<InitialCell>>) {
        // A definition with no length has one element.
        let ty = match &ty.kind {
            Kind::Array(element, _) if ty.is_partial() && initial.is_some() => {
                &(**element).clone().array(Length::Fixed(1))
            }
            _ => ty,
        };
        if let Ok(mut layout) = self.layout(ty, Tokens::default()) {
            if let Some(cells) = &mut initial {
                // GNU C makes room for the elements that a flexible array member is given.
                let end =
                    cells.last().map_or(0, |last| last.offset.saturating_add(last.scalar.bytes().into()));
                if end > layout.size {
                    layout = Layout::new(LayoutData {
                        name: layout.name,
                        size: end,
                        fields: layout.fields.clone(),
                    });
                }
                cells.retain(|cell| cell.value != Some((Operand::Int(0), 0)));
            }
            self.statics.push(Arc::new(Global { symbol, layout, constant: ty.is_read_only(), initial }));
        }
    }

    pub fn compound_literal(
        &mut self,
        ty: Type,
        initialiser: Initialiser<'_>,
        at: Tokens,
    ) -> Lowered<Object> {
        let ty = self.completed(ty, initialiser)?;
        if self.result.is_none() {
            let (symbol, cells) =
                (self.static_symbol(name("(literal)")), self.initial_cells(&ty, initialiser)?);
            self.add_static(symbol, &ty, Some(cells));
            return Ok(Object::at_address(Operand::Global(symbol), ty, at));
        }
        let object = self.block_temporary(ty, at)?;
        self.initialise(&object, initialiser, at)?;
        Ok(object)
    }

    /// Keeps a value past the end of the variables that it was read from.
    pub fn preserved(&mut self, value: Value, at: Tokens) -> Lowered<Value> {
        if value.ty.is_record() {
            let copy = self.block_temporary(value.ty.clone(), at)?;
            return self.store(&copy, value, at);
        }
        if !value.reads_a_local() {
            return Ok(value);
        }
        Ok(Value::new(Operand::Local(self.in_temporary(&value, at)?), value.ty))
    }
}

pub(super) fn library_function(function: &str) -> Operand {
    Operand::Function(Symbol::new(SymbolData { name: name(function), scope: None }))
}
