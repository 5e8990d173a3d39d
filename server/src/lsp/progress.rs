//! A progress report in the editor, for work that turns out to be long.

use std::time::Duration;

use tokio::sync::watch;
use tower_lsp::Client;
use tower_lsp::lsp_types::*;

use super::session::Session;

const DELAY: Duration = Duration::from_millis(500);
const PERIOD: Duration = Duration::from_millis(100);

/// The report ends when this is dropped.
pub struct Progress(watch::Sender<(usize, usize)>);

impl Progress {
    pub fn new(session: &Session) -> Self {
        let (sender, counts) = watch::channel((0, 0));
        if session.abilities().progress {
            tokio::spawn(show(session.client.clone(), counts));
        }
        Self(sender)
    }

    pub fn report(&self, done: usize, total: usize) {
        self.0.send_replace((done, total));
    }
}

async fn show(client: Client, mut counts: watch::Receiver<(usize, usize)>) {
    if tokio::time::timeout(DELAY, counts.wait_for(|_| false)).await.is_ok() {
        return;
    }
    let token = ProgressToken::String(format!("heapshape/{}", client.next_request_id()));
    let create = WorkDoneProgressCreateParams { token: token.clone() };
    if client.send_request::<request::WorkDoneProgressCreate>(create).await.is_err() {
        return;
    }
    let send = |step| {
        let params = ProgressParams { token: token.clone(), value: ProgressParamsValue::WorkDone(step) };
        client.send_notification::<notification::Progress>(params)
    };
    let title = "Analysing the heap".to_owned();
    send(WorkDoneProgress::Begin(WorkDoneProgressBegin { title, percentage: Some(0), ..Default::default() }))
        .await;
    counts.mark_changed();
    while counts.changed().await.is_ok() {
        let (done, total) = *counts.borrow_and_update();
        send(WorkDoneProgress::Report(WorkDoneProgressReport {
            message: (total > 1).then(|| format!("{done}/{total} files")),
            percentage: Some((100 * done / total.max(1)) as u32),
            cancellable: None,
        }))
        .await;
        tokio::time::sleep(PERIOD).await;
    }
    send(WorkDoneProgress::End(WorkDoneProgressEnd::default())).await;
}
