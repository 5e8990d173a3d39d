//! Marks in mangled text: none panics, and one that is added in code is read back.

use fastrand::Rng;

use super::*;
use crate::ide::api::Code;
use crate::ide::marks::{ignored, insert_ignore, insert_parallel, parallel_marks};
use crate::source::Span;

const PIECES: [&str; 20] = [
    "// heapshape: parallel",
    "/* heapshape: parallel */",
    "// heapshape: ignore(leak)",
    "heapshape:",
    "ignore(",
    "leak, cycle)",
    "#pragma omp parallel for",
    "for (;;) {",
    "}",
    "/*",
    "*/",
    "//",
    "\"",
    "'",
    "\\",
    "\n",
    "\r\n",
    "\r",
    "\t ",
    "é",
];

/// `HEAPSHAPE_FUZZ_ROUNDS` makes a longer run.
#[test]
fn mangled_marks() {
    let rounds = std::env::var("HEAPSHAPE_FUZZ_ROUNDS").map_or(2000, |rounds| rounds.parse().unwrap());
    for seed in 0..rounds {
        let mut random = Rng::with_seed(seed);
        let mangled: String = (0..random.usize(..16)).map(|_| random.choice(PIECES).unwrap()).collect();
        let opening = random.choice(["", "  ", "int x;\n\t", "int x;\r\n", "if (x) "]).unwrap();
        let text = format!("{opening}while (x) f();\n{mangled}");
        let span = |at: usize| Span { path: Path::new(PATH).into(), start: at as u32, end: at as u32 };
        let anywhere = span(text.floor_char_boundary(random.usize(..=text.len())));
        ignored(&text, anywhere.start, Code::Leak);
        for edit in [insert_parallel(&text, &anywhere), insert_ignore(&text, &anywhere, Code::Leak)] {
            assert!(text.is_char_boundary(edit.span.start as usize), "{text:?}");
        }

        let site = span(opening.len());
        let applied = |edit: crate::ide::api::Edit| {
            let (before, after) = text.split_at(edit.span.start as usize);
            ([before, &edit.text, after].concat(), site.start + edit.text.len() as u32)
        };
        let (marked, moved) = applied(insert_parallel(&text, &site));
        assert!(parallel_marks(&marked).iter().any(|mark| mark.target == moved), "{marked:?}");
        let (silenced, moved) = applied(insert_ignore(&text, &site, Code::Cycle));
        assert!(ignored(&silenced, moved, Code::Cycle), "{silenced:?}");
    }
}
