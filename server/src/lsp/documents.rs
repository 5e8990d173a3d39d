//! The editor's open buffers, and how its URIs and our paths name each other.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use dashmap::DashMap;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use tower_lsp::lsp_types::{TextDocumentContentChangeEvent, Url};

use crate::lines::{Columns, Lines};
use crate::project::paths;

/// Starts the made-up file name of a buffer that has no file.
const FILELESS_PREFIX: &str = ".heapshape-buffer-";

#[derive(Clone)]
pub struct Document {
    pub uri: Url,
    pub path: PathBuf,
    pub text: Arc<str>,
    pub version: i32,
    /// The session's revision when the buffer was last opened, edited or saved.
    pub touched: u64,
    pub edited_since_save: bool,
}

impl Document {
    pub fn edit(&mut self, change: TextDocumentContentChangeEvent, columns: Columns) {
        self.text = match change.range {
            None => change.text.into(),
            Some(range) => {
                let lines = Lines::new(self.text.clone());
                let [start, end] = [range.start, range.end]
                    .map(|at| lines.offset(at.line as usize, at.character as usize, columns) as usize);
                [&self.text[..start.min(end)], &change.text, &self.text[start.max(end)..]].concat().into()
            }
        };
    }
}

#[derive(Default)]
pub struct Documents {
    pub open: DashMap<Url, Document>,
    /// Each workspace folder as we spell it, and as the editor does.
    pub folders: DashMap<PathBuf, PathBuf>,
}

impl Documents {
    pub fn get(&self, uri: &Url) -> Option<Document> {
        self.open.get(uri).map(|document| document.clone())
    }

    /// The buffer touched last comes first.
    pub fn by_recency(&self) -> Vec<Document> {
        let mut documents: Vec<_> = self.open.iter().map(|document| document.clone()).collect();
        documents.sort_by_key(|document| std::cmp::Reverse(document.touched));
        documents
    }

    pub fn roots(&self) -> Vec<PathBuf> {
        let mut roots: Vec<_> = self.folders.iter().map(|folder| folder.key().clone()).collect();
        roots.sort();
        roots
    }

    /// A buffer with no file stands in the first workspace folder, where it finds headers and flags.
    pub fn path(&self, uri: &Url) -> PathBuf {
        file_path(uri).map(|path| paths::file(&path)).unwrap_or_else(|| {
            let home = self.roots().into_iter().next().unwrap_or_else(|| paths::folder(Path::new(".")));
            home.join(format!("{FILELESS_PREFIX}{}.c", utf8_percent_encode(uri.as_str(), NON_ALPHANUMERIC)))
        })
    }

    /// Spelled as the editor would, which may be through a link.
    pub fn uri(&self, path: &Path) -> Option<Url> {
        let open = self.open.iter().find(|document| document.path == path).map(|found| found.uri.clone());
        open.or_else(|| {
            let respelled = self
                .folders
                .iter()
                .find_map(|folder| Some(folder.join(path.strip_prefix(folder.key()).ok()?)));
            Url::from_file_path(respelled.as_deref().unwrap_or(path)).ok()
        })
    }
}

pub fn file_path(uri: &Url) -> Option<PathBuf> {
    (uri.scheme() == "file").then(|| uri.to_file_path().ok())?
}

pub fn is_fileless(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(FILELESS_PREFIX.as_bytes()))
}
