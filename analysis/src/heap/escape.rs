//! Handing a part of the heap to code that cannot be seen.

use super::{Block, Class, Header, Node, NodeId, Port, Provider, State, Storage, Value};

/// The nodes that code which is given `root` may get at.
pub(crate) fn seen_from(state: &State, root: Value) -> Vec<NodeId> {
    let reached = state.may_reach([root], |_| true);
    (0..).zip(reached).filter(|(_, reached)| *reached).map(|(id, _)| NodeId(id)).collect()
}

/// Whether a block is one that the run has made or changed, and may yet free.
pub(crate) fn may_end(header: &Header) -> bool {
    header.storage == Storage::Heap || header.storage == Storage::Assumed && !header.pristine
}

/// What has escaped is unfolded again as separate, live blocks. Whether that would forget a pointer in
/// `seen` that dangles, or that leads to a block to which there is another way.
pub(crate) fn hides_sharing(state: &State, seen: &[NodeId]) -> bool {
    let (mut ways, mut is_inside) = (vec![0; state.capacity()], false);
    state.each_value(|value| {
        if let Some(pointer) = value.pointer() {
            ways[pointer.node.index()] += 1;
            is_inside |= pointer.port != Port::Root && seen.contains(&pointer.node);
        }
    });
    let is_special = |id: NodeId| {
        let node = state.node(id);
        node.any_header(|header| header.storage.is_dead()) || ways[id.index()] > 1 && node.any_header(may_end)
    };
    let mut hides = is_inside;
    for node in seen.iter().map(|&id| state.node(id)) {
        hides |= node.any_header(|header| header.regions != 0);
        node.each_value(|value| hides |= value.node().is_some_and(is_special));
    }
    hides
}

/// Code without a body has seen `roots`: everything they reach may have been changed or kept.
pub(crate) fn escape(state: &mut State, roots: &[Value]) {
    let reached = state.may_reach(roots.iter().copied(), |_| true);
    for id in (0..).zip(reached).filter(|(_, reached)| *reached).map(|(id, _)| NodeId(id)) {
        let lazy = Value::Lazy(Provider::Caller);
        let block = match state.node(id) {
            Node::Block(block) if !block.header.storage.is_inert() => {
                let storage = if block.header.storage == Storage::Heap {
                    Storage::Assumed
                } else {
                    block.header.storage
                };
                let mut escaped = Block::new(storage, block.header.class, block.size, lazy);
                escaped.header.untested = block.header.untested;
                escaped
            }
            Node::Summary(summary) => {
                let mut escaped = Block::assumed(Class::UNTYPED);
                escaped.header.untested = summary.nullable;
                escaped
            }
            _ => continue,
        };
        if state.node(id).any_header(|header| header.regions != 0) {
            state.regions.incomplete = state.regions.used;
        }
        if state.node(id).summary().is_some() {
            state.redirect(id, |_| Value::to(id));
        }
        state.set(id, Node::Block(block));
    }
}
