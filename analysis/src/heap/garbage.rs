//! What the roots still reach, and what is lost.

use smallvec::{SmallVec, smallvec};

use super::{Header, KindId, Link, Node, NodeId, Port, Regions, State, Storage, Value};

type NodeFlags = SmallVec<[bool; 32]>;

impl State {
    /// The nodes that may be reached from `roots`, going on only through those that `enter` accepts.
    pub(super) fn may_reach(
        &self,
        roots: impl IntoIterator<Item = Value>,
        enter: impl Fn(NodeId) -> bool,
    ) -> Vec<bool> {
        let mut reached = vec![false; self.capacity()];
        let mut pending: Vec<Value> = roots.into_iter().filter(|value| value.is_address()).collect();
        let mut regions: Regions = 0;
        while let Some(value) = pending.pop() {
            if let Value::Weak { region, .. } = value
                && region & !regions != 0
            {
                regions |= region;
                let members =
                    self.nodes().filter(|(_, node)| node.any_header(|header| header.regions & region != 0));
                pending.extend(members.map(|(id, _)| Value::to(id)));
            }
            let Some(id) = value.node().filter(|id| !reached[id.index()]) else { continue };
            reached[id.index()] = true;
            if enter(id) {
                self.node(id).each_value(|value| pending.extend(value.node().map(Value::to)));
                if self.regions.used != 0 {
                    pending.push(Value::Weak { region: self.node(id).weak_targets(), offset: 0 });
                }
            }
        }
        reached
    }

    /// The nodes whose every block is reached in every heap that the state stands for.
    fn surely_reached(&self) -> NodeFlags {
        let mut reached: NodeFlags = smallvec![false; self.capacity()];
        let mut entered = NodeFlags::from_slice(&reached);
        let mut pending: SmallVec<[(NodeId, Port); 32]> = SmallVec::new();
        let target = |value: Value| value.pointer().map(|pointer| (pointer.node, pointer.port));
        self.roots().filter_map(target).for_each(|root| pending.push(root));
        // A summary that may be absent, or stand for no element, is no sure way to anything else.
        let mut vacuous = Vec::new();
        while let Some((id, port)) = pending.pop() {
            if reached[id.index()] {
                continue;
            }
            match self.node(id) {
                Node::Summary(summary) if port != Port::Root && !summary.climbs() => {
                    if !std::mem::replace(&mut entered[id.index()], true) {
                        pending.extend(summary.binding(Link::Exit).and_then(target));
                    }
                    continue;
                }
                Node::Summary(summary) if !summary.nullable && !vacuous.contains(&id) => {
                    let new = |value: &Value| value.node().is_some_and(|node| !reached[node.index()]);
                    let sure = summary
                        .bindings
                        .iter()
                        .filter(|(link, value)| new(value) && summary.surely_holds(*link));
                    sure.filter_map(|(_, value)| target(*value)).for_each(|next| pending.push(next));
                }
                Node::Block(block) => {
                    block
                        .cells
                        .iter()
                        .filter_map(|cell| target(cell.value))
                        .for_each(|next| pending.push(next));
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
    pub fn holds_only_assumed(&self, block: NodeId) -> bool {
        let mut held = Vec::new();
        self.node(block).each_value(|value| held.push(value));
        let reached = self.may_reach(held, |_| true);
        let own = |header: &Header| !matches!(header.storage, Storage::Assumed | Storage::Element);
        !self.nodes().any(|(id, node)| reached[id.index()] && node.any_header(own))
    }

    pub fn has_garbage(&self) -> bool {
        let sure = self.surely_reached();
        self.nodes().any(|(id, _)| !sure[id.index()])
    }

    /// Drops what nothing reaches. Gives the nodes in which a block of the heap may have been lost.
    pub fn collect(&mut self) -> Vec<NodeId> {
        let sure = self.surely_reached();
        let doubtful: Vec<NodeId> = self.nodes().map(|(id, _)| id).filter(|id| !sure[id.index()]).collect();
        if doubtful.is_empty() {
            return doubtful;
        }
        // Whoever owns an assumed block still has what was stored in it.
        for &id in &doubtful {
            if self.node(id).any_header(|header| header.storage == Storage::Assumed) {
                let mut targets = Vec::new();
                self.node(id).each_value(|value| targets.extend(value.node()));
                self.disown_all(targets, &sure);
            }
        }
        let owned = |header: &Header| header.storage == Storage::Heap;
        let lost = doubtful.iter().copied().filter(|&id| self.loses(id, owned)).collect();
        let reached = self.may_reach(self.roots(), |_| true);
        for id in doubtful.into_iter().filter(|id| !reached[id.index()]) {
            if self.node(id).any_header(|header| header.regions != 0) {
                self.regions.incomplete = self.regions.used;
            }
            self.remove(id);
        }
        lost
    }

    /// Whether it has a block that passes `owned` and does not hang below an assumed one.
    fn loses(&self, id: NodeId, owned: impl Fn(&Header) -> bool) -> bool {
        match self.node(id) {
            Node::Summary(summary) => {
                let exposed = summary.reach(|kind, _| kind.header.storage != Storage::Assumed);
                exposed.iter().any(|&kind| owned(&summary.kind(kind).header))
            }
            node => node.any_header(owned),
        }
    }

    fn disown_all(&mut self, mut pending: Vec<NodeId>, sure: &[bool]) {
        let mut seen = Vec::new();
        while let Some(id) = pending.pop() {
            if seen.contains(&id) {
                continue;
            }
            seen.push(id);
            self.disown(id);
            if !sure[id.index()] {
                self.node(id).each_value(|value| pending.extend(value.node()));
            }
        }
    }

    /// Hands a block to an owner outside, so that losing it is no leak.
    pub fn disown(&mut self, id: NodeId) {
        match self.node(id) {
            Node::Block(block) if block.header.storage == Storage::Heap => {
                self.block_mut(id).header.storage = Storage::Assumed;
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
                self.summary_mut(id).edit(|kinds, start| {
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
    pub fn release(&mut self, id: NodeId, to: Storage) {
        self.regions.freed |= self.block(id).header.regions;
        self.drop_empty_runs(id);
        self.set(id, Node::Block(super::Block::dead(to)));
    }

    /// Clears the variables that will not be read again, unless one may be the last way to a block.
    pub fn forget(&mut self, dead: impl Iterator<Item = usize>) {
        let dead: Vec<usize> =
            dead.filter(|&variable| self.variables[variable] != Value::Uninitialised).collect();
        let owns = |node: &Node| node.any_header(|header| header.storage == Storage::Heap);
        let may_leak = !dead.is_empty() && self.nodes().any(|(_, node)| owns(node));
        for (at, &variable) in dead.iter().enumerate().rev() {
            let value = std::mem::replace(&mut self.variables[variable], Value::Uninitialised);
            let Some(id) = value.node() else { continue };
            let needed = match self.node(id) {
                Node::Block(block)
                    if block.header.storage != Storage::Heap && block.header.storage != Storage::Assumed =>
                {
                    false
                }
                _ if self.held.iter().any(|held| held.node() == Some(id)) => false,
                _ if !may_leak
                    || dead[..at].iter().any(|&other| self.variables[other].node() == Some(id)) =>
                {
                    false
                }
                _ => {
                    // Another variable at the same block may move on; an owner in the heap stays.
                    let mut others = self.clone();
                    others
                        .variables
                        .iter_mut()
                        .filter(|other| other.node() == Some(id))
                        .for_each(|other| *other = Value::Data);
                    !others.surely_reached()[id.index()]
                }
            };
            if needed {
                self.variables[variable] = value;
            }
        }
    }
}
