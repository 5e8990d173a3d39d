//! What the roots still reach, and what is lost.

use smallvec::{SmallVec, smallvec};

use super::{Header, KindId, Link, Node, NodeId, Port, State, Storage, Value, table};

type NodeFlags = SmallVec<[bool; 32]>;

/// The nodes whose every block is reached in every heap that the state stands for.
fn surely_reached(state: &State) -> NodeFlags {
    let mut reached: NodeFlags = smallvec![false; state.capacity()];
    let mut entered = NodeFlags::from_slice(&reached);
    let mut pending: SmallVec<[(NodeId, Port); 32]> = SmallVec::new();
    let target = |value: Value| value.pointer().map(|pointer| (pointer.node, pointer.port));
    state.roots().filter_map(target).for_each(|root| pending.push(root));
    // A summary that may be absent, or stand for no element, is no sure way to anything else.
    let mut vacuous = Vec::new();
    while let Some((id, port)) = pending.pop() {
        if reached[id.index()] {
            continue;
        }
        match state.node(id) {
            Node::Summary(summary) if port != Port::Root && !summary.climbs() => {
                if !std::mem::replace(&mut entered[id.index()], true) {
                    pending.extend(summary.binding(Link::Exit).and_then(target));
                }
                continue;
            }
            Node::Summary(summary) if !summary.nullable && !vacuous.contains(&id) => {
                let new = |value: &Value| value.node().is_some_and(|node| !reached[node.index()]);
                let sure =
                    summary.bindings.iter().filter(|(link, value)| new(value) && summary.surely_holds(*link));
                sure.filter_map(|(_, value)| target(*value)).for_each(|next| pending.push(next));
            }
            Node::Block(block) => {
                block.cells.iter().filter_map(|cell| target(cell.value)).for_each(|next| pending.push(next));
                for run in block.tables.iter().flat_map(|table| &table.runs) {
                    vacuous.extend((!run.single).then_some(run.node));
                    pending.push((run.node, Port::Root));
                }
            }
            _ => {}
        }
        reached[id.index()] = true;
    }
    reached
}

/// Whether nothing that a block leads to was allocated or freed here.
pub(crate) fn holds_only_assumed(state: &State, block: NodeId) -> bool {
    let mut held = Vec::new();
    state.node(block).each_value(|value| held.push(value));
    let reached = state.may_reach(held, |_| true);
    let own = |header: &Header| !matches!(header.storage, Storage::Assumed | Storage::Element);
    !state.nodes().any(|(id, node)| reached[id.index()] && node.any_header(own))
}

pub(crate) fn has_garbage(state: &State) -> bool {
    let sure = surely_reached(state);
    state.nodes().any(|(id, _)| !sure[id.index()])
}

impl State {
    /// Drops what nothing reaches. Gives the nodes in which a block of the heap may have been lost.
    pub fn collect(&mut self) -> Vec<NodeId> {
        let sure = surely_reached(self);
        let doubtful: Vec<NodeId> = self.nodes().map(|(id, _)| id).filter(|id| !sure[id.index()]).collect();
        if doubtful.is_empty() {
            return doubtful;
        }
        // Whoever owns an assumed block still has what was stored in it.
        for &id in &doubtful {
            if self.node(id).any_header(|header| header.storage == Storage::Assumed) {
                let mut targets = Vec::new();
                self.node(id).each_value(|value| targets.extend(value.node()));
                disown_all(self, targets, &sure);
            }
        }
        let owned = |header: &Header| header.storage == Storage::Heap;
        let lost = doubtful.iter().copied().filter(|&id| loses(self, id, owned)).collect();
        let reached = self.may_reach(self.roots(), |_| true);
        for id in doubtful.into_iter().filter(|id| !reached[id.index()]) {
            if self.node(id).any_header(|header| header.regions != 0) {
                self.regions.incomplete = self.regions.used;
            }
            self.remove(id);
        }
        lost
    }
}

/// Whether it has a block that passes `owned` and does not hang below an assumed one.
fn loses(state: &State, id: NodeId, owned: impl Fn(&Header) -> bool) -> bool {
    match state.node(id) {
        Node::Summary(summary) => {
            let exposed = summary.reach(|kind, _| kind.header.storage != Storage::Assumed);
            exposed.iter().any(|&kind| owned(&summary.kind(kind).header))
        }
        node => node.any_header(owned),
    }
}

fn disown_all(state: &mut State, mut pending: Vec<NodeId>, sure: &[bool]) {
    let mut seen = Vec::new();
    while let Some(id) = pending.pop() {
        if seen.contains(&id) {
            continue;
        }
        seen.push(id);
        disown(state, id);
        if !sure[id.index()] {
            state.node(id).each_value(|value| pending.extend(value.node()));
        }
    }
}

/// Hands a block to an owner outside, so that losing it is no leak.
pub(crate) fn disown(state: &mut State, id: NodeId) {
    match state.node(id) {
        Node::Block(block) if block.header.storage == Storage::Heap => {
            state.block_mut(id).header.storage = Storage::Assumed;
        }
        Node::Summary(summary) => {
            // An element has no life of its own: what it holds is handed over.
            let mut first = summary.reach(|kind, _| kind.header.storage == Storage::Element);
            first.retain(|kind| {
                matches!(summary.kind(*kind).header.storage, Storage::Heap | Storage::Element)
            });
            if !first.iter().any(|&kind| summary.kind(kind).header.storage == Storage::Heap) {
                return;
            }
            state.summary_mut(id).edit(|kinds, start| {
                let base = kinds.len();
                let copy = |id: KindId| {
                    first.iter().position(|&old| old == id).map_or(id, |at| (base + at) as KindId)
                };
                for &old in &first {
                    let mut kind = kinds[old as usize].clone();
                    match kind.header.storage {
                        Storage::Heap => kind.header.storage = Storage::Assumed,
                        _ => kind.rename(copy),
                    }
                    kinds.push(kind);
                }
                start.iter_mut().for_each(|id| *id = copy(*id));
            });
        }
        _ => {}
    }
}

/// Ends a block's life, and with it the pointers that it holds.
pub(crate) fn release(state: &mut State, id: NodeId, to: Storage) {
    state.regions.freed |= state.block(id).header.regions;
    table::drop_empty_runs(state, id);
    state.set(id, Node::Block(super::Block::dead(to)));
}

/// Clears the variables that will not be read again, unless one may be the last way to a block.
pub(crate) fn forget(state: &mut State, dead: impl Iterator<Item = usize>) {
    let dead: Vec<usize> =
        dead.filter(|&variable| state.variables[variable] != Value::Uninitialised).collect();
    let owns = |node: &Node| node.any_header(|header| header.storage == Storage::Heap);
    let may_leak = !dead.is_empty() && state.nodes().any(|(_, node)| owns(node));
    for (at, &variable) in dead.iter().enumerate().rev() {
        let value = std::mem::replace(&mut state.variables[variable], Value::Uninitialised);
        let Some(id) = value.node() else { continue };
        let needed = match state.node(id) {
            Node::Block(block)
                if block.header.storage != Storage::Heap && block.header.storage != Storage::Assumed =>
            {
                false
            }
            _ if state.held.iter().any(|held| held.node() == Some(id)) => false,
            _ if !may_leak || dead[..at].iter().any(|&other| state.variables[other].node() == Some(id)) => {
                false
            }
            _ => {
                // Another variable at the same block may move on; an owner in the heap stays.
                let mut others = state.clone();
                others
                    .variables
                    .iter_mut()
                    .filter(|other| other.node() == Some(id))
                    .for_each(|other| *other = Value::Data);
                !surely_reached(&others)[id.index()]
            }
        };
        if needed {
            state.variables[variable] = value;
        }
    }
}
