//! Which nodes go into which summary. The plan starts greedy, and gives ground wherever a pointer
//! could not be described.

use super::Pressure;
use super::forest::{Arrow, Forest, Seat};
use crate::heap::{Lin, Link, Node, NodeId, Pointer, Port, Spine, Storage, Value, unfold};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fate {
    /// Goes into its owner's summary.
    Member,
    /// Starts a summary.
    Root,
    /// Stays as it is.
    Concrete,
}

/// Why a plan does not work.
#[derive(Clone, Copy, Debug)]
pub(super) enum Snag {
    /// The node must stand apart; the arrow, if any, is sharing that makes it so.
    Apart(NodeId, Fate, Option<Arrow>),
    /// The arrow must become a weak pointer.
    Weaken(Arrow),
}

pub(super) struct Plan<'a> {
    pub forest: &'a Forest<'a>,
    /// The root of each node's summary.
    pub cluster: Vec<Option<NodeId>>,
    /// By root.
    pub exit: Vec<Option<Arrow>>,
    /// By root: the node in which the spine ends.
    pub end: Vec<Option<NodeId>>,
    /// For a summary, `Via` means that the spine passes its exit, whatever the field.
    pub spine: Vec<Spine>,
    /// Arrows to the end of an inner spine, with the field at which it starts.
    pub lasts: Vec<(Arrow, i64)>,
}

pub(super) fn first_fates(forest: &Forest, pressure: Pressure) -> Vec<Fate> {
    let mut fates = vec![Fate::Concrete; forest.state.capacity()];
    for &id in &forest.order {
        let owner = forest.owner[id.index()];
        let under_summary = owner.is_some_and(|owner| fates[owner.from.index()] != Fate::Concrete);
        let named = forest.named[id.index()];
        let folded =
            if under_summary && !named && !is_popular(forest, id) { Fate::Member } else { Fate::Root };
        fates[id.index()] = match forest.state.node(id) {
            Node::Summary(_) => folded,
            // A row of a matrix keeps its runs while variables stand at its index and inside it.
            Node::Block(_) if !under_summary && is_current(forest, id) && holds_working_row(forest, id) => {
                Fate::Concrete
            }
            Node::Block(block) if block.header.storage == Storage::Element => folded,
            Node::Block(block) if matches!(block.header.storage, Storage::Heap | Storage::Assumed) => {
                let class = Some(block.header.class);
                let recurs = block.header.class.linked
                    || forest.ancestors(id).any(|arrow| forest.class(arrow.from) == class)
                    || forest.arrows_from(id).any(|arrow| {
                        class.is_some_and(|class| class.layout.is_some())
                            && forest.class(arrow.to.node) == class
                    });
                let in_runs = |id: NodeId| {
                    forest
                        .state
                        .node(id)
                        .block()
                        .is_some_and(|block| block.tables.iter().any(|table| table.runs.len() > 1))
                };
                // An array that is being worked through keeps its runs, and so does whatever names it.
                let working = named
                    && (in_runs(id)
                        || forest.arrows_from(id).any(|arrow| forest.owns(arrow) && in_runs(arrow.to.node)))
                    || !under_summary && in_runs(id) && !recurs;
                let working = working
                    || in_runs(id)
                        && !under_summary
                        && owner.is_some_and(|owner| is_current(forest, owner.from));
                let foldable = pressure > Pressure::Low
                    || recurs && !(named && block.header.storage == Storage::Assumed);
                // Whether a pointer into the caller's heap leads on or back shows only once its field is seen elsewhere.
                let unclear = |arrow: Arrow| {
                    matches!(forest.state.node(arrow.to.node), Node::Withheld { .. })
                        && block.header.class.linked
                        && folded != Fate::Member
                        && !arrow.edge.is_some_and(|edge| {
                            forest.forward.contains(&edge) || forest.backward.contains(&edge)
                        })
                };
                if !working && !forest.arrows_from(id).any(unclear) && (folded == Fate::Member || foldable) {
                    folded
                } else {
                    Fate::Concrete
                }
            }
            _ => Fate::Concrete,
        };
    }
    fates
}

fn is_variable(forest: &Forest, index: Lin) -> bool {
    let facts = &forest.state.facts;
    forest
        .state
        .variables
        .iter()
        .any(|value| matches!(*value, Value::Int(term) if facts.settled(term) == facts.settled(index)))
}

/// Whether a node is an element of an array, at an index that a variable holds.
fn is_current(forest: &Forest, id: NodeId) -> bool {
    let Some(Arrow { from, seat: Seat::Stretch(_), .. }) = forest.owner[id.index()] else { return false };
    let mut runs = forest.state.block(from).tables.iter().flat_map(|table| &table.runs);
    runs.any(|run| run.node == id && run.single && is_variable(forest, run.first))
}

fn holds_working_row(forest: &Forest, element: NodeId) -> bool {
    let rows = forest.arrows_from(element).filter(|arrow| forest.owns(*arrow));
    let tables =
        rows.filter_map(|arrow| forest.state.node(arrow.to.node).block()).flat_map(|block| &block.tables);
    tables.flat_map(|table| &table.runs[1..]).any(|run| is_variable(forest, run.first))
}

/// Whether many nodes point at this one through one field, as at a shared header.
pub(super) fn is_popular(forest: &Forest, id: NodeId) -> bool {
    let incoming =
        || forest.arrows.iter().filter(move |arrow| arrow.to.node == id && !forest.is_above(id, arrow.from));
    incoming().any(|arrow| {
        let alike = incoming().filter(|other| other.edge.is_some() && other.edge == arrow.edge).count();
        let many = if forest.is_between_like_nodes(*arrow) { 4 } else { 2 };
        let links =
            arrow.edge.is_some_and(|edge| forest.forward.contains(&edge) || forest.backward.contains(&edge));
        alike >= many || matches!(arrow.seat, Seat::Binding(Link::Argument(..))) && !links
    })
}

impl<'a> Plan<'a> {
    pub fn new(forest: &'a Forest<'a>, fates: &[Fate]) -> Result<Self, Snag> {
        let count = fates.len();
        let mut plan = Self {
            forest,
            cluster: vec![None; count],
            exit: vec![None; count],
            end: vec![None; count],
            spine: vec![Spine::Off; count],
            lasts: Vec::new(),
        };
        for &id in &forest.order {
            let owner = forest.owner[id.index()];
            let above = owner.and_then(|owner| plan.cluster[owner.from.index()]);
            if let Some(Arrow { from, seat: Seat::Stretch(_), .. }) = owner
                && above.is_some()
                && fates[id.index()] != Fate::Member
            {
                return Err(Snag::Apart(from, Fate::Concrete, None));
            }
            plan.cluster[id.index()] = match fates[id.index()] {
                Fate::Member => above.or(Some(id)),
                Fate::Root => Some(id),
                Fate::Concrete => None,
            };
        }
        for &arrow in &forest.arrows {
            if plan.must_weaken(arrow) {
                return Err(Snag::Weaken(arrow));
            } else if plan.is_exit(arrow) {
                plan.lay_spine(arrow.from, Some(arrow))?;
            }
        }
        for pointer in forest.state.roots().filter_map(Value::pointer) {
            plan.admit(None, pointer)?;
        }
        for &arrow in forest.arrows.iter().filter(|arrow| !forest.owns(**arrow)) {
            let home = plan.cluster[arrow.from.index()];
            let descends = arrow.from != arrow.to.node && forest.is_above(arrow.from, arrow.to.node);
            if home.is_some() && descends && forest.state.node(arrow.from).block().is_some() {
                plan.lay_chain(arrow).ok_or(Snag::Apart(arrow.from, Fate::Concrete, Some(arrow)))?;
            } else if home != plan.cluster[arrow.to.node.index()] {
                plan.admit(Some(arrow), arrow.to)?;
            }
        }
        Ok(plan)
    }

    fn must_weaken(&self, arrow: Arrow) -> bool {
        let forest = self.forest;
        arrow.edge.is_some_and(|edge| forest.weak.contains(&edge))
            && !forest.owns(arrow)
            && !forest.is_above(arrow.to.node, arrow.from)
            && can_weaken(forest, arrow)
    }

    /// Whether an arrow is a truncation point: the structure goes on there.
    fn is_exit(&self, arrow: Arrow) -> bool {
        let (forest, target) = (self.forest, arrow.to.node);
        let Some(root) = self.cluster[arrow.from.index()] else { return false };
        let inside = self.cluster[target.index()] == Some(root) && target != root;
        let from_exit = arrow.seat == Seat::Binding(Link::Exit);
        if inside
            || matches!(arrow.seat, Seat::Binding(_)) && !from_exit
            || arrow.to.offset.constant().is_none()
        {
            return false;
        }
        if from_exit
            && unfold::ports_of(forest.state, arrow.from).iter().any(|port| matches!(port, Port::Above(_)))
        {
            return true;
        } else if forest.owns(arrow) {
            return !is_popular(forest, target);
        }
        let among = |edges: &[_]| arrow.edge.is_some_and(|edge| edges.contains(&edge));
        let entry =
            forest.owner[arrow.from.index()].filter(|_| !from_exit || forest.is_one_block(arrow.from));
        let up = entry.is_some_and(|entry| {
            entry.edge != arrow.edge
                && forest.is_above(target, entry.from)
                && (entry.from == target || !among(&forest.forward))
        });
        let onward = match forest.state.node(target) {
            Node::Withheld { .. } => from_exit || !among(&forest.backward),
            Node::Block(block) if !matches!(block.header.storage, Storage::Heap | Storage::Assumed) => false,
            _ => {
                (from_exit || among(&forest.forward))
                    && (forest.is_between_like_nodes(arrow)
                        || from_exit && !forest.is_above(target, arrow.from))
            }
        };
        onward
            && !up
            && (from_exit || target != arrow.from)
            && arrow.to.port == Port::Root
            && !is_popular(forest, target)
    }

    /// Marks the path from a summary's root to `end`.
    fn lay_spine(&mut self, end: NodeId, exit: Option<Arrow>) -> Result<(), Snag> {
        let forest = self.forest;
        let root = self.cluster[end.index()].expect("spines are laid in summaries");
        let steps = forest.ancestors(end).take_while(|arrow| arrow.to.node != root);
        let steps =
            steps.map(|arrow| (arrow.from, Spine::Via { field: field_of(arrow), main: true }, arrow.to.node));
        for (id, spine, below) in std::iter::once((end, Spine::End { main: true }, end)).chain(steps) {
            if self.spine[id.index()] != Spine::Off {
                // Two spines part here.
                return Err(match forest.state.node(id) {
                    Node::Block(_) => {
                        Snag::Apart(id, Fate::Concrete, exit.filter(|exit| !forest.owns(*exit)))
                    }
                    _ if below != id => Snag::Apart(below, Fate::Root, None),
                    _ => Snag::Apart(self.exit_child(id).unwrap_or(id), Fate::Root, None),
                });
            }
            self.spine[id.index()] = spine;
        }
        (self.exit[root.index()], self.end[root.index()]) = (exit, Some(end));
        Ok(())
    }

    fn exit_child(&self, summary: NodeId) -> Option<NodeId> {
        self.forest.arrows_from(summary).find(|arrow| self.forest.owns(*arrow)).map(|arrow| arrow.to.node)
    }

    /// Marks the inner spine from a block to the descendant that it points at.
    fn lay_chain(&mut self, arrow: Arrow) -> Option<()> {
        let (forest, end) = (self.forest, arrow.to.node);
        arrow.to.offset.constant()?;
        (self.cluster[end.index()] == self.cluster[arrow.from.index()] && self.is_last_block(arrow.to))
            .then_some(())?;
        let path: Vec<Arrow> = forest.ancestors(end).take_while(|step| step.to.node != arrow.from).collect();
        let field = field_of(*path.last()?);
        if !self.lasts.iter().any(|(known, _)| (known.from, known.to.node) == (arrow.from, end)) {
            let blocked = |step: &Arrow| {
                matches!(step.seat, Seat::Stretch(_)) || self.spine[step.to.node.index()] != Spine::Off
            };
            (!path.iter().any(blocked)).then_some(())?;
            self.spine[end.index()] = Spine::End { main: false };
            for step in &path[..path.len() - 1] {
                self.spine[step.from.index()] = Spine::Via { field: field_of(*step), main: false };
            }
        }
        self.lasts.push((arrow, field));
        Some(())
    }

    fn is_last_block(&self, pointer: Pointer) -> bool {
        self.forest.state.node(pointer.node).summary().is_none_or(|summary| {
            if summary.has_spine() {
                self.forest.same_block(Value::at(pointer.node, Port::End), pointer)
            } else {
                !summary.nullable
            }
        })
    }

    /// Makes sure that a pointer from outside a summary has a port to point at.
    fn admit(&mut self, arrow: Option<Arrow>, to: Pointer) -> Result<(), Snag> {
        let Some(root) = self.cluster[to.node.index()] else { return Ok(()) };
        let from = arrow.map(|arrow| arrow.from);
        if self.view(from, to).is_some() {
            return Ok(());
        }
        let free = self
            .forest
            .ancestors(to.node)
            .take_while(|step| step.to.node != root)
            .all(|step| self.spine[step.to.node.index()] == Spine::Off);
        if self.end[root.index()].is_none() && free && self.is_last_block(to) && self.may_use_ports(from, to)
        {
            return self.lay_spine(to.node, None);
        }
        let apart = if to.node == root { self.exit_child(root).unwrap_or(root) } else { to.node };
        Err(Snag::Apart(apart, Fate::Root, arrow))
    }

    /// Ports serve back links and tail pointers; other sharing keeps its target apart.
    fn may_use_ports(&self, from: Option<NodeId>, to: Pointer) -> bool {
        let related = |from: NodeId| {
            self.forest.is_above(to.node, from)
                || self.cluster[from.index()].is_none() && self.forest.is_above(from, to.node)
        };
        to.port != Port::Root || from.is_some_and(related)
    }

    /// What a pointer from outside its target's summary becomes.
    pub fn view(&self, from: Option<NodeId>, to: Pointer) -> Option<Value> {
        let Some(root) = self.cluster[to.node.index()] else { return Some(Value::Pointer(to)) };
        let plain = (to.node == root && to.port == Port::Root).then_some(Port::Root);
        let exit = self.exit[root.index()];
        let from_below = exit.is_some_and(|exit| {
            self.forest.owns(exit) && from.is_some_and(|from| self.forest.is_above(exit.to.node, from))
        });
        let inner = || {
            if self.end[root.index()] == Some(to.node) && self.is_last_block(to) {
                return Some(Port::End);
            }
            let links = self.forest.links_to(to, exit?);
            links
                .iter()
                .find_map(|link| if let Link::Above(edge) = *link { Some(Port::Above(edge)) } else { None })
        };
        let port = match plain {
            Some(_) if from_below => inner().filter(|port| *port == Port::End).or(plain),
            Some(_) => plain,
            None => self.may_use_ports(from, to).then(inner).flatten(),
        };
        Some(Value::Pointer(Pointer { node: root, port: port?, offset: to.offset }))
    }
}

pub(super) fn can_weaken(forest: &Forest, arrow: Arrow) -> bool {
    let movable = match forest.state.node(arrow.to.node) {
        Node::Block(block) => matches!(block.header.storage, Storage::Heap | Storage::Assumed),
        Node::Summary(summary) => !summary.nullable,
        Node::Withheld { .. } => false,
    };
    movable && arrow.to.offset.constant().is_some() && !matches!(arrow.seat, Seat::Stretch(_))
}

fn field_of(arrow: Arrow) -> i64 {
    match arrow.seat {
        Seat::Cell(field) | Seat::Stretch(field) => field,
        Seat::Binding(_) => 0,
    }
}
