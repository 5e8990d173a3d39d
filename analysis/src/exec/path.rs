//! A state on its way through the program. In an exact run it remembers how it got here.

use smallvec::{SmallVec, smallvec};

use super::{Event, Halt, History, Obstacle};
use crate::heap::{Class, Lin, Node, NodeId, State, Storage, Value, escape, unfold};
use crate::limits::LIMITS;

#[derive(Clone, Debug)]
pub(crate) struct Path {
    /// Boxed, because paths are moved far more often than they are copied.
    pub state: Box<State>,
    pub history: History,
    /// A pointer was dropped, so something may have been lost.
    pub dropped: bool,
}

impl From<State> for Path {
    fn from(state: State) -> Self {
        Self { state: Box::new(state), history: History::default(), dropped: false }
    }
}

pub(super) type Paths = SmallVec<[Path; 1]>;

/// Paths, each with the value that was computed on it.
pub(super) type Outcomes = SmallVec<[(Path, Value); 1]>;

impl Path {
    pub fn is_exact(&self) -> bool {
        self.history.is_kept()
    }

    /// Adds an event to the history, with the heap if pictures are wanted.
    pub fn log(&mut self, event: Event) {
        if self.history.has_pictures()
            && !matches!(event, Event::Unknown { .. } | Event::Derived { .. } | Event::Assumed { .. })
        {
            self.history.push(Event::Seen(self.state.clone().into()));
        }
        self.history.push(event);
    }

    /// Code that cannot be seen may have changed or kept all that `roots` reach.
    pub fn escape(&mut self, roots: &[Value]) {
        self.log(Event::Escaped);
        escape::escape(&mut self.state, roots);
        self.dropped = true;
    }

    /// Asks the caller for a node, if it was withheld.
    pub fn require(&self, node: NodeId) -> Result<(), Halt> {
        match self.state.node(node) {
            Node::Withheld { .. } => Err(self.need(node)),
            _ => Ok(()),
        }
    }

    pub fn focus(self, slot: usize) -> Result<Paths, Halt> {
        let value = self.state.variables[slot];
        if !matches!(value, Value::Weak { .. })
            && value.node().is_none_or(|node| self.state.node(node).summary().is_none())
        {
            return Ok(smallvec![self]);
        }
        // A summary that turns out absent or shorter may have been all that held something.
        let cases = unfold::focus(*self.state, slot)?.into_iter();
        Ok(cases
            .map(|state| Self {
                state: Box::new(state),
                history: self.history.clone(),
                dropped: self.dropped,
            })
            .collect())
    }

    pub fn need(&self, node: NodeId) -> Halt {
        let cutpoint = self.state.held.iter().position(|held| held.node() == Some(node));
        cutpoint.map_or(
            Halt::GiveUp(Obstacle::Imprecise("a recursion reaches into its caller's heap")),
            Halt::Need,
        )
    }

    pub fn drop_value(&mut self, old: Value) {
        let Some(node) = old.node() else { return self.dropped |= old.is_address() };
        let named = |root: Value| {
            root.pointer().is_some_and(|root| root.node == node && root.port == crate::heap::Port::Root)
        };
        // Mostly it was loaded from a block that a variable near by still names.
        let holds = |root: &Value| {
            let block = root.node().and_then(|root| self.state.node(root).block());
            block.is_some_and(|block| {
                block.cells.iter().take(LIMITS.near_holders).any(|cell| named(cell.value))
            })
        };
        let variables = || self.state.variables.iter().rev();
        self.dropped = self.dropped
            || !variables().filter(|value| value.is_address()).take(LIMITS.near_holders).any(holds)
                && !variables().chain(&self.state.held).copied().any(named);
    }

    /// Remembers the largest record that a block has been used as.
    pub fn retype(&mut self, pointer: Value, layout: crate::ir::Layout) {
        let Some(pointer) = pointer.pointer().filter(|pointer| pointer.offset == Lin::ZERO) else { return };
        let Node::Block(block) = self.state.node(pointer.node) else { return };
        let fits = self.state.facts.range(block.size).most >= layout.size.into();
        let larger = block.header.class.layout.is_none_or(|old| old.size < layout.size && fits);
        if larger
            && block.tables.is_empty()
            && matches!(block.header.storage, Storage::Heap | Storage::Assumed)
        {
            self.state.block_mut(pointer.node).header.class = Class::of(layout);
        }
    }
}
