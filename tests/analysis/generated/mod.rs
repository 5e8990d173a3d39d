//! Soundness on generated programs: every answer is held against an interpreter that shares no code with
//! the analysis.
//!
//! A long run, on all cores:
//!
//! ```sh
//! HEAPSHAPE_PROGRAMS=100000 cargo test --release --test analysis no_run_contradicts -- --nocapture
//! ```
//!
//! Program number `n` has the seed `HEAPSHAPE_SEED + n`. Shrunk failures are printed, and also saved in the
//! folder `HEAPSHAPE_FAILURES` if that is set.

mod check;
mod conflicts;
mod generate;
mod interpret;
mod libraries;
mod memory;
mod oracle_tests;
mod shapes;
mod shrink;
mod source;
mod syntax;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Mutex;

use crate::project::on_all_cores;
use check::check;

const QUICK_PROGRAMS: u64 = 60;
const PROGRAMS_PER_REPORT: u64 = 1000;
/// Shrinking is slow, and one cause fails many programs.
const SHOWN_PER_KIND: u64 = 4;

fn setting(name: &str, default: u64) -> u64 {
    let parse =
        |text: String| text.parse().unwrap_or_else(|_| panic!("{name} must be a number, not `{text}`"));
    std::env::var(name).map_or(default, parse)
}

#[derive(Default)]
struct Tally(Mutex<BTreeMap<String, u64>>);

impl Tally {
    fn count(&self, label: &str) -> u64 {
        *self.0.lock().unwrap().entry(label.to_owned()).and_modify(|count| *count += 1).or_insert(1)
    }

    fn table(&self) -> String {
        self.0.lock().unwrap().iter().map(|(label, count)| format!("{count:>9}  {label}\n")).collect()
    }
}

#[test]
fn no_run_contradicts_the_analysis() {
    let first = setting("HEAPSHAPE_SEED", 0);
    let programs = setting("HEAPSHAPE_PROGRAMS", QUICK_PROGRAMS);
    let (answers, failures) = (Tally::default(), Tally::default());
    on_all_cores(first..first + programs, |seed| {
        let checked = check(&generate::program(seed));
        if answers.count("programs").is_multiple_of(PROGRAMS_PER_REPORT) {
            println!("so far:\n{}{}", answers.table(), failures.table());
        }
        for label in &checked.labels {
            answers.count(label);
        }
        for failure in checked.failures {
            if failures.count(&failure.kind) <= SHOWN_PER_KIND {
                show(seed, &failure.kind);
            }
        }
    });
    println!("{}", answers.table());
    if programs >= QUICK_PROGRAMS {
        for label in ["programs safe", "definite findings", "shapes", "parallel loops"] {
            assert!(answers.table().contains(label), "no {label} were put to the test");
        }
    }
    assert!(failures.table().is_empty(), "programs that fail, by kind:\n{}", failures.table());
}

fn show(seed: u64, kind: &str) {
    let failure =
        |source: &source::Source| check(source).failures.into_iter().find(|failure| failure.kind == kind);
    let smallest = shrink::shrink(generate::program(seed), |source| failure(source).is_some());
    print_failure(seed, kind, &smallest.print(), failure(&smallest));
}

fn print_failure(seed: u64, kind: &str, text: &str, failure: Option<check::Failure>) {
    let detail = failure.map_or("it passed on a second try".to_owned(), |failure| failure.detail);
    let listing = format!("{text}\n// seed {seed}: {kind}\n// {}\n", detail.replace('\n', " "));
    println!("{listing}");
    if let Some(folder) = std::env::var_os("HEAPSHAPE_FAILURES") {
        std::fs::create_dir_all(&folder).unwrap();
        std::fs::write(Path::new(&folder).join(format!("{}-{seed}.c", kind.replace(' ', "-"))), listing)
            .unwrap();
    }
}
