//! Saying what a function without a body does, by hand and by a quick fix.

use serde_json::{Value, json};

use crate::buffer::Buffer;
use crate::editor::Editor;
use crate::project::{Project, codes, items};

const LIBRARY: &str = "#include <stdlib.h>
struct pool; struct pair { long a, b; };
char *make(struct pool *);
void put(struct pool *, char *);
int look(char *, int);
void attach(int, const char *);
struct pair finish(char *);
char *collected(long) __attribute__((malloc));
";

fn program(body: &str) -> String {
    format!("{LIBRARY}void f(struct pool *pool) {{\n    char *p = malloc(4);\n    {body}\n}}\n")
}

#[test]
fn each_key_of_an_entry_changes_what_is_found() {
    for (body, entry, expected) in [
        ("put(pool, p); free(p);", "put = { frees = [2], reads = [1] }", &["double-free"][..]),
        ("finish(p); free(p);", "finish = { frees = [1] }", &["double-free"]),
        ("undeclared(1, p); free(p);", "undeclared = { frees = [2] }", &["double-free"]),
        ("look(p, 1);", "look = { reads = [1, 2] }", &["leak"]),
        ("free(p); make(0);", "make = { allocates = true }", &["leak"]),
        ("attach(1, p);", "attach = { frees = [1], reads = [2] }", &["leak"]),
        ("attach(1, p);", "attach = { keeps = [2] }", &[]),
        ("free(p); collected(1);", "collected = {}", &["leak"]),
        ("free(p); collected(1);", "collected = { allocates = false }", &[]),
    ] {
        let project =
            Project::new(&[("a.c", &program(body)), ("heapshape.toml", &format!("[functions]\n{entry}"))]);
        let found = project.run(&["check", "--format", "json", "a.c"]).json();
        assert_eq!(codes(items(&found["files"][0]["findings"])), expected, "{entry}");
    }
}

#[test]
fn a_described_call_is_an_assumption_and_no_gap() {
    let text = "void *malloc(__SIZE_TYPE__); void hold(const char *);\nint main(void) { hold(malloc(1)); }";
    let project = Project::new(&[("a.c", text), ("heapshape.toml", "functions.hold.keeps = [1]")]);
    let found = project.run(&["check", "--format", "json", "a.c"]).json();
    assert_eq!(found["files"][0]["verdict"], "safe");
    assert_eq!(found["files"][0]["functions"][0]["assumed"], true);
}

#[test]
fn a_wrong_entry_stops_the_command_line() {
    let project = Project::new(&[("a.c", LIBRARY), ("heapshape.toml", "[functions.put]\nfrees = 2")]);
    let run = project.run(&["check", "a.c"]);
    assert_eq!(run.status, 2);
    assert!(run.stderr.contains("`functions.put.frees` must be a list"), "{}", run.stderr);
}

#[test]
fn the_editor_replaces_one_entry_of_the_file() {
    let text = program("look(p, 1); put(0, p); free(p);");
    let project =
        Project::new(&[("a.c", &text), ("heapshape.toml", "[functions]\nlook.reads = [1]\nput.keeps = [2]")]);
    let settings = json!({"functions": {"put": {"frees": [2]}}});
    let mut editor = Editor::start(&project, json!({"initializationOptions": {"settings": settings}}));
    assert_eq!(Buffer::open(&mut editor, &project.uri("a.c"), &text).codes(&mut editor), ["double-free"]);
}

fn fixes(project: &Project, capabilities: Value, text: &str, needle: &str) -> (Editor, Vec<Value>) {
    let mut editor = Editor::start(project, json!({"capabilities": capabilities}));
    let mut all =
        Buffer::open(&mut editor, &project.uri("src/a.c"), text).actions(&mut editor, needle, "quickfix");
    all.retain(|action| action["title"].as_str().unwrap().starts_with("Say in heapshape.toml"));
    (editor, all)
}

#[test]
fn only_what_fits_a_guessed_call_is_offered() {
    let body =
        "attach(2, p); make(pool); look(p, 3); asm(\"\" :: \"r\"(p) : \"memory\"); other(4); f(0); free(p);";
    let text = program(body);
    let project = Project::new(&[("src/a.c", &text), ("heapshape.toml", "functions.look.reads = [1]")]);
    let claims = |needle| -> Vec<String> {
        let title =
            |action: &Value| action["title"].as_str().unwrap().split_once(" that ").unwrap().1.to_owned();
        fixes(&project, json!({}), &text, needle).1.iter().map(title).collect()
    };
    assert_eq!(
        claims("attach(2"),
        [
            "`attach` only reads its arguments",
            "`attach` frees its second argument",
            "`attach` keeps its second argument"
        ]
    );
    assert_eq!(
        claims("make(pool"),
        ["`make` only reads its arguments", "`make` frees its first argument", "`make` allocates its result"]
    );
    for needle in ["look(p", "asm(", "other(4", "f(0", "free(p"] {
        assert_eq!(claims(needle), [""; 0], "{needle}");
    }
}

#[test]
fn a_fix_adds_a_line_that_takes_effect_once_it_is_saved() {
    let (text, before) = (program("put(0, p); free(p);"), "# Ours.\n[functions] # The pool.\n");
    let project = Project::new(&[("src/a.c", &text), ("heapshape.toml", before)]);
    let (mut editor, offered) = fixes(&project, json!({}), &text, "put(0");
    let (end, added) = (json!({"line": 2, "character": 0}), "put = { frees = [2] }\n");
    let edit = json!({"range": {"start": end, "end": end}, "newText": added});
    assert_eq!(offered[2]["edit"], json!({"changes": {project.uri("heapshape.toml"): [edit]}}));

    project.write("heapshape.toml", format!("{before}{added}"));
    let changes = json!([{"uri": project.uri("heapshape.toml"), "type": 2}]);
    editor.notify("workspace/didChangeWatchedFiles", json!({"changes": changes}));
    editor.expect_codes(&project.uri("src/a.c"), &["double-free"]);
}

#[test]
fn a_missing_file_is_created_only_by_an_editor_that_can() {
    let text = program("look(p, 1);");
    let project = Project::new(&[("src/a.c", &text)]);
    let able =
        json!({"workspace": {"workspaceEdit": {"documentChanges": true, "resourceOperations": ["create"]}}});
    let steps = fixes(&project, able, &text, "look(p").1[0]["edit"]["documentChanges"].take();
    let uri = project.uri("heapshape.toml");
    assert_eq!(steps[0], json!({"kind": "create", "uri": uri, "options": {"ignoreIfExists": true}}));
    assert_eq!(steps[1]["textDocument"]["uri"], uri);
    assert_eq!(steps[1]["edits"][0]["newText"], "[functions.look]\nreads = [1]\n");

    assert!(fixes(&project, json!({}), &text, "look(p").1.is_empty());
    let curious = json!({"textDocument": {"codeAction": {"disabledSupport": true}}});
    let reason = fixes(&project, curious, &text, "look(p").1[0]["disabled"]["reason"].take();
    assert!(reason.as_str().unwrap().contains("does not exist"), "{reason}");
}
