//! Sizes, alignments and layouts, by the System V rules that gcc follows.

use std::sync::Arc;

use super::types::{Kind, Length, Type};
use super::{Lowered, Lowerer};
use crate::ir::{Field, IntType, Layout, LayoutData, Name, Repeat, Scalar};
use crate::source::name;
use crate::syntax::{Failure, Tokens, lacks_a_header};

const MAX_FIELDS: usize = 20_000;
const MAX_OBJECT_BYTES: u64 = 1 << 48;
/// The widest integer that `IntType` represents in full.
const MAX_UNIT_BYTES: u64 = 12;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Record {
    pub is_union: bool,
    /// Without the bit-fields that have no name.
    pub members: Vec<Member>,
    pub alignment: u64,
    pub layout: Layout,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Member {
    /// `None` for a record whose members count as those of the one around it.
    pub name: Option<Name>,
    pub ty: Type,
    pub offset: u64,
    pub bits: Option<Bits>,
}

/// A bit-field, in the unsigned integer that it shares with its neighbours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Bits {
    pub unit: IntType,
    pub shift: u32,
    pub width: u32,
}

pub(super) struct DeclaredMember {
    pub name: Option<Name>,
    pub ty: Type,
    pub width: Option<u32>,
    pub packing: Packing,
    pub at: Tokens,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Packing {
    pub packed: bool,
    pub aligned: Option<u32>,
}

impl Lowerer<'_> {
    pub fn scalar(&self, ty: &Type) -> Option<Scalar> {
        let bytes = self.target.pointer_bytes;
        Some(match &ty.kind {
            Kind::Int(integer) => Scalar::Int(integer.ir(self.target)),
            Kind::Float { bytes, complex } => Scalar::Float { bytes: bytes << u8::from(*complex) },
            Kind::Pointer(pointee) if pointee.is_function() => Scalar::FunctionPointer { bytes },
            Kind::Pointer(_) => Scalar::Pointer { bytes },
            _ => return None,
        })
    }

    pub fn size(&mut self, ty: &Type, at: Tokens) -> Lowered<u64> {
        match &ty.kind {
            Kind::Record(record) => Ok(self.record(record, at)?.layout.size),
            Kind::Array(element, Length::Fixed(count)) => {
                bounded(self.size(element, at)?.saturating_mul(*count), at)
            }
            Kind::Array(..) => Err(Failure::unsupported(at, "an array whose length is not a constant here")),
            // GNU C gives `void` and functions the size 1.
            _ => Ok(self.scalar(ty).map_or(1, |scalar| scalar.bytes().into())),
        }
    }

    pub fn alignment(&mut self, ty: &Type, at: Tokens) -> Lowered<u64> {
        let bytes = match &ty.kind {
            _ if ty.alignment.is_some() => return Ok(ty.alignment.map_or(1, u64::from)),
            Kind::Record(record) => return Ok(self.record(record, at)?.alignment),
            Kind::Array(element, _) => return self.alignment(element, at),
            Kind::Float { bytes, .. } => u64::from(*bytes),
            _ => self.size(ty, at)?,
        };
        Ok(if self.target.pointer_bytes == 4 && bytes < 16 { bytes.min(4) } else { bytes })
    }

    /// An array of unknown length has the size 0.
    pub fn layout(&mut self, ty: &Type, at: Tokens) -> Lowered<Layout> {
        if let Kind::Record(record) = &ty.kind {
            return Ok(self.record(record, at)?.layout);
        }
        let size = if ty.is_partial() { 0 } else { self.size(ty, at)? };
        let mut fields = Vec::new();
        self.flatten(ty, "", 0, &mut fields, at)?;
        Ok(Layout::new(LayoutData { name: name(&ty.spelling()), size, fields }))
    }

    /// Room for a member or variable whose type a missing header must have defined. Only its address
    /// can be used.
    pub fn opaque_layout(&mut self, ty: &Type) -> Option<Layout> {
        match &ty.kind {
            Kind::Array(element, _) => self.opaque_layout(element),
            Kind::Record(record)
                if self.record(record, Tokens::default()).is_err() && lacks_a_header(self.db, self.unit) =>
            {
                Some(Layout::new(LayoutData {
                    name: record.name(),
                    size: self.target.pointer_bytes.into(),
                    fields: Vec::new(),
                }))
            }
            _ => None,
        }
    }

    /// `None` unless it is a complete object type.
    pub fn object_layout(&mut self, ty: &Type) -> Option<Layout> {
        let is_object = !ty.is_void() && !ty.is_function() && !ty.is_partial();
        is_object.then(|| self.layout(ty, Tokens::default()).ok()).flatten()
    }

    pub fn pointee_layout(&mut self, ty: &Type) -> Option<Layout> {
        self.object_layout(ty.pointee()?)
    }

    pub fn pointee_record(&mut self, ty: &Type) -> Option<Layout> {
        self.object_layout(ty.pointee().filter(|pointee| pointee.is_record())?)
    }

    fn flatten(
        &mut self,
        ty: &Type,
        path: &str,
        offset: u64,
        fields: &mut Vec<Field>,
        at: Tokens,
    ) -> Lowered<()> {
        match &ty.kind {
            Kind::Record(record) => {
                let layout = self.record(record, at)?.layout;
                let is_part = !layout.is_nameless() || path.ends_with(']');
                fields.extend((0..).zip(&layout.fields).map(|(index, field)| Field {
                    part: if is_part { Some((layout, index)) } else { field.part },
                    name: if path.is_empty() { field.name } else { name(&format!("{path}.{}", field.name)) },
                    offset: offset + field.offset,
                    ..field.clone()
                }));
            }
            Kind::Array(..) => {
                // The rows of a matrix follow one another, so it repeats as one array does.
                let (mut element, mut count, mut path) = (ty, Some(1_u64), path.to_owned());
                while let Kind::Array(inner, length) = &element.kind {
                    count = match length {
                        Length::Fixed(length @ 1..) => count.map(|count| count.saturating_mul(*length)),
                        _ => None,
                    };
                    element = inner;
                    path += "[]";
                }
                let (first, repeat) = (fields.len(), Repeat { stride: self.size(element, at)?, count });
                self.flatten(element, &path, offset, fields, at)?;
                fields[first..].iter_mut().for_each(|field| field.repeat = Some(repeat));
            }
            _ => {
                let pointee = match ty.pointee().map(|pointee| &pointee.kind) {
                    Some(Kind::Record(record)) => Some(record.name()),
                    _ => None,
                };
                fields.extend(self.scalar(ty).map(|scalar| Field {
                    name: name(path),
                    offset,
                    scalar,
                    pointee,
                    is_untyped: ty.pointee().is_some_and(Type::is_void),
                    repeat: None,
                    part: None,
                }));
            }
        }
        if fields.len() > MAX_FIELDS {
            return Err(Failure::unsupported(
                at,
                format!("a type with more than the limit of {MAX_FIELDS} fields"),
            ));
        }
        Ok(())
    }

    pub fn lay_out(
        &mut self,
        name: Name,
        is_union: bool,
        declared: Vec<DeclaredMember>,
        whole: Packing,
    ) -> Lowered<Arc<Record>> {
        let (mut members, mut next_bit, mut end_bit) = (Vec::new(), 0_u64, 0);
        let mut alignment = whole.aligned.map_or(1, u64::from);
        for DeclaredMember { name, ty, width, packing, at } in declared {
            let opaque = self.opaque_layout(&ty).map(|layout| layout.size);
            let natural = opaque.map_or_else(|| self.alignment(&ty, at), Ok)?;
            let packed = whole.packed || packing.packed;
            let limit = self.item.pack.map_or(u64::MAX, u64::from);
            let wanted = if packed { 1 } else { natural }.max(packing.aligned.map_or(1, u64::from));
            let aligned = wanted.min(limit);
            let size = if ty.is_partial() { 0 } else { opaque.map_or_else(|| self.size(&ty, at), Ok)? };
            let mut start = if is_union { 0 } else { next_bit };
            let crosses = |width: u32| start % (natural * 8) + u64::from(width) > size * 8;
            start = match width {
                Some(0) => start.next_multiple_of(natural * 8),
                Some(width)
                    if packing.aligned.is_none()
                        && (packed || self.item.pack.is_some() || !crosses(width)) =>
                {
                    start
                }
                _ => start.next_multiple_of(aligned * 8),
            };
            next_bit = start + width.map_or(size * 8, u64::from);
            end_bit = end_bit.max(next_bit);
            bounded(end_bit / 8, at)?;
            if name.is_some() || width.is_none() {
                let shift = (start % 8) as u32;
                let bits = width.map(|width| Bits {
                    unit: unit_of(u64::from(shift + width).div_ceil(8)),
                    shift,
                    width,
                });
                members.push(Member { name, ty, offset: start / 8, bits });
                // For a bit-field, gcc lets the pragma overrule the attribute.
                let overruled = width.and(self.item.pack).map_or(1, |_| natural.min(limit));
                alignment = alignment.max(aligned).max(overruled);
            }
        }
        share_units(&mut members);
        let mut fields = Vec::new();
        for Member { name, ty, offset, bits } in &members {
            match (name, bits) {
                (Some(name), Some(bits)) => {
                    fields.push(Field {
                        name: *name,
                        offset: *offset,
                        scalar: Scalar::Int(bits.unit),
                        pointee: None,
                        is_untyped: false,
                        repeat: None,
                        part: None,
                    });
                }
                _ if self.opaque_layout(ty).is_some() => {}
                _ => self.flatten(
                    ty,
                    name.map_or("", |name| name.as_ref()),
                    *offset,
                    &mut fields,
                    Tokens::default(),
                )?,
            }
        }
        fields.sort_by_key(|field| field.offset);
        let layout =
            Layout::new(LayoutData { name, size: end_bit.div_ceil(8).next_multiple_of(alignment), fields });
        Ok(Arc::new(Record { is_union, members, alignment, layout }))
    }

    /// The indices that lead to a member, through those without a name.
    pub fn member_path(&mut self, record: &Record, wanted: Name) -> Option<Vec<usize>> {
        record.members.iter().enumerate().find_map(|(index, member)| match (member.name, &member.ty.kind) {
            (Some(name), _) => (name == wanted).then(|| vec![index]),
            (None, Kind::Record(inner)) => {
                let inner = self.record(inner, Tokens::default()).ok()?;
                Some([vec![index], self.member_path(&inner, wanted)?].concat())
            }
            _ => None,
        })
    }

    pub fn record_of(&mut self, ty: &Type, at: Tokens) -> Lowered<Arc<Record>> {
        match &ty.kind {
            Kind::Record(record) => self.record(record, at),
            _ => Err(Failure::syntax(at, format!("`{}` is not a struct or union", ty.spelling()))),
        }
    }

    pub fn member(&mut self, ty: &Type, wanted: Name, at: Tokens) -> Lowered<Member> {
        let record = self.record_of(ty, at)?;
        let path = self.member_path(&record, wanted).ok_or_else(|| no_member(ty, wanted, at))?;
        let mut found = record.members[path[0]].clone();
        for index in &path[1..] {
            let inner = &self.record_of(&found.ty, at)?.members[*index];
            found = Member { offset: found.offset + inner.offset, ..inner.clone() };
        }
        found.ty.constant |= ty.constant;
        Ok(found)
    }
}

pub(super) fn no_member(ty: &Type, wanted: Name, at: Tokens) -> Failure {
    Failure::syntax(at, format!("`{}` has no member `{wanted}`", ty.spelling()))
}

fn bounded(bytes: u64, at: Tokens) -> Lowered<u64> {
    if bytes > MAX_OBJECT_BYTES {
        Err(Failure::unsupported(at, "an object larger than 256 TiB"))
    } else {
        Ok(bytes)
    }
}

fn unit_of(bytes: u64) -> IntType {
    IntType { bytes: bytes as u8, signed: false }
}

/// Bit-fields that share a byte get one unit, so that cells never overlap in part.
fn share_units(members: &mut [Member]) {
    let end = |member: &Member| member.bits.map(|bits| member.offset + u64::from(bits.unit.bytes));
    for group in members.chunk_by_mut(|left, right| right.bits.is_some() && end(left) > Some(right.offset)) {
        let start = group[0].offset;
        let Some(bytes) = group.iter().filter_map(end).max().map(|end| end - start) else { continue };
        for member in group.iter_mut().filter(|_| bytes <= MAX_UNIT_BYTES) {
            let skipped = (member.offset - start) as u32 * 8;
            member.bits =
                member.bits.map(|bits| Bits { unit: unit_of(bytes), shift: bits.shift + skipped, ..bits });
            member.offset = start;
        }
    }
}
