//! Why a run ends early.

use crate::fault::Obstacle;
use crate::heap::Imprecise;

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
