// The status bar item: what is proved of the active file, and why the rest is unknown.
import * as vscode from "vscode";
import type { Location } from "vscode-languageclient/node";

import { documentSelector, type FileStatus } from "./protocol";
import type { Server } from "./server";

const MAX_TOOLTIP_REASONS = 10;

export class StatusItem implements vscode.Disposable {
  private readonly item = vscode.window.createStatusBarItem("status", vscode.StatusBarAlignment.Left);
  private readonly subscriptions: vscode.Disposable;

  constructor(private readonly server: Server) {
    this.item.name = "Heapshape";
    this.item.command = "heapshape.showStatus";
    const update = this.update.bind(this);
    this.subscriptions = vscode.Disposable.from(
      this.item,
      server.onDidChange(update),
      vscode.window.onDidChangeActiveTextEditor(update),
    );
    update();
  }

  /** Lists the unknown functions with their reasons, each leading to its place, and then the commands. */
  async showMenu(): Promise<void> {
    const status = this.activeStatus();
    const items: (vscode.QuickPickItem & { command?: string; location?: Location | null })[] = [
      ...(status?.unknown ?? []).map(({ name, reason, location }) => ({
        label: `$(question) ${name}`,
        detail: reason,
        location,
      })),
      { label: "", kind: vscode.QuickPickItemKind.Separator },
      { label: "$(type-hierarchy-sub) Show Heap", command: "heapshape.showHeap" },
      { label: "$(debug-restart) Restart Server", command: "heapshape.restart" },
      { label: "$(output) Show Log", command: "heapshape.showLog" },
    ];
    const placeHolder = this.server.failure ?? (status && counts(status));
    const chosen = await vscode.window.showQuickPick(items, { title: "Heapshape", placeHolder });
    const place = chosen?.location && this.server.client?.protocol2CodeConverter.asLocation(chosen.location);
    if (place) {
      await vscode.window.showTextDocument(place.uri, { selection: place.range });
    } else if (chosen?.command) {
      await vscode.commands.executeCommand(chosen.command);
    }
  }

  dispose(): void {
    this.subscriptions.dispose();
  }

  private activeStatus(): FileStatus | undefined {
    const document = vscode.window.activeTextEditor?.document;
    return document && this.server.status(document.uri);
  }

  private update(): void {
    const document = vscode.window.activeTextEditor?.document;
    if (!document || !vscode.languages.match(documentSelector, document)) {
      this.item.hide();
      return;
    }
    const { failure } = this.server;
    const status = this.activeStatus();
    this.item.text = failure ? "$(error) Heapshape: stopped" : label(status);
    this.item.tooltip = failure ?? (status && tooltip(status));
    this.item.backgroundColor = failure ? new vscode.ThemeColor("statusBarItem.errorBackground") : undefined;
    this.item.show();
  }
}

function label(status: FileStatus | undefined): string {
  if (!status) {
    return "Heapshape";
  }
  if (status.state === "analysing") {
    return "$(sync~spin) Heapshape: analysing";
  }
  const icon = status.faulty ? "warning" : status.unknown.length || !status.proved ? "question" : "check";
  return `$(${icon}) Heapshape: ${counts(status)}`;
}

function counts({ proved, faulty, unknown }: FileStatus): string {
  const shown = Object.entries({ faulty, proved, unknown: unknown.length }).filter(([, count]) => count > 0);
  return shown.map(([word, count]) => `${count} ${word}`).join(", ") || "nothing analysed";
}

/** Plain text, since the reasons quote the source. */
function tooltip(status: FileStatus): string {
  const reasons = status.unknown
    .slice(0, MAX_TOOLTIP_REASONS)
    .map(({ name, reason }) => `${name}: ${reason}`);
  const more = status.unknown.length > reasons.length ? ["Click for the rest."] : [];
  return [`Functions in this file: ${counts(status)}`, ...reasons, ...more].join("\n");
}
