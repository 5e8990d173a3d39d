//! What can go wrong in a program, and what can stop its analysis.

use crate::heap::{Imprecise, Spot};
use crate::ir::{Name, Symbol};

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

/// Ends the analysis of a function in one context.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Halt {
    GiveUp(Obstacle),
    /// It must look into the node that was withheld at this cutpoint.
    Need(usize),
}

impl From<Imprecise> for Halt {
    fn from(Imprecise(why): Imprecise) -> Self {
        Self::GiveUp(Obstacle::Imprecise(why))
    }
}

impl Obstacle {
    /// Whether calls may have gone unseen because of it.
    pub fn hides_calls(self) -> bool {
        !matches!(self, Self::External(Some(_)))
    }
}
