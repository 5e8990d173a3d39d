//! An outline in one sentence, and as predicates.

use super::api::{Answer, End, Role, ShapeKind};
use super::outline::{Outline, Part};
use super::words::{listed, some_of};

/// How many structures of a header are named.
const MOST_STRUCTURES: usize = 3;

pub(super) fn noun(kind: ShapeKind, has_back_link: bool) -> &'static str {
    match (kind, has_back_link) {
        (ShapeKind::List, true) => "doubly linked list",
        (ShapeKind::List, false) => "list",
        (ShapeKind::Ring, true) => "doubly linked ring",
        (ShapeKind::Ring, false) => "ring",
        (ShapeKind::Tree, _) => "tree",
        (ShapeKind::Dag, _) => "directed acyclic graph",
        (ShapeKind::Graph, _) => "graph",
        (ShapeKind::Array, _) => "array",
        _ => "cell",
    }
}

pub(super) fn sentence(outline: &Outline) -> String {
    let (back, title) = (outline.names(&[Role::BackLink]), &outline.title);
    let of = |article: &str| if title.is_empty() { String::new() } else { format!("{article}`{title}`") };
    let (opening, subject) = match outline.kind {
        ShapeKind::Null => return "NULL".to_owned(),
        ShapeKind::Dangling => {
            return "dangling: its block has been freed, or its scope has ended".to_owned();
        }
        ShapeKind::Unknown => return "unknown: it may be dangling, uninitialised or out of sight".to_owned(),
        ShapeKind::Cell => (format!("one cell{}", of(" of ")), "it"),
        ShapeKind::Array => (format!("array{}", of(" of ")), "each element"),
        kind => {
            let acyclic =
                if kind == ShapeKind::List && !outline.is_doubly_linked && outline.acyclic == Answer::Yes {
                    "acyclic "
                } else {
                    ""
                };
            let mut opening = format!(
                "{acyclic}{} along {}",
                noun(kind, outline.is_doubly_linked),
                some_of(&outline.backbone)
            );
            opening.extend((!back.is_empty()).then(|| format!(", back by {}", listed(&back))));
            opening.extend((outline.end == End::Sentinel).then_some(", ending at a sentinel"));
            opening.extend(outline.is_counted.then_some(", by counted references"));
            opening.extend((kind == ShapeKind::Graph).then_some(", which may have cycles"));
            (opening, "each node")
        }
    };
    let mut clauses = vec![opening];
    let mut verbs = holdings(outline);
    verbs.extend(
        (outline.backbone.is_empty() && !back.is_empty())
            .then(|| format!("points back by {}", listed(&back))),
    );
    if let Some((last, rest)) = verbs.split_last() {
        let joined = if rest.is_empty() { last.clone() } else { format!("{}, and {last}", rest.join(", ")) };
        clauses.push(format!("{subject} {joined}"));
    }
    clauses.extend(shortcuts(outline));
    clauses.join("; ")
}

fn holdings(outline: &Outline) -> Vec<String> {
    let owned = outline.parts.iter().filter(|part| part.role == Role::Owns);
    let structures: Vec<&Part> =
        owned.clone().filter(|part| part.holds.is_some()).take(MOST_STRUCTURES).collect();
    let plain: Vec<&String> = owned
        .map(|part| &part.name)
        .filter(|name| structures.iter().all(|part| part.name != **name))
        .collect();
    let mut objects: Vec<String> = structures
        .iter()
        .filter_map(|part| Some(format!("{} in `{}`", part.holds.as_ref()?, part.name)))
        .collect();
    objects.splice(..0, (!plain.is_empty()).then(|| some_of(&plain)));
    let with = |verb: &str, role: Role| {
        Some(outline.names(&[role]))
            .filter(|names| !names.is_empty())
            .map(|names| format!("{verb} {}", some_of(&names)))
    };
    let owns = objects.split_last().map(|(last, rest)| match rest {
        [] => format!("owns {last}"),
        [only] if plain.len() < 2 => format!("owns {only} and {last}"),
        _ => format!("owns {}, and {last}", rest.join(", ")),
    });
    [owns, with("holds a counted reference in", Role::Counted), with("borrows", Role::Borrowed)]
        .into_iter()
        .flatten()
        .collect()
}

fn shortcuts(outline: &Outline) -> Vec<String> {
    let shortcuts = outline.parts.iter().filter(|part| part.role == Role::Shortcut);
    let (lasts, others): (Vec<&Part>, Vec<&Part>) = shortcuts.partition(|part| part.last_of.is_some());
    let is_only =
        outline.backbone.is_empty() && outline.parts.iter().filter(|part| part.holds.is_some()).count() == 1;
    let mut clauses: Vec<String> = Vec::new();
    match &lasts[..] {
        [] => {}
        [part] if is_only => clauses.push(format!("`{}` is its last node", part.name)),
        [part] => clauses.push(format!(
            "`{}` is the last node of `{}`",
            part.name,
            part.last_of.as_deref().unwrap_or_default()
        )),
        parts => clauses.push(format!(
            "{} keep the last nodes",
            some_of(&parts.iter().map(|part| &part.name).collect::<Vec<_>>())
        )),
    }
    let names: Vec<&String> = others.iter().map(|part| &part.name).collect();
    let verb = if names.len() == 1 { "points" } else { "point" };
    clauses.extend((!names.is_empty()).then(|| format!("{} {verb} into what it owns", some_of(&names))));
    clauses
}

pub(super) fn elsewhere(outline: &Outline) -> Vec<String> {
    let containers = (!outline.containers.is_empty())
        .then(|| format!("Its nodes are embedded in {}.", some_of(&outline.containers)));
    let others = outline.also.iter().take(MOST_STRUCTURES).cloned().collect::<Vec<_>>().join("; ");
    containers.into_iter().chain((!others.is_empty()).then(|| format!("Also in {others}."))).collect()
}

/// The predicate's name.
pub(super) fn label(kind: ShapeKind, has_back_link: bool) -> &'static str {
    match kind {
        ShapeKind::List if has_back_link => "dlist",
        ShapeKind::Ring if has_back_link => "dring",
        ShapeKind::Dag => "dag",
        ShapeKind::Unknown => "unknown",
        kind => noun(kind, false),
    }
}

/// The predicate instance and its definition.
pub(super) fn predicate(outline: &Outline, expression: &str, null: Answer) -> (String, Vec<String>) {
    let label = label(outline.kind, outline.is_doubly_linked);
    let onward = match (outline.kind, outline.end) {
        (ShapeKind::Dag | ShapeKind::Graph, _) => format!("some({label}) | NULL"),
        (_, End::Null) => format!("{label} | NULL"),
        (_, End::Ring) => format!("{label} | back({label})"),
        (_, End::Sentinel) => format!("{label} | shared({label})"),
    };
    let role = |part: &Part| match part.role {
        Role::Owns => "owned".to_owned(),
        Role::BackLink => format!("back({label})"),
        Role::Shortcut if part.last_of.is_some() => "last(node)".to_owned(),
        Role::Shortcut => "some(node)".to_owned(),
        Role::Counted => "counted".to_owned(),
        Role::Borrowed | Role::Unknown => "borrowed".to_owned(),
    };
    let links = outline.backbone.iter().map(|name| format!("{name}: {onward}"));
    let fields: Vec<String> =
        links.chain(outline.parts.iter().map(|part| format!("{}: {}", part.name, role(part)))).collect();
    let definitions = (!fields.is_empty()).then(|| format!("{label}(x) = x -> {{ {} }}", fields.join(", ")));
    let instance = match (outline.kind, null) {
        (ShapeKind::Null, _) => return (format!("{expression} == NULL"), Vec::new()),
        (ShapeKind::Dangling, _) => return (format!("freed({expression})"), Vec::new()),
        (_, Answer::No) => format!("{label}({expression})"),
        _ => format!("{label}({expression}) | {expression} == NULL"),
    };
    (instance, Vec::from_iter(definitions))
}
