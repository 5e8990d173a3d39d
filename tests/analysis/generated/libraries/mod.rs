//! Soundness on generated libraries, which have no `main`: every `safe`, proved role and shape is held against the
//! heaps that random sequences of calls make. The settings are those of the generated programs.
//!
//! `HEAPSHAPE_TRUST_LIKELY=1` takes likely roles as if they were proved, and `2` likely shapes too. Mutated
//! libraries are then expected to fail; a correct one that fails shows a wrong guess.

mod check;
mod claims;
mod contracts;
mod driver;
mod generate;
mod heap;
mod hovers;
mod library;
mod oracle_tests;
mod roles;
mod templates;

use super::{PROGRAMS_PER_REPORT, SHOWN_PER_KIND, Tally, print_failure, setting};
use crate::project::on_all_cores;
use check::{Trust, check};
use library::Library;

const QUICK_LIBRARIES: u64 = 600;
const MAIN_KINDS: [&str; 8] = [
    "function",
    "owning link",
    "owning root",
    "owned payload",
    "borrowed payload",
    "back link",
    "last node",
    "shape",
];

#[test]
fn no_calls_contradict_what_is_proved_of_a_library() {
    let first = setting("HEAPSHAPE_SEED", 0);
    let libraries = setting("HEAPSHAPE_PROGRAMS", QUICK_LIBRARIES);
    let trust = match setting("HEAPSHAPE_TRUST_LIKELY", 0) {
        0 => Trust::Proved,
        1 => Trust::LikelyRoles,
        _ => Trust::LikelyRolesAndShapes,
    };
    let (answers, failures) = (Tally::default(), Tally::default());
    on_all_cores(first..first + libraries, |seed| {
        let generated = generate::library(seed);
        let checked = check(&generated.library, trust);
        if answers.count("libraries").is_multiple_of(PROGRAMS_PER_REPORT) {
            println!("so far:\n{}{}", answers.table(), failures.table());
        }
        for label in &checked.labels {
            answers.count(label);
        }
        let origin = if generated.is_mutated { "mutated" } else { "correct" };
        // That a slip refutes a guess is no news.
        let is_expected = generated.is_mutated && trust != Trust::Proved;
        for failure in checked.failures {
            if failures.count(&format!("{origin}: {}", failure.kind)) <= SHOWN_PER_KIND && !is_expected {
                show(seed, &failure.kind, trust);
            }
        }
    });
    println!("{}", answers.table());
    assert!(failures.table().is_empty(), "libraries that fail, by kind:\n{}", failures.table());
    if libraries >= QUICK_LIBRARIES {
        let is_missing = |kind: &&str| !answers.table().contains(&format!(" tested proved {kind}"));
        let missing: Vec<_> = MAIN_KINDS.into_iter().filter(is_missing).collect();
        assert!(missing.is_empty(), "no proved claim of these kinds was put to the test: {missing:?}");
    }
}

fn show(seed: u64, kind: &str, trust: Trust) {
    let failure =
        |library: &Library| check(library, trust).failures.into_iter().find(|failure| failure.kind == kind);
    let fails = |library: &Library| failure(library).is_some();
    let library = generate::library(seed).library;
    // Deleting statements would make a right guess wrong too.
    let smallest =
        if trust == Trust::Proved { library.shrunk(fails) } else { library.with_fewest_functions(fails) };
    print_failure(seed, &format!("{kind} in a library"), &smallest.print(), failure(&smallest));
}
