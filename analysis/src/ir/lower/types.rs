//! C's types, as far as they can be understood without looking a name up.

use std::sync::Arc;

use super::records::Record;
use crate::ir::{IntType, LocalId, Name};
use crate::source::Target;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Type {
    pub kind: Kind,
    pub constant: bool,
    pub atomic: bool,
    /// From an attribute on a typedef.
    pub alignment: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Void,
    Int(Integer),
    Float { bytes: u8, complex: bool },
    Pointer(Arc<Type>),
    Array(Arc<Type>, Length),
    Function(Arc<Signature>),
    Record(RecordRef),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Integer {
    pub rank: Rank,
    pub signed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    Bool,
    PlainChar,
    Char,
    Short,
    Int,
    Long,
    LongLong,
    Wide,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Length {
    Unknown,
    Fixed(u64),
    /// The register that holds it.
    Variable(LocalId),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Signature {
    pub result: Type,
    /// `None` without a prototype.
    pub params: Option<Vec<Type>>,
    pub variadic: bool,
    parts: usize,
}

impl Signature {
    pub fn new(result: Type, params: Option<Vec<Type>>, variadic: bool) -> Self {
        let parts = params.iter().flatten().chain([&result]).map(Type::parts).sum();
        Self { result, params, variadic, parts }
    }
}

/// Tagged records are named rather than held, as they may refer to themselves.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum RecordRef {
    File {
        tag: Name,
        name: Name,
    },
    Local {
        index: usize,
        name: Name,
    },
    Untagged(Arc<Record>),
    /// A typedef name that nothing declares, most likely from a missing header.
    Undeclared(Name),
}

impl RecordRef {
    pub fn name(&self) -> Name {
        match self {
            Self::File { name, .. } | Self::Local { name, .. } | Self::Undeclared(name) => *name,
            Self::Untagged(record) => record.layout.name,
        }
    }
}

impl Integer {
    pub const BOOL: Self = Self { rank: Rank::Bool, signed: false };
    pub const INT: Self = Self { rank: Rank::Int, signed: true };

    pub fn char(target: Target) -> Self {
        Self { rank: Rank::PlainChar, signed: target.signed_char }
    }

    /// `size_t`, or `ptrdiff_t` if signed.
    pub fn address(target: Target, signed: bool) -> Self {
        Self { rank: if target.pointer_bytes == 4 { Rank::Int } else { Rank::Long }, signed }
    }

    pub fn of_size(bytes: u8, signed: bool, target: Target) -> Self {
        let ranks = [Rank::Char, Rank::Short, Rank::Int, Rank::Long, Rank::LongLong];
        let fitting =
            ranks.into_iter().map(|rank| Self { rank, signed }).find(|ty| ty.ir(target).bytes >= bytes);
        fitting.unwrap_or(Self { rank: Rank::Wide, signed })
    }

    pub fn ir(self, target: Target) -> IntType {
        let bytes = match self.rank {
            Rank::Bool | Rank::PlainChar | Rank::Char => 1,
            Rank::Short => 2,
            Rank::Int => 4,
            Rank::Long => target.pointer_bytes,
            Rank::LongLong => 8,
            Rank::Wide => 16,
        };
        IntType { bytes, signed: self.signed }
    }

    pub fn holds(self, value: i128, target: Target) -> bool {
        self.ir(target).wrap(value) == value
    }

    pub fn promoted(self) -> Self {
        if self.rank < Rank::Int { Self::INT } else { self }
    }

    /// The usual arithmetic conversions.
    pub fn common(self, other: Self, target: Target) -> Self {
        let (left, right) = (self.promoted(), other.promoted());
        let (low, high) = if left.rank <= right.rank { (left, right) } else { (right, left) };
        let signed = high.signed && (low.signed || high.ir(target).bytes > low.ir(target).bytes);
        Self { rank: high.rank, signed }
    }
}

impl From<Kind> for Type {
    fn from(kind: Kind) -> Self {
        Self { kind, constant: false, atomic: false, alignment: None }
    }
}

impl From<Integer> for Type {
    fn from(integer: Integer) -> Self {
        Kind::Int(integer).into()
    }
}

impl Type {
    pub fn void() -> Self {
        Kind::Void.into()
    }

    pub fn float(bytes: u8) -> Self {
        Kind::Float { bytes, complex: false }.into()
    }

    pub fn long_double(target: Target) -> Self {
        Self::float(if target.pointer_bytes == 4 { 12 } else { 16 })
    }

    pub fn pointer(self) -> Self {
        Kind::Pointer(Arc::new(self)).into()
    }

    pub fn array(self, length: Length) -> Self {
        Kind::Array(Arc::new(self), length).into()
    }

    /// How long it takes to compare or spell.
    pub fn parts(&self) -> usize {
        1 + match &self.kind {
            Kind::Pointer(inner) | Kind::Array(inner, _) => inner.parts(),
            Kind::Function(signature) => signature.parts,
            _ => 0,
        }
    }

    pub fn unqualified(&self) -> Self {
        self.kind.clone().into()
    }

    /// The type of its value, or of a parameter declared with it.
    pub fn decayed(&self) -> Self {
        match &self.kind {
            Kind::Array(element, _) => {
                Self { constant: self.constant || element.constant, ..(**element).clone() }.pointer()
            }
            Kind::Function(_) => self.clone().pointer(),
            _ => self.unqualified(),
        }
    }

    pub fn integer(&self) -> Option<Integer> {
        if let Kind::Int(integer) = self.kind { Some(integer) } else { None }
    }

    pub fn pointee(&self) -> Option<&Self> {
        if let Kind::Pointer(pointee) = &self.kind { Some(pointee) } else { None }
    }

    pub fn is_void(&self) -> bool {
        matches!(self.kind, Kind::Void)
    }

    pub fn is_float(&self) -> bool {
        matches!(self.kind, Kind::Float { .. })
    }

    pub fn is_record(&self) -> bool {
        matches!(self.kind, Kind::Record(_))
    }

    pub fn is_function(&self) -> bool {
        matches!(self.kind, Kind::Function(_))
    }

    pub fn is_aggregate(&self) -> bool {
        matches!(self.kind, Kind::Record(_) | Kind::Array(..))
    }

    pub fn is_data_pointer(&self) -> bool {
        self.pointee().is_some_and(|pointee| !pointee.is_function())
    }

    pub fn is_read_only(&self) -> bool {
        self.constant || matches!(&self.kind, Kind::Array(element, _) if element.is_read_only())
    }

    pub fn has_variable_size(&self) -> bool {
        matches!(&self.kind, Kind::Array(element, length) if matches!(length, Length::Variable(_)) || element.has_variable_size())
    }

    /// Whether a later declaration can say more about the same object or function.
    pub fn is_partial(&self) -> bool {
        match &self.kind {
            Kind::Array(_, length) => *length == Length::Unknown,
            Kind::Function(signature) => signature.params.is_none(),
            _ => false,
        }
    }

    /// Apart from the outermost qualifiers.
    pub fn is_compatible(&self, other: &Self) -> bool {
        match (&self.kind, &other.kind) {
            (Kind::Pointer(left), Kind::Pointer(right)) => {
                left.constant == right.constant && left.is_compatible(right)
            }
            (Kind::Array(left, Length::Fixed(a)), Kind::Array(right, Length::Fixed(b))) => {
                a == b && left.is_compatible(right)
            }
            (Kind::Array(left, _), Kind::Array(right, _)) => left.is_compatible(right),
            (Kind::Function(left), Kind::Function(right)) => {
                let params = left.params.as_ref().zip(right.params.as_ref());
                left.result.is_compatible(&right.result)
                    && params.is_none_or(|(a, b)| {
                        a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a.is_compatible(b))
                    })
            }
            (left, right) => left == right,
        }
    }

    /// Without qualifiers or typedef names, so that equal layouts have equal names.
    pub fn spelling(&self) -> String {
        match &self.kind {
            Kind::Void => "void".into(),
            Kind::Int(Integer { rank, signed }) => {
                let sign = match rank {
                    Rank::Bool | Rank::PlainChar => "",
                    _ if !signed => "unsigned ",
                    Rank::Char => "signed ",
                    _ => "",
                };
                let names = ["_Bool", "char", "char", "short", "int", "long", "long long", "__int128"];
                format!("{sign}{}", names[*rank as usize])
            }
            Kind::Float { complex: true, .. } => "_Complex".into(),
            Kind::Float { bytes: ..=4, .. } => "float".into(),
            Kind::Float { bytes: 8, .. } => "double".into(),
            Kind::Float { .. } => "long double".into(),
            Kind::Pointer(pointee) if pointee.pointee().is_some() => format!("{}*", pointee.spelling()),
            Kind::Pointer(pointee) => format!("{} *", pointee.spelling()),
            Kind::Array(..) => {
                let (mut element, mut lengths) = (self, String::new());
                while let Kind::Array(inner, length) = &element.kind {
                    lengths +=
                        &if let Length::Fixed(count) = length { format!("[{count}]") } else { "[]".into() };
                    element = inner;
                }
                element.spelling() + &lengths
            }
            Kind::Function(_) => "function".into(),
            Kind::Record(record) => record.name().to_string(),
        }
    }
}
