//! Puts labels on what was inferred: list, tree, ring, backbone, back link.

mod definitions;
mod facts;
mod graph;

use facts::Facts;
use graph::{Field, Graph, Target, Tie};

use super::api::{Answer, Certainty, Shape, ShapeKind};
use crate::heap::{Abstraction, Precision, Pressure, State, Storage, Walked};
use crate::ir::Layout;
use crate::sets::add_new;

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

/// The shape of the last variable of each state, joined.
pub(super) fn shape_of(
    expression: &str,
    states: &[State],
    pointee: Option<Layout>,
    walked: &Walked,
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
    let unfolds_on_demand =
        |field: &Field| field.targets.iter().any(|target| matches!(target, Target::Lazy(_)));
    let assumed = (graphs.iter().flat_map(|graph| &graph.vertices)).any(|vertex| {
        vertex.storage == Storage::Assumed
            || vertex.storage != Storage::Library && vertex.fields.iter().any(unfolds_on_demand)
    });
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
        borrows: Vec::new(),
        shortcuts: Vec::new(),
        certainty: Certainty::Proved,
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
            let live = |vertex: usize| !graph.vertices[vertex].storage.is_dead();
            graph.onward(field).iter().any(|&(vertex, tie, _)| live(vertex) && test(tie))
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
            add_new(&mut self.backbone, field.name.clone());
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
                add_new(&mut self.back_links, field.name.clone());
            } else if field.targets.iter().filter_map(Target::vertex).any(owned)
                && graph.onward(field).is_empty()
            {
                add_new(&mut self.owns, field.name.clone());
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
                add_new(&mut self.backbone, field.name.clone());
                self.branches |= field.in_array;
            } else if !graph.onward(field).is_empty() && !self.backbone.contains(&field.name) {
                add_new(&mut self.back_links, field.name.clone());
            }
        }
    }
}
