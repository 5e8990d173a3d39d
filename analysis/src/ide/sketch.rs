//! From scenes to boxes and arrows.

use std::collections::BTreeSet;

use super::api::{Content, HeapPicture, Node as Box, NodeKind, Picture, Slot};
use super::scene::Scene;
use super::words::type_word;
use crate::heap::{Block, Class, Form, Kind, Link, Node, NodeId, Port, Spine, Storage, Summary, Value};
use crate::sets::sort;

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
    /// The fields along which some summary goes on, and those by which one points up.
    backbone: BTreeSet<Field>,
    upward: BTreeSet<Field>,
}

/// A box's title, and the name of one of its fields.
type Field = (String, String);

pub(super) fn heap(scene: &Scene) -> HeapPicture {
    let (backbone, upward) = Default::default();
    let mut sketch = Sketch { scene, order: scene.nodes(), extra: Vec::new(), backbone, upward };
    let variables = scene
        .variables
        .iter()
        .map(|(name, value)| Slot { name: name.clone(), content: sketch.content(*value, None) })
        .collect();
    let mut nodes: Vec<Box> = (0..sketch.order.len()).map(|at| sketch.node(at)).collect();
    nodes.append(&mut sketch.extra);
    settle_back_links(&mut nodes, sketch.backbone, &sketch.upward);
    HeapPicture { variables, nodes }
}

/// Makes a field a back link in every box or in none, so that the `next` that closes a ring is
/// still a link, and the first cell's `prev` still a back link. On entry, `back_link` says only that
/// this one pointer leads backwards.
fn settle_back_links(nodes: &mut [Box], mut forward: BTreeSet<Field>, upward: &BTreeSet<Field>) {
    let pointers = |at: usize| {
        let node = &nodes[at];
        node.fields.iter().filter_map(move |slot| match slot.content {
            Content::Pointer { node: to, back_link } => {
                Some(((node.title.clone(), slot.name.clone()), to, back_link))
            }
            _ => None,
        })
    };
    // The fields by which a depth-first walk discovers the boxes lead forward.
    let mut seen = vec![false; nodes.len()];
    let mut pending: Vec<(Option<Field>, usize)> = (0..nodes.len()).rev().map(|at| (None, at)).collect();
    while let Some((field, at)) = pending.pop() {
        if !std::mem::replace(&mut seen[at], true) {
            forward.extend(field.filter(|field| !upward.contains(field)));
            pending.extend(pointers(at).rev().map(|(field, to, _)| (Some(field), to)));
        }
    }
    let mut backward = BTreeSet::new();
    for at in 0..nodes.len() {
        for (field, to, back_link) in pointers(at) {
            // Where the walk took no field of a type, its first link to its own kind leads forward.
            let to_own_kind = nodes[to].title == field.0 && !upward.contains(&field);
            if to_own_kind && forward.iter().all(|(title, _)| *title != field.0) {
                forward.insert(field);
            } else if back_link && !forward.contains(&field) {
                backward.insert(field);
            }
        }
    }
    for node in nodes {
        for slot in &mut node.fields {
            if let Content::Pointer { back_link, .. } = &mut slot.content {
                *back_link = backward.contains(&(node.title.clone(), slot.name.clone()));
            }
        }
    }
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
        sort(&mut offsets);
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
        Box { kind, title: title(class, block.header.storage), caption: None, fields, highlighted: false }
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
        let title =
            if header.storage == Storage::Element { type_word(class) } else { title(class, header.storage) };
        let mut kinds: Vec<&Kind> = first.to_vec();
        let mut next = 0;
        while let Some(kind) = kinds.get(next).copied() {
            let children = kind.forms().filter_map(Form::child).map(|child| summary.kind(child));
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
            .filter(|slot| !slot.forms.iter().all(|form| form.is_scalar()));
        let mut offsets: Vec<i64> = class.pointer_fields().chain(linking.map(|slot| slot.start)).collect();
        sort(&mut offsets);
        above.push((class, at));
        let (mut fields, mut backbone, mut owning) = (Vec::new(), Vec::new(), Vec::new());
        for offset in offsets {
            let forms: Vec<Form> = kinds
                .iter()
                .flat_map(|kind| kind.slot_at(offset).map_or(&[Form::Uninitialised][..], |slot| &slot.forms))
                .copied()
                .collect();
            let name = field_name(class, offset);
            let (own, other): (Vec<&Kind>, Vec<&Kind>) = forms
                .iter()
                .filter_map(|form| form.child())
                .map(|child| summary.kind(child))
                .partition(|child| kinds.iter().any(|kind| std::ptr::eq(*kind, *child)));
            backbone.extend((!own.is_empty()).then(|| name.clone()));
            let mut links: Vec<Link> = forms.iter().filter_map(|form| form.link()).collect();
            links.sort_unstable();
            self.upward.extend(links.contains(&Link::Parent).then(|| (title.clone(), name.clone())));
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
                    None => {
                        owning.push(self.extra.len());
                        self.hang(summary, &other, forms.contains(&Form::NULL), above)
                    }
                },
                _ if !links.is_empty() => Content::Pointer {
                    node: above[above.len().saturating_sub(1 + usize::from(kinds.len() == first.len()))].1,
                    back_link: true,
                },
                _ if forms.iter().any(|form| matches!(form, Form::Weak { .. } | Form::Last { .. })) => {
                    text("shared")
                }
                _ if forms.iter().all(|form| *form == Form::NULL || form.child().is_some()) => Content::Null,
                _ => {
                    text(if forms.iter().any(|form| matches!(form, Form::Lazy(_))) { "assumed" } else { "?" })
                }
            };
            fields.push(Slot { name, content });
        }
        above.pop();
        for owned in owning.into_iter().filter(|_| !backbone.is_empty()) {
            let caption = &mut self.extra[owned].caption;
            let rest = caption.take().map(|rest| format!(", {rest}")).unwrap_or_default();
            *caption = Some(format!("one per node{rest}"));
        }
        let weak = kinds.iter().any(|kind| kind.header.regions != 0);
        let count = if nullable { "0 or more" } else { "1 or more" };
        let (kind, caption) = match &backbone[..] {
            [] if header.storage.is_dead() => (NodeKind::Freed, None),
            [] if header.storage == Storage::Element && first[0].spine == Spine::Off => {
                (NodeKind::Cell, Some("each element".to_owned()))
            }
            [] => (NodeKind::Cell, nullable.then(|| "or NULL".to_owned())),
            _ if weak => (NodeKind::Region, Some(format!("shared nodes along {}", backbone.join(", ")))),
            [only] => (NodeKind::List, Some(format!("list along {only}, {count}"))),
            _ => (NodeKind::Tree, Some(format!("tree along {}, {count}", backbone.join(", ")))),
        };
        if kind == NodeKind::Tree {
            // That a tree ends in NULL goes without saying, and would read as if it had no children.
            fields.retain(|slot| slot.content != Content::Null || !backbone.contains(&slot.name));
        }
        self.backbone.extend(backbone.into_iter().map(|name| (title.clone(), name)));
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

#[cfg(test)]
mod tests {
    use super::*;

    /// Cells with a `next` and a `prev` to these places; returns the fields that become back links.
    fn back_links(cells: &[[usize; 2]]) -> Vec<String> {
        let cell = |(at, targets): (usize, &[usize; 2])| {
            let slot = |(name, &node): (&str, &usize)| Slot {
                name: name.to_owned(),
                content: Content::Pointer { node, back_link: node <= at },
            };
            let fields = ["next", "prev"].into_iter().zip(targets).map(slot).collect();
            Box { kind: NodeKind::Cell, title: "cell".to_owned(), caption: None, fields, highlighted: false }
        };
        let mut nodes: Vec<Box> = cells.iter().enumerate().map(cell).collect();
        settle_back_links(&mut nodes, BTreeSet::new(), &BTreeSet::new());
        let slots = nodes.into_iter().flat_map(|node| node.fields);
        let back = slots.filter(|slot| matches!(slot.content, Content::Pointer { back_link: true, .. }));
        back.map(|slot| slot.name).collect()
    }

    #[test]
    fn a_ring_goes_forward_by_one_field_and_back_by_the_other() {
        assert_eq!(back_links(&[[0, 0]]), ["prev"]);
        assert_eq!(back_links(&[[1, 1], [0, 0]]), ["prev"; 2]);
        assert_eq!(back_links(&[[1, 2], [2, 0], [0, 1]]), ["prev"; 3]);
    }
}
