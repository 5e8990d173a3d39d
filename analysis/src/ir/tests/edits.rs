//! An edit costs only the function that it touches, even when it breaks it.

use super::*;

const TEXT: &str = "#include <assert.h>
#include <stdlib.h>
#define KEY(n) ((n)->key)
struct node { struct node *next; int key; };

int before(struct node *n) { return KEY(n); }

int edited(struct node *n) {
    $0
    return 0;
}

static struct node *spare;

int after(struct node *n) {
    assert(n);
    free(spare);
    return edited(n->next);
}
";

fn count(executed: &[String], query: &str) -> usize {
    executed.iter().filter(|name| *name == query).count()
}

fn lower_all(db: &Database) {
    for symbol in project_functions(db) {
        function(db, symbol);
    }
}

#[test]
fn an_edit_lowers_one_function_and_reads_no_header() {
    let mut db = project(&TEXT.replace("$0", ""));
    lower_all(&db);
    let start = function_places(&db, named(&db, "after")).unwrap().name.start;
    db.take_executed();
    let added = "n->key++;\n\n";
    db.edit(MAIN, &TEXT.replace("$0", added));
    lower_all(&db);
    let executed = db.take_executed();
    assert_eq!(count(&executed, "lowered_function"), 1);
    assert_eq!(
        count(&executed, "preamble_items") + count(&executed, "item_scope") + count(&executed, "linkage"),
        0
    );
    assert_eq!(function_places(&db, named(&db, "after")).unwrap().name.start, start + added.len() as u32);
}

#[test]
fn an_unsaved_header_lowers_its_users_again() {
    let code =
        "#include \"a.h\"\nint user(void) { return sizeof(struct s); }\nint other(void) { return 0; }\n";
    let mut db = Database::with_files(&[(MAIN, code), ("/p/a.h", "struct s { int a; };")], &[]);
    lower_all(&db);
    db.take_executed();
    db.edit("/p/a.h", "struct s { int a, b; };");
    lower_all(&db);
    assert_eq!(count(&db.take_executed(), "lowered_function"), 1);
    assert_eq!(lowered(&db, "user").to_string(), "0: return 8\n");
}

#[test]
fn half_typed_code_costs_its_function_alone() {
    let mut db = project(&TEXT.replace("$0", ""));
    let neighbours = |db: &Database| [lowered(db, "before"), lowered(db, "after")];
    let intact = neighbours(&db);
    for broken in [
        "if (n) {",
        "while (n) { if (n) {",
        "}",
        "} free(n); spare = n;",
        "n->",
        "n->ke;",
        "free(n",
        "KEY(n",
        "assert(n",
        "for (",
        "int",
        "struct node *",
        "struct s {",
        "n[",
        "puts(\"abc",
        "'",
        "x = ",
        "goto",
        "goto nowhere;",
        "case 1:",
        "@",
        "else",
        "do",
        "int a[] = {1,",
        "({",
        ")",
    ] {
        db.edit(MAIN, &TEXT.replace("$0", broken));
        assert_eq!(neighbours(&db), intact, "{broken}");
        assert!(failure(&db, "edited").starts_with("syntax: "), "{broken}");
        assert_eq!(project_globals(&db).len(), 1, "{broken}");
    }
}

#[test]
fn half_typed_items_spare_the_functions_around_them() {
    for broken in [
        "int fresh(",
        "int fresh(int a) {",
        "int fresh(int a {\n}",
        "struct s {",
        "struct s { int a; }",
        "static",
        "typedef struct",
        "int x =",
        "int",
    ] {
        let db =
            project(&format!("int first(void) {{ return 1; }}\n{broken}\nint last(void) {{ return 2; }}\n"));
        assert_eq!(lowered(&db, "first").to_string(), "0: return 1\n", "{broken}");
        assert_eq!(lowered(&db, "last").to_string(), "0: return 2\n", "{broken}");
    }
}

#[test]
fn code_that_is_not_analysed_is_never_passed_over_in_silence() {
    assert!(failure(&project("int open(int a {\n  return a;\n}\n"), "open").starts_with("syntax: "));
    let db = project("void twice(void) {}\nvoid twice(void) {}\n");
    let found = messages(&db, MAIN);

    assert!(found[0].contains("`twice` is defined again"), "{found:?}");
    assert!(messages(&project("int lost {\n  return 1;\n}\n"), MAIN)[0].contains("not analysed"));
}

#[test]
fn a_broken_type_is_named_where_it_is_used() {
    let db = project(
        "struct s { int a int b; };\nint f(struct s *p) { return p->a; }\nvoid *g(struct s *p) { return p; }\n",
    );
    assert!(failure(&db, "f").ends_with("in the declaration of `s`"));
    assert_eq!(lowered(&db, "g").to_string(), "0: return p\n");
}
