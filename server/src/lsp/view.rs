//! One file at one moment, with spans and the protocol's positions translated both ways.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use heapshape_analysis::{Cancelled, Snapshot, Span};
use tower_lsp::lsp_types::{Location, Position, Range};

use super::abilities::Abilities;
use super::documents::{self, Documents};
use crate::lines::Lines;
use crate::settings::Settings;

pub struct View {
    pub snapshot: Snapshot,
    pub settings: Arc<Settings>,
    pub abilities: Abilities,
    pub documents: Arc<Documents>,
    pub path: PathBuf,
    pub texts: HashMap<PathBuf, Lines>,
}

impl View {
    fn lines(&mut self, path: &Path) -> Result<&Lines, Cancelled> {
        if !self.texts.contains_key(path) {
            self.texts.insert(path.to_owned(), Lines::new(self.snapshot.text(path)?.unwrap_or_default()));
        }
        Ok(&self.texts[path])
    }

    pub fn offset(&mut self, position: Position) -> Result<u32, Cancelled> {
        let (path, columns) = (self.path.clone(), self.abilities.columns());
        Ok(self.lines(&path)?.offset(position.line as usize, position.character as usize, columns))
    }

    /// The start and the end, in that order even if the range is backwards.
    pub fn offsets(&mut self, range: Range) -> Result<(u32, u32), Cancelled> {
        Ok((self.offset(range.start.min(range.end))?, self.offset(range.start.max(range.end))?))
    }

    pub fn range(&mut self, span: &Span) -> Result<Range, Cancelled> {
        let columns = self.abilities.columns();
        let lines = self.lines(&span.path)?;
        let [start, end] = [span.start, span.end].map(|offset| {
            let (line, column) = lines.position(offset, columns);
            Position::new(line as u32, column as u32)
        });
        Ok(Range { start, end })
    }

    /// `None` for a built-in header, which has no URI.
    pub fn location(&mut self, span: &Span) -> Result<Option<Location>, Cancelled> {
        let range = self.range(span)?;
        Ok(self.documents.uri(&span.path).map(|uri| Location { uri, range }))
    }

    /// A buffer with no file goes by the name in its URI.
    pub fn file_name(&self, path: &Path) -> String {
        match self.documents.uri(path).filter(|_| documents::is_fileless(path)) {
            Some(uri) => uri.path().rsplit('/').next().unwrap_or_default().to_owned(),
            None => path.file_name().unwrap_or_default().to_string_lossy().into_owned(),
        }
    }

    pub fn contains(&self, span: &Span) -> bool {
        *span.path == *self.path
    }

    /// Whether work that the editor asks for by itself should wait for the next save.
    pub fn awaits_save(&self) -> bool {
        self.settings.on_save_only
            && self.documents.open.iter().any(|open| open.path == self.path && open.edited_since_save)
    }
}
