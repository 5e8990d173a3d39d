//! Makes a library from a seed: some correct operations on one kind of structure, mostly with slips.

use fastrand::Rng;

use super::library::{GLOBALS, HEADER_FIELDS, HEADERS, ITEMS, LINKS, Library, NODES, PAYLOADS, is_exported};
use super::templates;
use crate::generated::generate::{pick, with_slip};
use crate::generated::shrink::Shrinkable;
use crate::generated::source::{Routine, with_callees};

pub struct Generated {
    pub library: Library,
    pub features: Vec<&'static str>,
    pub is_mutated: bool,
}

pub fn library(seed: u64) -> Generated {
    let random = &mut Rng::with_seed(seed);
    let features = features(random);
    let mut library = correct(random, &features);
    let mutations = pick(random, &[0, 1, 1, 2]);
    for _ in 0..mutations {
        mutate(random, &mut library);
    }
    Generated { library: Library::of_routines(library.0), features, is_mutated: mutations > 0 }
}

fn features(random: &mut Rng) -> Vec<&'static str> {
    let family = pick(random, &["list", "list", "list", "ring", "tree", "tree"]);
    let handles =
        ["header", "header", "header", "global", "bare", "header global", "header bare", "global bare"];
    let mut features: Vec<_> = pick(random, &handles).split(' ').chain([family]).collect();
    let options = [("back", 2), ("tail", 2), ("data", 3), ("label", 3)];
    features.extend(options.iter().filter(|(_, odds)| random.u32(..*odds) == 0).map(|(option, _)| *option));
    features.retain(|feature| *feature != "tail" || family == "list");
    features
}

fn correct(random: &mut Rng, features: &[&str]) -> Library {
    let all = templates::routines(features);
    let mut exported: Vec<_> = all.iter().filter(|routine| is_exported(routine)).collect();
    random.shuffle(&mut exported);
    let mut chosen: Vec<Routine> = exported[..random.usize(1..5)].iter().copied().cloned().collect();
    let require = |chosen: &mut Vec<Routine>, fits: &dyn Fn(&Routine) -> bool| {
        if !chosen.iter().any(fits) {
            chosen.extend(exported.iter().copied().find(|routine| fits(routine)).cloned());
        }
    };
    // Each kind of handle must be able to grow, or the other operations would see only empty structures.
    let adds = |routine: &Routine| routine.name().starts_with("add_");
    require(&mut chosen, &|routine| adds(routine) && routine.has_parameter("s"));
    require(&mut chosen, &|routine| adds(routine) && routine.has_parameter("root"));
    require(&mut chosen, &|routine| adds(routine) && routine.name().ends_with("_global"));
    require(&mut chosen, &|routine| routine.name().starts_with("label_"));
    if random.u32(..6) > 0 {
        require(&mut chosen, &|routine| {
            ["clear", "destroy"].iter().any(|verb| routine.name().starts_with(verb))
        });
    }
    for (parameter, constructor) in [("s", "list_new"), ("x", "node_new")] {
        if chosen.iter().any(|routine| routine.has_parameter(parameter)) {
            require(&mut chosen, &|routine| routine.name().starts_with(constructor));
        }
    }
    Library(with_callees(chosen, &all))
}

fn mutate(random: &mut Rng, library: &mut Library) {
    let [links, header_fields, payloads, globals] =
        [&LINKS[..], &HEADER_FIELDS, &PAYLOADS, &GLOBALS].map(|words| library.mentioned(words));
    let mut statements = Vec::new();
    for (index, routine) in library.0.iter().enumerate() {
        for statement in (0..routine.editable()).filter_map(|line| routine.statement(line)) {
            // A slip in a store tends to break the structure; elsewhere it tends to end the run.
            let is_store = routine.lines[statement.start]
                .split_once(" = ")
                .is_some_and(|(target, _)| target.contains(['>', '*']) || GLOBALS.contains(&target));
            statements.extend(vec![(index, statement); if is_store { 4 } else { 1 }]);
        }
    }
    let Some((index, statement)) = random.choice(statements) else { return };
    let routine = &mut library.0[index];
    let [nodes, headers, items] = [&NODES[..], &HEADERS, &ITEMS].map(|names| {
        names
            .iter()
            .copied()
            .filter(|name| routine.mentions(name) || routine.has_parameter(name))
            .collect::<Vec<_>>()
    });
    let (start, end) = (statement.start, statement.end);
    let following = (end < routine.editable()).then(|| routine.statement(end)).flatten();
    let following_end = following.map_or(end, |next| next.end);
    match random.u32(..10) {
        0..3 => drop(routine.lines.drain(statement)),
        3 | 4 if following_end > end => routine.lines[start..following_end].rotate_left(end - start),
        5 => {
            // After the next statement, since most stores change nothing when repeated at once.
            let copy = routine.lines[statement].to_vec();
            routine.lines.splice(following_end..following_end, copy);
        }
        6 if !nodes.is_empty() => {
            // A slip that only some structures meet.
            let node = pick(random, &nodes);
            routine.lines.insert(end, "}".to_owned());
            routine.lines.insert(start, format!("if (!{node} || {node}->key != {}) {{", random.u32(..4)));
        }
        _ => {
            let kinds = [&header_fields[..], &payloads, &headers, &items];
            routine.lines[start] =
                with_slip(random, &routine.lines[start], &[nodes, globals].concat(), &links, &kinds);
        }
    }
}
