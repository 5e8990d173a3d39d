//! A state: variables, integer facts, and separate nodes of the heap (Guo, chapter 2). Only this file
//! knows how nodes are stored, and shared between states; each operation on them is a module.

use std::sync::Arc;

use super::{
    Block, Facts, Header, LARGEST_BLOCK, Lin, Measured, NodeId, Pointer, Range, Regions, Summary, Value,
};
use crate::ir::Symbol;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Node {
    Block(Block),
    Summary(Summary),
    /// A node that stayed with the caller. If `vague`, it may be null or the same as another.
    Withheld {
        vague: bool,
    },
}

impl Node {
    /// Every value in it, sizes and array bounds included.
    pub fn each_value(&self, mut visit: impl FnMut(Value)) {
        match self {
            Self::Block(block) => {
                visit(Value::Int(block.size));
                block.string.iter().for_each(|string| visit(Value::Int(string.length)));
                block.cells.iter().for_each(|cell| visit(cell.value));
                for run in block.tables.iter().flat_map(|table| &table.runs) {
                    visit(Value::Int(run.first));
                    visit(Value::to(run.node));
                }
            }
            Self::Summary(summary) => summary.bindings.iter().for_each(|(_, value)| visit(*value)),
            Self::Withheld { .. } => {}
        }
    }

    pub(super) fn rewrite(&mut self, change: &mut impl FnMut(Value) -> Value) {
        match self {
            Self::Block(block) => {
                block.size = change(Value::Int(block.size)).term().unwrap_or(block.size);
                block.string = block.string.and_then(|string| {
                    Some(Measured { length: change(Value::Int(string.length)).term()?, ..string })
                });
                block.cells.iter_mut().for_each(|cell| cell.value = change(cell.value));
                for run in block.tables.iter_mut().flat_map(|table| &mut table.runs) {
                    run.first = change(Value::Int(run.first)).term().unwrap_or(run.first);
                    run.node = change(Value::to(run.node)).node().unwrap_or(run.node);
                }
            }
            Self::Summary(summary) => {
                summary.bindings.iter_mut().for_each(|(_, value)| *value = change(*value))
            }
            Self::Withheld { .. } => {}
        }
    }

    pub fn block(&self) -> Option<&Block> {
        if let Self::Block(block) = self { Some(block) } else { None }
    }

    pub fn summary(&self) -> Option<&Summary> {
        if let Self::Summary(summary) = self { Some(summary) } else { None }
    }

    /// Whether some block that it stands for may pass the test.
    pub fn any_header(&self, test: impl Fn(&Header) -> bool) -> bool {
        match self {
            Self::Block(block) => test(&block.header),
            Self::Summary(summary) => summary.kinds().any(|kind| test(&kind.header)),
            Self::Withheld { .. } => false,
        }
    }

    pub fn is_inert(&self) -> bool {
        self.block().is_some_and(|block| block.header.storage.is_inert())
    }
}

/// Three-valued facts about the regions: a set bit means "maybe".
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct RegionFacts {
    /// In use here or in a caller.
    pub used: Regions,
    pub freed: Regions,
    /// Some of its blocks are no longer in the state.
    pub incomplete: Regions,
    pub cyclic: Regions,
}

impl RegionFacts {
    pub(super) fn or(self, other: Self) -> Self {
        Self {
            used: self.used | other.used,
            freed: self.freed | other.freed,
            incomplete: self.incomplete | other.incomplete,
            cyclic: self.cyclic | other.cyclic,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct State {
    pub variables: Vec<Value>,
    /// What the callers hold of this heap and these integers: the cutpoints.
    pub held: Vec<Value>,
    /// The address of each variable of static storage in reach, in order of symbol.
    pub globals: Vec<(Symbol, Value)>,
    pub facts: Facts,
    pub regions: RegionFacts,
    nodes: Vec<Option<Arc<Node>>>,
}

/// The heap has grown a shape that the domain cannot follow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Imprecise(pub &'static str);

impl State {
    /// Without nodes or roots, but with room for about as many nodes as this one has.
    pub(super) fn blank(&self, regions: RegionFacts) -> Self {
        Self { regions, nodes: Vec::with_capacity(self.capacity()), ..Self::default() }
    }

    pub fn add(&mut self, node: Node) -> NodeId {
        let id = self.reserve();
        self.set(id, node);
        id
    }

    pub fn add_block(&mut self, block: Block) -> Value {
        Value::to(self.add(Node::Block(block)))
    }

    pub(super) fn reserve(&mut self) -> NodeId {
        self.nodes.push(None);
        NodeId(self.nodes.len() as u32 - 1)
    }

    pub fn set(&mut self, id: NodeId, node: Node) {
        self.nodes[id.index()] = Some(Arc::new(node));
    }

    pub(super) fn remove(&mut self, id: NodeId) {
        self.nodes[id.index()] = None;
    }

    pub fn get(&self, id: NodeId) -> Option<&Node> {
        self.nodes[id.index()].as_deref()
    }

    pub fn node(&self, id: NodeId) -> &Node {
        self.get(id).expect("pointers lead to nodes")
    }

    pub(super) fn node_mut(&mut self, id: NodeId) -> &mut Node {
        Arc::make_mut(self.nodes[id.index()].as_mut().expect("pointers lead to nodes"))
    }

    pub fn block(&self, id: NodeId) -> &Block {
        self.node(id).block().expect("the node was unfolded")
    }

    pub fn block_mut(&mut self, id: NodeId) -> &mut Block {
        let Node::Block(block) = self.node_mut(id) else { panic!("the node was unfolded") };
        block
    }

    pub(super) fn summary(&self, id: NodeId) -> &Summary {
        self.node(id).summary().expect("the node is a summary")
    }

    pub(super) fn summary_mut(&mut self, id: NodeId) -> &mut Summary {
        let Node::Summary(summary) = self.node_mut(id) else { panic!("the node is a summary") };
        summary
    }

    pub fn nodes(&self) -> impl Iterator<Item = (NodeId, &Node)> {
        (0..).zip(&self.nodes).filter_map(|(id, node)| Some((NodeId(id), node.as_deref()?)))
    }

    /// One more than the greatest node id.
    pub fn capacity(&self) -> usize {
        self.nodes.len()
    }

    /// The longest-lived first.
    pub fn roots(&self) -> impl Iterator<Item = Value> {
        let globals = self.globals.iter().map(|(_, address)| address);
        globals.chain(&self.held).chain(&self.variables).copied()
    }

    pub(super) fn each_value(&self, mut visit: impl FnMut(Value)) {
        self.roots().for_each(&mut visit);
        self.nodes().for_each(|(_, node)| node.each_value(&mut visit));
    }

    pub fn may_be_null(&self, id: NodeId) -> bool {
        match self.node(id) {
            Node::Block(block) => block.header.untested,
            Node::Summary(summary) => {
                summary.nullable || summary.first_kinds().any(|kind| kind.header.untested)
            }
            Node::Withheld { vague } => *vague,
        }
    }

    pub(super) fn duplicate(&mut self, id: NodeId) -> NodeId {
        self.nodes.push(self.nodes[id.index()].clone());
        NodeId(self.nodes.len() as u32 - 1)
    }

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

    /// Adds the nodes of `other`, each `capacity` ids further on, but for those that were withheld from it.
    pub(super) fn adopt(&mut self, other: &Self, mut translate: impl FnMut(Value) -> Value) {
        for node in &other.nodes {
            let mut node = node.clone().filter(|node| !matches!(**node, Node::Withheld { .. }));
            if let Some(node) = &mut node {
                Arc::make_mut(node).rewrite(&mut translate);
            }
            self.nodes.push(node);
        }
    }

    pub fn is_pointed_at(&self, node: NodeId) -> bool {
        let mut found = false;
        self.each_value(|value| found |= value.node() == Some(node));
        found
    }

    /// Whether a node can be reached other than straight from a root.
    pub fn is_held_by_heap(&self, node: NodeId) -> bool {
        self.may_reach(self.roots().filter(|root| root.node() != Some(node)), |_| true)[node.index()]
    }

    /// Changes every value; nodes that keep theirs stay shared with other states.
    pub fn rewrite(&mut self, mut change: impl FnMut(Value) -> Value) {
        let globals = self.globals.iter_mut().map(|(_, address)| address);
        globals.chain(&mut self.held).chain(&mut self.variables).for_each(|value| *value = change(*value));
        for node in self.nodes.iter_mut().flatten() {
            let mut changes = false;
            node.each_value(|value| changes = changes || change(value) != value);
            if changes {
                Arc::make_mut(node).rewrite(&mut change);
            }
        }
    }

    /// Redirects the pointers into a node, keeping their offsets.
    pub(super) fn redirect(&mut self, node: NodeId, mut target: impl FnMut(Pointer) -> Value) {
        self.rewrite(|value| match value {
            Value::Pointer(pointer) if pointer.node == node => target(pointer).moved(pointer.offset),
            other => other,
        });
    }

    /// The case in which a node that may be absent is: every pointer to it is null.
    pub fn nullify(&mut self, node: NodeId) {
        self.remove(node);
        self.redirect(node, |_| Value::NULL);
    }

    /// The case in which an untested block is not there: pointers into it are their bare offsets.
    pub fn nullify_block(&mut self, node: NodeId) {
        let offset = |pointer: Pointer| {
            if pointer.offset.unknown == 0 { Value::Int(pointer.offset) } else { Value::NULL }
        };
        self.remove(node);
        self.rewrite(|value| value.pointer().filter(|pointer| pointer.node == node).map_or(value, offset));
    }

    /// The case in which an assumed block is really at `address`.
    pub fn identify(&mut self, node: NodeId, address: Value) {
        let header = self.block(node).header.clone();
        if let Some(known) = address.node().filter(|&known| self.node(known).block().is_some()) {
            let known = &mut self.block_mut(known).header;
            known.untested &= header.untested;
            known.marks.absorb(&header.marks);
        }
        // Its own node stays, unreachable, so that what it held is disowned rather than lost.
        self.redirect(node, |_| address);
    }

    /// Recalls what widening forgets: a block that exists has a size that fits in memory. Whether any varies.
    pub fn confine_sizes(&mut self) -> bool {
        let blocks = self.nodes.iter().flatten().filter_map(|node| node.block());
        let mut varies = false;
        for block in blocks.filter(|block| !block.header.untested && block.size.unknown != 0) {
            varies |= self.facts.confine(block.size, Range::new(0, LARGEST_BLOCK));
        }
        varies
    }

    pub fn global(&self, symbol: Symbol) -> Option<Value> {
        self.globals.iter().find(|(known, _)| *known == symbol).map(|(_, address)| *address)
    }

    /// Changes the header of every block, folded or not.
    pub fn rewrite_headers(&mut self, wanted: impl Fn(&Header) -> bool, change: impl Fn(&mut Header)) {
        for node in self.nodes.iter_mut().flatten().filter(|node| node.any_header(&wanted)) {
            match Arc::make_mut(node) {
                Node::Block(block) => change(&mut block.header),
                Node::Summary(summary) => summary.edit(|kinds, _| {
                    kinds
                        .iter_mut()
                        .map(|kind| &mut kind.header)
                        .filter(|header| wanted(header))
                        .for_each(&change);
                }),
                Node::Withheld { .. } => {}
            }
        }
    }

    /// Removes every mark.
    pub fn take_marks(&mut self) -> Vec<super::Mark> {
        let taken = std::cell::RefCell::new(Vec::new());
        self.rewrite_headers(
            |header| !header.marks.is_empty(),
            |header| taken.borrow_mut().extend(std::mem::take(&mut header.marks).iter().copied()),
        );
        taken.into_inner()
    }

    /// Adds a mark to every block that `root` may reach.
    pub fn mark_reachable(&mut self, root: Value, mark: super::Mark) {
        let reached = self.may_reach([root], |_| true);
        for node in
            self.nodes.iter_mut().zip(reached).filter_map(|(node, reached)| node.as_mut().filter(|_| reached))
        {
            match Arc::make_mut(node) {
                Node::Block(block) => block.header.marks.add(mark),
                Node::Summary(summary) => {
                    summary.edit(|kinds, _| kinds.iter_mut().for_each(|kind| kind.header.marks.add(mark)))
                }
                Node::Withheld { .. } => {}
            }
        }
    }

    /// Numbers nodes and unknowns in the order in which the roots reach them, so that states which
    /// differ only in names become equal.
    pub fn canonicalise(&mut self) {
        let mut ids = vec![u32::MAX; self.nodes.len()];
        let mut order: Vec<NodeId> = Vec::with_capacity(ids.len());
        let mut unknowns: Vec<u32> = Vec::new();
        let mut meet = |value: Value, order: &mut Vec<NodeId>| {
            if let Some(node) = value.node().filter(|node| ids[node.index()] == u32::MAX) {
                ids[node.index()] = order.len() as u32;
                order.push(node);
            }
            let unknown = value.term().map_or(0, |term| self.facts.settled(term).unknown);
            if unknown != 0 && !unknowns.contains(&unknown) {
                unknowns.push(unknown);
            }
        };
        self.roots().for_each(|root| meet(root, &mut order));
        // Nodes that only weak pointers reach come last.
        let mut rest = self.nodes().filter(|(_, node)| node.any_header(|header| header.regions != 0));
        let mut next = 0;
        loop {
            while let Some(&node) = order.get(next) {
                self.node(node).each_value(|value| meet(value, &mut order));
                next += 1;
            }
            let Some((node, _)) = (self.regions.used != 0).then(|| rest.next()).flatten() else { break };
            meet(Value::to(node), &mut order);
        }
        drop(rest);
        self.nodes = order.iter().map(|node| self.nodes[node.index()].take()).collect();
        let facts = std::mem::take(&mut self.facts);
        self.rewrite(|mut value| {
            if let Value::Pointer(pointer) = &mut value {
                pointer.node = NodeId(ids[pointer.node.index()]);
            }
            if let Some(term) = value.term_mut().filter(|term| term.unknown != 0) {
                *term = facts.settled(*term);
                if let Some(at) = unknowns.iter().position(|&old| old == term.unknown) {
                    *term = Lin { unknown: at as u32 + 1, ..*term };
                }
            }
            value
        });
        self.facts = facts.project(&unknowns);
    }
}
