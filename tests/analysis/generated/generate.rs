//! Makes a program from a seed: correct routines put together, the same with slips, or plain noise.

use std::sync::LazyLock;

use fastrand::Rng;

use super::source::{GLOBALS, INTEGERS, LINKS, NUMBERS, POINTERS, Routine, Source, words};

/// Per kind of structure, correct routines that `build_` it, `use_` it, `join_` two and `drop_` it.
static FAMILIES: LazyLock<[Vec<Routine>; 7]> = LazyLock::new(|| {
    [
        include_str!("templates/list.txt"),
        include_str!("templates/doubly.txt"),
        include_str!("templates/ring.txt"),
        include_str!("templates/tree.txt"),
        include_str!("templates/parents.txt"),
        include_str!("templates/nested.txt"),
        include_str!("templates/sharing.txt"),
    ]
    .map(Routine::read_all)
});

pub static LIBRARY: LazyLock<Vec<Routine>> =
    LazyLock::new(|| [Routine::read_all(include_str!("templates/cells.txt")), FAMILIES.concat()].concat());

pub fn program(seed: u64) -> Source {
    let random = &mut Rng::with_seed(seed);
    match random.u32(..10) {
        0..2 => correct(random),
        2..8 => {
            let mut source = correct(random);
            for _ in 0..pick(random, &[1, 1, 1, 2, 3]) {
                mutate(random, &mut source);
            }
            Source::link(source.0[0].clone(), &[&source.0[1..], &LIBRARY[..]].concat())
        }
        _ => noise(random),
    }
}

pub fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

fn main_of(mut lines: Vec<String>) -> Routine {
    lines.push("return 0;".to_owned());
    Routine { signature: "int main(void)".to_owned(), lines }
}

pub fn correct(random: &mut Rng) -> Source {
    let family = &FAMILIES[pick(random, &[0, 0, 0, 1, 1, 2, 3, 3, 4, 5, 6])];
    let step = |random: &mut Rng, role: &str, handle: &str| {
        let fitting: Vec<_> = family.iter().filter(|routine| routine.name().starts_with(role)).collect();
        random.choice(fitting).map(|routine| apply(random, routine, handle))
    };
    let handles = if random.u32(..3) == 0 { &["u", "w"][..] } else { &["u"] };
    let mut steps: Vec<_> = handles.iter().map(|handle| step(random, "build_", handle)).collect();
    for _ in 0..random.u32(..4) {
        let handle = pick(random, handles);
        steps.push(step(random, "use_", handle));
    }
    if handles.len() == 2 {
        let joined = if random.bool() { step(random, "join_", "u") } else { None };
        steps.push(joined.or_else(|| step(random, "drop_", "w")));
    }
    steps.push(step(random, "drop_", "u"));
    Source::link(main_of(steps.into_iter().flatten().flatten().collect()), &LIBRARY)
}

/// A call of the routine on the structure in `handle`, or its body in place of the call.
fn apply(random: &mut Rng, routine: &Routine, handle: &str) -> Vec<String> {
    let mut arguments = vec![("x", handle), ("y", "w"), ("n", "rand() % 5")];
    arguments.retain(|(parameter, _)| routine.has_parameter(parameter));
    let result = if routine.signature.starts_with("struct") { format!("{handle} = ") } else { String::new() };
    let (body, last) = routine.lines.split_at(routine.editable());
    if random.u32(..3) == 0 && !body.iter().any(|line| line.starts_with("return")) {
        let bindings = arguments.iter().map(|(parameter, value)| format!("{parameter} = {value};"));
        let last = last.iter().map(|line| line.replace("return ", &result));
        return bindings.chain(body.iter().cloned()).chain(last).collect();
    }
    let values: Vec<_> = arguments.iter().map(|(_, value)| *value).collect();
    vec![format!("{result}{}({});", routine.name(), values.join(", "))]
}

fn mutate(random: &mut Rng, source: &mut Source) {
    // By line, so that short routines are not hit more than their share.
    let lines = source.0.iter().enumerate().flat_map(|(index, routine)| {
        (0..routine.editable()).filter_map(move |line| Some((index, routine.statement(line)?)))
    });
    let Some((index, statement)) = random.choice(lines.collect::<Vec<_>>()) else { return };
    let routine = &mut source.0[index];
    let mut pointers: Vec<_> = POINTERS.into_iter().filter(|name| routine.mentions(name)).collect();
    pointers.push(if pointers.is_empty() { GLOBALS[0] } else { pointers[0] });
    let (start, end) = (statement.start, statement.end);
    match random.u32(..10) {
        0 | 1 => drop(routine.lines.drain(statement)),
        2 => {
            let following = (end < routine.editable()).then(|| routine.statement(end)).flatten();
            routine.lines[start..following.map_or(end, |next| next.end)].rotate_left(end - start);
        }
        3 => {
            // A slip that only some runs meet, or only on a later turn.
            let guard = format!("if ({}) {{", condition(random, &pointers));
            routine.lines.insert(end, "}".to_owned());
            routine.lines.insert(start, guard);
        }
        4 | 5 => drop(routine.lines.splice(start..start, random_statement(random, &pointers, 1))),
        _ => {
            routine.lines[start] =
                with_slip(random, &routine.lines[start], &pointers, &LINKS, &[&NUMBERS, &INTEGERS])
        }
    }
}

/// Replaces one word or operator by another of its kind.
pub fn with_slip(
    random: &mut Rng,
    line: &str,
    pointers: &[&str],
    links: &[&str],
    other_kinds: &[&[&str]],
) -> String {
    let kinds = [&[pointers, links], other_kinds].concat();
    let mut slips = Vec::new();
    for word in words(line) {
        let start = word.as_ptr() as usize - line.as_ptr() as usize;
        let mut replace =
            |text: String| slips.push(format!("{}{text}{}", &line[..start], &line[start + word.len()..]));
        if let Some(kind) = kinds.iter().find(|kind| kind.contains(&word)) {
            replace(pick(random, kind).to_owned());
        }
        if pointers.contains(&word) || links.contains(&word) {
            replace(format!("{word}->{}", pick(random, links)));
        }
        if word.parse::<u32>().is_ok_and(|number| number > 1) {
            replace(random.u32(1..8).to_string());
        }
    }
    let operators =
        [(" == ", " != "), (" != ", " == "), (" < ", " <= "), (" && ", " || "), ("(!", "("), (" += ", " = ")];
    let present = operators.iter().filter(|(from, _)| line.contains(from));
    slips.extend(present.map(|(from, to)| line.replacen(from, to, 1)));
    slips.retain(|slip| slip != line);
    random.choice(slips).unwrap_or_else(|| line.to_owned())
}

fn noise(random: &mut Rng) -> Source {
    let block = |random: &mut Rng, pointers: &[&str], count| -> Vec<String> {
        (0..count).flat_map(|_| random_statement(random, pointers, 2)).collect()
    };
    let mut helper =
        Routine { signature: "struct node *helper(struct node *x, struct node *y)".into(), lines: vec![] };
    helper.lines = block(random, &["x", "y", "p"], 2);
    if random.bool() {
        let recursion = format!("y = helper(x->{}, y);", pick(random, &LINKS));
        helper.lines.extend(["if (x && rand() % 4) {".to_owned(), recursion, "}".to_owned()]);
    }
    helper.lines.push(format!("return {};", pick(random, &["x", "y"])));

    let pointers = ["p", "q", "r"];
    let starts = ["make()", "make()", "build_by_pushing()", "build_doubly()", "build_tree(3)", "p"];
    let mut lines = pointers.map(|name| format!("{name} = {};", pick(random, &starts))).to_vec();
    let count = random.u32(1..5);
    lines.extend(block(random, &pointers, count));
    if random.bool() {
        let [result, first, second] = [(); 3].map(|()| pick(random, &pointers));
        lines.push(format!("{result} = helper({first}, {second});"));
        lines.extend(block(random, &pointers, 1));
    }
    // Without this nearly every program would leak at its end, and none could be wrongly proved.
    if random.u32(..4) > 0 {
        lines.push("abort();".to_owned());
    }
    Source::link(main_of(lines), &[&[helper], &LIBRARY[..]].concat())
}

fn condition(random: &mut Rng, pointers: &[&str]) -> String {
    let (a, b, link) = (pick(random, pointers), pick(random, pointers), pick(random, &LINKS[..2]));
    match random.u32(..7) {
        0 => a.to_owned(),
        1 => format!("{a} {} {b}", pick(random, &["==", "!="])),
        2 => format!("{a} && {a}->{link}"),
        3 => format!("{a} && {a}->key != {}", random.u32(..3)),
        4 => format!("{} {} {}", pick(random, &INTEGERS), pick(random, &["==", "!=", "<"]), random.u32(..5)),
        _ => format!("rand() % {}", random.u32(2..5)),
    }
}

fn random_statement(random: &mut Rng, pointers: &[&str], depth: u32) -> Vec<String> {
    let (a, b) = (pick(random, pointers), pick(random, pointers));
    let link = pick(random, &["next", "next", "next", "side", "back"]);
    let (number, integer) = (pick(random, &NUMBERS), pick(random, &INTEGERS));
    if depth > 0 && random.u32(..3) == 0 {
        let opening = match random.u32(..5) {
            0 => "while (rand() % 3) {".to_owned(),
            1 => format!("for ({a} = {b}; {a}; {a} = {a}->{link}) {{"),
            2 => format!("for (i = 0; i < {}; i++) {{", random.u32(2..5)),
            _ => format!("if ({}) {{", condition(random, pointers)),
        };
        let body = (0..random.u32(1..3)).flat_map(|_| random_statement(random, pointers, depth - 1));
        return [opening].into_iter().chain(body).chain(["}".to_owned()]).collect();
    }
    let (needed, line) = match random.u32(..14) {
        0 => (None, format!("{a} = {b};")),
        1 => (None, format!("{a} = {};", pick(random, &["0", "make()"]))),
        2 => (None, format!("free({a});")),
        3 => (None, format!("{integer}{};", pick(random, &["++", " = 0", " = 1"]))),
        4 | 5 => (Some(b), format!("{a} = {b}->{link};")),
        6 | 7 => (Some(a), format!("{a}->{link} = {b};")),
        8 => (Some(a), format!("{a}->{link} = {};", pick(random, &["0", "make()"]))),
        9 => (Some(a), format!("{integer} += {a}->{number};")),
        10 | 11 => (Some(a), format!("{a}->{number} = {integer};")),
        12 => (Some(a), format!("{}({a});", pick(random, &["touch", "tally"]))),
        _ => {
            return vec![
                format!("if ({a} && {a}->{link}) {{"),
                format!("{a}->{link}->{number} = 1;"),
                "}".into(),
            ];
        }
    };
    match needed.filter(|_| random.u32(..8) > 0) {
        Some(pointer) => vec![format!("if ({pointer}) {{"), line, "}".to_owned()],
        None => vec![line],
    }
}
