//! The predicates of a shape, written out: one for each type of node.

use super::graph::{Graph, Target, Tie};
use crate::heap::{Class, Storage};
use crate::ide::api::{Answer, ShapeKind};
use crate::ide::sentence::label;
use crate::ide::words::type_word;
use crate::sets::add_new;

/// Each field's name, with the roles that it may play.
type Fields = Vec<(String, Vec<String>)>;

/// The predicate instance, and the definitions that it needs.
pub(super) fn write(
    expression: &str,
    graphs: &[Graph],
    kind: ShapeKind,
    null: Answer,
    back_links: bool,
) -> (String, Vec<String>) {
    let first = graphs.iter().find_map(|graph| graph.roots().next().map(|root| graph.vertices[root].class));
    let label = match kind {
        ShapeKind::Null => return (format!("{expression} == NULL"), Vec::new()),
        ShapeKind::Dangling => return (format!("freed({expression})"), Vec::new()),
        kind => label(kind, back_links),
    };
    let name = |class: Class| if Some(class) == first { label.to_owned() } else { type_word(class) };
    let mut definitions: Vec<(String, Fields)> = Vec::new();
    for graph in graphs {
        for vertex in graph.vertices.iter().filter(|vertex| {
            !vertex.fields.is_empty() && vertex.storage != Storage::Element
                || vertex.class.layout.is_some_and(|layout| layout.fields.len() > 1)
                    && !vertex.fields.is_empty()
        }) {
            let own = name(vertex.class);
            let at = definitions.iter().position(|(known, _)| *known == own).unwrap_or_else(|| {
                definitions.push((own, Vec::new()));
                definitions.len() - 1
            });
            for field in &vertex.fields {
                let fields = &mut definitions[at].1;
                let title = if field.in_array && field.name != "[]" {
                    format!("{}[]", field.name)
                } else {
                    field.name.clone()
                };
                let at = fields.iter().position(|(known, _)| *known == title).unwrap_or_else(|| {
                    fields.push((title, Vec::new()));
                    fields.len() - 1
                });
                field.targets.iter().for_each(|target| words(graph, target, &name, &mut fields[at].1));
            }
        }
    }
    let written = definitions.into_iter().map(|(name, fields)| {
        let fields = fields.into_iter().map(|(field, mut roles)| {
            roles.sort_by_key(|role| role == "NULL");
            format!("{field}: {}", roles.join(" | "))
        });
        format!("{name}(x) = x -> {{ {} }}", fields.collect::<Vec<_>>().join(", "))
    });
    let or_null = if null == Answer::No { String::new() } else { format!(" | {expression} == NULL") };
    (format!("{label}({expression}){or_null}"), written.collect())
}

fn words(graph: &Graph, target: &Target, name: &dyn Fn(Class) -> String, roles: &mut Vec<String>) {
    let word = match *target {
        Target::Null => "NULL".to_owned(),
        Target::Lazy(_) => "assumed".to_owned(),
        Target::Junk => "?".to_owned(),
        Target::Withheld(_) => "the caller's".to_owned(),
        Target::Other(what) => what.to_owned(),
        Target::Vertex(vertex, tie) => {
            let vertex = &graph.vertices[vertex];
            match (vertex.storage, tie) {
                // An element that is a bare pointer stands for what it points at.
                (Storage::Element, _)
                    if vertex.class.layout.is_none_or(|layout| layout.fields.len() == 1) =>
                {
                    return vertex
                        .fields
                        .iter()
                        .flat_map(|field| &field.targets)
                        .for_each(|target| words(graph, target, name, roles));
                }
                (Storage::Freed | Storage::Expired, _) => "freed".to_owned(),
                (Storage::Literal, _) => "literal".to_owned(),
                (Storage::Library, _) => "the library's".to_owned(),
                (_, Tie::Up) => format!("back({})", name(vertex.class)),
                (_, Tie::Shortcut) => format!("last({})", name(vertex.class)),
                (_, Tie::Weak(_)) => format!("some({})", name(vertex.class)),
                (Storage::Stack | Storage::Static, _) | (_, Tie::Common) => {
                    format!("shared({})", name(vertex.class))
                }
                _ => name(vertex.class),
            }
        }
    };
    add_new(roles, word);
}
