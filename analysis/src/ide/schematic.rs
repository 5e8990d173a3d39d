//! An outline as one small picture: the block that is pointed at, and a box for all that follows it.

use super::api::{Content, HeapPicture, Node, NodeKind, Picture, Role, ShapeKind, Slot};
use super::outline::{Outline, Part};
use super::sentence::noun;

/// With the frame and the pointer's name, the text form has a dozen lines.
const MOST_ROWS: usize = 8;

fn node(kind: NodeKind, title: &str, caption: Option<String>, fields: Vec<Slot>) -> Node {
    let title = if title.is_empty() { "block" } else { title };
    Node { kind, title: title.to_owned(), caption, fields, highlighted: false }
}

fn arrow(name: &str, node: usize, back_link: bool) -> Slot {
    Slot { name: name.to_owned(), content: Content::Pointer { node, back_link } }
}

fn text(name: &str, text: &str) -> Slot {
    Slot { name: name.to_owned(), content: Content::Text(text.to_owned()) }
}

fn word(part: &Part) -> &str {
    match (part.role, &part.holds) {
        (Role::Owns, Some(holds)) => holds.split_once(' ').map_or(holds, |(_, noun)| noun),
        (Role::Owns, None) => "owned",
        (Role::BackLink, _) => "back link",
        (Role::Shortcut, _) if part.last_of.is_some() => "last node",
        (Role::Shortcut, _) => "shortcut",
        (Role::Counted, _) => "counted",
        (Role::Borrowed | Role::Unknown, _) => "borrowed",
    }
}

pub(super) fn picture(outline: &Outline, expression: &str) -> Picture {
    let nodes = match outline.kind {
        ShapeKind::Null => Vec::new(),
        ShapeKind::Dangling => vec![node(NodeKind::Freed, "freed", None, Vec::new())],
        _ => boxes(outline),
    };
    let mut pointer = arrow(expression, 0, false);
    if nodes.is_empty() {
        pointer.content = Content::Null;
    }
    Picture { heaps: vec![HeapPicture { variables: vec![pointer], nodes }], omitted: 0 }
}

fn boxes(outline: &Outline) -> Vec<Node> {
    let (first, others) = (outline.backbone.first(), outline.backbone.get(1..).unwrap_or_default());
    let held = outline.parts.iter().find(|part| part.holds.is_some()).filter(|_| first.is_none());
    let mut rows: Vec<Slot> =
        Vec::from_iter(first.or(held.map(|part| &part.name)).map(|name| arrow(name, 1, false)));
    rows.extend(
        others
            .iter()
            .map(|name| text(name, if outline.kind == ShapeKind::Tree { "subtree" } else { "more nodes" })),
    );
    let mut parts: Vec<&Part> =
        outline.parts.iter().filter(|part| held.is_none_or(|held| held.name != part.name)).collect();
    parts.sort_by_key(|part| (part.role != Role::BackLink, part.role));
    rows.extend(parts.into_iter().map(|part| text(&part.name, word(part))));
    if rows.len() > MOST_ROWS {
        let more = format!("{} more", rows.len() + 1 - MOST_ROWS);
        rows.splice(MOST_ROWS - 1.., [text("…", &more)]);
    }
    let own = match outline.kind {
        ShapeKind::Array => node(NodeKind::Region, &outline.title, Some("array".to_owned()), rows),
        _ => node(NodeKind::Cell, &outline.title, None, rows),
    };
    let rest = match (first, held) {
        (Some(_), _) => {
            let back = outline.names(&[Role::BackLink]);
            let fields = Vec::from_iter(back.first().map(|name| arrow(name, 0, true)));
            let (kind, caption) = match outline.kind {
                ShapeKind::List => (NodeKind::List, "rest of the list"),
                ShapeKind::Ring => (NodeKind::List, "rest of the ring"),
                ShapeKind::Tree => (NodeKind::Tree, "subtree"),
                kind => (NodeKind::Region, noun(kind, false)),
            };
            let closing = first.filter(|_| outline.kind == ShapeKind::Ring).map(|name| arrow(name, 0, false));
            Some(node(
                kind,
                &outline.title,
                Some(caption.to_owned()),
                closing.into_iter().chain(fields).collect(),
            ))
        }
        (None, held) => held.map(|part| node(NodeKind::List, word(part), None, Vec::new())),
    };
    [own].into_iter().chain(rest).collect()
}
