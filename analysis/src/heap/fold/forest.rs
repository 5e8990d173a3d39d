//! The spanning forest of a heap: which pointer owns each node.

use smallvec::SmallVec;

use super::Walked;
use crate::heap::{Class, Edge, Form, Link, Node, NodeId, Pointer, Port, Spine, State, Storage, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Seat {
    Cell(i64),
    /// In the table that starts at this offset.
    Stretch(i64),
    Binding(Link),
}

/// A pointer from one node to another that is not inert.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Arrow {
    pub from: NodeId,
    pub seat: Seat,
    /// The field that holds it; for an exit, one of the fields that may.
    pub edge: Option<Edge>,
    pub to: Pointer,
}

pub(super) struct Forest<'a> {
    pub state: &'a State,
    pub arrows: Vec<Arrow>,
    pub owner: Vec<Option<Arrow>>,
    /// Owners before what they own.
    pub order: Vec<NodeId>,
    /// A root points at it.
    pub named: Vec<bool>,
    /// Fields that own something somewhere.
    pub forward: SmallVec<[Edge; 8]>,
    /// Fields that a predicate uses only to point up.
    pub backward: SmallVec<[Edge; 8]>,
    pub weak: SmallVec<[Edge; 8]>,
}

impl<'a> Forest<'a> {
    pub fn of(state: &'a State, walked: &Walked, weak: &[Edge]) -> Self {
        let mut forest = Self {
            state,
            arrows: Vec::new(),
            owner: vec![None; state.capacity()],
            order: Vec::new(),
            named: vec![false; state.capacity()],
            forward: SmallVec::new(),
            backward: SmallVec::new(),
            weak: weak.into(),
        };
        for pointer in state.roots().filter_map(Value::pointer).filter(|pointer| pointer.port == Port::Root) {
            forest.named[pointer.node.index()] = true;
        }
        state.nodes().for_each(|(id, node)| forest.survey(id, node));
        forest.orient_twins(walked);
        forest.backward.retain(|edge| !forest.forward.contains(edge));
        forest.choose_owners(walked);
        let mut order: Vec<NodeId> = state.nodes().map(|(id, _)| id).collect();
        order.sort_by_cached_key(|&id| forest.ancestors(id).count());
        forest.order = order;
        forest
    }

    fn survey(&mut self, from: NodeId, node: &Node) {
        let note = |edges: &mut SmallVec<[Edge; 8]>, edge: Edge| {
            edges.extend((!edges.contains(&edge)).then_some(edge))
        };
        let mut arrow = |seat: Seat, edge: Option<Edge>, value: Value| {
            let to = value.pointer().filter(|to| !self.state.node(to.node).is_inert());
            self.arrows.extend(to.map(|to| Arrow { from, seat, edge, to }));
        };
        match node {
            Node::Block(block) => {
                for cell in block.cells.iter().filter(|cell| cell.value.is_address()) {
                    let edge = block.header.class.edge(cell.start);
                    arrow(Seat::Cell(cell.start), Some(edge), cell.value);
                    if matches!(cell.value, Value::Weak { .. }) {
                        note(&mut self.weak, edge);
                    }
                }
                for table in &block.tables {
                    let edge = Some(block.header.class.edge(table.start));
                    table
                        .runs
                        .iter()
                        .for_each(|run| arrow(Seat::Stretch(table.start), edge, Value::to(run.node)));
                }
            }
            Node::Summary(summary) => {
                for &(link, value) in &summary.bindings {
                    let edge = match link {
                        Link::Argument(edge, _) => Some(edge),
                        Link::Exit => (summary.spine_kinds().iter().map(|&id| summary.kind(id)))
                            .find(|kind| matches!(kind.spine, Spine::End { .. }))
                            .and_then(|kind| kind.spine_edge()),
                        _ => None,
                    };
                    arrow(Seat::Binding(link), edge, value);
                }
                for kind in summary.kinds() {
                    for (slot, form) in
                        kind.slots.iter().flat_map(|slot| slot.forms.iter().map(move |form| (slot, form)))
                    {
                        let edges = match form {
                            Form::Child { .. } => &mut self.forward,
                            Form::Link { link: Link::Parent | Link::Above(_), .. } | Form::Last { .. } => {
                                &mut self.backward
                            }
                            Form::Weak { .. } => &mut self.weak,
                            _ => continue,
                        };
                        note(edges, kind.header.class.edge(slot.start));
                    }
                }
            }
            Node::Withheld { .. } => {}
        }
    }

    /// Two fields that are each other's inverse could own either way. One choice for all states keeps
    /// them comparable: the field that is walked most, else the first.
    fn orient_twins(&mut self, walked: &Walked) {
        let mut classes: SmallVec<[Class; 4]> = SmallVec::new();
        for class in self.arrows.iter().filter_map(|arrow| self.class(arrow.from)) {
            classes.extend((!classes.contains(&class)).then_some(class));
        }
        for mut twins in classes.into_iter().flat_map(Class::twins) {
            let inverse = |there: &Arrow| {
                there.from != there.to.node
                    && self
                        .arrows_from(there.to.node)
                        .any(|back| back.edge == Some(twins[1]) && back.to.node == there.from)
            };
            let linked =
                twins.iter().any(|twin| self.backward.contains(twin) && !self.forward.contains(twin))
                    || self.arrows.iter().any(|there| there.edge == Some(twins[0]) && inverse(there));
            twins
                .sort_by_key(|twin| (!self.forward.contains(twin), walked.rank(*twin).unwrap_or(usize::MAX)));
            if linked {
                self.forward.push(twins[0]);
                self.backward.push(twins[1]);
            }
        }
    }

    /// Takes the likeliest owners first; among equals, those met first from the longest-lived root.
    fn choose_owners(&mut self, walked: &Walked) {
        let mut ranked: Vec<(u8, Arrow)> = Vec::new();
        let mut seen = vec![false; self.owner.len()];
        let starts = self.state.roots().filter_map(Value::node).chain(self.state.nodes().map(|(id, _)| id));
        for start in starts {
            self.explore(start, walked, &mut seen, &mut ranked);
        }
        // Of two like owners, the one that the node points back at is the real one; the other is stale.
        let answered = |arrow: &Arrow| {
            self.arrows_from(arrow.to.node).any(|back| back.to.node == arrow.from && back.edge != arrow.edge)
        };
        ranked.sort_by_cached_key(|(rank, arrow)| {
            (
                if *rank == 1 && answered(arrow) && !self.backward.is_empty() { 0 } else { *rank },
                !answered(arrow),
                *rank,
            )
        });
        for (_, arrow) in ranked {
            let target = arrow.to.node;
            if self.owner[target.index()].is_none() && !self.is_above(target, arrow.from) {
                self.owner[target.index()] = Some(arrow);
                let new =
                    arrow.edge.filter(|edge| !self.forward.contains(edge) && !self.backward.contains(edge));
                self.forward.extend(new);
            }
        }
    }

    fn explore(&self, from: NodeId, walked: &Walked, seen: &mut [bool], ranked: &mut Vec<(u8, Arrow)>) {
        if std::mem::replace(&mut seen[from.index()], true) {
            return;
        }
        let mut arrows: SmallVec<[(u8, Arrow); 4]> =
            self.arrows_from(from).filter_map(|arrow| Some((self.rank(arrow)?, arrow))).collect();
        // A header that knows both ends of a list leads first to the end from which the program walks.
        let leads_on = |arrow: &Arrow| self.arrows_from(arrow.to.node).any(|next| walked.has(next));
        arrows.sort_by_cached_key(|(_, arrow)| (!walked.has(*arrow), !leads_on(arrow)));
        for (rank, arrow) in arrows {
            ranked.push((rank, arrow));
            if rank < 2 {
                self.explore(arrow.to.node, walked, seen, ranked);
            }
        }
    }

    fn rank(&self, arrow: Arrow) -> Option<u8> {
        let ownable = match self.state.node(arrow.to.node) {
            Node::Block(block) => {
                matches!(block.header.storage, Storage::Heap | Storage::Assumed | Storage::Element)
            }
            Node::Summary(_) => true,
            Node::Withheld { .. } => false,
        };
        let among = |edges: &[Edge]| arrow.edge.is_some_and(|edge| edges.contains(&edge));
        let alike = self.is_between_like_nodes(arrow);
        match arrow.seat {
            _ if !ownable || arrow.to.port != Port::Root || arrow.to.offset.constant().is_none() => None,
            Seat::Stretch(_) => Some(0),
            Seat::Binding(link) if link != Link::Exit => None,
            _ if among(&self.weak) && !alike => (!self.named[arrow.to.node.index()]).then_some(3),
            _ if among(&self.backward) => Some(2),
            _ => Some(u8::from(!alike)),
        }
    }

    pub fn arrows_from(&self, from: NodeId) -> impl Iterator<Item = Arrow> {
        let first = self.arrows.partition_point(|arrow| arrow.from < from);
        self.arrows[first..].iter().copied().take_while(move |arrow| arrow.from == from)
    }

    /// The class of a node's first block.
    pub fn class(&self, id: NodeId) -> Option<Class> {
        match self.state.node(id) {
            Node::Block(block) => Some(block.header.class),
            Node::Summary(summary) => summary.first_kinds().next().map(|kind| kind.header.class),
            Node::Withheld { .. } => None,
        }
    }

    pub fn is_between_like_nodes(&self, arrow: Arrow) -> bool {
        let Some(target) = self.class(arrow.to.node) else { return false };
        match self.state.node(arrow.from) {
            Node::Summary(summary) => summary
                .kinds()
                .any(|kind| matches!(kind.spine, Spine::End { main: true }) && kind.header.class == target),
            _ => self.class(arrow.from) == Some(target),
        }
    }

    pub fn owns(&self, arrow: Arrow) -> bool {
        self.owner[arrow.to.node.index()] == Some(arrow)
    }

    /// The owning arrows from a node's own up to its tree's root.
    pub fn ancestors(&self, id: NodeId) -> impl Iterator<Item = Arrow> {
        std::iter::successors(self.owner[id.index()], |arrow| self.owner[arrow.from.index()])
    }

    /// Whether `upper` is `lower` or one of its ancestors.
    pub fn is_above(&self, upper: NodeId, lower: NodeId) -> bool {
        upper == lower || self.ancestors(lower).any(|arrow| arrow.from == upper)
    }

    pub fn top(&self, id: NodeId) -> NodeId {
        self.ancestors(id).last().map_or(id, |arrow| arrow.from)
    }

    /// Where `link` leads from a block that hangs at `entry`, and the arrow at which that is settled.
    /// No place if it cannot be named.
    pub fn resolve(&self, link: Link, entry: Arrow) -> Option<(Option<Value>, Arrow)> {
        std::iter::once(entry).chain(self.ancestors(entry.from)).find_map(|arrow| {
            let summary = self.state.node(arrow.from).summary();
            let place = match (link.edge(), summary) {
                (None, None) => Value::to(arrow.from),
                (None, Some(_)) => Value::at(arrow.from, Port::End),
                (Some(edge), None) => (arrow.edge == Some(edge)).then_some(Value::to(arrow.from))?,
                (Some(edge), Some(summary)) => summary.port_above(arrow.from, edge)?,
            };
            let exact = summary.is_none() || place == Value::at(arrow.from, Port::End);
            let place = if matches!(link, Link::Below(_)) {
                exact.then_some(Value::to(arrow.to.node))
            } else {
                Some(place)
            };
            Some((place, arrow))
        })
    }

    /// Whether a summary's spine is just its first block.
    pub fn is_one_block(&self, id: NodeId) -> bool {
        self.state.summary(id).first_kinds().all(|kind| matches!(kind.spine, Spine::End { .. }))
    }

    /// Whether a place and a pointer are surely the same block.
    pub fn same_block(&self, place: Value, pointer: Pointer) -> bool {
        let Some(place) = place.pointer().filter(|place| place.node == pointer.node) else { return false };

        place.port == pointer.port
            || ![place.port, pointer.port].iter().any(|port| matches!(port, Port::Above(_)))
                && self.is_one_block(place.node)
    }

    /// The links that lead to `target` from a block that hangs at `entry`, the plainest first.
    pub fn links_to(&self, target: Pointer, entry: Arrow) -> SmallVec<[Link; 4]> {
        let mut links: SmallVec<[Link; 4]> = smallvec::smallvec![Link::Parent];
        let path = || std::iter::once(entry).chain(self.ancestors(entry.from));
        match (path().find(|arrow| arrow.from == target.node), self.state.node(target.node)) {
            (Some(_), Node::Summary(summary)) => {
                for edge in summary.spine_kinds().iter().filter_map(|&id| summary.kind(id).spine_edge()) {
                    if !links.contains(&Link::Above(edge)) {
                        links.push(Link::Above(edge));
                    }
                }
            }
            (Some(arrow), _) => links.extend(arrow.edge.map(Link::Above)),
            (None, _) => links.clear(),
        }
        links.extend(
            path().find(|arrow| arrow.to.node == target.node).and_then(|arrow| arrow.edge).map(Link::Below),
        );
        links.retain(|link| {
            self.resolve(*link, entry)
                .and_then(|(place, _)| place)
                .is_some_and(|place| self.same_block(place, target))
        });
        links
    }
}
