//! Puts labels on what was inferred: list, tree, ring, backbone, back link.

mod definitions;
mod graph;

use graph::{Field, Graph, Target, Tie};

use super::api::{Answer, Shape, ShapeKind};
use crate::heap::{Abstraction, Edge, Node, Precision, Pressure, State, Storage, Value};
use crate::ir::Layout;

/// The fields of a structure, by what they do in any of its states.
#[derive(Default)]
struct Roles {
    backbone: Vec<String>,
    back_links: Vec<String>,
    owns: Vec<String>,
    /// Some node may have several successors.
    branches: bool,
    reversed: bool,
}

fn add(names: &mut Vec<String>, name: &str) {
    if !names.iter().any(|known| known == name) {
        names.push(name.to_owned());
    }
}

/// The shape of the last variable of each state, joined.
pub(super) fn shape_of(
    expression: &str,
    states: &[State],
    pointee: Option<Layout>,
    walked: &[Edge],
) -> Shape {
    let abstraction = Abstraction { precision: Precision::Coarse, walked };
    let mut folded: Vec<(State, State)> = Vec::new();
    for state in states {
        let mut whole = state.clone();
        whole.collect();
        _ = whole.fold(abstraction, Pressure::High);
        let mut own = whole.clone();
        (own.held, own.globals) = (Vec::new(), Vec::new());
        own.variables.drain(..own.variables.len() - 1);
        own.collect();
        _ = own.fold(abstraction, Pressure::High);
        folded.push((own, whole));
    }
    folded.sort_by_key(|(own, _)| std::cmp::Reverse(own.weight()));
    let graphs: Vec<Graph> =
        folded.iter().map(|(own, _)| Graph::of(own, own.variables[0], pointee)).collect();
    let mut roles = Roles::default();
    graphs.iter().for_each(|graph| roles.learn(graph));
    if roles.backbone.is_empty() {
        graphs.iter().for_each(|graph| roles.guess(graph));
    }
    roles.face_forward(&graphs);
    roles.branches |= roles.backbone.len() > 1;
    let facts =
        graphs.iter().zip(&folded).map(|(graph, (own, whole))| Facts::of(graph, &roles, own, whole, pointee));
    let facts = facts.reduce(Facts::join).unwrap_or(Facts {
        kind: ShapeKind::Unknown,
        null: Answer::Maybe,
        acyclic: Answer::Maybe,
        shared: Answer::Maybe,
    });
    let (predicate, definitions) =
        definitions::write(expression, &graphs, facts.kind, facts.null, !roles.back_links.is_empty());
    let assumed =
        graphs.iter().flat_map(|graph| &graph.vertices).any(|vertex| vertex.storage == Storage::Assumed);
    let Roles { backbone, back_links, owns, reversed, .. } = roles;
    let (backbone, back_links) = if reversed && facts.kind == ShapeKind::List {
        (back_links, backbone)
    } else {
        (backbone, back_links)
    };
    let Facts { kind, null, acyclic, shared } = facts;
    Shape {
        expression: expression.to_owned(),
        kind,
        null,
        acyclic,
        shared,
        backbone,
        back_links,
        owns,
        assumed,
        predicate,
        definitions,
    }
}

impl Graph<'_> {
    fn roots(&self) -> impl Iterator<Item = usize> {
        self.first.iter().filter_map(Target::vertex).map(|(vertex, _)| vertex)
    }

    /// Whether a vertex is a node of the structure, not something that hangs from it.
    fn is_node(&self, vertex: usize) -> bool {
        let vertex = &self.vertices[vertex];
        vertex.sort.is_some() && self.roots().any(|root| self.vertices[root].sort == vertex.sort)
    }

    /// Whether a field may lead to nodes that the caller has kept.
    fn hides_nodes(&self, field: &Field) -> bool {
        self.roots().any(|root| {
            self.vertices[root].sort.is_some()
                && field.targets.contains(&Target::Withheld(self.vertices[root].sort))
        })
    }

    /// Whether a field only ever leads to the node that owns its own.
    fn is_inverse(&self, name: &str) -> bool {
        let fields = self.node_fields().filter(|field| field.name == name);
        !self.skips && fields.flat_map(|field| self.onward(field)).all(|(_, tie, _)| tie == Tie::Up)
    }

    fn node_fields(&self) -> impl Iterator<Item = &Field> {
        (0..self.vertices.len())
            .filter(|&vertex| self.is_node(vertex))
            .flat_map(|vertex| &self.vertices[vertex].fields)
    }

    /// The ties by which a field leads to further nodes, perhaps through an array or a wrapper, and whether through an array.
    fn onward(&self, field: &Field) -> Vec<(usize, Tie, bool)> {
        let mut found = Vec::new();
        let mut seen = Vec::new();
        let mut pending: Vec<(&Field, Tie, bool)> = vec![(field, Tie::Child, false)];
        while let Some((field, so_far, array)) = pending.pop() {
            for (vertex, tie) in field.targets.iter().filter_map(Target::vertex) {
                let tie = if tie == Tie::Child { so_far } else { tie };
                if self.is_node(vertex) {
                    found.push((vertex, tie, array || field.in_array));
                } else if matches!(tie, Tie::Child | Tie::Direct) && !seen.contains(&vertex) {
                    seen.push(vertex);
                    let inner = self.vertices[vertex].fields.iter().filter(|inner| {
                        !inner.targets.iter().any(|target| matches!(target, Target::Vertex(_, Tie::Up)))
                    });
                    pending.extend(inner.map(|inner| (inner, Tie::Child, array || field.in_array)));
                }
            }
        }
        found
    }
}

impl Target {
    fn vertex(&self) -> Option<(usize, Tie)> {
        if let Self::Vertex(vertex, tie) = *self { Some((vertex, tie)) } else { None }
    }
}

impl Roles {
    /// States come largest first: a small one may not show which way the structure runs.
    fn learn(&mut self, graph: &Graph) {
        let has = |field: &Field, test: &dyn Fn(Tie) -> bool| {
            graph.onward(field).iter().any(|(_, tie, _)| test(*tie))
        };
        let mut owning: Vec<&Field> =
            graph.node_fields().filter(|field| has(field, &|tie| tie == Tie::Child)).collect();
        let climbs = |name: &str| {
            graph.node_fields().any(|field| field.name == name && has(field, &|tie| tie == Tie::Up))
        };
        let others = graph.node_fields().filter(|field| has(field, &|tie| tie != Tie::Up));
        let (unclear, plain): (Vec<&Field>, Vec<&Field>) = others.partition(|field| climbs(&field.name));
        owning.extend(plain);
        owning.extend(
            unclear
                .into_iter()
                .find(|field| has(field, &|tie| tie == Tie::Direct))
                .filter(|_| owning.is_empty() && self.backbone.is_empty()),
        );
        for field in owning.into_iter().filter(|field| !self.back_links.contains(&field.name)) {
            add(&mut self.backbone, &field.name);
            self.branches |= graph.onward(field).iter().any(|(.., array)| *array);
        }
        for field in graph.node_fields().filter(|field| !self.backbone.contains(&field.name)) {
            let owned = |(vertex, tie): (usize, Tie)| {
                matches!(tie, Tie::Child | Tie::Direct)
                    && matches!(
                        graph.vertices[vertex].storage,
                        Storage::Heap | Storage::Assumed | Storage::Element
                    )
            };
            let upward = field.targets.iter().any(|target| matches!(target, Target::Vertex(_, Tie::Up)));
            if (upward || !graph.onward(field).is_empty()) && !self.backbone.is_empty() {
                add(&mut self.back_links, &field.name);
            } else if field.targets.iter().filter_map(Target::vertex).any(owned)
                && graph.onward(field).is_empty()
            {
                add(&mut self.owns, &field.name);
            }
        }
        let common = |name: &String| {
            graph.node_fields().any(|field| {
                field.name == *name
                    && field
                        .targets
                        .iter()
                        .any(|target| matches!(target, Target::Vertex(_, Tie::Common | Tie::Weak(_))))
            })
        };
        self.owns
            .retain(|name| !common(name) && !self.backbone.contains(name) && !self.back_links.contains(name));
    }

    /// Seen from the last node of a doubly linked list, the back link is the way on.
    fn face_forward(&mut self, graphs: &[Graph]) {
        let leads = |name: &String| {
            graphs.iter().any(|graph| {
                graph
                    .roots()
                    .flat_map(|root| &graph.vertices[root].fields)
                    .any(|field| field.name == *name && !graph.onward(field).is_empty())
            })
        };
        if matches!((&self.backbone[..], &self.back_links[..]), ([on], [back]) if !leads(on) && leads(back) && graphs.iter().all(|graph| graph.is_inverse(back)))
        {
            self.reversed = true;
        }
    }

    /// No state has a node that owns another: go by links to itself, and by what is assumed.
    fn guess(&mut self, graph: &Graph) {
        for field in graph.node_fields() {
            let recursive = |target: &Target| matches!(target, Target::Lazy(sort) if sort.is_some() && graph.roots().any(|root| graph.vertices[root].sort == *sort));
            if field.targets.iter().any(recursive)
                || !graph.onward(field).is_empty() && self.backbone.is_empty()
            {
                add(&mut self.backbone, &field.name);
            } else if !graph.onward(field).is_empty() && !self.backbone.contains(&field.name) {
                add(&mut self.back_links, &field.name);
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Facts {
    kind: ShapeKind,
    null: Answer,
    acyclic: Answer,
    shared: Answer,
}

impl Facts {
    fn of(graph: &Graph, roles: &Roles, own: &State, whole: &State, pointee: Option<Layout>) -> Self {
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
        {
            return vague(ShapeKind::Unknown);
        } else if graph
            .node_fields()
            .any(|field| graph.hides_nodes(field) && !roles.back_links.contains(&field.name))
        {
            return vague(ShapeKind::Unknown);
        } else if roles.backbone.is_empty() {
            return plain(if is_array(own, pointee) { ShapeKind::Array } else { ShapeKind::Cell });
        }
        let walk = Walk::along(graph, &roles.backbone);
        let shared_outside = || {
            whole
                .variables
                .last()
                .is_some_and(|&start| is_entered_twice(whole, start, &roles.backbone, pointee))
        };
        let shared = match () {
            () if walk.blind || walk.may_share || walk.cycles && (roles.branches || walk.lasso) => {
                Answer::Maybe
            }
            () if walk.shares || shared_outside() => {
                if null == Answer::No && !walk.ends_early() {
                    Answer::Yes
                } else {
                    Answer::Maybe
                }
            }
            () => Answer::No,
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

    fn join(self, other: Self) -> Self {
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

    fn ends_early(&self) -> bool {
        self.folded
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
fn is_entered_twice(state: &State, start: Value, backbone: &[String], pointee: Option<Layout>) -> bool {
    let links = |from: Value| {
        let graph = Graph::of(state, from, pointee);
        let own = |vertex: &&graph::Vertex| Some(vertex.node) == from.node();
        let fields = graph
            .vertices
            .iter()
            .filter(own)
            .flat_map(|vertex| &vertex.fields)
            .filter(|field| backbone.contains(&field.name));
        let mut targets: Vec<_> = (fields.flat_map(|field| &field.targets).filter_map(Target::vertex))
            .filter(|(_, tie)| matches!(tie, Tie::Direct | Tie::Common))
            .map(|(vertex, _)| graph.vertices[vertex].node)
            .collect();
        crate::prepass::sort(&mut targets);
        targets
    };
    let same_type = |node: &Node| {
        node.any_header(|header| header.class.layout.is_some() && header.class.layout == pointee)
    };
    let all: Vec<_> =
        state.nodes().filter(|(_, node)| same_type(node)).map(|(id, _)| (id, links(Value::to(id)))).collect();
    let mut reached: Vec<_> = start.node().into_iter().collect();
    let mut next = 0;
    while let Some(&node) = reached.get(next) {
        let onward = all.iter().filter(|(id, _)| *id == node).flat_map(|(_, targets)| targets);
        let new: Vec<_> = onward.filter(|target| !reached.contains(target)).copied().collect();
        reached.extend(new);
        next += 1;
    }
    reached.iter().any(|node| all.iter().filter(|(_, targets)| targets.contains(node)).count() > 1)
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
