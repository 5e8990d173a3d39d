//! The picture in Graphviz's language, which leaves the layout to `dot`.

use heapshape_analysis::{HeapPicture, Node, NodeKind, Picture, Slot};

use super::trim::trim;
use super::{EMPTY_HEAP, caption_lines, escape_xml, is_summary, omitted_note, target, value};

pub fn dot(picture: &Picture) -> String {
    let mut graph = "digraph heap {\n  rankdir=LR;\n  node [shape=plain fontname=monospace];\n".to_owned();
    graph.extend(omitted_note(picture.omitted).map(|note| format!("  label=\"{note}\";\n")));
    for (case, heap) in picture.heaps.iter().enumerate() {
        graph +=
            &format!("  subgraph cluster_{case} {{\n    label=\"case {}\";\n    color=gray;\n", case + 1);
        graph.extend(statements(&trim(heap, usize::MAX), case).iter().map(|line| format!("    {line};\n")));
        graph += "  }\n";
    }
    graph + "}\n"
}

fn statements(heap: &HeapPicture, case: usize) -> Vec<String> {
    let edge = |from: String, slot: &Slot| {
        let (to, back_link) = target(slot)?;
        let style = if back_link { " [style=dashed color=blue constraint=false]" } else { "" };
        Some(format!("{from} -> n{case}_{to}{style}"))
    };
    let mut lines = Vec::new();
    for (index, variable) in heap.variables.iter().enumerate() {
        lines.push(format!("v{case}_{index} [label=<{} >]", slot_label(variable)));
        lines.extend(edge(format!("v{case}_{index}"), variable));
    }
    for (index, node) in heap.nodes.iter().enumerate() {
        lines.push(format!("n{case}_{index} [label=<{}>]", table(node)));
        let fields = node.fields.iter().enumerate();
        lines.extend(fields.filter_map(|(field, slot)| edge(format!("n{case}_{index}:f{field}"), slot)));
    }
    if lines.is_empty() {
        lines.push(format!("empty{case} [label=\"{EMPTY_HEAP}\"]"));
    }
    lines
}

fn table(node: &Node) -> String {
    let colours = match node {
        Node { highlighted: true, .. } => r#" color="red" bgcolor="mistyrose""#,
        Node { kind: NodeKind::Freed, .. } => r#" color="gray""#,
        _ if is_summary(node) => r#" bgcolor="honeydew""#,
        _ => "",
    };
    let border = if is_summary(node) { 2 } else { 0 };
    let caption: String = caption_lines(node).iter().map(|line| format!("<br/>{}", escape(line))).collect();
    let rows = node.fields.iter().enumerate();
    let rows: String = rows
        .map(|(field, slot)| format!(r#"<tr><td port="f{field}">{}</td></tr>"#, slot_label(slot)))
        .collect();
    format!(
        r#"<table border="{border}" cellborder="1" cellspacing="0"{colours}><tr><td>{}{caption}</td></tr>{rows}</table>"#,
        escape(&node.title)
    )
}

fn slot_label(slot: &Slot) -> String {
    escape(&value(slot).map_or_else(|| slot.name.clone(), |value| format!("{} = {value}", slot.name)))
}

/// Graphviz expands `\N` and the like even in HTML-like labels.
pub(super) fn escape(text: &str) -> String {
    escape_xml(text).replace('\\', r"\\")
}
