//! A small LSP client that drives the server as an editor does.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::project::{Project, codes, items};

/// Turns a hang into a failure. No test depends on how long anything takes.
const PATIENCE: Duration = Duration::from_secs(120);

pub struct Editor {
    server: Child,
    incoming: Receiver<Value>,
    /// Messages that came, and that no test has taken yet.
    pub unread: VecDeque<Value>,
    /// What `workspace/configuration` is answered with.
    pub settings: Value,
    /// The result of `initialize`.
    pub offer: Value,
    /// Numbers both requests and versions.
    counter: i64,
}

impl Editor {
    /// Starts a server without initialising it.
    pub fn spawn(mut command: Command) -> Self {
        let mut server = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut output = BufReader::new(server.stdout.take().unwrap());
        let (sender, incoming) = mpsc::channel();
        std::thread::spawn(move || {
            let mut header = String::new();
            while output.read_line(&mut header).is_ok_and(|count| count > 0) {
                let length: usize = header.trim().strip_prefix("Content-Length: ").unwrap().parse().unwrap();
                let mut body = vec![0; length + "\r\n".len()];
                if output.read_exact(&mut body).is_ok() {
                    _ = sender.send(serde_json::from_slice(&body).unwrap());
                }
                header.clear();
            }
        });
        Self {
            server,
            incoming,
            unread: VecDeque::new(),
            settings: Value::Null,
            offer: Value::Null,
            counter: 0,
        }
    }

    /// `params` replace the parameters of a client that can do nothing optional.
    pub fn initialize(mut self, project: &Project, params: Value) -> Self {
        let mut all = json!({"processId": null, "rootUri": project.uri(""), "capabilities": {}});
        all.as_object_mut().unwrap().extend(params.as_object().unwrap().clone());
        self.offer = self.result("initialize", all)["capabilities"].take();
        self.notify("initialized", json!({}));
        self
    }

    pub fn start(project: &Project, params: Value) -> Self {
        Self::spawn(project.command(&["lsp"])).initialize(project, params)
    }

    pub fn send_bytes(&mut self, body: &[u8]) {
        let frame = [format!("Content-Length: {}\r\n\r\n", body.len()).as_bytes(), body].concat();
        self.server.stdin.as_mut().unwrap().write_all(&frame).unwrap();
    }

    fn send(&mut self, mut message: Value) {
        message["jsonrpc"] = json!("2.0");
        self.send_bytes(message.to_string().as_bytes());
    }

    pub fn notify(&mut self, method: &str, params: Value) {
        self.send(json!({"method": method, "params": params}));
    }

    /// Returns the request's id.
    pub fn ask(&mut self, method: &str, params: Value) -> i64 {
        self.counter += 1;
        self.send(json!({"id": self.counter, "method": method, "params": params}));
        self.counter
    }

    pub fn response(&mut self, id: impl Into<Value>) -> Value {
        let id = id.into();
        self.take(|message| message.get("method").is_none() && message["id"] == id)
    }

    pub fn result(&mut self, method: &str, params: Value) -> Value {
        let id = self.ask(method, params);
        let response = self.response(id);
        response.get("result").unwrap_or_else(|| panic!("{method}: {response}")).clone()
    }

    pub fn error(&mut self, method: &str, params: Value) -> Value {
        let id = self.ask(method, params);
        self.response(id)["error"]["code"].take()
    }

    /// The first unread message that is wanted. The server's requests are answered as they come.
    pub fn take(&mut self, wanted: impl Fn(&Value) -> bool) -> Value {
        let deadline = Instant::now() + PATIENCE;
        loop {
            if let Some(index) = self.unread.iter().position(&wanted) {
                return self.unread.remove(index).unwrap();
            }
            let message = self.incoming.recv_timeout(deadline.saturating_duration_since(Instant::now()));
            let message = message.unwrap_or_else(|error| panic!("{error}; unread: {:#}", json!(self.unread)));
            if let (Some(id), Some(method)) = (message.get("id"), message.get("method")) {
                let result = (method == "workspace/configuration").then(|| [self.settings.clone()]);
                self.send(json!({"id": id, "result": result}));
            }
            self.unread.push_back(message);
        }
    }

    /// The parameters of the first such message from the server.
    pub fn message(&mut self, method: &str, wanted: impl Fn(&Value) -> bool) -> Value {
        self.take(|message| message["method"] == method && wanted(&message["params"]))["params"].take()
    }

    /// Returns the version.
    pub fn open(&mut self, uri: &str, text: &str) -> i64 {
        self.counter += 1;
        let document = json!({"uri": uri, "languageId": "c", "version": self.counter, "text": text});
        self.notify("textDocument/didOpen", json!({"textDocument": document}));
        self.counter
    }

    /// Returns the new version.
    pub fn change(&mut self, uri: &str, changes: Value) -> i64 {
        self.counter += 1;
        let document = json!({"uri": uri, "version": self.counter});
        self.notify("textDocument/didChange", json!({"textDocument": document, "contentChanges": changes}));
        self.counter
    }

    pub fn diagnostics(&mut self, uri: &str, version: i64) -> Vec<Value> {
        let wanted = |params: &Value| params["uri"] == uri && params["version"] == version;
        items(&self.message("textDocument/publishDiagnostics", wanted)["diagnostics"]).to_vec()
    }

    /// Waits until these are the codes published for `uri`, and forgets what was published before.
    pub fn expect_codes(&mut self, uri: &str, expected: &[&str]) {
        loop {
            let published = self.message("textDocument/publishDiagnostics", |params| params["uri"] == uri);
            if codes(items(&published["diagnostics"])) == expected {
                return;
            }
        }
    }

    pub fn hover(&mut self, uri: &str, position: Value) -> Value {
        self.result("textDocument/hover", json!({"textDocument": {"uri": uri}, "position": position}))
    }

    pub fn close_input(&mut self) {
        self.server.stdin = None;
    }

    pub fn exit_status(&mut self) -> Option<i32> {
        loop {
            match self.incoming.recv_timeout(PATIENCE) {
                Ok(_) => {}
                Err(RecvTimeoutError::Disconnected) => return self.server.wait().unwrap().code(),
                Err(RecvTimeoutError::Timeout) => panic!("the server does not exit"),
            }
        }
    }
}

impl Drop for Editor {
    fn drop(&mut self) {
        _ = self.server.kill();
        _ = self.server.wait();
    }
}
