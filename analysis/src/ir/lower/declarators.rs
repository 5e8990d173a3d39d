//! Declarators: the pointers, arrays and parameters that they add to a base type.

use std::sync::Arc;

use lang_c::ast::*;
use lang_c::span::Node;

use super::scope::Binding;
use super::specifiers::{Attributes, Following, Specified, of_declaration, of_member};
use super::types::{Integer, Kind, Length, Signature, Type};
use super::{Expr, Lowered, Lowerer};
use crate::ir::Name;
use crate::syntax::{Failure, Tokens};

const MAX_TYPE_PARTS: usize = 2000;

pub(super) struct Declared<'t> {
    pub name: Option<(Name, Tokens)>,
    pub ty: Type,
    pub attributes: Attributes<'t>,
}

/// In the order in which they apply to the base type.
pub(super) fn derivations(declarator: &Node<Declarator>) -> Vec<&DerivedDeclarator> {
    let is_pointer = |derived: &&DerivedDeclarator| {
        matches!(derived, DerivedDeclarator::Pointer(_) | DerivedDeclarator::Block(_))
    };
    let in_order = nesting(declarator).flat_map(|level| {
        let all = level.derived.iter().map(|derived| &derived.node);
        all.clone().filter(is_pointer).chain(all.rev().filter(move |derived| !is_pointer(derived)))
    });
    in_order.collect()
}

fn nesting(declarator: &Node<Declarator>) -> impl Iterator<Item = &Declarator> {
    std::iter::successors(Some(&declarator.node), |outer| match &outer.kind.node {
        DeclaratorKind::Declarator(inner) => Some(&inner.node),
        _ => None,
    })
}

impl Lowerer<'_> {
    pub fn declared_name(&self, declarator: &Node<Declarator>) -> Option<(Name, Tokens)> {
        match &nesting(declarator).last()?.kind.node {
            DeclaratorKind::Identifier(word) => Some((self.word(word), self.at(word))),
            _ => None,
        }
    }

    pub fn type_name(&mut self, name: &Node<TypeName>) -> Lowered<Type> {
        let base = self.specified(&of_member(&name.node.specifiers), Following::Declarators)?;
        Ok(self.declared(&base, name.node.declarator.as_ref())?.ty)
    }

    pub fn declared<'t>(
        &mut self,
        base: &Specified<'t>,
        declarator: Option<&'t Node<Declarator>>,
    ) -> Lowered<Declared<'t>> {
        let mut attributes = base.attributes;
        let Some(declarator) = declarator else {
            let ty = self.with_attributes(base.ty.clone(), &attributes, Tokens::default())?;
            return Ok(Declared { name: None, ty, attributes });
        };
        let (at, derivations) = (self.at(declarator), derivations(declarator));
        for level in nesting(declarator) {
            self.attributes(&level.extensions, &mut attributes)?;
        }
        let mut ty = self.with_attributes(base.ty.clone(), &attributes, at)?;
        for derived in derivations {
            ty = match derived {
                DerivedDeclarator::Pointer(qualifiers) | DerivedDeclarator::Block(qualifiers) => {
                    let mut pointer = ty.pointer();
                    for qualifier in qualifiers {
                        match &qualifier.node {
                            PointerQualifier::TypeQualifier(word) if self.text(word) == "_Atomic" => {
                                pointer.atomic = true
                            }
                            PointerQualifier::TypeQualifier(_) => pointer.constant = true,
                            PointerQualifier::Extension(list) => self.attributes(list, &mut attributes)?,
                        }
                    }
                    pointer
                }
                DerivedDeclarator::Array(array) => ty.array(match &array.node.size {
                    ArraySize::VariableExpression(length) | ArraySize::StaticExpression(length) => {
                        self.length(length)?
                    }
                    ArraySize::Unknown | ArraySize::VariableUnknown => Length::Unknown,
                }),
                DerivedDeclarator::Function(function) => {
                    let params = Some(self.prototype(&function.node.parameters)?);
                    let variadic = function.node.ellipsis == Ellipsis::Some;
                    Kind::Function(Arc::new(Signature::new(ty.unqualified(), params, variadic))).into()
                }
                DerivedDeclarator::KRFunction(_) => {
                    Kind::Function(Arc::new(Signature::new(ty.unqualified(), None, false))).into()
                }
            };
            if ty.parts() > MAX_TYPE_PARTS {
                return Err(Failure::unsupported(
                    at,
                    format!("a type with more than the limit of {MAX_TYPE_PARTS} parts"),
                ));
            }
        }
        Ok(Declared { name: self.declared_name(declarator), ty, attributes })
    }

    pub fn length(&mut self, length: &Expr) -> Lowered<Length> {
        let at = self.at(length);
        match self.try_integer_constant(length)? {
            Some(count) => u64::try_from(count)
                .map(Length::Fixed)
                .map_err(|_| Failure::syntax(at, "the array's length is negative")),
            None if self.unevaluated => Ok(Length::Unknown),
            None if self.result.is_none() => Err(Failure::syntax(at, "the array's length is not a constant")),
            None => {
                let value = self.value(length)?;
                let value = self.convert(value, &Integer::address(self.target, false).into(), at)?;
                Ok(Length::Variable(self.in_temporary(&value, at)?))
            }
        }
    }

    /// `None` for the `void` of an empty list.
    pub fn parameter<'t>(
        &mut self,
        parameter: &'t Node<ParameterDeclaration>,
    ) -> Lowered<Option<Declared<'t>>> {
        let base = self.specified(&of_declaration(&parameter.node.specifiers), Following::Declarators)?;
        let declared = self.declared(&base, parameter.node.declarator.as_ref())?;
        let ty = Type { atomic: declared.ty.atomic, ..declared.ty.decayed() };
        Ok((!ty.is_void()).then_some(Declared { ty, ..declared }))
    }

    fn prototype(&mut self, parameters: &[Node<ParameterDeclaration>]) -> Lowered<Vec<Type>> {
        let types = self.unevaluated(|this| {
            this.scopes.open();
            let mut types = Vec::new();
            for parameter in parameters {
                let Some(Declared { name, ty, .. }) = this.parameter(parameter)? else { continue };
                // A later parameter's length may name it.
                if let Some((name, _)) = name {
                    this.scopes.bind(name, Binding::External { ty: ty.clone(), noreturn: false });
                }
                types.push(ty);
            }
            Ok(types)
        });
        Ok(types?.0)
    }
}
