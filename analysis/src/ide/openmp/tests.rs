//! The text of each rewrite, and each refusal. That rewrites run correctly is tested on the fixtures.

use std::path::Path;

use super::flow::{self, Uses};
use super::*;
use crate::db::Database;
use crate::effects::Plan;
use crate::ir::{self, BinaryOp, Function, LocalId, Loop};

const PRELUDE: &str = "typedef struct T { int k; struct T *l, *r; } T; int g(T *); int h(T *, int *);\n";

/// In place of the analysis: a local called `t` is private, one called `sum` or `mean` a reduction.
fn plan(function: &Function, shape: &Loop) -> Plan {
    let used = Uses::of_blocks(function, flow::blocks(shape.body, shape.step));
    let named = |names: &'static [&str]| {
        let is_named = move |local: &LocalId| names.contains(&flow::name(function, *local).unwrap());
        (&used.assigned | &used.read).into_iter().filter(is_named)
    };
    let navigators = Uses::of_blocks(function, flow::blocks(shape.step, shape.exit)).assigned;
    let after = Uses::of_blocks(function, shape.exit.0 as usize..function.blocks.len());
    Plan {
        navigator_escapes: !navigators.is_disjoint(&after.read),
        navigators: navigators.into_iter().collect(),
        private: named(&["t"]).collect(),
        reductions: named(&["sum", "mean"]).map(|local| (local, BinaryOp::Add)).collect(),
    }
}

/// Rewrites the first two calls of a run in the last function, or else its first loop.
fn rewritten(code: &str) -> Attempt<(String, bool)> {
    let mut text = format!("{PRELUDE}{code}");
    let db = Database::with_files(&[("/p/a.c", &text)], &[]);
    let symbol = ir::definitions(&db, Path::new("/p/a.c")).pop().unwrap().symbol;
    let (function, places) =
        (ir::function(&db, symbol).unwrap().unwrap(), ir::function_places(&db, symbol).unwrap());
    let rewrite = if function.call_runs.is_empty() {
        rewrite_loop(&text, function, &places, 0, &plan(function, &function.loops[0]))?
    } else {
        rewrite_calls(&text, function, &places, 0, 0..2)?
    };
    for edit in rewrite.edits.iter().rev() {
        text.replace_range(edit.span.start as usize..edit.span.end as usize, &edit.text);
    }
    Ok((text[PRELUDE.len()..].to_owned(), rewrite.reorders_floats))
}

#[test]
fn rewrites_read_as_recorded_with_any_line_ends() {
    for case in include_str!("rewrites.txt").replace("\r\n", "\n").split("======\n") {
        let (before, after) = case.split_once("------\n").unwrap();
        for line_end in ["\n", "\r\n", "\r"] {
            let (text, _) = rewritten(&before.replace('\n', line_end)).unwrap();
            assert_eq!(text, after.replace('\n', line_end));
            assert!(text.contains("_tasks") || rewritten(&text).unwrap_err().contains("already has OpenMP"));
        }
    }
}

#[test]
fn only_loops_in_canonical_form_become_parallel_for() {
    let headers = [
        ("int i = 0; i < n; i++", true),
        ("j = n - 1; j >= 0; j -= 2", true),
        ("T **p = v; p < v + n; ++p", true),
        ("int i = 0; i != n; i++", false),
        ("int i = 0; i < n && v[i]; i++", false),
        ("int i = 0; i < BOTH; i++", false),
        ("int i = 0; i < n - i; i++", false),
        ("int i = 0; i < n / 2.0; i++", false),
        ("int i = 0, m = n; i < m; i++", false),
        ("int i = 1; i < n; i *= 2", false),
        ("; j < n; j++", false),
        ("last = 0; last < n; last++", false),
    ];
    for (header, counted) in headers {
        let code = format!(
            "#define BOTH n && v\nint f(T **v, int n, int j, int last) {{ for ({header}) g(*v); return last; }}"
        );
        assert_eq!(rewritten(&code).unwrap().0.contains("parallel for"), counted, "{header}");
    }
}

#[test]
fn a_floating_point_sum_is_reported() {
    for (name, reorders) in [("sum", false), ("mean", true)] {
        let code = format!("void f(T *p, int sum, double mean) {{ for (; p; p = p->l) {name} += p->k; }}");
        assert_eq!(rewritten(&code).unwrap().1, reorders);
    }
}

#[test]
fn refusals_give_their_reason() {
    let cases = [
        ("#define EACH for (; p; p = p->l)\nvoid f(T *p) { EACH g(p); }", "loop comes from a macro"),
        ("#define BOTH g(p); g(p);\nvoid f(T *p) { BOTH }", "call comes from a macro"),
        ("#define GO g(p); p = p->l\nvoid f(T *p) { while (p) { GO; } }", "one macro both"),
        ("void f(T *p) {\n#pragma GCC unroll 2\nfor (; p; p = p->l) g(p); }", "another `#pragma`"),
        ("void f(T *p) { for (; p; p = p->l) {\n#if 1\ng(p);\n#endif\n} }", "directive inside"),
        ("void f(T *p) { for (; p; p = p->l) if (p->k) break; }", "jump leaves"),
        ("void f(T *p) { for (; p; p = p->l) if (p->k) return; }", "jump leaves"),
        ("void f(T *p) { goto in; for (; p; p = p->l) { in: g(p); } }", "jump enters"),
        ("void f(T *p) { for (; p; p->k = 0, p = p->l) g(p); }", "step writes"),
        ("void f(T *p, T *q) { for (; p; p = q) { if (p->k) q = p->l; g(p); } }", "after a branch"),
        ("void f(T *p) { while (p) p = p->l; }", "nothing but advance"),
        ("void f(T *p) { while (p) { int a[2]; T *q = p->l; h(p, a); p = q; } }", "cannot share a local"),
        ("void f(T *p) { for (int sum = 0; p; p = p->l) sum += p->k; }", "no reduction"),
        ("void f(T *p, int x) { { h(p, &x); int x = g(p); } }", "another `x`"),
        ("void f(T *p) { __auto_type x = g(p); g(p); }", "cannot be parted"),
        ("void f(T *p, ...) { f(p->l); f(p->r); }", "plain words"),
        ("#define API static\nAPI void f(T *p) { f(p->l); f(p->r); }", "plain words"),
        ("void f(T *p) { f(p->l); f(p->r); (void)f; }", "macro or a pointer"),
        ("void f(T *p) { f(p->l); f(p->r); (void)__func__; }", "`__func__`"),
    ];
    for (code, reason) in cases {
        let refusal = rewritten(code).unwrap_err();
        assert!(refusal.contains(reason), "{code}: {refusal}");
    }
}
