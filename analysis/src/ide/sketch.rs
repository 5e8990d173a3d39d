//! From scenes to boxes and arrows.

use super::api::{Content, HeapPicture, Node as Box, NodeKind, Picture, Slot};
use super::scene::Scene;
use super::words::type_word;
use crate::heap::{Block, Class, Kind, Link, Node, NodeId, Port, Role, Spine, Storage, Summary, Value};

const MOST_HEAPS: usize = 4;

pub(super) fn picture(scenes: &[Scene]) -> Picture {
    let mut heaps: Vec<HeapPicture> = Vec::new();
    for heap in scenes.iter().map(heap) {
        heaps.extend((!heaps.contains(&heap)).then_some(heap));
    }
    let omitted = heaps.len().saturating_sub(MOST_HEAPS);
    heaps.truncate(MOST_HEAPS);
    Picture { heaps, omitted }
}

struct Sketch<'a> {
    scene: &'a Scene,
    order: Vec<NodeId>,
    /// Boxes for what hangs from the nodes of summaries; they come after those of `order`.
    extra: Vec<Box>,
}

pub(super) fn heap(scene: &Scene) -> HeapPicture {
    let mut sketch = Sketch { scene, order: scene.nodes(), extra: Vec::new() };
    let variables = scene
        .variables
        .iter()
        .map(|(name, value)| Slot { name: name.clone(), content: sketch.content(*value, None) })
        .collect();
    let mut nodes: Vec<Box> = (0..sketch.order.len()).map(|at| sketch.node(at)).collect();
    nodes.append(&mut sketch.extra);
    HeapPicture { variables, nodes }
}

fn title(class: Class, storage: Storage) -> String {
    match (class.layout, storage) {
        (_, Storage::Literal) => "string literal".to_owned(),
        (_, Storage::Library) => "library's".to_owned(),
        (_, Storage::Freed) => "freed".to_owned(),
        (_, Storage::Expired) => "out of scope".to_owned(),
        (Some(layout), _) => layout.name.to_string(),
        (None, _) => "block".to_owned(),
    }
}

fn field_name(class: Class, offset: i64) -> String {
    class
        .field_name(offset)
        .filter(|name| !name.is_empty())
        .map_or_else(|| if offset == 0 { "*".to_owned() } else { format!("+{offset}") }, str::to_owned)
}

fn text(word: &str) -> Content {
    Content::Text(word.to_owned())
}

impl Sketch<'_> {
    fn content(&self, value: Value, from: Option<usize>) -> Content {
        match value {
            Value::NULL => Content::Null,
            Value::Pointer(pointer) => match self.order.iter().position(|&id| id == pointer.node) {
                Some(node) => Content::Pointer {
                    node,
                    back_link: from.is_some_and(|from| node <= from || pointer.port != Port::Root),
                },
                None => text("?"),
            },
            Value::Uninitialised => text("uninitialised"),
            Value::Lazy(_) => text("assumed"),
            Value::Weak { .. } => text("shared"),
            Value::Function(function) => text(&function.name),
            Value::Int(term) if term.unknown == 0 => Content::Text(term.add.to_string()),
            _ => text("?"),
        }
    }

    fn node(&mut self, at: usize) -> Box {
        let id = self.order[at];
        let mut drawn = match self.scene.state.node(id) {
            Node::Block(block) => self.block(block, at),
            Node::Summary(summary) => {
                let first: Vec<&Kind> = summary.first_kinds().collect();
                self.group(summary, &first, at, summary.nullable, true, &mut Vec::new())
            }
            Node::Withheld { .. } => Box {
                kind: NodeKind::Cell,
                title: "the caller's".to_owned(),
                caption: None,
                fields: Vec::new(),
                highlighted: false,
            },
        };
        drawn.highlighted = self.scene.highlighted.contains(&id);
        drawn
    }

    fn block(&self, block: &Block, at: usize) -> Box {
        let class = block.header.class;
        let mut offsets: Vec<i64> = class
            .pointer_fields()
            .chain(
                block
                    .cells
                    .iter()
                    .filter(|cell| cell.value.is_address() && cell.start >= 0)
                    .map(|cell| cell.start),
            )
            .collect();
        crate::prepass::sort(&mut offsets);
        let held = |offset: i64| {
            block.overlapping(offset, offset + 1).first().map_or(Value::Uninitialised, |cell| cell.value)
        };
        let cells = offsets.into_iter().filter(|&offset| block.table_at(offset).is_none());
        let mut fields: Vec<Slot> = cells
            .map(|offset| Slot {
                name: field_name(class, offset),
                content: self.content(held(offset), Some(at)),
            })
            .collect();
        for table in &block.tables {
            let name =
                class.field_name(table.start).and_then(|name| name.split('[').next()).unwrap_or_default();
            for run in &table.runs {
                let index = run.first.constant().map_or("i".to_owned(), |index| index.to_string());
                fields.push(Slot {
                    name: format!("{name}[{index}{}]", if run.single { "" } else { ".." }),
                    content: self.content(Value::to(run.node), None),
                });
            }
        }
        let kind = if block.header.storage.is_dead() { NodeKind::Freed } else { NodeKind::Cell };
        Box {
            kind,
            title: title(class, block.header.storage),
            caption: block.header.untested.then(|| "or NULL".to_owned()),
            fields,
            highlighted: false,
        }
    }

    /// One box for the kinds of a summary that are of the class of `first` and hang together.
    fn group(
        &mut self,
        summary: &Summary,
        first: &[&Kind],
        at: usize,
        nullable: bool,
        top: bool,
        above: &mut Vec<(Class, usize)>,
    ) -> Box {
        let header = &first[0].header;
        let class = header.class;
        let mut kinds: Vec<&Kind> = first.to_vec();
        let mut next = 0;
        while let Some(kind) = kinds.get(next).copied() {
            let children = kind.roles().filter_map(Role::child).map(|child| summary.kind(child));
            let new: Vec<&Kind> =
                children.filter(|child| child.header.class == class && class.layout.is_some()).collect();
            new.into_iter().for_each(|child| {
                kinds.extend((!kinds.iter().any(|known| std::ptr::eq(*known, child))).then_some(child))
            });
            next += 1;
        }
        let linking = kinds
            .iter()
            .flat_map(|kind| &kind.slots)
            .filter(|slot| !slot.roles.iter().all(|role| role.is_scalar()));
        let mut offsets: Vec<i64> = class.pointer_fields().chain(linking.map(|slot| slot.start)).collect();
        crate::prepass::sort(&mut offsets);
        above.push((class, at));
        let (mut fields, mut backbone) = (Vec::new(), Vec::new());
        for offset in offsets {
            let roles: Vec<Role> = kinds
                .iter()
                .flat_map(|kind| kind.slot_at(offset).map_or(&[Role::Uninitialised][..], |slot| &slot.roles))
                .copied()
                .collect();
            let name = field_name(class, offset);
            let (own, other): (Vec<&Kind>, Vec<&Kind>) = roles
                .iter()
                .filter_map(|role| role.child())
                .map(|child| summary.kind(child))
                .partition(|child| kinds.iter().any(|kind| std::ptr::eq(*kind, *child)));
            backbone.extend((!own.is_empty()).then(|| name.clone()));
            let mut links: Vec<Link> = roles.iter().filter_map(|role| role.link()).collect();
            links.sort_unstable();
            let bound = links.iter().find_map(|&link| {
                Some((link, summary.binding(link).filter(|_| top || link != Link::Parent)?))
            });
            let content = match (bound, other.first()) {
                (Some((link, value)), _) => match self.content(value, Some(at)) {
                    Content::Pointer { node, back_link } => Content::Pointer {
                        node,
                        back_link: back_link || !matches!(link, Link::Exit | Link::Argument(..)),
                    },
                    other => other,
                },
                (None, Some(child)) => match above
                    .iter()
                    .find(|(class, _)| *class == child.header.class && class.layout.is_some())
                {
                    Some(&(_, node)) => Content::Pointer { node, back_link: true },
                    None if above.len() > 6 => text("…"),
                    None => self.hang(summary, &other, roles.contains(&Role::NULL), above),
                },
                _ if !links.is_empty() => Content::Pointer {
                    node: above[above.len().saturating_sub(1 + usize::from(kinds.len() == first.len()))].1,
                    back_link: true,
                },
                _ if roles.iter().any(|role| matches!(role, Role::Weak { .. } | Role::Last { .. })) => {
                    text("shared")
                }
                _ if roles.iter().all(|role| *role == Role::NULL || role.child().is_some()) => Content::Null,
                _ => {
                    text(if roles.iter().any(|role| matches!(role, Role::Lazy(_))) { "assumed" } else { "?" })
                }
            };
            fields.push(Slot { name, content });
        }
        above.pop();
        let weak = kinds.iter().any(|kind| kind.header.regions != 0);
        let count = if nullable { "0 or more" } else { "1 or more" };
        let (kind, caption) = match &backbone[..] {
            [] if header.storage.is_dead() => (NodeKind::Freed, None),
            [] if header.storage == Storage::Element && first[0].spine == Spine::Off => {
                (NodeKind::Cell, Some("each element".to_owned()))
            }
            [] => (NodeKind::Cell, (nullable || header.untested).then(|| "or NULL".to_owned())),
            _ if weak => (NodeKind::Region, Some(format!("shared nodes along {}", backbone.join(", ")))),
            [only] => (NodeKind::List, Some(format!("list along {only}, {count}"))),
            _ => (NodeKind::Tree, Some(format!("tree along {}, {count}", backbone.join(", ")))),
        };
        let title =
            if header.storage == Storage::Element { type_word(class) } else { title(class, header.storage) };
        Box { kind, title, caption, fields, highlighted: false }
    }

    /// A further box, for what the nodes of a summary own.
    fn hang(
        &mut self,
        summary: &Summary,
        kinds: &[&Kind],
        nullable: bool,
        above: &mut Vec<(Class, usize)>,
    ) -> Content {
        let (slot, node) = (self.extra.len(), self.order.len() + self.extra.len());
        self.extra.push(Box {
            kind: NodeKind::Cell,
            title: String::new(),
            caption: None,
            fields: Vec::new(),
            highlighted: false,
        });
        self.extra[slot] = self.group(summary, kinds, node, nullable, false, above);
        Content::Pointer { node, back_link: false }
    }
}
