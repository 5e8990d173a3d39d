// The heap panel. It follows the cursor, and on a finding steps through the path that leads there.
import * as path from "node:path";

import * as vscode from "vscode";
import type { LanguageClient } from "vscode-languageclient/node";

import { page, STEP_COMMAND, type View } from "./page";
import { documentSelector, pictureRequest, type Trace, traceRequest } from "./protocol";
import type { Server } from "./server";

/** A cursor that is still moving asks nothing of the server. */
const SETTLE_MS = 120;
const WELCOME: View = { kind: "notice", message: "Put the cursor in a C function to see its heap." };

export class HeapPanel implements vscode.Disposable {
  private panel: vscode.WebviewPanel | undefined;
  private view = WELCOME;
  /** The C editor whose cursor is followed. It stays so while the panel has the focus. */
  private editor: vscode.TextEditor | undefined;
  private timer: NodeJS.Timeout | undefined;
  private request: vscode.CancellationTokenSource | undefined;
  private readonly stepHighlight = vscode.window.createTextEditorDecorationType({
    isWholeLine: true,
    backgroundColor: new vscode.ThemeColor("editor.stackFrameHighlightBackground"),
  });
  private readonly subscriptions: vscode.Disposable;

  constructor(
    private readonly server: Server,
    private readonly media: vscode.Uri,
  ) {
    this.subscriptions = vscode.Disposable.from(
      this.stepHighlight,
      vscode.window.onDidChangeActiveTextEditor(this.follow.bind(this)),
      vscode.window.onDidChangeTextEditorSelection(({ textEditor }) => {
        this.follow(textEditor);
      }),
      server.onDidChange(this.schedule.bind(this)),
    );
  }

  open(): void {
    this.panel ??= this.createPanel();
    this.panel.reveal(this.panel.viewColumn ?? vscode.ViewColumn.Beside, true);
    this.show(this.view);
    this.follow(vscode.window.activeTextEditor);
  }

  async stepBy(offset: number): Promise<void> {
    if (this.view.kind === "path") {
      await this.goToStep(this.view.step + offset);
    }
  }

  /** Scrolls to the step but leaves the cursor on the finding, so that the path stays in view. */
  async goToStep(index: number): Promise<void> {
    const { view } = this;
    const location = view.kind === "path" ? view.trace.steps[index]?.location : undefined;
    const target = location && this.server.client?.protocol2CodeConverter.asLocation(location);
    if (view.kind !== "path" || !target) {
      return;
    }
    this.show({ ...view, step: index });
    const viewColumn = this.editor?.viewColumn ?? vscode.ViewColumn.One;
    const editor =
      vscode.window.visibleTextEditors.find(({ document }) => sameFile(document.uri, target.uri)) ??
      (await this.withoutFollowing(
        vscode.window.showTextDocument(target.uri, { viewColumn, preserveFocus: true }),
      ));
    editor.revealRange(target.range, vscode.TextEditorRevealType.InCenterIfOutsideViewport);
    this.highlightStep();
  }

  dispose(): void {
    this.panel?.dispose();
    this.subscriptions.dispose();
  }

  /** A file that is opened to show a step must not take the panel off the path. */
  private async withoutFollowing(opening: Thenable<vscode.TextEditor>): Promise<vscode.TextEditor> {
    const followed = this.editor;
    const opened = await opening;
    this.cancel();
    this.editor = followed;
    return opened;
  }

  private createPanel(): vscode.WebviewPanel {
    const panel = vscode.window.createWebviewPanel(
      "heapshape.heap",
      "Heap",
      { viewColumn: vscode.ViewColumn.Beside, preserveFocus: true },
      { enableCommandUris: [STEP_COMMAND], localResourceRoots: [this.media] },
    );
    panel.onDidChangeViewState(this.schedule.bind(this));
    panel.onDidDispose(() => {
      this.panel = undefined;
      this.cancel();
      this.show(WELCOME);
    });
    return panel;
  }

  private follow(editor: vscode.TextEditor | undefined): void {
    if (editor && vscode.languages.match(documentSelector, editor.document)) {
      this.editor = editor;
      this.schedule();
    }
  }

  private cancel(): void {
    clearTimeout(this.timer);
    this.request?.cancel();
  }

  private schedule(): void {
    this.cancel();
    if (this.panel?.visible) {
      this.timer = setTimeout(() => void this.refresh(), SETTLE_MS);
    }
  }

  private async refresh(): Promise<void> {
    const { client, failure } = this.server;
    if (!client || !this.editor || this.editor.document.isClosed) {
      this.show(failure ? { kind: "notice", message: failure } : WELCOME);
      return;
    }
    const { token } = (this.request = new vscode.CancellationTokenSource());
    try {
      const view = await viewAtCursor(client, this.editor, token);
      if (!token.isCancellationRequested) {
        this.show(keepStep(this.view, view));
      }
    } catch (error) {
      // An edit overtook the request, as a rule; the status that follows asks again.
      this.server.log.debug(`The heap panel got no answer: ${String(error)}`);
    }
  }

  private show(view: View): void {
    this.view = view;
    void vscode.commands.executeCommand("setContext", "heapshape.showsPath", view.kind === "path");
    this.highlightStep();
    const webview = this.panel?.webview;
    if (webview) {
      const stylesheet = webview.asWebviewUri(vscode.Uri.joinPath(this.media, "panel.css"));
      webview.html = page(view, stylesheet.toString(), webview.cspSource);
    }
  }

  private highlightStep(): void {
    const location = this.view.kind === "path" ? this.view.trace.steps[this.view.step]?.location : undefined;
    const target = location && this.server.client?.protocol2CodeConverter.asLocation(location);
    for (const editor of vscode.window.visibleTextEditors) {
      const ranges = target && sameFile(editor.document.uri, target.uri) ? [target.range] : [];
      editor.setDecorations(this.stepHighlight, ranges);
    }
  }
}

async function viewAtCursor(
  client: LanguageClient,
  { document, selection }: vscode.TextEditor,
  token: vscode.CancellationToken,
): Promise<View> {
  const at = client.code2ProtocolConverter.asTextDocumentPositionParams(document, selection.active);
  const trace = await client.sendRequest(traceRequest, at, token);
  if (trace?.steps.length) {
    return { kind: "path", trace, step: trace.steps.length - 1 };
  }
  const drawing = await client.sendRequest(pictureRequest, at, token);
  const place = `${path.basename(document.fileName)}:${selection.active.line + 1}`;
  return drawing ? { kind: "heap", place, drawing } : WELCOME;
}

/** Asking again about the same finding, as after a change of theme, does not lose the reader's place. */
function keepStep(old: View, fresh: View): View {
  const outline = ({ steps }: Trace): string =>
    JSON.stringify(steps.map((step) => [step.location, step.message]));
  const same = old.kind === "path" && fresh.kind === "path" && outline(old.trace) === outline(fresh.trace);
  return same ? { ...fresh, step: old.step } : fresh;
}

function sameFile(a: vscode.Uri, b: vscode.Uri): boolean {
  return a.toString() === b.toString();
}
