//! The part of a declaration before its declarators: the base type, storage class and attributes.

use lang_c::ast::*;
use lang_c::span::Node;

use super::records::{DeclaredMember, Packing};
use super::scope::Binding;
use super::types::{Integer, Kind, Length, Rank, RecordRef, Type};
use super::{Expr, Lowered, Lowerer};
use crate::ir::Name;
use crate::source::name;
use crate::syntax::{Failure, Tokens};

const MAX_ALIGNMENT: i128 = 1 << 28;

#[derive(Clone, Copy, Default)]
pub(super) struct Attributes<'t> {
    pub packing: Packing,
    pub noreturn: bool,
    pub cleanup: Option<&'t Expr>,
    /// The size that `mode` or an enumeration's underlying type gives an integer.
    integer_bytes: Option<u8>,
    underlying: Option<Integer>,
    vector_bytes: Option<u64>,
}

pub(super) struct Specified<'t> {
    pub ty: Type,
    pub storage: Option<&'t StorageClassSpecifier>,
    pub attributes: Attributes<'t>,
    /// `__auto_type` or C23's `auto`: the initialiser gives the type.
    pub inferred: bool,
    pub constexpr: bool,
}

/// One specifier, from either of the parser's two lists.
#[derive(Clone, Copy)]
pub(super) enum Specifier<'t> {
    Storage(&'t StorageClassSpecifier),
    Type(&'t Node<TypeSpecifier>),
    Qualifier(&'t Node<TypeQualifier>),
    Attributes(&'t [Node<Extension>]),
    Noreturn,
}

pub(super) fn of_declaration(list: &[Node<DeclarationSpecifier>]) -> Vec<Specifier<'_>> {
    let specifiers = list.iter().filter_map(|specifier| match &specifier.node {
        DeclarationSpecifier::StorageClass(class) => Some(Specifier::Storage(&class.node)),
        DeclarationSpecifier::TypeSpecifier(ty) => Some(Specifier::Type(ty)),
        DeclarationSpecifier::TypeQualifier(qualifier) => Some(Specifier::Qualifier(qualifier)),
        DeclarationSpecifier::Function(_) => Some(Specifier::Noreturn),
        DeclarationSpecifier::Extension(attributes) => Some(Specifier::Attributes(attributes)),
        DeclarationSpecifier::Alignment(_) => None,
    });
    specifiers.collect()
}

pub(super) fn of_member(list: &[Node<SpecifierQualifier>]) -> Vec<Specifier<'_>> {
    let specifiers = list.iter().map(|specifier| match &specifier.node {
        SpecifierQualifier::TypeSpecifier(ty) => Specifier::Type(ty),
        SpecifierQualifier::TypeQualifier(qualifier) => Specifier::Qualifier(qualifier),
        SpecifierQualifier::Extension(attributes) => Specifier::Attributes(attributes),
    });
    specifiers.collect()
}

/// What follows the specifiers.
#[derive(Clone, Copy)]
pub(super) enum Following {
    Nothing,
    Declarators,
    /// The name of a typedef, which an untagged record takes.
    Typedef(Name),
}

impl Lowerer<'_> {
    pub fn specified<'t>(&mut self, list: &[Specifier<'t>], following: Following) -> Lowered<Specified<'t>> {
        let mut found = Specified {
            ty: Type::void(),
            storage: None,
            attributes: Attributes::default(),
            inferred: false,
            constexpr: false,
        };
        let (mut named, mut words, mut constant, mut atomic) = (None, Vec::new(), false, false);
        let mut rest = list;
        while let [specifier, others @ ..] = rest {
            rest = others;
            match *specifier {
                Specifier::Storage(class) => found.storage = Some(class),
                Specifier::Noreturn => found.attributes.noreturn = true,
                Specifier::Attributes(list) => self.attributes(list, &mut found.attributes)?,
                Specifier::Qualifier(qualifier) if self.text(qualifier) == "_Atomic" => atomic = true,
                Specifier::Qualifier(qualifier) => {
                    constant = true;
                    found.constexpr |= self.text(qualifier) == "constexpr";
                }
                Specifier::Type(specifier) => {
                    // The attributes right after a body are its type's.
                    let mut own = Attributes::default();
                    while let (true, [Specifier::Attributes(list), others @ ..]) =
                        (has_body(&specifier.node), rest)
                    {
                        self.attributes(list, &mut own)?;
                        rest = others;
                    }
                    found.attributes.cleanup = found.attributes.cleanup.or(own.cleanup);
                    match self.named_type(specifier, own, following)? {
                        Some(ty) => named = Some(ty),
                        None => words.push(self.keyword(specifier)),
                    }
                }
            }
        }
        let is_auto = found.storage == Some(&StorageClassSpecifier::Auto) || found.constexpr;
        found.inferred = words == ["__auto_type"] || is_auto && words == [""];
        found.ty = named.map_or_else(|| self.basic_type(&words), Ok)?;
        found.ty.constant |= constant;
        found.ty.atomic |= atomic;
        Ok(found)
    }

    /// Empty for the `int` that normalisation adds where a declaration has no type.
    fn keyword(&self, specifier: &Node<TypeSpecifier>) -> &'static str {
        match (&specifier.node, self.text(specifier)) {
            (TypeSpecifier::Signed, _) => "signed",
            (TypeSpecifier::Bool, _) => "_Bool",
            (TypeSpecifier::Complex, _) => "_Complex",
            (TypeSpecifier::Int, word) if word != "int" && !word.starts_with('_') => "",
            (_, word) => word,
        }
    }

    fn basic_type(&mut self, words: &[&str]) -> Lowered<Type> {
        let has = |word: &str| words.contains(&word);
        let float = words.iter().find_map(|word| match *word {
            "_Float16" | "__fp16" | "__bf16" => Some(Type::float(2)),
            "float" | "_Float32" | "_Decimal32" => Some(Type::float(4)),
            "double" if has("long") => Some(Type::long_double(self.target)),
            "double" | "_Float64" | "_Float32x" | "_Decimal64" => Some(Type::float(8)),
            "__float80" | "_Float64x" => Some(Type::long_double(self.target)),
            "__float128" | "_Float128" | "_Decimal128" => Some(Type::float(16)),
            _ => None,
        });
        let signed = !has("unsigned") && !has("__uint128_t");
        let rank = match (float, words.iter().filter(|word| **word == "long").count()) {
            (Some(Type { kind: Kind::Float { bytes, .. }, .. }), _) => {
                return Ok(Kind::Float { bytes, complex: has("_Complex") }.into());
            }
            _ if has("_Complex") => return Ok(Kind::Float { bytes: 8, complex: true }.into()),
            _ if has("void") => return Ok(Type::void()),
            _ if has("_Bool") => return Ok(Integer::BOOL.into()),
            _ if has("__builtin_va_list") => return self.argument_list_type(),
            _ if has("char") && signed && !has("signed") => return Ok(Integer::char(self.target).into()),
            _ if has("char") => Rank::Char,
            _ if has("short") => Rank::Short,
            _ if has("__int128") || has("__int128_t") || has("__uint128_t") => Rank::Wide,
            (_, 0) => Rank::Int,
            (_, 1) => Rank::Long,
            _ => Rank::LongLong,
        };
        Ok(Integer { rank, signed }.into())
    }

    pub fn argument_list_type(&mut self) -> Lowered<Type> {
        let words = if self.target.pointer_bytes == 4 { 1 } else { 3 };
        Ok(Type::from(Integer::address(self.target, false)).array(Length::Fixed(words)))
    }

    /// `None` for a keyword.
    fn named_type(
        &mut self,
        specifier: &Node<TypeSpecifier>,
        own: Attributes<'_>,
        following: Following,
    ) -> Lowered<Option<Type>> {
        let at = self.at(specifier);
        Ok(Some(match &specifier.node {
            TypeSpecifier::Struct(record) => {
                Kind::Record(self.record_type(&record.node, own.packing, following)?).into()
            }
            TypeSpecifier::Enum(enumeration) => self.enumeration(&enumeration.node, own, at)?,
            TypeSpecifier::TypedefName(word) => match self.lookup(self.word(word), at)? {
                Some(Binding::Typedef(ty)) => ty,
                _ => Kind::Record(RecordRef::Undeclared(self.word(word))).into(),
            },
            TypeSpecifier::TypeOf(operand) => {
                let ty = match &operand.node {
                    TypeOf::Type(ty) => self.type_name(ty)?,
                    TypeOf::Expression(expression) => {
                        self.misread_type(expression)?.map_or_else(|| self.type_of(expression), Ok)?
                    }
                };
                if self.text(specifier).contains("unqual") { ty.unqualified() } else { ty }
            }
            TypeSpecifier::Int if self.text(specifier) == "_BitInt" => {
                return Err(Failure::unsupported(at, "`_BitInt`"));
            }
            _ => return Ok(None),
        }))
    }

    /// In `typeof`, the parser takes `T` and `T[2]` for expressions even where `T` is a type.
    fn misread_type(&mut self, expression: &Expr) -> Lowered<Option<Type>> {
        let (mut base, mut lengths) = (expression, Vec::new());
        while let Expression::BinaryOperator(both) = &base.node
            && both.node.operator.node == BinaryOperator::Index
        {
            lengths.push(&both.node.rhs);
            base = &both.node.lhs;
        }
        let Expression::Identifier(word) = &base.node else { return Ok(None) };
        let Some(Binding::Typedef(ty)) = self.lookup(self.word(word), self.at(word))? else {
            return Ok(None);
        };
        lengths.into_iter().try_fold(ty, |ty, length| Ok(ty.array(self.length(length)?))).map(Some)
    }

    fn record_type(
        &mut self,
        record: &StructType,
        packing: Packing,
        following: Following,
    ) -> Lowered<RecordRef> {
        let is_union = record.kind.node == StructKind::Union;
        let keyword = if is_union { "union" } else { "struct" };
        let declares = record.declarations.is_some() || matches!(following, Following::Nothing);
        let tagged =
            record.identifier.as_ref().map(|tag| self.tagged_record(keyword, self.word(tag), declares));
        if let (Some(tagged), None) = (&tagged, &record.declarations) {
            return Ok(tagged.clone());
        }
        let mut members = Vec::new();
        for declaration in record.declarations.iter().flatten() {
            if let StructDeclaration::Field(field) = &declaration.node {
                self.members(field, &mut members)?;
            }
        }
        let name = match (&tagged, following) {
            (Some(tagged), _) => tagged.name(),
            (None, Following::Typedef(name)) => name,
            (None, _) => {
                let names: Vec<&str> =
                    members.iter().filter_map(|member| Some(member.name?.as_ref().as_str())).collect();
                name(&format!("{keyword} {{{}}}", names.join(", ")))
            }
        };
        let laid_out = self.lay_out(name, is_union, members, packing)?;
        let Some(tagged) = tagged else { return Ok(RecordRef::Untagged(laid_out)) };
        self.scopes.complete(&tagged, laid_out);
        Ok(tagged)
    }

    fn members(&mut self, field: &Node<StructField>, members: &mut Vec<DeclaredMember>) -> Lowered<()> {
        let base = self.specified(&of_member(&field.node.specifiers), Following::Declarators)?;
        let at = self.at(field);
        if field.node.declarators.is_empty() && matches!(base.ty.kind, Kind::Record(RecordRef::Untagged(_))) {
            members.push(DeclaredMember {
                name: None,
                ty: base.ty.clone(),
                width: None,
                packing: base.attributes.packing,
                at,
            });
        }
        for Node { node: member, .. } in &field.node.declarators {
            let declared = self.declared(&base, member.declarator.as_ref())?;
            let width = member.bit_width.as_ref().map(|width| self.integer_constant(width)).transpose()?;
            let widest = declared
                .ty
                .integer()
                .map_or(-1, |integer| i128::from(integer.ir(self.target).bytes.min(8)) * 8);
            let narrowest = i128::from(declared.name.is_some());
            if width.is_some_and(|width| !(narrowest..=widest).contains(&width)) {
                return Err(Failure::syntax(at, "the bit-field's width does not suit its type"));
            }
            let (name, packing) = (declared.name.map(|(name, _)| name), declared.attributes.packing);
            members.push(DeclaredMember {
                name,
                ty: declared.ty,
                width: width.map(|width| width as u32),
                packing,
                at,
            });
        }
        Ok(())
    }

    fn enumeration(&mut self, enumeration: &EnumType, own: Attributes<'_>, at: Tokens) -> Lowered<Type> {
        let tag = enumeration.identifier.as_ref().map(|tag| self.word(tag));
        if let (Some(tag), []) = (tag, &enumeration.enumerators[..]) {
            return Ok(self.enumeration_type(tag, at)?.unwrap_or_else(|| Integer::INT.into()));
        }
        let (mut next, mut least, mut greatest) = (0, 0, 0);
        for Node { node: enumerator, .. } in &enumeration.enumerators {
            let value =
                enumerator.expression.as_ref().map_or(Ok(next), |value| self.integer_constant(value))?;
            let fitting = [Integer::INT, self.smallest_holding(value, value, 4)]
                .into_iter()
                .find(|ty| ty.holds(value, self.target));
            let ty = own.underlying.or(fitting).unwrap_or(Integer::INT);
            self.scopes.bind(
                self.word(&enumerator.identifier),
                Binding::Constant(ty.ir(self.target).wrap(value), ty.into()),
            );
            (next, least, greatest) = (value + 1, least.min(value), greatest.max(value));
        }
        let bytes =
            own.integer_bytes.unwrap_or(if own.packing.packed || self.target.short_enums { 1 } else { 4 });
        let ty = Type::from(own.underlying.unwrap_or_else(|| self.smallest_holding(least, greatest, bytes)));
        if let Some(tag) = tag {
            self.scopes.bind_tag(tag, ty.clone());
        }
        Ok(ty)
    }

    fn smallest_holding(&self, least: i128, greatest: i128, bytes: u8) -> Integer {
        let of_size = |bytes| Integer::of_size(bytes, least < 0, self.target);
        let fitting = (bytes..8)
            .map(of_size)
            .find(|ty| ty.holds(least, self.target) && ty.holds(greatest, self.target));
        fitting.unwrap_or(of_size(8))
    }

    pub fn attributes<'t>(&mut self, list: &'t [Node<Extension>], found: &mut Attributes<'t>) -> Lowered<()> {
        for extension in list {
            let Extension::Attribute(Attribute { name, arguments }) = &extension.node else { continue };
            match (name.node.as_str(), arguments.first()) {
                ("noreturn", _) => found.noreturn = true,
                ("packed", _) => found.packing.packed = true,
                ("cleanup", function) => found.cleanup = function,
                ("aligned", bytes) => {
                    let bytes = bytes.map_or(Ok(16), |bytes| self.integer_constant(bytes))?;
                    found.packing.aligned =
                        found.packing.aligned.max(Some(bytes.clamp(1, MAX_ALIGNMENT) as u32));
                }
                ("vector_size", Some(bytes)) => {
                    found.vector_bytes = Some(self.integer_constant(bytes)?.clamp(1, MAX_ALIGNMENT) as u64)
                }
                ("underlying", Some(Node { node: Expression::SizeOfTy(ty), .. })) => {
                    found.underlying = self.type_name(&ty.node.0)?.integer()
                }
                ("mode", Some(mode)) => {
                    found.integer_bytes = match self.text(mode).trim_matches('_') {
                        "QI" | "byte" => Some(1),
                        "HI" => Some(2),
                        "SI" => Some(4),
                        "DI" => Some(8),
                        "TI" => Some(16),
                        "word" | "pointer" => Some(self.target.pointer_bytes),
                        _ => None,
                    };
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Applies the attributes that make another type. A vector can be stored and copied, no more.
    pub fn with_attributes(&mut self, ty: Type, attributes: &Attributes<'_>, at: Tokens) -> Lowered<Type> {
        if let Some(bytes) = attributes.vector_bytes {
            let vector = name(&format!("vector of {bytes} bytes"));
            let ty = ty.clone().array(Length::Fixed(bytes / self.size(&ty, at)?.max(1)));
            let lanes = DeclaredMember {
                name: Some(name("lanes")),
                ty,
                width: None,
                packing: Packing::default(),
                at,
            };
            let packing = Packing { packed: false, aligned: Some(bytes as u32) };
            return Ok(Kind::Record(RecordRef::Untagged(self.lay_out(
                vector,
                false,
                vec![lanes],
                packing,
            )?))
            .into());
        }
        Ok(match (ty.integer(), attributes.integer_bytes) {
            (Some(integer), Some(bytes)) => Integer::of_size(bytes, integer.signed, self.target).into(),
            _ => ty,
        })
    }
}

fn has_body(specifier: &TypeSpecifier) -> bool {
    match specifier {
        TypeSpecifier::Struct(record) => record.node.declarations.is_some(),
        TypeSpecifier::Enum(enumeration) => !enumeration.node.enumerators.is_empty(),
        _ => false,
    }
}
