//! How an exact run got to where it is. An abstract run records nothing.

use std::sync::Arc;

use crate::heap::{Formula, Lin, NodeId, Range, Spot, State, Value};
use crate::ir::{Comparison, Member, Name, Symbol};

/// Who chooses the value of an unknown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    /// `rand` and its like, which can give each value in the range.
    Call,
    /// A function without a body, which may well give only some.
    Unseen,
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
    /// A string from outside was copied.
    Copied {
        original: Value,
        copy: Value,
    },
    Allocated(NodeId),
    /// The size of a new block, if it may be more than any allocator grants.
    Granted {
        block: NodeId,
        size: Lin,
    },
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
    /// The pointer that a branch has just tested is NULL.
    FoundNull,
    /// What the caller put into one of its records was read.
    Consulted(NodeId),
    /// An owning field of the caller's has stopped holding a block. If `is_presumed`, the schema says
    /// that the block is there, whether or not the path has used it.
    Detached {
        block: NodeId,
        member: Member,
        is_presumed: bool,
    },
    Called(Symbol),
    /// The entry point has left a freed block behind, and is called a second time.
    CalledAgain {
        function: Symbol,
        stale: NodeId,
    },
    /// A function without a body or a model was called; as a statement, it may be one that never returns.
    Unseen {
        is_statement: bool,
    },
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

    pub fn oldest_first(&self) -> Vec<&Event> {
        let mut events: Vec<&Event> = self.newest_first().map(|(_, event)| event).collect();
        events.reverse();
        events
    }

    /// Whether the path depends on a number that came from the caller.
    pub fn caller_chose(&self) -> bool {
        depends_on(&self.oldest_first(), 0, |_, source| source == Source::Caller)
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

/// Whether a comparison that was assumed at `events[since]` or later depends on a wanted unknown.
pub(super) fn depends_on(events: &[&Event], since: usize, is_wanted: impl Fn(u32, Source) -> bool) -> bool {
    let mut tainted: Vec<u32> = Vec::new();
    for (at, event) in events.iter().enumerate() {
        match **event {
            Event::Unknown { unknown, source, range }
                if is_wanted(unknown, source) && range.single().is_none() =>
            {
                tainted.push(unknown)
            }
            Event::Derived { unknown, formula }
                if [formula.left, formula.right].iter().any(|term| tainted.contains(&term.unknown)) =>
            {
                tainted.push(unknown)
            }
            Event::Assumed { left, right, .. }
                if at >= since && (tainted.contains(&left.unknown) || tainted.contains(&right.unknown)) =>
            {
                return true;
            }
            _ => {}
        }
    }
    false
}
