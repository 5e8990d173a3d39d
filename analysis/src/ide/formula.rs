//! Scenes as formulas of separation logic, in the program's names.

use super::api::{Content, HeapPicture, NodeKind};
use super::scene::Scene;
use super::sketch;

const MOST_CASES: usize = 6;

/// `title: case`, then `| case` for each other one.
pub(super) fn disjunction(title: &str, scenes: &[Scene]) -> Vec<String> {
    let mut cases: Vec<String> = Vec::new();
    for case in scenes.iter().map(|scene| conjunction(&sketch::heap(scene))) {
        cases.extend((!cases.contains(&case)).then_some(case));
    }
    if cases.len() > MOST_CASES {
        let more = cases.split_off(MOST_CASES).len();
        cases.push(format!("... {more} more"));
    }
    let lead =
        |at: usize| if at == 0 { format!("{title}:") } else { format!("{}|", " ".repeat(title.len())) };
    cases.iter().enumerate().map(|(at, case)| format!("{} {case}", lead(at))).collect()
}

fn conjunction(heap: &HeapPicture) -> String {
    let holder = |node: usize| {
        heap.variables
            .iter()
            .find(|slot| matches!(slot.content, Content::Pointer { node: target, .. } if target == node))
    };
    let name = |node: usize| {
        holder(node).map_or_else(
            || format!("n{}", (0..=node).filter(|&other| holder(other).is_none()).count()),
            |slot| slot.name.clone(),
        )
    };
    let word = |content: &Content| match content {
        Content::Null => "NULL".to_owned(),
        Content::Text(text) => text.clone(),
        Content::Pointer { node, .. } => name(*node),
    };
    let equalities = heap
        .variables
        .iter()
        .filter(|slot| word(&slot.content) != slot.name)
        .map(|slot| format!("{} == {}", slot.name, word(&slot.content)));
    let parts = heap.nodes.iter().enumerate().map(|(at, node)| {
        let fields: Vec<String> =
            node.fields.iter().map(|field| format!("{}: {}", field.name, word(&field.content))).collect();
        let optional = if node
            .caption
            .as_ref()
            .is_some_and(|caption| caption.ends_with("0 or more") || caption == "or NULL")
        {
            "?"
        } else {
            ""
        };
        let predicate = match node.kind {
            NodeKind::Freed => return format!("freed({})", name(at)),
            NodeKind::Cell => return format!("{}{optional} -> {{{}}}", name(at), fields.join(", ")),
            NodeKind::List => "list",
            NodeKind::Tree => "tree",
            NodeKind::Region => "region",
        };
        let ends = if fields.is_empty() { String::new() } else { format!("; {}", fields.join(", ")) };
        format!("{predicate}{optional}({}{ends})", name(at))
    });
    let spatial: Vec<String> = parts.collect();
    let all: Vec<String> = equalities.chain((!spatial.is_empty()).then(|| spatial.join(" * "))).collect();
    if all.is_empty() { "empty".to_owned() } else { all.join(" && ") }
}
