//! The server starts, stops, and outlives whatever an editor sends.

use serde_json::{Value, json};

use crate::editor::Editor;
use crate::project::Project;

const TEXT: &str = "int one(void) { return 1; }\n";

#[test]
fn shutdown_then_exit_gives_status_0_while_the_input_is_open() {
    let project = Project::new(&[]);
    let mut editor = Editor::spawn(project.command(&["lsp", "--stdio"])).initialize(&project, json!({}));
    assert_eq!(editor.result("shutdown", Value::Null), Value::Null);
    assert_eq!(editor.error("textDocument/hover", json!({})), -32600);
    editor.notify("exit", Value::Null);
    assert_eq!(editor.exit_status(), Some(0));
}

#[test]
fn leaving_without_shutdown_gives_status_1() {
    let project = Project::new(&[]);
    let mut editor = Editor::start(&project, json!({}));
    editor.notify("exit", Value::Null);
    assert_eq!(editor.exit_status(), Some(1));

    let mut editor = Editor::start(&project, json!({}));
    editor.close_input();
    assert_eq!(editor.exit_status(), Some(1));
}

#[cfg(unix)]
#[test]
fn the_server_exits_when_the_editors_process_dies() {
    let project = Project::new(&[]);
    // A second server stands in for the editor's process.
    let mut stand_in = project.command(&["lsp"]).stdin(std::process::Stdio::piped()).spawn().unwrap();
    let mut editor = Editor::start(&project, json!({"processId": stand_in.id()}));
    stand_in.kill().unwrap();
    stand_in.wait().unwrap();
    assert_eq!(editor.exit_status(), Some(1));
}

#[test]
fn requests_out_of_place_get_the_protocols_errors() {
    let project = Project::new(&[]);
    let mut editor = Editor::spawn(project.command(&["lsp"]));
    assert_eq!(editor.error("textDocument/hover", json!({})), -32002);
    let mut editor = editor.initialize(&project, json!({}));
    assert_eq!(editor.error("initialize", json!({"capabilities": {}})), -32600);
    assert_eq!(editor.error("textDocument/hover", json!({"position": "here"})), -32602);
    assert_eq!(editor.error("textDocument/teleport", json!({})), -32601);
    assert_eq!(editor.error("$/teleport", json!({})), -32601);
    assert_eq!(editor.error("workspace/executeCommand", json!({"command": "teleport"})), -32602);
}

#[test]
fn malformed_messages_are_refused_and_the_session_goes_on() {
    let project = Project::new(&[("a.c", TEXT)]);
    let mut editor = Editor::start(&project, json!({}));
    let deep = "[".repeat(100_000);
    for body in [&b"{\"jsonrpc\":"[..], b"", b"\xff\xfe", deep.as_bytes()] {
        editor.send_bytes(body);
        assert_eq!(editor.response(Value::Null)["error"]["code"], -32700);
    }
    for body in ["[]", "7", "{}", r#"{"jsonrpc": "2.0", "id": {}, "method": "shutdown2"}"#] {
        editor.send_bytes(body.as_bytes());
        assert_eq!(editor.response(Value::Null)["error"]["code"], -32600, "{body}");
    }
    editor.send_bytes(br#"{"id": "mine", "method": 3}"#);
    assert_eq!(editor.response("mine")["error"]["code"], -32600);
    editor.send_bytes(br#"{"jsonrpc": "2.0", "id": 999, "result": null}"#);

    let uri = project.uri("a.c");
    let version = editor.open(&uri, TEXT);
    assert_eq!(editor.diagnostics(&uri, version), [] as [Value; 0]);
}

#[test]
fn unopened_files_and_positions_out_of_range_do_no_harm() {
    let project = Project::new(&[("a.c", TEXT)]);
    let mut editor = Editor::start(&project, json!({}));
    let (uri, far) = (project.uri("a.c"), json!({"line": u32::MAX, "character": u32::MAX}));
    editor.change(&uri, json!([{"text": TEXT}]));
    editor.message("window/logMessage", |log| log["message"].as_str().unwrap().contains("not open"));
    for method in ["textDocument/didSave", "textDocument/didClose"] {
        editor.notify(method, json!({"textDocument": {"uri": uri}}));
    }
    assert_eq!(editor.hover(&uri, far.clone()), Value::Null);

    editor.open(&uri, TEXT);
    let backwards = json!({"start": far, "end": {"line": 7, "character": 0}});
    let version = editor.change(&uri, json!([{"range": backwards, "text": "// end"}]));
    assert_eq!(editor.diagnostics(&uri, version), [] as [Value; 0]);
    assert_eq!(editor.hover(&uri, far), Value::Null);
    let params = json!({"textDocument": {"uri": uri}, "range": backwards, "context": {"diagnostics": []}});
    assert_eq!(editor.result("textDocument/codeAction", params), json!([]));
}

#[test]
fn a_burst_of_edits_and_cancellations_answers_everything_and_publishes_nothing_stale() {
    let project = Project::new(&[]);
    let mut editor = Editor::start(&project, json!({}));
    let (uri, start) = (project.uri("a.c"), json!({"line": 0, "character": 0}));
    let mut version = editor.open(&uri, TEXT);
    let mut requests = Vec::new();
    for round in 0..300 {
        version = editor.change(&uri, json!([{"range": {"start": start, "end": start}, "text": "\n"}]));
        let id = editor.ask("textDocument/hover", json!({"textDocument": {"uri": uri}, "position": start}));
        if round % 2 == 0 {
            editor.notify("$/cancelRequest", json!({"id": id}));
        }
        requests.push(id);
    }
    // An answer shows that the server has read every edit before its request.
    let last = *requests.last().unwrap();
    for id in requests {
        let code = editor.response(id)["error"]["code"].take();
        assert!(code.is_null() || (id != last && (code == -32800 || code == -32801)), "{code}");
    }
    let is_stale = |message: &Value| message["params"]["version"].as_i64().is_some_and(|old| old != version);
    editor.unread.retain(|message| !is_stale(message));
    editor.diagnostics(&uri, version);
    editor.result("shutdown", Value::Null);
    assert!(!editor.unread.iter().any(is_stale));
}

#[test]
fn the_offer_follows_the_clients_capabilities() {
    let project = Project::new(&[]);
    let plain = Editor::start(&project, json!({}));
    assert_eq!(plain.offer["positionEncoding"], "utf-16");
    assert_eq!(plain.offer.get("diagnosticProvider"), None);

    let capabilities = json!({
        "general": {"positionEncodings": ["utf-32", "utf-8", "utf-16"]},
        "textDocument": {"diagnostic": {}},
        "workspace": {"diagnostics": {"refreshSupport": true}, "didChangeWatchedFiles": {"dynamicRegistration": true}},
    });
    let mut able = Editor::start(&project, json!({"capabilities": capabilities}));
    assert_eq!(able.offer["positionEncoding"], "utf-8");
    assert_eq!(able.offer["diagnosticProvider"]["interFileDependencies"], true);
    let registered = able.message("client/registerCapability", |_| true);
    assert_eq!(registered["registrations"][0]["method"], "workspace/didChangeWatchedFiles");
}

#[test]
fn wrong_settings_are_named_wherever_they_come_from() {
    let project = Project::new(&[("heapshape.toml", "budget = -1\n")]);
    let params = json!({
        "initializationOptions": {"settings": {"posible": true}},
        "capabilities": {"workspace": {"configuration": true}},
    });
    let mut editor = Editor::start(&project, params);
    let expect = |editor: &mut Editor, name: &str| {
        editor.message("window/showMessage", |shown| shown["message"].as_str().unwrap().contains(name));
    };
    expect(&mut editor, "heapshape.toml: `budget`");
    expect(&mut editor, "`posible`");
    editor.notify("workspace/didChangeConfiguration", json!({"settings": {"heapshape": {"analyse": 3}}}));
    expect(&mut editor, "`analyse`");
    editor.settings = json!({"disable": ["leek"]});
    editor.notify("workspace/didChangeConfiguration", json!({"settings": null}));
    expect(&mut editor, "`leek`");
}
