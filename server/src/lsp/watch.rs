//! Learns of changes on disk: from the editor if it can watch files, else by looking now and then.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use serde_json::json;
use tower_lsp::lsp_types::{Registration, WatchKind};

use super::documents::Documents;
use super::session::Session;
use crate::project::{self, CONFIGURATION_NAMES, MAX_SCANNED_ENTRIES, paths};

const PERIOD: Duration = Duration::from_secs(1);
/// The pause is at least this many times as long as the last look took.
const REST_FACTOR: u32 = 50;

pub async fn run(session: Arc<Session>) {
    if session.abilities().watches_files
        && session.client.register_capability(vec![registration()]).await.is_ok()
    {
        return;
    }
    let (launched, mut before) = (SystemTime::now() - PERIOD, None);
    loop {
        let (started, documents) = (Instant::now(), session.documents.clone());
        let Ok(now) = tokio::task::spawn_blocking(move || look(&documents)).await else { return };
        let changed = differences(&before.unwrap_or_else(|| older_than(launched, &now)), &now);
        session.disk_changed(changed);
        before = Some(now);
        tokio::time::sleep(PERIOD.max(started.elapsed() * REST_FACTOR)).await;
    }
}

fn registration() -> Registration {
    let watchers = json!([
        {"globPattern": "**/*.{c,h,inc,def}"},
        {"globPattern": format!("**/{{{}}}", CONFIGURATION_NAMES.join(","))},
        // A folder that is moved or deleted is reported without its files.
        {"globPattern": "**/*", "kind": WatchKind::Create | WatchKind::Delete},
    ]);
    Registration {
        id: "heapshape/files".to_owned(),
        method: "workspace/didChangeWatchedFiles".to_owned(),
        register_options: Some(json!({"watchers": watchers})),
    }
}

/// Whether a change of `path` can change an answer.
pub fn matters(path: &Path) -> bool {
    let is_code =
        path.extension().is_some_and(|end| ["c", "h", "inc", "def"].iter().any(|each| end == *each));
    is_code || project::is_configuration(path)
}

type Stamps = HashMap<PathBuf, (Option<SystemTime>, u64)>;

/// Covers the workspace folders, and the folders of open files elsewhere.
fn look(documents: &Documents) -> Stamps {
    let roots = documents.roots();
    let open: BTreeSet<_> = documents.open.iter().map(|open| paths::parent(&open.path).to_owned()).collect();
    let elsewhere = open.iter().filter(|folder| !roots.iter().any(|root| folder.starts_with(root)));
    let places = roots.iter().map(|root| (root, usize::MAX)).chain(elsewhere.map(|folder| (folder, 1)));
    let entries = places.flat_map(|(folder, depth)| project::walk(folder, depth).take(MAX_SCANNED_ENTRIES));
    let stamps = entries.flatten().filter(|entry| matters(entry.path())).filter_map(|entry| {
        let metadata = entry.metadata().ok()?;
        Some((entry.into_path(), (metadata.modified().ok(), metadata.len())))
    });
    stamps.collect()
}

/// The analysis may have read a file before the first look. Only a newer file can differ since.
fn older_than(time: SystemTime, stamps: &Stamps) -> Stamps {
    let mut older = stamps.clone();
    older.retain(|_, (modified, _)| *modified < Some(time));
    older
}

fn differences(before: &Stamps, now: &Stamps) -> Vec<PathBuf> {
    let all: BTreeSet<_> = before.keys().chain(now.keys()).collect();
    all.into_iter().filter(|path| before.get(*path) != now.get(*path)).map(|path| paths::file(path)).collect()
}
