//! Quick fixes that add a function to `heapshape.toml`.

use heapshape_analysis::{Cancelled, Suggestion};
use tower_lsp::lsp_types::*;

use super::documents;
use super::view::View;
use crate::lines::Lines;
use crate::project::paths;
use crate::settings::{FILE_NAME, functions};

pub fn quick_fixes(view: &View, start: u32, end: u32) -> Result<Vec<CodeAction>, Cancelled> {
    if documents::is_fileless(&view.path) {
        return Ok(Vec::new());
    }
    let fix = |suggestion: Suggestion| {
        let title = format!("Say in {FILE_NAME} that {}", suggestion.title);
        let action = CodeAction { title, kind: Some(CodeActionKind::QUICKFIX), ..Default::default() };
        match edit(view, &suggestion) {
            Ok(edit) => Some(CodeAction { edit: Some(edit), ..action }),
            Err(problem) => {
                let disabled = Some(CodeActionDisabled { reason: format!("{FILE_NAME} {problem}") });
                view.abilities.disabled_actions.then_some(CodeAction { disabled, ..action })
            }
        }
    };
    Ok(view.snapshot.suggestions(&view.path, start, end)?.into_iter().filter_map(fix).collect())
}

/// An error is the end of a sentence that starts with the file's name.
fn edit(view: &View, suggestion: &Suggestion) -> Result<WorkspaceEdit, String> {
    let file = &view.settings.file;
    let uri = view.documents.uri(file).ok_or("has no place in this project")?;
    let is_new = file.symlink_metadata().is_err();
    if is_new && !view.abilities.creates_files {
        return Err("does not exist, and this editor cannot be asked to create it".to_owned());
    }
    let text = match is_new {
        true => String::new(),
        false => paths::read(file).map_err(|problem| format!("cannot be read: {problem}"))?,
    };
    let (at, new_text) = functions::insertion(&text, &suggestion.function, &suggestion.behaviour)?;
    let (line, column) = Lines::new(text.into()).position(at as u32, view.abilities.columns());
    let position = Position::new(line as u32, column as u32);
    let edit = TextEdit { range: Range::new(position, position), new_text };
    if !is_new {
        return Ok(WorkspaceEdit::new([(uri, vec![edit])].into()));
    }
    let options = Some(CreateFileOptions { overwrite: None, ignore_if_exists: Some(true) });
    let create = ResourceOp::Create(CreateFile { uri: uri.clone(), options, annotation_id: None });
    let text_document = OptionalVersionedTextDocumentIdentifier { uri, version: None };
    let fill = TextDocumentEdit { text_document, edits: vec![OneOf::Left(edit)] };
    let steps = vec![DocumentChangeOperation::Op(create), DocumentChangeOperation::Edit(fill)];
    Ok(WorkspaceEdit { document_changes: Some(DocumentChanges::Operations(steps)), ..Default::default() })
}
