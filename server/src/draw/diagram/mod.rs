//! Draws a project's types: a card for each, and an arrow from each field to what it points at.
//!
//! No type is left out. For SVG, `groups` splits the cards into sets that are small enough to follow
//! by eye, and `layout` places each set and packs them on the page.

mod dot;
mod groups;
mod layout;
mod stroke;
mod svg;

use std::collections::HashMap;

use heapshape_analysis::{Certainty, FieldReport, Role, TypeReport};

use crate::names;
use crate::schema::{Page, Section, folded_fields, tag, values};
pub use dot::dot;
use stroke::Stroke;
pub use svg::svg;

/// A row names no more of its field's targets than this.
const MOST_NAMED_TARGETS: usize = 2;
const LIKELY_LEGEND: &str = "? likely, not proved";

struct Diagram {
    cards: Vec<Card>,
    edges: Vec<Edge>,
}

struct Card {
    title: String,
    /// `list`, `global`, or nothing for a plain record.
    kind: &'static str,
    section: Section,
    is_focus: bool,
    rows: Vec<Row>,
}

struct Row {
    name: String,
    /// As in `owns node?`.
    meaning: String,
    stroke: Stroke,
    targets: Vec<String>,
}

/// From a row of one card to another card, or to the same.
#[derive(Clone, Copy)]
struct Edge {
    from: usize,
    row: usize,
    to: usize,
    stroke: Stroke,
}

impl Diagram {
    fn of(page: &Page) -> Self {
        let mut cards: Vec<_> = page.types.iter().map(card).collect();
        page.focus.iter().flatten().for_each(|&index| cards[index].is_focus = true);
        let whole = Self { edges: edges(&page.types, &cards), cards };
        if page.focus.is_some() { whole.around_focus() } else { whole }
    }

    /// The cards in focus, then their neighbours, with only the edges that touch the former.
    fn around_focus(mut self) -> Self {
        self.edges.retain(|edge| self.cards[edge.from].is_focus || self.cards[edge.to].is_focus);
        for index in 0..self.cards.len() {
            if !self.cards[index].is_focus && self.edges.iter().all(|edge| edge.to != index) {
                self.keep_linked_rows(index);
            }
        }
        let is_linked = |index: usize| self.edges.iter().any(|edge| edge.from == index || edge.to == index);
        let mut kept: Vec<_> = self
            .cards
            .into_iter()
            .enumerate()
            .filter(|(index, card)| card.is_focus || is_linked(*index))
            .collect();
        kept.sort_by_key(|(_, card)| !card.is_focus);
        let (indices, cards): (Vec<_>, _) = kept.into_iter().unzip();
        Self { cards, edges: among(&self.edges, &indices) }
    }

    /// Dozens of types may point at the one in focus, and their other fields say nothing of it.
    fn keep_linked_rows(&mut self, card: usize) {
        let all = std::mem::take(&mut self.cards[card].rows);
        let (count, rows) = (all.len(), &mut self.cards[card].rows);
        for (index, row) in all.into_iter().enumerate() {
            let mut is_linked = false;
            for edge in self.edges.iter_mut().filter(|edge| (edge.from, edge.row) == (card, index)) {
                (edge.row, is_linked) = (rows.len(), true);
            }
            rows.extend(is_linked.then_some(row));
        }
        if rows.len() < count {
            let meaning = format!("{} more", count - rows.len());
            rows.push(Row { name: "…".to_owned(), meaning, stroke: Stroke::Unknown, targets: Vec::new() });
        }
    }

    /// Those that some edge has, for the legend.
    fn strokes(&self) -> impl Iterator<Item = Stroke> {
        Stroke::ALL.into_iter().filter(|&stroke| self.edges.iter().any(|edge| edge.stroke == stroke))
    }
}

/// The edges between `members`, with their ends renumbered as places in `members`.
fn among(edges: &[Edge], members: &[usize]) -> Vec<Edge> {
    let place = |card: usize| members.iter().position(|&member| member == card);
    edges
        .iter()
        .filter_map(|edge| Some(Edge { from: place(edge.from)?, to: place(edge.to)?, ..*edge }))
        .collect()
}

fn card(report: &TypeReport) -> Card {
    let cast = |name: &str, meaning: String, target: &String| Row {
        name: format!("{name} {}", tag(target)),
        meaning,
        stroke: Stroke::Cast,
        targets: vec![target.clone()],
    };
    let variants = report.variants.iter().map(|variant| {
        let when = variant.selected_by.as_ref().map(|tag| format!("when {} is {}", tag.field, values(tag)));
        cast("starts", when.unwrap_or_default(), &variant.name)
    });
    let containers =
        report.embedded_in.iter().map(|(name, member)| cast("inside", format!("as {member}"), name));
    let section = Section::of(report);
    Card {
        title: report.name.clone(),
        kind: match section {
            Section::Structures => names::shape(report.kind),
            Section::Globals => "global",
            Section::Owners | Section::Others => "",
        },
        section,
        is_focus: false,
        rows: folded_fields(report).iter().map(row).chain(variants).chain(containers).collect(),
    }
}

fn row(field: &FieldReport) -> Row {
    let (verb, objects) = match field.role {
        Role::Owns if field.is_array && field.targets.is_empty() => ("owns array", &field.targets),
        Role::Owns if field.is_array => ("owns array of", &field.targets),
        Role::Owns => ("owns", &field.targets),
        Role::BackLink => ("back link of", &field.of),
        Role::Shortcut => ("shortcut into", &field.of),
        Role::Counted => ("counted", &field.targets),
        Role::Borrowed => ("borrows", &field.targets),
        Role::Unknown => ("unknown", &field.targets),
    };
    let mut named: Vec<_> = objects.iter().take(MOST_NAMED_TARGETS).map(|name| tag(name)).collect();
    named.extend((objects.len() > named.len()).then_some("…"));
    let doubt = if field.certainty == Certainty::Likely && field.role != Role::Unknown { "?" } else { "" };
    Row {
        name: field.name.clone(),
        meaning: format!("{verb} {}", named.join(", ")).trim_end().to_owned() + doubt,
        stroke: Stroke::of(field.role),
        targets: field.targets.clone(),
    }
}

fn edges(types: &[TypeReport], cards: &[Card]) -> Vec<Edge> {
    let mut records = HashMap::<&str, Vec<usize>>::new();
    for (index, report) in types.iter().enumerate().filter(|(_, report)| !report.is_global) {
        records.entry(&report.name).or_default().push(index);
    }
    let mut edges = Vec::new();
    for (from, card) in cards.iter().enumerate() {
        // Files may each have a record of one name.
        let nearest = |name: &String| {
            let namesakes = records.get(name.as_str())?.iter().copied();
            namesakes.min_by_key(|&to| (to != from, types[to].span.path != types[from].span.path))
        };
        for (row, Row { targets, stroke, .. }) in card.rows.iter().enumerate() {
            edges.extend(targets.iter().filter_map(nearest).map(|to| Edge {
                from,
                row,
                to,
                stroke: *stroke,
            }));
        }
    }
    edges
}
