//! Which functions an edit makes the analysis run again.

use super::*;

fn program(release: &str) -> String {
    format!(
        "void *malloc(__SIZE_TYPE__); void free(void *); int rand(void);
        struct n {{ struct n *next; }};
        static void release(struct n *p) {{ {release} }}
        static struct n *build(void) {{
            struct n *all = 0;
            while (rand()) {{ struct n *p = malloc(sizeof *p); p->next = all; all = p; }}
            return all;
        }}
        static void work(void) {{ release(build()); }}
        int main(void) {{ work(); return 0; }}"
    )
}

/// The verdict after an edit, and how many contexts were analysed for it.
fn edit(db: &mut Database, text: &str) -> (Verdict, usize) {
    db.set_buffer(Path::new(PATH), Some(source::buffer_contents(text)));
    let verdict = report(db, Path::new(PATH)).verdict;
    (verdict, db.take_executed().iter().filter(|query| query.contains("context_analysis")).count())
}

#[test]
fn an_edit_reaches_callers_only_if_it_changes_a_summary() {
    let mut db = project("");
    let by_loop = program("while (p) { struct n *rest = p->next; free(p); p = rest; }");
    let (verdict, all) = edit(&mut db, &by_loop);
    assert_eq!(verdict, Verdict::Safe);
    // `build`, `work` and `main` have one context each.
    let of_release = all - 3;
    assert_eq!(edit(&mut db, &format!("\n/* moved down */\n{by_loop}")), (Verdict::Safe, 0));

    let reordered = program("while (p) { struct n *old = p; p = p->next; free(old); }");
    // One too many: `work` is run again although the summary is the same, as it reads its callee's parameters
    // from the whole body. The edit stops there.
    assert_eq!(edit(&mut db, &reordered), (Verdict::Safe, of_release + 1));

    let (verdict, analysed) = edit(&mut db, &program("while (p) p = p->next;"));
    assert_eq!(verdict, Verdict::Unsafe);
    assert!(analysed > of_release + 1, "`main` must see the new summary");
}

fn stack(count: &str, link: &str) -> String {
    format!(
        "void *malloc(__SIZE_TYPE__); void free(void *);
        struct n {{ struct n *next; }};
        struct stack {{ struct n *top; }};
        void push(struct stack *s) {{ struct n *p = malloc(sizeof *p); p->next = {link}; s->top = p; }}
        void pop(struct stack *s) {{ struct n *p = s->top; if (p) {{ s->top = p->next; free(p); }} }}
        int count(struct stack *s) {{ int n = 0; for (struct n *p = s->top; p; p = p->next) {count} return n; }}"
    )
}

/// How often an edit gathers a function's evidence, and how often it works out the project's flows or schema.
fn infer(db: &mut Database, text: &str) -> (usize, usize) {
    db.set_buffer(Path::new(PATH), Some(source::buffer_contents(text)));
    crate::schema::schema(db);
    let executed = db.take_executed();
    let runs =
        |name: &str| executed.iter().filter(|query| query.trim_end_matches('_').ends_with(name)).count();
    (runs("function_evidence"), runs("project_flows") + runs("schema"))
}

#[test]
fn an_edit_that_changes_no_evidence_recomputes_no_schema() {
    let mut db = project("");
    let first = stack("n += 1;", "s->top");
    assert_eq!(infer(&mut db, &first), (3, 2));
    assert_eq!(infer(&mut db, &format!("\n/* moved down */\n{first}")), (0, 0));
    assert_eq!(infer(&mut db, &stack("{ n = n * 2 + 1; if (n > 9) n -= 3; }", "s->top")), (1, 0));
    assert_eq!(infer(&mut db, &stack("{ n = n * 2 + 1; if (n > 9) n -= 3; }", "p")), (1, 2));
}
