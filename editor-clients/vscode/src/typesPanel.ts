// The diagram of a project's data structures. It is drawn again when an edit has been analysed.
import * as vscode from "vscode";
import { LSPErrorCodes, ResponseError } from "vscode-languageclient/node";

import { page, type View } from "./page";
import { documentSelector, typesRequest } from "./protocol";
import type { Server } from "./server";

/** One edit brings a status for each open file, and they share a request. */
const SETTLE_MS = 300;
const WELCOME: View = { kind: "notice", message: "Open a C file to see the data structures of its project." };
const WAITING: View = { kind: "notice", message: "Reading the project…" };

export class TypesPanel implements vscode.Disposable {
  private panel: vscode.WebviewPanel | undefined;
  /** The C file that was active last, whose project is shown. */
  private document: vscode.TextDocument | undefined;
  private timer: NodeJS.Timeout | undefined;
  private request: vscode.CancellationTokenSource | undefined;
  private readonly subscriptions: vscode.Disposable;

  constructor(
    private readonly server: Server,
    private readonly media: vscode.Uri,
  ) {
    this.subscriptions = vscode.Disposable.from(
      vscode.window.onDidChangeActiveTextEditor(this.follow.bind(this)),
      server.onDidChange(this.schedule.bind(this)),
    );
    this.follow(vscode.window.activeTextEditor);
  }

  open(): void {
    if (!this.panel) {
      this.panel = this.createPanel();
      this.show(WAITING);
    }
    this.panel.reveal(this.panel.viewColumn ?? vscode.ViewColumn.Beside, true);
    this.schedule();
  }

  dispose(): void {
    this.panel?.dispose();
    this.subscriptions.dispose();
  }

  private createPanel(): vscode.WebviewPanel {
    const panel = vscode.window.createWebviewPanel(
      "heapshape.types",
      "Data Structures",
      { viewColumn: vscode.ViewColumn.Beside, preserveFocus: true },
      { enableFindWidget: true, localResourceRoots: [this.media] },
    );
    panel.onDidChangeViewState(this.schedule.bind(this));
    panel.onDidDispose(() => {
      this.panel = undefined;
      this.cancel();
    });
    return panel;
  }

  private follow(editor: vscode.TextEditor | undefined): void {
    if (editor && vscode.languages.match(documentSelector, editor.document)) {
      this.document = editor.document;
      this.schedule();
    }
  }

  private cancel(): void {
    clearTimeout(this.timer);
    this.request?.cancel();
  }

  private schedule(): void {
    this.cancel();
    if (this.panel) {
      this.timer = setTimeout(() => void this.refresh(), SETTLE_MS);
    }
  }

  private async refresh(): Promise<void> {
    const { client, failure } = this.server;
    if (!this.panel?.visible) {
      return;
    }
    if (!client || !this.document || this.document.isClosed) {
      this.show(failure ? { kind: "notice", message: failure } : WELCOME);
      return;
    }
    const { token } = (this.request = new vscode.CancellationTokenSource());
    const textDocument = client.code2ProtocolConverter.asTextDocumentIdentifier(this.document);
    let view: View;
    try {
      const drawing = await client.sendRequest(typesRequest, { textDocument }, token);
      view = drawing ? { kind: "types", drawing } : WELCOME;
    } catch (error) {
      if (error instanceof ResponseError && error.code === LSPErrorCodes.ContentModified) {
        // The status that follows the edit asks again.
        return;
      }
      view = { kind: "notice", message: `The data structures could not be drawn: ${String(error)}` };
    }
    if (!token.isCancellationRequested) {
      this.show(view);
    }
  }

  private show(view: View): void {
    const webview = this.panel?.webview;
    if (webview) {
      const stylesheet = webview.asWebviewUri(vscode.Uri.joinPath(this.media, "panel.css"));
      webview.html = page(view, stylesheet.toString(), webview.cspSource);
    }
  }
}
