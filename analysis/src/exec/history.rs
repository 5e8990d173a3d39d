//! How an exact run got to where it is. An abstract run records nothing.

use std::sync::Arc;

use crate::heap::{Formula, Lin, NodeId, Range, Spot, State, Value};
use crate::ir::{Comparison, Name, Symbol};

/// Who chooses the value of an unknown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    /// `rand`, or a function without a body.
    Call,
    /// The command line, a file or the clock.
    Environment,
    Caller,
    /// The program, in a way that is not tracked: no value can be promised.
    Untracked,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    Unknown {
        unknown: u32,
        range: Range,
        source: Source,
    },
    Derived {
        unknown: u32,
        formula: Formula,
    },
    Assumed {
        test: Comparison,
        left: Lin,
        right: Lin,
    },
    /// The result of a library function, or the length of a string: the same for the same arguments.
    Computed {
        callee: Option<Symbol>,
        args: Vec<Value>,
        result: Lin,
    },
    Allocated(NodeId),
    AllocationFailed(NodeId),
    ReallocationFailed(NodeId),
    Freed(NodeId),
    Expired(NodeId),
    /// A variable that pointed at this node went out of scope.
    Left(Name, NodeId),
    Linked {
        node: NodeId,
        offset: i64,
        value: Value,
    },
    /// A branch that could have gone either way, or that tested a pointer.
    Branched(bool),
    Called(Symbol),
    Returned,
    /// The entry heap was taken to have a null pointer here.
    CallerGaveNull,
    /// That null was in a field that the program only glances at, which an invariant may well rule out.
    UnlikelyNull,
    /// Two pointers of the entry heap were taken to be equal.
    CallerGaveAlias,
    /// Code that cannot be seen was given pointers.
    Escaped,
    /// A pointer was turned into bits, from which the program may get it back.
    PointerHidden,
    /// A step was taken that may not be possible.
    Guessed,
    /// The heap at this moment; recorded only for pictures.
    Seen(Arc<State>),
    /// The same, just before a function's variables end.
    Returning(Arc<State>),
}

impl Event {
    /// Whether it stores into one of these cells.
    pub fn links(&self, cells: &[(NodeId, i64)]) -> bool {
        matches!(*self, Self::Linked { node, offset, .. } if cells.contains(&(node, offset)))
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct History {
    /// The place of the step that is being taken; `None` in an abstract run.
    now: Option<Spot>,
    /// Each event keeps its heap.
    has_pictures: bool,
    events: Trail,
}

/// A list that forks of a path share.
#[derive(Clone, Debug, Default)]
struct Trail(Option<Arc<(Spot, Event, Trail)>>);

impl History {
    pub fn starting(now: Spot, has_pictures: bool) -> Self {
        Self { now: Some(now), has_pictures, events: Trail::default() }
    }

    pub fn is_kept(&self) -> bool {
        self.now.is_some()
    }

    pub fn has_pictures(&self) -> bool {
        self.has_pictures
    }

    pub fn move_to(&mut self, spot: Spot) {
        self.now = Some(spot);
    }

    pub fn push(&mut self, event: Event) {
        if let Some(now) = self.now {
            self.events = Trail(Some(Arc::new((now, event, std::mem::take(&mut self.events)))));
        }
    }

    pub fn newest_first(&self) -> impl Iterator<Item = (Spot, &Event)> {
        std::iter::successors(self.events.0.as_deref(), |(_, _, earlier)| earlier.0.as_deref())
            .map(|(spot, event, _)| (*spot, event))
    }

    pub fn any(&self, test: impl Fn(&Event) -> bool) -> bool {
        self.newest_first().any(|(_, event)| test(event))
    }
}

impl Drop for Trail {
    // One link at a time, as histories are longer than a stack is deep.
    fn drop(&mut self) {
        let mut link = self.0.take();
        while let Some((_, _, mut earlier)) = link.and_then(Arc::into_inner) {
            link = earlier.0.take();
        }
    }
}
