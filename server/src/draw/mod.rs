//! Draws a `Picture` as SVG, as DOT or as text.
//!
//! `trim` cuts a heap down to what a reader can take in, and `chains` orders its nodes. For SVG,
//! `layout` then places the boxes and `route` leads the arrows round them. `diagram` draws a project's
//! types with the same `route` and `markup`.

mod chains;
pub mod diagram;
mod dot;
mod layout;
mod markup;
mod route;
mod svg;
#[cfg(test)]
mod tests;
mod text;
mod trim;

use heapshape_analysis::{Content, HeapPicture, Node, NodeKind, Slot};
use unicode_width::UnicodeWidthStr;

pub use dot::dot;
pub use svg::svg;
pub use text::text;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Theme {
    /// Follows the viewer's preference.
    #[default]
    Auto,
    Light,
    Dark,
}

/// What stands for a heap with no variables and no nodes.
const EMPTY_HEAP: &str = "empty heap";
/// In characters, for captions and for the variables above a box.
const LABEL_WIDTH: usize = 20;

/// The node that a slot points to, and whether it is a back link.
fn target(slot: &Slot) -> Option<(usize, bool)> {
    match slot.content {
        Content::Pointer { node, back_link } => Some((node, back_link)),
        Content::Null | Content::Text(_) => None,
    }
}

/// What a slot holds, when that is not an arrow.
fn value(slot: &Slot) -> Option<&str> {
    match &slot.content {
        Content::Null => Some("NULL"),
        Content::Text(text) => Some(text),
        Content::Pointer { .. } => None,
    }
}

fn is_summary(node: &Node) -> bool {
    matches!(node.kind, NodeKind::List | NodeKind::Tree | NodeKind::Region)
}

/// The lines that describe a node, broken at commas where that is enough.
fn caption_lines(node: &Node) -> Vec<String> {
    let clauses = node.caption.as_deref().unwrap_or_default().split_inclusive(", ");
    let pieces = clauses.flat_map(|clause| {
        let too_long = clause.trim_end().width() > LABEL_WIDTH;
        clause.split_inclusive(move |c| too_long && c == ' ')
    });
    wrap(pieces, LABEL_WIDTH)
}

/// The variables that point to a node, as lines of a label.
fn variable_lines(heap: &HeapPicture, node: usize) -> Vec<String> {
    let pointing = heap.variables.iter().filter(|slot| target(slot).is_some_and(|(to, _)| to == node));
    wrap_list(pointing.map(|slot| slot.name.clone()), LABEL_WIDTH)
}

/// What a heap holds besides its nodes: `q = NULL, n = 3`.
fn plain_variable_lines(heap: &HeapPicture, width: usize) -> Vec<String> {
    if heap.variables.is_empty() && heap.nodes.is_empty() {
        return vec![EMPTY_HEAP.to_owned()];
    }
    wrap_list(
        heap.variables.iter().filter_map(|slot| Some(format!("{} = {}", slot.name, value(slot)?))),
        width,
    )
}

fn omitted_note(omitted: usize) -> Option<String> {
    match omitted {
        0 => None,
        1 => Some("and 1 more case".to_owned()),
        _ => Some(format!("and {omitted} more cases")),
    }
}

fn wrap_list(items: impl Iterator<Item = String>, width: usize) -> Vec<String> {
    let mut items: Vec<String> = items.collect();
    items.iter_mut().rev().skip(1).for_each(|item| item.push_str(", "));
    wrap(items.iter().map(String::as_str), width)
}

/// Fills lines with pieces, which carry their own separators.
fn wrap<'a>(pieces: impl Iterator<Item = &'a str>, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for piece in pieces {
        match lines.last_mut() {
            Some(line) if line.width() + piece.trim_end().width() <= width => line.push_str(piece),
            _ => lines.push(piece.to_owned()),
        }
    }
    lines.iter().map(|line| line.trim_end().to_owned()).collect()
}

/// For SVG, and for the HTML-like labels of DOT.
fn escape_xml(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
