//! What counts as a fault. A check watches the machine's accesses, releases, losses, walks and exits,
//! and reports to the journal. It may narrow a path's integers and log events, but changes no block.
//!
//! To add one, write a file with the hooks that it needs, and name it in `CHECKS`.

mod bounds;
mod cycles;
mod frees;
mod leaks;
mod ownership;
mod unchecked;
mod validity;

use std::ops::ControlFlow::Continue;

pub(super) use ownership::owed;
pub(super) use validity::junk;

use super::{Journal, Path};
use crate::heap::{Lin, NodeId, Pointer, State, Stride, Touch, Value};

/// Each sees only the paths that those before it have let go on.
const CHECKS: [&dyn Check; 7] = [
    &validity::Validity,
    &unchecked::Unchecked,
    &bounds::Bounds,
    &frees::Frees,
    &leaks::Leaks,
    &ownership::Ownership,
    &cycles::Cycles,
];

/// A break ends the path.
pub(super) type Onward = std::ops::ControlFlow<()>;

/// What a hook is shown is unfolded, and not withheld.
pub(super) trait Check {
    fn access(&self, _: &mut Journal, _: &mut Path, _: Target) -> Onward {
        Continue(())
    }

    /// Before a value other than NULL is given back to the allocator.
    fn release(&self, _: &mut Journal, _: &mut Path, _: Value, _: Release) -> Onward {
        Continue(())
    }

    fn lose(&self, _: &mut Journal, _: Loss) {}

    /// Before a step of a walk that ends only at NULL, or at what it looks for.
    fn walk(&self, _: &mut Journal, _: &Path, _from: Value, _: Stride) -> Onward {
        Continue(())
    }

    /// After the entry point has returned.
    fn exit(&self, _: &mut Journal, _: &Path) {}
}

/// The bytes that a read or a write is about to touch.
#[derive(Clone, Copy)]
pub(super) struct Target {
    pub address: Value,
    pub length: Lin,
    pub touch: Touch,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Release {
    Ends,
    /// Its contents live on in another block.
    Moves,
}

/// Nodes have been dropped because nothing reaches them.
#[derive(Clone, Copy)]
pub(super) struct Loss<'a> {
    /// In an exact run it still has them.
    pub path: &'a Path,
    pub left: &'a State,
    /// Those in which the run may have allocated a block.
    pub owned: &'a [NodeId],
}

impl Target {
    fn pointer(self) -> Pointer {
        self.address.pointer().expect("the first check lets only pointers go on")
    }
}

/// All checks as one.
pub(super) struct All;

impl Check for All {
    fn access(&self, journal: &mut Journal, path: &mut Path, target: Target) -> Onward {
        CHECKS.iter().try_for_each(|check| check.access(journal, path, target))
    }

    fn release(&self, journal: &mut Journal, path: &mut Path, value: Value, how: Release) -> Onward {
        CHECKS.iter().try_for_each(|check| check.release(journal, path, value, how))
    }

    fn lose(&self, journal: &mut Journal, loss: Loss) {
        CHECKS.iter().for_each(|check| check.lose(journal, loss));
    }

    fn walk(&self, journal: &mut Journal, path: &Path, from: Value, stride: Stride) -> Onward {
        CHECKS.iter().try_for_each(|check| check.walk(journal, path, from, stride))
    }

    fn exit(&self, journal: &mut Journal, path: &Path) {
        CHECKS.iter().for_each(|check| check.exit(journal, path));
    }
}
