//! The request for a project's data structures.

use std::path::Path;

use heapshape_analysis::{Cancelled, Span};
use serde::Deserialize;
use tower_lsp::lsp_types::TextDocumentIdentifier;

use super::documents;
use super::pictures::Drawing;
use super::view::View;
use crate::draw::{Theme, diagram};
use crate::schema::{self, Page};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Params {
    pub text_document: TextDocumentIdentifier,
    #[serde(rename = "type")]
    pub name: Option<String>,
}

/// The inner error says that no type has the name.
pub fn page(view: &mut View, name: Option<&str>, theme: Theme) -> Result<Result<Drawing, String>, Cancelled> {
    let page = match Page::new(view.snapshot.types()?, name) {
        Ok(page) => page,
        Err(problem) => return Ok(Err(problem)),
    };
    let mut cancelled = None;
    let text = schema::text(&page, &mut |span: &Span| {
        let line = view.range(span).map_err(|error| cancelled = Some(error)).unwrap_or_default().start.line;
        format!("{}:{}", short_path(view, &span.path), line + 1)
    });
    cancelled.map_or_else(|| Ok(Ok(Drawing { svg: diagram::svg(&page, theme), text })), Err)
}

/// From the workspace folder, if it lies in one.
fn short_path(view: &View, path: &Path) -> String {
    if documents::is_fileless(path) {
        return view.file_name(path);
    }
    let inside = view.documents.roots().iter().rev().find_map(|root| path.strip_prefix(root).ok());
    inside.unwrap_or(path).display().to_string()
}
