//! What the editor has told us so far, and the one way to ask the analysis.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use dashmap::DashMap;
use heapshape_analysis::Cancelled;
use tokio::sync::watch;
use tower_lsp::Client;
use tower_lsp::jsonrpc::{self, Error, ErrorCode};
use tower_lsp::lsp_types::{Diagnostic, Url};

use super::abilities::Abilities;
use super::dispatch::error;
use super::documents::Documents;
use super::host::{Change, Host, Lane};
use super::view::View;
use crate::draw::Theme;

/// A panic on one thread cancels the questions that were waiting for its result.
const RETRIES_WITHOUT_CHANGE: usize = 3;

/// Counts of the changes so far.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Revision {
    pub all: u64,
    /// Those that call for analysis even when it is set to run on save only.
    pub besides_typing: u64,
}

pub struct Session {
    pub client: Client,
    pub host: Host,
    pub documents: Arc<Documents>,
    pub revision: watch::Sender<Revision>,
    pub theme: watch::Sender<Theme>,
    pub abilities: OnceLock<Abilities>,
    /// The latest diagnostics of each open file.
    pub diagnostics: DashMap<Url, Vec<Diagnostic>>,
}

impl Session {
    pub fn new(client: Client, host: Host) -> Self {
        Self {
            client,
            host,
            documents: Arc::default(),
            revision: watch::Sender::default(),
            theme: watch::Sender::default(),
            abilities: OnceLock::new(),
            diagnostics: DashMap::new(),
        }
    }

    pub fn abilities(&self) -> Abilities {
        self.abilities.get().copied().unwrap_or_default()
    }

    pub fn revision(&self) -> Revision {
        *self.revision.borrow()
    }

    pub fn change(&self, change: Change) {
        self.revision.send_modify(|revision| revision.besides_typing += 1);
        self.typed(change);
    }

    /// Open files are left out: their buffers stand for them, and a save is announced by itself.
    pub fn disk_changed(&self, mut paths: Vec<PathBuf>) {
        paths.retain(|path| self.documents.open.iter().all(|open| open.path != *path));
        if !paths.is_empty() {
            self.change(Change::Disk(paths));
        }
    }

    pub fn typed(&self, change: Change) {
        self.host.change(change);
        self.revision.send_modify(|revision| revision.all += 1);
    }

    /// Asks until an answer comes. Callers that outlive an edit must check that it is still of use.
    pub async fn ask<T: Send + 'static>(
        &self,
        lane: Lane,
        path: &Path,
        question: impl Fn(&mut View) -> Result<T, Cancelled> + Clone + Send + 'static,
    ) -> Result<T, String> {
        let mut retries = 0;
        while retries <= RETRIES_WITHOUT_CHANGE {
            let before = self.revision();
            let (question, file) = (question.clone(), path.to_owned());
            let (abilities, documents) = (self.abilities(), self.documents.clone());
            let answer = self.host.ask(lane, path, move |snapshot, settings| {
                question(&mut View {
                    snapshot,
                    settings,
                    abilities,
                    documents,
                    path: file,
                    texts: HashMap::new(),
                })
            });
            match answer.await? {
                Ok(answer) => return Ok(answer),
                Err(Cancelled) => retries += usize::from(self.revision() == before),
            }
        }
        Err("internal error: the analysis was interrupted".to_owned())
    }

    /// Answers a request about an open file. An edit of that file makes its positions meaningless;
    /// any other change only makes it start again.
    pub async fn request<T: Default + Send + 'static>(
        &self,
        lane: Lane,
        uri: &Url,
        question: impl Fn(&mut View) -> Result<T, Cancelled> + Clone + Send + 'static,
    ) -> jsonrpc::Result<T> {
        let Some(document) = self.documents.get(uri) else { return Ok(T::default()) };
        let mut revisions = self.revision.subscribe();
        let edited = revisions.wait_for(|_| {
            self.documents.open.get(uri).is_none_or(|now| !Arc::ptr_eq(&now.text, &document.text))
        });
        tokio::select! {
            biased;
            _ = edited => Err(Error::content_modified()),
            answer = self.ask(lane, &document.path, question) => {
                answer.map_err(|problem| error(ErrorCode::InternalError, problem))
            }
        }
    }
}
