//! A state as text, for the trace: the variables, then a line for each node.

use super::{Class, ENDLESS, Form, Header, Kind, Lin, Node, Port, Spine, State, Value};

/// `name` gives that of each variable that is to be shown.
pub(crate) fn print(state: &State, name: impl Fn(usize) -> Option<String>) -> String {
    let variables = state.variables.iter().enumerate().filter_map(|(at, &value)| Some((name(at)?, value)));
    let held = state.held.iter().enumerate().map(|(at, &value)| (format!("held{at}"), value));
    let globals = state.globals.iter().map(|(symbol, address)| (format!("&{}", symbol.name), *address));
    let roots = variables.chain(held).chain(globals).filter(|(_, root)| *root != Value::Uninitialised);
    let roots = list(roots.map(|(name, root)| format!("{name} = {}", value(state, root))), ", ");
    let nodes = state.nodes().map(|(id, own)| format!("\n      n{}: {}", id.0, node(state, own)));
    format!("  - {roots}{}", list(nodes, ""))
}

fn list(items: impl Iterator<Item = String>, between: &str) -> String {
    items.collect::<Vec<_>>().join(between)
}

fn term(state: &State, term: Lin) -> String {
    let range = state.facts.range(term);
    let scale = if term.scale == 1 { String::new() } else { format!("{}*", term.scale) };
    let add = if term.add == 0 { String::new() } else { format!("{:+}", term.add) };
    match range.single() {
        Some(known) => known.to_string(),
        None => format!("{scale}u{}{add} in {}..{}", term.unknown, range.least, range.most),
    }
}

fn value(state: &State, value: Value) -> String {
    match value {
        Value::Int(number) => term(state, number),
        Value::Pointer(to) => {
            let port = if to.port == Port::Root { String::new() } else { format!(".{:?}", to.port) };
            let by =
                if to.offset == Lin::ZERO { String::new() } else { format!(" + {}", term(state, to.offset)) };
            format!("n{}{port}{by}", to.node.0)
        }
        Value::Function(function) => function.name.to_string(),
        other => format!("{other:?}"),
    }
}

fn header(header: &Header) -> String {
    let name = header.class.layout.map_or(String::new(), |layout| format!(" {}", layout.name));
    format!("{:?}{name}{}", header.storage, if header.untested { " or NULL" } else { "" })
}

fn field(class: Class, start: i64) -> String {
    match class.field_name(start).filter(|name| !name.is_empty()) {
        Some(name) => name.to_owned(),
        None if start == -ENDLESS => "..".to_owned(),
        None => format!("+{start}"),
    }
}

fn node(state: &State, node: &Node) -> String {
    match node {
        Node::Block(block) => {
            let at = |start| field(block.header.class, start);
            let cells =
                block.cells.iter().map(|cell| format!("{}: {}", at(cell.start), value(state, cell.value)));
            let tables = block.tables.iter().map(|table| {
                let parts =
                    table.runs.iter().map(|run| format!("n{} from {}", run.node.0, term(state, run.first)));
                format!("{}: [{}]", at(table.start), list(parts, ", "))
            });
            let size = if block.size == Lin::of(ENDLESS) { "?".to_owned() } else { term(state, block.size) };
            format!("{} of {size} bytes {{{}}}", header(&block.header), list(cells.chain(tables), ", "))
        }
        Node::Summary(summary) => {
            let first = summary
                .start
                .iter()
                .map(|id| format!("k{id}"))
                .chain(summary.nullable.then(|| "NULL".to_owned()));
            let kinds = summary
                .reach(|_, _| true)
                .into_iter()
                .map(|id| format!("k{id} = {}", kind(summary.kind(id))));
            let bound = summary.bindings.iter().map(|(link, to)| format!("{link:?} = {}", value(state, *to)));
            format!("{} where {}", list(first, " | "), list(kinds.chain(bound), "; "))
        }
        Node::Withheld { .. } => "withheld".to_owned(),
    }
}

fn kind(kind: &Kind) -> String {
    let form = |form: &Form| match *form {
        Form::Int { least, most } if least == most => least.to_string(),
        Form::Int { least, most } => format!("{least}..{most}"),
        Form::Child { kind, offset: 0 } => format!("k{kind}"),
        Form::Link { link, offset: 0 } => format!("{link:?}"),
        Form::Function(function) => function.name.to_string(),
        other => format!("{other:?}"),
    };
    let slots = (kind.slots.iter()).map(|slot| {
        format!("{}: {}", field(kind.header.class, slot.start), list(slot.forms.iter().map(form), " | "))
    });
    let spine = if kind.spine == Spine::Off { "" } else { " on the spine" };
    format!("{}{spine} {{{}}}", header(&kind.header), list(slots, ", "))
}
