//! The diagram in Graphviz's language, with every arrow.

use super::{Card, Diagram, Edge, LIKELY_LEGEND, Stroke};
use crate::draw::dot::escape;
use crate::draw::markup::LIGHT;
use crate::schema::{NO_TYPES, Page, Section};

pub fn dot(page: &Page) -> String {
    let diagram = Diagram::of(page);
    // Graphviz keeps no room for a loop between ports: they go east, into a wide gap.
    let mut graph = "digraph types {\n  rankdir=LR;\n  ranksep=2.5;\n  fontname=monospace;\n".to_owned();
    graph += "  node [shape=plain fontname=monospace];\n";
    for (index, card) in diagram.cards.iter().enumerate() {
        graph += &format!("  t{index} [label=<{}>];\n", table(card));
    }
    for &Edge { from, row, to, stroke } in &diagram.edges {
        let rank = if stroke == Stroke::BackLink { " constraint=false" } else { "" };
        let side = if from == to { ":e" } else { "" };
        graph += &format!("  t{from}:f{row}{side} -> t{to}:title{side} [{}{rank}];\n", attributes(stroke));
    }
    graph += "  subgraph cluster_legend {\n    label=\"legend\";\n    color=gray;\n";
    let note = if diagram.cards.is_empty() { NO_TYPES } else { LIKELY_LEGEND };
    graph += &format!("    note [label=\"{note}\"];\n");
    for (index, stroke) in diagram.strokes().enumerate() {
        graph +=
            &format!("    key{index} [label=\"{} \"];\n    end{index} [label=\" \"];\n", stroke.legend());
        graph += &format!("    key{index} -> end{index} [{}];\n", attributes(stroke));
    }
    graph + "  }\n}\n"
}

fn attributes(stroke: Stroke) -> String {
    format!("{} color=\"{}\"", stroke.graphviz(), stroke.colour(&LIGHT))
}

fn table(card: &Card) -> String {
    let fill = if card.section == Section::Structures { "honeydew" } else { "white" };
    let border = if card.is_focus { 2 } else { 0 };
    let faint = |text: &str| format!(r#"<font color="{}"> {}</font>"#, LIGHT.faint, escape(text));
    let rows = card.rows.iter().enumerate().map(|(index, row)| {
        format!(
            r#"<tr><td port="f{index}" align="left">{}{}</td></tr>"#,
            escape(&row.name),
            faint(&row.meaning)
        )
    });
    format!(
        r#"<table border="{border}" cellborder="1" cellspacing="0" bgcolor="{fill}"><tr><td port="title"><b>{}</b>{}</td></tr>{}</table>"#,
        escape(&card.title),
        faint(card.kind),
        rows.collect::<String>()
    )
}
