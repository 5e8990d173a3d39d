//! What one state says of a structure: its kind, and whether it is null, cyclic or shared.

use super::Roles;
use super::graph::{Graph, Target, Tie};
use crate::heap::{Link, Node, NodeId, State, Storage, Value};
use crate::ide::api::{Answer, ShapeKind};
use crate::ir::Layout;

#[derive(Clone, Copy)]
pub(super) struct Facts {
    pub kind: ShapeKind,
    pub null: Answer,
    pub acyclic: Answer,
    pub shared: Answer,
}

impl Facts {
    pub fn of(graph: &Graph, roles: &Roles, own: &State, whole: &State, pointee: Option<Layout>) -> Self {
        let null = match (graph.first.contains(&Target::Null), graph.first.len()) {
            (true, 1) => Answer::Yes,
            (false, _) if graph.roots().count() == graph.first.len() => Answer::No,
            _ => Answer::Maybe,
        };
        let plain = |kind| Self { kind, null, acyclic: Answer::Yes, shared: Answer::No };
        let vague = |kind| Self { kind, null, acyclic: Answer::Maybe, shared: Answer::Maybe };
        let dead = graph.roots().filter(|&root| graph.vertices[root].storage.is_dead()).count();
        if null == Answer::Yes {
            return plain(ShapeKind::Null);
        } else if dead > 0 && dead == graph.roots().count() {
            return vague(ShapeKind::Dangling);
        } else if dead > 0
            || graph.first.iter().any(|target| !matches!(target, Target::Vertex(..) | Target::Null))
            || graph
                .node_fields()
                .any(|field| graph.hides_nodes(field) && !roles.back_links.contains(&field.name))
        {
            return vague(ShapeKind::Unknown);
        } else if roles.backbone.is_empty() {
            return plain(if is_array(own, pointee) { ShapeKind::Array } else { ShapeKind::Cell });
        }
        let walk = Walk::along(graph, &roles.backbone);
        let start = whole.variables.last();
        let outside = start.map_or(Answer::No, |&start| {
            is_entered_twice(whole, start, &roles.backbone, pointee, walk.cycles)
        });
        let shared = match () {
            () if walk.blind || walk.may_share || walk.cycles && (roles.branches || walk.lasso) => {
                Answer::Maybe
            }
            () if walk.shares || outside == Answer::Yes => {
                if null == Answer::No && !walk.folded {
                    Answer::Yes
                } else {
                    Answer::Maybe
                }
            }
            () => outside,
        };
        let endless = walk.cycles && !walk.ends && !walk.blind && !roles.branches;
        let acyclic = match () {
            () if endless && null == Answer::No => Answer::No,
            () if walk.cycles || walk.blind => Answer::Maybe,
            () => Answer::Yes,
        };
        let kind = match () {
            () if walk.blind => ShapeKind::Unknown,
            () if endless && !walk.shares && !walk.may_share && !walk.lasso => ShapeKind::Ring,
            () if walk.cycles => ShapeKind::Graph,
            () if !roles.branches => ShapeKind::List,
            () if walk.shares || walk.may_share => ShapeKind::Dag,
            () => ShapeKind::Tree,
        };
        Self { kind, null, acyclic, shared }
    }

    pub fn join(self, other: Self) -> Self {
        use ShapeKind::{Array, Cell, Dag, Graph, List, Null, Ring, Tree, Unknown};
        let either = |left: Answer, right: Answer| if left == right { left } else { Answer::Maybe };
        let kind = match (self.kind.min(other.kind), self.kind.max(other.kind)) {
            (Null, kind) => kind,
            (left, right) if left == right => left,
            (Cell | List | Ring, Ring | Graph) | (Ring, Tree | Dag) | (Tree | Dag, Graph) => Graph,
            (Cell, kind @ Array) | (Cell | List | Tree, kind @ (List | Tree | Dag)) => kind,
            _ => Unknown,
        };
        Self {
            kind,
            null: either(self.null, other.null),
            acyclic: either(self.acyclic, other.acyclic),
            shared: either(self.shared, other.shared),
        }
    }
}

/// What following the backbone from the pointer comes upon.
#[derive(Default)]
struct Walk {
    cycles: bool,
    /// A cycle may miss the first node.
    lasso: bool,
    shares: bool,
    may_share: bool,
    ends: bool,
    /// Some of it is out of sight.
    blind: bool,
    /// It passed a summary, whose alternatives may differ in what they share.
    folded: bool,
}

impl Walk {
    fn along(graph: &Graph, backbone: &[String]) -> Self {
        let mut walk = Self::default();
        let (mut seen, mut entered) = (Vec::new(), Vec::new());
        graph
            .roots()
            .for_each(|root| walk.visit(graph, backbone, root, &mut Vec::new(), &mut seen, &mut entered));
        walk
    }

    /// `entered` has, for each node, the node and field from which it was reached.
    fn visit(
        &mut self,
        graph: &Graph,
        backbone: &[String],
        at: usize,
        path: &mut Vec<usize>,
        seen: &mut Vec<usize>,
        entered: &mut Vec<[crate::heap::NodeId; 2]>,
    ) {
        if seen.contains(&at) {
            return;
        }
        seen.push(at);
        path.push(at);
        let node = graph.vertices[at].node;
        let mut direct = Vec::new();
        for field in graph.vertices[at].fields.iter().filter(|field| backbone.contains(&field.name)) {
            self.ends |= field.targets.iter().any(|target| {
                target.vertex().is_none_or(|(vertex, _)| graph.vertices[vertex].storage.is_dead())
            });
            self.blind |= field.targets.iter().any(|target| matches!(target, Target::Withheld(_)));
            let before = direct.len();
            for (next, tie, _) in graph.onward(field) {
                let target = graph.vertices[next].node;
                let closes = tie == Tie::Up
                    || tie != Tie::Child
                        && path.iter().any(|&earlier| graph.vertices[earlier].node == target)
                        && (target != node || tie == Tie::Direct);
                self.cycles |= closes && !matches!(tie, Tie::Weak(_)) || tie == Tie::Weak(true);
                self.lasso |= closes && !graph.roots().any(|root| root == next);
                self.may_share |= matches!(tie, Tie::Weak(_) | Tie::Common);
                self.shares |=
                    tie == Tie::Shortcut && !closes || closes && !graph.roots().any(|root| root == next);
                self.folded |= field.targets.len() > 1 || tie == Tie::Shortcut;
                if tie == Tie::Direct && !closes {
                    self.shares |= direct[..before].contains(&target)
                        || entered.iter().any(|&[to, from]| to == target && from != node);
                    direct.push(target);
                    entered.push([target, node]);
                }
                if tie != Tie::Up {
                    self.visit(graph, backbone, next, path, seen, entered);
                }
            }
        }
        path.pop();
    }
}

/// Whether some node of the structure is also the successor of a node outside it.
fn is_entered_twice(
    state: &State,
    start: Value,
    backbone: &[String],
    pointee: Option<Layout>,
    cyclic: bool,
) -> Answer {
    let same_type = |node: &Node| {
        node.any_header(|header| header.class.layout.is_some() && header.class.layout == pointee)
    };
    let nodes = state.nodes().filter(|(_, node)| same_type(node));
    let links: Vec<_> =
        nodes.flat_map(|(id, _)| links_out_of(state, id, backbone, pointee, cyclic)).collect();
    let mut reached: Vec<NodeId> = start.node().into_iter().collect();
    let mut next = 0;
    while let Some(&node) = reached.get(next) {
        let onward = links.iter().filter(|link| link.from == node && !reached.contains(&link.to));
        reached.extend(onward.map(|link| link.to).collect::<Vec<_>>());
        next += 1;
    }
    let inward = || links.iter().filter(|link| reached.contains(&link.to));
    let meet = |link: &Crossing| {
        inward().any(|other| other.to == link.to && (other.from, other.field) != (link.from, link.field))
    };
    // Only these are in every heap that the state stands for.
    let is_sure = |link: &Crossing| {
        !link.second
            && !state.may_be_null(link.to)
            && state
                .node(link.from)
                .summary()
                .is_none_or(|summary| summary.binding(Link::Exit).and_then(Value::node) == Some(link.to))
    };
    match () {
        () if !inward().any(|link| link.second || meet(link)) => Answer::No,
        () if inward().all(is_sure) => Answer::Yes,
        () => Answer::Maybe,
    }
}

/// A pointer along the backbone from one node of a state to another.
struct Crossing {
    from: NodeId,
    field: usize,
    to: NodeId,
    /// Its target may have another predecessor, whatever other crossings there are.
    second: bool,
}

fn links_out_of(
    state: &State,
    from: NodeId,
    backbone: &[String],
    pointee: Option<Layout>,
    cyclic: bool,
) -> Vec<Crossing> {
    let graph = Graph::of(state, Value::to(from), pointee);
    let is_long = graph.vertices.iter().filter(|vertex| vertex.node == from).count() > 1;
    let mut links = Vec::new();
    for field in graph.vertices.iter().filter(|vertex| vertex.node == from).flat_map(|vertex| &vertex.fields)
    {
        let Some(index) = backbone.iter().position(|name| *name == field.name) else { continue };
        for (vertex, tie) in field.targets.iter().filter_map(Target::vertex) {
            let (to, second) = (
                graph.vertices[vertex].node,
                matches!(tie, Tie::Common | Tie::Shortcut | Tie::Weak(_))
                    || tie == Tie::Up && is_long && (cyclic || !graph.is_inverse(&field.name)),
            );
            // An exit is one pointer, whichever field holds it.
            let is_exit = state
                .node(from)
                .summary()
                .is_some_and(|summary| summary.binding(Link::Exit).and_then(Value::node) == Some(to));
            if second || tie != Tie::Child && (to != from || tie == Tie::Direct || tie == Tie::Up && cyclic) {
                links.push(Crossing { from, field: if is_exit { 0 } else { index }, to, second });
            }
        }
    }
    links
}

fn is_array(state: &State, pointee: Option<Layout>) -> bool {
    let Some(pointer) = state.variables[0].pointer() else { return false };
    let element = pointee.map_or(i64::MAX, |layout| layout.size as i64);
    let several = |class: crate::heap::Class, most: i64, storage: Storage| {
        let one_record = class.layout.is_some_and(|layout| {
            Some(layout) != pointee && layout.fields.iter().all(|field| field.repeat.is_none())
        });
        storage == Storage::Literal || !one_record && most != crate::heap::ENDLESS && most / 2 >= element
    };
    match state.node(pointer.node) {
        Node::Block(block) => several(
            block.header.class,
            state.facts.range(block.size).most.min(i64::MAX.into()) as i64,
            block.header.storage,
        ),
        Node::Summary(summary) => {
            summary.first_kinds().any(|kind| several(kind.header.class, kind.size.1, kind.header.storage))
        }
        Node::Withheld { .. } => false,
    }
}
