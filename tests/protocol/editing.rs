//! What a programmer sees while editing one file.

use serde_json::{Value, json};

use crate::buffer::Buffer;
use crate::editor::Editor;
use crate::project::{Project, codes, items};
use crate::samples::{TWICE, whole};

const NONE: [&str; 0] = [];
const MARK: &str = "refactor.rewrite.heapshape.mark";

fn open(text: &str, params: Value) -> (Project, Editor, Buffer) {
    let project = Project::new(&[]);
    let mut editor = Editor::start(&project, params);
    let buffer = Buffer::open(&mut editor, &project.uri("unsaved é.c"), text);
    (project, editor, buffer)
}

fn with_settings(settings: Value) -> Value {
    json!({"initializationOptions": {"settings": settings}})
}

fn hover_text(editor: &mut Editor, buffer: &Buffer, needle: &str) -> String {
    buffer.ask(editor, "textDocument/hover", needle)["contents"]["value"].as_str().unwrap().to_owned()
}

#[test]
fn a_leak_is_mended_a_list_is_named_and_a_mark_is_kept_honest() {
    let (_project, mut editor, mut buffer) = open(&whole().replace("drop(xs);", "/* here */"), json!({}));
    let diagnostics = editor.diagnostics(&buffer.uri, buffer.version);
    assert_eq!(codes(&diagnostics), ["leak"]);
    assert_eq!(diagnostics[0]["source"], "heapshape");
    let path = items(&diagnostics[0]["relatedInformation"]);
    assert!(
        path.iter().any(|step| step["location"]["range"]["start"]["line"] == buffer.at("malloc")["line"])
    );
    assert!(path.iter().all(|step| step["location"]["uri"] == buffer.uri));

    buffer.replace(&mut editor, "/* here */", "drop(xs);");
    assert_eq!(buffer.codes(&mut editor), NONE);
    assert!(hover_text(&mut editor, &buffer, "xs);").starts_with("acyclic list along `next`"));

    let actions = buffer.actions(&mut editor, "for (", MARK);
    assert_eq!(actions.len(), 1);
    buffer.apply(&mut editor, &actions[0]);
    assert!(buffer.text.contains("    // heapshape: parallel\n    for ("), "{}", buffer.text);
    assert_eq!(buffer.codes(&mut editor), NONE);

    buffer.replace(&mut editor, "p->key *= 2;", "if (p->next) p->next->key += p->key;");
    assert_eq!(buffer.codes(&mut editor), ["not-parallel"]);
}

#[test]
fn a_parallel_loop_has_a_lens_and_a_rewrite() {
    let (_project, mut editor, mut buffer) = open(&whole(), json!({}));
    let lenses = editor.result("textDocument/codeLens", json!({"textDocument": {"uri": buffer.uri}}));
    let lens = items(&lenses).iter().find(|lens| lens["range"]["start"] == buffer.at("for (")).unwrap();
    assert_eq!(lens["command"]["title"], "parallel loop");
    let explanation = editor.result("workspace/executeCommand", lens["command"].clone());
    editor.message("window/showMessage", |shown| shown["message"] == explanation);

    let actions = buffer.actions(&mut editor, "for (", "refactor");
    let kinds: Vec<_> = actions.iter().map(|action| &action["kind"]).collect();
    assert_eq!(kinds, [MARK, "refactor.rewrite.heapshape.openmp"]);
    buffer.apply(&mut editor, &actions[1]);
    assert!(buffer.text.contains("#pragma omp"));
    assert_eq!(buffer.codes(&mut editor), NONE);
}

#[test]
fn the_quick_fix_silences_a_finding() {
    let (_project, mut editor, mut buffer) = open(TWICE, json!({}));
    let actions = buffer.actions(&mut editor, "free(cell);\n}", "quickfix");
    assert_eq!(codes(items(&actions[0]["diagnostics"])), ["double-free"]);
    buffer.apply(&mut editor, &actions[0]);
    assert!(buffer.text.contains("// heapshape: ignore(double-free)"));
    assert_eq!(buffer.codes(&mut editor), NONE);
}

#[test]
fn columns_count_in_the_encoding_that_was_agreed() {
    for (encoding, column) in [("utf-16", 14), ("utf-8", 17)] {
        let params = json!({"capabilities": {"general": {"positionEncodings": [encoding]}}});
        let (_project, mut editor, buffer) = open(&TWICE.replace('\n', "\r\n"), params);
        let start = json!({"line": 4, "character": column});
        assert_eq!(editor.diagnostics(&buffer.uri, buffer.version)[0]["range"]["start"], start);
        let range = json!({"start": start, "end": {"line": 4, "character": column + "free".len()}});
        let version = editor.change(&buffer.uri, json!([{"range": range, "text": "(void)"}]));
        assert_eq!(codes(&editor.diagnostics(&buffer.uri, version)), NONE);
    }
}

#[test]
fn hover_is_plain_markdown_or_illustrated_as_the_client_can_show() {
    for (format, images) in [("plaintext", false), ("markdown", false), ("markdown", true)] {
        let params = json!({
            "capabilities": {"textDocument": {"hover": {"contentFormat": [format]}}},
            "initializationOptions": {"hoverImages": images},
        });
        let (_project, mut editor, buffer) = open(&whole(), params);
        assert_eq!(buffer.ask(&mut editor, "textDocument/hover", "xs);")["contents"]["kind"], format);
        let text = hover_text(&mut editor, &buffer, "xs);");
        assert_eq!(text.contains("```"), format == "markdown", "{text}");
        assert_eq!(text.contains("data:image/svg+xml"), images, "{text}");
    }
}

#[test]
fn the_panel_gets_the_heap_and_each_step_of_a_path() {
    let (_project, mut editor, buffer) = open(TWICE, json!({"initializationOptions": {"theme": "light"}}));
    let light = buffer.ask(&mut editor, "heapshape/picture", "free(");
    assert!(
        light["svg"].as_str().unwrap().contains("<svg") && light["text"].as_str().unwrap().contains("cell")
    );
    editor.notify("heapshape/theme", json!({"theme": "dark"}));
    assert_ne!(buffer.ask(&mut editor, "heapshape/picture", "free(")["svg"], light["svg"]);

    assert_eq!(buffer.ask(&mut editor, "heapshape/trace", "void twice"), Value::Null);
    let trace = buffer.ask(&mut editor, "heapshape/trace", "/* é");
    assert_eq!(trace["code"], "double-free");
    assert!(items(&trace["steps"]).len() >= 2);
    assert!(items(&trace["steps"]).iter().all(|step| step["svg"].as_str().unwrap().contains("<svg")));
}

#[test]
fn a_half_typed_function_costs_only_itself_and_the_status_says_so() {
    let text = format!("{}void half(struct node *n) {{ n-> }}\n", whole());
    let (_project, mut editor, buffer) = open(&text, json!({}));
    let status = editor.message("heapshape/status", |status| status["state"] == "done");
    assert_eq!([&status["proved"], &status["faulty"]], [3, 0]);
    assert_eq!(status["unknown"][0]["name"], "half");
    assert!(status["unknown"][0]["reason"].as_str().unwrap().starts_with("syntax"));
    assert!(hover_text(&mut editor, &buffer, "xs);").contains("list"));
}

#[test]
fn settings_take_effect_while_the_server_runs() {
    let (_project, mut editor, buffer) = open(&format!("{TWICE}{}", whole()), json!({}));
    let everything = json!({"start": buffer.position(0), "end": buffer.position(buffer.text.len())});
    let params = json!({"textDocument": {"uri": buffer.uri}, "range": everything});
    assert_eq!(buffer.codes(&mut editor), ["double-free"]);
    assert_eq!(editor.result("textDocument/inlayHint", params.clone()), json!([]));

    let settings = json!({"disable": ["double-free"], "inlayHints": true, "codeLens": false});
    editor.notify("workspace/didChangeConfiguration", json!({"settings": {"heapshape": settings}}));
    assert_eq!(buffer.codes(&mut editor), NONE);
    assert_eq!(editor.result("textDocument/codeLens", params.clone()), json!([]));
    let hints = editor.result("textDocument/inlayHint", params);
    let after_name = items(&hints).iter().find(|hint| hint["position"] == buffer.at(" = build()")).unwrap();
    assert!(after_name["label"].as_str().unwrap().contains("list"));
}

#[test]
fn analysis_on_save_says_nothing_of_the_edits_between() {
    let (_project, mut editor, mut buffer) = open(TWICE, with_settings(json!({"analyse": "save"})));
    assert_eq!(buffer.codes(&mut editor), ["double-free"]);
    buffer.replace(&mut editor, "free(cell);", "");
    assert!(hover_text(&mut editor, &buffer, "cell);\n}").contains("cell"));
    buffer.replace(&mut editor, "free(cell);", "");
    buffer.tell(&mut editor, "didSave");
    assert_eq!(buffer.codes(&mut editor), ["leak"]);
    assert!(editor.unread.iter().all(|message| message["method"] != "textDocument/publishDiagnostics"));
}

#[test]
fn a_client_that_pulls_is_not_pushed_to() {
    let capabilities =
        json!({"textDocument": {"diagnostic": {}}, "workspace": {"diagnostics": {"refreshSupport": true}}});
    let (_project, mut editor, buffer) = open(TWICE, json!({"capabilities": capabilities}));
    let report = editor.result("textDocument/diagnostic", json!({"textDocument": {"uri": buffer.uri}}));
    assert_eq!(report["kind"], "full");
    assert_eq!(codes(items(&report["items"])), ["double-free"]);
    editor.message("workspace/diagnostic/refresh", |_| true);
    assert!(editor.unread.iter().all(|message| message["method"] != "textDocument/publishDiagnostics"));
}

#[test]
fn buffers_without_a_file_or_a_workspace_are_analysed_and_cleared_on_closing() {
    let project = Project::new(&[]);
    let mut editor = Editor::start(&project, json!({"rootUri": null}));
    for uri in ["untitled:Untitled-1".to_owned(), project.uri("alone.c")] {
        let buffer = Buffer::open(&mut editor, &uri, TWICE);
        let diagnostics = editor.diagnostics(&uri, buffer.version);
        assert_eq!(diagnostics[0]["relatedInformation"][0]["location"]["uri"], uri);
        buffer.tell(&mut editor, "didClose");
        editor.expect_codes(&uri, &NONE);
    }
}
