//! Keeps the editor's diagnostics current: the open files first, then the rest of the project.
//!
//! Every change abandons the round under way before it can say more, so nothing is ever published
//! for an old text. Work that was finished is cached, and costs the next round little.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use tower_lsp::lsp_types::{Diagnostic, MessageType, Url};

use super::diagnostics::{self, Outcome, State, Status, Tally};
use super::documents::Document;
use super::host::Lane;
use super::progress::Progress;
use super::session::Session;
use super::view::View;

/// A shorter analysis does not make the status flicker.
const STATUS_DELAY: Duration = Duration::from_millis(100);
/// The pause in typing after which files that are not open get their turn.
const BACKGROUND_DELAY: Duration = Duration::from_millis(300);

struct Publisher {
    session: Arc<Session>,
    /// When each open file had been touched last, at its latest diagnostics.
    covered: HashMap<Url, u64>,
    tallies: HashMap<Url, Tally>,
    /// The diagnostics that the editor holds from us, where there are any.
    pushed: HashMap<Url, Vec<Diagnostic>>,
    /// The count of changes besides typing at which the open files were last finished, and the rest.
    open_finished: u64,
    background_finished: u64,
    /// Whether files other than the one being edited may have changed since the editor last asked.
    refresh_owed: bool,
    problems_shown: BTreeSet<String>,
}

pub async fn run(session: Arc<Session>) {
    let mut revisions = session.revision.subscribe();
    let mut publisher = Publisher {
        session,
        covered: HashMap::new(),
        tallies: HashMap::new(),
        pushed: HashMap::new(),
        open_finished: 0,
        background_finished: 0,
        refresh_owed: false,
        problems_shown: BTreeSet::new(),
    };
    loop {
        let besides_typing = revisions.borrow_and_update().besides_typing;
        tokio::select! {
            biased;
            _ = revisions.changed() => continue,
            () = publisher.round(besides_typing) => {}
        }
        _ = revisions.changed().await;
    }
}

impl Publisher {
    async fn round(&mut self, besides_typing: u64) {
        let session = self.session.clone();
        let progress = Progress::new(&session);
        let documents = session.documents.by_recency();
        self.covered.retain(|uri, _| session.documents.open.contains_key(uri));
        self.tallies.retain(|uri, _| session.documents.open.contains_key(uri));

        let only_typing = self.open_finished == besides_typing;
        self.refresh_owed |= !only_typing;
        for (index, document) in documents.iter().enumerate() {
            progress.report(index, documents.len());
            let analysed = self.open_file(document, only_typing).await;
            self.refresh_owed |= analysed && index > 0;
        }
        self.open_finished = besides_typing;
        drop(progress);

        if only_typing {
            tokio::time::sleep(BACKGROUND_DELAY).await;
        }
        if std::mem::take(&mut self.refresh_owed) && !documents.is_empty() {
            refresh(&session);
        }
        self.background(self.background_finished == besides_typing).await;
        self.background_finished = besides_typing;
    }

    /// Returns false if the file waits for a save.
    async fn open_file(&mut self, document: &Document, only_typing: bool) -> bool {
        let (session, uri) = (self.session.clone(), &document.uri);
        let status = |state, tally| {
            session.client.send_notification::<Status>(Status { uri: uri.clone(), state, tally })
        };
        let mut answer = pin!(session.ask(Lane::OpenFiles, &document.path, move |view: &mut View| {
            (!(only_typing && view.settings.on_save_only))
                .then(|| diagnostics::of_open_file(view))
                .transpose()
        }));
        let (answer, announced) = match tokio::time::timeout(STATUS_DELAY, &mut answer).await {
            Ok(answer) => (answer, false),
            Err(_) => {
                status(State::Analysing, self.tallies.get(uri).cloned().unwrap_or_default()).await;
                (answer.await, true)
            }
        };
        let Some(outcome) = answer.unwrap_or_else(|problem| Some(Outcome::refusal(problem))) else {
            if announced {
                status(State::Done, self.tallies.get(uri).cloned().unwrap_or_default()).await;
            }
            return false;
        };
        session.diagnostics.insert(uri.clone(), outcome.diagnostics.clone());
        if session.abilities().pulls {
            self.push(uri, Vec::new(), None, false).await;
        } else {
            let touched = self.covered.get(uri) != Some(&document.touched);
            self.push(uri, outcome.diagnostics, Some(document.version), touched).await;
        }
        self.covered.insert(uri.clone(), document.touched);
        self.tallies.insert(uri.clone(), outcome.tally.clone());
        status(State::Done, outcome.tally).await;
        true
    }

    async fn background(&mut self, only_typing: bool) {
        let session = self.session.clone();
        let overview = session.host.survey().await;
        for problem in overview.problems.difference(&self.problems_shown.clone()) {
            self.problems_shown.insert(problem.clone());
            session.client.show_message(MessageType::WARNING, format!("heapshape: {problem}")).await;
        }
        self.problems_shown = overview.problems;

        let files = overview.background_files.into_iter().filter(|_| session.abilities().accepts_pushes);
        let files: Vec<_> = files.filter_map(|path| Some((session.documents.uri(&path)?, path))).collect();
        let listed: HashSet<_> = files.iter().map(|(uri, _)| uri).collect();
        let is_gone = |uri: &&Url| !listed.contains(uri) && !session.documents.open.contains_key(uri);
        for uri in self.pushed.keys().filter(is_gone).cloned().collect::<Vec<_>>() {
            self.push(&uri, Vec::new(), None, false).await;
        }

        let (progress, total) = (Progress::new(&session), files.len());
        let answers = stream::iter(files).map(|(uri, path)| {
            let session = session.clone();
            async move { (uri, closed_file(&session, &path, only_typing).await) }
        });
        let mut answers = answers.buffer_unordered(session.host.width).enumerate();
        while let Some((index, (uri, diagnostics))) = answers.next().await {
            progress.report(index + 1, total);
            if let Some(diagnostics) = diagnostics {
                self.push(&uri, diagnostics, None, false).await;
            }
        }
    }

    async fn push(
        &mut self,
        uri: &Url,
        diagnostics: Vec<Diagnostic>,
        version: Option<i32>,
        even_if_same: bool,
    ) {
        if even_if_same || self.pushed.get(uri).map_or(&[][..], Vec::as_slice) != diagnostics {
            // The message is queued before the first wait, so an abandoned round leaves the record true.
            match diagnostics.is_empty() {
                true => self.pushed.remove(uri),
                false => self.pushed.insert(uri.clone(), diagnostics.clone()),
            };
            self.session.client.publish_diagnostics(uri.clone(), diagnostics, version).await;
        }
    }
}

/// `None` if the file waits for a save.
async fn closed_file(session: &Session, path: &Path, only_typing: bool) -> Option<Vec<Diagnostic>> {
    let answer = session.ask(Lane::Background, path, move |view: &mut View| {
        (!(only_typing && view.settings.on_save_only)).then(|| diagnostics::of_closed_file(view)).transpose()
    });
    answer.await.unwrap_or_else(|problem| Some(Outcome::refusal(problem).diagnostics))
}

/// Each request has a task of its own, because tower-lsp panics if one is dropped before its reply.
fn refresh(session: &Session) {
    let abilities = session.abilities();
    let [first, second, third] = [(); 3].map(|()| session.client.clone());
    if abilities.pulls {
        tokio::spawn(async move { first.workspace_diagnostic_refresh().await });
    }
    if abilities.refreshes_lenses {
        tokio::spawn(async move { second.code_lens_refresh().await });
    }
    if abilities.refreshes_hints {
        tokio::spawn(async move { third.inlay_hint_refresh().await });
    }
}
