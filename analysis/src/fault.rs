//! What can go wrong in a program, what can stop a proof, and what a proof can rest on.

use crate::heap::Spot;
use crate::ir::{Member, Name, Symbol};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Fault {
    Leak,
    Cycle,
    UseAfterFree,
    UseAfterScope,
    DoubleFree,
    FreeOfNonHeap,
    FreeInsideBlock,
    FreeOfJunk,
    NullDeref,
    JunkDeref,
    OutOfBounds,
    WriteToLiteral,
    /// An index that the integer facts cannot place; it is taken to be in bounds.
    UnplacedIndex,
    UncheckedAlloc,
}

impl Fault {
    pub fn is_dangling(self) -> bool {
        matches!(
            self,
            Self::UseAfterFree | Self::UseAfterScope | Self::DoubleFree | Self::JunkDeref | Self::FreeOfJunk
        )
    }

    /// Whether suspecting it stands in the way of a proof.
    pub fn blocks_proof(self) -> bool {
        !matches!(self, Self::UnplacedIndex | Self::UncheckedAlloc)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Suspicion {
    pub spot: Spot,
    pub fault: Fault,
}

/// Why no proof passes a place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Obstacle {
    /// A call of a function that could not be parsed or lowered.
    Unreadable(Symbol),
    Unsupported(Name),
    Budget,
    Imprecise(&'static str),
    /// A call that passes pointers to code without a body; `None` if the callee is not known.
    External(Option<Symbol>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Gap {
    pub obstacle: Obstacle,
    pub spot: Spot,
}

impl Obstacle {
    /// Whether calls may have gone unseen because of it.
    pub fn hides_calls(self) -> bool {
        !matches!(self, Self::External(Some(_)))
    }
}

/// The first thing in the way of a proof.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Trouble {
    Gap(Gap),
    Suspicion(Suspicion),
}

/// Something that a proof takes for granted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Assumption {
    pub spot: Spot,
    pub premise: Premise,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Premise {
    /// The caller passes what the schema describes.
    Entry,
    /// An undecided function keeps to its contract; `None` behind a function pointer.
    Callee(Option<Symbol>),
    /// A function without a body does what its prototype suggests; `None` for a caller's own function.
    External(Option<Symbol>),
    /// An index is inside its array.
    Bounds,
    /// A string ends inside its block.
    String,
    /// A library result that is not tested is not NULL.
    NonNull,
    /// A pointer in the caller's heap that is followed without a test is not NULL.
    Present,
    /// A block of the caller's is not one of those of its type that have been freed.
    Apart,
    /// An owner that is given up unread holds nothing that only it owns.
    Unowned(Member),
    /// A function pointer is one of those that the project stores there.
    Targets,
    /// A `longjmp` lands at the function's own `setjmp`.
    Lands,
    /// What the proof of a callee rests on.
    Below(Ground, Symbol),
}

/// The kinds of premise that users are told of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Ground {
    Entry,
    Callee,
    External,
    Bounds,
    String,
    NonNull,
}

impl Ground {
    pub fn bit(self) -> u8 {
        1 << self as u8
    }

    pub fn among(bits: u8) -> impl Iterator<Item = Self> {
        let all = [Self::Entry, Self::Callee, Self::External, Self::Bounds, Self::String, Self::NonNull];
        all.into_iter().filter(move |ground| bits & ground.bit() != 0)
    }
}

impl Premise {
    pub fn ground(self) -> Ground {
        match self {
            Self::Entry | Self::Present | Self::Apart | Self::Unowned(_) | Self::Targets => Ground::Entry,
            Self::Callee(_) | Self::Lands => Ground::Callee,
            Self::External(_) => Ground::External,
            Self::Bounds => Ground::Bounds,
            Self::String => Ground::String,
            Self::NonNull => Ground::NonNull,
            Self::Below(ground, _) => ground,
        }
    }
}
