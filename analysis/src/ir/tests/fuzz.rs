//! Mutated fixtures never panic, and an edited database agrees with a new one.

use super::*;

const PIECES: [&str; 48] = [
    "{",
    "}",
    "(",
    ")",
    "[",
    "]",
    ";",
    ",",
    "*",
    "&",
    "&&",
    "?",
    ":",
    "=",
    "...",
    "->",
    ".",
    "\"",
    "'",
    "\n#define ",
    "\n#if ",
    "/*",
    "\\\n",
    "é",
    "struct ",
    "union ",
    "enum ",
    "typedef ",
    "static ",
    "const ",
    "void ",
    "int ",
    "sizeof ",
    "typeof(",
    "goto ",
    "case ",
    "break;",
    "return ",
    "__attribute__((",
    "[[",
    "asm(",
    "({",
    "})",
    "0",
    "-1",
    "18446744073709551615u",
    "1.5",
    "__label__ ",
];

fn mutate(text: &str, random: &mut Rng) -> String {
    let mut place = || text.floor_char_boundary(random.usize(..text.len() + 1));
    let (at, other) = (place(), place());
    let end_of = |start: usize, length: usize| text.floor_char_boundary(start + length);
    let word = |at: usize| {
        let is_word = |letter: char| letter.is_alphanumeric() || letter == '_';
        text[..at].trim_end_matches(is_word).len()..text.len() - text[at..].trim_start_matches(is_word).len()
    };
    let mut result = text.to_owned();
    match random.usize(..12) {
        0 => result.truncate(at.max(other)),
        1 | 2 => result.replace_range(at..end_of(at, random.usize(..12)), ""),
        3 | 4 => result.insert_str(at, &text[other..end_of(other, random.usize(..40))]),
        5..=7 => result.replace_range(word(at), &text[word(other)]),
        8 | 9 => result.replace_range(word(at), pick(random, &PIECES)),
        _ => result.insert_str(word(at).start, pick(random, &PIECES)),
    }
    result
}

fn everything(db: &Database) -> impl PartialEq + std::fmt::Debug + use<> {
    let text = crate::source::text(db, Path::new(MAIN)).unwrap_or_default();
    let definitions = definitions(db, Path::new(MAIN));
    for span in definitions
        .iter()
        .flat_map(|found| [&found.name, &found.whole].into_iter().chain(found.error.iter().map(|(at, _)| at)))
    {
        assert!(
            *span.path != *Path::new(MAIN) || text.get(span.start as usize..span.end as usize).is_some(),
            "{span:?}"
        );
    }
    let functions: Vec<_> = project_functions(db)
        .iter()
        .map(|symbol| (function(db, *symbol).map(|found| found.cloned()), function_places(db, *symbol)))
        .collect();
    functions
        .iter()
        .filter_map(|(found, _)| found.as_ref()?.as_ref().ok())
        .for_each(|found| check_well_formed(db, found));
    let globals: Vec<_> = project_globals(db).iter().map(|symbol| global(db, *symbol).cloned()).collect();
    (definitions, problems(db, Path::new(MAIN)), functions, globals)
}

/// `HEAPSHAPE_FUZZ_SEEDS=first..last` makes a longer run.
#[test]
fn mutated_fixtures() {
    let seeds = std::env::var("HEAPSHAPE_FUZZ_SEEDS").unwrap_or("0..100".into());
    let (first, last) = seeds.split_once("..").unwrap();
    let code = |path| {
        std::fs::read_to_string(path)
            .unwrap()
            .split_inclusive('\n')
            .filter(|line| !line.starts_with("//"))
            .collect()
    };
    let texts: Vec<String> = c_files(&fixtures()).into_iter().map(code).collect();
    on_large_stack(|| {
        for seed in first.parse().unwrap()..last.parse().unwrap() {
            let mut random = Rng::with_seed(seed);
            let mut text = texts[random.usize(..texts.len())].clone();
            let mut db = project(&text);
            let run = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                for _ in 0..12 {
                    text = mutate(&text, &mut random);
                    db.edit(MAIN, &text);
                    everything(&db);
                }
                assert!(everything(&db) == everything(&project(&text)), "the edits changed the answer");
            }));
            assert!(run.is_ok(), "seed {seed}:\n{text}");
        }
    });
}
