//! Members of records, named so that every way to reach one gives the same name.

use internment::Intern;
use smallvec::SmallVec;

use super::{Field, Layout, LayoutData, Name, Scalar};

pub(crate) type Member = Intern<MemberData>;

/// A member of the nearest record that has a name, or that is an array's element. The members of a
/// nameless record belong to the one around it, as `entry.next` does.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct MemberData {
    pub record: Layout,
    /// Without `[]`.
    pub name: Name,
    pub offset: u64,
}

/// The member that an address was formed from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct MemberUse {
    pub member: Member,
    /// How far past the member's start the address is, as in `p->slots[2]`.
    pub past: i64,
}

impl MemberData {
    /// The scalar, or the array of scalars, that this is; `None` for an embedded record.
    pub fn field(&self) -> Option<&'static Field> {
        self.fields().find(|field| field.part.is_none() && bare(&field.name) == self.name.as_str())
    }

    /// The record that this is, or is an array of.
    pub fn embedded(&self) -> Option<Layout> {
        let is_inside = |field: &&Field| own_member(self.record, field).name == self.name;
        let inside = self.record.as_ref().fields.iter().filter(|field| field.offset >= self.offset);
        inside.filter(|field| field.part.is_some()).find(is_inside)?.part.map(|(record, _)| record)
    }

    pub fn holds_pointer(&self) -> bool {
        self.field().is_some_and(Field::is_pointer)
    }

    /// Whether it lies in a union with another member.
    pub fn is_overlaid(&self) -> bool {
        let is_inside = |field: &&Field| {
            field
                .name
                .strip_prefix(self.name.as_str())
                .is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
        };
        let is_outside = |field: &Field| !is_inside(&field);
        self.fields().any(is_outside)
            || self.name.rsplit_once('.').is_some_and(|(outer, _)| {
                let starts =
                    self.record.fields.iter().filter(|field| {
                        field.name.strip_prefix(outer).is_some_and(|rest| rest.starts_with('.'))
                    });
                starts.map(|field| field.offset).min().is_some_and(|offset| {
                    Self { record: self.record, name: Name::from_ref(outer), offset }.is_overlaid()
                })
            })
    }

    fn fields(&self) -> impl Iterator<Item = &'static Field> {
        let fields = &self.record.as_ref().fields;
        let first = fields.partition_point(|field| field.offset < self.offset);
        fields[first..].iter().take_while(|field| field.offset == self.offset)
    }
}

impl Field {
    /// A pointer to data.
    pub fn is_pointer(&self) -> bool {
        matches!(self.scalar, Scalar::Pointer { .. })
    }
}

impl LayoutData {
    pub fn is_record(&self) -> bool {
        self.fields.first().is_some_and(|field| !field.name.is_empty() && !field.name.starts_with('['))
    }

    /// A record with neither a tag nor a typedef's name is called by its members.
    pub fn is_nameless(&self) -> bool {
        self.name.ends_with('}')
    }

    pub fn has_pointers(&self) -> bool {
        self.fields.iter().any(Field::is_pointer)
    }
}

fn bare(name: &str) -> &str {
    name.trim_end_matches("[]")
}

fn own_member(record: Layout, field: &Field) -> Member {
    let (name, offset) = match field.part {
        Some((part, index)) => {
            let inner = &part.fields[index as usize];
            let outer = &field.name[..field.name.len() - inner.name.len()];
            (outer.trim_end_matches('.'), field.offset - inner.offset)
        }
        None => (field.name.as_str(), field.offset),
    };
    Member::new(MemberData { record, name: Name::from_ref(bare(name)), offset })
}

/// The members that lead to a field, from the outermost. It is empty for a scalar, or an array of them.
pub(crate) fn members_to(mut record: Layout, mut field: &'static Field) -> SmallVec<[Member; 2]> {
    let mut members = SmallVec::new();
    loop {
        members.extend(record.is_record().then(|| own_member(record, field)));
        let Some((part, index)) = field.part else { return members };
        (record, field) = (part, &part.as_ref().fields[index as usize]);
    }
}
