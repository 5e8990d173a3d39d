//! Finds a type by the name that a user typed.

use heapshape_analysis::TypeReport;

use super::tag;

const MOST_SUGGESTIONS: usize = 5;
/// A shorter name is part of too many others to suggest them.
const SHORTEST_PART: usize = 3;

/// The indices of the types with that name or tag; or else a message with the nearest names.
pub fn find(types: &[TypeReport], name: &str) -> Result<Vec<usize>, String> {
    let name = name.split_whitespace().collect::<Vec<_>>().join(" ");
    let is_named = |index: &usize| types[*index].name == name || tag(&types[*index].name) == name;
    let found: Vec<_> = (0..types.len()).filter(is_named).collect();
    if !found.is_empty() {
        return Ok(found);
    }
    let advice = match near_names(types, &name).as_slice() {
        [] => String::new(),
        [only] => format!("; did you mean {only}?"),
        [others @ .., last] => format!("; did you mean {} or {last}?", others.join(", ")),
    };
    Err(format!("no record with pointer fields and no global pointer is named `{name}`{advice}"))
}

fn near_names(types: &[TypeReport], name: &str) -> Vec<String> {
    let wanted = tag(name).to_lowercase();
    let rate = |report: &TypeReport| {
        let known = tag(&report.name).to_lowercase();
        let distance = edit_distance(&wanted, &known);
        let is_part = |part: &str, whole: &str| part.len() >= SHORTEST_PART && whole.contains(part);
        let is_near =
            distance <= wanted.len().div_ceil(3) || is_part(&wanted, &known) || is_part(&known, &wanted);
        is_near.then(|| (distance, format!("`{}`", report.name)))
    };
    let mut near: Vec<_> = types.iter().filter_map(rate).collect();
    near.sort();
    near.dedup();
    near.into_iter().take(MOST_SUGGESTIONS).map(|(_, name)| name).collect()
}

/// Levenshtein's, a row at a time.
fn edit_distance(one: &str, other: &str) -> usize {
    let mut row: Vec<usize> = (0..=other.len()).collect();
    for byte in one.bytes() {
        let mut diagonal = row[0];
        row[0] += 1;
        for (at, other_byte) in other.bytes().enumerate() {
            let replaced = diagonal + usize::from(byte != other_byte);
            diagonal = row[at + 1];
            row[at + 1] = replaced.min(row[at] + 1).min(diagonal + 1);
        }
    }
    row[other.len()]
}
