//! Sets that are copied with every state.

use std::hash::{Hash, Hasher};
use std::ops::{BitOr, BitOrAssign};

use crate::ir::{Layout, Member};

pub(super) type Id = u8;

/// Nodes of one state.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Ids(u128);

impl Ids {
    pub const CAPACITY: usize = u128::BITS as usize;

    #[inline]
    pub fn of(id: Id) -> Self {
        Self(1 << id)
    }

    #[inline]
    pub fn has(self, id: Id) -> bool {
        self.0 >> id & 1 != 0
    }

    /// Whether it is new.
    #[inline]
    pub fn add(&mut self, id: Id) -> bool {
        let is_new = !self.has(id);
        self.0 |= 1 << id;
        is_new
    }

    #[inline]
    pub fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    #[inline]
    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    #[inline]
    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    #[inline]
    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    pub fn first_missing(self) -> Option<Id> {
        Self(!self.0).next()
    }
}

impl Iterator for Ids {
    type Item = Id;

    #[inline]
    fn next(&mut self) -> Option<Id> {
        let id = (self.0 != 0).then(|| self.0.trailing_zeros() as Id)?;
        self.0 &= self.0 - 1;
        Some(id)
    }
}

impl FromIterator<Id> for Ids {
    fn from_iter<T: IntoIterator<Item = Id>>(ids: T) -> Self {
        Self(ids.into_iter().fold(0, |all, id| all | 1 << id))
    }
}

impl BitOr for Ids {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl std::fmt::Debug for Ids {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_set().entries(*self).finish()
    }
}

/// A hash that is the same in every run, provided that `value` holds nothing interned.
pub(super) fn digest(value: impl Hash) -> u64 {
    let mut hasher = rustc_hash::FxHasher::default();
    value.hash(&mut hasher);
    hasher.finish().wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(26)
}

/// Members or types, by their hashes. It may seem to have some that were never added.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Sieve([u64; 8]);

impl Sieve {
    pub const ALL: Self = Self([u64::MAX; 8]);

    fn bit(at: u64) -> Self {
        let mut words = [0; 8];
        words[at as usize / 64] = 1 << (at % 64);
        Self(words)
    }

    /// What is no record's member counts as one of two: a pointer, or a number.
    pub fn member(member: Option<Member>, is_pointer: bool) -> Self {
        Self::bit(member.map_or(is_pointer.into(), |member| {
            2 + digest((member.record.size, member.record.fields.len(), member.offset)) % 510
        }))
    }

    pub fn kind(record: Option<Layout>) -> Self {
        Self::bit(record.map_or(0, |record| 1 + digest(record.name.as_str()) % 511))
    }

    #[inline]
    pub fn meets(&self, other: Self) -> bool {
        self.0.iter().zip(other.0).any(|(left, right)| left & right != 0)
    }

    pub fn is_empty(&self) -> bool {
        !self.meets(Self::ALL)
    }
}

impl BitOrAssign for Sieve {
    fn bitor_assign(&mut self, other: Self) {
        self.0.iter_mut().zip(other.0).for_each(|(left, right)| *left |= right);
    }
}

impl std::fmt::Debug for Sieve {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{} bits", self.0.iter().map(|word| word.count_ones()).sum::<u32>())
    }
}

/// Where a block may have been reached from: a bit for each parameter, and two more.
pub(super) type Roots = u32;
pub(super) const VARIABLE_ARGUMENTS: Roots = 1 << 30;
pub(super) const GLOBALS: Roots = 1 << 31;

pub(super) fn parameter(index: usize) -> Roots {
    1 << index.min(29)
}
