//! What the analysis keeps of C's types: sizes, and names for the bytes of a block.

use std::cmp::Ordering;

use internment::Intern;

pub(crate) use crate::source::Name;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct IntType {
    pub bytes: u8,
    pub signed: bool,
}

impl IntType {
    pub const INT: Self = Self { bytes: 4, signed: true };

    /// The least and greatest value. 128-bit types are cut to a range whose sums cannot overflow.
    pub fn limits(self) -> (i128, i128) {
        let bits = (u32::from(self.bytes) * 8).min(100);
        if self.signed { (-(1 << (bits - 1)), (1 << (bits - 1)) - 1) } else { (0, (1 << bits) - 1) }
    }

    pub fn wrap(self, value: i128) -> i128 {
        let (least, greatest) = self.limits();
        value.wrapping_sub(least).rem_euclid(greatest - least + 1) + least
    }
}

/// The type of a value that fits a register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Scalar {
    Int(IntType),
    Float { bytes: u8 },
    Pointer { bytes: u8 },
    FunctionPointer { bytes: u8 },
}

impl Scalar {
    pub fn bytes(self) -> u8 {
        match self {
            Self::Int(IntType { bytes, .. })
            | Self::Float { bytes }
            | Self::Pointer { bytes }
            | Self::FunctionPointer { bytes } => bytes,
        }
    }
}

pub(crate) type Layout = Intern<LayoutData>;

/// An object type, flattened to its scalars.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct LayoutData {
    /// `struct node`, a typedef's name for an untagged record, or `int[4]`. Never holds a position.
    pub name: Name,
    pub size: u64,
    /// By offset. The members of a union overlap.
    pub fields: Vec<Field>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Field {
    /// `next`, `link.prev`, `slots[].key`; empty for a scalar object.
    pub name: Name,
    pub offset: u64,
    pub scalar: Scalar,
    /// The layout name of the record that a pointer field is declared to point at.
    pub pointee: Option<Name>,
    /// A `void *`.
    pub is_untyped: bool,
    /// Set inside an array; describes the outermost one.
    pub repeat: Option<Repeat>,
    /// The outermost embedded record with members of its own that it lies in, and its index there.
    pub part: Option<(Layout, u32)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Repeat {
    pub stride: u64,
    /// `None` for a flexible array member.
    pub count: Option<u64>,
}

impl Ord for LayoutData {
    fn cmp(&self, other: &Self) -> Ordering {
        // Each field names its part's layout, so walking equal layouts is exponential in their nesting.
        if std::ptr::eq(self, other) {
            return Ordering::Equal;
        }
        (self.name, self.size, &self.fields).cmp(&(other.name, other.size, &other.fields))
    }
}

impl PartialOrd for LayoutData {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl LayoutData {
    /// The fields that start at `offset`, in any element of an array.
    pub fn fields_at(&self, offset: u64) -> impl Iterator<Item = &Field> {
        self.fields.iter().filter(move |field| match (offset.checked_sub(field.offset), field.repeat) {
            (Some(0), _) => true,
            (Some(past), Some(Repeat { stride, count })) if stride > 0 => {
                past % stride == 0 && count.is_none_or(|count| past / stride < count)
            }
            _ => false,
        })
    }
}
