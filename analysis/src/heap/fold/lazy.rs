//! Turns assumed blocks that were only looked at back into what they were unfolded from.

use crate::heap::{Header, Lin, Link, Node, NodeId, Provider, State, Storage, Value};

fn is_untouched(header: &Header) -> bool {
    header.pristine && header.storage == Storage::Assumed && header.marks.is_empty() && header.regions == 0
}

pub(super) fn forget_pristine(state: &mut State) {
    while state.nodes().any(|(_, node)| node.any_header(is_untouched)) && forget_leaves(state) {}
}

/// Whether any was forgotten.
fn forget_leaves(state: &mut State) -> bool {
    let mut references = vec![0_u32; state.capacity()];
    state.each_value(|value| value.node().into_iter().for_each(|id| references[id.index()] += 1));
    let mut named = vec![false; state.capacity()];
    state.roots().filter_map(Value::node).for_each(|id| named[id.index()] = true);
    let mut forgotten = vec![false; state.capacity()];
    for (id, node) in state.nodes().filter(|(id, node)| !named[id.index()] && node.any_header(is_untouched)) {
        // Who shares a payload that was never looked into is not worth a state of its own.
        let opaque = !node.any_header(|header| header.class.layout.is_some());
        let mut leaf =
            (references[id.index()] == 1 || opaque) && !node.any_header(|header| !is_untouched(header));
        node.each_value(|value| leaf &= !value.is_address());
        forgotten[id.index()] = leaf;
    }
    let mut keep = |value: Value, movable: bool| {
        if let Some(pointer) = value.pointer().filter(|pointer| !movable || pointer.offset != Lin::ZERO) {
            forgotten[pointer.node.index()] = false;
        }
    };
    for (_, node) in state.nodes() {
        match node {
            Node::Summary(summary) => summary.bindings.iter().for_each(|&(link, value)| {
                keep(
                    value,
                    matches!(link, Link::Argument(..))
                        || link == Link::Exit
                            && summary.first_kinds().all(|kind| kind.header.storage == Storage::Element),
                );
            }),
            _ => node.each_value(|value| keep(value, true)),
        }
    }
    state.rewrite(|value| {
        if value.node().is_some_and(|id| forgotten[id.index()]) {
            Value::Lazy(Provider::Caller)
        } else {
            value
        }
    });
    (0..).zip(&forgotten).filter(|(_, forgotten)| **forgotten).for_each(|(id, _)| state.remove(NodeId(id)));
    forgotten.contains(&true)
}
