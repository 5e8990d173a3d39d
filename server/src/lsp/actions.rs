//! What the editor offers beside the code: actions, lenses and inlay hints.

use std::collections::HashMap;

use heapshape_analysis::{Action, ActionKind, Cancelled, Code, Edit, Parallelism};
use serde_json::json;
use tower_lsp::lsp_types::*;

use super::view::View;
use super::{describe, diagnostics};
use crate::names;

pub const EXPLAIN_SITE: &str = "heapshape.explainSite";

const MARK: CodeActionKind = CodeActionKind::new("refactor.rewrite.heapshape.mark");
const OPENMP: CodeActionKind = CodeActionKind::new("refactor.rewrite.heapshape.openmp");
pub const KINDS: [CodeActionKind; 3] = [MARK, OPENMP, CodeActionKind::QUICKFIX];

pub fn code_actions(view: &mut View, params: &CodeActionParams) -> Result<CodeActionResponse, Cancelled> {
    let wanted = |kind: &CodeActionKind| {
        let covers = |only: &CodeActionKind| {
            let rest = kind.as_str().strip_prefix(only.as_str());
            only.as_str().is_empty() || rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        params.context.only.as_ref().is_none_or(|only| only.iter().any(covers))
    };
    let unasked = params.context.trigger_kind == Some(CodeActionTriggerKind::AUTOMATIC);
    if !KINDS.iter().any(wanted) || (unasked && view.awaits_save()) {
        return Ok(Vec::new());
    }
    let (start, end) = view.offsets(params.range)?;
    let mut offered = Vec::new();
    for Action { kind, title, edits } in view.snapshot.actions(&view.path, start, end)? {
        let (kind, diagnostics) = match kind {
            ActionKind::Mark => (MARK, None),
            ActionKind::OpenMp => (OPENMP, None),
            ActionKind::Ignore(code) => (CodeActionKind::QUICKFIX, Some(shown(view, code, params.range)?)),
        };
        if !wanted(&kind) || diagnostics.as_ref().is_some_and(Vec::is_empty) {
            continue;
        }
        let mut action = CodeAction { title, kind: Some(kind), diagnostics, ..Default::default() };
        match edits {
            Ok(edits) => action.edit = Some(workspace_edit(view, edits)?),
            Err(reason) if view.abilities.disabled_actions => {
                action.disabled = Some(CodeActionDisabled { reason })
            }
            Err(_) => continue,
        }
        offered.push(action.into());
    }
    if wanted(&CodeActionKind::QUICKFIX) {
        offered.extend(describe::quick_fixes(view, start, end)?.into_iter().map(Into::into));
    }
    Ok(offered)
}

/// The diagnostics with this code on the lines of `range`.
fn shown(view: &mut View, code: Code, range: Range) -> Result<Vec<Diagnostic>, Cancelled> {
    let mut shown = Vec::new();
    for finding in view.snapshot.report(&view.path)?.findings {
        if finding.code == code && view.settings.shows(&finding) {
            shown.push(diagnostics::finding(view, &finding)?);
        }
    }
    shown.retain(|each| each.range.start.line <= range.end.line && range.start.line <= each.range.end.line);
    Ok(shown)
}

fn workspace_edit(view: &mut View, edits: Vec<Edit>) -> Result<WorkspaceEdit, Cancelled> {
    let mut changes: HashMap<Url, Vec<TextEdit>> = HashMap::new();
    for edit in edits {
        if let Some(Location { uri, range }) = view.location(&edit.span)? {
            changes.entry(uri).or_default().push(TextEdit { range, new_text: edit.text });
        }
    }
    if !view.abilities.versioned_edits {
        return Ok(WorkspaceEdit::new(changes));
    }
    let versioned = changes.into_iter().map(|(uri, edits)| {
        let version = view.documents.get(&uri).map(|document| document.version);
        let text_document = OptionalVersionedTextDocumentIdentifier { uri, version };
        TextDocumentEdit { text_document, edits: edits.into_iter().map(OneOf::Left).collect() }
    });
    Ok(WorkspaceEdit {
        document_changes: Some(DocumentChanges::Edits(versioned.collect())),
        ..Default::default()
    })
}

pub fn lenses(view: &mut View, uri: &Url) -> Result<Vec<CodeLens>, Cancelled> {
    if !view.settings.code_lens || view.settings.excludes(&view.path) || view.awaits_save() {
        return Ok(Vec::new());
    }
    let sites = view.snapshot.sites(&view.path)?;
    let parallel = sites.iter().filter(|site| site.verdict == Parallelism::Parallel);
    parallel
        .map(|site| {
            let range = view.range(&site.span)?;
            let arguments = vec![json!(uri), json!(range.start)];
            let command = Command::new(names::site(site), EXPLAIN_SITE.to_owned(), Some(arguments));
            Ok(CodeLens { range, command: Some(command), data: None })
        })
        .collect()
}

/// Of the first loop or run of calls that starts at the position, or after it on its line.
pub fn explain_site(view: &mut View, position: Position) -> Result<Option<String>, Cancelled> {
    for site in view.snapshot.sites(&view.path)? {
        let start = view.range(&site.span)?.start;
        if start.line == position.line && start >= position {
            return Ok(Some(format!("{}: {}", names::site(&site), site.explanation)));
        }
    }
    Ok(None)
}

pub fn hints(view: &mut View, range: Range) -> Result<Vec<InlayHint>, Cancelled> {
    if !view.settings.inlay_hints || view.settings.excludes(&view.path) || view.awaits_save() {
        return Ok(Vec::new());
    }
    let (start, end) = view.offsets(range)?;
    let notes = view.snapshot.shape_hints(&view.path, start, end)?;
    notes
        .into_iter()
        .map(|note| {
            Ok(InlayHint {
                position: view.range(&note.span)?.end,
                label: format!(": {}", note.message).into(),
                kind: Some(InlayHintKind::TYPE),
                text_edits: None,
                tooltip: None,
                padding_left: None,
                padding_right: None,
                data: None,
            })
        })
        .collect()
}
