//! The language server.
//!
//! One thread speaks the protocol and never analyses: `framing` reads messages, `dispatch` hands them
//! to `backend` in order, and `session` holds what the editor has told us. `host` owns the analysis,
//! one `folder` for each project, and answers on worker threads. `publish` keeps the diagnostics
//! current. The other modules each turn one kind of answer into the protocol's types.

mod abilities;
mod actions;
mod backend;
mod describe;
mod diagnostics;
mod dispatch;
mod documents;
mod folder;
mod framing;
mod host;
mod hover;
mod pictures;
mod progress;
mod publish;
mod session;
mod types;
mod view;
mod watch;

use std::num::NonZeroUsize;

/// Serves standard input and output until the editor leaves. Returns whether it said `shutdown` first.
pub fn serve(jobs: Option<NonZeroUsize>) -> Result<bool, String> {
    let host = host::Host::start(jobs)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build();
    let runtime = runtime.map_err(|error| format!("cannot start the server: {error}"))?;
    let (service, socket) = backend::service(host);
    let orderly = runtime.block_on(dispatch::run(service, socket));
    runtime.shutdown_background();
    Ok(orderly)
}
