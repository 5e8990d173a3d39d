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
    assert_eq!(edit(&mut db, &reordered), (Verdict::Safe, of_release));

    let (verdict, analysed) = edit(&mut db, &program("while (p) p = p->next;"));
    assert_eq!(verdict, Verdict::Unsafe);
    assert!(analysed > of_release, "`work` must see the new summary");
}
