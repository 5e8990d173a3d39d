//! What the editor can do, and what we offer it in turn.

use tower_lsp::lsp_types::*;

use super::actions;
use crate::lines::Columns;

#[derive(Clone, Copy, Default)]
pub struct Abilities {
    utf8: bool,
    pub markdown: bool,
    pub hover_images: bool,
    /// It asks for the diagnostics of open files. An editor that cannot be told to ask again would
    /// miss what an edit does to other files, so it gets them pushed.
    pub pulls: bool,
    pub accepts_pushes: bool,
    pub disabled_actions: bool,
    pub versioned_edits: bool,
    pub creates_files: bool,
    pub progress: bool,
    pub configuration: bool,
    pub registers_configuration: bool,
    pub watches_files: bool,
    pub refreshes_lenses: bool,
    pub refreshes_hints: bool,
}

impl Abilities {
    pub fn of(params: &InitializeParams) -> Self {
        let declared = serde_json::to_value(&params.capabilities).unwrap_or_default();
        let has =
            |path: &str| declared.pointer(path).is_some_and(|value| !value.is_null() && *value != false);
        let list = |path: &str| declared.pointer(path).and_then(|list| list.as_array()).into_iter().flatten();
        let pulls = has("/textDocument/diagnostic") && has("/workspace/diagnostic/refreshSupport");
        Self {
            utf8: list("/general/positionEncodings").any(|encoding| encoding == "utf-8"),
            markdown: list("/textDocument/hover/contentFormat").next().is_some_and(|best| best == "markdown"),
            hover_images: params
                .initialization_options
                .as_ref()
                .is_some_and(|all| all["hoverImages"] == true),
            pulls,
            accepts_pushes: !pulls || has("/textDocument/publishDiagnostics"),
            disabled_actions: has("/textDocument/codeAction/disabledSupport"),
            versioned_edits: has("/workspace/workspaceEdit/documentChanges"),
            creates_files: has("/workspace/workspaceEdit/documentChanges")
                && list("/workspace/workspaceEdit/resourceOperations").any(|operation| operation == "create"),
            progress: has("/window/workDoneProgress"),
            configuration: has("/workspace/configuration"),
            registers_configuration: has("/workspace/didChangeConfiguration/dynamicRegistration"),
            watches_files: has("/workspace/didChangeWatchedFiles/dynamicRegistration"),
            refreshes_lenses: has("/workspace/codeLens/refreshSupport"),
            refreshes_hints: has("/workspace/inlayHint/refreshSupport"),
        }
    }

    pub fn columns(self) -> Columns {
        if self.utf8 { Columns::Utf8 } else { Columns::Utf16 }
    }

    pub fn offer(self) -> ServerCapabilities {
        ServerCapabilities {
            position_encoding: Some(match self.utf8 {
                true => PositionEncodingKind::UTF8,
                false => PositionEncodingKind::UTF16,
            }),
            text_document_sync: Some(TextDocumentSyncCapability::Options(TextDocumentSyncOptions {
                open_close: Some(true),
                change: Some(TextDocumentSyncKind::INCREMENTAL),
                save: Some(true.into()),
                ..Default::default()
            })),
            hover_provider: Some(true.into()),
            code_action_provider: Some(CodeActionProviderCapability::Options(CodeActionOptions {
                code_action_kinds: Some(actions::KINDS.to_vec()),
                ..Default::default()
            })),
            code_lens_provider: Some(CodeLensOptions { resolve_provider: Some(false) }),
            inlay_hint_provider: Some(OneOf::Left(true)),
            execute_command_provider: Some(ExecuteCommandOptions {
                commands: vec![actions::EXPLAIN_SITE.to_owned()],
                ..Default::default()
            }),
            diagnostic_provider: self.pulls.then(|| {
                DiagnosticServerCapabilities::Options(DiagnosticOptions {
                    identifier: Some("heapshape".to_owned()),
                    inter_file_dependencies: true,
                    ..Default::default()
                })
            }),
            workspace: Some(WorkspaceServerCapabilities {
                workspace_folders: Some(WorkspaceFoldersServerCapabilities {
                    supported: Some(true),
                    change_notifications: Some(OneOf::Left(true)),
                }),
                file_operations: None,
            }),
            ..Default::default()
        }
    }
}
