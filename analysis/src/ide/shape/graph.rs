//! What a pointer reaches, as a graph with a vertex for each block and for each kind in a summary.

use crate::heap::{
    Class, Form, Header, KindId, Link, Node, NodeId, Pointer, Port, Spine, State, Storage, Summary, Value,
};
use crate::ir::{Layout, Name, Scalar};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tie {
    /// Owns its target, which nothing else in the summary does.
    Child,
    /// Leads to another node, which others may point at too.
    Direct,
    /// Leads back to an ancestor, or to the block itself.
    Up,
    /// Leads to a block that is owned by another way.
    Shortcut,
    /// Leads to a block of a region or an array; whether it may close a cycle.
    Weak(bool),
    /// The same as `Direct`, from any number of blocks.
    Common,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Target {
    Vertex(usize, Tie),
    Null,
    /// Not unfolded: the record that it is declared to point at.
    Lazy(Option<Name>),
    Junk,
    /// Kept by the caller: the record that it is declared to point at.
    Withheld(Option<Name>),
    /// No heap block: a literal, a function.
    Other(&'static str),
}

#[derive(Clone, Debug)]
pub(super) struct Field {
    pub name: String,
    pub in_array: bool,
    pub targets: Vec<Target>,
}

#[derive(Clone, Debug)]
pub(super) struct Vertex {
    pub node: NodeId,
    kind: Option<KindId>,
    /// Where pointers enter it, and the record that they are declared to point at.
    entry: i64,
    pub sort: Option<Name>,
    pub class: Class,
    pub storage: Storage,
    pub fields: Vec<Field>,
}

pub(super) struct Graph<'a> {
    state: &'a State,
    pointee: Option<Layout>,
    pub vertices: Vec<Vertex>,
    /// What the pointer itself may be.
    pub first: Vec<Target>,
    /// Some link leads up by more than one step, or to its own block.
    pub skips: bool,
}

/// A field's offset, whether it is an array, and what it holds.
type Contents = (i64, bool, Vec<Result<Value, Form>>);

impl<'a> Graph<'a> {
    pub fn of(state: &'a State, value: Value, pointee: Option<Layout>) -> Self {
        let mut graph = Self { state, pointee, vertices: Vec::new(), first: Vec::new(), skips: false };
        graph.first = graph.value(value, pointee.map(|layout| layout.name), Tie::Direct);
        let mut next = 0;
        while next < graph.vertices.len() {
            graph.vertices[next].fields = graph.fields(next);
            next += 1;
        }
        graph
    }

    fn vertex(&mut self, node: NodeId, kind: Option<KindId>, entry: i64, declared: Option<Name>) -> usize {
        let header = self.header(node, kind);
        let own = header.class.layout.map(|layout| layout.name);
        // A pointer to a link field leads back into the same node, not to a new sort of thing.
        let (entry, sort) = if declared.is_some() { (entry, declared) } else { (0, own) };
        let known = self.vertices.iter().position(|vertex| {
            (vertex.node, vertex.kind) == (node, kind) && (vertex.sort == sort || declared.is_none())
        });
        known.unwrap_or_else(|| {
            self.vertices.push(Vertex {
                node,
                kind,
                entry,
                sort,
                class: header.class,
                storage: header.storage,
                fields: Vec::new(),
            });
            self.vertices.len() - 1
        })
    }

    fn header(&self, node: NodeId, kind: Option<KindId>) -> &'a Header {
        match (self.state.node(node), kind) {
            (Node::Summary(summary), Some(kind)) => &summary.kind(kind).header,
            _ => &self.state.block(node).header,
        }
    }

    fn value(&mut self, value: Value, declared: Option<Name>, tie: Tie) -> Vec<Target> {
        match value {
            Value::NULL => vec![Target::Null],
            Value::Lazy(_) => vec![Target::Lazy(declared)],
            Value::Function(_) => vec![Target::Other("function")],
            Value::Pointer(pointer) => self.pointer(pointer, declared, tie),
            Value::Weak { region, offset } => {
                let tie = Tie::Weak(self.state.regions.cyclic & region != 0);
                let member = |header: &Header| header.regions & region != 0;
                let mut targets = Vec::new();
                for (id, node) in self.state.nodes().filter(|(_, node)| node.any_header(member)) {
                    let kinds = node.summary().map_or(vec![None], |summary| {
                        summary
                            .reach(|_, _| true)
                            .into_iter()
                            .filter(|&kind| member(&summary.kind(kind).header))
                            .map(Some)
                            .collect()
                    });
                    targets.extend(
                        kinds
                            .into_iter()
                            .map(|kind| Target::Vertex(self.vertex(id, kind, offset.into(), declared), tie)),
                    );
                }
                targets.extend(
                    ((self.state.regions.freed | self.state.regions.incomplete) & region != 0)
                        .then_some(Target::Junk),
                );
                targets
            }
            _ => vec![Target::Junk],
        }
    }

    fn pointer(&mut self, pointer: Pointer, declared: Option<Name>, tie: Tie) -> Vec<Target> {
        let entry = pointer.offset.constant().unwrap_or(0);
        match self.state.node(pointer.node) {
            Node::Withheld { .. } => vec![Target::Withheld(declared)],
            Node::Block(block) => {
                let runs = block.tables.iter().flat_map(|table| &table.runs);
                let pool: Vec<_> = runs.filter(|run| self.holds(run.node, declared)).collect();
                let mut targets: Vec<Target> =
                    pool.into_iter().flat_map(|run| self.value(Value::to(run.node), declared, tie)).collect();
                if targets.is_empty() {
                    targets.push(Target::Vertex(self.vertex(pointer.node, None, entry, declared), tie));
                }
                targets.extend(block.header.untested.then_some(Target::Null));
                targets
            }
            Node::Summary(summary) => {
                let mut kinds =
                    if pointer.port == Port::Root { summary.start.clone() } else { summary.spine_kinds() };
                kinds.retain(|kind| {
                    pointer.port != Port::End || matches!(summary.kind(*kind).spine, Spine::End { .. })
                });
                let tie = if pointer.port != Port::Root && tie != Tie::Up { Tie::Shortcut } else { tie };
                let targets = kinds
                    .into_iter()
                    .map(|kind| Target::Vertex(self.vertex(pointer.node, Some(kind), entry, declared), tie));
                let mut targets: Vec<Target> = targets.collect();
                targets.extend(self.state.may_be_null(pointer.node).then_some(Target::Null));
                targets
            }
        }
    }

    /// Whether the elements of a run are records of the declared type.
    fn holds(&self, run: NodeId, declared: Option<Name>) -> bool {
        let record = |header: &Header| {
            header.storage == Storage::Element
                && header.class.layout.is_some_and(|layout| {
                    Some(layout.name) == declared
                        && layout.fields.iter().any(|field| field.pointee == declared)
                })
        };
        self.state.node(run).any_header(record)
    }

    fn contents(&self, vertex: &Vertex) -> Vec<Contents> {
        let mut contents: Vec<Contents> = Vec::new();
        let declared: Vec<i64> = vertex.class.pointer_fields().collect();
        let mut add = |start: i64, end: i64, array: bool, held: Vec<Result<Value, Form>>| {
            let links = held.iter().any(|held| held.map_or_else(|form| !form.is_scalar(), Value::is_address));
            let unopened = !array && matches!(held[..], [Ok(Value::Lazy(_)) | Err(Form::Lazy(_))]);
            let arrays = (vertex.class.layout.iter().flat_map(|layout| &layout.fields))
                .filter(|field| unopened && field.repeat.is_some() && field.pointee.is_some())
                .map(|field| field.offset as i64);
            let fields =
                declared.iter().copied().chain(arrays).filter(|field| !links && (start..end).contains(field));
            contents.extend(fields.chain(links.then_some(start)).map(|field| (field, array, held.clone())));
        };
        match (self.state.node(vertex.node), vertex.kind) {
            (Node::Summary(summary), Some(kind)) => {
                for slot in &summary.kind(kind).slots {
                    add(
                        slot.start,
                        slot.end,
                        slot.stride != 0,
                        slot.forms.iter().map(|form| Err(*form)).collect(),
                    );
                }
            }
            (node, _) => {
                let block = node.block().expect("withheld nodes have no vertex");
                block.cells.iter().for_each(|cell| add(cell.start, cell.end, false, vec![Ok(cell.value)]));
                for table in &block.tables {
                    add(
                        table.start,
                        table.end,
                        true,
                        table.runs.iter().map(|run| Ok(Value::to(run.node))).collect(),
                    );
                }
            }
        }
        let missing = declared.iter().filter(|field| !contents.iter().any(|(start, ..)| start == *field));
        let missing: Vec<Contents> =
            missing.map(|&field| (field, false, vec![Ok(Value::Uninitialised)])).collect();
        contents.extend(missing);
        contents.sort_by_key(|(start, ..)| *start);
        contents
    }

    fn fields(&mut self, at: usize) -> Vec<Field> {
        let vertex = self.vertices[at].clone();
        let view = self.pointee.filter(|pointee| Some(pointee.name) == vertex.sort);
        let mut fields = Vec::new();
        for (offset, in_array, held) in self.contents(&vertex) {
            let find = |layout: Layout, offset: i64| {
                let mut found = layout.as_ref().fields_at(u64::try_from(offset).ok()?).peekable();
                let first = found.peek().copied();
                found.find(|field| matches!(field.scalar, Scalar::Pointer { .. })).or(first)
            };
            let field = view
                .and_then(|view| find(view, offset - vertex.entry))
                .or_else(|| find(vertex.class.layout?, offset));
            let declared = field.and_then(|field| field.pointee).filter(|_| !in_array);
            let name = field
                .map(|field| field.name.split('[').next().unwrap_or_default())
                .filter(|name| !name.is_empty());
            let mut targets = Vec::new();
            for held in held {
                targets.extend(match held {
                    Ok(value) => self.value(value, declared, if in_array { Tie::Child } else { Tie::Direct }),
                    Err(form) => self.form(&vertex, form, declared),
                });
            }
            let in_array = in_array || field.is_some_and(|field| field.repeat.is_some());
            fields.push(Field {
                name: name.unwrap_or(if in_array { "[]" } else { "*" }).to_owned(),
                in_array,
                targets,
            });
        }
        fields
    }

    fn form(&mut self, vertex: &Vertex, form: Form, declared: Option<Name>) -> Vec<Target> {
        let summary: &Summary = self.state.node(vertex.node).summary().expect("forms belong to summaries");
        self.skips |= form.link().is_some_and(|link| !matches!(link, Link::Parent | Link::Exit));
        let mut kinds = |kinds: Vec<KindId>, offset: i32, tie: Tie| -> Vec<Target> {
            kinds
                .into_iter()
                .map(|kind| {
                    Target::Vertex(self.vertex(vertex.node, Some(kind), offset.into(), declared), tie)
                })
                .collect()
        };
        let all = || summary.reach(|_, _| true).into_iter();
        match form {
            Form::NULL => vec![Target::Null],
            Form::Lazy(_) => vec![Target::Lazy(declared)],
            Form::Function(_) => vec![Target::Other("function")],
            Form::Child { kind, offset } => {
                let mut targets = kinds(vec![kind], offset, Tie::Child);
                targets.extend(summary.kind(kind).header.untested.then_some(Target::Null));
                targets
            }
            Form::Last { offset, .. } => kinds(
                all().filter(|&kind| summary.kind(kind).spine == Spine::End { main: false }).collect(),
                offset,
                Tie::Shortcut,
            ),
            Form::Weak { region, offset } => {
                self.value(Value::Weak { region, offset }, declared, Tie::Direct)
            }
            Form::Link { link: Link::Itself, offset } => {
                kinds(vertex.kind.into_iter().collect(), offset, Tie::Up)
            }
            Form::Link { link, offset } => {
                let leads = |upper: KindId, slot: &crate::heap::Slot| match link.edge() {
                    Some(edge) => summary.kind(upper).header.class.edge(slot.start) == edge,
                    None => link == Link::Parent && slot.children().any(|child| Some(child) == vertex.kind),
                };
                let slots =
                    all().flat_map(|upper| summary.kind(upper).slots.iter().map(move |slot| (upper, slot)));
                let steps = slots
                    .filter(|&(upper, slot)| leads(upper, slot))
                    .flat_map(|(upper, slot)| slot.children().map(move |child| (upper, child)));
                let mut targets = kinds(
                    steps
                        .map(|(upper, child)| if matches!(link, Link::Below(_)) { child } else { upper })
                        .collect(),
                    offset,
                    Tie::Up,
                );
                let is_first = vertex.kind.is_some_and(|kind| summary.start.contains(&kind));
                if let Some(bound) = summary.binding(link).filter(|_| link != Link::Parent || is_first) {
                    let tie = match link {
                        Link::Exit => Tie::Direct,
                        Link::Argument(..) if bound.node() != Some(vertex.node) => {
                            if is_first {
                                Tie::Direct
                            } else {
                                Tie::Common
                            }
                        }
                        _ => Tie::Up,
                    };
                    targets.extend(self.value(
                        bound.moved(crate::heap::Lin::of(offset.into())),
                        declared,
                        tie,
                    ));
                }
                targets
            }
            Form::Inside { link, step, by } => {
                let size = vertex.class.layout.map_or(1, |layout| layout.size as i64);
                let tie = match step {
                    0 if i64::from(by) >= size => Tie::Child,
                    0 => Tie::Up,
                    _ => Tie::Weak(true),
                };
                summary.binding(link).map_or(vec![Target::Junk], |array| self.value(array, declared, tie))
            }
            _ => vec![Target::Junk],
        }
    }
}
