//! What a proof takes for granted, by kind and line: in JSON, in text and on hover.

use crate::project::{Project, items};

const STACK: &str = "#include <stdlib.h>
struct stack { int *items; int top; };
void trace(struct stack *);
void push(struct stack *s, int item) {
    s->items[s->top++] = item;
    trace(s);
}
void drop(struct stack *s) { free(s->items); free(s); }
int answer(void) { return 42; }
";

#[test]
fn json_lists_each_assumption_with_its_kind_and_line() {
    let report = Project::new(&[("a.c", STACK)]).run(&["check", "--format", "json", "a.c"]).json();
    let functions = items(&report["files"][0]["functions"]);
    let listed: Vec<_> = (items(&functions[0]["assumptions"]).iter())
        .map(|each| (each["kind"].as_str().unwrap(), each["line"].as_u64().unwrap()))
        .collect();
    assert_eq!(listed, [("entry", 4), ("bounds", 5), ("external", 6)]);
    for function in functions {
        assert_eq!(function["assumed"], !items(&function["assumptions"]).is_empty());
    }
    assert_eq!(functions[2]["assumed"], false);
}

#[test]
fn text_lists_them_on_request_and_counts_bounds_apart() {
    let project = Project::new(&[("a.c", STACK)]);
    let brief = project.run(&["check", "a.c"]).stdout;
    assert!(brief.contains("3 proved (2 under assumptions, 1 of them about bounds)"), "{brief}");
    assert!(!brief.contains("inside its array"), "{brief}");
    let full = project.run(&["check", "--assumptions", "a.c"]).stdout;
    assert!(
        full.lines().any(|line| line.starts_with("a.c:5:") && line.contains("inside its array")),
        "{full}"
    );
}

#[test]
fn hover_on_a_function_gives_its_contract_and_assumptions() {
    let hover = Project::new(&[("a.c", STACK)]).run(&["explain", "a.c:8:6"]).stdout;
    for words in ["Needs `s` not to be NULL", "Frees `s` and `s->items`", "Assumed (entry)"] {
        assert!(hover.contains(words), "{hover}");
    }
}
