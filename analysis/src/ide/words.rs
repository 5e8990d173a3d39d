//! The program's own words for things, and where they stand.

use crate::db::{Contents, Db};
use crate::heap::{Class, Spot};
use crate::ir::{self, InstrPlace};
use crate::source::Span;

const LONGEST_QUOTE: usize = 48;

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

impl Span {
    pub(super) fn holds(&self, offset: u32) -> bool {
        (self.start..=self.end).contains(&offset)
    }
}
