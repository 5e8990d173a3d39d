//! The correct routines for a structure with some features.
//!
//! `[tail !back]` before a signature or a statement keeps it only with `tail` and without `back`.

use super::library::{GLOBALS, HEADER_FIELDS, is_exported};
use crate::generated::source::Routine;

const TEMPLATES: [(&str, &str); 5] = [
    ("", include_str!("templates/nodes.txt")),
    ("!tree", include_str!("templates/sequence.txt")),
    ("list", include_str!("templates/list.txt")),
    ("ring", include_str!("templates/ring.txt")),
    ("tree", include_str!("templates/tree.txt")),
];

pub fn routines(features: &[&str]) -> Vec<Routine> {
    let texts = TEMPLATES.iter().filter(|(condition, _)| holds(condition, features));
    let written = texts.flat_map(|(_, text)| Routine::read_all(text));
    let mut routines: Vec<_> = written.filter_map(|routine| specialised(routine, features)).collect();
    if features.contains(&"global") {
        routines.extend(routines.iter().filter_map(on_globals).collect::<Vec<_>>());
    }
    if !features.contains(&"header") {
        routines.retain(|routine| !is_exported(routine) || !routine.has_parameter("list"));
    }
    routines
}

fn holds(condition: &str, features: &[&str]) -> bool {
    condition
        .split_whitespace()
        .all(|term| features.contains(&term.trim_start_matches('!')) != term.starts_with('!'))
}

fn untagged(line: &str, features: &[&str]) -> Option<String> {
    let (condition, rest) =
        line.strip_prefix('[').and_then(|line| line.split_once("] ")).unwrap_or(("", line));
    holds(condition, features).then(|| rest.to_owned())
}

fn specialised(routine: Routine, features: &[&str]) -> Option<Routine> {
    let (mut lines, mut at) = (Vec::new(), 0);
    while let Some(line) = routine.lines.get(at) {
        let kept = untagged(line, features);
        at = if kept.is_some() {
            at + 1
        } else {
            routine.statement(at).expect("a tag starts a statement").end
        };
        lines.extend(kept);
    }
    Some(Routine { signature: untagged(&routine.signature, features)?, lines })
}

/// The same operation with globals in place of its one header.
fn on_globals(routine: &Routine) -> Option<Routine> {
    if !routine.has_parameter("s") || routine.has_parameter("t") || routine.name() == "destroy" {
        return None;
    }
    let rewrite = |line: &String| {
        let line = line.replace("(s, ", "_global(").replace("(s)", "_global()");
        HEADER_FIELDS
            .iter()
            .zip(GLOBALS)
            .fold(line, |line, (field, global)| line.replace(&format!("s->{field}"), global))
    };
    let signature = routine
        .signature
        .replace("(struct list *s, ", "_global(")
        .replace("(struct list *s)", "_global(void)");
    Some(Routine { signature, lines: routine.lines.iter().map(rewrite).collect() })
}
