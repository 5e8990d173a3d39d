//! The `heapshape:` comments in a file's text: reading them, and adding one.

use std::ops::Range;

use super::answers::{Code, Edit};
use super::lexemes::{self, Kind, Line};
use crate::source::Span;

const PREFIX: &str = "heapshape:";

/// A claim that a loop or a run of calls is parallel.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Mark {
    pub comment: Range<u32>,
    /// The first code after the comment, other than `#pragma` lines; the end of the text if none.
    pub target: u32,
}

/// Whether a comment on the line of `offset`, or on its own above that line, silences `code`.
pub(crate) fn ignored(text: &str, offset: u32, code: Code) -> bool {
    if !text.contains(PREFIX) {
        return false;
    }
    let lines = lexemes::lines(text);
    let own = lexemes::line_at(&lines, offset as usize);
    let above = lines[..own].iter().rev().take_while(|line| line.code().next().is_none() || is_pragma(line));
    let mut comments = above.chain([&lines[own]]).flat_map(Line::comments);
    comments.any(|comment| silences(comment.text, code))
}

pub(crate) fn parallel_marks(text: &str) -> Vec<Mark> {
    if !text.contains(PREFIX) {
        return Vec::new();
    }
    let mut marks = Vec::new();
    let mut target = text.len() as u32;
    for line in lexemes::lines(text).iter().rev() {
        let skipped = is_pragma(line);
        for lexeme in line.lexemes.iter().rev() {
            if lexeme.kind == Kind::Comment && claims_parallel(lexeme.text) {
                marks.push(Mark { comment: lexeme.start as u32..lexeme.end() as u32, target });
            } else if lexeme.kind != Kind::Comment && !skipped {
                target = lexeme.start as u32;
            }
        }
    }
    marks.reverse();
    marks
}

/// Marks the statement that starts at `site`: above it, or just before it if other code opens its line.
pub(crate) fn insert_parallel(text: &str, site: &Span) -> Edit {
    let lines = lexemes::lines(text);
    let line = &lines[lexemes::line_at(&lines, site.start as usize)];
    if line.code().next().is_some_and(|first| first.start < site.start as usize) {
        return insertion(site, site.start as usize, format!("/* {PREFIX} parallel */ "));
    }
    comment_above(text, line, site, "parallel")
}

pub(crate) fn insert_ignore(text: &str, finding: &Span, code: Code) -> Edit {
    let lines = lexemes::lines(text);
    let line = &lines[lexemes::line_at(&lines, finding.start as usize)];
    comment_above(text, line, finding, &format!("ignore({})", code.name()))
}

fn comment_above(text: &str, line: &Line, file: &Span, order: &str) -> Edit {
    let start = line.range.start;
    let (indentation, line_end) = (lexemes::indentation(text, start), lexemes::line_end(text, start));
    insertion(file, start, format!("{indentation}// {PREFIX} {order}{line_end}"))
}

fn insertion(file: &Span, at: usize, text: String) -> Edit {
    Edit { span: Span { path: file.path.clone(), start: at as u32, end: at as u32 }, text }
}

fn is_pragma(line: &Line) -> bool {
    line.starts_with(&["#", "pragma"])
}

/// What follows `word` in a comment that opens with the prefix and that word.
fn after_order<'a>(comment: &'a str, word: &str) -> Option<&'a str> {
    let body = comment[2..].trim_start_matches(|c: char| c == '*' || c.is_whitespace());
    body.strip_prefix(PREFIX)?.trim_start().strip_prefix(word)
}

fn claims_parallel(comment: &str) -> bool {
    after_order(comment, "parallel").is_some_and(|rest| !rest.starts_with(char::is_alphanumeric))
}

fn silences(comment: &str, code: Code) -> bool {
    let list =
        after_order(comment, "ignore").and_then(|rest| rest.trim_start().strip_prefix('(')?.split_once(')'));
    list.is_some_and(|(names, _)| names.split(',').any(|name| name.trim() == code.name()))
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    const LINE_ENDS: [&str; 3] = ["\n", "\r\n", "\r"];

    fn span_at(offset: usize) -> Span {
        Span { path: Path::new("a.c").into(), start: offset as u32, end: offset as u32 }
    }

    /// The text with these line ends and without `$0`, and where that stood.
    fn with_cursor(fixture: &str, line_end: &str) -> (String, usize) {
        let text = fixture.replace('\n', line_end);
        (text.replace("$0", ""), text.find("$0").unwrap())
    }

    fn applied(text: &str, edit: &Edit) -> String {
        format!("{}{}{}", &text[..edit.span.start as usize], edit.text, &text[edit.span.end as usize..])
    }

    #[test]
    fn ignore_covers_its_own_line_or_the_next_code() {
        let cases = [
            ("$0p = 0; // heapshape: ignore(leak)\n", true),
            ("/* heapshape: ignore(leak) */ $0p = 0;", true),
            ("//heapshape:ignore( cycle , leak ) freed by the pool\n  $0p = 0;", true),
            ("// heapshape: ignore(leak)\n// heapshape: ignore(cycle)\n#pragma x\nf($0p);", true),
            ("/*\n * heapshape: ignore(leak)\n */\n$0p = 0;", true),
            ("n = 1'000; $0p = 0; // heapshape: ignore(leak)", true),
            ("c = '\"'; $0p = 0; // heapshape: ignore(leak)", true),
            ("q = 0; // heapshape: ignore(leak)\n$0p = 0;", false),
            ("// heapshape: ignore(leak)\nq = 0;\n$0p = 0;", false),
            ("$0p = 0;\n// heapshape: ignore(leak)\n", false),
            ("$0p = 0; // heapshape: ignore(cycle, leaks)", false),
            ("$0p = 0; // heapshape: ignore(leak", false),
            ("$0p = \"\\\" // heapshape: ignore(leak)\";", false),
            ("$0p = 0; /* was: // heapshape: ignore(leak) */", false),
        ];
        for (fixture, expected) in cases {
            for line_end in LINE_ENDS {
                let (text, cursor) = with_cursor(fixture, line_end);
                assert_eq!(ignored(&text, cursor as u32, Code::Leak), expected, "{text:?}");
            }
        }
    }

    #[test]
    fn a_parallel_mark_targets_the_next_code() {
        let fixtures = [
            "// heapshape: parallel\n  $0for (;;);",
            "if (c) /* heapshape: parallel */ $0while (p);",
            "// heapshape: parallel, checked\n\n# pragma omp parallel \\\n for\n/* x */ $0for (;;);",
            "x; // heapshape: parallel\n$0",
        ];
        for fixture in fixtures {
            for line_end in LINE_ENDS {
                let (text, cursor) = with_cursor(fixture, line_end);
                let targets: Vec<_> = parallel_marks(&text).iter().map(|mark| mark.target as usize).collect();
                assert_eq!(targets, [cursor], "{text:?}");
            }
        }
        assert_eq!(parallel_marks("x; /* heapshape: parallel */y"), [Mark { comment: 3..28, target: 28 }]);
        assert_eq!(parallel_marks("\"// heapshape: parallel\" // heapshape: parallelism"), []);
    }

    #[test]
    fn insertions_keep_indentation_and_line_ends() {
        let parallel: fn(&str, &Span) -> Edit = insert_parallel;
        let ignore: fn(&str, &Span) -> Edit = |text, span| insert_ignore(text, span, Code::Leak);
        let cases = [
            (parallel, "{\n\t $0for (;;);", "{\n\t // heapshape: parallel\n\t for (;;);"),
            (parallel, "if (c) $0for (;;);\n", "if (c) /* heapshape: parallel */ for (;;);\n"),
            (ignore, "{\n  f($0p);\n}", "{\n  // heapshape: ignore(leak)\n  f(p);\n}"),
            (ignore, " f( \\\n$0p);", " // heapshape: ignore(leak)\n f( \\\np);"),
            (ignore, "/* a\n */ $0p;", "// heapshape: ignore(leak)\n/* a\n */ p;"),
        ];
        for (insert, before, after) in cases {
            for line_end in LINE_ENDS {
                let (text, cursor) = with_cursor(before, line_end);
                assert_eq!(applied(&text, &insert(&text, &span_at(cursor))), after.replace('\n', line_end));
            }
        }
    }

    #[test]
    fn an_inserted_mark_is_found_and_changes_no_code_in_any_text() {
        let pieces: Vec<_> =
            "\n|\r|\r\n|\\|\\\n| |\t|/|*|//|/*|*/|\"|'|#|1|é|€|for|;|(|)|,|heapshape:|ignore(|leak\
                              |parallel|// heapshape: parallel|/* heapshape: ignore(cycle) */"
                .split('|')
                .collect();
        let code = |text: &str| -> Vec<(usize, String)> {
            let lines = lexemes::lines(text);
            lines.iter().flat_map(Line::code).map(|lexeme| (lexeme.start, lexeme.text.to_owned())).collect()
        };
        let spelling = |text: &str| code(text).into_iter().map(|(_, text)| text).collect::<Vec<_>>();
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..3000 {
            let text: String =
                (0..random.usize(..24)).map(|_| pieces[random.usize(..pieces.len())]).collect();
            assert!(!ignored(&text, u32::MAX, Code::DoubleFree));
            let Some((start, word)) = random.choice(code(&text)) else { continue };

            let edit = insert_ignore(&text, &span_at(start), Code::NullDeref);
            let edited = applied(&text, &edit);
            assert!(ignored(&edited, (start + edit.text.len()) as u32, Code::NullDeref), "{edited:?}");
            assert_eq!(spelling(&edited), spelling(&text));

            // No statement starts right after a division, where `/*` would make `//`.
            if word == "for" && !text[..start].ends_with('/') {
                let edit = insert_parallel(&text, &span_at(start));
                let edited = applied(&text, &edit);
                let target = (start + edit.text.len()) as u32;
                assert!(parallel_marks(&edited).iter().any(|mark| mark.target == target), "{edited:?}");
                assert_eq!(spelling(&edited), spelling(&text));
            }
        }
    }
}
