//! A project's data structures: the `types` command, its request, and hover on declarations.

use serde_json::{Value, json};

use crate::buffer::Buffer;
use crate::editor::Editor;
use crate::project::{Project, items};
use crate::samples::{LIST_H, LIST_PROJECT, MAIN_C};

const QUEUE: &str = "\
#include <stdlib.h>
struct view { const char *text; };
struct item { struct item *next; struct item *prev; };
struct queue { char *label; struct item *first; };
struct queue *pending;
void look(struct view *view, const char *text) { view->text = text; }
void start(void) { pending = calloc(1, sizeof *pending); }
void push(struct queue *queue) {
    struct item *item = malloc(sizeof *item);
    if (!item) abort();
    item->prev = NULL;
    item->next = queue->first;
    if (item->next) item->next->prev = item;
    queue->first = item;
}
void clear(struct queue *queue) {
    while (queue->first) {
        struct item *item = queue->first;
        queue->first = item->next;
        if (queue->first) queue->first->prev = NULL;
        free(item);
    }
}
";

fn types(source: &str, options: &[&str]) -> String {
    let run = Project::new(&[("a.c", source)]).run(&[&["types", "."], options].concat());
    assert_eq!((run.status, run.stderr.as_str()), (0, ""));
    run.stdout
}

fn assert_in_order(text: &str, parts: &[&str]) {
    parts.iter().fold(text, |rest, part| {
        rest.split_once(part).unwrap_or_else(|| panic!("no `{part}` in its place in\n{text}")).1
    });
}

fn assert_keys(object: &Value, keys: &str) {
    keys.split(' ').for_each(|key| assert!(object.get(key).is_some(), "no `{key}` in {object}"));
}

#[test]
fn text_has_structures_first_and_evidence_only_for_one_type() {
    let all = types(QUEUE, &[]).replace("proved", "likely");
    let item =
        ["struct item  a.c:3\n", "    next  likely  owns", "    prev  likely  is the back link of `next`"];
    assert_in_order(&all, &item);
    assert_in_order(
        &all,
        &["struct item  a.c:3", "struct queue  a.c:4", "struct view  a.c:2", "pending  a.c:5"],
    );
    assert!(!all.contains(": `push`"), "{all}");

    let one = types(QUEUE, &["--type", "item"]);
    assert!(one.contains(": `push`") && !one.contains("a.c:4"), "{one}");
    assert_eq!(types(QUEUE, &["--type", "struct item"]), one);
    assert!(types(QUEUE, &["--type", "pending"]).starts_with("pending  a.c:5\n"));
}

#[test]
fn json_has_the_documented_keys() {
    let report: Value = serde_json::from_str(&types(QUEUE, &["--format", "json"])).unwrap();
    let [item, .., global] = items(&report["types"]) else { panic!("{report}") };
    assert_eq!([&item["name"], &item["path"], &item["kind"]], ["struct item", "a.c", "list"]);
    assert_eq!(json!([item["line"], item["global"], global["global"]]), json!([3, false, true]));
    assert_keys(item, "column summary certainty count variants embedded_in");

    let [next, prev] = items(&item["fields"]) else { panic!("{item}") };
    assert_eq!([&next["name"], &next["role"], &next["end"]], ["next", "owns", "null"]);
    assert_eq!(next["targets"], json!(["struct item"]));
    assert_eq!(json!([prev["role"], prev["of"], prev["of_all"]]), json!(["back-link", "next", ["next"]]));
    assert!(prev["certainty"] == "proved" || prev["certainty"] == "likely");
    assert_keys(prev, "summary unchecked array length capacity selected_by");
    assert_keys(&prev["evidence"][0], "path line column message");
}

#[test]
fn a_diagram_has_arrows_by_role_and_narrows_to_a_type_and_its_neighbours() {
    let svg = types(QUEUE, &["--format", "svg"]);
    for part in [">struct view<", ">pending<", ">back link<", r#"class="owns""#, "prefers-color-scheme:dark"]
    {
        assert!(svg.contains(part), "no `{part}` in {svg}");
    }
    // One is the legend's.
    assert_eq!(svg.matches(r#"class="back-link""#).count(), 2);
    let dot = types(QUEUE, &["--format", "dot"]);
    assert_in_order(
        &dot,
        &["digraph", "t0:f1:e -> t0:title:e [style=dashed", "t1:f1 -> t0:title [style=solid", "legend"],
    );

    for format in ["svg", "dot"] {
        let near = types(QUEUE, &["--format", format, "--type", "item"]);
        let shown =
            [">struct item<", ">struct queue<", ">struct view<", ">pending<"].map(|name| near.contains(name));
        assert_eq!(shown, [true, true, false, false], "{near}");
        assert!(near.contains(">first<") && near.contains("1 more") && !near.contains(">label<"), "{near}");
    }
}

#[test]
fn a_large_diagram_leaves_out_no_type() {
    let record = |number: usize| {
        let next = (number + 1) % 200;
        format!(
            "struct r{number} {{ struct r{next} *next; }};\n\
             void set{number}(struct r{number} *from, struct r{next} *to) {{ from->next = to; }}\n"
        )
    };
    let svg = types(&(0..200).map(record).collect::<String>(), &["--format", "svg"]);
    assert_eq!(svg.matches(">struct r").count(), 200);
    assert!(svg.contains("drawn elsewhere"));
}

#[test]
fn the_unknown_pointers_of_a_member_share_a_line() {
    let source = "struct job { struct { int *a, *b, *c; } timer; int *d; };\n";
    let all = types(source, &[]);
    assert_in_order(&all, &["    timer.* ", "3 pointers", "    d "]);
    assert!(!all.contains("timer.b"), "{all}");
    assert!(types(source, &["--type", "job"]).contains("timer.b"));
}

#[test]
fn a_project_without_pointers_says_so() {
    for format in ["text", "svg", "dot"] {
        assert!(types("int one;\n", &["--format", format]).contains("no record with pointer fields"));
    }
}

#[test]
fn an_unknown_name_and_a_missing_file_get_status_2() {
    let project = Project::new(&[("a.c", QUEUE)]);
    let misspelt = project.run(&["types", "a.c", "--type", "qeue"]);
    assert_eq!((misspelt.status, misspelt.stdout.as_str()), (2, ""));
    assert!(misspelt.stderr.contains("`qeue`; did you mean `struct queue`?"), "{}", misspelt.stderr);

    let missing = project.run(&["types", "missing.c", "a.c"]);
    assert_eq!(missing.status, 2);
    assert!(missing.stderr.contains("missing.c does not exist") && missing.stdout.contains("struct item"));
}

#[test]
fn flags_and_exclusions_apply() {
    let conditional = "#ifdef WIDE\nstruct wide { int *cell; };\n#endif\n";
    let project = Project::new(&[
        ("a.c", conditional),
        ("vendor/v.c", QUEUE),
        ("heapshape.toml", "exclude = ['vendor']"),
    ]);
    let text = project.run(&["types", ".", "--", "-DWIDE"]).stdout;
    assert!(text.contains("struct wide") && !text.contains("struct item"), "{text}");
}

#[test]
fn the_request_describes_the_project_and_follows_edits() {
    let project = Project::new(&LIST_PROJECT);
    let mut editor = Editor::start(&project, json!({"initializationOptions": {"theme": "dark"}}));
    let mut params = json!({"textDocument": {"uri": project.uri("main.c")}});
    assert_eq!(editor.result("heapshape/types", params.clone()), Value::Null);

    let mut buffer = Buffer::open(&mut editor, &project.uri("main.c"), MAIN_C);
    let page = editor.result("heapshape/types", params.clone());
    assert_eq!(page["text"], project.run(&["types", "."]).stdout);
    assert_in_order(page["svg"].as_str().unwrap(), &[".paper{fill:#1f1f1f", ">struct node<"]);

    params["type"] = json!("fresh");
    assert_eq!(editor.error("heapshape/types", params.clone()), -32602);
    buffer.replace(&mut editor, "int main", "struct fresh { int *cell; };\nint main");
    let page = editor.result("heapshape/types", params);
    assert!(page["text"].as_str().unwrap().starts_with("struct fresh  main.c:2\n"), "{page}");
}

/// The hover at `needle` in a file of the list project, and the URI of `list.c`.
fn hover((name, text): (&str, &str), needle: &str, format: &str, images: bool) -> (String, String) {
    let project = Project::new(&LIST_PROJECT);
    let params = json!({
        "capabilities": {"textDocument": {"hover": {"contentFormat": [format]}}},
        "initializationOptions": {"hoverImages": images},
    });
    let mut editor = Editor::start(&project, params);
    let hover =
        Buffer::open(&mut editor, &project.uri(name), text).ask(&mut editor, "textDocument/hover", needle);
    (hover["contents"]["value"].as_str().unwrap().to_owned(), project.uri("list.c"))
}

#[test]
fn hover_on_a_record_has_its_picture_and_then_links() {
    let (text, uri) = hover(("list.h", LIST_H), "node {", "markdown", true);
    assert_in_order(&text, &["list along `next`", "![the heap]", "- `next` owns", " [list.c:"]);
    let line = text.rsplit_once(" [list.c:").unwrap().1.split(']').next().unwrap();
    assert!(text.contains(&format!("[list.c:{line}]({uri}#L{line})")), "{text}");
}

#[test]
fn hover_on_a_field_gives_places_without_uris_to_other_clients() {
    for format in ["markdown", "plaintext"] {
        let (text, _) = hover(("list.h", LIST_H), "next;", format, false);
        assert_in_order(&text, &["`next` owns the rest of the list", "- `build`", " (list.c:8)"]);
        assert!(!text.contains("file:"), "{text}");
    }
}

#[test]
fn formulas_come_last_for_a_pointer_and_first_for_a_loop() {
    let main = |needle| hover(("main.c", MAIN_C), needle, "markdown", true).0;
    assert_in_order(&main("xs);"), &["list", "![the heap]", "```"]);
    assert_in_order(&main("for ("), &["parallel", "```", "![the heap]"]);
}
