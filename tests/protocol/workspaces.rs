//! Many files in the editor: buffers, headers, the disk and several folders.

use serde_json::{Value, json};

use crate::buffer::Buffer;
use crate::editor::Editor;
use crate::project::Project;
use crate::samples::{CONDITIONAL, LIST_C, LIST_PROJECT, MAIN_C, TWICE};

const NONE: [&str; 0] = [];

fn watching() -> Value {
    json!({"capabilities": {"workspace": {"didChangeWatchedFiles": {"dynamicRegistration": true}}}})
}

fn leaky_list() -> String {
    format!("{}void drop(struct node *list) {{}}\n", LIST_C.split("void drop").next().unwrap())
}

#[test]
fn an_unsaved_callee_changes_its_callers_open_or_not() {
    for caller_is_open in [true, false] {
        let project = Project::new(&LIST_PROJECT);
        let mut editor = Editor::start(&project, watching());
        if caller_is_open {
            assert_eq!(Buffer::open(&mut editor, &project.uri("main.c"), MAIN_C).codes(&mut editor), NONE);
        }
        let mut callee = Buffer::open(&mut editor, &project.uri("list.c"), LIST_C);
        callee.replace(&mut editor, LIST_C, &leaky_list());
        editor.expect_codes(&project.uri("main.c"), &["leak"]);
        callee.tell(&mut editor, "didClose");
        editor.expect_codes(&project.uri("main.c"), &NONE);
    }
}

#[test]
fn an_unsaved_header_changes_the_files_that_include_it() {
    let source = format!("#include \"choice.h\"\n{CONDITIONAL}");
    let project = Project::new(&[("src/a.c", &source), ("include/choice.h", "#define AGAIN 0\n")]);
    let mut editor = Editor::start(&project, watching());
    assert_eq!(Buffer::open(&mut editor, &project.uri("src/a.c"), &source).codes(&mut editor), NONE);
    Buffer::open(&mut editor, &project.uri("include/choice.h"), "#define AGAIN 1\n");
    editor.expect_codes(&project.uri("src/a.c"), &["double-free"]);
}

#[test]
fn a_header_is_read_with_the_flags_of_its_includer_or_else_alone() {
    let commands = r#"[{"directory": ".", "file": "a.c", "command": "cc a.c"},
                       {"directory": ".", "file": "b.c", "command": "cc -DAGAIN=1 b.c"}]"#;
    let project = Project::new(&[
        ("compile_commands.json", commands),
        ("a.c", ""),
        ("b.c", "#include \"used.h\"\n"),
        ("used.h", CONDITIONAL),
    ]);
    for params in [watching(), json!({"rootUri": null})] {
        let mut editor = Editor::start(&project, params);
        for (name, text) in [("used.h", CONDITIONAL), ("unused.h", TWICE)] {
            assert_eq!(
                Buffer::open(&mut editor, &project.uri(name), text).codes(&mut editor),
                ["double-free"]
            );
        }
    }
}

#[test]
fn files_changed_added_and_deleted_on_disk_count_with_or_without_a_watcher() {
    for watches in [true, false] {
        let project = Project::new(&LIST_PROJECT);
        let mut editor = Editor::start(&project, if watches { watching() } else { json!({}) });
        let main = project.uri("main.c");
        assert_eq!(Buffer::open(&mut editor, &main, MAIN_C).codes(&mut editor), NONE);
        let mut step = |name: &str, kind: u8, uri: &str, codes: &[&str]| {
            if watches {
                let changes = json!([{"uri": project.uri(name), "type": kind}]);
                editor.notify("workspace/didChangeWatchedFiles", json!({"changes": changes}));
            }
            editor.expect_codes(uri, codes);
        };
        project.write("list.c", leaky_list());
        step("list.c", 2, &main, &["leak"]);
        std::fs::remove_file(project.path("list.c")).unwrap();
        step("list.c", 3, &main, &NONE);
        project.write("new/twice.c", TWICE);
        step("new", 1, &project.uri("new/twice.c"), &["double-free"]);
        std::fs::remove_dir_all(project.path("new")).unwrap();
        step("new", 3, &project.uri("new/twice.c"), &NONE);
        project.write("maybe.c", CONDITIONAL);
        project.write("compile_flags.txt", "-DAGAIN=1\n");
        step("compile_flags.txt", 1, &project.uri("maybe.c"), &["double-free"]);
    }
}

#[test]
fn a_new_file_stays_in_the_project_once_it_is_saved_and_closed() {
    let project = Project::new(&[]);
    let mut editor = Editor::start(&project, watching());
    let buffer = Buffer::open(&mut editor, &project.uri("new.c"), "");
    assert_eq!(buffer.codes(&mut editor), NONE);
    project.write("new.c", TWICE);
    buffer.tell(&mut editor, "didClose");
    editor.expect_codes(&buffer.uri, &["double-free"]);
}

#[test]
fn each_workspace_folder_is_a_project_with_its_own_settings() {
    let [first, second] = [(); 2].map(|()| Project::new(&[("a.c", CONDITIONAL), ("b.c", TWICE)]));
    second.write("heapshape.toml", "flags = ['-DAGAIN=1']");
    let folder = |project: &Project| json!({"uri": project.uri(""), "name": "folder"});
    let mut editor = Editor::start(&first, json!({"workspaceFolders": [folder(&first)]}));
    editor.expect_codes(&first.uri("b.c"), &["double-free"]);

    let mut change = |added: Value, removed: Value, uri: String, codes: &[&str]| {
        let event = json!({"added": added, "removed": removed});
        editor.notify("workspace/didChangeWorkspaceFolders", json!({"event": event}));
        editor.expect_codes(&uri, codes);
    };
    change(json!([folder(&second)]), json!([]), second.uri("a.c"), &["double-free"]);
    change(json!([]), json!([folder(&second)]), second.uri("a.c"), &NONE);
    assert_eq!(Buffer::open(&mut editor, &first.uri("a.c"), CONDITIONAL).codes(&mut editor), NONE);
}

#[cfg(unix)]
#[test]
fn uris_keep_the_editors_spelling_through_a_link() {
    let project = Project::new(&[("real/a.c", TWICE)]);
    std::os::unix::fs::symlink("real", project.path("link")).unwrap();
    let mut editor = Editor::start(&project, json!({"rootUri": project.uri("link")}));
    editor.expect_codes(&project.uri("link/a.c"), &["double-free"]);
}
