//! What a variable or a cell holds.

use std::hash::{Hash, Hasher};

use super::Lin;
use crate::ir::{Layout, Scalar, Symbol};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct NodeId(pub u32);

impl NodeId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Value {
    Uninitialised,
    /// Bits that hold no pointer and are not tracked.
    Data,
    /// Contents that came from outside, unfolded on demand into separate blocks.
    Lazy(Provider),
    /// Zero is also the null pointer.
    Int(Lin),
    Pointer(Pointer),
    /// A pointer to some block of a region.
    Weak {
        region: Regions,
        offset: i32,
    },
    Function(Symbol),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Provider {
    Caller,
    Library,
}

/// A set of regions, one bit each. A region is the blocks that non-owning pointers may point at.
pub(crate) type Regions = u16;

impl Value {
    pub const NULL: Self = Self::Int(Lin::ZERO);

    pub fn to(node: NodeId) -> Self {
        Self::at(node, Port::Root)
    }

    pub fn at(node: NodeId, port: Port) -> Self {
        Self::Pointer(Pointer { node, port, offset: Lin::ZERO })
    }

    pub fn pointer(self) -> Option<Pointer> {
        if let Self::Pointer(pointer) = self { Some(pointer) } else { None }
    }

    pub fn node(self) -> Option<NodeId> {
        self.pointer().map(|pointer| pointer.node)
    }

    pub fn is_address(self) -> bool {
        matches!(self, Self::Pointer(_) | Self::Weak { .. })
    }

    /// A pointer moved by `by`; anything else as it is. At most one of the offsets may be variable.
    pub fn moved(self, by: Lin) -> Self {
        match self {
            Self::Pointer(pointer) => pointer
                .offset
                .plus(by)
                .map_or(Self::Data, |offset| Self::Pointer(Pointer { offset, ..pointer })),
            Self::Weak { region, offset } => (by.constant().and_then(|by| i32::try_from(by).ok()))
                .and_then(|by| offset.checked_add(by))
                .map_or(Self::Data, |offset| Self::Weak { region, offset }),
            other => other,
        }
    }

    /// Whether any part of its bytes is the same value again.
    pub fn is_uniform(self) -> bool {
        matches!(self, Self::Uninitialised | Self::Data | Self::Lazy(_)) || self == Self::NULL
    }

    pub fn forget_integer(&mut self) {
        if let Self::Int(_) = self {
            *self = Self::Data;
        }
    }

    pub fn term_mut(&mut self) -> Option<&mut Lin> {
        match self {
            Self::Int(term) | Self::Pointer(Pointer { offset: term, .. }) => Some(term),
            _ => None,
        }
    }

    pub fn term(mut self) -> Option<Lin> {
        self.term_mut().copied()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Pointer {
    pub node: NodeId,
    pub port: Port,
    pub offset: Lin,
}

/// Which block of a summary a pointer means. A block has only `Root`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Port {
    Root,
    /// The last block of the spine.
    End,
    /// The last block that the spine leaves along this edge; if none does, what the summary binds
    /// `Link::Above` to.
    Above(Edge),
}

/// A field of a class. Two that hash alike count as one everywhere, which costs only precision.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Edge(u32);

/// The type that a block has been used as. It names fields and guides folding, nothing more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Class {
    digest: u32,
    /// Whether the type has a pointer to itself or to a record that it embeds.
    pub linked: bool,
    pub layout: Option<Layout>,
}

impl Class {
    pub const UNTYPED: Self = Self { digest: 0, linked: false, layout: None };

    pub fn of(layout: Layout) -> Self {
        let linked = layout.fields.iter().any(|field| field.pointee == Some(layout.name));
        Self { digest: digest(&layout.name.as_str()) as u32, linked, layout: Some(layout) }
    }

    /// The class of the elements of an array at `offset` in a block of this class.
    pub fn element(self, offset: i64, layout: Option<Layout>) -> Self {
        Self { digest: self.edge(offset).0 ^ 1, linked: false, layout }
    }

    pub fn edge(self, offset: i64) -> Edge {
        Edge((digest(&(self.digest, offset)) >> 16) as u32)
    }

    /// Where the type declares pointers outside arrays.
    pub fn pointer_fields(self) -> impl Iterator<Item = i64> {
        (self.layout.into_iter().flat_map(|layout| &layout.as_ref().fields))
            .filter(|field| field.repeat.is_none() && matches!(field.scalar, Scalar::Pointer { .. }))
            .map(|field| field.offset as i64)
    }

    /// The pairs of fields that are the only two pointers to some record in their part of the type.
    pub(super) fn twins(self) -> impl Iterator<Item = [Edge; 2]> {
        let fields = self.layout.map_or(&[][..], |layout| &layout.as_ref().fields);
        let family = |field: &'static crate::ir::Field| {
            (field.pointee, field.name.as_ref().rsplit_once('.').map(|(part, _)| part))
        };
        fields.iter().filter(|field| field.pointee.is_some() && field.repeat.is_none()).filter_map(
            move |first| {
                let mut members = fields
                    .iter()
                    .filter(|field| field.pointee == first.pointee && family(field) == family(first));
                match [members.next()?, members.next()?] {
                    pair if pair[0].offset == first.offset && members.next().is_none() => {
                        Some(pair.map(|field| self.edge(field.offset as i64)))
                    }
                    _ => None,
                }
            },
        )
    }

    pub fn field_name(self, offset: i64) -> Option<&'static str> {
        let layout = self.layout?.as_ref();
        let offset = u64::try_from(offset).ok()?;
        let pointer = layout.fields_at(offset).find(|field| matches!(field.scalar, Scalar::Pointer { .. }));
        Some(pointer.or_else(|| layout.fields_at(offset).next())?.name.as_ref().as_str())
    }
}

/// A hash that is the same in every run, provided that `value` holds nothing interned.
pub(super) fn digest(value: &impl Hash) -> u64 {
    let mut hasher = rustc_hash::FxHasher::default();
    value.hash(&mut hasher);
    hasher.finish()
}
