//! The protocol's methods. A notification has had all its effect before its first `await`.

use std::sync::Arc;

use serde_json::Value;
use tower_lsp::jsonrpc::{Error, ErrorCode, Result};
use tower_lsp::lsp_types::*;
use tower_lsp::{ClientSocket, LanguageServer, LspService};

use super::abilities::Abilities;
use super::documents::{self, Document};
use super::host::{Change, Host, Lane};
use super::session::Session;
use super::view::View;
use super::{actions, diagnostics, hover, pictures, publish, types, watch};
use crate::draw::Theme;
use crate::project::paths;
use crate::settings;

/// Where an editor keeps our settings among all of its own.
const SECTION: &str = "heapshape";

pub struct Backend(Arc<Session>);

pub fn service(host: Host) -> (LspService<Backend>, ClientSocket) {
    LspService::build(|client| Backend(Arc::new(Session::new(client, host))))
        .custom_method("heapshape/theme", Backend::set_theme)
        .custom_method("heapshape/picture", Backend::picture)
        .custom_method("heapshape/trace", Backend::trace)
        .custom_method("heapshape/types", Backend::types)
        .finish()
}

impl Backend {
    async fn set_theme(&self, params: Value) {
        self.0.theme.send_replace(match params["theme"].as_str() {
            Some("light") => Theme::Light,
            Some("dark") => Theme::Dark,
            _ => Theme::Auto,
        });
    }

    fn theme(&self) -> Theme {
        *self.0.theme.borrow()
    }

    async fn picture(&self, params: TextDocumentPositionParams) -> Result<Option<pictures::Drawing>> {
        let theme = self.theme();
        let question = move |view: &mut View| pictures::heap(view, params.position, theme);
        self.0.request(Lane::Interactive, &params.text_document.uri, question).await
    }

    async fn trace(&self, params: TextDocumentPositionParams) -> Result<Option<pictures::Trace>> {
        let theme = self.theme();
        let question = move |view: &mut View| pictures::trace(view, params.position, theme);
        self.0.request(Lane::Interactive, &params.text_document.uri, question).await
    }

    async fn types(&self, params: types::Params) -> Result<Option<pictures::Drawing>> {
        let (theme, uri) = (self.theme(), params.text_document.uri);
        let question = move |view: &mut View| types::page(view, params.name.as_deref(), theme).map(Some);
        // A panel asks again after every edit, which must not hold up a hover.
        self.0.request(Lane::Decorations, &uri, question).await?.transpose().map_err(Error::invalid_params)
    }

    fn change_folders(&self, added: &[Url], removed: &[Url]) {
        let folders = &self.0.documents.folders;
        for spelling in removed.iter().filter_map(documents::file_path) {
            folders.retain(|_, known| *known != spelling);
        }
        for spelling in added.iter().filter_map(documents::file_path) {
            folders.insert(paths::folder(&spelling), spelling);
        }
        self.0.change(Change::Roots(self.0.documents.roots()));
    }

    async fn fetch_settings(&self) {
        let item = ConfigurationItem { scope_uri: None, section: Some(SECTION.to_owned()) };
        if self.0.abilities().configuration
            && let Ok(sections) = self.0.client.configuration(vec![item]).await
            && let Some(section) = sections.into_iter().next().filter(settings::names_any)
        {
            self.0.change(Change::Settings(section));
        }
    }

    fn touch(&self, document: &mut Document) {
        document.touched = self.0.revision().all + 1;
    }
}

#[tower_lsp::async_trait]
impl LanguageServer for Backend {
    async fn initialize(&self, params: InitializeParams) -> Result<InitializeResult> {
        let abilities = *self.0.abilities.get_or_init(|| Abilities::of(&params));
        let options = params.initialization_options.unwrap_or_default();
        self.0.change(Change::Settings(options["settings"].clone()));
        self.set_theme(options).await;
        let folders: Vec<_> = match params.workspace_folders.filter(|folders| !folders.is_empty()) {
            Some(folders) => folders.into_iter().map(|folder| folder.uri).collect(),
            None => params.root_uri.into_iter().collect(),
        };
        self.change_folders(&folders, &[]);
        let version = Some(env!("CARGO_PKG_VERSION").to_owned());
        Ok(InitializeResult {
            capabilities: abilities.offer(),
            server_info: Some(ServerInfo { name: "heapshape".to_owned(), version }),
        })
    }

    async fn initialized(&self, _: InitializedParams) {
        tokio::spawn(publish::run(self.0.clone()));
        tokio::spawn(watch::run(self.0.clone()));
        self.fetch_settings().await;
        if self.0.abilities().registers_configuration {
            let registration = Registration {
                id: "heapshape/settings".to_owned(),
                method: "workspace/didChangeConfiguration".to_owned(),
                register_options: None,
            };
            _ = self.0.client.register_capability(vec![registration]).await;
        }
    }

    async fn shutdown(&self) -> Result<()> {
        Ok(())
    }

    async fn did_open(&self, params: DidOpenTextDocumentParams) {
        let TextDocumentItem { uri, version, text, .. } = params.text_document;
        let path = self.0.documents.path(&uri);
        let mut document =
            Document { uri, path, text: text.into(), version, touched: 0, edited_since_save: false };
        self.touch(&mut document);
        self.0.change(Change::Buffer(document.path.clone(), Some(document.text.clone())));
        self.0.documents.open.insert(document.uri.clone(), document);
    }

    async fn did_change(&self, params: DidChangeTextDocumentParams) {
        let VersionedTextDocumentIdentifier { uri, version } = params.text_document;
        let Some(mut document) = self.0.documents.get(&uri) else {
            let message = format!("ignoring an edit of {uri}, which is not open");
            return self.0.client.log_message(MessageType::WARNING, message).await;
        };
        params
            .content_changes
            .into_iter()
            .for_each(|change| document.edit(change, self.0.abilities().columns()));
        document.version = version;
        document.edited_since_save = true;
        self.touch(&mut document);
        let change = Change::Buffer(document.path.clone(), Some(document.text.clone()));
        self.0.documents.open.insert(uri, document);
        self.0.typed(change);
    }

    async fn did_save(&self, params: DidSaveTextDocumentParams) {
        let uri = params.text_document.uri;
        if let Some(mut document) = self.0.documents.open.get_mut(&uri) {
            document.edited_since_save = false;
            self.touch(&mut document);
        }
        self.0.change(Change::Disk(vec![self.0.documents.path(&uri)]));
    }

    async fn did_close(&self, params: DidCloseTextDocumentParams) {
        if let Some((uri, Document { path, .. })) = self.0.documents.open.remove(&params.text_document.uri) {
            self.0.diagnostics.remove(&uri);
            // The same file may be open under another name.
            let twin = self.0.documents.by_recency().into_iter().find(|other| other.path == path);
            self.0.change(Change::Buffer(path.clone(), twin.map(|twin| twin.text)));
            self.0.change(Change::Disk(vec![path]));
        }
    }

    async fn did_change_watched_files(&self, params: DidChangeWatchedFilesParams) {
        let changed = params.changes.iter().filter_map(|change| {
            let path = paths::file(&documents::file_path(&change.uri)?);
            let may_be_folder = change.typ == FileChangeType::DELETED || path.is_dir();
            let is_hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
            (watch::matters(&path) || change.typ == FileChangeType::CHANGED || (may_be_folder && !is_hidden))
                .then_some(path)
        });
        self.0.disk_changed(changed.collect());
    }

    async fn did_change_workspace_folders(&self, params: DidChangeWorkspaceFoldersParams) {
        let uris =
            |folders: Vec<WorkspaceFolder>| folders.into_iter().map(|each| each.uri).collect::<Vec<_>>();
        self.change_folders(&uris(params.event.added), &uris(params.event.removed));
    }

    async fn did_change_configuration(&self, params: DidChangeConfigurationParams) {
        match params.settings.get(SECTION) {
            Some(section) => self.0.change(Change::Settings(section.clone())),
            None if settings::names_any(&params.settings) => self.0.change(Change::Settings(params.settings)),
            None => self.fetch_settings().await,
        }
    }

    async fn hover(&self, params: HoverParams) -> Result<Option<Hover>> {
        let TextDocumentPositionParams { text_document, position } = params.text_document_position_params;
        let theme = self.theme();
        let question = move |view: &mut View| hover::at(view, position, theme);
        self.0.request(Lane::Interactive, &text_document.uri, question).await
    }

    async fn diagnostic(&self, params: DocumentDiagnosticParams) -> Result<DocumentDiagnosticReportResult> {
        let uri = &params.text_document.uri;
        let question =
            |view: &mut View| (!view.awaits_save()).then(|| diagnostics::of_open_file(view)).transpose();
        let items = match self.0.request(Lane::OpenFiles, uri, question).await {
            Ok(Some(outcome)) => outcome.diagnostics,
            Ok(None) => self.0.diagnostics.get(uri).map(|latest| latest.clone()).unwrap_or_default(),
            Err(error) if error.code == ErrorCode::InternalError => {
                diagnostics::Outcome::refusal(error.message.into_owned()).diagnostics
            }
            Err(error) => return Err(error),
        };
        let full_document_diagnostic_report = FullDocumentDiagnosticReport { result_id: None, items };
        let report =
            RelatedFullDocumentDiagnosticReport { related_documents: None, full_document_diagnostic_report };
        Ok(DocumentDiagnosticReport::Full(report).into())
    }

    async fn code_action(&self, params: CodeActionParams) -> Result<Option<CodeActionResponse>> {
        let uri = params.text_document.uri.clone();
        let question = move |view: &mut View| actions::code_actions(view, &params);
        self.0.request(Lane::Decorations, &uri, question).await.map(Some)
    }

    async fn code_lens(&self, params: CodeLensParams) -> Result<Option<Vec<CodeLens>>> {
        let uri = params.text_document.uri.clone();
        let question = move |view: &mut View| actions::lenses(view, &params.text_document.uri);
        self.0.request(Lane::Decorations, &uri, question).await.map(Some)
    }

    async fn inlay_hint(&self, params: InlayHintParams) -> Result<Option<Vec<InlayHint>>> {
        let question = move |view: &mut View| actions::hints(view, params.range);
        self.0.request(Lane::Decorations, &params.text_document.uri, question).await.map(Some)
    }

    async fn execute_command(&self, params: ExecuteCommandParams) -> Result<Option<Value>> {
        if params.command != actions::EXPLAIN_SITE {
            return Err(Error::invalid_params(format!("`{}` is not a command", params.command)));
        }
        let (uri, position): (Url, Position) = serde_json::from_value(params.arguments.into())
            .map_err(|_| Error::invalid_params("the arguments must be a URI and a position"))?;
        let question = move |view: &mut View| actions::explain_site(view, position);
        let explanation = self.0.request(Lane::Interactive, &uri, question).await?;
        if let Some(explanation) = &explanation {
            self.0.client.show_message(MessageType::INFO, explanation).await;
        }
        Ok(explanation.map(Value::String))
    }
}
