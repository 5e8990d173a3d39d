//! The program's own words for things, and where they stand.

use crate::db::{Contents, Db};
use crate::heap::{Class, Spot};
use crate::ir::{self, InstrPlace, Layout};
use crate::source::Span;

const LONGEST_QUOTE: usize = 48;
const MOST_NAMES: usize = 4;

pub(super) fn place_of(db: &dyn Db, spot: Spot) -> Option<InstrPlace> {
    let places = ir::function_places(db, spot.function)?;
    places.instrs.get(spot.point.block.0 as usize)?.get(spot.point.index as usize).cloned()
}

/// The text of a span on one line; `None` if it is too long to read in a sentence.
pub(super) fn quote(db: &dyn Db, span: &Span) -> Option<String> {
    let Contents::Text(text) = db.contents(&span.path) else { return None };
    let words: Vec<&str> = text.get(span.start as usize..span.end as usize)?.split_whitespace().collect();
    Some(words.join(" "))
        .filter(|line| (1..=LONGEST_QUOTE).contains(&line.chars().count()) && !line.contains('`'))
}

/// `node` for `struct node`.
pub(super) fn type_word(class: Class) -> String {
    let name = class.layout.map_or("block", |layout| layout.as_ref().name.as_ref());
    name.trim_start_matches("struct ").trim_start_matches("union ").to_owned()
}

/// "`a`, `b` and `c`".
pub(super) fn listed(names: &[impl AsRef<str>]) -> String {
    let quoted: Vec<String> = names.iter().map(|name| format!("`{}`", name.as_ref())).collect();
    match quoted.split_last() {
        Some((last, rest @ [_, ..])) => format!("{} and {last}", rest.join(", ")),
        _ => quoted.concat(),
    }
}

/// As `listed`, but a long list is cut short.
pub(super) fn some_of(names: &[impl AsRef<str>]) -> String {
    if names.len() <= MOST_NAMES + 1 {
        return listed(names);
    }
    let quoted: Vec<String> = names[..MOST_NAMES].iter().map(|name| format!("`{}`", name.as_ref())).collect();
    format!("{} and {} more", quoted.join(", "), names.len() - MOST_NAMES)
}

/// A type's name; a record without one is called by its first members.
pub(super) fn record_title(layout: Layout) -> String {
    match layout.name.match_indices(", ").nth(1).filter(|_| layout.is_nameless()) {
        Some((end, _)) => format!("{}, …}}", &layout.name[..end]),
        None => layout.name.to_string(),
    }
}

impl Span {
    pub(super) fn holds(&self, offset: u32) -> bool {
        (self.start..=self.end).contains(&offset)
    }
}
