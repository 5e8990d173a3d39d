//! The message loop, in place of tower-lsp's `Server`. That one may reorder edits, hangs on `exit`
//! and when a handler panics, and refuses `"params": null`.

use std::panic::AssertUnwindSafe;
use std::time::Duration;

use futures_util::{FutureExt, SinkExt, StreamExt};
use serde::Serialize;
use serde_json::Value;
use tokio::sync::mpsc;
use tower_lsp::jsonrpc::{Error, ErrorCode, Id, Request, Response};
use tower_lsp::{ClientSocket, LspService};
use tower_service::Service;

use super::backend::Backend;
use super::framing;

const EDITOR_CHECK_PERIOD: Duration = Duration::from_secs(1);

enum Incoming {
    Call(Request),
    Reply(Response),
    Malformed(Response),
}

/// Returns whether the editor said `shutdown` before it left.
pub async fn run(mut service: LspService<Backend>, socket: ClientSocket) -> bool {
    let (sender, mut incoming) = mpsc::unbounded_channel();
    std::thread::spawn(move || {
        let mut input = std::io::stdin().lock();
        while let Some(message) = framing::read(&mut input) {
            _ = sender.send(classify(message));
        }
    });
    let (mut outgoing, mut replies) = socket.split();
    let mut editor = None;
    let mut editor_check = tokio::time::interval(EDITOR_CHECK_PERIOD);
    let mut shut_down = false;
    loop {
        let message = tokio::select! {
            // What was said of the old text goes out before the next edit comes in.
            biased;
            Some(message) = outgoing.next() => {
                send(&message);
                continue;
            }
            message = incoming.recv() => message,
            _ = editor_check.tick(), if editor.is_some() => {
                if editor.is_some_and(is_running) { continue } else { return shut_down }
            }
        };
        match message {
            None => return shut_down,
            Some(Incoming::Malformed(refusal)) => send(&refusal),
            Some(Incoming::Reply(reply)) => _ = replies.send(reply).await,
            Some(Incoming::Call(request)) if request.method() == "exit" => return shut_down,
            Some(Incoming::Call(request)) => {
                if request.method() == "initialize" {
                    // An editor outside our container gives a number that means nothing here.
                    let process = request.params().and_then(|params| params["processId"].as_i64());
                    editor = editor.or(process.filter(|&process| is_running(process)));
                }
                shut_down |= request.method() == "shutdown";
                call(&mut service, request).await;
            }
        }
    }
}

/// Runs a handler up to its first wait, so that it sees the documents as they were when its message
/// came. The rest runs beside later messages.
async fn call(service: &mut LspService<Backend>, request: Request) {
    let id = request.id().cloned();
    let method = request.method().to_owned();
    let handler = AssertUnwindSafe(service.call(request)).catch_unwind();
    let mut handled = Box::pin(async move {
        let response = match handler.await {
            // tower-lsp is silent on an unknown `$/` request, which the protocol does not allow.
            Ok(response) => response.ok().flatten().ok_or_else(Error::method_not_found),
            Err(_) => Err(error(ErrorCode::InternalError, format!("`{method}` failed; the log says why"))),
        };
        if let Some(id) = id {
            send(&response.unwrap_or_else(|error| Response::from_error(id, error)));
        }
    });
    if futures_util::poll!(&mut handled).is_pending() {
        tokio::spawn(handled);
    }
}

fn classify(message: Result<Value, String>) -> Incoming {
    let mut message = match message {
        Ok(message) => message,
        Err(problem) => {
            return Incoming::Malformed(Response::from_error(
                Id::Null,
                error(ErrorCode::ParseError, problem),
            ));
        }
    };
    if let Some(object) = message.as_object_mut() {
        object.retain(|key, value| key != "params" || !value.is_null());
        if object.get("method").is_some_and(|method| method == "shutdown") {
            object.remove("params");
        }
    }
    // lsp-types reads this capability under a name that the specification does not use.
    if let Some(Value::Object(workspace)) = message.pointer_mut("/params/capabilities/workspace")
        && let Some(diagnostics) = workspace.remove("diagnostics")
    {
        workspace.insert("diagnostic".to_owned(), diagnostics);
    }
    let id = serde_json::from_value(message["id"].clone()).unwrap_or(Id::Null);
    let parsed = match message.get("method") {
        Some(_) => serde_json::from_value(message).map(Incoming::Call),
        None => serde_json::from_value(message).map(Incoming::Reply),
    };
    parsed.unwrap_or_else(|problem| {
        let problem = format!("the message is not JSON-RPC 2.0: {problem}");
        Incoming::Malformed(Response::from_error(id, error(ErrorCode::InvalidRequest, problem)))
    })
}

pub fn error(code: ErrorCode, message: String) -> Error {
    Error { code, message: message.into(), data: None }
}

/// An editor that no longer reads is gone, and the end of the input follows.
fn send(message: &impl Serialize) {
    _ = framing::write(&mut std::io::stdout().lock(), message);
}

#[cfg(unix)]
fn is_running(process: i64) -> bool {
    let process = i32::try_from(process).ok().filter(|&id| id > 0).and_then(rustix::process::Pid::from_raw);
    process.is_some_and(|process| rustix::process::test_kill_process(process) != Err(rustix::io::Errno::SRCH))
}

/// Elsewhere only the end of the input tells that the editor has died.
#[cfg(not(unix))]
fn is_running(_process: i64) -> bool {
    true
}
