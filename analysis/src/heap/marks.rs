//! Which bytes of a block were accessed, and how many turns of a loop ago. They extend the touch
//! information of Tineo, chapter 4.

use crate::ir::{Point, Symbol};
use crate::limits::LIMITS;

/// An instruction of the project.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Spot {
    pub function: Symbol,
    pub point: Point,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Touch {
    Read,
    Write,
    Free,
    /// No access: it says which part of a function's entry heap the block came from.
    Label(u32),
}

/// An access that may have happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Mark {
    pub start: i64,
    pub end: i64,
    pub touch: Touch,
    /// 0 for the current turn; `Mark::OLD` for that many turns ago or more.
    pub age: u8,
    /// One of the instructions that made it.
    pub spot: Spot,
}

impl Mark {
    pub const OLD: u8 = 3;

    fn covers(&self, other: &Self) -> bool {
        (self.touch, self.age) == (other.touch, other.age)
            && self.start <= other.start
            && other.end <= self.end
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Marks(Vec<Mark>);

impl Marks {
    pub fn iter(&self) -> impl Iterator<Item = &Mark> {
        self.0.iter()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn add(&mut self, mut mark: Mark) {
        if self.has(&mark) {
            return;
        }
        if self.0.len() >= LIMITS.marks {
            self.0.retain(|old| {
                let adjoins = (old.touch, old.age, old.spot) == (mark.touch, mark.age, mark.spot)
                    && old.start <= mark.end
                    && mark.start <= old.end;
                if adjoins {
                    (mark.start, mark.end) = (mark.start.min(old.start), mark.end.max(old.end));
                }
                !adjoins
            });
        }
        self.0.insert(self.0.partition_point(|old| *old < mark), mark);
    }

    /// Which instruction made a mark matters only where it is wider, and so says less.
    fn has(&self, mark: &Mark) -> bool {
        self.iter().any(|old| old.covers(mark) && (old.spot == mark.spot || mark.covers(old)))
    }

    pub(super) fn covers(&self, other: &Self) -> bool {
        other.iter().all(|mark| self.has(mark))
    }

    pub(super) fn absorb(&mut self, other: &Self) {
        other.iter().for_each(|&mark| self.add(mark));
    }

    pub fn age(&mut self) {
        for mark in std::mem::take(&mut self.0) {
            self.add(Mark { age: (mark.age + 1).min(Mark::OLD), ..mark });
        }
    }

    /// What a block takes over from the block that it was unfolded from.
    pub fn inherited(&self) -> Self {
        Self(self.iter().filter(|mark| matches!(mark.touch, Touch::Label(_))).copied().collect())
    }

    /// The marks between two offsets, counted from the first.
    pub(super) fn within(&self, start: i64, end: i64) -> Self {
        let mut marks = Self::default();
        for mark in self.iter().filter(|mark| mark.start < end && start < mark.end) {
            marks.add(Mark { start: mark.start.max(start) - start, end: mark.end.min(end) - start, ..*mark });
        }
        marks
    }

    /// The marks that any one of the elements between two offsets may have.
    pub(super) fn spread(&self, start: i64, end: i64, stride: i64) -> Self {
        let mut marks = Self::default();
        self.within(start, end).iter().for_each(|mark| marks.add(Mark { start: 0, end: stride, ..*mark }));
        marks
    }

    pub(super) fn remove_within(&mut self, start: i64, end: i64) {
        self.0.retain(|mark| mark.start < start || end < mark.end);
    }

    /// One bit for each age that occurs.
    pub(super) fn ages(&self) -> u8 {
        self.iter().fold(0, |ages, mark| ages | 1 << mark.age)
    }
}
