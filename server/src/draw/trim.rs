//! Cuts a heap down to a readable size, and its words to printable ones.

use std::collections::VecDeque;

use heapshape_analysis::{Content, HeapPicture, Node, Slot};
use unicode_width::UnicodeWidthChar;

use super::target;

const MAX_VARIABLES: usize = 16;
const MAX_FIELDS: usize = 10;
const MAX_NAME: usize = 28;
const MAX_CAPTION: usize = 90;
const ELLIPSIS: &str = "…";

/// Keeps the nodes nearest to a highlight or a variable. Arrows to the others become `…`.
pub fn trim(heap: &HeapPicture, max_nodes: usize) -> HeapPicture {
    let mut kept = by_importance(heap);
    kept.truncate(max_nodes);
    kept.sort_unstable();
    let trim_node = |node: &Node| Node {
        kind: node.kind,
        title: printable(&node.title, MAX_NAME),
        caption: node.caption.as_ref().map(|caption| printable(caption, MAX_CAPTION)),
        fields: trim_slots(&node.fields, MAX_FIELDS, &kept),
        highlighted: node.highlighted,
    };
    let mut variables = trim_slots(&heap.variables, MAX_VARIABLES, &kept);
    if kept.len() < heap.nodes.len() {
        let hidden = heap.nodes.len() - kept.len();
        variables.push(Slot { name: "nodes not shown".into(), content: Content::Text(hidden.to_string()) });
    }
    HeapPicture { variables, nodes: kept.iter().map(|&index| trim_node(&heap.nodes[index])).collect() }
}

fn by_importance(heap: &HeapPicture) -> Vec<usize> {
    let count = heap.nodes.len();
    let first_highlight = heap.nodes.iter().position(|node| node.highlighted);
    let named = heap.variables.iter().filter_map(target).map(|(node, _)| node);
    let mut queue: VecDeque<usize> = first_highlight.into_iter().chain(named).collect();
    let mut unreached = 0..count;
    let mut seen = vec![false; count];
    let mut order = Vec::new();
    while let Some(node) = queue.pop_front().or_else(|| unreached.next()) {
        if node < count && !std::mem::replace(&mut seen[node], true) {
            order.push(node);
            queue.extend(heap.nodes[node].fields.iter().filter_map(target).map(|(next, _)| next));
        }
    }
    order
}

/// Where there are too many slots, arrows stay before values do.
fn trim_slots(slots: &[Slot], limit: usize, kept_nodes: &[usize]) -> Vec<Slot> {
    let mut chosen: Vec<usize> = (0..slots.len()).collect();
    chosen.sort_by_key(|&index| target(&slots[index]).is_none());
    chosen.truncate(limit);
    chosen.sort_unstable();
    let trim_slot = |slot: &Slot| Slot {
        name: printable(&slot.name, MAX_NAME),
        content: match slot.content {
            Content::Null => Content::Null,
            Content::Text(ref text) => Content::Text(printable(text, MAX_NAME)),
            Content::Pointer { node, back_link } => match kept_nodes.binary_search(&node) {
                Ok(node) => Content::Pointer { node, back_link },
                Err(_) => Content::Text(ELLIPSIS.into()),
            },
        },
    };
    let mut trimmed: Vec<Slot> = chosen.iter().map(|&index| trim_slot(&slots[index])).collect();
    if slots.len() > limit {
        let rest = format!("{} more", slots.len() - limit);
        trimmed.push(Slot { name: ELLIPSIS.into(), content: Content::Text(rest) });
    }
    trimmed
}

/// Control characters are not allowed in XML, and would steer a terminal.
fn printable(text: &str, limit: usize) -> String {
    let allowed = |c: char| c.width().is_some() && !matches!(c, '\u{fffe}' | '\u{ffff}');
    let mut shown: Vec<char> =
        text.chars().map(|c| if allowed(c) { c } else { char::REPLACEMENT_CHARACTER }).collect();
    if shown.len() > limit {
        shown.truncate(limit - 1);
        shown.extend(ELLIPSIS.chars());
    }
    shown.into_iter().collect()
}
